"""Searches for Bluetooth headsets and straps with bleak, and explains why one cannot be reached.

It is tested against a stand-in for bleak. No real radio has been tried.
"""

import asyncio
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from realtime_stress.errors import InputError, SourceNotFound, cause_of
from realtime_stress.sources.isolation import DriverCrashed, IsolatedDriver
from realtime_stress.text import printable

HEART_RATE_SERVICE = "0000180d-0000-1000-8000-00805f9b34fb"
SCAN_S = 6.0
CONNECT_S = 20.0

NOT_ADVERTISING = (
    "A device cannot be found while a phone or another program is connected to it, so close the maker's app "
    "or switch off Bluetooth on the phone. Otherwise it is off or out of reach: switch it on, or moisten a "
    "strap and put it on, and bring it within a few metres."
)
NOTHING_FOUND = f"No headset or strap was found. {NOT_ADVERTISING}"

MUSE = "brainflow:muse"
"""The SOURCE for a Muse of any model. Its name does not tell the model, so the headband is asked."""
_MUSE_PULSE = "273e0010-4c4d-454d-96be-f03bac821358"
_ATHENA_DATA = "273e0013-4c4d-454d-96be-f03bac821358"
_FAIR_DBM, _STRONG_DBM = -80, -65
_PROBE_S = 0.2


@dataclass(frozen=True)
class BluetoothDevice:
    name: str
    title: str
    """What kind of device it is."""
    spec: str
    """The SOURCE that opens it. That of a strap also serves for --heart."""
    signal_dbm: int
    handle: Any = field(default=None, compare=False, repr=False)
    """bleak's own object for the device."""

    @property
    def is_headset(self) -> bool:
        return not self.spec.startswith("ble:")

    @property
    def signal(self) -> str:
        return (
            "strong" if self.signal_dbm >= _STRONG_DBM else "fair" if self.signal_dbm >= _FAIR_DBM else "weak"
        )

    @property
    def description(self) -> str:
        return f"{self.name}: {self.title}, {self.signal} signal ({self.signal_dbm} dBm)"


def search() -> list[BluetoothDevice]:
    """Listen for some seconds, and return the headsets and straps in reach, the strongest first.

    Raises InputError if Bluetooth cannot be used.
    """
    check_permission()
    return asyncio.run(_search(SCAN_S))


async def _search(seconds: float) -> list[BluetoothDevice]:
    try:
        import bleak

        heard = await bleak.BleakScanner.discover(seconds, return_adv=True)
    except Exception as error:
        raise radio_error(error) from error
    devices = filter(None, (_recognise(*each) for each in heard.values()))
    return sorted(devices, key=lambda device: -device.signal_dbm)


def _recognise(device: Any, advertisement: Any) -> BluetoothDevice | None:
    name = advertisement.local_name or device.name or ""
    # Anyone nearby chooses these names, so only plain ones may become part of a SOURCE.
    if re.fullmatch(r"MuseS?(-\w+)?", name):
        title, spec = "Muse headband", f"{MUSE},serial_number={name}"
    elif re.fullmatch(r"Ganglion-\w+|Simblee", name):
        title, spec = "OpenBCI Ganglion", f"brainflow:ganglion_native,mac_address={device.address}"
    elif HEART_RATE_SERVICE in advertisement.service_uuids:
        title, spec = "heart rate strap", f"ble:{device.address}"
    else:
        return None
    return BluetoothDevice(printable(name or device.address), title, spec, advertisement.rssi, device)


def find_muse(wanted: str) -> tuple[str, str]:
    """Return BrainFlow's name for the model of a Muse in reach, and the Muse's own name.

    `wanted` is its name or address, or empty for the only Muse in reach.
    """
    muses = [each for each in search() if each.spec.startswith(MUSE)]
    matches = [each for each in muses if not wanted or _is_meant(each, wanted)]
    if not matches:
        raise _not_found(wanted or "a Muse", muses)
    if len(matches) > 1:  # A guess could pick another person's headband.
        listed = ", ".join(each.spec for each in matches)
        raise InputError(f"{len(matches)} Muse headbands are in reach.\nName one of them: {listed}")
    (muse,) = matches
    try:
        offered = asyncio.run(_characteristics(muse))
    except Exception as error:
        raise _refused(muse, cause_of(error)) from error
    if _ATHENA_DATA in offered:
        return "muse_s_athena", muse.name
    if muse.name.startswith("MuseS"):
        return "muse_s", muse.name
    return "muse_2" if _MUSE_PULSE in offered else "muse_2016", muse.name


async def _characteristics(device: BluetoothDevice) -> set[str]:
    import bleak

    async with bleak.BleakClient(device.handle, timeout=CONNECT_S) as client:
        return {each.uuid for service in client.services for each in service.characteristics}


def explain_failure(family: str, wanted: str, cause: str) -> InputError:
    """Find out by a search why BrainFlow could not connect, since it gives one error for every cause.

    `family` is how the SOURCE of such headsets begins, and `wanted` is this one's name or address, if known.
    """
    try:
        in_reach = [each for each in search() if each.spec.startswith(family)]
    except InputError as error:
        return error
    meant = [each for each in in_reach if not wanted or _is_meant(each, wanted)]
    return _refused(meant[0], cause) if meant else _not_found(wanted or "the headset", in_reach)


def _is_meant(device: BluetoothDevice, wanted: str) -> bool:
    return wanted.casefold() in (device.name.casefold(), device.handle.address.casefold())


def _not_found(wanted: str, in_reach: Sequence[BluetoothDevice]) -> SourceNotFound:
    others = f" In reach: {', '.join(each.name for each in in_reach)}." if in_reach else ""
    return SourceNotFound(f"Bluetooth works, but {wanted} was not found.\n{NOT_ADVERTISING}{others}")


def _refused(device: BluetoothDevice, cause: str) -> SourceNotFound:
    if device.signal == "weak":
        return SourceNotFound(
            f"{device.name} is too far away to connect: its signal is weak ({device.signal_dbm} dBm).\n"
            "Bring it within a few metres of this computer."
        )
    return SourceNotFound(
        f"{device.name} is in reach, but did not accept the connection ({printable(cause)}).\n"
        "Switch it off and on again. If this computer's Bluetooth settings list it as paired, remove it "
        "there, and check that the right model was chosen."
    )


def radio_error(error: Exception) -> InputError:
    """Explain why bleak could not search. It is a SourceNotFound if waiting for the user can help."""
    reason = getattr(getattr(error, "reason", None), "name", "")
    if reason == "POWERED_OFF":
        return SourceNotFound("Bluetooth is switched off.\nSwitch it on in this computer's settings.")
    if reason in ("NO_BLUETOOTH", "NO_BLE_CENTRAL_ROLE"):
        return InputError(
            "this computer has no adapter for Bluetooth Low Energy.\n"
            "Plug in a USB adapter for Bluetooth 4.0 or later."
        )
    if reason.startswith("DENIED") or isinstance(error, PermissionError):
        return _no_permission()
    # On Linux, bleak reaches the adapter through the service BlueZ, on the system's message bus.
    if isinstance(error, FileNotFoundError | ConnectionRefusedError) or "ServiceUnknown" in str(error):
        return InputError(
            "this computer has no Bluetooth adapter, or its Bluetooth service is not running.\n"
            "Plug in an adapter. On Linux, install bluez and run `sudo systemctl start bluetooth`."
        )
    cause = error.args[0] if reason else cause_of(error)
    return InputError(
        f"Bluetooth cannot be used: {printable(str(cause)).rstrip('.')}.\n"
        "Switch it off and on again in this computer's settings."
    )


def _no_permission() -> InputError:
    places = {
        "darwin": "Allow it, or the terminal that starts it, in System Settings, under Privacy & Security, "
        "Bluetooth. Then start it again.",
        "win32": "Allow it in Settings, under Privacy & security, Radios, or ask your administrator.",
    }
    way_out = places.get(
        sys.platform, "Join the group bluetooth and log in again, or ask your administrator."
    )
    return InputError(f"this program has no permission to use Bluetooth.\n{way_out}")


@cache
def check_permission() -> None:
    """Raise InputError if macOS refuses Bluetooth. It may abort the process that asks, so another asks."""
    if sys.platform == "darwin":
        try:
            IsolatedDriver(_probe_radio).close()
        except DriverCrashed:
            raise _no_permission() from None


def _probe_radio() -> None:
    asyncio.run(_search(_PROBE_S))
