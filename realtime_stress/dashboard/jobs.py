"""Runs slow work off the window's thread and hands the result back on it."""

import queue
import threading
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from realtime_stress.errors import InputError, RunError

Result = TypeVar("Result")


class Jobs:
    """The window calls `deliver` at each frame, so no other thread ever touches Qt."""

    def __init__(self) -> None:
        self._finished: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()

    def start(
        self,
        work: Callable[[], Result],
        done: Callable[[Result], object],
        failed: Callable[[Exception], object],
    ) -> None:
        def attempt() -> None:
            try:
                self._finished.put(partial(done, work()))
            except Exception as error:
                self._finished.put(partial(failed, error))

        # A headset that never answers must not keep the process from ending.
        threading.Thread(target=attempt, name="monitor job", daemon=True).start()

    def deliver(self) -> None:
        while not self._finished.empty():
            self._finished.get()()


def explain(error: BaseException) -> str:
    if isinstance(error, InputError | RunError | OSError):
        return str(error)
    return f"something went wrong inside the monitor ({type(error).__name__}: {error})."
