"""Makes a track of the intervals between heartbeats as a file lists them, with or without their times."""

import numpy as np
from numpy.typing import NDArray

from realtime_stress.errors import InputError
from realtime_stress.formats.tracks import SensorTrack
from realtime_stress.ingest.sensors.columns import MEAN_RR_LABEL, RR_LABEL
from realtime_stress.stream import AVERAGED_INTERVALS, Floats, Sensor, SensorKind

_USUAL_S = (0.25, 2.5)
_POSSIBLE_S = (0.1, 60.0)
"""A false beat makes a short interval and a dropout a long one. Numbers beyond these take no time."""
_BLUETOOTH_PER_S = 1024
# Times that differ from the sum of the intervals by less than this are those of the beats themselves.
_EXACT_S = 0.02
_LONGEST_DELAY_S = 2.5
_FASTEST_ROWS_HZ = 8.0
_STRETCH = 32


def look_like_intervals(values: Floats) -> bool:
    """Whether these are RR intervals, in s or ms. A pulse wave or an ECG in counts can have the same size."""
    seconds = _in_seconds(values[np.isfinite(values)], "")
    usual = seconds[(seconds > _USUAL_S[0]) & (seconds < _USUAL_S[1])]
    # Codes such as 1 and 2 have the size of intervals in seconds.
    if len(usual) < max(3, 0.8 * len(seconds)) or np.isin(values, (0, 1, 2)).mean() > 0.8:
        return False
    # Each stretch is judged by itself, since the pulse may double in the course of a file.
    length = min(_STRETCH, len(usual))
    stretches = usual[: len(usual) // length * length].reshape(-1, length)
    spreads, steps = stretches.std(axis=1), np.sqrt(np.mean(np.diff(stretches) ** 2, axis=1))
    is_steady = np.median(spreads / stretches.mean(axis=1)) < 0.45
    is_rough = np.median(steps - 0.2 * spreads) > -1e-9
    return bool(is_steady and is_rough and not _has_regular_peaks(usual))


def look_like_beat_times(times: Floats) -> bool:
    """Whether these rise by steps that could be intervals. A clock or a count rises by equal steps."""
    steps = np.diff(times[np.isfinite(times)])
    return (
        len(steps) > 3 and bool(np.mean(np.abs(np.diff(steps)) > 1e-4) > 0.5) and look_like_intervals(steps)
    )


def interval_track(
    intervals: Floats, stamps: Floats | None, title: str, name: str, rejected: NDArray[np.bool_] | None = None
) -> tuple[SensorTrack, list[str]]:
    """Return the track and notices. NaN in the track marks each place where beats are missing.

    `stamps` are the times of the beats, or those at which they were logged. Without them, the intervals
    follow each other. `title` is the column's name with its unit, and `name` is the sensor's.
    `rejected` marks the intervals that the device itself does not trust.
    """
    if stamps is not None and title.startswith((RR_LABEL, MEAN_RR_LABEL)):
        return _as_exported(intervals, stamps, title, name), []
    rejected = np.zeros(len(intervals), bool) if rejected is None else rejected
    if stamps is not None:
        # A log with rows at fixed times has nothing, 0 or -1 where no beat fell.
        has_beat = (intervals > 0.01) & (np.abs(stamps) < 1e15)
        intervals, stamps, rejected = intervals[has_beat], stamps[has_beat], rejected[has_beat]
    seconds = _in_seconds(intervals, title)
    present = seconds[np.isfinite(seconds)]
    if len(present) < 3 or not _USUAL_S[0] < np.median(present) < _USUAL_S[1]:
        raise InputError("its RR intervals are not those of a heart.\nGive them in seconds or milliseconds.")
    is_possible = (seconds >= _POSSIBLE_S[0]) & (seconds <= _POSSIBLE_S[1])
    notices = _about_impossible(intervals, is_possible)
    seconds, label = np.where(is_possible, seconds, np.nan), "RR"
    are_beat_times = stamps is not None and _are_beat_times(seconds, stamps)
    if stamps is None:
        stamps = np.nancumsum(seconds)
    elif not are_beat_times:
        stamps = _unpacked(seconds, stamps)
        seconds, label, remarks = _as_logged(seconds, stamps)
        notices += remarks
    seconds = np.where(rejected, np.nan, seconds)
    if are_beat_times:
        seconds, stamps = _with_breaks(seconds, stamps)
    sensor = Sensor(SensorKind.RR, name, 0.0, (label,), on_head=False)
    return SensorTrack.of(sensor, seconds[:, None], stamps), notices


def _as_exported(values: Floats, stamps: Floats, title: str, name: str) -> SensorTrack:
    """Read the channel of one of our exports, which is 0 between the beats and -1 where contact was lost."""
    is_beat = np.abs(values) > 0.01
    if not (values > 0.01).any():
        raise InputError("it holds no RR intervals.\nCheck that it is the right file.")
    label = "RR" if title.startswith(RR_LABEL) else AVERAGED_INTERVALS
    seconds = np.where(values > 0, values, np.nan)[is_beat, None]
    return SensorTrack.of(Sensor(SensorKind.RR, name, 0.0, (label,), on_head=False), seconds, stamps[is_beat])


def _in_seconds(intervals: Floats, title: str) -> Floats:
    usable = intervals[np.isfinite(intervals) & (intervals > 0)]
    if str(_BLUETOOTH_PER_S) in title:
        return intervals / _BLUETOOTH_PER_S
    return intervals / (1000 if len(usable) and np.median(usable) > 30 else 1)


def _has_regular_peaks(values: Floats) -> bool:
    """Whether the values peak every so many rows, more slowly than breathing makes intervals peak."""
    middle = np.median(values)
    for deviations in (values - middle, middle - values):
        is_high = deviations > 0.6 * np.percentile(deviations, 99.7)
        spacings = np.diff(np.flatnonzero(is_high))
        spacings = spacings[spacings > 8]
        if len(spacings) >= 8:
            low, usual, high = np.percentile(spacings, (25, 50, 75))
            if usual > _STRETCH and high - low < 0.25 * usual:
                return True
    return False


def _about_impossible(intervals: Floats, is_possible: NDArray[np.bool_]) -> list[str]:
    places = np.flatnonzero(~is_possible)
    if not len(places):
        return []
    first = intervals.item(places[0])
    what = "is no number" if np.isnan(first) else f"is {first:.12g}"
    count = "1 value is" if len(places) == 1 else f"{len(places)} values are"
    return [
        f"{count} left out of the intervals, since no heart gives such. The first, number {places[0] + 1} "
        f"in the list, {what}."
    ]


def _are_beat_times(seconds: Floats, stamps: Floats) -> bool:
    return bool(np.mean(np.abs(np.diff(stamps) - seconds[1:]) < _EXACT_S) > 0.5)


def _unpacked(seconds: Floats, stamps: Floats) -> Floats:
    """Move back the intervals that were logged together with later ones, as those of one packet are."""
    if len(stamps) > _FASTEST_ROWS_HZ * np.ptp(stamps):
        raise InputError(
            "its RR intervals are a sampled channel, which hides the beats.\n"
            "Export them as a list, with one interval for each beat."
        )
    ends = np.flatnonzero(np.diff(stamps, append=np.inf) > _POSSIBLE_S[0])
    lasts, sums_s = ends[np.searchsorted(ends, np.arange(len(stamps)))], np.nancumsum(seconds)
    return stamps[lasts] - (sums_s[lasts] - sums_s)


def _with_breaks(seconds: Floats, stamps: Floats) -> tuple[Floats, Floats]:
    """Put NaN before each interval that does not begin where the one before it ended."""
    after = np.flatnonzero(np.diff(stamps) - seconds[1:] > _USUAL_S[0]) + 1
    return np.insert(seconds, after, np.nan), np.insert(stamps, after, stamps[after] - seconds[after])


def _as_logged(seconds: Floats, stamps: Floats) -> tuple[Floats, str, list[str]]:
    """Check intervals against the times at which they were logged. Returns them, their label and notices."""
    steps_s = np.diff(stamps)
    unbroken = np.abs(steps_s - seconds[1:]) < _LONGEST_DELAY_S
    passed_s, listed_s = steps_s[unbroken].sum(), seconds[1:][unbroken].sum()
    if passed_s > 300 and abs(listed_s / passed_s - _BLUETOOTH_PER_S / 1000) < 0.004:
        notice = (
            "By their times, the intervals are in 1/1024 s, as Bluetooth straps send them, and not in ms."
        )
        return seconds * 1000 / _BLUETOOTH_PER_S, "RR", [notice]
    if abs(listed_s - passed_s) > _LONGEST_DELAY_S + 0.03 * passed_s or unbroken.mean() < 0.5:
        notice = (
            f"The intervals add up to {np.nansum(seconds):.0f} s where their times span "
            f"{np.ptp(stamps):.0f} s, so they are not one for each beat. They give no variability."
        )
        return seconds, AVERAGED_INTERVALS, [notice]
    return seconds, "RR", []
