"""Turns the sensors that travel beside the EEG into channels at one rate, which is how exports hold them.

The labels are those by which ingest/sensors/columns.py finds the sensors again.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from operator import itemgetter

import numpy as np

from realtime_stress.formats.tracks import ARRIVAL_LABEL, SensorTrack
from realtime_stress.ingest.sensors.columns import MEAN_RR_LABEL, RR_LABEL, is_in_columns
from realtime_stress.ingest.timing.gap_search import WINDOW_ROWS
from realtime_stress.ingest.timing.rate import rows_per_second
from realtime_stress.montage import ChannelKind
from realtime_stress.stream import (
    AVERAGED_INTERVALS,
    Channel,
    Chunk,
    Event,
    Floats,
    Recording,
    Sensor,
    SensorChunk,
    SensorKind,
)

# A larger step between a sensor's samples, or in its clock, is a dropout or a reset.
_DROPOUT_S = 1.5
_SLOWEST_SKIN_PERIOD_S = 1.0
_GAP_PIECE_S = 30
_UNKNOWN = -1.0
_AXES = 3
_FASTEST_ROWS_HZ = 1000.0


def with_sensors_as_channels(recording: Recording) -> Recording:
    """Add channels for the first sensor of each kind that has none yet."""
    rate_hz, samples = recording.info.rate_hz, 0
    arrivals: dict[Sensor, list[tuple[float, SensorChunk]]] = defaultdict(list)
    for event in recording.events():
        if isinstance(event, Chunk):
            samples += event.length
        elif isinstance(event, SensorChunk) and len(event.values) and not is_in_columns(event.sensor):
            arrivals[event.sensor].append((samples / rate_hz, event))
    by_kind = {sensor.kind: chunks for sensor, chunks in reversed(arrivals.items())}
    placed = (
        _as_it_arrived(chunks, rate_hz) if kind == SensorKind.MOTION else _in_signal_time(chunks)
        for kind, chunks in by_kind.items()
    )
    tracks = [track for track in placed if len(track.stamps)]
    return _WithSensorChannels(recording, tracks) if tracks else recording


def _in_signal_time(arrivals: list[tuple[float, SensorChunk]]) -> SensorTrack:
    """Convert a sensor's stamps to signal time, using the clock offset of the least delayed chunks."""
    offsets_s = np.array([arrival_s - chunk.stamps.item(-1) for arrival_s, chunk in arrivals])
    resets = np.flatnonzero(~(np.abs(np.diff(offsets_s)) < _DROPOUT_S)) + 1
    offsets_s = np.concatenate([np.full(len(run), run.min()) for run in np.split(offsets_s, resets)])
    sensor, stamps = arrivals[0][1].sensor, []
    for (_, chunk), offset_s in zip(arrivals, offsets_s, strict=True):
        stamps.append(chunk.stamps + offset_s)
    return SensorTrack.of(
        sensor, np.concatenate([chunk.values for _, chunk in arrivals]), np.concatenate(stamps)
    )


def _as_it_arrived(arrivals: list[tuple[float, SensorChunk]], rate_hz: float) -> SensorTrack:
    """Spread each chunk evenly over the time before it arrived, so that a replay marks the same motion.

    A fourth column marks the last sample of each chunk.
    """
    stamps, previous_s = [], 0.0
    for arrival_s, together in groupby(arrivals, key=itemgetter(0)):
        count = sum(len(chunk.values) for _, chunk in together)
        start_s = max(previous_s, arrival_s - _DROPOUT_S)
        stamps.append(np.linspace(start_s, arrival_s, count + 1)[1:] - 0.5 / rate_hz)
        previous_s = arrival_s
    values = np.zeros((sum(map(len, stamps)), _AXES + 1))
    axes = np.concatenate([chunk.values[:, :_AXES] for _, chunk in arrivals])
    values[:, : axes.shape[1]] = axes
    values[np.cumsum([len(chunk) for chunk in stamps]) - 1, _AXES] = 1
    return SensorTrack.of(arrivals[0][1].sensor, values, np.concatenate(stamps))


class _WithSensorChannels:
    """A Recording whose chunks have extra channels that hold the sensors' samples."""

    def __init__(self, recording: Recording, tracks: list[SensorTrack]) -> None:
        self._recording = recording
        self._rows_per_sample = 1 if recording.info.channels else _rows_per_sample(recording, tracks)
        rate_hz = recording.info.rate_hz * self._rows_per_sample
        self._tracks = [replace(track, stamps=_spread(track, rate_hz)) for track in tracks]
        added = [channel for track in tracks for channel in _channels(track.sensor)]
        self.info = replace(recording.info, rate_hz=rate_hz, channels=(*recording.info.channels, *added))

    def events(self) -> Iterator[Event]:
        samples, width = 0, len(self._recording.info.channels)
        piece = round(_GAP_PIECE_S * self.info.rate_hz)
        for event in self._recording.events():
            if not isinstance(event, Chunk):
                yield event
                continue
            if self._rows_per_sample > 1:
                event = Chunk(np.empty((0, 0)), np.empty(0), event.length * self._rows_per_sample)
            # The sensors go on through a gap in the EEG, so the gap becomes rows without EEG.
            lengths = (min(piece, event.missing - done) for done in range(0, event.missing, piece))
            for values in (*(np.broadcast_to(np.nan, (length, width)) for length in lengths), event.values):
                times_s = np.arange(samples, samples + len(values)) / self.info.rate_hz
                samples += len(values)
                if len(values):
                    added = (_resampled(track, times_s, self.info.rate_hz) for track in self._tracks)
                    yield Chunk(np.hstack((values, *added)), times_s)


def _rows_per_sample(recording: Recording, tracks: list[SensorTrack]) -> int:
    """Without EEG, the rows come at least twice as fast as the samples of a wave, so that its beats stay."""
    waves = [track.stamps for track in tracks if track.sensor.kind in (SensorKind.ECG, SensorKind.PPG)]
    fastest_hz = max((rows_per_second(stamps[:WINDOW_ROWS]) for stamps in waves), default=0.0)
    return max(1, math.ceil(min(1.98 * fastest_hz, _FASTEST_ROWS_HZ) / recording.info.rate_hz))


def _channels(sensor: Sensor) -> list[Channel]:
    if sensor.kind == SensorKind.MOTION:
        axes = [Channel(f"Acc {axis + 1}", ChannelKind.OTHER, "g") for axis in range(_AXES)]
        return [*axes, Channel(ARRIVAL_LABEL, ChannelKind.OTHER, "")]
    numbers = range(1, len(sensor.labels) + 1)
    labels, unit = {
        SensorKind.ECG: ([f"ECG {number}" for number in numbers], "microvolts"),
        SensorKind.PPG: ([f"PPG {number}" for number in numbers], ""),
        SensorKind.RR: ([MEAN_RR_LABEL if AVERAGED_INTERVALS in sensor.labels else RR_LABEL], "s"),
        SensorKind.SKIN: (["EDA"], "uS"),
        SensorKind.CONTACT: ([f"Contact {label}" for label in sensor.labels], ""),
        SensorKind.IMPEDANCE: ([f"kOhm {label}" for label in sensor.labels], "kOhm"),
    }[sensor.kind]
    kind = ChannelKind.ECG if sensor.kind == SensorKind.ECG else ChannelKind.OTHER
    return [Channel(label, kind, unit) for label in labels]


def _spread(track: SensorTrack, eeg_hz: float) -> Floats:
    """Move apart the samples that were stamped together, as those of one radio packet often are."""
    stamps = track.stamps
    period_s = 1.5 / eeg_hz if track.sensor.kind == SensorKind.RR else 0.0
    if track.sensor.kind in (SensorKind.ECG, SensorKind.PPG, SensorKind.SKIN) and len(stamps) > 1:
        steps_s = np.diff(stamps)
        # A little less than the mean step, so that a clock that runs fast does not push the samples far back.
        period_s = 0.99 * np.append(steps_s[steps_s < _DROPOUT_S], 0.0).mean()
    ramp_s = np.arange(len(stamps)) * period_s
    return np.minimum.accumulate((stamps - ramp_s)[::-1])[::-1] + ramp_s


def _resampled(track: SensorTrack, times_s: Floats, rate_hz: float) -> Floats:
    kind = track.sensor.kind
    start, end = np.searchsorted(track.stamps, (times_s[0] - 1 / rate_hz, times_s[-1] + 1 / rate_hz))
    stamps, values = (series[max(start - 1, 0) : end + 1] for series in (track.stamps, track.values))
    if kind in (SensorKind.RR, SensorKind.MOTION):
        # Each sample stands unchanged in one row, with zeros between them.
        sparse = np.zeros((len(times_s), 1 if kind == SensorKind.RR else values.shape[1]))
        rows = np.floor(stamps * rate_hz).astype(int) - round(times_s[0] * rate_hz)
        inside = (rows >= 0) & (rows < len(sparse))
        absent = _UNKNOWN if kind == SensorKind.RR else 0.0
        sparse[rows[inside]] = np.nan_to_num(values[inside, : sparse.shape[1]], nan=absent)
        return sparse
    latest = np.searchsorted(stamps, times_s, side="right") - 1
    if kind in (SensorKind.CONTACT, SensorKind.IMPEDANCE):
        return np.where((latest >= 0)[:, None], np.nan_to_num(values, nan=_UNKNOWN)[latest], _UNKNOWN)
    resampled = np.column_stack([np.interp(times_s, stamps, column) for column in values.T])
    if kind == SensorKind.SKIN:
        # A line across a dropout would pass for a steady skin, whereas 0 is read as a loose sensor.
        steps_s = np.diff(stamps, append=math.inf)[latest]
        is_lost = (steps_s > _DROPOUT_S) & (times_s - stamps[latest] > _SLOWEST_SKIN_PERIOD_S)
        # Zeros for a mere moment at the start would lower the first mean, from which the skin is judged.
        is_lost |= (latest < 0) & (track.stamps.item(0) > _DROPOUT_S)
        resampled[is_lost | ~np.isfinite(resampled[:, 0])] = 0.0
    return resampled
