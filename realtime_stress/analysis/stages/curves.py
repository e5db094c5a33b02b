"""The smoothed course of a measure over a recording, as Minguillon et al. 2016 draw it."""

import numpy as np

from realtime_stress.analysis.columns import HEART_RATES
from realtime_stress.analysis.stats.time_series import moving_mean
from realtime_stress.analysis.summary import RecordingSummary
from realtime_stress.columns import ColumnInfo
from realtime_stress.estimators.families.minguillon import AREAS
from realtime_stress.stream import Floats

# Minguillon et al. 2016 smooth a recording of 19 minutes over one minute.
MAX_SMOOTHING_S = 60.0
MIN_SMOOTHING_S = 10.0
_SMOOTHINGS_PER_RECORDING = 19

_BANDS = ("theta", "alpha", "beta", "gamma")
_OWN_COLUMNS = {
    "stress": "Stress index",
    "rg": "Relative gamma",
    "asymmetry": "Alpha asymmetry",
    "heart_rate": "Heart rate over 90 s",
    "pulse": "Heart rate",
}
CURVE_TITLES = {
    **_OWN_COLUMNS,
    **{f"rg_{area}": f"Relative gamma, {area}" for area in AREAS},
    **{
        f"area_power_{band}_{area}": f"{band.capitalize()} power, {area}"
        for area in ("prefrontal", *AREAS)
        for band in _BANDS
    },
}


def heart_column(summary: RecordingSummary) -> ColumnInfo | None:
    """Return the heart rate with the shortest window, which follows a change of stage most closely."""
    known = [summary.columns[name] for name in HEART_RATES if summary.has_values(name)]
    return min(known, key=lambda column: column.look_back_s, default=None)


def smoothing_s(summary: RecordingSummary) -> float:
    """Return the length of the smoothing, which is shorter where a minute would blur the stages away."""
    length_s = round(summary.duration_s / _SMOOTHINGS_PER_RECORDING)
    return float(np.clip(length_s, MIN_SMOOTHING_S, MAX_SMOOTHING_S))


def smoothed(summary: RecordingSummary, column: ColumnInfo) -> Floats:
    """Return one value a second, as a logarithm if the column is a power or a ratio."""
    return _smooth(summary, summary.series(column.name), column)


def all_curves(summary: RecordingSummary) -> dict[str, Floats]:
    """Return each of CURVE_TITLES that this recording has, as `smoothed` would."""
    columns = summary.columns
    curves = {name: smoothed(summary, columns[name]) for name in _OWN_COLUMNS if name in columns}
    for area, electrodes in {"prefrontal": summary.montage.forehead_names, **AREAS}.items():
        if present := [name for name in electrodes if name in summary.montage.names]:
            powers = {}
            for band in _BANDS:
                rows = np.ma.masked_invalid([summary.series(f"{band}_{name}") for name in present])
                powers[band] = rows.mean(axis=0).filled(np.nan)
                curves[f"area_power_{band}_{area}"] = _smooth(summary, powers[band], columns["alpha"])
            if area in AREAS:
                with np.errstate(divide="ignore", invalid="ignore"):
                    ratio = powers["gamma"] / (powers["theta"] + powers["alpha"])
                curves[f"rg_{area}"] = _smooth(summary, ratio, columns["rg"])
    return curves


def _smooth(summary: RecordingSummary, values: Floats, like: ColumnInfo) -> Floats:
    """Smooth one value for each reading, which is placed at the middle of the signal behind it."""
    if like.geometric:
        values = np.log(np.where(values > 0, values, np.nan))
    known = np.isfinite(values)
    seconds = np.maximum(summary.times_s[known] - like.look_back_s / 2, 0).astype(int)
    length = int(summary.duration_s) + 1
    with np.errstate(invalid="ignore"):
        each_second = np.bincount(seconds, values[known], length) / np.bincount(seconds, minlength=length)
    # If readings are more than a second apart, many seconds are empty although no signal is missing.
    count = max(smoothing_s(summary), 2 * summary.settings.step_s)
    return moving_mean(each_second, round(count), least_share=0.25 / max(summary.settings.step_s, 1))
