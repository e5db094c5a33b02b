"""What the operator sees while a client trains: the measure, its threshold and the signal, with controls."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from PyQt6.QtCore import QSize
from PyQt6.QtWidgets import QFrame, QSizePolicy, QWidget

from realtime_stress.biofeedback.plan import MEASURES
from realtime_stress.biofeedback.result import with_unit
from realtime_stress.biofeedback.run import FeedbackRun, MeasureView, Phase, SignalRun
from realtime_stress.dashboard.participant.feedback_dialog import number_box
from realtime_stress.dashboard.theme import ThemeManager
from realtime_stress.dashboard.widgets.common import Line, button, column, label, row
from realtime_stress.dashboard.widgets.plots import Axis, Plot
from realtime_stress.stream import Floats

THRESHOLD_STEP = 0.05
"""One press of an arrow moves a threshold by about this share of itself."""


class _SecondsAgo(Axis):
    def tickStrings(self, values: Sequence[float], scale: float, spacing: float) -> list[str]:
        return [f"{text} s" for text in super().tickStrings(values, scale, spacing)]


class _RecentPlot(Plot):
    """The newest values of something, and perhaps those of its threshold."""

    def __init__(self, theme: ThemeManager, span_s: float) -> None:
        super().__init__(theme, "", "", _SecondsAgo)
        self.values, self.threshold = self.add_curve(), self.add_curve()
        self.plotItem.setXRange(-span_s, 0, padding=0)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.restyle()

    def restyle(self) -> None:
        super().restyle()
        self.left.setWidth(self.theme.px(40))
        self.bottom.setHeight(self.theme.px(18))
        self.values.setPen(self.theme.colours.accent, width=1.5)
        self.threshold.setPen(self.theme.colours.text, width=1.5)

    def show_values(self, times_s: Floats, values: Floats, thresholds: Floats | None = None) -> None:
        self.values.setData(times_s, values)
        if thresholds is not None:
            self.threshold.setData(times_s, thresholds)
        shown = values if thresholds is None else np.append(values, thresholds)
        if len(shown := shown[np.isfinite(shown)]):
            # Limits on a coarse grid keep the axis still.
            grid = 2.0 ** math.ceil(math.log2(max(float(np.ptp(shown)), 0.1 * abs(shown[-1]), 1e-6) / 3))
            self.plotItem.setYRange(
                grid * math.floor(shown.min() / grid), grid * math.ceil(shown.max() / grid + 1e-9)
            )


class ThresholdCard(QWidget):
    """One measure with its threshold, which can be typed, moved with the arrows, or left to the run."""

    def __init__(
        self, theme: ThemeManager, least: float, set_threshold: Callable[[float | None], object]
    ) -> None:
        super().__init__()
        self.heading, self.plot = Line(theme, 14, bold=True), _RecentPlot(theme, 60)
        self.threshold = number_box(least, least, 1e5, "", 3)
        self.threshold.setKeyboardTracking(False)
        self.threshold.setAccessibleName("Threshold")
        self.threshold.valueChanged.connect(set_threshold)
        self.automatic = button("Auto", partial(set_threshold, None), "quiet")
        self.automatic.setToolTip("Set the threshold from the last minute.")
        controls = row(label("Threshold", "small"), (self.threshold, 1), self.automatic, gap=4)
        self.setLayout(column(self.heading, (self.plot, 1), controls, gap=2))

    def show_measure(self, view: MeasureView) -> None:
        value, threshold = view.values.item(-1), view.thresholds.item(-1)
        self.heading.set_text(
            f"{view.title}: {with_unit(value, view.unit)}" if math.isfinite(value) else view.title
        )
        self.plot.show_values(view.times_s, view.values, view.thresholds)
        self.automatic.setEnabled(view.is_by_hand)
        self.threshold.setEnabled(math.isfinite(threshold))
        # A number that is being typed must not be replaced.
        editor = self.threshold.lineEdit()
        if math.isfinite(threshold) and not (self.threshold.hasFocus() and editor and editor.isModified()):
            self.threshold.blockSignals(True)
            self.threshold.setValue(threshold)
            self.threshold.blockSignals(False)
            self.threshold.setSingleStep(float(f"{THRESHOLD_STEP * max(abs(threshold), 0.02):.1g}"))


class OperatorPanel(QFrame):
    """It shows the wearer's own signal, and never whether they are rewarded, which would give a sham away."""

    def __init__(self, theme: ThemeManager, run: SignalRun) -> None:
        super().__init__()
        self.setObjectName("card")
        self.theme = theme
        self._run, self._drawn = run, (-1, Phase.WAITING)
        self.cards: list[ThresholdCard] = []
        if isinstance(run, FeedbackRun):
            least = 0.001 if MEASURES[run.plan.measure].logarithmic else -100
            for number in range(len(run.measure_views())):
                self.cards.append(ThresholdCard(theme, least, partial(self._set_threshold, run, number)))
        view = run.signal_view()
        self.signal_title, self.signal = Line(theme, 14, bold=True), _RecentPlot(theme, view.span_s)
        self.signal_title.set_text(view.title)
        layout = row(
            *((card, 1) for card in self.cards), (column(self.signal_title, (self.signal, 1), gap=2), 1)
        )
        layout.setContentsMargins(10, 6, 10, 6)
        self.setLayout(layout)

    def sizeHint(self) -> QSize:
        return QSize(self.theme.px(700), self.theme.px(170))

    def refresh(self) -> None:
        """Draw what is new, about four times a second."""
        run = self._run
        if (state := (int(4 * run.readings * run.signal.step_s), run.phase)) != self._drawn:
            self._drawn = state
            self._draw()

    def _draw(self) -> None:
        view = self._run.signal_view()
        self.signal.show_values(view.times_s, view.values)
        if isinstance(self._run, FeedbackRun):
            for card, measure in zip(self.cards, self._run.measure_views(), strict=True):
                card.show_measure(measure)

    def _set_threshold(self, run: FeedbackRun, number: int, threshold: float | None) -> None:
        run.set_threshold(threshold, number)
        self._draw()
