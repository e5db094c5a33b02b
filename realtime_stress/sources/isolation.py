"""Runs a device's driver in a process of its own, so that its locks and its crashes affect nothing else.

`multiprocessing` is of no use here: its helper process would keep the redirected output of `serve` open.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from realtime_stress.stop_signals import on_stop_signals

PACKED_ARGUMENT = "--isolated-driver"
"""The packed application has no Python to start, so it starts itself with this argument."""
_PROGRAM = f"from {__name__} import answer_calls; answer_calls()"
_CLOSE_S = 8.0
"""How long a driver may take to close. Releasing a Muse takes 4 s."""


class DriverCrashed(OSError):
    """The driver's process has ended."""


class IsolatedDriver:
    """Makes `factory(*arguments)` in a new process, and calls its methods there.

    Arguments, results and errors are pickled. The driver's `close` is called when this is closed, and also
    when this process dies.
    """

    def __init__(self, factory: Callable[..., Any], *arguments: object) -> None:
        is_packed = getattr(sys, "frozen", False)
        self._process = subprocess.Popen(
            [sys.executable, *([PACKED_ARGUMENT] if is_packed else ["-P", "-c", _PROGRAM])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=None if is_packed else os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        assert self._process.stdin and self._process.stdout
        self._requests, self._answers = self._process.stdin, self._process.stdout
        self._calling = threading.Lock()
        try:
            self._ask((factory, arguments))
        except BaseException:
            self.close()
            raise

    def call(self, method: str, *arguments: object) -> Any:
        """Return what the method returns, or raise what it raises. Raises DriverCrashed if it has died."""
        return self._ask((method, arguments))

    def close(self) -> None:
        """End the process. Another thread may be waiting in `call`, which then raises DriverCrashed."""
        with suppress(OSError):
            self._requests.close()
        try:
            self._process.wait(_CLOSE_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        with self._calling:
            self._answers.close()

    def _ask(self, request: object) -> Any:
        with self._calling:
            try:
                pickle.dump(request, self._requests)
                self._requests.flush()
                result, error = pickle.load(self._answers)
            except (OSError, ValueError, EOFError, pickle.UnpicklingError) as cause:
                raise DriverCrashed("the driver has crashed") from cause
        if error:
            raise error
        return result


def answer_calls() -> None:
    """Be the other end of an IsolatedDriver, until the standard input ends."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a native library prints must not get among the answers.
    driver = None
    # Ctrl+C reaches this process too, but the main one decides when the driver is closed.
    with on_stop_signals(lambda: None), suppress(EOFError, OSError):
        while True:
            target, arguments = pickle.load(requests)
            result = error = None
            try:
                if driver is None:
                    driver = target(*arguments)
                else:
                    result = getattr(driver, target)(*arguments)
            except Exception as raised:
                error = raised
            answers.write(pickle.dumps((result, error)))
            answers.flush()
    if close := getattr(driver, "close", None):
        close()
