"""Turns the lines of a table's samples into blocks, with the stages that its columns of text name."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from realtime_stress.montage import ChannelKind
from realtime_stress.sources.files.contents import Block
from realtime_stress.sources.files.text.clock import TimesOfDay
from realtime_stress.sources.files.text.columns import Columns
from realtime_stress.sources.files.text.head import Head
from realtime_stress.stream import Floats, Marker, MarkerKind

# Mind Monitor logs blinks, clenches and connections among the user's own markers.
_NOT_A_STAGE = ("/muse/", "nan")
# A text that fills this many rows is a stage for as long; in fewer it is an event, and lasts until the next.
_HELD_ROWS = 100


class Body:
    """One pass over the samples."""

    def __init__(self, head: Head, columns: Columns, *, event_rows: bool) -> None:
        self._dialect, self._columns, self._event_rows = head.dialect, columns, event_rows
        clock = columns.clock
        self._channels = list(columns.kinds)
        # A column of markers is mostly empty, which would put every block on the slow path.
        self._numeric = [
            c for c, kind in columns.kinds.items() if kind != ChannelKind.TRIGGER or c in head.numeric
        ]
        self._numeric += (
            [clock.column] if clock and clock.unit_s and clock.column not in columns.kinds else []
        )
        self._width = max([*self._numeric, *self._channels]) + 1
        self._voltages = columns.of_kind(ChannelKind.EEG) or columns.of_kind(ChannelKind.OTHER)
        self._times_of_day = TimesOfDay()
        self._runs: dict[int, tuple[str, int]] = {}
        self._rows = 0
        self._has_complained = False

    def block(self, lines: Sequence[str]) -> Block:
        table = np.full((len(lines), self._width), np.nan)
        table[:, self._numeric] = self._dialect.numbers(lines, self._numeric)
        stamps = self._stamps(lines, table)
        markers = list(self._stages(lines, table))
        absent = np.isnan(table[:, self._voltages])
        is_sample = ~absent.all(axis=1)
        if not self._event_rows:
            for row in np.flatnonzero(~is_sample).tolist():
                is_sample[row] = self._is_lost_sample(
                    lines[row], stamps[row] if stamps is not None else math.nan
                )
        if stamps is not None:
            for row in np.flatnonzero(is_sample & np.isnan(stamps)).tolist():
                # Text where the time should be marks a row of totals or remarks.
                is_sample[row] = not self._cell(lines[row], self._clock_column).isalpha()
        markers += self._complaint(lines, absent.any(axis=1) & is_sample)
        self._rows += len(lines)
        places = np.cumsum(is_sample) - is_sample
        return Block(
            table[:, self._channels][is_sample],
            None if stamps is None else stamps[is_sample],
            [(int(places[row]), marker) for row, marker in sorted(markers, key=lambda pair: pair[0])],
        )

    @property
    def _clock_column(self) -> int:
        assert self._columns.clock
        return self._columns.clock.column

    def _stamps(self, lines: Sequence[str], table: Floats) -> Floats | None:
        clock = self._columns.clock
        if clock is None:
            return None
        if clock.unit_s:
            return table[:, clock.column] * clock.unit_s
        return self._times_of_day.seconds(self._dialect.texts(lines, clock.column))

    def _cell(self, line: str, column: int) -> str:
        return self._dialect.texts([line], column)[0]

    def _is_lost_sample(self, line: str, stamp: float) -> bool:
        """A row with no value keeps its place if it has a time or says NaN; else it is a title or a remark."""
        return not math.isnan(stamp) or self._cell(line, self._voltages[0]).lower() == "nan"

    def _stages(self, lines: Sequence[str], table: Floats) -> Iterator[tuple[int, Marker]]:
        """Codes stay in `table` for the timeline; words become markers here."""
        if (column := self._columns.stage) is not None:
            yield from self._changes(column, self._dialect.texts(lines, column))
        for column in self._columns.of_kind(ChannelKind.TRIGGER):
            if np.isnan(table[:, column]).any() or self._runs.get(column, ("", 0))[0]:
                texts = self._dialect.texts(lines, column)
                codes = {text: self._dialect.number(text.strip("[]")) for text in set(texts)}
                table[:, column] = [codes[text] or 0.0 for text in texts]
                yield from self._changes(column, [text if codes[text] is None else "" for text in texts])

    def _changes(self, column: int, texts: Sequence[str]) -> Iterator[tuple[int, Marker]]:
        present, since = self._runs.get(column, ("", 0))
        for row, text in enumerate(texts):
            if text == present:
                continue
            text = "" if text.lower().startswith(_NOT_A_STAGE[0]) or text.lower() == _NOT_A_STAGE[1] else text
            if text or (present and self._rows + row - since >= _HELD_ROWS):
                yield row, Marker(MarkerKind.STAGE, text)
            present, since = text, self._rows + row
        self._runs[column] = present, since

    def _complaint(self, lines: Sequence[str], is_incomplete: np.ndarray) -> list[tuple[int, Marker]]:
        """Once, about the first text that stands where a voltage should."""
        for row in [] if self._has_complained else np.flatnonzero(is_incomplete).tolist():
            cells = self._dialect.split(lines[row])
            for column in self._voltages:
                if column < len(cells) and self._dialect.number(cells[column]) is None:
                    self._has_complained = True
                    text = (
                        f"Row {self._rows + row + 1} of the samples has {cells[column].strip()[:40]!r} in column "
                        f"{column + 1}. Every cell that is not a number counts as a lost sample."
                    )
                    return [(row, Marker(MarkerKind.NOTICE, text))]
        return []
