"""Repairs a live sender's timestamps, and moves them onto this machine's clock."""

import math

import numpy as np

from realtime_stress.stream import Floats

_TIME_UNITS = {1e3: "milliseconds", 1e6: "microseconds", 1e9: "nanoseconds"}
_UNIT_KNOWN_AFTER_S = 2.0
_LEAST_SPEED_OF_SMALL_UNITS = 10
# Some senders give a whole second of samples the same stamp, which is no fault.
_STILL_S, _LEAST_STILL_SAMPLES = 1.5, 4

_OTHER_ORIGIN_S = 30.0
_LEAST_STEP_S = 1.0
# If the stamps leap forwards while no time passed, a sender that keeps real time has had its clock set. In a
# playback, the same leap is more likely a gap in the recording that is played.
_LEAST_FORWARD_STEP_S, _LEAST_FORWARD_STEP_IN_PLAYBACK_S = 2.5, 600.0
_DRIFT_WINDOW_S = 3.0
_MOST_DRIFT = 0.15
_NOTICED_DRIFT_S = 0.1
_MOST_DELAY_S = 1.0
_TICK_S = 1e-6
_ABSURD_S = 1e11

_STILL = "The sender's timestamps stand still. The times of arrival are used in their place."
_ORIGIN = "The sender's clock is {:+.6g} s from this machine's. Its timestamps are moved onto this one."
_STEP = "The sender's clock jumped by {:+.3g} s. No samples were lost by that; the timestamps are corrected."
_DRIFT = "The sender's clock drifts from this machine's. Its timestamps are corrected."


class StampRepair:
    """Converts stamps that are not in seconds, and discards stamps that stand still."""

    def __init__(self, rate_hz: float) -> None:
        """`rate_hz` is used to detect the unit, so it need only be right within a factor of three."""
        self._rate_hz = rate_hz
        self._first = self._first_arrival = self._last = math.nan
        self._samples = 0
        self._units_per_s: float | None = None
        self._still_samples = 0
        self.stand_still = False
        """Whether the stamps have been found to stand still."""
        self.notices: list[str] = []

    def repair(self, stamps: Floats, now: float) -> Floats:
        """Return the stamps in seconds. Once they are found to stand still, all further ones are NaN."""
        if not self.stand_still:
            last = stamps.item(-1)
            self._still_samples = self._still_samples + len(stamps) if last == self._last else 0
            self._last = last
            if self._still_samples > max(_STILL_S * self._rate_hz, _LEAST_STILL_SAMPLES):
                self.stand_still = True
                self.notices.append(_STILL)
        if self.stand_still:
            return np.full(len(stamps), np.nan)
        if self._units_per_s is None:
            self._find_unit(stamps, now)
        return stamps if self._units_per_s in (None, 1) else stamps / self._units_per_s

    def _find_unit(self, stamps: Floats, now: float) -> None:
        """Detect the stamps' unit by comparing their span so far with the duration of the samples."""
        # A sender may stamp only the end of a chunk, and then liblsl counts back from there in seconds. So
        # the first block alone cannot prove that the unit is seconds.
        is_first = math.isnan(self._first)
        if is_first:
            self._first, self._first_arrival = stamps.item(0), now
        self._samples += len(stamps)
        if self._samples < 2:
            return
        span = stamps.item(-1) - self._first
        ratio = span * self._rate_hz / (self._samples - 1)
        # A pause after the first few samples stretches the stamps too, but then as much time has passed.
        outruns_clock = span > _LEAST_SPEED_OF_SMALL_UNITS * (now - self._first_arrival)
        for units_per_s, name in _TIME_UNITS.items():
            if outruns_clock and 0.3 < ratio / units_per_s < 3:
                self._units_per_s = units_per_s
                self.notices.append(f"The sender's timestamps are in {name}. They are converted to seconds.")
                return
        if not is_first and self._samples > _UNIT_KNOWN_AFTER_S * self._rate_hz:
            self._units_per_s = 1


class SenderClock:
    """Moves a sender's stamps onto this machine's LSL clock.

    Call `remove_clock_steps` on each block before looking for gaps, and `to_local_stamps` afterwards.

    The *delay* is the time of arrival minus the newest stamp, and it stays small if the sender's clock is
    correct. The stamps are left unchanged unless the delay shows another origin, a step or a drift.
    A sender that runs faster than real time is taken for a playback, and its stamps are left alone too.
    """

    def __init__(self, rate_hz: float) -> None:
        self._period_s = 1 / rate_hz
        self.correction_s = 0.0
        """The offset that LSL measures between the clocks of the two machines."""
        self.notices: list[str] = []
        self._notified: set[str] = set()
        self._steps_s = 0.0
        self._last_step_s = 0.0
        self._offset_s = 0.0
        self._last = math.nan
        self._last_local = -math.inf
        self._delay_s = 0.0
        self._window_end = math.inf
        self._least_delay_s = math.inf
        self._longest_block = 0
        self._earlier_least_s = math.nan
        self._usual_delay_s: float | None = None
        self._keeps_real_time = False

    def remove_clock_steps(self, stamps: Floats, now: float) -> Floats:
        """Return the stamps with jumps of the sender's clock removed, and update the estimate of drift."""
        if not (abs(stamps.item(0)) if len(stamps) == 1 else np.abs(stamps).max()) < _ABSURD_S:
            stamps = self._fill_from_arrival(stamps, now)
        if self._steps_s:
            stamps = stamps + self._steps_s
        if math.isnan(self._last):
            self._begin(stamps, now)
        elif abs(change_s := self._delay(stamps, now) - self._delay_s) > _LEAST_STEP_S:
            stamps = self._without_step(stamps, change_s)
        self._last = stamps.item(-1)
        self._delay_s = self._delay(stamps, now)
        self._least_delay_s = min(self._least_delay_s, self._delay_s)
        self._longest_block = max(self._longest_block, len(stamps))
        if now >= self._window_end:
            self._follow_drift(now)
        return stamps

    def to_local_stamps(self, stamps: Floats) -> Floats:
        """Return the stamps on this machine's clock, each later than the one before."""
        if shift_s := self.correction_s + self._offset_s:
            stamps = stamps + shift_s
        if stamps.item(0) <= self._last_local or (len(stamps) > 1 and (stamps[1:] <= stamps[:-1]).any()):
            ticks = np.arange(1, len(stamps) + 1) * _TICK_S
            earliest = np.maximum.accumulate(np.maximum(stamps - ticks, self._last_local)) + ticks
            stamps = np.where(earliest - stamps > _TICK_S / 2, earliest, stamps)
        self._last_local = stamps.item(-1)
        return stamps

    def to_local_time(self, stamp: float) -> float:
        return stamp + self.correction_s + self._offset_s

    def _delay(self, stamps: Floats, now: float) -> float:
        return now - self.to_local_time(stamps.item(-1))

    def _fill_from_arrival(self, stamps: Floats, now: float) -> Floats:
        """Replace absent and absurd stamps by counting back from the time of arrival."""
        ahead_s = np.arange(1 - len(stamps), 1) * self._period_s
        newest = now - self.to_local_time(self._steps_s)
        return np.where(np.abs(stamps) < _ABSURD_S, stamps, newest + ahead_s)

    def _begin(self, stamps: Floats, now: float) -> None:
        self._window_end = now + _DRIFT_WINDOW_S
        first, last = self.to_local_time(stamps.item(0)), self.to_local_time(stamps.item(-1))
        if not first - _OTHER_ORIGIN_S < now < last + _OTHER_ORIGIN_S:
            self._offset_s = self._delay(stamps, now)
            self._notify_once(_ORIGIN, -self._offset_s)

    def _without_step(self, stamps: Floats, change_s: float) -> Floats:
        """Remove a leap in the stamps that matches a sudden change of the delay, as when a clock is set."""
        leaps_s = np.diff(stamps, prepend=self._last) - self._period_s
        index = int(leaps_s.argmin() if change_s > 0 else leaps_s.argmax())
        leap_s = leaps_s.item(index)
        if abs(leap_s) <= _LEAST_STEP_S or leap_s * change_s > 0:
            return stamps
        step_s = leap_s if abs(leap_s) < abs(change_s) + _LEAST_STEP_S / 2 else -change_s
        returning = abs(step_s + self._last_step_s) < _LEAST_STEP_S / 2
        least_forward_s = (
            _LEAST_FORWARD_STEP_S if self._keeps_real_time else _LEAST_FORWARD_STEP_IN_PLAYBACK_S
        )
        if 0 < step_s < least_forward_s and not returning:
            return stamps
        self._steps_s -= step_s
        self._last_step_s = 0.0 if returning else step_s
        self._notify_once(_STEP, step_s)
        return np.concatenate((stamps[:index], stamps[index:] - step_s))

    def _follow_drift(self, now: float) -> None:
        """Adjust the offset so that the lowest delay in each window stays what it was at first."""
        least_s, self._least_delay_s = self._least_delay_s, math.inf
        block_s, self._longest_block = self._longest_block * self._period_s, 0
        earlier_s, self._earlier_least_s = self._earlier_least_s, least_s
        self._keeps_real_time = abs(least_s - earlier_s) < _MOST_DRIFT * _DRIFT_WINDOW_S
        self._window_end = now + _DRIFT_WINDOW_S
        if not self._keeps_real_time:
            return
        if self._usual_delay_s is None:
            # A player may send each block at the time of its first sample, ahead of its newest stamp.
            is_sound = -_MOST_DELAY_S - block_s < earlier_s < _MOST_DELAY_S
            self._usual_delay_s = earlier_s if is_sound else 0.0
        error_s = least_s - self._usual_delay_s
        if abs(error_s) < (_NOTICED_DRIFT_S / 20 if _DRIFT in self._notified else _NOTICED_DRIFT_S):
            return
        self._offset_s += error_s
        self._delay_s -= error_s
        self._earlier_least_s -= error_s
        if abs(error_s) > _MOST_DELAY_S:
            self._last_local += min(error_s, 0)
            self._notify_once(_ORIGIN, -error_s)
        else:
            self._notify_once(_DRIFT, error_s)

    def _notify_once(self, notice: str, seconds: float) -> None:
        if notice not in self._notified:
            self._notified.add(notice)
            self.notices.append(notice.format(seconds))
