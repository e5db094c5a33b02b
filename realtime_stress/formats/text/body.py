"""Turns the lines below a table's header into blocks of samples, with the stages that its cells name."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from realtime_stress.formats.annotations import is_bad
from realtime_stress.formats.recording import Block
from realtime_stress.formats.text.columns import Columns
from realtime_stress.formats.text.head import Head
from realtime_stress.formats.text.time_column import TimesOfDay
from realtime_stress.montage import ChannelKind
from realtime_stress.stream import Floats, Marker, MarkerKind, notice

# A word that fills at least this many rows is a stage that ends with them. In fewer rows it is an event,
# whose stage lasts until the next.
_HELD_ROWS = 100
# Mind Monitor logs blinks, clenches and connections among the user's own markers.
_HEADSET_EVENT = "/muse/"


class StageCells:
    """Turns the words in one column into markers, block after block."""

    def __init__(self) -> None:
        self.stage = ""
        self._since = 0
        self._bad = ""
        self._rows = 0

    def markers(self, cells: Sequence[str]) -> Iterator[tuple[int, Marker]]:
        """Yield each marker with its row among these cells. A mark of bad signal is a note, and no stage."""
        first, self._rows = self._rows, self._rows + len(cells)
        for row, cell in enumerate(cells):
            if cell == self.stage or (name := _name(cell)).casefold() == self.stage.casefold():
                self._bad = ""
                continue
            if is_bad(name):
                if name != self._bad:
                    yield row, Marker(MarkerKind.NOTE, name)
                self._bad = name
                continue
            if name or first + row - self._since >= _HELD_ROWS:
                yield row, Marker(MarkerKind.STAGE, name)
            self.stage, self._since = name, first + row


def _name(cell: str) -> str:
    is_none = cell.lower() == "nan" or cell.lower().startswith(_HEADSET_EVENT)
    return "" if is_none else unicodedata.normalize("NFC", cell)


class Body:
    """One pass over a table's samples. It keeps what has to carry over from one block to the next."""

    def __init__(self, head: Head, columns: Columns, factors: Mapping[int, float]) -> None:
        """`factors` maps a column to the factor that its values are multiplied by."""
        self._dialect, self._columns, self._factors = head.dialect, columns, factors
        self._voltages = (
            columns.of_kind(ChannelKind.EEG)
            or [column for column in columns.of_kind(ChannelKind.OTHER) if column not in columns.sensors]
            or columns.sensors
        )
        self._last_sensor_values = np.full(len(columns.sensors), np.nan)
        self._triggers = columns.of_kind(ChannelKind.TRIGGER)
        read = {*columns.kinds, *([columns.clock.column] if columns.clock and columns.clock.unit_s else [])}
        # A column of markers that is mostly empty would put every block on the slow path.
        self._numeric = sorted(read - (set(self._triggers) - head.numeric))
        self._width = max(read) + 1
        self._times_of_day = TimesOfDay()
        self._stage_cells: dict[int, StageCells] = defaultdict(StageCells)
        self._rows = 0
        self._has_noticed_text = False

    @property
    def started(self) -> datetime | None:
        """The date and time of the first row, if the column of times gives it as text."""
        return self._times_of_day.started

    def block(self, lines: Sequence[str]) -> Block:
        table = np.full((len(lines), self._width), np.nan)
        table[:, self._numeric] = self._dialect.numbers(lines, self._numeric)
        for column in self._factors.keys() & self._columns.kinds.keys():
            table[:, column] *= self._factors[column]
        if self._columns.event_rows and self._columns.sensors:
            self._hold_sensor_values(table)
        stamps = self._stamps(lines, table)
        absent = np.isnan(table[:, self._voltages])
        is_sample = self._are_samples(lines, absent.all(axis=1), stamps)
        markers = self._text_notice(lines, absent.any(axis=1) & is_sample)
        # A repeated header or a row of totals names no stage.
        markers += self._stages(lines, table, np.flatnonzero(is_sample | self._columns.event_rows))
        self._rows += len(lines)
        places: NDArray[np.intp] = np.cumsum(is_sample) - is_sample
        return Block(
            table[:, list(self._columns.kinds)][is_sample],
            None if stamps is None else stamps[is_sample],
            [(int(places[row]), marker) for row, marker in sorted(markers, key=lambda pair: pair[0])],
        )

    def _hold_sensor_values(self, table: Floats) -> None:
        """Carry the values of sensors that have rows of their own on to the rows of the EEG."""
        values = np.vstack((self._last_sensor_values, table[:, self._columns.sensors]))
        latest = np.maximum.accumulate(np.isfinite(values) * np.arange(len(values))[:, None])
        values = np.take_along_axis(values, latest, axis=0)
        table[:, self._columns.sensors], self._last_sensor_values = values[1:], values[-1]

    def _stamps(self, lines: Sequence[str], table: Floats) -> Floats | None:
        clock = self._columns.clock
        if clock is None:
            return None
        if clock.unit_s:
            times = table[:, clock.column]
            return np.where(np.isinf(times), np.nan, times * clock.unit_s)
        return self._times_of_day.seconds(self._dialect.texts(lines, clock.column))

    def _are_samples(
        self, lines: Sequence[str], is_empty: NDArray[np.bool_], stamps: Floats | None
    ) -> NDArray[np.bool_]:
        """Rule out rows of events, remarks, totals and repeated headers. A lost sample keeps its place."""
        if self._columns.event_rows:
            return ~is_empty
        is_untimed = np.full(len(lines), True) if stamps is None else np.isnan(stamps)
        is_sample = np.full(len(lines), True)
        for row in np.flatnonzero(is_untimed & is_empty).tolist():
            is_sample[row] = self._dialect.text(lines[row], self._voltages[0]).lower() == "nan"
        if clock := self._columns.clock:
            for row in np.flatnonzero(is_untimed & ~is_empty).tolist():
                time = self._dialect.text(lines[row], clock.column)
                is_sample[row] = not time[:1].isalpha() or self._dialect.number(time) is not None
        return is_sample

    def _stages(
        self, lines: Sequence[str], table: Floats, rows: NDArray[np.intp]
    ) -> Iterator[tuple[int, Marker]]:
        """Yield markers for the words in these rows. Numeric codes are written into `table` instead."""
        for column in (self._columns.stage, *self._triggers):
            is_trigger = column in self._triggers
            if column is None or (is_trigger and self._holds_only_codes(table, column)):
                continue
            cells = self._dialect.texts([lines[row] for row in rows.tolist()], column)
            if is_trigger:
                codes = {cell: self._dialect.number(cell.strip("[]")) for cell in set(cells)}
                table[rows, column] = [codes[cell] or 0.0 for cell in cells]
                # A row without EEG is dropped, and a code would be lost with it.
                is_apart = np.isnan(table[rows][:, self._voltages]).all(axis=1) & self._columns.event_rows
                is_word = (is_apart & (np.abs(table[rows, column]) > 0)).tolist()
                cells = [
                    c if word or codes[c] is None else "" for c, word in zip(cells, is_word, strict=True)
                ]
            if bad := {cell for cell in set(cells) if is_bad(cell)}:
                table[rows[[cell in bad for cell in cells], None], self._voltages] = np.nan
            for place, marker in self._stage_cells[column].markers(cells):
                yield int(rows[place]), marker

    def _holds_only_codes(self, table: Floats, column: int) -> bool:
        return not (np.isnan(table[:, column]).any() or self._stage_cells[column].stage)

    def _text_notice(
        self, lines: Sequence[str], is_incomplete: NDArray[np.bool_]
    ) -> list[tuple[int, Marker]]:
        """Return a notice about the file's first cell that holds text in place of a voltage."""
        for row in [] if self._has_noticed_text else np.flatnonzero(is_incomplete).tolist():
            cells = self._dialect.split(lines[row])
            for column in self._voltages:
                if column < len(cells) and self._dialect.number(cells[column]) is None:
                    self._has_noticed_text = True
                    text = (
                        f"Row {self._rows + row + 1} of the samples has {cells[column].strip()[:40]!r} in "
                        f"column {column + 1}. Every cell that is not a number counts as a lost sample."
                    )
                    return [(row, notice("text_among_samples", text))]
        return []
