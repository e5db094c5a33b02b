"""Estimates each measure once over the clean signal of each stage, as the papers do, for reports and studies.

docs/reference/measures.md describes the method. estimators/matching.py chooses the same signal from every
stage.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from realtime_stress.analysis.pages.html import quoted
from realtime_stress.analysis.stages.signals import BAND_POWER_RATE_HZ, StageSignals
from realtime_stress.dsp.mask import CELL_HZ
from realtime_stress.estimators import catalogue, caveats, matching
from realtime_stress.estimators.estimator import LONGEST_ESTIMATE_S, OCULAR, Estimator, Output, Window
from realtime_stress.estimators.matching import MarkedRun, Pattern, SignalNeed
from realtime_stress.estimators.stage_windows import CleanSignal, FilteredPieces, StageSignal
from realtime_stress.reading import BANDS_HZ
from realtime_stress.stages import Span
from realtime_stress.stream import Artifact, Floats
from realtime_stress.text import listed

Stages = Mapping[str, Sequence[tuple[StageSignals, Sequence[Span]]]]
"""For each stage, its spans in each of the recordings that hold it."""
Patterns = Mapping[str, Pattern | None]
"""The signal behind each estimate, by the name of the estimator."""

BAND_POWERS = "band powers"
"""The name of the estimator of `rg`, `alpha`, `asymmetry` and each channel's band powers."""
MUSCLE_POWER = "muscle_power"
MUSCLE_BAND_HZ = (65.0, 95.0)
"""Above the EEG's bands, and between the mains frequencies and their second harmonics."""
_LEAST_MUSCLE_DENSITY = 0.1
"""With less than this share of gamma's density in that band, the headset has filtered the band out."""


@dataclass(frozen=True)
class SignalUsed:
    """The signal behind one estimator's values in one stage, or the reason why there are none."""

    seconds: float = 0.0
    electrodes: tuple[str, ...] = ()
    shortfall: str = ""
    is_matched: bool = True
    """False if the common pattern did not fit, so that the values do not compare with others."""


@dataclass(frozen=True)
class ColumnOrigin:
    estimator: str
    electrodes: tuple[str, ...]
    """The electrodes that the column reads if all are usable."""


@dataclass(frozen=True)
class SignalSupply:
    """The clean signal that one estimator finds in each stage of one person."""

    need: SignalNeed
    stages: dict[str, list[MarkedRun]]


@dataclass
class StageEstimates:
    columns: dict[str, catalogue.Column] = field(default_factory=dict)
    values: dict[str, dict[str, float]] = field(default_factory=dict)
    """For each stage, the columns that have a value. These are `columns` and those of BAND_POWERS."""
    origins: dict[str, ColumnOrigin] = field(default_factory=dict)
    used: dict[str, dict[str, SignalUsed]] = field(default_factory=dict)
    """For each stage, what each estimator used."""
    notices: list[str] = field(default_factory=list)


def estimate_stages(stages: Stages) -> StageEstimates:
    """Estimate the measures of the first recording's settings over each of these stages of one person.

    The stage with the least clean signal sets the amount for all, so give only stages that are compared with
    each other. A stage with too little for a measure gets no value for it, and does not affect the others.
    """
    matched = MatchedStages(stages, compared=stages)
    patterns = {
        name: matching.choose_pattern(supply.need, list(supply.stages.values()))
        for name, supply in matched.supplies(stages).items()
    }
    result = matched.estimate(patterns)
    too_short = defaultdict(list)
    for name, column in result.columns.items():
        estimator = result.origins[name].estimator
        if lacking := tuple(stage for stage in stages if result.used[stage][estimator].shortfall):
            # Prokhorov's bands need different lengths.
            too_short[lacking].append(
                column.quantity if column.measure.paper == "prokhorov" else column.measure.name
            )
    result.notices += [
        f"There is too little clean signal in {listed(map(quoted, lacking))} "
        f"for {listed(dict.fromkeys(measures))}."
        for lacking, measures in too_short.items()
    ]
    return result


class _Job(NamedTuple):
    name: str
    estimator: Estimator
    kept: Sequence[int]
    """Which of the estimator's values are wanted."""
    columns: Mapping[str, tuple[str, ...]]
    """The names of those values, each with its electrodes."""
    after_sobi: bool

    @property
    def spoiling(self) -> Artifact:
        # Some live measures have to leave blinks or muscle in, so as to have a value in every window.
        spoiling = self.estimator.spoiled_by | Artifact.MUSCLE | OCULAR
        return spoiling & ~OCULAR if self.after_sobi else spoiling


class _Estimates(NamedTuple):
    rows: list[Floats]
    """The values of each window."""
    seconds: float


class MatchedStages:
    """The stages of one person, which can be estimated from a pattern of clean signal that others share.

    The `compared` stages decide which electrodes are usable.
    """

    def __init__(self, stages: Stages, compared: Iterable[str]) -> None:
        self._stages = stages
        recordings = dict.fromkeys(signals for parts in stages.values() for signals, _ in parts)
        self._recordings = [signals for signals in recordings if signals.channels]
        self._jobs = sorted(_jobs(self._recordings), key=lambda job: (job.estimator.rate_hz, job.after_sobi))
        compared = list(compared)
        self._clean = {job.name: self._clean_signal(job, compared) for job in self._jobs}

    def supplies(self, names: Collection[str]) -> dict[str, SignalSupply]:
        """Return each estimator's clean signal in these stages. This needs the marks, and no samples."""
        return {
            job.name: SignalSupply(clean.need, {name: clean.marked(self._runs(job, name)) for name in names})
            for job in self._jobs
            for clean in [self._clean[job.name]]
        }

    def estimate(
        self,
        patterns: Patterns,
        blocks: Mapping[str, Sequence[str]] | None = None,
        unmatched: Collection[str] = (),
    ) -> StageEstimates:
        """Estimate every stage. Where a pattern fits several times, the estimates are averaged.

        `blocks` names the stages that together make up another, which then pools their estimates. A stage in
        `unmatched` that the pattern does not fit is estimated from whatever clean signal it has.
        """
        blocks = blocks or {}
        result = StageEstimates(
            values={name: {} for name in self._stages}, used={name: {} for name in self._stages}
        )
        if not self._recordings:
            return result
        result.columns = self._recordings[0].plan.columns
        for job in self._jobs:
            result.origins |= {name: ColumnOrigin(job.name, own) for name, own in job.columns.items()}
        pooled = {block for own in blocks.values() for block in own}
        with caveats.collected() as found, np.errstate(all="ignore"):
            for stage in (name for name in self._stages if name not in pooled):
                for job, filtered in self._jobs_with_caches():
                    clean, pattern = self._clean[job.name], patterns.get(job.name)
                    parts = {
                        name: _compute(job, clean, self._runs(job, name), pattern, filtered)
                        for name in blocks.get(stage, [stage])
                    }
                    if stage in blocks:
                        parts[stage] = self._pooled(job, parts, pattern, filtered)
                    for name, estimates in parts.items():
                        self._store(result, job, name, clean, estimates, pattern)
                    if stage in unmatched and not parts[stage].rows:
                        self._estimate_alone(result, job, stage, filtered)
        notices = (notice for signals in self._recordings for notice in signals.notices)
        result.notices = list(dict.fromkeys([*self._recordings[0].plan.notices, *notices, *found]))
        return result

    def _jobs_with_caches(self) -> Iterator[tuple[_Job, FilteredPieces]]:
        """Yield each job with a cache, which the jobs that read the same signal share."""
        filtered: FilteredPieces = {}
        signal = None
        for job in self._jobs:
            if signal != (signal := (job.estimator.rate_hz, job.after_sobi)):
                filtered.clear()
            yield job, filtered

    def _pooled(
        self, job: _Job, blocks: Mapping[str, _Estimates], pattern: Pattern | None, filtered: FilteredPieces
    ) -> _Estimates:
        """Join the blocks' estimates. Blocks that have too little signal alone may have enough together."""
        unused = [run for name, own in blocks.items() if not own.rows for run in self._runs(job, name)]
        parts = [*blocks.values(), _compute(job, self._clean[job.name], unused, pattern, filtered)]
        return _Estimates([row for part in parts for row in part.rows], sum(part.seconds for part in parts))

    def _estimate_alone(
        self, result: StageEstimates, job: _Job, stage: str, filtered: FilteredPieces
    ) -> None:
        clean, runs = self._clean_signal(job, [stage]), self._runs(job, stage)
        pattern = matching.choose_pattern(clean.need, [clean.marked(runs)])
        self._store(result, job, stage, clean, _compute(job, clean, runs, pattern, filtered), pattern)
        result.used[stage][job.name] = replace(result.used[stage][job.name], is_matched=False)

    def _store(
        self,
        result: StageEstimates,
        job: _Job,
        stage: str,
        clean: CleanSignal,
        estimates: _Estimates,
        pattern: Pattern | None,
    ) -> None:
        shortfall = ""
        if estimates.rows:
            known = np.isfinite(estimates.rows)
            means = np.sum(estimates.rows, axis=0, where=known) / known.sum(axis=0)
            named = zip(job.columns, means.tolist(), strict=True)
            result.values[stage] |= {name: mean for name, mean in named if math.isfinite(mean)}
        else:
            shortfall = _shortfall(clean, self._runs(job, stage), pattern)
        result.used[stage][job.name] = SignalUsed(estimates.seconds, clean.electrodes, shortfall)

    def _clean_signal(self, job: _Job, compared: Iterable[str]) -> CleanSignal:
        return CleanSignal(job.estimator, job.spoiling, (self._runs(job, name) for name in compared))

    def _runs(self, job: _Job, stage: str) -> list[StageSignal]:
        return [
            run
            for signals, spans in self._stages[stage]
            if job.estimator.rate_hz in signals.rates_hz
            for span in spans
            for run in (signals.without_eyes if job.after_sobi else signals.by_span).get(span, ())
        ]


def _jobs(recordings: Sequence[StageSignals]) -> Iterator[_Job]:
    """Yield the work that the first recording's settings ask for."""
    if not recordings:
        return
    first = recordings[0]
    bands = _BandPowers(first.info, first.montage, first.settings)
    yield _Job(BAND_POWERS, bands, range(len(bands.columns)), bands.columns, after_sobi=False)
    has_sobi = all(signals.without_eyes for signals in recordings)
    planned = iter(first.plan.columns.values())
    for estimator, kept in first.plan.estimators:
        own = [next(planned) for _ in kept]
        columns = {column.name: column.channels or estimator.channels for column in own}
        name = f"{type(estimator).__module__}.{type(estimator).__name__}"
        # SOBI needs a high-pass filter, which would remove the slowest bands.
        yield _Job(name, estimator, kept, columns, has_sobi and estimator.signal != "raw")


def _compute(
    job: _Job,
    clean: CleanSignal,
    runs: Sequence[StageSignal],
    pattern: Pattern | None,
    filtered: FilteredPieces,
) -> _Estimates:
    used = [np.zeros(len(run.marks), bool) for run in runs]
    rows = [
        np.concatenate([part.ravel() for part in job.estimator.compute(window)])[job.kept]
        for window in (clean.windows(runs, pattern, filtered, used) if pattern else ())
    ]
    return _Estimates(rows, sum(int(cells.sum()) for cells in used) / CELL_HZ)


def _shortfall(clean: CleanSignal, runs: Sequence[StageSignal], pattern: Pattern | None) -> str:
    """Say why the pattern does not fit into these runs."""
    need, marked = clean.need, clean.marked(runs)
    if not runs:
        return "none of its EEG was used"
    if not clean.electrodes:
        return "none of the measure's electrodes was usable in all the conditions"
    if need.is_unbroken:
        length = pattern.lengths[0] if pattern else need.least
        if max(run.length for run in marked) < length:
            return f"the measure needs {length / CELL_HZ:.0f} s without a break"
        return "too much of the signal has artifacts"
    cells = sum(piece.length for piece in matching.clean_pieces(marked))
    needed = need.least if cells < need.least or not pattern else sum(pattern.lengths)
    if cells < needed:
        return f"only {cells / CELL_HZ:.1f} s were clean, and the measure needs {needed / CELL_HZ:.3g} s"
    return (
        f"its {cells / CELL_HZ:.1f} s of clean signal do not hold the pieces that are taken from the others"
    )


class _BandPowers(Estimator):
    """The spectral columns of every reading, and the forehead's power above them, which shows muscle."""

    measures = ()
    window_s = 2.0
    stage_length_s = (4.0, LONGEST_ESTIMATE_S)
    rate_hz = BAND_POWER_RATE_HZ

    def declare(self) -> list[Output]:
        forehead = self.montage.forehead_names
        self._forehead = [self.channels.index(name) for name in forehead]
        self.columns: dict[str, tuple[str, ...]] = {
            **dict.fromkeys(("rg", "alpha", "asymmetry", MUSCLE_POWER), forehead),
            **{f"{band}_{name}": (name,) for band in BANDS_HZ for name in self.channels},
        }
        return []

    def compute(self, window: Window) -> list[Floats]:
        *powers, above = window.periodogram().power([*BANDS_HZ.values(), MUSCLE_BAND_HZ])
        forehead = {band: power[self._forehead] for band, power in zip(BANDS_HZ, powers, strict=True)}
        theta, alpha, gamma = (np.nansum(forehead[band]) for band in ("theta", "alpha", "gamma"))
        left, right = forehead["alpha"] if len(self._forehead) == 2 else (math.nan, math.nan)
        count, muscle = np.isfinite(forehead["alpha"]).sum(), np.nansum(above[self._forehead])
        densities = muscle / np.ptp(MUSCLE_BAND_HZ), gamma / np.ptp(BANDS_HZ["gamma"])
        if self.info.rate_hz < 2 * MUSCLE_BAND_HZ[1] or densities[0] < _LEAST_MUSCLE_DENSITY * densities[1]:
            muscle = math.nan
        summaries = [gamma / (theta + alpha), alpha / count, np.log(right / left), muscle / count]
        return [np.array(summaries), np.array(powers)]
