"""A sped-up day through a real Session, with the heart and the skin, LSL outlets, OSC and a recording.

    python -m benchmarks.endurance [--hours 24] [--speed 1000]

The headset is simulated: 8 channels at 250 Hz, in chunks of 1 to 50 samples, with random gaps, NaN,
infinities, and stalls that last until the session has tried to reconnect a few times. For the middle quarter
of the run, its electrodes are off. The wearer has a chest strap and a skin sensor, which drop out at times of
their own. An optical pulse sensor and an accelerometer are on for two minutes of each hour, because all day
they would double the running time. Nothing reads the OSC port. An hour of signal takes about 15 s, and 80 MB
of the temporary folder.

Target: memory flat after the first hour and under 300 MB, and every sample in the file.
"""

import argparse
import hashlib
import itertools
import socket
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import psutil

from benchmarks.live_rig import LABELS, private_lsl
from realtime_stress.formats.xdf.own_recording import OwnRecording
from realtime_stress.reading import Reading
from realtime_stress.session import BlankReading, Session
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.sinks.osc import OscSender
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import Chunk, Event, Marker, MarkerKind, SensorChunk, SensorKind, Source

STALL_S = 0.03
LIMIT_MB, FLAT_MB = 300, 10
HEADSET_SENSORS_S = 120
MOST_BEHIND_S = 120
STAGES = (("rest", 240), ("stress", 60))


class Tally:
    """A checksum of the samples, the sensors and the gaps, which does not depend on how the EEG is cut."""

    def __init__(self) -> None:
        self.checksum, self.samples, self.position = hashlib.sha256(), 0, 0

    def add(self, chunk: Chunk | SensorChunk) -> None:
        if isinstance(chunk, SensorChunk):
            self.checksum.update(chunk.values.tobytes())
            return
        if chunk.missing:
            self.checksum.update(str(chunk.missing).encode())
        self.checksum.update(chunk.values.tobytes())
        self.samples += len(chunk.values)
        self.position += chunk.missing + len(chunk.values)


class FaultyHeadset(Source):
    def __init__(self, hours: float, speed: float) -> None:
        sensors = [SensorKind.RR, SensorKind.SKIN, SensorKind.PPG, SensorKind.MOTION]
        self._simulator = Simulator(labels=LABELS, stages=STAGES, sensors=sensors)
        self.info = replace(self._simulator.info, duration_s=None)
        self.sent, self.faults = Tally(), Counter[str]()
        self.memory_mb: list[float] = []
        """At the end of each hour."""
        self.shown_s = 0.0
        """The time of the last reading that was sent as OSC."""
        self._hours, self._speed = hours, speed
        self._random = np.random.default_rng(0)
        self._events = self._faulty_events()
        self._tries_needed = 0

    def read(self, timeout_s: float) -> list[Event] | None:
        if self._tries_needed:
            time.sleep(timeout_s)
            return []
        return next(self._events, None)

    def reconnect(self) -> bool:
        self._tries_needed = max(0, self._tries_needed - 1)
        return not self._tries_needed

    def close(self) -> None:
        self._events.close()

    def _repeated_events(self) -> Iterator[Event]:
        """Repeat a few simulated minutes, so that simulating takes none of the time."""
        events, length_s = list(self._simulator.events()), sum(seconds for _, seconds in STAGES)
        for start_s in itertools.count(0, length_s):
            for event in events:
                if not isinstance(event, SensorChunk):
                    yield event
                elif len(event.stamps) and (
                    not event.sensor.on_head or (start_s + event.stamps[0]) % 3600 < HEADSET_SENSORS_S
                ):
                    yield SensorChunk(event.sensor, event.values, start_s + event.stamps)

    def _faulty_events(self) -> Iterator[list[Event]]:
        rate_hz, random, start = self.info.rate_hz, self._random, time.monotonic()
        sensors_back_at = 0.0
        for event in self._repeated_events():
            if isinstance(event, Marker):
                yield [event]
                continue
            if isinstance(event, SensorChunk):
                if random.random() < 1 / 3000:
                    self.faults["losses of the sensors"] += 1
                    sensors_back_at = self.sent.position + random.uniform(1, 300) * rate_hz
                if self.sent.position >= sensors_back_at:
                    self.sent.add(event)
                    yield [event]
                continue
            # The chances below are for each second of signal.
            values, missing, luck = event.values.copy(), 0, random.random() * rate_hz / len(event.values)
            if luck < 1 / 600:
                self.faults["stalls"] += 1
                self._tries_needed, missing = int(random.integers(1, 4)), int(random.uniform(2, 90) * rate_hz)
                yield []
            elif luck < 1 / 30:
                self.faults["gaps"] += 1
                missing = int(random.integers(1, 200))
            elif luck < 2 / 30:
                self.faults["runs of NaN or infinity"] += 1
                values[: random.integers(1, 100), random.integers(len(LABELS))] = random.choice(
                    [np.nan, np.inf]
                )
            if 3 / 8 < self.sent.position / rate_hz / 3600 / self._hours < 5 / 8:
                values[:] = 0.0
            while len(values):
                count = min(int(random.integers(1, 51)), len(values))
                chunk = Chunk(
                    values[:count], 1 + (self.sent.position + missing + np.arange(count)) / rate_hz, missing
                )
                values, missing = values[count:], 0
                self.sent.add(chunk)
                yield [chunk]
            hours = self.sent.position / rate_hz / 3600
            if hours >= len(self.memory_mb) + 1:
                self.memory_mb.append(psutil.Process().memory_info().rss / 1e6)
                print(f"hour {len(self.memory_mb):2}: {self.memory_mb[-1]:.1f} MB", flush=True)
            if hours >= self._hours:
                return
            # At such a speed OSC falls behind, and its backlog would pass for a leak.
            while self.sent.position / rate_hz - self.shown_s > MOST_BEHIND_S:
                time.sleep(0.002)
            time.sleep(max(0.0, start + hours * 3600 / self._speed - time.monotonic()))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--speed", type=float, default=1000)
    args = parser.parse_args()
    seen, kept = Counter[str](), Tally()

    def count(item: Reading | Marker) -> None:
        if isinstance(item, Reading) and not isinstance(item, BlankReading):
            seen.update({"readings": 1, "with a stress value": int(np.isfinite(item.stress))})
            seen["with a pulse"] += int(np.isfinite(item["pulse"]))
            seen["with the skin"] += int(np.isfinite(item["skin_conductance"]))
            seen["with a value but no EEG"] += int(np.isfinite(item.stress) and np.isnan(item["eeg_z"]))
        elif isinstance(item, Marker) and item.kind == MarkerKind.CONNECTION:
            seen[item.text] += 1

    with private_lsl() as folder, socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        headset, start = FaultyHeadset(args.hours, args.speed), time.monotonic()
        session = Session(headset, Settings(), stall_s=STALL_S)
        osc = OscSender(f"127.0.0.1:{listener.getsockname()[1]}", session.layout.columns)

        def show(item: Reading | Marker) -> None:
            osc.send(item)
            if isinstance(item, Reading):
                headset.shown_s = item.time

        session.subscribe(show, (Reading, Marker))
        session.subscribe(count, (Reading, Marker))
        session.start_recording(folder / "day.xdf")
        with session:
            session.wait()
        took_s = time.monotonic() - start
        for event in OwnRecording(folder / "day.xdf", SourceOptions()).events():
            if isinstance(event, Chunk | SensorChunk):
                kept.add(event)

    first_mb, most_mb = headset.memory_mb[0], max(headset.memory_mb)
    whole = kept.checksum.digest() == headset.sent.checksum.digest()
    print(f"{args.hours} h in {took_s:.0f} s. Sent: {dict(headset.faults)}. Seen: {dict(seen)}.")
    print(f"Memory: {first_mb:.1f} MB after the first hour, at most {most_mb:.1f} MB later.")
    print(f"Samples: {headset.sent.samples} sent, {kept.samples} in the file; identical: {whole}.")
    used_both = 0 < seen["with a value but no EEG"] < seen["with a stress value"] / 2
    return int(
        not (
            whole
            and used_both
            and most_mb < min(LIMIT_MB, first_mb + FLAT_MB)
            and session.status.error is None
        )
    )


if __name__ == "__main__":
    raise SystemExit(main())
