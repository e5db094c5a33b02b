"""The scrolling EEG, one lane a channel, with artifacts shaded and named.

It is the one view that changes in every frame, so it draws its own axes and lines straight from arrays.
"""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPen
from PyQt6.QtWidgets import QComboBox, QFrame
from pyqtgraph.functions import create_qpolygonf, ndarray_from_qpolygonf

from realtime_stress.dashboard.model.buffers import TRACE_SPAN_S, stretches
from realtime_stress.dashboard.theme import ThemeManager, blend
from realtime_stress.dashboard.widgets.common import (
    CENTRE,
    LEFT,
    RIGHT,
    Canvas,
    Chips,
    clock,
    column,
    label,
    row,
)
from realtime_stress.reading import Layout
from realtime_stress.stream import Artifact, Floats

MAX_LANES = 32
LANE_HEIGHTS_UV = (50, 100, 200, 500, 2000)
_EYES = Artifact.BLINK | Artifact.EYE


class TraceSource(Protocol):
    """A live feed, or a recording under review."""

    @property
    def layout(self) -> Layout: ...

    def traces(self, channels: Sequence[int]) -> tuple[Floats, NDArray[np.uint16]]: ...


class Traces(Canvas):
    least = (200, 64)

    def __init__(self, theme: ThemeManager, source: TraceSource) -> None:
        super().__init__(theme)
        self.channels: Sequence[int] = source.layout.forehead
        self.lane_uv = 200
        self.end_s: float | None = None
        """The signal time at the right edge, or None if that is the present."""
        self._source = source
        self._stale = False
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)

    def set_stale(self, stale: bool) -> None:
        """Hide the traces while the signal is lost, because frozen ones would look like a signal."""
        if stale != self._stale:
            self._stale = stale
            self.update()

    def draw(self, painter: QPainter) -> None:
        theme = self.theme
        painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
        painter.fillRect(self.rect(), QColor(theme.colours.card))
        area = QRectF(self.rect()).adjusted(theme.px(46), 2, -theme.px(8), -theme.px(18))
        lane = area.height() / len(self.channels)
        microvolts, artifacts = self._source.traces(self.channels)
        self._draw_axes(painter, area, lane)
        if self._stale:
            self.write(painter, area, "No signal", 18, theme.colours.muted)
            return
        painter.setClipRect(area)
        for place, bits in enumerate(artifacts):
            self._draw_artifacts(painter, QRectF(area.x(), area.y() + place * lane, area.width(), lane), bits)
        middles = area.y() + lane * (np.arange(len(self.channels))[:, np.newaxis] + 0.5)
        heights = middles - lane * np.clip(microvolts / self.lane_uv, -1.5, 1.5)
        across = np.linspace(area.left(), area.right(), artifacts.shape[1]).repeat(2)
        for channel, y in zip(self.channels, heights, strict=True):
            colour = (
                theme.colours.text if channel in self._source.layout.forehead else theme.colours.series[0]
            )
            painter.setPen(QPen(QColor(colour), 0))
            draw_line(painter, across, y)

    def _draw_axes(self, painter: QPainter, area: QRectF, lane: float) -> None:
        theme, colours = self.theme, self.theme.colours
        line = theme.px(13)
        for place in range(0, len(self.channels), math.ceil(line / max(lane, 1))):
            box = QRectF(0, area.y() + place * lane, area.x() - 6, lane)
            self.write(
                painter, box, self._source.layout.channels[self.channels[place]], 12, colours.muted, RIGHT
            )
        for second in range(int(TRACE_SPAN_S) + 1):
            x = area.right() - second / TRACE_SPAN_S * area.width()
            painter.fillRect(QRectF(x, area.y(), 1, area.height()), blend(colours.border, colours.card, 0.6))
            box = QRectF(x - (3 if second else 5.4) * line, area.bottom() + 3, 6 * line, line)
            ago = f"−{second} s" if second else "now"
            text = ago if self.end_s is None else clock(self.end_s - second)
            self.write(painter, box, text, 12, colours.muted, CENTRE if second else RIGHT)

    def _draw_artifacts(self, painter: QPainter, lane: QRectF, bits: np.ndarray) -> None:
        colours, pitch = self.theme.colours, lane.width() / len(bits)
        free_from_x = 0.0
        for first, after in stretches(bits > 0):
            found = Artifact(int(np.bitwise_or.reduce(bits[first:after])))
            box = QRectF(lane.x() + first * pitch, lane.y(), (after - first) * pitch, lane.height())
            colour = colours.elevated if found & ~_EYES else colours.muted
            painter.fillRect(box, blend(colour, colours.card, 0.28))
            if (
                lane.height() >= self.theme.px(30)
                and box.width() >= self.theme.px(14)
                and box.x() >= free_from_x
            ):
                # The most serious artifact has the highest bit.
                word = str(max(found).name).lower().replace("_", " ")
                box = QRectF(box.x() + 2, box.y(), max(box.width(), self.theme.px(48)), self.theme.px(14))
                free_from_x = box.x() + self.write(painter, box, word, 11, colours.text, LEFT)


def draw_line(painter: QPainter, x: Floats, y: Floats) -> None:
    for first, after in stretches(np.isfinite(y)):
        polygon = create_qpolygonf(after - first)
        points = ndarray_from_qpolygonf(polygon)
        points[:, 0], points[:, 1] = x[first:after], y[first:after]
        painter.drawPolyline(polygon)


class TracesCard(QFrame):
    def __init__(self, theme: ThemeManager, source: TraceSource) -> None:
        super().__init__()
        self.setObjectName("card")
        self.traces = Traces(theme, source)
        count = len(source.layout.channels)
        pages = [range(first, min(first + MAX_LANES, count)) for first in range(0, count, MAX_LANES)]
        self._sets: list[Sequence[int]] = [source.layout.forehead, *pages]
        names = [f"All {count}"] if len(pages) == 1 else [f"{page[0] + 1}…" for page in pages]
        self.which = Chips(["Forehead", *names], int(count <= 4), self._choose)
        self.which.setVisible(count > len(source.layout.forehead))
        self.gain = QComboBox()
        self.gain.addItems([f"{height} µV" for height in LANE_HEIGHTS_UV])
        self.gain.setCurrentIndex(LANE_HEIGHTS_UV.index(self.traces.lane_uv))
        self.gain.setToolTip("The height of one lane")
        self.gain.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.gain.currentIndexChanged.connect(self._choose)
        layout = column(row(label("EEG", "heading"), 1, self.which, self.gain), (self.traces, 1), gap=2)
        layout.setContentsMargins(10, 4, 8, 2)
        self.setLayout(layout)
        self._choose()

    def _choose(self) -> None:
        self.traces.channels = self._sets[self.which.chosen]
        self.traces.lane_uv = LANE_HEIGHTS_UV[self.gain.currentIndex()]
        self.traces.update()
