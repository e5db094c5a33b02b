"""Reads electrode names from channel labels, places them on the head, and chooses the forehead pair."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from realtime_stress.errors import UnknownElectrodes


class ChannelKind(StrEnum):
    EEG = "EEG"
    ECG = "ECG"
    COUNTER = "counter"
    TRIGGER = "trigger"
    OTHER = "other"


# Each row of the 10-10 system has two numbers: how far its midline electrode lies towards the nose, and the
# angle from the nose at which the row meets the circle through Fpz, T7 and Oz. That circle has radius 1.
_ROWS = {
    "Fp": (1.0, 18), "AF": (0.75, 36), "F": (0.5, 54), "FC": (0.25, 72), "FT": (0.25, 72), "C": (0.0, 90),
    "T": (0.0, 90), "CP": (-0.25, 108), "TP": (-0.25, 108), "P": (-0.5, 126), "PO": (-0.75, 144),
    "O": (-1.0, 162), "I": (-1.25, 162),
}  # fmt: skip
_EARS = {"A1": (-1.3, 0.0), "A2": (1.3, 0.0), "M1": (-1.2, -0.45), "M2": (1.2, -0.45)}
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_NAMES = {
    name.upper(): name
    for name in [*_EARS, *(f"{row}{place}" for row in _ROWS for place in ["z", *range(1, 11)])]
}
# What may stand before an electrode's name: words such as in `EEG Fp1` and `POL Fp1`, and a channel's number.
_PREFIX = re.compile(
    r"(?:eeg|exg|raw|pol|(?:channel|chan|ch|electrode|sensor|input|left|right)(?![a-z])|\d|[\W_])*",
    re.IGNORECASE,
)
# Matches an amplifier's own name for an input, followed by the electrode, as in `E1 (Fp1)`.
_AFTER_INPUT = re.compile(r"(?i:e|in|amp|bip|x)[ _]?\d+\s*\((\w{2,4})\)")
_NAME = re.compile(r"([A-Za-z]+)(?:(\d+)|[ _.-](\d+|[zZ])(?![A-Za-z]))?")

# The pairs that are nearest to the forehead come first.
FRONTAL_PAIRS = (
    ("Fp1", "Fp2"), ("AF7", "AF8"), ("AF3", "AF4"), ("AF5", "AF6"), ("AF1", "AF2"), ("AF9", "AF10"),
    ("F7", "F8"), ("F3", "F4"), ("F5", "F6"), ("F1", "F2"), ("F9", "F10"),
)  # fmt: skip
_SINGLES = (
    "Fp1", "Fp2", "Fpz", *(name for pair in FRONTAL_PAIRS[1:6] for name in pair), "AFz",
    *(name for pair in FRONTAL_PAIRS[6:] for name in pair), "Fz",
)  # fmt: skip

_KINDS = (
    (ChannelKind.ECG, r"\b(ecg|ekg)"),
    (ChannelKind.COUNTER, r"counter|sample index|\bcnt\b|package num"),
    (ChannelKind.TRIGGER, r"\b(trigger|trig|status|markers?\d*|sti|stim)\b"),
    (
        ChannelKind.OTHER,
        r"\b(aux|acc|gyr|mag\b|[ag][xyz]\b|[hv]?eog|emg|ppg|pleth|bvp|optic|opt\d|heart|hr\b|rr\b|gsr|eda\b|resp"
        r"|temp|spo2|batt|time|cq\b|eq\b|hsi\b|contact|valid|imped|kohm|interpolate|analog|digital|other|photic"
        r"|annotations)",
    ),
)


def electrode(label: str) -> str | None:
    """Return the 10-10 name in a label such as `EEG Fp1-Ref`, `fp 1`, `Channel 1 (Fp1)` or `T3`, or None."""
    if bracketed := _AFTER_INPUT.fullmatch(label.strip()):
        return electrode(bracketed[1])
    rest = _PREFIX.sub("", label, count=1)
    found = _NAME.match(rest)
    # `f_1` and `c 2` are more likely a table's numbered columns than electrodes.
    if not found or (found[3] and len(found[1]) == 1 and found[1].islower()):
        return None
    name = _NAMES.get(f"{found[1]}{(found[2] or found[3] or '').lstrip('0')}".upper())
    # In `Ch1-A1` or `EEG 2-Cz`, the name is that of the reference.
    if name and (name in _EARS or name.endswith("z")) and re.search(r"\d-$", label[: -len(rest)]):
        return None
    return _OLD_NAMES.get(name, name) if name else None


def guess_kind(label: str) -> ChannelKind:
    """Decide from its label alone what a channel carries. A label that says nothing is taken for EEG."""
    words = re.sub(r"[_.]", " ", label.lower())
    return next((kind for kind, pattern in _KINDS if re.search(pattern, words)), ChannelKind.EEG)


def position(label: str) -> tuple[float, float] | None:
    """Return an electrode's place seen from above: x to the right ear, y to the nose, and T8 at (1, 0)."""
    name = electrode(label)
    if name is None or name in _EARS:
        return _EARS.get(name or "")
    row = name.rstrip("z0123456789")
    midline, degrees = _ROWS[row]
    if name.endswith("z"):
        return 0.0, midline
    number = int(name[len(row) :])
    side = -1 if number % 2 else 1
    end_x, end_y = math.sin(math.radians(degrees)), math.cos(math.radians(degrees))
    if abs(midline) >= 1:
        return side * end_x * abs(midline), end_y * abs(midline)
    outwards = (number + 1) // 2 / 4
    if outwards > 1:
        return side * end_x * outwards, end_y * outwards
    return side * end_x * outwards, midline + (end_y - midline) * outwards


@dataclass(frozen=True)
class Montage:
    """The EEG channels of a stream, and the one or two that the stress index reads."""

    names: tuple[str, ...]
    """A unique name for each channel: the 10-10 name if its label holds one, and otherwise the label."""
    forehead: tuple[int, ...]
    """Indices into `names`: left then right, or a single channel."""

    @classmethod
    def from_labels(cls, labels: Sequence[str]) -> "Montage":
        """Choose the forehead channels. No labels give the empty montage of a source without EEG."""
        if not labels:
            return cls((), ())
        names = _unique([electrode(label) or label.strip() or "EEG" for label in labels])
        for wanted in (*FRONTAL_PAIRS, *((name,) for name in _SINGLES)):
            if all(name in names for name in wanted):
                return cls(names, tuple(names.index(name) for name in wanted))
        shown = ", ".join(labels[:16]) + (f" and {len(labels) - 16} more" if len(labels) > 16 else "")
        raise UnknownElectrodes(
            f"no forehead channel among {shown}.\n"
            "Look up where the electrodes were worn. Name those on the forehead, such as Fp1 or AF7, with "
            "their channels' numbers: --channels ELECTRODE=NUMBER,ELECTRODE=NUMBER",
            tuple(labels),
        )

    @staticmethod
    def frontal_among(labels: Sequence[str]) -> list[str]:
        """Return the labels of those electrodes that the stress index could read."""
        return [label for label in labels if electrode(label) in _SINGLES]

    @property
    def forehead_names(self) -> tuple[str, ...]:
        return tuple(self.names[index] for index in self.forehead)

    @property
    def notice(self) -> str | None:
        """What the user should know when the index cannot read Fp1 and Fp2."""
        names = self.forehead_names
        if len(names) == 1:
            return f"{names[0]} is the only frontal channel in use, so asymmetry is empty."
        if names and names != FRONTAL_PAIRS[0]:
            return f"There is no Fp1/Fp2 pair: using {names[0]}/{names[1]}, the nearest frontal pair."
        return None


def _unique(names: Sequence[str]) -> tuple[str, ...]:
    """Return the names with `_2`, `_3` and so on added to those that repeat."""
    taken: dict[str, None] = {}
    for name in names:
        candidate, copy = name, 1
        while candidate in taken:
            copy += 1
            candidate = f"{name}_{copy}"
        taken[candidate] = None
    return tuple(taken)
