"""The compiled update: one call takes in samples, and writes the rows of the readings that fall due.

    filters > ring buffer > artifacts > band powers > quality > measures > index > level

`KernelState` owns the arrays that it works on, and is its only caller.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from realtime_stress.artifacts.eyes import BLINK_RATE_S, EyeDetector, detect_eye_artifacts, recent_blinks
from realtime_stress.artifacts.fit import (
    FitChecks,
    check_fit_of_block,
    check_fit_of_samples,
    check_fit_of_window,
)
from realtime_stress.artifacts.plausibility import check_plausibility, reject_implausible
from realtime_stress.artifacts.quality import assess_channel_quality, choose_measured_channels
from realtime_stress.artifacts.transients import detect_transients
from realtime_stress.dsp.frontend import Frontend, copy_rows, filter_samples
from realtime_stress.dsp.jit import entry_kernel, inner_kernel
from realtime_stress.dsp.mask import BLINK, EYE, MOTION, MUSCLE, ArtifactMask, clear_ahead, mark
from realtime_stress.dsp.periodogram import ABOVE, DELTA, THETA, Spectra, measure_spectra
from realtime_stress.dsp.periodogram import ALPHA as ALPHA_BAND
from realtime_stress.dsp.timing import Timing, samples_at
from realtime_stress.estimators.prefrontal import alpha_asymmetry, mean_power, relative_gamma
from realtime_stress.index.combining import (
    CHANGE,
    DEVIATION,
    PRESENCE,
    TERM,
    weigh_fixed,
    weigh_standardised,
)
from realtime_stress.index.confounds import rate_confounds, rate_motion
from realtime_stress.index.definitions import LevelRule
from realtime_stress.index.level import (
    RANGE_DEVIATIONS,
    keep_in_zone,
    level_from_evidence,
    level_from_limits,
    level_from_model,
)
from realtime_stress.index.stress import (
    BLINKING,
    WEIGHT,
    IndexState,
    add_window,
    blink_change,
    points_per_unit,
    sum_terms,
    to_stress,
    to_x,
)
from realtime_stress.reading import (
    ALPHA,
    ASYMMETRY,
    BLINK_RATE,
    CALM,
    CONFOUND_FROM,
    LEVEL_CODES,
    QUALITY,
    RG,
    STRESS,
    TIME,
    UNRELIABLE,
)
from realtime_stress.stream import Floats

INDEX_HOLD_S = 2.0
PASSING = BLINK | EYE | MUSCLE | MOTION
"""The index is a mean over 10 s, so it keeps a value for INDEX_HOLD_S while only PASSING artifacts fill the
window."""
LEAST_CLEAN_FOR_HIGH = 0.5
"""A standardised index is not `high` on the strength of an EEG of which less than this share was clean."""

_BY_LIMITS, _BY_MODEL = int(LevelRule.LIMITS), int(LevelRule.MODEL)

KernelInputs = np.dtype(
    [
        ("eeg_deviation", float),  # The standard deviation at rest of the EEG's x, or NaN with no baseline.
        ("motion", float),  # From 0 to 1: how well movement could explain a raised pulse.
        ("head_moving", np.int64),
    ]
)
"""What the pipeline tells the kernel before a reading."""

KernelCounters = np.dtype(
    [
        ("blocks", np.int64),
        ("usable_at_s", float),
        ("window_blink_uv2", float),
        ("implausible", np.int64),  # Whether the forehead has ever carried something other than EEG.
    ]
)
"""What the kernel keeps from one reading to the next, and the pipeline may read."""


class Offsets(NamedTuple):
    """Where the kernel writes in a row. Each is the place of the column of that name, or else -1."""

    calibration: int
    window_blink_rate: int
    stress_low: int
    stress_high: int
    confound_eyes: int
    confound_muscle: int
    confound_motion: int
    level_code: int
    evidence: int
    eeg_z: int
    share_model: int
    first_band: int
    first_further_band: int
    term_shares: NDArray[np.int64]
    ingredient_shares: NDArray[np.int64]
    ingredient_scores: NDArray[np.int64]


class Rules(NamedTuple):
    """The fields of the `IndexDefinition` that the kernel follows."""

    level_rule: int
    is_standardised: int
    rejects_implausible: int
    checks_fit: int
    holds_through_artifacts: int


class KernelArrays(NamedTuple):
    timing: Timing
    rules: Rules
    offsets: Offsets
    frontend: Frontend
    detectors: Any
    eyes: EyeDetector
    marks: ArtifactMask
    spectra: Spectra
    with_blinks: Spectra
    """The forehead's power at 1-8 and 8-13 Hz, with the blinks left in."""
    further_bands: Spectra
    baseline_powers: Floats
    """Each channel's band powers at baseline, or NaN."""
    fault_holds: Any
    plausibility: Any
    fit: FitChecks
    quality: Floats
    measured: Floats
    index_state: IndexState
    ingredients: Floats
    """A row for each ingredient in use. index/ingredients.py names the columns."""
    level: Any
    confounds: Any
    inputs: Any
    counters: Any
    held: Floats
    filtered: Floats
    """These two receive a copy of the samples of each call, if they have any rows."""


_samples_at = inner_kernel(samples_at)
_to_stress = inner_kernel(to_stress)
_to_x = inner_kernel(to_x)


@inner_kernel
def write_measures(state: KernelArrays, samples: int, row: Floats) -> None:
    """Judge the EEG's window that ends after `samples`, and write all that needs no baseline."""
    timing, spectra, quality, forehead = state.timing, state.spectra, state.quality, state.eyes.forehead
    counters, checks, offsets, channels = state.counters, state.plausibility, state.offsets, len(quality)
    rejects_implausible, end = state.rules.rejects_implausible, samples // timing.decimation_factor
    if state.inputs.head_moving and rejects_implausible:
        first_block = counters.blocks - int(timing.step_s / timing.block_s) - 1
        for channel in range(channels):
            mark(state.marks, channel, first_block, counters.blocks, MOTION)
    measure_spectra(spectra, timing, state.frontend.ring, state.marks, end)
    assess_channel_quality(
        spectra, state.detectors, state.baseline_powers, state.fault_holds, row[TIME], quality
    )
    inputs = state.frontend.conditioner.channels
    check_plausibility(checks, spectra, inputs, state.detectors, row[TIME], timing.step_s)
    implausible = checks[forehead[0]].cause != 0 and checks[forehead[-1]].cause != 0
    counters.implausible |= implausible
    if rejects_implausible:
        reject_implausible(checks, spectra, quality)
    if state.rules.checks_fit:
        check_fit_of_window(state.fit, spectra, state.detectors, timing.step_s, quality)

    for channel in range(channels):
        for band in range(ABOVE):
            row[offsets.first_band + band * channels + channel] = spectra.powers[channel, band]
        row[offsets.first_band + ABOVE * channels + channel] = quality[channel]
        row[len(row) - 1 - channels + channel] = spectra.artifacts[channel]
    if offsets.first_further_band >= 0:
        further = state.further_bands
        measure_spectra(further, timing, state.frontend.ring, state.marks, end)
        for band in range(further.powers.shape[1]):
            for channel in range(channels):
                row[offsets.first_further_band + band * channels + channel] = further.powers[channel, band]
    choose_measured_channels(spectra, state.baseline_powers, quality, forehead, state.measured)
    row[RG] = relative_gamma(spectra.powers, state.measured, forehead)
    row[ASYMMETRY] = alpha_asymmetry(spectra.powers, state.measured, forehead)
    row[ALPHA] = mean_power(spectra.powers, state.measured, forehead, ALPHA_BAND)
    row[QUALITY] = (quality[forehead[0]] + quality[forehead[-1]]) / 2
    row[BLINK_RATE] = recent_blinks(state.eyes, timing, counters.blocks, BLINK_RATE_S)[0]
    row[offsets.window_blink_rate], counters.window_blink_uv2 = recent_blinks(
        state.eyes, timing, counters.blocks, timing.window_s
    )
    if implausible and rejects_implausible:
        row[BLINK_RATE] = row[offsets.window_blink_rate] = math.nan


@inner_kernel
def measure_with_blinks(state: KernelArrays, samples: int) -> None:
    """Fill `with_blinks.powers`. A window without blinks has been measured already."""
    spectra, with_blinks, forehead = state.spectra, state.with_blinks, state.eyes.forehead
    if (spectra.artifacts[forehead[0]] | spectra.artifacts[forehead[-1]]) & (BLINK | EYE):
        end = samples // state.timing.decimation_factor
        measure_spectra(with_blinks, state.timing, state.frontend.ring, state.marks, end)
        return
    for side in range(len(forehead)):
        power = spectra.powers[forehead[side]]
        with_blinks.powers[side, 0] = power[DELTA] + power[THETA]
        with_blinks.powers[side, 1] = power[ALPHA_BAND]


@inner_kernel
def measure_eeg_index(state: KernelArrays, samples: int, reading: int, time_s: float) -> tuple[float, float]:
    """Return the EEG's x and the newest window's x. Both are NaN if the EEG gives no value."""
    counters, index, spectra, forehead = state.counters, state.index_state, state.spectra, state.eyes.forehead
    # Every baseline is taken with the blinks too, so that it serves the default index whichever one ran.
    if index.weights[BLINKING] or math.isnan(state.inputs.eeg_deviation):
        measure_with_blinks(state, samples)
    add_window(
        index,
        spectra.powers,
        state.with_blinks.powers,
        state.baseline_powers,
        state.quality,
        forehead,
        reading,
    )
    window = index.history[reading % len(index.history)]
    if window[WEIGHT] > 0:
        counters.usable_at_s = time_s
    passing = (spectra.artifacts[forehead[0]] | spectra.artifacts[forehead[-1]]) & ~PASSING == 0
    hold_s = INDEX_HOLD_S if passing and state.rules.holds_through_artifacts else 0.0
    if time_s - counters.usable_at_s > hold_s or index.changes[WEIGHT] < index.least_weight:
        return math.nan, math.nan
    blink_uv2 = recent_blinks(state.eyes, state.timing, counters.blocks, index.blink_span_s)[1]
    return sum_terms(index, window, blink_uv2)


@inner_kernel
def write_confounds(state: KernelArrays, x: float, eeg_weight: float, row: Floats) -> bool:
    """Write the confounds, and return whether the change is in doubt. `eeg_weight` is 0 without EEG."""
    index, confounds, offsets = state.index_state, state.confounds, state.offsets
    if offsets.confound_motion >= 0:
        row[offsets.confound_motion] = confounds.motion
    in_doubt = confounds.motion >= CONFOUND_FROM
    if eeg_weight == 0:
        return in_doubt
    blinks = blink_change(
        index, recent_blinks(state.eyes, state.timing, state.counters.blocks, BLINK_RATE_S)[1]
    )
    rate_confounds(confounds, index, x, eeg_weight, blinks, state.rules.level_rule == _BY_MODEL)
    row[offsets.confound_eyes], row[offsets.confound_muscle] = confounds.eyes, confounds.muscle
    if state.rules.is_standardised and len(state.ingredients) == 0:
        in_doubt |= index.changes[WEIGHT] < LEAST_CLEAN_FOR_HIGH * len(index.history)
    return in_doubt or max(confounds.eyes, confounds.muscle) >= CONFOUND_FROM


@inner_kernel
def write_index(
    state: KernelArrays, eeg_x: float, window_eeg_x: float, deviation: float, row: Floats
) -> None:
    """Add the ingredients to the EEG's x, which may be NaN, and write the stress and all that goes with it.

    `deviation` is the standard deviation of the EEG's x at rest. Columns without a value are left as NaN.
    """
    rules, offsets, ingredients, level = state.rules, state.offsets, state.ingredients, state.level
    has_eeg, eeg_z = not math.isnan(eeg_x), eeg_x / deviation
    if rules.is_standardised:
        eeg_weight, deviation = weigh_standardised(ingredients, has_eeg)
        if not has_eeg:
            eeg_x = window_eeg_x = 0.0
    else:
        eeg_weight, deviation = weigh_fixed(ingredients, deviation)
    of_ingredients = 0.0
    for each in range(len(ingredients)):
        of_ingredients += ingredients[each, TERM]
    rate_motion(state.confounds, state.inputs.motion, of_ingredients)
    x, window_x = eeg_weight * eeg_x + of_ingredients, eeg_weight * window_eeg_x + of_ingredients
    if math.isnan(x):
        row[-1], row[offsets.level_code] = UNRELIABLE, LEVEL_CODES[UNRELIABLE]
        # A moment without a value undoes neither evidence nor hysteresis, but old evidence expires.
        if state.index_state.changes[WEIGHT] == 0 and rules.level_rule != _BY_LIMITS:
            level.level, level.evidence, level.lasted_s = CALM, 0.0, 0.0
        return

    stress, step_s = _to_stress(x), state.timing.step_s
    in_doubt = write_confounds(state, x, eeg_weight if has_eeg else 0.0, row)
    if rules.level_rule == _BY_LIMITS:
        level.level = level_from_limits(level, stress)
    elif rules.level_rule == _BY_MODEL:
        level.level = level_from_model(level, stress, step_s, in_doubt)
    else:
        level.level = level_from_evidence(level, x, window_x, deviation, step_s, in_doubt)
    shown_x = x
    if rules.is_standardised:
        kept = keep_in_zone(stress, level.level)
        if kept != stress:
            stress, shown_x = kept, _to_x(kept)
    row[STRESS], row[-1] = stress, level.level
    row[offsets.level_code], row[offsets.evidence] = LEVEL_CODES[level.level], level.progress
    row[offsets.stress_low] = _to_stress(shown_x - RANGE_DEVIATIONS * deviation)
    row[offsets.stress_high] = _to_stress(shown_x + RANGE_DEVIATIONS * deviation)

    points = points_per_unit(x, stress)
    if has_eeg:
        row[offsets.eeg_z] = eeg_z
        if offsets.share_model >= 0:
            row[offsets.share_model] = points * eeg_weight * eeg_x
        for term in range(len(offsets.term_shares)):
            if offsets.term_shares[term] >= 0:
                row[offsets.term_shares[term]] = points * eeg_weight * state.index_state.terms[term]
    for each in range(len(ingredients)):
        row[offsets.ingredient_shares[each]] = points * ingredients[each, TERM]
        if ingredients[each, PRESENCE] > 0:
            row[offsets.ingredient_scores[each]] = ingredients[each, CHANGE] / ingredients[each, DEVIATION]


@inner_kernel
def take_eeg(state: KernelArrays, microvolts: Floats, samples: int, done: int) -> None:
    """Filter samples that lie within one block, and look for artifacts if they complete it.

    They follow the first `samples` of the stream, and the first `done` of this call.
    """
    timing, frontend = state.timing, state.frontend
    filter_samples(frontend, timing, microvolts, samples)
    if len(state.held):
        copy_rows(frontend.held, state.held[done:], len(microvolts))
        copy_rows(frontend.filtered, state.filtered[done:], len(microvolts))
    block_samples, end = timing.block * timing.decimation_factor, samples + len(microvolts)
    if state.rules.checks_fit:
        check_fit_of_samples(state.fit, microvolts, samples // block_samples)
    if end % block_samples == 0:
        block = end // block_samples - 1
        clear_ahead(state.marks, block)
        detect_transients(
            frontend, timing, state.detectors, state.marks, block, state.rules.rejects_implausible
        )
        detect_eye_artifacts(state.eyes, timing, state.detectors, state.marks, block)
        if state.rules.checks_fit:
            check_fit_of_block(state.fit, timing, state.detectors, state.marks, block)
        state.counters.blocks = block + 1


@entry_kernel
def update(state: KernelArrays, microvolts: Floats, samples: int, reading: int, rows: Floats) -> None:
    """Take in the samples that follow the first `samples`, in the shape (samples, EEG channels).

    `rows` has one row for each reading that falls due among them. The first is reading number `reading`.
    """
    timing, has_eeg = state.timing, len(state.quality) > 0
    block_samples = timing.block * timing.decimation_factor
    done = written = 0
    while done < len(microvolts):
        due = _samples_at(timing, reading + written)
        count = min(len(microvolts) - done, due - samples)
        if has_eeg:
            count = min(count, block_samples - samples % block_samples)
            take_eeg(state, microvolts[done : done + count], samples, done)
        done += count
        samples += count
        if samples == due:
            row = rows[written]
            for column in range(len(row)):
                row[column] = math.nan
            row[TIME] = np.rint((timing.window_s + (reading + written) * timing.step_s) * 1e6) / 1e6
            row[state.offsets.calibration] = 1.0
            x = window_x = math.nan
            if has_eeg:
                write_measures(state, samples, row)
                x, window_x = measure_eeg_index(state, samples, reading + written, row[TIME])
            if state.rules.level_rule == _BY_MODEL:
                row[STRESS] = x  # It tells the model whether the signal can be trusted.
            else:
                write_index(state, x, window_x, state.inputs.eeg_deviation, row)
            written += 1


@entry_kernel
def write_model_index(state: KernelArrays, model_x: float, deviation: float, row: Floats) -> None:
    """Complete the newest row with a personal model's x, which takes the place of the EEG's."""
    row[STRESS] = math.nan
    write_index(state, model_x, model_x, deviation, row)
