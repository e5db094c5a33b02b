"""How well the stress value follows tasks and ratings: `python -m benchmarks.validation FOLDER`.

docs/evidence/validation.md gives the figures, and says how FOLDER is laid out.
"""

import argparse
import csv
import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import edfio
import numpy as np
from scipy import signal, stats

from benchmarks import contamination
from benchmarks.labelled import Person, Scores, column, load_set, score, score_people
from realtime_stress import Reading
from realtime_stress.analysis.opening import open_for_analysis
from realtime_stress.analysis.replay import Replay
from realtime_stress.index.stress import SMOOTHING_S
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.stream import Floats

EYES = {
    "eegmat": "closed", "sam40": "open", "ntu_focus": "open", "muse_sequence": "open", "dasps": None,
    "epoc_nback": "open", "kgp_nback": "closed", "muse_story": "open",
}  # fmt: skip
"""The sets with a task, and the eyes during their baselines where the authors state them."""
SETS_WITHOUT_EEG = ("gudb_maths", "wrist_hongn", "wrist_cogwear", "wrist_predict")
VARIANTS: dict[str, dict[str, Any]] = {"default": {}, "--index ratios": {"index": "ratios"}}
CLEAN_REST_S = 120
"""eegmat's baseline and the rest that follows it."""


def with_interval(values: Sequence[float] | Floats, form: str) -> str:
    """Format the mean over people, and its 95% bootstrap interval."""
    low, high = stats.bootstrap(
        (values,), np.mean, method="percentile", n_resamples=2000, rng=0
    ).confidence_interval
    return f"{np.mean(values):{form}} ({low:{form}} to {high:{form}})"


def cells(scores: list[Scores], *, in_full: bool = True) -> str:
    auroc, rest, task, coverage = np.mean(scores, axis=0)
    if not in_full:
        return f"{auroc:.2f}, {rest:.0%} / {task:.0%}"
    return (
        f"{with_interval([each.auroc for each in scores], '.2f')} | {rest:.1%} / {task:.1%} | {coverage:.1%}"
    )


def plain_rg_auroc(person: Person) -> float:
    """Score the rival: relative gamma with no handling of artifacts, over 10 s of signal."""
    rate = int(person.rate_hz)
    highpass = signal.butter(2, 1, "highpass", fs=rate, output="sos")
    filtered = signal.sosfilt(highpass, (person.microvolts - person.microvolts[0]).T)
    hz, middles_s, density = signal.spectrogram(
        filtered, rate, "hann", nperseg=2 * rate, noverlap=rate * 3 // 2
    )
    gamma = density[:, (hz >= 25) & (hz < 45)].sum(axis=(0, 1)) + 1e-12
    slow = density[:, (hz >= 4) & (hz < 13)].sum(axis=(0, 1)) + 1e-12
    return person.auroc(middles_s + 1, np.convolve(np.log(gamma / slow), np.ones(17))[: len(slow)])


def print_sets(folder: Path) -> None:
    print("| set | people | AUROC | alarms | coverage | --eyes | --index ratios | plain relative gamma |")
    rows: dict[str, list[list[Any]]] = {}
    for name, eyes in EYES.items():
        people = [
            each for each in load_set(folder, name) if all(map(any, each.rest_and_task(np.arange(1e4))))
        ]
        variants = ({}, {"eyes": eyes}, {"index": "ratios"})
        rows[name] = [*(score_people(people, **each) for each in variants), list(map(plain_rg_auroc, people))]
    rows["all"] = [[each for part in parts for each in part] for parts in zip(*rows.values(), strict=True)]
    for name, (default, told, ratios, rival) in rows.items():
        others = f"{cells(told, in_full=False)} | {cells(ratios, in_full=False)} | {np.mean(rival):.2f}"
        print(f"| {name} | {len(default)} | {cells(default)} | {others} |", flush=True)


def score_files(paths: list[Path], **settings: Any) -> list[Scores]:
    """Score whole files, with every signal that they hold. A given baseline overrules their stages."""
    found = []
    for path in paths:
        stages = edfio.read_edf(path).annotations if path.suffix == ".edf" else stages_of_intervals(path)
        replay = Replay(
            open_for_analysis(path, SourceOptions()), Settings(baseline_s=stages[0].duration, **settings)
        )
        readings = [output for output in replay if isinstance(output, Reading)]
        found.append(score(Person(np.empty(0), 0, stages), readings))
    return [each for each in found if each]


def stages_of_intervals(path: Path) -> tuple[edfio.EdfAnnotation, ...]:
    """Read the stages from a table with the columns `RR`, in milliseconds, and `stage`."""
    stages, time_s = [], 0.0
    with path.open(encoding="utf-8") as file:
        for name, rows in itertools.groupby(csv.DictReader(file), lambda row: row["stage"]):
            onset_s, time_s = round(time_s), time_s + sum(float(row["RR"]) for row in rows) / 1000
            stages.append(edfio.EdfAnnotation(onset_s, round(time_s) - onset_s, name))
    return tuple(stages)


def print_heart(folder: Path) -> None:
    eegmat = sorted((folder / "labelled" / "eegmat").glob("*.edf"))
    print(f"| eegmat, EEG and ECG | {cells(score_files(eegmat))} |")
    print(f"| eegmat, ECG alone | {cells(score_files(eegmat, use_eeg=False))} |", flush=True)
    everyone = []
    for name in SETS_WITHOUT_EEG:
        scores = score_files(sorted((folder / "heart" / name).glob("s*")))
        everyone += scores
        print(f"| {name} | {len(scores)} | {cells(scores)} |", flush=True)
    print(f"| all without EEG | {len(everyone)} | {cells(everyone)} |")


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
    print_sets(folder)
    print("| index | Spearman, all tasks | Spearman, within a person |")
    print_agreement_with_ratings(load_set(folder, "sam40"), folder / "labelled" / "sam40_ratings.csv")
    print_robustness(load_set(folder, "eegmat"))
    print_heart(folder)


if __name__ == "__main__":
    main()
