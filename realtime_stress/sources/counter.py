"""Lost samples, from the counter that many headsets send beside the EEG."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from realtime_stress.stream import Floats

Counts = NDArray[np.int64]

_LEAST_CHANGES = 12
_LEAST_REGULAR = 0.6
# A count that goes back by a few was sent twice or out of order: it is not nearly a whole turn of losses.
_MOST_STEPS_BACK = 3
_STEADY_SAMPLES = 24
# A larger leap is a reset or a damaged value. If so much was really lost, the timestamps show it.
_MOST_LOST = 2**14


@dataclass(frozen=True)
class Counting:
    """How a counter runs: up by `step` every `samples` samples, and back to 0 at `wraps_at`."""

    label: str = ""
    step: int = 1
    samples: int = 1
    wraps_at: int | None = None
    highest: int | None = None
    """A row with a higher count holds no sample, such as the Ganglion's impedance rows."""

    @property
    def turn(self) -> int | None:
        """How many samples can be lost without the counter showing it."""
        return max(1, self.wraps_at // self.step) * self.samples if self.wraps_at else None


def learn_counting(counts: Floats, expected: Counting | None) -> Counting | None:
    """How a counter is seen to run, or None if it does not count. With too little to see, as expected."""
    counts = counts[np.abs(counts) < 2**53]
    steps = np.diff(counts)
    changes = np.flatnonzero(steps)
    if len(changes) < _LEAST_CHANGES:
        return expected
    step, samples = _commonest(steps[changes]), _commonest(np.diff(changes))
    if step is None or samples is None or step < 1 or step % 1:
        return None
    seen = replace(expected or Counting(), step=int(step), samples=int(samples))
    if seen.wraps_at and (seen.highest or counts.max() < seen.wraps_at):
        return seen
    tops = counts[:-1][(steps < 0) & (counts[1:] == 0)]
    wraps = len(tops) >= 2 and (tops == counts.max()).all() and counts.max() > 2 * _MOST_STEPS_BACK * step
    return replace(seen, wraps_at=int(counts.max() + step) if wraps else None)


def _commonest(numbers: NDArray[np.floating] | NDArray[np.integer]) -> float | None:
    kinds, times = np.unique(numbers, return_counts=True)
    return float(kinds[times.argmax()]) if times.max() >= _LEAST_REGULAR * len(numbers) else None


class Counter:
    """Follows one counter from block to block.

    A poor radio link also garbles and repeats counts. So a count that stands still or goes back is set
    against the leaps that soon follow it, and only what remains is lost.
    """

    def __init__(self, counting: Counting) -> None:
        self._counting = counting
        self._last = np.nan
        self._seen = 0
        self._last_break = -_STEADY_SAMPLES
        self._behind = 0.0

    def losses(self, counts: Floats) -> Counts | None:
        """How many samples were lost before each of these, or None if none were."""
        counting = self._counting
        previous, self._last = self._last, counts.item(-1)
        first, self._seen = self._seen, self._seen + len(counts)
        if len(counts) == 1 and self._last - previous == counting.step:
            return None
        with np.errstate(invalid="ignore", over="ignore"):
            steps = counts - np.concatenate(((previous,), counts[:-1]))
            if counting.wraps_at:
                steps %= counting.wraps_at
        broken = steps != counting.step
        if counting.samples > 1:
            broken &= steps != 0
        if not broken.any():
            return None
        lost = np.zeros(len(counts), np.int64)
        for place in np.flatnonzero(broken).tolist():
            lost[place] = self._lost(steps.item(place), first + place)
        return lost if lost.any() else None

    def _lost(self, step: float, sample: int) -> int:
        counting = self._counting
        if not abs(step) <= _MOST_LOST * counting.step / counting.samples:
            return 0
        steady = sample - self._last_break >= _STEADY_SAMPLES
        self._last_break = sample
        if wrap := counting.wraps_at:
            step -= wrap * (step >= (wrap - _MOST_STEPS_BACK * counting.step if steady else wrap / 2))
        ahead = (step // counting.step - 1) * counting.samples - (0 if steady else self._behind)
        self._behind = max(-ahead, 0)
        return int(max(ahead, 0))
