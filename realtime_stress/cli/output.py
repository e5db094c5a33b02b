"""Sets up stdout and stderr, so that neither garbles text, and a blocked one does not hold up a live run."""

import io
import os
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

_MAX_BLOCKS = 2000
_BLOCK_BYTES = 4096
_FLUSH_S = 2.0


def reserve_standard_streams() -> None:
    """Point each closed standard stream at the null device.

    Otherwise the next file to be opened, which may be a recording, would get its descriptor and its messages.
    """
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open("w", encoding="utf-8"))  # noqa: SIM115


def use_unicode_output() -> None:
    """Write UTF-8 to a file or a pipe, unless the user has chosen an encoding with PYTHONIOENCODING.

    Windows would use its old code page there, which lacks even the minus sign. A character that a terminal
    cannot show becomes an escape, and never an error.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_settled = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=None if is_settled else "utf-8", errors="backslashreplace")


@contextmanager
def non_blocking(name: Literal["stdout", "stderr"]) -> Iterator[None]:
    """Within this block, writing to the stream neither waits nor fails, in Python or in a C library.

    Its descriptor leads to a pipe that is always emptied. If the real stream takes nothing for long, the
    oldest text is dropped.
    """
    stream = getattr(sys, name)
    if stream is not getattr(sys, f"__{name}__"):  # The calling program collects the output itself.
        yield
        return
    descriptor = stream.fileno()
    real = os.dup(descriptor)
    read_end, write_end = os.pipe()
    os.dup2(write_end, descriptor)
    os.close(write_end)
    relay = _Relay(read_end, os.dup(real))
    # On Windows, Python's own stream object can write only to a console.
    raw = io.FileIO(descriptor, "w", closefd=False)
    setattr(sys, name, io.TextIOWrapper(raw, stream.encoding, "backslashreplace", write_through=True))
    try:
        yield
    finally:
        with Path(os.devnull).open("wb") as null:
            os.dup2(null.fileno(), descriptor)  # This closes the pipe.
        if relay.finish():
            os.dup2(real, descriptor)
            setattr(sys, name, stream)
        os.close(real)


class _Relay:
    """Copies from one descriptor to another, with a thread for each, and closes both at the end."""

    def __init__(self, source: int, target: int) -> None:
        self._blocks: deque[bytes] = deque(maxlen=_MAX_BLOCKS)
        self._added = threading.Condition()
        self._delivered = False
        self._writer = threading.Thread(target=self._write, args=(target,), name="output", daemon=True)
        self._writer.start()
        threading.Thread(target=self._read, args=(source,), name="output", daemon=True).start()

    def finish(self) -> bool:
        """Wait briefly for the rest to be written, and return whether the target is still taking text."""
        self._writer.join(_FLUSH_S)
        return self._delivered

    def _read(self, source: int) -> None:
        while True:
            block = os.read(source, _BLOCK_BYTES)
            with self._added:
                self._blocks.append(block)
                self._added.notify()
            if not block:
                os.close(source)
                return

    def _write(self, target: int) -> None:
        failed = False
        with open(target, "wb", buffering=0) as file:
            while block := self._next_block():
                failed = True
                with suppress(OSError):
                    while block:
                        block = block[file.write(block) or len(block) :]
                    failed = False
        self._delivered = not failed

    def _next_block(self) -> bytes:
        with self._added:
            self._added.wait_for(lambda: self._blocks)
            return self._blocks.popleft()
