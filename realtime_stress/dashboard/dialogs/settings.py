"""The dialogs that choose the index and the measures, and that correct what a source says about itself."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import QCheckBox, QComboBox, QDoubleSpinBox, QFormLayout, QGridLayout, QLineEdit, QWidget

from realtime_stress.dashboard.host import Host
from realtime_stress.dashboard.model.launch import Launch, optional_signals, with_signals
from realtime_stress.dashboard.model.remembered import remember_settings
from realtime_stress.dashboard.widgets.common import (
    Line,
    button,
    label,
    narrow_combo,
    row,
    scrolling,
    tooltip,
)
from realtime_stress.dashboard.widgets.dialog import Dialog
from realtime_stress.errors import InputError
from realtime_stress.estimators import catalogue
from realtime_stress.index.definitions import DEFINITIONS
from realtime_stress.index.model import Model
from realtime_stress.ingest.profiles import bundled_profiles
from realtime_stress.ingest.units import UNIT_NAMES
from realtime_stress.settings import Settings
from realtime_stress.stream import MAX_RATE_HZ, StreamInfo

_USE_SIGNAL = {"heart": "Use the heart", "skin": "Use the skin"}
_AS_STATED = "as the source says"


class SignalBoxes(QWidget):
    """A tick box for each signal that the index can use beside the EEG. The ticks change `signals`."""

    def __init__(self, signals: dict[str, bool]) -> None:
        super().__init__()
        self.boxes = {name: QCheckBox(_USE_SIGNAL[name]) for name in signals}
        for name, box in self.boxes.items():
            box.setChecked(signals[name])
            box.toggled.connect(partial(signals.__setitem__, name))
        self.setLayout(row(*self.boxes.values(), gap=14))


class MeasuresDialog(Dialog):
    """Asks for the index, the model and the measures, and remembers them for `person` unless it is None.

    With the `info` of an open source, it also asks about the signals beside the EEG.
    """

    def __init__(
        self,
        host: Host,
        settings: Settings,
        note: str,
        chosen: Callable[[Settings], object],
        person: str | None,
        info: StreamInfo | None = None,
    ) -> None:
        super().__init__(host, "Index and measures", "Apply", lambda: chosen(self._answer()))
        self._host, self._settings, self._person = host, settings, person
        self._model = settings.model
        self.index = narrow_combo()
        for name, definition in DEFINITIONS.items():
            self.index.addItem(f"{definition.title}: {definition.summary}", name)
        self.index.setCurrentIndex(self.index.findData(settings.index))
        self.blinks = QCheckBox("Add blink rate")
        self.blinks.setToolTip("For tasks on a screen. The default index reads blinking by itself.")
        self.blinks.setChecked(settings.use_blinks)
        self.index.currentIndexChanged.connect(self._offer_blinks)
        self._offer_blinks()
        self._info, self._signals = info, optional_signals(info, settings) if info else {}
        self._signals_at_first, self.signals = dict(self._signals), SignalBoxes(self._signals)
        self.eyes = QComboBox()
        for title, eyes in (
            ("Eyes as stated, or inferred", None),
            ("Eyes open", "open"),
            ("Eyes closed", "closed"),
        ):
            self.eyes.addItem(title, eyes)
        self.eyes.setCurrentIndex((None, "open", "closed").index(settings.eyes))
        self.sobi = QCheckBox("Remove eye artifacts from these measures by SOBI (7 channels or more)")
        self.sobi.setChecked(settings.sobi)
        self.model = Line(host.theme, 14)
        self._show_model()
        self.boxes: dict[str, QCheckBox] = {}
        listed = scrolling(self._measure_grid())
        listed.setMinimumSize(host.theme.px(860), host.theme.px(130))
        self._ticked_at_first = self._ticked()
        self.buttons.insertWidget(0, button("All measures", lambda: self._tick_all(True), "large"))
        self.buttons.insertWidget(1, button("None", lambda: self._tick_all(False), "large"))
        choose, drop = (
            button("Open a model…", self._ask_model),
            button("No model", lambda: self.use_model(None)),
        )
        form = QFormLayout()
        form.addRow("Stress index", self.index)
        form.addRow("", row(self.eyes, self.signals, self.blinks, 1, gap=14))
        form.addRow("Personal model", row((self.model, 1), choose, drop))
        self.set_content(
            form,
            label(
                f"Further measures are plotted, published over LSL and recorded. {note}", "muted", wrap=True
            ),
            (listed, 1),
            self.sobi,
        )
        self.eyes.setVisible(info is None or info.has_eeg)

    def use_model(self, path: Path | None) -> None:
        self._model = Model.load(path).to_dict() if path else None
        if not path and self.index.currentData() == "model":
            self.index.setCurrentIndex(0)
        self._show_model()

    def _offer_blinks(self) -> None:
        self.blinks.setEnabled(self.index.currentData() != "default")

    def _measure_grid(self) -> QGridLayout:
        wanted, grid = catalogue.choose(self._settings.measures), QGridLayout()
        measures = sorted(catalogue.measures().values(), key=lambda measure: measure.title.lower())
        rows = -(-len(measures) // 2)
        for place, measure in enumerate(measures):
            box = self.boxes[measure.name] = QCheckBox(measure.title.replace("&", "&&"))
            box.setToolTip(tooltip(" of ".join(filter(None, (measure.name, measure.paper.title())))))
            box.setChecked(any(measure.quantity(band) in wanted for band in measure.bands))
            grid.addWidget(box, place % rows, place // rows)
        return grid

    def _ask_model(self) -> None:
        folder = self._host.preferences.recordings_folder
        self._host.ask_path(
            "Open a model",
            folder,
            "Models (*.json)",
            lambda path: self.try_step(lambda: self.use_model(path)),
        )

    def _show_model(self) -> None:
        stages = Model.from_dict(self._model).stages if self._model else ()
        self.model.set_text(f"tells apart: {', '.join(stages)}" if stages else "none")

    def _tick_all(self, ticked: bool) -> None:
        for box in self.boxes.values():
            box.setChecked(ticked)

    def _ticked(self) -> tuple[str, ...]:
        return tuple(name for name, box in self.boxes.items() if box.isChecked())

    def _answer(self) -> Settings:
        index = self.index.currentData()
        if index == "model" and not (self._model and len(Model.from_dict(self._model).stages) == 2):
            raise InputError(
                "this index needs a personal model of two stages.\n"
                "Press “Open a model”, or calibrate this person first."
            )
        # If the ticks are untouched, a finer choice from the command line, such as of one band, is kept.
        measures = self._settings.measures if self._ticked() == self._ticked_at_first else self._ticked()
        settings = replace(
            self._settings,
            index=index,
            measures=measures,
            model=self._model,
            use_blinks=self.blinks.isChecked() and index != "default",
            eyes=self.eyes.currentData(),
            sobi=self.sobi.isChecked(),
        )
        if self._info:
            changed = dict(self._signals.items() - self._signals_at_first.items())
            settings = with_signals(settings, self._info, changed)
        if self._person is not None:
            remember_settings(self._host.preferences_file, self._person, self._settings, settings)
        return settings


class SourceDetailsDialog(Dialog):
    """Asks for the options that override a source's metadata, and for the marker input and the outputs."""

    def __init__(self, host: Host, launch: Launch, chosen: Callable[[Launch], object]) -> None:
        super().__init__(host, "Source details", "Apply", lambda: chosen(self._answer(launch)))
        options = launch.options
        self.device = _combo({profile.name: profile.title for profile in bundled_profiles()}, options.device)
        self.unit = _combo({unit: unit for unit in UNIT_NAMES.values()}, options.unit)
        self.rate = QDoubleSpinBox()
        self.rate.setRange(0, MAX_RATE_HZ)
        self.rate.setSuffix(" Hz")
        self.rate.setSpecialValueText(_AS_STATED)
        self.rate.setValue(options.rate_hz or 0)
        self.scale = _field(str(options.scale_uv or ""), "only if the values are the converter's raw counts")
        self.names = _field("", "in the order of the EEG channels, such as Fp1, Fp2, , O1")
        if list(options.channels.values()) == [str(n + 1) for n in range(len(options.channels))]:
            self.names.setText(", ".join(options.channels))
        self._names_at_first = self.names.text()
        self.stream = _field(options.stream, "the name of the EEG, if the file has several")
        self.heart_column = _field(options.heart_column, "its heading or its number, if there are several")
        self.events = _field((options.events or "").removeprefix("lsl:"), "the name of an LSL marker stream")
        self.osc = _field(launch.osc, "a host and port, such as 127.0.0.1:9000")
        self.raw = QCheckBox("Republish the raw EEG over LSL")
        self.raw.setChecked(launch.publish_raw)
        form = QFormLayout()
        form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        form.addRow("Headset", self.device)
        form.addRow("Sampling rate", self.rate)
        form.addRow("Unit", self.unit)
        form.addRow("Microvolts a count", self.scale)
        form.addRow("Channel names", self.names)
        form.addRow("Streams of an XDF file", self.stream)
        form.addRow("Column of a heart file", self.heart_column)
        form.addRow("Stages from", self.events)
        form.addRow("Send OSC to", self.osc)
        form.addRow("", self.raw)
        self.setMinimumWidth(host.theme.px(640))
        self.set_content(label("Most sources need none of these.", "muted"), form)

    def _answer(self, launch: Launch) -> Launch:
        if (typed := self.names.text()) != self._names_at_first:
            names = [name.strip() for name in typed.split(",")]
            if twice := [name for name in names if name and names.count(name) > 1]:
                raise InputError(f"{twice[0]} is given twice in “Channel names”.\nGive each name once.")
            launch = launch.with_channel_names(names)
        events = self.events.text().strip()
        options = replace(
            launch.options,
            device=self.device.currentData(),
            rate_hz=self.rate.value() or None,
            unit=self.unit.currentData(),
            scale_uv=_scale_uv(self.scale.text().strip()),
            stream=self.stream.text().strip() or None,
            heart_column=self.heart_column.text().strip() or None,
            events=f"lsl:{events}" if events else None,
        )
        osc = self.osc.text().strip() or None
        return replace(launch, options=options, publish_raw=self.raw.isChecked(), osc=osc)


def _combo(items: dict[str, str], chosen: str | None) -> QComboBox:
    box = QComboBox()
    box.addItem(_AS_STATED, None)
    for value, text in (({chosen: chosen} if chosen else {}) | items).items():
        box.addItem(text, value)
    box.setCurrentIndex(box.findData(chosen) if chosen else 0)
    return box


def _field(text: str | None, hint: str) -> QLineEdit:
    field = QLineEdit(text or "")
    field.setPlaceholderText(hint)
    return field


def _scale_uv(text: str) -> float | None:
    if not text:
        return None
    with suppress(ValueError):
        if 0 < (scale := float(text.replace(",", "."))) < math.inf:
            return scale
    raise InputError(f"“Microvolts a count” cannot be {text!r}.\nType a number above 0, such as 0.02235.")
