"""Stress over time, with the range of rest, the stages, the notes, and the stretches that are in doubt."""

from collections.abc import Mapping

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QPointF, QRectF, Qt, pyqtSignal
from PyQt6.QtGui import QBrush, QColor, QMouseEvent, QPainter, QPen
from pyqtgraph.functions import arrayToQPolygonF

from realtime_stress.dashboard.model.buffers import stretches
from realtime_stress.dashboard.model.feed import (
    CALIBRATING,
    CONFOUNDED,
    REST_RANGE,
    STATES,
    UNRELIABLE,
    Feed,
    Marks,
)
from realtime_stress.dashboard.theme import ThemeManager, blend
from realtime_stress.dashboard.widgets.common import LEFT
from realtime_stress.dashboard.widgets.plots import Plot, draw_curve
from realtime_stress.index.stress import ELEVATED_FROM, HIGH_FROM
from realtime_stress.stream import Floats

MARKED_FROM = 0.25
"""A bin is marked as unreliable, calibrating or confounded if at least this share of its readings is."""

_COLUMNS = ("stress", *REST_RANGE, *STATES)
_TOP = 118
"""The top of the vertical axis. The names of the stages take the room above 100."""
_RANGE_OPACITY = 0.2
_NAME_LINES = 3


class Backdrop(pg.GraphicsWidget):
    """Everything behind the curve. It is drawn in pixels, so that text and hatching are not stretched."""

    def __init__(self, plot: Plot) -> None:
        self._box = plot.plotItem.vb
        super().__init__(self._box)
        self._theme = plot.theme
        self.stages: list[tuple[float, float, str]] = []
        self.stage_numbers: dict[str, int] = {}
        """The stages' names, numbered as they first came. The number gives the colour."""
        self.unreliable: list[tuple[float, float]] = []
        self.calibrating: list[tuple[float, float]] = []
        self.confounded: list[tuple[float, float]] = []
        self.ranges: list[tuple[Floats, Floats, Floats]] = []
        """The times, lower ends and upper ends of each unbroken stretch of the range."""
        self.notes: Marks = ()
        self.alert: int | None = None
        self.cursor_s: float | None = None
        self.setZValue(-200)
        self._box.sigResized.connect(lambda box: self.resize(box.size()))

    def paint(self, painter: QPainter, *_: object) -> None:
        self._paint_stages(painter)
        painter.setFont(self._theme.font(12))
        self._paint_states(painter)
        self._paint_ranges(painter)
        self._paint_thresholds(painter)
        self._paint_notes(painter)
        self._name_stages(painter)
        if self.cursor_s is not None:
            x = min(self._across(self.cursor_s, self.cursor_s).left(), self.width() - 1)
            painter.fillRect(QRectF(x - 1, 0, 2, self.height()), QColor(self._theme.colours.accent))

    @property
    def _line_px(self) -> int:
        return self._theme.px(18)

    def _paint_stages(self, painter: QPainter) -> None:
        colours = self._theme.colours
        for start_s, end_s, name in self.stages:
            box = self._across(start_s, end_s)
            colour = colours.series[self.stage_numbers[name] % len(colours.series)]
            painter.fillRect(box, blend(colour, colours.card, 0.08))
            box.setHeight(self._line_px)
            painter.fillRect(box.adjusted(0, 0, -1, 0), blend(colour, colours.card, 0.35))

    def _name_stages(self, painter: QPainter) -> None:
        """Write each name in full where its stage begins, on a lower line if the one before is in the way."""
        colours, line = self._theme.colours, self._line_px
        painter.setFont(self._theme.font(12, bold=True))
        free_from_x = [0.0] * max(1, min(_NAME_LINES, int(self.height() / line / 2)))
        for start_s, end_s, name in self.stages:
            text, stage = " ".join(name[:200].split()), self._across(start_s, end_s)
            room = max(stage.width(), self.width() / 3)
            width = min(painter.fontMetrics().horizontalAdvance(text) + 8, room)
            x = min(stage.left(), self.width() - width)
            if (level := next((n for n, free in enumerate(free_from_x) if free <= x), None)) is not None:
                box = QRectF(x, level * line, width, line)
                colour = colours.series[self.stage_numbers[name] % len(colours.series)]
                painter.fillRect(box, blend(colour, colours.card, 0.35))
                self._write(painter, box, text, colours.text)
                free_from_x[level] = box.right()

    def _paint_states(self, painter: QPainter) -> None:
        colours, line = self._theme.colours, self._line_px
        hatch = QBrush(blend(colours.muted, colours.card, 0.7), Qt.BrushStyle.BDiagPattern)
        for start_s, end_s in self.unreliable:
            box = self._across(start_s, end_s).adjusted(0, line, 0, 0)
            painter.fillRect(box, blend(colours.muted, colours.card, 0.2))
            painter.fillRect(box, hatch)
        for start_s, end_s in self.calibrating:
            box = self._across(start_s, end_s)
            box.setTop(box.bottom() - 3 * line)
            self._write(painter, box, "taking the baseline", colours.muted)
        for start_s, end_s in self.confounded:
            box = self._across(start_s, end_s)
            box.setTop(box.bottom() - self._theme.px(4))
            painter.fillRect(box, QColor(colours.elevated))

    def _paint_ranges(self, painter: QPainter) -> None:
        colour = QColor(self._theme.colours.text)
        colour.setAlphaF(_RANGE_OPACITY)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(colour)
        start_s, end_s = self._box.viewRange()[0]
        for times_s, low, high in self.ranges:
            x = np.maximum(times_s - start_s, 0) / (end_s - start_s) * self.width()
            y = (1 - np.r_[low, high[::-1]] / _TOP) * self.height()
            painter.drawPolygon(arrayToQPolygonF(np.r_[x, x[::-1]], y))

    def _paint_thresholds(self, painter: QPainter) -> None:
        colours, line = self._theme.colours, self._line_px
        for stress, colour in ((ELEVATED_FROM, colours.elevated), (HIGH_FROM, colours.high)):
            self._rule(painter, stress, QPen(blend(colour, colours.card, 0.5), 1, Qt.PenStyle.DotLine))
        if self.alert is not None:
            y = self._rule(painter, self.alert, QPen(QColor(colours.text), 1, Qt.PenStyle.DashLine))
            self._write(painter, QRectF(0, y - line, self.width(), line), f"alert {self.alert}", colours.text)

    def _paint_notes(self, painter: QPainter) -> None:
        """Paint the notes from right to left, so that each text ends where the next note begins."""
        colour, line, until = self._theme.colours.text, self._line_px, self.width()
        for time_s, text in reversed(self.notes):
            x = self._across(time_s, time_s).left()
            if until - x >= 1:
                painter.fillRect(QRectF(x, line, 1, self.height() - line), QColor(colour))
                self._write(painter, QRectF(x, self.height() - 1.2 * line, until - x, line), text, colour)
                until = x

    def _across(self, start_s: float, end_s: float) -> QRectF:
        low, high = self._box.viewRange()[0]
        left, right = (max(time_s - low, 0) / (high - low) * self.width() for time_s in (start_s, end_s))
        return QRectF(left, 0, max(right - left, 1), self.height())

    def _rule(self, painter: QPainter, stress: float, pen: QPen) -> float:
        y = float((1 - stress / _TOP) * self.height())
        painter.setPen(pen)
        painter.drawLine(QPointF(0, y), QPointF(self.width(), y))
        return y

    def _write(self, painter: QPainter, box: QRectF, text: str, colour: str) -> None:
        if box.width() > self._theme.px(14):
            box = box.adjusted(4, 0, -2, 0)
            line = " ".join(text[:200].split())
            painter.setPen(QColor(colour))
            elide = Qt.TextElideMode.ElideRight
            painter.drawText(box, LEFT, painter.fontMetrics().elidedText(line, elide, int(box.width())))


class Timeline(Plot):
    clicked = pyqtSignal(float, arguments=["time_s"])
    time_tick_px = 80
    footnote = " · band: this person's rest · yellow bar: something else could explain it · hatched: no value"

    def __init__(self, theme: ThemeManager) -> None:
        super().__init__(theme, "0–100")
        self.backdrop = Backdrop(self)
        self.curve = self.add_curve()
        self.plotItem.setYRange(0, _TOP, padding=0)
        self.left.setTicks([[(stress, str(stress)) for stress in (0, 50, 100)]])
        self.restyle()

    def restyle(self) -> None:
        super().restyle()
        self.curve.setPen(self.pen(self.theme.colours.text, 2))

    def show_feed(self, feed: Feed, times_s: tuple[float, float]) -> None:
        """Draw the part of the feed's history that lies between these two times."""
        bin_s = self.bin_s(times_s, feed.step_s)
        history, snapshot, backdrop = (
            feed.history(times_s[0], bin_s, _COLUMNS),
            feed.snapshot(),
            self.backdrop,
        )
        ends_s = [start_s for start_s, _ in snapshot.stages[1:]] + [
            snapshot.reading.time if snapshot.reading else 0.0
        ]
        # A trigger channel can give thousands of stages, so only the last one of each bin is drawn.
        by_bin = {
            start_s // bin_s: (start_s, end_s, name)
            for (start_s, name), end_s in zip(snapshot.stages, ends_s, strict=False)
            if name and end_s > max(start_s, times_s[0])
        }
        backdrop.stages = list(by_bin.values())
        names = dict.fromkeys(name for _, name in snapshot.stages if name)
        backdrop.stage_numbers = {name: number for number, name in enumerate(names)}
        backdrop.notes = tuple(note for note in snapshot.notes if note[0] >= times_s[0])
        backdrop.unreliable = _marked(history, UNRELIABLE, bin_s)
        backdrop.calibrating = _marked(history, CALIBRATING, bin_s)
        backdrop.confounded = _marked(history, CONFOUNDED, bin_s)
        times, low, high = history["time"], *(history[name] for name in REST_RANGE)
        backdrop.ranges = [(times[a:b], low[a:b], high[a:b]) for a, b in stretches(np.isfinite(low + high))]
        backdrop.update()
        draw_curve(self.curve, times, np.clip(history["stress"], 0, 100))
        self.show_times(*times_s)

    def show_cursor(self, time_s: float | None) -> None:
        self.backdrop.cursor_s = time_s
        self.backdrop.update()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            point = self.plotItem.vb.mapSceneToView(self.mapToScene(event.position().toPoint()))
            self.clicked.emit(point.x())


def _marked(history: Mapping[str, Floats], state: str, bin_s: float) -> list[tuple[float, float]]:
    """Return the start and end of each stretch of time in this state."""
    times_s = history["time"]
    return [
        (times_s[first] - bin_s / 2, times_s[after - 1] + bin_s / 2)
        for first, after in stretches(history[state] >= MARKED_FROM)
    ]
