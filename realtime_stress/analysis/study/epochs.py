"""The measures of short epochs that two of the papers analyse, taken while a person's samples are at hand."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from realtime_stress.analysis.stages.signals import BAND_POWER_RATE_HZ as RATE_HZ
from realtime_stress.analysis.stages.signals import StageSignals
from realtime_stress.analysis.stats.time_series import moving_mean
from realtime_stress.analysis.study.outcome import CURVE_POINTS, Outcome, StageValues
from realtime_stress.dsp.mask import CELL_HZ, fading_weights
from realtime_stress.estimators.estimator import Estimator, Window
from realtime_stress.estimators.families import al_shargie, minguillon
from realtime_stress.estimators.matching import true_stretches
from realtime_stress.estimators.places import side
from realtime_stress.estimators.stage_windows import StageSignal, high_passed, with_margins
from realtime_stress.stages import Span
from realtime_stress.stream import Floats

FRONTAL = ("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8")
"""The electrodes of Al-Shargie et al."""
INVERTED = ("theta", "alpha", "beta")
"""Minguillon et al. take the inverse of these powers, so that all their measures rise with stress."""
_EPOCHS_A_SMOOTHING = 19
"""The paper smooths 19 minutes over one. A shorter recording is smoothed in that proportion."""


def frontal_electrodes(outcome: Outcome) -> tuple[str, ...]:
    """Return the person's electrodes among those of Al-Shargie et al., or else the forehead's."""
    first = next(each for each in outcome.recordings if each.channels)
    return tuple(name for name in FRONTAL if name in first.channels) or first.forehead


def area_electrodes(outcome: Outcome) -> dict[str, tuple[str, ...]]:
    """Return the person's electrodes in each cortical area of Minguillon et al."""
    first = next(each for each in outcome.recordings if each.channels)
    areas = {"prefrontal": first.forehead, **minguillon.AREAS}
    return {
        area: own for area, names in areas.items() if (own := tuple(n for n in names if n in first.channels))
    }


def add_paper_series(outcome: Outcome, signals: Sequence[StageSignals]) -> None:
    with np.errstate(all="ignore"):
        if outcome.paper == "al_shargie":
            for stage in (outcome.stages[key] for key in outcome.compared):
                if not stage.is_part:  # The paper's conditions are whole stages, and only those have blocks.
                    _add_wavelet_seconds(outcome, stage, signals)
        elif outcome.paper == "minguillon":
            _add_minguillon_epochs(outcome, signals)


def _runs(signals: StageSignals, spans: Iterable[Span]) -> list[StageSignal]:
    return [run for span in spans for run in signals.by_span.get(span, ())]


def _clean_window(runs: Sequence[StageSignal], channels: Sequence[str], marked_by: Sequence[str]) -> Window:
    """Join runs, with their artifacts faded out.

    Each clean stretch is filtered apart, so no blink spreads.
    """
    microvolts: list[Floats] = [np.empty((len(channels), 0))]
    weights: list[Floats] = [np.empty(0)]
    for run in runs:
        marked = with_margins(run.marks_of(marked_by) & np.uint16(Estimator.spoiled_by), RATE_HZ).any(axis=1)
        raw = run.samples(channels, RATE_HZ, 0, len(run.marks))
        filtered = np.zeros(raw.shape)
        for start, length in true_stretches(np.asarray(~marked)):
            stretch = slice(int(start * RATE_HZ / CELL_HZ), int((start + length) * RATE_HZ / CELL_HZ))
            filtered[:, stretch] = high_passed(raw[:, stretch], RATE_HZ)
        microvolts.append(filtered)
        weights.append(fading_weights(np.reshape(marked, (-1, 1)), raw.shape[1])[0])
    joined = np.concatenate(microvolts, axis=1)
    joined[[name not in marked_by for name in channels]] = np.nan
    return Window(joined, np.tile(np.concatenate(weights), (len(channels), 1)), RATE_HZ, joined.shape[1])


def _usable(outcome: Outcome, stage: StageValues, column: str) -> tuple[str, ...]:
    """Return the electrodes that the estimator of this column could use."""
    origin = outcome.origins.get(column)
    return stage.estimated[origin.estimator].electrodes if origin else ()


def _add_wavelet_seconds(outcome: Outcome, stage: StageValues, signals: Sequence[StageSignals]) -> None:
    """Add each electrode's wavelet alpha power in each second of a block, averaged over the blocks."""
    usable = _usable(outcome, stage, "wavelet_alpha_global")
    if not (channels := [name for name in frontal_electrodes(outcome) if name in usable]):
        return
    powers = np.full(
        (len(stage.blocks), math.ceil(max(b.seconds for b in stage.blocks)), len(channels)), np.nan
    )
    for row, block in zip(powers, stage.blocks, strict=True):
        ((number, spans),) = block.spans.items()
        window, length = _clean_window(_runs(signals[number], spans), channels, channels), int(RATE_HZ)
        for second in range(window.end // length):
            own = slice(second * length, (second + 1) * length)
            if window.weights[0, own].mean() >= 0.9:
                epoch = Window(window.microvolts[:, own], window.weights[:, own], RATE_HZ, length)
                row[second] = al_shargie.wavelet_power(epoch)[al_shargie.BANDS.index("alpha")]
    means = np.nansum(powers, axis=0) / np.isfinite(powers).sum(axis=0)
    stage.series |= {f"wavelet_alpha_{name}": means[:, n].tolist() for n, name in enumerate(channels)}


def _add_minguillon_epochs(outcome: Outcome, signals: Sequence[StageSignals]) -> None:
    """Add the paper's curves to each run, and each epoch's relative gamma to the three stress levels."""
    levels = [outcome.stages[key] for key in outcome.compared]
    if not (levels and (usable := _usable(outcome, levels[0], "rg_paper_prefrontal"))):
        return
    for number, own in enumerate(signals):
        recipe = next((e for e, _ in own.plan.estimators if isinstance(e, minguillon.PaperRecipe)), None)
        if not recipe:
            continue
        for level in levels:
            found = _by_epoch(recipe, _runs(own, level.spans.get(number, ())), usable, outcome)
            level.series.setdefault("rg_paper_prefrontal", []).extend(found.get("rg_paper_prefrontal", ()))
        runs = [run for run in outcome.runs if run.recording == number]
        by_run = [_by_epoch(recipe, _runs(own, run.spans), usable, outcome) for run in runs]
        runs, by_run = (
            [run for run, found in zip(runs, by_run, strict=True) if found],
            list(filter(None, by_run)),
        )
        for name in by_run[0] if by_run else ():
            values = np.concatenate([found[name] for found in by_run])
            count = int(np.clip(len(values) / _EPOCHS_A_SMOOTHING, 5, minguillon.EPOCHS))
            smoothed = moving_mean(values, count, least_share=0.25)
            if name.startswith(tuple(f"zscored_power_{band}" for band in INVERTED)):
                smoothed = 1 / smoothed
            parts = np.split(smoothed, np.cumsum([len(found[name]) for found in by_run])[:-1])
            for run, part in zip(runs, parts, strict=True):
                run.curves[name] = part[
                    ((np.arange(CURVE_POINTS) + 0.5) / CURVE_POINTS * len(part)).astype(int)
                ].tolist()


def _by_epoch(
    recipe: minguillon.PaperRecipe, runs: Sequence[StageSignal], usable: Sequence[str], outcome: Outcome
) -> dict[str, list[float]]:
    """Return the paper's measures of each area in each epoch of these runs, by the names of their columns."""
    window = _clean_window(runs, recipe.channels, usable)
    if window.end < minguillon.EPOCH_S * RATE_HZ:
        return {}
    spectra = recipe.epoch_spectra(window)
    ratios, powers = minguillon.ratio_and_powers(spectra, recipe.areas)
    found = {}
    for index, area in enumerate(recipe.areas):
        found[f"rg_paper_{area.name}"] = ratios[:, index]
        for band, power in zip(minguillon.BANDS_HZ, powers, strict=True):
            found[f"zscored_power_{band}_{area.name}"] = power[:, index]
    (alpha,) = spectra.power([minguillon.BANDS_HZ["alpha"]])
    for area_name, names in area_electrodes(outcome).items():
        by_electrode = {name: alpha[:, recipe.channels.index(name)] for name in names if name in usable}
        if (asymmetry := area_asymmetry(by_electrode)) is not None:
            found[f"area_asymmetry_{area_name}"] = asymmetry
    return {name: values.tolist() for name, values in found.items()}


def area_asymmetry(alpha: dict[str, Floats]) -> Floats | None:
    """Return (right - left) / (right + left) of an area's alpha power, or None if it has only one side."""
    sides = [[power for name, power in alpha.items() if side(name) == sign] for sign in (-1, 1)]
    if not all(sides):
        return None
    left, right = (np.mean(each, axis=0) for each in sides)
    return np.asarray((right - left) / (right + left))
