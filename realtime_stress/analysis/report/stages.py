"""Each stage's measures with their change from its baseline, and how much of the stage could be used."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from realtime_stress.analysis.pages.html import decimals, fixed, percentages
from realtime_stress.analysis.stages.signals import StageSignals
from realtime_stress.analysis.stages.whole_stage import estimate_stages
from realtime_stress.analysis.stats.time_series import Estimate, serial_mean
from realtime_stress.analysis.summary import NO_STAGE, BaselinePeriod, RecordingSummary, StageMeans
from realtime_stress.columns import ColumnInfo
from realtime_stress.index.baseline import Baseline
from realtime_stress.index.dial import source_shares
from realtime_stress.index.stress import AT_BASELINE
from realtime_stress.reading import LEVELS
from realtime_stress.settings import Settings
from realtime_stress.stages import Span, is_baseline
from realtime_stress.stream import Recording

_MIN_OUTSIDE_CALIBRATION = 0.1
"""A stage counts as the baseline itself if less than this share of it lies outside the calibration."""


@dataclass(frozen=True)
class Cell:
    """One measure in one stage."""

    column: ColumnInfo
    value: float
    difference: Estimate = Estimate()  # noqa: RUF009
    """The change from the baseline. It is a difference of logarithms if the measure's mean is geometric."""

    @property
    def direction(self) -> int:
        """1 for a clear rise from the baseline, -1 for a clear fall, and else 0."""
        return int(np.sign(self.difference.value)) if self.difference.differs_from_zero else 0

    @property
    def change(self) -> str:
        """The difference with its interval, in percent where the mean is geometric."""
        figures = np.array([self.difference.value, *self.difference.interval])
        if np.isnan(figures[0]):
            return ""
        # With one degree of freedom an interval is so wide that it says nothing, unless it still excludes 0.
        if np.isnan(figures[1]) or (self.difference.freedom < 1.5 and not self.difference.differs_from_zero):
            figures = figures[:1]
        if self.column.geometric:
            shown = [fixed(x, signed=True, suffix="%") for x in 100 * np.expm1(np.minimum(figures, 20))]
        else:
            places = decimals(max(np.abs(figures).max(), abs(self.value) / 10), digits=2)
            shown = [fixed(x, places, signed=True) for x in figures]
        return f"{shown[0]} ({' to '.join(shown[1:])})" if shown[1:] else shown[0]


@dataclass(frozen=True)
class StageRow:
    title: str
    spans: list[Span]
    is_baseline: bool
    has_baseline: bool
    means: dict[str, float]
    """The stage's mean of every column that has one."""
    cells: dict[str, Cell]
    """A cell for each headline column."""
    levels: dict[str, int]
    """The percentage of the stage at each level. They add up to 100, unless the stage is too short."""
    usable: float
    """The share of the stage that gave readings with a value."""
    clean: float
    """The mean quality."""
    faults: dict[str, float]
    """The share of the stage with each flag."""
    sources: dict[str, float]
    """The points by which each source, such as `Blinking`, moved the stage's stress from the baseline's."""

    @property
    def seconds(self) -> float:
        return sum(span.seconds for span in self.spans)


@dataclass(frozen=True)
class BaselineTable:
    """One baseline, with the stages that are compared with it."""

    title: str
    baseline: Baseline | None
    spans: list[Span]
    """The spans in which the baseline was taken. Empty if it was loaded or never completed."""
    means: dict[str, float]
    stages: list[StageRow]

    @property
    def compared(self) -> list[StageRow]:
        return [stage for stage in self.stages if not stage.is_baseline]


def measure_stages(summary: RecordingSummary, stages: Mapping[str, StageMeans]) -> list[BaselineTable]:
    """Return a table for each baseline that one of these stages was measured against."""
    tables = []
    for index, period in enumerate(summary.periods):
        own = {title: stage for title, stage in stages.items() if stage.period == index}
        if own:
            comparison = _BaselineComparison(summary, period)
            rows = [comparison.row(title, stage) for title, stage in own.items()]
            title = f"Baseline {index + 1}" if len(summary.periods) > 1 else "Baseline"
            tables.append(BaselineTable(title, period.baseline, comparison.spans, comparison.means, rows))
    return tables


def with_whole_stage_estimates(
    recording: Recording, settings: Settings, tables: Sequence[BaselineTable]
) -> tuple[list[BaselineTable], dict[str, ColumnInfo], list[str]]:
    """Add the further measures to the tables. Also returns their headline columns, and any notices.

    Each is estimated once over a stage, from as much clean signal as in the baseline and the other stages.
    """
    spans = [span for table in tables for own in _estimated_spans(table).values() for span in own]
    first_baseline = next((table.spans[0] for table in tables if table.spans), None)
    signals = StageSignals(recording, settings, spans, first_baseline)
    columns = {name: each.info for name, each in signals.plan.columns.items() if each.headline}
    extended, notices = [], []
    for table in tables:
        estimates = estimate_stages({key: [(signals, own)] for key, own in _estimated_spans(table).items()})
        notices += estimates.notices
        of_baseline = estimates.values.get(_baseline_key(table), {})
        at_baseline = {name: of_baseline.get(name, math.nan) for name in columns}
        rows = []
        for stage in table.stages:
            values = estimates.values.get(stage.title, {})
            cells = {
                name: _single_estimate(column, values.get(name, math.nan), at_baseline[name])
                for name, column in columns.items()
            }
            rows.append(replace(stage, cells=stage.cells | cells))
        extended.append(replace(table, means=table.means | at_baseline, stages=rows))
    return extended, columns, notices


def _baseline_key(table: BaselineTable) -> str:
    return f"the {table.title.lower()}"


def _estimated_spans(table: BaselineTable) -> dict[str, list[Span]]:
    """Return the spans to estimate over, by title.

    The short moments between stages are left out, because they would limit the signal taken from every stage.
    """
    named = [stage for stage in table.compared if not stage.title.startswith(NO_STAGE)]
    spans = {stage.title: stage.spans for stage in named or table.compared}
    return spans | ({_baseline_key(table): table.spans} if table.spans else {})


def _single_estimate(column: ColumnInfo, value: float, at_baseline: float) -> Cell:
    if not column.geometric:
        return Cell(column, value, Estimate(value - at_baseline))
    change = math.log(value / at_baseline) if value > 0 and at_baseline > 0 else math.nan
    return Cell(column, value, Estimate(change))


class _BaselineComparison:
    """Compares stages with the baseline of one period."""

    def __init__(self, summary: RecordingSummary, period: BaselinePeriod) -> None:
        self._summary = summary
        self._baseline = period.baseline
        self.spans = resting_spans(summary, period)
        self._calibrating = summary.within(self.spans)
        self._columns = [column for column in summary.columns.values() if column.headline]
        self._at_baseline = {column.name: self._estimate_at_baseline(column) for column in self._columns}
        self.means = summary.means(self.spans).values()
        for column in self._columns:
            if (known := self._at_baseline[column.name]).error == 0:
                self.means[column.name] = math.exp(known.value) if column.geometric else known.value

    def row(self, title: str, stage: StageMeans) -> StageRow:
        summary, window_s = self._summary, self._summary.settings.window_s
        readings = summary.within(stage.spans, window_s)
        is_own = bool((readings & ~self._calibrating).sum() < _MIN_OUTSIDE_CALIBRATION * readings.sum())
        means = summary.means(stage.spans).values()
        cells = {
            column.name: Cell(
                column,
                means.get(column.name, math.nan),
                Estimate() if is_own else self._difference(column, stage.spans),
            )
            for column in self._columns
        }
        # A long gap has no readings at all, and its time must not vanish from the shares.
        expected = summary.expected_readings(stage.spans, window_s) or math.nan
        levels = Counter({level: stage.levels[level] for level in LEVELS})
        look_back_s = summary.columns["stress"].look_back_s
        levels["unreliable"] += max(summary.expected_readings(stage.spans, look_back_s) - levels.total(), 0)
        faults = Counter({"gap": int(expected - readings.sum())} if readings.sum() < expected else {})
        for flags, count in summary.flag_counts(stage.spans).items():
            faults.update(dict.fromkeys(flags.split(), count))
        usable = summary.usable()[readings]
        quality = np.nan_to_num(summary.series("quality")[readings]) if summary.info.has_eeg else usable
        return StageRow(
            title=title,
            spans=stage.spans,
            is_baseline=is_own,
            has_baseline=self._baseline is not None,
            means=means,
            cells=cells,
            levels=percentages(levels),
            usable=float(usable.sum()) / expected,
            clean=float(quality.sum()) / expected,
            faults={flag: count / expected for flag, count in faults.most_common()},
            sources=self._sources(summary.within(stage.spans, look_back_s)),
        )

    def _sources(self, chosen: NDArray[np.bool_]) -> dict[str, float]:
        """A source counts as 0 while it is unusable, so that the points add up to the stage's change."""
        summary = self._summary
        chosen = chosen & np.isfinite(summary.series("stress"))
        shares = {name: summary.series(name)[chosen] for name in summary.columns if name.startswith("share_")}
        return source_shares(
            {name: np.nan_to_num(x).mean() for name, x in shares.items() if np.isfinite(x).any()}
        )

    def _difference(self, column: ColumnInfo, spans: list[Span]) -> Estimate:
        # Only the part of a stage outside the calibration is used, so that it is not compared with itself.
        chosen = self._summary.within(spans, column.look_back_s) & ~self._calibrating
        at_baseline = self._at_baseline[column.name]
        difference = estimate_over(self._summary, column, chosen).minus(at_baseline)
        if self._baseline and at_baseline.error == 0:
            # A saved baseline has no standard error. Assume that its signal varied as much as this stage's
            # does.
            lengths = chosen.sum() * self._summary.settings.step_s / max(self._baseline.clean_s, 1)
            return replace(difference, error=difference.error * math.sqrt(1 + lengths))
        return difference

    def _estimate_at_baseline(self, column: ColumnInfo) -> Estimate:
        if self._baseline and column.name == "stress":
            return Estimate(AT_BASELINE, 0)
        if self.spans:
            return estimate_over(self._summary, column, self._summary.within(self.spans, column.look_back_s))
        if self._baseline and column.name in self._baseline.ranges:
            median = self._baseline.ranges[column.name][1]
            if median > 0 or not column.geometric:
                return Estimate(math.log(median) if column.geometric else median, 0)
        if self._baseline and self._baseline.pulse and column.name == "pulse":
            return Estimate(self._baseline.pulse, 0)
        return Estimate()


def estimate_over(summary: RecordingSummary, column: ColumnInfo, chosen: NDArray[np.bool_]) -> Estimate:
    """Return the mean of the chosen readings with its error, as a logarithm if the mean is geometric."""
    values = summary.series(column.name)[chosen]
    return serial_mean(
        np.log(values[values > 0]) if column.geometric else values, column.window_s / summary.settings.step_s
    )


def resting_spans(summary: RecordingSummary, period: BaselinePeriod) -> list[Span]:
    """Return the spans in which a baseline was taken.

    A calibration that outlasted the stage named `baseline` is cut at that stage's end, since a task may
    follow.
    """
    calibration = period.calibration
    if not (calibration and period.baseline):
        return []
    for span in summary.spans:
        began_here = span.start_s - 1 <= calibration.start_s < span.end_s
        if began_here and is_baseline(span.name) and not summary.settings.baseline_s:
            return [replace(calibration, end_s=min(calibration.end_s, span.end_s))]
    return [calibration]
