"""One live run, with a gap, a repeated stage and corrections, gives the same result by every route."""

import csv
import re

import mne
import numpy as np
import pandas as pd
import pytest

import realtime_stress
from realtime_stress.analysis import export
from realtime_stress.cli.main import main
from realtime_stress.dashboard.model.launch import Launch
from realtime_stress.dashboard.model.review import Review
from realtime_stress.formats.corrections import Corrections, Note
from realtime_stress.protocols.markers import marker_text
from realtime_stress.settings import Settings
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stages import Span
from realtime_stress.stream import MarkerKind
from tests.analysis.support import text_of
from tests.session.support import LABELS, RATE_HZ, Headset, Watched

pytestmark = pytest.mark.slow

STAGES = (("baseline", 40), ("rest", 40), ("spoilt", 30), ("task", 50))
CORRECTED = (Span("baseline", 0, 40), Span("rest", 40, 80), Span("sums", 80, 110), Span("sums", 110, 160))


def live_run(path, seed):
    """The first attempt at the task is calm, and is repeated under stress."""
    headset = Headset()
    headset.signal = Simulator(seed, LABELS, RATE_HZ, STAGES, stress={"task": 1.0}).samples()
    with Watched(headset, Settings(baseline_s=40), path) as run:
        for name, seconds in STAGES:
            if name == "task":
                headset.mark(MarkerKind.PROTOCOL, marker_text("repeat", stage="task"))
            stage = "task" if name == "spoilt" else name
            headset.mark(MarkerKind.PROTOCOL, marker_text("begin", stage=stage))
            headset.mark(MarkerKind.STAGE, stage)
            headset.send(seconds / 2)
            headset.send(seconds / 2 - (name == "rest"), after_gap_s=name == "rest")
    Corrections(CORRECTED, (Note(50, "coughed"),), f"P{seed}").save(path)
    return run.readings


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("recordings")


@pytest.fixture(scope="module")
def live(folder):
    return live_run(folder / "one.xdf", 1)


@pytest.fixture(scope="module")
def path(folder, live):
    return folder / "one.xdf"


@pytest.fixture(scope="module")
def stress(live):
    """The mean of the stress that was shown in the second attempt, once its smoothing had left the first."""
    second, both = ([each.stress for each in live if each.time >= start_s + 11.75] for start_s in (110, 80))
    assert np.nanmean(second) > np.nanmean(both) + 5
    return np.nanmean(second)


def command(*arguments):
    assert main(list(map(str, arguments))) == 0


def stress_in(source, **options):
    stages = realtime_stress.replay(source, **options).stages.set_index("stage")
    assert list(stages.index) == ["baseline", "rest", "sums (abandoned)", "sums"]
    return stages.loc["sums", "stress"]


def assert_shown_live(table, live):
    assert list(table["level"]) == [reading.level for reading in live]
    for name in live[0].columns:
        np.testing.assert_allclose(table[name], [reading[name] for reading in live], rtol=1e-6, atol=1e-6)
    assert table["stage"].iloc[-1] == "sums" and "sums (abandoned)" in set(table["stage"])


def test_the_command_the_window_and_python_give_the_readings_that_were_shown(path, live, tmp_path):
    command("replay", path, "--out", tmp_path)
    export.write_csv(export.RecordingFile(path), tmp_path / "window.csv")
    assert (tmp_path / "window.csv").read_bytes() == (tmp_path / "one.csv").read_bytes()
    of_command, of_python = pd.read_csv(tmp_path / "one.csv"), realtime_stress.replay(path).readings
    assert list(of_python.columns) == list(of_command.columns)
    assert_shown_live(of_command, live)
    assert_shown_live(of_python, live)


def test_the_review_shows_the_readings_that_were_shown(path, live):
    review = Review(Launch(str(path)))
    review.analyse()
    for reading in live[200::50]:
        review.cursor_s = reading.time
        reviewed = review.at_cursor()[0]
        assert (reviewed.time, reviewed.level) == (reading.time, reading.level)
        assert reviewed.stress == pytest.approx(reading.stress, nan_ok=True)
    review.close()


def test_the_summary_the_report_and_python_give_one_mean(path, stress, tmp_path, capsys):
    assert stress_in(path) == pytest.approx(stress, abs=0.01)
    command("replay", path)
    assert re.search(rf"^sums +50 +{stress:.0f} ", capsys.readouterr().out, re.MULTILINE)
    command("report", path, "--out", tmp_path / "page.html")
    page = text_of((tmp_path / "page.html").read_text("utf-8"))
    assert f"sums 50 s {stress:.0f} " in page and "P1" in page and "coughed" in page


def test_a_study_gives_that_mean(folder, stress, tmp_path):
    live_run(folder / "two.xdf", 2)
    command("study", folder, "--compare", "rest", "sums", "--out", tmp_path, "--measures", "esd", "--jobs", 1)
    with (tmp_path / "by_person.csv").open(newline="", encoding="utf-8-sig") as file:
        (row,) = (row for row in csv.DictReader(file) if (row["person"], row["stage"]) == ("P1", "sums"))
    assert (float(row["seconds"]), float(row["stress"])) == pytest.approx((50, stress), abs=0.01)


def test_both_edf_exports_are_one_file_which_gives_that_mean(path, stress, tmp_path):
    command("export", path, "--out", tmp_path / "command.bdf")
    export.write_edf(export.RecordingFile(path), tmp_path / "window.bdf")
    assert (tmp_path / "window.bdf").read_bytes() == (tmp_path / "command.bdf").read_bytes()
    assert stress_in(tmp_path / "command.bdf", baseline_s=40) == pytest.approx(stress, abs=0.5)


def test_mne_reads_the_export_to_that_mean(path, stress, tmp_path):
    command("export", path, "--out", tmp_path / "one.bdf")
    raw = mne.io.read_raw_bdf(tmp_path / "one.bdf", infer_types=True, verbose="error")
    assert stress_in(raw, baseline_s=40) == pytest.approx(stress, abs=0.5)


@pytest.mark.parametrize("route", ["command", "window"])
def test_a_bids_export_holds_the_readings_and_gives_that_mean(route, path, live, stress, tmp_path):
    if route == "command":
        command("export", path, "--bids", tmp_path, "--task", "sums")
    else:
        export.write_bids(export.RecordingFile(path), tmp_path, "P1", "sums")
    (readings,) = (tmp_path / "derivatives").rglob("sub-P1*.tsv")
    assert_shown_live(pd.read_csv(readings, sep="\t"), live)
    assert stress_in(tmp_path, baseline_s=40) == pytest.approx(stress, abs=0.5)
