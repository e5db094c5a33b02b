"""The form in which the stages and notes of a recording are corrected afterwards."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QHeaderView, QLayout, QTableWidget, QTableWidgetItem, QWidget

from realtime_stress.dashboard.host import Host
from realtime_stress.dashboard.model.review import Review
from realtime_stress.dashboard.widgets.common import button, clock, column, label, row
from realtime_stress.dashboard.widgets.dialog import Dialog
from realtime_stress.errors import InputError
from realtime_stress.formats.corrections import Corrections, Note
from realtime_stress.stages import Span

_EXACT_TIME = Qt.ItemDataRole.UserRole
_END = "end"


def time_text(seconds: float) -> str:
    if seconds == math.inf:
        return _END
    whole, tenths = divmod(round(10 * seconds), 10)
    return f"{clock(whole)}.{tenths}"


def parse_time(text: str) -> float:
    """Read seconds, minutes:seconds or hours:minutes:seconds. `end` is the end of the recording."""
    if text.strip().lower() == _END:
        return math.inf
    try:
        parts = [float(part) for part in text.replace(",", ".").split(":")]
    except ValueError:
        parts = []
    if not (0 < len(parts) <= 3 and all(0 <= part < math.inf for part in parts) and "-" not in text):
        raise InputError(f"{text!r} is not a time.\nType minutes and seconds, such as 2:30, or {_END}.")
    return float(sum(part * 60**power for power, part in enumerate(reversed(parts))))


class TimedTable(QTableWidget):
    """Editable rows that hold some times and then a text."""

    def __init__(self, *titles: str) -> None:
        super().__init__(0, len(titles))
        self.setHorizontalHeaderLabels(titles)
        across, down = self.horizontalHeader(), self.verticalHeader()
        assert across is not None and down is not None
        across.setDefaultSectionSize(90)
        across.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        across.setSectionResizeMode(len(titles) - 1, QHeaderView.ResizeMode.Stretch)
        down.hide()
        self.setShowGrid(False)
        self.setSelectionMode(self.SelectionMode.SingleSelection)
        self.setEditTriggers(self.EditTrigger.AllEditTriggers)

    def set_rows(self, rows: Sequence[tuple[Sequence[float], str]]) -> None:
        self.setRowCount(0)
        self.setRowCount(len(rows))
        for line, (times_s, text) in enumerate(rows):
            for place, time_s in enumerate(times_s):
                item = QTableWidgetItem(time_text(time_s))
                item.setData(_EXACT_TIME, time_s)
                self.setItem(line, place, item)
            self.setItem(line, len(times_s), QTableWidgetItem(text))

    def rows(self) -> list[tuple[list[float], str]]:
        """Return the rows in the order of time. A time that was not edited keeps its full precision."""
        self.setCurrentCell(-1, -1)  # This commits the cell that is being edited.
        rows = []
        for line in range(self.rowCount()):
            *times, text = (item for place in range(self.columnCount()) if (item := self.item(line, place)))
            exact = [item.data(_EXACT_TIME) for item in times]
            typed = [item.text() for item in times]
            times_s = [
                was if now == time_text(was) else parse_time(now)
                for was, now in zip(exact, typed, strict=True)
            ]
            rows.append((times_s, text.text()))
        return sorted(rows)

    def edit_text(self, line: int) -> None:
        self.setFocus()
        self.setCurrentCell(line, self.columnCount() - 1)

    def remove_current(self) -> None:
        self.removeRow(self.currentRow())


class CorrectionsDialog(Dialog):
    def __init__(self, host: Host, review: Review, saved: Callable[[], object]) -> None:
        super().__init__(host, "Correct the stages and notes", "Save", self._save)
        self._review, self._saved = review, saved
        self.stages, self.notes = TimedTable("From", "To", "Stage"), TimedTable("Time", "Note")
        self._show_stages(review.stages)
        self._show_notes(review.notes)
        at = time_text(review.cursor_s)
        self.add_stage = button(f"Begin a stage at {at}", lambda: self.try_step(self._add_stage))
        self.add_note = button(f"Add a note at {at}", lambda: self.try_step(self._add_note))
        self.restore = button("Restore as recorded", lambda: self.accept_after(self._restore), "large")
        stored = Corrections.load(review.path)
        self.restore.setEnabled(stored.stages is not None or stored.notes is not None)
        self.buttons.insertWidget(0, self.restore)
        self.setMinimumSize(host.theme.px(900), host.theme.px(480))
        about = (
            "Click a cell to change it. The corrections are saved in a small file beside the recording, "
            "which stays as it is. Reports, studies and exports use them."
        )
        sides = [(_side(self.stages, self.add_stage), 1), (_side(self.notes, self.add_note), 1)]
        self.set_content(label(about, "muted", wrap=True), (row(*sides, gap=16), 1))

    def _typed_stages(self) -> list[Span]:
        return [Span(name, *times_s) for times_s, name in self.stages.rows()]

    def _typed_notes(self) -> list[Note]:
        return [Note(time_s, text) for (time_s,), text in self.notes.rows() if text.strip()]

    def _show_stages(self, stages: Sequence[Span]) -> None:
        self.stages.set_rows([((stage.start_s, stage.end_s), stage.name) for stage in stages])

    def _show_notes(self, notes: Sequence[Note]) -> None:
        self.notes.set_rows([((note.time_s,), note.text) for note in notes])

    def _add_stage(self) -> None:
        """Add a stage at the cursor. It takes the rest of the stage there, or else lasts until the next."""
        at_s, stages = self._review.cursor_s, self._typed_stages()
        end_s = min(
            (each.end_s if each.start_s <= at_s else each.start_s for each in stages if each.end_s > at_s),
            default=math.inf,
        )
        before = [replace(each, end_s=min(each.end_s, at_s)) for each in stages if each.start_s < at_s]
        self._show_stages([*before, Span("", at_s, end_s), *(each for each in stages if each.start_s > at_s)])
        self.stages.edit_text(len(before))

    def _add_note(self) -> None:
        notes = self._typed_notes()
        self._show_notes([*notes, Note(self._review.cursor_s, "")])
        self.notes.edit_text(len(notes))

    def _save(self) -> None:
        review, stages, notes = self._review, self._typed_stages(), self._typed_notes()
        if not all(stage.name.strip() for stage in stages):
            raise InputError("a stage has no name.\nName it, or remove it.")
        times_s = [*(stage.start_s for stage in stages), *(note.time_s for note in notes)]
        if (last_s := max(times_s, default=0)) > review.duration_s:
            raise InputError(
                f"{time_text(last_s)} is after the end of the recording, at {time_text(review.duration_s)}."
            )
        stored = corrections = Corrections.load(review.path)
        if stages != review.stages:
            corrections = replace(corrections, stages=tuple(stages))
        if set(notes) != set(review.notes):
            corrections = replace(corrections, notes=tuple(notes))
        if corrections != stored:
            corrections.save(review.path)
            self._saved()

    def _restore(self) -> None:
        replace(Corrections.load(self._review.path), stages=None, notes=None).save(self._review.path)
        self._saved()


def _side(table: TimedTable, add: QWidget) -> QLayout:
    return column((table, 1), row(add, button("Remove the row", table.remove_current), 1))
