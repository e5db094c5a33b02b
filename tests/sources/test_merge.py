from types import SimpleNamespace

import numpy as np

from realtime_stress.pipeline import Pipeline
from realtime_stress.reading import Reading
from realtime_stress.settings import Settings
from realtime_stress.sources.merge import LiveSensor, MergedPlayer, WithoutOwnSensors
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import HEART_SENSORS, Chunk, SensorChunk, SensorKind
from tests.sources.signals import count, notices, read_samples, sensor_chunks, sensor_values


def test_a_heart_file_is_played_in_step_with_a_live_source(tmp_path, opened):
    intervals_ms = 800 + 40 * np.sin(np.arange(60)).round(1)
    (tmp_path / "strap.csv").write_text("RR (ms)\n" + "\n".join(map(str, intervals_ms)))
    source = opened("sim", heart=str(tmp_path / "strap.csv"), speed=100)
    assert source.info.has_heart
    events = read_samples(source, 20 * source.info.rate_hz)
    beats = sensor_values(events, SensorKind.RR)[:, 0]
    assert len(beats) >= 23
    np.testing.assert_allclose(beats, intervals_ms[: len(beats)] / 1000)
    seconds = np.cumsum([e.length if isinstance(e, Chunk) else 0 for e in events]) / source.info.rate_hz
    lags_s = [at - e.stamps[-1] for at, e in zip(seconds, events, strict=True) if isinstance(e, SensorChunk)]
    assert 0 <= min(lags_s) <= max(lags_s) <= 0.25


def test_a_failing_heart_sensor_does_not_stop_the_eeg_or_give_way_to_a_simulated_heart(closed_afterwards):
    def fail():
        raise OSError("the adapter has gone")

    strap = SimpleNamespace(sensors=(), poll=fail, close=lambda: None)
    simulator = Simulator(endless=True, sensors=[SensorKind.PPG, SensorKind.MOTION])
    inputs = [WithoutOwnSensors(HEART_SENSORS), LiveSensor(strap, "heart sensor", HEART_SENSORS)]
    source = closed_afterwards(MergedPlayer(simulator, 100, inputs))
    events = read_samples(source, 1000)
    assert count(events) >= 1000
    assert notices(events).count("the adapter has gone") == 1
    assert sensor_chunks(events, SensorKind.MOTION)
    assert not sensor_chunks(events, SensorKind.PPG)


def test_the_sources_own_ecg_does_not_take_over_when_the_heart_file_ends(tmp_path, opened):
    (tmp_path / "strap.csv").write_text("RR (ms)\n" + "\n".join(["590", "610"] * 17))
    source = opened("sim", heart=str(tmp_path / "strap.csv"), speed=1000)
    pipeline = Pipeline(source.info, Settings(measures=("pulse",)))
    outputs = [out for event in read_samples(source, 80 * 250) for out in pipeline.feed(event)]
    pulses = {each.time: each["pulse"] for each in outputs if isinstance(each, Reading)}
    assert abs(pulses[18.0] - 100) < 2
    assert np.isnan([pulse for time_s, pulse in pulses.items() if time_s > 60]).all()
    assert "it ends at 20 s" in " ".join(source.info.notices)
