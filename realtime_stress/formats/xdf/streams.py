"""Chooses among the streams of an XDF file: the EEG, its markers, and the same headset's other sensors."""

from collections.abc import Mapping
from dataclasses import dataclass

from realtime_stress.errors import InputError
from realtime_stress.formats.recording import NO_SAMPLES
from realtime_stress.formats.xdf.chunks import StreamHeader
from realtime_stress.ingest.profiles import matches
from realtime_stress.ingest.sensors.companions import companions, stream_sensors
from realtime_stress.ingest.sensors.kinds import SensorDecoder, kind_of_stream
from realtime_stress.montage import electrode
from realtime_stress.stream import HEART_SENSORS

Streams = Mapping[int, StreamHeader]
"""The headers of the streams that have samples, by stream id."""

_MARKER_TYPES = ("*marker*", "*event*", "*stim*", "*trigger*", "*annotation*")
_UNICORN_CHANNELS = 17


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
    """Return the ids of the EEG, of the marker streams and of the sensors that the user named, and notices.

    `wanted` is the name or number of the EEG, perhaps followed by those of other streams after commas.
    """
    if not wanted:
        eeg, named = _only_eeg(streams), []
    else:
        is_one = any(header.name == wanted for header in streams.values())
        eeg, *named = (_find(streams, name.strip()) for name in ([wanted] if is_one else wanted.split(",")))
    if streams[eeg].channel_format == "string":
        raise InputError(f"the stream {streams[eeg].name} holds text, not EEG.\n{_choices(streams)}")
    others = {key: header for key, header in streams.items() if key != eeg and not _is_sensor(header)}
    sensors = [key for key in named if key not in others]
    if markers := [key for key in others if key in named]:
        return eeg, markers, sensors, []
    markers, notices = _markers(others, streams[eeg].name)
    return eeg, markers, sensors, notices


def _eeg_candidates(streams: Streams) -> list[int]:
    numeric = {key: header for key, header in streams.items() if header.channel_format != "string"}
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


def _only_eeg(streams: Streams) -> int:
    found = _eeg_candidates(streams)
    if len(found) == 1:
        return found[0]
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
    return f"Give --stream the name or number of the EEG. These have samples: {listed or 'none'}"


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
    described = [
        _Origin(
            key,
            header.name,
            header.type,
            header.xml.findtext("source_id", ""),
            header.xml.findtext("hostname", ""),
            key == eeg or key in others,
        )
        for key, header in streams.items()
    ]
    own = {found.key for found in companions(next(each for each in described if each.key == eeg), described)}
    sensors = [key for key, header in streams.items() if key != eeg and _is_sensor(header)]
    hearts = [key for key in sensors if kind_of_stream(streams[key].name, streams[key].type) in HEART_SENSORS]
    chosen = {key: key in own for key in sensors if key in own or key in named}
    if set(hearts).intersection(named):
        chosen = {key: on_head for key, on_head in chosen.items() if key in named or key not in hearts}
    notices = []
    if chosen:
        listed = ", ".join(f"{streams[key].name} ({streams[key].type})" for key in chosen)
        notices.append(f"Read beside the EEG: {listed}.")
    if (unused := [key for key in hearts if key not in chosen]) and not set(hearts).intersection(chosen):
        notices.append(
            f"The heart stream {streams[unused[0]].name} is left out, because nothing shows that it is the "
            f'same person\'s. If it is, give: --stream "{eeg},{unused[0]}"'
        )
    return chosen, notices


def _is_sensor(header: StreamHeader) -> bool:
    return header.channel_format != "string" and kind_of_stream(header.name, header.type) is not None
