"""The frame around the pages: the header, the banner, the theme, the dialogs, and work in the background."""

import queue
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

from PyQt6 import sip
from PyQt6.QtCore import QMargins, QSize, Qt, QTimer, pyqtSignal
from PyQt6.QtGui import QCloseEvent, QIcon, QResizeEvent
from PyQt6.QtWidgets import QApplication, QDialog, QFileDialog, QMainWindow, QWidget

from realtime_stress.dashboard.actions import Actions, tool
from realtime_stress.dashboard.model.messages import explain
from realtime_stress.dashboard.model.preferences import PreferencesFile
from realtime_stress.dashboard.theme import DARK, DESIGN_SIZE_PX, LIGHT, THEMES, ThemeManager
from realtime_stress.dashboard.widgets.bars import Banner, HeaderBar
from realtime_stress.dashboard.widgets.common import column, holder
from realtime_stress.errors import InputError, RunError

Result = TypeVar("Result")

TITLE = "realtime-stress"
ICON = Path(__file__).with_name("icon.png")
MIN_SIZE_PX = (1180, 620)
"""The smallest window. It fits a 1280x720 screen beside a dock, or between a title bar and a task bar."""

_WINDOW_FRAME_PX = QMargins(8, 48, 8, 8)
"""Room for a title bar and borders, whose true size is unknown until the window has been shown."""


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


class MainWindow(QMainWindow):
    closed = pyqtSignal(arguments=[])
    folder_changed = pyqtSignal(arguments=[])

    def __init__(self, preferences_file: PreferencesFile) -> None:
        super().__init__()
        self.preferences_file, self.preferences = preferences_file, preferences_file.preferences
        self.theme = ThemeManager(THEMES.get(self.preferences.theme, DARK))
        self.jobs = Jobs()
        self.action = Actions(self)
        self.finish = tool(self.action.finish)
        self.header = HeaderBar(self.theme, self.action.menu, self.finish)
        self.banner = Banner(self.theme)
        self.page = QWidget()
        self.dialog: QDialog | None = None
        self._body = column(self.header, self.banner, (self.page, 1))
        self._body.setContentsMargins(10, 8, 10, 8)
        self.setCentralWidget(holder(self._body))
        self.setWindowTitle(TITLE)
        self.setWindowIcon(QIcon(str(ICON)))
        self.setMinimumSize(*MIN_SIZE_PX)
        if screen := self.screen():
            self.resize(initial_size(screen.availableSize()))
        self.theme.changed.connect(self._restyle)
        self.action.theme.triggered.connect(self._switch_theme)
        self.action.full_screen.triggered.connect(self._switch_full_screen)
        self.action.folder.triggered.connect(self._ask_folder)
        self.action.quit.triggered.connect(self.close)
        self._restyle()

    def add_bar(self, bar: QWidget) -> None:
        """Put a bar between the banner and the page."""
        self._body.insertWidget(self._body.indexOf(self.page), bar)

    def show_page(self, page: QWidget) -> None:
        """Show this page, and delete the one before it."""
        before, self.page = self.page, page
        self._body.replaceWidget(before, page)
        before.close()
        before.deleteLater()
        page.show()
        page.setFocus()

    def show_error(self, error: BaseException) -> None:
        self.banner.warn(explain(error))

    def try_step(self, step: Callable[[], object]) -> None:
        """Run the step, and show its error in the banner if it has one."""
        try:
            step()
        except (InputError, RunError) as error:
            self.show_error(error)

    def later(self, step: Callable[[], object]) -> None:
        """Run the step once the present event has been handled."""
        QTimer.singleShot(0, step)

    def open_dialog(self, dialog: QDialog) -> None:
        """Open a dialog over the window, which goes on drawing."""
        self.dialog = dialog
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.open()

    def ask_path(
        self, title: str, start: Path, kinds: str, chosen: Callable[[Path], object], *, to_save: bool = False
    ) -> None:
        """Open a file dialog. `kinds` is a filter such as `Baselines (*.json)`, or empty for a folder."""
        dialog = QFileDialog(QApplication.activeModalWidget() or self, title, str(start), kinds)
        if to_save:
            dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
            dialog.setDefaultSuffix(start.suffix)
        else:
            dialog.setFileMode(QFileDialog.FileMode.ExistingFile if kinds else QFileDialog.FileMode.Directory)
        dialog.fileSelected.connect(lambda name: self.try_step(lambda: chosen(Path(name))))
        self.open_dialog(dialog)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        self.theme.fit(self.width(), self.height())

    def closeEvent(self, event: QCloseEvent | None) -> None:
        self.closed.emit()

    def _restyle(self) -> None:
        QApplication.setPalette(self.theme.palette())
        self.setStyleSheet(self.theme.style_sheet())

    def _switch_theme(self) -> None:
        self.theme.set_colours(LIGHT if self.theme.colours is DARK else DARK)
        self.preferences.theme = self.theme.colours.name
        self.preferences_file.save()

    def _ask_folder(self) -> None:
        def chosen(folder: Path) -> None:
            self.preferences.folder = str(folder)
            self.preferences_file.save()
            self.folder_changed.emit()

        self.ask_path("Folder for recordings", self.preferences.recordings_folder, "", chosen)

    def _switch_full_screen(self) -> None:
        self.setWindowState(self.windowState() ^ Qt.WindowState.WindowFullScreen)


def initial_size(available: QSize) -> QSize:
    """Return the design size, reduced to fit with its title bar between the desktop's panels."""
    fitting = QSize(*DESIGN_SIZE_PX).boundedTo(available.shrunkBy(_WINDOW_FRAME_PX))
    return fitting.expandedTo(QSize(*MIN_SIZE_PX))
