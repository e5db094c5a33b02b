"""The buffers that the plots draw from: the readings, the EEG, the spectrum and the heart."""

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from realtime_stress.dsp.buffers import RingBuffer
from realtime_stress.heart import HeartTrace
from realtime_stress.stream import Artifact, Floats, Trace

RECENT_ROWS = 2400
OVERVIEW_ROWS = 2048
TRACE_SPAN_S = 6.0
MAX_TRACE_BINS = 600
SPECTRUM_RANGE_HZ = (1.0, 45.0)
SEGMENT_S = 1.0
SEGMENTS_AVERAGED = 16
HEART_BIN_S = 0.015
_WAVE_GAP_S = 0.25
_BEAT_DELAY_S = 5.0
"""A beat is reported at most this long after it happened."""


class ReadingHistory:
    """The newest rows in full, and an overview of all rows that gets coarser as the run grows.

    The first column is the time in seconds. A missing value is NaN.
    """

    def __init__(self, columns: int) -> None:
        self._recent = RingBuffer(RECENT_ROWS, columns)
        self._sums = np.zeros((OVERVIEW_ROWS, columns))
        self._counts = np.zeros((OVERVIEW_ROWS, columns))
        self._stride = 1
        """How many rows one row of the overview stands for."""

    def append(self, row: Floats) -> None:
        if self._recent.count == OVERVIEW_ROWS * self._stride:
            self._stride *= 2
            for table in (self._sums, self._counts):
                table[: OVERVIEW_ROWS // 2] = table[0::2] + table[1::2]
                table[OVERVIEW_ROWS // 2 :] = 0
        place = self._recent.count // self._stride
        known = np.isfinite(row)
        self._sums[place] += np.where(known, row, 0)
        self._counts[place] += known
        self._recent.extend(row[np.newaxis])

    def since(self, start_s: float, bin_s: float, columns: Sequence[int]) -> Floats:
        """Return the time and these columns as bin means. Fixed bins keep plots from flickering."""
        wanted = [0, *columns]
        recent = self._recent.newest(RECENT_ROWS)[:, wanted]
        if self._recent.count <= RECENT_ROWS or recent[0, 0] <= start_s:
            known = np.isfinite(recent)
            sums, counts = np.where(known, recent, 0), known.astype(float)
        else:
            used = -(-self._recent.count // self._stride)
            sums, counts = self._sums[:used, wanted], self._counts[:used, wanted]
        bins = sums[:, 0] / counts[:, 0] // bin_s
        starts = np.flatnonzero((np.diff(bins, prepend=-1) > 0) & (bins >= start_s // bin_s))
        if not len(starts):
            return np.empty((0, sums.shape[1]))
        with np.errstate(invalid="ignore"):
            return np.add.reduceat(sums, starts) / np.add.reduceat(counts, starts)


def stretches(marked: np.ndarray) -> list[tuple[int, int]]:
    """Return each run of true values as its first index and the index after its last."""
    edges = np.flatnonzero(np.diff(marked.astype(np.int8), prepend=0, append=0)).tolist()
    return list(zip(edges[0::2], edges[1::2], strict=True))


def running_median(values: Floats, count: int) -> Floats:
    """Return the median of the last `count` values at each place. It is NaN where most are missing."""
    if count <= 1 or not len(values):
        return values
    padded = np.concatenate([np.full(count - 1, np.nan), values])
    windows = np.sort(np.lib.stride_tricks.sliding_window_view(padded, count))  # NaN sorts last.
    known, rows = np.isfinite(windows).sum(axis=1), np.arange(len(values))
    middle = (windows[rows, (known - 1) // 2] + windows[rows, known // 2]) / 2
    return np.where(2 * known >= count, middle, np.nan)


def samples_per_bin(rate_hz: float) -> int:
    """Return how many samples are drawn as one bin, which is about as wide as a pixel."""
    return math.ceil(TRACE_SPAN_S * rate_hz / MAX_TRACE_BINS)


class TraceBuffer:
    """The last few seconds of EEG, as the lowest and highest sample of each bin, so no spike is lost."""

    def __init__(self, rate_hz: float, channels: int) -> None:
        self._per_bin = samples_per_bin(rate_hz)
        self.bins = round(TRACE_SPAN_S * rate_hz / self._per_bin)
        self.samples = 0
        """The number of the sample after the newest."""
        self._extremes = np.full((self.bins, 2, channels), np.nan)
        self._artifacts = np.zeros((self.bins, channels), np.uint16)

    def add(self, trace: Trace) -> None:
        end = trace.start + len(trace.microvolts)
        start = max(trace.start, (self._bins_until(max(end, self.samples)) - self.bins) * self._per_bin)
        if start >= end:
            return
        first, seen = start // self._per_bin, self._bins_until(self.samples)
        skipped = np.arange(max(seen, first - self.bins), first) % self.bins
        self._extremes[skipped] = np.nan
        self._artifacts[skipped] = Artifact.GAP

        numbers = np.arange(first, self._bins_until(end))
        edges = np.maximum(numbers * self._per_bin, start) - trace.start
        low = np.fmin.reduceat(trace.microvolts, edges)
        high = np.fmax.reduceat(trace.microvolts, edges)
        artifacts = np.bitwise_or.reduceat(trace.artifacts, edges)
        places = numbers % self.bins
        if start % self._per_bin and first < seen:  # The bin began in an earlier trace.
            low[0] = np.fmin(low[0], self._extremes[places[0], 0])
            high[0] = np.fmax(high[0], self._extremes[places[0], 1])
            artifacts[0] |= self._artifacts[places[0]]
        self._extremes[places, 0], self._extremes[places, 1] = low, high
        self._artifacts[places] = artifacts
        self.samples = max(self.samples, end)

    def newest(self, channels: Sequence[int]) -> tuple[Floats, NDArray[np.uint16]]:
        """Return microvolts (channels, 2 * bins) and artifact bits (channels, bins), oldest first."""
        order = (np.arange(self.bins) + self._bins_until(self.samples)) % self.bins
        extremes = self._extremes[:, :, channels][order]
        return extremes.reshape(2 * self.bins, -1).T, self._artifacts[:, channels][order].T

    def _bins_until(self, sample: int) -> int:
        return -(-sample // self._per_bin)


class SpectrumBuffer:
    """Forehead power density in µV²/Hz, now and at the baseline: Welch's method on clean segments."""

    def __init__(self, rate_hz: float, forehead: Sequence[int]) -> None:
        length = int(SEGMENT_S * rate_hz)
        self._forehead = list(forehead)
        taper = np.hanning(length + 1)[:-1, np.newaxis]
        self._taper = taper * np.sqrt(2 / (rate_hz * np.sum(taper**2)))
        hz = np.fft.rfftfreq(length, 1 / rate_hz).astype(float)
        self._shown = (hz > SPECTRUM_RANGE_HZ[0] - 0.5) & (hz < SPECTRUM_RANGE_HZ[1] + 0.5)
        self.hz: Floats = hz[self._shown]
        self._latest = RingBuffer(SEGMENTS_AVERAGED, len(self.hz))
        self.forget_baseline()

    def add(self, trace: Trace, calibrating: bool) -> None:
        """Add the last segment of a trace. A trace that is shorter than a segment is ignored."""
        length = len(self._taper)
        if len(trace.microvolts) < length:
            return
        segment = trace.microvolts[-length:, self._forehead]
        # Hum lies above the range shown, so it does not spoil a segment.
        spoiled = trace.artifacts[-length:, self._forehead] & ~np.uint16(Artifact.MAINS)
        clean = segment[:, ~spoiled.any(axis=0) & np.isfinite(segment).all(axis=0)]
        density = np.full(len(self.hz), np.nan)
        if clean.size:
            transform = np.fft.rfft((clean - clean.mean(axis=0)) * self._taper, axis=0)[self._shown]
            density = np.mean(np.abs(transform) ** 2, axis=1)
            if calibrating:
                self._baseline_sum += density
                self._baseline_count += 1
        self._latest.extend(density[np.newaxis])

    def forget_baseline(self) -> None:
        self._baseline_sum = np.zeros(len(self.hz))
        self._baseline_count = 0

    @property
    def now(self) -> Floats | None:
        latest = self._latest.newest(SEGMENTS_AVERAGED)
        clean = latest[np.isfinite(latest[:, 0])]
        return clean.mean(axis=0) if len(clean) else None

    @property
    def baseline(self) -> Floats | None:
        return self._baseline_sum / self._baseline_count if self._baseline_count else None


class HeartStretch(NamedTuple):
    """Part of the heart's wave, and the beats in it. The times are in signal time."""

    wave_times_s: Floats
    wave: Floats
    beat_times_s: Floats
    intervals_s: Floats
    normal: NDArray[np.bool_]


class HeartBuffer:
    """The heart's wave at screen resolution and its beats: the newest `most` traces, or with None all."""

    def __init__(self, most: int | None) -> None:
        self._most = most
        self._ends_s: list[float] = []
        self._pieces: list[HeartStretch] = []

    def add(self, trace: HeartTrace) -> None:
        times_s, wave = trace.wave_times_s, trace.wave
        if not (len(wave) or len(trace.beat_times_s)):
            return
        if len(wave):  # Each bin keeps its highest value, so that no beat loses its peak.
            starts = np.flatnonzero(np.diff(times_s // HEART_BIN_S, prepend=-np.inf))
            times_s, wave = times_s[starts], np.fmax.reduceat(wave, starts).astype(np.float16)
        self._pieces.append(HeartStretch(times_s, wave, trace.beat_times_s, trace.intervals_s, trace.normal))
        self._ends_s.append(max(*times_s[-1:], *trace.beat_times_s[-1:], *self._ends_s[-1:], 0))
        if self._most:
            del self._pieces[: -self._most], self._ends_s[: -self._most]

    def between(self, start_s: float, end_s: float) -> HeartStretch | None:
        """Return what lies between these times. The wave has a NaN wherever samples were lost."""
        first, last = (bisect.bisect_left(self._ends_s, at) for at in (start_s, end_s + _BEAT_DELAY_S))
        if not (pieces := self._pieces[first : last + 1]):
            return None
        times_s, wave, beats_s, intervals_s, normal = map(np.concatenate, zip(*pieces, strict=True))
        inside, beats = ((each >= start_s) & (each <= end_s) for each in (times_s, beats_s))
        wave = np.where(np.diff(times_s, prepend=times_s[:1]) > _WAVE_GAP_S, np.nan, wave.astype(float))
        return HeartStretch(times_s[inside], wave[inside], beats_s[beats], intervals_s[beats], normal[beats])
