"""Effect sizes and correlations against published worked examples, statsmodels, and their stated coverage."""

from dataclasses import astuple

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from realtime_stress.analysis.stats.effects import (
    friedman,
    group_effect,
    paired_effect,
    rank_correlation,
    within_person_correlation,
)


def test_the_depression_scores_of_hollander_and_wolfe():
    """Nonparametric Statistical Methods (1973), the example of the signed-rank test and its interval."""
    before = np.array([1.83, 0.50, 1.62, 2.48, 1.68, 1.88, 1.55, 3.06, 1.30])
    after = np.array([0.878, 0.647, 0.598, 2.05, 1.06, 1.29, 1.06, 3.14, 1.29])
    effect = paired_effect(before, after)
    assert effect.p == pytest.approx(0.03906, abs=1e-5)
    assert astuple(effect.shift) == pytest.approx((-0.46, -0.786, -0.010))


def test_the_membrane_permeabilities_of_hollander_and_wolfe():
    """The same book's example of the rank-sum test."""
    term = np.array([0.80, 0.83, 1.89, 1.04, 1.45, 1.38, 1.91, 1.64, 0.73, 1.46])
    effect = group_effect(term, np.array([1.15, 0.88, 0.90, 0.74, 1.21]))
    assert effect.p == pytest.approx(2 * 0.1272, abs=1e-4)
    assert astuple(effect.shift) == pytest.approx((-0.305, -0.76, 0.15))


def test_the_base_running_times_of_hollander_and_wolfe():
    """The same book's example of Friedman's test, here as each runner's ranks of the three methods."""
    ranks = "123 312 132 321 321 123 221 231 321 321 321 321 312 321 221 132 221 123 321 321 321 221"
    test = friedman(np.array([[int(rank) for rank in runner] for runner in ranks.split()], float))
    assert (test.n, test.chi_squared, test.p) == pytest.approx((22, 11.143, 0.003805), rel=1e-4)
    assert friedman(np.tile([1.0, 2, 3], (5, 1))).kendall_w == pytest.approx(1)


def test_the_hours_of_sleep_of_student():
    """The probable error of a mean (1908): the mean gain is 1.58 hours, with t = 4.06."""
    first = np.array([0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0])
    second = np.array([1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4])
    t, low, high = np.sqrt(10) * np.array(astuple(paired_effect(first, second).standardised))
    assert t == pytest.approx(4.0621, abs=1e-4)
    assert stats.nct.cdf(t, 9, [low, high]) == pytest.approx([0.975, 0.025], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("people", [10, 70])
def test_the_intervals_cover_the_truth_19_times_in_20(people):
    rng, covered = np.random.default_rng(people), []
    for _ in range(150):
        first, other, noise = rng.normal(size=(3, people))
        paired, unpaired = paired_effect(first, first + 0.8 + noise), group_effect(first, other + 0.8)
        intervals = paired.shift, paired.standardised, unpaired.shift, unpaired.standardised
        covered.append([each.low < 0.8 < each.high for each in intervals])
    assert np.mean(covered, axis=0) == pytest.approx([0.95] * 4, abs=0.045)


def test_too_few_or_equal_values_give_no_interval_and_no_error():
    few = paired_effect(np.zeros(5), np.arange(1.0, 6))
    assert few.shift.value == 3 and np.isnan(few.shift.low)
    assert paired_effect(np.ones(8), np.ones(8)).p == group_effect(np.ones(4), np.ones(4)).p == 1
    assert friedman(np.ones((6, 3))).p == 1 and np.isnan(rank_correlation(np.ones(9), np.arange(9.0)).p)
    for spread in (1e-1, 1e-2, 1e-3, 1e-12):
        for people in (2, 8):
            huge = paired_effect(np.zeros(people), 1 + spread * np.arange(people)).standardised
            assert huge.value > 4 and not huge.low > huge.value and not huge.high < huge.value


def test_a_rank_correlation_has_an_exact_p_in_a_small_group():
    x, y = np.random.default_rng(1).normal(size=(2, 20))
    found = rank_correlation(x, x + y)
    assert (found.r.value, found.p) == pytest.approx(tuple(stats.spearmanr(x, x + y)))
    assert found.r.low < found.r.value < found.r.high
    assert rank_correlation(x[:5], x[:5] ** 3).p == pytest.approx(2 / 120)


def test_the_within_person_correlation_is_that_of_an_analysis_of_covariance():
    rng = np.random.default_rng(2)
    level = 10 * rng.normal(size=(9, 1))
    x = level + rng.normal(size=(9, 4))
    y = -3 * level + 0.6 * x + rng.normal(size=(9, 4))
    y[0, 0] = np.nan
    design = np.column_stack([x.ravel(), np.repeat(np.eye(9), 4, axis=0)])
    fit = sm.OLS(y.ravel(), design, missing="drop").fit()
    found = within_person_correlation(x, y)
    assert found.p == pytest.approx(fit.pvalues[0])
    assert found.r.value == pytest.approx(fit.tvalues[0] / np.sqrt(fit.tvalues[0] ** 2 + fit.df_resid))
    assert found.r.value > 0 > np.corrcoef(x[1:].ravel(), y[1:].ravel())[0, 1]
