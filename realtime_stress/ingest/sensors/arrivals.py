"""Places the samples of live sensors, which arrive by connections of their own, among the chunks of EEG."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from realtime_stress.stream import Chunk, Event, Sensor, SensorChunk

SENSOR_CHUNK_S = 0.25
"""The longest stretch of a sensor's samples that travels as one event."""

_LONGEST_HOLD_S = 1.0
_MOST_AHEAD_S = 600.0  # A sensor that is further ahead of the EEG is on another clock.


def split_for_sensors(chunk: Chunk, position: int, rate_hz: float) -> Iterator[tuple[Chunk, bool]]:
    """Split a chunk, which starts at sample number `position`, at every quarter second of signal time.

    Yields each part, and whether a sensor's samples are due after it. These places do not depend on how the
    stream was chunked, so neither do the readings. A gap is never split.
    """
    stride = int(SENSOR_CHUNK_S * rate_hz)
    while chunk.length:
        part, chunk = chunk.split(chunk.missing + stride - (position + chunk.missing) % stride)
        position += part.length
        yield part, position % stride == 0


class SensorQueue:
    """Merges sensors into the EEG where the two arrive by separate connections.

    After a backlog, or in a fast playback, a sensor's samples can arrive before the EEG of their time. They
    then wait for it, but only for a second.
    """

    def __init__(self) -> None:
        self._held: list[Event] = []
        self._held_since = math.inf
        self._eeg_stamp = math.nan

    def merge(
        self, events: list[Event], sensor_events: Sequence[Event], now: float, *, everything: bool = False
    ) -> list[Event]:
        for event in events:
            if isinstance(event, Chunk) and len(event.stamps):
                self._eeg_stamp = event.stamps.item(-1)
        if not (self._held or sensor_events):
            return events
        due, self._held = [*self._held, *sensor_events], []
        if not everything and now - self._held_since < _LONGEST_HOLD_S and self._is_ahead(due):
            pieces = list(timed_pieces(due))
            due = []
            for stamp, piece in pieces:
                can_go = not isinstance(piece, SensorChunk) or stamp <= self._eeg_stamp
                (due if can_go else self._held).append(piece)
        self._held_since = min(self._held_since, now) if self._held else math.inf
        return interleave_sensors(events, due)

    def _is_ahead(self, sensor_events: Sequence[Event]) -> bool:
        """Whether the sensors are clearly ahead of the EEG, as they are before any EEG has come."""
        stamps = (event.stamps.item(-1) for event in sensor_events if isinstance(event, SensorChunk))
        lead_s = max(stamps, default=-math.inf) - self._eeg_stamp
        return math.isnan(self._eeg_stamp) or 2 * SENSOR_CHUNK_S < lead_s < _MOST_AHEAD_S


def interleave_sensors(events: list[Event], sensor_events: Sequence[Event]) -> list[Event]:
    """Add the sensors' events to the EEG's that arrived at the same time.

    Normally they just follow. After a backlog, when the EEG covers a longer time, they are cut into pieces
    and placed by their stamps, so that the heart is not seen long before or after the EEG of its time.
    """
    if not sensor_events:
        return events
    chunks = [event for event in events if isinstance(event, Chunk) and len(event.stamps)]
    if not chunks or chunks[-1].stamps[-1] - chunks[0].stamps[0] <= 2 * SENSOR_CHUNK_S:
        return [*events, *sensor_events]
    # The latest comes first, so that `pop` gives the next. A sensor's pieces keep their order.
    waiting = sorted(timed_pieces(sensor_events), key=lambda timed: timed[0])[::-1]
    merged: list[Event] = []
    for event in events:
        while (
            isinstance(event, Chunk) and waiting and len(event.stamps) and waiting[-1][0] < event.stamps[-1]
        ):
            stamp, piece = waiting.pop()
            if earlier := int(np.searchsorted(event.stamps, stamp, side="right")):
                before, event = event.split(event.missing + earlier)
                merged.append(before)
            merged.append(piece)
        merged.append(event)
    return merged + [piece for _, piece in reversed(waiting)]


def timed_pieces(events: Sequence[Event]) -> Iterator[tuple[float, Event]]:
    """Cut sensor chunks into short pieces, and give each a time that never goes back for its sensor."""
    latest: dict[Sensor, float] = {}
    for event in events:
        if not isinstance(event, SensorChunk):
            yield np.inf, event
            continue
        before, first, last = latest.get(event.sensor, -math.inf), event.stamps.item(0), event.stamps.item(-1)
        if before <= first <= last <= first + 2 * SENSOR_CHUNK_S:  # The usual chunk is short enough already.
            latest[event.sensor] = last
            yield last, event
            continue
        times = np.fmax.accumulate(np.fmax(event.stamps, before))
        latest[event.sensor] = times[-1]
        with np.errstate(invalid="ignore", over="ignore"):
            cuts = np.flatnonzero(np.diff(times // SENSOR_CHUNK_S) > 0) + 1
        for start, end in zip([0, *cuts], [*cuts, len(times)], strict=True):
            yield times[end - 1], SensorChunk(event.sensor, event.values[start:end], event.stamps[start:end])
