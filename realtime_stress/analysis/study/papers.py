"""Each paper's main tables and figures, for a study whose people followed that paper's protocol."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import stats

from realtime_stress.analysis.pages import scalp
from realtime_stress.analysis.pages.html import NO_VALUE, fixed, number, probability
from realtime_stress.analysis.stages.curves import CURVE_TITLES
from realtime_stress.analysis.stats.comparisons import (
    ALPHA,
    MIN_PEOPLE,
    PAIR_ALPHA,
    Comparison,
    compare,
    smallest_p,
)
from realtime_stress.analysis.study import figures
from realtime_stress.analysis.study.asymmetry import AsymmetryGroup, asymmetry_groups
from realtime_stress.analysis.study.design import Contrast, Design
from realtime_stress.analysis.study.findings import Findings
from realtime_stress.analysis.study.group import Group, Topography
from realtime_stress.analysis.study.layout import (
    Block,
    Illustration,
    Section,
    Table,
    drawable,
    in_batches,
    marked,
    percent_with_quartiles,
    unreachable_levels,
)

_AS_IN_THE_PAPER = "As in the paper, p is not corrected for the number of tests; ▲ and ▼ mark p below 0.05."
_NO_MAPS = (
    f"The paper's maps need {scalp.MIN_ELECTRODES} or more electrodes with known places, and its measures."
)


def paper_section(findings: Findings) -> Iterator[Section]:
    if design := findings.paper:
        authors, analyse = _PAPERS[design.paper]
        blocks = [block for block in analyse(findings, design) if not isinstance(block, Table) or block.rows]
        yield Section(f"The analysis of {authors}", blocks)


def _test(group: Group, name: str, contrast: Contrast) -> Comparison:
    relative = name in group.columns and group.columns[name].relative
    return compare(*(group.values(stage, name) for stage in contrast), relative=relative)


def _measured(group: Group, design: Design, names: Sequence[str]) -> list[str]:
    """Keep the columns that can be tested in at least one of the paper's contrasts."""
    return [
        name for name in names if any(_test(group, name, each).n >= MIN_PEOPLE for each in design.contrasts)
    ]


def _change(test: Comparison) -> str:
    in_percent = math.isfinite(test.percent_change)
    size = fixed(test.percent_change, signed=True, suffix="%") if in_percent else number(test.change, True)
    return marked(size, test.effect_size, test.p < ALPHA)


def _mean_and_sd(group: Group, stage: str, name: str) -> str:
    values = group.values(stage, name)
    values = values[np.isfinite(values)]
    return f"{fixed(values.mean(), 3)} ± {fixed(values.std(ddof=1), 3)}" if len(values) > 1 else NO_VALUE


def _side_columns(group: Group, measure: str) -> list[str]:
    return [name for name, column in group.columns.items() if column.quantity == measure]


def _people(
    group: Group, design: Design, names: Sequence[str], runs: Sequence[Sequence[str]], caption: str
) -> Iterator[Block]:
    if columns := [group.columns[name] for name in _measured(group, design, names)]:
        caption += " Each thin line is one person, and a thick line joins the medians."
        picture = figures.people(group, columns, runs)
        yield Illustration(f"{design.paper}-people", picture, "The paper's measures for each person", caption)


def _maps(group: Group, design: Design, electrodes: int, quantities: Sequence[str]) -> list[Topography]:
    found = [each for contrast in design.contrasts for each in drawable(group.maps(contrast, electrodes))]
    return [
        each
        for some in in_batches(quantities, figures.LINK_MAPS_ACROSS)
        for contrast, quantity in itertools.product(design.contrasts, some)
        for each in found
        if (each.contrast, each.quantity) == (contrast, quantity)
    ]


def _minguillon(findings: Findings, design: Design) -> Iterator[Block]:
    group, curves = findings.group, findings.curves
    yield (
        "The paper takes three stress levels. SL1 is the middle two minutes of the training, SL2 the last "
        "two of the test, and SL3 the last two of the relaxation. It found SL2 highest in relative gamma "
        "and heart rate."
    )
    yield from _people(
        group, design, ["rg", "pulse"], [design.titles], "The three levels (the paper's figures 3 and 5)."
    )
    if shown := [name for name in ("rg", curves.heart or "") if name in curves.curves]:
        caption = "The group's curves, scaled from 0 to 1, with their mean at each level (figure 6)."
        picture = figures.group_curves(curves, shown, design.conditions)
        yield Illustration("minguillon-curves", picture, "Group curves with the three stress levels", caption)
    conditions = dict(zip(design.titles, design.conditions, strict=True))
    rows = []
    for name in _measured(group, design, list(CURVE_TITLES)):
        row = [CURVE_TITLES[name]]
        for contrast in design.contrasts:
            test = _test(group, name, contrast)
            first, second = (curves.level(name, conditions[title]) for title in contrast)
            row += [fixed(second - first, 2, signed=True), _change(test), probability(test.p)]
        rows.append(row)
    headings = [
        text for each in design.contrasts for text in (f"{each.second} − {each.first}", "Change", "p")
    ]
    yield Table(
        "Differences between the stress levels (the paper's tables 1 and 3)",
        ["Measure", *headings],
        rows,
        "Each difference is on the group curve's scale from 0 to 1, as in the paper, but theta, alpha and "
        "beta are not inverted. The change is the median over people. The paper tests the samples of a "
        f"curve; here p is from Wilcoxon's test over people, and so larger. {_AS_IN_THE_PAPER}",
    )


def _al_shargie(findings: Findings, design: Design) -> Iterator[Block]:
    group = findings.group
    names = _measured(group, design, ["task_success", "rating_nasa_tlx", "wavelet_alpha_frontal"])
    yield (
        "The paper compares arithmetic at ease (control) with arithmetic under pressure (stress), at three "
        "levels of difficulty. It found less frontal alpha power under stress at each level."
    )
    yield from _people(
        group, design, names, design.contrasts, "Control against stress (the paper's figures 4 and 5)."
    )
    levels = list(itertools.combinations((1, 2, 3), 2))
    parts = {
        "Stress against control": design.contrasts,
        **{
            f"Between the levels, under {kind}": [Contrast(f"{kind}-{a}", f"{kind}-{b}") for a, b in levels]
            for kind in ("control", "stress")
        },
    }
    rows: list[list[str]] = []
    for heading, contrasts in parts.items() if names else ():
        rows.append([heading])
        rows += [[each.title, *(_t_test(group, name, each) for name in names)] for each in contrasts]
    yield Table(
        "t and p (the paper's table 3)",
        ["Comparison", *(group.columns[name].title for name in names)],
        rows,
        f"The t tests are paired, since the same people did every condition. {_AS_IN_THE_PAPER}",
    )
    stages = [each.first for each in design.contrasts] + [each.second for each in design.contrasts]
    sides = _side_columns(group, "lateral_index")
    yield Table(
        "Lateral index, mean ± SD (table 4)",
        ["Stage", *(group.columns[name].title.partition(", ")[2] for name in sides)],
        [[stage, *(_mean_and_sd(group, stage, name) for name in sides)] for stage in stages if sides],
        "It is (right − left) / (right + left) of the wavelet alpha power.",
    )


def _t_test(group: Group, name: str, contrast: Contrast) -> str:
    changes = group.values(contrast.second, name) - group.values(contrast.first, name)
    changes = changes[np.isfinite(changes)]
    if len(changes) < MIN_PEOPLE or np.ptp(changes) < 1e-9:
        return NO_VALUE
    t, p = stats.ttest_1samp(changes, 0)
    return marked(f"t = {fixed(t, 2)}, p {'= ' * int(p >= 0.001)}{probability(p)}", t, p < ALPHA)


def _alonso(findings: Findings, design: Design) -> Iterator[Block]:
    group, (contrast,) = findings.group, design.contrasts
    yield (
        "The paper compares the rests before and after the Stroop test. It found less high alpha, more "
        "high beta and lower entropy at the front of the head afterwards."
    )
    powers = [f"rel_{band}" for band in ("delta", "theta", "alpha1", "high_alpha", "low_beta", "high_beta")]
    links = [
        *(f"coherence_{b}" for b in ("theta", "alpha", "alpha1", "high_alpha", "high_beta")),
        "cmif_linear",
        "cmif_nonlinear",
    ]
    if maps := _maps(group, design, 1, [*powers, "apen"]):
        people = max(each.people for each in maps)
        yield from unreachable_levels(people, figures.P_LEVELS)
        if smallest_p(people) < PAIR_ALPHA:
            picture, what = figures.significance_maps(maps), "Significance probability maps"
            ring = "stays significant after correction"
        else:
            picture, what = figures.change_maps(maps), "The median change, in place of significance maps"
            ring = "has p < 0.05"
        caption = f"{what} (the paper's figure 2). A white ring marks an electrode that {ring}."
        yield Illustration("alonso-maps", picture, what, caption)
    else:
        yield _NO_MAPS
        yield from _people(group, design, design.primary, design.contrasts, "The paper's main measures.")
    if maps := _maps(group, design, 2, links):
        caption = "Changed connections (figures 3 and 4). A head that fails the binomial rule is left empty."
        picture = figures.connectivity_maps(maps, by_rule=True)
        yield Illustration("alonso-connectivity", picture, "Changed connections between electrodes", caption)
    names = [
        f"{each}_{region}"
        for each in ("rel_high_alpha", "rel_high_beta", "apen")
        for region in ("anterior", "global")
    ]
    sides = _side_columns(group, "asymmetry")
    names += sides[:1] + [
        f"{each}_{region}" for each in links[1:] for region in ("anterior", "global", "interhemispheric")
    ]
    tests = {name: _test(group, name, contrast) for name in _measured(group, design, names)}
    yield Table(
        "Summary of the stress response (the paper's table 2)",
        ["Measure", "n", "Change", "p"],
        [[group.columns[name].title, str(t.n), _change(t), probability(t.p)] for name, t in tests.items()],
        f"The change is the median over people, and p is from Wilcoxon's test. {_AS_IN_THE_PAPER}",
    )
    yield Table(
        "Frontal asymmetry index, mean ± SD (table 1)",
        ["Electrodes", *contrast],
        [
            [group.columns[name].title, *(_mean_and_sd(group, stage, name) for stage in contrast)]
            for name in sides
        ],
    )


def _prokhorov(findings: Findings, design: Design) -> Iterator[Block]:
    group, bands = findings.group, ("delta1", "delta2", "delta", "theta")
    yield (
        "The paper compares each task with the rest before it. It found less infra-slow power in both "
        "tasks, less coherence within the hemispheres, and more between them."
    )
    powers = ["infraslow_delta1", "infraslow_delta2", "abs_high_alpha", "beta_alpha"]
    coherences = [f"phase_coherence_{band}" for band in bands]
    parts = {"Power": [f"{each}_global" for each in powers]}
    parts |= {
        side.capitalize(): [f"{each}_{side}" for each in coherences]
        for side in ("intrahemispheric", "interhemispheric")
    }
    rows: list[list[str]] = []
    for heading, names in parts.items():
        for index, name in enumerate(_measured(group, design, names)):
            rows += [[heading]] * (index == 0) + [[group.columns[name].title.rpartition(", ")[0]]]
            for test in (_test(group, name, contrast) for contrast in design.contrasts):
                rows[-1] += [
                    marked(percent_with_quartiles(test), test.effect_size, test.p < ALPHA),
                    probability(test.p),
                ]
    yield Table(
        "Change in percent, median and quartiles (the paper's table 1, and its figures for power)",
        ["Measure", *(text for contrast in design.contrasts for text in (contrast.title, "p"))],
        rows,
        f"p is from Wilcoxon's test, where the paper has Mann and Whitney's. {_AS_IN_THE_PAPER}",
    )
    maps = _maps(group, design, 1, [*powers, *coherences])
    if not maps:
        yield _NO_MAPS
        yield from _people(group, design, parts["Power"], design.contrasts, "The paper's measures of power.")
        return
    yield from unreachable_levels(max(each.people for each in maps), [ALPHA])
    for some in in_batches(maps, 2 * figures.LINK_MAPS_ACROSS):
        caption = (
            "The median change at each electrode, with a ring where p < 0.05 (the paper's figures 2 and 3)."
        )
        yield Illustration(
            "prokhorov-changes", figures.change_maps(some, with_contrast=True), "Maps of the changes", caption
        )
    links = _maps(group, design, 2, [*coherences, *(f"coupling_{band}" for band in bands)])
    for some in in_batches(links, 2 * figures.LINK_MAPS_ACROSS):
        picture = figures.connectivity_maps(some, below_p=ALPHA, with_contrast=True)
        caption = (
            "The pairs that changed with p < 0.05 (figure 4). A coupling is drawn if either direction "
            "changed."
        )
        yield Illustration(
            "prokhorov-connectivity", picture, "Changed connections between electrodes", caption
        )


def _sulaiman(findings: Findings, design: Design) -> Iterator[Block]:
    yield from asymmetry_blocks(list(asymmetry_groups(findings.group, design.titles)), design.titles)


def asymmetry_blocks(groups: Sequence[AsymmetryGroup], stages: Sequence[str]) -> Iterator[Block]:
    """Lay out the groups of Sulaiman et al. in two stages."""
    if not (groups := [each for each in groups if each.stage in stages]):
        yield "The asymmetry groups need a left and a right forehead electrode, and the measures `sulaiman`."
        return
    yield (
        "Sulaiman et al. sort people by whether the right side of the forehead has less energy than the "
        "left (negative, their stress group) or more (positive). Within a group, index 1 is a strong "
        "asymmetry (z of 1 or more), 2 a usual one and 3 a weak one (z of −1 or less). The centroid is the "
        "band's mean frequency. This describes the group; it does not show that anyone is stressed."
    )
    rows = []
    for label, own in enumerate(in_batches(groups, len(stages)), 1):
        rows.append([f"C{label}: {own[0].band}, {own[0].sign}"])
        for each in own:
            indices = [member.index for member in each.members]
            counts = " / ".join(str(indices.count(index)) for index in (1, 2, 3))
            rows[-1] += [str(len(indices)), counts, fixed(each.centroid_hz, 2)]
    headings = [
        text for stage in stages for text in (f"People in {stage}", "Index 1 / 2 / 3", "Centroid (Hz)")
    ]
    yield Table("Groups and centroids (the paper's table 1)", ["Group", *headings], rows)
    caption = "Each person's spectral centroid, by band, stage and group (the paper's figures 11 and 12)."
    yield Illustration("sulaiman-centroids", figures.centroids(groups), "Spectral centroids", caption)


_PAPERS: dict[str, tuple[str, Callable[[Findings, Design], Iterator[Block]]]] = {
    "minguillon": ("Minguillon et al. 2016", _minguillon),
    "al_shargie": ("Al-Shargie et al.", _al_shargie),
    "alonso": ("Alonso et al. 2015", _alonso),
    "prokhorov": ("Prokhorov et al. 2023", _prokhorov),
    "sulaiman": ("Sulaiman et al. 2010", _sulaiman),
}
