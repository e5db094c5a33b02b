"""Amplitude-adjusted surrogates: random signals with the spectra and the values of the real ones."""

from collections.abc import Iterator

import numpy as np

from realtime_stress.stream import Floats

COUNT = 20


def in_order_of(pattern: Floats, ascending: Floats) -> Floats:
    """The values of `ascending`, arranged in each row to rise and fall as `pattern` does."""
    arranged = np.empty(pattern.shape, ascending.dtype)
    np.put_along_axis(arranged, np.argsort(pattern), ascending, axis=1)
    return arranged


def surrogates(
    signals: Floats, ascending: Floats, random: np.random.Generator, *, coupled: bool
) -> Iterator[Floats]:
    """Each made Gaussian, given random phases, and then given the sorted values `ascending` again.

    If `coupled`, all channels (rows) are turned by the same phases, which keeps their linear coupling and
    destroys any other. If not, no coupling is left.
    """
    from scipy.special import ndtri

    channels, length = signals.shape
    spectra = np.fft.rfft(in_order_of(signals, ndtri((np.arange(length)[None] + 0.5) / length)))
    for _ in range(COUNT):
        angles = random.random((1 if coupled else channels, spectra.shape[1]), np.float32) * (2 * np.pi)
        yield in_order_of(np.fft.irfft(spectra * (np.cos(angles) + 1j * np.sin(angles)), length), ascending)
