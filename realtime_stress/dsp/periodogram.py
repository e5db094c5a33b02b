"""Band powers of every channel's window: a Hann periodogram, taken only at the frequencies that are needed.

For a hundred frequencies, sums against a table are faster than an FFT, allocate nothing, and suit any length.

Tapering. A clean window gets one Hann taper. In a window with artifacts, each clean stretch is detrended,
which removes the tail of the artifact beside it. It then gets a Hann taper of its own, so that no cut edge
spreads power over the spectrum.

Folding. The window is split into its even and odd parts about its middle. The cosine sums need only the even
part and the sine sums only the odd one, which halves the work. At the usual rates every frequency has a whole
number of cycles in the window, and a second fold halves the work again.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from realtime_stress.dsp.jit import inner_kernel
from realtime_stress.dsp.mask import ArtifactMask, marked
from realtime_stress.dsp.timing import Timing
from realtime_stress.errors import InputError
from realtime_stress.reading import BANDS_HZ
from realtime_stress.stream import Floats

Singles = NDArray[np.float32]

SHORTEST_STRETCH_S = 0.3
"""A shorter stretch has too few cycles to tell alpha from the neighbouring bands."""
HANN_POWER = 3 / 8
"""The mean square of a Hann taper."""
_COSINE = tuple(np.float32(term) for term in (0.9999933, -1.2334846, 0.2525807, -0.0190960))
"""cos(pi x / 2) from -1 to 1, as a polynomial in x squared, within 0.00001."""


def hann(length: int) -> Singles:
    return (np.sin(np.pi * np.arange(length) / length) ** 2).astype(np.float32)


@inner_kernel
def taper_stretch(samples: Singles, out: Singles) -> None:
    """Detrend and taper a clean stretch. Single precision and a polynomial let both loops be vectorised."""
    length = len(samples)
    middle, to_edge = np.float32((length - 1) / 2), np.float32(2 / length)
    total = moment = np.float32(0)
    for i in range(length):
        total += samples[i]
        moment += samples[i] * (np.float32(np.int32(i)) - middle)
    mean, slope = np.float32(total / length), np.float32(12 * moment / (length * (length * length - 1)))
    for i in range(length):
        offset = np.float32(np.int32(i)) - middle
        square = (offset * to_edge) * (offset * to_edge)
        cosine = _COSINE[0] + square * (_COSINE[1] + square * (_COSINE[2] + square * _COSINE[3]))
        out[i] = (samples[i] - mean - slope * offset) * cosine * cosine


@inner_kernel
def taper_window(
    samples: Singles,
    first: int,
    marks: ArtifactMask,
    channel: int,
    cut_out: int,
    timing: Timing,
    taper: Singles,
    out: Singles,
) -> tuple[int, int]:
    """Taper one channel's window, which begins at working sample `first`, and zero its marked parts.

    `samples`, `taper` and `out` have shape (window,). Only the artifact bits in `cut_out` count. Returns
    the number of samples used, and the bits that were found.
    """
    length = len(samples)
    first_block, last_block = first // timing.block, (first + length - 1) // timing.block
    found = 0
    for block in range(first_block, last_block + 1):
        found |= marked(marks, channel, block) & cut_out
    if not found:
        for i in range(length):
            out[i] = samples[i] * taper[i]
        return length, 0

    for i in range(length):
        out[i] = 0
    used = start = 0
    for block in range(first_block, last_block + 2):
        if block > last_block or marked(marks, channel, block) & cut_out:
            end = min(block * timing.block - first, length)
            if (end - start) * timing.block_s >= SHORTEST_STRETCH_S * timing.block:
                taper_stretch(samples[start:end], out[start:end])
                used += end - start
            start = (block + 1) * timing.block - first
    return used, found


_LANES = 32
"""Rows are padded to a multiple of this, so that the vector loop leaves no slow remainder."""


class Folding(NamedTuple):
    waves: Singles
    """Shape (2, frequencies, folded length): cosines and sines about the window's middle."""
    parts: Singles
    """Shape (2, 2, channels, folded length): the folded windows, by parity and then for cosine and sine."""
    parities: NDArray[np.uint64]
    """For each frequency, 1 if the window is folded twice and holds an odd number of its cycles."""
    halves: Singles
    """Scratch space for the result of the first fold. It is empty if there is no second fold."""


def new_folding(cycles: Floats, length: int, channels: int) -> tuple[Folding, NDArray[np.intp]]:
    """Return the tables for frequencies with these numbers of cycles in a window, and their order in them.

    `add_powers` takes two channels and two frequencies of equal parity at a time, so both are padded to an
    even number. In the order, -1 stands for padding.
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
    """Return the table of waves. Pipelines share it, so that it stays in the processor's cache."""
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
    """Split `samples` into its even and odd parts about its middle. Each part is half as long."""
    last = len(samples) - 1
    for i in range((len(samples) + 1) // 2):
        mirrored = samples[np.uint64(last - i)]
        even[i], odd[i] = samples[i] + mirrored, samples[i] - mirrored


@inner_kernel
def fold_window(folding: Folding, window: Singles, channel: int) -> None:
    """Fold one channel's tapered window, once or twice, into `folding.parts`."""
    parts, halves = folding.parts, folding.halves
    if halves.size:
        fold(window, halves[0], halves[1])
        fold(halves[0], parts[0, 0, channel], parts[1, 0, channel])
        fold(halves[1], parts[1, 1, channel], parts[0, 1, channel])
    else:
        fold(window, parts[0, 0, channel], parts[0, 1, channel])


DELTA, THETA, ALPHA, BETA, GAMMA, ABOVE = range(len(BANDS_HZ) + 1)
"""The columns of `Spectra.powers`. ABOVE lies beyond the brain's bands, where muscle shows alone. Its power
is scaled to a band as wide as gamma, so that the two can be compared."""

_ABOVE_HZ = (53, 54, 55, 56, 57, *range(64, 95, 2))
_JUST_ABOVE_HZ = (46, 46.5, 47, 47.5, 48, 48.5)
"""These replace _ABOVE_HZ at sampling rates that are too low for it."""


LEAST_GAIN = 0.25
"""Where the filters pass less of the power than this, as around the mains, a chosen band is not measured."""


class Spectra(NamedTuple):
    channels: NDArray[np.int64]
    """The channels that are measured. The arrays below have a row for each."""
    cut_out: int
    """The artifact bits of the stretches that are left out."""
    folding: Folding
    bands: NDArray[np.int64]
    """Each frequency's band."""
    weights: Floats
    """The factor that turns each frequency's squared sum into power, and undoes the filters' gain."""
    above_count: int
    """How many frequencies ABOVE is taken from."""
    taper: Singles
    tapered: Singles
    powers: Floats
    """Shape (channels, bands), in square microvolts."""
    usable: Floats
    """Each channel's share of the window that was used."""
    artifacts: NDArray[np.int64]


Gain = Callable[[Floats], Floats]
"""Gives the power gain, at each frequency, of the filters before the window."""


def new_spectra(timing: Timing, channels: int, gain: Gain, left_in: int) -> Spectra:
    """Return the state for the usual bands and ABOVE, with the artifacts in the bits `left_in` left in."""
    working_hz = timing.rate_hz / timing.decimation_factor
    parts = [_frequencies_hz(timing, low, high) for low, high in BANDS_HZ.values()]
    above_hz = [hz for hz in _ABOVE_HZ if hz < 0.46 * working_hz]
    parts.append(np.array(above_hz if len(above_hz) >= 4 else _JUST_ABOVE_HZ, float))
    gamma_hz = BANDS_HZ["gamma"][1] - BANDS_HZ["gamma"][0]
    widths_hz = [1 / timing.window_s] * ABOVE + [gamma_hz / len(parts[ABOVE])]
    return _new_spectra(timing, range(channels), gain, left_in, parts, widths_hz)


def new_band_spectra(
    timing: Timing, channels: Sequence[int], gain: Gain, left_in: int, bands_hz: Iterable[tuple[float, float]]
) -> Spectra:
    """Return the state for any other bands, which may overlap. Raises InputError for an empty one."""
    parts, widths_hz = [], []
    for low, high in bands_hz:
        grid_hz = _frequencies_hz(timing, low, high)
        parts.append(grid_hz[gain(grid_hz) >= LEAST_GAIN])
        if not len(parts[-1]):
            raise InputError(
                f"the band from {low:g} to {high:g} Hz holds no frequency that can be measured: they lie "
                f"{1 / timing.window_s:g} Hz apart, and the mains are removed.\n"
                "Widen the band, or give a longer --window."
            )
        widths_hz.append(len(grid_hz) / len(parts[-1]) / timing.window_s)
    return _new_spectra(timing, channels, gain, left_in, parts, widths_hz)


def _frequencies_hz(timing: Timing, low_hz: float, high_hz: float) -> Floats:
    grid_hz = np.arange(1, high_hz * timing.window_s + 1) / timing.window_s
    return grid_hz[(grid_hz >= low_hz) & (grid_hz < high_hz)]


def _new_spectra(
    timing: Timing,
    channels: Sequence[int],
    gain: Gain,
    left_in: int,
    parts: list[Floats],
    widths_hz: list[float],
) -> Spectra:
    """`parts` has each band's frequencies, and `widths_hz` the width that each of them stands for."""
    working_hz = timing.rate_hz / timing.decimation_factor
    frequencies_hz = np.concatenate([[], *parts])
    bands = np.repeat(np.arange(len(parts)), np.array([len(part) for part in parts], int))
    weights = 2 * np.array(widths_hz)[bands] / (working_hz * HANN_POWER * gain(frequencies_hz))
    folding, order = new_folding(frequencies_hz * timing.window / working_hz, timing.window, len(channels))
    return Spectra(
        channels=np.array(channels, np.int64),
        cut_out=~int(left_in),
        folding=folding,
        bands=bands[order].astype(np.int64),
        weights=np.where(order < 0, 0, weights[order]),
        above_count=len(parts[-1]) if parts else 0,
        taper=hann(timing.window),
        tapered=np.zeros(timing.window, np.float32),
        powers=np.zeros((folding.parts.shape[2], len(parts))),
        usable=np.zeros(len(channels)),
        artifacts=np.zeros(len(channels), np.int64),
    )


@inner_kernel
def add_powers(spectra: Spectra, channel: int, frequency: int) -> None:
    """Add the power of two neighbouring channels at two neighbouring frequencies to their bands.

    Each power comes from the dot products of the folded window with a cosine and a sine. Taking two of each
    at a time uses every loaded value twice.
    """
    waves, parts = spectra.folding.waves, spectra.folding.parts[spectra.folding.parities[frequency]]
    c, d, f, g = np.uint64(channel), np.uint64(channel + 1), np.uint64(frequency), np.uint64(frequency + 1)
    cos_cf = cos_cg = cos_df = cos_dg = sin_cf = sin_cg = sin_df = sin_dg = np.float32(0)
    for i in range(waves.shape[2]):
        cos_cf += parts[0, c, i] * waves[0, f, i]
        cos_cg += parts[0, c, i] * waves[0, g, i]
        cos_df += parts[0, d, i] * waves[0, f, i]
        cos_dg += parts[0, d, i] * waves[0, g, i]
        sin_cf += parts[1, c, i] * waves[1, f, i]
        sin_cg += parts[1, c, i] * waves[1, g, i]
        sin_df += parts[1, d, i] * waves[1, f, i]
        sin_dg += parts[1, d, i] * waves[1, g, i]
    powers, bands, weights = spectra.powers, spectra.bands, spectra.weights
    powers[c, bands[f]] += weights[f] * (cos_cf * cos_cf + sin_cf * sin_cf)
    powers[c, bands[g]] += weights[g] * (cos_cg * cos_cg + sin_cg * sin_cg)
    powers[d, bands[f]] += weights[f] * (cos_df * cos_df + sin_df * sin_df)
    powers[d, bands[g]] += weights[g] * (cos_dg * cos_dg + sin_dg * sin_dg)


@inner_kernel
def measure_spectra(spectra: Spectra, timing: Timing, ring: Singles, marks: ArtifactMask, end: int) -> None:
    """Fill `powers`, `usable` and `artifacts` for the window that ends before working sample `end`.

    `ring` has shape (channels, twice the window). The module's docstring explains the method.
    """
    first, channels, bands = end - timing.window, len(spectra.channels), spectra.powers.shape[1]
    place = first % timing.window
    for row in range(channels):
        channel = spectra.channels[row]
        samples = ring[channel, place : place + timing.window]
        used, found = taper_window(
            samples, first, marks, channel, spectra.cut_out, timing, spectra.taper, spectra.tapered
        )
        # Fast math may multiply by a rounded reciprocal. Written this way, 0 and 1 are still exact.
        spectra.usable[row] = 1 - (timing.window - used) / timing.window if used else 0.0
        spectra.artifacts[row] = found
        fold_window(spectra.folding, spectra.tapered, row)
        for band in range(bands):
            spectra.powers[row, band] = 0

    for frequency in range(0, len(spectra.bands), 2):
        for row in range(0, channels, 2):
            add_powers(spectra, row, frequency)
    for row in range(channels):
        for band in range(bands):
            spectra.powers[row, band] /= spectra.usable[row] * timing.window  # NaN if none was clean.
