"""The rules that turn the stress into a level. docs/reference/readings.md has them in full.

The usual rule raises the level on evidence: a change that lasts, and is large against the wearer's variation
at rest. The evidence is a cumulative sum (Page's CUSUM). Each window adds how far its x lies above one
standard deviation of rest, times its duration, and a window below that takes evidence away.
"""

import math
from typing import Any

import numpy as np

from realtime_stress.dsp.jit import inner_kernel
from realtime_stress.index.stress import ELEVATED_FROM, HIGH_FROM, HYSTERESIS, to_x
from realtime_stress.reading import CALM, ELEVATED, HIGH

RANGE_DEVIATIONS = 1.645
"""The range reaches this many standard deviations to either side, and so holds nine readings in ten."""
EVIDENCE_NEEDED = 9.0
"""The evidence that raises the level, in standard deviations times seconds.

The sum is also capped at this value, so that the level falls promptly after a long change.
"""
SHORTEST_CHANGE_S = 10.0
"""Evidence has to build up for this long without running out, so that no brief change counts, however
large."""
MODEL_BOUNDARY = 50.0
MODEL_CHANGE_S = 3.0
"""A personal model raises the level once the stress has been at MODEL_BOUNDARY or more for this long."""

_X_ELEVATED = to_x(ELEVATED_FROM)
_X_STILL_ELEVATED = to_x(ELEVATED_FROM - HYSTERESIS)
_X_HIGH = to_x(HIGH_FROM)
_X_STILL_HIGH = to_x(HIGH_FROM - HYSTERESIS)

_LEVEL_STATE = np.dtype(
    [
        ("level", np.int64),
        ("evidence", float),
        ("lasted_s", float),  # How long there has been any evidence.
        ("established", np.int64),  # Whether the evidence has been enough at some point of that time.
        ("progress", float),  # From 0 to 1: how much of what raises the level is there.
    ]
)


def new_level_state() -> Any:
    return np.array((CALM, 0.0, 0.0, 0, 0.0), _LEVEL_STATE)


@inner_kernel
def level_from_evidence(
    state: Any, x: float, window_x: float, deviation: float, step_s: float, in_doubt: bool
) -> int:
    """Add the newest window, whose x is NaN if it was not usable, and return the level.

    A change that is `in_doubt`, because something else could explain it, is never `high`.
    """
    if state.evidence == 0:
        state.established = 0
    if not math.isnan(window_x):
        state.evidence = min(max(state.evidence + (window_x / deviation - 1) * step_s, 0.0), EVIDENCE_NEEDED)
        state.lasted_s = state.lasted_s + step_s if state.evidence > 0 else 0.0
    state.progress = min(state.evidence / EVIDENCE_NEEDED, state.lasted_s / SHORTEST_CHANGE_S)
    if state.evidence >= EVIDENCE_NEEDED and state.lasted_s >= SHORTEST_CHANGE_S and x >= _X_ELEVATED:
        state.established = 1
    elevated_from = _X_ELEVATED if state.level == CALM else _X_STILL_ELEVATED
    if not (state.established and state.evidence > 0 and x >= elevated_from):
        return CALM
    high_from = max(_X_STILL_HIGH if state.level == HIGH else _X_HIGH, RANGE_DEVIATIONS * deviation)
    return HIGH if x >= high_from and not in_doubt else ELEVATED


@inner_kernel
def level_from_limits(state: Any, stress: float) -> int:
    """Return the level that the stress alone gives."""
    raised = stress >= ELEVATED_FROM - (HYSTERESIS if state.level != CALM else 0.0)
    state.progress = 1.0 if raised else 0.0
    if stress >= HIGH_FROM - (HYSTERESIS if state.level == HIGH else 0.0):
        return HIGH
    return ELEVATED if raised else CALM


@inner_kernel
def level_from_model(state: Any, stress: float, step_s: float, in_doubt: bool) -> int:
    """Return the level for the stress of a personal model, which is smoothed already."""
    if stress >= MODEL_BOUNDARY - (HYSTERESIS if state.level != CALM else 0.0):
        state.lasted_s = min(state.lasted_s + step_s, MODEL_CHANGE_S)
    else:
        state.lasted_s = 0.0
    state.progress = state.lasted_s / MODEL_CHANGE_S
    if state.lasted_s < MODEL_CHANGE_S - 1e-9:
        return CALM
    is_high = stress >= HIGH_FROM - (HYSTERESIS if state.level == HIGH else 0.0)
    return HIGH if is_high and not in_doubt else ELEVATED


@inner_kernel
def _approach(excess: float) -> float:
    """Squeeze a positive excess into less than HYSTERESIS, so far that it cannot be rounded up to that."""
    most = HYSTERESIS - 0.6
    return most * excess / (most + excess)


@inner_kernel
def keep_in_zone(stress: float, level: int) -> float:
    """Bend the stress into the zone of its level, so that the number and the word cannot disagree.

    Only values within HYSTERESIS of the zone's edge, or beyond it, are changed. They keep their order.
    """
    if level != HIGH:
        bend_from = (ELEVATED_FROM if level == CALM else HIGH_FROM) - HYSTERESIS
        if stress > bend_from:
            return bend_from + _approach(stress - bend_from)
    if level != CALM:
        bend_from = (HIGH_FROM if level == HIGH else ELEVATED_FROM) + HYSTERESIS
        if stress < bend_from:
            return bend_from - _approach(bend_from - stress)
    return stress
