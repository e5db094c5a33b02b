"""The summary of a run by stage. This is the only place that takes a stage's mean.

A value counts for a stage only if all the signal behind it lies in that stage, and its electrodes could be
trusted. Powers and ratios have a geometric mean, and everything else an arithmetic one.

`StageSummary` applies this rule in constant memory while a run goes on, for the terminal. `RecordingSummary`
keeps the readings of a whole recording, so that a report or a study can apply it to any spans afterwards.
"""

import math
import os
import tempfile
import weakref
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from realtime_stress.analysis.replay import Replay
from realtime_stress.analysis.stages.hrv import BeatSeries
from realtime_stress.columns import ColumnInfo
from realtime_stress.estimators import caveats
from realtime_stress.heart import HeartTrace
from realtime_stress.index.baseline import Baseline
from realtime_stress.index.ingredients import ingredients_in_use
from realtime_stress.index.stress import look_back_s as stress_look_back_s
from realtime_stress.pipeline.layout import main_columns
from realtime_stress.reading import TIME, Reading
from realtime_stress.settings import Settings
from realtime_stress.stages import Span, is_baseline, stage_key
from realtime_stress.stream import Chunk, Event, Floats, Marker, MarkerKind, Recording

NO_STAGE = "(no stage)"
MAX_READINGS_MEMORY_BYTES = 64 * 2**20
_BATCH_READINGS = 256
_DERIVED_MARKERS = (MarkerKind.LEVEL, MarkerKind.QUALITY, MarkerKind.CONFOUND, MarkerKind.CALIBRATE)


class ColumnMeans:
    """Running means of some columns, by the rule in the module's docstring."""

    def __init__(self, columns: Sequence[ColumnInfo]) -> None:
        self._names = [column.name for column in columns]
        self._geometric = np.array([column.geometric for column in columns], bool)
        self._look_back_s = np.array([column.look_back_s for column in columns])
        self._thresholds = np.array([column.threshold or math.nan for column in columns])
        self._sums = np.zeros(len(columns))
        self._counts = np.zeros(len(columns))

    def add(self, times_s: Floats, rows: NDArray[np.floating], span: Span) -> None:
        """Add those values that count for `span`. `rows` has shape (readings, columns)."""
        values = rows.astype(float)
        with np.errstate(divide="ignore", invalid="ignore"):
            np.log(values, out=values, where=self._geometric)
        counted = np.isfinite(values) & span.holds(times_s[:, None], self._look_back_s)
        values = np.where(np.isnan(self._thresholds), values, values >= self._thresholds)
        self._sums += values.sum(axis=0, where=counted)
        self._counts += counted.sum(axis=0)

    def values(self) -> dict[str, float]:
        """Return the mean of each column that has one."""
        return pooled_means([self])

    def counts(self) -> dict[str, int]:
        """Return the number of readings behind each column's mean."""
        return dict(zip(self._names, map(int, self._counts), strict=True))


def pooled_means(parts: Iterable[ColumnMeans]) -> dict[str, float]:
    """Return the means over all these parts, which need not have the same columns."""
    totals: defaultdict[tuple[str, bool], list[float]] = defaultdict(lambda: [0.0, 0.0])
    for part in parts:
        for index in np.flatnonzero(part._counts):
            total = totals[part._names[index], part._geometric[index]]
            total[0] += part._sums.item(index)
            total[1] += part._counts.item(index)
    return {
        name: math.exp(total / count) if geometric else total / count
        for (name, geometric), (total, count) in totals.items()
    }


@dataclass
class BaselinePeriod:
    """The part of a run that is measured against one baseline."""

    calibration: Span | None = None
    """When the baseline was taken. None if it was loaded, or calibration has not begun."""
    baseline: Baseline | None = None
    """None until the calibration is complete."""


@dataclass(eq=False)
class StageMeans:
    """All the runs of one stage that were measured against the same baseline."""

    name: str
    period: int
    """The index of its BaselinePeriod."""
    spans: list[Span]
    means: ColumnMeans
    levels: Counter[str]
    """The number of readings at each level.

    Readings whose smoothing reaches into the stage before do not count.
    """

    @property
    def seconds(self) -> float:
        return sum(span.seconds for span in self.spans)


class StageSummary:
    """Sorts a run's outputs into stages and baseline periods, and keeps the means of the main columns.

    Give `add` every output in order. Without the stage markers, a stage is taken to begin at the reading
    before its first one.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.periods = [BaselinePeriod()]
        self.time_s = 0.0
        """The time of the newest reading or marker."""
        self._stages: dict[tuple[str, int], StageMeans] = {}
        self._names = {stage_key(NO_STAGE): NO_STAGE}
        self._columns = main_columns(self.settings)
        self._marked_name = ""
        self._span = Span(NO_STAGE)
        self._batch: list[Reading] = []

    @property
    def baseline(self) -> Baseline | None:
        """The last baseline that took effect."""
        return next((period.baseline for period in reversed(self.periods) if period.baseline), None)

    def add(self, output: object) -> None:
        if isinstance(output, Reading):
            self._add_reading(output)
        elif isinstance(output, Baseline):
            self._end_calibration()
            self.periods[-1].baseline = output
        elif isinstance(output, Marker) and output.kind in (MarkerKind.STAGE, MarkerKind.CALIBRATE):
            self.time_s = max(self.time_s, output.time_s)
            if output.kind == MarkerKind.STAGE:
                self._begin_span(output.text)

    def stages(self) -> dict[str, StageMeans]:
        """Return the stages so far by their titles, in the order in which they first came.

        A title is the stage's name, followed by the number of the baseline if the stage met several.
        """
        self._flush()
        current = self._current_stage()
        stages = [
            replace(stage, spans=[*stage.spans, *self._span_so_far()]) if stage is current else stage
            for stage in self._stages.values()
        ]
        stages = sorted((stage for stage in stages if stage.spans), key=lambda stage: stage.spans[0].start_s)
        uses = Counter(stage.name for stage in stages)
        return {_title(stage) if uses[stage.name] > 1 else stage.name: stage for stage in stages}

    def _add_reading(self, reading: Reading) -> None:
        if reading.stage != self._marked_name:
            self._begin_span(reading.stage)
        if "calibration" in reading.columns:
            self._follow_calibration(reading)
        self.time_s = reading.time
        self._batch.append(reading)
        if len(self._batch) == _BATCH_READINGS:
            self._flush()

    def _follow_calibration(self, reading: Reading) -> None:
        """Find the start and the end of each calibration from the readings' progress."""
        progress = reading["calibration"]
        if math.isnan(progress):
            return
        if self.periods[-1].baseline and progress < 1:
            # A protocol asks for a baseline a moment after its stage begins, which does not split the stage.
            if self.time_s - self._span.start_s >= self.settings.window_s:
                self._begin_span(self._marked_name)
            self.periods.append(BaselinePeriod())
        period = self.periods[-1]
        if period.baseline is None:
            if progress == 0:  # A calibration that starts again forgets what it had.
                period.calibration = None
            elif period.calibration is None and progress < 1:
                period.calibration = Span("calibration", reading.time - self.settings.window_s)
            if progress >= 1:
                self.time_s = reading.time
                self._end_calibration()

    def _end_calibration(self) -> None:
        period = self.periods[-1]
        if period.calibration and period.calibration.end_s == math.inf:
            period.calibration = replace(period.calibration, end_s=self.time_s)

    def _begin_span(self, marked_name: str) -> None:
        self._flush()
        if ended := self._span_so_far():
            self._current_stage().spans += ended
        name = marked_name.strip() or NO_STAGE
        self._marked_name = marked_name
        self._span = Span(self._names.setdefault(stage_key(name), name), self.time_s)

    def _span_so_far(self) -> list[Span]:
        """Return the present span up to now, unless it is only the moment between two stages."""
        span = replace(self._span, end_s=self.time_s)
        shortest_s = self.settings.window_s if span.name == NO_STAGE else math.ulp(0)
        return [span] if span.seconds >= shortest_s else []

    def _current_stage(self) -> StageMeans:
        key = self._span.name, len(self.periods) - 1
        if key not in self._stages:
            self._stages[key] = StageMeans(*key, [], ColumnMeans(self._columns), Counter())
        return self._stages[key]

    def _flush(self) -> None:
        readings, self._batch = self._batch, []
        if not readings:
            return
        stage, rows = self._current_stage(), np.array([reading.values for reading in readings])
        names, no_value = readings[0].columns, np.full(len(rows), np.nan)
        main = [rows[:, names.index(each.name)] if each.name in names else no_value for each in self._columns]
        stage.means.add(rows[:, TIME], np.column_stack(main), self._span)
        counted = self._span.holds(rows[:, TIME], stress_look_back_s(self.settings))
        stage.levels.update(reading.level for reading, kept in zip(readings, counted, strict=True) if kept)


def _title(stage: StageMeans) -> str:
    number = stage.period + 1
    return f"{stage.name} {number}" if is_baseline(stage.name) else f"{stage.name}, baseline {number}"


class _GapLog:
    """Passes a recording on unchanged, and notes where samples were lost."""

    def __init__(self, recording: Recording) -> None:
        self.info = recording.info
        self.gaps: list[Span] = []
        self._recording = recording

    def events(self) -> Iterator[Event]:
        samples, rate_hz = 0, self.info.rate_hz
        for event in self._recording.events():
            if isinstance(event, Chunk):
                if event.missing:
                    continued = self.gaps and self.gaps[-1].end_s == samples / rate_hz
                    start_s = self.gaps.pop().start_s if continued else samples / rate_hz
                    self.gaps.append(Span("gap", start_s, (samples + event.missing) / rate_hz))
                samples += event.length
            yield event


class _ReadingStore:
    """Batches of readings in single precision. Those of a long recording overflow to a temporary file."""

    def __init__(self, columns: int) -> None:
        self.times_s: list[Floats] = []
        """The times of each batch's readings."""
        self._columns = columns
        self._offsets: list[int] = []
        self._file = tempfile.SpooledTemporaryFile(MAX_READINGS_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def add(self, times_s: Floats, rows: NDArray[np.float32]) -> None:
        self.times_s.append(times_s)
        self._offsets.append(self._file.seek(0, os.SEEK_END))
        self._file.write(rows.T.tobytes())  # Each column's values lie together, so it can be read by itself.

    def rows(self, batch: int) -> NDArray[np.float32]:
        """Return one batch, in the shape (readings, columns)."""
        return self._read(batch, 0, self._columns).reshape(self._columns, -1).T

    def column(self, index: int) -> Floats:
        return np.concatenate(
            [self._read(batch, index, 1) for batch in range(len(self.times_s))], dtype=float
        )

    def _read(self, batch: int, first_column: int, columns: int) -> NDArray[np.float32]:
        column_bytes = 4 * len(self.times_s[batch])
        self._file.seek(self._offsets[batch] + first_column * column_bytes)
        return np.frombuffer(self._file.read(columns * column_bytes), np.float32)


class RecordingSummary:
    """The readings of a whole recording, with its stages, baselines and markers.

    The constructor replays the recording, and calls `on_reading` with each reading. It stops after
    `duration_s`, if that is given.
    """

    def __init__(
        self,
        recording: Recording,
        settings: Settings,
        on_progress: Callable[[float], None] | None = None,
        on_reading: Callable[[Reading], None] | None = None,
        duration_s: float | None = None,
    ) -> None:
        gap_log = _GapLog(recording)
        replay = Replay(gap_log, settings, on_progress, duration_s, beats=True)
        self.info, self.settings, self.montage = replay.info, settings, replay.pipeline.montage
        self.columns = {name: each for name, each in replay.layout.descriptions.items() if each.title}
        self.markers: list[Marker] = []
        """The markers that came with the recording, and the pipeline's notices."""
        self.beats = BeatSeries()

        index = replay.layout.index
        self._indices = [index[name] for name in self.columns]
        self._gates = np.array([[index[name] for name in each.gates] for each in self.columns.values()]).T
        self._store = _ReadingStore(len(self.columns))
        self._is_discarded = np.zeros(len(self.columns), bool)
        self._flags: list[str] = []
        by_stage = StageSummary(settings)
        with caveats.collected() as found:
            self._run(replay, by_stage, on_reading)
        self.notices = (*replay.notices, *found)
        self.duration_s = by_stage.time_s = replay.pipeline.time_s
        self.stages, self.periods = by_stage.stages(), by_stage.periods
        self.gaps = gap_log.gaps
        self.times_s = np.concatenate(self._store.times_s)

    @property
    def spans(self) -> list[Span]:
        """Every run of every stage, in the order of time."""
        spans = (span for stage in self.stages.values() for span in stage.spans)
        return sorted(spans, key=lambda span: span.start_s)

    def series(self, name: str) -> Floats:
        """Return a column's value at each reading, with NaN where its electrodes could not be trusted."""
        index = list(self.columns).index(name)
        return np.full(len(self.times_s), np.nan) if self._is_discarded[index] else self._store.column(index)

    def has_values(self, name: str) -> bool:
        return name in self.columns and bool(np.isfinite(self.series(name)).any())

    def within(self, spans: Iterable[Span], look_back_s: float = 0) -> NDArray[np.bool_]:
        """Return which readings have their last `look_back_s` of signal wholly in one of these spans."""
        inside = np.zeros(len(self.times_s), bool)
        for span in spans:
            near = slice(*np.searchsorted(self.times_s, [span.start_s, span.end_s], side="right"))
            inside[near] |= span.holds(self.times_s[near], look_back_s)
        return inside

    def means(self, spans: Iterable[Span]) -> ColumnMeans:
        """Return the means of all columns over these spans."""
        means = ColumnMeans(list(self.columns.values()))
        for span in spans:
            for batch, times_s in enumerate(self._store.times_s):
                if times_s[-1] > span.start_s and times_s[0] <= span.end_s:
                    means.add(times_s, np.where(self._is_discarded, np.nan, self._store.rows(batch)), span)
        return means

    def flag_counts(self, spans: Iterable[Span]) -> Counter[str]:
        """Count the readings in these spans by their whole `flags` text, such as `blink muscle`."""
        inside = self.within(spans, self.settings.window_s)
        return Counter(self._flags[index] for index in np.flatnonzero(inside))

    def usable(self) -> NDArray[np.bool_]:
        """Return which readings had usable EEG or, from a source without EEG, any other usable signal."""
        if self.info.has_eeg:
            return self.series("quality") > 0
        kinds = ingredients_in_use(self.info, self.settings)
        known = [np.isfinite(self.series(kind.columns(self.settings)[0].name)) for kind in kinds]
        return np.any(known, axis=0)

    def usable_s(self, spans: Iterable[Span]) -> float:
        """Return the time in these spans whose readings had usable signal."""
        return self.settings.step_s * int(self.usable()[self.within(spans, self.settings.window_s)].sum())

    def expected_readings(self, spans: Iterable[Span], look_back_s: float) -> int:
        """Return how many readings would count for these spans, had no long gap been skipped."""
        spans = list(spans)
        lengths_s = (span.seconds - max(look_back_s, self.settings.window_s) for span in spans)
        by_time = sum(int(max(length_s, 0) / self.settings.step_s) for length_s in lengths_s)
        return max(by_time, int(self.within(spans, look_back_s).sum()))

    def discard(self, names: Iterable[str]) -> None:
        """Forget all values of these columns."""
        self._is_discarded |= np.isin(list(self.columns), list(names))

    def _run(
        self, replay: Replay, by_stage: StageSummary, on_reading: Callable[[Reading], None] | None
    ) -> None:
        readings: list[Reading] = []
        for output in replay:
            by_stage.add(output)
            if isinstance(output, Reading):
                if len(readings) == _BATCH_READINGS:
                    self._keep(readings)
                    readings = []
                readings.append(output)
                if on_reading:
                    on_reading(output)
            elif isinstance(output, HeartTrace):
                self.beats.add(output)
            elif isinstance(output, Marker) and output.kind not in (MarkerKind.STAGE, *_DERIVED_MARKERS):
                self.markers.append(output)
        self._keep(readings)

    def _keep(self, readings: list[Reading]) -> None:
        rows = np.array([reading.values for reading in readings])
        kept = rows[:, self._indices].astype(np.float32)
        trusted = (rows[:, self._gates[0]] > 0) & (rows[:, self._gates[1]] > 0) & np.isfinite(kept)
        kept[~trusted] = np.nan
        self._store.add(rows[:, TIME].copy(), kept)
        self._flags += (reading.flags for reading in readings)
