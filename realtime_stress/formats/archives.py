"""Reads a recording inside a zip or gzip file as a stream. Nothing is ever unpacked to disk."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any, BinaryIO, Literal, TypeAlias

from realtime_stress.errors import InputError
from realtime_stress.formats.refusals import is_companion

GZIP_MAGIC = b"\x1f\x8b"
ZIP_MAGICS = (b"PK\3\4", b"PK\5\6")
MAX_UNPACKED_BYTES = 4 * 2**30
MAX_RATIO = 200
"""The limit on unpacked size divided by packed size. Real recordings have ratios from 2 to 20."""
SMALL_BYTES = 64 * 2**20
"""Up to this unpacked size, the ratio does not matter."""

_READ_BYTES = 2**20
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, NotImplementedError, ValueError, EOFError)
_UNPACK_IT = "Copy it again, or unpack it with another program and give the recording itself."


class PackedFile:
    """A file in an archive, with those methods of Path that the readers use."""

    def __init__(self, archive: Path, member: str | None = None) -> None:
        """`member` is the file's name in a zip archive. A gzip file holds only one."""
        self._archive, self._member = archive, member
        self._inner = PurePosixPath(member or archive.stem + ".xdf" * (archive.suffix.lower() == ".xdfz"))
        self.name, self.stem, self.suffix = self._inner.name, self._inner.stem, self._inner.suffix
        self.notices: list[str] = []
        self._size: int | None = None

    def with_suffix(self, suffix: str) -> "File":
        if self._member is None:
            return self._archive.with_name(self.stem + suffix)
        return PackedFile(self._archive, str(self._inner.with_suffix(suffix)))

    def is_file(self) -> bool:
        return self._member is None or self._member in zip_members(self._archive)

    def open(self, mode: Literal["rb"]) -> BinaryIO:
        if self._size is None:
            self._size = self._measure()
        stack = ExitStack()
        return io.BufferedReader(_SizedStream(stack.enter_context(self._stream()), self._size, stack))

    @contextmanager
    def _stream(self) -> Iterator[Any]:
        if self._member is None:
            with gzip.open(self._archive) as stream:
                yield stream
            return
        with zipfile.ZipFile(self._archive) as archive:
            entry = archive.getinfo(self._member)
            if entry.flag_bits & 1:
                raise InputError("it is protected by a password.\nUnpack it, and give the recording itself.")
            # Only these two methods can be unpacked a little at a time.
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(
                    "it is packed by an unusual method.\nUnpack it, and give the recording itself."
                )
            self._check_size(entry.file_size)
            with archive.open(entry) as stream:
                yield stream

    def _measure(self) -> int:
        """Return the unpacked size. Reading it all once finds damage or an excessive size before any use."""
        size = 0
        with _refusing_damage(), self._stream() as stream:
            try:
                while piece := stream.read1(_READ_BYTES):
                    size += len(piece)
                    self._check_size(size)
            except EOFError:
                if not size:
                    raise
                self.notices.append("The compressed file is cut off. It is read as far as it goes.")
        return size

    def _check_size(self, size: int) -> None:
        if size > MAX_UNPACKED_BYTES:
            limit = f"{MAX_UNPACKED_BYTES / 2**30:g} GB"
        elif size > SMALL_BYTES and size > MAX_RATIO * self._archive.stat().st_size:
            limit = f"{MAX_RATIO} times its own size"
        else:
            return
        raise InputError(
            f"it unpacks to more than the limit of {limit}.\n"
            "If it really is a recording, unpack it yourself and give that."
        )


File: TypeAlias = Path | PackedFile


class _SizedStream(io.RawIOBase):
    """An unpacking stream whose size is known, so that seeking to its end need not unpack it again."""

    def __init__(self, stream: IO[bytes], size: int, stack: ExitStack) -> None:
        self._stream, self._size, self._stack = stream, size, stack
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(0, offset + (0, self._position, self._size)[whence])
        return self._position

    def readinto(self, buffer: Any) -> int:
        wanted = min(len(buffer), self._size - self._position)
        if wanted <= 0:
            return 0
        with _refusing_damage():
            if self._stream.tell() != self._position:
                self._stream.seek(self._position)
            piece = self._stream.read(wanted)
        buffer[: len(piece)] = piece
        self._position += len(piece)
        return len(piece)

    def close(self) -> None:
        self._stack.close()
        super().close()


def zip_members(archive: Path) -> list[str]:
    """List the files in a zip archive, without the hidden ones that macOS adds."""
    with _refusing_damage(), zipfile.ZipFile(archive) as opened:
        names = [name for name in opened.namelist() if name and not name.endswith("/")]
    return [name for name in names if not PurePosixPath(name).name.startswith(".") and "__MACOSX" not in name]


def choose_member(archive: Path, suffixes: tuple[str, ...], wanted: str | None) -> str:
    """Return the name of the recording in a zip archive: the `wanted` one, or else the only one."""
    members = zip_members(archive)
    if "[Content_Types].xml" in members or "mimetype" in members:
        raise InputError("it is a workbook or a document.\nSave the sheet with the EEG as CSV.")
    named = [name for name in members if wanted in (name, PurePosixPath(name).name)]
    recordings = [
        name
        for name in members
        if name.lower().endswith(suffixes) and not is_companion(PurePosixPath(name).name)
    ]
    # A text file beside a recording of another format is a description of it.
    found = named or [name for name in recordings if not name.lower().endswith(".txt")] or recordings
    if len(found or members) == 1:
        return (found or members)[0]
    listed = ", ".join(ascii(name[:80]) for name in (found or members)[:16])
    if not found:
        raise InputError(
            f"it holds no recording, only: {listed or 'nothing'}.\nCheck that it is the right file."
        )
    raise InputError(f"it holds {len(found)} recordings.\nGive --stream the name of one: {listed}")


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"it is a damaged or incomplete archive ({error!s:.100}).\n{_UNPACK_IT}") from error
