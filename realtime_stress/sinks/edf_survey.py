"""The first pass of an export: what an EDF header has to state before any sample is written."""

from typing import NamedTuple

import numpy as np

from realtime_stress.montage import ChannelKind
from realtime_stress.recording_format import marker_text
from realtime_stress.stream import Chunk, Event, Marker, MarkerKind, StreamInfo

_EVERY_CHANNEL = -1


class Annotation(NamedTuple):
    onset: float
    """In samples, like the length."""
    length: int
    text: str
    channel: int = _EVERY_CHANNEL


class Survey:
    """A recording's length, each channel's range, and its stages, markers and gaps as annotations."""

    def __init__(self, info: StreamInfo) -> None:
        self.samples = 0
        self.lowest = np.full(len(info.channels), np.inf)
        self.highest = np.full(len(info.channels), -np.inf)
        self.whole = np.ones(len(info.channels), bool)
        """Whether a channel holds whole numbers only, as a trigger or a counter does."""
        self._first = np.full(len(info.channels), np.nan)
        self._rate_hz = info.rate_hz
        self._eeg = info.indices(ChannelKind.EEG)
        self._annotations: list[Annotation] = []
        self._stage = Annotation(0, 0, "")
        self._gaps: dict[int, list[Annotation]] = {}

    @property
    def first_values(self) -> np.ndarray:
        """Each channel's first finite value, or 0."""
        return np.nan_to_num(self._first)

    @property
    def has_gaps(self) -> bool:
        return bool(self._gaps)

    def add(self, event: Event) -> None:
        if isinstance(event, Chunk):
            self._add_chunk(event)
        elif event.kind == MarkerKind.STAGE:
            self._annotations += self._stage_so_far()
            self._stage = Annotation(self.samples, 0, event.text)
        elif event.kind != MarkerKind.CONNECTION:
            self._add_marker(event)

    def annotations(self) -> list[Annotation]:
        gaps = [gap for gaps in self._gaps.values() for gap in gaps]
        # A reader drops an annotation that begins after the last sample.
        found = [*self._annotations, *self._stage_so_far(), *gaps]
        return sorted(item._replace(onset=min(item.onset, self.samples - 1)) for item in found)

    def _add_marker(self, marker: Marker) -> None:
        onset = marker.stamp * self._rate_hz if np.isfinite(marker.stamp) else self.samples
        self._annotations.append(Annotation(max(0.0, onset), 0, marker_text(marker)))

    def _stage_so_far(self) -> list[Annotation]:
        length = self.samples - int(self._stage.onset)
        return [self._stage._replace(length=length)] if self._stage.text and length else []

    def _add_chunk(self, chunk: Chunk) -> None:
        if chunk.missing:
            self._add_gap(_EVERY_CHANNEL, self.samples, chunk.missing)
        start, values = self.samples + chunk.missing, chunk.values
        self.samples = start + len(values)
        if not len(values):
            return
        finite = np.isfinite(values)
        self.lowest = np.minimum(self.lowest, values.min(axis=0, where=finite, initial=np.inf))
        self.highest = np.maximum(self.highest, values.max(axis=0, where=finite, initial=-np.inf))
        self.whole &= (values == np.round(values)).all(axis=0, where=finite)
        for channel in np.flatnonzero(np.isnan(self._first) & finite.any(axis=0)).tolist():
            self._first[channel] = values[finite[:, channel].argmax(), channel]
        if not finite.all():
            everywhere = finite[:, self._eeg].sum(axis=1) == 0
            self._add_gaps(_EVERY_CHANNEL, start, everywhere)
            for channel in self._eeg:
                self._add_gaps(channel, start, ~finite[:, channel] & ~everywhere)

    def _add_gaps(self, channel: int, start: int, absent: np.ndarray) -> None:
        edges = np.flatnonzero(np.diff(absent, prepend=False, append=False))
        for first, end in edges.reshape(-1, 2).tolist():
            self._add_gap(channel, start + first, end - first)

    def _add_gap(self, channel: int, onset: int, length: int) -> None:
        gaps = self._gaps.setdefault(channel, [])
        if gaps and gaps[-1].onset + gaps[-1].length == onset:
            gaps[-1] = gaps[-1]._replace(length=gaps[-1].length + length)
        else:
            gaps.append(Annotation(onset, length, "BAD_gap", channel))
