"""The signals that enter the index beside the EEG, and how they are combined with it.

An `Ingredient` follows one signal in Python, and gives the compiled update three numbers at each reading: its
change from rest, the standard deviation of that change at rest, and how far it is present. It fades out of
the index when its signal is lost, and back in when the signal returns.
"""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

from realtime_stress.columns import CONTEXT, HEART, ColumnInfo
from realtime_stress.dsp.jit import inner_kernel
from realtime_stress.heart import HeartReading
from realtime_stress.heart.rhythm import PULSE_WINDOW_S
from realtime_stress.index import advice
from realtime_stress.index.baseline import Baseline
from realtime_stress.index.definitions import definition_of
from realtime_stress.index.stress import X_PER_DEVIATION
from realtime_stress.settings import Settings
from realtime_stress.stream import Floats, Marker, SensorChunk, StreamInfo

FADE_S = 30.0
"""A signal takes this long to fade out of the index, or into it. Its last value is used as it fades."""
SMOOTHING_S = 1.0
"""A signal may come in steps, and may return at another value. This time constant smooths both."""
NOTICE_AFTER_S = 2.0
EEG_BESIDE_SENSOR = 0.5
"""In an index with fixed weights, the EEG's terms are multiplied by this while an ingredient is present."""

CHANGE, DEVIATION, PRESENCE, WEIGHT, TERM = range(5)
"""The columns of the array in which the compiled update holds the ingredients. It writes TERM itself."""


class Ingredient(ABC):
    """One signal beside the EEG. Its columns are `share_<name>`, `<name>_z` and those of `columns`."""

    name: ClassVar[str]
    title: ClassVar[str]
    weight: ClassVar[float]
    """Its weight in a standardised index, where the EEG's is 1."""
    fixed_weight: ClassVar[float] = 0.0
    """What one unit of its change adds to x in an index with fixed weights."""
    resting_field: ClassVar[str | None] = None
    """The field of `Baseline` that holds the median of its first column at rest, if it needs that."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._smoothing = 1 - math.exp(-settings.step_s / SMOOTHING_S)
        self.values: tuple[float, ...] = (math.nan,) * len(self.columns(settings))
        """The values of its columns at the newest reading."""
        self.use_baseline(None)

    @staticmethod
    @abstractmethod
    def is_used(info: StreamInfo, settings: Settings) -> bool:
        """Tell whether the index includes this signal on such a stream."""

    @staticmethod
    @abstractmethod
    def columns(settings: Settings) -> tuple[ColumnInfo, ...]:
        """Declare the columns of the signal itself. The first is NaN while the signal is unusable."""

    def add_sensor(self, chunk: SensorChunk) -> None:  # noqa: B027
        """Take the next samples of any sensor."""

    @abstractmethod
    def measure(self, time_s: float, heart: HeartReading) -> None:
        """Set `values` for the reading at this time. `heart` has the pulse and the motion."""

    @abstractmethod
    def change(self, baseline: Baseline) -> float:
        """Return the newest measurement's change from rest, or NaN if there is none."""

    @abstractmethod
    def resting_deviation(self, baseline: Baseline) -> float:
        """Return the standard deviation that the change is expected to have at rest."""

    def use_baseline(self, baseline: Baseline | None) -> None:
        """Start again, with this baseline or with none."""
        self._baseline = baseline
        self.notice: Marker | None = None
        """What the user was last told about this signal."""
        if baseline and self.resting_field and getattr(baseline, self.resting_field) is None:
            self._baseline, self.notice = None, advice.signal_without_baseline(self.name)
        self._deviation = self.resting_deviation(self._baseline) if self._baseline else 1.0
        self._presence = math.nan
        """How far the signal counts, from 0 to 1. It is NaN before the first reading."""
        self._change = self._absent_s = 0.0

    def update(self, *, may_hold: bool) -> tuple[float, float, float]:
        """Follow the newest measurement, and return its CHANGE, DEVIATION and PRESENCE.

        Without `may_hold`, a signal that is absent drops out at once.
        """
        if self._baseline is None:
            return 0.0, 1.0, 0.0
        change, step_s = self.change(self._baseline), self._settings.step_s
        present = not math.isnan(change)
        if math.isnan(self._presence):
            self._presence = float(present)
        if present:
            self._change += (change - self._change) * self._smoothing
            self._presence, self._absent_s = min(self._presence + step_s / FADE_S, 1.0), 0.0
            if self.notice:
                self.notice = advice.signal_regained(self.name)
        else:
            self._presence = max(self._presence - step_s / FADE_S, 0.0) if may_hold else 0.0
            self._absent_s += step_s
            if self._absent_s >= NOTICE_AFTER_S:
                self.notice = advice.signal_lost(self.name)
        return self._change, self._deviation, self._presence


class HeartIngredient(Ingredient):
    """The logarithm of the pulse over the resting pulse."""

    name = "heart"
    title = "Pulse"
    weight = 1.0
    fixed_weight = 8.0  # A pulse that is 13% above rest adds about 1 to x.
    resting_field = "pulse"

    TYPICAL_VARIATION = 0.025
    RESTING_DRIFT = 0.035
    """The standard deviation from one minute of rest to another. A baseline is too short to show it."""

    @staticmethod
    def is_used(info: StreamInfo, settings: Settings) -> bool:
        if settings.use_heart is None:
            return info.has_heart and definition_of(settings).is_standardised
        return settings.use_heart

    @staticmethod
    def columns(settings: Settings) -> tuple[ColumnInfo, ...]:
        span_s = PULSE_WINDOW_S
        pulse = ColumnInfo(
            "pulse", "Heart rate over 10 s", "bpm", span_s, span_s, HEART, relative=True, headline=True
        )
        filled = ColumnInfo(
            "pulse_filled", "Pulse taken from the spectrum", "", span_s, span_s, CONTEXT, threshold=0.5
        )
        return (pulse, filled) if definition_of(settings).checks_fit else (pulse,)

    def measure(self, time_s: float, heart: HeartReading) -> None:
        self.values = (heart.pulse, heart.pulse * 0)[: len(self.values)]

    def change(self, baseline: Baseline) -> float:
        return math.log(self.values[0] / (baseline.pulse or math.nan))

    def resting_deviation(self, baseline: Baseline) -> float:
        return math.hypot(baseline.deviation(self.name, self.TYPICAL_VARIATION), self.RESTING_DRIFT)


INGREDIENTS: tuple[type[Ingredient], ...] = (HeartIngredient,)
"""Without usable EEG, a baseline waits for the first of these that is in use."""


def ingredients_in_use(info: StreamInfo, settings: Settings) -> list[type[Ingredient]]:
    return [kind for kind in INGREDIENTS if kind.is_used(info, settings)]


def uses(name: str, info: StreamInfo, settings: Settings) -> bool:
    """Tell whether the index includes the ingredient of this name, such as `heart`, on such a stream."""
    return any(kind.name == name for kind in ingredients_in_use(info, settings))


@inner_kernel
def weigh_standardised(ingredients: Floats, has_eeg: bool) -> tuple[float, float]:
    """Set each ingredient's TERM. Return the EEG's weight, and the standard deviation of x at rest.

    The signals are added as standard scores, and the sum is scaled back to the variance of one. The weight
    is NaN if no signal is present.
    """
    squares = 1.0 if has_eeg else 0.0
    for each in range(len(ingredients)):
        weight = ingredients[each, WEIGHT] * ingredients[each, PRESENCE]
        squares += weight * weight
        ingredients[each, TERM] = weight * ingredients[each, CHANGE] / ingredients[each, DEVIATION]
    scale = 1 / math.sqrt(squares) if squares > 0 else math.nan
    for each in range(len(ingredients)):
        ingredients[each, TERM] *= X_PER_DEVIATION * scale
    return scale, X_PER_DEVIATION


@inner_kernel
def weigh_fixed(ingredients: Floats, eeg_deviation: float) -> tuple[float, float]:
    """Do the same as `weigh_standardised` for an index with fixed weights."""
    eeg_weight, deviation = 1.0, eeg_deviation
    for each in range(len(ingredients)):
        weight, presence = ingredients[each, WEIGHT], ingredients[each, PRESENCE]
        ingredients[each, TERM] = presence * weight * ingredients[each, CHANGE]
        eeg_weight *= 1 - presence * (1 - EEG_BESIDE_SENSOR)
        together = math.hypot(EEG_BESIDE_SENSOR * deviation, weight * ingredients[each, DEVIATION])
        deviation += presence * (together - deviation)
    return eeg_weight, deviation
