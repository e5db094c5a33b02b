"""Files of heart and skin signals: as a recording of their own, and lined up beside another."""

from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from realtime_stress.errors import InputError
from realtime_stress.formats.annotations import Annotation
from realtime_stress.formats.beside import RecordingWithSensors, SensorRecording, place_files
from realtime_stress.formats.sensor_file import SensorFile
from realtime_stress.formats.tracks import SensorTrack
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import Chunk, Marker, Sensor, SensorChunk, SensorKind
from tests.readers import making
from tests.readers.making import read, table, tones, write

TEN = datetime(2024, 3, 4, 10)
EEG = Simulator(stages=(("rest", 100),)).info


def track(kind, stamps, rate_hz=0.0):
    return SensorTrack(Sensor(kind, "file", rate_hz, (kind,), False), np.ones((len(stamps), 1)), stamps)


def strap(**more):
    return SensorFile("rr.txt", (track(SensorKind.RR, np.arange(1.0, 61)),), **more)


def wristband(**more):
    return SensorFile("eda.csv", (track(SensorKind.SKIN, np.arange(240) / 4, 4.0),), **more)


@pytest.mark.parametrize(
    ("eeg", "file", "offset_s", "start_s"),
    [
        ({}, {}, None, 0),
        ({"started": TEN}, {}, None, 0),
        ({}, {"started": TEN}, None, 0),
        ({"started": TEN}, {"started": TEN + timedelta(seconds=30)}, None, 30),
        ({"started": TEN}, {"started": (TEN - timedelta(seconds=9)).astimezone(UTC)}, None, -9),
        ({"started": TEN}, {"clock_s": 36_020.0}, None, 20),
        ({"first_stamp": 86_390.0}, {"started": datetime(2024, 3, 4, 0, 0, 5)}, None, 15),
        ({"first_stamp": 5000.0}, {"clock_s": 5007.0}, None, 7),
        ({"first_stamp": 5000.0}, {"clock_s": 70.0}, None, 0),
        ({"started": TEN}, {"started": TEN - timedelta(days=900)}, None, 0),
        ({"started": TEN}, {"started": TEN + timedelta(days=1)}, 12.5, 12.5),
    ],
)
def test_a_file_begins_when_the_clocks_or_the_user_say(eeg, file, offset_s, start_s):
    placed = place_files(replace(EEG, **eeg), [strap(**file)], offset_s)
    assert placed.tracks[0].start_s == pytest.approx(start_s)


def test_a_file_of_the_same_time_on_another_day_is_refused():
    with pytest.raises(InputError, match=r"(?s)1 day after the EEG.*--heart-offset"):
        place_files(replace(EEG, started=TEN), [strap(started=TEN + timedelta(days=1, seconds=5))], None)
    with pytest.raises(InputError, match="outside the recording"):
        place_files(EEG, [strap()], 500)


def test_the_offset_moves_a_skin_file_of_the_same_wrong_clock_with_the_heart():
    wrong = TEN + timedelta(hours=3)
    files = [strap(started=wrong), wristband(started=wrong + timedelta(seconds=4))]
    assert [each.start_s for each in place_files(replace(EEG, started=TEN), files, 10).tracks] == [10, 14]


def test_a_skin_file_leaves_the_recordings_own_heart_alone():
    simulator = Simulator(stages=(("rest", 10),), sensors=(SensorKind.SKIN,))
    both = RecordingWithSensors(simulator, place_files(simulator.info, [wristband()], None))
    assert both.info.has_heart
    assert {event.sensor.name for event in both.events() if isinstance(event, SensorChunk)} == {"file"}


def test_a_file_without_eeg_gives_every_sample_and_stage_at_its_time():
    stamps = np.concatenate((np.arange(1.0, 31), np.arange(4001.0, 4031)))
    file = SensorFile("rr.txt", (track(SensorKind.RR, stamps),), annotations=[Annotation(12.0, 0, "task")])
    recording, time_s, seen, stages = SensorRecording(file), 0.0, [], []
    assert not recording.info.has_eeg
    for event in recording.events():
        if isinstance(event, Chunk):
            time_s += event.length / recording.info.rate_hz
        elif isinstance(event, Marker):
            stages.append((round(time_s, 2), event.text))
        else:
            assert 0 < time_s - event.stamps[-1] < 0.26
            seen += event.stamps.tolist()
    assert seen == stamps.tolist() and stages == [(12, "task")]
    assert time_s == pytest.approx(recording.info.duration_s)


def stream(number, name, kind, labels, values, rate_hz, declared=True):
    header = making.xdf_header(number, name, kind, labels, rate_hz * declared)
    return b"".join([header, *making.xdf_eeg(values, 100 + np.arange(len(values)) / rate_hz, number)])


HEADSET = stream(1, "Headset", "EEG", ["Fp1", "Fp2"], tones(10), 250)
BITALINO = stream(2, "Other", "00:07:80:0F:31:5C", ["nSeq", "ECGBIT0"], np.arange(2000).reshape(-1, 2), 100)
STRAP = stream(2, "Other", "HR", ["HR", "RR"], np.tile([60.0, 1000.0], (10, 1)), 1, declared=False)
SKIN = stream(2, "Other", "GSR", ["ch1"], np.full((40, 1), 2.5), 4)


@pytest.mark.parametrize(
    ("other", "kind"), [(BITALINO, "ECG"), (STRAP, "RR"), (SKIN, "skin")], ids=["ECG", "RR", "skin"]
)
def test_a_sensors_stream_in_an_xdf_file_is_no_list_of_stages_and_can_stand_alone(tmp_path, other, kind):
    markers = making.xdf_markers(3, [(104.0, "task")])
    both = write(tmp_path / "a.xdf", making.XDF_START + HEADSET + other + markers)
    assert '--stream "1,2"' in read(both).notices
    alone = write(tmp_path / "b.xdf", making.XDF_START + other + markers)
    for found in (read(both, stream="Headset,Other"), read(both, stream="Other"), read(alone)):
        assert [sensor.kind for sensor in found.info.sensors] == [kind]
        # Without EEG, the recording begins with the first interval, and not with the beat that ends it.
        assert found.stages == [("task", 5.0 if kind == "RR" and not found.info.has_eeg else 4.0)]
    assert not read(alone).info.has_eeg


def test_a_named_stream_of_heart_rates_or_of_a_counter_gives_no_stages(tmp_path):
    rates = stream(2, "Watch", "HR", ["HR"], np.arange(60.0, 70)[:, None], 1, declared=False)
    ramp = stream(3, "Ramp", "Misc", ["n"], np.arange(1.0, 500)[:, None], 50)
    path = write(tmp_path / "a.xdf", making.XDF_START + HEADSET + rates + ramp)
    with pytest.raises(InputError, match="a rate is not enough"):
        read(path, stream="Headset,Watch")
    found = read(path, stream="Headset,Ramp")
    assert not found.stages and "changes too often" in found.notices


@pytest.mark.parametrize(
    ("label", "factor"),
    [("EDA", 1), ("GSR (uS)", 1), ("EDA (nS)", 1e3), ("GSR (kOhm)", None), ("GSR range", None)],
)
def test_a_column_of_skin_conductance_beside_the_eeg_is_read_in_microsiemens(tmp_path, label, factor):
    skin = (2.5 + np.arange(1000) / 1e4) * (factor or 1)
    rows = np.column_stack((np.arange(1000) / 250, tones(4), skin))
    found = read(write(tmp_path / "a.csv", table(rows, f"time,Fp1,Fp2,{label}")))
    assert found.labels == ["Fp1", "Fp2"] and found.info.has_skin == bool(factor)
    if factor:
        assert found.sensor(SensorKind.SKIN)[0, 0] == pytest.approx(2.5)


def test_an_offset_without_a_file_is_not_passed_over(tmp_path):
    with pytest.raises(InputError, match="there is none"):
        read(making.write_edf(tmp_path / "a.edf", tones(3)), heart_offset_s=5.0)


@given(
    st.sampled_from([BITALINO, STRAP, SKIN]),
    st.lists(st.tuples(st.floats(0, 1), st.binary(max_size=8)), max_size=4),
)
def test_a_damaged_xdf_file_without_eeg_is_read_or_refused(tmp_path_factory, content, edits):
    for share, replacement in edits:
        at = int(share * len(content))
        content = content[:at] + replacement + content[at + len(replacement) :]
    with suppress(InputError):
        found = read(write(tmp_path_factory.getbasetemp() / "damaged.xdf", making.XDF_START + content))
        assert 0 < found.info.duration_s < 3 * 86_400
