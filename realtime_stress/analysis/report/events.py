"""What happened during a recording besides its stages: notes, outages, interruptions and biofeedback."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from realtime_stress.analysis.summary import RecordingSummary
from realtime_stress.biofeedback.plan import MEASURES
from realtime_stress.errors import InputError
from realtime_stress.protocols import interruptions
from realtime_stress.storage import validated
from realtime_stress.stream import Marker, MarkerKind

_NEAR_GAP_S = 1.0


@dataclass(frozen=True)
class FeedbackSummary:
    """The fields of a biofeedback run's last marker that a report shows."""

    measure: str
    time_in_target: float | None = None
    sham: bool = False

    @property
    def sentence(self) -> str:
        in_target = (
            "" if self.time_in_target is None else f", {self.time_in_target:.0%} of the time in target"
        )
        title = MEASURES[self.measure].title if self.measure in MEASURES else "A measure"
        return f"{title} was trained{' with sham feedback' * self.sham}{in_target}."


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


def feedback_results(markers: Iterable[Marker]) -> list[tuple[float, FeedbackSummary]]:
    """Return the end of each biofeedback run, with its result. Damaged markers are passed over."""
    results = []
    for marker in markers:
        if marker.kind == MarkerKind.FEEDBACK and marker.fields().get("event") == "result":
            with suppress(InputError):
                results.append((marker.time_s, validated(marker.fields(), FeedbackSummary)))
    return results
