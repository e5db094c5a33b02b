"""Reads a separate heart sensor's file (ECG, optical pulse or RR intervals), and aligns it with the EEG."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.formats import detection, mne_formats, timing
from realtime_stress.formats.archives import File
from realtime_stress.formats.edf.reader import read_edf, read_header
from realtime_stress.formats.recording import Contents, naming
from realtime_stress.formats.text.head import Head
from realtime_stress.formats.text.layouts import stated_rate
from realtime_stress.formats.text.table import open_table
from realtime_stress.formats.text.time_column import (
    TIME_NAME,
    UNITS_S,
    TimesOfDay,
    advances,
    is_unix_time,
    stated_unit_s,
)
from realtime_stress.formats.tracks import SensorTrack, merge_tracks
from realtime_stress.formats.xdf.reader import XdfIndex
from realtime_stress.ingest.units import microvolts_in
from realtime_stress.montage import ChannelKind
from realtime_stress.settings import SourceOptions
from realtime_stress.stream import HEART_SENSORS, Event, Floats, Recording, Sensor, SensorChunk, SensorKind

SENSOR_NAME = "heart file"

# The most exact kind of signal comes first.
_NAMES = {
    SensorKind.ECG: re.compile(r"e[ck]g", re.IGNORECASE),
    SensorKind.RR: re.compile(r"(?<![a-z])(r-?ri?|ibi|nni?|ppi?)(?![a-z])|interval", re.IGNORECASE),
    SensorKind.PPG: re.compile(r"ppg|bvp|pleth|optic|pulse|^(ir|infrared|red|green)$", re.IGNORECASE),
}
_NOT_A_SIGNAL = re.compile(r"bpm|rate|quality|error|status|count", re.IGNORECASE)
_UNIT = re.compile(r"[\s(\[_]([unmµμ]?V)[)\]]?$")
_RR_RANGE_S = (0.25, 2.5)
_RATE_RANGE_HZ = (15.0, 10_000.0)
_ECG_RANGE_UV = (30.0, 30_000.0)
_NAME_THE_COLUMN = "Give it a header that calls the column ECG, PPG or RR."


def is_heart_file(source: str) -> bool:
    """Whether the value of --heart names a file, and not a live sensor."""
    return source.partition(":")[0].lower() not in ("lsl", "ble")


def read_heart_file(path: Path) -> SensorTrack:
    """Read a heart file whole, with its stamps in seconds from its start. Raises InputError."""
    track = _read(path)
    return track.shifted(-_start_s(track))


def with_heart_file(recording: Recording, path: Path) -> Recording:
    """Replace a recording's own heart signals by those of a file.

    If the times of the two files overlap, they are taken to share a clock. If not, they start together.
    """
    track = _read(path)
    started = getattr(recording, "started", None)
    eeg_start_s = started.timestamp() if started else getattr(recording, "first_stamp", 0.0)
    eeg_s = recording.info.duration_s or math.inf
    start_s, end_s = _start_s(track) - eeg_start_s, track.stamps.item(-1) - eeg_start_s
    if start_s < eeg_s and end_s > 0 and _start_s(track):
        side = "after" if start_s >= 0 else "before"
        how = f"By their timestamps, it begins {abs(start_s):.1f} s {side} the EEG"
    elif is_unix_time(track.stamps) and is_unix_time(np.array([eeg_start_s])):
        raise InputError(
            f"{path} was recorded {abs(start_s) / 60:.0f} minutes {'after' if start_s > 0 else 'before'} the "
            "EEG, and the two do not overlap.\nCheck that it is the right file. If its clock was wrong, make "
            "its times start at 0."
        )
    else:
        how, eeg_start_s = "It is taken to begin with the EEG", _start_s(track)
    track = track.shifted(-eeg_start_s)
    early = f", and it ends at {track.stamps[-1]:.0f} s" if track.stamps[-1] < eeg_s - 5 else ""
    return _WithHeartTrack(
        recording, track, f"The heart is the {track.sensor.kind} in {path.name}. {how}{early}."
    )


class _WithHeartTrack:
    """A Recording with one heart sensor in place of its own. Other attributes are the original's."""

    def __init__(self, recording: Recording, track: SensorTrack, notice: str) -> None:
        self._recording, self._track = recording, track
        info = recording.info
        self.info = replace(
            info,
            channels=tuple(
                replace(c, kind=ChannelKind.OTHER) if c.kind == ChannelKind.ECG else c for c in info.channels
            ),
            sensors=(*(sensor for sensor in info.sensors if sensor.kind not in HEART_SENSORS), track.sensor),
            notices=(*info.notices, notice),
        )

    def events(self) -> Iterator[Event]:
        others = (
            event
            for event in self._recording.events()
            if not (isinstance(event, SensorChunk) and event.sensor.kind in HEART_SENSORS)
        )
        return merge_tracks(others, [self._track], self.info.rate_hz)

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_recording"), name)


def _start_s(track: SensorTrack) -> float:
    """Return when the signal begins. An RR interval is stamped at its end, so its length is subtracted."""
    first_s = np.nan_to_num(track.values.item(0)) if track.sensor.kind == SensorKind.RR else 0.0
    return float(track.stamps.item(0) - first_s)


def _read(path: Path) -> SensorTrack:
    with naming(path):
        detection.check_is_file(path)
        file = detection.unpacked(detection.main_file(path))
        start = detection.first_bytes(file)
        if detection.is_xdf(file, start):
            track = _from_xdf(file)
        elif detection.is_edf(file, start):
            with file.open("rb") as opened:
                labels = [signal.label for signal in read_header(opened).signals]
            track = _from_channels(read_edf(file, SourceOptions(), labels[_find_columns(labels)[1][0]]))
        elif isinstance(file, Path) and file.suffix.lower() in mne_formats.FORMATS:
            track = _from_channels(mne_formats.read_through_mne(file, SourceOptions()))
        else:
            track = _from_table(file)
        if not np.isfinite(track.values).any():
            raise InputError("it holds no samples of the heart.\nCheck that the recording was saved.")
        return replace(track, sensor=replace(track.sensor, name=SENSOR_NAME))


def _find_columns(names: Sequence[str]) -> tuple[SensorKind, list[int]]:
    for kind, pattern in _NAMES.items():
        columns = [
            column
            for column, name in enumerate(names)
            if pattern.search(name) and not (_NOT_A_SIGNAL.search(name) or TIME_NAME.fullmatch(name.lower()))
        ]
        if columns:
            return kind, columns if kind == SensorKind.PPG else columns[:1]
    listed = ", ".join(name[:40] for name in names[:16])
    raise InputError(
        f"it holds no ECG, pulse wave or RR intervals, only: {listed}.\n"
        "Call the right column ECG, PPG or RR. A heart rate in beats a minute is not enough."
    )


def _from_xdf(file: File) -> SensorTrack:
    index = XdfIndex(file)
    tracks = [track for stream in index.streams for track in index.tracks(stream, on_head=False)]
    for kind in _NAMES:
        found = [track for track in tracks if track.sensor.kind == kind]
        if len(found) > 1:
            raise InputError(
                f"it holds {len(found)} {kind} streams, which may be different people's.\n"
                "If the EEG is in this file too, name its heart stream with --stream EEG,HEART."
            )
        if found:
            return found[0]
    raise InputError("it holds no stream of ECG, pulse or RR intervals.\nCheck that it is the right file.")


def _from_channels(contents: Contents) -> SensorTrack:
    raw = contents.metadata
    names = [
        f"{label} {kind}"
        for label, kind in zip(raw.labels, [*raw.types, *[""] * len(raw.labels)], strict=False)
    ]
    kind, columns = _find_columns([name.strip() for name in names])
    if kind == SensorKind.RR:
        raise InputError(
            "its RR intervals are a sampled channel, which hides the beats.\nExport them as a table."
        )
    blocks = [
        (block.values[:, columns], block.stamps) for block in contents.blocks() if block.stamps is not None
    ]
    values = np.concatenate([np.empty((0, len(columns))), *(values for values, _ in blocks)])
    stamps = np.concatenate([np.empty(0), *(stamps for _, stamps in blocks)])
    labels = [raw.labels[column] for column in columns]
    return _waveform(kind, labels, raw.units[columns[0]], values, stamps, raw.rate_hz or 0.0)


def _from_table(file: File) -> SensorTrack:
    head, sample_blocks, _ = open_table(file)
    lines = [line for block in sample_blocks() for line in block]
    if len(lines) < 3:
        raise InputError("it holds no samples of the heart.\nCheck that the recording was saved.")
    rate_hz = stated_rate(head, head.dialect.split(lines[0]))
    names, start_s = list(head.names), 0.0
    if not names:
        names, lines, start_s, rate_hz = _without_header(file, head, lines, rate_hz)
    kind, columns = _find_columns(names)
    values = head.dialect.numbers(lines, columns)
    stamps = _times(head, names, lines, kind)
    if kind == SensorKind.RR:
        return _intervals(values[:, 0], stamps, start_s)
    if stamps is None and not rate_hz:
        raise InputError(
            f"its {kind} has no times and no rate.\n"
            "Add a column called time, or a first line such as: Sampling rate: 130 Hz"
        )
    stamps = np.arange(len(values)) / (rate_hz or 1) if stamps is None else stamps
    unit = found[1] if (found := _UNIT.search(names[columns[0]])) else ""
    return _waveform(
        kind, [names[column] for column in columns], unit, values, stamps + start_s, rate_hz or 0.0
    )


def _without_header(
    file: File, head: Head, lines: list[str], rate_hz: float | None
) -> tuple[list[str], list[str], float, float | None]:
    """Return names for the columns, the lines of samples, the start time and the rate.

    The file's name may say what it holds. Empatica's files begin with the start time, then perhaps the rate.
    """
    first = head.dialect.numbers(lines[:2], [0])[:, 0]
    start_s = 0.0
    if head.titles and (found := re.fullmatch(r"(\d{10}(?:\.\d*)?), ?IBI", head.titles[-1].strip())):
        return ["time (s)", "IBI"], lines, float(found[1]), None
    if is_unix_time(first[:1]) and 0 < first[1] < _RATE_RANGE_HZ[1]:
        start_s, rate_hz, lines = first.item(0), first.item(1), lines[2:]
    column = max(head.numeric)
    named = next((kind.value for kind, pattern in _NAMES.items() if pattern.search(file.stem)), None)
    if column > 1 or not (named or _look_like_intervals(head.dialect.numbers(lines, [column])[:, 0])):
        raise InputError(f"nothing says what its numbers are.\n{_NAME_THE_COLUMN}")
    return ["time", named or "RR"][1 - column :], lines, start_s, rate_hz


def _look_like_intervals(values: Floats) -> bool:
    """Whether these are RR intervals. A pulse wave can have similar values, but changes more smoothly."""
    seconds = _in_seconds(values)
    seconds = seconds[(seconds > _RR_RANGE_S[0]) & (seconds < _RR_RANGE_S[1])]
    if len(seconds) < max(3, 0.9 * len(values)):
        return False
    return bool(seconds.std() < 0.3 * seconds.mean() and np.diff(seconds).std() >= 0.2 * seconds.std())


def _in_seconds(intervals: Floats) -> Floats:
    usable = np.isfinite(intervals) & (intervals > 0)
    is_ms = usable.any() and np.median(intervals[usable]) > 30
    return np.where(usable, intervals / (1000 if is_ms else 1), np.nan)


def _times(head: Head, names: Sequence[str], lines: Sequence[str], kind: SensorKind) -> Floats | None:
    """Read the first column of times as seconds. Times of day are preferred, as the EEG may have them."""
    columns = [column for column, name in enumerate(names) if TIME_NAME.fullmatch(name.lower())]
    slowest_hz, fastest_hz = (0.02, 10.0) if kind == SensorKind.RR else _RATE_RANGE_HZ
    for column in sorted(columns, key=lambda column: column in head.numeric):
        if column in head.numeric:
            times = head.dialect.numbers(lines, [column])[:, 0]
            times = np.where(np.abs(times) < 1e20, times, np.nan)
            units_s = [unit_s] if (unit_s := stated_unit_s(names[column])) else list(UNITS_S.values())
        else:
            times, units_s = TimesOfDay().seconds(head.dialect.texts(lines, column)), [1.0]
        if advances(times):
            per_unit = len(times) / (np.nanmax(times) - np.nanmin(times))
            if unit_s := next((s for s in units_s if slowest_hz <= per_unit / s <= fastest_hz), None):
                return times * unit_s
            if kind != SensorKind.RR and 0.2 < per_unit < slowest_hz:
                raise InputError(
                    f"it has {per_unit:.2g} rows a second, which is too few to show the beats.\n"
                    "Give the ECG, the pulse wave or the RR intervals, and not the heart rate."
                )
    return None


def _intervals(intervals: Floats, stamps: Floats | None, start_s: float) -> SensorTrack:
    seconds = _in_seconds(intervals)
    if stamps is not None:
        # A log with a row a second leaves the cell empty where no beat fell.
        seconds, stamps = seconds[~np.isnan(intervals)], stamps[~np.isnan(intervals)]
    if not np.isfinite(seconds).any() or not _RR_RANGE_S[0] < np.nanmedian(seconds) < _RR_RANGE_S[1]:
        raise InputError("its RR intervals are not those of a heart.\nGive them in seconds or milliseconds.")
    stamps = np.nancumsum(seconds.clip(max=1e6)) if stamps is None else stamps
    sensor = Sensor(SensorKind.RR, SENSOR_NAME, 0.0, ("RR",), on_head=False)
    return SensorTrack.of(sensor, seconds[:, None], stamps + start_s)


def _waveform(
    kind: SensorKind, labels: Sequence[str], unit: str, values: Floats, stamps: Floats, rate_hz: float
) -> SensorTrack:
    rate_hz = rate_hz or timing.measured_rate(stamps)
    if rate_hz and rate_hz < _RATE_RANGE_HZ[0]:
        raise InputError(
            f"its {kind} has {rate_hz:g} samples a second, which is too few to show the beats.\n"
            "Give the ECG, the pulse wave or the RR intervals, and not the heart rate."
        )
    values = np.where(np.abs(values) < 1e30, values, np.nan)
    if kind == SensorKind.ECG and np.isfinite(values).any():
        low, high = np.nanpercentile(values, (0.5, 99.5))
        fitting = (
            size for size in (1.0, 1e3, 1e6) if _ECG_RANGE_UV[0] <= (high - low) * size <= _ECG_RANGE_UV[1]
        )
        values = values * (microvolts_in(unit) or next(fitting, 1.0))
    return SensorTrack.of(Sensor(kind, SENSOR_NAME, rate_hz, tuple(labels), on_head=False), values, stamps)
