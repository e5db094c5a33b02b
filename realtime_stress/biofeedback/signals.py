"""Follows the signal that is trained, and no other, so that a fault elsewhere stops no reward.

A run measures for itself. It can therefore use a short window, and a baseline with the eyes as they are in
training, without changing the readings of the monitor or of its recording.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from realtime_stress.biofeedback.plan import BAND, FeedbackPlan
from realtime_stress.biofeedback.reward import (
    reason_from_monitor,
    reason_to_withhold_electrode,
    reason_to_withhold_window,
)
from realtime_stress.heart import HeartMonitor
from realtime_stress.montage import ChannelKind
from realtime_stress.pipeline import Pipeline
from realtime_stress.reading import Reading
from realtime_stress.stream import Chunk, Floats, Marker, MarkerKind, SensorChunk, StreamInfo, Trace

NO_HEARTBEAT = "Waiting for a steady heartbeat signal."
HEART_STEP_S = 0.25
WAVE_S, HEART_VIEW_S = 5.0, 60.0
BEATS_S = 130.0
"""How long the beats are kept, which is longer than a trial of the resonance assessment."""
_LONGEST_HEART_GAP_S = 10.0


class Measurement(NamedTuple):
    value: float
    """The measure in its own unit, or NaN."""
    advice: str
    """Why it must not earn a reward, or an empty text."""
    inhibits: tuple[float, ...] = ()


class SignalView(NamedTuple):
    """The newest part of the signal, for display. The times are in seconds before now, and so negative."""

    title: str
    span_s: float
    times_s: Floats
    values: Floats


class EegSignal:
    """A measure of the forehead's EEG, or the power of a band at one electrode."""

    def __init__(self, plan: FeedbackPlan, info: StreamInfo, mains_hz: float | None) -> None:
        settings = plan.settings(mains_hz)
        self.step_s = settings.step_s
        self._plan, self._rate_hz = plan, info.rate_hz
        self._pipeline = Pipeline(replace(info, has_baseline_stage=False), settings, traces=True)
        self._pipeline.feed(Marker(MarkerKind.EYES, "closed" if plan.eyes_closed else "open"))
        self._longest_gap = round(settings.window_s * info.rate_hz)
        montage = self._pipeline.montage
        self._electrode = plan.electrode if plan.measure == BAND else montage.forehead_names[0]
        self._channel = montage.names.index(self._electrode)
        self._wave, self._wave_end = np.full(round(WAVE_S * info.rate_hz), np.nan), 0
        self._monitor_advice = ""

    @property
    def is_calibrated(self) -> bool:
        """Whether it has the baseline that the forehead's confounds are judged against."""
        return self._plan.measure == BAND or self._pipeline.baseline is not None

    def hear_monitor(self, reading: Reading) -> None:
        self._monitor_advice = reason_from_monitor(reading)

    def feed(self, event: Chunk | SensorChunk) -> Iterator[Measurement]:
        if isinstance(event, Chunk) and event.missing > self._longest_gap:
            event = replace(event, missing=self._longest_gap)
        for output in self._pipeline.feed(event):
            if isinstance(output, Reading):
                yield self._measured(output)
            elif isinstance(output, Trace):
                self._add_trace(output)

    def view(self) -> SignalView:
        times_s = np.arange(-len(self._wave), 0) / self._rate_hz
        return SignalView(f"EEG at {self._electrode} (µV)", WAVE_S, times_s, self._wave)

    def _measured(self, reading: Reading) -> Measurement:
        plan = self._plan
        if plan.measure != BAND:
            return Measurement(
                reading[plan.measure], reason_to_withhold_window(reading) or self._monitor_advice
            )
        powers = {name: reading[f"{name}_{plan.electrode}"] for name in plan.bands}
        trained, divisor = powers.pop("trained"), powers.pop("divisor", 1.0)
        advice = reason_to_withhold_electrode(reading, plan.electrode)
        return Measurement(trained / divisor if divisor > 0 else math.nan, advice, tuple(powers.values()))

    def _add_trace(self, trace: Trace) -> None:
        new, kept = trace.microvolts[:, self._channel], len(self._wave)
        lost = np.full(min(max(trace.start - self._wave_end, 0), kept), np.nan)
        before = self._wave[: max(kept - max(self._wave_end - trace.start, 0), 0)]
        self._wave = np.concatenate((np.full(kept, np.nan), before, lost, new))[-kept:]
        self._wave_end = trace.start + len(new)


class HeartSignal:
    """A measure of the heart's rhythm, and its beats. Of the EEG, it takes only the passing of time."""

    step_s = HEART_STEP_S
    is_calibrated = True

    def __init__(self, measure: str, info: StreamInfo) -> None:
        self._measure, self._rate_hz = measure, info.rate_hz
        self._monitor = HeartMonitor(info, breathing=True)
        self._ecg = next(iter(info.indices(ChannelKind.ECG)), None)
        self._samples = self._steps = 0
        self._beats: deque[tuple[float, float, bool]] = deque()

    def hear_monitor(self, reading: Reading) -> None:
        """The monitor's confounds are those of the EEG, which is not trained."""

    def feed(self, event: Chunk | SensorChunk) -> Iterator[Measurement]:
        if isinstance(event, SensorChunk):
            self._monitor.add_sensor(event)
            return
        chunk = replace(event, missing=min(event.missing, round(_LONGEST_HEART_GAP_S * self._rate_hz)))
        while chunk.length:
            due = round((self._steps + 1) * self.step_s * self._rate_hz)
            part, chunk = chunk.split(due - self._samples)
            if self._ecg is not None:
                self._monitor.add_ecg(np.append(np.full(part.missing, np.nan), part.values[:, self._ecg]))
            self._samples += part.length
            if self._samples == due:
                self._steps += 1
                yield self._measured()

    def beats(self, last_s: float, *, exact: bool = False) -> tuple[Floats, Floats]:
        """Return the times and the rates of the normal beats in the last so many seconds.

        With `exact`, only those count that were timed well enough for variability.
        """
        ends_s, rates, is_precise = np.array(self._beats, float).reshape(-1, 3).T
        times_s = ends_s - self._steps * self.step_s
        kept = (times_s > -last_s) & ((is_precise > 0) | (not exact))
        return times_s[kept], rates[kept]

    def view(self) -> SignalView:
        return SignalView("Heart rate (beats a minute)", HEART_VIEW_S, *self.beats(HEART_VIEW_S))

    def _measured(self) -> Measurement:
        time_s = self._steps * self.step_s
        reading = self._monitor.read(time_s)
        if trace := self._monitor.trace():
            found = (trace.beat_times_s, 60 / trace.intervals_s, trace.precise)
            self._beats.extend(zip(*(column[trace.normal].tolist() for column in found), strict=True))
        while self._beats and self._beats[0][0] < time_s - BEATS_S:
            self._beats.popleft()
        return Measurement(getattr(reading, self._measure), NO_HEARTBEAT if math.isnan(reading.pulse) else "")
