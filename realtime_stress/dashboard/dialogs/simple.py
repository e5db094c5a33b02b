"""The dialogs that ask for one thing, or only show something."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from PyQt6.QtCore import qVersion
from PyQt6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFormLayout,
    QGridLayout,
    QLineEdit,
    QPlainTextEdit,
    QSpinBox,
)

from realtime_stress.dashboard.host import Host
from realtime_stress.dashboard.model.remembered import look_alike
from realtime_stress.dashboard.model.wording import TITLE
from realtime_stress.dashboard.widgets.common import button, column, label, row
from realtime_stress.dashboard.widgets.dialog import Dialog
from realtime_stress.errors import InputError
from realtime_stress.index.stress import ELEVATED_FROM, HIGH_FROM
from realtime_stress.people import checked_id
from realtime_stress.version import __version__

PERSON_HINT = "Use a code such as P017, not a name."


class PersonBox(QComboBox):
    """Offers the known people, and takes a new ID as typed."""

    def __init__(self, people: Sequence[str], person: str = "") -> None:
        super().__init__()
        self.setEditable(True)
        self.setCompleter(None)  # It would complete a new P1 to a known P17.
        self.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(16)
        self.addItems(people)
        self.setCurrentIndex(-1)
        self.setCurrentText(person)
        if field := self.lineEdit():
            field.setPlaceholderText("choose or type an ID")

    @property
    def person(self) -> str:
        """The typed ID, or an empty string if there is none. Raises InputError if it is not a valid ID."""
        return checked_id(self.currentText()) if self.currentText().strip() else ""


class LookAlikeDialog(Dialog):
    """Asks which person is meant, when a new ID looks like a known one."""

    def __init__(self, host: Host, typed: str, known: str, chosen: Callable[[str], object]) -> None:
        super().__init__(host, f"Did you mean {known}?", "Yes, the known person", lambda: chosen(known))
        self.new = button("No, a new person", lambda: self.accept_after(lambda: chosen(typed)), "large")
        self.buttons.insertWidget(0, self.new)
        about = f"{known} is known already. {typed} would be another person, with a history of their own."
        self.set_content(label(about, wrap=True))


class PersonDialog(Dialog):
    def __init__(
        self,
        host: Host,
        title: str,
        verb: str,
        about: str,
        people: Sequence[str],
        chosen: Callable[[str], object],
    ) -> None:
        super().__init__(host, title, verb, lambda: chosen(self.box.person))
        self.box, self._people = PersonBox(people), people
        self.set_content(label(f"{about} {PERSON_HINT}", "muted", wrap=True), self.box)
        self.box.currentTextChanged.connect(self._warn_of_look_alike)

    def _warn_of_look_alike(self) -> None:
        if other := look_alike(self.box.person, self._people):
            self.show_problem(f"This would be a new person, and not the known {other}.")
        else:
            self.problem.hide()


class StageDialog(Dialog):
    def __init__(self, host: Host, earlier: Sequence[str], mark: Callable[[str], object]) -> None:
        super().__init__(host, "Begin a stage", "Begin", lambda: mark(self.name.currentText().strip()))
        self.name = QComboBox()
        self.name.setEditable(True)
        self.name.addItems(name for name in dict.fromkeys([*earlier, "rest", "task"]) if name)
        self.name.setCurrentText("")
        self.end = button("End the stage", lambda: self.accept_after(lambda: mark("")), "large")
        self.end.setEnabled(bool(earlier and earlier[-1]))
        self.buttons.insertWidget(0, self.end)
        about = "A stage lasts until the next one begins. A stage named baseline takes a new baseline."
        self.set_content(label(about, "muted", wrap=True), self.name)


class NoteDialog(Dialog):
    def __init__(self, host: Host, mark: Callable[[str], object]) -> None:
        super().__init__(host, "Write a note", "Add", lambda: mark(self.text.text().strip() or "note"))
        self.text = QLineEdit()
        self.set_content(label("It goes on the timeline, to LSL and into the recording.", "muted"), self.text)


class AlertDialog(Dialog):
    def __init__(self, host: Host, choose: Callable[[int], object]) -> None:
        super().__init__(host, "Alert level", "Set", lambda: choose(self.level.value()))
        self.level = QSpinBox()
        self.level.setRange(1, 99)
        self.level.setValue(host.preferences.alert or round(HIGH_FROM))
        self.level.selectAll()
        self.off = button("No alert", lambda: self.accept_after(lambda: choose(0)), "large")
        self.buttons.insertWidget(0, self.off)
        about = (
            "The window beeps and shows an alert when stress reaches this value. "
            f"Elevated begins at {ELEVATED_FROM:g} and high at {HIGH_FROM:g}."
        )
        self.set_content(label(about, "muted", wrap=True), self.level)


class ReportDialog(Dialog):
    """Asks for the practitioner's comment on the client's page. `full` writes the full report instead."""

    def __init__(
        self, host: Host, start: Path, save: Callable[[str, Path], object], full: Callable[[], object]
    ) -> None:
        from realtime_stress.analysis.report import brief  # It loads Matplotlib, which would slow the start.

        super().__init__(host, "One page for the client", "Save as PDF…", self.accept)
        self.proceed.clicked.disconnect()  # It stays open behind the file dialog, to keep the comment.
        self.proceed.clicked.connect(lambda: self.try_step(self._ask_path))
        self._host, self._start, self._save = host, start, save
        self._check, self._most_words = brief.check_comment, brief.MAX_COMMENT_WORDS
        self.comment, self.words = QPlainTextEdit(), label(role="small")
        self.comment.setPlaceholderText("Your comment for the client, if you have one")
        self.comment.setTabChangesFocus(True)
        self.comment.textChanged.connect(self._count_words)
        self.full = button("Full report instead", lambda: self.accept_after(full), "large")
        self.buttons.insertWidget(0, self.full)
        self.setMinimumWidth(host.theme.px(640))
        about = "It shows rest, task and recovery, what responded, the training and the progress so far."
        self.set_content(label(about, "muted", wrap=True), (self.comment, 1), self.words)
        self._count_words()

    def _ask_path(self) -> None:
        self._check(self.comment.toPlainText())
        self._host.ask_path("Save the page", self._start, "PDF (*.pdf)", self._chosen, to_save=True)

    def _chosen(self, path: Path) -> None:
        self._save(self.comment.toPlainText(), path)
        self.accept()

    def _count_words(self) -> None:
        self.words.setText(f"{len(self.comment.toPlainText().split())} of at most {self._most_words} words")


class BidsDialog(Dialog):
    """Asks how to export a recording as BIDS.

    `export` takes the dataset's folder, the subject, the task and whether to include the notes.
    """

    def __init__(self, host: Host, person: str, export: Callable[[Path, str, str, bool], object]) -> None:
        super().__init__(host, "Export as BIDS", "Export", lambda: export(*self._answer()))
        self.folder = QLineEdit(str(host.preferences.recordings_folder.with_name("realtime-stress-bids")))
        self.subject, self.task = QLineEdit(re.sub("[^A-Za-z0-9]", "", person)), QLineEdit("stress")
        self.notes = QCheckBox("Include the notes, which may say who the person is")
        choose = button(
            "Choose…", lambda: host.ask_path("Folder of the dataset", Path.home(), "", self._set_folder)
        )
        form = QFormLayout()
        form.addRow("Dataset", row((self.folder, 1), choose))
        form.addRow("Subject", self.subject)
        form.addRow("Task", self.task)
        form.addRow("", self.notes)
        self.setMinimumWidth(host.theme.px(680))
        self.set_content(label("The recording is added to a new or an existing dataset.", "muted"), form)

    def _set_folder(self, folder: Path) -> None:
        self.folder.setText(str(folder))

    def _answer(self) -> tuple[Path, str, str, bool]:
        folder, subject, task = (field.text().strip() for field in (self.folder, self.subject, self.task))
        if not (folder and re.fullmatch("[A-Za-z0-9]+", subject) and re.fullmatch("[A-Za-z0-9]+", task)):
            raise InputError(
                "give a folder, and a subject and a task of only letters and digits, as BIDS requires."
            )
        return Path(folder).expanduser(), subject, task, self.notes.isChecked()


def confirmation(host: Host, title: str, text: str, verb: str, on_accept: Callable[[], object]) -> Dialog:
    dialog = Dialog(host, title, verb, on_accept)
    dialog.set_content(label(text, wrap=True))
    return dialog


def messages(host: Host) -> Dialog:
    dialog = Dialog(host, "Messages", "Close")
    text = QPlainTextEdit()
    text.setPlainText("\n".join(host.banner.log) or "None so far.")
    text.setReadOnly(True)
    text.setMinimumSize(host.theme.px(760), host.theme.px(280))
    dialog.set_content((text, 1))
    return dialog


def shortcuts(host: Host, table: Sequence[tuple[str, str]]) -> Dialog:
    dialog, grid = Dialog(host, "Shortcuts", "Close"), QGridLayout()
    for place, (keys, purpose) in enumerate(table):
        side, line = divmod(place, -(-len(table) // 2))
        grid.addWidget(label(keys, "heading"), line, 2 * side)
        grid.addWidget(label(f"{purpose}    "), line, 2 * side + 1)
    dialog.set_content(grid)
    return dialog


def about(host: Host) -> Dialog:
    dialog, icon = Dialog(host, f"About {TITLE}", "Close"), label()
    icon.setPixmap(dialog.windowIcon().pixmap(host.theme.px(96)))
    paragraphs = (
        "A real-time stress monitor for wearable sensors. It compares the forehead's EEG, the pulse and the "
        "skin, whichever there are, with the wearer's own rest.",
        "It is not a medical device, and it diagnoses nothing. Recordings stay on this computer.",
    )
    text = column(
        label(f"Version {__version__}", "heading"),
        *(label(paragraph, wrap=True) for paragraph in paragraphs),
        label(f"Made with Qt {qVersion()}, Lab Streaming Layer and BrainFlow.", "muted"),
    )
    dialog.setMinimumWidth(host.theme.px(600))
    dialog.set_content(row(column(icon, 1), (text, 1), gap=20))
    return dialog
