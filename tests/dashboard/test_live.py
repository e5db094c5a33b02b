"""The guided baseline and the live view: the eyes, confounds, signals that are not EEG, and the heart."""

import time
from dataclasses import replace

import numpy as np
import pytest
from PyQt6.QtCore import QSize, Qt
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QLabel
from scipy import signal

from realtime_stress.analysis.replay import Replay
from realtime_stress.dashboard.main_window import MIN_SIZE_PX, initial_size
from realtime_stress.dashboard.model.launch import Launch
from realtime_stress.dashboard.pages.finished import FinishedPage
from realtime_stress.dashboard.pages.live import LivePage
from realtime_stress.dashboard.pages.setup import BaselinePage, ContactPage
from realtime_stress.dashboard.theme import DARK, ThemeManager
from realtime_stress.dashboard.widgets.gauge import Gauge
from realtime_stress.index import advice
from realtime_stress.index.dial import LEVEL_WORDS
from realtime_stress.reading import Reading
from realtime_stress.session import Session
from realtime_stress.settings import Settings
from realtime_stress.signal_check import Grade
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import Chunk, Sensor, SensorChunk, SensorKind
from realtime_stress.version import __version__

SLOW, FAST = 0.5, 20
"""Speeds of the headset. It is slow while a test works on a page that ends by itself."""


def baseline_of(seconds):
    return lambda _: Settings(baseline_s=seconds)


def low_pass_at_45_hz():
    sections = signal.butter(8, 45, fs=250, output="sos")
    state = np.zeros((len(sections), 2, 2))

    def alter(chunk):
        values, state[:] = signal.sosfilt(sections, chunk.values, axis=0, zi=state)
        return replace(chunk, values=values)

    return alter


@pytest.mark.slow
def test_the_guided_baseline_says_what_to_do_with_the_eyes_and_stores_it(open_monitor, fast_headset):
    headsets = fast_headset(speed=SLOW)
    user = open_monitor()
    user.page.baseline.setValue(10)
    controls = user.connect().controls
    assert not controls.signals.boxes
    controls.eyes.setCurrentText("Eyes closed")
    user.click(controls.begin)
    page = user.reach(BaselinePage)
    assert f"{page.instruction.text()} {page.why.text()}" == advice.EYES_INSTRUCTIONS["closed"]
    headsets[0].player.speed = FAST
    live = user.reach(LivePage)
    assert user.run.feed.baseline.eyes == "closed"
    user.until(lambda: "baseline is short" in live.remark.remark.advice)

    headsets[0].player.speed = SLOW
    user.click(user.press(user.window.action.recalibrate).proceed)
    user.click(user.reach(BaselinePage).other_eyes)
    headsets[0].player.speed = FAST
    user.reach(LivePage)
    assert user.run.feed.baseline.eyes == "open"


def test_a_baseline_that_is_over_before_its_page_appears_still_leads_on(
    open_monitor, fast_headset, monkeypatch
):
    def start_and_calibrate(session):
        start(session)
        while not user.run.feed.baseline:
            time.sleep(0.01)

    start = Session.start
    monkeypatch.setattr(Session, "start", start_and_calibrate)
    fast_headset()
    user = open_monitor()
    user.monitor.controller.launch = launch = Launch("lsl", settings=baseline_of(4), outlets=False)
    user.monitor.controller.open(launch)
    user.reach(LivePage)
    assert user.run.feed.calibrations == 1


@pytest.mark.slow
def test_a_frown_and_a_signal_that_is_not_eeg_are_named_with_advice(open_monitor, fast_headset):
    # A headset that passes all of the muscle's power gives no value during a frown. This one cuts it off.
    stages = (("", 150), ("frown", 3000))
    headsets = fast_headset(stages=stages, frown_uv={"frown": 9.0}, alter=low_pass_at_45_hz())
    user = open_monitor("lsl", settings=baseline_of(40))
    live = user.reach(LivePage)
    user.until(
        lambda: "Relax the forehead" in live.remark.remark.advice and live.timeline.backdrop.confounded
    )
    assert live.remark.remark.is_warning and live.gauge.word != "High"

    headsets[0].alter = lambda chunk: chunk
    user.until(lambda: live.gauge.figure == "–" and "Tense muscles" in live.remark.remark.cause)

    random = np.random.default_rng(0)
    headsets[0].alter = lambda chunk: replace(chunk, values=random.normal(0, 3, chunk.values.shape))
    user.until(lambda: live.gauge.figure == "–" and "noise" in live.remark.remark.cause.lower())


@pytest.mark.slow
def test_the_heart_is_offered_ticked_shown_beside_the_eeg_and_missed_when_it_drops_out(
    open_monitor, fast_headset
):
    headsets = fast_headset(sensors=(SensorKind.RR,), resting_bpm=72)
    user = open_monitor()
    user.page.baseline.setValue(40)
    controls = user.connect().controls
    assert controls.signals.boxes["heart"].isChecked()
    user.click(controls.begin)
    live, action = user.reach(LivePage), user.window.action
    heart = live.signals.heart
    assert list(live.drivers.points) == ["EEG rhythms", "Blinking", "Pulse"]
    user.until(lambda: "agree" in live.remark.remark.advice and "–" not in heart.values.text)
    assert int(heart.values.text.split()[1]) == pytest.approx(72, abs=8)
    user.until(lambda: live.drivers.basis == "From the EEG and the pulse.")

    headsets[0].alter = lambda event: (
        replace(event, values=0 * event.values) if isinstance(event, Chunk) else event
    )
    user.until(
        lambda: live.drivers.basis.startswith("From the pulse alone") and live.remark.remark.is_warning
    )
    assert live.gauge.figure != "–"
    headsets[0].alter = lambda event: event if isinstance(event, Chunk) else None
    user.until(
        lambda: "No clear pulse" in heart.state.text and live.drivers.basis.startswith("From the EEG alone")
    )

    user.choose(action.measures)
    assert "Stop recording" in user.window.banner.text
    user.press(action.record)
    user.until(lambda: not user.run.session.status.recording)
    dialog = user.choose(action.measures)
    user.click(dialog.signals.boxes["heart"])
    user.click(dialog.proceed)
    user.until(lambda: user.run.settings.use_heart is False)
    assert "Pulse" not in user.reach(LivePage).drivers.points


@pytest.mark.slow
@pytest.mark.parametrize("sensors", [(SensorKind.RR,), (SensorKind.ECG, SensorKind.SKIN)])
def test_a_source_without_eeg_works_on_every_page(open_monitor, fast_headset, sensors):
    fast_headset(labels=(), sensors=sensors, resting_bpm=60)
    user, has_skin = open_monitor(), SensorKind.SKIN in sensors
    user.page.baseline.setValue(30)
    contact = user.connect("P1")
    user.until(lambda: contact.verdict.text().startswith("Ready"))
    assert not contact.head.isVisible() and "EEG" not in user.window.header.title.text
    assert {names for _, names, _ in contact.advice.lines} == {"Heart, Skin" if has_skin else "Heart"}
    user.click(contact.controls.begin)
    live = user.reach(LivePage)
    user.until(lambda: live.gauge.word == "As at rest" and live.drivers.basis.startswith("From the pulse"))
    assert (
        list(live.drivers.points) == ["Pulse", "Skin"][: 1 + has_skin] and not live.remark.remark.is_warning
    )
    for _ in range(2):
        user.press(user.window.action.view)
        user.qtbot.wait(500)
    user.click(user.press(user.window.action.finish).proceed)
    user.click(user.reach(FinishedPage).review)
    review = user.reviewed()
    review.move_cursor(20)
    stretch = review.signals.heart.beats.stretch
    assert np.diff(stretch.beat_times_s).mean() == pytest.approx(1, abs=0.1) and review.signals.eeg is None
    if has_skin:
        assert np.interp(stretch.beat_times_s, stretch.wave_times_s, stretch.wave).min() > 0.3
        assert np.isfinite(review.signals.skin.plot.curves[0].getData()[1]).sum() > 20


def test_the_dial_tells_one_story_while_evidence_builds(qtbot):
    person = Simulator(stages=(("baseline", 60), ("stress", 50), ("rest", 60)), clenches_per_minute=0)
    gauge, seen = Gauge(ThemeManager(DARK)), []
    for reading in Replay(person, Settings()):
        if isinstance(reading, Reading):
            gauge.show_reading(reading, connected=True)
            seen.append(gauge.word)
            assert "%" not in gauge.figure and (gauge.evidence is not None) == (gauge.word == "Rising")
            if gauge.figure != "–":
                zone = "calm" if int(gauge.figure) < 45 else "elevated" if int(gauge.figure) < 70 else "high"
                assert gauge.level == zone and gauge.word in ("Rising", LEVEL_WORDS[zone])
    assert list(dict.fromkeys(seen))[:3] == ["Baseline", "As at rest", "Rising"] and "High" in seen


@pytest.mark.slow
def test_a_loaded_baseline_that_no_longer_fits_is_named_for_as_long_as_it_is_used(open_monitor, fast_headset):
    fast_headset()
    first = open_monitor("lsl", settings=baseline_of(30))
    first.reach(LivePage)
    first.run.session.stop()
    saved = first.run.feed.baseline.to_dict()
    headsets = fast_headset(alter=lambda chunk: replace(chunk, values=0.25 * chunk.values))
    user = open_monitor("lsl", settings=lambda _: Settings(saved_baseline=saved, baseline_s=10))
    live = user.reach(LivePage)
    user.until(lambda: "no longer fits" in live.remark.remark.cause)
    headsets[0].player.speed = SLOW
    user.click(user.press(user.window.action.recalibrate).proceed)
    user.reach(BaselinePage)
    headsets[0].player.speed = FAST
    live = user.reach(LivePage)
    user.until(lambda: live.gauge.figure != "–")
    assert "no longer fits" not in live.remark.remark.cause


def test_the_contact_check_shows_impedances_and_the_worst_electrode_first(open_monitor, fast_headset):
    labels = ("Fp1", "Fp2", "O1")
    headsets = fast_headset(labels=labels)
    user = open_monitor("lsl")
    contact = user.reach(ContactPage)
    sensor = Sensor(SensorKind.IMPEDANCE, "impedance", 0, labels)
    sent = [SensorChunk(sensor, np.array([[40.0, 55.0, np.nan]]), np.zeros(1))]
    headsets[0].alter = lambda chunk: sent.pop() if sent else replace(chunk, values=chunk.values * [1, 1, 0])
    user.until(lambda: contact.head.impedances_kohm == {"Fp1": 40, "Fp2": 55})
    assert "kΩ" in contact.impedance_key.text()
    user.until(lambda: contact.advice.lines and contact.advice.lines[0][:2] == (Grade.POOR, "O1"))


def test_the_index_is_chosen_on_the_start_page_and_remembered(open_monitor, fast_headset):
    fast_headset()
    user = open_monitor()
    user.click(user.page.measures)
    dialog = user.window.dialog
    dialog.index.setCurrentIndex(dialog.index.findData("model"))
    user.click(dialog.proceed)
    assert "needs a personal model" in dialog.problem.text()
    dialog.index.setCurrentIndex(dialog.index.findData("classic"))
    user.click(dialog.proceed)
    later = open_monitor()
    later.connect()
    assert later.run.settings.index == "classic"


def test_the_second_half_of_a_double_click_does_not_skip_the_contact_check(open_monitor, fast_headset):
    fast_headset()
    user = open_monitor()
    begin = user.connect().controls.begin
    QTest.mouseDClick(begin, Qt.MouseButton.LeftButton)
    QTest.mouseRelease(begin, Qt.MouseButton.LeftButton)
    assert isinstance(user.page, ContactPage) and not user.monitor.state.is_busy


def test_the_window_has_an_icon_and_an_about_box(open_monitor):
    user = open_monitor()
    assert not user.window.windowIcon().pixmap(32).isNull()
    dialog = user.choose(user.window.action.about)
    assert any(__version__ in each.text() for each in dialog.findChildren(QLabel))


def test_the_window_opens_between_the_panels_of_a_small_laptop():
    size = initial_size(QSize(1366 - 72, 768 - 80))
    assert size.width() <= 1366 - 72 and size.height() + 40 <= 768 - 80


@pytest.mark.slow
@pytest.mark.parametrize("size", [MIN_SIZE_PX, (1366, 690), (1920, 1080)])
def test_the_pages_and_dialogs_fit(open_monitor, fast_headset, size):
    fast_headset(labels=("Fp1", "Fp2", "ECG"))
    user = open_monitor()
    window, action = user.window, user.window.action
    window.resize(*size)

    def assert_fits(widget=None):
        window.banner.warn("A problem. " * 8)
        user.qtbot.wait(50)
        user.assert_fits(widget)

    user.click(user.page.details)
    assert_fits(window.dialog)
    window.dialog.reject()
    models = user.page.headsets.models
    user.until(models.count)
    for words in ("Muse 2", "Mind Monitor"):
        models.setCurrentIndex(models.findText(words, Qt.MatchFlag.MatchContains))
        assert_fits()
    user.page.baseline.setValue(10)
    user.connect("P1")
    assert_fits()
    user.click(user.page.controls.begin)
    user.reach(LivePage)
    user.press(action.record)
    user.until(lambda: not user.run.session.status.recording)
    for each in (action.measures, action.shortcuts, action.biofeedback, action.protocol):
        assert_fits(dialog := user.choose(each))
        if each is not action.protocol:
            dialog.reject()
    user.click(dialog.proceed)
    user.until(user.monitor.participant.bar.isVisible)
    assert_fits()
    assert action.menu.sizeHint().height() <= size[1]
    began_s = user.run.time_s
    user.until(lambda: user.run.time_s > began_s + 5)  # A shorter recording may have no reading to review.
    user.click(user.choose(action.finish).proceed)
    user.reach(FinishedPage)
    assert_fits()
    user.monitor.controller.review(
        replace(user.run.launch, source=str(user.monitor.state.file.path)), window.close
    )
    user.reviewed()
    assert_fits()
    user.monitor.controller.show_start()
    user.choose(action.history)
    user.until(lambda: user.page.catalog)
    assert_fits()
