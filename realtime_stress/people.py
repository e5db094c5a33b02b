"""The people of a recordings folder, and what each of them keeps between visits."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from realtime_stress.errors import InputError
from realtime_stress.storage import check_format, load_json, validated, write_atomically

FORMAT = "realtime-stress person"
VERSION = 2
"""Version 1 held only the ID and the channel names."""
PEOPLE_FOLDER = "people"
PERSON_FILE = "person.json"

Outcome = Literal["index", "model", "chance", "untested"]
"""What follows a person's tasks: the index, only their own model, neither, or too little data to tell."""
Share = Annotated[float, msgspec.Meta(ge=0, le=1)]


@dataclass(frozen=True)
class StoredVerdict:
    """What the last calibration or personal check found."""

    outcome: Outcome
    date: datetime
    firm: bool = True
    """False for a short calibration, which has too few rounds to settle the question."""


@dataclass(frozen=True)
class ModelScore:
    """How a stored model did on a later recording, before it could learn from that recording."""

    model: str
    """The model's fingerprint."""
    started: datetime
    """When the recording began."""
    auroc: Share
    rest_alarms: Share
    task_alarms: Share
    """These two are the shares of the rest and of the task in which the level was raised."""


@dataclass(frozen=True)
class StoredDevice:
    """What a person last wore."""

    source: str
    """The source, as the command line names it."""
    board: dict[str, str] = field(default_factory=dict)
    """Its BrainFlow connection parameters."""
    heart: str = ""
    """A separate heart sensor, as --heart names it."""
    name: str = ""
    """What to call it on the screen."""


@dataclass(frozen=True)
class PersonRecord:
    """The content of a person's file."""

    person: str
    channel_names: dict[str, str] = field(default_factory=dict)
    index: str = ""
    """The index that was chosen for this person, or "" for the default."""
    verdict: StoredVerdict | None = None
    model_scores: tuple[ModelScore, ...] = ()
    device: StoredDevice | None = None
    breaths_per_minute: Annotated[float, msgspec.Meta(gt=0, le=60)] | None = None
    """The rate of their breathing pacer, from a resonance assessment."""
    training: dict[str, Any] = field(default_factory=dict)
    """Their biofeedback settings, which the biofeedback package writes and checks."""

    @classmethod
    def load(cls, path: Path) -> "PersonRecord":
        def from_dict(stored: Mapping[str, Any]) -> "PersonRecord":
            check_format(stored, FORMAT, VERSION)
            return validated(stored, cls)

        return load_json(path, "person's file", from_dict)


def checked_id(text: str) -> str:
    """Return an ID as it is stored: any text, without the spaces around it."""
    if not text.strip():
        raise InputError("the person's ID is empty.\nGive a code such as P017, and preferably no name.")
    return text.strip()


class PersonFiles:
    """One person's record, last baseline and personal model, in a folder beside the recordings."""

    def __init__(self, folder: Path, person: str) -> None:
        self.person = checked_id(person)
        # The ID is free text. The hash keeps IDs apart that differ only in letter case or in odd characters.
        readable = re.sub(r"[^A-Za-z0-9]+", "-", self.person)[:40].strip("-") or "person"
        unique = hashlib.sha256(ascii(self.person).encode()).hexdigest()[:8]
        self.folder = folder / PEOPLE_FOLDER / f"{readable}-{unique}"
        self.baseline_path = self.folder / "baseline.json"
        self.model_path = self.folder / "model.json"
        self._path = self.folder / PERSON_FILE

    @classmethod
    def beside(cls, recording: Path, person: str) -> "PersonFiles | None":
        """Find a person's files in a recording's folder, or in the nearest folder above it that has them."""
        if not person.strip():
            return None
        candidates = (cls(folder, person) for folder in recording.absolute().parents)
        return next((files for files in candidates if files.exists()), None)

    def exists(self) -> bool:
        with suppress(OSError):
            return self._path.is_file()
        return False

    def create(self) -> None:
        """Make the person known in this folder, unless they already are."""
        if not self.exists():
            self.update()

    def load(self) -> PersonRecord:
        """Return the person's record, which is empty if they are new. A damaged file is an InputError."""
        return PersonRecord.load(self._path) if self.exists() else PersonRecord(self.person)

    def update(self, **changes: Any) -> PersonRecord:
        """Change these fields of the person's record, keep the others, and return the new record."""
        content = msgspec.to_builtins(replace(self.load(), **changes))
        record = validated(content, PersonRecord)  # What could not be read again is never written.
        stored = {"format": FORMAT, "version": VERSION} | content
        write_atomically(self._path, json.dumps(stored, indent=2) + "\n")
        return record

    def channel_names(self) -> dict[str, str]:
        return self.load().channel_names

    def save_channel_names(self, names: Mapping[str, str]) -> None:
        self.update(channel_names=dict(names))


def known_people(folder: Path, others: Iterable[str] = ()) -> list[str]:
    """Return everyone who has files of their own in this folder, together with `others`."""
    people = set(others)
    for path in (folder / PEOPLE_FOLDER).glob(f"*/{PERSON_FILE}"):
        with suppress(InputError):  # The fault is reported when that person's file is needed.
            people.add(PersonRecord.load(path).person)
    return sorted(people - {""}, key=str.casefold)
