"""The table of the kinds of sensor: the labels and units that each goes by, and how its samples are decoded.

Streams, the columns of an EEG stream and separate files are all recognised by this table.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from realtime_stress.ingest.units import microvolts_in
from realtime_stress.stream import Floats, Sensor, SensorChunk, SensorKind

GRAVITY = 9.80665


@dataclass(frozen=True)
class KindDescription:
    words: str
    """A pattern for one whole word of a label, or of a stream's type or name."""
    labels: str = ""
    """A pattern for the labels that mean this kind only when they stand alone."""
    units: Mapping[str, float] = field(default_factory=dict)
    """The factor from each unit, in lower case and without spaces, to the unit of the kind."""
    most_columns: int | None = None
    usual_rate_hz: float = 64.0
    """A rough rate, which is enough to check the unit of the stamps of a stream that declares no rate."""


# Where a text fits several kinds, the first of them counts.
KINDS = {
    SensorKind.RR: KindDescription(
        r"rri?|ppi?|ibi|nni?|(rr|pp|interbeat)intervals?|interbeat",
        r"r-ri?\b.*",
        {"s": 1.0, "seconds": 1.0, "ms": 1e-3, "milliseconds": 1e-3, "1/1024s": 1 / 1024},
        most_columns=1,
        usual_rate_hz=1.2,
    ),
    SensorKind.ECG: KindDescription(r"\w*e[ck]g\w*", usual_rate_hz=250.0),
    SensorKind.SKIN: KindDescription(
        r"eda|edabit\w*|gsr|electrodermal|galvanic|skinconductance",
        r"skin[ _]?conduct.*",
        {
            **dict.fromkeys(("us", "microsiemens", "umho", "micromho", "micromhos", "usiemens"), 1.0),
            **{"s": 1e6, "siemens": 1e6, "ms": 1e3, "ns": 1e-3},
            # Many programs give this unit to every channel, whatever it holds.
            **dict.fromkeys(("uv", "microvolts"), 1.0),
        },
        most_columns=1,
        usual_rate_hz=15.0,
    ),
    SensorKind.PPG: KindDescription(
        r"\w*ppg\w*|optics?|optical|opt|bvp\w*|\w*pleth\w*|pulse", r"ir|infrared|red|green"
    ),
    SensorKind.MOTION: KindDescription(
        r"acc|accel\w*|accgyro|acc[xyz]|imu|motion",
        r"a[xyz]",
        {"g": 1.0, "mg": 1e-3, "m/s2": 1 / GRAVITY, "mm/s2": 1e-3 / GRAVITY},
        most_columns=3,  # A gyroscope's axes may follow the accelerometer's.
    ),
    # CGX's program misspells the word.
    SensorKind.IMPEDANCE: KindDescription(r"impea?dances?", units=dict.fromkeys(("ohm", "ohms", "ω"), 1e-3)),
    # Emotiv's software uses this type.
    SensorKind.CONTACT: KindDescription(r"contact-quality"),
}

# These types say nothing about the content, so the stream's name has to.
_VAGUE_TYPES = ("", "markers", "data", "signal", "misc", "bio", "hr", "hrv", "heart", "heartrate")
# Such channels travel beside a sensor's signal and share its name, as `Pulse rate` and `GSR range` do.
_NOT_A_SIGNAL = re.compile(
    r"(?<!calib)rate|bpm|quality|error|status|counter|range|resist|accura|arrived|time(?!s)|timestamp"
    r"|interpolate|battery|marker|(?<!acc)gyr|^mag|^q[0-3]$|^nseq$",
    re.IGNORECASE,
)
RATE_UNITS = ("bpm", "1/min", "/min", "%")
"""A channel in one of these units holds a figure that a device has computed, and not a sensor's signal."""
# EDF stores a zero only to within one of its steps.
ROUNDED_ZERO_G = 0.002


def kind_of_label(label: str) -> SensorKind | None:
    """Tell from a channel's or a column's label which sensor it belongs to, if any."""
    if is_auxiliary(label):
        return None
    alone = (kind for kind, each in KINDS.items() if each.labels and re.fullmatch(each.labels, label.lower()))
    return _kind_of_words(_words(label)) or next(alone, None)


def is_auxiliary(label: str) -> bool:
    """Whether a label names something that comes with a sensor's signal, such as a rate or a counter."""
    return bool(_NOT_A_SIGNAL.search(label))


def kind_of_stream(name: str, stream_type: str) -> SensorKind | None:
    """Tell from a stream's type, or failing that from its name, which sensor it carries."""
    stream_type = stream_type.strip().lower()
    return _kind_of_words(
        _words(name) if stream_type in _VAGUE_TYPES else [stream_type, *_words(stream_type)]
    )


def unit_scale(kind: SensorKind, unit: str) -> float | None:
    """Return the factor from a stated unit to the unit of this kind, or None if it is none of its units."""
    if kind == SensorKind.ECG:
        return microvolts_in(unit)
    return KINDS[kind].units.get(re.sub(r"[\s^]", "", unit.lower()).translate(str.maketrans("²µμ", "2uu")))


def is_conductance(unit: str) -> bool:
    """Whether a skin channel with this unit can be read. A resistance would move the other way."""
    return unit.strip().lower() in ("", "unknown", "n/a", "none") or bool(unit_scale(SensorKind.SKIN, unit))


def _words(text: str) -> list[str]:
    """Return the words of a text, both as they stand and split where a capital follows a small letter."""
    return [
        *re.findall(r"[a-z]+", text.lower()),
        *map(str.lower, re.findall(r"(?<=[a-z])[A-Z]+[a-z]*", text)),
    ]


def _kind_of_words(words: Sequence[str]) -> SensorKind | None:
    found = (kind for kind, each in KINDS.items() if any(re.fullmatch(each.words, word) for word in words))
    return next(found, None)


@dataclass
class SensorDecoder:
    """Takes one sensor's columns out of a stream's samples, subtracts `zero` and applies `scale`."""

    sensor: Sensor
    columns: Sequence[int]
    scale: float | None = None
    """Without a scale, the unit of motion or of RR intervals is inferred from the first values."""
    zero: float = 0.0
    in_eeg_rows: bool = False
    """Whether the rows are those of the EEG, so that a slower sensor leaves zeros between its samples."""

    def decode(self, values: Floats, stamps: Floats) -> SensorChunk | None:
        """Return the sensor's part of a block of shape (samples, channels), or None if it has none."""
        kind = self.sensor.kind
        if not len(values):
            return None
        values, stamps = np.asarray(values, np.float64)[:, list(self.columns)], np.array(stamps, np.float64)
        if kind == SensorKind.IMPEDANCE and not self.in_eeg_rows:
            # It is sent at the rate of the EEG but changes slowly, so the latest sample is enough.
            values, stamps = values[-1:], stamps[-1:]
        self.scale = self.scale or self._guess_scale(values)
        with np.errstate(over="ignore", invalid="ignore"):
            values = (values - self.zero) * (self.scale or 1.0)
        if self.in_eeg_rows and kind in (SensorKind.MOTION, SensorKind.RR):
            least = ROUNDED_ZERO_G if kind == SensorKind.MOTION else 0.01
            measured = np.isfinite(values).all(axis=1) & (np.abs(values) > least).any(axis=1)
            values, stamps = values[measured], stamps[measured]
        if kind == SensorKind.RR:
            values[~(values > 0)] = np.nan
        elif kind == SensorKind.CONTACT:
            values = np.where(np.abs(values - 0.5) < 0.501, values.clip(0, 1), np.nan)
        return SensorChunk(self.sensor, values, stamps) if len(values) else None

    def _guess_scale(self, values: Floats) -> float | None:
        if self.sensor.kind not in (SensorKind.RR, SensorKind.MOTION):
            return 1.0
        with np.errstate(over="ignore", invalid="ignore"):
            sizes = np.linalg.norm(values, axis=1)
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        if not len(sizes):
            return None
        size = float(np.median(sizes))
        if self.sensor.kind == SensorKind.RR:
            return 1e-3 if size > 30 else 1.0
        # At rest an accelerometer measures gravity, which is 1 g.
        return 1.0 if size < 3 else 1 / GRAVITY if size < 30 else 1 / size
