"""Skin conductance: whether the sensor has contact, and how far the conductance has lately risen.

The response is the logarithm of the conductance less its own mean over the last two minutes. It shows the
onset of a load and fades under a steady one, so the slow drift of a sensor that warms up hardly enters it.
"""

import math
from typing import NamedTuple

import numpy as np

from realtime_stress.stream import Floats, Sensor, SensorChunk, SensorKind

UPDATE_S = 1.0
"""The conductance is the mean of the samples that arrive in this time."""
MEMORY_S = 120.0
RESPONSE_UNIT = 0.1
LARGEST_RESPONSE = 3.0
"""A response of 1 is a rise of about a tenth. It is limited to LARGEST_RESPONSE either way."""

PLAUSIBLE_US = (0.05, 60.0)
JUMP_LOGARITHM, JUMP_US = 0.3, 0.02
"""Sweat cannot change the conductance by both of these within a second, so the sensor has slipped."""
SETTLING_S = 5.0
"""After a slip or an implausible value, there is no value for this long."""
LONGEST_SILENCE_S = 3.0
LONGEST_CONSTANT_S = 30.0
"""A value that stays exactly the same for longer comes from a sensor that is stuck or at its limit."""


class SkinReading(NamedTuple):
    """The skin at one reading. Both values are NaN while the sensor has no contact."""

    conductance_us: float = math.nan
    response: float = math.nan


_NO_CONTACT = SkinReading()


class SkinMonitor:
    """Takes the chunks of sensors, and is read at each reading. The first sensor with contact counts."""

    def __init__(self) -> None:
        self._trackers: dict[Sensor, _SkinTracker] = {}
        self._reading = _NO_CONTACT
        self._updated_at_s = -math.inf

    def add_sensor(self, chunk: SensorChunk) -> None:
        """Take the next samples of any sensor. Those that do not measure the skin are ignored."""
        if chunk.sensor.kind == SensorKind.SKIN and chunk.values.size:
            if chunk.sensor not in self._trackers:
                self._trackers[chunk.sensor] = _SkinTracker()
            self._trackers[chunk.sensor].arrived.append(np.array(chunk.values[:, 0], float))

    def read(self, time_s: float) -> SkinReading:
        """Return the skin at this signal time, which must not be earlier than that of the last call."""
        if time_s - self._updated_at_s >= UPDATE_S - 1e-6:
            self._updated_at_s = time_s
            readings = [tracker.update(time_s) for tracker in self._trackers.values()]
            self._reading = next((each for each in readings if each is not _NO_CONTACT), _NO_CONTACT)
        return self._reading


class _SkinTracker:
    """Follows one sensor."""

    def __init__(self) -> None:
        self.arrived: list[Floats] = []
        self._reading = _NO_CONTACT
        self._last_us = self._usual_logarithm = math.nan
        self._heard_at_s = self._changed_at_s = self._settled_at_s = -math.inf

    def update(self, time_s: float) -> SkinReading:
        conductance_us, elapsed_s = self._take_mean(), time_s - self._heard_at_s
        if math.isnan(conductance_us):
            return self._reading if elapsed_s <= LONGEST_SILENCE_S else _NO_CONTACT
        last_us, self._last_us, self._heard_at_s = self._last_us, conductance_us, time_s
        if not math.isclose(conductance_us, last_us, rel_tol=1e-12):
            self._changed_at_s = time_s
        if _has_slipped(conductance_us, last_us):
            self._settled_at_s = time_s + SETTLING_S
        if time_s < self._settled_at_s or time_s - self._changed_at_s > LONGEST_CONSTANT_S:
            self._reading = _NO_CONTACT
            return _NO_CONTACT

        logarithm = math.log(conductance_us)
        if self._reading is _NO_CONTACT:
            self._usual_logarithm = logarithm
        self._usual_logarithm += (logarithm - self._usual_logarithm) * (1 - math.exp(-elapsed_s / MEMORY_S))
        response = (logarithm - self._usual_logarithm) / RESPONSE_UNIT
        self._reading = SkinReading(conductance_us, min(max(response, -LARGEST_RESPONSE), LARGEST_RESPONSE))
        return self._reading

    def _take_mean(self) -> float:
        """Return the mean of the known samples since the last update, or NaN if there are none."""
        if not self.arrived:
            return math.nan
        values = np.concatenate(self.arrived)
        self.arrived.clear()
        values = values[np.abs(values) < 1e30]
        return float(values.sum()) / len(values) if len(values) else math.nan


def _has_slipped(conductance_us: float, last_us: float) -> bool:
    if not PLAUSIBLE_US[0] <= conductance_us <= PLAUSIBLE_US[1]:
        return True
    is_large = last_us > 0 and abs(math.log(conductance_us / last_us)) > JUMP_LOGARITHM
    return is_large and abs(conductance_us - last_us) > JUMP_US
