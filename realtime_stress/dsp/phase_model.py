"""Phase coherence, and directional coupling by modelling how each phase advances."""

import numpy as np
from numpy.typing import NDArray

from realtime_stress.dsp.jit import kernel
from realtime_stress.stream import Floats

ORDER = 3
_TERMS = np.array(
    [
        (m, n)
        for m in range(ORDER + 1)
        for n in range(-ORDER, ORDER + 1)
        if (m, n) > (0, 0) and m + abs(n) <= ORDER
    ]
)
"""The multiples m of a channel's own phase and n of the other's. Each gives a cosine and a sine."""
DELAYS = 5
ROWS_A_PERIOD = 10
RIDGE = 0.01
"""Keeps the fit defined where two channels are so alike that their phases cannot be told apart."""

Singles = NDArray[np.float32]


def phase_coherence(phases: Floats, weights: Floats) -> Floats:
    """The length of the mean of exp(i (φx - φy)), from (channels, samples) to (channels, channels)."""
    turning = np.exp(1j * phases) * weights
    return np.abs(turning @ turning.conj().T) / (weights @ weights.T)


def directional_coupling(phases: Floats, weights: Floats, period: int) -> Floats:
    """How strongly the phase of each row drives that of each column, in square radians.

    φ(t + period) - φ(t) is fitted by a third-order trigonometric polynomial F of φ(t) and the driver's
    ψ(t - delay). The index is the integral of (∂F/∂ψ)² over both phases, over 2π², which comes to the sum of
    n² (a² + b²) over the terms. Its largest value for delays from 0 to one period is returned.
    """
    channels, length = phases.shape
    times = np.arange(period, length - period, max(1, period // ROWS_A_PERIOD))
    unwrapped = np.unwrap(phases)
    advances = np.ascontiguousarray(unwrapped[:, times + period] - unwrapped[:, times], np.float32)
    advances -= advances.mean(1, keepdims=True)
    own = _harmonics(phases[:, times], weights[:, times] * weights[:, times + period])
    size = 2 * len(_TERMS) + 1
    largest = np.zeros((channels, channels))
    for delay in np.linspace(0, period, DELAYS).round().astype(int):
        sums = np.zeros((channels, channels, size + 1, size))
        _normal_equations(
            own, _harmonics(phases[:, times - delay], weights[:, times - delay]), advances, _TERMS, sums
        )
        ridge = (RIDGE * sums[..., -2:-1, -1:] + 1e-12) * np.eye(size)
        fitted = np.linalg.solve(sums[..., :-1, :] + ridge, sums[..., -1, :, None])[..., :-1, 0]
        np.maximum(largest, fitted**2 @ np.repeat(_TERMS[:, 1] ** 2.0, 2), out=largest)
    return largest


def _harmonics(phases: Floats, weights: Floats) -> Singles:
    """Shape (channels, multiples from 0, cosine and sine, samples), weighted."""
    angles = (phases[:, None] * np.arange(ORDER + 1)[:, None]).astype(np.float32)
    return np.ascontiguousarray(
        np.stack([np.cos(angles), np.sin(angles)], 2) * weights[:, None, None], np.float32
    )


@kernel
def _normal_equations(
    own: Singles, other: Singles, advances: Singles, terms: NDArray[np.int_], out: Floats
) -> None:
    """For each driver and driven channel: the products of the terms and a constant, then of the advances."""
    channels, length = advances.shape
    size = out.shape[3]
    design = np.zeros((size + 1, length), np.float32)
    for driver in range(channels):
        for driven in range(channels):
            if driver == driven:
                continue
            for term in range(len(terms)):
                m, n = terms[term, 0], terms[term, 1]
                one, two, sign = own[driven, m], other[driver, abs(n)], np.float32(-1 if n < 0 else 1)
                for t in range(length):
                    design[2 * term, t] = one[0, t] * two[0, t] - sign * one[1, t] * two[1, t]
                for t in range(length):
                    design[2 * term + 1, t] = one[1, t] * two[0, t] + sign * one[0, t] * two[1, t]
            for t in range(length):
                design[size - 1, t] = own[driven, 0, 0, t] * other[driver, 0, 0, t]
                design[size, t] = design[size - 1, t] * advances[driven, t]
            for row in range(size + 1):
                for column in range(min(row + 1, size)):
                    total = np.float32(0)
                    for t in range(length):
                        total += design[row, t] * design[column, t]
                    out[driver, driven, row, column] = total
                    if row < size:
                        out[driver, driven, column, row] = total
