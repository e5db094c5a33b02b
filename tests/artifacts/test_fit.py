"""Headsets that fit badly: clipping, poor contact, and blinks at the ears."""

import edfio
import numpy as np
import pytest
from scipy import signal

from benchmarks.labelled import column
from realtime_stress import Engine
from realtime_stress.reading import channel_artifacts
from realtime_stress.signal_check import ContactCheck, Grade, describe_readiness, explain_flags, name_flag
from realtime_stress.stream import Artifact
from tests.pipeline.signals import PAIR, RATE, between, during, pipeline, read, rest, tone
from tests.support import shared

MUSE = ("AF7", "AF8", "TP9", "TP10")


def share_flagged(readings, word):
    return np.mean([word in reading.flags for reading in readings])


def contacts_of(readings, labels):
    """The contact check's verdicts after each reading."""
    check = ContactCheck(pipeline(labels).layout, 0.25)
    return [check.add(reading) or check.contacts() for reading in readings]


def real(*parts, seconds=120, baseline_s=60):
    signals = edfio.read_edf(shared("wearable", *parts)).signals[:4]
    rate = signals[0].sampling_frequency
    samples = np.column_stack([each.data for each in signals])[: int(seconds * rate)]
    return Engine(MUSE, rate, baseline_s=baseline_s).push(samples)


@pytest.mark.parametrize("hum_uv", [0, 700])
@pytest.mark.parametrize("percentiles", [(10, 90), (0, 80), (20, 100)])
def test_a_channel_that_is_clipped_at_unstated_limits_is_not_usable(hum_uv, percentiles):
    samples = rest(50) + tone(50.1, hum_uv, 50) + 800
    clipped = samples.copy()
    clipped[during(25, 50)] = samples[during(25, 50)].clip(*np.percentile(samples, percentiles))
    readings = between(read(clipped), 30)
    assert share_flagged(readings, "railed") > 0.95
    assert np.mean([reading.level == "unreliable" for reading in readings]) > 0.8
    assert share_flagged(read(clipped, index="ratios"), "railed") == 0


@pytest.mark.parametrize("step_uv", [0.1, 0.5, 2, 4])
@pytest.mark.parametrize("rate", [128, 250, 2000])
def test_coarse_steps_are_not_clipping(step_uv, rate):
    assert share_flagged(read(np.round(rest(60, rate) / step_uv) * step_uv, rate), "railed") < 0.01


@pytest.mark.parametrize("hz", [10, 10.3, 25])
def test_a_signal_generator_is_not_clipping(hz):
    assert share_flagged(read(np.round(tone(hz, 50, 20), 1).repeat(2, 1)), "railed") == 0


@pytest.mark.parametrize(("hum_uv", "noise_uv"), [(40, 8), (200, 20), (500, 60), (0, 60)])
@pytest.mark.parametrize("from_s", [0, 25])
def test_hum_and_noise_on_one_electrode_are_poor_contact(hum_uv, noise_uv, from_s):
    if from_s == 0 and noise_uv < 10:
        noise_uv = 15  # Less does not keep the channel from being used, if it is in the baseline too.
    samples = rest(50)
    noise = tone(50, hum_uv, 50)[:, 0] + np.random.default_rng(1).normal(0, noise_uv, len(samples))
    samples[during(from_s, 50), 1] += noise[during(from_s, 50)]
    readings = read(samples)
    later = between(readings, 32)
    assert share_flagged(later, "contact:Fp2") == 1
    assert not any(share_flagged(later, word) for word in ("tension", "motion", "blink"))
    assert np.isfinite(column(later, "stress")).all()
    good, poor = contacts_of(readings, PAIR)[-1]
    assert (good.grade, poor.grade) == (Grade.GOOD, Grade.POOR)
    assert poor.advice == explain_flags(later[-1].flags, PAIR)
    assert poor.advice.startswith("Poor contact.")
    assert name_flag("contact:Fp2") == "poor contact at Fp2"


@pytest.mark.parametrize("hum_uv", [0, 100])
def test_a_tense_forehead_is_not_poor_contact(hum_uv):
    samples = rest(50) + tone(50, hum_uv, 50)
    white = np.random.default_rng(1).normal(0, 40, samples.shape)
    muscle = signal.sosfilt(signal.butter(2, [20, 110], "band", fs=RATE, output="sos"), white, axis=0)
    samples[during(25, 50)] += muscle[during(25, 50)]
    later = between(read(samples), 25)
    assert share_flagged(later, "contact") == 0
    assert share_flagged(later, "tension") > 0.3


def test_the_contact_is_good_again_once_the_noise_ends():
    samples = rest(50)
    samples[during(0, 20)] += np.random.default_rng(1).normal(0, 100, (20 * RATE, 2))
    readings = read(samples)
    assert share_flagged(between(readings, 10, 20), "contact") == 1
    assert share_flagged(between(readings, 28), "contact") == 0


def test_the_advice_fits_a_headband():
    for flag in Artifact:
        assert not {"cables", "gel", "plugged"} & set(explain_flags(flag.name.lower(), MUSE).split())
    assert "band" in explain_flags("contact", MUSE)
    assert "gel" in explain_flags("contact", PAIR)


@pytest.mark.parametrize("forehead_uv", [5, 60])
def test_a_blink_is_a_blink_at_a_headbands_ears(forehead_uv):
    samples = rest(30, labels=MUSE)
    blink = np.r_[signal.windows.hann(70), -0.4 * signal.windows.hann(110)]
    for start_s in range(4, 28, 3):
        samples[start_s * RATE :][: len(blink)] += np.outer(blink, [forehead_uv, forehead_uv, -250, -250])
    readings = between(read(samples, labels=MUSE), 4)
    at_ear = [channel_artifacts(reading)["TP9"] for reading in readings]
    assert np.mean([Artifact.BLINK in found for found in at_ear]) > 0.6
    assert not any(Artifact.MOTION in found for found in at_ear)
    assert describe_readiness(contacts_of(readings, MUSE)[-1]).startswith("Ready: every")


def test_a_jump_at_one_ear_is_still_movement():
    samples = rest(12, labels=MUSE)
    samples[during(10, 12), 2] += 300
    assert Artifact.MOTION in channel_artifacts(read(samples, labels=MUSE)[-3])["TP9"]


def test_a_real_clipped_recording_gives_no_value():
    readings = between(real("muse_athena", "s03_d1.edf"), 5)
    assert {reading.level for reading in readings} == {"unreliable"}
    assert share_flagged(readings, "railed") == 1


@pytest.mark.parametrize("name", ["s01", "s19", "s23"])
def test_real_poor_contact_is_named(name):
    readings = real("muse_survey", f"{name}.edf")
    assert np.mean([explain_flags(each.flags).startswith("Poor contact") for each in readings]) > 0.85


def test_the_contact_check_gets_ready_for_a_real_wearer_who_blinks():
    verdicts = contacts_of(real("muse_sequence", "s01.edf", baseline_s=600), MUSE)
    assert np.mean([describe_readiness(each).startswith("Ready: every") for each in verdicts]) > 0.5
    ears = [contact for each in verdicts for contact in each if not contact.forehead]
    assert np.mean([contact.advice.startswith("Movement") for contact in ears]) < 0.02
