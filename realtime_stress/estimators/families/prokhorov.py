"""Infra-slow power, and beta over alpha (Prokhorov et al. 2023)."""

import numpy as np

from realtime_stress.dsp.analytic import without_faults
from realtime_stress.dsp.welch import welch
from realtime_stress.estimators.caveats import log
from realtime_stress.estimators.estimator import FAULTS, Estimator, Measure, Output, Window
from realtime_stress.estimators.places import Places, each_channel
from realtime_stress.stream import Floats, StreamInfo

RANGES_HZ = {"delta1": (0.05, 0.15), "delta2": (0.15, 0.5), "delta": (0.5, 3.0), "theta": (4.0, 7.0)}
ALPHA_HZ, BETA_HZ = (11.0, 12.0), (15.0, 18.0)
RATE_HZ = 25.0

INFRASLOW = Measure("infraslow", "Infra-slow power", "µV²", "prokhorov", ("delta1", "delta2"))
BETA_ALPHA = Measure("beta_alpha", "Beta over alpha", "", "prokhorov")


def past_the_amplifier(info: StreamInfo, measure: Measure, band: str, places: Places) -> Output:
    """One range of a measure: left out if the amplifier's high-pass lies above its middle."""
    (low, high), highpass_hz = RANGES_HZ[band], info.highpass_hz
    note = ""
    if highpass_hz is None:
        if high <= 0.5:
            note = (
                "the amplifier's high-pass is not known; if it is above 0.05 Hz, these bands are filtered out"
            )
    elif highpass_hz > (low + high) / 2:
        note, places = f"the amplifier's {highpass_hz:g} Hz high-pass has filtered the band out", Places(())
    elif highpass_hz > low:
        note = f"the amplifier's {highpass_hz:g} Hz high-pass has filtered out part of {low:g}-{high:g} Hz"
    return Output(measure, places, (band,), note)


class Infraslow(Estimator):
    measures = (INFRASLOW,)
    window_option = "--infraslow-window"
    pace_s = 10.0
    signal = "raw"
    rate_hz = RATE_HZ
    spoiled_by = FAULTS
    least_clean = 0.75
    _warned = False

    def declare(self) -> list[Output]:
        self.window_s = self.settings.infraslow_window_s
        places = each_channel(self.channels)
        return [past_the_amplifier(self.info, INFRASLOW, band, places) for band in INFRASLOW.bands]

    def compute(self, window: Window) -> list[Floats]:
        signals = without_faults(window.microvolts, window.weights < 1)
        bands = [RANGES_HZ[band] for band in (*INFRASLOW.bands, "delta")]
        *powers, delta = welch(signals, np.ones_like(signals), RATE_HZ).power(bands)
        # The density of real EEG is many times higher at 0.1 Hz than in delta.
        weak = (powers[0] / np.diff(bands[0]) < 0.5 * delta / np.diff(bands[-1]))[window.usable]
        if weak.mean() > 0.5 and not self._warned:
            self._warned = True
            log.warning(
                "There is almost nothing at 0.05-0.15 Hz: a high-pass seems to have filtered the infra-slow "
                "bands out. Do not rely on the delta1 and delta2 columns."
            )
        return [output.places.mean(power) for output, power in zip(self.outputs, powers, strict=True)]


class BetaOverAlpha(Estimator):
    measures = (BETA_ALPHA,)
    window_s = 10.0
    pace_s = 1.0
    rate_hz = 100.0

    def declare(self) -> list[Output]:
        self._places = each_channel(self.channels)
        return [Output(BETA_ALPHA, self._places)]

    def compute(self, window: Window) -> list[Floats]:
        beta, alpha = window.periodogram().power((BETA_HZ, ALPHA_HZ))
        return [self._places.mean(beta / alpha)]
