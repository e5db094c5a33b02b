"""The stress index: weighted changes from the wearer's baseline, through a logistic curve.

    stress = 100 / (1 + exp(-(REST_LOGIT + sum of weight * change)))

Each change is that of one ingredient's logarithm, as a mean over the last 10 s and the forehead channels.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from realtime_stress.dsp.jit import inner_kernel
from realtime_stress.dsp.spectra import ALPHA, GAMMA, THETA
from realtime_stress.reading import CALM, ELEVATED, HIGH, UNRELIABLE
from realtime_stress.settings import Settings
from realtime_stress.stream import Floats

INGREDIENTS = ("gamma_over_alpha", "theta_over_alpha", "rg", "blinks")
GAMMA_OVER_ALPHA, THETA_OVER_ALPHA, RG, BLINKS = range(len(INGREDIENTS))

_WEIGHTS = {"default": {"gamma_over_alpha": 1.5, "theta_over_alpha": 1.0}, "rg": {"rg": 2.5}}
_BLINK_WEIGHT = -1.5
BLINK_OFFSET = 6.0
"""Blinks a minute, added before the logarithm: one blink in the 10 s of smoothing."""

AT_BASELINE = 30.0
REST_LOGIT = math.log(AT_BASELINE / (100 - AT_BASELINE))
ELEVATED_FROM = 50.0
HIGH_FROM = 75.0
HYSTERESIS = 5.0
"""A level holds until the stress is this far below where the level begins."""
SMOOTHING_S = 10.0
LEAST_CLEAN_S = 1.0
"""Of the smoothing time. With less, there is no stress value."""


def weights(settings: Settings) -> dict[str, float]:
    """The ingredients of the chosen index, each with its weight."""
    return _WEIGHTS[settings.index] | ({"blinks": _BLINK_WEIGHT} if settings.use_blinks else {})


class Index(NamedTuple):
    weights: Floats
    """One an ingredient, 0 for those not in use."""
    usual: Floats
    """The baseline: shape (forehead channels, ingredients)."""
    history: Floats
    """A ring over readings: each brain ingredient's change times the window's quality, then that quality."""
    terms: Floats
    """Each ingredient's weight times its smoothed change."""
    least_quality: float


def new_index(settings: Settings, forehead_channels: int) -> Index:
    chosen = weights(settings)
    readings = max(1, round((SMOOTHING_S - max(settings.window_s - 2, 0)) / settings.step_s))
    return Index(
        weights=np.array([chosen.get(name, 0.0) for name in INGREDIENTS]),
        usual=np.full((forehead_channels, len(INGREDIENTS)), np.nan),
        history=np.zeros((readings, BLINKS + 1)),
        terms=np.zeros(len(INGREDIENTS)),
        least_quality=readings * LEAST_CLEAN_S / SMOOTHING_S,
    )


def brain_ingredients(power: Any) -> tuple[Any, Any, Any]:
    """The logarithms of the ratios, from band powers along the first axis."""
    return (
        np.log(power[GAMMA] / power[ALPHA]),
        np.log(power[THETA] / power[ALPHA]),
        np.log(power[GAMMA] / (power[THETA] + power[ALPHA])),
    )


_brain_ingredients = inner_kernel(brain_ingredients)


@inner_kernel
def remember_window(index: Index, powers: Floats, quality: Floats, forehead: Any, reading: int) -> None:
    """Each channel is compared with its own baseline, so losing one of the pair does not shift the index."""
    entry = index.history[reading % len(index.history)]
    for column in range(len(entry)):
        entry[column] = 0
    for side, channel in enumerate(forehead):
        if quality[channel] > 0:
            now = _brain_ingredients(powers[channel])
            if math.isfinite(now[0] + now[1] + index.usual[side, 0]):
                weight = quality[channel] / len(forehead)
                for ingredient in range(BLINKS):
                    entry[ingredient] += weight * (now[ingredient] - index.usual[side, ingredient])
                entry[BLINKS] += weight


@inner_kernel
def stress_value(index: Index, blink_rate: float, reading: int) -> float:
    """0-100, or NaN unless this window and enough of those before it could be trusted."""
    history, terms = index.history, index.terms
    for column in range(BLINKS + 1):
        terms[column] = 0
        for entry in range(len(history)):
            terms[column] += history[entry, column]
    quality = terms[BLINKS]
    if history[reading % len(history), BLINKS] == 0 or quality < index.least_quality:
        return math.nan
    logit = REST_LOGIT
    for ingredient in range(BLINKS):
        terms[ingredient] *= index.weights[ingredient] / quality
        logit += terms[ingredient]
    terms[BLINKS] = 0
    if index.weights[BLINKS]:
        change = math.log((blink_rate + BLINK_OFFSET) / (index.usual[0, BLINKS] + BLINK_OFFSET))
        terms[BLINKS] = index.weights[BLINKS] * change
    return 100 / (1 + math.exp(-logit - terms[BLINKS]))


@inner_kernel
def share_out(index: Index, stress: float, shares: Floats) -> None:
    """Split the points above or below the baseline's among the ingredients in use, as their terms are."""
    total = 0.0
    for term in index.terms:
        total += term
    slope_at_baseline = AT_BASELINE * (1 - AT_BASELINE / 100)
    points_a_unit = (stress - AT_BASELINE) / total if abs(total) > 1e-9 else slope_at_baseline
    place = 0
    for ingredient in range(len(index.terms)):
        if index.weights[ingredient]:
            shares[place] = math.nan if math.isnan(stress) else index.terms[ingredient] * points_a_unit
            place += 1


@inner_kernel
def next_level(stress: float, level: int) -> int:
    if math.isnan(stress):
        return UNRELIABLE
    if stress >= HIGH_FROM - (HYSTERESIS if level == HIGH else 0):
        return HIGH
    if stress >= ELEVATED_FROM - (HYSTERESIS if level == ELEVATED or level == HIGH else 0):
        return ELEVATED
    return CALM
