"""Parses the command line, runs one subcommand, and turns its errors into messages and an exit status.

A subcommand is a module here with `add_arguments(parser)` and `run(args) -> int`. It imports whatever is
heavy, numpy included, inside `run`, so that `--help` is quick and works where a library is missing.
"""

import argparse
import logging
import os
import sys
from collections.abc import Callable, Sequence
from importlib import import_module

from realtime_stress.cli.output import reserve_standard_streams, use_unicode_output
from realtime_stress.errors import InputError, RunError
from realtime_stress.stop_signals import stop_signals_interrupt
from realtime_stress.version import __version__

COMMANDS = {
    "demo": "play a simulated recording, sped up",
    "monitor": "the desktop monitor",
    "serve": "publish readings over LSL, with no window",
    "replay": "turn recordings into readings, as fast as possible",
    "devices": "list the streams, ports, boards and headset profiles",
    "export": "turn a recording into EDF+ or BIDS",
    "train": "learn a wearer's own stages",
    "report": "write an HTML report of one recording",
    "study": "compare two stages across a group of people",
    "history": "list the recordings in a folder by person, with their trends",
    "launcher": "add the monitor to this computer's applications",
}


def main(argv: Sequence[str] | None = None, on_error: Callable[[str], object] | None = None) -> int:
    """Run a command and return its exit status. `on_error` also gets the message of an error that ends it."""
    reserve_standard_streams()
    use_unicode_output()
    arguments = list(sys.argv[1:] if argv is None else argv)
    args = _parser(arguments[0] if arguments else "").parse_args(arguments)
    _show_notices()
    try:
        with stop_signals_interrupt():
            return int(args.run(args))
    except BrokenPipeError:
        # The reader of our output has left; keep Python from complaining as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, RunError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        if on_error:
            on_error(str(error))
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 1


def _parser(chosen: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="realtime-stress",
        description="A real-time stress monitor for wearable EEG. It is not a medical device.",
        epilog="Start with: realtime-stress demo",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, job in COMMANDS.items():
        # Abbreviated flags would stop working whenever a later flag began with the same letters.
        command = commands.add_parser(name, help=job, description=job, allow_abbrev=False)
        if name == chosen:
            module = import_module(f"realtime_stress.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


class _Stderr(logging.Handler):
    """Looks `sys.stderr` up at each line, because a progress bar replaces it while it runs."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            print(self.format(record), file=sys.stderr, flush=True)
        except OSError:
            self.handleError(record)


def _show_notices() -> None:
    log = logging.getLogger("realtime_stress")
    log.setLevel(logging.INFO)
    log.handlers = [_Stderr()]
