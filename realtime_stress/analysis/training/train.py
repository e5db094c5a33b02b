"""Trains a personal model on a wearer's blocks, and tests it on rounds that it has not seen."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import confusion_matrix, roc_auc_score
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from realtime_stress.analysis.training.data import (
    DEFAULT_MEASURES,
    Collection,
    StageBlock,
    label_blocks,
    rest_and_task,
)
from realtime_stress.analysis.training.verdict import Verdict, judge
from realtime_stress.errors import InputError
from realtime_stress.formats import open_recording
from realtime_stress.index.model import LEAST_KNOWN, Inputs, Machines, Model, RunningMean, logarithms
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.stream import Floats

EXAMPLE_EVERY_S = 1.0
"""Windows that lie closer together than this are nearly the same."""
MOST_EXAMPLES = 3000
PENALTY = 0.5
"""The SVM's C times the number of inputs. It is fixed, because a few blocks are too few to tune it on."""
MOST_FOLDS = 6
SMOOTHING_S = 8.0
"""The model's inputs are averaged over this long. With the 2 s window, that covers 10 s of signal."""
SHUFFLES = 30
_PARTS_OF_A_LONE_BLOCK = 3

Integers = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Performance:
    confusion: Integers
    """Counts of readings: a row for each true class, a column for each predicted one."""
    aurocs: Floats
    """The AUROC of each class against the others. It is a mean over folds, as their scores share no scale."""

    @classmethod
    def of(cls, folds: Sequence[tuple[Integers, Floats]]) -> "Performance":
        """Compute it from each fold's true classes and scores."""
        classes = range(folds[0][1].shape[1])
        confusion = np.sum(
            [confusion_matrix(true, s.argmax(axis=1), labels=classes) for true, s in folds], axis=0
        )
        aurocs = [np.mean([roc_auc_score(true == k, s[:, k]) for true, s in folds]) for k in classes]
        return cls(confusion, np.array(aurocs))

    @property
    def accuracy(self) -> float:
        return float(self.confusion.trace() / self.confusion.sum())

    @property
    def balanced_accuracy(self) -> float:
        """The mean sensitivity, which a guess of the commonest class cannot raise."""
        return float(self.by_class()["sensitivity"].mean())

    @property
    def auroc(self) -> float:
        return float(self.aurocs.mean())

    def by_class(self) -> dict[str, Floats]:
        """Each class against the rest. NaN where undefined, such as the PPV of a class never predicted."""
        hits, total = self.confusion.diagonal(), self.confusion.sum()
        true, predicted = self.confusion.sum(axis=1), self.confusion.sum(axis=0)
        rejections = total - true - predicted + hits
        with np.errstate(invalid="ignore"):
            return {
                "accuracy": (hits + rejections) / total,
                "sensitivity": hits / true,
                "specificity": rejections / (total - true),
                "PPV": hits / predicted,
                "NPV": rejections / (total - predicted),
                "AUROC": self.aurocs,
            }


def output_code(classes: int) -> Floats:
    """Return Al-Shargie's output code, each class against the rest, extended by each pair of classes.

    The pairs set the code words further apart, and let linear SVMs find a level between two others.
    """
    unit = np.eye(classes)
    pairs = np.transpose([one - other for one, other in itertools.combinations(unit, 2)])
    return pairs if classes == 2 else np.hstack([2 * unit - 1, pairs])


def fit_inputs(columns: Sequence[str], blocks: Sequence[StageBlock]) -> Inputs:
    """Find each input's scale. Powers and other positive measures vary by factors, so they get logarithms."""
    values = np.concatenate([block.values for block in blocks])
    values[:, np.isnan(values).all(axis=0)] = 0
    logarithmic = np.nanmin(values, axis=0) > 0
    scaler = StandardScaler().fit(logarithms(values, logarithmic))
    return Inputs(tuple(columns), logarithmic, scaler.mean_, scaler.scale_)


def examples(inputs: Inputs, blocks: Sequence[StageBlock]) -> tuple[Floats, Integers]:
    """Return standardised single windows, and for each the index of its block in `blocks`.

    They are not smoothed, because that would leave only a handful of independent examples.
    """
    every_s = max(EXAMPLE_EVERY_S, sum(block.usable_s for block in blocks) / MOST_EXAMPLES)
    parts = []
    for block in blocks:
        standard = inputs.standardise(block.values)
        parts.append(standard[~np.isnan(standard[:, 0])][:: math.ceil(every_s / block.step_s)])
    return np.concatenate(parts), np.repeat(np.arange(len(parts)), [len(part) for part in parts])


def new_svm(inputs: int) -> LinearSVC:
    # liblinear penalises the intercept like a weight; the scaling makes that negligible.
    return LinearSVC(C=PENALTY / inputs, class_weight="balanced", dual=False, intercept_scaling=10)


def fit_machines(standard: Floats, labels: Integers, classes: int) -> tuple[Floats, Floats, Floats]:
    code = output_code(classes)
    svms = [
        new_svm(standard.shape[1]).fit(standard[sides != 0], sides[sides != 0]) for sides in code[labels].T
    ]
    return (code, np.array([svm.coef_[0] for svm in svms]), np.array([svm.intercept_[0] for svm in svms]))


def rounds(blocks: Sequence[StageBlock], classes: Sequence[str]) -> list[list[StageBlock]]:
    """Group the blocks into rounds: the first of every class, then the second of every class, and so on."""
    by_class = [[block for block in blocks if block.stage == name] for name in classes]
    count = min(MOST_FOLDS, *map(len, by_class))
    return [
        [block for own in by_class for place, block in enumerate(own) if place * count // len(own) == fold]
        for fold in range(count)
    ]


def without_overlap(block: StageBlock, held_out: Sequence[StageBlock], look_back_s: float) -> StageBlock:
    """Return the block without the readings that share a sample with a held-out reading."""
    clear = np.ones(len(block.times_s), bool)
    for other in held_out:
        if other.recording == block.recording:
            clear &= (block.times_s <= other.times_s[0] - look_back_s) | (
                block.times_s >= other.times_s[-1] + look_back_s
            )
    return block.part(clear)


class Fold:
    """One round that is held out, with the other rounds to train on. Shuffles reuse its prepared inputs."""

    def __init__(
        self,
        held_out: Sequence[StageBlock],
        blocks: Sequence[StageBlock],
        classes: Sequence[str],
        look_back_s: dict[str, float],
        smoothing_s: float,
    ) -> None:
        rest = [
            without_overlap(block, held_out, max(look_back_s.values()))
            for block in blocks
            if block not in held_out
        ]
        self._classes = len(classes)
        inputs = fit_inputs(list(look_back_s), rest) if any(block.usable_s for block in rest) else None
        self.complete = False
        """Whether every class is there both to train and to test on."""
        if inputs:
            self._train = _LabelledRows(
                *examples(inputs, rest), [classes.index(block.stage) for block in rest]
            )
            self._test = _LabelledRows(
                *_smoothed_examples(inputs, held_out, smoothing_s), [classes.index(b.stage) for b in held_out]
            )
            self.complete = all(len(set(side.labels())) == len(classes) for side in (self._train, self._test))

    def scored(self, shuffle: np.random.Generator | None) -> tuple[Integers, Floats]:
        code, weights, intercepts = fit_machines(
            self._train.standard, self._train.labels(shuffle), self._classes
        )
        margins = self._test.standard @ weights.T + intercepts
        return self._test.labels(shuffle), (1 + np.tanh(margins) @ code.T / np.abs(code).sum(axis=1)) / 2


def performance(folds: Sequence[Fold], shuffle: np.random.Generator | None = None) -> Performance:
    """Train and score each fold. With `shuffle`, whole blocks swap labels at random, which gives chance."""
    return Performance.of([fold.scored(shuffle) for fold in folds])


class _LabelledRows:
    def __init__(self, standard: Floats, block_of_row: Integers, label_of_block: Sequence[int]) -> None:
        self.standard = standard
        present, self._block_of_row = np.unique(block_of_row, return_inverse=True)
        self._label_of_block = np.array(label_of_block)[present]

    def labels(self, shuffle: np.random.Generator | None = None) -> Integers:
        return (shuffle.permutation(self._label_of_block) if shuffle else self._label_of_block)[
            self._block_of_row
        ]


def _smoothed_examples(
    inputs: Inputs, blocks: Sequence[StageBlock], smoothing_s: float
) -> tuple[Floats, Integers]:
    """Return the inputs smoothed as in a live run, without readings that reach back before their block."""
    parts = []
    for block in blocks:
        mean = RunningMean(smoothing_s, block.step_s, len(inputs.columns))
        standard = inputs.standardise(block.values)
        smoothed = np.array([mean.push(row) for row in standard])
        parts.append(smoothed[(block.times_s >= block.times_s[0] + smoothing_s) & ~np.isnan(standard[:, 0])])
    return np.concatenate(parts), np.repeat(np.arange(len(parts)), [len(part) for part in parts])


@dataclass(frozen=True)
class TrainingResult:
    model: Model
    """The model, fitted on all the blocks."""
    blocks: Mapping[str, int]
    """The number of blocks of each class."""
    folds: int
    held_out: Performance | None
    """None if nothing could be held out."""
    shuffled: Sequence[Performance]
    notices: Sequence[str]
    verdict: Verdict


def train(
    collection: Collection,
    stages: Mapping[str, Sequence[str]] | None = None,
    *,
    shuffles: int = SHUFFLES,
    seed: int = 0,
    smoothing_s: float = SMOOTHING_S,
    on_progress: Callable[[float], None] = lambda shuffles_done: None,
) -> TrainingResult:
    """Train a model, and test it on held-out rounds and against shuffled labels.

    `stages` gives the stages of each class to be learnt. By default, each stage is a class.
    """
    notices = _drop_scarce_inputs(collection)
    classes, blocks, about_stages = label_blocks(collection.blocks, stages)
    notices += about_stages
    counts = Counter(block.stage for block in blocks)
    lone = [name for name in classes if counts[name] == 1]
    parts = [part for block in blocks for part in (_split(block) if block.stage in lone else [block])]
    # Half of a typical block of every class must be left to test on.
    shortest_s = min(np.median([np.ptp(p.times_s) for p in parts if p.stage == name]) for name in classes)
    smoothing_s = min(smoothing_s, float(shortest_s) / 2)

    inputs = fit_inputs(list(collection.look_back_s), blocks)
    standard, block_of_row = examples(inputs, blocks)
    labels = np.array([classes.index(block.stage) for block in blocks])[block_of_row]
    if lacking := [name for label, name in enumerate(classes) if label not in labels]:
        raise InputError(
            f"most of the measures have no value during {lacking[0]!r}.\n"
            "Choose --measures with shorter windows, or leave that stage out of --stages."
        )
    machines = fit_machines(standard, labels, len(classes))
    model = Model(
        classes,
        Machines(collection.measures, collection.forehead, collection.sobi, inputs, *machines),
        smoothing_s,
    )

    held_out_rounds = rounds(parts, classes)
    folds = [
        Fold(held_out, parts, classes, collection.look_back_s, smoothing_s) for held_out in held_out_rounds
    ]
    folds = [fold for fold in folds if fold.complete]
    if len(folds) < len(held_out_rounds):
        notices.append(
            f"{len(held_out_rounds) - len(folds)} of {len(held_out_rounds)} rounds could not be held out, "
            "as a stage had no usable signal of its own. "
            f"Measures reach back {max(collection.look_back_s.values()):.0f} s.\n"
            "Record more or longer blocks, or choose --measures with shorter windows."
        )
    if lone and folds:
        notices.append(
            f"There is only one block of {', '.join(map(repr, lone))}, so parts of it were held out. "
            "The figures are too hopeful, because slow drift then passes for the stage. "
            "Record each stage twice or more."
        )
    random, shuffled = np.random.default_rng(seed), []
    for done in range(shuffles if folds else 0):
        on_progress(done)
        shuffled.append(performance(folds, random))
    tested = performance(folds) if folds else None
    verdict = judge(blocks, classes, inputs, tested.auroc if tested else math.nan, collection.index_name)
    return TrainingResult(model, counts, len(folds), tested, shuffled, notices, verdict)


def train_recordings(
    paths: Sequence[Path], *, use_blinks: bool = False, options: SourceOptions | None = None
) -> TrainingResult:
    """Train a model that can drive the level, and test it beside the default index, as the window does.

    Such a model has two stages, so all rests are joined into one and all tasks into the other.
    """
    collection = Collection((*DEFAULT_MEASURES, *(["blink_rate"] if use_blinks else [])))
    for path in paths:
        recording = open_recording(path, options or SourceOptions())
        stored = recording.info.stored_settings or Settings()
        collection.add(recording, replace(stored, use_blinks=use_blinks, index="default"))
    stages = rest_and_task(collection.blocks)
    result = train(collection, stages, shuffles=0)
    if len(result.model.stages) > 2:
        raise InputError(
            "the stages cannot be sorted into rest and task by their names.\n"
            "Name the calm stages rest and the others task, or run the personal check."
        )
    if stages and stages != {"rest": ["rest"], "task": ["task"]}:
        joined = " ".join(f"Counted as {name}: {', '.join(own)}." for name, own in stages.items())
        result = replace(result, notices=[joined, *result.notices])
    return result


def _drop_scarce_inputs(collection: Collection) -> list[str]:
    """Drop the inputs that mostly have no value, such as a dead electrode's, and return a notice if so."""
    if not any(block.usable_s for block in collection.blocks):
        return []
    known = np.sum([np.isfinite(block.values).sum(axis=0) for block in collection.blocks], axis=0)
    scarce = [
        name
        for name, count in zip(collection.look_back_s, known, strict=True)
        if count < LEAST_KNOWN * known.max()
    ]
    collection.keep([name for name in collection.look_back_s if name not in scarce])
    return (
        [f"{len(scarce)} inputs, such as {scarce[0]}, are left out: they mostly have no value."]
        if scarce
        else []
    )


def _split(block: StageBlock) -> list[StageBlock]:
    return [
        block.part(rows)
        for rows in np.array_split(np.arange(len(block.times_s)), _PARTS_OF_A_LONE_BLOCK)
        if len(rows)
    ]
