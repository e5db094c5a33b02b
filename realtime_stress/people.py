"""The people of a recordings folder, and what each of them keeps between visits."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

import msgspec

from realtime_stress.errors import InputError
from realtime_stress.storage import check_format, load_json, validated, write_atomically

if TYPE_CHECKING:
    from realtime_stress.index.model import Model

FORMAT = "realtime-stress person"
VERSION = 2
"""Version 1 held only the ID and the channel names."""
PEOPLE_FOLDER = "people"
PERSON_FILE = "person.json"

Outcome = Literal["index", "model", "chance", "untested"]
"""What follows a person's tasks: the index, only their own model, neither, or too little data to tell."""
Share = Annotated[float, msgspec.Meta(ge=0, le=1)]


USEFUL_LATER_AUROC = 0.65
MOST_REST_ALARMS = 0.5
LEAST_ALARM_RISE = 0.1

# For each outcome and whether it is firm: what to say, and whether it speaks against the index.
_VERDICTS = {
    ("chance", True): (
        "Nothing did better than chance in the check of {}. Do not read stress from this.",
        True,
    ),
    ("model", True): ("In the check of {}, only their own model followed this person, not the index.", True),
    ("index", True): ("In the check of {}, the index followed this person.", False),
    ("model", False): ("In the calibration of {}, their own model followed this person.", False),
    ("index", False): ("In the calibration of {}, the index followed this person.", False),
}
_NO_RESPONSE = ("The calibration of {} found no clear response to a task. Read this with care.", True)


class Standing(NamedTuple):
    """How far a person's readings can be trusted, in a line for the window, the history and the report."""

    text: str
    is_warning: bool


@dataclass(frozen=True)
class StoredVerdict:
    """What the last calibration or personal check found."""

    outcome: Outcome
    date: datetime
    firm: bool = True
    """False for a short calibration, which has too few rounds to settle the question."""

    @property
    def standing(self) -> Standing:
        text, is_warning = _VERDICTS.get((self.outcome, self.firm), _NO_RESPONSE)
        return Standing(text.format(f"{self.date:%Y-%m-%d}"), is_warning)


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

    @property
    def works(self) -> bool:
        """Whether both the number and the level told the task from rest."""
        follows = self.rest_alarms <= min(MOST_REST_ALARMS, self.task_alarms - LEAST_ALARM_RISE)
        return follows and self.auroc >= USEFUL_LATER_AUROC

    @property
    def sentence(self) -> str:
        verb = "followed" if self.works else "did not follow"
        return (
            f"On {self.started:%Y-%m-%d}, the stored model {verb} the task: its level was raised in "
            f"{self.task_alarms:.0%} of the task and {self.rest_alarms:.0%} of the rest "
            f"(AUROC {self.auroc:.2f})."
        )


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
        self.recordings_folder = folder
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

    def keep_verdict(self, verdict: StoredVerdict) -> None:
        """Store a verdict, unless the stored one is newer, or is firm and this one is not."""
        old = self.load().verdict
        if not old or (verdict.firm, verdict.date.timestamp()) >= (old.firm, old.date.timestamp()):
            self.update(verdict=verdict)

    def keep_score(self, score: ModelScore) -> None:
        """Store a score, in place of any of the same model on the same recording."""
        scores = {(each.started.timestamp(), each.model): each for each in (*self.load().model_scores, score)}
        self.update(model_scores=tuple(scores[key] for key in sorted(scores)))

    def model(self) -> "Model | None":
        """Return the person's stored model, if they have one."""
        from realtime_stress.index.model import Model  # It loads the compiled kernels.

        return Model.load(self.model_path) if self.model_path.is_file() else None

    def standing(self, index: str, model: Mapping[str, Any] | None = None) -> Standing | None:
        """Return what most needs saying about readings with this `index` and `model` of the settings."""
        from realtime_stress.index.model import Model

        try:
            record, driving = self.load(), Model.from_dict(model) if model and index == "model" else None
        except InputError as error:
            return Standing(f"This person's verdict cannot be read: {str(error).splitlines()[0]}", True)
        verdict = record.verdict.standing if record.verdict else None
        if not driving:
            return verdict
        of_model = _model_standing(driving, record)
        doubts_model = record.verdict and record.verdict.outcome in ("chance", "untested")
        if verdict and doubts_model and driving.is_provisional and not of_model.is_warning:
            return Standing(f"Provisional model. {verdict.text}", True)
        return of_model

    def findings(self) -> list[Standing]:
        """Return the verdict, the state of the stored model, and each of its later scores, newest first."""
        try:
            record, model = self.load(), self.model()
        except InputError as error:
            return [Standing(str(error).splitlines()[0], True)]
        found = [record.verdict.standing] if record.verdict else []
        found += [_model_standing(model, record)] if model else []
        return found + [Standing(score.sentence, not score.works) for score in reversed(record.model_scores)]


def _model_standing(model: "Model", record: PersonRecord) -> Standing:
    fingerprint = model.fingerprint
    scores = [score for score in record.model_scores if score.model == fingerprint]
    if scores and not scores[-1].works:
        day = f"{scores[-1].started:%Y-%m-%d}"
        return Standing(f"The personal model has stopped working: it failed on {day}. Calibrate again.", True)
    if model.is_provisional:
        return Standing(model.notices[0], False)
    later = f"It still worked on {scores[-1].started:%Y-%m-%d}." if scores else "Another day is untested."
    return Standing(f"The personal model has passed its test. {later}", False)


def known_people(folder: Path, others: Iterable[str] = ()) -> list[str]:
    """Return everyone who has files of their own in this folder, together with `others`."""
    people = set(others)
    for path in (folder / PEOPLE_FOLDER).glob(f"*/{PERSON_FILE}"):
        with suppress(InputError):  # The fault is reported when that person's file is needed.
            people.add(PersonRecord.load(path).person)
    return sorted(people - {""}, key=str.casefold)
