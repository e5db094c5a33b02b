"""Notices when a loaded baseline no longer fits the EEG."""

import math
from collections import deque

import numpy as np

from realtime_stress.index.baseline import Baseline
from realtime_stress.reading import BANDS_HZ, Layout, Reading

EVERY_S = 2.0
WINDOWS = 10
MISFIT = 1.0
"""The root mean square, over the bands, of the change in ln(power) from which a baseline does not fit.

Within one sitting of the public sets, about one stage in twenty is this far from its baseline.
"""
FITS_AGAIN = 0.7


class MisfitCheck:
    """Compares the median band powers of each forehead channel over 20 s with those of the baseline.

    Windows that the quality checks reject count too, because a baseline that is far off makes them do so.
    """

    def __init__(self, baseline: Baseline, layout: Layout) -> None:
        names = [
            name for name in baseline.channels if name in baseline.powers_uv2 and name in layout.channels
        ]
        self._places = np.array(
            [[layout.index[f"{band}_{name}"] for band in BANDS_HZ] for name in names], int
        )
        self._resting = np.array([[baseline.powers_uv2[name][band] for band in BANDS_HZ] for name in names])
        self._recent: list[deque[np.ndarray]] = [deque(maxlen=WINDOWS) for _ in names]
        self.due_s = -math.inf
        """The time of the next reading that `add` wants."""
        self.is_misfit = False

    def add(self, reading: Reading) -> None:
        self.due_s = reading.time + EVERY_S - 1e-6
        changes = np.log((reading.values[self._places] + 1e-6) / (self._resting + 1e-6))
        distances = []
        for recent, change in zip(self._recent, changes, strict=True):
            if np.isfinite(change).all():
                recent.append(change)
            if len(recent) == WINDOWS:
                distances.append(math.sqrt(np.mean(np.median(recent, axis=0) ** 2)))
        self.is_misfit = max(distances, default=0.0) >= (FITS_AGAIN if self.is_misfit else MISFIT)
