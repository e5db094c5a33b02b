"""Band powers, asymmetry, approximate entropy, coherence and mutual information (Alonso et al. 2015)."""

import numpy as np

from realtime_stress.dsp.nonlinear import cmif, linear_cmif, maximal_approximate_entropy
from realtime_stress.dsp.phase import band_pass
from realtime_stress.dsp.welch import bin_shares, significant_coherence
from realtime_stress.estimators.estimator import (
    FAULTS,
    LONGEST_ESTIMATE_S,
    MOST_PAIRED,
    MUSCULAR,
    Estimator,
    Measure,
    Output,
    Window,
)
from realtime_stress.estimators.places import Sides, anterior_and_each_channel, each_pair
from realtime_stress.stream import Floats

RATE_HZ = 100.0
PASSED_HZ = (0.5, 35.0)
TOTAL_HZ = (0.5, 36.0)
BANDS_HZ = {
    "delta": (0.5, 3.5), "theta": (3.5, 7.5), "alpha": (7.5, 13.0), "beta": (13.0, 36.0),
    "alpha1": (7.5, 10.5), "high_alpha": (11.0, 12.0), "low_beta": (13.0, 23.0), "high_beta": (23.0, 36.0),
}  # fmt: skip
STRESS_BANDS = ("high_alpha", "high_beta")
SEGMENT_S = 2.0
MOST_LAG_S = 0.1
STAGE_LENGTH_S = (10.0, 180.0)
"""The paper analyses three minutes at once."""

ABSOLUTE = Measure("abs", "Absolute power", "µV²", "alonso", tuple(BANDS_HZ), STRESS_BANDS)
RELATIVE = Measure("rel", "Relative power", "", "alonso", tuple(BANDS_HZ), STRESS_BANDS)
ASYMMETRY = Measure("asymmetry", "Alpha asymmetry", "", "alonso", signed=True)
APEN = Measure("apen", "Approximate entropy", "", "alonso")


class Powers(Estimator):
    measures = (ABSOLUTE, RELATIVE, ASYMMETRY)
    window_s = 10.0  # For the paper's resolution of 0.1 Hz.
    stage_length_s = (10.0, LONGEST_ESTIMATE_S)
    pace_s = 1.0
    rate_hz = RATE_HZ

    def declare(self) -> list[Output]:
        self._places, self._sides = anterior_and_each_channel(self.channels), Sides(self.channels)
        asymmetry = Output(ASYMMETRY, self._sides.places, note=self._sides.note)
        return [Output(ABSOLUTE, self._places), Output(RELATIVE, self._places), asymmetry]

    def compute(self, window: Window) -> list[Floats]:
        power = window.periodogram().power((*BANDS_HZ.values(), TOTAL_HZ))
        bands, total = power[:-1], power[-1]
        left, right = self._sides.left_and_right(bands[list(BANDS_HZ).index("alpha")])
        return [self._places.mean(bands), self._places.mean(bands / total), np.log(right) - np.log(left)]


class Entropy(Estimator):
    measures = (APEN,)
    window_s = 10.0
    stage_length_s = STAGE_LENGTH_S
    pace_s = 5.0
    rate_hz = RATE_HZ
    # Entropy depends on the number of samples, so none can be left out: the window has to be mostly clean.
    spoiled_by = FAULTS | MUSCULAR
    least_clean = 0.75

    def declare(self) -> list[Output]:
        self._places = anterior_and_each_channel(self.channels)
        return [Output(APEN, self._places)]

    def compute(self, window: Window) -> list[Floats]:
        entropies = np.full(len(self.channels), np.nan)
        passed = band_pass(window.microvolts[window.usable], window.rate_hz, PASSED_HZ)
        entropies[window.usable] = [maximal_approximate_entropy(signal) for signal in passed]
        return [self._places.mean(entropies)]


class _Connectivity(Estimator):
    window_s = 15.0
    stage_length_s = STAGE_LENGTH_S
    pace_s = 5.0
    rate_hz = RATE_HZ
    least_channels = 2
    most_channels = MOST_PAIRED

    def declare(self) -> list[Output]:
        self._places = each_pair(self.channels, ("anterior", "interhemispheric", "global"))
        return [Output(self.measures[0], self._places)]


class SpectralCoherence(_Connectivity):
    """The mean over each band of the coherence that exceeds its surrogates'."""

    measures = (Measure("coherence", "Coherence", "", "alonso", tuple(BANDS_HZ), STRESS_BANDS),)

    def compute(self, window: Window) -> list[Floats]:
        signals, weights = window.microvolts[window.usable], window.weights[window.usable]
        bins = round(TOTAL_HZ[1] * SEGMENT_S) + 1
        by_bin = significant_coherence(signals, weights, round(SEGMENT_S * RATE_HZ), bins, window.random())
        shares = bin_shares(tuple(BANDS_HZ.values()), bins, 1 / SEGMENT_S)
        return [self._places.mean(window.of_all_pairs(np.tensordot((shares / shares.sum(0)).T, by_bin, 1)))]


class MutualInformation(_Connectivity):
    """The area under the CMIF: that of the surrogates is the linear part, and the rest is the nonlinear."""

    measures = (
        Measure("cmif", "Mutual information", "bit·ms", "alonso", ("linear", "nonlinear"), signed=True),
    )
    # Fading both channels out together would itself be a nonlinear coupling, so no sample is left out.
    spoiled_by = FAULTS | MUSCULAR
    least_clean = 0.75

    def compute(self, window: Window) -> list[Floats]:
        signals = band_pass(window.microvolts[window.usable], RATE_HZ, PASSED_HZ)
        most_lag = round(MOST_LAG_S * RATE_HZ)
        whole, linear = cmif(signals, most_lag), linear_cmif(signals, most_lag, window.random())
        areas = np.array([np.trapezoid(part, dx=1000 / RATE_HZ) for part in (linear, whole - linear)])
        return [self._places.mean(window.of_all_pairs(areas))]
