"""What a training did to its measure: before, during and after, in the measure's own unit."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from realtime_stress.biofeedback.plan import LEAST_HISTORY_S, MEASURES
from realtime_stress.errors import InputError
from realtime_stress.storage import validated
from realtime_stress.stream import Marker, MarkerKind

LEAST_BLOCKS = 3

Stored = TypeVar("Stored")


@dataclass(frozen=True)
class FeedbackResult:
    """The result of a run, as its last marker holds it.

    The shares are of the whole training time, and time without a usable signal never counts as in target.
    They are None if no reading of the training was usable. Markers of version 1 end with `sham`.
    """

    measure: str
    direction: str = ""
    completed: bool = False
    training_s: float = 0.0
    usable_share: float | None = None
    time_in_target: float | None = None
    time_in_first_target: float | None = None
    """The share that met the threshold with which the training began."""
    time_rewarded: float | None = None
    """The share in which the wearer saw a reward. It differs from `time_in_target` only in a sham run."""
    sham: bool = False
    name: str = ""
    """What was trained, such as `SMR at Cz`."""
    unit: str = ""
    before: float | None = None
    during: float | None = None
    after: float | None = None
    """The measure's means, each None if that part had too little usable signal."""
    is_clear: bool | None = None
    """Whether `during` differs from `before` by more than the measure varies, if that can be told."""

    @property
    def title(self) -> str:
        return self.name or (MEASURES[self.measure].title if self.measure in MEASURES else "A measure")

    @property
    def means(self) -> dict[str, float]:
        stated = {"before": self.before, "during": self.during, "after": self.after}
        return {when: value for when, value in stated.items() if value is not None}

    @property
    def change(self) -> str:
        """Say whether the measure moved in training, or return an empty text if there is nothing to say."""
        if self.before is None or self.during is None:
            return ""
        if self.is_clear is None:
            return "The training was too short to tell a change from chance."
        if not self.is_clear:
            return "In training it stayed within its usual ups and downs."
        return f"In training it was clearly {'higher' if self.during > self.before else 'lower'} than before."

    @property
    def sentence(self) -> str:
        """The whole result in words, for a report."""
        title = f"{self.title}, with sham feedback," if self.sham else self.title
        if self.during is None:
            share = self.time_in_first_target
            met = "" if share is None else f", and met its first threshold for {share:.0%} of the time"
            return f"{title} was trained{met}."
        listed = ", ".join(f"{with_unit(value, self.unit)} {when}" for when, value in self.means.items())
        return f"{title} was trained: {listed}. {self.change}".strip()


def with_unit(value: float, unit: str) -> str:
    return f"{value:.{0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2}f} {unit}".strip()


def mean_of(values: Sequence[float], step_s: float, logarithmic: bool) -> float | None:
    """Return the mean, or None for too few values. It is geometric for a measure that varies by factors."""
    if len(values) * step_s < LEAST_HISTORY_S / 3:
        return None
    mean = float(np.mean(_scaled(values, logarithmic)))
    return float(f"{math.exp(mean) if logarithmic else mean:.4g}")


def differs(before: Sequence[float], during: Sequence[float], block: int, logarithmic: bool) -> bool | None:
    """Whether the rest's mean lies outside the range in which 95% of the training's blocks are expected.

    `block` is a number of values about as long as the rest. Blocks are compared, and not single values,
    because neighbouring values share their signal and drift together.
    """
    from scipy.special import stdtrit

    count = len(during) // block
    if count < LEAST_BLOCKS or not before:
        return None
    means = _scaled(during, logarithmic)[: count * block].reshape(count, block).mean(axis=1)
    reach = stdtrit(count - 1, 0.975) * means.std(ddof=1) * math.sqrt(1 + 1 / count)
    return bool(abs(means.mean() - _scaled(before, logarithmic).mean()) > reach)


def _scaled(values: Sequence[float], logarithmic: bool) -> np.ndarray:
    return np.log(np.maximum(values, 1e-12)) if logarithmic else np.array(values)


def training_results(markers: Iterable[Marker]) -> list[tuple[float, FeedbackResult]]:
    """Return the end of each training, with its result."""
    return stored_results(markers, "result", FeedbackResult)


def stored_results(markers: Iterable[Marker], event: str, kind: type[Stored]) -> list[tuple[float, Stored]]:
    """Read the feedback markers of one event, each with its time. Damaged ones are passed over."""
    results = []
    for marker in markers:
        if marker.kind == MarkerKind.FEEDBACK and (fields := marker.fields()).get("event") == event:
            with suppress(InputError):
                results.append((marker.time_s, validated(fields, kind)))
    return results
