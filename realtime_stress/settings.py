"""What the user chose: how to open a source, and how to turn its samples into readings."""

import math
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from realtime_stress.errors import InputError
from realtime_stress.storage import validated

DEFAULT_BASELINE_S = 60.0
INDICES = ("default", "ratios", "classic", "rg", "model")
AVERAGE_REFERENCE = "average"
MOST_BANDS = 16
LOWEST_BAND_HZ = 0.5

Eyes = Literal["open", "closed"]


@dataclass(frozen=True)
class SourceOptions:
    """Facts about a source that it does not state itself, or states wrongly."""

    channels: Mapping[str, str] = field(default_factory=dict)
    """Maps each new name to an EEG channel's position, from 1, or to its present label."""
    device: str | None = None
    """The name of a device profile, or the path of its file."""
    rate_hz: float | None = None
    unit: str | None = None
    stream: str | None = None
    """The stream to read from a file that holds several."""
    speed: float = 1.0
    board: Mapping[str, str] = field(default_factory=dict)
    """BrainFlow connection parameters."""
    events: str | None = None
    """`lsl:NAME`, a marker stream that gives the stages."""
    heart: str | None = None
    """A separate heart sensor: `lsl:NAME`, `ble`, `ble:NAME` or a file."""
    scale_uv: float | None = None
    """Microvolts for each count, where the EEG values are the converter's raw counts."""
    skin: str | None = None
    """A separate sensor of skin conductance: `lsl:NAME` or a file."""
    heart_offset_s: float | None = None
    """How long after the source's first sample a heart file begins. It overrules the clocks of both."""
    heart_column: str | None = None
    """The column of a heart file that holds the signal: its heading, or its position from 1."""
    skin_column: str | None = None
    """The same for a file of skin conductance."""


@dataclass(frozen=True)
class Settings:
    """All the settings that affect the readings. A recording stores every one of them."""

    window_s: float = 2.0
    step_s: float = 0.25
    baseline_s: float | None = None
    """With None, the baseline is the stage named `baseline`, or else the first 60 s."""
    mains_hz: float | None = None
    """With None, both 50 and 60 Hz are removed."""
    index: str = "default"
    use_blinks: bool = False
    """The default index always reads blinking, so this turns the index `default` into `ratios`."""
    measures: tuple[str, ...] = ()
    infraslow_window_s: float = 180.0
    sobi: bool = False
    saved_baseline: Mapping[str, Any] | None = None
    """The content of a baseline file, used in place of the first calibration."""
    model: Mapping[str, Any] | None = None
    """The content of a personal model's file."""
    use_heart: bool | None = None
    """With None, the default index uses a heart signal if there is one, and the other indices do not."""
    use_skin: bool = True
    """Whether the default index uses skin conductance if there is any."""
    use_eeg: bool = True
    """Whether the default index uses the EEG. A study leaves it out if some of its people have none."""
    eyes: Eyes | None = None
    """The eyes during the baseline. With None, a marker tells, or else they are inferred from the signal."""
    keep_artifacts: bool = False
    """Whether the signal is clean already, so that only lost, flat and railed samples are left out."""
    reference: tuple[str, ...] = ()
    """The electrodes whose mean is subtracted from every EEG channel, or `("average",)` for all of them."""
    bands: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Further frequency bands, each with its name and its limits in hertz."""

    def __post_init__(self) -> None:
        if self.index == "default" and self.use_blinks:
            object.__setattr__(self, "index", "ratios")
        if self.eyes not in (None, "open", "closed"):
            raise InputError(f'the eyes are "open" or "closed", not {self.eyes!r}.')
        if len(self.bands) > MOST_BANDS:
            raise InputError(
                f"there are {len(self.bands)} further bands, and at most {MOST_BANDS} can be given."
            )
        for name, (low_hz, high_hz) in self.bands.items():
            _check_band(name, low_hz, high_hz)
        _require("the window", self.window_s, 1, 30)
        _require("the step", self.step_s, 0.02, self.window_s)
        _require("the infraslow window", self.infraslow_window_s, 40, 1800)
        if self.baseline_s is not None:
            _require("the baseline", self.baseline_s, self.window_s, 3600)
        if self.mains_hz not in (None, 50, 60):
            raise InputError(f"mains is 50 or 60 Hz, not {self.mains_hz}.")
        if self.index not in INDICES:
            raise InputError(f"there is no index {self.index!r}. Choose one of: {', '.join(INDICES)}.")

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Settings":
        return validated(stored, cls)


def _check_band(name: str, low_hz: float, high_hz: float) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,31}", name):
        raise InputError(
            f"{name!r:.40} cannot be the name of a band.\n"
            "Use up to 32 letters, digits and underscores, beginning with a letter."
        )
    if not LOWEST_BAND_HZ <= low_hz < high_hz < math.inf:
        raise InputError(
            f"the band {name} cannot reach from {low_hz:g} to {high_hz:g} Hz.\n"
            f"Give the lower limit first, and let it be {LOWEST_BAND_HZ:g} Hz or more."
        )


def _require(what: str, seconds: float, least: float, most: float) -> None:
    if not (math.isfinite(seconds) and least <= seconds <= most):
        raise InputError(f"{what} cannot be {seconds:g} s. Give a length from {least:g} to {most:g} s.")
