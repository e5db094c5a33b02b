"""Combines the EEG's part of the index with the ingredients from other sensors, in the compiled update."""

import math

from realtime_stress.dsp.jit import inner_kernel
from realtime_stress.index.stress import X_PER_DEVIATION
from realtime_stress.stream import Floats

EEG_BESIDE_SENSOR = 0.5
"""In an index with fixed weights, the EEG's terms are multiplied by this while an ingredient is present."""

CHANGE, DEVIATION, PRESENCE, WEIGHT, TERM = range(5)
"""The columns of the array in which the compiled update holds the ingredients. It writes TERM itself.

WEIGHT serves only an index with fixed weights.
"""


@inner_kernel
def weigh_standardised(ingredients: Floats, has_eeg: bool) -> tuple[float, float]:
    """Set each ingredient's TERM. Return the EEG's weight, and the standard deviation of x at rest.

    The signals are added as standard scores, and the sum is scaled back to the variance of one. The weight
    is NaN if no signal is present.
    """
    squares = 1.0 if has_eeg else 0.0
    for each in range(len(ingredients)):
        presence = ingredients[each, PRESENCE]
        squares += presence * presence
        ingredients[each, TERM] = presence * ingredients[each, CHANGE] / ingredients[each, DEVIATION]
    scale = 1 / math.sqrt(squares) if squares > 0 else math.nan
    for each in range(len(ingredients)):
        ingredients[each, TERM] *= X_PER_DEVIATION * scale
    return scale, X_PER_DEVIATION


@inner_kernel
def weigh_fixed(ingredients: Floats, eeg_deviation: float) -> tuple[float, float]:
    """Do the same as `weigh_standardised` for an index with fixed weights."""
    eeg_weight, deviation = 1.0, eeg_deviation
    for each in range(len(ingredients)):
        weight, presence = ingredients[each, WEIGHT], ingredients[each, PRESENCE]
        ingredients[each, TERM] = presence * weight * ingredients[each, CHANGE]
        eeg_weight *= 1 - presence * (1 - EEG_BESIDE_SENSOR)
        together = math.hypot(EEG_BESIDE_SENSOR * deviation, weight * ingredients[each, DEVIATION])
        deviation += presence * (together - deviation)
    return eeg_weight, deviation
