"""Compares two stages with the person as the unit: each person gives one value for each stage."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from realtime_stress.stream import Floats

ALPHA = 0.05
FEWEST_PEOPLE = 2
FEWEST_FOR_A_FINDING = 6
"""With fewer people, the signed-rank test cannot reach ALPHA even if all of them change the same way."""


@dataclass(frozen=True)
class Comparison:
    """The second stage against the first. The fields are the columns of results.csv."""

    n: int
    change: float = math.nan
    """The median of each person's second value minus their first."""
    p: float = math.nan
    """Wilcoxon's signed-rank test, two-sided."""
    p_corrected: float = math.nan
    effect_size: float = math.nan
    """The matched rank-biserial correlation: 1 if everyone rises, -1 if everyone falls."""
    auroc: float = math.nan
    """The chance that a value of the second stage exceeds a value of the first, whoever they belong to."""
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


def compare(first: Floats, second: Floats, *, relative: bool = False) -> Comparison:
    """Whoever lacks a value in either stage is left out. `relative` says that a percentage has a meaning."""
    both = np.isfinite(first) & np.isfinite(second)
    first, second = first[both], second[both]
    if len(first) < FEWEST_PEOPLE:
        return Comparison(len(first))
    changes = second - first
    ranks = signed_ranks(changes)
    moved = bool(ranks.any())
    unpaired = stats.mannwhitneyu(second, first)
    with warnings.catch_warnings():
        # SciPy warns where every person changes by the same amount; the result is still right.
        warnings.simplefilter("ignore", RuntimeWarning)
        p_t_test = float(stats.ttest_rel(second, first).pvalue) if moved else 1.0
    q1 = median = q3 = math.nan
    if relative and (first > 0).all():
        q1, median, q3 = np.percentile(100 * changes / first, [25, 50, 75]).tolist()
    return Comparison(
        n=len(first),
        change=float(np.median(changes)),
        p=float(stats.wilcoxon(changes[changes != 0]).pvalue) if moved else 1.0,
        effect_size=float(ranks.sum() / np.abs(ranks).sum()) if moved else 0.0,
        auroc=float(unpaired.statistic) / len(first) ** 2,
        p_mann_whitney=float(unpaired.pvalue) if moved else 1.0,
        p_t_test=p_t_test,
        first_median=float(np.median(first)),
        second_median=float(np.median(second)),
        percent_change=median,
        percent_change_q1=q1,
        percent_change_q3=q3,
    )


def corrected(comparisons: Sequence[Comparison]) -> list[Comparison]:
    """With each p corrected for all these tests, by Benjamini and Hochberg's false discovery rate."""
    p = np.array([comparison.p for comparison in comparisons])
    tested = np.isfinite(p)
    if tested.any():
        p[tested] = stats.false_discovery_control(p[tested])
    return [replace(one, p_corrected=value) for one, value in zip(comparisons, p.tolist(), strict=True)]


def signed_ranks(changes: Floats) -> Floats:
    """Each change's rank by size along the first axis, with its sign; 0 for no change or no value."""
    sizes = np.where(changes != 0, np.abs(changes), np.nan)
    return np.nan_to_num(np.sign(changes) * stats.rankdata(sizes, axis=0, nan_policy="omit"))
