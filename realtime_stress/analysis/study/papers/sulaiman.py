"""The analysis of Sulaiman et al. 2010, which sorts people by the sign of their asymmetry in each band."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from realtime_stress.analysis.pages.html import fixed
from realtime_stress.analysis.pages.plotting import BLUE, INK, MUTED, ORANGE, label, picture
from realtime_stress.analysis.study import figures
from realtime_stress.analysis.study.design import Design
from realtime_stress.analysis.study.findings import Findings
from realtime_stress.analysis.study.group import Group
from realtime_stress.analysis.study.layout import Block, Illustration, Table, in_batches
from realtime_stress.stream import Floats

BANDS = ("delta", "theta", "alpha", "beta")
_COLOURS = {"negative": ORANGE, "positive": BLUE}


@dataclass(frozen=True)
class Member:
    person: str
    asymmetry: float
    z: float
    centroid_hz: float

    @property
    def index(self) -> int:
        """1 for a strong asymmetry within the group, 2 for a usual one, and 3 for a weak one."""
        return 1 if self.z >= 1 else 3 if self.z <= -1 else 2


@dataclass(frozen=True)
class AsymmetryGroup:
    stage: str
    band: str
    sign: str
    """The paper calls `negative`, less energy on the right than on the left, the stress group."""
    members: list[Member]

    @property
    def centroid_hz(self) -> float:
        known = [member.centroid_hz for member in self.members if math.isfinite(member.centroid_hz)]
        return float(np.mean(known)) if known else math.nan


def asymmetry_groups(group: Group, stages: Sequence[str]) -> Iterator[AsymmetryGroup]:
    """Yield the groups in the order of the paper's C1 to C8, each for all these stages."""
    names = [outcome.person for outcome in group.people]
    for band in BANDS:
        if not np.isfinite([group.values(stage, f"esd_asymmetry_{band}") for stage in stages]).any():
            continue
        for sign in ("negative", "positive"):
            for stage in stages:
                asymmetries = group.values(stage, f"esd_asymmetry_{band}")
                centroids_hz = group.values(stage, f"centroid_{band}_prefrontal")
                chosen = np.flatnonzero(asymmetries < 0 if sign == "negative" else asymmetries >= 0)
                members = [
                    Member(names[index], asymmetries.item(index), z, centroids_hz.item(index))
                    for index, z in zip(chosen, _z_scores(np.abs(asymmetries[chosen])).tolist(), strict=True)
                ]
                yield AsymmetryGroup(stage, band, sign, members)


def _z_scores(values: Floats) -> Floats:
    spread = values.std(ddof=1) if len(values) > 1 else 0
    return (values - values.mean()) / spread if spread else np.zeros(len(values))


def analysis(findings: Findings, design: Design) -> Iterator[Block]:
    stages = design.titles
    if not (groups := list(asymmetry_groups(findings.group, stages))):
        yield "The asymmetry groups need a left and a right forehead electrode, and the measures `sulaiman`."
        return
    yield (
        "Sulaiman et al. sort people by whether the right side of the forehead has less energy than the "
        "left (negative, their stress group) or more (positive). Within a group, index 1 is a strong "
        "asymmetry (z of 1 or more), 2 a usual one and 3 a weak one (z of −1 or less). The centroid is the "
        "band's mean frequency. This describes the group; it does not show that anyone is stressed."
    )
    rows = []
    for count, own in enumerate(in_batches(groups, len(stages)), 1):
        rows.append([f"C{count}: {own[0].band}, {own[0].sign}"])
        for each in own:
            indices = [member.index for member in each.members]
            counts = " / ".join(str(indices.count(index)) for index in (1, 2, 3))
            rows[-1] += [str(len(indices)), counts, fixed(each.centroid_hz, 2)]
    headings = [
        text for stage in stages for text in (f"People in {stage}", "Index 1 / 2 / 3", "Centroid (Hz)")
    ]
    yield Table("Groups and centroids (the paper's table 1)", ["Group", *headings], rows)
    caption = "Each person's spectral centroid, by band, stage and group (the paper's figures 11 and 12)."
    yield Illustration("sulaiman-centroids", _centroids(groups), "Spectral centroids", caption)
    caption = (
        "The asymmetry in each group (figures 13 and 14). A box holds the middle half of the people, with a "
        "line at their median. As in the paper, signal above 100 µV was rejected."
    )
    yield Illustration("sulaiman-asymmetry", _box_plots(groups), "Box plots of the asymmetry", caption)


@picture
def _centroids(groups: Sequence[AsymmetryGroup]) -> Figure:
    bands, stages = (list(dict.fromkeys(getattr(each, key) for each in groups)) for key in ("band", "stage"))
    figure, panels = figures.panels(len(bands), 4, 2.5)
    for each in groups:
        axes = panels[bands.index(each.band)]
        x = stages.index(each.stage) + (0.14 if each.sign == "positive" else -0.14)
        hertz = [member.centroid_hz for member in each.members]
        axes.plot(np.full(len(hertz), x), hertz, ".", color=_COLOURS[each.sign], alpha=0.6)
        axes.plot(x, each.centroid_hz, "_", color=INK, markersize=16, markeredgewidth=2)
    for axes, band in zip(panels, bands, strict=True):
        axes.set_xticks(range(len(stages)), [label(stage, 12) for stage in stages], size=9)
        axes.set(xlim=(-0.5, len(stages) - 0.5), title=band)
        axes.locator_params("y", nbins=4)
    panels[0].set_ylabel("Centroid (Hz)")
    keys = [
        Line2D([], [], color=colour, marker="o", linestyle="", label=f"{sign} asymmetry")
        for sign, colour in _COLOURS.items()
    ]
    keys.append(Line2D([], [], color=INK, linewidth=2, label="the group's centroid"))
    figure.legend(handles=keys, loc="outside lower center", ncols=3, fontsize=9, labelcolor=MUTED)
    return figure


@picture
def _box_plots(groups: Sequence[AsymmetryGroup]) -> Figure:
    stages = list(dict.fromkeys(each.stage for each in groups))
    figure, panels = figures.panels(len(stages), 2, 3.0)
    for axes, stage in zip(panels, stages, strict=True):
        own = [each for each in groups if each.stage == stage]
        for place, each in enumerate(own):
            if values := [member.asymmetry for member in each.members]:
                box, line = {"facecolor": _COLOURS[each.sign], "alpha": 0.6}, {"color": INK}
                axes.boxplot(
                    values, positions=[place], widths=0.6, patch_artist=True, boxprops=box, medianprops=line
                )
        axes.axhline(0, color=MUTED, linewidth=0.8)
        names = [f"{each.band}\n{'−' if each.sign == 'negative' else '+'}" for each in own]
        axes.set_xticks(range(len(own)), names, size=9)
        axes.set(xlim=(-0.6, len(own) - 0.4), title=label(stage), ylabel="(right − left) / (right + left)")
    return figure
