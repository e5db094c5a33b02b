"""Means and correlations of consecutive readings, which are not independent of one another.

Neighbouring windows share most of their samples, and the brain's state drifts. An interval that took each
reading for a new observation would be several times too narrow.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from realtime_stress.stream import Floats

CONFIDENCE = 0.95
MAX_COSINES = 20


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error, which is NaN where the readings are too few to give one."""

    value: float = math.nan
    error: float = math.nan
    freedom: float = math.inf
    """The degrees of freedom of its t interval."""
    count: int = 0
    """The number of readings, if it is their mean."""

    @property
    def interval(self) -> tuple[float, float]:
        reach = self.error * float(special.stdtrit(min(self.freedom, 1e9), (1 + CONFIDENCE) / 2))
        return self.value - reach, self.value + reach

    @property
    def differs_from_zero(self) -> bool:
        low, high = self.interval
        return low > 0 or high < 0

    def minus(self, other: "Estimate") -> "Estimate":
        """The difference from an independent estimate, with Welch's degrees of freedom."""
        error = math.hypot(self.error, other.error)
        spread = self.error**4 / self.freedom + other.error**4 / other.freedom
        return Estimate(self.value - other.value, error, error**4 / spread if spread > 0 else math.inf)

    def is_unlike(self, other: "Estimate") -> bool:
        """Test whether two means can come from one unchanged signal, by Student's t-test.

        Such a signal varies alike in both, so their variances are pooled. A short task then gains from the
        longer rest, where Welch's interval would be too wide to show any change.
        """
        freedom = self.freedom + other.freedom
        variance = sum(each.freedom * each.count * each.error**2 for each in (self, other)) / freedom
        error = math.sqrt(variance * (1 / max(self.count, 1) + 1 / max(other.count, 1)))
        return Estimate(self.value - other.value, error, freedom).differs_from_zero


def serial_mean(values: Floats, overlap: float) -> Estimate:
    """Estimate the mean of consecutive readings, of which `overlap` in a row share some of their signal.

    Only slow swings make a mean uncertain. Its variance is therefore estimated from the slowest cosines of
    the series, one for every two independent readings. Their number gives the degrees of freedom.
    """
    values = values[np.isfinite(values)]
    if not len(values):
        return Estimate()
    mean = float(values.mean())
    independent = len(values) / max(_correlation_time(_autocorrelation(values)), overlap)
    if independent < 2:
        return Estimate(mean)
    cosines = min(int(independent / 2), MAX_COSINES)
    slowest = fft.dct(values - mean, norm="ortho")[1 : cosines + 1]
    return Estimate(mean, math.sqrt(np.mean(slowest**2) / len(values)), cosines, len(values))


@dataclass(frozen=True)
class Correlation:
    r: float = math.nan
    low: float = math.nan
    high: float = math.nan
    independent: float = 0.0
    """How many independent pairs of values the series are worth."""


def serial_correlation(first: Floats, second: Floats, overlap: float = 1) -> Correlation:
    """Pearson's r, with Fisher's interval for the number of independent pairs by Bartlett's formula."""
    both = np.isfinite(first) & np.isfinite(second)
    first, second = first[both], second[both]
    if len(first) < 3 or _is_constant(first) or _is_constant(second):
        return Correlation()
    r = float(np.corrcoef(first, second)[0, 1])
    shared = _correlation_time(_autocorrelation(first) * _autocorrelation(second))
    independent = len(first) / max(shared, overlap)
    if independent <= 4 or abs(r) >= 1:
        return Correlation(r, independent=independent)
    low, high = Estimate(math.atanh(r), 1 / math.sqrt(independent - 3)).interval
    return Correlation(r, math.tanh(low), math.tanh(high), independent)


def moving_mean(values: Floats, count: int, least_share: float) -> Floats:
    """The mean of the `count` values around each one; NaN where less than `least_share` of them are there."""
    known = np.isfinite(values)
    sums = np.concatenate([[0], np.cumsum(np.where(known, values, 0), dtype=float)])
    counts = np.concatenate([[0], np.cumsum(known)])
    first = np.arange(len(values)) - count // 2
    first, end = np.maximum(first, 0), np.minimum(first + count, len(values))
    found = counts[end] - counts[first]
    return np.where(
        found >= least_share * (end - first), (sums[end] - sums[first]) / np.maximum(found, 1), np.nan
    )


def _is_constant(values: Floats) -> bool:
    return bool(np.ptp(values) <= 1e-9 * np.abs(values).max())


def _autocorrelation(values: Floats) -> Floats:
    if _is_constant(values):
        return np.ones(len(values))
    size = fft.next_fast_len(2 * len(values))
    covariance = fft.irfft(np.abs(fft.rfft(values - values.mean(), size)) ** 2, size)[: len(values)]
    return covariance / covariance[0]


def _correlation_time(autocorrelation: Floats) -> float:
    """Return how many readings are worth one independent one: the autocorrelation, summed until it fades."""
    faded = np.flatnonzero(autocorrelation < 0.01)
    return float(2 * autocorrelation[: faded[0] if len(faded) else None].sum() - 1)
