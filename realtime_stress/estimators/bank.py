"""Runs the chosen estimators over a stream, and holds their newest values."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from realtime_stress.dsp.jit import is_compiling
from realtime_stress.dsp.mask import Bits, fading_weights
from realtime_stress.estimators import catalogue, ocular
from realtime_stress.estimators.caveats import log
from realtime_stress.estimators.delayed import Delayed, MeasureWorkers
from realtime_stress.estimators.estimator import MOST_CHANNELS, OCULAR, Estimator, Window
from realtime_stress.estimators.history import Excerpt, SignalHistory, Track
from realtime_stress.estimators.places import choose_channels
from realtime_stress.heart import HeartReading
from realtime_stress.montage import ChannelKind, Montage
from realtime_stress.settings import Settings
from realtime_stress.stream import Channel, Floats, StreamInfo

_WARM_UP_S = 8
"""How long an estimator's first run is waited for, not counting the time that numba spends compiling."""
_warmed_up: set[type[Estimator]] = set()


class MeasureBank:
    """Computes the chosen measures. With worker threads the values are the same, but a late one is empty."""

    def __init__(
        self, info: StreamInfo, montage: Montage, settings: Settings, workers: MeasureWorkers | None = None
    ) -> None:
        plan = catalogue.plan(info, montage, settings)
        self.descriptions = [column.info for column in plan.columns.values()]
        self.columns = tuple(plan.columns)
        of_eeg = [estimator for estimator, _ in plan.estimators if estimator.signal in ("filtered", "raw")]
        wanted = set(choose_channels(montage, MOST_CHANNELS)).union(*(each.channels for each in of_eeg))
        channels = [name for name in montage.names if name in wanted]
        lag = catalogue.lag_readings(settings)
        self._all_runs = [
            _HeartRun(estimator, kept, settings.step_s, lag)
            if estimator.signal == "heart"
            else _EstimatorRun(estimator, kept, channels, workers, lag)
            for estimator, kept in plan.estimators
        ]
        self._runs = [run for run in self._all_runs if isinstance(run, _EstimatorRun)]
        self._unfinished: tuple[SignalHistory, list[_EstimatorRun], ocular.OcularSources | None] | None = None
        if workers:
            workers.after_reading = self._finish_step
        self._heart_runs = [run for run in self._all_runs if isinstance(run, _HeartRun)]
        self.needs_heart = bool(self._heart_runs)
        """Whether `step` has to be given the heart monitor's reading."""
        needs = [(run.track, run.estimator.window_s + (run.estimator.pace_s or 0)) for run in self._runs]

        self.notices = tuple(plan.notices)
        """What is left out, and why."""
        self._remover = None
        if settings.sobi:
            refusal = ocular.refusal(channels, bool(of_eeg))
            self.notices += (refusal or "With SOBI, the further EEG measures begin once it has been fitted.",)
            if not refusal:
                self._remover = ocular.OcularRemover(channels, montage, Delayed(workers, lag, "SOBI"))
                needs.append(ocular.NEED)

        indices = [montage.names.index(name) for name in channels]
        self._new_history = partial(SignalHistory, info.rate_hz, indices, needs, settings)
        self._history = self._new_history() if self._runs else None

    def step(
        self,
        raw: Floats,
        filtered: Floats,
        artifacts: Bits,
        ecg: Floats | None,
        calibrating: bool,
        heart: HeartReading | None = None,
    ) -> Floats:
        """Return the values of one reading. A missing value is NaN.

        `raw`, `filtered` and `ecg` are the samples since the last step. `artifacts` covers the whole last
        window, because artifacts can be revised within it.
        """
        if self._history is not None:
            self._finish_step()
            self._history.extend(raw, filtered, artifacts, ecg)
            eyes = self._remover.step(self._history, calibrating) if self._remover else None
            # Values from before SOBI has been fitted could not be compared with the later ones.
            runs = [run for run in self._runs if eyes or not self._remover or run.estimator.signal == "ecg"]
            for run in runs:
                if not run.estimator.pace_s:
                    run.submit(self._history, eyes)
                run.collect()
            self._unfinished = self._history, runs, eyes
        for heart_run in self._heart_runs:
            heart_run.step(heart or HeartReading())
        return np.concatenate([run.values for run in self._all_runs]) if self._all_runs else np.empty(0)

    def reset(self) -> None:
        """Forget the signal so far, after a long gap."""
        self._history = self._new_history() if self._runs else None
        self._unfinished = None
        for run in self._all_runs:
            run.reset()

    def _finish_step(self) -> None:
        """Give the paced estimators their windows.

        This runs after the reading, so that it does not delay it.
        """
        if self._unfinished:
            (history, runs, eyes), self._unfinished = self._unfinished, None
            history.resample()
            for run in runs:
                if run.estimator.pace_s:
                    run.submit(history, eyes)


class _HeartRun:
    """Takes an estimator's measures from the heart monitor, at the estimator's pace if it has one."""

    def __init__(self, estimator: Estimator, kept: list[int], step_s: float, lag: int) -> None:
        self._names = [estimator.measures[position].name for position in kept]
        self._first, self._pace = 1, 1
        """Both count readings. A paced measure first appears when its window is full, with the usual lag."""
        if estimator.pace_s:
            self._first = max(0, round((estimator.window_s - estimator.settings.window_s) / step_s)) + 1 + lag
            self._pace = max(1, round(estimator.pace_s / step_s))
        self.reset()

    def reset(self) -> None:
        self._readings_to_wait = self._first
        self.values = np.full(len(self._names), np.nan)

    def step(self, heart: HeartReading) -> None:
        self._readings_to_wait -= 1
        if not self._readings_to_wait:
            self._readings_to_wait = self._pace
            self.values = np.array([getattr(heart, name) for name in self._names])


class _EstimatorRun:
    """Gives one estimator its windows as they fall due, and holds its newest values."""

    def __init__(
        self,
        estimator: Estimator,
        kept: list[int],
        channels: list[str],
        workers: MeasureWorkers | None,
        lag: int,
    ) -> None:
        self.estimator = estimator
        self.track: Track = (estimator.signal, estimator.rate_hz)
        self.size = round(estimator.window_s * estimator.rate_hz)
        self._pace = max(1, round((estimator.pace_s or 0) * estimator.rate_hz))
        self._kept = np.array(kept)
        self._empty = np.full(len(kept), np.nan)
        names = () if estimator.signal == "ecg" else estimator.channels
        self._rows = np.array([channels.index(name) for name in names], np.intp)
        self._spoiling = int(estimator.spoiled_by)
        title = ", ".join(measure.name for measure in estimator.measures)
        # Paced work is submitted after its reading has ended, which is the first reading of its lag.
        self._results: Delayed[Floats] = Delayed(workers, lag - 1 if estimator.pace_s else 0, title)
        self._failed = False
        self.reset()

    def reset(self) -> None:
        self._results.clear()
        self._end = 0
        self.values = self._empty

    def submit(self, history: SignalHistory, eyes: ocular.OcularSources | None) -> None:
        """Begin to compute the next window, if it is complete."""
        count = history.count(self.track)
        end = count - (count - self.size) % self._pace
        if count >= self.size and end > self._end:
            self._end = end
            self._results.submit(partial(self.compute, history.excerpt(self.track, self.size, end), eyes))

    def collect(self) -> None:
        """End this reading, and take the values that are due."""
        for values in self._results.advance():
            self.values = self._empty if values is None else values

    def compute(self, excerpt: Excerpt, eyes: ocular.OcularSources | None) -> Floats:
        try:
            with np.errstate(all="ignore"):
                window = self._window(excerpt, eyes)
                if window:
                    parts = self.estimator.compute(window)
                    values = np.concatenate(parts, axis=None, dtype=np.float64).take(self._kept)
                    values[np.isinf(values)] = np.nan
                    return values
        except Exception:
            # A fault in one measure must not end a recording that cannot be made twice.
            if not self._failed:
                log.exception("%s failed, so its columns are empty.", type(self.estimator).__name__)
            self._failed = True
        return self._empty

    def _window(self, excerpt: Excerpt, eyes: ocular.OcularSources | None) -> Window | None:
        """Return the estimator's window, or None if no channel is usable."""
        estimator, microvolts = self.estimator, excerpt.microvolts.T
        if estimator.signal == "ecg":
            return Window(microvolts.copy(), np.isfinite(microvolts) * 1.0, estimator.rate_hz, excerpt.end)
        spoiling = self._spoiling
        if eyes and eyes.maps.size:
            microvolts = eyes.remove(microvolts, excerpt.marks, estimator.rate_hz)
            spoiling &= ~int(OCULAR)
        microvolts = microvolts.take(self._rows, axis=0)
        marks = excerpt.marks.take(self._rows, axis=1) & spoiling
        if not np.count_nonzero(marks):
            return Window(microvolts, np.ones(microvolts.shape), estimator.rate_hz, excerpt.end)
        weights = fading_weights(marks != 0, self.size)
        unusable = weights.mean(1) < estimator.least_clean
        microvolts[unusable] = np.nan
        return None if unusable.all() else Window(microvolts, weights, estimator.rate_hz, excerpt.end)


def compile_kernels(settings: Settings) -> None:
    """Run each chosen estimator once, so that no live sample waits for the compiler or for an import."""
    if not settings.measures:
        return
    names = ("Fp1", "Fp2", "F3", "F4")
    channels = (*map(Channel, names), Channel("ECG", ChannelKind.ECG))
    info = StreamInfo("noise", 256.0, channels, highpass_hz=0.0)
    bank = MeasureBank(info, Montage.from_labels(names), replace(settings, sobi=False))
    random = np.random.default_rng(0)
    noise = random.normal(size=(64, len(names)))
    bank.step(noise, noise, np.zeros(noise.shape, np.uint16), noise[:, 0], False)
    fading_weights(noise > 0, len(noise))  # The clean windows below do not need it.
    for run in bank._runs:
        if type(run.estimator) not in _warmed_up:
            noise = random.normal(size=(run.size, 1 if run.estimator.signal == "ecg" else len(names)))
            _warm_up(
                partial(run.compute, Excerpt(noise, np.zeros((2, len(names)), np.uint16), run.size), None)
            )
            _warmed_up.add(type(run.estimator))
    if settings.sobi:
        ocular.compile_kernels()


def _warm_up(work: Callable[[], object]) -> None:
    """Run an estimator once, but leave it behind if it hangs, so that the recording can begin."""
    thread = threading.Thread(target=work, name="warm-up", daemon=True)
    thread.start()
    waited_s = 0
    while thread.is_alive() and waited_s < _WARM_UP_S:
        thread.join(1.0)
        waited_s += not is_compiling()
