"""Keeps the header, the banner and the enabled actions in line with the state of the run."""

import math
from typing import NamedTuple

from PyQt6.QtWidgets import QApplication

from realtime_stress.dashboard.controller import MainController
from realtime_stress.dashboard.file_commands import FileCommands
from realtime_stress.dashboard.main_window import TITLE, MainWindow
from realtime_stress.dashboard.model.run import MonitorRun
from realtime_stress.dashboard.pages.base import RunPage
from realtime_stress.dashboard.pages.finished import FinishedPage
from realtime_stress.dashboard.pages.live import LivePage
from realtime_stress.dashboard.pages.review import ReviewPage
from realtime_stress.dashboard.pages.start import StartPage
from realtime_stress.dashboard.participant.feedback_window import FeedbackWindow
from realtime_stress.dashboard.participant.protocol_controller import ParticipantController
from realtime_stress.dashboard.recordings import BASELINE_TOPIC, unsaved_baseline
from realtime_stress.dashboard.widgets.bars import SenderQuestion
from realtime_stress.dashboard.widgets.common import clock
from realtime_stress.index.stress import HYSTERESIS
from realtime_stress.session import ConnectionState, Status

_LOST = (
    "The signal has stopped. Check that the headset is on and in range. It reconnects by itself, "
    "and keeps the baseline and any recording."
)


class PillState(NamedTuple):
    text: str
    tone: str = "muted"
    loud: bool = False


class Alert:
    """The stress alert. It begins at its level and ends only some way below, so it does not flicker."""

    def __init__(self) -> None:
        self.raised = False
        self._armed = True

    def sounds(self, stress: float, level: int) -> bool:
        """Return whether this value raises the alert anew. A missing value hides it, but does not end it."""
        if not level or stress < level - min(HYSTERESIS, level / 2):
            self._armed = True
        anew = self._armed and 0 < level <= stress
        self._armed &= not anew
        self.raised = not self._armed and not math.isnan(stress)
        return anew


class StatusPresenter:
    def __init__(self, window: MainWindow, controller: MainController, files: FileCommands) -> None:
        self.alert = Alert()
        self._window, self._controller, self._files = window, controller, files
        self._problems: dict[str, str | None] = {}
        self.question = SenderQuestion(self._confirm_sender)
        window.add_bar(self.question)

    def refresh(self, participant: ParticipantController) -> None:
        run, header = self._controller.run, self._window.header
        status = run.session.status if run else None
        header.title.set_text(self._title())
        header.compiling.refresh()
        header.activity.set(f"{self._files.activity}…" if self._files.activity else "", "accent")
        self._enable_run_actions(run, status, participant.active)
        self._enable_file_actions(participant.active)
        stop = "Stop biofeedback" if isinstance(participant.window, FeedbackWindow) else "Stop protocol"
        self._window.action.protocol.setText(stop if participant.active else "Protocol…")
        is_lost = status is not None and status.connection is ConnectionState.LOST
        doubt = run.doubt if run and is_lost else ""
        self.question.show_doubt(doubt)
        if run and status and not self._controller.busy:
            header.connection.set(*_connection(run, status))
            header.recording.set(*self._recording(run, status))
            self._warn("connection", _LOST if is_lost and not doubt else None)
            self._warn("recording", status.recording_error)
            self._warn("readings", status.error)
            self._warn(BASELINE_TOPIC, (error := run.session.baseline_error) and unsaved_baseline(error))
            while run.feed.notices:
                notice = run.feed.notices.popleft()
                if is_lost:  # It says why the signal is not back, so it has to stay.
                    self._window.banner.warn(notice, "connection")
                else:
                    self._window.banner.inform(notice)
            if doubt:  # The question says the same.
                self._window.banner.withdraw("connection")
        elif not run:
            header.connection.set("")
            header.recording.set("")
            for topic in self._problems:
                self._warn(topic, None)
        alerting = self.alert.raised and status and status.connection is ConnectionState.CONNECTED
        header.alert.set("Stress alert" if alerting else "", "high", loud=True)

    def check_alert(self, stress: float, silent: bool) -> None:
        if self.alert.sounds(stress, self._window.preferences.alert) and not silent:
            QApplication.beep()
            QApplication.alert(self._window)

    def _confirm_sender(self) -> None:
        if run := self._controller.run:
            run.confirm_sender()

    def _title(self) -> str:
        if isinstance(page := self._window.page, ReviewPage):
            review = page.review
            parts = (
                review.person,
                review.path.name,
                f"{len(review.layout.channels)} EEG at {review.info.rate_hz:g} Hz",
            )
        elif run := self._controller.run:
            parts = (
                run.launch.person,
                run.info.name,
                f"{len(run.feed.layout.channels)} EEG at {run.info.rate_hz:g} Hz",
            )
        else:
            return TITLE
        return "  ·  ".join(filter(None, parts))

    def _warn(self, topic: str, problem: str | None) -> None:
        """Show or withdraw a problem when it changes, so that one that was dismissed does not return."""
        if problem != self._problems.get(topic):
            self._problems[topic] = problem
            if problem:
                self._window.banner.warn(problem, topic)
            else:
                self._window.banner.withdraw(topic)

    def _recording(self, run: MonitorRun, status: Status) -> PillState:
        if status.recording_error:
            return PillState("Recording failed", "high", loud=True)
        if status.recording:
            return PillState(f"Recording {clock(run.time_s - self._controller.recordings.started_s)}", "high")
        return PillState("" if status.ended else "Not recording")

    def _enable_run_actions(self, run: MonitorRun | None, status: Status | None, in_protocol: bool) -> None:
        action, controller, page = self._window.action, self._controller, self._window.page
        shown = isinstance(page, RunPage) and not controller.busy
        running = bool(shown and status and not status.ended)
        begun = running and not controller.setting_up
        can_record = begun and not controller.recordings.is_closing
        playing = bool(shown and run and run.player and isinstance(page, LivePage) and not in_protocol)
        in_review = isinstance(page, ReviewPage)
        for actions, enabled in (
            ((action.stage, action.note, action.contact), begun),
            ((action.record,), can_record),
            ((action.protocol,), can_record or in_protocol),
            ((action.biofeedback, action.personal_check), can_record and not in_protocol),
            ((action.recalibrate,), running and not in_protocol),
            ((action.load_baseline,), shown and not in_protocol),
            ((action.measures,), (shown and not in_protocol) or in_review),
            ((action.save_baseline,), bool(run and run.feed.baseline and not controller.setting_up)),
            ((action.back, action.forward), playing or in_review),
            ((action.slower, action.faster), playing),
            ((action.pause,), playing and running),
            ((action.view,), isinstance(page, LivePage)),
            ((action.finish,), shown),
        ):
            for each in actions:
                each.setEnabled(enabled)
        self._window.finish.setVisible(isinstance(page, RunPage))
        action.record.setText("Stop recording" if status and status.recording else "Record")
        action.pause.setText("Play" if run and run.player and run.player.paused else "Pause")

    def _enable_file_actions(self, in_protocol: bool) -> None:
        action, page = self._window.action, self._window.page
        has_file = self._files.file is not None and not self._controller.busy
        for each in (action.report, action.export_csv, action.export_edf, action.export_bids):
            each.setEnabled(has_file and not self._files.activity)
        action.train.setEnabled(has_file and not (self._files.activity or in_protocol))
        action.review.setEnabled(has_file and not (isinstance(page, ReviewPage) or in_protocol))
        action.history.setEnabled(isinstance(page, StartPage | FinishedPage))


def _connection(run: MonitorRun, status: Status) -> PillState:
    if status.error:
        return PillState("Failed", "high", loud=True)
    if status.connection is ConnectionState.ENDED:
        return PillState("Ended")
    if run.player:
        word = "Seeking" if run.seeking_s is not None else "Paused" if run.player.paused else "Playing"
        return PillState(word, "calm")
    if status.connection is ConnectionState.LOST:
        return PillState("Signal lost", "high", loud=True)
    if status.connection is ConnectionState.CONNECTED:
        return PillState("Connected", "calm")
    return PillState("Waiting")
