import itertools
import tracemalloc
from dataclasses import replace

import edfio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from realtime_stress.sources.simulator import Simulator, demo_path
from realtime_stress.stream import Chunk, Marker, SensorChunk, SensorKind
from replay_data.make import RECORDINGS

CLEAN = Simulator(labels=("Fp1", "O1"), blinks_per_minute=0, clenches_per_minute=0)


def power(microvolts, low, high, rate_hz=250):
    hz, density = signal.welch(microvolts, rate_hz, nperseg=2 * rate_hz)
    return density[(hz >= low) & (hz < high)].sum() / 2


@settings(max_examples=10)
@given(chunk_s=st.floats(0.01, 9), rate_hz=st.sampled_from([100, 256, 487.5]))
def test_the_samples_do_not_depend_on_how_they_are_read(chunk_s, rate_hz):
    simulator = Simulator(rate_hz=rate_hz, stages=[("rest", 4.3), ("stress", 4)], clenches_per_minute=20)
    assert np.array_equal(simulator.samples(), replace(simulator, chunk_s=chunk_s).samples())
    assert len(simulator.samples()) == round(8.3 * rate_hz)


def test_each_seed_is_another_person():
    assert abs(np.corrcoef(CLEAN.samples()[:, 0], replace(CLEAN, seed=1).samples()[:, 0])[0, 1]) < 0.1


def test_the_spectrum_falls_with_frequency_but_for_the_alpha_peak():
    forehead, back = replace(CLEAN, stages=[("rest", 200)]).samples().T
    hz, density = signal.welch(forehead, 250, nperseg=500)
    smooth = ((hz >= 2) & (hz <= 7)) | ((hz >= 15) & (hz <= 100))
    assert np.polyfit(np.log(hz[smooth]), np.log(density[smooth]), 1)[0] == pytest.approx(-1.4, abs=0.1)
    assert 9 <= hz[12 + density[12:].argmax()] <= 11.5
    assert power(back, 8, 13) > 1.5 * power(forehead, 8, 13)


def test_stress_lowers_alpha_and_raises_gamma_moderately():
    rest, stress = (replace(CLEAN, stages=[(name, 60)]).samples()[:, 0] for name in ("rest", "stress"))
    assert power(stress, 8, 13) / power(rest, 8, 13) == pytest.approx(0.55, abs=0.03)
    assert power(stress, 25, 45) / power(rest, 25, 45) == pytest.approx(1.4, abs=0.03)
    assert power(stress, 4, 7) / power(rest, 4, 7) == pytest.approx(1, abs=0.01)


def test_blinks_are_frontal_and_vary():
    forehead, back = (replace(CLEAN, blinks_per_minute=20).samples() - CLEAN.samples()).T
    peaks, found = signal.find_peaks(forehead, height=50, distance=100, width=1)
    assert len(peaks) == pytest.approx(70, rel=0.2)
    assert 85 < found["peak_heights"].min() < 130 < 220 < found["peak_heights"].max() < 290
    assert found["widths"].max() > 1.4 * found["widths"].min()
    assert back.max() < 0.05 * forehead.max()


def test_clenches_are_fast_noise():
    added = (replace(CLEAN, clenches_per_minute=6).samples() - CLEAN.samples())[:, 0]
    assert added[added != 0].std() == pytest.approx(30, rel=0.25)
    assert power(added, 19, 111) > 0.98 * power(added, 0, 126)


@pytest.mark.parametrize(("stage", "beats"), [("rest", 66), ("stress", 80)])
def test_the_heart_beats_faster_under_stress(stage, beats):
    ecg = Simulator(stages=[(stage, 60)]).samples()[:, -1]
    assert len(signal.find_peaks(ecg, height=600)[0]) == pytest.approx(beats, abs=2)


def test_the_heart_varies_as_a_real_one_and_less_under_stress():
    rest, stress = (
        1000 * np.diff(list(itertools.islice(Simulator(stages=[(name, 300)]).beat_times(), 300)), 2).std()
        for name in ("rest", "stress")
    )
    assert 25 < rest < 50
    assert 0.3 * rest < stress < 0.7 * rest


def test_closed_eyes_bring_alpha_and_no_blinks():
    person = replace(CLEAN, blinks_per_minute=20)
    closed, unblinking = (replace(x, stages=[("eyes-closed", 30)]).samples()[:, 0] for x in (person, CLEAN))
    assert np.array_equal(closed, unblinking)
    assert power(closed, 8, 13) > 2 * power(replace(CLEAN, stages=[("rest", 30)]).samples()[:, 0], 8, 13)


def test_a_frown_is_frontal_muscle_noise_of_the_given_size():
    frowning = replace(CLEAN, stages=[("rest", 10), ("frown", 20)])
    forehead, back = (frowning.samples() - replace(frowning, frown_uv={}).samples()).T
    assert not forehead[:2500].any()
    assert forehead[2750:].std() == pytest.approx(5, rel=0.05)
    assert power(forehead, 19, 111) > 0.98 * power(forehead, 0, 126)
    assert back.std() < 0.05 * forehead.std()


def test_the_sensors_follow_one_heart_and_show_movement():
    kinds = [SensorKind.PPG, SensorKind.ECG, SensorKind.RR, SensorKind.MOTION]
    simulator = replace(CLEAN, stages=[("rest", 20), ("movement", 10)], sensors=kinds)
    sensed, samples = {kind: [] for kind in kinds}, 0
    for event in simulator.events():
        if isinstance(event, Chunk):
            samples += event.length
        elif isinstance(event, SensorChunk):
            assert event.stamps == pytest.approx(samples / 250 - 0.125, abs=0.13)
            sensed[event.sensor.kind].append(event.values)
    light, lead, intervals_s, acceleration = (np.concatenate(sensed[kind]) for kind in kinds)
    pulses = signal.find_peaks(-light[: 20 * 64, 1], prominence=600)[0]
    assert np.diff(pulses)[:18] / 64 == pytest.approx(intervals_s[:18, 0], abs=0.04)
    r_peaks = signal.find_peaks(lead[:, 0], height=600)[0]
    assert np.diff(r_peaks)[:30] / 128 == pytest.approx(intervals_s[:30, 0], abs=0.01)
    assert acceleration[: 20 * 52, 2].std() < 0.01 < 0.1 < acceleration[21 * 52 :, 2].std()
    assert intervals_s[-3:].mean() < 0.88 * intervals_s[:18].mean()


def test_an_endless_run_repeats_all_but_the_baseline_in_flat_memory():
    simulator = replace(CLEAN, stages=[("baseline", 5), ("rest", 10), ("stress", 10)], endless=True)
    events = simulator.events()
    first = list(itertools.islice(events, 60))
    assert [e.text for e in first if isinstance(e, Marker)][:5] == ["baseline", *["rest", "stress"] * 2]
    written_out = replace(
        simulator, stages=[*simulator.stages, *simulator.stages[1:]], endless=False
    ).samples()
    values = np.concatenate([event.values for event in first if isinstance(event, Chunk)])
    assert np.array_equal(values[: len(written_out) - 250], written_out[:-250])
    tracemalloc.start()
    for _ in itertools.islice(events, 1000):
        pass
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6  # The samples come to 3.6 MB.


@pytest.mark.parametrize("name", RECORDINGS)
def test_the_bundled_files_are_what_the_simulator_makes(name):
    edf, simulator = edfio.read_edf(demo_path().with_name(name)), RECORDINGS[name]
    assert edf.patient.name == "simulated"
    assert [(a.text, a.duration) for a in edf.annotations] == list(simulator.stages)
    assert np.abs(np.transpose([s.data for s in edf.signals]) - simulator.samples()).max() < 0.04


def _sensor_samples(simulator):
    chunks = [event for event in simulator.events() if isinstance(event, SensorChunk)]
    return np.concatenate([c.stamps for c in chunks]), np.concatenate([c.values[:, 0] for c in chunks])


def test_a_person_without_a_headset_has_skin_that_rises_under_stress():
    simulator = Simulator(labels=(), sensors=(SensorKind.SKIN,), stages=(("rest", 60), ("stress", 60)))
    assert simulator.info.has_skin and not simulator.info.has_eeg
    assert simulator.samples().shape == (120 * 250, 0)
    times_s, microsiemens = _sensor_samples(simulator)
    assert microsiemens[times_s > 90].mean() > 1.25 * microsiemens[times_s < 60].mean()


def test_paced_breathing_swings_the_heart_at_its_rate_and_most_at_resonance():
    swings = {}
    for per_minute in (4.0, 5.5, 7.0):
        paced = Simulator(
            labels=(), sensors=(SensorKind.RR,), stages=(("a", 120),), breaths_per_minute={"a": per_minute}
        )
        times_s, intervals_s = _sensor_samples(paced)
        even = np.interp(np.arange(480) / 4, times_s, intervals_s - intervals_s.mean())
        assert np.abs(np.fft.rfft(even)).argmax() / 2 == per_minute
        swings[per_minute] = intervals_s.std()
    assert max(swings, key=swings.get) == 5.5


def test_stress_can_thin_the_blinks_and_leaves_those_at_rest_alone():
    person = replace(CLEAN, stages=(("rest", 60), ("stress", 120)), blinks_per_minute=20)
    brain = replace(person, blinks_per_minute=0).samples()[:, 0]
    usual, thinned = (replace(person, blinks_under_stress=s).samples()[:, 0] - brain for s in (1, 0.3))
    np.testing.assert_array_equal(usual[: 60 * 250], thinned[: 60 * 250])
    counts = [len(signal.find_peaks(each[61 * 250 :], 30)[0]) for each in (usual, thinned)]
    assert counts[1] == pytest.approx(0.3 * counts[0], abs=1.5)
