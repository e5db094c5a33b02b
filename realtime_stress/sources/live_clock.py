"""Brings a sender's timestamps onto this machine's LSL clock.

The *delay* is the time of arrival less the newest stamp. With a sound clock it stays small. Stamps are left
exactly as they are unless the delay shows another origin, a step or a drift. A sender that runs faster than
real time is a playback, whose stamps are left alone too.
"""

import math

import numpy as np

from realtime_stress.stream import Floats

_FOREIGN_S = 30.0
_STEP_S = 1.0
# A leap forwards while no time passed is a step of the clock if the sender keeps real time. In a playback it
# is a gap in what is played.
_LEAST_FORWARD_STEP_S = {True: 2.5, False: 600.0}
_WINDOW_S = 3.0
_MOST_DRIFT = 0.15
_NOTICED_DRIFT_S = 0.1
_MOST_DELAY_S = 1.0
_TICK_S = 1e-6
_ABSURD_S = 1e11

_ORIGIN = "The sender's clock is {:+.6g} s from this machine's. Its timestamps are moved onto this one."
_STEP = "The sender's clock jumped by {:+.3g} s. No samples were lost by that; the timestamps are corrected."
_DRIFT = "The sender's clock drifts from this machine's. Its timestamps are corrected."


class SenderClock:
    """`steadied` takes the steps out of the stamps, so that gaps can be judged; `local` then moves them."""

    def __init__(self, rate_hz: float) -> None:
        self._period_s = 1 / rate_hz
        self.correction_s = 0.0
        """What LSL measures between the sender's machine and this one."""
        self.notices: list[str] = []
        self._said: set[str] = set()
        self._steps_s = 0.0
        self._last_step_s = 0.0
        self._offset_s = 0.0
        self._last = math.nan
        self._last_local = -math.inf
        self._delay_s = 0.0
        self._window_end = math.inf
        self._least_delay_s = math.inf
        self._earlier_least_s = math.nan
        self._usual_delay_s: float | None = None
        self._paced = False

    def steadied(self, stamps: Floats, now: float) -> Floats:
        if not (abs(stamps.item(0)) if len(stamps) == 1 else np.abs(stamps).max()) < _ABSURD_S:
            stamps = self._repaired(stamps, now)
        if self._steps_s:
            stamps = stamps + self._steps_s
        if math.isnan(self._last):
            self._begin(stamps, now)
        elif abs(change_s := self._delay(stamps, now) - self._delay_s) > _STEP_S:
            stamps = self._without_step(stamps, change_s)
        self._last = stamps.item(-1)
        self._delay_s = self._delay(stamps, now)
        self._least_delay_s = min(self._least_delay_s, self._delay_s)
        if now >= self._window_end:
            self._follow_drift(now)
        return stamps

    def local(self, stamps: Floats) -> Floats:
        """Steadied stamps on this machine's clock, each later than the one before."""
        if shift_s := self.correction_s + self._offset_s:
            stamps = stamps + shift_s
        if stamps.item(0) <= self._last_local or (len(stamps) > 1 and (stamps[1:] <= stamps[:-1]).any()):
            ticks = np.arange(1, len(stamps) + 1) * _TICK_S
            earliest = np.maximum.accumulate(np.maximum(stamps - ticks, self._last_local)) + ticks
            stamps = np.where(earliest - stamps > _TICK_S / 2, earliest, stamps)
        self._last_local = stamps.item(-1)
        return stamps

    def moved(self, stamp: float) -> float:
        return stamp + self.correction_s + self._offset_s

    def _delay(self, stamps: Floats, now: float) -> float:
        return now - self.moved(stamps.item(-1))

    def _repaired(self, stamps: Floats, now: float) -> Floats:
        ahead_s = np.arange(1 - len(stamps), 1) * self._period_s
        newest = now - self.moved(self._steps_s)
        return np.where(np.abs(stamps) < _ABSURD_S, stamps, newest + ahead_s)

    def _begin(self, stamps: Floats, now: float) -> None:
        self._window_end = now + _WINDOW_S
        if not self.moved(stamps.item(0)) - _FOREIGN_S < now < self.moved(stamps.item(-1)) + _FOREIGN_S:
            self._offset_s = self._delay(stamps, now)
            self._say(_ORIGIN, -self._offset_s)

    def _without_step(self, stamps: Floats, change_s: float) -> Floats:
        """The delay has changed at once: by a step of the clock, if the stamps leap by as much."""
        leaps_s = np.diff(stamps, prepend=self._last) - self._period_s
        place = int(leaps_s.argmin() if change_s > 0 else leaps_s.argmax())
        leap_s = leaps_s.item(place)
        if abs(leap_s) <= _STEP_S or leap_s * change_s > 0:
            return stamps
        step_s = leap_s if abs(leap_s) < abs(change_s) + _STEP_S / 2 else -change_s
        returning = abs(step_s + self._last_step_s) < _STEP_S / 2
        if 0 < step_s < _LEAST_FORWARD_STEP_S[self._paced] and not returning:
            return stamps
        self._steps_s -= step_s
        self._last_step_s = 0.0 if returning else step_s
        self._say(_STEP, step_s)
        return np.concatenate((stamps[:place], stamps[place:] - step_s))

    def _follow_drift(self, now: float) -> None:
        least_s, self._least_delay_s = self._least_delay_s, math.inf
        earlier_s, self._earlier_least_s = self._earlier_least_s, least_s
        self._paced = abs(least_s - earlier_s) < _MOST_DRIFT * _WINDOW_S
        self._window_end = now + _WINDOW_S
        if not self._paced:
            return
        if self._usual_delay_s is None:
            self._usual_delay_s = earlier_s if abs(earlier_s) < _MOST_DELAY_S else 0.0
        error_s = least_s - self._usual_delay_s
        if abs(error_s) < (_NOTICED_DRIFT_S / 20 if _DRIFT in self._said else _NOTICED_DRIFT_S):
            return
        self._offset_s += error_s
        self._delay_s -= error_s
        self._earlier_least_s -= error_s
        if abs(error_s) > _MOST_DELAY_S:
            self._last_local += min(error_s, 0)
            self._say(_ORIGIN, -error_s)
        else:
            self._say(_DRIFT, error_s)

    def _say(self, notice: str, seconds: float) -> None:
        if notice not in self._said:
            self._said.add(notice)
            self.notices.append(notice.format(seconds))
