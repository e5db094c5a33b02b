"""Reads a table or a list of heart and skin signals: which column is which, and when each row was taken.

What a vendor's layout leaves unsaid is in its profile, under `sensor_layout`.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.formats.annotations import Annotation
from realtime_stress.formats.archives import File
from realtime_stress.formats.intervals import look_like_beat_times, look_like_intervals
from realtime_stress.formats.sensor_file import (
    Candidate,
    Purpose,
    Samples,
    SensorFile,
    SensorSearch,
    check_size,
    is_plainly_eeg,
    kind_of_name,
    may_be_rate,
    perhaps_eeg,
    unit_in,
)
from realtime_stress.formats.text.body import StageCells
from realtime_stress.formats.text.columns import stage_column
from realtime_stress.formats.text.dialect import NumberRows
from realtime_stress.formats.text.head import Head
from realtime_stress.formats.text.layouts import TableLayout, moment_in, stated_rate
from realtime_stress.formats.text.time_column import (
    TIME_NAME,
    UNITS_S,
    TimesOfDay,
    advances,
    is_unix_time,
    passes_for_clock,
    stated_unit_s,
)
from realtime_stress.formats.tracks import unix_date
from realtime_stress.ingest.profiles import SensorLayout, all_present, matches, sensor_profiles
from realtime_stress.recording_format import marker_text
from realtime_stress.stream import Floats, SensorKind

LineBlocks = Callable[[], Iterator[Sequence[str]]]
"""Gives the lines of samples in blocks, from the beginning at each call."""

_BEAT_TIMES = re.compile(r"beats?|peaks?|(?<![a-z])r[ _-]?(time|wave)s?", re.IGNORECASE)
_INDEX = re.compile(
    r"|(beat|sample|row)?[\W_]*(index|idx|id|num|number|no|n|#)|beat|unnamed: 0", re.IGNORECASE
)
_START = re.compile(r"start|date|recorded|created", re.IGNORECASE)
_LISTED_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
# The rows a second that each kind of table can have.
_WAVE_HZ, _INTERVALS_HZ, _SKIN_HZ = (15.0, 10_000.0), (0.02, 10.0), (0.5, 10_000.0)
# More rows than this are samples, and not beats, so their cells hold no lists.
_MOST_LISTED_ROWS = 500_000
_FEWEST_WAVE_ROWS = 1500
_ROWS_SIDE_BY_SIDE = 30


class _Times(NamedTuple):
    seconds: Floats
    zero: datetime | None = None
    """The date and time for which 0 stands, if the column has one."""
    is_time_of_day: bool = False


@dataclass(frozen=True)
class SensorTable:
    """A table with names for its columns, as far as its header, its profile or its values give them."""

    name: str
    head: Head
    line_blocks: LineBlocks
    names: Sequence[str]
    units: Sequence[str]
    rate_hz: float | None = None
    started: datetime | None = None
    """The start that the file states above its samples."""
    skipped: int = 0
    """How many of the first rows are no samples."""
    factors: Sequence[tuple[int, float]] = ()
    """Columns of counts, each with the factor that converts it to its unit."""
    rejected: Sequence[int] = ()
    """The columns that are not 0 in the rows whose signal the device itself rejects."""
    notices: Sequence[str] = ()

    def read(self, search: SensorSearch) -> SensorFile:
        """Raises InputError if it has none of the signals that are wanted."""
        if search.rate_hz:
            return replace(self, rate_hz=search.rate_hz)._read(search)
        return self._read(search)

    def _read(self, search: SensorSearch) -> SensorFile:
        clocks = [column for column, name in enumerate(self.names) if _is_time_name(name)]
        clocks = clocks or self._unnamed_clock()
        signals = [
            column
            for column, name in enumerate(self.names)
            if column not in clocks and (column in self.head.numeric or kind_of_name(name))
            if not (name and _INDEX.fullmatch(name))
        ]
        if not search.heart_column and (beats := self._beat_times(search)):
            return beats
        candidates = self._one_for_each_packet(search.candidates(self.names, signals, self.head.names))
        values = self._values(candidates)
        first = candidates[0].columns[0]
        times = self._times(clocks, candidates[0], values[first])
        stamps = times.seconds if times else None
        loaded = [self._samples(candidate, values, stamps) for candidate in candidates]
        found = search.sensor_file(self.name, loaded, [self.names[column] for column in signals])
        if stamps is None and found.tracks[0].sensor.rate_hz:
            stamps = np.arange(len(values[first])) / found.tracks[0].sensor.rate_hz
        return self._placed(found, times, self._stages(found, stamps, first))

    def _unnamed_clock(self) -> list[int]:
        """Find a first column that rises as times do, although its name does not say so in English."""
        if 0 not in self.head.numeric or len(self.head.numeric) < 2 or kind_of_name(self.names[0]):
            return []
        times = _numbers_in(self.head, next(self._lines(), [])[:2000], [0])[:, 0]
        return [0] if advances(times) and passes_for_clock(self.names[0] or "time", times) else []

    def _lines(self) -> Iterator[Sequence[str]]:
        for number, lines in enumerate(self.line_blocks()):
            if len(lines := lines[self.skipped :] if number == 0 else lines):
                yield lines

    def _numbers(self, columns: Sequence[int]) -> Floats:
        blocks, count = [np.empty((0, len(columns)))], 0
        for lines in self._lines():
            blocks.append(_numbers_in(self.head, lines, columns))
            check_size(count := count + blocks[-1].size)
        return np.concatenate(blocks)

    def _texts(self, column: int) -> list[str]:
        return [cell for lines in self._lines() for cell in self.head.dialect.texts(lines, column)]

    def _values(self, candidates: Sequence[Candidate]) -> dict[int, Floats]:
        columns = sorted({*(column for each in candidates for column in each.columns), *self.rejected})
        values = dict(zip(columns, self._numbers(columns).T, strict=True))
        for column, factor in self.factors:
            if column in values:
                values[column] *= factor
        return values

    def _samples(self, candidate: Candidate, values: dict[int, Floats], stamps: Floats | None) -> Samples:
        columns, kind = candidate
        labels = [self.names[column] for column in columns]
        unit = unit_in(labels[0]) or "".join(self.units[columns[0] : columns[0] + 1]).strip("[]()")
        table = np.column_stack([values[column] for column in columns])
        rows = np.arange(len(table))
        if kind == SensorKind.RR and len(table) <= _MOST_LISTED_ROWS:
            rows, listed = self._listed_intervals(columns[0])
            table = listed[:, None]
        rejected = np.zeros(len(rows), bool)
        for column in self.rejected:
            rejected |= np.nan_to_num(values[column][rows]) != 0
        stamps = None if stamps is None else stamps[rows]
        if kind != SensorKind.RR:
            return Samples(kind, labels, unit, table, stamps, self.rate_hz or 0.0, rejected)
        # A list of intervals may state the rate of the ECG that it came from.
        if (
            stamps is None
            and self.rate_hz
            and len(table) > 1
            and (np.mean(table > 0) < 0.5 or np.mean(np.diff(table.T) == 0) > 0.8)
        ):
            stamps = rows / self.rate_hz
        return Samples(kind, labels, unit, table, stamps, 0.0, rejected)

    def _listed_intervals(self, first: int) -> tuple[np.ndarray, Floats]:
        """Return the intervals with their rows. A row for one Bluetooth packet can hold none, or several.

        They may be listed in one cell, stand in numbered columns, or run on beyond the last heading.
        """
        dialect, columns = self.head.dialect, self._packet_columns(first)
        runs_on = bool(self.head.names) and not any(self.names[columns[-1] + 1 :])
        rows, intervals = [], []
        for row, line in enumerate(line for lines in self._lines() for line in lines):
            cells = dialect.split(line)
            own = cells[first:] if runs_on else [cells[at] for at in columns if at < len(cells)]
            for cell in filter(str.strip, own):
                number = dialect.number(cell, first)
                # `872 845` is two intervals, although it could be one number with its thousands set apart.
                if number is None or (number > 1e5 and not cell.strip().isdecimal() and "." not in cell):
                    has_words = re.search(r"[^\W\d_]{3}", cell)
                    found = [np.nan] if has_words else list(map(float, _LISTED_NUMBER.findall(cell)))
                else:
                    found = [number]
                intervals += found
                rows += [row] * len(found)
        return np.array(rows, np.intp), np.array(intervals, np.float64).clip(-1e20, 1e20)

    def _packet_columns(self, first: int) -> list[int]:
        """Return the numbered columns, such as RR1 and RR2, over which one heart's intervals are spread.

        A packet seldom fills them all. Columns that are full side by side are different hearts or sensors.
        """
        stem = re.sub(r"\d+", "#", self.names[first])
        columns = [at for at, name in enumerate(self.names) if name and re.sub(r"\d+", "#", name) == stem]
        if len(columns) < 2:
            return [first]
        values = _numbers_in(self.head, next(self._lines(), [])[:_ROWS_SIDE_BY_SIDE], columns)
        return [first] if (values > 0).all(axis=1).mean() > 0.8 else columns

    def _one_for_each_packet(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        """Drop the candidates for intervals that are read along with an earlier one."""
        distinct: dict[tuple[object, ...], Candidate] = {}
        for each in candidates:
            columns = self._packet_columns(each.columns[0]) if each.kind == SensorKind.RR else each.columns
            distinct.setdefault((each.kind, *columns), each)
        return list(distinct.values())

    def _times(self, columns: Sequence[int], leading: Candidate, values: Floats) -> _Times | None:
        """Take the date from the column that has one, and the spacing from the one that is most even."""
        found = [times for column in columns if (times := self._column_of_times(column, leading, values))]
        if not found:
            return None
        main = max(found, key=lambda times: (times.zero is not None, times.is_time_of_day))
        span_s = np.nanmax(main.seconds) - np.nanmin(main.seconds)
        alike = [each.seconds for each in found if _spread(each.seconds - main.seconds) < 1 + 0.005 * span_s]
        evenest = min(alike, key=lambda seconds: _spread(np.diff(seconds)), default=main.seconds)
        if leading.kind == SensorKind.RR or evenest is main.seconds:
            return main
        leads_s = main.seconds - evenest
        return main._replace(seconds=evenest + np.median(leads_s[np.isfinite(leads_s)][:1000]))

    def _column_of_times(self, column: int, leading: Candidate, values: Floats) -> _Times | None:
        if column not in self.head.numeric:
            cells = self._texts(column)
            if (dates := [at for at, name in enumerate(self.names) if name.lower() == "date"]) not in (
                [],
                [column],
            ):
                cells = [f"{date} {cell}" for date, cell in zip(self._texts(dates[0]), cells, strict=True)]
            clock = TimesOfDay()
            if not advances(seconds := clock.seconds(cells)):
                return None
            if clock.started:
                return _Times(seconds - seconds[np.isfinite(seconds)][0], clock.started)
            return _Times(seconds, None, is_time_of_day=True)
        times = self._numbers([column])[:, 0]
        if not advances(times):
            return None
        if is_unix_time(times):
            return _unix_times(times)
        title = f"{self.names[column]} ({''.join(self.units[column : column + 1]).lower()})"
        unit_s = stated_unit_s(title) or self._unit_of_times(times, leading, values)
        return _Times(times * unit_s) if unit_s else None

    def _unit_of_times(self, times: Floats, leading: Candidate, values: Floats) -> float | None:
        steps = np.diff(times[np.isfinite(times)])
        # Pauses are left out, as they would lower the rate.
        per_unit = len(steps) / steps.clip(0, 20 * np.median(steps[steps > 0])).sum()
        if self.rate_hz and leading.kind != SensorKind.RR:
            low, high = 0.5 * self.rate_hz, 1.5 * self.rate_hz
            return next((unit_s for unit_s in UNITS_S.values() if low < per_unit / unit_s < high), None)
        if per_unit <= 1.5 and may_be_rate(self.names[leading.columns[0]], values):
            return 1.0
        is_listed = leading.kind == SensorKind.RR or (leading.kind is None and look_like_intervals(values))
        ranges = [_INTERVALS_HZ, _WAVE_HZ] if is_listed else [_WAVE_HZ, _SKIN_HZ]
        for low, high in [_SKIN_HZ] if leading.kind == SensorKind.SKIN else ranges:
            if unit_s := next((s for s in UNITS_S.values() if low <= per_unit / s <= high), None):
                return unit_s
        return None

    def _beat_times(self, search: SensorSearch) -> SensorFile | None:
        """Read a list of the times of beats, or return None if this is another table."""
        if search.purpose == Purpose.SKIN or not (found := self.column_of_beats()):
            return None
        column, is_beat = found
        if column not in self.head.numeric:
            clock = _Times(TimesOfDay().seconds(self._texts(column))[is_beat], None, is_time_of_day=True)
        elif is_unix_time(times := self._numbers([column])[:, 0][is_beat]):
            clock = _unix_times(times)
        else:
            clock = _Times(times * (stated_unit_s(self.names[column]) or self._unit_of_beat_times(times)))
        seconds = clock.seconds[np.isfinite(clock.seconds)]
        intervals = Samples(SensorKind.RR, ["RR"], "s", np.diff(seconds)[:, None], seconds[1:])
        read = search.sensor_file(self.name, [intervals])
        notices = ["Its numbers are taken for the times of heartbeats.", *read.notices]
        return replace(self, notices=())._placed(replace(read, notices=notices), clock, [])

    def _unit_of_beat_times(self, times: Floats) -> float:
        if np.nan_to_num(times % 1).any():
            return 1e-3 if np.nanmedian(np.diff(times)) > 30 else 1.0
        if not self.rate_hz:
            raise InputError(
                "it lists the times of beats as whole numbers, which may be milliseconds or samples.\n"
                "Add a first line such as `beat time (ms)`, or `Sampling rate: 250 Hz`."
            )
        return 1 / self.rate_hz

    def column_of_beats(self) -> tuple[int, np.ndarray | slice] | None:
        """Find the column of beat times, and the rows that are beats.

        A log of the heart rate has times about a second apart too, so there must be no other signal, or else
        a column that labels most rows N, for a normal beat.
        """
        lines, dialect = next(self._lines(), [])[:2000], self.head.dialect
        if any(map(kind_of_name, self.names)) or not len(lines):
            return None
        texts = {at: dialect.texts(lines, at) for at in range(min(len(self.names), 8))}
        labels = next((at for at, cells in texts.items() if 2 * cells.count("N") > len(cells)), None)
        numbers = {at: _numbers_in(self.head, lines, [at])[:, 0] for at in sorted(self.head.numeric)[:8]}
        if labels is None and not all(map(advances, numbers.values())):
            return None
        for column, cells in texts.items():
            name = self.names[column]
            if name and labels is None and not (_BEAT_TIMES.search(name) or _is_time_name(name)):
                continue
            times = numbers[column] if column in numbers else TimesOfDay().seconds(cells)
            if look_like_beat_times(_unix_times(times).seconds if is_unix_time(times) else times):
                # Annotations such as + and ~ mark rhythms and noise, and not beats.
                kept = slice(None) if labels is None else np.char.isalpha(np.array(self._texts(labels)))
                return column, kept
        return None

    def _stages(self, found: SensorFile, stamps: Floats | None, first: int) -> list[Annotation]:
        """Return the stages that a column names, in seconds from the file's start.

        `first` is the column of the heart.
        """
        column = stage_column(self.head, self.names, next(self._lines(), []))
        if column is None:
            return []
        cells = ["" if self.head.dialect.number(cell) == 0 else cell for cell in self._texts(column)]
        if stamps is not None:
            onsets_s = np.fmax.accumulate(stamps) - (found.clock_s or 0.0)
        else:
            # A list of intervals, in which a row may hold none, or several.
            track = found.tracks[0]
            rows = self._listed_intervals(first)[0] if len(track.stamps) != len(cells) else range(len(cells))
            before = np.searchsorted(rows, range(len(cells))).clip(max=len(track.stamps))
            onsets_s = np.append(0.0, track.stamps)[before]
        return [
            Annotation(max(0.0, np.nan_to_num(onsets_s[row]).item()), 0.0, marker_text(marker))
            for row, marker in StageCells().markers(cells)
        ]

    def _placed(self, found: SensorFile, times: _Times | None, stages: list[Annotation]) -> SensorFile:
        """Say when the file starts. Times that begin near 0 count from the start that the file states."""
        found = replace(found, annotations=stages, notices=[*self.notices, *found.notices])
        first_s = found.clock_s or 0.0
        if times and times.zero:
            return replace(found, started=_later(times.zero, first_s), clock_s=None)
        if times and times.is_time_of_day and first_s > 3600:
            return found
        if not times or (self.started and 0 <= first_s < 1e5):
            return replace(found.shifted(first_s), started=self.started, clock_s=None)
        return replace(found, clock_s=first_s)


def sensor_table(
    path: File, head: Head, line_blocks: LineBlocks, layout: TableLayout, search: SensorSearch
) -> SensorTable | None:
    """Name a table's columns. Returns None if it is to be read as EEG."""
    if search.must_be_eeg or (search.may_be_eeg and layout.has_eeg):
        return None
    lines = next(line_blocks(), [])
    first_row = head.dialect.split(lines[0]) if len(lines) else []
    width = max(head.width, max(head.numeric) + 1)
    stated_starts = filter(None, map(moment_in, filter(_START.search, head.titles)))
    table = SensorTable(
        path.stem,
        head,
        line_blocks,
        names=[*layout.names, *[""] * width][: max(width, len(layout.names))],
        units=[layout.units.get(at) or "".join(head.units[at : at + 1]) for at in range(width)],
        rate_hz=layout.rate_hz or stated_rate(head, first_row),
        started=layout.started or next(stated_starts, None),
        factors=list(layout.factors.items()),
    )
    vendors = [each for profile in sensor_profiles(search.options.device) for each in profile.sensor_layout]
    for vendor in vendors:
        if known := _in_layout(table, vendor, path, lines):
            return known
    if layout.is_known:
        return None if search.may_be_eeg and search.options.device else table
    if not any(table.names):
        table = _named_by_values(table, path, lines, search)
    elif (
        width == 1
        and perhaps_eeg(table.names)
        and not (search.heart_column or is_plainly_eeg(table.names[0]))
    ):
        # A line such as `Subject 7` above a list is a title, and does not say what the numbers are.
        named = _named_by_values(replace(table, names=[""]), path, lines, search)
        table = named if named.names == ["RR"] else table
    return table if search.applies_to(table.names) or table.column_of_beats() else None


def _numbers_in(head: Head, lines: Sequence[str], columns: Sequence[int]) -> Floats:
    """Return these columns, without the numbers that are too large or too small to calculate with."""
    values = head.dialect.numbers(lines, columns)
    return np.where(np.abs(values) < 1e20, np.where(np.abs(values) < 1e-20, 0.0, values), np.nan)


def _spread(values: Floats) -> float:
    present = values[np.isfinite(values)]
    return float(present.std()) if len(present) else np.inf


def _unix_times(times: Floats) -> _Times:
    unit_s = next(unit_s for unit_s in UNITS_S.values() if np.nanmedian(times) * unit_s < 1e10)
    return _Times(np.where(times > 0, times * unit_s, np.nan), datetime.fromtimestamp(0, UTC))


def _later(moment: datetime, seconds: float) -> datetime | None:
    try:
        return moment + timedelta(seconds=seconds)
    except (ValueError, OverflowError):
        return None


def _is_time_name(name: str) -> bool:
    words = name.lower().replace("_", " ").strip()
    return bool(TIME_NAME.fullmatch(words)) or words in ("since start", "offset")


def _in_layout(
    table: SensorTable, layout: SensorLayout, path: File, lines: Sequence[str]
) -> SensorTable | None:
    """Apply a vendor's layout, or return None if the table does not have it."""
    head = table.head
    if not all_present(layout.header, head.names) or not matches(path.name, layout.file_names or ["*"]):
        return None
    if layout.first_rows:
        return _with_first_rows(table, layout, lines)
    names = [
        next((new for old, new in layout.rename.items() if matches(name, [old])), name)
        for name in table.names
    ]
    rejected = [column for column, name in enumerate(table.names) if matches(name, layout.rejected)]
    return replace(table, names=names, rejected=rejected, rate_hz=table.rate_hz or layout.rate_hz)


def _with_first_rows(table: SensorTable, layout: SensorLayout, lines: Sequence[str]) -> SensorTable | None:
    """Read the start and the rate from the rows above the samples, or return None if they are not there."""
    head, count = table.head, len(layout.first_rows)
    if len(layout.columns) != len(head.numeric):
        return None
    # Each of those rows may have passed for a title, for the header or for a sample.
    above = [*(head.dialect.text(title, 0) for title in head.titles if title.strip()), *head.names[:1]]
    cells = [*above, *head.dialect.texts(lines[:count], 0)]
    for skipped in range(max(0, count - len(above)), count + 1):
        stated = dict(zip(layout.first_rows, cells[len(above) + skipped - count :], strict=False))
        started = _start_in(stated.get("start", ""), head)
        rate_hz = head.dialect.number(stated.get("rate", ""))
        if "rate" in stated:
            fits = bool(rate_hz and 0 < rate_hz < _WAVE_HZ[1] and layout.rate_hz in (None, rate_hz))
        else:
            fits, rate_hz = _is_elapsed(head, lines[skipped:]), layout.rate_hz
        if started and fits:
            known = replace(table, head=replace(head, names=()), names=layout.columns)
            return replace(known, started=started, rate_hz=rate_hz, skipped=skipped)
    return None


def _is_elapsed(head: Head, lines: Sequence[str]) -> bool:
    """Whether the first column counts up from about 0."""
    times = _numbers_in(head, lines[:100], [0])[:, 0]
    return advances(times) and not is_unix_time(times)


def _start_in(cell: str, head: Head) -> datetime | None:
    """Read a start that is given as Unix time or as a date, which is then in UTC too."""
    if seconds := head.dialect.number(cell):
        return unix_date(seconds)
    moment = moment_in(cell)
    return moment and moment.replace(tzinfo=moment.tzinfo or UTC)


def _named_by_values(
    table: SensorTable, path: File, lines: Sequence[str], search: SensorSearch
) -> SensorTable:
    """Name the columns of a table without a header, by how they run and by the file's name."""
    head, names = table.head, list(table.names)
    if len(head.numeric) > 4 or (
        search.may_be_eeg and search.options.rate_hz and not kind_of_name(path.stem)
    ):
        return table
    values = {column: _numbers_in(head, lines, [column])[:, 0] for column in sorted(head.numeric)}
    for column in range(min(len(names), 8)):
        if column not in values and not isinstance(lines, NumberRows):
            if advances(TimesOfDay().seconds(head.dialect.texts(lines[:2000], column))):
                names[column] = "time"
        elif advances(values[column]) and np.mean(np.diff(values[column]) < 0) < 0.01:
            # Rows that are numbered could pass for one a second, or one a millisecond.
            names[column] = "index" if (np.diff(values[column]) == 1).all() else "time"
    signals = [column for column in values if not names[column]]
    listed = [column for column in signals if look_like_intervals(values[column])]
    kind = kind_of_name(re.sub(r"\d+|-", " ", path.stem))
    is_list = len(listed) == 1 and not table.rate_hz and kind != SensorKind.SKIN
    # A list of intervals may well be called `ecg.txt`, and is then far shorter than a wave.
    is_list &= kind in (None, SensorKind.RR) or len(lines) < _FEWEST_WAVE_ROWS
    if is_list and ("time" not in names or _keeps_pace(values.get(names.index("time")), values[listed[0]])):
        names[listed[0]] = "RR"
        notice = (
            "No header says what its numbers are, so they are taken for the intervals between heartbeats."
        )
        return replace(table, names=names, notices=[notice] * (kind != SensorKind.RR))
    if kind and len(signals) == 1:
        names[signals[0]] = kind if kind != SensorKind.SKIN else "EDA"
    return replace(table, names=names)


def _keeps_pace(times: Floats | None, intervals: Floats) -> bool:
    """Whether the times pass about as fast as the intervals add up, with either in s or in ms."""
    if times is None:
        return True
    ratio = (np.nanmax(times) - np.nanmin(times)) / np.nansum(intervals)
    return any(0.5 < ratio * factor < 3 for factor in (1e-3, 1.0, 1e3))
