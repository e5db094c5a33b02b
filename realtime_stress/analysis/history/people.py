"""The people of a recordings folder: what each keeps between visits, and how to export or remove it."""

import hashlib
import json
import re
import shutil
import zipfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from realtime_stress.analysis.history.catalog import Catalog, Entry, scan
from realtime_stress.errors import InputError, RunError
from realtime_stress.formats.corrections import Corrections, corrections_path
from realtime_stress.formats.xdf.own_recording import is_own_recording
from realtime_stress.storage import atomic_file, check_format, load_json, validated, write_atomically

FORMAT = "realtime-stress person"
VERSION = 1
PEOPLE_FOLDER = "people"
PERSON_FILE = "person.json"


@dataclass(frozen=True)
class _StoredPerson:
    person: str
    channel_names: dict[str, str] = field(default_factory=dict)

    @classmethod
    def load(cls, path: Path) -> "_StoredPerson":
        def from_dict(stored: Mapping[str, Any]) -> "_StoredPerson":
            check_format(stored, FORMAT, VERSION)
            return validated(stored, cls)

        return load_json(path, "person's file", from_dict)


def checked_id(text: str) -> str:
    """Return an ID as it is stored: any text, without the spaces around it."""
    if not text.strip():
        raise InputError("the person's ID is empty.\nGive a code such as P017, and preferably no name.")
    return text.strip()


class PersonFiles:
    """One person's channel names, last baseline and personal model, in a folder beside the recordings."""

    def __init__(self, folder: Path, person: str) -> None:
        self.person = checked_id(person)
        # The ID is free text. The hash keeps IDs apart that differ only in letter case or in odd characters.
        readable = re.sub(r"[^A-Za-z0-9]+", "-", self.person)[:40].strip("-") or "person"
        unique = hashlib.sha256(ascii(self.person).encode()).hexdigest()[:8]
        self.folder = folder / PEOPLE_FOLDER / f"{readable}-{unique}"
        self.baseline_path = self.folder / "baseline.json"
        self.model_path = self.folder / "model.json"
        self._path = self.folder / PERSON_FILE

    def create(self) -> None:
        """Make the person known in this folder, unless they already are."""
        if not self._path.exists():
            self.save_channel_names({})

    def channel_names(self) -> dict[str, str]:
        return _StoredPerson.load(self._path).channel_names if self._path.exists() else {}

    def save_channel_names(self, names: Mapping[str, str]) -> None:
        stored = {"format": FORMAT, "version": VERSION} | asdict(_StoredPerson(self.person, dict(names)))
        write_atomically(self._path, json.dumps(stored, indent=2) + "\n")


def known_people(folder: Path, entries: Iterable[Entry] = ()) -> list[str]:
    """Return everyone who has files of their own in this folder, or one of these recordings."""
    people = {entry.person for entry in entries}
    for path in (folder / PEOPLE_FOLDER).glob(f"*/{PERSON_FILE}"):
        with suppress(InputError):  # The fault is reported when that person's file is needed.
            people.add(_StoredPerson.load(path).person)
    return sorted(people - {""}, key=str.casefold)


def assign(recording: Path, person: str) -> None:
    """Say whose a recording is, without changing its file. An empty ID makes it nobody's."""
    if not is_own_recording(recording):
        raise InputError(f"{recording} is not a recording of realtime-stress.\nChoose one of its .xdf files.")
    replace(Corrections.load(recording), person=person.strip()).save(recording)


def files_of(catalog: Catalog, person: str) -> list[Path]:
    """Return a person's recordings, their corrections, and the files in the person's own folder."""
    own = PersonFiles(catalog.folder, person)
    recordings = [catalog.path(entry) for entry in catalog.of(own.person)]
    paths = [
        *(each for path in recordings for each in (path, corrections_path(path))),
        *own.folder.rglob("*"),
    ]
    found = [path for path in paths if path.is_file()]
    if not found:
        raise InputError(f"{catalog.folder} holds nothing of the person {own.person!r}.\nCheck the ID.")
    return found


def export_person(catalog: Catalog, person: str, archive: Path) -> None:
    """Write a new zip file that, once unpacked, is a recordings folder of this person alone."""
    if archive.exists():
        raise InputError(f"{archive} exists already.\nChoose another name.")
    paths = files_of(catalog, person)
    with atomic_file(archive) as file, zipfile.ZipFile(file, "w", strict_timestamps=False) as packed:
        for path in paths:
            name = path.relative_to(catalog.folder).as_posix().encode(errors="replace").decode()
            packed.write(path, name, zipfile.ZIP_DEFLATED, compresslevel=1)


def remove_person(catalog: Catalog, person: str) -> None:
    """Delete `files_of` this person for good. The caller asks for a confirmation first."""
    try:
        for path in files_of(catalog, person):
            path.unlink()
    except OSError as error:
        raise RunError(
            f"could not delete {error.filename}: {error.strerror}. The files before it are gone."
        ) from error
    shutil.rmtree(PersonFiles(catalog.folder, person).folder, ignore_errors=True)
    scan(catalog.folder)  # This drops their notes from the cache.
