"""Plays a recording as if it were a headset."""

import math
import threading
from dataclasses import replace

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.liblsl import lsl_clock
from realtime_stress.pipeline.pipeline import GAP_READINGS_S
from realtime_stress.stream import Chunk, Event, Marker, Recording, SensorChunk, Source

_TICK_S = 0.02
"""The time between two deliveries, about that of a wireless headset."""


class Player(Source):
    """A Source that gives a Recording's events at a chosen speed, stamped with the time of playing.

    One thread reads it, and any thread may pause it or change its speed. To go back, make a new Player and
    skip ahead.
    """

    def __init__(self, recording: Recording, speed: float = 1.0) -> None:
        # What is played happens now, like any live run, whenever and from whom it was recorded.
        self.info = replace(recording.info, person="", started=None, first_stamp=0.0)
        self._events = recording.events()
        self._held: Event | None = None
        self._clock = lsl_clock()
        self._changed = threading.Condition()
        self._played = 0  # In samples, including lost ones.
        self._skip_until = 0
        self._origin: tuple[float, int] | None = None  # The time and position that the pace counts from.
        self._last_stamp = -math.inf
        self._paused = False
        self._closed = False
        self.speed = speed

    @property
    def speed(self) -> float:
        return self._speed

    @speed.setter
    def speed(self, speed: float) -> None:
        if not (math.isfinite(speed) and speed > 0):
            raise InputError(f"the speed cannot be {speed:g}. Give a number above 0.")
        with self._changed:
            self._speed = speed
            self._restart_pace()

    @property
    def paused(self) -> bool:
        return self._paused

    @paused.setter
    def paused(self, paused: bool) -> None:
        with self._changed:
            self._paused = paused
            self._restart_pace()

    def skip_to(self, seconds: float) -> None:
        """Run ahead at full speed, even while paused. No sample is left out, so no reading changes."""
        with self._changed:
            self._skip_until = round(seconds * self.info.rate_hz)
            self._restart_pace()

    def read(self, timeout_s: float) -> list[Event] | None:
        deadline = self._clock() + timeout_s
        with self._changed:
            while not self._closed:
                self._held = self._held or next(self._events, None)
                if self._held is None:
                    break
                if isinstance(self._held, SensorChunk):
                    sensor_chunk, self._held = self._held, None
                    return [sensor_chunk]
                if isinstance(self._held, Marker):
                    marker, self._held = self._held, None
                    return [replace(marker, stamp=math.nan)]
                wait_s = self._wait_s(self._held)
                if wait_s <= 0:
                    return [self._take(self._held)]
                if (left_s := deadline - self._clock()) <= 0:
                    return []
                self._changed.wait(min(wait_s, left_s))
        return None

    def reconnect(self) -> bool:
        """Return True, because a file has no connection to lose."""
        return True

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._events = iter(())  # Dropping the reader closes its file.
            self._changed.notify_all()

    def _restart_pace(self) -> None:
        self._origin = None
        self._changed.notify_all()

    def _pace(self) -> tuple[float, float]:
        """Return the time at which the present position is due, and the samples played per second."""
        self._origin = self._origin or (self._clock(), self._played)
        per_s = self.info.rate_hz * self._speed
        return self._origin[0] + (self._played - self._origin[1]) / per_s, per_s

    def _wait_s(self, chunk: Chunk) -> float:
        if self._played < self._skip_until:
            return 0.0
        if self._paused:
            return math.inf
        due, per_s = self._pace()
        return due + min(chunk.length, math.ceil(_TICK_S * per_s)) / per_s - self._clock()

    def _take(self, chunk: Chunk) -> Chunk:
        """Return as much of the chunk as is due, beginning with its gap, and hold the rest."""
        now = self._clock()
        # The pipeline skips the middle of a long gap only if it gets the gap whole, so it is not cut up.
        if chunk.missing > GAP_READINGS_S * self.info.rate_hz:
            self._skip_until = max(self._skip_until, self._played + chunk.missing + 1)
            self._origin = None
        if self._played < self._skip_until:
            taken, rest = chunk.split(self._skip_until - self._played)
            stamps = np.linspace(max(self._last_stamp, now - _TICK_S), now, len(taken.values) + 1)[1:]
        else:
            due, per_s = self._pace()
            taken, rest = chunk.split(max(1, int((now - due) * per_s)))
            stamps = due + (taken.missing + 1 + np.arange(len(taken.values))) / per_s
        self._held = rest if rest.length else None
        self._played += taken.length
        self._last_stamp = stamps[-1] if len(stamps) else self._last_stamp
        return replace(taken, stamps=stamps)
