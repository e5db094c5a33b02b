"""The base class of the serial amplifiers. It opens the port, stamps the samples and reconnects."""

import errno
import itertools
import os
import time
from abc import abstractmethod
from contextlib import suppress
from dataclasses import replace
from typing import ClassVar

import numpy as np
import serial

from realtime_stress.errors import InputError, SourceNotFound
from realtime_stress.ingest.live import Block, LiveFeed, joined
from realtime_stress.ingest.metadata import RawMetadata
from realtime_stress.liblsl import lsl_clock
from realtime_stress.settings import SourceOptions
from realtime_stress.sources.ports import dongle_on, port_of
from realtime_stress.sources.receiver import DamageReport, ReceivingThread, stamps_from_arrivals
from realtime_stress.stream import Chunk, Event, Floats, Source, StreamInfo

WAIT_S = 10.0
"""How long a port that has been opened may take to give its first samples."""
_BAUD_TRIAL_S = 2.0
_POLL_S = 0.05
_BATCH_S = 0.01
"""How long to let bytes collect before a read. Reading each packet separately costs too much CPU time."""
_SMALL_READ_BYTES = 1024
_SILENCE_S = 0.3
_TRIES_PER_REOPENING = 4


class SerialSource(Source):
    """A Source for `PORT` or `PORT,NAME=VALUE,...`. A subclass knows one amplifier's commands and packets."""

    prefix: ClassVar[str]
    """The prefix of its SOURCE on the command line."""
    bauds: ClassVar[tuple[int, ...]]
    """The baud rates, which are tried in this order unless the user gives one."""
    parameter_names: ClassVar[tuple[str, ...]] = ()
    flow_control: ClassVar[bool] = False
    rate_hz: float
    first_s = 0.5
    """How much signal is looked at before the stream is described."""

    def __init__(self, spec: str, options: SourceOptions) -> None:
        self._path, self.parameters = self._parse(spec)
        self.rate_hz = options.rate_hz or self.rate_hz
        self.damaged = 0
        """How often bytes had to be skipped, which the subclass counts."""
        self.clock = lsl_clock()
        self._report = DamageReport("Damaged data from the amplifier was skipped. Times so far: {}.")
        self._receiver: ReceivingThread[bytes] | None = None
        self._last_arrival = self.clock()
        self._tries = self._restarts = 0
        self._closed = False
        self._dongle = dongle_on(self._path)
        bauds = (int(self.parameters["baud"]),) if "baud" in self.parameters else self.bauds
        try:
            self._open(bauds[0])
            blocks = self._first_blocks(bauds)
            metadata = self.describe(joined(blocks, blocks[0][0].shape[1]), options)
            # The stamps depend on the rate, which `describe` may have measured.
            first = self._stamped(blocks)
            # The decoder gives microvolts, so the size of the signal must not be taken to show another unit.
            options = replace(options, unit=options.unit or "uV", scale_uv=None)
            self.feed = LiveFeed(metadata, options, first, self._last_arrival)
            self.info = self.complete(self.feed.info)
        except BaseException:
            self.close()
            raise

    @abstractmethod
    def start(self) -> None:
        """Tell the amplifier to send, and forget the bytes from before."""

    def stop(self) -> None:
        """Leave the amplifier as it should be when nobody reads it."""

    @abstractmethod
    def decode(self, data: bytes, *, final: bool) -> tuple[Floats, int]:
        """Return the samples that these bytes complete, in microvolts, and how many later ones are held back.

        A row of NaN stands for a lost sample. With `final`, no more bytes are coming for now.
        """

    @abstractmethod
    def describe(self, first: Block, options: SourceOptions) -> RawMetadata:
        """Say what the columns of the samples are. `first` has the times of arrival in place of stamps."""

    @abstractmethod
    def complete(self, info: StreamInfo) -> StreamInfo:
        """Add what only this driver knows, such as the rails and the sensors."""

    def sensor_events(self, events: list[Event]) -> list[Event]:
        """Return what the amplifier says about its electrodes, to follow these events."""
        return []

    @property
    def name(self) -> str:
        return f"{self.prefix} {os.path.basename(self._path)}"  # noqa: PTH119 - COM3 is not a path.

    @property
    def baud(self) -> int:
        return int(self._port.baudrate)

    @property
    def silent_s(self) -> float:
        return self.feed.silent_s

    def read(self, timeout_s: float) -> list[Event] | None:
        """Return the events that arrive within the timeout. A timeout of 0 also releases held samples."""
        if self._closed:
            return None
        deadline, final = self.clock() + timeout_s, not timeout_s
        while True:
            self._push(0.0 if self.feed.ready else min(timeout_s, _POLL_S), final=final)
            now = self.clock()
            events = [part for event in self.feed.take(now, everything=final) for part in _with_gaps(event)]
            events += self.sensor_events(events) + self._report.notices(self.damaged, now, final=final)
            if events or now >= deadline:
                return events

    def reconnect(self) -> bool:
        if self._push(0.0):
            return True
        self._tries += 1
        # An unplugged port gives an error. A Bluetooth port may just stay silent, so it is reopened at times.
        if self._receiver and not self._receiver.error and self._tries % _TRIES_PER_REOPENING:
            with suppress(OSError):
                self.start()
        else:
            baud = self.baud
            self._close_port()
            path = port_of(self._dongle, self._path) if self._dongle else self._path
            if path is None:
                return False
            self._path = path
            try:
                self._open(baud)
            except InputError:
                return False
            self.feed.restart(self.clock())
        return self._push(_SILENCE_S)

    def close(self) -> None:
        self._closed = True
        if self._receiver:
            with suppress(OSError):
                self.stop()
        self._close_port()

    def restart(self) -> None:
        """Start the amplifier again in mid-run, because its bytes can no longer be trusted."""
        self._restarts += 1
        self.damaged += 1
        self.start()

    def write(self, *command: int) -> None:
        """Send bytes to the amplifier. If the port has failed, the receiver notices that too."""
        with suppress(OSError):
            self._port.write(bytes(command))

    def receive_bytes(self, timeout_s: float) -> bytes:
        """Take what has arrived without decoding it, such as the answer to a command."""
        return b"".join(data for data, _ in self._receiver.take(timeout_s)) if self._receiver else b""

    def _parse(self, spec: str) -> tuple[str, dict[str, str]]:
        path, *pairs = (part.strip() for part in spec.split(","))
        if not path or "\0" in path:
            raise InputError(
                f"{self.prefix}: needs a serial port, such as {self.prefix}:COM3 or "
                f"{self.prefix}:/dev/ttyUSB0.\n`realtime-stress devices` lists the ports."
            )
        parameters = {name: value for name, _, value in (pair.partition("=") for pair in pairs)}
        known = ("baud", *self.parameter_names)
        if unknown := set(parameters) - set(known):
            raise InputError(
                f"{self.prefix}: has no parameter {min(unknown)!r}.\nIt has: {', '.join(known)}."
            )
        baud = parameters.get("baud", "9600")
        if not (baud.isascii() and baud.isdigit() and len(baud) < 9 and int(baud)):
            raise InputError(f"baud cannot be {baud!r}.\nGive a whole number, such as baud={self.bauds[0]}.")
        return path, parameters

    def _open(self, baud: int) -> None:
        self._port = self.open_port(baud)
        self._receiver = ReceivingThread(self._read_port, self.clock)
        self.start()

    def open_port(self, baud: int, *, flow_control: bool | None = None) -> serial.Serial:
        flow = self.flow_control if flow_control is None else flow_control
        try:
            return serial.Serial(
                self._path, baud, rtscts=flow, timeout=_POLL_S, write_timeout=1, exclusive=True
            )
        except (OSError, ValueError) as error:
            raise _port_error(self._path, error) from error

    def _close_port(self) -> None:
        if self._receiver:
            self._receiver.close()
            self._receiver = None
            with suppress(OSError):
                self._port.close()

    def _read_port(self) -> bytes:
        data = self._port.read(1)
        if data and self._port.in_waiting < _SMALL_READ_BYTES:
            time.sleep(_BATCH_S)
        with suppress(OSError):  # The next read reports it, after this byte has been passed on.
            data += self._port.read(self._port.in_waiting)
        return bytes(data)

    def _first_blocks(self, bauds: tuple[int, ...]) -> list[Block]:
        """Wait for the first samples, trying each baud rate in turn."""
        deadline = self.clock() + WAIT_S
        for baud in itertools.cycle(bauds):
            if baud != self.baud:
                with suppress(OSError, ValueError):
                    self._port.baudrate = baud
            trial_end = self.clock() + _BAUD_TRIAL_S
            while self.clock() < trial_end:
                if blocks := self._decode_arrivals(_POLL_S):
                    end = self.clock() + self.first_s
                    while self.clock() < end:
                        blocks += self._decode_arrivals(_POLL_S)
                    return blocks
            if self.clock() > deadline:
                break
            self.start()
        raise SourceNotFound(
            f"no {self.prefix} samples arrive on {self._path}.\n"
            "Switch the amplifier on, and check the port: `realtime-stress devices` lists them."
        )

    def _push(self, timeout_s: float, *, final: bool = False) -> bool:
        """Pass the samples that have arrived to the feed, and return whether there were any."""
        if blocks := self._decode_arrivals(timeout_s, final=final):
            self._tries = 0
            self.feed.push(self._stamped(blocks), self._last_arrival)
        return bool(blocks)

    def _decode_arrivals(self, timeout_s: float, *, final: bool = False) -> list[Block]:
        """Return blocks of samples, each sample with the latest time at which it can have been measured."""
        if self._receiver is None:
            time.sleep(timeout_s)
            return []
        pieces = [(data, arrival, False) for data, arrival in self._receiver.take(timeout_s)]
        self._last_arrival = pieces[-1][1] if pieces else self._last_arrival
        if final or self.clock() - self._last_arrival > _SILENCE_S:
            pieces.append((b"", self._last_arrival, True))
        blocks, restarts = [], self._restarts
        for data, arrival, is_last in pieces:
            values, held = self.decode(data, final=is_last)
            if len(values):
                blocks.append((values, np.full(len(values), arrival - held / self.rate_hz)))
            if self._restarts != restarts:
                break  # The amplifier has been restarted, and the other pieces are from before that.
        return blocks

    def _stamped(self, blocks: list[Block]) -> Block:
        values, arrivals = joined(blocks, blocks[0][0].shape[1])
        return values, stamps_from_arrivals(arrivals, self.rate_hz)


def _with_gaps(event: Event) -> list[Event]:
    """Turn the rows of NaN in a chunk, which stand for lost samples, into gaps."""
    if not isinstance(event, Chunk) or not (lost := np.isnan(event.values[:, 0])).any():
        return [event]
    # Each part is a run of lost samples, which may be empty, and then a run of good ones.
    edges = [0, *(np.flatnonzero(lost[1:] & ~lost[:-1]) + 1).tolist(), len(lost)]
    parts: list[Event] = []
    for start, end in itertools.pairwise(edges):
        first = start + int(lost[start:end].sum())
        missing = first - start + (0 if parts else event.missing)
        parts.append(Chunk(event.values[first:end], event.stamps[first:end], missing))
    return parts


def _port_error(path: str, error: Exception) -> InputError:
    number, text = getattr(error, "errno", None), str(error)
    if number == errno.EACCES:
        return InputError(
            f"you may not open {path}.\nJoin the group that owns it, usually with "
            "`sudo usermod -aG dialout $USER`, and log in again."
        )
    if number in (errno.EAGAIN, errno.EBUSY) or "PermissionError" in text:  # Windows gives only the text.
        return InputError(f"{path} is in use.\nClose the other program that reads it.")
    if "Could not configure" in text or number == errno.EISDIR or isinstance(error, ValueError):
        return InputError(
            f"{path} is not a serial port, or cannot run at this speed.\n"
            "`realtime-stress devices` lists the ports."
        )
    return SourceNotFound(
        f"cannot open the serial port {path}{f': {os.strerror(number)}' if number else ''}.\n"
        "Plug the amplifier in, or pair it. `realtime-stress devices` lists the ports."
    )
