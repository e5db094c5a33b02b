"""The review of a recording: all of it on one timeline, and the reading and the EEG wherever one clicks."""

import time
from collections.abc import Callable
from dataclasses import replace

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import QCheckBox, QListWidget

from realtime_stress.dashboard.actions import ActionButton, Actions
from realtime_stress.dashboard.dialogs.corrections import CorrectionsDialog
from realtime_stress.dashboard.host import Host
from realtime_stress.dashboard.model.review import Review
from realtime_stress.dashboard.model.wording import remark_in_review
from realtime_stress.dashboard.pages.base import Page
from realtime_stress.dashboard.widgets.common import (
    Line,
    button,
    card,
    clock,
    column,
    holder,
    label,
    menu_button,
    row,
)
from realtime_stress.dashboard.widgets.gauge import Drivers, Gauge, RemarkLine
from realtime_stress.dashboard.widgets.plots import HeartCard
from realtime_stress.dashboard.widgets.timeline import Timeline
from realtime_stress.dashboard.widgets.traces import TracesCard
from realtime_stress.settings import Settings

STEP_S = 2.0
"""How far an arrow key moves the cursor."""
_REDRAW_S = 0.3
_NO_BASELINE = "This recording has too little clean rest for a baseline, so it has no stress value."
_SHORTER_BASELINE = (
    "Set a shorter “Baseline” on the start page, or press “Correct” and name a restful stage baseline."
)


class ReviewPage(Page):
    """Shows a recording as its analysis proceeds.

    `reopen` analyses it again with the given settings, and `corrected` is called when corrections were saved.
    """

    def __init__(
        self,
        host: Host,
        action: Actions,
        review: Review,
        reopen: Callable[[Settings], object],
        corrected: Callable[[], object],
        play: Callable[[], object],
        back: Callable[[], object],
    ) -> None:
        super().__init__()
        theme = host.theme
        self.review, self._host = review, host
        self._corrected = corrected
        self._drawn_state: object = None
        self._drawn_at_s = 0.0
        self._mark_times_s: list[float] = []
        self.gauge, self.drivers, self.remark = (
            Gauge(theme),
            Drivers(theme, review.layout.columns),
            RemarkLine(theme),
        )
        self.timeline, self.hint = Timeline(theme), Line(theme, 14)
        self.timeline.setCursor(Qt.CursorShape.PointingHandCursor)
        self.timeline.clicked.connect(self.move_cursor)
        self.eeg = TracesCard(theme, review)
        self.moment = label(role="heading")
        self.marks = QListWidget()
        self.marks.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.marks.currentRowChanged.connect(lambda line: self.move_cursor(self._mark_times_s[line]))
        self.marks.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.marks.clicked.connect(lambda index: self.move_cursor(self._mark_times_s[index.row()]))
        self.correct = button("Correct…", lambda: host.try_step(self._correct))
        self.correct.setEnabled(False)
        self.use_heart = QCheckBox("Use the heart")
        self.use_heart.setChecked(bool(review.settings.use_heart))
        self.use_heart.clicked.connect(lambda ticked: reopen(replace(review.settings, use_heart=ticked)))
        self.heart = HeartCard(theme, self.use_heart) if "pulse" in review.layout.index else None
        self.back, self.play = button("Back", back, "large"), button("Play from here", play, "large")
        self.export = menu_button("Export…", action.export_menu)
        self.report = ActionButton(action.report, role="primary")
        action.back.triggered.connect(self._step_back)
        action.forward.triggered.connect(self._step_forward)
        self._lay_out()
        host.jobs.start(review.analyse, lambda _: self._show_marks(), host.show_error, owner=self)

    def _lay_out(self) -> None:
        reading = card(column(self.moment, (self.gauge, 1), self.drivers, gap=4))
        marks = card(column(row(label("Stages and notes", "heading"), 1, self.correct), (self.marks, 1)))
        timeline = card(column(row(label("Stress", "heading"), (self.hint, 1)), (self.timeline, 1), gap=0), 6)
        signals = row((self.eeg, 2), *([(self.heart, 1)] if self.heart else []))
        left, right = column((reading, 4), (marks, 3)), column((timeline, 1), self.remark, (signals, 1))
        buttons = row(self.back, 1, self.play, self.export, self.report)
        self.setLayout(column((row((holder(left), 27), (holder(right), 73)), 1), buttons))

    def refresh(self, connected: bool) -> None:
        review = self.review
        done = review.is_complete  # Read first, because the analysis can end while the page is drawn.
        state = (review.feed.changes, done, self.width())
        if state == self._drawn_state or time.monotonic() - self._drawn_at_s < _REDRAW_S:
            return
        self._drawn_state, self._drawn_at_s = state, time.monotonic()
        times_s = (0.0, max(review.duration_s, 1.0))
        self.timeline.show_feed(review.feed, times_s)
        if self.heart:
            self.heart.plot.show_feed(review.feed, times_s)
        self.hint.set_text("Click to see the EEG there." if done else f"Analysing… {review.progress:.0%}")
        self._show_cursor()

    def move_cursor(self, time_s: float) -> None:
        self.review.cursor_s = min(max(round(time_s, 1), 0), self.review.duration_s)
        self._show_cursor()

    def closeEvent(self, event: QCloseEvent | None) -> None:
        self.review.close()

    def _step_back(self) -> None:
        self.move_cursor(self.review.cursor_s - STEP_S)

    def _step_forward(self) -> None:
        self.move_cursor(self.review.cursor_s + STEP_S)

    def _show_cursor(self) -> None:
        review = self.review
        reading, baseline = review.at_cursor()
        self.moment.setText(f"At {clock(review.cursor_s)}")
        self.timeline.show_cursor(review.cursor_s)
        if reading:
            self.gauge.show_reading(reading, connected=True)
        else:
            self.gauge.show_no_value("No reading", "at this moment")
        self.drivers.show_reading(reading)
        self.remark.show_remark(remark_in_review(reading, baseline, review.settings))
        if self.heart:
            self.heart.show_reading(reading, baseline, review.feed)
        self.eeg.traces.end_s = review.trace_end_s
        self.eeg.traces.update()

    def _show_marks(self) -> None:
        """After the analysis, list the stages and notes, and put an unmoved cursor in the middle."""
        review = self.review
        marks = sorted(
            [(stage.start_s, stage.name) for stage in review.stages]
            + [(note.time_s, f"“{note.text}”") for note in review.notes]
        )
        self._mark_times_s = [time_s for time_s, _ in marks]
        self.marks.addItems(f"{clock(time_s)}   {' '.join(text.split())}" for time_s, text in marks)
        self.correct.setEnabled(True)
        self.move_cursor(review.cursor_s or review.duration_s / 2)
        if review.feed.baseline is None:
            reading, _ = review.at_cursor()
            fault = remark_in_review(reading, None, review.settings)
            advice = fault.cause if fault.is_warning else _SHORTER_BASELINE
            self._host.banner.warn(f"{_NO_BASELINE} {advice}")

    def _correct(self) -> None:
        review = self.review
        self._host.open_dialog(CorrectionsDialog(self._host, review, self._corrected))
