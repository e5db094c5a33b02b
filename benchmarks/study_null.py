"""How often `study` finds a change where there is none: `python -m benchmarks.study_null`.

Each simulated study has eight people with independent noise on every channel. They blink only in the second
stage, which shows at Fp1 and Fp2. About 5% of the p-values should be under 0.05.
"""

import argparse
import tempfile
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from realtime_stress.analysis.stats.comparisons import ALPHA
from realtime_stress.analysis.study.run import Study
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.stream import Floats
from replay_data.make import write

PEOPLE = 8
TRULY_CHANGED = ("blink_rate", "quality")


@dataclass(frozen=True)
class NoiseWithBlinks:
    """One person, in the form that `replay_data.make.write` takes."""

    seed: int
    labels = ("Fp1", "Fp2", "F3", "F4", "O1", "O2")
    rate_hz = 128
    stages = (("baseline", 20), ("rest", 60), ("task", 60))

    def samples(self) -> Floats:
        random = np.random.default_rng(self.seed)
        count = 140 * self.rate_hz
        hertz = np.fft.rfftfreq(count, 1 / self.rate_hz)[:, None]
        white = np.fft.rfft(random.standard_normal((count, len(self.labels))), axis=0)
        microvolts = np.fft.irfft(white * 40 / np.sqrt(np.maximum(hertz, 0.5)), count, axis=0)
        blink = np.hanning(round(0.35 * self.rate_hz))[:, None]
        for onset_s in np.arange(82, 138, 3.5) + random.uniform(-1, 1, 16):
            first = round(onset_s * self.rate_hz)
            microvolts[first : first + len(blink), :2] += random.uniform(120, 250) * blink
        return microvolts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=20)
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    significant, with_finding = defaultdict(list), 0
    for number in range(args.studies):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            for seed in range(number * PEOPLE, (number + 1) * PEOPLE):
                write(NoiseWithBlinks(seed), folder / f"p{seed}.edf")  # type: ignore[arg-type]
            study = Study(folder, ("rest", "task"), folder / "out", Settings(), SourceOptions())
            group = study.measure(args.jobs).group
        tests = {
            name: test for name, test in group.results.items() if name not in TRULY_CHANGED and test.p >= 0
        }
        with_finding += any(test.is_finding for test in tests.values())
        for name, test in tests.items():
            family = name if name in ("stress", "rg", "alpha") else group.columns[name].group
            significant[family].append(test.p < ALPHA)
    print("| measures | tests | p under 0.05 |\n| --- | --- | --- |")
    for family, found in {**significant, "all": np.concatenate(list(significant.values()))}.items():
        print(f"| {family} | {len(found)} | {np.mean(found):.1%} |")
    print(f"\n{with_finding} of {args.studies} studies had a finding after correction.")


if __name__ == "__main__":
    main()
