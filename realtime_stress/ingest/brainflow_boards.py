"""BrainFlow's library and its boards: what they are called, and what their rows hold."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from types import ModuleType
from typing import Any

from realtime_stress.errors import InputError
from realtime_stress.ingest.metadata import RawMetadata
from realtime_stress.montage import ChannelKind

PLAYBACK, STREAMING, SYNTHETIC = -3, -2, -1

COMMON_BOARDS = {
    "muse_2": "Interaxon Muse 2",
    "muse_s": "Interaxon Muse S",
    "muse_s_athena": "Interaxon Muse S Athena",
    "muse_2016": "Interaxon Muse (2016)",
    "cyton": "OpenBCI Cyton",
    "cyton_daisy": "OpenBCI Cyton with Daisy",
    "ganglion_native": "OpenBCI Ganglion",
    "unicorn": "g.tec Unicorn Hybrid Black",
    "crown": "Neurosity Crown",
}
"""The maker and model of the boards that most people have, in the order in which they are offered."""

# The first pattern that fits the whole of a board's name gives its maker and model.
_TITLES = (
    (r"muse_2016_bled", "Interaxon Muse (2016), through a BLED112 dongle"),
    (r"muse_2_bled", "Interaxon Muse 2, through a BLED112 dongle"),
    (r"muse_s_bled", "Interaxon Muse S, through a BLED112 dongle"),
    (r"ganglion", "OpenBCI Ganglion, through its USB dongle"),
    (r"ganglion_wifi", "OpenBCI Ganglion, through a WiFi Shield"),
    (r"cyton_wifi", "OpenBCI Cyton, through a WiFi Shield"),
    (r"cyton_daisy_wifi", "OpenBCI Cyton with Daisy, through a WiFi Shield"),
    (r"galea", "OpenBCI Galea"),
    (r"notion_(\d)", r"Neurosity Notion \1"),
    (r"brainbit", "BrainBit headband"),
    (r"brainbit_bled", "BrainBit headband, through a BLED112 dongle"),
    (r"callibri_eeg", "BrainBit Callibri"),
    (r"ant_neuro_ee_(\d+)", r"ANT Neuro eego EE-\1"),
    (r"explore_(\d+)_chan", r"Mentalab Explore, \1 channels"),
    (r"explore_plus_(\d+)_chan", r"Mentalab Explore+, \1 channels"),
    (r"freeeeg(\d+)", r"FreeEEG\1"),
    (r"neuropawn_knight", "NeuroPawn Knight"),
    (r"neuropawn_knight_imu", "NeuroPawn Knight with a motion sensor"),
    (r"ob(\d+)_.*", r"OYMotion OB\1"),
    (r"pieeg", "PiEEG"),
    (r"emotibit", "EmotiBit"),
    (r"ironbci_32", "IronBCI, 32 channels"),
    (r"biolistener", "BioListener"),
    (r"brainalive", "BrainAlive"),
    (r"ntl_wifi", "NTL WiFi"),
    (r"synthetic", "Test signal from BrainFlow (simulated)"),
    (r"playback_file", "Playback of a BrainFlow file"),
    (r"streaming", "Stream from another BrainFlow program"),
)
_ACCELERATION_IN_G = ("cyton", "cyton_daisy", "cyton_wifi", "cyton_daisy_wifi", "unicorn")
_SENSORS = ("accel", "gyro", "magnetometer", "rotation", "analog", "ppg", "eda", "emg", "eog", "temperature",
            "resistance", "battery", "other")  # fmt: skip


@cache
def board_shim() -> ModuleType:
    """Import and return `brainflow.board_shim`, with its log switched off."""
    try:
        from brainflow import board_shim

        # BrainFlow looks for its native library by asking `files` about a module. Python 3.11 accepts only a
        # package there, and BrainFlow then falls back to pkg_resources, which setuptools no longer has.
        board_shim.files = lambda _module: files("brainflow")
        board_shim.BoardShim.disable_board_logger()
    except (ImportError, OSError) as error:
        raise InputError(
            f"BrainFlow could not be loaded ({error}).\n"
            "Install it again with `pip install --upgrade --force-reinstall brainflow`, "
            "or send the EEG over LSL."
        ) from error
    return board_shim


@dataclass(frozen=True)
class Board:
    id: int
    name: str
    """The name as it is written in a SOURCE, such as `cyton_daisy`."""
    layout: Mapping[str, Any]
    """BrainFlow's description of its rows."""

    @property
    def relays(self) -> bool:
        """Whether it only passes on the rows of another board, the `master_board`."""
        return self.id in (PLAYBACK, STREAMING)

    @property
    def has_eeg(self) -> bool:
        return bool(self.layout.get("eeg_channels"))

    @property
    def has_skin(self) -> bool:
        """Whether it gives skin conductance in microsiemens. Other boards' EDA rows have no known unit."""
        return self.name == "emotibit"

    @property
    def is_readable(self) -> bool:
        return self.has_eeg or self.has_skin or self.relays

    @property
    def title(self) -> str:
        """The maker and model. A board that is newer than this program gets its name, in words."""
        if self.name in COMMON_BOARDS:
            return COMMON_BOARDS[self.name]
        for pattern, title in _TITLES:
            if match := re.fullmatch(pattern, self.name):
                return match.expand(title)
        return re.sub(r"_\d+_channels$", "", self.name).replace("_", " ").title()


@cache
def all_boards() -> tuple[Board, ...]:
    shim = board_shim()
    found = []
    for board in shim.BoardIds:
        try:
            layout = shim.BoardShim.get_board_descr(board.value)
        except shim.BrainFlowError:
            continue
        found.append(Board(board.value, board.name.replace("_BOARD", "").lower(), layout))
    return tuple(found)


def find_board(text: str) -> Board:
    """Find a board by its number, or by its name in any spelling, such as `CYTON_DAISY_BOARD`."""
    for board in all_boards():
        if text.strip() == str(board.id) or _normalised(text) == _normalised(board.name):
            if not board.is_readable:
                raise InputError(
                    f"the BrainFlow board {board.name} gives neither EEG nor skin conductance in a known "
                    "unit.\nSend its signal over LSL instead. `realtime-stress devices` lists the boards."
                )
            return board
    names = [board.name for board in all_boards() if board.is_readable]
    similar = [name for name in names if _normalised(text) and _normalised(text) in _normalised(name)]
    if similar := similar or difflib.get_close_matches(text.lower(), names):
        remedy = f"Did you mean {' or '.join(similar)}? `realtime-stress devices` lists all."
    else:
        remedy = f"Its EEG boards are: {', '.join(names)}."
    raise InputError(f"BrainFlow has no board {text!r}.\n{remedy}")


def _normalised(name: str) -> str:
    return re.sub(r"board|[\s_-]", "", name.lower())


def board_rows(board: Board) -> tuple[list[int], RawMetadata]:
    """Return the numbers of the rows that are channels, EEG first, and a description of them."""
    layout = board.layout
    names = layout.get("eeg_names", "").split(",")
    rows = {
        row: (names[index] if index < len(names) else "", ChannelKind.EEG)
        for index, row in enumerate(layout["eeg_channels"])
    }
    for sensor in ("ecg", *_SENSORS):
        listed = layout.get(f"{sensor}_channels", layout.get(f"{sensor}_channel", []))
        # Most boards list their EEG rows under ECG, EMG and EOG too.
        own_rows = [row for row in (listed if isinstance(listed, list) else [listed]) if row not in rows]
        title = sensor.upper() if len(sensor) == 3 else sensor.capitalize()
        for number, row in enumerate(own_rows, 1):
            kind = ChannelKind.ECG if sensor == "ecg" else ChannelKind.OTHER
            rows[row] = (f"{title} {number}" if len(own_rows) > 1 else title, kind)
    rows[layout["package_num_channel"]] = ("Sample Index", ChannelKind.COUNTER)
    rows[layout["marker_channel"]] = ("Marker", ChannelKind.TRIGGER)
    labels, kinds = zip(*rows.values(), strict=True)
    units = ["microvolts" if kind in (ChannelKind.EEG, ChannelKind.ECG) else "" for kind in kinds]
    units = [
        "g" if row in layout.get("accel_channels", ()) and board.name in _ACCELERATION_IN_G else unit
        for row, unit in zip(rows, units, strict=True)
    ]
    name = layout["name"]
    # The synthetic board's sensor rows are random numbers, which would count as constant motion.
    return list(rows), RawMetadata(
        name, labels, layout["sampling_rate"], units, kinds, name,
        default_labels=True, has_sensors=board.id != SYNTHETIC,
    )  # fmt: skip
