import json
import math
import subprocess
import sys
from itertools import combinations

import numpy as np
import pytest
from PyQt6.QtCore import QEvent, Qt
from PyQt6.QtGui import QColor, QKeyEvent
from PyQt6.QtWidgets import QApplication

from realtime_stress.dashboard.participant.feedback_sound import Speaker
from realtime_stress.dashboard.participant.screens import INK_COLOURS, THEME
from realtime_stress.dashboard.participant.window import ParticipantWindow
from realtime_stress.protocols import results_by_stage
from realtime_stress.protocols.screens import Quiet
from realtime_stress.protocols.signal_watch import UNUSABLE
from realtime_stress.reading import LEADING_COLUMNS, LEVELS, Layout, Reading
from tests.dashboard.participant_driver import TIMEOUT_MS, Driver
from tests.protocols.simulated import Log, right_answer, stage, written

Key = Qt.Key
TRAINING = stage("arithmetic", 1, name="training", training=True)


@pytest.fixture
def drive(qtbot, tmp_path):
    return lambda *stages: Driver(qtbot, written(tmp_path, *stages))


def reading(time_s, stress, level=""):
    level = level or ("high" if stress >= 70 else "elevated")
    row = np.array([time_s, stress, 1, 0, 1, 10, 1, stress - 10, 1, 0, LEVELS.index(level)], dtype=float)
    return Reading(Layout((*LEADING_COLUMNS, "stress_low", "evidence"), ["Fp1"], [0]), row, "")


def pixels_of(window, colour):
    image = window.grab().toImage()
    pixels = np.frombuffer(image.constBits().asstring(image.sizeInBytes()), np.uint32)
    return int(np.sum(pixels == QColor(colour).rgb()))


def test_it_runs_by_itself_on_the_real_clock(qtbot, tmp_path):
    log = Log()
    window = ParticipantWindow(written(tmp_path, stage("rest", 1)), log.mark)
    qtbot.addWidget(window)
    window.start()
    assert window.isFullScreen()
    qtbot.waitUntil(lambda: window.run.completed, timeout=TIMEOUT_MS)
    with qtbot.waitSignal(window.finished, timeout=TIMEOUT_MS):
        window.close()
    assert not window.isVisible()


def test_instructions_are_plain_text_and_wait_for_the_participant(drive):
    driver = drive(stage("rest", 5, instructions="<b>R&D</b>"))
    driver.press(Key.Key_Space, after_s=0.1)
    driver.press(Key.Key_5, after_s=600)
    assert "<b>R&D</b>" in driver.texts() and driver.log.markers[-1].text == ""
    driver.click("Start")
    assert driver.log.markers[-1].text == "rest"


@pytest.mark.parametrize("size", [(1280, 720), (1920, 1080), (1024, 768)])
@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("arithmetic", "0123456789"),
        ("stroop", "1234"),
        ("reasoning", "1234"),
        ("digit-sum", [Key.Key_Left, Key.Key_Right]),
    ],
)
def test_each_task_takes_keys_and_clicks(drive, kind, keys, size):
    driver = drive(stage(kind, 600, feedback=True))
    driver.window.showNormal()
    driver.window.resize(*size)
    for _ in range(3):
        driver.press(keys[right_answer(driver.screen)])
        assert "Correct" in driver.texts()
        driver.wait_out()
        driver.click(driver.screen.stimulus.choices[right_answer(driver.screen)], after_s=2)
        driver.wait_out()
    driver.press(keys[right_answer(driver.screen) - 1])
    assert "Incorrect" in driver.texts()
    results = results_by_stage(driver.log.markers)[kind]
    assert (results.correct, results.incorrect, results.response_s) == (6, 1, 1.5)


def test_a_held_key_answers_nothing(drive):
    driver = drive(stage("arithmetic", 60))
    driver.wait(1)
    held = QKeyEvent(QEvent.Type.KeyPress, Key.Key_3, Qt.KeyboardModifier.NoModifier, "3", True)
    QApplication.sendEvent(driver.window, held)
    assert not driver.log.events("answer")


def test_the_time_bar_runs_down_to_a_timeout_beside_the_scores(drive):
    driver = drive(TRAINING, stage("arithmetic", 60, limit="adaptive", feedback=True, peer_percent=90))
    driver.wait_out()
    full = pixels_of(driver.window, THEME.high)
    driver.wait(driver.screen.limit_s / 2)
    assert pixels_of(driver.window, THEME.high) / full == pytest.approx(0.5, abs=0.03)
    driver.wait_out()
    assert {"Timeout", "You", "0%", "Others", "90%"} <= set(driver.texts())


def test_nasa_tlx_takes_clicks_and_arrows_and_no_rating_by_default(drive):
    driver = drive(stage("rest", 1, ratings=["nasa-tlx"]))
    driver.wait_out()
    driver.press(Key.Key_Space)
    assert not driver.log.events("rating")
    for value in ("0", "100", "35", "70"):
        driver.click(value)
        driver.click("Next")
    for key, presses in ((Key.Key_Left, 3), (Key.Key_Right, 30)):
        for _ in range(presses):
            driver.press(key)
        driver.press(Key.Key_Return)
    assert results_by_stage(driver.log.markers)["rest"].ratings == {
        "mental-demand": 0, "physical-demand": 100, "temporal-demand": 35, "performance": 70,
        "effort": 40, "frustration": 100, "nasa-tlx": 57.5,
    }  # fmt: skip


def test_escape_ends_an_honest_task_and_closes_at_once(drive):
    driver = drive(stage("stroop", 600), stage("rest", 60))
    driver.press(Key.Key_Escape, after_s=7)
    assert driver.log.spans() == [("stroop", 7)]
    assert not driver.window.isVisible() and not driver.window.run.completed
    driver.window.abort()
    assert driver.finishes == [7]


@pytest.mark.parametrize("how", ["escape", "close", "abort"])
def test_however_false_feedback_is_cut_short_the_debriefing_is_seen(drive, how):
    driver = drive(stage("arithmetic", 600, peer_percent=90))
    stop = {
        "escape": lambda: driver.press(Key.Key_Escape, after_s=0.2),
        "close": driver.window.close,
        "abort": driver.window.abort,
    }[how]
    for _ in range(3):
        stop()
    driver.sees("The score of the other people was made up.")
    assert driver.window.isVisible() and not driver.finishes
    driver.press(Key.Key_Escape, after_s=5)
    assert not driver.window.isVisible() and len(driver.finishes) == 1


@pytest.mark.parametrize("kind", ["rest", "breathing", "arithmetic", "stroop", "digit-sum"])
def test_a_reading_changes_no_pixel_outside_a_biofeedback_stage(drive, kind):
    driver = drive(stage(kind, 60))
    before = driver.window.grab().toImage()
    driver.window.show_reading(reading(1, 73))
    assert driver.window.grab().toImage() == before


@pytest.mark.parametrize("kind", ["rest", "breathing"])
def test_biofeedback_shows_the_value_only_while_it_is_current_and_reliable(drive, kind):
    driver = drive(stage(kind, 600, biofeedback=True))
    driver.sees("Waiting for the signal")
    for time_s in (1, 1.25, 100):
        driver.window.show_reading(reading(time_s, 73.2))
    driver.sees("73")
    driver.wait(2)
    driver.window.show_reading(reading(100, 73.2))
    driver.sees("Waiting for the signal")
    assert "73" not in driver.texts()
    for time_s, level, words in (
        (101, "unreliable", "The signal is unclear. Keep still and relax your face."),
        (103, "calibrating", "Taking the baseline"),
    ):
        driver.window.show_reading(reading(time_s, 64))
        driver.sees("64")
        driver.window.show_reading(reading(time_s + 1, math.nan, level))
        driver.sees(words)
        assert "64" not in driver.texts()


def test_biofeedback_allows_for_a_long_step_between_readings(drive):
    driver = drive(stage("rest", 600, biofeedback=True))
    for time_s in (5, 10):
        driver.window.show_reading(reading(time_s, 73))
    driver.wait(5)
    assert "73" in driver.texts()
    driver.wait(2)
    assert "73" not in driver.texts()


def test_the_breathing_circle_says_in_and_out(drive):
    driver = drive(stage("breathing", 60))
    driver.sees("Breathe in")
    driver.wait(5)
    driver.sees("Breathe out")


def test_the_tone_sounds_on_request_and_whenever_closed_eyes_should_open(drive, monkeypatch):
    played = []
    monkeypatch.setattr(Speaker, "ring", lambda _: played.append(driver.log.now_s))
    closed = stage("rest", 10, eyes_closed=True)
    driver = drive(closed | {"instructions": "Close your eyes."}, stage("rest", 10), closed)
    driver.click("Play the tone")
    driver.click("Start")
    driver.wait_out()
    driver.wait_out()
    driver.wait(3)
    driver.window.abort()
    assert played == pytest.approx([1, 12, 25], abs=0.01)


def test_without_sound_both_people_are_told(drive, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "PyQt6.QtMultimedia", None)
    driver = drive(stage("rest", 10, eyes_closed=True, instructions="Close your eyes."))
    assert any("No sound" in text for text in driver.texts())
    assert "Tell the participant" in caplog.text


TWO_SCREENS = """
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication, QWidget
from realtime_stress.dashboard.participant.window import ParticipantWindow
from realtime_stress.protocols import load_protocol

app = QApplication(["test", "-platform", "offscreen:configfile=screens.json"])
for screen in app.screens():
    monitor = QWidget()
    monitor.setGeometry(screen.geometry().adjusted(50, 50, -50, -50))
    monitor.show()
    QTest.qWaitForWindowActive(monitor, 60_000)
    window = ParticipantWindow(load_protocol("first-try"), lambda kind, text: None)
    window.start()
    QTest.qWaitForWindowExposed(window, 60_000)
    print(monitor.screen().name(), window.screen().name(), window.width())
    window.abort()
"""


@pytest.mark.slow
def test_it_fills_the_screen_that_the_operator_is_not_on(tmp_path):
    screens = [
        {"name": "left", "x": 0, "y": 0, "width": 1280, "height": 720},
        {"name": "right", "x": 1280, "y": 0, "width": 1920, "height": 1080},
    ]
    (tmp_path / "screens.json").write_text(json.dumps({"screens": screens}))
    done = subprocess.run([sys.executable, "-c", TWO_SCREENS], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.splitlines() == ["left right 1920", "right left 1280"], done.stderr


def test_a_colour_word_is_painted_in_its_ink(drive):
    driver = drive(stage("stroop", 60, pace_s=1, silent=True))
    for _ in range(4):
        shown = driver.screen.stimulus
        assert driver.texts() == [shown.text.upper()]
        assert [ink for ink, colour in INK_COLOURS.items() if pixels_of(driver.window, colour)] == [shown.ink]
        driver.wait_out()


# Full dichromacy on linear RGB (Machado, Oliveira and Fernandes 2009).
VISION = {
    "usual": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}


def cielab(colour, vision):
    srgb = np.array(QColor(colour).getRgbF()[:3])
    linear = np.clip(vision @ np.where(srgb > 0.04045, ((srgb + 0.055) / 1.055) ** 2.4, srgb / 12.92), 0, 1)
    to_xyz = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
    xyz = to_xyz @ linear / to_xyz.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("vision", VISION)
def test_colour_blind_people_can_tell_the_inks_apart(vision):
    seen = [cielab(colour, VISION[vision]) for colour in (*INK_COLOURS.values(), THEME.background)]
    assert min(np.linalg.norm(first - second) for first, second in combinations(seen, 2)) > 30


def test_on_a_single_screen_the_pause_page_has_the_operators_controls(drive):
    driver = drive(stage("rest", 60, baseline_s=0), stage("stroop", 60), stage("breathing", 60))
    driver.sees("Keep your eyes open")
    driver.press(Key.Key_P, after_s=20)
    assert {"Paused", "Part 1 of 3: Rest, 0:40 left"} <= set(driver.texts())
    driver.press(Key.Key_Space, after_s=100)
    driver.press(Key.Key_P, after_s=5)
    driver.click("Skip", after_s=0.2)
    assert not driver.log.events("skip"), "a click meant for the screen before does nothing"
    driver.click("Skip")
    driver.press(Key.Key_P, after_s=7)
    driver.press(Key.Key_R, after_s=2)
    driver.press(Key.Key_P, after_s=3)
    driver.click("Stop", after_s=2)
    assert driver.log.spans() == [("rest", 20), ("rest", 5), ("stroop", 7), ("stroop", 3)]
    assert len(driver.finishes) == 1


def test_a_lost_signal_is_shown_and_waited_for(drive):
    driver = drive(stage("arithmetic", 60))
    driver.wait(10)
    driver.window.signal.connected = False
    driver.sees("Waiting for the signal")
    driver.wait(100)
    driver.window.signal.connected = True
    driver.sees("The signal is back")
    driver.wait_out()
    assert driver.window.progress().stage_left_s == pytest.approx(50, abs=0.01)


def test_a_signal_that_stays_unusable_counts_as_lost_and_is_shown_if_the_protocol_goes_on(drive):
    driver = drive(stage("rest", 600))
    for time_s in (1, 10.5):
        driver.window.show_reading(reading(time_s, math.nan, "unreliable"))
    assert not driver.window.signal.problem
    driver.window.show_reading(reading(11, math.nan, "unreliable"))
    driver.sees("Waiting for the signal")
    driver.click("Go on anyway", after_s=2)
    driver.sees(UNUSABLE)
    assert isinstance(driver.screen, Quiet)
