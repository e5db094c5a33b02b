"""The dial, large enough to read across a room, with what drives it and what to make of it."""

import math

from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QFontMetrics, QPainter, QPen
from PyQt6.QtWidgets import QSizePolicy

from realtime_stress.dashboard.model.messages import for_window
from realtime_stress.dashboard.model.wording import Remark
from realtime_stress.dashboard.theme import ThemeManager, blend
from realtime_stress.dashboard.widgets.common import LEFT, RIGHT, SMALLEST_TEXT_PX, Canvas, fill, tooltip
from realtime_stress.index.dial import describe_signals, read_dial, source_shares
from realtime_stress.index.stress import ELEVATED_FROM, HIGH_FROM
from realtime_stress.people import Standing
from realtime_stress.reading import Reading
from realtime_stress.signal_check import name_flag

FULL_BAR_POINTS = 40.0


class Dial(Canvas):
    """An arc that fills from 0 to 1, around a large figure, over a word and a line of detail."""

    least = (200, 110)
    sweep_degrees = 240

    def __init__(self, theme: ThemeManager) -> None:
        super().__init__(theme)
        self.filled, self.figure, self.word, self.detail, self.level = 0.0, "–", "", "", ""
        self.range: tuple[float, float] | None = None
        """The ends of a range, from 0 to 1 like `filled`. It is drawn as a thin arc inside the main one."""
        self.evidence: float | None = None
        """From 0 to 1, drawn as a small bar under the figure."""

    def set(
        self,
        filled: float,
        figure: str,
        word: str,
        detail: str,
        level: str,
        span: tuple[float, float] | None = None,
        evidence: float | None = None,
    ) -> None:
        shown = (filled, figure, word, detail, level, span, evidence)
        if shown != (self.filled, self.figure, self.word, self.detail, self.level, self.range, self.evidence):
            self.filled, self.figure, self.word, self.detail, self.level, self.range, self.evidence = shown
            self.setAccessibleName(f"{figure} {word}. {detail}")
            self.update()

    def draw(self, painter: QPainter) -> None:
        colours = self.theme.colours
        colour = colours.accent if self.level == "calibrating" else colours.level(self.level)
        size = min(self.width(), self.height() / 1.06)
        top = (self.height() - 1.06 * size) / 2
        ring = QRectF((self.width() - 0.92 * size) / 2, top + 0.04 * size, 0.92 * size, 0.92 * size)
        self._draw_track(painter, ring, 0.07 * size)
        self._arc(painter, ring, 0, self.filled, QColor(colour), 0.07 * size)
        if self.range:
            inset = 0.062 * size
            inner = ring.adjusted(inset, inset, -inset, -inset)
            self._arc(painter, inner, *self.range, blend(colours.text, colours.card, 0.75), 0.022 * size)

        if self.evidence is not None:
            bar = QRectF(self.width() / 2 - 0.2 * size, top + 0.69 * size, 0.4 * size, 0.03 * size)
            fill(painter, bar, colours.border, bar.height() / 2)
            bar.setWidth(self.evidence * bar.width())
            fill(painter, bar, colours.elevated, bar.height() / 2)

        def line(text: str, middle: float, height: float, colour: str, bold: bool) -> None:
            box = QRectF(0, top + (middle - height) * size, self.width(), 2 * height * size)
            self.write(painter, box, text, height * size / self.theme.scale, colour, bold=bold)

        line(self.figure, 0.47, min(0.4, 0.92 / max(len(self.figure), 1)), colour, True)
        line(self.word, 0.85, 0.15, colour, True)
        line(
            self.detail,
            1.0,
            min(max(0.058, self.theme.px(13) / size), self.theme.px(18) / size),
            colours.muted,
            False,
        )

    def _draw_track(self, painter: QPainter, ring: QRectF, width: float) -> None:
        colours = self.theme.colours
        if self.range:
            edges = (0, ELEVATED_FROM / 100, HIGH_FROM / 100, 1)
            for place, colour in enumerate((colours.calm, colours.elevated, colours.high)):
                self._arc(
                    painter, ring, edges[place], edges[place + 1], blend(colour, colours.card, 0.2), width
                )
        else:
            self._arc(painter, ring, 0, 1, blend(colours.border, colours.card, 0.7), width)

    def _arc(
        self, painter: QPainter, ring: QRectF, low: float, high: float, ink: QColor, width: float
    ) -> None:
        painter.setPen(QPen(ink, width, cap=Qt.PenCapStyle.FlatCap))
        start = 90 + self.sweep_degrees * (0.5 - low)
        painter.drawArc(ring, round(16 * start), round(-16 * self.sweep_degrees * (high - low)))


class Gauge(Dial):
    """The stress dial. Its thin arc spans this person's rest, and a bar fills while evidence builds up."""

    def show_reading(self, reading: Reading | None, connected: bool) -> None:
        """Show a reading's stress and level, or why there is none, as when the signal is lost."""
        if not connected:
            self.show_no_value("No signal", "Trying to reconnect…")
        elif reading is None:
            self.show_no_value("Waiting", "for the first samples")
        elif reading.level == "calibrating":
            self.set(reading["calibration"], "–", "Baseline", "is being taken", "calibrating")
        elif math.isnan((face := read_dial(reading)).number):
            self.show_no_value(face.word, ", ".join(map(name_flag, reading.flags.split())) or face.detail)
        else:
            span = (face.rest_range[0] / 100, face.rest_range[1] / 100) if face.rest_range else None
            evidence = face.evidence if face.is_building else None
            self.set(
                face.number / 100, f"{face.number:.0f}", face.word, face.detail, face.zone, span, evidence
            )

    def show_no_value(self, word: str, detail: str) -> None:
        self.set(0, "–", word, detail, "")


class StandingNote(Canvas):
    """Keeps the person's verdict, or the state of their model, in view. Without one it takes no room."""

    def __init__(self, theme: ThemeManager, standing: Standing | None) -> None:
        super().__init__(theme)
        self.text, self._is_warning = (
            (for_window(standing.text), standing.is_warning) if standing else ("", False)
        )
        self.least = (200, 54 if standing else 0)
        self.setToolTip(tooltip(self.text))
        self.setAccessibleName(self.text)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)

    def draw(self, painter: QPainter) -> None:
        colours, box = self.theme.colours, QRectF(self.rect())
        colour = colours.elevated if self._is_warning else colours.muted
        fill(painter, box, blend(colour, colours.card, 0.2), self.theme.px(6))
        self.write_wrapped(painter, box.adjusted(8, 0, -6, 0), self.text, 13, colours.text)


class Drivers(Canvas):
    """Says which signals the stress rests on, with a bar for the points that each source adds or takes."""

    def __init__(self, theme: ThemeManager, columns: tuple[str, ...], has_eeg: bool) -> None:
        super().__init__(theme)
        shares = [name for name in columns if has_eeg or name in ("share_heart", "share_skin", "share_model")]
        self.points = source_shares(dict.fromkeys(shares, math.nan))
        self.basis = ""
        self.least = (200, 19 * (len(self.points) + 1))
        self.setToolTip(
            "The points that each source adds to the baseline's 30. Blinking is behaviour, and not the brain."
        )

    def show_reading(self, reading: Reading | None) -> None:
        shares = source_shares(reading) if reading else {}
        self.points = {title: shares.get(title, math.nan) for title in self.points}
        self.basis = describe_signals(reading) if reading else ""
        self.setAccessibleName(self.basis)
        self.update()

    def draw(self, painter: QPainter) -> None:
        theme, colours = self.theme, self.theme.colours
        line, names, figures = self.height() / (len(self.points) + 1), theme.px(112), theme.px(36)
        half = (self.width() - names - figures) / 2
        self.write_wrapped(painter, QRectF(0, 0, self.width(), line), self.basis, 13, colours.muted)
        for place, (title, points) in enumerate(self.points.items(), 1):
            top = place * line
            self.write(painter, QRectF(0, top, names, line), title, 14, colours.text, LEFT)
            bar = QRectF(names, top + line / 2 - theme.px(5), 2 * half, theme.px(10))
            fill(painter, bar, blend(colours.border, colours.card, 0.6), 2)
            if math.isfinite(points):
                reach = half * max(-1, min(points / FULL_BAR_POINTS, 1))
                part = QRectF(names + half, bar.y(), reach, bar.height()).normalized()
                fill(painter, part, colours.high if points > 0 else colours.calm, 2)
            painter.setPen(QColor(colours.muted))
            painter.drawLine(QPointF(names + half, bar.top() - 2), QPointF(names + half, bar.bottom() + 2))
            figure = f"{round(points):+d}".replace("+0", "0") if math.isfinite(points) else "–"
            self.write(
                painter, QRectF(0, top, self.width(), line), figure, 14, colours.text, RIGHT, bold=True
            )


class RemarkLine(Canvas):
    """Says in plain words why the value is missing or in doubt, and what to do. Its height never changes."""

    least = (300, 44)

    def __init__(self, theme: ThemeManager) -> None:
        super().__init__(theme)
        self.remark = Remark("", "")

    def show_remark(self, new: Remark) -> None:
        if new != self.remark:
            self.remark = new
            self.setToolTip(tooltip(f"{new.cause} {new.advice}".strip()))
            self.setAccessibleName(f"{new.cause} {new.advice}")
            self.update()

    def draw(self, painter: QPainter) -> None:
        colours, box, half = self.theme.colours, QRectF(self.rect()), self.height() / 2 - 3
        colour = colours.elevated if self.remark.is_warning else colours.card
        fill(painter, box, blend(colour, colours.card, 0.18), self.theme.px(10))
        line = QRectF(self.theme.px(12), 3, box.width() - self.theme.px(24), half)
        cause, advice, is_warning = self.remark
        first = line if advice else line.translated(0, half / 2)
        self.write(
            painter,
            first,
            cause,
            self._fitting_size(cause, 14, is_warning, line),
            colours.text,
            LEFT,
            is_warning,
        )
        ink = colours.text if is_warning else colours.muted
        self.write(
            painter, line.translated(0, half), advice, self._fitting_size(advice, 13, False, line), ink, LEFT
        )

    def _fitting_size(self, text: str, size: int, bold: bool, line: QRectF) -> int:
        while (
            size > SMALLEST_TEXT_PX
            and QFontMetrics(self.theme.font(size, bold)).horizontalAdvance(text) > line.width()
        ):
            size -= 1
        return size
