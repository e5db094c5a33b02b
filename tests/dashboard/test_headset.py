"""The window with a simulated headset on real LSL."""

import numpy as np
import pytest
import pyxdf

from realtime_stress import liblsl
from realtime_stress.analysis.replay import Replay
from realtime_stress.dashboard.pages.finished import FinishedPage
from realtime_stress.dashboard.pages.live import LivePage
from realtime_stress.dashboard.pages.setup import BaselinePage, ContactPage, NamingPage
from realtime_stress.formats import open_recording
from realtime_stress.reading import Reading
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.signal_check import Grade
from realtime_stress.stream import Marker, MarkerKind

LEVELS = ("As at rest", "Rising", "Elevated", "High")


@pytest.mark.slow
def test_from_the_start_page_to_a_saved_recording_with_a_lost_source(open_monitor, plug_in, tmp_path):
    headset = plug_in(("EXG 1", "EXG 2", "EXG 3"), sites=("Fp1", "Fp2", "O1"))
    user = open_monitor(outlets=True)
    action, header = user.window.action, user.window.header
    user.page.baseline.setValue(10)
    user.choose_stream(headset)

    naming = user.reach(NamingPage)
    for first, second, usable in (
        ("O1", "", False),
        ("Fp1", "fp1", False),
        ("Fp1", "nose", False),
        ("fp1", "Fp2", True),
    ):
        naming.boxes[0].setCurrentText(first)
        naming.boxes[1].setCurrentText(second)
        assert naming.proceed.isEnabled() == usable
    user.click(naming.proceed)

    contact = user.reach(ContactPage)
    headset.spoil = lambda microvolts: microvolts * [1, 0, 1]
    user.until(lambda: contact.advice.lines and contact.advice.lines[0][:2] == (Grade.POOR, "Fp2"))
    assert contact.verdict.text().startswith("Not ready")
    headset.spoil = lambda microvolts: microvolts
    user.until(lambda: contact.verdict.text().startswith("Ready"))
    user.click(contact.controls.begin)

    baseline = user.reach(BaselinePage)
    user.until(lambda: "0:01" <= baseline.dial.figure <= "0:08")
    live = user.reach(LivePage)
    user.until(lambda: live.gauge.word in LEVELS)
    assert header.recording.text.startswith("Recording 0:")
    assert liblsl.load().resolve_byprop("name", user.run.session.outlet_names[0], timeout=30)
    user.press(action.stage)
    user.type("<b>sums</b>")
    user.press(action.note)
    user.type("door opened")

    headset.unplug()
    user.until(lambda: live.gauge.word == "No signal" and header.connection.text == "Signal lost")
    assert live.gauge.figure == "–"
    user.until(lambda: live.measures[0].value.text() == "–")
    assert "reconnects" in user.window.banner.text
    lost_s = user.run.time_s
    headset.plug_in()
    user.until(lambda: any(end_s > lost_s for _, end_s in live.timeline.backdrop.unreliable))
    user.until(lambda: live.gauge.word in LEVELS and header.connection.text == "Connected")
    assert "reconnects" not in user.window.banner.text
    # The panels take turns, so the timeline may be drawn later than the dial.
    user.until(lambda: [name for *_, name in live.timeline.backdrop.stages] == ["<b>sums</b>"])
    ((start_s, end_s),) = live.timeline.backdrop.calibrating
    assert start_s < 3 and end_s > 9

    user.click(user.press(action.finish).proceed)
    finished = user.reach(FinishedPage)
    [path] = (tmp_path / "recordings").iterdir()
    assert (finished.title.text(), finished.where.text()) == ("Recording saved", str(path))
    texts = [
        str(stream["time_series"])
        for stream in pyxdf.load_xdf(path)[0]
        if stream["info"]["type"] == ["Markers"]
    ]
    assert "door opened" in "".join(texts)
    recording = open_recording(path, SourceOptions())
    outputs = list(Replay(recording, recording.info.stored_settings))
    states = [o.text for o in outputs if isinstance(o, Marker) and o.kind is MarkerKind.CONNECTION]
    assert "connected" in states[states.index("lost") :]
    last = [output for output in outputs if isinstance(output, Reading)][-1]
    np.testing.assert_array_equal(last.values, user.run.feed.reading.values)

    user = open_monitor()
    assert user.page.baseline.value() == 10
    user.choose_stream(headset)
    assert [box.currentText() for box in user.reach(NamingPage).boxes] == ["Fp1", "Fp2", ""]


@pytest.mark.slow
def test_a_baseline_is_kept_across_new_measures_and_can_be_saved_loaded_and_retaken(
    open_monitor, plug_in, tmp_path
):
    source = f"lsl:{plug_in().name}"
    user = open_monitor(source, settings=lambda _: Settings(baseline_s=4))
    action = user.window.action
    user.reach(LivePage)
    first = user.run.feed.baseline.to_dict()
    user.press(action.save_baseline)
    user.choose_path(tmp_path / "mine.json")

    dialog = user.press(action.measures)
    dialog.boxes["beta_alpha"].setChecked(True)
    user.click(dialog.proceed)
    user.until(lambda: user.run.further and user.run.feed.baseline)
    assert user.run.feed.baseline.to_dict() == first

    user.click(user.press(action.recalibrate).proceed)
    user.reach(BaselinePage)
    user.reach(LivePage)
    assert user.run.feed.baseline.to_dict() != first

    other = open_monitor(source)
    other.reach(ContactPage)
    other.press(other.window.action.load_baseline)
    other.choose_path(tmp_path / "mine.json")
    other.reach(LivePage)
    other.until(lambda: other.page.gauge.word in LEVELS)
    assert other.run.feed.baseline.to_dict() == first
    assert other.run.session.status.recording


def test_the_baseline_does_not_start_unrecorded_when_the_folder_is_unusable(open_monitor, plug_in, tmp_path):
    (tmp_path / "recordings").write_text("a file in the folder's place")
    user = open_monitor(f"lsl:{plug_in().name}")
    user.click(user.reach(ContactPage).controls.begin)
    assert "Cannot record to" in user.window.banner.text
    assert isinstance(user.page, ContactPage)


@pytest.mark.slow
def test_a_brainflow_board_opens_from_the_start_page(open_monitor):
    user = open_monitor()
    headsets = user.page.headsets
    user.until(headsets.models.count)
    models = [headsets.models.itemData(place) for place in range(headsets.models.count())]
    places = {model.spec: place for place, model in enumerate(models) if model}
    assert {"cgx", "gmobilab", "thinkgear", "osc"} <= set(places)
    assert not any("_" in model.title for model in models if model) and models[0].common
    headsets.models.setCurrentIndex(places["brainflow:cyton"])
    assert list(headsets.fields) == ["serial_port"]
    headsets.fields["serial_port"].setCurrentText("")
    user.click(headsets.open_model)
    assert "port" in user.window.banner.text and "--" not in user.window.banner.text
    headsets.models.setCurrentIndex(places["brainflow:synthetic"])
    assert not headsets.fields
    user.click(headsets.open_model)
    contact = user.reach(ContactPage)
    user.until(lambda: len(contact.head.grades) == 16)
