"""Tells blinks, eye movements and jumps of one electrode apart, and counts the blinks.

A blink swings both forehead channels the same way, of either polarity, and swings back within half a second.
A glance up or down does not swing back, a glance sideways swings them apart, and a jump swings only one.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from realtime_stress.dsp.jit import inner_kernel
from realtime_stress.dsp.mask import BLINK, BROKEN, EYE, MOTION, ArtifactMask, mark, marked, relabel
from realtime_stress.dsp.timing import Timing
from realtime_stress.stream import Floats

BLINK_RATE_S = 30.0
"""`blink_rate` looks back this far."""
LEAST_SIGNAL_S = 0.5
"""With less signal than this, there is no blink rate."""
SHARED_RATIO = 0.3
"""A swing belongs to both channels if the smaller is at least this share of the larger."""
OPENING_RATIO = 0.3
"""In a blink, the lids open at no less than this share of the speed at which they closed."""
LEARNING_RATE = 0.15
"""The weight of each new blink in the running estimate of the size and polarity of the wearer's blinks."""
SMALLEST_BLINK = 0.3
"""A blink below this share of the usual size is masked, but not counted."""

# These four are in blocks of about 31 ms. The last two extend the marks around a swing.
LONGEST_CLOSING = 14
LONGEST_BLINK = 28
BEFORE = 6
AFTER = 1

SIGNAL_S, BLINKS, BLINK_ENERGY = range(3)
"""The columns of `EyeDetector.totals`: the seconds in which a blink could have been seen, the number of
blinks, and the time integral of the squared swing during eye artifacts.
"""

_IDLE, _CLOSING, _OPENING = range(3)
_LIDS = np.dtype(
    [("phase", np.int64), ("onset", np.int64), ("sign", float), ("peak_uv", float), ("usual_uv", float)]
)


class EyeDetector(NamedTuple):
    forehead: NDArray[np.int64]
    lids: Any
    """A record of the swing that is under way, and of the wearer's usual blink."""
    totals: Floats
    """A ring over blocks of the running totals SIGNAL_S, BLINKS and BLINK_ENERGY."""


def new_eye_detector(timing: Timing, forehead: tuple[int, ...]) -> EyeDetector:
    # The ring's length is a power of two, so that a bit mask finds a block's place in it.
    blocks = 1 << int(BLINK_RATE_S / timing.block_s + 2).bit_length()
    return EyeDetector(np.array(forehead, np.int64), np.zeros((), _LIDS), np.zeros((blocks, 3)))


@inner_kernel
def track_blink(lids: Any, marks: ArtifactMask, block: int, swing: float, limit: float) -> bool:
    """Follow a swing of both channels to its end. Returns True at the moment that it proves to be a blink."""
    along = swing * lids.sign
    if lids.phase == _CLOSING:
        lids.peak_uv = max(lids.peak_uv, along)
        if along < -OPENING_RATIO * lids.peak_uv:
            lids.phase = _OPENING
            blinked = lids.sign * lids.usual_uv >= 0 or lids.peak_uv > abs(lids.usual_uv)
            lids.usual_uv += (lids.sign * lids.peak_uv - lids.usual_uv) * LEARNING_RATE
            return blinked and lids.peak_uv > SMALLEST_BLINK * abs(lids.usual_uv)
        if block - lids.onset > LONGEST_CLOSING:
            relabel(marks, lids.onset - BEFORE, block + AFTER, BLINK, EYE)
            lids.phase = _IDLE
    elif along > -limit / 4 or block - lids.onset > LONGEST_BLINK:
        lids.phase = _IDLE
    return False


@inner_kernel
def is_blind(detectors: Any, marks: ArtifactMask, channel: int, block: int) -> bool:
    """Tell whether a channel has no signal in which the eyes could be seen."""
    return marked(marks, channel, block) & BROKEN != 0 or detectors[channel].has_poor_contact != 0


@inner_kernel
def detect_eye_artifacts(
    eyes: EyeDetector, timing: Timing, detectors: Any, marks: ArtifactMask, block: int
) -> None:
    """Mark the slow artifacts of the block that has just ended. Those of the eyes reach every channel."""
    left, right = eyes.forehead[0], eyes.forehead[-1]
    if is_blind(detectors, marks, left, block):
        left = right
    elif is_blind(detectors, marks, right, block):
        right = left
    one, other = detectors[left].swing_uv, detectors[right].swing_uv
    left_limit, right_limit = detectors[left].swing_limit_uv, detectors[right].swing_limit_uv
    moving = (abs(one) > left_limit or abs(other) > right_limit) and not detectors[left].has_poor_contact
    shared = moving and min(abs(one), abs(other)) > SHARED_RATIO * max(abs(one), abs(other))
    swing = (one + other) / 2

    lids = eyes.lids
    blinked, artifact, first = False, 0, block
    if lids.phase != _IDLE:
        blinked = track_blink(lids, marks, block, swing, min(left_limit, right_limit))
        artifact = 0 if lids.phase == _IDLE else BLINK
    if lids.phase == _IDLE and shared:
        backwards = one * lids.usual_uv < -abs(one) * left_limit
        artifact, first = (BLINK if one * other > 0 and not backwards else EYE), block - BEFORE
        if artifact == BLINK:
            lids.phase, lids.onset = _CLOSING, block
            lids.sign, lids.peak_uv = (1.0 if one > 0 else -1.0), abs(swing)

    for channel in range(len(detectors)):
        if artifact:
            mark(marks, channel, first, block + AFTER, artifact)
        elif abs(detectors[channel].swing_uv) > detectors[channel].swing_limit_uv:
            mark(marks, channel, block - BEFORE, block + AFTER, MOTION)

    totals = eyes.totals
    now, before = (block + 1) & (len(totals) - 1), block & (len(totals) - 1)
    has_signal = not is_blind(detectors, marks, left, block)
    totals[now, SIGNAL_S] = totals[before, SIGNAL_S] + has_signal * timing.block_s
    totals[now, BLINKS] = totals[before, BLINKS] + blinked
    totals[now, BLINK_ENERGY] = (
        totals[before, BLINK_ENERGY] + (artifact != 0) * swing * swing * timing.block_s
    )


@inner_kernel
def recent_blinks(eyes: EyeDetector, timing: Timing, blocks: int, span_s: float) -> tuple[float, float]:
    """Return the blinks per minute and their power, over the `span_s` before block number `blocks`.

    Time without a signal does not count. Both are NaN if too little is left.
    """
    totals = eyes.totals
    now = blocks & (len(totals) - 1)
    then = max(blocks - int(span_s / timing.block_s), 0) & (len(totals) - 1)
    signal_s = totals[now, SIGNAL_S] - totals[then, SIGNAL_S]
    if signal_s < LEAST_SIGNAL_S:
        return np.nan, np.nan
    blinks = totals[now, BLINKS] - totals[then, BLINKS]
    return 60 * blinks / signal_s, (totals[now, BLINK_ENERGY] - totals[then, BLINK_ENERGY]) / signal_s
