"""Turns a file's annotations into stage markers, notes, and spans of signal that are marked as bad."""

import heapq
import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from realtime_stress.reading import LEVELS
from realtime_stress.recording_format import parse_marker
from realtime_stress.stages import is_baseline
from realtime_stress.stream import Floats, Marker, MarkerKind

OWN_MARKER = re.compile(
    r"(stage|note|notice|event):.*|(task|protocol|feedback):\{.*|calibrate:[\d.]*|eyes:(open|closed)",
    re.DOTALL,
)
"""Matches the markers that we write. It is narrow, so that another program's `task: Stroop` is a stage."""
GAP = "BAD_gap"
PADDING = "BAD_ACQ_SKIP"

# The levels are ours too: a user may add those that `replay` gives to the recording's own annotations.
_NO_STAGES = {"", GAP, PADDING, *(f"{MarkerKind.LEVEL}:{level}" for level in LEVELS)}
# A stage may well be called `bad news`, so lower-case words after `bad` have to be about the signal.
_BAD = re.compile(
    r"BAD([\W_].*)?|(?i:bad([_/].*|[ -]?(interval|segment|span|block|data|signal|epoch).*)?|art[ie]fact)",
    re.DOTALL,
)
_JOIN = re.compile(r"((EDGE|BAD) )?boundary|New Segment.*")
_HOUSEKEEPING = re.compile(r"SyncStatus/.*|DC Correction/.*|Time 0/.*")
_BRAINVISION_TYPE = re.compile(r"^(Comment|Stimulus|Response|Event|Marker)/")
# Formats that count in samples give an instant the length of one sample.
_INSTANT_PERIODS = 1.5


class Annotation(NamedTuple):
    onset_s: float
    duration_s: float
    """The duration, or 0 if it has none."""
    text: str
    labels: tuple[str, ...] = ()
    """The channels that it applies to. It is empty for all channels."""


def is_bad(text: str) -> bool:
    """Whether an annotation says that the signal is bad, as `BAD_blink` and `Bad Interval` do."""
    return bool(_BAD.fullmatch(text.strip()))


def without_housekeeping(
    annotations: Iterable[Annotation], period_s: float, *, brainvision: bool
) -> tuple[list[Annotation], list[str]]:
    """Drop the annotations that recording software makes for its own use. Also returns notices."""
    kept, joins_s = [], set()
    for annotation in annotations:
        if _JOIN.fullmatch(annotation.text):
            joins_s.add(annotation.onset_s)
        elif not _HOUSEKEEPING.fullmatch(annotation.text):
            text = _BRAINVISION_TYPE.sub("", annotation.text) if brainvision else annotation.text
            kept.append(annotation._replace(text=text))
    if count := sum(onset_s > period_s for onset_s in joins_s):
        return kept, [f"The recording was cut or joined in {count} places; it is read straight through."]
    return kept, []


def stage_markers(annotations: Iterable[Annotation], period_s: float) -> list[Marker]:
    """Return markers in the order of their stamps, which are the annotations' onsets and ends.

    An annotation with a duration is a stage for that long, and a nested one interrupts it. An annotation
    without a duration is a stage until the next begins. Inside one with a duration it is only a note, so that
    a stimulus or a remark does not cut the baseline short. A mark of bad signal is always only a note.
    """
    markers: list[Marker] = []
    spans: list[tuple[float, float, str]] = []  # A heap with the latest onset on top.

    def end_spans(until_s: float) -> None:
        while spans and (end_s := spans[0][1]) <= until_s + period_s / 2:
            while spans and spans[0][1] <= end_s + period_s / 2:
                heapq.heappop(spans)
            begin(spans[0][2] if spans else "", min(end_s, until_s))

    def begin(text: str, onset_s: float) -> None:
        last = markers[-1] if markers else None
        if last and (last.kind, last.text) == (MarkerKind.STAGE, "") and onset_s - last.stamp < period_s:
            markers.pop()
        markers.append(Marker(MarkerKind.STAGE, text, stamp=onset_s))

    usable = (a for a in annotations if a.text.strip() not in _NO_STAGES and math.isfinite(a.onset_s))
    for onset_s, duration_s, text, _ in sorted(usable, key=lambda item: (item.onset_s, -item.duration_s)):
        text, lasts = text.strip(), duration_s > _INSTANT_PERIODS * period_s
        end_spans(onset_s)
        if not lasts and OWN_MARKER.fullmatch(text):
            markers.append(Marker(*parse_marker(text), stamp=onset_s))
        elif is_bad(text) or (spans and not lasts and not is_baseline(text)):
            markers.append(Marker(MarkerKind.NOTE, text, stamp=onset_s))
        else:
            begin(text, onset_s)
            if lasts:
                heapq.heappush(spans, (-onset_s, onset_s + duration_s, text))
    end_spans(math.inf)
    return markers


class BadSpans:
    """Replaces the samples that are marked as bad by NaN, so that they are left out as lost ones are."""

    def __init__(
        self, annotations: Iterable[Annotation], labels: Sequence[str], columns: list[int], period_s: float
    ) -> None:
        """`labels` are those of all the file's channels, and `columns` are the ones that hold voltages."""
        spans = {a for a in annotations if is_bad(a.text) and a.duration_s > 0 and math.isfinite(a.onset_s)}
        self._starts_s = np.array([span.onset_s for span in spans]) - period_s / 2
        self._ends_s = self._starts_s + [span.duration_s for span in spans]
        self._columns = [
            [column for column in columns if labels[column] in span.labels]
            if set(span.labels).intersection(labels)
            else columns
            for span in spans
        ]
        marked_s = [span.duration_s for span in spans if span.text != PADDING]
        self.notices = []
        if marked_s:
            self.notices.append(
                f"The file marks {round(sum(marked_s), 3):g} s as bad, in {len(marked_s)} "
                f"span{'s' * (len(marked_s) > 1)}. That signal is left out of the readings."
            )

    def blanked(self, values: Floats, stamps: Floats | None) -> Floats:
        if not self._columns or stamps is None or not len(stamps):
            return values
        times_s, values = np.fmax.accumulate(stamps), values.copy()
        for span in np.flatnonzero((self._starts_s <= times_s[-1]) & (self._ends_s > times_s[0])).tolist():
            start, end = np.searchsorted(times_s, (self._starts_s[span], self._ends_s[span]))
            values[start:end, self._columns[span]] = np.nan
        return values
