"""Follows an optical pulse through the gaps between its sure beats, as a line in the spectrum.

Slight movement spoils the shape of single beats long before it hides their rhythm. Noise has lines too, but
they come and go, so a line counts only if it goes on from sure beats and stands out for many seconds.
"""

import math

import numpy as np

from realtime_stress.heart.optical import OpticalWindow
from realtime_stress.stream import Floats

WINDOW_S = 8.0
LEVELLING_S = 1.5
"""The signal is divided by its RMS over this time, so that a jolt weighs no more than the beats beside it."""
DRIFT_PER_MINUTE = 2.0
MOST_DEVIATIONS = 3.0
"""The pulse is taken to wander by DRIFT_PER_MINUTE in each second, as a random walk. A line further away
than this many standard deviations of that walk is not the pulse."""
LINE_PER_MINUTE = 12.0
"""A line is the power within this distance of its peak. The Hann taper spreads a steady pulse that far."""
LEAST_SHARE = 0.4
"""The line must hold this share of the power in the newest window."""
LEAST_LASTING_SHARE = 0.5
LASTING_S = 10.0
"""It must also have held this share on average, with this time constant. This is what keeps noise out."""
LONGEST_GAP_S = 60.0
"""The line is given up when it has not stood out for this long."""
LONGEST_FILL_S = 300.0
"""It is also given up this long after the last sure beats, since by then it may be something else."""

_RATES_PER_MINUTE = np.arange(30.0, 241.0)
_SEEN = np.abs(_RATES_PER_MINUTE[:, None] - _RATES_PER_MINUTE) <= LINE_PER_MINUTE
_DECIMATION = 4


class PulseLine:
    """The pulse of one optical sensor, while it has no sure beats."""

    def __init__(self) -> None:
        self._pulse = math.nan
        self._channel = 0
        self._sure_at_s = self._seen_at_s = self._updated_at_s = -math.inf
        self._lasting_share = 0.0

    def anchor(self, pulse: float, channel: int, time_s: float) -> None:
        """Go on from a pulse that sure beats gave in this channel."""
        self._pulse, self._channel, self._lasting_share = pulse, channel, LEAST_LASTING_SHARE
        self._sure_at_s = self._seen_at_s = self._updated_at_s = time_s

    def follow(self, window: OpticalWindow, time_s: float) -> float:
        """Return the pulse in this window in beats a minute, or NaN if no line can be trusted."""
        unseen_s, elapsed_s, self._updated_at_s = (
            time_s - self._seen_at_s,
            time_s - self._updated_at_s,
            time_s,
        )
        if (
            unseen_s > LONGEST_GAP_S
            or time_s - self._sure_at_s > LONGEST_FILL_S
            or self._channel not in window.channels
        ):
            return math.nan
        power = _spectrum(window.slopes[window.channels.index(self._channel)], window.rate_hz)
        reach = DRIFT_PER_MINUTE * math.sqrt(unseen_s) + 1
        peaks = np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])) + 1
        distances = (_RATES_PER_MINUTE[peaks] - self._pulse) / reach
        share = 0.0
        if len(peaks):
            best = (np.log(power[peaks]) - distances**2 / 2).argmax()
            if abs(distances[best]) < MOST_DEVIATIONS:
                share = float(power @ _SEEN[peaks[best]] / power.sum())
        self._lasting_share += (share - self._lasting_share) * (1 - math.exp(-elapsed_s / LASTING_S))
        if share < LEAST_SHARE or self._lasting_share < LEAST_LASTING_SHARE:
            return math.nan
        self._pulse, self._seen_at_s = float(_RATES_PER_MINUTE[peaks[best]]), time_s
        return self._pulse


def _spectrum(slope: Floats, rate_hz: float) -> Floats:
    """Return the power of the levelled wave's last WINDOW_S at each of _RATES_PER_MINUTE."""
    level, rate_hz = slope.cumsum()[::_DECIMATION], rate_hz / _DECIMATION
    level -= level.mean()
    span = round(LEVELLING_S * rate_hz)
    level /= np.sqrt(np.convolve(level * level, np.ones(span), "same")) + 1e-300
    level = level[-round(WINDOW_S * rate_hz) :]
    power = np.abs(np.fft.rfft(level * np.hanning(len(level)), 2048)) ** 2
    return np.interp(_RATES_PER_MINUTE, 60 * np.fft.rfftfreq(2048, 1 / rate_hz), power)
