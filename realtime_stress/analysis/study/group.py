"""The people who can be compared, and the tests of every measure over them, also as maps of the head."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import NamedTuple

import numpy as np

from realtime_stress.analysis.columns import GROUPS, SCORES
from realtime_stress.analysis.pages.html import counted, quoted
from realtime_stress.analysis.stages.whole_stage import SignalUsed
from realtime_stress.analysis.stats.comparisons import (
    MIN_PEOPLE,
    Comparison,
    WholeHead,
    compare_many,
    corrected,
    whole_head,
)
from realtime_stress.analysis.study.design import Contrast, Design
from realtime_stress.analysis.study.outcome import Outcome, StageValues
from realtime_stress.analysis.study.people import Participant, Score, match_names, score_column
from realtime_stress.analysis.summary import NO_STAGE
from realtime_stress.columns import CONTEXT, HEART, SKIN, ColumnInfo
from realtime_stress.errors import InputError
from realtime_stress.stages import stage_key
from realtime_stress.stream import Floats
from realtime_stress.text import listed, printable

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


class MissingValue(NamedTuple):
    person: str
    reason: str
    measure: str
    stage: str


class GivenScore(NamedTuple):
    """One score, with the stages or blocks that it was given for."""

    value: float
    rated: Sequence[StageValues]


class Group:
    """The people who have all the conditions of a design. Raises InputError if they are too few.

    `listing` gives people's groups and the scores from the user's tables.
    """

    def __init__(
        self, outcomes: Sequence[Outcome], design: Design, listing: Sequence[Participant] = ()
    ) -> None:
        self.design = design
        reasons = {each.person: shortfall(each, design) for each in outcomes}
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
        self.ratings: defaultdict[str, list[list[GivenScore]]] = defaultdict(
            lambda: [[] for _ in self.people]
        )
        """For each score of stages or blocks, each person's ratings."""
        for index, outcome in enumerate(self.people):
            _drop_unusable(outcome)
            self._add_protocol_ratings(index)
        self._add_listing(listing)
        columns = {name: column for outcome in self.people for name, column in outcome.columns.items()}
        self.columns = dict(sorted(columns.items(), key=lambda item: GROUPS.index(item[1].group)))
        self._tests: dict[tuple[Contrast, int], dict[str, Comparison]] = {}

    @property
    def subgroups(self) -> list[str]:
        """The names of the groups of people, in the order in which they first come."""
        return list(dict.fromkeys(filter(None, self.group_names)))

    @property
    def signals(self) -> list[str]:
        """The signals that the stress index rests on."""
        return list(dict.fromkeys(name for outcome in self.people for name in outcome.signals))

    @property
    def results(self) -> dict[str, Comparison]:
        """The tests of the first contrast."""
        return self.tests(self.design.contrasts[0])

    def values(self, stage: str, column: str) -> Floats:
        """Return one value for each person, or NaN."""
        return self.table(stage, [column])[:, 0]

    def table(self, stage: str, columns: Sequence[str]) -> Floats:
        """Return shape (people, columns)."""
        stages = (outcome.stages.get(stage_key(stage)) for outcome in self.people)
        rows = (each.values if each else {} for each in stages)
        return np.array([[row.get(name, math.nan) for name in columns] for row in rows], float)

    def missing(self, primary: Collection[str] = ()) -> list[MissingValue]:
        """List each value of a condition that someone lacks, unless nobody at all has that measure."""
        columns = [
            each for each in self.columns.values() if len(each.electrodes) < 2 and each.group != CONTEXT
        ]
        names = [column.name for column in columns]
        known = np.isfinite([self.table(title, names) for title in self.design.titles])
        expected = known.any(axis=(0, 1)) | np.isin(names, list(primary))
        # A score belongs to certain stages, so it is no fault that others lack it.
        is_score = np.array([column.group == SCORES for column in columns], bool)
        lacking = ~known & np.where(is_score, known.any(axis=1, keepdims=True), expected)
        found = []
        for person, condition, index in np.argwhere(lacking.transpose(1, 0, 2)).tolist():
            outcome, title = self.people[person], self.design.titles[condition]
            used = outcome.signal_used(outcome.stages[stage_key(title)], names[index])
            reason = "no score was given" if is_score[index] else used.shortfall
            found.append(MissingValue(outcome.person, f"{reason}.", names[index], title))
        return found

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
            relative, geometric = [each.relative for each in columns], [each.geometric for each in columns]
            tests = corrected(compare_many(first, second, relative, geometric))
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

    def _add_protocol_ratings(self, index: int) -> None:
        outcome = self.people[index]
        for name in (name for name, column in outcome.columns.items() if column.group == SCORES):
            for stage in outcome.stages.values():
                rated = [block for block in stage.blocks if name in block.values] or [stage]
                self.ratings[name][index] += [
                    GivenScore(each.values[name], [each]) for each in rated if name in each.values
                ]

    def _add_listing(self, listing: Sequence[Participant]) -> None:
        listed_people = {person.name: person for person in listing}
        spellings: dict[str, str] = {}
        has_visits = any(len({each.visit for each in outcome.recordings}) > 1 for outcome in self.people)
        for index, outcome in enumerate(self.people):
            person = listed_people.get(outcome.person, Participant(outcome.person, ()))
            self.group_names[index] = spellings.setdefault(person.group.casefold(), person.group)
            alike: defaultdict[tuple[str, str, str], list[Score]] = defaultdict(list)
            for score in person.scores if has_visits else _without_visits(outcome, person.scores):
                alike[score.title, stage_key(score.stage), stage_key(score.visit)].append(score)
            for (title, stage, visit), scores in alike.items():
                column = ColumnInfo(
                    score_column(title), f"{quoted(title)} score", group=SCORES, headline=True
                )
                if not (stage or visit):
                    unknown = np.full(len(self.people), np.nan)
                    self.person_scores.setdefault(column, unknown)[index] = fmean(
                        each.value for each in scores
                    )
                    if scores[1:]:
                        outcome.notices.append(
                            f"The lines for {quoted(title)} name no stage, and were averaged."
                        )
                elif ratings := _ratings(outcome, scores):
                    outcome.columns[column.name] = column
                    self.ratings[column.name][index] += ratings
            for name, ratings_by_person in self.ratings.items():
                if name.startswith("score_"):
                    _store_ratings(outcome, name, ratings_by_person[index])


def _without_visits(outcome: Outcome, scores: Sequence[Score]) -> list[Score]:
    """Drop the visits from a person's scores, for a study in which nobody has a second one."""
    if len({stage_key(score.visit) for score in scores} - {""}) > 1:
        outcome.notices.append(
            "The scores name several visits, and the recordings are of one, so those of all visits were "
            "averaged. If the column numbers the blocks of a stage, call it `block`."
        )
    return [replace(score, visit="") for score in scores]


def _ratings(outcome: Outcome, scores: Sequence[Score]) -> list[GivenScore]:
    """Find what the lines of one score, stage and visit are about.

    Lines about the same thing are averaged.
    """
    stage, visit = scores[0].stage, scores[0].visit
    # A table's `2` may stand for `ses-02` or `visit-2`.
    own_visit = (
        match_names([visit], (each.visit for each in outcome.recordings)).get(visit) if visit else None
    )
    whole = outcome.stages.get(stage_key(stage))
    blocks = [
        block
        for parent, recording, _, block in outcome.numbered_blocks()
        if (not stage or parent is whole or (whole and whole.is_part and block.overlaps(whole)))
        and own_visit in (None, recording.visit)
    ]
    if (stage and not whole) or (visit and not (own_visit and blocks)):
        what = quoted("/".join(filter(None, (visit, stage))))
        outcome.notices.append(f"There is a score for {what}, but no such stage, so it is not used.")
        return []
    by_label = defaultdict(list)
    for score in scores:
        by_label[score.block].append(score.value)
    if stage and blocks[1:] and (places := _block_places(list(by_label), len(blocks))):
        return [GivenScore(fmean(by_label[label]), [blocks[place]]) for label, place in places.items()]
    if len(by_label) > 1:
        outcome.notices.append(
            f"The numbers of the scores for {quoted(stage or visit)} do not match its "
            f"{counted(len(blocks), 'block')}, so the scores were averaged."
        )
    rated = [whole] if whole and not own_visit else blocks
    return [GivenScore(fmean(score.value for score in scores), rated)]


def _block_places(labels: Sequence[str], count: int) -> dict[str, int]:
    """Return the index of the block that each label stands for, or nothing if that is not clear."""
    if not all(label.isdecimal() and len(label) < 10 for label in labels):
        return {}
    numbers = sorted(map(int, labels))
    if len(set(numbers)) == len(numbers) == count:  # They may count from 0, or through all the stages.
        return {label: numbers.index(int(label)) for label in labels}
    return {label: int(label) - 1 for label in labels} if numbers[0] >= 1 and numbers[-1] <= count else {}


def _store_ratings(outcome: Outcome, name: str, ratings: Sequence[GivenScore]) -> None:
    """Give each stage and block the mean of the ratings that are about it."""
    for section in outcome.sections().values():
        own = [
            each.value
            for each in ratings
            if any(part is section or part.overlaps(section) for part in each.rated)
        ]
        if own:
            section.values[name] = fmean(own)


def _drop_unusable(outcome: Outcome) -> None:
    """Remove the values that rest on too little usable signal."""
    index_needs_eeg = "eeg" in outcome.signals or not outcome.signals
    for section in outcome.sections().values():
        if section.has_usable_eeg:
            continue
        groups = (SCORES, CONTEXT, *((HEART, SKIN) if section.is_usable else ()))
        kept = {name for name, column in outcome.columns.items() if column.group in groups}
        if section.is_usable and not index_needs_eeg:
            kept.add("stress")
        reason = "the recording has no EEG"
        if outcome.has_eeg:
            reason = f"only {section.usable_s:.0f} s of the {section.seconds:.0f} s had usable EEG"
        section.values = {name: value for name, value in section.values.items() if name in kept}
        section.read |= dict.fromkeys(outcome.columns.keys() - kept, SignalUsed(shortfall=reason))


def stage_names(outcomes: Iterable[Outcome]) -> list[str]:
    """Return the names of the whole stages that any of these people has."""
    stages = (stage for outcome in outcomes for stage in outcome.stages.values())
    names = {stage_key(each.name): each.name for each in stages if not each.is_part and each.name != NO_STAGE}
    return list(names.values())


def describe_stages(outcomes: Sequence[Outcome]) -> str:
    names = stage_names(outcomes)
    text = f"the stages are {', '.join(names[:_MAX_LISTED])}" if names else "no stages are marked"
    by_person = ([each.visit for each in outcome.recordings] for outcome in outcomes)
    visits = list(dict.fromkeys(name for own in by_person if len(set(own)) > 1 for name in own))
    return f"{text}, and the visits are {', '.join(visits[:_MAX_LISTED])}" if visits else text


def shortfall(outcome: Outcome, design: Design) -> str:
    """Say why this person cannot be compared, if that is so."""
    if outcome.problem:
        return outcome.problem
    for condition in design.conditions:
        stage, name = outcome.stages.get(stage_key(condition.title)), quoted(condition.title)
        if stage_key(condition.stage) not in outcome.stages:
            return f"no stage named {quoted(condition.stage)}; {describe_stages([outcome])}."
        if stage is None:
            return f"the stage ends before {name} begins."
        if not stage.is_usable:
            return (
                f"only {max(stage.usable_s, stage.body_s):.0f} s of the {stage.seconds:.0f} s of {name} "
                "were usable."
            )
    return ""
