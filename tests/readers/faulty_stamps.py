"""Simulates the timestamps that a logger writes over a faulty radio link."""

from dataclasses import dataclass

import numpy as np

STYLES = ("sample clock", "packet", "written", "jittered")


@dataclass(frozen=True)
class Link:
    rate_hz: int = 256
    seconds: float = 20
    packet: int = 12
    """Samples in a radio packet."""
    loss: float = 0.0
    """The share of packets that is lost."""
    pauses_s: tuple = ()
    style: str = "sample clock"
    """`sample clock` stamps each sample with its true time, and `jittered` adds a delay to that. `packet`
    gives a burst's rows the time of their arrival, and `written` stamps them one by one after it."""
    burst_s: float = 0.0
    """How often the logger fetches what has arrived. With 0, it takes each packet as it comes."""
    jitter_s: float = 0.0
    decimals: int = 3
    seed: int = 0

    def rows(self):
        """Return the number of each sample that arrives, and its stamp."""
        random = np.random.default_rng(self.seed)
        numbers = np.arange(round(self.seconds * self.rate_hz))
        packets = numbers // self.packet
        is_lost = random.random(packets[-1] + 1) < self.loss
        is_lost[[0, -1]] = False
        numbers = numbers[~is_lost[packets]]
        for pause_s, share in zip(
            self.pauses_s, np.sort(random.uniform(0.1, 0.9, len(self.pauses_s))), strict=True
        ):
            start = numbers[int(share * len(numbers))] // self.packet * self.packet
            numbers[numbers >= start] += round(pause_s * self.rate_hz / self.packet) * self.packet
        # The headset's crystal is a little off.
        times_s = numbers / self.rate_hz * (1 + random.uniform(-3e-4, 3e-4))
        if self.style == "jittered":
            times_s = np.maximum.accumulate(times_s + random.exponential(self.jitter_s / 4, len(times_s)))
        elif self.style != "sample clock":
            times_s = self._fetched(numbers, times_s, random)
        return numbers, (1_700_000_000 + times_s).round(self.decimals)

    def _fetched(self, numbers, times_s, random):
        sent_s = times_s + (self.packet - 1 - numbers % self.packet) / self.rate_hz
        if self.burst_s:
            fetches_s = np.cumsum(
                self.burst_s + random.exponential(self.jitter_s, int(sent_s[-1] / self.burst_s) + 2)
            )
            arrivals_s = fetches_s[np.searchsorted(fetches_s, sent_s)]
        else:
            delays_s = random.exponential(self.jitter_s, numbers[-1] // self.packet + 1)
            arrivals_s = np.maximum.accumulate(sent_s + delays_s[numbers // self.packet])
        if self.style == "packet":
            return arrivals_s
        writing_s = np.arange(len(numbers)) * random.choice([0.1, 0.25, 0.5]) / self.rate_hz
        return np.maximum.accumulate(arrivals_s - writing_s) + writing_s
