"""How our three streams describe themselves, on LSL and in a recording alike.

The descriptions become XML, which cannot hold control characters.
"""

import hashlib
import socket
from dataclasses import dataclass

from realtime_stress.reading import Layout
from realtime_stress.stream import StreamInfo
from realtime_stress.text import printable


@dataclass(frozen=True)
class StreamSpec:
    name: str
    type: str
    rate_hz: float
    """0 for a stream of strings, which has no regular rate."""
    channels: tuple[dict[str, str], ...]

    @property
    def source_id(self) -> str:
        """The same at every launch, so that a consumer finds us again, and another on any other machine."""
        digest = hashlib.sha256(f"{socket.gethostname()}\n{self.name}".encode())
        return f"realtime-stress-{digest.hexdigest()[:16]}"


def eeg_spec(name: str, info: StreamInfo) -> StreamSpec:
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
    # liblsl pastes a stream's name between single quotes when a consumer looks for it again.
    return printable(f"{name} {role}").replace("'", "’").strip()
