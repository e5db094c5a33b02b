"""`realtime-stress export`: writes a recording as EDF+ or BDF+, as RR intervals, or into BIDS."""

import argparse
import logging
from functools import partial
from pathlib import Path

from realtime_stress.cli import options
from realtime_stress.errors import InputError

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", type=Path, metavar="RECORDING", help="any file that `replay` reads")
    place = parser.add_mutually_exclusive_group().add_argument
    place("--out", type=Path, metavar="FILE.edf",
          help="where to write; FILE.bdf for 24-bit samples, FILE.txt for the heart's intervals, "
          "as for Kubios (default: EDF beside the recording)")  # fmt: skip
    place("--bids", type=Path, metavar="DIR", help="write or extend a BIDS data set, with the readings")
    add = parser.add_argument_group("with --bids").add_argument
    add("--person", metavar="ID", help="a code, not a name (default: the one stored in the recording)")
    add("--task", metavar="NAME", help="what the person did, such as rest or arithmetic")
    add("--session", default="", metavar="NAME", help="the visit, if a person comes more than once")
    add("--run", dest="run_number", type=_run_number, metavar="N", help="for a task that is repeated")
    add("--keep-notes", action="store_true", help="also export the notes, which may hold names")
    options.add_source_options(parser)
    options.add_settings_options(parser)


def run(args: argparse.Namespace) -> int:
    from realtime_stress.analysis import export
    from realtime_stress.cli.compiling import compile_with_progress
    from realtime_stress.cli.terminal import progress_bar

    source = _check(args)
    file = export.RecordingFile(source, options.source_options(args), partial(options.settings, args))
    wants_intervals = args.out and args.out.suffix.lower() == ".txt"
    if args.bids or wants_intervals:
        compile_with_progress(options.settings(args))
    with progress_bar(source.name, 1.0) as on_progress:
        if args.bids:
            written = export.write_bids(
                file,
                args.bids,
                args.person,
                args.task,
                args.keep_notes,
                session=args.session,
                run=args.run_number,
                as_next_run=False,
                on_progress=on_progress,
            )
        elif wants_intervals:
            written = export.write_intervals(file, args.out, on_progress)
        else:
            path = args.out or source.parent
            if path.is_dir():
                path /= f"{source.stem}.edf"
            written = export.write_edf(file, path, on_progress)
    for notice in written.notices:
        log.info("%s", notice)
    print(written.path)
    return 0


def _run_number(text: str) -> int:
    if not (text.isdecimal() and len(text) < 7 and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1")
    return int(text)


def _check(args: argparse.Namespace) -> Path:
    """Refuse options that do not go together, and return the recording's path."""
    from realtime_stress.cli.replay import check_sensors_are_files

    check_sensors_are_files(args)
    if args.bids and not args.task:
        raise InputError("BIDS needs to know what the person did.\nName it, such as --task arithmetic")
    if not args.bids and (args.person or args.task or args.session or args.run_number):
        raise InputError(
            "--person, --task, --session and --run are for BIDS.\nAdd --bids DIR, or leave them out."
        )
    paths = options.expand([args.recording])
    if len(paths) > 1:
        raise InputError(f"{args.recording} matches {len(paths)} files.\nExport one recording at a time.")
    return paths[0]
