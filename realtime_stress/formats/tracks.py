"""Sensors that a file stores apart from the EEG, and how their samples are placed among its chunks."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from realtime_stress.ingest.sensors.arrivals import split_for_sensors
from realtime_stress.ingest.sensors.kinds import SensorDecoder
from realtime_stress.stream import Chunk, Event, Floats, Sensor, SensorChunk, SensorKind

ARRIVAL_LABEL = "Motion arrived"
"""In our exports, this channel is 1 in each row after which the accelerometer's samples were delivered."""
_LONGEST_INTERVAL_S = 3.0
# After a longer gap in the EEG, no reading looks back to the samples from the start of the gap.
_LONGEST_BACKLOG_S = 600.0


@dataclass(frozen=True)
class SensorTrack:
    """All the samples of one sensor."""

    sensor: Sensor
    values: Floats
    """Shape (samples, the sensor's labels)."""
    stamps: Floats
    """In seconds. They never go back."""

    @classmethod
    def of(cls, sensor: Sensor, values: Floats, stamps: Floats) -> "SensorTrack":
        """Make a track of samples whose stamps may be absent or out of order."""
        stamped = np.abs(stamps) < 1e15
        # The minimum of what follows is used, because one stamp far ahead must not hold up all later ones.
        return cls(sensor, values[stamped], np.minimum.accumulate(stamps[stamped][::-1])[::-1])

    @property
    def start_s(self) -> float:
        """When the signal begins. An RR interval is stamped at its end, so its length is subtracted."""
        first_s = np.nan_to_num(self.values.item(0)) if self.sensor.kind == SensorKind.RR else 0.0
        return float(self.stamps.item(0) - np.clip(first_s, 0, _LONGEST_INTERVAL_S))

    @property
    def end_s(self) -> float:
        return self.stamps.item(-1) + (1 / self.sensor.rate_hz if self.sensor.rate_hz else 0.0)

    def until(self, end_s: float) -> "SensorTrack":
        end = np.searchsorted(self.stamps, end_s)
        return replace(self, values=self.values[:end], stamps=self.stamps[:end])

    def between(self, start_s: float, end_s: float) -> SensorChunk | None:
        """Return the samples from `start_s` up to but not including `end_s`, if there are any."""
        start, end = np.searchsorted(self.stamps, (start_s, end_s))
        return (
            SensorChunk(self.sensor, self.values[start:end], self.stamps[start:end]) if end > start else None
        )

    def shifted(self, seconds: float) -> "SensorTrack":
        return replace(self, stamps=self.stamps + seconds)


def unix_date(stamp: float) -> datetime | None:
    """Return the date of a stamp that counts the seconds since 1970, or None if it is on another clock."""
    return datetime.fromtimestamp(stamp, UTC) if 1e9 < stamp < 4.1e9 else None


class TrackPlacer:
    """Inserts after each quarter second of EEG the samples of each track up to that time."""

    def __init__(self, tracks: Sequence[SensorTrack], rate_hz: float) -> None:
        self._tracks = tracks
        self._rate_hz = rate_hz
        self._samples = 0
        self._done_s = math.nan

    def place(self, event: Event, clock: Callable[[Chunk], Floats] | None = None) -> Iterator[Event]:
        """Yield the next event of the EEG, with the samples that are due within it.

        `clock` gives the time of a chunk's samples on the clock of the tracks, if that is not signal time.
        """
        if not (isinstance(event, Chunk) and len(event.values) and self._tracks):
            self._samples += event.length if isinstance(event, Chunk) else 0
            yield event
            return
        first = self._samples + event.missing
        times_s = clock(event) if clock else np.arange(first, first + len(event.values)) / self._rate_hz
        if math.isnan(self._done_s) or event.missing > _LONGEST_BACKLOG_S * self._rate_hz:
            self._done_s = times_s.item(0) - (0.0 if math.isnan(self._done_s) else _LONGEST_BACKLOG_S)
        taken = 0
        for piece, is_due in split_for_sensors(event, self._samples, self._rate_hz):
            self._samples, taken = self._samples + piece.length, taken + len(piece.values)
            yield piece
            end_s = times_s.item(taken - 1) + 1 / self._rate_hz
            if is_due and end_s > self._done_s:
                yield from filter(None, (track.between(self._done_s, end_s) for track in self._tracks))
                self._done_s = end_s


def merge_tracks(
    events: Iterable[Event],
    tracks: Sequence[SensorTrack],
    rate_hz: float,
    clock: Callable[[Chunk], Floats] | None = None,
) -> Iterator[Event]:
    """Yield a whole recording's events, with the tracks placed among them."""
    placer = TrackPlacer(tracks, rate_hz)
    for event in events:
        yield from placer.place(event, clock)


def deliver_at_arrivals(events: Iterable[Event], motion: SensorDecoder, column: int) -> Iterator[Event]:
    """Insert the accelerometer's samples after each row that `column` marks, as they first arrived."""
    waiting: list[SensorChunk] = []
    for event in events:
        if not isinstance(event, Chunk):
            yield event
            continue
        while event.length:
            marked = np.flatnonzero(event.values[:, column] > 0.5)
            part, event = event.split(event.missing + marked.item(0) + 1 if len(marked) else event.length)
            yield part
            waiting += filter(None, [motion.decode(part.values, part.stamps)])
            if len(marked) and waiting:
                values, stamps = zip(*((chunk.values, chunk.stamps) for chunk in waiting), strict=True)
                yield SensorChunk(motion.sensor, np.concatenate(values), np.concatenate(stamps))
                waiting = []
