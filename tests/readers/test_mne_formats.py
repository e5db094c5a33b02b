import sys

import h5py
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from realtime_stress.errors import InputError
from realtime_stress.formats import open_raw
from realtime_stress.montage import ChannelKind
from realtime_stress.settings import SourceOptions
from realtime_stress.stream import SensorKind
from tests.readers.making import FOREHEAD, collected, eeg, read, write, write_brainvision

VALUES = eeg(10_000)


def write_fif(path, volts):
    info = mne.create_info(["Fp1", "Fp2", "Chest", "MEG 001"], 250, ["eeg", "eeg", "ecg", "mag"])
    raw = mne.io.RawArray(np.tile(volts, 2).T, info, first_samp=5000, verbose="error")
    raw.set_annotations(mne.Annotations([2], [3], ["baseline"]))
    raw.save(path, verbose="error")
    return path


def write_eeglab(path, *, apart):
    events = [("boundary", 1001.0, 500.0), ("task", 501.0, 0.0)]
    if apart:
        VALUES.astype("<f4").tofile(path.with_suffix(".fdt"))
    fields = {
        "data": path.with_suffix(".fdt").name if apart else VALUES.T,
        "nbchan": 2, "pnts": len(VALUES), "trials": 1, "srate": 250.0, "xmin": 0.0,
        "chanlocs": np.array([("Fp1",), ("Fp2",)], [("labels", "O")]),
        "event": np.array(events, [("type", "O"), ("latency", "O"), ("duration", "O")]),
    }  # fmt: skip
    savemat(path, {"EEG": fields})
    return path


def test_brainvision_by_any_of_its_three_files(tmp_path):
    markers = [("New Segment", "", 1, 1), ("Comment", "baseline", 251, 1), ("Stimulus", "S  1", 8751, 1)]
    path = write_brainvision(tmp_path / "a.vhdr", VALUES, markers)
    for suffix in (".vhdr", ".eeg", ".vmrk"):
        found = read(path.with_suffix(suffix))
        assert_allclose(found.eeg, VALUES, atol=0.26)
        assert found.stages == [("baseline", 1), ("S  1", 35)] and found.info.has_baseline_stage


def test_a_given_unit_speaks_of_the_values_in_the_file(tmp_path):
    path = write_brainvision(tmp_path / "a.vhdr", VALUES, unit="mV")
    assert_allclose(read(path, unit="uV").eeg, VALUES, atol=0.26)


def test_a_missing_companion_is_named(tmp_path):
    path = write_brainvision(tmp_path / "a.vhdr", VALUES)
    path.with_suffix(".eeg").unlink()
    with pytest.raises(InputError, match=r"is missing.*a\.eeg"):
        read(path)


@pytest.mark.parametrize("apart", [False, True])
def test_eeglab_with_its_samples_inside_or_apart(tmp_path, apart):
    found = read(write_eeglab(tmp_path / "a.set", apart=apart))
    assert_allclose(found.eeg, VALUES, atol=1e-4)
    assert found.stages == [("task", 2)] and "cut or joined" in found.notices


def test_samples_that_end_early_are_read_to_their_last_whole_second(tmp_path):
    path = write_eeglab(tmp_path / "a.set", apart=True)
    write(path.with_suffix(".fdt"), path.with_suffix(".fdt").read_bytes()[: 8 * 8800])
    found = read(path)
    assert_allclose(found.eeg, VALUES[:8750], atol=1e-4)
    assert "cut off or damaged after 35 s" in found.notices


def test_eeglab_in_matlabs_hdf_format(tmp_path):
    path = tmp_path / "a.set"
    with h5py.File(path, "w", userblock_size=512) as file:

        def store(name, array, kind="double"):
            dataset = file.create_dataset(name, data=np.atleast_2d(array).T)
            dataset.attrs["MATLAB_class"] = np.bytes_(kind)
            return dataset.ref

        fields = {"data": VALUES.T, "nbchan": 2, "pnts": len(VALUES), "trials": 1, "srate": 250, "xmin": 0}
        for name, value in fields.items():
            store(name, np.array(value, float))
        labels = [store(f"#refs#/{name}", np.array(list(name.encode()), "u2"), "char") for name in FOREHEAD]
        file.create_dataset("chanlocs/labels", data=np.array([labels], h5py.ref_dtype).T)
        file["chanlocs"].attrs["MATLAB_class"] = np.bytes_("struct")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert_allclose(read(path).eeg, VALUES, atol=1e-4)


def test_a_cut_fif_gives_what_it_holds(tmp_path):
    content = write_fif(tmp_path / "a_raw.fif", VALUES * 1e-6).read_bytes()
    found = read(write(tmp_path / "a_raw.fif", content[: len(content) * 9 // 10]))
    assert 8500 <= len(found.eeg) <= 9000
    assert_allclose(found.eeg, VALUES[: len(found.eeg)], atol=1e-4)


@pytest.mark.parametrize("name", ["a_raw.fif", "plain.fif", "a_raw.fif.gz"])
def test_fif_that_does_not_begin_at_sample_zero(tmp_path, name):
    found = read(write_fif(tmp_path / name, VALUES * 1e-6))
    assert_allclose(found.eeg, VALUES, atol=1e-4)
    assert found.info.labels(ChannelKind.ECG) == ["Chest"] and len(found.info.channels) == 3
    assert found.stages == [("baseline", 2), ("", 5)]


def test_microvolts_stored_as_volts_are_corrected_aloud(tmp_path):
    found = read(write_fif(tmp_path / "a_raw.fif", VALUES))
    assert_allclose(found.eeg, VALUES, atol=1e-4)
    assert "reading it as uV" in found.notices


@pytest.mark.parametrize(("suffix", "kind"), [(".vhdr", "BrainVision"), (".set", "EEGLAB"), (".fif", "FIF")])
def test_a_file_that_is_not_what_its_name_says(tmp_path, suffix, kind):
    with pytest.raises(InputError, match=f"cannot be read as {kind}"):
        read(write(tmp_path / f"a{suffix}", "Dear diary,\n" * 50))


@pytest.mark.parametrize("kind", ["misc", "eog"])
def test_electrodes_of_another_type_are_eeg_and_bad_ones_are_left_out(tmp_path, kind):
    raw = mne.io.RawArray(VALUES.T * 1e-6, mne.create_info(["Fp1", "Fp2"], 250, kind), verbose="error")
    raw.info["bads"] = ["Fp2"]
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    found = read(tmp_path / "a_raw.fif")
    assert_allclose(found.eeg, VALUES[:, :1], atol=1e-4)
    assert "marked as bad: Fp2" in found.notices
    assert_allclose(read(tmp_path / "a_raw.fif", channels={"Fp2": "Fp2"}).eeg, VALUES, atol=1e-4)


def test_a_missing_marker_file_is_told(tmp_path):
    path = write_brainvision(tmp_path / "a.vhdr", VALUES)
    assert "marker file" not in read(path).notices
    path.with_suffix(".vmrk").unlink()
    assert "No marker file" in read(path).notices


def test_a_raw_in_memory_keeps_its_units_stages_and_bad_channels_and_is_not_changed():
    info = mne.create_info(["Fp1", "Fp2", "O1", "palm"], 250, ["eeg", "eeg", "eeg", "gsr"])
    data = np.vstack((VALUES.T, VALUES.T[:1], np.full(len(VALUES), 3.0))) * 1e-6
    raw = mne.io.RawArray(data.copy(), info, first_samp=500, verbose="error")
    raw.set_annotations(mne.Annotations([2, 10], [3, 1], ["baseline", "BAD_move"]))
    raw.info["bads"] = ["O1"]
    found = collected(open_raw(raw, SourceOptions()))
    assert found.labels == ["Fp1", "Fp2"] and found.stages == [("baseline", 2), ("", 5)]
    assert_allclose(found.eeg[:2500], VALUES[:2500], atol=1e-6)
    assert np.isnan(found.eeg[2500:2750]).all()
    assert_allclose(found.sensor(SensorKind.SKIN), 3)
    assert_allclose(raw.get_data(), data)


def test_epochs_are_no_recording():
    epochs = mne.EpochsArray(np.zeros((2, 1, 250)), mne.create_info(["Fp1"], 250, "eeg"), verbose="error")
    with pytest.raises(InputError, match="EpochsArray"):
        open_raw(epochs, SourceOptions())


def test_only_matlabs_newest_format_needs_pymatreader(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymatreader", None)
    savemat(
        tmp_path / "old.mat",
        {"EEG": {"data": VALUES, "srate": 250, "labels": np.array(["Fp1", "Fp2"], object)}},
    )
    assert_allclose(read(tmp_path / "old.mat").eeg, VALUES)
    assert_allclose(read(write_eeglab(tmp_path / "old.set", apart=False)).eeg, VALUES, atol=1e-4)
    for name in "new.mat", "new.set":
        with pytest.raises(InputError, match=r"v7\.3.*\n.*pip install pymatreader"):
            read(write(tmp_path / name, b"MATLAB 7.3 MAT-file".ljust(600)))
