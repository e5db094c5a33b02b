"""Discovers LSL streams. A stream is *in sight* if its outlet answers a search."""

import socket
import threading
import time
import weakref
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from realtime_stress import liblsl
from realtime_stress.ingest.sensors.kinds import kind_of_stream
from realtime_stress.stream import MIN_RATE_HZ, SensorKind
from realtime_stress.text import printable

SEARCH_S = 1.0
"""How long a search lasts. liblsl asks known peers only after 0.5 s, so a shorter search misses outlets."""

_OWN_SOURCE_ID = "realtime-stress-"
_EEG_TYPES = ("eeg", "exg", "signal")  # OpenViBE calls every stream a signal.
_UNICORN = ("data", 17, 250)  # The type, channel count and rate of the Unicorn's combined stream.
_WATCH_INTERVAL_S = 0.5
_WATCH_INTERVAL_PER_STREAM_S = 0.01  # Each look takes time for every stream, so it is rarer with hundreds.

_search_lock = threading.Lock()
_last_search: "tuple[float, list[ResolvedStream]]" = (0.0, [])
_watcher_lock = threading.Lock()
_watchers: "weakref.WeakSet[StreamWatcher]" = weakref.WeakSet()


@dataclass(frozen=True)
class ResolvedStream:
    """One outlet, as it answers a search."""

    name: str
    type: str
    channel_count: int
    rate_hz: float
    numeric: bool
    source_id: str
    hostname: str
    uid: str
    """The outlet's unique id. liblsl makes a new one for every outlet."""
    created_at: float
    """When the outlet was created, on the clock of the sender's machine."""
    handle: Any = field(default=None, compare=False, repr=False)

    @classmethod
    def from_info(cls, info: Any) -> "ResolvedStream":
        return cls(
            info.name(), info.type(), info.channel_count(), info.nominal_srate(),
            info.channel_format() != liblsl.load().cf_string, info.source_id(), info.hostname(), info.uid(),
            info.created_at(), info,
        )  # fmt: skip

    @property
    def is_own(self) -> bool:
        """Whether realtime-stress publishes it, in this process or another."""
        return self.source_id.startswith(_OWN_SOURCE_ID)

    @property
    def is_local(self) -> bool:
        return self.hostname == socket.gethostname()

    @cached_property
    def is_eeg(self) -> bool:
        kind = self.type.strip().lower()
        return self.numeric and (kind in _EEG_TYPES or (kind, self.channel_count, self.rate_hz) == _UNICORN)

    @property
    def may_be_raw(self) -> bool:
        """Whether it is fast enough for raw EEG, or declares no rate."""
        return self.numeric and not 0 < self.rate_hz < MIN_RATE_HZ

    @property
    def is_annotations(self) -> bool:
        return self.type.strip().lower() == "annotations"

    @property
    def is_markers(self) -> bool:
        return not self.numeric or self.is_annotations or "marker" in self.type.lower()

    @cached_property
    def sensor_kind(self) -> SensorKind | None:
        """The sensor that it carries, as far as its name and type tell."""
        return kind_of_stream(self.name, self.type) if self.numeric and not self.is_own else None

    @property
    def description(self) -> str:
        rate = f"{self.rate_hz:g} Hz" if self.rate_hz else "no declared rate"
        channels = f"{self.channel_count} channel{'s' * (self.channel_count != 1)}"
        origin = "from realtime-stress on" if self.is_own else "on"
        return printable(
            f"{self.name}: {self.type or 'no type'}, {channels}, {rate}, {origin} {self.hostname}"
        )

    def spec(self, among: Sequence["ResolvedStream"]) -> str:
        """Return the SOURCE that opens this stream: its name, or its source_id if the name is ambiguous."""
        twins = [other for other in among if (other.name, other.type) == (self.name, self.type)]
        unique_id = self.source_id and sum(twin.source_id == self.source_id for twin in twins) == 1
        return f"lsl:{self.source_id if len(twins) > 1 and unique_id else self.name}"


def resolved(infos: Sequence[Any], known: Sequence[ResolvedStream] = ()) -> list[ResolvedStream]:
    """Convert the StreamInfo objects that pylsl returns from a search. Those with no channel are dropped.

    An outlet that is among the `known` is not converted again.
    """
    streams, by_uid = [], {stream.uid: stream for stream in known}
    for info in infos:
        # pylsl cannot read a name that is not UTF-8. The other streams are still of use.
        with suppress(UnicodeDecodeError):
            stream = by_uid.get(info.uid()) or ResolvedStream.from_info(info)
            if stream.channel_count:
                streams.append(stream)
    return sorted(streams, key=lambda stream: (stream.name, stream.type, stream.created_at))


def search(wait_s: float = SEARCH_S) -> list[ResolvedStream]:
    """Search once. Threads that ask during a search share its result, so that none has to queue."""
    global _last_search
    asked = time.monotonic()
    pylsl = liblsl.load()
    with _search_lock:
        if _last_search[0] <= asked:
            found = resolved(pylsl.resolve_streams(wait_s))
            _last_search = (time.monotonic(), found)
        return _last_search[1]


def listing(streams: Sequence[ResolvedStream], among: Sequence[ResolvedStream]) -> str:
    """Return one line for each stream, with the SOURCE that opens it, for use in a message."""
    return "\n".join(f"  {printable(stream.spec(among))}  ({stream.description})" for stream in streams)


class StreamWatcher:
    """Searches in the background, for as long as anything holds a reference to it."""

    def __init__(self) -> None:
        self._resolver = liblsl.load().ContinuousResolver()
        self._streams: list[ResolvedStream] = []
        self._due = 0.0

    @classmethod
    def shared(cls) -> "StreamWatcher":
        """Return the one watcher of this process, since each would take up one of LSL's few ports."""
        with _watcher_lock:
            watcher = next(iter(_watchers), None) or cls()
            _watchers.add(watcher)
            return watcher

    def streams(self) -> list[ResolvedStream]:
        """Return at once the streams that were seen in the last few seconds. Some may have gone since.

        The same list object is returned until they change, so a caller can cheaply tell that nothing is new.
        """
        if (now := time.monotonic()) >= self._due:
            self._due = now + max(_WATCH_INTERVAL_S, _WATCH_INTERVAL_PER_STREAM_S * len(self._streams))
            found = resolved(self._resolver.results(), self._streams)
            if found != self._streams:
                self._streams = found
        return self._streams
