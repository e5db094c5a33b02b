"""One pass over one of our own recordings."""

import json
import math
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.recording_format import Description, Stream, parse_marker
from realtime_stress.sources.files.xdf_chunks import ChunkWalker, SampleDecoder, StreamHeader, Tag
from realtime_stress.stream import Chunk, Event, Floats, Marker, MarkerKind

_DERIVED = {MarkerKind.LEVEL, MarkerKind.QUALITY}
_MAX_GAP_S = 366 * 86_400

Entry = dict[str, Any]
"""One of the log: the description, then gaps and baselines."""


class RecordedReader:
    """Gives the events, stamped in signal time, and the log's entries. It holds one XDF chunk at a time."""

    def __init__(self, file: BinaryIO) -> None:
        self.description: Description | None = None
        self.samples = 0
        """So far, the missing ones included."""
        self.has_values = False
        self._walker = ChunkWalker(file)
        self._decoders: dict[int | None, SampleDecoder] = {}
        self._rate_hz = math.nan
        self._channels = 0
        self._missing = 0
        self._stamp = math.nan
        self._unreadable_bytes = self._lost_bytes_before = 0

    @property
    def lost_bytes(self) -> int:
        return self._walker.lost_bytes + self._unreadable_bytes

    def __iter__(self) -> Iterator[Event | Entry]:
        for tag, stream, content in self._walker:
            if tag == Tag.STREAM_HEADER:
                self._decoders.setdefault(stream, SampleDecoder(StreamHeader.parse(content)))
            elif tag == Tag.SAMPLES and stream != Stream.STRESS:
                try:
                    yield from self._decode(stream, content)
                except (ValueError, LookupError, TypeError, ArithmeticError, RecursionError) as error:
                    if self.description is None:
                        if isinstance(error, InputError):
                            raise
                        raise InputError("its description is damaged.\nRestore it from a copy.") from error
                    self._unreadable_bytes += len(content)
        yield from self._gap()

    def _decode(self, stream: int | None, content: bytes) -> Iterator[Event | Entry]:
        decoder = self._decoders[stream]
        if stream == Stream.EEG:
            yield self._chunk(*decoder.numbers(content))
            return
        for stamp, (text,) in decoder.strings(content):
            yield from self._gap()
            if stream == Stream.LOG:
                yield self._entry(dict(json.loads(text)))
            elif (parsed := parse_marker(text))[0] not in _DERIVED:
                yield Marker(*parsed, stamp=(self.samples - 1) / self._rate_hz + stamp - self._stamp)

    def _entry(self, entry: Entry) -> Entry:
        if self.description is None:
            description = Description.from_dict(entry)
            self._rate_hz, self._channels = description.info.rate_hz, len(description.info.channels)
            if not 0 < self._rate_hz < math.inf:
                raise ValueError("no such rate")
            self.description = description
        elif "missing" in entry:
            self._add_missing(int(entry["missing"]))
        return entry

    def _chunk(self, stamps: Floats, values: Floats) -> Chunk:
        if values.shape[1] != self._channels or not len(values):
            raise ValueError("the samples do not fit the description")
        if self.lost_bytes > self._lost_bytes_before:
            # How many samples the damage took, only the stamps can tell.
            self._lost_bytes_before = self.lost_bytes
            if 0 < (apart_s := stamps[0] - self._stamp) < _MAX_GAP_S:
                self._missing = max(self._missing, round(apart_s * self._rate_hz) - 1)
        self._stamp, self.has_values = stamps[-1], True
        return self._after_gap(values)

    def _add_missing(self, samples: int) -> None:
        if not 0 < samples < _MAX_GAP_S * self._rate_hz:
            raise ValueError("no such gap")
        self._missing += samples

    def _gap(self) -> Iterator[Chunk]:
        """One that no samples follow directly."""
        if self._missing:
            self._stamp += self._missing / self._rate_hz
            yield self._after_gap(np.empty((0, self._channels)))

    def _after_gap(self, values: Floats) -> Chunk:
        missing, self._missing = self._missing, 0
        self.samples += missing + len(values)
        return Chunk(values, np.arange(self.samples - len(values), self.samples) / self._rate_hz, missing)
