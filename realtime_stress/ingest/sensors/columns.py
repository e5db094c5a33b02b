"""Finds the sensors whose samples are columns of the EEG stream: heart, motion, contact and impedance."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from realtime_stress.ingest.profiles import Profile, SensorRule, matches
from realtime_stress.montage import ChannelKind, electrode
from realtime_stress.stream import Channel, Chunk, Floats, Sensor, SensorChunk, SensorKind

RR_LABEL = "RR at beats"
"""A channel that is 0 except at each beat, where it holds the interval in seconds, or -1 for lost contact."""

# These need no profile. The last three are the labels in this product's own exports.
COMMON_RULES = (
    SensorRule("PPG", ["*PPG*", "*Pleth*", "BVP*", "Optic*", "OPT[0-9]*", "Pulse", "Pulse wave"]),
    SensorRule("motion", ["Acc*", "*[ ._]Acc*", "[XYZ][ _]Acc*", "a[xyz]"]),
    SensorRule("contact", ["Contact *"]),
    SensorRule("impedance", ["kOhm *"]),
    SensorRule("RR", [RR_LABEL]),
)

_NAME = "{} channels"
_G_PER_UNIT = {"g": 1.0, "mg": 1e-3, "m/s2": 1 / 9.80665, "mm/s2": 1e-3 / 9.80665}
_RATE_UNITS = ("bpm", "1/min", "/min", "%")
# The share of its median by which the magnitude of acceleration may vary and still be taken for gravity.
_STEADY_GRAVITY = 0.15
# EDF stores a zero only to within one of its steps.
_ROUNDED_ZERO_G = 0.002


@dataclass(frozen=True)
class SensorColumns:
    """A sensor's place in the EEG stream. Its value is (the column's value - `zero`) * `scale`."""

    sensor: Sensor
    columns: tuple[int, ...]
    scale: float = 1.0
    zero: float = 0.0

    def read(self, chunk: Chunk) -> SensorChunk:
        """Return the sensor's samples in a chunk of the EEG stream. There may be none."""
        with np.errstate(over="ignore", invalid="ignore"):
            values = (chunk.values[:, list(self.columns)] - self.zero) * self.scale
        if self.sensor.kind == SensorKind.MOTION:
            # A slower accelerometer leaves zeros or nothing in the rows between its samples.
            measured = np.isfinite(values).all(axis=1) & (np.abs(values) > _ROUNDED_ZERO_G).any(axis=1)
            return SensorChunk(self.sensor, values[measured], chunk.stamps[measured])
        if self.sensor.kind == SensorKind.RR:
            beats = np.abs(values[:, 0]) > 0.01
            return SensorChunk(self.sensor, np.where(values > 0, values, np.nan)[beats], chunk.stamps[beats])
        if self.sensor.kind == SensorKind.CONTACT:
            values = np.where(np.abs(values - 0.5) < 0.501, values.clip(0, 1), np.nan)
        return SensorChunk(self.sensor, values, chunk.stamps)


def find_sensors(
    channels: Sequence[Channel],
    stated: Sequence[Channel],
    types: Sequence[str],
    profile: Profile,
    rate_hz: float,
    values: Floats,
) -> tuple[SensorColumns, ...]:
    """Find at most one sensor of each kind. The profile's rules go before the common ones.

    `stated` are the same channels before the user renamed any, `types` are their types as the source
    gives them, and `values` are the first samples.
    """
    found: dict[str, SensorColumns | None] = {}
    for rule in (*profile.sensor, *COMMON_RULES):
        columns = [
            column
            for column, channel in enumerate(channels)
            if channel.kind == ChannelKind.OTHER
            and any(matches(text, rule.labels) for text in (channel.label, *types[column : column + 1]))
            and channel.unit.lower() not in _RATE_UNITS
        ]
        if not columns or rule.kind in found:
            continue
        if rule.kind == "PPG":
            found[rule.kind] = _columns(rule, [channels[c].label for c in columns], columns, rate_hz)
        elif rule.kind == "RR":
            found[rule.kind] = _columns(rule, ["RR"], columns[:1], 0.0)
        elif rule.kind == "motion":
            found[rule.kind] = _motion(rule, channels, columns[:3], rate_hz, values)
        elif not _ratings_are_blank(rule, channels, columns, values):
            found[rule.kind] = _per_electrode(rule, channels, stated, columns, rate_hz)
    return tuple(filter(None, found.values()))


def is_sensor_label(label: str, profile: Profile) -> bool:
    """Whether a channel with this label may be needed for a sensor."""
    return any(matches(label, [*rule.labels, *rule.raw]) for rule in (*profile.sensor, *COMMON_RULES))


def is_in_columns(sensor: Sensor) -> bool:
    """Whether this sensor's samples are also among the channels of the EEG stream."""
    return sensor.name == _NAME.format(sensor.kind)


def _columns(
    rule: SensorRule,
    labels: Sequence[str],
    columns: Sequence[int],
    rate_hz: float,
    scale: float = 1.0,
    zero: float = 0.0,
) -> SensorColumns:
    sensor = Sensor(SensorKind(rule.kind), _NAME.format(rule.kind), rate_hz, tuple(labels))
    return SensorColumns(sensor, tuple(columns), scale, zero)


def _motion(
    rule: SensorRule, channels: Sequence[Channel], columns: list[int], rate_hz: float, values: Floats
) -> SensorColumns | None:
    unit = re.sub(r"[\s^]", "", channels[columns[0]].unit.lower().replace("²", "2"))
    scale = rule.scale or _G_PER_UNIT.get(unit) or _scale_from_gravity(values[:, columns])
    if not scale or len(columns) < 3:
        return None
    return _columns(rule, [channels[column].label for column in columns], columns, rate_hz, scale)


def _scale_from_gravity(acceleration: Floats) -> float | None:
    """Infer the factor to g from gravity, or return None if the acceleration is not steady enough."""
    with np.errstate(over="ignore"):
        magnitudes = np.linalg.norm(acceleration, axis=1)
    magnitudes = magnitudes[np.isfinite(magnitudes)]
    magnitudes = magnitudes[magnitudes > max(1e-6, _ROUNDED_ZERO_G * magnitudes.max(initial=0) / 4)]
    if not len(magnitudes):
        return None
    low, median, high = np.percentile(magnitudes, (25, 50, 75)).tolist()
    if high - low > _STEADY_GRAVITY * median:
        return None
    return next((scale for scale in _G_PER_UNIT.values() if 0.8 < scale * median < 1.25), 1 / median)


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
) -> SensorColumns | None:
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
    if rule.kind == "impedance":
        return _columns(rule, list(paired.values()), list(paired), rate_hz, rule.scale or 1.0)
    return _columns(
        rule, list(paired.values()), list(paired), rate_hz, 1 / (rule.best - rule.worst), rule.worst
    )
