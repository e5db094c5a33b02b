"""Publishes readings, markers and, on request, the raw EEG over LSL."""

import time
import weakref
from typing import Any
from xml.etree import ElementTree

import numpy as np

from realtime_stress import liblsl
from realtime_stress.errors import RunError
from realtime_stress.formats.stream_specs import StreamSpec, eeg_spec, stress_spec, text_spec
from realtime_stress.reading import TIME, Layout, Reading
from realtime_stress.recording_format import marker_text
from realtime_stress.sinks import lsl_relay
from realtime_stress.stream import Chunk, Marker, MarkerKind, StreamInfo

_RAW_BUFFER_S = 30
_LINGER_S = 0.5
_STATES = {MarkerKind.CONNECTION, MarkerKind.STAGE, MarkerKind.LEVEL, MarkerKind.QUALITY, MarkerKind.CONFOUND}


class Outlets:
    """The LSL streams of one session. A push never waits for a listener, so acquisition can call it."""

    def __init__(self, name: str, info: StreamInfo, layout: Layout, step_s: float, raw: bool) -> None:
        specs = [stress_spec(name, layout, step_s), text_spec(name, "Markers")]
        self._stress = _open(specs[0], "float32")
        self._markers = _open(specs[1], "string")
        self._raw = None
        if raw and info.channels:
            specs.append(eeg_spec(name, info))
            self._raw = _open(specs[2], "double64", max_buffered=_RAW_BUFFER_S)
        self.names = tuple(spec.name for spec in specs)
        self._states: dict[MarkerKind, Marker] = {}  # The latest of each kind, oldest first.
        self._has_listener = False

    def push(self, item: object) -> None:
        if isinstance(item, Reading):
            self._stress.push_chunk(item.values, item.stamp)
        elif isinstance(item, Marker):
            self.greet()
            if self._has_listener:
                self._push_marker(item)
            if item.kind in _STATES:
                self._states.pop(item.kind, None)
                self._states[item.kind] = item
        elif isinstance(item, Chunk) and self._raw is not None:
            self._raw.push_chunk(item.values, item.stamps.tolist())

    def greet(self) -> None:
        """Send the present state to the first listener that connects, because LSL keeps no past markers."""
        had_listener, self._has_listener = self._has_listener, self._markers.have_consumers()
        if self._has_listener and not had_listener:
            for marker in self._states.values():
                self._push_marker(marker)

    def push_blank(self, blank: Reading) -> None:
        """Send an empty reading. Its `time` is NaN, by which a listener can tell it from a real one."""
        values = blank.values.copy()
        values[TIME] = np.nan
        self._stress.push_chunk(values, blank.stamp)

    def close(self) -> None:
        # liblsl has no flush, and drops whatever is unsent when an outlet closes, so give it time to send.
        if any(outlet and outlet.have_consumers() for outlet in (self._stress, self._markers, self._raw)):
            time.sleep(_LINGER_S)
        self._stress = self._markers = self._raw = None

    def _push_marker(self, marker: Marker) -> None:
        self._markers.push_sample([marker_text(marker).encode(errors="replace")], marker.stamp)


def _open(spec: StreamSpec, channel_format: str, **options: int) -> Any:
    pylsl = liblsl.load()
    info = pylsl.StreamInfo(
        spec.name, spec.type, len(spec.channels), spec.rate_hz, channel_format, spec.source_id
    )
    channels = info.desc().append_child("channels")
    for fields in spec.channels:
        channel = channels.append_child("channel")
        for key, value in fields.items():
            channel.append_child_value(key, value)
    info.desc().append_child("synchronization").append_child_value("can_drop_samples", "true")
    try:
        outlet = pylsl.StreamOutlet(info, **options)
    except RuntimeError as error:
        raise RunError(
            f"could not open the LSL stream {spec.name!r}.\n"
            "Close other LSL programs, or raise the limit on open files (`ulimit -n`)."
        ) from error
    port = int(ElementTree.fromstring(outlet.get_info().as_xml()).findtext("v4service_port") or 0)
    if port:
        lsl_relay.add_outlet(port)
        weakref.finalize(outlet, lsl_relay.remove_outlet, port)  # pylsl closes an outlet when it is dropped.
    return outlet
