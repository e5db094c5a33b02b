"""Counts how often whole-stage estimates differ between two stages whose brain signal does not differ.

    python -m benchmarks.false_findings [--groups N] [--jobs N]

Each simulated group has eight people, with independent background EEG on every channel. Only the second stage
has blinks, muscle bursts or gaps, or is shorter. About 5% of the p-values should be under 0.05. In the last
column, each person is compared with their twin, whose second stage is the same but for added blinks.
"""

import argparse
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import signal, stats

from benchmarks import contamination
from realtime_stress.analysis.stages.signals import StageSignals
from realtime_stress.analysis.stages.whole_stage import MatchedStages, StageEstimates, estimate_stages
from realtime_stress.estimators.matching import choose_pattern
from realtime_stress.settings import Settings
from realtime_stress.stages import Span
from realtime_stress.stream import Channel, Chunk, Event, Floats, StreamInfo

LABELS = ("Fp1", "Fp2", "F3", "F4", "O1", "O2")
RATE_HZ = 250
BASELINE_S = 20
PEOPLE = 8
CASES = ("nothing", "blinks", "muscle", "gaps", "shorter")
TWINS = "blinks, between people"
COLUMNS = (*CASES, TWINS)
CORE = "rg, alpha, band powers"


@dataclass(frozen=True)
class Person:
    """A Recording of a baseline and two stages, of which the second has the case's artifacts."""

    case: str
    seed: int
    stage_s: float = 64.0
    labels: Sequence[str] = LABELS

    @property
    def info(self) -> StreamInfo:
        return StreamInfo("null", RATE_HZ, tuple(map(Channel, self.labels)), highpass_hz=0.0)

    @property
    def spans(self) -> tuple[Span, Span]:
        middle_s = BASELINE_S + self.stage_s * (2.5 if self.case == "shorter" else 1)
        return Span("first", BASELINE_S, middle_s), Span("second", middle_s, middle_s + self.stage_s)

    def samples(self) -> Floats:
        random = np.random.default_rng(self.seed)
        start, end = (round(RATE_HZ * seconds) for seconds in (self.spans[1].start_s, self.spans[1].end_s))
        white = random.normal(size=(3, end, len(self.labels)))
        # The alpha peak and the steep background are there because they leak into other bands when cut up.
        alpha = signal.sosfilt(signal.butter(2, (9, 11), "bandpass", fs=RATE_HZ, output="sos"), white[0], 0)
        values = 40 * alpha + 3 * signal.lfilter([1], [1, -0.95], white[1], 0) + 2 * white[2]
        second = values[start:]
        if self.case == "blinks":
            second[:, :2] += contamination.blinks(len(second), RATE_HZ, self.seed)
        elif self.case == "muscle":
            second[:, :2] += contamination.clenches(len(second), RATE_HZ, self.seed)
        elif self.case == "gaps":
            for first in random.integers(len(second), size=round(self.stage_s / 5)):
                second[first : first + random.integers(RATE_HZ // 20, RATE_HZ)] = np.nan
        return values

    def events(self) -> Iterator[Event]:
        values = self.samples()
        yield Chunk(values, np.arange(len(values)) / RATE_HZ)


def changes(person: Person, measures: tuple[str, ...] = ("all",)) -> dict[tuple[str, str], float]:
    """Return the change from the first stage to the second, by family and column."""
    signals = StageSignals(person, Settings(baseline_s=BASELINE_S, measures=measures), person.spans)
    found = estimate_stages({span.name: [(signals, [span])] for span in person.spans})
    return _differences(found, *found.values.values())


def twin_differences(
    seeds: Iterable[int], labels: Sequence[str] = LABELS, stage_s: float = 64.0
) -> list[dict[tuple[str, str], float]]:
    """Return how each blinking twin differs in the second stage, when all share one pattern as in a study."""
    settings, people = Settings(baseline_s=BASELINE_S, measures=("all",)), []
    for seed, case in itertools.product(seeds, ("nothing", "blinks")):
        person = Person(case, seed, stage_s, labels)
        signals = StageSignals(person, settings, person.spans)
        stages = {span.name: [(signals, [span])] for span in person.spans}
        people.append(MatchedStages(stages, compared=stages))
    supplies = [each.supplies(("first", "second")) for each in people]
    patterns = {
        name: choose_pattern(supply.need, [runs for own in supplies for runs in own[name].stages.values()])
        for name, supply in supplies[0].items()
    }
    found = [each.estimate(patterns) for each in people]
    return [
        _differences(plain, plain.values["second"], blinking.values["second"])
        for plain, blinking in zip(found[::2], found[1::2], strict=True)
    ]


def _differences(
    found: StageEstimates, first: dict[str, float], second: dict[str, float]
) -> dict[tuple[str, str], float]:
    families = {name: column.measure.name for name, column in found.columns.items()}
    return {(families.get(name, CORE), name): second[name] - first[name] for name in first if name in second}


def p_values(people: Sequence[dict[tuple[str, str], float]]) -> dict[tuple[str, str], float]:
    """Apply the paired t-test to each column that everyone has. Wilcoxon's has no 5% level for n = 8."""
    keys = [key for key in people[0] if all(key in person for person in people)]
    table = np.array([[person[key] for key in keys] for person in people])
    varying = table.std(axis=0) > 0
    p = stats.ttest_1samp(table[:, varying], 0).pvalue
    return dict(zip([key for key, varies in zip(keys, varying, strict=True) if varies], p, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--groups", type=int, default=10)
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    significant: dict[str, dict[str, list[bool]]] = defaultdict(partial(defaultdict, list))
    with ProcessPoolExecutor(args.jobs) as pool:
        for number, case in enumerate(COLUMNS):
            seeds = range(1000 * number, 1000 * number + args.groups * PEOPLE)
            if case == TWINS:
                groups = [seeds[first : first + PEOPLE] for first in range(0, len(seeds), PEOPLE)]
                people = [each for group in pool.map(twin_differences, groups) for each in group]
            else:
                people = list(pool.map(changes, [Person(case, seed) for seed in seeds]))
            for first in range(0, len(people), PEOPLE):
                for (family, _), p in p_values(people[first : first + PEOPLE]).items():
                    significant[family][case].append(p < 0.05)
                    significant["all"][case].append(p < 0.05)
    print(f"| share of p under 0.05 | {' | '.join(COLUMNS)} |\n|{' --- |' * (len(COLUMNS) + 1)}")
    for family in sorted(significant, key="all".__eq__):
        shares = (
            f"{np.mean(found):.0%}" if (found := significant[family][case]) else "-" for case in COLUMNS
        )
        print(f"| {family} | {' | '.join(shares)} |")


if __name__ == "__main__":
    main()
