"""The end of a run: where its recordings are, whether they are whole, and what can be done next."""

from collections.abc import Callable, Sequence

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QWidget

from realtime_stress.dashboard.actions import Actions
from realtime_stress.dashboard.host import Host
from realtime_stress.dashboard.model.messages import for_window
from realtime_stress.dashboard.model.run import MonitorRun
from realtime_stress.dashboard.model.state import SavedRecording
from realtime_stress.dashboard.theme import DESIGN_SIZE_PX
from realtime_stress.dashboard.widgets.common import (
    button,
    card,
    clock,
    column,
    label,
    menu_button,
    row,
    show_in_desktop,
)
from realtime_stress.dashboard.widgets.timeline import Timeline

_MAX_LISTED = 3


class FinishedPage(QWidget):
    def __init__(
        self,
        host: Host,
        action: Actions,
        run: MonitorRun,
        recordings: Sequence[SavedRecording],
        again: Callable[[], object],
    ) -> None:
        super().__init__()
        self.title = label(_title(recordings), "title")
        # Recordings that are not whole come last, so that they are always among those listed.
        listed = sorted(recordings, key=lambda recording: bool(recording.error))[-_MAX_LISTED:]
        self.where = label("\n".join(map(_describe, listed)) or "Nothing was recorded.", "lead", wrap=True)
        self.where.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        timeline = Timeline(host.theme)
        timeline.resize(
            host.theme.px(DESIGN_SIZE_PX[0]), timeline.height()
        )  # Its width decides how finely the history is drawn.
        timeline.show_feed(run.feed, (0, max(run.time_s, 1.0)))

        self.again = button("New recording", again, "large")
        self.review = button("Review", action.review.trigger, "large")
        self.export = menu_button("Export…", action.export_menu)
        self.report = button("Write the report", action.report.trigger, "primary")
        buttons = row()
        if recordings:
            buttons.addWidget(
                button("Show the folder", lambda: show_in_desktop(recordings[-1].path.parent), "large")
            )
        if run.feed.baseline:
            buttons.addWidget(button("Save the baseline…", action.save_baseline.trigger, "large"))
        buttons.addStretch()
        buttons.addWidget(self.again)
        if recordings or run.file:
            for each in (self.review, self.export, self.report):
                buttons.addWidget(each)
        plot = card(column(label(f"Stress over {clock(run.time_s)}", "heading"), (timeline, 1)), 16)
        self.setLayout(column(card(column(self.title, self.where, gap=12), 24), (plot, 1), buttons))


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
