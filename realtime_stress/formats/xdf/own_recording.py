"""Reads one of our own recordings as the events of the live run, so that it gives the same readings."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.formats.xdf.chunks import MAGIC, ChunkWalker, SampleDecoder, StreamHeader, Tag
from realtime_stress.ingest.metadata import RawMetadata, describe
from realtime_stress.recording_format import SIGNATURE, RecordingHeader, Stream, parse_marker, sample_dtype
from realtime_stress.settings import SourceOptions
from realtime_stress.stages import is_baseline
from realtime_stress.storage import validated
from realtime_stress.stream import (
    PIPELINE_NOTICE,
    Chunk,
    Event,
    Floats,
    Marker,
    MarkerKind,
    Sensor,
    SensorChunk,
    StreamInfo,
)

# Recordings before version 3 store no codes, so the pipeline's notices in them are known by how they begin.
_UNCODED_PIPELINE_NOTICES = (
    "The baseline is short, so the range is wider",
    "The baseline was restless, so the range is wider",
    "This baseline does not say how much the wearer varies at rest",
    "There is no usable heart signal, so the index goes on",
    "The heart signal is back, and counts in the index again.",
    "The baseline has no resting pulse, so the index comes from the EEG alone.",
    "The signal does not look like EEG, or the headset reports no contact.",
)
_MAX_GAP_S = 366 * 86_400
_NO_SAMPLES = "it ends before its first samples, so there is nothing to read."

LogEntry = dict[str, Any]


def is_own_recording(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            start = file.read(128)
    except OSError:
        return False
    return start.startswith(MAGIC) and SIGNATURE.encode() in start


def read_header(path: Path) -> RecordingHeader:
    """Read only the beginning of a recording. Raises InputError or OSError."""
    with _reading(path) as reader:
        next(reader.items(), None)
        if reader.header is None:
            raise InputError(_NO_SAMPLES)
        return reader.header


class OwnRecording:
    """A Recording of one of our own XDF files. A file that was cut off is read up to its last whole chunk."""

    def __init__(self, path: Path, options: SourceOptions) -> None:
        self._path = path
        self._scale: Floats | None = None
        calibrations = _CalibrationHistory()
        with _reading(path) as reader:
            for item in reader.items():
                calibrations.add(item, reader.samples)
            header = reader.complete_header()
        sensors = tuple(dict.fromkeys((*header.info.sensors, *reader.sensors.values())))
        info = replace(header.info, stored_settings=header.settings, sensors=sensors)
        info = replace(info, person=header.person, started=header.started)
        if header.offset_s:
            info = calibrations.apply_to(info, header)
        if reader.lost_bytes:
            notice = f"{reader.lost_bytes} bytes of the file are cut off or damaged; the rest is read."
            info = replace(info, notices=(*info.notices, notice))
        corrects = options.channels or options.device or options.rate_hz or options.unit or options.scale_uv
        if corrects and info.has_eeg:
            info = self._corrected(info, options)
        self._time_factor = header.info.rate_hz / info.rate_hz
        self.info = replace(info, duration_s=reader.samples / info.rate_hz)

    def events(self) -> Iterator[Event]:
        with _reading(self._path, with_samples=True) as reader:
            for item in reader.items():
                if isinstance(item, Marker) and not item.is_derived:
                    yield replace(item, time_s=math.nan, stamp=item.stamp * self._time_factor)
                elif isinstance(item, Chunk) and self._scale is not None:
                    yield Chunk(item.values * self._scale, item.stamps * self._time_factor, item.missing)
                elif isinstance(item, Chunk | SensorChunk):
                    yield item

    def _corrected(self, info: StreamInfo, options: SourceOptions) -> StreamInfo:
        """Apply options that correct a mistake of the live run, such as swapped electrodes."""
        labels, kinds, units = zip(*((c.label, c.kind, c.unit) for c in info.channels), strict=True)
        metadata = RawMetadata(info.name, labels, info.rate_hz, units, kinds)
        resolved = describe(metadata, options, np.empty((0, len(labels))))
        self._scale, new = resolved.scale, resolved.info
        if options.device or options.unit or options.scale_uv:
            info = replace(info, device=new.device, rails_uv=new.rails_uv, highpass_hz=new.highpass_hz)
        carrier_hz = info.carrier_hz and info.carrier_hz * new.rate_hz / info.rate_hz
        return replace(info, channels=new.channels, rate_hz=new.rate_hz, carrier_hz=carrier_hz)


class _CalibrationHistory:
    """Finds the baseline of the live run, for a recording that began in mid-run."""

    def __init__(self) -> None:
        self._baseline: LogEntry | None = None
        self._recalibrated = self._opens_in_baseline_stage = self._has_later_baseline_stage = False

    def add(self, item: object, samples: int) -> None:
        if isinstance(item, dict) and not (self._recalibrated or self._baseline):
            self._baseline = item.get("baseline")  # It was in use at the start, or being measured then.
        elif isinstance(item, Marker):
            if item.kind == MarkerKind.CALIBRATE:
                self._recalibrated = True
            elif item.kind == MarkerKind.STAGE and is_baseline(item.text):
                if samples or self._opens_in_baseline_stage:
                    self._recalibrated = self._has_later_baseline_stage = True
                else:
                    self._opens_in_baseline_stage = True

    def apply_to(self, info: StreamInfo, header: RecordingHeader) -> StreamInfo:
        # A loaded baseline replaces a baseline stage that is known in advance. That is wanted for the stage
        # that was under way, since the recording holds only a part of it.
        under_way = self._baseline and self._opens_in_baseline_stage and not self._has_later_baseline_stage
        notice = (
            f"This recording began {header.offset_s:.0f} s into a run, "
            "so its first readings differ from those shown live."
        )
        return replace(
            info,
            has_baseline_stage=info.has_baseline_stage or bool(under_way),
            stored_settings=replace(header.settings, saved_baseline=self._baseline),
            notices=(*info.notices, notice),
        )


class _Reader:
    """One pass over a recording, which holds one XDF chunk at a time.

    It always yields the markers and the log's entries. With `with_samples`, it also yields the chunks of the
    EEG and of the sensors. The stored readings are skipped, because a replay computes them anew.
    """

    def __init__(self, file: BinaryIO, with_samples: bool) -> None:
        self.header: RecordingHeader | None = None
        self.sensors: dict[int | None, Sensor] = {}
        self.samples = 0
        """The number of samples so far, including lost ones."""
        self._with_samples = with_samples
        self._walker = ChunkWalker(file)
        self._decoders: dict[int | None, SampleDecoder] = {}
        self._has_samples = False
        self._rate_hz = math.nan
        self._channels = 0
        self._missing = 0
        self._stamp = math.nan
        self._notice_code = ""
        self._unreadable_bytes = self._lost_bytes_before = 0

    @property
    def lost_bytes(self) -> int:
        return self._walker.lost_bytes + self._unreadable_bytes

    def complete_header(self) -> RecordingHeader:
        """Return the header after the pass. Raises InputError if the file held no samples."""
        if self.header is None or not self._has_samples:
            raise InputError(_NO_SAMPLES)
        return self.header

    def items(self) -> Iterator[Event | LogEntry]:
        for tag, stream, content in self._walker:
            if tag == Tag.STREAM_HEADER and stream in (Stream.MARKERS, Stream.LOG):
                self._decoders.setdefault(stream, SampleDecoder(StreamHeader.parse(content)))
            elif tag == Tag.SAMPLES and stream != Stream.STRESS:
                try:
                    yield from self._decode(stream, content)
                except (ValueError, LookupError, TypeError, ArithmeticError, RecursionError) as error:
                    if self.header is None:
                        if isinstance(error, InputError):
                            raise
                        raise InputError("its description is damaged.\nRestore it from a copy.") from error
                    self._unreadable_bytes += len(content)
        yield from self._pending_gap()

    def _decode(self, stream: int | None, content: bytes) -> Iterator[Event | LogEntry]:
        if stream == Stream.EEG:
            yield from self._eeg(_samples(content, self._channels))
        elif sensor := self.sensors.get(stream):
            if self._with_samples:
                samples = _samples(content, len(sensor.labels))
                yield from self._pending_gap()
                yield SensorChunk(sensor, samples["values"].copy(), samples["stamp"].copy())
        else:
            for stamp, (text,) in self._decoders[stream].strings(content):
                yield from self._pending_gap()
                if stream == Stream.LOG:
                    yield self._log_entry(dict(json.loads(text)))
                else:
                    yield self._marker(*parse_marker(text), stamp)

    def _marker(self, kind: MarkerKind, text: str, stamp: float) -> Marker:
        code, self._notice_code = self._notice_code, ""
        if kind == MarkerKind.NOTICE and not code and text.startswith(_UNCODED_PIPELINE_NOTICES):
            code = f"{PIPELINE_NOTICE}uncoded"
        time_s = self.samples / self._rate_hz
        return Marker(kind, text, time_s, time_s - 1 / self._rate_hz + stamp - self._stamp, code)

    def _log_entry(self, entry: LogEntry) -> LogEntry:
        if self.header is None:
            header = RecordingHeader.from_dict(entry)
            self._rate_hz, self._channels = header.info.rate_hz, len(header.info.channels)
            if not 0 < self._rate_hz < math.inf:
                raise ValueError("the rate is impossible")
            self.header = header
        elif "missing" in entry:
            if not 0 < int(entry["missing"]) < _MAX_GAP_S * self._rate_hz:
                raise ValueError("the gap is impossible")
            self._missing += int(entry["missing"])
        elif "notice_code" in entry:
            self._notice_code = validated(entry["notice_code"], str)
        elif "sensor" in entry:
            self.sensors[int(entry["stream"])] = validated(entry["sensor"], Sensor)
        return entry

    def _eeg(self, samples: np.ndarray) -> Iterator[Chunk]:
        stamps = samples["stamp"]
        if self.lost_bytes > self._lost_bytes_before:
            # Only the stamps can tell how many samples were in the damaged part.
            self._lost_bytes_before = self.lost_bytes
            if 0 < (apart_s := stamps.item(0) - self._stamp) < _MAX_GAP_S:
                self._missing = max(self._missing, round(apart_s * self._rate_hz) - 1)
        self._stamp, self._has_samples = stamps.item(-1), True
        return self._advance(samples["values"])

    def _pending_gap(self) -> Iterator[Chunk]:
        """Yield a gap that is not directly followed by samples, if there is one."""
        if self._missing:
            self._stamp += self._missing / self._rate_hz
            yield from self._advance(np.empty((0, self._channels)))

    def _advance(self, values: Floats) -> Iterator[Chunk]:
        missing, self._missing = self._missing, 0
        self.samples += missing + len(values)
        if self._with_samples:
            times_s = np.arange(self.samples - len(values), self.samples) / self._rate_hz
            yield Chunk(values.copy(), times_s, missing)


def _samples(content: bytes, channels: int) -> np.ndarray:
    """View the content of an XDF chunk as stamped samples of doubles. Raises ValueError if it is not that."""
    start = 1 + content[0]
    samples = np.frombuffer(content, sample_dtype(channels), offset=start)
    if not 0 < len(samples) == int.from_bytes(content[1:start], "little"):
        raise ValueError("the samples do not fit the description")
    return samples


@contextmanager
def _reading(path: Path, *, with_samples: bool = False) -> Iterator[_Reader]:
    try:
        with path.open("rb") as file:
            yield _Reader(file, with_samples)
    except InputError as error:
        raise InputError(f"cannot read the recording {path}: {error}") from error
