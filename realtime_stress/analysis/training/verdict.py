"""The verdict on a wearer's blocks: whether the stress index follows them, only their model does, or neither.

Neighbouring readings are nearly the same, so counting them would find an effect in any drift. Each block
therefore counts once, by its mean, and a straight line in time is taken out first. The tests are exact for
normally distributed block means however few there are, which a test by shuffling is not: three rounds can
be shuffled in too few ways to give a small p-value.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, stats
from sklearn.metrics import roc_auc_score

from realtime_stress.analysis.training.data import DEFAULT_INDEX_NAME, LEAST_ROUNDS, StageBlock, calm_class
from realtime_stress.analysis.training.fitting import PULSE_SETTLES_S, column_means
from realtime_stress.people import Outcome
from realtime_stress.stream import Floats

ALPHA = 0.025
"""The level of each of the two tests, so that together they find a false response 5% of the time."""
SHORT_ALPHAS = (0.01, 0.04)
"""With two rounds, the index and the model share that 5% unequally, as the model is likelier to pass."""
SIGNAL_ALPHA = 0.1
"""The level at which a single signal is named as a part of a response that those tests have shown."""
USEFUL_AUROC = 0.7
LEAST_MEAN_S = 3.0
"""A block counts in a test if it has this many seconds of values."""
ROTATIONS = 9999
RIDGE = 0.1
"""As a share of the mean variance. It lets the test work with more inputs than blocks."""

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
_JOIN_STAGES = "To use it in place of the index, train it again on two stages: a calm one and a task."


@dataclass(frozen=True)
class Evidence:
    auroc: float = math.nan
    """How well single readings are told apart: 0.5 is chance, and 1 is perfect."""
    p_value: float = math.nan
    """How often blocks would differ this consistently by chance."""
    alpha: float = ALPHA
    """The largest p-value that counts."""

    @property
    def convincing(self) -> bool:
        return self.auroc >= USEFUL_AUROC and self.p_value <= self.alpha

    def __str__(self) -> str:
        if math.isnan(self.auroc) or math.isnan(self.p_value):
            return "too few usable blocks for a test"
        return f"AUROC {self.auroc:.2f}, " + (
            "p < 0.001" if self.p_value < 0.001 else f"p = {self.p_value:.3f}"
        )


@dataclass(frozen=True)
class SignalChange:
    """How one of the wearer's signals differed between their rest and their task."""

    p_value: float
    at_rest: float = math.nan
    in_task: float = math.nan
    """These two are its means, if it is a single number."""


@dataclass(frozen=True)
class Verdict:
    rounds: int
    index: Evidence
    model: Evidence
    confounded_share: float
    """The share of the readings outside the calm stage at which a confound was named."""
    index_name: str = DEFAULT_INDEX_NAME
    """Which index was tested, such as "the default index with the blink rate"."""
    stages: int = 2
    signals: Mapping[str, SignalChange] = field(default_factory=dict)
    """Those of `rhythms`, `blinking` and `pulse` that were measured."""

    @property
    def is_firm(self) -> bool:
        """Whether there were enough rounds to settle the question either way."""
        return self.rounds >= LEAST_ROUNDS and not math.isnan(self.model.auroc + self.model.p_value)

    @property
    def outcome(self) -> Outcome:
        """Too few rounds can show a clear response, but cannot show that there is none."""
        if self.rounds > 1 and self.index.convincing:
            return "index"
        if self.rounds > 1 and self.model.convincing:
            return "model"
        return "chance" if self.is_firm else "untested"

    @property
    def has_response(self) -> bool:
        return self.outcome in ("index", "model")

    @property
    def is_promising(self) -> bool:
        """Whether the model told unseen blocks apart, and no firm test has shown that to be luck."""
        return self.model.auroc >= USEFUL_AUROC and (self.model.convincing or not self.is_firm)

    @property
    def responding(self) -> list[str]:
        """The `signals` that took part in the response. There are none unless a response was shown."""
        return [
            name for name, each in self.signals.items() if self.has_response and each.p_value <= SIGNAL_ALPHA
        ]

    @property
    def headline(self) -> str:
        headline = HEADLINES[self.outcome]
        if self.outcome == "model" and (math.isnan(self.index.p_value) or not self.is_firm):
            headline = (
                "Their own model follows this person; there is too little to tell whether the index does."
            )
        return headline + (" This is provisional." if self.has_response and not self.is_firm else "")

    @property
    def figures(self) -> str:
        limits = " and ".join(dict.fromkeys(f"{each.alpha:g}" for each in (self.index, self.model)))
        return (
            f"{self.index_name.capitalize()}, over {self.rounds} rounds: {self.index}. "
            f"The model, on rounds that it had not seen: {self.model}. "
            f"To count, each needs an AUROC of at least {USEFUL_AUROC:g} (0.5 is chance) "
            f"and a p of at most {limits}."
        )

    @property
    def caveat(self) -> str:
        if self.outcome == "chance" and self.model.auroc >= USEFUL_AUROC:
            return "The model's AUROC is promising, but so few blocks can reach it by luck."
        if self.has_response and self.confounded_share >= 0.5:
            return (
                f"The eyes or muscles could explain {self.confounded_share:.0%} of the task's readings, "
                "so the response may be theirs and not the brain's."
            )
        return ""

    @property
    def explanation(self) -> str:
        if self.outcome == "untested":
            return _ADVICE["untested"]
        advice = _JOIN_STAGES if self.outcome == "model" and self.stages > 2 else _ADVICE[self.outcome]
        firmer = "" if self.is_firm else f"For a firm verdict, r{_ADVICE['untested'][1:]}"
        return " ".join(filter(None, (self.figures, advice, self.caveat, firmer)))


def judge(
    blocks: Sequence[StageBlock],
    classes: Sequence[str],
    model_auroc: float,
    index_name: str = DEFAULT_INDEX_NAME,
    *,
    with_pulse: bool = False,
) -> Verdict:
    """Test both the index and the model. `model_auroc` is the model's AUROC on held-out rounds.

    The blocks' values are the model's inputs. `with_pulse` says that it reads the pulse too.
    """
    calm = classes[0] if len(classes) == 2 else calm_class(classes)
    signals = {
        "rhythms": SignalChange(_resemblance_p_value(blocks, classes, lambda block: block.rhythms)),
        "blinking": _change(blocks, calm, lambda block: block.blink_rate),
        "pulse": _change(blocks, calm, lambda b: b.pulse[b.times_s >= b.times_s[0] + PULSE_SETTLES_S]),
    }
    p_values = [_resemblance_p_value(blocks, classes, lambda block: block.values)]
    p_values += [signals["pulse"].p_value] if with_pulse else []
    p_values = [p_value for p_value in p_values if not math.isnan(p_value)]
    in_task = np.concatenate([block.confounded for block in blocks if block.stage != calm])
    # The EEG and the pulse are two chances to pass, which Bonferroni's correction pays for.
    p_value = min(len(p_values) * min(p_values), 1.0) if p_values else math.nan
    rounds = min(sum(block.stage == name for block in blocks) for name in classes)
    index_alpha, model_alpha = (ALPHA, ALPHA) if rounds >= LEAST_ROUNDS else SHORT_ALPHAS
    return Verdict(
        rounds=rounds,
        index=replace(stress_evidence(blocks, calm), alpha=index_alpha),
        model=Evidence(model_auroc, p_value, model_alpha),
        confounded_share=float(in_task.mean()),
        index_name=index_name,
        stages=len(classes),
        signals={name: each for name, each in signals.items() if not math.isnan(each.p_value)},
    )


Values = Callable[[StageBlock], NDArray[np.floating]]


def _known(blocks: Sequence[StageBlock], values_of: Values) -> tuple[list[StageBlock], list[Floats]]:
    """Return the blocks that have enough of these values, and the values that each has."""
    pairs = [(block, (values := values_of(block))[np.isfinite(values)].astype(float)) for block in blocks]
    pairs = [(block, known) for block, known in pairs if len(known) * block.step_s >= LEAST_MEAN_S]
    return [block for block, _ in pairs], [known for _, known in pairs]


def stress_evidence(blocks: Sequence[StageBlock], calm: str) -> Evidence:
    """Test whether the stress is higher in the other blocks than in the calm ones."""
    blocks, values = _known(blocks, lambda block: block.stress)
    is_task = np.array([block.stage != calm for block in blocks])
    if len(set(is_task)) < 2:
        return Evidence()
    auroc = roc_auc_score(np.repeat(is_task, [len(each) for each in values]), np.concatenate(values))
    return Evidence(float(auroc), _rise_p_value(blocks, is_task, values))


def _change(blocks: Sequence[StageBlock], calm: str, values_of: Values) -> SignalChange:
    """Test for a change in either direction."""
    blocks, values = _known(blocks, values_of)
    is_task = np.array([block.stage != calm for block in blocks])
    if len(set(is_task)) < 2:
        return SignalChange(math.nan)
    p_value, means = _rise_p_value(blocks, is_task, values), np.array([each.mean() for each in values])
    return SignalChange(2 * min(p_value, 1 - p_value), means[~is_task].mean(), means[is_task].mean())


def _rise_p_value(
    blocks: Sequence[StageBlock], is_task: NDArray[np.bool_], values: Sequence[Floats]
) -> float:
    """Return the p-value of a one-sided t-test of the blocks' means."""
    basis = _without_drift(blocks)
    means, contrast = np.array([each.mean() for each in values]) @ basis, is_task @ basis
    degrees = basis.shape[1] - 1
    if min(is_task.sum(), (~is_task).sum()) < 2 or degrees < 1 or linalg.norm(contrast) < 1e-9:
        return math.nan
    correlation = means @ contrast / max(linalg.norm(means), 1e-9) / linalg.norm(contrast)
    return float(stats.t.sf(correlation * math.sqrt(degrees / max(1 - correlation**2, 1e-12)), degrees))


def _resemblance_p_value(blocks: Sequence[StageBlock], classes: Sequence[str], values_of: Values) -> float:
    """Test whether the blocks of a class resemble each other in many values at once, by a rotation test.

    The statistic is Pillai's trace of the block means, with a ridge. Its distribution under chance comes from
    random directions in place of the class contrasts.
    """
    blocks = [block for block in blocks if np.isfinite(values_of(block)).any()]
    if len({block.stage for block in blocks}) < len(classes):
        return math.nan
    means = np.array([column_means(values_of(block)) for block in blocks])
    squares = [
        column_means((values_of(block) - mean) ** 2) for block, mean in zip(blocks, means, strict=True)
    ]
    basis, complete = _without_drift(blocks), np.isfinite(means).all(axis=0)
    membership = np.array([[block.stage == name for name in classes] for block in blocks])
    if basis.shape[1] <= len(classes) or not complete.any() or linalg.norm(basis.T @ membership) < 1e-9:
        return math.nan
    means = basis.T @ (means / np.maximum(np.sqrt(np.mean(squares, axis=0)), 0.01))[:, complete]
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
