"""Describes the streams of a run, in the same way for LSL and for a recording.

The descriptions become XML, which cannot hold control characters, so every text in them is made printable.
"""

import hashlib
import socket
from dataclasses import dataclass

from realtime_stress.reading import Layout
from realtime_stress.stream import StreamInfo
from realtime_stress.text import printable


@dataclass(frozen=True)
class StreamSpec:
    """The description of one published or recorded stream."""

    name: str
    type: str
    rate_hz: float
    """The nominal rate. It is 0 for a stream of strings, which has no regular rate."""
    channels: tuple[dict[str, str], ...]

    @property
    def source_id(self) -> str:
        """An id that differs between machines but not between launches, so that listeners can reconnect."""
        digest = hashlib.sha256(f"{socket.gethostname()}\n{self.name}".encode())
        return f"realtime-stress-{digest.hexdigest()[:16]}"


def eeg_spec(name: str, info: StreamInfo) -> StreamSpec:
    if not info.channels:  # Without EEG, the samples only mark the passing of time.
        return StreamSpec(_stream_name(name, "clock"), "Clock", info.rate_hz, ())
    channels = tuple(
        {"label": printable(channel.label), "type": str(channel.kind), "unit": printable(channel.unit)}
        for channel in info.channels
    )
    return StreamSpec(_stream_name(name, "raw"), "EEG", info.rate_hz, channels)


def stress_spec(name: str, layout: Layout, step_s: float) -> StreamSpec:
    channels = tuple({"label": printable(column)} for column in layout.columns)
    return StreamSpec(_stream_name(name, "stress"), "Stress", 1 / step_s, channels)


def text_spec(name: str, stream_type: str) -> StreamSpec:
    return StreamSpec(_stream_name(name, stream_type.lower()), stream_type, 0, ({"label": stream_type},))


def _stream_name(name: str, role: str) -> str:
    # liblsl pastes a stream's name between single quotes when a listener looks for it again.
    return printable(f"{name} {role}").replace("'", "’").strip()
