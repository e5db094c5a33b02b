"""The part of the start page that finds headsets and sensors, and asks what is needed to connect."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QCheckBox, QComboBox, QFormLayout, QLineEdit, QPushButton, QSizePolicy, QWidget

from realtime_stress import liblsl
from realtime_stress.dashboard.host import Host
from realtime_stress.dashboard.model.messages import explain, for_window
from realtime_stress.dashboard.widgets.common import (
    button,
    column,
    label,
    narrow_combo,
    row,
    scrolling,
    tooltip,
)
from realtime_stress.people import StoredDevice
from realtime_stress.settings import SourceOptions
from realtime_stress.sources import bluetooth, osc
from realtime_stress.sources.open import Found, HeadsetModel, find_streams, headset_models, serial_ports

SEARCH_AGAIN_MS = 1500
_PHONE_NEEDS_NETWORK = (
    "Tick the box to see the address to type into the app. Until then, no phone can connect."
)
_NO_SENSOR = "Only the headset's own, if it has one"
_SEARCH = "Search for Bluetooth devices"


class SensorChoice:
    """The choice of a separate sensor. The list only grows, so that a choice never changes unseen."""

    def __init__(self, given: str | None, last_used: str = "") -> None:
        self.box = narrow_combo()
        self.box.addItem(_NO_SENSOR, "")
        self.spec = ""
        """The chosen sensor, as --heart or --skin names it, or an empty text."""
        self._wanted = last_used
        self.box.currentIndexChanged.connect(self._chosen)
        if given:
            self.choose(given)

    def offer(self, spec: str, title: str) -> None:
        """Add a sensor that is in sight. Last time's sensor is chosen when it appears."""
        if (place := self.box.findData(spec)) < 0:
            self.box.addItem(title, spec)
        else:
            self.box.setItemText(place, title)
        if spec == self._wanted:
            self.choose(spec)

    def choose(self, spec: str) -> None:
        if self.box.findData(spec) < 0:
            self.box.addItem("The Bluetooth strap of last time" if spec.startswith("ble") else spec, spec)
        self.box.setCurrentIndex(self.box.findData(spec))

    def _chosen(self, place: int) -> None:
        self.spec, self._wanted = self.box.itemData(place), ""


class HeadsetChooser(QWidget):
    """Lists the devices, each as a button that connects. `connect` takes the device, and a skin sensor.

    A device keeps its place in the list, also while it is out of sight, so that no click lands on another.
    """

    def __init__(
        self, host: Host, given: SourceOptions, connect: Callable[[StoredDevice, str], object]
    ) -> None:
        super().__init__()
        self._host, self._connect, self._given = host, connect, given
        self._ports: list[str] = []
        self._remembered: StoredDevice | None = None
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._search_streams)
        self.heart, self.skin = SensorChoice(given.heart, host.preferences.heart), SensorChoice(given.skin)
        """The separate sensors. The start page shows them among the options."""

        self.devices: dict[str, QPushButton] = {}
        """The button of each device that has been found, by its SOURCE."""
        self._list = column(gap=4)
        self.again = _device_button(lambda: host.try_step(self._open_remembered))
        self.search = button(_SEARCH, self._search_bluetooth)
        self.search.setMinimumWidth(self.search.sizeHint().width())
        self.state = label("Looking for streams…", "muted", wrap=True)
        self._is_searching = False
        self.models = narrow_combo()
        self.models.setPlaceholderText("Or choose by maker and model")
        self.models.setMaxVisibleItems(14)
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
        listed = scrolling(column(self._list, self.state, 1))
        by_model = column(row((self.models, 1), self.open_model), self._form, self.network, self.advice, 1)
        self.setLayout(
            column(
                row(label("Connect", "guide"), 1, self.search),
                self.again,
                (listed, 1),
                (scrolling(by_model), 1),
                gap=6,
            )
        )
        self._show_fields()
        host.jobs.start(headset_models, self._show_models, self._no_models, owner=self)
        self._search_streams()

    def offer_again(self, device: StoredDevice | None, is_own: bool) -> None:
        """Put last time's device first. `is_own` says whether it is the chosen person's."""
        self._remembered = device
        self.again.setEnabled(device is not None)
        self.again.setText("No device has been used yet")
        if device:
            when = "this person's last device" if is_own else "used last time"
            _set_text(self.again, f"{device.name or device.source} ({when})")
            if is_own and not self._given.heart:
                self.heart.choose(device.heart)

    def _offer(self, spec: str, name: str, description: str) -> None:
        if spec not in self.devices:
            self.devices[spec] = _device_button(partial(self._host.try_step, partial(self._open, spec, name)))
            self._list.addWidget(self.devices[spec])
            self._order_tab_keys()
        _set_text(self.devices[spec], description)
        self.devices[spec].setEnabled(True)

    def _order_tab_keys(self) -> None:
        """Let Tab go from top to bottom. By itself, Qt would come to a widget that was made later last."""
        chain = [self.search, self.again, *self.devices.values(), self.models, *self.fields.values()]
        for first, second in pairwise([*chain, self.network, self.open_model]):
            QWidget.setTabOrder(first, second)

    def _search_streams(self) -> None:
        jobs = self._host.jobs
        jobs.start(serial_ports, self._show_ports, self._host.show_error, owner=self)
        jobs.start(find_streams, self._show_streams, self._no_streams, owner=self)

    def _show_streams(self, found: Sequence[Found]) -> None:
        # A stream that does not call itself EEG may still be one: some programs give it the type `signal`.
        usable = {
            stream.spec: stream
            for stream in found
            if not stream.is_own
            and (stream.is_heart or stream.is_skin or not (stream.is_markers or stream.is_sensor))
        }
        for spec, stream in usable.items():
            self._offer(spec, stream.name, stream.description)
            if stream.is_heart:
                self.heart.offer(spec, stream.description)
            if stream.is_skin:
                self.skin.offer(spec, stream.description)
        for spec, offered in self.devices.items():
            if spec.startswith("lsl:") and spec not in usable:
                offered.setEnabled(False)
        self.state.setText(f"LSL streams from a headset's own software appear here ({liblsl.scope()}).")
        self._timer.start(SEARCH_AGAIN_MS)

    def _no_streams(self, error: Exception) -> None:
        self.state.setText(explain(error))

    def _search_bluetooth(self) -> None:
        def ended(outcome: Sequence[bluetooth.BluetoothDevice] | Exception) -> None:
            self._is_searching = False
            self.search.setText(_SEARCH)
            if isinstance(outcome, Exception):
                self._host.show_error(outcome)
            elif not outcome:
                self._host.banner.warn(bluetooth.NOTHING_FOUND)
            else:
                self._show_bluetooth(outcome)

        if not self._is_searching:
            self._is_searching = True
            self.search.setText("Searching…")
            self._host.banner.withdraw()
            self._host.jobs.start(bluetooth.search, ended, ended, owner=self)

    def _show_bluetooth(self, found: Sequence[bluetooth.BluetoothDevice]) -> None:
        for device in found:
            self._offer(device.spec, device.name, device.description)
            if not device.is_headset:
                self.heart.offer(device.spec, device.description)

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
            typed = QLineEdit(known.get(parameter.name, parameter.example if _is_the_phone(model) else ""))
            typed.setPlaceholderText(
                parameter.example if parameter.required else f"optional: {parameter.example}"
            )
            field: QComboBox | QLineEdit = typed
            if parameter.is_port:
                field, text = narrow_combo(), typed.text()
                field.setLineEdit(typed)
                self._offer_ports(field, text)
            typed.textChanged.connect(self._show_advice)
            typed.returnPressed.connect(self.open_model.click)
            self.fields[parameter.name] = field
            self._form.addRow(parameter.label, field)
        self.open_model.setEnabled(model is not None)
        self.network.setVisible(_is_the_phone(model))
        self._order_tab_keys()
        self._show_advice()

    def _show_advice(self) -> None:
        model: HeadsetModel | None = self.models.currentData()
        advice = for_window(model.advice) if model else ""
        if _is_the_phone(model):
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

    def _open_remembered(self) -> None:
        if device := self._remembered:
            self._open(device.source, device.name)

    def _open_model(self) -> None:
        model: HeadsetModel = self.models.currentData()
        preferences, typed = self._host.preferences, self._typed()
        osc.allow_network(_is_the_phone(model) and self.network.isChecked())
        source = model.source(typed)
        preferences.source, preferences.board = model.spec, typed
        self._open(source, ", ".join([model.title, *typed.values()]))

    def _open(self, source: str, name: str) -> None:
        """Connect, with the chosen sensors. A sensor that is the source itself is not opened twice."""
        heart, skin = ("" if each.spec == source else each.spec for each in (self.heart, self.skin))
        self._host.preferences.heart = self.heart.spec
        self._connect(StoredDevice(source, heart=heart, name=name), skin)


def _device_button(connect: Callable[[], object]) -> QPushButton:
    made = button("", connect, "device")
    made.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)  # A name can be very long.
    return made


def _set_text(device: QPushButton, text: str) -> None:
    device.setText(f"Connect to {text}".replace("&", "&&"))
    device.setToolTip(tooltip(text))


def phone_instruction(port: str) -> str:
    if not (address := osc.local_address()):
        return "This computer is on no network. Join the same Wi-Fi as the phone."
    return f"In Mind Monitor, set the OSC target to {address}, port {port or osc.DEFAULT_PORT}, and start it."


def is_phone(source: str | None) -> bool:
    return (source or "").partition(":")[0].lower() == "osc"


def _is_the_phone(model: HeadsetModel | None) -> bool:
    return model is not None and is_phone(model.spec)
