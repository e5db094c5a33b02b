"""Finds the sensors whose samples are columns of the EEG stream: heart, skin, motion and contact."""

import re
from collections.abc import Sequence

import numpy as np

from realtime_stress.ingest.profiles import Profile, SensorRule, matches
from realtime_stress.ingest.sensors.kinds import (
    KINDS,
    RATE_UNITS,
    ROUNDED_ZERO_G,
    SensorDecoder,
    is_auxiliary,
    is_conductance,
    kind_of_label,
    unit_scale,
)
from realtime_stress.montage import ChannelKind, electrode
from realtime_stress.stream import AVERAGED_INTERVALS, Channel, Floats, Sensor, SensorKind

RR_LABEL = "RR at beats"
"""A channel that is 0 except at each beat, where it holds the interval in seconds, or -1 for lost contact."""
MEAN_RR_LABEL = "Mean RR at beats"
"""The same for intervals that a device has averaged, which give no variability."""

# These kinds are known by their labels alone. A sampled channel of RR intervals would hide the beats.
_KNOWN_BY_LABEL = (SensorKind.PPG, SensorKind.MOTION, SensorKind.SKIN)
_RULES_OF_OUR_EXPORTS = (
    SensorRule("contact", ["Contact *"]),
    SensorRule("impedance", ["kOhm *"]),
    SensorRule("RR", [RR_LABEL, MEAN_RR_LABEL]),
)

_NAME = "{} channels"
_UNIT_IN_LABEL = re.compile(r"[(\[_ ]([unmµμ]?S|[kM]?[Oo]hms?|[kM]?Ω|m?g|m?m/s\^?[2²])[)\]]?$")
# The share of its median by which the magnitude of acceleration may vary and still be taken for gravity.
_STEADY_GRAVITY = 0.15


def find_sensors(
    channels: Sequence[Channel],
    stated: Sequence[Channel],
    types: Sequence[str],
    profile: Profile,
    rate_hz: float,
    values: Floats,
) -> tuple[SensorDecoder, ...]:
    """Find at most one sensor of each kind. The profile's rules go before the common ones.

    `stated` are the same channels before the user renamed any, `types` are their types as the source
    gives them, and `values` are the first samples.
    """
    texts = {
        column: (channel.label, *types[column : column + 1])
        for column, channel in enumerate(channels)
        if channel.kind == ChannelKind.OTHER and not channel.is_bad and channel.unit.lower() not in RATE_UNITS
    }
    claims: list[tuple[SensorKind, SensorRule | None, list[int]]] = [
        (SensorKind(rule.kind), rule, [c for c in texts if any(matches(t, rule.labels) for t in texts[c])])
        for rule in (*profile.sensor, *_RULES_OF_OUR_EXPORTS)
    ]
    claims += [(kind, None, [c for c in texts if _kind_of(*texts[c]) == kind]) for kind in _KNOWN_BY_LABEL]
    found: dict[SensorKind, SensorDecoder | None] = {}
    for kind, rule, columns in claims:
        if kind == SensorKind.SKIN and not rule:
            columns = [column for column in columns if is_conductance(_unit(channels[column]))]
        columns = columns[: KINDS[kind].most_columns]
        if not columns or kind in found:
            continue
        labels = [channels[column].label for column in columns]
        scale = (rule and rule.scale) or unit_scale(kind, _unit(channels[columns[0]]))
        if kind == SensorKind.RR:
            found[kind] = _decoder(
                kind, [AVERAGED_INTERVALS if labels == [MEAN_RR_LABEL] else "RR"], columns, 0.0
            )
        elif kind == SensorKind.MOTION:
            scale = scale or _scale_from_gravity(values[:, columns])
            found[kind] = _decoder(kind, labels, columns, rate_hz, scale) if scale and columns[2:] else None
        elif kind in (SensorKind.PPG, SensorKind.SKIN):
            found[kind] = _decoder(kind, labels, columns, rate_hz, scale or 1.0)
        elif rule and not _ratings_are_blank(rule, channels, columns, values):
            found[kind] = _per_electrode(rule, channels, stated, columns, rate_hz)
    return tuple(filter(None, (found.get(kind) for kind in SensorKind)))


def _unit(channel: Channel) -> str:
    """Return the unit that a channel's label ends with, as in `GSR (kOhm)`, or else its stated one."""
    found = _UNIT_IN_LABEL.search(channel.label)
    return found[1] if found else channel.unit


def _kind_of(label: str, stated_type: str = "") -> SensorKind | None:
    return None if is_auxiliary(label) else kind_of_label(label) or kind_of_label(stated_type)


def is_sensor_label(label: str, profile: Profile) -> bool:
    """Whether a channel with this label may be needed for a sensor."""
    rules = (*profile.sensor, *_RULES_OF_OUR_EXPORTS)
    return kind_of_label(label) in _KNOWN_BY_LABEL or any(
        matches(label, [*rule.labels, *rule.raw]) for rule in rules
    )


def is_in_columns(sensor: Sensor) -> bool:
    """Whether this sensor's samples are also among the channels of the EEG stream."""
    return sensor.name == _NAME.format(sensor.kind)


def _decoder(
    kind: SensorKind,
    labels: Sequence[str],
    columns: Sequence[int],
    rate_hz: float,
    scale: float = 1.0,
    zero: float = 0.0,
) -> SensorDecoder:
    sensor = Sensor(kind, _NAME.format(kind), rate_hz, tuple(labels), on_head=kind != SensorKind.SKIN)
    return SensorDecoder(sensor, tuple(columns), scale, zero, in_eeg_rows=True)


def _scale_from_gravity(acceleration: Floats) -> float | None:
    """Infer the factor to g from gravity, or return None if the acceleration is not steady enough."""
    with np.errstate(over="ignore"):
        magnitudes = np.linalg.norm(acceleration, axis=1)
    magnitudes = magnitudes[np.isfinite(magnitudes)]
    magnitudes = magnitudes[magnitudes > max(1e-6, ROUNDED_ZERO_G * magnitudes.max(initial=0) / 4)]
    if not len(magnitudes):
        return None
    low, median, high = np.percentile(magnitudes, (25, 50, 75)).tolist()
    if high - low > _STEADY_GRAVITY * median:
        return None
    scales = KINDS[SensorKind.MOTION].units.values()
    return next((scale for scale in scales if 0.8 < scale * median < 1.25), 1 / median)


def _ratings_are_blank(
    rule: SensorRule, channels: Sequence[Channel], columns: list[int], values: Floats
) -> bool:
    """Whether the ratings are left at 0 although the raw channel shows contact, as in some Emotiv exports."""
    raw = [column for column, channel in enumerate(channels) if matches(channel.label, rule.raw)]
    if not (raw and len(values)):
        return False
    return (values[:, columns] != 0).mean() < 0.2 < (values[:, raw] > 0).mean()


def _per_electrode(
    rule: SensorRule,
    channels: Sequence[Channel],
    stated: Sequence[Channel],
    columns: list[int],
    rate_hz: float,
) -> SensorDecoder | None:
    """Pair each column with the EEG channel that its label ends with, as in CQ_AF3."""
    eeg = {
        electrode(before.label) or before.label: channel.label
        for channel, before in zip(channels, stated, strict=True)
        if channel.kind == ChannelKind.EEG
    }
    endings = {column: re.split(r"[\s._]", channels[column].label, maxsplit=1)[-1] for column in columns}
    paired = {
        column: eeg[name]
        for column, ending in endings.items()
        if (name := electrode(ending) or ending) in eeg
    }
    if not paired:
        return None
    kind, labels = SensorKind(rule.kind), list(paired.values())
    if kind == SensorKind.IMPEDANCE:
        return _decoder(kind, labels, list(paired), rate_hz, rule.scale or 1.0)
    return _decoder(kind, labels, list(paired), rate_hz, 1 / (rule.best - rule.worst), rule.worst)
