"""Creates files that are private and complete, and reads the small versioned files that users keep."""

import atexit
import codecs
import errno
import itertools
import json
import os
import re
import secrets
import shutil
import stat
import sys
import time
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from io import BufferedWriter, FileIO
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from realtime_stress.errors import InputError, RunError, cause_of

Stored = TypeVar("Stored")

MAX_JSON_BYTES = 64 * 2**20
MAX_TOML_BYTES = 2**20
_MOST_DOTS = 500
_TYPE_WORDS = {
    "bool": "true or false",
    "int": "a whole number",
    "float": "a number",
    "str": "text",
    "array": "a list",
    "object": "a table",
    "null": "empty",
}
_BOUND_WORDS = {" >= ": " of at least ", " <= ": " of at most ", " > ": " above ", " < ": " below "}
_OWNER_READS_AND_WRITES = stat.S_IRUSR | stat.S_IWUSR
_REPLACE_PATIENCE_S = 1.0

_unfinished: set[Path] = set()


def make_folder(folder: Path) -> None:
    """Create a folder and those above it that are missing, each with the access that `set_access` gives."""
    missing = itertools.takewhile(lambda each: not each.exists(), (folder, *folder.parents))
    for each in reversed(list(missing)):
        with suppress(FileExistsError):  # Another process has been quicker.
            # On Windows, a private mode would cut the folder off from the permissions that it inherits.
            each.mkdir(0o777 if sys.platform == "win32" else stat.S_IRWXU)
            set_access(each)
    if not folder.is_dir():
        raise NotADirectoryError(errno.ENOTDIR, "a file is in the place of the folder", str(folder))


def create_file(path: Path) -> FileIO:
    """Create a file, open for writing and reading, with the access that `set_access` gives.

    Raises FileExistsError if there is one already.
    """
    file = FileIO(path, "x+", opener=lambda name, flags: os.open(name, flags, _OWNER_READS_AND_WRITES))
    set_access(path)
    return file


def set_access(path: Path) -> None:
    """Close a new file or folder to other users, unless the folder that it is in is shared on purpose.

    A shared folder has the set-group-ID bit, and its group gets the same rights to what is made in it. On
    Windows, everything inherits the permissions of its folder.
    """
    if sys.platform == "win32":
        return
    with suppress(OSError):  # Some drives, such as those with FAT, have no permissions.
        above = path.parent.stat().st_mode
        shared = above & (stat.S_ISGID | stat.S_IRWXG) if above & stat.S_ISGID else 0
        if path.is_dir():
            path.chmod(stat.S_IRWXU | shared)
        else:
            path.chmod(_OWNER_READS_AND_WRITES | shared & (stat.S_IRGRP | stat.S_IWGRP))


@contextmanager
def partial_beside(path: Path) -> Iterator[Path]:
    """Give a hidden name beside `path` for a file or folder that is unfinished, and remove it afterwards.

    It is also removed if the program ends while another thread is still writing it.
    """
    partial = path.with_name(f".{path.name[:50]}.{secrets.token_hex(4)}.partial")
    _unfinished.add(partial)
    try:
        yield partial
    finally:
        _remove(partial)
        _unfinished.discard(partial)


@atexit.register
def _remove_unfinished() -> None:
    for partial in list(_unfinished):
        _remove(partial)


def _remove(partial: Path) -> None:
    shutil.rmtree(partial, ignore_errors=True)
    with suppress(OSError):
        partial.unlink()


@contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """Open a file that replaces `path` only once it is complete, so that a failure leaves the old one."""
    with ExitStack() as stack:
        try:
            if path.is_dir():
                raise IsADirectoryError(errno.EISDIR, "it is a folder")
            make_folder(path.parent)
            partial = stack.enter_context(partial_beside(path))
            file = BufferedWriter(create_file(partial))
        except OSError as error:
            raise InputError(f"cannot write {path}: {cause_of(error)}.\nChoose another place.") from error
        try:
            with file:
                yield file
                file.flush()
                sync_to_disk(file.fileno())
            replace_file(partial, path)
        except OSError as error:
            raise RunError(f"could not finish {path}: {cause_of(error)}.") from error


def sync_to_disk(descriptor: int) -> None:
    """Wait until an open file is on the disk. Some network drives offer no such wait, which is no failure."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise


def replace_file(finished: Path, path: Path) -> None:
    """Move a finished file to `path`. Raises RunError if the file there cannot be replaced, or OSError."""
    # On Windows, a virus scanner or the search index holds a file for a moment, and a spreadsheet for good.
    deadline = time.monotonic() + _REPLACE_PATIENCE_S
    while True:
        try:
            finished.replace(path)
            return
        except PermissionError as error:
            if time.monotonic() > deadline:
                raise RunError(
                    f"cannot replace {path}: it is open in another program, such as a spreadsheet, or it is "
                    "read-only.\nClose it there and try again, or choose another name. It is unchanged."
                ) from error
        time.sleep(_REPLACE_PATIENCE_S / 10)


def write_atomically(path: Path, content: str | bytes) -> None:
    with atomic_file(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)


def load_json(
    path: Path, what: str, from_dict: Callable[[dict[str, Any]], Stored], max_bytes: int = MAX_JSON_BYTES
) -> Stored:
    """Read a JSON file and convert it with `from_dict`. `what` names it in errors, such as "baseline"."""
    stored = read_json(path, what, max_bytes)
    try:
        return from_dict(stored)
    except InputError as error:
        raise InputError(f"{path} cannot be used as a {what}: {error}") from error


def read_json(path: Path, what: str, max_bytes: int = MAX_JSON_BYTES) -> dict[str, Any]:
    """Return the object in a JSON file."""
    try:
        content = _read_at_most(path, max_bytes)
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}.\nCheck the path.") from error
    if content is None:
        raise InputError(f"{path} is larger than {max_bytes >> 20} MB, so it is not a {what}.")
    try:
        stored = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a {what}: it is not valid JSON ({error}).") from error
    if not isinstance(stored, dict):
        raise InputError(f"{path} is not a {what}: it holds no JSON object.")
    return stored


def _read_at_most(path: Path, max_bytes: int) -> bytes | None:
    """Return a file's content, or None if it is larger than `max_bytes`. Raises OSError."""
    status = path.stat()
    if not (stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)):
        # Reading a pipe or a device could wait for ever.
        raise OSError(errno.EINVAL, "it is a pipe or a device, not a file")
    return path.read_bytes() if status.st_size <= max_bytes else None


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file that the user wrote. Raises OSError, or an InputError that does not name the file."""
    content = _read_at_most(path, MAX_TOML_BYTES)
    if content is None:
        raise InputError(f"it is larger than {MAX_TOML_BYTES >> 20} MB.\nChoose a TOML file.")
    # Editors may save UTF-16, a byte-order mark or bare carriage returns, and TOML allows none of them.
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text.\nSave the file as UTF-8.") from error
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    # The time and the memory that tomllib needs grow with the square of the number of parts in a dotted key.
    if any(
        "=" in line or line.lstrip().startswith("[")
        for line in text.split("\n")
        if line.count(".") > _MOST_DOTS
    ):
        raise InputError(f"one of its lines has more than {_MOST_DOTS} dots.\nBreak it into shorter lines.")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'it is not valid TOML: {error}.\nWrite one key = value a line, with text in "straight quotes" '
            "and a point in decimals."
        ) from error


def validated(stored: Any, kind: type[Stored]) -> Stored:
    """Convert parsed JSON or TOML to `kind`, checking it against the type annotations of `kind`.

    Raises an InputError that names the entry and what it should be, but not the file.
    """
    import msgspec

    try:
        return msgspec.convert(stored, kind)
    except msgspec.ValidationError as error:
        if isinstance(error.__cause__, InputError):  # The class's own __post_init__ has explained it.
            raise error.__cause__ from None
        raise InputError(_explain(str(error))) from error


def _explain(message: str) -> str:
    """Reword a message of msgspec, such as "Expected `bool`, got `str` - at `$.sobi`", for users."""
    problem, _, path = message.partition(" - at ")
    entry = path.rpartition("`$")[2].strip(".`") or "it"
    if found := re.fullmatch(r"Object missing required field `(.*)`", problem):
        return f"{entry} lacks {found[1]!r}."
    if found := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        return f"{entry} has the unknown key {found[1]!r:.60}."
    if found := re.fullmatch(r"Invalid enum value (.*)", problem, re.DOTALL):
        return f"{entry} cannot be {found[1]:.60}."
    if not problem.startswith("Expected "):
        return f"{entry} cannot be used: {problem[:1].lower()}{problem[1:]}."

    def in_words(types: re.Match[str]) -> str:
        return " or ".join(_TYPE_WORDS.get(name, name) for name in types[1].split(" | "))

    expected = re.sub(r"`([^`]*)`", in_words, problem.removeprefix("Expected ")).replace(", got ", ", not ")
    for symbol, words in _BOUND_WORDS.items():
        expected = expected.replace(f"length{symbol}", f"a length{words}").replace(symbol, words)
    return f"{entry} must be {expected.replace('of a length', 'with a length')}."


def check_format(stored: Mapping[str, Any], format_name: str, newest_version: int) -> int:
    """Return the version of stored content, which must be of this format and no newer than this release."""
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


def bundled_folder(name: str) -> Path:
    """Find `devices` or `replay_data`, which are inside the installed package, or beside it in a checkout."""
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parent / name
