"""Reads and writes the small versioned files that users keep."""

import errno
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from realtime_stress.errors import InputError, RunError

MAX_JSON_BYTES = 64 * 2**20


@contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """A file that replaces `path` whole or not at all, so that a failure leaves what was there."""
    partial = path.with_name(f".{path.name[:100]}.{os.getpid()}.partial")
    try:
        if path.is_dir():
            raise IsADirectoryError(errno.EISDIR, "it is a folder")
        path.parent.mkdir(parents=True, exist_ok=True)
        file = partial.open("wb")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}.\nChoose another place.") from error
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise RunError(f"could not finish {path}: {error.strerror or error}.") from error
    finally:
        partial.unlink(missing_ok=True)


def write_atomically(path: Path, content: str | bytes) -> None:
    with atomic_file(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)


def read_json(path: Path, what: str) -> dict[str, Any]:
    """The object in a JSON file; `what` names it in errors, as in `baseline`."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_JSON_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}.\nCheck the path.") from error
    if len(content) > MAX_JSON_BYTES:
        raise InputError(f"{path} is larger than {MAX_JSON_BYTES >> 20} MB, so it is not a {what}.")
    try:
        stored = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a {what}: it is not valid JSON ({error}).") from error
    if not isinstance(stored, dict):
        raise InputError(f"{path} is not a {what}: it holds no JSON object.")
    return stored


def check_format(stored: Mapping[str, Any], format_name: str, newest_version: int) -> int:
    """The version of stored content, which must be of this format and no newer than this release."""
    if stored.get("format") != format_name:
        raise InputError(f"its format is {stored.get('format')!r}, not {format_name!r}.")
    version = stored.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f"its version is {version!r}; a version is a whole number from 1.")
    if version > newest_version:
        raise InputError(
            f"it is version {version}, and this release reads up to {newest_version}.\n"
            "Update realtime-stress."
        )
    return version
