"""Keeps each finished person in a file, so that a study resumes, but never from results that are stale.

A file's name is a hash of the settings and of the code. The person's fingerprint inside it covers the signal.
"""

import ast
import hashlib
import importlib.util
import json
import sys
import sysconfig
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import msgspec

import realtime_stress
from realtime_stress.analysis.study.estimates import EstimateJob
from realtime_stress.analysis.study.outcome import Outcome, PersonJob
from realtime_stress.analysis.study.person import fingerprint
from realtime_stress.errors import InputError
from realtime_stress.estimators import catalogue
from realtime_stress.estimators.matching import Pattern
from realtime_stress.storage import write_atomically

FORMAT = "realtime-stress study progress"
VERSION = 3


@dataclass(frozen=True)
class _StoredOutcome:
    """The content of a progress file. It is MessagePack, which unlike JSON can hold the NaN of a curve."""

    format: str
    version: int
    outcome: Outcome
    patterns: dict[str, Pattern | None] | None
    """The patterns of its whole-stage estimates, or None before the second pass."""


class FinishedPeople:
    """Saves and loads the outcomes of both passes over each person. Without a folder, it keeps nothing."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._code = code_hash() if folder else ""

    def save(
        self, job: PersonJob, outcome: Outcome, patterns: dict[str, Pattern | None] | None = None
    ) -> None:
        # A problem may be temporary, such as an absent network drive, so it is not saved.
        if outcome.problem or not (path := self._path(job, patterns is not None)):
            return
        try:
            content = msgspec.msgpack.encode(_StoredOutcome(FORMAT, VERSION, outcome, patterns))
        except UnicodeEncodeError:
            return  # A file's name need not be valid Unicode. That person is measured each time.
        write_atomically(path, content)

    def measured(self, job: PersonJob) -> Outcome | None:
        """Return the first pass's outcome, or None if it is absent or damaged, or the signal has changed."""
        stored = self._load(self._path(job, is_estimated=False))
        try:
            return stored.outcome if stored and stored.outcome.fingerprint == fingerprint(job) else None
        except (InputError, OSError):
            return None

    def estimated(self, task: EstimateJob) -> Outcome | None:
        """Return the second pass's outcome, if it was made from the same signal with the same patterns."""
        stored = self._load(self._path(task.job, is_estimated=True))
        is_current = stored and (stored.outcome.fingerprint, stored.patterns) == (
            task.outcome.fingerprint,
            task.patterns,
        )
        return stored.outcome if stored and is_current else None

    def _load(self, path: Path | None) -> _StoredOutcome | None:
        try:
            stored = msgspec.msgpack.decode(path.read_bytes(), type=_StoredOutcome) if path else None
        except (msgspec.DecodeError, UnicodeDecodeError, OSError):
            return None
        return stored if stored and (stored.format, stored.version) == (FORMAT, VERSION) else None

    def _path(self, job: PersonJob, is_estimated: bool) -> Path | None:
        # Groups and scores are added afterwards, and a folder of recordings may be moved.
        files = tuple(replace(file, path=Path(file.path.name)) for file in job.person.files)
        measured = replace(job, person=replace(job.person, files=files, group="", scores=()))
        text = json.dumps([self._code, asdict(measured), is_estimated], sort_keys=True, default=str)
        return self._folder and self._folder / f"{hashlib.sha256(text.encode()).hexdigest()[:32]}.msgpack"


def code_hash() -> str:
    """Hash the code that a result depends on: this package, and a user's estimators with what they import."""
    package = Path(realtime_stress.__file__).parent
    files = set(package.rglob("*.py"))
    installed = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]
    own_modules = [sys.modules.get(estimator.__module__) for estimator in catalogue.estimators()]
    waiting, seen = list(own_modules), set()
    while waiting:
        module = waiting.pop()
        path = Path(getattr(module, "__file__", None) or "")
        # Installed libraries are not followed, nor is this package beyond its estimators.
        is_estimator = module in own_modules
        is_library = any(map(path.is_relative_to, (package, *installed)))
        if path.is_file() and path not in seen and (is_estimator or not is_library):
            seen.add(path)
            waiting += map(sys.modules.get, _imported_names(path, getattr(module, "__package__", "")))
    digest = hashlib.sha256(realtime_stress.__version__.encode())
    for path in sorted(files | seen):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _imported_names(path: Path, package: str) -> Iterator[str]:
    """Yield the full name of each module that a source file in this package may import."""
    for node in ast.walk(ast.parse(path.read_bytes())) if path.suffix == ".py" else ():
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            parent = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (parent, *(f"{parent}.{alias.name}" for alias in node.names))
