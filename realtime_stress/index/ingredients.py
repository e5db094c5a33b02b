"""The signals that enter the index beside the EEG, and how they are combined with it.

An `Ingredient` follows one signal in Python, and gives the compiled update three numbers at each reading: its
change from rest, the standard deviation of that change at rest, and how far it is present. It fades out of
the index when its signal is lost, and back in when the signal returns.
"""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

from realtime_stress.columns import CONTEXT, HEART, SKIN, ColumnInfo
from realtime_stress.heart import HeartReading
from realtime_stress.heart.rhythm import PULSE_WINDOW_S
from realtime_stress.index import advice
from realtime_stress.index.baseline import Baseline
from realtime_stress.index.definitions import definition_of
from realtime_stress.settings import Settings
from realtime_stress.skin import SkinMonitor
from realtime_stress.stream import Marker, SensorChunk, StreamInfo

FADE_S = 30.0
"""A signal takes this long to fade out of the index, or into it. Its last value is used as it fades."""
SMOOTHING_S = 1.0
"""A signal may come in steps, and may return at another value. This time constant smooths both."""
HASTE = 3.0
"""A standardised index gives a signal its whole weight from a third of its presence, and takes it back this
many times as fast. An optical pulse often drops out for some seconds, and would otherwise hardly count."""
NOTICE_AFTER_S = 2.0
STEADY_S = 30.0
"""A signal that has dropped out before is said to be back only after this long, so that notices stay few."""


class Ingredient(ABC):
    """One signal beside the EEG. Its columns are `share_<name>`, `<name>_z` and those of `columns`."""

    name: ClassVar[str]
    title: ClassVar[str]
    fixed_weight: ClassVar[float] = 0.0
    """What one unit of its change adds to x in an index with fixed weights."""
    resting_field: ClassVar[str | None] = None
    """The field of `Baseline` that holds the median of its first column at rest, if it needs that."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._haste = HASTE if definition_of(settings).is_standardised else 1.0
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
        self._change = self._absent_s = self._present_s = self._steady_s = 0.0

    def update(self, *, may_hold: bool) -> tuple[float, float, float]:
        """Follow the newest measurement, and return its change, its deviation at rest and its presence.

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
            self._presence = min(self._presence + self._haste * step_s / FADE_S, 1.0)
            self._absent_s, self._present_s = 0.0, self._present_s + step_s
            if self.notice and self._present_s >= self._steady_s:
                self.notice, self._steady_s = advice.signal_regained(self.name), STEADY_S
        else:
            self._presence = max(self._presence - step_s / FADE_S, 0.0) if may_hold else 0.0
            self._absent_s += step_s
            if self._absent_s >= NOTICE_AFTER_S:
                self.notice, self._present_s = advice.signal_lost(self.name), 0.0
        return self._change, self._deviation, min(self._haste * self._presence, 1.0)


class HeartIngredient(Ingredient):
    """The logarithm of the pulse over the resting pulse."""

    name = "heart"
    title = "Pulse"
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
        self.values = (heart.pulse, heart.pulse_filled)[: len(self.values)]

    def change(self, baseline: Baseline) -> float:
        return math.log(self.values[0] / (baseline.pulse or math.nan))

    def resting_deviation(self, baseline: Baseline) -> float:
        return math.hypot(baseline.deviation(self.name, self.TYPICAL_VARIATION), self.RESTING_DRIFT)


class SkinIngredient(Ingredient):
    """The rise of skin conductance above its own recent mean. It shows the onset of a load, and fades."""

    name = "skin"
    title = "Skin"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._monitor = SkinMonitor()
        self._response = math.nan

    @staticmethod
    def is_used(info: StreamInfo, settings: Settings) -> bool:
        return info.has_skin and settings.use_skin and definition_of(settings).is_standardised

    @staticmethod
    def columns(settings: Settings) -> tuple[ColumnInfo, ...]:
        title = "Skin conductance"
        return (
            ColumnInfo(
                "skin_conductance", title, "µS", 1.0, 1.0, SKIN, geometric=True, relative=True, headline=True
            ),
        )

    def add_sensor(self, chunk: SensorChunk) -> None:
        self._monitor.add_sensor(chunk)

    def measure(self, time_s: float, heart: HeartReading) -> None:
        skin = self._monitor.read(time_s)
        self.values, self._response = (skin.conductance_us,), skin.response

    def change(self, baseline: Baseline) -> float:
        return self._response

    def resting_deviation(self, baseline: Baseline) -> float:
        return 2.0  # This is twice its usual variation, so that the skin counts half as much as the pulse.


INGREDIENTS: tuple[type[Ingredient], ...] = (HeartIngredient, SkinIngredient)
"""Without usable EEG, a baseline waits for the first of these that is in use."""


def ingredients_in_use(info: StreamInfo, settings: Settings) -> list[type[Ingredient]]:
    return [kind for kind in INGREDIENTS if kind.is_used(info, settings)]


def uses(name: str, info: StreamInfo, settings: Settings) -> bool:
    """Tell whether the index includes the ingredient of this name, such as `heart`, on such a stream."""
    return any(kind.name == name for kind in ingredients_in_use(info, settings))
