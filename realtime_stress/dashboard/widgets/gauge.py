"""The stress value with its range and level, large enough to read across a room, and what drives it."""

import math

from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QFontMetrics, QPainter, QPen

from realtime_stress.dashboard.model.wording import Remark
from realtime_stress.dashboard.theme import ThemeManager, blend
from realtime_stress.dashboard.widgets.common import LEFT, RIGHT, Canvas, fill, tooltip
from realtime_stress.index.stress import ELEVATED_FROM, HIGH_FROM
from realtime_stress.reading import Reading

SHARE_PREFIX = "share_"
FULL_BAR_POINTS = 40.0
_SMALLEST_TEXT = 10
_INGREDIENTS = {
    "rg": "Relative gamma",
    "blinks": "Blink rate",
    "heart": "Heart rate",
    "model": "Personal model",
}


class Dial(Canvas):
    """An arc that fills from 0 to 1, around a large figure, over a word and a line of detail."""

    least = (250, 120)
    sweep_degrees = 240

    def __init__(self, theme: ThemeManager) -> None:
        super().__init__(theme)
        self.filled, self.figure, self.word, self.detail, self.level = 0.0, "–", "", "", ""
        self.range: tuple[float, float] | None = None
        """The ends of the range, from 0 to 1 like `filled`. It is drawn as a thin arc inside the main one."""

    def set(
        self,
        filled: float,
        figure: str,
        word: str,
        detail: str,
        level: str,
        span: tuple[float, float] | None = None,
    ) -> None:
        shown = (filled, figure, word, detail, level, span)
        if shown != (self.filled, self.figure, self.word, self.detail, self.level, self.range):
            self.filled, self.figure, self.word, self.detail, self.level, self.range = shown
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
        if self.level in ("calm", "elevated", "high"):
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
    def show_reading(self, reading: Reading | None, connected: bool) -> None:
        """Show a reading's stress and level, or why there is none, as when the signal is lost."""
        if not connected:
            self.show_no_value("No signal", "Trying to reconnect…")
        elif reading is None:
            self.show_no_value("Waiting", "for the first samples")
        elif reading.level == "calibrating":
            done = reading["calibration"]
            self.set(done, "–", "Baseline", "is being taken", "calibrating")
        elif math.isnan(reading.stress):
            self.show_no_value("Unreliable", reading.flags or "too little clean signal")
        else:
            stress, level = reading.stress, reading.level
            low, high = reading.stress_low, reading.stress_high
            span = (low / 100, high / 100) if math.isfinite(low + high) else None
            detail = f"stress, in the range {low:.0f} to {high:.0f}" if span else "stress, from 0 to 100"
            self.set(stress / 100, f"{stress:.0f}", level.capitalize(), detail, level, span)

    def show_no_value(self, word: str, detail: str) -> None:
        self.set(0, "–", word, detail, "")


class Drivers(Canvas):
    """A bar for each ingredient of the index: the points that it adds to stress, or takes from it."""

    def __init__(self, theme: ThemeManager, columns: tuple[str, ...]) -> None:
        super().__init__(theme)
        self.points = {name: math.nan for name in columns if name.startswith(SHARE_PREFIX)}
        self.least = (250, 19 * len(self.points))

    def show_reading(self, reading: Reading | None) -> None:
        self.points = {name: reading[name] if reading else math.nan for name in self.points}
        self.update()

    def draw(self, painter: QPainter) -> None:
        theme, colours = self.theme, self.theme.colours
        line, names, figures = self.height() / max(len(self.points), 1), theme.px(122), theme.px(36)
        half = (self.width() - names - figures) / 2
        for place, (column, points) in enumerate(self.points.items()):
            name, top = column.removeprefix(SHARE_PREFIX), place * line
            title = _INGREDIENTS.get(name, name.replace("_over_", " / ").replace("_", " ").capitalize())
            self.write(painter, QRectF(0, top, names, line), title, 14, colours.text, LEFT)
            bar = QRectF(names, top + line / 2 - theme.px(5), 2 * half, theme.px(10))
            fill(painter, bar, blend(colours.border, colours.card, 0.6), 2)
            if math.isfinite(points):
                reach = half * max(-1, min(points / FULL_BAR_POINTS, 1))
                part = QRectF(names + half, bar.y(), reach, bar.height()).normalized()
                fill(painter, part, colours.high if points > 0 else colours.calm, 2)
            painter.setPen(QColor(colours.muted))
            painter.drawLine(QPointF(names + half, bar.top() - 2), QPointF(names + half, bar.bottom() + 2))
            figure = f"{round(points):+d}" if math.isfinite(points) else "–"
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
            size > _SMALLEST_TEXT
            and QFontMetrics(self.theme.font(size, bold)).horizontalAdvance(text) > line.width()
        ):
            size -= 1
        return size
