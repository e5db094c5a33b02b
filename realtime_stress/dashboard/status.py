"""Keeps the header, the banner and the enabled actions in line with the state of the run."""

from typing import NamedTuple

from PyQt6.QtWidgets import QApplication

from realtime_stress.dashboard.main_window import MainWindow
from realtime_stress.dashboard.model.run import MonitorRun
from realtime_stress.dashboard.model.state import Alert, WindowPhase, WindowState
from realtime_stress.dashboard.model.wording import TITLE, describe_source
from realtime_stress.dashboard.recordings import BASELINE_TOPIC, unsaved_baseline
from realtime_stress.dashboard.widgets.common import clock
from realtime_stress.session import ConnectionState, Status

_LOST = (
    "The signal has stopped. Check that the device is on and in range. It reconnects by itself, "
    "and keeps the baseline and any recording."
)


_LASTING_NOTICES = ("battery_low",)
"""The codes of the notices that stay until they are dismissed."""


class PillState(NamedTuple):
    text: str
    tone: str = "muted"
    loud: bool = False


class StatusPresenter:
    def __init__(self, window: MainWindow, state: WindowState) -> None:
        self.alert = Alert()
        self._window, self._state = window, state
        self._problems: dict[str, str | None] = {}

    def refresh(self) -> None:
        state, header = self._state, self._window.header
        run = state.run
        status = run.session.status if run else None
        header.title.set_text(self._title())
        header.compiling.show_share(state.compiled_share)
        header.activity.set(f"{state.activity}…" if state.activity else "", "accent")
        self._show_actions()
        is_lost = status is not None and status.connection is ConnectionState.LOST
        doubt = run.doubt if run and is_lost else ""
        question = doubt and f"{doubt} Is it the same wearer? If not, wait for the right headset."
        self._window.banner.ask(question, "It is the same wearer: go on", self._confirm_sender)
        if run and status and not state.is_busy:
            header.connection.set(*_connection(run, status))
            header.recording.set(*self._recording(run, status))
            header.battery.set(*_battery(status))
            self._warn("sleep", status.sleep_warning or None)
            self._warn("connection", _LOST if is_lost and not doubt else None)
            self._warn("recording", status.recording_error)
            self._warn("readings", status.error)
            self._warn(BASELINE_TOPIC, (error := run.session.baseline_error) and unsaved_baseline(error))
            while run.feed.notices:
                notice = run.feed.notices.popleft()
                if is_lost:  # It says why the signal is not back, so it has to stay.
                    self._window.banner.warn(notice.text, "connection")
                elif notice.code in _LASTING_NOTICES:
                    self._window.banner.warn(notice.text, notice.code)
                else:
                    self._window.banner.inform(notice.text)
            if doubt:  # The question says the same.
                self._window.banner.withdraw("connection")
        elif not run:
            header.connection.set("")
            header.recording.set("")
            header.battery.set("")
            for topic in self._problems:
                self._warn(topic, None)
        alerting = self.alert.raised and status and status.connection is ConnectionState.CONNECTED
        header.alert.set("Stress alert" if alerting else "", "high", loud=True)

    def check_alert(self, stress: float, silent: bool) -> None:
        if self.alert.sounds(stress, self._window.preferences.alert) and not silent:
            QApplication.beep()
            QApplication.alert(self._window)

    def _confirm_sender(self) -> None:
        if run := self._state.run:
            run.confirm_sender()

    def _title(self) -> str:
        if review := self._state.review:
            parts = review.person, review.path.name, describe_source(review.info, len(review.layout.channels))
        elif run := self._state.run:
            person = run.launch.person or ("" if run.player else "No person")
            parts = person, run.info.name, describe_source(run.info, len(run.feed.layout.channels))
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
            return PillState(f"Recording {clock(run.time_s - self._state.recordings[-1].start_s)}", "high")
        return PillState("" if status.ended else "Not recording")

    def _show_actions(self) -> None:
        action, state = self._window.action, self._state
        player = state.run.player if state.run else None
        action.follow(state)
        action.record.setText("Stop recording" if state.is_recording else "Record")
        action.protocol.setText("Stop the protocol or training" if state.is_participant_busy else "Protocol…")
        action.pause.setText("Play" if player and player.paused else "Pause")
        self._window.finish.setVisible(state.run is not None and state.phase is not WindowPhase.FINISHED)


def _battery(status: Status) -> PillState:
    """Show the device that will run out first."""
    if not status.batteries:
        return PillState("")
    name, share = min(status.batteries.items(), key=lambda item: item[1])
    whose = "Battery" if share == status.battery else name.capitalize()
    return PillState(f"{whose} {share:.0%}", "muted")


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
