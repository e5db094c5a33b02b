"""Magnitude-squared coherence of every pair of channels, and the part of it that chance does not explain."""

import numpy as np

from realtime_stress.dsp.surrogates import surrogates
from realtime_stress.dsp.welch import tapered
from realtime_stress.stream import Floats


def coherence(signals: Floats, weights: Floats, length: int, bins: int) -> Floats:
    """|Pxy|² / (Pxx Pyy) from half-overlapping Hann segments, shaped (bins, channels, channels)."""
    spectra = np.ascontiguousarray(
        np.fft.rfft(tapered(signals, weights, length))[..., :bins].transpose(2, 0, 1)
    )
    cross = spectra @ spectra.conj().transpose(0, 2, 1)
    own = cross.diagonal(axis1=1, axis2=2).real
    return (cross.real**2 + cross.imag**2) / (own[:, :, None] * own[:, None, :])


def significant_coherence(
    signals: Floats, weights: Floats, length: int, bins: int, random: np.random.Generator
) -> Floats:
    """0 wherever one of 20 uncoupled surrogates reaches it, so chance passes once in 21 times."""
    found = coherence(signals, weights, length, bins)
    clean = signals * weights
    threshold = np.zeros_like(found)
    for surrogate in surrogates(clean, np.sort(clean), random, coupled=False):
        np.maximum(threshold, coherence(surrogate, weights, length, bins), out=threshold)
    return found * (found > threshold)
