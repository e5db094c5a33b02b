"""A live run: reads one source on a thread of its own, feeds the pipeline, and sends out the results."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Self

from realtime_stress.errors import InputError, RunError
from realtime_stress.estimators.delayed import MeasureWorkers
from realtime_stress.formats.xdf.writer import RecordingEncoder
from realtime_stress.liblsl import lsl_clock
from realtime_stress.pipeline import Pipeline, compile_kernels
from realtime_stress.recording_format import RecordingHeader
from realtime_stress.session.awake import SLEEP_WARNING, wake_lock
from realtime_stress.session.fanout import Fanout, Subscriber
from realtime_stress.session.watchdog import STALL_S, ConnectionState, Watchdog
from realtime_stress.settings import Settings
from realtime_stress.sinks.lsl import Outlets
from realtime_stress.sinks.recorder import WRITE_EVERY_S, PreRollBuffer, Recorder, spare_folders
from realtime_stress.sources.battery import BatteryWarnings
from realtime_stress.sources.player import Player
from realtime_stress.stream import Chunk, Event, Marker, MarkerKind, Source, at_most, notice, sample_limit

log = logging.getLogger(__name__)

_STUCK_S = 15.0
"""If the source's driver has not returned this long after a stop, the session ends without it."""
_BACKLOG_S = 5.0
"""After the run's duration has passed, a silent headset gets this long to deliver its buffered samples."""
_BATCH_SLACK_S = 0.03
"""With `batch_reads`, the time allowed for a reading's last sample to arrive, so that one read is enough."""
_LONGEST_SLEEP_S = 0.3
_BATCH_WRITE_EVERY_S = 0.5
_LASTING_MARKERS = (MarkerKind.EYES, MarkerKind.STAGE)
"""These markers apply until the next one of their kind, so a recording that begins mid-run repeats them."""


@dataclass(frozen=True)
class Status:
    connection: ConnectionState
    recording: Path | None
    """The file that is being recorded to."""
    recording_error: str | None
    """Why the present or the last recording is not whole. It clears if writing resumes."""
    ended: bool
    """The recording is closed, and every subscriber has had its last item."""
    error: str | None
    """What ended the readings, if something went wrong."""
    last_recording: Path | None = None
    """Where the present or the last recording is. This changes if the file is renamed or rescued."""
    battery: float | None = None
    """The charge that the source has left, from 0 to 1, if it reports that."""
    batteries: dict[str, float] = field(default_factory=dict)
    """The same for the source and for each separate sensor, by the device's name."""
    sleep_warning: str = ""
    """A sentence for the user if the computer may fall asleep during the recording."""


class Session:
    """One live run of one source. Any thread may call its methods.

    The session closes its source when it ends, and also if the constructor fails. It keeps the computer
    awake while it records or receives samples.

    `name` names its LSL streams, and defaults to the source's name. `person` is stored in its recordings.
    With `batch_reads`, a headset is read only once for each reading, and its recording is written less often.
    That delays the readings by some tens of milliseconds, and saves about half of the processor time.
    """

    def __init__(
        self,
        source: Source,
        settings: Settings,
        *,
        outlets: bool = True,
        publish_raw: bool = False,
        traces: bool = False,
        duration_s: float | None = None,
        name: str | None = None,
        person: str = "",
        batch_reads: bool = False,
        stall_s: float = STALL_S,
    ) -> None:
        self.info = info = source.info
        self.settings = settings
        self.name = name or info.name
        self.person = person
        self.player = source if isinstance(source, Player) else None
        """The source, if it is a file or the simulator, which can be paused and sped up."""
        self.baseline_error: str | None = None
        """Why the latest baseline could not be saved to the file that was asked for."""
        self.lost_samples = 0
        """How many samples the source has reported as missing so far."""
        self._workers = MeasureWorkers(settings.step_s)
        try:
            self._sample_limit = sample_limit(duration_s, info.rate_hz)
            compile_kernels(settings)
            self._pipeline = Pipeline(info, settings, executor=self._workers, traces=traces)
            self.layout, self.montage = self._pipeline.layout, self._pipeline.montage
            opened = Outlets(self.name, info, self.layout, settings.step_s, publish_raw) if outlets else None
        except BaseException:
            source.close()
            raise
        self.notices = (*info.notices, *self._pipeline.notices)
        self.outlet_names = opened.names if opened else ()
        self._source = source
        self._closes_source = True
        self._fanout = Fanout(self.layout, opened)
        self._recorder: Recorder | None = None
        self._lost_recording: str | None = None
        self._battery_warnings = BatteryWarnings()
        self._pre_roll = PreRollBuffer(settings.step_s * info.rate_hz)
        self._clock = lsl_clock()
        self._connection = ConnectionState.WAITING
        self._failure: str | None = None
        self._lasting = dict.fromkeys(_LASTING_MARKERS, "")
        self._batch_reads = batch_reads and not self.player
        self._last_stamp = math.nan
        self._last_arrival = math.inf
        self._queued_markers: deque[Marker] = deque()
        self._lock = threading.RLock()  # Guards the pipeline and the fan-out.
        self._finishing = threading.Lock()
        self._stopping, self._ended = threading.Event(), threading.Event()
        self._watchdog = Watchdog(source, None if self.player else stall_s, self._stopping)
        self._thread = threading.Thread(target=self._run, name="acquisition", daemon=True)

    def subscribe(self, callback: Callable[[Any], object], kinds: tuple[type, ...] = (object,)) -> None:
        """Call `callback` with each event and output of these types, in order and on its own thread."""
        with self._lock:
            self._fanout.subscribers += (Subscriber(callback, kinds),)

    def unsubscribe(self, callback: Callable[[Any], object]) -> None:
        """End the calls to this function. One that is under way is not waited for."""
        with self._lock:
            subscribers = self._fanout.subscribers
            self._fanout.subscribers = tuple(each for each in subscribers if each.callback != callback)
        for subscriber in subscribers:
            if subscriber.callback == callback:
                subscriber.cancel()

    def start(self) -> None:
        """Start reading the source. Later calls do nothing."""
        with self._lock:
            if self._thread.ident is None and not self._stopping.is_set():
                self._thread.start()

    def request_stop(self) -> None:
        self._stopping.set()

    def stop(self) -> None:
        """End the session, and return when the recording is closed."""
        with self._lock:
            self._stopping.set()
        if any(subscriber.is_current_thread for subscriber in self._fanout.subscribers):
            return  # Shutdown joins the subscribers' threads, so waiting on one of them would block it.
        if self._thread.ident is None:
            self._run()
        elif not self._ended.wait(_STUCK_S):
            self._finish()
            self._ended.wait(_STUCK_S)

    def release_source(self) -> Source:
        """Stop, but leave the source open and return it, so that a new session can go on reading it."""
        self._closes_source = False
        self.stop()
        return self._source

    def wait(self, timeout: float | None = None) -> bool:
        """Wait for the session to end, and return whether it has."""
        return self._ended.wait(timeout)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def status(self) -> Status:
        ended, recorder = self._ended.is_set(), self._recorder
        error, path = (recorder.error, recorder.path) if recorder else (None, None)
        return Status(
            connection=self._connection,
            recording=self._recording,
            recording_error=error or self._lost_recording,
            ended=ended,
            error=self._failure,
            last_recording=path,
            battery=self._source.battery,
            batteries=self._batteries(),
            sleep_warning=SLEEP_WARNING if self._recording and wake_lock.is_refused else "",
        )

    def mark(self, kind: MarkerKind, text: str = "") -> None:
        """Add a marker, stamped now and placed after the newest sample. This never waits."""
        self.add_marker(Marker(kind, text))

    def add_marker(self, marker: Marker) -> None:
        """Do as `mark` does, with a marker that is already made, such as a notice with its code."""
        paused = self.player is not None and self.player.paused
        self._queued_markers.append(replace(marker, stamp=math.nan if paused else self._clock()))
        if self._lock.acquire(blocking=False):  # Otherwise the acquisition thread takes it from the queue.
            try:
                self._process_queued_markers()
            finally:
                self._lock.release()

    def start_recording(self, target: Path, suffix: str = "") -> Path:
        """Record to a new file, or under the date, the time and `suffix` in a folder. Returns the file.

        Only a recording that begins before `start` replays to exactly the live readings.
        """
        with self._lock:
            if current := self._recording:
                raise InputError(f"{current} is being recorded.\nStop that recording first.")
            if self._stopping.is_set():
                raise InputError("the source has ended, so there is nothing to record.\nOpen it again.")
            self._process_queued_markers()
            first, events = self._pre_roll.take()
            chunks = (event for event in events if isinstance(event, Chunk) and len(event.stamps))
            stamp = next((chunk.stamps.item(0) for chunk in chunks), self._clock())
            encoder = RecordingEncoder(self.name, self._recording_header(first), self.layout, stamp)
            every_s = _BATCH_WRITE_EVERY_S if self._batch_reads else WRITE_EVERY_S
            recorder = Recorder(Path(target), encoder, self.add_marker, suffix, every_s)
            baseline = [self._pipeline.baseline] if self._samples and self._pipeline.baseline else []
            markers = [Marker(kind, text, stamp=stamp) for kind, text in self._lasting.items() if text]
            recorder.add([*baseline, *markers, *events])
            self._recorder = self._fanout.recorder = recorder
            self._lost_recording = None
            return recorder.path

    def stop_recording(self) -> None:
        """Return when the recording is closed. `status` says whether it is whole."""
        with self._lock:
            self._process_queued_markers()
            self._fanout.recorder, recorder = None, self._recorder
        if recorder:
            recorder.close()

    @property
    def _samples(self) -> int:
        return self._pre_roll.samples

    @property
    def _recording(self) -> Path | None:
        recorder = self._fanout.recorder
        return recorder.path if recorder and not recorder.given_up else None

    def _recording_header(self, first_sample: int) -> RecordingHeader:
        rate_hz, settings = self.info.rate_hz, self.settings
        if self._samples:
            baseline = self._pipeline.baseline
            settings = replace(settings, saved_baseline=baseline.to_dict() if baseline else None)
        started = datetime.now().astimezone() - timedelta(seconds=(self._samples - first_sample) / rate_hz)
        return RecordingHeader(self.info, settings, started, first_sample / rate_hz, self.person)

    def _batteries(self) -> dict[str, float]:
        charge = self._source.battery
        own = {} if charge is None else {self.name: charge}
        return own | self._source.sensor_batteries

    def _record_elsewhere(self, lost: Recorder) -> None:
        """Begin a new recording in a spare folder, after the drive of the present one has gone."""
        lost.has_lost_drive = False
        for folder in spare_folders():
            with suppress(InputError):
                path = self.start_recording(folder, f"_{lost.path.stem[:50]}-rescued")
                self._lost_recording = f"{lost.error} The rest is in {path}, after a gap of a few seconds."
                self._process(notice("recording_continued", f"The rest of the run is recorded to {path}."))
                return

    def _run(self) -> None:
        try:
            for events in self._watchdog.batches():
                before = self._samples
                with self._lock:
                    if not self._process_batch(events):
                        break
                if self._queued_markers:
                    with self._lock:
                        self._process_queued_markers()
                if self._batch_reads and self._samples > before:
                    self._sleep_until_reading_is_due()
        except Exception as error:
            if not isinstance(error, InputError | RunError | OSError):
                log.exception("%s: the source failed.", self.name)
            with self._lock:
                self._fail(str(error) or repr(error))
        finally:
            self._finish()

    def _sleep_until_reading_is_due(self) -> None:
        settings = self.settings
        left_s = settings.step_s - (self._samples / self.info.rate_hz - settings.window_s) % settings.step_s
        time.sleep(min(left_s + _BATCH_SLACK_S, _LONGEST_SLEEP_S))

    def _process_batch(self, events: list[Event]) -> bool:
        """Process what one read of the source gave, and return whether the session goes on."""
        if self._connection == ConnectionState.ENDED:
            return False
        before = self._samples
        for event in events:
            self._process(at_most(event, self._sample_limit - self._samples))
            if self._samples >= self._sample_limit:
                return False
        if outlets := self._fanout.outlets:
            outlets.greet()
        for warning in self._battery_warnings.notices(self._batteries()):
            self._process(warning)
        if (recorder := self._fanout.recorder) and recorder.has_lost_drive:
            self._record_elsewhere(recorder)
        wake_lock.hold(self, self._connection == ConnectionState.CONNECTED or self._recording is not None)
        if self._samples > before:
            self._last_arrival = time.monotonic()
        elif self._outage_outlasts_duration():
            self._process(notice("duration_over", "The duration ran out while no samples were arriving."))
            return False
        # After a failure of the pipeline, the session goes on only for the sake of the recording.
        return self._failure is None or self._recording is not None

    def _process(self, event: Event) -> None:
        if isinstance(event, Marker):
            self._process_marker(self._placed(event))
            return
        self._pre_roll.add(event)
        if isinstance(event, Chunk):
            self.lost_samples += event.missing
            self._workers.add_signal(event.length / self.info.rate_hz)
            if len(event.stamps):
                self._last_stamp = event.stamps.item(-1)
        # The samples go to the recorder first, so that nothing in the pipeline can keep them from it.
        self._fanout.publish([event])
        if outputs := self._feed_pipeline(event):
            self._fanout.publish(outputs)
            self._workers.start_work()
        while self._workers.notices:
            self._process(notice("measure_late", self._workers.notices.pop(0)))

    def _process_marker(self, marker: Marker) -> None:
        if marker.kind in self._lasting:
            self._lasting[marker.kind] = marker.text
        if marker.kind != MarkerKind.CONNECTION:
            self._fanout.publish(self._feed_pipeline(marker))
            return
        self._connection = ConnectionState(marker.text)
        # With the newest sample's stamp, a reconnection would seem to come before its outage.
        self._fanout.publish(self._feed_pipeline(replace(marker, stamp=self._clock())))
        if self._connection == ConnectionState.LOST:
            self._fanout.withdraw_reading(marker, self._lasting[MarkerKind.STAGE])

    def _process_queued_markers(self) -> None:
        while self._queued_markers and self._connection != ConnectionState.ENDED:
            self._process(self._queued_markers.popleft())

    def _feed_pipeline(self, event: Event) -> list[object]:
        """Return the pipeline's outputs. Once it has failed, only the markers still pass through."""
        if self._failure is None:
            try:
                return [*self._pipeline.feed(event)]
            except Exception as error:
                log.exception("%s: the readings have stopped on an internal error.", self.name)
                self._fail(f"the readings stopped on an internal error: {error!r}.")
        return [event] if isinstance(event, Marker) else []

    def _placed(self, marker: Marker) -> Marker:
        """Return the marker with the present signal time, and with a stamp if it has none."""
        stamp = self._last_stamp if math.isnan(marker.stamp) else marker.stamp
        time_s = self._samples / self.info.rate_hz
        return replace(marker, time_s=time_s, stamp=self._clock() if math.isnan(stamp) else stamp)

    def _fail(self, cause: str) -> None:
        self._failure = self._failure or cause
        failure = self._placed(notice("run_failed", cause))
        self._fanout.publish([failure])
        self._fanout.withdraw_reading(failure, self._lasting[MarkerKind.STAGE])

    def _outage_outlasts_duration(self) -> bool:
        """Whether the outage has lasted beyond the run's duration, so that there is no point in waiting."""
        left_s = (self._sample_limit - self._samples) / self.info.rate_hz
        silent_s = time.monotonic() - self._last_arrival
        return self._connection == ConnectionState.LOST and silent_s > left_s + _BACKLOG_S

    def _finish(self) -> None:
        """Close everything, once. An error in one step does not skip the others."""
        if not self._finishing.acquire(blocking=False):
            return
        self._stopping.set()
        steps = [self._announce_end, self.stop_recording, self._workers.close, self._close_outlets]
        if self._closes_source:
            steps.append(self._source.close)
        for step in (*steps, *(subscriber.close for subscriber in self._fanout.subscribers)):
            try:
                step()
            except Exception as error:
                log.warning("%s did not close cleanly: %s", self.name, error)
        wake_lock.hold(self, False)
        self._ended.set()

    def _announce_end(self) -> None:
        with self._lock:
            try:
                self._process_queued_markers()
                if self._failure is None:
                    self._fanout.publish([*self._pipeline.finish()])
                self._process(Marker(MarkerKind.CONNECTION, ConnectionState.ENDED.value))
            finally:
                self._connection = ConnectionState.ENDED

    def _close_outlets(self) -> None:
        outlets, self._fanout.outlets = self._fanout.outlets, None
        if outlets:
            outlets.close()
