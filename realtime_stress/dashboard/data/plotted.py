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


LEADING_PLOTS = (
    Plotted("Relative gamma", "ratio", ("rg",)),
    Plotted("Alpha asymmetry", "ln right/left", ("asymmetry",)),
    Plotted("Alpha power", "µV²", ("alpha",)),
)


def further_plots(info: StreamInfo, montage: Montage, layout: Layout, settings: Settings) -> list[Plotted]:
    """The model's outputs, then each chosen measure's headline columns; its first few if it has none."""
    outputs = [name for name in layout.columns if name.startswith("model_")]
    plots = [Plotted("Personal model", "output", tuple(outputs))] if outputs else []
    by_measure: dict[str, list[Column]] = defaultdict(list)
    for column in plan(info, montage, settings).columns.values():
        if column.name in layout.index:
            by_measure[column.measure.name].append(column)
    for columns in by_measure.values():
        measure = columns[0].measure
        shown = [column for column in columns if column.headline] or columns[:MOST_LINES]
        by_band: dict[str, list[str]] = defaultdict(list)
        for column in shown:
            by_band[column.band if len(shown) > MOST_LINES else ""].append(column.name)
        for band, names in by_band.items():
            title = f"{measure.title}, {band.replace('_', ' ')}" if band else measure.title
            plots.append(
                Plotted(title, measure.unit.replace("uV", "µV").replace("^2", "²") or "no unit", tuple(names))
            )
    return plots
