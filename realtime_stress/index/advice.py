"""Plain words for the wearer: what a confound means, and what limits the baseline or the index."""

from functools import cache
from typing import NamedTuple

from realtime_stress.index.baseline import Baseline
from realtime_stress.index.definitions import LevelRule, definition_of
from realtime_stress.settings import Settings
from realtime_stress.stream import PIPELINE_NOTICE, Marker, notice

SHORT_BASELINE_S = 20.0
"""With less clean rest than this, the wearer's variation is mostly assumed and not measured."""
RESTLESS_VARIATION = 0.9
"""In the public sets, the index varies more than this in about one baseline of fifty."""
SURELY = 0.75
"""From this value of `Baseline.eyes_open`, the eyes are called open."""

_WHY = "The baseline has to match what follows, because opening the eyes changes the EEG as much as stress."
EYES_INSTRUCTIONS = {
    "open": f"Keep your eyes open, rest them on one spot, and blink as usual. {_WHY}",
    "closed": f"Close your eyes, and keep them closed for the whole session. {_WHY}",
}
"""What to tell the wearer before a baseline. Use `open` unless the eyes stay closed afterwards too."""


def pipeline_notice(code: str, text: str) -> Marker:
    """Return a notice that a replay makes anew, and that is therefore not read back from a recording."""
    return notice(PIPELINE_NOTICE + code, text)


SHORT_BASELINE = pipeline_notice(
    "short_baseline",
    "The baseline is short, so the range is wider and the level needs a larger change. "
    "A minute of quiet rest gives more certainty.",
)
RESTLESS_BASELINE = pipeline_notice(
    "restless_baseline",
    "The baseline was restless, so the range is wider and the level needs a larger change. "
    "Sit still, relax the face, and take it again.",
)
OLD_BASELINE = pipeline_notice(
    "old_baseline",
    "This baseline does not say how much the wearer varies at rest, so a typical variation is assumed. "
    "A new baseline measures it.",
)
BASELINE_WITHOUT_BLINKS = pipeline_notice(
    "baseline_without_blinks",
    "This baseline lacks the values for open eyes, so the EEG is read with the formula for closed eyes. "
    "Take a new baseline if the eyes are open.",
)
BASELINE_MISFIT = pipeline_notice(
    "baseline_misfit",
    "The loaded baseline no longer fits the signal: the EEG's power is far from what it was then, as on "
    "another day or after the headset has moved. Take a new baseline, since this one can raise false alarms.",
)
BASELINE_FITS_AGAIN = pipeline_notice("baseline_fit_regained", "The loaded baseline fits the signal again.")
EYES_DIFFER = pipeline_notice(
    "eyes_differ",
    "The eyes are no longer as they were during the baseline, which by itself changes the EEG. "
    "Take a new baseline with the eyes as they are now.",
)
NOT_EEG = pipeline_notice(
    "not_eeg",
    "The signal does not look like EEG, or the headset reports no contact. "
    "This index does not check for that, so do not trust its values here.",
)
_SIGNAL_WORDS = {"eeg": "EEG"}


def _signal(name: str) -> str:
    return _SIGNAL_WORDS.get(name, f"{name} signal")


@cache
def signal_lost(name: str) -> Marker:
    text = f"The {_signal(name)} is unusable, or keeps dropping out. The index goes on from any other signal."
    return pipeline_notice(f"{name}_lost", text)


@cache
def signal_regained(name: str) -> Marker:
    return pipeline_notice(f"{name}_regained", f"The {_signal(name)} is back, and counts in the index again.")


@cache
def signal_without_baseline(name: str) -> Marker:
    return pipeline_notice(
        f"{name}_without_baseline",
        f"The baseline holds no usable {_signal(name)}, so the index goes without it. "
        "Take a new baseline once that signal is good.",
    )


def is_caveat(news: Marker) -> bool:
    """Tell whether a notice of the pipeline names a limit that holds until the next one on its subject."""
    return not news.code.endswith("_regained")


class Explanation(NamedTuple):
    cause: str
    advice: str


_EYES = {
    "closed": Explanation(
        "The eyes were closed during the baseline, and opening them could explain this change.",
        "Close the eyes again, or take a new baseline with open eyes.",
    ),
    "open": Explanation(
        "The eyes could explain this change: they blink or move more than in the baseline, or have closed.",
        "Keep the eyes open, and rest them on one spot.",
    ),
    None: Explanation(
        "The eyes could explain this change: they seem to have opened or closed, or to move more.",
        "Keep the eyes as they were during the baseline, or take a new one.",
    ),
}
_OTHERS = {
    "muscle": Explanation("Muscle tension could explain this change.", "Relax the forehead and the jaw."),
    "motion": Explanation("Movement or standing up could explain this change.", "Sit still for a minute."),
}


def explain_confound(name: str, baseline: Baseline | None) -> Explanation:
    """Put one of `reading.CONFOUNDS` into words."""
    return _EYES[baseline.eyes if baseline else None] if name == "eyes" else _OTHERS[name]


def baseline_notice(baseline: Baseline) -> str | None:
    """Say why this baseline gives less certainty than usual, if it does."""
    doubt = _doubt(baseline)
    return doubt.text if doubt else None


def _doubt(baseline: Baseline) -> Marker | None:
    if baseline.has_eeg and not baseline.variation:
        return OLD_BASELINE
    if baseline.clean_s < SHORT_BASELINE_S:
        return SHORT_BASELINE
    return RESTLESS_BASELINE if baseline.variation.get("brain", 0) > RESTLESS_VARIATION else None


def describe_eyes(baseline: Baseline, settings: Settings) -> str:
    """Say in a sentence what the default index takes the eyes to be. It is empty where they do not matter."""
    if not (definition_of(settings).is_standardised and settings.use_eeg and baseline.has_eeg):
        return ""
    eyes = settings.eyes or baseline.eyes
    if baseline.eyes_open is None and eyes != "closed":
        return BASELINE_WITHOUT_BLINKS.text
    if eyes or baseline.eyes_open is None:
        return f"The EEG is read as that of {eyes} eyes."
    if baseline.eyes_open >= SURELY:
        return "The eyes were inferred to be open, from the blinking in the baseline."
    if baseline.eyes_open <= 1 - SURELY:
        return "The eyes were inferred to be closed, since the baseline has hardly any blinking."
    return "The baseline has little blinking, so it was inferred that the eyes may be open or closed."


def baseline_notices(baseline: Baseline, settings: Settings, has_eeg: bool) -> list[Marker]:
    """Return what the user should know when this baseline comes into use, on a stream with or without EEG."""
    definition, reads_eeg = definition_of(settings), has_eeg and settings.use_eeg
    doubt = _doubt(baseline) if definition.level_rule == LevelRule.EVIDENCE else None
    notices, eyes = [doubt] if doubt else [], settings.eyes or baseline.eyes
    if reads_eeg and not baseline.has_eeg:
        notices.append(signal_without_baseline("eeg"))
    elif reads_eeg and definition.is_standardised:
        if baseline.eyes_open is None and eyes != "closed":
            notices.append(BASELINE_WITHOUT_BLINKS)
        elif eyes is None:
            text = f"{describe_eyes(baseline, settings)} If you know, give --eyes open or --eyes closed."
            notices.append(pipeline_notice("eyes_inferred", text))
    return notices
