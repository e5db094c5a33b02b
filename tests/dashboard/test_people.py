"""People in the window: what each keeps, the calibration, and the personal check."""

from dataclasses import replace

import numpy as np
import pytest

from realtime_stress.analysis.replay import Replay
from realtime_stress.dashboard.pages.calibration import CalibrationResultPage
from realtime_stress.dashboard.pages.finished import FinishedPage
from realtime_stress.dashboard.pages.live import LivePage
from realtime_stress.dashboard.pages.setup import BaselinePage, ContactPage, NamingPage
from realtime_stress.dashboard.pages.start import StartPage
from realtime_stress.formats import open_recording
from realtime_stress.index.baseline import Baseline
from realtime_stress.people import PersonFiles
from realtime_stress.settings import SourceOptions
from realtime_stress.stream import MarkerKind

ODD_ID = "<b>../P 1"


def visit(user, person, note):
    """Record a short visit, and return to the start page."""
    user.page.baseline.setValue(20)
    user.click(user.connect(person).controls.begin)
    user.reach(LivePage)
    user.run.mark(MarkerKind.NOTE, note)
    user.until(lambda: user.run.time_s > 25)
    user.click(user.press(user.window.action.finish).proceed)
    user.click(user.reach(FinishedPage).again)
    user.reach(StartPage)


@pytest.mark.slow
def test_a_person_is_recorded_and_keeps_their_last_baseline(open_monitor, fast_headset, tmp_path):
    fast_headset()
    user = open_monitor()
    visit(user, ODD_ID, "first")
    [path] = (tmp_path / "recordings").glob("*.xdf")
    assert open_recording(path, SourceOptions()).info.person == ODD_ID
    kept = Baseline.load(PersonFiles(tmp_path / "recordings", ODD_ID).baseline_path)

    assert open_monitor().connect("someone else").controls.last_baseline is None
    user = open_monitor()
    user.click(user.connect(ODD_ID).controls.last_baseline)
    user.reach(LivePage)
    user.until(lambda: user.run.feed.baseline)
    assert user.run.feed.baseline.log_ratios == kept.log_ratios
    assert user.window.header.title.text.startswith(ODD_ID)
    fast_headset(labels=("AF7", "AF8"))
    assert open_monitor().connect(ODD_ID).controls.last_baseline is None


@pytest.mark.slow
def test_a_person_keeps_their_channel_names(open_monitor, plug_in):
    source = f"lsl:{plug_in(('EXG 1', 'EXG 2'), sites=('Fp1', 'Fp2')).name}"
    user = open_monitor(source, person="P1")
    naming = user.reach(NamingPage)
    naming.boxes[1].setCurrentText("Fpz")
    user.click(naming.proceed)
    user.reach(ContactPage)

    again = open_monitor(source, person="P1")
    again.reach(ContactPage)
    assert again.run.session.montage.forehead_names == ("Fpz",)
    assert [box.currentText() for box in open_monitor(source, person="P2").reach(NamingPage).boxes] == [
        "",
        "",
    ]


def responding_wearer(fast_headset, user):
    """Plug in a wearer whose alpha rises in a task, which the default index takes for calm."""

    def raise_alpha_in_tasks(chunk):
        if user.stage != "task":
            return chunk
        first, sent[0] = sent[0], sent[0] + len(chunk.values)
        alpha = 14 * np.sin(2 * np.pi * 10 * np.arange(first, sent[0]) / 250)
        return replace(chunk, values=chunk.values + alpha[:, np.newaxis])

    sent = [0]
    return fast_headset(alter=raise_alpha_in_tasks)


def baselines_in(path):
    recording = open_recording(path, SourceOptions())
    return sum(isinstance(each, Baseline) for each in Replay(recording, recording.info.stored_settings))


@pytest.mark.slow
def test_the_calibration_leads_from_the_contact_check_to_a_provisional_model_in_use(
    open_monitor, fast_headset
):
    user = open_monitor()
    responding_wearer(fast_headset, user)
    user.click(user.connect("P1").controls.calibrate)
    user.take_part()
    result, baseline = user.reach(CalibrationResultPage), user.run.feed.baseline
    [calibration] = user.monitor.state.recordings
    assert "provisional model" in result.proceed.text() and baselines_in(calibration.path) == 1

    user.click(result.proceed)
    live = user.reach(LivePage)
    user.until(lambda: live.gauge.word == "As at rest")
    assert "provisional" in live.standing.text.lower() and user.monitor.state.is_recording
    assert user.run.settings.index == "model" and user.run.feed.baseline.log_ratios == baseline.log_ratios
    user.run.mark(MarkerKind.STAGE, "task")
    user.until(lambda: live.gauge.word in ("Elevated", "High"))
    user.run.session.stop()

    for person, index in (("P1", "model"), ("P2", "default")):
        fast_headset()
        later = open_monitor()
        later.connect(person)
        assert (later.run.settings.index, bool(later.run.settings.model)) == (index, index == "model")
        later.run.session.stop()

    fast_headset(labels=("AF7",))
    later = open_monitor()
    later.page.baseline.setValue(10)
    contact = later.connect("P1")
    assert later.run.settings.index == "default" and "cannot be used today" in contact.standing.text
    later.click(later.choose(later.window.action.measures).proceed)
    later.click(later.reach(ContactPage).controls.begin)
    assert "cannot be used today" in later.reach(LivePage).standing.text
    assert PersonFiles(calibration.path.parent, "P1").model()


@pytest.mark.slow
def test_a_check_uses_the_fresh_baseline_and_its_verdict_of_chance_stays_beside_the_dial(
    open_monitor, fast_headset
):
    fast_headset(speed=40)
    user = open_monitor()
    user.click(user.connect("P1").controls.begin)
    user.reach(LivePage)
    user.click(user.choose(user.window.action.personal_check).proceed)
    user.take_part()
    user.click(user.reach(CalibrationResultPage).proceed)
    assert "chance" in user.reach(LivePage).standing.text and user.monitor.state.is_recording
    assert baselines_in(user.monitor.state.recordings[0].path) == 1
    user.run.session.stop()

    later = open_monitor()
    later.click(later.connect("P1").controls.last_baseline)
    assert "chance" in later.reach(LivePage).standing.text


def test_a_calibration_that_cannot_work_is_not_offered_and_says_why(open_monitor, fast_headset):
    fast_headset()
    controls = open_monitor().connect().controls
    assert controls.calibrate.isEnabled()
    controls.record.setChecked(False)
    assert not controls.calibrate.isEnabled() and "needs a recording" in controls.about.text
    controls.record.setChecked(True)
    controls.eyes.setCurrentText("Eyes closed")
    assert not controls.calibrate.isEnabled() and "open eyes" in controls.about.text


def test_no_calibration_follows_a_baseline_that_was_started_again_with_closed_eyes(
    open_monitor, fast_headset
):
    fast_headset()
    user = open_monitor()
    user.page.baseline.setValue(30)
    user.click(user.connect("P1").controls.calibrate)
    user.click(user.reach(BaselinePage).other_eyes)
    user.reach(LivePage)
    user.until(lambda: not user.monitor.state.choices.calibrates)
    assert user.run.feed.baseline.eyes == "closed" and not user.monitor.participant.active
    assert "needs open eyes" in user.window.banner.text
