"""Rates how well the eyes, the forehead's muscles and movement could explain the change from the baseline.

A cause is named when three things hold together: there is a change to explain, the cause's own signature is
in the signal, and the bands that it moves make up most of the change. Each condition is a ratio that reaches
1 where it is met, and the weakest of them is the cause's strength.
"""

from typing import Any

import numpy as np

from realtime_stress.dsp.jit import inner_kernel
from realtime_stress.index.stress import (
    ABOVE_CHANGE,
    ALPHA_CHANGE,
    BLINKING,
    ELEVATED_FROM,
    FAST_CHANGE,
    FAST_OVER_SLOW,
    GAMMA_CHANGE,
    GAMMA_OVER_ALPHA,
    GAMMA_OVER_BETA,
    HYSTERESIS,
    RELATIVE_GAMMA,
    THETA_OVER_ALPHA,
    IndexState,
    to_x,
)
from realtime_stress.reading import CONFOUND_FROM
from realtime_stress.settings import Eyes

LEAST_CHANGE = to_x(ELEVATED_FROM - HYSTERESIS)
"""The smallest x (see index/stress.py) that counts as a change that needs an explanation."""
MOST_OF_THE_CHANGE = 0.5
NEARLY_ALL_OF_THE_CHANGE = 0.8
HOLD = 1.25
"""While a cause is named, its strength is multiplied by this, so that it does not flicker."""

# These are changes of the natural logarithm of a power.
ABOVE_WEIGHT = 0.1
"""If the power above gamma rises more than gamma does, this share of the difference is added to the rise.

Even a headset that filters at 45 Hz lets some of that power through.
"""
BLINK_RISE = 0.8
"""This means that the power of blinks and eye movements has more than doubled."""
ALPHA_SWING = 1.2
"""This is a more than threefold change of alpha, as happens when the eyes open or close."""
ALPHA_FALL_AFTER_CLOSED = 0.7
"""If the eyes are known to have been closed during the baseline, a fall to half is enough."""

_CONFOUND_STATE = np.dtype(
    [
        # The last ratings.
        ("eyes", float),
        ("muscle", float),
        ("motion", float),
        # The changes that count as a sign of each cause.
        ("muscle_rise", float),
        ("opening_fall", float),
        ("closing_rise", float),
        ("eyes_differ", np.int64),  # Whether the wearer has been told to open or close the eyes since.
    ]
)


def new_confound_state(muscle_rise: float, baseline_eyes: Eyes | None) -> Any:
    opening_fall = {"open": np.inf, "closed": ALPHA_FALL_AFTER_CLOSED, None: ALPHA_SWING}[baseline_eyes]
    closing_rise = np.inf if baseline_eyes == "closed" else ALPHA_SWING
    return np.array((0.0, 0.0, 0.0, muscle_rise, opening_fall, closing_rise, 0), _CONFOUND_STATE)


@inner_kernel
def rating(strength: float, before: float) -> float:
    """Map a strength to a rating from 0 to 1, with 0.5 at a strength of 1. `before` is the last rating."""
    strength = max(strength, 0.0) * (HOLD if before >= CONFOUND_FROM else 1.0)
    return strength * strength / (1 + strength * strength)


@inner_kernel
def rate_motion(state: Any, motion: float, ingredients_x: float) -> None:
    """Set `state.motion`. Movement explains nothing unless the body's signals are raised.

    Without a motion sensor, `motion` is NaN, and so is the rating.
    """
    raised = rating(ingredients_x / LEAST_CHANGE, state.motion)
    state.motion = raised if raised < motion else motion


@inner_kernel
def rate_confounds(
    state: Any, index: IndexState, x: float, eeg_weight: float, blink_change: float, of_model: bool
) -> None:
    """Set the ratings `state.eyes` and `state.muscle` from the index's mean changes.

    With `of_model`, x comes from a personal model. A model may read any band, so the condition on the cause's
    share of the change is skipped.
    """
    weights, changes, terms = index.weights, index.changes, index.terms
    alpha, gamma = changes[ALPHA_CHANGE], changes[GAMMA_CHANGE]
    alpha_fall, theta_rise = max(-alpha, 0.0), max(changes[THETA_OVER_ALPHA] + alpha, 0.0)
    fast, slow_fall = changes[FAST_CHANGE], max(changes[FAST_OVER_SLOW] - changes[FAST_CHANGE], 0.0)
    gamma_against_alpha = index.ratio_factors[1] * (weights[GAMMA_OVER_ALPHA] + weights[RELATIVE_GAMMA])
    of_muscle = gamma_against_alpha * gamma + terms[GAMMA_OVER_BETA] + weights[FAST_OVER_SLOW] * fast
    of_eyes = (
        gamma_against_alpha * alpha_fall
        + index.ratio_factors[1] * weights[THETA_OVER_ALPHA] * (alpha_fall + theta_rise)
        + weights[FAST_OVER_SLOW] * slow_fall
    )
    size = max(x, LEAST_CHANGE) / eeg_weight
    muscle_share, eye_share = of_muscle / size, of_eyes / size
    if of_model:
        muscle_share = eye_share = 1.0

    change = x / LEAST_CHANGE
    tension = (gamma + ABOVE_WEIGHT * max(changes[ABOVE_CHANGE] - gamma, 0.0)) / state.muscle_rise
    state.muscle = rating(min(change, tension, muscle_share / MOST_OF_THE_CHANGE), state.muscle)

    moving = min(change, blink_change / BLINK_RISE, eye_share / MOST_OF_THE_CHANGE)
    opened = min(change, alpha_fall / state.opening_fall, eye_share / NEARLY_ALL_OF_THE_CHANGE)
    # Closing the eyes ends the blinking, whose rise may by chance cancel the fall that alpha causes.
    closed = min(max(abs(change), terms[BLINKING] / LEAST_CHANGE), alpha / state.closing_rise)
    told = abs(change) if state.eyes_differ else 0.0
    state.eyes = rating(max(moving, opened, closed, told), state.eyes)
