"""All the results of a study, before they are laid out as a page or as tables."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from realtime_stress.analysis.stages.whole_stage import Patterns
from realtime_stress.analysis.stats.comparisons import false_discovery_rates
from realtime_stress.analysis.stats.effects import Omnibus, friedman
from realtime_stress.analysis.study import primary
from realtime_stress.analysis.study.covariates import covariate_changes, group_covariates, muscle_doubt
from realtime_stress.analysis.study.design import Condition, Contrast, Design, fitting_paper
from realtime_stress.analysis.study.group import Group, stage_names
from realtime_stress.analysis.study.group_curves import GroupCurves
from realtime_stress.analysis.study.outcome import Outcome
from realtime_stress.columns import ColumnInfo


class Findings:
    """Runs every test of a study.

    `primary_names` are the outcomes that the user named in advance, if any. `notes` say what was not used of
    the user's tables, and `unshared` names the people who lack each signal that the index therefore leaves
    out. `patterns` are those of the whole-stage estimates.
    """

    def __init__(
        self,
        group: Group,
        primary_names: Sequence[str] = (),
        notes: Sequence[str] = (),
        unshared: Mapping[str, Sequence[str]] | None = None,
        patterns: Patterns | None = None,
    ) -> None:
        self.group, self.notes, self.unshared = group, notes, unshared or {}
        self.patterns = patterns or {}
        design = group.design
        self.primary_was_named = bool(primary_names)
        self.primary_columns = columns = primary.choose_columns(group, primary_names)
        self.primary = primary.primary_outcomes(group, columns)
        self.group_differences = primary.group_differences(group, columns)
        self.score_relations = primary.score_relations(group, columns)
        self.covariates = covariate_changes(group, columns)
        self.group_covariates = group_covariates(group, columns)
        self.missing = group.missing([column.name for column in columns])
        self.omnibus = _friedman_of_all(group) if len(design.conditions) > 2 else {}
        self.scalp_maps = [each for contrast in design.contrasts for each in group.maps(contrast, 1)]
        self.pair_maps = [each for contrast in design.contrasts for each in group.maps(contrast, 2)]
        self.curves = GroupCurves(group.people)
        self.paper = commonest_paper(group.people, () if design.paper else design.conditions)
        """The design of the paper whose protocol these people followed, if the study fits it."""

    def doubt_of_change(self, column: ColumnInfo, contrast: Contrast) -> str:
        """Say why muscle could explain a change between two conditions, if it could."""
        return muscle_doubt(
            self.group, column, (each for each in self.covariates if each.contrast == contrast)
        )

    def doubt_of_groups(self, difference: primary.GroupDifference) -> str:
        """Say why muscle could explain a difference between two groups, if it could."""
        own = (each for each in self.group_covariates if each.groups == difference.groups)
        return muscle_doubt(self.group, difference.column, own)


def commonest_paper(outcomes: Sequence[Outcome], compared: Sequence[Condition] = ()) -> Design | None:
    """Return the paper whose protocol was completed by at least half of the people who could be measured."""
    measured = [outcome for outcome in outcomes if not outcome.problem]
    counts = Counter(filter(None, (fitting_paper(stage_names([each]), compared) for each in measured)))
    return next((paper for paper, count in counts.most_common(1) if 2 * count >= len(measured)), None)


def _friedman_of_all(group: Group) -> dict[str, Omnibus]:
    names = [name for name, column in group.columns.items() if column.is_summary]
    by_measure = np.transpose([group.table(title, names) for title in group.design.titles])
    tests = {name: friedman(values) for name, values in zip(names, by_measure, strict=True)}
    rates = false_discovery_rates([test.p for test in tests.values()])
    return {
        name: replace(test, p_corrected=rate)
        for (name, test), rate in zip(tests.items(), rates, strict=True)
        if np.isfinite(rate)
    }
