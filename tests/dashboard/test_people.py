"""People in the window: what each keeps, and the personal check."""

from dataclasses import replace

import numpy as np
import pytest
from PyQt6.QtCore import Qt

from realtime_stress.dashboard.dialogs.simple import VerdictDialog
from realtime_stress.dashboard.pages.finished import FinishedPage
from realtime_stress.dashboard.pages.live import LivePage
from realtime_stress.dashboard.pages.setup import ContactPage, NamingPage
from realtime_stress.dashboard.pages.start import StartPage
from realtime_stress.formats import open_recording
from realtime_stress.index.baseline import Baseline
from realtime_stress.index.model import Model
from realtime_stress.people import PersonFiles
from realtime_stress.protocols.screens import Message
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
    assert open_recording(path, SourceOptions()).person == ODD_ID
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


@pytest.mark.slow
def test_the_personal_check_leads_from_the_protocol_to_a_model_in_use(open_monitor, fast_headset, tmp_path):
    headsets = fast_headset(speed=40)
    user = open_monitor()
    user.page.baseline.setValue(10)
    user.click(user.connect("P1").controls.begin)
    user.reach(LivePage)

    def raise_alpha_in_tasks(chunk):
        """This wearer's alpha rises in a task, which the index takes for calm."""
        # The window's copy of the stage can lag by many seconds of signal at this speed.
        if user.run.session._lasting[MarkerKind.STAGE] != "task":
            return chunk
        first, sent[0] = sent[0], sent[0] + len(chunk.values)
        alpha = 14 * np.sin(2 * np.pi * 10 * np.arange(first, sent[0]) / 250)
        return replace(chunk, values=chunk.values + alpha[:, np.newaxis])

    sent = [0]
    headsets[-1].alter = raise_alpha_in_tasks
    user.click(user.choose(user.window.action.personal_check).proceed)
    participant = user.monitor.participant
    participant.window._clock = lambda: user.run.time_s

    def has_ended():
        if participant.window and isinstance(participant.window.run.screen, Message):
            user.qtbot.keyClick(participant.window, Qt.Key.Key_Space)
        return not participant.active

    user.until(has_ended)
    user.until(lambda: isinstance(user.window.dialog, VerdictDialog))
    verdict = user.window.dialog
    assert verdict.proceed.text() == "Use the personal model"
    user.click(verdict.save)
    user.choose_path(tmp_path / "copy.json")
    assert list(Model.load(tmp_path / "copy.json").stages) == ["rest", "task"]
    user.click(verdict.proceed)
    user.until(lambda: user.run.settings.index == "model")
    live = user.reach(LivePage)
    user.until(lambda: live.gauge.word == "Calm")
    user.run.mark(MarkerKind.STAGE, "task")
    user.until(lambda: live.gauge.word in ("Elevated", "High"))

    for person, index in (("P1", "model"), ("P2", "default")):
        later = open_monitor()
        later.connect(person)
        assert (later.run.settings.index, bool(later.run.settings.model)) == (index, index == "model")
    fast_headset(labels=("AF7",))
    later = open_monitor()
    later.connect("P1")
    assert later.run.settings.index == "default"
    assert any("model is not used" in line for line in later.window.banner.log)
