"""`realtime-stress devices`: lists what could be opened here, each with the command that opens it."""

import argparse
import re
import shlex
import sys
from collections.abc import Callable

from realtime_stress import liblsl
from realtime_stress.cli import options
from realtime_stress.errors import InputError
from realtime_stress.text import printable

_Rows = list[tuple[str, str]]
"""Each row is a description and a command, which may be empty."""

_MONITOR = "realtime-stress monitor"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--bluetooth", action="store_true", help="also search for Bluetooth headsets and heart rate straps"
    )
    options.add_network_option(parser)


def run(args: argparse.Namespace) -> int:
    options.apply_network(args)
    # What most people need comes last, where it stays on the screen.
    _section("Less common BrainFlow boards", _other_boards)
    _section("Headset profiles, which are mostly recognised without --device", _profiles)
    _section("Common headsets, without the maker's software", _common_headsets)
    _section(
        "Serial ports, each with the likeliest headset (for another, use the port as PORT above)", _ports
    )
    _section(f"LSL streams in sight (discovery: {liblsl.scope()})", _streams)
    _section("Bluetooth headsets and straps in reach", _bluetooth if args.bluetooth else _not_searched)
    print("Replace the words in capitals. CHANNEL is the number of a forehead channel, counted from 1.")
    print("Write `serve` in place of `monitor` to run without a window.")
    return 0


def _section(title: str, find: Callable[[], _Rows]) -> None:
    """Print one section as plain lines. A table would wrap the commands, which spoils them for copying."""
    print(title)
    try:
        rows = find() or [("none", "")]
    except InputError as error:
        rows = [(line, "") for line in str(error).splitlines()]
    width = max((len(description) for description, command in rows if command), default=0)
    for description, command in rows:
        print(f"  {description:{width}}  {command}".rstrip())
    print()


def _quoted(word: str) -> str:
    word = printable(word)
    if sys.platform != "win32":
        return shlex.quote(word)
    return word if re.fullmatch(r"[\w:.=-]+", word) else '"' + word.replace('"', '""') + '"'


def _streams() -> _Rows:
    from realtime_stress.sources.open import find_streams

    rows = []
    for stream in find_streams():
        spec, command = _quoted(stream.spec), ""
        if stream.is_eeg or stream.may_be_eeg:
            command = f"{_MONITOR} {spec}"
        elif stream.is_heart or stream.is_skin or stream.is_markers:
            option = "--heart" if stream.is_heart else "--skin" if stream.is_skin else "--events"
            command = f"{_MONITOR} SOURCE {option} {spec}"
        rows.append((stream.description, command))
    return rows


def _not_searched() -> _Rows:
    return [("To search for them:", "realtime-stress devices --bluetooth")]


def _bluetooth() -> _Rows:
    from realtime_stress.sources import bluetooth

    rows = []
    for device in bluetooth.search():
        command = f"{_MONITOR} {_quoted(device.spec)}"
        rows.append((device.description, command))
        if not device.is_headset:
            rows.append(("  or beside a headset", f"{_MONITOR} SOURCE --heart {_quoted(device.spec)}"))
    return rows or [(bluetooth.NOTHING_FOUND, "")]


def _ports() -> _Rows:
    from realtime_stress.sources.open import serial_ports

    return [(port.description, f"{_MONITOR} {_quoted(port.spec)}") for port in serial_ports()]


def _common_headsets() -> _Rows:
    return _headsets(common=True)


def _other_boards() -> _Rows:
    from realtime_stress.ingest.brainflow_boards import board_shim

    board_shim()  # If BrainFlow cannot be loaded, this says why.
    return _headsets(common=False)


def _headsets(*, common: bool) -> _Rows:
    from realtime_stress.sources.open import headset_models

    rows = []
    for model in headset_models():
        needed = [parameter for parameter in model.parameters if parameter.required]
        if model.spec.startswith("brainflow:"):
            words = [model.spec, *(f"--board {each.name}={each.placeholder}" for each in needed)]
        else:
            words = [model.source({each.name: each.placeholder for each in needed})]
        if not model.names_electrodes:
            words.append("--channels Fp1=CHANNEL")
        if model.spec == "osc":
            words.append("--network")  # Without it, a phone cannot reach this computer.
        if model.common == common:
            rows.append((model.title, " ".join([_MONITOR, *words])))
    return rows


def _profiles() -> _Rows:
    from realtime_stress.ingest.profiles import bundled_profiles

    return [(each.title, f"{_MONITOR} {each.source} --device {each.name}") for each in bundled_profiles()]
