"""`monitor`: the desktop window."""

import argparse
from dataclasses import replace

from realtime_stress.cli import options
from realtime_stress.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        nargs="?",
        metavar="SOURCE",
        help=f"{options.SOURCES} (default: choose one in the window)",
    )
    options.add_live_options(parser)


def run(args: argparse.Namespace) -> int:
    from realtime_stress.dashboard.display import display_problem
    from realtime_stress.dashboard.model.launch import Launch

    if args.duration and not args.source:
        raise InputError(
            "--duration runs with no click, so it needs a SOURCE.\nTry: monitor sim --duration 10"
        )
    launch = options.session_request(args, Launch, args.source or "")
    launch = replace(launch, shows_whole_file=not (args.duration or args.events))
    launch.check()
    options.apply_network(args)
    if problem := display_problem():
        raise InputError(problem)

    from realtime_stress.dashboard.app import run_monitor

    return run_monitor(launch)
