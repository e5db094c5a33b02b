"""What a study keeps of each person: their values in each stage and block, and the signal behind each."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from realtime_stress.analysis.stages.whole_stage import ColumnOrigin, SignalSupply, SignalUsed
from realtime_stress.analysis.study.design import Condition
from realtime_stress.analysis.study.people import Participant
from realtime_stress.columns import ColumnInfo
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.stages import Span

BEATS_LEFT_OUT = "hrv_left_out"
CURVE_POINTS = 60
MIN_USABLE_S = 5.0
MIN_USABLE_SHARE = 0.2
SIGNAL_TITLES = {"eeg": "the EEG", "heart": "the pulse", "skin": "skin conductance"}
"""The signals that the stress index can rest on."""


@dataclass(frozen=True)
class PersonJob:
    person: Participant
    settings: Settings
    options: SourceOptions
    conditions: tuple[Condition, ...] = ()
    """The conditions that the user compares. Those of a recognised paper are added when the job runs."""


@dataclass
class StageValues:
    """One person's values in a stage, in a part of one, or in one of its blocks."""

    name: str
    seconds: float = 0.0
    usable_s: float = 0.0
    """The time in which the EEG was usable."""
    values: dict[str, float] = field(default_factory=dict)
    """The value of each column. Columns with no value are absent."""
    is_part: bool = False
    """Whether it is a condition that was cut from the stages: a part of one, or all that one visit holds."""
    body_s: float = 0.0
    """The time in which the heart or the skin gave a value."""
    spans: dict[int, list[Span]] = field(default_factory=dict)
    """Where it lies in each of the person's recordings, by their numbers from 0."""
    blocks: list["StageValues"] = field(default_factory=list)
    """Each time that a whole stage came, in order. A pause does not end a block."""
    signals: tuple[str, ...] = ()
    """The signals that most of its stress index rests on."""
    read: dict[str, SignalUsed] = field(default_factory=dict)
    """The signal behind each mean of readings, by column."""
    estimated: dict[str, SignalUsed] = field(default_factory=dict)
    """The signal behind the whole-stage estimates, by estimator."""
    series: dict[str, list[float]] = field(default_factory=dict)
    """Values at short, even steps, where a paper's analysis needs them."""

    @property
    def has_usable_eeg(self) -> bool:
        return self.usable_s >= self._least_s

    @property
    def is_usable(self) -> bool:
        return max(self.usable_s, self.body_s) >= self._least_s

    @property
    def _least_s(self) -> float:
        return max(MIN_USABLE_S, MIN_USABLE_SHARE * self.seconds)

    def overlaps(self, other: "StageValues") -> bool:
        return any(
            own.start_s < theirs.end_s and theirs.start_s < own.end_s
            for number, spans in self.spans.items()
            for own in spans
            for theirs in other.spans.get(number, ())
        )


@dataclass(frozen=True)
class StageRun:
    """One block of a stage, with its smoothed curves stretched to CURVE_POINTS values each."""

    stage: str
    seconds: float
    curves: dict[str, list[float]]
    recording: int = 0
    spans: tuple[Span, ...] = ()


@dataclass(frozen=True)
class RecordingFacts:
    """One of a person's recordings, and how it was read."""

    rate_hz: float
    channels: tuple[str, ...]
    forehead: tuple[str, ...]
    settings: Settings
    calibration: Span | None
    """When its baseline was taken, if it had one of its own."""
    name: str = ""
    visit: str = ""
    eyes: str = ""
    """`open` or `closed` during the baseline, where the stress index depends on that."""
    eyes_inferred: bool = False


@dataclass
class Outcome:
    person: str
    problem: str = ""
    """Why there are no values."""
    columns: dict[str, ColumnInfo] = field(default_factory=dict)
    stages: dict[str, StageValues] = field(default_factory=dict)
    """The stages and their parts, keyed by the `stage_key` of their names."""
    compared: tuple[str, ...] = ()
    """The keys of those that are conditions of the study, or of the paper whose protocol was run."""
    paper: str = ""
    """That paper's key."""
    supplies: dict[str, SignalSupply] = field(default_factory=dict)
    """Each estimator's clean signal in the compared stages and their blocks, by the names of `sections`."""
    origins: dict[str, ColumnOrigin] = field(default_factory=dict)
    """Where each whole-stage estimate comes from."""
    signals: tuple[str, ...] = ()
    """Every signal that went into the stress index."""
    runs: list[StageRun] = field(default_factory=list)
    with_heart: dict[str, float] = field(default_factory=dict)
    """Each curve's correlation with the heart rate."""
    recordings: list[RecordingFacts] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    fingerprint: tuple[str, str] = ("", "")

    @property
    def has_eeg(self) -> bool:
        return any(each.channels for each in self.recordings)

    def sections(self) -> dict[str, StageValues]:
        """Return the stages, their parts and their blocks, each under a name of its own."""
        blocks = {
            name: block
            for key, stage in self.stages.items()
            for name, block in zip(self.block_names(key), stage.blocks, strict=True)
        }
        return self.stages | blocks

    def block_names(self, key: str) -> list[str]:
        # A stage's key never begins with a space.
        return [f" {number} {key}" for number in range(len(self.stages[key].blocks))]

    def numbered_blocks(self) -> Iterator[tuple[StageValues, RecordingFacts, int, StageValues]]:
        """Yield each block after its stage, its recording, and its number among that stage's in the visit."""
        for stage in self.stages.values():
            visits = []
            for block in stage.blocks:
                recording = self.recordings[next(iter(block.spans))]
                visits.append(recording.visit)
                yield stage, recording, visits.count(recording.visit), block

    def dropped_electrodes(self) -> list[str]:
        """Return the electrodes that an estimator with values had to do without."""
        wanted = {
            (origin.estimator, name): None for origin in self.origins.values() for name in origin.electrodes
        }
        used = {
            name: each
            for key in self.compared
            for name, each in self.stages[key].estimated.items()
            if each.seconds
        }
        return list(
            dict.fromkeys(
                name
                for estimator, name in wanted
                if estimator in used and name not in used[estimator].electrodes
            )
        )

    def signal_used(self, stage: StageValues, column: str) -> SignalUsed:
        """Return the seconds and electrodes behind a value, or the reason why there is none."""
        if column in stage.read:
            return stage.read[column]
        origin = self.origins.get(column)
        if origin and (used := stage.estimated.get(origin.estimator)):
            electrodes = tuple(name for name in origin.electrodes if name in used.electrodes)
            if column in stage.values:
                return SignalUsed(used.seconds, electrodes, is_matched=used.is_matched)
            lacking = ", ".join(name for name in origin.electrodes if name not in electrodes)
            otherwise = f"{lacking} was not usable in every condition" if lacking else _NOT_IN_THE_SIGNAL
            return SignalUsed(shortfall=used.shortfall or otherwise)
        if column in stage.values:
            return SignalUsed(stage.seconds)
        return SignalUsed(shortfall="the recording lacks the signal or the electrodes for it")


_NOT_IN_THE_SIGNAL = "the signal does not show it, as when a spectrum has no alpha peak"
