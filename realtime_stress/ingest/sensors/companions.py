"""Handles sensors that arrive as streams of their own, over LSL, in an XDF file or from BrainFlow.

This module decides which streams belong to a headset, and what each one carries.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Protocol, TypeVar

from realtime_stress.ingest.sensors.kinds import (
    KINDS,
    SensorDecoder,
    is_auxiliary,
    is_conductance,
    kind_of_label,
    kind_of_stream,
    unit_scale,
)
from realtime_stress.montage import ChannelKind, electrode, guess_kind
from realtime_stress.stream import BODY_SENSORS, Sensor, SensorKind

# These words name a stream's role, and are all that differs between the names of one device's streams.
_ROLE = re.compile(
    r"(?i:eeg|exg|ppg|optics|optical|pulse|bvp|e[ck]g|accgyro|accelerometer|acceleration|accel|acc|imu"
    r"|motion|impea?dances?|contact-quality|annotations|(?<![a-z])(?:rr|pp|ibi|eda|gsr))(?![a-z])"
)
_HARDWARE_ADDRESS = re.compile(r"(?:[0-9a-f]{2}[:-]){5}[0-9a-f]{2}", re.IGNORECASE)
_GENERATED_ID = re.compile(r"(-?\d{12,20})?")  # pylsl makes one from a hash if the sender gives none.
_SERIAL_NUMBER = re.compile(r"(?=[a-f]{0,3}\d)[0-9a-f]{4}", re.IGNORECASE)
_SAME_PROGRAM_LETTERS = 3

_EMOTIV_BEST_CONTACT = 4
_HRBAND_ID = "RR_markers"  # HRBand-LSL passes on a Bluetooth strap's own unit, and declares none.


class NamedStream(Protocol):
    """What a stream's header says about where it comes from."""

    @property
    def name(self) -> str: ...
    @property
    def type(self) -> str: ...
    @property
    def source_id(self) -> str: ...
    @property
    def hostname(self) -> str: ...
    @property
    def is_eeg(self) -> bool: ...


StreamT = TypeVar("StreamT", bound=NamedStream)


def companions(eeg: NamedStream, streams: Sequence[StreamT]) -> list[StreamT]:
    """Return the streams that come from the same headset as `eeg`.

    `streams` must include the other headsets' EEG. A stream that could as well belong to one of those is left
    out, and so are two that claim the same role, because one of them must be someone else's.
    """
    rivals = [stream for stream in streams if stream.is_eeg and stream != eeg]
    found = [
        stream
        for stream in streams
        if not stream.is_eeg and (evidence := device_match(eeg, stream)) and stream != eeg
        if all(device_match(rival, stream) < evidence for rival in rivals)
    ]
    roles = [(stream.name, stream.type) for stream in found]
    return [stream for stream, role in zip(found, roles, strict=True) if roles.count(role) == 1]


def device_match(first: NamedStream, second: NamedStream) -> int:
    """Score the evidence that two streams share a device: 0 for none, 1 for names, 2 for source ids.

    A shared source_id alone is no evidence, since some programs give every device the same one.
    """
    if first.hostname != second.hostname:
        return 0
    if (ours := _addresses(first.source_id)) and (theirs := _addresses(second.source_id)):
        return 2 if ours == theirs else 0
    if _stem(first.name) != _stem(second.name):
        return 0
    if all(_GENERATED_ID.fullmatch(stream.source_id) for stream in (first, second)):
        return 1 if _stem(first.name) else 0
    if _stem(first.source_id) == _stem(second.source_id):
        return 2
    # A program that gives all its streams one name, as muse-lsl does, tells devices apart by source_id. So
    # does one with ids such as `muse-1A2B-eeg` and `muse-9F3C-ppg`, unless the names hold a serial number.
    prefixes = {_stem(stream.source_id)[:_SAME_PROGRAM_LETTERS] for stream in (first, second)}
    ids_name_devices = first.name == second.name or (
        len(prefixes) == 1 and not _SERIAL_NUMBER.search(first.name)
    )
    return 1 if _stem(first.name) and not ids_name_devices else 0


@lru_cache(maxsize=4096)
def _addresses(source_id: str) -> tuple[str, ...]:
    return tuple(_HARDWARE_ADDRESS.findall(source_id.lower()))


@lru_cache(maxsize=4096)
def _stem(text: str) -> str:
    """Return a name without the words for a stream's role: `Muse-EEG (1A2B)` gives `muse1a2b`."""
    return re.sub(r"[\W_]", "", _ROLE.sub("", text)).casefold()


def stream_sensors(
    name: str,
    stream_type: str,
    source_id: str,
    labels: Sequence[str],
    units: Sequence[str],
    rate_hz: float,
    on_head: bool = True,
) -> list[SensorDecoder]:
    """Return a decoder for each sensor in a stream. `labels` has one entry, perhaps empty, per channel."""
    by_label = [kind_of_label(label) for label in labels]
    kind = kind_of_stream(name, stream_type)
    columns_of = {each: [i for i, found in enumerate(by_label) if found == each] for each in SensorKind}
    # The heart rate is often sent beside RR intervals, and without labels nothing says which is which.
    if kind and not columns_of[kind] and not (kind == SensorKind.RR and len(labels) > 1):
        columns_of[kind] = [
            i for i, label in enumerate(labels) if by_label[i] is None and not is_auxiliary(label)
        ]
    # Only Emotiv's scale of contact is known. Its stream rates each electrode, and all of them together.
    is_emotivs = "overall" in map(str.lower, labels)
    columns_of[SensorKind.CONTACT] = [
        i for i in columns_of[SensorKind.CONTACT] if is_emotivs and electrode(labels[i])
    ]
    decoders = []
    for kind, columns in columns_of.items():
        columns = columns[: KINDS[kind].most_columns]
        names = tuple(labels[column] or f"{kind} {column + 1}" for column in columns)
        if not columns or (kind == SensorKind.IMPEDANCE and not all(labels)):
            continue
        unit = units[columns[0]].strip() if columns[0] < len(units) else ""
        if kind == SensorKind.SKIN and not is_conductance(unit):
            continue
        sensor_hz = 0 if kind in (SensorKind.RR, SensorKind.IMPEDANCE) else rate_hz
        sensor = Sensor(kind, name, sensor_hz, names, on_head and kind != SensorKind.SKIN)
        decoders.append(SensorDecoder(sensor, columns, _declared_scale(kind, unit, source_id)))
    return decoders


def holds_only_sensors(name: str, stream_type: str, labels: Sequence[str]) -> bool:
    """Whether a stream carries a heart or skin signal, and nothing that could be EEG."""
    kinds = [kind_of_label(label) for label in labels]
    if any(map(electrode, labels)):
        return False
    if kind_of_stream(name, stream_type) in BODY_SENSORS:
        return True
    # Test signals are called `pulse` too.
    others = [
        label for label, kind in zip(labels, kinds, strict=True) if not kind or label.lower() == "pulse"
    ]
    return any(kind in BODY_SENSORS for kind in kinds) and all(
        is_auxiliary(label) or guess_kind(label) != ChannelKind.EEG for label in others
    )


def _declared_scale(kind: SensorKind, unit: str, source_id: str) -> float | None:
    if kind == SensorKind.RR and source_id == _HRBAND_ID and not unit:
        return 1 / 1024
    return 1 / _EMOTIV_BEST_CONTACT if kind == SensorKind.CONTACT else unit_scale(kind, unit)
