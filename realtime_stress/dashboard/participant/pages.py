"""Paints the screens that wait for the participant: messages and ratings."""

from PyQt6.QtCore import QPointF, QRectF

from realtime_stress.dashboard.participant.buttons import SCALE_AREA
from realtime_stress.dashboard.participant.canvas import LEFT, RIGHT, THEME, Canvas, centred, row
from realtime_stress.dashboard.participant.trial import INK_COLOURS
from realtime_stress.protocols.ratings import STEPS
from realtime_stress.protocols.screens import Message, Rating

NO_SOUND = "This computer has no sound to offer. Ask to be told when to open your eyes."


def paint_message(canvas: Canvas, message: Message, audible: bool) -> None:
    stage = message.stage
    card = centred(150, 1000, 400)
    canvas.text(centred(56, 1000, 70), message.title, 42, bold=True)
    canvas.box(card, THEME.card, 18)
    body = card.adjusted(52, 24, -52, -24)
    if stage and stage.kind == "stroop":
        body.adjust(0, 0, 0, -84)
        cells = row(centred(462, 896, 64), len(stage.words), 12)
        for cell, word, colour in zip(cells, stage.words, INK_COLOURS.values(), strict=True):
            canvas.box(cell, THEME.background)
            canvas.text(cell.adjusted(8, 4, -8, -4), word.upper(), 32, colour, bold=True)
    if stage and stage.eyes_closed and not audible:
        body.adjust(0, 0, 0, -52)
        canvas.text(centred(486, 896, 40), NO_SOUND, 22, THEME.elevated)
    canvas.text(body, message.text, 28)
    if stage:
        canvas.text(QRectF(32, 668, 420, 28), "Press Escape to stop at any time", 18, THEME.muted, align=LEFT)


def paint_rating(canvas: Canvas, rating: Rating, selected: int | None) -> None:
    if rating.count > 1:
        canvas.text(centred(64, 1000, 32), f"Question {rating.number} of {rating.count}", 22, THEME.muted)
    canvas.text(centred(110, 1000, 70), rating.scale.title, 42, bold=True)
    canvas.text(centred(190, 1100, 70), rating.scale.question, 30)
    points = [cell.center() for cell in row(SCALE_AREA, len(STEPS), 0)]
    left, right, middle = points[0].x(), points[-1].x(), points[0].y()
    canvas.box(QRectF(left, middle - 2, right - left, 4), THEME.muted)
    for step, point in zip(STEPS, points, strict=True):
        reach = 14 if step % 50 else 28
        canvas.box(QRectF(point.x() - 1.5, middle - reach, 3, 2 * reach), THEME.muted)
    if selected is not None:
        canvas.disc(QPointF(points[selected]), 20, THEME.accent, THEME.text)
    ends = QRectF(left, middle + 44, right - left, 40)
    canvas.text(ends, rating.scale.low, 26, align=LEFT)
    canvas.text(ends, rating.scale.high, 26, align=RIGHT)
    canvas.text(centred(500, 1000, 32), "Click on the line, or use the arrow keys", 20, THEME.muted)
