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
SAME_PER_MINUTE = 5.0
MOST_GROWTH = 4.0
RIVAL_POWER = 0.15
"""Walking draws a line too. One further than SAME_PER_MINUTE from the last sure pulse is refused if it
has MOST_GROWTH times that pulse's power, or if a peak with RIVAL_POWER of its height lies nearer."""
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
        self._pulse = self._sure_pulse = self._sure_power = math.nan
        self._sure_window: OpticalWindow | None = None
        self._channel = 0
        self._sure_at_s = self._seen_at_s = self._updated_at_s = -math.inf
        self._lasting_share = 0.0

    def anchor(self, pulse: float, window: OpticalWindow, channel: int, time_s: float) -> None:
        """Go on from a pulse that sure beats gave in this channel of this window."""
        self._pulse = self._sure_pulse = pulse
        self._sure_window, self._channel, self._lasting_share = window, channel, LEAST_LASTING_SHARE
        self._sure_at_s = self._seen_at_s = self._updated_at_s = time_s

    def follow(self, window: OpticalWindow, time_s: float) -> float:
        """Return the pulse in this window in beats a minute, or NaN if no line can be trusted."""
        unseen_s, elapsed_s = time_s - self._seen_at_s, time_s - self._updated_at_s
        self._updated_at_s = time_s
        if unseen_s > LONGEST_GAP_S or time_s - self._sure_at_s > LONGEST_FILL_S:
            return math.nan
        if self._sure_window:  # Its spectrum is taken only now, since most windows are followed by no gap.
            self._sure_power, self._sure_window = (
                float(_spectrum(self._sure_window, self._channel).sum()),
                None,
            )
        pulse, share = self._find_line(_spectrum(window, self._channel), unseen_s)
        self._lasting_share += (share - self._lasting_share) * (1 - math.exp(-elapsed_s / LASTING_S))
        if share < LEAST_SHARE or self._lasting_share < LEAST_LASTING_SHARE:
            return math.nan
        self._pulse, self._seen_at_s = pulse, time_s
        return pulse

    def _find_line(self, power: Floats, unseen_s: float) -> tuple[float, float]:
        """Return the likeliest line and its share of the power. The share is 0 if it cannot be the pulse."""
        peaks = np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])) + 1
        if not len(peaks):
            return math.nan, 0.0
        distances = np.abs(_RATES_PER_MINUTE[peaks] - self._pulse) / (
            DRIFT_PER_MINUTE * math.sqrt(unseen_s) + 1
        )
        best = (np.log(power[peaks]) - distances**2 / 2).argmax()
        pulse, line = float(_RATES_PER_MINUTE[peaks[best]]), float(power @ _SEEN[peaks[best]])
        has_rival = (power[peaks[distances < distances[best]]] > RIVAL_POWER * power[peaks[best]]).any()
        has_moved = abs(pulse - self._sure_pulse) > SAME_PER_MINUTE
        if distances[best] > MOST_DEVIATIONS or (
            has_moved and (has_rival or line > MOST_GROWTH * self._sure_power)
        ):
            return math.nan, 0.0
        return pulse, line / float(power.sum())


def _spectrum(window: OpticalWindow, channel: int) -> Floats:
    """Return the power of the levelled wave's last WINDOW_S at each of _RATES_PER_MINUTE.

    It adds up to the wave's usual power, which a brief jolt does not change.
    """
    if channel not in window.channels:
        return np.zeros(len(_RATES_PER_MINUTE))
    level = window.slopes[window.channels.index(channel)].cumsum()[::_DECIMATION]
    level -= level.mean()
    rate_hz = window.rate_hz / _DECIMATION
    span = round(LEVELLING_S * rate_hz)
    running = np.convolve(level * level, np.ones(span) / span, "same")
    level = (level / (np.sqrt(running) + 1e-300))[-round(WINDOW_S * rate_hz) :]
    power = np.abs(np.fft.rfft(level * np.hanning(len(level)), 2048)) ** 2
    power = np.interp(_RATES_PER_MINUTE, 60 * np.fft.rfftfreq(2048, 1 / rate_hz), power)
    return power * (np.sort(running)[len(running) // 2] / (power.sum() + 1e-300))
