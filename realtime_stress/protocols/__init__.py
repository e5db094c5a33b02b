"""Stress protocols: their file format, their stages and their task logic, without Qt."""

from realtime_stress.protocols.loading import CALIBRATION, PERSONAL_CHECK, bundled_protocols, load_protocol
from realtime_stress.protocols.markers import (
    StageResults,
    interruptions,
    is_abandoned,
    mark_abandoned,
    results_by_stage,
)
from realtime_stress.protocols.schema import Protocol, Stage

__all__ = [
    "CALIBRATION",
    "PERSONAL_CHECK",
    "Protocol",
    "Stage",
    "StageResults",
    "bundled_protocols",
    "interruptions",
    "is_abandoned",
    "load_protocol",
    "mark_abandoned",
    "results_by_stage",
]
