"""Cognionics / CGX headsets of the Quick series, through their USB dongle.

A packet is one sample: the sync byte 0xFF, a counter from 0 to 127, three bytes for each channel, and a tail
of the impedance status, the battery voltage and a 16-bit trigger. A channel's bytes hold 7 bits each and are
even, so they are never 0xFF. The packet names neither the model nor the rate.
"""

from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from realtime_stress.errors import InputError
from realtime_stress.ingest.live import Block
from realtime_stress.ingest.metadata import RawMetadata
from realtime_stress.montage import ChannelKind
from realtime_stress.settings import SourceOptions
from realtime_stress.sources.serial.source import SerialSource
from realtime_stress.stream import Chunk, Event, Floats, Sensor, SensorChunk, SensorKind, StreamInfo

SYNC = 0xFF
COUNTER_WRAP = 128
IMPEDANCE_ON, IMPEDANCE_OFF = 0x11, 0x12
MICROVOLTS_PER_UNIT = 5 / 3 * 1e6 / 2**32
"""The microvolts per unit when a channel's 21 bits are read as the top of a signed 32-bit number."""
RAILS_UV = (-(2**31) * MICROVOLTS_PER_UNIT, (2**31 - 2**11) * MICROVOLTS_PER_UNIT)
CARRIER_SAMPLES = 4
"""The period of the impedance test current."""

QUICK_20 = (
    "F7", "Fp1", "Fp2", "F8", "F3", "Fz", "F4", "C3", "Cz", "P8",
    "P7", "Pz", "P4", "T3", "P3", "O1", "O2", "C4", "T4", "A2",
)  # fmt: skip
_ACCELEROMETER = ("ACC X", "ACC Y", "ACC Z")
_LAYOUTS = {
    len(labels): labels
    for labels in (
        QUICK_20,
        (*QUICK_20, *_ACCELEROMETER),
        (*QUICK_20, "ExG 1", *_ACCELEROMETER),
        (*QUICK_20, "ExG 1", "ExG 2", *_ACCELEROMETER),
    )
}
_ACCELEROMETER_VOLTS_PER_UV = 2.5 / 2**32 / MICROVOLTS_PER_UNIT
_MODEL_RATES_HZ = (250, 300, 500, 1000, 2000)
_RATE_TOLERANCE = 0.07

_HEAD_BYTES, _TAIL_BYTES = 2, 4
_MAX_CHANNELS = 160
_PACKETS_TO_LOCK = 12
_MAX_UNLOCKED_BYTES = 2**14
_STATUS_BYTES = (0x10, 0x11, 0x12)
_BATTERY_BYTES = range(64, 141)  # 2.5 to 5.5 V.

_KOHMS_PER_UV = 1.4 / (2 * 24e-9) * 1e-6 / 1e3  # The test current is 24 nA.
_LEAST_KOHMS = 1.0
"""A smaller impedance is impossible for an electrode, and means that the test current is off."""
_IMPEDANCE_SAMPLES = 256


class CgxDecoder:
    """Finds the packets in a stream of bytes. Their length is learnt from the first ones."""

    def __init__(self) -> None:
        self.channels = 0
        """The number of channels, which is 0 until the packets have been found."""
        self.damaged = 0
        self._length = 0
        self._buffer = b""
        self._in_step = False

    def reset(self) -> None:
        """Discard the buffered bytes. The layout is kept, so another model cannot continue the stream."""
        self._buffer, self._in_step = b"", False

    def decode(self, data: bytes, *, final: bool = False) -> Floats:
        """Return one row for each whole packet: the channels in microvolts, the counter and the trigger.

        A packet counts only once the next sync byte is in place, or with `final`.
        """
        self._buffer += data
        if not (self._length or self._lock()):
            return np.empty((0, 0))
        packets = self._take_packets(self._length, self.channels, final)
        tail = _HEAD_BYTES + 3 * self.channels
        parts = packets[:, _HEAD_BYTES:tail].reshape(len(packets), self.channels, 3).astype(np.uint32)
        units = (parts[..., 0] << 24 | parts[..., 1] << 17 | parts[..., 2] << 10).view(np.int32)
        trigger = 256.0 * packets[:, tail + 2] + packets[:, tail + 3]
        return np.column_stack([units * MICROVOLTS_PER_UNIT, packets[:, 1], trigger])

    def _lock(self) -> bool:
        """Find the packet length: the commonest distance between sync bytes with consecutive counters."""
        data = self._buffer
        syncs = [at for at in range(len(data) - 1) if data[at] == SYNC and data[at + 1] < COUNTER_WRAP]
        pairs = [
            (first, second - first)
            for index, first in enumerate(syncs)
            for second in syncs[index + 1 : index + 4]  # A trigger byte in between can look like a sync.
            if (data[second + 1] - data[first + 1]) % COUNTER_WRAP == 1
        ]
        for length, count in Counter(length for _, length in pairs).most_common(1):
            channels, rest = divmod(length - _HEAD_BYTES - _TAIL_BYTES, 3)
            if count >= _PACKETS_TO_LOCK and not rest and 0 < channels <= _MAX_CHANNELS:
                ends = [first + length for first, distance in pairs if distance == length]
                # Some headsets send three more bytes after the tail.
                padded = (
                    channels > 1 and _count_tails(data, ends, 3) > _count_tails(data, ends, 0) + count / 2
                )
                self._length, self.channels = length, channels - padded
                return True
        self._buffer = data[-_MAX_UNLOCKED_BYTES:]
        return False

    def _take_packets(self, length: int, channels: int, final: bool) -> NDArray[np.uint8]:
        data, at, packets = self._buffer, 0, []
        while at + length + (not final) <= len(data):
            packet = data[at : at + length]
            is_framed = packet[0] == SYNC and data[at + length : at + length + 1] in (b"\xff", b"")
            values = packet[_HEAD_BYTES : _HEAD_BYTES + 3 * channels]
            if is_framed and packet[1] < COUNTER_WRAP and not any(byte & 1 for byte in values):
                packets.append(packet)
                at, self._in_step = at + length, True
                continue
            self.damaged += self._in_step
            self._in_step = False
            at = found if (found := data.find(SYNC, at + 1)) >= 0 else len(data)
        self._buffer = data[at:]
        return np.frombuffer(b"".join(packets), np.uint8).reshape(-1, length)


def _count_tails(data: bytes, ends: list[int], padding: int) -> int:
    """Count the packets that have a plausible status and battery byte in this place."""
    starts = (end - padding - _TAIL_BYTES for end in ends)
    return sum(data[at] in _STATUS_BYTES and data[at + 1] in _BATTERY_BYTES for at in starts)


def impedances_kohm(microvolts: Floats, counters: Floats) -> Floats:
    """Measure each channel's impedance from the test current, in samples of shape (samples, channels).

    The counter gives the current's phase. Averaging whole periods under a taper keeps mains hum out.
    """
    starts = np.flatnonzero((counters[:-3] % CARRIER_SAMPLES == 0) & (counters[3:] - counters[:-3] == 3))
    if len(starts) < _IMPEDANCE_SAMPLES / CARRIER_SAMPLES / 2:
        return np.full(microvolts.shape[1], np.nan)
    taper = np.hanning(len(starts))
    swings = [np.average(microvolts[at] - microvolts[at + 2], 0, taper) for at in (starts, starts + 1)]
    kohms = np.abs(swings).max(axis=0) * _KOHMS_PER_UV
    railed = ((microvolts <= 0.999 * RAILS_UV[0]) | (microvolts >= 0.999 * RAILS_UV[1])).any(axis=0)
    return np.where((kohms < _LEAST_KOHMS) | railed, np.nan, kohms)


class CgxSource(SerialSource):
    """The Source for `cgx:PORT`. It switches the impedance test current on, unless given `impedance=off`."""

    prefix = "cgx"
    bauds = (3_000_000, 1_000_000, 1_500_000)
    parameter_names = ("impedance",)
    flow_control = True
    rate_hz = 500.0
    first_s = 1.5  # Long enough to measure the rate of an unknown model.

    def __init__(self, spec: str, options: SourceOptions) -> None:
        self._decoder = CgxDecoder()
        self._current_is_on = False
        self._for_impedance: list[Floats] = []
        self._notices: list[str] = []
        super().__init__(spec, options)

    def start(self) -> None:
        if self.parameters.get("impedance", "on") not in ("on", "off"):
            raise InputError("impedance can be on or off.\nWrite it as cgx:PORT,impedance=off")
        self._decoder.reset()
        self.stop()

    def stop(self) -> None:
        self.write(IMPEDANCE_OFF)
        self._current_is_on = False

    def decode(self, data: bytes, *, final: bool) -> tuple[Floats, int]:
        rows = self._decoder.decode(data, final=final)
        self.damaged = self._decoder.damaged
        if len(rows) and not self._current_is_on and self.parameters.get("impedance") != "off":
            self.write(IMPEDANCE_ON)  # Only now is it certain that a CGX headset is on this port.
            self._current_is_on = True
        if _ACCELEROMETER[0] in _LAYOUTS.get(self._decoder.channels, ()):
            rows[:, -5:-2] *= _ACCELEROMETER_VOLTS_PER_UV
        return rows, 0

    def describe(self, first: Block, options: SourceOptions) -> RawMetadata:
        count = self._decoder.channels
        labels = _LAYOUTS.get(count, ("",) * count)
        if count not in _LAYOUTS:
            known_hz = options.rate_hz or model_rate(first[0][:, -2], first[1])
            self.rate_hz = known_hz or self.rate_hz
            doubt = "" if known_hz else ", which is a guess: give its true rate with --rate"
            self._notices.append(
                f"This CGX model, with {count} channels, is not known. It is read at {self.rate_hz:g} Hz"
                f"{doubt}. If its last three channels are an accelerometer, name them ACCX, ACCY and ACCZ."
            )
        units = ["V" if label in _ACCELEROMETER else "uV" for label in labels]
        return RawMetadata(
            self.name,
            (*labels, "Packet Counter", "TRIGGER"),
            self.rate_hz,
            (*units, "", ""),
            device="cgx",
            carrier_samples=CARRIER_SAMPLES,
        )

    def complete(self, info: StreamInfo) -> StreamInfo:
        self._eeg = info.indices(ChannelKind.EEG)
        self._sensor = Sensor(SensorKind.IMPEDANCE, self.name, 0.0, tuple(info.labels(ChannelKind.EEG)))
        return replace(
            info,
            rails_uv=RAILS_UV,
            carrier_hz=info.rate_hz / CARRIER_SAMPLES,
            sensors=(*info.sensors, self._sensor),
            notices=(*info.notices, *self._notices),
        )

    def sensor_events(self, events: list[Event]) -> list[Event]:
        chunks = [event for event in events if isinstance(event, Chunk) and len(event.values)]
        self._for_impedance += [chunk.values for chunk in chunks]
        if sum(map(len, self._for_impedance)) < _IMPEDANCE_SAMPLES:
            return []
        rows, self._for_impedance = np.concatenate(self._for_impedance)[-_IMPEDANCE_SAMPLES:], []
        kohms = impedances_kohm(rows[:, self._eeg], rows[:, -2])
        return [SensorChunk(self._sensor, kohms[None], chunks[-1].stamps[-1:])]


def model_rate(counters: Floats, arrivals: Floats) -> float | None:
    """Return the rate of a CGX model that fits the packets' counters and times of arrival, if one does.

    At the true rate, the least delayed packet of the last third is as late as that of the first third.
    """
    numbers = np.cumsum(np.diff(counters, prepend=counters[0]) % COUNTER_WRAP)
    if not (third := len(numbers) // 3):
        return None
    for rate_hz in _MODEL_RATES_HZ:
        delays_s = arrivals - numbers / rate_hz
        drift_s = delays_s[-third:].min() - delays_s[:third].min()
        if abs(drift_s) < _RATE_TOLERANCE * numbers[-third] / rate_hz:
            return float(rate_hz)
    return None
