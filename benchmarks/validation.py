"""How well the stress value follows tasks and ratings: `python -m benchmarks.validation FOLDER`.

docs/validation.md gives the figures, and says how FOLDER is laid out.
"""

import argparse
import csv
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from brainflow.data_filter import DataFilter
from brainflow.ml_model import BrainFlowClassifiers, BrainFlowMetrics, BrainFlowModelParams, MLModel
from scipy import signal, stats

from benchmarks import contamination
from benchmarks.labelled import Person, column, load_set, score
from realtime_stress.index.stress import SMOOTHING_S
from realtime_stress.stream import Floats

WINDOW_S, STEP_S, SMOOTHED_STEPS = 2, 1, 9
"""These apply to the rivals, whose smoothed value then spans 10 s."""
SETS_WITH_TASKS = ("eegmat", "sam40", "ntu_focus", "muse_sequence", "dasps")
VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "--use-blinks": {"use_blinks": True},
    "--index classic": {"index": "classic"},
    "--index rg": {"index": "rg"},
}
CLEAN_REST_S = 120
"""eegmat's baseline and the rest that follows it."""


def with_interval(values: Sequence[float] | Floats, form: str) -> str:
    """Format the mean over people, and its 95% bootstrap interval."""
    low, high = stats.bootstrap((values,), np.mean, method="percentile", rng=0).confidence_interval
    return f"{np.mean(values):{form}} ({low:{form}} to {high:{form}})"


def rival_auroc(person: Person, measure: Callable[[Floats, int], float]) -> float:
    rate = int(person.rate_hz)
    highpass = signal.butter(2, 1, "highpass", fs=rate, output="sos")
    filtered = signal.sosfilt(highpass, (person.microvolts - person.microvolts[0]).T)
    window = DataFilter.get_nearest_power_of_two(WINDOW_S * rate)  # BrainFlow takes no less.
    ends = np.arange(window, filtered.shape[1] + 1, round(STEP_S * rate))
    values = [measure(filtered[:, end - window : end].copy(), rate) for end in ends]
    return person.auroc(ends / rate, np.convolve(values, np.ones(SMOOTHED_STEPS))[: len(ends)])


def plain_rg(window: Floats, rate: int) -> float:
    hz, density = signal.periodogram(window, rate, "hann")
    return float(np.log(density[:, (hz >= 25) & (hz < 45)].sum() / density[:, (hz >= 4) & (hz < 13)].sum()))


def print_scores(name: str, people: list[Person], mindfulness: MLModel) -> None:
    def mindful(window: Floats, rate: int) -> float:
        return float(
            mindfulness.predict(
                DataFilter.get_avg_band_powers(window, [*range(len(window))], rate, False)[0]
            )[0]
        )

    aurocs = [[score(person, **settings)[0] for person in people] for settings in VARIANTS.values()]
    aurocs += [[rival_auroc(person, measure) for person in people] for measure in (plain_rg, mindful)]
    print(f"| {name} | {' | '.join(with_interval(each, '.2f') for each in aurocs)} |", flush=True)


def print_agreement_with_ratings(people: list[Person], path: Path) -> None:
    """Correlate the mean stress of each sam40 task with the rating that the person gave it."""
    with path.open(encoding="utf-8") as file:
        ratings = {
            (int(row["person"]), row["stage"], int(row["trial"])): float(row["stress"])
            for row in csv.DictReader(file)
        }
    for label, settings in VARIANTS.items():
        pairs = [rated_tasks(person, ratings, settings) for person in people]
        pooled = stats.spearmanr(np.vstack(pairs)).statistic
        within = [stats.spearmanr(each).statistic for each in pairs if np.ptp(each, axis=0).all()]
        print(f"| {label} | {pooled:.2f} | {with_interval(within, '.2f')}, {len(within)} people |")


def rated_tasks(
    person: Person, ratings: dict[tuple[int, str, int], float], settings: dict[str, Any]
) -> Floats:
    """Return the mean stress and the rating of each task that has both."""
    readings = person.readings(**settings)
    times_s, stress = column(readings, "time"), column(readings, "stress")
    pairs, rounds = [], Counter[str]()
    for onset_s, length_s, stage in person.stages:
        rounds[stage] += 1
        rating = ratings.get((int(person.name.removeprefix("s")), stage, rounds[stage]))
        settled = (times_s >= onset_s + SMOOTHING_S) & (times_s <= onset_s + (length_s or 0))
        if rating is not None and np.isfinite(stress[settled]).any():
            pairs.append((np.nanmean(stress[settled]), rating))
    return np.reshape(pairs, (-1, 2))


def changes(person: Person, changed: Person) -> tuple[float, float, float]:
    """Return the change in rg and in stress after the baseline, and the share of readings with a value."""
    before, after = ([each for each in who.readings() if each.time > 62] for who in (person, changed))
    log_rg = [np.nanmean(np.log(column(readings, "rg"))) for readings in (before, after)]
    stress = [column(readings, "stress") for readings in (before, after)]
    shift = np.nanmean(stress[1]) - np.nanmean(stress[0])
    return float(np.expm1(log_rg[1] - log_rg[0])), float(shift), float(np.isfinite(stress[1]).mean())


def altered(person: Person, seed: int) -> dict[str, Person]:
    clean, rate_hz = person.microvolts, person.rate_hz
    later = (np.arange(len(clean)) >= 60 * rate_hz)[:, None]
    blinks, clenches = (
        add(len(clean), rate_hz, seed) for add in (contamination.blinks, contamination.clenches)
    )
    signals = {
        "blinks throughout": clean + blinks,
        "blinks after the baseline": clean + blinks * later,
        "clenches throughout": clean + clenches,
        "clenches after the baseline": clean + clenches * later,
        "scaled by 0.5": clean / 2,
        "scaled by 2": clean * 2,
    }
    people = {name: replace(person, microvolts=values) for name, values in signals.items()}
    for new_hz in (128, 1000):
        resampled = signal.resample_poly(clean, new_hz, int(rate_hz))
        people[f"resampled to {new_hz} Hz"] = replace(person, microvolts=resampled, rate_hz=new_hz)
    return people


def print_robustness(people: list[Person]) -> None:
    results: dict[str, list[tuple[float, float, float]]] = {}
    for seed, whole in enumerate(people):
        person = replace(whole, microvolts=whole.microvolts[: round(CLEAN_REST_S * whole.rate_hz)])
        for name, changed in altered(person, seed).items():
            results.setdefault(name, []).append(changes(person, changed))
    print("| change | rg, mean (worst person) | stress, mean (worst person) | readings kept (worst person) |")
    for name, rows in results.items():
        rg, stress, kept = np.array(rows).T
        print(
            f"| {name} | {rg.mean():+.1%} ({max(rg, key=abs):+.1%}) | "
            f"{stress.mean():+.1f} ({max(stress, key=abs):+.1f}) | {kept.mean():.0%} ({kept.min():.0%}) |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    sets = {name: load_set(folder, name) for name in SETS_WITH_TASKS}

    MLModel.disable_ml_logger()
    mindfulness = MLModel(
        BrainFlowModelParams(
            BrainFlowMetrics.MINDFULNESS.value, BrainFlowClassifiers.DEFAULT_CLASSIFIER.value
        )
    )
    mindfulness.prepare()
    print(f"| AUROC | {' | '.join(VARIANTS)} | plain relative gamma | BrainFlow's mindfulness |")
    for name, people in sets.items():
        print_scores(name, people, mindfulness)
    mindfulness.release()
    print("| index | Spearman, all tasks | Spearman, within a person |")
    print_agreement_with_ratings(sets["sam40"], folder / "labelled" / "sam40_ratings.csv")
    print_robustness(sets["eegmat"])


if __name__ == "__main__":
    main()
