"""Weights a window so that only its clean stretches count.

A clean window gets one Hann taper. Otherwise each clean stretch loses its trend, which holds the tail of the
artifact beside it, and gets a Hann taper of its own, so that no cut edge spreads power over the spectrum.
"""

import numpy as np
from numpy.typing import NDArray

from realtime_stress.dsp.block_marks import Marks, marked
from realtime_stress.dsp.jit import inner_kernel
from realtime_stress.dsp.timing import Timing

Singles = NDArray[np.float32]

SHORTEST_STRETCH_S = 0.3
"""Anything shorter holds too few cycles to tell alpha from its neighbours."""
HANN_POWER = 3 / 8
"""The mean square of a Hann taper."""


def hann(length: int) -> Singles:
    return (np.sin(np.pi * np.arange(length) / length) ** 2).astype(np.float32)


@inner_kernel
def taper_stretch(samples: Singles, taper: Singles, out: Singles) -> None:
    length = len(samples)
    middle = (length - 1) / 2
    total = moment = 0.0
    for i in range(length):
        total += samples[i]
        moment += samples[i] * (i - middle)
    mean, slope = total / length, 12 * moment / (length * (length * length - 1))
    stride = len(taper) / length
    for i in range(length):
        out[i] = (samples[i] - mean - slope * (i - middle)) * taper[np.uint32((i + 0.5) * stride)]


@inner_kernel
def taper_window(
    samples: Singles, first: int, marks: Marks, channel: int, timing: Timing, taper: Singles, out: Singles
) -> tuple[int, int]:
    """Taper the window that begins at working sample `first`. Returns the samples used and the artifacts."""
    length = len(samples)
    first_block, last_block = first // timing.block, (first + length - 1) // timing.block
    found = 0
    for block in range(first_block, last_block + 1):
        found |= marked(marks, channel, block)
    if not found:
        for i in range(length):
            out[i] = samples[i] * taper[i]
        return length, 0

    for i in range(length):
        out[i] = 0
    used = start = 0
    for block in range(first_block, last_block + 2):
        if block > last_block or marked(marks, channel, block):
            end = min(block * timing.block - first, length)
            if (end - start) * timing.block_s >= SHORTEST_STRETCH_S * timing.block:
                taper_stretch(samples[start:end], taper, out[start:end])
                used += end - start
            start = (block + 1) * timing.block - first
    return used, found
