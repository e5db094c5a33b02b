"""Finds the faults and muscle bursts of each channel, block by block, from past samples alone.

Bursts are judged against the channel's own recent signal, so neither the headset's gain nor the wearer's
amplitude matters. Limits in microvolts apply only to values that no EEG can have.
"""

from typing import Any

import numpy as np

from realtime_stress.dsp.frontend import FAST, HUM, LEVEL, POWER, Frontend
from realtime_stress.dsp.jit import inner_kernel
from realtime_stress.dsp.mask import BROKEN, FLAT, GAP, MOTION, MUSCLE, RAILED, ArtifactMask, mark, marked
from realtime_stress.dsp.timing import Timing

FLAT_S = 0.1
"""A value that stays exactly the same for this long is not EEG."""
UNKNOWN_RAIL_UV = 10_000.0
"""A constant value beyond this is called a rail, even where the amplifier's rails are not known."""
MOST_BRIDGED = 0.05
BRIDGED_MEMORY_S = 2.0
"""A short loss is bridged with the last value, which adds a little gamma. While more than MOST_BRIDGED of the
recent samples are bridged, the signal counts as a gap."""
MOTION_UV = 800.0
MUSCLE_RATIO = 7.0
"""A burst has this many times the running median of the fast power. The brain's own varies far less."""
LEAST_MUSCLE_UV2 = 2.0
SWING_BLOCKS = 6
"""The swing is the mean of the last three blocks less that of the three before. Three blocks are about one
alpha cycle, so alpha cancels in it, while the flanks of a blink stand out."""
SWING_QUANTILE = 0.3
"""The usual swing is this quantile. It is low, so that it reflects the brain even if blinks fill half the
time."""
SWING_RATIO = 11.0
"""An artifact has this many times the usual swing. That is 4.2 standard deviations of Gaussian noise."""
USUAL_SWING_RANGE_UV = (1.0, 11.0)
"""The usual swing is bounded, so that a spell of movement cannot hide the blinks after it."""
ADAPTATION_PER_S = 0.4
"""How fast the running quantiles can change, in natural-log units."""
HUM_SETTLING_S = 3.0
HUM_ADAPTATION_PER_S = 0.05
"""The usual hum is that of the first seconds, and then adapts over minutes."""

_DETECTOR = np.dtype(
    [
        ("levels_uv", float, SWING_BLOCKS),  # The mean of each recent block, newest first.
        ("fast_uv2", float, 4),  # The power above 28 Hz in each of the last four blocks.
        ("swing_uv", float),
        ("swing_limit_uv", float),
        ("usual_swing_uv", float),
        ("usual_fast_uv2", float),
        ("hum_uv2", float),
        ("usual_hum_uv2", float),
        ("bridged_share", float),
        ("blocks_seen", np.int64),
        ("last_gap_block", np.int64),
        ("has_poor_contact", np.int64),  # Only the checks of the headset's fit set this.
    ]
)


def new_detectors(channels: int) -> Any:
    """Return one record for each channel. The usual values start high, and adapt within a second."""
    detectors = np.zeros(channels, _DETECTOR)
    detectors["usual_swing_uv"] = USUAL_SWING_RANGE_UV[1]
    detectors["usual_fast_uv2"] = 50.0
    detectors["last_gap_block"] = -2 * SWING_BLOCKS
    return detectors


@inner_kernel
def update_quantile(estimate: float, value: float, quantile: float, rate: float) -> float:
    """Take one step of a running quantile, which settles where that share of the values lies below it."""
    return estimate * (1 + rate * quantile) if value > estimate else estimate / (1 + rate * (1 - quantile))


@inner_kernel
def update_usual_values(detector: Any, block_s: float, swing_uv: float, fast_uv2: float) -> None:
    rate = max(ADAPTATION_PER_S * block_s, 4 / detector.blocks_seen)
    usual_swing = update_quantile(detector.usual_swing_uv, swing_uv, SWING_QUANTILE, rate)
    detector.usual_swing_uv = min(max(usual_swing, USUAL_SWING_RANGE_UV[0]), USUAL_SWING_RANGE_UV[1])
    detector.usual_fast_uv2 = max(update_quantile(detector.usual_fast_uv2, fast_uv2, 0.5, rate), 0.01)
    usual_hum = update_quantile(detector.usual_hum_uv2, detector.hum_uv2, 0.5, HUM_ADAPTATION_PER_S * block_s)
    settled = detector.blocks_seen * block_s > HUM_SETTLING_S
    detector.usual_hum_uv2 = max(usual_hum if settled else detector.hum_uv2, 1.0)


@inner_kernel
def mark_faults(
    inputs: Any, power_uv2: float, timing: Timing, marks: ArtifactMask, channel: int, block: int
) -> None:
    """Mark gaps, rails, flat lines and movements that are too large for a head at rest."""
    if 2 * inputs.missing > timing.block * timing.decimation_factor:
        before, after, fault = 1, 1, GAP
    elif inputs.railed:
        before, after, fault = 2, 6, RAILED
    elif inputs.same_run > FLAT_S * timing.rate_hz:
        before, after, fault = 4, 2, RAILED if abs(inputs.last_uv) > UNKNOWN_RAIL_UV else FLAT
    elif inputs.steps or power_uv2 > MOTION_UV**2:
        before, after, fault = 4, 8, MOTION
    else:
        return
    mark(marks, channel, block - before, block + after, fault)


@inner_kernel
def detect_transients(
    frontend: Frontend, timing: Timing, detectors: Any, marks: ArtifactMask, block: int, strict_gaps: int
) -> None:
    """Mark faults and muscle in the block that has just ended, and measure each channel's swing.

    With `strict_gaps`, the jump at the end of a gap and frequent short losses are marked as gaps too.
    """
    samples = timing.block * timing.decimation_factor
    sums = frontend.sums
    for channel in range(len(detectors)):
        detector, inputs = detectors[channel], frontend.conditioner.channels[channel]
        mark_faults(inputs, sums[POWER, channel] / timing.block, timing, marks, channel, block)
        if strict_gaps:
            if 3 * inputs.missing > samples:
                detector.last_gap_block = block
            bridged = inputs.missing / samples if 2 * inputs.missing <= samples else 0.0
            detector.bridged_share += (bridged - detector.bridged_share) * timing.block_s / BRIDGED_MEMORY_S
            if detector.bridged_share > MOST_BRIDGED:
                mark(marks, channel, block, block, GAP)
        inputs.missing = inputs.railed = inputs.steps = 0
        inputs.fractional |= inputs.last_uv != np.rint(inputs.last_uv)

        levels, fasts = detector.levels_uv, detector.fast_uv2
        for age in range(SWING_BLOCKS - 1, 0, -1):
            levels[age] = levels[age - 1]
        levels[0] = sums[LEVEL, channel] / samples
        fasts[block % len(fasts)] = sums[FAST, channel] / timing.block
        detector.hum_uv2 += (sums[HUM, channel] / samples - detector.hum_uv2) * 2 * timing.block_s
        sums[LEVEL, channel] = sums[HUM, channel] = sums[POWER, channel] = sums[FAST, channel] = 0.0

        detector.swing_uv = 0.0
        if marked(marks, channel, block) & BROKEN:
            continue
        detector.blocks_seen += 1
        if detector.blocks_seen < SWING_BLOCKS:
            continue
        swing = (levels[0] + levels[1] + levels[2] - levels[3] - levels[4] - levels[5]) / 3
        fast = (fasts[0] + fasts[1] + fasts[2] + fasts[3]) / 4
        detector.swing_limit_uv = SWING_RATIO * detector.usual_swing_uv
        is_burst = fast > max(MUSCLE_RATIO * detector.usual_fast_uv2, LEAST_MUSCLE_UV2)
        if block - detector.last_gap_block <= SWING_BLOCKS:
            if is_burst or abs(swing) > detector.swing_limit_uv:
                mark(marks, channel, detector.last_gap_block - 1, block, GAP)
            continue
        if is_burst:
            mark(marks, channel, block - 3, block + 1, MUSCLE)
        detector.swing_uv = swing
        update_usual_values(detector, timing.block_s, abs(swing), fast)
