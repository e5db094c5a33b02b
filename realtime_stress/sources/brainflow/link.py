"""The link to one BrainFlow board: it connects, reconnects, and pulls the board's rows with their times.

BrainFlow holds one lock for the whole process while any board connects or is released, which takes seconds
for a headset that is off. Each real device therefore has its driver in a process of its own.
"""

import math
import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from realtime_stress.errors import InputError
from realtime_stress.ingest.brainflow_boards import PLAYBACK, SYNTHETIC, Board, board_shim, find_board
from realtime_stress.liblsl import lsl_clock
from realtime_stress.settings import SourceOptions
from realtime_stress.sources import bluetooth
from realtime_stress.sources.battery import charge_from_percent
from realtime_stress.sources.brainflow.parameters import (
    bluetooth_family,
    board_params,
    connection_error,
    input_params,
    leads_to_one_headset,
)
from realtime_stress.sources.isolation import DriverCrashed, IsolatedDriver
from realtime_stress.sources.ports import dongle_on, port_of
from realtime_stress.stream import Floats

_BUFFER_S = 120
# A playback or streaming board has each preset only if it is given the parameter with this ending.
_PRESET_ENDINGS = {0: "", 1: "_aux", 2: "_anc"}
# These switch a Muse's pulse sensor on. An Athena's is on by default, and they would switch it off.
_PULSE_COMMANDS = {"muse_2": "p51", "muse_2_bled": "p51", "muse_s": "p61", "muse_s_bled": "p61"}
_OLDEST_FOR_ATHENA = (5, 24)
_BATTERY_IN_PERCENT = ("muse_s_athena", "unicorn", "brainbit", "brainbit_bled", "emotibit")
"""The other boards give no battery, or give it in a unit that is not confirmed."""
_CLOCK_STEP_S, _CLOCK_DRIFT = 0.05, 1e-3

_open_links: set[str] = set()
_open_links_lock = threading.Lock()


class BoardFailure(Exception):
    """BrainFlow's error, in a form that can be pickled. Its text is BrainFlow's code."""


class BoardDriver:
    """The only class that opens a board through BrainFlow's library."""

    def __init__(self) -> None:
        self._shim: Any = None

    def call(self, method: str, *arguments: object) -> Any:
        """Call a method, as it would be called on an IsolatedDriver."""
        return getattr(self, method)(*arguments)

    def connect(self, board_id: int, params: Any, command: str, buffer_samples: int) -> None:
        library = board_shim()
        try:
            shim = library.BoardShim(board_id, params)
            shim.prepare_session()
            self._shim = shim
            if command:
                with suppress(library.BrainFlowError):  # The EEG is of use without the pulse.
                    shim.config_board(command)
            shim.start_stream(buffer_samples)
        except library.BrainFlowError as error:
            self.disconnect()
            raise BoardFailure(str(error).partition(":")[0]) from None

    def pull(self, preset: int) -> Floats | None:
        """Return the rows that have arrived in a preset, with one column for each sample."""
        try:
            has_data = self._shim and self._shim.get_board_data_count(preset)
            return self._shim.get_board_data(preset=preset) if has_data else None
        except board_shim().BrainFlowError as error:
            raise BoardFailure(str(error).partition(":")[0]) from None

    def disconnect(self) -> None:
        shim, self._shim = self._shim, None
        if shim:
            with suppress(board_shim().BrainFlowError):  # A dead port refuses the command to stop.
                shim.release_session()

    def close(self) -> None:
        self.disconnect()


def start_driver(board: Board) -> BoardDriver | IsolatedDriver:
    """Return a driver. The boards that are no devices never wait, so they can share this process."""
    return BoardDriver() if board.relays or board.id == SYNTHETIC else IsolatedDriver(BoardDriver)


class UnixTimeOffset:
    """Measures what to add to Unix time, in which BrainFlow stamps its rows, to get the time of `clock`.

    Windows advances Unix time in ticks of 15.6 ms, so a single comparison can be that much too large. The
    smallest one is kept, and is let go only as fast as clocks drift, or at once if the clock is set.
    """

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._offset_s, self._measured_at = math.inf, 0.0

    def measure(self) -> float:
        unix_s, now = time.time(), self._clock()
        kept_s = self._offset_s + _CLOCK_DRIFT * (now - self._measured_at)
        is_just_a_tick = 0 < now - unix_s - kept_s < _CLOCK_STEP_S
        self._offset_s, self._measured_at = kept_s if is_just_a_tick else now - unix_s, now
        return self._offset_s


class BoardLink:
    """`spec` is a board's name and parameters, as in `cyton,serial_port=COM3`. It is not connected yet."""

    def __init__(self, spec: str, options: SourceOptions) -> None:
        name, given = _parse_spec(spec, options)
        if f"brainflow:{name.strip().lower()}" == bluetooth.MUSE:
            wanted = input_params(given)
            name, muse = bluetooth.find_muse(wanted.mac_address or wanted.serial_number)
            given = {**given, "serial_number": muse}
        self.board = find_board(name)
        _check_driver(self.board)
        self.params = board_params(self.board, given)
        self.master = find_board(str(self.params.master_board)) if self.board.relays else self.board
        """The board whose rows arrive. It differs from `board` if that only relays them."""
        if self.master.relays:
            raise InputError(
                f"master_board cannot be {self.master.name}.\nName the board that made the data."
            )
        shim = board_shim().BoardShim
        self.layouts = {
            preset: shim.get_board_descr(self.master.id, preset)
            for preset in shim.get_board_presets(self.master.id)
            if self._delivers(preset)
        }
        """BrainFlow's description of the rows of each preset. A preset is a buffer with its own rate."""
        self.battery: float | None = None
        self.clock = lsl_clock()
        self._offset = UnixTimeOffset(self.clock)
        self._dongle = dongle_on(self.params.serial_port) if self.params.serial_port else None
        self._driver: BoardDriver | IsolatedDriver | None = None
        self._claim = ""
        self._closed = False

    @property
    def can_reconnect(self) -> bool:
        return self.board.id != PLAYBACK and leads_to_one_headset(self.board, self.params)

    def connect(self) -> None:
        """Start the stream, or raise an InputError that says why not."""
        # A preset that the user chose in `other_info` is left as it is.
        command = "" if self.params.other_info else _PULSE_COMMANDS.get(self.board.name, "")
        buffer_samples = _BUFFER_S * self.master.layout["sampling_rate"]
        if bluetooth_family(self.board):
            bluetooth.check_permission()
        try:
            self._claim_device()
            self._call("connect", self.board.id, self.params, command, buffer_samples)
        except (BoardFailure, DriverCrashed) as failure:
            raise connection_error(self.board, self.params, str(failure)) from failure

    def reconnect(self) -> None:
        """Connect to the same device again, or raise an InputError that says why not."""
        with suppress(DriverCrashed):
            self._call("disconnect")
        if self._dongle:
            if (port := port_of(self._dongle, self.params.serial_port)) is None:
                raise InputError(f"the dongle of the {self.board.title} is unplugged.\nPlug it in again.")
            self.params.serial_port = port
        self.connect()

    def pull(self, preset: int) -> tuple[Floats, Floats] | None:
        """Return a preset's new samples, of shape (samples, rows), and their times on `clock`."""
        offset_s, layout = self._offset.measure(), self.layouts[preset]
        data = self._call("pull", preset) if self._driver else None
        if data is None:
            return None
        if "battery_channel" in layout and self.master.name in _BATTERY_IN_PERCENT:
            self.battery = charge_from_percent(data[layout["battery_channel"], -1]) or self.battery
        return data.T, data[layout["timestamp_channel"]] + offset_s

    def close(self) -> None:
        self._closed = True
        self._end_driver()
        _open_links.discard(self._claim)

    def _delivers(self, preset: int) -> bool:
        source = "file" if self.board.id == PLAYBACK else "ip_address"
        return not self.board.relays or bool(getattr(self.params, source + _PRESET_ENDINGS[preset]))

    def _claim_device(self) -> None:
        """Refuse a device that is open already. BrainFlow cannot see into the other drivers' processes."""
        claim = self.params.serial_port or f"{self.board.id} {self.params.to_json()}"
        with _open_links_lock:
            if claim != self._claim and claim in _open_links:
                raise BoardFailure("ANOTHER_BOARD_IS_CREATED_ERROR")
            _open_links.discard(self._claim)
            _open_links.add(claim)
            self._claim = claim

    def _call(self, method: str, *arguments: object) -> Any:
        if self._closed:
            raise DriverCrashed("the driver is closed")
        driver = self._driver = self._driver or start_driver(self.board)
        try:
            return driver.call(method, *arguments)
        except DriverCrashed:
            self._end_driver()  # The next connection starts a new one.
            raise

    def _end_driver(self) -> None:
        driver, self._driver = self._driver, None
        if driver:
            driver.close()


def _check_driver(board: Board) -> None:
    if board.name != "muse_s_athena":
        return
    try:
        installed = version("brainflow")
    except PackageNotFoundError:
        installed = board_shim().BoardShim.get_version()
    if tuple(map(int, re.findall(r"\d+", installed)[:2])) < _OLDEST_FOR_ATHENA:
        raise InputError(
            f"BrainFlow {installed} is too old for the Muse S Athena, whose EEG it can scale wrongly.\n"
            "Update it with `pip install --upgrade brainflow`."
        )


def _parse_spec(spec: str, options: SourceOptions) -> tuple[str, dict[str, str]]:
    name, *items = spec.split(",")
    given = dict(options.board)
    for item in items:
        key, equals, value = item.partition("=")
        if not equals:
            raise InputError(f"{item!r} is not NAME=VALUE.\nWrite it as brainflow:{name},serial_port=COM3")
        given[key.strip()] = value
    return name, given
