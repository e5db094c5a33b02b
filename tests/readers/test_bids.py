"""Reading BIDS data sets. tests/analysis/test_bids.py tests writing them."""

import warnings

import numpy as np
import pytest

from realtime_stress.errors import InputError
from realtime_stress.formats.bids import list_bids
from realtime_stress.montage import ChannelKind
from tests.cli.support import command
from tests.readers.making import assert_powers_of_tones, read, readings, tones, write, write_bids

EVENTS = [(0, 4, "rest"), (4, 6, "arithmetic")]
STAGES = [("rest", 0), ("arithmetic", 4), ("", 10)]


def sidecar(path, ending):
    return path.with_name(path.name.replace("eeg.edf", ending))


def test_stages_bad_channels_and_mains_come_from_the_sidecars(tmp_path):
    path = write_bids(tmp_path, tones(12, 250, 3), events=EVENTS, bad=["O2"], labels=("Fp1", "Fp2", "O2"))
    for given in path, tmp_path:
        found = read(given)
        assert (found.stages, found.labels) == (STAGES, ["Fp1", "Fp2"])
        assert "marked as bad: O2" in found.notices and found.info.stored_settings.mains_hz == 60
    assert_powers_of_tones(readings(path))


def test_a_trigger_that_falls_back_is_no_stage_and_an_event_without_onset_is_told(tmp_path):
    path = write_bids(tmp_path, tones(12))
    rows = ["0\t0\trest\t1", "0.4\t0\tn/a\t0", "n/a\t0\tcough\t3", "6\t0\t0\t2", "6.4\t0\tn/a\t0.0"]
    write(sidecar(path, "events.tsv"), "\n".join(["onset\tduration\ttrial_type\tvalue", *rows]))
    found = read(path)
    assert found.stages == [("rest", 0), ("0", 6)]
    assert "1 event has no onset" in found.notices and "left out: cough" in found.notices


@pytest.mark.parametrize(
    ("cutoffs", "expected"), [("1\t40", (1, 40)), ("40\t1", (1, 40)), ("0\t125", (None, None))]
)
def test_the_filters_come_from_the_table_of_channels(tmp_path, cutoffs, expected):
    path = write_bids(tmp_path, tones(4))
    write(sidecar(path, "channels.tsv"), f"name\ttype\tlow_cutoff\thigh_cutoff\nFp1\tEEG\t{cutoffs}\n")
    info = read(path).info
    assert (info.highpass_hz, info.lowpass_hz) == expected


@pytest.mark.slow
def test_a_data_set_that_mne_bids_wrote_is_read(tmp_path):
    import mne
    import mne_bids

    info = mne.create_info(["Fp1", "Fp2", "F3", "X1", "X2"], 250, ["eeg", "eeg", "eeg", "ecg", "emg"])
    raw = mne.io.RawArray(tones(12, 250, 5).T * 1e-6, info, verbose="error")
    raw.info.update(bads=["F3"], line_freq=50)
    raw.set_annotations(mne.Annotations(*zip(*EVENTS, (5, 1, "BAD_move"), strict=True)))
    place = mne_bids.BIDSPath("01", "a", "stress", root=tmp_path, datatype="eeg")
    with warnings.catch_warnings(action="ignore"):
        mne_bids.write_raw_bids(raw, place, format="EDF", allow_preload=True, verbose="error")
    found = read(tmp_path)
    assert (found.stages, found.labels, found.info.labels(ChannelKind.ECG)) == (
        STAGES,
        ["Fp1", "Fp2"],
        ["X1"],
    )
    assert found.info.stored_settings.mains_hz == 50 and "marks 1 s as bad" in found.notices


def test_a_bad_forehead_is_read_only_if_it_is_named(tmp_path):
    path = write_bids(tmp_path, tones(3, 250, 2), bad=["Fp1"], labels=("Fp1", "O1"))
    with pytest.raises(InputError, match=r"(?s)marked as bad: Fp1.*--channels Fp1=Fp1"):
        read(path)
    assert read(path, channels={"Fp1": "Fp1"}).labels == ["Fp1", "O1"]


def test_sidecars_are_inherited_from_the_folders_above(tmp_path):
    path = write_bids(tmp_path, tones(12), events=EVENTS)
    sidecar(path, "events.tsv").rename(tmp_path / "task-stress_events.tsv")
    write(tmp_path / "task-stress_eeg.json", '{"PowerLineFrequency": 50}')
    write(tmp_path / "task-other_events.tsv", "onset\tduration\ttrial_type\n0\t1\twrong\n")
    assert read(path).stages == STAGES and read(path).info.stored_settings.mains_hz == 60
    sidecar(path, "eeg.json").unlink()
    assert read(path).info.stored_settings.mains_hz == 50


def test_a_table_of_events_leads_to_its_recording(tmp_path):
    path = write_bids(tmp_path, tones(3), events=EVENTS)
    with pytest.raises(InputError, match=f"holds events, and no EEG.\n.*{path.name}"):
        read(sidecar(path, "events.tsv"))


def test_a_time_that_is_no_number_is_refused_with_its_row(tmp_path):
    with pytest.raises(InputError, match=r"row 2 of .*'soon'"):
        read(write_bids(tmp_path, tones(3), events=[(0, "n/a", "rest"), ("soon", 1, "task")]))


def test_replay_takes_a_folder_with_its_people_and_groups(tmp_path, capsys):
    folder = tmp_path / "study"
    for person in "10", "2":
        write_bids(folder, tones(12), person, EVENTS)
    write_bids(folder / "derivatives" / "clean", np.zeros((250, 2)), "3")
    write(folder / "participants.tsv", "participant_id\tGroup\nsub-2\tcontrol\nsub-10\tn/a\n")
    assert [(person.id, person.group) for person in list_bids(folder)] == [("2", "control"), ("10", "")]
    assert command("replay", folder, "--out", tmp_path / "out") == 0
    shown = capsys.readouterr().out
    assert "Person 2, group control" in shown and "Person 10\n" in shown and shown.count("arithmetic") == 2
    assert len(list((tmp_path / "out").iterdir())) == 2
    with pytest.raises(InputError, match="2 recordings"):
        read(folder)
