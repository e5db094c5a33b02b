"""Defines the window's actions, with their menus and shortcuts. Shortcuts that cannot be undone use Ctrl."""

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QAction, QKeySequence
from PyQt6.QtWidgets import QMenu, QWidget

from realtime_stress.dashboard.model.state import Command, WindowState
from realtime_stress.dashboard.widgets.common import PushButton


class Actions:
    def __init__(self, window: QWidget) -> None:
        self._window = window
        self.needs: dict[QAction, Command] = {}
        """The command that the window's state must allow, for each action that is not always possible."""
        self.menu = menu = QMenu(window)
        self.record = self._add(menu, "Record", "Start or stop recording", "Ctrl+R")
        self.stage = self._add(menu, "Stage…", "Begin or end a stage", "S")
        self.note = self._add(menu, "Note…", "Write a note", "N")
        self.contact = self._add(menu, "Contact check", "Show the contact check, or leave it", "C")
        menu = self._submenu("Baseline")
        self.recalibrate = self._add(menu, "New baseline…", "Take a new baseline", "Ctrl+B")
        self.save_baseline = self._add(menu, "Save baseline…", "Save the baseline", "Ctrl+S")
        self.load_baseline = self._add(menu, "Load baseline…", "Use a saved baseline", "Ctrl+L")
        menu = self._submenu("Run")
        self.protocol = self._add(menu, "Protocol…", "Run a protocol, or stop it", "P")
        self.biofeedback = self._add(menu, "Biofeedback…", "Train with biofeedback", "B")
        self.calibrate = self._add(menu, "Calibrate…", "Compare this person's rest with a short task")
        self.personal_check = self._add(
            menu, "Personal check…", "Test for longer which index follows this person"
        )

        self.menu.addSeparator()
        menu = self.menu
        self.history = self._add(menu, "History", "List a person's recordings and trends", "H")
        self.review = self._add(menu, "Review", "Show the whole recording, and correct its stages and notes")
        self.train = self._add(menu, "Train a personal model", "Train and test a model on this recording")
        self.report = self._add(menu, "Report…", "Write the client's page as a PDF", "Ctrl+P")
        self.full_report = self._add(menu, "Full report", "Write the full report, and open it in the browser")
        self.export_menu = menu = self._submenu("Export")
        self.export_csv = self._add(menu, "Readings as CSV…", "Export the readings as a table")
        self.export_edf = self._add(menu, "Recording as EDF+…", "Export the recording as EDF+ or BDF+")
        self.export_intervals = self._add(menu, "Beat intervals for Kubios…", "Export the heart's intervals")
        self.export_bids = self._add(menu, "Recording as BIDS…", "Add the recording to a BIDS dataset")

        self.menu.addSeparator()
        menu = self.menu
        self.measures = self._add(menu, "Index and measures…", "Choose the index, measures and a model", "M")
        self.alert = self._add(menu, "Alert…", "Set the alert level", "A")
        self.folder = self._add(menu, "Folder for recordings…", "Choose where recordings go", "Ctrl+D")
        menu = self._submenu("View")
        self.view = self._add(menu, "Next view", "Switch between the overview, measures and EEG", "V")
        self.theme = self._add(menu, "Light or dark", "Switch between light and dark", "Ctrl+T")
        self.larger_text = self._add(menu, "Larger text", "Make the text larger", "Ctrl++", "Ctrl+=")
        self.smaller_text = self._add(menu, "Smaller text", "Make the text smaller", "Ctrl+-")
        self.full_screen = self._add(menu, "Full screen", "Fill the screen, or stop doing so", "F11")
        menu = self._submenu("Help")
        self.shortcuts = self._add(menu, "Shortcuts…", "List the shortcuts", "F1")
        self.messages = self._add(menu, "Messages…", "List all messages so far", "F2")
        self.about = self._add(menu, "About…", "Show the version")

        self.menu.addSeparator()
        self.finish = self._add(self.menu, "Finish", "End the run and save its recording", "Ctrl+W")
        self.quit = self._add(self.menu, "Quit", "Save the recording and close the window", "Ctrl+Q")

        self.pause = self._add(None, "Pause", "Pause or play a file", "Space")
        self.back = self._add(None, "Back", "Go back in a file", "Left")
        self.forward = self._add(None, "Forward", "Go forward in a file", "Right")
        self.slower = self._add(None, "Slower", "Play a file slower", "-")
        self.faster = self._add(None, "Faster", "Play a file faster", "+", "=")

        for command, actions in {
            Command.RECORD: [self.record],
            Command.MARK: [self.stage, self.note],
            Command.CHECK_CONTACT: [self.contact],
            Command.RECALIBRATE: [self.recalibrate],
            Command.SAVE_BASELINE: [self.save_baseline],
            Command.LOAD_BASELINE: [self.load_baseline],
            Command.START_OR_STOP_PROTOCOL: [self.protocol],
            Command.START_EXERCISE: [self.biofeedback, self.calibrate, self.personal_check],
            Command.CHANGE_SETTINGS: [self.measures],
            Command.CHANGE_VIEW: [self.view],
            Command.PAUSE: [self.pause],
            Command.SEEK: [self.back, self.forward],
            Command.CHANGE_SPEED: [self.slower, self.faster],
            Command.SHOW_HISTORY: [self.history],
            Command.REVIEW: [self.review],
            Command.EXPORT: [self.report, self.full_report, *self.export_menu.actions()],
            Command.TRAIN: [self.train],
            Command.FINISH: [self.finish],
        }.items():
            self.needs |= dict.fromkeys(actions, command)

    def follow(self, state: WindowState) -> None:
        """Enable the actions that are possible in this state."""
        for action, command in self.needs.items():
            action.setEnabled(state.can(command))

    def shortcut_table(self) -> list[tuple[str, str]]:
        """Return each shortcut with what it does."""
        return [(_keys(action), action.whatsThis()) for action in self._window.actions() if _keys(action)]

    def _submenu(self, title: str) -> QMenu:
        submenu = QMenu(title, self.menu)
        self.menu.addMenu(submenu)
        return submenu

    def _add(self, menu: QMenu | None, text: str, purpose: str, *keys: str) -> QAction:
        action = QAction(text, self._window)
        action.setShortcuts([QKeySequence(key) for key in keys])
        action.setAutoRepeat(False)
        action.setWhatsThis(purpose)
        action.setToolTip(f"{purpose} ({_keys(action)})" if keys else purpose)
        self._window.addAction(action)
        if menu is not None:
            menu.addAction(action)
        return action


def _keys(action: QAction) -> str:
    return action.shortcut().toString(QKeySequence.SequenceFormat.NativeText)


class ActionButton(PushButton):
    """A button that triggers an action, and is enabled while that is. Without `text`, it has the action's."""

    def __init__(self, action: QAction, text: str = "", role: str = "") -> None:
        super().__init__()
        self._action, self._text = action, text
        self.setObjectName(role)
        self.setAutoDefault(False)
        self.setToolTip(action.toolTip())
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # After a click, Space must still pause a file.
        self.clicked.connect(action.trigger)
        action.changed.connect(self._follow)
        self._follow()

    def _follow(self) -> None:
        self.setText(self._text or self._action.text())
        self.setEnabled(self._action.isEnabled())
