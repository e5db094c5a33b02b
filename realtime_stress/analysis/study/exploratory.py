"""The exploratory sections of a study's page: all the other measures, the maps and the curves."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

from realtime_stress.analysis.columns import GROUPS, SCORES
from realtime_stress.analysis.pages import scalp
from realtime_stress.analysis.pages.html import fixed, number, probability
from realtime_stress.analysis.stages.curves import CURVE_TITLES
from realtime_stress.analysis.stats.comparisons import ALPHA, PAIR_ALPHA, false_discovery_rates, smallest_p
from realtime_stress.analysis.stats.effects import Interval
from realtime_stress.analysis.study import figures
from realtime_stress.analysis.study.covariates import can_see_muscle
from realtime_stress.analysis.study.design import Contrast
from realtime_stress.analysis.study.findings import Findings
from realtime_stress.analysis.study.layout import (
    Block,
    Caution,
    Illustration,
    Section,
    Table,
    drawable,
    in_batches,
    marked,
    percent_with_quartiles,
    titled,
    two_places,
    unreachable_levels,
    with_limits,
)
from realtime_stress.stages import stage_key
from realtime_stress.text import listed

_CURVES = (
    "stress",
    "rg",
    "asymmetry",
    *(f"area_power_{b}_prefrontal" for b in ("theta", "alpha", "beta", "gamma")),
)
_UNSEEN_MUSCLE = (
    "These recordings hold too little above 45 Hz to show steady muscle. It cannot be ruled out as the "
    "cause of a change in beta, gamma, a ratio or share of them, entropy or the slope of the spectrum."
)
_ROWS_OF_HEADS = 2
"""The most rows of heads in one figure. A taller figure would leave a large gap on a printed page."""


def exploratory_sections(findings: Findings) -> Iterator[Section]:
    contrasts = findings.group.design.contrasts
    if not contrasts:
        return
    has_eeg = any(each.has_eeg for each in findings.group.people)
    yield Section(
        "Exploratory results",
        [
            "What follows is a search through many measures, and not a test of a prediction. Treat a "
            "finding here as a question for the next study. Many of the measures are variants of one "
            "another.",
            *[Caution(_UNSEEN_MUSCLE)] * (has_eeg and not can_see_muscle(findings.group)),
        ],
    )
    parts: dict[str, Iterable[Block]] = {
        "The other measures": _measures(findings),
        "Where on the scalp": _scalp(findings) if has_eeg else (),
        "Connections between electrodes": _connections(findings) if has_eeg else (),
        "The course over time": _course(findings),
    }
    for title, blocks in parts.items():
        if own := list(blocks):
            yield Section(title, own, is_subsection=True)


def _measures(findings: Findings) -> Iterator[Block]:
    group, contrasts = findings.group, findings.group.design.contrasts
    tested = group.tested_names()
    for some in in_batches(contrasts, 3):
        rows: list[list[str]] = []
        for heading in GROUPS:
            names = [
                name
                for name in tested
                if group.columns[name].headline and group.columns[name].group == heading
            ]
            rows += [[heading]] * bool(names)
            rows += [_row(findings, name, some) for name in names]
        if len(contrasts) == 1:
            headings = [
                "n",
                *contrasts[0],
                "Change",
                "In % (quartiles)",
                "p",
                "Corrected p",
                "Effect size",
                "AUROC",
            ]
        else:
            headings = [
                "Friedman, corrected p",
                *(text for each in some for text in (each.title, "Corrected p")),
            ]
        if rows:
            yield Table("", ["Measure", *headings], rows)
    yield (
        f"These are the leading measures; results.csv has all {len(tested)}, with Mann and Whitney's and "
        "the paired t test too. Values and changes are medians over people. p is from Wilcoxon's "
        "signed-rank test, of logarithms for a power or a ratio. It "
        "is corrected so that about 5% at most of the changes marked ▲ or ▼ are "
        "false (Benjamini and Hochberg)."
    ) + (
        " The effect size is +1 if everyone rose and −1 if everyone fell (rank-biserial correlation). "
        "AUROC is the chance that anyone's second value exceeds anyone's first; 0.5 means no difference."
    ) * (len(contrasts) == 1)
    untested: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for column in (group.columns[name] for name in group.results if name not in tested):
        # Ratings and scores belong to certain stages, so it is no fault that others lack them.
        if column.group != SCORES:
            stages = (
                (each, each.stages[stage_key(title)])
                for each in group.people
                for title in group.design.titles
            )
            reasons = Counter(
                each.signal_used(stage, column.name).shortfall
                for each, stage in stages
                if column.name not in stage.values
            )
            untested[max(reasons, key=reasons.__getitem__, default="")][column.quantity or column.name] = None
    for reason, measures in untested.items():
        yield (
            "Too few people had a value in both conditions for "
            f"{listed(measures)}{f': {reason}' * bool(reason)}."
        )


def _row(findings: Findings, name: str, contrasts: Sequence[Contrast]) -> list[str]:
    group = findings.group
    tests = [group.tests(contrast)[name] for contrast in contrasts]
    changes = [marked(number(test.change, signed=True), test.effect_size, test.is_finding) for test in tests]
    row = [titled(group.columns[name])]
    if len(group.design.contrasts) > 1:
        row.append(probability(findings.omnibus[name].p_corrected if name in findings.omnibus else math.nan))
        for change, test in zip(changes, tests, strict=True):
            row += [change, probability(test.p_corrected)]
        return row
    (test,) = tests
    row += [str(test.n), number(test.first_median), number(test.second_median), *changes]
    row += [percent_with_quartiles(test), probability(test.p), probability(test.p_corrected)]
    return [*row, fixed(test.effect_size, 2, signed=True), fixed(test.auroc, 2)]


def _scalp(findings: Findings) -> Iterator[Block]:
    maps, several = drawable(findings.scalp_maps), len(findings.group.design.contrasts) > 1
    if not maps:
        yield (
            f"A map needs {scalp.MIN_ELECTRODES} or more electrodes with known places. "
            "The tests at each electrode are in maps.csv."
        )
        return
    people = max(each.people for each in maps)
    yield from unreachable_levels(people, figures.P_LEVELS)
    if smallest_p(people) >= PAIR_ALPHA:
        yield (
            "Every map of p would be blank, so none is drawn. The changes at each electrode are in maps.csv."
        )
        return
    yield (
        "Heads seen from above, nose up. The colour shows how surely a measure rose (red) or fell (blue) "
        "at each electrode, before any correction. A white ring marks an electrode that stays significant "
        "after correction for all the electrodes of all these maps, which in a small group needs a "
        "widespread change. "
        "The numbers are in maps.csv." + " Only the maps with a ring are drawn." * several
    )
    if several:
        maps = [each for each in maps if any(test.is_finding for test in each.tests.values())]
    for some in in_batches(maps, _ROWS_OF_HEADS * figures.MAPS_ACROSS):
        picture = figures.significance_maps(some, with_contrast=several)
        yield Illustration("scalp-maps", picture, "Significance maps on the scalp")


def _connections(findings: Findings) -> Iterator[Block]:
    heads = [(each, each.whole_head) for each in findings.pair_maps if each.whole_head]
    if not heads:
        yield (
            "No measure of pairs of electrodes could be tested. They need two or more channels and enough "
            "clean signal. If you choose the measures, include one such as --measures coherence_pairs."
        )
        return
    if not any(each.is_network for each, _ in heads):
        yield "Two electrodes make no network to test as a whole. The tests of their pair are in maps.csv."
        return
    people, several = max(each.people for each, _ in heads), len(findings.group.design.contrasts) > 1
    yield from unreachable_levels(people, figures.P_LEVELS)
    if smallest_p(people) >= PAIR_ALPHA:
        yield "No pair can be marked, so no head is drawn. The changes of each pair are in maps.csv."
        return
    yield (
        "Each pair of electrodes is tested at p < 0.1. By the binomial rule of Alonso et al., a head has "
        "changed if more pairs rose, or more fell, than the critical count. Pairs share electrodes and "
        "move together, so the rule passes too many heads. The shuffled p allows for that, and its "
        "correction also for the number of heads; ▲ and ▼ mark a corrected p below 0.05."
    )
    rows: list[list[str]] = []
    rates = false_discovery_rates([head.p_shuffled for _, head in heads])
    for (each, head), rate in zip(heads, rates, strict=True):
        rows += [[each.contrast.title]] * (several and [each.contrast.title] not in rows)
        counts = map(str, (head.pairs, head.rises, head.falls, head.critical))
        verdict = marked(probability(rate), head.rises - head.falls, rate < ALPHA)
        rule = "met" if head.meets_binomial_rule else "not met"
        rows.append([each.title, *counts, rule, probability(head.p_shuffled), verdict])
    headings = [
        "Measure",
        "Pairs",
        "Rose",
        "Fell",
        "Critical count",
        "Binomial rule",
        "Shuffled p",
        "Corrected p",
    ]
    yield Table("", headings, rows)
    changed = drawable([each for each, head in heads if head.meets_binomial_rule and head.p_shuffled < ALPHA])
    for some in in_batches(changed, _ROWS_OF_HEADS * figures.LINK_MAPS_ACROSS):
        caption = (
            "Heads that meet the rule and have a shuffled p below 0.05, with a line for each pair that "
            "changed."
        )
        picture = figures.connectivity_maps(some, with_contrast=several)
        yield Illustration("connectivity", picture, "Changed connections between electrodes", caption)


def _course(findings: Findings) -> Iterator[Block]:
    curves = findings.curves
    if names := {
        name: CURVE_TITLES[name] for name in (*_CURVES, curves.heart or "") if name in curves.curves
    }:
        caption = (
            "Each person's smoothed curve is aligned by stage and z-scored, and "
            "the group's average is scaled from 0 to 1, with its standard error shaded. That scaling makes "
            "even a small change fill the plot, and smoothing starts a change a little before its stage."
        )
        yield Illustration(
            "curves", figures.group_curves(curves, names), "Group curves over the stages", caption
        )
    rows = [
        [
            CURVE_TITLES[name],
            with_limits(Interval(found.of_curves.r, found.of_curves.low, found.of_curves.high), two_places),
            marked(fixed(found.of_people.change, 2), found.of_people.effect_size, found.of_people.is_finding),
            str(found.of_people.n),
            probability(found.of_people.p_corrected),
        ]
        for name, found in curves.with_heart().items()
    ]
    if rows:
        yield Table(
            "Correlation with the heart rate",
            ["Measure", "r of the group's curves (95% CI)", "Median of people's own r", "n", "Corrected p"],
            rows,
            "The correlation of the group's curves is high for anything that "
            "follows the stages, so each person's own correlation is given too, and tested against zero.",
        )
