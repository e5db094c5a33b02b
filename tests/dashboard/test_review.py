"""Reviewing a file: the whole of it at once, the EEG at a click, corrections and exports."""

import csv
import shutil

import mne
import numpy as np
import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QApplication

from realtime_stress.analysis.replay import Replay
from realtime_stress.dashboard import file_commands
from realtime_stress.dashboard.dialogs.corrections import parse_time
from realtime_stress.dashboard.pages.finished import FinishedPage
from realtime_stress.dashboard.pages.live import LivePage
from realtime_stress.errors import InputError
from realtime_stress.formats import open_recording
from realtime_stress.formats.edf.writer import export_edf
from realtime_stress.reading import Reading
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import Chunk, SensorKind
from tests.support import shared

SPIKE_S = 52


class SpikedSimulator(Simulator):
    def events(self):
        for event in super().events():
            if isinstance(event, Chunk):
                event.values[np.abs(event.stamps - SPIKE_S) < 0.05, 0] += 900
            yield event


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    path = tmp_path_factory.mktemp("review") / "made.edf"
    stages = (("baseline", 30), ("rest", 15), ("stress", 25))
    export_edf(SpikedSimulator(labels=("Fp1", "Fp2"), stages=stages, blinks_per_minute=0), path)
    return path


@pytest.fixture
def recording(made, tmp_path):
    return shutil.copy(made, tmp_path / "visit.edf")


@pytest.mark.slow
def test_a_file_is_shown_whole_and_a_click_shows_the_eeg_there(open_monitor, recording):
    user = open_monitor()
    user.click(user.page.open)
    user.choose_path(recording)
    page = user.reviewed()
    assert [name for *_, name in page.timeline.backdrop.stages] == ["baseline", "rest", "stress"]
    assert page.timeline.curve.getData()[0][-1] > 69
    assert np.nanmax(page.review.traces([0])[0]) < 200

    user.click_timeline(SPIKE_S)
    trace = page.review.traces([0])[0][0]
    spike_s = page.signals.eeg.traces.end_s - 6 + 6 * trace.argmax() / len(trace)
    assert trace.max() > 500 and spike_s == pytest.approx(SPIKE_S, abs=0.1)

    user.click_timeline(62)
    user.press(user.window.action.forward)
    assert page.review.cursor_s == pytest.approx(64, abs=0.3)
    replayed = Replay(open_recording(recording, SourceOptions()), Settings())
    expected = [each for each in replayed if isinstance(each, Reading) and each.time <= page.review.cursor_s][
        -1
    ]
    assert page.gauge.figure == f"{expected.stress:.0f}"

    user.click(page.play)
    user.reach(LivePage)
    user.until(lambda: user.run.seeking_s is None)
    assert user.run.time_s > 63


def test_a_files_baseline_stage_wins_over_the_length_that_is_set_for_headsets(open_monitor, recording):
    user = open_monitor()
    user.page.baseline.setValue(60)
    user.page.open_file(recording)
    [(_, end_s)] = user.reviewed().timeline.backdrop.calibrating
    assert end_s == pytest.approx(30, abs=1)


def test_a_file_that_is_not_eeg_gets_the_cause_and_no_value(open_monitor):
    user = open_monitor()
    user.page.open_file(shared("cases", "noise_1uV.edf"))
    page = user.reviewed()
    assert page.gauge.figure == "–" and "only noise" in page.remark.remark.cause
    assert "only noise" in user.window.banner.text and not page.remark.remark.advice


@pytest.mark.slow
def test_a_played_file_has_its_whole_timeline_and_a_click_goes_there(open_monitor, recording):
    user = open_monitor(recording, shows_whole_file=True)
    live = user.reach(LivePage)
    user.run.player.paused = True
    user.until(lambda: len(live.timeline.backdrop.stages) == 3)
    assert user.run.time_s < 45
    user.click_timeline(60)
    user.until(lambda: user.run.time_s == pytest.approx(60, abs=0.5))
    user.choose(user.window.action.review)
    assert user.reviewed().review.cursor_s == pytest.approx(60, abs=0.5)


@pytest.mark.slow
def test_corrections_are_stored_beside_the_recording_and_can_be_undone(open_monitor, recording, monkeypatch):
    before, reports = recording.read_bytes(), []
    monkeypatch.setattr(file_commands, "show_in_desktop", reports.append)
    user = open_monitor()
    user.page.open_file(recording)
    user.reviewed().move_cursor(60)
    user.choose(user.window.action.full_report)
    user.until(lambda: reports)
    user.click(user.page.correct)
    dialog = user.window.dialog
    dialog.activateWindow()
    user.until(dialog.isActiveWindow)
    for add, text in ((dialog.add_stage, "recovery"), (dialog.add_note, "<i>phone rang")):
        user.click(add)
        user.qtbot.keyClicks(QApplication.focusWidget(), text)
    dialog.stages.item(1, 1).setText("0:50")
    user.click(dialog.proceed)
    assert "overlap" in dialog.problem.text()
    dialog.stages.item(1, 1).setText("0:40")
    user.qtbot.mouseClick(dialog.proceed, Qt.MouseButton.LeftButton)

    review = user.reviewed().review
    spans = [(stage.name, stage.start_s, min(stage.end_s, 70)) for stage in review.stages]
    assert spans == [("baseline", 0, 30), ("rest", 30, 40), ("stress", 45, 60), ("recovery", 60, 70)]
    assert [(note.time_s, note.text) for note in review.notes] == [(60, "<i>phone rang")]
    assert recording.read_bytes() == before
    user.until(lambda: not user.monitor.state.activity)
    assert "phone rang" in reports[0].read_text("utf-8")

    user.click(user.page.correct)
    user.click(user.window.dialog.restore)
    review = user.reviewed().review
    assert (len(review.stages), review.notes) == (3, [])


def test_times_are_read_as_people_type_them():
    assert [parse_time(text) for text in ("90", "1:30", " 1:30,5", "1:00:00", "End")] == [
        90,
        90,
        90.5,
        3600,
        np.inf,
    ]
    for text in ("", "-0:30", "nan", "1:2:3:4", "soon"):
        with pytest.raises(InputError, match="not a time"):
            parse_time(text)


@pytest.mark.slow
def test_the_last_page_exports_the_readings_and_the_recording(open_monitor, fast_headset, tmp_path):
    fast_headset(sensors=(SensorKind.RR,), resting_bpm=60)
    user = open_monitor()
    action, banner = user.window.action, user.window.banner
    user.page.baseline.setValue(10)
    user.click(user.connect("P-17").controls.begin)
    user.reach(LivePage)
    user.click(user.press(action.finish).proceed)
    assert user.reach(FinishedPage).export.isVisible()

    def exported():
        user.until(lambda: not user.monitor.state.activity)
        return banner.text

    (tmp_path / "raw.csv").write_text("precious")
    user.choose(action.export_csv).setOption(user.window.dialog.Option.DontConfirmOverwrite)
    user.choose_path(tmp_path / "raw.csv")
    assert "not a table of readings" in exported() and (tmp_path / "raw.csv").read_text() == "precious"
    banner.clear()

    user.choose(action.export_csv)
    user.choose_path(tmp_path / "table.csv")
    assert "Exported" in exported()
    *_, last = csv.DictReader((tmp_path / "table.csv").read_text().splitlines())
    assert float(last["alpha"]) == pytest.approx(user.run.feed.reading.alpha, rel=1e-5)

    user.choose(action.export_edf)
    user.choose_path(tmp_path / "copy.edf")
    assert "Exported" in exported()
    assert mne.io.read_raw_edf(tmp_path / "copy.edf", verbose="error").ch_names[:2] == ["Fp1", "Fp2"]

    user.choose(action.export_intervals)
    user.choose_path(tmp_path / "beats.txt")
    assert "Exported" in exported() and len(np.loadtxt(tmp_path / "beats.txt")) > 5

    dialog = user.choose(action.export_bids)
    dialog.folder.setText(str(tmp_path / "bids"))
    user.click(dialog.proceed)
    assert "Exported" in exported()
    assert list((tmp_path / "bids" / "sub-P17" / "eeg").glob("*task-stress*_eeg.*"))


@pytest.mark.slow
def test_the_pulse_at_the_cursor_is_compared_with_the_baseline_of_that_time(open_monitor, tmp_path):
    stages = (("baseline", 40), ("stress", 40), ("baseline", 40), ("rest", 5))

    class StressedInSecondBaseline(Simulator):
        def _state_at(self, time_s):
            return super()._state_at(time_s)._replace(stress=float(time_s >= 40))

    path = tmp_path / "two baselines.edf"
    export_edf(StressedInSecondBaseline(labels=("Fp1", "Fp2", "ECG"), stages=stages), path)
    user = open_monitor()
    user.click(user.page.open)
    user.choose_path(path)
    page = user.reviewed()
    page.move_cursor(75)
    reading, first = page.review.at_cursor()
    last = page.review.feed.baseline
    assert 1.1 * first.pulse < reading["pulse"] < 1.1 * last.pulse
    assert any(
        each in page.remark.remark.advice for each in ("both are raised.", "only the pulse is raised.")
    )
    assert "inferred" in page.remark.remark.advice
