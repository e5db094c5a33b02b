"""Turns a stream's events into readings, and reports each change of level, quality, confound or baseline.

The compiled kernel does the work of a reading. Calibration, the sensors, the further measures and a personal
model are added to it in Python, where they are in use.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from realtime_stress.dsp.jit import compilation_progress, quick_compilation
from realtime_stress.dsp.mask import ArtifactMask
from realtime_stress.errors import InputError
from realtime_stress.heart import HeartMonitor, HeartReading, HeartTrace, compile_for
from realtime_stress.heart.rhythm import PULSE_WINDOW_S
from realtime_stress.index import advice
from realtime_stress.index.baseline import RANGES, Baseline
from realtime_stress.index.combining import WEIGHT
from realtime_stress.index.definitions import LevelRule, definition_of
from realtime_stress.index.ingredients import HeartIngredient, ingredients_in_use
from realtime_stress.index.misfit import MisfitCheck
from realtime_stress.index.model import Model, RunningModel
from realtime_stress.index.tangent import SignalWindow
from realtime_stress.montage import ChannelKind, Montage, electrode
from realtime_stress.pipeline.calibration import Calibrator, RestWindow
from realtime_stress.pipeline.carrier import CarrierFilter
from realtime_stress.pipeline.layout import new_layout
from realtime_stress.pipeline.notices import NoticeBoard
from realtime_stress.pipeline.reference import Rereferencer
from realtime_stress.pipeline.state import KernelState
from realtime_stress.reading import CALIBRATING, LEVEL_CODES, STRESS, Reading, confounds, lasting_faults
from realtime_stress.settings import Settings
from realtime_stress.stages import TrialWatch
from realtime_stress.stream import (
    MAX_EEG_CHANNELS,
    MAX_RATE_HZ,
    MIN_RATE_HZ,
    Channel,
    Chunk,
    Event,
    Floats,
    Marker,
    MarkerKind,
    SensorChunk,
    SensorKind,
    StreamInfo,
    Trace,
)

if TYPE_CHECKING:
    from realtime_stress.estimators.bank import MeasureBank
    from realtime_stress.estimators.delayed import MeasureWorkers

PipelineOutput = Reading | Marker | Baseline | Trace | HeartTrace
SampleListener = Callable[[int, Floats, Floats, ArtifactMask], None]

GAP_READINGS_S = 60.0
"""Readings continue this far into a gap, and start again just before it ends."""
LONG_GAP_S = 2.0
"""From this far into a gap, no sensor's last value is held, since it would be all that the index rests on."""
CALIBRATION_PATIENCE_S = 2.0
"""While calibrating, the level turns `unreliable` after this long without a usable window."""
LEAST_CLOCK_HZ = 50.0
"""A stream without EEG needs a sample for every step."""
HIGHEST_BAND_HZ = 90.0
NO_CONTACT = 0.1
CONTACT_REPORT_S = 10.0
"""A device's rating of at most NO_CONTACT holds until its next rating, or for this long."""

_FLOAT64 = np.dtype(np.float64)
_NO_HEART = HeartReading()
_NO_PULSE = "no_pulse"


def with_model(settings: Settings) -> tuple[Settings, Model | None]:
    """Return the settings, extended by the measures that their model reads, and that model."""
    if settings.model is None:
        if settings.index == "model":
            raise InputError("the index `model` needs a personal model.\nLoad one, or choose another index.")
        return settings, None
    model = Model.from_dict(settings.model)
    return replace(settings, measures=tuple(dict.fromkeys((*settings.measures, *model.measures)))), model


class Pipeline:
    """The same events give the same readings, however the samples are divided into chunks.

    `executor` runs the slow measures. Without one they run in line, and give the same values. With `traces`,
    the outputs include the filtered EEG for display, and the heart's trace if that is read. With `beats`,
    they include the heart's trace whatever the index. `on_samples` is called at each reading with the number
    of samples so far, the raw and the filtered samples since the last reading, and the window's artifacts.
    `on_window` is called at each reading with the signal that a personal model reads.
    """

    def __init__(
        self,
        info: StreamInfo,
        settings: Settings,
        *,
        executor: "MeasureWorkers | None" = None,
        traces: bool = False,
        beats: bool = False,
        on_samples: SampleListener | None = None,
        on_window: Callable[[SignalWindow], None] | None = None,
    ) -> None:
        self._labels = labels = info.labels(ChannelKind.EEG)
        self.montage = montage = Montage.from_labels(labels)
        settings, model = with_model(settings)
        self._info, self._settings, self._definition = info, settings, definition_of(settings)
        _check_limits(info.rate_hz, len(labels), settings)
        self.notices: tuple[str, ...] = (montage.notice,) if montage.notice else ()
        """What the user should know before the first reading."""
        self._eeg = (
            None if len(labels) == len(info.channels) else np.array(info.indices(ChannelKind.EEG), int)
        )
        self._ecg = next(iter(info.indices(ChannelKind.ECG)), None)
        self._carrier = (
            CarrierFilter(info.carrier_hz, info.rate_hz, len(info.channels)) if info.carrier_hz else None
        )
        self._rereferencer = (
            Rereferencer(settings.reference, montage, info) if settings.reference and labels else None
        )

        self._has_model_index = self._definition.level_rule == LevelRule.MODEL
        model_reads_pulse = bool(model and model.needs_pulse and settings.use_heart is not False)
        self._model_pulse = HeartIngredient(settings) if self._has_model_index and model_reads_pulse else None
        """The pulse, where a model weighs it itself, so that it is no ingredient of the index."""
        self._ingredients = (
            [] if self._model_pulse else [kind(settings) for kind in ingredients_in_use(info, settings)]
        )
        self._signals = self._carrying_signals(model)
        self._bank: MeasureBank | None = None
        if settings.measures or settings.sobi:
            from realtime_stress.estimators import bank

            self._bank = bank.MeasureBank(info, montage, settings, executor)
            self.notices += self._bank.notices
        measures = self._bank.descriptions if self._bank else []
        self.layout = new_layout(montage, settings, self._ingredients, measures, model)
        self._measure_columns = self._places_of([column.name for column in measures])
        self._model = RunningModel(model, self.layout, montage, settings) if model else None
        self._model_columns = self._places_of(model.columns if model else ())
        self.notices += model.notices if model else ()
        self._sensor_columns = [
            [self.layout.index[column.name] for column in each.columns(settings)]
            for each in self._ingredients
        ]

        self._on_samples, self._on_window = on_samples, on_window
        self._kept_samples: list[tuple[Floats, Floats, Floats | None]] | None = (
            [] if self._bank or on_samples else None
        )
        self._traces_eeg, self._traces_heart = traces and bool(labels), traces or beats
        self._traces: list[Trace | HeartTrace] = []
        keep_samples = self._kept_samples is not None or self._traces_eeg
        self._kernel = KernelState(
            info, montage, settings, self.layout, self._ingredients, keep_samples=keep_samples
        )
        self._needs_heart = (
            model_reads_pulse
            or (beats and info.has_heart and settings.use_heart is not False)
            or any(isinstance(each, HeartIngredient) for each in self._ingredients)
            or bool(self._bank and self._bank.needs_heart)
        )
        self._heart_monitor = self._new_heart_monitor() if self._needs_heart else None
        sensors = tuple(each for each in info.sensors if self._needs_heart or each.kind == SensorKind.MOTION)
        with quick_compilation():
            compile_for(info if self._needs_heart else replace(info, channels=(), sensors=sensors))
        self._always_stepwise = bool(
            keep_samples or model or on_window or self._heart_monitor or self._ingredients
        )

        self._stage = ""
        self._trials = TrialWatch()
        self._stamp = math.nan
        self._usable_at_s = -math.inf
        self._gap = range(0)
        """The samples of the latest gap."""
        self._reported = {MarkerKind.LEVEL: "", MarkerKind.QUALITY: "", MarkerKind.CONFOUND: "none"}
        self._board = NoticeBoard()
        self._misfit: MisfitCheck | None = None
        self._watches_plausibility = not self._definition.rejects_implausible
        self._calibrator = Calibrator(info, montage, settings, self._signals)
        self.baseline: Baseline | None = None
        """The baseline in use, or None while one is being taken."""
        self._adopt_baseline()
        if self.baseline and self.baseline.has_eeg and labels and settings.use_eeg:
            self._misfit = MisfitCheck(self.baseline, self.layout)

    def _carrying_signals(self, model: Model | None) -> list[str]:
        """Return the signals that can each give a reading without the others, in order of preference."""
        has_eeg = bool(self._labels)
        if self._definition.is_standardised:
            signals = ["eeg"] if has_eeg and self._settings.use_eeg else []
            signals += [each.name for each in self._ingredients]
            if not signals:
                raise InputError(
                    "the source has no EEG, and no heart or skin signal is in use.\n"
                    "Add a heart or skin sensor, or do not leave out the one that it has."
                )
            return signals
        if self._model_pulse and model:
            return (
                ["eeg", self._model_pulse.name] if has_eeg and model.reads_eeg else [self._model_pulse.name]
            )
        if not has_eeg:
            raise InputError(
                f"the index {self._definition.name} needs EEG, and the source has none.\n"
                "Use --index default, which also reads the pulse and the skin."
            )
        return ["eeg"]

    def _places_of(self, columns: Sequence[str]) -> NDArray[np.intp]:
        return np.array([self.layout.index[name] for name in columns], np.intp)

    def _new_heart_monitor(self) -> HeartMonitor:
        breathing = not {"breathing_rate", "hrv_coherence"}.isdisjoint(self.layout.columns)
        return HeartMonitor(self._info, fills_gaps=self._definition.checks_fit, breathing=breathing)

    @property
    def samples(self) -> int:
        """The number of samples so far, including lost ones."""
        return self._kernel.samples

    @property
    def samples_until_reading(self) -> int:
        return self._kernel.due - self._kernel.samples

    @property
    def time_s(self) -> float:
        return self.samples / self._info.rate_hz

    @property
    def caveats(self) -> tuple[str, ...]:
        """What limits the index at present, such as a short baseline, inferred eyes or a missing signal."""
        return self._board.caveats

    def feed(self, event: Event) -> list[PipelineOutput]:
        """Take the next event, and return all that follows from it, in order."""
        outputs: list[PipelineOutput] = []
        self._announce(self.samples, self._stamp, outputs)
        if isinstance(event, Chunk):
            self._check_shape(event)
            if event.missing > 0:
                self._cross_gap(event, outputs)
            if len(event.stamps):
                self._take(event.values, event.stamps, outputs)
        elif isinstance(event, SensorChunk):
            self._take_sensor(event)
        elif not (event.kind == MarkerKind.NOTICE and event.is_derived):
            outputs.append(self._apply(event))
            self._announce(self.samples, self._stamp, outputs)
        return outputs

    def finish(self) -> list[PipelineOutput]:
        """Return what follows from the end of the stream: the last beats, or why there was never a pulse."""
        outputs: list[PipelineOutput] = []
        if self._heart_monitor and self._needs_heart:
            if self._traces_heart and (trace := self._heart_monitor.trace(ended=True)):
                outputs.append(trace)
            if not self._heart_monitor.why_no_pulse():  # Otherwise it has been said already.
                self._board.tell_text(_NO_PULSE, self._heart_monitor.why_no_pulse(ended=True), self.samples)
        self._announce(self.samples, self._stamp, outputs)
        return outputs

    def _check_shape(self, chunk: Chunk) -> None:
        """The compiled code checks nothing, and would read beyond a chunk that is too narrow."""
        expected = (len(chunk.stamps), len(self._info.channels))
        if chunk.values.shape != expected and (len(chunk.stamps) or chunk.values.size):
            raise InputError(
                f"a chunk has the shape {chunk.values.shape}, and its stamps and the stream's channels "
                f"call for {expected}.\nGive one row for each stamp, and one column for each channel."
            )

    def process_samples(self, values: Floats) -> list[Reading]:
        """Take consecutive samples, and return their readings. It is `feed` without stamps or markers.

        The caller guarantees the shape (samples, the stream's channels).
        """
        if self._carrier:
            values = self._carrier.apply(values)
        microvolts = values if self._eeg is None else values.take(self._eeg, axis=1)
        if self._rereferencer:
            microvolts = self._rereferencer.apply(microvolts)
        # One compiled version serves every call as long as the array is writable, C-ordered float64.
        if not (microvolts.flags.carray and microvolts.dtype is _FLOAT64):
            microvolts = np.array(microvolts, _FLOAT64, order="C")
        kernel = self._kernel
        readings = []
        # Work that is done in Python needs the kernel's state at each reading, so the kernel stops at each.
        while (self._always_stepwise or self.baseline is None) and len(microvolts):
            count = kernel.due - kernel.samples
            ecg = None if self._ecg is None else values[:count, self._ecg].astype(float)
            if reading := self._step(microvolts[:count], ecg):
                readings.append(reading)
            microvolts, values = microvolts[count:], values[count:]
        if len(microvolts):
            rows = kernel.advance(microvolts)
            for number in range(len(rows)):
                readings.append(Reading(self.layout, rows[number], self._stage))
                if self._misfit:
                    self._check_fit(readings[-1], kernel.readings - len(rows) + number)
        return readings

    def _step(self, microvolts: Floats, ecg: Floats | None) -> Reading | None:
        """Take samples that reach no further than the next reading."""
        kernel, count = self._kernel, len(microvolts)
        if self._heart_monitor and self._needs_heart and ecg is not None:
            self._heart_monitor.add_ecg(ecg)
        is_due = kernel.samples + count == kernel.due
        heart = self._read_sensors() if is_due else _NO_HEART
        rows = kernel.advance(microvolts)
        if self._kept_samples is not None:
            self._kept_samples.append(
                (kernel.arrays.held[:count].copy(), kernel.arrays.filtered[:count].copy(), ecg)
            )
        if self._traces_eeg:
            self._traces.append(kernel.trace(count, whole_window=is_due))
        return self._complete(rows[0], heart) if is_due else None

    def _read_sensors(self) -> HeartReading:
        """Read the sensors, and tell the kernel what they add to the reading that is due."""
        kernel, heart = self._kernel, _NO_HEART
        time_s, inputs = kernel.due / self._info.rate_hz, kernel.arrays.inputs
        if self._heart_monitor:
            heart = self._heart_monitor.read(time_s)
            inputs["head_moving"], inputs["motion"] = heart.head_moving, heart.confound_motion
            if self._needs_heart:
                self._board.tell_text(_NO_PULSE, self._heart_monitor.why_no_pulse(), kernel.due)
                if self._traces_heart and (trace := self._heart_monitor.trace()):
                    self._traces.append(trace)
        may_hold = not self._gap.start + LONG_GAP_S * self._info.rate_hz <= kernel.due <= self._gap.stop
        for number, ingredient in enumerate(self._ingredients):
            ingredient.measure(time_s, heart)
            kernel.arrays.ingredients[number, :WEIGHT] = ingredient.update(may_hold=may_hold)
            self._board.tell(ingredient.name, ingredient.notice, kernel.due)
        return heart

    def _complete(self, row: Floats, heart: HeartReading) -> Reading:
        """Add what is computed in Python to the kernel's row."""
        reading, calibrating = Reading(self.layout, row, self._stage), self.baseline is None
        window = None
        if calibrating or self._model or self._on_window:
            pulse = math.nan if self._settings.use_heart is False else heart.pulse
            window = self._kernel.signal_window(reading.time, pulse)
        if window and calibrating:
            self._calibrate(reading, row, window, heart)
        if self._kept_samples is not None:
            self._measure(row, heart, calibrating)
        for ingredient, places in zip(self._ingredients, self._sensor_columns, strict=True):
            for place, value in zip(places, ingredient.values, strict=True):
                row[place] = value
        if window and self._model:
            self._apply_model(self._model, row, window, heart)
        if window and self._on_window:
            self._on_window(window)
        if calibrating:
            if reading.time - self._usable_at_s <= CALIBRATION_PATIENCE_S:
                row[-1], row[self.layout.index["level_code"]] = CALIBRATING, LEVEL_CODES[CALIBRATING]
            self._adopt_baseline()
        else:
            if self._misfit:
                self._check_fit(reading, self._kernel.readings - 1)
            if (
                len(self._signals) > 1
                and self._signals[0] == "eeg"
                and self.baseline
                and self.baseline.has_eeg
            ):
                self._board.follow_eeg(
                    row.item(STRESS), reading["eeg_z"], self._settings.step_s, self.samples
                )
        return reading

    def _calibrate(self, reading: Reading, row: Floats, window: SignalWindow, heart: HeartReading) -> None:
        arrays = self._kernel.arrays
        # A baseline keeps the pulse wherever there is one, so that it serves any index later.
        sensors = {HeartIngredient.name: heart.pulse} | {
            each.name: each.values[0] for each in self._ingredients
        }
        rest = RestWindow(
            arrays.spectra.powers[: len(arrays.quality)].copy(),
            arrays.with_blinks.powers.copy(),
            arrays.quality.copy(),
            [reading[name] for name in RANGES],
            float(arrays.counters["window_blink_uv2"]),
            sensors,
        )
        row[self.layout.index["calibration"]] = self._calibrator.observe(rest, window)
        # The first pulse takes some seconds, which is no sign of a fault.
        is_starting = "eeg" not in self._signals and reading.time <= PULSE_WINDOW_S
        if reading.quality > 0 or is_starting or any(sensors.get(name, 0) > 0 for name in self._signals):
            self._usable_at_s = reading.time

    def _apply_model(
        self, model: RunningModel, row: Floats, window: SignalWindow, heart: HeartReading
    ) -> None:
        row[self._model_columns] = model.apply(row, window)
        self._board.tell_text("model_limited", model.notice, self.samples)
        if not self._has_model_index:
            return
        self._kernel.write_model_index(model.x if self.baseline else math.nan, model.deviation, row)
        signals, pulse = self.layout.signals, self._model_pulse
        if not model.uses_eeg:
            row[signals["eeg"]] = math.nan
        if pulse:
            pulse.measure(window.time_s, heart)
            row[self.layout.index["pulse"]] = heart.pulse
            if model.uses_pulse and self.baseline and not math.isnan(model.x):
                change, deviation, _ = pulse.update(may_hold=True)
                row[signals[pulse.name]] = change / deviation

    def _check_fit(self, reading: Reading, number: int) -> None:
        if self._misfit and reading.time >= self._misfit.due_s:
            was_misfit = self._misfit.is_misfit
            self._misfit.add(reading)
            if self._misfit.is_misfit != was_misfit:
                news = advice.BASELINE_FITS_AGAIN if was_misfit else advice.BASELINE_MISFIT
                self._board.tell("misfit", news, self._kernel.samples_at(number))

    def _measure(self, row: Floats, heart: HeartReading, calibrating: bool) -> None:
        """Hand the samples since the last reading to the measure bank and to the listener."""
        assert self._kept_samples is not None
        held, filtered, ecg = (
            parts[0] if len(parts) == 1 or parts[0] is None else np.concatenate(parts)
            for parts in zip(*self._kept_samples, strict=True)
        )
        self._kept_samples.clear()
        artifacts = self._kernel.window_artifacts()
        if self._bank:
            row[self._measure_columns] = self._bank.step(held, filtered, artifacts, ecg, calibrating, heart)
        if self._on_samples:
            self._on_samples(self.samples, held, filtered, artifacts)

    def _adopt_baseline(self) -> None:
        """Put the calibrator's baseline into effect if it has changed, and announce it."""
        baseline = self._calibrator.baseline
        if baseline is self.baseline:
            return
        self.baseline, self._misfit = baseline, None
        self._board.forget(keep=_NO_PULSE)
        for user in (self._kernel, self._model, self._model_pulse, *self._ingredients):
            if user:
                user.use_baseline(baseline)
        if baseline:
            self._board.post(baseline, self.samples)
            for news in advice.baseline_notices(baseline, self._settings, bool(self._labels)):
                self._board.tell(news.code, news, self.samples)
            for ingredient in self._ingredients:
                self._board.tell(ingredient.name, ingredient.notice, self.samples)

    def _compare_eyes(self) -> None:
        """Name the eyes as a confound while they are to be kept otherwise than in the baseline."""
        if self.baseline and self.baseline.has_eeg and self._definition.is_standardised:
            differ = {self.baseline.eyes, self._calibrator.eyes} == {"open", "closed"}
            self._kernel.arrays.confounds["eyes_differ"] = differ
            self._board.tell("eyes", advice.EYES_DIFFER if differ else None, self.samples)

    def _take_sensor(self, chunk: SensorChunk) -> None:
        kind = chunk.sensor.kind
        for ingredient in self._ingredients:
            ingredient.add_sensor(chunk)
        if kind == SensorKind.CONTACT and len(chunk.values):
            until_s = self._kernel.arrays.plausibility["no_contact_until_s"]
            for label, rating in zip(chunk.sensor.labels, chunk.values[-1].tolist(), strict=False):
                names, name = (
                    (self._labels, label) if label in self._labels else (self.montage.names, electrode(label))
                )
                if name and name in names:
                    until_s[names.index(name)] = (
                        self.time_s + CONTACT_REPORT_S if rating <= NO_CONTACT else 0.0
                    )
        elif kind == SensorKind.MOTION or self._needs_heart:
            self._heart_monitor = self._heart_monitor or self._new_heart_monitor()
            self._heart_monitor.add_sensor(chunk)
            self._always_stepwise = True

    def _apply(self, marker: Marker) -> Marker:
        """Act on a marker, and return it with its signal time and stamp filled in."""
        if marker.kind == MarkerKind.STAGE:
            self._stage = marker.text
            self._calibrator.enter_stage(self.time_s, marker.text)
            if text := self._trials.stage_begins(marker.text, self.time_s):
                self._board.post(advice.pipeline_notice("stages_look_like_trials", text), self.samples)
        elif marker.kind == MarkerKind.CALIBRATE:
            self._calibrator.command(self.time_s, marker.text)
        elif marker.kind == MarkerKind.EYES:
            self._calibrator.set_eyes(marker.text)
            self._compare_eyes()
        self._adopt_baseline()
        stamp = self._stamp if math.isnan(marker.stamp) else marker.stamp
        return replace(marker, time_s=self.time_s, stamp=stamp)

    def _cross_gap(self, chunk: Chunk, outputs: list[PipelineOutput]) -> None:
        """Feed NaN in place of the missing samples, and skip the middle of a long gap."""
        rate_hz, end = self._info.rate_hz, self.samples + chunk.missing
        end_stamp = chunk.stamps[0] if len(chunk.stamps) else self._stamp + (chunk.missing + 1) / rate_hz
        skip_at = self.samples + round(GAP_READINGS_S * rate_hz)
        if self._definition.is_standardised:
            began = (
                self._gap.start if self._gap.stop == self.samples else self.samples
            )  # It may come in pieces.
            self._gap = range(began, end)
        while self.samples < end:
            if self.samples == skip_at and self._kernel.skip_gap(end - self.samples):
                if self._kept_samples:
                    self._kept_samples.clear()
                if self._bank:
                    self._bank.reset()
                if self._heart_monitor:
                    self._heart_monitor.reset()
            until = min(end, skip_at) if self.samples < skip_at else end
            count = min(until - self.samples, round(rate_hz))
            stamps = end_stamp - (end - self.samples - np.arange(count)) / rate_hz
            self._take(np.full((count, len(self._info.channels)), np.nan), stamps, outputs)

    def _take(self, values: Floats, stamps: Floats, outputs: list[PipelineOutput]) -> None:
        """Add the readings of these samples to the outputs, each followed by the changes that it brings."""
        kernel = self._kernel
        first_sample, first_reading = kernel.samples, kernel.readings
        for number, reading in enumerate(self.process_samples(values), first_reading):
            end = kernel.samples_at(number)
            reading.stamp = stamps.item(end - first_sample - 1)
            outputs.append(reading)
            self._report(MarkerKind.LEVEL, reading.level, reading, outputs)
            self._report(MarkerKind.QUALITY, lasting_faults(reading) or "good", reading, outputs)
            self._report(MarkerKind.CONFOUND, " ".join(confounds(reading)) or "none", reading, outputs)
            self._announce(end, reading.stamp, outputs)
        self._stamp = stamps.item(-1)
        if self._watches_plausibility and kernel.arrays.counters["implausible"]:
            self._watches_plausibility = False
            outputs.append(replace(advice.NOT_EEG, time_s=self.time_s, stamp=self._stamp))
        if self._traces:
            outputs += self._traces
            self._traces.clear()

    def _report(self, kind: MarkerKind, text: str, reading: Reading, outputs: list[PipelineOutput]) -> None:
        if text != self._reported[kind]:
            self._reported[kind] = text
            outputs.append(Marker(kind, text, reading.time, reading.stamp))

    def _announce(self, samples: int, stamp: float, outputs: list[PipelineOutput]) -> None:
        """Add the baselines and notices that had arisen by this number of samples to the outputs."""
        outputs += self._board.take(samples, samples / self._info.rate_hz, stamp)


def _check_limits(rate_hz: float, channels: int, settings: Settings) -> None:
    least_hz = MIN_RATE_HZ if channels else LEAST_CLOCK_HZ
    # A headset that is nominally at a limit measures a little to either side of it.
    if not 0.99 * least_hz <= rate_hz <= 1.01 * MAX_RATE_HZ:
        raise InputError(
            f"a rate of {rate_hz:g} Hz is outside the range of {least_hz:g} to {MAX_RATE_HZ:g} Hz.\n"
            "If the source states its rate wrongly, give the true one with --rate."
        )
    if channels > MAX_EEG_CHANNELS:
        raise InputError(f"there are {channels} EEG channels, and at most {MAX_EEG_CHANNELS} can be used.")
    highest_hz = min(HIGHEST_BAND_HZ, math.floor(0.46 * rate_hz))
    for name, (_, high_hz) in settings.bands.items():
        if channels and high_hz > highest_hz:
            raise InputError(
                f"the band {name} reaches {high_hz:g} Hz, and this source ends at {highest_hz:g} Hz.\n"
                "Give it a lower limit."
            )


@cache
def _compile_update() -> None:
    Pipeline(StreamInfo("", 256.0, (Channel("Fp1"),)), Settings())


def compile_kernels(settings: Settings, on_progress: Callable[[float], None] | None = None) -> None:
    """Compile, or load from the cache, all that these settings need. Call it before a stream opens.

    `on_progress` is told the share of the default path that is compiled. With a full cache it is not called.
    """
    with compilation_progress(on_progress):
        _compile_update()
    settings, _ = with_model(settings)
    if settings.measures or settings.sobi:
        from realtime_stress.estimators import bank

        bank.compile_kernels(settings)
