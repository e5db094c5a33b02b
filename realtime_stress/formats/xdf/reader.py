"""Reads the EEG, markers and sensors of another program's XDF file, and puts them on the recorder's clock.

The main stream is the EEG or, in a file without any, a heart or skin signal.
"""

import io
import logging
import re
import struct
from array import array
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.formats.annotations import OWN_MARKER, Annotation
from realtime_stress.formats.archives import File
from realtime_stress.formats.recording import NO_SAMPLES, Block, Contents, block_samples, check_annotations
from realtime_stress.formats.sensor_file import SensorFile
from realtime_stress.formats.timing import with_timing
from realtime_stress.formats.tracks import SensorTrack, unix_date
from realtime_stress.formats.xdf.chunks import MAGIC, ChunkWalker, SampleDecoder, StreamHeader, Tag
from realtime_stress.ingest.markers import code_text, one_hot_annotations
from realtime_stress.ingest.metadata import RawMetadata
from realtime_stress.ingest.profiles import matches
from realtime_stress.ingest.sensors.companions import (
    companions,
    device_match,
    holds_only_sensors,
    stream_sensors,
)
from realtime_stress.ingest.sensors.kinds import SensorDecoder, kind_of_stream
from realtime_stress.montage import electrode
from realtime_stress.settings import SourceOptions
from realtime_stress.stream import BODY_SENSORS, HEART_SENSORS, MIN_RATE_HZ, Floats, SensorChunk, SensorKind

MAX_STREAMS = 256

Streams = Mapping[int, StreamHeader]
"""The headers of the streams that have samples, by stream id."""

_MARKER_TYPES = ("*marker*", "*event*", "*stim*", "*trigger*", "*annotation*")
_UNICORN_CHANNELS = 17
_HEART_RATE = re.compile(r"(?<![a-z])(hr|bpm)(?![a-z])|heart|pulse[ _]?rate", re.IGNORECASE)

_USUAL_RATE_HZ = 256.0
# A marker may well come somewhat before the first sample, and name the stage that the signal begins in.
_MOST_LEAD_S = 600
_WAY_OUT = "Copy the file again, or export its EEG as EDF."
_EMPTY_CHUNKS = (b"\1\0", b"\4" + bytes(4), b"\x08" + bytes(8))
_STAMPS_HEADER = (
    b"<info><name>stamps</name><channel_count>1</channel_count><nominal_srate>0</nominal_srate>"
    b"<channel_format>int8</channel_format></info>"
)
_LONGEST_S = 1e12
_LEAST_CHANGES = 30

# What pyxdf says about the small file of `clock_corrections` would only puzzle the user.
logging.getLogger("pyxdf").addHandler(logging.NullHandler())


def read_xdf(path: File, options: SourceOptions) -> Contents | SensorFile:
    """Read the EEG with its markers and sensors or, if there is no EEG, the heart and the skin."""
    index = XdfIndex(path)
    eeg, marker_streams, named_sensors, notices = _choose_streams(index.streams, options.stream)
    header = index.streams[eeg]
    if index.lost_bytes:
        notices.append(f"{index.lost_bytes} bytes of the file are cut off or damaged; the rest is read.")

    samples, ends = 0, array("d")
    for stamps, _ in index.numbers(eeg):
        samples += len(stamps)
        ends.append(stamps[-1])
    corrections = index.corrections(eeg, np.array(ends))
    times_s = np.array(ends) + corrections

    def overlaps(stream: int, what: str, stamps: Floats) -> bool:
        if len(stamps) and len(times_s) and not _overlap(stamps, times_s):
            notices.append(
                f"The {what} of {index.streams[stream].name} are left out: none lies within the signal. "
                "The two programs may have used different clocks."
            )
            return False
        return True

    annotations: list[Annotation] = []
    for stream in marker_streams:
        found = index.annotations(stream)
        if _is_signal(found, index.streams[stream]):
            notices.append(
                f"{index.streams[stream].name} changes too often to hold codes, so it gives no stages."
            )
            continue
        annotations += found if overlaps(stream, "markers", np.array([a.onset_s for a in found])) else []
        check_annotations(len(annotations))
    sensors, sensor_notices = _choose_sensors(index.streams, eeg, named_sensors)
    notices += sensor_notices
    tracks = [
        track
        for stream, on_head in sensors.items()
        for track in index.tracks(stream, on_head=on_head)
        if overlaps(stream, "samples", track.stamps)
    ]
    if _is_without_eeg(header) and not (options.device or options.channels):
        if not (own := index.tracks(eeg, on_head=False)):
            raise InputError(NO_SAMPLES)
        start_s = min(track.start_s for track in own)
        file = SensorFile(header.name, (*own, *tracks), unix_date(start_s), start_s, annotations, notices)
        return file.shifted(-start_s)

    makers = (header.xml.findtext(f"desc/{tag}", "") for tag in ("manufacturer", "acquisition/manufacturer"))
    hint = "\n".join([header.name, f"type:{header.type}", *makers])
    labels, units, types = map(header.channel_field, ("label", "unit", "type"))
    contents = Contents(
        RawMetadata(header.name, labels, header.rate_hz or None, units, types, hint),
        partial(_blocks, index, eeg, corrections),
        samples,
        span_s=times_s.item(-1) - times_s.item(0) if ends else 0.0,
        annotations=annotations,
        tracks=tracks,
        notices=notices,
    )
    return with_timing(contents, options, is_stream=True)


def _is_signal(marks: list[Annotation], header: StreamHeader) -> bool:
    """Whether the codes of a sampled stream change at most of its samples, as a counter or a wave does."""
    if header.channel_format == "string" or not header.rate_hz or len(marks) < _LEAST_CHANGES:
        return False
    return len(marks) > 0.5 * header.rate_hz * (marks[-1].onset_s - marks[0].onset_s)


def _overlap(onsets_s: Floats, times_s: Floats) -> bool:
    first_s, last_s = np.fmin.reduce(times_s), np.fmax.reduce(times_s)
    return not ((onsets_s < first_s - _MOST_LEAD_S) | (onsets_s > last_s)).all()


class XdfIndex:
    """A file's headers and clock offsets, from one pass over it. Reading a stream takes another pass."""

    def __init__(self, path: File) -> None:
        self._path = path
        self._offsets: dict[int, bytearray] = defaultdict(bytearray)
        self.streams: dict[int, StreamHeader] = {}
        """The headers of the streams that have samples, by stream id."""
        headers: dict[int, StreamHeader] = {}
        with path.open("rb") as file:
            walker = ChunkWalker(file)
            for tag, stream, content in walker:
                if stream is None:
                    continue
                if stream not in headers:
                    if tag == Tag.STREAM_HEADER:
                        headers[stream] = _header(content)
                    if len(headers) > MAX_STREAMS:
                        raise InputError(f"it has more than the limit of {MAX_STREAMS} streams.\n{_WAY_OUT}")
                elif tag == Tag.CLOCK_OFFSET and len(content) == 16:
                    self._offsets[stream] += content
                elif tag == Tag.SAMPLES and content not in _EMPTY_CHUNKS:
                    self.streams[stream] = headers[stream]
        self.lost_bytes = walker.lost_bytes

    def corrections(self, stream: int, stamps: Floats) -> Floats:
        """Return what to add to these stamps of a stream, to put them on the recorder's clock."""
        return clock_corrections(stamps, np.frombuffer(self._offsets[stream], "<f8").reshape(-1, 2))

    def numbers(self, stream: int) -> Iterator[tuple[Floats, Floats]]:
        """Yield the stamps and values of each chunk."""
        decoded = map(SampleDecoder(self.streams[stream]).numbers, self._chunks(stream))
        return ((stamps, values) for stamps, values in decoded if len(stamps))

    def tracks(self, stream: int, *, on_head: bool) -> list[SensorTrack]:
        """Read the sensors in a stream whole."""
        decoders = _sensor_decoders(self.streams[stream], on_head=on_head)
        pieces: list[list[SensorChunk]] = [[] for _ in decoders]
        for stamps, values in self.numbers(stream) if decoders else ():
            for decoder, found in zip(decoders, pieces, strict=True):
                found += filter(None, [decoder.decode(values, stamps)])
        tracks = []
        for found in filter(None, pieces):
            corrections = self.corrections(stream, np.array([piece.stamps[-1] for piece in found]))
            with np.errstate(invalid="ignore"):
                stamps = np.concatenate(
                    [p.stamps + shift for p, shift in zip(found, corrections, strict=True)]
                )
            values = np.concatenate([piece.values for piece in found])
            tracks.append(SensorTrack.of(found[0].sensor, values, stamps))
        return [track for track in tracks if len(track.stamps)]

    def annotations(self, stream: int) -> list[Annotation]:
        """Read a marker stream. A code of 0 is ignored, and so is a code that a sampled stream repeats."""
        header, marks = self.streams[stream], []
        decoder, previous = SampleDecoder(header), 0.0
        is_one_hot = header.type.lower() == "annotations"
        labels = header.channel_field("label")
        for content in self._chunks(stream):
            if header.channel_format == "string":
                marks += [Annotation(stamp, 0.0, texts[0]) for stamp, texts in decoder.strings(content)]
            else:
                stamps, values = decoder.numbers(content)
                for stamp, row in zip(stamps.tolist(), np.nan_to_num(values), strict=True):
                    if is_one_hot:
                        marks += [Annotation(stamp, s, text) for text, s in one_hot_annotations(labels, row)]
                    elif (code := row.item(0)) and code != previous:
                        marks.append(Annotation(stamp, 0.0, code_text(code)))
                    previous = row.item(0) if header.rate_hz else 0.0
            check_annotations(len(marks))
        if header.xml.findtext("source_id", "").startswith("realtime-stress-"):
            # Our own stream, recorded by another program, also tells of levels and quality.
            marks = [mark for mark in marks if OWN_MARKER.fullmatch(mark.text)]
        corrections = self.corrections(stream, np.array([mark.onset_s for mark in marks])).tolist()
        return [mark._replace(onset_s=mark.onset_s + s) for mark, s in zip(marks, corrections, strict=True)]

    def _chunks(self, stream: int) -> Iterator[bytes]:
        with self._path.open("rb") as file:
            yield from (
                c.content for c in ChunkWalker(file) if c.tag == Tag.SAMPLES and c.stream_id == stream
            )


def _header(content: bytes) -> StreamHeader:
    try:
        return StreamHeader.parse(content)
    except InputError as error:
        raise InputError(f"{error}\n{_WAY_OUT}") from error


def _blocks(index: XdfIndex, stream: int, corrections: Floats) -> Iterator[Block]:
    header = index.streams[stream]
    enough = block_samples(header.rate_hz or _USUAL_RATE_HZ, header.channel_count)
    pieces: list[tuple[Floats, Floats]] = []
    count = 0
    # The file may have grown since it was indexed.
    for correction, (stamps, values) in zip(corrections, index.numbers(stream), strict=False):
        with np.errstate(invalid="ignore"):
            pieces.append((values, stamps + correction))
        count += len(stamps)
        if count >= enough:
            yield _joined(pieces)
            pieces, count = [], 0
    if pieces:
        yield _joined(pieces)


def _joined(pieces: list[tuple[Floats, Floats]]) -> Block:
    values, stamps = zip(*pieces, strict=True)
    return Block(np.concatenate(values), np.concatenate(stamps))


def clock_corrections(stamps: Floats, offsets: Floats) -> Floats:
    """Return what to add to each of a stream's stamps. `offsets` has a time and a value in each row.

    pyxdf fits the offsets robustly and finds resets of the clock, but loads a file whole. So it is given a
    small one that holds nothing but these stamps and offsets.
    """
    corrections = np.zeros(len(stamps))
    usable = np.abs(stamps) < _LONGEST_S
    offsets = offsets[(np.abs(offsets) < _LONGEST_S).all(axis=1)]
    if not (len(offsets) and usable.any()):
        return corrections

    import pyxdf

    samples = np.zeros(usable.sum(), [("stamp_bytes", "u1"), ("stamp", "<f8"), ("value", "i1")])
    samples["stamp_bytes"], samples["stamp"] = 8, stamps[usable]
    chunks = [
        (Tag.STREAM_HEADER, _STAMPS_HEADER),
        (Tag.SAMPLES, struct.pack("<BQ", 8, len(samples)) + samples.tobytes()),
        *((Tag.CLOCK_OFFSET, offset.tobytes()) for offset in offsets.astype("<f8")),
    ]
    file = MAGIC + b"".join(struct.pack("<BQHI", 8, len(body) + 6, tag, 1) + body for tag, body in chunks)
    with np.errstate(all="ignore"):
        (stream,), _ = pyxdf.load_xdf(io.BytesIO(file), dejitter_timestamps=False)
    corrections[usable] = np.nan_to_num(stream["time_stamps"] - stamps[usable], posinf=0, neginf=0)
    return corrections


@dataclass(frozen=True)
class _Origin:
    """What shows which device a stream comes from."""

    key: int
    name: str
    type: str
    source_id: str
    hostname: str
    is_eeg: bool


def _choose_streams(streams: Streams, wanted: str | None) -> tuple[int, list[int], list[int], list[str]]:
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
        if header.channel_format != "string" and not _is_without_eeg(header)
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
    sensors = {key: header for key, header in streams.items() if _is_without_eeg(header)}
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


def _sensor_decoders(header: StreamHeader, *, on_head: bool) -> list[SensorDecoder]:
    if header.channel_format == "string":
        return []
    labels, units = header.channel_field("label"), header.channel_field("unit")
    source_id = header.xml.findtext("source_id", "")
    return stream_sensors(header.name, header.type, source_id, labels, units, header.rate_hz, on_head)


def _choose_sensors(streams: Streams, eeg: int, named: list[int]) -> tuple[dict[int, bool], list[str]]:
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
    has_eeg = not _is_without_eeg(streams[eeg])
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


def _is_without_eeg(header: StreamHeader) -> bool:
    """Whether a stream carries a heart or skin signal, and nothing that could be EEG."""
    labels = header.channel_field("label")
    return holds_only_sensors(header.name, header.type, labels) and bool(_carrying({0: header}, BODY_SENSORS))


def _carrying(streams: Streams, kinds: Collection[SensorKind]) -> list[int]:
    return [
        key
        for key, header in streams.items()
        if any(decoder.sensor.kind in kinds for decoder in _sensor_decoders(header, on_head=False))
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
