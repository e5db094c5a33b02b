"""The data that a personal model is trained on: a block of readings for each time that a stage ran."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from realtime_stress.analysis.columns import stress_look_back_s
from realtime_stress.analysis.replay import Replay
from realtime_stress.biofeedback.run import REST_STAGE, TRAINING_STAGE
from realtime_stress.errors import InputError
from realtime_stress.estimators import catalogue
from realtime_stress.index.model import is_reliable
from realtime_stress.protocols.markers import control_event, is_abandoned, mark_abandoned
from realtime_stress.reading import Reading, confounds
from realtime_stress.settings import Settings
from realtime_stress.stages import is_baseline, is_rest
from realtime_stress.stream import Floats, Marker, MarkerKind, Recording

DEFAULT_MEASURES = ("wavelet",)
READING_COLUMNS = {"asymmetry": "asymmetry", "alpha": "alpha", "blink_rate": "window_blink_rate"}
"""Inputs that every reading has, each with its column.

The blink rate is that of one window, because the usual one looks back further than many blocks last.
"""
DEFAULT_INDEX_NAME = "the default index"
MOST_CLASSES = 10
LEAST_USABLE_S = 10.0
LEAST_ROUNDS = 3
"""With fewer blocks of each stage, there is no verdict."""
_CONTROL = re.compile(r"(?<![a-z])control", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class StageBlock:
    """The readings whose windows lie wholly inside one run of a stage."""

    recording: int
    stage: str
    step_s: float
    times_s: Floats
    values: Floats
    """Shape (readings, inputs); NaN throughout where the window cannot be trusted."""
    stress: Floats
    """The stress index. It is NaN where it has no value, or still looks back to before the block."""
    confounded: NDArray[np.bool_]
    """Whether a confound was named at each reading."""

    @property
    def usable_s(self) -> float:
        return self.step_s * int(np.isfinite(self.values).any(axis=1).sum())

    def part(self, rows: np.ndarray) -> "StageBlock":
        return replace(
            self,
            times_s=self.times_s[rows],
            values=self.values[rows],
            stress=self.stress[rows],
            confounded=self.confounded[rows],
        )


class Collection:
    """The blocks of one wearer's recordings, with the inputs that all of them give."""

    def __init__(self, measures: Sequence[str] = DEFAULT_MEASURES, *, sobi: bool = False) -> None:
        self.measures = tuple(name for name in measures if name not in READING_COLUMNS)
        catalogue.choose(self.measures)  # Refuses an unknown name before any file is read.
        self.sobi = sobi
        self.blocks: list[StageBlock] = []
        self.forehead: tuple[str, ...] = ()
        self.look_back_s: dict[str, float] = {}
        """For each input, how far before a reading the signal that it is computed from begins."""
        self.index_name = DEFAULT_INDEX_NAME
        """Which index gave the blocks' stress values, in words."""
        self._of_every_reading = [READING_COLUMNS[name] for name in measures if name in READING_COLUMNS]
        self._recordings = 0

    def add(
        self, recording: Recording, settings: Settings, on_progress: Callable[[float], None] | None = None
    ) -> list[str]:
        """Add a recording's blocks, and return the notices for the user."""
        index = "default" if settings.index == "model" else settings.index
        settings = replace(settings, measures=self.measures, sobi=self.sobi, model=None, index=index)
        name = _index_name(settings)
        self.index_name = (
            name if name == self.index_name or not self._recordings else "each recording's index"
        )
        replay = Replay(mark_abandoned(recording), settings, on_progress)
        notices = [*replay.notices, *self._agree_on_inputs(replay, settings)]
        for (_, stage), run in groupby(self._rows(replay, settings), key=lambda row: row[:2]):
            if not is_abandoned(stage):
                _, _, *columns = zip(*run, strict=True)
                self.blocks.append(
                    StageBlock(self._recordings, stage, settings.step_s, *map(np.array, columns))
                )
        self._recordings += 1
        return notices

    def _rows(
        self, replay: Replay, settings: Settings
    ) -> Iterator[tuple[int, str, float, Floats, float, bool]]:
        """Yield the block's number, the stage and a block's four columns, for each reading inside a stage.

        A stage that goes on after a pause stays one block, because its parts are not independent rounds.
        """
        places = [replay.layout.index[column] for column in self.look_back_s]
        window_s, index_s = settings.window_s, stress_look_back_s(settings)
        block, start_s, paused = 0, 0.0, False
        for output in replay:
            if event := control_event(output):
                paused = event in ("pause", "resume")
            elif isinstance(output, Marker) and output.kind == MarkerKind.STAGE:
                block += not paused
                start_s, paused = output.time_s, paused and not output.text
            elif isinstance(output, Reading) and output.stage and output.time - window_s >= start_s - 1e-6:
                usable = output.quality > 0 and is_reliable(output.values, replay.layout)
                values = output.values[places] if usable else np.full(len(places), np.nan)
                stress = output.stress if output.time - index_s >= start_s - 1e-6 else np.nan
                yield block, output.stage, output.time, values, stress, bool(confounds(output))

    def keep(self, columns: Sequence[str]) -> None:
        """Drop every other input."""
        kept = [place for place, column in enumerate(self.look_back_s) if column in columns]
        self.blocks = [replace(block, values=block.values[:, kept]) for block in self.blocks]
        self.look_back_s = {
            column: look_back_s for column, look_back_s in self.look_back_s.items() if column in columns
        }

    def _agree_on_inputs(self, replay: Replay, settings: Settings) -> list[str]:
        montage = replay.pipeline.montage
        columns = catalogue.plan(replay.info, montage, settings).columns
        look_back_s = {
            name: column.window_s + column.pace_s + column.lag_s for name, column in columns.items()
        }
        look_back_s |= dict.fromkeys(self._of_every_reading, settings.window_s)
        if not self._recordings:
            self.forehead, self.look_back_s = montage.forehead_names, look_back_s
        if self.forehead != montage.forehead_names:
            raise InputError(
                f"it is read at {'/'.join(montage.forehead_names)}, and the first recording at "
                f"{'/'.join(self.forehead)}.\nTrain on recordings made with the same electrodes."
            )
        unshared = set(look_back_s) ^ set(self.look_back_s)
        self.keep(list(look_back_s))
        self.look_back_s = {
            name: max(known_s, look_back_s[name]) for name, known_s in self.look_back_s.items()
        }
        if not self.look_back_s:
            raise InputError(
                "\n".join(["it gives none of the measures.", *replay.notices, "Choose other --measures."])
            )
        return [f"{len(unshared)} inputs are left out, as not every recording has them."] if unshared else []


def _index_name(settings: Settings) -> str:
    additions = {"the blink rate": settings.use_blinks, "the heart": settings.use_heart}
    added = " and ".join(name for name, is_used in additions.items() if is_used)
    return f"the {settings.index} index" + (f" with {added}" if added else "")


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
    names = [name for name in stages if not is_baseline(name) and name not in (REST_STAGE, TRAINING_STAGE)]
    if {"rest", "task"} <= set(names):
        names = ["rest", "task"]
    rests, tasks = [name for name in names if is_calm(name)], [name for name in names if not is_calm(name)]
    return {"rest": _with_baseline(rests, blocks), "task": tasks} if rests and tasks else None


def _with_baseline(rests: list[str], blocks: Sequence[StageBlock]) -> list[str]:
    """Add the stage `baseline` to these calm stages, if they have too few blocks without it."""
    usable = [block.stage for block in blocks if block.usable_s]
    if sum(stage in rests for stage in usable) >= LEAST_ROUNDS:
        return rests
    return [*dict.fromkeys(filter(is_baseline, usable)), *rests]


def label_blocks(
    blocks: Sequence[StageBlock], wanted: Mapping[str, Sequence[str]] | None
) -> tuple[tuple[str, ...], list[StageBlock], list[str]]:
    """Return the classes to learn, their blocks with the class as their stage, and notices.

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
    return tuple(wanted), [replace(block, stage=class_of[block.stage]) for block in kept], notices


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
    if len(wanted) > MOST_CLASSES:
        raise InputError(
            f"there are {len(wanted)} stages, and a model learns at most {MOST_CLASSES}. {found}\n"
            "Choose or join them, for example: --stages rest task=stroop+arithmetic"
        )
    for name, stages in wanted.items():
        if (seconds := sum(usable_s[stage] for stage in stages)) < LEAST_USABLE_S:
            raise InputError(
                f"{name!r} has {seconds:.0f} s of usable signal, and a model needs {LEAST_USABLE_S:g} s.\n"
                "Record more of it, or leave it out of --stages."
            )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:20])) + (f" and {len(names) - 20} more" if len(names) > 20 else "")
