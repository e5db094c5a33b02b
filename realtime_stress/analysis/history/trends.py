"""Follows one person's results from day to day, and says where a change of setup breaks the comparison."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from realtime_stress.analysis.history.catalog import Catalog, scan
from realtime_stress.analysis.history.entry import RESTING_PULSE, Entry
from realtime_stress.formats.xdf.own_recording import is_own_recording, read_header
from realtime_stress.people import PersonFiles
from realtime_stress.protocols import CALIBRATION, PERSONAL_CHECK

_CHANGES = {
    "headset": "The headset changed from {} to {}.",
    "montage": "The montage changed from {} to {}.",
    "index": "The stress index changed from {} to {}.",
    "eyes": "The eyes during the baseline changed from {} to {}.",
}
_MOST_NAMED = 2
ABOUT = (
    "Stress is relative to each day's baseline, so these are the results that compare across days. "
    "A bar is a point's uncertainty, and a dashed line is a change of headset, electrodes, index or eyes."
)


class Point(NamedTuple):
    started: datetime
    value: float
    low: float
    high: float


@dataclass
class Trend:
    """One result from visit to visit. The window and the saved page both draw it from this alone."""

    title: str
    unit: str
    stretches: list[list[Point]] = field(default_factory=list)
    """The points, oldest first. A change of the setup begins a new stretch."""

    @property
    def points(self) -> list[Point]:
        return [point for stretch in self.stretches for point in stretch]

    @property
    def has_chart(self) -> bool:
        """Whether any two points can be compared."""
        return any(len(stretch) > 1 for stretch in self.stretches)

    @property
    def axis(self) -> tuple[float, float]:
        """The range to draw. It holds every uncertainty and, where the result has a natural one, the zero."""
        low, high = min(point.low for point in self.points), max(point.high for point in self.points)
        if self.unit in ("%", "out of 100"):
            return 0, 100
        if self.title == RESTING_PULSE:
            return low - 10, high + 10
        margin = 0.08 * (max(high, 0) - min(low, 0)) or 1
        return (low - margin if low < 0 else 0), max(high, 0) + margin

    @property
    def direction(self) -> int:
        """1 or -1 if the newest point lies clear above or below the first of its stretch, or else 0."""
        first, last = self.stretches[-1][0], self.stretches[-1][-1]
        return (last.low > first.high) - (last.high < first.low)

    @property
    def sentence(self) -> str:
        stretch = self.stretches[-1]
        if len(stretch) == 1:
            since = " since the setup changed" if len(self.stretches) > 1 else " so far"
            return f"One visit{since}: {self._amount(stretch[0])}."
        first, last = _figure(stretch[0].value), self._amount(stretch[-1])
        finding = ("No change beyond", "Higher by more than", "Lower by more than")[self.direction]
        return f"{finding} the uncertainty: {first} at first, and {last} at the last of {len(stretch)}."

    def _amount(self, point: Point) -> str:
        return f"{_figure(point.value)}{'' if self.unit in ('', '%') else ' '}{self.unit}"


def _figure(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 10 else f"{value:.2g}" if abs(value) >= 0.005 else "0"


def trends(entries: Sequence[Entry]) -> list[Trend]:
    """Return one trend for each result that any of these recordings has. The entries are oldest first."""
    found: dict[str, Trend] = {}
    setups: dict[str, dict[str, str]] = {}
    for entry in entries:
        for result in entry.values:
            trend = found.setdefault(result.title, Trend(result.title, result.unit))
            known = setups.setdefault(result.title, {})
            if not trend.stretches or any(key in result.depends_on for key, _ in _differences(known, entry)):
                trend.stretches.append([])
            trend.stretches[-1].append(Point(entry.started, result.value, result.low, result.high))
            known |= entry.setup
    return list(found.values())


def overall(found: Sequence[Trend]) -> str:
    """Say in one sentence whether anything has changed by more than its uncertainty."""
    compared = [trend for trend in found if len(trend.stretches[-1]) > 1]
    if not compared:
        return "There are no two visits to compare yet."
    changes = [
        f"{trend.title[0].lower()}{trend.title[1:]} is {'higher' if trend.direction > 0 else 'lower'}"
        for trend in compared
        if trend.direction
    ]
    is_interrupted = any(trend.stretches[1:] for trend in compared)
    start = "the first visit with this setup" if is_interrupted else "the first visit"
    if not changes:
        return f"Nothing has changed by more than its uncertainty since {start}."
    more = len(changes) - _MOST_NAMED
    named = (
        ", ".join(changes[:_MOST_NAMED]) + f" and {more} more changed" if more > 0 else " and ".join(changes)
    )
    return f"Since {start}, and by more than the uncertainty, {named}."


def _visits_until(recording: Path, person: str) -> Catalog:
    """Return the person's recordings in the recording's folder, up to and including that one."""
    if not person or not is_own_recording(recording):
        return Catalog(recording.parent, [], [])
    files, started = PersonFiles.beside(recording, person), read_header(recording).started
    catalog = scan(files.recordings_folder if files else recording.parent, person=person)
    return replace(
        catalog, entries=[e for e in catalog.entries if e.started.timestamp() <= started.timestamp()]
    )


def progress_so_far(recording: Path, person: str) -> list[str]:
    """Describe the person's visits up to this recording in a few short sentences; none if nobody is named."""
    entries = _visits_until(recording, person).entries
    days = len({entry.started.date() for entry in entries})
    found = trends(entries)
    if not any(trend.has_chart for trend in found):
        return ["This is the first visit." if days == 1 else overall(found)] if entries else []
    since = f"{len(entries)} recordings since {entries[0].started:%Y-%m-%d}."
    return [f"There have been {since}", overall(found)]


def calibration_of_day(recording: Path, person: str) -> Path | None:
    """Return the person's last calibration or personal check of that day, up to this recording."""
    catalog = _visits_until(recording, person)
    for entry in reversed(catalog.entries):
        is_today = entry.started.date() == catalog.entries[-1].started.date()
        if is_today and entry.has_task and entry.protocol in (CALIBRATION, PERSONAL_CHECK):
            return catalog.path(entry)
    return None


def setup_changes(entries: Sequence[Entry]) -> list[tuple[Entry, str]]:
    """Return each change of headset, montage, index or eye state, with the first recording after it."""
    changes, known = [], dict[str, str]()
    for entry in entries:
        changes += [
            (entry, _CHANGES[key].format(old, entry.setup[key])) for key, old in _differences(known, entry)
        ]
        known |= entry.setup
    return changes


def _differences(known: dict[str, str], entry: Entry) -> Iterator[tuple[str, str]]:
    """Yield each key of the setup that this recording changes, with its former value."""
    return ((key, old) for key, old in known.items() if entry.setup.get(key, old) != old)
