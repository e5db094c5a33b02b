"""The figures of a report."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from realtime_stress.analysis.pages.html import fixed
from realtime_stress.analysis.pages.plotting import (
    BLUE,
    FAINT,
    GREEN,
    HUES,
    INK,
    MUTED,
    ORANGE,
    PINK,
    RED,
    draw_stages,
    fixed_figure,
    label,
    picture,
    stage_colours,
)
from realtime_stress.analysis.pages.scalp import HeadGrid
from realtime_stress.analysis.stages.curves import smoothed
from realtime_stress.analysis.summary import RecordingSummary
from realtime_stress.columns import ColumnInfo
from realtime_stress.index.stress import AT_BASELINE, ELEVATED_FROM, HIGH_FROM
from realtime_stress.reading import BANDS_HZ, CONFOUND_FROM, CONFOUNDS
from realtime_stress.stages import Span
from realtime_stress.stream import Floats, MarkerKind

MAX_POINTS = 1500
TIMELINE_HEIGHT_IN = 4.1
_PHASE_COLOURS = {"Rest": BLUE, "Task": ORANGE, "Recovery": GREEN}
_PANELS = {
    "rg": ("Relative\ngamma", BLUE),
    "pulse": ("Pulse\n(a minute)", RED),
    "heart_rate": ("Pulse\n(a minute)", RED),
    "hrv_rmssd": ("Variability\n(RMSSD, ms)", GREEN),
    "skin_conductance": ("Skin\n(µS)", PINK),
}
_UNUSABLE: dict[str, Any] = {"facecolor": "white", "edgecolor": MUTED, "hatch": "////", "linewidth": 0.4}
_MARGINS = {"left": 0.085, "right": 0.925}
"""The figures along the time axis share these, so that they line up on the page."""

BandPowers = Mapping[str, Mapping[str, float]]
"""Powers, keyed by band and then by electrode."""


def _downsampled(summary: RecordingSummary, name: str, points: int = MAX_POINTS) -> tuple[Floats, Floats]:
    """Return a column's means over equal stretches of time, with NaN so that a line shows its gaps."""
    values, step_s = summary.series(name), summary.settings.step_s
    width_s = step_s * np.ceil(summary.duration_s / step_s / points)
    bins = np.rint((summary.times_s - summary.times_s[0]) / width_s).astype(int)
    known, count = np.isfinite(values), bins[-1] + 1
    with np.errstate(invalid="ignore"):
        means = np.bincount(bins[known], values[known], count) / np.bincount(bins[known], minlength=count)
    return summary.times_s[0] + width_s * np.arange(count), means


def _time_label(summary: RecordingSummary) -> str:
    return f"Time ({'hours:' * (summary.duration_s >= 3600)}minutes:seconds)"


@picture
def timeline(summary: RecordingSummary) -> Figure:
    figure = fixed_figure(TIMELINE_HEIGHT_IN)
    draw_timeline(figure, summary)
    return figure


def draw_timeline(figure: Figure, summary: RecordingSummary) -> None:
    """Draw the stress index with its range and confounds, above the signal quality."""
    layout = _MARGINS | {"top": 0.94, "bottom": 0.18, "hspace": 0.12}
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[5, 1], gridspec_kw=layout)
    draw_stages(top, summary.spans)
    times_s, stress = _downsampled(summary, "stress")
    if summary.has_values("stress_low"):
        low, high = (_downsampled(summary, name)[1] for name in ("stress_low", "stress_high"))
        top.fill_between(times_s, low, high, color=INK, alpha=0.16, linewidth=0, label="range")
    top.plot(times_s, stress, color=INK)
    for row, (name, colour) in enumerate(zip(CONFOUNDS, (BLUE, ORANGE, PINK), strict=True)):
        if summary.has_values(f"confound_{name}"):
            named = _downsampled(summary, f"confound_{name}")[1] >= CONFOUND_FROM
            if named.any():
                y, text = 1 + 3 * row, f"{name} could explain it"
                top.fill_between(times_s, y, y + 2.5, named.tolist(), color=colour, linewidth=0, label=text)
    along = top.get_yaxis_transform()
    for value, name in ((AT_BASELINE, "baseline"), (ELEVATED_FROM, "elevated"), (HIGH_FROM, "high")):
        top.axhline(value, color=MUTED, linewidth=0.6, linestyle="-" if name == "baseline" else (0, (4, 4)))
        top.text(1.008, value, name, transform=along, va="center", color=MUTED, size=9)
    for calibration in (period.calibration for period in summary.periods if period.calibration):
        end_s = min(calibration.end_s, summary.duration_s)
        if end_s - calibration.start_s > summary.duration_s / 10:
            middle_s = (calibration.start_s + end_s) / 2
            top.text(middle_s, 14, "calibrating", ha="center", color=MUTED, size=9, style="italic")
    if notes_s := [marker.time_s for marker in summary.markers if marker.kind == MarkerKind.NOTE]:
        top.plot(notes_s, np.full(len(notes_s), 97), "v", color=INK, markersize=5, label="note")
    top.set(ylim=(0, 100), ylabel="Stress index")

    quality = np.nan_to_num(_downsampled(summary, "quality")[1])
    if not summary.info.has_eeg:
        quality = np.interp(times_s, summary.times_s, summary.usable()).round()
    bottom.fill_between(times_s, quality, color=FAINT, linewidth=0)
    bottom.set(ylim=(0, 1), ylabel="Quality", xlabel=_time_label(summary), yticks=[0, 1])
    if not quality.all():
        # The index goes on from the other signals while the EEG is unusable.
        nothing = (quality == 0) & np.isnan(stress)
        for axes, where, text in ((top, nothing, "no usable signal"), (bottom, quality == 0, "")):
            if where.any():
                across = axes.get_xaxis_transform()
                axes.fill_between(times_s, 0, 1, where, transform=across, label=text, **_UNUSABLE)
    if top.get_legend_handles_labels()[0]:
        figure.legend(loc="lower center", ncols=6, fontsize=8.5, borderaxespad=0, columnspacing=1)
    figure.align_ylabels()


@picture
def phases(summary: RecordingSummary, means: Mapping[str, tuple[Sequence[Span], float]]) -> Figure:
    """Draw the stress index over time beside its mean in each phase, which is given with its spans."""
    figure = fixed_figure(3.6)
    layout = {"left": 0.075, "right": 0.99, "top": 0.95, "bottom": 0.16, "wspace": 0.06}
    course, bars = figure.subplots(1, 2, sharey=True, width_ratios=[5, 2], gridspec_kw=layout)
    times_s, stress = _downsampled(summary, "stress", points=150)
    course.plot(times_s / 60, stress, color=INK, linewidth=2)
    for place, (name, (spans, mean)) in enumerate(means.items()):
        runs = [(span.start_s / 60, span.seconds / 60) for span in spans]
        course.broken_barh(runs, (0, 100), color=_PHASE_COLOURS[name], alpha=0.2, linewidth=0)
        bars.bar(place, mean, 0.62, color=_PHASE_COLOURS[name])
        shown = fixed(mean) if math.isfinite(mean) else "no value"
        bars.text(place, np.nan_to_num(mean) + 2, shown, ha="center", size=15 if math.isfinite(mean) else 10)
    course.axhline(AT_BASELINE, color=MUTED, linewidth=0.8, linestyle=(0, (4, 4)))
    course.set(xlim=(0, summary.duration_s / 60), ylim=(0, 108))
    course.set_xlabel("Minutes", size=12)
    course.set_ylabel("Stress index", size=12)
    bars.set_xticks(range(len(means)), list(means), size=12, color=INK)
    bars.set_xlim(-0.6, max(len(means), 1) - 0.4)
    bars.tick_params(length=0)
    bars.spines["left"].set_visible(False)
    return figure


@picture
def spectra(summary: RecordingSummary, hertz: Floats, densities: Mapping[str, Floats]) -> Figure:
    """Draw each stage's spectrum. The keys of `densities` are the stages' titles."""
    figure = fixed_figure(max(3.3, 0.2 * len(densities)))
    axes = figure.subplots(gridspec_kw={"left": _MARGINS["left"], "right": 0.76, "bottom": 0.14, "top": 0.93})
    colours = stage_colours(span.name for span in summary.spans)
    uses = dict.fromkeys(HUES, 0) | {MUTED: 1}
    lines = []
    for title, density in densities.items():
        colour = colours[summary.stages[title].name]
        lines += axes.semilogy(hertz, density, color=colour, ls=("-", ":", "--", "-.")[uses[colour] % 4])
        uses[colour] += 1
    for band, (low, high) in BANDS_HZ.items():
        axes.axvline(high, color=FAINT, linewidth=0.8, zorder=0)
        axes.text((low + high) / 2, 1.02, band, transform=axes.get_xaxis_transform(), ha="center", size=8.5)
    axes.set(xlim=(hertz[0], hertz[-1]), xlabel="Frequency (Hz)", ylabel="Power density (µV²/Hz)")
    axes.set_ylim(bottom=max(axes.get_ylim()[0], axes.get_ylim()[1] * 1e-5))
    axes.yaxis.set(major_formatter=FuncFormatter(lambda value, _: f"{value:g}"), minor_locator=NullLocator())
    titles = [label(title, 24) for title in densities]
    figure.legend(lines, titles, loc="upper left", bbox_to_anchor=(0.765, 0.98), fontsize=9)
    return figure


@picture
def signals(summary: RecordingSummary, columns: Sequence[ColumnInfo]) -> Figure:
    """Draw the smoothed course of these columns, one above the other."""
    panels = [(column, *_PANELS[column.name]) for column in columns]
    height_in = 1.2 * len(panels) + 0.7
    figure = fixed_figure(height_in)
    layout = _MARGINS | {"top": 1 - 0.25 / height_in, "bottom": 0.48 / height_in, "hspace": 0.15}
    grid = figure.subplots(len(panels), sharex=True, squeeze=False, gridspec_kw=layout)[:, 0]
    for axes, (column, title, colour) in zip(grid, panels, strict=True):
        curve = smoothed(summary, column)
        axes.plot(np.exp(curve) if column.geometric else curve, color=colour)
        axes.set_ylabel(title, size=9)
        axes.locator_params("y", nbins=4)
        draw_stages(axes, summary.spans, named=axes is grid[0])
    grid[-1].set_xlabel(_time_label(summary))
    figure.align_ylabels()
    return figure


@picture
def scalp_maps(rows: Mapping[str, BandPowers], *, changes: bool) -> Figure:
    """Draw a row of heads for each title: powers, or with `changes` their ratios to the baseline's."""
    if changes:
        colours, title = ScalarMappable(Normalize(-2, 2), "RdBu_r"), "Change in power from the baseline"
        ticks = dict(zip((-2.0, -1.0, 0.0, 1.0, 2.0), ("−75%", "−50%", "0", "+100%", "+300%"), strict=True))
    else:
        powers = [power for bands in rows.values() for band in bands.values() for power in band.values()]
        low, high = min(powers), max(powers)
        colours, title = ScalarMappable(Normalize(*np.log2([low, high])), "viridis"), "Power (µV²)"
        round_powers = LogLocator(subs=(1, 3)).tick_values(low, high)
        ticks = {np.log2(power): f"{power:.3g}" for power in round_powers if low <= power <= high}
    grid = HeadGrid(len(rows) * len(BANDS_HZ), len(BANDS_HZ), row_labels=True)
    for row, (stage, bands) in enumerate(rows.items()):
        grid.set_row_label(row, label(stage, 22))
        for head, (band, values) in enumerate(bands.items(), row * len(BANDS_HZ)):
            grid.draw_map(head, {name: np.log2(value) for name, value in values.items()}, colours)
            if not row:
                grid.set_title(head, band)
    grid.add_colour_bar(colours, title, ticks)
    return grid.figure
