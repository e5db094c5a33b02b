"""Reads units of voltage as they are written, and checks that values in a unit have the size of EEG."""

import re

import numpy as np

from realtime_stress.stream import Floats

UNIT_NAMES = {1e6: "V", 1e3: "mV", 1.0: "uV", 1e-3: "nV"}

# `?` and the other odd characters appear where a program could not write, or misread, the micro sign.
_PREFIXES = (
    (1e6, ""), (1e3, "m|milli"), (1.0, "u|micro|mu|mc|[âî]?[µμ¼?\ufffd]+"), (1e-3, "n|nano"),
)  # fmt: skip
_EXPONENTS = {"0": 1e6, "-3": 1e3, "-6": 1.0, "-9": 1e-3}
_NOT_VOLTAGE = re.compile(
    r"[mµμu]?s|[µμu]?(siemens|mho)|[km]?(ohms?|ω)|m?g|m/s.*|(deg|rad|°).*|c|celsius|%|percent|bpm|hz|mmhg"
    r"|bool(ean)?|seconds?|[fµμu]?t(/.*)?|mm/s.*"
)
_COUNTS = re.compile(r"(raw |adc )?(counts?|cnts?|lsbs?|bits?)|ad[cu]( units?)?")

# The size of scalp EEG, as `signal_size` measures it: from a quiet amplifier's noise to a poor dry contact.
_LEAST_UV, _MOST_UV = 0.5, 2000.0
_MOST_WITH_LOOSE_ELECTRODES_UV = 3e5
_MOST_OFFSET_UV = 3e6
_PIECE_S = 0.25
_MOST_PIECES = 120


def microvolts_in(unit: str) -> float | None:
    """Return how many microvolts one of this unit is, or None if it is no unit of voltage."""
    text = unit.strip(" \0[]()").lower()
    spelled = (size for size, prefix in _PREFIXES if re.fullmatch(rf"({prefix})[ -]?(v|volts?)", text))
    return next(spelled, _EXPONENTS.get(text))


def is_other_quantity(unit: str) -> bool:
    """Whether the unit is known to measure something other than voltage."""
    return bool(_NOT_VOLTAGE.fullmatch(unit.strip().lower()))


def is_counts(unit: str) -> bool:
    """Whether the unit says that the values are the converter's raw counts."""
    return bool(_COUNTS.fullmatch(unit.strip(" []()").lower()))


def samples_to_judge(rate_hz: float) -> int:
    """Return the fewest samples from which the size of a signal can be measured."""
    return round(_PIECE_S * rate_hz)


def signal_size(values: Floats, rate_hz: float) -> tuple[float, float] | None:
    """Measure the detrended standard deviation of each quarter of a second.

    Returns its 25th and 90th percentiles (the quiet and the lively size), each as the median over the
    channels that are not constant. Returns None if all are.
    """
    length = samples_to_judge(rate_hz)
    count = len(values) // length
    if not count or not values.size:
        return None
    pieces = values[: count * length].reshape(count, length, -1)[:: -(-count // _MOST_PIECES)]
    with np.errstate(all="ignore"):
        present = np.isfinite(pieces)
        number = present.sum(axis=1, keepdims=True)

        def centred(series: Floats) -> Floats:
            mean = np.where(present, series, 0).sum(axis=1, keepdims=True) / number
            return np.where(present, series - mean, 0)

        swing, ramp = centred(pieces), centred(np.arange(float(length))[None, :, None])
        swing -= ramp * (swing * ramp).sum(axis=1, keepdims=True) / (ramp**2).sum(axis=1, keepdims=True)
        sizes = np.sqrt((swing**2).sum(axis=1) / number[:, 0])
        # What is left of a constant is rounding error.
        moving = np.isfinite(sizes) & (sizes > 1e-9 * np.where(present, np.abs(pieces), 0).max(axis=1))
    channels = [size[moves] for size, moves in zip(sizes.T, moving.T, strict=True) if moves.any()]
    if not channels:
        return None
    ordered = [np.sort(size) for size in channels]
    quiet, lively = np.median([(size[len(size) // 4], size[len(size) * 9 // 10]) for size in ordered], axis=0)
    return float(quiet), float(lively)


def judge_unit(
    microvolts: Floats, unit_uv: float, rate_hz: float, *, fixed: bool
) -> tuple[float, str] | None:
    """Return the factor that brings the values to the size of EEG, and any notice.

    The factor is 1 if the values are plausible as they are, if the unit is `fixed` by the user, or if a loose
    electrode would explain their size. Returns None if the values are flat.
    """
    size = signal_size(microvolts, rate_hz)
    if size is None:
        return None
    quiet, lively = size
    if lively >= _LEAST_UV and quiet <= _MOST_UV:
        return 1.0, ""
    too_small = lively < _LEAST_UV
    factor = 1.0
    if not fixed:
        factor = _factor_up(microvolts, quiet, lively) if too_small else _factor_down(quiet, unit_uv)
    problem = (
        f"Read as {UNIT_NAMES.get(unit_uv, 'stated')}, the signal would be about "
        f"{lively if too_small else quiet:.2g} uV, which is too {'small' if too_small else 'large'} for EEG"
    )
    if factor == 1:
        return 1.0, f"{problem}. Check the electrodes, or give the true unit with --unit or --scale."
    unit = UNIT_NAMES.get(float(f"{unit_uv * factor:.0e}"))
    remedy = f"reading it as {unit}" if unit else f"multiplying it by {factor:g}"
    return factor, f"{problem}: {remedy}. If that is wrong, give the unit with --unit or --scale."


def _factor_up(microvolts: Floats, quiet_uv: float, size_uv: float) -> float:
    if quiet_uv > _LEAST_UV / 2.5:
        return 1.0  # A signal a thousand times larger would be no more plausible as EEG.
    offset_uv = float(np.median(np.abs(microvolts[np.isfinite(microvolts)])))
    fitting = (f for f in (1e3, 1e6) if size_uv * f >= 3 * _LEAST_UV and offset_uv * f <= _MOST_OFFSET_UV)
    return next(fitting, 1.0)


def _factor_down(size_uv: float, unit_uv: float) -> float:
    # Microvolts declared as a larger unit are the commonest mistake, so they get the widest range.
    if unit_uv > 1 and _LEAST_UV <= size_uv / unit_uv <= _MOST_WITH_LOOSE_ELECTRODES_UV:
        return 1 / unit_uv
    if unit_uv == 1 and size_uv <= _MOST_WITH_LOOSE_ELECTRODES_UV:
        return 1.0
    return next((factor for factor in (1e-3, 1e-6) if size_uv * factor <= _MOST_UV / 4), 1.0)
