"""Keeps DC offsets, missing samples and huge steps out of the filters."""

from typing import Any, NamedTuple

import numpy as np

from realtime_stress.dsp.jit import inner_kernel
from realtime_stress.stream import Floats

LARGEST_UV = 1e8
"""Anything larger is no voltage, and counts as missing, as NaN does."""
STEP_UV = 5000.0
"""A change of this much in one sample would ring for seconds, so it is taken as a new offset."""
BRIDGE_S = 0.05
"""After a longer gap the signal goes on from the held value, whatever its new offset."""
RAIL_MARGIN = 0.002
"""Of the amplifier's range: how near a rail counts as on it."""

_CHANNEL = np.dtype(
    [
        ("last_uv", float),
        ("offset_uv", float),
        ("missing_run", int),
        ("same_run", int),
        # What the present block has held so far. The artifact detector reads and clears these.
        ("missing", int),
        ("railed", int),
        ("steps", int),
    ]
)


class Bridge(NamedTuple):
    channels: Any
    longest_bridged: int
    low_uv: float
    high_uv: float


def new_bridge(channels: int, rate_hz: float, rails_uv: tuple[float, float] | None) -> Bridge:
    longest = round(BRIDGE_S * rate_hz)
    state = np.zeros(channels, _CHANNEL)
    state["missing_run"] = longest + 1  # So the first sample sets the offset.
    low, high = rails_uv or (-2 * LARGEST_UV, 2 * LARGEST_UV)
    margin = RAIL_MARGIN * (high - low)
    return Bridge(state, longest, low + margin, high - margin)


@inner_kernel
def bridge_samples(bridge: Bridge, microvolts: Floats, out: Floats) -> None:
    """Write the samples less their offset to `out`, holding the last value where one is missing."""
    low_uv, high_uv = bridge.low_uv, bridge.high_uv
    for index in range(microvolts.shape[1]):
        channel = bridge.channels[index]
        last, offset, missing_run, same_run = (
            channel.last_uv, channel.offset_uv, channel.missing_run, channel.same_run
        )  # fmt: skip
        for sample in range(len(microvolts)):
            value = microvolts[sample, index]
            change = value - last
            if low_uv < value < high_uv and 0 < abs(change) <= STEP_UV and missing_run == 0:
                last, same_run = value, 0  # The usual case, first because it is quickest.
            elif abs(value) < LARGEST_UV:
                if missing_run > bridge.longest_bridged:
                    offset += change
                elif abs(change) > STEP_UV:
                    offset += change
                    channel.steps += 1
                if not low_uv < value < high_uv:
                    channel.railed += 1
                same_run = same_run + 1 if change == 0 else 0
                last, missing_run = value, 0
            else:
                missing_run += 1
                channel.missing += 1
            out[sample, index] = last - offset
        channel.last_uv, channel.offset_uv = last, offset
        channel.missing_run, channel.same_run = missing_run, same_run
