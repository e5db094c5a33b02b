"""Reads the small CSV tables that users type or save from a spreadsheet: of people, and of their scores."""

import csv
import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from realtime_stress.errors import InputError
from realtime_stress.formats.text.dialect import encoding_of, line_blocks

Note = Callable[[str], object]
"""Takes a sentence for the user about something that was assumed or left unused."""

MAX_TABLE_BYTES = 2**20
_ROLES = {
    "person": ("person", "subject", "participant"),
    "file": ("file", "filename", "path", "recording"),
    "stage": ("stage", "condition"),
    "start": ("start",),
    "end": ("end",),
    "group": ("group",),
    "visit": ("visit", "session", "day"),
    "block": ("block", "round", "run", "trial"),
}
"""The headings of the columns that say what a line is about.

Of several, the one that comes first here counts.
"""
_QUALIFIERS = {"id", "name", "code", "label", "number", "no", "nr", "num", "index"}
_TIME_QUALIFIERS = {"time", "in", "s", "sec", "secs", "seconds"}
_TIME = re.compile(r"(?:(?:(\d+):)?(\d+):)?(\d+(?:[.,]\d*)?(?:[eE][+-]?\d{1,2})?)\s*s?")
_NUMBER = re.compile(r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d{1,2})?)\s*%?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_NO_VALUE = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")


@dataclass(frozen=True)
class TableRow:
    line: int
    known: Mapping[str, str]
    """The cell of each role, such as `person`. It is empty if the table has no such column."""
    others: Mapping[str, str]
    """The other cells, by their headings."""


def read_rows(
    table: Path, roles: Sequence[str], required: Sequence[str], example: str, note: Note
) -> list[TableRow]:
    """Return the rows below the first line that has the required headings. Raises InputError or OSError."""
    if table.suffix.lower() not in (".csv", ".tsv", ".txt"):
        raise InputError(f"it is not a CSV file.\nSave the table as CSV. {example}")
    if table.stat().st_size > MAX_TABLE_BYTES:
        raise InputError(
            f"it is larger than {MAX_TABLE_BYTES >> 20} MB, the limit for such a table.\n{example}"
        )
    encoding, legacy = encoding_of(table)
    if legacy:
        note(f"{table.name} is read as Windows-1252. If names look wrong, save it as CSV UTF-8.")
    lines = [f"{line}\n" for block in line_blocks(table, encoding) for line in block]
    try:
        first, separator, headings = _find_headings(lines, required, example)
        reader = csv.reader(lines[first + 1 :], delimiter=separator, skipinitialspace=True)
        body = [(first + 1 + reader.line_num, _tidy(cells)) for cells in reader]
    except csv.Error as error:
        raise InputError(f"it is not valid CSV: {error}.") from error

    uses = Counter(heading.casefold() for heading in headings if heading)
    if repeated := next((heading for heading in headings if uses[heading.casefold()] > 1), None):
        raise InputError(f"two columns have the heading {repeated!r}.\nGive each a heading of its own.")
    candidates = {role: found for role in roles if (found := _columns_of(role, headings))}
    for role, (chosen, *others) in candidates.items():
        for index in others:
            note(
                f"In {table.name}, {headings[index]!r} is not used, since {headings[chosen]!r} gives the "
                f"{role}."
            )
    taken = {index for found in candidates.values() for index in found}

    rows = []
    for line, cells in body:
        cells += [""] * (len(headings) - len(cells))
        # Tables that were joined end to end repeat their line of headings.
        if any(cells) and cells[: len(headings)] != headings:
            _check_width(line, cells, headings, note, table.name)
            known = {role: cells[candidates[role][0]] if role in candidates else "" for role in _ROLES}
            # pandas writes a column of whole numbers as 1.0 and 2.0 if one of its cells is empty.
            known |= {
                role: re.sub(r"^(\d+)\.0$", r"\1", known[role]) for role in ("person", "visit", "block")
            }
            other = {name: cells[index] for index, name in enumerate(headings) if name and index not in taken}
            rows.append(TableRow(line, known, other))
    return rows


def _tidy(cells: Sequence[str]) -> list[str]:
    return [" ".join(cell.split("\n")).strip() for cell in cells]


def _check_width(line: int, cells: Sequence[str], headings: Sequence[str], note: Note, name: str) -> None:
    """Refuse a cell under no heading, since the cells before it may have slipped into the wrong columns."""
    for index, cell in enumerate(cells):
        if cell and index == 0 and not headings[0]:  # R and pandas write their row numbers there.
            note(f"In {name}, the first column is not used, since it has no heading.")
        elif cell and not (index < len(headings) and headings[index]):
            raise InputError(
                f"line {line} has {cell!r} in column {index + 1}, which has no heading.\n"
                "Give the column a heading, or remove the cell. Put a number with a decimal comma in quotes."
            )


def _find_headings(lines: list[str], required: Sequence[str], example: str) -> tuple[int, str, list[str]]:
    """Return the index of the line of headings, its separator and its cells."""
    for index, line in enumerate(lines):
        for separator in ",;\t":
            cells = _tidy(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
            if sum(map(bool, cells)) > 1 and all(_columns_of(role, cells) for role in required):
                return index, separator, cells
    raise InputError(
        f"no row has the heading{'s' * (len(required) > 1)} {' and '.join(required)}.\n{example}"
    )


def _columns_of(role: str, headings: Sequence[str]) -> list[int]:
    """Find the columns of a role, best first. `Subject ID` and `Start (s)` count, but not `Subject age`."""
    names = _ROLES[role]
    qualifiers = _TIME_QUALIFIERS if role in ("start", "end") else _QUALIFIERS
    ranked = []
    for index, heading in enumerate(headings):
        words = set(words_of(re.sub(r"\(s[a-z]*\)|\[s[a-z]*\]|\(m+:ss?\)", "", heading, flags=re.IGNORECASE)))
        if (own := words - qualifiers) and own <= set(names):
            ranked.append((min(map(names.index, own)), index))
        elif role == "person" and words == {"id"}:
            ranked.append((len(names), index))
    return [index for _, index in sorted(ranked)]


def words_of(heading: str) -> list[str]:
    """Split a heading such as `SubjectID` or `stress_rating` into its words, in lower case."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())


def parse_seconds(text: str, default: float) -> float:
    """Read seconds or `minutes:seconds`. The caller puts `line N` before the text of an error."""
    if not text:
        return default
    if _THOUSANDS.fullmatch(text):
        raise InputError(f"has the time {text!r}, whose comma may mark thousands.\nWrite it with no comma.")
    if not (time := _TIME.fullmatch(text)):
        raise InputError(f"has the time {text!r}.\nGive seconds from the file's start, such as 90 or 1:30.")
    hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in time.groups())
    return 3600 * hours + 60 * minutes + seconds


def is_missing(text: str) -> bool:
    return text.lower() in _NO_VALUE


def parse_number(text: str) -> float | None:
    """Read a score. Returns NaN for a missing one, and None for text that is not plainly a number."""
    if is_missing(text):
        return math.nan
    number = _NUMBER.fullmatch(text.replace("−", "-"))
    return float(number[1].replace(",", ".")) if number and not _THOUSANDS.fullmatch(number[1]) else None
