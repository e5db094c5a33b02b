"""The frame around the pages: the header, the banner, the theme, the dialogs, and work in the background."""

from collections.abc import Callable
from pathlib import Path

from PyQt6.QtCore import QEvent, QMargins, QSize, Qt, QTimer, pyqtSignal
from PyQt6.QtGui import QCloseEvent, QIcon, QResizeEvent
from PyQt6.QtWidgets import QApplication, QDialog, QFileDialog, QMainWindow, QScrollArea, QWidget

from realtime_stress.dashboard.actions import ActionButton, Actions
from realtime_stress.dashboard.host import Jobs
from realtime_stress.dashboard.model.messages import explain
from realtime_stress.dashboard.model.preferences import TEXT_PERCENTS, PreferencesFile
from realtime_stress.dashboard.model.wording import TITLE
from realtime_stress.dashboard.theme import DARK, DESIGN_SIZE_PX, LIGHT, THEMES, ThemeManager
from realtime_stress.dashboard.widgets.banner import Banner
from realtime_stress.dashboard.widgets.bars import HeaderBar
from realtime_stress.dashboard.widgets.common import column, first_to_focus, holder
from realtime_stress.errors import InputError, RunError

ICON = Path(__file__).with_name("icon.png")
MIN_SIZE_PX = (1024, 520)
"""The smallest window. It fits a screen of 1366x768 at 125% scaling, between a title bar and a task bar."""

_WINDOW_FRAME_PX = QMargins(8, 48, 8, 8)
"""Room for a title bar and borders, whose true size is unknown until the window has been shown."""


class _PageArea(QWidget):
    """Holds the page, which scrolls only if it is larger than the window even at its smallest.

    It has no layout, since with one the scroll area would ask wrapped text for its preferred height instead.
    """

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("inside")
        self._page = QWidget(self)

    def hold(self, page: QWidget) -> None:
        self._page = page
        page.setParent(self)
        page.resize(self.size())
        page.show()
        self.updateGeometry()

    def minimumSizeHint(self) -> QSize:
        return self._page.minimumSizeHint()

    def event(self, event: QEvent | None) -> bool:
        if event and event.type() == QEvent.Type.LayoutRequest:
            self.updateGeometry()
        elif event and event.type() == QEvent.Type.Resize:
            self._page.resize(self.size())
        return super().event(event)


class MainWindow(QMainWindow):
    """The frame of the monitor. Pages and dialogs know it only as a `Host`."""

    closed = pyqtSignal(arguments=[])
    folder_changed = pyqtSignal(arguments=[])

    def __init__(self, preferences_file: PreferencesFile) -> None:
        super().__init__()
        self.preferences_file, self.preferences = preferences_file, preferences_file.preferences
        self.theme = ThemeManager(THEMES.get(self.preferences.theme, DARK))
        self.jobs = Jobs()
        self.action = Actions(self)
        self.finish = ActionButton(self.action.finish)
        self.header = HeaderBar(self.theme, self.action.menu, self.finish)
        self.banner = Banner(self.theme)
        self.page = QWidget()
        self.dialog: QDialog | None = None
        self.may_close: Callable[[], bool] = lambda: True
        """Is asked when the user closes the window."""
        self._page_area = _PageArea()
        scrolled = QScrollArea()
        scrolled.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        scrolled.setWidgetResizable(True)
        scrolled.setWidget(self._page_area)
        body = column(self.header, (scrolled, 1), self.banner, gap=6)
        body.setContentsMargins(10, 6, 10, 6)
        self.setCentralWidget(holder(body))
        self.setWindowTitle(TITLE)
        self.setWindowIcon(QIcon(str(ICON)))
        self.setMinimumSize(*MIN_SIZE_PX)
        if screen := self.screen():
            self.resize(initial_size(screen.availableSize(), self.preferences.window_size))
        if self.preferences.is_maximized:
            self.setWindowState(Qt.WindowState.WindowMaximized)
        self.theme.changed.connect(self._restyle)
        self.action.theme.triggered.connect(self._switch_theme)
        self.action.full_screen.triggered.connect(self._switch_full_screen)
        self.action.larger_text.triggered.connect(lambda: self._change_text_size(1))
        self.action.smaller_text.triggered.connect(lambda: self._change_text_size(-1))
        self.action.folder.triggered.connect(self.ask_folder)
        self.action.quit.triggered.connect(self.close)
        self._restyle()

    def show_page(self, page: QWidget) -> None:
        """Show this page, and delete the one before it."""
        before, self.page = self.page, page
        before.close()
        before.deleteLater()
        self._page_area.hold(page)
        first_to_focus(page).setFocus()

    def close_now(self) -> None:
        """Close without asking."""
        self.may_close = lambda: True
        self.close()

    def show_error(self, error: BaseException) -> None:
        self.banner.warn(explain(error))

    def try_step(self, step: Callable[[], object]) -> None:
        try:
            step()
        except (InputError, RunError) as error:
            self.show_error(error)

    def later(self, step: Callable[[], object]) -> None:
        QTimer.singleShot(0, step)

    def open_dialog(self, dialog: QDialog) -> None:
        self.dialog = dialog
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.open()

    def ask_path(
        self, title: str, start: Path, kinds: str, chosen: Callable[[Path], object], *, to_save: bool = False
    ) -> None:
        dialog = QFileDialog(QApplication.activeModalWidget() or self, title, str(start), kinds)
        if to_save:
            dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
            dialog.setDefaultSuffix(start.suffix)
        else:
            dialog.setFileMode(QFileDialog.FileMode.ExistingFile if kinds else QFileDialog.FileMode.Directory)
        dialog.fileSelected.connect(lambda name: self.try_step(lambda: chosen(Path(name))))
        self.open_dialog(dialog)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        self.theme.fit(self.width(), self.height(), self.preferences.text_percent)

    def closeEvent(self, event: QCloseEvent | None) -> None:
        if event and not self.may_close():
            event.ignore()
            return
        size = self.normalGeometry().size()
        if size.isValid() and not size.isEmpty():
            self.preferences.window_size = (size.width(), size.height())
        self.preferences.is_maximized = self.isMaximized()
        self.preferences_file.save()
        self.closed.emit()

    def _change_text_size(self, direction: int) -> None:
        now = self.preferences.text_percent
        further = [each for each in TEXT_PERCENTS[::direction] if direction * (each - now) > 0]
        self.preferences.text_percent = further[0] if further else now
        self.preferences_file.save()
        self.resizeEvent(None)
        self.banner.inform(f"The text size is {self.preferences.text_percent}%.")

    def _restyle(self) -> None:
        QApplication.setPalette(self.theme.palette())
        self.setStyleSheet(self.theme.style_sheet())

    def _switch_theme(self) -> None:
        self.theme.set_colours(LIGHT if self.theme.colours is DARK else DARK)
        self.preferences.theme = self.theme.colours.name
        self.preferences_file.save()

    def ask_folder(self) -> None:
        def chosen(folder: Path) -> None:
            self.preferences.folder = str(folder)
            self.preferences_file.save()
            self.folder_changed.emit()

        self.ask_path("Folder for recordings", self.preferences.recordings_folder, "", chosen)

    def _switch_full_screen(self) -> None:
        self.setWindowState(self.windowState() ^ Qt.WindowState.WindowFullScreen)


def initial_size(available: QSize, remembered: tuple[int, int] | None = None) -> QSize:
    """Return last time's size or the design size, reduced to fit between the desktop's panels."""
    fitting = QSize(*(remembered or DESIGN_SIZE_PX)).boundedTo(available.shrunkBy(_WINDOW_FRAME_PX))
    return fitting.expandedTo(QSize(*MIN_SIZE_PX))
