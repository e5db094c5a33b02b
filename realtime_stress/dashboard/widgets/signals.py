"""The row of signals under the timeline: the EEG, the heart's wave with its beats, and the skin."""

import numpy as np
from PyQt6.QtCore import QPointF, QRectF
from PyQt6.QtGui import QColor, QPainter, QPen
from PyQt6.QtWidgets import QFrame, QWidget

from realtime_stress.dashboard.model.buffers import TRACE_SPAN_S, HeartStretch
from realtime_stress.dashboard.model.feed import Feed
from realtime_stress.dashboard.model.plot_specs import PULSE_PLOT, SKIN_PLOT
from realtime_stress.dashboard.model.wording import heart_state, heart_values
from realtime_stress.dashboard.theme import ThemeManager
from realtime_stress.dashboard.widgets.common import LEFT, Canvas, Chips, Line, column, fill, row
from realtime_stress.dashboard.widgets.plots import MeasureCard, MeasurePlot
from realtime_stress.dashboard.widgets.traces import TracesCard, TraceSource, draw_line
from realtime_stress.reading import Reading

INTERVALS_SPAN_S = 30.0
"""A device that sends only intervals has no wave, so the rate of each beat is shown over this long."""
_PEAK_WITHIN_S = 0.1


class BeatsView(Canvas):
    """The heart's wave with a dot on each beat. A beat that is not counted as normal has a yellow cross."""

    least = (120, 44)

    def __init__(self, theme: ThemeManager) -> None:
        super().__init__(theme)
        self.stretch: HeartStretch | None = None
        self._end_s = 0.0
        self.setToolTip("A dot marks each beat. A yellow cross is a beat that is left out as irregular.")

    def show_stretch(self, stretch: HeartStretch | None, end_s: float) -> None:
        self.stretch, self._end_s = stretch, end_s
        self.update()

    def draw(self, painter: QPainter) -> None:
        theme, colours, stretch = self.theme, self.theme.colours, self.stretch
        area = QRectF(self.rect()).adjusted(4, theme.px(6), -4, -theme.px(6))
        if stretch is None or not (len(stretch.wave) or len(stretch.beat_times_s)):
            self.write(painter, QRectF(self.rect()), "No signal", 14, colours.muted)
            return
        has_wave = len(stretch.wave) > 0
        span_s = TRACE_SPAN_S if has_wave else INTERVALS_SPAN_S
        is_shown = stretch.beat_times_s >= self._end_s - span_s
        if has_wave:
            recent = stretch.wave_times_s >= self._end_s - span_s
            times_s, values = stretch.wave_times_s[recent], stretch.wave[recent]
            low, high = np.nanmin(values, initial=-0.3), np.nanmax(values, initial=1.0)
        else:
            times_s, values = stretch.beat_times_s[is_shown], 60 / stretch.intervals_s[is_shown]
            low, high = np.min(values, initial=300) // 10 * 10, np.max(values, initial=0) // 10 * 10 + 10
            key = f"{low:.0f} to {high:.0f} a minute, last {span_s:g} s" if len(values) else "No signal"
            foot = QRectF(area.left(), self.height() - theme.px(15), area.width(), theme.px(14))
            self.write(painter, foot, key, 12, colours.muted, LEFT)
            area.setBottom(foot.top() - theme.px(4))
        x = area.right() - (self._end_s - times_s) / span_s * area.width()
        y = area.bottom() - (values - low) / (high - low) * area.height()
        painter.setPen(QPen(QColor(colours.text), 1))
        draw_line(painter, x, y)
        for time_s, is_normal in zip(stretch.beat_times_s[is_shown], stretch.normal[is_shown], strict=True):
            # The mark goes on the top of the beat, which can lie beside the moment that is timed.
            near = np.flatnonzero((np.abs(times_s - time_s) <= _PEAK_WITHIN_S) & np.isfinite(y))
            if len(near):
                top = near[y[near].argmin()]
                self._mark_beat(painter, QPointF(x[top], y[top]), is_normal)

    def _mark_beat(self, painter: QPainter, at: QPointF, is_normal: bool) -> None:
        radius, colours = self.theme.px(3.5), self.theme.colours
        box = QRectF(at.x() - radius, at.y() - radius, 2 * radius, 2 * radius)
        if is_normal:
            fill(painter, box, colours.accent, radius)
        else:
            painter.setPen(QPen(QColor(colours.elevated), 2))
            painter.drawLine(box.topLeft(), box.bottomRight())
            painter.drawLine(box.topRight(), box.bottomLeft())


class HeartCard(QFrame):
    """The heart's beats or its pulse over time, or both if it has room, with the present values."""

    def __init__(self, theme: ThemeManager, shows_both: bool) -> None:
        super().__init__()
        self.setObjectName("card")
        self.beats, self.plot = BeatsView(theme), MeasurePlot(theme, PULSE_PLOT)
        self.plot.bottom.hide()  # It has the same times as the timeline, and the room is short.
        self.values, self.state = Line(theme, 14, bold=True), Line(theme, 12)
        self.which = Chips(["Beats", "Trend"], 0, self._choose)
        body = row((self.beats, 1), (self.plot, 1))
        layout = column(self.values, (body, 1), row((self.state, 1), self.which, gap=0), gap=0)
        layout.setContentsMargins(10, 6, 8, 2)
        self.setLayout(layout)
        self.which.setVisible(not shows_both)
        self.plot.setVisible(shows_both)

    def _choose(self) -> None:
        self.beats.setVisible(self.which.chosen == 0)
        self.plot.setVisible(self.which.chosen == 1)


class SignalCards(QWidget):
    """A card for each signal that the source has. `eeg` gives the EEG, live or from a review."""

    def __init__(self, theme: ThemeManager, feed: Feed, eeg: TraceSource) -> None:
        super().__init__()
        self._feed, layout = feed, feed.layout
        self.eeg = TracesCard(theme, eeg) if layout.channels else None
        self.heart = HeartCard(theme, shows_both=not self.eeg) if "pulse" in layout.index else None
        self.skin = MeasureCard(theme, SKIN_PLOT) if SKIN_PLOT.columns[0] in layout.index else None
        if self.skin:
            self.skin.plot.bottom.hide()
        cards = ((self.eeg, 8), (self.heart, 6 if self.eeg else 12), (self.skin, 5))
        self.setLayout(row(*((each, stretch) for each, stretch in cards if each)))

    def show_moment(self, end_s: float, *, is_live: bool, connected: bool = True) -> None:
        """Show the EEG and the beats up to this signal time."""
        if self.eeg:
            self.eeg.traces.end_s = None if is_live else end_s
            self.eeg.traces.set_stale(not connected)
            self.eeg.traces.update()
        if self.heart:
            stretch = self._feed.heart_stretch(end_s - INTERVALS_SPAN_S, end_s) if connected else None
            self.heart.beats.show_stretch(stretch, end_s)

    def show_history(self, times_s: tuple[float, float]) -> None:
        for card in (self.heart, self.skin):
            if card:
                card.plot.show_feed(self._feed, times_s)

    def show_reading(self, reading: Reading | None) -> None:
        if self.heart:
            self.heart.values.set_text(heart_values(reading))
            self.heart.state.set_text(heart_state(reading, self._feed.has_had_pulse))
        if self.skin:
            self.skin.show_reading(reading)
