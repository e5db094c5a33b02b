"""Finds all that a recordings folder holds of one person, to assign, export or remove it."""

import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

from realtime_stress.analysis.history.catalog import Catalog, scan
from realtime_stress.errors import InputError, RunError
from realtime_stress.formats.corrections import Corrections, corrections_path
from realtime_stress.formats.xdf.own_recording import is_own_recording
from realtime_stress.people import PersonFiles, checked_id, known_people
from realtime_stress.storage import atomic_file

__all__ = ["PersonFiles", "checked_id", "known_people"]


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
