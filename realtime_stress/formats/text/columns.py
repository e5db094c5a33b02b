"""Decides what each column of a table holds: a channel, the time, a counter, markers, stages, or nothing."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.formats.refusals import is_band_power, no_eeg_among
from realtime_stress.formats.sensor_file import is_plainly_eeg, kind_of_name, plain_words, unit_in
from realtime_stress.formats.text.head import Head
from realtime_stress.formats.text.layouts import TableLayout
from realtime_stress.formats.text.time_column import (
    TIME_NAME,
    Clock,
    advances,
    number_clock,
    passes_for_clock,
    text_clock,
)
from realtime_stress.ingest.sensors.columns import is_sensor_label
from realtime_stress.montage import ChannelKind, electrode, guess_kind
from realtime_stress.settings import SourceOptions
from realtime_stress.stream import Floats, SensorKind

_COUNTER = re.compile(r"(sample|package|packet|row|frame)?\W*(count|index|idx|num|number|no|n|#)?|unnamed: 0")
_STAGE = re.compile(r"(stage|condition|label|class|phase|state|task)s?( ?(name|label))?")
_MARKER = re.compile(
    r"(eeg )?(markers?\W*(\d*|channel|column|value|valueint)|events?( (id|name|code|label))?"
    r"|annotations?|elements)"
)
_RAW = re.compile(r"raw|eeg", re.IGNORECASE)
_CHANNEL = re.compile(r"(ch|electrode|sensor|variable).*", re.IGNORECASE)
_NOT_SIGNAL = re.compile(
    r".*\b(power|quality|cq|hsi|contact|epoch|event|marker|rate|subject|trial|block|stimulus|onset|duration"
    r"|attention|meditation|psd|fft|mean|std|entropy)\b.*|fs|srate|sfreq|poor ?signal.*"
)
_AXES = {"x", "y", "z"}
_UNIT = re.compile(r"[\s(\[_/]([unmµμ]?V|(?:micro|milli|nano)?volts?)[)\]]?$", re.IGNORECASE)
# In fewer rows, EEG may rise throughout by chance.
_ROWS_TO_JUDGE = 100


@dataclass(frozen=True)
class Columns:
    kinds: dict[int, ChannelKind]
    """The columns that become channels, in order."""
    clock: Clock | None
    stage: int | None
    """The column that names each row's stage."""
    event_rows: bool
    """Whether events and other sensors have rows of their own, so that a row without EEG is not a loss."""
    sensors: list[int]
    """The channels that belong to other sensors, such as the pulse and the accelerometer."""
    notices: list[str]

    def of_kind(self, wanted: ChannelKind) -> list[int]:
        return [column for column, kind in self.kinds.items() if kind == wanted]


def unit_of(head: Head, layout: TableLayout, column: int) -> str:
    name = layout.names[column]
    stated = found[1] if (found := _UNIT.search(name)) else ""
    if kind_of_name(name) == SensorKind.SKIN:
        stated = unit_in(name)
    return stated or "".join(head.units[column : column + 1]) or layout.unit_of(column)


def classify_columns(
    head: Head,
    layout: TableLayout,
    lines: Sequence[str],
    rows: Floats,
    options: SourceOptions,
    rate_hz: float | None,
) -> Columns:
    """Decide what each column holds. `lines` are the first samples as text, and `rows` as numbers."""
    classifier = _ColumnClassifier(head, layout, lines, rows, options)
    classifier.classify_by_name()
    clock = classifier.find_clock(rate_hz)
    stage = classifier.find_stages()
    return classifier.choose_channels(clock, stage)


def stage_column(head: Head, names: Sequence[str], lines: Sequence[str]) -> int | None:
    """Return the column that names each row's stage, if there is one."""
    named = [column for column, name in enumerate(names) if _STAGE.fullmatch(plain_words(name))]
    named.sort(key=lambda column: plain_words(names[column]) != "stage")
    return next((column for column in named if _is_steady(head.dialect.texts(lines, column))), None)


class _ColumnClassifier:
    """The four steps of `classify_columns`, and what each leaves for the next."""

    def __init__(
        self, head: Head, layout: TableLayout, lines: Sequence[str], rows: Floats, options: SourceOptions
    ) -> None:
        self._head, self._layout, self._lines, self._rows = head, layout, lines, rows
        self._has_device = bool(options.device)
        self._wanted = {label.lower() for label in options.channels.values()}
        self._kinds: dict[int, ChannelKind] = {}
        self._unclear: list[int] = []
        """The columns that are taken for EEG only because nothing says what else they are."""
        self._has_plain_eeg = False
        self._clocks: list[int] = []
        self._notices: list[str] = []

    def classify_by_name(self) -> None:
        """Give each column the kind that its name suggests, and refuse a table that holds no EEG."""
        layout, names = self._layout, self._layout.names
        kinds = {
            column: kind
            for column, name in enumerate(names)
            if (kind := _kind(name, plain_words(name), column in self._head.numeric, self._rows[:, column]))
        }
        kinds |= dict.fromkeys(layout.eeg_columns, ChannelKind.EEG)
        eeg = [column for column, kind in kinds.items() if kind == ChannelKind.EEG]
        unclear = [at for at in eeg if not is_plainly_eeg(names[at]) and at not in layout.eeg_columns]
        _check_holds_eeg(names, kinds, unclear, self._wanted)
        others = [column for column in unclear if _is_other_sensor(names[column], names)]
        self._kinds = kinds | dict.fromkeys(others, ChannelKind.OTHER)
        self._unclear = [column for column in unclear if column not in others]
        self._has_plain_eeg = len(unclear) < len(eeg)
        if len(others) == len(eeg) and not (self._has_device or self._wanted):
            raise no_eeg_among(names)

    def find_clock(self, rate_hz: float | None) -> Clock | None:
        """Choose the column of times, and set aside the unclear columns that are probably no EEG."""
        head, layout, rows = self._head, self._layout, self._rows
        words = [plain_words(name) for name in layout.names]
        rising = [at for at in self._unclear if len(rows) >= _ROWS_TO_JUDGE and advances(rows[:, at])]
        self._clocks = clocks = [
            *(column for column, word in enumerate(words) if TIME_NAME.fullmatch(word)),
            *(column for column in rising if passes_for_clock(layout.names[column], rows[:, column])),
            *(column for column, word in enumerate(words) if not word and column not in head.numeric),
        ]
        clock, notices = _clock(clocks, head, layout, self._lines, rows, rate_hz)
        self._notices += notices
        doubtful = [at for at in self._unclear if at not in clocks and (self._has_plain_eeg or at in rising)]
        self._kinds |= {column: ChannelKind.OTHER for column in (*clocks, *doubtful) if column in self._kinds}
        if doubtful and not layout.is_known:
            titles = ", ".join(_title(layout, column) for column in doubtful[:16])
            self._notices.append(f"Not taken for EEG: {titles}. --channels can name them.")
        return clock

    def find_stages(self) -> int | None:
        """Choose the column of stages, and point out any other column of words that goes unused."""
        head, layout = self._head, self._layout
        stage = stage_column(head, layout.names, self._lines)
        if layout.is_known:
            return stage
        used = {*head.numeric, *self._kinds, *self._clocks}
        unused = [column for column in range(len(layout.names)) if column not in used]
        texts = {_title(layout, at): set(head.dialect.texts(self._lines, at)) - {""} for at in unused[:16]}
        if not self._has_plain_eeg:
            _check_not_stacked(texts)
        titles = ", ".join(title for title, cells in texts.items() if None in map(head.dialect.number, cells))
        if titles and stage is None and ChannelKind.TRIGGER not in self._kinds.values():
            self._notices.append(
                f"No stages are taken from {titles}. For that, call a column stage or marker."
            )
        return stage

    def choose_channels(self, clock: Clock | None, stage: int | None) -> Columns:
        """Keep the columns that are needed. Reading the others would only take time."""
        head, layout, lines = self._head, self._layout, self._lines
        kinds = {
            column: ChannelKind.OTHER if kind == ChannelKind.TRIGGER and stage is not None else kind
            for column, kind in self._kinds.items()
            if kind != ChannelKind.OTHER or self._has_device or layout.names[column].lower() in self._wanted
        }
        if not any(kind in (ChannelKind.EEG, ChannelKind.OTHER) for kind in kinds.values()):
            raise no_eeg_among(layout.names)
        eeg = [column for column, kind in kinds.items() if kind == ChannelKind.EEG]
        event_rows = layout.event_rows or bool(
            clock and _has_event_rows(head, lines, self._rows[:, eeg], {stage, *self._clocks})
        )
        sensors = [
            column
            for column, name in enumerate(layout.names)
            if kinds.get(column) in (None, ChannelKind.OTHER)
            and layout.has_sensors
            and is_sensor_label(name, layout.profile)
            and column not in self._clocks
            and (column in head.numeric or (event_rows and any(head.dialect.texts(lines, column))))
        ]
        kinds = dict(sorted((kinds | dict.fromkeys(sensors, ChannelKind.OTHER)).items()))
        return Columns(kinds, clock, stage, event_rows, sensors, self._notices)


def _check_holds_eeg(
    names: Sequence[str], kinds: Mapping[int, ChannelKind], unclear: Sequence[int], wanted: set[str]
) -> None:
    """Refuse a table of band powers, unless a column's name or the user says that it holds raw EEG."""
    if sum(map(is_band_power, names)) < 2:
        return
    for column, name in enumerate(names):
        is_eeg = kinds.get(column) == ChannelKind.EEG and (column not in unclear or _RAW.search(name))
        if is_eeg or (name.lower() in wanted and not is_band_power(name)):
            return
    raise no_eeg_among(names)


def _is_other_sensor(name: str, names: Sequence[str]) -> bool:
    """Whether the other columns show that one with an unclear name is no EEG."""
    if name.lower() in _AXES and _AXES.issubset(map(str.lower, names)):
        return True
    is_clock = TIME_NAME.fullmatch(plain_words(name)) or not name
    return sum(map(is_band_power, names)) >= 2 and not (_RAW.search(name) or is_clock)


def _check_not_stacked(cells: Mapping[str, set[str]]) -> None:
    """Refuse a long-format table, in which the rows of all channels would be read as one signal."""
    for title, found in cells.items():
        if len(found) > 1 and all(electrode(cell) for cell in found) and _CHANNEL.fullmatch(title):
            raise InputError(
                f"its column {title} names each row's electrode.\n"
                "Reshape it, so that it has a row for each sample and a column for each channel."
            )


def _is_steady(cells: Sequence[str]) -> bool:
    """Whether the cells change rarely, as stages do. A column called `phase` may hold a measurement."""
    return sum(cell != following for cell, following in pairwise(cells)) <= max(2, len(cells) / 10)


def _has_event_rows(head: Head, lines: Sequence[str], eeg: Floats, on_every_row: set[int | None]) -> bool:
    """Whether a row without EEG has a cell that samples leave empty: a marker, or another sensor's."""
    return any(
        cell.strip() and column not in head.numeric and column not in on_every_row
        for row in np.flatnonzero(np.isnan(eeg).all(axis=1)).tolist()
        for column, cell in enumerate(head.dialect.split(lines[row]))
    )


def _kind(name: str, word: str, is_numeric: bool, values: Floats) -> ChannelKind | None:
    kind = guess_kind(name)
    if _MARKER.fullmatch(word) or (kind == ChannelKind.TRIGGER and not _NOT_SIGNAL.fullmatch(word)):
        return ChannelKind.TRIGGER
    # An electrode's column may be empty at first.
    if not (is_numeric or electrode(name) == name):
        return None
    if kind == ChannelKind.COUNTER or (word and _COUNTER.fullmatch(word)):
        return ChannelKind.COUNTER
    if (
        TIME_NAME.fullmatch(word)
        or _STAGE.fullmatch(word)
        or _NOT_SIGNAL.fullmatch(word)
        or is_band_power(name)
    ):
        return ChannelKind.OTHER
    if kind == ChannelKind.EEG and not is_plainly_eeg(name) and _counts(values):
        return ChannelKind.COUNTER
    return kind


def _counts(values: Floats) -> bool:
    return len(values) >= _ROWS_TO_JUDGE and bool((np.diff(values) == 1).mean() > 0.9)


def _title(layout: TableLayout, column: int) -> str:
    return layout.names[column] or f"number {column + 1}"


def _clock(
    columns: Sequence[int],
    head: Head,
    layout: TableLayout,
    lines: Sequence[str],
    rows: Floats,
    rate_hz: float | None,
) -> tuple[Clock | None, list[str]]:
    """Choose the first of these columns that runs as a clock does, numbers before text."""
    notices = []
    for column in sorted(columns, key=lambda column: column not in head.numeric):
        title = _title(layout, column)
        if column in head.numeric:
            unit = "".join(f" ({unit})" for unit in head.units[column : column + 1] if unit)
            clock, notice = number_clock(column, title + unit, rows[:, column], rate_hz)
        else:
            clock, notice = text_clock(column, lines, head.dialect), ""
        if clock and not notice and not TIME_NAME.fullmatch(title.lower()):
            notice = f"The column {title} is taken for the time."
        if clock:
            return clock, [notice] * bool(notice)
        notices += [notice] * bool(notice)
    return None, notices
