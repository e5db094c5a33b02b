"""The participant's biofeedback window, with a real run behind it, on a clock that follows the signal."""

from dataclasses import replace

import numpy as np
import pytest
from PyQt6.QtCore import Qt
from scipy import signal

from realtime_stress.biofeedback.plan import COHERENCE, MEASURES, FeedbackPlan
from realtime_stress.biofeedback.result import with_unit
from realtime_stress.biofeedback.reward import Feedback
from realtime_stress.biofeedback.run import FeedbackRun, Phase, Sham
from realtime_stress.dashboard.participant.feedback_panel import OperatorPanel
from realtime_stress.dashboard.participant.feedback_window import FeedbackWindow, ResonanceWindow
from realtime_stress.dashboard.theme import DARK, ThemeManager
from realtime_stress.protocols.signal_watch import LOST
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import Chunk, Marker, SensorKind
from tests.biofeedback.test_resonance import Breather

STEP_S = 0.25
PLAN = FeedbackPlan(duration_s=20)
PERSON = Simulator(
    labels=("Fp1", "Fp2"), rate_hz=128, stages=[("rest", 300)], clenches_per_minute=0, chunk_s=STEP_S
)


class Wearer:
    def __init__(self, qtbot, plan, person, sham):
        self.qtbot, self.now_s, self.marks, self.closed = qtbot, 0.0, [], []
        self._events, self._delivered, self._rate_hz = person.events(), 0, person.info.rate_hz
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
        samples = 0
        while samples < STEP_S * self._rate_hz - 1:
            if isinstance(event := next(self._events), Chunk):
                event, samples = replace(event, values=change(event.values)), samples + event.length
            self.run.feed(event)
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
def test_each_measure_leads_from_the_instructions_to_its_result(wearer, measure):
    person = replace(PERSON, sensors=[SensorKind.RR], stages=[("rest", 330)])
    direction = MEASURES[measure].usual_direction
    user = wearer(person, measure=measure, direction=direction, duration_s=90, electrode="Fp2")
    assert "Keep your eyes open" in user.text()
    user.press()
    user.step()
    assert "Rest with your eyes open" in user.text()
    while not user.run.result:
        user.step()
    result = user.run.result
    assert result.completed and result.usable_share > 0.7
    assert 0.25 < result.time_in_target < 0.85 or measure == COHERENCE
    page = user.text()
    assert all(
        with_unit(value, result.unit) in page for value in (result.before, result.during, result.after)
    )
    assert "Before" in page and "You trained for 1:30" in page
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
    [("frown", "Relax your forehead and jaw."), ("eyes-closed", "Keep your eyes"), ("flat", "No signal")],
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
    user.reach_training().play(41)
    assert rings == [user.run.result] and user.run.result.completed


def test_escape_shows_the_result_so_far_and_then_closes(wearer):
    user = wearer().reach_training()
    user.play(15)
    user.press(Qt.Key.Key_Escape)
    assert "Stopped" in user.text() and "for 0:15" in user.text() and not user.closed
    user.press(Qt.Key.Key_Escape)
    assert len(user.closed) == 1


def test_leaving_at_the_instructions_marks_nothing(wearer):
    user = wearer()
    user.press(Qt.Key.Key_Escape)
    assert user.closed and not user.marks


def test_p_pauses_the_training_and_its_sound(wearer):
    user = wearer(
        replace(PERSON, blinks_per_minute=0), steady(0.9, True), breaths_per_minute=6
    ).reach_training()
    user.play(2)
    user.press(Qt.Key.Key_P)
    trained_s = user.run.training_s
    assert not any(each.rewarded for each in user.play(3)) and "Paused" in user.text()
    user.sound(1)
    assert np.abs(user.sound(0.2)).max() < 1e-4 and user.run.training_s == trained_s
    user.press(Qt.Key.Key_P)
    assert user.play(2)[-1].rewarded


@pytest.mark.slow
def test_breathing_training_shows_the_heart_rate_against_the_pacer(wearer):
    stages = [("rest", 80), ("paced", 90)]
    person = Simulator(
        labels=(), stages=stages, sensors=[SensorKind.RR], breaths_per_minute={"paced": 6}, chunk_s=STEP_S
    )
    user = wearer(
        person, measure=COHERENCE, threshold=1.0, breaths_per_minute=6, duration_s=90
    ).reach_training()
    assert user.play(70)[-1].rewarded
    assert all(
        words in user.text() for words in ("your heart rate", "your breath", "Heart coherence", "Breathe")
    )
    rates = user.run.signal_view().values
    assert 55 < len(rates) < 75 and np.ptp(rates) > 8


@pytest.mark.slow
def test_the_assessment_ends_with_its_plot_and_offers_to_go_further(wearer, qtbot):
    person, now_s = Breather(4), [0.0]
    window = ResonanceWindow(person.run, lambda: now_s[0])
    qtbot.addWidget(window, before_close_func=lambda window: window.abort())

    def text_after(seconds, key=None):
        now_s[0] += 2
        if key:
            qtbot.keyClick(window, key)
        person.breathe(seconds)
        window._tick()
        window.grab()
        return window.accessibleDescription()

    window.start()
    assert "6 breaths a minute" in text_after(150, Qt.Key.Key_Space)
    page = text_after(2000)
    assert all(f"{trial.swing_bpm:.1f}" in page for trial in person.run.result.trials)
    assert "slowest rate tried" in page and "Try 4 as well" in page
    assert "4 breaths a minute" in text_after(30, Qt.Key.Key_Space) and not person.run.result


def test_on_one_screen_the_operator_sees_the_measure_and_moves_its_threshold(qtbot, qapp, monkeypatch):
    def start(window):
        window.add_panel(OperatorPanel(ThemeManager(DARK), window.run))
        unshared(window)

    unshared = FeedbackWindow.start
    monkeypatch.setattr(FeedbackWindow, "start", start)
    plan = replace(PLAN, measure="band", electrode="Fp2", inhibits=((4, 8),), sound=False)
    user = Wearer(qtbot, plan, replace(PERSON, blinks_per_minute=0), None).reach_training()
    user.play(4)
    shared, (card, inhibit) = user.window.shared_screen, user.window.panel.cards
    assert card.isVisible() and user.window.geometry().bottom() < shared.operator.geometry().top()
    assert card.heading.text.startswith("SMR at Fp2: ") and inhibit.heading.text.startswith("Inhibit: theta")
    assert np.isfinite(user.window.panel.signal.values.getData()[1]).all()
    before = card.threshold.value()
    qtbot.keyClick(card.threshold, Qt.Key.Key_Up)
    user.play(2)
    assert user.run.threshold_by_hand == pytest.approx(1.05 * before, rel=0.03) and card.automatic.isEnabled()
    shared.pause.click()
    assert user.run.phase is Phase.PAUSED
    shared.stop.click()
    shared.stop.click()
    assert user.closed and not shared.isVisible()
