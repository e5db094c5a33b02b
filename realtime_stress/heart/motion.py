"""Movement and changes of posture, from an accelerometer."""

import math

import numpy as np

from realtime_stress.dsp.jit import brief_kernel, inner_kernel
from realtime_stress.heart.samples import SampleBuffer
from realtime_stress.stream import Floats

WINDOW_S = 0.75
SMOOTHING_S = 0.06
"""A body moves more slowly than this, so averaging over it removes only the sensor's noise."""
MOVING_G = 0.05
"""The standard deviation of acceleration from which a sensor moves: a turn of about 15 degrees a second."""
EFFORT_G = 0.12
"""From this standard deviation on, the movement is an effort that raises the pulse, such as walking."""
POSTURE_CHANGE_DEGREES = 30.0
RECOVERY_S = 60.0
"""The time constant with which an effort or a change of posture stops explaining the pulse."""
LEAST_EFFORT_S, MOST_EFFORT_S = 0.8, 2.5
"""Effort counts as a confound once it adds up to LEAST_EFFORT_S. The sum is capped at MOST_EFFORT_S."""
LONGEST_SILENCE_S = 2.0

_GROUP, _GRAVITY, _USUAL_GRAVITY = range(3)


class MotionTracker:
    """Follows one accelerometer."""

    def __init__(self, axes: int) -> None:
        self.moving = False
        """Whether the sensor moved in the last WINDOW_S, or since the update before."""
        self.confound = math.nan
        """From 0 to 1. From 0.5, recent effort or a change of posture could explain a raised pulse."""
        self.samples = SampleBuffer(axes)
        self._vectors = np.zeros((3, axes))
        self._effort_s = self._judged_until_s = 0.0
        self._measured_at_s = -math.inf

    def update(self, time_s: float) -> None:
        """Take in the samples that were added up to this signal time."""
        samples, elapsed_s = self.samples, time_s - self._measured_at_s
        spread_g = math.nan
        if samples.count_new():
            from_s, self._judged_until_s = (
                min(samples.newest_s - WINDOW_S, self._judged_until_s),
                samples.newest_s,
            )
            kept = math.exp(-elapsed_s / RECOVERY_S)
            old, spread_g, tilt = _measure(samples.values, samples.times_s, from_s, kept, self._vectors)
            samples.drop(old)
        if math.isnan(spread_g):
            if elapsed_s > LONGEST_SILENCE_S:
                self.moving, self.confound = False, math.nan
            return
        self._measured_at_s, self.moving = time_s, spread_g > MOVING_G
        added_s = min(elapsed_s, 1.0) if spread_g > EFFORT_G else 0.0
        self._effort_s = min(kept * self._effort_s + added_s, MOST_EFFORT_S)
        self.confound = 1 - 0.5 ** max(self._effort_s / LEAST_EFFORT_S, tilt / POSTURE_CHANGE_DEGREES)


@inner_kernel
def _is_measurement(acceleration: Floats) -> bool:
    """Some boards fill the rows between two measurements with zeros."""
    total = 0.0
    for axis in range(len(acceleration)):
        total += abs(acceleration[axis])
    return 0 < total < 1e30


@brief_kernel
def _measure(
    values: Floats, times_s: Floats, from_s: float, kept: float, vectors: Floats
) -> tuple[int, float, float]:
    """Judge the acceleration (samples, axes) from a time on, and update the usual direction of gravity.

    Returns the number of earlier samples, the standard deviation in g, and the tilt from the usual posture in
    degrees. The last two are NaN if there are too few samples. The usual gravity keeps the share `kept`.
    """
    first = count = 0
    for row in range(len(values)):
        if times_s[row] < from_s:
            first += 1
        elif _is_measurement(values[row]):
            count += 1
    if count < 4:
        return first, math.nan, math.nan
    size = max(1, int(np.rint(count * SMOOTHING_S / max(times_s[-1] - times_s[first], WINDOW_S))))
    group, gravity, usual = vectors[_GROUP], vectors[_GRAVITY], vectors[_USUAL_GRAVITY]
    for axis in range(len(group)):
        group[axis] = gravity[axis] = 0.0
    groups, taken, mean_square = count // size, -(count % size), 0.0
    for row in range(first, len(values)):
        if _is_measurement(values[row]):
            taken += 1
            for axis in range(len(group) if taken > 0 else 0):
                group[axis] += values[row, axis] / size
                if taken % size == 0:
                    gravity[axis] += group[axis] / groups
                    mean_square += group[axis] * group[axis] / groups
                    group[axis] = 0.0

    gravity_square = usual_square = product = 0.0
    for axis in range(len(group)):
        usual[axis] = gravity[axis] + kept * (usual[axis] - gravity[axis])
        gravity_square += gravity[axis] * gravity[axis]
        usual_square += usual[axis] * usual[axis]
        product += gravity[axis] * usual[axis]
    # Gravity is the yardstick, so a sensor that reports in m/s² or in counts is read correctly too.
    spread_g = math.sqrt(max(mean_square - gravity_square, 0.0) / max(gravity_square, 1.0))
    cosine = min(max(product / (math.sqrt(gravity_square * usual_square) + 1e-300), -1.0), 1.0)
    return first, spread_g, math.degrees(math.acos(cosine)) if gravity_square > 0.25 else 0.0
