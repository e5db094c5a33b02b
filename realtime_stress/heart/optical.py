"""Finds the pulse waves in a window of an optical sensor (PPG), in the best of its channels."""

import math
from typing import NamedTuple

import numpy as np

from realtime_stress.dsp.jit import brief_kernel, inner_kernel
from realtime_stress.heart.detection import (
    LEAST_BEATS,
    MOST_CHANNELS_TRIED,
    NO_BEATS,
    Band,
    Beats,
    Indices,
    band_spectrum,
    match_median_beat,
    usual_peak,
    varying_steps,
)
from realtime_stress.heart.rhythm import LONGEST_INTERVAL_S, SHORTEST_INTERVAL_S
from realtime_stress.heart.selection import median, select
from realtime_stress.stream import Floats

PPG_BAND = Band(0.6, 6.0, 3, 60.0)
PPG_LEAST_LIKENESS = 0.8
PPG_PRECISE_LIKENESS = 0.98
"""From this likeness of its upstroke, a beat's time is exact enough for heart rate variability."""
MOVEMENT_SLOPE = 2.0
"""An optical slope that is this many times as steep as the beats' comes from movement."""
DICROTIC_DELAY_S, DICROTIC_SIZE = 0.75, 0.65
"""A wave that follows another within this time, and is smaller by this factor, belongs to the same beat."""
MOST_IRREGULARITY = 0.22
"""Simulated noise of any bandwidth is hardly ever more regular than this. See `_irregularity`."""
MOST_IRREGULARITY_OF_KNOWN_PULSE = 0.35
"""The limit for waves that have the rate and the size of the pulse that was found before."""

_PLACES, _LIKENESS, _SCRATCH, _SIZES, _WAVE_LIKENESS = 0, 1, 3, 4, 5
"""Rows of the kernels' work array. The first four are those of `match_median_beat`."""


class PulseWave(NamedTuple):
    """The median beat of an optical channel."""

    period_s: float = math.nan
    size: float = math.nan
    skew: float = math.nan
    sign: float = 1.0
    """It is -1 where the signal falls as the blood arrives."""


class OpticalWindow(NamedTuple):
    """The band-passed slopes of the channels that vary, in the shape (channels, samples)."""

    channels: list[int]
    slopes: Floats
    rate_hz: float


def filter_light(light: Floats, rate_hz: float) -> OpticalWindow:
    """`light` has the shape (samples, channels), and may hold NaN."""
    channels, steps = varying_steps(light)
    spectrum, size, count, working_hz = band_spectrum(steps, rate_hz, PPG_BAND)
    return OpticalWindow(channels, np.fft.irfft(spectrum, size)[:, :count].copy(), working_hz)


def find_ppg_beats(window: OpticalWindow, known: PulseWave) -> tuple[Beats, PulseWave]:
    """Return the beats and their wave. Without beats it returns `known`, the wave that was last found."""
    channels, samples = window.slopes.shape
    slopes, levels, ratings = window.slopes.copy(), np.empty((channels, samples)), np.empty((2, channels))
    work, peaks = np.empty((6, samples)), np.empty(samples, np.intp)
    _prepare_channels(slopes, levels, window.rate_hz, ratings, work)
    skews, ranking = ratings.tolist()
    for row in sorted(range(channels), key=ranking.__getitem__, reverse=True)[:MOST_CHANNELS_TRIED]:
        skew = skews[row]
        count, period_s, size = _pulse_waves(
            slopes[row], levels[row], window.rate_hz, abs(skew), known[:3], peaks, work
        )
        if count:
            places, likeness = work[:2, :count].tolist()
            precise = [each > PPG_PRECISE_LIKENESS for each in likeness]
            beats = Beats([place / window.rate_hz for place in places], precise, window.channels[row])
            return beats, PulseWave(period_s, size, abs(skew), math.copysign(1, skew))
    return NO_BEATS, known


@inner_kernel
def _mark_still(slope: Floats, rate_hz: float, still: Floats, scratch: Floats) -> None:
    """Set `still` to 1, and to 0 around slopes that are far steeper than the beats and would hide them."""
    for index in range(len(slope)):
        still[index] = abs(slope[index])
    limit, cell = (
        MOVEMENT_SLOPE * usual_peak(still, int(np.rint(1.5 * rate_hz)), scratch),
        int(np.rint(0.25 * rate_hz)),
    )
    for index in range(len(slope)):
        still[index] = 1.0
    for index in range(len(slope)):
        if abs(slope[index]) > limit:
            for near in range(max(index // cell - 1, 0) * cell, min((index // cell + 2) * cell, len(slope))):
                still[near] = 0.0


@inner_kernel
def _skewness(values: Floats) -> float:
    squares = cubes = 0.0
    for index in range(len(values)):
        square = values[index] * values[index]
        squares, cubes = squares + square, cubes + square * values[index]
    return cubes * math.sqrt(len(values)) / (squares * math.sqrt(squares) + 1e-300)


@inner_kernel
def _autocorrelation(values: Floats, lag: int) -> float:
    total = 0.0
    for index in range(len(values) - lag):
        total += values[np.uint64(index)] * values[np.uint64(index + lag)]
    return total


@brief_kernel
def _prepare_channels(slopes: Floats, levels: Floats, rate_hz: float, ratings: Floats, work: Floats) -> None:
    """Silence movement in the slopes, sum them to levels, and turn both so that they rise with the blood.

    `ratings` receives each channel's skew before it was turned, and its rank. Blood arrives fast and drains
    slowly, so the volume has narrow peaks with a steep rise. That gives the polarity, and puts a pulse ahead
    of a flickering light.
    """
    still = work[0]
    for row in range(len(slopes)):
        slope, level = slopes[row], levels[row]
        _mark_still(slope, rate_hz, still, work[_SCRATCH])
        running = total = count = 0.0
        for index in range(len(slope)):
            level[index] = running = running + slope[index]
            total, count = total + still[index] * running, count + still[index]
        for index in range(len(slope)):
            slope[index] *= still[index]
            level[index] = still[index] * (level[index] - total / max(count, 1.0))
        skew = _skewness(slope) + _skewness(level)
        for index in range(len(slope) if skew < 0 else 0):
            slope[index], level[index] = -slope[index], -level[index]
        highest = -math.inf
        if len(slopes) > 1:
            for lag in range(int(SHORTEST_INTERVAL_S * rate_hz), int(LONGEST_INTERVAL_S * rate_hz)):
                highest = max(highest, _autocorrelation(level, lag))
        periodicity = highest / (_autocorrelation(level, 0) + 1e-300)
        ratings[0, row], ratings[1, row] = skew, periodicity * (0.25 + min(abs(skew), 1.0))


@inner_kernel
def _upstrokes(slope: Floats, level: Floats, rate_hz: float, peaks: Indices, work: Floats) -> int:
    """Write the steepest sample and the size of each systolic upstroke, and return their number."""
    size_at_foot, steepest_at_foot, sizes = work[0], work[1], work[_SIZES]
    foot = peak = -1
    for index in range(len(slope)):
        size_at_foot[index] = 0.0
        if slope[index] > 0:
            if foot < 0:
                foot = peak = index
            peak = index if slope[index] > slope[peak] else peak
            # A dicrotic wave can rise nearly as far as a systolic one, but it does not get as high.
            size_at_foot[foot], steepest_at_foot[foot] = 2 * level[index] - level[foot], peak
        else:
            foot = -1
    least = max(0.0, 0.35 * usual_peak(size_at_foot, int(np.rint(1.5 * rate_hz)), work[_SCRATCH]))
    count = 0
    for index in range(len(slope)):
        size = size_at_foot[index]
        if size > least:
            peak = int(steepest_at_foot[index])
            delay_s = (peak - peaks[count - 1]) / rate_hz if count else math.inf
            if delay_s < SHORTEST_INTERVAL_S:
                if size > sizes[count - 1]:
                    peaks[count - 1], sizes[count - 1] = peak, size
            elif delay_s > DICROTIC_DELAY_S or size > DICROTIC_SIZE * sizes[count - 1]:
                peaks[count], sizes[count] = peak, size
                count += 1
    return count


@inner_kernel
def _irregularity(peaks: Indices, period: float, size: float, work: Floats) -> float:
    """Add up how much the waves vary in shape, spacing and size, each without its worst third."""
    scratch, count = work[_SCRATCH], len(peaks)
    for beat in range(count):
        scratch[beat] = 1 - work[_WAVE_LIKENESS, beat]
    total = select(scratch, count, 2 * count // 3)
    for beat in range(count - 2):
        scratch[beat] = abs(peaks[beat + 2] - 2 * peaks[beat + 1] + peaks[beat])
    total += select(scratch, count - 2, 2 * (count - 2) // 3) / period
    for beat in range(count - 1):
        scratch[beat] = abs(work[_SIZES, beat + 1] - work[_SIZES, beat])
    return total + select(scratch, count - 1, 2 * (count - 1) // 3) / size / 2


@brief_kernel
def _pulse_waves(
    slope: Floats,
    level: Floats,
    rate_hz: float,
    skew: float,
    known: tuple[float, ...],
    peaks: Indices,
    work: Floats,
) -> tuple[int, float, float]:
    """Find the beats in one channel, and return their number, their period in seconds and their size.

    `known` has the period, size and skew of the last wave, or NaN. The rows _PLACES and _LIKENESS of `work`
    receive each beat's place and the likeness of its upstroke.
    """
    count, scratch = _upstrokes(slope, level, rate_hz, peaks, work), work[_SCRATCH]
    if count < LEAST_BEATS:
        return 0, 0.0, 0.0
    peaks = peaks[:count]
    for beat in range(count - 1):
        scratch[beat] = peaks[beat + 1] - peaks[beat]
    period = int(select(scratch, count - 1, (count - 1) // 2))
    size = median(work[_SIZES], 0, count, scratch)

    # Rhythmic movement, such as walking, can cover the known wave. It has another rate, and is either much
    # larger, or larger and rounder.
    slowing, growth = period / rate_hz / known[0], size / known[1]
    if abs(slowing - 1) > 0.04 and growth > (1.2 if skew < 0.6 * known[2] else 2.5):
        return 0, 0.0, 0.0
    continues = 0.83 < slowing < 1.2 and 0.5 < growth < 2
    limit = MOST_IRREGULARITY_OF_KNOWN_PULSE if continues else MOST_IRREGULARITY
    match_median_beat(level, peaks, -period // 3, 2 * period // 3, 2, work)
    for beat in range(count):
        work[_WAVE_LIKENESS, beat] = work[_LIKENESS, beat]
    # Noise is not skewed, so a skewed wave may be up to twice as irregular.
    if _irregularity(peaks, float(period), size, work) > limit * (1 + min(skew, 1.0)):
        return 0, 0.0, 0.0

    # The rest of the wave changes with the length of the beat, so only the upstroke gives the time.
    reach, kept = int(np.rint(0.12 * rate_hz)), 0
    match_median_beat(slope, peaks, -reach, reach + 1, 3, work)
    for beat in range(count):
        if work[_WAVE_LIKENESS, beat] > PPG_LEAST_LIKENESS and work[_SIZES, beat] < 1.7 * size:
            work[_PLACES, kept], work[_LIKENESS, kept] = work[_PLACES, beat], work[_LIKENESS, beat]
            kept += 1
    return kept, period / rate_hz, size
