"""How long the command takes to start, against importing its peers: `python -m benchmarks.startup`.

The target: with a warm cache, `replay` of a short EDF file takes at most twice the import of numba and
scipy.signal.
"""

import argparse
import subprocess
import sys
import tempfile
from functools import partial
from timeit import timeit

import numpy as np

from realtime_stress.sources.simulator import demo_path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="the median of these counts")
    rounds = parser.parse_args().rounds
    with tempfile.TemporaryDirectory() as folder:
        calls = {
            "import numba, scipy.signal": ["-c", "import numba, scipy.signal"],
            "python alone": ["-c", "pass"],
            "--help": ["-m", "realtime_stress", "--help"],
            "replay of demo.edf to CSV": [
                "-m",
                "realtime_stress",
                "replay",
                str(demo_path()),
                "--out",
                folder,
            ],
        }
        runs = [
            partial(subprocess.run, [sys.executable, *call], check=True, capture_output=True)
            for call in calls.values()
        ]
        # The first round warms the caches, and is not counted.
        medians_s = np.median(
            [[timeit(run, number=1) for run in runs] for _ in range(rounds + 1)][1:], axis=0
        )
    for name, taken_s in zip(calls, medians_s, strict=True):
        print(f"{name:<28}{taken_s:6.2f} s {taken_s / medians_s[0]:6.2f} times the imports")


if __name__ == "__main__":
    main()
