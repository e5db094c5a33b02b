"""The participant's window during biofeedback: a sun that rises over a calm sea, and the sound."""

import math
import time

from PyQt6.QtCore import QPointF, QRectF
from PyQt6.QtGui import QBrush, QColor, QLinearGradient, QRadialGradient

from realtime_stress.biofeedback.breathing import BreathingPacer
from realtime_stress.biofeedback.plan import FeedbackPlan
from realtime_stress.biofeedback.reward import Feedback
from realtime_stress.biofeedback.run import FeedbackResult, FeedbackRun, Phase
from realtime_stress.dashboard.participant import screens
from realtime_stress.dashboard.participant.canvas import (
    HEIGHT,
    THEME,
    WIDTH,
    Button,
    ButtonAction,
    ScreenPainter,
    centred,
    paint_button,
)
from realtime_stress.dashboard.participant.window import Clock, PageWindow
from realtime_stress.dashboard.theme import blend
from realtime_stress.dashboard.widgets.common import clock as minutes_and_seconds
from realtime_stress.protocols.runner import SETTLE_S
from realtime_stress.protocols.screens import Message
from realtime_stress.protocols.signal_watch import LOST, NO_SIGNAL

OVERDUE_S = 1.0
"""Feedback is withdrawn when no reading has come for this long."""
GLIDE_S = 0.2
"""The time constant with which the picture follows the feedback."""
SKY_GLIDE_S = 1.5
"""The sky changes slowly, because a screen that flickers would itself change the EEG."""
ADVICE_AFTER_S = 2.0
"""Feedback has to be withheld for this long before the reason is shown, so that a blink brings up no text."""
FRAME_S = 1 / 30

HORIZON, TARGET_LINE, TRAVEL = 480, 320, 200
"""These are in page units. The sun travels only a short way, so that following it barely moves the eyes."""
SUN_RADIUS, HALO_RADIUS = 54, 190
NIGHT, DAWN, SEA = "#18263c", "#8a5f4d", "#16283a"
DIM_SUN, BRIGHT_SUN = "#6f7f96", "#ffd98a"


class FeedbackWindow(PageWindow):
    """Shows the instructions, a run and its result. Nothing in it depends on whether the run is a sham."""

    def __init__(self, run: FeedbackRun, clock: Clock = time.perf_counter) -> None:
        super().__init__(clock, sound=run.plan.sound)
        self.run = run
        self.feedback = Feedback()
        """What is being shown and played."""
        self._message: Message | None = None
        self._pacer: BreathingPacer | None = None
        self._pacer_began_s = 0.0
        self._readings, self._reading_arrived_s = 0, -math.inf
        self._withheld_since_s = math.inf
        self._height, self._glow, self._dawn, self._painted_s = 0.5, 0.0, 0.0, -math.inf

    def start(self) -> None:
        super().start()
        self._show_message("Biofeedback", _instructions(self.run.plan), "Start")

    @property
    def advice(self) -> str:
        """Why feedback is withheld. It is empty until that has lasted for ADVICE_AFTER_S."""
        return self.feedback.advice if self._clock() - self._withheld_since_s >= ADVICE_AFTER_S else ""

    def abort(self) -> None:
        """Stop the run and show its result, or close the page of instructions or of the result."""
        if self._message:
            self._finish()
        else:
            self.run.stop()
            self._tick()

    def buttons(self) -> list[Button]:
        return screens.buttons(self._message)

    def _show_message(self, title: str, text: str, button: str) -> None:
        self._message = Message(title, text, button, answers_from_s=self._clock() + SETTLE_S)
        self._update_cursor()
        self.update()

    def _press(self, button: Button) -> None:
        if not (self._message and self._clock() >= self._message.answers_from_s):
            return
        if self.run.result:
            self._finish()
        elif button.action == ButtonAction.CONFIRM:
            self._message = None
            self._update_cursor()
            self.run.start()
            if rate := self.run.plan.breaths_per_minute:
                self._pacer = BreathingPacer.from_rate(rate)

    def _escape(self) -> None:
        self.abort()

    def _tick(self) -> None:
        now_s = self._clock()
        if self.run.result and not self._message:
            self._end(self.run.result)
        elif not self._message:
            self._follow_run(now_s)
        is_still = self._message and self._painted_s >= self._message.answers_from_s
        if now_s - self._painted_s >= FRAME_S and not is_still:
            self._glide(min(now_s - self._painted_s, 1))
            self._painted_s = now_s
            self.update()

    def _follow_run(self, now_s: float) -> None:
        if self.run.readings != self._readings:
            self._readings, self._reading_arrived_s = self.run.readings, now_s
        if not self.signal.connected:
            self.feedback = Feedback(advice=LOST)
        elif self._readings and now_s - self._reading_arrived_s > OVERDUE_S:
            self.feedback = Feedback(advice=NO_SIGNAL.words)
        else:
            self.feedback = self.run.feedback
        self._withheld_since_s = min(self._withheld_since_s, now_s) if self.feedback.advice else math.inf
        if self.speaker:
            self.speaker.synthesiser.feedback = self.feedback
        if self.run.phase is not Phase.TRAINING:
            self._pacer_began_s = now_s
        elif self.speaker:
            self.speaker.synthesiser.pace(self._pacer, now_s - self._pacer_began_s)

    def _end(self, result: FeedbackResult) -> None:
        self.feedback = Feedback()
        if self.speaker:
            self.speaker.synthesiser.feedback = self.feedback
            self.speaker.synthesiser.pace(None)
            self.speaker.ring()
        self._show_message(
            "Finished" if result.completed else "Stopped", _summary(self.run.plan, result), "Close"
        )

    def _glide(self, elapsed_s: float) -> None:
        share, position = 1 - math.exp(-elapsed_s / GLIDE_S), self.feedback.position
        if not math.isnan(position):
            height = position if self.run.plan.direction == "up" else 1 - position
            self._height += share * (height - self._height)
        self._glow += share * (self.feedback.rewarded - self._glow)
        self._dawn += (1 - math.exp(-elapsed_s / SKY_GLIDE_S)) * (self._glow - self._dawn)

    def _paint(self, canvas: ScreenPainter, now_s: float) -> None:
        if message := self._message:
            screens.paint_message(canvas, message, audible=True)
            ready = now_s >= message.answers_from_s
            for button in self.buttons():
                paint_button(canvas, button, filled=ready, lit=False, dimmed=not ready)
            return
        plan, training = self.run.plan, self.run.phase is Phase.TRAINING
        _paint_scene(canvas, self._dawn)
        if training:
            _paint_sun(canvas, self._height, self._glow, hidden=bool(self.advice))
            canvas.bar(centred(HEIGHT - 28, 400, 4), self.run.training_s / plan.duration_s, THEME.muted)
            if self._pacer:
                _paint_pacer(canvas, self._pacer, now_s - self._pacer_began_s)
        else:
            eyes = "closed" if plan.eyes_closed else "open"
            canvas.text(centred(280, 1000, 100), f"Rest with your eyes {eyes}. The training begins soon.", 30)
        if self.advice:
            canvas.text(centred(HORIZON + 20, 1100, 50), self.advice, 26, THEME.muted)


def _instructions(plan: FeedbackPlan) -> str:
    moves = "rises" if plan.direction == "up" else "falls"
    tone = f"A tone {moves} as you do better, and is louder while you are on target."
    if plan.eyes_closed:
        feedback = f"{tone} A chime tells you when to open your eyes."
    else:
        feedback = "The sun rises as you do better, and shines while it is above the line."
        feedback += f" {tone}" if plan.sound else ""
    if plan.breaths_per_minute:
        pacer = "rush of air swells" if plan.eyes_closed else "bar widens"
        feedback += f" Breathe in gently as the {pacer}. If you feel dizzy, breathe as usual."
    eyes = "Close your eyes" if plan.eyes_closed else "Keep your eyes open"
    return (
        f"{eyes}, and let your face go loose. The training begins after a short rest.\n\n{feedback}\n\n"
        "Frowning or moving pauses the feedback. Escape stops at any time."
    )


def _summary(plan: FeedbackPlan, result: FeedbackResult) -> str:
    if result.time_rewarded is None or result.usable_share is None:
        return "There is no result, because the training had no usable signal."
    text = (
        f"Time in target: {result.time_rewarded:.0%} of {minutes_and_seconds(result.training_s)}.\n"
        f"The signal was usable for {result.usable_share:.0%} of the time."
    )
    if plan.adaptive:
        text += f"\n\nThe target moved with you, to reward about {plan.reward_rate:.0%} of the usable time."
    return text


def _paint_scene(canvas: ScreenPainter, dawn: float) -> None:
    sky = QLinearGradient(0, 0, 0, HORIZON)
    sky.setColorAt(0, QColor(THEME.background))
    sky.setColorAt(1, blend(DAWN, NIGHT, 0.7 * dawn))
    sea = QLinearGradient(0, HORIZON, 0, HEIGHT)
    sea.setColorAt(0, blend(DAWN, SEA, 0.25 * dawn))
    sea.setColorAt(1, QColor(THEME.background))
    # The scene reaches past the page, to fill a screen of any shape.
    canvas.wash(QRectF(-WIDTH, 0, 3 * WIDTH, HORIZON), QBrush(sky))
    canvas.wash(QRectF(-WIDTH, HORIZON, 3 * WIDTH, HEIGHT - HORIZON), QBrush(sea))


def _paint_sun(canvas: ScreenPainter, height: float, glow: float, hidden: bool) -> None:
    centre = QPointF(WIDTH / 2, TARGET_LINE + TRAVEL * (0.5 - height))
    colour = blend(BRIGHT_SUN, DIM_SUN, glow)
    halo, reach = QRadialGradient(centre, HALO_RADIUS), QPointF(HALO_RADIUS, HALO_RADIUS)
    for stop, opacity in ((0.25, 0.45 * glow), (0.55, 0.12 * glow), (1, 0)):
        halo.setColorAt(stop, QColor(colour.red(), colour.green(), colour.blue(), round(255 * opacity)))
    canvas.wash(QRectF(centre - reach, centre + reach), QBrush(halo))
    for left in (WIDTH / 2 - 300, WIDTH / 2 + 100):
        canvas.box(QRectF(left, TARGET_LINE - 1, 200, 2), THEME.muted)
    canvas.disc(centre, SUN_RADIUS, NIGHT if hidden else colour.name(), DIM_SUN if hidden else None)


def _paint_pacer(canvas: ScreenPainter, pacer: BreathingPacer, elapsed_s: float) -> None:
    inhaling, fullness = pacer.at(elapsed_s)
    canvas.box(centred(574, 520, 48), THEME.card, 24, THEME.border)
    canvas.box(centred(574, 190 + 330 * fullness, 48), screens.BREATH_FILL, 24, THEME.accent)
    canvas.text(centred(574, 190, 48), "Breathe in" if inhaling else "Breathe out", 22, bold=True)
