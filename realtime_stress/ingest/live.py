"""Checks and corrects the clock, unit and rate of the blocks that a live source receives."""

import math
from dataclasses import replace

import numpy as np

from realtime_stress.ingest.assembler import ChunkAssembler
from realtime_stress.ingest.metadata import RawMetadata, ResolvedMetadata, describe
from realtime_stress.ingest.timing.clock import SenderClock, StampRepair
from realtime_stress.ingest.timing.rate import RateCheck
from realtime_stress.ingest.units import UNIT_NAMES, judge_unit, samples_to_judge, signal_size
from realtime_stress.montage import ChannelKind
from realtime_stress.settings import SourceOptions
from realtime_stress.stream import Chunk, Event, Floats, Marker, notice

Block = tuple[Floats, Floats]
"""Values of shape (samples, channels), and their stamps on the sender's clock."""

_LONGEST_HOLD_S = 1.0
_REVIEW_S = 2.0
_REVIEWS = 30
_CLEARLY_EEG_UV = (3.0, 300.0)


def joined(blocks: list[Block], channels: int) -> Block:
    if not blocks:
        return np.empty((0, channels)), np.empty(0)
    return np.concatenate([values for values, _ in blocks]), np.concatenate([stamps for _, stamps in blocks])


class LiveFeed:
    """Turns a live source's blocks into events.

    It reads no clock itself. Each call is given `now`, the time on this machine's LSL clock.
    """

    def __init__(
        self,
        metadata: RawMetadata,
        options: SourceOptions,
        first: Block,
        now: float,
        correction_s: float = 0.0,
    ) -> None:
        description = describe(metadata, options, *first)
        self.info = description.info
        self._assembler = ChunkAssembler(description, live=True)
        self._unit = UnitCorrection(description)
        # Check the rate from arrival times over 3 s spans. The timestamp check uses 2 s, so it warns first.
        self._arrival_rate = RateCheck(self.info.rate_hz, span_s=3.0)
        self._stamps = StampRepair(self.info.rate_hz)
        self._clock = SenderClock(self.info.rate_hz)
        self.set_correction(correction_s)
        self._first_blocks: list[Block] | None = []
        self._ready: list[Event] = []
        self._held_since = math.inf
        self._restarted = False
        self._last_arrival = now
        self._last_stamp = -math.inf
        self.silent_s = 0.0
        """The time since the last block arrived, as of the last call of `take`."""
        self.push(first, now)

    @property
    def heard_until(self) -> float:
        """When the sender was last known to be sending, or minus infinity if it never was."""
        return min(self._last_stamp, self._last_arrival)

    @property
    def ready(self) -> bool:
        """Whether `take` has events to return."""
        return bool(self._ready)

    def set_correction(self, correction_s: float) -> None:
        """Set the offset that LSL has measured between the sender's machine and this one."""
        self._clock.correction_s = correction_s

    def push(self, block: Block, now: float) -> None:
        if not len(block[1]):
            return
        if self._first_blocks is not None:
            # No reading comes this early, so the first samples can wait until their unit can be judged.
            self._first_blocks.append(block)
            self._held_since, self._last_arrival = min(self._held_since, now), now
            if sum(len(stamps) for _, stamps in self._first_blocks) >= samples_to_judge(self.info.rate_hz):
                self._release(now)
            return
        values, stamps = block
        stood_still, stamps = self._stamps.stand_still, self._stamps.repair(stamps, now)
        if self._stamps.stand_still and not stood_still:
            # The times of arrival take over. They leap ahead of the frozen stamps, which is no gap.
            self._add(self._assembler.release())
            self._assembler.restart(0)
            self._clock = SenderClock(self.info.rate_hz)
        stamps = self._clock.remove_clock_steps(stamps, now)
        if self._restarted:
            self._count_outage(stamps, now)
        self._last_arrival = now
        values = self._unit.apply(values)
        for code, texts in (
            ("clock", self._stamps.notices),
            ("clock", self._clock.notices),
            ("unit", self._unit.notices),
        ):
            while texts:
                self.notify(code, texts.pop(0))
        self._add(self._assembler.push(values, stamps))
        if self._assembler.holding:
            self._held_since = min(self._held_since, now)
            return
        self._held_since = math.inf
        warning = self._arrival_rate.add(self._assembler.samples, now)
        if warning and not self._assembler.rate_check.warned:
            self._assembler.rate_check.warned = True
            self.notify("rate", warning)

    def take(self, now: float, *, everything: bool = False) -> list[Event]:
        """Return the events that are ready.

        Samples that have been held back for over a second are released. With `everything`, all are.
        """
        self.silent_s = now - self._last_arrival
        if everything or now - self._held_since > _LONGEST_HOLD_S:
            self._release(now)
        events, self._ready = self._ready, []
        return events

    def notify(self, code: str, text: str) -> None:
        self._ready.append(notice(code, text))

    def restart(self, now: float) -> None:
        """Expect the next blocks from a new connection, which has a clock and a counter of its own."""
        self._release(now)
        self._stamps = StampRepair(self.info.rate_hz)
        self._clock = SenderClock(self.info.rate_hz)
        self._arrival_rate.restart()
        self._restarted = self._assembler.samples > 0

    def _release(self, now: float) -> None:
        if self._first_blocks:
            block, self._first_blocks = joined(self._first_blocks, len(self.info.channels)), None
            self.push(block, now)
        else:
            self._add(self._assembler.release())
        if not self._assembler.holding:
            self._held_since = math.inf

    def _count_outage(self, stamps: Floats, now: float) -> None:
        """Count the outage as a gap. The stamps give its length, unless they claim more time than passed."""
        self._restarted = False
        silence_s = now - self._last_arrival
        outage_s = self._clock.to_local_time(stamps.item(0)) - self._last_stamp
        if not 0 < outage_s < silence_s + 1:
            outage_s = silence_s - min(len(stamps) / self.info.rate_hz, silence_s / 2)
        self._assembler.restart(max(0, round(outage_s * self.info.rate_hz) - 1))

    def _add(self, events: list[Event]) -> None:
        for event in events:
            if isinstance(event, Chunk):
                stamps = self._clock.to_local_stamps(event.stamps)
                self._last_stamp = stamps.item(-1)
                event = event if stamps is event.stamps else Chunk(event.values, stamps, event.missing)
            elif isinstance(event, Marker):
                event = replace(event, stamp=self._clock.to_local_time(event.stamp))
            self._ready.append(event)


class UnitCorrection:
    """Corrects a wrong unit in a stream that had little or no signal when it was opened.

    It works on the values before they are scaled. A correction is reviewed for a minute, because electrodes
    that are not yet on the head can cause a false one.
    """

    def __init__(self, description: ResolvedMetadata) -> None:
        self._eeg = description.info.indices(ChannelKind.EEG)
        self._rate_hz = description.info.rate_hz
        self._fixed = description.fixed_scale
        self._correction = description.unit_correction
        self._correction_in_scale = description.unit_correction or 1.0
        self._stated_scale = description.scale[self._eeg] / self._correction_in_scale
        self._reviews_left = 0 if self._correction == 1 else _REVIEWS
        self._collected: list[Floats] = []
        self._samples = 0
        self.notices: list[str] = []

    def apply(self, values: Floats) -> Floats:
        if self._reviews_left:
            self._review(values)
        factor = (self._correction or 1.0) / self._correction_in_scale
        if factor != 1:
            values = values.astype(np.float64)
            with np.errstate(over="ignore"):
                values[:, self._eeg] *= factor
        return values

    def _review(self, values: Floats) -> None:
        self._collected.append(values)
        self._samples += len(values)
        enough = _REVIEW_S * self._rate_hz if self._correction else samples_to_judge(self._rate_hz)
        if self._samples < enough:
            return
        with np.errstate(over="ignore"):
            as_stated = np.concatenate(self._collected)[:, self._eeg] * self._stated_scale
        self._collected, self._samples = [], 0
        unit_uv = float(f"{self._stated_scale[0]:.0e}")
        if self._correction:
            self._reviews_left -= 1
            size = signal_size(as_stated, self._rate_hz)
            if size and _CLEARLY_EEG_UV[0] < size[0] < _CLEARLY_EEG_UV[1]:
                self._correction = 1.0
                self.notices.append(
                    f"The signal now fits {UNIT_NAMES.get(unit_uv, 'its stated unit')} after all, and is "
                    "read as that. Calibrate again if the baseline began before this."
                )
        elif verdict := judge_unit(as_stated, unit_uv, self._rate_hz, fixed=self._fixed):
            self._correction = verdict[0]
            self.notices += filter(None, verdict[1:])
        if self._correction == 1:
            self._reviews_left = 0
