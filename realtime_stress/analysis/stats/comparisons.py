"""Compares two conditions with the person as the unit: each person gives one value for each condition.

A study has thousands of measures, so the tests run on whole tables of people by measures.
"""

import math
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from realtime_stress.stream import Floats

ALPHA = 0.05
MIN_PEOPLE = 2
PAIR_ALPHA = 0.1
"""The level at which Alonso et al. 2015 test each pair of electrodes."""
SHUFFLES = 1999


@dataclass(frozen=True)
class Comparison:
    """The second condition against the first. The fields are the columns of results.csv."""

    n: int
    change: float = math.nan
    """The median of each person's second value minus their first."""
    p: float = math.nan
    """Wilcoxon's signed-rank test, two-sided. For a power or a ratio, the paired tests are of logarithms."""
    p_corrected: float = math.nan
    effect_size: float = math.nan
    """The matched rank-biserial correlation: 1 if everyone rises, -1 if everyone falls."""
    auroc: float = math.nan
    """The chance that anyone's value in the second condition exceeds anyone's in the first."""
    p_mann_whitney: float = math.nan
    p_t_test: float = math.nan
    first_median: float = math.nan
    second_median: float = math.nan
    percent_change: float = math.nan
    """The median of 100 (second - first) / first, as in Prokhorov et al. 2023."""
    percent_change_q1: float = math.nan
    percent_change_q3: float = math.nan

    @property
    def is_finding(self) -> bool:
        return self.p_corrected < ALPHA


def logarithms(values: Floats) -> Floats:
    return np.log(np.where(values > 0, values, np.nan))


def compare(first: Floats, second: Floats, *, relative: bool = False, geometric: bool = False) -> Comparison:
    """Compare one measure.

    `relative` says that a change in percent has a meaning, and `geometric` that logarithms are tested.
    """
    return compare_many(first[:, None], second[:, None], [relative], [geometric])[0]


def compare_many(
    first: Floats, second: Floats, relative: Sequence[bool], geometric: Sequence[bool] | None = None
) -> list[Comparison]:
    """Compare each column of two tables of shape (people, measures).

    A person who lacks a measure's value in either condition is left out of that comparison.
    """
    of_logarithms = np.zeros(len(relative), bool) if geometric is None else np.array(geometric, bool)
    paired = np.isfinite(first) & np.isfinite(second) & (~of_logarithms | ((first > 0) & (second > 0)))
    counts = paired.sum(axis=0)
    # SciPy chooses one method for a whole table, by its size and by whether it has ties. Measures are
    # therefore tested together only if each would get the same method alone.
    pooled = np.sort(np.where([*paired, *paired], [*first, *second], np.nan), axis=0)
    has_ties = (np.diff(pooled, axis=0) == 0).any(axis=0)
    alike = defaultdict(list)
    for measure, key in enumerate(zip(counts.tolist(), has_ties.tolist(), strict=True)):
        alike[key].append(measure)

    comparisons = [Comparison(count) for count in counts.tolist()]
    paired_first = np.argsort(~paired, axis=0, kind="stable")
    for (count, _), measures in alike.items():
        if count >= MIN_PEOPLE:
            people = paired_first[:count, measures]
            tables = first[people, measures], second[people, measures]
            found = _compare_complete(
                *tables, [relative[measure] for measure in measures], of_logarithms[measures]
            )
            for measure, comparison in zip(measures, found, strict=True):
                comparisons[measure] = comparison
    return comparisons


def _compare_complete(
    first: Floats, second: Floats, relative: Sequence[bool], geometric: NDArray[np.bool_]
) -> list[Comparison]:
    changes = second - first
    before, after = (np.where(geometric, logarithms(values), values) for values in (first, second))
    ranks = signed_ranks(after - before)
    moved = ranks.any(axis=0)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # SciPy warns where every person changes by the same amount; the result is still right.
        warnings.simplefilter("ignore", RuntimeWarning)
        unpaired, t_test = stats.mannwhitneyu(second, first), stats.ttest_rel(after, before)
        percent = np.where(np.array(relative) & (first > 0).all(axis=0), 100 * changes / first, np.nan)
        q1, median, q3 = np.percentile(percent, [25, 50, 75], axis=0)
        columns = {
            "change": np.median(changes, axis=0),
            "p": np.array([_signed_rank_p(*each) for each in _rank_summaries(ranks)]),
            "effect_size": np.where(moved, ranks.sum(axis=0) / np.abs(ranks).sum(axis=0), 0),
            "auroc": unpaired.statistic / len(first) ** 2,
            "p_mann_whitney": np.where(moved, unpaired.pvalue, 1),
            "p_t_test": np.where(moved, t_test.pvalue, 1),
            "first_median": np.median(first, axis=0),
            "second_median": np.median(second, axis=0),
            "percent_change": median,
            "percent_change_q1": q1,
            "percent_change_q3": q3,
        }
    rows = np.column_stack(list(columns.values())).tolist()
    return [Comparison(len(first), **dict(zip(columns, row, strict=True))) for row in rows]


def _rank_summaries(ranks: Floats) -> list[tuple[tuple[float, ...], float]]:
    """Return all that each column's signed-rank test depends on: its ranks, and the smaller signed sum."""
    sizes = np.sort(np.abs(ranks), axis=0)
    smaller = (sizes.sum(axis=0) - np.abs(ranks.sum(axis=0))) / 2
    return [(tuple(filter(None, own)), total) for own, total in zip(sizes.T.tolist(), smaller, strict=True)]


@lru_cache(4096)
def _signed_rank_p(ranks: tuple[float, ...], smaller_sum: float) -> float:
    """Return the two-sided p of Wilcoxon's test, by the method that `scipy.stats.wilcoxon` would choose.

    SciPy's own function takes up to a second for one small sample with ties.
    """
    has_ties = len(set(ranks)) < len(ranks)
    if len(ranks) > (13 if has_ties else 50):
        z = (smaller_sum - sum(ranks) / 2) / math.sqrt(sum(rank**2 for rank in ranks) / 4)
        return math.erfc(-z / math.sqrt(2))
    return min(1.0, 2 * float(signed_rank_distribution(ranks)[round(2 * smaller_sum)]))


@lru_cache(256)
def signed_rank_distribution(ranks: tuple[float, ...]) -> Floats:
    """Return the chance that the ranks with a plus sign add up to at most 0, 0.5, 1, 1.5 and so on."""
    chances = np.ones(1)
    for rank in ranks:
        nothing = np.zeros(round(2 * rank))
        chances = (np.concatenate([chances, nothing]) + np.concatenate([nothing, chances])) / 2
    return np.cumsum(chances)


def signed_ranks(changes: Floats) -> Floats:
    """Rank each column's changes by size, and give each its sign. A zero or missing change gets 0."""
    counted = np.isfinite(changes) & (changes != 0)
    ranks = stats.rankdata(np.where(counted, np.abs(changes), np.inf), axis=0)
    return np.where(counted, np.sign(changes) * ranks, 0)


def smallest_p(people: int) -> float:
    """Return the p of the signed-rank test if all these people change the same way."""
    return min(1.0, 2.0 ** (1 - people))


def people_needed(p: float) -> int:
    """Return the fewest people with whom the signed-rank test can fall below this p."""
    return math.floor(1 - math.log2(p)) + 1


def false_discovery_rates(p_values: Sequence[float]) -> list[float]:
    """Correct p-values for their number by Benjamini and Hochberg's method. A NaN is not counted."""
    p = np.array(p_values, float)
    if (tested := np.isfinite(p)).any():
        p[tested] = stats.false_discovery_control(p[tested])
    return list(p.tolist())


def holm(p_values: Sequence[float]) -> list[float]:
    """Correct p-values for their number by Holm's method. A NaN is not counted."""
    p = np.array(p_values, float)
    order = np.argsort(p)[: np.isfinite(p).sum()]
    p[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1)
    return list(p.tolist())


def corrected(comparisons: Sequence[Comparison]) -> list[Comparison]:
    """Return the comparisons with each p corrected for the false discovery rate among them all."""
    rates = false_discovery_rates([comparison.p for comparison in comparisons])
    return [replace(each, p_corrected=rate) for each, rate in zip(comparisons, rates, strict=True)]


@dataclass(frozen=True)
class WholeHead:
    """Whether a map of electrode pairs has changed as a whole."""

    pairs: int
    rises: int
    falls: int
    critical: int
    p_shuffled: float

    @property
    def meets_binomial_rule(self) -> bool:
        """Whether more pairs than the critical count changed in one direction (Alonso et al. 2015)."""
        return max(self.rises, self.falls) > self.critical


def critical_count(pairs: int) -> int:
    """Return the count that chance exceeds with a probability of at most ALPHA, if pairs are independent."""
    return int(stats.binom.ppf(1 - ALPHA, pairs, PAIR_ALPHA))


def whole_head(comparisons: Sequence[Comparison], changes: Floats) -> WholeHead:
    """Test a map of pairs. `changes` has shape (people, pairs), and `comparisons` has each pair's test."""
    pairs = sum(math.isfinite(comparison.p) for comparison in comparisons)
    moved = [comparison.effect_size for comparison in comparisons if comparison.p < PAIR_ALPHA]
    rises = sum(effect > 0 for effect in moved)
    return WholeHead(pairs, rises, len(moved) - rises, critical_count(pairs), shuffled_p(changes))


def shuffled_p(changes: Floats) -> float:
    """Return how often as many pairs change in one direction when people's conditions are swapped at random.

    Pairs share electrodes and move together, so the binomial rule passes more maps than it promises. Swapping
    a person's whole head at once keeps that dependence.
    """
    ranks = signed_ranks(changes)
    limits = stats.norm.isf(PAIR_ALPHA / 2) * np.sqrt((ranks**2).sum(axis=0))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (SHUFFLES + 1, len(ranks)))
    signs[0] = 1
    sums = signs @ ranks
    counts = np.maximum((sums > limits).sum(axis=1), (sums < -limits).sum(axis=1))
    return float(np.mean(counts >= counts[0]))
