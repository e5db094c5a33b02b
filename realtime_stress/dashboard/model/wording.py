"""Puts a reading into the plain words that the live view and the review show. It has no Qt."""

import math
from typing import NamedTuple

from realtime_stress.index import advice
from realtime_stress.index.baseline import Baseline
from realtime_stress.index.definitions import definition_of
from realtime_stress.index.dial import describe_agreement, read_dial
from realtime_stress.reading import Reading, channel_artifacts, confounds
from realtime_stress.settings import Settings
from realtime_stress.signal_check import explain_flags, name_flag
from realtime_stress.stream import StreamInfo

TITLE = "realtime-stress"

_CONFOUNDS = {"eyes": "the eyes", "muscle": "muscle tension", "motion": "movement"}


class Remark(NamedTuple):
    cause: str
    advice: str
    is_warning: bool = False


SIGNAL_LOST = Remark("The signal has stopped.", "Check that the device is on and in range.", True)


def remark(
    reading: Reading | None, baseline: Baseline | None, settings: Settings, misfit: Baseline | None
) -> Remark:
    """Return the most important thing to say about a reading. `misfit` is a baseline that does not fit."""
    if reading is None:
        return Remark("There is no reading for this moment.", "")
    # This comes first, because a baseline that is far off also makes a good signal fail its checks.
    if misfit is not None and misfit is baseline and reading.level != "calibrating":
        return _warning(advice.BASELINE_MISFIT.text)
    # The quality is 0 while the EEG is unusable, also if the pulse carries the reading, and NaN without EEG.
    if reading.level == "unreliable" or reading.quality == 0:
        if cause := explain_flags(reading.flags, list(channel_artifacts(reading))):
            return _warning(cause)
        if math.isnan(reading.quality):
            return Remark(
                "The sensor gives no usable signal.", "Check that it sits well, and keep still.", True
            )
        if not reading.signals:
            found = f" ({', '.join(map(name_flag, reading.flags.split()))})" if reading.flags else ""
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
    explanation = read_dial(reading).explanation
    if settings.index != "default":
        definition = definition_of(settings)
        return Remark(explanation, f"Index: {definition.title}. {definition.summary}")
    caveat = baseline and (advice.baseline_notice(baseline) or advice.describe_eyes(baseline, settings))
    return Remark(explanation, f"{describe_agreement(reading)} {caveat or ''}".strip())


def remark_in_review(
    reading: Reading | None, baseline: Baseline | None, settings: Settings, misfit: Baseline | None
) -> Remark:
    """Return the remark without its advice, which nobody can follow once the recording has ended."""
    eyes = advice.describe_eyes(baseline, settings) if baseline else ""
    facts = (describe_agreement(reading) if reading else "") + " " + eyes.partition(". ")[0]
    return remark(reading, baseline, settings, misfit)._replace(advice=facts.strip())


def describe_source(info: StreamInfo, eeg_channels: int) -> str:
    eeg = f"{eeg_channels} EEG at {info.rate_hz:g} Hz"
    signals = {eeg: info.has_eeg, "heart": info.has_heart, "skin": info.has_skin}
    return ", ".join(name for name, is_present in signals.items() if is_present)


def _warning(text: str) -> Remark:
    """Make a warning whose cause is the text's first sentence, and whose advice is the rest."""
    cause, stop, rest = text.partition(". ")
    return Remark(cause + stop.strip(), rest, True)


def heart_values(reading: Reading | None) -> str:
    pulse, rmssd = (_value(reading, column) for column in ("pulse", "hrv_rmssd"))
    return f"Pulse {_whole(pulse)} · HRV {_whole(rmssd)} ms"


def heart_state(reading: Reading | None, has_had_pulse: bool) -> str:
    """Say in a few words what limits the pulse, if anything does."""
    if reading is None or math.isnan(_value(reading, "pulse")):
        return "No clear pulse" if has_had_pulse else "No clear pulse yet"
    if _value(reading, "pulse_filled") > 0:
        return "Estimated pulse"
    if "heart_z" not in reading.columns and "share_model" not in reading.columns:
        return "Not in the index"
    return ""


def _value(reading: Reading | None, column: str) -> float:
    return reading[column] if reading and column in reading.columns else math.nan


def _whole(value: float) -> str:
    return f"{value:.0f}" if math.isfinite(value) else "–"
