"""`serve`: publishes the readings of one or more sources over LSL, with no window."""

import argparse
import contextlib
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator
from queue import Empty, SimpleQueue

from realtime_stress import liblsl
from realtime_stress.cli import options

log = logging.getLogger(__name__)

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]
_OPEN_FILES = 8192


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sources",
        nargs="+",
        metavar="SOURCE",
        help="lsl, lsl:NAME, brainflow:BOARD, sim, or a file. With several, the files of --record, "
        "--save-baseline and --load-baseline are numbered in this order: FILE-1.xdf, FILE-2.xdf",
    )
    options.add_live_options(parser)
    options.add_source_options(parser)
    options.add_settings_options(parser)
    options.add_save_baseline_option(parser)


def run(args: argparse.Namespace) -> int:
    with _on_signals(_leave_at_once):
        from realtime_stress.cli.serve_source import ServedSource
        from realtime_stress.pipeline import compile_kernels

        wakeups: SimpleQueue[bool] = SimpleQueue()  # Unlike an Event, it is safe in a signal handler.
        served = [ServedSource(args, place, lambda: wakeups.put(False)) for place in range(len(args.sources))]
        options.apply_network(args)
        liblsl.load()
        log.info("Starting. LSL discovery: %s.", liblsl.scope())
        compile_kernels(served[0].settings)
        _allow_many_open_files()

    with _on_signals(lambda: wakeups.put(True)):
        for source in served:
            source.start()
        while not all(source.done for source in served):
            with contextlib.suppress(Empty):  # Windows delivers no signal during an endless wait.
                if wakeups.get(timeout=0.5):
                    log.info("Stopping.")
                    break
        for source in served:
            source.request_stop()
        for source in served:
            source.finish()

    for source in served:
        source.print_summary()
    statuses = {source.exit_status for source in served}
    return statuses.pop() if len(statuses) == 1 else 1


@contextlib.contextmanager
def _on_signals(handler: Callable[[], object]) -> Iterator[None]:
    before = {number: signal.signal(number, lambda *_: handler()) for number in _SIGNALS}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


def _leave_at_once() -> None:
    """Nothing is open yet, and an exception raised inside the compiler can be swallowed there."""
    os._exit(0)


def _allow_many_open_files() -> None:
    """A headset takes about 30, and macOS allows 256 unless it is asked for more."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 < soft < _OPEN_FILES:
            with contextlib.suppress(ValueError, OSError):
                wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
