"""The plots of measures and of the spectrum, and the themed pyqtgraph plot that all plots share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF, QSize, Qt
from PyQt6.QtGui import QPainter, QPen
from PyQt6.QtWidgets import QFrame

from realtime_stress.dashboard.model.buffers import SPECTRUM_RANGE_HZ, running_median
from realtime_stress.dashboard.model.feed import Feed, Snapshot
from realtime_stress.dashboard.model.plot_specs import PlotSpec
from realtime_stress.dashboard.theme import ThemeManager, blend
from realtime_stress.dashboard.widgets.common import LEFT, Canvas, Line, clock, column, label, row, tooltip
from realtime_stress.reading import BANDS_HZ, Reading
from realtime_stress.stream import Floats

_TICKS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 43200, 86400)
_DASHES = (Qt.PenStyle.SolidLine, Qt.PenStyle.DashLine, Qt.PenStyle.DotLine)
_SHADED_HZ = ((BANDS_HZ["theta"][0], BANDS_HZ["alpha"][1]), BANDS_HZ["gamma"])


class Axis(pg.AxisItem):
    """An axis with no minor ticks, and only as many labels as can be read."""

    room_px = 30.0

    def tickSpacing(self, low: float, high: float, size_px: float) -> list[tuple[float, float]]:
        least = (high - low) * self.room_px / max(size_px, 1.6 * self.room_px)
        power = 10.0 ** int(f"{least:e}".partition("e")[2])
        return [(next(step * power for step in (1, 2, 2.5, 5, 10) if step * power >= least), 0)]

    def tickStrings(self, values: Sequence[float], scale: float, spacing: float) -> list[str]:
        return [f"{round(value / spacing) * spacing + 0:g}" for value in values]


class TimeAxis(Axis):
    def tickSpacing(self, low: float, high: float, size_px: float) -> list[tuple[float, float]]:
        least = (high - low) * self.room_px / max(size_px, 1)
        return [(next((step for step in _TICKS_S if step >= least), least), 0)]

    def tickStrings(self, values: Sequence[float], scale: float, spacing: float) -> list[str]:
        return [clock(value) for value in values]


class Plot(pg.PlotWidget):
    """A plot that follows the theme. It has no zoom, in which a user could get lost."""

    time_tick_px = 48
    footnote = ""
    """A short key, shown after the unit of the time axis."""

    def __init__(
        self, theme: ThemeManager, y_unit: str, x_unit: str = "time (min:s)", x_axis: type[Axis] = TimeAxis
    ) -> None:
        self.bottom, self.left = x_axis("bottom"), Axis("left")
        super().__init__(axisItems={"bottom": self.bottom, "left": self.left}, enableMenu=False)
        self.theme = theme
        self._units = {self.left: y_unit, self.bottom: x_unit}
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.disableAutoRange()
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        theme.changed.connect(self.restyle)

    def restyle(self) -> None:
        theme = self.theme
        self.setBackground(theme.colours.card)
        for axis, unit in self._units.items():
            axis.enableAutoSIPrefix(False)
            axis.setPen(theme.colours.border)
            axis.setTextPen(theme.colours.muted)
            axis.setStyle(tickFont=theme.font(12), tickLength=3, hideOverlappingLabels=axis is self.bottom)
            axis.label.setFont(theme.font(12))
            axis.setLabel(unit, color=theme.colours.muted)
            axis.resizeEvent()  # Centres the label.
        self.left.room_px, self.bottom.room_px = theme.px(24), theme.px(self.time_tick_px)
        self.plotItem.setContentsMargins(0, theme.px(7), 4, 0)
        self.left.setWidth(theme.px(58))
        self.bottom.setHeight(theme.px(34))

    def set_unit(self, axis: Axis, unit: str) -> None:
        if self._units[axis] != unit:
            self._units[axis] = unit
            self.restyle()

    def show_times(self, start_s: float, end_s: float) -> None:
        self.set_unit(self.bottom, f"time ({'h:' if end_s >= 3600 else ''}min:s){self.footnote}")
        self.plotItem.setXRange(start_s, end_s, padding=0)

    def bin_s(self, times_s: tuple[float, float], step_s: float) -> float:
        """Return a bin a few pixels wide. It is the step times a power of two, so it seldom changes."""
        bin_s = step_s
        while (times_s[1] - times_s[0]) / bin_s > max(self.width(), 100) / self.theme.px(2.5):
            bin_s *= 2
        return bin_s

    def add_curve(self) -> Any:
        curve = pg.PlotCurveItem(connect="finite", antialias=True)
        curve.setSegmentedLineMode("on")  # Qt strokes a wide path many times slower than its pieces.
        self.addItem(curve)
        return curve

    def add_band(self, orientation: str) -> Any:
        band = pg.LinearRegionItem(orientation=orientation, movable=False, pen=pg.mkPen(None))
        band.setZValue(-10)
        self.addItem(band)
        return band

    def pen(self, colour: Any, width: float = 2, dashed: bool = False) -> Any:
        pen = pg.mkPen(colour, width=width * self.theme.scale)
        pen.setCapStyle(Qt.PenCapStyle.FlatCap if dashed else Qt.PenCapStyle.SquareCap)
        pen.setStyle(Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine)
        return pen

    def tint(self, colour: str, share: float) -> Any:
        return pg.mkBrush(blend(colour, self.theme.colours.card, share))

    def minimumSizeHint(self) -> QSize:
        return QSize(self.theme.px(110), self.theme.px(60))

    def sizeHint(self) -> QSize:
        return self.minimumSizeHint()


def draw_curve(curve: Any, x: Floats, y: Floats | None) -> None:
    curve.setData(*((x, y) if y is not None else ([], [])), connect="finite")


def _line_style(theme: ThemeManager, place: int) -> QPen:
    colours = theme.colours.series
    style = _DASHES[place // len(colours) % len(_DASHES)]
    return QPen(pg.mkPen(colours[place % len(colours)], width=1.6 * theme.scale, style=style))


class MeasurePlot(Plot):
    """Some columns over time, with the range that the first had during the baseline.

    A smoothed column varies far less than that range, so it is shown with the baseline's median instead.
    """

    def __init__(self, theme: ThemeManager, spec: PlotSpec) -> None:
        super().__init__(theme, spec.unit)
        self.setToolTip(f"The median of the last {spec.smooth_s:g} s." if spec.smooth_s else "")
        self.columns, self._smooth_s, self._least_span = spec.columns, spec.smooth_s, spec.least_span
        self.newest = math.nan
        """The last value that was drawn of the first column."""
        self.median = self.addLine(y=0)
        self.median.hide()
        self.band = self.add_band("horizontal")
        self.band.hide()
        self.curves = [self.add_curve() for _ in self.columns]
        self.restyle()

    def restyle(self) -> None:
        super().restyle()
        self.band.setBrush(self.tint(self.theme.colours.muted, 0.25))
        self.median.setPen(self.pen(self.theme.colours.muted, 1, dashed=True))
        for place, curve in enumerate(self.curves):
            curve.setPen(_line_style(self.theme, place))

    def show_feed(self, feed: Feed, times_s: tuple[float, float]) -> None:
        bin_s = self.bin_s(times_s, feed.step_s)
        history = feed.history(times_s[0] - self._smooth_s, bin_s, self.columns)
        for name in self.columns:
            history[name] = running_median(history[name], round(self._smooth_s / bin_s))
        self.newest = history[self.columns[0]][-1] if len(history["time"]) else math.nan
        baseline = feed.baseline.ranges.get(self.columns[0]) if feed.baseline else None
        values = np.concatenate([history[name] for name in self.columns])
        values = values[np.isfinite(values)]
        # The scale ignores the odd outlier, which would flatten the rest.
        reach = list(np.percentile(values, [1, 99])) if len(values) else []
        known = baseline is not None and bool(np.isfinite(baseline).all())
        self.band.setVisible(known and not self._smooth_s)
        self.median.setVisible(known and bool(self._smooth_s))
        self.footnote = f" · {'dashed' if self._smooth_s else 'grey'}: baseline" if known else ""
        if baseline is not None and known:
            self.band.setRegion((baseline[0], baseline[-1]))
            self.median.setValue(baseline[1])
            reach += list(baseline)
        low, high = (min(reach), max(reach)) if reach else (0.0, 1.0)
        margin = max(0.12 * (high - low), (self._least_span - high + low) / 2) or 0.1 * abs(high) or 1.0
        self.plotItem.setYRange(low - margin, high + margin, padding=0)
        for name, curve in zip(self.columns, self.curves, strict=True):
            # Clipped, because a line that reaches far outside the plot is slow to draw.
            draw_curve(curve, history["time"], np.clip(history[name], low - 9 * margin, high + 9 * margin))
        self.show_times(*times_s)


class Legend(Canvas):
    least = (150, 40)

    def __init__(self, theme: ThemeManager, names: Sequence[str]) -> None:
        super().__init__(theme)
        self._names = names
        self.setToolTip(tooltip("\n".join(names)))

    def draw(self, painter: QPainter) -> None:
        line, dash = min(self.theme.px(18), self.height() // len(self._names)), self.theme.px(18)
        for place, name in enumerate(self._names):
            middle = place * line + line // 2
            painter.setPen(_line_style(self.theme, place))
            painter.drawLine(0, middle, dash, middle)
            box = QRectF(dash + 6, place * line, self.width() - dash - 6, line)
            self.write(
                painter, box, name, min(12, line / self.theme.scale - 1), self.theme.colours.text, LEFT
            )


class MeasureCard(QFrame):
    def __init__(self, theme: ThemeManager, spec: PlotSpec) -> None:
        super().__init__()
        self.setObjectName("card")
        self.plot, self._is_smoothed = MeasurePlot(theme, spec), spec.smooth_s > 0
        self.value = label(role="heading")
        title = Line(theme, 15, bold=True)
        title.set_text(spec.title)
        body = row((self.plot, 1))
        if len(spec.columns) > 1:
            body.addWidget(Legend(theme, spec.legend))
        layout = column(row((title, 1), self.value), (body, 1), gap=0)
        layout.setContentsMargins(12, 6, 12, 4)
        self.setLayout(layout)

    def show_feed(self, feed: Feed, times_s: tuple[float, float]) -> None:
        self.plot.show_feed(feed, times_s)

    def show_reading(self, reading: Reading | None) -> None:
        if len(self.plot.columns) == 1:
            now = reading[self.plot.columns[0]] if reading else np.nan
            self.value.setText(_rounded(self.plot.newest if reading and self._is_smoothed else now))


def _rounded(value: float) -> str:
    if not np.isfinite(value):
        return "–"
    return f"{value:.{0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2}f}"


class SpectrumPlot(Plot):
    """The forehead's spectrum now and at the baseline, with the two bands of relative gamma shaded."""

    def __init__(self, theme: ThemeManager, hz: Floats) -> None:
        super().__init__(theme, "dB µV²/Hz", "frequency (Hz)", Axis)
        self._hz = hz
        self._bands = [self.add_band("vertical") for _ in _SHADED_HZ]
        for band, edges_hz in zip(self._bands, _SHADED_HZ, strict=True):
            band.setRegion(edges_hz)
        self.baseline, self.now = self.add_curve(), self.add_curve()
        self.plotItem.setRange(xRange=(0, SPECTRUM_RANGE_HZ[1]), yRange=(-20, 20), padding=0)
        self.restyle()

    def restyle(self) -> None:
        super().restyle()
        colours = self.theme.colours
        self.bottom.room_px = self.theme.px(36)
        self.now.setPen(self.pen(colours.series[0]))
        self.baseline.setPen(self.pen(colours.muted, 1.2))
        for band in self._bands:
            band.setBrush(self.tint(colours.muted, 0.1))

    def show_snapshot(self, snapshot: Snapshot) -> None:
        spectra = [
            None if density is None else 10 * np.log10(np.maximum(density, 1e-9))
            for density in (snapshot.baseline_spectrum, snapshot.spectrum)
        ]
        for curve, decibels in zip((self.baseline, self.now), spectra, strict=True):
            draw_curve(curve, self._hz, decibels)
        if shown := [decibels for decibels in spectra if decibels is not None]:
            # Whole steps keep the axis from trembling.
            self.plotItem.setYRange(np.min(shown) // 10 * 10, np.max(shown) // 10 * 10 + 10, padding=0)
