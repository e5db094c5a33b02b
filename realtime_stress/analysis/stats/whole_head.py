"""Whether a map of electrode pairs has changed as a whole."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from realtime_stress.analysis.stats.paired import ALPHA, Comparison, signed_ranks
from realtime_stress.stream import Floats

PAIR_ALPHA = 0.1
SHUFFLES = 1999


@dataclass(frozen=True)
class WholeHead:
    pairs: int
    rises: int
    falls: int
    critical: int
    p_shuffled: float

    @property
    def meets_binomial_rule(self) -> bool:
        """More pairs than the critical count have changed in one direction (Alonso et al. 2015)."""
        return max(self.rises, self.falls) > self.critical


def critical_count(pairs: int) -> int:
    """The least count that chance exceeds with a probability of at most ALPHA, were the pairs independent."""
    return int(stats.binom.ppf(1 - ALPHA, pairs, PAIR_ALPHA))


def judge(comparisons: Sequence[Comparison], changes: Floats) -> WholeHead:
    """`changes` has a row for each person and a column for each pair, whose test is in `comparisons`."""
    pairs = sum(np.isfinite(comparison.p) for comparison in comparisons)
    moved = [comparison.effect_size for comparison in comparisons if comparison.p < PAIR_ALPHA]
    rises = sum(effect > 0 for effect in moved)
    return WholeHead(int(pairs), rises, len(moved) - rises, critical_count(pairs), shuffled_p(changes))


def shuffled_p(changes: Floats) -> float:
    """How often as many pairs change in one direction when people's two stages are swapped at random.

    Pairs share electrodes and move together, so the binomial rule passes more maps than it promises. Swapping
    a person's whole head at once keeps that dependence.
    """
    ranks = signed_ranks(changes)
    limits = stats.norm.isf(PAIR_ALPHA / 2) * np.sqrt((ranks**2).sum(axis=0))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (SHUFFLES + 1, len(ranks)))
    signs[0] = 1
    counts = np.array(
        [max((sums > limits).sum(), (sums < -limits).sum()) for sums in (s @ ranks for s in signs)]
    )
    return float(np.mean(counts >= counts[0]))
