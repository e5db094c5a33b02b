"""The figures of a study."""

import math
from collections.abc import Mapping, Sequence
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from scipy import special

from realtime_stress.analysis.columns import HEART_RATES
from realtime_stress.analysis.pages.html import fixed, number
from realtime_stress.analysis.pages.plotting import (
    BLUE,
    HUES,
    INK,
    MUTED,
    RED,
    WIDTH_IN,
    draw_stages,
    fixed_figure,
    label,
    picture,
)
from realtime_stress.analysis.pages.scalp import HeadGrid
from realtime_stress.analysis.stats.comparisons import ALPHA, PAIR_ALPHA, smallest_p
from realtime_stress.analysis.study.design import Condition
from realtime_stress.analysis.study.group import Group, Topography
from realtime_stress.analysis.study.group_curves import GroupCurves
from realtime_stress.analysis.study.layout import titled
from realtime_stress.analysis.study.primary import ScoreRelation
from realtime_stress.columns import ColumnInfo

MAPS_ACROSS = 5
LINK_MAPS_ACROSS = 4
P_LEVELS = (PAIR_ALPHA, ALPHA, 0.01)
_RISES, _FALLS = ("#fbc9a8", "#ef8a62", "#b2182b"), ("#bcdcee", "#67a9cf", "#2166ac")
_LINK_WIDTHS = (0.6, 1.1, 1.5)


def panels(count: int, across: int, height_in: float) -> tuple[Figure, list[Axes]]:
    """Make a figure with this many panels, in rows that are as full as they can be."""
    rows = math.ceil(count / across)
    across = math.ceil(count / rows)
    figure = Figure((WIDTH_IN, height_in * rows + 0.2))
    # A lone panel would be stretched over the whole width.
    margin = 0.25 if across == 1 else 0
    figure.set_layout_engine("constrained", rect=(margin, 0, 1 - 2 * margin, 1))
    return figure, [figure.add_subplot(rows, across, index + 1) for index in range(count)]


@picture
def people(group: Group, columns: Sequence[ColumnInfo], runs: Sequence[Sequence[str]]) -> Figure:
    """Draw every person's values in a panel for each column. The conditions of each run are joined."""
    titles = [title for run in runs for title in run]
    figure, grid = panels(len(columns), 4 if len(titles) < 3 else 3 if len(titles) < 7 else 2, 2.9)
    colours = dict(zip(group.subgroups, HUES * len(group.people), strict=False))
    for axes, column in zip(grid, columns, strict=True):
        first = 0
        for run in runs:
            _draw_run(axes, group, column, run, first, colours)
            first += len(run)
        crowded = sum(len(title) + 2 for title in titles) > 100 / min(len(columns), 4)
        names = [fill(label(title, 32), 18, break_long_words=False) for title in titles]
        rotation, side = (35, "right") if crowded else (0, "center")
        axes.set_xticks(range(len(titles)), names, size=9, rotation=rotation, ha=side, rotation_mode="anchor")
        axes.set(xlim=(-0.35, len(titles) - 0.65), title=fill(label(titled(column), 70), 28))
        low, high = axes.dataLim.intervaly
        if column.geometric and 0 < 4 * low < high:
            axes.set_yscale("log")
            steps = LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,))
            plain = FuncFormatter(lambda value, _: f"{value:g}")
            axes.yaxis.set(major_locator=steps, major_formatter=plain, minor_locator=NullLocator())
        else:
            axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if colours:
        keys = [Line2D([], [], color=colour, marker="o") for colour in colours.values()]
        figure.legend(keys, map(label, colours), loc="outside lower center", ncols=min(len(keys), 5))
    return figure


def _draw_run(
    axes: Axes, group: Group, column: ColumnInfo, run: Sequence[str], first: int, colours: dict[str, str]
) -> None:
    values = np.transpose([group.values(title, column.name) for title in run])
    complete = np.isfinite(values).all(axis=1)
    if not complete.any():
        return
    values, names = values[complete], np.array(group.group_names)[complete]
    # Each person is a little to one side, so that equal values do not hide one another.
    x = first + np.arange(len(run)) + np.linspace(-0.06, 0.06, len(values))[:, None]
    if colours:
        own = [colours.get(name, MUTED) for name in names]
    else:
        own = [MUTED if len(run) != 2 else RED if each[1] > each[0] else BLUE for each in values]
    axes.add_collection(LineCollection(list(np.dstack([x, values])), colors=own, alpha=0.5, linewidth=0.9))
    axes.scatter(x.ravel(), values.ravel(), 9, np.repeat(own, len(run)), alpha=0.7, linewidths=0)
    for name, colour in (colours or {"": INK}).items():
        if (members := names == name).any():
            medians = np.median(values[members], axis=0)
            axes.plot(first + np.arange(len(run)), medians, "o-", color=colour, linewidth=2.4, mec="white")


@picture
def relations(shown: Sequence[ScoreRelation]) -> Figure:
    """Draw a dot for each person in each of these correlations over people."""
    figure, grid = panels(len(shown), 3, 2.9)
    for axes, each in zip(grid, shown, strict=True):
        axes.plot(*(each.points or ()), "o", color=BLUE, alpha=0.7, markersize=4)
        axes.set_title(f"{label(each.column.title, 36)}\nρ = {fixed(each.association.r.value, 2)}")
        unit = " (%)" if each.column.geometric and each.of_outcome.startswith("change") else ""
        axes.set_ylabel(fill(label(each.of_outcome, 70) + unit, 32), size=9)
        axes.set_xlabel(fill(label(f"{each.score.title}: {each.of_score}", 80), 40), size=9)
    return figure


def _head_title(head_map: Topography, with_contrast: bool) -> str:
    title = fill(label(head_map.title, 46), 24)
    return f"{title}\n{label(head_map.contrast.title, 28)}" if with_contrast else title


def _head_grid(maps: Sequence[Topography], across: int, with_contrast: bool) -> HeadGrid:
    titles = [_head_title(each, with_contrast) for each in maps]
    grid = HeadGrid(len(maps), across, title_lines=1 + max(title.count("\n") for title in titles))
    for head, title in enumerate(titles):
        grid.set_title(head, title)
    return grid


def _z_score(p: float) -> float:
    return -float(special.ndtri(p / 2))


@picture
def significance_maps(maps: Sequence[Topography], *, with_contrast: bool = False) -> Figure:
    """Colour each head by the p of its electrodes, and ring those that stay significant after correction."""
    grid = _head_grid(maps, MAPS_ACROSS, with_contrast)
    limits = [_z_score(p) for p in P_LEVELS]
    bounds = [*(-z for z in reversed(limits)), *limits]
    scale = BoundaryNorm([-3.5, *bounds, 3.5], 7, clip=True)
    colours = ScalarMappable(scale, ListedColormap([*_FALLS[::-1], "#f1f1f1", *_RISES]))
    for head, each in enumerate(maps):
        # Interpolating p itself would paint significance between a rise and a fall.
        z = {name: np.sign(t.effect_size) * min(_z_score(t.p), 4) for (name,), t in each.tests.items()}
        grid.draw_map(head, z, colours)
        grid.draw_electrodes(head, [name for (name,), t in each.tests.items() if t.is_finding], ringed=True)
    ticks = dict(zip(bounds, (f"{p:g}" for p in (*P_LEVELS[::-1], *P_LEVELS)), strict=True))
    grid.add_colour_bar(colours, "p of a fall (blue) or of a rise (red)", ticks)
    return grid.figure


@picture
def change_maps(maps: Sequence[Topography], *, with_contrast: bool = False) -> Figure:
    """Colour each head by the median change in percent, and ring the electrodes with p below 0.05."""
    grid = _head_grid(maps, LINK_MAPS_ACROSS, with_contrast)
    colours = ScalarMappable(Normalize(-1.5, 1.5), "RdBu_r")
    for head, each in enumerate(maps):
        ratios = {name: np.log2(max(1 + t.percent_change / 100, 0.01)) for (name,), t in each.tests.items()}
        grid.draw_map(head, ratios, colours)
        grid.draw_electrodes(head, [name for (name,), t in each.tests.items() if t.p < ALPHA], ringed=True)
    ticks = {
        math.log2(1 + each / 100): fixed(each, signed=each != 0, suffix="%")
        for each in (-50, -25, 0, 50, 100)
    }
    grid.add_colour_bar(colours, "Median change", ticks)
    return grid.figure


@picture
def connectivity_maps(
    maps: Sequence[Topography],
    *,
    below_p: float = PAIR_ALPHA,
    by_rule: bool = False,
    with_contrast: bool = False,
) -> Figure:
    """Join the pairs that changed. With `by_rule`, a head that fails the binomial rule stays empty."""
    grid = _head_grid(maps, LINK_MAPS_ACROSS, with_contrast)
    for head, each in enumerate(maps):
        grid.draw_electrodes(head, each.electrodes)
        if by_rule and not (each.whole_head and each.whole_head.meets_binomial_rule):
            continue
        links = []
        for pair, test in sorted(each.tests.items(), key=lambda item: -item[1].p):
            if test.p < below_p:
                level = sum(test.p < p for p in P_LEVELS) - 1
                links.append((pair, (_RISES if test.effect_size > 0 else _FALLS)[level], _LINK_WIDTHS[level]))
        grid.draw_links(head, links)
        signs = {pair: np.sign(each.tests[pair].effect_size) for pair, _, _ in links}
        is_directed = any(pair[::-1] in each.tests for pair in each.tests)
        if is_directed:
            grid.draw_arrowheads(
                head, [(pair, colour) for pair, colour, _ in links if signs.get(pair[::-1]) != signs[pair]]
            )
    reachable = smallest_p(max(each.people for each in maps))
    keys = [
        Line2D([], [], color=colours[level], linewidth=2 * _LINK_WIDTHS[level], label=f"{word}, p < {p:g}")
        for level, p in enumerate(P_LEVELS)
        if reachable < p <= below_p
        for word, colours in (("higher", _RISES), ("lower", _FALLS))
    ]
    if keys:
        grid.figure.legend(handles=keys, loc="lower center", ncols=len(keys) // 2, fontsize=9)
    return grid.figure


@picture
def group_curves(curves: GroupCurves, names: Mapping[str, str], marked: Sequence[Condition] = ()) -> Figure:
    """Draw the group's curves with these names and titles, and their mean in each marked condition."""
    height_in = 0.95 * len(names) + 0.8
    figure = fixed_figure(height_in)
    layout = {"left": 0.16, "right": 0.975, "top": 1 - 0.25 / height_in, "bottom": 0.5 / height_in}
    grid = figure.subplots(len(names), squeeze=False, gridspec_kw=layout)[:, 0]
    for axes, name in zip(grid, names, strict=True):
        curve, colour = curves.curves[name], RED if name in HEART_RATES else BLUE
        band = curve.mean - curve.error, curve.mean + curve.error
        axes.fill_between(curves.times_s, *band, color=colour, alpha=0.25, linewidth=0)
        axes.plot(curves.times_s, curve.mean, color=colour)
        for condition in marked:
            level = curves.level(name, condition)
            for span in curves.spans_of(condition) if math.isfinite(level) else ():
                axes.plot([span.start_s, span.end_s], [level, level], color=INK, linewidth=2)
                y = level + (0.08 if level < 0.7 else -0.3)
                axes.text(span.start_s + span.seconds / 2, y, condition.title, ha="center", size=8.5)
        axes.set(ylim=(-0.2, 1.2), yticks=[0, 1])
        axes.set_ylabel(fill(names[name], 16), rotation=0, ha="right", va="center", size=9)
        draw_stages(axes, curves.spans, named=axes is grid[0])
        if axes is not grid[-1]:
            axes.set_xticks([])
    grid[-1].set_xlabel("Time, with each stage stretched to its usual length")
    return figure


@picture
def stage_maps(group: Group, quantities: Sequence[Topography], stages: Sequence[str]) -> Figure:
    """Colour a row of heads for each quantity by the median over people, with a head for each stage."""
    grid = HeadGrid(len(quantities) * len(stages), len(stages), title_lines=2, row_labels=True)
    for row, each in enumerate(quantities):
        columns = [
            c for c in group.columns.values() if c.quantity == each.quantity and len(c.electrodes) == 1
        ]
        tables = (np.ma.masked_invalid(group.table(stage, [c.name for c in columns])) for stage in stages)
        medians = np.array([np.ma.median(table, axis=0).filled(np.nan) for table in tables])
        low, high = np.nanmin(medians), np.nanmax(medians)
        grid.set_row_label(row, f"{number(low)} to {number(high)} {columns[0].unit}")
        for place, (stage, values) in enumerate(zip(stages, medians, strict=True)):
            head = row * len(stages) + place
            grid.set_title(head, f"{label(each.title, 30)}\n{label(stage)}")
            by_electrode = {
                column.electrodes[0]: value for column, value in zip(columns, values, strict=True)
            }
            grid.draw_map(head, by_electrode, ScalarMappable(Normalize(low, high), "viridis"))
    grid.add_colour_bar(
        ScalarMappable(Normalize(0, 1), "viridis"), "Median, within its row", {0: "lowest", 1: "highest"}
    )
    return grid.figure
