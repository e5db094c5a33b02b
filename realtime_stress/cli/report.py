"""`report`: one recording as one HTML page."""

import argparse
import logging
import os
from functools import partial
from pathlib import Path

from realtime_stress.analysis.batch import few_collections, one_thread_each
from realtime_stress.cli import options
from realtime_stress.cli.compiling import compile_with_progress
from realtime_stress.cli.terminal import progress_bar
from realtime_stress.errors import InputError
from realtime_stress.settings import Settings
from realtime_stress.storage import write_atomically
from realtime_stress.text import printable

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", type=Path, metavar="RECORDING", help="any file that `replay` reads")
    parser.add_argument("--out", type=Path, metavar="PAGE.html", help="default: beside the recording")
    parser.add_argument("--figures", type=Path, metavar="DIR", help="also save each figure as SVG and PNG")
    parser.add_argument("--brief", action="store_true", help="write one printed page for the client")
    parser.add_argument(
        "--comment", default="", metavar="TEXT", help="with --brief: your own words on the page"
    )
    options.add_source_options(parser)
    options.add_settings_options(parser)


@one_thread_each()
@few_collections()
def run(args: argparse.Namespace) -> int:
    from realtime_stress.analysis.export import RecordingFile
    from realtime_stress.analysis.pages.html import check_page_name
    from realtime_stress.analysis.pages.plotting import save_pictures
    from realtime_stress.analysis.report.page import write_report

    path, *others = options.expand([args.recording])
    if others:
        raise InputError(
            f"{args.recording} matches {len(others) + 1} files, and a report is of one.\n"
            "Name one of them, or compare them with `study`."
        )
    if args.comment and not args.brief:
        raise InputError("a comment goes on the client's page.\nAdd --brief, or leave --comment out.")
    if args.figures and args.brief:
        raise InputError("--figures saves those of the full report.\nLeave out --brief or --figures.")
    file = RecordingFile(path, options.source_options(args), partial(options.settings, args))
    folder = path.parent if os.access(path.parent, os.W_OK) else Path()
    out = args.out or folder / f"{path.stem}{'.brief' * args.brief}.html"
    check_page_name(out)
    recording, settings = file.open()
    compile_with_progress(Settings())
    if args.brief:
        from realtime_stress.analysis.report.brief import brief_page

        with progress_bar(printable(path.name), recording.info.duration_s) as on_progress:
            write_atomically(out, brief_page(file, args.comment, on_progress))
        print(f"The page is in {out}")
        return 0
    with progress_bar(printable(path.name), recording.info.duration_s) as on_progress:
        report = write_report(recording, path, out, settings, file.options, on_progress)
    if args.figures:
        save_pictures(report.pictures, args.figures)
    for notice in report.notices:
        log.info("%s", notice)
    print(*map(printable, report.sentences), f"\nThe report is in {out}", sep="\n")
    return 0
