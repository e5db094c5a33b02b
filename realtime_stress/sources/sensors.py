"""Makes a live source of a device that has sensors and no EEG, such as a chest strap."""

import math
import time
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from realtime_stress.formats.beside import NO_EEG
from realtime_stress.ingest.sensors.arrivals import timed_pieces
from realtime_stress.liblsl import lsl_clock
from realtime_stress.stream import (
    NO_EEG_RATE_HZ,
    Chunk,
    Event,
    Sensor,
    SensorChunk,
    SensorKind,
    Source,
    StreamInfo,
)

FIRST_SAMPLES_S = 3.0
"""How long the first samples are waited for while the source is opened."""

_POLL_S = 0.05
# A strap sends about once a second. After this long a silence, time is no longer counted, so that the run
# sees a lost connection.
_SILENCE_S = 4.0
_LONGEST_INTERVAL_S = 3.0
# Samples that reach further ahead of the clock than this come from a fast playback.
_PLAYBACK_LEAD_S = 1.0


class SensorDevice(Protocol):
    """A live device with sensors, which connects and reconnects by itself."""

    @property
    def sensors(self) -> tuple[Sensor, ...]: ...

    def poll(self) -> Sequence[Event]:
        """Return at once the samples and notices that have arrived since the last call."""
        ...

    def close(self) -> None: ...


def battery_of(device: SensorDevice) -> float | None:
    """Return a device's charge from 0 to 1. Only some kinds of device have a `battery`."""
    return getattr(device, "battery", None)


class SensorSource(Source):
    """A Source whose signal time follows this machine's clock, from the device's first sample on."""

    def __init__(self, name: str, device: SensorDevice, notices: Sequence[str] = ()) -> None:
        self.info = StreamInfo(name, NO_EEG_RATE_HZ, (), notices=(NO_EEG, *notices), sensors=device.sensors)
        self._device = device
        self._clock = lsl_clock()
        self._began = self._heard = math.nan
        self._read_at = self._clock()
        self._lead_s = 0.0
        self._samples = 0
        self._spans: dict[Sensor, _Span] = {}
        self._closed = False
        # A strap's first beat may take a moment, which must not count as a lost connection.
        self._early: list[Event] = []
        deadline = time.monotonic() + FIRST_SAMPLES_S
        while not any(map(_has_signal, self._early)) and time.monotonic() < deadline:
            time.sleep(_POLL_S)
            self._early += device.poll()

    @property
    def battery(self) -> float | None:
        return battery_of(self._device)

    def read(self, timeout_s: float) -> list[Event] | None:
        if self._closed:
            return None
        time.sleep(min(timeout_s, _POLL_S))
        pieces = sorted(timed_pieces([*self._early, *self._device.poll()]), key=lambda timed: timed[0])
        now, since, self._early = self._clock(), self._read_at, []
        self._read_at = now
        newest = max((stamp for stamp, piece in pieces if isinstance(piece, SensorChunk)), default=now)
        events: list[Event] = []
        for stamp, piece in pieces:
            if isinstance(piece, SensorChunk) and _has_signal(piece):
                # If this thread was busy for a while, the stamps tell when in that while each piece came.
                events += self._advance_for(piece, max(since, now - (newest - stamp)))
            if not (isinstance(piece, SensorChunk) and math.isnan(self._began)):
                events.append(piece)
        return events + self._advance(now) if now - self._heard <= _SILENCE_S else events

    def reconnect(self) -> bool:
        """Return False. The device reconnects by itself, and `read` resumes when samples come again."""
        return False

    def close(self) -> None:
        self._closed = True
        self._device.close()

    def _advance_for(self, piece: SensorChunk, arrival: float) -> list[Event]:
        """Return the time that passes before a piece of a sensor's signal."""
        self._began = arrival if math.isnan(self._began) else self._began
        was_lost, self._heard = arrival - self._heard > _SILENCE_S, arrival
        events = self._advance(arrival, as_gap=was_lost)
        span = self._spans.setdefault(piece.sensor, _Span(self._samples / NO_EEG_RATE_HZ))
        self._lead_s = max(self._lead_s, span.add(piece) - _PLAYBACK_LEAD_S - (arrival - self._began))
        return events + self._advance(arrival)

    def _advance(self, now: float, *, as_gap: bool = False) -> list[Event]:
        done = self._samples
        self._samples = max(done, int((now - self._began + self._lead_s) * NO_EEG_RATE_HZ))
        if self._samples == done:
            return []
        first = self._samples - 1 if as_gap else done
        stamps = self._began + np.arange(first + 1, self._samples + 1) / NO_EEG_RATE_HZ
        return [Chunk(np.empty((len(stamps), 0)), stamps, first - done)]


def _has_signal(event: Event) -> bool:
    return isinstance(event, SensorChunk) and bool(np.isfinite(event.values).any())


class _Span:
    """How far into signal time one sensor's samples reach, if both their stamps and their number say so."""

    def __init__(self, start_s: float) -> None:
        self._start_s = start_s
        self._first_stamp = math.nan
        self._content_s = 0.0

    def add(self, chunk: SensorChunk) -> float:
        if math.isnan(self._first_stamp):
            self._first_stamp = chunk.stamps.item(0)
        if chunk.sensor.kind == SensorKind.RR:
            self._content_s += float(np.nansum(chunk.values.clip(0, _LONGEST_INTERVAL_S)))
        elif chunk.sensor.rate_hz:
            self._content_s += len(chunk.values) / chunk.sensor.rate_hz
        return self._start_s + min(self._content_s, chunk.stamps.item(-1) - self._first_stamp)
