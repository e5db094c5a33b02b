"""A wearer's resting values, and the versioned file that keeps them."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from realtime_stress.errors import InputError
from realtime_stress.montage import Montage
from realtime_stress.reading import BANDS_HZ
from realtime_stress.storage import check_format, load_json, write_atomically

FORMAT = "realtime-stress baseline"
VERSION = 1
POWERS = (*BANDS_HZ, "above")
RATIOS = ("gamma_over_alpha", "theta_over_alpha", "gamma_over_beta", "rg")
RANGES = ("rg", "asymmetry", "alpha", "blink_rate")


@dataclass(frozen=True)
class Baseline:
    channels: tuple[str, ...]
    """The forehead channels."""
    clean_s: float
    """How much clean rest it was taken from."""
    powers_uv2: Mapping[str, Mapping[str, float]]
    """Each of POWERS, for every EEG channel that had enough clean signal."""
    log_ratios: Mapping[str, Mapping[str, float]]
    """Each of RATIOS, for every such forehead channel."""
    blink_uv2: float
    """The mean power of the blinks."""
    ranges: Mapping[str, tuple[float, float, float]]
    """The 10th percentile, median and 90th percentile of each of RANGES; NaN where it had no value."""

    @property
    def background_uv2(self) -> float:
        """The forehead's theta power: the brain's own signal at the pace of a blink."""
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
        try:
            baseline = cls(
                channels=tuple(map(str, stored["channels"])),
                clean_s=_number(stored["clean_s"], least=0),
                powers_uv2=_by_channel(stored["powers_uv2"], POWERS, least=0),
                log_ratios=_by_channel(stored["log_ratios"], RATIOS),
                blink_uv2=_number(stored["blink_uv2"], least=0),
                ranges={name: _span(stored["ranges"].get(name)) for name in RANGES},
            )
        except KeyError as error:
            raise InputError(f"it lacks {error}.") from error
        except (TypeError, ValueError, AttributeError, OverflowError) as error:
            raise InputError(f"it is damaged: {error}.") from error
        if not set(baseline.log_ratios) & set(baseline.powers_uv2) & set(baseline.channels):
            raise InputError("it holds no values for its forehead channels.")
        return baseline

    def save(self, path: Path) -> None:
        """Replaces an earlier baseline, but no other file."""
        check_replaceable(path)
        write_atomically(path, json.dumps(self.to_dict(), indent=2) + "\n")

    @classmethod
    def load(cls, path: Path) -> "Baseline":
        return load_json(path, "baseline", cls.from_dict)


def check_replaceable(path: Path) -> None:
    if path.exists():
        try:
            Baseline.load(path)
        except InputError as error:
            raise InputError(f"{path} exists and is not a baseline.\nChoose another name.") from error


def _number(value: Any, least: float = -math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise TypeError(f"{value!r:.40} is not a number")
    if not (math.isfinite(value) and value >= least):
        raise ValueError(f"{value} is out of range")
    return float(value)


def _by_channel(stored: Any, names: tuple[str, ...], least: float = -math.inf) -> dict[str, dict[str, float]]:
    return {channel: {name: _number(row[name], least) for name in names} for channel, row in stored.items()}


def _span(stored: Any) -> tuple[float, float, float]:
    low, median, high = (math.nan,) * 3 if stored is None else map(_number, stored)
    return low, median, high
