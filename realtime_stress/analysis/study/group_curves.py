"""Group curves as in Minguillon et al. 2016: aligned in time, z-scored, averaged and scaled from 0 to 1."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from realtime_stress.analysis.columns import HEART_RATES
from realtime_stress.analysis.stages.curves import CURVE_TITLES
from realtime_stress.analysis.stats.comparisons import Comparison, compare, corrected
from realtime_stress.analysis.stats.time_series import Correlation, serial_correlation
from realtime_stress.analysis.study.design import Condition
from realtime_stress.analysis.study.outcome import CURVE_POINTS, Outcome, StageRun
from realtime_stress.stages import Span, stage_key
from realtime_stress.stream import Floats


@dataclass(frozen=True)
class Curve:
    mean: Floats
    error: Floats
    """The standard error over people, on the same scale."""


@dataclass(frozen=True)
class WithHeart:
    """How one measure correlates with the heart rate."""

    of_curves: Correlation
    """The correlation of the group's curves, as in the paper.

    It is high for any two measures that respond to the same stages.
    """
    of_people: Comparison
    """The test of people's own correlations against 0. Its `change` is their median."""


class GroupCurves:
    """Aligns people by stretching each run of a stage to that run's median length in the group."""

    def __init__(self, people: list[Outcome]) -> None:
        self._people = people
        self._runs: list[dict[tuple[str, int], StageRun]] = []
        starts_s: defaultdict[tuple[str, int], list[float]] = defaultdict(list)
        for person in people:
            seen, time_s = Counter[str](), 0.0
            self._runs.append({})
            for run in person.runs:
                seen[stage_key(run.stage)] += 1
                key = stage_key(run.stage), seen[stage_key(run.stage)]
                self._runs[-1][key] = run
                starts_s[key].append(time_s)
                time_s += run.seconds
        common = [key for key, starts in starts_s.items() if 2 * len(starts) > len(people)]
        self._keys = sorted(common, key=lambda key: float(np.median(starts_s[key])))

        self.spans: list[Span] = []
        names: dict[str, str] = {}
        for key in self._keys:
            runs = [own[key] for own in self._runs if key in own]
            start_s = self.spans[-1].end_s if self.spans else 0.0
            end_s = start_s + float(np.median([run.seconds for run in runs]))
            self.spans.append(Span(names.setdefault(key[0], runs[0].stage), start_s, end_s))
        points = (np.arange(CURVE_POINTS) + 0.5) / CURVE_POINTS
        self.times_s = np.ravel([span.start_s + span.seconds * points for span in self.spans])
        columns = dict.fromkeys(name for person in people for run in person.runs for name in run.curves)
        self.curves = {name: curve for name in columns if (curve := self._curve(name))}
        self.heart = next((name for name in reversed(HEART_RATES) if name in self.curves), None)

    def with_heart(self) -> dict[str, WithHeart]:
        if not self.heart:
            return {}
        names = [name for name in self.curves if name in CURVE_TITLES and name not in HEART_RATES]
        own = np.array([[person.with_heart.get(name, math.nan) for person in self._people] for name in names])
        tests = corrected([compare(np.zeros(len(r)), r) for r in own])
        return {
            name: WithHeart(self.correlation(name, self.heart), test)
            for name, test in zip(names, tests, strict=True)
        }

    def correlation(self, first: str, second: str) -> Correlation:
        """Return the correlation of two of the group's curves."""
        return serial_correlation(self._evenly(first), self._evenly(second))

    def spans_of(self, condition: Condition) -> list[Span]:
        """Return where a condition lies on the common time axis."""
        runs = [span for span in self.spans if stage_key(span.name) == stage_key(condition.stage)]
        return [part for part in condition.cut(runs) if part]

    def level(self, name: str, condition: Condition) -> float:
        """Return a curve's mean in a condition, on its scale from 0 to 1."""
        if name not in self.curves:
            return math.nan
        inside = np.any([span.holds(self.times_s, 0) for span in self.spans_of(condition)], axis=0)
        known = self.curves[name].mean[inside & np.isfinite(self.curves[name].mean)]
        return float(known.mean()) if len(known) else math.nan

    def _evenly(self, name: str) -> Floats:
        """Resample a curve at even steps of time, so that a short stage weighs less than a long one."""
        times_s = np.linspace(self.times_s[0], self.times_s[-1], len(self.times_s))
        return np.interp(times_s, self.times_s, self.curves[name].mean)

    def _curve(self, name: str) -> Curve | None:
        absent = [math.nan] * CURVE_POINTS
        rows = np.ma.masked_invalid(
            [
                np.ravel([own[k].curves.get(name, absent) if k in own else absent for k in self._keys])
                for own in self._runs
            ]
        )
        if not rows.count():
            return None
        weights = np.repeat([span.seconds for span in self.spans], CURVE_POINTS)
        centred = rows - np.ma.average(rows, 1, weights, keepdims=True)
        scores = centred / np.ma.sqrt(np.ma.average(centred**2, 1, weights, keepdims=True))
        counts = scores.count(axis=0)
        # A mean that one or two people carry would jump about as the others come and go.
        mean = np.ma.masked_where(counts < max(2, counts.max() / 2), scores.mean(axis=0))
        if mean.count() < 2 or not np.ma.ptp(mean):
            return None
        error = scores.std(axis=0) / np.ma.sqrt(counts - 1)
        return Curve(
            ((mean - mean.min()) / np.ma.ptp(mean)).filled(np.nan), (error / np.ma.ptp(mean)).filled(np.nan)
        )
