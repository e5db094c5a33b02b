import errno
import itertools
import logging
import os
import re
import shutil
import stat
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from realtime_stress.errors import InputError
from realtime_stress.estimators import delayed
from realtime_stress.formats.xdf.own_recording import is_own_recording, read_header
from realtime_stress.index.baseline import Baseline
from realtime_stress.reading import Reading
from realtime_stress.recording_format import VERSION, parse_marker
from realtime_stress.session import Session
from realtime_stress.settings import Settings
from realtime_stress.sinks import recorder
from realtime_stress.sources.player import Player
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import Chunk, Marker, MarkerKind, Sensor, SensorChunk, SensorKind, notice
from tests.session.support import (
    FIRST_STAMP,
    LABELS,
    PATIENCE_S,
    RATE_HZ,
    Headset,
    Watched,
    assert_same_readings,
    by_type,
    labels_of,
    logged_baselines,
    own,
    python_examples,
    replayed,
    samples_in,
    table,
    until,
)
from tests.sources.signals import sensor_values

SETTINGS = Settings(baseline_s=10)
posix = pytest.mark.skipif(sys.platform == "win32", reason="an open file cannot be deleted there")
ODD_TEXT = "<b>=1+1 'é' &amp; 数: \0\n"


def eventful(headset):
    headset.signal[3000:3004, 0] = np.nan
    headset.signal[9000, 1] = np.inf
    headset.mark(MarkerKind.STAGE, "rest")
    headset.send(14.1)
    headset.send(3, after_gap_s=0.02)
    headset.mark(MarkerKind.STAGE, ODD_TEXT)
    headset.send(4, after_gap_s=3.3)
    headset.mark(MarkerKind.CALIBRATE, "8")
    headset.mark(MarkerKind.TASK, '{"answer": 7}')
    headset.send(20)
    headset.put(Chunk(headset.signal[:0], np.empty(0), missing=100))
    headset.position += 100
    headset.mark(MarkerKind.STAGE, "baseline")
    headset.send(18, after_gap_s=70)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    path, headset = tmp_path_factory.mktemp("recorded") / "run.xdf", Headset(140, name="Ana's <EEG>\x01")
    with Watched(headset, replace(SETTINGS, use_blinks=True, mains_hz=50), path, person=ODD_TEXT) as run:
        eventful(headset)
    return path, run


def test_a_replay_gives_exactly_the_live_readings(recorded):
    path, run = recorded
    assert len(run.of(Baseline)) == 3
    assert_same_readings(replayed(path), run.readings)
    assert [(m.kind, m.text, m.time_s) for m in replayed(path, Marker)] == [
        (m.kind, m.text, m.time_s) for m in run.of(Marker)
    ]


@pytest.mark.slow
def test_a_replay_needs_no_file_that_the_run_loaded(recorded, tmp_path, monkeypatch):
    monkeypatch.setattr(delayed, "LONGEST_WAIT_S", PATIENCE_S)  # On a busy machine, a measure could be late.
    settings = Settings(
        window_s=3,
        step_s=0.3,
        index="rg",
        measures=("all",),
        saved_baseline=recorded[1].of(Baseline)[0].to_dict(),
    )
    headset = Headset(140)
    with Watched(headset, settings, tmp_path / "a.xdf") as run:
        eventful(headset)
    assert np.isfinite([reading.stress for reading in run.readings[:10]]).any()
    assert_same_readings(replayed(tmp_path / "a.xdf"), run.readings)


def test_a_recording_played_and_recorded_again_gives_the_same_readings(recorded, tmp_path):
    path, run = recorded
    session = Session(Player(own(path), 100), own(path).info.stored_settings, outlets=False)
    session.start_recording(tmp_path / "again.xdf")
    with session:
        assert session.wait(PATIENCE_S)
    assert_same_readings(replayed(tmp_path / "again.xdf"), run.readings)


def test_plain_pyxdf_finds_samples_markers_and_readings_on_one_clock(recorded, caplog):
    path, run = recorded
    with caplog.at_level(logging.WARNING):
        streams = by_type(path)
    assert not caplog.records
    eeg, stress, markers = streams["EEG"], streams["Stress"], streams["Markers"]
    assert labels_of(eeg) == list(LABELS) and float(eeg["info"]["nominal_srate"][0]) == RATE_HZ
    np.testing.assert_array_equal(eeg["time_series"], np.concatenate([c.values for c in run.of(Chunk)]))
    np.testing.assert_array_equal(eeg["time_stamps"], np.concatenate([c.stamps for c in run.of(Chunk)]))
    assert int(eeg["footer"]["info"]["sample_count"][0]) == len(eeg["time_stamps"])

    assert labels_of(stress) == list(run.session.layout.columns)
    np.testing.assert_array_equal(stress["time_series"], table(run.readings))
    np.testing.assert_allclose(
        stress["time_stamps"],
        FIRST_STAMP + stress["time_series"][:, 0] - 1 / RATE_HZ,
        atol=0.6 / RATE_HZ,
        rtol=0,
    )
    stamps = {
        text: stamp for (text,), stamp in zip(markers["time_series"], markers["time_stamps"], strict=True)
    }
    assert stamps[f"stage:{ODD_TEXT}"] == pytest.approx(FIRST_STAMP + 17.12, abs=0.005)
    assert "level:calibrating" in stamps


def test_the_example_in_the_docs_loads_a_recording(recorded, capsys):
    (example,) = python_examples("reference/recording.md")
    exec(example.replace('"session.xdf"', "path"), {"path": recorded[0]})
    assert capsys.readouterr().out.startswith(str(list(LABELS)))


@pytest.mark.slow
def test_a_file_cut_at_any_byte_is_read_up_to_its_last_whole_chunk(tmp_path):
    whole, cut, headset = tmp_path / "whole.xdf", tmp_path / "cut.xdf", Headset(1, labels=("Fp1",))
    with Watched(headset, SETTINGS, whole):
        for _ in range(3):
            headset.send(0.02, after_gap_s=0.008)
            headset.mark(MarkerKind.NOTE, "é")
    content, expected = whole.read_bytes(), samples_in(own(whole))
    ends = [content.index(expected[last].tobytes()) + 8 for last in (4, 9, 14)]
    cut.write_bytes(content)
    for size in reversed(range(len(content))):
        os.truncate(cut, size)
        if size < ends[0]:
            with pytest.raises(InputError, match=r"cut\.xdf"):
                own(cut)
        else:
            np.testing.assert_array_equal(
                samples_in(own(cut)), expected[: 5 * sum(size >= end for end in ends)]
            )


def test_damage_in_the_middle_becomes_a_gap(tmp_path):
    path, headset = tmp_path / "a.xdf", Headset()
    with Watched(headset, SETTINGS, path):
        for _ in range(40):
            headset.send(1)
            headset.mark(MarkerKind.NOTE)
    content = bytearray(path.read_bytes())
    start = content.index(headset.signal[15 * RATE_HZ - 1].tobytes()) + 8 * len(LABELS)
    content[start : start + 5000] = bytes(5000)
    path.write_bytes(content)
    recording = own(path)
    assert recording.info.duration_s == 40
    assert "damaged" in recording.info.notices[-1]
    np.testing.assert_array_equal(
        samples_in(recording)[-RATE_HZ:], headset.signal[39 * RATE_HZ : 40 * RATE_HZ]
    )


@pytest.mark.slow
def test_random_damage_is_read_or_refused(tmp_path):
    path, headset, random = tmp_path / "a.xdf", Headset(1, labels=("Fp1",)), np.random.default_rng(0)
    with Watched(headset, SETTINGS, path):
        headset.send(0.1)
        headset.mark(MarkerKind.NOTE, "x")
        headset.put(SensorChunk(Sensor(SensorKind.RR, "strap", 0, ("RR",)), np.ones((1, 1)), np.ones(1)))
        headset.send(0.1, after_gap_s=0.1)
    content, read = np.fromfile(path, np.uint8), 0
    for _ in range(1500):
        damaged = content.copy()
        damaged[random.integers(len(content), size=2)] = random.choice(list(b'\0\1\4\xff09-.e"[{'), 2)
        damaged.tofile(path)
        try:
            read += bool(len(samples_in(own(path))))
        except InputError as error:
            assert "a.xdf" in str(error)
    assert 0 < read < 1500


def test_a_newer_version_is_refused(recorded, tmp_path):
    path = tmp_path / "newer.xdf"
    path.write_bytes(recorded[0].read_bytes().replace(b'"version": %d' % VERSION, b'"version": 9', 1))
    assert is_own_recording(path)
    with pytest.raises(InputError, match=r"version 9.*\nUpdate"):
        own(path)


def test_what_was_wrong_on_the_day_can_be_corrected(recorded):
    path, _ = recorded
    corrected = own(path, channels={"Fp2": "1", "Fp1": "2"}, unit="mV", rate_hz=500)
    assert [channel.label for channel in corrected.info.channels] == ["Fp2", "Fp1", "O1", "ECG"]
    assert corrected.info.duration_s == own(path).info.duration_s / 2
    np.testing.assert_array_equal(samples_in(corrected)[:, 0], 1000 * samples_in(own(path))[:, 0])


def test_reading_holds_a_small_part_of_the_file(tmp_path):
    path, headset = tmp_path / "a.xdf", Headset(10)
    with Watched(headset, SETTINGS, path):
        for _ in range(200):
            headset.position = 0
            headset.send(10, chunk=2500)
            headset.mark(MarkerKind.NOTE)
    tracemalloc.start()
    samples = sum(len(event.values) for event in own(path).events() if isinstance(event, Chunk))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert samples == 2000 * RATE_HZ
    assert peak < path.stat().st_size / 4


def test_an_existing_file_is_never_overwritten(tmp_path):
    path = tmp_path / "a.xdf"
    path.write_text("precious")
    with Watched(Headset(1), SETTINGS) as run, pytest.raises(InputError, match="never overwritten"):
        run.session.start_recording(path)
    assert path.read_text() == "precious"


def test_a_disk_that_stays_full_ends_the_recording_but_not_the_readings(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path, headset = tmp_path / "a.xdf", Headset()
    with Watched(headset, SETTINGS, path) as run:
        headset.send(5)
        until(lambda: path.stat().st_size > headset.signal[: 5 * RATE_HZ].nbytes)
        monkeypatch.setattr(recorder, "MAX_BACKLOG_BYTES", 100_000)
        monkeypatch.setattr(recorder.Recorder, "_write_backlog", full)
        headset.send(30)
        until(lambda: any("incomplete" in text for text in run.texts(MarkerKind.NOTICE)))
        assert run.session.status.recording is None
        headset.send(5)
    assert "No space left" in run.session.status.recording_error
    assert run.readings[-1].time == 40
    assert own(path).info.duration_s > 3


@pytest.mark.parametrize("stage", ["rest", "baseline"])
@pytest.mark.parametrize("pressed_s", [4.1, 17.3])
def test_a_recording_begun_in_mid_run_replays_with_the_same_baseline(tmp_path, stage, pressed_s):
    path, headset = tmp_path / "a.xdf", Headset()
    with Watched(headset, SETTINGS) as run:
        headset.mark(MarkerKind.STAGE, stage)
        headset.send(pressed_s)
        run.catch_up()
        run.session.start_recording(path)
        assert run.session.status.recording == path
        headset.send(45)
        run.catch_up()
        run.session.stop_recording()
        assert run.session.status.recording is None
        headset.send(2)
    first = int(pressed_s) * RATE_HZ
    np.testing.assert_array_equal(
        samples_in(own(path)), headset.signal[first : headset.position - 2 * RATE_HZ]
    )
    assert [b.to_dict() for b in replayed(path, Baseline)] == [b.to_dict() for b in run.of(Baseline)]
    found, live = replayed(path)[-40:], run.readings[-48:-8]
    assert {reading.stage for reading in found} == {stage}
    np.testing.assert_allclose([r.stress for r in found], [r.stress for r in live], atol=2)
    np.testing.assert_allclose([r.rg for r in found], [r.rg for r in live], rtol=0.1)


def test_a_recording_begun_in_mid_run_knows_what_the_eyes_were_told(tmp_path):
    headset = Headset()
    with Watched(headset, SETTINGS) as run:
        headset.mark(MarkerKind.EYES, "closed")
        headset.send(3)
        run.catch_up()
        run.session.start_recording(tmp_path / "a.xdf")
        headset.send(3)
    streams = by_type(tmp_path / "a.xdf")
    assert streams["Markers"]["time_series"][0] == ["eyes:closed"]
    assert own(tmp_path / "a.xdf").info.duration_s == 3
    assert streams["Stress"]["time_series"][-1, 0] - read_header(tmp_path / "a.xdf").offset_s == 3


def test_a_recording_holds_the_person_and_every_baseline_and_marker(recorded):
    path, run = recorded
    assert read_header(path).person == own(path).info.person == ODD_TEXT
    assert len(logged_baselines(path)) == 3
    stored = [parse_marker(text) for (text,) in by_type(path)["Markers"]["time_series"]]
    assert stored == [(marker.kind, marker.text) for marker in run.of(Marker)]


def test_sensors_keep_their_places_and_stamps_and_replay_to_the_same_readings(tmp_path, caplog):
    kinds = [SensorKind.PPG, SensorKind.RR, SensorKind.MOTION]
    wearer, path = Simulator(labels=("Fp1", "Fp2"), stages=(("rest", 50),), sensors=kinds), tmp_path / "a.xdf"
    player = Player(wearer, 200)
    player.info = replace(player.info, sensors=player.info.sensors[:1], carrier_hz=62.5)
    session, items = Session(player, Settings(baseline_s=30, use_heart=True), outlets=False), []
    session.subscribe(items.append)
    session.start_recording(path)
    with session:
        assert session.wait(PATIENCE_S)

    def sensed(events):
        samples, found = 0, []
        for event in events:
            samples += event.length if isinstance(event, Chunk) else 0
            if isinstance(event, SensorChunk) and len(event.stamps):
                found.append((samples, event.sensor, event.values.tobytes(), event.stamps.tobytes()))
        return found

    assert sensed(own(path).events()) == sensed(wearer.events())
    assert {*own(path).info.sensors} == {*wearer.info.sensors} and own(path).info.carrier_hz == 62.5
    live = [item for item in items if isinstance(item, Reading)]
    assert np.isfinite(live[-1]["share_heart"])
    assert_same_readings(replayed(path), live)
    with caplog.at_level(logging.WARNING):
        streams = by_type(path)
    assert not caplog.records
    assert streams["PPG"]["time_stamps"][0] == pytest.approx(streams["EEG"]["time_stamps"][0], abs=1)
    assert streams["motion"]["time_series"].shape[1] == 3 and 0.4 < streams["RR"]["time_series"].mean() < 1.5


def test_recordings_in_a_folder_are_named_by_date_and_time_and_never_collide(tmp_path):
    with Watched(Headset(1), SETTINGS) as run:
        paths = set()
        for _ in range(3):
            paths.add(run.session.start_recording(tmp_path / "new" / "folder"))
            run.session.stop_recording()
    assert paths == set((tmp_path / "new" / "folder").iterdir()) and len(paths) == 3
    assert all(re.fullmatch(r"\d{4}-\d\d-\d\d_\d\d-\d\d-\d\d(-\d)?\.xdf", path.name) for path in paths)


@posix
@pytest.mark.parametrize("noticed_in_mid_run", [True, False])
@pytest.mark.parametrize("mishap", ["file deleted", "folder deleted", "file replaced"])
def test_a_deleted_recording_is_saved_whole_in_another_place(
    tmp_path, monkeypatch, mishap, noticed_in_mid_run
):
    monkeypatch.setattr(recorder, "_SYNC_EVERY_S", recorder.WRITE_EVERY_S if noticed_in_mid_run else 2000)
    monkeypatch.setattr(recorder.platformdirs, "user_data_path", lambda *_, **__: tmp_path / "data")
    path, headset = tmp_path / "study" / "a.xdf", Headset()
    with Watched(headset, SETTINGS, path) as run:
        headset.send(5)
        until(lambda: path.stat().st_size > headset.signal[: 5 * RATE_HZ].nbytes)
        shutil.rmtree(path.parent) if mishap == "folder deleted" else path.unlink()
        if mishap == "file replaced":
            path.write_text("another")
        if noticed_in_mid_run:
            until(lambda: any("a-rescued.xdf" in text for text in run.texts(MarkerKind.NOTICE)))
        headset.send(5)
    status = run.session.status
    assert status.recording_error is None
    assert status.last_recording.parent == (
        tmp_path / "data/rescued" if mishap == "folder deleted" else path.parent
    )
    np.testing.assert_array_equal(samples_in(own(status.last_recording)), headset.signal[: 10 * RATE_HZ])
    assert "footer" in by_type(status.last_recording)["EEG"]
    assert mishap != "file replaced" or path.read_text() == "another"


@posix
def test_a_deleted_recording_that_cannot_be_saved_anywhere_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "spare_folders", list)
    path, headset = tmp_path / "study" / "a.xdf", Headset()
    with Watched(headset, SETTINGS, path) as run:
        headset.send(3)
        shutil.rmtree(path.parent)
    assert "could not be saved anywhere else" in run.session.status.recording_error


def test_a_recording_that_another_program_empties_is_reported(tmp_path):
    path, headset = tmp_path / "a.xdf", Headset()
    with Watched(headset, SETTINGS, path) as run:
        headset.send(5)
        until(lambda: path.stat().st_size > headset.signal[: 5 * RATE_HZ].nbytes)
        os.truncate(path, 0)
        headset.send(5)
    assert "another program" in run.session.status.recording_error


@pytest.fixture
def checked_often(monkeypatch, tmp_path):
    monkeypatch.setattr("realtime_stress.session.session.WRITE_EVERY_S", 0.02)
    monkeypatch.setattr(recorder, "_SYNC_EVERY_S", 0.02)
    monkeypatch.setattr(recorder.platformdirs, "user_data_path", lambda *_, **__: tmp_path / "data")


def codes(run):
    return [marker.code for marker in run.of(Marker) if marker.code.startswith("recording")]


def send_and_write(headset, path, seconds):
    size = path.stat().st_size
    headset.send(seconds)
    until(lambda: path.stat().st_size > size + headset.signal[: seconds * RATE_HZ].nbytes)


def test_after_a_failed_sync_all_of_the_recording_goes_on_in_a_new_file(tmp_path, monkeypatch, checked_often):
    path, headset, synced, failures = tmp_path / "a.xdf", Headset(), [0], []

    def sync(descriptor):
        size = os.fstat(descriptor).st_size
        if not failures and size > headset.signal[: 8 * RATE_HZ].nbytes:
            failures.append(size)
            with path.open("r+b") as file:  # The system drops what it could not store.
                file.seek(synced[-1])
                file.write(bytes(size - synced[-1]))
            raise OSError(errno.EIO, "Input/output error")
        synced.append(size)

    monkeypatch.setattr(os, "fsync", sync)
    with Watched(headset, SETTINGS, path) as run:
        send_and_write(headset, path, 3)
        headset.send(7)
        until(lambda: codes(run))
        headset.send(10)
    status = run.session.status
    assert (status.last_recording, status.recording_error) == (tmp_path / "a-rescued.xdf", None)
    assert codes(run) == ["recording_rescued"]
    assert any("Input/output error" in text and "a-rescued" in text for text in run.texts(MarkerKind.NOTICE))
    assert_same_readings(replayed(status.last_recording), run.readings)


@pytest.mark.parametrize("number", [errno.EIO, errno.EINVAL], ids=["failing", "without sync"])
def test_a_drive_that_never_syncs_still_gets_every_sample_once(tmp_path, monkeypatch, checked_often, number):
    def sync(_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "fsync", sync)
    monkeypatch.setattr(recorder, "spare_folders", list)
    path, headset = tmp_path / "a.xdf", Headset()
    with Watched(headset, SETTINGS, path) as run:
        for _ in range(5):
            send_and_write(headset, path, 1)
    assert list(tmp_path.iterdir()) == [path]
    assert own(path).info.duration_s == 5
    assert bool(run.session.status.recording_error) == (number == errno.EIO)


def test_when_the_drive_is_gone_the_rest_is_recorded_elsewhere(tmp_path, monkeypatch, checked_often):
    class Unplugged:
        def __getattr__(self, name):
            raise OSError(errno.EIO, "Input/output error")

    path, headset = tmp_path / "stick" / "a.xdf", Headset()
    with Watched(headset, SETTINGS, path) as run:
        send_and_write(headset, path, 15)
        run.catch_up()
        file = run.session._recorder._file
        with file._file:
            file._file = Unplugged()
            until(lambda: "recording_continued" in codes(run))
        headset.send(10)
    status = run.session.status
    assert status.last_recording.parent == tmp_path / "data/rescued"
    assert str(path) in status.recording_error and str(status.last_recording) in status.recording_error
    np.testing.assert_array_equal(
        samples_in(own(status.last_recording)), headset.signal[15 * RATE_HZ : 25 * RATE_HZ]
    )
    assert np.isfinite(replayed(status.last_recording)[-1].stress)


def test_a_drive_with_unstable_inode_numbers_gets_no_copies(tmp_path, monkeypatch, checked_often):
    numbers, real_stat = itertools.count(), os.stat

    def unstable_stat(*arguments, **options):
        mode, _, *rest = real_stat(*arguments, **options)
        return os.stat_result((mode, next(numbers), *rest))

    path, headset = tmp_path / "a.xdf", Headset()
    with Watched(headset, SETTINGS, path) as run:
        monkeypatch.setattr(os, "stat", unstable_stat)
        for _ in range(5):
            send_and_write(headset, path, 1)
    assert next(numbers) > 5
    assert (list(tmp_path.iterdir()), codes(run)) == ([path], [])


@posix
@pytest.mark.parametrize("moved", ["visits/renamed.xdf", "elsewhere/a.xdf", ".Trash/a.xdf"])
def test_a_renamed_recording_goes_on_as_one_file_unless_it_is_in_the_trash(tmp_path, checked_often, moved):
    path, moved, headset = tmp_path / "visits/a.xdf", tmp_path / moved, Headset()
    moved.parent.mkdir()
    with Watched(headset, SETTINGS, path) as run:
        send_and_write(headset, path, 3)
        path.rename(moved)
        until(lambda: codes(run))
        headset.send(3)
    kept = tmp_path / "visits/a-rescued.xdf" if ".Trash" in moved.parts else moved
    assert set(tmp_path.rglob("*.xdf")) == {kept, moved}
    assert run.session.status.last_recording == kept
    assert own(kept).info.duration_s == 6


def test_a_recording_is_private_and_known_to_be_in_progress(tmp_path):
    path = tmp_path / "new/a.xdf"
    with Watched(Headset(1), SETTINGS, path):
        assert recorder.is_being_recorded(path)
    assert not recorder.is_being_recorded(path)
    assert not recorder.is_being_recorded(tmp_path / "absent.xdf")
    if sys.platform != "win32":
        assert [stat.S_IMODE(each.stat().st_mode) for each in (path, path.parent)] == [0o600, 0o700]


def test_a_notice_keeps_its_code_in_a_recording(tmp_path):
    headset = Headset(2)
    with Watched(headset, SETTINGS, tmp_path / "a.xdf"):
        headset.send(1)
        headset.put(notice("battery_low", "Charge it."))
        headset.mark(MarkerKind.NOTICE, "This has no code.")
    markers = [event for event in own(tmp_path / "a.xdf").events() if isinstance(event, Marker)]
    assert [each.code for each in markers if each.kind == MarkerKind.NOTICE] == ["battery_low", ""]


@pytest.mark.parametrize("labels", [(), ("Fp1", "Fp2")], ids=["without EEG", "with EEG"])
def test_a_run_with_pulse_and_skin_replays_exactly_and_opens_in_pyxdf(tmp_path, caplog, labels):
    wearer = Simulator(labels=labels, stages=(("rest", 90),), sensors=(SensorKind.RR, SensorKind.SKIN))
    session, live = Session(Player(wearer, 300), Settings(baseline_s=60), publish_raw=True), []
    session.subscribe(live.append, (Reading,))
    path = session.start_recording(tmp_path / "a.xdf")
    with session:
        assert session.wait(PATIENCE_S)
    assert {"heart", "skin"} <= set(live[-1].signals)
    assert_same_readings(replayed(path), live)
    with caplog.at_level(logging.WARNING):
        streams = by_type(path)
    assert not caplog.records
    assert ("EEG" in streams, "Clock" in streams) == (bool(labels), not labels)
    assert streams["skin"]["info"]["desc"][0]["channels"][0]["channel"][0]["unit"] == ["microsiemens"]
    np.testing.assert_array_equal(
        streams["skin"]["time_series"], sensor_values(wearer.events(), SensorKind.SKIN)
    )
