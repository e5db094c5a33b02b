"""Pulse and heart rate variability, from the intervals between beats."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from realtime_stress.dsp.jit import brief_kernel, inner_kernel
from realtime_stress.heart.selection import median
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
HALVING_TOLERANCE = 0.15
HALVED_FROM_S = 1.05
HALVING_MEMORY_S = 30.0
"""A heart does not halve its rate at a stroke. Intervals of twice the length that they had within
HALVING_MEMORY_S, and longer than HALVED_FROM_S, hide a beat each: a premature one, too weak to be found."""

END, LENGTH, PRECISE, FOLLOWS, HALVED, EXPECTED, BEATS, NORMAL, _CHANGE, _SCRATCH = _ROWS = range(10)
"""The rows of a table of intervals. The first four are the fields of `BeatInterval`. `classify` writes the
expected length, the number of beats that an interval stands for (0 if it is implausible), and whether it is
normal."""
_MOST_INTERVALS = math.ceil(HEART_RATE_WINDOW_S / SHORTEST_INTERVAL_S)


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
        self.last_beat_s = -math.inf
        self._table = new_table(2 * _MOST_INTERVALS)
        self._first = self._end = 0
        self._halved_s = math.nan
        self._trusted_at_s = self._halving_from_s = -math.inf

    @property
    def table(self) -> Floats:
        """The intervals of the last HEART_RATE_WINDOW_S, oldest first, as they were last classified."""
        return self._table[:, self._first : self._end]

    def add(self, interval: BeatInterval) -> None:
        if self._end == self._table.shape[1]:
            kept = self.table[:, -_MOST_INTERVALS:].copy()
            self._first, self._end = 0, kept.shape[1]
            self._table[:, : self._end] = kept
        self._table[:, self._end] = (*interval, 0, interval.length_s, 1, 1, 0, 0)
        self._end += 1
        self.last_beat_s = interval.end_s

    def measure(self, now_s: float) -> HeartMeasures:
        """Return the measures of the windows that end at `now_s`."""
        table, ends_s = self._table, self._table[END]
        while self._first < self._end and ends_s[self._first] <= now_s - HEART_RATE_WINDOW_S:
            self._first += 1
        if self._end - self._first < LEAST_INTERVALS:
            return HeartMeasures()
        if now_s - self._trusted_at_s > HALVING_MEMORY_S:
            self._halved_s = math.nan
        classify(table, self._first, self._end, self._halved_s, self._halving_from_s)
        *values, percent = _measure(table, self._first, self._end, float(now_s))
        measures = HeartMeasures._make((*values, percent / 100))
        if measures.pulse > 0:
            self._halved_s, self._trusted_at_s = 120 / measures.pulse, now_s
            self._halving_from_s = now_s - PULSE_WINDOW_S
        elif table[HALVED, self._end - 1]:
            self._trusted_at_s = self.last_beat_s
        return measures


def new_table(intervals: int) -> Floats:
    return np.zeros((len(_ROWS), max(intervals, 2 * NEIGHBOURS + 1)))


def normal_in_hindsight(table: Floats) -> NDArray[np.bool_]:
    """Tell which classified intervals are normal, now that the ones after them are known.

    Breathing out can slow the heart at a stroke. Such a long interval is normal unless a short one lies
    beside it, as it does at a premature or a misplaced beat.
    """
    normal, is_long = table[NORMAL] > 0, table[LENGTH] > table[EXPECTED]
    is_short = np.pad(~normal & ~is_long, 1)
    return normal | (is_long & (table[BEATS] == 1) & ~is_short[:-2] & ~is_short[2:])


@inner_kernel
def _local_median(values: Floats, index: int, first: int, end: int, width: int, scratch: Floats) -> float:
    """Return the median of the `width` values around one. At the ends, the window moves inwards."""
    width = min(width, end - first)
    return median(values, min(max(index - width // 2, first), end - width), width, scratch)


@brief_kernel
def classify(table: Floats, first: int, end: int, halved_s: float, halving_from_s: float) -> None:
    """Fill in the rows EXPECTED, BEATS and NORMAL of the intervals from `first` up to `end`.

    An interval of twice the expected length spans a missed beat. A premature beat and the pause after it
    share two beats. Any other interval that is far off spans a gap or ends at a false beat, and counts for
    nothing. So does a run of intervals of about `halved_s` after the time `halving_from_s`.

    A normal interval lies between two normal beats. The tolerance follows the wearer's own variability, so
    that deep breathing is not taken for a fault, and a slightly premature beat in a steady rhythm is still
    noticed.
    """
    lengths_s, expected_s, beats, changes_s = table[LENGTH], table[EXPECTED], table[BEATS], table[_CHANGE]
    scratch = table[_SCRATCH]
    for index in range(first, end):
        expected_s[index] = _local_median(lengths_s, index, first, end, NEIGHBOURS, scratch)
        changes_s[index] = abs(lengths_s[index] - lengths_s[max(index - 1, first)])
        ratio = lengths_s[index] / expected_s[index]
        beats[index] = 1.0 if 0.7 < ratio < 1.4 else 2.0 if abs(ratio - 2) < 0.2 else 0.0
        before = lengths_s[index - 1] / expected_s[index - 1] if index > first else 1.0
        if 0.5 < before < 0.77 and abs(before + ratio - 2) < 0.12:
            beats[index - 1], beats[index] = 2 * before / (before + ratio), 2 * ratio / (before + ratio)

    was_premature = False
    for index in range(first, end):
        length_s, usual_s = lengths_s[index], expected_s[index]
        usual_change_s = _local_median(changes_s, index, first, end, 2 * NEIGHBOURS + 1, scratch)
        is_halved = abs(usual_s / halved_s - 1) < HALVING_TOLERANCE and usual_s > HALVED_FROM_S
        if is_halved and table[END, index] > halving_from_s:
            table[HALVED, index] = 1.0
        is_regular = usual_change_s < MOST_IRREGULARITY * usual_s and not table[HALVED, index]
        if not (is_regular and SHORTEST_INTERVAL_S <= usual_s <= LONGEST_INTERVAL_S):
            beats[index] = 0.0
        tolerance_s = min(max(5 * usual_change_s, 0.12 * usual_s), 0.3 * usual_s)
        is_premature = length_s - lengths_s[max(index - 1, first)] < -tolerance_s
        is_premature &= length_s < usual_s - tolerance_s / 2
        # The pause after a premature beat is not normal either.
        is_normal = abs(length_s - usual_s) < tolerance_s and not (is_premature or was_premature)
        table[NORMAL, index], was_premature = is_normal and beats[index] > 0, is_premature


@inner_kernel
def _variability(table: Floats, first: int, end: int, now_s: float) -> tuple[float, float]:
    """Return the RMSSD and the SDNN in ms, or NaN if too few of the intervals are normal and precise."""
    count = pairs = paired_s = total_s = squares = changes = 0.0
    did_count = False
    for index in range(first, end):
        length_s = table[LENGTH, index]
        counts = table[NORMAL, index] * table[PRECISE, index] > 0 and now_s - table[END, index] < HRV_WINDOW_S
        if counts:
            offset_s = length_s - table[EXPECTED, end - 1]  # Sums of small numbers lose no digits.
            count, total_s, squares = count + 1, total_s + offset_s, squares + offset_s * offset_s
            if did_count and table[FOLLOWS, index]:
                change_s = length_s - table[LENGTH, index - 1]
                pairs, paired_s, changes = pairs + 1, paired_s + length_s, changes + change_s * change_s
        did_count = counts
    if paired_s < LEAST_QUALITY * HRV_WINDOW_S:
        return math.nan, math.nan
    variance = max(squares - total_s * total_s / count, 0.0) / (count - 1)
    return 1000 * math.sqrt(changes / pairs), 1000 * math.sqrt(variance)


@brief_kernel
def _measure(table: Floats, first: int, end: int, now_s: float) -> tuple[float, float, float, float, float]:
    """Return the fields of `HeartMeasures` from classified intervals, with the quality in percent."""
    beats = counted_s = covered_s = recent_beats = recent_s = recent = in_window = longest_s = 0.0
    shortest_s = silence_s = math.inf
    for index in range(first, end):
        length_s, age_s = table[LENGTH, index], now_s - table[END, index]
        in_window += age_s < PULSE_WINDOW_S
        if table[BEATS, index]:
            beats, counted_s, silence_s = beats + table[BEATS, index], counted_s + length_s, max(age_s, 0.0)
            covered_s += min(length_s, max(PULSE_WINDOW_S - age_s, 0.0))
            if age_s + length_s / 2 < PULSE_WINDOW_S:
                recent, recent_beats, recent_s = (
                    recent + 1,
                    recent_beats + table[BEATS, index],
                    recent_s + length_s,
                )
                shortest_s = min(shortest_s, table[EXPECTED, index])
                longest_s = max(longest_s, table[EXPECTED, index])

    heart_rate = 60 * beats / counted_s if counted_s >= HEART_RATE_WINDOW_S / 2 else math.nan
    if silence_s < 1.4 * table[EXPECTED, end - 1]:  # The next beat is not overdue yet.
        covered_s += silence_s
    percent = min(np.rint(100 * covered_s / PULSE_WINDOW_S), 100.0)
    if percent < 100 * LEAST_QUALITY or silence_s > LONGEST_SILENCE_S:
        return math.nan, heart_rate, math.nan, math.nan, percent
    if 3 * recent < 2 * in_window or longest_s > LARGEST_SWING * shortest_s:
        return math.nan, heart_rate, math.nan, math.nan, 0.0
    rmssd_ms, sdnn_ms = _variability(table, first, end, now_s)
    return 60 * recent_beats / recent_s, heart_rate, rmssd_ms, sdnn_ms, percent
