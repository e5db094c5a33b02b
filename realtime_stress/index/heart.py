"""Whether the EEG's part of an index that includes the heart is raised."""

from realtime_stress.index.baseline import Baseline
from realtime_stress.index.combining import EEG_BESIDE_SENSOR
from realtime_stress.index.level import RANGE_DEVIATIONS
from realtime_stress.index.stress import AT_BASELINE, TYPICAL_VARIATION, to_x


def is_eeg_raised(stress: float, heart_share: float, baseline: Baseline) -> bool:
    points = min(max(stress, 0.01), 99.99) - AT_BASELINE
    points_per_x = points / to_x(AT_BASELINE + points) if abs(points) > 1e-6 else 21.0
    eeg_x = (points - heart_share) / points_per_x / EEG_BESIDE_SENSOR
    return eeg_x > RANGE_DEVIATIONS * baseline.deviation("brain", TYPICAL_VARIATION["brain"])
