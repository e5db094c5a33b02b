import numpy as np
import pytest

from tests.heart.signals import intervals_chunk, public_beats, readings


def breathing(beats_s):
    found = readings(int(beats_s[-1]), intervals_chunk(beats_s), step_s=2, breathing=True)
    return (found[name][found["time"] >= 90] for name in ("breathing_rate", "hrv_coherence"))


def beats_with(per_minute, swing_s, noise_s=0.012):
    random, beats_s = np.random.default_rng(0), [0.0]
    while beats_s[-1] < 150:
        phase = 2 * np.pi * beats_s[-1] * per_minute / 60
        swing = np.sin(phase) + 0.3 * np.sin(2 * phase)
        beats_s.append(beats_s[-1] + 0.85 + swing_s * swing + random.normal(0, noise_s))
    return np.array(beats_s)


@pytest.mark.parametrize("per_minute", [3.5, 4.5, 6, 10, 15, 22])
def test_the_rate_of_regular_breathing_is_found(per_minute):
    rate, coherence = breathing(beats_with(per_minute, 0.05))
    assert rate == pytest.approx(per_minute, abs=0.15)
    assert (coherence > 1).all() == (per_minute <= 15)


@pytest.mark.parametrize("noise_s", [0, 0.03])
def test_a_rhythm_without_a_swing_gives_no_rate(noise_s):
    rate, coherence = breathing(beats_with(6, 0, noise_s))
    assert np.isnan(rate).all()
    assert not (coherence > 1).any()


@pytest.mark.parametrize(("trial", "pace"), list(enumerate([6.5, 6.0, 5.5, 5.0, 4.5, 6.5], 1)))
def test_real_paced_breathing_is_within_a_third_of_a_breath(trial, pace):
    rate, _ = breathing(public_beats(f"paced_day1_trial{trial}_{pace}bpm"))
    assert np.isfinite(rate).mean() > 0.5
    assert np.nanmax(np.abs(rate - pace)) < 0.3


@pytest.mark.parametrize(("number", "airflow", "ratio"), [(1, 6.2, 2.4), (2, 8.1, 2.8)])
def test_real_slow_breathing_agrees_with_the_airflow(number, airflow, ratio):
    rate, coherence = breathing(public_beats(f"breath_{number}_rr"))
    assert np.nanmedian(rate) == pytest.approx(airflow, abs=0.3)
    assert np.nanmedian(coherence) == pytest.approx(ratio, rel=0.15)
