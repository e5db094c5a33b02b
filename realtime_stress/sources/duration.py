"""Ends a stream after a given length of signal, to the sample, live and in replay alike."""

import math

from realtime_stress.stream import Chunk, Event, Marker


def sample_limit(duration_s: float | None, rate_hz: float) -> float:
    """Infinite without a duration."""
    return math.inf if duration_s is None else math.ceil(duration_s * rate_hz - 1e-6)


def at_most(event: Event, samples: float) -> Event:
    """The event cut to this many samples, the missing ones included."""
    if isinstance(event, Marker) or event.missing + len(event.values) <= samples:
        return event
    missing = min(event.missing, int(samples))
    kept = int(samples) - missing
    return Chunk(event.values[:kept], event.stamps[:kept], missing)
