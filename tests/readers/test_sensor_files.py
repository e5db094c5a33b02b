"""Files of the heart and the skin, in the layouts that straps, wristbands and people's scripts write."""

import tomllib
import zipfile
from dataclasses import asdict

import edfio
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from realtime_stress.errors import InputError
from realtime_stress.formats.detection import read_file, read_heart_file, read_skin_file
from realtime_stress.ingest.profiles import load_profile
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.stream import AVERAGED_INTERVALS, SensorKind
from tests.readers import sensor_layouts as layouts
from tests.readers.making import read, readings, table, tones, write, write_bids, write_edf
from tests.readers.sensor_layouts import (
    BEATS_S,
    INTERVALS,
    RR_MS,
    SKINS,
    WAVES,
    columns,
    ecg_mv,
    ppg,
    skin_us,
    times,
)
from tests.support import ROOT

PROFILE = ROOT / "tests/formats/v2/profile.toml"


def heart_of(path, content=None, **options):
    return read_heart_file(write(path, content) if content else path, SourceOptions(**options))


def kinds(file):
    return [track.sensor.kind for track in file.tracks]


@pytest.mark.parametrize("name", INTERVALS)
def test_every_layout_of_intervals_gives_them_all_beside_the_eeg_and_alone(tmp_path, name):
    path = write(tmp_path / name, INTERVALS[name])
    for file in heart_of(path), read_file(path, SourceOptions()):
        (track,) = file.tracks
        assert (track.sensor.kind, track.sensor.labels) == (SensorKind.RR, ("RR",))
        assert_allclose(track.values[:, 0], RR_MS / 1000, atol=1e-6)
        assert_allclose(track.stamps[:-1], BEATS_S[:-1], atol=1.1)


@pytest.mark.parametrize("name", WAVES)
def test_every_layout_of_a_wave_gives_the_pulse_and_its_variability(tmp_path, name):
    kind, content = WAVES[name]
    heart = write(tmp_path / name, content)
    assert kinds(heart_of(heart)) == [kind]
    settings = Settings(measures=("pulse", "hrv"), step_s=1)
    last = readings(write_edf(tmp_path / "a.edf", tones(40)), settings, heart=str(heart))[-1]
    assert last["pulse"] == pytest.approx(75, abs=1.5)
    assert last["hrv_rmssd"] == pytest.approx(np.diff(RR_MS[12:50]).std(), rel=0.2)


@pytest.mark.parametrize("name", SKINS)
def test_every_layout_of_skin_conductance_gives_microsiemens(tmp_path, name):
    path = write(tmp_path / name, SKINS[name])
    for file in read_skin_file(path, SourceOptions()), read_file(path, SourceOptions()):
        track = file.tracks[-1]
        assert track.sensor.kind == SensorKind.SKIN and track.stamps[-1] == pytest.approx(60, abs=0.3)
        assert_allclose(track.values[:, 0], 2 + track.stamps / 60, atol=0.02)


@pytest.mark.parametrize(
    ("name", "content", "started"),
    [
        *((name, INTERVALS[name], layouts.START) for name in ("IBI.csv", "dated_IBI.csv", "a_BI.csv")),
        *(
            (name, INTERVALS[name], layouts.LOCAL_START)
            for name in ("polar_rr.txt", "watch.hrm", "watch.sdf")
        ),
        *((name, WAVES[name][1], layouts.START) for name in ("BVP.csv", "wrist.csv", "shimmer.csv")),
        *((name, WAVES[name][1], layouts.LOCAL_START) for name in ("opensignals.txt", "polar.txt")),
        ("titled.txt", columns("RR", RR_MS, titles=["Start time: 2024-03-01 10:00:00"]), layouts.LOCAL_START),
        (
            "date_apart.csv",
            columns("Date,Time,RR", ["01.03.2024"] * 75, layouts.dated(BEATS_S, "%H:%M:%S.%f"), RR_MS),
            layouts.LOCAL_START,
        ),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_stated_start_is_kept(tmp_path, name, content, started):
    assert abs((heart_of(tmp_path / name, content).started - started).total_seconds()) < 0.05


def test_the_intervals_of_a_wristband_keep_their_times_and_their_holes(tmp_path):
    kept = np.r_[10:30, 31:40, 60:75]
    (track,) = heart_of(tmp_path / "IBI.csv", layouts.empatica_intervals(kept)).tracks
    is_beat = np.isfinite(track.values[:, 0])
    assert_allclose(track.stamps[is_beat], BEATS_S[kept], atol=1e-5)
    assert np.flatnonzero(~is_beat).tolist() == [20, 30]


def test_intervals_of_over_a_second_may_have_a_point_after_the_thousands(tmp_path):
    intervals = RR_MS + 190
    content = columns("RR (ms)", [f"{each:,}".replace(",", ".") for each in intervals])
    assert_allclose(heart_of(tmp_path / "a.csv", content).tracks[0].values[:, 0], intervals / 1000)


@pytest.mark.parametrize(("column", "shift_ms"), [(None, 0), ("RR1", 0), ("RR2", -200)])
def test_two_full_columns_of_intervals_are_two_hearts(tmp_path, column, shift_ms):
    file = heart_of(tmp_path / "a.csv", columns("RR1,RR2", RR_MS, RR_MS - 200), heart_column=column)
    assert_allclose(file.tracks[0].values[:, 0], (RR_MS + shift_ms) / 1000)
    assert any("RR2" in notice and "--heart-column" in notice for notice in file.notices) == (not column)


def test_a_bare_list_in_a_file_named_after_the_skin_gives_no_pulse(tmp_path):
    path = write(tmp_path / "EDA.csv", columns(None, RR_MS / 1000))
    with pytest.raises(InputError, match="no times and no rate"):
        read_file(path, SourceOptions())
    with pytest.raises(InputError, match="holds no ECG"):
        heart_of(path)


def test_intervals_that_the_sensor_rejects_are_holes(tmp_path):
    (track,) = heart_of(tmp_path / "ppi.txt", layouts.polar_optical_intervals(range(20, 30))).tracks
    assert np.flatnonzero(np.isnan(track.values)).tolist() == list(range(20, 30))
    assert track.sensor.labels == ("RR",)


def test_numbers_that_are_no_intervals_take_no_time_and_are_told(tmp_path):
    file = heart_of(tmp_path / "a.txt", columns(None, [*RR_MS[:30], 1_500_000_000, 0, 25, *RR_MS[30:]]))
    assert file.duration_s == pytest.approx(BEATS_S[-1]) and np.isnan(file.tracks[0].values).sum() == 3
    assert any("3 values" in notice and "number 31" in notice for notice in file.notices)


@pytest.mark.parametrize("error", ["#DIV/0!", "#WERT!", "#NAME?", "Err:502"])
def test_a_spreadsheets_error_in_the_first_row_is_no_heading(tmp_path, error):
    (track,) = heart_of(tmp_path / "a.csv", columns(None, [error, *RR_MS])).tracks
    assert_allclose(track.values[np.isfinite(track.values)], RR_MS / 1000)
    rows = [[error, error], *tones(4)]
    assert read(write(tmp_path / "b.csv", table(rows, "Fp1,Fp2")), rate_hz=250).labels == ["Fp1", "Fp2"]


def test_a_remark_in_the_first_row_is_no_heading(tmp_path):
    found = read_file(write(tmp_path / "a.csv", columns("RR", ["about 800", *RR_MS])), SourceOptions())
    assert found.duration_s == pytest.approx(BEATS_S[-1])


def test_a_list_whose_pulse_more_than_doubles_is_still_one_of_intervals(tmp_path):
    intervals = np.r_[
        np.tile(RR_MS + 120, 3), np.linspace(920, 350, 900) + np.tile(RR_MS - 800, 12) / 8
    ].round()
    assert heart_of(tmp_path / "a.txt", columns(None, intervals)).duration_s == pytest.approx(
        intervals.sum() / 1e3
    )


def test_a_log_of_the_latest_interval_each_second_gives_no_variability(tmp_path):
    file = heart_of(
        tmp_path / "a.csv", table(([t, rr[-1]] for t, rr in layouts.by_packet() if rr), "time,RR")
    )
    assert (
        file.tracks[0].sensor.labels == (AVERAGED_INTERVALS,) and "not one for each beat" in file.notices[0]
    )


def test_intervals_in_a_straps_own_unit_are_known_by_their_times(tmp_path):
    intervals = np.tile(RR_MS, 8)
    content = columns("time,RR", np.ceil(np.cumsum(intervals) / 1000), intervals * 1.024)
    assert_allclose(heart_of(tmp_path / "a.csv", content).tracks[0].values[:, 0], intervals / 1000)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("watch.csv", columns("time,Pulse", range(120), [70, 72] * 60), "not enough"),
        ("held.csv", columns("time,HR", times(50), np.repeat([70, 72] * 30, 50)), "not enough"),
        ("HR.csv", layouts.empatica(np.full(60, 70.5), 1), "not enough"),
        (
            "polar.txt",
            columns(
                "time;HR [bpm];Breathing interval [rpm]", range(60), [70] * 60, [1.2] * 60, delimiter=";"
            ),
            "not enough",
        ),
        ("rates.hrm", "[Params]\nInterval=5\n[HRData]\n70\n71\n72\n", "heart rates"),
        ("slow.csv", columns("time,ECG", times(50), ecg_mv(50)), "50 samples a second"),
        ("ecg.csv", columns("ECG", ecg_mv(130)), "no times and no rate"),
        ("light.txt", columns(None, ppg(100)), "no times and no rate"),
        ("counts.txt", columns(None, (512 + 300 * ecg_mv(250)).astype(int)), "no times and no rate"),
        ("sampled.csv", columns("time,RR", times(50), np.repeat(RR_MS, 40)), "hides the beats"),
        ("breaths.csv", columns("time,RR", range(60), [14, 15] * 30), "not those of a heart"),
        ("samples.txt", columns(None, np.cumsum(RR_MS) // 2), "milliseconds or samples"),
        ("TEMP.csv", layouts.empatica(skin_us(4) + 30, 4), "holds no ECG"),
        ("two.csv", columns("time,a,b", times(100), ppg(100), ppg(100)), "--heart-column"),
        ("a.hea", "a 1 250 30000\na.dat 16 200/mV 16 0 0 0 0 MLII\n", "WFDB.*\n.*\\.edf"),
        ("a.dat", "HeaderLen=  9523 SourceCh= 2 StatevectorLen= 2\n", "BCI2000"),
        ("a.fit", b"\x0e\x10\0\0\0\0\0\0.FIT" + bytes(50), "FIT file"),
        ("log.csv", "531473,17311,3,PG,1,100,37,38,37\n" * 9, "EmotiBit's raw log"),
    ],
    ids=lambda value: str(value)[:12].partition("\n")[0],
)
def test_a_file_without_beats_is_refused_for_what_it_is(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=cause):
        heart_of(tmp_path / name, content)


@pytest.mark.parametrize(
    "content", [columns("time,GSR", times(10), [512, 515] * 300), layouts.empatica(ppg(64), 64)], ids="ab"
)
def test_counts_and_other_signals_are_not_taken_for_skin_conductance(tmp_path, content):
    with pytest.raises(InputError, match=r"not in microsiemens|no skin conductance"):
        read_skin_file(write(tmp_path / "a.csv", content), SourceOptions())


@pytest.mark.parametrize(("column", "kind"), [("b", "ECG"), ("3", "ECG"), ("A", "PPG"), ("PPG=b", "PPG")])
def test_the_user_can_name_the_column(tmp_path, column, kind):
    path = write(tmp_path / "a.csv", columns("time,a,b,c", times(130), ppg(130), ecg_mv(130), skin_us(130)))
    assert kinds(heart_of(path, heart_column=column)) == [kind]
    assert kinds(read_file(path, SourceOptions(heart_column=column, skin_column="c"))) == [
        kind,
        SensorKind.SKIN,
    ]
    with pytest.raises(InputError, match="one of: time, a, b, c"):
        heart_of(path, heart_column="d")


def test_a_vendors_column_is_named_as_it_stands_in_the_file(tmp_path):
    file = heart_of(tmp_path / "a.txt", layouts.polar_optical(), heart_column="channel 1")
    assert file.tracks[0].sensor.labels == ("PPG 2",)


def test_a_table_that_may_hold_eeg_is_not_read_for_its_heart_in_silence(tmp_path):
    def content(header):
        return write(tmp_path / "a.csv", columns(header, times(250), *tones(60).T, ecg_mv(250)))

    with pytest.raises(InputError, match="no forehead channel"):
        read(content("time,Ch1,Ch2,ECG"))
    assert "Not taken for EEG: left, right" in read(content("time,left,right,ECG")).notices
    assert read(content("time,left,right,ECG"), channels={"Fp1": "left"}).info.has_eeg


@pytest.mark.parametrize("packed", [False, True])
def test_a_wristbands_folder_or_zip_gives_its_heart_and_its_skin(tmp_path, packed):
    files = {
        "BVP.csv": layouts.empatica(ppg(64), 64),
        "EDA.csv": layouts.empatica(skin_us(4), 4, layouts.UNIX_S + 2),
        "IBI.csv": layouts.empatica_intervals(),
        "TEMP.csv": layouts.empatica(skin_us(4) + 30, 4),
    }
    with zipfile.ZipFile(tmp_path / "session.zip", "w") as archive:
        for name, content in files.items():
            archive.write(write(tmp_path / name, content), name)
    path = tmp_path / "session.zip" if packed else tmp_path
    found = read_file(path, SourceOptions())
    assert kinds(found) == [SensorKind.PPG, SensorKind.SKIN] and found.started == layouts.START
    assert found.tracks[1].stamps[0] == 2 and kinds(heart_of(path)) == [SensorKind.PPG]


def test_an_edf_file_without_eeg_keeps_each_rate_and_its_stages(tmp_path):
    signals = [
        edfio.EdfSignal(np.full(60, 75.0), 1, label="Pulse", physical_range=(0, 250)),
        edfio.EdfSignal(ppg(64), 64, label="Pleth"),
        edfio.EdfSignal(skin_us(4), 4, label="EDA", physical_dimension="uS"),
    ]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(10, 20, "task")]).write(tmp_path / "a.edf")
    found = read(tmp_path / "a.edf")
    assert [sensor.rate_hz for sensor in found.info.sensors] == [64, 4] and found.stages == [
        ("task", 10),
        ("", 30),
    ]
    assert_allclose(found.sensor(SensorKind.SKIN)[:, 0], skin_us(4), atol=1e-3)


def test_slow_skin_conductance_beside_eeg_in_an_edf_file_is_kept(tmp_path):
    skin = edfio.EdfSignal(skin_us(4), 4, label="EDA", physical_dimension="uS")
    found = read(write_edf(tmp_path / "a.edf", tones(60), others=[skin]))
    assert_allclose(found.sensor(SensorKind.SKIN)[:14_900, 0], skin_us(250)[:14_900], atol=2e-3)


def test_matrices_and_mne_files_can_hold_the_heart_and_the_skin(tmp_path):
    np.save(tmp_path / "a.npy", RR_MS)
    savemat(tmp_path / "a.mat", {"ecg": ecg_mv(130), "fs": 130})
    info = mne.create_info(["chest", "palm"], 130, ["ecg", "gsr"])
    mne.io.RawArray([ecg_mv(130) / 1e3, skin_us(130) / 1e6], info, verbose="error").save(
        tmp_path / "a_raw.fif", verbose="error"
    )
    assert_allclose(read(tmp_path / "a.npy").sensor(SensorKind.RR)[:, 0], RR_MS / 1000)
    for name in "a.mat", "a_raw.fif":
        assert_allclose(read(tmp_path / name).sensor(SensorKind.ECG)[:, 0], 1000 * ecg_mv(130), atol=0.01)
    assert_allclose(read(tmp_path / "a_raw.fif").sensor(SensorKind.SKIN)[:, 0], skin_us(130), atol=1e-4)


def test_a_column_of_stages_applies_to_intervals_too(tmp_path):
    found = read(
        write(tmp_path / "a.csv", columns("RR,stage", ["", *RR_MS], ["baseline"] * 31 + ["task"] * 45))
    )
    assert [name for name, _ in found.stages] == ["baseline", "task"] and found.info.has_baseline_stage
    assert found.stages[1][1] == pytest.approx(BEATS_S[29], abs=0.011)


@pytest.mark.parametrize("is_named", [False, True])
def test_a_bids_physio_file_is_found_and_placed_by_its_start_time(tmp_path, is_named):
    path = write_bids(tmp_path, tones(30))
    physio = layouts.write_physio(path.with_name("sub-01_task-stress_recording-chest"), start_s=-10)
    layouts.write_physio(path.with_name("sub-01_task-other"), start_s=5)
    found = read(path, heart=str(physio) if is_named else None)
    assert_allclose(found.sensor(SensorKind.ECG)[:7000, 0], 1000 * ecg_mv(250)[2500:9500], atol=0.01)
    assert found.sensor(SensorKind.SKIN)[0, 0] == pytest.approx(2 + 10 / 60, abs=1e-3)


def test_a_physio_file_that_cannot_be_used_does_not_stop_the_eeg(tmp_path):
    path = write_bids(tmp_path, tones(4))
    layouts.write_physio(path.with_name("sub-01_task-stress"), SamplingFrequency="fast")
    found = read(path)
    assert (
        not found.info.sensors and "No heart signal is taken from sub-01_task-stress_physio" in found.notices
    )


def test_a_users_profile_describes_another_wristband(tmp_path):
    stored, loaded = tomllib.loads(PROFILE.read_text("utf-8")), asdict(load_profile(PROFILE))
    assert loaded["sensor_layout"][0].items() >= stored["sensor_layout"][0].items()
    write(tmp_path / "light.csv", columns("Tick,LED1,Off", range(3000), ppg(50), np.arange(3000) // 2900))
    write(tmp_path / "sweat.csv", layouts.empatica(1000 / skin_us(4), 4))
    light, skin = read_file(tmp_path, SourceOptions(device=str(PROFILE))).tracks
    assert light.sensor.rate_hz == 50 and np.isnan(light.values).sum() == 100
    assert_allclose(skin.values[:, 0], skin_us(4))
