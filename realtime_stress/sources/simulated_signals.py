"""The parts of a simulated recording: brain noise, eyes, muscles, movement, the heart and the skin.

Each part is an endless series of bursts, which `sum_in_blocks` adds up. Voltages are in microvolts.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from realtime_stress.montage import position
from realtime_stress.stream import Floats

# These are ratios of the power under full stress to that at rest. They are roughly what mental arithmetic
# causes on the forehead.
ALPHA_UNDER_STRESS = 0.55
GAMMA_UNDER_STRESS = 1.4
ALPHA_PEAK_WITH_CLOSED_EYES = 6.0
MUSCLE_HZ = (20, 110)

BPM_ADDED_BY_STRESS = 14.0
BPM_ADDED_BY_MOVEMENT = 16.0
VARIABILITY_UNDER_STRESS = 0.6
HEART_RESPONSE_S = 3.0
"""The time constant with which the heart follows a change of stage."""
PULSE_TRANSIT_S = 0.35
"""The time from the onset of a heartbeat until its pulse wave reaches the forehead."""
RESONANCE_PER_MINUTE = 5.5
"""The rate of breathing at which the heart rate swings most."""

SKIN_RESTING_US = 3.0
SKIN_UNDER_STRESS = 1.35
SKIN_RESPONSE_S = 8.0
"""The time constant with which the skin's level follows a change of stage."""

# The P, Q, R, S and T waves of a heartbeat: seconds from its onset, width in seconds, microvolts.
_ECG_WAVES = (
    (0.08, 0.022, 110),
    (0.225, 0.009, -120),
    (0.25, 0.010, 1000),
    (0.277, 0.009, -220),
    (0.5, 0.045, 260),
)
# The systolic and the dicrotic wave of an optical pulse, at 60 beats a minute, in the same form.
_PPG_WAVES = ((0.2, 0.06, 0.8), (0.3, 0.09, 0.45), (0.55, 0.11, 0.45))


class PersonState(NamedTuple):
    stress: float
    eyes_closed: bool
    frown_uv: float
    moving: bool
    breaths_per_minute: float = 0.0
    """The rate of paced breathing, or 0 while the person breathes freely."""


StateAt = Callable[[float], PersonState]
"""Gives the person's state at a time in seconds."""

Burst = tuple[float, Floats]
"""An onset in seconds, and samples from then on, of shape (samples, channels)."""


def electrode_positions(labels: Sequence[str]) -> Floats:
    """Return each electrode's (x, y). Those of unknown position are spread between the ears."""
    return np.array([position(label) or (math.sin(i), 0.0) for i, label in enumerate(labels)]).reshape(-1, 2)


def brain(rng: Generator, positions: Floats, rate_hz: float, state_at: StateAt) -> Iterator[Burst]:
    """Yield 1/f noise with an alpha rhythm that waxes and wanes, alike at neighbouring electrodes."""
    hz = _frequencies(2 * round(rate_hz), rate_hz)
    background = rng.uniform(32, 48) / np.maximum(hz, 0.5) ** 1.4
    peak = np.exp(-0.5 * ((hz - rng.uniform(9.5, 11)) / 0.8) ** 2) / (0.8 * math.sqrt(2 * math.pi))
    alpha = peak * rng.uniform(18, 28) * (1 + (1 - positions[:, 1]) ** 2 / 2)
    in_gamma = np.interp(hz, [15, 25, 45, 50], [0, 1, 1, 0])  # A rise above 50 Hz would look like muscle.
    in_alpha = (hz >= 8) & (hz <= 13)
    mixing = np.exp(-np.sum((positions[:, None] - positions) ** 2, axis=2) / 0.5) + 0.5 * np.eye(
        len(positions)
    )
    mixing /= np.linalg.norm(mixing, axis=0)
    log_alpha = 0.0
    for onset_s in _frame_onsets(rate_hz):
        state = state_at(max(onset_s, 0))
        log_alpha = 0.6 * log_alpha + 0.2 * rng.standard_normal()
        rhythm = alpha * math.exp(log_alpha) * ALPHA_PEAK_WITH_CLOSED_EYES**state.eyes_closed
        density = (background + rhythm) * GAMMA_UNDER_STRESS ** (state.stress * in_gamma)
        density *= ALPHA_UNDER_STRESS ** (state.stress * in_alpha)
        white = rng.standard_normal((2 * round(rate_hz), len(positions))) @ mixing
        yield onset_s, _frame(white, density, rate_hz)


def blinks(
    rng: Generator,
    positions: Floats,
    rate_hz: float,
    per_minute: float,
    under_stress: float,
    state_at: StateAt,
) -> Iterator[Burst]:
    """Yield blinks of 100-250 uV on the forehead. The lid closes fast, opens slowly, and overshoots.

    Under full stress, only the share `under_stress` of them is kept, and the fewer they are, the smaller.
    """
    weights, due = _forehead_weights(positions), 0.0
    for onset_s in _random_onsets(rng, per_minute, least_apart_s=0.6):
        closing_s, opening_s = rng.uniform(0.07, 0.13), rng.uniform(0.15, 0.32)
        time_s = np.arange(round((closing_s + 2.5 * opening_s) * rate_hz)) / rate_hz
        shut = _bump(np.interp(time_s, [0, closing_s, closing_s + opening_s], [0, 0.5, 1]))
        overshoot = _bump((time_s - closing_s - opening_s / 2) / (2 * opening_s))
        wave = rng.uniform(100, 250) * (shut ** rng.uniform(1, 1.5) - rng.uniform(0, 0.15) * overshoot)
        blink = np.outer(wave, weights * (1 + rng.uniform(-0.25, 0.25) * positions[:, 0]))
        state = state_at(onset_s)
        share = under_stress**state.stress
        is_kept, due = divmod(due + min(share, 1.0), 1.0)
        yield onset_s, blink * math.sqrt(share) * is_kept * (not state.eyes_closed)


def clenches(rng: Generator, positions: Floats, rate_hz: float, per_minute: float) -> Iterator[Burst]:
    """Yield about a second of muscle noise each: some 30 uV RMS on the forehead, and more at the temples."""
    weights = 0.75 + 0.8 * np.abs(positions[:, 0])
    for onset_s in _random_onsets(rng, per_minute, least_apart_s=2.0):
        count = round(rng.uniform(0.6, 1.4) * rate_hz)
        in_band = _in_band(_frequencies(count, rate_hz), MUSCLE_HZ)
        spectrum = np.fft.rfft(rng.standard_normal((count, len(positions))), axis=0) * in_band
        noise = np.fft.irfft(spectrum, count, axis=0)
        envelope = np.minimum(1, 6 * _bump(np.arange(count) / count))[:, None]
        yield onset_s, rng.uniform(24, 36) * envelope * weights * noise / noise.std(axis=0)


def frown(rng: Generator, positions: Floats, rate_hz: float, state_at: StateAt) -> Iterator[Burst]:
    """Yield the steady muscle noise of a tense forehead."""
    weights = _forehead_weights(positions)
    return band_noise(rng, len(positions), rate_hz, MUSCLE_HZ, lambda at_s: state_at(at_s).frown_uv * weights)


def band_noise(
    rng: Generator,
    channels: int,
    rate_hz: float,
    band_hz: tuple[float, float],
    rms_at: Callable[[float], Floats],
) -> Iterator[Burst]:
    """Yield noise that is flat within a band. `rms_at` gives the channels' sizes at a time in seconds."""
    hz = _frequencies(2 * round(rate_hz), rate_hz)
    in_band = _in_band(hz, band_hz)
    density = in_band / (in_band.sum() * hz[1])
    for onset_s in _frame_onsets(rate_hz):
        if (rms := rms_at(max(onset_s, 0))).any():
            yield onset_s, rms * _frame(rng.standard_normal((2 * round(rate_hz), channels)), density, rate_hz)
        else:
            yield onset_s, np.empty((0, channels))


def beat_times(rng: Generator, resting_bpm: float, state_at: StateAt) -> Iterator[float]:
    """Yield the onset of each heartbeat.

    The rate swings with the breath and with the blood pressure's 10 s waves, and wanders slowly. Stress
    raises it and makes it steadier. Paced breathing makes one large, regular swing.
    """

    def target_bpm(state: PersonState) -> float:
        return resting_bpm + BPM_ADDED_BY_STRESS * state.stress + BPM_ADDED_BY_MOVEMENT * state.moving

    onset_s, bpm, drift = rng.uniform(0, 0.5), target_bpm(state_at(0)), 0.0
    breath_hz, breath, pressure = rng.uniform(0.2, 0.3), *rng.uniform(0, 2 * math.pi, 2)
    while True:
        yield onset_s
        state, mean_s = state_at(onset_s), 60 / bpm
        bpm += (target_bpm(state) - bpm) * (1 - math.exp(-mean_s / HEART_RESPONSE_S))
        paced, irregularity = state.breaths_per_minute, rng.normal(1, 0.15)
        breath += 2 * math.pi * mean_s * breath_hz * irregularity * (not paced)
        pressure += 2 * math.pi * mean_s * 0.1 * rng.normal(1, 0.3)
        drift = 0.95 * drift + rng.normal(0, 0.004)
        breathing, waves = 0.035, 0.025
        if paced:
            breathing, waves = 0.04 + 0.09 / (1 + ((paced - RESONANCE_PER_MINUTE) / 1.2) ** 2), 0.005
            breath = 2 * math.pi * onset_s * paced / 60
        swing = breathing * math.sin(breath) + waves * math.sin(pressure) + rng.normal(0, 0.012)
        onset_s += mean_s * (1 + drift + swing * VARIABILITY_UNDER_STRESS**state.stress)


def ecg_waves(rng: Generator, onsets_s: Iterable[float], rate_hz: float) -> Iterator[Burst]:
    """Yield one lead's heartbeats."""
    time_s = np.arange(round(0.7 * rate_hz) + 1) / rate_hz
    for onset_s in onsets_s:
        start_s = math.floor(onset_s * rate_hz) / rate_hz
        yield start_s, rng.normal(1, 0.03) * _gaussians(start_s - onset_s + time_s, _ECG_WAVES)


def ppg_waves(rng: Generator, onsets_s: Iterable[float], rate_hz: float) -> Iterator[Burst]:
    """Yield the blood volume of each beat, about 1 at its peak. A faster pulse has shorter waves."""
    for onset_s, next_s in itertools.pairwise(onsets_s):
        arrival_s, stretch = onset_s + PULSE_TRANSIT_S, (next_s - onset_s) ** 0.6
        start_s = math.floor(arrival_s * rate_hz) / rate_hz
        time_s = start_s - arrival_s + np.arange(round(stretch * rate_hz) + 1) / rate_hz
        yield start_s, rng.normal(1, 0.05) * _gaussians(time_s / stretch, _PPG_WAVES)


def skin_level(rng: Generator, rate_hz: float, state_at: StateAt) -> Iterator[Burst]:
    """Yield the skin's slow level in microsiemens, which wanders a little and rises under stress."""
    resting_us, stress, drift = SKIN_RESTING_US * rng.uniform(0.6, 1.6), state_at(0).stress, 0.0
    for onset_s in itertools.count():
        stress += (state_at(onset_s).stress - stress) * (1 - math.exp(-1 / SKIN_RESPONSE_S))
        drift = 0.98 * drift + rng.normal(0, 0.003)
        level_us = resting_us * SKIN_UNDER_STRESS**stress * math.exp(drift)
        yield onset_s, level_us + rng.normal(0, 0.002, (round(rate_hz), 1))


def skin_responses(rng: Generator, rate_hz: float, state_at: StateAt) -> Iterator[Burst]:
    """Yield the skin's brief responses, which rise in a second or two. Stress makes them more frequent."""
    time_s = np.arange(round(25 * rate_hz))[:, None] / rate_hz
    shape = np.exp(-time_s / 4) - np.exp(-time_s / 0.75)
    for onset_s in _random_onsets(rng, per_minute=10, least_apart_s=2.0):
        occurs = rng.random() < 0.2 + 0.8 * state_at(onset_s).stress
        yield onset_s, occurs * rng.uniform(0.1, 0.4) * shape


def sum_in_blocks(bursts: Iterator[Burst], channels: int, rate_hz: float, block: int) -> Iterator[Floats]:
    """Yield the sum of the bursts in endless blocks. The bursts must come in the order of their onsets."""
    pending = np.zeros((block, channels))
    upcoming = next(bursts, None)
    for start in itertools.count(0, block):
        while upcoming and (offset := round(upcoming[0] * rate_hz) - start) < block:
            wave, offset = upcoming[1][max(-offset, 0) :], max(offset, 0)
            pending = _padded(pending, offset + len(wave))
            pending[offset : offset + len(wave)] += wave
            upcoming = next(bursts, None)
        yield pending[:block]
        pending = _padded(pending[block:], block)


def _padded(rows: Floats, count: int) -> Floats:
    return np.concatenate([rows, np.zeros((max(count - len(rows), 0), rows.shape[1]))])


def _frame_onsets(rate_hz: float) -> Iterator[float]:
    return (frame * round(rate_hz) / rate_hz for frame in itertools.count(-1))


def _frequencies(count: int, rate_hz: float) -> Floats:
    return np.asarray(np.fft.rfftfreq(count, 1 / rate_hz), float)[:, None]


def _frame(white: Floats, density: Floats, rate_hz: float) -> Floats:
    """Give 2 s of white noise a spectral density.

    Frames overlap by half under a sine window, whose squares add up to one, so their power is even.
    """
    window = np.sin(np.pi * (np.arange(len(white)) + 0.5) / len(white))[:, None]
    return window * np.fft.irfft(np.fft.rfft(white, axis=0) * np.sqrt(density * rate_hz / 2), axis=0)


def _in_band(hz: Floats, band_hz: tuple[float, float]) -> Floats:
    return np.where((hz >= band_hz[0]) & (hz <= band_hz[1]), 1.0, 0.0)


def _forehead_weights(positions: Floats) -> Floats:
    return np.exp(-2.2 * np.clip(0.95 - positions[:, 1], 0, None))


def _gaussians(time_s: Floats, waves: Iterable[tuple[float, float, float]]) -> Floats:
    return np.sum([size * np.exp(-0.5 * ((time_s - at) / width) ** 2) for at, width, size in waves], 0)[
        :, None
    ]


def _bump(phase: Floats) -> Floats:
    """Rise from 0 to 1 and fall again as the phase goes from 0 to 1."""
    return np.sin(np.pi * np.clip(phase, 0, 1)) ** 2


def _random_onsets(rng: Generator, per_minute: float, least_apart_s: float) -> Iterator[float]:
    onset_s = 0.0
    while per_minute > 0:
        onset_s += least_apart_s + rng.gamma(2, max(60 / per_minute - least_apart_s, 0) / 2)
        yield onset_s
