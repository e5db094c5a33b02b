"""Reads a separate heart sensor's file (ECG, optical pulse or RR intervals), and aligns it with the EEG."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.formats import detection
from realtime_stress.formats.text.time_column import (
    is_unix_time,
)
from realtime_stress.formats.tracks import SensorTrack, merge_tracks
from realtime_stress.montage import ChannelKind
from realtime_stress.settings import SourceOptions
from realtime_stress.stream import HEART_SENSORS, Event, Recording, SensorChunk, SensorKind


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
    found = detection.read_heart_file(path, SourceOptions())
    is_unix = found.started and found.started.tzinfo
    return found.tracks[0].shifted(
        found.started.timestamp() if found.started and is_unix else found.clock_s or 0
    )
