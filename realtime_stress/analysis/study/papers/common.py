"""The tests, cells and figures that the analyses of several papers share."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from realtime_stress.analysis.pages import scalp
from realtime_stress.analysis.pages.html import NO_VALUE, fixed, number
from realtime_stress.analysis.stats.comparisons import (
    ALPHA,
    MIN_PEOPLE,
    Comparison,
    compare,
)
from realtime_stress.analysis.study import figures
from realtime_stress.analysis.study.design import Contrast, Design
from realtime_stress.analysis.study.group import Group, Topography
from realtime_stress.analysis.study.layout import (
    Block,
    Illustration,
    drawable,
    in_batches,
    marked,
)
from realtime_stress.columns import ColumnInfo

AS_IN_THE_PAPER = "As in the paper, p is not corrected for the number of tests; ▲ and ▼ mark p below 0.05."
NO_MAPS = (
    f"The paper's maps need {scalp.MIN_ELECTRODES} or more electrodes with known places, and its measures."
)


def paired_test(group: Group, name: str, contrast: Contrast) -> Comparison:
    column = group.columns.get(name) or ColumnInfo(name)
    first, second = (group.values(stage, name) for stage in contrast)
    return compare(first, second, relative=column.relative, geometric=column.geometric)


def measured(group: Group, design: Design, names: Sequence[str]) -> list[str]:
    """Keep the columns that can be tested in at least one of the paper's contrasts."""
    return [
        name
        for name in names
        if any(paired_test(group, name, each).n >= MIN_PEOPLE for each in design.contrasts)
    ]


def change_cell(test: Comparison) -> str:
    in_percent = math.isfinite(test.percent_change)
    size = fixed(test.percent_change, signed=True, suffix="%") if in_percent else number(test.change, True)
    return marked(size, test.effect_size, test.p < ALPHA)


def mean_and_sd(group: Group, stage: str, name: str) -> str:
    values = group.values(stage, name)
    values = values[np.isfinite(values)]
    return f"{fixed(values.mean(), 3)} ± {fixed(values.std(ddof=1), 3)}" if len(values) > 1 else NO_VALUE


def side_columns(group: Group, measure: str) -> list[str]:
    return [name for name, column in group.columns.items() if column.quantity == measure]


def people_figure(
    group: Group, design: Design, names: Sequence[str], runs: Sequence[Sequence[str]], caption: str
) -> Iterator[Block]:
    if columns := [group.columns[name] for name in measured(group, design, names)]:
        caption += " Each thin line is one person, and a thick line joins the medians."
        picture = figures.people(group, columns, runs)
        yield Illustration(f"{design.paper}-people", picture, "The paper's measures for each person", caption)


def drawable_maps(
    group: Group, design: Design, electrodes: int, quantities: Sequence[str]
) -> list[Topography]:
    found = [each for contrast in design.contrasts for each in drawable(group.maps(contrast, electrodes))]
    return [
        each
        for some in in_batches(quantities, figures.LINK_MAPS_ACROSS)
        for contrast, quantity in itertools.product(design.contrasts, some)
        for each in found
        if (each.contrast, each.quantity) == (contrast, quantity)
    ]
