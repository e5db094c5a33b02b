"""Receives the streams of sensors over LSL: a headset's companions, or those of a separate device.

Each stream has a thread of its own, so that nothing it does or fails to do can hold up the EEG.
"""

import logging
import math
import random
import threading
import time
from collections import deque
from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np

from realtime_stress import liblsl
from realtime_stress.errors import InputError
from realtime_stress.ingest.live import Block
from realtime_stress.ingest.sensors.companions import device_match, stream_sensors
from realtime_stress.ingest.sensors.kinds import KINDS, SensorDecoder
from realtime_stress.ingest.timing.clock import StampRepair
from realtime_stress.sources.lsl.connection import Connection, Identity, Selection
from realtime_stress.sources.lsl.inlet import NoAnswer, working_inlets
from realtime_stress.sources.lsl.resolve import ResolvedStream, StreamWatcher, listing, search
from realtime_stress.stream import HEART_SENSORS, Event, Sensor, SensorKind, notice

log = logging.getLogger(__name__)

_POLL_S = (0.1, 0.5)
"""The least and the most time between two pulls. Between these, they are as frequent as the reads."""
_RETRY_S = 10.0
_LOOK_AGAIN_AFTER_S = 2.0
_LOST_AFTER_S = 5.0
_MOST_QUEUED_EVENTS = 10_000


class SensorReceiver:
    """Decodes one stream's blocks into events. It is the Receiver of that stream's Connection."""

    def __init__(self, stream: ResolvedStream, decoders: list[SensorDecoder], events: deque[Event]) -> None:
        self._name = stream.name
        self._decoders = decoders
        self._events = events
        kind = decoders[0].sensor.kind
        declared_hz = 0 if kind == SensorKind.RR else stream.rate_hz
        self._rate_hz = declared_hz or KINDS[kind].usual_rate_hz
        kinds = {decoder.sensor.kind for decoder in decoders}
        self._signal = "heart" if kinds.intersection(HEART_SENSORS) else "skin" * (SensorKind.SKIN in kinds)
        self._is_lost = False
        self._correction_s: float | None = None
        self._stamps = StampRepair(self._rate_hz)
        self.heard_until = -math.inf

    def push(self, block: Block, now: float) -> None:
        if self._is_lost:
            self._is_lost = False
            self.notify("sensor_regained", f"The {self._signal} signal from {self._name!r} is back.")
        self.heard_until = now
        values, stamps = block
        stamps = self._stamps.repair(stamps, now) + (self._correction_s or 0.0)
        arrivals = now + np.arange(1 - len(stamps), 1) / self._rate_hz
        stamps = np.where(np.isfinite(stamps), stamps, arrivals)
        self._events.extend(filter(None, (decoder.decode(values, stamps) for decoder in self._decoders)))

    def restart(self, now: float) -> None:
        self._stamps, self._correction_s = StampRepair(self._rate_hz), None

    def set_correction(self, correction_s: float) -> None:
        # Only the first offset is used, because each change would distort the interval between two beats.
        if self._correction_s is None:
            self._correction_s = correction_s

    def notify(self, code: str, text: str) -> None:
        self._events.append(notice(code, text))

    def check_silence(self, now: float) -> None:
        if self._signal and not self._is_lost and _LOST_AFTER_S < now - self.heard_until < math.inf:
            self._is_lost = True
            self.notify("sensor_lost", f"The {self._signal} signal from {self._name!r} has stopped.")


class SensorStreams:
    """Follows the streams that `select` picks, including those that start late or restart."""

    def __init__(self, select: Selection, in_sight: Sequence[ResolvedStream], *, on_head: bool) -> None:
        self.sensors: tuple[Sensor, ...] = ()
        """The sensors that have been connected so far."""
        self._select = select
        self._on_head = on_head
        self._events: deque[Event] = deque(maxlen=_MOST_QUEUED_EVENTS)
        self._closed = threading.Event()
        self._threads: dict[tuple[str, str], threading.Thread] = {}
        self._unusable: set[tuple[str, str]] = set()
        self._watcher: StreamWatcher | None = StreamWatcher.shared()
        self._watched: list[ResolvedStream] = []
        self._polled_at = self._retry_at = time.monotonic()
        self._pause_s = 0.0
        """The longest recent pause between two calls of `poll`."""
        try:
            for role in dict.fromkeys(map(_role, select(in_sight))):
                with suppress(NoAnswer):
                    self._start(role, self._connect(role, in_sight))
        except BaseException:
            self.close()
            raise

    def poll(self) -> list[Event]:
        """Return at once the samples and notices that have arrived since the last call."""
        now = time.monotonic()
        self._pause_s, self._polled_at = max(now - self._polled_at, 0.9 * self._pause_s), now
        watcher = self._watcher
        if watcher and ((watched := watcher.streams()) is not self._watched or now >= self._retry_at):
            # The random part keeps the sources of one process from all looking at the same moment.
            self._watched, self._retry_at = watched, now + _RETRY_S * random.uniform(0.5, 1)
            for role in set(map(_role, self._select(watched))) - self._unusable:
                if role not in self._threads or not self._threads[role].is_alive():
                    self._start(role, None)
        return [self._events.popleft() for _ in range(len(self._events))]

    def close(self) -> None:
        self._watcher = None
        self._closed.set()
        for thread in list(self._threads.values()):
            thread.join()

    def _connect(
        self, role: tuple[str, str], in_sight: Sequence[ResolvedStream]
    ) -> tuple[Connection, SensorReceiver]:
        working = working_inlets([stream for stream in self._select(in_sight) if _role(stream) == role])
        if not working:
            raise NoAnswer(role[0])
        if len(working) > 1:
            raise InputError(
                f"{len(working)} streams are named {role[0]!r}, and one may be someone else's.\n"
                f"Give each its own name, or choose by source_id:\n"
                f"{listing([inlet.stream for inlet, _ in working], in_sight)}"
            )
        inlet = working[0][0]
        stream, metadata = inlet.stream, inlet.metadata
        decoders = stream_sensors(
            stream.name, stream.type, stream.source_id, metadata.labels, metadata.units, stream.rate_hz,
            self._on_head,
        )  # fmt: skip
        if not decoders:
            self._unusable.add(role)
            if self._on_head:
                raise NoAnswer(stream.name)  # Nobody asked for it, so it is passed over.
            raise InputError(
                f"the stream {stream.name!r} (type {stream.type!r}) is not an ECG, a PPG, RR intervals or "
                "skin conductance.\nA heart rate alone is not enough. "
                "Choose a stream with one of those as its type or label."
            )
        self.sensors += tuple(decoder.sensor for decoder in decoders)
        receiver = SensorReceiver(stream, decoders, self._events)
        return Connection(inlet, Identity(inlet, in_sight), receiver, self._select), receiver

    def _start(self, role: tuple[str, str], connected: tuple[Connection, SensorReceiver] | None) -> None:
        thread = threading.Thread(target=self._run, args=(role, connected), name="sensor stream", daemon=True)
        self._threads[role] = thread
        thread.start()

    def _run(self, role: tuple[str, str], connected: tuple[Connection, SensorReceiver] | None) -> None:
        try:
            if connected is None:
                connected = self._connect(role, search())
                connected[1].notify("sensor_found", f"Now receiving the stream {role[0]!r} ({role[1]}).")
            self._follow(*connected)
        except NoAnswer:
            pass  # `poll` starts another try if the stream stays in sight.
        except Exception as error:
            if not isinstance(error, InputError):
                log.exception("The stream %r failed.", role[0])
            self._unusable.add(role)
            self._events.append(notice("sensor_failed", f"A sensor is not used: {error}"))
        finally:
            if connected:
                connected[0].close()

    def _pull_every_s(self) -> float:
        least_s, most_s = _POLL_S
        return min(max(least_s, self._pause_s, time.monotonic() - self._polled_at), most_s)

    def _follow(self, connection: Connection, receiver: SensorReceiver) -> None:
        now = liblsl.load().local_clock
        while not self._closed.wait(self._pull_every_s()):
            if not connection.receive(0.0):
                receiver.check_silence(now())
                if now() - receiver.heard_until > _LOOK_AGAIN_AFTER_S and connection.has_newcomers:
                    connection.reconnect()


def _role(stream: ResolvedStream) -> tuple[str, str]:
    return stream.name, stream.type


def open_sensor_stream(
    name: str, kinds: Collection[SensorKind], in_sight: Sequence[ResolvedStream] | None = None
) -> SensorStreams:
    """Follow the sensor of this name or source_id, and the same device's others. It may start later.

    `kinds` are those that it is wanted for.
    """

    def select(in_sight: Sequence[ResolvedStream]) -> list[ResolvedStream]:
        named = [s for s in in_sight if s.numeric and not s.is_own and name in (s.name, s.source_id)]
        # Where the type does not say what a stream carries, the labels of its channels still may.
        wanted = [stream for stream in named if stream.sensor_kind in kinds] or named
        for kind in (SensorKind.MOTION, SensorKind.SKIN):
            beside = [
                stream
                for stream in in_sight
                if stream.sensor_kind == kind and stream not in wanted
                if any(device_match(each, stream) for each in wanted)
            ]
            wanted = wanted + beside if len(beside) == 1 else wanted
        return wanted

    in_sight = search() if in_sight is None else in_sight
    signal = "heart" if SensorKind.RR in kinds else "skin"
    if not name:
        fitting = [stream for stream in in_sight if stream.sensor_kind in kinds]
        there = f"These are in sight:\n{listing(fitting, in_sight)}" if fitting else "None is in sight."
        raise InputError(f"a {signal} stream has to be named, as in lsl:NAME.\n{there}")
    streams = SensorStreams(select, in_sight, on_head=False)
    if not streams.sensors:
        log.warning("The %s stream %r is not in sight yet. It will be used as soon as it is.", signal, name)
        # Its kind is not known yet, but the readings must have their columns for it from the start.
        kind = SensorKind.RR if signal == "heart" else SensorKind.SKIN
        streams.sensors = (Sensor(kind, name, 0, (kind,), on_head=False),)
    elif not any(sensor.kind in kinds for sensor in streams.sensors):
        streams.close()
        raise InputError(f"the stream {name!r} carries no {signal} signal.\nChoose one that does.")
    return streams
