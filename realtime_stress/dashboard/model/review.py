"""A whole recording, analysed once, so that any moment of it can be shown at once. It has no Qt."""

import bisect
import math
import tempfile
import threading
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from realtime_stress.analysis.opening import open_for_analysis
from realtime_stress.dashboard.model.buffers import TRACE_SPAN_S, samples_per_bin
from realtime_stress.dashboard.model.feed import Feed
from realtime_stress.dashboard.model.launch import Launch, with_heart_measures
from realtime_stress.errors import InputError, RunError
from realtime_stress.formats.corrections import Note
from realtime_stress.index.baseline import Baseline
from realtime_stress.pipeline import Pipeline, compile_kernels
from realtime_stress.reading import Reading
from realtime_stress.settings import Settings
from realtime_stress.stages import Span
from realtime_stress.stream import Artifact, Floats, Marker, MarkerKind, Trace

MAX_READINGS = 20_000
"""The most readings that are kept for the dial. Beyond it, every second one is dropped."""
MAX_TRACE_MEMORY_BYTES = 64 * 2**20


class TraceStore:
    """The EEG of a whole recording at screen resolution. A long one overflows to a temporary file."""

    def __init__(self, rate_hz: float, channels: int) -> None:
        self._per_bin = samples_per_bin(rate_hz)
        self._bins_per_s = rate_hz / self._per_bin
        fields = [
            ("extremes", np.float16, (2, channels)),
            ("artifacts", np.uint16, (channels,)),
            ("known", bool),
        ]
        self._dtype = np.dtype(fields)
        self._file = tempfile.SpooledTemporaryFile(MAX_TRACE_MEMORY_BYTES)  # noqa: SIM115
        self._lock = threading.Lock()

    def add(self, trace: Trace) -> None:
        """Store the bins that the trace covers whole. The next trace overlaps it, and covers the rest."""
        skipped = -trace.start % self._per_bin
        count = max(len(trace.microvolts) - skipped, 0) // self._per_bin
        covered = slice(skipped, skipped + count * self._per_bin)
        shape = (count, self._per_bin, trace.microvolts.shape[1])
        limit = float(np.finfo(np.float16).max)
        microvolts = trace.microvolts[covered].reshape(shape).clip(-limit, limit)
        bins = np.ones(count, self._dtype)
        bins["extremes"][:, 0] = np.fmin.reduce(microvolts, axis=1)
        bins["extremes"][:, 1] = np.fmax.reduce(microvolts, axis=1)
        bins["artifacts"] = np.bitwise_or.reduce(trace.artifacts[covered].reshape(shape), axis=1)
        offset = (trace.start + skipped) // self._per_bin * self._dtype.itemsize
        with self._lock:
            if self._file.closed:
                return
            if offset > MAX_TRACE_MEMORY_BYTES:
                self._file.rollover()  # In memory, a long gap would be filled with zeros.
            self._file.seek(offset)
            self._file.write(bins.tobytes())

    def read(self, start_s: float, channels: Sequence[int]) -> tuple[Floats, NDArray[np.uint16]]:
        """Return TRACE_SPAN_S of EEG from this time on, in the shapes of `TraceBuffer.newest`."""
        size = round(TRACE_SPAN_S * self._bins_per_s) * self._dtype.itemsize
        with self._lock:
            self._file.seek(round(start_s * self._bins_per_s) * self._dtype.itemsize)
            bins = np.frombuffer(self._file.read(size).ljust(size, b"\0"), self._dtype)
        extremes = bins["extremes"][:, :, channels].astype(float)
        artifacts = bins["artifacts"][:, channels].copy()
        extremes[~bins["known"]], artifacts[~bins["known"]] = np.nan, Artifact.GAP
        return extremes.reshape(2 * len(bins), -1).T, artifacts.T

    def close(self) -> None:
        with self._lock:
            self._file.close()


class Review:
    """A recording under review, with its readings, EEG, stages and notes.

    The constructor and `analyse` are slow, so they run on another thread while the window reads the results.
    Without `settings`, the settings follow from the launch and the recording. Without `traces`, only the
    readings are kept.
    """

    def __init__(self, launch: Launch, settings: Settings | None = None, *, traces: bool = True) -> None:
        self.launch = launch
        self.path = Path(launch.source or "").expanduser()
        self._recording = open_for_analysis(self.path, launch.options)
        self.info = self._recording.info
        self.person: str = self.info.person
        self.settings = settings or launch.fitted_to(self.info)[0]
        self.full_settings = with_heart_measures(self.settings, self.info)
        compile_kernels(self.full_settings)
        self._pipeline = Pipeline(self.info, self.full_settings, traces=traces)
        self.layout = self._pipeline.layout
        self.notices = (*self.info.notices, *self._pipeline.notices)
        self.feed = Feed(self.layout, self.info.rate_hz, self.settings.step_s, is_whole=True)
        self.stages: list[Span] = []
        self.notes: list[Note] = []
        self.is_complete = False
        self.cursor_s = 0.0
        self._readings: list[tuple[Reading, Baseline | None]] = []
        self._reading_count, self._stride = 0, 1
        self._traces = TraceStore(self.info.rate_hz, len(self.layout.channels))
        self._closed = False

    @property
    def duration_s(self) -> float:
        """The length of the recording or, while that is unknown, of the part that has been analysed."""
        done_s = self._pipeline.time_s
        return done_s if self.is_complete else max(self.info.duration_s or 0, done_s)

    @property
    def progress(self) -> float:
        return self._pipeline.time_s / max(self.duration_s, 1e-9)

    @property
    def trace_end_s(self) -> float:
        """The whole second at which the EEG around the cursor ends."""
        return max(min(round(self.cursor_s + TRACE_SPAN_S / 2), math.ceil(self.duration_s)), TRACE_SPAN_S)

    def analyse(self) -> None:
        try:
            for event in self._recording.events():
                if self._closed:
                    return
                for output in self._pipeline.feed(event):
                    self._add(output)
            for output in self._pipeline.finish():
                self._add(output)
        except OSError as error:
            raise RunError(f"the review of {self.path.name} stopped: {error.strerror or error}.") from error
        self.is_complete = True
        if not self._readings:
            raise InputError(
                f"{self.path.name} is too short for a reading, which needs {self.settings.window_s:g} s."
            )

    def close(self) -> None:
        """End the analysis, and free the stored EEG."""
        self._closed = True
        self._traces.close()

    def at_cursor(self) -> tuple[Reading | None, Baseline | None]:
        """Return the reading that was current at the cursor, and its baseline."""
        readings = self._readings
        index = bisect.bisect_right(readings, self.cursor_s, key=lambda kept: kept[0].time) - 1
        if index < 0 or self.cursor_s - readings[index][0].time > 2 * self._stride * self.settings.step_s:
            return None, None
        return readings[index]

    def traces(self, channels: Sequence[int]) -> tuple[Floats, NDArray[np.uint16]]:
        return self._traces.read(self.trace_end_s - TRACE_SPAN_S, channels)

    def _add(self, output: object) -> None:
        if isinstance(output, Trace):
            if self.layout.channels:
                self._traces.add(output)
            return
        self.feed.add(output)
        if isinstance(output, Reading):
            self._keep(output)
        elif isinstance(output, Marker) and output.kind is MarkerKind.NOTE:
            self.notes.append(Note(output.time_s, output.text))
        elif isinstance(output, Marker) and output.kind is MarkerKind.STAGE:
            self._begin_stage(output.text, output.time_s)

    def _keep(self, reading: Reading) -> None:
        if self._reading_count % self._stride == 0:
            self._readings.append((reading, self.feed.baseline))
        self._reading_count += 1
        if len(self._readings) > MAX_READINGS:
            self._readings, self._stride = self._readings[::2], 2 * self._stride

    def _begin_stage(self, name: str, time_s: float) -> None:
        if self.stages and self.stages[-1].end_s == math.inf:
            last = self.stages.pop()
            if time_s > last.start_s:
                self.stages.append(Span(last.name, last.start_s, time_s))
        if name:
            self.stages.append(Span(name, time_s))
