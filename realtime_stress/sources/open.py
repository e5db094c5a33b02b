"""Opens a SOURCE, and lists what could be opened here: LSL streams, serial ports and models of headset."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from importlib import import_module
from typing import TypeVar

from realtime_stress.errors import InputError, SourceNotFound
from realtime_stress.formats import is_sensor_file, open_recording, sensor_files, user_path
from realtime_stress.ingest.brainflow_boards import COMMON_BOARDS, Board, all_boards, board_rows
from realtime_stress.ingest.profiles import load_profile
from realtime_stress.ingest.timing.rate import check_rate
from realtime_stress.montage import Montage
from realtime_stress.settings import SourceOptions
from realtime_stress.sources.brainflow.parameters import (
    SERIAL_PORT,
    Parameter,
    identifying_parameters,
    required_parameters,
)
from realtime_stress.sources.lsl.markers import MarkerStages, MarkerStream, marker_stream_name
from realtime_stress.sources.lsl.resolve import SEARCH_S, search
from realtime_stress.sources.lsl.sensors import open_sensor_stream
from realtime_stress.sources.lsl.source import LslSource
from realtime_stress.sources.merge import (
    LiveSensor,
    MergedPlayer,
    MergedSource,
    RecordedSensors,
    SideInput,
    WithoutOwnSensors,
)
from realtime_stress.sources.player import Player
from realtime_stress.sources.ports import serial_devices
from realtime_stress.sources.sensors import SensorDevice, SensorSource
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import HEART_SENSORS, MIN_RATE_HZ, Recording, SensorKind, Source
from realtime_stress.text import printable

T = TypeVar("T")
KeepWaiting = Callable[[SourceNotFound], bool]

LSL_WAIT_S = 10.0
"""How long an LSL stream is waited for by default, since its sender may still be starting."""

# The module and the opener for each prefix of a SOURCE. It takes the rest of the SOURCE and the options.
_DRIVERS = {
    "lsl": ("lsl.source", "open_lsl"),
    "ble": ("open", "_open_strap"),
    "brainflow": ("brainflow.source", "open_board"),
    "cgx": ("serial.cgx", "CgxSource"),
    "gmobilab": ("serial.gmobilab", "GMobilabSource"),
    "thinkgear": ("serial.thinkgear", "ThinkGearSource"),
    "osc": ("osc", "OscSource"),
}
_HEART, _SKIN = "heart sensor", "skin sensor"
_RETRY_S = 1.0
_GANGLION_DONGLE = (0x2458, 0x0001)  # The USB vendor and product ids.


def open_source(spec: str, options: SourceOptions, keep_waiting: KeepWaiting | None = None) -> Source:
    """Open a headset, or `sim` or a file as a Player, with any marker stream and sensors merged in.

    While the headset is not there, `keep_waiting` is called about once a second with the reason, and may
    return False to stop waiting and raise it. Other errors raise InputError at once.
    """
    if options.device:
        load_profile(options.device)  # Report a mistake in it before waiting for the headset.
    kind, _, address = spec.partition(":")
    kind = kind.lower()
    keep_waiting = keep_waiting or _default_patience(kind)
    with ExitStack() as on_failure:
        # The markers and the sensors are opened first, since their sender may begin as soon as its EEG has a
        # listener.
        inputs: list[SideInput] = []
        if options.events:
            inputs.append(MarkerStages(MarkerStream(marker_stream_name(options.events))))
            on_failure.callback(inputs[-1].close)
        devices = []
        for given, title, kinds in _separate_sensors(options):
            devices.append(LiveSensor(_open_device(given, title, keep_waiting), title, kinds))
            on_failure.callback(devices[-1].close)
            # A headset's own pulse may stand in for a strap. That of a recording or of the simulator is not
            # the wearer's, and two skin sensors have different levels.
            replaced = {SensorKind.SKIN} if title == _SKIN else set() if kind in _DRIVERS else HEART_SENSORS
            inputs.insert(0, WithoutOwnSensors(replaced))
        if (kind in _DRIVERS or spec.lower() == "sim") and (files := sensor_files(options)):
            inputs.append(RecordedSensors(files, options.heart_offset_s))
        inputs += devices

        def try_headset() -> Source:
            for device in devices:
                device.merge([])  # Discard what the sensor has sent while there was no EEG.
            module, name = _DRIVERS[kind]
            return getattr(import_module(f"realtime_stress.sources.{module}"), name)(address, options)

        source: Source
        if kind in _DRIVERS:
            source = _retry(try_headset, keep_waiting)
            on_failure.callback(source.close)
            if isinstance(source, LslSource) and source.annotations:
                inputs.append(MarkerStages(source.annotations))
            source = MergedSource(source, inputs) if inputs else source
        elif inputs:
            source = MergedPlayer(_open_recording(spec, options), options.speed, inputs)
        else:
            source = Player(_open_recording(spec, options), options.speed)
        on_failure.pop_all()
    return source


def _default_patience(kind: str) -> KeepWaiting:
    deadline = time.monotonic() + LSL_WAIT_S
    return lambda _error: kind == "lsl" and time.monotonic() < deadline


def _retry(attempt: Callable[[], T], keep_waiting: KeepWaiting) -> T:
    while True:
        next_attempt = time.monotonic() + _RETRY_S
        try:
            return attempt()
        except SourceNotFound as error:
            if not keep_waiting(error):
                raise
        time.sleep(max(0.0, next_attempt - time.monotonic()))


def _separate_sensors(options: SourceOptions) -> Iterator[tuple[str, str, set[SensorKind]]]:
    """Yield the SOURCE of each live device beside the headset, its title, and the kinds to take from it."""
    if options.heart and not is_sensor_file(options.heart):
        has_own_skin = options.skin and options.skin != options.heart
        yield options.heart, _HEART, set(SensorKind) - ({SensorKind.SKIN} if has_own_skin else set())
    if options.skin and not is_sensor_file(options.skin) and options.skin != options.heart:
        yield options.skin, _SKIN, {SensorKind.SKIN}


def _open_device(spec: str, title: str, keep_waiting: KeepWaiting) -> SensorDevice:
    kind, _, name = spec.partition(":")
    if kind.lower() == "lsl":
        return open_sensor_stream(name, [SensorKind.SKIN] if title == _SKIN else HEART_SENSORS)
    if kind.lower() == "ble" and title == _HEART:
        from realtime_stress.sources.ble import HeartRateStrap

        return _retry(lambda: HeartRateStrap(name), keep_waiting)
    if kind.lower() == "brainflow":
        from realtime_stress.sources.brainflow.sensors import open_sensor_board

        return _retry(lambda: open_sensor_board(name), keep_waiting)
    raise InputError(f"{spec} cannot be a {title}.\nGive lsl:NAME, brainflow:BOARD or a file.")


def _open_strap(name: str, _options: SourceOptions) -> Source:
    from realtime_stress.sources.ble import HeartRateStrap

    strap = HeartRateStrap(name)
    return SensorSource(strap.sensors[0].name, strap)


def _open_recording(spec: str, options: SourceOptions) -> Recording:
    if spec.lower() == "sim":
        rate_hz = options.rate_hz or Simulator.rate_hz
        check_rate(rate_hz)
        return Simulator(rate_hz=rate_hz, endless=True, blinks_under_stress=0.3)
    path = user_path(spec)
    if not (path.suffix or path.exists()):
        raise InputError(
            f"there is no source or file {spec!r}.\n"
            "Give lsl, lsl:NAME, brainflow:BOARD, cgx:PORT, gmobilab:PORT, thinkgear:PORT, osc:PORT, ble, "
            "sim or a file. `realtime-stress devices` lists them."
        )
    return open_recording(path, options)


@dataclass(frozen=True)
class Found:
    """A stream, port or sensor that is in sight."""

    spec: str
    """The text that opens it: a SOURCE, or the value for --events, --heart or --skin."""
    name: str
    description: str
    is_eeg: bool = True
    is_markers: bool = False
    is_heart: bool = False
    is_skin: bool = False
    is_own: bool = False
    """Whether realtime-stress publishes it. Such a stream is never offered as a headset."""
    is_sensor: bool = False
    """Whether it carries a heart signal, skin conductance, motion or the electrodes' contact, and no EEG."""
    may_be_eeg: bool = False
    """Whether its type is unknown but its rate is high enough for EEG."""


def find_streams(wait_s: float = SEARCH_S) -> list[Found]:
    """Return every LSL stream in sight, headsets first. Raises InputError if liblsl is missing."""
    in_sight = search(wait_s)
    return [
        Found(
            stream.spec(in_sight),
            printable(stream.name),
            stream.description,
            is_eeg=stream.is_eeg and not stream.is_own,
            is_markers=stream.is_markers and stream.sensor_kind not in HEART_SENSORS,
            is_heart=stream.sensor_kind in HEART_SENSORS,
            is_skin=stream.sensor_kind == SensorKind.SKIN,
            is_own=stream.is_own,
            is_sensor=stream.sensor_kind is not None and not stream.is_eeg,
            may_be_eeg=stream.may_be_raw and not (stream.is_own or stream.is_markers or stream.sensor_kind),
        )
        for stream in sorted(in_sight, key=lambda stream: (stream.is_own, not stream.is_eeg))
    ]


def serial_ports() -> list[Found]:
    """Return the serial ports, each with the SOURCE for the headset that is likeliest to be on it."""
    return [
        Found(
            _likeliest_source(port.device, (port.vid, port.pid), port.description),
            port.device,
            printable(port.device if port.description == "n/a" else f"{port.device}: {port.description}"),
        )
        for port in serial_devices()
    ]


def _likeliest_source(port: str, usb_id: tuple[int, int], description: str) -> str:
    names = f"{port} {description}".lower()
    for kind, words in {
        "cgx": ("cgx", "cognionics"),
        "gmobilab": ("mobilab",),
        "thinkgear": ("mindwave",),
    }.items():
        if any(word in names for word in words):
            return f"{kind}:{port}"
    return f"brainflow:{'ganglion' if usb_id == _GANGLION_DONGLE else 'cyton'},serial_port={port}"


@dataclass(frozen=True)
class HeadsetModel:
    """A headset that can be opened directly, without the maker's software."""

    spec: str
    """The start of its SOURCE, such as `brainflow:muse_2` or `cgx`."""
    title: str
    """The maker and model."""
    parameters: tuple[Parameter, ...] = ()
    common: bool = True
    advice: str = ""
    names_electrodes: bool = True
    """False if the user has to say which channels are on the forehead."""

    def source(self, values: Mapping[str, str]) -> str:
        """Return the whole SOURCE, given what the user typed for each parameter, by the parameter's name."""
        given = {each.name: text for each in self.parameters if (text := values.get(each.name, "").strip())}
        for parameter in self.parameters:
            if parameter.required and parameter.name not in given:
                example = f", for example {parameter.example}" if parameter.example else ""
                raise InputError(f"“{parameter.label}” is empty.\nFill it in{example}.")
        if not self.spec.startswith("brainflow:"):
            return ":".join([self.spec, *given.values()])
        return ",".join([self.spec, *(f"{name}={text}" for name, text in given.items())])


_OWN_DRIVERS = (
    HeadsetModel(
        "cgx", "CGX (Cognionics) Quick series", (SERIAL_PORT,), advice="Close the maker's program first."
    ),
    HeadsetModel(
        "gmobilab",
        "g.tec g.MOBIlab+ (experimental)",
        (SERIAL_PORT,),
        advice="Pair it with this computer first.",
        names_electrodes=False,
    ),
    HeadsetModel(
        "thinkgear", "NeuroSky MindWave", (SERIAL_PORT,), advice="Pair it, or plug in its dongle, first."
    ),
    HeadsetModel(
        "osc",
        "Interaxon Muse, through the Mind Monitor phone app",
        (Parameter("port", "Port that the app sends to", "PORT", "5000"),),
        advice="In the app, start the OSC stream to this computer's address.",
    ),
)


def headset_models() -> list[HeadsetModel]:
    """Return the headsets that have a driver, the common ones first. BrainFlow's are omitted if it fails."""
    try:
        boards = {board.name: board for board in all_boards() if _gives_raw_eeg(board) or board.has_skin}
    except InputError:
        return list(_OWN_DRIVERS)
    common = [_board_model(boards.pop(name)) for name in COMMON_BOARDS if name in boards]
    rest = sorted(boards.values(), key=lambda board: (board.id < 0, board.title.casefold()))
    return [*common, *_OWN_DRIVERS, *map(_board_model, rest)]


def _gives_raw_eeg(board: Board) -> bool:
    return board.relays or (board.has_eeg and board.layout["sampling_rate"] >= MIN_RATE_HZ)


def _board_model(board: Board) -> HeadsetModel:
    identifying = identifying_parameters(board)[:1]
    advice = ""
    if identifying:
        advice = f"Fill in “{identifying[0].label}” to be sure of the right headset, and to let it reconnect."
    return HeadsetModel(
        f"brainflow:{board.name}",
        board.title,
        (*required_parameters(board), *identifying),
        board.name in COMMON_BOARDS,
        advice,
        names_electrodes=board.relays
        or not board.has_eeg
        or bool(Montage.frontal_among(board_rows(board)[1].labels)),
    )
