"""One measure across a person's recordings, as dots with their uncertainty, joined where they compare."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QFrame

from realtime_stress.analysis.history.trends import Trend
from realtime_stress.dashboard.theme import ThemeManager
from realtime_stress.dashboard.widgets.common import column, label
from realtime_stress.dashboard.widgets.plots import Axis, Plot

DAY_S = 86_400.0


class DateAxis(Axis):
    """An axis of dates, whose values are days since 1970."""

    def tickValues(self, low: float, high: float, size_px: float) -> list[tuple[float, list[float]]]:
        # Ticks fall on local midnights, or on whole hours if everything lies within two days.
        unit = 1.0 if high - low > 2 else 1 / 24
        spacing = unit * np.ceil((high - low) * self.room_px / max(size_px, 1) / unit)
        midnight = datetime.fromtimestamp(low * DAY_S).replace(hour=0, minute=0, second=0, microsecond=0)
        ticks = np.arange(_days(midnight), high, spacing)
        return [(spacing, ticks[ticks >= low].tolist())]

    def tickStrings(self, values: Sequence[float], scale: float, spacing: float) -> list[str]:
        if spacing < 1:
            return [f"{datetime.fromtimestamp(round(value * DAY_S)):%H:%M}" for value in values]
        # Read at noon, so that a change to or from summer time cannot give the day before.
        return [f"{datetime.fromtimestamp((value + 0.5) * DAY_S):%d %b}" for value in values]


class TrendPlot(Plot):
    time_tick_px = 70

    def __init__(self, theme: ThemeManager, trend: Trend) -> None:
        super().__init__(theme, trend.unit, "", DateAxis)
        days, values, lows, highs = np.array([(_days(point.started), *point[1:]) for point in trend.points]).T
        ends = np.cumsum([len(stretch) for stretch in trend.stretches]) - 1
        self.bars = self.plot(days.repeat(2), np.column_stack([lows, highs]).ravel(), connect="pairs")
        joined = ~np.isin(np.arange(len(days)), ends)
        self.curve = self.plot(days, values, connect=joined, symbol="o", antialias=True)
        self._breaks = [self.addLine(x=(days[end] + days[end + 1]) / 2) for end in ends[:-1]]
        margin_days = max(0.05 * np.ptp(days), 1 / 24)
        self.plotItem.setXRange(days.min() - margin_days, days.max() + margin_days, padding=0)
        self.plotItem.setYRange(*trend.axis, padding=0.04)
        self.restyle()

    def restyle(self) -> None:
        super().restyle()
        colours = self.theme.colours
        self.bottom.setHeight(self.theme.px(22))
        self.bars.setPen(pg.mkPen(f"{colours.accent}60", width=self.theme.px(5)))
        self.curve.setPen(self.pen(colours.accent, 1.5))
        self.curve.setSymbolPen(None)
        self.curve.setSymbolBrush(colours.accent)
        self.curve.setSymbolSize(self.theme.px(7))
        for line in self._breaks:
            line.setPen(pg.mkPen(colours.elevated, style=Qt.PenStyle.DashLine))


class TrendCard(QFrame):
    """A trend's title and sentence, with its chart if it has two points to compare."""

    def __init__(self, theme: ThemeManager, trend: Trend) -> None:
        super().__init__()
        self.setObjectName("card")
        self.title, self.sentence = label(trend.title, wrap=True), label(trend.sentence, "small", wrap=True)
        self.plot = TrendPlot(theme, trend) if trend.has_chart else None
        layout = column(self.title, 1, self.sentence, gap=2)
        if self.plot:
            self.plot.setFixedHeight(theme.px(130))
            layout.insertWidget(2, self.plot)
        layout.setContentsMargins(12, 6, 12, 8)
        self.setLayout(layout)


def _days(when: datetime) -> float:
    return when.timestamp() / DAY_S
