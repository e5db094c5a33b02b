"""Grades the contact of each electrode and sensor, and has the words for every fault and its remedy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, NamedTuple

import numpy as np

from realtime_stress.artifacts.fit import is_headband
from realtime_stress.montage import electrode
from realtime_stress.reading import Layout, Reading, channel_artifacts
from realtime_stress.stream import HEART_SENSORS, Artifact, SensorChunk, SensorKind

MEMORY_S = 2.0
"""The grades follow the readings with this time constant, so that the advice stays long enough to be read."""
GOOD_FROM = 0.6
POOR_BELOW = 0.25
"""GOOD_FROM and POOR_BELOW are thresholds on a channel's quality, which runs from 0 to 1."""
HIGH_IMPEDANCE_KOHM = 2500.0
"""Even a dry electrode with an active amplifier should be below this. Electrodes with gel are far lower."""
SENSOR_PATIENCE_S = 15.0
"""A heart or skin sensor gets this long to give its first value."""
SENSOR_NAMES = {"heart": "Heart", "skin": "Skin"}


class Grade(IntEnum):
    POOR = 0
    FAIR = 1
    GOOD = 2


class _Fault(NamedTuple):
    artifact: Artifact
    grade: Grade
    cause: str
    remedy: str = ""
    """If this is empty, the remedy is to fit the electrode better, which depends on the headset."""

    def advice(self, channels: Sequence[str], name: str = "") -> str:
        """Give the cause and the remedy for the electrode `name`. A headband has nothing to connect."""
        needs_fitting = not self.remedy or (self.artifact is Artifact.FLAT and is_headband(channels))
        return f"{self.cause}. {how_to_fit(channels, name) if needs_fitting else self.remedy}"


# The first of these faults that lasts gives the advice. Blinks and eye movements say nothing about contact.
_FAULTS = (
    _Fault(
        Artifact.GAP,
        Grade.POOR,
        "Samples are being lost",
        "Move closer to the receiver and check the battery.",
    ),
    _Fault(Artifact.CONTACT, Grade.POOR, "Poor contact"),
    _Fault(Artifact.RAILED, Grade.POOR, "Poor contact: the signal is clipped"),
    _Fault(Artifact.FLAT, Grade.POOR, "No signal", "Check that it is connected and touches the skin."),
    _Fault(
        Artifact.COUNTER,
        Grade.POOR,
        "Not EEG: this channel counts or ramps",
        "Choose another channel for it.",
    ),
    _Fault(
        Artifact.COUNTS,
        Grade.POOR,
        "Raw counts, not microvolts",
        "Choose the headset's profile, or give the scale.",
    ),
    _Fault(
        Artifact.NOISE,
        Grade.POOR,
        "No EEG, only noise",
        "Check that the headset is worn and touches the skin.",
    ),
    _Fault(
        Artifact.MAINS,
        Grade.FAIR,
        "Mains hum",
        "Press it on more firmly, and move away from chargers and lamps.",
    ),
    _Fault(Artifact.MOTION, Grade.FAIR, "Movement", "Sit still, and do not touch the headset."),
    _Fault(Artifact.TENSION, Grade.FAIR, "Tense muscles", "Let the jaw and forehead go loose."),
    _Fault(Artifact.MUSCLE, Grade.FAIR, "Muscle activity", "Unclench the jaw and do not talk."),
)
_FAULT_BITS = np.array([fault.artifact for fault in _FAULTS])
_FLAG_NAMES = {
    "blink": "blinks",
    "eye": "eye movements",
    "muscle": "muscle activity",
    "motion": "movement",
    "flat": "a flat signal",
    "railed": "poor contact that clips the signal",
    "mains": "mains hum",
    "gap": "lost samples",
    "tension": "tense muscles",
    "contact": "poor contact",
    "noise": "amplifier noise with no EEG in it",
    "counter": "a counter or ramp in place of EEG",
    "counts": "raw counts in place of microvolts",
}
_GOOD = "Good contact."
_EYES = "Little of the signal is usable. Rest the eyes on one spot."
_WAITING = {"heart": "Waiting for a clear pulse. Keep still.", "skin": "Waiting for the skin conductance."}
_WEAK_PULSE = "The pulse is faint, and its single beats are unclear."
_LOOSE_SKIN_SENSOR = "Poor contact. Tighten the sensor, so that both of its electrodes lie on bare skin."
_FIT_OPTICAL = "Fit the optical sensor snugly on warm, bare skin, and keep still."
_FIT_ELECTRODES = "Moisten the strap or the electrodes, and fit them snugly."


def how_to_fit(channels: Sequence[str], name: str = "") -> str:
    """Say how to fit the electrode `name`, or the forehead's, on a headset with these channels."""
    if is_headband(channels):
        if name.startswith("TP"):
            return "Move hair from behind the ear, dampen the skin there, and tighten the band."
        return "Wipe the forehead with a damp cloth, move hair from under the band, and tighten it."
    return "Move hair aside, press it and the reference onto the skin, and add gel or saline if it takes any."


@dataclass(frozen=True)
class Contact:
    """The verdict on one electrode, or on the heart or skin sensor."""

    name: str
    forehead: bool
    """Whether it is an electrode that the stress index reads."""
    quality: float
    grade: Grade
    advice: str
    impedance_kohm: float = math.nan
    """The impedance that the device last reported, or NaN if it has reported none."""
    kind: Literal["eeg", "heart", "skin"] = "eeg"


class ContactCheck:
    """Grades each electrode from the recent readings, and from the device's impedances if it sends any.

    The heart and the skin are graded if the readings have the columns `pulse` and `skin_conductance`.
    """

    def __init__(self, layout: Layout, step_s: float) -> None:
        self._layout = layout
        self._columns = [layout.index[f"quality_{name}"] for name in layout.channels]
        self._step_s = step_s
        self._readings = 0
        self._quality = np.zeros(len(layout.channels))
        self._faults = np.zeros((len(layout.channels), len(_FAULTS)))
        self._impedances_kohm: dict[str, float] = {}
        self._presence = {
            name: 0.0 for name in ("pulse", "pulse_filled", "skin_conductance") if name in layout.index
        }
        """The share of the recent readings in which each of these columns was above 0."""
        self._heart_sensors: set[SensorKind] = set()

    def add(self, reading: Reading) -> None:
        self._readings += 1
        weight = max(1 - math.exp(-self._step_s / MEMORY_S), 1 / self._readings)
        found = np.array(list(channel_artifacts(reading).values()), int)[:, np.newaxis] & _FAULT_BITS > 0
        self._faults += weight * (found - self._faults)
        self._quality += weight * (np.nan_to_num(reading.values[self._columns]) - self._quality)
        for name, share in self._presence.items():
            self._presence[name] += weight * ((reading[name] > 0) - share)

    def add_sensor(self, chunk: SensorChunk) -> None:
        """Take the device's impedances, and note which kinds of heart sensor there are."""
        if chunk.sensor.kind in HEART_SENSORS:
            self._heart_sensors.add(chunk.sensor.kind)
        elif chunk.sensor.kind == SensorKind.IMPEDANCE and len(chunk.values):
            names = (electrode(label) or label.strip() for label in chunk.sensor.labels)
            self._impedances_kohm.update(zip(names, chunk.values[-1].tolist(), strict=False))

    def contacts(self) -> list[Contact]:
        """Return a verdict for each electrode and then for each sensor, or none before the first reading."""
        if not self._readings:
            return []
        contacts = [self._judge_electrode(index) for index in range(len(self._quality))]
        if "pulse" in self._presence:
            contacts.append(self._judge_heart())
        if "skin_conductance" in self._presence:
            contacts.append(
                self._judge_sensor("skin", self._presence["skin_conductance"], _LOOSE_SKIN_SENSOR)
            )
        return contacts

    def _judge_electrode(self, index: int) -> Contact:
        quality = float(self._quality[index])
        name, faults = self._layout.channels[index], self._faults[index]
        impedance_kohm = self._impedances_kohm.get(name, math.nan)
        # When the quality is low, intermittent faults count too.
        if (lasting := faults > (0.5 if quality >= POOR_BELOW else 0.2)).any():
            fault = _FAULTS[lasting.argmax()]
            grade, advice = fault.grade, fault.advice(self._layout.channels, name)
        elif impedance_kohm > HIGH_IMPEDANCE_KOHM:
            remedy = how_to_fit(self._layout.channels, name)
            grade, advice = Grade.FAIR, f"Poor contact: the impedance is high. {remedy}"
        else:
            grade, advice = (Grade.FAIR, _EYES) if quality < POOR_BELOW else (Grade.GOOD, _GOOD)
        if quality < POOR_BELOW and advice != _EYES:
            grade = Grade.POOR
        return Contact(name, index in self._layout.forehead, quality, grade, advice, impedance_kohm)

    def _judge_heart(self) -> Contact:
        remedy = _FIT_OPTICAL if self._heart_sensors == {SensorKind.PPG} else _FIT_ELECTRODES
        presence = self._presence["pulse"]
        if presence >= GOOD_FROM and self._presence.get("pulse_filled", 0) > 0.5:
            return Contact(
                SENSOR_NAMES["heart"],
                False,
                presence,
                Grade.FAIR,
                f"{_WEAK_PULSE} {_FIT_OPTICAL}",
                kind="heart",
            )
        return self._judge_sensor("heart", presence, f"No clear pulse. {remedy}")

    def _judge_sensor(self, kind: Literal["heart", "skin"], presence: float, remedy: str) -> Contact:
        if presence >= GOOD_FROM:
            grade, advice = Grade.GOOD, _GOOD
        elif self._readings * self._step_s < SENSOR_PATIENCE_S:
            grade, advice = Grade.FAIR, _WAITING[kind]
        else:
            grade, advice = Grade.POOR if presence < POOR_BELOW else Grade.FAIR, remedy
        return Contact(SENSOR_NAMES[kind], False, presence, grade, advice, kind=kind)


def describe_readiness(contacts: Sequence[Contact]) -> str:
    """Say in one sentence whether the baseline can be taken now."""
    if not contacts:
        return "Waiting for the signal…"
    forehead = [contact for contact in contacts if contact.forehead]
    names = " and ".join(contact.name for contact in forehead)
    if any(contact.grade is not Grade.GOOD for contact in forehead):
        return f"Not ready: stress is read from {names}, so improve the contact there first."
    sensors = [contact for contact in contacts if contact.kind != "eeg"]
    if lacking := " and the ".join(contact.kind for contact in sensors if contact.grade is not Grade.GOOD):
        is_any_good = forehead or any(contact.grade is Grade.GOOD for contact in sensors)
        return f"{'Almost' if is_any_good else 'Not'} ready: there is no clear signal from the {lacking} yet."
    if all(contact.grade is Grade.GOOD for contact in contacts):
        return f"Ready: every {'sensor' if sensors else 'electrode'} has good contact."
    return f"Ready: stress is read from {names}, where contact is good."


def explain_flags(flags: str, channels: Sequence[str] = ()) -> str:
    """Return the cause and the remedy of the most serious lasting fault in these flags, or an empty text.

    `flags` are those of a reading, or several joined by spaces. `channels` are the headset's electrodes.
    """
    found = {flag.partition(":")[0].upper() for flag in flags.split()} - {"MUSCLE", "MOTION"}
    fault = next((fault for fault in _FAULTS if fault.artifact.name in found), None)
    return fault.advice(channels) if fault else ""


def name_flag(flag: str) -> str:
    """Put one flag into words that fit inside a sentence: `contact:AF7` is "poor contact at AF7"."""
    word, _, channel = flag.partition(":")
    return _FLAG_NAMES.get(word, word) + (f" at {channel}" if channel else "")


def advise(contacts: Sequence[Contact]) -> list[tuple[Grade, str, str]]:
    """Return each piece of advice once, with its grade and its channels. The worst electrode comes first."""
    groups: dict[tuple[Grade, str, bool], list[str]] = {}
    for contact in sorted(contacts, key=lambda c: (c.grade, not c.forehead, c.quality)):
        groups.setdefault((contact.grade, contact.advice, contact.kind == "eeg"), []).append(contact.name)
    electrodes = sum(contact.kind == "eeg" for contact in contacts)
    return [(grade, _listed(names, grade, electrodes), text) for (grade, text, _), names in groups.items()]


def _listed(names: Sequence[str], grade: Grade, channels: int) -> str:
    if len(names) <= 3:
        return ", ".join(names)
    if len(names) == channels:
        return f"All {channels} electrodes"
    return f"The other {len(names)}" if grade is Grade.GOOD else f"{names[0]} and {len(names) - 1} more"
