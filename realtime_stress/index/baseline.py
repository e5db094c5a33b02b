"""A wearer's resting values and their variation, and the versioned file that keeps them."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta

from realtime_stress.errors import InputError
from realtime_stress.index.tangent import Reference
from realtime_stress.montage import Montage
from realtime_stress.reading import BANDS_HZ
from realtime_stress.settings import Eyes
from realtime_stress.storage import check_format, load_json, validated, write_atomically

FORMAT = "realtime-stress baseline"
VERSION = 3
"""Version 2 added `variation`, `eyes` and `pulse`. Version 3 added the fields after those and
OPEN_EYES_RATIOS, and may hold no EEG."""
MAX_BYTES = 16 * 2**20
ERROR_S = 20.0
"""A baseline with this much clean rest is as uncertain as one reading is. Its error falls as it gets
longer."""
POWERS = (*BANDS_HZ, "above")
RATIOS = ("gamma_over_alpha", "theta_over_alpha", "gamma_over_beta", "rg")
OPEN_EYES_RATIOS = ("fast_over_slow", "fast_over_slow_with_blinks")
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
    """The logarithm of each of RATIOS and OPEN_EYES_RATIOS, for every forehead channel in `powers_uv2`."""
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
    eyes_open: Annotated[float, Meta(ge=0, le=1)] | None = None
    """From 0 to 1: how surely the blinking shows open eyes. It is None without OPEN_EYES_RATIOS."""
    referenced_to: tuple[str, ...] = ()
    """The setting `reference` with which it was taken."""
    reference: Reference = ()
    """The covariances at rest, with which a personal model compares."""

    @property
    def has_eeg(self) -> bool:
        return bool(set(self.log_ratios) & set(self.powers_uv2) & set(self.channels))

    @property
    def background_uv2(self) -> float:
        """The forehead's theta power, which is the brain's own signal at the frequencies of a blink."""
        thetas = [self.powers_uv2[name]["theta"] for name in self.channels if name in self.powers_uv2]
        return max(sum(thetas) / max(len(thetas), 1), 1e-3)

    def deviation(self, part: str, typical: float) -> float:
        """Return the standard deviation that one entry of `variation` is expected to have in later rest.

        A minute measures the wearer's variation only roughly, so it is pooled equally with the typical one.
        """
        variance = (self.variation.get(part, typical) ** 2 + typical**2) / 2
        return math.sqrt(variance * (1 + ERROR_S / max(self.clean_s, 1.0)))

    def check_fits(self, montage: Montage, reference: tuple[str, ...] | None = None) -> None:
        """Raise an InputError if the EEG of this run cannot be compared with this baseline's.

        `reference` is the run's setting of that name, if it is known yet.
        """
        if not (self.has_eeg and montage.names):
            return
        if self.channels != montage.forehead_names:
            raise InputError(
                f"the baseline is of another montage: it was taken at {'/'.join(self.channels)}, and this "
                f"source is read at {'/'.join(montage.forehead_names)}.\n"
                "Take a new baseline, or name the channels with --channels."
            )
        if reference is not None and set(map(str.lower, self.referenced_to)) != set(
            map(str.lower, reference)
        ):
            how = (
                f"with --reference {','.join(self.referenced_to)}"
                if self.referenced_to
                else "without --reference"
            )
            raise InputError(f"the baseline was taken {how}.\nDo the same here, or take a new baseline.")

    def to_dict(self) -> dict[str, Any]:
        ranges = {name: list(span) for name, span in self.ranges.items() if not math.isnan(span[1])}
        content = asdict(self) | {"channels": list(self.channels), "ranges": ranges}
        return {"format": FORMAT, "version": VERSION} | content

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Baseline":
        version = check_format(stored, FORMAT, VERSION)
        baseline = validated(stored, cls)
        ratios = RATIOS if baseline.eyes_open is None else RATIOS + OPEN_EYES_RATIOS
        for table, names in ((baseline.powers_uv2, POWERS), (baseline.log_ratios, ratios)):
            for channel, values in table.items():
                if missing := [name for name in names if name not in values]:
                    raise InputError(f"its channel {channel!r:.40} lacks {missing[0]!r}.")
        if not baseline.has_eeg and (version < 3 or baseline.log_ratios or baseline.powers_uv2):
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
