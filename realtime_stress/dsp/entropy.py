"""Approximate entropy: how seldom stretches that are alike for m samples stay alike for one more."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from realtime_stress.dsp.jit import kernel
from realtime_stress.stream import Floats

DIMENSION = 3


def approximate_entropy(signal: Floats, radius: float) -> float:
    """With m = 3. Stretches are alike if no two samples differ by more than `radius`; each matches itself."""
    return _entropy(_sorted_stretches(signal), radius)


def maximal_approximate_entropy(signal: Floats) -> float:
    """At the radius that makes it largest, sought to a hundredth of the standard deviation."""
    stretches, hundredth = _sorted_stretches(signal), signal.std() / 100

    @cache
    def at(radius: int) -> float:
        return _entropy(stretches, radius * hundredth)

    # Entropy rises to one broad peak and falls again. The large radii beyond it are the costly ones.
    best = 10
    while best < 150 and at(best + 10) > at(best):
        best += 10
    for step in (3, 1):
        best = max(range(max(1, best - 3 * step), best + 3 * step + 1, step), key=at)
    return at(best)


def _sorted_stretches(signal: Floats) -> Floats:
    """Shape (m + 1, stretches), in the order of their first samples. The last ends in NaN, matching none."""
    stretches = sliding_window_view(np.append(signal, np.nan), DIMENSION + 1)
    return np.ascontiguousarray(stretches[np.argsort(stretches[:, 0])].T)


def _entropy(stretches: Floats, radius: float) -> float:
    count = stretches.shape[1]
    short, long = np.ones(count, np.int64), np.isfinite(stretches[DIMENSION]).astype(np.int64)
    _count_alike(stretches, float(radius), short, long)
    return float(np.log(short / count).mean() - np.log(long[long > 0] / (count - 1)).mean())


@kernel
def _count_alike(stretches: Floats, radius: float, short: NDArray[np.int64], long: NDArray[np.int64]) -> None:
    """Only neighbours in the sorted order can match, and they lie side by side for the vector units."""
    first, second, third, fourth = stretches[0], stretches[1], stretches[2], stretches[3]
    end = 0
    for one in range(len(first)):
        while end < len(first) and first[end] - first[one] <= radius:
            end += 1
        b, c, d = second[one], third[one], fourth[one]
        shorts = longs = 0
        # Unsigned indices spare the check for negative ones, which would stop the vectorising.
        for other in range(np.uint64(one + 1), np.uint64(end)):
            alike = (abs(second[other] - b) <= radius) & (abs(third[other] - c) <= radius)
            still = alike & (abs(fourth[other] - d) <= radius)
            short[other] += alike
            long[other] += still
            shorts += alike
            longs += still
        short[one] += shorts
        long[one] += longs
