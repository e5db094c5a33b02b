"""The window playing files."""

import logging
import threading

import numpy as np
import pytest
from PyQt6.QtCore import QPoint, Qt

from realtime_stress.dashboard import file_commands
from realtime_stress.dashboard.main_window import MIN_SIZE_PX
from realtime_stress.dashboard.model import run
from realtime_stress.dashboard.pages.base import WaitingPage
from realtime_stress.dashboard.pages.live import LivePage
from realtime_stress.dashboard.pages.start import StartPage
from realtime_stress.dashboard.theme import LIGHT
from realtime_stress.index.dial import read_dial
from realtime_stress.settings import Settings
from realtime_stress.sources.simulator import demo_path
from tests import support


def short_baseline(_):
    return Settings(baseline_s=10)


def drawn(curve):
    values = curve.getData()[1]
    return values is not None and np.isfinite(values).sum() > 3


def test_the_demo_fills_every_panel(open_monitor):
    user = open_monitor()
    user.click(user.page.demo)
    user.seek(90)
    live, reading = user.page, user.run.feed.reading
    assert live.gauge.figure == f"{reading.stress:.0f}"
    face = read_dial(reading)
    assert live.gauge.word == face.word and live.gauge.range == tuple(end / 100 for end in face.rest_range)
    assert sum(live.drivers.points.values()) == pytest.approx(reading.stress - 30)
    assert len(live.signals.heart.beats.stretch.beat_times_s) > 20
    curves = [live.timeline.curve, live.signals.heart.plot.curves[0]]
    assert all(map(drawn, curves))
    times_s, lows, highs = live.timeline.backdrop.ranges[-1]
    assert times_s[-1] > reading.time - 1
    assert (lows[-1], highs[-1]) == pytest.approx(face.rest_range, abs=3)
    user.press(user.window.action.view)
    user.until(lambda: all(drawn(each.plot.curves[0]) for each in live.measures))
    gamma = live.measures[0].plot
    assert gamma.median.isVisible() and gamma.median.value() == user.run.feed.baseline.ranges["rg"][1]
    raw = user.run.feed.history(0, user.run.feed.step_s, ["rg"])["rg"]
    assert np.nanstd(np.diff(gamma.curves[0].getData()[1])) < 0.3 * np.nanstd(np.diff(raw))
    user.press(user.window.action.view)
    user.until(lambda: drawn(live.spectrum.now) and drawn(live.spectrum.baseline))


@pytest.mark.slow
def test_the_demo_shows_the_range_the_heart_and_a_confound(open_monitor):
    user = open_monitor()
    user.click(user.page.demo)
    user.seek(150)
    live = user.page
    assert live.gauge.word == "High" and live.timeline.backdrop.ranges
    assert "raised" in live.remark.remark.advice
    user.seek(235)
    assert "eyes" in live.remark.remark.cause and live.timeline.backdrop.confounded


@pytest.mark.slow
def test_the_smallest_window_has_room_for_the_seek_bar(open_monitor):
    user = open_monitor()
    user.window.resize(*MIN_SIZE_PX)
    user.click(user.page.demo)
    user.seek(70)
    user.window.banner.warn("A problem.")
    user.qtbot.wait(50)
    assert user.page.transport.slider.width() >= 150
    user.assert_fits()


@pytest.mark.slow
def test_pause_speed_and_seek(open_monitor):
    user = open_monitor(demo_path(), settings=short_baseline)
    action = user.window.action
    user.reach(LivePage)
    user.press(action.faster)
    user.press(action.pause)
    assert (user.run.player.speed, user.run.player.paused) == (2, True)
    user.seek(40)
    first = user.run.feed.reading
    user.press(action.forward)
    user.arrive(50)
    user.press(action.view)
    user.press(action.back)
    user.arrive(40)
    np.testing.assert_array_equal(user.run.feed.reading.values, first.values)
    assert (user.run.player.speed, user.run.player.paused, user.page.view.chosen) == (2, True, 1)

    slider = user.page.transport.slider
    user.qtbot.mouseClick(slider, Qt.MouseButton.LeftButton, pos=QPoint(slider.width() // 2, 8))
    user.until(lambda: user.run.seeking_s is None)
    assert user.run.time_s == pytest.approx(user.run.info.duration_s / 2, rel=0.05)

    user.press(action.record)
    user.press(action.back)
    assert "Stop recording first" in user.window.banner.text
    user.press(action.record)
    user.until(lambda: "Recording saved" in user.window.banner.text)


@pytest.mark.slow
def test_the_alert_level_and_the_theme_work_and_are_remembered(open_monitor):
    user = open_monitor("sim")
    user.reach(LivePage)
    user.press(user.window.action.alert)
    user.type("60")
    user.press(user.window.action.theme)
    user.seek(100)
    assert user.window.header.alert.text == ""
    user.seek(160)
    user.until(lambda: user.window.header.alert.text == "Stress alert")
    again = open_monitor().window
    assert (again.preferences.alert, again.theme.colours) == (60, LIGHT)
    assert again.grab().toImage().pixelColor(2, 2).name() == LIGHT.background


@pytest.mark.slow
def test_measures_and_a_model_are_chosen_and_plotted(open_monitor, tmp_path):
    recording, model = demo_path().with_name("rounds.edf"), tmp_path / "model.json"
    assert support.run("train", recording, "--out", model).returncode == 0
    user = open_monitor()
    user.click(user.page.measures)
    dialog = user.window.dialog
    dialog.boxes["beta_alpha"].setChecked(True)
    dialog.use_model(model)
    user.click(dialog.proceed)
    user.click(user.page.open)
    user.choose_path(recording)
    user.click(user.reviewed().play)
    user.seek(100)
    user.click(user.page.view.buttons[1])
    plots = [each.plot for each in user.page.further]
    assert plots[0].columns[0].startswith("model_")
    assert any(plot.columns[0].startswith("beta_alpha") for plot in plots)
    user.page.further[0].parentWidget().parentWidget().parentWidget().ensureWidgetVisible(plots[0])
    user.until(lambda: drawn(plots[0].curves[0]) and drawn(plots[1].curves[0]))


def test_each_line_of_a_plot_is_named_in_full(open_monitor):
    user = open_monitor("sim", settings=lambda _: Settings(measures=("rel", "area_power")))
    user.reach(LivePage)
    plots = {spec.title: spec for spec in user.run.further}
    assert "high alpha global" in plots["Relative power"].legend
    assert "prefrontal" in plots["Band power, alpha"].legend


def test_a_logged_warning_reaches_the_window(open_monitor):
    user = open_monitor()
    logging.getLogger("realtime_stress.estimators").warning("The slow bands were filtered out.")
    user.until(lambda: user.window.banner.text == "The slow bands were filtered out.")


def test_a_file_that_cannot_be_read_leads_back_with_the_cause(open_monitor, tmp_path):
    (tmp_path / "empty.edf").touch()
    user = open_monitor()
    user.page.open_file(tmp_path / "empty.edf")
    user.reach(StartPage)
    assert "is empty" in user.window.banner.text


def test_a_slow_opening_can_be_cancelled_and_its_source_is_closed(open_monitor, monkeypatch):
    release, opened, open_source = threading.Event(), [], run.open_source

    def slowly(*arguments):
        release.wait(120)
        opened.append(open_source(*arguments))
        return opened[0]

    monkeypatch.setattr(run, "open_source", slowly)
    user = open_monitor("sim")
    assert isinstance(user.page, WaitingPage)
    user.click(user.page.cancel)
    release.set()
    user.until(lambda: opened and opened[0].read(0) is None)
    assert isinstance(user.page, StartPage)


@pytest.mark.slow
def test_a_window_that_was_hidden_shows_the_present_at_once(open_monitor):
    user = open_monitor("sim")
    user.reach(LivePage)
    user.window.hide()
    user.seek(600)
    user.window.show()
    for _ in range(12):
        user.monitor.frame()
    assert user.page.gauge.figure == f"{user.run.feed.reading.stress:.0f}".replace("nan", "–")
    assert user.page.timeline.curve.getData()[0][-1] > 595


@pytest.mark.slow
def test_the_report_button_writes_and_opens_a_page(open_monitor, monkeypatch):
    shown = []
    monkeypatch.setattr(file_commands, "show_in_desktop", shown.append)
    user = open_monitor(demo_path(), settings=short_baseline)
    user.seek(20)
    user.click(user.press(user.window.action.report).full)
    user.until(lambda: not user.monitor.state.activity)
    assert "Report saved" in user.window.banner.text
    assert "<html" in shown[0].read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_protocol_is_recorded_and_marks_its_stages(open_monitor):
    user = open_monitor("sim")
    user.seek(70)
    user.run.player.paused = False
    user.click(user.press(user.window.action.protocol).proceed)
    participant = user.monitor.participant.window
    user.until(participant.isVisible)
    assert user.run.session.status.recording
    stages = len(user.run.feed.snapshot().stages)

    def begun():
        user.qtbot.keyClick(participant, Qt.Key.Key_Space)
        return user.run.feed.reading.level == "calibrating"

    user.until(begun)
    user.until(lambda: len(user.run.feed.snapshot().stages) > stages)
    user.qtbot.keyClick(participant, Qt.Key.Key_Escape)
    user.until(lambda: user.monitor.participant.window is None or participant.close())
    assert "was stopped" in user.window.banner.text


def test_a_protocol_stops_when_its_source_ends(open_monitor):
    user = open_monitor("sim")
    user.reach(LivePage)
    user.click(user.press(user.window.action.protocol).proceed)
    participant = user.monitor.participant.window
    user.until(participant.isVisible)
    user.run.session.stop()
    user.until(lambda: participant.run.ended)
    assert not participant.run.completed


@pytest.mark.slow
def test_a_real_recording_plays(open_monitor):
    user = open_monitor(support.shared("labelled", "eegmat", "s01.edf"))
    user.seek(200)
    user.until(lambda: drawn(user.page.timeline.curve))
    assert user.page.timeline.backdrop.stages[0][2] == "baseline"
