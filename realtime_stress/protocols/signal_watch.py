"""What a participant is told about the signal: that it is lost, and the stress value where it is shown."""

import math
from typing import NamedTuple

from realtime_stress.biofeedback.reward import reason_to_withhold
from realtime_stress.index.dial import read_dial
from realtime_stress.reading import Reading, channel_artifacts
from realtime_stress.signal_check import explain_flags

OVERDUE_S = 1.5
"""The stress value is withdrawn when the next reading is this late."""
UNUSABLE_S = 10.0
"""A signal that stays unreliable for this long counts as lost, since an electrode has probably come off."""

LOST = "The signal from the headset is lost. Check that it is switched on and in range."
UNUSABLE = "The signal is unusable. Check that the sensors touch the skin."


class SignalMeter(NamedTuple):
    stress: int | None
    words: str
    """The dial's word, or why there is no value."""
    zone: str = ""
    """The level whose colour to use, if any."""


NO_SIGNAL = SignalMeter(None, "Waiting for the signal")


class SignalWatch:
    """Follows the monitor's readings. Its owner sets `connected`."""

    def __init__(self) -> None:
        self.connected = True
        self._gauge = NO_SIGNAL
        self._time_s = math.nan
        self._arrived_s = -math.inf
        self._step_s = 0.0
        self._unreliable_since_s = math.inf
        self._had_eeg = False
        self._cause = ""

    @property
    def problem(self) -> str:
        """Why the recording is useless at present, in words for the participant; empty if it is not."""
        if not self.connected:
            return LOST
        return (self._cause or UNUSABLE) if self._time_s - self._unreliable_since_s >= UNUSABLE_S else ""

    def add(self, reading: Reading, now_s: float) -> None:
        if reading.time == self._time_s:
            return  # Receiving the same reading again does not make it current.
        step_s = reading.time - self._time_s
        if step_s > 0:
            # The shortest step is kept, because a gap in the signal must not pass for a slow pace.
            self._step_s = min(step_s, self._step_s or step_s)
        self._time_s, self._arrived_s = reading.time, now_s
        # The pulse can carry the level on, but EEG that came off in mid-protocol cannot be recorded again.
        self._had_eeg |= reading.quality > 0
        unreliable = reading.level == "unreliable" or (self._had_eeg and reading.quality == 0)
        if not unreliable:
            self._cause = ""
        elif not self._cause:
            self._cause = explain_flags(reading.flags, tuple(channel_artifacts(reading)))
        self._unreliable_since_s = min(self._unreliable_since_s, reading.time) if unreliable else math.inf
        if advice := reason_to_withhold(reading):
            self._gauge = SignalMeter(None, advice)
        elif reading.level == "calibrating" or math.isnan(reading.stress):
            self._gauge = SignalMeter(None, "Taking the baseline")
        else:
            face = read_dial(reading)
            self._gauge = SignalMeter(round(face.number), face.word, face.zone)

    def gauge(self, now_s: float) -> SignalMeter:
        """Return the stress value if it is current and can be trusted, and otherwise the reason."""
        return self._gauge if now_s - self._arrived_s <= self._step_s + OVERDUE_S else NO_SIGNAL
