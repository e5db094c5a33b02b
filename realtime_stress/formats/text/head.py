"""Works out from a table's first lines how it is written, and where its header and its samples are."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

from realtime_stress.errors import InputError
from realtime_stress.formats.sensor_file import kind_of_name
from realtime_stress.formats.text.dialect import COMMA_AND_SPACE, POINT_GROUPED, SPACES, Dialect
from realtime_stress.montage import electrode

MAX_COLUMNS = 4096
MAX_HEADER_LINES = 500

_DELIMITERS = (";", "\t", ",", "|", SPACES)
_SAMPLE_LINES = 40
_LINES_FOR_MARKS = 2000
_UNIT = re.compile(
    r"[\[(]?([unmµμ]?v|(micro|milli|nano|m)?volts?|[munµμ]?s|msecs?|sec(onds)?|(micro|u)siemens|[km]?ohms?"
    r"|bpm|m?g|m/\(?s\^?[2²]\)?|deg(rees)?(/s| celsius)?|kpa|%|no.?units?|local.?flux|ticks|a\.?u\.?"
    r"|yyyy\S* hh\S*)[\])]?\*?",
    re.IGNORECASE,
)
_REMARKED_NUMBER = re.compile(r"(?<!\S)[-~]?(\d+[.,]\d+|\d{3,})(?![\w:])(?!\s*[kK]?[hH][zZ])")
_QUOTED = re.compile(r"^'(.*)'$")
# Shimmer's older programs put such a row between the names and the units.
_CALIBRATION_ROW = {"CAL", "UNCAL", "RAW", ""}
_DECIMAL_MARK = re.compile(r"\s*[-+\u2212]?[\d,.\s']*([,.])\d+(?:[eE][-+]?\d+)?\s*")
_POINTS_AND_COMMA = re.compile(r"\s*[-+\u2212]?\d{1,3}(\.\d{3})+,\d+\s*")
_COMMAS_AND_POINT = re.compile(r"\s*[-+\u2212]?\d{1,3}(,\d{3})+\.\d+\s*")
# A thousands separator never follows a leading 0, and always has three digits after it.
_PLAINLY_DECIMAL = re.compile(r"^[-+]?(?:0([.,])\d+|\d+([.,])(?:\d\d?|\d{4,}))$", re.MULTILINE)
_COMMAS_OF_BOTH_KINDS = re.compile(r"[-\d,]+, -?\d+,\d+, -?\d+,\d+(, |$)")


@dataclass(frozen=True)
class Head:
    dialect: Dialect
    titles: tuple[str, ...]
    """The lines above the header."""
    names: tuple[str, ...]
    """One name for each column, or none if there is no header."""
    units: tuple[str, ...]
    """The cells of the row of units under the header, if there is one."""
    width: int
    numeric: frozenset[int]
    """The columns that hold a number in most rows."""
    first_line: int
    """The number of the first line of samples, counted from 0."""
    indexed: bool = False
    """Whether there are no names and the first column is the row index that pandas adds."""


def read_head(lines: Sequence[str]) -> Head:
    # The last of these lines lie below any titles, so they show what a row of samples looks like.
    filled = [line for line in lines[: 2 * MAX_HEADER_LINES] if re.search(r"\d", line)]
    sample = filled[max(len(filled) // 2, len(filled) - _SAMPLE_LINES) :]
    dialect = Dialect(";", decimal_comma=True) if _is_one_column(lines, sample) else _dialect(sample)
    rows = [dialect.split(line) for line in sample]
    counts = Counter(column for row in rows for column, cell in enumerate(row) if _is_number(dialect, cell))
    numeric = frozenset(column for column, count in counts.items() if 2 * count > len(rows))
    if not numeric:
        raise InputError(
            f"its first {MAX_HEADER_LINES} lines lead to no table of numbers.\n"
            "A table needs a row for each sample and a column for each channel."
        )
    start = _first_sample(lines, dialect, numeric)
    dialect = _with_marks_by_column(dialect, lines[start : start + _LINES_FOR_MARKS])
    width = Counter(map(len, rows)).most_common(1)[0][0]
    units: tuple[str, ...] = ()
    first_line = None
    for index in reversed(range(start)):
        cells = tuple(_QUOTED.sub(r"\1", cell.strip()) for cell in dialect.split(lines[index].lstrip("#%")))
        if not _names_columns(cells, dialect, numeric):
            continue
        first_line = first_line or index + 1
        if set(cells) <= _CALIBRATION_ROW and units:
            continue
        if not units and 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) > len(numeric):
            units = cells
        else:
            return Head(dialect, tuple(lines[:index]), cells, units, len(cells), numeric, first_line)
    first = dialect.split(lines[start])
    numbered = _numbers_columns(first, rows[0])
    start += numbered
    return Head(dialect, tuple(lines[:start]), (), (), width, numeric, start, numbered and not first[0])


def _is_one_column(lines: Sequence[str], sample: Sequence[str]) -> bool:
    """Whether the table has a single signal's column, in which `12,5` is one number and not two."""
    if not all(re.fullmatch(r'\s*"?-?\d+(,\d+)?"?\s*', line) for line in sample):
        return False
    titles = [line for line in lines[:MAX_HEADER_LINES] if re.search(r"[^\W\d]", line)]
    if not titles:
        # Intervals between heartbeats, in seconds.
        return all(re.match(r'\s*"?[0-2](\D|$)', line) for line in sample)
    return any("," not in line and (electrode(line) or kind_of_name(line)) for line in titles)


def _dialect(sample: Sequence[str]) -> Dialect:
    """Choose the delimiter that gives the most cells with numbers, and the commoner decimal mark."""

    def score(delimiter: str) -> int:
        dialect = Dialect(delimiter)
        cells = [cell for line in sample for cell in dialect.split(line)[: MAX_COLUMNS + 1] if cell.strip()]
        return sum(1 if _is_number_by_either_mark(cell) else -1 for cell in cells)

    present = [mark for mark in _DELIMITERS if 2 * sum(mark in line for line in sample) > len(sample)]
    dialect = Dialect(max(present or [";"], key=score))
    if 2 * sum(bool(_COMMAS_OF_BOTH_KINDS.match(line)) for line in sample) > len(sample):
        dialect = Dialect(COMMA_AND_SPACE)
    rows = [dialect.split(line) for line in sample]
    if any(len(row) > MAX_COLUMNS for row in rows):
        raise InputError(
            f"it has more than the limit of {MAX_COLUMNS:,} columns.\n"
            "A table needs a row for each sample and a column for each channel."
        )
    cells = [cell for row in rows for cell in row if len(cell) < 40]
    marks = Counter(found[1] for cell in cells if (found := _DECIMAL_MARK.fullmatch(cell)))
    points_group = any(_POINTS_AND_COMMA.fullmatch(cell) for cell in cells)
    return Dialect(dialect.delimiter, points_group or marks[","] > marks["."], points_group)


def _is_number_by_either_mark(cell: str) -> bool:
    if cell.startswith(",") or cell.endswith(","):
        return False
    return Dialect(";", decimal_comma=True).number(cell) is not None or bool(
        _COMMAS_AND_POINT.fullmatch(cell)
    )


def _with_marks_by_column(dialect: Dialect, lines: Sequence[str]) -> Dialect:
    """Decide for each column whether `1,004` or `1.004` is a fraction, since one table may mix the marks."""
    ungrouped, grouped = set(), set()
    rows = (dialect.split(line)[:MAX_COLUMNS] for line in lines)
    for column, cells in enumerate(zip_longest(*rows, fillvalue="")):
        numbers = {cell.strip() for cell in cells if 0 < len(cell) < 40}
        text = "\n".join(numbers)
        if dialect.points_group:
            if any("." in marks for marks in _PLAINLY_DECIMAL.findall(text)):
                ungrouped.add(column)
        elif "." in text and _are_point_grouped(numbers):
            grouped.add(column)
        elif (re.search(r"\d\.\d", text) or _PLAINLY_DECIMAL.search(text)) and not re.search(r",\d+\.", text):
            ungrouped.add(column)
    return replace(dialect, ungrouped_columns=frozenset(ungrouped), grouped_columns=frozenset(grouped))


def _are_point_grouped(cells: set[str]) -> bool:
    """Whether cells such as `1.004` stand among whole hundreds such as `996`, and among no fractions."""
    # One or two such numbers among fractions may be codes for a missing value.
    has_hundreds = sum(len(cell) == 3 and cell.isdecimal() for cell in cells) > 2
    return has_hundreds and all(POINT_GROUPED.fullmatch(cell) for cell in cells if cell[-1:].isdecimal())


def _is_number(dialect: Dialect, cell: str) -> bool:
    """Whether a cell holds a number. NaN counts, since a channel may be all NaN; an empty cell does not."""
    return bool(cell.strip()) and dialect.number(cell) is not None


def _first_sample(lines: Sequence[str], dialect: Dialect, numeric: frozenset[int]) -> int:
    """Find the first of three rows of numbers with no text between them, since a title may hold a number."""
    run: list[int] = []
    for index, line in enumerate(lines[: MAX_HEADER_LINES + 3]):
        cells = [
            cell for column, cell in enumerate(dialect.split(line)) if column in numeric and cell.strip()
        ]
        numbers = sum(dialect.number(cell) is not None for cell in cells)
        if 2 * numbers > len(numeric):
            run.append(index)
            if len(run) == 3:
                break
        elif numbers < len(cells):
            run.clear()
    if not run:
        raise InputError(f"it has more than the limit of {MAX_HEADER_LINES} lines above its samples.")
    return run[0]


def _names_columns(cells: Sequence[str], dialect: Dialect, numeric: frozenset[int]) -> bool:
    """Whether a row has a name for the columns of numbers. An exported row index has none."""
    if len(cells) <= max(numeric) or any(
        " = " in cell or cell.lower().startswith(("title:", "{")) for cell in cells
    ):
        return False
    named = [column for column in numeric if cells[column] and dialect.number(cells[column]) is None]
    # A sample with a remark in one cell, such as `about 0.5`, is no header.
    remarked = [column for column in named if _REMARKED_NUMBER.search(cells[column])]
    if len(named) == len(remarked) == 1 and not (electrode(cells[named[0]]) or kind_of_name(cells[named[0]])):
        return False
    return 2 * len(named) > len(numeric - {0})


def _numbers_columns(cells: Sequence[str], sample_cells: Sequence[str]) -> bool:
    """Whether a row is 0, 1, 2 or 1, 2, 3 and so on, which stands where columns have no names."""
    names = [cell.strip() for cell in cells if cell]
    counts = any(names == [str(first + place) for place in range(len(names))] for first in (0, 1))
    # So short a row could be a sample, if the samples are whole numbers too.
    return counts and (len(names) > 2 or not all(cell.strip(" -").isdecimal() for cell in sample_cells))
