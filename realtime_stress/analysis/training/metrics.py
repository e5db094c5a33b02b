"""How well held-out readings were classified."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.metrics import confusion_matrix, roc_auc_score

from realtime_stress.analysis.training.svm import Integers
from realtime_stress.stream import Floats


@dataclass(frozen=True, eq=False)
class Performance:
    confusion: Integers
    """Counts of readings: a row for each true class, a column for each predicted one."""
    aurocs: Floats
    """Each class against the rest, as the mean over folds, because two folds' scores have no common scale."""

    @classmethod
    def of(cls, folds: Sequence[tuple[Integers, Floats]]) -> "Performance":
        """From each fold's true classes and scores."""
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
