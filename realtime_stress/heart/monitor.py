"""Follows every heart and motion sensor of a stream, and gives the best one's measures at each reading.

The monitor has no clock of its own and looks at no future sample. A reading depends on the samples that came
before it, and not on how they were divided into chunks.
"""

import itertools
import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from realtime_stress.heart.detection import Beats, PulseWave, find_ecg_beats, find_ppg_beats
from realtime_stress.heart.motion import WINDOW_S as MOTION_WINDOW_S
from realtime_stress.heart.motion import MotionTracker
from realtime_stress.heart.rhythm import (
    LONGEST_INTERVAL_S,
    LONGEST_SILENCE_S,
    PULSE_WINDOW_S,
    BeatInterval,
    HeartMeasures,
    Rhythm,
)
from realtime_stress.heart.samples import EvenSamples, SampleBuffer, space_evenly
from realtime_stress.stream import HEART_SENSORS, Floats, Sensor, SensorChunk, SensorKind, StreamInfo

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
AVERAGED_INTERVALS = "averaged RR"
"""The label of RR intervals that were worked out from a device's mean rate, and so show no variability."""

_PREFERENCE = (SensorKind.ECG, SensorKind.RR, SensorKind.PPG)
_NOTHING = HeartMeasures()


class HeartReading(NamedTuple):
    """The heart's measures at one reading. A missing value is NaN."""

    pulse: float = math.nan
    """Beats a minute over 10 s."""
    heart_rate: float = math.nan
    """Beats a minute over 90 s."""
    hrv_rmssd: float = math.nan
    """The root mean square of the differences between successive normal intervals over 30 s, in ms."""
    hrv_sdnn: float = math.nan
    """The standard deviation of those intervals, in ms."""
    heart_quality: float = 0.0
    """The share of the last 10 s that plausible beats fill."""
    confound_motion: float = math.nan
    """From 0 to 1. From 0.5, recent movement or a change of posture could explain a raised pulse."""
    head_moving: bool = False
    """Whether the headset's accelerometer shows movement."""


class HeartMonitor:
    """Takes the headset's ECG channel and the sensors' chunks, and is read at each reading.

    A separate device is preferred to the headset, and ECG to RR intervals to PPG. All of them are followed
    all the time, so that the next can take over as soon as one gives no pulse.
    """

    def __init__(self, info: StreamInfo) -> None:
        self._channel = Sensor(SensorKind.ECG, "the ECG channel", info.rate_hz, ("ECG",))
        self.reset()

    def reset(self) -> None:
        """Forget the signal so far."""
        self._hearts: dict[Sensor, _BeatTracker] = {}
        self._motions: dict[Sensor, MotionTracker] = {}
        self._channel_samples = 0

    def add_ecg(self, microvolts: Floats) -> None:
        """Take the next samples of the headset's ECG channel, with NaN for those that were lost."""
        first, self._channel_samples = self._channel_samples, self._channel_samples + len(microvolts)
        stamps = np.arange(first, self._channel_samples) / self._channel.rate_hz
        self._tracker(self._channel).samples.add(microvolts[:, None], stamps)

    def add_sensor(self, chunk: SensorChunk) -> None:
        """Take the next samples of any sensor. Those that measure neither heart nor motion are ignored."""
        sensor = chunk.sensor
        if not sensor.labels or chunk.values.shape != (len(chunk.stamps), len(sensor.labels)):
            return
        if sensor.kind in HEART_SENSORS:
            self._tracker(sensor).samples.add(chunk.values, chunk.stamps)
        elif sensor.kind == SensorKind.MOTION:
            if sensor not in self._motions:
                self._motions[sensor] = MotionTracker(len(sensor.labels))
            self._motions[sensor].add(chunk)

    def read(self, time_s: float) -> HeartReading:
        """Return the heart at this signal time, which must not be earlier than that of the last call."""
        moving_on_head: set[bool] = set()
        confounds = []
        for sensor, motion in self._motions.items():
            motion.update(time_s)
            if motion.moving:
                moving_on_head.add(sensor.on_head)
            if not math.isnan(motion.confound):
                confounds.append(motion.confound)
        measures = [
            heart.read(time_s, sensor.on_head in moving_on_head) for sensor, heart in self._hearts.items()
        ]
        best = max(measures, key=_usefulness, default=_NOTHING)
        return HeartReading(*best, max(confounds, default=math.nan), True in moving_on_head)

    def _tracker(self, sensor: Sensor) -> "_BeatTracker":
        if (tracker := self._hearts.get(sensor)) is None:
            if sensor.kind == SensorKind.RR:
                tracker = _IntervalTracker(sensor)
            else:
                tracker = _WaveformTracker(sensor, evenly_spaced=sensor is self._channel)
            hearts = [*self._hearts.items(), (sensor, tracker)]
            hearts.sort(key=lambda each: (each[0].on_head, _PREFERENCE.index(each[0].kind), each[0].name))
            self._hearts = dict(hearts)
        return tracker


def _usefulness(measures: HeartMeasures) -> tuple[bool, bool, float]:
    """Rank a sensor's measures. Those with a pulse tie, so the order of preference decides among them."""
    if math.isnan(measures.pulse):
        return False, not math.isnan(measures.heart_rate), measures.heart_quality
    return True, True, 1.0


class _BeatTracker(ABC):
    """Turns one sensor's samples into intervals, and those into measures."""

    def __init__(self, sensor: Sensor) -> None:
        self.samples = SampleBuffer(len(sensor.labels))
        self._sensor = sensor
        self._rhythm = Rhythm()
        self._measures = _NOTHING
        self._searched_until_s = 0.0
        """This time is on the sensor's clock. The next two attributes are in signal time."""
        self._updated_at_s = -math.inf
        self._heard_at_s = -math.inf

    def read(self, time_s: float, moving: bool) -> HeartMeasures:
        if time_s - self._updated_at_s >= UPDATE_S - 1e-6:
            self._updated_at_s = time_s
            if self._find_intervals():
                self._heard_at_s = time_s
            # While the sensor is silent, its windows move on with the EEG and run empty.
            self._measures = self._rhythm.measure(self._searched_until_s + (time_s - self._heard_at_s))
        return self._measures

    @abstractmethod
    def _find_intervals(self) -> bool:
        """Add the new intervals to the rhythm, and return whether `_searched_until_s` has moved on."""


class _IntervalTracker(_BeatTracker):
    """Tracks a device that finds the beats itself. Its clock is the sum of the intervals and the pauses."""

    def __init__(self, sensor: Sensor) -> None:
        super().__init__(sensor)
        self._last_arrival_s = 0.0
        self._unbroken = False
        self._precise = sensor.labels[0] != AVERAGED_INTERVALS

    def _find_intervals(self) -> bool:
        samples, before_s = self.samples, self._searched_until_s
        samples.update()
        for length_s, arrival_s in zip(samples.values[:, 0].tolist(), samples.times_s.tolist(), strict=True):
            waited_s, self._last_arrival_s = arrival_s - self._last_arrival_s, arrival_s
            if not 0 < length_s < 2 * LONGEST_INTERVAL_S:  # The contact is lost.
                self._searched_until_s += waited_s
                self._unbroken = False
                continue
            paused = waited_s > length_s + LONGEST_SILENCE_S
            self._searched_until_s += waited_s if paused else length_s
            follows = self._unbroken and not paused
            self._rhythm.add(BeatInterval(self._searched_until_s, length_s, self._precise, follows))
            self._unbroken = True
        samples.drop_before(math.inf)
        return self._searched_until_s > before_s


class _WaveformTracker(_BeatTracker):
    """Tracks ECG or PPG. It searches the last 10 s for beats, and keeps the intervals that are new."""

    def __init__(self, sensor: Sensor, *, evenly_spaced: bool) -> None:
        super().__init__(sensor)
        self._evenly_spaced = evenly_spaced
        self._window_end_s = 0.0
        self._known_wave: PulseWave | None = None

    def read(self, time_s: float, moving: bool) -> HeartMeasures:
        # Movement changes the light in a way that can pass for a pulse. It cannot imitate a QRS complex.
        if not (moving and self._sensor.kind == SensorKind.PPG):
            return super().read(time_s, moving)
        samples = self.samples
        new = samples.update()
        first = samples.times_s.searchsorted(samples.newest_s - MOTION_WINDOW_S)
        samples.values[min(first, len(samples.values) - new) :] = np.nan
        return HeartMeasures(heart_rate=super().read(time_s, moving).heart_rate)

    def _find_intervals(self) -> bool:
        samples = self.samples
        samples.update()
        if samples.newest_s <= self._window_end_s:
            return False
        # If much has arrived at once, overlapping windows go through all of it.
        while self._window_end_s < samples.newest_s:
            next_sample_s = samples.times_s.item(samples.times_s.searchsorted(self._window_end_s, "right"))
            self._window_end_s = min(next_sample_s + PULSE_WINDOW_S / 2, samples.newest_s)
            if window := self._window():
                self._add_intervals(self._find_beats(window), window)
        samples.drop_before(samples.newest_s - PULSE_WINDOW_S)
        self._searched_until_s = samples.newest_s - EDGE_S
        return True

    def _window(self) -> EvenSamples | None:
        """Return the samples before `_window_end_s`, or None if there are too few to search."""
        part = self.samples.between(self._window_end_s - PULSE_WINDOW_S, self._window_end_s)
        values, times_s = self.samples.values[part], self.samples.times_s[part]
        if not len(times_s) or times_s[-1] - times_s[0] < SHORTEST_WINDOW_S:
            return None
        if self._evenly_spaced:
            return EvenSamples(values, times_s[0], self._sensor.rate_hz)
        window = space_evenly(values, times_s, self._sensor.rate_hz)
        if window is None or window.rate_hz < LOWEST_RATE_HZ[self._sensor.kind]:
            return None
        return window if len(window.values) > SHORTEST_WINDOW_S / 2 * window.rate_hz else None

    def _find_beats(self, window: EvenSamples) -> Beats:
        if self._sensor.kind == SensorKind.ECG:
            return find_ecg_beats(window.values, window.rate_hz)
        if self._window_end_s - self._rhythm.last_beat_s > WAVE_MEMORY_S:
            self._known_wave = None
        beats = find_ppg_beats(window.values, window.rate_hz, self._known_wave)
        self._known_wave = beats.wave or self._known_wave
        return beats

    def _add_intervals(self, beats: Beats, window: EvenSamples) -> None:
        # The edge of a gap can pass for a beat, and the length of a gap is seldom known exactly.
        lost_s = np.flatnonzero(np.isnan(window.values).all(1)) / window.rate_hz
        lost_before, lost_after = (lost_s.searchsorted(beats.times_s + side_s) for side_s in (-0.05, 0.05))
        clear = lost_before == lost_after
        times_s, precise, losses = (
            window.start_s + beats.times_s[clear],
            beats.precise[clear],
            lost_before[clear],
        )
        exact = precise[:-1] & precise[1:] & (losses[:-1] == losses[1:])
        for (start_s, end_s), is_exact in zip(
            itertools.pairwise(times_s.tolist()), exact.tolist(), strict=True
        ):
            last_s = self._rhythm.last_beat_s
            if start_s > last_s - SAME_BEAT_S and end_s < self._window_end_s - EDGE_S:
                self._rhythm.add(
                    BeatInterval(end_s, end_s - start_s, is_exact, start_s < last_s + SAME_BEAT_S)
                )
