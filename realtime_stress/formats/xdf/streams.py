"""Chooses among the streams of an XDF file: the main one, its markers, and the same device's other sensors.

The main stream is the EEG or, in a file without any, a heart or skin signal.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from realtime_stress.errors import InputError
from realtime_stress.formats.recording import NO_SAMPLES
from realtime_stress.formats.xdf.chunks import StreamHeader
from realtime_stress.ingest.profiles import matches
from realtime_stress.ingest.sensors.companions import (
    companions,
    device_match,
    holds_only_sensors,
    stream_sensors,
)
from realtime_stress.ingest.sensors.kinds import SensorDecoder, kind_of_stream
from realtime_stress.montage import electrode
from realtime_stress.stream import BODY_SENSORS, HEART_SENSORS, MIN_RATE_HZ, SensorKind

Streams = Mapping[int, StreamHeader]
"""The headers of the streams that have samples, by stream id."""

_MARKER_TYPES = ("*marker*", "*event*", "*stim*", "*trigger*", "*annotation*")
_UNICORN_CHANNELS = 17
_HEART_RATE = re.compile(r"(?<![a-z])(hr|bpm)(?![a-z])|heart|pulse[ _]?rate", re.IGNORECASE)


@dataclass(frozen=True)
class _Origin:
    """What shows which device a stream comes from."""

    key: int
    name: str
    type: str
    source_id: str
    hostname: str
    is_eeg: bool


def choose_streams(streams: Streams, wanted: str | None) -> tuple[int, list[int], list[int], list[str]]:
    """Return the ids of the main stream, the markers and the sensors that the user named, and notices.

    `wanted` is the name or number of the main stream, perhaps followed by others after commas.
    """
    if not wanted:
        eeg, named = _only_main(streams), []
    else:
        is_one = any(header.name == wanted for header in streams.values())
        eeg, *named = (_find(streams, name.strip()) for name in ([wanted] if is_one else wanted.split(",")))
    if streams[eeg].channel_format == "string":
        raise InputError(f"the stream {streams[eeg].name} holds text, not EEG.\n{_choices(streams)}")
    others = {key: header for key, header in streams.items() if key != eeg and not _is_sensor(header)}
    sensors = [key for key in named if key not in others and key != eeg]
    if rates := [key for key in named if key in others and _is_heart_rate(streams[key])]:
        raise InputError(
            f"the stream {streams[rates[0]].name} has a heart rate, and shows no beats.\n"
            "Name a stream of ECG, of the pulse wave or of RR intervals: a rate is not enough."
        )
    others = {key: header for key, header in others.items() if not _is_heart_rate(header)}
    if markers := [key for key in others if key in named]:
        return eeg, markers, sensors, []
    markers, notices = _markers(others, streams[eeg].name)
    return eeg, markers, sensors, notices


def _eeg_candidates(streams: Streams) -> list[int]:
    numeric = {
        key: header
        for key, header in streams.items()
        if header.channel_format != "string" and not is_without_eeg(header)
    }
    return (
        [key for key, header in numeric.items() if matches(header.type, ["eeg"])]
        or [key for key, header in numeric.items() if matches(header.type, ["*eeg*", "exg", "signal"])]
        or [key for key, header in numeric.items() if any(map(electrode, header.channel_field("label")))]
        or [
            key
            for key, header in numeric.items()
            if header.type == "Data" and header.channel_count == _UNICORN_CHANNELS
        ]
    )


def _only_main(streams: Streams) -> int:
    found = _eeg_candidates(streams)
    if len(found) == 1:
        return found[0]
    sensors = {key: header for key, header in streams.items() if is_without_eeg(header)}
    # A stream that may be EEG under another type must not be passed over in silence.
    unknown = [
        h
        for h in streams.values()
        if h.rate_hz >= MIN_RATE_HZ and not (_is_sensor(h) or h in sensors.values())
    ]
    if not (found or unknown) and (bodies := _carrying(sensors, HEART_SENSORS) or list(sensors)):
        first, *others = (_origin(key, streams[key], is_main=False) for key in bodies)
        if all(device_match(first, other) and first.type != other.type for other in others):
            return first.key
        raise InputError(
            f"it holds no EEG, and {len(bodies)} streams that may be different people's.\n{_choices(streams)}"
        )
    if not streams:
        raise InputError(NO_SAMPLES)
    cause = f"it holds {len(found)} EEG streams" if found else "it holds no EEG stream"
    raise InputError(f"{cause}.\n{_choices(streams)}")


def _find(streams: Streams, name: str) -> int:
    found = [key for key, header in streams.items() if header.name.lower() == name.lower()] or [
        key for key in streams if str(key) == name
    ]
    if len(found) != 1:
        raise InputError(f"{len(found) or 'none'} of its streams are called {name}.\n{_choices(streams)}")
    return found[0]


def _choices(streams: Streams) -> str:
    listed = "; ".join(
        f"{key}: {header.name} ({header.type}, {header.channel_count} x {header.rate_hz:g} Hz)"
        for key, header in sorted(streams.items())[:32]
    )
    return f"Give --stream the name or number of the one to read. These have samples: {listed or 'none'}"


def _markers(streams: Streams, eeg_name: str) -> tuple[list[int], list[str]]:
    """Choose the marker streams that hold text, or else the only one that holds numeric codes.

    Several numeric streams are usually a headset's own flags, so none of them is chosen.
    """
    typed = {key: header for key, header in streams.items() if matches(header.type, _MARKER_TYPES)}
    texts = [key for key, header in typed.items() if header.channel_format == "string"]
    chosen = texts or (list(typed) if len(typed) == 1 else [])
    unused = [
        header.name
        for key, header in streams.items()
        if key not in chosen and (key in typed or header.channel_format == "string")
    ]
    notices = []
    if chosen:
        notices.append(f"The stages come from {', '.join(streams[key].name for key in chosen)}.")
    if unused:
        notices.append(
            f'No stages are taken from {", ".join(unused)}. To take them: --stream "{eeg_name},{unused[0]}"'
        )
    return chosen, notices


def sensor_decoders(header: StreamHeader, *, on_head: bool) -> list[SensorDecoder]:
    if header.channel_format == "string":
        return []
    labels, units = header.channel_field("label"), header.channel_field("unit")
    source_id = header.xml.findtext("source_id", "")
    return stream_sensors(header.name, header.type, source_id, labels, units, header.rate_hz, on_head)


def choose_sensors(streams: Streams, eeg: int, named: list[int]) -> tuple[dict[int, bool], list[str]]:
    """Return the streams of other sensors, each with whether it is part of the headset, and notices.

    A stream from another device is used only if it is `named`, because it could be another person's.
    """
    others = _eeg_candidates(streams)
    described = [_origin(key, header, is_main=key == eeg or key in others) for key, header in streams.items()]
    own = {found.key for found in companions(next(each for each in described if each.key == eeg), described)}
    sensors = {
        key: h
        for key, h in streams.items()
        if key != eeg and _is_sensor(h) and (key in named or key not in others)
    }
    has_eeg = not is_without_eeg(streams[eeg])
    chosen = {key: has_eeg and key in own for key in sensors if key in own or key in named}
    notices = []
    for signal, kinds in (("heart", HEART_SENSORS), ("skin", (SensorKind.SKIN,))):
        carriers = _carrying(sensors, kinds)
        if set(carriers).intersection(named):
            chosen = {key: on_head for key, on_head in chosen.items() if key in named or key not in carriers}
        has_own = not has_eeg and _carrying({eeg: streams[eeg]}, kinds)
        if carriers and not (has_own or set(carriers).intersection(chosen)):
            notices.append(
                f"The {signal} stream {streams[carriers[0]].name} is left out, because nothing shows that it "
                f'is the same person\'s. If it is, give: --stream "{eeg},{carriers[0]}"'
            )
    if chosen:
        listed = ", ".join(f"{streams[key].name} ({streams[key].type})" for key in chosen)
        notices.insert(0, f"Read beside {'the EEG' if has_eeg else streams[eeg].name}: {listed}.")
    return chosen, notices


def is_without_eeg(header: StreamHeader) -> bool:
    """Whether a stream carries a heart or skin signal, and nothing that could be EEG."""
    labels = header.channel_field("label")
    return holds_only_sensors(header.name, header.type, labels) and bool(_carrying({0: header}, BODY_SENSORS))


def _carrying(streams: Streams, kinds: Collection[SensorKind]) -> list[int]:
    return [
        key
        for key, header in streams.items()
        if any(decoder.sensor.kind in kinds for decoder in sensor_decoders(header, on_head=False))
    ]


def _origin(key: int, header: StreamHeader, *, is_main: bool) -> _Origin:
    source_id, hostname = (header.xml.findtext(tag, "") for tag in ("source_id", "hostname"))
    return _Origin(key, header.name, header.type, source_id, hostname, is_main)


def _is_sensor(header: StreamHeader) -> bool:
    """Whether a stream's type, its name or the labels of its channels show a sensor."""
    if header.channel_format == "string":
        return False
    return bool(kind_of_stream(header.name, header.type) or _carrying({0: header}, BODY_SENSORS))


def _is_heart_rate(header: StreamHeader) -> bool:
    texts = (header.type, *header.channel_field("label"))
    return header.channel_format != "string" and any(map(_HEART_RATE.search, texts))
