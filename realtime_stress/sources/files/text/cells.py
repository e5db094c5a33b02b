"""Splits a table's lines into cells and reads them as numbers or as times of day."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from realtime_stress.stream import Floats

SPACES = " "
"""As a delimiter, it stands for any run of white space."""
COMMA_AND_SPACE = ", "
"""What the OpenBCI GUI leaves between numbers where the system's decimal mark is a comma too."""

_NO_VALUE = frozenset(["", "na", "n/a", "#n/a", "null", "none", "-", "?", "#num!", "#value!"])
_GROUPED = {
    False: re.compile(r"[-+]?\d{1,3}(?:([, '])\d{3})+(?:\.\d+)?"),
    True: re.compile(r"[-+]?\d{1,3}(?:([. '])\d{3})+(?:,\d+)?"),
}
"""Numbers with their thousands set apart, by whether the decimal mark is a comma."""
_TIME_OF_DAY = re.compile(r"(?<![\d:])(?:(\d\d?):)?(\d\d?):(\d\d(?:[.,:]\d{1,9})?)")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    decimal_comma: bool = False
    points_group: bool = False
    """A point sets thousands apart, so `4.270` is a whole number."""

    def split(self, line: str) -> list[str]:
        """A line's cells, which may still have spaces around them."""
        if '"' in line and self.delimiter != COMMA_AND_SPACE:
            return next(csv.reader([line.strip(" ")], delimiter=self.delimiter, skipinitialspace=True))
        return line.split(None if self.delimiter == SPACES else self.delimiter)

    def texts(self, lines: Sequence[str], column: int) -> list[str]:
        return [self.text(line, column) for line in lines]

    def text(self, line: str, column: int) -> str:
        # Splitting a wide line into all its cells would take most of the time of reading it.
        if self.delimiter == SPACES or '"' in line:
            cells = self.split(line)
        elif column and line.count(self.delimiter) < column:
            return ""
        else:
            cells = line.split(self.delimiter, column + 1)
        return cells[column].strip() if column < len(cells) else ""

    def number(self, cell: str) -> float | None:
        """The cell's value, NaN if it says that it has none, or None if it holds other text."""
        try:
            return float(self._with_points(cell) if self.decimal_comma else cell)
        except ValueError:
            cell = unicodedata.normalize("NFKC", cell).strip().replace("\u2212", "-")
        if cell.lower() in _NO_VALUE:
            return math.nan
        if grouped := _GROUPED[self.decimal_comma].fullmatch(cell):
            cell = cell.replace(grouped[1], "")
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            return None

    def _with_points(self, text: str) -> str:
        return (text.replace(".", "") if self.points_group else text).replace(",", ".")

    def numbers(self, lines: Sequence[str], columns: Sequence[int]) -> Floats:
        """Shape (lines, columns), with NaN for a cell that holds no number. No line may be blank."""
        plain = lines
        if self.decimal_comma and "," not in self.delimiter:
            plain = self._with_points("\n".join(lines)).split("\n")
        values = self._loaded(plain, columns)
        if values is None and self.delimiter != SPACES:
            # The empty cells of one row of events would put the whole block on the slow path.
            empty, filled = 2 * self.delimiter, f"{self.delimiter}nan{self.delimiter}"
            values = self._loaded(
                [line.replace(empty, filled).replace(empty, filled) for line in plain], columns
            )
        if values is not None:
            return values
        number = self.number
        rows = [
            [number(cells[column]) if column < len(cells) else None for column in columns]
            for cells in map(self.split, lines)
        ]
        return np.array(rows, dtype=np.float64)

    def _loaded(self, lines: Sequence[str], columns: Sequence[int]) -> Floats | None:
        delimiter = None if self.delimiter == SPACES else self.delimiter
        try:
            values = np.loadtxt(
                lines, delimiter=delimiter, usecols=columns, comments=None, quotechar='"', ndmin=2
            )
        except (ValueError, TypeError):  # loadtxt takes no delimiter of two characters.
            return None
        return values if len(values) == len(lines) else None  # A stray quote joins lines.


def time_of_day_s(cell: str) -> float:
    """Seconds in a cell such as `2017-11-02 12:33:05.090`, or NaN. The date's order is ambiguous."""
    found = _TIME_OF_DAY.search(cell)
    if not found:
        return math.nan
    seconds = float(found[3].replace(",", ".").replace(":", "."))
    return 3600 * int(found[1] or 0) + 60 * int(found[2]) + seconds


def is_cut(line: str, earlier: Sequence[str], dialect: Dialect) -> bool:
    """Whether a last line with no line end has fewer cells, or a shorter last one, than those before."""

    def extent(text: str) -> tuple[int, int, int]:
        cells = dialect.split(text) or [""]
        last = cells[-1].strip()
        return len(cells), len(last), len(re.sub(r"^[^.,]*", "", last))

    if line.count('"') % 2:
        return True
    cells, *lengths = extent(line)
    alike = [others for count, *others in map(extent, earlier) if count == cells]
    if not alike:
        return bool(earlier) and cells < len(dialect.split(earlier[-1]))
    return bool((np.array(lengths) < np.min(alike, axis=0)).any())
