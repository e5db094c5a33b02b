"""The dialogs, the operator's bar and the participant's windows, with a real session behind them."""

import json
import sys
import tomllib
from dataclasses import replace
from pathlib import Path

import pytest
from PyQt6.QtCore import QPoint, Qt, QTimer
from PyQt6.QtWidgets import QApplication

from realtime_stress.biofeedback.result import with_unit
from realtime_stress.biofeedback.run import Phase
from realtime_stress.dashboard.main_window import MainWindow
from realtime_stress.dashboard.model.preferences import PreferencesFile
from realtime_stress.dashboard.participant.feedback_window import FeedbackWindow
from realtime_stress.dashboard.participant.protocol_controller import ParticipantController
from realtime_stress.dashboard.participant.protocol_editor import LABELS, ProtocolEditor
from realtime_stress.dashboard.widgets.common import PushButton
from realtime_stress.formats import open_recording
from realtime_stress.protocols import bundled_protocols, load_protocol
from realtime_stress.protocols.schema import PROTOCOL_KEYS, STAGE_KEYS
from realtime_stress.protocols.screens import Paused, Quiet
from realtime_stress.session import Session
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.sources.player import Player
from realtime_stress.sources.simulator import Simulator, demo_path
from realtime_stress.stream import Marker, MarkerKind
from tests.dashboard.participant_driver import TIMEOUT_MS
from tests.support import ROOT

Key = Qt.Key


class Operator:
    def __init__(self, qtbot, folder):
        store = PreferencesFile(folder / "choices.json")
        store.preferences.folder = str(folder)
        self.qtbot, self.window, self.path = qtbot, MainWindow(store), folder / "run.xdf"
        person = Simulator(labels=("Fp1", "Fp2"), stages=[("", 3600)], clenches_per_minute=0)
        self.session = Session(Player(person, 1), Settings(), outlets=False)
        self.controller, self.finishes = ParticipantController(self.window), []
        self.controller.finished.connect(lambda *outcome: self.finishes.append(outcome))
        self.timer = QTimer()
        self.timer.timeout.connect(self._frame)
        self.timer.start(25)
        self.session.start()

    def _frame(self):
        self.window.jobs.deliver()
        self.controller.update([], self.session.status)

    def prepare(self, record):
        if record:
            self.session.start_recording(self.path)

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=TIMEOUT_MS)

    def click(self, button):
        self.until(button.isEnabled)
        PushButton._last_click = (0.0, QPoint(), 0)  # A person is too slow for this to be a double click.
        self.qtbot.mouseClick(button, Qt.MouseButton.LeftButton)

    def confirm_until(self, condition):
        """Press Space as the participant, who has to wait a moment on each page."""
        self.until(lambda: self.controller.window and self.controller.window.isVisible())
        self.until(lambda: condition() or self.qtbot.keyClick(self.controller.window, Key.Key_Space))

    def protocols(self, preselect=""):
        self.controller.ask_protocol(self.session, False, self.prepare, preselect)
        return self.window.dialog

    def biofeedback(self):
        self.controller.ask_feedback(self.session, self.prepare)
        return self.window.dialog

    def recorded(self, kind):
        self.session.stop()
        events = open_recording(self.path, SourceOptions()).events()
        return [json.loads(each.text) for each in events if isinstance(each, Marker) and each.kind == kind]


@pytest.fixture
def operator(qtbot, tmp_path):
    made = Operator(qtbot, tmp_path)
    yield made
    made.timer.stop()
    made.session.stop()
    for widget in QApplication.topLevelWidgets():
        widget.hide()
    made.window.deleteLater()


def test_the_bar_pauses_repeats_skips_and_stops_and_the_recording_says_so(operator):
    operator.click(operator.protocols("stroop-digit-sums").proceed)
    bar, run = operator.controller.bar, operator.controller.window.run
    operator.confirm_until(lambda: isinstance(run.screen, Quiet))
    operator.click(bar.pause)
    operator.until(lambda: bar.time_left.text.startswith("Paused. "))
    assert isinstance(run.screen, Paused) and bar.stage.text == "Stage 1 of 4: rest"
    for button in (bar.pause, bar.repeat, bar.skip):
        operator.click(button)
    operator.until(lambda: bar.stage.text == "Stage 2 of 4: stroop")
    assert bar.time_left.text == "Instructions are showing. 6:00 left, and 18:00 in all"
    operator.click(bar.stop)
    assert operator.finishes == [("stroop-digit-sums", False)] and not operator.controller.active
    events = [each["event"] for each in operator.recorded(MarkerKind.PROTOCOL)]
    assert events == ["begin", "pause", "resume", "repeat", "skip"]


@pytest.mark.slow
@pytest.mark.parametrize("sham", [None, demo_path()], ids=["real", "sham"])
def test_biofeedback_runs_to_its_result_and_only_the_recording_reveals_a_sham(operator, sham):
    dialog = operator.biofeedback()
    dialog.minutes.setValue(1)
    dialog.pacer.setChecked(True)
    dialog.use_sham(sham)
    operator.click(dialog.proceed)
    operator.until(lambda: isinstance(operator.controller.window, FeedbackWindow))
    window, seen = operator.controller.window, set()
    operator.confirm_until(lambda: window.run.phase is not Phase.WAITING)
    operator.session.player.speed = 16

    def shows_result():
        seen.update([window.accessibleDescription(), operator.controller.bar.time_left.text])
        return "You trained for" in window.accessibleDescription()

    operator.until(shows_result)
    last_page = window.accessibleDescription()
    operator.confirm_until(lambda: operator.finishes)
    start, result = operator.recorded(MarkerKind.FEEDBACK)
    assert operator.finishes == [("biofeedback", True)]
    assert (start["breaths_per_minute"], start["sham"], result["sham"]) == (6, bool(sham), bool(sham))
    assert with_unit(result["during"], "µV²") in last_page and "You trained for 1:00" in last_page
    assert not any("sham" in text.lower() for text in (*seen, *operator.window.banner.log))


@pytest.mark.slow
def test_feedback_is_withdrawn_when_the_samples_stop_and_ends_with_the_source(operator):
    operator.click(operator.biofeedback().proceed)
    operator.confirm_until(lambda: operator.controller.window.run.phase is not Phase.WAITING)
    window = operator.controller.window
    operator.session.player.speed = 32
    operator.until(lambda: window.feedback.rewarded)
    operator.session.player.paused = True
    operator.until(lambda: "Waiting for the signal" in window.accessibleDescription())
    assert not window.feedback.rewarded
    operator.session.stop()
    operator.until(lambda: "Stopped" in window.accessibleDescription())


@pytest.mark.slow
@pytest.mark.parametrize("is_stopped", [False, True])
def test_a_protocol_waits_for_its_training_stage_and_then_goes_on(operator, is_stopped):
    dialog = operator.protocols()
    dialog.open_file(ROOT / "tests/formats/v2/protocol.toml")
    operator.click(dialog.proceed)
    controller, protocol = operator.controller, operator.controller.window
    operator.until(lambda: isinstance(controller.window, FeedbackWindow) and controller.window.isVisible())
    assert not protocol.isVisible() and controller.window.run.plan.duration_s == 10
    operator.session.player.speed = 16
    if is_stopped:
        controller.stop()
    else:
        operator.confirm_until(lambda: controller.window is protocol)
        operator.confirm_until(lambda: operator.finishes)
    operator.until(lambda: operator.finishes)
    assert operator.finishes == [("protocol", not is_stopped)]
    begun = [each["stage"] for each in operator.recorded(MarkerKind.PROTOCOL)]
    assert begun == ["rest", "alpha", "recovery"][: 3 - is_stopped]
    assert len(operator.recorded(MarkerKind.FEEDBACK)) == (0 if is_stopped else 2)


def test_a_sham_that_cannot_be_read_starts_nothing(operator, tmp_path):
    dialog = operator.biofeedback()
    dialog.use_sham(tmp_path / "missing.edf")
    operator.click(dialog.proceed)
    operator.until(lambda: not operator.controller.active)
    assert "missing.edf" in operator.window.banner.text and not operator.path.exists()


def test_without_sound_or_a_heart_sensor_the_dialog_offers_the_rest(operator, monkeypatch):
    monkeypatch.setitem(sys.modules, "PyQt6.QtMultimedia", None)
    dialog = operator.biofeedback()
    assert not (dialog.sound.isEnabled() or dialog.eyes_closed.isEnabled() or dialog.plan().sound)
    assert not dialog.measure.model().item(dialog.measure.findData("hrv_rmssd")).isEnabled()
    dialog.measure.setCurrentIndex(dialog.measure.findData("stress"))
    assert dialog.plan().direction == "down"


def test_the_list_describes_the_rounds_of_a_protocol(operator):
    assert "task 0:35 and rest 0:35, 5 times" in operator.protocols("personal-check").about.text()


def test_every_dialog_fits_a_small_laptop_with_its_panels(operator):
    chooser = operator.protocols("three-level-arithmetic")
    operator.click(chooser.copy)
    for dialog in chooser, operator.window.dialog:
        dialog.show_problem("A problem,\nand its remedy.")
        size = dialog.size().expandedTo(dialog.minimumSizeHint())
        assert size.width() <= 1000 and size.height() <= 500


def test_a_protocol_is_copied_and_edited_in_the_form(operator, tmp_path):
    chooser = operator.protocols("first-try")
    assert not chooser.edit.isEnabled()
    operator.click(chooser.copy)
    editor = operator.window.dialog
    fields = editor.stage_form.fields
    editor.head_form.fields["title"].widget.setText('../My "own"')
    editor.list.setCurrentRow(3)
    operator.click(editor.remove)
    operator.click(editor.add)
    fields["name"].widget.setText("words")
    fields["kind"].widget.setCurrentText("Colour words")
    fields["pace_s"].widget.setValue(1.5)
    fields["instructions"].widget.setPlainText('Say """\\n\n<b>')
    assert fields["eyes_closed"].widget.isHidden() and not fields["pace_s"].widget.isHidden()
    operator.click(editor.up)
    operator.click(editor.proceed)

    path = tmp_path / "protocols" / "my-own.toml"
    saved = load_protocol(path)
    assert [stage.name for stage in saved.stages] == ["rest", "training", "words", "arithmetic"]
    assert (saved.stages[2].pace_s, saved.stages[2].instructions) == (1.5, 'Say """\\n\n<b>')
    assert chooser.list.currentItem().text() == '../My "own" (4 min)'
    operator.click(chooser.edit)
    editor = operator.window.dialog
    editor.stage_form.fields["duration_s"].widget.setValue(150)
    operator.click(editor.proceed)
    assert tomllib.loads(path.read_text("utf-8"))["stage"][0]["duration_s"] == 150
    assert operator.protocols().list.count() == len(bundled_protocols()) + 1


def test_escape_in_the_form_asks_before_it_discards_changes(operator):
    chooser = operator.protocols("first-try")
    operator.click(chooser.copy)
    operator.qtbot.keyClick(untouched := operator.window.dialog, Key.Key_Escape)
    assert not untouched.isVisible()
    operator.click(chooser.copy)
    editor = operator.window.dialog
    editor.stage_form.fields["instructions"].widget.setPlainText("Half an hour's work")
    operator.qtbot.keyClick(editor, Key.Key_Escape)
    operator.qtbot.keyClick(editor.question, Key.Key_Escape)
    assert editor.isVisible() and editor.protocol().stages[0].instructions == "Half an hour's work"
    editor.close()
    operator.click(editor.question.proceed)
    assert not editor.isVisible()


def test_a_protocol_after_a_fresh_baseline_says_so_and_takes_no_other(operator):
    operator.controller.ask_protocol(operator.session, False, operator.prepare, "personal-check", True)
    assert "just taken is used" in operator.window.dialog.about.text()
    operator.click(operator.window.dialog.proceed)
    run = operator.controller.window.run
    operator.confirm_until(lambda: isinstance(run.screen, Quiet))
    operator.controller.stop()
    assert run.protocol.stages[0].duration_s == 30 and operator.recorded(MarkerKind.CALIBRATE) == []


def test_the_form_explains_a_mistake_in_its_own_words_and_shows_the_stage(operator, tmp_path):
    editor = ProtocolEditor(operator.window, load_protocol("first-try"), tmp_path / "new", print)
    editor.list.setCurrentRow(1)
    operator.click(editor.remove)
    editor.list.setCurrentRow(0)
    operator.click(editor.proceed)
    assert "“Time limit”" in editor.problem.text() and "=" not in editor.problem.text()
    assert editor.list.currentRow() == 1 and not (tmp_path / "new").exists()
    editor.stage_form.fields["name"].widget.clear()
    operator.click(editor.proceed)
    assert editor.problem.text().startswith("Stage 2: “Name” cannot be empty.")


@pytest.mark.parametrize(
    "protocol",
    [*bundled_protocols(), load_protocol(ROOT / "tests" / "formats" / "v1" / "protocol.toml")],
    ids=lambda protocol: protocol.name,
)
def test_a_copy_that_was_only_looked_at_keeps_every_value(operator, tmp_path, protocol):
    assert set(LABELS) == {*PROTOCOL_KEYS, *STAGE_KEYS}
    saved: list[Path] = []
    editor = ProtocolEditor(operator.window, protocol, tmp_path, saved.append)
    for place in range(editor.list.count()):
        editor.list.setCurrentRow(place)
    operator.click(editor.proceed)
    assert replace(load_protocol(saved[0]), name=protocol.name, title=protocol.title) == protocol
