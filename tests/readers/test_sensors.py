"""The pulse and motion sensors inside a recording, and a heart sensor's file beside it."""

import numpy as np
import pytest

from realtime_stress.errors import InputError
from realtime_stress.formats import open_recording
from realtime_stress.formats.edf.writer import export_edf
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.stream import SensorKind
from tests.readers import making
from tests.readers.making import UNIX_S, read, readings, table, tones, write

SECONDS = 25


def pulse_wave(times_s, bpm):
    phase = 2 * np.pi * bpm / 60 * times_s
    noise = np.random.default_rng(0).normal(0, 5, len(times_s))
    return 200_000 + 500 * np.sin(phase) + 150 * np.sin(2 * phase + 1) + noise


def ecg_uv(times_s, bpm):
    since_beat_s = times_s % (60 / bpm)
    waves = 900 * np.exp(-(((since_beat_s - 0.2) / 0.012) ** 2)) + 200 * np.exp(
        -(((since_beat_s - 0.45) / 0.05) ** 2)
    )
    return waves + np.random.default_rng(0).normal(0, 5, len(times_s))


def last_pulse(path, **options):
    return readings(path, Settings(measures=("pulse",)), **options)[-1]["pulse"]


def xdf_stream(number, name, kind, device, values, rate_hz, labels=None):
    """A sensor declares no rate and no labels, as in many real files."""
    more = f"<source_id>{device}</source_id><hostname>lab</hostname>"
    header = making.xdf_header(
        number, name, kind, labels or [""] * values.shape[1], rate_hz if labels else 0, more=more
    )
    stamps = 100 + np.arange(len(values)) / rate_hz
    return b"".join([header, *making.xdf_eeg(values, stamps, number, each=round(rate_hz))])


def xdf_headset(first_number, device, bpm):
    """Of its 16 optical channels, only one carries the pulse."""
    times_s = np.arange(SECONDS * 64) / 64
    optical = np.random.default_rng(1).normal(900, 20, (len(times_s), 16)) * (np.arange(16) % 2)
    optical[:, 11] = pulse_wave(times_s, bpm)
    return b"".join(
        [
            xdf_stream(first_number, "Muse", "EEG", device, tones(SECONDS), 250, ["AF7", "AF8"]),
            xdf_stream(first_number + 1, "Muse", "PPG", device, optical, 64),
            xdf_stream(first_number + 2, "Muse", "ACC", device, np.tile([0, 0, 1.0], (SECONDS * 52, 1)), 52),
        ]
    )


@pytest.fixture
def two_wearers(tmp_path):
    return write(
        tmp_path / "a.xdf", making.XDF_START + xdf_headset(1, "MuseA", 60) + xdf_headset(4, "MuseB", 90)
    )


@pytest.mark.parametrize(("stream", "bpm"), [("1", 60), ("4", 90)])
def test_each_wearer_in_an_xdf_file_gets_their_own_sensors(two_wearers, stream, bpm):
    found = read(two_wearers, stream=stream)
    assert [sensor.kind for sensor in found.info.sensors] == [SensorKind.PPG, SensorKind.MOTION]
    assert found.sensor(SensorKind.PPG).shape[1] == 16
    assert last_pulse(two_wearers, stream=stream) == pytest.approx(bpm, abs=2)


def test_the_heart_stream_of_another_device_is_used_only_if_it_is_named(tmp_path):
    ecg = ecg_uv(np.arange(SECONDS * 130) / 130, 75)[:, None]
    eeg = xdf_stream(1, "Amp", "EEG", "amp", tones(SECONDS), 250, ["Fp1", "Fp2"])
    path = write(tmp_path / "a.xdf", making.XDF_START + eeg + xdf_stream(2, "Strap", "ECG", "h10", ecg, 130))
    assert not read(path).info.has_heart and '--stream "1,2"' in read(path).notices
    assert last_pulse(path, stream="1,2") == pytest.approx(75, abs=2)


def write_mind_monitor(path):
    """The app repeats each sensor's newest values on every row of EEG."""
    times_s = np.arange(SECONDS * 256) / 256
    light = np.repeat(pulse_wave(times_s[::4], 72), 4).round()
    rows = [
        [f"2024-01-01 10:00:{time_s:06.3f}", *row, 0.1, 0.0, 0.99, 30, infrared, 0, ""]
        for time_s, row, infrared in zip(times_s, (800 + tones(SECONDS, 256, 4)).round(2), light, strict=True)
    ]
    rows.insert(1000, [rows[1000][0], *[""] * 10, "/muse/elements/blink"])
    sensors = "Accelerometer_X,Accelerometer_Y,Accelerometer_Z,PPG_Ambient,PPG_IR,PPG_Red"
    return write(path, table(rows, f"TimeStamp,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,{sensors},Elements"))


def test_mind_monitor_has_a_pulse_and_an_accelerometer(tmp_path):
    found = read(path := write_mind_monitor(tmp_path / "a.csv"))
    assert len(found.labels) == 4 and not found.gaps
    np.testing.assert_allclose(found.sensor(SensorKind.MOTION)[-1], [0.1, 0, 0.99])
    assert last_pulse(path) == pytest.approx(72, abs=2)


def test_a_slow_accelerometer_keeps_its_own_samples_through_an_export(tmp_path):
    path = write(tmp_path / "OBCI_01.TXT", making.sd_card_text(tones(4, 250, 8)).replace("0020", "FF11", 7))
    export_edf(open_recording(path, SourceOptions(channels=making.FOREHEAD)), tmp_path / "a.edf")
    before = read(path, channels=making.FOREHEAD).sensor(SensorKind.MOTION)
    np.testing.assert_allclose(read(tmp_path / "a.edf").sensor(SensorKind.MOTION), before, atol=1e-4)


def heart_table(kind, start_s=0):
    times_s = np.arange(SECONDS * 130) / 130
    return {
        "RR": table([795 + 10 * (beat % 2)] for beat in range(32)),
        "timed RR": table(([start_s + 0.8 * beat, 0.8] for beat in range(1, 32)), "time,rr (s)"),
        "ECG": table(np.column_stack((start_s + times_s, ecg_uv(times_s, 75) / 1000)), "time,ECG (mV)"),
        "PPG": table(pulse_wave(times_s, 75)[:, None], "PPG", titles=["Sampling rate: 130 Hz"]),
    }[kind]


@pytest.mark.parametrize("kind", ["RR", "timed RR", "ECG", "PPG"])
def test_a_heart_file_gives_the_pulse(tmp_path, kind):
    heart = write(tmp_path / "heart.csv", heart_table(kind))
    assert last_pulse(
        making.write_edf(tmp_path / "a.edf", tones(SECONDS)), heart=str(heart)
    ) == pytest.approx(75, abs=2)


def test_a_heart_file_is_lined_up_by_its_clock_and_refused_if_it_is_from_another_time(tmp_path):
    rows = np.column_stack((UNIX_S + np.arange(SECONDS * 250) / 250, tones(SECONDS)))
    path, heart = write(tmp_path / "a.csv", table(rows, "time,Fp1,Fp2")), tmp_path / "heart.csv"
    found = read(path, heart=str(write(heart, heart_table("ECG", UNIX_S + 7))))
    assert found.sensor_chunks[0][1] == pytest.approx(7, abs=0.3) and "7.0 s after" in found.notices
    with pytest.raises(InputError, match="do not overlap"):
        read(path, heart=str(write(heart, heart_table("ECG", UNIX_S + 3600))))


def test_a_heart_rate_without_beats_is_refused(tmp_path):
    heart = write(tmp_path / "heart.csv", table(([n, 70 + n % 3] for n in range(60)), "time,HR (bpm)"))
    with pytest.raises(InputError, match="beats a minute is not enough"):
        read(making.write_edf(tmp_path / "a.edf", tones(3)), heart=str(heart))


@pytest.mark.slow
@pytest.mark.parametrize("source", ["XDF", "Mind Monitor", "RR", "ECG"])
def test_the_sensors_survive_an_export(tmp_path, two_wearers, source):
    if source in ("RR", "ECG"):
        options = {"heart": str(write(tmp_path / "heart.csv", heart_table(source)))}
        path = making.write_edf(tmp_path / "a.edf", tones(SECONDS))
    else:
        path, options = (
            (two_wearers, {"stream": "4"})
            if source == "XDF"
            else (write_mind_monitor(tmp_path / "a.csv"), {})
        )
    export_edf(open_recording(path, SourceOptions(**options)), exported := tmp_path / "exported.edf")
    before, after = read(path, **options), read(exported)
    assert after.labels == before.labels
    assert {s.kind for s in after.info.sensors} == {s.kind for s in before.info.sensors} - {SensorKind.ECG}
    assert last_pulse(exported) == pytest.approx(last_pulse(path, **options), abs=0.5)
