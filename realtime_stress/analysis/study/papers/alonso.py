"""The analysis of Alonso et al. 2015: maps of the changes after a Stroop test or a night awake."""

from collections.abc import Iterator

from realtime_stress.analysis.pages.html import probability
from realtime_stress.analysis.stats.comparisons import PAIR_ALPHA, smallest_p
from realtime_stress.analysis.study import figures
from realtime_stress.analysis.study.design import Design
from realtime_stress.analysis.study.findings import Findings
from realtime_stress.analysis.study.layout import Block, Illustration, Table, unreachable_levels
from realtime_stress.analysis.study.papers.common import (
    AS_IN_THE_PAPER,
    NO_MAPS,
    change_cell,
    drawable_maps,
    mean_and_sd,
    measured,
    paired_test,
    people_figure,
    side_columns,
)


def analysis(findings: Findings, design: Design) -> Iterator[Block]:
    group, several = findings.group, len(design.contrasts) > 1
    yield (
        "The paper compares a first rest with a rest after the Stroop test, and with one after 30 hours "
        "awake. After both it found less high alpha, more high beta and lower entropy at the front of the "
        "head. After the lack of sleep it also found less alpha coherence and less linear mutual "
        "information."
    )
    powers = [f"rel_{band}" for band in ("delta", "theta", "alpha1", "high_alpha", "low_beta", "high_beta")]
    links = [
        *(f"coherence_{b}" for b in ("theta", "alpha", "alpha1", "high_alpha", "high_beta")),
        "cmif_linear",
        "cmif_nonlinear",
    ]
    if maps := drawable_maps(group, design, 1, [*powers, "apen"]):
        people = max(each.people for each in maps)
        yield from unreachable_levels(people, figures.P_LEVELS)
        if smallest_p(people) < PAIR_ALPHA:
            picture, what = (
                figures.significance_maps(maps, with_contrast=several),
                "Significance probability maps",
            )
            ring = "stays significant after correction"
        else:
            picture, what = (
                figures.change_maps(maps, with_contrast=several),
                "The median change, in place of significance maps",
            )
            ring = "has p < 0.05"
        caption = f"{what} (the paper's figure 2). A white ring marks an electrode that {ring}."
        yield Illustration("alonso-maps", picture, what, caption)
    else:
        yield NO_MAPS
        yield from people_figure(
            group, design, design.primary, design.contrasts, "The paper's main measures."
        )
    if maps := drawable_maps(group, design, 2, links):
        caption = "Changed connections (figures 3 and 4). A head that fails the binomial rule is left empty."
        picture = figures.connectivity_maps(maps, by_rule=True, with_contrast=several)
        yield Illustration("alonso-connectivity", picture, "Changed connections between electrodes", caption)
    names = [
        f"{each}_{region}"
        for each in ("rel_high_alpha", "rel_high_beta", "apen")
        for region in ("anterior", "global")
    ]
    sides = side_columns(group, "asymmetry")
    names += sides[:1] + [
        f"{each}_{region}" for each in links[1:] for region in ("anterior", "global", "interhemispheric")
    ]
    rows: list[list[str]] = []
    for contrast in design.contrasts:
        tests = {name: paired_test(group, name, contrast) for name in measured(group, design, names)}
        rows += [[contrast.title]] * (several and bool(tests))
        rows += [
            [group.columns[name].title, str(t.n), change_cell(t), probability(t.p)]
            for name, t in tests.items()
        ]
    yield Table(
        "Summary of the stress response (the paper's table 2)",
        ["Measure", "n", "Change", "p"],
        rows,
        f"The change is the median over people, and p is from Wilcoxon's test. {AS_IN_THE_PAPER}",
    )
    yield Table(
        "Frontal asymmetry index, mean ± SD (table 1)",
        ["Electrodes", *design.titles],
        [
            [group.columns[name].title, *(mean_and_sd(group, stage, name) for stage in design.titles)]
            for name in sides
        ],
    )
