"""The wearer's window during biofeedback and the resonance assessment: the picture, the pacer and the sound.

The picture is a sun that rises over a calm sea, or the heart rate beside the pacer if breathing is trained.
"""

import math
import time
from dataclasses import replace
from itertools import pairwise
from typing import ClassVar

import numpy as np
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QBrush, QCloseEvent, QColor, QKeyEvent, QLinearGradient, QRadialGradient
from PyQt6.QtWidgets import QApplication, QWidget

from realtime_stress.biofeedback.breathing import BreathingPacer
from realtime_stress.biofeedback.plan import MEASURES, FeedbackPlan
from realtime_stress.biofeedback.resonance import RATES, TRIAL_S, Resonance, ResonanceRun
from realtime_stress.biofeedback.result import FeedbackResult, with_unit
from realtime_stress.biofeedback.reward import Feedback
from realtime_stress.biofeedback.run import FeedbackRun, Phase
from realtime_stress.biofeedback.signals import SignalView
from realtime_stress.dashboard.participant import screens
from realtime_stress.dashboard.participant.canvas import (
    CONFIRM_KEYS,
    HEIGHT,
    LEFT,
    RIGHT,
    THEME,
    WIDTH,
    Button,
    ButtonAction,
    ScreenPainter,
    cells,
    centred,
    paint_button,
)
from realtime_stress.dashboard.participant.feedback_panel import OperatorPanel
from realtime_stress.dashboard.participant.window import FRAME_MS, Clock, PageWindow
from realtime_stress.dashboard.theme import blend
from realtime_stress.dashboard.widgets.common import Folded, Line, button, column, row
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

CHART = QRectF(150, 120, 1040, 330)
PAST_S, AHEAD_S = 40.0, 8.0
"""The chart of the heart rate shows this much of the past, and this much of the pacer that is to come."""
LEAST_RANGE_BPM = 16.0
LONGEST_LINE_S = 3.0
"""Beats that lie further apart are not joined, since some between them were left out."""
_DIZZY = "If you feel dizzy, breathe as usual."


class TrainingWindow(PageWindow):
    """Shows the instructions, a run and its result. Nothing in it depends on whether the run is a sham."""

    heading: ClassVar[str]

    def __init__(self, run: FeedbackRun | ResonanceRun, clock: Clock) -> None:
        super().__init__(clock, sound=run.sound)
        self.run = run
        self.feedback = Feedback()
        """What is being shown and played."""
        self.panel: OperatorPanel | None = None
        self.shared_screen: SharedScreen | None = None
        self._message: Message | None = None
        self._pacer: BreathingPacer | None = None
        self._pacer_began_s = 0.0
        self._readings, self._reading_arrived_s = 0, -math.inf
        self._withheld_since_s = math.inf
        self._height, self._glow, self._dawn, self._painted_s = 0.5, 0.0, 0.0, -math.inf
        self._range_bpm = np.full(2, np.nan)

    def add_panel(self, panel: OperatorPanel) -> None:
        """Keep the operator's panel up to date, and show it below this page if there is only one screen."""
        self.panel = panel
        if len(QApplication.screens()) == 1:
            self.shared_screen = SharedScreen(self, panel)

    def start(self) -> None:
        if self.shared_screen:
            self.shared_screen.showFullScreen()
            self.shared_screen.activateWindow()
            self.setFocus()
            self._timer.start(FRAME_MS)
        else:
            super().start()
        self._show_message(self.heading, self._instructions(), "Start")

    @property
    def advice(self) -> str:
        """Why feedback is withheld. It is empty until that has lasted for ADVICE_AFTER_S."""
        return self.feedback.advice if self._clock() - self._withheld_since_s >= ADVICE_AFTER_S else ""

    @property
    def state(self) -> str:
        """What is going on, for the operator."""
        run = self.run
        states = {
            Phase.WAITING: "Instructions are showing.",
            Phase.REST: "The opening rest.",
            Phase.TRAINING: f"{minutes_and_seconds(run.duration_s - run.training_s)} left.",
            Phase.PAUSED: "Paused.",
            Phase.CLOSING_REST: "The closing rest.",
            Phase.ENDED: "The result is showing.",
        }
        return f"{states[run.phase]} {self.advice}".strip()

    @property
    def outcome(self) -> str:
        """The result in words, for the operator. It does not give a sham away."""
        result = self.run.result
        result = replace(result, sham=False) if isinstance(result, FeedbackResult) else result
        return result.sentence if result else ""

    @property
    def can_pause(self) -> bool:
        return self.run.phase in (Phase.TRAINING, Phase.PAUSED)

    def toggle_pause(self) -> None:
        self.run.toggle_pause()

    def abort(self) -> None:
        """Stop the run and show its result, or close the page of instructions or of the result."""
        if self._message:
            self._finish()
        else:
            self.run.stop()
            self._tick()

    def buttons(self) -> list[Button]:
        if not (self._message and self.run.result):
            return screens.buttons(self._message)
        return [Button(centred(610, 300, 70), "Close", ButtonAction.CONFIRM, CONFIRM_KEYS)]

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if event and event.key() == Qt.Key.Key_P and not event.isAutoRepeat():
            self.toggle_pause()
        else:
            super().keyPressEvent(event)

    def _instructions(self) -> str:
        raise NotImplementedError

    def _paint_run(self, canvas: ScreenPainter, now_s: float) -> None:
        raise NotImplementedError

    def _paint_result(self, canvas: ScreenPainter) -> None:
        raise NotImplementedError

    def _show_message(self, title: str, text: str, button: str) -> None:
        self._message = Message(title, text, button, answers_from_s=self._clock() + SETTLE_S)
        self._update_cursor()
        self.update()

    def _hide_message(self) -> None:
        self._message = None
        self._update_cursor()

    def _press(self, button: Button) -> None:
        if not (self._message and self._clock() >= self._message.answers_from_s):
            return
        if self.run.result:
            self._finish()
        elif button.action == ButtonAction.CONFIRM:
            self._hide_message()
            self.run.start()

    def _escape(self) -> None:
        self.abort()

    def _finish(self) -> None:
        super()._finish()
        if self.shared_screen:
            self.shared_screen.hide()

    def discard(self) -> None:
        """Delete the window, and what belongs to it, once it has finished."""
        for widget in filter(None, (self.panel, self.shared_screen, self)):
            widget.deleteLater()

    def _tick(self) -> None:
        now_s = self._clock()
        if self.run.result and not self._message:
            self._end()
        elif not self._message:
            self._follow_run(now_s)
        is_still = self._message and self._painted_s >= self._message.answers_from_s
        if now_s - self._painted_s >= FRAME_S and not is_still:
            self._glide(min(now_s - self._painted_s, 1))
            self._painted_s = now_s
            self.update()
        if self.panel:
            self.panel.refresh()
        if self.shared_screen:
            self.shared_screen.refresh()

    def _follow_run(self, now_s: float) -> None:
        run = self.run
        if run.readings != self._readings:
            self._readings, self._reading_arrived_s = run.readings, now_s
        if not self.signal.connected:
            self.feedback = Feedback(advice=LOST)
        elif self._readings and now_s - self._reading_arrived_s > OVERDUE_S:
            self.feedback = Feedback(advice=NO_SIGNAL.words)
        else:
            self.feedback = run.feedback
        self._withheld_since_s = min(self._withheld_since_s, now_s) if self.feedback.advice else math.inf
        rate = run.breaths_per_minute if run.phase is Phase.TRAINING else None
        if (pacer := BreathingPacer.from_rate(rate) if rate else None) != self._pacer:
            self._pacer, self._pacer_began_s = pacer, now_s
        if self.speaker:
            self.speaker.synthesiser.feedback = self.feedback
            self.speaker.synthesiser.pace(self._pacer, now_s - self._pacer_began_s)

    def _end(self) -> None:
        self.feedback, self._pacer = Feedback(), None
        if self.speaker:
            self.speaker.synthesiser.feedback = self.feedback
            self.speaker.synthesiser.pace(None)
            self.speaker.ring()
        self._show_message("Finished" if self.run.result and self.run.result.completed else "Stopped", "", "")

    def _glide(self, elapsed_s: float) -> None:
        share, position = 1 - math.exp(-elapsed_s / GLIDE_S), self.feedback.position
        if isinstance(self.run, FeedbackRun) and not math.isnan(position):
            height = position if self.run.plan.direction == "up" else 1 - position
            self._height += share * (height - self._height)
        self._glow += share * (self.feedback.rewarded - self._glow)
        self._dawn += (1 - math.exp(-elapsed_s / SKY_GLIDE_S)) * (self._glow - self._dawn)

    def _paint(self, canvas: ScreenPainter, now_s: float) -> None:
        if message := self._message:
            if self.run.result:
                canvas.text(centred(30, 1100, 70), message.title, 44, bold=True)
                self._paint_result(canvas)
            else:
                screens.paint_message(canvas, message, audible=True)
            ready = now_s >= message.answers_from_s
            for each in self.buttons():
                is_main = ready and each.keys == CONFIRM_KEYS
                paint_button(canvas, each, filled=is_main, lit=False, dimmed=not ready)
            return
        _paint_scene(canvas, self._dawn)
        if self.run.phase is Phase.PAUSED:
            canvas.text(centred(280, 1000, 100), "Paused. Breathe as usual.", 30)
            return
        self._paint_run(canvas, now_s)
        if self.run.phase is Phase.TRAINING:
            canvas.bar(centred(HEIGHT - 28, 400, 4), self.run.training_s / self.run.duration_s, THEME.muted)
        if self._pacer:
            _paint_pacer(canvas, self._pacer, now_s - self._pacer_began_s)
        if self.advice:
            canvas.text(centred(HORIZON + 14, 1100, 70), self.advice, 26, THEME.muted)

    def _paint_breathing(self, canvas: ScreenPainter, now_s: float) -> None:
        """Draw the heart rate beat by beat over the pacer's wave. Both move to the left as time passes."""
        view = self.run.signal_view()
        view = view._replace(times_s=view.times_s - min(now_s - self._reading_arrived_s, OVERDUE_S))
        if len(shown := view.values[view.times_s > -PAST_S]):
            reach = max(float(np.ptp(shown)) * 0.55, LEAST_RANGE_BPM / 2)
            wanted = (shown.min() + shown.max()) / 2 + np.array([-reach, reach])
            self._range_bpm = np.where(
                np.isnan(self._range_bpm), wanted, 0.97 * self._range_bpm + 0.03 * wanted
            )
        if self._pacer:
            _paint_pacer_wave(canvas, self._pacer, now_s - self._pacer_began_s)
        _paint_heart_rate(canvas, view, self._range_bpm, blend(BRIGHT_SUN, THEME.text, self._glow).name())


class FeedbackWindow(TrainingWindow):
    heading = "Biofeedback"
    run: FeedbackRun

    def __init__(self, run: FeedbackRun, clock: Clock = time.perf_counter) -> None:
        super().__init__(run, clock)

    def _instructions(self) -> str:
        return _instructions(self.run.plan)

    def _paint_run(self, canvas: ScreenPainter, now_s: float) -> None:
        plan = self.run.plan
        if self.run.phase is not Phase.TRAINING:
            then = (
                "It is nearly over." if self.run.phase is Phase.CLOSING_REST else "The training begins soon."
            )
            rest = f"Rest with your eyes {'closed' if plan.eyes_closed else 'open'}, and breathe as usual."
            canvas.text(centred(260, 1000, 120), f"{rest}\n{then}", 30)
        elif MEASURES[plan.measure].is_of_heart:
            self._paint_breathing(canvas, now_s)
            _paint_meter(canvas, plan.title, self._height, self._glow, hidden=bool(self.advice))
        else:
            _paint_sun(canvas, self._height, self._glow, hidden=bool(self.advice))

    def _paint_result(self, canvas: ScreenPainter) -> None:
        if result := self.run.result:
            _paint_training_result(canvas, result)


class ResonanceWindow(TrainingWindow):
    heading = "Finding your breathing rate"
    run: ResonanceRun

    def __init__(self, run: ResonanceRun, clock: Clock = time.perf_counter) -> None:
        super().__init__(run, clock)

    def buttons(self) -> list[Button]:
        if not (self._message and self.run.result and (rate := self.run.result.further_rate)):
            return super().buttons()
        further, close = cells(centred(610, 760, 70), 2, 40)
        return [
            Button(further, f"Try {rate:g} as well (2 min)", ButtonAction.RESUME, CONFIRM_KEYS),
            Button(close, "Close", ButtonAction.CONFIRM),
        ]

    def _press(self, button: Button) -> None:
        if button.action != ButtonAction.RESUME:
            super()._press(button)
        elif self._message and self._clock() >= self._message.answers_from_s:
            self.run.go_further()
            self._hide_message()

    def _instructions(self) -> str:
        return (
            f"You will breathe at {len(RATES)} slow rates, for {TRIAL_S / 60:g} minutes each, to find the "
            "one at which your heart rate rises and falls most.\n\nBreathe in as the bar widens, and out as "
            f"it narrows. Breathe gently, and not deeply. {_DIZZY}\n\nP pauses, and Escape stops."
        )

    def _paint_run(self, canvas: ScreenPainter, now_s: float) -> None:
        if self.run.phase is Phase.TRAINING:
            canvas.text(
                centred(30, 1000, 50), f"{self.run.breaths_per_minute:g} breaths a minute", 28, bold=True
            )
            self._paint_breathing(canvas, now_s)
        else:
            canvas.text(centred(280, 1000, 100), "Sit still, and breathe as usual.", 30)

    def _paint_result(self, canvas: ScreenPainter) -> None:
        if result := self.run.result:
            _paint_resonance(canvas, result)


class SharedScreen(QWidget):
    """Fills the only screen with the wearer's page above the operator's panel, which can be folded."""

    def __init__(self, page: TrainingWindow, panel: OperatorPanel) -> None:
        super().__init__()
        self._page = page
        self.pause = button("Pause", self._toggle_pause)
        self.stop = button("Stop", page.abort)
        self.state = Line(panel.theme, 14)
        controls = row((self.state, 1), self.pause, self.stop)
        self.operator = Folded("For the operator", column(panel, controls, gap=4))
        self.operator.set_open(True)
        self.operator.setContentsMargins(8, 0, 8, 6)
        self.setLayout(column((page, 1), self.operator, gap=0))
        self.setWindowTitle(page.windowTitle())
        self.setStyleSheet(panel.theme.style_sheet())

    def refresh(self) -> None:
        run = self._page.run
        self.state.set_text(self._page.state)
        self.pause.setEnabled(self._page.can_pause)
        self.pause.setText("Go on" if run.phase is Phase.PAUSED else "Pause")
        self.stop.setText("Close" if run.result else "Stop")

    def _toggle_pause(self) -> None:
        self._page.toggle_pause()
        self._page.setFocus()

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        """Escape and the other keys of the page work while one of the operator's controls has the focus."""
        if event and event.key() in (Qt.Key.Key_Escape, Qt.Key.Key_P):
            self._page.keyPressEvent(event)

    def closeEvent(self, event: QCloseEvent | None) -> None:
        self._page.closeEvent(event)


def _instructions(plan: FeedbackPlan) -> str:
    is_of_heart = MEASURES[plan.measure].is_of_heart
    moves = "rises" if plan.direction == "up" else "falls"
    tone = f"A tone {moves} as you do better, and is louder while you are on target."
    if plan.eyes_closed:
        feedback = f"{tone} A chime tells you when to open your eyes."
    else:
        feedback = "The sun rises as you do better, and shines while it is above the line."
        if is_of_heart:
            feedback = (
                "The line is your heart rate. Let it rise and fall with your breath. It turns gold on target."
            )
        feedback += f" {tone}" if plan.sound else ""
    if plan.breaths_per_minute:
        pacer = "rush of air swells" if plan.eyes_closed else "bar widens"
        feedback += f" Breathe in gently as the {pacer}. {_DIZZY}"
    eyes = "Close your eyes" if plan.eyes_closed else "Keep your eyes open"
    loose, pauses = (
        ("sit still", "")
        if is_of_heart
        else ("let your face go loose", "Frowning or moving stops the feedback. ")
    )
    return (
        f"{eyes}, and {loose}. There is a short rest before the training, and another after it.\n\n"
        f"{feedback}\n\n{pauses}P pauses, and Escape stops."
    )


def _paint_training_result(canvas: ScreenPainter, result: FeedbackResult) -> None:
    if result.during is None or result.usable_share is None:
        canvas.text(
            centred(250, 1000, 120),
            "There is no result: the training was too short, or too little of it was usable.",
            30,
        )
        return
    canvas.text(centred(105, 1100, 44), result.title, 30, THEME.muted)
    means = result.means
    bars = [
        (when.capitalize(), value, with_unit(value, result.unit), when == "during")
        for when, value in means.items()
    ]
    _paint_bars(canvas, centred(165, 240 * len(bars), 310), bars)
    length = minutes_and_seconds(result.training_s)
    usable = f"You trained for {length}, and the signal was usable for {result.usable_share:.0%} of that."
    canvas.text(centred(495, 1100, 90), f"{result.change}\n{usable}".strip(), 26)


def _paint_resonance(canvas: ScreenPainter, result: Resonance) -> None:
    bars = [
        (
            f"{trial.breaths_per_minute:g}",
            (trial.swing_bpm or 0.0) * trial.followed,
            f"{trial.swing_bpm:.1f}" if trial.followed else "left out",
            trial.breaths_per_minute == result.best_rate,
        )
        for trial in sorted(result.trials, key=lambda trial: trial.breaths_per_minute)
    ]
    if bars:
        canvas.text(
            centred(105, 1100, 36), "The swing of your heart rate, in beats a minute", 24, THEME.muted
        )
        _paint_bars(canvas, centred(145, min(1100, 170 * len(bars)), 310), bars)
        canvas.text(centred(452, 1100, 30), "breaths a minute", 20, THEME.muted)
    canvas.text(centred(492 if bars else 280, 1100, 104), result.sentence, 26)


def _paint_bars(canvas: ScreenPainter, area: QRectF, bars: list[tuple[str, float, str, bool]]) -> None:
    """Draw bars from zero. Each has a name, a value, that value in words, and whether it stands out."""
    values = [0.0, *(value for _, value, _, _ in bars)]
    scale = (area.height() - 84) / ((max(values) - min(values)) or 1.0)
    zero = area.top() + 44 + scale * max(values) if any(values) else area.bottom() - 40
    for cell, (name, value, words, stands_out) in zip(cells(area, len(bars), 30), bars, strict=True):
        top = zero - scale * max(value, 0)
        bar = QRectF(cell.center().x() - 50, top, 100, max(scale * abs(value), 2))
        canvas.box(bar, BRIGHT_SUN if stands_out else DIM_SUN, 6)
        canvas.text(QRectF(cell.x(), top - 42, cell.width(), 38), words, 26, bold=stands_out)
        canvas.text(QRectF(cell.x(), area.bottom() - 36, cell.width(), 34), name, 24, THEME.muted)


def _chart_x(time_s: float) -> float:
    return CHART.left() + CHART.width() * (time_s + PAST_S) / (PAST_S + AHEAD_S)


def _paint_pacer_wave(canvas: ScreenPainter, pacer: BreathingPacer, elapsed_s: float) -> None:
    def point(time_s: float) -> QPointF:
        fullness = pacer.at(elapsed_s + time_s).fullness
        return QPointF(_chart_x(time_s), CHART.bottom() - CHART.height() * (0.1 + 0.8 * fullness))

    times_s = np.arange(-min(PAST_S, elapsed_s), AHEAD_S, 0.2).tolist()
    canvas.line(list(map(point, times_s)), blend(THEME.accent, NIGHT, 0.45).name(), 14)
    canvas.disc(point(0), 16, THEME.accent)
    canvas.text(
        QRectF(CHART.right() - 200, CHART.top() - 34, 200, 28), "your breath", 20, THEME.accent, align=RIGHT
    )


def _paint_heart_rate(canvas: ScreenPainter, view: SignalView, range_bpm: np.ndarray, colour: str) -> None:
    shown = view.times_s > -PAST_S
    if not shown.any():
        return
    times_s, (low, high) = view.times_s[shown], range_bpm.tolist()

    def y_of(rate: float) -> float:
        return CHART.bottom() - CHART.height() * min(max((rate - low) / (high - low), -0.05), 1.05)

    step = 5 * math.ceil((high - low) / 25)
    for rate in range(step * math.ceil(low / step), math.floor(high) + 1, step):
        canvas.text(
            QRectF(CHART.left() - 80, y_of(rate) - 14, 64, 28), str(rate), 20, THEME.muted, align=RIGHT
        )
    title = QRectF(CHART.left() - 50, CHART.top() - 34, 480, 28)
    canvas.text(title, "your heart rate, in beats a minute", 20, colour, align=LEFT)
    points = [
        QPointF(_chart_x(time_s), y_of(rate))
        for time_s, rate in zip(times_s, view.values[shown], strict=True)
    ]
    breaks = [0, *(np.flatnonzero(np.diff(times_s) > LONGEST_LINE_S) + 1).tolist(), len(points)]
    for first, end in pairwise(breaks):
        canvas.line(points[first:end], colour, 3)
    for point in points:
        canvas.disc(point, 5, colour)


def _paint_meter(canvas: ScreenPainter, title: str, height: float, glow: float, hidden: bool) -> None:
    """Draw the reward of a breathing training: a bar that passes its mark on target."""
    area = centred(52, 420, 16)
    canvas.text(centred(14, 600, 32), title, 22, THEME.muted)
    canvas.bar(area, 0 if hidden else height, blend(BRIGHT_SUN, DIM_SUN, glow).name())
    canvas.box(QRectF(area.center().x() - 1.5, area.top() - 5, 3, area.height() + 10), THEME.text)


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
