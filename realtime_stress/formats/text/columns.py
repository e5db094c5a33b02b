"""Decides what each column of a table holds: a channel, the time, a counter, markers, stages, or nothing."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.formats.refusals import is_band_power, no_eeg_among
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
from realtime_stress.stream import Floats

_COUNTER = re.compile(r"(sample|package|packet|row|frame)?\W*(count|index|idx|num|number|no|n|#)?|unnamed: 0")
_STAGE = re.compile(r"(stage|condition|label|class|phase|state|task)s?( ?(name|label))?")
_MARKER = re.compile(
    r"(eeg )?(markers?\W*(\d*|channel|column|value|valueint)|events?( (id|name|code|label))?"
    r"|annotations?|elements)"
)
_NUMBERED = re.compile(r"(eeg|exg|raw|ch|chan|channel|electrode|\W)+\d+(\W+[unmµμ]?v\W*)?")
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
    stated = _UNIT.search(layout.names[column])
    return stated[1] if stated else "".join(head.units[column : column + 1]) or layout.unit_of(column)


def assign(
    head: Head,
    layout: TableLayout,
    lines: Sequence[str],
    rows: Floats,
    options: SourceOptions,
    rate_hz: float | None,
) -> Columns:
    """Decide what each column holds. `lines` are the first samples as text, and `rows` as numbers."""
    words = [_words(name) for name in layout.names]
    kinds = {
        column: kind
        for column, (name, word) in enumerate(zip(layout.names, words, strict=True))
        if (kind := _kind(name, word, column in head.numeric, rows[:, column]))
    }
    kinds |= dict.fromkeys(layout.eeg_columns, ChannelKind.EEG)
    unclear = [
        column
        for column, kind in kinds.items()
        if kind == ChannelKind.EEG
        and not _is_plainly_eeg(layout.names[column])
        and column not in layout.eeg_columns
    ]
    wanted = {label.lower() for label in options.channels.values()}
    _check_holds_eeg(layout.names, kinds, unclear, wanted)
    others = [column for column in unclear if _is_other_sensor(layout.names[column], layout.names)]
    kinds |= dict.fromkeys(others, ChannelKind.OTHER)
    unclear = [column for column in unclear if column not in others]
    if not (ChannelKind.EEG in kinds.values() or options.device or wanted):
        raise no_eeg_among(layout.names)
    clocks = [column for column, word in enumerate(words) if TIME_NAME.fullmatch(word)]
    rising = [column for column in unclear if len(rows) >= _ROWS_TO_JUDGE and advances(rows[:, column])]
    clocks += [column for column in rising if passes_for_clock(layout.names[column], rows[:, column])]
    clocks += [column for column, word in enumerate(words) if not word and column not in head.numeric]
    clock, notices = _clock(clocks, head, layout, lines, rows, rate_hz)

    has_plain_eeg = len(unclear) < list(kinds.values()).count(ChannelKind.EEG)
    doubtful = [column for column in unclear if column not in clocks and (has_plain_eeg or column in rising)]
    kinds |= {column: ChannelKind.OTHER for column in (*clocks, *doubtful) if column in kinds}
    if doubtful and not layout.is_known:
        titles = ", ".join(_title(layout, column) for column in doubtful[:16])
        notices.append(f"Not taken for EEG: {titles}. --channels can name them.")
    named = [column for column, word in enumerate(words) if _STAGE.fullmatch(word)]
    named.sort(key=lambda column: words[column] != "stage")
    stage = next((column for column in named if _is_steady(head.dialect.texts(lines, column))), None)
    if not layout.is_known:
        unused = [column for column in range(len(words)) if column not in {*head.numeric, *kinds, *clocks}]
        texts = {_title(layout, c): set(head.dialect.texts(lines, c)) - {""} for c in unused[:16]}
        if not has_plain_eeg:
            _check_not_stacked(texts)
        titles = ", ".join(title for title, cells in texts.items() if None in map(head.dialect.number, cells))
        if titles and stage is None and ChannelKind.TRIGGER not in kinds.values():
            notices.append(f"No stages are taken from {titles}. For that, call a column stage or marker.")
    # Reading the other columns takes time, so they are dropped unless --channels or --device may need them.
    kinds = {
        column: ChannelKind.OTHER if kind == ChannelKind.TRIGGER and stage is not None else kind
        for column, kind in kinds.items()
        if kind != ChannelKind.OTHER or options.device or layout.names[column].lower() in wanted
    }
    if not any(kind in (ChannelKind.EEG, ChannelKind.OTHER) for kind in kinds.values()):
        raise no_eeg_among(layout.names)
    eeg = [column for column, kind in kinds.items() if kind == ChannelKind.EEG]
    event_rows = layout.event_rows or bool(
        clock and _has_event_rows(head, lines, rows[:, eeg], {stage, *clocks})
    )
    sensors = [
        column
        for column, name in enumerate(layout.names)
        if kinds.get(column) in (None, ChannelKind.OTHER)
        and layout.has_sensors
        and is_sensor_label(name, layout.profile)
        and column not in clocks
        and (column in head.numeric or (event_rows and any(head.dialect.texts(lines, column))))
    ]
    kinds = dict(sorted((kinds | dict.fromkeys(sensors, ChannelKind.OTHER)).items()))
    return Columns(kinds, clock, stage, event_rows, sensors, notices)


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
    is_clock = TIME_NAME.fullmatch(_words(name)) or not name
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
    if kind == ChannelKind.EEG and not _is_plainly_eeg(name) and _counts(values):
        return ChannelKind.COUNTER
    return kind


def _words(name: str) -> str:
    return name.lower().replace("_", " ").replace(".", " ").strip()


def _is_plainly_eeg(name: str) -> bool:
    return bool(electrode(name) or (len(name) < 40 and _NUMBERED.fullmatch(_words(name))))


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
