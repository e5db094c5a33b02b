"""A seeded simulation of a person wearing a headset, through stages of rest and stress."""

import bisect
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from realtime_stress.bundled import bundled_folder
from realtime_stress.montage import ChannelKind, guess_kind
from realtime_stress.sources import simulator_waves as waves
from realtime_stress.stream import (
    BASELINE_STAGE,
    Channel,
    Chunk,
    Event,
    Floats,
    Marker,
    MarkerKind,
    StreamInfo,
)


def demo_path() -> Path:
    """The bundled simulated recording."""
    return bundled_folder("replay_data") / "demo.edf"


@dataclass(frozen=True)
class Simulator:
    """A Recording whose samples depend on its fields alone. Each seed is another person.

    Brain, blinks, clenches and heart each have their own random numbers, so leaving one out changes no other.
    """

    seed: int = 0
    labels: Sequence[str] = ("Fp1", "Fp2", "F3", "F4", "T7", "T8", "O1", "O2", "ECG")
    """A label that says ECG gets the heartbeat, and every other gets EEG."""
    rate_hz: float = 250.0
    stages: Sequence[tuple[str, float]] = ((BASELINE_STAGE, 60), ("rest", 45), ("stress", 60), ("rest", 45))
    """Names and seconds."""
    endless: bool = False
    """Go through the stages for ever, but through a first one named `baseline` only once."""
    stress: Mapping[str, float] = field(default_factory=lambda: {"stress": 1.0})
    """How stressed the person is in each stage; 0 in any that is not named."""
    blinks_per_minute: float = 14.0
    clenches_per_minute: float = 1.0
    chunk_s: float = 1.0
    """The longest chunk. It does not change the samples."""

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
            duration_s=None if self.endless else float(sum(seconds for _, seconds in self.stages)),
            has_baseline_stage=any(name.lower() == BASELINE_STAGE for name, _ in self.stages),
            notices=("The signal is simulated.",),
        )

    def events(self) -> Iterator[Event]:
        blocks = self._blocks()
        left = np.empty((0, len(self.labels)))
        sent, end_s = 0, 0.0
        repeats = itertools.cycle(self.stages[self._once :]) if self.endless else ()
        for name, seconds in itertools.chain(self.stages, repeats):
            yield Marker(MarkerKind.STAGE, name)
            end_s += seconds
            while (wanted := round(end_s * self.rate_hz) - sent) > 0:
                left = left if len(left) else next(blocks)
                values, left = left[:wanted], left[wanted:]
                yield Chunk(values, (sent + np.arange(len(values))) / self.rate_hz)
                sent += len(values)

    def samples(self) -> Floats:
        """The whole signal in microvolts, of shape (samples, channels)."""
        if self.endless:
            raise ValueError("an endless simulation has no whole signal")
        return np.concatenate([event.values for event in self.events() if isinstance(event, Chunk)])

    @property
    def _once(self) -> int:
        return int(len(self.stages) > 1 and self.stages[0][0].lower() == BASELINE_STAGE)

    def _blocks(self) -> Iterator[Floats]:
        info, rate_hz = self.info, self.rate_hz
        eeg, ecg = info.indices(ChannelKind.EEG), info.indices(ChannelKind.ECG)
        where = waves.places(info.labels(ChannelKind.EEG))
        starts_s = [0.0, *itertools.accumulate(seconds for _, seconds in self.stages)]

        def stress(time_s: float) -> float:
            if self.endless and time_s >= starts_s[-1]:
                time_s = starts_s[self._once] + (time_s - starts_s[-1]) % (
                    starts_s[-1] - starts_s[self._once]
                )
            name, _ = self.stages[min(bisect.bisect_right(starts_s, time_s), len(self.stages)) - 1]
            return self.stress.get(name, 0.0)

        brain, eyes, jaw, heart = np.random.default_rng(self.seed).spawn(4)
        parts = [
            (eeg, waves.brain(brain, where, rate_hz, stress)),
            (eeg, waves.blinks(eyes, where, rate_hz, self.blinks_per_minute)),
            (eeg, waves.clenches(jaw, where, rate_hz, self.clenches_per_minute)),
            (ecg, waves.heartbeats(heart, rate_hz, stress)),
        ]
        block = max(1, round(self.chunk_s * rate_hz))
        sums = [(at, waves.added_up(bursts, len(at), rate_hz, block)) for at, bursts in parts if at]
        while True:
            values = np.zeros((block, len(self.labels)))
            for columns, blocks in sums:
                values[:, columns] += next(blocks)
            yield values
