import inspect
import itertools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import realtime_stress
from benchmarks import contamination
from benchmarks.labelled import column
from realtime_stress import Engine, InputError
from realtime_stress.analysis.replay import Replay
from realtime_stress.dsp.buffers import RingBuffer
from realtime_stress.montage import ChannelKind, electrode, guess_kind, position
from realtime_stress.settings import Settings
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import Marker, SensorChunk, SensorKind
from tests.pipeline.signals import PAIR, between, during, only, read, rest, tone


def everything(readings):
    return [(reading.values.tobytes(), reading.level, reading.flags) for reading in readings]


@given(st.sampled_from([128, 250, 540.5]), st.lists(st.floats(0, 1), max_size=60), st.booleans())
def test_any_chunking_gives_the_same_readings(rate, cuts, use_blinks):
    samples = rest(16, rate)
    samples += contamination.blinks(len(samples), rate, 1) + contamination.clenches(len(samples), rate, 1)
    samples[during(11, 11.4, rate)] = np.nan
    engine = Engine(PAIR, rate, baseline_s=4, use_blinks=use_blinks)
    edges = sorted([0, 0, len(samples), *(round(cut * len(samples)) for cut in cuts)])
    pieces = [reading for a, b in itertools.pairwise(edges) for reading in engine.push(samples[a:b])]
    assert everything(pieces) == everything(read(samples, rate, baseline_s=4, use_blinks=use_blinks))
    assert np.isfinite(pieces[-1].blink_rate)


def test_a_reading_needs_no_later_sample():
    samples = rest(8) + contamination.blinks(2000, 250, 0)
    engine = Engine(PAIR, 250, baseline_s=3)
    singly = [(count, r) for count in range(1, 2001) for r in engine.push(samples[count - 1 : count])]
    assert [count for count, _ in singly[:3]] == [500, 563, 625]
    assert everything([r for _, r in singly]) == everything(read(samples, baseline_s=3))


def test_window_and_step_are_settings():
    assert [reading.time for reading in read(rest(6), window_s=4, step_s=1)] == [4, 5, 6]


@pytest.mark.parametrize(
    ("label", "name"),
    [("EEG Fp1-Ref", "Fp1"), ("FP1", "Fp1"), ("Fp1.", "Fp1"), ("T3", "T7"), ("t5", "P7"), ("EEG_AF7", "AF7"),
     ("RAW_TP10", "TP10"), ("EEG.fcz", "FCz"), ("EXG 1", None), ("Fp12", None), ("CQ_AF3", None)],
)  # fmt: skip
def test_labels_as_they_come(label, name):
    assert electrode(label) == name


def test_kinds_and_places():
    kinds = [guess_kind(label) for label in ("ECG ECG", "Packet Counter", "TRIGGER", "Right AUX", "Fp1")]
    assert kinds == [
        ChannelKind.ECG,
        ChannelKind.COUNTER,
        ChannelKind.TRIGGER,
        ChannelKind.OTHER,
        ChannelKind.EEG,
    ]
    assert position("T4") == pytest.approx((1, 0))
    assert position("Fp1")[0] < 0 < position("F3")[1] < position("Fp1")[1]


@pytest.mark.parametrize(
    ("labels", "pair"), [(["TP9", "AF7", "AF8", "TP10"], (1, 2)), (["AF3", "F7", "F8", "AF4"], (0, 3))]
)
def test_the_nearest_frontal_pair_stands_in_and_is_named(labels, pair):
    samples = rest(4, labels=labels)
    engine = Engine(labels, 250)
    assert f"{labels[pair[0]]}/{labels[pair[1]]}" in engine.notices[0]
    assert engine.push(samples)[-1].asymmetry == pytest.approx(read(samples[:, pair])[-1].asymmetry)


def test_one_frontal_channel_has_no_asymmetry():
    reading = read(rest(25, labels=["Fpz"]), labels=["Fpz"])[-1]
    assert np.isnan(reading.asymmetry)
    assert np.isfinite([reading.rg, reading.alpha, reading.stress]).all()


def test_the_most_channels_at_the_highest_rate():
    labels = [*PAIR, *(f"E{number}" for number in range(254))]
    samples = np.random.default_rng(0).normal(0, 100, (40_000, 256))
    reading = read(samples, 16_000, labels)[-1]
    gammas = [reading[f"gamma_{label}"] for label in labels]
    assert np.nanmean(gammas) == pytest.approx(100**2 * 20 / 8000, rel=0.05)


def test_any_array_of_numbers_will_do():
    samples = rest(3).round()
    frozen = samples.copy()
    frozen.flags.writeable = False
    for variant in (samples.astype(np.int32), samples.tolist(), np.asfortranarray(samples), frozen):
        assert everything(read(variant)) == everything(read(samples))
    with_ecg = read(np.column_stack([np.ones(len(samples)), samples]), labels=["ECG", *PAIR], use_heart=False)
    assert everything(with_ecg) == everything(read(samples))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Engine(["EXG 1", "EXG 2"], 250), "no forehead channel among EXG 1, EXG 2"),
        (lambda: Engine([], 250), "has no EEG"),
        (lambda: Engine("Fp1", 250), "list of labels"),
        (lambda: Engine(PAIR, 50), "50 Hz"),
        (lambda: Engine(PAIR, float("nan")), "nan Hz"),
        (lambda: Engine(["Fp1"] * 300, 250), "at most 256"),
        (lambda: Engine(PAIR, 250, step_s=0), "step"),
        (lambda: Engine(PAIR, 250, index="other"), "default, ratios, classic, rg"),
        (lambda: Engine(PAIR, 250).push(np.zeros((2, 100))), r"\(2, 100\), not \(samples, 2\)"),
        (lambda: Engine(PAIR, 250).push([["a", "b"]]), "not a table of numbers"),
    ],
)
def test_mistakes_are_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_recalibrating_makes_the_present_state_the_baseline():
    samples = rest(110, stress_from=30)
    engine = Engine(PAIR, 250, baseline_s=20)
    assert engine.push(samples[during(0, 60)])[-1].level != "calm"
    engine.recalibrate()
    later = engine.push(samples[during(60, 110)])
    assert {reading.level for reading in between(later, 60, 80)} == {"calibrating"}
    assert np.mean([reading.stress for reading in between(later, 85)]) == pytest.approx(30, abs=12)


def test_the_public_names():
    assert set(realtime_stress.__all__) == {
        "Engine",
        "InputError",
        "Reading",
        "__version__",
        "replay",
        "study",
    }
    assert all(hasattr(realtime_stress, name) for name in realtime_stress.__all__)


@given(st.lists(st.integers(0, 25), max_size=12), st.integers(1, 12))
def test_the_ring_buffer_holds_the_newest_rows(sizes, count):
    ring, stream = RingBuffer(10, 2), np.arange(2.0 * sum(sizes)).reshape(-1, 2)
    for start, end in itertools.pairwise([0, *itertools.accumulate(sizes)]):
        ring.extend(stream[start:end])
        np.testing.assert_array_equal(ring.newest(count), stream[:end][-min(count, 10) :])


def test_stages_gaps_and_rails_give_all_that_a_replay_gives():
    simulated = Simulator(labels=PAIR, stages=(("settle", 3), ("Baseline", 12), ("stress", 10)))
    info = replace(simulated.info, rails_uv=(-60.0, 60.0))
    events = list(simulated.events())
    events[-4] = replace(events[-4], missing=round(100 * info.rate_hz))
    replayed = Replay(SimpleNamespace(info=info, events=lambda: events), Settings())
    expected = [output for output in replayed if isinstance(output, realtime_stress.Reading)]

    engine, readings = Engine(PAIR, info.rate_hz, baseline_s=None, rails_uv=info.rails_uv), []
    for event in events:
        if isinstance(event, Marker):
            engine.begin_stage(event.text)
        else:
            readings += engine.push_gap(event.missing) + engine.push(event.values)
    assert everything(readings) == everything(expected)
    assert [reading.stage for reading in readings] == [reading.stage for reading in expected]
    assert {"gap", "railed"} <= {flag.split(":")[0] for reading in readings for flag in reading.flags.split()}
    assert np.isfinite([reading.stress for reading in readings]).any()


@pytest.mark.parametrize(
    "misuse",
    [
        lambda: Engine(PAIR, 250, rails_uv=(5, -5)),
        lambda: Engine(PAIR, 250, rails_uv=100),
        lambda: Engine(PAIR, 250, model="absent.json"),
        lambda: Engine(PAIR, 250).push_gap(-1),
        lambda: Engine(PAIR, 250).push_gap(0.5),
        lambda: Engine(PAIR, 250).begin_stage(None),
    ],
)
def test_unusable_stages_gaps_and_rails_are_refused(misuse):
    with pytest.raises(InputError):
        misuse()


SENSOR_NAMES = {
    SensorKind.PPG: "ppg",
    SensorKind.MOTION: "motion",
    SensorKind.RR: "rr",
    SensorKind.ECG: "ecg",
}


def run_engine(simulated, **options):
    """Give a simulation's stages, samples and sensors to an Engine, as a program would."""
    rates = {SENSOR_NAMES[sensor.kind]: sensor.rate_hz for sensor in simulated.info.sensors}
    engine, readings = Engine(PAIR, simulated.rate_hz, baseline_s=None, sensors=rates, **options), []
    for event in simulated.events():
        if isinstance(event, Marker):
            engine.begin_stage(event.text)
        elif isinstance(event, SensorChunk):
            engine.push_sensor(SENSOR_NAMES[event.sensor.kind], event.values)
        else:
            readings += engine.push(event.values)
    return readings


@pytest.mark.slow
@pytest.mark.parametrize("heart", [SensorKind.PPG, SensorKind.ECG, SensorKind.RR])
def test_sensors_give_what_a_replay_gives(heart):
    stages = (("baseline", 30), ("stress", 20), ("movement", 5))
    simulated = Simulator(labels=PAIR, stages=stages, sensors=(heart, SensorKind.MOTION))
    expected = only(realtime_stress.Reading, Replay(simulated, Settings(use_heart=True)))
    readings = run_engine(simulated, use_heart=True)
    np.testing.assert_allclose(column(readings, "values"), column(expected, "values"), rtol=1e-6, atol=1e-6)
    assert [(each.level, each.flags) for each in readings] == [(each.level, each.flags) for each in expected]
    assert between(readings, 49)[0]["share_heart"] > 5


def test_the_accelerometer_marks_motion_that_the_eeg_does_not_show():
    engine, samples, readings = Engine(PAIR, 250, baseline_s=5, sensors={"motion": 50}), rest(20), []
    acceleration = np.tile([0.0, 0.0, 1.0], (20 * 50, 1))
    acceleration[during(10, 15, 50), :1] = tone(2, 0.3, 5, 50)
    for start_s in np.arange(0, 20, 0.2):
        engine.push_sensor("motion", acceleration[during(start_s, start_s + 0.2, 50)])
        readings += engine.push(samples[during(start_s, start_s + 0.2)])
    assert {(each.flags, each.quality) for each in between(readings, 12.5, 15)} == {("motion", 0)}
    assert not any(each.flags for each in between(readings, 3, 9.9) + between(readings, 18.5))


@pytest.mark.parametrize("size", [7, 64, 1000])
def test_chunking_changes_neither_a_raised_level_nor_a_confound(size):
    samples = rest(70, stress_from=20)
    samples[during(50, 70)] += contamination.frown(20 * 250, 250, 0, rms_uv=9)
    samples = contamination.cut_at_45_hz(samples, 250)
    engine = Engine(PAIR, 250, baseline_s=20)
    pieces = [
        each for start in range(0, len(samples), size) for each in engine.push(samples[start : start + size])
    ]
    assert everything(pieces) == everything(read(samples))
    assert "elevated" in column(pieces, "level")
    assert np.nanmax(column(pieces, "confound_muscle")) >= 0.5


def test_later_samples_change_no_earlier_level():
    samples = rest(60, stress_from=20)
    shortened = read(samples[during(0, 45)])
    assert shortened[-1].level != "calm"
    assert everything(read(samples)[: len(shortened)]) == everything(shortened)


@pytest.mark.parametrize(("factor", "unit"), [(1e-6, "in volts"), (1e-3, "in millivolts")])
def test_samples_in_another_unit_are_said_to_be(factor, unit):
    engine = Engine(PAIR, 250)
    with pytest.warns(UserWarning, match=unit):
        for part in np.split(np.vstack([np.zeros((250, 2)), factor * rest(3)]), 20):
            engine.push(part)
    assert unit in engine.notices[0]


def test_a_reading_converts_to_a_dict_with_every_column():
    reading = read(rest(3))[-1]
    found = reading.to_dict()
    assert list(found)[:4] == ["time", "stage", "stress", "level"] and found["level"] == "calibrating"
    np.testing.assert_array_equal([found[name] for name in reading.columns], reading.values)


def test_intervals_alone_give_the_same_readings_however_they_are_chunked():
    intervals_s = np.repeat([0.9, 0.7], 60) + 0.02 * np.sin(np.arange(120))
    whole, single = (Engine(sensors={"rr": 0}, baseline_s=40) for _ in range(2))
    readings = whole.push_sensor("rr", intervals_s)
    assert everything([r for each in intervals_s for r in single.push_sensor("rr", [each])]) == everything(
        readings
    )
    assert readings[-1].time == pytest.approx(intervals_s.sum(), abs=0.25)
    assert (readings[-1].signals, readings[-1].level) == (("heart",), "high")


def test_every_parameter_is_documented():
    for function, text in [
        (Engine.__init__, Engine.__doc__),
        *((f, f.__doc__) for f in (Engine.push, Engine.push_gap, Engine.push_sensor)),
    ]:
        assert [name for name in list(inspect.signature(function).parameters)[1:] if name not in text] == []
