"""Puts the monitor together and runs it, so that however it ends, the recording is closed first."""

import logging
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import TracebackType

from PyQt6.QtCore import QCoreApplication, Qt, QTimer
from PyQt6.QtWidgets import QApplication

from realtime_stress.dashboard.calibration import CalibrationFlow
from realtime_stress.dashboard.commands import RunCommands
from realtime_stress.dashboard.controller import MainController
from realtime_stress.dashboard.dialogs.simple import confirmation
from realtime_stress.dashboard.file_commands import FileCommands
from realtime_stress.dashboard.main_window import MainWindow
from realtime_stress.dashboard.model.launch import Launch
from realtime_stress.dashboard.model.preferences import PreferencesFile
from realtime_stress.dashboard.model.run import MonitorRun
from realtime_stress.dashboard.model.wording import TITLE
from realtime_stress.dashboard.pages.base import Page
from realtime_stress.dashboard.pages.setup import BaselinePage
from realtime_stress.dashboard.status import StatusPresenter
from realtime_stress.errors import InputError, RunError
from realtime_stress.session import ConnectionState
from realtime_stress.stop_signals import on_stop_signals

FRAME_MS = 25

log = logging.getLogger(__name__)


class _WarningQueue(logging.Handler):
    """Holds the warnings that any thread logs, because the window's user does not watch the terminal."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.waiting: deque[str] = deque(maxlen=20)

    def emit(self, record: logging.LogRecord) -> None:
        if record.name != __name__:
            self.waiting.append(record.getMessage())


class Monitor:
    """Creates the window and its controllers, and updates them at each frame."""

    def __init__(self, launch: Launch, preferences_file: PreferencesFile | None = None) -> None:
        self._warnings = _WarningQueue()
        logging.getLogger("realtime_stress").addHandler(self._warnings)
        self.window = window = MainWindow(preferences_file or PreferencesFile())
        self.controller = MainController(window, launch)
        self.state = self.controller.state
        self.participant = self.controller.participant
        self.files = FileCommands(window, window.action, self.controller)
        self.commands = RunCommands(window, window.action, self.controller)
        self._calibration = CalibrationFlow(window, window.action, self.controller)
        self.status = StatusPresenter(window, self.state)
        self._reported_errors: set[str] = set()
        self._timer = QTimer(window)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self.frame)
        window.may_close = self._may_close
        window.closed.connect(self._closing)

    def show(self) -> None:
        if not self.controller.run:
            self.controller.begin()
        self.frame()
        self.window.show()
        self._timer.start(FRAME_MS)

    def frame(self) -> None:
        """Bring the window up to date with whatever the other threads have done."""
        window, controller = self.window, self.controller
        window.jobs.deliver()
        while self._warnings.waiting:
            window.banner.inform(self._warnings.waiting.popleft())
        controller.update()
        self.state.is_participant_busy = self.participant.active
        self.status.refresh()
        if self.state.is_busy:
            return
        run = controller.run
        if run:
            self._follow(run)
        if isinstance(window.page, Page) and window.isVisible() and not window.isMinimized():
            window.page.refresh(not run or run.session.status.connection is not ConnectionState.LOST)

    def handle_error(
        self, kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        """Show an uncaught error. It replaces `sys.excepthook`, whose default makes PyQt abort."""
        if isinstance(error, InputError | RunError):
            self.window.show_error(error)
        elif repr(error) not in self._reported_errors:  # An error in drawing comes again with every frame.
            self._reported_errors.add(repr(error))
            log.error("An error in the window. Monitoring goes on.", exc_info=(kind, error, trace))
            self.window.later(lambda: self.window.show_error(error))

    def stop(self) -> None:
        """Stop the run and close its recording. A debriefing that was not shown is logged to the terminal."""
        self._timer.stop()
        if self.controller.run:
            self.controller.run.session.stop()
        self.controller.update()
        self.controller.close_whole_file()
        self.window.page.close()
        logging.getLogger("realtime_stress").removeHandler(self._warnings)
        if debriefing := self.participant.owed_debriefing:
            log.warning("Please tell the participant: %s", debriefing)

    def raise_failures(self) -> None:
        """After `stop`, raise an error if the source failed, or anything since the start was not saved."""
        controller = self.controller
        if controller.failure:
            raise controller.failure
        errors = [recording.error for recording in controller.recordings.all]
        if controller.run:
            errors += [controller.run.session.status.error, controller.run.session.baseline_error]
        if any(errors):
            raise RunError("\n".join(filter(None, errors)))

    def _follow(self, run: MonitorRun) -> None:
        window, controller, participant = self.window, self.controller, self.participant
        status, readings = run.session.status, run.feed.take_new_readings()
        if not self.state.is_setting_up:
            for reading in readings:
                # A beep would tell the participant what the protocol hides.
                self.status.check_alert(
                    reading.stress, silent=participant.active or run.seeking_s is not None
                )
        participant.update(readings, status)
        run.continue_seeking()
        if status.ended and controller.launch.duration_s:
            window.close_now()
        elif isinstance(window.page, BaselinePage) and window.page.done:
            controller.show_live()
        self._calibration.update()

    def _may_close(self) -> bool:
        window = self.window
        if self.state.has_work_to_lose:
            text = "This disconnects the source, ends any protocol and saves the recording."
            window.open_dialog(confirmation(window, "Close the window?", text, "Close", window.close_now))
        return not self.state.has_work_to_lose

    def _closing(self) -> None:
        self._timer.stop()
        self.participant.stop()
        if self.controller.run:
            self.controller.run.session.request_stop()


def run_monitor(launch: Launch) -> int:
    """Show the window until it is closed. Check `display.display_problem` first, or Qt may abort."""
    application: QCoreApplication = QApplication.instance() or QApplication([TITLE])
    QApplication.setStyle("Fusion")
    QApplication.setDesktopFileName(TITLE)  # Wayland finds the icon by the name of the launcher.
    monitor = Monitor(launch)
    QApplication.setWindowIcon(monitor.window.windowIcon())

    def leave() -> None:
        monitor.window.close_now()
        application.exit()

    with _guarded(monitor, lambda: monitor.window.later(leave)):
        monitor.show()
        application.exec()
    for recording in monitor.controller.recordings.all:
        if not recording.error:
            log.info("Saved the recording %s", recording.path)
    monitor.raise_failures()
    return 0


@contextmanager
def _guarded(monitor: Monitor, on_signal: Callable[[], object]) -> Iterator[None]:
    """Catch signals and errors while the window runs, and stop the monitor afterwards."""
    hook, sys.excepthook = sys.excepthook, monitor.handle_error
    with on_stop_signals(on_signal):
        try:
            yield
        finally:
            monitor.stop()
            sys.excepthook = hook
