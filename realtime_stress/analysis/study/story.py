"""Says in a few plain sentences what a study found."""

import math
from collections.abc import Iterator

import numpy as np

from realtime_stress.analysis.columns import SCORES
from realtime_stress.analysis.pages.html import counted, listed, number, quoted
from realtime_stress.analysis.stats.comparisons import ALPHA, people_needed
from realtime_stress.analysis.study.covariates import COVARIATES
from realtime_stress.analysis.study.design import Contrast
from realtime_stress.analysis.study.findings import Findings
from realtime_stress.analysis.study.main_sections import differing_topics
from realtime_stress.analysis.study.primary import PrimaryOutcome

_MAX_NAMED = 3


def tell(findings: Findings) -> list[str]:
    """Return the sentences at the top of a study's page."""
    return [
        *_about_design(findings),
        *(sentence for outcome in findings.primary for sentence in _about_outcome(findings, outcome)),
        *_about_groups(findings),
        *_about_covariates(findings),
        *_about_exploration(findings),
    ]


def _about_design(findings: Findings) -> Iterator[str]:
    group, design = findings.group, findings.group.design
    names, people = list(map(quoted, design.titles)), len(group.people)
    if len(names) == 2:
        what = f"The stage {names[1]} was compared with {names[0]}"
    else:
        what = f"The conditions {listed(names)} were compared" if names[1:] else f"{names[0]} was measured"
    others = counted(len(group.left_out), "other was", "others were")
    yield f"{what} in {people} people" + (f"; {others} left out." if group.left_out else ".")
    tests = len(design.primary_contrasts) if names[2:] else len(findings.primary)
    if design.contrasts and people < people_needed(ALPHA):
        yield f"With fewer than {people_needed(ALPHA)} people no change can be significant, however large."
    elif design.contrasts and people < (needed := people_needed(ALPHA / tests)):
        yield f"After correction for {tests} primary tests, a change needs {needed} people to be significant."


def _about_outcome(findings: Findings, outcome: PrimaryOutcome) -> Iterator[str]:
    title, effects = outcome.column.title, outcome.effects
    if effects and all(math.isnan(effect.p) for effect in effects.values()):
        why = " It has no value during calibration; a shorter --baseline leaves more."
        yield (
            f"{title} could not be compared: too few people had its "
            f"values.{why * (outcome.column.name == 'stress')}"
        )
    elif outcome.omnibus:
        clear = [
            f"{'higher' if effect.shift.value > 0 else 'lower'} in {quoted(pair.second)} than in "
            f"{quoted(pair.first)}"
            for pair, effect in effects.items()
            if effect.is_finding
        ]
        if clear:
            yield f"{title} was {listed(clear)}. That is more than chance would give."
        elif outcome.omnibus.p_corrected < ALPHA:
            yield f"{title} differed between the conditions, but no single pair is significant."
        else:
            yield f"{title} did not differ between the conditions by more than chance could give."
    elif effects:
        yield _about_change(findings, outcome, next(iter(effects)))


def _about_change(findings: Findings, outcome: PrimaryOutcome, contrast: Contrast) -> str:
    column, effect = outcome.column, outcome.effects[contrast]
    first, second = (findings.group.values(stage, column.name) for stage in contrast)
    shift = effect.shift
    rose = shift.value > 0 if shift.value else np.sum(second > first) > np.sum(second < first)
    unit = " points" if column.unit == "0–100" else f" {column.unit}".rstrip()
    size = f"{number(shift.value, signed=True)}{unit}"
    if math.isfinite(shift.low):
        size += f" (95% CI {number(shift.low)} to {number(shift.high)})"
    verdict = "That is more than chance would give" if effect.is_finding else "That could be chance"
    if effect.p < ALPHA and not effect.is_finding:
        verdict = "Alone that would be significant, but among the primary outcomes it could be chance"
    count = int(np.sum(second > first if rose else second < first))
    return (
        f"{column.title} {'rose' if rose else 'fell'} in {count} of {effect.n} people; "
        f"the typical change was {size}. {verdict}."
    )


def _about_groups(findings: Findings) -> Iterator[str]:
    clear = [each for each in findings.group_differences if each.effect.is_finding]
    for each in clear[:_MAX_NAMED]:
        yield (
            f"The groups {quoted(each.groups.first)} and {quoted(each.groups.second)} differed in "
            f"{quoted(each.column.title)} ({each.quantity})."
        )
    if findings.group_differences and not clear:
        yield "The groups of people did not differ in a primary outcome by more than chance could give."


def _about_covariates(findings: Findings) -> Iterator[str]:
    if topics := differing_topics(findings.covariates):
        yield f"Take care: the conditions also differed in {listed(topics)}, which can move these measures."
    if related := dict.fromkeys(each.covariate.topic for each in findings.covariates if each.goes_with):
        yield f"Take care: people's changes in a primary outcome go with their changes in {listed(related)}."


def _about_exploration(findings: Findings) -> Iterator[str]:
    group = findings.group
    if not group.design.contrasts:
        return
    reported = {each.column for each in COVARIATES} | {column.name for column in findings.primary_columns}
    tests = [
        (group.columns[name], test)
        for contrast in group.design.contrasts
        for name, test in group.tests(contrast).items()
        if math.isfinite(test.p) and name not in reported and group.columns[name].group != SCORES
    ]
    found = sorted(
        (each for each in tests if each[1].is_finding), key=lambda each: (each[1].p, not each[0].headline)
    )
    tested, changed = (len({column for column, _ in some}) for some in (tests, found))
    if found:
        named = (
            f"{quoted(column.title)} ({'up' if test.effect_size > 0 else 'down'})" for column, test in found
        )
        yield (
            f"Of {tested} exploratory measures, {changed} changed significantly once their number is "
            f"allowed for. The clearest: {listed(list(dict.fromkeys(named))[:_MAX_NAMED])}."
        )
    elif tests:
        yield (
            f"None of the {tested} exploratory measures changed significantly, once their number is allowed "
            "for."
        )
