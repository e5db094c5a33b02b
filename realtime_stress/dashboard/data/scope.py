"""The last few seconds of every channel, thinned to about what a screen can show."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from realtime_stress.stream import Artifact, Floats, Trace

SPAN_S = 6.0
MOST_BINS = 600


class Scope:
    """Keeps the lowest and highest sample of each bin, so that no spike is thinned away."""

    def __init__(self, rate_hz: float, channels: int) -> None:
        self._per_bin = math.ceil(SPAN_S * rate_hz / MOST_BINS)
        self.bins = round(SPAN_S * rate_hz / self._per_bin)
        self.samples = 0
        """The number of the sample after the newest."""
        self._extremes = np.full((self.bins, 2, channels), np.nan)
        self._artifacts = np.zeros((self.bins, channels), np.uint16)

    def add(self, trace: Trace) -> None:
        end = trace.start + len(trace.microvolts)
        start = max(trace.start, (self._bins_until(max(end, self.samples)) - self.bins) * self._per_bin)
        if start >= end:
            return
        first, seen = start // self._per_bin, self._bins_until(self.samples)
        skipped = np.arange(max(seen, first - self.bins), first) % self.bins
        self._extremes[skipped] = np.nan
        self._artifacts[skipped] = Artifact.GAP

        numbers = np.arange(first, self._bins_until(end))
        edges = np.maximum(numbers * self._per_bin, start) - trace.start
        low = np.fmin.reduceat(trace.microvolts, edges)
        high = np.fmax.reduceat(trace.microvolts, edges)
        artifacts = np.bitwise_or.reduceat(trace.artifacts, edges)
        places = numbers % self.bins
        if start % self._per_bin and first < seen:  # The bin began in an earlier trace.
            low[0] = np.fmin(low[0], self._extremes[places[0], 0])
            high[0] = np.fmax(high[0], self._extremes[places[0], 1])
            artifacts[0] |= self._artifacts[places[0]]
        self._extremes[places, 0], self._extremes[places, 1] = low, high
        self._artifacts[places] = artifacts
        self.samples = max(self.samples, end)

    def newest(self, channels: Sequence[int]) -> tuple[Floats, NDArray[np.uint16]]:
        """Oldest first: microvolts as (channels, 2 * bins), and artifact bits as (channels, bins)."""
        order = (np.arange(self.bins) + self._bins_until(self.samples)) % self.bins
        extremes = self._extremes[:, :, channels][order]
        return extremes.reshape(2 * self.bins, -1).T, self._artifacts[:, channels][order].T

    def _bins_until(self, sample: int) -> int:
        return -(-sample // self._per_bin)
