"""The people who can be compared, and the tests of every measure over them, also as maps of the head."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from realtime_stress.analysis.columns import GROUPS, SCORES, ColumnInfo
from realtime_stress.analysis.pages.html import counted, listed, quoted
from realtime_stress.analysis.stats.comparisons import (
    MIN_PEOPLE,
    Comparison,
    WholeHead,
    compare_many,
    corrected,
    whole_head,
)
from realtime_stress.analysis.study.design import Contrast, Design
from realtime_stress.analysis.study.people import Person
from realtime_stress.analysis.study.person import Outcome, StageValues
from realtime_stress.analysis.summary import NO_STAGE
from realtime_stress.errors import InputError
from realtime_stress.stages import stage_key
from realtime_stress.stream import Floats
from realtime_stress.text import printable

MIN_USABLE_S = 5.0
MIN_USABLE_SHARE = 0.2
_MAX_LISTED = 12


@dataclass(frozen=True)
class Topography:
    """The tests of one quantity at each electrode, or for each pair of electrodes."""

    quantity: str
    title: str
    contrast: Contrast
    tests: dict[tuple[str, ...], Comparison]
    """The tests, keyed by electrode or by pair of electrodes."""
    whole_head: WholeHead | None
    """Only a map of pairs has this."""

    @property
    def electrodes(self) -> list[str]:
        return list(dict.fromkeys(name for place in self.tests for name in place))

    @property
    def is_network(self) -> bool:
        """Whether it has the pairs of more than two electrodes, and so can be tested as a whole."""
        return self.whole_head is not None and len(self.electrodes) > 2

    @property
    def people(self) -> int:
        return max(test.n for test in self.tests.values())


class Group:
    """The people who have all the conditions of a design. Raises InputError if they are too few.

    `listing` gives people's groups and the scores from the user's tables.
    """

    def __init__(self, outcomes: Sequence[Outcome], design: Design, listing: Sequence[Person] = ()) -> None:
        self.design = design
        reasons = {each.person: each.problem or _shortfall(each, design) for each in outcomes}
        self.left_out = {person: reason for person, reason in reasons.items() if reason}
        self.people = [outcome for outcome in outcomes if outcome.person not in self.left_out]
        if len(self.people) < MIN_PEOPLE:
            lines = [printable(f"  {person}: {reason}") for person, reason in self.left_out.items()]
            raise InputError(
                f"a study needs {MIN_PEOPLE} or more people with {listed(map(quoted, design.titles))}, "
                f"and has {counted(len(self.people), 'such person', 'such people')}.\n"
                + "".join(f"{line}\n" for line in lines[:_MAX_LISTED])
                + "Check the names after --compare, or say in a table of people which file is which stage."
            )
        self.person_scores: dict[ColumnInfo, Floats] = {}
        """The scores that belong to no stage, with one value for each person."""
        self.group_names = [""] * len(self.people)
        """Each person's group, or an empty name."""
        self._add_listing(listing)
        columns = {name: column for outcome in self.people for name, column in outcome.columns.items()}
        self.columns = dict(sorted(columns.items(), key=lambda item: GROUPS.index(item[1].group)))
        self._tests: dict[tuple[Contrast, int], dict[str, Comparison]] = {}

    @property
    def subgroups(self) -> list[str]:
        """The names of the groups of people, in the order in which they first come."""
        return list(dict.fromkeys(filter(None, self.group_names)))

    @property
    def results(self) -> dict[str, Comparison]:
        """The tests of the first contrast."""
        return self.tests(self.design.contrasts[0])

    def values(self, stage: str, column: str) -> Floats:
        """Return one value for each person, or NaN."""
        return self.table(stage, [column])[:, 0]

    def table(self, stage: str, columns: Sequence[str]) -> Floats:
        """Return shape (people, columns). Someone with too little usable signal in the stage has NaN."""
        stages = (outcome.stages.get(stage_key(stage)) for outcome in self.people)
        rows = (each.values if each and _is_usable(each) else {} for each in stages)
        return np.array([[row.get(name, math.nan) for name in columns] for row in rows], float)

    def tests(self, contrast: Contrast, electrodes: int = 0) -> dict[str, Comparison]:
        """Test and correct together the measures of regions (0), of electrodes (1) or of pairs (2)."""
        if (contrast, electrodes) not in self._tests:
            columns = [
                column
                for column in self.columns.values()
                if (len(column.electrodes) == electrodes if electrodes else column.is_summary)
            ]
            names = [column.name for column in columns]
            first, second = (self.table(stage, names) for stage in contrast)
            tests = corrected(compare_many(first, second, [column.relative for column in columns]))
            self._tests[contrast, electrodes] = dict(zip(names, tests, strict=True))
        return self._tests[contrast, electrodes]

    def tested_names(self) -> list[str]:
        """Return the measures of regions that could be tested in at least one contrast."""
        tests = [self.tests(contrast) for contrast in self.design.contrasts]
        return [name for name in tests[0] if any(math.isfinite(each[name].p) for each in tests)]

    def maps(self, contrast: Contrast, electrodes: int) -> list[Topography]:
        """Gather the tests of single electrodes (1) or of pairs (2) by their quantity."""
        tests = self.tests(contrast, electrodes)
        by_quantity = defaultdict(list)
        for name, test in tests.items():
            if math.isfinite(test.p):
                by_quantity[self.columns[name].quantity, self.columns[name].title].append(name)
        maps = []
        for (quantity, title), names in by_quantity.items():
            own = {self.columns[name].electrodes: tests[name] for name in names}
            head = None
            if electrodes == 2:
                changes = self.table(contrast.second, names) - self.table(contrast.first, names)
                head = whole_head(list(own.values()), changes)
            maps.append(Topography(quantity, title, contrast, own, head))
        return maps

    def _add_listing(self, listing: Sequence[Person]) -> None:
        listed_people = {person.name: person for person in listing}
        spellings: dict[str, str] = {}
        for index, outcome in enumerate(self.people):
            person = listed_people.get(outcome.person, Person(outcome.person, ()))
            self.group_names[index] = spellings.setdefault(person.group.casefold(), person.group)
            repeats = defaultdict(list)
            for score in person.scores:
                name = "score_" + re.sub(r"\W+", "_", score.title.lower()).strip("_").removeprefix("score_")
                column = ColumnInfo(name, f"{quoted(score.title)} score", group=SCORES, headline=True)
                repeats[column, stage_key(score.stage)].append(score.value)
            for (column, stage), values in repeats.items():
                if not stage:
                    unknown = np.full(len(self.people), np.nan)
                    self.person_scores.setdefault(column, unknown)[index] = fmean(values)
                elif stage in outcome.stages:
                    outcome.columns[column.name] = column
                    outcome.stages[stage].values[column.name] = fmean(values)
                else:
                    outcome.notices.append(f"There is a score for {quoted(stage)}, but no such stage.")


def stage_names(outcomes: Iterable[Outcome]) -> list[str]:
    """Return the names of the whole stages that any of these people has."""
    stages = (stage for outcome in outcomes for stage in outcome.stages.values())
    names = {stage_key(each.name): each.name for each in stages if not each.is_part and each.name != NO_STAGE}
    return list(names.values())


def describe_stages(outcomes: Iterable[Outcome]) -> str:
    names = stage_names(outcomes)
    return f"the stages are {', '.join(names[:_MAX_LISTED])}" if names else "no stages are marked"


def _is_usable(stage: StageValues) -> bool:
    return stage.usable_s >= max(MIN_USABLE_S, MIN_USABLE_SHARE * stage.seconds)


def _shortfall(outcome: Outcome, design: Design) -> str:
    """Say why this person cannot be compared, if that is so."""
    for condition in design.conditions:
        stage, name = outcome.stages.get(stage_key(condition.title)), quoted(condition.title)
        if stage_key(condition.stage) not in outcome.stages:
            return f"no stage named {quoted(condition.stage)}; {describe_stages([outcome])}."
        if stage is None:
            return f"the stage ends before {name} begins."
        if not _is_usable(stage):
            return f"only {stage.usable_s:.0f} s of the {stage.seconds:.0f} s of {name} were usable."
    return ""
