"""Reads the EEG and the artifact marks of chosen spans of a recording, for whole-stage estimates."""

import bisect
import math
import re
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from realtime_stress.dsp.mask import CELL_HZ, Bits
from realtime_stress.dsp.phase import JUMP_UV
from realtime_stress.dsp.resample import REACH, Resampler
from realtime_stress.estimators import catalogue, ocular
from realtime_stress.estimators.estimator import LONGEST_ESTIMATE_S, MOST_CHANNELS
from realtime_stress.estimators.history import Excerpt
from realtime_stress.estimators.places import choose_channels
from realtime_stress.estimators.stage_windows import StageSignal, high_passed
from realtime_stress.montage import ChannelKind, Montage
from realtime_stress.pipeline import Pipeline
from realtime_stress.pipeline.reference import Rereferencer
from realtime_stress.settings import DEFAULT_BASELINE_S, Settings
from realtime_stress.stages import Span, stage_key
from realtime_stress.stream import Artifact, Chunk, Event, Floats, Recording, StreamInfo

LONGEST_SPAN_S = 1200.0
"""No more than this is kept of one span, which bounds the time needed."""
MOST_BYTES = 100 * 2**20
"""The usual limit on the memory for all the samples that are kept. It holds an hour of 19 channels."""
BAND_POWER_RATE_HZ = 256.0
_SHORTEST_EXCERPT_S = 60.0
"""To save memory, some runs of a stage are passed over before any is cut shorter than this."""
_NOTCH_HALF_WIDTH_HZ = 2.0
_STEPS_RESAMPLED_AT_ONCE = 40
_EOG = re.compile(r"(?<![a-z])[hvlr]?eog", re.IGNORECASE)


class ArtifactLog:
    """Finds the artifacts in the events that it is fed, and keeps only the moments at which the marks change.

    `on_samples` gets the number of samples so far and the newest samples, as the pipeline holds them.
    """

    def __init__(
        self, info: StreamInfo, settings: Settings, on_samples: Callable[[int, Floats], None] | None = None
    ) -> None:
        index = "default" if settings.index == "model" else settings.index
        plain = replace(
            settings,
            measures=(),
            sobi=False,
            model=None,
            index=index,
            use_eeg=True,
            use_heart=False,
            use_skin=False,
        )
        self._rate_hz, self._on_samples = info.rate_hz, on_samples
        self._pipeline = Pipeline(info, plain, on_samples=self._take)
        self._window = np.zeros((0, len(info.indices(ChannelKind.EEG))), np.uint16)
        """The marks of the newest samples, which the detectors may still revise."""
        self._starts = [0]
        self._rows = [np.zeros(self._window.shape[1], np.uint16)]
        self.settled = 0
        """The number of samples whose marks can no longer change."""

    @property
    def samples(self) -> int:
        """The number of samples that have been fed, including lost ones."""
        return self._pipeline.samples

    def feed(self, event: Event) -> None:
        self._pipeline.feed(event)

    def close(self) -> None:
        """Take the newest marks as final."""
        self._settle(self._window)
        self._window = self._window[:0]

    def cells(self, span: Span) -> Bits:
        """Return the settled marks of a span, of shape (cells, EEG channels)."""
        first, end = round(span.start_s * self._rate_hz), min(round(span.end_s * self._rate_hz), self.settled)
        cells_a_sample = CELL_HZ / self._rate_hz
        cells = np.zeros(
            (max(int((end - first) / self._rate_hz * CELL_HZ), 0), len(self._rows[0])), np.uint16
        )
        for index in range(bisect.bisect(self._starts, first) - 1, bisect.bisect_left(self._starts, end)):
            until = self._starts[index + 1] if index + 1 < len(self._starts) else end
            low, high = max(self._starts[index] - first, 0), until - 1 - first
            cells[int(low * cells_a_sample) : int(high * cells_a_sample) + 1] |= self._rows[index]
        return cells

    def _take(self, end: int, held: Floats, _filtered: Floats, marks: Bits) -> None:
        marks = marks[max(len(marks) - (end - self.settled), 0) :]
        first = end - len(marks)
        self._settle(self._window[: first - self.settled])
        if self.settled < first:  # The pipeline skips the middle of a long gap.
            self._settle(np.full((1, marks.shape[1]), Artifact.GAP, np.uint16))
            self.settled = first
        self._window = marks.copy()
        if self._on_samples:
            self._on_samples(end, held)

    def _settle(self, marks: Bits) -> None:
        if (marks != self._rows[-1]).any():
            before = np.vstack([self._rows[-1], marks[:-1]])
            for sample in np.flatnonzero((marks != before).any(axis=1)).tolist():
                self._starts.append(self.settled + sample)
                self._rows.append(marks[sample].copy())
        self.settled += len(marks)


class StageSignals:
    """The signal that `settings.measures` need from these spans. The constructor reads the recording.

    If the spans hold more than `most_bytes` of samples, excerpts are taken evenly from each stage. With
    `settings.sobi`, the sources of eye artifacts are fitted on `baseline`, or else on the first minute.

    Given the `artifacts` of the whole recording, it holds only their marks and no samples. That is enough to
    tell how much clean signal there is.
    """

    def __init__(
        self,
        recording: Recording,
        settings: Settings,
        spans: Iterable[Span],
        baseline: Span | None = None,
        *,
        most_bytes: int = MOST_BYTES,
        artifacts: ArtifactLog | None = None,
    ) -> None:
        self.montage = montage = Montage.from_labels(recording.info.labels(ChannelKind.EEG))
        # Whole stages replace the live windows, so no measure is left out because the recording is too short.
        self.info = replace(recording.info, duration_s=None)
        self.settings = replace(settings, infraslow_window_s=LONGEST_SPAN_S)
        self.plan = catalogue.Plan()
        if montage.names:
            self.plan = catalogue.plan(self.info, montage, self.settings, whole_stage=True)
        estimators = [estimator for estimator, _ in self.plan.estimators]
        wanted = set(choose_channels(montage, MOST_CHANNELS)).union(*(each.channels for each in estimators))
        self.channels = tuple(name for name in montage.names if name in wanted)
        self.rates_hz = {BAND_POWER_RATE_HZ, *(each.rate_hz for each in estimators)}
        self.notices: list[str] = []
        self.by_span: dict[Span, list[StageSignal]] = {}
        """The excerpts of each span. One beyond the recording, or shorter than a second, has none."""
        self.without_eyes: dict[Span, list[StageSignal]] = {}
        """The same with eye artifacts removed by SOBI. It is empty if SOBI is not in use."""
        self.eog_channels: dict[int, str] = {}
        """The labels of the EOG channels that SOBI uses beside the EEG, by their places in the recording."""
        if not self.channels:
            return

        fitted_on: list[Span] = []
        if settings.sobi and not ocular.refusal(self.channels, has_measures=bool(estimators)):
            calibration = baseline or Span("", 0, DEFAULT_BASELINE_S)
            fitted_on = [
                replace(calibration, end_s=min(calibration.end_s, calibration.start_s + LONGEST_SPAN_S))
            ]
            self.rates_hz.add(ocular.RATE_HZ)
            others = {
                index: self.info.channels[index].label for index in self.info.indices(ChannelKind.OTHER)
            }
            self.eog_channels = {index: label for index, label in others.items() if _EOG.search(label)}
        bytes_a_second = 4 * len(self.channels) * sum(self.rates_hz) * (2 if fitted_on else 1)
        excerpts = choose_excerpts(set(spans), most_bytes / bytes_a_second)
        if any(own != [span] for span, own in excerpts.items()):
            self.notices.append("Whole-stage estimates use excerpts that are spread evenly over long stages.")

        all_excerpts = [each for own in excerpts.values() for each in own]
        signals = self._read(recording, {*fitted_on, *(() if artifacts else all_excerpts)})
        baseline_signal = signals.get(fitted_on[0]) if fitted_on else None
        if artifacts:
            signals = {span: found for span in all_excerpts if (found := self._signal(artifacts, span, {}))}
        self.by_span = {span: [signals[x] for x in own if x in signals] for span, own in excerpts.items()}
        if fitted_on:
            self.without_eyes = self._remove_eyes(baseline_signal)

    def _read(self, recording: Recording, spans: Collection[Span]) -> dict[Span, StageSignal]:
        if not spans:
            return {}
        settings, rate_hz = self.settings, self.info.rate_hz
        columns = [self.montage.names.index(name) for name in self.channels]
        columns += range(len(self.montage.names), len(self.montage.names) + len(self.eog_channels))
        hums_hz = (settings.mains_hz,) if settings.mains_hz else (50, 60)
        coming = sorted(spans, key=lambda span: -span.start_s)
        collectors: dict[Span, _SpanCollector] = {}
        microvolts: dict[Span, dict[float, Floats]] = {}
        rereferencer = (
            Rereferencer(settings.reference, self.montage, self.info) if settings.reference else None
        )
        levels = _LevelRestorer(self.info.indices(ChannelKind.EEG), list(self.eog_channels), rereferencer)

        def take(end: int, held: Floats) -> None:
            samples = levels.restored(end, held)
            while coming and round(coming[-1].start_s * rate_hz) < end:
                span = coming.pop()
                collectors[span] = _SpanCollector(span, rate_hz, len(columns), self.rates_hz)
            for span, collector in list(collectors.items()):
                collector.add(end, samples.take(columns, axis=1))
                if end >= collector.end:
                    microvolts[span] = collectors.pop(span).finish(hums_hz)

        artifacts, last = ArtifactLog(recording.info, settings, take), max(span.end_s for span in spans)
        for event in recording.events():
            if isinstance(event, Chunk):
                levels.add(artifacts.samples + event.missing, event.values)
            artifacts.feed(event)
            if artifacts.settled > last * rate_hz:
                break
        artifacts.close()
        microvolts |= {span: collector.finish(hums_hz) for span, collector in collectors.items()}
        return {
            span: found for span, own in microvolts.items() if (found := self._signal(artifacts, span, own))
        }

    def _signal(
        self, artifacts: ArtifactLog, span: Span, microvolts: dict[float, Floats]
    ) -> StageSignal | None:
        marks = artifacts.cells(span)[:, [self.montage.names.index(name) for name in self.channels]]
        # The detectors do not read the EOG, which lacks samples wherever the EEG does.
        gaps = np.repeat(marks[:, :1] & np.uint16(Artifact.GAP), len(self.eog_channels), axis=1)
        channels = (*self.channels, *self.eog_channels.values())
        return StageSignal(channels, microvolts, np.hstack([marks, gaps])) if len(marks) >= CELL_HZ else None

    def _remove_eyes(self, baseline: StageSignal | None) -> dict[Span, list[StageSignal]]:
        sources, count = None, len(self.channels)
        gains = np.ones((count + len(self.eog_channels), 1))
        if baseline:
            microvolts = high_passed(baseline.microvolts[ocular.RATE_HZ], ocular.RATE_HZ)
            near_eyes = np.append(
                ocular.near_the_eyes(self.channels, self.montage), np.ones(len(gains) - count, bool)
            )
            # The unit of an EOG channel may be unknown, so it is given the size of the EEG near the eyes.
            sizes = microvolts.std(axis=1)
            gains[count:, 0] = sizes[:count][near_eyes[:count]].max() / np.where(
                sizes[count:], sizes[count:], 1
            )
            sources = ocular.fit(
                Excerpt((gains * microvolts).T, baseline.marks, microvolts.shape[1]), near_eyes
            )
        if sources is None or not sources.maps.size:
            self.notices.append("SOBI found no eye activity in the baseline, so blinks were cut out instead.")
            return {}
        if self.eog_channels:
            self.notices.append(f"SOBI used the EOG beside the EEG: {', '.join(self.eog_channels.values())}.")

        def cleaned(signal: StageSignal) -> StageSignal:
            microvolts = {
                rate_hz: sources.remove(gains * high_passed(values, rate_hz), signal.marks, rate_hz).astype(
                    "f4"
                )
                for rate_hz, values in signal.microvolts.items()
            }
            return replace(signal, microvolts=microvolts)

        return {span: list(map(cleaned, own)) for span, own in self.by_span.items()}


def choose_excerpts(spans: Collection[Span], most_s: float) -> dict[Span, list[Span]]:
    """Return the parts of each span that are kept. They add up to about `most_s` at the most.

    The longest spans are shortened first. If that is not enough, every stage keeps only some of its runs.
    """
    longest_s = _largest_share([min(span.seconds, LONGEST_SPAN_S) for span in spans], most_s)
    longest_s = min(max(longest_s, _SHORTEST_EXCERPT_S), LONGEST_SPAN_S)
    stages = defaultdict(list)
    for span in sorted(spans, key=lambda span: (span.start_s, span.end_s)):
        stages[stage_key(span.name)].append(span)
    totals_s = [sum(min(span.seconds, longest_s) for span in runs) for runs in stages.values()]
    each_stage_s = _largest_share(totals_s, most_s)
    excerpts: dict[Span, list[Span]] = {span: [] for span in spans}
    for runs, total_s in zip(stages.values(), totals_s, strict=True):
        count = len(runs) if total_s <= each_stage_s else max(round(len(runs) * each_stage_s / total_s), 1)
        for number in range(count):
            span = runs[int((number + 0.5) * len(runs) / count)]
            excerpts[span] = _spread_over(span, longest_s)
    return excerpts


def _largest_share(demands: Sequence[float], total: float) -> float:
    """Return the limit on each demand at which they add up to `total`, or infinity if they need none."""
    for index, demand in enumerate(sorted(demands)):
        if demand * (len(demands) - index) > total:
            return total / (len(demands) - index)
        total -= demand
    return math.inf


def _spread_over(span: Span, seconds: float) -> list[Span]:
    if span.seconds <= seconds:
        return [span]
    if math.isinf(span.seconds):
        return [replace(span, end_s=span.start_s + seconds)]
    count = math.ceil(seconds / LONGEST_ESTIMATE_S)
    middles_s = (span.start_s + span.seconds * (number + 0.5) / count for number in range(count))
    return [Span(span.name, at_s - seconds / count / 2, at_s + seconds / count / 2) for at_s in middles_s]


class _LevelRestorer:
    """Restores the small changes of level across gaps, which the pipeline removes to protect its filters.

    The removed changes would add up to a random walk, which looks like infra-slow activity in a stage with
    gaps. The `further` columns, which the pipeline does not pass on, are added after the EEG.
    """

    def __init__(self, eeg_columns: list[int], further: list[int], rereferencer: Rereferencer | None) -> None:
        self._rereferencer = rereferencer
        self._columns = eeg_columns + further
        self._chunks: deque[tuple[int, Floats]] = deque()
        self._offset_uv = np.full(len(eeg_columns), np.nan)
        self._restored_uv = np.zeros(len(eeg_columns))
        self._last_further = np.zeros(len(further))

    def add(self, first: int, values: Floats) -> None:
        """Take the samples from number `first` on, as the source sent them."""
        self._chunks.append((first, values))

    def restored(self, end: int, held: Floats) -> Floats:
        """Correct the pipeline's samples, which reach up to the one before number `end`."""
        first, width = end - len(held), held.shape[1]
        sent = np.full((len(held), len(self._columns)), np.nan)
        for start, values in self._chunks:
            if len(part := values[max(first - start, 0) : max(end - start, 0), self._columns]):
                sent[max(start - first, 0) :][: len(part)] = part
        while self._chunks and self._chunks[0][0] + len(self._chunks[0][1]) <= end:
            self._chunks.popleft()
        of_eeg = self._rereferencer.apply(sent[:, :width].copy()) if self._rereferencer else sent[:, :width]
        eeg = held + self._lost_levels(of_eeg - held)
        if not len(self._last_further):
            return eeg
        further = _held_over_gaps(np.vstack([self._last_further, sent[:, width:]]))[1:]
        self._last_further = further[-1]
        return np.hstack([eeg, further])

    def _lost_levels(self, offsets: Floats) -> Floats:
        offsets = np.vstack([self._offset_uv, offsets])
        if np.abs(offsets[-1] - offsets[0]).max() < 1e-6:
            return self._restored_uv
        offsets = _held_over_gaps(offsets)
        steps = np.diff(offsets, axis=0)
        restored = self._restored_uv + np.cumsum(np.where(np.abs(steps) < JUMP_UV, steps, 0), axis=0)
        self._offset_uv, self._restored_uv = offsets[-1], restored[-1]
        return restored


def _held_over_gaps(values: Floats) -> Floats:
    """Replace each missing value of (samples, channels) with the last known one."""
    last_known = np.maximum.accumulate(np.isfinite(values) * np.arange(len(values))[:, None])
    return np.take_along_axis(values, last_known, axis=0)


class _SpanCollector:
    """Gathers and resamples the samples of one span while the recording is read."""

    def __init__(self, span: Span, rate_hz: float, channels: int, rates_hz: Iterable[float]) -> None:
        self._next, self.end = round(span.start_s * rate_hz), round(span.end_s * rate_hz)
        self._rate_hz = rate_hz
        self._waiting: list[Floats] = []
        self._last: Floats | None = None
        self._resampled: dict[float, tuple[Resampler, list[Floats]]] = {
            to_hz: (Resampler(rate_hz, to_hz, channels), []) for to_hz in rates_hz
        }

    def add(self, end: int, samples: Floats) -> None:
        """Add samples that end just before sample number `end`."""
        first = end - len(samples)
        if (skipped := min(first, self.end) - self._next) > 0:  # The pipeline skips the middle of a long gap.
            self._waiting.append(np.broadcast_to(samples[0], (skipped, samples.shape[1])))
            self._next += skipped
        if len(inside := samples[max(self._next - first, 0) : max(self.end - first, 0)]):
            self._waiting.append(inside)
            self._next += len(inside)
        if len(self._waiting) >= _STEPS_RESAMPLED_AT_ONCE:
            self._resample()

    def finish(self, hums_hz: Sequence[float]) -> dict[float, Floats]:
        """Return the samples at each rate, in single precision and of shape (channels, samples)."""
        self._resample()
        microvolts = {}
        while self._resampled and self._last is not None:
            to_hz, (resampler, parts) = self._resampled.popitem()
            # The resampler holds back its output until later samples come, so the last one is repeated.
            later = math.ceil((REACH + 2) * max(self._rate_hz / to_hz, 1))
            parts.append(resampler.push(np.tile(self._last, (later, 1))))
            channels = (np.concatenate([part[:, row] for part in parts]) for row in range(len(self._last)))
            microvolts[to_hz] = np.array([_without_hum(each, to_hz, hums_hz) for each in channels])
        return microvolts

    def _resample(self) -> None:
        if self._waiting:
            samples, self._waiting = np.concatenate(self._waiting), []
            self._last = samples[-1]
            for resampler, parts in self._resampled.values():
                parts.append(resampler.push(samples))


def _without_hum(microvolts: Floats, rate_hz: float, hums_hz: Sequence[float]) -> Floats:
    """Notch mains hum out of one channel. The result is in single precision, less the first value."""
    from scipy.fft import irfft, next_fast_len, rfft

    samples = len(microvolts)
    microvolts = microvolts - microvolts[:1]
    if samples and min(hums_hz) <= rate_hz / 2:
        # A step from the last sample to the first would ring, so the line between them is set aside.
        line = microvolts[-1] * np.linspace(0, 1, samples)
        size = next_fast_len(samples, real=True)
        hertz = np.fft.rfftfreq(size, 1 / rate_hz)
        away = np.min([np.abs(hertz - hum_hz) for hum_hz in hums_hz], axis=0) / _NOTCH_HALF_WIDTH_HZ
        gain = np.sin(np.pi / 2 * np.clip(1.25 * away - 0.25, 0, 1)) ** 2
        microvolts = irfft(rfft(microvolts - line, size) * gain, size)[:samples] + line
    return microvolts.astype(np.float32)
