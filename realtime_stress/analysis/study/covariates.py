"""What else differed between conditions or groups, such as blinks or muscle, and what it could explain."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from realtime_stress.analysis.columns import SCORES
from realtime_stress.analysis.stages.whole_stage import MUSCLE_POWER
from realtime_stress.analysis.stats.comparisons import (
    ALPHA,
    MIN_PEOPLE,
    Comparison,
    compare,
    false_discovery_rates,
    logarithms,
    smallest_p,
)
from realtime_stress.analysis.stats.effects import Association, group_p, rank_correlation
from realtime_stress.analysis.study.design import Contrast, Design
from realtime_stress.analysis.study.group import Group
from realtime_stress.analysis.study.outcome import BEATS_LEFT_OUT
from realtime_stress.analysis.study.primary import changes
from realtime_stress.columns import HEART, SKIN, ColumnInfo
from realtime_stress.stream import Floats


class Covariate(NamedTuple):
    column: str
    title: str
    topic: str
    """What a warning calls it. Several covariates may measure the same thing."""
    negligible: float
    """A change up to this size is no cause for a warning, however consistent it is."""
    is_share: bool = True
    geometric: bool = False
    """Whether its changes are those of logarithms."""

    def values(self, group: Group, stage: str) -> Floats:
        values = group.values(stage, self.column)
        return logarithms(values) if self.geometric else values


MUSCLE = "muscle activity"
COVARIATES = (
    Covariate("blink_rate", "Blinks a minute", "blinking", 2, is_share=False),
    Covariate("blink_share", "Readings with a blink or eye movement", "blinking", 0.05),
    Covariate("muscle_share", "Readings with muscle activity", MUSCLE, 0.05),
    Covariate(MUSCLE_POWER, "Forehead power at 65-95 Hz (µV²)", MUSCLE, 0.1, is_share=False, geometric=True),
    Covariate("eyes_closed_share", "Time with the eyes closed, as instructed", "the state of the eyes", 0.1),
    Covariate("confound_eyes", "Time that the eyes could explain", "the state of the eyes", 0.1),
    Covariate("confound_muscle", "Time that muscle could explain", MUSCLE, 0.1),
    Covariate("confound_motion", "Time that movement could explain", "movement", 0.1),
    Covariate("usable_share", "Usable readings", "the usable share of the signal", 0.05),
    Covariate("quality", "Clean signal", "the usable share of the signal", 0.05),
    Covariate(BEATS_LEFT_OUT, "Heartbeats left out", "the share of heartbeats left out", 0.05),
    Covariate("pulse", "Heart rate (beats a minute)", "the heart rate", 2, is_share=False),
)
_ELECTRODES = Covariate("electrode_share", "Usable electrodes", "the usable electrodes", 0.05)
"""They are the same in all of a person's conditions, and so can differ only between groups."""
_MOVED_BY_MUSCLE = re.compile(r"^(stress|rg|rel|apen|aperiodic|cmif|model|zscored)(_|$)|gamma|beta")
_MOST_PEOPLE = 0.8


@dataclass(frozen=True)
class CovariateChange:
    covariate: Covariate
    contrast: Contrast
    test: Comparison
    mean_change: float
    associations: dict[ColumnInfo, Association]
    """How people's changes in it correlate with their changes in each primary outcome."""

    @property
    def differs(self) -> bool:
        """Whether it changed consistently and by enough.

        In a very small group, everyone changing alike counts.
        """
        consistent = self.test.p < ALPHA or self.test.p <= smallest_p(self.test.n)
        return consistent and abs(self.mean_change) > self.covariate.negligible

    @property
    def goes_with(self) -> dict[ColumnInfo, Association]:
        return {column: each for column, each in self.associations.items() if each.p_corrected < ALPHA}


def covariate_changes(group: Group, primary: Sequence[ColumnInfo]) -> list[CovariateChange]:
    """Test each known covariate in each primary contrast. The tests only warn, so none is corrected."""
    found = []
    for contrast in group.design.primary_contrasts:
        for covariate in COVARIATES:
            first, second = (group.values(stage, covariate.column) for stage in contrast)
            test = compare(first, second, geometric=covariate.geometric)
            own = covariate.values(group, contrast.second) - covariate.values(group, contrast.first)
            if math.isnan(test.p) or covariate.column in (column.name for column in primary):
                continue
            varies = np.nanmax(own) - np.nanmin(own) > covariate.negligible
            associations = {
                column: rank_correlation(own, changes(group, column, contrast))
                for column in primary
                if varies
            }
            found.append(CovariateChange(covariate, contrast, test, float(np.nanmean(own)), associations))
    rates = iter(false_discovery_rates([one.p for each in found for one in each.associations.values()]))
    for each in found:
        for column, association in each.associations.items():
            each.associations[column] = replace(association, p_corrected=next(rates))
    return found


@dataclass(frozen=True)
class GroupCovariate:
    """A covariate in two groups of people."""

    covariate: Covariate
    groups: Contrast
    quantity: str
    """Its value in one condition, or its change between two."""
    n: int
    medians: tuple[float, float]
    p: float
    mean_change: float
    """The second group's mean less the first's."""
    differs: bool


def group_covariates(group: Group, primary: Sequence[ColumnInfo]) -> list[GroupCovariate]:
    """Compare each pair of groups in each covariate: in each condition, and in its changes."""
    names, found = np.array(group.group_names), []
    covariates = [each for each in (*COVARIATES, _ELECTRODES) if each.column not in (c.name for c in primary)]
    for pair in itertools.combinations(group.subgroups, 2):
        for quantity, first_title, title in _quantities(group.design):
            for covariate in covariates:
                if first_title and covariate is _ELECTRODES:
                    continue
                tested, shown = covariate.values(group, title), group.values(title, covariate.column)
                if first_title:
                    tested = tested - covariate.values(group, first_title)
                    shown = shown - group.values(first_title, covariate.column)
                members = [(names == name) & np.isfinite(tested) for name in pair]
                first, second = (tested[each] for each in members)
                if min(len(first), len(second)) >= MIN_PEOPLE:
                    p, difference = group_p(first, second), float(second.mean() - first.mean())
                    # In very small groups, it counts if the groups do not overlap.
                    is_clear = p < ALPHA or first.max() < second.min() or second.max() < first.min()
                    medians = float(np.median(shown[members[0]])), float(np.median(shown[members[1]]))
                    differs = bool(is_clear and abs(difference) > covariate.negligible)
                    count = len(first) + len(second)
                    found.append(
                        GroupCovariate(
                            covariate, Contrast(*pair), quantity, count, medians, p, difference, differs
                        )
                    )
    return found


def _quantities(design: Design) -> Iterator[tuple[str, str, str]]:
    """Yield a description of each condition and each change, with the titles that it is from and to."""
    yield from ((f"value in {title}", "", title) for title in design.titles)
    yield from ((f"change from {first} to {second}", first, second) for first, second in design.contrasts)


def differing_topics(changes: Iterable[CovariateChange | GroupCovariate]) -> list[str]:
    """Name what differed. The heart rate is left out, since stress itself is expected to change it."""
    differing = (each.covariate for each in changes if each.differs)
    return list(dict.fromkeys(each.topic for each in differing if each.column != "pulse"))


def can_see_muscle(group: Group) -> bool:
    """Whether most of the people's EEG reaches far enough above gamma to tell steady muscle from it."""
    of_muscle, of_eeg = (
        np.isfinite([group.values(t, name) for t in group.design.titles]).all(axis=0)
        for name in (MUSCLE_POWER, "rg")
    )
    return bool(of_muscle.sum() >= max(_MOST_PEOPLE * of_eeg.sum(), 1))


def muscle_doubt(
    group: Group, column: ColumnInfo, changes: Iterable[CovariateChange | GroupCovariate]
) -> str:
    """Say why muscle could explain a finding in this column, given these comparisons of the covariates."""
    without_eeg = column.name == "stress" and all(
        each.signals and "eeg" not in each.signals for each in group.people
    )
    if without_eeg or column.group in (HEART, SKIN, SCORES) or not _MOVED_BY_MUSCLE.search(column.name):
        return ""
    if MUSCLE in differing_topics(changes):
        return "Muscle activity differed too, and cannot be ruled out as the cause."
    if not can_see_muscle(group):
        return (
            "Muscle cannot be ruled out as the cause, since the recordings hold too little above 45 Hz to "
            "show it."
        )
    return ""
