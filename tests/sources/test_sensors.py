"""Live sources without EEG, and skin conductance over LSL."""

import time
from types import SimpleNamespace

import numpy as np
import pytest

from realtime_stress.sources import sensors
from realtime_stress.sources.sensors import SensorSource
from realtime_stress.stream import Chunk, Sensor, SensorChunk, SensorKind
from tests.sources.signals import read_samples, read_until, sensor_values
from tests.sources.test_brainflow import table

STRAP = Sensor(SensorKind.RR, "strap", 0.0, ("RR",), on_head=False)


@pytest.fixture
def strap(monkeypatch):
    """Return a function that reads a source once, at a given time and with the beats that have arrived."""
    now, waiting = [0.0], []
    monkeypatch.setattr(sensors, "FIRST_SAMPLES_S", 0)
    monkeypatch.setattr(sensors, "lsl_clock", lambda: lambda: now[0])
    source = SensorSource("strap", SimpleNamespace(sensors=(STRAP,), poll=lambda: waiting, close=None))

    def read(at_s, beats_s=()):
        now[0] = at_s
        waiting[:] = (
            [SensorChunk(STRAP, np.ones((len(beats_s), 1)), np.array(beats_s))] if len(beats_s) else []
        )
        return source.read(0)

    return read


def seconds(events):
    return sum(event.length for event in events if isinstance(event, Chunk)) / 100


def test_time_runs_from_the_first_beat_and_a_long_silence_becomes_a_gap(strap):
    assert strap(50) == []
    events = [*strap(100, [100.0]), *strap(100.5), *strap(101, [101.0]), *strap(104)]
    assert seconds(events) == 4
    assert strap(110) == []
    gap, beat = strap(120, [120.0])
    assert (gap.missing, gap.length, gap.stamps[-1]) == (1599, 1600, 120) and isinstance(beat, SensorChunk)


def test_beats_that_queued_up_while_the_reader_was_busy_make_no_gap(strap):
    strap(100, [100.0])
    events = strap(130.5, np.arange(101.0, 131))
    assert seconds(events) == 30.5 and not any(event.missing for event in events if isinstance(event, Chunk))
    assert seconds(events[: len(events) // 2]) == pytest.approx(15, abs=1.5)


def test_time_keeps_up_with_a_fast_playback_but_not_with_a_clock_that_leaps(strap):
    strap(100)
    events = strap(100, 100 + np.arange(60.0))
    assert seconds(events) == pytest.approx(58)
    assert seconds(events[: len(events) // 2]) == pytest.approx(29, abs=1.5)
    assert seconds(strap(100, [1e6])) <= 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stream_type", "labels", "kind"),
    [("ECG", [""], "ECG"), ("00:07:80:0F:31:5C", ["nSeq", "ECGBIT0"], "ECG"), ("EEG", ["EDA"], "skin")],
)
def test_an_lsl_stream_without_eeg_is_a_source(name, sender, opened, stream_type, labels, kind):
    sender(name, labels, type=stream_type, rate=130, unit="").keep_sending()
    source = opened(f"lsl:{name}")
    assert not source.info.has_eeg and [sensor.kind for sensor in source.info.sensors] == [kind]
    began = time.monotonic()
    events = read_samples(source, 100)
    assert time.monotonic() - began > 0.9
    assert len(sensor_values(events, kind)) > 100


@pytest.mark.slow
def test_a_skin_stream_joins_a_headset_and_replaces_the_heart_devices_own(name, sender, opened):
    sender(name).keep_sending()
    sender(f"{name} chest", ["ECG", "EDA"], type="Bio", rate=130, unit="").keep_sending()
    sender(f"wrist {name}", ["x"], type="GSR", rate=20, unit="microsiemens").keep_sending()
    source = opened(f"lsl:{name}", heart=f"lsl:{name} chest", skin=f"lsl:wrist {name}")
    seen = {(e.sensor.kind, e.sensor.name) for e in read_samples(source, 500) if isinstance(e, SensorChunk)}
    assert seen == {("ECG", f"{name} chest"), ("skin", f"wrist {name}")}


@pytest.mark.slow
def test_a_brainflow_board_gives_only_its_skin_beside_another_source(tmp_path, opened):
    files = {}
    for preset, key in enumerate(("file", "file_aux", "file_anc")):
        rows = table("emotibit", preset, 2)
        rows[:, 1] = 2.5
        np.savetxt(files.setdefault(key, tmp_path / f"{key}.csv"), rows, delimiter="\t", fmt="%f")
    board = ",".join(["playback_file", "master_board=emotibit", *(f"{k}={v}" for k, v in files.items())])
    source = opened("sim", skin=f"brainflow:{board}")
    assert [sensor.kind for sensor in source.info.sensors] == [SensorKind.SKIN]
    events = read_until(source, lambda events: len(sensor_values(events, SensorKind.SKIN)))
    assert sensor_values(events, SensorKind.SKIN)[0, 0] == 2.5 and not len(
        sensor_values(events, SensorKind.PPG)
    )
