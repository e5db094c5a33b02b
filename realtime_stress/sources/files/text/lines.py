"""Gives a text file's lines in blocks, whatever its encoding and line ends."""

import codecs
from collections.abc import Generator
from pathlib import Path

from realtime_stress.errors import InputError

MAX_LINE_CHARACTERS = 100_000
BLOCK_CHARACTERS = 2**21

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY = "realtime_stress.legacy"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_LEGACY, _as_windows_1252)


def encoding_of(path: Path) -> tuple[str, bool]:
    """The encoding, and whether the file's first block holds bytes of a legacy code page."""
    with path.open("rb") as file:
        start = file.read(BLOCK_CHARACTERS)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding, False
    # In UTF-16 without a mark, every other byte of digits and Latin letters is zero.
    for first, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        halves = start[first:256:2]
        if halves.count(0) > 0.8 * len(halves) and not start[1 - first : 256 : 2].count(0):
            return encoding, False
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "utf-8-sig", True
    return "utf-8-sig", False


def line_blocks(path: Path, encoding: str) -> Generator[list[str], None, None]:
    """Lines without their ends. The very last is what follows the last line end, usually nothing."""
    errors = _LEGACY if encoding == "utf-8-sig" else "replace"
    with path.open(encoding=encoding, errors=errors) as file:
        text = file.read(BLOCK_CHARACTERS)
        if text.count("\0", 0, 1000) > 3:
            raise InputError(
                "it is neither text nor a recording of a known format.\n"
                "Export it as EDF, BDF, XDF, BrainVision, EEGLAB, FIF or CSV."
            )
        rest = ""
        while text:
            following = file.read(BLOCK_CHARACTERS)
            # A recorder that loses power can leave zeros where its last lines should be.
            lines = (rest + text.replace("\0", "")).split("\n")
            if max(map(len, lines)) > MAX_LINE_CHARACTERS:
                raise InputError(
                    f"it has a line longer than the limit of {MAX_LINE_CHARACTERS:,} characters.\n"
                    "A table needs a row for each sample and a column for each channel."
                )
            if following:
                rest = lines.pop()
            yield lines
            text = following
