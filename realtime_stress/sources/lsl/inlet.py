"""Receives the description and the samples of one LSL outlet."""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from realtime_stress import liblsl
from realtime_stress.ingest.live import Block, joined
from realtime_stress.ingest.metadata import MAX_CHANNELS, RawMetadata
from realtime_stress.sources.lsl.resolve import ResolvedStream, search

ANSWER_S = 3.0
"""How long an outlet may take to answer."""

_PULLED_VALUES = 2**13
_MOST_PULLS = 64
# liblsl drops the oldest samples from a full queue, and a playback can send an hour in a moment.
_QUEUED_VALUES = 2**22
_LEAST_QUEUE_S, _LONGEST_QUEUE_S = 360, 4000
# Between two programs on one machine, a smaller clock offset is only the noise of LSL's measurement.
_SAME_CLOCK_S = 0.01
_TRIAL_S = 1.5
# liblsl searches for at least a second before it moves to another outlet, and no sample comes in that time.
_SHORTEST_REJOIN_S = 0.9


class NoAnswer(RuntimeError):
    """Raised when an outlet has gone or does not answer."""


class Inlet:
    """Reads an outlet's description at once, and its samples after `subscribe`."""

    def __init__(self, stream: ResolvedStream) -> None:
        self.stream = stream
        self._width = stream.channel_count
        self._most_samples = max(64, _PULLED_VALUES // self._width)
        self._correction_s = 0.0
        self._is_clock_measured = False
        self._may_have_rejoined = False
        self._pulled_at = time.perf_counter()
        self._heard_after = self._pulled_at  # The latest samples may have arrived as early as this.
        fitting_s = _QUEUED_VALUES / self._width / max(stream.rate_hz, 100)
        queue_s = min(max(fitting_s, _LEAST_QUEUE_S), _LONGEST_QUEUE_S)
        # Without `recover`, liblsl throws away the queued samples when the sender exits. With it, liblsl may
        # move to another outlet of the same source_id by itself, so callers have to check `rejoined`.
        self._inlet: Any = liblsl.load().StreamInlet(stream.handle, int(queue_s), recover=True, as_numpy=True)
        try:
            info = self._inlet.info(ANSWER_S)  # This owns the XML, and must outlive every use of `desc`.
            self.metadata = read_metadata(stream, info.desc())
            self.serial_numbers = _serial_numbers(info.desc())
        except (RuntimeError, UnicodeDecodeError) as error:
            raise NoAnswer(stream.name) from error
        if info.uid() != stream.uid:
            raise NoAnswer(stream.name)  # The outlet has gone, and another has answered in its place.
        self.correction_s(0.0 if stream.is_local else ANSWER_S)

    def subscribe(self) -> None:
        try:
            self._inlet.open_stream(ANSWER_S)
        except RuntimeError as error:
            raise NoAnswer(self.stream.name) from error

    def correction_s(self, timeout_s: float = 0.0) -> float:
        """Return the last measured offset, which is added to the sender's stamps to get local time."""
        self._measure_clock(timeout_s)
        return self._correction_s

    def rejoined(self) -> bool:
        """Whether liblsl has, or may have, moved to a new outlet since the last call.

        liblsl reports a move as a reset of the clock, but only if it had measured the clock before. That
        takes a few seconds after each connection. Until then, any pause in the samples could hide a move.
        """
        is_reported = bool(self._inlet.was_clock_reset())
        is_possible, self._may_have_rejoined = self._may_have_rejoined, False
        self._is_clock_measured &= not is_reported
        if not (is_reported or is_possible):
            return False
        if self._outlet_answers():
            # The report may be of a move that is known already. Or liblsl has left an outlet that was away.
            return is_reported and bool(self.twins(search()))
        return is_reported or bool(self.twins(search()))

    def twins(self, streams: Sequence[ResolvedStream]) -> list[ResolvedStream]:
        """Return the other outlets to which liblsl could move by itself."""
        ours = self.stream
        return [
            stream
            for stream in streams
            if stream != ours
            and (stream.name, stream.type, stream.source_id) == (ours.name, ours.type, ours.source_id)
        ]

    def pull(self, timeout_s: float) -> Block | None:
        """Wait for one sample, and return all that have come. Raises NoAnswer if the outlet is gone."""
        blocks = self._pull_queued()
        if not blocks:
            try:
                sample, stamp = self._inlet.pull_sample(timeout_s)
            except RuntimeError as error:
                raise NoAnswer(self.stream.name) from error
            if sample is None:
                self._pulled_at = time.perf_counter()
                return None
            blocks = [(sample[None], np.array((stamp,))), *self._pull_queued()]
        if not self._is_clock_measured:
            self._is_clock_measured = self._measure_clock(0.0)
            self._may_have_rejoined |= time.perf_counter() - self._heard_after > _SHORTEST_REJOIN_S
        self._heard_after, self._pulled_at = self._pulled_at, time.perf_counter()
        return joined(blocks, self._width)

    def close(self) -> None:
        self._inlet = None  # pylsl ends the connection and its threads only when the inlet is dropped.

    def _pull_queued(self) -> list[Block]:
        """Each call of liblsl lets other threads run, which is costly with many headsets, so few are made."""
        blocks: list[Block] = []
        with suppress(RuntimeError):  # The next wait for a sample reports the loss.
            for _ in range(_MOST_PULLS):
                values, stamps = self._inlet.pull_chunk(0.0, self._most_samples)
                if len(stamps):
                    blocks.append((values, stamps))
                if len(stamps) < self._most_samples:
                    break
        return blocks

    def _measure_clock(self, timeout_s: float) -> bool:
        try:
            measured_s = self._inlet.time_correction(timeout_s)
        except RuntimeError:
            return False
        self._correction_s = 0.0 if self.stream.is_local and abs(measured_s) < _SAME_CLOCK_S else measured_s
        return True

    def _outlet_answers(self) -> bool:
        probe = liblsl.load().StreamInlet(self.stream.handle, 1, recover=False)
        try:
            return bool(probe.info(ANSWER_S).uid() == self.stream.uid)
        except RuntimeError:
            return False


def working_inlets(streams: Sequence[ResolvedStream]) -> list[tuple[Inlet, list[Block]]]:
    """Subscribe to the streams that answer, and return each inlet with the blocks that it has received.

    If several answer, only those that also send are returned, since an outlet can outlive its headset.
    """
    inlets = []
    for stream in streams:
        with suppress(NoAnswer):
            inlet = Inlet(stream)
            inlet.subscribe()
            inlets.append(inlet)
    if len(inlets) <= 1:
        return [(inlet, []) for inlet in inlets]
    time.sleep(_TRIAL_S)
    sending = []
    for inlet in inlets:
        with suppress(NoAnswer):
            if block := inlet.pull(0.0):
                sending.append((inlet, [block]))
    return sending


def read_metadata(stream: ResolvedStream, desc: Any) -> RawMetadata:
    """Read a stream's metadata from its XML description.

    pylsl's own getters are avoided, because they print to stdout if the channel list has the wrong length.
    """
    rows = []
    channel = desc.child("channels").child("channel")
    for _ in range(min(stream.channel_count, MAX_CHANNELS + 1)):
        label = channel.child_value("label") or channel.child_value("name")
        rows.append((label, channel.child_value("unit"), channel.child_value("type")))
        channel = channel.next_sibling("channel")
    labels, units, types = zip(*rows, strict=True)
    hints = [stream.name, *_values(desc, "manufacturer"), *_values(desc, "model"), f"type:{stream.type}"]
    return RawMetadata(stream.name, labels, stream.rate_hz or None, units, types, hint="\n".join(hints))


def _serial_numbers(desc: Any) -> tuple[str, ...]:
    """Return whatever in the description tells one headset, or one wearer, from another."""
    keys = ("serial_number", "serial", "mac_address", "address", "device_id")
    subject = desc.child("subject")
    return (*(value for key in keys for value in _values(desc, key)), subject.child_value("id"))


def _values(desc: Any, key: str) -> list[str]:
    return [value for parent in (desc, desc.child("acquisition")) if (value := parent.child_value(key))]
