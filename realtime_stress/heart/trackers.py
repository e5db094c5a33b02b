"""Turns the samples of one heart sensor into intervals between beats, and those into measures."""

import bisect
import math
from abc import ABC, abstractmethod

import numpy as np

from realtime_stress.heart.detection import Band, Beats, band_spectrum, find_ecg_beats, varying_steps
from realtime_stress.heart.motion import WINDOW_S as MOTION_WINDOW_S
from realtime_stress.heart.optical import PPG_BAND, OpticalWindow, PulseWave, filter_light, find_ppg_beats
from realtime_stress.heart.rhythm import (
    LONGEST_INTERVAL_S,
    LONGEST_SILENCE_S,
    PULSE_WINDOW_S,
    BeatInterval,
    HeartMeasures,
    Rhythm,
)
from realtime_stress.heart.samples import EvenSamples, SampleBuffer, space_evenly
from realtime_stress.heart.spectral import PulseLine
from realtime_stress.stream import AVERAGED_INTERVALS, Floats, Sensor, SensorKind

UPDATE_S = 1.0
"""The time between two searches for beats."""
SHORTEST_WINDOW_S = 7.0
EDGE_S = 0.4
"""The filter distorts this much at the end of a window, so a beat in it waits for the next window."""
SAME_BEAT_S = 0.15
"""Two windows may place one beat this far apart."""
WAVE_MEMORY_S = 45.0
"""For this long after the last optical beat, new waves are compared with it."""
LOWEST_RATE_HZ = {SensorKind.ECG: 60.0, SensorKind.PPG: 15.0}
"""Slower samples do not show the beats."""
CLOCK_DRIFT = 0.002
LARGEST_CLOCK_SLIP_S = 3.0
"""A sensor's clock is tied to signal time by its promptest samples. The tie may drift by CLOCK_DRIFT, and is
made anew when samples come LARGEST_CLOCK_SLIP_S later than it allows."""

_SHOWN_BANDS = {SensorKind.ECG: Band(1.0, 30.0, 4, 120.0), SensorKind.PPG: PPG_BAND}
_NO_WAVE = (np.empty(0), np.empty(0))


class BeatTracker(ABC):
    """Follows one sensor. Times are on the sensor's own clock, unless they are called signal time."""

    def __init__(self, sensor: Sensor) -> None:
        self.sensor = sensor
        self.samples = SampleBuffer(len(sensor.labels))
        self.rhythm = Rhythm()
        self.now_s = 0.0
        """The end of the windows that were last measured."""
        self.to_signal_time_s = math.inf
        """Adding this to a time on the sensor's clock gives signal time."""
        self.updated_at_s = -math.inf
        """The signal time of the last search."""
        self.is_filled = False
        """Whether the pulse comes from the spectrum, and not from beats."""
        self._measures = HeartMeasures()
        self._searched_until_s = 0.0
        self._heard_at_s = -math.inf

    def read(self, time_s: float, moving: bool) -> HeartMeasures:
        """Return the measures at this signal time. `moving` says whether the sensor is being moved."""
        if time_s - self.updated_at_s >= UPDATE_S - 1e-6:
            self.update(time_s)
        return self._measures

    def update(self, time_s: float) -> None:
        """Search the samples that have come since the last search, and measure."""
        self.updated_at_s = time_s
        if has_new := self._find_intervals():
            drift_s, self._heard_at_s = CLOCK_DRIFT * (time_s - self._heard_at_s), time_s
            offset_s, tied_s = time_s - self._newest_s(), self.to_signal_time_s + drift_s
            self.to_signal_time_s = tied_s if 0 < offset_s - tied_s < LARGEST_CLOCK_SLIP_S else offset_s
        # While the sensor is silent, its windows move on with the EEG and run empty.
        self.now_s = self._searched_until_s + (time_s - self._heard_at_s)
        self._measures = self._fill(self.rhythm.measure(self.now_s), has_new)

    def wave(self) -> tuple[Floats, Floats]:
        """Return the times and the values of the newest window for display, with beats of about 1 upwards."""
        return _NO_WAVE

    @abstractmethod
    def _find_intervals(self) -> bool:
        """Add the new intervals to the rhythm, and return whether `_searched_until_s` has moved on."""

    def _newest_s(self) -> float:
        return self._searched_until_s

    def _fill(self, measures: HeartMeasures, has_new: bool) -> HeartMeasures:
        return measures


class IntervalTracker(BeatTracker):
    """Tracks a device that finds the beats itself. Its clock is the sum of the intervals and the pauses."""

    def __init__(self, sensor: Sensor) -> None:
        super().__init__(sensor)
        self._last_arrival_s = 0.0
        self._unbroken = False
        self._precise = sensor.labels[0] != AVERAGED_INTERVALS

    def _find_intervals(self) -> bool:
        samples, before_s = self.samples, self._searched_until_s
        for length_s, arrival_s in zip(samples.values[:, 0].tolist(), samples.times_s.tolist(), strict=True):
            waited_s, self._last_arrival_s = arrival_s - self._last_arrival_s, arrival_s
            if not 0 < length_s < 2 * LONGEST_INTERVAL_S:  # The contact is lost.
                self._searched_until_s += waited_s
                self._unbroken = False
                continue
            paused = waited_s > length_s + LONGEST_SILENCE_S
            self._searched_until_s += waited_s if paused else length_s
            follows = self._unbroken and not paused
            self.rhythm.add(BeatInterval(self._searched_until_s, length_s, self._precise, follows))
            self._unbroken = True
        samples.drop(samples.count_new())
        return self._searched_until_s > before_s


class WaveformTracker(BeatTracker):
    """Tracks an ECG. It searches the last 10 s for beats, and keeps the intervals that are new."""

    def __init__(self, sensor: Sensor, *, evenly_spaced: bool = False) -> None:
        super().__init__(sensor)
        self.rate_hz = math.nan
        """The sampling rate that the stamps last showed."""
        self._evenly_spaced = evenly_spaced
        self._window: EvenSamples | None = None
        self._window_end_s = 0.0
        self._channel = 0

    def wave(self) -> tuple[Floats, Floats]:
        if self._window is None:
            return _NO_WAVE
        values, start_s, rate_hz = self._window
        channels, steps = varying_steps(values)
        level = np.zeros(len(values))
        if channels:
            row = channels.index(self._channel) if self._channel in channels else 0
            spectrum, size, count, rate_hz = band_spectrum(
                steps[row], rate_hz, _SHOWN_BANDS[self.sensor.kind]
            )
            level = np.fft.irfft(spectrum, size)[:count].cumsum()
            level -= np.median(level)
            low, high = np.percentile(level, (1, 99))
            level *= self._polarity(low, high) / (max(high, -low) + 1e-300)
        times_s = start_s + np.arange(len(level)) / rate_hz
        shown = times_s < self._searched_until_s
        return times_s[shown], level[shown].clip(-2, 2)

    def _polarity(self, low: float, high: float) -> float:
        return 1.0 if high >= -low else -1.0

    def _newest_s(self) -> float:
        return self.samples.newest_s

    def _find_intervals(self) -> bool:
        samples = self.samples
        samples.count_new()
        if samples.newest_s <= self._window_end_s:
            return False
        # If much has arrived at once, overlapping windows go through all of it.
        while self._window_end_s < samples.newest_s:
            times_s = samples.times_s
            next_sample_s = times_s.item(times_s.searchsorted(self._window_end_s, "right"))
            self._window_end_s = min(next_sample_s + PULSE_WINDOW_S / 2, samples.newest_s)
            samples.drop(samples.index_at(self._window_end_s - PULSE_WINDOW_S))
            self._window = self._even_window()
            if self._window:
                self._add_intervals(self._find_beats(self._window), self._window)
        self._searched_until_s = samples.newest_s - EDGE_S
        return True

    def _even_window(self) -> EvenSamples | None:
        """Return the samples before `_window_end_s`, or None if there are too few to search."""
        count = self.samples.index_at(self._window_end_s)
        values, times_s = self.samples.values[:count], self.samples.times_s[:count]
        if not count or times_s.item(-1) - times_s.item(0) < SHORTEST_WINDOW_S:
            return None
        if self._evenly_spaced:
            return EvenSamples(values, times_s.item(0), self.sensor.rate_hz)
        window = space_evenly(values, times_s, self.sensor.rate_hz)
        self.rate_hz = window.rate_hz if window else (count - 1) / (times_s.item(-1) - times_s.item(0))
        if window is None or window.rate_hz < LOWEST_RATE_HZ[self.sensor.kind]:
            return None
        return window if len(window.values) > SHORTEST_WINDOW_S / 2 * window.rate_hz else None

    def _find_beats(self, window: EvenSamples) -> Beats:
        return find_ecg_beats(window.values, window.rate_hz)

    def _add_intervals(self, beats: Beats, window: EvenSamples) -> None:
        if not beats.times_s:
            return
        self._channel = beats.channel
        lost_s: list[float] = []
        if np.count_nonzero(np.isnan(window.values[:, beats.channel])):
            lost_s = (np.flatnonzero(np.isnan(window.values).all(1)) / window.rate_hz).tolist()
        start_s, was_precise, losses_before = -math.inf, False, 0
        for time_s, precise in zip(beats.times_s, beats.precise, strict=True):
            # The edge of a gap can pass for a beat, and the length of a gap is seldom known exactly.
            losses = bisect.bisect_left(lost_s, time_s - 0.05) if lost_s else 0
            if lost_s and losses != bisect.bisect_left(lost_s, time_s + 0.05):
                continue
            end_s, last_s = window.start_s + time_s, self.rhythm.last_beat_s
            if start_s > last_s - SAME_BEAT_S and end_s < self._window_end_s - EDGE_S:
                is_exact = precise and was_precise and losses == losses_before
                self.rhythm.add(
                    BeatInterval(end_s, end_s - start_s, is_exact, start_s < last_s + SAME_BEAT_S)
                )
            start_s, was_precise, losses_before = end_s, precise, losses


class OpticalTracker(WaveformTracker):
    """Tracks an optical pulse. With `fills_gaps`, its spectrum stands in while there are no sure beats."""

    def __init__(self, sensor: Sensor, *, fills_gaps: bool) -> None:
        super().__init__(sensor)
        self._known_wave = PulseWave()
        self._filtered: OpticalWindow | None = None
        self._line = PulseLine() if fills_gaps else None

    def read(self, time_s: float, moving: bool) -> HeartMeasures:
        if not moving:
            return super().read(time_s, moving)
        # Movement changes the light in a way that can pass for a pulse. It cannot imitate a QRS complex.
        samples = self.samples
        first_new = len(samples.times_s) - samples.count_new()
        samples.values[min(samples.index_at(samples.newest_s - MOTION_WINDOW_S), first_new) :] = np.nan
        return HeartMeasures(heart_rate=super().read(time_s, moving).heart_rate)

    def _polarity(self, low: float, high: float) -> float:
        return self._known_wave.sign

    def _find_beats(self, window: EvenSamples) -> Beats:
        if self._window_end_s - self.rhythm.last_beat_s > WAVE_MEMORY_S:
            self._known_wave = PulseWave(sign=self._known_wave.sign)
        self._filtered = filter_light(window.values, window.rate_hz)
        beats, self._known_wave = find_ppg_beats(self._filtered, self._known_wave)
        return beats

    def _fill(self, measures: HeartMeasures, has_new: bool) -> HeartMeasures:
        self.is_filled = False
        if self._line is None or self._filtered is None:
            return measures
        if measures.pulse > 0:
            self._line.anchor(measures.pulse, self._filtered, self._channel, self.now_s)
        elif has_new and self._window:
            measures = measures._replace(pulse=self._line.follow(self._filtered, self.now_s))
            self.is_filled = measures.pulse > 0
        return measures
