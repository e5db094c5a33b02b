"""Biofeedback and protocols in the whole monitor: from its menu to the recording and the history."""

import json

import pytest
from PyQt6.QtCore import Qt

from realtime_stress.biofeedback import resonance
from realtime_stress.biofeedback.run import Phase
from realtime_stress.dashboard.pages.finished import FinishedPage
from realtime_stress.dashboard.pages.live import LivePage
from realtime_stress.formats import open_recording
from realtime_stress.people import PersonFiles
from realtime_stress.settings import SourceOptions
from realtime_stress.stream import Marker, MarkerKind, SensorKind


@pytest.fixture
def user(open_monitor, fast_headset):
    fast_headset(speed=20, rate_hz=128)
    user = open_monitor()
    user.page.baseline.setValue(10)
    user.click(user.connect("P1").controls.begin)
    user.reach(LivePage)
    return user


def start_training(user, dialog):
    participant = user.monitor.participant
    user.click(dialog.proceed)
    user.until(lambda: participant.window and participant.window.isVisible())
    window = participant.window
    user.until(lambda: window.run.phase is not Phase.WAITING or user.qtbot.keyClick(window, Qt.Key.Key_Space))
    user.until(lambda: window.run.training_s > 2)
    return window.run


def feedback_markers(path):
    events = open_recording(path, SourceOptions()).events()
    markers = [each for each in events if isinstance(each, Marker) and each.kind == MarkerKind.FEEDBACK]
    return [json.loads(each.text) for each in markers]


@pytest.mark.slow
def test_the_choices_reach_the_recording_and_stay_with_the_person(user, tmp_path):
    dialog = user.choose(user.window.action.biofeedback)
    dialog.measure.setCurrentText("Relative gamma")
    dialog.direction.setCurrentText("Raise it")
    dialog.reward_rate.setValue(70)
    dialog.minutes.setValue(1)
    dialog.short_window.setChecked(False)
    run, participant = start_training(user, dialog), user.monitor.participant
    user.until(lambda: participant.bar.stop.text() == "Close" and participant.window.buttons())
    user.click(participant.bar.stop)
    assert not participant.active
    assert run.result.sentence in user.window.banner.log[-1]
    again = user.choose(user.window.action.biofeedback)
    assert again.plan() == run.plan
    again.reject()
    user.click(user.choose(user.window.action.finish).proceed)
    user.reach(FinishedPage)

    (path,) = (tmp_path / "recordings").rglob("*.xdf")
    start, _ = feedback_markers(path)
    chosen = [start[key] for key in ("measure", "direction", "reward_rate", "duration_s", "short_window")]
    assert chosen == ["rg", "up", 0.7, 60, False]
    assert PersonFiles(tmp_path / "recordings", "P1").load().training["measure"] == "rg"


@pytest.mark.slow
def test_closing_the_monitor_during_training_still_records_the_result(user, tmp_path):
    start_training(user, user.choose(user.window.action.biofeedback))
    participant = user.monitor.participant
    user.window.close_now()
    user.monitor.stop()
    participant.stop()
    (path,) = (tmp_path / "recordings").rglob("*.xdf")
    result = feedback_markers(path)[-1]
    assert (result["event"], result["completed"]) == ("result", False) and result["training_s"] > 2


@pytest.mark.slow
def test_the_rate_of_an_assessment_stays_with_the_person_and_becomes_their_pacers(
    open_monitor, fast_headset, monkeypatch, tmp_path
):
    monkeypatch.setattr(resonance, "TRIAL_S", 4.0)
    monkeypatch.setattr(
        resonance, "judge_trial", lambda rate, *_: resonance.PacedTrial(rate, 9 - abs(rate - 5), True)
    )
    fast_headset(speed=20, rate_hz=128, sensors=[SensorKind.RR])
    user = open_monitor()
    user.page.baseline.setValue(10)
    user.click(user.connect("P1").controls.begin)
    user.reach(LivePage)
    participant = user.monitor.participant
    user.click(user.choose(user.window.action.biofeedback).assess)
    user.until(lambda: participant.window and participant.window.isVisible())
    window = participant.window
    user.until(lambda: not participant.active or user.qtbot.keyClick(window, Qt.Key.Key_Space))
    assert "swung most at 5 breaths a minute" in user.window.banner.log[-1]
    assert PersonFiles(tmp_path / "recordings", "P1").load().breaths_per_minute == 5
    plan = user.choose(user.window.action.biofeedback).plan()
    assert (plan.measure, plan.breaths_per_minute) == ("hrv_coherence", 5)
