"""Which columns go together in one plot."""

from collections import defaultdict
from dataclasses import dataclass

from realtime_stress.estimators.catalogue import Column, plan
from realtime_stress.montage import Montage
from realtime_stress.reading import Layout
from realtime_stress.settings import Settings
from realtime_stress.stream import StreamInfo

MOST_LINES = 6


@dataclass(frozen=True)
class Plotted:
    title: str
    unit: str
    columns: tuple[str, ...]
    legend: tuple[str, ...] = ()
    """What tells the columns apart, if there are several."""


LEADING_PLOTS = (
    Plotted("Relative gamma", "ratio", ("rg",)),
    Plotted("Alpha asymmetry", "ln right/left", ("asymmetry",)),
    Plotted("Alpha power", "µV²", ("alpha",)),
)


def further_plots(info: StreamInfo, montage: Montage, layout: Layout, settings: Settings) -> list[Plotted]:
    """The model's outputs, then each chosen measure's headline columns; its first few if it has none."""
    outputs = [name for name in layout.columns if name.startswith("model_")]
    plots = (
        [
            Plotted(
                "Personal model",
                "output",
                tuple(outputs),
                tuple(name.removeprefix("model_") for name in outputs),
            )
        ]
        if outputs
        else []
    )
    by_measure: dict[str, list[Column]] = defaultdict(list)
    for column in plan(info, montage, settings).columns.values():
        if column.name in layout.index:
            by_measure[column.measure.name].append(column)
    for columns in by_measure.values():
        shown = [column for column in columns if column.headline] or columns[:MOST_LINES]
        by_band: dict[str, list[Column]] = defaultdict(list)
        for column in shown:
            by_band[column.band if len(shown) > MOST_LINES else ""].append(column)
        plots += map(_plotted, by_band.values())
    return plots


def _plotted(columns: list[Column]) -> Plotted:
    """A band or place that all the columns share goes in the title, and the rest in the legend."""
    measure = columns[0].measure
    parts = [(column.band, column.place) for column in columns]
    shared = [part for part in parts[0] if part and all(part in each for each in parts)]
    return Plotted(
        ", ".join([measure.title, *shared]).replace("_", " "),
        measure.unit or "no unit",
        tuple(column.name for column in columns),
        tuple(" ".join(part for part in each if part not in shared).replace("_", " ") for each in parts),
    )
