"""Estimates each measure once over the clean signal of each stage, as the papers do, for reports and studies.

docs/measures.md describes the method. estimators/stage_windows.py matches the signal between the stages.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from realtime_stress.analysis.pages.html import listed, quoted
from realtime_stress.analysis.stages.signals import BAND_POWER_RATE_HZ, StageSignals
from realtime_stress.estimators import catalogue, caveats
from realtime_stress.estimators.estimator import LONGEST_ESTIMATE_S, OCULAR, Estimator, Output, Window
from realtime_stress.estimators.stage_windows import FilteredPieces, matched_windows
from realtime_stress.reading import BANDS_HZ
from realtime_stress.stages import Span
from realtime_stress.stream import Artifact, Floats

Stages = Mapping[str, Sequence[tuple[StageSignals, Sequence[Span]]]]
"""For each stage, its spans in each of the recordings that hold it."""


@dataclass
class StageEstimates:
    columns: dict[str, catalogue.Column] = field(default_factory=dict)
    values: dict[str, dict[str, float]] = field(default_factory=dict)
    """For each stage, the columns that have a value.

    Besides `columns`, these include `rg`, `alpha`, `asymmetry` and each channel's band powers.
    """
    clean_s: dict[str, float] = field(default_factory=dict)
    """For each stage, how much signal went into one estimate of its spectrum."""
    notices: list[str] = field(default_factory=list)


def live_only(names: Iterable[str]) -> tuple[str, ...]:
    """Return those of these measures that have no whole-stage estimate, such as the heart's."""
    live = {
        measure.quantity(band)
        for kind in catalogue.estimators()
        if kind.stage_length_s is None
        for measure in kind.measures
        for band in measure.bands
    }
    chosen = catalogue.choose(names)
    return tuple(f"{name}_pairs" if pairs else name for name, pairs in chosen.items() if name in live)


def estimate_stages(stages: Stages) -> StageEstimates:
    """Estimate the measures of the first recording's settings over each of these stages.

    The stage with the least clean signal sets the amount for all, so give only stages that are compared with
    each other. A stage with too little for a measure gets no value for it, and does not affect the others.
    """
    recordings = list(dict.fromkeys(signals for parts in stages.values() for signals, _ in parts))
    result = StageEstimates(values={name: {} for name in stages})
    if not recordings:
        return result
    first = recordings[0]
    result.columns = first.plan.columns
    names = iter(result.columns)
    too_short: defaultdict[tuple[str, ...], list[str]] = defaultdict(list)
    with caveats.collected() as found, np.errstate(all="ignore"):
        bands = _BandPowers(first.info, first.montage, first.settings)
        jobs = [_Job(bands, range(len(bands.names)), bands.names, after_sobi=False)]
        has_sobi = all(signals.without_eyes for signals in recordings)
        for estimator, kept in first.plan.estimators:
            # SOBI needs a high-pass filter, which would remove the slowest bands.
            jobs.append(
                _Job(estimator, kept, [next(names) for _ in kept], has_sobi and estimator.signal != "raw")
            )
        for job, by_stage in _windows_of_each(jobs, stages):
            for stage, windows in by_stage.items():
                result.values[stage] |= _mean_values(job.estimator, windows, job.kept, job.columns)
            if job.estimator is bands:
                result.clean_s = {stage: own[0].end / bands.rate_hz for stage, own in by_stage.items()}
            elif lacking := tuple(stage for stage in stages if stage not in by_stage):
                too_short[lacking] += [_name(result.columns[name]) for name in job.columns]

    notices = [*first.plan.notices, *(notice for signals in recordings for notice in signals.notices), *found]
    notices += [
        f"There is too little clean signal in {listed(map(quoted, lacking))} "
        f"for {listed(dict.fromkeys(measures))}."
        for lacking, measures in too_short.items()
    ]
    result.notices = list(dict.fromkeys(notices))
    return result


class _Job(NamedTuple):
    estimator: Estimator
    kept: Sequence[int]
    """Which of the estimator's values are wanted."""
    columns: Sequence[str]
    """The names of those values."""
    after_sobi: bool


def _windows_of_each(jobs: Iterable[_Job], stages: Stages) -> Iterator[tuple[_Job, dict[str, list[Window]]]]:
    """Yield each job with its windows. Jobs that read the same signal are grouped, so it is filtered once."""

    def signal(job: _Job) -> tuple[float, bool]:
        return job.estimator.rate_hz, job.after_sobi

    for _, alike in itertools.groupby(sorted(jobs, key=signal), signal):
        filtered: FilteredPieces = {}
        for job in alike:
            yield job, _windows(job.estimator, stages, filtered, after_sobi=job.after_sobi)


def _windows(
    estimator: Estimator, stages: Stages, filtered: FilteredPieces, *, after_sobi: bool
) -> dict[str, list[Window]]:
    runs = {
        stage: [
            (signals.without_eyes if after_sobi else signals.by_span)[span]
            for signals, spans in parts
            for span in spans
            if span in signals.by_span and estimator.rate_hz in signals.by_span[span].microvolts
        ]
        for stage, parts in stages.items()
    }
    # Some live measures have to leave blinks or muscle in, so as to have a value in every window.
    spoiling = estimator.spoiled_by | Artifact.MUSCLE | OCULAR
    return matched_windows(estimator, runs, spoiling & ~OCULAR if after_sobi else spoiling, filtered)


def _mean_values(
    estimator: Estimator, windows: Sequence[Window], kept: Sequence[int], columns: Sequence[str]
) -> dict[str, float]:
    estimates = [
        np.concatenate([part.ravel() for part in estimator.compute(window)])[kept] for window in windows
    ]
    known = np.isfinite(estimates)
    means = np.sum(estimates, axis=0, where=known) / known.sum(axis=0)
    return {name: mean for name, mean in zip(columns, means.tolist(), strict=True) if math.isfinite(mean)}


def _name(column: catalogue.Column) -> str:
    """Name a column by its measure, and by its band too where the bands need different lengths."""
    return column.quantity if column.measure.paper == "prokhorov" else column.measure.name


class _BandPowers(Estimator):
    """The spectral columns of every reading: `rg`, `alpha`, `asymmetry` and the channels' band powers."""

    measures = ()
    window_s = 2.0
    stage_length_s = (4.0, LONGEST_ESTIMATE_S)
    rate_hz = BAND_POWER_RATE_HZ

    def declare(self) -> list[Output]:
        self._forehead = [self.channels.index(name) for name in self.montage.forehead_names]
        self.names = [
            "rg",
            "alpha",
            "asymmetry",
            *(f"{b}_{name}" for b in BANDS_HZ for name in self.channels),
        ]
        return []

    def compute(self, window: Window) -> list[Floats]:
        powers = window.periodogram().power(BANDS_HZ.values())
        forehead = dict(zip(BANDS_HZ, powers[:, self._forehead], strict=True))
        theta, alpha, gamma = (np.nansum(forehead[band]) for band in ("theta", "alpha", "gamma"))
        left, right = forehead["alpha"] if len(self._forehead) == 2 else (math.nan, math.nan)
        mean_alpha = alpha / np.isfinite(forehead["alpha"]).sum()
        return [np.array([gamma / (theta + alpha), mean_alpha, np.log(right / left)]), powers]
