"""Collects the pipeline's outputs on the session's thread, and hands the window copies. It has no Qt.

No drawing queues up between the two threads, so a window that was hidden or busy has nothing to catch up on.
"""

import math
import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from realtime_stress.dashboard.model.buffers import (
    HeartBuffer,
    HeartStretch,
    ReadingHistory,
    SpectrumBuffer,
    TraceBuffer,
)
from realtime_stress.heart import HeartTrace
from realtime_stress.index.advice import BASELINE_MISFIT
from realtime_stress.index.baseline import Baseline
from realtime_stress.index.dial import read_dial
from realtime_stress.reading import Layout, Reading, confounds
from realtime_stress.signal_check import Contact, ContactCheck
from realtime_stress.stream import Floats, Marker, MarkerKind, SensorChunk, Trace

STATES = UNRELIABLE, CALIBRATING, CONFOUNDED = "unreliable", "calibrating", "confounded"
"""Extra columns of the history, which hold the share of a bin's readings that were in each state."""
MAX_MARKS = 1000

REST_RANGE = ("rest_low", "rest_high")
"""Extra columns of the history, between which this person's rest lies. They are the dial's thin arc."""
_LIVE_HEART_TRACES = 60
_FITS_AGAIN = "pipeline.baseline_fit_regained"

_ALWAYS_KEPT = ("time", "stress", "rg", "asymmetry", "alpha", "pulse", "skin_conductance")

Marks = tuple[tuple[float, str], ...]
"""Pairs of a signal time in seconds and a text."""


@dataclass(frozen=True)
class Snapshot:
    """A consistent copy of a feed's latest state."""

    reading: Reading | None
    baseline: Baseline | None
    contacts: list[Contact]
    stages: Marks
    """The start and the name of each stage. An empty name ends the stage before it."""
    notes: Marks
    spectrum: Floats | None
    baseline_spectrum: Floats | None


class Feed:
    """Holds what the window shows of one run.

    `further` names the columns to keep a history of, besides those that the overview plots. With `is_whole`,
    all of the heart's wave is kept, and not only the last minute.
    """

    def __init__(
        self,
        layout: Layout,
        rate_hz: float,
        step_s: float,
        further: Sequence[str] = (),
        *,
        is_whole: bool = False,
    ) -> None:
        self.layout = layout
        self.rate_hz = rate_hz
        self.step_s = step_s
        self.changes = 0
        """A count of the readings, beats, markers and baselines, by which a page knows when to redraw."""
        self.calibrations = 0
        """How many baselines have taken effect."""
        self.reading: Reading | None = None
        self.baseline: Baseline | None = None
        self.misfit: Baseline | None = None
        """A loaded baseline that has been found not to fit the signal."""
        self.has_had_pulse = False
        self.notices: deque[Marker] = deque(maxlen=100)
        """The notices that the window has not yet taken."""
        self._new_readings: deque[Reading] = deque(maxlen=100)
        self._kept = [name for name in dict.fromkeys([*_ALWAYS_KEPT, *further]) if name in layout.index]
        self._kept_indices = [layout.index[name] for name in self._kept]
        self._history = ReadingHistory(len(self._kept) + len(REST_RANGE) + len(STATES))
        self._traces = TraceBuffer(rate_hz, len(layout.channels))
        self._spectra = SpectrumBuffer(rate_hz, layout.forehead)
        self._contact = ContactCheck(layout, step_s)
        self._stages: deque[tuple[float, str]] = deque(maxlen=MAX_MARKS)
        self._notes: deque[tuple[float, str]] = deque(maxlen=MAX_MARKS)
        self._calibration_progress = 1.0
        self._heart = HeartBuffer(None if is_whole else _LIVE_HEART_TRACES)
        self._lock = threading.Lock()

    def add(self, output: object) -> None:
        with self._lock:
            if isinstance(output, Trace):
                self._traces.add(output)
                self._spectra.add(output, calibrating=self._calibration_progress < 1)
            elif isinstance(output, HeartTrace):
                self._heart.add(output)
            elif isinstance(output, Reading):
                self._add_reading(output)
            elif isinstance(output, Marker):
                self._add_marker(output)
            elif isinstance(output, SensorChunk):
                self._contact.add_sensor(output)
            elif isinstance(output, Baseline):
                self.baseline = output
                self.calibrations += 1
                self._calibration_progress = 1.0
            self.changes += isinstance(output, Reading | Marker | Baseline | HeartTrace)

    def take_new_readings(self) -> list[Reading]:
        """Return the readings since the last call."""
        return [self._new_readings.popleft() for _ in range(len(self._new_readings))]

    def snapshot(self) -> Snapshot:
        with self._lock:
            return Snapshot(
                self.reading,
                self.baseline,
                self._contact.contacts(),
                tuple(self._stages),
                tuple(self._notes),
                self._spectra.now,
                self._spectra.baseline,
            )

    def history(self, start_s: float, bin_s: float, columns: Sequence[str]) -> dict[str, Floats]:
        """Return `time` and these columns from `start_s` on, as means over bins of `bin_s`."""
        indices = [[*self._kept, *REST_RANGE, *STATES].index(name) for name in columns]
        with self._lock:
            rows = self._history.since(start_s, bin_s, indices)
        return dict(zip(["time", *columns], rows.T, strict=True))

    def traces(self, channels: Sequence[int]) -> tuple[Floats, NDArray[np.uint16]]:
        with self._lock:
            return self._traces.newest(channels)

    @property
    def samples(self) -> int:
        return self._traces.samples

    @property
    def time_s(self) -> float:
        return max(self.samples / self.rate_hz, self.reading.time if self.reading else 0.0)

    def heart_stretch(self, start_s: float, end_s: float) -> HeartStretch | None:
        with self._lock:
            return self._heart.between(start_s, end_s)

    @property
    def spectrum_hz(self) -> Floats:
        return self._spectra.hz

    def _add_reading(self, reading: Reading) -> None:
        before, self.reading = self.reading, reading
        self._new_readings.append(reading)
        if before and reading.time - before.time > 4 * self.step_s:
            # Mark both ends of the gap as unreliable, so that no line is drawn across it.
            for time_s in (before.time + self.step_s, reading.time - self.step_s):
                self._history.append(np.array([time_s, *[np.nan] * (len(self._kept) + 1), 1, 0, 0]))
        states = [reading.level == UNRELIABLE, reading.level == CALIBRATING, bool(confounds(reading))]
        rest_range = read_dial(reading).rest_range or (np.nan, np.nan)
        self._history.append(np.append(reading.values[self._kept_indices], [*rest_range, *states]))
        self._contact.add(reading)
        if reading.level == CALIBRATING:
            if reading["calibration"] < self._calibration_progress:
                self._spectra.forget_baseline()
            self._calibration_progress = reading["calibration"]
        if "pulse" in self.layout.index and not math.isnan(reading["pulse"]):
            self.has_had_pulse = True

    def _add_marker(self, marker: Marker) -> None:
        if marker.kind is MarkerKind.STAGE:
            self._stages.append((marker.time_s, marker.text))
        elif marker.kind is MarkerKind.NOTE:
            self._notes.append((marker.time_s, marker.text))
        elif marker.kind is MarkerKind.NOTICE:
            self.notices.append(marker)
            if marker.code == BASELINE_MISFIT.code:
                self.misfit = self.baseline
            elif marker.code == _FITS_AGAIN:
                self.misfit = None
