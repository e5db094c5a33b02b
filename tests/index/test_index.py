import itertools

import numpy as np
import pytest
from scipy import signal

from benchmarks import contamination
from benchmarks.labelled import column
from realtime_stress.index.stress import AT_BASELINE, ELEVATED_FROM, HIGH_FROM, HYSTERESIS
from tests.pipeline.signals import RATE, between, during, read, rest, tone


def tones(gamma_uv=4, alpha_uv=15):
    return tone(6, 8, 30) + tone(10, alpha_uv, 30) + tone(18, 5, 30) + tone(35, gamma_uv, 30)


@pytest.mark.parametrize(("index", "weights"), [("ratios", (0.5, 1, 2)), ("classic", (1, 1, 1))])
def test_the_index_is_its_formula(index, weights):
    reading = read(np.vstack([tones(), tones(gamma_uv=5, alpha_uv=13)]), labels=["Fp1"], index=index)[-1]
    gamma, alpha = 2 * np.log(5 / 4), 2 * np.log(13 / 15)
    terms = np.array([gamma - alpha, -alpha, gamma]) * weights
    assert reading.stress == pytest.approx(100 / (1 + 7 / 3 * np.exp(-terms.sum())), abs=0.05)
    shares = [reading[name] for name in reading.columns if name.startswith("share_")]
    np.testing.assert_allclose(shares, (reading.stress - AT_BASELINE) * terms / terms.sum(), rtol=0.01)


def test_less_gamma_and_more_alpha_lower_the_stress():
    assert read(np.vstack([tones(), tones(gamma_uv=3, alpha_uv=20)]), labels=["Fp1"])[-1].stress < 10


def test_plain_rg_can_be_the_index():
    reading = read(np.vstack([tones(), tones(gamma_uv=6)]), labels=["Fp1"], index="rg")[-1]
    assert reading.stress == pytest.approx(100 / (1 + 7 / 3 / (6 / 4) ** 4), abs=0.05)
    assert reading["share_rg"] == pytest.approx(reading.stress - AT_BASELINE)


def test_it_settles_in_the_smoothing_time_and_a_window():
    readings = read(np.vstack([tones(), tones(gamma_uv=5)]), labels=["Fp1"])
    assert np.ptp(column(between(readings, 42), "stress")) < 0.1
    assert between(readings, 35)[0].stress < readings[-1].stress - 5


def test_simulated_stress_is_found():
    people = [read(rest(180, seed=seed, stress_from=120), baseline_s=60) for seed in range(6)]
    assert np.mean([column(between(each, 70, 120), "level") == "calm" for each in people]) > 0.8
    assert (
        np.mean([np.isin(column(between(each, 135), "level"), ("elevated", "high")) for each in people]) > 0.9
    )


def test_the_classic_levels_have_hysteresis():
    time_s = np.arange(200 * RATE)[:, None] / RATE
    swell = 4 + 3 * np.interp(time_s, [30, 110, 190], [0, 1, 0])
    samples = tone(6, 8, 200) + tone(10, 15, 200) + tone(18, 5, 200) + swell * tone(35, 1, 200)
    readings = between(read(samples, labels=["Fp1"], index="classic"), 21)
    changes = [(b.level, b.stress) for a, b in itertools.pairwise(readings) if a.level != b.level]
    assert [level for level, _ in changes] == ["elevated", "high", "elevated", "calm"]
    limits = [ELEVATED_FROM, HIGH_FROM, HIGH_FROM - HYSTERESIS, ELEVATED_FROM - HYSTERESIS]
    assert [stress for _, stress in changes] == pytest.approx(limits, abs=0.5)


def test_in_the_ratios_fewer_blinks_count_only_when_asked_for():
    samples = rest(120)
    samples[during(0, 70)] += contamination.blinks(70 * RATE, RATE, 0)
    plain, with_blinks = (
        between(read(samples, baseline_s=60, index="ratios", use_blinks=use), 85) for use in (False, True)
    )
    assert column(plain, "stress").mean() < ELEVATED_FROM
    assert "share_blinks" not in plain[0].columns
    assert column(with_blinks, "share_blinks").min() > 25


@pytest.mark.parametrize(("gain", "rate"), [(0.5, 250), (2, 250), (1, 128), (1, 540), (1, 2048)])
def test_gain_and_rate_barely_matter(gain, rate):
    samples = rest(100, stress_from=60) + contamination.blinks(100 * RATE, RATE, 0)
    changed = read(gain * signal.resample_poly(samples, rate, RATE), rate, baseline_s=40)
    difference = column(changed, "stress") - column(read(samples, baseline_s=40), "stress")
    assert np.nanmean(np.abs(difference)) < 2
