"""What happened during a recording besides its stages: notes, outages, interruptions and biofeedback."""

from collections.abc import Sequence

from realtime_stress.analysis.summary import RecordingSummary
from realtime_stress.biofeedback.resonance import resonance_results
from realtime_stress.biofeedback.result import training_results
from realtime_stress.protocols import interruptions
from realtime_stress.stream import Marker, MarkerKind

_NEAR_GAP_S = 1.0


def list_events(summary: RecordingSummary) -> list[tuple[float, str]]:
    """Return the time of each event with a sentence about it, in order."""
    events = interruptions(summary.markers)
    for marker in summary.markers:
        time_s = marker.time_s
        if marker.kind == MarkerKind.NOTE:
            events.append((time_s, f"Note: {marker.text}"))
        elif marker.kind == MarkerKind.NOTICE:
            events.append((time_s, marker.text))
        elif marker.kind == MarkerKind.EYES:
            events.append((time_s, f"The wearer was told to keep the eyes {marker.text}."))
        elif marker.kind == MarkerKind.CONNECTION and marker.text == "lost":
            events.append((time_s, "The signal was lost."))
        elif marker.kind == MarkerKind.CONNECTION and marker.text == "connected" and time_s > 0:
            # The gap belongs to the samples that follow it, so this marker stands at the gap's start.
            ends_s = [gap.end_s for gap in summary.gaps if 0 <= gap.start_s - time_s <= _NEAR_GAP_S]
            events.append((max(ends_s, default=time_s), "The signal came back."))
    return sorted(events, key=lambda event: event[0])


def training_sentences(markers: Sequence[Marker]) -> list[tuple[float, str]]:
    """Return the end of each training and resonance assessment, with a sentence on its result, in order."""
    trainings = [(time_s, result.sentence) for time_s, result in training_results(markers)]
    return sorted(trainings + [(time_s, result.sentence) for time_s, result in resonance_results(markers)])
