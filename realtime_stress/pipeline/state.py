"""Sets up the arrays of the compiled update, calls it, and keeps count of the samples and readings."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from realtime_stress.artifacts.eyes import new_eye_detector
from realtime_stress.artifacts.fit import new_fit_checks
from realtime_stress.artifacts.plausibility import new_plausibility_checks
from realtime_stress.artifacts.quality import new_fault_holds
from realtime_stress.artifacts.transients import new_detectors
from realtime_stress.dsp.buffers import RingBuffer
from realtime_stress.dsp.frontend import frontend_gain, new_frontend
from realtime_stress.dsp.jit import as_argument, specialise
from realtime_stress.dsp.mask import (
    BLINK,
    CONTACT,
    COUNTER,
    COUNTS,
    EYE,
    GAP,
    MUSCLE,
    NOISE,
    REACH,
    TENSION,
    ArtifactMask,
    new_marks,
    sample_marks,
)
from realtime_stress.dsp.periodogram import new_band_spectra, new_spectra
from realtime_stress.dsp.timing import new_timing, samples_at
from realtime_stress.index import combining
from realtime_stress.index.baseline import OPEN_EYES_RATIOS, POWERS, RATIOS, Baseline
from realtime_stress.index.confounds import new_confound_state
from realtime_stress.index.definitions import LevelRule, definition_of
from realtime_stress.index.ingredients import Ingredient
from realtime_stress.index.level import new_level_state
from realtime_stress.index.stress import (
    OPENING_WEIGHT,
    SHARES,
    TERMS,
    WEIGHT,
    WINDOWS,
    new_index,
    weigh_terms,
)
from realtime_stress.index.tangent import SignalWindow
from realtime_stress.montage import Montage
from realtime_stress.pipeline.kernel import (
    PASSING,
    KernelArrays,
    KernelCounters,
    KernelInputs,
    Offsets,
    Rules,
    update,
    write_model_index,
)
from realtime_stress.reading import Layout
from realtime_stress.settings import Settings
from realtime_stress.stream import Floats, StreamInfo, Trace

_WINDOW_FAULTS = TENSION | CONTACT | NOISE | COUNTER | COUNTS
"""These are found in a window as a whole, so they are not among the marks of its blocks."""


def _offsets(layout: Layout, settings: Settings, in_use: Sequence[Ingredient]) -> Offsets:
    def place(name: str) -> int:
        return layout.index.get(name, -1)

    def places(names: list[str]) -> Any:
        return np.array([place(name) for name in names], np.int64)

    definition, channel = definition_of(settings), next(iter(layout.channels), "")
    shown = () if definition.level_rule == LevelRule.MODEL else definition.weights
    derived: dict[str, Any] = {
        "first_band": place(f"delta_{channel}"),
        "first_further_band": place(f"{next(iter(settings.bands))}_{channel}") if settings.bands else -1,
        "term_shares": places([SHARES[term][0] if term in shown else "" for term in TERMS]),
        "ingredient_shares": places([f"share_{each.name}" for each in in_use]),
        "ingredient_scores": places([f"{each.name}_z" for each in in_use]),
    }
    return Offsets._make(derived.get(name, place(name)) for name in Offsets._fields)


class KernelState:
    """With `keep_samples`, a call may reach no further than the next reading, and its samples are kept."""

    def __init__(
        self,
        info: StreamInfo,
        montage: Montage,
        settings: Settings,
        layout: Layout,
        in_use: Sequence[Ingredient],
        *,
        keep_samples: bool,
    ) -> None:
        channels = len(montage.names)
        self._montage, self._settings = montage, settings
        self._definition = definition = definition_of(settings)
        self._timing = timing = new_timing(info.rate_hz, settings.window_s, settings.step_s)
        self._window_samples = samples_at(timing, 0)
        self._row_length = len(layout.columns) + channels + 1
        self.samples = self.readings = 0
        """How many there have been so far."""
        self.due = self._window_samples
        """The number of samples at which the next reading falls due."""

        # Without channels the filters never run, but their design needs a rate that EEG could have.
        design = timing if channels else new_timing(256.0, settings.window_s, settings.step_s)
        rails_uv = None if settings.reference else info.rails_uv
        frontend = new_frontend(design, channels, settings.mains_hz, rails_uv)
        gain = partial(frontend_gain, frontend, rate_hz=design.rate_hz)
        self._left_in = left_in = int(PASSING) if settings.keep_artifacts else 0
        weights = np.zeros((len(in_use), combining.TERM + 1))
        weights[:, combining.WEIGHT] = [each.fixed_weight for each in in_use]
        kept = (self._window_samples + 1 if keep_samples else 0, channels)
        self.arrays = KernelArrays(
            timing=timing,
            rules=Rules(*(int(getattr(definition, name)) for name in Rules._fields)),
            offsets=_offsets(layout, settings, in_use),
            frontend=frontend,
            detectors=new_detectors(channels),
            eyes=new_eye_detector(design, montage.forehead),
            marks=new_marks(design, channels),
            spectra=new_spectra(design, channels, gain, left_in),
            # A blink often sets off the detector of muscle, which adds nothing at these frequencies.
            with_blinks=new_band_spectra(
                design, montage.forehead, gain, BLINK | EYE | MUSCLE, ((1, 8), (8, 13))
            ),
            further_bands=new_band_spectra(design, range(channels), gain, left_in, settings.bands.values()),
            baseline_powers=np.full((channels, len(POWERS)), np.nan),
            fault_holds=new_fault_holds(channels),
            plausibility=new_plausibility_checks(channels),
            fit=new_fit_checks(montage),
            quality=np.zeros(channels),
            measured=np.zeros(channels),
            index_state=new_index(settings, len(montage.forehead)),
            ingredients=weights,
            level=new_level_state(),
            confounds=new_confound_state(definition.muscle_rise, None),
            inputs=np.zeros((), KernelInputs),
            counters=np.zeros((), KernelCounters),
            held=np.zeros(kept),
            filtered=np.zeros(kept),
        )
        self._state = as_argument(self.arrays)
        self._recent = RingBuffer(max(kept[0], 1), channels)
        self._no_rows = np.empty((0, self._row_length))

        # Compile now, so that no sample has to wait for it.
        self._update = specialise(update, self._state, np.empty((0, channels)), 0, 0, self._no_rows)
        if definition.level_rule == LevelRule.MODEL:
            self._write_model_index = specialise(write_model_index, self._state, 0.0, 0.0, np.empty(0))
        self.use_baseline(None)

    def advance(self, microvolts: Floats) -> Floats:
        """Take the next samples, and return the rows of the readings that fall due among them.

        The samples must be a C-ordered float64 array of shape (samples, channels). Nothing here checks that.
        """
        first_sample, first_reading = self.samples, self.readings
        self.samples += len(microvolts)
        while self.due <= self.samples:
            self.readings += 1
            self.due = samples_at(self._timing, self.readings)
        count = self.readings - first_reading
        rows = np.empty((count, self._row_length)) if count else self._no_rows
        self._update(self._state, microvolts, first_sample, first_reading, rows)
        return rows

    def samples_at(self, reading: int) -> int:
        """Return the number of samples at the end of a reading's window."""
        return samples_at(self._timing, reading)

    def write_model_index(self, model_x: float, deviation: float, row: Floats) -> None:
        self._write_model_index(self._state, float(model_x), float(deviation), row)

    def use_baseline(self, baseline: Baseline | None) -> None:
        """Compare with this baseline from now on, or with none."""
        arrays, index, settings = self.arrays, self.arrays.index_state, self._settings
        arrays.baseline_powers[:] = index.baseline_ratios[:] = np.nan
        index.history[:] = 0
        arrays.fault_holds["until_s"] = arrays.counters["usable_at_s"] = -np.inf
        arrays.inputs["eeg_deviation"] = arrays.inputs["motion"] = np.nan
        arrays.level[...] = new_level_state()
        arrays.ingredients[:, : combining.WEIGHT] = 0.0, 1.0, 0.0
        if baseline is None:
            return
        arrays.inputs["eeg_deviation"] = weigh_terms(index, baseline, settings)
        arrays.confounds[...] = new_confound_state(
            self._definition.muscle_rise, settings.eyes or baseline.eyes
        )
        index.history[:, WEIGHT] = OPENING_WEIGHT
        index.history[:, WINDOWS] = OPENING_WEIGHT * len(self._montage.forehead)
        index.baseline_blinks_uv2[:] = baseline.blink_uv2, baseline.background_uv2
        for channel, name in enumerate(self._montage.names):
            if name in baseline.powers_uv2:
                arrays.baseline_powers[channel] = [baseline.powers_uv2[name][band] for band in POWERS]
        for side, name in enumerate(self._montage.forehead_names):
            if name in baseline.log_ratios and name in baseline.powers_uv2 and settings.use_eeg:
                ratios = baseline.log_ratios[name]
                index.baseline_ratios[side] = [ratios.get(ratio, 0.0) for ratio in RATIOS + OPEN_EYES_RATIOS]

    def signal_window(self, time_s: float, pulse: float) -> SignalWindow:
        """Return the newest window of filtered samples. It is valid until the next samples are taken."""
        arrays, timing = self.arrays, self._timing
        place = self.samples // timing.decimation_factor % timing.window
        microvolts = arrays.frontend.ring[:, place : place + timing.window]
        rate_hz = timing.rate_hz / timing.decimation_factor
        return SignalWindow(time_s, microvolts, rate_hz, arrays.spectra.artifacts, arrays.quality, pulse)

    def skip_gap(self, samples: int) -> bool:
        """Pass over most of the `samples` that are left of a long gap. Returns False if they are too few."""
        block = self._timing.block * self._timing.decimation_factor
        # What remains has to refill the window and the ring of marks.
        blocks = (samples - self._window_samples) // block - 2 * REACH
        if blocks <= 0:
            return False
        self.samples += blocks * block
        elapsed_s = self.samples / self._timing.rate_hz - self._timing.window_s
        self.readings = max(self.readings, int(elapsed_s / self._timing.step_s) - 1)
        while (due := samples_at(self._timing, self.readings)) <= self.samples:
            self.readings += 1
        self.due = due
        self.arrays.marks[:] = GAP
        # No blinks were seen in the gap, so every block of their ring gets the newest totals.
        totals = self.arrays.eyes.totals
        totals[:] = totals[self.arrays.counters["blocks"] % len(totals)]
        return True

    def window_artifacts(self) -> ArtifactMask:
        """Return the marks of each sample of the newest window, with the faults of the window as a whole."""
        return self._artifacts(self._window_samples)

    def trace(self, count: int, *, whole_window: bool) -> Trace:
        """Return the `count` samples of the last call, or the whole window, whose marks may have changed."""
        self._recent.extend(self.arrays.filtered[:count])
        microvolts = self._recent.newest(self._window_samples if whole_window else count).copy()
        return Trace(self.samples - len(microvolts), microvolts, self._artifacts(len(microvolts)))

    def _artifacts(self, count: int) -> ArtifactMask:
        marks = sample_marks(self.arrays.marks, self._timing, self.samples - count, self.samples)
        marks &= ~np.uint16(self._left_in)
        return marks | (self.arrays.spectra.artifacts & _WINDOW_FAULTS).astype(np.uint16)
