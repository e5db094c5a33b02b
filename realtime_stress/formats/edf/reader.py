"""Reads EDF, EDF+ (continuous or not), BDF and BDF+ (Kemp et al. 1992; Kemp and Olivan 2003), in blocks.

edfio and MNE are not used here. edfio maps or loads the whole file, and MNE is slow to import and ignores the
pauses of EDF+D, whereas a replay must start at once and keep its memory flat.
"""

import io
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from realtime_stress.errors import InputError
from realtime_stress.formats.annotations import PADDING, Annotation
from realtime_stress.formats.archives import File
from realtime_stress.formats.recording import Block, Contents, block_samples, check_annotations
from realtime_stress.formats.sensor_file import Candidate, SensorFile, SensorSearch, kind_of_name
from realtime_stress.ingest.metadata import RawMetadata
from realtime_stress.ingest.profiles import Profile, bundled_profiles
from realtime_stress.ingest.sensors.columns import is_sensor_label
from realtime_stress.montage import ChannelKind, electrode, guess_kind
from realtime_stress.settings import SourceOptions
from realtime_stress.stream import Floats, SensorKind

MAX_RECORD_SAMPLES = 32_000_000
EDF_MAGIC = b"0       "
BDF_MAGIC = b"BIOSEMI"
"""It follows a first byte of 255, which the OpenBCI GUI drops or writes as two bytes on some systems."""
OWN_EQUIPMENT = "realtime-stress"
"""The text at the end of the recording field in our own exports."""

BAD_TRANSDUCER = "bad"
"""In our own exports, this is the transducer field of a channel that was marked as bad."""

_BLOCK_BYTES = 256
_SIGNAL_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_HIGHPASS = re.compile(r"HP:?\s*(DC|\d+(?:\.\d+)?(?=\s*Hz))", re.IGNORECASE)
_LOWPASS = re.compile(r"LP:?\s*(\d+(?:\.\d+)?)\s*Hz", re.IGNORECASE)

Records = NDArray[np.uint8]
"""Shape (records, bytes)."""

# A time-stamped annotation list: the onset, perhaps a duration, and texts that each end with byte 20.
_LIST = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{0,12}(?:\.\d+)?))?\x14([^\0]*)")
# A slower signal called `Pulse` holds beats a minute, and not the pulse wave.
_LEAST_SENSOR_HZ = 10


@dataclass(frozen=True)
class Signal:
    label: str
    transducer: str
    unit: str
    gain: float
    offset: float
    """A stored number times `gain`, plus this, is the physical value."""
    highpass_hz: float | None
    lowpass_hz: float | None
    first: int
    """Where its samples begin within a record, counted in samples."""
    samples: int
    """The number of samples in each record."""

    @property
    def holds_annotations(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")


@dataclass(frozen=True)
class Header:
    signals: tuple[Signal, ...]
    sample_bytes: int
    record_s: float
    declared_records: int
    """The number of records that the header states. It is -1 if the recorder never closed the file."""
    size_bytes: int
    data_bytes: int
    reserved: str
    """The reserved field, which says `EDF+C` or `EDF+D`, or names the maker."""
    is_own_export: bool
    started: datetime | None
    """The local time at which it starts, unless the date is one that stands for an unknown one."""

    @property
    def record_bytes(self) -> int:
        return self.sample_bytes * (self.signals[-1].first + self.signals[-1].samples)

    @property
    def discontinuous(self) -> bool:
        return self.reserved.startswith(("EDF+D", "BDF+D"))


def read_header(file: BinaryIO) -> Header:
    magic_at = file.read(len(BDF_MAGIC) + 2).find(BDF_MAGIC)
    file.seek(1 if magic_at < 0 else magic_at)
    fixed = b" " + _read(file, _BLOCK_BYTES - 1)
    count = int(_number(fixed[252:256], "number of signals", least=1))
    fields = [[_read(file, width) for _ in range(count)] for width in _SIGNAL_FIELD_BYTES]
    signals, first = [], 0
    for label, transducer, unit, *limits, filters, samples, _ in zip(*fields, strict=True):
        name = decode(label)
        low, high, stored_low, stored_high = (_number(limit, f"range of {name!r}") for limit in limits)
        gain = (high - low) / (stored_high - stored_low) if stored_high != stored_low else 0.0
        stated = _HIGHPASS.search(decode(filters))
        highpass_hz = float(stated[1].upper().replace("DC", "0")) if stated else None
        lowpass_hz = (float(stated[1]) or None) if (stated := _LOWPASS.search(decode(filters))) else None
        length = int(_number(samples, f"number of samples of {name!r}", least=0))
        offset = low - stored_low * gain
        signals.append(
            Signal(
                name, decode(transducer), decode(unit), gain, offset, highpass_hz, lowpass_hz, first, length
            )
        )
        first += length
    size_bytes = file.tell()
    return Header(
        signals=tuple(signals),
        sample_bytes=2 if magic_at < 0 else 3,
        record_s=_number(fixed[244:252], "length of a record", least=0),
        declared_records=int(_number(fixed[236:244], "number of records")),
        size_bytes=size_bytes,
        data_bytes=file.seek(0, io.SEEK_END) - size_bytes,
        reserved=decode(fixed[192:236]),
        is_own_export=decode(fixed[88:168]).endswith(OWN_EQUIPMENT),
        started=None if decode(fixed[88:168]).startswith("Startdate X") else _started(decode(fixed[168:184])),
    )


def _started(field: str) -> datetime | None:
    try:
        day, month, year, hour, minute, second = map(int, re.findall(r"\d\d", field))
        started = datetime(year + (1900 if year >= 85 else 2000), month, day, hour, minute, second)
    except ValueError:
        return None
    # Programs write the first day of 1985 or of 2000 where they have no date, or hide it.
    return None if (day, month) == (1, 1) and year in (85, 0, 1, 70) else started


def decode(field: bytes) -> str:
    """Return a field's text. The standard asks for ASCII, but UTF-8, Latin-1 and NUL padding all occur."""
    field = field.split(b"\0")[0].strip()
    try:
        return field.decode()
    except UnicodeDecodeError:
        return field.decode("latin-1")


def _read(file: BinaryIO, size: int) -> bytes:
    field = file.read(size)
    if len(field) < size:
        raise InputError("it ends within its EDF header, before any samples.\nCopy the file again.")
    return field


def _number(field: bytes, what: str, least: float = -1e30) -> float:
    try:
        number = float(decode(field).replace(",", "."))
    except ValueError:
        number = math.nan
    if not least <= number <= 1e30:
        raise InputError(
            f"its EDF header is damaged: the {what} is {decode(field)!r}.\nExport or copy the file again."
        )
    return number


def read_edf(path: File, search: SensorSearch) -> Contents | SensorFile:
    with path.open("rb") as file:
        header = read_header(file)
    signals = [signal for signal in header.signals if signal.samples and not signal.holds_annotations]
    if not signals or header.record_s < 1e-9:
        raise InputError("it holds annotations only.\nGive the file that holds the EEG.")
    if search.applies_to([signal.label for signal in signals]):
        return _sensor_file(path, header, signals, search)
    samples = _main_samples(signals, search.options)
    kept = [signal for signal in signals if signal.samples == samples or _is_worth_resampling(signal, header)]
    contents = _contents(path, header, kept, samples)
    notices, firsts, rate_hz = list(contents.notices), {s.first for s in kept}, contents.metadata.rate_hz
    if left_out := [signal.label for signal in signals if signal.first not in firsts]:
        notices.append(f"Left out, as they are not at the EEG's {rate_hz:g} Hz: {', '.join(left_out)}.")
    if resampled := [signal.label for signal in kept if signal.samples != samples]:
        notices.append(f"Resampled to the EEG's {rate_hz:g} Hz: {', '.join(resampled)}.")
    return replace(contents, notices=notices)


def _sensor_file(path: File, header: Header, signals: Sequence[Signal], search: SensorSearch) -> SensorFile:
    """Read the heart and the skin, each at its own rate."""
    names, parts = [signal.label for signal in signals], []
    for columns, kind in search.candidates(names):
        samples = signals[columns[0]].samples
        chosen = [signals[column] for column in columns if signals[column].samples == samples]
        parts.append((_contents(path, header, chosen, samples), Candidate(tuple(range(len(chosen))), kind)))
    return search.from_channels(parts, names)


def _contents(path: File, header: Header, kept: Sequence[Signal], samples: int) -> Contents:
    """Read these signals, at the rate that has so many samples in a record."""
    rate_hz = round(samples / header.record_s, 9)
    if max(header.record_bytes // header.sample_bytes, samples * len(kept)) > MAX_RECORD_SAMPLES:
        raise InputError(
            f"each of its records has more than the limit of {MAX_RECORD_SAMPLES:,} samples.\n"
            "Export it with records of about a second."
        )
    count, notices = _whole_records(header)
    signals = [signal for signal in header.signals if not signal.holds_annotations]
    step = max(1, block_samples(rate_hz, len(signals)) // max(signal.samples for signal in signals))
    records = partial(_records, path, header, count, min(step, max(1, 2**24 // header.record_bytes)))
    annotations, first_s, last_s = _annotations(header, records())

    def blocks() -> Iterator[Block]:
        next_s = first_s
        for raw in records():
            starts_s = next_s + header.record_s * np.arange(len(raw))
            if header.discontinuous:
                starts_s = _stated_starts(header, raw)
            next_s = starts_s[-1] + header.record_s
            stamps = (starts_s[:, None] + np.arange(samples) / rate_hz).ravel()
            yield Block(_physical(header, raw, kept, samples), stamps)

    highpasses = [s.highpass_hz for s in kept if s.highpass_hz is not None and electrode(s.label)]
    lowpasses = [
        s.lowpass_hz for s in kept if s.lowpass_hz and s.lowpass_hz < rate_hz / 2 and electrode(s.label)
    ]
    contents = Contents(
        RawMetadata(path.stem, [s.label for s in kept], rate_hz, [s.unit for s in kept], hint=_maker(header)),
        blocks,
        samples=count * samples,
        span_s=last_s + header.record_s - first_s if header.discontinuous else 0.0,
        annotations=annotations,
        highpass_hz=max(highpasses, default=None),
        started=header.started and header.started + timedelta(seconds=first_s % 1),
        notices=notices,
        known_info={"lowpass_hz": min(lowpasses)} if lowpasses else {},
    )
    return _as_exported(contents, kept, rate_hz) if header.is_own_export else contents


def _as_exported(contents: Contents, signals: Sequence[Signal], rate_hz: float) -> Contents:
    """Restore what one of our own exports says about its source, in its signals' transducer fields."""
    facts = dict(re.findall(r"(\w+)=(\S+)", " ".join(signal.transducer for signal in signals)))
    known_info: dict[str, Any] = {}
    number = r"(-?\d{1,9}(?:\.\d+)?)"
    if rails := re.fullmatch(f"{number},{number}", facts.get("rails", "")):
        known_info["rails_uv"] = (float(rails[1]), float(rails[2]))
    if re.fullmatch(number, facts.get("carrier", "")) and 0 < float(facts["carrier"]) <= rate_hz / 2:
        known_info["carrier_hz"] = float(facts["carrier"])
    if re.fullmatch(number, facts.get("lp", "")) and float(facts["lp"]) > 0:
        known_info["lowpass_hz"] = float(facts["lp"])
    if facts.get("base") == "0":
        # A live run did not know that a baseline stage would come, and the replay calibrates as it did.
        known_info["has_baseline_stage"] = False
    metadata = replace(
        contents.metadata,
        types=[signal.transducer.partition(" ")[0].removeprefix(BAD_TRANSDUCER) for signal in signals],
        bad_labels=[signal.label for signal in signals if signal.transducer == BAD_TRANSDUCER],
        device=next((p.name for p in bundled_profiles() if p.name == facts.get("device")), None),
    )
    ends = [a.onset_s * rate_hz for a in contents.annotations if a.text == PADDING]
    samples = round(max(1, min([contents.samples, *ends])))

    def without_padding() -> Iterator[Block]:
        left = samples
        for values, stamps, _ in contents.blocks():
            if left > 0 and stamps is not None:
                yield Block(values[:left], stamps[:left])
            left -= len(values)

    # The export's gaps and stages are all annotated, so its counter and triggers are not used.
    return replace(
        contents,
        metadata=metadata,
        blocks=without_padding,
        samples=samples,
        highpass_hz=float(facts["hp"]) if re.fullmatch(number, facts.get("hp", "")) else None,
        gaps={},
        use_triggers=False,
        known_info=known_info,
    )


def _maker(header: Header) -> str:
    """Return a hint about the maker. Emotiv fills the reserved field; a Unicorn is known by its range."""
    first = header.signals[0]
    is_unicorn = first.label == "EEG 1" and header.sample_bytes == 3 and round(first.gain * 2**23) == 750_000
    return "Unicorn" if is_unicorn else header.reserved


def _main_samples(signals: Sequence[Signal], options: SourceOptions) -> int:
    """Return the samples per record of the signals that the user names, or else of the likeliest EEG."""
    named = {label.lower() for name, label in options.channels.items() if electrode(name)}
    eeg = (
        [signal for signal in signals if signal.label.lower() in named]
        or [signal for signal in signals if electrode(signal.label)]
        or [signal for signal in signals if "eeg" in signal.label.lower()]
        or [signal for signal in signals if guess_kind(signal.label) == ChannelKind.EEG]
        or signals
    )
    counts = Counter(signal.samples for signal in eeg)
    return max(counts, key=lambda samples: (counts[samples], samples))


def _is_worth_resampling(signal: Signal, header: Header) -> bool:
    is_sensor = (
        is_sensor_label(signal.label, Profile()) and signal.samples >= _LEAST_SENSOR_HZ * header.record_s
    )
    is_sensor |= kind_of_name(signal.label) == SensorKind.SKIN
    return is_sensor or guess_kind(signal.label) in (ChannelKind.ECG, ChannelKind.TRIGGER)


def _whole_records(header: Header) -> tuple[int, list[str]]:
    """Return the number of whole records, and notices. It uses the file's size, in case of a crash."""
    count = header.data_bytes // header.record_bytes
    if count == header.declared_records:
        return count, []
    cause = "was cut off" if count < header.declared_records else "was not closed properly"
    return count, [f"The file {cause}: reading the {count * header.record_s:g} s that it holds."]


def _records(path: File, header: Header, count: int, step: int) -> Iterator[Records]:
    with path.open("rb") as file:
        file.seek(header.size_bytes)
        for done in range(0, count, step):
            raw = np.frombuffer(file.read(min(step, count - done) * header.record_bytes), np.uint8)
            if whole := len(raw) // header.record_bytes:
                yield raw[: whole * header.record_bytes].reshape(whole, -1)


def _physical(header: Header, raw: Records, signals: Sequence[Signal], samples: int) -> Floats:
    if header.sample_bytes == 2:
        stored = raw.view("<i2")
    else:
        padded = np.zeros((len(raw), raw.shape[1] // 3, 4), np.uint8)
        padded[:, :, 1:] = raw.reshape(len(raw), -1, 3)
        stored = padded.view("<i4")[:, :, 0] >> 8
    values = np.empty((len(raw) * samples, len(signals)))
    for column, signal in enumerate(signals):
        series = stored[:, signal.first : signal.first + signal.samples].ravel()
        if signal.samples != samples:
            series = _resampled(series, len(values), guess_kind(signal.label) == ChannelKind.TRIGGER)
        # BioSemi's Status is a field of bits, whatever range its header gives.
        is_bits = header.sample_bytes == 3 and signal.label.lower() == "status"
        values[:, column] = series if is_bits else series * signal.gain + signal.offset
        if guess_kind(signal.label) == ChannelKind.TRIGGER:
            values[:, column] = np.round(values[:, column])
    return values


def _resampled(series: np.ndarray, length: int, is_trigger: bool) -> np.ndarray:
    """Interpolate linearly, which keeps the times of heartbeats. A trigger keeps its highest code instead."""
    places = np.arange(length) * (len(series) / length)
    if is_trigger:
        return np.maximum.reduceat(series, places.astype(np.intp))
    # The last few places lie beyond the block's last sample.
    ahead = 2.0 * series[-1] - series[-min(2, len(series))]
    return np.interp(places, np.arange(len(series) + 1), np.append(series, ahead))


def _texts(header: Header, raw: Records, signal: Signal) -> Iterator[bytes]:
    first, end = signal.first * header.sample_bytes, (signal.first + signal.samples) * header.sample_bytes
    return (row.tobytes() for row in raw[:, first:end])


def _stated_starts(header: Header, raw: Records) -> Floats:
    """Return when each record starts, as its first annotation list says. NaN where that is damaged."""
    signal = next((signal for signal in header.signals if signal.holds_annotations), None)
    if signal is None:
        return np.full(len(raw), np.nan)
    return np.array(
        [float(m[1]) if (m := _LIST.match(text)) else np.nan for text in _texts(header, raw, signal)]
    )


def _annotations(header: Header, records: Iterator[Records]) -> tuple[list[Annotation], float, float]:
    """Return the annotations, and when the first and the last record start."""
    signals = [signal for signal in header.signals if signal.holds_annotations]
    annotations: list[Annotation] = []
    first_s, last_s = None, 0.0
    for raw in records if signals else ():
        start_s, last_s = np.nan_to_num(_stated_starts(header, raw[[0, -1]])).tolist()
        first_s = start_s if first_s is None else first_s
        for signal in signals:
            for onset, duration, texts in _LIST.findall(b"\0".join(_texts(header, raw, signal))):
                # MNE writes the channel that an annotation is about after `@@`.
                for text, *labels in (decode(part).split("@@") for part in texts.split(b"\x14") if part):
                    annotations.append(Annotation(float(onset), float(duration or 0), text, tuple(labels)))
        check_annotations(len(annotations))
    return annotations, first_s or 0.0, last_s
