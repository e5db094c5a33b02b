"""Exporting to BIDS, checked by the official validator, by mne-bids and by replaying the export."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from realtime_stress.analysis import bids
from realtime_stress.analysis.bids import export_bids, next_run
from realtime_stress.analysis.opening import open_for_analysis
from realtime_stress.formats.bids import read_tsv
from realtime_stress.session import Session
from realtime_stress.settings import Settings
from realtime_stress.sources.player import Player
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import MarkerKind, SensorKind
from tests.cli.support import ROUNDS, column, command, read_table
from tests.readers.faulty_stamps import Link
from tests.readers.making import read, tones, write, write_bids, write_edf
from tests.readers.sensor_layouts import INTERVALS
from tests.readers.test_sensors import write_mind_monitor
from tests.readers.test_timing import write_log
from tests.session.support import Headset, Watched
from tests.support import ROOT

pytestmark = pytest.mark.slow

NAME = "Wilhelmina"


def record_live(path):
    """A run with a gap and a note, whose baseline stage comes after the first calibration."""
    headset = Headset(name=f"{NAME}'s headset")
    with Watched(headset, Settings(baseline_s=8, mains_hz=50), path):
        headset.send(12)
        headset.mark(MarkerKind.STAGE, "baseline")
        headset.mark(MarkerKind.CALIBRATE, "10")
        headset.send(12)
        headset.mark(MarkerKind.STAGE, "=task, é")
        headset.mark(MarkerKind.NOTE, f"{NAME} sneezed")
        headset.send(10)
        headset.send(10.3, after_gap_s=1)
    return path


def record_with_default_settings(path):
    """The baseline stage is not known in advance, so the first minute is calibrated on."""
    headset = Headset()
    with Watched(headset, Settings(), path):
        headset.send(66)
        headset.mark(MarkerKind.STAGE, "baseline")
        headset.send(20)
        headset.mark(MarkerKind.STAGE, "task")
        headset.send(10)
    return path


def record_movement(path):
    """The accelerometer has a rate and a clock of its own."""
    stages = [("baseline", 20), ("movement", 5), ("stress", 20)]
    simulator = Simulator(labels=("Fp1", "Fp2"), stages=stages, sensors=(SensorKind.MOTION, SensorKind.PPG))
    session = Session(Player(simulator, speed=1000), Settings(use_heart=True), outlets=False)
    session.start_recording(path)
    with session:
        assert session.wait(120)
    return path


def record_wristband(path, labels=(), sensors=(SensorKind.PPG, SensorKind.SKIN, SensorKind.MOTION)):
    stages = [("baseline", 40), ("stress", 30)]
    simulator = Simulator(labels=labels, rate_hz=250 if labels else 100, stages=stages, sensors=sensors)
    session = Session(Player(simulator, speed=1000), Settings(), outlets=False)
    session.start_recording(path)
    with session:
        assert session.wait(120)
    return path


SOURCES = {
    "wrist": (lambda folder: record_wristband(folder / "wrist.xdf"), ()),
    "skin": (lambda folder: record_wristband(folder / "skin.xdf", ("Fp1", "Fp2"), (SensorKind.SKIN,)), ()),
    "strap": (lambda folder: write(folder / "rr.txt", INTERVALS["lines.txt"] * 2), ("--baseline", 40)),
    "edf": (lambda folder: ROUNDS, ()),
    "live": (lambda folder: record_live(folder / f"{NAME}.xdf"), ()),
    "late": (lambda folder: record_with_default_settings(folder / "late.xdf"), ()),
    "released": (lambda folder: ROOT / "tests/formats/v1/recording.xdf", ()),
    "gaps": (
        lambda folder: write_log(folder / f"{NAME}.csv", Link(loss=0.03, pauses_s=(2,)), True),
        ("--baseline", 8),
    ),
    "moving": (lambda folder: record_movement(folder / "moving.xdf"), ()),
    "sensors": (lambda folder: write_mind_monitor(folder / "mind.csv"), ("--baseline", 8)),
}


def export(source, folder, person="01", *more):
    return command("export", source, "--bids", folder, "--person", person, "--task", "stress test", *more)


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """One data set with a person for each kind of source, and those sources."""
    folder = tmp_path_factory.mktemp("export")
    sources = {person: make(folder) for person, (make, _) in SOURCES.items()}
    for person, source in sources.items():
        assert export(source, folder / "bids", person, *SOURCES[person][1]) == 0
    return folder / "bids", sources


def test_the_official_validator_accepts_the_data_set_and_its_derivative(exported, tmp_path):
    validator = shutil.which("bids-validator-deno", path=Path(sys.executable).parent)
    if not validator:
        pytest.skip("bids-validator-deno is not installed")
    environment = os.environ | {"DENO_NO_UPDATE_CHECK": "1", "DENO_DIR": str(tmp_path)}
    for folder in exported[0], exported[0] / "derivatives" / "realtime-stress":
        done = subprocess.run([validator, folder, "--json"], capture_output=True, text=True, env=environment)
        result = json.loads(done.stdout)
        assert [issue for issue in result["issues"]["issues"] if issue["severity"] == "error"] == []
        assert done.returncode == 0 and set(result["summary"]["subjects"]) == set(SOURCES)


@pytest.mark.parametrize("person", SOURCES)
def test_replaying_the_export_gives_the_same_stages_and_stress(exported, tmp_path, person):
    folder, sources = exported
    assert command("replay", sources[person], "--out", tmp_path / "before", *SOURCES[person][1]) == 0
    assert command("replay", folder / f"sub-{person}", "--out", tmp_path / "after") == 0
    before, after = (read_table(next((tmp_path / name).iterdir())) for name in ("before", "after"))
    assert [row["stage"] for row in after] == [row["stage"] for row in before]
    assert np.isfinite(column(before, "stress")).sum() > 5
    np.testing.assert_allclose(column(after, "stress"), column(before, "stress"), atol=1)
    stored = read_tsv(next(folder.glob(f"derivatives/*/sub-{person}/*/*.tsv")))
    np.testing.assert_allclose([float(row.get("stress", "nan")) for row in stored], column(before, "stress"))


def test_mne_bids_reads_the_export(exported):
    import mne_bids

    place = mne_bids.BIDSPath("live", task="stresstest", root=exported[0], datatype="eeg")
    with warnings.catch_warnings(action="ignore"):
        raw = mne_bids.read_raw_bids(place, verbose="error")
    assert raw.get_channel_types() == ["eeg", "eeg", "eeg", "ecg"] and raw.info["line_freq"] == 50
    assert raw.info["meas_date"] is None or raw.info["meas_date"].year == 1985
    spans = {a["description"]: (a["onset"], a["duration"]) for a in raw.annotations}
    assert spans["baseline"] == (12, 12) and spans["BAD_gap"] == (34, 1)
    np.testing.assert_allclose(raw.get_data()[:, :8000].T * 1e6, Headset().signal[:8000], atol=0.05)


def test_no_name_or_path_leaks_into_it(exported):
    folder, _ = exported
    # A short name would occur among the samples by chance.
    names = [name for name in (socket.gethostname(), getpass.getuser()) if len(name) > 5]
    for path, content in files_in(folder).items():
        for secret in NAME, str(folder.parent), *names:
            assert secret.encode() not in content and secret not in path.name, path


def test_nothing_is_overwritten_and_a_repeat_becomes_a_run(tmp_path, capsys):
    source, folder = write_edf(tmp_path / "a.edf", tones(4)), tmp_path / "bids"
    assert next_run(folder, "01", "stress test") is None and export(source, folder) == 0
    before = files_in(folder)
    assert export(source, folder) == 2 and "run 2" in capsys.readouterr().err
    assert files_in(folder) == before
    assert export(source, folder, "01", "--run", next_run(folder, "01", "stress test")) == 0
    assert all(files_in(folder)[path].startswith(content.rstrip()) for path, content in before.items())
    assert len(list(folder.glob("sub-01/eeg/*_eeg.?df"))) == 2


def test_someone_elses_data_set_only_gains_the_new_person(tmp_path):
    write_bids(folder := tmp_path / "bids", tones(4))
    people = write(folder / "participants.tsv", "participant_id\tgroup\r\nsub-01\tcontrol\r\n")
    before = files_in(folder)
    assert export(write_edf(tmp_path / "a.edf", tones(4), [(1, 2, "rest")]), folder, "P-02") == 0
    assert people.read_bytes() == before.pop(people) + b"sub-P02\tn/a\r\n"
    assert before.items() <= files_in(folder).items()
    assert read(folder / "sub-P02").stages == [("rest", 1), ("", 3)]


@pytest.mark.parametrize(("person", "seconds"), [("../..", 4), ("01", 1)])
def test_a_failed_export_leaves_nothing(tmp_path, person, seconds):
    assert export(write_edf(tmp_path / "a.edf", tones(seconds)), tmp_path / "bids", person) == 2
    assert [path.name for path in tmp_path.iterdir()] == ["a.edf"]


def test_people_whose_ids_differ_only_in_what_bids_forbids_stay_apart(tmp_path):
    recording = open_for_analysis(write_edf(tmp_path / "a.edf", tones(3)))
    ids = ["1-11", "11-1", "111", "李1", "王1", "李", "P-02", "P_02", "José", "Jose"]

    def subject(person, task):
        return export_bids(recording, tmp_path / "bids", person, task)[0].parts[-3]

    subjects = [subject(person, "first") for person in ids]
    assert len(set(subjects)) == len(ids) == len(read_tsv(tmp_path / "bids" / "participants.tsv"))
    assert subjects[6] == "sub-P02"
    assert [subject(person, "second") for person in ids[5:8]] == subjects[5:8]


def test_exports_at_the_same_time_lose_no_row(tmp_path, monkeypatch):
    source, folder, with_row = write_edf(tmp_path / "a.edf", tones(3)), tmp_path / "bids", bids._with_row

    def slowly(table, new):
        content = with_row(table, new)
        time.sleep(0.5)
        return content

    def staged(export, settings, root, names, task):
        with one_at_a_time:  # MNE's log level and Python's warning filters are not made for threads.
            written = write_recording(export, settings, root, names, task)
        together.wait(120)
        return written

    write_recording, one_at_a_time, together = bids._write_recording, threading.Lock(), threading.Barrier(3)
    monkeypatch.setattr(bids, "_with_row", slowly)
    monkeypatch.setattr(bids, "_write_recording", staged)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda person: export_bids(open_for_analysis(source), folder, person, "a"), "123"))
    listed = [row["participant_id"] for row in read_tsv(folder / "participants.tsv")]
    assert sorted(listed) == ["sub-1", "sub-2", "sub-3"]


def test_bad_channels_and_filters_are_stated_as_they_are(tmp_path):
    import mne
    import mne_bids

    raw = mne.io.RawArray(
        tones(12, 250, 3).T * 1e-6, mne.create_info(["Fp1", "Fp2", "O1"], 250, "eeg"), verbose="error"
    )
    raw.filter(1, 40, verbose="error").info["bads"] = ["O1"]
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    folder = tmp_path / "bids"
    assert export(tmp_path / "a_raw.fif", folder) == 0
    assert export(write_edf(tmp_path / "b.edf", tones(4)), folder, "02") == 0
    filtered, unknown = (read_tsv(path) for path in sorted(folder.glob("sub-*/eeg/*_channels.tsv")))
    assert [(row["type"], row["status"]) for row in filtered] == [("EEG", "good")] * 2 + [("EEG", "bad")]
    assert (filtered[0]["low_cutoff"], filtered[0]["high_cutoff"]) == ("1", "40")
    assert not {"low_cutoff", "high_cutoff"} & unknown[0].keys()
    with warnings.catch_warnings(action="ignore"):
        place = mne_bids.BIDSPath("01", task="stresstest", root=folder, datatype="eeg")
        assert mne_bids.read_raw_bids(place, verbose="error").info["bads"] == ["O1"]
    assert command("export", tmp_path / "a_raw.fif", "--out", tmp_path / "a.edf") == 0
    for found in read(folder / "sub-01"), read(tmp_path / "a.edf"):
        assert (found.labels, found.info.highpass_hz, found.info.lowpass_hz) == (["Fp1", "Fp2"], 1, 40)


@pytest.mark.parametrize("person", ["wrist", "skin", "strap"])
def test_an_edf_export_with_skin_or_without_eeg_gives_the_same_stress(exported, tmp_path, person):
    source, options = exported[1][person], SOURCES[person][1]
    assert command("export", source, "--out", tmp_path / "a.edf") == 0
    assert {each.kind for each in read(tmp_path / "a.edf").info.sensors} == {
        each.kind for each in read(source).info.sensors
    }
    for name, path in ("before", source), ("after", tmp_path / "a.edf"):
        assert command("replay", path, "--out", tmp_path / name, *options) == 0
    before, after = (read_table(next((tmp_path / name).iterdir())) for name in ("before", "after"))
    np.testing.assert_allclose(column(after, "stress"), column(before, "stress"), atol=1)
