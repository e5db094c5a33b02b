"""A reading: the measures, the quality and the index at one time."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from realtime_stress.columns import ColumnInfo
from realtime_stress.stream import Artifact, Floats

LEVELS = ("calibrating", "calm", "elevated", "high", "unreliable")
CALIBRATING, CALM, ELEVATED, HIGH, UNRELIABLE = range(len(LEVELS))
LEVEL_CODES = (-2.0, 0.0, 1.0, 2.0, -1.0)
"""The column `level_code` for each of LEVELS. It rises with the stress, and is negative without a value."""

TABLE_COLUMNS = (
    "time", "stage", "stress", "level", "rg", "asymmetry", "alpha", "blink_rate", "quality", "flags",
)  # fmt: skip
"""The first columns of a readings table. The rest of the numeric columns follow them."""

LEADING_COLUMNS = ("time", "stress", "rg", "asymmetry", "alpha", "blink_rate", "quality")
"""The first numeric columns."""
TIME, STRESS, RG, ASYMMETRY, ALPHA, BLINK_RATE, QUALITY = range(len(LEADING_COLUMNS))

CONFOUNDS = ("eyes", "muscle", "motion")
"""Causes other than stress that can explain a change.

Each has a column, such as `confound_eyes`. The column for motion exists only beside the heart or the skin.
"""
CONFOUND_FROM = 0.5
"""From this value of its column on, a confound could explain the present change."""

BANDS_HZ = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 25), "gamma": (25, 45)}
"""Each EEG channel has a column for each band, such as `theta_Fp1`, and one for quality: `quality_Fp1`."""

_LASTING = ~(Artifact.BLINK | Artifact.EYE | Artifact.MUSCLE | Artifact.MOTION)


class Layout:
    """What the readings of one run share: their numeric columns, and their EEG channels if there are any."""

    def __init__(
        self,
        columns: Sequence[str],
        channels: Sequence[str],
        forehead: Sequence[int],
        descriptions: Iterable[ColumnInfo] = (),
        signals: Sequence[str] = (),
    ) -> None:
        self.columns = tuple(columns)
        self.channels = tuple(channels)
        self.forehead = tuple(forehead)
        self.index = {name: place for place, name in enumerate(self.columns)}
        """The place of each column in a row."""
        declared = {column.name: column for column in descriptions}
        self.descriptions = {name: declared.get(name) or ColumnInfo(name) for name in self.columns}
        self.confounds = {
            name: self.index[f"confound_{name}"] for name in CONFOUNDS if f"confound_{name}" in self.index
        }
        self.signals = {name: self.index[f"{name}_z"] for name in signals}
        """The signals that the index can rest on, each with the place of its standard score."""
        self._flag_places = [len(self.columns) + channel for channel in self.forehead]
        self._flags: dict[tuple[float, float], tuple[str, str]] = {}

    def flags(self, row: Floats) -> tuple[str, str]:
        """Return the flags for all of the forehead's artifacts, and for the lasting ones alone."""
        if not (places := self._flag_places):
            return "", ""
        bits = row.item(places[0]), row.item(places[-1])
        if bits not in self._flags:
            names = self.channels[self.forehead[0]], self.channels[self.forehead[-1]]
            left, right = (Artifact(int(each)) for each in bits)
            self._flags[bits] = (
                _describe(names, left, right),
                _describe(names, left & _LASTING, right & _LASTING),
            )
        return self._flags[bits]

    def blank_row(self, time_s: float) -> Floats:
        """Return the row of an `unreliable` reading for a time without any signal."""
        values = np.full(len(self.columns), np.nan)
        values[TIME] = time_s
        values[self.index["level_code"]] = LEVEL_CODES[UNRELIABLE]
        if self.channels:
            values[[QUALITY, *(self.index[f"quality_{name}"] for name in self.channels)]] = 0
        return np.concatenate([values, np.full(len(self.channels), Artifact.GAP.value), [UNRELIABLE]])


class Reading:
    """The columns of one row of the readings table, as attributes or as `reading["theta_Fp1"]`.

    A missing value is NaN.
    """

    __slots__ = ("_layout", "_row", "stage", "stamp")

    def __init__(self, layout: Layout, row: Floats, stage: str, stamp: float = math.nan) -> None:
        # The row holds the numeric columns, then each channel's artifact bits, then the level.
        self._layout = layout
        self._row = row
        self.stage = stage
        self.stamp = stamp

    @property
    def time(self) -> float:
        """Seconds from the first sample to the window's end."""
        return self._row.item(TIME)

    @property
    def stress(self) -> float:
        """The stress index, from 0 to 100, relative to the wearer's baseline."""
        return self._row.item(STRESS)

    @property
    def stress_low(self) -> float:
        """The lower end of the range that the wearer's variation at rest allows."""
        return self["stress_low"]

    @property
    def stress_high(self) -> float:
        """The upper end of the range that the wearer's variation at rest allows."""
        return self["stress_high"]

    @property
    def level(self) -> str:
        """`calibrating`, `calm`, `elevated`, `high` or `unreliable`."""
        return LEVELS[int(self._row.item(-1))]

    @property
    def level_code(self) -> int:
        """The level as a number: 0 is calm, 1 elevated, 2 high, -1 unreliable and -2 calibrating."""
        return int(LEVEL_CODES[int(self._row.item(-1))])

    @property
    def evidence(self) -> float:
        """How much of the evidence that raises the level has built up, from 0 to 1."""
        return self["evidence"]

    @property
    def signals(self) -> tuple[str, ...]:
        """The signals that the stress rests on: any of `eeg`, `heart` and `skin`."""
        places = self._layout.signals
        return tuple([name for name, place in places.items() if not math.isnan(self._row.item(place))])

    @property
    def rg(self) -> float:
        """Prefrontal power at 25-45 Hz over that at 4-13 Hz."""
        return self._row.item(RG)

    @property
    def asymmetry(self) -> float:
        """ln(right alpha) - ln(left alpha)."""
        return self._row.item(ASYMMETRY)

    @property
    def alpha(self) -> float:
        """Prefrontal power at 8-13 Hz, in square microvolts."""
        return self._row.item(ALPHA)

    @property
    def blink_rate(self) -> float:
        """The number of blinks per minute."""
        return self._row.item(BLINK_RATE)

    @property
    def quality(self) -> float:
        """The usable share of the EEG's window, from 0 to 1. It is NaN for a source without EEG."""
        return self._row.item(QUALITY)

    @property
    def flags(self) -> str:
        """Why the quality is below 1, such as `blink muscle` or `flat:Fp2`."""
        return self._layout.flags(self._row)[0]

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the numeric columns."""
        return self._layout.columns

    @property
    def values(self) -> Floats:
        """The numeric columns, in the order of `columns`."""
        return self._row[: len(self._layout.columns)]

    def to_dict(self) -> dict[str, float | str]:
        """Return every column by its name, in the order of the readings table."""
        numbers: dict[str, float | str] = dict(zip(self.columns, self.values.tolist(), strict=True))
        return {name: getattr(self, name) for name in TABLE_COLUMNS} | numbers

    def __getitem__(self, column: str) -> float:
        return self._row.item(self._layout.index[column])

    def __repr__(self) -> str:
        return f"Reading({', '.join(f'{name}={getattr(self, name)!r}' for name in TABLE_COLUMNS)})"


def channel_artifacts(reading: Reading) -> dict[str, Artifact]:
    """Return the artifacts in each EEG channel's window."""
    layout = reading._layout
    bits = reading._row[len(layout.columns) : -1]
    return {name: Artifact(int(found)) for name, found in zip(layout.channels, bits, strict=True)}


def confounds(reading: Reading) -> tuple[str, ...]:
    """Return the names of the CONFOUNDS that could explain this reading's change from the baseline."""
    row, columns = reading._row, reading._layout.confounds
    return tuple([name for name, column in columns.items() if row.item(column) >= CONFOUND_FROM])


def lasting_faults(reading: Reading) -> str:
    """Return the flags that someone has to act on. Blinks and other brief artifacts are left out."""
    return reading._layout.flags(reading._row)[1]


def _describe(names: tuple[str, str], left: Artifact, right: Artifact) -> str:
    """Name the artifacts of the two forehead channels. One that only one channel has gets its name added."""
    words = []
    for artifact in left | right:
        word = str(artifact.name).lower()
        if artifact in left ^ right and artifact != Artifact.MUSCLE:
            word += f":{names[artifact in right]}"
        words.append(word)
    return " ".join(words)
