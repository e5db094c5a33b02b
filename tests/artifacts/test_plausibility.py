"""Signals that are not EEG get no stress value, and a flag that names the cause."""

import csv

import numpy as np
import pytest

from benchmarks.labelled import column
from realtime_stress import Reading
from realtime_stress.index import advice
from realtime_stress.signal_check import ContactCheck, Grade, explain_flags
from realtime_stress.stream import Marker, Sensor, SensorChunk, SensorKind
from tests.pipeline.signals import PAIR, between, chunk, during, only, pipeline, read, rest, tone
from tests.support import run, shared

SECONDS = 20


def noise(rate, rms_uv):
    return np.random.default_rng(0).normal(0, rms_uv, (SECONDS * rate, 2))


def counter(rate):
    return np.arange(SECONDS * rate)[:, None].repeat(2, axis=1)


NOT_EEG = {
    "faint noise": ("noise", lambda rate: noise(rate, 0.3)),
    "noise on an offset": ("noise", lambda rate: noise(rate, 2) + 4000.3),
    "hum of 50 Hz": ("mains", lambda rate: tone(50, 200, SECONDS, rate) + noise(rate, 0.5)),
    "hum of 60 Hz": ("mains", lambda rate: tone(60, 1000, SECONDS, rate) + noise(rate, 2)),
    "a counter of 4 bits": ("counter", lambda rate: counter(rate) % 16),
    "a counter of 8 bits": ("counter", lambda rate: counter(rate) % 256),
    "a falling counter in microvolts": ("counter", lambda rate: -counter(rate) % 256 * 0.02235),
    "a ramp": ("counter", lambda rate: counter(rate) * 10 / rate),
    "counts of 24 bits": ("counts", lambda rate: np.rint(rest(SECONDS, rate) / 0.02235)),
    "counts of 12 bits": ("counts", lambda rate: np.rint(rest(SECONDS, rate) * 2 + 2048)),
}


@pytest.mark.parametrize(("rate", "channels"), [(125, 2), (256, 1), (1000, 2)])
@pytest.mark.parametrize("name", NOT_EEG)
def test_what_is_not_eeg_gets_no_stress_and_a_flag_with_the_cause(name, rate, channels):
    flag, make = NOT_EEG[name]
    readings = read(make(rate)[:, :channels], rate, PAIR[:channels], baseline_s=5)
    assert np.isnan(column(readings, "stress")).all()
    for reading in between(readings, 6):
        assert (reading.level, reading.quality) == ("unreliable", 0)
        assert flag in reading.flags
        assert not reading.blink_rate > 0
        assert explain_flags(reading.flags)


@pytest.mark.parametrize(
    "change",
    [np.rint, lambda eeg: eeg / 2, lambda eeg: eeg + 30_000.5, lambda eeg: eeg + tone(50, 250, 40)],
    ids=["rounded to microvolts", "weak", "on an offset", "under hum"],
)
def test_unusual_eeg_keeps_its_stress(change):
    assert np.isfinite(column(between(read(change(rest(40))), 21), "stress")).all()


def test_the_stress_ends_when_the_headset_is_taken_off_and_returns_with_it():
    samples = rest(70)
    samples[during(30, 50)] = noise(250, 1)
    readings = read(samples)
    assert {(each.level, each.flags) for each in between(readings, 38, 50)} == {("unreliable", "noise")}
    assert np.isfinite(column(between(readings, 62), "stress")).all()


@pytest.mark.parametrize(
    ("hz", "band"), [(2, "delta"), (6, "theta"), (10, "alpha"), (20, "beta"), (35, "gamma")]
)
def test_a_generators_tone_has_its_band_power(hz, band):
    reading = read(tone(hz, 20, 10), labels=["Fp1"])[-1]
    assert reading[f"{band}_Fp1"] == pytest.approx(200, rel=0.03)


def test_the_devices_own_contact_rating_is_used_for_each_electrode():
    line, samples = pipeline(baseline_s=10), rest(40)
    sensor = Sensor(SensorKind.CONTACT, "contact", 0.0, PAIR)
    line.feed(chunk(samples[during(0, 15)]))
    found = []
    for start_s, ratings in zip((15, 20, 25, 30), ([1, 0], [0, 0], [1, 1], [np.nan, np.nan]), strict=True):
        line.feed(SensorChunk(sensor, np.array([ratings], float), np.array([start_s], float)))
        last = only(Reading, line.feed(chunk(samples[during(start_s, start_s + 5)], start_s)))[-1]
        found.append((last.flags, np.isfinite(last.stress)))
    assert found == [("contact:Fp2", True), ("contact", False), ("", True), ("", True)]


def test_the_contact_check_says_that_there_is_only_noise():
    line = pipeline()
    check = ContactCheck(line.layout, 0.25)
    for reading in line.process_samples(noise(250, 1)):
        check.add(reading)
    assert [(each.grade, "only noise" in each.advice) for each in check.contacts()] == [
        (Grade.POOR, True)
    ] * 2


def test_the_classic_index_keeps_its_values_for_noise_but_warns_once():
    outputs = pipeline(index="classic", baseline_s=5).feed(chunk(noise(250, 1)))
    assert np.isfinite(only(Reading, outputs)[-1].stress)
    assert [marker.code for marker in only(Marker, outputs)].count(advice.NOT_EEG.code) == 1


@pytest.mark.slow
def test_files_without_eeg_get_no_stress_from_the_command(tmp_path):
    causes = {
        "emotiv_on_table.edf": "contact",
        "noise_0.3uV.edf": "noise",
        "noise_1uV.edf": "noise",
        "mains_hum.edf": "mains",
        "mains_hum_125hz.edf": "mains",
        "counter_as_channel.csv": "counter",
    }
    paths = [shared("cases", name) for name in causes]
    done = run("replay", *paths, "--baseline", 10, "--out", tmp_path)
    for path in paths:
        table = tmp_path / f"{path.stem}.csv"
        if not table.exists():  # A counter may be refused before it is read.
            assert causes[path.name] == "counter" and "count" in done.stderr, done.stderr
            continue
        rows = list(csv.DictReader(table.read_text("utf-8-sig").splitlines()))
        assert {(row["stress"], row["level"]) for row in rows} == {("", "unreliable")}, path.name
        assert all(causes[path.name] in row["flags"] and "blink" not in row["flags"] for row in rows[8:]), (
            path.name
        )
