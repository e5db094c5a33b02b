"""The cross mutual information function (CMIF) of every pair of channels."""

import numpy as np
from numpy.typing import NDArray

from realtime_stress.dsp.jit import kernel
from realtime_stress.dsp.surrogates import in_order_of, surrogates
from realtime_stress.stream import Floats

QUANTILES = 8


def _ascending_quantiles(length: int) -> NDArray:
    return (np.arange(length)[None] * QUANTILES // length).astype(np.uint8)


def cmif(signals: Floats, most_lag: int) -> Floats:
    """H(x(t)) + H(y(t + lag)) - H(x(t), y(t + lag)) in bits, for lags from -`most_lag` to `most_lag`.

    Shaped (x, y, lags), and filled where x comes before y. Lags wrap around the window, as the surrogates do.
    """
    return _of_quantiles(in_order_of(signals, _ascending_quantiles(signals.shape[1])), most_lag)


def linear_cmif(signals: Floats, most_lag: int, random: np.random.Generator) -> Floats:
    """The mean CMIF of 20 surrogates that keep the linear coupling alone."""
    # Only a value's quantile matters here, so the surrogates are given quantiles in place of amplitudes.
    drawn = surrogates(signals, _ascending_quantiles(signals.shape[1]), random, coupled=True)
    return np.mean([_of_quantiles(quantiles, most_lag) for quantiles in drawn], axis=0)


def _of_quantiles(quantiles: NDArray, most_lag: int) -> Floats:
    channels, length = quantiles.shape
    shares = np.arange(1, length + 1) / length
    bits_by_count = np.append(0, -shares * np.log2(shares))
    joint = np.full((channels, channels, 2 * most_lag + 1), np.nan)
    wrapped = np.concatenate([quantiles[:, length - most_lag :], quantiles, quantiles[:, :most_lag]], axis=1)
    _joint_entropies(quantiles * np.uint8(QUANTILES), wrapped, bits_by_count, joint)
    return 2 * bits_by_count[np.bincount(quantiles[0])].sum() - joint


@kernel
def _joint_entropies(rows: NDArray[np.uint8], wrapped: NDArray[np.uint8], bits: Floats, out: Floats) -> None:
    channels, length = rows.shape
    lags = out.shape[2]
    counts = np.zeros((lags, QUANTILES * QUANTILES), np.uint32)
    for x in range(channels):
        for y in range(x + 1, channels):
            # Lags are the inner loop: a slow wave stays in one cell, and counting it twice running stalls.
            for time in range(length):
                row = rows[x, time]
                for lag in range(lags):
                    counts[lag, row + wrapped[y, np.uint64(time + lag)]] += np.uint32(1)
            for lag in range(lags):
                entropy = 0.0
                for cell in range(counts.shape[1]):
                    entropy += bits[counts[lag, cell]]
                    counts[lag, cell] = 0
                out[x, y, lag] = entropy
