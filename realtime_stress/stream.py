"""The data that a source delivers: a description of its channels, then chunks and markers in time order.

Signal time is the number of samples so far, including lost ones, divided by the sampling rate. Everything
that can change a reading travels in this one sequence, so a replay gives the readings that were shown live.
A source without EEG delivers chunks too. They have no columns, and only advance signal time.
"""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from enum import IntFlag, StrEnum
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from realtime_stress.montage import ChannelKind
from realtime_stress.settings import Settings

Floats = NDArray[np.float64]

MIN_RATE_HZ = 100.0
MAX_RATE_HZ = 16_384.0
MAX_EEG_CHANNELS = 256
NO_EEG_RATE_HZ = 100.0
"""The rate at which signal time is counted in a source that has only sensors."""


@dataclass(frozen=True)
class Channel:
    label: str
    kind: ChannelKind = ChannelKind.EEG
    unit: str = "microvolts"
    """The unit of the values in a Chunk. EEG and ECG are always in microvolts."""
    is_bad: bool = False
    """Whether someone has marked it as bad. Its kind is then OTHER, and no reading uses it."""


class SensorKind(StrEnum):
    ECG = "ECG"
    """In microvolts."""
    PPG = "PPG"
    """Optical pulse, in the device's own unit. Some channels may be dead or carry only ambient light."""
    RR = "RR"
    """One column: the interval in seconds that ends at each beat. NaN stands for a loss of contact."""
    MOTION = "motion"
    """Acceleration in g, one column for each axis."""
    CONTACT = "contact"
    """The device's own rating of each electrode, from 0 (no contact) to 1 (good). NaN means unknown."""
    IMPEDANCE = "impedance"
    """The impedance of each electrode, in kilo-ohms."""
    SKIN = "skin"
    """One column: skin conductance in microsiemens."""


HEART_SENSORS = (SensorKind.ECG, SensorKind.PPG, SensorKind.RR)
AVERAGED_INTERVALS = "averaged RR"
"""The label of RR intervals that were made from a heart rate. They give a pulse, but no variability."""
BODY_SENSORS = (*HEART_SENSORS, SensorKind.SKIN)
"""The sensors that can give a reading without EEG."""


@dataclass(frozen=True)
class Sensor:
    """A signal that arrives beside the EEG, with its own rate, clock and dropouts."""

    kind: SensorKind
    name: str
    rate_hz: float
    """The nominal rate, or 0 if it is irregular or unknown."""
    labels: tuple[str, ...]
    """One for each column. For contact and impedance, these are labels of the EEG channels."""
    on_head: bool = True
    """Whether the sensor is part of the headset. This is False for a chest strap, for example."""


@dataclass(frozen=True)
class StreamInfo:
    name: str
    rate_hz: float
    channels: tuple[Channel, ...]
    device: str = ""
    """The name of the headset's profile, if one applies."""
    rails_uv: tuple[float, float] | None = None
    """The lowest and highest value that the amplifier can give."""
    highpass_hz: float | None = None
    """The amplifier's own high-pass: 0 for DC-coupled, None for unknown."""
    duration_s: float | None = None
    """The length of a file, if it is known before the file is read."""
    has_baseline_stage: bool = False
    """Whether a stage named `baseline` will come. If so, calibration takes place during that stage."""
    stored_settings: Settings | None = None
    """The settings of the live run, if this is one of our own recordings."""
    notices: tuple[str, ...] = ()
    """Whatever was assumed or corrected, for the user to see."""
    sensors: tuple[Sensor, ...] = ()
    """The sensors that are expected beside the EEG. Others may still appear later in the stream."""
    carrier_hz: float | None = None
    """The frequency of an impedance test signal in the EEG, which has to be removed for the readings."""
    lowpass_hz: float | None = None
    """The low-pass that a file says its EEG has gone through."""
    person: str = ""
    """The wearer's ID, if a file states it."""
    started: datetime | None = None
    """When a file's first sample was taken, if it states that. Without a time zone, it is the local time."""
    first_stamp: float = 0.0
    """The time of a file's first sample on the file's own clock, in seconds."""

    @property
    def has_eeg(self) -> bool:
        return bool(self.indices(ChannelKind.EEG))

    @property
    def has_skin(self) -> bool:
        return any(each.kind == SensorKind.SKIN for each in self.sensors)

    @property
    def has_heart(self) -> bool:
        return bool(self.indices(ChannelKind.ECG)) or any(each.kind in HEART_SENSORS for each in self.sensors)

    def indices(self, kind: ChannelKind) -> list[int]:
        return [index for index, channel in enumerate(self.channels) if channel.kind == kind]

    def labels(self, kind: ChannelKind) -> list[str]:
        return [channel.label for channel in self.channels if channel.kind == kind]


@dataclass(frozen=True, slots=True)
class Chunk:
    """Consecutive samples of every channel. The values may include NaN and infinities."""

    values: Floats
    """Shape (samples, channels)."""
    stamps: Floats
    """Each sample's time in seconds: this machine's LSL clock when live, signal time in a file."""
    missing: int = 0
    """How many samples were lost just before the first."""

    @property
    def length(self) -> int:
        """The number of samples that the chunk covers, including the missing ones."""
        return self.missing + len(self.values)

    def split(self, samples: int) -> "tuple[Chunk, Chunk]":
        """Return the first `samples` and the rest, counting the missing ones. Either part may be empty."""
        missing = min(samples, self.missing)
        cut = samples - missing
        return (
            Chunk(self.values[:cut], self.stamps[:cut], missing),
            Chunk(self.values[cut:], self.stamps[cut:], self.missing - missing),
        )


@dataclass(frozen=True, slots=True)
class SensorChunk:
    """Samples of one sensor. They do not advance signal time, and affect only the readings after them."""

    sensor: Sensor
    values: Floats
    """Shape (samples, the sensor's labels)."""
    stamps: Floats
    """Each sample's time in seconds.

    Only the differences between one sensor's stamps may affect a reading. A file that is played keeps them
    as they are, whatever its speed, so they cannot be compared with the stamps of the EEG.
    """


class MarkerKind(StrEnum):
    STAGE = "stage"
    """The stage of this name begins; an empty text ends the present one."""
    CALIBRATE = "calibrate"
    """Take a new baseline from here. The text is its length in seconds, or empty for the usual length."""
    NOTE = "note"
    EVENT = "event"
    """Something brief that another program reports, such as a trial. It is kept, and changes no reading."""
    TASK = "task"
    """A protocol's stimulus, answer, score or rating, as a JSON object."""
    LEVEL = "level"
    QUALITY = "quality"
    CONFOUND = "confound"
    """What else could explain the present change, such as `eyes` or `muscle`; `none` when nothing does."""
    EYES = "eyes"
    """The wearer was told to keep the eyes `open` or `closed` from here on."""
    PROTOCOL = "protocol"
    """The operator paused, resumed, repeated or skipped a stage, as a JSON object."""
    FEEDBACK = "feedback"
    """The start or the result of a biofeedback run, as a JSON object."""
    CONNECTION = "connection"
    NOTICE = "notice"
    """Something about the source or the recording that the user should know."""


PIPELINE_NOTICE = "pipeline."
"""The code of each notice that the pipeline makes begins with this."""


@dataclass(frozen=True, slots=True)
class Marker:
    """An event. It takes effect at its place in the sequence, between two chunks."""

    kind: MarkerKind
    text: str
    time_s: float = math.nan
    """Signal time. The pipeline fills it in."""
    stamp: float = math.nan
    """When it happened, on the clock of the chunks' stamps. NaN stands for the newest sample's stamp."""
    code: str = ""
    """What a notice is about, such as `samples_missing`. Programs go by this, since the text may change."""

    @property
    def is_derived(self) -> bool:
        """Whether the pipeline made this marker. A replay makes it anew, so it must not be fed back in."""
        kinds = (MarkerKind.LEVEL, MarkerKind.QUALITY, MarkerKind.CONFOUND)
        return self.kind in kinds or self.code.startswith(PIPELINE_NOTICE)

    def fields(self) -> dict[str, Any]:
        """Return the JSON object in the text, or an empty dict if the text is anything else."""
        try:
            parsed = json.loads(self.text)
        except (ValueError, RecursionError):
            return {}
        return parsed if isinstance(parsed, dict) else {}


def notice(code: str, text: str, time_s: float = math.nan, stamp: float = math.nan) -> Marker:
    """Return a marker that tells the user something."""
    return Marker(MarkerKind.NOTICE, text, time_s, stamp, code)


Event = Chunk | SensorChunk | Marker


class Artifact(IntFlag):
    """Why a sample of one channel is not plain brain signal."""

    BLINK = 1
    EYE = 2
    MUSCLE = 4
    MOTION = 8
    FLAT = 16
    RAILED = 32
    MAINS = 64
    GAP = 128
    TENSION = 256
    CONTACT = 512
    NOISE = 1024
    """There is only the amplifier's own noise."""
    COUNTER = 2048
    """The channel holds a counter or a ramp."""
    COUNTS = 4096
    """The values are the converter's raw counts, not microvolts."""


@dataclass(frozen=True, slots=True)
class Trace:
    """Filtered EEG with its artifacts, for display. Where two traces overlap, the later one counts."""

    start: int
    """The first sample's number in signal time."""
    microvolts: Floats
    """Shape (samples, EEG channels)."""
    artifacts: NDArray[np.uint16]
    """The same shape: `Artifact` bits."""


class Recording(Protocol):
    """A stored or simulated stream, which gives its events as fast as they are asked for.

    All that is known about it, such as the person and the start, is in `info`, so a wrapper loses nothing.
    """

    @property
    def info(self) -> StreamInfo: ...

    def events(self) -> Iterator[Event]:
        """Yield the events in order. Each call starts again from the beginning."""
        ...


class Source(Protocol):
    """A stream that arrives in real time. One thread reads it.

    A class that inherits from this one has to give only `info`, `read`, `reconnect` and `close`.
    """

    info: StreamInfo

    @property
    def silent_s(self) -> float:
        """How long the device had sent nothing when the source was last read."""
        return 0.0

    @property
    def battery(self) -> float | None:
        """The charge that is left, from 0 to 1, or None if the device has not reported it."""
        return None

    @property
    def sensor_batteries(self) -> dict[str, float]:
        """The same for each separate device that has reported it, by a name such as `heart sensor`."""
        return {}

    @property
    def doubt(self) -> str:
        """Why a sender that could replace the lost one may be another person's, or an empty text."""
        return ""

    def confirm_sender(self) -> None:
        """Accept the sender that is in doubt, on the operator's word. Any thread may call this."""
        return

    def read(self, timeout_s: float) -> list[Event] | None:
        """Wait for events. Returns an empty list after the timeout, and None once the stream has ended."""
        ...

    def reconnect(self) -> bool:
        """Try once, for a few seconds at most, to reach the same headset again after a stall."""
        ...

    def close(self) -> None: ...


def sample_limit(duration_s: float | None, rate_hz: float) -> float:
    """Return the number of samples in a duration, or infinity if there is no duration."""
    return math.inf if duration_s is None else math.ceil(duration_s * rate_hz - 1e-6)


def at_most(event: Event, samples: float) -> Event:
    """Shorten a chunk to this many samples, counting the missing ones. Other events pass unchanged."""
    return event.split(int(samples))[0] if isinstance(event, Chunk) and event.length > samples else event
