"""Replays one recording and takes from it the numbers that can be compared across days.

The mean of `stress` cannot be compared, because it is relative to each day's baseline. These can be: resting
measures, the response to the same task, the time to recover from it, time in target, and ratings.
"""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

from realtime_stress.analysis.history.catalog import Entry, Result
from realtime_stress.analysis.pages.html import duration, listed
from realtime_stress.analysis.summary import NO_STAGE, RecordingSummary
from realtime_stress.errors import InputError
from realtime_stress.formats.corrections import Note, with_corrections
from realtime_stress.formats.xdf.own_recording import OwnRecording, read_header
from realtime_stress.index.stress import AT_BASELINE
from realtime_stress.protocols.markers import is_abandoned, mark_abandoned, results_by_stage
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.stages import Span, is_rest
from realtime_stress.stream import Marker, MarkerKind

LEAST_USABLE_S = 10.0
"""A mean over less usable signal than this is not worth following."""
CALM_FOR_S = 10.0
"""The wearer has recovered once the level has stayed calm for this long."""

_NOT_A_TASK = re.compile(r"\b(training|feedback|biofeedback|rating)", re.IGNORECASE)
_OF_THE_EEG = ("headset", "montage", "eyes")
_RESTING = {
    "alpha": ("Resting alpha power", "µV²", _OF_THE_EEG),
    "rg": ("Resting relative gamma", "", _OF_THE_EEG),
    "asymmetry": ("Resting alpha asymmetry", "", _OF_THE_EEG),
    "pulse": ("Resting pulse", "beats a minute", ()),
    "hrv_rmssd": ("Resting heart rate variability (RMSSD)", "ms", ()),
}


def read_entry(path: Path) -> Entry:
    """Replay a recording and return its entry. Raises InputError or OSError if its header is unreadable."""
    header = read_header(path)
    entry = Entry("", header.person, header.started)
    levels: list[tuple[float, str]] = []
    try:
        recording = mark_abandoned(with_corrections(OwnRecording(path, SourceOptions()), path))
        stored = recording.info.stored_settings or Settings()
        settings = replace(stored, measures=("pulse", "hrv") if recording.info.has_heart else (), sobi=False)
        summary = RecordingSummary(recording, settings, on_reading=lambda r: levels.append((r.time, r.level)))
    except InputError as error:
        # It is still this person's recording, which has to be listed, exported and removed with the others.
        return replace(entry, remarks=(f"It has no readings: {str(error).splitlines()[0]}",))

    spans = [span for span in summary.spans if span.name != NO_STAGE and not is_abandoned(span.name)]
    tasks = [span for span in spans if _is_task(span.name)]
    protocol = listed(
        dict.fromkeys(str(e.get("protocol")) for e in _events(summary, MarkerKind.TASK, "start"))
    )
    task_name = protocol or listed(dict.fromkeys(span.name for span in tasks))
    values = [*_resting(summary, spans, tasks)]
    remarks = []
    if any(end.get("completed") is False for end in _events(summary, MarkerKind.TASK, "end")):
        remarks.append("The protocol was stopped early, so its response is not compared with other days.")
    elif tasks:
        values += _response(summary, spans, tasks, task_name)
        recovery = _recovery(levels, tasks[-1].end_s, task_name)
        if isinstance(recovery, str):
            remarks.append(recovery)
        else:
            values.append(recovery)
    values += [*_ratings(summary.markers, tasks, task_name), *_feedback(summary)]
    return replace(
        entry,
        duration_s=summary.duration_s,
        protocol=protocol,
        stages=tuple(dict.fromkeys(span.name for span in spans)),
        notes=tuple(Note(m.time_s, m.text) for m in summary.markers if m.kind == MarkerKind.NOTE),
        setup=_setup(summary),
        values=tuple(result for result in values if math.isfinite(result.value)),
        remarks=tuple(remarks),
    )


def _is_task(stage: str) -> bool:
    return not (is_rest(stage) or _NOT_A_TASK.search(stage.replace("_", " ")))


def _events(summary: RecordingSummary, kind: MarkerKind, event: str) -> Iterator[dict[str, Any]]:
    for marker in summary.markers:
        if marker.kind == kind:
            try:
                fields = json.loads(marker.text)
            except (ValueError, RecursionError):
                continue
            if isinstance(fields, dict) and fields.get("event") == event:
                yield fields


def _setup(summary: RecordingSummary) -> dict[str, str]:
    info, settings, montage = summary.info, summary.settings, summary.montage
    additions = [
        name for name, used in (("blinks", settings.use_blinks), ("heart", settings.use_heart)) if used
    ]
    baseline = next((period.baseline for period in summary.periods if period.calibration), None)
    setup = {
        "headset": info.device or info.name,
        "montage": " ".join(montage.names),
        "index": settings.index + (f" with {listed(additions)}" if additions else ""),
    }
    return setup | ({"eyes": baseline.eyes} if baseline and baseline.eyes else {})


def _means(summary: RecordingSummary, spans: Sequence[Span]) -> dict[str, float]:
    return summary.means(spans).values() if summary.usable_s(spans) >= LEAST_USABLE_S else {}


def _resting(summary: RecordingSummary, spans: Sequence[Span], tasks: Sequence[Span]) -> Iterator[Result]:
    """Yield the resting measures, from the first calibration or else from the rest before the first task."""
    taken = [period.calibration for period in summary.periods if period.calibration and period.baseline]
    means = _means(summary, taken[:1] or _rest_before(spans, tasks))
    for column, (title, unit, depends_on) in _RESTING.items():
        yield Result(title, unit, means.get(column, math.nan), depends_on)


def _rest_before(spans: Sequence[Span], tasks: Sequence[Span]) -> list[Span]:
    return [span for span in spans if is_rest(span.name) and (not tasks or span.start_s < tasks[0].start_s)]


def _response(
    summary: RecordingSummary, spans: Sequence[Span], tasks: Sequence[Span], name: str
) -> Iterator[Result]:
    before, during = _means(summary, _rest_before(spans, tasks)), _means(summary, tasks)
    rise = during.get("stress", math.nan) - before.get("stress", AT_BASELINE)
    yield Result(f"Rise of the stress index in {name}", "points", rise, (*_OF_THE_EEG, "index"))
    rise = during.get("pulse", math.nan) - before.get("pulse", math.nan)
    yield Result(f"Rise of the pulse in {name}", "beats a minute", rise)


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
            depends_on = (*_OF_THE_EEG, "index")
            return Result(f"Time to recover from {name}", "s", calm_since_s - task_end_s, depends_on)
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
        yield Result(f"Rating of {scale.replace('-', ' ')} {when}", "out of 100", fmean(values))


def _feedback(summary: RecordingSummary) -> Iterator[Result]:
    """Yield the biofeedback results. Only the first target shows learning, because the later ones adapt."""
    shares = defaultdict(list)
    for run in _events(summary, MarkerKind.FEEDBACK, "result"):
        training = f"{run.get('measure')} {run.get('direction', '')}".strip()
        training += ", sham" if run.get("sham") else ""
        for key, title in (
            ("time_in_target", "Time in target"),
            ("time_in_first_target", "Time in first target"),
        ):
            if isinstance(run.get(key), int | float):
                shares[f"{title} ({training})"].append(100 * run[key])
    for title, values in shares.items():
        yield Result(title, "%", fmean(values))
