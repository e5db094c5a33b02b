"""Starts a recording made in mid-run where a step starts, so that its replay has the same windows."""

from collections import deque

from realtime_stress.stream import Chunk

_MAX_STEPS = 4


class LeadIn:
    """Counts the samples, and holds those since the last such start: at most four steps of them."""

    def __init__(self, samples_per_step: float) -> None:
        # A step need not be a whole number of samples: at 250 Hz only every second one of 0.25 s is.
        lengths = [steps * samples_per_step for steps in range(1, _MAX_STEPS + 1)]
        self._period = min(lengths, key=lambda length: round(abs(length - round(length)), 6))
        self._held: deque[tuple[int, Chunk]] = deque()
        self.samples = 0
        """So far, the missing ones included."""

    def add(self, chunk: Chunk) -> None:
        self.samples += chunk.missing + len(chunk.values)
        self._held.append((self.samples, chunk))
        while self._held[0][0] < self.samples - self._period - 1:
            self._held.popleft()

    def take(self) -> tuple[int, list[Chunk]]:
        """The number of the first sample, and the chunks from it on."""
        first = round(self.samples // self._period * self._period)
        chunks = []
        for end, chunk in self._held:
            if (wanted := end - first) > 0:
                missing = min(chunk.missing, max(0, wanted - len(chunk.values)))
                chunks.append(Chunk(chunk.values[-wanted:], chunk.stamps[-wanted:], missing))
        return first, chunks
