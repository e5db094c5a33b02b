"""NeuroSky headsets, such as the MindWave, which speak the ThinkGear protocol.

A packet is 0xAA 0xAA, the length of its payload, the payload, and a checksum. The payload is a run of rows,
each a code and a value. There is no counter, so the bytes that had to be skipped show how much was lost.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.ingest.live import Block
from realtime_stress.ingest.metadata import RawMetadata
from realtime_stress.montage import ChannelKind
from realtime_stress.settings import SourceOptions
from realtime_stress.sources.serial.source import SerialSource
from realtime_stress.stream import Event, Floats, Sensor, SensorChunk, SensorKind, StreamInfo

SYNC = b"\xaa\xaa"
MICROVOLTS_PER_COUNT = 1.8 / 4096 / 2000 * 1e6
"""The nominal scale of the TGAM chip: 1.8 V over 4096 counts, at a gain of 2000."""
RAIL_COUNTS = (-2048, 2047)

POOR_SIGNAL, RAW = 0x02, 0x80
_EXTENDED_CODE, _FIRST_LONG_CODE = 0x55, 0x80
_MAX_PAYLOAD = 169
_RAW_PACKET_BYTES = 8
_OFF_THE_SKIN = 200

# The MindWave's USB radio dongle has its own speed, commands and answers.
_DONGLE_BAUD = 115_200
_CONNECT_TO, _DISCONNECT, _CONNECT_TO_ANY = 0xC0, 0xC1, 0xC2
_CONNECTED, _NOT_FOUND, _DISCONNECTED, _STANDBY = 0xD0, 0xD1, 0xD2, 0xD4
_COMMAND_EVERY_S = 2.0

Row = tuple[int, bytes]


class ThinkGearDecoder:
    """Finds the rows in a stream of bytes. A raw row with no value stands for a lost sample."""

    def __init__(self) -> None:
        self.damaged = 0
        self.reset()

    def reset(self) -> None:
        self._buffer = b""
        self._skipped: int | None = None  # None until the first packet, since a stream can begin anywhere.

    def decode(self, data: bytes) -> list[Row]:
        data, at, rows = self._buffer + data, 0, list[Row]()
        while at + 3 <= len(data):
            length = data[at + 2]
            end = at + 3 + length + 1
            if data.startswith(SYNC, at) and length <= _MAX_PAYLOAD:
                if end > len(data):
                    break
                payload = data[at + 3 : end - 1]
                if data[end - 1] == ~sum(payload) & 0xFF:
                    rows += [*self._lost_rows(), *_rows(payload)]
                    at = end
                    continue
            # The search goes on from the next byte, since a damaged length may have swallowed good packets.
            if self._skipped is not None and (self._skipped or data[at : at + 3] != SYNC + SYNC[:1]):
                self._skipped += 1
            at += 1
        self._buffer = data[at:]
        return rows

    def _lost_rows(self) -> list[Row]:
        skipped, self._skipped = self._skipped or 0, 0
        self.damaged += skipped > 0
        # Rounded up, because lost bytes are commoner than added ones. Longer losses show in the arrivals.
        return [(RAW, b"")] * min(math.ceil((skipped - 1) / _RAW_PACKET_BYTES), 64)


def _rows(payload: bytes) -> Iterator[Row]:
    at = 0
    while at < len(payload):
        start = at
        while payload[at : at + 1] == bytes([_EXTENDED_CODE]):
            at += 1
        if at + 2 > len(payload):
            return
        code, is_extended = payload[at], at > start
        length, at = (payload[at + 1], at + 2) if code >= _FIRST_LONG_CODE else (1, at + 1)
        if not is_extended and at + length <= len(payload) and (code != RAW or length == 2):
            yield code, payload[at : at + length]
        at += length


class ThinkGearSource(SerialSource):
    """The Source for `thinkgear:PORT`. With the USB dongle, `headset=ID` picks one by its four hex digits."""

    prefix = "thinkgear"
    bauds = (57_600, _DONGLE_BAUD)
    parameter_names = ("headset",)
    rate_hz = 512.0

    def __init__(self, spec: str, options: SourceOptions) -> None:
        self._decoder = ThinkGearDecoder()
        self._scale_uv = options.scale_uv or MICROVOLTS_PER_COUNT
        self._contact: float | None = None
        self._headset = b""
        self._linked = b""  # The ID of the headset to which the dongle last said that it had connected.
        self._next_command = -math.inf
        super().__init__(spec, options)

    def start(self) -> None:
        if "headset" in self.parameters:
            if not re.fullmatch(r"[0-9a-fA-F]{4}", self.parameters["headset"]):
                raise InputError(
                    "a headset's ID is four hexadecimal digits.\nIt is in the battery compartment."
                )
            self._headset = bytes.fromhex(self.parameters["headset"])
        self._decoder.reset()
        if self.baud == _DONGLE_BAUD:
            self._connect()

    def stop(self) -> None:
        if self._headset:
            self.write(_DISCONNECT)

    def decode(self, data: bytes, *, final: bool) -> tuple[Floats, int]:
        counts = []
        for code, value in self._decoder.decode(data):
            if code in (RAW, POOR_SIGNAL) and self._may_be_anothers():
                self._command(_DISCONNECT)
            elif code == RAW:
                counts.append(int.from_bytes(value, "big", signed=True) if value else math.nan)
            elif code == POOR_SIGNAL:
                self._contact = max(0.0, 1 - value[0] / _OFF_THE_SKIN)
            elif code == _CONNECTED and len(value) == 2:
                self._headset, self._linked = self._headset or value, value
            elif code in (_NOT_FOUND, _DISCONNECTED) or (code, value) == (_STANDBY, b"\0"):
                self._connect()
        self.damaged = self._decoder.damaged
        return np.array(counts, float)[:, None] * self._scale_uv, 0

    def describe(self, first: Block, options: SourceOptions) -> RawMetadata:
        return RawMetadata(self.name, ("Fp1",), self.rate_hz, ("uV",), device="neurosky")

    def complete(self, info: StreamInfo) -> StreamInfo:
        self._sensor = Sensor(SensorKind.CONTACT, self.name, 1.0, tuple(info.labels(ChannelKind.EEG)))
        low, high = (count * self._scale_uv for count in RAIL_COUNTS)
        return replace(info, rails_uv=(low, high), sensors=(*info.sensors, self._sensor))

    def sensor_events(self, events: list[Event]) -> list[Event]:
        contact, self._contact = self._contact, None
        if contact is None:
            return []
        return [SensorChunk(self._sensor, np.array([[contact]]), np.array([self.clock()]))]

    def _may_be_anothers(self) -> bool:
        """Whether the dongle may be connected to another headset, as an earlier program can have left it."""
        return self.baud == _DONGLE_BAUD and self._linked != self._headset

    def _connect(self) -> None:
        """Ask the dongle to connect. Once a headset is known, only that one is asked for."""
        self._command(*(_CONNECT_TO, *self._headset) if self._headset else (_CONNECT_TO_ANY,))

    def _command(self, *command: int) -> None:
        """Send a command to the dongle, unless it has only just been sent one."""
        if self.clock() >= self._next_command:
            self._next_command = self.clock() + _COMMAND_EVERY_S
            self.write(*command)
