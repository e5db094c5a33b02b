"""Reads a headset over LSL: chooses its stream, and receives the EEG and its companion streams."""

import re
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np

from realtime_stress import liblsl
from realtime_stress.errors import InputError, SourceNotFound
from realtime_stress.ingest.live import Block, LiveFeed, joined
from realtime_stress.ingest.profiles import Profile, recognise
from realtime_stress.ingest.sensors.arrivals import SensorQueue
from realtime_stress.ingest.sensors.companions import companions, device_match, holds_only_sensors
from realtime_stress.ingest.timing.rate import choose_rate, measure_rate
from realtime_stress.montage import electrode
from realtime_stress.settings import SourceOptions
from realtime_stress.sources.lsl.connection import Connection, Identity
from realtime_stress.sources.lsl.inlet import Inlet, NoAnswer, working_inlets
from realtime_stress.sources.lsl.markers import MarkerStream
from realtime_stress.sources.lsl.resolve import ResolvedStream, listing, search
from realtime_stress.sources.lsl.sensors import SensorStreams, open_sensor_stream
from realtime_stress.sources.sensors import SensorSource
from realtime_stress.stream import BODY_SENSORS, HEART_SENSORS, MAX_RATE_HZ, MIN_RATE_HZ, Chunk, Event, Source
from realtime_stress.text import printable

# How much signal to see before describing a stream, and how long to wait for it. A stream that declares its
# rate is opened even if it is silent.
_FIRST_BLOCK_S, _FIRST_BLOCK_TIMEOUT_S = 0.3, 1.0
_RATE_BLOCK_S, _RATE_BLOCK_TIMEOUT_S = 4.0, 12.0
_LONGEST_PULL_S = 0.25  # Samples that are held back have to be released even if no more come.
# mne-lsl's player sends a chunk's annotations just after the chunk, so a long chunk waits a moment for them.
_LONG_CHUNK_S, _ANNOTATION_WAIT_S = 0.1, 0.03
_BATTERY = re.compile(r"battery[ _]?(level|percent\w*|\(%\))", re.IGNORECASE)  # These are in percent.


def open_lsl(name: str, options: SourceOptions) -> Source:
    """Open the stream of this name or source_id, or the only EEG stream if `name` is empty."""
    began = liblsl.load().local_clock()
    in_sight = search()
    if any(stream.is_local and stream.created_at > began for stream in _candidates(name, in_sight)):
        in_sight = search()  # The sender is just starting, so its other streams may have been missed.
    if not _is_sensor_device(name, in_sight, options):
        return LslSource(name, options, in_sight)
    in_sight = search()  # An EEG stream of the same name may follow its other streams.
    if not _is_sensor_device(name, in_sight, options):
        return LslSource(name, options, in_sight)
    return SensorSource(name, open_sensor_stream(name, BODY_SENSORS, in_sight))


def _is_sensor_device(name: str, in_sight: Sequence[ResolvedStream], options: SourceOptions) -> bool:
    """Whether the streams of this name carry a heart or skin signal, and are not waiting for their EEG."""
    named = [s for s in in_sight if name and s.numeric and not s.is_own and name in (s.name, s.source_id)]
    if not named or options.device or any(map(electrode, options.channels)):
        return False
    found = []
    for stream in named:
        labels: Sequence[str] = ()
        if stream.sensor_kind is None or stream.is_eeg:
            with suppress(NoAnswer):
                labels = Inlet(stream).metadata.labels
        found.append(holds_only_sensors(stream.name, stream.type, labels))
        if stream.is_eeg and not found[-1]:
            return False
    headset = recognise(name, (), 0, None)
    return any(found) and not (headset and headset.fixed_positions)


class LslSource(Source):
    """A Source for an LSL stream of EEG, with the same headset's other streams."""

    def __init__(self, name: str, options: SourceOptions, in_sight: Sequence[ResolvedStream]) -> None:
        self._now = liblsl.load().local_clock
        # The streams of --heart and --skin are received separately.
        given = (spec.partition(":") for spec in (options.heart, options.skin) if spec)
        self._separate = {name for kind, _, name in given if kind.lower() == "lsl"}
        candidates = _candidates(name, in_sight)
        annotations = _annotation_stream(candidates, in_sight)
        self._is_annotated = annotations is not None
        self.annotations: MarkerStream | None = None
        """The annotations that mne-lsl's player sends beside this signal, unless --events names others."""
        with ExitStack() as on_failure:
            # The annotations come first, since their sender may begin as soon as its EEG has a listener.
            if annotations and not options.events:
                self.annotations = MarkerStream(annotations.name, annotations)
                on_failure.callback(self.annotations.close)
            inlet, blocks = _choose(name, candidates, in_sight)
            on_failure.callback(inlet.close)
            self._identity = Identity(inlet, in_sight)
            self._sensors = SensorStreams(self._sensor_streams, in_sight, on_head=True)
            on_failure.callback(self._sensors.close)
            self._feed = self._start_feed(inlet, blocks, in_sight, options)
            on_failure.pop_all()
        self._connection = Connection(inlet, self._identity, self._feed)
        info = replace(self._feed.info, sensors=(*self._feed.info.sensors, *self._sensors.sensors))
        if not (info.has_heart or options.heart):
            info = replace(info, notices=(*info.notices, *_unused_hearts(inlet.stream, in_sight)))
        self.info = info
        labels = [channel.label for channel in info.channels]
        self._battery_column = next(
            (at for at, label in enumerate(labels) if _BATTERY.fullmatch(label)), None
        )
        self._battery: float | None = None
        self._sensor_queue = SensorQueue()
        self._closed = False

    @property
    def silent_s(self) -> float:
        return self._feed.silent_s

    @property
    def battery(self) -> float | None:
        return self._battery

    @property
    def doubt(self) -> str:
        """A description of a stream that could replace the silent sender, or empty if there is none."""
        return self._connection.doubt

    def confirm_sender(self) -> None:
        """Accept the stream that `doubt` describes, at the next `reconnect`. Any thread may call this."""
        self._connection.confirm_sender()

    def read(self, timeout_s: float) -> list[Event] | None:
        """Return the events that arrive within the timeout, or None once the source is closed.

        A timeout of 0 also releases the samples that are held back to tell a gap from a burst.
        """
        if self._closed:
            return None
        deadline = self._now() + timeout_s
        left_s = timeout_s
        while True:
            self._connection.receive(0.0 if self._feed.ready else min(left_s, _LONGEST_PULL_S))
            now = self._now()
            events = self._feed.take(now, everything=not timeout_s)
            if self._battery_column is not None:
                self._read_battery(events, self._battery_column)
            events = self._sensor_queue.merge(events, self._sensors.poll(), now, everything=not timeout_s)
            left_s = deadline - now
            if self._is_annotated and _signal_s(events, self.info.rate_hz) > _LONG_CHUNK_S:
                time.sleep(_ANNOTATION_WAIT_S)
            if events or left_s <= 0:
                return events

    def reconnect(self) -> bool:
        return self._connection.reconnect()

    def close(self) -> None:
        self._closed = True
        self._connection.close()
        self._sensors.close()
        if self.annotations:
            self.annotations.close()

    def _read_battery(self, events: Sequence[Event], column: int) -> None:
        for event in events:
            # A device that does not measure its charge leaves the channel at 0.
            if isinstance(event, Chunk) and len(event.values) and 0 < event.values[-1, column] <= 100:
                self._battery = event.values.item(-1, column) / 100

    def _start_feed(
        self, inlet: Inlet, blocks: list[Block], in_sight: Sequence[ResolvedStream], options: SourceOptions
    ) -> LiveFeed:
        metadata, arrival_hz = inlet.metadata, None
        if metadata.rate_hz or options.rate_hz:
            first, _ = _receive(inlet, blocks, _FIRST_BLOCK_S, _FIRST_BLOCK_TIMEOUT_S)
        else:
            first, arrival_hz = _receive_for_rate(inlet, blocks, in_sight)
            metadata = replace(metadata, rate_hz=arrival_hz)
        if inlet.rejoined():  # The first block may hold the samples of two people.
            raise SourceNotFound(
                f"the stream {inlet.stream.name!r} was replaced by another while it was being opened.\n"
                "Try again once its sender is running."
            )
        feed = LiveFeed(metadata, options, first, self._now(), inlet.correction_s())
        if arrival_hz:
            feed.notify(
                "rate",
                f"No rate is declared: using {arrival_hz:g} Hz, from the arrival times. --rate overrides it.",
            )
        return feed

    def _companions(self, in_sight: Sequence[ResolvedStream]) -> list[ResolvedStream]:
        identity = self._identity
        if identity.stream not in in_sight:
            return []  # While our EEG is gone, a stream of its name could be anyone's.
        # Another headset of our name still counts after its EEG has gone, since its sensors may be left.
        streams = {stream.uid: stream for stream in (*identity.others, *identity.not_followed(in_sight))}
        return companions(identity.stream, list(streams.values()))

    def _sensor_streams(self, in_sight: Sequence[ResolvedStream]) -> list[ResolvedStream]:
        # Every source calls this whenever a stream appears, which is costly with a hundred headsets.
        if not any(stream.sensor_kind for stream in in_sight):
            return []
        found = [
            stream
            for stream in self._companions(in_sight)
            if stream.sensor_kind and not self._separate.intersection((stream.name, stream.source_id))
        ]
        return sorted(found, key=lambda stream: (stream.name, stream.type))


def _signal_s(events: Sequence[Event], rate_hz: float) -> float:
    return sum(len(event.values) for event in events if isinstance(event, Chunk)) / rate_hz


def _annotation_stream(
    candidates: Sequence[ResolvedStream], in_sight: Sequence[ResolvedStream]
) -> ResolvedStream | None:
    beside = companions(candidates[0], in_sight) if len(candidates) == 1 else []
    return next((stream for stream in beside if stream.is_annotations), None)


def _unused_hearts(eeg: ResolvedStream, in_sight: Sequence[ResolvedStream]) -> list[str]:
    """Return a notice about the heart streams in sight that no other headset has a better claim to."""
    others = [stream for stream in in_sight if stream.is_eeg and stream != eeg]
    specs = [
        printable(stream.spec(in_sight))
        for stream in in_sight
        if stream.sensor_kind in HEART_SENSORS
        and not any(device_match(other, stream) > device_match(eeg, stream) for other in others)
    ]
    notice = (
        f"A heart signal is in sight but is not used, since it could be someone else's: {', '.join(specs)}. "
        "If it is this wearer's, choose it with --heart."
    )
    return [notice] if specs else []


def _choose(
    name: str, candidates: Sequence[ResolvedStream], in_sight: Sequence[ResolvedStream]
) -> tuple[Inlet, list[Block]]:
    """Subscribe to the stream that the user means, and return what it has sent so far."""
    if not candidates:
        raise _absent(name, in_sight)
    if len({stream.name for stream in candidates}) > 1:
        raise _ambiguous(candidates, in_sight)
    working = working_inlets(candidates)
    if not working:
        raise _silent(candidates, in_sight)
    if len(working) > 1:
        raise _ambiguous([inlet.stream for inlet, _ in working], in_sight)
    return working[0]


def _candidates(name: str, in_sight: Sequence[ResolvedStream]) -> list[ResolvedStream]:
    if not name:
        named = [stream for stream in in_sight if stream.is_eeg and not stream.is_own]
    else:
        named = [s for s in in_sight if s.name == name] or [s for s in in_sight if s.source_id == name]
        # A headset's other streams often share the name of its EEG, and may be there before it.
        named = [s for s in named if s.is_eeg] or [
            s for s in named if not s.is_markers and (s.may_be_raw or not s.sensor_kind)
        ]
    return [stream for stream in named if stream.may_be_raw] or named


def _receive(
    inlet: Inlet, blocks: list[Block], wanted_s: float, timeout_s: float
) -> tuple[Block, list[tuple[int, float]]]:
    """Receive `wanted_s` of signal. Returns it, and the running sample count and time of each pull."""
    deadline = time.perf_counter() + timeout_s
    samples, arrivals = sum(len(stamps) for _, stamps in blocks), []
    with suppress(NoAnswer):
        while (left_s := deadline - time.perf_counter()) > 0:
            if block := inlet.pull(left_s):
                blocks.append(block)
                samples += len(block[1])
                arrivals.append((samples, time.perf_counter()))
                # The stamps of a fast playback end the wait early. Stamps in another unit must not.
                span_s = block[1].item(-1) - blocks[0][1].item(0)
                if (
                    wanted_s <= span_s <= 2 * samples / MIN_RATE_HZ
                    or arrivals[-1][1] - arrivals[0][1] >= wanted_s
                ):
                    break
    return joined(blocks, inlet.stream.channel_count), arrivals


def _receive_for_rate(
    inlet: Inlet, blocks: list[Block], in_sight: Sequence[ResolvedStream]
) -> tuple[Block, float | None]:
    """Receive enough to measure the rate. Also returns the rate of arrival, if the stamps are of no use."""
    first, arrivals = _receive(inlet, blocks, _RATE_BLOCK_S, _RATE_BLOCK_TIMEOUT_S)
    if not arrivals and not blocks:
        raise _silent([inlet.stream], in_sight)
    numbers, times = np.array(arrivals, dtype=np.float64).reshape(-1, 2).T
    stamps_hz = measure_rate(first[1]) or 0
    moved = abs(first[1].item(-1) - first[1].item(0)) > _RATE_BLOCK_S / 4
    if (moved and MIN_RATE_HZ / 2 < stamps_hz <= MAX_RATE_HZ) or not measure_rate(times, numbers):
        return first, None
    return first, choose_rate(
        times, None, None, Profile(), numbers=numbers - numbers[0], may_refuse=False
    ).rate_hz


def _ambiguous(streams: Sequence[ResolvedStream], in_sight: Sequence[ResolvedStream]) -> InputError:
    distinct = len({stream.spec(in_sight) for stream in streams}) == len(streams)
    remedy = "Name the one that you mean" if distinct else "Give each its own name in the sending program"
    return InputError(f"{len(streams)} EEG streams are in sight. {remedy}:\n{listing(streams, in_sight)}")


def _silent(streams: Sequence[ResolvedStream], in_sight: Sequence[ResolvedStream]) -> SourceNotFound:
    return SourceNotFound(
        f"no samples come from:\n{listing(streams, in_sight)}\nStart the stream in the headset's program."
    )


def _absent(name: str, in_sight: Sequence[ResolvedStream]) -> SourceNotFound:
    cause = f"no LSL stream of samples named {name!r}" if name else "no LSL stream of type EEG"
    there = f"These are:\n{listing(in_sight, in_sight)}" if in_sight else "No other stream is, either."
    remedy = "Start the LSL output of the headset's program, or name a stream as lsl:NAME."
    if liblsl.own_config() is None and not liblsl.network_allowed():
        remedy += " One on another computer needs --network."
    return SourceNotFound(f"{cause} is in sight (discovery: {liblsl.scope()}). {there}\n{remedy}")
