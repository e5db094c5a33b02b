"""The statistics against SciPy, known answers, and their stated error rates on simulated numbers."""

import numpy as np
import pytest
from scipy import signal, stats
from sklearn.metrics import roc_auc_score
from statsmodels.stats.multitest import multipletests

from realtime_stress.analysis.stats.comparisons import (
    compare,
    compare_many,
    corrected,
    critical_count,
    holm,
    people_needed,
    shuffled_p,
    smallest_p,
    whole_head,
)
from realtime_stress.analysis.stats.time_series import Estimate, moving_mean, serial_correlation, serial_mean


def overlapping(rng, count, overlap, drift=0.0):
    """Readings of mean 0 whose windows overlap, over a state that keeps `drift` of itself at each step."""
    state = signal.lfilter([1], [1, -drift], rng.normal(size=count + overlap + 500))
    return np.convolve(state, np.ones(overlap) / overlap, "valid")[-count:]


def test_a_comparison_agrees_with_scipy_and_scikit_learn():
    rng = np.random.default_rng(1)
    first = rng.lognormal(size=15)
    second = first * rng.lognormal(0.3, 0.4, 15)
    found = compare(np.append(first, np.nan), np.append(second, 1), relative=True)
    assert found.n == 15
    assert found.change == pytest.approx(np.median(second - first))
    assert found.p == pytest.approx(stats.wilcoxon(second, first).pvalue)
    assert found.p_mann_whitney == pytest.approx(stats.mannwhitneyu(first, second).pvalue)
    assert found.p_t_test == pytest.approx(stats.ttest_rel(first, second).pvalue)
    assert found.auroc == pytest.approx(roc_auc_score([0] * 15 + [1] * 15, [*first, *second]))
    rising = stats.wilcoxon(second, first, alternative="greater").statistic
    assert found.effect_size == pytest.approx((2 * rising - 120) / 120)


@pytest.mark.parametrize("people", [3, 7, pytest.param(16, marks=pytest.mark.slow), 60])
def test_a_table_of_measures_gets_what_scipy_gives_for_each_alone(people):
    rng = np.random.default_rng(people)
    first, second = rng.normal(size=(2, people, 12))
    first[:, ::2], second[:, ::2] = np.round(2 * first[:, ::2]), np.round(2 * second[:, ::2])
    first[0, ::3] = np.nan
    for found, a, b in zip(compare_many(first, second, [False] * 12), first.T, second.T, strict=True):
        a, b = a[np.isfinite(a)], b[np.isfinite(a)]
        assert (found.n, found.change) == (len(a), np.median(b - a))
        if np.count_nonzero(b - a) > 1:
            assert found.p == pytest.approx(stats.wilcoxon((b - a)[b != a]).pvalue)
            assert found.p_mann_whitney == pytest.approx(stats.mannwhitneyu(b, a).pvalue)


def test_holms_correction_is_that_of_statsmodels():
    p = np.random.default_rng(0).random(9) ** 3
    found = holm([np.nan, *p])
    assert np.isnan(found[0]) and found[1:] == pytest.approx(multipletests(p, method="holm")[1])


def test_the_smallest_p_of_a_group_is_that_of_everyone_rising():
    assert [smallest_p(n) for n in (4, 6)] == [stats.wilcoxon(np.arange(1, n + 1)).pvalue for n in (4, 6)]
    assert [people_needed(p) for p in (0.125, 0.1, 0.05, 0.01)] == [5, 5, 6, 8]


def test_relative_changes_are_a_median_and_quartiles():
    found = compare(np.array([1.0, 2, 4, 8, 10]), np.array([0.5, 1.5, 4, 12, 20]), relative=True)
    assert (found.percent_change_q1, found.percent_change, found.percent_change_q3) == (-25, 0, 50)


def test_no_change_and_too_few_people_give_no_finding():
    same = compare(np.ones(8), np.ones(8))
    assert (same.p, same.p_t_test, same.p_mann_whitney, same.effect_size) == (1, 1, 1, 0)
    alone, shifted = corrected([compare(np.ones(1), np.zeros(1)), compare(np.zeros(8), np.ones(8))])
    assert alone.n == 1 and not alone.is_finding
    assert shifted.p_corrected == shifted.p == pytest.approx(2 / 2**8)


def test_the_binomial_rule_has_alonsos_critical_count():
    assert critical_count(171) == 24
    assert stats.binom.sf(24, 171, 0.1) == pytest.approx(0.035, abs=0.0005)


@pytest.mark.parametrize(("rises", "falls", "met"), [(24, 24, False), (25, 0, True), (3, 25, True)])
def test_a_head_needs_more_than_24_pairs_in_one_direction(rises, falls, met):
    changes = np.tile([[1.0], [-2], [-3], [4], [5], [-6], [-7], [8]], 171)
    changes[:, :rises] = np.abs(changes[:, :rises])
    changes[:, rises : rises + falls] = -np.abs(changes[:, rises : rises + falls])
    tests = {tuple(pair): compare(np.zeros(8), pair) for pair in np.unique(changes, axis=1).T}
    head = whole_head([tests[tuple(pair)] for pair in changes.T], changes)
    assert (head.pairs, head.rises, head.falls, head.meets_binomial_rule) == (171, rises, falls, met)


def test_shuffling_keeps_its_rate_when_pairs_move_together_and_finds_a_real_change():
    rng = np.random.default_rng(2)
    heads = rng.normal(size=(100, 16, 1)) + rng.normal(size=(100, 16, 40))
    assert sum(shuffled_p(head) < 0.05 for head in heads) <= stats.binom.ppf(0.99, 100, 0.05)
    assert shuffled_p(heads[0] + 1.5) < 0.01


@pytest.mark.parametrize(
    ("count", "overlap", "drift"), [(240, 8, 0), (240, 8, 0.9), (200, 40, 0), (1400, 8, 0.98)]
)
def test_intervals_cover_the_truth_although_windows_overlap(count, overlap, drift):
    rng = np.random.default_rng(3)
    runs = [overlapping(rng, count, overlap, drift) for _ in range(400)]
    missed = np.mean([serial_mean(run, overlap).differs_from_zero for run in runs])
    missed_if_independent = np.mean([stats.ttest_1samp(run, 0).pvalue < 0.05 for run in runs])
    assert 0.02 < missed < 0.1
    assert missed_if_independent > 0.4


def test_a_difference_has_welchs_interval():
    rng = np.random.default_rng(4)
    a, b = rng.normal(size=7), rng.normal(1, 3, 12)
    one, other = (Estimate(x.mean(), stats.sem(x), len(x) - 1) for x in (a, b))
    assert one.minus(other).interval == pytest.approx(
        stats.ttest_ind(a, b, equal_var=False).confidence_interval()
    )


@pytest.mark.parametrize("drift", [0, 0.9])
def test_a_short_task_shows_a_large_change_and_seldom_a_false_one(drift):
    rng = np.random.default_rng(6)
    pairs = [(overlapping(rng, 160, 40, drift), overlapping(rng, 320, 40, drift)) for _ in range(400)]

    def found(deviations):
        return np.mean(
            [
                serial_mean(task + deviations * rest.std(), 40).is_unlike(serial_mean(rest, 40))
                for task, rest in pairs
            ]
        )

    assert found(0) < 0.08 and found(5) > 0.9


def test_one_window_of_readings_has_a_mean_but_no_interval():
    found = serial_mean(np.array([1.0, 2, np.nan, 3]), overlap=8)
    assert found.value == 2 and np.isnan(found.error) and not found.differs_from_zero


def test_slow_unrelated_series_are_seldom_called_correlated():
    rng = np.random.default_rng(5)
    found = [serial_correlation(overlapping(rng, 600, 40), overlapping(rng, 600, 40)) for _ in range(300)]
    assert 0.01 < np.mean([one.low > 0 or one.high < 0 for one in found]) < 0.1
    shared = overlapping(rng, 600, 10)
    assert serial_correlation(shared, shared + 0.5 * overlapping(rng, 600, 10)).low > 0.7


def test_a_moving_mean_is_centred_and_keeps_long_holes():
    values = np.array([1, 2, 3, np.nan, 5, np.nan, np.nan, np.nan, 9])
    np.testing.assert_allclose(
        moving_mean(values, 3, 0.5), [1.5, 2, 2.5, 4, np.nan, np.nan, np.nan, np.nan, 9]
    )
