"""How many headsets one `serve` keeps up with, while it records them all.

    python -m benchmarks.headsets [--counts 100] [--seconds 30] [--beside CHECKOUT]

Each is a simulated Muse over real LSL, with three streams in the packets that muse-lsl sends: 4 channels of
EEG, 3 of PPG, and an accelerometer. The senders and the listener share the machine with `serve`. It keeps up
if every reading arrives, 99% of them within one step of 0.25 s, every headset has a pulse, and every
recording holds exactly the samples sent, with no gap. Target: 100 on two cores. With --beside, each count is
also served by the release in that folder.
"""

import argparse
import heapq
import itertools
import time
from multiprocessing.synchronize import Event
from pathlib import Path

import numpy as np

from benchmarks.live_rig import SPAWN, command, cpu_meter, inlets, private_lsl, running
from realtime_stress import liblsl
from realtime_stress.formats.xdf.own_recording import OwnRecording
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.sources.simulator import SENSOR_PACKET_S, Simulator
from realtime_stress.stream import Chunk, SensorChunk, SensorKind

STREAMS = {
    "EEG": (("TP9", "AF7", "AF8", "TP10"), "microvolts", 256, 12),
    "PPG": (("PPG1", "PPG2", "PPG3"), "mmHg", 64, 6),
    "ACC": (("X", "Y", "Z"), "g", 52, 3),
}
"""The labels, the unit, the rate and the samples in a packet, for each type of stream."""
LOOP_S = 300
STEP_S = Settings.step_s
BASELINE_S = 10
SETTLING_S = 30
POLL_S = 0.02


def signals() -> dict[str, np.ndarray]:
    """Return LOOP_S of each stream, which the senders repeat."""
    person = Simulator(labels=STREAMS["EEG"][0], rate_hz=256, stages=(("rest", LOOP_S),))
    found = {"EEG": person.samples()}
    for name, kind in (("PPG", SensorKind.PPG), ("ACC", SensorKind.MOTION)):
        packets = itertools.islice(person.sensor_packets(kind), round(LOOP_S / SENSOR_PACKET_S))
        found[name] = np.concatenate([packet.values for packet in packets])
    return {name: values.astype(np.float32) for name, values in found.items()}


def send(names: list[str], on_air: Event) -> None:
    """Send in real time. The headsets take turns, evenly spread, as unrelated ones do."""
    pylsl, values, outlets = liblsl.load(), signals(), []
    for place, name in enumerate(names):
        for kind, (labels, unit, rate_hz, size) in STREAMS.items():
            source_id = f"Muse00:55:da:b0:{place // 256:02x}:{place % 256:02x}"
            info = pylsl.StreamInfo(name, kind, len(labels), rate_hz, "float32", source_id)
            info.set_channel_labels(list(labels))
            info.set_channel_units(unit)
            packets = values[kind].reshape(-1, size, len(labels))
            outlets.append((pylsl.StreamOutlet(info), packets, size / rate_hz))
    on_air.set()
    start = pylsl.local_clock()
    due = sorted((start + outlet[2] * at / len(outlets), at, 0) for at, outlet in enumerate(outlets))
    while True:
        stamp, at, sent = due[0]
        if (early_s := stamp - pylsl.local_clock()) > 0:
            time.sleep(max(early_s, 0.002))
        outlet, packets, packet_s = outlets[at]
        outlet.push_chunk(packets[sent % len(packets)], stamp)
        heapq.heapreplace(due, (stamp + packet_s, at, sent + 1))


def is_whole(path: Path, sent: dict[str, np.ndarray]) -> bool:
    """Tell whether a recording holds an unbroken stretch of each stream."""
    kept: dict[str, list[np.ndarray]] = {name: [] for name in STREAMS}
    for event in OwnRecording(path, SourceOptions()).events():
        if isinstance(event, SensorChunk):
            kept["PPG" if event.sensor.kind == SensorKind.PPG else "ACC"].append(event.values)
        elif isinstance(event, Chunk):
            if event.missing:
                return False
            kept["EEG"].append(event.values)
    return all(parts and _is_stretch_of(np.concatenate(parts), sent[name]) for name, parts in kept.items())


def _is_stretch_of(kept: np.ndarray, sent: np.ndarray) -> bool:
    return any(
        np.array_equal(kept, sent.take(first + np.arange(len(kept)), axis=0, mode="wrap"))
        for first in np.flatnonzero((sent == kept[0]).all(axis=1))
    )


def measure(count: int, seconds: float, folder: Path, checkout: Path | None) -> bool:
    label, on_air = "beside" if checkout else "this", SPAWN.Event()
    names = [f"Muse {label} {place} of {count}" for place in range(count)]
    options = ("--baseline", BASELINE_S, "--use-heart", "--record", folder / f"{label}{count}.xdf")
    now, lags_s = liblsl.load().local_clock, []
    times: list[list[float]] = [[] for _ in names]
    has_pulse = np.zeros(count, bool)
    with running(send, names, on_air):
        on_air.wait()
        with command("serve", *(f"lsl:{name}" for name in names), *options, checkout=checkout) as product:
            listeners = inlets([f"{name} stress" for name in names])
            pulse = listeners[0].info().get_channel_labels().index("pulse")
            time.sleep(SETTLING_S)
            for inlet in listeners:
                inlet.flush()
            cpu, end = cpu_meter(product), now() + seconds
            while now() < end:
                time.sleep(POLL_S)
                for place, inlet in enumerate(listeners):
                    while inlet.samples_available():
                        values, stamp = inlet.pull_sample()
                        lags_s.append(now() - stamp)
                        times[place].append(values[0])
                        has_pulse[place] |= values[pulse] > 0
            busy, memory_mb = cpu(), product.memory_info().rss / 1e6
    unbroken = sum(
        len(t) >= seconds / STEP_S - 2 and np.allclose(np.diff(t), STEP_S, atol=0.01) for t in times
    )
    sent = signals()
    whole = sum(is_whole(path, sent) for path in folder.glob(f"{label}{count}[-.]*"))
    median_s, slow_s = np.percentile(lags_s or [np.inf], [50, 99])
    keeps_up = bool(unbroken == whole == has_pulse.sum() == count and slow_s < STEP_S)
    print(
        f"{label:8}{count:8}{1000 * median_s:11.0f}{1000 * slow_s:9.0f}{unbroken:14}{whole:13}"
        f"{has_pulse.sum():8}{busy:6.0%}{1000 * busy * STEP_S / count:14.2f}{memory_mb:6.0f}"
        f"  {'keeps up' if keeps_up else 'does not keep up'}",
        flush=True,
    )
    return keeps_up


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--counts", type=int, nargs="+", default=[100])
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT", help="the folder of another release")
    args = parser.parse_args()
    print("release headsets  median ms  99th ms  all readings  all samples  pulses   CPU  ms a reading    MB")
    with private_lsl() as folder:
        for checkout in dict.fromkeys([None, args.beside]):
            for count in args.counts:
                try:
                    if not measure(count, args.seconds, folder, checkout):
                        break
                except TimeoutError as error:
                    print(f"{count:16}  does not keep up: {error}")
                    break


if __name__ == "__main__":
    main()
