"""The dialog that sets up a biofeedback run, or starts the resonance assessment."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from PyQt6.QtGui import QStandardItemModel
from PyQt6.QtWidgets import QComboBox, QDoubleSpinBox, QFormLayout, QWidget

from realtime_stress.biofeedback.plan import (
    BAND,
    BAND_LIMITS_HZ,
    BREATHS_PER_MINUTE,
    COHERENCE,
    MEASURES,
    MOST_INHIBITS,
    NAMED_BANDS,
    REWARD_RATES,
    USUAL_BREATHS_PER_MINUTE,
    Band,
    FeedbackPlan,
    electrodes_of,
    missing_signal,
)
from realtime_stress.dashboard.host import Host
from realtime_stress.dashboard.participant.feedback_sound import sound_problem
from realtime_stress.dashboard.participant.protocol_dialog import check_box, record_box
from realtime_stress.dashboard.widgets.common import Folded, Line, button, holder, label, row
from realtime_stress.dashboard.widgets.dialog import Dialog
from realtime_stress.stream import StreamInfo

FOLLOWING, FROM_REST, BY_HAND = "Follows the wearer", "Set by the opening rest", "Set by hand"
_OTHER_BAND = "Other"


@dataclass(frozen=True)
class FeedbackChoice:
    plan: FeedbackPlan | None
    """None stands for the resonance assessment."""
    record: bool = False
    sham_file: Path | None = None
    sound: bool = True


class BandBox(QWidget):
    """Chooses a band by its name or by its limits. With `nothing`, that is the text for no band."""

    def __init__(self, band: Band | None, nothing: str = "") -> None:
        super().__init__()
        self.named = QComboBox()
        self.named.addItems([*([nothing] if nothing else []), *NAMED_BANDS, _OTHER_BAND])
        self._nothing = nothing
        self.low, self.high = (
            number_box(hz, *BAND_LIMITS_HZ, " Hz", 1) for hz in band or NAMED_BANDS["theta"]
        )
        self.setLayout(row((self.named, 1), self.low, self.high, gap=4))
        if band:
            self._name_limits()
        self._use_name()
        self.named.currentIndexChanged.connect(self._use_name)
        for limit in (self.low, self.high):
            limit.editingFinished.connect(self._name_limits)

    def band(self) -> Band | None:
        return None if self.named.currentText() == self._nothing else (self.low.value(), self.high.value())

    def _use_name(self) -> None:
        limits = NAMED_BANDS.get(self.named.currentText(), (self.low.value(), self.high.value()))
        for box, hz in zip((self.low, self.high), limits, strict=True):
            box.setValue(hz)
            box.setEnabled(self.named.currentText() != self._nothing)

    def _name_limits(self) -> None:
        limits = (self.low.value(), self.high.value())
        self.named.setCurrentText(
            next((name for name in NAMED_BANDS if NAMED_BANDS[name] == limits), _OTHER_BAND)
        )


class FeedbackDialog(Dialog):
    """Begins with `plan`, which the source can give. `own_rate` is the person's own rate of breathing."""

    def __init__(
        self,
        host: Host,
        info: StreamInfo,
        plan: FeedbackPlan,
        own_rate: float | None,
        recording: bool,
        start: Callable[[FeedbackChoice], object],
    ) -> None:
        super().__init__(host, "Biofeedback", "Start", lambda: start(self._choice(self.plan())))
        self._host = host
        self._sham: Path | None = None
        self.measure = _measure_box(info, plan.measure)
        self.direction = QComboBox()
        self.direction.addItem("Raise it", "up")
        self.direction.addItem("Lower it", "down")
        self.direction.setCurrentIndex(self.direction.findData(plan.direction))
        self._add_bands(info, plan)
        self.rule = QComboBox()
        self.rule.addItems([FOLLOWING, FROM_REST, BY_HAND])
        self.rule.setCurrentText(
            BY_HAND if plan.threshold is not None else FOLLOWING if plan.adaptive else FROM_REST
        )
        lowest, highest = (100 * rate for rate in REWARD_RATES)
        self.reward_rate = number_box(100 * plan.reward_rate, lowest, highest, "% of the time")
        self.reward_rate.setPrefix("rewards ")
        self.threshold = number_box(1.0 if plan.threshold is None else plan.threshold, -100, 1e5, "", 3)
        self.minutes = number_box(plan.duration_s / 60, 1, 120, " min")
        self.pacer = check_box("Breathing pacer", plan.breaths_per_minute is not None)
        pace = plan.breaths_per_minute or own_rate or USUAL_BREATHS_PER_MINUTE
        self.breaths = number_box(pace, *BREATHS_PER_MINUTE, " breaths a minute", 1)
        self.breaths.setSingleStep(0.5)
        self.assess = button(
            f"Their own rate is {own_rate:g}. Assess again" if own_rate else "Find their own rate (10 min)",
            lambda: self.accept_after(lambda: start(self._choice(None))),
            "link",
        )
        self.assess.setEnabled(info.has_heart)
        silent = sound_problem()
        self.sound = check_box("Sound", plan.sound and not silent, enabled=not silent)
        self.eyes_closed = check_box("Eyes closed", plan.eyes_closed and not silent, enabled=not silent)
        self.short_window = check_box("Short window: quicker, but less steady", plan.short_window)
        self.sham = Line(host.theme, 14)
        self.record = record_box(recording)
        self.use_sham(None)
        self._lay_out(silent)
        self.measure.currentIndexChanged.connect(self._use_what_is_usual)
        for changed in (
            self.rule.currentIndexChanged,
            self.divisor.named.currentIndexChanged,
            self.pacer.toggled,
        ):
            changed.connect(self._show_what_applies)
        self._show_what_applies()

    def plan(self) -> FeedbackPlan:
        return FeedbackPlan(
            measure=self.measure.currentData(),
            direction=self.direction.currentData(),
            reward_rate=self.reward_rate.value() / 100,
            adaptive=self.rule.currentText() != FROM_REST,
            duration_s=60.0 * self.minutes.value(),
            short_window=self.short_window.isChecked(),
            eyes_closed=self.eyes_closed.isChecked(),
            sound=self.sound.isChecked(),
            breaths_per_minute=self.breaths.value() if self.pacer.isChecked() else None,
            threshold=self.threshold.value() if self.rule.currentText() == BY_HAND else None,
            electrode=self.electrode.currentText(),
            band=self.band.band() or FeedbackPlan.band,
            divisor=self.divisor.band(),
            inhibits=tuple(band for box in self.inhibits if (band := box.band())),
        )

    def use_sham(self, path: Path | None) -> None:
        self._sham = path
        self.sham.set_text(f"plays the feedback of {path.name}" if path else "off: the feedback is real")

    def _choice(self, plan: FeedbackPlan | None) -> FeedbackChoice:
        return FeedbackChoice(plan, self.record.isChecked(), self._sham, self.sound.isChecked())

    def _add_bands(self, info: StreamInfo, plan: FeedbackPlan) -> None:
        self.electrode = QComboBox()
        self.electrode.addItems(electrodes_of(info))
        self.electrode.setCurrentText(plan.electrode or "Cz")
        self.band, self.divisor = BandBox(plan.band), BandBox(plan.divisor, "no ratio")
        self.inhibits = [
            BandBox(band, "none") for band in [*plan.inhibits, *[None] * MOST_INHIBITS][:MOST_INHIBITS]
        ]
        self._band_rows = {
            "Band": holder(row((self.band, 1), label("over"), (self.divisor, 1))),
            "Inhibited by": holder(row((self.inhibits[0], 1), label("and"), (self.inhibits[1], 1))),
        }

    def _lay_out(self, silent: str) -> None:
        self._form = form = QFormLayout()
        form.setVerticalSpacing(8)
        form.addRow("Measure", row((self.measure, 3), (self.electrode, 1), (self.direction, 2)))
        for title, widget in self._band_rows.items():
            form.addRow(title, widget)
        form.addRow("Threshold", row((self.rule, 1), (self.reward_rate, 1), (self.threshold, 1)))
        form.addRow("Breathing", row(self.pacer, (self.breaths, 1), self.assess))
        form.addRow("Length", row((self.minutes, 1), self.sound, self.eyes_closed, self.short_window, gap=18))
        choose = button("Choose a recording…", self._ask_sham)
        sham = row(label("Sham"), (self.sham, 1), choose, button("Off", lambda: self.use_sham(None)))
        self.research = Folded("Research options", sham)
        self.buttons.insertWidget(0, self.record)
        self.setMinimumWidth(self._host.theme.px(820))
        self.set_content(form, self.research, 1)
        if silent:
            self.show_problem(f"There is only the picture, because {silent}.")

    def _use_what_is_usual(self) -> None:
        """A threshold in the unit of another measure would mean nothing."""
        name = self.measure.currentData()
        measure = MEASURES[name]
        self.direction.setCurrentIndex(self.direction.findData(measure.usual_direction))
        self.rule.setCurrentText(FOLLOWING if measure.usual_threshold is None else BY_HAND)
        self.threshold.setValue(measure.usual_threshold or 1.0)
        if name == COHERENCE:
            self.pacer.setChecked(True)
        self._show_what_applies()

    def _show_what_applies(self) -> None:
        name, is_by_hand = self.measure.currentData(), self.rule.currentText() == BY_HAND
        self.electrode.setVisible(name == BAND)
        for widget in self._band_rows.values():
            self._form.setRowVisible(widget, name == BAND)
        self.short_window.setEnabled(not MEASURES[name].is_of_heart)
        self.reward_rate.setVisible(not is_by_hand)
        self.threshold.setVisible(is_by_hand)
        self.threshold.setSuffix("" if name == BAND and self.divisor.band() else f" {MEASURES[name].unit}")
        self.breaths.setEnabled(self.pacer.isChecked())

    def _ask_sham(self) -> None:
        folder = self._host.preferences.recordings_folder
        self._host.ask_path("Recording for the sham", folder, "Recordings (*)", self.use_sham)


def number_box(value: float, least: float, most: float, suffix: str, decimals: int = 0) -> QDoubleSpinBox:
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
    box.setCurrentIndex(box.findData(chosen))
    return box
