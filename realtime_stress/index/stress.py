"""The EEG's part of the stress index, and the scale on which the index is shown.

    x      = the sum of each term's weight times its change from the wearer's baseline
    stress = 100 / (1 + 7/3 * exp(-x))

Each change is a mean over the last 10 s and the forehead channels. docs/reference/readings.md gives the
reasons.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from realtime_stress.dsp.jit import inner_kernel
from realtime_stress.dsp.periodogram import ABOVE, ALPHA, BETA, DELTA, GAMMA, THETA
from realtime_stress.index.baseline import OPEN_EYES_RATIOS, RATIOS, Baseline
from realtime_stress.index.definitions import BLINK_WEIGHT, BRAIN_BESIDE_BLINKS, LevelRule, definition_of
from realtime_stress.settings import Settings
from realtime_stress.stream import Floats

AT_BASELINE = 30.0
ELEVATED_FROM = 45.0
HIGH_FROM = 70.0
HYSTERESIS = 5.0
"""A limit that has been passed holds until the stress is this far below it."""
X_PER_DEVIATION = 0.5
"""In a standardised index, one standard deviation of rest adds this to x. 45 is then 1.3 of them, and 70 is
3.4."""

SMOOTHING_S = 10.0
LEAST_CLEAN_S = 1.0
"""With less clean signal than this in the smoothing time, the EEG gives no value."""
OPENING_WEIGHT = 0.5
"""After a new baseline, the history is filled with readings of no change that have this weight, so that the
first windows cannot swing the index.
"""

MOST_THETA = 1.0
"""The cap on the change in ln(theta / alpha).

Drowsiness and a loose electrode raise theta too, so theta alone must not be able to reach `high`.
"""
EMPTY_UV2 = 1e-3
"""Added to each power, so that a test signal with an empty band has a steady ratio."""
MUSCLE_SCATTER = 1.5
"""By chance, the power above the brain's bands reaches this multiple of its baseline."""

TYPICAL_VARIATION = {"brain": 0.55, "rg": 0.55, "open_eyes": 0.45, "blinks": 0.6}
"""The standard deviation over 10 s within a baseline, as in the median person of the public sets.

The first two are of the weighted ratios. The others are of ln(fast / slow power with the blinks left in), and
of ln(blink power).
"""
OPEN_EYES_DRIFT = 0.45
"""Blinking drifts from one minute of rest to another by this much more, which a baseline cannot show."""
RATIOS_COUNT_FROM = 1.5 * X_PER_DEVIATION
"""With open eyes, the formula for closed eyes counts only by as much as it exceeds this.

Small changes of it mean nothing there, but steady blinking must not hide a large change of the rhythms.
"""

TERMS = (*RATIOS, "fast_over_slow", "blinking", "blink_power")
"""`fast_over_slow` is ln(power at 13-45 Hz / power at 1-13 Hz) without the blinks, and `blinking` is what
leaving them in adds to it. `blink_power` is the logarithm of the blinks' own power."""
GAMMA_OVER_ALPHA, THETA_OVER_ALPHA, GAMMA_OVER_BETA, RELATIVE_GAMMA = range(len(RATIOS))
FAST_OVER_SLOW, BLINKING, BLINK_POWER = range(len(RATIOS), len(TERMS))

SHARES = {
    "gamma_over_alpha": ("share_gamma_over_alpha", "Gamma / alpha"),
    "theta_over_alpha": ("share_theta_over_alpha", "Theta / alpha"),
    "gamma_over_beta": ("share_gamma_over_beta", "Gamma / beta"),
    "rg": ("share_rg", "Relative gamma"),
    "fast_over_slow": ("share_fast_over_slow", "Fast / slow rhythms"),
    "blinking": ("share_blinks", "Blinking"),
    "blink_power": ("share_blinks", "Blinking"),
}
"""The column and the title of each term's share of the stress."""

# The columns of `IndexState.history`. Those before WEIGHT are weighted by the window's quality: first the
# terms up to FAST_OVER_SLOW, then the changes of single bands, which serve the confounds. WITH_BLINKS is
# weighted by WINDOWS, in which a window with a blink counts as much as one without.
ALPHA_CHANGE, GAMMA_CHANGE, ABOVE_CHANGE, FAST_CHANGE, WEIGHT, WITH_BLINKS, WINDOWS = range(5, 12)
_HISTORY_COLUMNS = WINDOWS + 1
_BASELINE_WITH_BLINKS = FAST_OVER_SLOW + 1


class IndexState(NamedTuple):
    weights: Floats
    """The weight of each of TERMS. It is 0 for those that are not in use."""
    ratio_factors: Floats
    """The weight of the formula for closed eyes, and the factor that RATIOS had in the newest reading."""
    baseline_ratios: Floats
    """The baseline's log ratios, of shape (forehead channels, RATIOS and OPEN_EYES_RATIOS)."""
    baseline_blinks_uv2: Floats
    """The baseline's blink power, and a floor that keeps the logarithm finite when there are no blinks."""
    history: Floats
    """A ring with a row for each reading: its window's changes times their weights, and those weights."""
    changes: Floats
    """The mean changes over that ring. The columns of the weights have their sums."""
    terms: Floats
    """Each term's part of the EEG's x."""
    least_weight: float
    blink_span_s: float
    """How far back the blinks count."""


def new_index(settings: Settings, forehead_channels: int) -> IndexState:
    readings = max(1, round((SMOOTHING_S - max(settings.window_s - 2, 0)) / settings.step_s))
    has_plain_limits = definition_of(settings).level_rule == LevelRule.LIMITS
    return IndexState(
        weights=np.zeros(len(TERMS)),
        ratio_factors=np.ones(2),
        baseline_ratios=np.full((forehead_channels, len(RATIOS) + len(OPEN_EYES_RATIOS)), np.nan),
        baseline_blinks_uv2=np.zeros(2),
        history=np.zeros((readings, _HISTORY_COLUMNS)),
        changes=np.zeros(_HISTORY_COLUMNS),
        terms=np.zeros(len(TERMS)),
        least_weight=readings * LEAST_CLEAN_S / SMOOTHING_S,
        # The windows behind 10 s of readings hold 12 s of signal.
        blink_span_s=SMOOTHING_S if has_plain_limits else SMOOTHING_S + 2,
    )


def look_back_s(settings: Settings) -> float:
    """Return how much signal lies behind one value of the stress index."""
    return max(SMOOTHING_S + min(settings.window_s, 2) - settings.step_s, settings.window_s)


def open_eyes_weight(baseline: Baseline, settings: Settings) -> float:
    """Return how far the default index reads the EEG as that of open eyes, from 0 to 1."""
    if baseline.eyes_open is None:
        return 0.0  # The baseline does not have the values for open eyes.
    eyes = settings.eyes or baseline.eyes
    return baseline.eyes_open if eyes is None else float(eyes == "open")


def weigh_terms(index: IndexState, baseline: Baseline, settings: Settings) -> float:
    """Set the weights for this baseline, and return the standard deviation that the EEG's x has at rest."""
    definition = definition_of(settings)
    index.weights[:] = [definition.weights.get(term, 0.0) for term in TERMS]
    of_ratios = _resting_deviation(baseline, definition.variation)
    if definition.is_standardised:
        opened = open_eyes_weight(baseline, settings)
        norm = math.hypot(opened, 1 - opened)
        of_open_eyes = math.hypot(_resting_deviation(baseline, "open_eyes"), OPEN_EYES_DRIFT)
        index.weights[:FAST_OVER_SLOW] *= X_PER_DEVIATION / of_ratios
        index.weights[FAST_OVER_SLOW:] *= X_PER_DEVIATION / of_open_eyes * opened / norm
        index.ratio_factors[:] = (1 - opened) / norm
        return X_PER_DEVIATION
    if settings.use_blinks:
        of_blinks = BLINK_WEIGHT * _resting_deviation(baseline, "blinks")
        return math.hypot(BRAIN_BESIDE_BLINKS * of_ratios, of_blinks)
    return of_ratios


def _resting_deviation(baseline: Baseline, part: str) -> float:
    return baseline.deviation(part, TYPICAL_VARIATION[part])


def log_ratios(power: Any, muscle_uv2: float) -> tuple[Any, Any, Any, Any]:
    """Return the logarithms of RATIOS, from band powers along the first axis.

    `muscle_uv2` is the part of the gamma power that comes from muscle, and is subtracted.
    """
    theta, alpha, beta = power[THETA] + EMPTY_UV2, power[ALPHA] + EMPTY_UV2, power[BETA] + EMPTY_UV2
    gamma = power[GAMMA] + EMPTY_UV2 - muscle_uv2
    return np.log(gamma / alpha), np.log(theta / alpha), np.log(gamma / beta), np.log(gamma / (theta + alpha))


def open_eyes_ratios(power: Any, slow_with_blinks: Any) -> tuple[Any, Any]:
    """Return the logarithms of OPEN_EYES_RATIOS.

    `slow_with_blinks` has the power at 1-8 Hz and at 8-13 Hz along its first axis, with the blinks left in.
    """
    fast = power[BETA] + power[GAMMA] + EMPTY_UV2
    return (
        np.log(fast / (power[DELTA] + power[THETA] + power[ALPHA] + EMPTY_UV2)),
        np.log(fast / (slow_with_blinks[0] + slow_with_blinks[1] + EMPTY_UV2)),
    )


_log_ratios = inner_kernel(log_ratios)
_open_eyes_ratios = inner_kernel(open_eyes_ratios)


@inner_kernel
def log_change(power: float, baseline: float, floor: float) -> float:
    return math.log((power + floor) / (baseline + floor))


@inner_kernel
def add_window(
    index: IndexState,
    powers: Floats,
    slow_with_blinks: Floats,
    baseline_powers: Floats,
    quality: Floats,
    forehead: NDArray[np.int64],
    reading: int,
) -> None:
    """Put the newest window into the history, and update the mean changes.

    `powers` and `baseline_powers` have shape (channels, bands), and `slow_with_blinks` has shape (forehead
    channels, 2). Each channel is compared with its own baseline, so losing one does not shift the index.
    """
    history, changes = index.history, index.changes
    window = history[reading % len(history)]
    for column in range(_HISTORY_COLUMNS):
        window[column] = changes[column] = 0.0
    for side in range(len(forehead)):
        channel, resting = forehead[side], index.baseline_ratios[side]
        if quality[channel] > 0 and not math.isnan(resting[0]):
            power, baseline = powers[channel], baseline_powers[channel]
            weight = quality[channel] / len(forehead)
            # Muscle's spectrum is about flat, so what it adds above gamma it has added to gamma too.
            muscle_uv2 = min(power[ABOVE] - MUSCLE_SCATTER * baseline[ABOVE], power[GAMMA] - baseline[GAMMA])
            ratios = _log_ratios(power, max(muscle_uv2, 0.0))
            for ratio in range(len(ratios)):
                window[ratio] += weight * (ratios[ratio] - resting[ratio])
            window[ALPHA_CHANGE] += weight * log_change(power[ALPHA], baseline[ALPHA], EMPTY_UV2)
            window[GAMMA_CHANGE] += weight * log_change(power[GAMMA], baseline[GAMMA], EMPTY_UV2)
            window[ABOVE_CHANGE] += weight * log_change(power[ABOVE], baseline[ABOVE], EMPTY_UV2)
            window[WEIGHT] += weight
            window[WINDOWS] += 1.0
            if index.weights[BLINKING]:
                clean, with_blinks = _open_eyes_ratios(power, slow_with_blinks[side])
                window[FAST_OVER_SLOW] += weight * (clean - resting[FAST_OVER_SLOW])
                window[FAST_CHANGE] += weight * log_change(
                    power[BETA] + power[GAMMA], baseline[BETA] + baseline[GAMMA], EMPTY_UV2
                )
                window[WITH_BLINKS] += with_blinks - resting[_BASELINE_WITH_BLINKS]

    for row in range(len(history)):
        for column in range(_HISTORY_COLUMNS):
            changes[column] += history[row, column]
    for column in range(WEIGHT):
        changes[column] /= changes[WEIGHT]
    changes[WITH_BLINKS] /= changes[WINDOWS]


@inner_kernel
def blink_change(index: IndexState, blink_uv2: float) -> float:
    return log_change(blink_uv2, index.baseline_blinks_uv2[0], index.baseline_blinks_uv2[1])


@inner_kernel
def sum_terms(index: IndexState, window: Floats, blink_uv2: float) -> tuple[float, float]:
    """Set the terms, and return their sum, and what that would be without smoothing the ratios.

    The second value is NaN if the newest window was not usable.
    """
    terms, changes, weights = index.terms, index.changes, index.weights
    x = window_excess = 0.0
    for ratio in range(FAST_OVER_SLOW):
        change = min(changes[ratio], MOST_THETA) if ratio == THETA_OVER_ALPHA else changes[ratio]
        terms[ratio] = weights[ratio] * change
        x += terms[ratio]
        window_excess += weights[ratio] * (window[ratio] / window[WEIGHT] - changes[ratio])
    factor = closed = index.ratio_factors[0]
    if x > RATIOS_COUNT_FROM:
        factor += (1 - closed) * (1 - RATIOS_COUNT_FROM / x)
    index.ratio_factors[1], x, window_excess = factor, factor * x, closed * window_excess
    for ratio in range(FAST_OVER_SLOW):
        terms[ratio] *= factor
    terms[FAST_OVER_SLOW] = weights[FAST_OVER_SLOW] * changes[FAST_OVER_SLOW]
    terms[BLINKING] = weights[BLINKING] * (changes[WITH_BLINKS] - changes[FAST_OVER_SLOW])
    window_excess += weights[BLINKING] * (window[WITH_BLINKS] / window[WINDOWS] - changes[WITH_BLINKS])
    terms[BLINK_POWER] = (
        weights[BLINK_POWER] * blink_change(index, blink_uv2) if weights[BLINK_POWER] else 0.0
    )
    x += terms[FAST_OVER_SLOW] + terms[BLINKING] + terms[BLINK_POWER]
    return x, x + window_excess


def to_stress(x: float) -> float:
    return 100 / (1 + (100 / AT_BASELINE - 1) * math.exp(-x))


def to_x(stress: float) -> float:
    """The inverse of `to_stress`."""
    return math.log((100 / AT_BASELINE - 1) * stress / (100 - stress))


@inner_kernel
def points_per_unit(x: float, stress: float) -> float:
    """Return the factor that turns a term of x into its share of the stress points away from the baseline."""
    return AT_BASELINE * (1 - AT_BASELINE / 100) if abs(x) <= 1e-9 else (stress - AT_BASELINE) / x
