"""Writes the history of one person, or of everyone in a folder, as an HTML page."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure

from realtime_stress.analysis.history.catalog import Catalog
from realtime_stress.analysis.history.entry import Entry
from realtime_stress.analysis.history.trends import ABOUT, Point, Trend, overall, setup_changes, trends
from realtime_stress.analysis.pages.html import check_page_name, counted, render
from realtime_stress.analysis.pages.plotting import BLUE, RED, WIDTH_IN, picture
from realtime_stress.people import PersonFiles, Standing
from realtime_stress.storage import write_atomically

_PLOTS_ACROSS = 2
_PLOT_HEIGHT_IN = 1.6


@dataclass(frozen=True)
class PersonSection:
    person: str
    entries: list[Entry]
    trends: list[Trend]
    changes: list[tuple[Entry, str]]
    findings: list[Standing]


def write_history(catalog: Catalog, person: str | None, out: Path) -> None:
    check_page_name(out)
    entries = catalog.of(person)
    sections = []
    for name in sorted({entry.person for entry in entries}, key=lambda name: (not name, name.casefold())):
        own = catalog.of(name)
        # Unassigned recordings may be of different people, so a line through them would mean nothing.
        if name:
            findings = PersonFiles(catalog.folder, name).findings()
            sections.append(PersonSection(name, own, trends(own), setup_changes(own), findings))
        else:
            sections.append(PersonSection(name, own, [], [], []))
    people = sum(bool(section.person) for section in sections)
    whose = "" if person is not None else f" of {counted(people, 'person', 'people')}"
    page = render(
        "history.html",
        name=person or catalog.folder.resolve().name,
        sections=sections,
        problems=catalog.problems if person is None else [],  # They could name other people's files.
        draw=_draw_trend,
        overall=overall,
        sentences=[
            f"This page covers {counted(len(entries), 'recording')}{whose}.",
            ABOUT,
            "Sleep, coffee and the fit of the headset move them all, so look for a change that lasts.",
        ],
        settings={},
    )
    write_atomically(out, page)


@picture
def _draw_trend(trend: Trend) -> Figure:
    figure = Figure((WIDTH_IN / _PLOTS_ACROSS, _PLOT_HEIGHT_IN))
    axes, before = figure.add_subplot(), None
    first, last = (_day(point) for point in (trend.points[0], trend.points[-1]))
    for stretch in trend.stretches:
        days, (values, lows, highs) = list(map(_day, stretch)), np.array([point[1:] for point in stretch]).T
        axes.vlines(days, lows, highs, color=BLUE, alpha=0.35, linewidth=4)
        axes.plot(days, values, "o-", color=BLUE, ms=4, linewidth=1, clip_on=False)
        if before is not None:
            axes.axvline((before + days[0]) / 2, color=RED, linestyle="--", linewidth=1)
        before = days[-1]
    axes.xaxis.set_major_locator(dates.AutoDateLocator(minticks=2, maxticks=4))
    axes.xaxis.set_major_formatter(dates.DateFormatter(_date_format(last - first)))
    margin = max(0.05 * (last - first), 1 / 24)
    axes.set(xlim=(first - margin, last + margin), ylim=trend.axis, ylabel=trend.unit)
    return figure


def _day(point: Point) -> float:
    return float(dates.date2num(point.started.replace(tzinfo=None)))


def _date_format(span_days: float) -> str:
    return "%d %b %H:%M" if span_days < 3 else "%d %b" if span_days < 300 else "%b %Y"
