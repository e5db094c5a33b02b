"""Reads the EEG and the artifact marks of chosen spans of a recording, for whole-stage estimates."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from realtime_stress.dsp.mask import CELL_HZ, Bits, MarkHistory
from realtime_stress.dsp.phase import JUMP_UV
from realtime_stress.dsp.resample import REACH, Resampler
from realtime_stress.estimators import catalogue, ocular
from realtime_stress.estimators.estimator import MOST_CHANNELS
from realtime_stress.estimators.history import Excerpt
from realtime_stress.estimators.places import choose_channels
from realtime_stress.estimators.stage_windows import StageSignal, high_passed
from realtime_stress.montage import ChannelKind, Montage
from realtime_stress.pipeline import Pipeline
from realtime_stress.settings import DEFAULT_BASELINE_S, Settings
from realtime_stress.stages import Span
from realtime_stress.stream import Artifact, Chunk, Floats, Recording

LONGEST_SPAN_S = 1200.0
"""Only the first this many seconds of a span are kept, which bounds the memory and the time needed."""
BAND_POWER_RATE_HZ = 256.0
_NOTCH_HALF_WIDTH_HZ = 2.0
_STEPS_RESAMPLED_AT_ONCE = 40


class StageSignals:
    """The signal that `settings.measures` need from these spans. The constructor reads the recording.

    With `settings.sobi`, the sources of eye artifacts are fitted on `baseline`, or else on the first minute.
    """

    def __init__(
        self, recording: Recording, settings: Settings, spans: Iterable[Span], baseline: Span | None = None
    ) -> None:
        self.montage = montage = Montage.from_labels(recording.info.labels(ChannelKind.EEG))
        # Whole stages replace the live windows, so no measure is left out because the recording is too short.
        self.info = replace(recording.info, duration_s=None)
        self.settings = replace(settings, infraslow_window_s=LONGEST_SPAN_S)
        self.plan = catalogue.plan(self.info, montage, self.settings, whole_stage=True)
        estimators = [estimator for estimator, _ in self.plan.estimators]
        wanted = set(choose_channels(montage, MOST_CHANNELS)).union(*(each.channels for each in estimators))
        self.channels = tuple(name for name in montage.names if name in wanted)
        self.notices: list[str] = []

        spans = set(spans)
        if any(span.seconds > LONGEST_SPAN_S for span in spans):
            minutes = LONGEST_SPAN_S / 60
            self.notices.append(f"Whole-stage estimates use only the first {minutes:g} minutes of a stage.")
        rates_hz = {BAND_POWER_RATE_HZ, *(each.rate_hz for each in estimators)}
        fitted_on = None
        if settings.sobi and not ocular.refusal(self.channels, has_measures=bool(estimators)):
            fitted_on = baseline or Span("", 0, DEFAULT_BASELINE_S)
            spans.add(fitted_on)
            rates_hz.add(ocular.RATE_HZ)
        self.by_span = self._read(recording, spans, rates_hz)
        """The signal of each span, except those that lie beyond the recording or last under a second."""
        self.without_eyes = self._remove_eyes(fitted_on) if fitted_on else {}
        """The same signals with eye artifacts removed by SOBI. It is empty if SOBI is not in use."""

    def _read(self, recording: Recording, spans: set[Span], rates_hz: set[float]) -> dict[Span, StageSignal]:
        settings, rate_hz = self.settings, self.info.rate_hz
        columns = [self.montage.names.index(name) for name in self.channels]
        hums_hz = (settings.mains_hz,) if settings.mains_hz else (50, 60)
        coming = sorted(spans, key=lambda span: -span.start_s)
        collectors: dict[Span, _SpanCollector] = {}
        signals: dict[Span, StageSignal | None] = {}
        levels = _LevelRestorer(self.info.indices(ChannelKind.EEG))

        def take(end: int, raw: Floats, _filtered: Floats, marks: Bits) -> None:
            raw = levels.restored(end, raw)
            while coming and round(coming[-1].start_s * rate_hz) < end:
                span = coming.pop()
                collectors[span] = _SpanCollector(span, rate_hz, self.channels, rates_hz)
            if collectors:
                raw, marks = raw.take(columns, axis=1), marks.take(columns, axis=1)
            for span, collector in list(collectors.items()):
                collector.add(end, raw, marks)
                if end - len(marks) >= collector.end:  # No mark inside the span can change any more.
                    signals[span] = collectors.pop(span).finish(hums_hz)

        # Only the artifact marks are needed from the pipeline.
        index = "default" if settings.index == "model" else settings.index
        plain = replace(settings, measures=(), sobi=False, model=None, index=index, use_heart=False)
        pipeline = Pipeline(recording.info, plain, on_samples=take)
        for event in recording.events():
            if isinstance(event, Chunk):
                levels.add(pipeline.samples + event.missing, event.values)
            pipeline.feed(event)
            if not (coming or collectors):
                break
        signals |= {span: collector.finish(hums_hz) for span, collector in collectors.items()}
        return {span: signal for span, signal in signals.items() if signal}

    def _remove_eyes(self, fitted_on: Span) -> dict[Span, StageSignal]:
        sources = None
        if baseline := self.by_span.get(fitted_on):
            microvolts = high_passed(baseline.microvolts[ocular.RATE_HZ], ocular.RATE_HZ).T
            excerpt = Excerpt(microvolts, baseline.marks, len(microvolts))
            sources = ocular.fit(excerpt, ocular.near_the_eyes(self.channels, self.montage))
        if sources is None or not sources.maps.size:
            self.notices.append("SOBI found no eye activity in the baseline, so blinks were cut out instead.")
            return {}
        return {
            span: replace(
                signal,
                microvolts={
                    rate_hz: sources.remove(high_passed(values, rate_hz), signal.marks, rate_hz)
                    for rate_hz, values in signal.microvolts.items()
                },
            )
            for span, signal in self.by_span.items()
        }


class _LevelRestorer:
    """Restores the small changes of level across gaps, which the pipeline removes to protect its filters.

    The removed changes would add up to a random walk, which looks like infra-slow activity in a stage with
    gaps.
    """

    def __init__(self, eeg_columns: list[int]) -> None:
        self._columns = eeg_columns
        self._chunks: deque[tuple[int, Floats]] = deque()
        self._offset_uv = np.full(len(eeg_columns), np.nan)
        self._restored_uv = np.zeros(len(eeg_columns))

    def add(self, first: int, values: Floats) -> None:
        """Take the samples from number `first` on, as the source sent them."""
        self._chunks.append((first, values))

    def restored(self, end: int, held: Floats) -> Floats:
        """Correct the pipeline's samples, which reach up to the one before number `end`."""
        first = end - len(held)
        sent = np.full(held.shape, np.nan)
        for start, values in self._chunks:
            if len(part := values[max(first - start, 0) : max(end - start, 0), self._columns]):
                sent[max(start - first, 0) :][: len(part)] = part
        while self._chunks and self._chunks[0][0] + len(self._chunks[0][1]) <= end:
            self._chunks.popleft()
        offsets = np.vstack([self._offset_uv, sent - held])
        if np.abs(offsets[-1] - offsets[0]).max() < 1e-6:
            return held + self._restored_uv
        last_known = np.maximum.accumulate(np.isfinite(offsets) * np.arange(len(offsets))[:, None])
        offsets = np.take_along_axis(offsets, last_known, axis=0)
        steps = np.diff(offsets, axis=0)
        restored = self._restored_uv + np.cumsum(np.where(np.abs(steps) < JUMP_UV, steps, 0), axis=0)
        self._offset_uv, self._restored_uv = offsets[-1], restored[-1]
        return held + restored


class _SpanCollector:
    """Gathers the samples and the artifact marks of one span while the recording is read."""

    def __init__(
        self, span: Span, rate_hz: float, channels: tuple[str, ...], rates_hz: Iterable[float]
    ) -> None:
        seconds = min(span.seconds, LONGEST_SPAN_S)
        self.first, self.end = round(span.start_s * rate_hz), round((span.start_s + seconds) * rate_hz)
        self._channels = channels
        self._rate_hz = rate_hz
        self._next = self.first
        self._waiting: list[Floats] = []
        self._resampled: dict[float, tuple[Resampler, list[Floats]]] = {
            to_hz: (Resampler(rate_hz, to_hz, len(channels)), []) for to_hz in rates_hz
        }
        self._marks = MarkHistory(rate_hz, seconds + 1, len(channels))

    def add(self, end: int, raw: Floats, marks: Bits) -> None:
        """Add samples and marks that end just before sample number `end`.

        The marks may revise earlier ones.
        """
        first = end - len(raw)
        if (skipped := min(first, self.end) - self._next) > 0:  # The pipeline skips the middle of a long gap.
            self._waiting.append(np.broadcast_to(raw[0], (skipped, raw.shape[1])))
            self._next += skipped
            self._marks.revise(
                np.full((skipped, raw.shape[1]), Artifact.GAP, np.uint16), self._next - self.first
            )
        if len(inside := raw[max(self._next - first, 0) : max(self.end - first, 0)]):
            self._waiting.append(inside)
            self._next += len(inside)
        self._marks.revise(marks[: max(len(marks) - (end - self._next), 0)], self._next - self.first)
        if len(self._waiting) >= _STEPS_RESAMPLED_AT_ONCE:
            self._resample()

    def finish(self, hums_hz: Sequence[float]) -> StageSignal | None:
        cells = int((self._next - self.first) / self._rate_hz * CELL_HZ)
        if cells < CELL_HZ:
            return None
        self._resample()
        microvolts = {}
        for to_hz, (resampler, parts) in self._resampled.items():
            # The resampler holds back its output until later samples come, so the last one is repeated.
            later = math.ceil((REACH + 2) * max(self._rate_hz / to_hz, 1))
            parts.append(resampler.push(np.tile(self._last, (later, 1))))
            microvolts[to_hz] = _without_hum(np.concatenate(parts).T, to_hz, hums_hz)
        return StageSignal(self._channels, microvolts, self._marks.between(0, cells / CELL_HZ)[:cells])

    def _resample(self) -> None:
        if self._waiting:
            samples, self._waiting = np.concatenate(self._waiting), []
            self._last = samples[-1]
            for resampler, parts in self._resampled.values():
                parts.append(resampler.push(samples))


def _without_hum(microvolts: Floats, rate_hz: float, hums_hz: Sequence[float]) -> Floats:
    """Notch out mains hum. The result is in single precision, with each channel's first value subtracted."""
    from scipy.fft import irfft, next_fast_len, rfft

    samples = microvolts.shape[1]
    microvolts = microvolts - microvolts[:, :1]
    if min(hums_hz) <= rate_hz / 2:
        # A step from the last sample to the first would ring, so the line between them is set aside.
        line = np.outer(microvolts[:, -1], np.linspace(0, 1, samples))
        size = next_fast_len(samples, real=True)
        away = (
            np.abs(np.fft.rfftfreq(size, 1 / rate_hz)[:, None] - hums_hz).min(axis=1) / _NOTCH_HALF_WIDTH_HZ
        )
        gain = np.sin(np.pi / 2 * np.clip(1.25 * away - 0.25, 0, 1)) ** 2
        microvolts = irfft(rfft(microvolts - line, size) * gain, size)[:, :samples] + line
    return microvolts.astype(np.float32)
