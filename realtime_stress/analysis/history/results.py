"""Replays one recording and takes from it the numbers that can be compared across days.

The mean of `stress` cannot be compared, because it is relative to each day's baseline. These can be: resting
measures, the response to the same task, the time to recover from it, the result of a training, and ratings.

A result's uncertainty has two parts, which add as variances do. One is the 95% interval of its mean within
the visit. The other is an allowance for what differs between visits without meaning anything, such as the fit
of the headset. Nobody has measured those allowances for this program, so they are round assumptions.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np

from realtime_stress.analysis.history.entry import RESTING_PULSE, Entry, Result
from realtime_stress.analysis.opening import open_for_analysis
from realtime_stress.analysis.pages.html import duration
from realtime_stress.analysis.report.stages import estimate_over
from realtime_stress.analysis.stats.time_series import Estimate
from realtime_stress.analysis.summary import NO_STAGE, RecordingSummary
from realtime_stress.biofeedback.plan import MEASURES
from realtime_stress.biofeedback.result import training_results
from realtime_stress.errors import InputError
from realtime_stress.formats.corrections import Note
from realtime_stress.formats.xdf.own_recording import read_header
from realtime_stress.index.ingredients import ingredients_in_use
from realtime_stress.index.model import Model
from realtime_stress.index.stress import AT_BASELINE
from realtime_stress.protocols.markers import is_abandoned, results_by_stage
from realtime_stress.settings import Settings
from realtime_stress.stages import Span, is_rest, is_task
from realtime_stress.stream import Marker, MarkerKind
from realtime_stress.text import listed

LEAST_USABLE_S = 10.0
"""A mean over less usable signal than this is not worth following, and a shorter stage is a slip."""
CALM_FOR_S = 10.0
"""The wearer has recovered once the level has stayed calm for this long."""

_OF_THE_EEG = ("headset", "montage", "eyes")
_OF_THE_INDEX = (*_OF_THE_EEG, "index")
# Each has its title, its unit, its allowance and what it depends on. That of a geometric mean is a logarithm.
_RESTING = {
    "alpha": ("Resting alpha power", "µV²", 0.2, _OF_THE_EEG),
    "rg": ("Resting relative gamma", "", 0.2, _OF_THE_EEG),
    "asymmetry": ("Resting alpha asymmetry", "", 0.1, _OF_THE_EEG),
    "pulse": (RESTING_PULSE, "beats a minute", 4.0, ()),
    "hrv_rmssd": ("Resting heart rate variability (RMSSD)", "ms", 0.2, ()),
}
_STRESS_ALLOWANCE = 8.0
_PULSE_RISE_ALLOWANCE = 3.0
_RATING_ALLOWANCE = 10.0
_SHARE_ALLOWANCE = 10.0
_TRAINING_FACTOR = 1.4
"""A training's marker gives no interval for its means, so their allowance is about twice the usual one."""
_RECOVERY_ALLOWANCE_S = 10.0
_RECOVERY_ALLOWANCE = 0.3
"""A long recovery is uncertain by this share of it too."""


def read_entry(path: Path) -> Entry:
    """Replay a recording and return its entry. Raises InputError or OSError if its header is unreadable."""
    header = read_header(path)
    entry = Entry("", header.person, header.started)
    levels: list[tuple[float, str]] = []
    try:
        recording = open_for_analysis(path)
        stored = recording.info.stored_settings or Settings()
        settings = replace(stored, measures=("pulse", "hrv") if recording.info.has_heart else (), sobi=False)
        summary = RecordingSummary(recording, settings, on_reading=lambda r: levels.append((r.time, r.level)))
    except InputError as error:
        # It is still this person's recording, which has to be listed, exported and removed with the others.
        return replace(entry, remarks=(f"It has no readings: {str(error).splitlines()[0]}",))

    spans = [span for span in summary.spans if span.name != NO_STAGE and not is_abandoned(span.name)]
    stages = tuple(dict.fromkeys(span.name for span in spans))
    spans = [span for span in spans if span.seconds >= LEAST_USABLE_S]
    tasks = [span for span in spans if is_task(span.name)]
    runs = _protocol_runs(summary)
    # A protocol that was stopped before any task, such as one chosen by mistake, does not count.
    counted = [run for run in runs if any(run.start_s <= task.start_s < run.end_s for task in tasks)]
    protocol = listed(dict.fromkeys(run.name for run in counted or runs))
    task_name = protocol if counted else listed(sorted({span.name for span in tasks}))
    values = [*_resting(summary, spans, tasks)]
    remarks = []
    if any(run.was_stopped for run in counted):
        remarks.append("The protocol was stopped early, so its response is not compared with other days.")
    elif tasks:
        values += _response(summary, spans, tasks, task_name)
        recovery = _recovery(levels, tasks[-1].end_s, task_name)
        if isinstance(recovery, str):
            remarks.append(recovery)
        else:
            values.append(recovery)
    values += [*_ratings(summary.markers, tasks, task_name), *_trainings(summary.markers)]
    return replace(
        entry,
        duration_s=summary.duration_s,
        protocol=protocol,
        stages=stages,
        notes=tuple(Note(m.time_s, m.text) for m in summary.markers if m.kind == MarkerKind.NOTE),
        setup=_setup(summary),
        values=tuple(result for result in values if math.isfinite(result.value)),
        remarks=tuple(remarks),
        has_task=bool(tasks),
    )


class _ProtocolRun(NamedTuple):
    name: str
    start_s: float
    end_s: float = math.inf
    was_stopped: bool = False


def _protocol_runs(summary: RecordingSummary) -> list[_ProtocolRun]:
    runs = []
    for marker in summary.markers:
        fields = marker.fields() if marker.kind == MarkerKind.TASK else {}
        if fields.get("event") == "start":
            runs.append(_ProtocolRun(str(fields.get("protocol")), marker.time_s))
        elif fields.get("event") == "end" and runs:
            runs[-1] = runs[-1]._replace(end_s=marker.time_s, was_stopped=fields.get("completed") is False)
    return runs


def _setup(summary: RecordingSummary) -> dict[str, str]:
    info, settings, montage = summary.info, summary.settings, summary.montage
    additions = ["blinks"] * settings.use_blinks + [kind.name for kind in ingredients_in_use(info, settings)]
    if settings.index == "model" and settings.model:
        additions = [f"the fingerprint {Model.from_dict(settings.model).fingerprint[:6]}"]
    baseline = next((period.baseline for period in summary.periods if period.calibration), None)
    setup = {
        "headset": info.device or info.name,
        "montage": " ".join(montage.names) or "no EEG",
        "index": settings.index + (f" with {listed(additions)}" if additions else ""),
    }
    return setup | ({"eyes": baseline.eyes} if baseline and baseline.eyes else {})


def _mean(summary: RecordingSummary, name: str, spans: Sequence[Span]) -> Estimate:
    """Return a column's mean as a report gives it, with its error. A geometric one is a logarithm."""
    if name not in summary.columns:
        return Estimate()
    column = summary.columns[name]
    chosen = summary.within(spans, column.look_back_s) & np.isfinite(summary.series(name))
    if chosen.sum() * summary.settings.step_s + column.look_back_s < LEAST_USABLE_S:
        return Estimate()
    return estimate_over(summary, column, chosen)


def _reach(estimate: Estimate, allowance: float) -> float:
    """Return how far the uncertainty reaches. Too little signal for an interval doubles the allowance."""
    within_visit = estimate.interval[1] - estimate.value
    return math.hypot(within_visit, allowance) if math.isfinite(within_visit) else 2 * allowance


def _result(title: str, unit: str, value: float, reach: float, depends_on: tuple[str, ...] = ()) -> Result:
    return Result(title, unit, value, value - reach, value + reach, depends_on)


def _percentage(title: str, unit: str, value: float, reach: float) -> Result:
    return Result(title, unit, value, max(value - reach, 0), min(value + reach, 100))


def _resting(summary: RecordingSummary, spans: Sequence[Span], tasks: Sequence[Span]) -> Iterator[Result]:
    """Yield the resting measures, from the first calibration or else from the rest before the first task."""
    taken = [period.calibration for period in summary.periods if period.calibration and period.baseline]
    for name, (title, unit, allowance, depends_on) in _RESTING.items():
        mean = _mean(summary, name, taken[:1] or _rest_before(spans, tasks))
        if math.isnan(mean.value):
            continue
        if summary.columns[name].geometric:
            reach = _reach(mean, allowance)
            value, low, high = (math.exp(mean.value + each) for each in (0, -reach, reach))
            yield Result(title, unit, value, low, high, depends_on)
        else:
            allowance *= mean.value if name == "hrv_rmssd" else 1
            yield _result(title, unit, mean.value, _reach(mean, allowance), depends_on)


def _rest_before(spans: Sequence[Span], tasks: Sequence[Span]) -> list[Span]:
    return [span for span in spans if is_rest(span.name) and (not tasks or span.start_s < tasks[0].start_s)]


def _response(
    summary: RecordingSummary, spans: Sequence[Span], tasks: Sequence[Span], name: str
) -> Iterator[Result]:
    rest = _rest_before(spans, tasks)
    before = _mean(summary, "stress", rest)
    rise = _mean(summary, "stress", tasks).minus(
        Estimate(AT_BASELINE, 0) if math.isnan(before.value) else before
    )
    reach = _reach(rise, _STRESS_ALLOWANCE)
    yield _result(f"Rise of the stress index in {name}", "points", rise.value, reach, _OF_THE_INDEX)
    baselines = [each.calibration for each in summary.periods[:1] if each.calibration and each.baseline]
    rise = _mean(summary, "pulse", tasks).minus(_mean(summary, "pulse", rest or baselines))
    reach = _reach(rise, _PULSE_RISE_ALLOWANCE)
    yield _result(f"Rise of the pulse in {name}", "beats a minute", rise.value, reach)


def _recovery(levels: Sequence[tuple[float, str]], task_end_s: float, name: str) -> Result | str:
    """Return the time from the end of the last task until the level stays calm, or why there is none."""
    during = [level for time_s, level in levels if time_s <= task_end_s and level != "unreliable"]
    if not during or during[-1] not in ("elevated", "high"):
        return "The level was not raised at the end of the task, so there is no time to recover."
    calm_since_s, unseen_s, last_s = math.inf, 0.0, task_end_s
    for time_s, level in levels:
        if time_s <= task_end_s or level in ("unreliable", "calibrating"):
            continue
        unseen_s, last_s = max(unseen_s, time_s - last_s), time_s
        if unseen_s > CALM_FOR_S:
            return "The signal was unreliable after the task, so the time to recover is not known."
        calm_since_s = min(calm_since_s, time_s) if level == "calm" else math.inf
        if time_s - calm_since_s >= CALM_FOR_S:
            seconds = calm_since_s - task_end_s
            reach = math.hypot(_RECOVERY_ALLOWANCE_S, _RECOVERY_ALLOWANCE * seconds)
            ends = max(seconds - reach, 0), seconds + reach
            return Result(f"Time to recover from {name}", "s", seconds, *ends, _OF_THE_INDEX)
    return f"The recording ended {duration(last_s - task_end_s)} after the task, before the level was calm."


def _ratings(markers: Sequence[Marker], tasks: Sequence[Span], name: str) -> Iterator[Result]:
    """Average each scale over the tasks, and over the stages of rest."""
    task_names = {span.name for span in tasks}
    ratings = defaultdict(list)
    for stage, results in results_by_stage(markers).items():
        for scale, value in results.ratings.items():
            if stage in task_names or is_rest(stage):
                ratings[scale, f"in {name}" if stage in task_names else "at rest"].append(value)
    for (scale, when), values in ratings.items():
        title = f"Rating of {scale.replace('-', ' ')} {when}"
        yield _percentage(title, "out of 100", fmean(values), _RATING_ALLOWANCE)


def _trainings(markers: Sequence[Marker]) -> Iterator[Result]:
    """Yield each trained measure, before and during its trainings of that day.

    The time in target shows no learning, because the target follows the wearer. A marker without the
    measure's own values gives the time in the first target.
    """
    found = defaultdict(list)
    for _, result in training_results(markers):
        name = result.title + ", sham" * result.sham
        for when in ("before", "during"):
            if when in result.means:
                found[f"{name} {when} training", result.unit, result.measure].append(result.means[when])
        if not result.means and result.time_in_first_target is not None:
            title = f"Time in first target ({f'{name} {result.direction}'.strip()})"
            found[title, "%", result.measure].append(100 * result.time_in_first_target)
    for (title, unit, name), values in found.items():
        value, measure = fmean(values), MEASURES.get(name)
        depends_on = () if measure and measure.is_of_heart else _OF_THE_EEG
        if unit == "%":
            yield _percentage(title, unit, value, _SHARE_ALLOWANCE)
        elif name in ("stress", "asymmetry"):
            allowance = _STRESS_ALLOWANCE if name == "stress" else _RESTING[name][2]
            yield _result(title, unit, value, 2 * allowance, depends_on)
        else:
            yield Result(title, unit, value, value / _TRAINING_FACTOR, value * _TRAINING_FACTOR, depends_on)
