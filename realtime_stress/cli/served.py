"""One source of `serve`: opens it, runs its session and logs its state, independently of the others."""

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence

from realtime_stress.analysis.summary import StageSummary
from realtime_stress.cli.terminal import show, summary_table
from realtime_stress.errors import InputError, RunError, SourceNotFound
from realtime_stress.index.baseline import Baseline
from realtime_stress.reading import Reading
from realtime_stress.session import BlankReading, ConnectionState, Session
from realtime_stress.session.open import SessionRequest, open_session
from realtime_stress.sources.open import open_source
from realtime_stress.stream import Marker, MarkerKind
from realtime_stress.text import printable

log = logging.getLogger(__name__)

_STATE_EVERY_S = 30.0
_OPENING_PATIENCE_S = 3.0
_CONNECTION_WORDS = {
    ConnectionState.CONNECTED.value: "connected",
    ConnectionState.LOST.value: "connection lost: no samples are arriving. Trying to reconnect.",
    ConnectionState.ENDED.value: "ended",
}


class ServedSource:
    """Runs one request on a thread of its own, and calls `on_done` at the end.

    `all_sources` are the SOURCE arguments of the command. With `wait`, it waits for an absent headset. Of
    the sources that share `heart_hint`, only the first to acquire it mentions --use-heart.
    """

    def __init__(
        self,
        request: SessionRequest,
        all_sources: Sequence[str],
        wait: bool,
        heart_hint: threading.Semaphore,
        on_done: Callable[[], object],
    ) -> None:
        self.done = False
        self.exit_status = 0
        self._request = request
        self._is_repeated = all_sources.count(request.source) > 1
        self._wait = wait
        self._heart_hint = heart_hint
        self._on_done = on_done
        self._name = request.source
        self._session: Session | None = None
        self._summary: StageSummary | None = None
        self._stopping = self._has_baseline = False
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
        self._log(f"{len(montage.names)} EEG channels at {info.rate_hz:g} Hz, reading {forehead}")
        for notice in session.notices:
            self._log(notice)
        if info.has_heart and not session.settings.use_heart and self._heart_hint.acquire(blocking=False):
            self._log("There is a heart signal. Add --use-heart to include it in the index.")
        self._log("publishing " + ", ".join(f'"{name}"' for name in session.outlet_names))
        if self._request.osc:
            self._log(f"sending OSC to {self._request.osc}")
        if path := session.status.recording:
            self._log(f"recording to {path}")

    def _take(self, item: Reading | Marker | Baseline) -> None:
        if self._summary and not isinstance(item, BlankReading):
            self._summary.add(item)
        if isinstance(item, Baseline):
            self._has_baseline = True
            self._log("the baseline is set")
        elif isinstance(item, Marker):
            if item.kind == MarkerKind.CONNECTION:
                self._log(_CONNECTION_WORDS[item.text])
            elif item.kind == MarkerKind.NOTICE:
                self._log(item.text)
            else:
                self._log(f"{item.time_s:.1f} s, {item.kind}: {item.text or 'none'}")
        elif time.monotonic() >= self._next_state and not isinstance(item, BlankReading):
            self._next_state = time.monotonic() + _STATE_EVERY_S
            stress = "" if math.isnan(item.stress) else f", stress {item.stress:.0f}"
            self._log(f"{item.time:.1f} s, {item.level}{stress}, quality {item.quality:.0%}")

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
