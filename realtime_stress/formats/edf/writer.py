"""Exports a Recording as continuous EDF+ or BDF+ with annotations (Kemp and Olivan 2003).

The header has to state the length and each channel's range, so a first pass over the recording finds those.
Only one chunk is held at a time, where edfio would hold a whole day.
"""

import math
import os
import textwrap
import unicodedata
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from pathlib import Path
from typing import NamedTuple

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.formats.annotations import GAP, PADDING
from realtime_stress.formats.edf.reader import BAD_TRANSDUCER, OWN_EQUIPMENT
from realtime_stress.formats.edf.sensors import with_sensors_as_channels
from realtime_stress.ingest.profiles import bundled_profiles
from realtime_stress.montage import ChannelKind
from realtime_stress.recording_format import marker_text
from realtime_stress.storage import atomic_file
from realtime_stress.stream import Chunk, Event, Floats, Marker, MarkerKind, Recording, StreamInfo
from realtime_stress.text import printable

SAMPLE_BYTES = {".edf": 2, ".bdf": 3}

Progress = Callable[[float], object]
"""A callback that receives the fraction of the work that is done."""

_COARSE_UV = 0.5
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_MAX_RECORD_BYTES = 61_440
_TIMEKEEPING_BYTES = 24
_LARGEST = 1e99
_SAME_RATE = 1e-9
# These change the readings, so they are placed at the sample where they took effect.
_ACTING_MARKERS = (MarkerKind.CALIBRATE, MarkerKind.EYES, MarkerKind.PROTOCOL)
EVERY_CHANNEL = -1


def export_edf(
    recording: Recording,
    path: Path,
    started: datetime | None = None,
    on_progress: Progress = lambda share: None,
) -> list[str]:
    """Write a new file atomically, and return notices for the user."""
    if path.suffix.lower() not in SAMPLE_BYTES:
        raise InputError(f"{path} does not end in .edf or .bdf.\nChoose a name such as session.edf")
    if os.path.lexists(path):
        raise InputError(f"{path} already exists, and is never overwritten.\nChoose another name.")
    return EdfExport(recording, on_progress).write(path, started)


class EdfAnnotation(NamedTuple):
    onset: float
    """The onset in samples. The length is in samples too."""
    length: int
    text: str
    channel: int = EVERY_CHANNEL


class EdfSurvey:
    """A recording's length, each channel's range, and its stages, markers and gaps as annotations."""

    def __init__(self, info: StreamInfo) -> None:
        self.samples = 0
        self.lowest = np.full(len(info.channels), np.inf)
        self.highest = np.full(len(info.channels), -np.inf)
        self.whole = np.ones(len(info.channels), bool)
        """Whether a channel holds whole numbers only, as a trigger or a counter does."""
        self._first = np.full(len(info.channels), np.nan)
        self._rate_hz = info.rate_hz
        self._eeg = info.indices(ChannelKind.EEG)
        self._annotations: list[EdfAnnotation] = []
        self._stage = EdfAnnotation(0, 0, "")
        self._gaps: dict[int, list[EdfAnnotation]] = {}

    @property
    def first_values(self) -> np.ndarray:
        """Each channel's first finite value, or 0."""
        return np.nan_to_num(self._first)

    @property
    def has_gaps(self) -> bool:
        return bool(self._gaps)

    def add(self, event: Event) -> None:
        if isinstance(event, Chunk):
            self._add_chunk(event)
        elif not isinstance(event, Marker):
            return
        elif event.kind == MarkerKind.STAGE:
            self._annotations += self._stage_so_far()
            self._stage = EdfAnnotation(self.samples, 0, event.text)
        elif event.kind != MarkerKind.CONNECTION:
            self._add_marker(event)

    def annotations(self) -> list[EdfAnnotation]:
        gaps = [gap for gaps in self._gaps.values() for gap in gaps]
        # A reader drops an annotation that begins after the last sample.
        found = [*self._annotations, *self._stage_so_far(), *gaps]
        return sorted(item._replace(onset=min(item.onset, self.samples - 1)) for item in found)

    def _add_marker(self, marker: Marker) -> None:
        is_timed = np.isfinite(marker.stamp) and marker.kind not in _ACTING_MARKERS
        onset = marker.stamp * self._rate_hz if is_timed else self.samples
        self._annotations.append(EdfAnnotation(max(0.0, onset), 0, marker_text(marker)))

    def _stage_so_far(self) -> list[EdfAnnotation]:
        length = self.samples - int(self._stage.onset)
        return [self._stage._replace(length=length)] if self._stage.text and length else []

    def _add_chunk(self, chunk: Chunk) -> None:
        if chunk.missing:
            self._add_gap(EVERY_CHANNEL, self.samples, chunk.missing)
        start, values = self.samples + chunk.missing, chunk.values
        self.samples = start + len(values)
        if not len(values):
            return
        finite = np.isfinite(values)
        self.lowest = np.minimum(self.lowest, values.min(axis=0, where=finite, initial=np.inf))
        self.highest = np.maximum(self.highest, values.max(axis=0, where=finite, initial=-np.inf))
        self.whole &= (values == np.round(values)).all(axis=0, where=finite)
        for channel in np.flatnonzero(np.isnan(self._first) & finite.any(axis=0)).tolist():
            self._first[channel] = values[finite[:, channel].argmax(), channel]
        if not finite[:, self._eeg].all():
            everywhere = finite[:, self._eeg].sum(axis=1) == 0
            self._add_gaps(EVERY_CHANNEL, start, everywhere)
            for channel in self._eeg:
                self._add_gaps(channel, start, ~finite[:, channel] & ~everywhere)

    def _add_gaps(self, channel: int, start: int, absent: np.ndarray) -> None:
        edges = np.flatnonzero(np.diff(absent, prepend=False, append=False))
        for first, end in edges.reshape(-1, 2).tolist():
            self._add_gap(channel, start + first, end - first)

    def _add_gap(self, channel: int, onset: int, length: int) -> None:
        gaps = self._gaps.setdefault(channel, [])
        if gaps and gaps[-1].onset + gaps[-1].length == onset:
            gaps[-1] = gaps[-1]._replace(length=gaps[-1].length + length)
        else:
            gaps.append(EdfAnnotation(onset, length, GAP, channel))


class EdfHeader:
    """Encodes the header, samples and annotations of one EDF+ or BDF+ file.

    Each channel gets the range of its own values, so a large DC offset costs no resolution.
    """

    def __init__(self, info: StreamInfo, survey: EdfSurvey, sample_bytes: int) -> None:
        self.sample_bytes = sample_bytes
        self._info = info
        self.labels = _labels([channel.label for channel in info.channels])
        longest = _MAX_RECORD_BYTES // (sample_bytes * len(info.channels))
        self.record_samples, self._record_s = _record_length(info.rate_hz, survey.samples, longest)
        self.records = math.ceil(survey.samples / self.record_samples)
        self.padding = self.records * self.record_samples - survey.samples

        self._digital_min = -(2 ** (8 * sample_bytes - 1))
        channels = zip(survey.lowest, survey.highest, survey.whole, strict=True)
        self._ranges = [_range(*channel, -2 * self._digital_min - 1) for channel in channels]
        self._lowest, highest, self._spans = np.array(self._ranges, float).T
        self.steps = (highest - self._lowest) / self._spans

        skip = [EdfAnnotation(survey.samples, self.padding, PADDING)] if self.padding else []
        self._lists = [self._annotation_list(annotation) for annotation in survey.annotations() + skip]
        # Each record has room for an equal share of the annotations plus the longest one, so all of them fit
        # when the records are filled in turn.
        sizes = [len(text) for text in self._lists]
        room = _TIMEKEEPING_BYTES + math.ceil(sum(sizes) / self.records) + max(sizes, default=0)
        self._annotation_samples = math.ceil(room / sample_bytes)

    def encode(self, started: datetime | None) -> bytes:
        family = "EDF" if self.sample_bytes == 2 else "BDF"
        date = f"{started.day:02}-{_MONTHS[started.month - 1]}-{started.year}" if started else "X"
        low = self._digital_min
        units = [
            "uV" if channel.unit == "microvolts" else _ascii(channel.unit) for channel in self._info.channels
        ]
        signals: list[tuple[object, ...]] = [
            (label, transducer, unit, lowest, highest, low, low + span, "", self.record_samples, "")
            for label, unit, transducer, (lowest, highest, span) in zip(
                self.labels, units, _transducers(self._info), self._ranges, strict=True
            )
        ]
        signals.append(
            (f"{family} Annotations", "", "", -1, 1, low, -low - 1, "", self._annotation_samples, "")
        )
        fields: list[tuple[object, int]] = [
            ("X X X X", 80),
            (f"Startdate {date} X X {OWN_EQUIPMENT}", 80),
            (f"{started or datetime(1985, 1, 1):%d.%m.%y%H.%M.%S}", 16),
            (256 * (1 + len(signals)), 8),
            (f"{family}+C", 44),
            (self.records, 8),
            (self._record_s, 8),
            (len(signals), 4),
        ]
        for place, width in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
            fields += [(signal[place], width) for signal in signals]
        version = b"0       " if family == "EDF" else b"\xffBIOSEMI"
        return version + "".join(f"{value!s:{width}.{width}}" for value, width in fields).encode("ascii")

    def digitize(self, values: Floats) -> np.ndarray:
        """Return little-endian bytes, of shape (samples, channels, bytes)."""
        counts = np.rint((values.clip(-_LARGEST, _LARGEST) - self._lowest) / self.steps).clip(0, self._spans)
        digital = np.ascontiguousarray(counts + self._digital_min, "<i4")
        return digital.view(np.uint8).reshape(*values.shape, 4)[:, :, : self.sample_bytes]

    def annotation_fields(self) -> Iterator[bytes]:
        """Yield each data record's annotations. They state their own times, so any record can hold them."""
        width, waiting = self._annotation_samples * self.sample_bytes, deque(self._lists)
        for record in range(self.records):
            field = f"+{_seconds(record * float(self._record_s))}\x14\x14\0".encode()
            while waiting and len(field) + len(waiting[0]) <= width:
                field += waiting.popleft()
            yield field.ljust(width, b"\0")

    def _annotation_list(self, annotation: EdfAnnotation) -> bytes:
        period_s = float(self._record_s) / self.record_samples
        onset_s = round(annotation.onset * period_s, 6)
        end_s = round((annotation.onset + annotation.length) * period_s, 6)
        length = f"\x15{_seconds(end_s - onset_s)}" if annotation.length else ""
        text = printable(annotation.text)
        channel = f"@@{self.labels[annotation.channel]}" if annotation.channel >= 0 else ""  # MNE's syntax.
        return f"+{_seconds(onset_s)}{length}\x14{text}{channel}\x14\0".encode()


class EdfExport:
    """Exports one recording. The constructor scans it for its length and ranges, and `write` writes it."""

    def __init__(self, recording: Recording, on_progress: Progress) -> None:
        self._recording = with_sensors_as_channels(recording)
        self._on_progress = on_progress
        self.info = info = self._recording.info
        """The StreamInfo of the exported file, which includes channels for the other sensors."""
        self.survey = EdfSurvey(info)
        for event in self._recording.events():
            self.survey.add(event)
            on_progress(self.survey.samples / info.rate_hz / info.duration_s / 2 if info.duration_s else 0.0)
        if not (self.survey.samples and info.channels):
            raise InputError("the recording holds no samples, so there is nothing to export.")

    def header(self, suffix: str) -> EdfHeader:
        return EdfHeader(self.info, self.survey, SAMPLE_BYTES[suffix.lower()])

    def step_uv(self, header: EdfHeader) -> float:
        """Return the coarsest step in which an EEG channel would be stored."""
        return max(header.steps[self.info.indices(ChannelKind.EEG)], default=0.0)

    def samples(self, padding: int = 0) -> Iterator[Floats]:
        """Yield blocks of all channels, in which the last value is held wherever one is missing."""
        return _filled(self._recording, self.survey.first_values, padding)

    def write(self, path: Path, started: datetime | None) -> list[str]:
        """Write EDF+ or BDF+, as the suffix says, and return notices."""
        header = self.header(path.suffix)
        with atomic_file(path) as file:
            file.write(header.encode(started))
            blocks = self.samples(header.padding)
            records = _cut(map(header.digitize, blocks), header.record_samples)
            for number, (samples, notes) in enumerate(zip(records, header.annotation_fields(), strict=False)):
                file.write(samples.transpose(1, 0, 2).tobytes() + notes)
                self._on_progress(0.5 + number / header.records / 2)
        return self._notices(header)

    def _notices(self, header: EdfHeader) -> list[str]:
        notices = []
        if self.survey.has_gaps:
            notices.append("Where samples are missing, the last value is held and annotated BAD_gap.")
        if header.padding:
            notices.append(
                f"{header.padding} samples fill up the last data record; they are annotated BAD_ACQ_SKIP."
            )
        if (step_uv := self.step_uv(header)) > _COARSE_UV:
            way_out = " Export to a .bdf file for steps 256 times as fine." * (header.sample_bytes == 2)
            notices.append(
                f"The EEG spans so wide a range that it is stored in steps of up to {step_uv:.2g} uV."
                + way_out
            )
        return notices


def _filled(recording: Recording, held: Floats, padding: int) -> Iterator[Floats]:
    """Yield the samples with every gap filled by the last value, since EDF has no missing values."""
    block = round(recording.info.rate_hz)

    def hold(samples: int) -> Iterator[Floats]:
        for start in range(0, samples, block):
            yield np.broadcast_to(held, (min(block, samples - start), len(held)))

    for event in recording.events():
        if isinstance(event, Chunk):
            yield from hold(event.missing)
            values = np.vstack([held, event.values])
            if not (finite := np.isfinite(values)).all():
                latest = np.maximum.accumulate(finite * np.arange(len(values))[:, None])
                values = np.take_along_axis(values, latest, axis=0)
            held = values[-1]
            yield values[1:]
    yield from hold(padding)


def _cut(blocks: Iterator[np.ndarray], length: int) -> Iterator[np.ndarray]:
    """Regroup the blocks into data records of `length` samples."""
    left = None
    for block in blocks:
        left = block if left is None else np.concatenate([left, block])
        while len(left) >= length:
            yield left[:length]
            left = left[length:]


def _transducers(info: StreamInfo) -> list[str]:
    """Return each channel's transducer field, which holds what a replay needs to know about the source."""
    facts = []
    if any(profile.name == info.device for profile in bundled_profiles()):
        facts.append(f"device={info.device}")
    if info.rails_uv:
        facts.append("rails={:.2f},{:.2f}".format(*info.rails_uv))
    if not info.has_baseline_stage:
        facts.append("base=0")
    if info.carrier_hz:
        facts.append(f"carrier={info.carrier_hz:g}")
    # MNE warns if the prefiltering fields differ between channels, so they stay empty.
    if info.highpass_hz is not None:
        facts.append(f"hp={info.highpass_hz:g}")
    if info.lowpass_hz:
        facts.append(f"lp={info.lowpass_hz:g}")
    fields = []
    for channel in info.channels:
        field = {ChannelKind.EEG: "EEG", ChannelKind.ECG: "ECG"}.get(channel.kind, "other")
        if channel.is_bad:
            field = BAD_TRANSDUCER
        elif channel.kind == ChannelKind.EEG or not info.has_eeg:
            # A fact that was cut off would be read as another number.
            field = textwrap.shorten(" ".join([field, *facts]), 80, placeholder="", break_on_hyphens=False)
        fields.append(field)
    return fields


def _record_length(rate_hz: float, samples: int, longest: int) -> tuple[int, str]:
    """Choose a data record's samples and seconds. An exact rate matters most, then avoiding padding."""

    def seconds(count: int) -> str:
        return _seconds(count / rate_hz)

    def cost(count: int) -> tuple[float, bool, int]:
        return max(abs(float(seconds(count)) * rate_hz / count - 1), _SAME_RATE), samples % count > 0, -count

    most = max(1, min(longest, math.ceil(rate_hz)))
    best = min(range(math.ceil(most / 10), most + 1), key=cost)
    return best, seconds(best)


def _range(lowest: float, highest: float, whole: bool, most_steps: int) -> tuple[str, str, int]:
    """Return the physical bounds as they are written, and how many digital steps lie between them."""
    lowest, highest = np.clip((lowest, highest), -_LARGEST, _LARGEST) if lowest <= highest else (0.0, 0.0)
    room = max(1.0 if whole else 1e-3, abs(lowest) * 1e-6)
    low, high = _field(lowest, ROUND_FLOOR), _field(max(highest, lowest + room), ROUND_CEILING)
    span = float(high) - float(low)
    return low, high, int(span) if whole and span <= most_steps else most_steps


def _field(number: float, rounding: str) -> str:
    """Write a number in at most 8 characters, rounded outwards so that nothing is clipped."""
    rounded = [
        Context(digits, rounding).create_decimal(float(number)).normalize() for digits in range(8, 0, -1)
    ]
    texts = [f"{value:f}" for value in rounded] + [f"{value:E}" for value in rounded]
    return next(text for text in texts if len(text) <= 8)


def _seconds(seconds: float) -> str:
    return f"{seconds:.6f}".rstrip("0").rstrip(".")


def _ascii(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text).replace("μ", "u")
    return "".join(letter for letter in letters if " " <= letter <= "~").strip()


def _labels(labels: Sequence[str]) -> list[str]:
    """Make the labels ASCII, with no two alike even after they are cut to 16 characters."""
    taken: list[str] = []
    for place, label in enumerate(labels, 1):
        short = _ascii(label)[:16].strip()
        clashes = not short or short in taken or short.endswith("DF Annotations")
        taken.append(f"{short[:11]} #{place}".strip() if clashes else short)
    return taken
