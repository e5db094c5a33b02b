"""A form in which a protocol is copied or edited. Its fields and their ranges follow from the schema."""

import re
from collections.abc import Callable
from copy import deepcopy
from dataclasses import MISSING, asdict, dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any

from msgspec import inspect
from PyQt6.QtCore import QEvent, QObject, Qt
from PyQt6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QFormLayout,
    QLineEdit,
    QListWidget,
    QPlainTextEdit,
    QTabWidget,
    QWidget,
)

from realtime_stress.dashboard.dialogs.simple import confirmation
from realtime_stress.dashboard.host import Host
from realtime_stress.dashboard.model.preferences import unused
from realtime_stress.dashboard.widgets.common import button, clock, column, holder, label, row, scrolling
from realtime_stress.dashboard.widgets.dialog import Dialog
from realtime_stress.errors import InputError
from realtime_stress.protocols import Protocol, Stage
from realtime_stress.protocols.loading import ANNOTATIONS, FORMAT, VERSION, from_table, save_protocol
from realtime_stress.protocols.schema import KIND_TITLES, PROTOCOL_KEYS, STAGE_KEYS

LABELS = {
    "title": "Title",
    "description": "Description",
    "counterbalance": "Counterbalanced groups",
    "debriefing": "Own debriefing",
    "name": "Name",
    "kind": "Kind",
    "duration_s": "Length",
    "instructions": "Instructions",
    "ratings": "Ratings afterwards",
    "group": "Group",
    "text": "Text in place of the cross",
    "baseline_s": "Length of the baseline",
    "eyes_closed": "Eyes closed",
    "biofeedback": "Show the stress value",
    "inhale_s": "Breathe in for",
    "exhale_s": "Breathe out for",
    "blocks": "Blocks",
    "rest_s": "Rest after each block",
    "trials": "Most questions in a block",
    "feedback": "Show right and wrong",
    "peer_percent": "Made-up score of others",
    "goal_percent": "Made-up required score",
    "reminder": "Reminder",
    "difficulties": "Difficulties",
    "training": "Training for the time limit",
    "limit": "Time limit",
    "pace_s": "New question every",
    "silent": "Answer in the head only",
    "words": "Colour words",
}
HINTS = {
    "counterbalance": "Group names, separated by commas. Their order rotates with the participant number.",
    "debriefing": "Replaces the built-in text that tells the participant what was unfair.",
    "duration_s": "For a task, this is the length of one block.",
    "instructions": "A page before the stage. Leave it empty to go straight on.",
    "group": "Neighbouring stages of one group are shuffled.",
    "baseline_s": "A new baseline is taken from the start of this rest.",
    "reminder": "A line that is shown every 45 s.",
    "words": "Red, yellow, blue and white in the participant's language, separated by commas.",
    "training": "The time that right answers take here sets the time limit of later stages.",
}
_CHOICE_TITLES = KIND_TITLES | {
    "none": "None",
    "trained": "Just under the time in training",
    "adaptive": "Follows the answers",
    "nasa-tlx": "Task load",
    "stress": "Stress",
    "anxiety": "Anxiety",
    "recent-stress": "Recent stress",
}
_DEFAULTS = {field.name: field.default for field in (*fields(Protocol), *fields(Stage))}
_NEW_STAGE = Stage("rest", "rest", 60)

# The loader's advice is written for a file. These put it in the terms of the form.
_REWORDINGS = {
    r"Add pace_s = 1\.": "Set both, or neither.",
    r' \(""\)': "",
    r'cannot be ""': "cannot be empty",
    r"with training = true": "with `training`",
    r" in quotes,|, without quotes| in \[ \]": "",
}


@dataclass(frozen=True)
class FormField:
    widget: QWidget
    read: Callable[[], Any]
    write: Callable[[Any], object]


def _form_field(key: str, changed: Callable[[], object]) -> FormField:
    """Make the widget that suits the key's type."""
    info = _type_of(ANNOTATIONS[key])
    match info:
        case inspect.BoolType():
            box = QCheckBox()
            return FormField(box, box.isChecked, box.setChecked)
        case inspect.IntType() | inspect.FloatType():
            return _number_field(key, info, changed)
        case inspect.LiteralType(values=values):
            combo = QComboBox()
            for value in sorted(map(str, values), key=list(_CHOICE_TITLES).index):
                combo.addItem(_CHOICE_TITLES[value], value)
            combo.currentIndexChanged.connect(lambda _: changed())
            return FormField(
                combo, combo.currentData, lambda value: combo.setCurrentIndex(combo.findData(value))
            )
        case inspect.VarTupleType(item_type=item):
            return _list_field(item.type if isinstance(item, inspect.Metadata) else item)
        case inspect.StrType(max_length=int(length)) if length >= 300:
            text = QPlainTextEdit()
            text.setTabChangesFocus(True)
            text.setFixedHeight((5 if length > 300 else 3) * text.fontMetrics().lineSpacing() + 16)
            return FormField(text, lambda: text.toPlainText().strip(), text.setPlainText)
    line = QLineEdit()
    line.textEdited.connect(lambda _: changed())
    return FormField(line, lambda: line.text().strip(), line.setText)


def _type_of(annotation: Any) -> inspect.Type:
    info = inspect.type_info(annotation)
    return info.type if isinstance(info, inspect.Metadata) else info


def _number_field(
    key: str, info: inspect.IntType | inspect.FloatType, changed: Callable[[], object]
) -> FormField:
    whole, optional = isinstance(info, inspect.IntType), _DEFAULTS[key] is None
    spin = QDoubleSpinBox()
    spin.setDecimals(0 if whole else 1)
    spin.setRange(0 if optional else info.ge or 0, info.le or 0)
    spin.setSuffix(" s" if key.endswith("_s") else "%" if key.endswith("_percent") else "")
    spin.setSpecialValueText("none" if spin.minimum() == 0 else "")
    spin.valueChanged.connect(lambda _: changed())

    def read() -> float | None:
        value = spin.value()
        return None if optional and not value else int(value) if value.is_integer() else value

    return FormField(spin, read, lambda value: spin.setValue(value or 0))


def _list_field(item: inspect.Type) -> FormField:
    """Offer a tick for each value that the list can hold or, for free text, a line with commas."""
    choices: list[Any]
    if isinstance(item, inspect.LiteralType):
        choices = sorted(map(str, item.values), key=list(_CHOICE_TITLES).index)
    elif isinstance(item, inspect.IntType):
        choices = list(range(item.ge or 0, (item.le or 0) + 1))
    else:
        line = QLineEdit()
        return FormField(
            line,
            lambda: tuple(filter(None, map(str.strip, line.text().split(",")))),
            lambda values: line.setText(", ".join(values)),
        )
    boxes = {choice: QCheckBox(_CHOICE_TITLES.get(choice, str(choice))) for choice in choices}

    def read() -> tuple[Any, ...]:
        return tuple(choice for choice, box in boxes.items() if box.isChecked())

    def write(values: tuple[Any, ...]) -> None:
        for choice, box in boxes.items():
            box.setChecked(choice in values)

    return FormField(holder(row(*boxes.values(), 1)), read, write)


class KeyForm(QFormLayout):
    """One row for each key. It edits a dictionary, in which only the values that the user changed are set."""

    def __init__(self, keys: list[str], changed: Callable[[], object]) -> None:
        super().__init__()
        self.fields = {key: _form_field(key, lambda: None if self._loading else changed()) for key in keys}
        self._values: dict[str, Any] = {}
        self._shown: dict[str, Any] = {}
        self._loading = False
        self.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        self.setContentsMargins(0, 0, 8, 0)
        for key, field in self.fields.items():
            self.addRow(LABELS[key], field.widget)
            field.widget.setToolTip(HINTS.get(key, ""))
            if isinstance(field.widget, QLineEdit | QPlainTextEdit):
                field.widget.setPlaceholderText(HINTS.get(key, ""))
            if isinstance(field.widget, QDoubleSpinBox | QComboBox):
                field.widget.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
                QObject.installEventFilter(field.widget, self)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        """Let the mouse wheel scroll the form, and not change the value that happens to lie under it."""
        if event and event.type() == QEvent.Type.Wheel:
            event.ignore()
            return True
        return False

    def load(self, values: dict[str, Any]) -> None:
        self._values, self._loading = values, True
        for key, field in self.fields.items():
            field.write(values[key])
        self._shown, self._loading = self._read(), False

    def store(self) -> None:
        """Copy the changed fields into the dictionary.

        Untouched fields are skipped, because a field may round a number or reorder a list.
        """
        before, self._shown = self._shown, self._read()
        self._values.update({key: value for key, value in self._shown.items() if value != before.get(key)})

    def _read(self) -> dict[str, Any]:
        return {key: field.read() for key, field in self.fields.items()}


class ProtocolEditor(Dialog):
    """Edits a protocol. `place` is its own file, or else the folder in which to save a copy."""

    def __init__(
        self, window: Host, protocol: Protocol, place: Path, saved: Callable[[Path], object]
    ) -> None:
        copying = not place.is_file()
        title = "Copy a protocol" if copying else "Edit a protocol"
        super().__init__(window, title, "Save", lambda: saved(self._save(place, copying)))
        self.proceed.setDefault(False)  # Enter in a field must not close a half-filled form.
        self._head = {key: getattr(protocol, key) for key in PROTOCOL_KEYS}
        if copying:
            self._head["title"] = f"{protocol.title[:73]} (copy)"
        self._stages = [asdict(stage) for stage in protocol.stages]
        self.head_form = KeyForm(list(PROTOCOL_KEYS), lambda: None)
        self.head_form.load(self._head)
        self.stage_form = KeyForm(list(STAGE_KEYS), self._refresh)
        self.list = QListWidget()
        self.list.setSpacing(3)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.total = label(role="muted")
        self.add = button("Add", lambda: self._insert(asdict(_NEW_STAGE)))
        self.duplicate = button("Duplicate", self._duplicate)
        self.remove = button("Remove", self._remove)
        self.up, self.down = button("Up", partial(self._move, -1)), button("Down", partial(self._move, 1))
        tools = row(self.add, self.duplicate, self.remove, self.up, self.down, gap=4)
        stages = row(column((self.list, 1), tools), (scrolling(self.stage_form), 1), gap=16)
        self.tabs = QTabWidget()
        self.tabs.setDocumentMode(True)
        for name, layout in (("Stages", stages), ("Title and description", column(self.head_form, 1))):
            layout.setContentsMargins(0, 10, 0, 0)
            self.tabs.addTab(holder(layout), name)
        self.buttons.insertWidget(0, self.total)
        self.set_content((self.tabs, 1))
        self.resize(window.theme.px(990), window.theme.px(490))
        self._list_stages(0)
        self.list.currentRowChanged.connect(self._show_stage)
        self._host, self._as_opened = window, deepcopy((self._head, self._stages))
        self.question: Dialog | None = None

    def reject(self) -> None:
        """Ask before changes are lost to Escape, to Cancel or to the window's close button."""
        self.head_form.store()
        self.stage_form.store()
        if (self._head, self._stages) == self._as_opened:
            super().reject()
            return
        text = "The changes to this protocol have not been saved."
        self.question = confirmation(self._host, "Discard the changes?", text, "Discard", super().reject)
        self.question.proceed.setDefault(False)
        self.question.setParent(self, self.question.windowFlags())
        self.question.open()

    def protocol(self) -> Protocol:
        """Return the protocol as it stands. If it cannot be run, an InputError says why."""
        self.head_form.store()
        self.stage_form.store()
        stages = [
            {key: value for key, value in _set_keys(stage).items() if stage["kind"] in STAGE_KEYS[key]}
            for stage in self._stages
        ]
        try:
            return from_table(
                "", {"format": FORMAT, "version": VERSION, **_set_keys(self._head), "stage": stages}
            )
        except InputError as error:
            if number := re.match(r"stage (\d+)", str(error)):
                self.list.setCurrentRow(int(number[1]) - 1)
            self.tabs.setCurrentIndex(0 if number else 1)
            raise InputError(_in_words_of_the_form(str(error))) from None

    def _save(self, place: Path, copying: bool) -> Path:
        protocol = self.protocol()
        stem = "-".join(re.findall(r"\w+", protocol.title.lower()))[:60] or "protocol"
        path = unused(place / f"{stem}.toml") if copying else place
        save_protocol(protocol, path)
        return path

    def _list_stages(self, chosen: int) -> None:
        self.list.blockSignals(True)
        self.list.clear()
        self.list.addItems([""] * len(self._stages))
        self.list.setCurrentRow(chosen)
        self.list.blockSignals(False)
        self._show_stage(chosen)

    def _show_stage(self, place: int) -> None:
        self.stage_form.store()
        self.stage_form.load(self._stages[place])
        self._refresh()

    def _refresh(self) -> None:
        self.stage_form.store()
        place, stages = self.list.currentRow(), [Stage(**values) for values in self._stages]
        for key, field in self.stage_form.fields.items():
            self.stage_form.setRowVisible(field.widget, stages[place].kind in STAGE_KEYS[key])
        lengths_s = [
            stage.total_s if stage.kind in STAGE_KEYS["blocks"] else stage.duration_s for stage in stages
        ]
        for number, (stage, length_s) in enumerate(zip(stages, lengths_s, strict=True)):
            if item := self.list.item(number):
                item.setText(f"{number + 1}. {stage.name}  ({KIND_TITLES[stage.kind]}, {clock(length_s)})")
        self.total.setText(f"In all {clock(sum(lengths_s))}, without instructions and ratings")
        self.remove.setEnabled(len(stages) > 1)
        self.up.setEnabled(place > 0)
        self.down.setEnabled(place < len(stages) - 1)

    def _insert(self, stage: dict[str, Any]) -> None:
        place = self.list.currentRow() + 1
        self._stages.insert(place, stage)
        self._list_stages(place)

    def _duplicate(self) -> None:
        self.stage_form.store()
        self._insert(self._stages[self.list.currentRow()] | {"baseline_s": 0})

    def _remove(self) -> None:
        place = self.list.currentRow()
        del self._stages[place]
        self._list_stages(min(place, len(self._stages) - 1))

    def _move(self, by: int) -> None:
        place = self.list.currentRow()
        self._stages.insert(place + by, self._stages.pop(place))
        self._list_stages(place + by)


def _set_keys(values: dict[str, Any]) -> dict[str, Any]:
    """Leave out the keys that are at their defaults. The baseline stays, because its default varies."""
    return {
        key: value
        for key, value in values.items()
        if _DEFAULTS[key] is MISSING or value != _DEFAULTS[key] or key == "baseline_s"
    }


def _in_words_of_the_form(message: str) -> str:
    for pattern, words in _REWORDINGS.items():
        message = re.sub(pattern, words, message)
    return re.sub(r"`(\w+)`", lambda key: f"“{LABELS.get(key[1], key[1])}”", message)
