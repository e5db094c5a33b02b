"""Shortens the sums of a Fourier transform by the symmetry of its waves.

About a window's middle, a cosine sees only the even part and a sine only the odd, so folding it there halves
the sums. A wave with a whole number of cycles in the window is also even or odd about the middle of each
half, so where all of them have that, as at the usual rates, a second fold halves the sums again.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from realtime_stress.dsp.jit import inner_kernel
from realtime_stress.dsp.taper import Singles
from realtime_stress.stream import Floats

_LANES = 32
"""Rows are padded to a multiple of this, so that the vector loop leaves no slow remainder."""


class Folding(NamedTuple):
    waves: Singles
    """Shape (2, frequencies, folded length): cosines and sines about the window's middle."""
    parts: Singles
    """Shape (2, 2, channels, folded length): of each window, what a cosine and a sine see, by parity."""
    parities: NDArray[np.uint64]
    """For each frequency, 1 if the window is folded twice and holds an odd number of its cycles."""
    halves: Singles
    """Between the two folds; empty if there is only one."""


def new_folding(cycles: Floats, length: int, channels: int) -> tuple[Folding, NDArray[np.intp]]:
    """For waves of so many cycles a window. Also gives their order in it, with -1 for a filler.

    Frequencies come in twos of one parity, and channels in twos.
    """
    twice = length % 2 == 0 and np.allclose(cycles, np.rint(cycles), rtol=0, atol=1e-9)
    parities = (np.rint(cycles) % 2 * twice).astype(np.uint64)
    groups = [np.flatnonzero(parities == parity) for parity in (0, 1)]
    order = np.concatenate([np.pad(group, (0, len(group) % 2), constant_values=-1) for group in groups])
    waves = _waves(tuple(cycles[order]), length, length // 2 if twice else length)
    parts = _aligned_zeros((2, 2, channels + channels % 2, waves.shape[2]))
    halves = np.zeros((2, length // 2 * twice), np.float32)
    return Folding(waves, parts, parities[order[::2]].repeat(2), halves), order


@lru_cache(maxsize=4)
def _waves(cycles: tuple[float, ...], length: int, last_folded: int) -> Singles:
    """Shared between pipelines, so that many headsets keep one table in the processor's cache."""
    kept = (last_folded + 1) // 2
    angles = 2 * np.pi * np.outer(cycles, np.arange(kept) - (length - 1) / 2) / length
    waves = _aligned_zeros((2, len(angles), -(-kept // _LANES) * _LANES))
    waves[0, :, :kept], waves[1, :, :kept] = np.cos(angles), np.sin(angles)
    if last_folded % 2:
        waves[:, :, kept - 1] /= 2  # Folding counts the middle sample twice.
    return waves


def _aligned_zeros(shape: tuple[int, ...]) -> Singles:
    size = int(np.prod(shape))
    spare = np.zeros(size + 16, np.float32)
    start = -spare.ctypes.data % 64 // 4
    return spare[start : start + size].reshape(shape)


@inner_kernel
def fold(samples: Singles, even: Singles, odd: Singles) -> None:
    last = len(samples) - 1
    for i in range((len(samples) + 1) // 2):
        mirrored = samples[np.uint64(last - i)]
        even[i], odd[i] = samples[i] + mirrored, samples[i] - mirrored


@inner_kernel
def fold_window(folding: Folding, window: Singles, channel: int) -> None:
    parts, halves = folding.parts, folding.halves
    if halves.size:
        fold(window, halves[0], halves[1])
        fold(halves[0], parts[0, 0, channel], parts[1, 0, channel])
        fold(halves[1], parts[1, 1, channel], parts[0, 1, channel])
    else:
        fold(window, parts[0, 0, channel], parts[0, 1, channel])
