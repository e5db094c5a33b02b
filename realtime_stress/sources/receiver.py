"""Helpers for the serial and OSC sources: a receiving thread, arrival stamps and damage reports."""

import math
import threading
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from realtime_stress.stream import Event, Floats, notice

Packet = TypeVar("Packet")

_MAX_WAITING = 200_000
_FIRST_REPORT_GAP_S, _LONGEST_REPORT_GAP_S = 2.0, 300.0


class ReceivingThread(Generic[Packet]):
    """Calls `receive` on a thread of its own, and queues what it returns with the time of arrival.

    The system's buffers hold only a fraction of a second, and a session may be busy for longer than that.
    `receive` must return within a moment, with None if nothing came. An OSError ends the thread.
    """

    def __init__(self, receive: Callable[[], Packet | None], clock: Callable[[], float]) -> None:
        self.error: OSError | None = None
        self._receive = receive
        self._clock = clock
        self._waiting: deque[tuple[Packet, float]] = deque(maxlen=_MAX_WAITING)
        self._arrived = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="receiver", daemon=True)
        self._thread.start()

    def take(self, timeout_s: float) -> list[tuple[Packet, float]]:
        """Return all that has arrived, after waiting up to `timeout_s` for the first of it."""
        if not self._waiting:
            self._arrived.wait(timeout_s)
        self._arrived.clear()
        return [self._waiting.popleft() for _ in range(len(self._waiting))]

    def close(self) -> None:
        self._closing = True
        self._thread.join()

    def _run(self) -> None:
        try:
            while not self._closing:
                if packet := self._receive():
                    self._waiting.append((packet, self._clock()))
                    self._arrived.set()
        except OSError as error:
            self.error = error


def stamps_from_arrivals(arrivals: Floats, rate_hz: float) -> Floats:
    """Spread samples that arrived together back in time, so that they are at least one period apart."""
    offsets_s = np.arange(len(arrivals)) / rate_hz
    return np.minimum.accumulate((arrivals - offsets_s)[::-1])[::-1] + offsets_s


class DamageReport:
    """Reports the running count of damaged packets, first at once and then at growing intervals."""

    def __init__(self, wording: str) -> None:
        """`wording` is a sentence with `{}` in the place of the count."""
        self._wording = wording
        self._reported = 0
        self._next_at = -math.inf
        self._gap_s = _FIRST_REPORT_GAP_S

    def notices(self, count: int, now: float, *, final: bool) -> list[Event]:
        if count == self._reported or (now < self._next_at and not final):
            return []
        self._reported, self._next_at = count, now + self._gap_s
        self._gap_s = min(2 * self._gap_s, _LONGEST_REPORT_GAP_S)
        return [notice("damaged_packets", self._wording.format(count))]
