"""The main sections of a study's page: the primary outcomes, and what qualifies them."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from statistics import fmean, median

import numpy as np

from realtime_stress.analysis.columns import SCORES
from realtime_stress.analysis.pages.html import NO_VALUE, counted, fixed, number, probability, quoted, share
from realtime_stress.analysis.stats.comparisons import ALPHA, people_needed
from realtime_stress.analysis.stats.effects import MIN_FOR_CORRELATION, Effect
from realtime_stress.analysis.study import figures
from realtime_stress.analysis.study.covariates import differing_topics
from realtime_stress.analysis.study.findings import Findings
from realtime_stress.analysis.study.layout import (
    Block,
    Caution,
    Illustration,
    Section,
    Table,
    marked,
    titled,
    two_places,
    with_limits,
)
from realtime_stress.analysis.study.primary import WITHIN_PEOPLE
from realtime_stress.columns import ColumnInfo
from realtime_stress.dsp.mask import CELL_HZ
from realtime_stress.protocols.questionnaires import QUESTIONNAIRES
from realtime_stress.stages import stage_key
from realtime_stress.text import listed

_MAX_SCATTER_PLOTS = 6
_MAX_MISSING_ROWS = 40
_NARROW_BAND = re.compile(r"^(abs_high|rel_high|beta)_alpha_")
_RESOLVING_PIECE_S = 3.0
_SUBSCALES = {
    f"rating_{scale.name.replace('-', '_')}"
    for scales in QUESTIONNAIRES.values()
    for scale in scales
    if len(scales) > 1
}


def primary_section(findings: Findings) -> Section:
    group, columns = findings.group, findings.primary_columns
    design = group.design
    is_papers = design.paper and all(column.name in design.primary for column in columns)
    origin = "the paper's own choice" if is_papers else "the default"
    if findings.primary_was_named:
        origin = "as named with --primary"
    blocks: list[Block] = [
        f"The primary outcome{'s are' if columns[1:] else ' is'} "
        f"{listed(quoted(column.title) for column in columns)} ({origin}). "
        "An outcome counts as planned only if it was chosen before anyone saw the results."
    ]
    # A paper's conditions may form separate pairs, which a line should not join.
    separate = 2 * len(design.contrasts) == len(design.conditions)
    runs = list(design.contrasts) if separate else [design.titles]
    if shown := [
        each for each in columns if all(np.isfinite(group.values(t, each.name)).any() for t in runs[0])
    ]:
        by_direction = ", orange if the value rose and blue if it fell" * (separate and not group.subgroups)
        caption = f"Each thin line is one person{by_direction}. A thick line joins the medians."
        picture = figures.people(group, shown, runs)
        blocks.append(
            Illustration("primary-outcomes", picture, "The primary outcomes of each person", caption)
        )
    if len(design.conditions) > 2:
        blocks.append(_omnibus_table(findings))
    if design.contrasts:
        blocks.append(_effects_table(findings))
        found = (
            (each.column, pair)
            for each in findings.primary
            for pair, effect in each.effects.items()
            if effect.is_finding
        )
        blocks += _doubts((column, findings.doubt_of_change(column, pair)) for column, pair in found)
    return Section("Primary outcomes", blocks)


def _doubts(doubts: Iterable[tuple[ColumnInfo, str]]) -> Iterator[Caution]:
    """Say each doubt about a finding once, after the outcomes that it concerns."""
    titles: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for column, doubt in doubts:
        titles[doubt][column.title] = None
    return (Caution(f"{listed(own)}: {doubt}") for doubt, own in titles.items() if doubt)


def _omnibus_table(findings: Findings) -> Table:
    rows = [
        (
            titled(each.column),
            str(test.n),
            fixed(test.chi_squared, 2),
            fixed(test.kendall_w, 2),
            probability(test.p),
            probability(test.p_corrected),
        )
        for each in findings.primary
        if (test := each.omnibus)
    ]
    freedom = len(findings.group.design.conditions) - 1
    return Table(
        "Do the conditions differ at all?",
        ("Outcome", "n", f"χ²({freedom})", "Kendall's W", "p", "Corrected p"),
        rows,
        "Friedman's test, with Holm's correction for the number of outcomes. W is 1 if everyone ranks the "
        "conditions alike. No pair below counts as a finding unless this test is significant.",
    )


def _effects_table(findings: Findings) -> Table:
    group, contrasts = findings.group, findings.group.design.primary_contrasts
    rows: list[tuple[str, ...]] = []
    for contrast in contrasts:
        rows += [(contrast.title,)] * (len(contrasts) > 1)
        for outcome in findings.primary:
            effect = outcome.effects[contrast]
            values = np.array([group.values(stage, outcome.column.name) for stage in contrast])
            values = values[:, np.isfinite(values).all(axis=0)]
            medians = np.median(values, axis=1) if values.size else (math.nan, math.nan)
            rows.append(
                (
                    titled(outcome.column),
                    str(effect.n),
                    " → ".join(map(number, medians)),
                    marked(_change(effect), effect.tested_shift.value, effect.is_finding),
                    with_limits(effect.standardised, two_places),
                    probability(effect.p),
                    probability(effect.p_corrected),
                )
            )
    return Table(
        "",
        ("Outcome", "n", "Medians", "Change (95% CI)", "Effect size dz (95% CI)", "p", "Corrected p"),
        rows,
        f"The change is the Hodges-Lehmann estimate, whose interval needs {people_needed(ALPHA)} people. "
        "Cohen's dz is the mean change over its standard deviation. For a power or a ratio, the change, dz "
        "and p all come from logarithms. p is from Wilcoxon's signed-rank test, and is corrected by Holm's "
        "method; the intervals are not. ▲ and ▼ mark a corrected p below 0.05.",
    )


def _change(effect: Effect) -> str:
    if math.isfinite(effect.percent.value):
        return with_limits(effect.percent, lambda value: f"{number(value)}%")
    return with_limits(effect.shift)


def groups_section(findings: Findings) -> Iterator[Section]:
    group = findings.group
    if len(group.subgroups) < 2:
        return
    sizes = listed(f"{quoted(name)} has {group.group_names.count(name)}" for name in group.subgroups)
    text = f"Of the {len(group.people)} people, {sizes}."
    if ungrouped := group.group_names.count(""):
        text += f" {counted(ungrouped, 'person is', 'people are')} in no group, and left out here."
    rows: list[tuple[str, ...]] = []
    for each in findings.group_differences:
        if (heading := (f"{each.groups.title}: {each.quantity}",)) not in rows:
            rows.append(heading)
        rows.append(
            (
                f"{each.column.title} (%)" if each.in_percent else titled(each.column),
                " and ".join(map(str, each.sizes)),
                " and ".join(map(number, each.medians)),
                marked(with_limits(each.effect.shift), each.effect.shift.value, each.effect.is_finding),
                with_limits(each.effect.standardised, two_places),
                probability(each.effect.p),
                probability(each.effect.p_corrected),
            )
        )
    headings = ("Outcome", "n", "Medians", "Difference (95% CI)", "Cohen's d (95% CI)", "p", "Corrected p")
    note = (
        "Sizes and medians give first the group that is compared against. The difference is the "
        "Hodges-Lehmann estimate. p is from Mann and Whitney's test, with Holm's correction for this "
        "table; it cannot fall below 0.05 with fewer than four people in each of two equal groups."
    )
    doubts = _doubts(
        (each.column, findings.doubt_of_groups(each))
        for each in findings.group_differences
        if each.effect.is_finding
    )
    yield Section("Between the groups", [text, *[Table("", headings, rows, note)] * bool(rows), *doubts])


def covariates_section(findings: Findings) -> Iterator[Section]:
    blocks: list[Block] = [*map(Caution, covariate_warnings(findings))]
    if findings.covariates:
        blocks.append(_covariates_table(findings))
    if findings.group_covariates:
        blocks.append(_group_covariates_table(findings))
    if blocks:
        yield Section("What else differed", blocks)


def _covariates_table(findings: Findings) -> Table:
    contrasts = findings.group.design.primary_contrasts
    rows: list[tuple[str, ...]] = []
    for contrast in contrasts:
        rows += [(contrast.title,)] * (len(contrasts) > 1)
        for each in findings.covariates:
            if each.contrast == contrast:
                write = share if each.covariate.is_share else number
                related = (f"{c.title} (ρ = {fixed(a.r.value, 2)})" for c, a in each.goes_with.items())
                rows.append(
                    (
                        each.covariate.title,
                        str(each.test.n),
                        f"{write(each.test.first_median)} → {write(each.test.second_median)}",
                        marked(probability(each.test.p), each.mean_change, each.differs),
                        listed(related) or "–",
                    )
                )
    note = (
        "▲ and ▼ mark a consistent change of some size; p is not corrected. The last column names the "
        "primary outcomes whose changes correlate with this one's over people (Spearman, false discovery "
        f"rate 5%), which takes at least {MIN_FOR_CORRELATION} people and usually many more."
    )
    if not any(each.covariate.column == "eyes_closed_share" for each in findings.covariates):
        note += " The recordings do not say whether the eyes were open or closed, so check your protocol."
    return Table("", ("", "n", "Medians", "p", "Goes with"), rows, note)


def _group_covariates_table(findings: Findings) -> Table:
    rows: list[tuple[str, ...]] = []
    for each in findings.group_covariates:
        # The changes would double a long table, so they are shown only where they differ.
        if each.differs or each.quantity.startswith("value"):
            if (heading := (f"{each.groups.title}: {each.quantity}",)) not in rows:
                rows.append(heading)
            medians = " and ".join(map(share if each.covariate.is_share else number, each.medians))
            p = marked(probability(each.p), each.mean_change, each.differs)
            rows.append((each.covariate.title, str(each.n), medians, p))
    note = (
        "Medians give first the group that is compared against. p is from Mann and Whitney's test, and is "
        "not corrected. Changes between the conditions are listed only where the groups differ in them."
    )
    return Table("Between the groups", ("", "n", "Medians", "p"), rows, note)


def covariate_warnings(findings: Findings) -> Iterator[str]:
    for pair in dict.fromkeys(each.groups for each in findings.group_covariates):
        if topics := differing_topics(each for each in findings.group_covariates if each.groups == pair):
            yield (
                f"The groups {quoted(pair.first)} and {quoted(pair.second)} also differed in "
                f"{listed(topics)}. That could explain some of a difference between them."
            )
    for contrast in findings.group.design.primary_contrasts:
        own = [each for each in findings.covariates if each.contrast == contrast]
        changed = [each.column.title for each in findings.primary if each.effects[contrast].p < ALPHA]
        between = f"between {quoted(contrast.first)} and {quoted(contrast.second)}"
        if topics := differing_topics(own):
            result = f"the change in {listed(map(quoted, changed))}" if changed else "changes in the EEG"
            yield (
                f"There was also a difference in {listed(topics)} {between}. That could explain some of "
                f"{result}."
            )
        related: dict[str, dict[str, None]] = {}
        for each in own:
            related.setdefault(each.covariate.topic, {}).update(
                {column.title: None for column in each.goes_with}
            )
        for topic, titles in related.items():
            if titles:
                yield (
                    f"Over people, the change in {topic} {between} goes with the change in "
                    f"{listed(map(quoted, titles))}. The two may have the same cause, or one may be an "
                    "artifact of the other."
                )


def scores_section(findings: Findings) -> Iterator[Section]:
    shown = [each for each in findings.score_relations if each.score.name not in _SUBSCALES]
    if not shown:
        return
    rows: list[tuple[str, ...]] = []
    for score in dict.fromkeys(each.score for each in shown):
        rows.append((score.title,))
        for each in shown:
            if each.score == score:
                found = each.association
                of_score = "" if each.of_score == WITHIN_PEOPLE else f"; score: {each.of_score}"
                r = marked(with_limits(found.r, two_places), found.r.value, found.p_corrected < ALPHA)
                what = f"{each.column.title}, {each.of_outcome}{of_score}"
                count = (
                    f"{found.n} ({found.observations} scores)"
                    if found.observations > found.n
                    else str(found.n)
                )
                rows.append((what, count, r, probability(found.p), probability(found.p_corrected)))
    note = (
        "Within people it is the repeated-measures correlation over all the blocks or stages with a score, "
        "which is high for any two things that differ between those stages. Otherwise it is Spearman's over "
        "people. p is corrected for the false discovery rate among all the rows of score_correlations.csv, "
        "which has the single scales of the questionnaires too."
    )
    blocks: list[Block] = [
        Table("", ("Outcome", "n", "Correlation (95% CI)", "p", "Corrected p"), rows, note)
    ]
    if plotted := [each for each in shown if each.points][:_MAX_SCATTER_PLOTS]:
        caption = "The first of the correlations over people, with a dot for each person."
        blocks.append(Illustration("scores", figures.relations(plotted), "Outcomes against scores", caption))
    yield Section("Relation to ratings and task scores", blocks)


def left_out_section(findings: Findings) -> Section:
    group, blocks = findings.group, list[Block]()
    if group.left_out:
        blocks.append(Table("", ("Person", "Why"), list(group.left_out.items()), is_text=True))
    # A measure's own name says more than those of its columns at each electrode.
    rank = {
        name: (column not in findings.primary_columns, not column.headline, not column.is_summary)
        for name, column in group.columns.items()
    }
    alike: defaultdict[tuple[str, str, str], list[str]] = defaultdict(list)
    for each in findings.missing:
        alike[each.person, each.stage, each.reason].append(each.measure)
    people: defaultdict[tuple[tuple[str, ...], str, str], list[str]] = defaultdict(list)
    for (person, stage, reason), names in alike.items():
        people[tuple(sorted(names, key=rank.__getitem__)), stage, reason].append(person)
    rows = []
    for (first, *others), stage, reason in sorted(people, key=lambda key: rank[key[0][0]]):
        own = people[(first, *others), stage, reason]
        measures = _measure_title(group.columns[first]) + f", and {len(others)} more" * bool(others)
        rows.append(
            ("Everyone" if len(own) == len(group.people) else ", ".join(own), stage, measures, reason)
        )
    if rows:
        note = "These people count for every other measure. left_out.csv names each missing value."
        if len(rows) > _MAX_MISSING_ROWS:
            note = f"These are the first {_MAX_MISSING_ROWS} of {len(rows)} such lines. {note}"
        headings = ("People", "Condition", "Measures", "Why")
        blocks.append(
            Table("Left out of some measures", headings, rows[:_MAX_MISSING_ROWS], note, is_text=True)
        )
    return Section("Who was left out", blocks or ["Nobody."])


def _measure_title(column: ColumnInfo) -> str:
    return ", ".join((column.title, *column.electrodes))


def signal_section(findings: Findings) -> Section:
    group, rows = findings.group, []
    for column in findings.primary_columns:
        for title in group.design.titles:
            stages = [(outcome, outcome.stages[stage_key(title)]) for outcome in group.people]
            used = [
                (stage, outcome.signal_used(stage, column.name))
                for outcome, stage in stages
                if column.name in stage.values
            ]
            if used and column.group != SCORES:
                seconds = [each.seconds for _, each in used]
                spread = f"{fixed(median(seconds))} ({fixed(min(seconds))} to {fixed(max(seconds))})"
                kept = share(median(each.seconds / stage.seconds for stage, each in used))
                sets = Counter(" ".join(each.electrodes) for _, each in used).most_common()
                electrodes = "; ".join(
                    f"{names or 'none'} ({count})" for names, count in sets[:3]
                ) + "; others" * bool(sets[3:])
                rows.append(
                    (f"{column.title}, {title}", spread, kept, electrodes if any(dict(sets)) else NO_VALUE)
                )
    headings = ("Outcome", "Seconds: median (range)", "Share of the condition", "Electrodes (people)")
    blocks: list[Block] = [
        Table("", headings, rows, "signal_used.csv gives the seconds and the electrodes behind every value.")
    ] * bool(rows)
    if dropped := [
        (each.person, ", ".join(names)) for each in group.people if (names := each.dropped_electrodes())
    ]:
        note = (
            "An electrode that fails in one condition is left out of all, at least for some of the measures."
        )
        blocks.append(
            Table("Electrodes that were left out", ("Person", "Electrodes"), dropped, note, is_text=True)
        )
    if any(each.has_eeg for each in group.people):
        blocks.append(
            "Relative gamma, alpha power, asymmetry and the band powers differ here from a report of the "
            "same recording. A report gives the mean of the readings, which is geometric for a power and "
            "sinks where blinks shorten a window. A study estimates them over each condition's clean "
            "signal, with the same pattern of it for everyone, so that blinking cannot pass for an effect."
        )
    return Section("The signal behind the values", [*blocks, *_short_pieces(findings)])


def _short_pieces(findings: Findings) -> Iterator[Caution]:
    """Warn if the pieces that everyone has are too short to resolve the narrowest band."""
    group = findings.group
    origins = (
        each.origins[name] for each in group.people for name in each.origins if _NARROW_BAND.search(name)
    )
    patterns = filter(None, map(findings.patterns.get, {origin.estimator for origin in origins}))
    length_s = min((fmean(each.lengths, each.lengths) / CELL_HZ for each in patterns), default=math.inf)
    if length_s < _RESOLVING_PIECE_S:
        yield Caution(
            f"The clean pieces that everyone has last about {length_s:.1f} s, which is too short to resolve "
            "a band of 1 Hz. High alpha (11-12 Hz), and beta over alpha, therefore take in some of the "
            "alpha beside them."
        )
