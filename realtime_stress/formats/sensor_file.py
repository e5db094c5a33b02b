"""Finds the heart and the skin among the signals of a file that has no EEG, and makes tracks of them.

Every format goes the same way: `SensorSearch.candidates` says which of its signals are worth loading, and
`SensorSearch.sensor_file` tries those in turn.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from realtime_stress.errors import InputError
from realtime_stress.formats.annotations import Annotation, BadSpans
from realtime_stress.formats.intervals import interval_track, look_like_intervals
from realtime_stress.formats.recording import Contents
from realtime_stress.formats.tracks import ARRIVAL_LABEL, SensorTrack
from realtime_stress.heart.monitor import LOWEST_RATE_HZ
from realtime_stress.ingest.sensors.columns import MEAN_RR_LABEL, RR_LABEL
from realtime_stress.ingest.sensors.kinds import (
    RATE_UNITS,
    ROUNDED_ZERO_G,
    is_auxiliary,
    kind_of_label,
    unit_scale,
)
from realtime_stress.ingest.timing.gap_search import WINDOW_ROWS
from realtime_stress.ingest.timing.rate import measured_rate, rows_per_second
from realtime_stress.ingest.units import microvolts_in
from realtime_stress.montage import ChannelKind, electrode, guess_kind
from realtime_stress.settings import SourceOptions
from realtime_stress.stream import HEART_SENSORS, Floats, Sensor, SensorKind

HEART_NAME, SKIN_NAME = "heart file", "skin file"
"""The names of the sensors that are read from a file."""
MAX_VALUES = 2**27
"""The limit on the samples of a heart or skin file, which is loaded whole."""

# These are used for the wave, and also for the rate in beats a minute.
_HEART_WORD = re.compile(r"pulse|heart|cardiac|(?<![a-z])hr(?![a-z])")
# Programs that analyse a signal write such columns beside it, under the same name.
_DERIVED = re.compile(
    r"count$|peak|onset|offset|phas|ambient|breath|resp|stamp|hrv|contact|support|to ?hr|rmssd|sdnn|mean|avg"
    r"|average|(?<![a-z])(std|sd)(?![a-z])"
)
# Beside EEG these could mean something else, so the table of sensors leaves them out.
_NAMES_IN_FILES = {
    SensorKind.RR: re.compile(r".*interval.*|r ?to ?r\b.*"),
    SensorKind.ECG: re.compile(r"(mli{1,3}|lead ?i{1,3}|iii?|av[rlf])(\W.*)?"),
    SensorKind.PPG: re.compile(r"(raw ?|led ?)?(ir|infrared|red|green) ?(raw|led|value|data|signal)?"),
}
_RESISTANCE = re.compile(r"(skin|gsr|eda) ?resist")
_NUMBERED = re.compile(r"(eeg|exg|raw|ch|chan|channel|electrode|\W)+\d+(\W+[unmµμ]?v\W*)?")
_UNIT_IN_NAME = re.compile(r"[(\[]([^()\[\]]{1,20})[)\]]\s*$|[\s_]([unmµμ]?[VS]|[kM]?[Oo]hms?)$")
_MEGAOHMS = {"ohm": 1e-6, "kohm": 1e-3, "mohm": 1.0}
_SKIN_RANGE_US = (0.001, 100.0)
_LOWEST_SKIN_HZ = 1.0
_ECG_RANGE_UV = (30.0, 30_000.0)
_CHANNELS_OF_A_HEADSET = 4
_BPM_RANGE = (25, 250)
_NOT_THE_RATE = "Give the ECG, the pulse wave or the RR intervals: a rate in beats a minute is not enough."


class NoSuchSignal(InputError):
    """No signal of a file is known to be the one that is wanted."""


class Purpose(StrEnum):
    """What a file is opened as."""

    SOURCE = "source"
    HEART = "heart"
    SKIN = "skin"


@dataclass(frozen=True)
class SensorFile:
    """The heart and the skin in a file, with times in seconds from the file's own start."""

    name: str
    tracks: tuple[SensorTrack, ...]
    """At most one each of the heart, the skin and motion, in that order."""
    started: datetime | None = None
    """When the file starts, if it states a date. Without a time zone, it is the local time."""
    clock_s: float | None = None
    """When it starts on a clock that has no date, such as the time of day or LSL's, if it has one."""
    annotations: Sequence[Annotation] = ()
    notices: Sequence[str] = ()
    known_info: Mapping[str, Any] = field(default_factory=dict)
    """Fields of StreamInfo that the file states itself, which override what is worked out."""

    @property
    def duration_s(self) -> float:
        return max(track.end_s for track in self.tracks)

    def shifted(self, seconds: float) -> "SensorFile":
        """Return it with all its samples and annotations this much later."""
        return replace(
            self,
            tracks=tuple(track.shifted(seconds) for track in self.tracks),
            annotations=[each._replace(onset_s=each.onset_s + seconds) for each in self.annotations],
        )


class Candidate(NamedTuple):
    """One or more of a file's signals that may be one sensor."""

    columns: tuple[int, ...]
    kind: SensorKind | None
    """None for a heart signal whose kind only its values can tell."""


@dataclass(frozen=True)
class Samples:
    """The loaded values of a candidate."""

    kind: SensorKind | None
    labels: Sequence[str]
    unit: str
    values: Floats
    """Shape (samples, labels)."""
    stamps: Floats | None
    """In seconds, on any clock that all the samples of the file share."""
    rate_hz: float = 0.0
    """The rate that the file states, or 0."""
    rejected: NDArray[np.bool_] | None = None
    """Which samples the device itself does not trust."""


@dataclass(frozen=True)
class SensorSearch:
    """Which sensors are wanted of a file, and what the user has said about their columns."""

    purpose: Purpose = Purpose.SOURCE
    options: SourceOptions = field(default_factory=SourceOptions)

    @property
    def heart_column(self) -> str | None:
        is_for_this_file = self.purpose == Purpose.HEART or not self.options.heart
        return self.options.heart_column if is_for_this_file and self.purpose != Purpose.SKIN else None

    @property
    def skin_column(self) -> str | None:
        is_for_this_file = self.purpose == Purpose.SKIN or not self.options.skin
        return self.options.skin_column if is_for_this_file and self.purpose != Purpose.HEART else None

    @property
    def rate_hz(self) -> float | None:
        """The rate that the user gave. Beside a recording, --rate is about the EEG."""
        return self.options.rate_hz if self.purpose == Purpose.SOURCE else None

    @property
    def may_be_eeg(self) -> bool:
        return self.purpose == Purpose.SOURCE

    @property
    def must_be_eeg(self) -> bool:
        return self.may_be_eeg and any(map(electrode, self.options.channels))

    def applies_to(self, names: Sequence[str]) -> bool:
        """Whether a file with these signals is read for its sensors alone."""
        if not self.may_be_eeg:
            return True
        if self.must_be_eeg or any(map(electrode, names)):
            return False
        if self.heart_column or self.skin_column:
            return True
        if self.options.device or any(is_plainly_eeg(name) or "eeg" in name.lower() for name in names):
            return False
        kinds, unclear = set(map(kind_of_name, names)) - {None}, perhaps_eeg(names)
        # Many amplifiers record an ECG beside their EEG, and test signals are called `pulse` too.
        if kinds == {SensorKind.ECG}:
            return len(unclear) < _CHANNELS_OF_A_HEADSET
        return bool(kinds) or (any(map(_is_heart_word, names)) and not unclear)

    def candidates(
        self, names: Sequence[str], signals: Sequence[int] | None = None, headings: Sequence[str] = ()
    ) -> list[Candidate]:
        """List the likeliest heart first, and the skin last. Raises InputError if there is none.

        `signals` are the columns that could hold a signal at all, if not every one could. `headings` are the
        names as the user sees them in the file, if a profile has changed them.
        """
        signals = range(len(names)) if signals is None else signals
        kinds = {column: kind_of_name(names[column]) for column in signals}
        headings = [*headings, *names[len(headings) :]]
        heart: list[Candidate] = []
        if self.heart_column:
            heart = [_named_heart(self.heart_column, names, headings)]
        elif self.purpose != Purpose.SKIN:
            heart = _heart_candidates(names, kinds)
        skin = [Candidate((column,), kind) for column, kind in kinds.items() if kind == SensorKind.SKIN]
        if self.skin_column:
            skin = [Candidate((_find_column(self.skin_column, headings, "--skin-column"),), SensorKind.SKIN)]
        found = heart if self.purpose == Purpose.HEART else [*heart, *skin]
        unclear = [column for column in signals if perhaps_eeg([names[column]])]
        # A1 and A2 are more often the names of inputs than of the ears.
        is_eeg = any(electrode(name) not in (None, "A1", "A2") for name in names)
        if len(unclear) == 1 and not (found or self.may_be_eeg or is_eeg):
            # The user gave the file as a sensor's, and nothing says that its only signal is something else.
            return [Candidate((unclear[0],), SensorKind.SKIN if self.purpose == Purpose.SKIN else None)]
        if not found:
            raise self.none_among(headings)
        if self.may_be_eeg and ARRIVAL_LABEL in names[3:]:
            # In our exports, that channel follows the accelerometer's three axes.
            after = names.index(ARRIVAL_LABEL, 3)
            found.append(Candidate(tuple(range(after - 3, after)), SensorKind.MOTION))
        return found

    def none_among(self, names: Sequence[str]) -> InputError:
        """Return the error for a file in which no signal is known to be the wanted one."""
        listed = ", ".join(name[:40] for name in names[:16])
        only = f", only: {listed}" if any(names) else " under any name"
        if self.purpose == Purpose.SKIN:
            return NoSuchSignal(
                f"it holds no skin conductance{only}.\n"
                "If one of its columns is that, give its name or number with --skin-column."
            )
        return NoSuchSignal(
            f"it holds no ECG, pulse wave or RR intervals{only}.\n"
            "If one of its columns is that, give its name or number with --heart-column. "
            "A heart rate in beats a minute is not enough."
        )

    def from_channels(self, parts: Sequence[tuple[Contents, Candidate]], names: Sequence[str]) -> SensorFile:
        """Load the candidates of a format that has channels. Each comes with the contents that hold it."""
        first = parts[0][0]
        found = self.sensor_file(first.metadata.name, [_loaded(*part) for part in parts], names)
        # The samples keep their times, so that the annotations and the stated start still fit them.
        origin_s = next((block.stamps.item(0) for block in first.blocks() if block.stamps is not None), 0.0)
        return replace(
            found.shifted((found.clock_s or 0.0) - origin_s),
            started=first.started,
            clock_s=None,
            known_info=first.known_info,
            annotations=[each._replace(onset_s=each.onset_s - origin_s) for each in first.annotations],
            notices=[*first.notices, *found.notices],
        )

    def sensor_file(self, name: str, loaded: Sequence[Samples], names: Sequence[str] = ()) -> SensorFile:
        """Take the first usable heart and skin. The result's `clock_s` is its start on the samples' clock.

        `names` are those of all the file's signals. Raises the first InputError if nothing is usable.
        """
        tracks: dict[str, SensorTrack] = {}
        failures: dict[str, InputError] = {}
        notices: list[str] = []
        for position, samples in enumerate(loaded):
            part = str(samples.kind) if samples.kind in (SensorKind.SKIN, SensorKind.MOTION) else "heart"
            if part in tracks:
                continue
            try:
                tracks[part], remarks = _track(samples)
            except InputError as error:
                failures.setdefault(part, error)
            else:
                failures.pop(part, None)
                notices += [*remarks, *_about_other_hearts(samples, loaded[position + 1 :])]
        named = {"heart": self.heart_column, "skin": self.skin_column}
        for part, failure in failures.items():
            if named.get(part) or tracks.keys() <= {SensorKind.MOTION}:
                raise failure
            notices.append(f"The {part} is left out, since {str(failure).splitlines()[0]}")
        used = {label for samples in loaded for label in samples.labels}
        if self.may_be_eeg and (others := perhaps_eeg([each for each in names if each and each not in used])):
            notices.append(f"Not taken for EEG: {', '.join(others[:16])}. --channels can name them.")
        return replace(of_tracks(name, list(tracks.values())), notices=notices)


def _about_other_hearts(used: Samples, rest: Sequence[Samples]) -> list[str]:
    """Return a notice if the file has more heart signals of the same kind, which may be other people's."""
    others = [each.labels[0][:40] for each in rest if each.kind == used.kind and each.kind in HEART_SENSORS]
    said = f"The heart is read from {used.labels[0][:40]}, and not from {', '.join(others[:8])}."
    return [f"{said} --heart-column chooses another."] if others else []


def of_tracks(name: str, tracks: Sequence[SensorTrack]) -> SensorFile:
    """Return a file that starts with the first of these tracks, which share a clock and are not empty."""
    start_s = min(track.start_s for track in tracks)
    return SensorFile(name, tuple(tracks), clock_s=start_s).shifted(-start_s)


def joined(parts: Sequence[SensorFile]) -> SensorFile:
    """Join the files of one session by their stated starts. A file that states none starts with the first."""
    starts = [part.started for part in parts if part.started]
    first = min(starts, key=datetime.timestamp, default=None)
    placed = [
        part.shifted(part.started.timestamp() - first.timestamp()) if first and part.started else part
        for part in parts
    ]
    return replace(
        parts[0],
        tracks=tuple(track for part in placed for track in part.tracks),
        started=first,
        annotations=[annotation for part in placed for annotation in part.annotations],
        notices=[notice for part in parts for notice in part.notices],
    )


def kind_of_name(name: str) -> SensorKind | None:
    """Return the heart or skin signal that a column's or a file's name stands for, or None."""
    words = plain_words(name)
    if name == MEAN_RR_LABEL:
        return SensorKind.RR
    if _RESISTANCE.search(words):
        return SensorKind.SKIN
    if _is_derived(name) or re.fullmatch(r"pulse\W*(\(.*|\[.*)?", words):
        return None
    in_files = (kind for kind, pattern in _NAMES_IN_FILES.items() if pattern.fullmatch(words))
    kind = kind_of_label(name) or next(in_files, None)
    return kind if kind in (*HEART_SENSORS, SensorKind.SKIN) else None


def is_plainly_eeg(name: str) -> bool:
    """Whether a name is that of an electrode, or a numbered one such as `Ch 1`."""
    return bool(electrode(name) or (len(name) < 40 and _NUMBERED.fullmatch(plain_words(name))))


def check_size(values: int) -> None:
    if values > MAX_VALUES:
        raise InputError(
            f"its signals have more than the limit of {MAX_VALUES:,} values.\nSplit it in parts."
        )


def unit_in(name: str) -> str:
    """Return the unit that a column's name ends with, as in `ecg [uV]`, or an empty string."""
    found = _UNIT_IN_NAME.search(name)
    return (found[1] or found[2]).strip() if found else ""


def may_be_rate(name: str, values: Floats) -> bool:
    """Whether a column could hold beats a minute, by its name and the size of its values."""
    present = values[np.isfinite(values) & (values != 0)]
    if kind_of_name(name) or not (len(present) and _is_heart_word(name)):
        return False
    return bool(_BPM_RANGE[0] < np.median(present) and np.percentile(present, 98) < _BPM_RANGE[1])


def plain_words(name: str) -> str:
    """Return a name in lower case, with spaces in place of its underscores and points."""
    return name.lower().replace("_", " ").replace(".", " ").strip()


def _is_derived(name: str) -> bool:
    return is_auxiliary(name) or bool(_DERIVED.search(plain_words(name)))


def _is_heart_word(name: str) -> bool:
    return bool(_HEART_WORD.search(plain_words(name))) and not _is_derived(name)


def perhaps_eeg(names: Sequence[str]) -> list[str]:
    """Return the names that do not say what their signal is."""
    return [
        name
        for name in names
        if guess_kind(name) == ChannelKind.EEG
        and not (kind_of_name(name) or _HEART_WORD.search(plain_words(name)) or _is_derived(name))
    ]


def _heart_candidates(names: Sequence[str], kinds: dict[int, SensorKind | None]) -> list[Candidate]:
    """Intervals beside a wave were derived from it, unless they are a strap's in one of our exports."""

    def columns_of(wanted: SensorKind) -> tuple[int, ...]:
        return tuple(column for column, kind in kinds.items() if kind == wanted)

    found = [Candidate((column,), SensorKind.ECG) for column in columns_of(SensorKind.ECG)]
    lights = [Candidate(columns, SensorKind.PPG) for columns in [columns_of(SensorKind.PPG)] if columns]
    intervals = [Candidate((column,), SensorKind.RR) for column in columns_of(SensorKind.RR)]
    found += [*intervals, *lights] if RR_LABEL in names else [*lights, *intervals]
    unclear = [column for column, kind in kinds.items() if not kind and _is_heart_word(names[column])]
    return [*found, *(Candidate((column,), None) for column in unclear)]


def _named_heart(given: str, names: Sequence[str], headings: Sequence[str]) -> Candidate:
    """Read --heart-column, which is a column, or a kind and a column as in `ECG=2`."""
    stated, _, which = given.partition("=")
    if which and stated.strip().upper() in (SensorKind.ECG, SensorKind.PPG, SensorKind.RR):
        return Candidate(
            (_find_column(which, headings, "--heart-column"),), SensorKind(stated.strip().upper())
        )
    column = _find_column(given, headings, "--heart-column")
    kind = kind_of_name(names[column])
    return Candidate((column,), None if kind == SensorKind.SKIN else kind)


def _find_column(which: str, names: Sequence[str], option: str) -> int:
    which = which.strip()
    for spellings in (names, [_UNIT_IN_NAME.sub("", name) for name in names]):
        found = [column for column, name in enumerate(spellings) if name.strip().lower() == which.lower()]
        if len(found) == 1:
            return found[0]
    if which.isdecimal() and len(which) < 9 and 1 <= int(which) <= len(names):
        return int(which) - 1
    listed = f", or one of: {', '.join(name[:40] for name in names[:32])}" if any(names) else ""
    raise InputError(
        f"{option} {which[:40]} names none of its columns, or several.\n"
        f"Give a number from 1 to {len(names)}{listed}."
    )


def _loaded(contents: Contents, candidate: Candidate) -> Samples:
    raw, columns = contents.metadata, list(candidate.columns)
    check_size(contents.samples * len(columns))
    spans = [each for each in contents.annotations if set(each.labels) & set(raw.labels) or not each.labels]
    bad = BadSpans(spans, raw.labels, columns, 1 / (raw.rate_hz or math.inf))
    values, stamps = [np.empty((0, len(columns)))], [np.empty(0)]
    for block in contents.blocks():
        if block.stamps is not None:
            values.append(bad.blanked(block.values, block.stamps)[:, columns])
            stamps.append(block.stamps)
    labels, unit = [raw.labels[column] for column in columns], "".join(raw.units[columns[0] : columns[0] + 1])
    return Samples(
        candidate.kind, labels, unit, np.concatenate(values), np.concatenate(stamps), raw.rate_hz or 0.0
    )


def _track(samples: Samples) -> tuple[SensorTrack, list[str]]:
    """Return the track of a candidate, and notices. Raises InputError if it is not what it was taken for."""
    values = np.where(np.abs(samples.values) < 1e30, samples.values, np.nan)
    title = samples.labels[0][:40] or "signal"
    if np.isfinite(values).any(axis=1).sum() < 3:
        raise InputError(f"its {title} holds no samples.\nCheck that the recording was saved.")
    kind, stamps, rate_hz = samples.kind, samples.stamps, samples.rate_hz
    if stamps is not None and not rate_hz:
        rate_hz = measured_rate(stamps)
    rows_hz = rate_hz or (0.0 if stamps is None else rows_per_second(stamps))
    is_slow = rows_hz < LOWEST_RATE_HZ[SensorKind.PPG]
    if kind == SensorKind.RR or (kind is None and is_slow and look_like_intervals(values[:, 0])):
        return interval_track(values[:, 0], stamps, f"{title} {samples.unit}", HEART_NAME, samples.rejected)
    if samples.rejected is not None:
        values[samples.rejected] = np.nan
    if kind is None and _is_rate(samples, rows_hz):
        raise InputError(f"its {title} is a heart rate, and shows no beats.\n{_NOT_THE_RATE}")
    if stamps is None and not rate_hz:
        raise InputError(
            f"its {title} has no times and no rate.\n"
            "Add a column called time, or a first line such as: Sampling rate: 130 Hz"
        )
    stamps = np.arange(len(values)) / rate_hz if stamps is None else stamps
    if kind == SensorKind.MOTION:
        return _motion(samples.labels, values, stamps), []
    if kind == SensorKind.SKIN:
        if rows_hz < 0.9 * _LOWEST_SKIN_HZ:
            raise InputError(
                f"its {title} has {rows_hz:.2g} samples a second, and {_LOWEST_SKIN_HZ:g} is needed.\n"
                "Export the raw signal."
            )
        values, notices = _in_microsiemens(values, samples.unit, title)
    else:
        notices = []
        if kind is None:
            kind = _kind_of_wave(values[:, 0], rows_hz)
            notices.append(
                f"By its shape, the signal{f' {title}' * bool(samples.labels[0])} is taken for {kind}. "
                "--heart-column can say otherwise, as in: "
                f"{'PPG' if kind == SensorKind.ECG else 'ECG'}={samples.labels[0][:40] or 'NUMBER'}"
            )
        if rows_hz < 0.98 * LOWEST_RATE_HZ[kind]:
            raise InputError(
                f"its {kind} has {rows_hz:.3g} samples a second, and at least {LOWEST_RATE_HZ[kind]:g} are "
                f"needed to show the beats.\n{_NOT_THE_RATE if is_slow else 'Record it at a higher rate.'}"
            )
        values = _in_microvolts(values, samples.unit) if kind == SensorKind.ECG else values
    name = SKIN_NAME if kind == SensorKind.SKIN else HEART_NAME
    labels = tuple(label or str(kind) for label in samples.labels)
    # Where sensors share a table, each leaves the rows of the others empty.
    present = np.isfinite(values).any(axis=1)
    if present.mean() < 0.6:
        values, stamps, rate_hz = values[present], stamps[present], 0.0
    track = SensorTrack.of(Sensor(kind, name, rate_hz, labels, on_head=False), values, stamps)
    if not len(track.stamps):
        raise InputError(f"its {title} has no usable times.\nExport it again.")
    return track, notices


def _motion(labels: Sequence[str], values: Floats, stamps: Floats) -> SensorTrack:
    """Read the accelerometer of one of our exports, which has zeros between its samples."""
    measured = (np.abs(values) > ROUNDED_ZERO_G).any(axis=1) & np.isfinite(stamps)
    if not measured.any():
        raise InputError("its accelerometer holds no samples.")
    sensor = Sensor(SensorKind.MOTION, "motion file", 0.0, tuple(labels), on_head=False)
    return SensorTrack.of(sensor, values[measured], stamps[measured])


def _is_rate(samples: Samples, rows_hz: float) -> bool:
    """Whether this is a pulse in beats a minute, perhaps held over many rows, and not a wave."""
    values = samples.values[:, 0]
    if samples.unit.lower() in RATE_UNITS:
        return True
    with np.errstate(invalid="ignore", over="ignore"):
        changes_hz = rows_hz * np.mean(np.diff(values) != 0)
    return may_be_rate(samples.labels[0] or "pulse", values) and bool(changes_hz < 5)


def _kind_of_wave(values: Floats, rate_hz: float) -> SensorKind:
    """Tell ECG from a pulse wave. A QRS complex is over within 150 ms, and a pulse wave is far slower."""
    values = values[np.isfinite(values)][: WINDOW_ROWS * 4]
    if rate_hz < LOWEST_RATE_HZ[SensorKind.ECG] or len(values) < 5 * rate_hz:
        return SensorKind.PPG
    sums, reach = np.cumsum(values - np.median(values)), math.ceil(0.5 * rate_hz)

    def smoothed(seconds: float) -> Floats:
        half = max(1, round(seconds * rate_hz / 2))
        return (sums[reach + half : len(sums) - reach + half] - sums[reach - half : -reach - half]) / (
            2 * half
        )

    fast, slow = smoothed(0.02) - smoothed(0.15), smoothed(0.15) - smoothed(0.8)
    is_sharp = np.percentile(np.abs(fast), 99) > np.percentile(np.abs(slow), 90)
    return SensorKind.ECG if is_sharp else SensorKind.PPG


def _in_microvolts(values: Floats, unit: str) -> Floats:
    low, high = np.nanpercentile(values, (0.5, 99.5))
    fitting = (
        size for size in (1.0, 1e3, 1e6) if _ECG_RANGE_UV[0] <= (high - low) * size <= _ECG_RANGE_UV[1]
    )
    return values * (microvolts_in(unit) or next(fitting, 1.0))


def _in_microsiemens(values: Floats, unit: str, title: str) -> tuple[Floats, list[str]]:
    spelled = unit.lower().replace("ω", "ohm").replace(" ", "").removesuffix("s" * ("ohm" in unit.lower()))
    if spelled in _MEGAOHMS:
        return 1 / np.where(values > 1e-12, values * _MEGAOHMS[spelled], np.nan), []
    if not microvolts_in(unit) and (scale := unit_scale(SensorKind.SKIN, unit)):
        return values * scale, []
    present = values[np.isfinite(values)]
    # Many programs give every channel the unit uV, so only another voltage tells against microsiemens.
    is_other = microvolts_in(unit) not in (None, 1.0) or _RESISTANCE.search(plain_words(title))
    if is_other or not (present % 1).any() or not _SKIN_RANGE_US[0] < np.median(present) < _SKIN_RANGE_US[1]:
        raise InputError(
            f"its {title} is not in microsiemens, and nothing says how to convert it.\n"
            "Convert it as the sensor's manual says, or put its unit in the header, as in: GSR (kOhm)"
        )
    return values, [f"The {title} states no unit, and is taken to be in microsiemens."]
