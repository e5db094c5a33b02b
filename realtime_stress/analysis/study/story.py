"""Says in a few plain sentences what a study found."""

from collections.abc import Iterator

import numpy as np

from realtime_stress.analysis.columns import HEART
from realtime_stress.analysis.stats.paired import ALPHA, FEWEST_FOR_A_FINDING
from realtime_stress.analysis.study.group import Group
from realtime_stress.analysis.wording import counted, fixed, listed, number, quoted

_MOST_NAMED = 3


def tell(group: Group) -> list[str]:
    first, second = map(quoted, group.stages)
    people = len(group.people)
    others = counted(len(group.left_out), "other was", "others were")
    sentences = [
        f"The stage {second} was compared with {first} in {people} people"
        + (f"; {others} left out." if group.left_out else ".")
    ]
    if people < FEWEST_FOR_A_FINDING:
        sentences.append(
            f"With fewer than {FEWEST_FOR_A_FINDING} people no change can be significant, however large."
        )
    return [*sentences, *_main_measures(group), *_other_findings(group)]


def _main_measures(group: Group) -> Iterator[str]:
    tested = [
        name for name in reversed(HEART) if name in group.results and np.isfinite(group.results[name].p)
    ]
    for name, title in (
        ("stress", "The stress index"),
        ("rg", "Relative gamma"),
        *((n, "The heart rate") for n in tested[:1]),
    ):
        test = group.results[name]
        if not np.isfinite(test.p):
            why = (
                " It has no value during calibration; a shorter --baseline leaves more."
                if name == "stress"
                else ""
            )
            yield f"{title} could not be compared: too few people had a value in both stages.{why}"
            continue
        first, second = group.both(name)
        rose = test.change > 0
        who = int(np.sum(second > first if rose else second < first))
        size = fixed(abs(test.percent_change), suffix="%") if name == "rg" else number(abs(test.change))
        unit = {"stress": " points", "rg": ""}.get(name, " beats a minute")
        verdict = "That is more than chance would give" if test.is_finding else "That could be chance"
        if test.p < ALPHA and not test.is_finding:
            verdict = "Alone that would be significant, but among so many measures it could be chance"
        yield (
            f"{title} {'rose' if rose else 'fell'} in {who} of {test.n} people; "
            f"the typical {'rise' if rose else 'fall'} was {size}{unit}. {verdict}."
        )


def _other_findings(group: Group) -> Iterator[str]:
    tested = sum(np.isfinite(test.p) for test in group.results.values())
    found = [name for name, test in group.results.items() if test.is_finding]
    found.sort(key=lambda name: (group.results[name].p, not group.columns[name].headline))
    if not found:
        yield f"None of the {tested} measures changed significantly, once their number is allowed for."
        return
    clearest = listed(
        f"{quoted(group.columns[name].title)} ({'up' if group.results[name].effect_size > 0 else 'down'})"
        for name in found[:_MOST_NAMED]
    )
    yield (
        f"Of {tested} measures, {len(found)} changed significantly once their number is allowed for. "
        f"The clearest: {clearest}."
    )
