"""Recognises BrainFlow's files, which hold a board's rows as columns and say nothing else."""

import math
from typing import Any

import numpy as np

from realtime_stress.sources.files.text.head import Head
from realtime_stress.sources.files.text.vendors import Layout, is_unix_time
from realtime_stress.sources.rates import measure_rate
from realtime_stress.stream import Floats

# BrainFlow gives these names to every board whose electrodes the user places.
_DEFAULT_NAMES = "Fp1,Fp2,C3,C4,P7,P8,O1,O2"
# Early versions wrote no marker column. A narrow table could have the same shape by chance.
_LEAST_WIDTH_WITHOUT_MARKER = 14
# Lost packets lower the rate that the timestamps give, and bursts raise it a little.
_RATE_RANGE = (0.55, 1.2)

Board = dict[str, Any]


def brainflow_layout(head: Head, rows: Floats, rate_hz: float | None) -> Layout | None:
    """The number of columns fits several boards, so the rate decides: the user's, else the timestamps'."""
    width = max(head.numeric) + 1
    clock = next((column for column in range(width)[:0:-1][:2] if is_unix_time(rows[:, column])), None)
    if head.names or clock is None or not (rate_hz := rate_hz or measure_rate(rows[:, clock])):
        return None
    boards = {
        name: board
        for name, board in _boards().items()
        if board["timestamp_channel"] == clock
        and (board["num_rows"] == width or board["num_rows"] - 1 == width >= _LEAST_WIDTH_WITHOUT_MARKER)
        and _RATE_RANGE[0] < rate_hz / board["sampling_rate"] < _RATE_RANGE[1]
        and _is_whole(rows[:, board.get("package_num_channel", 0)])
    }
    if not boards:
        return None
    rates = {board["sampling_rate"] for board in boards.values()}
    nearest_hz = min(rates, key=lambda board_hz: abs(math.log(board_hz / rate_hz)))
    boards = {name: board for name, board in boards.items() if board["sampling_rate"] == nearest_hz}
    board = max(boards.values(), key=lambda board: len(board["eeg_channels"]))
    electrodes = board.get("eeg_names", "")
    agreed = all(other.get("eeg_names") == electrodes for other in boards.values())
    labels = electrodes.split(",") if agreed and not electrodes.startswith(_DEFAULT_NAMES) else []

    names = ["Other"] * board["num_rows"]
    for number, column in enumerate(board["eeg_channels"]):
        names[column] = labels[number] if number < len(labels) else f"EEG {number + 1}"
    for key, name in (("package_num", "Sample Index"), ("timestamp", "Timestamp"), ("marker", "Marker")):
        if f"{key}_channel" in board:
            names[board[f"{key}_channel"]] = name
    one_maker = len({name.split("_")[0] for name in boards}) == 1
    return Layout(
        names[:width],
        rate_hz=float(nearest_hz),
        hint="\n".join(boards) if one_maker else "",
        default_labels=bool(labels),
        notices=[
            f"There is no header: by its {width} columns and its timestamps, it is taken for a BrainFlow file "
            f"of the board {' or '.join(boards)}, at {nearest_hz:g} Hz."
        ],
    )


def _is_whole(column: Floats) -> bool:
    present = column[np.isfinite(column)]
    return bool((present % 1 == 0).all())


def _boards() -> dict[str, Board]:
    from brainflow.board_shim import BoardIds, BoardShim

    described = {
        board.name.lower().replace("_board", ""): BoardShim.get_board_descr(board.value)
        for board in BoardIds
        if board.value >= BoardIds.SYNTHETIC_BOARD.value
    }
    return {name: board for name, board in described.items() if board.get("eeg_channels")}
