"""Subtracts another reference from the EEG: the mean of named electrodes, or of all of them."""

import math

import numpy as np
from numpy.typing import NDArray

from realtime_stress.artifacts.transients import FLAT_S
from realtime_stress.dsp.frontend import LARGEST_UV, RAIL_MARGIN
from realtime_stress.dsp.jit import kernel
from realtime_stress.errors import InputError
from realtime_stress.montage import Montage, electrode
from realtime_stress.settings import AVERAGE_REFERENCE
from realtime_stress.stream import Floats, StreamInfo

LEAST_AVERAGED = 3
"""The average of two electrodes would only make each the mirror image of the other."""


class Rereferencer:
    """A sample that is flat or railed becomes missing, since the subtraction would make it look like EEG.

    While a named reference is missing, so is every channel. The average goes on from the other electrodes.
    """

    def __init__(self, reference: tuple[str, ...], montage: Montage, info: StreamInfo) -> None:
        names = montage.names
        is_average = [name.lower() for name in reference] == [AVERAGE_REFERENCE]
        chosen = (
            set(names)
            if is_average
            else {name if name in names else electrode(name) or name for name in reference}
        )
        if unknown := sorted(chosen - set(names)):
            raise InputError(
                f"the reference {unknown[0]!r:.40} is not among the EEG channels.\n"
                f"Give --reference average, or any of: {', '.join(names[:32])}."
            )
        if is_average and len(names) < LEAST_AVERAGED:
            raise InputError(
                f"an average reference needs {LEAST_AVERAGED} EEG channels or more, not {len(names)}.\n"
                "Leave out --reference."
            )
        if not is_average and chosen <= set(montage.forehead_names):
            raise InputError(
                f"the index reads {'/'.join(montage.forehead_names)}, and as the reference it would cancel.\n"
                "Name electrodes elsewhere on the head."
            )
        self._chosen = np.array([name in chosen for name in names])
        self._least = LEAST_AVERAGED if is_average else len(chosen)
        low, high = info.rails_uv or (-LARGEST_UV, LARGEST_UV)
        margin = RAIL_MARGIN * (high - low)
        self._limits = (float(low + margin), float(high - margin), FLAT_S * info.rate_hz)
        self._recent = np.zeros((2, len(names)))
        self.apply(np.empty((0, len(names))))  # Compile now, so that no sample has to wait for it.

    def apply(self, microvolts: Floats) -> Floats:
        """Return the next samples, of shape (samples, channels), against the new reference."""
        result = np.array(microvolts, float, order="C")
        _subtract(result, self._chosen, self._least, self._limits, self._recent)
        return result


@kernel
def _subtract(
    microvolts: Floats,
    chosen: NDArray[np.bool_],
    least: int,
    limits: tuple[float, float, float],
    recent: Floats,
) -> None:
    """Work in place. `recent` has each channel's last value, and the number of times that it has repeated."""
    low_uv, high_uv, most_repeats = limits
    for sample in microvolts:
        total, count = 0.0, 0
        for channel in range(len(sample)):
            value = sample[channel]
            recent[1, channel] = recent[1, channel] + 1 if value == recent[0, channel] else 0
            recent[0, channel] = value
            # A reference that was stored as a channel of zeros is flat, but still belongs in the mean.
            is_flat = recent[1, channel] > most_repeats
            if low_uv < value < high_uv and chosen[channel] and (value == 0 or not is_flat):
                total, count = total + value, count + 1
            if is_flat or not low_uv < value < high_uv:
                sample[channel] = math.nan
        for channel in range(len(sample)):
            sample[channel] -= total / count if count >= least else math.nan
