from itertools import islice

import numpy as np

from replay_data.make import write
from tests.analysis.support import person
from tests.cli.support import command


def test_the_hearts_intervals_are_exported_one_a_line_and_never_over_a_file(tmp_path, capsys):
    simulated = person(0, labels=("Fp1", "ECG"), rate_hz=250, stages=(("rest", 40),))
    write(simulated, tmp_path / "ecg.edf")
    assert command("export", tmp_path / "ecg.edf", "--out", tmp_path / "rr.txt") == 0
    table = np.loadtxt(tmp_path / "rr.txt")
    exported_ms = table if table.ndim == 1 else 1000 * table[:, 1]
    true_ms = 1000 * np.diff(list(islice(simulated.beat_times(), 50)))
    runs = np.lib.stride_tricks.sliding_window_view(true_ms, len(exported_ms))
    assert len(exported_ms) > 35 and np.abs(runs - exported_ms).max(axis=1).min() < 5
    assert command("export", tmp_path / "ecg.edf", "--out", tmp_path / "rr.txt") == 2
    assert "never overwritten" in capsys.readouterr().err


def test_a_recording_without_a_heart_has_no_intervals(tmp_path, capsys):
    write(person(0, stages=(("rest", 3),)), tmp_path / "eeg.edf")
    assert command("export", tmp_path / "eeg.edf", "--out", tmp_path / "rr.txt") == 2
    assert "has no heart signal" in capsys.readouterr().err and not (tmp_path / "rr.txt").exists()
