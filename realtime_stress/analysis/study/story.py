"""Says in a few plain sentences what a study found."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from realtime_stress.analysis.columns import SCORES
from realtime_stress.analysis.pages.html import counted, number, quoted
from realtime_stress.analysis.stats.comparisons import ALPHA, people_needed
from realtime_stress.analysis.study.covariates import COVARIATES, differing_topics
from realtime_stress.analysis.study.design import Contrast
from realtime_stress.analysis.study.findings import Findings
from realtime_stress.analysis.study.outcome import SIGNAL_TITLES
from realtime_stress.analysis.study.primary import PrimaryOutcome
from realtime_stress.text import listed

_MAX_NAMED = 3


def tell(findings: Findings) -> list[str]:
    """Return the sentences at the top of a study's page."""
    return [
        *_about_design(findings),
        *(sentence for outcome in findings.primary for sentence in _about_outcome(findings, outcome)),
        *_about_groups(findings),
        *_about_covariates(findings),
        *_about_signals(findings),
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
    primary = {column.name for column in findings.primary_columns}
    if lacking := list(dict.fromkeys(each.person for each in findings.missing if each.measure in primary)):
        yield f"A primary outcome is missing for {_some(lacking)}; “Who was left out” says why."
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
            f"{'higher' if effect.tested_shift.value > 0 else 'lower'} in {quoted(pair.second)} than in "
            f"{quoted(pair.first)}"
            for pair, effect in effects.items()
            if effect.is_finding
        ]
        if clear:
            doubts = (
                findings.doubt_of_change(outcome.column, pair)
                for pair, each in effects.items()
                if each.is_finding
            )
            doubt = next(filter(None, doubts), "")
            yield f"{title} was {listed(clear)}. That is more than chance would give. {doubt}".rstrip()
        elif outcome.omnibus.p_corrected < ALPHA:
            yield f"{title} differed between the conditions, but no single pair is significant."
        else:
            yield f"{title} did not differ between the conditions by more than chance could give."
    elif effects:
        yield _about_change(findings, outcome, next(iter(effects)))


def _about_change(findings: Findings, outcome: PrimaryOutcome, contrast: Contrast) -> str:
    column, effect = outcome.column, outcome.effects[contrast]
    first, second = (findings.group.values(stage, column.name) for stage in contrast)
    shift = effect.tested_shift
    rose = shift.value > 0 if shift.value else np.sum(second > first) > np.sum(second < first)
    unit = " points" if column.unit == "0–100" else f" {column.unit}".rstrip()
    percent = "%" if shift is effect.percent else ""
    size = f"{number(shift.value, signed=True)}{percent or unit}"
    if math.isfinite(shift.low):
        size += f" (95% CI {number(shift.low)}{percent} to {number(shift.high)}{percent})"
    verdict = "That is more than chance would give" if effect.is_finding else "That could be chance"
    if effect.p < ALPHA and not effect.is_finding:
        verdict = "Alone that would be significant, but among the primary outcomes it could be chance"
    count = int(np.sum(second > first if rose else second < first))
    doubt = findings.doubt_of_change(column, contrast) if effect.is_finding else ""
    return (
        f"{column.title} {'rose' if rose else 'fell'} in {count} of {effect.n} people; "
        f"the typical change was {size}. {verdict}. {doubt}"
    ).rstrip()


def _about_groups(findings: Findings) -> Iterator[str]:
    clear = [each for each in findings.group_differences if each.effect.is_finding]
    for each in clear[:_MAX_NAMED]:
        yield (
            f"The groups {quoted(each.groups.first)} and {quoted(each.groups.second)} differed in "
            f"{quoted(each.column.title)} ({each.quantity}). {findings.doubt_of_groups(each)}"
        ).rstrip()
    if findings.group_differences and not clear:
        yield "The groups of people did not differ in a primary outcome by more than chance could give."


def _about_covariates(findings: Findings) -> Iterator[str]:
    if topics := differing_topics(findings.covariates):
        yield f"Take care: the conditions also differed in {listed(topics)}, which can move these measures."
    if topics := differing_topics(findings.group_covariates):
        yield f"Take care: the groups also differed in {listed(topics)}, which can move these measures."
    if related := dict.fromkeys(each.covariate.topic for each in findings.covariates if each.goes_with):
        yield f"Take care: people's changes in a primary outcome go with their changes in {listed(related)}."


def _about_signals(findings: Findings) -> Iterator[str]:
    people = findings.group.people
    used = [SIGNAL_TITLES[name] for name in findings.group.signals]
    if findings.unshared:
        lacking = [f"{SIGNAL_TITLES[signal]} ({_some(names)})" for signal, names in findings.unshared.items()]
        outcome = f"It rests on {listed(used)}" if used else "No signal is left for it"
        yield (
            f"The stress index uses only the signals that everyone has. {outcome}, since some people lack "
            f"{listed(lacking)}."
        )
    elif used:
        yield f"The stress index rests on {listed(used)}."
    eyes = {
        state: [each.person for each in people if any(own.eyes == state for own in each.recordings)]
        for state in ("open", "closed")
    }
    if all(eyes.values()):
        rarer = min(eyes, key=lambda state: len(eyes[state]))
        yield (
            "Take care: the stress index has a formula for each state of the eyes, and they were taken to "
            f"be {rarer} for {_some(eyes[rarer])} only. "
            "If everyone's were alike, give --eyes open or --eyes closed."
        )


def _some(names: Sequence[str]) -> str:
    others = len(names) - _MAX_NAMED
    return listed([*names[:_MAX_NAMED], *[counted(others, "other")] * (others > 0)])


def _about_exploration(findings: Findings) -> Iterator[str]:
    group = findings.group
    if not (group.design.contrasts and (tested := len(group.tested_names()))):
        return
    reported = {each.column for each in COVARIATES} | {column.name for column in findings.primary_columns}
    found = sorted(
        (
            (test.p, not column.headline, name, contrast, test.effect_size)
            for contrast in group.design.contrasts
            for name, test in group.tests(contrast).items()
            if test.is_finding and name not in reported and (column := group.columns[name]).group != SCORES
        )
    )
    search = f"An exploratory search tested {counted(tested, 'measure')}, and allowed for their number."
    others = "Apart from the primary outcomes, scores and signs of artifacts,"
    if not found:
        yield f"{search} {others} none changed significantly."
        return
    named = {
        f"{quoted(group.columns[name].title)} ({'up' if size > 0 else 'down'})": (name, contrast)
        for *_, name, contrast, size in found
    }
    clearest = dict(list(named.items())[:_MAX_NAMED])
    doubts = (findings.doubt_of_change(group.columns[name], contrast) for name, contrast in clearest.values())
    changed = len({name for _, _, name, _, _ in found})
    doubt = next((f"For those of the EEG, {each[0].lower()}{each[1:]}" for each in doubts if each), "")
    result = f"{changed} changed significantly. The clearest: {listed(clearest)}."
    yield f"{search} {others} {result} {doubt}".rstrip()
