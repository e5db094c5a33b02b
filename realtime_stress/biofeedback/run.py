"""One biofeedback run: a rest, the training, another rest, and the result. Sham feedback is made here too."""

import itertools
import json
import math
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from realtime_stress.biofeedback.plan import (
    LEAST_HISTORY_S,
    MEASURES,
    FeedbackPlan,
    band_title,
    missing_signal,
)
from realtime_stress.biofeedback.result import FeedbackResult, differs, mean_of
from realtime_stress.biofeedback.reward import HISTORY_S, UNCLEAR, AdaptiveTarget, Feedback
from realtime_stress.biofeedback.signals import NO_HEARTBEAT, EegSignal, HeartSignal, Measurement, SignalView
from realtime_stress.errors import InputError
from realtime_stress.reading import Reading
from realtime_stress.stream import Event, Floats, Marker, MarkerKind, Recording, StreamInfo

VERSION = 2
"""Version 2 of the markers added fields and events, and changed none."""
REST_STAGE, TRAINING_STAGE, CLOSING_STAGE = "feedback-rest", "feedback", "feedback-after"

Mark = Callable[[MarkerKind, str], None]


class Phase(Enum):
    WAITING = auto()
    REST = auto()
    TRAINING = auto()
    PAUSED = auto()
    CLOSING_REST = auto()
    ENDED = auto()


@dataclass(frozen=True)
class Sham:
    """The feedback that another recording earns, one item for each usable reading."""

    source: str
    feedback: Sequence[Feedback]


class MeasureView(NamedTuple):
    """The last minute of a measure and of its threshold, in its unit. The times are seconds before now."""

    title: str
    unit: str
    times_s: Floats
    values: Floats
    thresholds: Floats
    is_by_hand: bool


class SignalRun:
    """What a training and an assessment share. `feed` takes the stream's events and the monitor's readings.

    Another thread may call the other methods and read the state.
    The run begins where its own start marker comes back in the stream, so that the recording holds exactly
    the samples that it saw. Its clock is the signal's, which stands still while the signal is lost.
    """

    title: str

    def __init__(self, signal: EegSignal | HeartSignal, mark: Mark, first_event: str, *, sound: bool) -> None:
        self.signal, self.sound = signal, sound
        self.phase = Phase.WAITING
        self.feedback = Feedback()
        self.readings = 0
        """How many readings the run has had."""
        self._mark, self._first_event = mark, first_event
        self._lock = threading.Lock()

    @property
    def breaths_per_minute(self) -> float | None:
        """The pacer's present rate, if there is a pacer."""
        raise NotImplementedError

    @property
    def duration_s(self) -> float:
        raise NotImplementedError

    @property
    def training_s(self) -> float:
        """How much of `duration_s` has passed."""
        raise NotImplementedError

    def start(self) -> None:
        raise NotImplementedError

    def stop(self) -> None:
        """End the run early, with a result for the part so far."""
        with self._lock:
            if self.phase is not Phase.ENDED:
                self._end()

    def toggle_pause(self) -> None:
        """Pause the training, or go on with it. A pause counts for nothing."""
        with self._lock:
            if self.phase is Phase.TRAINING:
                self.phase, self.feedback = Phase.PAUSED, Feedback()
                self._mark(MarkerKind.STAGE, "")
                self._send("pause")
            elif self.phase is Phase.PAUSED:
                self._send("resume")
                self._train()

    def feed(self, event: Event | Reading) -> list[Feedback]:
        """Take the next event, and return the feedback for each reading of the training that it gave."""
        given = []
        with self._lock:
            if isinstance(event, Reading):
                self.signal.hear_monitor(event)
            elif isinstance(event, Marker):
                if self.phase is Phase.WAITING and _event_of(event) == self._first_event:
                    self.phase = Phase.REST
            elif self.phase is not Phase.WAITING:
                for measured in self.signal.feed(event):
                    self.readings += 1
                    is_training = self.phase is Phase.TRAINING
                    if self.phase is not Phase.ENDED:
                        self._add(measured)
                    if is_training:
                        given.append(self.feedback)
        return given

    def signal_view(self) -> SignalView:
        with self._lock:
            return self.signal.view()

    def _train(self) -> None:
        raise NotImplementedError

    def _add(self, measured: Measurement) -> None:
        raise NotImplementedError

    def _end(self) -> None:
        raise NotImplementedError

    def _send(self, event: str, **fields: Any) -> None:
        content = {"version": VERSION, "event": event, **fields}
        self._mark(MarkerKind.FEEDBACK, json.dumps(content, ensure_ascii=False))


class FeedbackRun(SignalRun):
    """Rewards the wearer while the measure is beyond its threshold, and no band inhibits that."""

    def __init__(
        self,
        plan: FeedbackPlan,
        info: StreamInfo,
        mark: Mark,
        *,
        sham: Sham | None = None,
        mains_hz: float | None = None,
    ) -> None:
        if lacking := missing_signal(plan.measure, info, plan.electrode):
            raise InputError(f"feedback on {plan.title} needs {lacking}.\nChoose another measure.")
        self._measure = MEASURES[plan.measure]
        signal = (
            HeartSignal(plan.measure, info) if self._measure.is_of_heart else EegSignal(plan, info, mains_hz)
        )
        super().__init__(signal, mark, "start", sound=plan.sound)
        self.plan, self.title = plan, plan.title
        self.result: FeedbackResult | None = None
        self._sham = sham
        self._sham_feedback = _back_and_forth(sham.feedback) if sham else None
        self._step_s = step_s = signal.step_s
        self._inhibits = plan.inhibits if plan.bands else ()
        self._targets = [AdaptiveTarget(plan, step_s)]
        self._targets += [AdaptiveTarget.of_inhibit(plan, step_s) for _ in self._inhibits]
        self._recent: deque[list[tuple[float, float]]] = deque(maxlen=round(HISTORY_S / step_s))
        """At each reading, the value and the threshold of each target."""
        self._values: dict[Phase, list[float]] = {Phase.REST: [], Phase.TRAINING: [], Phase.CLOSING_REST: []}
        self._phase_s = 0.0
        self._trained = self._usable = self._in_target = self._in_first_target = self._rewarded = 0

    @property
    def breaths_per_minute(self) -> float | None:
        return self.plan.breaths_per_minute

    @property
    def duration_s(self) -> float:
        return self.plan.duration_s

    @property
    def training_s(self) -> float:
        return self._trained * self._step_s

    @property
    def threshold_by_hand(self) -> float | None:
        """The measure's threshold, if it was last set by hand."""
        return float(f"{self._targets[0].threshold:.4g}") if self._targets[0].is_by_hand else None

    def start(self) -> None:
        self._mark(MarkerKind.EYES, "closed" if self.plan.eyes_closed else "open")
        self._mark(MarkerKind.STAGE, REST_STAGE)
        source = self._sham.source if self._sham else None
        self._send("start", **asdict(self.plan), sham_source=source, sham=bool(self._sham))

    def set_threshold(self, threshold: float | None, number: int = 0) -> None:
        """Set a threshold by hand or, with None, leave it to the run. Those of the inhibits count from 1."""
        if threshold is not None:
            self.plan.check_threshold(threshold)
        with self._lock:
            if self.phase is not Phase.ENDED:
                self._targets[number].set_threshold(threshold)
                self._send("threshold", threshold=threshold, inhibit=number or None)

    def measure_views(self) -> list[MeasureView]:
        """Return the wearer's own measure, and then each band that inhibits the reward."""
        titles = [
            (self.title, self.plan.unit),
            *((f"Inhibit: {band_title(each)}", "µV²") for each in self._inhibits),
        ]
        with self._lock:
            recent = np.array([*self._recent, self._now()])
            by_hand = [target.is_by_hand for target in self._targets]
        times_s = np.arange(1.0 - len(recent), 1.0, dtype=np.float64) * self._step_s
        return [
            MeasureView(title, unit, times_s, recent[:, number, 0], recent[:, number, 1], by_hand[number])
            for number, (title, unit) in enumerate(titles)
        ]

    def _now(self) -> list[tuple[float, float]]:
        return [(target.value, target.threshold) for target in self._targets]

    def _train(self) -> None:
        self._enter(Phase.TRAINING, TRAINING_STAGE)

    def _enter(self, phase: Phase, stage: str) -> None:
        self.phase, self._phase_s = phase, 0.0
        self._mark(MarkerKind.STAGE, stage)

    def _add(self, measured: Measurement) -> None:
        if self.phase is Phase.PAUSED:
            return
        values = (measured.value, *measured.inhibits)
        usable = not measured.advice and all(map(math.isfinite, values))
        for target, value in zip(self._targets, values, strict=True):
            if usable:
                target.add(value)
            else:
                target.interrupt()
        self._phase_s += self._step_s
        # The first values of a later phase still rest on the signal of the one before.
        if usable and (self.phase is Phase.REST or self._phase_s > self._measure.look_back_s):
            self._values[self.phase].append(measured.value)
        if self.phase is Phase.TRAINING:
            self._trained += 1
            unusable = measured.advice or (NO_HEARTBEAT if self._measure.is_of_heart else UNCLEAR)
            self.feedback = self._score() if usable else Feedback(advice=unusable)
        else:
            self.feedback = Feedback(advice=measured.advice or self._why_still_resting(usable))
        self._recent.append(self._now())
        self._go_on()

    def _why_still_resting(self, usable: bool) -> str:
        """A rate that is averaged, or a wrist that moves, gives a pulse but never a variability."""
        if self._measure.is_of_heart and not usable and self._phase_s > self.plan.rest_s:
            return "The beats are not timed exactly enough. Keep still, or use a chest strap."
        return ""

    def _go_on(self) -> None:
        has_rested = self._phase_s >= self.plan.rest_s
        if self.phase is Phase.REST and has_rested and self._targets[0].ready and self.signal.is_calibrated:
            self._train()
        elif self.phase is Phase.TRAINING and self.training_s >= self.plan.duration_s:
            self._enter(Phase.CLOSING_REST, CLOSING_STAGE)
        elif self.phase is Phase.CLOSING_REST and has_rested:
            self._end()

    def _score(self) -> Feedback:
        """Count a usable reading. A sham is withheld when real feedback would be, so the two look alike."""
        own, *inhibits = (target.feedback() for target in self._targets)
        is_free = all(each.rewarded for each in inhibits)
        if own.rewarded and not is_free:
            # The picture and the tone go back to the line, so that they never contradict the reward.
            own = replace(own, position=0.5, rewarded=False)
        shown = next(self._sham_feedback) if self._sham_feedback else own
        self._usable += 1
        self._in_target += own.rewarded
        self._in_first_target += is_free and self._targets[0].meets_first_target
        self._rewarded += shown.rewarded
        return shown

    def _end(self) -> None:
        plan, logarithmic = self.plan, self._measure.logarithmic
        counts = (self._usable, self._in_target, self._in_first_target, self._rewarded)
        usable, in_target, in_first, rewarded = (
            round(n / self._trained, 4) if self._usable else None for n in counts
        )
        before, during, after = (
            mean_of(values, self._step_s, logarithmic) for values in self._values.values()
        )
        block = round(max(LEAST_HISTORY_S, self._measure.look_back_s) / self._step_s)
        self.phase = Phase.ENDED
        self.result = FeedbackResult(
            plan.measure,
            plan.direction,
            completed=self.training_s >= plan.duration_s,
            training_s=self.training_s,
            usable_share=usable,
            time_in_target=in_target,
            time_in_first_target=in_first,
            time_rewarded=rewarded,
            sham=bool(self._sham),
            name=plan.title,
            unit=plan.unit,
            before=before,
            during=during,
            after=after,
            is_clear=differs(self._values[Phase.REST], self._values[Phase.TRAINING], block, logarithmic),
        )
        self._mark(MarkerKind.STAGE, "")
        if plan.eyes_closed:
            self._mark(MarkerKind.EYES, "open")
        self._send("result", **asdict(self.result))


def sham_from(recording: Recording, source: str, plan: FeedbackPlan) -> Sham:
    """Work out the feedback that a recording earns under this plan. `source` names it in the markers.

    If the recording holds a biofeedback run, the first one is used; otherwise it is read from its beginning.
    """
    if lacking := missing_signal(plan.measure, recording.info, plan.electrode):
        raise InputError(
            f"{source} cannot give the sham, because it was made without {lacking}.\n"
            "Choose another recording."
        )
    markers: list[Marker] = []
    mains_hz = recording.info.stored_settings.mains_hz if recording.info.stored_settings else None
    run = FeedbackRun(
        plan, recording.info, lambda *marker: markers.append(Marker(*marker)), mains_hz=mains_hz
    )
    if not (recording.info.stored_settings and any(map(_is_start, recording.events()))):
        run.start()
    feedback: list[Feedback] = []
    for event in itertools.chain(tuple(markers), recording.events()):
        feedback += (each for each in run.feed(event) if not each.advice)
        if run.phase is Phase.CLOSING_REST or _event_of(event) == "result":
            break
    if len(feedback) * run.signal.step_s < min(LEAST_HISTORY_S, plan.duration_s / 2):
        raise InputError(
            f"{source} has too little usable signal for a sham.\n"
            "Choose a clean recording of two minutes or more."
        )
    return Sham(source, feedback)


def _back_and_forth(feedback: Sequence[Feedback]) -> Iterator[Feedback]:
    """Repeat a short sham by playing it backwards and forwards, so that it never jumps."""
    return itertools.cycle([*feedback, *reversed(feedback)])


def _is_start(event: Event) -> bool:
    return _event_of(event) == "start"


def _event_of(event: Event) -> object:
    if isinstance(event, Marker) and event.kind == MarkerKind.FEEDBACK:
        return event.fields().get("event")
    return None
