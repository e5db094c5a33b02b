"""Decides which columns of the readings go together in one plot, and what the plot is called."""

from collections import defaultdict
from dataclasses import dataclass

from realtime_stress.estimators.catalogue import Column, plan
from realtime_stress.montage import Montage
from realtime_stress.reading import Layout
from realtime_stress.settings import Settings
from realtime_stress.stream import StreamInfo

MAX_LINES = 6
SMOOTH_S = 15.0


@dataclass(frozen=True)
class PlotSpec:
    title: str
    unit: str
    columns: tuple[str, ...]
    legend: tuple[str, ...] = ()
    """The legend's text for each column, if there are several."""
    smooth_s: float = 0.0
    """The length of the running median that is drawn in place of values that are too noisy to read."""
    least_span: float = 0.0
    """The vertical axis spans at least this much, so that a trifling change does not fill the plot."""


OVERVIEW_PLOTS = (
    PlotSpec("Relative gamma", "ratio", ("rg",), smooth_s=SMOOTH_S),
    PlotSpec("Alpha asymmetry", "ln right/left", ("asymmetry",), smooth_s=SMOOTH_S),
    PlotSpec("Alpha power", "µV²", ("alpha",), smooth_s=SMOOTH_S),
)
PULSE_PLOT = PlotSpec("Pulse", "beats/min", ("pulse",), least_span=10)
SKIN_PLOT = PlotSpec("Skin", "µS", ("skin_conductance",), least_span=0.5)


def further_plots(info: StreamInfo, montage: Montage, layout: Layout, settings: Settings) -> list[PlotSpec]:
    """Return a plot of the model's outputs, and of each measure's headline columns or else its first few."""
    plots = []
    if outputs := tuple(name for name in layout.columns if name.startswith("model_")):
        legend = tuple(name.removeprefix("model_") for name in outputs)
        plots.append(PlotSpec("Personal model", "output", outputs, legend))
    by_measure: dict[str, list[Column]] = defaultdict(list)
    for column in plan(info, montage, settings).columns.values():
        if column.name in layout.index:
            by_measure[column.measure.name].append(column)
    for columns in by_measure.values():
        shown = [column for column in columns if column.headline] or columns[:MAX_LINES]
        by_band: dict[str, list[Column]] = defaultdict(list)
        for column in shown:
            by_band[column.band if len(shown) > MAX_LINES else ""].append(column)
        plots += map(_plot_spec, by_band.values())
    return plots


def _plot_spec(columns: list[Column]) -> PlotSpec:
    """Describe one plot. A band or place that all its columns share goes in the title, not the legend."""
    measure = columns[0].measure
    parts = [(column.band, column.place) for column in columns]
    shared = [part for part in parts[0] if part and all(part in each for each in parts)]
    return PlotSpec(
        ", ".join([measure.title, *shared]).replace("_", " "),
        measure.unit or "no unit",
        tuple(column.name for column in columns),
        tuple(" ".join(part for part in each if part not in shared).replace("_", " ") for each in parts),
    )
