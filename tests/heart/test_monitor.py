"""RR intervals, normal beats, the choice between sensors, motion, and hostile input."""

import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from realtime_stress.heart import HeartMonitor
from realtime_stress.stream import SensorChunk, SensorKind, StreamInfo
from tests.heart.signals import (
    accelerometer,
    beat_times,
    ecg,
    intervals_chunk,
    monitored,
    noise,
    ppg,
    readings,
    sensor_chunk,
    sway,
    traces,
)

INFO = StreamInfo("test", 250.0, ())


def test_the_measures_follow_their_definitions():
    intervals_s = np.tile([0.78, 0.8, 0.82, 0.8], 30)
    found = readings(95, intervals_chunk(np.cumsum(intervals_s)), step_s=1)
    last = [found[name][-1] for name in ("pulse", "heart_rate", "hrv_rmssd", "hrv_sdnn", "heart_quality")]
    assert last == pytest.approx([75, 75, 20, 20 / np.sqrt(2), 1], rel=0.02)


@pytest.mark.parametrize("fault", ["premature", "slightly premature", "missed", "extra"])
def test_only_normal_beats_count(fault):
    beats_s = beat_times(70, 60, variability=0.015)
    at = np.searchsorted(beats_s, [25, 36, 47])
    if "premature" in fault:
        faulty_s = beats_s.copy()
        faulty_s[at] -= 0.14 if "slightly" in fault else 0.3
    else:
        faulty_s = np.delete(beats_s, at) if fault == "missed" else np.insert(beats_s, at, beats_s[at] - 0.4)
    clean, found = (readings(60, intervals_chunk(each), step_s=1) for each in (beats_s, faulty_s))
    for name, tolerance in (("pulse", 0.03), ("hrv_rmssd", 0.2), ("hrv_sdnn", 0.2)):
        assert found[name][30:] == pytest.approx(clean[name][30:], rel=tolerance)


def test_slow_deep_breathing_is_normal():
    beats_s = [0.0]
    while beats_s[-1] < 60:
        beats_s.append(beats_s[-1] + 0.9 + 0.2 * np.sin(2 * np.pi * 0.1 * beats_s[-1]))
    found = readings(60, intervals_chunk(np.array(beats_s)), step_s=1)
    assert found["hrv_rmssd"][35:] == pytest.approx(1000 * np.diff(beats_s, 2).std(), rel=0.1)
    assert found["hrv_sdnn"][35:] == pytest.approx(1000 * np.diff(beats_s).std(), rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_the_random_intervals_of_a_loose_strap_give_no_number(seed):
    intervals_s = np.random.default_rng(seed).uniform(0.3, 1.8, 100)
    found = readings(90, intervals_chunk(np.cumsum(intervals_s)), step_s=1)
    assert np.isnan([found["pulse"], found["hrv_rmssd"]]).all()


@pytest.mark.parametrize("kind", [SensorKind.RR, SensorKind.PPG, SensorKind.ECG])
@pytest.mark.parametrize("clock_restarts", [False, True])
def test_a_sensor_is_lost_and_regained(kind, clock_restarts):
    beats_s = beat_times(70, 70)
    whole = {
        SensorKind.RR: intervals_chunk(beats_s),
        SensorKind.PPG: sensor_chunk(kind, ppg(beats_s, 70), 64),
        SensorKind.ECG: sensor_chunk(kind, ecg(beats_s, 70, 130), 130),
    }[kind]
    kept = (whole.stamps < 30) | (whole.stamps > 50)
    arrivals_s = whole.stamps[kept]
    stamps = arrivals_s - 1000 * clock_restarts * (arrivals_s > 50)
    found = readings(
        70, SensorChunk(whole.sensor, whole.values[kept], stamps), arrivals_s=arrivals_s, step_s=1
    )
    time_s = found["time"]
    assert np.isnan([found[name][(time_s >= 34) & (time_s < 55)] for name in ("pulse", "hrv_rmssd")]).all()
    assert found["pulse"][(time_s >= 10) & (time_s <= 30) | (time_s >= 60)] == pytest.approx(70, abs=2)


def test_a_separate_device_comes_first_and_the_headset_takes_over_without_a_break():
    strap = intervals_chunk(beat_times(60, 28))
    lead = ecg(beat_times(70, 60), 60, 250)
    lead[45 * 250 :] = 0
    found = readings(
        60, sensor_chunk(SensorKind.PPG, ppg(beat_times(80, 60), 60), 64), strap, lead=lead, step_s=1
    )
    assert np.isfinite(found["pulse"][found["time"] >= 10]).all()
    assert found["pulse"][np.isin(found["time"], (25, 40, 55))] == pytest.approx([60, 70, 80], abs=2)


@settings(max_examples=4)
@given(sizes=st.lists(st.integers(1, 300), min_size=1, max_size=5))
def test_the_readings_do_not_depend_on_the_chunks(sizes):
    beats_s = beat_times(70, 24)
    chunks = [
        sensor_chunk(SensorKind.PPG, ppg(beats_s, 24), 64),
        accelerometer(0.3 * sway(24, 64, 14, 16), 64),
    ]
    lead = ecg(beats_s, 24, 250) * (np.arange(6000) < 2500)

    def run(sizes):
        monitor, cuts = HeartMonitor(INFO), np.cumsum(list(itertools.islice(itertools.cycle(sizes), 20)))
        for second in range(24):
            for part in np.split(lead[250 * second : 250 * second + 250], cuts):
                monitor.add_ecg(part)
            for chunk in chunks:
                for rows in np.split(np.arange(64 * second, 64 * second + 64), cuts):
                    monitor.add_sensor(SensorChunk(chunk.sensor, chunk.values[rows], chunk.stamps[rows]))
            yield monitor.read(second + 1)

    whole = np.array(list(run([999])), float)
    assert np.array_equal(np.array(list(run(sizes)), float), whole, equal_nan=True)
    assert np.isfinite(whole[[9, 13], 0]).all()


@pytest.mark.parametrize("unit", [1, 9.81, 1000])
def test_standing_up_is_a_confound_for_a_while_and_a_nod_is_not(unit):
    times_s = np.arange(120 * 52) / 52
    bump = lambda at_s, length_s: np.sin(2 * np.pi * np.clip((times_s - at_s) / length_s, 0, 1))  # noqa: E731
    chunk = accelerometer(0.12 * bump(10, 0.6) + 0.35 * bump(30, 1.6), 52)
    found = readings(120, SensorChunk(chunk.sensor, unit * chunk.values, chunk.stamps))
    time_s, named = found["time"], found["confound_motion"] >= 0.5
    assert set(time_s[found["head_moving"] > 0].astype(int)) - {11} == {10, 30, 31, 32}
    assert named[(time_s >= 33) & (time_s < 50)].all()
    assert not named[(time_s < 30) | (time_s > 90)].any()


def test_sitting_up_slowly_is_a_change_of_posture():
    angle = np.radians(np.interp(np.arange(120 * 52) / 52, [20, 30], [0, 80]))
    found = readings(120, sensor_chunk(SensorKind.MOTION, np.c_[np.cos(angle), 0 * angle, np.sin(angle)], 52))
    named = found["time"][found["confound_motion"] >= 0.5]
    assert 20 < named[0] < 28
    assert 60 < named[-1] < 100


def test_noise_and_rows_of_zeros_are_no_movement():
    values = np.random.default_rng(0).uniform(0.8, 1.0, (20 * 250, 3))  # As BrainFlow's synthetic board.
    sparse = accelerometer(np.zeros(20 * 250), 250).values * (np.arange(20 * 250) % 10 == 0)[:, None]
    for each in (values, sparse):
        found = readings(20, sensor_chunk(SensorKind.MOTION, each, 250))
        assert not found["head_moving"].any()
        assert (found["confound_motion"] < 0.1).all()


def test_an_accelerometer_that_falls_silent_stops_marking():
    found = readings(20, accelerometer(0.3 * sway(10, 52, 0, 11), 52))
    assert found["head_moving"][found["time"] == 9]
    assert not found["head_moving"][found["time"] > 13].any()
    assert np.isnan(found["confound_motion"][-1])


@given(
    kind=st.sampled_from(SensorKind),
    values=arrays(float, (600, 2)),
    stamps=st.one_of(arrays(float, 600), st.floats(1e-3, 1).map(lambda step_s: step_s * np.arange(600))),
    declared_hz=st.sampled_from([0, 64, 1e9]),
)
def test_no_input_makes_the_monitor_fail(kind, values, stamps, declared_hz):
    monitor = HeartMonitor(INFO)
    for second in range(3):
        rows = slice(200 * second, 200 * second + 200)
        monitor.add_sensor(sensor_chunk(kind, values[rows], declared_hz, stamps[rows]))
        reading = monitor.read(second)
        assert 0 <= reading.heart_quality <= 1
        assert np.isnan(reading.pulse) or 20 < reading.pulse < 320


@pytest.mark.parametrize("stamps_advance", [True, False])
def test_memory_stays_flat(stamps_advance):
    monitor, stamps = HeartMonitor(INFO), np.arange(256) / 64
    tracemalloc.start()
    for time_s in range(0, 600, 4):
        for kind in (SensorKind.PPG, SensorKind.MOTION):
            monitor.add_sensor(sensor_chunk(kind, np.ones((256, 3)), 64, stamps_advance * (time_s + stamps)))
        monitor.read(time_s)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 4e5  # The samples come to 2.4 MB.


@pytest.mark.parametrize("from_s", [0, 40])
@pytest.mark.parametrize("width_s", [0.02, 0.04, 0.06])
def test_an_ecg_whose_every_second_beat_is_premature_never_gives_half_the_pulse(from_s, width_s):
    beats_s, times_s = beat_times(70, 130), np.arange(130 * 250) / 250
    early = (np.arange(len(beats_s)) % 2 == 1) & (beats_s > from_s - 5) & (beats_s < 100)
    lead = ecg(beats_s[~early], 130, 250)
    for beat_s in beats_s[early] - 0.28:
        lead -= 1600 * np.exp(-0.5 * ((times_s - beat_s) / width_s) ** 2)
    found = readings(130, lead=lead, step_s=1)
    assert not (np.abs([found["pulse"] - 70, found["heart_rate"] - 70]) > 6).any()
    assert np.isnan(found["hrv_rmssd"][(found["time"] > from_s + 15) & (found["time"] < 100)]).all()
    assert found["pulse"][-1] == pytest.approx(70, abs=2)


@pytest.mark.parametrize("kind", [SensorKind.RR, SensorKind.PPG])
def test_a_sensor_that_begins_to_miss_every_second_beat_never_gives_half_the_pulse(kind):
    beats_s = beat_times(70, 160)
    felt_s = beats_s[(np.arange(len(beats_s)) % 2 == 0) | (beats_s < 40) | (beats_s > 130)]
    chunk = intervals_chunk(felt_s) if kind == SensorKind.RR else sensor_chunk(kind, ppg(felt_s, 160), 64)
    found = readings(160, chunk, step_s=1, fills_gaps=True)
    assert not (np.abs([found["pulse"] - 70, found["heart_rate"] - 70]) > 6).any()
    assert found["pulse"][-1] == pytest.approx(70, abs=2)


@pytest.mark.parametrize("absurd", [1.5e6, 1e300, 0, -1, 0.025, np.inf])
def test_one_absurd_interval_or_stamp_does_not_end_the_pulse(absurd):
    chunk = intervals_chunk(beat_times(70, 60))
    values, stamps = np.insert(chunk.values, 30, absurd, 0), np.insert(chunk.stamps, 30, absurd)
    arrivals_s = np.insert(chunk.stamps, 30, chunk.stamps[30])
    found = readings(60, SensorChunk(chunk.sensor, values, stamps), arrivals_s=arrivals_s, step_s=1)
    assert found["pulse"][found["time"] > 40] == pytest.approx(70, abs=2)


@pytest.mark.parametrize(
    ("chunk", "cause"),
    [
        (sensor_chunk(SensorKind.ECG, ecg(beat_times(70, 40), 40, 50), 50), "a rate of 50 Hz"),
        (sensor_chunk(SensorKind.ECG, noise(40, 130, 0.5), 130), "ECG shows no regular beats"),
        (sensor_chunk(SensorKind.PPG, np.ones(40), 1), "a rate of 1 Hz"),
        (intervals_chunk(np.random.default_rng(0).uniform(0.3, 1.8, 40).cumsum()), "too irregular"),
        (intervals_chunk(beat_times(70, 40)), ""),
    ],
)
def test_a_signal_that_never_gives_a_pulse_is_explained(chunk, cause):
    reasons = [monitor.why_no_pulse() for monitor in monitored(chunk)]
    assert not any(reasons[:29])
    assert cause in reasons[-1]
    assert bool(reasons[-1]) == bool(cause)


@pytest.mark.parametrize("kind", [SensorKind.ECG, SensorKind.PPG])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_trace_has_each_beat_once_and_on_its_wave(kind, sign):
    beats_s = beat_times(70, 40)
    found = traces(sensor_chunk(kind, sign * (ecg if kind == SensorKind.ECG else ppg)(beats_s, 40, 130), 130))
    times_s, wave, traced_s, intervals_s = (
        np.concatenate([getattr(trace, name) for trace in found])
        for name in ("wave_times_s", "wave", "beat_times_s", "intervals_s")
    )
    assert 0 < np.diff(times_s).min() <= np.diff(times_s).max() < 0.04
    true = np.searchsorted(beats_s, traced_s) - 1
    assert (np.diff(true) == 1).all()
    assert len(true) >= 43
    assert intervals_s == pytest.approx(beats_s[true] - beats_s[true - 1], abs=0.01)
    assert (np.interp(traced_s + (0.07 if kind == SensorKind.PPG else 0), times_s, wave) > 0.4).all()
