"""The markers that a protocol sends, and what an analysis reads back from them.

TASK markers hold the stimuli, answers and ratings. PROTOCOL markers say when a stage began, and when it was
paused, resumed, repeated or skipped. Each is one JSON object with `version` and `event`;
docs/reference/protocols.md lists the events and their fields.
"""

import json
import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

from realtime_stress.stream import Chunk, Event, Marker, MarkerKind, Recording

VERSION = 1
OUTCOMES = ("correct", "incorrect", "timeout")
_ABANDONED = " (abandoned)"
_INTERRUPTIONS = {
    "pause": "The protocol was paused at the stage {}.",
    "resume": "The protocol went on at the stage {}.",
    "repeat": "The stage {} was started again. The attempt before this does not count.",
    "skip": "The stage {}, or what was left of it, was skipped.",
}

log = logging.getLogger(__name__)


def marker_text(event: str, **fields: Any) -> str:
    return json.dumps({"version": VERSION, "event": event, **fields}, ensure_ascii=False)


def control_event(item: object) -> str | None:
    """Return the event of a PROTOCOL marker, such as `pause`, and None for anything else."""
    if isinstance(item, Marker) and item.kind == MarkerKind.PROTOCOL:
        return _own_fields(item).get("event")
    return None


def _own_fields(marker: Marker) -> dict[str, Any]:
    """Return the marker's fields, or an empty dict if it is damaged or was not sent by a protocol."""
    fields = marker.fields()
    return fields if type(fields.get("version")) is int and isinstance(fields.get("event"), str) else {}


def interruptions(markers: Iterable[Marker]) -> list[tuple[float, str]]:
    """Return the time of each pause, resumption, repeat and skip, with a sentence that describes it."""
    found = []
    for marker in markers:
        if sentence := _INTERRUPTIONS.get(control_event(marker) or ""):
            fields = _own_fields(marker)
            cause = " It was waiting for the signal." if fields.get("reason") == "signal" else ""
            found.append((marker.time_s, sentence.format(fields.get("stage")) + cause))
    return found


def is_abandoned(stage: str) -> bool:
    """Whether this is a name that `mark_abandoned` gave."""
    return stage.endswith(_ABANDONED)


def mark_abandoned(recording: Recording) -> Recording:
    """Rename each attempt at a stage that the operator then repeated to `NAME (abandoned)`.

    This keeps a spoilt attempt out of the stage's means. Only our own recordings can hold one, and they are
    read through once to find out.
    """
    if recording.info.stored_settings is None:
        return recording
    attempts, began = [], 0
    for sample, event in _with_sample_numbers(recording):
        if control_event(event) == "begin":
            began = sample
        elif control_event(event) == "repeat":
            attempts.append(range(began, sample))
    return _WithAbandonedStages(recording, attempts) if attempts else recording


class _WithAbandonedStages:
    def __init__(self, recording: Recording, attempts: list[range]) -> None:
        self.info = recording.info
        self._recording = recording
        self._attempts = attempts

    def events(self) -> Iterator[Event]:
        for sample, event in _with_sample_numbers(self._recording):
            match event:
                case Marker(MarkerKind.STAGE, name) if name and any(
                    sample in each for each in self._attempts
                ):
                    yield replace(event, text=name.removesuffix(_ABANDONED) + _ABANDONED)
                case _:
                    yield event


def _with_sample_numbers(recording: Recording) -> Iterator[tuple[int, Event]]:
    sample = 0
    for event in recording.events():
        yield sample, event
        if isinstance(event, Chunk):
            sample += event.length


@dataclass(frozen=True)
class StageResults:
    """The scores and ratings of all the stages with one name."""

    correct: int
    incorrect: int
    timeouts: int
    response_s: float
    """The mean time to a correct answer; NaN without one."""
    ratings: Mapping[str, float]
    """From 0 to 100, for each scale (such as `effort`) and each questionnaire's mean (`nasa-tlx`)."""

    @property
    def trials(self) -> int:
        return self.correct + self.incorrect + self.timeouts

    @property
    def success(self) -> float:
        """The share of trials answered correctly, 0-1; NaN without a trial."""
        return self.correct / self.trials if self.trials else math.nan


def results_by_stage(markers: Iterable[Marker]) -> dict[str, StageResults]:
    """Return the results of each stage that has answers or ratings, in order.

    It counts the answers themselves, so a run that was cut short has results too. An attempt that was then
    repeated does not count.
    """
    by_stage: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for event in _task_events(markers):
        answer = event.get("event") == "answer" and event.get("outcome") in OUTCOMES
        rating = event.get("event") == "rating" and isinstance(event.get("scale"), str)
        if isinstance(event.get("stage"), str) and (answer or (rating and _is_number(event.get("value")))):
            by_stage[event["stage"]].append(event)
    return {stage: _results(events) for stage, events in by_stage.items()}


def _task_events(markers: Iterable[Marker]) -> list[dict[str, Any]]:
    events: list[dict[str, Any]] = []
    before_attempt = 0
    for marker in markers:
        if marker.kind == MarkerKind.TASK and (fields := _own_fields(marker)):
            events.append(fields)
        elif control_event(marker) == "begin":
            before_attempt = len(events)
        elif control_event(marker) == "repeat":
            del events[before_attempt:]
    if any(event["version"] > VERSION for event in events):
        log.warning("Task scores from a newer release were left out. Update realtime-stress to read them.")
    return [event for event in events if event["version"] <= VERSION]


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e9


def _results(events: list[dict[str, Any]]) -> StageResults:
    answers = [event for event in events if event["event"] == "answer"]
    correct, incorrect, timeouts = (sum(each["outcome"] == name for each in answers) for name in OUTCOMES)
    times_s = [
        each["response_s"]
        for each in answers
        if each["outcome"] == "correct" and _is_number(each.get("response_s"))
    ]
    ratings = defaultdict(list)
    for event in events:
        if event["event"] == "rating":
            ratings[event["scale"]].append(event["value"])
    return StageResults(
        correct=correct,
        incorrect=incorrect,
        timeouts=timeouts,
        response_s=fmean(times_s) if times_s else math.nan,
        ratings={scale: fmean(values) for scale, values in ratings.items()},
    )
