"""Relative gamma and band powers by cortical area (Minguillon et al. 2016)."""

import numpy as np

from realtime_stress.dsp.phase import band_pass
from realtime_stress.dsp.welch import Periodogram, welch
from realtime_stress.estimators.estimator import LONGEST_ESTIMATE_S, Estimator, Measure, Output, Window
from realtime_stress.estimators.places import Places, regions
from realtime_stress.stream import Floats

BANDS_HZ = {"theta": (4, 7), "alpha": (8, 13), "beta": (14, 24), "gamma": (25, 45)}
SLOW_HZ = (4, 13)
AREAS = {
    "frontal": ("Fz", "F3", "F4", "F7", "F8"),
    "central": ("Cz", "C3", "C4"),
    "temporoparietal": ("Pz", "P7", "P8"),
}
EPOCH_S = 2.0
EPOCHS = 30

RG = Measure("rg", "Relative gamma", "", "minguillon")
AREA_POWER = Measure("area_power", "Band power", "µV²", "minguillon", tuple(BANDS_HZ), ("alpha",))
RG_PAPER = Measure("rg_paper", "Relative gamma by the paper's recipe", "", "minguillon")
ZSCORED_POWER = Measure(
    "zscored_power", "Power of z-scored epochs", "", "minguillon", tuple(BANDS_HZ), ("alpha",)
)


def ratio_and_powers(periodogram: Periodogram, areas: Places) -> list[Floats]:
    """Return each area's relative gamma and band powers, from the mean power of the area's channels."""
    *bands, slow = areas.mean(periodogram.power((*BANDS_HZ.values(), SLOW_HZ)))
    return [bands[-1] / slow, np.array(bands)]


class AreaPowers(Estimator):
    measures = (RG, AREA_POWER)
    window_s = EPOCH_S
    stage_length_s = (4.0, LONGEST_ESTIMATE_S)

    def choose_channels(self) -> tuple[str, ...]:
        wanted = set(self.montage.forehead_names).union(*AREAS.values())
        return tuple(name for name in self.montage.names if name in wanted)

    def declare(self) -> list[Output]:
        self.areas = regions(self.channels, {"prefrontal": self.montage.forehead_names, **AREAS})
        absent = [
            f"{area} ({', '.join(names)})" for area, names in AREAS.items() if not {*names} & {*self.channels}
        ]
        note = f"left out for want of an electrode: {', '.join(absent)}" if absent else ""
        return [Output(measure, self.areas, note=note) for measure in self.measures]

    def compute(self, window: Window) -> list[Floats]:
        return ratio_and_powers(window.periodogram(), self.areas)


class PaperRecipe(AreaPowers):
    """Follows the paper: filter to 1-100 Hz, z-score each 2 s epoch, and average over 30 epochs."""

    measures = (RG_PAPER, ZSCORED_POWER)
    window_s = EPOCH_S * EPOCHS
    pace_s = 2.0

    def compute(self, window: Window) -> list[Floats]:
        by_epoch = ratio_and_powers(self.epoch_spectra(window), self.areas)
        return [np.nansum(values, -2) / np.isfinite(values).sum(-2) for values in by_epoch]

    def epoch_spectra(self, window: Window) -> Periodogram:
        """Return the spectra of the z-scored epochs, as (epochs, channels, bins). A spoilt one is NaN."""
        passed = band_pass(window.microvolts, window.rate_hz, (1, 100), order=2)
        length = round(EPOCH_S * window.rate_hz)
        count = passed.shape[1] // length
        epochs, weights = (
            each[:, : count * length].reshape(len(each), count, length).swapaxes(0, 1)
            for each in (passed, window.weights)
        )
        clean = weights.mean(-1, keepdims=True)
        centred = epochs - (epochs * weights).mean(-1, keepdims=True) / clean
        variance = (centred**2 * weights).mean(-1, keepdims=True) / clean
        scored = centred / np.where(clean >= self.least_clean, np.sqrt(variance), np.nan)
        return welch(scored, weights, window.rate_hz)
