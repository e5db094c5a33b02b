"""The primary outcomes of a study: their effects, their differences between groups, and their scores."""

import difflib
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from realtime_stress.analysis.columns import SCORES
from realtime_stress.analysis.stats.comparisons import false_discovery_rates, holm, logarithms
from realtime_stress.analysis.stats.effects import (
    Association,
    Effect,
    Omnibus,
    friedman,
    group_effect,
    paired_effect,
    rank_correlation,
    within_person_correlation,
)
from realtime_stress.analysis.study.design import USUAL_PRIMARY, Contrast
from realtime_stress.analysis.study.group import Group
from realtime_stress.analysis.study.outcome import Outcome, StageValues
from realtime_stress.columns import ColumnInfo
from realtime_stress.errors import InputError
from realtime_stress.stream import Floats

_PRIMARY_WITHOUT_EEG = ("stress", "pulse", "skin_conductance")
WITHIN_PEOPLE = "within people, from stage to stage"


@dataclass(frozen=True)
class PrimaryOutcome:
    column: ColumnInfo
    effects: dict[Contrast, Effect]
    omnibus: Omnibus | None
    """Only a study of three or more conditions has this."""


@dataclass(frozen=True)
class GroupDifference:
    column: ColumnInfo
    quantity: str
    """What the groups are compared in: the change between two conditions, or the value in one."""
    in_percent: bool
    groups: Contrast
    sizes: tuple[int, int]
    medians: tuple[float, float]
    effect: Effect


@dataclass(frozen=True)
class ScoreRelation:
    column: ColumnInfo
    score: ColumnInfo
    of_outcome: str
    """What is taken of the outcome, such as its change between two conditions."""
    of_score: str
    association: Association
    points: tuple[Floats, Floats] | None = None
    """Each person's score and outcome, for a correlation over people."""


def choose_columns(group: Group, names: Sequence[str]) -> list[ColumnInfo]:
    """Return the outcomes that the user named, or else those of the design that were measured."""
    columns = {name.casefold(): column for name, column in group.columns.items()}
    for name in names:
        if name.casefold() not in columns:
            near = ", ".join(difflib.get_close_matches(name, list(group.columns), 3))
            raise InputError(
                f"the study has no measure {name!r}.{f' The nearest are {near}.' if near else ''}\n"
                "Give --primary the names of columns, and --measures the measures that they belong to."
            )
    measured = [name for name in group.design.primary if np.isfinite(_by_condition(group, name)).any()]
    usual: Sequence[str] = measured if group.design.paper and measured else USUAL_PRIMARY
    if not any(each.has_eeg for each in group.people):
        usual = [name for name in _PRIMARY_WITHOUT_EEG if name in columns]
    return [columns[name] for name in dict.fromkeys(map(str.casefold, names or usual))]


def primary_outcomes(group: Group, columns: Sequence[ColumnInfo]) -> list[PrimaryOutcome]:
    """Test the outcomes, with Holm's correction for their number.

    With three or more conditions, that correction applies to Friedman's test. The pairs of one outcome are
    then corrected among themselves, and none is a finding unless Friedman's test is.
    """
    contrasts = group.design.primary_contrasts
    if not contrasts:
        return [PrimaryOutcome(column, {}, None) for column in columns]
    effects = [[_paired(group, column, contrast) for contrast in contrasts] for column in columns]
    overall = [friedman(_by_condition(group, column.name)) if contrasts[1:] else None for column in columns]
    gates = holm([(omnibus or own[0]).p for omnibus, own in zip(overall, effects, strict=True)])
    outcomes = []
    for column, own, omnibus, gate in zip(columns, effects, overall, gates, strict=True):
        p_values = np.maximum(holm([effect.p for effect in own]), gate).tolist()
        own = [replace(effect, p_corrected=p) for effect, p in zip(own, p_values, strict=True)]
        omnibus = omnibus and replace(omnibus, p_corrected=gate)
        outcomes.append(PrimaryOutcome(column, dict(zip(contrasts, own, strict=True)), omnibus))
    return outcomes


def changes(group: Group, column: ColumnInfo, contrast: Contrast) -> Floats:
    """Return each person's change: in percent for a power or a ratio, and else in the measure's unit."""
    first, second = (group.values(stage, column.name) for stage in contrast)
    return 100 * np.expm1(logarithms(second) - logarithms(first)) if column.geometric else second - first


def group_differences(group: Group, columns: Sequence[ColumnInfo]) -> list[GroupDifference]:
    """Compare each pair of groups in each change, or in the values if there is only one condition."""
    names = np.array(group.group_names)
    quantities = {column: dict(_quantities(group, column)) for column in columns}
    differences = []
    for pair in itertools.combinations(group.subgroups, 2):
        for quantity, column in itertools.product(quantities[columns[0]], columns):
            values = quantities[column][quantity]
            first, second = (values[(names == name) & np.isfinite(values)] for name in pair)
            if len(first) and len(second):
                differences.append(
                    GroupDifference(
                        column=column,
                        quantity=quantity,
                        in_percent=column.geometric and bool(group.design.contrasts),
                        groups=Contrast(*pair),
                        sizes=(len(first), len(second)),
                        medians=(float(np.median(first)), float(np.median(second))),
                        effect=_group_effect(group, column, first, second),
                    )
                )
    p_values = holm([each.effect.p for each in differences])
    return [
        replace(each, effect=replace(each.effect, p_corrected=p))
        for each, p in zip(differences, p_values, strict=True)
    ]


def _group_effect(group: Group, column: ColumnInfo, first: Floats, second: Floats) -> Effect:
    """Compare two groups. For a power or a ratio, Cohen's d is that of the logarithms."""
    effect = group_effect(first, second)
    if not column.geometric:
        return effect
    ratios = (1 + values / 100 if group.design.contrasts else values for values in (first, second))
    return replace(effect, standardised=group_effect(*map(logarithms, ratios)).standardised)


def score_relations(group: Group, columns: Sequence[ColumnInfo]) -> list[ScoreRelation]:
    """Relate each outcome to each rating and task score, with the false discovery rate over them all."""
    scores = [column for column in group.columns.values() if column.group == SCORES]
    relations: list[ScoreRelation] = []
    for column in columns:
        for score in scores:
            if score.name != column.name:
                relations += _stage_score_relations(group, column, score)
        for score, scored in group.person_scores.items():
            relations += (
                _over_people(column, score, quantity, "one a person", scored, values)
                for quantity, values in _quantities(group, column)
            )
    relations = [each for each in relations if np.isfinite(each.association.p)]
    rates = false_discovery_rates([each.association.p for each in relations])
    return [
        replace(each, association=replace(each.association, p_corrected=rate))
        for each, rate in zip(relations, rates, strict=True)
    ]


def _stage_score_relations(group: Group, column: ColumnInfo, score: ColumnInfo) -> Iterator[ScoreRelation]:
    pairs_by_person = [
        [(_value_during(outcome, rating.rated, column), rating.value) for rating in own]
        for outcome, own in zip(group.people, group.ratings[score.name], strict=True)
    ]
    table = np.full((len(group.people), max(map(len, pairs_by_person)), 2), np.nan)
    for row, own in zip(table, pairs_by_person, strict=True):
        row[: len(own)] = np.reshape(own, (-1, 2))
    within = within_person_correlation(table[..., 0], table[..., 1])
    yield ScoreRelation(column, score, WITHIN_PEOPLE, WITHIN_PEOPLE, within)

    design = group.design
    pairs = design.contrasts or [(design.titles[0],) * 2]
    for pair, (quantity, values) in zip(pairs, _quantities(group, column), strict=True):
        before, after = (design.stage_of(title) for title in pair)
        scored, earlier = group.values(after, score.name), group.values(before, score.name)
        if before != after and np.isfinite(earlier).any():
            yield _over_people(column, score, quantity, "its change", scored - earlier, values)
        else:
            yield _over_people(column, score, quantity, f"in {after}", scored, values)


def _value_during(outcome: Outcome, rated: Sequence[StageValues], column: ColumnInfo) -> float:
    """Return the mean in these stages or blocks, of logarithms for a power or a ratio."""
    values = np.array(
        [
            each.values[column.name]
            for each in rated
            if column.name in each.values and outcome.signal_used(each, column.name).is_matched
        ]
    )
    return float(np.mean(logarithms(values) if column.geometric else values)) if len(values) else math.nan


def _over_people(
    column: ColumnInfo, score: ColumnInfo, of_outcome: str, of_score: str, scored: Floats, values: Floats
) -> ScoreRelation:
    return ScoreRelation(
        column, score, of_outcome, of_score, rank_correlation(scored, values), (scored, values)
    )


def _quantities(group: Group, column: ColumnInfo) -> Iterator[tuple[str, Floats]]:
    """Yield people's changes in each contrast, or their values if there is only one condition."""
    for contrast in group.design.contrasts:
        yield f"change from {contrast.first} to {contrast.second}", changes(group, column, contrast)
    if not group.design.contrasts:
        (title,) = group.design.titles
        yield f"value in {title}", group.values(title, column.name)


def _paired(group: Group, column: ColumnInfo, contrast: Contrast) -> Effect:
    first, second = (group.values(stage, column.name) for stage in contrast)
    return paired_effect(first, second, geometric=column.geometric)


def _by_condition(group: Group, name: str) -> Floats:
    return np.transpose([group.values(title, name) for title in group.design.titles])
