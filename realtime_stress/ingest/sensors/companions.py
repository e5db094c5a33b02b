"""Handles sensors that arrive as streams of their own, over LSL, in an XDF file or from BrainFlow.

This module decides which streams belong to a headset, what each one carries, and where its samples go among
the chunks of EEG.
"""

import math
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Protocol, TypeVar

import numpy as np

from realtime_stress.ingest.units import microvolts_in
from realtime_stress.montage import electrode
from realtime_stress.stream import Chunk, Event, Floats, Sensor, SensorChunk, SensorKind

SENSOR_CHUNK_S = 0.25
"""The longest stretch of a sensor's samples that travels as one event."""

_LONGEST_HOLD_S = 1.0
_MOST_AHEAD_S = 600.0  # A sensor that is further ahead of the EEG is on another clock.

# Each pattern is matched against the whole of a stream's type, or of one word of its name or a label.
_KINDS = (
    (SensorKind.RR, r"rri?|ppi?|ibi|nn|(rr|pp|interbeat)[ _-]?intervals?"),
    (SensorKind.ECG, r"e[ck]g"),
    (SensorKind.PPG, r"ppg|optics?|optical|opt|bvp|pleth|photoplethysmo\w*|pulse"),
    (SensorKind.MOTION, r"acc|accel|acceleration|accelerometer|accgyro|acc[xyz]|imu|motion"),
    (SensorKind.IMPEDANCE, r"impea?dances?"),  # CGX's program misspells it.
    (SensorKind.CONTACT, r"contact-quality"),  # Emotiv's software uses this type.
)
# These types say nothing about the content, so the stream's name has to.
_VAGUE_TYPES = ("", "markers", "data", "signal", "misc", "bio", "hr", "hrv", "heart", "heartrate")
_RATE_LABEL = re.compile(r"rate|bpm", re.IGNORECASE)  # `Pulse rate`, for example, is not a pulse wave.
# These channels travel in a sensor's stream, but are not that sensor.
_EXTRA_LABEL = re.compile(r"time|counter|interpolate|battery|marker|gyr|^mag|^q[0-3]$", re.IGNORECASE)
# These words name a stream's role, and are all that differs between the names of one device's streams.
_ROLE = re.compile(
    r"(?i:eeg|exg|ppg|optics|optical|pulse|bvp|e[ck]g|accgyro|accelerometer|acceleration|accel|acc|imu"
    r"|motion|impea?dances?|contact-quality|annotations|(?<![a-z])(?:rr|pp|ibi))(?![a-z])"
)
_HARDWARE_ADDRESS = re.compile(r"(?:[0-9a-f]{2}[:-]){5}[0-9a-f]{2}", re.IGNORECASE)
_GENERATED_ID = re.compile(r"(-?\d{12,20})?")  # pylsl makes one from a hash if the sender gives none.
_SERIAL_NUMBER = re.compile(r"(?=[a-f]{0,3}\d)[0-9a-f]{4}", re.IGNORECASE)
_SAME_PROGRAM_LETTERS = 3

_EMOTIV_BEST_CONTACT = 4

_GRAVITY = 9.80665
_G_PER_UNIT = {"g": 1.0, "mg": 1e-3, "m/s^2": 1 / _GRAVITY, "m/s2": 1 / _GRAVITY, "m/s²": 1 / _GRAVITY}
_SECONDS_PER_UNIT = {"s": 1.0, "seconds": 1.0, "ms": 1e-3, "milliseconds": 1e-3, "1/1024 s": 1 / 1024}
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
    addresses = [_HARDWARE_ADDRESS.findall(stream.source_id.lower()) for stream in (first, second)]
    if all(addresses):
        return 2 if addresses[0] == addresses[1] else 0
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
def _stem(text: str) -> str:
    """Return a name without the words for a stream's role: `Muse-EEG (1A2B)` gives `muse1a2b`."""
    return re.sub(r"[\W_]", "", _ROLE.sub("", text)).casefold()


def sensor_kind(name: str, stream_type: str) -> SensorKind | None:
    """Tell from a stream's type, or failing that from its name, which sensor it carries."""
    stream_type = stream_type.strip().lower()
    return _kind_of(_words(name) if stream_type in _VAGUE_TYPES else [stream_type, *_words(stream_type)])


def _words(text: str) -> list[str]:
    return re.findall(r"[a-z]+", text.lower())


def _kind_of(words: Sequence[str]) -> SensorKind | None:
    return next(
        (kind for kind, pattern in _KINDS if any(re.fullmatch(pattern, word) for word in words)), None
    )


class SensorDecoder:
    """Takes one sensor's columns out of a stream's samples, and converts them to the sensor's unit."""

    def __init__(self, sensor: Sensor, columns: Sequence[int], scale: float | None = None) -> None:
        """Without a `scale`, the unit of motion or of RR intervals is inferred from the first values."""
        self.sensor = sensor
        self._columns = list(columns)
        self._scale = scale

    def decode(self, values: Floats, stamps: Floats) -> SensorChunk | None:
        """Return the sensor's part of a block of shape (samples, channels), or None for an empty block."""
        if not len(values):
            return None
        values = np.asarray(values, dtype=np.float64)[:, self._columns]
        if self.sensor.kind == SensorKind.IMPEDANCE:
            # It is sent at the rate of the EEG but changes slowly, so the latest sample is enough.
            values, stamps = values[-1:], stamps[-1:]
        self._scale = self._scale or self._guess_scale(values)
        with np.errstate(over="ignore"):
            values = values * (self._scale or 1.0)
        if self.sensor.kind == SensorKind.RR:
            values[~(values > 0)] = np.nan
        elif self.sensor.kind == SensorKind.CONTACT:
            values[(values < 0) | (values > 1)] = np.nan
        return SensorChunk(self.sensor, values, np.array(stamps, dtype=np.float64))

    def _guess_scale(self, values: Floats) -> float | None:
        if self.sensor.kind not in (SensorKind.RR, SensorKind.MOTION):
            return 1.0
        with np.errstate(over="ignore", invalid="ignore"):
            sizes = np.linalg.norm(values, axis=1)
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        if not len(sizes):
            return None
        size = float(np.median(sizes))
        if self.sensor.kind == SensorKind.RR:
            return 1e-3 if size > 30 else 1.0
        # At rest an accelerometer measures gravity, which is 1 g.
        return 1.0 if size < 3 else 1 / _GRAVITY if size < 30 else 1 / size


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
    by_label = [None if _RATE_LABEL.search(label) else _kind_of(_words(label)) for label in labels]
    kind = sensor_kind(name, stream_type)
    columns_of = {each: [i for i, found in enumerate(by_label) if found == each] for each in SensorKind}
    # The heart rate is often sent beside RR intervals, and without labels nothing says which is which.
    if kind and not columns_of[kind] and not (kind == SensorKind.RR and len(labels) > 1):
        columns_of[kind] = [
            i for i, label in enumerate(labels) if by_label[i] is None and not _EXTRA_LABEL.search(label)
        ]
    # Only Emotiv's scale of contact is known. Its stream rates each electrode, and all of them together.
    is_emotivs = "overall" in map(str.lower, labels)
    columns_of[SensorKind.CONTACT] = [
        i for i in columns_of[SensorKind.CONTACT] if is_emotivs and electrode(labels[i])
    ]
    decoders = []
    for kind, columns in columns_of.items():
        # A gyroscope's axes may follow the accelerometer's.
        columns = columns[: {SensorKind.MOTION: 3, SensorKind.RR: 1}.get(kind)]
        names = tuple(labels[column] or f"{kind} {column + 1}" for column in columns)
        if not columns or (kind == SensorKind.IMPEDANCE and not all(labels)):
            continue
        unit = units[columns[0]].strip().lower() if columns[0] < len(units) else ""
        sensor_hz = 0 if kind in (SensorKind.RR, SensorKind.IMPEDANCE) else rate_hz
        sensor = Sensor(kind, name, sensor_hz, names, on_head)
        decoders.append(SensorDecoder(sensor, columns, _declared_scale(kind, unit, source_id)))
    return decoders


def _declared_scale(kind: SensorKind, unit: str, source_id: str) -> float | None:
    if kind == SensorKind.RR:
        return 1 / 1024 if source_id == _HRBAND_ID and not unit else _SECONDS_PER_UNIT.get(unit)
    if kind == SensorKind.MOTION:
        return _G_PER_UNIT.get(unit)
    if kind == SensorKind.CONTACT:
        return 1 / _EMOTIV_BEST_CONTACT
    if kind == SensorKind.IMPEDANCE:
        return 1e-3 if unit in ("ohm", "ohms", "ω") else 1.0
    return microvolts_in(unit) if kind == SensorKind.ECG else None


def split_for_sensors(chunk: Chunk, position: int, rate_hz: float) -> Iterator[tuple[Chunk, bool]]:
    """Split a chunk, which starts at sample number `position`, at every quarter second of signal time.

    Yields each part, and whether a sensor's samples are due after it. These places do not depend on how the
    stream was chunked, so neither do the readings. A gap is never split.
    """
    stride = int(SENSOR_CHUNK_S * rate_hz)
    while chunk.length:
        part, chunk = chunk.split(chunk.missing + stride - (position + chunk.missing) % stride)
        position += part.length
        yield part, position % stride == 0


class SensorQueue:
    """Merges sensors into the EEG where the two arrive by separate connections.

    After a backlog, or in a fast playback, a sensor's samples can arrive before the EEG of their time. They
    then wait for it, but only for a second.
    """

    def __init__(self) -> None:
        self._held: list[Event] = []
        self._held_since = math.inf
        self._eeg_stamp = math.nan

    def merge(
        self, events: list[Event], sensor_events: Sequence[Event], now: float, *, everything: bool = False
    ) -> list[Event]:
        for event in events:
            if isinstance(event, Chunk) and len(event.stamps):
                self._eeg_stamp = event.stamps.item(-1)
        if not (self._held or sensor_events):
            return events
        due, self._held = [*self._held, *sensor_events], []
        if not everything and now - self._held_since < _LONGEST_HOLD_S and self._is_ahead(due):
            pieces = list(_timed_pieces(due))
            due = []
            for stamp, piece in pieces:
                can_go = not isinstance(piece, SensorChunk) or stamp <= self._eeg_stamp
                (due if can_go else self._held).append(piece)
        self._held_since = min(self._held_since, now) if self._held else math.inf
        return interleave_sensors(events, due)

    def _is_ahead(self, sensor_events: Sequence[Event]) -> bool:
        """Whether the sensors are clearly ahead of the EEG, as they are before any EEG has come."""
        stamps = (event.stamps.item(-1) for event in sensor_events if isinstance(event, SensorChunk))
        lead_s = max(stamps, default=-math.inf) - self._eeg_stamp
        return math.isnan(self._eeg_stamp) or 2 * SENSOR_CHUNK_S < lead_s < _MOST_AHEAD_S


def interleave_sensors(events: list[Event], sensor_events: Sequence[Event]) -> list[Event]:
    """Add the sensors' events to the EEG's that arrived at the same time.

    Normally they just follow. After a backlog, when the EEG covers a longer time, they are cut into pieces
    and placed by their stamps, so that the heart is not seen long before or after the EEG of its time.
    """
    if not sensor_events:
        return events
    chunks = [event for event in events if isinstance(event, Chunk) and len(event.stamps)]
    if not chunks or chunks[-1].stamps[-1] - chunks[0].stamps[0] <= 2 * SENSOR_CHUNK_S:
        return [*events, *sensor_events]
    # The latest comes first, so that `pop` gives the next. A sensor's pieces keep their order.
    waiting = sorted(_timed_pieces(sensor_events), key=lambda timed: timed[0])[::-1]
    merged: list[Event] = []
    for event in events:
        while (
            isinstance(event, Chunk) and waiting and len(event.stamps) and waiting[-1][0] < event.stamps[-1]
        ):
            stamp, piece = waiting.pop()
            if earlier := int(np.searchsorted(event.stamps, stamp, side="right")):
                before, event = event.split(event.missing + earlier)
                merged.append(before)
            merged.append(piece)
        merged.append(event)
    return merged + [piece for _, piece in reversed(waiting)]


def _timed_pieces(events: Sequence[Event]) -> Iterator[tuple[float, Event]]:
    """Cut sensor chunks into short pieces, and give each a time that never goes back for its sensor."""
    latest: dict[Sensor, float] = {}
    for event in events:
        if not isinstance(event, SensorChunk):
            yield np.inf, event
            continue
        times = np.fmax.accumulate(np.fmax(event.stamps, latest.get(event.sensor, -np.inf)))
        latest[event.sensor] = times[-1]
        with np.errstate(invalid="ignore", over="ignore"):
            cuts = np.flatnonzero(np.diff(times // SENSOR_CHUNK_S) > 0) + 1
        for start, end in zip([0, *cuts], [*cuts, len(times)], strict=True):
            yield times[end - 1], SensorChunk(event.sensor, event.values[start:end], event.stamps[start:end])
