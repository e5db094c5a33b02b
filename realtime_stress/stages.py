"""Stages: their names, their spans of time, and the placing of markers between samples."""

import heapq
import itertools
import math
import re
from collections import deque
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from realtime_stress.stream import Chunk, Event, Floats, Marker, MarkerKind, Recording

BASELINE_STAGE = "baseline"

_PLAIN_REST = "rest|relax|baseline"
_OTHER_REST = "recover|breath|calm|meditat|pause|break"
_ONLY_LOOKS_LIKE_REST = r"restless|restart|restrain|restrict|breath\W*hold|breakfast"
_REST = re.compile(
    rf"(?<![a-z])(?!{_ONLY_LOOKS_LIKE_REST})({_PLAIN_REST}|{_OTHER_REST})|^eyes\W*(open|closed)\W*\d*$",
    re.IGNORECASE,
)
_NOT_A_TASK = re.compile(r"\b(training|feedback|biofeedback|rating|resonance)", re.IGNORECASE)
_COMPLETES_BASELINE = re.compile(rf"^$|\b({_PLAIN_REST})", re.IGNORECASE)

# Stages begin on a sample, so a window that begins with its stage can seem to begin just before it.
_ROUNDING_S = 0.01
_TRIALS, _SHORT_TRIALS, _LONGEST_TRIAL_S = 10, 8, 10.0


def stage_key(name: str) -> str:
    """Return the form in which stage names are compared: letter case and outer spaces do not count."""
    return name.strip().casefold()


def is_baseline(name: str) -> bool:
    """Whether this is the stage that the baseline is taken from."""
    return stage_key(name) == BASELINE_STAGE


def is_rest(name: str) -> bool:
    """Whether a stage's name says that it is some kind of rest, and not a task."""
    return bool(_REST.search(name.replace("_", " ")))


def is_task(name: str) -> bool:
    """Whether a stage's name says that it is a task, and neither rest, biofeedback nor a questionnaire."""
    return not (is_rest(name) or _NOT_A_TASK.search(name.replace("_", " ")))


def can_complete_baseline(name: str) -> bool:
    """Whether a baseline that had too little clean signal may take the remainder from this stage.

    That takes plain rest or no stage at all, because a recovery or paced breathing differs from a baseline.
    """
    return bool(_COMPLETES_BASELINE.search(name.replace("_", " ")))


@dataclass(frozen=True)
class Span:
    """One run of a stage, in signal time."""

    name: str
    start_s: float = 0.0
    end_s: float = math.inf

    @property
    def seconds(self) -> float:
        return self.end_s - self.start_s

    def holds(self, time_s: Floats, look_back_s: Floats | float) -> NDArray[np.bool_]:
        """Return whether each window, which ends at `time_s` and lasts `look_back_s`, lies in this span."""
        began_s = np.maximum(time_s - look_back_s, 0)
        return (began_s >= self.start_s - _ROUNDING_S) & (time_s > self.start_s) & (time_s <= self.end_s)


class TrialWatch:
    """Says once if the stages follow each other so fast that they are more likely the trials of a task."""

    def __init__(self) -> None:
        self._began_s: float | None = None
        self._lengths_s: deque[float] = deque(maxlen=_TRIALS)
        self._has_warned = False

    def stage_begins(self, name: str, time_s: float) -> str | None:
        """Note a stage marker, of which an empty name only ends the last stage. Returns any warning."""
        if self._began_s is not None and time_s > self._began_s:
            self._lengths_s.append(time_s - self._began_s)
        self._began_s = time_s if name else None
        short = sum(seconds < _LONGEST_TRIAL_S for seconds in self._lengths_s)
        if self._has_warned or short < _SHORT_TRIALS:
            return None
        self._has_warned = True
        return (
            f"The stages look like trials: {short} of the last {len(self._lengths_s)} lasted under "
            f"{_LONGEST_TRIAL_S:g} s, which is too short for a mean. Mark each block as a stage, and begin a "
            "trial's marker with `event:`, which leaves the stage alone."
        )


class MarkerQueue:
    """Holds markers until the samples that they belong to arrive.

    A marker goes before the sample whose timestamp is nearest to its own. One that is already past, or has
    no timestamp, goes before the next sample. One that falls in a gap goes to the nearer end of the gap.
    """

    def __init__(self, rate_hz: float) -> None:
        self._period_s = 1 / rate_hz
        self._heap: list[tuple[float, int, Marker]] = []
        self._order = itertools.count()

    def __len__(self) -> int:
        return len(self._heap)

    def add(self, marker: Marker) -> None:
        stamp = -math.inf if math.isnan(marker.stamp) else marker.stamp
        heapq.heappush(self._heap, (stamp, next(self._order), marker))

    def take_due(self, stamps: Floats, missing: int) -> list[tuple[int, Marker]]:
        """Remove the markers that belong among these samples, and return each with its sample's index."""
        due: list[tuple[int, Marker]] = []
        if not (self._heap and len(stamps)):
            return due
        reach = np.maximum.accumulate(stamps) + self._period_s / 2
        while self._heap and self._heap[0][0] <= reach[-1]:
            stamp, _, marker = heapq.heappop(self._heap)
            # A gap belongs to the chunk that follows it, so its far end is after that chunk's first sample.
            after_gap = missing > 0 and stamp > stamps[0] - missing * self._period_s / 2
            due.append((max(int(np.searchsorted(reach, stamp)), int(after_gap)), marker))
        return due

    def take_all(self) -> list[Marker]:
        return [heapq.heappop(self._heap)[2] for _ in range(len(self._heap))]

    def insert_into(self, chunk: Chunk) -> list[Event]:
        """Return the chunk, split around the markers that belong in it."""
        return interleave(chunk, self.take_due(chunk.stamps, chunk.missing))


def interleave(chunk: Chunk, markers: Iterable[tuple[int, Marker]]) -> list[Event]:
    """Split a chunk so that each marker stands before the sample with its index."""
    events: list[Event] = []
    start = 0
    for index, marker in sorted(markers, key=lambda placed: placed[0]):
        if index > start:
            before, chunk = chunk.split(chunk.missing + index - start)
            events.append(before)
            start = index
        events.append(marker)
    return [*events, chunk] if chunk.length else events


class Restaged:
    """A Recording whose own stages are replaced by these spans, which are in order and do not overlap."""

    def __init__(self, recording: Recording, spans: Sequence[Span]) -> None:
        self.info = replace(recording.info, has_baseline_stage=any(is_baseline(span.name) for span in spans))
        self._recording = recording
        self._spans = spans

    def events(self) -> Iterator[Event]:
        markers = span_markers(self._spans, self.info.rate_hz)
        yield from replace_markers(self._recording, {MarkerKind.STAGE}, markers)
        # A baseline that lasts to the end of its file takes effect only when its stage ends.
        yield Marker(MarkerKind.STAGE, "")


def span_markers(spans: Iterable[Span], rate_hz: float) -> list[Marker]:
    """Return the markers that begin and end these spans, stamped in signal time."""
    # Where one span ends at the sample at which the next begins, only the beginning is marked.
    changes: dict[float, str] = {}
    for span in spans:
        for time_s, name in ((span.start_s, span.name), (span.end_s, "")):
            changes[float(np.round(time_s * rate_hz))] = name
    return [Marker(MarkerKind.STAGE, name, stamp=sample / rate_hz) for sample, name in changes.items()]


def replace_markers(
    recording: Recording, kinds: Container[MarkerKind], markers: Iterable[Marker]
) -> Iterator[Event]:
    """Yield a recording's events, with `markers` in place of its own markers of these kinds."""
    rate_hz, samples = recording.info.rate_hz, 0
    queue = MarkerQueue(rate_hz)
    for marker in markers:
        queue.add(marker)
    for event in recording.events():
        if isinstance(event, Chunk):
            samples += event.length
            yield from queue.insert_into(event)
        elif isinstance(event, Marker) and event.kind in kinds:
            # A marker that was not moved keeps its order among the other markers at this sample.
            yield from (marker for _, marker in queue.take_due(np.array([samples / rate_hz]), 0))
        else:
            yield event
    yield from (marker for _, marker in queue.take_due(np.array([samples / rate_hz]), 0))


def is_stage_marker(event: object) -> bool:
    return isinstance(event, Marker) and event.kind == MarkerKind.STAGE
