"""Receives a Muse headband from the Mind Monitor phone app, as OSC messages over UDP with no timestamps."""

import logging
import math
import re
import socket
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from pythonosc.osc_message import OscMessage, ParseError

from realtime_stress import liblsl
from realtime_stress.errors import InputError, SourceNotFound
from realtime_stress.ingest.live import LiveFeed
from realtime_stress.ingest.metadata import RawMetadata, find_profile
from realtime_stress.ingest.sensors.arrivals import interleave_sensors
from realtime_stress.ingest.timing.rate import measure_rate
from realtime_stress.montage import ChannelKind
from realtime_stress.settings import SourceOptions
from realtime_stress.sources.receiver import DamageReport, ReceivingThread, stamps_from_arrivals
from realtime_stress.stages import MarkerQueue
from realtime_stress.stream import (
    MAX_RATE_HZ,
    Chunk,
    Event,
    Floats,
    Marker,
    MarkerKind,
    Sensor,
    SensorChunk,
    SensorKind,
    Source,
    notice,
)

log = logging.getLogger(__name__)

DEFAULT_PORT = 5000
WAIT_S = 30.0
"""How long to wait for the first EEG. The user has to start the stream on the phone."""

_EEG, _HORSESHOE = "/muse/eeg", "/muse/elements/horseshoe"
_OPTICS, _BATTERY = "/muse/optics", "/muse/batt"
_ELECTRODES = ("TP9", "AF7", "AF8", "TP10")
_SENSORS = {  # Each address has a kind, a rate and the allowed numbers of values.
    "/muse/ppg": (SensorKind.PPG, 64.0, range(1, 17)),
    _OPTICS: (SensorKind.PPG, 64.0, range(1, 17)),
    "/muse/acc": (SensorKind.MOTION, 52.0, (3,)),
    _HORSESHOE: (SensorKind.CONTACT, 10.0, (4,)),
}
_EEG_WIDTHS = range(4, 13)
_MARKER = re.compile(r"/Marker/[0-9]{1,4}")
_RATE_HZ, _RATE_OF_2014_HZ = 256.0, 220.0
_RAILS_UV, _ATHENA_RAILS_UV = (0.0, 1682.815), (0.0, 1450.0)
_FULL_BATTERY = 10_000  # The app sends the percentage times 100.

MOST_SPEED = 4
"""Messages that come more than this many times as fast as the headset samples cannot be its signal."""
_MOST_AHEAD_S, _MOST_BACKLOG_S = 2.0, 60.0

_FIRST_S = 2.0
"""How much signal is received first, to find the rate and the sensors."""
_POLL_S = 0.05
_SENSOR_EVERY_S = 0.1
_SILENCE_S = 1.5
_OTHER_ADDRESSES_S = 5.0
_MAX_STRANGERS = 100
_BUNDLE_START = b"#bundle\0"
_MESSAGE_START = re.compile(rb"(/[!-~]*)\0{1,4},([ifhdsbtrmTFN]*)\0")
_NUMBER_BYTES = {ord("i"): 4, ord("f"): 4, ord("h"): 8, ord("d"): 8}

Address = tuple[str, int]
_network = False


def allow_network(allowed: bool) -> None:
    """Let OSC sources listen to other machines. LSL's own setting cannot be changed once it is loaded."""
    global _network
    _network = allowed


def local_address() -> str | None:
    """Return this computer's IPv4 addresses on its networks, in words, or None if it has none."""
    import psutil  # Looking up the computer's own name often fails on macOS, and gives loopback on Linux.

    found: list[str] = []
    with suppress(OSError):
        entries = (entry for interface in psutil.net_if_addrs().values() for entry in interface)
        found = [entry.address for entry in entries if entry.family == socket.AF_INET]
    return " or ".join(address for address in found if not address.startswith(("127.", "169.254."))) or None


def parse_datagram(datagram: bytes) -> list[tuple[str, list[Any]]]:
    """Return the address and the arguments of each message. Raises ValueError if the datagram is damaged."""
    try:
        return [(message.address, message.params) for message in map(OscMessage, _messages(datagram))]
    except (ParseError, RecursionError) as error:
        raise ValueError("the datagram is damaged") from error


def _messages(datagram: bytes) -> Iterator[bytes]:
    """Yield the messages in a datagram, with their sizes checked.

    python-osc pads a number that is cut short, and never finishes a bundle that holds a negative size.
    """
    if datagram.startswith(_BUNDLE_START):
        at = len(_BUNDLE_START) + 8  # The time tag is the phone's, and is not that of the measurement.
        while at != len(datagram):
            size = int.from_bytes(datagram[at : at + 4], "big")
            if at + 4 + size > len(datagram):
                raise ValueError("the bundle is cut short")
            yield from _messages(datagram[at + 4 : at + 4 + size])
            at += 4 + size
    elif re.fullmatch(rb"/[!-~]*\0{1,4}", datagram) and not len(datagram) % 4:
        yield datagram  # Old senders leave out the type tags of a message without arguments.
    elif start := _MESSAGE_START.match(datagram):
        least = -(-start.end() // 4) * 4 + sum(_NUMBER_BYTES.get(tag, 0) for tag in start[2])
        if len(datagram) % 4 or len(datagram) < least:
            raise ValueError("the message is cut short")
        yield datagram
    else:
        raise ValueError("this is no OSC message")


class _FloodGate:
    """Tells a flood of one address's messages from the backlog that follows a delay.

    The messages have no times, so each would count as one sampling period of signal, however fast they come.
    """

    def __init__(self, rate_hz: float, limit_hz: float) -> None:
        self.rate_hz, self.limit_hz = rate_hz, limit_hz
        self.dropped = 0
        """The number of messages in the present flood, or 0 if there is none."""
        self._ahead = 0.0  # In messages. It is negative while a backlog may still come.
        self._last = math.nan

    def admits(self, arrival: float) -> bool:
        elapsed_s, self._last = max(0.0, arrival - self._last), arrival
        absorbed_s = min(elapsed_s, max(self._ahead, 0.0) / self.limit_hz)
        # A little less than the rate is allowed for, so that messages that were lost are soon forgotten.
        self._ahead += 1 - absorbed_s * self.limit_hz - (elapsed_s - absorbed_s) * 0.95 * self.rate_hz
        most = _MOST_AHEAD_S * max(self.rate_hz, self.limit_hz / MOST_SPEED)
        is_flood = self._ahead > (1 if self.dropped else most)
        self._ahead = min(max(self._ahead, -_MOST_BACKLOG_S * self.rate_hz), most)
        self.dropped = self.dropped + 1 if is_flood else 0
        return not is_flood


class OscSource(Source):
    """The Source for `osc:PORT`. It accepts only the first sender of EEG, so two phones cannot mix."""

    def __init__(self, port_text: str, options: SourceOptions) -> None:
        port = _parse_port(port_text)
        on_network = _network or liblsl.network_allowed()
        self._name = f"Mind Monitor {port}"
        self._clock = liblsl.lsl_clock()
        self._socket = _listen("0.0.0.0" if on_network else "127.0.0.1", port)
        self._receiver = ReceivingThread(self._receive, self._clock)
        self._sender: Address | None = None
        self._strangers: set[Address] = set()
        self._last_eeg = self._next_sensors = 0.0
        self._samples: dict[str, list[tuple[list[float], float]]] = {}  # By OSC address, with their arrivals.
        self._widths: dict[str, int] = {}
        self._stages: list[Marker] = []
        self._early_markers: deque[tuple[Address, str]] = deque(maxlen=_MAX_STRANGERS)  # Before any EEG.
        self._notices: list[Event] = []
        self._gates = {address: _FloodGate(hz, MOST_SPEED * hz) for address, (_, hz, _) in _SENSORS.items()}
        self._gates[_EEG] = _FloodGate(_RATE_HZ, MAX_RATE_HZ)  # The first samples will give the pace.
        self._floods = 0
        self._resumes = False
        self._other_addresses: dict[str, float] = {}  # Each with its first arrival, before any EEG.
        self._battery: float | None = None
        self._damaged = 0
        self._report = DamageReport("Damaged OSC packets were passed over: {} so far.")
        self._closed = False
        try:
            advice = _advice(port, on_network)
            log.info("Listening for OSC on UDP port %d. %s", port, advice)
            if not self._wait_for_eeg():
                raise SourceNotFound(self._why_no_eeg(port, advice))
            self._describe(options)
        except BaseException:
            self.close()
            raise

    @property
    def silent_s(self) -> float:
        return self._feed.silent_s

    @property
    def battery(self) -> float | None:
        return self._battery

    def read(self, timeout_s: float) -> list[Event] | None:
        """Return the events that arrive within the timeout. A timeout of 0 also releases held samples."""
        if self._closed:
            return None
        deadline, final = self._clock() + timeout_s, not timeout_s
        while True:
            self._collect(0.0 if self._feed.ready else min(timeout_s, _POLL_S))
            if _EEG in self._samples:
                if self._resumes:  # The time that a flood took becomes a gap.
                    self._resumes = False
                    self._feed.restart(self._last_eeg)
                self._feed.push(self._take_samples(_EEG, self.info.rate_hz), self._last_eeg)
            now = self._clock()
            events = self._with_stages(self._feed.take(now, everything=final))
            # Sensors are passed on in batches, and not ahead of EEG that the feed is holding back.
            if final or (now >= self._next_sensors and (events or self.silent_s > _SILENCE_S)):
                self._next_sensors = now + _SENSOR_EVERY_S
                events = interleave_sensors(events, self._sensor_chunks())
            events += self._notices + self._report.notices(self._damaged, now, final=final)
            self._notices = []
            if events or now >= deadline:
                return events

    def reconnect(self) -> bool:
        """Return False. UDP has no connection to restore, and `read` resumes when samples come again."""
        return False

    def close(self) -> None:
        self._closed = True
        self._receiver.close()
        self._socket.close()

    def _receive(self) -> tuple[bytes, Address] | None:
        try:
            return self._socket.recvfrom(2**16)
        except (TimeoutError, ConnectionError):
            return None

    def _wait_for_eeg(self) -> bool:
        deadline = self._clock() + WAIT_S
        while self._sender is None and self._clock() < deadline:
            self._collect(_POLL_S)
            deadline = min([deadline, *(at + _OTHER_ADDRESSES_S for at in self._other_addresses.values())])
        end = self._clock() + _FIRST_S
        while self._sender and self._clock() < end:
            self._collect(_POLL_S)
        return _EEG in self._samples

    def _why_no_eeg(self, port: int, advice: str) -> str:
        if self._sender:
            return (
                f"{_EEG} messages flood UDP port {port}, above the limit of {MAX_RATE_HZ:,.0f} a second.\n"
                "Send one message for each sample, in real time."
            )
        if not self._other_addresses:
            return f"no {_EEG} messages have arrived on UDP port {port}.\n{advice}"
        listed = ", ".join(address[:60] for address in list(self._other_addresses)[:12])
        return (
            f"OSC does arrive on UDP port {port}, but no EEG that can be read. Its addresses are {listed}.\n"
            f"Make the sender put each sample of {', '.join(_ELECTRODES)} in one {_EEG} message, as Mind "
            "Monitor does with its raw EEG. Or use the sender's LSL output."
        )

    def _describe(self, options: SourceOptions) -> None:
        measured_hz = measure_rate(np.array([arrival for _, arrival in self._samples[_EEG]])) or 0.0
        rate_hz = _RATE_OF_2014_HZ if abs(measured_hz / _RATE_OF_2014_HZ - 1) < 0.03 else _RATE_HZ
        labels = (*_ELECTRODES, *(f"AUX{number}" for number in range(1, self._widths[_EEG] - 3)))
        metadata = RawMetadata(self._name, labels, rate_hz, ("uV",) * len(labels), device="muse")
        first = self._take_samples(_EEG, options.rate_hz or rate_hz)
        if not (options.unit or options.scale_uv):
            options = replace(options, unit="uV")  # A headband that is not yet on must not change the unit.
        self._feed = LiveFeed(metadata, options, first, self._last_eeg)
        # A sender that is fast from the start is a playback, of which the feed gives notice.
        pace_hz = min(len(first[1]) / _FIRST_S, MAX_RATE_HZ / 2)
        used_hz = self._feed.info.rate_hz
        self._gates[_EEG].rate_hz, self._gates[_EEG].limit_hz = (
            used_hz,
            max(MOST_SPEED * used_hz, 2 * pace_hz),
        )
        self._resumes = False
        self._stage_names = find_profile(metadata, options).stages
        self._queue = MarkerQueue(self._feed.info.rate_hz)
        self.info = info = self._feed.info
        # The app's values rest near 800. Other programs that use its addresses send them around 0.
        eeg = first[0][:, info.indices(ChannelKind.EEG)]
        has_apps_range = options.unit == "uV" and not (eeg < _RAILS_UV[0]).any() and (eeg > 400).any()
        sensors = tuple(self._sensor(address) for address in self._samples)
        is_athena = info.device == "muse-athena" or _OPTICS in self._widths
        rails_uv = _ATHENA_RAILS_UV if is_athena and not (eeg > _ATHENA_RAILS_UV[1] + 1).any() else _RAILS_UV
        self.info = replace(info, sensors=sensors, rails_uv=rails_uv if has_apps_range else None)

    def _collect(self, timeout_s: float) -> None:
        """Sort the messages that have arrived into samples and markers."""
        for (datagram, sender), arrival in self._receiver.take(timeout_s):
            try:
                messages = parse_datagram(datagram)
            except ValueError:
                self._damaged += self._sender in (None, sender)
                continue
            if sender == self._sender or self._adopt(sender, messages, arrival):
                for address, arguments in messages:
                    self._take_message(address, arguments, arrival)
            elif self._sender is None:
                for address, _ in messages:
                    if _MARKER.fullmatch(address):
                        self._early_markers.append((sender, address))
                    elif len(self._other_addresses) < _MAX_STRANGERS:
                        self._other_addresses.setdefault(address, arrival)

    def _adopt(self, sender: Address, messages: list[tuple[str, list[Any]]], arrival: float) -> bool:
        """Decide whether to follow a new sender: the first, or the same phone after its app was restarted."""
        if not any(address == _EEG and _are_numbers(values, _EEG_WIDTHS) for address, values in messages):
            return False
        if self._sender is None:
            self._sender = sender
            if name := dict(self._early_markers).get(sender):
                self._stages.append(Marker(MarkerKind.STAGE, name))
            return True
        if sender in self._strangers or len(self._strangers) >= _MAX_STRANGERS:
            return False
        if sender[0] == self._sender[0] and arrival - self._last_eeg > _SILENCE_S:
            self._sender, text = sender, "The app on {} has started sending again, from port {}."
        else:
            self._strangers.add(sender)
            text = "A second sender of EEG, at {} port {}, is ignored. Give each phone its own port."
        self._notices.append(notice("sender", text.format(*sender)))
        return sender == self._sender

    def _take_message(self, address: str, arguments: list[Any], arrival: float) -> None:
        if address == _EEG or address in _SENSORS:
            widths = _EEG_WIDTHS if address == _EEG else _SENSORS[address][2]
            is_sound = _are_numbers(arguments, widths)
            if not (is_sound and self._widths.setdefault(address, len(arguments)) == len(arguments)):
                self._damaged += 1
                return
            if self._gates[address].admits(arrival):
                self._samples.setdefault(address, []).append((arguments, arrival))
                self._last_eeg = arrival if address == _EEG else self._last_eeg
            elif self._gates[address].dropped == 1:
                self._begin_flood(address)
        elif address == _BATTERY and _are_numbers(arguments[:1], (1,)) and 0 <= arguments[0] <= _FULL_BATTERY:
            self._battery = arguments[0] / _FULL_BATTERY
        elif _MARKER.fullmatch(address):
            self._stages.append(Marker(MarkerKind.STAGE, address, stamp=arrival))

    def _begin_flood(self, address: str) -> None:
        self._samples.pop(address, None)  # These were its first messages.
        self._resumes |= address == _EEG
        self._floods += 1
        if self._floods <= _MAX_STRANGERS:
            text = (
                f"{address} messages came faster than the limit of {self._gates[address].limit_hz:,.0f} a "
                "second, so they cannot be a headset's. They are left out while that lasts, as a gap."
            )
            self._notices.append(notice("flood", text))

    def _take_samples(self, address: str, rate_hz: float) -> tuple[Floats, Floats]:
        values, arrivals = zip(*self._samples.pop(address), strict=True)
        return np.array(values, float), stamps_from_arrivals(np.array(arrivals), rate_hz)

    def _with_stages(self, events: list[Event]) -> list[Event]:
        for marker in self._stages:
            self._queue.add(replace(marker, text=self._stage_names.get(marker.text, marker.text)))
        self._stages.clear()
        return [
            part
            for event in events
            for part in (self._queue.insert_into(event) if isinstance(event, Chunk) else [event])
        ]

    def _sensor(self, address: str) -> Sensor:
        kind, rate_hz, _ = _SENSORS[address]
        if kind == SensorKind.CONTACT:
            labels = tuple(channel.label for channel in self.info.channels[: len(_ELECTRODES)])
        else:
            labels = tuple(f"{kind} {number}" for number in range(1, self._widths[address] + 1))
        return Sensor(kind, f"{self._name} {address.rpartition('/')[2]}", rate_hz, labels)

    def _sensor_chunks(self) -> list[Event]:
        chunks: list[Event] = []
        for address in list(self._samples):
            sensor = self._sensor(address)
            values, stamps = self._take_samples(address, sensor.rate_hz)
            if address == _HORSESHOE:  # The app rates contact as 1 (good), 2 (medium) or 4 (bad).
                values = np.where((values >= 1) & (values <= 4), (4 - values) / 3, np.nan)
            chunks.append(SensorChunk(sensor, values, stamps))
        return chunks


def _are_numbers(arguments: list[Any], widths: Sequence[int]) -> bool:
    return len(arguments) in widths and all(type(value) in (float, int) for value in arguments)


def _parse_port(text: str) -> int:
    if text and not (re.fullmatch(r"[0-9]{1,5}", text) and 0 < int(text) < 2**16):
        raise InputError(f"{text!r:.60} is not a port.\nGive a number from 1 to 65535, as in osc:5000.")
    return int(text or DEFAULT_PORT)


def _listen(host: str, port: int) -> socket.socket:
    listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        listener.bind((host, port))
    except OSError as error:
        listener.close()
        raise InputError(
            f"cannot listen on UDP port {port}: {error.strerror}.\n"
            "Close the program that uses it, or choose another port here and in the app."
        ) from error
    with suppress(OSError):
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
    listener.settimeout(_POLL_S)
    return listener


def _advice(port: int, on_network: bool) -> str:
    address = local_address() or "this computer's address"
    steps = (
        f"In Mind Monitor, set the OSC target IP to {address} and the port to {port}, and start streaming."
    )
    return (
        steps if on_network else f"Only this machine is heard (127.0.0.1); a phone needs --network. {steps}"
    )
