"""Trains a personal model on a wearer's blocks, and tests it on rounds that it has not seen."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from sklearn.metrics import confusion_matrix, roc_auc_score

from realtime_stress.analysis.training.data import (
    Collection,
    StageBlock,
    calm_class,
    label_blocks,
    tangent_features,
)
from realtime_stress.analysis.training.fitting import (
    DiscriminantFitter,
    Fitter,
    Integers,
    MachinesFitter,
    pulse_response,
    side_means,
)
from realtime_stress.analysis.training.verdict import Verdict, judge
from realtime_stress.errors import InputError
from realtime_stress.index.model import LEAST_KNOWN, Machines, Model, OutputScale, Smoother
from realtime_stress.index.stress import to_stress
from realtime_stress.stream import Floats

MOST_FOLDS = 6
SMOOTHING_S = 10.0
MEASURES_SMOOTHING_S = 8.0
SHUFFLES = 30
MOST_LOST = 0.75
"""On unseen blocks, two stages lie closer together than on the training blocks. The share of their distance
that is lost is taken to be at most this, so that a poor model's noise is not magnified without limit."""
UNTESTED_LOST = 0.5
REST_DRIFT = 0.06
"""Later rest has drifted from the baseline, and moves towards the task by this further share of the loss."""
LEAST_KEPT = 0.1
NOISE_GAP = 3.0
"""A model that kept less than that share has learnt nothing. Its task is put this many of its own standard
deviations away, so that its noise stays near rest."""
DEVIATIONS = (0.1, 3.0)
_PARTS_OF_A_LONE_BLOCK = 3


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


@dataclass(frozen=True, eq=False)
class _Trial:
    """A model that was fitted without one round, and what it makes of that round's readings."""

    model: Model
    """It has no scale yet."""
    starts: Floats
    gaps: Floats
    """These two say where the training blocks lie on each contrast."""
    labels: Integers
    outputs: Floats
    pulse: Floats
    """These three have a row for each held-out reading, and are smoothed."""
    unseen_means: Floats
    """Shape (2, contrasts): the mean output of the held-out blocks on each side."""


class Fold:
    """One round that is held out, with the other rounds to train on. Shuffles reuse its prepared fitter."""

    def __init__(self, held_out: Sequence[StageBlock], fitter: Fitter, classes: Sequence[str]) -> None:
        self._held_out, self._fitter, self._classes = held_out, fitter, tuple(classes)

    def trial(self, smoothing_s: float, shuffle: np.random.Generator | None = None) -> _Trial | None:
        """Fit and apply a model. With `shuffle`, whole blocks swap labels at random, which gives chance.

        Returns None if a class has nothing to train or to test on.
        """
        trained, tested = (
            np.array([self._classes.index(block.stage) for block in blocks], int)
            for blocks in (self._fitter.blocks, self._held_out)
        )
        if shuffle:
            trained, tested = shuffle.permutation(trained), shuffle.permutation(tested)
        if len(set(trained)) < len(self._classes):
            return None
        model, starts, gaps = _fit(self._fitter, self._classes, trained, smoothing_s)
        newest = [model.classifier.outputs(block.values) for block in self._held_out]
        rows = []
        for block, label, outputs in zip(self._held_out, tested, newest, strict=True):
            smoother, from_s = Smoother(model, block.step_s), block.times_s[0] + smoothing_s
            for time_s, output, pulse, weight in zip(
                block.times_s, outputs, block.pulse, block.weights, strict=True
            ):
                smoothed = smoother.push(output, pulse, weight)
                # As in a live run, but without the readings that would reach back before their block.
                if time_s >= from_s and not math.isnan(output[0] if model.reads_eeg else smoothed[1]):
                    rows.append((label, *smoothed))
        if len({row[0] for row in rows}) < len(self._classes):
            return None
        means = side_means(model, np.concatenate(newest), np.repeat(tested, [len(each) for each in newest]))
        labels, outputs, pulse = map(np.array, zip(*rows, strict=True))
        return _Trial(model, starts, gaps, labels, outputs, pulse, means)


def _fit(
    fitter: Fitter, classes: tuple[str, ...], labels: Integers, smoothing_s: float
) -> tuple[Model, Floats, Floats]:
    """Return a model without a scale, its training blocks' output on each negative side, and the gaps."""
    classifier = fitter.fit(labels, len(classes))
    pulse = None if isinstance(classifier, Machines) else pulse_response(fitter.blocks, labels, len(classes))
    model = Model(classes, classifier, smoothing_s, pulse=pulse)
    starts, ends = side_means(model, classifier.outputs(fitter.values), labels[fitter.block_of_row])
    return model, np.nan_to_num(starts), np.maximum(np.nan_to_num(ends - starts, nan=1.0), 1e-6)


class _Shrinkage:
    """What the held-out rounds show about blocks that a model has not seen.

    Part of the distance between two stages' training means is their own noise, and is lost on new blocks. The
    stage with less training signal has more of that noise, so its new blocks move further towards the other.
    """

    def __init__(self, trials: Sequence[_Trial], code: Floats, seconds: Floats) -> None:
        self._lost, self._deviations = np.full(code.shape[1], UNTESTED_LOST), np.ones(code.shape[1])
        positive, negative = seconds @ (code > 0), seconds @ (code < 0)
        self._moved = positive / (positive + negative) + (REST_DRIFT if len(code) == 2 else 0.0)
        self._least_gaps = np.zeros(code.shape[1])
        if trials and trials[0].model.reads_eeg:
            kept = np.mean([np.diff(t.unseen_means, axis=0)[0] / t.gaps for t in trials], axis=0)
            positions = np.concatenate([(t.outputs - t.starts) / t.gaps for t in trials])
            labels = np.concatenate([trial.labels for trial in trials])
            variances = np.array([positions[labels == label].var(axis=0) for label in range(len(code))])
            spread = np.sqrt((variances * np.abs(code)).sum(axis=0) / np.abs(code).sum(axis=0))
            self._lost = np.clip(1 - kept, 0, MOST_LOST)
            self._least_gaps = np.where(kept < LEAST_KEPT, NOISE_GAP * spread, 0.0)
            self._deviations = np.clip(spread / np.maximum(kept, 1e-3), *DEVIATIONS)

    def scaled(self, model: Model, starts: Floats, gaps: Floats) -> Model:
        if isinstance(model.classifier, Machines) and len(model.stages) > 2:
            return model  # Their margins are Al-Shargie's as they are.
        tables = (
            starts + self._moved * self._lost * gaps,
            np.maximum(1 - self._lost, self._least_gaps) * gaps,
            self._deviations,
        )
        return replace(model, scale=OutputScale(*(table.tolist() for table in tables)))


def _held_out_margins(
    trials: Sequence[_Trial], shrinkage: _Shrinkage
) -> list[tuple[Model, Integers, Floats]]:
    found = []
    for trial in trials:
        model = shrinkage.scaled(trial.model, trial.starts, trial.gaps)
        margins = [model.margins(*each)[0] for each in zip(trial.outputs, trial.pulse, strict=True)]
        found.append((model, trial.labels, np.array(margins)))
    return found


def _performance(held_out: Sequence[tuple[Model, Integers, Floats]]) -> Performance:
    return Performance.of([(labels, model.scores(margins)) for model, labels, margins in held_out])


@dataclass(frozen=True)
class TrainingResult:
    model: Model
    """The model, fitted on all the blocks."""
    blocks: Mapping[str, int]
    """The number of blocks of each class."""
    folds: int
    held_out: Performance | None
    """None if nothing could be held out."""
    unseen_stress: tuple[Floats, ...]
    """For each stage of a model of two, the stress that it gave in blocks that it had not seen."""
    shuffled: Sequence[Performance]
    notices: Sequence[str]
    verdict: Verdict


def train(
    collection: Collection,
    stages: Mapping[str, Sequence[str]] | None = None,
    *,
    shuffles: int = SHUFFLES,
    seed: int = 0,
    on_progress: Callable[[float], None] = lambda shuffles_done: None,
) -> TrainingResult:
    """Train a model, and test it on held-out rounds and against shuffled labels.

    `stages` gives the stages of each class to be learnt. By default, each stage is a class.
    """
    notices = _drop_scarce_inputs(collection) if collection.has_measures else []
    wanted, blocks, about_stages = label_blocks(collection.blocks, stages)
    classes, notices = tuple(wanted), notices + about_stages
    new_fitter: Callable[[Sequence[StageBlock]], Fitter] = partial(MachinesFitter, collection)
    if not collection.has_measures:
        calm = classes[0] if len(classes) == 2 else calm_class(classes)
        groups, blocks, about_electrodes = tangent_features(collection, blocks, calm, wanted[calm])
        new_fitter, notices = partial(DiscriminantFitter, groups), notices + about_electrodes
    fitter = new_fitter(blocks)
    _check_learnable(fitter.blocks, classes, collection.has_measures)
    usual_s = MEASURES_SMOOTHING_S if collection.has_measures else SMOOTHING_S
    labels = np.array([classes.index(block.stage) for block in fitter.blocks])
    model, starts, gaps = _fit(fitter, classes, labels, _smoothing_s(fitter.blocks, usual_s))
    if not (model.reads_eeg or model.pulse):
        raise InputError(
            "no electrode worked in every stage, and there is no pulse in every stage.\n"
            "Check that the sensors touch the skin, and record again."
        )

    counts = Counter(block.stage for block in fitter.blocks)
    lone = [name for name in classes if counts[name] == 1]
    parts = [part for block in fitter.blocks for part in (_split(block) if block.stage in lone else [block])]
    smoothing_s, reach_s = (
        _smoothing_s(parts, usual_s),
        max([collection.window_s, *collection.look_back_s.values()]),
    )
    held_out_rounds, folds, trials = rounds(parts, classes), [], []
    for held_out in held_out_rounds:
        others = [without_overlap(block, held_out, reach_s) for block in parts if block not in held_out]
        fold = Fold(held_out, new_fitter(others), classes)
        if trial := fold.trial(smoothing_s):
            folds.append(fold)
            trials.append(trial)
    notices += _about_rounds(
        len(folds), len(held_out_rounds), lone, reach_s if collection.has_measures else 0
    )

    seconds = np.bincount(labels, [block.usable_s for block in fitter.blocks]).astype(float)
    shrinkage_of = partial(_Shrinkage, code=model.classifier.code, seconds=seconds)
    random, shuffled = np.random.default_rng(seed), []
    for done in range(shuffles if folds else 0):
        on_progress(done)
        if by_chance := [trial for fold in folds if (trial := fold.trial(smoothing_s, random))]:
            shuffled.append(_performance(_held_out_margins(by_chance, shrinkage_of(by_chance))))

    shrinkage = shrinkage_of(trials)
    unseen = _held_out_margins(trials, shrinkage)
    tested = _performance(unseen) if unseen else None
    standard = [replace(block, values=fitter.standardised(block.values)) for block in fitter.blocks]
    auroc = tested.auroc if tested else math.nan
    verdict = judge(standard, classes, auroc, collection.index_name, with_pulse=model.needs_pulse)
    passed = verdict.is_firm and verdict.model.convincing
    model = replace(shrinkage.scaled(model, starts, gaps), tested=passed, learnt_until=collection.newest)
    return TrainingResult(
        model, counts, len(folds), tested, _stress_by_stage(unseen), shuffled, notices, verdict
    )


def _smoothing_s(blocks: Sequence[StageBlock], usual_s: float) -> float:
    """Shorten the smoothing if need be, so that half of a typical block of every class is left to test on."""
    stages = {block.stage for block in blocks}
    shortest_s = min(np.median([np.ptp(b.times_s) for b in blocks if b.stage == name]) for name in stages)
    return min(usual_s, float(shortest_s) / 2)


def _stress_by_stage(unseen: Sequence[tuple[Model, Integers, Floats]]) -> tuple[Floats, ...]:
    if not unseen or len(unseen[0][0].stages) != 2:
        return ()
    stress = np.array([to_stress(model.x(row)) for model, _, margins in unseen for row in margins])
    labels = np.concatenate([labels for _, labels, _ in unseen])
    return stress[labels == 0], stress[labels == 1]


def _check_learnable(blocks: Sequence[StageBlock], classes: Sequence[str], has_measures: bool) -> None:
    lacking = [name for name in classes if all(block.stage != name for block in blocks)]
    if lacking and has_measures:
        raise InputError(
            f"most of the measures have no value during {lacking[0]!r}.\n"
            "Choose --measures with shorter windows, or leave that stage out of --stages."
        )
    if lacking:
        raise InputError(
            f"no sensor worked both in the baseline and during {lacking[0]!r}.\n"
            "Check that the sensors touch the skin, and record again."
        )


def _about_rounds(folds: int, rounds: int, lone: Sequence[str], measures_reach_s: float) -> list[str]:
    notices = []
    if folds < rounds:
        advice = "Record more or longer blocks."
        if measures_reach_s:
            advice = (
                f"Measures reach back {measures_reach_s:.0f} s. "
                "Record more or longer blocks, or choose --measures with shorter windows."
            )
        notices.append(
            f"{rounds - folds} of {rounds} rounds could not be held out, "
            f"as a stage had no usable signal of its own.\n{advice}"
        )
    if lone and folds:
        notices.append(
            f"There is only one block of {', '.join(map(repr, lone))}, so parts of it were held out. "
            "The figures are too hopeful, because slow drift then passes for the stage. "
            "Record each stage twice or more."
        )
    return notices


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
