"""Reads the small CSV tables that users type or save from a spreadsheet: of people, and of their scores."""

import csv
import logging
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from realtime_stress.errors import InputError
from realtime_stress.formats.text.dialect import encoding_of, line_blocks

log = logging.getLogger(__name__)

MAX_TABLE_BYTES = 2**20
_HEADINGS = {
    "person": ("person", "subject", "participant"),
    "file": ("file", "filename", "path", "recording"),
    "stage": ("stage", "condition"),
    "start": ("start",),
    "end": ("end",),
    "group": ("group",),
}
_TIME = re.compile(r"(?:(?:(\d+):)?(\d+):)?(\d+(?:[.,]\d*)?(?:[eE][+-]?\d{1,2})?)\s*s?")
_NUMBER = re.compile(r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d{1,2})?)\s*%?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_NO_VALUE = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")


@dataclass(frozen=True)
class TableRow:
    line: int
    known: Mapping[str, str]
    """The cell under each heading that we know, such as `person`. It is empty if there is no such column."""
    others: Mapping[str, str]
    """The other cells, by their headings."""


def read_rows(table: Path, required: tuple[str, ...], example: str) -> Iterator[TableRow]:
    """Yield the rows below the first line that has the required headings. Raises InputError or OSError."""
    if table.stat().st_size > MAX_TABLE_BYTES or table.suffix.lower() not in (".csv", ".tsv", ".txt"):
        raise InputError(f"it is not a small CSV file.\nSave the table as CSV. {example}")
    encoding, legacy = encoding_of(table)
    if legacy:
        log.warning("%s is read as Windows-1252. If names look wrong, save it as CSV UTF-8.", table.name)
    lines = [f"{line}\n" for block in line_blocks(table, encoding) for line in block]
    try:
        first, separator, headings = _find_headings(lines, required, example)
        columns = _known_columns(headings)
        if "file" not in columns:  # Without a file there are no times, and "End anxiety" is a score.
            columns = {name: index for name, index in columns.items() if name not in ("start", "end")}
        others = {
            name: index for index, name in enumerate(headings) if name and index not in columns.values()
        }
        reader = csv.reader(lines[first + 1 :], delimiter=separator, skipinitialspace=True)
        for cells in reader:
            padded = [" ".join(cell.split("\n")).strip() for cell in cells] + [""] * len(headings)
            known = {name: padded[columns[name]] if name in columns else "" for name in _HEADINGS}
            if any(known.values()):
                line = first + 1 + reader.line_num
                yield TableRow(line, known, {name: padded[index] for name, index in others.items()})
    except csv.Error as error:
        raise InputError(f"it is not valid CSV: {error}.") from error


def _find_headings(lines: list[str], required: tuple[str, ...], example: str) -> tuple[int, str, list[str]]:
    """Return the index of the line of headings, its separator and its cells."""
    for index, line in enumerate(lines):
        for separator in ",;\t":
            cells = [
                cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            ]
            if sum(map(bool, cells)) > 1 and _known_columns(cells).keys() >= set(required):
                return index, separator, cells
    raise InputError(
        f"no row has the heading{'s' * (len(required) > 1)} {' and '.join(required)}.\n{example}"
    )


def _known_columns(headings: list[str]) -> dict[str, int]:
    """Find our columns by the first word of each heading, so that `Start (s)` and `Subject ID` count."""
    words = list(map(first_word, headings))
    found = {name: [words.index(w) for w in synonyms if w in words] for name, synonyms in _HEADINGS.items()}
    return {name: indices[0] for name, indices in found.items() if indices}


def first_word(heading: str) -> str:
    return next(iter(re.findall(r"[a-z]+", heading.lower())), "")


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


def parse_number(text: str) -> float | None:
    """Read a score. Returns NaN for a missing one, and None for text that is not plainly a number."""
    if text.lower() in _NO_VALUE:
        return math.nan
    number = _NUMBER.fullmatch(text.replace("−", "-"))
    return float(number[1].replace(",", ".")) if number and not _THOUSANDS.fullmatch(number[1]) else None
