"""Makes a recording of a file of heart or skin signals, either by itself or beside another recording."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.formats.annotations import stage_markers
from realtime_stress.formats.recording import ClockStep
from realtime_stress.formats.sensor_file import SensorFile
from realtime_stress.formats.tracks import SensorTrack, merge_tracks
from realtime_stress.ingest.timing.gaps import LONGEST_GAP_S, length_in_words
from realtime_stress.montage import ChannelKind
from realtime_stress.stages import MarkerQueue, is_baseline, is_stage_marker
from realtime_stress.stream import (
    HEART_SENSORS,
    NO_EEG_RATE_HZ,
    Chunk,
    Event,
    Recording,
    SensorChunk,
    SensorKind,
    StreamInfo,
)

NO_EEG = "There is no EEG, so the readings rest on the other signals alone."

_DAY_S = 86_400
_BLOCK_S = 10
# Where no sensor has a sample for longer than this, the time counts as a gap.
_LONGEST_SILENCE_S = 60.0
_EARLY_END_S = 5.0
# The date in a file's header is often unset or shifted to hide it. Another visit would be nearer than this.
_UNSET_DATE_S = 60 * _DAY_S


class SensorRecording:
    """A Recording of a file that has sensors and no EEG."""

    def __init__(self, file: SensorFile) -> None:
        self._tracks = file.tracks
        self._markers = stage_markers(file.annotations, 1 / NO_EEG_RATE_HZ)
        stamps = np.sort(np.concatenate([[0.0], *(track.stamps for track in file.tracks)]))
        steps_s, notices = np.diff(stamps), [NO_EEG, *file.notices]
        end_s = file.duration_s
        if (leaps := np.flatnonzero(steps_s > LONGEST_GAP_S)).size:
            end_s = stamps.item(leaps[0])
            notices.append(
                f"Its times leap by {length_in_words(steps_s[leaps[0]])} at {end_s:.0f} s. "
                "It is read only up to there."
            )
        pauses = np.flatnonzero((steps_s > _LONGEST_SILENCE_S) & (stamps[1:] <= end_s))
        # The sensors' samples are placed after each quarter second, so each stretch ends on a whole one.
        last_s = max(end_s - 1e-6, min(end_s, stamps.item(-1)) + 1e-6)
        ends = np.ceil(4 * np.append(stamps[pauses] + 1, last_s)) / 4
        starts = np.floor(np.append(0.0, stamps[pauses + 1]))
        self._stretches = np.round(np.column_stack((starts, ends)) * NO_EEG_RATE_HZ).astype(int).tolist()
        self.info = StreamInfo(
            file.name,
            NO_EEG_RATE_HZ,
            (),
            duration_s=ends.item(-1),
            has_baseline_stage=any(is_stage_marker(m) and is_baseline(m.text) for m in self._markers),
            notices=tuple(notices),
            sensors=tuple(track.sensor for track in file.tracks),
            started=file.started,
            first_stamp=file.clock_s or 0.0,
        )
        self.info = replace(self.info, **file.known_info)

    def events(self) -> Iterator[Event]:
        return merge_tracks(self._time(), self._tracks, NO_EEG_RATE_HZ)

    def _time(self) -> Iterator[Event]:
        queue, done, block = MarkerQueue(NO_EEG_RATE_HZ), 0, round(_BLOCK_S * NO_EEG_RATE_HZ)
        for marker in self._markers:
            queue.add(marker)
        for start, end in self._stretches:
            for first in range(start, end, block):
                times_s = np.arange(first, min(first + block, end)) / NO_EEG_RATE_HZ
                yield from queue.insert_into(Chunk(np.empty((len(times_s), 0)), times_s, first - done))
                done = first + len(times_s)


def without_sensors(info: StreamInfo, kinds: Collection[SensorKind]) -> StreamInfo:
    """Describe a source whose own sensors of these kinds are not used. That includes a channel of ECG."""
    unused = ChannelKind.OTHER if SensorKind.ECG in kinds else ChannelKind.ECG
    return replace(
        info,
        channels=tuple(replace(c, kind=unused) if c.kind == ChannelKind.ECG else c for c in info.channels),
        sensors=tuple(sensor for sensor in info.sensors if sensor.kind not in kinds),
    )


def without_samples_of(events: Iterable[Event], kinds: Collection[SensorKind]) -> Iterator[Event]:
    return (event for event in events if not (isinstance(event, SensorChunk) and event.sensor.kind in kinds))


@dataclass(frozen=True)
class PlacedSensors:
    """The tracks of the separate heart and skin files, in the signal time of a source."""

    tracks: tuple[SensorTrack, ...]
    notices: tuple[str, ...]

    @property
    def replaced(self) -> set[SensorKind]:
        """The kinds of the source's own sensors that must not take over where the files have no signal."""
        kinds = {track.sensor.kind for track in self.tracks}
        return kinds | set(HEART_SENSORS) if kinds.intersection(HEART_SENSORS) else kinds

    def added_to(self, info: StreamInfo) -> StreamInfo:
        info = without_sensors(info, self.replaced)
        sensors = (*info.sensors, *(track.sensor for track in self.tracks))
        return replace(info, sensors=sensors, notices=(*info.notices, *self.notices))


class RecordingWithSensors:
    """A Recording with the sensors of other files in place of its own."""

    def __init__(self, recording: Recording, sensors: PlacedSensors) -> None:
        self._recording, self._sensors = recording, sensors
        self.info = sensors.added_to(recording.info)

    def events(self) -> Iterator[Event]:
        others = without_samples_of(self._recording.events(), self._sensors.replaced)
        return merge_tracks(others, self._sensors.tracks, self.info.rate_hz)


def place_files(
    info: StreamInfo,
    files: Sequence[SensorFile],
    offset_s: float | None,
    clock_steps: Sequence[ClockStep] = (),
) -> PlacedSensors:
    """Line up files of sensors with a source. Raises InputError if one of them is from another time.

    `offset_s` is the user's word on when the first file begins. Another file that shares its clock moves with
    it. Nothing can be lined up beyond a step of the source's own clock.
    """
    tracks: list[SensorTrack] = []
    notices: list[str] = []
    for file in files:
        after_first_s = 0.0 if file is files[0] else _lead_of_second(files[0], file)
        if offset_s is not None and after_first_s is not None:
            start_s, how = offset_s + after_first_s, "By --heart-offset, it begins {}"
            if not _overlaps(start_s, file, info.duration_s):
                raise InputError(
                    f"with --heart-offset {offset_s:g}, {file.name} lies outside the recording.\n"
                    "Give the seconds by which it begins after the recording, or a negative number if before."
                )
        else:
            start_s, how = _start_by_clocks(info, file)
        side = f"{abs(start_s):.1f} s {'after' if start_s >= 0 else 'before'} the {_subject(info)}"
        end_s = start_s + file.duration_s
        early = (
            f", and it ends at {end_s:.0f} s" if end_s < (info.duration_s or math.inf) - _EARLY_END_S else ""
        )
        notices += [f"{_contents(file)} {how.format(side)}{early}.", *file.notices]
        placed = file.shifted(start_s).tracks
        # A clock that is set back matters only if the file was placed by it.
        steps = (step for step in clock_steps if step.seconds > 0 or file.started or file.clock_s)
        if (clock_set_at_s := next((step.at_s for step in steps), math.inf)) < end_s:
            placed = tuple(track.until(clock_set_at_s) for track in placed)
            notices.append(
                f"{file.name} is used only up to {clock_set_at_s:.0f} s, where the recording's clock leaps."
            )
        tracks += placed
    return PlacedSensors(tuple(tracks), tuple(notices))


def _contents(file: SensorFile) -> str:
    kinds = [track.sensor.kind for track in file.tracks]
    said = [f"The heart is the {kind} in {file.name}." for kind in kinds if kind in HEART_SENSORS]
    return " ".join([*said, *[f"The skin conductance is in {file.name}."] * (SensorKind.SKIN in kinds)])


def _subject(info: StreamInfo) -> str:
    return "EEG" if info.has_eeg else "recording"


def _start_by_clocks(info: StreamInfo, file: SensorFile) -> tuple[float, str]:
    """Return when a file begins in signal time, and a sentence on how that is known, with a `{}`."""
    if info.started and file.started:
        start_s = _seconds_between(info.started, file.started)
        is_mixed = (info.started.tzinfo is None) != (file.started.tzinfo is None)
        if _overlaps(start_s, file, info.duration_s):
            return start_s, f"By their clocks{' and the time zone here' * is_mixed}, it begins {{}}"
        apart = f"{length_in_words(abs(start_s))} {'after' if start_s > 0 else 'before'} the {_subject(info)}"
        is_from_header = not (info.first_stamp or info.stored_settings)
        if is_from_header and abs(start_s) > _UNSET_DATE_S:
            return 0.0, (
                f"It is dated {apart}, so check that it is the right file. "
                "One date is taken for unset or anonymised, and the two are taken to begin together"
            )
        zone = " Only one of them states its time zone, so this computer's is assumed." * is_mixed
        raise InputError(
            f"{file.name} was recorded {apart}, and the two do not overlap.{zone}\n"
            "Check that it is the right file. If a clock was wrong, give the seconds by which it begins "
            "later, as in: --heart-offset 0"
        )
    for start_s, clock in _undated_starts(info, file):
        if _overlaps(start_s, file, info.duration_s):
            return start_s, f"By their {clock}, it begins {{}}"
    return 0.0, f"It is taken to begin with the {_subject(info)}"


def _undated_starts(info: StreamInfo, file: SensorFile) -> Iterator[tuple[float, str]]:
    """Yield the start for each clock that the two could share: one with no date, or the time of day."""
    if file.clock_s:
        yield file.clock_s - info.first_stamp, "timestamps, which give no dates to compare"
    ours_s = _time_of_day_s(info.started) if info.started else info.first_stamp or None
    theirs_s = _time_of_day_s(file.started) if file.started else file.clock_s or None
    if ours_s is not None and theirs_s is not None and max(ours_s, theirs_s) < _DAY_S:
        yield (theirs_s - ours_s + _DAY_S / 2) % _DAY_S - _DAY_S / 2, "times of day, with no dates to compare"


def _lead_of_second(first: SensorFile, second: SensorFile) -> float | None:
    """Return how long after the first file the second begins, or None if their clocks do not tell."""
    if first.started and second.started:
        start_s = _seconds_between(first.started, second.started)
    elif not (first.started or second.started):
        start_s = (second.clock_s or 0.0) - (first.clock_s or 0.0)
    else:
        return None
    return start_s if _overlaps(start_s, second, first.duration_s) else None


def _overlaps(start_s: float, file: SensorFile, duration_s: float | None) -> bool:
    return -file.duration_s < start_s < (duration_s or math.inf)


def _seconds_between(first: datetime, second: datetime) -> float:
    if (first.tzinfo is None) == (second.tzinfo is None):
        return (second - first).total_seconds()
    try:
        return second.timestamp() - first.timestamp()
    except (OSError, OverflowError, ValueError):  # The system knows no time zone for a date so far away.
        return (second.replace(tzinfo=None) - first.replace(tzinfo=None)).total_seconds()


def _time_of_day_s(moment: datetime) -> float:
    local = moment.astimezone() if moment.tzinfo else moment
    return 3600 * local.hour + 60 * local.minute + local.second + local.microsecond / 1e6
