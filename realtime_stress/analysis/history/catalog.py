"""Lists the recordings in a folder, with what the history shows of each.

The recordings are the only source of truth. What was read from them is cached in a file that may be deleted.
"""

import contextlib
import hashlib
import os
import time
from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec
import platformdirs

from realtime_stress.analysis.history.entry import Entry
from realtime_stress.errors import InputError, RunError
from realtime_stress.formats.corrections import Corrections
from realtime_stress.formats.xdf.own_recording import is_own_recording, read_header
from realtime_stress.people import PersonFiles
from realtime_stress.sinks.recorder import is_being_recorded
from realtime_stress.storage import write_atomically
from realtime_stress.version import __version__

CACHE_NAME = ".history-cache.json"
IN_PROGRESS = "It is still being recorded."
_SAVE_CACHE_EVERY_S = 20.0
_HASH_LENGTH = 32
_READER = (__version__, 2)
"""What made a cached entry. The number goes up when the entries change within a release."""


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


def check_folder(folder: Path) -> None:
    if not folder.is_dir():
        cause = "is a file, not a folder" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {cause}.\nGive the folder that holds the recordings.")


def scan(
    folder: Path, on_progress: Callable[[int, int], None] | None = None, person: str | None = None
) -> Catalog:
    """Find our own recordings in a folder and its subfolders. Only new and changed ones are read.

    `on_progress` is told how many files are done, and of how many. With `person`, it lists only theirs.
    """
    check_folder(folder)
    paths = sorted(
        path for path in folder.rglob("*.[xX][dD][fF]") if path.is_file() and is_own_recording(path)
    )
    saved = _read_cache(folder)
    cache, problems, saved_at = {}, [], time.monotonic()
    visits: dict[tuple[object, ...], tuple[int, Entry]] = {}
    for done, path in enumerate(paths):
        name = path.relative_to(folder).as_posix()
        try:
            corrections, status, header = Corrections.load(path), path.stat(), read_header(path)
            owner = header.person if corrections.person is None else corrections.person
            # The name may not be valid Unicode, so it enters the cache only as part of this hash.
            fingerprint = _hash(
                *_READER, name, status.st_size, status.st_mtime_ns, corrections.stages, corrections.notes
            )
            entry = saved.get(fingerprint)
            if entry is None and person in (None, owner):
                is_whole = not is_being_recorded(path)
                entry = (
                    _read_entry(path) if is_whole else Entry("", "", header.started, remarks=(IN_PROGRESS,))
                )
        except (InputError, OSError) as error:
            problems.append(f"{name}: {error}")
        else:
            if entry:
                entry = replace(entry, person=owner)
                if IN_PROGRESS not in entry.remarks:
                    cache[fingerprint] = entry
                # A recording that was copied or rescued in mid-run leaves its beginning behind as a file.
                visit = owner, header.started, header.offset_s, header.info.name
                if person in (None, owner) and status.st_size > visits.get(visit, (0, entry))[0]:
                    visits[visit] = status.st_size, replace(entry, name=name)
        if time.monotonic() - saved_at > _SAVE_CACHE_EVERY_S:  # An interrupted first scan is not wasted.
            _write_cache(folder, saved | cache)
            saved_at = time.monotonic()
        if on_progress:
            on_progress(done + 1, len(paths))
    if cache != saved:
        _write_cache(folder, cache)
    entries = sorted((entry for _, entry in visits.values()), key=lambda entry: entry.started.timestamp())
    return Catalog(folder, entries, problems)


def scan_and_score(
    folder: Path, on_progress: Callable[[int, int], None] | None = None, person: str | None = None
) -> Catalog:
    """Do a `scan`, and score each person's model on their later recordings that have no score yet."""
    catalog = scan(folder, on_progress, person)
    for each in {entry.person for entry in catalog.entries} - {""}:
        if (files := PersonFiles(folder, each)).model_path.is_file():
            from realtime_stress.analysis.training.visit import score_later_visits  # It loads scikit-learn.

            score_later_visits(files, [(catalog.path(e), e.started) for e in catalog.of(each) if e.has_task])
    return catalog


def forget(folder: Path, caches: Iterable[Path], person: str, started: Set[datetime]) -> list[Path]:
    """Drop a person's entries from these caches, and from every other that can have seen the folder.

    `started` says when their recordings began. Returns the caches that could not be changed.
    """
    above = [each / CACHE_NAME for each in folder.resolve().parents]
    failed = []
    for path in dict.fromkeys([*caches, *above, *_user_caches().glob(f"{'[0-9a-f]' * _HASH_LENGTH}.json")]):
        try:
            cache = msgspec.json.decode(path.read_bytes(), type=dict[str, dict[str, Any]])
            kept = {
                key: entry
                for key, entry in cache.items()
                if entry["person"] != person and datetime.fromisoformat(entry["started"]) not in started
            }
            if kept != cache:
                write_atomically(path, msgspec.json.encode(kept))
        except (
            OSError,
            ValueError,
            KeyError,
            TypeError,
            RuntimeError,
            InputError,
            RunError,
            msgspec.DecodeError,
        ):
            try:
                path.unlink(missing_ok=True)  # It only saves time.
            except OSError:
                failed += [path] if os.path.lexists(path) else []
    return failed


def _read_entry(path: Path) -> Entry:
    from realtime_stress.analysis.history.results import read_entry  # It loads the compiled kernels.

    return read_entry(path)


def _hash(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:_HASH_LENGTH]


def _cache_path(folder: Path) -> Path:
    """Return the cache's path. It holds notes and IDs, so it is beside the recordings if that is writable."""
    if os.access(folder, os.W_OK):
        return folder / CACHE_NAME
    return _user_caches() / f"{_hash(folder.resolve())}.json"


def _user_caches() -> Path:
    return platformdirs.user_cache_path("realtime-stress", appauthor=False)


def _read_cache(folder: Path) -> dict[str, Entry]:
    try:
        return msgspec.json.decode(_cache_path(folder).read_bytes(), type=dict[str, Entry])
    except (OSError, ValueError, RuntimeError, msgspec.DecodeError):
        return {}


def _write_cache(folder: Path, cache: dict[str, Entry]) -> None:
    # Without a cache the next listing is slower, and nothing else is lost.
    with contextlib.suppress(InputError, RunError, UnicodeError, RuntimeError):
        write_atomically(_cache_path(folder), msgspec.json.encode(cache))
