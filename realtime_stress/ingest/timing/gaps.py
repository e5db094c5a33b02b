"""Finds lost samples, from a headset's packet counter and from the timestamps.

A sample's *lag* is its stamp minus its number times the sampling period. A burst or a late packet raises the
lag for a moment, and the samples that follow bring it down again. A gap raises it for good. So a leap in the
stamps is a gap if the lowest lag after it is higher than the lowest lag before it.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from realtime_stress.stream import Floats

Counts = NDArray[np.int64]

LONGEST_GAP_S = 48 * 3600.0
"""A longer leap in the stamps is taken for a clock that was set."""

# Inferring how a counter runs needs at least this many changes, and this share of them must be equal.
_LEAST_CHANGES = 12
_LEAST_REGULAR = 0.6
# A count that goes back by a few was sent twice or out of order. It does not mean nearly a cycle of losses.
_MOST_STEPS_BACK = 3
_STEADY_SAMPLES = 24
# A larger leap in a counter is a reset or a damaged value. If so much was really lost, the stamps show it.
_MOST_LOST = 2**14
_BYTE = 256

LEAST_BURSTS = 4
_LEAP_PERIODS = 1.5
_LEAST_TOLERANCE_PERIODS = 0.6
# In uneven stamps, a lasting rise of this size is always a gap. A smaller one has to exceed the measured
# jitter. Evenly spaced stamps show a single lost sample.
_LEAST_GAP_S = 0.1
_LEAST_GAP_DESPITE_COUNTER_S = 1.0
_LEAST_EVEN_STEPS = 8
# Jitter lowers the lag about as often as it raises it. The delays of a sender that sleeps only add up.
_LEAST_FALLS = 0.25
_DRIFT_SPAN_S = 0.25
_HISTORY_S = 5
# How far to look past a leap before deciding. In a live run, the samples after it have to wait this long.
_LIVE_LOOK_AHEAD_S, _FILE_LOOK_AHEAD_S, _MOST_LOOK_AHEAD_S = 0.5, 2.0, 30.0


def length_in_words(seconds: float) -> str:
    """Return a length of time in the largest unit that suits it, such as `13 h` or `1 day`."""
    if seconds >= 86_400:
        days = f"{seconds / 86_400:,.1f}".removesuffix(".0")
        return f"{days} day{'s' * (days != '1')}"
    size_s, unit = (3600, "h") if seconds >= 7200 else (60, "minutes") if seconds >= 120 else (1, "s")
    return f"{round(seconds / size_s, 1):g} {unit}"


@dataclass(frozen=True)
class Counting:
    """How a counter runs: up by `step` every `samples` samples, and back to 0 at `wraps_at`."""

    label: str = ""
    step: int = 1
    samples: int = 1
    wraps_at: int | None = None
    highest: int | None = None
    """A row with a higher count holds no sample, such as the Ganglion's impedance rows."""

    @property
    def cycle(self) -> int | None:
        """The number of samples after which the counts repeat. The counter cannot show such a loss."""
        return max(1, self.wraps_at // self.step) * self.samples if self.wraps_at else None


def learn_counting(counts: Floats, expected: Counting | None) -> Counting | None:
    """Infer how a counter runs.

    Returns None if the values do not count regularly, and `expected` if there are too few to tell.
    """
    counts = counts[np.abs(counts) < 2**53]
    steps = np.diff(counts)
    changes = np.flatnonzero(steps)
    if len(changes) < _LEAST_CHANGES:
        return expected
    if _counts_in_low_byte(steps[changes]):
        expected = replace(expected or Counting(), wraps_at=_BYTE)
        counts, steps = counts % _BYTE, steps % _BYTE
        changes = np.flatnonzero(steps)
    step, samples = _commonest(steps[changes]), _commonest(np.diff(changes))
    if step is None or samples is None or step < 1 or step % 1:
        return None
    seen = replace(expected or Counting(), step=int(step), samples=int(samples))
    if seen.wraps_at and (seen.highest or counts.max() < seen.wraps_at):
        return seen
    tops = counts[:-1][(steps < 0) & (counts[1:] == 0)]
    wraps = len(tops) >= 2 and (tops == counts.max()).all() and counts.max() > 2 * _MOST_STEPS_BACK * step
    return replace(seen, wraps_at=int(counts.max() + step) if wraps else None)


def _counts_in_low_byte(steps: Floats) -> bool:
    """Whether only the lowest byte counts samples. A Muse S Athena keeps another count in the higher ones."""
    by_one = steps % _BYTE == 1
    return bool(by_one.mean() >= _LEAST_REGULAR and (steps[by_one] > 1).mean() > 0.05)


def _commonest(numbers: NDArray[np.floating] | NDArray[np.integer]) -> float | None:
    kinds, times = np.unique(numbers, return_counts=True)
    return float(kinds[times.argmax()]) if times.max() >= _LEAST_REGULAR * len(numbers) else None


class Counter:
    """Follows one counter from block to block.

    A poor radio link also garbles and repeats counts. So where a count stands still or goes back, that is
    subtracted from the leaps that soon follow it, and only the remainder counts as lost.
    """

    def __init__(self, counting: Counting) -> None:
        self._counting = counting
        self._last = np.nan
        self._seen = 0
        self._last_break = -_STEADY_SAMPLES
        self._behind = 0.0

    def losses(self, counts: Floats) -> Counts | None:
        """Return how many samples were lost before each of these, or None if none were."""
        counting = self._counting
        previous, self._last = self._last, counts.item(-1)
        first, self._seen = self._seen, self._seen + len(counts)
        if len(counts) == 1 and self._last - previous == counting.step:
            return None
        with np.errstate(invalid="ignore", over="ignore"):
            steps = counts - np.concatenate(((previous,), counts[:-1]))
            if counting.wraps_at:
                steps %= counting.wraps_at
        broken = steps != counting.step
        if counting.samples > 1:
            broken &= steps != 0
        if not broken.any():
            return None
        lost = np.zeros(len(counts), np.int64)
        for index in np.flatnonzero(broken).tolist():
            lost[index] = self._lost(steps.item(index), first + index)
        return lost if lost.any() else None

    def _lost(self, step: float, sample: int) -> int:
        counting = self._counting
        if not abs(step) <= _MOST_LOST * counting.step / counting.samples:
            return 0
        steady = sample - self._last_break >= _STEADY_SAMPLES
        self._last_break = sample
        if wrap := counting.wraps_at:
            step -= wrap * (step >= (wrap - _MOST_STEPS_BACK * counting.step if steady else wrap / 2))
        ahead = (step // counting.step - 1) * counting.samples - (0 if steady else self._behind)
        self._behind = max(-ahead, 0)
        return int(max(ahead, 0))


def sample_numbers(counts: Floats, counting: Counting) -> Floats:
    """Return each row's sample number from 0, counting the lost samples that the counter shows."""
    lost = Counter(counting).losses(counts)
    return np.arange(float(len(counts))) + (0 if lost is None else np.cumsum(lost))


def find_leaps(stamps: Floats, period_s: float) -> Counts:
    """Return the rows whose stamp is more than a period after the one before."""
    return np.flatnonzero(np.diff(stamps) > _LEAP_PERIODS * period_s) + 1


def burst_length_s(stamps: Floats, leaps: Counts, period_s: float) -> float:
    """Return how much signal a typical burst holds, or 0 if the rows between the leaps keep their pace."""
    steps_s = np.delete(np.diff(stamps), leaps - 1)
    if len(leaps) < 2 or not len(steps_s) or steps_s.mean() > 0.9 * period_s:
        return 0.0
    return float(np.median(np.diff(leaps)) * period_s)


def jitter_tolerance_s(lag_s: Floats, leaps: Counts, period_s: float) -> float:
    """Measure by how much the lag has to rise to show a loss. Only jitter makes it fall between two leaps."""
    least_s = _LEAST_TOLERANCE_PERIODS * period_s
    if len(leaps) < LEAST_BURSTS:
        return least_s
    return max(least_s, 2 * float(np.percentile(-np.diff(lag_s[leaps - 1]), 95)))


def _shortest_visible_gap_s(stamps: Floats, period_s: float) -> float:
    """Return the shortest gap that a sender's stamps can show, judging by the last few seconds of them."""
    lag_s, leaps = stamps - np.arange(len(stamps)) * period_s, find_leaps(stamps, period_s)
    changes_s = np.diff(lag_s[leaps - 1] if burst_length_s(stamps, leaps, period_s) else lag_s)
    changes_s = changes_s[np.abs(changes_s) > 1e-6]
    if len(changes_s) < _LEAST_CHANGES or (changes_s < 0).mean() < _LEAST_FALLS:
        return _LEAST_GAP_S
    # If the rate is a little wrong, the lag rises steadily, and that must not be taken for losses.
    lowest_s = np.minimum.reduceat(lag_s, np.arange(0, len(lag_s), max(1, round(_DRIFT_SPAN_S / period_s))))
    drift_s = max(0.0, float(np.median(np.diff(lowest_s))) / _DRIFT_SPAN_S) if len(lowest_s) > 3 else np.inf
    # The samples wait while a rise is in doubt, so even the largest recent jitter must not raise a doubt.
    jitter_s = max(jitter_tolerance_s(lag_s, leaps, period_s), -1.2 * float(changes_s.min()))
    return min(_LEAST_GAP_S, jitter_s + 1.5 * drift_s)


class GapFinder:
    """Finds the gaps in a sequence of stamps. The result does not depend on how it is split into blocks."""

    def __init__(self, rate_hz: float, *, live: bool, counted: bool, cycle: int | None) -> None:
        """`counted` means that a counter shows the losses, apart from whole multiples of its `cycle`."""
        self._period_s = 1 / rate_hz
        self._per_second = round(rate_hz)
        self._live = live
        self._counted = counted
        self._cycle = cycle
        self._history: deque[Floats] = deque()  # Stamps with the gaps taken out.
        self._kept = 0
        self._removed_s = 0.0
        self._last = np.nan
        self._uneven_for = 0  # For so many more samples, the tolerance holds without being measured again.
        self._tolerance_s = _LEAST_GAP_S
        self.clock_was_set = False

    def find(self, stamps: Floats, lost: Counts | None, *, final: bool) -> tuple[int, Counts | None]:
        """Return how many of these samples are settled, and the number lost before each of those.

        `lost` holds the losses that a counter showed, and the result includes them. The samples that are not
        settled must be passed in again with those that follow. With `final`, all are settled.
        """
        count = len(stamps)
        gapless = stamps - self._removed_s if self._removed_s else stamps
        if lost is None:
            widest_s = gapless.item(0) - self._last
            if count > 1:
                widest_s = max((gapless[1:] - gapless[:-1]).max(), widest_s)
            if not widest_s > self._period_s + self._least_gap_s(count):
                self._remember(gapless)
                return count, None
        lost = np.zeros(count, np.int64) if lost is None else lost.copy()
        gapless = gapless - np.cumsum(lost) * self._period_s
        settled = self._settle(gapless, lost, final)
        self._removed_s += int(lost[:settled].sum()) * self._period_s
        return settled, lost[:settled]

    def _least_gap_s(self, ahead: int) -> float:
        return self._tolerance_s if self._uneven_for >= ahead else 0.5 * self._period_s

    def _settle(self, gapless: Floats, lost: Counts, final: bool) -> int:
        leaps_s = np.diff(gapless, prepend=self._last) - self._period_s
        done, found_s = 0, 0.0
        for index in np.flatnonzero(leaps_s > 0.5 * self._period_s).tolist():
            if leaps_s[index] <= self._least_gap_s(index - done + 1):
                continue
            if self._uneven_for > index - done and self._is_short_burst(gapless[index:], leaps_s.item(index)):
                continue
            self._remember(gapless[done:index] - found_s)
            done = index
            after = gapless[index : index + round(_MOST_LOOK_AHEAD_S * self._per_second)] - found_s
            missing = self._missing(after, float(leaps_s[index]), bool(lost[index]), final)
            if missing is None:
                return index
            lost[index] += missing
            found_s += missing * self._period_s
        self._remember(gapless[done:] - found_s)
        return len(gapless)

    def _is_short_burst(self, after: Floats, leap_s: float) -> bool:
        """Whether the samples after a short leap soon make up for it. It is the usual case, and quick."""
        after = after[: round(_LEAST_GAP_S / self._period_s) + 2]
        gained_s = after.item(0) - (after - np.arange(len(after)) * self._period_s).min()
        return bool(leap_s <= _LEAST_GAP_S and leap_s - gained_s <= self._tolerance_s)

    def _missing(self, after: Floats, leap_s: float, counter_broke: bool, final: bool) -> int | None:
        """Return how many lost samples a leap stands for, or None if it is too early to say."""
        if leap_s > LONGEST_GAP_S:
            self.clock_was_set = True
            return 0
        before = np.concatenate(self._history)[-_HISTORY_S * self._per_second :]
        step_s = self._even_step(before, leap_s)
        if step_s and self._live:
            return round((leap_s + self._period_s) / step_s) - 1
        if not step_s and self._uneven_for <= 0:
            self._uneven_for = max(len(before) // 2, self._per_second // 4)
            if not self._counted:
                self._tolerance_s = _shortest_visible_gap_s(before, self._period_s)
        least_s = 0.5 * self._period_s if step_s else self._tolerance_s
        cycle = self._cycle if counter_broke and not step_s else None
        if self._counted and not step_s:
            least_s = 0.5 * cycle * self._period_s if cycle else _LEAST_GAP_DESPITE_COUNTER_S
        if leap_s <= least_s:
            return 0
        rise_s = self._lasting_rise(before, after, least_s, final)
        if rise_s is None:
            return None
        if rise_s <= least_s:
            return 0
        # Jitter shortens a leap as often as it lengthens it, so the rise measures a short gap better.
        most_s = leap_s + (least_s if least_s < _LEAST_GAP_S else 0.0)
        samples = (leap_s if step_s else min(rise_s, most_s)) / self._period_s
        return round(samples / cycle) * cycle if cycle else round(samples)

    def _even_step(self, before: Floats, leap_s: float) -> float | None:
        """Return the step between the stamps, if they come from a sample clock and not from arrival times."""
        if len(before) <= _LEAST_EVEN_STEPS:
            return None
        step_s = float(before[-1] - before[0]) / (len(before) - 1)
        # A file's stamps may be rounded, so they get some slack. Live stamps get none, because a sender that
        # sleeps between its chunks would pass for even, and its delays are not losses.
        slack_s = 2e-6 if self._live else 0.35 * self._period_s
        if abs(step_s / self._period_s - 1) > 0.02 or np.abs(np.diff(before) - step_s).max() > slack_s:
            return None
        steps = (leap_s + self._period_s) / step_s
        return step_s if not self._live or abs(steps - round(steps)) * step_s <= slack_s else None

    def _lasting_rise(self, before: Floats, after: Floats, least_s: float, final: bool) -> float | None:
        """Return by how much the lag stays raised after a leap, or None if it is too early to say."""
        lag_before = before - np.arange(-len(before), 0) * self._period_s
        # Take the highest of each second's lowest lag, so that a clock that dipped and came back shows no
        # gap.
        floor = np.minimum.reduceat(lag_before[::-1], np.arange(0, len(before), self._per_second)).max()
        rise_s = np.minimum.accumulate(after - np.arange(len(after)) * self._period_s) - floor
        stride = round((_LIVE_LOOK_AHEAD_S if self._live else _FILE_LOOK_AHEAD_S) * self._per_second)
        for end in range(stride, len(after), stride):
            catching_up = rise_s[end - stride // 2] - rise_s[end] > 0.1 * stride * self._period_s
            if not catching_up or rise_s[end] <= least_s:
                return float(rise_s[end])
        if rise_s[-1] <= least_s or len(after) >= _MOST_LOOK_AHEAD_S * self._per_second:
            return float(rise_s[-1])
        if not final:
            return None
        # The stream may have ended within a burst like the earlier ones.
        return float(rise_s[-1]) if rise_s[-1] > np.ptp(lag_before) else 0.0

    def _remember(self, gapless: Floats) -> None:
        if not len(gapless):
            return
        self._last = gapless.item(-1)
        self._uneven_for -= len(gapless)
        self._history.append(gapless)
        self._kept += len(gapless)
        while self._kept - len(self._history[0]) >= _HISTORY_S * self._per_second:
            self._kept -= len(self._history.popleft())
