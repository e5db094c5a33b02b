"""The analysis of Minguillon et al. 2016: relative gamma and the heart rate at three levels of stress."""

import math
from collections.abc import Iterator

import numpy as np

from realtime_stress.analysis.pages.html import NO_VALUE, fixed, probability
from realtime_stress.analysis.stats.comparisons import (
    MIN_PEOPLE,
    Comparison,
    compare,
)
from realtime_stress.analysis.stats.effects import Interval
from realtime_stress.analysis.stats.time_series import serial_mean
from realtime_stress.analysis.study import figures
from realtime_stress.analysis.study.design import Contrast, Design
from realtime_stress.analysis.study.epochs import INVERTED, area_asymmetry, area_electrodes
from realtime_stress.analysis.study.findings import Findings
from realtime_stress.analysis.study.group import Group
from realtime_stress.analysis.study.layout import Block, Illustration, Table, marked, two_places, with_limits
from realtime_stress.analysis.study.outcome import Outcome
from realtime_stress.analysis.study.papers.common import (
    AS_IN_THE_PAPER,
    change_cell,
    paired_test,
    people_figure,
)
from realtime_stress.analysis.study.person import EPOCH_S
from realtime_stress.estimators.families.minguillon import AREAS, BANDS_HZ
from realtime_stress.heart.rhythm import PULSE_WINDOW_S
from realtime_stress.stages import stage_key

RG, HEART_RATE = "rg_paper_prefrontal", "heart_rate"
_AREAS = ("prefrontal", *AREAS)
_MEASURES = {
    "rg_paper": "Relative gamma",
    "area_asymmetry": "Alpha asymmetry",
    **{
        f"zscored_power_{band}": f"1 / {band}" if band in INVERTED else band.capitalize() for band in BANDS_HZ
    },
}
_TITLES = {
    **{f"{name}_{area}": f"{title}, {area}" for area in _AREAS for name, title in _MEASURES.items()},
    HEART_RATE: "Heart rate",
}
_PAPERS_ALPHA = 0.01


def analysis(findings: Findings, design: Design) -> Iterator[Block]:
    group, curves = findings.group, findings.curves
    yield (
        "The paper takes three stress levels. SL1 is the middle two minutes of the training, SL2 the last "
        "two of the test, and SL3 the last two of the relaxation. It found SL2 highest in relative gamma "
        "and heart rate. As in the paper, the EEG's measures here come from z-scored epochs of 2 s. Eye "
        "artifacts are cut out, where the paper removes them by independent component analysis."
    )
    caption = "The three levels (the paper's figures 3 and 5)."
    yield from people_figure(group, design, [RG, HEART_RATE], [design.titles], caption)
    yield _each_person(group, design, RG, "relative gamma (figure 3A)", EPOCH_S)
    yield _each_person(group, design, "pulse", "heart rate (figure 5A)", PULSE_WINDOW_S)
    if shown := {name: _TITLES[name] for name in (RG, HEART_RATE) if name in curves.curves}:
        caption = "The group's curves, scaled from 0 to 1, with their mean at each level (figure 6)."
        drawn = figures.group_curves(curves, shown, design.conditions)
        yield Illustration("minguillon-curves", drawn, "Group curves with the three stress levels", caption)
    yield _level_differences(findings, design)
    yield _correlations(findings, RG, "Correlation with prefrontal relative gamma (table 2)")
    yield _correlations(findings, HEART_RATE, "Correlation with the heart rate (table 4)")


def _each_person(group: Group, design: Design, name: str, title: str, window_s: float) -> Table:
    rows = []
    for person in group.people:
        cells = [cell for pair in design.contrasts for cell in _within_person(person, name, pair, window_s)]
        if set(cells) != {NO_VALUE}:
            rows.append([person.person, *cells])
    headings = (text for each in design.contrasts for text in (f"{each.second} − {each.first} (95% CI)", "p"))
    return Table(
        f"Each person's change in {title}",
        ["Person", *headings],
        rows,
        f"p is the paper's test: Wilcoxon's, over a level's values from windows of {window_s:g} s. It takes "
        "them for independent, which they are not, so it is too small. The interval allows for that. ▲ and "
        f"▼ mark p below {_PAPERS_ALPHA:g}, as in the paper, if the interval also excludes 0.",
    )


def _within_person(person: Outcome, name: str, contrast: Contrast, window_s: float) -> tuple[str, str]:
    stages = (person.stages.get(stage_key(title)) for title in contrast)
    series = (np.array(stage.series.get(name, ()) if stage else (), float) for stage in stages)
    first, second = (values[np.isfinite(values)] for values in series)
    if (count := min(len(first), len(second))) < MIN_PEOPLE:
        return NO_VALUE, NO_VALUE
    change = serial_mean(second, window_s / EPOCH_S).minus(serial_mean(first, window_s / EPOCH_S))
    p = compare(first[:count], second[:count]).p
    text = with_limits(Interval(change.value, *change.interval))
    return marked(text, change.value, p < _PAPERS_ALPHA and change.differs_from_zero), probability(p)


def _level_differences(findings: Findings, design: Design) -> Table:
    group, curves = findings.group, findings.curves
    conditions = dict(zip(design.titles, design.conditions, strict=True))
    rows = []
    for name in (name for name in _TITLES if name in curves.curves):
        row = [_TITLES[name]]
        for contrast in design.contrasts:
            test = _test_over_people(group, name, contrast)
            first, second = (curves.level(name, conditions[title]) for title in contrast)
            row += [fixed(second - first, 2, signed=True), change_cell(test), probability(test.p)]
        rows.append(row)
    headings = (
        text for each in design.contrasts for text in (f"{each.second} − {each.first}", "Change", "p")
    )
    return Table(
        "Differences between the stress levels (tables 1 and 3)",
        ["Measure", *headings],
        rows,
        "Each difference is on the group curve's scale from 0 to 1, as in the paper. The change is the "
        "median over people. The paper tests the samples of a curve; here p is from Wilcoxon's test over "
        f"people, and so larger. {AS_IN_THE_PAPER}",
    )


def _test_over_people(group: Group, name: str, contrast: Contrast) -> Comparison:
    measure, _, area = name.rpartition("_")
    if measure == "area_asymmetry":
        first, second = (
            np.array([_asymmetry(each, title, area) for each in group.people]) for title in contrast
        )
        return compare(first, second)
    if measure.removeprefix("zscored_power_") in INVERTED:
        first, second = (1 / group.values(title, name) for title in contrast)
        return compare(first, second, relative=True)
    return paired_test(group, name, contrast)


def _asymmetry(person: Outcome, title: str, area: str) -> float:
    if not (person.has_eeg and (stage := person.stages.get(stage_key(title)))):
        return math.nan
    names = (name for name in area_electrodes(person).get(area, ()) if f"alpha_{name}" in stage.values)
    asymmetry = area_asymmetry({name: np.array(stage.values[f"alpha_{name}"]) for name in names})
    return math.nan if asymmetry is None else float(asymmetry)


def _correlations(findings: Findings, name: str, title: str) -> Table:
    curves = findings.curves
    areas = [area for area in _AREAS if f"rg_paper_{area}" in curves.curves and name in curves.curves]

    def cell(other: str) -> str:
        if other == name or other not in curves.curves:
            return NO_VALUE
        found = curves.correlation(name, other)
        return with_limits(Interval(found.r, found.low, found.high), two_places)

    return Table(
        title,
        ["Measure", *map(str.capitalize, areas)],
        [
            [text, *(cell(f"{measure}_{area}") for area in areas)]
            for measure, text in _MEASURES.items()
            if areas
        ],
        "Pearson's r of the group's curves. It is high for any two measures that follow the stages. Unlike "
        "the paper's, the 95% interval allows for the smoothing, which leaves few independent values.",
    )
