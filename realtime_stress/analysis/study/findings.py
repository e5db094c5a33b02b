"""All the results of a study, before they are laid out as a page or as tables."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from realtime_stress.analysis.stats.comparisons import false_discovery_rates
from realtime_stress.analysis.stats.effects import Omnibus, friedman
from realtime_stress.analysis.study import primary
from realtime_stress.analysis.study.asymmetry import asymmetry_groups
from realtime_stress.analysis.study.covariates import covariate_changes
from realtime_stress.analysis.study.design import Design, paper_design
from realtime_stress.analysis.study.group import Group, stage_names
from realtime_stress.analysis.study.group_curves import GroupCurves
from realtime_stress.analysis.study.person import Outcome


class Findings:
    """Runs every test of a study. `primary_names` are the outcomes that the user named in advance, if any."""

    def __init__(self, group: Group, primary_names: Sequence[str] = ()) -> None:
        self.group = group
        design = group.design
        self.primary_was_named = bool(primary_names)
        self.primary_columns = columns = primary.choose_columns(group, primary_names)
        self.primary = primary.primary_outcomes(group, columns)
        self.group_differences = primary.group_differences(group, columns)
        self.score_relations = primary.score_relations(group, columns)
        self.covariates = covariate_changes(group, columns)
        self.omnibus = _friedman_of_all(group) if len(design.conditions) > 2 else {}
        self.scalp_maps = [each for contrast in design.contrasts for each in group.maps(contrast, 1)]
        self.pair_maps = [each for contrast in design.contrasts for each in group.maps(contrast, 2)]
        self.curves = GroupCurves(group.people)
        self.asymmetry_groups = list(asymmetry_groups(group, design.titles))
        self.paper = commonest_paper(group.people)
        """The design of the paper whose protocol these people followed, if there is one."""


def commonest_paper(outcomes: Sequence[Outcome]) -> Design | None:
    """Return the paper whose protocol was completed by at least half of the people who could be measured."""
    measured = [outcome for outcome in outcomes if not outcome.problem]
    counts = Counter(filter(None, (paper_design(stage_names([outcome])) for outcome in measured)))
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
