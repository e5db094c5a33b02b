"""Which measures there are, and which columns they give on a given stream."""

import difflib
import importlib
import inspect
import pkgutil
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache

from realtime_stress.columns import CONTEXT, HEART, OTHER, PAPERS, ColumnInfo
from realtime_stress.dsp.resample import REACH
from realtime_stress.errors import InputError
from realtime_stress.estimators import families
from realtime_stress.estimators.estimator import MOST_CHANNELS, Estimator, Measure, Unsupported
from realtime_stress.estimators.places import Kind, choose_channels
from realtime_stress.montage import Montage
from realtime_stress.settings import Settings
from realtime_stress.stream import StreamInfo

LAG_S = 2.0
"""A paced estimator has this long to compute before its values appear, in a replay as well as live."""
_RATIOS = ("rg_paper", "beta_alpha")
"""These measures are averaged as logarithms, like the powers."""

Remark = tuple[str, str]
"""The words of a notice that stand before and after the names of the measures."""


@dataclass(frozen=True)
class Column:
    name: str
    measure: Measure
    band: str
    """Empty if the measure has none."""
    place: str
    kind: Kind
    """The kind `sides` contrasts a left with a right channel, and `pair` is a link between two channels."""
    channels: tuple[str, ...]
    """One channel, left then right, a pair (a directed one from first to second), or a region's."""
    window_s: float
    pace_s: float
    lag_s: float
    """The time from the end of a window to the first reading that holds its value."""
    of_heart: bool = False
    """Whether it comes from the heart, and so does not depend on the EEG's quality."""

    @property
    def quantity(self) -> str:
        """The name without the place, which the columns of one map share: `coherence_high_beta`."""
        return self.measure.quantity(self.band)

    @property
    def title(self) -> str:
        place = self.place.replace("_", " " if self.kind == "region" or "_to_" in self.place else "/")
        return ", ".join(filter(None, (self.measure.title, self.band.replace("_", " "), place)))

    @property
    def headline(self) -> bool:
        """Whether this is one of the few columns that sum the measure up."""
        bands = self.measure.headline_bands or self.measure.bands
        return self.kind in ("region", "sides") and self.band in bands

    @property
    def info(self) -> ColumnInfo:
        """What summaries, reports and studies need to know about the column."""
        measure, of_heart = self.measure, self.of_heart
        on_map = self.kind in ("channel", "pair") and not of_heart
        if of_heart:
            gates = ("time", "time")
        elif self.kind == "region":
            gates = ("quality", "quality")
        else:
            gates = (f"quality_{self.channels[0]}", f"quality_{self.channels[-1]}")
        group = HEART if of_heart else PAPERS.get(measure.paper, OTHER)
        return ColumnInfo(
            name=self.name,
            title=replace(self, place="").title if on_map else self.title,
            unit=measure.unit,
            look_back_s=self.window_s + self.pace_s + self.lag_s,
            window_s=max(self.window_s, self.pace_s),
            group=CONTEXT if self.name == "heart_quality" else group,
            geometric="µV²" in measure.unit or measure.name in _RATIOS,
            relative=not measure.signed,
            headline=self.headline and self.name != "heart_quality",
            gates=gates,
            electrodes=self.channels if on_map else (),
            quantity=self.quantity,
        )


@dataclass
class Plan:
    """The chosen measures on one stream."""

    columns: dict[str, Column] = field(default_factory=dict)
    estimators: list[tuple[Estimator, list[int]]] = field(default_factory=list)
    """Each estimator, with the positions of the chosen columns among all the values that it computes."""
    notices: list[str] = field(default_factory=list)


@cache
def estimators() -> tuple[type[Estimator], ...]:
    """Find the estimator classes in the modules under families/."""
    found: list[type[Estimator]] = []
    for file in pkgutil.iter_modules(families.__path__, f"{families.__name__}."):
        for name, item in vars(importlib.import_module(file.name)).items():
            own = inspect.isclass(item) and item.__module__ == file.name and not name.startswith("_")
            if own and issubclass(item, Estimator):
                found.append(item)
    return tuple(found)


def measures() -> dict[str, Measure]:
    return {measure.name: measure for estimator in estimators() for measure in estimator.measures}


def choose(names: Iterable[str]) -> dict[str, bool]:
    """Return the quantities that these names stand for, each with whether its channel pairs are wanted.

    A name is `all`, a paper, or the first words of columns; `_pairs` may follow any of them.
    """
    chosen: dict[str, bool] = {}
    for given in names:
        spelt = given.lower().replace("-", "_").strip("_ ")
        name = spelt.removesuffix("_pairs")
        found = [
            measure.quantity(band)
            for measure in measures().values()
            for band in measure.bands
            if name in ("all", measure.paper or "all", measure.chosen_with or "all")
            or f"{measure.quantity(band)}_".startswith(f"{name}_")
        ]
        if not found:
            raise InputError(_unknown(given, name))
        chosen |= {quantity: chosen.get(quantity, False) or name != spelt for quantity in found}
    return chosen


def live_only(names: Iterable[str]) -> tuple[str, ...]:
    """Return those of these measures that have no whole-stage estimate, such as the heart's."""
    live = {
        quantity
        for kind in estimators()
        if kind.stage_length_s is None
        for measure in kind.measures
        for quantity in _quantities(measure)
    }
    return tuple(f"{name}_pairs" if pairs else name for name, pairs in choose(names).items() if name in live)


def _unknown(given: str, name: str) -> str:
    papers = sorted({measure.paper for measure in measures().values()} - {""})
    near = difflib.get_close_matches(name, [*measures(), *papers], 1)
    return (
        f"there is no measure {given!r}.{f' Did you mean {near[0]}?' if near else ''}\n"
        f"Choose all, a paper ({', '.join(papers)}), or any of: {', '.join(measures())}.\n"
        "Add a band for that band alone (rel_high_alpha, rel_high_beta), "
        "or _pairs for each pair of channels too (coherence_pairs)."
    )


def lag_readings(settings: Settings) -> int:
    return max(1, round(LAG_S / settings.step_s))


def plan(info: StreamInfo, montage: Montage, settings: Settings, *, whole_stage: bool = False) -> Plan:
    """Work out which columns `settings.measures` gives on this stream, without computing any.

    With `whole_stage`, only the estimators that can take a whole stage are included.
    """
    result, chosen = Plan(), choose(settings.measures)
    remarks: dict[Remark, set[str]] = defaultdict(set)
    for kind in estimators() if chosen else ():
        wanted = {quantity for measure in kind.measures for quantity in _quantities(measure)} & set(chosen)
        if not wanted or (whole_stage and kind.stage_length_s is None):
            continue
        try:
            estimator = kind(info, montage, settings)
            _check_length(estimator, wanted)
        except Unsupported as reason:
            remarks["Left out", str(reason)] |= wanted
            continue
        for remark, quantities in _remarks(estimator):
            remarks[remark] |= quantities & wanted
        kept = {
            position: column
            for position, column in enumerate(_columns(estimator))
            if column.quantity in chosen and (column.kind != "pair" or chosen[column.quantity])
        }
        if kept:
            result.estimators.append((estimator, list(kept)))
        for column in kept.values():
            name = column.name
            while name in result.columns:  # A channel may be labelled like a region.
                name += "_"
            result.columns[name] = replace(column, name=name)
    result.notices = [f"{lead} {_names(about)}: {text}." for (lead, text), about in remarks.items() if about]
    return result


def _quantities(measure: Measure, bands: tuple[str, ...] | None = None) -> set[str]:
    return {measure.quantity(band) for band in bands or measure.bands}


def _names(quantities: set[str]) -> str:
    """List quantities for a notice. A measure whose bands are all among them is named only once."""
    names = []
    for measure in measures().values():
        own = _quantities(measure)
        names += [measure.name] if own <= quantities else sorted(own & quantities)
    return ", ".join(names)


def _lag_s(estimator: Estimator) -> float:
    waiting_s = lag_readings(estimator.settings) * estimator.settings.step_s if estimator.pace_s else 0
    return waiting_s + REACH / min(estimator.rate_hz, estimator.info.rate_hz)


def _check_length(estimator: Estimator, wanted: set[str]) -> None:
    """Raise Unsupported if the recording ends before the estimator's first value would be ready."""
    info, settings = estimator.info, estimator.settings
    needed_s = estimator.window_s + _lag_s(estimator) + settings.step_s
    # A recording of our own keeps the columns that it had live, even if they were still empty.
    shown_live = info.stored_settings and wanted <= set(choose(info.stored_settings.measures))
    if info.duration_s is not None and info.duration_s < needed_s and not shown_live:
        way_out = f"; {estimator.window_option} shortens it" if estimator.window_option else ""
        raise Unsupported(
            f"the recording lasts {info.duration_s:.0f} s, and the first {estimator.window_s:g} s window "
            f"is ready after {needed_s:.0f} s{way_out}"
        )


def _remarks(estimator: Estimator) -> Iterator[tuple[Remark, set[str]]]:
    """Yield the estimator's remarks, each with the quantities that it is about."""
    count = len(choose_channels(estimator.montage, len(estimator.montage.names)))
    for output in estimator.outputs:
        quantities = _quantities(output.measure, output.bands)
        if output.note:
            yield ("About" if output.places else "Left out", output.note), quantities
        if count > estimator.most_channels == len(estimator.channels):
            why = "" if estimator.most_channels == MOST_CHANNELS else ", since pairs grow as the square"
            used = (
                f"{estimator.most_channels} of the {count} channels are used, those of the 10-20 system first"
            )
            yield ("About", used + why), quantities


def _columns(estimator: Estimator) -> Iterator[Column]:
    times = (estimator.window_s, estimator.pace_s or estimator.settings.step_s, _lag_s(estimator))
    of_heart = estimator.signal == "heart"
    for output in estimator.outputs:
        for band in output.bands or output.measure.bands:
            for place in output.places:
                name = "_".join(filter(None, (output.measure.quantity(band), place.name)))
                yield Column(
                    name, output.measure, band, place.name, place.kind, place.channels, *times, of_heart
                )
