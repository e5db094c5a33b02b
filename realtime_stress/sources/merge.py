"""Merges events from elsewhere, such as a marker stream or a separate heart sensor, into a source's own."""

import logging
import time
from collections.abc import Collection, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Protocol

from realtime_stress.formats.beside import PlacedSensors, place_files, without_samples_of, without_sensors
from realtime_stress.formats.sensor_file import SensorFile
from realtime_stress.formats.tracks import TrackPlacer
from realtime_stress.ingest.sensors.arrivals import SensorQueue
from realtime_stress.sources.player import Player
from realtime_stress.sources.sensors import SensorDevice, battery_of
from realtime_stress.stream import Event, Recording, SensorKind, Source, StreamInfo, notice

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


class LiveSensor:
    """A SideInput from a separate device, of whose sensors only those of some kinds are used."""

    def __init__(self, device: SensorDevice, title: str, kinds: Collection[SensorKind]) -> None:
        """`title` says what the device is for, such as `heart sensor`."""
        self.title = title
        self._device = device
        self._unused = set(SensorKind) - set(kinds)
        self._queue = SensorQueue()
        self._has_failed = False

    @property
    def battery(self) -> float | None:
        return battery_of(self._device)

    def attach(self, info: StreamInfo) -> StreamInfo:
        used = (sensor for sensor in self._device.sensors if sensor.kind not in self._unused)
        return replace(info, sensors=(*info.sensors, *used))

    def merge(self, events: list[Event]) -> list[Event]:
        if self._has_failed:
            return events
        try:
            arrived = list(without_samples_of(self._device.poll(), self._unused))
            return self._queue.merge(events, arrived, time.perf_counter())
        except Exception as error:
            log.exception("The %s failed.", self.title)
            self._has_failed = True
            return [*events, notice("sensor_failed", f"The {self.title} failed ({error}). The rest goes on.")]

    def close(self) -> None:
        self._device.close()


class RecordedSensors:
    """A SideInput that plays heart and skin files in step with a live source, in place of its own sensors."""

    def __init__(self, files: Sequence[SensorFile], offset_s: float | None) -> None:
        self._files, self._offset_s = files, offset_s

    def attach(self, info: StreamInfo) -> StreamInfo:
        # A file's clock says nothing about a run that happens now.
        files = [replace(file, started=None, clock_s=None) for file in self._files]
        self._placed: PlacedSensors = place_files(info, files, self._offset_s)
        self._placer = TrackPlacer(self._placed.tracks, info.rate_hz)
        return self._placed.added_to(info)

    def merge(self, events: list[Event]) -> list[Event]:
        others = without_samples_of(events, self._placed.replaced)
        return [placed for event in others for placed in self._placer.place(event)]

    def close(self) -> None:
        """Do nothing, because the files were read whole and are already closed."""


class WithoutOwnSensors:
    """A SideInput that removes a source's own sensors of some kinds, so that nothing falls back on them."""

    def __init__(self, kinds: Collection[SensorKind]) -> None:
        self._kinds = kinds

    def attach(self, info: StreamInfo) -> StreamInfo:
        return without_sensors(info, self._kinds)

    def merge(self, events: list[Event]) -> list[Event]:
        return list(without_samples_of(events, self._kinds))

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
        return self._source.silent_s

    @property
    def doubt(self) -> str:
        return self._source.doubt

    def confirm_sender(self) -> None:
        self._source.confirm_sender()

    @property
    def battery(self) -> float | None:
        return self._source.battery

    @property
    def sensor_batteries(self) -> dict[str, float]:
        return _batteries(self._inputs)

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

    @property
    def sensor_batteries(self) -> dict[str, float]:
        return _batteries(self._inputs)

    def read(self, timeout_s: float) -> list[Event] | None:
        return _merged(super().read(timeout_s), self._inputs)

    def close(self) -> None:
        with _closing(self._inputs):
            super().close()


def _batteries(inputs: Sequence[SideInput]) -> dict[str, float]:
    devices = (each for each in inputs if isinstance(each, LiveSensor))
    return {device.title: share for device in devices if (share := device.battery) is not None}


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
