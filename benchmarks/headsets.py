"""How many headsets one `serve` keeps up with, while it records them all.

    python -m benchmarks.headsets [--counts 100] [--seconds 30] [--chunk 10] [--beside CHECKOUT]

Each is simulated: 8 channels at 250 Hz over real LSL. The senders and the listener share the machine with
`serve`. It keeps up if every reading arrives, 99% of them within one step of 0.25 s, and every recording
holds exactly the samples sent, with no gap. Target: 100 on two cores. With --beside, each count is also
served by the release in that folder.
"""

import argparse
import time
from pathlib import Path

import numpy as np

from benchmarks.live_rig import SPAWN, command, cpu_meter, inlets, private_lsl, running, send, signal
from realtime_stress import liblsl
from realtime_stress.formats.xdf.own_recording import OwnRecording
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.stream import Chunk

RATE_HZ = 250
STEP_S = Settings.step_s
BASELINE_S = 10
POLL_S = 0.02


def is_whole(path: Path, sent: np.ndarray) -> bool:
    chunks = [event for event in OwnRecording(path, SourceOptions()).events() if isinstance(event, Chunk)]
    kept = np.concatenate([chunk.values for chunk in chunks])
    first = int((sent == kept[0]).all(axis=1).argmax())
    expected = sent.take(first + np.arange(len(kept)), axis=0, mode="wrap")
    return np.array_equal(kept, expected) and not any(chunk.missing for chunk in chunks)


def measure(count: int, seconds: float, chunk: int, folder: Path, checkout: Path | None) -> bool:
    label, on_air = "beside" if checkout else "this", SPAWN.Event()
    names = [f"{label} headset {place} of {count}" for place in range(count)]
    on_air.set()
    options = ("--baseline", BASELINE_S, "--record", folder / f"{label}{count}.xdf")
    now, lags_s = liblsl.load().local_clock, []
    times: list[list[float]] = [[] for _ in names]
    with (
        running(send, names, RATE_HZ, chunk, on_air),
        command("serve", *(f"lsl:{name}" for name in names), *options, checkout=checkout) as product,
    ):
        listeners = inlets([f"{name} stress" for name in names])
        time.sleep(BASELINE_S)
        for inlet in listeners:
            inlet.flush()
        cpu, end = cpu_meter(product), now() + seconds
        while now() < end:
            time.sleep(POLL_S)
            for inlet, heard in zip(listeners, times, strict=True):
                while inlet.samples_available():
                    values, stamp = inlet.pull_sample()
                    lags_s.append(now() - stamp)
                    heard.append(values[0])
        busy, memory_mb = cpu(), product.memory_info().rss / 1e6
    unbroken = sum(
        len(t) >= seconds / STEP_S - 2 and np.allclose(np.diff(t), STEP_S, atol=0.01) for t in times
    )
    sent = signal(RATE_HZ)
    whole = sum(is_whole(path, sent) for path in folder.glob(f"{label}{count}[-.]*"))
    median_s, slow_s = np.percentile(lags_s or [np.inf], [50, 99])
    keeps_up = bool(unbroken == whole == count and slow_s < STEP_S)
    print(
        f"{label:8}{count:8}{1000 * median_s:11.0f}{1000 * slow_s:9.0f}{unbroken:14}{whole:13}"
        f"{busy:6.0%}{1000 * busy * STEP_S / count:18.2f}{memory_mb:6.0f}"
        f"  {'keeps up' if keeps_up else 'does not keep up'}",
        flush=True,
    )
    return keeps_up


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--counts", type=int, nargs="+", default=[100])
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--chunk", type=int, default=10, help="samples in each push; it must divide 15000")
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT", help="the folder of another release")
    args = parser.parse_args()
    print("release headsets  median ms  99th ms  all readings  all samples   CPU  CPU ms a reading    MB")
    with private_lsl() as folder:
        for checkout in dict.fromkeys([None, args.beside]):
            for count in args.counts:
                try:
                    if not measure(count, args.seconds, args.chunk, folder, checkout):
                        break
                except TimeoutError as error:
                    print(f"{count:16}  does not keep up: {error}")
                    break


if __name__ == "__main__":
    main()
