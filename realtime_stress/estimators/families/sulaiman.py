"""Energy spectral density, its asymmetry and spectral centroids at the forehead (Sulaiman et al. 2010)."""

import numpy as np

from realtime_stress.dsp.mask import CELL_HZ, fading_weights
from realtime_stress.dsp.welch import HAMMING, welch
from realtime_stress.estimators.estimator import LONGEST_ESTIMATE_S, Estimator, Measure, Output, Window
from realtime_stress.estimators.places import UNPLACED, Places, Sides, each_channel
from realtime_stress.stream import Floats

BANDS_HZ = {"delta": (0.5, 4.0), "theta": (4.0, 8.0), "alpha": (8.0, 13.0), "beta": (13.0, 30.0)}
MOST_UV = 100.0
"""The paper rejects the signal wherever it is larger than this, whatever the cause."""

ESD = Measure("esd", "Energy spectral density", "µV²/Hz", "sulaiman", tuple(BANDS_HZ))
ASYMMETRY = Measure("esd_asymmetry", "ESD asymmetry", "", "sulaiman", tuple(BANDS_HZ), signed=True)
CENTROID = Measure("centroid", "Spectral centroid", "Hz", "sulaiman", tuple(BANDS_HZ))


class EnergyDensity(Estimator):
    measures = (ESD, ASYMMETRY, CENTROID)
    window_s = 4.0
    stage_length_s = (4.0, LONGEST_ESTIMATE_S)
    pace_s = 1.0
    rate_hz = 256.0

    def choose_channels(self) -> tuple[str, ...]:
        return self.montage.forehead_names

    def declare(self) -> list[Output]:
        self._places = each_channel(self.channels, {"prefrontal": self.channels})
        self._sides = Sides(self.channels)
        asymmetry = Output(ASYMMETRY, UNPLACED if self._sides.places else Places(()), note=self._sides.note)
        return [Output(ESD, self._places), asymmetry, Output(CENTROID, self._places)]

    def compute(self, window: Window) -> list[Floats]:
        weights = window.weights
        if (too_large := (np.abs(window.microvolts) > MOST_UV) & (weights > 0)).any():
            # Both sides lose the same moments, so that their asymmetry is not that of two different times.
            cells = np.linspace(
                0, weights.shape[1], round(weights.shape[1] / window.rate_hz * CELL_HZ), False
            )
            marked = np.logical_or.reduceat(too_large.any(axis=0), cells.astype(int))
            weights = weights * fading_weights(marked[:, None], weights.shape[1])
            if weights.sum() < self.least_clean * window.weights.sum():
                weights = np.full(weights.shape, np.nan)
        periodogram = welch(window.microvolts, weights, window.rate_hz, 256, HAMMING, padded=1024)
        bands = tuple(BANDS_HZ.values())
        esd = periodogram.power(bands) / np.diff(bands)
        return [
            self._places.mean(esd),
            self._sides.contrast(esd),
            self._places.mean(periodogram.centroid_hz(bands)),
        ]
