"""Writes the history of one person, or of everyone in a folder, as an HTML page."""

from dataclasses import dataclass
from pathlib import Path
from statistics import median

from matplotlib import dates
from matplotlib.figure import Figure

from realtime_stress.analysis.history.catalog import Catalog, Entry
from realtime_stress.analysis.history.trends import Trend, setup_changes, trends
from realtime_stress.analysis.pages.html import counted, render
from realtime_stress.analysis.pages.plotting import BLUE, RED, WIDTH_IN, label, picture
from realtime_stress.errors import InputError
from realtime_stress.storage import write_atomically

_PLOTS_ACROSS = 2
_PLOT_HEIGHT_IN = 1.9


@dataclass(frozen=True)
class PersonSection:
    person: str
    entries: list[Entry]
    trends: list[Trend]
    changes: list[tuple[Entry, str]]


def check_page_name(out: Path) -> None:
    if out.suffix.lower() not in (".html", ".htm") or out.is_dir():
        raise InputError(
            f"the history is one page, and {out} is not the name of one.\nEnd its name in .html."
        )


def write_history(catalog: Catalog, person: str | None, out: Path) -> None:
    check_page_name(out)
    entries = catalog.of(person)
    sections = []
    for name in sorted({entry.person for entry in entries}, key=lambda name: (not name, name.casefold())):
        own = catalog.of(name)
        # Unassigned recordings may be of different people, so a line through them would mean nothing.
        sections.append(
            PersonSection(name, own, trends(own) if name else [], setup_changes(own) if name else [])
        )
    people = sum(bool(section.person) for section in sections)
    whose = "" if person is not None else f" of {counted(people, 'person', 'people')}"
    page = render(
        "history.html",
        name=person or catalog.folder.resolve().name,
        sections=sections,
        problems=catalog.problems if person is None else [],  # They could name other people's files.
        draw=_draw_trends,
        across=_PLOTS_ACROSS,
        sentences=[
            f"This page covers {counted(len(entries), 'recording')}{whose}.",
            "The stress index is relative to each day's baseline, so its level does not compare across days. "
            "The trends show what does. Sleep, coffee and the fit of the headset all move them, "
            "so look for a change that lasts over several visits.",
        ],
        settings={},
    )
    write_atomically(out, page)


@picture
def _draw_trends(row: list[Trend], entries: list[Entry]) -> Figure:
    """Draw one row of plots. All rows of a person share their time axis."""
    figure = Figure((WIDTH_IN, _PLOT_HEIGHT_IN))
    first, last = (dates.date2num(entry.started.replace(tzinfo=None)) for entry in (entries[0], entries[-1]))
    margin = max(0.04 * (last - first), 1 / 48)
    for place, trend in enumerate(row, 1):
        axes = figure.add_subplot(1, _PLOTS_ACROSS, place)
        days = [dates.date2num(started.replace(tzinfo=None)) for started, _ in trend.points]
        starts = [index for index, (started, _) in enumerate(trend.points) if started in trend.breaks]
        for start, end in zip([0, *starts], [*starts, len(days)], strict=True):
            axes.plot(
                days[start:end], [value for _, value in trend.points[start:end]], "o-", color=BLUE, ms=4
            )
        for start in starts:
            axes.axvline((days[start - 1] + days[start]) / 2, color=RED, linestyle=":", linewidth=1)
        axes.xaxis.set_major_locator(dates.AutoDateLocator(minticks=2, maxticks=5))
        axes.xaxis.set_major_formatter(dates.DateFormatter(_date_format(last - first)))
        axes.set_xlim(first - margin, last + margin)
        # An axis that fitted the points tightly would make a change of one per cent look dramatic.
        typical = median(value for _, value in trend.points)
        axes.update_datalim([(first, 0.9 * typical), (first, 1.1 * typical)])
        axes.margins(y=0.15)
        axes.set_title(label(trend.title, 56), loc="left")
        axes.set_ylabel(trend.unit)
    return figure


def _date_format(span_days: float) -> str:
    return "%d %b %H:%M" if span_days < 3 else "%d %b" if span_days < 300 else "%b %Y"
