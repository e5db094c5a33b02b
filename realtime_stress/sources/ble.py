"""A Bluetooth heart rate strap, read through the standard Heart Rate service with bleak.

The decoding and the reconnection are tested against a stand-in for bleak. No real radio has been tried.
"""

import asyncio
import contextlib
import logging
import math
import struct
import threading
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple

import numpy as np

from realtime_stress.errors import InputError, SourceNotFound, cause_of
from realtime_stress.liblsl import lsl_clock
from realtime_stress.sources.battery import charge_from_percent
from realtime_stress.sources.bluetooth import (
    CONNECT_S,
    HEART_RATE_SERVICE,
    NOT_ADVERTISING,
    SCAN_S,
    check_permission,
    radio_error,
)
from realtime_stress.stream import AVERAGED_INTERVALS, Marker, Sensor, SensorChunk, SensorKind, notice
from realtime_stress.text import printable

log = logging.getLogger(__name__)

HEART_RATE_MEASUREMENT = "00002a37-0000-1000-8000-00805f9b34fb"
BATTERY_LEVEL = "00002a19-0000-1000-8000-00805f9b34fb"

BATTERY_EVERY_S = 120.0
RETRY_S = 2.0
SILENCE_S = 10.0
"""A strap sends about once a second. After this long a silence, the connection is made again."""
CLOSE_S = 5.0
RATE_COVERS_S = 2.0
"""The longest time for which intervals are made from one reported heart rate."""
RATE_ONLY_AFTER = 5
"""A device that has sent this many rates and no RR interval is taken to have none."""
_SMOOTHS_INTERVALS = "Polar OH1"

# The flags in the first byte of a measurement.
_WIDE_RATE, _CONTACT, _KNOWS_CONTACT, _ENERGY, _INTERVALS = 1, 2, 4, 8, 16


class HeartRateMeasurement(NamedTuple):
    per_minute: int
    contact_lost: bool
    intervals_s: tuple[float, ...]
    """The RR intervals since the last measurement, oldest first."""


def decode_measurement(data: bytes | bytearray) -> HeartRateMeasurement | None:
    """Decode one Heart Rate Measurement notification. Returns None if it is cut short."""
    flags = data[0] if data else 0
    rate_end = 3 if flags & _WIDE_RATE else 2
    intervals_start = rate_end + 2 * bool(flags & _ENERGY)
    intervals = data[intervals_start:] if flags & _INTERVALS else b""
    if len(data) < intervals_start or len(intervals) % 2:
        return None
    return HeartRateMeasurement(
        int.from_bytes(data[1:rate_end], "little"),
        flags & (_CONTACT | _KNOWS_CONTACT) == _KNOWS_CONTACT,
        tuple(ticks / 1024 for (ticks,) in struct.iter_unpack("<H", intervals)),
    )


class HeartRateStrap:
    """Connects to one strap, and to that same strap again whenever it is lost.

    `wanted` is its address or part of its name, or empty for the only strap in reach. The constructor waits
    for the first connection. It raises SourceNotFound if there is no such strap, and InputError if
    Bluetooth cannot be used or several straps match.
    """

    def __init__(self, wanted: str) -> None:
        import bleak

        check_permission()
        self._bleak = bleak
        self.battery: float | None = None
        """The charge that is left, from 0 to 1, if the strap reports it."""
        self._clock = lsl_clock()
        self._events: deque[SensorChunk | Marker] = deque()
        self._heard_at = self._clock()
        self._has_intervals = False
        self._rates_without_intervals = 0
        self._unreported_s = 0.0
        self._lost = False
        self._connected: Future[None] = Future()
        self.sensors: tuple[Sensor, ...] = ()

        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._stay_connected(wanted.strip()))
        self._thread = threading.Thread(target=self._run_loop, name="heart rate strap", daemon=True)
        self._thread.start()
        try:
            self._connected.result()
        except BaseException:
            self.close()
            raise

    def poll(self) -> list[SensorChunk | Marker]:
        """Return the intervals and notices that have arrived, without waiting."""
        return [self._events.popleft() for _ in range(len(self._events))]

    def close(self) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has closed already.
            self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join(CLOSE_S)

    def _run_loop(self) -> None:
        with contextlib.closing(self._loop), contextlib.suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._task)

    async def _stay_connected(self, wanted: str) -> None:
        try:
            devices = await self._bleak.BleakScanner.discover(SCAN_S, service_uuids=[HEART_RATE_SERVICE])
            device = _choose(devices, wanted)
        except Exception as error:
            self._connected.set_exception(error if isinstance(error, InputError) else radio_error(error))
            return
        address = device.address
        name, label = printable(device.name or address), "RR"
        if name.startswith(_SMOOTHS_INTERVALS):
            label = AVERAGED_INTERVALS
            self._notify(
                "no_variability", f"{name} smooths its intervals, so it gives no heart rate variability."
            )
        self.sensors = (Sensor(SensorKind.RR, name, 0.0, (label,), on_head=False),)
        while True:
            try:
                device = device or await self._bleak.BleakScanner.find_device_by_address(address, SCAN_S)
                if device:
                    await self._listen(device)
            except Exception as error:
                # Each system's Bluetooth stack has errors of its own, and none of them may end the retries.
                log.debug("The connection to the heart rate strap failed.", exc_info=True)
                if not self._connected.done():
                    self._connected.set_exception(_no_connection(self.sensors[0].name, error))
                    return
            self._report_loss()
            device = None
            await asyncio.sleep(RETRY_S)

    async def _listen(self, device: Any) -> None:
        """Receive measurements until the strap disconnects or falls silent."""
        disconnected = asyncio.Event()
        async with self._bleak.BleakClient(device, lambda _: disconnected.set(), timeout=CONNECT_S) as client:
            self._heard_at = self._clock()
            await client.start_notify(HEART_RATE_MEASUREMENT, lambda _, data: self._receive(data))
            if not self._connected.done():
                self._connected.set_result(None)
            battery_due = self._clock()
            while not disconnected.is_set() and self._clock() - self._heard_at < SILENCE_S:
                if self._clock() >= battery_due:
                    battery_due = self._clock() + BATTERY_EVERY_S
                    await self._read_battery(client)
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(disconnected.wait(), SILENCE_S / 4)

    async def _read_battery(self, client: Any) -> None:
        try:
            level = await asyncio.wait_for(client.read_gatt_char(BATTERY_LEVEL), SILENCE_S / 4)
            self.battery = charge_from_percent(level[0])
        except Exception:
            log.debug("The heart rate strap does not report its battery.", exc_info=True)

    def _receive(self, data: bytearray) -> None:
        strap, now = self.sensors[0], self._clock()
        elapsed_s, self._heard_at = now - self._heard_at, now
        if self._lost:
            self._lost = False
            self._notify("sensor_regained", f"The heart rate strap {strap.name} is connected again.")
        measurement = decode_measurement(data)
        if measurement is None or measurement.contact_lost:
            self._emit(strap, [math.nan])
        elif measurement.intervals_s:
            self._has_intervals = True
            self._emit(strap, measurement.intervals_s)
        elif measurement.per_minute and not self._has_intervals:
            self._receive_rate(measurement.per_minute, elapsed_s)

    def _receive_rate(self, per_minute: int, elapsed_s: float) -> None:
        """Make intervals from the rate of a device that sends none, such as a watch."""
        name = self.sensors[0].name
        self._rates_without_intervals += 1
        if self._rates_without_intervals == RATE_ONLY_AFTER:
            self._notify(
                "no_variability",
                f"{name} sends a rate but no RR intervals, so it gives no heart rate variability.",
            )
        if self._rates_without_intervals >= RATE_ONLY_AFTER:
            interval_s = 60 / per_minute
            count, self._unreported_s = divmod(self._unreported_s + min(elapsed_s, RATE_COVERS_S), interval_s)
            if count:
                sensor = Sensor(SensorKind.RR, name, 0.0, (AVERAGED_INTERVALS,), on_head=False)
                self._emit(sensor, [interval_s] * int(count))

    def _report_loss(self) -> None:
        if not self._lost:
            self._lost = True
            strap = self.sensors[0]
            self._emit(strap, [math.nan])
            self._notify("sensor_lost", f"The heart rate strap {strap.name} is lost. It is tried again.")

    def _emit(self, sensor: Sensor, intervals_s: Sequence[float]) -> None:
        """Queue intervals, of which the last is taken to end now. The protocol has no times for the beats."""
        ends_s = np.nancumsum(intervals_s)
        stamps = self._clock() - (ends_s[-1] - ends_s)
        self._events.append(SensorChunk(sensor, np.array(intervals_s)[:, None], stamps))

    def _notify(self, code: str, text: str) -> None:
        self._events.append(notice(code, text))


def _choose(devices: Sequence[Any], wanted: str) -> Any:
    """Return the one device that is meant. A guess could pick another person's strap."""
    key = wanted.casefold()
    exact = [
        each for each in devices if key and key in (each.address.casefold(), (each.name or "").casefold())
    ]
    matches = exact or [each for each in devices if key in (each.name or "").casefold()]
    if len(matches) == 1:
        return matches[0]
    listed = ", ".join(
        printable(f"ble:{each.address} ({each.name or 'no name'})") for each in matches or devices
    )
    if matches:
        raise InputError(f"{len(matches)} heart rate straps are in reach.\nName one of them: {listed}")
    raise SourceNotFound(
        f"no heart rate strap {f'named {wanted!r} ' if wanted else ''}was found.\n{NOT_ADVERTISING}"
        + (f" In reach: {listed}" if listed else "")
    )


def _no_connection(name: str, error: Exception) -> SourceNotFound:
    return SourceNotFound(
        f"the heart rate strap {name} did not connect: {printable(cause_of(error))}.\n"
        "Bring it closer, and close any other program that is connected to it."
    )
