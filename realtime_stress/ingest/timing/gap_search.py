"""Finds the lost samples among a file's timestamps, given the period at which the samples were taken.

A row's *lag* is its stamp less its number times the period. Bursts and late packets raise the lag for a
moment, and the rows that follow bring it down again. A loss raises it for good. So a gap lies where the
stamps leap and the lowest lag after the leap stays above the lowest lag before it. Only jitter can make the
lag fall from one burst to the next, so those falls show how large a rise has to be to count.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from realtime_stress.ingest.timing.gaps import LONGEST_GAP_S
from realtime_stress.stream import Floats

Rows = NDArray[np.int64]

_LEAP_PERIODS = 1.5
_LEAST_TOLERANCE_PERIODS = 0.6
_LOOK_AROUND_S = 5.0
# After a stall, a sender may need this many times its length to catch up.
_CATCH_UP = 3
# Times of arrival go back by less than this. A larger step back is a clock that was set.
_MOST_JITTER_S = 2.0
_LEAST_BURSTS = 4
_LEAST_WANDER_PERIODS = 6
_LONGEST_PACKET_S = 0.2


@dataclass(frozen=True)
class Gaps:
    rows: Rows
    """The row that follows each gap."""
    lost: Rows
    """How many samples each gap took."""
    is_certain: NDArray[np.bool_]
    """Whether each gap's place is certain. It is not where several smaller losses have added up."""
    tolerance_s: float
    """The size of the jitter. A smaller loss cannot be detected."""


def continuous(stamps: Floats) -> Floats:
    """Return the stamps counted from 0, with absent and outlying ones filled in and clock steps removed."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps_s = np.diff(stamps)
        there_and_back = (steps_s[:-1] * steps_s[1:] < 0) & (
            np.minimum(np.abs(steps_s[:-1]), np.abs(steps_s[1:])) > _MOST_JITTER_S
        )
        usable = np.abs(stamps) < 1e15
    usable[1:-1] &= ~there_and_back
    if usable.sum() < 2:
        return np.zeros(len(stamps))
    rows = np.flatnonzero(usable)
    steps_s = np.diff(stamps[rows])
    steps_s[(steps_s < -_MOST_JITTER_S) | (steps_s > LONGEST_GAP_S)] = max(np.median(steps_s), 0.0)
    return np.interp(np.arange(len(stamps)), rows, np.concatenate(((0.0,), np.cumsum(steps_s))))


def find_gaps(stamps: Floats, period_s: float) -> Gaps:
    """Find the gaps in stamps that `continuous` has cleaned, given the sampling period."""
    lag_s = stamps - np.arange(len(stamps)) * period_s
    leaps = _leaps(stamps, period_s)
    tolerance_s = _LEAST_TOLERANCE_PERIODS * period_s
    if len(leaps) >= _LEAST_BURSTS:
        falls_s = -np.diff(lag_s[leaps - 1])
        tolerance_s = max(tolerance_s, 2 * float(np.percentile(falls_s, 95)))

    reach = max(2, round(_LOOK_AROUND_S / period_s))
    lowest_ahead_s = _lowest_ahead(lag_s, reach)
    lowest_behind_s = _lowest_ahead(lag_s[::-1], reach)[::-1]
    rising = (lowest_ahead_s[leaps] > lowest_ahead_s[leaps - 1]) & (
        lowest_ahead_s[leaps] - lowest_behind_s[leaps - 1] > tolerance_s
    )
    burst_s = _burst_s(stamps, leaps, period_s)
    rows, lost, is_certain, last = [], [], [], 0
    for index in np.flatnonzero(rising).tolist():
        row = leaps.item(index)
        leap = (stamps.item(row) - stamps.item(row - 1)) / period_s
        after_s = lowest_ahead_s.item(row)
        if _CATCH_UP * leap > reach:
            after_s = lag_s[row : row + round(_CATCH_UP * leap)].min()
        rise_s = after_s - lag_s[max(last, row - reach) : row].min()
        # The last burst before a gap or the end has none after it to show that it was only late or short.
        if index + 1 == len(leaps):
            least_s = 1.2 * burst_s
        else:
            is_alone = lowest_ahead_s.item(leaps.item(index + 1)) - after_s > max(tolerance_s, burst_s / 2)
            least_s = 0.75 * burst_s * is_alone
        if rise_s > max(tolerance_s, least_s):
            rows.append(row)
            lost.append(max(1, round(rise_s / period_s)))
            # A burst longer than one radio packet can hold losses anywhere inside it.
            inside_s = 1.5 * burst_s if burst_s > _LONGEST_PACKET_S else 0.5 * burst_s
            # Coarse stamps can hide a burst, but the rows since the last gap still came too fast.
            stretch_s = (row - last) * period_s
            if stretch_s > _LONGEST_PACKET_S and stamps.item(row - 1) - stamps.item(last) < 0.6 * stretch_s:
                inside_s = max(inside_s, 1.5 * stretch_s)
            is_certain.append(after_s - lag_s.item(row - 1) > max(0.75 * tolerance_s, rise_s / 2, inside_s))
            last = row
    return Gaps(np.array(rows, np.int64), np.array(lost, np.int64), np.array(is_certain, bool), tolerance_s)


def measure_period(stamps: Floats, gaps: Gaps, period_s: float) -> float | None:
    """Measure the period within the stretches between gaps. `period_s` is what the gaps were found with."""
    leaps = _leaps(stamps, period_s)
    # In a burst, only the last row has a stamp that is near its true time.
    rows = leaps - 1 if _burst_s(stamps, leaps, period_s) else np.arange(len(stamps))
    stretch = np.searchsorted(gaps.rows, rows, side="right")
    # Each row is paired with one up to half a stretch later. The limit on that distance means that a step of
    # the clock spoils only a few pairs.
    ahead = np.minimum(-(-np.bincount(stretch) // 2), max(1, len(rows) // 8))[stretch]
    first = np.flatnonzero(np.arange(len(rows)) + ahead < len(rows))
    first = first[stretch[first] == stretch[first + ahead[first]]]
    if not len(first):
        return None
    starts, ends = rows[first], rows[first + ahead[first]]
    counts, spans_s = ends - starts, stamps[ends] - stamps[starts]
    errors_s = np.abs(spans_s - counts * np.median(spans_s / counts))
    regular = errors_s <= max(4 * np.median(errors_s), gaps.tolerance_s)
    measured_s = float((spans_s * counts)[regular].sum() / (counts[regular] ** 2).sum())
    return measured_s if measured_s > 1e-9 else None


def lag_wanders(stamps: Floats, gaps: Gaps, period_s: float) -> bool:
    """Whether the lag strays further between two gaps than jitter explains.

    Jitter keeps it within a band. It wanders if samples were lost at random inside the bursts, or if the
    period is wrong.
    """
    rows = _leaps(stamps, period_s) - 1
    stretches = np.split(stamps[rows] - rows * period_s, np.searchsorted(rows, gaps.rows))
    stretches = [lags_s for lags_s in stretches if len(lags_s) > _LEAST_BURSTS]
    if not stretches:
        return False
    jitter_s = np.percentile(np.abs(np.concatenate([np.diff(lags_s) for lags_s in stretches])), 98)
    widest_s = max(np.ptp(np.percentile(lags_s, (2, 70))) for lags_s in stretches)
    return bool(widest_s > max(1.5 * jitter_s, _LEAST_WANDER_PERIODS * period_s))


def _leaps(stamps: Floats, period_s: float) -> Rows:
    """Return the rows whose stamp is more than a period after the one before."""
    return np.flatnonzero(np.diff(stamps) > _LEAP_PERIODS * period_s) + 1


def _burst_s(stamps: Floats, leaps: Rows, period_s: float) -> float:
    """Return how much signal a typical burst holds, or 0 if the rows between the leaps keep their pace."""
    steps_s = np.delete(np.diff(stamps), leaps - 1)
    if len(leaps) < 2 or not len(steps_s) or steps_s.mean() > 0.9 * period_s:
        return 0.0
    return float(np.median(np.diff(leaps)) * period_s)


def _lowest_ahead(values: Floats, reach: int) -> Floats:
    """Return, for each value, the minimum of it and the next `reach` to 2 * `reach` values."""
    padded = np.concatenate((values, np.full(reach + -len(values) % reach, np.inf))).reshape(-1, reach)
    to_end_of_block = np.minimum.accumulate(padded[:, ::-1], axis=1)[:, ::-1]
    return np.minimum(to_end_of_block[:-1], to_end_of_block[1:, :1]).ravel()[: len(values)]
