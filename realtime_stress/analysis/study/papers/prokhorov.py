"""The analysis of Prokhorov et al. 2023: the power and the coupling of slow rhythms in two tasks."""

from collections.abc import Iterator

from realtime_stress.analysis.pages.html import probability
from realtime_stress.analysis.stats.comparisons import ALPHA
from realtime_stress.analysis.study import figures
from realtime_stress.analysis.study.design import Design
from realtime_stress.analysis.study.findings import Findings
from realtime_stress.analysis.study.layout import (
    Block,
    Illustration,
    Table,
    in_batches,
    marked,
    percent_with_quartiles,
    unreachable_levels,
)
from realtime_stress.analysis.study.papers.common import (
    AS_IN_THE_PAPER,
    NO_MAPS,
    drawable_maps,
    measured,
    paired_test,
    people_figure,
)


def analysis(findings: Findings, design: Design) -> Iterator[Block]:
    group, bands = findings.group, ("delta1", "delta2", "delta", "theta")
    yield (
        "The paper compares each task with the rest before it. It found less infra-slow power in both "
        "tasks, and less coupling within the hemispheres. Between them, it found less at 0.05-0.15 Hz "
        "(delta1), and more at 0.15-0.5 Hz (delta2)."
    )
    powers = ["infraslow_delta1", "infraslow_delta2", "abs_high_alpha", "beta_alpha"]
    coherences = [f"phase_coherence_{band}" for band in bands]
    parts = {"Power": [f"{each}_global" for each in powers]}
    parts |= {
        side.capitalize(): [f"{each}_{side}" for each in coherences]
        for side in ("intrahemispheric", "interhemispheric")
    }
    parts |= {
        f"Coupling, {way.replace('_', ' ')}": [f"coupling_{band}_{way}" for band in bands]
        for way in ("intrahemispheric", "left_to_right", "right_to_left")
    }
    rows: list[list[str]] = []
    for heading, names in parts.items():
        for index, name in enumerate(measured(group, design, names)):
            rows += [[heading]] * (index == 0) + [[group.columns[name].title.rpartition(", ")[0]]]
            for test in (paired_test(group, name, contrast) for contrast in design.contrasts):
                rows[-1] += [
                    marked(percent_with_quartiles(test), test.effect_size, test.p < ALPHA),
                    probability(test.p),
                ]
    yield Table(
        "Change in percent, median and quartiles (the paper's table 1, and its figures for power and "
        "coupling)",
        ["Measure", *(text for contrast in design.contrasts for text in (contrast.title, "p"))],
        rows,
        f"p is from Wilcoxon's test, where the paper has Mann and Whitney's. {AS_IN_THE_PAPER}",
    )
    maps = drawable_maps(group, design, 1, [*powers, *coherences])
    if not maps:
        yield NO_MAPS
        yield from people_figure(
            group, design, parts["Power"], design.contrasts, "The paper's measures of power."
        )
        return
    for some in in_batches(list({each.quantity: each for each in maps}.values()), 4):
        caption = (
            "The median over people at each electrode, in each stage (the paper's figures 2 and 3, a to d). "
            "Each row has a scale of its own, which is given at its left."
        )
        picture = figures.stage_maps(group, some, design.titles)
        yield Illustration("prokhorov-stages", picture, "Maps of each stage", caption)
    yield from unreachable_levels(max(each.people for each in maps), [ALPHA])
    for some in in_batches(maps, 2 * figures.LINK_MAPS_ACROSS):
        caption = (
            "The median change at each electrode, with a ring where p < 0.05 (the paper's figures 2 and 3)."
        )
        yield Illustration(
            "prokhorov-changes", figures.change_maps(some, with_contrast=True), "Maps of the changes", caption
        )
    links = drawable_maps(group, design, 2, [*coherences, *(f"coupling_{band}" for band in bands)])
    for some in in_batches(links, 2 * figures.LINK_MAPS_ACROSS):
        picture = figures.connectivity_maps(some, below_p=ALPHA, with_contrast=True)
        caption = (
            "The pairs that changed with p < 0.05 (figure 4). An arrow shows a coupling that changed in only "
            "that direction, or in opposite ways in the two."
        )
        yield Illustration(
            "prokhorov-connectivity", picture, "Changed connections between electrodes", caption
        )
