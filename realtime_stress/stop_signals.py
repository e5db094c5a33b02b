"""The signals that ask the program to end: Ctrl+C, `kill`, a closed terminal and Windows' Ctrl+Break."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
_RAISE_AGAIN_S = 0.05


@contextmanager
def on_stop_signals(handler: Callable[[], object]) -> Iterator[None]:
    """Within this block, call `handler` on the main thread when a stop signal arrives.

    On any other thread the block has no effect, because Python lets only the main thread set handlers.
    """
    numbers = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    elif sys.platform != "win32" and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        numbers.remove(signal.SIGHUP)  # It was started with nohup, to outlive its terminal.
    earlier = {number: signal.signal(number, lambda *_: handler()) for number in numbers}
    try:
        yield
    finally:
        for number, restored in earlier.items():
            signal.signal(number, restored)


@contextmanager
def stop_signals_interrupt() -> Iterator[None]:
    """Within this block, every stop signal raises KeyboardInterrupt, so that clean-up runs as on Ctrl+C."""
    earlier_hook = sys.unraisablehook

    def interrupt() -> None:
        raise KeyboardInterrupt

    def raise_again(lost: "sys.UnraisableHookArgs") -> None:
        # Python discards an exception in a finalizer or in a callback from C, and the compiler makes many.
        if lost.exc_type is KeyboardInterrupt:
            timer = threading.Timer(_RAISE_AGAIN_S, _interrupt_main_thread)
            timer.daemon = True
            timer.start()
        else:
            earlier_hook(lost)

    sys.unraisablehook = raise_again
    try:
        with on_stop_signals(interrupt):
            yield
    finally:
        sys.unraisablehook = earlier_hook


def _interrupt_main_thread() -> None:
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGINT)
    else:  # A signal wakes only the thread that receives it.
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
