"""The verdict of `train`: whether the stress index follows a wearer, only their model does, or neither.

Neighbouring readings are nearly the same, so counting them would find an effect in any drift. Each block
therefore counts once, by its mean, and a straight line in time is taken out first. The tests are exact for
normally distributed block means however few there are, which a test by shuffling is not: three rounds can
be shuffled in too few ways to give a small p-value.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import linalg, stats
from sklearn.metrics import roc_auc_score

from realtime_stress.analysis.training.data import DEFAULT_INDEX_NAME, LEAST_ROUNDS, StageBlock, calm_class
from realtime_stress.index.model import Inputs
from realtime_stress.stream import Floats

ALPHA = 0.025
"""The level of each of the two tests, so that together they find a false response 5% of the time."""
USEFUL_AUROC = 0.7
LEAST_INDEX_S = 3.0
"""A block counts for the index if it has this many seconds of stress values."""
ROTATIONS = 9999
RIDGE = 0.1
"""As a share of the mean variance. It lets the test work with more inputs than blocks."""

Outcome = Literal["index", "model", "chance", "untested"]

HEADLINES: dict[Outcome, str] = {
    "index": "The index follows this person.",
    "model": "Only their own model follows this person; the index does not.",
    "chance": "Nothing does better than chance for this person.",
    "untested": "There are too few rounds to tell.",
}
_ADVICE: dict[Outcome, str] = {
    "index": "The index can be used for this person, with no personal model.",
    "model": "Use the personal model in place of the index, with the same headset and the same kind of task.",
    "chance": "Do not read stress from either. More rounds, or better contact, may yet show a response.",
    "untested": f"Record each stage {LEAST_ROUNDS} times or more, taking turns, as the personal check does.",
}


@dataclass(frozen=True)
class Evidence:
    auroc: float = math.nan
    """How well single readings are told apart: 0.5 is chance, and 1 is perfect."""
    p_value: float = math.nan
    """How often blocks would differ this consistently by chance."""

    @property
    def convincing(self) -> bool:
        return self.auroc >= USEFUL_AUROC and self.p_value <= ALPHA

    def __str__(self) -> str:
        if math.isnan(self.auroc) or math.isnan(self.p_value):
            return "too few usable blocks for a test"
        return f"AUROC {self.auroc:.2f}, " + (
            "p < 0.001" if self.p_value < 0.001 else f"p = {self.p_value:.3f}"
        )


@dataclass(frozen=True)
class Verdict:
    rounds: int
    index: Evidence
    model: Evidence
    confounded_share: float
    """The share of the readings outside the calm stage at which a confound was named."""
    index_name: str = DEFAULT_INDEX_NAME
    """Which index was tested, such as "the default index with the blink rate"."""

    @property
    def outcome(self) -> Outcome:
        if self.rounds < LEAST_ROUNDS or math.isnan(self.model.auroc + self.model.p_value):
            return "untested"
        return "index" if self.index.convincing else "model" if self.model.convincing else "chance"

    @property
    def headline(self) -> str:
        if self.outcome == "model" and math.isnan(self.index.p_value):
            return "Their own model follows this person; the index could not be tested."
        return HEADLINES[self.outcome]

    @property
    def explanation(self) -> str:
        if self.outcome == "untested":
            return _ADVICE["untested"]
        text = (
            f"{self.index_name.capitalize()}, over {self.rounds} rounds: {self.index}. "
            f"The model, on rounds that it had not seen: {self.model}. "
            f"To count, each needs an AUROC of at least {USEFUL_AUROC:g} (0.5 is chance) "
            f"and a p of at most {ALPHA:g}. {_ADVICE[self.outcome]}"
        )
        if self.outcome == "chance" and self.model.auroc >= USEFUL_AUROC:
            text += " The model's AUROC is promising, but so few blocks can reach it by luck."
        if self.outcome != "chance" and self.confounded_share >= 0.5:
            text += (
                f" The eyes or muscles could explain {self.confounded_share:.0%} of the task's readings, "
                "so the response may be theirs and not the brain's."
            )
        return text


def judge(
    blocks: Sequence[StageBlock],
    classes: Sequence[str],
    inputs: Inputs,
    model_auroc: float,
    index_name: str = DEFAULT_INDEX_NAME,
) -> Verdict:
    """Test both the index and the model. `model_auroc` is the model's AUROC on held-out rounds."""
    calm = calm_class(classes)
    in_task = np.concatenate([block.confounded for block in blocks if block.stage != calm])
    return Verdict(
        rounds=min(sum(block.stage == name for block in blocks) for name in classes),
        index=_index_evidence(blocks, calm),
        model=Evidence(model_auroc, _inputs_p_value(blocks, classes, inputs)),
        confounded_share=float(in_task.mean()),
        index_name=index_name,
    )


def _index_evidence(blocks: Sequence[StageBlock], calm: str) -> Evidence:
    """Test whether the index is higher in the other blocks than in the calm ones, by a one-sided t-test."""
    blocks = [block for block in blocks if np.isfinite(block.stress).sum() * block.step_s >= LEAST_INDEX_S]
    is_task = np.array([block.stage != calm for block in blocks])
    if min(is_task.sum(), (~is_task).sum()) < 2:
        return Evidence()
    values = [block.stress[np.isfinite(block.stress)] for block in blocks]
    auroc = roc_auc_score(np.repeat(is_task, [len(each) for each in values]), np.concatenate(values))
    basis = _without_drift(blocks)
    means, contrast = np.array([each.mean() for each in values]) @ basis, is_task @ basis
    degrees = basis.shape[1] - 1
    if degrees < 1 or min(linalg.norm(contrast), linalg.norm(means)) < 1e-9:
        return Evidence(auroc)
    correlation = means @ contrast / linalg.norm(means) / linalg.norm(contrast)
    t_value = correlation * math.sqrt(degrees / max(1 - correlation**2, 1e-12))
    return Evidence(auroc, float(stats.t.sf(t_value, degrees)))


def _inputs_p_value(blocks: Sequence[StageBlock], classes: Sequence[str], inputs: Inputs) -> float:
    """Test whether the blocks of a class resemble each other in the model's inputs, by a rotation test.

    The statistic is Pillai's trace of the block means, with a ridge. Its distribution under chance comes from
    random directions in place of the class contrasts.
    """
    rows = [inputs.standardise(block.values) for block in blocks]
    blocks = [block for block, each in zip(blocks, rows, strict=True) if np.isfinite(each).any()]
    rows = [each[np.isfinite(each[:, 0])] for each in rows if np.isfinite(each).any()]
    within_blocks = np.concatenate([each - each.mean(axis=0) for each in rows]).std(axis=0)
    basis = _without_drift(blocks)
    if basis.shape[1] <= len(classes):
        return math.nan
    means = basis.T @ np.array([each.mean(axis=0) for each in rows]) / np.maximum(within_blocks, 0.01)
    membership = np.array([[block.stage == name for name in classes] for block in blocks])
    contrasts = linalg.orth(basis.T @ membership, rcond=1e-9)
    gram = means @ means.T
    similarity = linalg.solve(gram + (RIDGE * gram.diagonal().mean() + 1e-12) * np.eye(len(gram)), gram)
    by_chance = np.linalg.qr(np.random.default_rng(0).standard_normal((ROTATIONS, *contrasts.shape)))[0]
    explained = (by_chance * (similarity @ by_chance)).sum(axis=(1, 2))
    return float(1 + np.sum(explained >= np.trace(contrasts.T @ similarity @ contrasts))) / (ROTATIONS + 1)


def _without_drift(blocks: Sequence[StageBlock]) -> Floats:
    """Return an orthonormal basis, of shape (blocks, n), that removes drift from the blocks' means.

    Multiplying by it takes out each recording's own level, and a linear trend in time. Recordings that hold
    only one stage share a level, or nothing would be left of them.
    """
    recording = np.array([block.recording for block in blocks])
    time_s = np.array([block.times_s.mean() for block in blocks])
    levels = [np.ones(len(blocks))]
    for number in np.unique(recording):
        own = recording == number
        time_s[own] -= time_s[own].mean()
        if len({block.stage for block in blocks if block.recording == number}) > 1:
            levels.append(own.astype(float))
    basis: Floats = linalg.null_space(np.array([*levels, time_s]))
    return basis
