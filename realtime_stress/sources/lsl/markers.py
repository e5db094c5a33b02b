"""Takes the stages and events from another program's LSL marker stream, for any source.

A marker begins a stage of its name, unless it has the form of our own, such as `event:trial 12`. The same
rule holds for a marker stream in an XDF file.
"""

import logging
import math
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from realtime_stress import liblsl
from realtime_stress.errors import InputError
from realtime_stress.formats.annotations import OWN_MARKER, Annotation, stage_markers
from realtime_stress.ingest.markers import code_text, one_hot_annotations
from realtime_stress.recording_format import parse_marker
from realtime_stress.sources.lsl.inlet import ANSWER_S, read_metadata
from realtime_stress.sources.lsl.resolve import SEARCH_S, ResolvedStream, resolved
from realtime_stress.stages import MarkerQueue, is_stage_marker
from realtime_stress.stream import Chunk, Event, Marker, MarkerKind, StreamInfo, notice

log = logging.getLogger(__name__)

_POLL_S = 0.1
_SEARCH_INTERVAL_S = 3.0
# A stamp this close to the time of arrival is always trusted. In a playback, one may be much further off.
_NEAR_S = 1.0
_MOST_PAST_S, _MOST_AHEAD_S = 30.0, 600.0
_MOST_WAITING = 10_000
_MOST_LETTERS = 1000

_RESTAMPED = "A marker's timestamp was {:+.3g} s from its arrival. Such markers count from when they arrive."


@dataclass(frozen=True)
class ReceivedMarker:
    text: str
    stamp: float
    """The sender's stamp, corrected by LSL's clock offset if the sender is on another machine."""
    arrival: float
    duration_s: float | None = None
    """An annotation's duration, which is 0 for an instant. It is None for an ordinary marker."""

    @property
    def lead_s(self) -> float:
        return self.stamp - self.arrival


def marker_stream_name(spec: str) -> str:
    kind, _, name = spec.partition(":")
    if kind.lower() != "lsl" or not name:
        raise InputError(f"--events cannot be {spec!r}.\nName a marker stream, as in --events lsl:PsychoPy")
    return name


class MarkerStream:
    """Listens to the marker stream of one name, which may start late, restart, or leave dead outlets."""

    def __init__(self, name: str, belongs_to: ResolvedStream | None = None) -> None:
        """With `belongs_to`, only outlets with that stream's computer and source_id are listened to."""
        self._name = name
        self._pylsl = liblsl.load()
        self._hostname = belongs_to.hostname if belongs_to else None
        self._source_id = belongs_to.source_id if belongs_to else None
        self._listeners: dict[str, threading.Thread] = {}  # By the outlet's uid.
        self._received: deque[ReceivedMarker | Marker] = deque(maxlen=_MOST_WAITING)
        self._closed = threading.Event()
        self._has_cut = False
        self._search()
        if not self._listeners:
            log.warning("The marker stream %r is not in sight yet. Stages begin when it is.", name)
        self._searcher = threading.Thread(target=self._keep_searching, name="marker search", daemon=True)
        self._searcher.start()

    def take(self) -> list[ReceivedMarker | Marker]:
        """Return the markers, and the notices about the stream, that have come since the last call."""
        return [self._received.popleft() for _ in range(len(self._received))]

    def close(self) -> None:
        self._closed.set()
        self._searcher.join()
        for listener in self._listeners.values():
            listener.join()

    def _keep_searching(self) -> None:
        rested_s = 0.0
        while not self._closed.wait(_POLL_S):
            rested_s += _POLL_S
            self._listeners = {uid: thread for uid, thread in self._listeners.items() if thread.is_alive()}
            if not self._listeners or rested_s >= _SEARCH_INTERVAL_S:
                self._search()
                rested_s = 0.0

    def _search(self) -> None:
        # The search ends at the first new answer, so that the first markers of a late stream are not missed.
        query = f"name={_xpath_text(self._name)}"
        for stream in resolved(self._pylsl.resolve_bypred(query, len(self._listeners) + 1, SEARCH_S)):
            # The same task may run for someone else on another computer.
            ours = self._hostname in (None, stream.hostname) and self._source_id in (None, stream.source_id)
            if ours and stream.uid not in self._listeners and (stream.is_markers or not stream.rate_hz):
                with suppress(RuntimeError, UnicodeDecodeError):
                    self._subscribe(stream)

    def _subscribe(self, stream: ResolvedStream) -> None:
        inlet = self._pylsl.StreamInlet(stream.handle, recover=False, as_numpy=True)
        labels: Sequence[str] = ()
        if stream.is_annotations and stream.numeric:
            info = inlet.info(ANSWER_S)
            labels = read_metadata(stream, info.desc()).labels
            labels = [label or str(number) for number, label in enumerate(labels, 1)]
        inlet.open_stream(ANSWER_S)
        correction_s = 0.0 if stream.is_local else inlet.time_correction(ANSWER_S)
        self._hostname = stream.hostname
        self._notify(f"Taking the stages from the marker stream {self._name!r}.")
        self._listeners[stream.uid] = listener = threading.Thread(
            target=self._listen, args=(inlet, labels, correction_s), name="marker stream", daemon=True
        )
        listener.start()

    def _listen(self, inlet: Any, annotation_labels: Sequence[str], correction_s: float) -> None:
        try:
            while not self._closed.is_set():
                values, stamp = inlet.pull_sample(_POLL_S)
                if values is not None:
                    arrival = self._pylsl.local_clock()
                    for text, duration_s in _decode(values, annotation_labels):
                        if len(text) > _MOST_LETTERS and not self._has_cut:
                            self._has_cut = True
                            self._notify(f"A marker is cut to the limit of {_MOST_LETTERS:,} characters.")
                        marker = ReceivedMarker(
                            text[:_MOST_LETTERS], stamp + correction_s, arrival, duration_s
                        )
                        self._received.append(marker)
        except RuntimeError:
            self._notify(f"The marker stream {self._name!r} has gone. The stage holds until it is back.")

    def _notify(self, text: str) -> None:
        self._received.append(notice("marker_stream", text))


def _decode(values: Any, annotation_labels: Sequence[str]) -> Sequence[tuple[str, float | None]]:
    """Return the text and any duration of each marker in one sample."""
    if annotation_labels:
        return one_hot_annotations(annotation_labels, values[: len(annotation_labels)])
    value: bytes | np.number = values[0]
    if isinstance(value, bytes):
        return [(value.decode(errors="replace").strip(), None)]
    # Going through text keeps a float32 such as 0.1 as short as it was written.
    return [(code_text(float(str(value))), None)] if value and math.isfinite(value) else []


def _xpath_text(text: str) -> str:
    """Quote a string for XPath. XPath has no escapes, so single quotes are inserted with `concat`."""
    return "concat('" + "', \"'\", '".join(text.split("'")) + "', '')"


class MarkerStages:
    """A SideInput that puts a marker stream's stages among a source's events, in place of its own."""

    def __init__(self, stream: MarkerStream) -> None:
        self._stream = stream
        self._now = liblsl.lsl_clock()
        self._unplaced: deque[ReceivedMarker] = deque(maxlen=_MOST_WAITING)
        self._latest_stamp = -math.inf
        self._annotations: list[Annotation] = []  # Those that may not have ended yet.
        self._has_warned = False

    def attach(self, info: StreamInfo) -> StreamInfo:
        self._period_s = 1 / info.rate_hz
        self._queue = MarkerQueue(info.rate_hz)
        return replace(info, has_baseline_stage=False)

    def merge(self, events: list[Event]) -> list[Event]:
        merged: list[Event] = []
        for received in self._stream.take():
            if isinstance(received, Marker):
                merged.append(received)
            else:
                self._unplaced.append(received)
        if self._unplaced and (
            stamps := [e.stamps for e in events if isinstance(e, Chunk) and len(e.stamps)]
        ):
            merged += self._enqueue(stamps[0].item(0), stamps[-1].item(-1))
        for event in events:
            if isinstance(event, Chunk):
                merged += self._queue.insert_into(event)
            elif not is_stage_marker(event):
                merged.append(event)
        return merged

    def close(self) -> None:
        self._stream.close()

    def _enqueue(self, first_stamp: float, last_stamp: float) -> list[Marker]:
        """Decide the time of each new marker, given the stamps of the EEG at hand. Returns any notice."""
        # A stamp in the future is believed only in a playback: either the EEG is ahead of the clock too, or
        # a series of markers has been sent in advance.
        leads_s = [marker.lead_s for marker in self._unplaced if -_NEAR_S < marker.lead_s < _MOST_AHEAD_S]
        in_advance = len(leads_s) > 2 and leads_s == sorted(leads_s) and leads_s[-1] - leads_s[0] > _NEAR_S
        most_ahead_s = _MOST_AHEAD_S if in_advance or last_stamp > self._now() + _NEAR_S else _NEAR_S
        notices = []
        while self._unplaced:
            marker = self._unplaced.popleft()
            # A stamp in the past is of use only if the EEG of that time has not gone by.
            most_past_s = min(max(marker.arrival - first_stamp, 0) + _NEAR_S, _MOST_PAST_S)
            is_near_eeg = marker.lead_s > 0 and abs(marker.stamp - last_stamp) <= _NEAR_S
            believed = is_near_eeg or -most_past_s <= marker.lead_s <= most_ahead_s
            if not (believed or self._has_warned):
                self._has_warned = True
                notices.append(notice("clock", _RESTAMPED.format(marker.lead_s)))
            stamp = marker.stamp if believed else marker.arrival
            if marker.duration_s is not None:
                self._add_annotation(Annotation(stamp, marker.duration_s, marker.text))
            elif len(self._queue) < _MOST_WAITING:
                is_ours = OWN_MARKER.fullmatch(marker.text)
                kind, text = parse_marker(marker.text) if is_ours else (MarkerKind.STAGE, marker.text)
                self._add_in_order(Marker(kind, text, stamp=stamp))
        return notices

    def _add_in_order(self, marker: Marker) -> None:
        """Queue a marker, moving any waiting one with a later stamp back so that the sent order is kept."""
        if marker.stamp < self._latest_stamp:
            for waiting in self._queue.take_all():
                self._queue.add(replace(waiting, stamp=min(waiting.stamp, marker.stamp)))
        self._latest_stamp = marker.stamp
        self._queue.add(marker)

    def _add_annotation(self, new: Annotation) -> None:
        """Recompute the stages from this annotation's onset on, by the rules for annotations in a file."""
        self._annotations = [old for old in self._annotations if old.onset_s + old.duration_s >= new.onset_s]
        self._annotations.append(new)
        earlier = [marker for marker in self._queue.take_all() if marker.stamp < new.onset_s]
        later = [
            each for each in stage_markers(self._annotations, self._period_s) if each.stamp >= new.onset_s
        ]
        for marker in (*earlier, *later):
            self._queue.add(marker)
