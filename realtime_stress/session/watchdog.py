"""Reads a source until it ends, notices when it stalls, and keeps trying to reconnect it."""

import logging
import threading
import time
from collections.abc import Iterator
from enum import StrEnum

from realtime_stress.errors import InputError, RunError
from realtime_stress.stream import Chunk, Event, Marker, MarkerKind, Source

log = logging.getLogger(__name__)

STALL_S = 1.5
"""After this long without samples, the connection counts as lost."""
_READS_PER_STALL = 6


class ConnectionState(StrEnum):
    """The state of the link to the source. All but WAITING are also texts of CONNECTION markers."""

    WAITING = "waiting"
    CONNECTED = "connected"
    LOST = "lost"
    ENDED = "ended"


class Watchdog:
    """Adds CONNECTION markers to a source's events. `stall_s` is None for a source that cannot stall."""

    def __init__(self, source: Source, stall_s: float | None, stopping: threading.Event) -> None:
        self._source = source
        self._stall_s = stall_s
        self._stopping = stopping
        self._timeout_s = min(stall_s or STALL_S, STALL_S) / _READS_PER_STALL
        self._connection = ConnectionState.WAITING
        self._last_error = ""

    def batches(self) -> Iterator[list[Event]]:
        """Yield the events of each read, even if there are none, until the source ends or a stop is asked."""
        quiet_since = time.monotonic()
        while not self._stopping.is_set():
            events = self._read(self._timeout_s)
            if events is None:
                return
            if any(isinstance(event, Chunk) and (len(event.values) or event.missing) for event in events):
                # The source may have held these samples back, and the silence counts from their arrival.
                quiet_since = time.monotonic() - self._source.silent_s
                yield self._change_to(ConnectionState.CONNECTED) + events
            elif self._stall_s is None or time.monotonic() - quiet_since < self._stall_s:
                yield events
            elif self._connection != ConnectionState.LOST:
                yield events + self._change_to(ConnectionState.LOST)
            else:
                yield events
                self._reconnect()
                quiet_since = time.monotonic()
        if self._stall_s is not None:
            yield self._read(0.0) or []  # What had arrived by the time of the stop belongs in the recording.

    def _read(self, timeout_s: float) -> list[Event] | None:
        try:
            events = self._source.read(timeout_s)
        except Exception as error:
            self._tolerate(error)
            self._stopping.wait(timeout_s)
            return []
        # A played recording holds the CONNECTION markers of the original run, which do not apply now.
        return events and [event for event in events if not _is_connection(event)]

    def _reconnect(self) -> None:
        try:
            self._source.reconnect()
        except Exception as error:
            self._tolerate(error)

    def _tolerate(self, error: Exception) -> None:
        """Log a driver's error and treat it as silence. Raise it again if the source cannot go on."""
        if self._stall_s is None or isinstance(error, InputError | RunError):
            raise error
        if str(error) != self._last_error:
            self._last_error = str(error)
            log.warning("%s: %s", self._source.info.name, error)

    def _change_to(self, connection: ConnectionState) -> list[Event]:
        if connection == self._connection:
            return []
        self._connection = connection
        return [Marker(MarkerKind.CONNECTION, connection.value)]


def _is_connection(event: Event) -> bool:
    return isinstance(event, Marker) and event.kind == MarkerKind.CONNECTION
