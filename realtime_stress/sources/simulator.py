"""A seeded simulation of a person who wears a headset, through stages such as rest and stress."""

import bisect
import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.random import Generator

from realtime_stress.montage import ChannelKind, guess_kind
from realtime_stress.sources import simulated_signals as signals
from realtime_stress.sources.simulated_signals import Burst, PersonState
from realtime_stress.stages import BASELINE_STAGE, is_baseline
from realtime_stress.storage import bundled_folder
from realtime_stress.stream import (
    Channel,
    Chunk,
    Event,
    Floats,
    Marker,
    MarkerKind,
    Sensor,
    SensorChunk,
    SensorKind,
    StreamInfo,
)

SENSORS = {
    SensorKind.PPG: Sensor(SensorKind.PPG, "simulated PPG", 64.0, ("ambient", "infrared", "red")),
    SensorKind.MOTION: Sensor(SensorKind.MOTION, "simulated accelerometer", 52.0, ("X", "Y", "Z")),
    SensorKind.ECG: Sensor(SensorKind.ECG, "simulated ECG", 128.0, ("ECG",), on_head=False),
    SensorKind.RR: Sensor(SensorKind.RR, "simulated chest strap", 0.0, ("RR",), on_head=False),
    SensorKind.SKIN: Sensor(SensorKind.SKIN, "simulated skin sensor", 4.0, ("EDA",), on_head=False),
}
SENSOR_PACKET_S = 0.25
MOVEMENT_HZ = (0.5, 3.0)

# Each part has its own random numbers. A new part goes last, so that the others keep theirs.
_PARTS = (
    "brain",
    "blinks",
    "clenches",
    "beats",
    "ecg",
    "frown",
    "sway",
    "ppg",
    "light",
    "glare",
    "motion",
    "jolts",
    "skin level",
    "skin responses",
)


def demo_path() -> Path:
    """Return the path of the bundled simulated recording."""
    return bundled_folder("replay_data") / "demo.edf"


@dataclass(frozen=True)
class Simulator:
    """A Recording whose samples depend on its fields alone. Each seed is another person.

    Leaving out one part of the signal, such as the blinks, changes no other.
    """

    seed: int = 0
    labels: Sequence[str] = ("Fp1", "Fp2", "F3", "F4", "T7", "T8", "O1", "O2", "ECG")
    """The channel labels. An ECG label gets the heartbeat, and every other label gets EEG.

    With no labels, the person wears only the `sensors`.
    """
    rate_hz: float = 250.0
    stages: Sequence[tuple[str, float]] = ((BASELINE_STAGE, 60), ("rest", 45), ("stress", 60), ("rest", 45))
    """The name of each stage and its length in seconds."""
    endless: bool = False
    """Repeat the stages for ever, apart from a first one named `baseline`."""
    stress: Mapping[str, float] = field(default_factory=lambda: {"stress": 1.0})
    """How stressed the person is in each stage; 0 in any that is not named."""
    blinks_per_minute: float = 14.0
    clenches_per_minute: float = 1.0
    chunk_s: float = 1.0
    """The longest chunk. It does not change the samples."""
    eyes_closed: Collection[str] = ("eyes-closed",)
    """The stages with closed eyes, which have more alpha and no blinks."""
    frown_uv: Mapping[str, float] = field(default_factory=lambda: {"frown": 5.0})
    """The RMS of the forehead's muscle noise in each stage."""
    moving: Collection[str] = ("movement",)
    """The stages in which the person moves about. That sways every signal and raises the pulse."""
    resting_bpm: float = 66.0
    sensors: Sequence[SensorKind] = ()
    """The sensors to add, from the keys of SENSORS. They follow the same heart as the ECG channel."""
    breaths_per_minute: Mapping[str, float] = field(default_factory=dict)
    """The rate of breathing in each stage in which it is paced."""
    blinks_under_stress: float = 1.0
    """The share of the blinks that is left under full stress. Real people blink less during a task."""

    @property
    def info(self) -> StreamInfo:
        kinds = [
            ChannelKind.ECG if guess_kind(x) == ChannelKind.ECG else ChannelKind.EEG for x in self.labels
        ]
        return StreamInfo(
            name="simulator",
            rate_hz=float(self.rate_hz),
            channels=tuple(map(Channel, self.labels, kinds)),
            highpass_hz=0.0,
            duration_s=None if self.endless else self._stage_starts_s[-1],
            has_baseline_stage=any(is_baseline(name) for name, _ in self.stages),
            notices=("The signal is simulated.",),
            sensors=tuple(SENSORS[kind] for kind in self.sensors),
        )

    def events(self) -> Iterator[Event]:
        return self._with_sensors(self._headset_events()) if self.sensors else self._headset_events()

    def samples(self) -> Floats:
        """Return the whole signal of the headset in microvolts, of shape (samples, channels)."""
        if self.endless:
            raise ValueError("an endless simulation has no whole signal")
        return np.concatenate([event.values for event in self._headset_events() if isinstance(event, Chunk)])

    def beat_times(self) -> Iterator[float]:
        """Yield the onset of each heartbeat in seconds, without end."""
        return signals.beat_times(self._random("beats"), self.resting_bpm, self._state_at)

    def sensor_packets(self, kind: SensorKind) -> Iterator[SensorChunk]:
        """Yield one sensor's samples of each SENSOR_PACKET_S, without end. Most packets of RR are empty."""
        sensor = SENSORS[kind]
        if kind == SensorKind.RR:
            return self._interval_packets()
        size = round(SENSOR_PACKET_S * sensor.rate_hz)
        parts, resting_level = self._sensor_parts(sensor)
        sums = [signals.sum_in_blocks(part, len(sensor.labels), sensor.rate_hz, size) for part in parts]
        return (
            SensorChunk(
                sensor, resting_level + sum(map(next, sums)), (first + np.arange(size)) / sensor.rate_hz
            )
            for first in itertools.count(0, size)
        )

    @cached_property
    def _stage_starts_s(self) -> list[float]:
        return [*itertools.accumulate((seconds for _, seconds in self.stages), initial=0.0)]

    @property
    def _first_repeated_stage(self) -> int:
        return int(len(self.stages) > 1 and is_baseline(self.stages[0][0]))

    def _random(self, part: str) -> Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(_PARTS.index(part),)))

    def _state_at(self, time_s: float) -> PersonState:
        starts_s = self._stage_starts_s
        if self.endless and time_s >= starts_s[-1]:
            loop_start_s = starts_s[self._first_repeated_stage]
            time_s = loop_start_s + (time_s - starts_s[-1]) % (starts_s[-1] - loop_start_s)
        name, _ = self.stages[min(bisect.bisect_right(starts_s, time_s), len(self.stages)) - 1]
        return PersonState(
            self.stress.get(name, 0.0),
            name in self.eyes_closed,
            self.frown_uv.get(name, 0.0),
            name in self.moving,
            self.breaths_per_minute.get(name, 0.0),
        )

    def _movement(self, part: str, rate_hz: float, rms: Floats) -> Iterator[Burst]:
        return signals.band_noise(
            self._random(part), len(rms), rate_hz, MOVEMENT_HZ, lambda at_s: rms * self._state_at(at_s).moving
        )

    def _headset_events(self) -> Iterator[Chunk | Marker]:
        blocks = self._headset_blocks()
        left = np.empty((0, len(self.labels)))
        sent, end_s = 0, 0.0
        repeats = itertools.cycle(self.stages[self._first_repeated_stage :]) if self.endless else ()
        for name, seconds in itertools.chain(self.stages, repeats):
            yield Marker(MarkerKind.STAGE, name)
            end_s += seconds
            while (wanted := round(end_s * self.rate_hz) - sent) > 0:
                left = left if len(left) else next(blocks)
                values, left = left[:wanted], left[wanted:]
                yield Chunk(values, (sent + np.arange(len(values))) / self.rate_hz)
                sent += len(values)

    def _headset_blocks(self) -> Iterator[Floats]:
        info, rate_hz, random, state_at = self.info, self.rate_hz, self._random, self._state_at
        eeg, ecg = info.indices(ChannelKind.EEG), info.indices(ChannelKind.ECG)
        positions = signals.electrode_positions(info.labels(ChannelKind.EEG))
        parts = [
            (eeg, signals.brain(random("brain"), positions, rate_hz, state_at)),
            (
                eeg,
                signals.blinks(
                    random("blinks"),
                    positions,
                    rate_hz,
                    self.blinks_per_minute,
                    self.blinks_under_stress,
                    state_at,
                ),
            ),
            (eeg, signals.clenches(random("clenches"), positions, rate_hz, self.clenches_per_minute)),
            (ecg, signals.ecg_waves(random("ecg"), self.beat_times(), rate_hz)),
        ]
        if any(name in self.frown_uv for name, _ in self.stages):
            parts.append((eeg, signals.frown(random("frown"), positions, rate_hz, state_at)))
        if any(name in self.moving for name, _ in self.stages):
            parts.append((eeg, self._movement("sway", rate_hz, np.full(len(eeg), 25.0))))
        size = max(1, round(self.chunk_s * rate_hz))
        sums = [(at, signals.sum_in_blocks(bursts, len(at), rate_hz, size)) for at, bursts in parts if at]
        while True:
            values = np.zeros((size, len(self.labels)))
            for columns, blocks in sums:
                values[:, columns] += next(blocks)
            yield values

    def _with_sensors(self, events: Iterator[Chunk | Marker]) -> Iterator[Event]:
        """Put each packet of the sensors right after the EEG of the same time."""
        packets = [self.sensor_packets(kind) for kind in self.sensors]
        packet_ends = (round(count * SENSOR_PACKET_S * self.rate_hz) for count in itertools.count(1))
        sent, packet_end = 0, next(packet_ends)
        for event in events:
            if isinstance(event, Marker):
                yield event
                continue
            while event.length:
                part, event = event.split(packet_end - sent)
                yield part
                sent += part.length
                if sent == packet_end:
                    yield from (packet for packet in map(next, packets) if len(packet.stamps))
                    packet_end = next(packet_ends)

    def _sensor_parts(self, sensor: Sensor) -> tuple[list[Iterator[Burst]], Floats]:
        """Return the parts of a regularly sampled sensor's signal, and the level that they are added to."""
        rate_hz, random = sensor.rate_hz, self._random
        if sensor.kind == SensorKind.ECG:
            return [signals.ecg_waves(random("ecg"), self.beat_times(), rate_hz)], np.zeros(1)
        if sensor.kind == SensorKind.SKIN:
            level = signals.skin_level(random("skin level"), rate_hz, self._state_at)
            responses = signals.skin_responses(random("skin responses"), rate_hz, self._state_at)
            return [level, responses], np.zeros(1)
        if sensor.kind == SensorKind.MOTION:
            noise = signals.band_noise(random("motion"), 3, rate_hz, (0.5, 26), lambda _: np.full(3, 0.004))
            return [noise, self._movement("jolts", rate_hz, np.array([0.1, 0.1, 0.2]))], np.array(
                [0.1, 0, 0.99]
            )
        # More blood absorbs more light, so the counts fall with each beat.
        depth = np.array([0.0, -900.0, -400.0])
        waves = signals.ppg_waves(random("ppg"), self.beat_times(), rate_hz)
        parts = [
            ((onset_s, depth * wave) for onset_s, wave in waves),
            signals.band_noise(random("light"), 3, rate_hz, (0, 32), lambda _: np.full(3, 15.0)),
            self._movement("glare", rate_hz, np.array([100.0, 2000.0, 1000.0])),
        ]
        return parts, np.array([30_000.0, 240_000.0, 190_000.0])

    def _interval_packets(self) -> Iterator[SensorChunk]:
        intervals = ((end_s, end_s - start_s) for start_s, end_s in itertools.pairwise(self.beat_times()))
        upcoming = next(intervals)
        for count in itertools.count(1):
            due = []
            while upcoming[0] < count * SENSOR_PACKET_S:
                due.append(upcoming)
                upcoming = next(intervals)
            table = np.array(due).reshape(-1, 2)
            yield SensorChunk(SENSORS[SensorKind.RR], table[:, 1:], table[:, 0])
