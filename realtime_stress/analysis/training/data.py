"""The data that a personal model is trained on: a block of readings for each time that a stage ran."""

import math
import re
from collections import defaultdict, deque
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from realtime_stress.analysis.replay import Replay
from realtime_stress.errors import InputError
from realtime_stress.estimators import catalogue
from realtime_stress.index import tangent
from realtime_stress.index.baseline import Baseline
from realtime_stress.index.definitions import definition_of
from realtime_stress.index.model import MOST_STAGES, Model, is_reliable
from realtime_stress.index.stress import look_back_s as stress_look_back_s
from realtime_stress.index.tangent import BandCovariances, Groups, Reference, SignalWindow, TangentSpace
from realtime_stress.protocols.markers import control_event, is_abandoned
from realtime_stress.reading import BANDS_HZ, Reading, confounds
from realtime_stress.settings import Settings
from realtime_stress.stages import BASELINE_STAGE, is_baseline, is_rest, is_task
from realtime_stress.stream import Floats, Marker, MarkerKind, Recording

READING_COLUMNS = {"asymmetry": "asymmetry", "alpha": "alpha", "blink_rate": "window_blink_rate"}
"""Measures that every reading has, each with its column.

The blink rate is that of one window, because the usual one looks back further than many blocks last.
"""
DEFAULT_INDEX_NAME = "the default index"
LEAST_USABLE_S = 10.0
LEAST_ROUNDS = 3
"""With fewer blocks of each stage, a verdict is not firm."""
COVARIANCE_EVERY_S = 0.5
MOST_READINGS = 20_000
MOST_VALUES = 20_000_000
"""Beyond either limit every second reading is dropped, so that the memory is bounded at any length."""
LEAST_WORKING = 0.5
"""An electrode or a pulse is learnt from if it has values for this share of the time in every stage."""
_RHYTHMS = tuple(band for band in BANDS_HZ if band != "delta")  # What is left of blinks lies in delta.
_OF_A_TRAINING = re.compile("feedback|resonance")
_CONTROL = re.compile(r"(?<![a-z])control", re.IGNORECASE)


@dataclass(eq=False)
class Rest:
    """What a block is compared with: a baseline, or a block of rest in its place."""

    reference: Reference = ()
    pulse: float = math.nan
    stages: set[str] = field(default_factory=set)
    """The stages that ran while it was taken."""
    is_complete: bool = False


@dataclass(frozen=True, eq=False)
class StageBlock:
    """The readings whose windows lie wholly inside one run of a stage. Each array has a row for each."""

    recording: int
    stage: str
    step_s: float
    rest: Rest
    times_s: Floats
    values: NDArray[np.floating]
    """The measures or the covariances, and later the features. They are NaN where they cannot be trusted."""
    pulse: Floats
    """The pulse, and later the logarithm of its ratio to the resting pulse."""
    stress: Floats
    """It is NaN where it has no value, or still looks back to before the block."""
    raised: NDArray[np.bool_]
    confounded: NDArray[np.bool_]
    blink_rate: Floats
    rhythms: Floats
    """The logarithms of the band powers, without blinks and other artifacts."""
    weights: Floats

    @property
    def usable_s(self) -> float:
        return self.step_s * int((np.isfinite(self.values).any(axis=1) | np.isfinite(self.pulse)).sum())

    def part(self, rows: np.ndarray | slice) -> "StageBlock":
        arrays: dict[str, Any] = {
            name: a[rows] for name, a in vars(self).items() if isinstance(a, np.ndarray)
        }
        return replace(self, **arrays)


class Collection:
    """The blocks of one wearer's recordings, with the inputs that all of them give.

    The inputs are these `measures` or, if there are none, the covariances between the electrodes.
    """

    def __init__(self, measures: Sequence[str] = (), *, sobi: bool = False) -> None:
        self.has_measures = bool(measures)
        self.measures = tuple(name for name in measures if name not in READING_COLUMNS)
        catalogue.choose(self.measures)  # Refuses an unknown name before any file is read.
        self.sobi = sobi
        self.blocks: list[StageBlock] = []
        self.forehead: tuple[str, ...] = ()
        self.groups: Groups = ()
        self.window_s = 0.0
        self.look_back_s: dict[str, float] = {}
        """For each measure's column, how far before a reading the signal that it is computed from begins."""
        self.index_name = DEFAULT_INDEX_NAME
        """Which index gave the blocks' stress values, in words."""
        self.newest: datetime | None = None
        """When the newest recording began, if any of them states that."""
        self._of_every_reading = [READING_COLUMNS[name] for name in measures if name in READING_COLUMNS]
        self._rhythms: list[str] = []
        self._recordings = 0
        self._thinning = 1

    def add(
        self,
        recording: Recording,
        settings: Settings,
        on_progress: Callable[[float], None] | None = None,
        model: Model | None = None,
    ) -> list[str]:
        """Add a recording's blocks, and return the notices for the user. A `model` drives their stress."""
        index = "model" if model else "default" if settings.index == "model" else settings.index
        if self._recordings and not self.has_measures:
            settings = replace(settings, window_s=self.window_s, step_s=min(settings.step_s, self.window_s))
        settings = replace(
            settings,
            measures=self.measures,
            sobi=self.sobi,
            index=index,
            model=model.to_dict() if model else None,
        )
        name = _index_name(settings)
        self.index_name = (
            name if name == self.index_name or not self._recordings else "each recording's index"
        )
        windows: deque[tuple[Floats, float, float]] = deque()

        def on_window(window: SignalWindow) -> None:
            windows.append((covariances.measure(window).astype(np.float32), window.pulse, window.weight))

        replay = Replay(recording, settings, on_progress, on_window=on_window)
        notices = [*replay.notices, *self._agree_on_inputs(replay, settings)]
        covariances = BandCovariances(replay.pipeline.montage.names, self.groups)
        self._read(replay, settings, windows)
        self._recordings += 1
        if started := recording.info.started:
            self.newest = max(started.astimezone(), self.newest or started.astimezone())
        return notices

    def _read(self, replay: Replay, settings: Settings, windows: deque[tuple[Floats, float, float]]) -> None:
        """Add a block for each run of a stage. `windows` is filled as the replay goes on."""
        layout, is_own = replay.layout, replay.info.stored_settings is not None
        places = [layout.index[column] for column in self.look_back_s]
        rhythms = [layout.index[column] for column in self._rhythms]
        stride = 1 if self.has_measures else max(round(COVARIANCE_EVERY_S / settings.step_s), 1)
        index_s, runs, run = stress_look_back_s(settings), _StageRuns(), None
        rows: list[tuple[object, ...]] = []

        def close() -> None:
            if run and rows:
                step_s = settings.step_s * stride * self._thinning
                columns = map(np.array, zip(*rows, strict=True))
                self.blocks.append(StageBlock(self._recordings, run[1], step_s, run[2], *columns))
            rows.clear()

        count = kept = 0
        for output in replay:
            runs.follow(output)
            if not isinstance(output, Reading):
                continue
            values, pulse, weight = windows.popleft()
            # In our own recordings, a baseline that was taken outside any stage is a block of rest too.
            stage = output.stage or (BASELINE_STAGE if is_own and not runs.rest.is_complete else "")
            if not stage or is_abandoned(stage) or output.time - settings.window_s < runs.start_s - 1e-6:
                continue
            if run != (runs.number, stage, runs.rest):
                close()
                run, count = (runs.number, stage, runs.rest), 0
                kept = sum(len(block.times_s) for block in self.blocks)
            count += 1
            if (count - 1) % (stride * self._thinning):
                continue
            if self.has_measures:
                usable = output.quality > 0 and is_reliable(output.values, layout)
                values = output.values[places] if usable else np.full(len(places), np.nan)
                pulse, weight = math.nan, 1.0  # The measures deal with both in their own way.
            stress = output.stress if output.time - index_s >= runs.start_s - 1e-6 else math.nan
            of_index = stress, output.level in ("elevated", "high"), bool(confounds(output))
            powers = np.log(np.maximum(output.values[rhythms], 1e-6), dtype=np.float32)
            rows.append((output.time, values, pulse, *of_index, output["window_blink_rate"], powers, weight))
            if kept + len(rows) > min(MOST_READINGS, MOST_VALUES / max(len(values), 1)):
                rows[:], self._thinning = rows[::2], 2 * self._thinning
                self.blocks = [_halved(block) for block in self.blocks]
                kept = sum(len(block.times_s) for block in self.blocks)
        close()
        self.blocks = [block for block in self.blocks if not _is_broken_off_baseline(block)]

    def keep(self, columns: Container[str]) -> None:
        """Drop every other measure."""
        kept = [place for place, column in enumerate(self.look_back_s) if column in columns]
        self.blocks = [replace(block, values=block.values[:, kept]) for block in self.blocks]
        self.look_back_s = {name: span_s for name, span_s in self.look_back_s.items() if name in columns}

    def _agree_on_inputs(self, replay: Replay, settings: Settings) -> list[str]:
        """Reduce the inputs to those that this recording has too."""
        montage = replay.pipeline.montage
        if not self._recordings:
            self.forehead, self.window_s = montage.forehead_names, settings.window_s
            self._rhythms = [f"{band}_{name}" for band in _RHYTHMS for name in montage.names]
        if self.forehead != montage.forehead_names:
            here, first = (
                "/".join(each) or "no electrode" for each in (montage.forehead_names, self.forehead)
            )
            raise InputError(
                f"it is read at {here}, and the first recording at {first}.\n"
                "Train on recordings made with the same electrodes."
            )
        shared = [place for place, name in enumerate(self._rhythms) if name in replay.layout.index]
        self._rhythms = [self._rhythms[place] for place in shared]
        self.blocks = [replace(block, rhythms=block.rhythms[:, shared]) for block in self.blocks]
        unshared = (
            self._agree_on_measures(replay, settings) if self.has_measures else self._agree_on(montage.names)
        )
        return [f"Left out, as not every recording has them: {_listed(unshared, 5)}."] if unshared else []

    def _agree_on(self, electrodes: Sequence[str]) -> list[str]:
        groups = self.groups if self._recordings else tangent.electrode_groups(electrodes)
        self.groups = _only(groups, electrodes)
        if self.groups != groups:
            places = tangent.places_of(self.groups, groups)
            self.blocks = [replace(block, values=block.values[:, places]) for block in self.blocks]
        return sorted({name for group in groups for name in group} ^ set(electrodes))

    def _agree_on_measures(self, replay: Replay, settings: Settings) -> list[str]:
        columns = catalogue.plan(replay.info, replay.pipeline.montage, settings).columns
        look_back_s = {
            name: column.window_s + column.pace_s + column.lag_s for name, column in columns.items()
        }
        look_back_s |= dict.fromkeys(self._of_every_reading, settings.window_s)
        if not self._recordings:
            self.look_back_s = look_back_s
        unshared = sorted(set(look_back_s) ^ set(self.look_back_s))
        self.keep(look_back_s)
        self.look_back_s = {
            name: max(known_s, look_back_s[name]) for name, known_s in self.look_back_s.items()
        }
        if not self.look_back_s:
            raise InputError(
                "\n".join(["it gives none of the measures.", *replay.notices, "Choose other --measures."])
            )
        return unshared


class _StageRuns:
    """Follows which run of a stage the readings belong to, and which baseline.

    A stage that goes on after a pause stays one run, because its parts are not independent rounds.
    """

    def __init__(self) -> None:
        self.number, self.start_s, self.rest = 0, 0.0, Rest()
        self._paused = False

    def follow(self, output: object) -> None:
        if event := control_event(output):
            self._paused = event in ("pause", "resume")
        elif isinstance(output, Marker) and output.kind == MarkerKind.STAGE:
            self.number += not self._paused
            self.start_s, self._paused = output.time_s, self._paused and not output.text
        elif isinstance(output, Marker) and output.kind == MarkerKind.CALIBRATE and output.text != "end":
            self.start_s, self.rest = output.time_s, Rest()
        elif isinstance(output, Baseline):
            self.rest = Rest() if self.rest.is_complete else self.rest
            self.rest.reference, self.rest.pulse = output.reference, output.pulse or math.nan
            self.rest.is_complete = True
        elif isinstance(output, Reading) and output["calibration"] < 1:
            self.rest = Rest() if self.rest.is_complete else self.rest
            self.rest.stages.add(output.stage)


def _is_broken_off_baseline(block: StageBlock) -> bool:
    """Whether this is the start of a run, such as its contact check, and no baseline came of it."""
    return block.stage == BASELINE_STAGE and block.rest.stages <= {""} and not block.rest.is_complete


def _halved(block: StageBlock) -> StageBlock:
    return replace(block.part(np.arange(0, len(block.times_s), 2)), step_s=2 * block.step_s)


def _only(groups: Groups, electrodes: Container[str]) -> Groups:
    kept = (tuple(name for name in group if name in electrodes) for group in groups)
    return tuple(filter(None, kept))


def default_settings(recording: Recording) -> Settings:
    """Return the recording's own settings, with the default index, which a verdict is usually about."""
    stored = recording.info.stored_settings or Settings()
    # The other indices leave the heart out unless they are told otherwise, so that was nobody's choice.
    is_declined = stored.use_heart is False and stored.index in ("default", "model")
    return replace(stored, index="default", use_blinks=False, use_heart=False if is_declined else None)


def _index_name(settings: Settings) -> str:
    name = f"the {definition_of(settings).name} index"
    return name + (" with the blink rate" if settings.use_blinks else "")


def tangent_features(
    collection: Collection, blocks: Sequence[StageBlock], calm: str, calm_stages: Container[str]
) -> tuple[Groups, list[StageBlock], list[str]]:
    """Return the electrodes that worked, the blocks with features in place of covariances, and notices.

    `blocks` have their class as their stage. `calm` is the calm class, and `calm_stages` are its stages.
    """
    names = [name for group in collection.groups for name in group]
    shares = np.ones(len(names))
    for stage in {block.stage for block in blocks}:
        own = [tangent.working_electrodes(b.values, collection.groups) for b in blocks if b.stage == stage]
        counts = np.concatenate(own).sum(axis=0)
        shares = np.minimum(shares, counts / counts.max(initial=1))
    failed = [name for name, share in zip(names, shares, strict=True) if share < LEAST_WORKING]
    groups = _only(collection.groups, set(names) - set(failed))
    places, spaces, converted = tangent.places_of(groups, collection.groups), dict[Rest, TangentSpace](), []
    for block, rest in zip(blocks, _rests(collection, blocks, calm, calm_stages), strict=True):
        space = spaces.get(rest) or spaces.setdefault(rest, TangentSpace(groups, rest.reference))
        features = np.empty((len(block.values), len(places)), np.float32)
        for row, covariances in zip(features, block.values, strict=True):
            row[:] = space.features(covariances[places])
        converted.append(replace(block, values=features, pulse=np.log(block.pulse / rest.pulse)))
    notice = f"Left out, as they did not work for half of a stage or more: {_listed(failed, 5)}."
    return groups, converted, [notice] if failed else []


def _rests(
    collection: Collection, blocks: Sequence[StageBlock], calm: str, calm_stages: Container[str]
) -> list[Rest]:
    """Choose what each block is compared with. That is its own baseline, if that was taken at rest.

    Otherwise it is the first calm block of its recording. Recordings that hold one stage each would only be
    compared with themselves, so they share the first calm block of all.
    """
    stand_ins: dict[int | None, Rest] = {}
    for block in blocks:
        if block.stage == calm and block.recording not in stand_ins:
            pulses = block.pulse[np.isfinite(block.pulse)]
            reference = tangent.reference_of(block.values, collection.groups, collection.window_s)
            stand_ins[block.recording] = Rest(
                reference, float(np.median(pulses)) if len(pulses) else math.nan
            )
            stand_ins.setdefault(None, stand_ins[block.recording])
    rests = []
    for block in blocks:
        rest, stages = block.rest, {b.stage for b in collection.blocks if b.recording == block.recording}
        is_alone = len(stages) == 1 and stages <= rest.stages
        was_calm = all(not stage or is_baseline(stage) or stage in calm_stages for stage in rest.stages)
        fits = tangent.fitting(rest.reference, collection.window_s) or not collection.groups
        if is_alone or not (rest.is_complete and was_calm and fits):
            rest = stand_ins.get(None if is_alone else block.recording, stand_ins[None])
        rests.append(rest)
    return rests


def is_calm(stage: str) -> bool:
    """Whether the name is one that is usually given to rest, or to a task's control condition."""
    return is_rest(stage) or bool(_CONTROL.search(stage))


def calm_class(classes: Sequence[str]) -> str:
    """Return the first class that is named as a rest or, failing that, the first of all."""
    return next(filter(is_calm, classes), classes[0])


def rest_and_task(blocks: Sequence[StageBlock]) -> dict[str, list[str]] | None:
    """Sort the stages by their names into `rest` and `task`; None if that would leave either empty.

    Biofeedback is left out. So is every other stage, if these two names are there already.
    """
    stages = dict.fromkeys(block.stage for block in blocks)
    names = [name for name in stages if not is_baseline(name) and not _OF_A_TRAINING.match(name)]
    if {"rest", "task"} <= set(names):
        names = ["rest", "task"]
    rests, tasks = [name for name in names if is_calm(name)], [name for name in names if is_task(name)]
    tasks = [name for name in tasks if name not in rests]
    return {"rest": _with_baseline(rests, blocks), "task": tasks} if rests and tasks else None


def _with_baseline(rests: list[str], blocks: Sequence[StageBlock]) -> list[str]:
    """Add the stage `baseline` to these calm stages, if they have too few blocks without it."""
    usable = [block.stage for block in blocks if block.usable_s]
    if sum(stage in rests for stage in usable) >= LEAST_ROUNDS:
        return rests
    return [*dict.fromkeys(filter(is_baseline, usable)), *rests]


def label_blocks(
    blocks: Sequence[StageBlock], wanted: Mapping[str, Sequence[str]] | None
) -> tuple[Mapping[str, Sequence[str]], list[StageBlock], list[str]]:
    """Return the stages of each class to learn, their blocks with the class as their stage, and notices.

    `wanted` gives the stages of each class. Without it, every stage is a class, and of two the calm one comes
    first. `baseline` is then no class of its own if there are two other stages, because it is rest too: a
    model that told it from later rest would learn only the passing of time.
    """
    usable_s: defaultdict[str, float] = defaultdict(float)
    for block in blocks:
        usable_s[block.stage] += block.usable_s
    if usable_s and not any(usable_s.values()):
        raise InputError(
            "no stage has any usable signal: it is not EEG, or artifacts cover all of it.\n"
            "Check that the electrodes touch the skin, and record again."
        )
    notices = []
    if wanted is None:
        names = [name for name, seconds in usable_s.items() if seconds >= LEAST_USABLE_S]
        if short := [name for name in usable_s if name not in names]:
            notices.append(f"Left out, with under {LEAST_USABLE_S:g} s of usable signal: {_listed(short)}.")
        wanted = _default_classes(names, blocks, notices)
    _check(wanted, usable_s)
    if len(wanted) == 2 and not is_calm(first := next(iter(wanted))):
        notices.append(
            f"With --index model, the first stage, {first!r}, counts as the calm one. "
            "If it is not, give the calm one first in --stages."
        )
    class_of = {stage: name for name, stages in wanted.items() for stage in stages}
    kept = [block for block in blocks if block.stage in class_of and block.usable_s]
    return wanted, [replace(block, stage=class_of[block.stage]) for block in kept], notices


def _default_classes(
    names: Sequence[str], blocks: Sequence[StageBlock], notices: list[str]
) -> dict[str, list[str]]:
    others = [name for name in names if not is_baseline(name)]
    learnt = others if len(others) >= 2 else list(names)
    if len(learnt) == 2 and calm_class(learnt) == learnt[1]:
        learnt.reverse()
    classes = {name: [name] for name in learnt}
    if len(learnt) < len(names):
        if is_calm(calm := calm_class(learnt)):
            classes[calm] = _with_baseline([calm], blocks)
        notices.append(
            f"The stage baseline counts as {calm!r}, which has too few blocks without it. "
            "To leave it out, name the stages in --stages."
            if len(classes[calm]) > 1
            else "The stage baseline is left out. To count it as rest: --stages rest=baseline+rest ..."
        )
    return classes


def _check(wanted: Mapping[str, Sequence[str]], usable_s: Mapping[str, float]) -> None:
    found = f"The stages are: {_listed(list(usable_s))}." if usable_s else "No stage is marked."
    named = [stage for stages in wanted.values() for stage in stages]
    for stage in named:
        if stage not in usable_s:
            raise InputError(f"there is no stage {stage!r} that is as long as a window.\n{found}")
        if named.count(stage) > 1:
            raise InputError(f"the stage {stage!r} is given twice in --stages.\nPut it in one class only.")
    if len(wanted) < 2:
        raise InputError(
            f"a model needs two or more stages, each with {LEAST_USABLE_S:g} s of usable signal. {found}\n"
            "Record with a protocol, or mark the stages in the monitor."
        )
    if len(wanted) > MOST_STAGES:
        raise InputError(
            f"there are {len(wanted)} stages, and a model learns at most {MOST_STAGES}. {found}\n"
            "Choose or join them, for example: --stages rest task=stroop+arithmetic"
        )
    for name, stages in wanted.items():
        if (seconds := sum(usable_s[stage] for stage in stages)) < LEAST_USABLE_S:
            raise InputError(
                f"{name!r} has {seconds:.0f} s of usable signal, and a model needs {LEAST_USABLE_S:g} s.\n"
                "Record more of it, or leave it out of --stages."
            )


def _listed(names: Sequence[str], most: int = 20) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more
