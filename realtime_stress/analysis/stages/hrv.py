"""Heart rate variability over a whole stage, as the field reports it, and the intervals as a file for Kubios.

The live columns look back 30 s, and a mean of them misses the slower swings. Here every interval of a stage
is judged again with the beats on both sides of it, and the measures are taken over all the normal ones at
once.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from realtime_stress.errors import InputError
from realtime_stress.heart import HeartTrace, rhythm
from realtime_stress.heart.breathing import LONGEST_HOLE_S, RESAMPLED_HZ, resample_intervals
from realtime_stress.stream import Floats


class HrvMeasure(NamedTuple):
    title: str
    unit: str
    least_s: float
    """The shortest stage that gives it."""


HRV_MEASURES = {
    "hrv_mean_rr": HrvMeasure("Mean RR", "ms", 10),
    "hrv_sdnn": HrvMeasure("SDNN", "ms", 60),
    "hrv_rmssd": HrvMeasure("RMSSD", "ms", 30),
    "hrv_pnn50": HrvMeasure("pNN50", "%", 30),
    "hrv_sd1": HrvMeasure("SD1", "ms", 30),
    "hrv_sd2": HrvMeasure("SD2", "ms", 60),
    "hrv_lf": HrvMeasure("LF power", "ms²", 120),
    "hrv_hf": HrvMeasure("HF power", "ms²", 60),
}
BANDS_HZ = {"hrv_lf": (0.04, 0.15), "hrv_hf": (0.15, 0.4)}
SEGMENT_RANGE_S = (128.0, 256.0)
"""A window of the spectrum is half as long as the run of beats, within these limits."""
LENGTH_TOLERANCE = 0.95
"""A stage, or a run of beats in it, may be this much of the least length: beats do not fall on its edges."""
MOST_LEFT_OUT = 0.3
"""With a larger share of its beats left out, a stage has no variability: the rest is no fair sample."""

METHOD = (
    "Heart rate variability was estimated over each whole stage, from the intervals between normal beats. An "
    "interval was left out, and not replaced, if it was 12-30% shorter than the median of the seven around "
    "it (five times the wearer's usual change from beat to beat), as much longer beside such a short one, "
    "or 40% longer, or if its beats could not be timed exactly. Successive differences were taken only "
    "between adjacent normal intervals, and the measures in time were not detrended. For LF (0.04-0.15 Hz) "
    "and HF (0.15-0.4 Hz), the intervals were resampled at 4 Hz by a cubic spline, and their spectrum was "
    "estimated by Welch's method (linear detrending, Hann windows of up to 256 s, overlapping by at least "
    f"half). A stage with more than {MOST_LEFT_OUT:.0%} of its beats left out gave no variability."
)


@dataclass(frozen=True)
class StageHrv:
    values: dict[str, float]
    """A value for each of HRV_MEASURES, which is NaN where `reasons` has the measure."""
    reasons: dict[str, str]
    """Why a measure has no value, as a clause such as "the stage lasts 45 s, and SDNN needs 60 s"."""
    beats: int
    """The number of intervals behind the variability."""
    seconds: float
    """Their total length."""
    left_out: float
    """The share of the stage's beats that are not among them, counting those that gaps must have held."""


class BeatSeries:
    """Collects the beats of one recording from the pipeline's `HeartTrace` outputs."""

    def __init__(self) -> None:
        self._rows: list[Floats] = []
        self._table: Floats | None = None

    def __bool__(self) -> bool:
        return bool(self._rows)

    def add(self, trace: HeartTrace) -> None:
        if len(trace.intervals_s):
            self._rows.append(np.array([trace.beat_times_s, trace.intervals_s, trace.precise, trace.follows]))
            self._table = None

    def estimate(self, spans: Iterable[tuple[float, float]]) -> StageHrv:
        """Estimate over a stage, given as the start and the end in seconds of each time that it occurred."""
        table = self._classified()
        spans = list(spans)
        ends_s, lengths_s = table[rhythm.END], table[rhythm.LENGTH]
        inside = np.zeros(len(ends_s), bool)
        for start_s, end_s in spans:
            inside |= (ends_s - lengths_s / 2 >= start_s) & (ends_s - lengths_s / 2 < end_s)
        normal = inside & rhythm.normal_in_hindsight(table)
        counted = normal & (table[rhythm.PRECISE] > 0)
        stage_s = sum(end_s - start_s for start_s, end_s in spans)
        beats = _count_beats(stage_s, lengths_s[inside], lengths_s[normal])
        left_out = 1 - int(counted.sum()) / beats if beats else math.nan

        found = {"hrv_mean_rr": 1000 * float(lengths_s[normal].mean())} if normal.any() else {}
        if left_out <= MOST_LEFT_OUT:
            found |= _measures_in_time(lengths_s, counted, table[rhythm.FOLLOWS] > 0)
            found |= _band_powers(ends_s[counted], lengths_s[counted])
        reasons = {}
        for name, measure in HRV_MEASURES.items():
            if stage_s < LENGTH_TOLERANCE * measure.least_s:
                reasons[name] = (
                    f"the stage lasts {stage_s:.0f} s, and {measure.title} needs {measure.least_s:g} s"
                )
            elif not normal.any():
                reasons[name] = "no regular beats were found in the stage"
            elif name == "hrv_mean_rr" and normal.sum() < beats / 2:
                reasons[name] = "more than half of the beats were missed or irregular"
            elif name not in found:
                reasons[name] = _why_missing(measure, left_out)
        values = {name: math.nan if name in reasons else found[name] for name in HRV_MEASURES}
        return StageHrv(values, reasons, int(counted.sum()), float(lengths_s[counted].sum()), left_out)

    def kubios_text(self) -> str:
        """Return the intervals as a text file that Kubios HRV opens, without correcting any.

        An unbroken series is one interval a line, in milliseconds. One with gaps has two columns, the beat's
        time and its interval, both in seconds, so that the times still match the recording's.
        """
        table = self._classified()
        if not table[rhythm.NORMAL].any():
            raise InputError("no heartbeats were found in it, so there are no intervals to export.")
        ends_s, lengths_s, _, follows = table[:4]
        if follows[1:].all() and ends_s[0] - lengths_s[0] < rhythm.LONGEST_SILENCE_S:
            return "".join(f"{1000 * length_s:.1f}\n" for length_s in lengths_s)
        return "".join(
            f"{end_s:.4f}\t{length_s:.4f}\n" for end_s, length_s in zip(ends_s, lengths_s, strict=True)
        )

    def _classified(self) -> Floats:
        if self._table is None:
            rows = np.concatenate([np.empty((4, 0)), *self._rows], axis=1)
            self._rows, count = [rows] if self._rows else [], rows.shape[1]
            table = rhythm.new_table(count)
            table[:4, :count] = rows
            if count >= rhythm.LEAST_INTERVALS:
                rhythm.classify(table, 0, count, math.nan, math.nan)
            self._table = table[:, :count]
        return self._table


def _count_beats(stage_s: float, lengths_s: Floats, normal_s: Floats) -> int:
    """Return how many beats a stage had: those that were found, and those that its gaps must have held."""
    if not len(normal_s):
        return len(lengths_s)
    missed = int((stage_s - lengths_s.sum()) / np.median(normal_s))
    return len(lengths_s) + (missed if missed > 2 else 0)  # Its edges may each cut a beat.


def _why_missing(measure: HrvMeasure, left_out: float) -> str:
    if left_out > MOST_LEFT_OUT:
        return f"{left_out:.0%} of the beats were missed, irregular or not timed exactly enough"
    return (
        f"the normal beats never run for the {measure.least_s:g} s without a gap that {measure.title} needs"
    )


def _measures_in_time(
    lengths_s: Floats, counted: NDArray[np.bool_], follows: NDArray[np.bool_]
) -> dict[str, float]:
    changes_ms = 1000 * np.diff(lengths_s)[counted[1:] & counted[:-1] & follows[1:]]
    if len(changes_ms) < rhythm.LEAST_INTERVALS:
        return {}
    sdnn_ms, sd1_ms = (
        1000 * float(lengths_s[counted].std(ddof=1)),
        float(changes_ms.std(ddof=1)) / math.sqrt(2),
    )
    return {
        "hrv_sdnn": sdnn_ms,
        "hrv_rmssd": math.sqrt(np.mean(changes_ms**2)),
        "hrv_pnn50": 100 * float(np.mean(np.abs(changes_ms).round(6) > 50)),
        "hrv_sd1": sd1_ms,
        "hrv_sd2": math.sqrt(max(2 * sdnn_ms**2 - sd1_ms**2, 0.0)),
    }


def _band_powers(ends_s: Floats, lengths_s: Floats) -> dict[str, float]:
    """Return each band's power, as a mean over the runs of beats that are long enough for it."""
    skipped_s = np.diff(ends_s) - lengths_s[1:]
    starts = np.flatnonzero(skipped_s > LONGEST_HOLE_S) + 1
    # The sum of the intervals is more exact than their times in the recording, which follow their arrival.
    times_s = np.cumsum(lengths_s + np.r_[0, np.where(skipped_s > rhythm.SHORTEST_INTERVAL_S, skipped_s, 0)])
    runs = list(zip(np.split(times_s, starts), np.split(lengths_s, starts), strict=True))
    powers = {}
    for name, band_hz in BANDS_HZ.items():
        least_s = LENGTH_TOLERANCE * HRV_MEASURES[name].least_s
        long_runs = [run for run in runs if run[0][-1] - run[0][0] + run[1][0] >= least_s]
        if long_runs:
            each = [_band_power(1000 * resample_intervals(*run), band_hz) for run in long_runs]
            powers[name] = float(np.average(each, weights=[run[1].sum() for run in long_runs]))
    return powers


def _band_power(intervals_ms: Floats, band_hz: tuple[float, float]) -> float:
    """Welch's estimate, with the windows spread evenly so that the end of the run counts too."""
    from scipy.signal import periodogram

    shortest, longest = (round(length_s * RESAMPLED_HZ) for length_s in SEGMENT_RANGE_S)
    size = min(len(intervals_ms), max(len(intervals_ms) // 2, shortest), longest)
    spare = len(intervals_ms) - size
    starts = np.linspace(0, spare, 1 + math.ceil(2 * spare / size)).round().astype(int)
    segments = intervals_ms[starts[:, None] + np.arange(size)]
    hz, density = periodogram(segments, RESAMPLED_HZ, "hann", 4096, detrend="linear")
    return float(density.mean(0)[(hz >= band_hz[0]) & (hz < band_hz[1])].sum() * hz[1])
