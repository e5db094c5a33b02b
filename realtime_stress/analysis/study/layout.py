"""The blocks that a study's page is made of, and the formats of their cells."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from realtime_stress.analysis.pages import scalp
from realtime_stress.analysis.pages.html import NO_VALUE, fixed, number
from realtime_stress.analysis.pages.plotting import Picture
from realtime_stress.analysis.stats.comparisons import Comparison, people_needed, smallest_p
from realtime_stress.analysis.stats.effects import Interval
from realtime_stress.analysis.study.group import Topography
from realtime_stress.columns import ColumnInfo
from realtime_stress.text import listed

Item = TypeVar("Item")


@dataclass(frozen=True)
class Table:
    """A table on the page. A row of one cell is a subheading. A cell that starts with ▲ or ▼ is coloured."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    is_text: bool = False
    """Whether its cells are words, which are set flush left."""


@dataclass(frozen=True)
class Illustration:
    name: str
    """The name for the figure's files. A number is added if several figures share it."""
    picture: Picture
    alt: str
    caption: str = ""


@dataclass(frozen=True)
class Caution:
    text: str


Block = Table | Illustration | Caution | str
"""Plain text is a paragraph of explanation."""


@dataclass
class Section:
    title: str
    blocks: list[Block] = field(default_factory=list)
    is_subsection: bool = False


def titled(column: ColumnInfo) -> str:
    return f"{column.title} ({column.unit})" if column.unit else column.title


def marked(text: str, direction: float, is_clear: bool) -> str:
    return f"{'▲' if direction > 0 else '▼'} {text}" if is_clear else text


def with_limits(interval: Interval, write: Callable[[float], str] = number) -> str:
    if math.isnan(interval.value):
        return NO_VALUE
    limits = (
        f"{write(interval.low)} to {write(interval.high)}" if math.isfinite(interval.low) else "no interval"
    )
    return f"{write(interval.value)} ({limits})"


def two_places(value: float) -> str:
    return fixed(value, 2)


def percent_with_quartiles(test: Comparison) -> str:
    if math.isnan(test.percent_change):
        return NO_VALUE
    quartiles = f"{fixed(test.percent_change_q1)}; {fixed(test.percent_change_q3)}"
    return f"{fixed(test.percent_change, signed=True)} ({quartiles})"


def drawable(maps: Sequence[Topography]) -> list[Topography]:
    return [each for each in maps if len(scalp.placed(each.electrodes)) >= scalp.MIN_ELECTRODES]


def in_batches(items: Sequence[Item], size: int) -> Iterator[Sequence[Item]]:
    return (items[first : first + size] for first in range(0, len(items), size))


def unreachable_levels(people: int, levels: Sequence[float]) -> list[Block]:
    """Warn of the levels of p that a map uses, but that this few people cannot reach."""
    beyond = [p for p in levels if smallest_p(people) >= p]
    if not beyond:
        return []
    needs = listed(f"p < {p:g} needs {people_needed(p)}" for p in beyond)
    return [
        Caution(
            f"With {people} people, p cannot fall below {smallest_p(people):.2g} however large a change is: "
            f"{needs} people. A missing mark is therefore no sign that nothing changed."
        )
    ]
