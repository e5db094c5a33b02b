"""Effect sizes and correlations with their 95% confidence intervals, and the test of several conditions."""

import itertools
import math
from dataclasses import astuple, dataclass
from functools import cache

import numpy as np
from scipy import optimize, stats

from realtime_stress.analysis.stats.comparisons import (
    ALPHA,
    MIN_PEOPLE,
    compare,
    logarithms,
    signed_rank_distribution,
)
from realtime_stress.stream import Floats

MIN_FOR_CORRELATION = 5
"""With fewer people, even a perfect rank correlation is not significant."""
_MAX_EXACT_RANKS = 50
_MAX_PERMUTED = 8
_Z = float(stats.norm.isf(ALPHA / 2))


@dataclass(frozen=True)
class Interval:
    """An estimate with its confidence limits, which are NaN if there are too few people for them."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan


@dataclass(frozen=True)
class Effect:
    """The difference between two conditions, or between two groups of people."""

    n: int
    shift: Interval = Interval()
    """The Hodges-Lehmann estimate, in the measure's unit."""
    standardised: Interval = Interval()
    """Cohen's d: the mean difference in standard deviations."""
    p: float = math.nan
    p_corrected: float = math.nan
    percent: Interval = Interval()
    """The Hodges-Lehmann estimate from logarithms, in percent, where those are what was tested."""

    @property
    def tested_shift(self) -> Interval:
        """The estimate that belongs to the test."""
        return self.percent if math.isfinite(self.percent.value) else self.shift

    @property
    def is_finding(self) -> bool:
        return self.p_corrected < ALPHA


@dataclass(frozen=True)
class Omnibus:
    """Friedman's test of whether three or more conditions differ at all."""

    n: int
    chi_squared: float = math.nan
    kendall_w: float = math.nan
    """Kendall's W, from 0 to 1. At 1, everyone ranks the conditions in the same order."""
    p: float = math.nan
    p_corrected: float = math.nan


@dataclass(frozen=True)
class Association:
    n: int
    """The number of people."""
    r: Interval = Interval()
    p: float = math.nan
    p_corrected: float = math.nan
    observations: int = 0
    """The number of pairs of values, of which a person may have several."""


def paired_effect(first: Floats, second: Floats, *, geometric: bool = False) -> Effect:
    """Compare two conditions of the same people. With `geometric`, the test and dz are of logarithms."""
    tested = logarithms(second) - logarithms(first) if geometric else second - first
    changes, tested = (second - first)[np.isfinite(tested)], _known(tested)
    count = len(changes)
    if count < MIN_PEOPLE:
        return Effect(count)
    standardised = Interval()
    if np.ptp(tested) > 0:
        standardised = _cohen_interval(tested.mean() / tested.std(ddof=1), count, count - 1)
    p = compare(first, second, geometric=geometric).p
    percent = (
        Interval(*(100 * math.expm1(each) for each in astuple(_hodges_lehmann(tested))))
        if geometric
        else Interval()
    )
    return Effect(count, _hodges_lehmann(changes), standardised, p, percent=percent)


def _hodges_lehmann(changes: Floats) -> Interval:
    count = len(changes)
    if count <= _MAX_EXACT_RANKS:
        cumulative = signed_rank_distribution(tuple(range(1, count + 1)))[::2]
        outside = int(np.searchsorted(cumulative, ALPHA / 2))
    else:
        spread = math.sqrt(count * (count + 1) * (2 * count + 1) / 24)
        outside = round(count * (count + 1) / 4 - _Z * spread)
    return _median_interval(((changes[:, None] + changes) / 2)[np.triu_indices(count)], outside)


def group_effect(first: Floats, second: Floats) -> Effect:
    """Compare two groups of different people, by Mann and Whitney's test."""
    first, second = _known(first), _known(second)
    m, n = len(first), len(second)
    if min(m, n) < MIN_PEOPLE:
        return Effect(m + n)
    if max(m, n) <= _MAX_EXACT_RANKS:
        outside = int(np.searchsorted(_rank_sum_distribution(m, n), ALPHA / 2))
    else:
        outside = round(m * n / 2 - _Z * math.sqrt(m * n * (m + n + 1) / 12))
    pooled_sd = math.sqrt((m * first.var() + n * second.var()) / (m + n - 2))
    standardised = Interval()
    if pooled_sd > 0:
        standardised = _cohen_interval((second.mean() - first.mean()) / pooled_sd, m * n / (m + n), m + n - 2)
    shift = _median_interval((second[:, None] - first).ravel(), outside)
    return Effect(m + n, shift, standardised, group_p(first, second))


def group_p(first: Floats, second: Floats) -> float:
    """Return the two-sided p of Mann and Whitney's test."""
    return 1.0 if np.ptp([*first, *second]) == 0 else float(stats.mannwhitneyu(second, first).pvalue)


def friedman(values: Floats) -> Omnibus:
    """Test a table of shape (people, conditions). Whoever lacks a value is left out."""
    values = values[np.isfinite(values).all(axis=1)]
    people, conditions = values.shape
    if people < MIN_PEOPLE:
        return Omnibus(people)
    if not np.ptp(values, axis=1).any():
        return Omnibus(people, 0.0, 0.0, 1.0)
    chi_squared, p = map(float, stats.friedmanchisquare(*values.T))
    return Omnibus(people, chi_squared, chi_squared / (people * (conditions - 1)), p)


def rank_correlation(first: Floats, second: Floats) -> Association:
    """Return Spearman's correlation over people, with Bonett and Wright's interval."""
    both = np.isfinite(first) & np.isfinite(second)
    first, second, count = first[both], second[both], int(both.sum())
    if count < MIN_FOR_CORRELATION or not (np.ptp(first) and np.ptp(second)):
        return Association(count)
    r, p = map(float, stats.spearmanr(first, second))
    if count <= _MAX_PERMUTED:  # SciPy's p is an approximation, which is far too small for so few people.
        x, y = (stats.zscore(stats.rankdata(values)) for values in (first, second))
        p = float(np.mean(np.abs(x[_permutations(count)] @ y / count) >= abs(r) - 1e-9))
    return Association(
        count, _fisher_interval(r, math.sqrt((1 + r**2 / 2) / (count - 3))), p, observations=count
    )


def within_person_correlation(first: Floats, second: Floats) -> Association:
    """Return the repeated-measures correlation of two tables of shape (people, stages).

    Each person's own means are removed, so it says whether a person's higher values go together (Bland and
    Altman 1995).
    """
    both = np.isfinite(first) & np.isfinite(second)
    people = both.sum(axis=1) >= 2
    count = int(people.sum())
    freedom = int(both[people].sum()) - count - 1
    if count < MIN_PEOPLE or freedom < 2:
        return Association(count)
    tables = (np.where(both, table, np.nan)[people] for table in (first, second))
    x, y = (_known(table - np.nanmean(table, axis=1, keepdims=True)) for table in tables)
    if min(np.ptp(x), np.ptp(y)) < 1e-12:
        return Association(count)
    r = float(np.corrcoef(x, y)[0, 1])
    p = float(2 * stats.t.sf(abs(r) * math.sqrt(freedom / max(1 - r**2, 1e-12)), freedom))
    return Association(count, _fisher_interval(r, 1 / math.sqrt(freedom - 1)), p, observations=len(x))


def _known(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def _median_interval(values: Floats, outside: int) -> Interval:
    """Return the median, with the `outside`-th smallest and largest values as limits (none if it is 0)."""
    values = np.sort(values)
    limits = (values.item(outside - 1), values.item(-outside)) if outside > 0 else ()
    return Interval(float(np.median(values)), *limits)


def _cohen_interval(d: float, size: float, freedom: int) -> Interval:
    """Find the limits from the noncentral t distribution of d times the square root of `size`."""
    t = d * math.sqrt(size)
    reach = 5 * math.sqrt(1 + t**2 / (2 * freedom))

    def limit(chance: float) -> float:
        def miss(centre: float) -> float:
            # Far out in a tail, SciPy may give NaN for a chance that is practically 0 or 1.
            return float(np.nan_to_num(stats.nct.cdf(t, freedom, centre), nan=centre < t)) - chance

        return float(optimize.brentq(miss, t - reach, t + reach, xtol=1e-6)) / math.sqrt(size)

    if abs(t) > 1000:  # The people differ only by rounding.
        return Interval(float(d))
    return Interval(float(d), limit(1 - ALPHA / 2), limit(ALPHA / 2))


def _fisher_interval(r: float, error: float) -> Interval:
    if abs(r) > 1 - 1e-9:
        return Interval(r)
    return Interval(r, *(math.tanh(math.atanh(r) + side * _Z * error) for side in (-1, 1)))


@cache
def _permutations(count: int) -> np.ndarray:
    return np.array(list(itertools.permutations(range(count))))


def _rank_sum_distribution(m: int, n: int) -> Floats:
    """Return the chance that Mann and Whitney's U of m and n people is at most 0, 1, 2 and so on."""
    # ways[k, total] counts the sets of k ranks that add up to `total`.
    ways = np.zeros((m + 1, m * (m + n) + 1))
    ways[0, 0] = 1
    for rank in range(1, m + n + 1):
        ways[1:, rank:] += ways[:-1, :-rank].copy()
    counts = ways[m, m * (m + 1) // 2 :]
    return np.cumsum(counts) / counts.sum()
