"""The heart as an ingredient of the index, through `Engine`, on simulated people."""

import numpy as np
import pytest

from realtime_stress import Engine
from realtime_stress.index import advice
from realtime_stress.index.dial import is_raised
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import Chunk, SensorChunk, SensorKind

LABELS = ("Fp1", "Fp2")


def run(stages, kinds, absent_s=(0, 0), use_heart=True, index="ratios", **changes):
    """Return the readings, and the engine's notices after each. The sensors send nothing in `absent_s`."""
    wearer = Simulator(labels=LABELS, stages=stages, sensors=kinds, clenches_per_minute=0, **changes)
    rates = {sensor.kind.lower(): sensor.rate_hz for sensor in wearer.info.sensors}
    engine = Engine(LABELS, wearer.rate_hz, baseline_s=40, use_heart=use_heart, index=index, sensors=rates)
    readings, notices = [], []
    for event in wearer.events():
        if isinstance(event, Chunk):
            readings += engine.push(event.values)
            notices += [engine.notices] * (len(readings) - len(notices))
        elif isinstance(event, SensorChunk) and not absent_s[0] <= event.stamps[0] < absent_s[1]:
            engine.push_sensor(event.sensor.kind.lower(), event.values)
    return readings, notices


def values(readings, name, start_s, end_s=np.inf):
    return np.array([reading[name] for reading in readings if start_s <= reading.time < end_s])


@pytest.mark.slow
@pytest.mark.parametrize("kind", [SensorKind.RR, SensorKind.PPG, SensorKind.ECG])
def test_when_the_heart_drops_out_the_index_goes_on_without_a_jump_and_says_so(kind):
    stages = (("baseline", 40), ("stress", 130))
    readings, notices = run(stages, [kind], absent_s=(75, 120))
    eeg_alone, _ = run(stages, [], use_heart=False)

    assert values(readings, "share_heart", 65, 75).min() > 20
    largest, usual = (np.abs(np.diff(values(each, "stress", 70))).max() for each in (readings, eeg_alone))
    assert largest < usual + 0.5
    np.testing.assert_allclose(values(readings, "stress", 112, 120), values(eeg_alone, "stress", 112, 120))
    assert values(readings, "share_heart", 162).min() > 20
    told_s = [
        each.time
        for each, said in zip(readings, notices, strict=True)
        if advice.signal_lost("heart").text in said
    ]
    assert 75 < told_s[0] < 83 and 120 < told_s[-1] < 132


def test_the_shares_add_up_to_the_index():
    readings, _ = run((("baseline", 40), ("stress", 20)), [SensorKind.RR])
    last = readings[-1]
    assert 30 + sum(last[name] for name in last.columns if "share_" in name) == pytest.approx(last.stress)


def test_the_eeg_is_judged_by_itself_while_the_heart_fades_out_and_back_in():
    stages = (("baseline", 40), ("rest", 90))
    readings, _ = run(stages, [SensorKind.RR], absent_s=(50, 95))
    eeg_alone, _ = run(stages, [], use_heart=False)
    np.testing.assert_allclose(values(readings, "eeg_z", 41), values(eeg_alone, "eeg_z", 41))
    assert [is_raised("eeg", each) for each in readings] == [is_raised("eeg", each) for each in eeg_alone]


def test_a_baseline_without_a_pulse_leaves_the_heart_out_and_says_so():
    readings, notices = run((("baseline", 40), ("stress", 30)), [SensorKind.RR], absent_s=(0, 45))
    assert readings[-1]["pulse"] > 70 and readings[-1]["share_heart"] == 0
    assert advice.signal_without_baseline("heart").text in notices[-1]


@pytest.mark.parametrize("index", ["default", "ratios"])
@pytest.mark.parametrize(("stage", "is_named"), [("movement", True), ("stress", False)])
def test_motion_is_named_only_when_it_could_explain_a_faster_pulse(stage, is_named, index):
    stages = (("baseline", 40), (stage, 25), ("rest", 10))
    readings, _ = run(stages, [SensorKind.RR, SensorKind.MOTION], index=index, blinks_under_stress=0.3)
    after = [reading for reading in readings if reading.time > 65 and reading["share_heart"] > 15]
    assert after and all((reading["confound_motion"] >= 0.5) == is_named for reading in after)
    assert any(reading.level == "high" for reading in after) != is_named
    assert ("motion" in readings[220].flags) == is_named
