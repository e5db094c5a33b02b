"""Decides what each channel is called and what it carries: from the source, the profile, then the user."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from realtime_stress.errors import InputError
from realtime_stress.ingest.profiles import Profile, matches
from realtime_stress.ingest.sensors.kinds import kind_of_label
from realtime_stress.ingest.units import is_other_quantity
from realtime_stress.montage import ChannelKind, electrode, guess_kind
from realtime_stress.stream import Channel

_KINDS_BY_TYPE = {
    "ecg": ChannelKind.ECG, "ekg": ChannelKind.ECG, "counter": ChannelKind.COUNTER,
    "trigger": ChannelKind.TRIGGER, "trg": ChannelKind.TRIGGER, "trig": ChannelKind.TRIGGER,
    "stim": ChannelKind.TRIGGER, "marker": ChannelKind.TRIGGER, "markers": ChannelKind.TRIGGER,
}  # fmt: skip
_OTHER_TYPES = ("misc", "bio", "ref*", "audio", "gaze", "position", "orientation", "quality", "syst")
_UNIT_AFTER_LABEL = re.compile(r" ?[(\[].*")


def kind_of(label: str, stated_type: str, unit: str, profile: Profile) -> ChannelKind:
    """Decide what a channel carries.

    A stated type of `EEG` is not trusted, because many programs give it to every channel.
    """
    if matches(label, profile.triggers):
        return ChannelKind.TRIGGER
    if profile.counter and profile.counter.label and matches(label, [profile.counter.label]):
        return ChannelKind.COUNTER
    if matches(label, profile.not_eeg) or any(matches(label, rule.labels) for rule in profile.sensor):
        return ChannelKind.OTHER
    stated = stated_type.strip().lower()
    if stated in _KINDS_BY_TYPE:
        return _KINDS_BY_TYPE[stated]
    by_label = guess_kind(label)
    if by_label != ChannelKind.EEG and stated != "other":
        return by_label
    if is_sensor_channel(label):
        return ChannelKind.OTHER
    if guess_kind(stated) != ChannelKind.EEG or matches(stated, _OTHER_TYPES) or is_other_quantity(unit):
        return ChannelKind.OTHER
    return ChannelKind.EEG


def is_sensor_channel(label: str) -> bool:
    """Whether a label names a sensor and no electrode. Test signals are called `pulse`, so that does not."""
    return bool(kind_of_label(label)) and not (electrode(label) or "pulse" in label.lower())


def eeg_columns(channels: Sequence[Channel]) -> list[int]:
    return [column for column, channel in enumerate(channels) if channel.kind == ChannelKind.EEG]


def with_numbered_labels(channels: Sequence[Channel]) -> list[Channel]:
    """Label each channel that has no label. An EEG channel gets the position that --channels takes."""
    positions = {column: position for position, column in enumerate(eeg_columns(channels), 1)}
    return [
        channel
        if channel.label
        else replace(channel, label=f"EEG {positions[at]}" if at in positions else f"Other {at + 1}")
        for at, channel in enumerate(channels)
    ]


def profile_labels_fit(channels: Sequence[Channel], profile: Profile) -> bool:
    """Whether the channels name no electrode, and there are enough of them for those of the profile."""
    columns = eeg_columns(channels)
    wanted = sum(electrode(label) is not None for label in profile.labels)
    return 0 < wanted <= len(columns) and not any(electrode(channels[column].label) for column in columns)


def with_profile_labels(channels: Sequence[Channel], profile: Profile) -> list[Channel]:
    named = list(channels)
    for column, label in zip(eeg_columns(channels), profile.labels, strict=False):
        named[column] = replace(named[column], label=label, kind=kind_of(label, "", "", profile))
    return named


def with_user_labels(
    channels: Sequence[Channel], names: Mapping[str, str], stated_labels: Sequence[str]
) -> tuple[list[Channel], set[int]]:
    """Apply --channels, and return the channels with the columns that it named.

    `stated_labels` are the source's own labels. A new name also sets the kind, so `ECG=3` or `TRIGGER=AUX1`
    says what a channel carries. Any other channel that had one of the new names gets a numbered label.
    """
    chosen: dict[int, str] = {}
    for name, which in names.items():
        column = _find_column(channels, stated_labels, name, which)
        if column in chosen:
            raise InputError(
                f"--channels calls {channels[column].label} both {chosen[column]} and {name}.\n"
                "Give each channel one name."
            )
        chosen[column] = name
    taken = {electrode(name) for name in chosen.values()} - {None}
    named = [
        replace(channel, label="") if channel.kind == ChannelKind.EEG and electrode(channel.label) in taken
        else channel
        for channel in channels
    ]  # fmt: skip
    for column, name in chosen.items():
        named[column] = replace(named[column], label=name, kind=kind_of(name, "", "", Profile()))
    return with_numbered_labels(named), set(chosen)


def _find_column(channels: Sequence[Channel], stated_labels: Sequence[str], name: str, which: str) -> int:
    """Find the channel that a position or a label stands for."""
    eeg = eeg_columns(channels)
    if which.isdecimal() and len(which) < 9:
        if not 1 <= int(which) <= len(eeg):
            raise InputError(
                f"--channels {name}={which} asks for EEG channel {which}, and there are {len(eeg)}.\n"
                "Positions count the EEG channels only, from 1."
            )
        return eeg[int(which) - 1]
    labels = [channel.label for channel in channels]
    without_units = [_UNIT_AFTER_LABEL.sub("", label) for label in stated_labels]
    searches = [
        [column for column, label in enumerate(spellings) if label.lower() == which.lower()]
        for spellings in (labels, stated_labels, without_units)
    ]
    searches.append([at for at in eeg if electrode(which) and electrode(labels[at]) == electrode(which)])
    for found in searches:
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{len(found)} channels are called {which}.\nGive a position, as in {name}=1.")
    raise InputError(
        f"--channels {name}={which}: no channel is called {which}.\n"
        f"Give a position from 1, or one of: {', '.join(labels[:64])}."
    )
