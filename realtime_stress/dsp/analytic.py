"""Band-pass filters and the analytic signal of a whole window, which shift no phase."""

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len

from realtime_stress.dsp.welch import Band
from realtime_stress.stream import Floats

Complexes = NDArray[np.complex128]

JUMP_UV = 200.0


def _passed(values: Floats, rate_hz: float, band: Band, order: int) -> tuple[Complexes, int, slice]:
    """The spectrum times a Butterworth band-pass's gain, its length in time, and where the window lies."""
    (low, high), length = band, values.shape[-1]
    # Mirrored margins keep the two ends of the window from wrapping into each other.
    margin = min(length, round(3 * rate_hz / min(low, high - low)))
    size = next_fast_len(length + 2 * margin, real=True)
    padded = np.pad(values, [(0, 0), (margin, size - length - margin)], "reflect")
    frequencies = np.fft.rfftfreq(size, 1 / rate_hz)[1:]
    detuning = (frequencies**2 - low * high) / (frequencies * (high - low))
    gain = np.append(0, (1 + detuning ** (2 * order)) ** -0.5)
    return np.fft.rfft(padded) * gain, size, slice(margin, margin + length)


def band_pass(values: Floats, rate_hz: float, band: Band, order: int = 4) -> Floats:
    """Shapes are (channels, samples)."""
    spectrum, size, window = _passed(values, rate_hz, band, order)
    return np.ascontiguousarray(np.fft.irfft(spectrum, size)[:, window])


def analytic(values: Floats, rate_hz: float, band: Band, order: int = 4) -> Complexes:
    """The band-passed signal plus i times its Hilbert transform. Its angle is the instantaneous phase."""
    spectrum, size, window = _passed(values, rate_hz, band, order)
    return 2 * np.fft.ifft(spectrum, size)[:, window]


def without_faults(values: Floats, marked: NDArray[np.bool_]) -> Floats:
    """Unfiltered EEG less its trend, with a straight line across each marked stretch.

    Where an electrode came back at another level, the step is taken out: it would fill the slowest bands.
    """
    changes = np.diff(values, prepend=values[:, :1])
    starts = marked & np.diff(marked, prepend=False)
    stretch = np.cumsum(starts).reshape(marked.shape)[marked] - 1
    net_uv = np.bincount(stretch, changes[marked])
    changes[marked] = (np.where(np.abs(net_uv) > JUMP_UV, 0, net_uv) / np.bincount(stretch))[stretch]
    levels = np.cumsum(changes, axis=1)
    ramp = np.linspace(-1, 1, levels.shape[1])
    return levels - levels.mean(1, keepdims=True) - np.outer(levels @ ramp / (ramp @ ramp), ramp)
