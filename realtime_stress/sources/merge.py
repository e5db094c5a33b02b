"""Merges events from elsewhere, such as a marker stream or a separate heart sensor, into a source's own."""

import logging
import math
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Protocol

from realtime_stress.ingest.sensors.arrivals import SensorQueue, split_for_sensors
from realtime_stress.sources.lsl.source import LslSource
from realtime_stress.sources.player import Player
from realtime_stress.stream import (
    HEART_SENSORS,
    Chunk,
    Event,
    Marker,
    MarkerKind,
    Recording,
    Sensor,
    SensorChunk,
    Source,
    StreamInfo,
)

log = logging.getLogger(__name__)


class SideInput(Protocol):
    """Something that adds to, or replaces, part of a source's events."""

    def attach(self, info: StreamInfo) -> StreamInfo:
        """Prepare for this source, and return its description with this input's changes applied."""
        ...

    def merge(self, events: list[Event]) -> list[Event]:
        """Return the source's latest events with this input's among them. It must not wait."""
        ...

    def close(self) -> None: ...


class HeartDevice(Protocol):
    """A live heart sensor, which connects and reconnects by itself."""

    @property
    def sensors(self) -> tuple[Sensor, ...]: ...
    def poll(self) -> Sequence[Event]: ...
    def close(self) -> None: ...


class HeartTrack(Protocol):
    """A heart signal from a file."""

    @property
    def sensor(self) -> Sensor: ...
    def between(self, start_s: float, end_s: float) -> SensorChunk | None: ...


class LiveHeart:
    """A SideInput from a separate heart sensor."""

    def __init__(self, device: HeartDevice) -> None:
        self._device = device
        self._queue = SensorQueue()
        self._has_failed = False

    def attach(self, info: StreamInfo) -> StreamInfo:
        return replace(info, sensors=(*info.sensors, *self._device.sensors))

    def merge(self, events: list[Event]) -> list[Event]:
        if self._has_failed:
            return events
        try:
            return self._queue.merge(events, self._device.poll(), time.monotonic())
        except Exception as error:
            log.exception("The heart sensor failed.")
            self._has_failed = True
            return [
                *events,
                Marker(MarkerKind.NOTICE, f"The heart sensor failed ({error}). The EEG goes on."),
            ]

    def close(self) -> None:
        self._device.close()


class RecordedHeart:
    """A SideInput that plays a heart file in step with the EEG, from the first sample of each."""

    def __init__(self, track: HeartTrack) -> None:
        self._track = track
        self._rate_hz = math.nan
        self._samples = 0
        self._played_s = 0.0

    def attach(self, info: StreamInfo) -> StreamInfo:
        self._rate_hz = info.rate_hz
        return replace(info, sensors=(*info.sensors, self._track.sensor))

    def merge(self, events: list[Event]) -> list[Event]:
        merged: list[Event] = []
        for event in events:
            merged += self._beside(event) if isinstance(event, Chunk) else [event]
        return merged

    def close(self) -> None:
        """Do nothing, because the file was read whole and is already closed."""

    def _beside(self, chunk: Chunk) -> list[Event]:
        events: list[Event] = []
        for part, is_due in split_for_sensors(chunk, self._samples, self._rate_hz):
            events.append(part)
            self._samples += part.length
            if is_due:
                start_s, self._played_s = self._played_s, self._samples / self._rate_hz
                events += filter(None, [self._track.between(start_s, self._played_s)])
        return events


class WithoutOwnHeart:
    """A SideInput that removes a source's heart sensors, so that nothing falls back on them."""

    def attach(self, info: StreamInfo) -> StreamInfo:
        return replace(info, sensors=tuple(each for each in info.sensors if each.kind not in HEART_SENSORS))

    def merge(self, events: list[Event]) -> list[Event]:
        return [e for e in events if not (isinstance(e, SensorChunk) and e.sensor.kind in HEART_SENSORS)]

    def close(self) -> None:
        """Do nothing, because this input holds nothing open."""


class MergedSource(Source):
    """A headset with side inputs."""

    def __init__(self, source: Source, inputs: Sequence[SideInput]) -> None:
        self.info = _attach_all(source.info, inputs)
        self._source = source
        self._inputs = inputs

    @property
    def silent_s(self) -> float:
        return getattr(self._source, "silent_s", 0.0)

    @property
    def doubt(self) -> str:
        return getattr(self._source, "doubt", "")

    def confirm_sender(self) -> None:
        if isinstance(self._source, LslSource):
            self._source.confirm_sender()

    @property
    def battery(self) -> float | None:
        return getattr(self._source, "battery", None)

    def reconnect(self) -> bool:
        return self._source.reconnect()

    def read(self, timeout_s: float) -> list[Event] | None:
        return _merged(self._source.read(timeout_s), self._inputs)

    def close(self) -> None:
        with _closing(self._inputs):
            self._source.close()


class MergedPlayer(Player):
    """A recording with side inputs. It is still a Player, so it can be paused and sped up."""

    def __init__(self, recording: Recording, speed: float, inputs: Sequence[SideInput]) -> None:
        super().__init__(recording, speed)
        self.info = _attach_all(self.info, inputs)
        self._inputs = inputs

    def read(self, timeout_s: float) -> list[Event] | None:
        return _merged(super().read(timeout_s), self._inputs)

    def close(self) -> None:
        with _closing(self._inputs):
            super().close()


def _attach_all(info: StreamInfo, inputs: Sequence[SideInput]) -> StreamInfo:
    for side_input in inputs:
        info = side_input.attach(info)
    return info


def _merged(events: list[Event] | None, inputs: Sequence[SideInput]) -> list[Event] | None:
    if events is None:
        return None
    for side_input in inputs:
        events = side_input.merge(events)
    return events


def _closing(inputs: Sequence[SideInput]) -> ExitStack:
    """Return a context that closes every input on leaving, even if closing another one fails."""
    stack = ExitStack()
    for side_input in inputs:
        stack.callback(side_input.close)
    return stack
