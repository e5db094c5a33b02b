"""Puts a reading into the number, the colour and the words that a person sees, which have to agree."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from realtime_stress.index.ingredients import INGREDIENTS
from realtime_stress.index.stress import (
    ELEVATED_FROM,
    HIGH_FROM,
    HYSTERESIS,
    SHARES,
    X_PER_DEVIATION,
    to_stress,
    to_x,
)
from realtime_stress.reading import Reading
from realtime_stress.text import listed

Values = Reading | Mapping[str, float]
"""A reading, or the means of its columns over a stage."""

LEVEL_WORDS = {
    "calibrating": "Calibrating",
    "calm": "As at rest",
    "elevated": "Elevated",
    "high": "High",
    "unreliable": "Unreliable",
}
"""`calm` means only that no change from the baseline has been shown, and not that the wearer is calm."""
BUILDING_FROM = 0.25
"""With this much of the evidence, and the stress near the limit, a rise is said to be under way."""
RAISED_FROM = to_x(ELEVATED_FROM) / X_PER_DEVIATION
"""The standard score at which one signal by itself would reach the zone of `elevated`."""

_EXPLANATIONS = {
    "calm": "No lasting rise above this person's usual variation at rest.",
    "elevated": "A lasting rise above this person's usual variation at rest.",
    "high": "A large and lasting rise above this person's usual variation at rest.",
}
_ZONES = tuple(_EXPLANATIONS)
_SIGNALS = {"eeg": "the EEG"} | {kind.name: f"the {kind.title.lower()}" for kind in INGREDIENTS}
_SOURCES = {
    **{column: "Blinking" if column == "share_blinks" else "EEG rhythms" for column, _ in SHARES.values()},
    "share_model": "Personal model",
    **{f"share_{kind.name}": kind.title for kind in INGREDIENTS},
}


class DialFace(NamedTuple):
    number: float
    """The stress, or NaN."""
    zone: str
    """The level whose colour to use. It is empty without a number, or while the number is not confirmed."""
    word: str
    detail: str
    """A few words to go under the word."""
    explanation: str
    """A whole sentence."""
    evidence: float = 0.0
    is_building: bool = False
    rest_range: tuple[float, float] | None = None
    """The numbers between which this person's rest lies nine times in ten."""


def read_dial(reading: Reading) -> DialFace:
    """Return what the dial shows for a reading.

    The default index keeps its number in the zone of its level. Where another index does not, the word says
    that the number is ahead of the level or behind it, and the face has no colour.
    """
    level, stress = reading.level, reading.stress
    if level == "calibrating":
        return DialFace(
            math.nan, "", LEVEL_WORDS[level], "Sit still and relax", "The baseline is being taken."
        )
    if math.isnan(stress):
        detail = reading.flags or "too little clean signal"
        return DialFace(
            math.nan, "", LEVEL_WORDS["unreliable"], detail, "Too little of the signal is usable."
        )

    low, high = _rest_range(reading)
    detail = f"rest reads {low:.0f} to {high:.0f}"
    face = DialFace(
        stress, level, LEVEL_WORDS[level], detail, _EXPLANATIONS[level], reading.evidence, False, (low, high)
    )
    ahead = (round(stress) >= ELEVATED_FROM) + (round(stress) >= HIGH_FROM) - _ZONES.index(level)
    is_building = reading.evidence >= BUILDING_FROM and stress >= ELEVATED_FROM - HYSTERESIS
    if level == "calm" and (ahead > 0 or is_building):
        explanation = "Evidence of a rise is building up, but it is not yet enough to tell from rest."
        return face._replace(
            zone="" if ahead else level,
            word="Rising",
            detail="not yet confirmed",
            explanation=explanation,
            is_building=True,
        )
    if ahead > 0:
        explanation = "A lasting rise, but something other than stress could explain its size."
        return face._replace(zone="", word="Maybe high", detail="not confirmed", explanation=explanation)
    if ahead < 0:
        return face._replace(zone="", word="Easing", explanation="A lasting rise is going down again.")
    return face


def _rest_range(reading: Reading) -> tuple[float, float]:
    low, stress = (min(max(value, 1e-9), 100 - 1e-9) for value in (reading.stress_low, reading.stress))
    reach = to_x(stress) - to_x(low)
    if _has(reading, "share_fast_over_slow"):  # The default index holds rest below the limit.
        return to_stress(-reach), min(to_stress(reach), ELEVATED_FROM - 1)
    return to_stress(-reach), to_stress(reach)


def source_shares(values: Values) -> dict[str, float]:
    """Return the points by which each source moves the stress from 30, such as `EEG rhythms` and `Blinking`.

    Only sources that the index has are included. One that is not usable at present has NaN.
    """
    points: dict[str, float] = {}
    for column, source in _SOURCES.items():
        if _has(values, column):
            signal = f"{column.removeprefix('share_')}_z"
            is_absent = _has(values, signal) and math.isnan(values[signal])
            points[source] = points.get(source, 0.0) + (math.nan if is_absent else values[column])
    return points


def describe_signals(reading: Reading) -> str:
    """Say which signals the stress rests on, and which are missing. It is empty if there is no stress."""
    used = reading.signals
    if not used:
        return ""
    # A source without EEG has no quality, and there the EEG is not missed.
    expected = [
        name for name in _SIGNALS if _has(reading, f"{name}_z") and (name != "eeg" or reading.quality >= 0)
    ]
    text = f"From {listed([_SIGNALS[name] for name in used])}{' alone' if len(used) == 1 else ''}"
    missing = [_SIGNALS[name] for name in expected if name not in used]
    return (
        f"{text}: {listed(missing)} {'is' if len(missing) == 1 else 'are'} unusable."
        if missing
        else f"{text}."
    )


def is_raised(signal: str, values: Values) -> bool | None:
    """Tell whether one signal by itself lies above the wearer's rest. It is None if the index lacks it."""
    score = values[f"{signal}_z"] if _has(values, f"{signal}_z") else math.nan
    return None if math.isnan(score) else bool(score >= RAISED_FROM)


def describe_agreement(values: Values) -> str:
    """Say in one sentence whether the EEG and the pulse agree. It is empty unless the index has both."""
    eeg, pulse = is_raised("eeg", values), is_raised("heart", values)
    if eeg is None or pulse is None:
        return ""
    # A signal is called raised only where the level is, so that this never contradicts the dial.
    is_reading = isinstance(values, Reading)
    is_confirmed = values["level_code"] > 0 if is_reading else values["stress"] >= ELEVATED_FROM
    word = "raised" if is_confirmed else "rising" if is_reading else "somewhat raised"
    if eeg and pulse:
        return f"The EEG and the pulse agree: both are {word}."
    if eeg or pulse:
        return f"The EEG and the pulse disagree: only the {'EEG' if eeg else 'pulse'} is {word}."
    if is_confirmed:
        return "Neither the EEG nor the pulse is far above rest by itself."
    return "The EEG and the pulse agree: neither is raised."


def _has(values: Values, column: str) -> bool:
    return column in (values.columns if isinstance(values, Reading) else values)
