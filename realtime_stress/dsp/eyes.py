"""Tells blinks, eye movements and jumps of one electrode apart, and counts the blinks.

A blink swings both forehead channels the same way, of either polarity, and swings back within half a second.
A glance up or down does not swing back, a glance sideways swings them apart, and a jump swings only one.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from realtime_stress.dsp.block_marks import BLINK, BROKEN, EYE, MOTION, Marks, mark, marked, rename
from realtime_stress.dsp.jit import inner_kernel
from realtime_stress.dsp.timing import Timing

BLINK_RATE_S = 30.0
"""`blink_rate` looks back this far."""
LEAST_SEEN_S = 1.0
SHARED = 0.3
"""A swing is of both channels when the smaller is at least this share of the larger."""
RETURN = 0.3
"""A blink opens at least this share as fast as it closed."""

# In blocks of about 31 ms.
LONGEST_CLOSING = 14
LONGEST_BLINK = 28
BEFORE = 6
AFTER = 1

_IDLE, _CLOSING, _OPENING = range(3)
_STATE = np.dtype([("phase", int), ("onset", int), ("sign", float), ("peak_uv", float)])


class Eyes(NamedTuple):
    forehead: NDArray[np.int64]
    state: Any
    blinks: NDArray[np.int64]
    """A ring over blocks: how many blinks there had been by then."""
    seen: NDArray[np.int64]
    """The same for the blocks in which a blink could have been seen."""


def new_eyes(timing: Timing, forehead: tuple[int, ...]) -> Eyes:
    blocks = int(BLINK_RATE_S / timing.block_s) + 2
    return Eyes(np.array(forehead, np.int64), np.zeros(1, _STATE), *np.zeros((2, blocks), np.int64))


@inner_kernel
def follow_blink(state: Any, marks: Marks, block: int, swing: float, limit: float) -> bool:
    """Follow a swing of both channels to its end. True in the block in which it proves to be a blink."""
    along = swing * state.sign
    if state.phase == _CLOSING:
        state.peak_uv = max(state.peak_uv, along)
        if along < -RETURN * state.peak_uv:
            state.phase = _OPENING
            return True
        if block - state.onset > LONGEST_CLOSING:
            rename(marks, state.onset - BEFORE, block + AFTER, BLINK, EYE)
            state.phase = _IDLE
    elif along > -limit / 4 or block - state.onset > LONGEST_BLINK:
        state.phase = _IDLE
    return False


@inner_kernel
def watch_eyes(eyes: Eyes, watchers: Any, marks: Marks, block: int) -> None:
    """Mark the slow artifacts of the block that has just ended. The eyes reach every channel."""
    left, right = eyes.forehead[0], eyes.forehead[-1]
    if marked(marks, left, block) & BROKEN:
        left = right
    elif marked(marks, right, block) & BROKEN:
        right = left
    one, other = watchers[left].swing_uv, watchers[right].swing_uv
    left_limit, right_limit = watchers[left].swing_limit_uv, watchers[right].swing_limit_uv
    moving = abs(one) > left_limit or abs(other) > right_limit
    shared = moving and min(abs(one), abs(other)) > SHARED * max(abs(one), abs(other))

    state = eyes.state[0]
    blinked, artifact, first = False, 0, block
    if state.phase != _IDLE:
        blinked = follow_blink(state, marks, block, (one + other) / 2, min(left_limit, right_limit))
        artifact = 0 if state.phase == _IDLE else BLINK
    if state.phase == _IDLE and shared:
        artifact, first = (BLINK if one * other > 0 else EYE), block - BEFORE
        if artifact == BLINK:
            state.phase, state.onset = _CLOSING, block
            state.sign, state.peak_uv = (1.0 if one > 0 else -1.0), abs(one + other) / 2

    for channel in range(len(watchers)):
        if artifact:
            mark(marks, channel, first, block + AFTER, artifact)
        elif abs(watchers[channel].swing_uv) > watchers[channel].swing_limit_uv:
            mark(marks, channel, block - BEFORE, block + AFTER, MOTION)

    now, before = (block + 1) % len(eyes.blinks), block % len(eyes.blinks)
    eyes.blinks[now] = eyes.blinks[before] + blinked
    eyes.seen[now] = eyes.seen[before] + (marked(marks, left, block) & BROKEN == 0)


@inner_kernel
def blink_rate(eyes: Eyes, timing: Timing, blocks: int, over_s: float) -> float:
    """Blinks a minute in the last `over_s` of the first `blocks`, not counting time without a signal."""
    now = blocks % len(eyes.blinks)
    then = max(blocks - int(over_s / timing.block_s), 0) % len(eyes.blinks)
    seen_s = (eyes.seen[now] - eyes.seen[then]) * timing.block_s
    return 60 * (eyes.blinks[now] - eyes.blinks[then]) / seen_s if seen_s >= LEAST_SEEN_S / 2 else np.nan
