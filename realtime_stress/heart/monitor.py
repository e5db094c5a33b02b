"""Follows every heart and motion sensor of a stream, and gives the best one's measures at each reading.

The monitor has no clock of its own and looks at no future sample. A reading depends on the samples that came
before it, and not on how they were divided into chunks.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from realtime_stress.heart import rhythm
from realtime_stress.heart.breathing import Breathing, measure_breathing, resample_intervals
from realtime_stress.heart.motion import MotionTracker
from realtime_stress.heart.rhythm import HeartMeasures
from realtime_stress.heart.trackers import (
    LOWEST_RATE_HZ,
    BeatTracker,
    IntervalTracker,
    OpticalTracker,
    WaveformTracker,
)
from realtime_stress.montage import ChannelKind
from realtime_stress.stream import HEART_SENSORS, Floats, Sensor, SensorChunk, SensorKind, StreamInfo

PATIENCE_S = 30.0
"""A heart signal that has given no pulse for this long since it began gets a notice."""

_PREFERENCE = (SensorKind.ECG, SensorKind.RR, SensorKind.PPG)
_NOTHING = HeartMeasures()
_NO_BREATHING = Breathing()
_compiled: set[SensorKind] = set()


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
    pulse_filled: float = math.nan
    """1 if the pulse comes from an optical sensor's spectrum, and 0 if it comes from beats."""
    breathing_rate: float = math.nan
    """Breaths a minute over 90 s."""
    hrv_coherence: float = math.nan
    """The coherence ratio over 64 s."""


@dataclass(frozen=True, slots=True)
class HeartTrace:
    """The wave and the beats that were found since the last trace. The times are in signal time."""

    wave_times_s: Floats
    wave: Floats
    """The filtered ECG or pulse wave, with beats of about 1 upwards. It is empty for RR intervals."""
    beat_times_s: Floats
    intervals_s: Floats
    """The interval that ends at each beat."""
    normal: NDArray[np.bool_]
    """Whether the interval lies between two normal beats, as far as the beats before it show."""
    precise: NDArray[np.bool_]
    """Whether it was timed exactly enough for heart rate variability."""
    follows: NDArray[np.bool_]
    """Whether it begins at the beat where the one before it ended."""


class HeartMonitor:
    """Takes the headset's ECG channel and the sensors' chunks, and is read at each reading.

    A separate device is preferred to the headset, and ECG to RR intervals to PPG. All of them are followed
    all the time, so that the next can take over as soon as one gives no pulse. With `fills_gaps`, an optical
    pulse is followed in its spectrum where it has no sure beats. With `breathing`, the readings have the rate
    of breathing and the coherence.
    """

    def __init__(self, info: StreamInfo, *, fills_gaps: bool = False, breathing: bool = False) -> None:
        self._channel = Sensor(SensorKind.ECG, "the ECG channel", info.rate_hz, ("ECG",))
        self._fills_gaps, self._measures_breathing = fills_gaps, breathing
        self._expects_heart = info.has_heart
        self._has_had_pulse = False
        self._time_s, self._began_at_s = 0.0, math.inf
        self._traced_wave_s = self._traced_beat_s = -math.inf
        if breathing:
            resample_intervals(np.arange(3.0), np.ones(3))  # No reading should wait for its import.
        self.reset()

    def reset(self) -> None:
        """Forget the signal so far."""
        self._trackers: dict[Sensor, BeatTracker | MotionTracker] = {}
        self._usual: dict[SensorKind, tuple[Sensor, BeatTracker | MotionTracker | None]] = {}
        self._hearts: list[BeatTracker] = []
        self._motions: list[tuple[bool, MotionTracker]] = []
        self._channel_samples = 0
        self._best: BeatTracker | None = None
        self._breathing, self._breathing_at_s = _NO_BREATHING, math.nan
        self._traced: tuple[BeatTracker | None, float, float] = (None, math.nan, -math.inf)
        """The tracker of the last trace, the time of its search, and its last beat on its own clock."""

    def add_ecg(self, microvolts: Floats) -> None:
        """Take the next samples of the headset's ECG channel, with NaN for those that were lost."""
        first, self._channel_samples = self._channel_samples, self._channel_samples + len(microvolts)
        stamps = np.arange(first, self._channel_samples) / self._channel.rate_hz
        self.add_sensor(SensorChunk(self._channel, microvolts[:, None], stamps))

    def add_sensor(self, chunk: SensorChunk) -> None:
        """Take the next samples of any sensor. Those that measure neither heart nor motion are ignored."""
        sensor = chunk.sensor
        if not sensor.labels or chunk.values.shape != (len(chunk.stamps), len(sensor.labels)):
            return
        # Hashing a sensor takes as long as storing its samples, so the usual one of its kind is tried first.
        usual, tracker = self._usual.get(sensor.kind, (None, None))
        if usual is not sensor:
            tracker = self._trackers.get(sensor) or self._add_tracker(sensor)
            self._usual[sensor.kind] = sensor, tracker
        if tracker:
            tracker.samples.add(chunk.values, chunk.stamps)

    def read(self, time_s: float) -> HeartReading:
        """Return the heart at this signal time, which must not be earlier than that of the last call."""
        self._time_s = time_s
        head_moving = body_moving = False
        confound = math.nan
        for on_head, motion in self._motions:
            motion.update(time_s)
            if motion.moving:
                head_moving, body_moving = head_moving or on_head, body_moving or not on_head
            if motion.confound > confound or math.isnan(confound):
                confound = motion.confound

        best, chosen = _NOTHING, None
        for heart in self._hearts:
            measures = heart.read(time_s, head_moving if heart.sensor.on_head else body_moving)
            if chosen is None or _usefulness(measures, heart) > _usefulness(best, chosen):
                best, chosen = measures, heart
        if chosen is None or math.isnan(best.pulse):
            self._best = self._best or chosen
            return HeartReading(*best, confound, head_moving)
        self._best, self._has_had_pulse = chosen, True
        if self._measures_breathing and chosen.updated_at_s != self._breathing_at_s:
            self._breathing_at_s = chosen.updated_at_s
            self._breathing = measure_breathing(chosen.rhythm.table, chosen.now_s)
        breathing = _NO_BREATHING if chosen.is_filled else self._breathing
        return HeartReading(*best, confound, head_moving, float(chosen.is_filled), *breathing)

    def why_no_pulse(self, *, ended: bool = False) -> str:
        """Say why the heart signal has not given any pulse, and what to do about it.

        The text is empty if it has, and until the signal has had PATIENCE_S or the stream has `ended`.
        """
        if self._has_had_pulse or not (ended or self._time_s - self._began_at_s >= PATIENCE_S):
            return ""
        if not self._hearts:
            absent = "The heart signal gave no pulse: none of its samples fall within this recording."
            return absent if self._expects_heart else ""
        outcome = "gave no pulse" if ended else "has given no pulse so far"
        return f"The heart signal {outcome}: {_cause(self._hearts[0])}"

    def trace(self, *, ended: bool = False) -> HeartTrace | None:
        """Return what is new since the last call, if anything, from the sensor that last gave the pulse.

        Once the stream has `ended`, the samples since the last search are searched too.
        """
        heart, (traced, searched_at_s, last_beat_s) = self._best, self._traced
        if heart and ended:
            heart.update(self._time_s + 1e-3)
        if heart is None or (heart is traced and heart.updated_at_s == searched_at_s):
            return None
        offset_s, table = heart.to_signal_time_s, heart.rhythm.table
        if heart is not traced:
            last_beat_s = self._traced_beat_s - offset_s + rhythm.SHORTEST_INTERVAL_S
        table = table[:, table[rhythm.END] > last_beat_s]
        self._traced = heart, heart.updated_at_s, heart.rhythm.last_beat_s
        beat_times_s = np.maximum(table[rhythm.END] + offset_s, self._traced_beat_s)
        follows = table[rhythm.FOLLOWS] > 0
        follows[:1] &= heart is traced
        times_s, wave = heart.wave()
        is_new = times_s + offset_s > self._traced_wave_s + 1e-3
        wave_times_s = times_s[is_new] + offset_s
        self._traced_wave_s = wave_times_s.max(initial=self._traced_wave_s)
        self._traced_beat_s = beat_times_s.max(initial=self._traced_beat_s)
        if not (len(wave_times_s) or len(beat_times_s)):
            return None
        normal, precise = table[rhythm.NORMAL] > 0, table[rhythm.PRECISE] > 0
        return HeartTrace(
            wave_times_s, wave[is_new], beat_times_s, table[rhythm.LENGTH], normal, precise, follows
        )

    def _add_tracker(self, sensor: Sensor) -> BeatTracker | MotionTracker | None:
        if sensor.kind == SensorKind.MOTION:
            self._trackers[sensor] = motion = MotionTracker(len(sensor.labels))
            self._motions.append((sensor.on_head, motion))
        elif sensor.kind in HEART_SENSORS:
            heart: BeatTracker
            if sensor.kind == SensorKind.RR:
                heart = IntervalTracker(sensor)
            elif sensor.kind == SensorKind.PPG:
                heart = OpticalTracker(sensor, fills_gaps=self._fills_gaps)
            else:
                heart = WaveformTracker(sensor, evenly_spaced=sensor is self._channel)
            self._trackers[sensor], self._began_at_s = heart, min(self._began_at_s, self._time_s)
            self._hearts = sorted([*self._hearts, heart], key=lambda each: _preference(each.sensor))
        return self._trackers.get(sensor)


def _preference(sensor: Sensor) -> tuple[bool, int, str]:
    return sensor.on_head, _PREFERENCE.index(sensor.kind), sensor.name


def _usefulness(measures: HeartMeasures, heart: BeatTracker) -> tuple[bool, bool, float]:
    """Rank a sensor's measures. Those with a pulse from beats tie, so the order of preference decides."""
    if math.isnan(measures.pulse):
        return False, not math.isnan(measures.heart_rate), measures.heart_quality
    return True, not heart.is_filled, 1.0


def _cause(heart: BeatTracker) -> str:
    """Say why a sensor has given no pulse, and what to do about it."""
    kind = heart.sensor.kind
    if heart.samples.newest_s < rhythm.PULSE_WINDOW_S:
        return (
            f"it covers only {heart.samples.newest_s:.0f} s, and a pulse needs {rhythm.PULSE_WINDOW_S:g} s."
        )
    if not isinstance(heart, WaveformTracker):
        return "its intervals are too irregular for a heart. Check the sensor's contact, and their unit."
    if heart.rate_hz < LOWEST_RATE_HZ[kind]:
        return (
            f"its {kind} has a rate of {heart.rate_hz:.3g} Hz, and needs at least "
            f"{LOWEST_RATE_HZ[kind]:g} Hz. Record it at a higher rate."
        )
    return (
        f"its {kind} shows no regular beats. Check the sensor's contact, and that this is the right channel."
    )


def compile_for(info: StreamInfo) -> None:
    """Compile, or load from the cache, the kernels that this stream's heart and motion sensors need."""
    kinds = {sensor.kind for sensor in info.sensors} | (
        {SensorKind.ECG} if info.indices(ChannelKind.ECG) else set()
    )
    for kind in kinds & {*HEART_SENSORS, SensorKind.MOTION} - _compiled:
        stamps = np.arange(1200) / 100
        values = np.sin(np.pi * stamps[:, None]) ** (2000 if kind == SensorKind.ECG else 4)
        if kind == SensorKind.RR:
            stamps, values = np.arange(12.0), np.ones((12, 1))
        monitor = HeartMonitor(StreamInfo("", 100.0, ()))
        monitor.add_sensor(SensorChunk(Sensor(kind, "", 100.0, ("",)), values, stamps))
        monitor.read(12.0)
        _compiled.add(kind)
