"""`serve`: publishes the readings of one or more sources over LSL and OSC, with no window."""

from __future__ import annotations

import argparse
import contextlib
import gc
import logging
import math
import os
import sys
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING

from realtime_stress import liblsl
from realtime_stress.cli import options
from realtime_stress.cli.compiling import compile_with_progress
from realtime_stress.cli.output import non_blocking
from realtime_stress.cli.terminal import show, summary_table
from realtime_stress.errors import InputError, RunError, SourceNotFound
from realtime_stress.stop_signals import on_stop_signals
from realtime_stress.text import printable

if TYPE_CHECKING:
    from realtime_stress.analysis.summary import StageSummary
    from realtime_stress.index.baseline import Baseline
    from realtime_stress.reading import Reading
    from realtime_stress.session import Session
    from realtime_stress.session.open import SessionRequest
    from realtime_stress.stream import Marker

log = logging.getLogger(__name__)

_OPEN_FILES = 8192
_MANY_SOURCES = 24
"""With this many sources or more, reads are batched: processor time then matters more than a little delay."""
_STATE_EVERY_S = 30.0
_OPENING_PATIENCE_S = 3.0
_CONNECTION_WORDS = {"lost": "connection lost: no samples are arriving. Trying to reconnect."}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sources",
        nargs="+",
        metavar="SOURCE",
        help=f"{options.SOURCES}. With several, the files of --record, --save-baseline and --load-baseline "
        "are numbered in this order (FILE-1.xdf, FILE-2.xdf), and --person takes an ID for each, separated "
        "by commas",
    )
    parser.add_argument(
        "--wait", action="store_true", help="if a headset or its sender is not there yet, wait until it is"
    )
    options.add_live_options(parser)


def run(args: argparse.Namespace) -> int:
    from realtime_stress.ingest.profiles import bundled_profiles

    wakeups: SimpleQueue[bool] = SimpleQueue()  # Unlike an Event, it is safe in a signal handler.
    started = threading.Event()
    with on_stop_signals(lambda: wakeups.put(True) if started.is_set() else _exit_at_once()):
        options.apply_network(args)
        requests = _requests(args)
        for request in requests:
            request.check()
        liblsl.load()
        bundled_profiles()  # Otherwise every source's thread would read them at once.
        _allow_many_open_files()
        if len(requests) >= _MANY_SOURCES:
            # Each thread that waits for the interpreter wakes this often. With hundreds, the usual 5 ms can
            # use up the processor, and then the backlog never clears.
            sys.setswitchinterval(0.2)
        served = [
            ServedSource(each, args.sources, args.wait, lambda: wakeups.put(False)) for each in requests
        ]

        with non_blocking("stdout"):
            with non_blocking("stderr"):
                log.info("Starting. LSL discovery: %s.", liblsl.scope())
                compile_with_progress(requests[0].settings(None))
                gc.freeze()  # Searching the libraries' objects for garbage would pause every session.
                started.set()
                for source in served:
                    source.start()
                _wait_for_stop(wakeups, lambda: all(source.done for source in served))
                for source in served:
                    source.request_stop()
                for source in served:
                    source.finish()
            for source in served:
                source.print_summary()
    statuses = {source.exit_status for source in served}
    return statuses.pop() if len(statuses) == 1 else 1


def _requests(args: argparse.Namespace) -> list[SessionRequest]:
    """Return a request for each source. Several sources each get their own files and person."""
    from realtime_stress.session.open import SessionRequest
    from realtime_stress.sinks.recorder import is_folder

    count = len(args.sources)
    if count == 1:
        return [options.session_request(args, SessionRequest, args.sources[0])]
    if args.heart or args.skin:
        raise InputError(
            f"{'--heart' if args.heart else '--skin'} belongs to one wearer.\n"
            "Serve this headset with a command of its own."
        )
    people = args.person.split(",") if args.person else [""] * count
    if len(people) != count:
        raise InputError(
            f"there are {count} sources, so --person needs {count} IDs, not {len(people)}.\n"
            "Separate them with commas, in the order of the sources: --person P01,P02"
        )
    requests, batch_reads = [], count >= _MANY_SOURCES and not args.publish_raw
    for number, (source, person) in enumerate(zip(args.sources, people, strict=True), 1):
        own = argparse.Namespace(**vars(args) | {"person": person})
        for option in ("record", "save_baseline", "load_baseline"):
            if (path := getattr(args, option)) and not (option == "record" and is_folder(path)):
                setattr(own, option, path.parent / f"{path.stem}-{number}{path.suffix}")
        request = options.session_request(own, SessionRequest, source)
        requests.append(replace(request, number=number, batch_reads=batch_reads))
    return requests


def _wait_for_stop(wakeups: SimpleQueue[bool], all_done: Callable[[], bool]) -> None:
    """Return when every source has ended, or when a signal has put True into the queue."""
    while not all_done():
        with contextlib.suppress(Empty):  # Windows delivers no signal during a wait without a timeout.
            if wakeups.get(timeout=0.5):
                log.info("Stopping.")
                return


def _exit_at_once() -> None:
    """Exit on a signal during start-up. Nothing is open yet, and the compiler could swallow an exception."""
    os._exit(0)


def _allow_many_open_files() -> None:
    """Raise the limit on open files. Each headset needs about 30, and macOS allows only 256 by default."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 < soft < _OPEN_FILES:
            with contextlib.suppress(ValueError, OSError):
                wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


class ServedSource:
    """Runs one request on a thread of its own, and calls `on_done` at the end.

    `all_sources` are the SOURCE arguments of the command. With `wait`, it waits for an absent headset.
    """

    def __init__(
        self, request: SessionRequest, all_sources: Sequence[str], wait: bool, on_done: Callable[[], object]
    ) -> None:
        self.done = False
        self.exit_status = 0
        self._request = request
        self._is_repeated = all_sources.count(request.source) > 1
        self._wait = wait
        self._on_done = on_done
        self._name = request.source
        self._session: Session | None = None
        self._summary: StageSummary | None = None
        self._stopping = self._has_baseline = self._has_warned_of_sleep = False
        self._absence = ""
        self._next_state = math.inf
        self._give_up_at = math.inf
        self._starting = threading.Lock()
        self._thread = threading.Thread(target=self._run, name="serve", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def request_stop(self) -> None:
        with self._starting:
            self._stopping, self._give_up_at = True, time.monotonic() + _OPENING_PATIENCE_S
        if self._session:
            self._session.request_stop()

    def finish(self) -> None:
        """Wait for the session to end, after `request_stop`.

        A source that is still opening gets little time.
        """
        if self._session:
            self._session.stop()
            self._session.wait()  # A slow disk may need longer than `stop` waits.
        self._thread.join(max(1.0 if self._session else 0.0, self._give_up_at - time.monotonic()))

    def print_summary(self) -> None:
        if self._summary and self._summary.stages():
            print(printable(self._name))
            show(summary_table(self._summary))

    def _run(self) -> None:
        try:
            if session := self._open():
                session.wait()
                self._report_end(session)
        except SourceNotFound as error:
            if not self._stopping:
                self._fail(f"{error}\nTo wait until it is there, add --wait.", 2)
        except (InputError, RunError, OSError) as error:
            self._fail(str(error), 2 if isinstance(error, InputError) else 1)
        except Exception:
            self.exit_status = 1
            log.exception("error: %s failed unexpectedly.", printable(self._name))
        finally:
            self.done = True
            self._on_done()

    def _open(self) -> Session | None:
        from realtime_stress.analysis.summary import StageSummary
        from realtime_stress.index.baseline import Baseline
        from realtime_stress.reading import Reading
        from realtime_stress.session.open import open_session
        from realtime_stress.sources.open import open_source
        from realtime_stress.stream import Marker

        request = self._request
        source = open_source(request.source, request.options, self._keep_waiting if self._wait else None)
        self._name = source.info.name
        if request.number and (request.source != f"lsl:{self._name}" or self._is_repeated):
            self._name += f" {request.number}"  # Two headsets of one kind must never share a source_id.
        with self._starting:
            if self._stopping:
                source.close()
                return None
            session = open_session(request, source, self._name)
            self._summary = StageSummary(session.settings)
            self._report_start(session)
            session.subscribe(self._take, (Reading, Marker, Baseline))
            self._next_state = time.monotonic() + _STATE_EVERY_S
            session.start()
            self._session = session
        return session

    def _keep_waiting(self, absence: SourceNotFound) -> bool:
        if (cause := str(absence).partition("\n")[0]) != self._absence:
            self._absence = cause
            self._log("waiting, because " + " ".join(str(absence).split()))
        return not self._stopping

    def _report_start(self, session: Session) -> None:
        montage, info = session.montage, session.info
        forehead = "/".join(montage.forehead_names)
        if info.has_eeg:
            self._log(f"{len(montage.names)} EEG channels at {info.rate_hz:g} Hz, reading {forehead}")
        else:
            self._log(
                "no EEG; its sensors are " + ", ".join(dict.fromkeys(each.kind for each in info.sensors))
            )
        for notice in session.notices:
            self._log(notice)
        self._log("publishing " + ", ".join(f'"{name}"' for name in session.outlet_names))
        if self._request.osc:
            self._log(f"sending OSC to {self._request.osc}")
        if path := session.status.recording:
            self._log(f"recording to {path}")

    def _take(self, item: Reading | Marker | Baseline) -> None:
        from realtime_stress.index.baseline import Baseline
        from realtime_stress.session import BlankReading
        from realtime_stress.stream import Marker, MarkerKind

        if self._summary and not isinstance(item, BlankReading):
            self._summary.add(item)
        if isinstance(item, Baseline):
            self._has_baseline = True
            self._log("the baseline is set")
        elif isinstance(item, Marker):
            if item.kind == MarkerKind.CONNECTION:
                self._log(_CONNECTION_WORDS.get(item.text, item.text))
            elif item.kind == MarkerKind.NOTICE:
                self._log(item.text)
            else:
                self._log(f"{item.time_s:.1f} s, {item.kind}: {item.text or 'none'}")
        elif time.monotonic() >= self._next_state and not isinstance(item, BlankReading):
            self._next_state = time.monotonic() + _STATE_EVERY_S
            self._report_state(item)

    def _report_state(self, reading: Reading) -> None:
        parts = [f"{reading.time:.1f} s", reading.level]
        if not math.isnan(reading.stress):
            parts.append(f"stress {reading.stress:.0f}")
        if not math.isnan(reading.quality):
            parts.append(f"quality {reading.quality:.0%}")
        if self._session:
            status = self._session.status
            parts += [f"battery of {name} {charge:.0%}" for name, charge in status.batteries.items()]
            if status.sleep_warning and not self._has_warned_of_sleep:
                self._has_warned_of_sleep = True
                self._log(status.sleep_warning)
        self._log(", ".join(parts))

    def _report_end(self, session: Session) -> None:
        status, baseline_file = session.status, self._request.save_baseline
        if lost := session.lost_samples:
            count = "1 sample was" if lost == 1 else f"{lost} samples were"
            self._log(f"{count} lost on the way from the headset ({lost / session.info.rate_hz:.3g} s)")
        for error in filter(None, (status.error, status.recording_error, session.baseline_error)):
            self._fail(error, 1)
        if status.last_recording and not status.recording_error:
            self._log(f"saved the recording {status.last_recording}")
        if baseline_file and not self._has_baseline:
            self._log("the run ended before calibration did, so no baseline was saved")
        elif baseline_file and not session.baseline_error:
            self._log(f"saved the baseline to {baseline_file}")

    def _fail(self, cause: str, exit_status: int) -> None:
        self.exit_status = exit_status
        log.error("error: %s%s", f"{printable(self._name)}: " if self._request.number else "", cause)

    def _log(self, text: str) -> None:
        log.info("%s", printable(f"{time.strftime('%H:%M:%S')} {self._name}: {text}"))
