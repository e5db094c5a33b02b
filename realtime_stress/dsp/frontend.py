"""From samples as they come to filtered working samples in a ring buffer, and each block's sums."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from realtime_stress.dsp.bridge import Bridge, bridge_samples, new_bridge
from realtime_stress.dsp.filters import Filter, apply_filter, butterworth, new_filter, notch, power_gain
from realtime_stress.dsp.jit import inner_kernel
from realtime_stress.dsp.timing import Timing
from realtime_stress.stream import Floats

HIGHPASS_HZ = 0.5
NOTCH_WIDTH_HZ = 4.0
ANTI_ALIAS_HZ = 95.0
MUSCLE_FROM_HZ = 28.0

# The rows of `Frontend.sums`: the signal before the high-pass, then the squares of what the notch took out,
# of the filtered signal, and of its part above MUSCLE_FROM_HZ.
LEVEL, HUM, POWER, FAST = range(4)


class Frontend(NamedTuple):
    bridge: Bridge
    mains: Filter
    highpass: Filter
    anti_alias: Filter
    muscle: Filter
    held: Floats
    """The newest samples before any filter, less their offset. At most a block."""
    filtered: Floats
    """The same samples after the notch and the high-pass."""
    work: Floats
    ring: NDArray[np.float32]
    """Shape (channels, twice the window): each working sample is stored twice, so a window is one slice."""
    sums: Floats


def new_frontend(
    timing: Timing, channels: int, mains_hz: float | None, rails_uv: tuple[float, float] | None
) -> Frontend:
    rate_hz = timing.rate_hz
    hums_hz = [hz for hz in ((mains_hz,) if mains_hz else (50, 60)) if hz < rate_hz / 2]
    anti_alias = butterworth(4, ANTI_ALIAS_HZ, rate_hz, highpass=False) if timing.thinning > 1 else []
    block = (timing.block * timing.thinning, channels)
    return Frontend(
        bridge=new_bridge(channels, rate_hz, rails_uv),
        mains=new_filter([notch(hz, NOTCH_WIDTH_HZ, rate_hz) for hz in hums_hz], channels),
        highpass=new_filter(butterworth(2, HIGHPASS_HZ, rate_hz, highpass=True), channels),
        anti_alias=new_filter(anti_alias, channels),
        muscle=new_filter(butterworth(4, MUSCLE_FROM_HZ, rate_hz / timing.thinning, highpass=True), channels),
        held=np.zeros(block),
        filtered=np.zeros(block),
        work=np.zeros(block),
        ring=np.zeros((channels, 2 * timing.window), np.float32),
        sums=np.zeros((4, channels)),
    )


def ring_gain(frontend: Frontend, frequencies_hz: Floats, rate_hz: float) -> Floats:
    """What the filters have done to the power at each frequency on its way into the ring."""
    filters = (frontend.mains, frontend.highpass, frontend.anti_alias)
    return np.prod([power_gain(each, frequencies_hz, rate_hz) for each in filters], axis=0)


@inner_kernel
def copy_rows(source: Floats, target: Floats, count: int) -> None:
    for sample in range(count):
        for channel in range(source.shape[1]):
            target[sample, channel] = source[sample, channel]


@inner_kernel
def take_samples(frontend: Frontend, timing: Timing, microvolts: Floats, first: int) -> None:
    """Take in samples from number `first` on, which all lie in one block."""
    count, channels = microvolts.shape
    held, filtered, work, sums = frontend.held, frontend.filtered, frontend.work, frontend.sums
    bridge_samples(frontend.bridge, microvolts, held)

    copy_rows(held, filtered, count)
    apply_filter(frontend.mains, filtered, count)
    for sample in range(count):
        for channel in range(channels):
            sums[LEVEL, channel] += filtered[sample, channel]
            sums[HUM, channel] += (held[sample, channel] - filtered[sample, channel]) ** 2
    apply_filter(frontend.highpass, filtered, count)

    copy_rows(filtered, work, count)
    apply_filter(frontend.anti_alias, work, count)
    kept = 0
    place = first // timing.thinning % timing.window
    for sample in range(timing.thinning - 1 - first % timing.thinning, count, timing.thinning):
        for channel in range(channels):
            value = work[sample, channel]
            frontend.ring[channel, place] = frontend.ring[channel, place + timing.window] = value
            work[kept, channel] = value
            sums[POWER, channel] += value * value
        kept += 1
        place = place + 1 if place + 1 < timing.window else 0

    apply_filter(frontend.muscle, work, kept)
    for sample in range(kept):
        for channel in range(channels):
            sums[FAST, channel] += work[sample, channel] ** 2
