"""Finds all that a recordings folder holds of one person, to assign, export or remove it.

The search trusts neither the cache nor the files' names. What it cannot deal with, it names.
"""

import json
import os
import re
import shutil
import struct
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from html import unescape
from pathlib import Path
from typing import IO

from realtime_stress.analysis.history.catalog import CACHE_NAME, check_folder, forget
from realtime_stress.errors import InputError, RunError, cause_of
from realtime_stress.formats.corrections import Corrections, corrections_path
from realtime_stress.formats.xdf.chunks import ChunkWalker, Tag
from realtime_stress.formats.xdf.own_recording import is_own_recording, read_header
from realtime_stress.people import PEOPLE_FOLDER, PersonFiles
from realtime_stress.recording_format import Stream
from realtime_stress.sinks.recorder import is_being_recorded, rescue_folders
from realtime_stress.storage import atomic_file

_SEARCHED_BYTES = 2**20
"""How much of a file that cannot be parsed is searched for the ID."""
_PERSON_ENTRY = re.compile(rb'"person":\s*("(?:[^"\\]|\\.)*")')
_HEADING = re.compile(r"<(?:title|h[12])[^>]*>(.*?)</(?:title|h[12])>", re.DOTALL)
_CORRECTIONS = corrections_path(Path("a")).name.removeprefix("a")


@dataclass
class Belongings:
    folder: Path
    person: str
    recordings: list[Path] = field(default_factory=list)
    others: list[Path] = field(default_factory=list)
    """Their corrections, and the files in their own folders."""
    unfinished: list[Path] = field(default_factory=list)
    """Hidden files that an interrupted save left behind."""
    own_folders: list[Path] = field(default_factory=list)
    caches: list[Path] = field(default_factory=list)
    started: set[datetime] = field(default_factory=set)
    """When their recordings began, by which a cache knows them."""
    unreachable: list[str] = field(default_factory=list)
    """A sentence for each place that may hold more of theirs, and could not be read."""
    traces: list[str] = field(default_factory=list)
    """A sentence for each file that holds their data or ID, and is not for this program to delete."""

    @property
    def files(self) -> list[Path]:
        """What a removal deletes."""
        return [*self.recordings, *self.others, *self.unfinished]


def assign(recording: Path, person: str) -> None:
    """Say whose a recording is, without changing its file. An empty ID makes it nobody's."""
    if not is_own_recording(recording):
        raise InputError(f"{recording} is not a recording of realtime-stress.\nChoose one of its .xdf files.")
    replace(Corrections.load(recording), person=person.strip()).save(recording)


def find_belongings(folder: Path, person: str) -> Belongings:
    """Search the folder, its subfolders and the places of rescued recordings. Finding nothing is an error."""
    check_folder(folder)
    own = PersonFiles(folder, person)
    found, rest = Belongings(folder, own.person), []
    rescues = [each for each in rescue_folders() if not each.resolve().is_relative_to(folder.resolve())]
    for path in (path for root in (folder, *rescues) for path in _walk(root, found, own.folder.name)):
        try:
            if not _sort(path, found):
                rest.append(path)
        except OSError as error:
            found.unreachable.append(f"{path} could not be read: {cause_of(error)}.")
    _find_copies(rest, found, own.folder.name)
    is_cached = any(_stated_people(path) & {own.person} for path in found.caches)
    if not (found.files or found.own_folders or found.traces or is_cached):
        raise InputError(f"{folder} holds nothing of the person {own.person!r}.\nCheck the ID.")
    return found


def _walk(root: Path, found: Belongings, own_name: str) -> Iterator[Path]:
    """Yield every file under `root`, and note the person's own folders on the way."""

    def note(error: OSError) -> None:
        found.unreachable.append(f"{error.filename} could not be searched: {cause_of(error)}.")

    for place, folders, names in os.walk(root, onerror=note):
        here = Path(place)
        folders.sort()
        if here.name == own_name and here.parent.name == PEOPLE_FOLDER:
            found.own_folders.append(here)
        if here.name == f"sub-{re.sub('[^A-Za-z0-9]', '', found.person)}":
            found.traces.append(f"{here} is a part of a BIDS dataset.")
        yield from (here / name for name in sorted(names) if (here / name).is_file())


def _sort(path: Path, found: Belongings) -> bool:
    """Put a file of this program where it belongs, if it is the person's. Returns False for other files."""
    if path.name == CACHE_NAME:
        found.caches.append(path)
    elif path.name.endswith(_CORRECTIONS):
        recording = path.with_name(path.name.removesuffix(_CORRECTIONS))
        if _owner(recording) == found.person:
            found.others.append(path)
    elif is_own_recording(path):
        if _owner(path) == found.person:
            _add_recording(path, found)
        elif _stated_person(path) == found.person:
            found.traces.append(f"{path} is now assigned to someone else, and was recorded under this ID.")
    elif any(folder in path.parents for folder in found.own_folders):
        (found.unfinished if path.suffix == ".partial" else found.others).append(path)
    else:
        if path.suffix.lower() == ".xdf":
            _head(path, 1)  # A recording that cannot be opened may be theirs, and this raises the cause.
        return False
    return True


def _add_recording(path: Path, found: Belongings) -> None:
    (found.unfinished if path.suffix == ".partial" else found.recordings).append(path)
    with suppress(InputError):
        found.started.add(read_header(path).started)
    if path.is_symlink() and not path.resolve().is_relative_to(found.folder.resolve()):
        found.traces.append(f"{path.resolve()} is the recording that {path.name} links to.")


def _owner(recording: Path) -> str | None:
    """Return whose a recording is, as far as it and its corrections still tell."""
    try:
        corrected = Corrections.load(recording).person
    except InputError:
        corrected = _stated_person(corrections_path(recording))
    return _stated_person(recording) if corrected is None and recording.is_file() else corrected


def _stated_person(path: Path) -> str | None:
    """Return the ID in a recording or a JSON file, which may be damaged."""
    if entry := _PERSON_ENTRY.search(_head(path)):
        with suppress(ValueError):
            return str(json.loads(entry[1])).strip()
    return None


def _stated_people(cache: Path) -> set[str]:
    with suppress(OSError, ValueError):
        return {json.loads(entry) for entry in _PERSON_ENTRY.findall(cache.read_bytes())}
    return set()


def _head(path: Path, size: int = _SEARCHED_BYTES) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def _find_copies(paths: list[Path], found: Belongings, own_name: str) -> None:
    """Look among the other files for unfinished saves, and for what was made from the person's recordings."""
    stems = tuple(f"{path.stem}." for path in found.recordings)
    names = [os.fsencode(name) for name in (own_name, *(path.name for path in found.recordings))]
    word = re.compile(rf"(?<![\w-]){re.escape(found.person)}(?![\w-])")
    for path in paths:
        is_named = path.name.removeprefix(".").startswith(stems)
        try:
            head = _head(path) if path.suffix.lower() in (".partial", ".html", ".htm", ".zip") else b""
        except OSError as error:
            found.unreachable.append(f"{path} could not be read: {cause_of(error)}.")
            continue
        is_archive = head.startswith(b"PK") and any(name in head for name in names)
        is_page = any(word.search(unescape(each)) for each in _HEADING.findall(head.decode(errors="replace")))
        if path.suffix != ".partial":
            if is_named or is_archive or is_page:
                found.traces.append(f"{path} was made from their recordings.")
        elif (
            is_named
            or is_archive
            or is_page
            or CACHE_NAME in path.name
            or _stated_person(path) == found.person
        ):
            found.unfinished.append(path)


def export_person(found: Belongings, archive: Path) -> list[str]:
    """Write a new zip file that, once unpacked, is a recordings folder of this person alone.

    Returns a sentence for each thing that it lacks.
    """
    if archive.exists():
        raise InputError(f"{archive} exists already.\nChoose another name.")
    if not (found.recordings or found.others):
        raise InputError(f"{found.folder} holds no files of the person {found.person!r}.\nCheck the ID.")
    growing = list(filter(is_being_recorded, found.recordings))
    with (
        atomic_file(archive) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as packed,
    ):
        for path in (*found.recordings, *found.others):
            is_inside = path.is_relative_to(found.folder)
            place = path.relative_to(found.folder) if is_inside else Path("rescued", *path.parts[-2:])
            name = place.as_posix().encode(errors="replace").decode()
            with path.open("rb") as source, packed.open(name, "w", force_zip64=True) as target:
                if path in found.recordings and _stated_person(path) not in (None, found.person):
                    _copy_header(path, source, target, found.person)
                shutil.copyfileobj(source, target)
    cut_off = (f"{path} is still being recorded, so its end is missing." for path in growing)
    return [*cut_off, *found.unreachable]


def _copy_header(path: Path, source: IO[bytes], target: IO[bytes], person: str) -> None:
    """Copy a recording up to the end of its header, with this ID in place of the one it was made under."""
    with path.open("rb") as file:
        start = 0
        for chunk in ChunkWalker(file):
            if (chunk.tag, chunk.stream_id) == (Tag.SAMPLES, Stream.LOG):
                break
            start = file.tell()
        else:
            return
        end = file.tell()
    # After the count and the stamp come the size of the text's length, that length, and the text.
    lead, size = chunk.content[:11], chunk.content[11]
    text = _PERSON_ENTRY.sub(
        lambda _: b'"person": ' + json.dumps(person).encode(), chunk.content[12 + size :], 1
    )
    body = struct.pack("<HI", Tag.SAMPLES, Stream.LOG) + lead + struct.pack("<BI", 4, len(text)) + text
    target.write(source.read(start) + struct.pack("<BI", 4, len(body)) + body)
    source.seek(end)


def check_removable(found: Belongings) -> None:
    """Raise a RunError while the person is being recorded. A deleted recording would be rescued."""
    if running := next(filter(is_being_recorded, found.recordings), None):
        raise RunError(
            f"{running} is still being recorded, so nothing was deleted.\n"
            "Stop that recording, and remove the person then."
        )


def remove_person(found: Belongings) -> list[str]:
    """Delete the person's files for good, and return a sentence for each thing that remains.

    The caller asks for a confirmation first.
    """
    check_removable(found)
    remaining = []
    for path in found.files:
        # A recording that stays keeps its corrections, which may be all that says whose it is.
        if path.name.endswith(_CORRECTIONS) and path.with_name(path.name.removesuffix(_CORRECTIONS)).exists():
            continue
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            remaining.append(f"{path} could not be deleted: {cause_of(error)}.")
    for folder in found.own_folders:
        shutil.rmtree(folder, ignore_errors=True)
        if folder.exists():
            remaining.append(f"{folder} could not be deleted.")
    stuck = forget(found.folder, found.caches, found.person, found.started)
    remaining += [f"{path} still holds their notes, and could not be changed." for path in stuck]
    return [*remaining, *found.traces, *found.unreachable]
