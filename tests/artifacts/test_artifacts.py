import numpy as np
import pytest
from scipy import signal

from benchmarks import contamination
from benchmarks.labelled import column
from realtime_stress import Reading
from tests.pipeline.signals import RATE, between, chunk, during, only, pipeline, read, rest, tone


def words(readings):
    return {word for reading in readings for word in reading.flags.split()}


def levels(readings):
    return {reading.level for reading in readings}


def mean_log_rg(readings):
    return np.nanmean(np.log(column(readings, "rg")))


def test_clean_eeg_is_kept():
    assert column(between(read(rest(120)), 3), "quality").mean() > 0.98


@pytest.mark.parametrize("rate", [128, 250, 1000])
@pytest.mark.parametrize(
    ("add", "sign", "flag"),
    [
        (contamination.blinks, 1, "blink"),
        (contamination.blinks, -1, "blink"),
        (contamination.clenches, 1, "muscle"),
    ],
)
def test_blinks_and_clenches_are_flagged_and_worked_around(add, sign, flag, rate):
    clean = rest(180, rate)
    spoilt = clean + sign * add(len(clean), rate, 3)
    index = "ratios" if flag == "blink" else "default"  # Blinking has a share in the default index.
    before, after = (between(read(each, rate, baseline_s=60, index=index), 62) for each in (clean, spoilt))
    assert flag in words(after)
    assert abs(mean_log_rg(after) - mean_log_rg(before)) < 0.1
    assert abs(np.nanmean(column(after, "stress")) - np.nanmean(column(before, "stress"))) < 5
    assert np.isfinite(column(after, "stress")).mean() > 0.85
    assert all(bool(reading.flags) == (reading.quality < 1) for reading in after)


@pytest.mark.parametrize("per_minute", [0, 12, 40])
def test_blinks_are_counted(per_minute):
    samples = rest(62)
    for number in range(per_minute):
        samples[during(1 + 60 * number / per_minute, 62)][:75] += 150 * signal.windows.hann(75)[:, None]
    assert read(samples)[-1].blink_rate == pytest.approx(per_minute, abs=2.1)


@pytest.mark.parametrize(
    ("step_uv", "flag"),
    [((150, -150), "eye"), ((150, 150), "eye"), ((0, 300), "motion:Fp2"), ((9e4, 0), "motion:Fp1")],
)
def test_steps_are_told_from_blinks(step_uv, flag):
    samples = rest(40)
    samples[during(30, 40)] += step_uv
    readings = read(samples)
    assert flag in words(between(readings, 31, 32))
    assert readings[-1].blink_rate == 0
    assert not words(between(readings, 35))


@pytest.mark.parametrize(
    ("value", "flag"),
    [(0.0, "flat"), (187_500.0, "railed"), (np.nan, "gap"), (np.inf, "gap"), (1e300, "gap")],
)
def test_a_dead_signal_has_no_stress_and_recovers(value, flag):
    samples = rest(70)
    whole = read(samples)
    samples[during(30, 45)] = value
    readings = read(samples)
    dead = between(readings, 32.25, 45)
    assert levels(dead) == {"unreliable"}
    assert all(flag in reading.flags and reading.quality == 0 for reading in dead)
    assert np.isnan([[reading.stress, reading.rg, reading.alpha] for reading in dead]).all()
    assert "unreliable" not in levels(between(readings, 50))
    np.testing.assert_allclose(
        column(between(readings, 52), "rg"), column(between(whole, 52), "rg"), rtol=0.01
    )


def test_one_of_the_pair_is_enough_and_is_no_shift():
    samples = rest(120) * [1, 3]
    whole = between(read(samples, baseline_s=40), 55)
    samples[during(42, 120), 1] = 0
    readings = between(read(samples, baseline_s=40), 55)
    assert all("flat:Fp2" in reading.flags and reading["quality_Fp2"] == 0 for reading in readings)
    assert np.isnan(column(readings, "asymmetry")).all()
    assert column(readings, "stress").mean() == pytest.approx(column(whole, "stress").mean(), abs=8)


def test_known_rails_are_seen_even_when_the_value_wavers():
    samples = rest(10)
    samples[during(5, 10), 0] = 999 + np.random.default_rng(0).uniform(0, 1, 5 * RATE)
    assert "railed:Fp1" in only(Reading, pipeline(rails_uv=(-1000, 1000)).feed(chunk(samples)))[-1].flags


def test_scattered_lost_samples_are_bridged():
    samples = rest(60) + 4200
    whole = read(samples)
    samples[np.random.default_rng(0).random(len(samples)) < 0.02] = np.nan
    readings = read(samples)
    assert column(readings, "quality").mean() > 0.95
    assert mean_log_rg(readings) == pytest.approx(mean_log_rg(whole), abs=0.05)


@pytest.mark.parametrize("rate", [128, 200, 500])
def test_frequent_short_losses_are_a_gap_and_give_no_inflated_gamma(rate):
    samples = rest(60, rate)
    lost = (np.random.default_rng(0).random(len(samples) // 2) < 0.2).repeat(2)
    lost[during(0, 30, rate)] = lost[during(45, 60, rate)] = False
    samples[lost] = np.nan
    readings = read(samples, rate)
    assert {(each.level, each.flags) for each in between(readings, 35, 45)} == {("unreliable", "gap")}
    assert "unreliable" not in levels(between(readings, 54))


@pytest.mark.parametrize("rate", [128, 250, 500])
def test_a_window_without_clean_samples_has_no_band_powers(rate):
    samples = rest(8, rate)
    samples[during(4, 8, rate)] = np.nan
    assert np.isnan(read(samples, rate)[-1]["alpha_Fp1"])


@pytest.mark.parametrize(("from_s", "microvolts"), [(0, 800), (25, 60)])
def test_large_or_rising_hum_is_flagged_but_usable(from_s, microvolts):
    samples = rest(40)
    samples[during(from_s, 40)] += tone(50, microvolts, 40 - from_s)
    readings = between(read(samples), 30)
    assert all("mains" in reading.flags and 0 < reading.quality < 1 for reading in readings)


@pytest.mark.parametrize("rate", [100, 128, 250])
@pytest.mark.parametrize("rms_uv", [4, 10, 30])
def test_lasting_tension_is_not_high_stress(rate, rms_uv):
    samples = rest(120, rate)
    tense = during(40, 90, rate)
    samples[tense] += contamination.muscle(len(samples), rate, 0, rms_uv)[tense]
    readings = read(samples, rate, baseline_s=30)
    assert np.mean(column(between(readings, 40, 100), "level") == "high") < 0.05
    assert "unreliable" not in levels(between(readings, 102))
    if rms_uv >= 10:
        assert np.mean(column(between(readings, 45, 90), "level") == "unreliable") > 0.9


@pytest.mark.parametrize("slope", [0, 0.5, 1])
def test_poor_contact_is_not_high_stress(slope):
    samples = rest(90)
    spectrum = np.fft.rfft(np.random.default_rng(0).normal(size=samples.shape), axis=0)
    hz = np.fft.rfftfreq(len(samples), 1 / RATE).clip(0.5)[:, None]
    noise = np.fft.irfft(spectrum / hz**slope, axis=0)
    samples[during(40, 90)] += 100 * noise[during(40, 90)] / noise.std()
    readings = read(samples, baseline_s=30)
    assert "high" not in levels(readings)
    assert np.mean(column(between(readings, 44), "level") == "unreliable") > 0.9


def test_a_signal_generator_is_measured_though_not_trusted():
    reading = read(tone(10, 20, 8) + tone(80, 100, 8), labels=["Fp1"])[-1]
    assert (reading.level, reading.flags) == ("unreliable", "tension")
    assert reading.alpha == pytest.approx(200, rel=0.01)
