"""Starts a protocol or biofeedback in the participant's window, and gives the operator its controls."""

from collections.abc import Callable, Sequence
from functools import partial

from PyQt6.QtCore import QObject, Qt, pyqtSignal
from PyQt6.QtWidgets import QFrame, QWidget

from realtime_stress.biofeedback.run import Phase
from realtime_stress.dashboard.host import Host
from realtime_stress.dashboard.participant.feedback_controller import Prepare, TrainingController
from realtime_stress.dashboard.participant.feedback_window import TrainingWindow
from realtime_stress.dashboard.participant.protocol_dialog import ProtocolChoice, ProtocolDialog
from realtime_stress.dashboard.participant.window import ParticipantWindow
from realtime_stress.dashboard.theme import ThemeManager
from realtime_stress.dashboard.widgets.common import Line, button, clock, row
from realtime_stress.protocols import CALIBRATION, Protocol, load_protocol
from realtime_stress.protocols.screens import Message, Paused, Rating
from realtime_stress.reading import Reading
from realtime_stress.session import ConnectionState, Session, Status

BIOFEEDBACK = "biofeedback"


class OperatorBar(QFrame):
    """Shows the stage and the time left, with buttons that pause, repeat, skip and stop."""

    def __init__(self, theme: ThemeManager) -> None:
        super().__init__()
        self.setObjectName("card")
        self._shown: ParticipantWindow | TrainingWindow | None = None
        self.stage, self.time_left = Line(theme, 15, bold=True), Line(theme, 14)
        self.pause = button("Pause", self._toggle_pause)
        self.repeat = button("Repeat stage", partial(self._command, ParticipantWindow.repeat))
        self.skip = button("Skip stage", partial(self._command, ParticipantWindow.skip))
        self.stop = button("Stop", lambda: self._shown and self._shown.abort())
        buttons = (self.pause, self.repeat, self.skip, self.stop)
        for each in buttons:
            each.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # A key meant for the task must not press one.
        layout = row((self.stage, 2), (self.time_left, 3), *buttons)
        layout.setContentsMargins(12, 0, 2, 0)  # It is only as high as the buttons that it replaces.
        self.setLayout(layout)
        self.hide()

    def show_state(self, window: ParticipantWindow | TrainingWindow | None) -> None:
        self._shown = window
        self.setVisible(window is not None)
        for each in (self.repeat, self.skip):
            each.setVisible(isinstance(window, ParticipantWindow))
        if isinstance(window, ParticipantWindow):
            self._show_protocol(window)
        elif window:
            self._show_feedback(window)

    def _toggle_pause(self) -> None:
        if window := self._shown:
            window.toggle_pause()
            window.activateWindow()

    def _command(self, command: Callable[[ParticipantWindow], None]) -> None:
        if isinstance(window := self._shown, ParticipantWindow):
            command(window)
            window.activateWindow()  # The click took the keyboard from the participant.

    def _show_protocol(self, window: ParticipantWindow) -> None:
        run, progress = window.run, window.progress()
        state = ""
        match run.screen:
            case Paused(for_signal=for_signal):
                state = "Waiting for the signal. " if for_signal else "Paused. "
            case Message():
                state = "Instructions are showing. "
            case Rating():
                state = "Ratings are showing. "
        if run.ended:
            self.stage.set_text("The protocol has ended")
            self.time_left.set_text("The participant is reading the last page.")
        else:
            self.stage.set_text(f"Stage {progress.number} of {progress.count}: {progress.stage.name}")
            left = f"{clock(progress.stage_left_s)} left, and {clock(progress.total_left_s)} in all"
            self.time_left.set_text(state + left)
        earlier = run.repeatable is not None and run.repeatable is not progress.stage
        self.pause.setText("Go on" if isinstance(run.screen, Paused) else "Pause")
        self.repeat.setText("Repeat last stage" if earlier else "Repeat stage")
        self.repeat.setEnabled(run.repeatable is not None)
        self.pause.setEnabled(not run.ended)
        self.skip.setEnabled(not run.ended)
        self.stop.setText("Close" if run.ended else "Stop")
        self.stop.setEnabled(not (run.ended and run.debriefing))  # Only the participant closes a debriefing.

    def _show_feedback(self, window: TrainingWindow) -> None:
        self.stage.set_text(f"Biofeedback: {window.run.title}")
        self.time_left.set_text(window.state)
        self.pause.setText("Go on" if window.run.phase is Phase.PAUSED else "Pause")
        self.pause.setEnabled(window.can_pause)
        self.stop.setText("Close" if window.run.result else "Stop")
        self.stop.setEnabled(True)


class ParticipantController(QObject):
    """Opens and closes the participant's window, and passes the readings on to it."""

    finished = pyqtSignal(str, bool, arguments=["name", "completed"])
    """The protocol's name or BIOFEEDBACK, and whether it ran to its end. Sent as its window closes."""

    def __init__(self, host: Host) -> None:
        super().__init__()
        self.bar = OperatorBar(host.theme)
        self.window: ParticipantWindow | TrainingWindow | None = None
        self._host = host
        self._trainings = TrainingController(host, self._training_ready)
        self._waiting: ParticipantWindow | None = None  # A protocol whose training stage is running.
        self._is_stopping = False

    @property
    def active(self) -> bool:
        return self.window is not None or self._trainings.is_preparing

    @property
    def panel(self) -> QWidget | None:
        """What the operator sees of a training on their own screen, in place of the timeline."""
        window = self.window
        return window.panel if isinstance(window, TrainingWindow) and not window.shared_screen else None

    @property
    def owed_debriefing(self) -> str:
        """What the participant still has to be told, if the window were to close now."""
        protocol = self._waiting or self.window
        return protocol.run.debriefing if isinstance(protocol, ParticipantWindow) else ""

    def ask_protocol(
        self,
        session: Session,
        played: bool,
        prepare: Prepare,
        preselect: str = "",
        has_fresh_baseline: bool = False,
        eyes_closed: bool = False,
    ) -> None:
        """Let the operator choose a protocol. It takes no second baseline with the eyes as they just were."""

        def adapt(protocol: Protocol) -> Protocol:
            return protocol.after_baseline(eyes_closed=eyes_closed) if has_fresh_baseline else protocol

        start, recording = partial(self._start_protocol, session, prepare), bool(session.status.recording)
        self._host.open_dialog(ProtocolDialog(self._host, recording, played, start, preselect, adapt))

    def start_calibration(self, session: Session, prepare: Prepare) -> None:
        """Run the calibration's rounds, after a baseline that has just been taken with open eyes."""
        protocol = load_protocol(CALIBRATION).after_baseline(eyes_closed=False)
        self._start_protocol(
            session, prepare, ProtocolChoice(protocol, None, record=True, wait_for_signal=True)
        )

    def _start_protocol(self, session: Session, prepare: Prepare, choice: ProtocolChoice) -> None:
        prepare(choice.record)
        window = ParticipantWindow(
            choice.protocol, session.mark, choice.seed, wait_for_signal=choice.wait_for_signal
        )
        window.training_due.connect(partial(self._train_in_protocol, session, window))
        self._open(window)

    def _train_in_protocol(self, session: Session, protocol: ParticipantWindow, duration_s: float) -> None:
        self.window, self._waiting = None, protocol
        self._trainings.start_stage(session, duration_s)

    def _resume_protocol(self, completed: bool) -> None:
        """Go on with the protocol that waited for a training, if one did."""
        if protocol := self._waiting:
            self.window, self._waiting = protocol, None
            protocol.end_training(completed, stop=self._is_stopping)
        self._is_stopping = False

    def ask_feedback(self, session: Session, prepare: Prepare) -> None:
        self._trainings.ask(session, prepare)

    def update(self, readings: Sequence[Reading], status: Status) -> None:
        """Pass on the readings since the last frame, and the state of the connection."""
        if window := self.window:
            for reading in readings:
                window.show_reading(reading)
            window.signal.connected = status.connection is not ConnectionState.LOST
            if status.ended and not _has_ended(window):
                window.abort()
        self.bar.show_state(self.window)

    def stop(self) -> None:
        self._trainings.cancel()
        self._is_stopping = self._waiting is not None
        if self.window:
            self.window.abort()
        else:
            self._resume_protocol(completed=False)

    def _training_ready(self, window: TrainingWindow | None) -> None:
        if window:
            self._open(window)
        else:
            self._resume_protocol(completed=False)

    def _open(self, window: ParticipantWindow | TrainingWindow) -> None:
        self.window = window
        window.finished.connect(self._closed)
        # It starts once the dialog has given the keyboard back, unless it has been stopped by then.
        self._host.later(lambda: window.start() if self.window is window else None)

    def _closed(self) -> None:
        window, self.window = self.window, None
        self.bar.show_state(None)
        if window is None:
            return
        score = ""
        if isinstance(window, ParticipantWindow):
            what, name, completed = "protocol", window.run.protocol.name, window.run.completed
            window.deleteLater()
        else:
            result = window.run.result
            what, name, completed = BIOFEEDBACK, BIOFEEDBACK, bool(result and result.completed)
            score = f" {window.outcome}".rstrip()
            window.discard()
        if self._waiting:
            self._resume_protocol(completed)
            return
        self._host.banner.inform(f"The {what} {'is complete' if completed else 'was stopped'}.{score}")
        self.finished.emit(name, completed)


def _has_ended(window: ParticipantWindow | TrainingWindow) -> bool:
    return window.run.ended if isinstance(window, ParticipantWindow) else window.run.result is not None
