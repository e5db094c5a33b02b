"""Sensors that a file stores apart from the EEG, and how their samples are placed among its chunks."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from realtime_stress.ingest.sensors.columns import SensorColumns
from realtime_stress.ingest.sensors.companions import split_for_sensors
from realtime_stress.stream import Chunk, Event, Floats, Sensor, SensorChunk

ARRIVAL_LABEL = "Motion arrived"
"""In our exports, this channel is 1 in each row after which the accelerometer's samples were delivered."""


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

    def between(self, start_s: float, end_s: float) -> SensorChunk | None:
        """Return the samples from `start_s` up to but not including `end_s`, if there are any."""
        start, end = np.searchsorted(self.stamps, (start_s, end_s))
        return (
            SensorChunk(self.sensor, self.values[start:end], self.stamps[start:end]) if end > start else None
        )

    def shifted(self, seconds: float) -> "SensorTrack":
        return replace(self, stamps=self.stamps + seconds)


def merge_tracks(
    events: Iterable[Event],
    tracks: Sequence[SensorTrack],
    rate_hz: float,
    clock: Callable[[Chunk], Floats] = lambda chunk: chunk.stamps,
) -> Iterator[Event]:
    """After each quarter second of EEG, insert the samples of each track up to that time.

    `clock` gives the time of a chunk's samples on the clock of the tracks.
    """
    if not tracks:
        yield from events
        return
    samples, done_s = 0, math.nan
    for event in events:
        if not (isinstance(event, Chunk) and len(event.values)):
            samples += event.length if isinstance(event, Chunk) else 0
            yield event
            continue
        times_s, taken = clock(event), 0
        done_s = times_s.item(0) if math.isnan(done_s) else done_s
        for piece, is_due in split_for_sensors(event, samples, rate_hz):
            samples, taken = samples + piece.length, taken + len(piece.values)
            yield piece
            end_s = times_s.item(taken - 1) + 1 / rate_hz
            if is_due and end_s > done_s:
                yield from filter(None, (track.between(done_s, end_s) for track in tracks))
                done_s = end_s


def deliver_at_arrivals(events: Iterable[Event], motion: SensorColumns, column: int) -> Iterator[Event]:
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
            waiting.append(motion.read(part))
            if len(marked):
                values, stamps = zip(*((chunk.values, chunk.stamps) for chunk in waiting), strict=True)
                if any(map(len, stamps)):
                    yield SensorChunk(motion.sensor, np.concatenate(values), np.concatenate(stamps))
                waiting = []
