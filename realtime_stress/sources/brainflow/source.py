"""Reads a headset through BrainFlow, with the pulse and motion that it sends in BrainFlow's other presets."""

import re
import time
from codecs import BOM_UTF8
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from realtime_stress.errors import InputError
from realtime_stress.ingest.brainflow_boards import (
    PLAYBACK,
    SYNTHETIC,
    Board,
    board_rows,
    board_shim,
    find_board,
)
from realtime_stress.ingest.live import Block, LiveFeed, joined
from realtime_stress.ingest.metadata import describe
from realtime_stress.ingest.sensors.companions import SensorDecoder, interleave_sensors
from realtime_stress.liblsl import lsl_clock
from realtime_stress.settings import SourceOptions
from realtime_stress.sources.brainflow.parameters import (
    board_params,
    connection_error,
    identity_notices,
    leads_to_one_headset,
)
from realtime_stress.sources.ports import dongle_on, port_of
from realtime_stress.stream import Event, Sensor, SensorChunk, SensorKind

_BUFFER_S = 120
_FIRST_BLOCK_S, _FIRST_BLOCK_TIMEOUT_S = 0.5, 3.0
# BrainFlow has no call that waits for samples, so it is polled, and less often while nothing comes.
_POLL_S, _IDLE_POLL_S, _IDLE_AFTER_S = 0.002, 0.05, 0.6
_SENSOR_POLL_S = 0.1

# BrainFlow's AUXILIARY and ANCILLARY presets, each with the parameter that names its file in a playback.
_SENSOR_PRESETS = {1: "file_aux", 2: "file_anc"}
# These switch a Muse's pulse sensor on. An Athena's is on by default, and they would switch it off.
_PULSE_COMMANDS = {"muse_2": "p51", "muse_2_bled": "p51", "muse_s": "p61", "muse_s_bled": "p61"}
_OLDEST_FOR_ATHENA = (5, 24)


@dataclass(frozen=True)
class SensorPreset:
    """One of a board's extra buffers (a BrainFlow preset), which has its own rate and timestamps."""

    number: int
    stamp_row: int
    decoders: tuple[SensorDecoder, ...]


class BrainFlowSource:
    """A Source for a BrainFlow board. `spec` is its name and parameters, as in `cyton,serial_port=COM3`."""

    def __init__(self, spec: str, options: SourceOptions) -> None:
        name, given = _parse_spec(spec, options)
        self._board = find_board(name)
        _check_driver(self._board)
        self._params = board_params(self._board, given)
        master = find_board(str(self._params.master_board)) if self._board.relays else self._board
        if master.relays:
            raise InputError(f"master_board cannot be {master.name}.\nName the board that made the data.")
        self._rows, metadata = board_rows(master)
        self._stamp_row = master.layout["timestamp_channel"]
        self._buffer_samples = _BUFFER_S * master.layout["sampling_rate"]
        self._presets = [preset for preset in sensor_presets(master) if self._delivers(preset)]
        # Report a mistake in the options before the slow work of connecting.
        describe(metadata, options, joined([], len(self._rows))[0])
        self._unplayed = _count_samples(self._params.file, master) if self._board.id == PLAYBACK else None
        self._dongle = dongle_on(self._params.serial_port) if self._params.serial_port else None
        self._now = lsl_clock()
        self._heard_at = self._sensors_due = self._now()
        self._closed = False
        self._connected = False
        self.shim: Any = board_shim().BoardShim(self._board.id, self._params)
        """BrainFlow's own object, for `insert_marker`."""
        try:
            self._connect()
            self._feed = LiveFeed(metadata, options, self._first_block(metadata.rate_hz or 0), self._now())
        except BaseException:
            self.close()
            raise
        info = self._feed.info
        self.info = replace(
            info,
            sensors=(*info.sensors, *(each.sensor for preset in self._presets for each in preset.decoders)),
            notices=(*info.notices, *identity_notices(self._board, self._params)),
        )

    @property
    def silent_s(self) -> float:
        return self._feed.silent_s

    def read(self, timeout_s: float) -> list[Event] | None:
        """Return the events that arrive within the timeout. A timeout of 0 also releases held samples."""
        deadline = self._now() + timeout_s
        while not self._closed:
            self._receive()
            now = self._now()
            ended = self._unplayed == 0
            events = self._feed.take(now, everything=ended or not timeout_s)
            if ended and not events:
                return None
            if now >= self._sensors_due:
                self._sensors_due = now + _SENSOR_POLL_S
                events = interleave_sensors(events, self._pull_sensors())
            if events or now >= deadline:
                return events
            time.sleep(min(_IDLE_POLL_S if now - self._heard_at > _IDLE_AFTER_S else _POLL_S, deadline - now))
        return None

    def reconnect(self) -> bool:
        if self._receive():
            return True
        if self._board.id == PLAYBACK or not leads_to_one_headset(self._board, self._params):
            return False
        self._disconnect()
        if self._dongle:
            port = port_of(self._dongle, self._params.serial_port)
            if port is None:
                return False
            if port != self._params.serial_port:
                self._params.serial_port = port
                self.shim = board_shim().BoardShim(self._board.id, self._params)
        try:
            self._connect()
        except InputError:
            return False
        self._feed.restart(self._now())
        return True

    def close(self) -> None:
        self._closed = True
        self._disconnect()

    def _delivers(self, preset: SensorPreset) -> bool:
        """Whether the preset will have data. A playback or streaming board needs its file or address."""
        file = _SENSOR_PRESETS[preset.number]
        source = file if self._board.id == PLAYBACK else file.replace("file", "ip_address")
        return not self._board.relays or bool(getattr(self._params, source))

    def _connect(self) -> None:
        shim = board_shim()
        try:
            self.shim.prepare_session()
            self._connected = True
            # A preset that the user chose in `other_info` is left as it is.
            if self._board.name in _PULSE_COMMANDS and not self._params.other_info:
                with suppress(shim.BrainFlowError):  # The EEG is of use without the pulse.
                    self.shim.config_board(_PULSE_COMMANDS[self._board.name])
            self.shim.start_stream(self._buffer_samples)
        except shim.BrainFlowError as error:
            self._disconnect()
            raise connection_error(self._board, self._params, error) from error

    def _disconnect(self) -> None:
        if self._connected:
            self._connected = False
            with suppress(board_shim().BrainFlowError):  # A dead port refuses the command to stop.
                self.shim.release_session()

    def _clock_offset_s(self) -> float:
        """Return what to add to BrainFlow's stamps, which are Unix time, to get this machine's LSL time."""
        return self._now() - time.time()

    def _pull(self) -> Block | None:
        if not (self._connected and self.shim.get_board_data_count()):
            return None
        data = self.shim.get_board_data()
        self._heard_at = self._now()
        if self._unplayed:
            self._unplayed = max(0, self._unplayed - data.shape[1])
        return data[self._rows].T, data[self._stamp_row] + self._clock_offset_s()

    def _pull_sensors(self) -> list[SensorChunk]:
        chunks = []
        for preset in self._presets if self._connected else ():
            with suppress(board_shim().BrainFlowError):  # A sensor's failure must not stop the EEG.
                if self.shim.get_board_data_count(preset.number):
                    data = self.shim.get_board_data(preset=preset.number)
                    stamps = data[preset.stamp_row] + self._clock_offset_s()
                    chunks += [decoder.decode(data.T, stamps) for decoder in preset.decoders]
        return [chunk for chunk in chunks if chunk]

    def _receive(self) -> bool:
        """Pass whatever has arrived to the feed, and return whether anything had."""
        block = self._pull()
        if block:
            self._feed.push(block, self._heard_at)
        return block is not None

    def _first_block(self, rate_hz: float) -> Block:
        deadline = self._now() + _FIRST_BLOCK_TIMEOUT_S
        while self.shim.get_board_data_count() < _FIRST_BLOCK_S * rate_hz and self._now() < deadline:
            time.sleep(_IDLE_POLL_S)
        return self._pull() or joined([], len(self._rows))


def sensor_presets(board: Board) -> list[SensorPreset]:
    """Return the presets in which a board sends its optical pulse or its acceleration."""
    if board.id == SYNTHETIC:
        return []  # Its sensor rows are random numbers, which would count as constant motion.
    shim = board_shim().BoardShim
    presets = []
    for number in sorted(_SENSOR_PRESETS.keys() & shim.get_board_presets(board.id)):
        layout = shim.get_board_descr(board.id, number)
        decoders = []
        if rows := layout.get("ppg_channels") or layout.get("optical_channels"):
            labels = tuple(f"PPG {position}" for position in range(1, len(rows) + 1))
            # The Muse driver can give more rows than the nominal rate, so the rate is left to be measured.
            decoders.append(SensorDecoder(Sensor(SensorKind.PPG, f"{board.title} pulse", 0, labels), rows))
        if rows := layout.get("accel_channels"):
            name, rate_hz = f"{board.title} motion", layout["sampling_rate"]
            decoders.append(SensorDecoder(Sensor(SensorKind.MOTION, name, rate_hz, ("X", "Y", "Z")), rows))
        if decoders:
            presets.append(SensorPreset(number, layout["timestamp_channel"], tuple(decoders)))
    return presets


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


def _count_samples(file: str, master: Board) -> int:
    """Count the lines that the playback board will play, because it gives no sign at the end of its file."""
    width, count = master.layout["num_rows"], 0
    remedy = "The playback board needs the file as BrainFlow wrote it. Give any other table as the SOURCE."
    with Path(file).open("rb") as lines:
        for number, line in enumerate(lines, 1):
            cells = line.removeprefix(BOM_UTF8).strip().replace(b",", b"\t").split(b"\t")
            if len(cells) == width:
                count += 1
                if not all(map(_is_number, cells)):  # BrainFlow would read it as another number.
                    raise InputError(f"line {number} of {file} holds more than plain numbers.\n{remedy}")
    if not count:
        raise InputError(
            f"{file} has no line with the {width} columns of a {master.name} board.\n"
            f"Check master_board. {remedy}"
        )
    return count


def _is_number(cell: bytes) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True
