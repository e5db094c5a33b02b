"""Heart rate as in Minguillon et al. 2016, with the pulse, its variability and the breathing beside it.

These classes only declare the columns. The pipeline's heart monitor computes the values.
"""

from realtime_stress.estimators.estimator import Estimator, Measure, Output, Unsupported, Window
from realtime_stress.estimators.places import UNPLACED
from realtime_stress.heart.breathing import BREATHING_WINDOW_S, COHERENCE_WINDOW_S
from realtime_stress.heart.rhythm import HEART_RATE_WINDOW_S, HRV_WINDOW_S, PULSE_WINDOW_S
from realtime_stress.stream import Floats


class _HeartEstimator(Estimator):
    signal = "heart"

    def declare(self) -> list[Output]:
        if not self.info.has_heart:
            raise Unsupported("there is no ECG channel (one labelled ECG or EKG) and no other heart sensor")
        return [Output(measure, UNPLACED) for measure in self.measures]

    def compute(self, window: Window) -> list[Floats]:
        raise TypeError("the heart's measures come from the heart monitor, and not from a window")


class HeartRate(_HeartEstimator):
    measures = (Measure("heart_rate", "Heart rate", "bpm", "minguillon"),)
    window_s = HEART_RATE_WINDOW_S
    pace_s = 30.0


class Pulse(_HeartEstimator):
    """The heart rate over a short window, for stages that are shorter than the paper's window."""

    measures = (Measure("pulse", "Heart rate over 10 s", "bpm", "minguillon"),)
    window_s = PULSE_WINDOW_S


class HeartRateVariability(_HeartEstimator):
    measures = (
        Measure("hrv_rmssd", "Heart rate variability (RMSSD)", "ms"),
        Measure("hrv_sdnn", "Heart rate variability (SDNN)", "ms"),
    )
    window_s = HRV_WINDOW_S


class HeartQuality(_HeartEstimator):
    measures = (Measure("heart_quality", "Heart signal quality", signed=True, chosen_with="hrv"),)
    window_s = PULSE_WINDOW_S


class BreathingRate(_HeartEstimator):
    measures = (Measure("breathing_rate", "Breathing rate", "per minute"),)
    window_s = BREATHING_WINDOW_S


class HeartCoherence(_HeartEstimator):
    measures = (Measure("hrv_coherence", "Heart rhythm coherence", chosen_with="breathing"),)
    window_s = COHERENCE_WINDOW_S
