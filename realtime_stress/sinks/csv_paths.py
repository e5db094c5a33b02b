"""Chooses where each readings table goes, so that it replaces nothing but an older table."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from realtime_stress.sinks.csv import HEADER_START


def table_paths(recordings: Sequence[Path], folder: Path) -> list[Path]:
    """`<stem>.csv` for each recording, or `<stem>-2.csv` and so on where that name is not free."""
    # Letter case does not tell two files apart on Windows and macOS.
    plain = {path.stem.casefold() for path in recordings}
    taken: set[str] = set()
    paths = []
    for recording in recordings:
        numbered = (f"{recording.stem}-{number}" for number in itertools.count(2))
        stems = itertools.chain([recording.stem], (stem for stem in numbered if stem.casefold() not in plain))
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
