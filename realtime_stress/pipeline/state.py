"""Sets up the arrays of the compiled update, calls it, and keeps count of the samples and readings."""

from functools import partial
from typing import Any

import numpy as np

from realtime_stress.artifacts.eyes import new_eye_detector
from realtime_stress.artifacts.plausibility import new_plausibility_checks
from realtime_stress.artifacts.quality import new_fault_holds
from realtime_stress.artifacts.transients import new_detectors
from realtime_stress.dsp.buffers import RingBuffer
from realtime_stress.dsp.frontend import frontend_gain, new_frontend
from realtime_stress.dsp.jit import specialise
from realtime_stress.dsp.mask import (
    CONTACT,
    COUNTER,
    COUNTS,
    GAP,
    NOISE,
    REACH,
    TENSION,
    ArtifactMask,
    new_marks,
    sample_marks,
)
from realtime_stress.dsp.periodogram import new_spectra
from realtime_stress.dsp.timing import new_timing, samples_at
from realtime_stress.index.baseline import POWERS, RATIOS, Baseline
from realtime_stress.index.confounds import new_confound_state
from realtime_stress.index.level import new_level_state
from realtime_stress.index.stress import OPENING_WEIGHT, WEIGHT, new_index, weights
from realtime_stress.montage import Montage
from realtime_stress.pipeline.kernel import (
    EXCHANGE,
    LEVEL_COLUMNS,
    KernelArrays,
    set_level_from_model,
    update,
)
from realtime_stress.pipeline.pointer import StatePointer
from realtime_stress.reading import BANDS_HZ, LEADING_COLUMNS, Layout
from realtime_stress.settings import Settings
from realtime_stress.stream import Floats, StreamInfo, Trace

_WINDOW_FAULTS = TENSION | CONTACT | NOISE | COUNTER | COUNTS
"""These are found in a window as a whole, so they are not among the marks of its blocks."""


def first_columns(montage: Montage, settings: Settings) -> list[str]:
    """Return the numeric columns that the kernel fills at the start of a row."""
    ingredients = ["model"] if settings.index == "model" else weights(settings)
    by_channel = [f"{what}_{name}" for what in (*BANDS_HZ, "quality") for name in montage.names]
    shares = [f"share_{name}" for name in ingredients]
    return [*LEADING_COLUMNS, "calibration", "window_blink_rate", *shares, *by_channel]


class KernelState:
    """With `keep_samples`, a call may reach no further than the next reading, and its samples are kept."""

    def __init__(
        self, info: StreamInfo, montage: Montage, settings: Settings, layout: Layout, *, keep_samples: bool
    ) -> None:
        channels = len(montage.names)
        self._montage = montage
        self._timing = timing = new_timing(info.rate_hz, settings.window_s, settings.step_s)
        self._window_samples = samples_at(timing, 0)
        self._row_length = len(layout.columns) + channels + 1
        self.samples = self.readings = 0
        """How many there have been so far."""
        self.due = self._window_samples
        """The number of samples at which the next reading falls due."""

        frontend = new_frontend(timing, channels, settings.mains_hz, info.rails_uv)
        kept = (self._window_samples + 1 if keep_samples else 0, channels)
        self.arrays = KernelArrays(
            timing=timing,
            frontend=frontend,
            detectors=new_detectors(channels),
            eyes=new_eye_detector(timing, montage.forehead),
            marks=new_marks(timing, channels),
            spectra=new_spectra(timing, channels, partial(frontend_gain, frontend, rate_hz=timing.rate_hz)),
            baseline_powers=np.full((channels, len(POWERS)), np.nan),
            fault_holds=new_fault_holds(channels),
            plausibility=new_plausibility_checks(channels),
            quality=np.zeros(channels),
            measured=np.zeros(channels),
            index_state=new_index(settings, len(montage.forehead)),
            level=new_level_state(),
            confounds=new_confound_state(),
            exchange=np.zeros((), EXCHANGE),
            released=settings.has_released_index,
            model_sets_level=settings.index == "model",
            uses_heart=bool(settings.use_heart),
            first_band_column=layout.index[f"delta_{montage.names[0]}"],
            first_level_column=layout.index[LEVEL_COLUMNS[0]],
            held=np.zeros(kept),
            filtered=np.zeros(kept),
        )
        self._pointer: Any = StatePointer(self.arrays)
        self._recent = RingBuffer(max(kept[0], 1), channels)
        self._no_rows = np.empty((0, self._row_length))

        # Compile now, so that no sample has to wait for it.
        self._update = specialise(update, self._pointer, np.empty((0, channels)), 0, 0, self._no_rows)
        if settings.index == "model":
            self.set_level_from_model(np.nan, np.zeros(self._row_length))
        self.use_baseline(None, np.nan)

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
        self._update(self._pointer, microvolts, first_sample, first_reading, rows)
        return rows

    def samples_at(self, reading: int) -> int:
        """Return the number of samples at the end of a reading's window."""
        return samples_at(self._timing, reading)

    def set_level_from_model(self, model_x: float, row: Floats) -> None:
        set_level_from_model(self._pointer, float(model_x), row)

    def set_blend(self, eeg_weight: float, heart_term: float, deviation: float, motion_rating: float) -> None:
        """Say how the heart enters the next readings. The arguments are those of `HeartIngredient.update`."""
        exchange = self.arrays.exchange
        exchange["eeg_weight"], exchange["heart_term"] = eeg_weight, heart_term
        exchange["deviation"], exchange["motion_rating"] = deviation, motion_rating

    def use_baseline(self, baseline: Baseline | None, deviation: float) -> None:
        """Compare with this baseline from now on, or with none. `deviation` is that of x at rest."""
        arrays, index = self.arrays, self.arrays.index_state
        arrays.baseline_powers[:] = index.baseline_ratios[:] = np.nan
        index.history[:] = 0
        arrays.fault_holds["until_s"] = arrays.exchange["usable_at_s"] = -np.inf
        arrays.level[...] = new_level_state()
        self.set_blend(1.0, 0.0, deviation, np.nan)
        if baseline is None:
            return
        arrays.confounds[...] = new_confound_state(baseline.eyes)
        index.history[:, WEIGHT] = OPENING_WEIGHT
        index.baseline_blinks_uv2[:] = baseline.blink_uv2, baseline.background_uv2
        for channel, name in enumerate(self._montage.names):
            if name in baseline.powers_uv2:
                arrays.baseline_powers[channel] = [baseline.powers_uv2[name][band] for band in POWERS]
        for side, name in enumerate(self._montage.forehead_names):
            if name in baseline.log_ratios and name in baseline.powers_uv2:
                index.baseline_ratios[side] = [baseline.log_ratios[name][ratio] for ratio in RATIOS]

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
        totals[:] = totals[self.arrays.exchange["blocks"] % len(totals)]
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
        return marks | (self.arrays.spectra.artifacts & _WINDOW_FAULTS).astype(np.uint16)
