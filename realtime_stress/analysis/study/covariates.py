"""What else differed between the conditions, such as blinks or muscle, and whether it goes with a result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from realtime_stress.analysis.columns import ColumnInfo
from realtime_stress.analysis.stats.comparisons import (
    ALPHA,
    Comparison,
    compare,
    false_discovery_rates,
    smallest_p,
)
from realtime_stress.analysis.stats.effects import Association, rank_correlation
from realtime_stress.analysis.study.design import Contrast
from realtime_stress.analysis.study.group import Group
from realtime_stress.analysis.study.primary import changes


class Covariate(NamedTuple):
    column: str
    title: str
    topic: str
    """What a warning calls it. Several covariates may measure the same thing."""
    negligible: float
    """A change up to this size is no cause for a warning, however consistent it is."""
    is_share: bool = True


COVARIATES = (
    Covariate("blink_rate", "Blinks a minute", "blinking", 2, is_share=False),
    Covariate("blink_share", "Readings with a blink or eye movement", "blinking", 0.05),
    Covariate("muscle_share", "Readings with muscle activity", "muscle activity", 0.05),
    Covariate("eyes_closed_share", "Time with the eyes closed, as instructed", "the state of the eyes", 0.1),
    Covariate("confound_eyes", "Time that the eyes could explain", "the state of the eyes", 0.1),
    Covariate("confound_muscle", "Time that muscle could explain", "muscle activity", 0.1),
    Covariate("confound_motion", "Time that movement could explain", "movement", 0.1),
    Covariate("usable_share", "Usable readings", "the usable share of the signal", 0.05),
    Covariate("quality", "Clean signal", "the usable share of the signal", 0.05),
    Covariate("pulse", "Heart rate (beats a minute)", "the heart rate", 2, is_share=False),
)


@dataclass(frozen=True)
class CovariateChange:
    covariate: Covariate
    contrast: Contrast
    test: Comparison
    mean_change: float
    associations: dict[ColumnInfo, Association]
    """How people's changes in it correlate with their changes in each primary outcome."""

    @property
    def differs(self) -> bool:
        """Whether it changed consistently and by enough.

        In a very small group, everyone changing alike counts.
        """
        consistent = self.test.p < ALPHA or self.test.p <= smallest_p(self.test.n)
        return consistent and abs(self.mean_change) > self.covariate.negligible

    @property
    def goes_with(self) -> dict[ColumnInfo, Association]:
        return {column: each for column, each in self.associations.items() if each.p_corrected < ALPHA}


def covariate_changes(group: Group, primary: Sequence[ColumnInfo]) -> list[CovariateChange]:
    """Test each known covariate in each contrast. The tests only give warnings, so they are not corrected."""
    found = []
    for contrast in group.design.contrasts:
        for covariate in COVARIATES:
            first, second = (group.values(stage, covariate.column) for stage in contrast)
            test, own = compare(first, second), second - first
            if math.isnan(test.p) or covariate.column in (column.name for column in primary):
                continue
            varies = np.nanmax(own) - np.nanmin(own) > covariate.negligible
            associations = {
                column: rank_correlation(own, changes(group, column, contrast))
                for column in primary
                if varies
            }
            found.append(CovariateChange(covariate, contrast, test, float(np.nanmean(own)), associations))
    rates = iter(false_discovery_rates([one.p for each in found for one in each.associations.values()]))
    for each in found:
        for column, association in each.associations.items():
            each.associations[column] = replace(association, p_corrected=next(rates))
    return found
