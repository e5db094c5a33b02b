"""Finds the heartbeats in a window of ECG, and holds what the search for optical beats shares with it.

Both detectors look for steep slopes of either polarity and any size, and then compare each candidate with the
window's median beat. Noise has steep slopes too, but they are not shaped alike, so a window without a heart
gives no beats.
"""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from realtime_stress.dsp.jit import brief_kernel, inner_kernel
from realtime_stress.heart.rhythm import LONGEST_INTERVAL_S, SHORTEST_INTERVAL_S
from realtime_stress.heart.selection import select
from realtime_stress.stream import Floats

Indices = NDArray[np.intp]


class Band(NamedTuple):
    low_hz: float
    high_hz: float
    order: int
    working_hz: float
    """The least rate of the filtered signal."""


# A likeness is a beat's correlation with the median beat of its window.
ECG_BAND = Band(4.0, 24.0, 6, 200.0)  # The slope magnifies mains hum, hence the high order.
ECG_LEAST_LIKENESS = 0.6
ECG_MEDIAN_LIKENESS = 0.88
"""Half of the candidates must reach this, or else the window has no beats."""
ECG_PRECISE_LIKENESS = 0.85
"""From this likeness, a beat's time is exact enough for heart rate variability."""
LEAST_PROMINENCE = 3.0
"""An R peak must be this many times the envelope's lower quartile.

Noise seldom is, and a steady tone never.
"""
PREMATURE_AFTER_S, PREMATURE_BEFORE_S = 0.4, 0.3
PREMATURE_SLOPE = 0.25
"""A premature beat of another shape lies this far after one beat and before the next, which is clear of the T
and P waves, and has this share of the beats' slope."""
T_WAVE_ENDS_S = 0.52
"""Later than this after a beat, even a slow heart's T wave is over, so half of that slope is enough."""

MOST_CHANNELS_TRIED = 3
LEAST_BEATS = 4
LARGEST_SAMPLE = 1e30
"""Anything larger is a fault, and its square would overflow."""


class Beats(NamedTuple):
    times_s: list[float]
    """The time of each beat, counted from the window's first sample."""
    precise: list[bool]
    """Which times are exact enough for heart rate variability."""
    channel: int = 0
    """The channel in which they were found."""


NO_BEATS = Beats([], [])


def find_ecg_beats(ecg: Floats, rate_hz: float) -> Beats:
    """Find the QRS complexes in the first lead that has any. `ecg` is (samples, leads), and may hold NaN."""
    leads, steps = varying_steps(ecg)
    for lead, lead_steps in zip(leads[:MOST_CHANNELS_TRIED], steps, strict=False):
        # A T wave can be as tall as the QRS complex, but never as steep.
        spectrum, size, count, working_hz = band_spectrum(lead_steps, rate_hz, ECG_BAND)
        analytic = np.fft.ifft(spectrum, size)[:count]
        envelope, work = np.abs(analytic), np.empty((4, count))
        usual = _usual_envelope(envelope, round(LONGEST_INTERVAL_S * working_hz), work[0])
        floor = LEAST_PROMINENCE * np.partition(envelope, count // 4)[count // 4]
        peaks = _peaks(envelope, max(0.4 * usual, floor), SHORTEST_INTERVAL_S * working_hz)
        if len(peaks) < LEAST_BEATS:
            continue
        _match_complexes(analytic.real.copy(), peaks, round(0.1 * working_hz), work)
        places, likeness = work[:2, : len(peaks)]
        if np.sort(likeness)[len(peaks) // 2] >= ECG_MEDIAN_LIKENESS:
            is_beat = likeness > ECG_LEAST_LIKENESS
            if _hide_premature_beats(envelope, peaks[is_beat], usual, floor, working_hz):
                return NO_BEATS
            precise = likeness[is_beat] > ECG_PRECISE_LIKENESS
            return Beats((places[is_beat] / working_hz).tolist(), precise.tolist(), lead)
    return NO_BEATS


def _hide_premature_beats(
    envelope: Floats, peaks: Indices, usual: float, floor: float, rate_hz: float
) -> bool:
    """Tell whether most intervals hold a further complex at one fixed delay, and so span two beats."""
    after, before = round(PREMATURE_AFTER_S * rate_hz), round(PREMATURE_BEFORE_S * rate_hz)
    between = [
        envelope[start + after : end - before]
        for start, end in itertools.pairwise(peaks.tolist())
        if end - start > after + before
    ]
    late = round(T_WAVE_ENDS_S * rate_hz) - after
    found = [
        part
        for part in between
        if part.max() > 1.5 * floor
        and max(part.max(), 2 * part[late:].max(initial=0)) > PREMATURE_SLOPE * usual
    ]
    delays = sorted(int(part.argmax()) for part in found)
    alike = sum(abs(delay - delays[len(delays) // 2]) < 0.12 * rate_hz for delay in delays)
    return alike >= 2 / 3 * (len(peaks) - 1)


def varying_steps(samples: Floats) -> tuple[list[int], Floats]:
    """Return the channels that are known for half of the window and change in it, and their steps.

    `samples` has the shape (samples, channels), and the steps (varying channels, samples - 1). Their mean is
    removed, and gaps are bridged by straight lines.
    """
    steps, channels = np.empty((samples.shape[1], len(samples) - 1)), np.empty(samples.shape[1], np.intp)
    count = _varying_steps(np.ascontiguousarray(samples), steps, channels)
    return channels[:count].tolist(), steps[:count]


@brief_kernel
def _varying_steps(samples: Floats, steps: Floats, channels: Indices) -> int:
    count, length = 0, len(samples) - 1
    for channel in range(samples.shape[1]):
        row, last, known, changes, total = steps[count], -1, 0, 0, 0.0
        for index in range(length + 1):
            if index < length:
                row[index] = 0.0
            if not abs(samples[index, channel]) < LARGEST_SAMPLE:
                continue
            if last >= 0:
                step = samples[index, channel] - samples[last, channel]
                total += step
                if last == index - 1:
                    row[last] = step
                    known, changes = known + 1, changes + (step != 0)
                else:
                    for bridged in range(last, index):
                        row[bridged] = step / (index - last)
            last = index
        if known > 0.5 * length and changes > 0.02 * length:
            for index in range(length):
                row[index] -= total / length
            channels[count] = channel
            count += 1
    return count


def band_spectrum(steps: Floats, rate_hz: float, band: Band) -> tuple[NDArray, int, int, float]:
    """Band-pass the steps along their last axis, without delay, for resampling to the band's working rate.

    Returns the spectrum, the size of its inverse transform, the number of samples of that which belong to the
    window, and their rate.
    """
    samples = steps.shape[-1] + 1
    padded_s = samples / rate_hz + 1
    size, new_size = _fft_size(padded_s * rate_hz), _fft_size(padded_s * band.working_hz)
    gain = _band_gain(size, round(rate_hz), band)[: new_size // 2]
    spectrum = np.fft.rfft(steps, size)[..., : len(gain)] * gain
    return spectrum, new_size, samples * new_size // size, rate_hz * new_size / size


def _fft_size(least: float) -> int:
    """Return a length of at least `least` that has only small prime factors."""
    unit = 2 ** max(0, math.ceil(math.log2(least)) - 3)
    return unit * math.ceil(least / unit)


@lru_cache(maxsize=32)
def _band_gain(size: int, rate_hz: int, band: Band) -> Floats:
    hz = np.fft.rfftfreq(size, 1 / rate_hz) + 1e-9
    return (
        (1 + (band.low_hz / hz) ** (2 * band.order)) * (1 + (hz / band.high_hz) ** (2 * band.order))
    ) ** -0.5


@inner_kernel
def usual_peak(values: Floats, block: int, scratch: Floats) -> float:
    """Return the median of the blocks' maxima. A block must be longer than a beat."""
    blocks = max(len(values) // block, 1)
    for number in range(blocks):
        highest = -math.inf
        for index in range(number * block, len(values) if number == blocks - 1 else (number + 1) * block):
            highest = values[index] if values[index] > highest else highest
        scratch[number] = highest
    return select(scratch, blocks, (blocks - 1) // 2)


@brief_kernel
def _usual_envelope(envelope: Floats, block: int, scratch: Floats) -> float:
    return usual_peak(envelope, block, scratch)


def _peaks(values: Floats, least: float, distance: float) -> Indices:
    """Return the local maxima above `least`. Of two that are closer than `distance`, the higher is kept."""
    middle = values[1:-1]
    maxima = np.flatnonzero((middle > least) & (middle > values[:-2]) & (middle >= values[2:])) + 1
    kept: list[int] = []
    for place in maxima.tolist():
        if not kept or place - kept[-1] >= distance:
            kept.append(place)
        elif values[place] > values[kept[-1]]:
            kept[-1] = place
    return np.array(kept, np.intp)


@inner_kernel
def _likeness(signal: Floats, first: int, template: Floats, length: int) -> float:
    """Return the correlation of the template with the signal from `first` on. The signal's ends are held."""
    product = energy = template_energy = 0.0
    if first >= 0 and first + length <= len(signal):
        for index in range(length):
            value = signal[np.uint64(first + index)]
            product, energy = product + value * template[index], energy + value * value
    else:
        for index in range(length):
            value = signal[min(max(first + index, 0), len(signal) - 1)]
            product, energy = product + value * template[index], energy + value * value
    for index in range(length):
        template_energy += template[index] * template[index]
    return product / (math.sqrt(energy * template_energy) + 1e-300)


@inner_kernel
def match_median_beat(
    signal: Floats, peaks: Indices, start: int, stop: int, most_shift: int, work: Floats
) -> None:
    """Slide each candidate against the median one, over the samples from `start` up to `stop` around it.

    `work` has four rows of the signal's length. The first receives the place of each candidate's best match,
    to a fraction of a sample, and the second the correlation there.
    """
    template, scratch, count = work[2], work[3], len(peaks)
    length = min(stop - start, len(template))
    for index in range(length):
        for beat in range(count):
            scratch[beat] = signal[min(max(peaks[beat] + start + index, 0), len(signal) - 1)]
        template[index] = select(scratch, count, count // 2)
    for beat in range(count):
        best = 1
        for shift in range(2 * most_shift + 1):
            scratch[shift] = _likeness(signal, peaks[beat] + start + shift - most_shift, template, length)
            if 1 < shift < 2 * most_shift and scratch[shift] > scratch[best]:
                best = shift
        # The top of the parabola through three matches lies between the samples.
        before, likeness, after = scratch[best - 1], scratch[best], scratch[best + 1]
        curvature = max(2 * likeness - before - after, 1e-9)
        fraction = min(max((after - before) / (2 * curvature), -0.5), 0.5)
        work[0, beat] = peaks[beat] + best - most_shift + fraction
        work[1, beat] = likeness + (after - before) * fraction / 4


@brief_kernel
def _match_complexes(slope: Floats, peaks: Indices, reach: int, work: Floats) -> None:
    match_median_beat(slope, peaks, -reach, reach + 1, reach // 5, work)
