"""What a page or a dialog may ask of the window: the theme, messages, dialogs and background work."""

import queue
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Protocol, TypeVar

from PyQt6 import sip
from PyQt6.QtCore import pyqtBoundSignal
from PyQt6.QtWidgets import QDialog, QWidget

from realtime_stress.dashboard.model.preferences import Preferences, PreferencesFile
from realtime_stress.dashboard.theme import ThemeManager
from realtime_stress.dashboard.widgets.banner import Banner

Result = TypeVar("Result")


class Jobs:
    """Runs slow work on other threads. The callbacks run on the window's thread, when it calls `deliver`."""

    def __init__(self) -> None:
        self._finished: queue.SimpleQueue[tuple[Callable[[], object], QWidget | None]] = queue.SimpleQueue()

    def start(
        self,
        work: Callable[[], Result],
        done: Callable[[Result], object],
        failed: Callable[[Exception], object],
        owner: QWidget | None = None,
    ) -> None:
        """Call `done` with the result, or `failed` with the error, unless `owner` is deleted by then."""

        def run() -> None:
            try:
                self._finished.put((partial(done, work()), owner))
            except Exception as error:
                self._finished.put((partial(failed, error), owner))

        # A daemon, because a headset that never answers must not keep the process from ending.
        threading.Thread(target=run, name="monitor job", daemon=True).start()

    def start_unattended(self, work: Callable[[], object]) -> None:
        """Start work whose result and errors are of no interest."""
        self.start(work, lambda _: None, lambda _: None)

    def deliver(self) -> None:
        while not self._finished.empty():
            callback, owner = self._finished.get()
            if owner is None or not sip.isdeleted(owner):
                callback()


class Host(Protocol):
    """The services of the window. They give no access to the run, to other pages or to the menu."""

    theme: ThemeManager
    preferences: Preferences
    preferences_file: PreferencesFile
    jobs: Jobs
    banner: Banner

    @property
    def folder_changed(self) -> pyqtBoundSignal:
        """Sent when the user has chosen another folder for recordings."""

    def window(self) -> QWidget | None:
        """Return the parent for a dialog."""

    def show_error(self, error: BaseException) -> None:
        """Show an error in the banner, in the window's own wording."""

    def try_step(self, step: Callable[[], object]) -> None:
        """Run the step, and show its error in the banner if it has one."""

    def later(self, step: Callable[[], object]) -> None:
        """Run the step once the present event has been handled."""

    def open_dialog(self, dialog: QDialog) -> None:
        """Open a dialog over the window, which goes on drawing."""

    def ask_path(
        self, title: str, start: Path, kinds: str, chosen: Callable[[Path], object], *, to_save: bool = False
    ) -> None:
        """Open a file dialog. `kinds` is a filter such as `Baselines (*.json)`, or empty for a folder."""

    def ask_folder(self) -> None:
        """Ask for another folder for recordings."""
