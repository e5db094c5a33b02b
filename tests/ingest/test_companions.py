from dataclasses import dataclass

import numpy as np
import pytest

from realtime_stress.ingest.sensors.arrivals import SensorQueue, interleave_sensors
from realtime_stress.ingest.sensors.companions import companions, stream_sensors
from realtime_stress.stream import Chunk, Sensor, SensorChunk, SensorKind
from tests.sources.signals import RATE, eeg, sensor_values, values_of

OURS, THEIRS = "00:55:DA:B0:00:01", "00:55:DA:B0:00:02"


@dataclass(frozen=True)
class Stream:
    name: str
    type: str
    source_id: str
    hostname: str = "desk"

    @property
    def is_eeg(self):
        return self.type == "EEG"


def muse_lsl(address, kind):
    return Stream("Muse", kind, f"Muse{address}")


def blue_muse(address, kind):
    return Stream(f"Muse-{address[-2:]} ({address}) {kind}", kind, "LSLBridge")


def open_muse(address, kind):
    role = {"EEG": "EEG", "PPG": "OPTICS"}.get(kind, "ACCGYRO")
    return Stream(f"Muse-{role} ({address})", kind, f"{address}_{role.lower()}")


def by_source_id(address, kind):
    return Stream("headset", kind, f"wearer {address[-1]} {kind}")


def by_source_id_with_roles_in_the_names(address, kind):
    return Stream(f"Muse-{kind}", kind, f"muse-1A2{address[-1]}-{kind}")


def by_address_alone(address, kind):
    return Stream({"EEG": "Brain", "PPG": "Light"}.get(kind, "Tilt"), kind, address)


@pytest.mark.parametrize("their_eeg_is_in_sight", [True, False])
@pytest.mark.parametrize(
    "program",
    [muse_lsl, blue_muse, open_muse, by_source_id, by_source_id_with_roles_in_the_names, by_address_alone],
)
def test_each_wearer_gets_their_own_streams(program, their_eeg_is_in_sight):
    ours, theirs = ([program(address, kind) for kind in ("EEG", "PPG", "ACC")] for address in (OURS, THEIRS))
    in_sight = ours + theirs[not their_eeg_is_in_sight :]
    assert companions(ours[0], in_sight) == ours[1:]
    assert companions(ours[0], [ours[0], *theirs[1:]]) == []


def test_streams_with_generated_ids_are_matched_by_name_unless_two_headsets_fit():
    first = Stream("muse_eeg", "EEG", "-7573245398310836000")
    pulse = Stream("muse_optics", "PPG", "4340411074438608000")
    assert companions(first, [first, pulse, Stream("polar_ecg", "ECG", "")]) == [pulse]
    assert companions(first, [first, pulse, Stream("muse_eeg", "EEG", "1111111111111111111")]) == []


def test_a_serial_number_in_the_names_outweighs_source_ids_that_differ():
    headset, pulse = Stream("Muse-1A2B EEG", "EEG", "outlet1"), Stream("Muse-1A2B PPG", "PPG", "outlet2")
    assert companions(headset, [headset, pulse]) == [pulse]


def test_a_stream_in_doubt_is_left_out():
    headset, pulse = Stream("X-EEG", "EEG", "a"), Stream("X-PPG", "PPG", "b")
    assert companions(headset, [headset, pulse]) == [pulse]
    assert companions(headset, [headset, Stream("X-PPG", "PPG", "b", "other desk")]) == []
    assert companions(headset, [headset, pulse, Stream("X-PPG", "PPG", "c")]) == []
    assert companions(Stream("EEG", "EEG", "a"), [Stream("PPG", "PPG", "b")]) == []


@pytest.mark.parametrize(
    ("stream", "labels", "unit", "sent", "kind", "expected"),
    [
        (("Muse", "PPG", ""), ["PPG1", "PPG2", "PPG3"], "mmHg", [1, 2, 3], "PPG", [1, 2, 3]),
        (("muse_optics", "PPG", ""), [""] * 16, "", range(16), "PPG", range(16)),
        (("Muse", "ACC", ""), ["X", "Y", "Z"], "g", [0, 0, 1], "motion", [0, 0, 1]),
        (("M", "ACCGYRO", ""), ["ACC_X", "ACC_Y", "ACC_Z", "GYRO_X"], "", [0, 0, 1, 90], "motion", [0, 0, 1]),
        (("H10_acc", "Accelerometer", ""), [""] * 3, "", [0, 600, 800], "motion", [0, 0.6, 0.8]),
        (("phone", "Accelerometer", ""), [""] * 3, "", [0, 0, 9.80665], "motion", [0, 0, 1]),
        (("PolarBand", "ECG", ""), [""], "mV", [1.5], "ECG", [1500]),
        (("amplifier", "EEG", ""), ["Fp1", "ECG"], "uV", [3, 700], "ECG", [700]),
        (("RR H10", "Markers", "RR_markers"), [""], "", [768], "RR", [0.75]),
        (("PP OH1", "Markers", "PP_markers_OH1"), [""], "", [750], "RR", [0.75]),
        (("strap", "RR", ""), [""], "", [0.75], "RR", [0.75]),
        (("strap", "RR", ""), [""], "ms", [0], "RR", [np.nan]),
        (("strap", "HR", ""), ["HR", "RR"], "", [80, 750], "RR", [0.75]),
        (("CGX Impedance", "Impeadance", ""), ["Fp1", "Fp2"], "kOhm", [20, 900], "impedance", [20, 900]),
        (
            ("E", "Motion", ""),
            ["Timestamp", "Q0", "ACCX", "ACCY", "ACCZ"],
            "",
            [9, 1, 0, 0, 1],
            "motion",
            [0, 0, 1],
        ),
        (
            ("E", "Contact-Quality", ""),
            ["Overall", "AF3", "AF4", "Pz"],
            "",
            [80, 4, 1, 9],
            "contact",
            [1, 0.25, np.nan],
        ),
    ],
)
def test_a_sensors_values_are_converted_to_its_unit(stream, labels, unit, sent, kind, expected):
    [decoder] = stream_sensors(*stream, labels, [unit] * len(labels), 0)
    assert decoder.sensor.kind == kind
    np.testing.assert_allclose(decoder.decode(np.array([sent]), np.zeros(1)).values, [expected])


@pytest.mark.parametrize(
    ("name", "stream_type", "labels"),
    [
        ("HR H10", "Markers", [""]),
        ("Muse", "GYRO", ["X", "Y", "Z"]),
        ("strap", "RR", ["", ""]),
        ("oximeter", "HR", ["Pulse rate"]),
        ("EmotivDataStream-Motion", "Motion", ["Timestamp", "Counter", "Interpolate", "GYROX", "GYROY"]),
        ("of unknown scale", "Contact-Quality", ["AF3", "AF4"]),
    ],
)
def test_other_streams_hold_no_sensor(name, stream_type, labels):
    assert stream_sensors(name, stream_type, "", labels, [], 0) == []


@pytest.mark.parametrize("origin_s", [0, 1e6, -1e6])
def test_after_a_backlog_the_pulse_stands_beside_the_eeg_of_its_time(origin_s):
    times = np.arange(640) / 64
    pulse = SensorChunk(Sensor(SensorKind.PPG, "pulse", 64, ("PPG",)), times[:, None], times + origin_s)
    events = interleave_sensors([Chunk(eeg(10), np.arange(10 * RATE) / RATE, missing=7)], [pulse])
    np.testing.assert_array_equal(values_of(events), eeg(10))
    np.testing.assert_array_equal(sensor_values(events, SensorKind.PPG), pulse.values)
    samples = np.cumsum([event.length if isinstance(event, Chunk) else 0 for event in events]) - 7
    assert samples[-1] == 10 * RATE
    if not origin_s:
        lags_s = [
            at / RATE - e.stamps[-1]
            for at, e in zip(samples, events, strict=True)
            if isinstance(e, SensorChunk)
        ]
        assert len(lags_s) == 40
        assert 0 <= min(lags_s) <= max(lags_s) < 0.01


def pulse_of(seconds, origin_s=0.0):
    times = np.arange(seconds * 64) / 64
    return SensorChunk(Sensor(SensorKind.PPG, "pulse", 64, ("PPG",)), times[:, None], times + origin_s)


def second_of_eeg(second):
    return Chunk(eeg(1), second + np.arange(RATE) / RATE)


def test_a_pulse_that_arrives_before_the_eeg_of_its_time_waits_for_it():
    queue = SensorQueue()
    assert queue.merge([], [pulse_of(10)], now=0.0) == []
    for second in range(10):
        events = queue.merge([second_of_eeg(second)], [], now=0.5)
        np.testing.assert_array_equal(
            sensor_values(events, SensorKind.PPG)[:, 0], second + np.arange(64) / 64
        )


@pytest.mark.parametrize(
    ("origin_s", "later"), [(0, {"now": 1.1}), (0, {"now": 0.1, "everything": True}), (1.7e9, None)]
)
def test_a_pulse_does_not_wait_for_long_or_if_it_is_on_another_clock(origin_s, later):
    queue, pulse = SensorQueue(), pulse_of(10, origin_s)
    events = queue.merge([second_of_eeg(0)], [pulse], now=0.0)
    if later:
        events += queue.merge([], [], **later)
    np.testing.assert_array_equal(sensor_values(events, SensorKind.PPG), pulse.values)
