"""The six kinds of XDF chunk as bytes (github.com/sccn/xdf, version 1.0). pyxdf has no writer."""

import struct
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from realtime_stress.recording_format import SIGNATURE, sample_dtype
from realtime_stress.sinks.stream_specs import StreamSpec
from realtime_stress.stream import Floats

_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _BOUNDARY, _FOOTER = range(1, 7)


def file_header(started: datetime) -> bytes:
    xml = f"{SIGNATURE}<version>1.0</version><datetime>{started:%Y-%m-%dT%H:%M:%S%z}</datetime>"
    return b"XDF:" + _chunk(_FILE_HEADER, _document(xml))


def stream_header(stream: int, spec: StreamSpec) -> bytes:
    fields = {
        "name": spec.name,
        "type": spec.type,
        "channel_count": len(spec.channels),
        "nominal_srate": spec.rate_hz,
        "channel_format": "double64" if spec.rate_hz else "string",
        "source_id": spec.source_id,
        "desc": {
            "channels": [{"channel": channel} for channel in spec.channels],
            # Keeps pyxdf from smoothing short gaps away.
            "synchronization": {"can_drop_samples": "true"},
        },
    }
    return _chunk(_STREAM_HEADER, struct.pack("<I", stream), _document(_xml(fields)))


def numbers(stream: int, stamps: Floats, values: Floats) -> bytes:
    samples = np.empty(len(values), sample_dtype(values.shape[1]))
    samples["stamp_bytes"], samples["stamp"], samples["values"] = 8, stamps, values
    return _chunk(_SAMPLES, struct.pack("<I", stream), _varlen(len(samples)), samples.tobytes())


def string(stream: int, stamp: float, text: str) -> bytes:
    encoded = text.encode(errors="replace")
    sample = struct.pack("<Bd", 8, stamp) + _varlen(len(encoded)) + encoded
    return _chunk(_SAMPLES, struct.pack("<I", stream), _varlen(1), sample)


def no_clock_offset(stream: int, stamp: float) -> bytes:
    """Says that a stream is stamped on the recorder's own clock."""
    return _chunk(_CLOCK_OFFSET, struct.pack("<Idd", stream, stamp, 0.0))


def boundary() -> bytes:
    """Where a reader can start again after damage."""
    return _chunk(_BOUNDARY, bytes.fromhex("43A546DCCBF5410FB30ED5467383CBE4"))


def footer(stream: int, first_stamp: float, last_stamp: float, samples: int) -> bytes:
    fields = {"first_timestamp": first_stamp, "last_timestamp": last_stamp, "sample_count": samples}
    return _chunk(_FOOTER, struct.pack("<I", stream), _document(_xml(fields)))


def _chunk(tag: int, *parts: bytes) -> bytes:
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
