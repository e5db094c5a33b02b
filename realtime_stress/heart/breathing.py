"""The rate of breathing and the coherence ratio, from the swing of the intervals between beats.

The coherence ratio is that of McCraty and Zayas 2014: the power around the highest peak, over all the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from realtime_stress.heart.rhythm import END, LENGTH, NORMAL, PRECISE
from realtime_stress.stream import Floats

WINDOW_S = 64.0
RESAMPLED_HZ = 4.0
LEAST_NORMAL = 0.85
LONGEST_HOLE_S = 4.0
"""Normal intervals must fill LEAST_NORMAL of the window, with no longer hole than this."""
COHERENCE_PEAK_HZ = (0.04, 0.26)
COHERENCE_WIDTH_HZ = 0.03
COHERENCE_TOTAL_HZ = (0.0033, 0.4)
BREATHING_HZ = (0.05, 0.5)
BREATH_WIDTH_HZ = 0.05
LEAST_BREATH_SHARE = 0.6
"""A peak is taken for breathing if this share of the power from 0.03 Hz up lies within BREATH_WIDTH_HZ."""
LEAST_SWING_S = 0.003
"""A smaller standard deviation of the intervals may be rounding alone."""

_FFT_SIZE = 4096
_HZ = np.fft.rfftfreq(_FFT_SIZE, 1 / RESAMPLED_HZ)


class Breathing(NamedTuple):
    breathing_rate: float = math.nan
    hrv_coherence: float = math.nan


def resample_intervals(ends_s: Floats, lengths_s: Floats) -> Floats:
    """Return the intervals at RESAMPLED_HZ from the first beat to the last, through a cubic spline."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(ends_s, lengths_s)(np.arange(ends_s[0], ends_s[-1], 1 / RESAMPLED_HZ))


def measure_breathing(table: Floats, now_s: float) -> Breathing:
    """Measure the WINDOW_S before `now_s`, in a table of classified intervals (see rhythm.py)."""
    counts = (table[NORMAL] * table[PRECISE] > 0) & (table[END] > now_s - WINDOW_S)
    ends_s, lengths_s = table[END, counts], table[LENGTH, counts]
    if lengths_s.sum() < LEAST_NORMAL * WINDOW_S or np.diff(ends_s, append=now_s).max() > LONGEST_HOLE_S:
        return Breathing()
    if (np.diff(ends_s) <= 0).any():
        return Breathing()
    swing_s = resample_intervals(ends_s, lengths_s)
    centred = np.arange(len(swing_s)) - (len(swing_s) - 1) / 2
    swing_s -= swing_s.mean() + centred * (centred @ swing_s) / (centred @ centred)
    if swing_s.std() < LEAST_SWING_S:
        return Breathing()
    power = np.abs(np.fft.rfft(swing_s * np.hanning(len(swing_s)), _FFT_SIZE)) ** 2

    def between(low_hz: float, high_hz: float) -> float:
        return float(power[_HZ.searchsorted(low_hz) : _HZ.searchsorted(high_hz, "right")].sum())

    peak_hz = _highest_peak(power, *COHERENCE_PEAK_HZ)
    peak = between(peak_hz - COHERENCE_WIDTH_HZ / 2, peak_hz + COHERENCE_WIDTH_HZ / 2)
    coherence = peak / (between(*COHERENCE_TOTAL_HZ) - peak)
    breath_hz = _highest_peak(power, *BREATHING_HZ)
    breath = between(breath_hz - BREATH_WIDTH_HZ / 2, breath_hz + BREATH_WIDTH_HZ / 2)
    is_clear = breath >= LEAST_BREATH_SHARE * between(0.03, BREATHING_HZ[1] + BREATH_WIDTH_HZ)
    return Breathing(60 * breath_hz if is_clear else math.nan, coherence)


def _highest_peak(power: Floats, low_hz: float, high_hz: float) -> float:
    """Return the frequency of the highest local maximum in a range, or NaN if there is none."""
    is_peak = (power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])
    peaks = np.flatnonzero(is_peak & (_HZ[1:-1] >= low_hz) & (_HZ[1:-1] <= high_hz)) + 1
    return float(_HZ[peaks[power[peaks].argmax()]]) if len(peaks) else math.nan
