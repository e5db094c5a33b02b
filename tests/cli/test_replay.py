import logging
import shutil
import sys
import tracemalloc

import numpy as np
import pytest

from realtime_stress.analysis.summary import RecordingSummary
from realtime_stress.cli import terminal
from realtime_stress.formats import open_recording
from realtime_stress.formats.corrections import Corrections
from realtime_stress.index.baseline import Baseline
from realtime_stress.session import Session
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.sources.player import Player
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stages import Span
from replay_data.make import write
from tests.cli.support import ROUNDS, column, command, read_table
from tests.support import shared


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def simulated(path, seconds):
    write(Simulator(labels=("Fp1", "Fp2"), rate_hz=128, stages=[("rest", seconds)]), path)
    return path


def test_without_out_it_only_prints_the_summary(tmp_path, capsys):
    assert command("replay", ROUNDS) == 0
    stress = {
        words[0]: words[2] for line in capsys.readouterr().out.splitlines() if len(words := line.split()) > 2
    }
    assert stress["baseline"] == "-"
    assert float(stress["stress"]) > float(stress["rest"]) + 10
    assert not list(tmp_path.iterdir())


def test_bad_files_do_not_stop_a_batch(tmp_path, capsys):
    (tmp_path / "noise.edf").write_bytes(b"\xff" * 999)
    short = simulated(tmp_path / "short.edf", 1)
    assert command("replay", "absent.edf", "noise.edf", short, ROUNDS, "--out", "out") == 2
    errors = capsys.readouterr().err
    assert "absent.edf: there is no such file" in errors
    assert "short.edf: it is too short: 1 s of signal, and one reading needs 2 s" in errors
    assert "3 of 4" in errors
    assert "Traceback" not in errors
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["rounds.csv"]


def test_files_of_one_stem_each_get_a_table_and_a_second_run_replaces_them(tmp_path):
    (tmp_path / "other").mkdir()
    files = [
        simulated(tmp_path / name, seconds)
        for name, seconds in [("a.edf", 3), ("other/A.edf", 4), ("a-2.edf", 5)]
    ]
    for _ in range(2):
        assert command("replay", *files, "--out", "out") == 0
        ends = {path.name: read_table(path)[-1]["time"] for path in (tmp_path / "out").iterdir()}
        assert ends == {"a.csv": "3.0", "A-3.csv": "4.0", "a-2.csv": "5.0"}


def test_no_recording_is_overwritten(tmp_path):
    samples = Simulator(labels=("Fp1", "Fp2"), stages=[("rest", 5)]).samples()
    np.savetxt("a.csv", samples, "%.3f", ",", header="Fp1,Fp2", comments="")
    shutil.copy("a.csv", "a-2.csv")
    before = (tmp_path / "a.csv").read_bytes()
    table = ("a.csv", "--rate", 250, "--unit", "uV")
    assert command("replay", *table, "--out", ".") == 0
    assert command("replay", *table, "--baseline", 3, "--save-baseline", "a.csv") == 2
    assert command("replay", *table, "--out", "a.csv") == 2
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "a-2.csv").read_bytes() == before
    assert len(read_table(tmp_path / "a-3.csv")) == 13


def test_a_file_that_ends_before_calibration_gives_its_readings_and_the_way_out(tmp_path, capsys):
    path = simulated(tmp_path / "a.edf", 20)
    assert command("replay", path, "--out", ".") == 0
    assert "--baseline" in capsys.readouterr().err
    rows = read_table(tmp_path / "a.csv")
    assert np.isnan(column(rows, "stress")).all()
    assert np.isfinite(column(rows, "rg")).mean() > 0.9
    assert command("replay", path, "--save-baseline", "b.json") == 2
    assert not (tmp_path / "b.json").exists()


def test_duration_gives_the_first_readings_of_the_whole(tmp_path):
    assert command("replay", ROUNDS, "--out", "whole") == 0
    assert command("replay", ROUNDS, "--out", "part", "--duration", 40.3) == 0
    assert read_table(tmp_path / "part/rounds.csv") == read_table(tmp_path / "whole/rounds.csv")[:154]


def test_a_saved_baseline_gives_stress_without_calibrating(tmp_path):
    assert command("replay", ROUNDS, ROUNDS, "--save-baseline", "b.json") == 2
    assert command("replay", ROUNDS, "--save-baseline", "b.json") == 0
    assert Baseline.load(tmp_path / "b.json").channels == ("Fp1", "Fp2")
    assert command("replay", ROUNDS, "--load-baseline", "b.json", "--duration", 20, "--out", ".") == 0
    assert np.isfinite(column(read_table(tmp_path / "rounds.csv"), "stress")[-20:]).all()


def test_stored_settings_hold_unless_options_are_given(tmp_path):
    player = Player(Simulator(labels=("Fp1", "Fp2"), stages=[("rest", 20)]), speed=1000)
    session = Session(player, Settings(step_s=1, baseline_s=8), outlets=False)
    session.start_recording(tmp_path / "live.xdf")
    with session:
        assert session.wait(120)
    for given, step_s in ((), 1), (("--step", 0.5), 0.5):
        assert command("replay", "live.xdf", "--out", ".", *given) == 0
        rows = read_table(tmp_path / "live.csv")
        assert set(np.diff(column(rows, "time"))) == {step_s}
        assert rows[-1]["stress"]


def test_wildcards_are_expanded(tmp_path, capsys):
    for name in "a.edf", "b.edf":
        write(Simulator(labels=("Fp1", "Fp2", "ECG"), stages=[("rest", 3)]), tmp_path / name)
    assert command("replay", "*.edf") == 0
    shown = capsys.readouterr()
    assert "a.edf: 3.0 s" in shown.out and "b.edf: 3.0 s" in shown.out


def test_a_heart_file_goes_with_one_recording_and_a_live_sensor_with_none(tmp_path, capsys):
    path = simulated(tmp_path / "a.edf", 15)
    (tmp_path / "rr.txt").write_text("790\n810\n" * 10)
    assert command("replay", path, "--heart", "rr.txt", "--measures", "pulse", "--out", ".") == 0
    assert column(read_table(tmp_path / "a.csv"), "pulse")[-1] == pytest.approx(75, abs=1)
    assert command("replay", path, path, "--heart", "rr.txt") == 2
    assert command("replay", path, "--heart", "lsl:strap") == 2
    assert "is a live sensor" in capsys.readouterr().err


def test_corrected_stages_are_replayed_and_exported(tmp_path):
    path = simulated(tmp_path / "a.edf", 10)
    Corrections(stages=(Span("reading", 0, 4), Span("sums", 4, 10))).save(path)
    assert command("export", "a.*df", "--out", "b.edf") == 0
    assert command("replay", "a.edf", "b.edf", "--out", ".") == 0
    for name in "a.csv", "b.csv":
        assert [row["stage"] for row in read_table(tmp_path / name)] == ["reading"] * 9 + ["sums"] * 24


@pytest.mark.slow
@pytest.mark.parametrize("window_s", [2, 4])
def test_the_stage_means_are_those_of_the_report(capsys, window_s):
    assert command("replay", ROUNDS, "--window", window_s) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    summary = RecordingSummary(open_recording(ROUNDS, SourceOptions()), Settings(window_s=window_s))
    for stage in "rest", "stress":
        (shown,), means = (
            [words for words in lines if words[:1] == [stage]],
            summary.stages[stage].means.values(),
        )
        assert shown[2] == f"{means['stress']:.0f}"
        assert {f"{means['rg']:.3g}", f"{means['alpha']:.1f}"} <= set(shown)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_length(tmp_path):
    def peak(seconds):
        path = simulated(tmp_path / f"{seconds}.edf", seconds)
        tracemalloc.start()
        assert command("replay", path, "--out", ".") == 0
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert command("replay", ROUNDS, "--out", ".") == 0
    assert peak(2400) < 1.3 * peak(800)


def test_progress_is_a_bar_on_a_terminal_and_lines_in_a_log(monkeypatch, capsys, caplog):
    monkeypatch.setattr(terminal, "LOG_EVERY_S", 0)
    with caplog.at_level(logging.INFO), terminal.progress_bar("[b].edf", 200) as update:
        update(50)
    assert caplog.messages == ["[b].edf: 25%"]
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with terminal.progress_bar("[c].edf", 200) as update:
        update(100)
    shown = capsys.readouterr()
    assert ("[c].edf" in shown.err, "50%" in shown.err, shown.out) == (True, True, "")


@pytest.mark.slow
def test_all_the_labelled_recordings_go_through_one_call(tmp_path):
    files = sorted(shared("labelled").glob("*/*.edf"))
    assert command("replay", *files, "--out", "out") == 0
    assert len(list((tmp_path / "out").iterdir())) == len(files) > 0
