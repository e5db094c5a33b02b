"""Band powers, frontal asymmetry and approximate entropy (Alonso et al. 2015)."""

import numpy as np

from realtime_stress.dsp.analytic import band_pass
from realtime_stress.dsp.entropy import maximal_approximate_entropy
from realtime_stress.estimators.estimator import FAULTS, MUSCULAR, Estimator, Measure, Output, Window
from realtime_stress.estimators.places import Sides, anterior_and_each_channel
from realtime_stress.stream import Floats

RATE_HZ = 100.0
PASSED_HZ = (0.5, 35.0)
TOTAL_HZ = (0.5, 36.0)
BANDS_HZ = {
    "delta": (0.5, 3.5), "theta": (3.5, 7.5), "alpha": (7.5, 13.0), "beta": (13.0, 36.0),
    "alpha1": (7.5, 10.5), "high_alpha": (11.0, 12.0), "low_beta": (13.0, 23.0), "high_beta": (23.0, 36.0),
}  # fmt: skip
STRESS_BANDS = ("high_alpha", "high_beta")

ABSOLUTE = Measure("abs", "Absolute power", "µV²", "alonso", tuple(BANDS_HZ), STRESS_BANDS)
RELATIVE = Measure("rel", "Relative power", "", "alonso", tuple(BANDS_HZ), STRESS_BANDS)
ASYMMETRY = Measure("asymmetry", "Alpha asymmetry", "", "alonso", signed=True)
APEN = Measure("apen", "Approximate entropy", "", "alonso")


class Powers(Estimator):
    measures = (ABSOLUTE, RELATIVE, ASYMMETRY)
    window_s = 10.0  # For the paper's resolution of 0.1 Hz.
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
