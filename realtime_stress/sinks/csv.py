"""Writes tables of readings as CSV, and chooses file names that overwrite only earlier tables.

A table is UTF-8, with commas between the cells and an empty cell for a missing value.
"""

import itertools
import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO

import msgspec
import numpy as np
from numpy.typing import NDArray

from realtime_stress.reading import LEADING_COLUMNS, RG, STRESS, TABLE_COLUMNS, TIME, Layout, Reading

try:
    import orjson
except ImportError:  # It has no build for some platforms.
    orjson = None  # type: ignore[assignment]

HEADER_START = ",".join(TABLE_COLUMNS).encode()
"""How every readings table begins."""

_BATCH_CELLS = 32_768
# Where a semicolon or a tab separates cells, a spreadsheet starts a new cell there too.
_FORMULA_START = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=\s*[=+\-@])")


def safe_cell(text: str) -> str:
    """Put an apostrophe wherever a spreadsheet would begin a formula. The result is not yet quoted."""
    return _FORMULA_START.sub("'", text)


class ReadingsWriter:
    """Takes a run's outputs and writes the readings among them. Call `flush` after the last."""

    def __init__(self, file: BinaryIO, layout: Layout) -> None:
        self._file = file
        self._batch: list[Reading] = []
        self._batch_rows = max(1, _BATCH_CELLS // len(layout.columns))
        file.write(b",".join([HEADER_START, *map(_text, layout.columns[len(LEADING_COLUMNS) :])]) + b"\n")

    def add(self, output: object) -> None:
        if isinstance(output, Reading):
            self._batch.append(output)
            if len(self._batch) == self._batch_rows:
                self.flush()

    def flush(self) -> None:
        readings, self._batch = self._batch, []
        if not readings:
            return
        rows = np.array([reading.values for reading in readings])
        # Values are written in single precision, as over LSL. The time is not, since it would lose its
        # milliseconds within hours.
        with np.errstate(over="ignore"):
            single = rows.astype(np.float32)
        cells = zip(
            _numbers(rows[:, TIME : TIME + 1].round(6)),
            [_text(reading.stage) for reading in readings],
            _numbers(single[:, STRESS : STRESS + 1]),
            [_text(reading.level) for reading in readings],
            _numbers(single[:, RG : len(LEADING_COLUMNS)]),
            [_text(reading.flags) for reading in readings],
            _numbers(single[:, len(LEADING_COLUMNS) :]),
            strict=True,
        )
        self._file.write(b"\n".join(map(b",".join, cells)) + b"\n")


def _numbers(rows: NDArray) -> list[bytes]:
    """Format each row as cells. orjson does this several times as fast as Python, with null for NaN."""
    if orjson is None:
        text = msgspec.json.encode(rows.astype(str).astype(float).tolist())
    else:
        text = orjson.dumps(np.ascontiguousarray(rows), option=orjson.OPT_SERIALIZE_NUMPY)
    return text[2:-2].replace(b"null", b"").split(b"],[")


@lru_cache(maxsize=256)
def _text(text: str) -> bytes:
    cell = safe_cell(text.replace("\0", ""))
    if re.search(r'[",\r\n]', cell):
        cell = '"' + cell.replace('"', '""') + '"'
    return cell.encode(errors="replace")


def table_paths(recordings: Sequence[Path], folder: Path) -> list[Path]:
    """Return `<stem>.csv` for each recording, or `<stem>-2.csv` and so on where that name is not free."""
    # Letter case does not tell two files apart on Windows and macOS.
    own_stems = {path.stem.casefold() for path in recordings}
    taken: set[str] = set()
    paths = []
    for recording in recordings:
        numbered = (f"{recording.stem}-{number}" for number in itertools.count(2))
        stems = itertools.chain(
            [recording.stem], (stem for stem in numbered if stem.casefold() not in own_stems)
        )
        stem = next(
            s for s in stems if s.casefold() not in taken and _is_free(folder / f"{s}.csv", recordings)
        )
        taken.add(stem.casefold())
        paths.append(folder / f"{stem}.csv")
    return paths


def _is_free(path: Path, recordings: Sequence[Path]) -> bool:
    try:
        if not path.exists():
            return True
    except OSError:
        return True  # Writing there will fail too, and give the cause.
    try:
        if not path.is_file() or any(other.exists() and path.samefile(other) for other in recordings):
            return False
        with path.open("rb") as file:
            return file.read(len(HEADER_START)) == HEADER_START
    except OSError:
        return False
