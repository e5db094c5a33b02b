"""Replay of an hour of 8 channels against the same windows through SciPy: `python -m benchmarks.replay`.

We run the whole command on a simulated EDF file, imports and compiling apart. SciPy starts from an array, and
only filters and takes five band powers of each window: step by step as in `benchmarks.engine`, and with the
whole hour filtered first, which is the least that it could do. The target is 10 times as fast.
"""

import argparse
import io
import tempfile
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from timeit import timeit

import numpy as np
from scipy import signal

from benchmarks.engine import with_scipy
from realtime_stress.cli.main import main as command
from realtime_stress.reading import BANDS_HZ
from realtime_stress.settings import Settings
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import Floats
from replay_data.make import write

RATE_HZ = 256
LABELS = ("Fp1", "Fp2", "F3", "F4", "T7", "T8", "O1", "O2")


def scipy_steps(microvolts: Floats) -> None:
    step = with_scipy(list(LABELS), RATE_HZ)
    for chunk in microvolts.reshape(-1, round(Settings.step_s * RATE_HZ), len(LABELS)):
        step(chunk)


def scipy_filtered_first(microvolts: Floats) -> Floats:
    """Shape (windows, bands, channels), from (channels, samples)."""
    window, step = round(Settings.window_s * RATE_HZ), round(Settings.step_s * RATE_HZ)
    filtered = signal.sosfilt(signal.butter(2, 0.5, "highpass", fs=RATE_HZ, output="sos"), microvolts)
    hz, taper = np.fft.rfftfreq(window, 1 / RATE_HZ), signal.get_window("hann", window)
    bands = np.array([(hz >= low) & (hz < high) for low, high in BANDS_HZ.values()]) * hz[1]
    powers = []
    for end in range(window, filtered.shape[1] + 1, step):
        _, density = signal.periodogram(filtered[:, end - window : end], RATE_HZ, taper)
        powers.append(bands @ density.T)
    return np.array(powers)


def replay(*arguments: object) -> None:
    with redirect_stdout(io.StringIO()):
        if command(["replay", *map(str, arguments)]):
            raise SystemExit("the replay failed")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="the fastest of these counts")
    rounds = parser.parse_args().rounds
    stages = [("baseline", 60), *[("rest", 177), ("stress", 177)] * 10]
    simulator = Simulator(labels=LABELS, rate_hz=RATE_HZ, stages=stages)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "hour.edf")
        write(simulator, path)
        replay(path, "--duration", 90, "--out", folder)
        runs = {
            "SciPy, step by step": partial(scipy_steps, simulator.samples()),
            "SciPy, filtered first": partial(
                scipy_filtered_first, np.ascontiguousarray(simulator.samples().T)
            ),
            "replay, summary only": partial(replay, path),
            "replay, writing the CSV": partial(replay, path, "--out", folder),
        }
        best_s = np.min(
            [[timeit(run, "gc.enable()", number=1) for run in runs.values()] for _ in range(rounds)], axis=0
        )
    for name, taken_s in zip(runs, best_s, strict=True):
        ratios = f"{best_s[0] / taken_s:5.1f} and {best_s[1] / taken_s:4.1f} times as fast as these two"
        print(f"{name:<26}{taken_s:6.2f} s  {ratios if name.startswith('replay') else ''}")


if __name__ == "__main__":
    main()
