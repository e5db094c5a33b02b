"""A long, coarse memory of artifact marks, and the weights that fade marked stretches out of a window."""

import math

import numpy as np
from numpy.typing import NDArray

from realtime_stress.dsp.jit import kernel
from realtime_stress.stream import Floats

Bits = NDArray[np.uint16]

CELL_HZ = 25.0
FADE_S = 0.2


class MarkHistory:
    """For each channel and each 25th of a second, every `Artifact` bit that one of its samples had."""

    def __init__(self, rate_hz: float, length_s: float, channels: int) -> None:
        self._cells_a_sample = CELL_HZ / rate_hz
        self._cells = np.zeros((math.ceil(length_s * CELL_HZ) + 2, channels), np.uint16)

    def revise(self, artifacts: Bits, end: int) -> None:
        """Take the marks, shaped (samples, channels), of the samples before number `end`."""
        artifacts = np.require(artifacts[max(0, len(artifacts) - end) :], np.uint16, ["C", "W"])
        _revise(artifacts, end - len(artifacts), self._cells_a_sample, self._cells)

    def between(self, start_s: float, end_s: float) -> Bits:
        """A copy, shaped (cells, channels)."""
        cells = np.arange(int(start_s * CELL_HZ), math.ceil(end_s * CELL_HZ))
        return self._cells[cells % len(self._cells)]


@kernel
def _revise(artifacts: Bits, first: int, cells_a_sample: float, cells: Bits) -> None:
    # A cell that began before these samples keeps the marks of its earlier ones.
    previous = math.floor((first - 1) * cells_a_sample)
    slot = previous % len(cells)
    for row in range(len(artifacts)):
        cell = math.floor((first + row) * cells_a_sample)
        if cell != previous:
            previous, slot = cell, cell % len(cells)
            for channel in range(cells.shape[1]):
                cells[slot, channel] = 0
        for channel in range(cells.shape[1]):
            cells[slot, channel] |= artifacts[row, channel]


def fading_weights(marked: NDArray[np.bool_], samples: int) -> Floats:
    """From cells (cells, channels) to weights (channels, samples): 0 where marked, rising smoothly to 1.

    A sharp cut would spill slow waves into the fast bands.
    """
    weights = np.ones((marked.shape[1], samples))
    _fade(np.ascontiguousarray(marked), FADE_S * CELL_HZ, weights)
    return weights


@kernel
def _fade(marked: NDArray[np.bool_], fade_cells: float, weights: Floats) -> None:
    cells, samples = len(marked), weights.shape[1]
    per_cell = samples / cells
    fade = fade_cells * per_cell
    for channel in range(len(weights)):
        for cell in range(cells):
            if not marked[cell, channel]:
                continue
            start, end = cell * per_cell, (cell + 1) * per_cell
            inside = 0 < cell < cells - 1 and marked[cell - 1, channel] and marked[cell + 1, channel]
            reach = 0.0 if inside else fade
            for sample in range(max(0, int(start - reach)), min(samples, int(end + reach) + 1)):
                away = min(1.0, max(0.0, start - sample - 1, sample - end) / fade)
                weights[channel, sample] = min(weights[channel, sample], away * away * (3 - 2 * away))
