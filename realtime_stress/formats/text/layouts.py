"""Recognises the table layouts of headset software, and supplies the names, rates and units they leave out.

A layout that is fixed is described in its headset's profile. The code here matches those, and reads the
layouts that describe themselves in a header or in a second file.
"""

import json
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.formats.archives import File
from realtime_stress.formats.text.head import Head
from realtime_stress.formats.text.time_column import TimesOfDay, is_unix_time
from realtime_stress.ingest.brainflow_boards import Board, all_boards, board_rows
from realtime_stress.ingest.profiles import (
    FileLayout,
    Profile,
    all_present,
    bundled_profiles,
    load_profile,
    matches,
)
from realtime_stress.ingest.timing.rate import rows_per_second
from realtime_stress.montage import ChannelKind, guess_kind
from realtime_stress.settings import SourceOptions
from realtime_stress.stream import Floats

_RATE = re.compile(
    r"(?:sampling|sample[ _]?(?=rate|freq)|\bsrate|\bsfreq|\bfs\b|\brate\b|\btime:)"
    r"(?:[ _]?(?:rate|frequency|freq))?(?:[ _(\[]{0,2}hz)?\W{0,5}(?:eeg_)?(\d{1,6}(?:[.,]\d+)?)(\s?khz)?",
    re.IGNORECASE,
)
_ACCELERATION = ("Accel X", "Accel Y", "Accel Z")

# BrainFlow gives these names to every board whose electrodes the user places.
_DEFAULT_NAMES = "Fp1,Fp2,C3,C4,P7,P8,O1,O2"
# Early versions wrote no marker column. A narrow table could have the same shape by chance.
_LEAST_WIDTH_WITHOUT_MARKER = 14
# Lost packets lower the rate that the timestamps give, and bursts raise it a little.
_LEAST_RATE_SHARE, _MOST_RATE_SHARE = 0.55, 1.2

# The gains of the maker's sensors, and its two families' supply voltages.
_PLUX_EEG_GAIN, _PLUX_ECG_GAIN = 41_782, 1100
_BITALINO_UV, _BIOSIGNALSPLUX_UV = 3.3e6, 3e6
# The skin conductance, in microsiemens, at which the sensors of both families reach their supply voltage.
_PLUX_SKIN_RANGE_US = 25.0
_ENOBIO_CHANNELS = (32, 20, 8)
_MAX_INFO_BYTES = 2**16


@dataclass(frozen=True)
class TableLayout:
    """What is known about a table beyond what its own cells say."""

    names: Sequence[str]
    """One name for each column. It is empty if it is not known."""
    profile: Profile = field(default_factory=Profile)
    rate_hz: float | None = None
    unit: str = ""
    """The unit of the EEG."""
    scale_uv: float | None = None
    """Microvolts for each count of the EEG."""
    factors: Mapping[int, float] = field(default_factory=dict)
    """For other columns of counts, such as an ECG, the factor that converts each to its unit."""
    units: Mapping[int, str] = field(default_factory=dict)
    """The units of those columns."""
    started: datetime | None = None
    has_eeg: bool = True
    """Whether the software is known to have written EEG."""
    eeg_columns: Collection[int] = ()
    """The columns that hold EEG, whatever their names."""
    hint: str = ""
    default_labels: bool = False
    has_sensors: bool = True
    notices: Sequence[str] = ()
    event_rows: bool = False
    """Whether events have rows of their own, which are not samples."""
    is_known: bool = True
    rate_advice: str = ""
    """How to make the software write every sample, if it can be set not to."""

    def unit_of(self, column: int) -> str:
        if column in self.units:
            return self.units[column]
        return self.unit if guess_kind(self.names[column]) != ChannelKind.OTHER else ""


def recognise_layout(head: Head, rows: Floats, path: File, options: SourceOptions) -> TableLayout:
    """Find a table's layout. `rows` are the first samples, with NaN in the columns that hold no numbers."""
    if head.indexed and head.numeric - {0}:
        # A layout that is known by its width would take the row index for one of its columns.
        numeric = frozenset(column - 1 for column in head.numeric if column)
        rest = replace(head, width=head.width - 1, numeric=numeric, indexed=False)
        layout = recognise_layout(rest, rows[:, 1:], path, options)
        return replace(
            layout,
            names=["Other", *layout.names],
            eeg_columns=[column + 1 for column in layout.eeg_columns],
            factors={column + 1: factor for column, factor in layout.factors.items()},
            units={column + 1: unit for column, unit in layout.units.items()},
        )
    chosen = [load_profile(options.device)] if options.device else []
    layout = (
        _from_profiles(chosen, head, rows, path.name)
        or _openbci(head, rows)
        or _opensignals(head)
        or _enobio(head, rows, path)
        or _from_profiles(bundled_profiles(), head, rows, path.name)
        or _brainflow(head, rows, options.rate_hz)
        or TableLayout(head.names or [""] * head.width, is_known=False, has_eeg=False)
    )
    return replace(layout, profile=chosen[0]) if chosen else layout


def stated_rate(head: Head, first_row: Sequence[str]) -> float | None:
    """Find the rate in a title, in OpenViBE's `Time:512Hz`, or in a column `Sampling Rate`."""
    for name, cell in zip(head.names, first_row, strict=False):
        is_rate = re.fullmatch(r"sampl(e|ing)[ _]?rate|fs|srate|sfreq", name, re.IGNORECASE)
        if is_rate and 0 < (rate_hz := head.dialect.number(cell) or 0) < math.inf:
            return rate_hz
    for text in (*head.titles, *head.names[:1]):
        if found := _RATE.search(text):
            return float(found[1].replace(",", ".")) * (1000 if found[2] else 1) or None
    return None


def moment_in(text: str) -> datetime | None:
    """Return the date and time in a title, or None if it lacks one, or if day and month could be swapped."""
    clock = TimesOfDay()
    clock.seconds([re.sub(r"^\D+", "", text[:200])])
    return clock.started


def _from_profiles(
    profiles: Sequence[Profile], head: Head, rows: Floats, file_name: str
) -> TableLayout | None:
    # Emotiv's TestBench names the columns within its one title line.
    listed = re.search(r"labels:([^,;\t\"\n]+)", "\n".join(head.titles), re.IGNORECASE)
    header = head.names or (listed[1].split() if listed else ())
    for profile in profiles:
        for layout in profile.layout:
            if layout.file_names and not matches(file_name, layout.file_names):
                continue
            notices = []
            if header and layout.header and all_present(layout.header, header):
                new_names = {old.lower(): new for old, new in layout.rename.items()}
                names = [new_names.get(name.lower(), name) for name in header]
            elif not header and _columns_fit(layout, head, rows):
                names = list(layout.columns[: max(head.numeric) + 1])
                title = layout.title or profile.title
                notices = [f"There is no header: by its columns, it is taken for a file of {title}."]
            else:
                continue
            return TableLayout(
                names,
                profile,
                unit=layout.unit,
                notices=notices,
                event_rows=layout.event_rows,
                rate_advice=layout.rate_advice,
            )
    return None


def _columns_fit(layout: FileLayout, head: Head, rows: Floats) -> bool:
    """Whether a table without a header has this many columns, and each behaves as its name says."""
    width = max(head.numeric) + 1
    if not (layout.columns and 0 <= len(layout.columns) - width <= layout.optional):
        return False
    for column, name in enumerate(layout.columns[:width]):
        values = rows[:, column]
        if (column in head.numeric) == (name in layout.empty):
            return False
        if is_unix_time(values) != ("time" in name.lower()):
            return False
        if name in layout.flags and np.isin(values, (0, 1)).mean() <= 0.9:
            return False
        if guess_kind(name) == ChannelKind.COUNTER and 2 * (np.diff(values) == 1).sum() < len(values):
            return False
    return True


def _openbci(head: Head, rows: Floats) -> TableLayout | None:
    titles = "\n".join(head.titles)
    if "%openbci" not in titles.lower():
        return None
    names = list(head.names)
    if not names:
        # Before version 5: the index, the EEG, three of acceleration, and perhaps the time in two forms.
        stated = re.search(r"number of channels\W*(\d{1,3})", titles, re.IGNORECASE)
        fitting = (count for count in (16, 8, 4) if count + 4 <= head.width or count + 1 == head.width)
        count = int(stated[1]) if stated else next(fitting, head.width - 1)
        names = ["Sample Index", *[f"EEG {number + 1}" for number in range(count)]][: head.width]
        others = iter(_ACCELERATION)
        names += [
            "Timestamp" if is_unix_time(rows[:, at]) or at not in head.numeric else next(others, "Other")
            for at in range(len(names), head.width)
        ]
    elif [name.lower() for name in names[-3:-1]] == ["timestamp", "other"]:
        names[-2] = "Marker"
    board = re.search(r"board\W*(?:openbci_gui\$)?(.*)", titles, re.IGNORECASE)
    hint = board[1] if board else "OpenBCI"
    return TableLayout(names, unit="uV", hint=hint, has_sensors="synthetic" not in hint.lower())


def _opensignals(head: Head) -> TableLayout | None:
    """Read the JSON in which OpenSignals describes the columns of BITalino and biosignalsplux devices."""
    if not any("opensignals text file format" in title.lower() for title in head.titles):
        return None
    try:
        description = next(title[title.index("{") :] for title in head.titles if "{" in title)
        devices = json.JSONDecoder().raw_decode(description)[0].values()
        return _opensignals_layout(
            sorted(devices, key=lambda device: device.get("position", 0)), max(head.numeric) + 1
        )
    except (
        StopIteration,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ):
        raise InputError(
            "its OpenSignals header does not describe its columns.\nExport it from OpenSignals again."
        ) from None


def _opensignals_layout(devices: Sequence[Mapping[str, Any]], width: int) -> TableLayout:
    names: list[str] = []
    eeg: dict[int, float | None] = {}  # With the microvolts for each count, if the sensor is known.
    raw: dict[int, float | None] = {}
    factors, units = {}, {}
    is_converted = any(device.get("convertedValues") for device in devices)
    for device in devices:
        labels = device.get("label") or [f"A{number}" for number in device["channels"]]
        # Other programs write a header without the resolutions, which the beats of a heart do not need.
        is_heart = all(re.search("ECG|PPG|BVP", sensor) for sensor in device["sensor"])
        resolutions = device.get("resolution", [10] * len(labels)) if is_heart else device["resolution"]
        supply_uv = _BITALINO_UV if "bitalino" in device.get("device", "") else _BIOSIGNALSPLUX_UV
        # The digital lines come first, and only some versions list their resolutions.
        digital = len(device.get("column", range(width))) - len(labels)
        names += ["Other" if names else "Sample Index", *["Digital"] * (digital - 1)]
        for label, sensor, bits in zip(labels, device["sensor"], resolutions[-len(labels) :], strict=False):
            count_uv, name = supply_uv / 2 ** min(int(bits), 32), str(label)
            if "EEG" in sensor.upper():
                eeg[len(names)] = count_uv / _PLUX_EEG_GAIN
            elif "ECG" in sensor.upper():
                factors[len(names)], name = 1.0 if is_converted else count_uv / _PLUX_ECG_GAIN, "ECG"
                units[len(names)] = "uV" if not is_converted else "mV"
            elif sensor.upper() in ("EDA", "EDABITREV"):
                factors[len(names)] = 1.0 if is_converted else count_uv / supply_uv * _PLUX_SKIN_RANGE_US
                units[len(names)], name = "uS", "EDA"
            elif sensor.upper().startswith(("RAW", "CUSTOM")):
                raw[len(names)] = None
            else:
                name = "PPG" if re.search("BVP|PPG|^HR$|PULSE", sensor, re.IGNORECASE) else f"Other {label}"
            names.append(name)
    if len(names) > width:
        raise ValueError("more names than columns")
    # Channels of a lower resolution would need another scale, and are too coarse for EEG.
    scale_uv = next(iter((eeg or raw).values()), None)
    usable = [column for column, count_uv in (eeg or raw).items() if count_uv == scale_uv]
    for column in {*eeg, *raw}.difference(usable):
        names[column] = f"Other {names[column]}"
    profile = load_profile("bitalino")
    is_bitalino = math.isclose(scale_uv or 0, profile.scale_uv or 0, rel_tol=1e-3) and not is_converted
    return TableLayout(
        names,
        profile if is_bitalino else Profile(),
        rate_hz=float(devices[0]["sampling rate"]),
        unit="uV" if is_converted else "counts",
        scale_uv=scale_uv,
        factors=factors,
        units=units,
        eeg_columns=usable,
        started=moment_in(f"{devices[0].get('date')} {devices[0].get('time')}"),
        has_eeg=bool(eeg) or not {"ECG", "EDA", "PPG"}.intersection(names),
    )


def _enobio(head: Head, rows: Floats, path: File) -> TableLayout | None:
    """Recognise an Enobio .easy file, and read the details from its .info file if there is one.

    Its columns are the EEG, perhaps the acceleration, a marker and the time.
    """
    width, beside = max(head.numeric) + 1, path.with_suffix(".info")
    info = ""
    if not head.names and beside.is_file():
        with beside.open("rb") as file:
            info = file.read(_MAX_INFO_BYTES).decode(errors="replace").replace("\r", "\n")
    if head.names or not ("EEG sampling rate" in info or path.suffix.lower() == ".easy"):
        return None

    def stated(key: str, value: str) -> str | None:
        found = re.search(rf"{key}:[ \t]*({value})", info)
        return found[1] if found else None

    montage = re.findall(r"^[ \t]*Channel \d+:[ \t]*(.*?)\s*$", info, re.MULTILINE)
    fitting = (count for count in _ENOBIO_CHANNELS if width - count in (2, 3, 5, 6))
    count = len(montage) or int(stated("Number of EEG channels", r"\d{1,3}") or next(fitting, 0))
    if not 0 < count <= width - 2 or not is_unix_time(rows[:, width - 1]):
        raise InputError(
            f"its {width} columns are not those of an Enobio file with {count or '8, 20 or 32'} channels.\n"
            f"Keep it beside its own {beside.name}."
        )
    names = [label or f"EEG {number}" for number, label in enumerate(montage or [""] * count, 1)]
    between = width - 2 - count
    others = [*(_ACCELERATION if between >= 3 else ()), *["Other"] * between][:between]
    absent = f"There is no {beside.name} beside it, so it is read as Enobio's usual {count} channels in nV."
    return TableLayout(
        [*names, *others, "Marker", "Timestamp"],
        load_profile("enobio"),
        rate_hz=float(stated("EEG sampling rate", r"\d{1,6}") or 0) or None,
        unit=stated("EEG units", r"\S+") or "nV",
        eeg_columns=[column for column, name in enumerate(names) if guess_kind(name) == ChannelKind.EEG],
        notices=[f"The electrodes, the rate and the unit come from {beside.name}." if info else absent],
    )


def _brainflow(head: Head, rows: Floats, rate_hz: float | None) -> TableLayout | None:
    """Recognise a BrainFlow file by its columns. If several boards fit, the rate decides."""
    width = max(head.numeric) + 1
    clock = next((column for column in range(width)[:0:-1][:2] if is_unix_time(rows[:, column])), None)
    if head.names or clock is None or not (rate_hz := rate_hz or rows_per_second(rows[:, clock])):
        return None
    boards = [board for board in all_boards() if _board_fits(board, rows[:, :width], clock, rate_hz)]
    if not boards:
        return None
    nearest_hz = min(map(_board_rate_hz, boards), key=lambda board_hz: abs(math.log(board_hz / rate_hz)))
    boards = [board for board in boards if _board_rate_hz(board) == nearest_hz]
    widest = max(boards, key=lambda board: len(board.layout["eeg_channels"]))
    electrodes = {board.layout.get("eeg_names", "") for board in boards}
    is_labelled = len(electrodes) == 1 and not electrodes.pop().startswith(_DEFAULT_NAMES)

    names = ["Other"] * widest.layout["num_rows"]
    columns, raw = board_rows(widest)
    for number, (column, label, kind) in enumerate(zip(columns, raw.labels, raw.types, strict=True)):
        names[column] = label if kind != ChannelKind.EEG or (label and is_labelled) else f"EEG {number + 1}"
    names[clock] = "Timestamp"
    is_one_maker = len({board.name.split("_")[0] for board in boards}) == 1
    return TableLayout(
        names[:width],
        rate_hz=nearest_hz,
        unit="uV",
        hint=raw.hint if is_one_maker else "",
        default_labels=is_labelled,
        has_sensors=raw.has_sensors and is_one_maker,
        notices=[
            f"There is no header: by its {width} columns and its timestamps, it is taken for a BrainFlow "
            f"file of the board {' or '.join(board.name for board in boards)}, at {nearest_hz:g} Hz."
        ],
    )


def _board_rate_hz(board: Board) -> float:
    return float(board.layout["sampling_rate"])


def _board_fits(board: Board, rows: Floats, clock: int, rate_hz: float) -> bool:
    layout, width = board.layout, rows.shape[1]
    if not board.has_eeg or layout["timestamp_channel"] != clock:
        return False
    counts = rows[:, layout["package_num_channel"]]
    return (
        (layout["num_rows"] == width or layout["num_rows"] - 1 == width >= _LEAST_WIDTH_WITHOUT_MARKER)
        and _LEAST_RATE_SHARE < rate_hz / _board_rate_hz(board) < _MOST_RATE_SHARE
        and not (counts[np.isfinite(counts)] % 1).any()
    )
