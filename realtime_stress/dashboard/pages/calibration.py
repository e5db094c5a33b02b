"""The result of a calibration or a personal check: a picture for the wearer, and the choice of an index."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from PyQt6.QtCore import QPointF, QRectF
from PyQt6.QtGui import QColor, QPainter, QPen, QPolygonF
from PyQt6.QtWidgets import QFrame, QPushButton, QWidget

from realtime_stress.dashboard.host import Host
from realtime_stress.dashboard.model.messages import for_window
from realtime_stress.dashboard.model.preferences import unused
from realtime_stress.dashboard.theme import ThemeManager
from realtime_stress.dashboard.widgets.common import (
    Canvas,
    Folded,
    button,
    card,
    column,
    label,
    row,
    scrolling,
)
from realtime_stress.stream import Floats

if TYPE_CHECKING:
    from realtime_stress.analysis.training.verdict import Verdict
    from realtime_stress.analysis.training.visit import VisitResult

_SMOOTHING_POINTS = 4.0
_SIGNALS = {"rhythms": "EEG rhythms", "blinking": "Blinking", "pulse": "Pulse"}
_SHORT = "Two rounds give only a provisional result. The personal check gives a firm one."

Choice = tuple[str, Mapping[str, Any] | None]
"""A button's text, and the model to go on with, or None for the default index."""


class Distributions(Canvas):
    """How often each stress value came at rest and in the task, as two hills on one axis."""

    least = (300, 170)

    def __init__(self, theme: ThemeManager, distributions: Sequence[Floats]) -> None:
        super().__init__(theme)
        self._axis = np.linspace(0, 100, 201)
        self.hills = [
            np.exp(-0.5 * ((self._axis[:, None] - values) / _SMOOTHING_POINTS) ** 2).mean(axis=1)
            for values in distributions
        ]
        self.setAccessibleName("Your rest and your task, on the stress scale from 0 to 100")

    def draw(self, painter: QPainter) -> None:
        colours, px = self.theme.colours, self.theme.px
        area = QRectF(self.rect()).adjusted(px(20), px(28), -px(20), -px(42))
        if not self.hills:
            self.write(painter, area, "There was too little clean signal for a picture.", 15, colours.muted)
            return
        across = area.left() + area.width() * self._axis / 100
        top, width = max(hill.max() for hill in self.hills), px(110)
        peaks = np.array([across[hill.argmax()] for hill in self.hills])
        # The names stand over their hills, and move apart where those overlap.
        apart = max(width - abs(peaks[1] - peaks[0]), 0) / 2 * (1 if peaks[1] >= peaks[0] else -1)
        centres = peaks + np.array([-apart, apart])
        centres += max(width / 2 - centres.min(), 0) - max(centres.max() + width / 2 - self.width(), 0)
        centres = centres.clip(width / 2, self.width() - width / 2)
        named = zip(
            self.hills, centres, ("Your rest", "Your task"), (colours.calm, colours.elevated), strict=True
        )
        for hill, centre, name, colour in named:
            heights = area.bottom() - area.height() * hill / top
            outline = [area.bottomLeft(), *map(QPointF, across, heights), area.bottomRight()]
            shade = QColor(colour)
            shade.setAlpha(100)
            painter.setPen(QPen(QColor(colour), px(2)))
            painter.setBrush(shade)
            painter.drawPolygon(QPolygonF(outline))
            self.write(painter, QRectF(centre - width / 2, 0, width, px(24)), name, 17, colour, bold=True)
        painter.setPen(QPen(QColor(colours.muted), px(2)))
        painter.drawLine(area.bottomLeft(), area.bottomRight())
        for value in (0, 30, 50, 70, 100):
            box = QRectF(area.left() + area.width() * value / 100 - px(20), area.bottom() + 2, px(40), px(18))
            self.write(painter, box, str(value), 12, colours.muted)
        caption = QRectF(area.left(), area.bottom() + px(20), area.width(), px(20))
        self.write(
            painter,
            caption,
            "Stress reading. The less the two overlap, the clearer the response.",
            13,
            colours.muted,
        )


class CalibrationResultPage(QWidget):
    """`go_on` takes the model to use as the index from now on, or None for the default index."""

    def __init__(self, host: Host, result: "VisitResult", go_on: Callable[[Any], object]) -> None:
        super().__init__()
        self._host, self.result = host, result
        verdict = result.training.verdict
        self.sentence = label(result.sentence, "guide", wrap=True)
        self.picture = Distributions(host.theme, result.distributions)
        self.signals = {name: _describe_signal(verdict, name) for name in _SIGNALS}
        self.remarks = [
            label(text, "problem" if is_warning else "", wrap=True) for text, is_warning in _remarks(result)
        ]
        figures = [verdict.figures, *([result.score.sentence] if result.score else []), *result.notices[:4]]
        self.save = button("Save the model…", self._ask_path)
        lines = (label(for_window(text), "small", wrap=True) for text in figures)
        self.details = Folded("Details", column(*lines, row(self.save, 1)))

        best, *others = _choices(result)
        self.choices: list[QPushButton] = [
            *(button(text, partial(go_on, model), "large") for text, model in others),
            button(best[0], partial(go_on, best[1]), "primary"),
        ]
        self.proceed = self.choices[-1]
        signals = column(*(_signal_card(_SIGNALS[name], *words) for name, words in self.signals.items()))
        content = column(
            card(column(self.sentence, *self.remarks), 14),
            (row((card(column(self.picture)), 3), (signals, 1)), 1),
            self.details,
        )
        self.setLayout(column((scrolling(content), 1), row(1, *self.choices)))
        host.later(self.proceed.setFocus)

    def _ask_path(self) -> None:
        def save(path: Path) -> None:
            self.result.training.model.save(path)
            self._host.banner.inform(f"Model saved: {path}")

        start = unused(self._host.preferences.recordings_folder / "model.json")
        chosen = lambda path: self._host.try_step(partial(save, path))  # noqa: E731
        self._host.ask_path("Save the model", start, "Models (*.json)", chosen, to_save=True)


def _describe_signal(verdict: "Verdict", name: str) -> tuple[str, str]:
    """Return whether a signal responded, and its means if it is a single number."""
    if (change := verdict.signals.get(name)) is None:
        return "Not measured", ""
    if name not in verdict.responding:
        return "No clear change", ""
    if name == "blinking":
        return "Responded", f"{change.at_rest:.0f} a minute at rest, {change.in_task:.0f} in the task"
    if name == "pulse":
        ratio = np.exp(change.in_task - change.at_rest)
        return "Responded", f"{abs(ratio - 1):.0%} {'faster' if ratio > 1 else 'slower'} in the task"
    return "Responded", ""


def _signal_card(title: str, finding: str, detail: str) -> QFrame:
    lines = [label(f"✓ {finding}", "heading") if finding == "Responded" else label(finding, "muted")]
    lines += [label(detail, "small", wrap=True)] if detail else []
    return card(column(1, label(title), *lines, 1, gap=2), 8)


def _remarks(result: "VisitResult") -> list[tuple[str, bool]]:
    """Return what the operator has to know before choosing, each with whether it is a warning."""
    verdict, remarks = result.training.verdict, []
    if result.score:
        works = result.score.works
        found = "still works" if works else "has stopped working"
        remarks.append((f"The stored model was tried on this visit first, and it {found}.", not works))
    if verdict.outcome == "chance":
        remarks.append(("Do not read stress from the index or from a model for this person.", True))
    elif verdict.is_firm:
        remarks.append((verdict.headline, False))
    elif verdict.rounds > 1:
        remarks.append((_SHORT, False))
    return remarks + ([(verdict.caveat, False)] if verdict.caveat else [])


def _choices(result: "VisitResult") -> list[Choice]:
    """Return the ways to go on, the best first. A model that did no better than chance is not among them."""
    verdict, model = result.training.verdict, result.training.model
    kind = "provisional" if model.is_provisional else "personal"
    learn: Choice = (f"Use the {'new ' if result.stored_model else ''}{kind} model", model.to_dict())
    default: Choice = ("Go on with the default index", None)
    is_better = verdict.model.convincing and not (
        verdict.index.convincing and verdict.index.auroc > verdict.model.auroc
    )
    choices = [learn, default] if is_better else [default, learn] if verdict.is_promising else [default]
    if result.stored_model and result.score:
        keep: Choice = ("Keep the stored model", result.stored_model.to_dict())
        is_first = result.score.works and (model.is_provisional or result.stored_model.tested)
        choices.insert(0 if is_first else len(choices), keep)
    return choices
