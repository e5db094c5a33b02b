"""Turns blocks of values, as a stream or file gives them, into chunks and markers in the order of time."""

import math
from dataclasses import replace

import numpy as np

from realtime_stress.ingest.markers import Trigger
from realtime_stress.ingest.metadata import ResolvedMetadata
from realtime_stress.ingest.profiles import matches
from realtime_stress.ingest.sensors.arrivals import split_for_sensors
from realtime_stress.ingest.timing.gaps import Counter, Counts, GapFinder
from realtime_stress.ingest.timing.rate import RateCheck
from realtime_stress.montage import ChannelKind
from realtime_stress.stages import MarkerQueue, interleave
from realtime_stress.stream import Chunk, Event, Floats, Marker, notice

_CLOCK_SET = "The timestamps leap by days. That is taken for a clock that was set, not for a gap."
_INTERPOLATED = (
    "The {} channel flags samples that the headset's software made up. They count as missing values."
)


class ChunkAssembler:
    """Scales the values, finds the gaps, and inserts stage markers, notices and sensor chunks.

    `push` each block, then `finish`. After a leap in the stamps, samples are held back until it is clear
    whether the leap was a gap or a burst. The chunks are stamped in signal time, unless `live` is set, in
    which case they keep the stamps that were pushed. With `gaps_are_known`, the caller reports each gap
    through `restart`, and the stamps only place the markers.
    """

    def __init__(
        self, description: ResolvedMetadata, *, live: bool = False, gaps_are_known: bool = False
    ) -> None:
        info = description.info
        self._description = description
        self._rate_hz = info.rate_hz
        self._live = live
        self._gaps_are_known = gaps_are_known
        self._scale = description.scale if (description.scale != 1).any() else None
        self._triggers = [
            (column, Trigger(info.channels[column].label, info.rate_hz, description.stages))
            for column in info.indices(ChannelKind.TRIGGER)
        ]
        self._markers = MarkerQueue(info.rate_hz)
        # Emotiv's software flags the samples that it has filled in.
        flags = (
            c for c in info.indices(ChannelKind.OTHER) if matches(info.channels[c].label, ["*Interpolate*"])
        )
        self._interpolated_column = next(flags, None)
        self._has_interpolated = False
        self._sensor_rows: list[Chunk] = []  # The samples whose sensor columns have not been passed on yet.
        self._sensor_origin_s = math.nan
        self.rate_check = RateCheck(info.rate_hz, span_s=2.0)
        self._held: tuple[Floats, Floats, Counts | None] | None = None
        self._last_stamp = math.nan
        self.samples = 0
        """The number of samples returned so far, including the missing ones."""
        self.restart(0)

    @property
    def holding(self) -> bool:
        """Whether samples are being held back."""
        return self._held is not None

    def restart(self, missing: int) -> None:
        """Expect a block with a new counter and new stamps, which follows this many lost samples."""
        counter = self._description.counter
        self._counter = Counter(counter[1]) if counter else None
        cycle = counter[1].cycle if counter else None
        self._gaps = GapFinder(self._rate_hz, live=self._live, counted=bool(counter), cycle=cycle)
        self._missing = missing
        self.rate_check.restart()

    def mark(self, marker: Marker) -> None:
        """Queue a marker. Its stamp is on the clock of the pushed stamps, or in signal time without them."""
        self._markers.add(marker)

    def push(self, values: Floats, stamps: Floats | None = None) -> list[Event]:
        """Add a block and return the events that are ready.

        `values` has shape (samples, channels) and is not yet scaled. `stamps` are in seconds.
        """
        values = np.ascontiguousarray(values, dtype=np.float64)
        lost = None
        if self._counter and self._description.counter:
            column, counting = self._description.counter
            if counting.highest and (other := values[:, column] > counting.highest).any():
                values, stamps = values[~other], None if stamps is None else stamps[~other]
            lost = self._counter.losses(values[:, column]) if len(values) else None
        if not len(values):
            return []
        if self._scale is not None:
            with np.errstate(over="ignore"):
                values = values * self._scale
        if self._interpolated_column is not None:
            values = self._without_interpolated(values, self._interpolated_column)
        if stamps is None:
            return self.release() + self._split_at_gaps(values, None, lost)
        if not self._live:
            stamps = self._fill_stamps(stamps)
        if self._gaps_are_known:
            return self._split_at_gaps(values, stamps, lost)
        if self._held:
            held_values, held_stamps, held_lost = self._held
            if lost is not None or held_lost is not None:
                lost = np.concatenate((_or_zeros(held_lost, held_values), _or_zeros(lost, values)))
            values, stamps = np.concatenate((held_values, values)), np.concatenate((held_stamps, stamps))
        return self._find_gaps(values, stamps, lost, final=False)

    def release(self) -> list[Event]:
        """Return the samples that are held back, deciding on their gaps from what is known so far."""
        return self._find_gaps(*self._held, final=True) if self._held else []

    def finish(self) -> list[Event]:
        """Return the held samples, and the markers that lie beyond the last sample."""
        return self.release() + [self._stamped(marker, self.samples) for marker in self._markers.take_all()]

    def _without_interpolated(self, values: Floats, flag_column: int) -> Floats:
        """Make the EEG of flagged samples NaN, since made-up values would distort the band powers."""
        info = self._description.info
        flagged = np.flatnonzero(values[:, flag_column] > 0.5)
        if not len(flagged):
            return values
        if not self._has_interpolated:
            self._has_interpolated = True
            self.mark(notice("interpolated", _INTERPOLATED.format(info.channels[flag_column].label)))
        values = values.copy()
        values[flagged[:, None], info.indices(ChannelKind.EEG)] = np.nan
        return values

    def _fill_stamps(self, stamps: Floats) -> Floats:
        """Replace each absent or absurd stamp by counting on from the one before it."""
        present = np.abs(stamps) < 1e15
        if not present.all():
            places = np.arange(len(stamps))
            if math.isnan(self._last_stamp):
                first = int(present.argmax())
                self._last_stamp = (stamps[first] if present[first] else 0.0) - (first + 1) / self._rate_hz
            source = np.maximum.accumulate(np.where(present, places, -1))
            stamps = (
                np.where(source < 0, self._last_stamp, stamps[source]) + (places - source) / self._rate_hz
            )
        self._last_stamp = stamps.item(-1)
        return np.array(stamps, dtype=np.float64)

    def _find_gaps(
        self, values: Floats, stamps: Floats, counted: Counts | None, *, final: bool
    ) -> list[Event]:
        """Return the events for the samples whose gaps are decided, and hold back the rest."""
        settled, lost = self._gaps.find(stamps, counted, final=final)
        self._held = None
        if settled < len(stamps):
            self._held = values[settled:], stamps[settled:], None if counted is None else counted[settled:]
            values, stamps = values[:settled], stamps[:settled]
        if not settled:
            return []
        events = self._split_at_gaps(values, stamps, lost)
        if warning := self.rate_check.add_block(self.samples, stamps, lost):
            events.append(notice("rate", warning))
        if self._gaps.clock_was_set and self._live:  # A file reports this at its end, with the length.
            self._gaps.clock_was_set = False
            events.append(notice("clock", _CLOCK_SET))
        return events

    def _split_at_gaps(self, values: Floats, stamps: Floats | None, lost: Counts | None) -> list[Event]:
        events: list[Event] = []
        missing, self._missing = self._missing, 0
        start = 0
        if lost is not None:
            for index in np.flatnonzero(lost).tolist():
                if index:
                    events += self._consecutive(values[start:index], _part(stamps, start, index), missing)
                    missing = 0
                start, missing = index, missing + lost.item(index)
            values, stamps = values[start:], _part(stamps, start, None)
        return events + self._consecutive(values, stamps, missing)

    def _consecutive(self, values: Floats, stamps: Floats | None, missing: int) -> list[Event]:
        """Return the events for samples with no gap among them: a chunk, split wherever a marker stands."""
        first = self.samples + missing
        self.samples = first + len(values)
        times = (
            stamps if self._live and stamps is not None else np.arange(first, self.samples) / self._rate_hz
        )
        cuts = self._markers.take_due(times if stamps is None else stamps, missing)
        for column, trigger in self._triggers:
            for index, marker in trigger.markers(values[:, column], first):
                cuts.append((max(index, int(missing > 0)), replace(marker, stamp=times.item(index))))
        chunk = Chunk(values, times, missing)
        if not (cuts or self._description.sensors):
            return [chunk]
        placed = [(at, self._stamped(marker, first + at if at else first - missing)) for at, marker in cuts]
        events = interleave(chunk, placed)
        return self._with_sensors(events, first - missing) if self._description.sensors else events

    def _with_sensors(self, events: list[Event], position: int) -> list[Event]:
        """After each quarter second of samples, add their sensor columns as SensorChunks."""
        result: list[Event] = []
        for event in events:
            if not isinstance(event, Chunk):
                result.append(event)
                continue
            for part, is_due in split_for_sensors(event, position, self._rate_hz):
                result.append(part)
                position += part.length
                # Sample numbers give more accurate times than the stamps, which may be times of arrival.
                times = np.arange(position - len(part.values), position) / self._rate_hz
                if math.isnan(self._sensor_origin_s):
                    self._sensor_origin_s = part.stamps.item(0) - times.item(0)
                self._sensor_rows.append(Chunk(part.values, times + self._sensor_origin_s))
                if is_due:
                    result += self._sensor_chunks()
        return result

    def _sensor_chunks(self) -> list[Event]:
        parts, self._sensor_rows = self._sensor_rows, []
        values, stamps = np.concatenate([p.values for p in parts]), np.concatenate([p.stamps for p in parts])
        return [chunk for each in self._description.sensors if (chunk := each.decode(values, stamps))]

    def _stamped(self, marker: Marker, sample: int) -> Marker:
        return marker if self._live else replace(marker, stamp=sample / self._rate_hz)


def _or_zeros(lost: Counts | None, values: Floats) -> Counts:
    return np.zeros(len(values), np.int64) if lost is None else lost


def _part(stamps: Floats | None, start: int, end: int | None) -> Floats | None:
    return None if stamps is None else stamps[start:end]
