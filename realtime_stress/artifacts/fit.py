"""Recognises a headset that fits badly, and keeps its faults from being blamed on the wearer.

The noise of an electrode that barely touches the skin sets off the detectors of muscle, blinks and movement.
These checks name poor contact in their place, find clipping, and give a blink the swings that belong to it.
They run after the other detectors, and only for an index that asks for them.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from realtime_stress.artifacts.clipping import count_extremes, mark_clipping, new_clipping_checks
from realtime_stress.artifacts.eyes import AFTER, BEFORE, SHARED_RATIO
from realtime_stress.artifacts.quality import CONTACT_UV, LEAST_USABLE, total_power
from realtime_stress.dsp.jit import inner_kernel
from realtime_stress.dsp.mask import (
    BLINK,
    BROKEN,
    CONTACT,
    COUNTER,
    COUNTS,
    EYE,
    MAINS,
    MOTION,
    NOISE,
    RAILED,
    TENSION,
    ArtifactMask,
    marked,
    relabel,
)
from realtime_stress.dsp.periodogram import ALPHA, BETA, GAMMA, THETA, Spectra
from realtime_stress.dsp.timing import Timing
from realtime_stress.montage import Montage
from realtime_stress.stream import Floats

MEMORY_S = 2.0
POOR_FROM, POOR_UNTIL = 0.6, 0.35
"""Each window votes. The contact is poor from the first share of the recent votes, until below the second."""
LEAST_UNCLIPPED = 0.7
"""Where clipping leaves less than this share of most windows, the rest is no fair sample."""
LOUD_UV2 = 200.0
LOUD_BETA, LOUD_SLOW = 0.85, 0.3
"""Gamma above LOUD_UV2 is noise if beta, theta and alpha have these shares of its density. Muscle has far
less power at low frequencies than at high ones."""
ONE_SIDED_UV2, ONE_SIDED_RATIO = 100.0, 10.0
"""Fast power of this size is noise if it is this many times the other forehead channel's. A frown is on both
sides."""
HUM_UV = 20.0
HUM_OVER_FAST = 5.0
"""Hum of this RMS, with this many times the fast power, is a line of its own and not a muscle's noise."""
HUM_OVER_CLEAN = 3.0
"""Such hum explains a fault only if its power is this many times what the channel had while it was clean."""

# These two are in blocks of about 31 ms.
BLINK_LEAD = 8
BLINK_TAIL = 14
"""A swing belongs to a blink if it begins at most BLINK_LEAD before it, and lasts at most BLINK_TAIL longer.
An amplifier's high-pass draws a blink out by that much."""

_CHANNEL = np.dtype(
    [
        ("windows", np.int64),
        ("votes", float),
        ("clean_hum_uv2", float),
        ("swing_from", np.int64),  # The first and the last block of the channel's newest run of swings.
        ("swing_until", np.int64),
    ]
)
_EYE_EVENT = np.dtype([("first", np.int64), ("last", np.int64), ("artifact", np.int64)])
_LONG_AGO = -(10**9)


class FitChecks(NamedTuple):
    channels: Any
    extremes: Any
    sides: Any
    """These two are the records of `new_clipping_checks`."""
    forehead: NDArray[np.int64]
    ears: NDArray[np.int64]
    """The two ear channels of a headband whose reference is on the forehead, or none."""
    eye_event: Any
    """The blocks of the newest blink or eye movement."""


def is_headband(names: Sequence[str]) -> bool:
    """Tell whether these electrodes are those of a Muse or a headband like it, with its reference at Fpz."""
    return {"AF7", "AF8"} <= set(names) and len(names) <= 8 and "Fp1" not in names


def new_fit_checks(montage: Montage) -> FitChecks:
    names = montage.names
    has_ears = is_headband(names) and {"TP9", "TP10"} <= set(names)
    ears = [names.index("TP9"), names.index("TP10")] if has_ears else []
    channels, eye_event = np.zeros(len(names), _CHANNEL), np.zeros((), _EYE_EVENT)
    channels["swing_until"] = eye_event["last"] = _LONG_AGO
    return FitChecks(
        channels,
        *new_clipping_checks(len(names)),
        np.array(montage.forehead, np.int64),
        np.array(ears, np.int64),
        eye_event,
    )


@inner_kernel
def check_fit_of_samples(fit: FitChecks, microvolts: Floats, block: int) -> None:
    """Take raw samples that lie within this block, in the shape (samples, channels)."""
    count_extremes(fit.extremes, fit.sides, microvolts, block)


@inner_kernel
def check_fit_of_block(
    fit: FitChecks, timing: Timing, detectors: Any, marks: ArtifactMask, block: int
) -> None:
    """Mark clipping in the block that has just ended, and rename the swings that belong to the eyes.

    Where the reference is on the forehead, a blink is largest at the ears, and lasts longer there. The
    forehead channels lie so near to the reference that they may hardly show it.
    """
    mark_clipping(fit.extremes, fit.sides, timing, marks, block)
    event, artifact = fit.eye_event, marked(marks, fit.forehead[0], block + AFTER) & (BLINK | EYE)
    if len(fit.ears):
        left, right = detectors[fit.ears[0]], detectors[fit.ears[1]]
        one, other = abs(left.swing_uv), abs(right.swing_uv)
        is_shared = left.swing_uv * right.swing_uv > 0 and min(one, other) > SHARED_RATIO * max(one, other)
        if is_shared and (one > left.swing_limit_uv or other > right.swing_limit_uv):
            artifact = BLINK
    if artifact:
        if block - event.last > BLINK_TAIL:
            event.first = block
        event.last, event.artifact = block, artifact

    for index in range(len(detectors)):
        channel = fit.channels[index]
        if abs(detectors[index].swing_uv) > detectors[index].swing_limit_uv:
            if block - channel.swing_until > BLINK_LEAD:
                channel.swing_from = block
            channel.swing_until = block
        if block - channel.swing_until > BLINK_LEAD:
            continue
        # Only a jump that is too large for the eyes is marked further ahead than a swing.
        if marked(marks, index, block + AFTER + 1) & MOTION:
            channel.swing_from = _LONG_AGO
        if block - event.last <= BLINK_TAIL and channel.swing_from >= event.first - BLINK_LEAD:
            first = max(channel.swing_from, block - BLINK_LEAD) - BEFORE
            relabel(marks[index : index + 1], first, block + AFTER, MOTION, event.artifact)


@inner_kernel
def fast_power(detector: Any) -> float:
    fasts = detector.fast_uv2
    return (fasts[0] + fasts[1] + fasts[2] + fasts[3]) / 4


@inner_kernel
def is_loud_noise(power: Floats) -> bool:
    """Tell whether the spectrum is too strong for the brain, and too even for a muscle."""
    density = power[GAMMA] / 20  # Each band's power is divided by its width in hertz.
    is_even = power[BETA] / 12 > LOUD_BETA * density
    is_even &= min(power[THETA] / 4, power[ALPHA] / 5) > LOUD_SLOW * density
    return (power[GAMMA] > LOUD_UV2 and is_even) or total_power(power) > CONTACT_UV**2


@inner_kernel
def check_fit_of_window(
    fit: FitChecks, spectra: Spectra, detectors: Any, step_s: float, quality: Floats
) -> None:
    """Add the newest window's votes. A channel with poor contact gets a quality of 0, and no other blame."""
    left, right = fit.forehead[0], fit.forehead[-1]
    for index in range(len(quality)):
        channel, detector, found = fit.channels[index], detectors[index], spectra.artifacts[index]
        measurable, fast_uv2 = spectra.usable[index] >= LEAST_USABLE, fast_power(detector)
        other = right if index == left else left if index == right else index
        one_sided = fast_uv2 > max(ONE_SIDED_UV2, ONE_SIDED_RATIO * fast_power(detectors[other]))
        one_sided &= spectra.artifacts[other] & (BROKEN | NOISE) == 0
        humming = (found & TENSION != 0 or not measurable) and detector.hum_uv2 > max(
            HUM_UV**2, HUM_OVER_FAST * fast_uv2, HUM_OVER_CLEAN * channel.clean_hum_uv2
        )
        clipped = found & RAILED != 0 and spectra.usable[index] < LEAST_UNCLIPPED
        vote = one_sided or humming or clipped or (measurable and is_loud_noise(spectra.powers[index]))
        # A window that is full of marks has no spectrum, so it cannot clear a contact that is still noisy.
        if vote or measurable or fast_uv2 < ONE_SIDED_UV2:
            channel.windows += 1
            channel.votes += max(step_s / (MEMORY_S + step_s), 1 / channel.windows) * (vote - channel.votes)
        detector.has_poor_contact = channel.votes > (POOR_UNTIL if detector.has_poor_contact else POOR_FROM)

        if detector.has_poor_contact and not found & (COUNTER | COUNTS | NOISE):
            spectra.artifacts[index] = found & (BROKEN | MAINS) | (0 if found & RAILED else CONTACT)
            quality[index] = 0.0
        elif quality[index] > POOR_FROM:
            channel.clean_hum_uv2 += (detector.hum_uv2 - channel.clean_hum_uv2) * step_s / (MEMORY_S + step_s)
