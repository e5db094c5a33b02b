"""Lists the recordings in a folder, with what the history shows of each.

The recordings are the only source of truth. What was read from them is cached in a file that may be deleted.
"""

import contextlib
import hashlib
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import msgspec
import platformdirs

from realtime_stress.errors import InputError, RunError
from realtime_stress.formats.corrections import Corrections, Note
from realtime_stress.formats.xdf.own_recording import is_own_recording
from realtime_stress.storage import write_atomically
from realtime_stress.version import __version__

CACHE_NAME = ".history-cache.json"
_SAVE_CACHE_EVERY_S = 20.0


@dataclass(frozen=True)
class Result:
    """One number of a recording that can be compared with the same number of another day."""

    title: str
    unit: str
    value: float
    depends_on: tuple[str, ...] = ()
    """The keys of the recording's setup that must be the same for that comparison to hold."""


@dataclass(frozen=True)
class Entry:
    name: str
    """The recording's path within the folder."""
    person: str
    """Empty if the recording has not been assigned to anyone."""
    started: datetime
    duration_s: float = 0.0
    protocol: str = ""
    stages: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()
    setup: dict[str, str] = field(default_factory=dict)
    """How it was recorded: `headset`, `montage`, `index` and `eyes`. What is unknown is absent."""
    values: tuple[Result, ...] = ()
    remarks: tuple[str, ...] = ()
    """Why a value is missing, where that is worth knowing."""


@dataclass(frozen=True)
class Catalog:
    folder: Path
    entries: list[Entry]
    """The recordings, from the oldest to the newest."""
    problems: list[str]
    """One message for each recording that could not be read."""

    def of(self, person: str | None) -> list[Entry]:
        """Return one person's recordings: those that are unassigned for "", and all of them for None."""
        return [entry for entry in self.entries if person in (None, entry.person)]

    def path(self, entry: Entry) -> Path:
        return self.folder / entry.name


def scan(folder: Path, on_progress: Callable[[int, int], None] | None = None) -> Catalog:
    """Find our own recordings in a folder and its subfolders. Only new and changed ones are read.

    `on_progress` is told how many files are done, and how many there are.
    """
    if not folder.is_dir():
        cause = "is a file, not a folder" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {cause}.\nGive the folder that holds the recordings.")
    paths = sorted(
        path for path in folder.rglob("*.[xX][dD][fF]") if path.is_file() and is_own_recording(path)
    )
    saved = _read_cache(folder)
    cache, catalog, saved_at = {}, Catalog(folder, [], []), time.monotonic()
    for done, path in enumerate(paths):
        name = path.relative_to(folder).as_posix()
        try:
            corrections = Corrections.load(path)
            status = path.stat()
            # The name may not be valid Unicode, so it enters the cache only as part of this hash.
            fingerprint = _hash(
                __version__, name, status.st_size, status.st_mtime_ns, corrections.stages, corrections.notes
            )
            entry = cache[fingerprint] = saved.get(fingerprint) or _read_entry(path)
        except (InputError, OSError) as error:
            catalog.problems.append(f"{name}: {error}")
        else:
            person = entry.person if corrections.person is None else corrections.person
            catalog.entries.append(replace(entry, name=name, person=person))
        if time.monotonic() - saved_at > _SAVE_CACHE_EVERY_S:  # An interrupted first scan is not wasted.
            _write_cache(folder, saved | cache)
            saved_at = time.monotonic()
        if on_progress:
            on_progress(done + 1, len(paths))
    if cache.keys() != saved.keys():
        _write_cache(folder, cache)
    catalog.entries.sort(key=lambda entry: entry.started.timestamp())
    return catalog


def _read_entry(path: Path) -> Entry:
    from realtime_stress.analysis.history.results import read_entry  # It loads the compiled kernels.

    return read_entry(path)


def _hash(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]


def _cache_path(folder: Path) -> Path:
    """Return the cache's path. It holds notes and IDs, so it is beside the recordings if that is writable."""
    if os.access(folder, os.W_OK):
        return folder / CACHE_NAME
    return (
        platformdirs.user_cache_path("realtime-stress", appauthor=False) / f"{_hash(folder.resolve())}.json"
    )


def _read_cache(folder: Path) -> dict[str, Entry]:
    try:
        return msgspec.json.decode(_cache_path(folder).read_bytes(), type=dict[str, Entry])
    except (OSError, ValueError, RuntimeError, msgspec.DecodeError):
        return {}


def _write_cache(folder: Path, cache: dict[str, Entry]) -> None:
    # Without a cache the next listing is slower, and nothing else is lost.
    with contextlib.suppress(InputError, RunError, UnicodeError, RuntimeError):
        write_atomically(_cache_path(folder), msgspec.json.encode(cache))
