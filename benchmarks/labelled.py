"""Scores an index on labelled recordings: one EDF+ a person, its stages `baseline`, `rest` and tasks."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import edfio
import numpy as np
from numpy.typing import NDArray
from scipy import stats

from realtime_stress import Engine, Reading
from realtime_stress.index.stress import SMOOTHING_S
from realtime_stress.montage import electrode
from realtime_stress.stream import Floats

FOREHEAD = ("Fp1", "Fp2")


@dataclass(frozen=True)
class Person:
    microvolts: Floats
    """Fp1 and Fp2."""
    rate_hz: float
    stages: tuple[edfio.EdfAnnotation, ...]

    def readings(self, **settings: Any) -> list[Reading]:
        """The engine is told the baseline's length, and nothing else of the stages."""
        baseline_s = next(stage.duration or 0 for stage in self.stages if stage.text == "baseline")
        return Engine(FOREHEAD, self.rate_hz, baseline_s=baseline_s, **settings).push(self.microvolts)

    def rest_and_task(self, times_s: Floats) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Which times lie in each, once the smoothing has left the stage before behind."""
        rest, task = np.zeros((2, len(times_s)), bool)
        for onset_s, length_s, name in self.stages:
            if name != "baseline":
                settled = (times_s >= onset_s + SMOOTHING_S) & (times_s <= onset_s + (length_s or 0))
                (rest if name == "rest" else task)[settled] = True
        return rest, task

    def auroc(self, times_s: Floats, values: Floats) -> float:
        """The chance that a value of a task lies above one of rest."""
        rest, task = (values[inside & np.isfinite(values)] for inside in self.rest_and_task(times_s))
        if not (len(rest) and len(task)):
            return 0.5
        return float(stats.mannwhitneyu(task, rest).statistic) / (len(rest) * len(task))


def load_people(folder: Path) -> list[Person]:
    people = []
    for path in sorted(folder.glob("*.edf")):
        edf = edfio.read_edf(path)
        by_name = {electrode(each.label): each for each in edf.signals}
        microvolts = np.column_stack([by_name[name].data for name in FOREHEAD])
        people.append(Person(microvolts, by_name["Fp1"].sampling_frequency, edf.annotations))
    return people


def column(readings: list[Reading], name: str) -> Any:
    return np.array([getattr(each, name) if hasattr(Reading, name) else each[name] for each in readings])


def score(person: Person, **settings: Any) -> tuple[float, float, float, float]:
    """AUROC, coverage, the share of rest read as calm, and the share of task read as not calm."""
    readings = person.readings(**settings)
    times_s, stress, calm = (
        column(readings, "time"),
        column(readings, "stress"),
        column(readings, "level") == "calm",
    )
    rest, task = person.rest_and_task(times_s)
    known = np.isfinite(stress)
    return (
        person.auroc(times_s, stress),
        known[rest | task].mean(),
        (calm & rest).sum() / max((known & rest).sum(), 1),
        (known & ~calm & task).sum() / max((known & task).sum(), 1),
    )
