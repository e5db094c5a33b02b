"""Makes a Recording of what a reader found in a file, by the same steps that a live stream goes through."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from realtime_stress.errors import InputError, UnknownElectrodes
from realtime_stress.formats.annotations import Annotation, BadSpans, stage_markers
from realtime_stress.formats.tracks import (
    ARRIVAL_LABEL,
    SensorTrack,
    deliver_at_arrivals,
    merge_tracks,
    unix_date,
)
from realtime_stress.ingest.assembler import ChunkAssembler
from realtime_stress.ingest.metadata import RawMetadata, ResolvedMetadata, describe
from realtime_stress.ingest.timing.gap_search import (
    LONG_PAUSE_S,
    LONGEST_FILLED_GAP_S,
    MOST_FILLED,
    MOST_JITTER_S,
)
from realtime_stress.ingest.timing.gaps import LONGEST_GAP_S, length_in_words
from realtime_stress.montage import ChannelKind
from realtime_stress.settings import SourceOptions
from realtime_stress.stages import is_baseline, is_stage_marker
from realtime_stress.stream import Chunk, Event, Floats, Marker, MarkerKind, SensorKind, notice

MAX_ANNOTATIONS = 1_000_000
NO_SAMPLES = "it is too short: it holds no whole sample.\nCheck that the recording was saved."

_BLOCK_S = 30
_BLOCK_VALUES = 2**21
# A notice is given if the timestamps span more than this multiple of the signal's length.
_MOST_SPAN_SHARE = 1.05


class ClockStep(NamedTuple):
    at_s: float
    """The signal time of the step, or a little less if gaps shortly precede it."""
    seconds: float


class Block(NamedTuple):
    values: Floats
    """Shape (samples, channels), in the file's units."""
    stamps: Floats | None
    """The time of each row in seconds, on the file's clock."""
    markers: Sequence[tuple[int, Marker]] = ()
    """The markers in order, each with the number of the row that follows it."""


@dataclass(frozen=True)
class Contents:
    """What a reader finds in a file, before units, profiles and gaps are dealt with."""

    metadata: RawMetadata
    blocks: Callable[[], Iterator[Block]]
    """Returns an iterator over the blocks. Each call starts again from the beginning."""
    samples: int
    span_s: float = 0.0
    """The time from the first stamp to the last, if gaps may make that longer than the samples."""
    annotations: Sequence[Annotation] = ()
    """The annotations. Their onsets, like the stamps of the tracks, are on the file's clock."""
    tracks: Sequence[SensorTrack] = ()
    may_name_baseline: bool = False
    """Whether a `baseline` stage may be among the markers of the blocks."""
    highpass_hz: float | None = None
    notices: Sequence[str] = ()
    gaps: Mapping[int, int] | None = None
    """How many samples were lost before a row, if the reader knows all the gaps. If not, the counter and the
    stamps are searched for them."""
    use_triggers: bool = True
    started: datetime | None = None
    """When the first sample was taken, if the file states it apart from the stamps."""
    known_info: Mapping[str, Any] = field(default_factory=dict)
    """Fields of StreamInfo that the file states itself, which override what is worked out."""


def block_samples(rate_hz: float, channels: int) -> int:
    """Return the samples per block: enough to judge the unit, and few enough to bound the memory use."""
    return max(1, round(min(_BLOCK_S * rate_hz, _BLOCK_VALUES / channels)))


def check_annotations(count: int) -> None:
    if count > MAX_ANNOTATIONS:
        raise InputError(
            f"it has more than the limit of {MAX_ANNOTATIONS:,} annotations.\nExport it with fewer."
        )


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name in front of any InputError, and turn an OSError into one."""
    try:
        yield
    except UnknownElectrodes as error:
        raise UnknownElectrodes(f"{path}: {error}", error.labels) from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror or error}.\nCheck the path, and that you may read it."
        ) from error


class FileRecording:
    """A Recording of another program's file."""

    def __init__(self, path: Path, contents: Contents, options: SourceOptions) -> None:
        self._path = path
        self._contents = contents
        first = next((block for block in contents.blocks() if len(block.values)), None)
        if first is None:
            raise InputError(NO_SAMPLES)
        self.first_stamp = 0.0 if first.stamps is None else first.stamps.item(0)
        """The time of the first sample, on the file's own clock."""
        stamps = first.stamps if contents.gaps is None else None
        resolved = describe(contents.metadata, options, first.values, stamps)
        info, notices = resolved.info, list(contents.notices)

        period_s = 1 / (contents.metadata.rate_hz or info.rate_hz)
        self._markers = stage_markers(contents.annotations, period_s)
        voltages = info.indices(ChannelKind.EEG) + info.indices(ChannelKind.ECG)
        self._bad_spans = BadSpans(contents.annotations, contents.metadata.labels, voltages, period_s)
        if not contents.use_triggers:
            resolved = _without_triggers(resolved)
        elif any(map(is_stage_marker, self._markers)) and (triggers := info.labels(ChannelKind.TRIGGER)):
            # Trigger pulses would cut short the stages that the annotations name.
            notices.append(f"The stages come from the annotations, not from {', '.join(triggers)}.")
            resolved = _without_triggers(resolved)
        self._timed_motion = None
        if ARRIVAL_LABEL in contents.metadata.labels:
            self._timed_motion = next(
                (s for s in resolved.sensors if s.sensor.kind == SensorKind.MOTION), None
            )
            resolved = replace(
                resolved, sensors=tuple(s for s in resolved.sensors if s != self._timed_motion)
            )
        self._resolved = resolved if contents.gaps is None else replace(resolved, counter=None)

        duration_s = (contents.samples + sum((contents.gaps or {}).values())) / info.rate_hz
        if contents.gaps is None and duration_s < contents.span_s < duration_s + LONGEST_GAP_S:
            duration_s = contents.span_s
        highpasses_hz = [hz for hz in (info.highpass_hz, contents.highpass_hz) if hz is not None]
        self.info = replace(
            resolved.info,
            duration_s=duration_s,
            started=contents.started or unix_date(self.first_stamp),
            first_stamp=self.first_stamp,
            highpass_hz=max(highpasses_hz, default=None),
            has_baseline_stage=self._has_baseline_stage(),
            notices=(*notices, *self._bad_spans.notices, *info.notices),
            sensors=(*info.sensors, *(track.sensor for track in contents.tracks)),
        )
        self.info = replace(self.info, **contents.known_info)

    def events(self) -> Iterator[Event]:
        pushed = _PushedStamps()
        tracks = self._contents.tracks
        with naming(self._path):
            events = self._eeg_events(pushed if tracks else None)
            if self._timed_motion:
                column = self._contents.metadata.labels.index(ARRIVAL_LABEL)
                events = deliver_at_arrivals(events, self._timed_motion, column)
            yield from merge_tracks(events, tracks, self.info.rate_hz, pushed.take)

    def clock_steps(self) -> list[ClockStep]:
        """Read the file through, and return where its clock leaps back, or further ahead than any gap."""
        losses = _LossReport(self.info.rate_hz)
        with naming(self._path):
            deque(self._eeg_events(losses=losses), maxlen=0)
        return losses.clock_steps

    def _eeg_events(
        self, pushed: "_PushedStamps | None" = None, losses: "_LossReport | None" = None
    ) -> Iterator[Event]:
        rate_hz, gaps = self._resolved.info.rate_hz, self._contents.gaps
        assembler = ChunkAssembler(self._resolved, gaps_are_known=gaps is not None)
        losses = losses or _LossReport(rate_hz)
        for marker in self._markers:
            assembler.mark(self._with_stage_name(marker))
        gap_rows, first_row = np.array(sorted(gaps or ()), dtype=np.int64), 0
        for block in self._contents.blocks():
            losses.add_stamps(block.stamps)
            if pushed and block.stamps is not None:
                pushed.add(block.stamps)
            values = self._bad_spans.blanked(block.values, block.stamps)
            lost = {}
            if gaps is not None:
                start, end = np.searchsorted(gap_rows, (first_row, first_row + len(values)))
                lost = {row - first_row: gaps[row] for row in gap_rows[start:end].tolist()}
            yield from losses.counted(self._push(assembler, block._replace(values=values), lost))
            first_row += len(values)
        # Annotations beyond the last sample, as in a file that was cut, are left out.
        yield from losses.counted(assembler.release())
        signal_s = assembler.samples / rate_hz
        for code, text in losses.notices(signal_s, self._contents.span_s):
            yield notice(code, text, stamp=signal_s)

    def _push(self, assembler: ChunkAssembler, block: Block, lost: Mapping[int, int]) -> Iterator[Event]:
        """Push a block in parts, which end wherever a gap or a marker lies between two rows."""
        values, stamps, markers = block
        start = missing = 0
        cuts: list[tuple[int, int | Marker]] = [*lost.items(), *markers]
        for row, cut in sorted(cuts, key=lambda pair: pair[0]):
            if row > start:
                yield from assembler.push(values[start:row], None if stamps is None else stamps[start:row])
                start, missing = row, 0
            if isinstance(cut, int):
                missing = cut
                assembler.restart(missing)
                continue
            stamp = (assembler.samples + missing) / self._resolved.info.rate_hz if missing else math.nan
            # Where rows share a stamp, only the row can place a marker, and all earlier rows are out by now.
            if stamps is not None and row < len(stamps) and (missing or self._contents.gaps is None):
                stamp = stamps.item(row)
            assembler.mark(replace(self._with_stage_name(cut), stamp=stamp))
        yield from assembler.push(values[start:], None if stamps is None else stamps[start:])

    def _with_stage_name(self, marker: Marker) -> Marker:
        """Apply the profile's names for trigger codes to a stage that comes from an annotation."""
        names = self._resolved.stages if marker.kind == MarkerKind.STAGE else {}
        return replace(marker, text=names.get(marker.text, marker.text))

    def _has_baseline_stage(self) -> bool:
        names = (*(marker.text for marker in self._markers), *self._resolved.stages.values())
        return (self._contents.may_name_baseline or any(map(is_baseline, names))) and any(
            isinstance(event, Marker) and event.kind == MarkerKind.STAGE and is_baseline(event.text)
            for event in self._eeg_events()
        )


def _without_triggers(resolved: ResolvedMetadata) -> ResolvedMetadata:
    channels = [
        replace(channel, kind=ChannelKind.OTHER) if channel.kind == ChannelKind.TRIGGER else channel
        for channel in resolved.info.channels
    ]
    return replace(resolved, info=replace(resolved.info, channels=tuple(channels)))


class _PushedStamps:
    """The file's own stamps of the samples that are in the assembler, whose chunks carry only signal time."""

    def __init__(self) -> None:
        self._stamps = np.empty(0)

    def add(self, stamps: Floats) -> None:
        self._stamps = np.concatenate((self._stamps, stamps))

    def take(self, chunk: Chunk) -> Floats:
        taken, self._stamps = np.split(self._stamps, [len(chunk.values)])
        return taken


class _LossReport:
    """Says at the end of a file what its signal lacks, and where its timestamps disagree with it."""

    def __init__(self, rate_hz: float) -> None:
        self.clock_steps: list[ClockStep] = []
        self._rate_hz = rate_hz
        self._samples = 0
        self._gaps = 0
        self._missing = 0
        self._filled = 0
        self._longest = (0, 0)  # The samples that the longest gap took, and those before it.
        self._last_stamps = np.empty(0)

    def add_stamps(self, stamps: Floats | None) -> None:
        """Note the steps of the clock in the next block. One stray stamp, there and back, is no step."""
        if stamps is None:
            return
        rows = np.flatnonzero(np.abs(stamps) < 1e15)
        earlier, stamps = len(self._last_stamps), np.concatenate((self._last_stamps, stamps[rows]))
        self._last_stamps = stamps[-4:]
        steps_s = np.diff(stamps)
        is_large = np.abs(steps_s) > MOST_JITTER_S
        # Each step is judged once the one after it is known.
        for at in np.flatnonzero((steps_s[:-1] < -MOST_JITTER_S) | (steps_s[:-1] > LONGEST_GAP_S)).tolist():
            is_stray = any(is_large[n] and steps_s[n] * steps_s[at] < 0 for n in (at - 1, at + 1) if n >= 0)
            if at >= earlier - 2 and not is_stray:
                row = rows.item(max(0, at + 1 - earlier))
                self.clock_steps.append(ClockStep((self._samples + row) / self._rate_hz, steps_s.item(at)))

    def counted(self, events: Iterable[Event]) -> Iterator[Event]:
        for event in events:
            if isinstance(event, Chunk):
                if event.missing:
                    self._gaps += 1
                    self._missing += event.missing
                    self._filled += event.missing * (event.missing / self._rate_hz <= LONGEST_FILLED_GAP_S)
                    self._longest = max(self._longest, (event.missing, self._samples))
                self._samples += event.length
            yield event

    def notices(self, signal_s: float, span_s: float) -> Iterator[tuple[str, str]]:
        """Yield each notice's code and text. `signal_s` includes the gaps, and the stamps cover `span_s`."""
        longest_s, at_s = (samples / self._rate_hz for samples in self._longest)
        if self._gaps:
            pause = f" The longest is a pause of {length_in_words(longest_s)}, at {at_s:.0f} s."
            pause = pause if longest_s > LONG_PAUSE_S else ""
            yield (
                "samples_missing",
                (
                    f"{round(self._missing / self._rate_hz, 3):g} s of samples are missing, in {self._gaps} "
                    f"gap{'s' * (self._gaps > 1)}. Gaps count in the time.{pause}"
                ),
            )
        if self._filled > MOST_FILLED * signal_s * self._rate_hz:
            text = "Many gaps are only a few samples long, and bridging them raises the gamma power."
            yield "short_gaps", text
        if _MOST_SPAN_SHARE * signal_s + 1 < span_s < signal_s + LONGEST_GAP_S:
            yield (
                "rate",
                (
                    f"The timestamps span {span_s:.0f} s, but the samples and the gaps that could be "
                    f"placed make {signal_s:.0f} s: {span_s - signal_s:.0f} s more were lost, or the rate is "
                    "wrong."
                ),
            )
        cause = "as where recordings were joined or a clock was set. The samples are read straight through."
        if back := sum(step.seconds < 0 for step in self.clock_steps):
            yield "clock", f"The timestamps go back in {back} place{'s' * (back > 1)}, {cause}"
        if ahead := [step for step in self.clock_steps if step.seconds > 0]:
            more = f" and in {len(ahead) - 1} more places" * (len(ahead) > 1)
            first = f"{length_in_words(ahead[0].seconds)} at {ahead[0].at_s:.0f} s"
            yield "clock", f"The timestamps leap by {first}{more}, {cause}"
