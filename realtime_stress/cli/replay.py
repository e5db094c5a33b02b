"""`realtime-stress replay`: turns recordings into a summary by stage and, with --out, tables of readings."""

import argparse
import logging
import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from realtime_stress.cli import options
from realtime_stress.cli.terminal import progress_bar
from realtime_stress.errors import InputError, RunError
from realtime_stress.text import printable

if TYPE_CHECKING:
    from realtime_stress.montage import Montage
    from realtime_stress.stream import StreamInfo

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="EDF, XDF, a headset's table, a BIDS folder, ..."
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="write the readings to DIR/<stem>.csv")
    parser.add_argument(
        "--duration", type=options.positive, metavar="SECONDS", help="stop after this much signal"
    )
    options.add_save_baseline_option(parser)
    options.add_source_options(parser)
    options.add_settings_options(parser)


def run(args: argparse.Namespace) -> int:
    from realtime_stress.sinks.csv import table_paths

    recordings = _recordings(args.files)
    paths = [path for path, _ in recordings]
    _check(args, len(paths))
    tables = table_paths(paths, args.out) if args.out else [None] * len(paths)
    batch = _Batch(args)
    statuses = [batch.replay(*recording, table) for recording, table in zip(recordings, tables, strict=True)]
    if (failed := sum(map(bool, statuses))) and len(statuses) > 1:
        log.warning("%d of %d files could not be replayed.", failed, len(statuses))
    return max(statuses)


def about(path: Path, error: Exception) -> str:
    """Return the error's message, which names the file once."""
    return str(error) if str(path) in str(error) else f"{path}: {error}"


def check_sensors_are_files(args: argparse.Namespace) -> None:
    from realtime_stress.formats import is_sensor_file

    for option, sensor in {"--heart": args.heart, "--skin": args.skin}.items():
        if sensor and not is_sensor_file(sensor):
            raise InputError(
                f"{sensor} is a live sensor, and the recording is a file.\n"
                f"Give {option} the file that the sensor recorded."
            )


def _recordings(given: list[Path]) -> list[tuple[Path, str]]:
    """Expand wildcards and BIDS folders. Each path comes with its person and group, if they are known."""
    from realtime_stress.formats.bids import is_bids_folder, list_bids

    recordings = []
    for path in options.expand(given):
        if not is_bids_folder(path):
            recordings.append((path, ""))
            continue
        for person in list_bids(path):
            whose = f"Person {person.id}" + (f", group {person.group}" if person.group else "")
            recordings += [(recording.path, printable(whose)) for recording in person.recordings]
    return recordings


def _check(args: argparse.Namespace, count: int) -> None:
    """Refuse at once what would fail for every file, or only after the work."""
    from realtime_stress.index.baseline import check_replaceable

    check_sensors_are_files(args)
    for name in ("heart", "skin"):
        if getattr(args, name) and count > 1:
            raise InputError(
                f"a {name} file belongs to one recording.\nGive --{name} with a single recording."
            )
    if measures := options.settings(args).measures:
        from realtime_stress.estimators.catalogue import choose

        choose(measures)
    if args.out and args.out.exists() and not args.out.is_dir():
        raise InputError(
            f"{args.out} is a file, and --out takes a folder.\nName a folder, as in --out readings"
        )
    if args.save_baseline:
        if count > 1:
            raise InputError("a baseline is one person's.\nGive --save-baseline with a single recording.")
        check_replaceable(args.save_baseline)


def _causes(readings_by_flags: Counter[str], channels: Sequence[str]) -> str:
    """End a sentence with the faults that many of these readings were flagged for, and add the remedy."""
    from realtime_stress.signal_check import explain_flags, name_flag

    flags = Counter(flag for listed in readings_by_flags.elements() for flag in listed.split())
    common = [flag for flag, count in flags.most_common(3) if 3 * count > readings_by_flags.total()]
    causes = " and ".join(f"{name_flag(flag)} (flag {flag})" for flag in common)
    return f", because of {causes}. {explain_flags(' '.join(common), channels)}".strip() if common else "."


def _signals(info: "StreamInfo", montage: "Montage") -> str:
    if not info.has_eeg:
        return "no EEG, read from " + " and ".join(dict.fromkeys(sensor.kind for sensor in info.sensors))
    count, forehead = len(montage.names), "/".join(montage.forehead_names)
    return f"{count} EEG channel{'s' * (count > 1)} at {info.rate_hz:g} Hz, read at {forehead}"


class _Batch:
    """Replays one file after another with the same options."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._args = args

    def replay(self, path: Path, whose: str, table: Path | None) -> int:
        """Replay one file and return its exit status.

        An error is reported, and does not stop the other files.
        """
        try:
            self._replay(path, whose, table)
        except BrokenPipeError:
            raise
        except (InputError, RunError, OSError) as error:
            print(f"error: {about(path, error)}", file=sys.stderr)
            return 2 if isinstance(error, InputError) else 1
        except Exception:
            log.exception("error: %s failed through a fault in realtime-stress. Please report this:", path)
            return 1
        return 0

    def _replay(self, path: Path, whose: str, table: Path | None) -> None:
        from realtime_stress.analysis.opening import open_for_analysis
        from realtime_stress.analysis.replay import Replay
        from realtime_stress.analysis.summary import StageSummary
        from realtime_stress.cli.compiling import compile_with_progress
        from realtime_stress.cli.terminal import show, summary_table
        from realtime_stress.reading import Reading
        from realtime_stress.sinks.csv import ReadingsWriter
        from realtime_stress.storage import atomic_file
        from realtime_stress.stream import Marker, MarkerKind

        args = self._args
        recording = open_for_analysis(path, options.source_options(args))
        settings = options.settings(args, recording.info.stored_settings)
        compile_with_progress(settings)
        summary = StageSummary(settings)
        readings, unreliable = 0, Counter[str]()
        total_s = min(filter(None, (args.duration, recording.info.duration_s)), default=None)
        with ExitStack() as stack:
            replay = Replay(
                recording, settings, stack.enter_context(progress_bar(path.name, total_s)), args.duration
            )
            for notice in replay.notices:
                log.info("%s: %s", path.name, printable(notice))
            writer = ReadingsWriter(stack.enter_context(atomic_file(table)), replay.layout) if table else None
            for output in replay:
                summary.add(output)
                if writer:
                    writer.add(output)
                if isinstance(output, Reading):
                    readings += 1
                    if output.level == "unreliable":
                        unreliable[output.flags] += 1
                elif isinstance(output, Marker) and output.kind == MarkerKind.NOTICE:
                    log.info("%s, at %.0f s: %s", path.name, output.time_s, printable(output.text))
            if writer:
                writer.flush()

        pipeline = replay.pipeline
        if whose:
            print(whose)
        print(f"{path}: {pipeline.time_s:.1f} s, {_signals(recording.info, pipeline.montage)}")
        show(summary_table(summary))
        print(f"Readings: {table}\n" if table else "", flush=True)
        is_mostly_unreliable = 2 * unreliable.total() > readings
        if is_mostly_unreliable:
            where = f" at {'/'.join(pipeline.montage.forehead_names)}" if recording.info.has_eeg else ""
            log.warning(
                "%s: %.0f%% of the readings%s are unreliable%s",
                path.name, 100 * unreliable.total() / readings, where,
                _causes(unreliable, pipeline.montage.names),
            )  # fmt: skip
        if summary.baseline is None:
            why = (
                "has too little clean signal to calibrate on, so its readings have no stress value."
                if is_mostly_unreliable
                else "ends before calibration does, so its readings have no stress value.\n"
                "It needs clean rest. Shorten it with --baseline SECONDS, or use --load-baseline."
            )
            if args.save_baseline:
                raise InputError(f"there is no baseline to save: {path} {why}")
            log.warning("%s %s", path.name, why)
        elif args.save_baseline:
            summary.baseline.save(args.save_baseline)
