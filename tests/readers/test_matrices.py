import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from realtime_stress.errors import InputError
from realtime_stress.formats import matrices
from tests.readers.making import FOREHEAD, assert_powers_of_tones, read, readings, tones

VALUES = tones(8, 250, 4)


@pytest.mark.parametrize("matrix", [VALUES, VALUES.T], ids=["columns", "rows"])
def test_a_matrix_is_read_whichever_way_it_lies(tmp_path, matrix):
    savemat(tmp_path / "a.mat", {"data": matrix, "fs": 250})
    np.save(tmp_path / "a.npy", matrix)
    np.savez(tmp_path / "a.npz", eeg=matrix, sfreq=250)
    for name, rate_hz in ("a.mat", None), ("a.npy", 250), ("a.npz", None):
        found = read(tmp_path / name, channels=FOREHEAD, rate_hz=rate_hz)
        assert found.info.rate_hz == 250
        assert_array_equal(found.eeg, VALUES)
        assert_powers_of_tones(readings(tmp_path / name, channels=FOREHEAD, rate_hz=rate_hz))


def test_a_struct_gives_the_names_the_unit_and_the_times(tmp_path):
    labels = np.array(["O1", "O2", "Fp1", "Fp2"], object)
    struct = {"data": VALUES.T / 1000, "labels": labels, "unit": "mV", "time": np.arange(len(VALUES)) / 250}
    savemat(tmp_path / "a.mat", {"EEG": struct})
    found = read(tmp_path / "a.mat")
    assert (found.labels, found.info.rate_hz) == (list(labels), 250)
    np.testing.assert_allclose(found.eeg, VALUES)


def test_a_row_of_times_is_no_channel(tmp_path):
    np.save(tmp_path / "a.npy", np.vstack((np.arange(len(VALUES)) / 250, VALUES.T)))
    found = read(tmp_path / "a.npy", channels=FOREHEAD)
    assert found.info.rate_hz == 250
    assert_array_equal(found.eeg, VALUES)


def test_one_of_several_matrices_is_chosen_by_name(tmp_path):
    savemat(tmp_path / "a.mat", {"rest": VALUES, "task": 2 * VALUES[:1000], "fs": 250})
    with pytest.raises(InputError, match=r"--stream one of: rest .*task"):
        read(tmp_path / "a.mat", channels=FOREHEAD)
    assert_array_equal(read(tmp_path / "a.mat", channels=FOREHEAD, stream="task").eeg, 2 * VALUES[:1000])


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (VALUES, "--rate"),
        (VALUES.reshape(4, 4, -1), "epochs"),
        (np.array([{"data": 1}]), "Python objects"),
        (np.zeros(3), "no matrix"),
    ],
)
def test_what_is_no_continuous_recording_is_refused(tmp_path, array, cause):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "a.npy", channels=FOREHEAD)


def test_a_matrix_beyond_the_limit_is_not_loaded(tmp_path, monkeypatch):
    monkeypatch.setattr(matrices, "MAX_VALUES", VALUES.size - 1)
    savemat(tmp_path / "a.mat", {"data": VALUES}, do_compression=True)
    with pytest.raises(InputError, match="more than the limit"):
        read(tmp_path / "a.mat")
