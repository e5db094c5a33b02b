"""Writes a recording from a thread of its own, so that a slow or full disk never holds up acquisition."""

import contextlib
import itertools
import os
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import datetime
from io import FileIO
from pathlib import Path

import platformdirs

from realtime_stress.errors import InputError, cause_of
from realtime_stress.formats.xdf.writer import RecordingEncoder
from realtime_stress.storage import create_file, make_folder, sync_to_disk
from realtime_stress.stream import Chunk, Marker, SensorChunk, notice

if sys.platform != "win32":
    import fcntl

WRITE_EVERY_S = 0.2
MAX_BACKLOG_BYTES = 64 * 2**20
"""How much waits in memory while the disk is full: about an hour of 8 channels at 250 Hz."""
_SYNC_EVERY_S = 2.0
_FIRST_RESCUE_PAUSE_S = 2.0
"""The pause after a rescue. It doubles each time, so that a drive that keeps failing cannot fill another."""
_BLOCK_BYTES = 2**14
_COPY_BYTES = 2**20
_COMPARED_BYTES = 256
_TEMPORARY_PREFIX = "realtime-stress-rescued-"
_DISCARDED_PREFIXES = (".Trash", ".nfs", ".fuse_hidden", ".smbdelete")
"""A file manager or a network drive deletes an open file by moving it to a name that begins like these."""
_MAX_PRE_ROLL_STEPS = 4
_MAX_PRE_ROLL_EVENTS = 20_000


def is_folder(target: Path) -> bool:
    """Whether a recording goes into this folder, which need not exist yet, and not into this file."""
    return not target.suffix or os.path.isdir(target)  # noqa: PTH112 - Path.is_dir can raise.


def check_new_recording(target: Path) -> None:
    """Raise InputError unless this is a folder or a new XDF file. Call it before the wearer has to wait."""
    if os.path.isdir(target):  # noqa: PTH112
        return
    if os.path.lexists(target):
        raise InputError(
            f"{target} already exists, and a recording is never overwritten.\nChoose another name."
        )
    if target.suffix.lower() not in ("", ".xdf"):
        raise InputError(
            f"a recording is an XDF file, and {target} does not end in .xdf.\n"
            "Add .xdf to the name. If you mean a folder, create it first."
        )


def is_being_recorded(path: Path) -> bool:
    """Whether a run on this computer, in any process, is still writing to this file."""
    try:
        if sys.platform == "win32":
            path.rename(path)  # Windows refuses this for a file that is open.
        else:
            with path.open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, PermissionError if sys.platform == "win32" else BlockingIOError)
    return False


def rescue_folders() -> list[Path]:
    """Return the existing folders that may hold recordings whose own folder failed during the run."""
    temporary = Path(tempfile.gettempdir()).glob(f"{_TEMPORARY_PREFIX}*")
    return [folder for folder in (_rescued_data(), *temporary) if os.access(folder, os.R_OK)]


def spare_folders() -> Iterator[Path]:
    """Yield places for a recording whose own folder has failed: the user's data, then a temporary folder."""
    with contextlib.suppress(OSError, RuntimeError):
        if (folder := _rescued_data()).is_absolute():  # The path is relative if the user has no home folder.
            make_folder(folder)
            yield folder
    with contextlib.suppress(OSError):
        yield Path(tempfile.mkdtemp(prefix=_TEMPORARY_PREFIX))


def _rescued_data() -> Path:
    return platformdirs.user_data_path("realtime-stress", appauthor=False) / "rescued"


class _DriveLost(Exception):
    """What was recorded so far cannot be read back, so it cannot be copied to another place."""


class Recorder:
    """Writes items to a new file. `target` is the file, or a folder in which it is named by date and time.

    Between two writes the file ends with a whole XDF chunk, so it can be read whenever the process dies.
    `on_change` is called with a notice for the user when writing fails, resumes or moves to another file.
    """

    def __init__(
        self,
        target: Path,
        encoder: RecordingEncoder,
        on_change: Callable[[Marker], None],
        suffix: str = "",
        write_every_s: float = WRITE_EVERY_S,
    ) -> None:
        check_new_recording(target)
        self._file = _create(target, suffix)
        self.given_up = False
        self.has_lost_drive = False
        """Whether it gave up because its drive is gone, so that a new recording elsewhere would work."""
        self._write_error: str | None = None
        self._rescue_error: str | None = None
        self._next_rescue = 0.0
        self._rescue_pause_s = _FIRST_RESCUE_PAUSE_S
        self._encoder = encoder
        self._on_change = on_change
        self._write_every_s = write_every_s
        self._items: deque[object] = deque()
        self._backlog = deque([encoder.opening()])
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    @property
    def path(self) -> Path:
        return self._file.path

    @property
    def error(self) -> str | None:
        """Why the recording is currently incomplete, or None if it is complete."""
        return self._rescue_error or self._write_error

    def add(self, items: Iterable[object]) -> None:
        if not self.given_up:
            self._items.extend(items)

    def close(self) -> None:
        """Return when everything is on the disk, or when `error` says why it is not."""
        self._closing.set()
        self._thread.join()

    def _run(self) -> None:
        try:
            self._write_until_closed()
        except Exception as error:
            self._write_error = f"the recording {self.path} is incomplete: {cause_of(error)}."
            remark = " What was written before can be read." if isinstance(error, OSError) else ""
            self._on_change(notice("recording_incomplete", self._write_error + remark))
            self.has_lost_drive, self.given_up = isinstance(error, _DriveLost), True
            self._items.clear()
            self._backlog.clear()
        finally:
            self._file.close()

    def _write_until_closed(self) -> None:
        for writes in itertools.count(1):
            last = self._closing.is_set()
            items = [self._items.popleft() for _ in range(len(self._items))]
            self._backlog.extend(_in_blocks(self._encoder.encode(items)))
            if last:
                break
            self._try_to_write()
            if writes % round(_SYNC_EVERY_S / self._write_every_s) == 0:
                self._file.start_sync()
                if time.monotonic() >= self._next_rescue:
                    self._check_file()
            self._closing.wait(self._write_every_s)
        self._backlog.append(self._encoder.closing())
        with contextlib.suppress(OSError):  # The file may yet be rescued, and then the rest is written there.
            self._write_backlog()
        self._file.sync()
        self._check_file()
        if self._backlog:
            self._write_backlog()
            self._file.sync()
            self._check_file()
        self._write_error = None

    def _try_to_write(self) -> None:
        try:
            self._write_backlog()
        except OSError as error:
            if sum(map(len, self._backlog)) > MAX_BACKLOG_BYTES:
                raise
            if self._write_error is None:
                self._write_error = f"cannot write the recording {self.path}: {cause_of(error)}."
                advice = "Monitoring goes on. Make room soon, and nothing is lost."
                self._on_change(notice("recording_stalled", f"{self._write_error} {advice}"))
        else:
            if self._write_error is not None:
                self._write_error = None
                text = f"the recording {self.path} is being written again; nothing was lost."
                self._on_change(notice("recording_resumed", text))

    def _write_backlog(self) -> None:
        while self._backlog:
            self._file.append(self._backlog[0])
            self._backlog.popleft()

    def _check_file(self) -> None:
        """Follow the file if it was renamed, and rescue it if it was deleted or its disk has failed."""
        former, found = self.path, self._file.locate()
        if found is None:
            self._rescue(f"the recording {former} was deleted, or its drive is gone")
        elif error := self._file.sync_error:
            trouble = f"the disk failed to store the recording {found} ({cause_of(error)})"
            self._rescue(trouble, " The first file is no longer needed.")
        else:
            self._file.path, self._rescue_error = found, None
            if found != former:
                text = f"the recording {former} was moved to {found}, and goes on there."
                self._on_change(notice("recording_moved", text))

    def _rescue(self, trouble: str, remark: str = "") -> None:
        """Copy the whole recording to a new file and go on there."""
        self._next_rescue = time.monotonic() + self._rescue_pause_s
        self._rescue_pause_s *= 2
        stem, cause = f"{self.path.stem.partition('-rescued')[0]}-rescued", ""
        for folder in itertools.chain([self.path.parent], spare_folders()):
            try:
                copy = self._file.copy_into(folder, stem)
            except OSError as error:
                cause = cause_of(error)
                continue
            self._file.close()
            self._file, self._rescue_error = copy, None
            text = f"{trouble}. All of it is now in {copy.path}; nothing was lost.{remark}"
            self._on_change(notice("recording_rescued", text))
            return
        if self._rescue_error is None:
            self._rescue_error = f"{trouble}, and could not be saved anywhere else: {cause}."
            advice = "It is tried again until the run ends. Check its folder and the free space."
            self._on_change(notice("recording_at_risk", f"{self._rescue_error} {advice}"))


def _in_blocks(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Join small XDF chunks, since each write costs far more than its bytes."""
    block = bytearray()
    for chunk in chunks:
        block += chunk
        if len(block) >= _BLOCK_BYTES:
            yield bytes(block)
            block.clear()
    if block:
        yield bytes(block)


class _RecordingFile:
    """An open file that grows by whole chunks, and that can be found or copied whatever became of its name.

    After a failed sync, the system may have dropped what was written since the last good one, and does not
    say so again. Those chunks are therefore also kept in memory.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.sync_error: OSError | None = None
        self._file = create_file(path)
        self._size = 0
        self._tail = b""
        self._unsynced: deque[bytes] = deque()
        self._unsynced_from = 0
        # Syncing has its own thread, because it can take longer than the second that a crash may cost.
        self._syncer = ThreadPoolExecutor(1, "recorder-sync")
        self._sync: Future[None] | None = None
        self._size_at_sync = 0
        if sys.platform != "win32":
            with contextlib.suppress(OSError):  # The lock only serves `is_being_recorded`.
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def append(self, chunk: bytes) -> None:
        """Write all of a chunk, or raise OSError and leave the file as it was."""
        if os.fstat(self._file.fileno()).st_size < self._size and not self.sync_error:
            raise RuntimeError("another program has overwritten it")
        rest = memoryview(chunk)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            # pyxdf misreads or refuses a file that ends inside a chunk.
            with contextlib.suppress(OSError):
                self._file.truncate(self._size)
            self._file.seek(self._size)
            raise
        self._size += len(chunk)
        self._tail = chunk[-_COMPARED_BYTES:]
        self._unsynced.append(chunk)
        self._forget_up_to(self._size - MAX_BACKLOG_BYTES)

    def start_sync(self) -> None:
        """Begin to sync in the background, unless the last sync is still under way."""
        if self._sync is None or self._sync.done():
            self._finish_sync()
            self._size_at_sync = self._size
            self._sync = self._syncer.submit(lambda: sync_to_disk(self._file.fileno()))

    def sync(self) -> None:
        """Return when all is on the disk, or when `sync_error` says why it is not."""
        self._finish_sync()
        self.start_sync()
        self._finish_sync()

    def locate(self) -> Path | None:
        """Return a path that leads to this file, or None if it was deleted."""
        if self._is_at(self.path):
            return self.path
        moved = _path_of_open_file(self._file)
        return moved if moved and not _is_discarded(moved) and self._is_at(moved) else None

    def copy_into(self, folder: Path, stem: str) -> "_RecordingFile":
        """Return a copy that is safely on its disk. A deleted file can be read for as long as it is open."""
        copy = _create_numbered(folder, stem)
        try:
            for block in itertools.chain(self._read_synced(), self._unsynced):
                copy.append(block)
            copy.sync()
            if copy.sync_error:
                raise copy.sync_error
        except (OSError, _DriveLost):
            copy.close()
            copy.path.unlink(missing_ok=True)
            raise
        finally:
            with contextlib.suppress(OSError):
                self._file.seek(self._size)
        return copy

    def close(self) -> None:
        self._syncer.shutdown()
        with contextlib.suppress(OSError):
            self._file.close()

    def _finish_sync(self) -> None:
        try:
            if self._sync is not None:
                self._sync.result()
        except OSError as error:
            self.sync_error = error
        if not self.sync_error:
            self._forget_up_to(self._size_at_sync)

    def _forget_up_to(self, position: int) -> None:
        while self._unsynced_from < position:
            self._unsynced_from += len(self._unsynced.popleft())

    def _read_synced(self) -> Iterator[bytes]:
        try:
            position = self._file.seek(0)
            while block := self._file.read(min(_COPY_BYTES, self._unsynced_from - position)):
                position += len(block)
                yield block
        except OSError as error:
            raise _DriveLost(f"its drive is gone or has failed ({cause_of(error)})") from error
        if position < self._unsynced_from:
            raise _DriveLost("its drive has lost a part of it")

    def _is_at(self, path: Path) -> bool:
        with contextlib.suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(self._file.fileno())):
                return True
            # Some network drives give a file a new number at every look. Only this one has the newest bytes.
            with path.open("rb") as file:
                file.seek(self._size - len(self._tail))
                return file.read(len(self._tail)) == self._tail
        return False


def _path_of_open_file(file: FileIO) -> Path | None:
    """Ask the system where an open file is now. On Windows, an open file cannot be renamed."""
    with contextlib.suppress(OSError):
        if sys.platform == "linux":
            return Path(f"/proc/self/fd/{file.fileno()}").readlink()
        if sys.platform == "darwin":
            return Path(os.fsdecode(fcntl.fcntl(file, fcntl.F_GETPATH, bytes(1024)).rstrip(b"\0")))
    return None


def _is_discarded(path: Path) -> bool:
    return any(part == "Trash" or part.startswith(_DISCARDED_PREFIXES) for part in path.parts)


def _create(target: Path, suffix: str) -> _RecordingFile:
    try:
        if is_folder(target):
            make_folder(target)
            return _create_numbered(target, f"{datetime.now():%Y-%m-%d_%H-%M-%S}{suffix}")
        make_folder(target.parent)
        return _RecordingFile(target)
    except OSError as error:
        raise InputError(f"cannot record to {target}: {cause_of(error)}.\nChoose another place.") from error


def _create_numbered(folder: Path, stem: str) -> _RecordingFile:
    """Create `stem.xdf`, or `stem-2.xdf` and so on if that exists."""
    path, number = folder / f"{stem}.xdf", 1
    while True:
        try:
            return _RecordingFile(path)
        except FileExistsError:
            number += 1
            path = folder / f"{stem}-{number}.xdf"


class PreRollBuffer:
    """Counts a run's samples, and holds the latest for a recording that begins in mid-run.

    Such a recording has to begin where a step begins, or its replay would have other windows than the run.
    """

    def __init__(self, samples_per_step: float) -> None:
        # A step need not be a whole number of samples. At 250 Hz, only every second step of 0.25 s begins on
        # a sample.
        lengths = [steps * samples_per_step for steps in range(1, _MAX_PRE_ROLL_STEPS + 1)]
        self._period = min(lengths, key=lambda length: round(abs(length - round(length)), 6))
        # The limit matters only while a sensor goes on sending and the EEG does not.
        self._held: deque[tuple[int, Chunk | SensorChunk]] = deque(maxlen=_MAX_PRE_ROLL_EVENTS)
        self.samples = 0
        """The number of samples so far, including lost ones."""

    def add(self, event: Chunk | SensorChunk) -> None:
        if isinstance(event, Chunk):
            self.samples += event.length
        self._held.append((self.samples, event))
        while self._held[0][0] < self.samples - self._period - 1:
            self._held.popleft()

    def take(self) -> tuple[int, list[Chunk | SensorChunk]]:
        """Return the number of the sample at which a recording can begin, and the events from there on."""
        first = round(self.samples // self._period * self._period)
        return first, [
            event.split(max(0, event.length - (end - first)))[1] if isinstance(event, Chunk) else event
            for end, event in self._held
            if end > first
        ]
