"""Reads stages from numbers: a channel of trigger codes, or annotations that have one channel each."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from realtime_stress.stream import Floats, Marker, MarkerKind, notice

_HELD_S = 2.0
_MOST_CHANGES_A_SECOND = 60


def code_text(code: float) -> str:
    return str(int(code)) if code.is_integer() else f"{code:g}"


def one_hot_annotations(labels: Sequence[str], values: Floats) -> list[tuple[str, float]]:
    """Return the text and the duration in seconds of each annotation in one sample from mne-lsl's player.

    The stream has a channel for each text. Its value is the duration, -1 for an instant, and otherwise 0.
    """
    return [
        (label, max(float(value), 0.0))
        for label, value in zip(labels, values, strict=True)
        if value and math.isfinite(value)
    ]


class Trigger:
    """Follows one trigger channel, in which a code other than 0 begins a stage of that name.

    The stage lasts until the next code or, if the code was held for a while rather than pulsed, until the
    channel returns to 0.
    """

    def __init__(self, label: str, rate_hz: float, stages: Mapping[str, str]) -> None:
        self._label = label
        self._rate_hz = rate_hz
        self._stages = stages
        self._code = 0.0
        self._since = 0
        self._second = 0
        self._changes = 0

    def markers(self, codes: Floats, first: int) -> list[tuple[int, Marker]]:
        """Return each marker with its index in `codes`. `first` is the sample number of the first code."""
        if self._changes > _MOST_CHANGES_A_SECOND or not (self._code or np.count_nonzero(codes)):
            return []
        codes = np.where(np.isfinite(codes), codes, 0.0)
        if self._label.lower() == "status":
            codes %= 2**16  # BioSemi keeps the amplifier's state in the higher bits.
        found: list[tuple[int, Marker]] = []
        for index in np.flatnonzero(codes != np.concatenate(((self._code,), codes[:-1]))).tolist():
            second = math.floor((first + index) / self._rate_hz)
            self._changes = self._changes + 1 if second == self._second else 1
            if self._changes > _MOST_CHANGES_A_SECOND:
                text = f"{self._label} changes too often to hold trigger codes, so it gives no more stages."
                return [
                    *found,
                    (index, Marker(MarkerKind.STAGE, "")),
                    (index, notice("trigger", text)),
                ]
            if code := codes.item(index):
                name = code_text(code)
                found.append((index, Marker(MarkerKind.STAGE, self._stages.get(name, name))))
            elif first + index - self._since >= _HELD_S * self._rate_hz:
                found.append((index, Marker(MarkerKind.STAGE, "")))
            self._code, self._since, self._second = code, first + index, second
        return found
