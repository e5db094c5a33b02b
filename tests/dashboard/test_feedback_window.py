"""The participant's biofeedback window, with a real run behind it, on a clock that follows the signal."""

from dataclasses import replace

import numpy as np
import pytest
from PyQt6.QtCore import Qt
from scipy import signal

from realtime_stress.biofeedback.plan import MEASURES, FeedbackPlan
from realtime_stress.biofeedback.reward import Feedback
from realtime_stress.biofeedback.run import FeedbackRun, Phase, Sham
from realtime_stress.dashboard.participant.feedback_window import FeedbackWindow
from realtime_stress.protocols.signal_watch import LOST
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import Chunk, Marker, SensorKind

STEP_S = 0.25
PLAN = FeedbackPlan(duration_s=20)
PERSON = Simulator(
    labels=("Fp1", "Fp2"), rate_hz=128, stages=[("rest", 300)], clenches_per_minute=0, chunk_s=STEP_S
)


class Wearer:
    def __init__(self, qtbot, plan, person, sham):
        self.qtbot, self.now_s, self.marks, self.closed = qtbot, 0.0, [], []
        self._events, self._delivered = person.events(), 0
        self.run = FeedbackRun(plan, person.info, lambda *each: self.marks.append(Marker(*each)), sham=sham)
        self.window = FeedbackWindow(self.run, lambda: self.now_s)
        self.window.finished.connect(lambda: self.closed.append(self.now_s))
        qtbot.addWidget(self.window, before_close_func=lambda window: window.abort())
        self.window.start()

    def press(self, key=Qt.Key.Key_Space):
        self.now_s += 1
        self.qtbot.keyClick(self.window, key)

    def step(self, change=lambda microvolts: microvolts):
        """Deliver the next chunk of the signal, and return the feedback that the window then gives."""
        marks, self._delivered = self.marks[self._delivered :], len(self.marks)
        for marker in marks:
            self.run.feed(marker)
        while not isinstance(event := next(self._events), Chunk):
            self.run.feed(event)
        self.run.feed(replace(event, values=change(event.values)))
        self.wait(STEP_S)
        return self.window.feedback

    def wait(self, seconds):
        self.now_s += seconds
        self.window._tick()

    def play(self, seconds, *change):
        return [self.step(*change) for _ in range(round(seconds / STEP_S))]

    def reach_training(self):
        self.press()
        while self.run.phase is not Phase.TRAINING:
            self.step()
        return self

    def text(self):
        self.window.grab()
        return self.window.accessibleDescription()

    def middle_column(self):
        """The red of each pixel down the middle of the window, above the sea."""
        image = self.window.grab().toImage()
        return np.array(
            [image.pixelColor(image.width() // 2, y).red() for y in range(image.height() * 5 // 8)]
        )

    def sound(self, seconds):
        return self.window.speaker.synthesiser.render(
            round(seconds * self.window.speaker.synthesiser.rate_hz)
        )


@pytest.fixture
def wearer(qtbot, monkeypatch):
    monkeypatch.setattr(
        "realtime_stress.dashboard.participant.feedback_sound.sound_problem", lambda: "this is a test"
    )
    return lambda person=PERSON, sham=None, **plan: Wearer(qtbot, replace(PLAN, **plan), person, sham)


def steady(position, rewarded):
    return Sham("other.xdf", [Feedback(position, rewarded)])


@pytest.mark.slow
@pytest.mark.parametrize("measure", MEASURES)
def test_each_measure_leads_from_the_instructions_to_time_in_target(wearer, measure):
    person = replace(PERSON, sensors=[SensorKind.RR])
    user = wearer(person, measure=measure, direction=MEASURES[measure].usual_direction, duration_s=60)
    assert "Keep your eyes open" in user.text()
    user.press()
    user.step()
    assert "Rest with your eyes open" in user.text()
    while not user.run.result:
        user.step()
    result = user.run.result
    assert result.completed and result.usable_share > 0.7 and 0.25 < result.time_in_target < 0.85
    assert f"Time in target: {result.time_in_target:.0%} of 1:00." in user.text()
    user.press()
    assert user.closed


@pytest.mark.parametrize(("direction", "better", "worse"), [("up", 0.9, 0.1), ("down", 0.1, 0.9)])
def test_the_sun_rises_and_shines_in_the_chosen_direction(wearer, direction, better, worse):
    columns = []
    for sham in steady(better, True), steady(worse, False):
        user = wearer(replace(PERSON, blinks_per_minute=0), sham, direction=direction).reach_training()
        user.play(2)
        columns.append(user.middle_column())
    risen, low = columns
    assert risen.argmax() < 0.8 * low.argmax() and risen.max() > low.max() + 100


@pytest.mark.parametrize(("gain", "hz", "loud"), [(2, (400, 440), True), (0.5, (220, 245), False)])
def test_the_tone_follows_the_wearers_alpha(wearer, gain, hz, loud):
    user = wearer(replace(PERSON, blinks_per_minute=0), adaptive=False).reach_training()
    band = signal.butter(2, (8, 13), "bandpass", fs=PERSON.rate_hz)
    state = np.zeros((4, 2))

    def with_other_alpha(microvolts):
        alpha, state[:] = signal.lfilter(*band, microvolts, axis=0, zi=state)
        return microvolts + (gain - 1) * alpha

    position = np.nanmedian([each.position for each in user.play(6, with_other_alpha)[8:]])
    while not abs(user.step(with_other_alpha).position - position) < 0.05:
        assert not user.run.result
    user.sound(0.5)
    sound = user.sound(1)
    assert hz[0] - 30 <= np.abs(np.fft.rfft(sound)).argmax() <= hz[1] + 30
    assert (sound.std() > 0.15) == loud


@pytest.mark.parametrize(
    ("stage", "advice"),
    [("frown", "Relax your forehead and jaw."), ("eyes-closed", "Keep your eyes"), ("flat", "unclear")],
)
def test_a_confound_or_a_dead_signal_gets_advice_and_neither_light_nor_sound(wearer, stage, advice):
    person = replace(PERSON, stages=[("rest", 34), (stage, 90)])
    user = wearer(person, steady(0.9, True), duration_s=90).reach_training()
    change = [np.zeros_like] if stage == "flat" else []
    user.play(40 if stage == "eyes-closed" else 10, *change)
    assert not any(each.rewarded for each in user.play(8, *change))
    assert advice in user.text() and user.middle_column().max() < 130
    user.sound(1)
    assert np.abs(user.sound(0.2)).max() < 1e-4


def test_a_lost_signal_is_named_and_stops_the_rewards_and_the_clock(wearer):
    user = wearer(replace(PERSON, blinks_per_minute=0), steady(0.9, True)).reach_training()
    assert user.play(2)[-1].rewarded
    trained_s, user.window.signal.connected = user.run.training_s, False
    user.wait(0.1)
    assert not user.window.feedback.rewarded
    user.wait(30)
    assert LOST in user.text() and user.run.training_s == trained_s
    user.window.signal.connected = True
    assert user.play(2)[-1].rewarded and LOST not in user.text()


def test_the_pacer_is_shown_and_heard_at_the_chosen_rate(wearer):
    user = wearer(sham=Sham("other.xdf", [Feedback()]), breaths_per_minute=12).reach_training()
    inhaling, loudness = [], []
    for _ in range(10):
        user.play(1)
        user.window._pacer_began_s -= 0.01 * (not inhaling)  # So that no look falls exactly on a turn.
        inhaling.append("Breathe in" in user.text())
        loudness.append(user.sound(0.5).std())
    assert inhaling == [True, False, False, False, True] * 2
    assert min(loudness[1], loudness[6]) > 3 * max(loudness[4], loudness[9])


def test_closed_eyes_get_their_own_instructions_and_a_chime_at_the_end(wearer, monkeypatch):
    user, rings = wearer(eyes_closed=True, duration_s=10), []
    monkeypatch.setattr(user.window.speaker, "ring", lambda: rings.append(user.run.result))
    assert "A chime tells you when to open your eyes." in user.text()
    user.reach_training().play(11)
    assert rings == [user.run.result] and user.run.result.completed


def test_escape_shows_the_result_so_far_and_then_closes(wearer):
    user = wearer().reach_training()
    user.play(5)
    user.press(Qt.Key.Key_Escape)
    assert "Stopped" in user.text() and "of 0:05" in user.text() and not user.closed
    user.press(Qt.Key.Key_Escape)
    assert len(user.closed) == 1


def test_leaving_at_the_instructions_marks_nothing(wearer):
    user = wearer()
    user.press(Qt.Key.Key_Escape)
    assert user.closed and not user.marks
