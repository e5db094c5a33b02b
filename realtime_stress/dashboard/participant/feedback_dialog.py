"""The dialog that sets up a biofeedback run."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from PyQt6.QtGui import QStandardItemModel
from PyQt6.QtWidgets import QComboBox, QDoubleSpinBox, QFormLayout

from realtime_stress.biofeedback.plan import (
    BREATHS_PER_MINUTE,
    MEASURES,
    REWARD_RATES,
    FeedbackPlan,
    missing_signal,
)
from realtime_stress.dashboard.participant.feedback_sound import sound_problem
from realtime_stress.dashboard.participant.protocol_dialog import check_box, record_box
from realtime_stress.dashboard.widgets.common import Line, button, label, row
from realtime_stress.dashboard.widgets.dialog import Dialog
from realtime_stress.stream import StreamInfo

if TYPE_CHECKING:
    from realtime_stress.dashboard.main_window import MainWindow

_ABOUT = (
    "After a short rest, the wearer is rewarded while the measure is beyond a target. "
    "There is no reward while the signal is unreliable, or the eyes or muscles could explain it."
)


class FeedbackDialog(Dialog):
    """Asks for a biofeedback plan.

    `start` gets the plan, the recording for a sham if there is one, and whether to start recording.
    """

    def __init__(
        self,
        window: "MainWindow",
        info: StreamInfo,
        plan: FeedbackPlan,
        recording: bool,
        start: Callable[[FeedbackPlan, Path | None, bool], object],
    ) -> None:
        super().__init__(
            window, "Biofeedback", "Start", lambda: start(self.plan(), self._sham, self.record.isChecked())
        )
        self._window = window
        self._sham: Path | None = None
        self.measure = _measure_box(info, plan.measure)
        self.direction = QComboBox()
        self.direction.addItem("Raise it", "up")
        self.direction.addItem("Lower it", "down")
        self._choose_direction(plan.direction)
        self.measure.currentIndexChanged.connect(self._choose_usual_direction)
        lowest, highest = (100 * rate for rate in REWARD_RATES)
        self.reward_rate = _number_box(100 * plan.reward_rate, lowest, highest, "% of the time")
        self.adaptive = check_box("Move the target to keep this rate", plan.adaptive)
        self.minutes = _number_box(plan.duration_s / 60, 1, 120, " min")
        self.short_window = check_box("Short window: quicker, but less steady", plan.short_window)
        self.pacer = check_box("Breathing pacer", plan.breaths_per_minute is not None)
        self.breaths = _number_box(plan.breaths_per_minute or 6, *BREATHS_PER_MINUTE, " breaths a minute", 1)
        self.breaths.setEnabled(self.pacer.isChecked())
        self.pacer.toggled.connect(self.breaths.setEnabled)
        silent = sound_problem()
        self.sound = check_box("Sound", plan.sound and not silent, enabled=not silent)
        self.eyes_closed = check_box("Eyes closed", plan.eyes_closed and not silent, enabled=not silent)
        self.sham = Line(window.theme, 14)
        self.record = record_box(recording)
        self.use_sham(None)
        self._lay_out(silent)

    def plan(self) -> FeedbackPlan:
        return FeedbackPlan(
            measure=self.measure.currentData(),
            direction=self.direction.currentData(),
            reward_rate=self.reward_rate.value() / 100,
            adaptive=self.adaptive.isChecked(),
            duration_s=60.0 * self.minutes.value(),
            short_window=self.short_window.isChecked(),
            eyes_closed=self.eyes_closed.isChecked(),
            sound=self.sound.isChecked(),
            breaths_per_minute=self.breaths.value() if self.pacer.isChecked() else None,
        )

    def use_sham(self, path: Path | None) -> None:
        self._sham = path
        self.sham.set_text(f"plays the feedback of {path.name}" if path else "off: the feedback is real")

    def _lay_out(self, silent: str) -> None:
        form = QFormLayout()
        form.setVerticalSpacing(10)
        form.addRow("Measure", row((self.measure, 2), (self.direction, 1)))
        form.addRow("Reward", row((self.reward_rate, 1), (self.adaptive, 2)))
        form.addRow("Length", row((self.minutes, 1), (self.short_window, 2)))
        form.addRow("Breathing", row((self.breaths, 1), (self.pacer, 2)))
        form.addRow("Feedback", row(self.sound, self.eyes_closed, 1, gap=24))
        choose, clear = (
            button("Choose a recording…", self._ask_sham),
            button("Off", lambda: self.use_sham(None)),
        )
        form.addRow("Sham", row((self.sham, 1), choose, clear))
        self.buttons.insertWidget(0, self.record)
        self.setMinimumWidth(self._window.theme.px(720))
        self.set_content(label(_ABOUT, "muted", wrap=True), form, 1)
        if silent:
            self.show_problem(f"There is only the picture, because {silent}.")

    def _choose_direction(self, direction: str) -> None:
        self.direction.setCurrentIndex(self.direction.findData(direction))

    def _choose_usual_direction(self) -> None:
        self._choose_direction(MEASURES[self.measure.currentData()].usual_direction)

    def _ask_sham(self) -> None:
        folder = self._window.preferences.recordings_folder
        self._window.ask_path("Recording for the sham", folder, "Recordings (*)", self.use_sham)


def _number_box(value: float, least: float, most: float, suffix: str, decimals: int = 0) -> QDoubleSpinBox:
    box = QDoubleSpinBox()
    box.setDecimals(decimals)
    box.setRange(least, most)
    box.setSuffix(suffix)
    box.setValue(value)
    return box


def _measure_box(info: StreamInfo, chosen: str) -> QComboBox:
    """List every measure, and disable those for which the source lacks a signal."""
    box = QComboBox()
    model = box.model()
    assert isinstance(model, QStandardItemModel)
    for place, (name, measure) in enumerate(MEASURES.items()):
        lacking = missing_signal(name, info)
        box.addItem(f"{measure.title} (needs {lacking})" if lacking else measure.title, name)
        if item := model.item(place):
            item.setEnabled(not lacking)
    box.setCurrentIndex(box.findData(FeedbackPlan.measure if missing_signal(chosen, info) else chosen))
    return box
