"""Keeps each finished person, so that a study resumes. All that could change a result goes into its name."""

import hashlib
import json
import re
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Any

from realtime_stress.analysis.columns import Column
from realtime_stress.analysis.study.person import Outcome, Run, StageValues, Task
from realtime_stress.errors import InputError
from realtime_stress.storage import check_format, read_json, write_atomically
from realtime_stress.version import __version__

FORMAT = "realtime-stress study progress"
VERSION = 1
_COMPANIONS = {".vhdr": (".eeg", ".dat", ".vmrk"), ".set": (".fdt",)}
_NAMED_IN_HEADER = re.compile(rb"^(?:Data|Marker)File\s*=\s*(.+?)\s*$", re.MULTILINE | re.IGNORECASE)


def signal_key(task: Task) -> str:
    """A hash of the person's files and of the stages that a table gives them. Raises OSError."""
    sittings = [
        ([_hash(path) for path in _files(sitting.path)], [astuple(span) for span in sitting.spans])
        for sitting in task.person.sittings
    ]
    return _hash_of(sittings)


def file_name(task: Task, signal: str) -> str:
    """`signal` is the task's `signal_key`."""
    device = Path(task.options.device or "")
    profile = _hash(device) if device.is_file() else ""
    names = [task.person.name, *(sitting.path.name for sitting in task.person.sittings)]
    made_of = [__version__, names, signal, task.settings.to_dict(), asdict(task.options), profile]
    return f"{_hash_of(made_of)[:32]}.json"


def save(path: Path, outcome: Outcome) -> None:
    content = {
        "columns": [list(vars(column).values()) for column in outcome.columns.values()],
        "stages": {key: vars(stage) for key, stage in outcome.stages.items()},
        "runs": [vars(run) for run in outcome.runs],
    }
    write_atomically(path, json.dumps({"format": FORMAT, "version": VERSION} | vars(outcome) | content))


def load(path: Path) -> Outcome | None:
    """None for a file that is absent, damaged or of another version: that person is measured again."""
    try:
        stored = read_json(path, "study's progress")
        check_format(stored, FORMAT, VERSION)
        columns = [_column(row) for row in stored["columns"]]
        return Outcome(
            person=stored["person"],
            columns={column.name: column for column in columns},
            stages={key: StageValues(**stage) for key, stage in stored["stages"].items()},
            runs=[Run(**run) for run in stored["runs"]],
            with_heart=stored["with_heart"],
            notices=stored["notices"],
        )
    except (InputError, KeyError, TypeError, AttributeError):
        return None


def _column(row: list[Any]) -> Column:
    fields: list[Any] = [tuple(item) if isinstance(item, list) else item for item in row]
    return Column(*fields)


def _files(path: Path) -> list[Path]:
    """The file, and those beside it that hold its samples or markers."""
    suffix = path.suffix.lower()
    others = {
        path.with_suffix(case(other)) for other in _COMPANIONS.get(suffix, ()) for case in (str, str.upper)
    }
    if suffix == ".vhdr":
        named = _NAMED_IN_HEADER.findall(path.read_bytes())
        others |= {
            path.parent / name.decode(code, "replace") for name in named for code in ("utf-8", "cp1252")
        }
    if suffix == ".fif":
        others |= {
            other
            for other in path.parent.iterdir()
            if re.fullmatch(rf"{re.escape(path.stem)}-\d+", other.stem)
        }
    return [path, *sorted(other for other in others if other.is_file())]


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _hash_of(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
