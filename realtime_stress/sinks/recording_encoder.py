"""Turns what a session sees into the bytes of a recording."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from realtime_stress.index.baseline import Baseline
from realtime_stress.reading import Layout, Reading
from realtime_stress.recording_format import Description, Stream, marker_text
from realtime_stress.sinks import xdf
from realtime_stress.sinks.stream_specs import eeg_spec, stress_spec, text_spec
from realtime_stress.stream import Chunk, Floats, Marker

_BOUNDARY_EVERY_S = 10.0
_MAX_VALUES = 2**17
"""In one XDF chunk, give or take a Chunk: a reader holds one at a time, and a cut loses one."""


class RecordingEncoder:
    """Samples, gaps and markers keep their order in the file, which is how a replay finds their places."""

    def __init__(self, name: str, description: Description, layout: Layout, stamp: float) -> None:
        self._description = description
        self._specs = {
            Stream.EEG: eeg_spec(name, description.info),
            Stream.MARKERS: text_spec(name, "Markers"),
            Stream.STRESS: stress_spec(name, layout, description.settings.step_s),
            Stream.LOG: text_spec(name, "Log"),
        }
        self._stamp = self._boundary_stamp = stamp
        self._spans: dict[Stream, tuple[float, float, int]] = {}
        self._chunks: list[Chunk] = []
        self._held_values = 0

    def opening(self) -> bytes:
        parts = [xdf.file_header(self._description.started)]
        parts += [xdf.stream_header(stream, spec) for stream, spec in self._specs.items()]
        parts += [xdf.no_clock_offset(stream, self._stamp) for stream in Stream]
        return b"".join([*parts, self._log(self._description.to_dict())])

    def encode(self, items: Iterable[object]) -> Iterator[bytes]:
        """Whole XDF chunks."""
        readings = []
        for item in items:
            if isinstance(item, Chunk):
                yield from self._take(item)
            elif isinstance(item, Reading):
                readings.append(item)
            elif isinstance(item, Marker):
                yield from self._samples()
                yield self._string(Stream.MARKERS, item.stamp, marker_text(item))
            elif isinstance(item, Baseline):
                yield from self._samples()
                yield self._log({"baseline": item.to_dict()})
        yield from self._samples()
        if readings:
            stamps = np.array([reading.stamp for reading in readings])
            yield self._numbers(Stream.STRESS, stamps, np.array([reading.values for reading in readings]))

    def closing(self) -> bytes:
        return b"".join(xdf.footer(stream, *self._spans.get(stream, (0, 0, 0))) for stream in Stream)

    def _take(self, chunk: Chunk) -> Iterator[bytes]:
        if chunk.missing or self._held_values >= _MAX_VALUES:
            yield from self._samples()
        if chunk.missing:
            yield self._log({"missing": int(chunk.missing)})
        if len(chunk.values):
            self._chunks.append(chunk)
            self._held_values += chunk.values.size

    def _samples(self) -> Iterator[bytes]:
        if not self._chunks:
            return
        stamps = np.concatenate([chunk.stamps for chunk in self._chunks])
        values = np.concatenate([chunk.values for chunk in self._chunks])
        self._chunks, self._held_values, self._stamp = [], 0, float(stamps[-1])
        yield self._numbers(Stream.EEG, stamps, values)
        if abs(self._stamp - self._boundary_stamp) >= _BOUNDARY_EVERY_S:
            self._boundary_stamp = self._stamp
            yield xdf.boundary()

    def _numbers(self, stream: Stream, stamps: Floats, values: Floats) -> bytes:
        self._count(stream, float(stamps[0]), float(stamps[-1]), len(stamps))
        return xdf.numbers(stream, stamps, values)

    def _string(self, stream: Stream, stamp: float, text: str) -> bytes:
        self._count(stream, stamp, stamp, 1)
        return xdf.string(stream, stamp, text)

    def _log(self, entry: dict[str, Any]) -> bytes:
        return self._string(Stream.LOG, self._stamp, json.dumps(entry))

    def _count(self, stream: Stream, first_stamp: float, last_stamp: float, samples: int) -> None:
        first_stamp, _, before = self._spans.get(stream, (first_stamp, last_stamp, 0))
        self._spans[stream] = first_stamp, last_stamp, before + samples
