"""Finds the lost samples among a file's timestamps, given the period at which the samples were taken.

A row's *lag* is its stamp less its number times the period. Bursts and late packets raise the lag for a
moment, and the rows that follow bring it down again. A loss raises it for good. So a gap lies where the
stamps leap and the lowest lag after the leap stays above the lowest lag before it. Only jitter can make the
lag fall from one burst to the next, so those falls show how large a rise has to be to count.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from realtime_stress.errors import InputError
from realtime_stress.ingest.timing.gaps import (
    LEAST_BURSTS,
    LONGEST_GAP_S,
    burst_length_s,
    find_leaps,
    jitter_tolerance_s,
)
from realtime_stress.stream import Floats

Rows = NDArray[np.int64]

WINDOW_ROWS = 2**16
"""The stamps are searched in windows of this length, and the rate comes from the first."""
MOST_UNPLACED = 0.03
"""A file is refused if a larger share of its samples was lost at unknown places. Each such loss joins two
pieces of signal that do not fit, and the step between them adds power to the gamma band."""
NOTICED_UNPLACED = 0.005
LONGEST_FILLED_GAP_S = 0.016
"""The pipeline holds the last value over a gap this short, and goes on using the signal."""
MOST_FILLED = 0.03
"""If a larger share of the samples is filled in so, the steps after those gaps raise the gamma power."""
LONG_PAUSE_S = 600.0
MOST_JITTER_S = 2.0
"""Times of arrival go back by less than this. A larger step back is a clock that was set."""

_CONTEXT_ROWS = WINDOW_ROWS // 8
_CRYSTAL_ERROR = 0.01
_LOOK_AROUND_S = 5.0
# After a stall, a sender may need this many times its length to catch up.
_CATCH_UP = 3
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
            np.minimum(np.abs(steps_s[:-1]), np.abs(steps_s[1:])) > MOST_JITTER_S
        )
        usable = np.abs(stamps) < 1e15
    usable[1:-1] &= ~there_and_back
    if usable.sum() < 2:
        return np.zeros(len(stamps))
    rows = np.flatnonzero(usable)
    steps_s = np.diff(stamps[rows])
    steps_s[(steps_s < -MOST_JITTER_S) | (steps_s > LONGEST_GAP_S)] = max(np.median(steps_s), 0.0)
    return np.interp(np.arange(len(stamps)), rows, np.concatenate(((0.0,), np.cumsum(steps_s))))


def find_gaps(stamps: Floats, period_s: float) -> Gaps:
    """Find the gaps in stamps that `continuous` has cleaned, given the sampling period."""
    lag_s = stamps - np.arange(len(stamps)) * period_s
    leaps = find_leaps(stamps, period_s)
    tolerance_s = jitter_tolerance_s(lag_s, leaps, period_s)

    reach = max(2, round(_LOOK_AROUND_S / period_s))
    lowest_ahead_s = _lowest_ahead(lag_s, reach)
    lowest_behind_s = _lowest_ahead(lag_s[::-1], reach)[::-1]
    rising = (lowest_ahead_s[leaps] > lowest_ahead_s[leaps - 1]) & (
        lowest_ahead_s[leaps] - lowest_behind_s[leaps - 1] > tolerance_s
    )
    burst_s = burst_length_s(stamps, leaps, period_s)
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


def place_gaps(
    blocks: Iterable[Floats], rate_hz: float, period_s: float, *, is_confirmed: bool, may_refuse: bool
) -> tuple[dict[int, int], list[str]]:
    """Return the number of samples lost before each row that follows a gap, and notices.

    `blocks` are all the file's stamps, and `period_s` is the sampling period on their clock. `is_confirmed`
    says whether they confirm the rate. Raises InputError if `may_refuse` and many losses cannot be placed.
    """
    gaps: dict[int, int] = {}
    rows = certain = 0
    span_s = 0.0
    for stamps, first_row, start, end in _windows(blocks):
        stamps = continuous(stamps)
        found = find_gaps(stamps, period_s)
        own = (found.rows >= start) & (found.rows < end)
        gaps.update(zip((first_row + found.rows[own]).tolist(), found.lost[own].tolist(), strict=True))
        certain += int(found.lost[own & found.is_certain].sum())
        rows += end - start
        span_s += _span_s(stamps, start, end, period_s) - found.tolerance_s * (first_row == 0)
    brief = sum(lost for lost in gaps.values() if lost / rate_hz <= LONGEST_FILLED_GAP_S)
    if may_refuse and brief > MOST_FILLED * (rows + brief):
        raise InputError(
            f"by its timestamps, {brief / (rows + brief):.0%} of the samples were lost, a few at a time. "
            "So many small gaps add gamma power throughout.\n"
            f"To read it all the same, give its rate: --rate {rate_hz:g}"
        )
    unplaced = 1 - (rows + certain) * period_s / span_s if span_s > 0 else 0.0
    notices, rows_s = [], rows * period_s
    if not is_confirmed and rows_s < (1 - MOST_UNPLACED) * span_s:
        whole_s = max(span_s, rows_s + sum(gaps.values()) * period_s)
        notices.append(
            f"The timestamps span {whole_s:.0f} s, but at {rate_hz:g} Hz the samples make "
            f"{rows_s:.0f} s. The rest is taken as lost, although they are too uneven to confirm the rate."
        )
    if abs(period_s * rate_hz - 1) < _CRYSTAL_ERROR:
        # Over a pause of hours, the error of the headset's crystal would put later events seconds out.
        long = {row: lost * period_s for row, lost in gaps.items() if lost * period_s > LONG_PAUSE_S}
        gaps |= {row: round(seconds * rate_hz) for row, seconds in long.items()}
    if unplaced <= NOTICED_UNPLACED:
        return gaps, notices
    problem = (
        f"at {rate_hz:g} Hz, {unplaced:.1%} of the samples are missing, and the timestamps do not show where"
    )
    if may_refuse and unplaced > MOST_UNPLACED:
        raise InputError(
            f"{problem}. Either packets were lost, or the rate is {rate_hz * (1 - unplaced):.0f} Hz.\n"
            f"If you are sure of the rate, give it, but expect high gamma power: --rate {rate_hz:g}"
        )
    return gaps, [*notices, f"A{problem[1:]}. That can raise the gamma power."]


def _span_s(stamps: Floats, start: int, end: int, period_s: float) -> float:
    """Return the time that these rows cover. Each end is timed by the least delayed row near it."""
    lag_s = stamps - np.arange(len(stamps)) * period_s
    second = max(1, round(1 / period_s))
    first_s, last_s = (lag_s[max(0, row - second) : row + second].min() for row in (start, end))
    return float((end - start) * period_s + last_s - first_s)


def _windows(blocks: Iterable[Floats]) -> Iterator[tuple[Floats, int, int, int]]:
    """Yield overlapping windows of stamps, each with its first row's number and the rows that it covers."""
    held, first_row, start = np.empty(0), 0, 0
    for block in chain(blocks, [None]):
        held = held if block is None else np.concatenate((held, block))
        while len(held) > WINDOW_ROWS:
            yield held[:WINDOW_ROWS], first_row, start, WINDOW_ROWS - _CONTEXT_ROWS
            done = WINDOW_ROWS - 2 * _CONTEXT_ROWS
            held, first_row, start = held[done:], first_row + done, _CONTEXT_ROWS
    if len(held):
        yield held, first_row, start, len(held)


def measure_period(stamps: Floats, gaps: Gaps, period_s: float) -> float | None:
    """Measure the period within the stretches between gaps. `period_s` is what the gaps were found with."""
    leaps = find_leaps(stamps, period_s)
    # In a burst, only the last row has a stamp that is near its true time.
    rows = leaps - 1 if burst_length_s(stamps, leaps, period_s) else np.arange(len(stamps))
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
    rows = find_leaps(stamps, period_s) - 1
    stretches = np.split(stamps[rows] - rows * period_s, np.searchsorted(rows, gaps.rows))
    stretches = [lags_s for lags_s in stretches if len(lags_s) > LEAST_BURSTS]
    if not stretches:
        return False
    jitter_s = np.percentile(np.abs(np.concatenate([np.diff(lags_s) for lags_s in stretches])), 98)
    widest_s = max(np.ptp(np.percentile(lags_s, (2, 70))) for lags_s in stretches)
    return bool(widest_s > max(1.5 * jitter_s, _LEAST_WANDER_PERIODS * period_s))


def _lowest_ahead(values: Floats, reach: int) -> Floats:
    """Return, for each value, the minimum of it and the next `reach` to 2 * `reach` values."""
    padded = np.concatenate((values, np.full(reach + -len(values) % reach, np.inf))).reshape(-1, reach)
    to_end_of_block = np.minimum.accumulate(padded[:, ::-1], axis=1)[:, ::-1]
    return np.minimum(to_end_of_block[:-1], to_end_of_block[1:, :1]).ravel()[: len(values)]
