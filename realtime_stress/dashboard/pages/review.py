"""The review of a recording: all of it on one timeline, and the reading and the EEG wherever one clicks."""

import time
from collections.abc import Callable

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import QListWidget, QSizePolicy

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
from realtime_stress.dashboard.widgets.gauge import Drivers, Gauge, RemarkLine, StandingNote
from realtime_stress.dashboard.widgets.signals import SignalCards
from realtime_stress.dashboard.widgets.timeline import Timeline
from realtime_stress.people import Standing

STEP_S = 2.0
"""How far an arrow key moves the cursor."""
_REDRAW_S = 0.3
_NO_BASELINE = "This recording has too little clean rest for a baseline, so it has no stress value."
_SHORTER_BASELINE = (
    "Set a shorter “Baseline” on the start page, or press “Correct” and name a restful stage baseline."
)


class ReviewPage(Page):
    """Shows a recording as its analysis proceeds.

    `corrected` is called when corrections have been saved.
    """

    def __init__(
        self,
        host: Host,
        action: Actions,
        review: Review,
        standing: Standing | None,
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
        self.gauge, self.standing = Gauge(theme), StandingNote(theme, standing)
        self.drivers, self.remark = (
            Drivers(theme, review.layout.columns, review.info.has_eeg),
            RemarkLine(theme),
        )
        self.timeline, self.hint = Timeline(theme), Line(theme, 14)
        self.timeline.setCursor(Qt.CursorShape.PointingHandCursor)
        self.timeline.clicked.connect(self.move_cursor)
        self.signals = SignalCards(theme, review.feed, review)
        self.moment = label(role="heading")
        self.marks = QListWidget()
        self.marks.setMinimumHeight(theme.px(44))
        self.marks.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Ignored)
        self.marks.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.marks.currentRowChanged.connect(lambda line: self.move_cursor(self._mark_times_s[line]))
        self.marks.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.marks.clicked.connect(lambda index: self.move_cursor(self._mark_times_s[index.row()]))
        self.correct = button("Correct…", lambda: host.try_step(self._correct))
        self.correct.setEnabled(False)
        self.back, self.play = button("Back", back, "large"), button("Play from here", play, "large")
        self.export = menu_button("Export…", action.export_menu)
        self.report = ActionButton(action.report, role="primary")
        action.back.triggered.connect(self._step_back)
        action.forward.triggered.connect(self._step_forward)
        self._lay_out()
        host.jobs.start(review.analyse, lambda _: self._show_marks(), host.show_error, owner=self)

    def _lay_out(self) -> None:
        reading = card(column((self.gauge, 1), self.standing, self.drivers, gap=4), 8)
        marks = card(
            column(row(label("Stages and notes", "heading"), 1, self.correct), (self.marks, 1), gap=4), 6
        )
        timeline = card(column(row(self.moment, (self.hint, 1)), (self.timeline, 1), gap=0), 6)
        left, right = (
            column((reading, 5), (marks, 2), gap=6),
            column((timeline, 3), self.remark, (self.signals, 2), gap=6),
        )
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
        self.signals.show_history(times_s)
        self.hint.set_text(
            "Click to see the signals at another moment." if done else f"Analysing… {review.progress:.0%}"
        )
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
        self.moment.setText(f"Stress at {clock(review.cursor_s)}")
        self.timeline.show_cursor(review.cursor_s)
        if reading:
            self.gauge.show_reading(reading, connected=True)
        else:
            self.gauge.show_no_value("No reading", "at this moment")
        self.drivers.show_reading(reading)
        self.remark.show_remark(remark_in_review(reading, baseline, review.settings, review.feed.misfit))
        self.signals.show_reading(reading)
        self.signals.show_moment(review.trace_end_s, is_live=False)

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
            fault = remark_in_review(reading, None, review.settings, None)
            advice = fault.cause if fault.is_warning else _SHORTER_BASELINE
            self._host.banner.warn(f"{_NO_BASELINE} {advice}")

    def _correct(self) -> None:
        review = self.review
        self._host.open_dialog(CorrectionsDialog(self._host, review, self._corrected))
