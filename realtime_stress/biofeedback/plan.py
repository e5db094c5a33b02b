"""What a biofeedback run trains, and how."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from realtime_stress.errors import InputError
from realtime_stress.montage import ChannelKind, Montage
from realtime_stress.reading import BANDS_HZ
from realtime_stress.settings import Settings
from realtime_stress.storage import validated
from realtime_stress.stream import StreamInfo

Direction = Literal["up", "down"]
Band = tuple[float, float]
"""The lowest and the highest frequency, in hertz."""

REST_S = 30.0
"""The shortest rest before and after a training. The first gives the run its own baseline."""
LEAST_HISTORY_S = 15.0
"""A rest gives at least this much of the measure."""
REWARD_RATES = (0.1, 0.9)
BREATHS_PER_MINUTE = (3.0, 20.0)
USUAL_BREATHS_PER_MINUTE = 6.0
DURATIONS_S = (10.0, 7200.0)
BAND_LIMITS_HZ = (1.0, 45.0)
NARROWEST_BAND_HZ = 2.0
MOST_INHIBITS = 2

NAMED_BANDS: dict[str, Band] = dict(
    sorted(
        {**BANDS_HZ, "SMR": (12.0, 15.0), "low beta": (15.0, 20.0), "high beta": (22.0, 36.0)}.items(),
        key=lambda item: item[1],
    )
)
BAND, COHERENCE = "band", "hrv_coherence"


@dataclass(frozen=True)
class FeedbackMeasure:
    title: str
    usual_direction: Direction
    logarithmic: bool
    """Whether it varies by factors, as a power or a ratio does."""
    unit: str = ""
    look_back_s: float = 2.0
    """How much earlier signal one value rests on."""
    is_of_heart: bool = False
    usual_threshold: float | None = None
    """A fixed threshold to begin with, for a measure that moves too slowly for one that follows it."""


MEASURES = {
    # At a coherence of 1, the slow wave of breathing holds as much power as all the rest of the rhythm.
    COHERENCE: FeedbackMeasure(
        "Heart coherence", "up", True, "", 64.0, is_of_heart=True, usual_threshold=1.0
    ),
    "hrv_rmssd": FeedbackMeasure("Heart rate variability", "up", True, "ms", 30.0, is_of_heart=True),
    BAND: FeedbackMeasure("A band at an electrode", "up", True, "µV²"),
    "alpha": FeedbackMeasure("Alpha power", "up", True, "µV²"),
    "rg": FeedbackMeasure("Relative gamma", "down", True),
    "asymmetry": FeedbackMeasure("Alpha asymmetry", "up", False),
    "stress": FeedbackMeasure("Stress", "down", False, "points", 10.0),
}
"""The measures that can be trained. All but BAND go by the names of their columns."""


@dataclass(frozen=True)
class FeedbackPlan:
    measure: str = "alpha"
    direction: Direction = "up"
    reward_rate: float = 0.6
    """The share of the usable time that the threshold is set to reward."""
    adaptive: bool = True
    """Whether the threshold follows the wearer, or stays where the opening rest put it."""
    duration_s: float = 300.0
    """The length of the training, without the rests."""
    short_window: bool = True
    eyes_closed: bool = False
    sound: bool = True
    breaths_per_minute: float | None = None
    """The rate of the breathing pacer, or None for no pacer."""
    threshold: float | None = None
    """A threshold that is set by hand, in the measure's unit. It overrules `reward_rate` and `adaptive`."""
    electrode: str = ""
    """This and the rest apply to the measure BAND only."""
    band: Band = NAMED_BANDS["SMR"]
    divisor: Band | None = None
    """The band that `band` is divided by, to train a ratio."""
    inhibits: tuple[Band, ...] = ()
    """Bands at the same electrode that stop the reward while their power is unusually high."""

    def __post_init__(self) -> None:
        if self.measure not in MEASURES:
            raise InputError(
                f"there is no feedback on {self.measure!r}.\nChoose from: {', '.join(MEASURES)}."
            )
        if self.direction not in ("up", "down"):
            raise InputError(f"the direction is up or down, not {self.direction!r}.")
        if self.eyes_closed and not self.sound:
            raise InputError("with closed eyes, the feedback has to be heard.\nSwitch the sound on.")
        _require("the reward rate", self.reward_rate, REWARD_RATES)
        _require("the length in seconds", self.duration_s, DURATIONS_S)
        if self.breaths_per_minute is not None:
            _require("the number of breaths a minute", self.breaths_per_minute, BREATHS_PER_MINUTE)
        if self.threshold is not None:
            self.check_threshold(self.threshold)
        if self.measure == BAND:
            self._check_bands()

    def check_threshold(self, threshold: float) -> None:
        if not math.isfinite(threshold) or (MEASURES[self.measure].logarithmic and threshold <= 0):
            raise InputError(f"the threshold cannot be {threshold:g}.\nGive a number above 0.")

    def _check_bands(self) -> None:
        if not self.electrode or len(self.inhibits) > MOST_INHIBITS:
            raise InputError(f"a band needs an electrode, and at most {MOST_INHIBITS} bands that inhibit it.")
        for low_hz, high_hz in self.bands.values():
            _require(
                "a band's lower limit", low_hz, (BAND_LIMITS_HZ[0], BAND_LIMITS_HZ[1] - NARROWEST_BAND_HZ)
            )
            _require("a band's upper limit", high_hz, (low_hz + NARROWEST_BAND_HZ, BAND_LIMITS_HZ[1]))
        if self.band in (self.divisor, *self.inhibits):
            raise InputError("the trained band cannot also divide or inhibit itself.\nChoose another band.")

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "FeedbackPlan":
        return validated(stored, cls)

    @property
    def title(self) -> str:
        if self.measure != BAND:
            return MEASURES[self.measure].title
        name = " over ".join(band_title(band) for band in (self.band, self.divisor) if band)
        return f"{name[0].upper()}{name[1:]} at {self.electrode}"

    @property
    def unit(self) -> str:
        return "" if self.measure == BAND and self.divisor else MEASURES[self.measure].unit

    @property
    def bands(self) -> dict[str, Band]:
        """The bands that the run's pipeline measures, by the names that their columns begin with."""
        if self.measure != BAND:
            return {}
        inhibits = {f"inhibit{number}": band for number, band in enumerate(self.inhibits)}
        return {"trained": self.band, **({"divisor": self.divisor} if self.divisor else {}), **inhibits}

    @property
    def rest_s(self) -> float:
        """The length of each rest, which has to give values that owe nothing to the time before it."""
        return max(REST_S, MEASURES[self.measure].look_back_s + LEAST_HISTORY_S)

    @property
    def smoothing_s(self) -> float:
        """The time constant with which the measure is smoothed."""
        return 0.25 if self.short_window else 1.0

    def settings(self, mains_hz: float | None = None) -> Settings:
        """Return the settings of the run's own pipeline.

        Its index is `ratios`, from which blinks are cut out. With the default index or a personal model,
        blinking would lower the stress, and so earn rewards.
        """
        return Settings(
            window_s=1.0 if self.short_window else 2.0,
            step_s=0.125 if self.short_window else 0.25,
            baseline_s=REST_S,
            mains_hz=mains_hz,
            index="ratios",
            use_heart=False,
            bands=self.bands,
        )


def band_title(band: Band) -> str:
    return next((name for name, named in NAMED_BANDS.items() if named == band), f"{band[0]:g}-{band[1]:g} Hz")


def electrodes_of(info: StreamInfo) -> tuple[str, ...]:
    return Montage.from_labels(info.labels(ChannelKind.EEG)).names


def missing_signal(measure: str, info: StreamInfo, electrode: str = "") -> str:
    """Say what this source lacks for feedback on the measure; the text is empty if it lacks nothing."""
    if MEASURES[measure].is_of_heart:
        return "" if info.has_heart else "a heart sensor"
    if not info.has_eeg:
        return "EEG"
    if measure == "asymmetry" and len(set(Montage.from_labels(info.labels(ChannelKind.EEG)).forehead)) < 2:
        return "an electrode on each side"
    if measure == BAND and electrode and electrode not in electrodes_of(info):
        return f"the electrode {electrode}"
    return ""


def usual_plan(measure: str, breaths_per_minute: float | None = None) -> FeedbackPlan:
    """Return how a measure other than BAND is usually trained. Breathing is paced for the coherence."""
    described, pace = MEASURES[measure], breaths_per_minute or USUAL_BREATHS_PER_MINUTE
    return FeedbackPlan(
        measure,
        described.usual_direction,
        threshold=described.usual_threshold,
        breaths_per_minute=pace if measure == COHERENCE else None,
    )


def _require(what: str, value: float, limits: tuple[float, float]) -> None:
    if not limits[0] <= value <= limits[1]:
        raise InputError(f"{what} cannot be {value:g}.\nChoose from {limits[0]:g} to {limits[1]:g}.")
