"""Timestamps and rates: measures the sampling rate, and moves a sender's stamps onto this machine's clock."""

import math
from collections import deque
from statistics import median

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.ingest.timing.gaps import Counts
from realtime_stress.stream import MAX_RATE_HZ, MIN_RATE_HZ, Floats

RATE_TOLERANCE = 0.02
"""A declared rate is wrong if it is off by more than this fraction. Crystals stay well within it."""

USUAL_RATES_HZ = (100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 540, 600, 1000, 1024, 2000, 2048,
                  4000, 4096, 5000, 8000, 8192, 10_000, 16_000, 16_384)  # fmt: skip
_SNAP = 0.0115  # This is just under half the distance from 250 to 256 Hz.
_EXACT_SNAP = 0.001
# If evenly spaced stamps differ from the declared rate by more than this, they probably come from a fast
# playback.
_MOST_CORRECTED = 0.25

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


def measure_rate(stamps: Floats, numbers: Floats | None = None) -> float | None:
    """Measure the rate in Hz, in a way that bursts, a few gaps and steps of the clock do not disturb.

    `numbers` gives each sample's position in the stream, for use where some are known to be lost.
    """
    present = np.isfinite(stamps)
    numbers = (np.arange(float(len(stamps))) if numbers is None else numbers)[present]
    stamps = stamps[present]
    if len(stamps) < 2:
        return None
    with np.errstate(all="ignore"):
        period_s = _period_s(stamps, numbers)
        # Where samples come in bursts, only the last of each has a stamp near the truth.
        steps_s = np.diff(stamps)
        ends = np.flatnonzero(steps_s > 3 * period_s * np.diff(numbers))
        bursts = np.diff(ends, prepend=0, append=len(stamps))
        throughout = len(ends) >= 3 and bursts.max() < 4 * np.median(bursts)
        if throughout and np.median(steps_s) < 0.5 * period_s:
            period_s = _period_s(stamps[ends], numbers[ends])
    return 1 / period_s if 1e-12 < period_s < np.inf else None


def _period_s(stamps: Floats, numbers: Floats) -> float:
    """Return the median period over spans of an eighth of the stamps, or of a half if they are too bursty."""
    for parts in (8, 2):
        span = max(1, len(stamps) // parts)
        periods_s = (stamps[span:] - stamps[:-span]) / (numbers[span:] - numbers[:-span])
        low, middle, high = np.percentile(periods_s, (25, 50, 75))
        if low > 0.5 * middle and high < 2 * middle:
            break
    return float(middle)


def _is_even(stamps: Floats, rate_hz: float) -> bool:
    with np.errstate(invalid="ignore", over="ignore"):
        return len(stamps) >= 32 and bool(np.abs(np.diff(stamps) * rate_hz - 1).max() < 0.002)


def _rounded_rate(rate_hz: float, expected_hz: float | None, *, exact: bool) -> float:
    """Round to the expected or a usual rate if one is near.

    An `exact` rate, measured from evenly spaced stamps, is rounded with a tighter tolerance.
    """
    snap, digits = (_EXACT_SNAP, 6) if exact else (_SNAP, 4)
    near = (usual for usual in (expected_hz, *USUAL_RATES_HZ) if usual and abs(rate_hz / usual - 1) <= snap)
    return float(next(near, f"{rate_hz:.{digits}g}"))


def choose_rate(
    declared_hz: float | None, profile_hz: float | None, stamps: Floats, numbers: Floats | None
) -> tuple[float, str]:
    """Return the rate to use if the user gives none, and a notice if it is not the declared one."""
    measured_hz = measure_rate(stamps, numbers)
    even = measured_hz is not None and _is_even(stamps, measured_hz)
    if declared_hz and 0 < declared_hz < np.inf:
        if measured_hz and even and RATE_TOLERANCE < abs(measured_hz / declared_hz - 1) < _MOST_CORRECTED:
            rate_hz = _rounded_rate(measured_hz, None, exact=True)
            return rate_hz, (
                f"The declared rate is {declared_hz:g} Hz, but the timestamps give {rate_hz:g} Hz: "
                "using that. If it is wrong, give the rate with --rate."
            )
        return float(declared_hz), ""
    if measured_hz and (not profile_hz or len(stamps) >= measured_hz):
        rate_hz = _rounded_rate(measured_hz, profile_hz, exact=even and not profile_hz)
        return (
            rate_hz,
            f"No rate is declared: using {rate_hz:g} Hz, from the timestamps. --rate overrides it.",
        )
    if profile_hz:
        return float(profile_hz), (
            f"No rate is declared: using this headset's {profile_hz:g} Hz. --rate overrides it."
        )
    raise InputError(
        "no sampling rate is declared, and there are no timestamps to measure it from.\n"
        "Give it, for example: --rate 250"
    )


def check_rate(rate_hz: float) -> None:
    if rate_hz < MIN_RATE_HZ:
        raise InputError(
            f"the rate is {rate_hz:g} Hz, and the gamma band needs raw EEG at {MIN_RATE_HZ:g} Hz or more.\n"
            "Record the raw signal at the headset's full rate or, if this rate is wrong, give --rate."
        )
    if not rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"the rate is {rate_hz:g} Hz, and the limit is {MAX_RATE_HZ:g} Hz.\n"
            "Record at a lower rate or, if this one is wrong, give --rate."
        )


class RateCheck:
    """Warns once if the samples keep coming at another rate than the one in use."""

    _SPANS = 5

    def __init__(self, rate_hz: float, span_s: float) -> None:
        self._rate_hz = rate_hz
        self._span = span_s * rate_hz
        self.warned = False
        self._errors: deque[float] = deque(maxlen=4 * self._SPANS - 1)
        self._due = self._span
        self.restart()

    def restart(self) -> None:
        self._errors.clear()
        self._reference: tuple[int, float] | None = None
        self._least_delayed = (np.inf, 0, 0.0)

    def add_block(self, samples: int, stamps: Floats, lost: Counts | None) -> str | None:
        """Call `add` for a block that ends at sample number `samples` and may be many spans long."""
        step = round(self._span / 2)
        if len(stamps) <= step or self.warned:
            return self.add(samples, stamps.item(-1))
        numbers = np.arange(len(stamps)) if lost is None else np.cumsum(lost + 1)
        numbers += samples - numbers[-1]
        lags_s = (stamps - numbers / self._rate_hz)[: len(stamps) // step * step].reshape(-1, step)
        least_delayed = lags_s.argmin(axis=1) + np.arange(len(lags_s)) * step
        return next(
            filter(None, map(self.add, numbers[least_delayed].tolist(), stamps[least_delayed].tolist())), None
        )

    def add(self, samples: int, stamp: float) -> str | None:
        """Note the time of one sample and return any warning. `samples` includes the missing samples."""
        # Each span is represented by its least delayed sample, which bursts do not affect.
        self._least_delayed = min(self._least_delayed, (stamp - samples / self._rate_hz, samples, stamp))
        if samples < self._due or self.warned:
            return None
        self._due = samples + self._span
        before, self._reference = self._reference, self._least_delayed[1:]
        self._least_delayed = (np.inf, 0, 0.0)
        if before:
            (start, start_s), (end, end_s) = before, self._reference
            self._errors.append((end_s - start_s) * self._rate_hz / max(end - start, 1) - 1)
        if len(self._errors) < self._SPANS:
            return None
        # All spans must be off in the same direction, so that one burst or clock step causes no warning.
        errors = sorted(self._errors)
        if len(errors) == self._errors.maxlen:
            errors = errors[self._SPANS : -self._SPANS]
        if not (errors[0] > RATE_TOLERANCE or errors[-1] < -RATE_TOLERANCE):
            return None
        self.warned = True
        measured_hz = self._rate_hz / max(1 + median(errors), 1e-6)
        if measured_hz > 4.5 * self._rate_hz:
            return f"The samples come much faster than {self._rate_hz:g} Hz, as in a sped-up playback."
        excuse = "this is a sped-up playback" if measured_hz > self._rate_hz else "samples are being lost"
        return (
            f"The rate in use is {self._rate_hz:g} Hz, but the samples come at {measured_hz:.0f} Hz. "
            f"Unless {excuse}, every band is shifted: give --rate {measured_hz:.0f}."
        )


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
