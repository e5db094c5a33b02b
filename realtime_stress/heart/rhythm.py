"""Pulse and heart rate variability, from the intervals between beats."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from realtime_stress.stream import Floats

SHORTEST_INTERVAL_S = 0.27
LONGEST_INTERVAL_S = 2.0
PULSE_WINDOW_S = 10.0
HRV_WINDOW_S = 30.0
HEART_RATE_WINDOW_S = 90.0
"""The heart rate's window is the one that Minguillon et al. 2016 use."""

LEAST_QUALITY = 0.6
"""The share of a window that plausible intervals must fill for a pulse, and normal ones for variability."""
LONGEST_SILENCE_S = 3.0
"""There is no pulse once the last plausible beat is older than this."""
MOST_IRREGULARITY = 0.16
"""Intervals that typically differ from the next by this fraction cannot be told from a loose contact."""
LARGEST_SWING = 1.65
"""A rate that changes by this factor within 10 s comes from skipped beats or from doubled ones."""
LEAST_INTERVALS = 5
NEIGHBOURS = 7
"""An interval is compared with the median of this many around it."""


class BeatInterval(NamedTuple):
    end_s: float
    length_s: float
    precise: bool
    """Whether both of its beats were timed exactly enough for heart rate variability."""
    follows: bool
    """Whether it begins at the beat where the one before it ended."""


class HeartMeasures(NamedTuple):
    """The measures from one sensor. A missing value is NaN."""

    pulse: float = math.nan
    heart_rate: float = math.nan
    hrv_rmssd: float = math.nan
    hrv_sdnn: float = math.nan
    heart_quality: float = 0.0


class Rhythm:
    """The recent intervals of one sensor, on that sensor's clock."""

    def __init__(self) -> None:
        self._intervals: deque[BeatInterval] = deque(
            maxlen=math.ceil(HEART_RATE_WINDOW_S / SHORTEST_INTERVAL_S)
        )
        self.last_beat_s = -math.inf

    def add(self, interval: BeatInterval) -> None:
        self._intervals.append(interval)
        self.last_beat_s = interval.end_s

    def measure(self, now_s: float) -> HeartMeasures:
        """Return the measures of the windows that end at `now_s`."""
        while self._intervals and self._intervals[0].end_s <= now_s - HEART_RATE_WINDOW_S:
            self._intervals.popleft()
        if len(self._intervals) < LEAST_INTERVALS:
            return HeartMeasures()
        ends_s, lengths_s, precise, follows = np.array(list(zip(*self._intervals, strict=True)), float)
        expected_s = _local_median(lengths_s)
        changes_s = lengths_s - np.concatenate((lengths_s[:1], lengths_s[:-1]))
        usual_change_s = _local_median(np.abs(changes_s), 2 * NEIGHBOURS + 1)

        beats = _beats_spanned(lengths_s / expected_s)
        beats *= (expected_s >= SHORTEST_INTERVAL_S) & (expected_s <= LONGEST_INTERVAL_S)
        beats *= usual_change_s < MOST_IRREGULARITY * expected_s
        counted = np.flatnonzero(beats)
        if not len(counted):
            return HeartMeasures()

        ages_s, silence_s = now_s - ends_s, max(0.0, now_s - ends_s[counted[-1]])
        counted_s = lengths_s[counted]
        heart_rate = math.nan
        if counted_s.sum() >= HEART_RATE_WINDOW_S / 2:
            heart_rate = 60 * beats.sum() / counted_s.sum()
        covered_s = np.minimum(counted_s, (PULSE_WINDOW_S - ages_s[counted]).clip(0)).sum()
        if silence_s < 1.4 * expected_s[-1]:  # The next beat is not overdue yet.
            covered_s += silence_s
        quality = min(1.0, round(covered_s / PULSE_WINDOW_S, 2))
        if quality < LEAST_QUALITY or silence_s > LONGEST_SILENCE_S:
            return HeartMeasures(heart_rate=heart_rate, heart_quality=quality)
        recent = counted[ages_s[counted] + counted_s / 2 < PULSE_WINDOW_S]
        mostly_false = len(recent) < 2 / 3 * np.count_nonzero(ages_s < PULSE_WINDOW_S)
        if mostly_false or expected_s[recent].max() > LARGEST_SWING * expected_s[recent].min():
            return HeartMeasures(heart_rate=heart_rate)
        pulse = 60 * beats[recent].sum() / lengths_s[recent].sum()

        normal = _normal(lengths_s, expected_s, changes_s, usual_change_s)
        normal &= (beats > 0) & (precise > 0) & (ages_s < HRV_WINDOW_S)
        pairs = normal[1:] & normal[:-1] & (follows[1:] > 0)
        if lengths_s[1:][pairs].sum() < LEAST_QUALITY * HRV_WINDOW_S:
            return HeartMeasures(pulse, heart_rate, heart_quality=quality)
        differences_s = changes_s[1:][pairs]
        rmssd_s = math.sqrt(differences_s @ differences_s / len(differences_s))
        return HeartMeasures(pulse, heart_rate, 1000 * rmssd_s, 1000 * lengths_s[normal].std(ddof=1), quality)


def _local_median(values: Floats, width: int = NEIGHBOURS) -> Floats:
    """Return the median of the `width` values around each one. At the ends, the window moves inwards."""
    width = min(width, len(values))
    starts = (np.arange(len(values)) - width // 2).clip(0, len(values) - width)
    return np.sort(values[starts[:, None] + np.arange(width)])[:, width // 2]


def _beats_spanned(ratios: Floats) -> Floats:
    """Return how many beats each interval stands for, given its length over the expected one.

    An interval of twice the length spans a missed beat. A premature beat and the pause after it share two
    beats. Any other interval that is far off spans a gap or ends at a false beat, and counts for nothing.
    """
    beats = ((ratios > 0.7) & (ratios < 1.4)) + 2.0 * (np.abs(ratios - 2) < 0.2)
    pairs = ratios[:-1] + ratios[1:]
    for first in np.flatnonzero((ratios[:-1] > 0.5) & (ratios[:-1] < 0.77) & (np.abs(pairs - 2) < 0.12)):
        beats[first : first + 2] = 2 * ratios[first : first + 2] / pairs[first]
    return beats


def _normal(
    lengths_s: Floats, expected_s: Floats, changes_s: Floats, usual_change_s: Floats
) -> NDArray[np.bool_]:
    """Tell which intervals lie between two normal beats.

    The tolerance follows the wearer's own variability, so that deep breathing is not taken for a fault, and a
    slightly premature beat in a steady rhythm is still noticed.
    """
    tolerance_s = (5 * usual_change_s).clip(0.12 * expected_s, 0.3 * expected_s)
    premature = (changes_s < -tolerance_s) & (lengths_s < expected_s - tolerance_s / 2)
    normal = (np.abs(lengths_s - expected_s) < tolerance_s) & ~premature
    normal[1:] &= ~premature[:-1]  # The pause after a premature beat is not normal either.
    return normal
