"""Encodes a session's samples, markers and readings as XDF 1.0 (github.com/sccn/xdf). pyxdf has no writer."""

import json
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from datetime import datetime
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from realtime_stress.formats.stream_specs import StreamSpec, eeg_spec, stress_spec, text_spec
from realtime_stress.formats.xdf.chunks import BOUNDARY, MAGIC, Tag
from realtime_stress.index.baseline import Baseline
from realtime_stress.reading import Layout, Reading
from realtime_stress.recording_format import SIGNATURE, RecordingHeader, Stream, marker_text, sample_dtype
from realtime_stress.stream import Chunk, Floats, Marker, Sensor, SensorChunk, SensorKind
from realtime_stress.text import printable

_BOUNDARY_EVERY_S = 10.0
"""The interval between boundary chunks, at which a reader can resume after damage."""
_MAX_VALUES = 2**17
"""The approximate limit on values per XDF chunk. It bounds a reader's memory and a cut-off file's loss."""
_SAME_CLOCK_S = 10.0
"""A sensor whose stamps are further than this from those of the EEG is on another clock."""
_SENSOR_UNITS = {
    SensorKind.ECG: "microvolts",
    SensorKind.RR: "seconds",
    SensorKind.MOTION: "g",
    SensorKind.SKIN: "microsiemens",
    SensorKind.IMPEDANCE: "kohms",
}


class RecordingEncoder:
    """Encodes the items of a session as XDF chunks.

    Samples, gaps and markers keep their order in the file, which is how a replay finds their places.
    """

    def __init__(self, name: str, header: RecordingHeader, layout: Layout, stamp: float) -> None:
        self._header = header
        self._name = name
        self._layout = layout
        self._stamp = self._boundary_stamp = stamp
        self._sensor_streams: dict[Sensor, int] = {}
        self._totals: dict[int, tuple[float, float, int]] = {}  # The first stamp, the last, and the count.
        self._chunks: list[Chunk] = []
        self._held_values = 0

    def opening(self) -> bytes:
        name, header = self._name, self._header
        parts = [
            _file_header(header.started),
            _stream_header(Stream.EEG, eeg_spec(name, header.info), "double64"),
            _stream_header(Stream.MARKERS, text_spec(name, "Markers"), "string"),
            _stream_header(
                Stream.STRESS, stress_spec(name, self._layout, header.settings.step_s), "double64"
            ),
            _stream_header(Stream.LOG, text_spec(name, "Log"), "string"),
            *(_clock_offset(stream, self._stamp, 0.0) for stream in Stream),
        ]
        return b"".join([*parts, self._log(header.to_dict())])

    def encode(self, items: Iterable[object]) -> Iterator[bytes]:
        """Yield whole XDF chunks. Items that a recording does not hold are skipped."""
        readings = []
        for item in items:
            if isinstance(item, Chunk):
                yield from self._hold(item)
            elif isinstance(item, Reading):
                readings.append(item)
            elif isinstance(item, SensorChunk) and len(item.stamps):
                yield from self._flush_samples()
                yield self._sensor_samples(item)
            elif isinstance(item, Marker):
                yield from self._flush_samples()
                code = self._log({"notice_code": item.code}) if item.code else b""
                yield code + self._string(Stream.MARKERS, item.stamp, marker_text(item))
            elif isinstance(item, Baseline):
                yield from self._flush_samples()
                yield self._log({"baseline": item.to_dict()})
        yield from self._flush_samples()
        if readings:
            stamps = np.array([reading.stamp for reading in readings])
            yield self._numbers(Stream.STRESS, stamps, np.array([reading.values for reading in readings]))

    def closing(self) -> bytes:
        streams = (*Stream, *self._sensor_streams.values())
        return b"".join(_footer(stream, *self._totals.get(stream, (0, 0, 0))) for stream in streams)

    def _hold(self, chunk: Chunk) -> Iterator[bytes]:
        """Collect consecutive chunks of EEG, so that they are written as one XDF chunk."""
        if chunk.missing or self._held_values >= _MAX_VALUES:
            yield from self._flush_samples()
        if chunk.missing:
            yield self._log({"missing": int(chunk.missing)})
        if len(chunk.values):
            self._chunks.append(chunk)
            self._held_values += chunk.values.size + len(chunk.stamps)

    def _flush_samples(self) -> Iterator[bytes]:
        if not self._chunks:
            return
        stamps = np.concatenate([chunk.stamps for chunk in self._chunks])
        values = np.concatenate([chunk.values for chunk in self._chunks])
        self._chunks, self._held_values, self._stamp = [], 0, float(stamps[-1])
        yield self._numbers(Stream.EEG, stamps, values)
        if abs(self._stamp - self._boundary_stamp) >= _BOUNDARY_EVERY_S:
            self._boundary_stamp = self._stamp
            yield _chunk(Tag.BOUNDARY, BOUNDARY)

    def _sensor_samples(self, chunk: SensorChunk) -> bytes:
        """Encode a sensor's samples, preceded by its stream header if these are its first."""
        opening = b"" if chunk.sensor in self._sensor_streams else self._open_sensor_stream(chunk)
        return opening + self._numbers(self._sensor_streams[chunk.sensor], chunk.stamps, chunk.values)

    def _open_sensor_stream(self, first: SensorChunk) -> bytes:
        sensor, stamp = first.sensor, float(first.stamps[-1])
        stream = self._sensor_streams[sensor] = len(Stream) + len(self._sensor_streams) + 1
        unit = _SENSOR_UNITS.get(sensor.kind, "")
        channels = tuple({"label": printable(label), "unit": unit} for label in sensor.labels)
        spec = StreamSpec(printable(f"{sensor.name} {sensor.kind}"), sensor.kind, sensor.rate_hz, channels)
        # The stamps are stored unchanged, for an exact replay. The offset lines them up in other programs.
        offset_s = self._stamp - stamp if abs(self._stamp - stamp) > _SAME_CLOCK_S else 0.0
        return (
            _stream_header(stream, spec, "double64")
            + _clock_offset(stream, stamp, offset_s)
            + self._log({"sensor": asdict(sensor), "stream": stream})
        )

    def _numbers(self, stream: int, stamps: Floats, values: Floats) -> bytes:
        self._count(stream, float(stamps[0]), float(stamps[-1]), len(stamps))
        samples = np.empty(len(values), sample_dtype(values.shape[1]))
        samples["stamp_bytes"], samples["stamp"], samples["values"] = 8, stamps, values
        return _chunk(Tag.SAMPLES, struct.pack("<I", stream), _varlen(len(samples)), samples.tobytes())

    def _string(self, stream: int, stamp: float, text: str) -> bytes:
        self._count(stream, stamp, stamp, 1)
        encoded = text.encode(errors="replace")
        sample = struct.pack("<Bd", 8, stamp) + _varlen(len(encoded)) + encoded
        return _chunk(Tag.SAMPLES, struct.pack("<I", stream), _varlen(1), sample)

    def _log(self, entry: dict[str, Any]) -> bytes:
        return self._string(Stream.LOG, self._stamp, json.dumps(entry))

    def _count(self, stream: int, first_stamp: float, last_stamp: float, samples: int) -> None:
        first_stamp, _, before = self._totals.get(stream, (first_stamp, last_stamp, 0))
        self._totals[stream] = first_stamp, last_stamp, before + samples


def _file_header(started: datetime) -> bytes:
    xml = f"{SIGNATURE}<version>1.0</version><datetime>{started:%Y-%m-%dT%H:%M:%S%z}</datetime>"
    return MAGIC + _chunk(Tag.FILE_HEADER, _document(xml))


def _stream_header(stream: int, spec: StreamSpec, channel_format: str) -> bytes:
    fields = {
        "name": spec.name,
        "type": spec.type,
        "channel_count": len(spec.channels),
        "nominal_srate": spec.rate_hz,
        "channel_format": channel_format,
        "source_id": spec.source_id,
        "desc": {
            "channels": [{"channel": channel} for channel in spec.channels],
            # Keeps pyxdf from smoothing short gaps away.
            "synchronization": {"can_drop_samples": "true"},
        },
    }
    return _chunk(Tag.STREAM_HEADER, struct.pack("<I", stream), _document(_xml(fields)))


def _clock_offset(stream: int, stamp: float, offset_s: float) -> bytes:
    return _chunk(Tag.CLOCK_OFFSET, struct.pack("<Idd", stream, stamp, offset_s))


def _footer(stream: int, first_stamp: float, last_stamp: float, samples: int) -> bytes:
    fields = {"first_timestamp": first_stamp, "last_timestamp": last_stamp, "sample_count": samples}
    return _chunk(Tag.STREAM_FOOTER, struct.pack("<I", stream), _document(_xml(fields)))


def _chunk(tag: Tag, *parts: bytes) -> bytes:
    return b"".join([_varlen(2 + sum(map(len, parts))), struct.pack("<H", tag), *parts])


def _varlen(number: int) -> bytes:
    size = 1 if number < 2**8 else 4 if number < 2**32 else 8
    return bytes([size]) + number.to_bytes(size, "little")


def _document(body: str) -> bytes:
    return f'<?xml version="1.0"?><info>{body}</info>'.encode()


def _xml(content: Any) -> str:
    if isinstance(content, Mapping):
        return "".join(f"<{tag}>{_xml(inner)}</{tag}>" for tag, inner in content.items())
    if isinstance(content, Sequence) and not isinstance(content, str):
        return "".join(map(_xml, content))
    return escape(str(content))
