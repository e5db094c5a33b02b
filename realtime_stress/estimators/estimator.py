"""What an estimator declares and what it is given. docs/reference/measures.md shows how to write one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from realtime_stress.dsp.welch import Periodogram, welch
from realtime_stress.estimators.places import Places, choose_channels
from realtime_stress.montage import Montage
from realtime_stress.settings import Settings
from realtime_stress.stream import Artifact, Floats, StreamInfo

MOST_CHANNELS = 64
"""The measures read at most this many channels of a dense cap, which bounds their cost and their columns."""
MOST_PAIRED = 19
"""The same limit for measures of pairs of channels. It gives 171 pairs."""
LONGEST_ESTIMATE_S = 360.0
"""The longest stage of the five papers. A longer one is estimated in parts, which are averaged."""

OCULAR = Artifact.BLINK | Artifact.EYE
MUSCULAR = Artifact.MUSCLE | Artifact.TENSION
FAULTS = (
    Artifact.MOTION
    | Artifact.FLAT
    | Artifact.RAILED
    | Artifact.GAP
    | Artifact.CONTACT
    | Artifact.COUNTER
    | Artifact.COUNTS
)


class Unsupported(Exception):
    """This stream cannot give an estimator's measures. The text says why."""


@dataclass(frozen=True)
class Measure:
    """A family of columns, each named `<name>_<band>_<place>`."""

    name: str
    title: str
    unit: str = ""
    paper: str = ""
    """The first author in lower case, which chooses all of a paper's measures at once."""
    bands: tuple[str, ...] = ("",)
    headline_bands: tuple[str, ...] = ()
    """The bands to show first. Empty means all of them."""
    signed: bool = False
    """Whether the measure can be 0 or negative. If so, a change in it is a difference and not a ratio."""
    chosen_with: str = ""
    """Another name that also selects this measure. For example, `hrv` also selects `heart_quality`."""

    def quantity(self, band: str) -> str:
        return f"{self.name}_{band}" if band else self.name


@dataclass(frozen=True)
class Output:
    """The columns of one measure on one stream."""

    measure: Measure
    places: Places
    bands: tuple[str, ...] | None = None
    """The bands that are computed. None means all of them."""
    note: str = ""
    """What the user should know about the measure. If there are no places, it says why it is left out."""


@dataclass(frozen=True)
class Window:
    microvolts: Floats
    """Shape (channels, samples). A channel that is unusable in this window is NaN throughout."""
    weights: Floats
    """The same shape: 1 where the signal is clean, fading to 0 where it is marked."""
    rate_hz: float
    end: int
    """The number of the sample after the last."""
    segment: int = 0
    """The samples in each segment of its spectrum, where the window is a whole stage. 0 for one segment."""

    @property
    def usable(self) -> NDArray[np.intp]:
        """The indices of the channels that are not NaN."""
        return np.flatnonzero(np.isfinite(self.microvolts[:, 0]))

    def periodogram(self) -> Periodogram:
        """Return the spectrum of the clean part, under a Hann taper."""
        return welch(self.microvolts, self.weights, self.rate_hz, self.segment)

    def of_all_pairs(self, values: Floats) -> Floats:
        """Flatten (..., usable channels, usable channels) to (..., pairs), in `each_pair`'s order."""
        count = len(self.microvolts)
        cells = np.full((*values.shape[:-2], count, count), np.nan)
        cells[..., self.usable[:, None], self.usable] = values
        return cells.reshape(*values.shape[:-2], -1)

    def random(self) -> np.random.Generator:
        """Return a generator seeded by the stream position, so that a replay draws the same numbers."""
        return np.random.default_rng(self.end)


class Estimator(ABC):
    """Computes measures from a window. Subclasses in the files under families/ are found automatically."""

    measures: tuple[Measure, ...]
    window_s: float
    window_option = ""
    """The option that sets the window, if one does."""
    pace_s: float | None = None
    """Seconds between updates, which run in the background. With None, it is computed at every reading."""
    signal: Literal["filtered", "raw", "ecg", "heart"] = "filtered"
    """EEG after the 0.5 Hz high-pass and the mains notch, EEG before them, or the ECG channel.

    With `heart` there is no window: the measures are the fields of the same names in a `HeartReading`.
    """
    rate_hz = 256.0
    """The window is resampled to this rate, whatever the stream's."""
    least_channels = 1
    most_channels = MOST_CHANNELS
    spoiled_by = FAULTS | MUSCULAR | OCULAR
    least_clean = 0.4
    """The mean weight below which a channel is unusable."""
    stage_length_s: tuple[float, float] | None = None
    """If `compute` takes a window of any length: the least and the most seconds of clean signal for it.

    Reports and studies then estimate once over each stage. With None, they average the live windows.
    """
    piece_spacing_s = 0.0
    """Seconds of zero weight between a stage's clean pieces, for measures that relate distant samples."""

    def __init__(self, info: StreamInfo, montage: Montage, settings: Settings) -> None:
        self.info, self.montage, self.settings = info, montage, settings
        self.channels = self.choose_channels()
        if self.signal in ("filtered", "raw") and len(self.channels) < self.least_channels:
            raise Unsupported(f"{self.least_channels} or more EEG channels are needed")
        self.outputs = self.declare()

    def choose_channels(self) -> tuple[str, ...]:
        """Return the channels that the estimator needs, which become the rows of its window."""
        return choose_channels(self.montage, self.most_channels)

    @abstractmethod
    def declare(self) -> Sequence[Output]:
        """Return the columns that this stream allows. Raises `Unsupported` if there are none."""

    @abstractmethod
    def compute(self, window: Window) -> Sequence[Floats]:
        """Return each output's values, with shape (bands, places) or (places,). May run on any thread."""
