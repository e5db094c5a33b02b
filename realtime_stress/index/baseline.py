"""A wearer's resting values and their variation, and the versioned file that keeps them."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta

from realtime_stress.errors import InputError
from realtime_stress.montage import Montage
from realtime_stress.reading import BANDS_HZ
from realtime_stress.settings import Eyes
from realtime_stress.storage import check_format, load_json, validated, write_atomically

FORMAT = "realtime-stress baseline"
VERSION = 2
"""Version 2 added `variation`, `eyes` and `pulse`."""
MAX_BYTES = 4 * 2**20
POWERS = (*BANDS_HZ, "above")
RATIOS = ("gamma_over_alpha", "theta_over_alpha", "gamma_over_beta", "rg")
RANGES = ("rg", "asymmetry", "alpha", "blink_rate")

# The bounds also keep out NaN and the infinities.
Number = Annotated[float, Meta(ge=-1e30, le=1e30)]
Magnitude = Annotated[float, Meta(ge=0, le=1e30)]


@dataclass(frozen=True)
class Baseline:
    channels: tuple[str, ...]
    """The forehead channels."""
    clean_s: Magnitude
    """The seconds of clean rest that the baseline was taken from."""
    powers_uv2: Mapping[str, Mapping[str, Magnitude]]
    """Each of POWERS, for every EEG channel that had enough clean signal."""
    log_ratios: Mapping[str, Mapping[str, Number]]
    """The logarithm of each of RATIOS, for every forehead channel that had enough clean signal."""
    blink_uv2: Magnitude
    """The mean power of the blinks."""
    ranges: Mapping[str, tuple[Number, Number, Number]]
    """The 10th percentile, median and 90th percentile of each of RANGES; NaN where it had no value."""
    variation: Mapping[str, Magnitude] = field(default_factory=dict)
    """The standard deviation at rest of each part of the index. It is empty in a version 1 file."""
    eyes: Eyes | None = None
    """What the wearer was told to do with the eyes, if that is known."""
    pulse: Annotated[float, Meta(ge=20, le=300)] | None = None
    """The resting pulse in beats a minute, if the heart was in use."""

    @property
    def background_uv2(self) -> float:
        """The forehead's theta power, which is the brain's own signal at the frequencies of a blink."""
        thetas = [self.powers_uv2[name]["theta"] for name in self.channels if name in self.powers_uv2]
        return max(sum(thetas) / len(thetas), 1e-3)

    def check_fits(self, montage: Montage) -> None:
        if self.channels != montage.forehead_names:
            raise InputError(
                f"the baseline is of another montage: it was taken at {'/'.join(self.channels)}, and this "
                f"source is read at {'/'.join(montage.forehead_names)}.\n"
                "Take a new baseline, or name the channels with --channels."
            )

    def to_dict(self) -> dict[str, Any]:
        ranges = {name: list(span) for name, span in self.ranges.items() if not math.isnan(span[1])}
        content = asdict(self) | {"channels": list(self.channels), "ranges": ranges}
        return {"format": FORMAT, "version": VERSION} | content

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Baseline":
        check_format(stored, FORMAT, VERSION)
        baseline = validated(stored, cls)
        for table, names in ((baseline.powers_uv2, POWERS), (baseline.log_ratios, RATIOS)):
            for channel, values in table.items():
                if missing := [name for name in names if name not in values]:
                    raise InputError(f"its channel {channel!r:.40} lacks {missing[0]!r}.")
        if not set(baseline.log_ratios) & set(baseline.powers_uv2) & set(baseline.channels):
            raise InputError("it holds no values for its forehead channels.")
        return replace(baseline, ranges={name: baseline.ranges.get(name, (math.nan,) * 3) for name in RANGES})

    def save(self, path: Path) -> None:
        """Write the file. It may replace an earlier baseline, but no other file."""
        check_replaceable(path)
        write_atomically(path, json.dumps(self.to_dict(), indent=2) + "\n")

    @classmethod
    def load(cls, path: Path) -> "Baseline":
        return load_json(path, "baseline", cls.from_dict, MAX_BYTES)


def check_replaceable(path: Path) -> None:
    """Raise an InputError if saving a baseline here would destroy another kind of file."""
    if path.exists():
        try:
            Baseline.load(path)
        except InputError as error:
            raise InputError(f"{path} exists and is not a baseline.\nChoose another name.") from error
