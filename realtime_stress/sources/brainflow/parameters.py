"""BrainFlow's connection parameters: which ones a board needs, and which ones its driver really reads."""

import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from realtime_stress.errors import InputError, SourceNotFound
from realtime_stress.ingest.brainflow_boards import PLAYBACK, STREAMING, Board, board_shim, find_board
from realtime_stress.sources import bluetooth
from realtime_stress.sources.ports import serial_devices


@dataclass(frozen=True)
class Parameter:
    """Something that the user is asked for before a headset can be opened."""

    name: str
    label: str
    """Its label in a form."""
    placeholder: str
    """The placeholder for its value in an example command."""
    example: str = ""
    required: bool = True

    @property
    def is_port(self) -> bool:
        return self.name == "serial_port"


SERIAL_PORT = Parameter("serial_port", "Serial port", "PORT", "COM3 or /dev/ttyUSB0")
_IP_ADDRESS = Parameter("ip_address", "Network address", "ADDRESS", "192.168.4.1")
_IP_PORT = Parameter("ip_port", "Network port", "PORT", "6677")
_FILE = Parameter("file", "File", "FILE")
_MASTER_BOARD = Parameter("master_board", "Board that made the data", "BOARD", "cyton")
_SERIAL_NUMBER = Parameter("serial_number", "Serial number", "NUMBER")
_MUSE_NAME = Parameter("serial_number", "Name of the headband", "NAME", "Muse-1A2B")
_MAC_ADDRESS = Parameter("mac_address", "Bluetooth address", "ADDRESS", "00:11:22:33:44:55")

# The patterns below match board names.
_ON_SERIAL_PORT = r"cyton|cyton_daisy|ganglion|.*_bled|freeeeg.*|neuropawn.*|ironbci.*|shimmer.*"
_ON_WIFI_SHIELD = r"(cyton|ganglion).*_wifi"
# These are wired, or paired with their dongle, so no other headset can answer in their place.
_NEVER_SEARCHING = (
    r"synthetic|playback_file|streaming|cyton|cyton_daisy|freeeeg.*|neuropawn.*|ironbci.*|shimmer.*|ant_.*"
    r"|pieeg"
)
# These are the parameters by which each driver chooses among headsets. It silently ignores the others.
_CHOSEN_BY = (
    (r"muse_.*_bled", (_MUSE_NAME,)),
    (r"muse_.*", (_MUSE_NAME, _MAC_ADDRESS)),
    (r"ganglion_native|brainalive|aavaa.*", (_MAC_ADDRESS, _SERIAL_NUMBER)),
    (r"unicorn", (replace(_SERIAL_NUMBER, example="UN-2021.01.01"),)),
    (r"crown|notion_.*|brainbit|callibri_.*|ant_.*", (_SERIAL_NUMBER,)),
    (r"galea|emotibit", (_SERIAL_NUMBER, _IP_ADDRESS)),
    (r"ganglion|brainbit_bled|enophone|explore_.*|synchroni_.*", (_MAC_ADDRESS,)),
    (_ON_WIFI_SHIELD, (_IP_ADDRESS,)),
)


def bluetooth_family(board: Board) -> str:
    """Return how the SOURCE of such headsets begins in a Bluetooth search, or "" if it finds none of them."""
    if board.name == "ganglion_native":
        return "brainflow:ganglion"
    return bluetooth.MUSE if re.fullmatch(r"muse_(?!.*_bled).*", board.name) else ""


def required_parameters(board: Board) -> tuple[Parameter, ...]:
    if board.id == PLAYBACK:
        return _FILE, _MASTER_BOARD
    if board.id == STREAMING:
        return replace(_IP_ADDRESS, example="225.1.1.1"), _IP_PORT, _MASTER_BOARD
    if re.fullmatch(_ON_SERIAL_PORT, board.name):
        return (SERIAL_PORT,)
    return (_IP_PORT,) if re.fullmatch(_ON_WIFI_SHIELD, board.name) else ()


def identifying_parameters(board: Board) -> tuple[Parameter, ...]:
    """Return the parameters that make the driver choose one headset. Any one of them is enough."""
    found = next((chosen_by for pattern, chosen_by in _CHOSEN_BY if re.fullmatch(pattern, board.name)), ())
    return tuple(replace(parameter, required=False) for parameter in found)


def leads_to_one_headset(board: Board, params: Any) -> bool:
    """Whether every connection reaches the same headset.

    Otherwise BrainFlow takes the first headset that answers, and does not say which that was.
    """
    return bool(re.fullmatch(_NEVER_SEARCHING, board.name)) or any(
        getattr(params, parameter.name) for parameter in identifying_parameters(board)
    )


def identity_notices(board: Board, params: Any) -> list[str]:
    """Return notices if the driver ignores the given identity, or if the headset will not be reconnected."""
    if leads_to_one_headset(board, params):
        return []
    notices = [
        f"BrainFlow's driver for this headset ignores the {name} that was given, and has taken the first "
        "headset that answered. Check that it is the right one."
        for name in ("serial_number", "mac_address", "ip_address")
        if getattr(params, name)
    ]
    notice = "If the link drops, this headset is not looked for again, as someone else's might be found."
    if usable := identifying_parameters(board):
        notice += f" To allow that, name it: {' or '.join(f'--board {each.name}=...' for each in usable)}"
    return [*notices, notice]


def input_params(given: Mapping[str, str]) -> Any:
    """Make BrainFlowInputParams from text. Any parameter of the installed BrainFlow can be given."""
    shim = board_shim()
    params = shim.BrainFlowInputParams()
    for key, text in given.items():
        name = _parameter_name(key)
        if name not in vars(params):
            raise InputError(f"BrainFlow has no parameter {key!r}.\nIt has: {', '.join(vars(params))}.")
        value: str | int = text
        if name == "master_board":
            value = find_board(text).id
        elif name == "ip_protocol" and text.upper() in shim.IpProtocolTypes.__members__:
            value = shim.IpProtocolTypes[text.upper()].value
        elif isinstance(getattr(params, name), int):
            if not re.fullmatch(r"\d{1,9}", text.strip()):
                raise InputError(f"{name} cannot be {text!r}.\nGive a whole number.")
            value = int(text)
        setattr(params, name, value)
    return params


def board_params(board: Board, given: Mapping[str, str]) -> Any:
    """Make the BrainFlowInputParams for a board, and check that nothing it needs is missing."""
    params = input_params(given)
    names = set(map(_parameter_name, given))
    if missing := [parameter for parameter in required_parameters(board) if parameter.name not in names]:
        options = " ".join(f"--board {parameter.name}={parameter.placeholder}" for parameter in missing)
        raise InputError(
            f"the {board.name} board needs its {' and '.join(parameter.name for parameter in missing)}.\n"
            f"Add: {options}{_port_list(board)}"
        )
    if board.id == PLAYBACK and not Path(params.file).is_file():
        raise InputError(f"there is no file {params.file}.\nCheck the path.")
    if board.name in ("ganglion", "ganglion_native") and not params.other_info:
        # Unless it is told to ask the board, BrainFlow decodes the packets of firmware 2 as those of 3.
        params.other_info = "fw:auto"
    if bluetooth_family(board):
        # BrainFlow compares an address letter for letter with the spelling of the system's Bluetooth.
        address = params.mac_address
        params.mac_address = address.lower() if sys.platform == "win32" else address.upper()
    return params


def connection_error(board: Board, params: Any, code: str) -> InputError:
    """Explain BrainFlow's error code. The result is a SourceNotFound unless trying again cannot help.

    For a Bluetooth headset this takes some seconds, in which the radio looks for it.
    """
    cause = f"BrainFlow cannot open the {board.name} board ({code})."
    if code == "ANOTHER_BOARD_IS_CREATED_ERROR":
        return InputError(
            f"{cause}\nIt is open already. Give each board its own port, as in "
            "brainflow:cyton,serial_port=COM4"
        )
    if code in ("INVALID_ARGUMENTS_ERROR", "UNSUPPORTED_BOARD_ERROR"):
        return InputError(f"{cause}\nCheck its connection parameters, and that it works on this system.")
    if "PORT" in code and params.serial_port:
        return SourceNotFound(
            f"{cause}\nCheck that {params.serial_port} is the dongle's port, that no other program holds it, "
            f"and that you may use it (on Linux, the dialout group).{_port_list(board)}"
        )
    if family := bluetooth_family(board):
        return bluetooth.explain_failure(family, params.mac_address or params.serial_number, code)
    return SourceNotFound(
        f"{cause}\nCheck that it is switched on, in range and not held by another program, and check its "
        "connection parameters."
    )


def _parameter_name(key: str) -> str:
    return key.lower().replace("-", "_")


def _port_list(board: Board) -> str:
    if SERIAL_PORT not in required_parameters(board):
        return ""
    return f"\nSerial ports here: {', '.join(port.device for port in serial_devices()) or 'none'}."
