"""Puts a reading into the plain words that the live view and the review show. It has no Qt."""

import math
from typing import NamedTuple

from realtime_stress.heart.agreement import describe_agreement
from realtime_stress.index import advice
from realtime_stress.index.baseline import Baseline
from realtime_stress.index.heart import is_eeg_raised
from realtime_stress.reading import Reading, channel_artifacts, confounds
from realtime_stress.settings import Settings
from realtime_stress.signal_check import explain_flags

TITLE = "realtime-stress"

_LEVELS = {
    "calm": "No lasting rise above this person's usual variation at rest.",
    "elevated": "A lasting rise above this person's usual variation at rest.",
    "high": "A large and lasting rise above this person's usual variation at rest.",
}
_CONFOUNDS = {"eyes": "the eyes", "muscle": "muscle tension", "motion": "movement"}
_OTHER_INDICES = {
    "classic": "The level comes from the classic index, that of release 1.0.0.",
    "rg": "The level comes from relative gamma alone.",
    "model": "The level comes from the personal model.",
}


class Remark(NamedTuple):
    cause: str
    advice: str
    is_warning: bool = False


def remark(
    reading: Reading | None, baseline: Baseline | None, settings: Settings, connected: bool = True
) -> Remark:
    """Return the most important thing to say about a reading."""
    if not connected:
        return Remark("The signal has stopped.", "Check that the headset is on and in range.", True)
    if reading is None:
        return Remark("There is no reading for this moment.", "")
    if reading.level == "unreliable" or (reading.level == "calibrating" and not reading.quality):
        if cause := explain_flags(reading.flags, list(channel_artifacts(reading))):
            return _warning(cause)
        found = f" ({reading.flags})" if reading.flags else ""
        return Remark(f"Too little of the signal is clean{found}.", "Sit still and relax the face.", True)
    if reading.level == "calibrating":
        return Remark("The baseline is being taken.", "Every later reading is compared with this rest.")
    if names := confounds(reading):
        explained = [advice.explain_confound(name, baseline) for name in names]
        cause = explained[0].cause
        if len(names) > 1:  # Their whole sentences would not fit on one line.
            cause = (
                f"{' or '.join(_CONFOUNDS[name] for name in names).capitalize()} could explain this change."
            )
        return Remark(cause, " ".join(each.advice for each in explained), True)
    if settings.index != "default":
        return Remark(_OTHER_INDICES[settings.index], "Change that under “Index and measures” in the menu.")
    caveat = advice.baseline_notice(baseline) if baseline else None
    return Remark(_LEVELS[reading.level], caveat or "")


def remark_in_review(reading: Reading | None, baseline: Baseline | None, settings: Settings) -> Remark:
    """Return the remark without its advice, which nobody can follow once the recording has ended."""
    return remark(reading, baseline, settings)._replace(advice="")


def _warning(text: str) -> Remark:
    """Make a warning whose cause is the text's first sentence, and whose advice is the rest."""
    cause, stop, rest = text.partition(". ")
    return Remark(cause + stop.strip(), rest, True)


def heart_values(reading: Reading | None) -> str:
    pulse, rmssd = (_value(reading, column) for column in ("pulse", "hrv_rmssd"))
    return f"Pulse {_whole(pulse)}  ·  Variability {_whole(rmssd)} ms"


def heart_state(
    reading: Reading | None, baseline: Baseline | None, has_had_pulse: bool, resting_pulse: float
) -> str:
    """Say whether the heart and the EEG agree, or why that cannot be told."""
    if reading is None or math.isnan(pulse := _value(reading, "pulse")):
        return (
            "There is no clear pulse now. Check the sensor, and keep still."
            if has_had_pulse
            else "Waiting for a clear pulse…"
        )
    return describe_agreement(_eeg_verdict(reading, baseline), pulse, resting_pulse)


def _eeg_verdict(reading: Reading, baseline: Baseline | None) -> bool | None:
    """Return whether the EEG alone is raised, or None if it has no value."""
    if baseline is None or math.isnan(reading.stress):
        return None
    if "share_heart" not in reading.columns:
        return reading.level != "calm"
    return is_eeg_raised(reading.stress, reading["share_heart"], baseline)


def _value(reading: Reading | None, column: str) -> float:
    return reading[column] if reading and column in reading.columns else math.nan


def _whole(value: float) -> str:
    return f"{value:.0f}" if math.isfinite(value) else "–"
