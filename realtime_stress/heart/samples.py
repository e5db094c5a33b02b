"""The recent samples of one sensor, and their even spacing recovered from uneven time stamps.

Wireless sensors deliver packets, often stamped on arrival, and many declare no rate or a wrong one.
"""

import math
from typing import NamedTuple

import numpy as np

from realtime_stress.dsp.jit import brief_kernel, inner_kernel
from realtime_stress.heart.selection import select
from realtime_stress.stream import Floats

CLOCK_RESTART_S = 2.0
LONGEST_STEP_S = 1e6
"""A stamp that is CLOCK_RESTART_S earlier than the previous one, or LONGEST_STEP_S later, means that the
sender's clock has restarted."""
RESTART_GAP_S = 100.0
"""The time that passed over a restart is unknown, so it is taken to be longer than any window."""
MOST_STALLED_SAMPLES = 2000
"""While the stamps do not advance, no sample is ever dropped as old.

Only this many are kept, to bound memory.
"""
RATE_TOLERANCE = 0.01
"""The declared rate is believed if the stamps agree with it to this fraction."""

_FLOAT64 = np.dtype(np.float64)
_LAST_STAMP, _ORIGIN_STAMP, _ORIGIN_S, _NEWEST_S, _STALLED = range(5)


class EvenSamples(NamedTuple):
    values: Floats
    """Shape (samples, channels). A lost sample is NaN."""
    start_s: float
    rate_hz: float


class SampleBuffer:
    """Samples with their times on a clock that starts at 0 and never goes back."""

    def __init__(self, channels: int) -> None:
        self.newest_s = 0.0
        self._values, self._times_s = np.empty((0, channels)), np.empty(0)
        self._first = self._end = self._new = 0
        self._clock = np.array([math.nan, math.nan, 0.0, 0.0, 0.0])

    @property
    def values(self) -> Floats:
        return self._values[self._first : self._end]

    @property
    def times_s(self) -> Floats:
        return self._times_s[self._first : self._end]

    def add(self, values: Floats, stamps: Floats) -> None:
        """Append samples of the shape (samples, channels). Those without a finite stamp are left out."""
        # One compiled version serves every call as long as the arrays are writable, C-ordered float64.
        if not (values.flags.carray and values.dtype is _FLOAT64):
            values = np.array(values, _FLOAT64, order="C")
        if not (stamps.flags.carray and stamps.dtype is _FLOAT64):
            stamps = np.array(stamps, _FLOAT64)
        if self._end + len(stamps) > len(self._times_s):
            self._make_room(len(stamps))
        end, self.newest_s = _append(values, stamps, self._values, self._times_s, self._end, self._clock)
        self._new += end - self._end
        self._end = end

    def count_new(self) -> int:
        """Return the number of samples that were appended since the last call."""
        new, self._new = self._new, 0
        return new

    def index_at(self, time_s: float) -> int:
        """Return the number of samples that are earlier than this time."""
        return int(self.times_s.searchsorted(time_s))

    def drop(self, count: int) -> None:
        """Forget this many of the oldest samples."""
        self._first += count

    def _make_room(self, count: int) -> None:
        values, times_s = self.values, self.times_s
        size = 2 * len(times_s) + count + 256
        self._values, self._times_s = np.empty((size, values.shape[1])), np.empty(size)
        self._first, self._end = 0, len(times_s)
        self._values[: self._end], self._times_s[: self._end] = values, times_s


@brief_kernel
def _append(
    values: Floats, stamps: Floats, kept: Floats, times_s: Floats, end: int, clock: Floats
) -> tuple[int, float]:
    """Copy the samples to `kept` from row `end` on. Returns the new end, and the newest time."""
    for row in range(len(stamps)):
        stamp = stamps[row]
        if not abs(stamp) < math.inf:
            continue
        if not -CLOCK_RESTART_S <= stamp - clock[_LAST_STAMP] < LONGEST_STEP_S:
            if not math.isnan(clock[_LAST_STAMP]):
                clock[_ORIGIN_S] = clock[_NEWEST_S] + RESTART_GAP_S
            clock[_ORIGIN_STAMP] = stamp
        clock[_LAST_STAMP] = stamp
        time_s = stamp - clock[_ORIGIN_STAMP] + clock[_ORIGIN_S]
        if time_s > clock[_NEWEST_S]:
            clock[_NEWEST_S], clock[_STALLED] = time_s, 0.0
        else:
            clock[_STALLED] += 1
        if clock[_STALLED] <= MOST_STALLED_SAMPLES:
            times_s[end] = clock[_NEWEST_S]
            for channel in range(values.shape[1]):
                kept[end, channel] = values[row, channel]
            end += 1
    return end, clock[_NEWEST_S]


def space_evenly(values: Floats, times_s: Floats, declared_hz: float) -> EvenSamples | None:
    """Put samples on an even grid, with NaN for the lost ones. Returns None if the times allow no grid."""
    count = len(times_s)
    work = np.empty((3, count))
    start_s, period_s, lost = _fit_grid(times_s, float(declared_hz), work)
    if not (period_s > 0 and lost <= count):
        return None
    if lost:
        spread = np.full((count + int(lost), values.shape[1]), np.nan)
        spread[work[0].astype(int)] = values
        values = spread
    return EvenSamples(values, start_s, 1 / period_s)


@inner_kernel
def _rough_period(times_s: Floats, scratch: Floats) -> float:
    """Return the period from the spans of an eighth of the samples. Gaps only lengthen a span."""
    lag = len(times_s) // 8
    spans = len(times_s) - lag
    for index in range(spans):
        scratch[index] = times_s[index + lag] - times_s[index]
    select(scratch, spans, spans // 2)
    select(scratch, spans // 2, spans // 4)
    total_s = 0.0
    for index in range(spans // 4, spans // 2):
        total_s += scratch[index]
    return total_s / (spans // 2 - spans // 4) / lag


@inner_kernel
def _find_runs(times_s: Floats, period_s: float, ends: Floats, scratch: Floats) -> int:
    """Write the end of each run of samples without a loss into `ends`, and return the number of runs.

    A sample can be stamped late but never early. A temporary delay therefore comes from the radio link, while
    a delay that all later samples share means that samples were lost. With a period that is a little too
    short, the least delay rises in small steps, and by more at a gap.
    """
    count, rises = len(times_s), 0
    least_delay_s = times_s[count - 1] - 0.95 * period_s * (count - 1)
    for index in range(count - 2, -1, -1):
        ends[index] = step_s = max(least_delay_s - (times_s[index] - 0.95 * period_s * index), 0.0)
        least_delay_s -= step_s
        if step_s > 1e-9:
            scratch[rises] = step_s
            rises += 1
    gap_s = max(0.7 * period_s, 5 * select(scratch, rises, rises // 2) if rises else 0.0)
    runs = 0
    for index in range(count):
        if index == count - 1 or ends[index] > gap_s:
            ends[runs] = index + 1
            runs += 1
    return runs


@brief_kernel
def _fit_grid(times_s: Floats, declared_hz: float, work: Floats) -> tuple[float, float, float]:
    """Return the grid's start and period, and the number of lost samples. The period is NaN without a grid.

    `work` has the shape (3, samples). Its first row receives each sample's place on the grid. Each unbroken
    run gets a straight line, and all the lines have the same slope.
    """
    places, ends, middles_s = work[0], work[1], work[2]
    period_s = _rough_period(times_s, places) if len(times_s) >= 16 else math.nan
    if not period_s > 0:
        return 0.0, math.nan, 0.0
    runs = _find_runs(times_s, period_s, ends, places)
    first, moment, spread = 0, 0.0, 0.0
    for run in range(runs):
        end, total_s = int(ends[run]), 0.0
        for index in range(first, end):
            centred = index - (first + end - 1) / 2
            total_s += times_s[index]
            moment += centred * (times_s[index] - times_s[first])
            spread += centred * centred
        middles_s[run], first = total_s / (end - first), end
    period_s = moment / max(spread, 1.0)
    if abs(declared_hz * period_s - 1) < RATE_TOLERANCE:
        period_s = 1 / declared_hz

    start_s = middles_s[0] - period_s * (ends[0] - 1) / 2
    first, lost = 0, 0.0
    for run in range(runs):
        end = int(ends[run])
        lost = max(lost, np.rint((middles_s[run] - start_s) / period_s - (first + end - 1) / 2))
        for index in range(first, end):
            places[index] = index + lost
        first = end
    return start_s, period_s, lost
