"""Fits the two kinds of classifier, and the response of the pulse, to labelled blocks.

A fitter prepares its blocks once, and can then be fitted to any labels, as a test by shuffling needs.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from realtime_stress.analysis.training.data import LEAST_WORKING, Collection, StageBlock
from realtime_stress.index.model import (
    Discriminant,
    Inputs,
    Machines,
    Model,
    PulseResponse,
    logarithms,
    pair_code,
)
from realtime_stress.index.tangent import Groups
from realtime_stress.stream import Floats

Integers = NDArray[np.int64]

PENALTY = 0.5
"""The SVM's C times the number of inputs. It is fixed, because a few blocks are too few to tune it on."""
PULSE_SETTLES_S = 5.0
"""The pulse is a mean over some seconds and follows a task late, so the start of each block is left out."""
LEAST_PULSE_DEVIATION = 0.035
"""The logarithm of the pulse varies this much from one rest to another, which a few blocks may not show."""


def column_means(values: NDArray[np.floating]) -> Floats:
    """Return the mean of each column's known values, or NaN if it has none."""
    counts = np.isfinite(values).sum(axis=0)
    means: Floats = np.nansum(values, axis=0, dtype=float) / np.where(counts, counts, np.nan)
    return means


def side_means(model: Model, outputs: Floats, labels: Integers) -> Floats:
    """Return the mean output on the negative and on the positive side of each contrast."""
    sides = model.classifier.code[labels]
    return np.array([column_means(np.where(sides == side, outputs, np.nan)) for side in (-1, 1)])


class Fitter:
    """Takes single windows from the blocks as examples. Smoothing would leave few independent ones."""

    every_s: float
    """Windows that lie closer together than this are nearly the same."""
    most_examples: int

    def __init__(self, blocks: Sequence[StageBlock], inputs: int) -> None:
        every_s = max(self.every_s, sum(block.usable_s for block in blocks) / self.most_examples)
        self.blocks: list[StageBlock] = []
        """Those that have any example."""
        parts = []
        for block in blocks:
            usable = (
                np.isfinite(self.standardised(block.values)).any(axis=1)
                if inputs
                else np.isfinite(block.pulse)
            )
            if usable.any():
                self.blocks.append(block)
                parts.append(
                    block.values[np.flatnonzero(usable)[:: math.ceil(every_s / block.step_s - 1e-6)]]
                )
        self.values = np.concatenate([np.empty((0, inputs), np.float32), *parts])
        self.block_of_row = np.repeat(np.arange(len(parts)), [len(part) for part in parts])

    def standardised(self, values: NDArray[np.floating]) -> NDArray[np.floating]:
        """Return the values as the classifier sees them."""
        return values

    def fit(self, labels: Integers, classes: int) -> Discriminant | Machines:
        """`labels` has the class of each of `blocks`, and every class is among them."""
        raise NotImplementedError


class DiscriminantFitter(Fitter):
    """A linear discriminant whose covariance S is shrunk half way to a sphere.

        weights = (S + trace(S) / features * I)^-1 (a stage's mean - the mean of all)

    S is the covariance of all examples, which for two stages gives the same direction as that within the
    stages. The system is solved among the examples, which can be far fewer than the features.
    """

    every_s, most_examples = 0.5, 1200

    def __init__(self, groups: Groups, blocks: Sequence[StageBlock]) -> None:
        super().__init__(blocks, blocks[0].values.shape[1] if blocks else 0)
        self._groups = groups
        self._centre = np.nan_to_num(column_means(self.values))
        centred = self._centred()
        gram = (centred @ centred.T).astype(float)
        ridge = max(gram.trace() / max(len(self._centre), 1), 1e-9)
        self._factor = linalg.cho_factor(gram + ridge * np.eye(len(gram))) if len(gram) else None

    def _centred(self) -> NDArray[np.float32]:
        return np.nan_to_num(self.values - self._centre.astype(np.float32), copy=False)

    def fit(self, labels: Integers, classes: int) -> Discriminant:
        membership = np.eye(classes)[labels[self.block_of_row]]
        mixes = linalg.cho_solve(self._factor, membership / membership.sum(axis=0)) * len(membership)
        means = np.array([column_means(self.values[rows > 0]) for rows in membership.T])
        # A feature that one stage never had cannot tell the stages apart.
        weights = mixes.T.astype(np.float32) @ self._centred() * np.isfinite(means).all(axis=0)
        return Discriminant(self._groups, np.nan_to_num(means), weights.astype(float))


class MachinesFitter(Fitter):
    every_s, most_examples = 1.0, 3000

    def __init__(self, collection: Collection, blocks: Sequence[StageBlock]) -> None:
        self._collection = collection
        columns = tuple(collection.look_back_s)
        values = np.concatenate([np.full((1, len(columns)), np.nan), *(block.values for block in blocks)])
        values[:, np.isnan(values).all(axis=0)] = 0
        # Powers and other positive measures vary by factors, so they get logarithms.
        logarithmic = np.nanmin(values, axis=0) > 0
        scaler = StandardScaler().fit(logarithms(values, logarithmic))
        self._inputs = Inputs(columns, logarithmic, scaler.mean_, scaler.scale_)
        super().__init__(blocks, len(columns))

    def standardised(self, values: NDArray[np.floating]) -> Floats:
        return self._inputs.standardise(np.asarray(values, float))

    def fit(self, labels: Integers, classes: int) -> Machines:
        standard, code, collection = self.standardised(self.values), output_code(classes), self._collection
        svms = [
            new_svm(standard.shape[1]).fit(standard[sides != 0], sides[sides != 0])
            for sides in code[labels[self.block_of_row]].T
        ]
        weights, intercepts = (
            np.vstack([svm.coef_ for svm in svms]),
            np.hstack([svm.intercept_ for svm in svms]),
        )
        return Machines(
            collection.measures, collection.forehead, collection.sobi, self._inputs, code, weights, intercepts
        )


def output_code(classes: int) -> Floats:
    """Return Al-Shargie's output code, each class against the rest, extended by each pair of classes.

    The pairs set the code words further apart, and let linear SVMs find a level between two others.
    """
    return pair_code(classes) if classes == 2 else np.hstack([2 * np.eye(classes) - 1, pair_code(classes)])


def new_svm(inputs: int) -> LinearSVC:
    # liblinear penalises the intercept like a weight; the scaling makes that negligible.
    return LinearSVC(C=PENALTY / inputs, class_weight="balanced", dual=False, intercept_scaling=10)


def pulse_response(blocks: Sequence[StageBlock], labels: Integers, classes: int) -> PulseResponse | None:
    """Return where the pulse lies in each class, or None unless every class mostly has one."""
    changes, variances = [], []
    for label in range(classes):
        own = [block for block, each in zip(blocks, labels, strict=True) if each == label]
        values = np.concatenate(
            [b.pulse[b.times_s >= min(b.times_s[0] + PULSE_SETTLES_S, b.times_s.mean())] for b in own]
        )
        if not np.isfinite(values).mean() >= LEAST_WORKING:
            return None
        changes.append(float(np.nanmean(values)))
        variances.append(float(np.nanvar(values)))
    return PulseResponse(changes, max(math.sqrt(sum(variances) / classes), LEAST_PULSE_DEVIATION))
