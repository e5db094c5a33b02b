"""How long the command takes to start: `python -m benchmarks.startup [--release FOLDER]`.

With a warm cache, `replay` of a short EDF file should take at most twice the import of numba and
scipy.signal. The first start after installing has to compile, and should take at most a third longer than
that of release 1.1.0. FOLDER is a checkout of that release.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from realtime_stress.sources.simulator import demo_path

CHECKOUT = Path(__file__).parent.parent


def seconds(arguments: list[str], checkout: Path = CHECKOUT, *, cold: bool = False) -> tuple[float, float]:
    """Run Python in a checkout, and return the elapsed time and the processor time, which is 0 on Windows."""
    with tempfile.TemporaryDirectory() as empty:
        environment = (
            os.environ | {"PYTHONPATH": str(checkout)} | ({"NUMBA_CACHE_DIR": empty} if cold else {})
        )
        began, used = time.perf_counter(), sum(os.times()[2:4])
        call = [sys.executable, *arguments]
        subprocess.run(call, check=True, capture_output=True, cwd=checkout, env=environment)
        return time.perf_counter() - began, sum(os.times()[2:4]) - used


def replay(path: Path, folder: str) -> list[str]:
    return ["-m", "realtime_stress", "replay", str(path), "--out", folder]


def warm_starts(rounds: int, folder: str) -> None:
    calls = {
        "import numba, scipy.signal": ["-c", "import numba, scipy.signal"],
        "python alone": ["-c", "pass"],
        "--help": ["-m", "realtime_stress", "--help"],
        "replay of demo.edf to CSV": replay(demo_path(), folder),
    }
    # The first round warms the caches, and is not counted.
    taken_s = [[seconds(call)[0] for call in calls.values()] for _ in range(rounds + 1)][1:]
    medians_s = np.median(taken_s, axis=0)
    for name, median_s in zip(calls, medians_s, strict=True):
        print(f"{name:<28}{median_s:6.2f} s {median_s / medians_s[0]:6.2f} times the imports")


def first_starts(rounds: int, folder: str, release: Path | None) -> None:
    """Time `replay` of a two-channel file with nothing compiled. The checkouts take turns."""
    checkouts = {"first start": CHECKOUT} | ({"first start of the release": release} if release else {})
    call = replay(demo_path().with_name("rounds.edf"), folder)
    taken_s = [[seconds(call, each, cold=True) for each in checkouts.values()] for _ in range(rounds)]
    medians_s = np.median(taken_s, axis=0)
    for name, (elapsed_s, processor_s) in zip(checkouts, medians_s, strict=True):
        print(f"{name:<28}{elapsed_s:6.1f} s, with {processor_s:.1f} s of processor time")
    if release:
        elapsed, processor = medians_s[0] / medians_s[1]
        print(f"{'ours over the release':<28}{elapsed:6.2f}, and {processor:.2f} in processor time")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="of the warm starts; the median counts")
    parser.add_argument("--first-rounds", type=int, default=3, help="the same for the first starts")
    parser.add_argument("--release", type=lambda text: Path(text).resolve(), metavar="FOLDER")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if args.rounds:
            warm_starts(args.rounds, folder)
        if args.first_rounds:
            first_starts(args.first_rounds, folder, args.release)


if __name__ == "__main__":
    main()
