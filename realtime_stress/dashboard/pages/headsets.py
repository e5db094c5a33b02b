"""The part of the start page that finds a headset and a heart sensor, and asks what is needed to connect."""

from collections.abc import Callable

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtWidgets import QCheckBox, QComboBox, QFormLayout, QLineEdit, QListWidget, QSizePolicy, QWidget

from realtime_stress import liblsl
from realtime_stress.dashboard.host import Host
from realtime_stress.dashboard.model.messages import explain, for_window
from realtime_stress.dashboard.widgets.common import button, column, label, row
from realtime_stress.settings import SourceOptions
from realtime_stress.sources import osc
from realtime_stress.sources.open import (
    Found,
    HeadsetModel,
    find_streams,
    headset_models,
    heart_sensors,
    serial_ports,
)

SEARCH_AGAIN_MS = 1500
_PHONE_NEEDS_NETWORK = (
    "Tick the box to see the address to type into the app. Until then, no phone can connect."
)
_NO_SENSOR = "Only the headset's own, if it has one"


class HeadsetChooser(QWidget):
    """Lists the headsets. `connect` takes the chosen source, and the separate heart sensor or None."""

    def __init__(
        self, host: Host, given: SourceOptions, connect: Callable[[str, str | None], object]
    ) -> None:
        super().__init__()
        self._host, self._connect, self._given = host, connect, given
        self._found: list[Found] = []
        self._ports: list[str] = []
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._search)

        self.streams = QListWidget()
        self.streams.setObjectName("choices")
        self.streams.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.streams.setMinimumHeight(host.theme.px(48))
        self.streams.itemDoubleClicked.connect(lambda _: host.try_step(self._open_stream))
        self.state = label("Looking for streams…", "muted", wrap=True)
        self.open_stream = button("Connect", lambda: host.try_step(self._open_stream), "primary")
        self.open_stream.setEnabled(False)
        self.models = _narrow_combo()
        self.models.setPlaceholderText("Choose the maker and model")
        self.models.setMaxVisibleItems(18)
        self.models.currentIndexChanged.connect(self._show_fields)
        self.fields: dict[str, QComboBox | QLineEdit] = {}
        """One input field for each parameter of the chosen model."""
        self._form = QFormLayout()
        self.advice = label(role="muted", wrap=True)
        self.network = QCheckBox("Accept data from the local network, as a phone needs")
        self.network.setChecked(liblsl.network_allowed())
        self.network.setEnabled(not liblsl.network_allowed())
        self.network.toggled.connect(self._show_advice)
        self.open_model = button("Connect", lambda: host.try_step(self._open_model), "primary")
        self.heart = _narrow_combo()
        """The separate heart sensor. The start page shows it among the options."""
        self._wanted_heart = given.heart or host.preferences.heart
        self._show_heart_sensors([])
        self.heart.activated.connect(self._heart_chosen)
        self.setLayout(
            column(
                label("Connect a headset", "guide"),
                label("Directly", "heading"),
                row((self.models, 1), self.open_model),
                self._form,
                self.network,
                self.advice,
                label("Or through its own software (LSL)", "heading"),
                (self.streams, 1),
                row((self.state, 1), self.open_stream),
                gap=6,
            )
        )
        self._show_fields()
        host.jobs.start(headset_models, self._show_models, self._no_models, owner=self)
        self._search()

    def _search(self) -> None:
        def streams_and_sensors() -> tuple[list[Found], list[Found]]:
            found = find_streams()
            return found, heart_sensors(found)

        jobs = self._host.jobs
        jobs.start(serial_ports, self._show_ports, self._host.show_error, owner=self)
        jobs.start(streams_and_sensors, self._show_found, self._no_streams, owner=self)

    def _show_found(self, result: tuple[list[Found], list[Found]]) -> None:
        found, sensors = result
        self._show_heart_sensors(sensors)
        # A stream that does not call itself EEG may still be one: some programs give it the type `signal`.
        streams = [stream for stream in found if not (stream.is_markers or stream.is_sensor)]
        if streams != self._found:
            wanted = (
                self._found[self.streams.currentRow()].spec if self._found else self._host.preferences.source
            )
            self._found = streams
            self.streams.clear()
            self.streams.addItems(stream.description for stream in streams)
            self.streams.setCurrentRow(next((n for n, each in enumerate(streams) if each.spec == wanted), 0))
        self.open_stream.setEnabled(bool(streams))
        hint = "" if streams else "No stream yet. Switch on LSL in the headset's software. "
        self.state.setText(f"{hint}The search goes on ({liblsl.scope()}).")
        self._timer.start(SEARCH_AGAIN_MS)

    def _no_streams(self, error: Exception) -> None:
        self.state.setText(explain(error))

    def _show_heart_sensors(self, sensors: list[Found]) -> None:
        choices = {"": _NO_SENSOR} | {sensor.spec: sensor.description for sensor in sensors}
        # A chosen sensor stays in the list while it is out of sight, so the choice never changes unseen.
        for spec in filter(None, (self._given.heart, self.heart.currentData())):
            choices.setdefault(spec, spec)
        if list(choices) != [self.heart.itemData(place) for place in range(self.heart.count())]:
            self.heart.clear()
            for spec, title in choices.items():
                self.heart.addItem(title, spec)
            self.heart.setCurrentIndex(max(self.heart.findData(self._wanted_heart), 0))

    def _heart_chosen(self) -> None:
        self._wanted_heart = self.heart.currentData()

    def _show_models(self, models: list[HeadsetModel]) -> None:
        for place, model in enumerate(models):
            if place and models[place - 1].common and not model.common:
                self.models.insertSeparator(self.models.count())
            self.models.addItem(model.title, model)
            if model.spec == self._host.preferences.source:
                self.models.setCurrentIndex(self.models.count() - 1)

    def _no_models(self, error: Exception) -> None:
        self.models.setPlaceholderText(explain(error).partition("\n")[0])

    def _show_ports(self, ports: list[Found]) -> None:
        if (names := [port.name for port in ports]) != self._ports:
            self._ports = names
            for field in self.fields.values():
                if isinstance(field, QComboBox):
                    self._offer_ports(field, field.currentText())

    def _offer_ports(self, field: QComboBox, typed: str) -> None:
        field.clear()
        field.addItems(self._ports)
        field.setCurrentText(typed or next(iter(self._ports), ""))

    def _show_fields(self) -> None:
        """Ask only for what the chosen model needs."""
        model: HeadsetModel | None = self.models.currentData()
        preferences = self._host.preferences
        known = self._given.board or (preferences.board if model and model.spec == preferences.source else {})
        while self._form.rowCount():
            self._form.removeRow(0)
        self.fields = {}
        for parameter in model.parameters if model else ():
            typed = QLineEdit(known.get(parameter.name, parameter.example if _is_phone(model) else ""))
            typed.setPlaceholderText(
                parameter.example if parameter.required else f"optional: {parameter.example}"
            )
            field: QComboBox | QLineEdit = typed
            if parameter.is_port:
                field, text = _narrow_combo(), typed.text()
                field.setLineEdit(typed)
                self._offer_ports(field, text)
            typed.textChanged.connect(self._show_advice)
            self.fields[parameter.name] = field
            self._form.addRow(parameter.label, field)
        self.open_model.setEnabled(model is not None)
        self.network.setVisible(_is_phone(model))
        self._show_advice()

    def _show_advice(self) -> None:
        model: HeadsetModel | None = self.models.currentData()
        advice = for_window(model.advice) if model else ""
        if _is_phone(model):
            port = next(iter(self._typed().values()), "")
            advice = phone_instruction(port) if self.network.isChecked() else _PHONE_NEEDS_NETWORK
        self.advice.setText(advice)
        self.advice.setVisible(bool(advice))

    def _typed(self) -> dict[str, str]:
        texts = {
            name: (f.currentText() if isinstance(f, QComboBox) else f.text())
            for name, f in self.fields.items()
        }
        return {name: text.strip() for name, text in texts.items() if text.strip()}

    def _open_stream(self) -> None:
        spec = self._found[self.streams.currentRow()].spec
        self._open(spec, spec, {})

    def _open_model(self) -> None:
        model: HeadsetModel = self.models.currentData()
        osc.allow_network(_is_phone(model) and self.network.isChecked())
        self._open(model.source(self._typed()), model.spec, self._typed())

    def _open(self, source: str, choice: str, parameters: dict[str, str]) -> None:
        preferences = self._host.preferences
        preferences.source, preferences.board, preferences.heart = (
            choice,
            parameters,
            self.heart.currentData(),
        )
        self._connect(source, preferences.heart or None)


def phone_instruction(port: str) -> str:
    if not (address := osc.local_address()):
        return "This computer is on no network. Join the same Wi-Fi as the phone."
    return f"In Mind Monitor, set the OSC target to {address}, port {port or osc.DEFAULT_PORT}, and start it."


def _is_phone(model: HeadsetModel | None) -> bool:
    return model is not None and model.spec == "osc"


def _narrow_combo() -> QComboBox:
    """Return a combo box that long items do not widen."""
    box = QComboBox()
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    return box
