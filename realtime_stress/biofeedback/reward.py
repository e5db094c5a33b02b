"""Decides when the wearer is rewarded: the adaptive target, and the cases that never earn a reward."""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from realtime_stress.biofeedback.plan import LEAST_HISTORY_S, MEASURES, FeedbackPlan
from realtime_stress.reading import Reading, channel_artifacts, confounds
from realtime_stress.signal_check import explain_flags
from realtime_stress.stream import Artifact

HISTORY_S = 60.0
"""The target is a quantile of this much of the newest usable signal."""
CORRECTION_S = 30.0
"""The time constant with which the quantile is corrected while the reward rate is off."""
LEAST_QUALITY = 0.5
INHIBIT_PASSES = 0.85
"""A band that inhibits the reward gets the threshold that it stayed under for this share of the rest."""
# A slow measure hardly varies in a rest, and the picture would jump where it crosses a distant threshold.
_LEAST_SPREAD_BY_HAND = 0.3

UNCLEAR = "The signal is unclear. Keep still and relax your face."
_ADVICE = {
    "muscle": "Relax your forehead and jaw.",
    "eyes": "Keep your eyes calm, as they were at the start.",
    "motion": "Sit still.",
}


def reason_to_withhold(reading: Reading) -> str:
    """Return advice for the wearer if this reading must not earn a reward, and otherwise an empty text."""
    if named := confounds(reading):
        return _ADVICE[named[-1]]
    return UNCLEAR if reading.level == "unreliable" else ""


def reason_from_monitor(reading: Reading) -> str:
    """Return advice if the monitor reports tension or movement, which the run's own baseline could hide.

    The eyes are left out, because the monitor's baseline may have been taken with them open and the training
    be done with them closed, or the other way round.
    """
    named = [name for name in confounds(reading) if name != "eyes"]
    return _ADVICE[named[-1]] if named else ""


def reason_to_withhold_window(reading: Reading) -> str:
    """A stricter `reason_to_withhold`, for feedback that moves sooner than a confound can be named."""
    if reading.quality < LEAST_QUALITY and (fault := _fault(reading.flags.split(), reading)):
        return fault
    if any(word.startswith(("muscle", "tension")) for word in reading.flags.split()):
        return _ADVICE["muscle"]
    return reason_to_withhold(reading) or (UNCLEAR if reading.quality < LEAST_QUALITY else "")


def reason_to_withhold_electrode(reading: Reading, electrode: str) -> str:
    """The same for a measure at one electrode, whatever the others show."""
    found, quality = channel_artifacts(reading)[electrode], reading[f"quality_{electrode}"]
    is_unclear = not quality >= LEAST_QUALITY
    if is_unclear and (fault := _fault([str(each.name) for each in found], reading)):
        return fault
    if found & (Artifact.MUSCLE | Artifact.TENSION):
        return _ADVICE["muscle"]
    return UNCLEAR if is_unclear else ""


def _fault(flags: list[str], reading: Reading) -> str:
    """Explain a fault of the electrodes, such as poor contact, which no relaxing of the face would mend."""
    of_electrodes = (flag for flag in flags if not flag.lower().startswith("tension"))
    return explain_flags(" ".join(of_electrodes), list(channel_artifacts(reading)))


@dataclass(frozen=True)
class Feedback:
    """What the wearer sees and hears at one moment."""

    position: float = math.nan
    """The measure on a scale from 0 to 1, on which the target is 0.5. NaN while feedback is withheld."""
    rewarded: bool = False
    advice: str = ""
    """Why feedback is withheld."""


class AdaptiveTarget:
    """Smooths a measure, and keeps a target that the chosen share of its recent values would have met.

    Someone who keeps improving would beat their own past more often than that, so the share is corrected
    until the rewards really come at the chosen rate. A threshold that is set by hand stays where it is.
    """

    def __init__(self, plan: FeedbackPlan, step_s: float) -> None:
        self._plan = plan
        self._step_s = step_s
        self._sign = 1 if plan.direction == "up" else -1
        self._weight = 1 - math.exp(-step_s / plan.smoothing_s)
        self._share = plan.reward_rate
        self._history: deque[float] = deque(maxlen=round(HISTORY_S / step_s))
        self._smoothed = self._target = self._first_target = self._spread = math.nan
        self._logarithmic = MEASURES[plan.measure].logarithmic
        self.is_by_hand = False
        self.set_threshold(plan.threshold)

    @classmethod
    def of_inhibit(cls, plan: FeedbackPlan, step_s: float) -> "AdaptiveTarget":
        """Return the target of a band that has to stay low. It is set by the opening rest."""
        return cls(
            replace(plan, direction="down", reward_rate=INHIBIT_PASSES, adaptive=False, threshold=None),
            step_s,
        )

    @property
    def value(self) -> float:
        """The smoothed measure in its own unit, or NaN."""
        return math.exp(self._smoothed) if self._logarithmic else self._smoothed

    @property
    def threshold(self) -> float:
        """The target in the measure's own unit, or NaN until there is one."""
        return math.exp(self._target) if self._logarithmic else self._target

    def set_threshold(self, threshold: float | None) -> None:
        """Hold the target at this value or, with None, set it anew from the recent values."""
        self.is_by_hand, self._share = threshold is not None, self._plan.reward_rate
        self._target = math.nan if threshold is None else self._scaled(threshold)

    def _scaled(self, value: float) -> float:
        return math.log(max(value, 1e-12)) if self._logarithmic else value

    @property
    def ready(self) -> bool:
        """Whether there have been enough values to set a target."""
        return len(self._history) * self._step_s >= LEAST_HISTORY_S

    @property
    def meets_first_target(self) -> bool:
        """Whether the newest value meets the target with which the training began."""
        return self._sign * (self._smoothed - self._first_target) > 0

    def add(self, value: float) -> None:
        value, fresh = self._scaled(value), math.isnan(self._smoothed)
        self._smoothed = value if fresh else self._smoothed + self._weight * (value - self._smoothed)
        self._history.append(self._smoothed)

    def interrupt(self) -> None:
        """Restart the smoothing, because the last values before an artifact may already hold part of it."""
        self._smoothed = math.nan

    def feedback(self) -> Feedback:
        """Move the target, and compare the newest value with it."""
        is_moving = math.isnan(self._target) or (self._plan.adaptive and not self.is_by_hand)
        if is_moving or math.isnan(self._spread):
            share_below = 1 - self._share if self._sign > 0 else self._share
            low, target, high = np.quantile(self._history, (0.16, share_below, 0.84)).tolist()
            self._target, self._spread = target if is_moving else self._target, max((high - low) / 2, 1e-9)
        if self.is_by_hand and self._logarithmic:
            self._spread = max(self._spread, _LEAST_SPREAD_BY_HAND)
        if math.isnan(self._first_target):
            self._first_target = self._target
        deviations = (self._smoothed - self._target) / self._spread
        rewarded = self._sign * deviations > 0
        correction = (self._plan.reward_rate - rewarded) * self._step_s / CORRECTION_S
        self._share = min(max(self._share + correction, 0.01), 0.99)
        return Feedback((1 + math.tanh(deviations / 2)) / 2, rewarded)
