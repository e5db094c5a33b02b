"""The tests at each electrode and for each pair of electrodes, gathered into maps (Alonso et al. 2015)."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from realtime_stress.analysis.columns import Column
from realtime_stress.analysis.stats.paired import Comparison
from realtime_stress.analysis.stats.whole_head import WholeHead, judge
from realtime_stress.analysis.study.group import Group


@dataclass(frozen=True)
class HeadMap:
    """One quantity over the head."""

    quantity: str
    title: str
    tests: dict[Column, Comparison]
    whole_head: WholeHead | None
    """Of a map of pairs."""

    @property
    def electrodes(self) -> list[str]:
        return list(dict.fromkeys(name for column in self.tests for name in column.electrodes))


def head_maps(group: Group, electrodes: int) -> list[HeadMap]:
    """Those of single electrodes (1) or of pairs (2). All their tests are corrected together."""
    columns = [column for column in group.columns.values() if len(column.electrodes) == electrodes]
    by_quantity: defaultdict[tuple[str, str], dict[Column, Comparison]] = defaultdict(dict)
    for column, test in zip(columns, group.test(columns).values(), strict=True):
        if np.isfinite(test.p):
            by_quantity[column.quantity, column.title][column] = test
    return [
        HeadMap(quantity, title, tests, _whole_head(group, tests) if electrodes == 2 else None)
        for (quantity, title), tests in by_quantity.items()
    ]


def _whole_head(group: Group, tests: dict[Column, Comparison]) -> WholeHead:
    changes = [second - first for first, second in (group.both(column.name) for column in tests)]
    return judge(list(tests.values()), np.array(changes).T)
