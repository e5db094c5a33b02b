"""Lays out and paints each screen of a protocol: messages, ratings, rests, trials and pauses."""

from PyQt6.QtCore import QPointF, QRectF, Qt

from realtime_stress.biofeedback.breathing import Breath
from realtime_stress.dashboard.participant.canvas import (
    CENTRE,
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
)
from realtime_stress.dashboard.widgets.common import clock
from realtime_stress.protocols.questionnaires import STEPS
from realtime_stress.protocols.runner import Progress
from realtime_stress.protocols.schema import KIND_TITLES, Stage
from realtime_stress.protocols.screens import Message, Paused, Quiet, Rating, Screen, Trial
from realtime_stress.protocols.signal_watch import SignalMeter

Key = Qt.Key

SCALE_AREA = centred(330, 1050, 100)
CARD_AREA = centred(164, 1000, 400)
GAUGE_AREA = QRectF(840, 150, 340, 420)
TIME_BAR = centred(430, 800, 22)
PADDING = 44
FOOT_HEIGHT = 84
EMPTY_RADIUS, FULL_RADIUS = 110, 250
BREATH_FILL = THEME.accent.replace("#", "#50")
"""It is translucent, so that the screen's brightness changes little with the breath."""
INK_COLOURS = {"red": "#f0281e", "yellow": "#f5c800", "blue": "#2e78ff", "white": "#ffffff"}
"""These are stimuli, so they do not follow the theme. Colour-blind people can tell them apart."""
EYES_CAPTION_S = 5.0
NO_SOUND = "No sound is available. Ask to be told when to open your eyes."
_OUTCOMES = {
    "correct": ("Correct", THEME.calm),
    "incorrect": ("Incorrect", THEME.high),
    "timeout": ("Timeout", THEME.elevated),
}


def buttons(screen: Screen | None, can_repeat: bool = True) -> list[Button]:
    """Return what can be pressed on a screen."""
    match screen:
        case Paused():
            return _pause_buttons(screen, can_repeat)
        case Message(stage=stage) if stage and stage.eyes_closed:
            tone, confirm = cells(centred(584, 504, 64), 2, 24)
            return [
                Button(tone, "Play the tone", ButtonAction.PLAY_TONE, (Key.Key_T,), "T"),
                Button(confirm, screen.button, ButtonAction.CONFIRM, CONFIRM_KEYS, "Space"),
            ]
        case Message():
            return [Button(centred(584, 240, 64), screen.button, ButtonAction.CONFIRM, CONFIRM_KEYS, "Space")]
        case Rating():
            steps = enumerate(cells(SCALE_AREA, len(STEPS), 0))
            return [
                *(Button(cell, str(STEPS[place]), ButtonAction.SELECT, place=place) for place, cell in steps),
                Button(centred(584, 240, 64), "Next", ButtonAction.CONFIRM, CONFIRM_KEYS, "Space"),
            ]
        case Trial() if not screen.stage.silent:
            return _choices(screen)
    return []


def _pause_buttons(paused: Paused, can_repeat: bool) -> list[Button]:
    """Return the buttons of the pause screen. With a single screen, they replace the operator's bar."""
    go_on = "Go on anyway" if paused.for_signal and not paused.resuming else "Go on"
    choices = [
        (go_on, ButtonAction.RESUME, CONFIRM_KEYS, "Space"),
        *([("Repeat", ButtonAction.REPEAT, (Key.Key_R,), "R")] if can_repeat else []),
        ("Skip", ButtonAction.SKIP, (Key.Key_S,), "S"),
        ("Stop", ButtonAction.STOP, (), "Escape"),
    ]
    areas = cells(centred(584, 256 * len(choices) - 24, 64), len(choices), 24)
    return [Button(area, *choice) for area, choice in zip(areas, choices, strict=True)]


def _choices(trial: Trial) -> list[Button]:
    choices = trial.stimulus.choices
    areas = cells(centred(548, min(1068, 260 * len(choices)), 96), len(choices), 12)
    found = []
    for place, (cell, choice) in enumerate(zip(areas, choices, strict=True)):
        if trial.stage.kind == "digit-sum":
            key, hint = ((Key.Key_Left, "Left arrow"), (Key.Key_Right, "Right arrow"))[place]
        elif trial.stage.kind in ("stroop", "reasoning"):
            key, hint = Key(Key.Key_1 + place), str(place + 1)
        else:
            key, hint = Key(Key.Key_0 + place), ""
        found.append(Button(cell, choice, ButtonAction.CHOOSE, (key,), hint, place))
    return found


def paint_message(canvas: ScreenPainter, message: Message, audible: bool) -> None:
    stage = message.stage
    inks = stage.words if stage and stage.kind == "stroop" else ()
    mute = bool(stage and stage.eyes_closed and not audible)
    _paint_heading(canvas, message.part, message.title)
    foot = _paint_card(canvas, message.text, FOOT_HEIGHT if inks or mute else 0)
    if inks:
        for cell, word, colour in zip(cells(foot, len(inks), 12), inks, INK_COLOURS.values(), strict=True):
            canvas.box(cell, THEME.background)
            canvas.text(cell.adjusted(8, 4, -8, -4), word.upper(), 32, colour, bold=True)
    elif mute:
        canvas.text(foot, NO_SOUND, 24, THEME.elevated, align=LEFT)
    if stage:
        canvas.text(QRectF(32, 668, 340, 28), "P pauses, and Escape stops", 18, THEME.muted, align=LEFT)


def paint_pause(canvas: ScreenPainter, paused: Paused, progress: Progress, signal_problem: str) -> None:
    if not paused.for_signal:
        title, text = "Paused", signal_problem or "The clock has stopped. Take your time."
    elif paused.resuming:
        title, text = "The signal is back", "The protocol goes on in a moment."
    else:
        title, text = "Waiting for the signal", f"{signal_problem} The protocol goes on when it is back."
    if isinstance(paused.screen, Quiet) and paused.screen.stage.eyes_closed:
        text += "\n\nClose your eyes again when it goes on."
    part = f"Part {progress.number} of {progress.count}: {KIND_TITLES[progress.stage.kind]}"
    _paint_heading(canvas, f"{part}, {clock(progress.stage_left_s)} left", title)
    _paint_card(canvas, text, 0)


def paint_warning(canvas: ScreenPainter, text: str) -> None:
    """Paint a strip along the top, which covers nothing of any screen."""
    area = centred(4, 1100, 36)
    canvas.box(area, THEME.elevated, 8)
    canvas.text(area, text, 20, THEME.on_accent, bold=True)


def _paint_heading(canvas: ScreenPainter, count: str, title: str) -> None:
    canvas.text(centred(48, 1000, 32), count, 22, THEME.muted)
    canvas.text(centred(80, 1000, 64), title, 42, bold=True)


def _paint_card(canvas: ScreenPainter, text: str, foot_height: float) -> QRectF:
    """Paint a card as high as its text, and return the area that is left free under the text."""
    body = CARD_AREA.adjusted(PADDING, PADDING, -PADDING, -PADDING - foot_height)
    font, needed = canvas.fit(body, text, 28)
    spare = max(0.0, body.height() - needed.height() - 1) / 2
    body.adjust(0, spare, 0, -spare)
    canvas.box(CARD_AREA.adjusted(0, spare, 0, -spare), THEME.card, 18)
    one_line = needed.height() < 2 * font.pixelSize() and not foot_height
    canvas.text(body, text, font.pixelSize(), align=CENTRE if one_line else LEFT)
    return QRectF(body.x(), body.bottom() + 24, body.width(), foot_height - 24)


def paint_rating(canvas: ScreenPainter, rating: Rating, selected: int | None) -> None:
    count = f"Question {rating.number} of {rating.count}" if rating.count > 1 else ""
    _paint_heading(canvas, count, rating.scale.title)
    canvas.text(centred(210, 1100, 70), rating.scale.question, 30)
    points = [cell.center() for cell in cells(SCALE_AREA, len(STEPS), 0)]
    left, right, middle = points[0].x(), points[-1].x(), points[0].y()
    canvas.box(QRectF(left, middle - 2, right - left, 4), THEME.muted)
    for step, point in zip(STEPS, points, strict=True):
        reach = 14 if step % 50 else 28
        canvas.box(QRectF(point.x() - 1.5, middle - reach, 3, 2 * reach), THEME.muted)
    if selected is not None:
        canvas.disc(points[selected], 20, THEME.accent, THEME.text)
    ends = QRectF(left, middle + 44, right - left, 40)
    canvas.text(ends, rating.scale.low, 26, align=LEFT)
    canvas.text(ends, rating.scale.high, 26, align=RIGHT)
    canvas.text(centred(500, 1000, 32), "Click on the line, or use the arrow keys", 20, THEME.muted)


def main_area(stage: Stage) -> QRectF:
    """Return where the cross, the text or the breathing circle goes: centred, or beside the stress value."""
    return QRectF(80, 60, 700, HEIGHT - 120) if stage.biofeedback else centred(60, WIDTH - 200, HEIGHT - 120)


def paint_quiet(canvas: ScreenPainter, quiet: Quiet, now_s: float, gauge: SignalMeter) -> None:
    stage = quiet.stage
    area = main_area(stage)
    if stage.kind == "breathing":
        _paint_breath(canvas, area.center(), quiet.breath(now_s))
    elif stage.text or stage.eyes_closed:
        canvas.text(area, stage.text or "Keep your eyes closed until the tone.", 28, THEME.muted)
    else:
        for width, height in ((72, 6), (6, 72)):
            arm = QRectF(0, 0, width, height)
            arm.moveCenter(area.center())
            canvas.box(arm, THEME.text, 0)
    if shows_eyes_caption(quiet, now_s):
        caption = QRectF(area.x(), area.bottom() - 36, area.width(), 36)
        canvas.text(caption, "Keep your eyes open", 24, THEME.muted)
    if stage.biofeedback:
        _paint_gauge(canvas, GAUGE_AREA, gauge)


def shows_eyes_caption(quiet: Quiet, now_s: float) -> bool:
    """Whether to show “Keep your eyes open”, as every open-eyed rest does for its first seconds."""
    return not quiet.stage.eyes_closed and now_s < quiet.began_s + EYES_CAPTION_S


def _paint_breath(canvas: ScreenPainter, centre: QPointF, breath: Breath) -> None:
    inhaling, fullness = breath
    canvas.disc(centre, FULL_RADIUS, THEME.card, THEME.border)
    canvas.disc(centre, EMPTY_RADIUS + fullness * (FULL_RADIUS - EMPTY_RADIUS), BREATH_FILL, THEME.accent)
    label = QRectF(centre.x() - 100, centre.y() - 30, 200, 60)
    canvas.text(label, "Breathe in" if inhaling else "Breathe out", 27, bold=True)


def paint_trial(canvas: ScreenPainter, trial: Trial, now_s: float) -> None:
    stage, stimulus = trial.stage, trial.stimulus
    area = centred(280 if stage.silent else 240, 1160, 160)
    if stimulus.ink:
        canvas.text(area, stimulus.text.upper(), 128, INK_COLOURS[stimulus.ink], bold=True)
    else:
        question = {"arithmetic": " = ?", "reasoning": ", ?"}.get(stage.kind, "")
        canvas.text(area, stimulus.text + question, 80, bold=True)
    if trial.outcome and stage.feedback:
        word, colour = _OUTCOMES[trial.outcome]
        canvas.text(centred(410, 800, 62), word, 44, colour, bold=True)
    elif stage.limit != "none":
        canvas.bar(TIME_BAR, trial.time_left(now_s), THEME.high)
    if trial.reminder:
        canvas.text(centred(168, 1160, 60), trial.reminder, 26, THEME.elevated, bold=True)
    _paint_scores(canvas, trial)


def _paint_scores(canvas: ScreenPainter, trial: Trial) -> None:
    against = {"Others": trial.stage.peer_percent, "Required": trial.stage.goal_percent}
    rows = [(label, percent, THEME.muted) for label, percent in against.items() if percent]
    if not rows:
        return
    for place, (label, percent, colour) in enumerate([("You", trial.percent, THEME.accent), *rows]):
        top = 44 + 40 * place
        canvas.text(QRectF(240, top, 130, 34), label, 24, align=LEFT)
        canvas.bar(QRectF(376, top + 8, 570, 18), (percent or 0) / 100, colour)
        shown = "–" if percent is None else f"{percent:.0f}%"
        canvas.text(QRectF(950, top, 90, 34), shown, 24, bold=True, align=RIGHT)


def _paint_gauge(canvas: ScreenPainter, area: QRectF, gauge: SignalMeter) -> None:
    def line(top: float, height: float) -> QRectF:
        return QRectF(area.x() + 32, area.y() + top, area.width() - 64, height)

    colour = THEME.level(gauge.zone)
    canvas.box(area, THEME.card, 18)
    canvas.text(line(28, 36), "Stress", 26, THEME.muted)
    if gauge.stress is None:
        canvas.text(line(90, 200), gauge.words, 26, colour)
    else:
        canvas.text(line(76, 160), str(gauge.stress), 128, colour, bold=True)
        canvas.text(line(240, 50), gauge.words, 36, colour, bold=True)
    canvas.bar(line(330, 18), (gauge.stress or 0) / 100, colour)
    canvas.text(line(356, 28), "0", 18, THEME.muted, align=LEFT)
    canvas.text(line(356, 28), "100", 18, THEME.muted, align=RIGHT)
