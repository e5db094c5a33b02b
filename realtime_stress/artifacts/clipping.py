"""Finds clipping at limits that the source does not state.

A clipped signal takes exactly its highest or lowest value again and again, and more often than all the values
just short of it. EEG does the opposite: the further out a value lies, the rarer it is. The limits are sought
anew each time, because a change of offset moves them.
"""

import math
from typing import Any

import numpy as np

from realtime_stress.dsp.jit import inner_kernel
from realtime_stress.dsp.mask import RAILED, ArtifactMask, mark
from realtime_stress.dsp.timing import BLOCKS_A_SECOND, Timing
from realtime_stress.stream import Floats

LEAST_CLIPPED_S = 0.02
LEAST_CLIPPED_SAMPLES = 5
"""A value is a limit once the signal has spent this long on it within a second, and this many samples."""
SEARCH_EVERY = 4
"""Clipping lasts, so to save time a channel with no known limit is searched in one second of this many."""
NEAR_SHARE = 0.04
NEAR_STEPS = 4.5
"""A value is just short of the extreme within this share of the signal's range, or this many steps of the
converter if that is more."""
BEFORE, AFTER = 2, 6
"""The marks reach this many blocks to either side of a clipped sample, as they do at a stated rail."""

_SIDE = np.dtype(
    [
        # The lower side holds negated values, so that both sides look for a maximum.
        ("extreme_uv", float),
        ("near_from_uv", float),
        ("entered_from_uv", float),  # The sample before the last arrival at the extreme.
        ("limit_uv", float),  # The extreme that has proved to be a limit, or NaN.
        ("hits", np.int64),
        ("near_misses", np.int64),
        ("first_block", np.int64),
        ("last_block", np.int64),
        ("is_repeating", np.int64),
    ]
)
_CHANNEL = np.dtype(
    [
        ("near_uv", float),
        ("step_uv", float),
        ("last_uv", float),
        ("block_end_uv", float),
        ("is_idle", np.int64),
    ]
)


def new_clipping_checks(channels: int) -> tuple[Any, Any]:
    """Return a record for each channel, and one for each of its two sides, in the shape (channels, 2)."""
    records, sides = np.zeros(channels, _CHANNEL), np.zeros((channels, 2), _SIDE)
    records["step_uv"] = np.inf
    sides["extreme_uv"] = sides["near_from_uv"] = -np.inf
    sides["limit_uv"], sides["last_block"] = np.nan, -1
    return records, sides


@inner_kernel
def count_extreme(side: Any, value: float, before: float, near_uv: float, block: int) -> None:
    """Count a value that is near the side's extreme, on it, or beyond it."""
    if value < side.extreme_uv:
        side.near_misses += 1
    elif value > side.extreme_uv:
        side.near_misses = side.near_misses + side.hits if value - side.extreme_uv < near_uv else 0
        side.extreme_uv, side.near_from_uv, side.entered_from_uv = value, value - near_uv, before
        side.hits, side.is_repeating, side.first_block, side.last_block = 1, 0, block, block
    else:
        if before != value:
            # A signal generator repeats its peak too, but always by the same way.
            side.is_repeating, side.entered_from_uv = before == side.entered_from_uv, before
        side.hits += 1 - side.is_repeating
        side.last_block = block


@inner_kernel
def count_extremes(channels: Any, sides: Any, microvolts: Floats, block: int) -> None:
    """Take raw samples of one block, in the shape (samples, channels)."""
    for index in range(len(channels)):
        channel, high, low = channels[index], sides[index, 0], sides[index, 1]
        if channel.is_idle:
            continue
        before, above, below = channel.last_uv, high.near_from_uv, -low.near_from_uv
        for sample in range(len(microvolts)):
            value = microvolts[sample, index]
            if value >= above:
                count_extreme(high, value, before, channel.near_uv, block)
                above = high.near_from_uv
            if value <= below:
                count_extreme(low, -value, -before, channel.near_uv, block)
                below = -low.near_from_uv
            before = value
        channel.last_uv = before


@inner_kernel
def mark_clipping(channels: Any, sides: Any, timing: Timing, marks: ArtifactMask, block: int) -> None:
    """Mark the block that has just ended where it touched a limit. Once a second, look for new limits."""
    least_hits = max(LEAST_CLIPPED_SAMPLES, LEAST_CLIPPED_S * timing.rate_hz)
    is_due = (block + 1) % BLOCKS_A_SECOND == 0
    is_search_next = (block + 1) % (SEARCH_EVERY * BLOCKS_A_SECOND) == 0
    for index in range(len(channels)):
        channel = channels[index]
        if channel.is_idle:
            channel.is_idle = not is_search_next
            continue
        change_uv, channel.block_end_uv = abs(channel.last_uv - channel.block_end_uv), channel.last_uv
        if 0 < change_uv < channel.step_uv:
            channel.step_uv = change_uv
        range_uv = sides[index, 0].extreme_uv + sides[index, 1].extreme_uv
        for number in range(2):
            side = sides[index, number]
            if side.extreme_uv > side.limit_uv:
                side.limit_uv = math.nan
            elif side.extreme_uv == side.limit_uv and side.last_block == block:
                mark(marks, index, block - BEFORE, block + AFTER, RAILED)
            if is_due:
                # A line with hardly any range is flat, which has a mark of its own.
                if side.hits >= max(least_hits, side.near_misses + 1) and 0 < 2 * channel.near_uv < range_uv:
                    side.limit_uv = side.extreme_uv
                    first = max(side.first_block, block - BLOCKS_A_SECOND)
                    mark(marks, index, first - BEFORE, side.last_block + AFTER, RAILED)
                side.extreme_uv = side.near_from_uv = -math.inf
                side.hits = side.near_misses = 0
        if is_due:
            channel.near_uv = max(NEAR_SHARE * range_uv, NEAR_STEPS * channel.step_uv)
            has_limit = not (math.isnan(sides[index, 0].limit_uv) and math.isnan(sides[index, 1].limit_uv))
            # The first second only shows the range and the converter's step.
            channel.is_idle = not (has_limit or is_search_next or block < BLOCKS_A_SECOND)
