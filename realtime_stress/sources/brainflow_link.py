"""The way to one BrainFlow board: what it needs, why it failed, and whether it leads to the same headset."""

import re
from pathlib import Path
from typing import Any

from realtime_stress.errors import InputError
from realtime_stress.sources.brainflow_boards import PLAYBACK, STREAMING, Board

# Patterns of board names. A dongle's port says nothing of which headset the dongle then finds.
_SERIAL = r"cyton|cyton_daisy|ganglion|.*_bled|freeeeg.*|neuropawn.*|ironbci.*|shimmer.*"
_NOT_SEARCHING = (
    r"synthetic|playback_file|cyton|cyton_daisy|freeeeg.*|neuropawn.*|ironbci.*|shimmer.*|ant_.*|pieeg"
)
_NAMING_A_HEADSET = ("mac_address", "serial_number", "ip_address")


def serial_devices() -> list[Any]:
    from serial.tools import list_ports

    return sorted(list_ports.comports(), key=lambda port: port.device)


def needed_parameters(board: Board) -> dict[str, str]:
    """Those that a board cannot open without, each with a word that stands for its value."""
    if board.id == PLAYBACK:
        return {"file": "FILE", "master_board": "BOARD"}
    if board.id == STREAMING:
        return {"ip_address": "ADDRESS", "ip_port": "PORT", "master_board": "BOARD"}
    if re.fullmatch(_SERIAL, board.name):
        return {"serial_port": "PORT"}
    return {"ip_port": "PORT"} if re.fullmatch(r"(cyton|ganglion).*_wifi", board.name) else {}


def check_parameters(board: Board, given: set[str], params: Any) -> None:
    needed = needed_parameters(board)
    if missing := [name for name in needed if name not in given]:
        options = " ".join(f"--board {name}={needed[name]}" for name in missing)
        raise InputError(
            f"the {board.name} board needs its {' and '.join(missing)}.\nAdd: {options}{_ports(needed)}"
        )
    if board.id == PLAYBACK and not Path(params.file).is_file():
        raise InputError(f"there is no file {params.file}.\nCheck the path.")


def failure(board: Board, params: Any, error: Exception) -> InputError:
    code = str(error).partition(":")[0]
    if code == "ANOTHER_BOARD_IS_CREATED_ERROR":
        remedy = "It is open already. Give each board its own, as in brainflow:cyton,serial_port=COM4"
    elif "PORT" in code and params.serial_port:
        remedy = (
            f"Check that {params.serial_port} is the dongle's port, that no other program holds it, and that "
            f"you may use it (on Linux, the dialout group).{_ports(needed_parameters(board))}"
        )
    else:
        remedy = (
            "Check that it is switched on, in range and not held by another program, and check its --board "
            "parameters."
        )
    return InputError(f"BrainFlow cannot open the {board.name} board ({code}).\n{remedy}")


def _ports(needed: dict[str, str]) -> str:
    if "serial_port" not in needed:
        return ""
    return f"\nSerial ports here: {', '.join(port.device for port in serial_devices()) or 'none'}."


def leads_to_one_headset(board: Board, params: Any) -> bool:
    """Otherwise BrainFlow takes the first headset that answers, and does not say which that was."""
    return bool(re.fullmatch(_NOT_SEARCHING, board.name)) or any(
        getattr(params, name) for name in _NAMING_A_HEADSET
    )


def dongle_on(port: str) -> str | None:
    """The USB serial number of the dongle on a port, if it has one."""
    device = str(Path(port).resolve())
    return next((found.serial_number for found in serial_devices() if found.device in (port, device)), None)


def port_of(dongle: str, former: str) -> str | None:
    """Where a dongle is now: plugged in again it may get another port, and another dongle its former one."""
    if dongle_on(former) == dongle:
        return former
    ports = [found.device for found in serial_devices() if found.serial_number == dongle]
    return ports[0] if len(ports) == 1 else None
