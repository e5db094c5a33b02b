"""The dialog that chooses a protocol to run, and opens one in the editor."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QCheckBox, QListWidget, QSpinBox

from realtime_stress.dashboard.host import Host
from realtime_stress.dashboard.model.messages import explain
from realtime_stress.dashboard.participant.protocol_editor import ProtocolEditor
from realtime_stress.dashboard.widgets.common import Folded, button, clock, column, label, row, scrolling
from realtime_stress.dashboard.widgets.dialog import Dialog
from realtime_stress.errors import InputError
from realtime_stress.protocols import Protocol, Stage, bundled_protocols, load_protocol

_PLAYED = "This source is not a headset: its own stages replace the protocol's, and it keeps its own pace."
_FRESH_BASELINE = "The baseline that was just taken is used, so the protocol takes no other."
_KEYS = "The protocol fills a second screen, or this one if there is no other. P pauses it; Escape stops it."


@dataclass(frozen=True)
class ProtocolChoice:
    protocol: Protocol
    seed: int | None
    record: bool
    """Whether to start recording first."""
    wait_for_signal: bool


def check_box(text: str, checked: bool, *, enabled: bool = True) -> QCheckBox:
    box = QCheckBox(text)
    box.setChecked(checked)
    box.setEnabled(enabled)
    return box


def record_box(recording: bool) -> QCheckBox:
    text = "Already recording" if recording else "Start recording first"
    return check_box(text, True, enabled=not recording)


def _describe_stage(stage: Stage) -> str:
    block = f"{stage.name} {clock(stage.duration_s)}"
    if stage.rest_s:
        block += f" and rest {clock(stage.rest_s)}"
    return f"{block}, {stage.blocks} times" if stage.blocks > 1 else block


class ProtocolDialog(Dialog):
    """Lists the shipped protocols, and the user's own from the folder `protocols` beside the recordings.

    `adapt` gives a protocol as it would run now.
    """

    def __init__(
        self,
        window: Host,
        recording: bool,
        played: bool,
        start: Callable[[ProtocolChoice], object],
        preselect: str = "",
        adapt: Callable[[Protocol], Protocol] = lambda protocol: protocol,
    ) -> None:
        super().__init__(window, "Run a protocol", "Start", lambda: self._start(start))
        self._window, self._adapt = window, adapt
        self._folder = window.preferences.recordings_folder / "protocols"
        self._protocols: dict[str | Path, Protocol] = {}  # A shipped one by its name, any other by its path.
        self.list = QListWidget()
        self.list.setObjectName("choices")
        self.list.setWordWrap(True)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.setMinimumSize(window.theme.px(400), window.theme.px(160))
        self.list.currentRowChanged.connect(self._describe)
        self.about = label(wrap=True)
        self.participant = QSpinBox()
        self.participant.setRange(0, 99_999)
        self.participant.setSpecialValueText("none")
        self.record = record_box(recording)
        self.wait = check_box("Wait while the signal is lost", True)
        self.copy = button("Copy…", lambda: self._open_editor(None), "large")
        self.edit = button("Edit…", lambda: self._open_editor(Path(self._chosen)), "large")
        for place, each in enumerate((button("Open a file…", self._ask_file, "large"), self.copy, self.edit)):
            self.buttons.insertWidget(place, each)
        self.setMinimumWidth(window.theme.px(880))
        number = label("Participant number, which sets the order:")
        self.research = Folded("Research options", row(number, self.participant, 1))
        self.set_content(
            (row((self.list, 1), (scrolling(column(self.about, 1)), 1), gap=16), 1),
            row(self.record, self.wait, 1, gap=16),
            self.research,
            label(_KEYS, "muted"),
        )
        self.resize(window.theme.px(900), window.theme.px(490))
        problems = [
            *self._fill_list(preselect or window.preferences.protocol or "first-try"),
            *([_PLAYED] if played else []),
        ]
        if problems:
            self.show_problem("\n".join(problems[-2:]))

    def open_file(self, path: Path) -> None:
        if self.try_step(lambda: self._add(path, load_protocol(path))):
            self._choose(path)

    @property
    def _chosen(self) -> str | Path:
        return list(self._protocols)[self.list.currentRow()]

    def _fill_list(self, wanted: str) -> list[str]:
        """List the protocols and select the `wanted` one. Returns the errors of files that cannot be used."""
        for protocol in bundled_protocols():
            self._add(protocol.name, protocol)
        paths, problems = sorted(self._folder.glob("*.toml")), []
        if wanted not in self._protocols and Path(wanted).is_file():
            paths.append(Path(wanted))
        for path in paths:
            try:
                self._add(path, load_protocol(path))
            except InputError as error:
                problems.append(explain(error))
        self._choose(wanted if wanted in self._protocols else Path(wanted))
        return problems

    def _add(self, key: str | Path, protocol: Protocol) -> None:
        if key not in self._protocols:
            self.list.addItem("")
        self._protocols[key] = protocol
        if item := self.list.item(list(self._protocols).index(key)):
            item.setText(f"{protocol.title} ({math.ceil(self._adapt(protocol).duration_s / 60)} min)")

    def _choose(self, key: str | Path) -> None:
        self.list.setCurrentRow(list(self._protocols).index(key) if key in self._protocols else 0)
        self._describe()

    def _describe(self) -> None:
        protocol, is_own = self._protocols[self._chosen], isinstance(self._chosen, Path)
        adapted = self._adapt(protocol)
        stages = "; ".join(map(_describe_stage, adapted.stages))
        parts = (
            protocol.description,
            _FRESH_BASELINE * (adapted != protocol),
            f"Stages: {stages}",
            f"File: {self._chosen}" if is_own else "",
        )
        self.about.setText("\n\n".join(filter(None, parts)))
        self.edit.setEnabled(is_own)

    def _ask_file(self) -> None:
        self._window.ask_path("Open a protocol", Path.home(), "Protocols (*.toml)", self.open_file)

    def _open_editor(self, path: Path | None) -> None:
        protocol = self._protocols[self._chosen]
        self._window.open_dialog(ProtocolEditor(self._window, protocol, path or self._folder, self.open_file))

    def _start(self, start: Callable[[ProtocolChoice], object]) -> None:
        self._window.preferences.protocol = str(self._chosen)
        self._window.preferences_file.save()
        protocol, seed = self._adapt(self._protocols[self._chosen]), self.participant.value() or None
        start(ProtocolChoice(protocol, seed, self.record.isChecked(), self.wait.isChecked()))
