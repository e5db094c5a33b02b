"""Scores an index on labelled recordings: one EDF+ file for each person, with the stages as annotations."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import edfio
import numpy as np
from numpy.typing import NDArray
from scipy import stats

from realtime_stress import Engine, Reading
from realtime_stress.index.stress import SMOOTHING_S
from realtime_stress.montage import Montage
from realtime_stress.stream import Floats

FOREHEAD = ("Fp1", "Fp2")
REST_STAGES = ("rest", "low")
"""The memory game has no rest, so its easiest rounds stand in for it."""
UNSCORED_STAGES = ("baseline", "eyes-closed", "medium", "0-back", "other", "hyperventilation")


@dataclass(frozen=True)
class Person:
    microvolts: Floats
    """The forehead channels."""
    rate_hz: float
    stages: tuple[edfio.EdfAnnotation, ...]
    labels: tuple[str, ...] = FOREHEAD
    name: str = ""

    def readings(self, **settings: Any) -> list[Reading]:
        """The engine is told the baseline's length, and nothing else of the stages."""
        baseline_s = next(stage.duration or 0 for stage in self.stages if stage.text == "baseline")
        return Engine(self.labels, self.rate_hz, baseline_s=baseline_s, **settings).push(self.microvolts)

    def rest_and_task(self, times_s: Floats) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Return which times lie in rest, and which in a task. The first 10 s of a stage do not count."""
        rest, task = np.zeros((2, len(times_s)), bool)
        for onset_s, length_s, name in self.stages:
            if name not in UNSCORED_STAGES:
                settled = (times_s >= onset_s + SMOOTHING_S) & (times_s <= onset_s + (length_s or 0))
                (rest if name in REST_STAGES else task)[settled] = True
        return rest, task

    def auroc(self, times_s: Floats, values: Floats) -> float:
        """Return the chance that a value in a task lies above one at rest. A missing one ties with any."""
        rest, task = (values[inside] for inside in self.rest_and_task(times_s))
        known_rest, known_task = rest[np.isfinite(rest)], task[np.isfinite(task)]
        pairs = len(known_rest) * len(known_task)
        if not pairs:
            return 0.5
        wins = float(stats.mannwhitneyu(known_task, known_rest).statistic)
        return 0.5 + (wins - pairs / 2) / (len(rest) * len(task))


def load_people(folder: Path) -> list[Person]:
    people = []
    for path in sorted(folder.glob("*.edf")):
        edf = edfio.read_edf(path)
        montage = Montage.from_labels(list(edf.labels))
        signals = [edf.signals[channel] for channel in montage.forehead]
        microvolts, rate_hz = np.column_stack([each.data for each in signals]), signals[0].sampling_frequency
        people.append(Person(microvolts, rate_hz, edf.annotations, montage.forehead_names, path.stem))
    return people


def load_set(data: Path, name: str) -> list[Person]:
    """Load a public set from `data/labelled/` or `data/wearable/`."""
    people = load_people(data / "labelled" / name) or load_people(data / "wearable" / name)
    if not people:
        raise SystemExit(f"{data} has no EDF files in labelled/{name} or in wearable/{name}.")
    return people


def column(readings: list[Reading], name: str) -> Any:
    return np.array([getattr(each, name) if hasattr(Reading, name) else each[name] for each in readings])


class Scores(NamedTuple):
    auroc: float
    rest_alarms: float
    task_alarms: float
    coverage: float


def score(person: Person, readings: list[Reading]) -> Scores | None:
    """Return one person's scores, or None if they lack rest or a task. An alarm is `elevated` or `high`."""
    times_s, stress, alarm = (
        column(readings, "time"),
        column(readings, "stress"),
        column(readings, "level_code") > 0,
    )
    rest, task = person.rest_and_task(times_s)
    if not (rest.any() and task.any()):
        return None
    coverage = np.isfinite(stress[rest | task]).mean()
    return Scores(person.auroc(times_s, stress), alarm[rest].mean(), alarm[task].mean(), coverage)


def score_people(people: list[Person], **settings: Any) -> list[Scores]:
    return [scores for person in people if (scores := score(person, person.readings(**settings)))]
