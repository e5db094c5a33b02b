"""The time allowed for a sum, from the participant's own speed."""

import math
from collections import defaultdict
from statistics import fmean

TRAINED_SHARE = 0.9
"""A fixed limit is 10% under the trained time (Al-Shargie et al.)."""
TARGET_SUCCESS = 0.325
"""The middle of the 20-45% that the Montreal Imaging Stress Task enforces (Minguillon et al. 2016)."""
STEP = 0.24
UNTRAINED_S = 5.0
SHORTEST_S, LONGEST_S = 0.2, 60.0
MAX_FACTOR = 4.0


class Training:
    """The times of the correct answers in training."""

    def __init__(self) -> None:
        self._times_s: dict[int | None, list[float]] = defaultdict(list)

    def add(self, difficulty: int | None, response_s: float) -> None:
        self._times_s[difficulty].append(response_s)

    def mean_s(self, difficulty: int | None) -> float:
        """At this difficulty or, if none was solved there, at all of them."""
        times_s = self._times_s[difficulty] or [each for times in self._times_s.values() for each in times]
        return fmean(times_s) if times_s else UNTRAINED_S


class Limit:
    """The trained time, times a factor that is fixed or follows the answers.

    A right answer shortens an adaptive limit about twice as much as a failure lengthens it, so that it
    settles where a third are right: a weighted up-down staircase. Equal steps would settle at a half.
    """

    def __init__(self, training: Training, adaptive: bool) -> None:
        self._training = training
        self._adaptive = adaptive
        self._factor = 1.0 if adaptive else TRAINED_SHARE

    def seconds(self, difficulty: int | None) -> float:
        return min(max(self._factor * self._training.mean_s(difficulty), SHORTEST_S), LONGEST_S)

    def add(self, correct: bool) -> None:
        if self._adaptive:
            self._factor = min(self._factor * math.exp(STEP * (TARGET_SUCCESS - correct)), MAX_FACTOR)
