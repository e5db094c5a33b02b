"""The TASK markers that a protocol sends, and the scores and ratings that they add up to.

Each is one JSON object with `version` and `event`. docs/protocols.md lists the events and their fields.
"""

import json
import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from realtime_stress.stream import Marker, MarkerKind

VERSION = 1
OUTCOMES = ("correct", "incorrect", "timeout")

log = logging.getLogger(__name__)


def task_marker(event: str, **fields: Any) -> str:
    return json.dumps({"version": VERSION, "event": event, **fields}, ensure_ascii=False)


@dataclass(frozen=True)
class StageResults:
    """Of all the stages with one name."""

    correct: int
    incorrect: int
    timeouts: int
    response_s: float
    """The mean time to a correct answer; NaN without one."""
    ratings: Mapping[str, float]
    """0-100 by scale, such as `effort`, and `nasa-tlx` for the mean of its six. Repeats are averaged."""

    @property
    def trials(self) -> int:
        return self.correct + self.incorrect + self.timeouts

    @property
    def success(self) -> float:
        """The share of trials answered correctly, 0-1; NaN without a trial."""
        return self.correct / self.trials if self.trials else math.nan


def results_by_stage(markers: Iterable[Marker]) -> dict[str, StageResults]:
    """The stages that have answers or ratings, in order. Markers of any other kind or origin are ignored.

    It counts the answers themselves, so a run that was cut short has results too.
    """
    by_stage: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for event in _events(markers):
        answer = event.get("event") == "answer" and event.get("outcome") in OUTCOMES
        rating = event.get("event") == "rating" and isinstance(event.get("scale"), str)
        if isinstance(event.get("stage"), str) and (answer or (rating and _is_number(event.get("value")))):
            by_stage[event["stage"]].append(event)
    return {stage: _results(events) for stage, events in by_stage.items()}


def _events(markers: Iterable[Marker]) -> Iterator[dict[str, Any]]:
    newer = False
    for marker in markers:
        if marker.kind != MarkerKind.TASK:
            continue
        try:
            event = json.loads(marker.text)
        except (ValueError, RecursionError):
            continue
        if isinstance(event, dict) and type(event.get("version")) is int:
            if event["version"] > VERSION:
                newer = True
            else:
                yield event
    if newer:
        log.warning("Task scores from a newer release were left out. Update realtime-stress to read them.")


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
