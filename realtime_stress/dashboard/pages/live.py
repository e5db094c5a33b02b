"""The live view: the dial, the timeline, the measures, the EEG and the heart."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import QGridLayout, QLayout, QWidget

from realtime_stress.dashboard.actions import ActionButton, Actions
from realtime_stress.dashboard.host import Host
from realtime_stress.dashboard.model.feed import Feed
from realtime_stress.dashboard.model.plot_specs import OVERVIEW_PLOTS
from realtime_stress.dashboard.model.run import MonitorRun
from realtime_stress.dashboard.model.wording import SIGNAL_LOST, remark
from realtime_stress.dashboard.pages.base import RunPage
from realtime_stress.dashboard.participant.protocol_controller import ParticipantController
from realtime_stress.dashboard.widgets.bars import Transport
from realtime_stress.dashboard.widgets.common import (
    Chips,
    Line,
    Slot,
    card,
    column,
    holder,
    label,
    row,
    scrolling,
)
from realtime_stress.dashboard.widgets.gauge import Drivers, Gauge, RemarkLine, StandingNote
from realtime_stress.dashboard.widgets.head_map import Advice, HeadMap
from realtime_stress.dashboard.widgets.plots import MeasureCard, SpectrumPlot
from realtime_stress.dashboard.widgets.signals import SignalCards
from realtime_stress.dashboard.widgets.timeline import Timeline
from realtime_stress.people import Standing

SPANS_S = {"1 min": 60.0, "5 min": 300.0, "30 min": 1800.0, "All": float("inf")}
VIEWS = OVERVIEW, MEASURES, EEG = "Overview", "Measures", "EEG"
REDRAW_S = 0.2
"""The shortest time between two drawings of a plot, however fast a file is played."""


@dataclass
class _Panel:
    widget: QWidget
    draw: Callable[[], None]
    drawn_state: object = None
    drawn_at_s: float = 0.0

    def is_outdated(self, state: object) -> bool:
        """Whether the panel can be seen, and was drawn in another state than this."""
        return self.drawn_state != state and not self.widget.visibleRegion().isEmpty()


class LivePage(RunPage):
    """The page for a running source. For a played file, `whole` lets the timeline show all of it at once."""

    def __init__(
        self,
        host: Host,
        action: Actions,
        run: MonitorRun,
        participant: ParticipantController,
        standing: Standing | None,
        seek: Callable[[float], object],
        whole: Feed | None = None,
    ) -> None:
        super().__init__()
        theme, feed, has_eeg = host.theme, run.feed, run.info.has_eeg
        self._run, self._preferences, self.whole = run, host.preferences, whole
        self._participant = participant
        self._connected = True
        self._moment: object = None
        self.gauge, self.standing = Gauge(theme), StandingNote(theme, standing)
        self.drivers, self.remark = Drivers(theme, feed.layout.columns, has_eeg), RemarkLine(theme)
        self.head, self.advice = HeadMap(theme, feed.layout.channels), Advice(theme, 13)
        self.timeline, self.stage = Timeline(theme), Line(theme, 15)
        self.measures = [MeasureCard(theme, spec) for spec in OVERVIEW_PLOTS if has_eeg]
        self.further = [MeasureCard(theme, spec) for spec in run.further]
        self.signals, self.spectrum = SignalCards(theme, feed, feed), SpectrumPlot(theme, feed.spectrum_hz)
        self.span = Chips(list(SPANS_S), 3 if run.info.duration_s else 1, self.update)
        self.view = Chips(list(VIEWS if has_eeg else VIEWS[:-1]), 0, self._show_view)
        self.transport = Transport(run.player, action, seek) if run.player else None
        if run.player:
            self.timeline.setCursor(Qt.CursorShape.PointingHandCursor)
            self.timeline.clicked.connect(seek)
        self._panels = deque(
            [
                _Panel(self.gauge, self._draw_state),
                _Panel(self.timeline.viewport(), self._draw_timeline),
                _Panel(self.spectrum.viewport(), lambda: self.spectrum.show_snapshot(feed.snapshot())),
                _Panel(self.signals, lambda: self.signals.show_history(self._times_s())),
                *(
                    _Panel(each, partial(self._draw_measure, each))
                    for each in (*self.measures, *self.further)
                ),
            ]
        )
        action.view.triggered.connect(self._next_view)
        self._lay_out(host, action)
        self._show_view()

    def _lay_out(self, host: Host, action: Actions) -> None:
        self._measures = self._measure_plots(host, action)
        spectrum_heading = row(label("Spectrum", "heading"), 1, label("blue: now   grey: baseline", "small"))
        self._spectrum = card(column(spectrum_heading, (self.spectrum, 1), gap=0), 6)
        self._signals = holder(row((self.signals, 3), (self._spectrum, 2)))
        self._lower = holder(column(self._signals, self._measures))
        heading = row(label("Stress", "heading"), (self.stage, 1), self.span, label("|", "muted"), self.view)
        self._upper = Slot(card(column(heading, (self.timeline, 1), gap=0), 4))
        self._plots = column((self._upper, 3), self.remark, (self._lower, 2), gap=6)
        quality = row((self.head, 2), (self.advice, 5))
        state = column(
            (card(column((self.gauge, 1), self.standing, self.drivers, gap=4), 8), 4),
            (card(quality, 6), 1),
            gap=6,
        )
        self._controls = Slot(holder(self._buttons(action)))
        body = row((holder(state), 28), (holder(self._plots), 72))
        self.setLayout(column((body, 1), self._controls, gap=6))
        self.head.setVisible(self._run.info.has_eeg)

    def _buttons(self, action: Actions) -> QLayout:
        """Return the few buttons of everyday use. All else is in the menu."""
        marks = [ActionButton(each, role="quiet") for each in (action.stage, action.note)]
        if self.transport:
            last = ActionButton(action.review if self._run.file else action.biofeedback)
            return row((self.transport, 1), *marks, last)
        return row(
            *marks,
            ActionButton(action.record, role="quiet"),
            1,
            ActionButton(action.protocol),
            ActionButton(action.biofeedback, role="primary"),
        )

    def _measure_plots(self, host: Host, action: Actions) -> QWidget:
        grid = QGridLayout()
        grid.setContentsMargins(0, 0, 0, 0)
        for place, each in enumerate(self.measures):
            grid.addWidget(each, 0, 2 * place, 1, 2)
        for place, each in enumerate(self.further):
            grid.addWidget(each, 1 + place // 2, 3 * (place % 2), 1, 3)
        for each in (*self.measures, *self.further):
            each.setMinimumHeight(host.theme.px(150))
        for place in range(6):
            grid.setColumnStretch(place, 1)
        return scrolling(column((grid, 1), row(1, ActionButton(action.measures, role="link")), gap=2))

    def refresh(self, connected: bool) -> None:
        """Move the traces in every frame. The other panels take turns, so that no frame is long."""
        run, now_s = self._run, time.monotonic()
        if connected != self._connected:
            self._connected = connected
            self._draw_state()
        self._controls.borrow(self._participant.bar if self._participant.window else None)
        self._upper.borrow(self._participant.panel)
        if self.transport:
            self.transport.show_position(run.time_s if run.seeking_s is None else run.seeking_s)
        if (moment := (run.time_s, run.feed.changes, connected)) != self._moment:
            self._moment = moment
            self.signals.show_moment(run.time_s, is_live=True, connected=connected)
        state = self._state()
        for _ in range(len(self._panels)):
            panel = self._panels[0]
            self._panels.rotate(-1)
            if now_s - panel.drawn_at_s >= REDRAW_S and panel.is_outdated(state):
                panel.drawn_state, panel.drawn_at_s = state, now_s
                panel.draw()
                break

    def closeEvent(self, event: QCloseEvent | None) -> None:
        for slot in (self._controls, self._upper):
            slot.borrow(None)

    @property
    def is_up_to_date(self) -> bool:
        """Whether every panel that can be seen has had its turn since the last change."""
        state = self._state()
        return not any(panel.is_outdated(state) for panel in self._panels)

    def _state(self) -> object:
        changes = (self._run.feed.changes, self.whole and self.whole.changes)
        return (
            changes,
            self.span.chosen,
            self._preferences.alert,
            self.width(),
            self.signals.heart and self.signals.heart.which.chosen,
        )

    def keep_view_of(self, other: "LivePage") -> None:
        self.span.buttons[other.span.chosen].click()
        self.view.buttons[other.view.chosen].click()
        if (eeg := self.signals.eeg) and (before := other.signals.eeg):
            eeg.which.buttons[before.which.chosen].click()
            eeg.gain.setCurrentIndex(before.gain.currentIndex())

    def _draw_state(self) -> None:
        feed, connected = self._run.feed, self._connected
        snapshot = feed.snapshot()
        self.gauge.show_reading(snapshot.reading, connected)
        said = remark(snapshot.reading, snapshot.baseline, self._run.settings, feed.misfit)
        self.remark.show_remark(said if connected else SIGNAL_LOST)
        reading = snapshot.reading if connected else None
        self.drivers.show_reading(reading)
        self.signals.show_reading(reading)
        for each in (*self.measures, *self.further):
            each.show_reading(reading)
        self.head.show_contacts(snapshot.contacts if connected else [])
        self.advice.show_contacts(snapshot.contacts if connected else [])
        stage = snapshot.stages[-1][1] if snapshot.stages else ""
        self.stage.set_text(f"stage: {stage}" if stage else "")

    def _draw_timeline(self) -> None:
        run = self._run
        self.timeline.backdrop.alert = self._preferences.alert or None
        # The analysis of the whole file lacks what the user has marked in this run, such as a new baseline.
        whole = self.whole if self.span.chosen == len(SPANS_S) - 1 and not run.is_marked else None
        if whole and whole.reading and whole.reading.time > run.time_s:
            self.timeline.show_feed(whole, (0, max(run.info.duration_s or 0, whole.reading.time)))
            self.timeline.show_cursor(run.time_s)
        else:
            self.timeline.show_feed(run.feed, self._times_s())
            self.timeline.show_cursor(None)

    def _draw_measure(self, measure: MeasureCard) -> None:
        measure.show_feed(self._run.feed, self._times_s())
        measure.show_reading(self._run.feed.reading if self._connected else None)

    def _times_s(self) -> tuple[float, float]:
        """Return the start and the end of the time axis."""
        now_s = self._run.time_s
        whole_s = self._run.info.duration_s or (now_s // 30 + 2) * 30
        span_s = min(list(SPANS_S.values())[self.span.chosen], max(whole_s, now_s))
        return max(now_s - span_s, 0), max(now_s, span_s)

    def _next_view(self) -> None:
        self.view.buttons[(self.view.chosen + 1) % len(self.view.buttons)].click()

    def _show_view(self) -> None:
        view = VIEWS[self.view.chosen]
        self._measures.setVisible(view == MEASURES)
        self._signals.setVisible(view != MEASURES)
        self._spectrum.setVisible(view == EEG)
        for each in filter(None, (self.signals.heart, self.signals.skin)):
            each.setVisible(view == OVERVIEW)
        self._plots.setStretchFactor(self._lower, 2 if view == OVERVIEW else 5)
