"""The stress index: weighted changes from the wearer's baseline, added up and put through a logistic curve.

    x = 0.5 * change in ln(gamma / alpha) + change in ln(theta / alpha) + 2 * change in ln(gamma / beta)
    stress = 100 / (1 + 7/3 * exp(-x))

Each change is a mean over the last 10 s and the forehead channels. docs/readings.md gives the reasons.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from realtime_stress.dsp.jit import inner_kernel
from realtime_stress.dsp.periodogram import ABOVE, ALPHA, BETA, GAMMA, THETA
from realtime_stress.index.baseline import RATIOS
from realtime_stress.settings import Settings
from realtime_stress.stream import Floats

AT_BASELINE = 30.0
ELEVATED_FROM = 45.0
HIGH_FROM = 70.0
HYSTERESIS = 5.0
"""A limit that has been passed holds until the stress is this far below it."""

SMOOTHING_S = 10.0
LEAST_CLEAN_S = 1.0
"""With less clean signal than this in the smoothing time, there is no stress value."""
OPENING_WEIGHT = 0.5
"""After a new baseline, the history is filled with readings of no change that have this weight, so that the
first windows cannot swing the index.
"""

RATIO_WEIGHTS = {
    # Neighbouring bands drift together at rest, so the ratios between them are the steadiest, and count most.
    "default": {"gamma_over_alpha": 0.5, "theta_over_alpha": 1.0, "gamma_over_beta": 2.0},
    "ratios": {"gamma_over_alpha": 0.5, "theta_over_alpha": 1.0, "gamma_over_beta": 2.0},
    "classic": {"gamma_over_alpha": 1.0, "theta_over_alpha": 1.0, "gamma_over_beta": 1.0},
    "rg": {"rg": 2.0},
}
MOST_THETA = 1.0
"""The cap on the change in ln(theta / alpha).

Drowsiness and a loose electrode raise theta too, so theta alone must not be able to reach `high`.
"""
BLINK_WEIGHT = -1.3
"""People blink less often, and less fully, at a demanding screen task."""
BRAIN_BESIDE_BLINKS = 1 / 3
"""With the eyes open at a screen, the brain's ratios tell less, so they count less."""
EMPTY_UV2 = 1e-3
"""Added to each power, so that a test signal with an empty band has a steady ratio."""
MUSCLE_SCATTER = 1.5
"""By chance, the power above the brain's bands reaches this multiple of its baseline."""

INGREDIENTS = (*RATIOS, "blinks", "heart")
GAMMA_OVER_ALPHA, THETA_OVER_ALPHA, GAMMA_OVER_BETA, RELATIVE_GAMMA, BLINKS, HEART = range(len(INGREDIENTS))

# The columns of `IndexState.history`. The ratios come first, and the changes of single bands serve the
# confounds.
ALPHA_CHANGE, GAMMA_CHANGE, ABOVE_CHANGE, WEIGHT = range(len(RATIOS), len(RATIOS) + 4)
_HISTORY_COLUMNS = WEIGHT + 1


def weights(settings: Settings) -> dict[str, float]:
    """Return the ingredients that the EEG gives to the chosen index, each with its weight.

    Beside a personal model, the default index still runs, to tell whether the signal can be trusted.
    """
    brain = RATIO_WEIGHTS["default" if settings.index == "model" else settings.index]
    if not settings.use_blinks:
        return brain
    return {name: weight * BRAIN_BESIDE_BLINKS for name, weight in brain.items()} | {"blinks": BLINK_WEIGHT}


class IndexState(NamedTuple):
    weights: Floats
    """The weight of each of INGREDIENTS except the heart. It is 0 for those that are not in use."""
    baseline_ratios: Floats
    """The baseline's log ratios, of shape (forehead channels, RATIOS)."""
    baseline_blinks_uv2: Floats
    """The baseline's blink power, and a floor that keeps the logarithm finite when there are no blinks."""
    history: Floats
    """A ring with a row for each reading: its window's changes times its quality, and last the quality."""
    changes: Floats
    """The mean changes over that ring. The last column has the sum of the qualities."""
    terms: Floats
    """Each ingredient's part of x."""
    least_weight: float
    blink_span_s: float
    """How far back the blinks count."""


def new_index(settings: Settings, forehead_channels: int) -> IndexState:
    chosen = weights(settings)
    readings = max(1, round((SMOOTHING_S - max(settings.window_s - 2, 0)) / settings.step_s))
    return IndexState(
        weights=np.array([chosen.get(name, 0.0) for name in INGREDIENTS[:HEART]]),
        baseline_ratios=np.full((forehead_channels, len(RATIOS)), np.nan),
        baseline_blinks_uv2=np.zeros(2),
        history=np.zeros((readings, _HISTORY_COLUMNS)),
        changes=np.zeros(_HISTORY_COLUMNS),
        terms=np.zeros(len(INGREDIENTS)),
        least_weight=readings * LEAST_CLEAN_S / SMOOTHING_S,
        # The windows behind 10 s of readings hold 12 s of signal.
        blink_span_s=SMOOTHING_S if settings.has_released_index else SMOOTHING_S + 2,
    )


def log_ratios(power: Any, muscle_uv2: float) -> tuple[Any, Any, Any, Any]:
    """Return the logarithms of RATIOS, from band powers along the first axis.

    `muscle_uv2` is the part of the gamma power that comes from muscle, and is subtracted.
    """
    theta, alpha, beta = power[THETA] + EMPTY_UV2, power[ALPHA] + EMPTY_UV2, power[BETA] + EMPTY_UV2
    gamma = power[GAMMA] + EMPTY_UV2 - muscle_uv2
    return np.log(gamma / alpha), np.log(theta / alpha), np.log(gamma / beta), np.log(gamma / (theta + alpha))


_log_ratios = inner_kernel(log_ratios)


@inner_kernel
def log_change(power: float, baseline: float, floor: float) -> float:
    return math.log((power + floor) / (baseline + floor))


@inner_kernel
def add_window(
    index: IndexState,
    powers: Floats,
    baseline_powers: Floats,
    quality: Floats,
    forehead: NDArray[np.int64],
    reading: int,
) -> None:
    """Put the newest window into the history, and update the mean changes.

    `powers` and `baseline_powers` have shape (channels, bands). Each channel is compared with its own
    baseline, so losing one of the pair does not shift the index.
    """
    history, changes = index.history, index.changes
    window = history[reading % len(history)]
    for column in range(_HISTORY_COLUMNS):
        window[column] = 0.0
    for side in range(len(forehead)):
        channel = forehead[side]
        if quality[channel] > 0 and not math.isnan(index.baseline_ratios[side, 0]):
            power, baseline = powers[channel], baseline_powers[channel]
            weight = quality[channel] / len(forehead)
            # Muscle's spectrum is about flat, so what it adds above gamma it has added to gamma too.
            muscle_uv2 = min(power[ABOVE] - MUSCLE_SCATTER * baseline[ABOVE], power[GAMMA] - baseline[GAMMA])
            ratios = _log_ratios(power, max(muscle_uv2, 0.0))
            for ratio in range(len(ratios)):
                window[ratio] += weight * (ratios[ratio] - index.baseline_ratios[side, ratio])
            window[ALPHA_CHANGE] += weight * log_change(power[ALPHA], baseline[ALPHA], EMPTY_UV2)
            window[GAMMA_CHANGE] += weight * log_change(power[GAMMA], baseline[GAMMA], EMPTY_UV2)
            window[ABOVE_CHANGE] += weight * log_change(power[ABOVE], baseline[ABOVE], EMPTY_UV2)
            window[WEIGHT] += weight

    for column in range(WEIGHT, -1, -1):
        total = 0.0
        for row in range(len(history)):
            total += history[row, column]
        changes[column] = total if column == WEIGHT else total / changes[WEIGHT]


@inner_kernel
def blink_change(index: IndexState, blink_uv2: float) -> float:
    return log_change(blink_uv2, index.baseline_blinks_uv2[0], index.baseline_blinks_uv2[1])


@inner_kernel
def sum_terms(
    index: IndexState, window: Floats, blink_uv2: float, eeg_weight: float, heart_term: float
) -> tuple[float, float]:
    """Set the terms, and return their sum x, and what x would be without smoothing the ratios.

    The second value is NaN if the newest window was not usable.
    """
    terms, changes = index.terms, index.changes
    x = window_excess = 0.0
    for ratio in range(BLINKS):
        weight = eeg_weight * index.weights[ratio]
        terms[ratio] = weight * (
            min(changes[ratio], MOST_THETA) if ratio == THETA_OVER_ALPHA else changes[ratio]
        )
        x += terms[ratio]
        window_excess += weight * (window[ratio] / window[WEIGHT] - changes[ratio])
    if index.weights[BLINKS]:
        terms[BLINKS] = eeg_weight * index.weights[BLINKS] * blink_change(index, blink_uv2)
    terms[HEART] = heart_term
    x += terms[BLINKS] + heart_term
    return x, x + window_excess


@inner_kernel
def to_stress(x: float) -> float:
    return 100 / (1 + (100 / AT_BASELINE - 1) * math.exp(-x))


def to_x(stress: float) -> float:
    """The inverse of `to_stress`."""
    return math.log((100 / AT_BASELINE - 1) * stress / (100 - stress))


@inner_kernel
def points_per_unit(x: float) -> float:
    """Return the factor that turns a term of x into its share of the stress points away from the baseline."""
    return AT_BASELINE * (1 - AT_BASELINE / 100) if abs(x) <= 1e-9 else (to_stress(x) - AT_BASELINE) / x
