"""The end of a run: where its recordings are, whether they are whole, and what can be done next."""

from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt

from realtime_stress.analysis.export import RecordingFile
from realtime_stress.dashboard.actions import ActionButton, Actions
from realtime_stress.dashboard.host import Host
from realtime_stress.dashboard.model.launch import Launch
from realtime_stress.dashboard.model.messages import explain, for_window
from realtime_stress.dashboard.model.review import Review
from realtime_stress.dashboard.model.run import MonitorRun
from realtime_stress.dashboard.model.state import SavedRecording
from realtime_stress.dashboard.pages.base import Page
from realtime_stress.dashboard.widgets.common import (
    Chips,
    Line,
    button,
    card,
    clock,
    column,
    focus_first,
    holder,
    label,
    menu_button,
    row,
    show_in_desktop,
)
from realtime_stress.dashboard.widgets.timeline import Timeline

_MAX_LISTED = 3


class FinishedPage(Page):
    """Shows the saved recordings as they are read back from the disk, or else the unrecorded run."""

    def __init__(
        self,
        host: Host,
        action: Actions,
        run: MonitorRun,
        recordings: Sequence[SavedRecording],
        again: Callable[[], object],
    ) -> None:
        super().__init__()
        self._host, self._run = host, run
        self._review: Review | None = None
        self._drawn_state: object = None
        self.title = label(_title(recordings), "title")
        # Recordings that are not whole come last, so that they are always among those listed.
        self._listed = sorted(recordings, key=lambda recording: bool(recording.error))[-_MAX_LISTED:]
        self.where = label("\n".join(map(_describe, self._listed)) or "Nothing was recorded.", wrap=True)
        self.where.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.timeline, self.heading = Timeline(host.theme), Line(host.theme, 15, bold=True)
        self.which = Chips([each.path.name for each in self._listed], len(self._listed) - 1, self._read_back)

        self.again = button("New recording", again, "large")
        self.review = ActionButton(action.review, role="large")
        self.export = menu_button("Export…", action.export_menu)
        self.report = ActionButton(action.report, role="primary")
        buttons = row(self.again)
        if recordings:
            buttons.addWidget(
                button("Show the folder", lambda: show_in_desktop(recordings[-1].path.parent), "quiet")
            )
        buttons.addStretch()
        if recordings or run.file:
            for each in (self.review, self.export, self.report):
                buttons.addWidget(each)
        focus_first(self.report if recordings else self.again)
        plot = card(column(row((self.heading, 1), self.which), (holder(column(self.timeline)), 1)))
        self.setLayout(column(card(column(self.title, self.where), 14), (plot, 1), buttons))
        self.which.setVisible(len(self._listed) > 1)
        self._read_back()

    @property
    def chosen_file(self) -> RecordingFile | None:
        if not self._listed:
            return None
        return RecordingFile(self._listed[self.which.chosen].path, person=self._run.launch.person)

    def refresh(self, connected: bool) -> None:
        review, run = self._review, self._run
        if (state := (review, self.width())) == self._drawn_state:
            return
        self._drawn_state = state
        if review:
            self.heading.set_text(f"Stress over the {clock(review.duration_s)} of this recording")
            self.timeline.show_feed(review.feed, (0, max(review.duration_s, 1.0)))
        elif not self._listed:
            self.heading.set_text(f"Stress over {clock(run.time_s)}")
            self.timeline.show_feed(run.feed, (0, max(run.time_s, 1.0)))

    def _read_back(self) -> None:
        def analyse(path: Path) -> Review:
            review = Review(Launch(str(path)), traces=False)
            with closing(review):
                review.analyse()
            return review

        def ended(file: RecordingFile, outcome: Review | Exception) -> None:
            if file != self.chosen_file:
                return
            if isinstance(outcome, Exception):
                self.heading.set_text(explain(outcome))
            else:
                self._review = outcome
                self.timeline.show()

        if file := self.chosen_file:
            self._review = None
            self.timeline.hide()
            self.heading.set_text("Reading the recording…")
            done = partial(ended, file)
            self._host.jobs.start(partial(analyse, file.path), done, done, owner=self)


def _title(recordings: Sequence[SavedRecording]) -> str:
    cut_off = sum(bool(recording.error) for recording in recordings)
    if cut_off and len(recordings) > 1:
        return f"{cut_off} of {len(recordings)} recordings {'is' if cut_off == 1 else 'are'} not whole"
    return "The recording is not whole" if cut_off else "Recording saved" if recordings else "Finished"


def _describe(recording: SavedRecording) -> str:
    if not recording.error:
        return str(recording.path)
    error = " ".join(for_window(recording.error).split())
    return error if recording.path.name in error else f"{recording.path}: {error}"
