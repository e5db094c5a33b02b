"""Completes what a stream or file declares: its headset, channels, rate, unit and sensors.

Whatever is assumed on the way becomes a notice.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, repeat

import numpy as np

from realtime_stress.errors import InputError, UnknownElectrodes
from realtime_stress.ingest.channels import (
    eeg_columns,
    kind_of,
    profile_labels_fit,
    with_numbered_labels,
    with_profile_labels,
    with_user_labels,
)
from realtime_stress.ingest.profiles import Profile, bundled_profiles, load_profile, recognise
from realtime_stress.ingest.sensors.columns import find_sensors
from realtime_stress.ingest.sensors.kinds import SensorDecoder
from realtime_stress.ingest.timing.gaps import Counting, learn_counting, sample_numbers
from realtime_stress.ingest.timing.rate import check_rate, choose_rate
from realtime_stress.ingest.units import UNIT_NAMES, is_counts, judge_unit, microvolts_in
from realtime_stress.montage import ChannelKind, Montage, electrode
from realtime_stress.settings import SourceOptions
from realtime_stress.stream import MAX_EEG_CHANNELS, Channel, Floats, StreamInfo

MAX_CHANNELS = 1024
"""The limit on the number of channels, counting every kind."""


@dataclass(frozen=True)
class RawMetadata:
    """The metadata that a stream or file declares. An undeclared value is an empty string or None."""

    name: str
    labels: Sequence[str]
    """One label for each column of the values."""
    rate_hz: float | None = None
    units: Sequence[str] = ()
    types: Sequence[str] = ()
    """Each channel's type, as LSL or MNE names it (`EEG`, `ecg`, `stim`, `misc`), or a ChannelKind."""
    hint: str = ""
    """Stream, maker or board names, one per line, that identify the headset. File names are not used."""
    device: str | None = None
    """The name of the bundled profile that the file's layout implies."""
    default_labels: bool = False
    """Whether the labels are a driver's default, which may not match the real electrode positions."""
    bad_labels: Sequence[str] = ()
    """The channels that someone has marked as bad."""
    scale_uv: float | None = None
    """Microvolts for each count, where the EEG values are raw counts."""
    has_sensors: bool = True
    """False if columns that are labelled as sensors hold none, as on BrainFlow's synthetic board."""
    carrier_samples: int = 1
    """The period of an impedance test current in the EEG, which must not count towards the EEG's size."""


@dataclass(frozen=True)
class ResolvedMetadata:
    """The metadata after the profile and the user's options are applied, and how to read the values."""

    info: StreamInfo
    scale: Floats
    """One factor for each channel: to microvolts for EEG and ECG, and 1 for the rest."""
    counter: tuple[int, Counting] | None = None
    """The counter's column, and how it runs."""
    stages: Mapping[str, str] = field(default_factory=dict)
    """Maps each trigger code to the name of its stage."""
    unit_correction: float | None = 1.0
    """The factor in `scale` that corrects an implausible unit, or None if there was no signal to judge by."""
    sensors: tuple[SensorDecoder, ...] = ()
    """The sensors whose samples are columns of this stream."""
    fixed_scale: bool = False
    """Whether the user or a profile gave the scale, in which case it is never corrected."""


def describe(
    raw: RawMetadata, options: SourceOptions, values: Floats, stamps: Floats | None = None
) -> ResolvedMetadata:
    """Apply the profile and the user's options, and check the unit, the rate and the limits.

    `values`, of shape (samples, channels), and `stamps`, in seconds, are the first block as it came: half a
    minute where that is at hand, or nothing at all. Raises InputError, or UnknownElectrodes.
    """
    if len(raw.labels) > MAX_CHANNELS:
        raise InputError(
            f"there are {len(raw.labels)} channels, and the limit is {MAX_CHANNELS}.\n"
            "Keep only the EEG, with one column a channel."
        )
    values = np.asarray(values, dtype=np.float64).reshape(len(values), len(raw.labels))
    profile = find_profile(raw, options)
    notices = []
    if profile.name and not options.device:
        notices.append(f"Recognised as {profile.title}; --device overrides that.")
    stated = _stated_channels(raw, profile)
    channels = _resolve_channels(raw, stated, options, profile, notices)
    eeg = eeg_columns(channels)
    counter = _find_counter(channels, profile, values)
    rate_hz = options.rate_hz or _resolve_rate(raw, profile, counter, values, stamps, notices)
    check_rate(rate_hz)
    _check_electrodes(channels, profile, raw.bad_labels)

    count_uv = _microvolts_per_count(raw, channels, options, profile, values[:, eeg], notices)
    scale = _stated_scale(channels, options, profile, count_uv, values, notices)
    is_fixed = bool(options.unit or count_uv)
    with np.errstate(over="ignore"):
        judged = _period_means(values[:, eeg] * scale[eeg], raw.carrier_samples)
        verdict = judge_unit(judged, scale[eeg[0]], rate_hz / raw.carrier_samples, fixed=is_fixed)
        factor, notice = verdict or (1.0, "")
        scale[eeg] *= factor
        # Values that are not in the headset's unit have passed through other software, so the profile's rails
        # no longer apply.
        as_sent = count_uv or np.isclose(scale[eeg[0]], microvolts_in(profile.unit) or scale[eeg[0]])
        rails_uv = _rails(profile, values[:, eeg] * scale[eeg]) if as_sent else None
    sensors = find_sensors(channels, stated, raw.types, profile, rate_hz, values) if raw.has_sensors else ()
    info = StreamInfo(
        name=raw.name,
        rate_hz=rate_hz,
        channels=tuple(replace(c, unit="microvolts") if _is_voltage(c) else c for c in channels),
        device=profile.name,
        rails_uv=rails_uv,
        highpass_hz=profile.highpass_hz,
        notices=tuple(filter(None, [*notices, notice])),
        sensors=tuple(columns.sensor for columns in sensors),
    )
    correction = factor if verdict or count_uv else None
    return ResolvedMetadata(info, scale, counter, profile.stages, correction, sensors, is_fixed)


def find_profile(raw: RawMetadata, options: SourceOptions) -> Profile:
    """Return the user's profile, else the one that fits the source, else an empty one."""
    if name := options.device or raw.device:
        return load_profile(name)
    eeg_count = len(eeg_columns(_stated_channels(raw, Profile())))
    return recognise(raw.hint, raw.labels, eeg_count, raw.rate_hz) or Profile()


def counter_column(raw: RawMetadata, profile: Profile) -> int | None:
    """Return the first column that is labelled as a packet counter, if there is one."""
    kinds = [channel.kind for channel in _stated_channels(raw, profile)]
    return kinds.index(ChannelKind.COUNTER) if ChannelKind.COUNTER in kinds else None


def _period_means(values: Floats, period: int) -> Floats:
    """Return the mean of each whole period, which removes any signal that repeats after so many samples."""
    return values[: len(values) // period * period].reshape(-1, period, values.shape[1]).mean(axis=1)


def _is_voltage(channel: Channel) -> bool:
    return channel.kind in (ChannelKind.EEG, ChannelKind.ECG)


def _stated_channels(raw: RawMetadata, profile: Profile) -> list[Channel]:
    described = zip(raw.labels, chain(raw.types, repeat("")), chain(raw.units, repeat("")), strict=False)
    # Test signals are called `pulse` too, so the word means the heart only beside named electrodes.
    has_electrodes = any(map(electrode, raw.labels))
    channels = []
    for label, stated_type, unit in described:
        is_pulse = has_electrodes and label.strip().lower() in ("pulse", "pulse wave")
        kind = ChannelKind.OTHER if is_pulse else kind_of(label, stated_type, unit, profile)
        channels.append(Channel(label.strip(), kind, unit.strip()))
    return with_numbered_labels(channels)


def _resolve_channels(
    raw: RawMetadata, stated: list[Channel], options: SourceOptions, profile: Profile, notices: list[str]
) -> list[Channel]:
    channels = _with_corrected_labels(stated, profile, notices)
    is_default = raw.default_labels or _has_default_labels(channels)
    origin = "the board's default" if is_default and not profile.fixed_positions else ""
    wants_profile_labels = bool(options.device and profile.labels)
    if wants_profile_labels and raw.default_labels:
        channels = with_numbered_labels(
            [replace(c, label="") if c.kind == ChannelKind.EEG else c for c in channels]
        )
    if (wants_profile_labels or profile.fixed_positions) and profile_labels_fit(channels, profile):
        channels = with_profile_labels(channels, profile)
        origin = f"those of the {profile.name} profile"
    named, chosen = with_user_labels(channels, options.channels, [channel.label for channel in stated])
    assumed = [
        channel.label
        for column, channel in enumerate(named)
        if column not in chosen and channel.kind == ChannelKind.EEG and electrode(channel.label)
    ]
    if origin and assumed:
        notices.append(
            f"The electrode positions {', '.join(assumed)} are {origin}. "
            "If yours are elsewhere, name them with --channels."
        )
    # Bad channels are dropped last, so that they do not shift the positions that --channels counts.
    bad = [at for at, channel in enumerate(stated) if channel.label in raw.bad_labels and at not in chosen]
    if bad:
        listed = ", ".join(named[column].label for column in bad)
        notices.append(f"Left out, because they are marked as bad: {listed}.")
    return [replace(c, kind=ChannelKind.OTHER, is_bad=True) if at in bad else c for at, c in enumerate(named)]


def _with_corrected_labels(channels: list[Channel], profile: Profile, notices: list[str]) -> list[Channel]:
    present = {electrode(channel.label) or channel.label for channel in channels}
    wrong = {old: new for old, new in profile.rename.items() if old in present and new not in present}
    if wrong:
        notices.append(
            f"On a {profile.title}, the channels labelled {', '.join(wrong)} are "
            f"{', '.join(wrong.values())}, and are read as those."
        )
    return [replace(c, label=wrong.get(electrode(c.label) or c.label, c.label)) for c in channels]


def _has_default_labels(channels: Sequence[Channel]) -> bool:
    names = [electrode(channels[column].label) for column in eeg_columns(channels)]
    return bool(names) and any(
        names == [electrode(label) for label in profile.default_labels] for profile in bundled_profiles()
    )


def _check_electrodes(channels: Sequence[Channel], profile: Profile, bad_labels: Sequence[str]) -> None:
    labels = [channels[column].label for column in eeg_columns(channels)]
    if len(labels) > MAX_EEG_CHANNELS:
        raise InputError(
            f"there are {len(labels)} EEG channels, and the limit is {MAX_EEG_CHANNELS}.\n"
            "Leave some out, or list them under not_eeg in a profile for --device."
        )
    try:
        if not labels:
            listed = ", ".join(channel.label for channel in channels[:16])
            raise UnknownElectrodes(
                f"none of its channels is taken for EEG: {listed}.\n"
                "If some are EEG, say where they were worn: --channels ELECTRODE=LABEL,...",
                (),
            )
        Montage.from_labels(labels)
    except UnknownElectrodes as error:
        if marked := Montage.frontal_among(bad_labels):
            raise InputError(
                f"its forehead channels are marked as bad: {', '.join(marked)}.\n"
                f"To read one all the same, name it: --channels {electrode(marked[0])}={marked[0]}"
            ) from None
        if not profile_labels_fit(channels, profile):
            raise
        usual = ", ".join(filter(electrode, profile.labels))
        raise UnknownElectrodes(
            f"{error}\nOr, if they are at {usual}: --device {profile.name}", error.labels
        ) from None


def _find_counter(
    channels: Sequence[Channel], profile: Profile, values: Floats
) -> tuple[int, Counting] | None:
    for column, channel in enumerate(channels):
        if channel.kind == ChannelKind.COUNTER and (
            counting := learn_counting(values[:, column], profile.counter)
        ):
            return column, counting
    return None


def _resolve_rate(
    raw: RawMetadata,
    profile: Profile,
    counter: tuple[int, Counting] | None,
    values: Floats,
    stamps: Floats | None,
    notices: list[str],
) -> float:
    stamps = np.empty(0) if stamps is None else stamps
    numbers = sample_numbers(values[:, counter[0]], counter[1]) if counter and len(stamps) else None
    choice = choose_rate(stamps, None, raw.rate_hz, profile, numbers=numbers, may_refuse=False)
    notices.append(choice.notice)
    return float(choice.rate_hz)


def _microvolts_per_count(
    raw: RawMetadata,
    channels: Sequence[Channel],
    options: SourceOptions,
    profile: Profile,
    eeg_values: Floats,
    notices: list[str],
) -> float | None:
    """Return the scale of EEG that comes as raw counts, or None if it comes in a unit of voltage."""
    if options.scale_uv and options.unit:
        raise InputError("--scale and --unit both say what the EEG values are.\nGive only one of them.")
    if options.scale_uv or options.unit:
        return options.scale_uv
    units = [channels[column].unit for column in eeg_columns(channels)]
    if any(map(microvolts_in, units)):
        return None
    # Values with fractions have been converted already.
    if count_uv := raw.scale_uv or (profile.scale_uv if _are_whole(eeg_values) else None):
        notices.append(f"The EEG is in counts, read as {count_uv:.4g} uV each. --scale overrides that.")
    elif is_counts(units[0]):
        raise InputError(
            f"the EEG is in {units[0]!r}, and nothing says how many microvolts one of them is.\n"
            "Look it up in the amplifier's manual, and give it, for example: --scale 0.02235"
        )
    return count_uv


def _stated_scale(
    channels: Sequence[Channel],
    options: SourceOptions,
    profile: Profile,
    count_uv: float | None,
    values: Floats,
    notices: list[str],
) -> Floats:
    """Return each channel's factor to microvolts, as the user, the source or the profile gives it."""
    given = microvolts_in(options.unit) if options.unit else count_uv
    if options.unit and not given:
        raise InputError(f"{options.unit!r} is not a unit of voltage.\nGive --unit V, mV, uV or nV.")
    eeg = eeg_columns(channels)
    stated = [microvolts_in(channel.unit) for channel in channels]
    of_eeg = next(filter(None, (stated[column] for column in eeg)), None)
    fallback = given or of_eeg or microvolts_in(profile.unit) or 1.0
    if not (given or of_eeg):
        notices.append(f"No unit is declared: starting from {UNIT_NAMES[fallback]}. --unit overrides it.")
        if not profile.unit and np.nan_to_num(values[:, eeg]).any() and _are_whole(values[:, eeg]):
            notices.append(
                "The EEG values are all whole numbers. If they are the converter's raw counts, the powers "
                "are wrong until --scale gives the microvolts for each count."
            )
    scale = np.ones(len(channels))
    for column, channel in enumerate(channels):
        if _is_voltage(channel):
            scale[column] = (channel.kind == ChannelKind.EEG and given) or stated[column] or fallback
    return scale


def _are_whole(values: Floats) -> bool:
    return not (values[np.isfinite(values)] % 1).any()


def _rails(profile: Profile, microvolts: Floats) -> tuple[float, float] | None:
    """Return the profile's rails, or None if the values suggest a different gain or offset."""
    if not profile.rails_uv:
        return None
    low, high = map(float, profile.rails_uv)
    reach = np.abs(microvolts[np.isfinite(microvolts)] - (low + high) / 2) / ((high - low) / 2)
    if reach.size and (reach.max() > 1.01 or 0.6 < np.median(reach) < 0.98):
        return None
    return low, high
