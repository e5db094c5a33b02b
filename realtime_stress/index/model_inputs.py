"""What a personal model reads: chosen columns of reliable readings, on a common scale, smoothed."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from realtime_stress.reading import QUALITY, STRESS, Layout
from realtime_stress.stream import Floats

MOST_DEVIATIONS = 4.0
"""An input counts as no further from its centre, so that one loose electrode cannot decide the stage."""
LEAST_KNOWN = 0.5
"""The share of the inputs that a window must have. The others count as being at their centre."""


def is_reliable(row: Floats, layout: Layout) -> bool:
    """Of a reading's numeric columns: it has a stress value, or a usable window while calibrating."""
    return row[QUALITY] > 0 if row[layout.index["calibration"]] < 1 else not math.isnan(row[STRESS])


@dataclass(frozen=True, eq=False)
class Inputs:
    columns: tuple[str, ...]
    logarithmic: NDArray[np.bool_]
    centres: Floats
    deviations: Floats

    def standardise(self, values: Floats) -> Floats:
        """Of one row or many. A row with too few values becomes NaN throughout."""
        standard = (logarithms(values, self.logarithmic) - self.centres) / self.deviations
        known = ~np.isnan(standard)
        standard = np.where(known, standard.clip(-MOST_DEVIATIONS, MOST_DEVIATIONS), 0.0)
        return np.where(known.mean(axis=-1, keepdims=True) >= LEAST_KNOWN, standard, np.nan)


def logarithms(values: Floats, chosen: NDArray[np.bool_]) -> Floats:
    return np.where(chosen, np.log(np.maximum(values, 1e-300)), values)


class RunningMean:
    """Of the newest row and those of the `smoothing_s` before it, leaving out any that are NaN."""

    def __init__(self, smoothing_s: float, step_s: float, width: int) -> None:
        self._rows = np.full((1 + int(smoothing_s / step_s + 1e-6), width), np.nan)
        self._count = 0

    def push(self, row: Floats) -> Floats:
        self._rows[self._count % len(self._rows)] = row
        self._count += 1
        known = self._rows[~np.isnan(self._rows[:, 0])]
        return known.mean(axis=0) if len(known) else row
