"""How often the level is raised, where it should be and where not: `python -m benchmarks.alarms FOLDER`.

An alarm is a reading whose level is `elevated` or `high`. docs/evidence/validation.md gives the figures, and
says how FOLDER is laid out.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from edfio import EdfAnnotation

from benchmarks import contamination
from benchmarks.labelled import Person, column, load_set
from realtime_stress.reading import confounds
from realtime_stress.stream import Floats

SETS_WITH_REST = ("eegmat", "sam40", "ntu_focus", "muse_sequence", "dasps", "innopolis")
RAISED = ("elevated", "high")
REST, TASK = range(2)


class Shares(NamedTuple):
    """Shares of the readings, as means over people."""

    alarm: float
    high: float
    unexplained: float
    """Alarms for which no confound is named."""
    confound: float
    coverage: float


def shares(people: list[Person], part: int, **settings: Any) -> Shares:
    """Count the readings of the REST stages or of the TASK stages."""
    rows = []
    for person in people:
        readings = person.readings(**settings)
        counted = [
            readings[place] for place in np.flatnonzero(person.rest_and_task(column(readings, "time"))[part])
        ]
        if counted:
            level, named = column(counted, "level"), np.array([bool(confounds(each)) for each in counted])
            alarm = np.isin(level, RAISED)
            rows.append(
                np.mean([alarm, level == "high", alarm & ~named, named, alarm | (level == "calm")], axis=1)
            )
    return Shares(*np.mean(rows, axis=0).tolist())


def baseline_then_rest(person: Person, baseline: Floats, rest: Floats) -> Person:
    baseline_s, rest_s = len(baseline) / person.rate_hz, len(rest) / person.rate_hz
    stages = (EdfAnnotation(0, baseline_s, "baseline"), EdfAnnotation(baseline_s, rest_s, "rest"))
    return replace(person, microvolts=np.vstack([baseline, rest]), stages=stages)


def with_eyes_opened(person: Person) -> Person:
    """Put up to a minute with closed eyes before the person's rest with open eyes."""
    closed, opened = [], []
    for onset_s, length_s, name in person.stages:
        piece = person.microvolts[
            int(onset_s * person.rate_hz) : int((onset_s + (length_s or 0)) * person.rate_hz)
        ]
        (closed if name == "eyes-closed" else opened).append(piece)
    baseline, rest = np.vstack(closed)[: round(60 * person.rate_hz)], np.vstack(opened)
    return baseline_then_rest(person, baseline, rest - rest[0] + baseline[-1])


def with_eyes_closed(person: Person) -> Person:
    """Count only the stages with closed eyes, as rest."""
    names = {"baseline": "baseline", "eyes-closed": "rest"}
    return replace(
        person, stages=tuple(each._replace(text=names.get(each.text, "other")) for each in person.stages)
    )


def with_frown(person: Person) -> Person:
    """Add a simulated frown to the second minute of rest, on a headset that ends at 45 Hz."""
    minute = round(60 * person.rate_hz)
    microvolts = person.microvolts[: 2 * minute].copy()
    microvolts[minute:] += contamination.frown(minute, person.rate_hz, seed=0)
    return baseline_then_rest(person, *np.split(contamination.cut_at_45_hz(microvolts, person.rate_hz), 2))


def controls(folder: Path) -> dict[str, tuple[list[Person], int]]:
    """Return the people of each control, and the part of their stages that counts."""
    with_closed_eyes = load_set(folder, "innopolis") + load_set(folder, "ntu_eyes")
    return {
        "eyes opened": ([with_eyes_opened(person) for person in with_closed_eyes], REST),
        "frown": ([with_frown(person) for person in load_set(folder, "eegmat")], REST),
        "real artifacts": (load_set(folder, "indiana_artifacts"), TASK),
    }


def print_shares(case: str, people: list[Person], part: int) -> None:
    cells = shares(people, part)
    print(f"| {case} | {' | '.join(f'{cell:.1%}' for cell in cells)} |", flush=True)


def print_delays(people: list[Person], **settings: Any) -> None:
    """Print how long the level takes to rise in eegmat's arithmetic, and to fall after it."""
    rises_s, falls_s = [], []
    for person in people:
        readings = person.readings(**settings)
        times_s, raised = column(readings, "time"), np.isin(column(readings, "level"), RAISED)
        onset_s, length_s, _ = next(stage for stage in person.stages if stage.text == "arithmetic")
        end_s = onset_s + (length_s or 0)
        during, after = (times_s > onset_s) & (times_s <= end_s), times_s > end_s
        if not raised[during][0]:
            rises_s.append(min(times_s[during & raised], default=np.inf) - onset_s)
        if raised[during][-1] and after.any():
            falls_s.append(min(times_s[after & ~raised], default=np.inf) - end_s)
    for what, delays_s in (("rises", np.array(rises_s)), ("falls", np.array(falls_s))):
        seen_s = delays_s[np.isfinite(delays_s)]
        print(
            f"{settings or 'default'}: the level {what} in {len(seen_s)} of {len(delays_s)} people, "
            f"after a median of {np.median(seen_s):.0f} s ({seen_s.min():.0f} to {seen_s.max():.0f} s)"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    sets = {name: load_set(folder, name) for name in (*SETS_WITH_REST, "muse_survey", "muse_athena")}

    print(f"| case | {' | '.join(Shares._fields)} |")
    for name, people in sets.items():
        print_shares(f"rest: {name}", people, REST)
    print_shares("task: eegmat", sets["eegmat"], TASK)
    print_shares(
        "another day: muse_athena", [each for each in sets["muse_athena"] if "d2" in each.name], TASK
    )
    for name, (people, part) in controls(folder).items():
        print_shares(f"control: {name}", people, part)
    closing = [
        with_eyes_closed(person) for name in ("innopolis", "ntu_focus") for person in load_set(folder, name)
    ]
    print_shares("eyes closed after an open baseline", closing, REST)
    print_delays(sets["eegmat"])


if __name__ == "__main__":
    main()
