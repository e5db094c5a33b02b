"""The rate of breathing and the coherence ratio, from the swing of the intervals between beats.

The coherence ratio is that of McCraty and Zayas 2014: the power around the highest peak, over all the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from realtime_stress.heart.rhythm import END, HEART_RATE_WINDOW_S, LENGTH, PRECISE, normal_in_hindsight
from realtime_stress.stream import Floats

COHERENCE_WINDOW_S = 64.0
BREATHING_WINDOW_S = HEART_RATE_WINDOW_S
RESAMPLED_HZ = 4.0
LEAST_NORMAL = 0.85
LONGEST_HOLE_S = 4.0
"""Normal intervals must fill LEAST_NORMAL of the window, with no longer hole than this."""
COHERENCE_PEAK_HZ = (0.04, 0.26)
COHERENCE_WIDTH_HZ = 0.03
COHERENCE_TOTAL_HZ = (0.0033, 0.4)
BREATHING_HZ = (0.05, 0.5)
LINE_HZ, LINE_SHARE = 0.012, 0.08
LEAST_BREATH_SHARE = 0.62
"""A peak is taken for breathing if LEAST_BREATH_SHARE of the power lies within LINE_HZ of it, or within
LINE_SHARE of its frequency if that is more. The slow waves of blood pressure are seldom so regular."""
DRIFT_HZ, DRIFT_SHARE = 0.06, 0.6
"""Power below DRIFT_HZ does not count against a peak, as long as it is below this share of its frequency."""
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
    """Measure the windows that end at `now_s`, in a table of classified intervals (see rhythm.py)."""
    ends_s, lengths_s = table[[END, LENGTH]][:, normal_in_hindsight(table) & (table[PRECISE] > 0)]
    rate = coherence = math.nan
    if (power := _spectrum(ends_s, lengths_s, now_s, COHERENCE_WINDOW_S)) is not None:
        peak = _power_around(power, _highest_peak(power, *COHERENCE_PEAK_HZ), COHERENCE_WIDTH_HZ / 2)
        coherence = peak / (_power_between(power, *COHERENCE_TOTAL_HZ) - peak)
    if (power := _spectrum(ends_s, lengths_s, now_s, BREATHING_WINDOW_S)) is not None:
        peak_hz = _highest_peak(power, *BREATHING_HZ)
        line = _power_around(power, peak_hz, max(LINE_HZ, LINE_SHARE * peak_hz))
        total = _power_between(power, min(DRIFT_HZ, DRIFT_SHARE * peak_hz), 1.1 * BREATHING_HZ[1])
        rate = 60 * peak_hz if line >= LEAST_BREATH_SHARE * total else math.nan
    return Breathing(rate, coherence)


def _spectrum(ends_s: Floats, lengths_s: Floats, now_s: float, window_s: float) -> Floats | None:
    """Return the power of a window's intervals at each of _HZ, or None if they do not fill it or swing."""
    inside = ends_s > now_s - window_s
    ends_s, lengths_s = ends_s[inside], lengths_s[inside]
    if lengths_s.sum() < LEAST_NORMAL * window_s or now_s - ends_s[-1] > LONGEST_HOLE_S:
        return None
    steps_s = np.diff(ends_s)
    if not 0 < steps_s.min() <= steps_s.max() <= LONGEST_HOLE_S + lengths_s.max():
        return None
    swing_s = resample_intervals(ends_s, lengths_s)
    centred = np.arange(len(swing_s)) - (len(swing_s) - 1) / 2
    swing_s -= swing_s.mean() + centred * (centred @ swing_s) / (centred @ centred)
    if swing_s.std() < LEAST_SWING_S:
        return None
    return np.abs(np.fft.rfft(swing_s * np.hanning(len(swing_s)), _FFT_SIZE)) ** 2


def _power_between(power: Floats, low_hz: float, high_hz: float) -> float:
    return float(power[_HZ.searchsorted(low_hz) : _HZ.searchsorted(high_hz, "right")].sum())


def _power_around(power: Floats, middle_hz: float, reach_hz: float) -> float:
    return _power_between(power, middle_hz - reach_hz, middle_hz + reach_hz)


def _highest_peak(power: Floats, low_hz: float, high_hz: float) -> float:
    """Return the frequency of the highest local maximum in a range, or NaN if there is none."""
    is_peak = (power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])
    peaks = np.flatnonzero(is_peak & (_HZ[1:-1] >= low_hz) & (_HZ[1:-1] <= high_hz)) + 1
    return float(_HZ[peaks[power[peaks].argmax()]]) if len(peaks) else math.nan
