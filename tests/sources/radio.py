"""A stand-in for bleak's scanner and client. Nothing here touches a radio."""

import asyncio
import inspect
import struct
from types import SimpleNamespace

import bleak
import pytest
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakCharacteristicNotFoundError

from realtime_stress.sources import ble, bluetooth

HEART_RATE = "0000180d-0000-1000-8000-00805f9b34fb"
_REAL_SCANNER, _REAL_CLIENT = bleak.BleakScanner, bleak.BleakClient


def advertised(name, address, dbm=-60, services=(HEART_RATE,), characteristics=()):
    advertisement = AdvertisementData(name, {}, {}, list(services), None, dbm, ())
    return BLEDevice(address, name, SimpleNamespace(advertisement=advertisement, offered=characteristics))


def muse(name, dbm=-60, characteristics=("0003", "0010")):
    """By default a Muse 2 or S. An Athena offers 0013, and the model of 2016 only 0003."""
    offered = [f"273e{each}-4c4d-454d-96be-f03bac821358" for each in characteristics]
    return advertised(name, f"00:55:DA:00:{name[-4:-2]}:{name[-2:]}", dbm, (), offered)


MINE = advertised("Polar H10 1A2B", "AA:00:00:00:00:01")
OTHER = advertised("Polar H10 9F9F", "AA:00:00:00:00:02")


def beat(*ticks):
    return struct.pack(f"<BB{len(ticks)}H", 0x16, 60, *ticks)


class FakeRadio:
    """Each call is checked against the signature of the real one. `in_reach` may be an error to raise."""

    def __init__(self):
        self.in_reach, self.connections, self.failures, self.client = [MINE], [], [], None
        self.searches, self.battery = 0, None

    async def discover(self, *arguments, **options):
        inspect.signature(_REAL_SCANNER.discover).bind(*arguments, **options)
        self.searches += 1
        if isinstance(self.in_reach, Exception):
            raise self.in_reach
        wanted = set(options.get("service_uuids", ()))
        found = [each for each in self.in_reach if wanted <= {*each.details.advertisement.service_uuids}]
        if options.get("return_adv"):
            return {each.address: (each, each.details.advertisement) for each in found}
        return found

    async def find_device_by_address(self, address, *arguments):
        inspect.signature(_REAL_SCANNER.find_device_by_address).bind(address, *arguments)
        return next((each for each in self.in_reach if each.address == address), None)

    def make_client(self, *arguments, **options):
        given = inspect.signature(_REAL_CLIENT).bind(*arguments, **options).arguments
        return FakeClient(self, given["address_or_ble_device"], given.get("disconnected_callback"))


class FakeClient:
    def __init__(self, radio, device, on_disconnect):
        self.radio, self.device, self.on_disconnect = radio, device, on_disconnect
        characteristics = [SimpleNamespace(uuid=each) for each in device.details.offered]
        self.services = [SimpleNamespace(characteristics=characteristics)]

    async def __aenter__(self):
        if self.radio.failures:
            raise self.radio.failures.pop()
        self.loop = asyncio.get_running_loop()
        return self

    async def __aexit__(self, *_):
        self.radio.client = None

    async def start_notify(self, characteristic, callback):
        assert characteristic == "00002a37-0000-1000-8000-00805f9b34fb"
        self.callback, self.radio.client = callback, self
        self.radio.connections.append(self.device)

    async def read_gatt_char(self, characteristic):
        if self.radio.battery is None or characteristic != "00002a19-0000-1000-8000-00805f9b34fb":
            raise BleakCharacteristicNotFoundError(characteristic)
        return bytearray([self.radio.battery])

    def send(self, data):
        async def notify():
            self.callback(None, bytearray(data))

        asyncio.run_coroutine_threadsafe(notify(), self.loop).result(30)

    def drop(self):
        self.loop.call_soon_threadsafe(self.on_disconnect, self)


@pytest.fixture
def radio(monkeypatch):
    fake = FakeRadio()
    monkeypatch.setattr(bleak, "BleakScanner", fake)
    monkeypatch.setattr(bleak, "BleakClient", fake.make_client)
    for module in (ble, bluetooth):  # On macOS, the check would use the real bleak in another process.
        monkeypatch.setattr(module, "check_permission", lambda: None)
    monkeypatch.setattr(ble, "RETRY_S", 0.01)
    monkeypatch.setattr(ble, "SILENCE_S", 600)
    return fake
