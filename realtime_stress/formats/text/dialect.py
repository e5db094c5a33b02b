"""Reads the lines and cells of a text file, in any encoding and with any delimiter and decimal mark."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.formats.archives import File
from realtime_stress.stream import Floats

MAX_LINE_CHARACTERS = 100_000
BLOCK_CHARACTERS = 2**21

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY = "realtime_stress.legacy"

SPACES = " "
"""The delimiter that stands for any run of white space."""
COMMA_AND_SPACE = ", "
"""The delimiter that the OpenBCI GUI writes where the system's decimal mark is a comma."""

_NO_VALUE = frozenset(["", "na", "n/a", "#n/a", "null", "none", "-", "?", "#nv"])
# What a spreadsheet writes where a formula fails, in any language: #DIV/0!, #WERT!, #NAME? or Err:502.
_FORMULA_ERROR = re.compile(r"#[¡¿]?[\w/]{1,15}[!?]|Err:\d{3}")
_GROUPED = {
    False: re.compile(r"[-+]?\d{1,3}(?:([, '])\d{3})+(?:\.\d+)?"),
    True: re.compile(r"[-+]?\d{1,3}(?:([. '])\d{3})+(?:,\d+)?"),
}
"""Patterns for numbers with thousands separators, keyed by whether the decimal mark is a comma."""
POINT_GROUPED = re.compile(r"\s*-?(0|[1-9]\d{0,2}(\.\d{3})*)\s*")
"""A whole number with a point before every three digits, as in `1.004`."""
_ONE_MARK = re.compile(r"\s*[-+]?\d+[.,]\d+\s*")
# Spreadsheets can write a negative number as (1.5) or as 1.5-.
_NEGATIVE = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
_TIME_OF_DAY = re.compile(r"(?<![\d:])(?:(\d\d?):)?(\d\d?):((?(1)\d\d?|\d\d)(?:[.,:]\d{1,9})?)")


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_LEGACY, _as_windows_1252)


def encoding_of(path: File) -> tuple[str, bool]:
    """Return the encoding, and whether the file's first block holds bytes of a legacy code page."""
    with path.open("rb") as file:
        start = file.read(BLOCK_CHARACTERS)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding, False
    # In UTF-16 without a mark, every other byte of digits and Latin letters is zero.
    for first, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        halves = start[first:256:2]
        if halves.count(0) > 0.8 * len(halves) and not start[1 - first : 256 : 2].count(0):
            return encoding, False
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "utf-8-sig", True
    return "utf-8-sig", False


def line_blocks(path: File, encoding: str) -> Generator[list[str], None, None]:
    """Yield blocks of lines without their ends. The last line is empty if the file ends with a line end."""
    errors = _LEGACY if encoding == "utf-8-sig" else "replace"
    with io.TextIOWrapper(path.open("rb"), encoding, errors) as file:
        text = file.read(BLOCK_CHARACTERS)
        if text.count("\0", 0, 1000) > 3:
            raise InputError(
                "it is neither text nor a recording of a known format.\n"
                "Export it as EDF, BDF, XDF, BrainVision, EEGLAB, FIF, CSV or a .mat or .npy matrix."
            )
        rest = ""
        while text:
            following = file.read(BLOCK_CHARACTERS)
            # A recorder that loses power can leave zeros where its last lines should be.
            lines = (rest + text.replace("\0", "")).split("\n")
            if max(map(len, lines)) > MAX_LINE_CHARACTERS:
                raise InputError(
                    f"it has a line longer than the limit of {MAX_LINE_CHARACTERS:,} characters.\n"
                    "A table needs a row for each sample and a column for each channel."
                )
            if following:
                rest = lines.pop()
            yield lines
            text = following


class NumberRows(Sequence[str]):
    """The rows of a matrix, standing in for a table's lines. A row becomes text only if it is asked for."""

    def __init__(self, values: Floats) -> None:
        self.values = values

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return NumberRows(self.values[index])
        return ",".join(map(repr, self.values[index].tolist()))


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    decimal_comma: bool = False
    points_group: bool = False
    """Whether a point is the thousands separator, so that `4.270` is a whole number."""
    ungrouped_columns: frozenset[int] = frozenset()
    """The columns in which a single comma or point is the decimal mark, whatever it is in the others."""
    grouped_columns: frozenset[int] = frozenset()
    """The columns of whole numbers in which a point is the thousands separator, although no other has one."""

    def split(self, line: str) -> list[str]:
        """Return a line's cells, which may still have spaces around them."""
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

    def number(self, cell: str, column: int | None = None) -> float | None:
        """Return the cell's value, NaN if it says that it has none, or None if it holds other text."""
        if column in self.grouped_columns and POINT_GROUPED.fullmatch(cell):
            cell = cell.replace(".", "")
        elif (
            ("," in cell or self.points_group)
            and column in self.ungrouped_columns
            and _ONE_MARK.fullmatch(cell)
        ):
            return float(cell.replace(",", "."))
        try:
            return float(self._with_points(cell) if self.decimal_comma else cell)
        except ValueError:
            cell = unicodedata.normalize("NFKC", cell).strip().replace("\u2212", "-")
        if cell.lower() in _NO_VALUE or _FORMULA_ERROR.fullmatch(cell):
            return math.nan
        if negative := _NEGATIVE.fullmatch(cell):
            cell = f"-{negative[1] or negative[2]}"
        if grouped := _GROUPED[self.decimal_comma].fullmatch(cell):
            cell = cell.replace(grouped[1], "")
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            return None

    def _with_points(self, text: str) -> str:
        return (text.replace(".", "") if self.points_group else text).replace(",", ".")

    def numbers(self, lines: Sequence[str], columns: Sequence[int]) -> Floats:
        """Return shape (lines, columns), with NaN for a cell that holds no number. No line may be blank."""
        if isinstance(lines, NumberRows):
            return lines.values[:, list(columns)]
        if not lines:
            return np.empty((0, len(columns)))
        exceptions = self.ungrouped_columns if self.points_group else self.grouped_columns
        if exceptions.isdisjoint(columns) and (values := self._all_at_once(lines, columns)) is not None:
            return values
        number = self.number
        rows = [
            [number(cells[column], column) if column < len(cells) else None for column in columns]
            for cells in map(self.split, lines)
        ]
        return np.array(rows, dtype=np.float64)

    def _all_at_once(self, lines: Sequence[str], columns: Sequence[int]) -> Floats | None:
        """Read plain numbers quickly. Returns None if any cell has to be looked at by itself."""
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
        return values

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
    """Return the seconds in a cell such as `2017-11-02 12:33:05.090`, or NaN. The date is ignored."""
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
