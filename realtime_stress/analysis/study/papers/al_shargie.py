"""The analysis of Al-Shargie et al. 2018: alpha power at three levels of stress, and its classifier."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from realtime_stress.analysis.pages.html import NO_VALUE, fixed, probability
from realtime_stress.analysis.pages.plotting import HUES, MUTED, picture
from realtime_stress.analysis.stats.comparisons import (
    ALPHA,
    MIN_PEOPLE,
    Comparison,
    compare,
    holm,
    logarithms,
)
from realtime_stress.analysis.study import figures
from realtime_stress.analysis.study.design import Contrast, Design
from realtime_stress.analysis.study.findings import Findings
from realtime_stress.analysis.study.group import Group
from realtime_stress.analysis.study.layout import (
    Block,
    Illustration,
    Table,
    marked,
)
from realtime_stress.analysis.study.outcome import Outcome
from realtime_stress.analysis.study.papers.common import (
    AS_IN_THE_PAPER,
    mean_and_sd,
    measured,
    people_figure,
    side_columns,
)
from realtime_stress.stages import stage_key
from realtime_stress.stream import Floats
from realtime_stress.text import listed

_MOST_FOLDS = 18
"""The paper's number of people. A larger group is left out a few at a time, which bounds the time needed."""
_MOST_EPOCHS = 40
"""The seconds in one of the paper's blocks."""
_LEAST_EPOCHS = 5
_LEAST_PEOPLE = 3
_STATISTICS = ("Accuracy", "Sensitivity", "Specificity", "Area under ROC", "PPV", "NPV")


def analysis(findings: Findings, design: Design) -> Iterator[Block]:
    group = findings.group
    names = measured(group, design, ["task_success", "rating_nasa_tlx", "wavelet_alpha_frontal"])
    yield (
        "The paper compares arithmetic at ease (control) with arithmetic under pressure (stress), at three "
        "levels of difficulty. It found less frontal alpha power under stress at each level."
    )
    yield from people_figure(
        group, design, names, design.contrasts, "Control against stress (the paper's figures 4 and 5)."
    )
    levels = list(itertools.combinations((1, 2, 3), 2))
    parts = {
        "Stress against control": design.contrasts,
        **{
            f"Between the levels, under {kind}": [Contrast(f"{kind}-{a}", f"{kind}-{b}") for a, b in levels]
            for kind in ("control", "stress")
        },
    }
    rows: list[list[str]] = []
    for heading, contrasts in parts.items() if names else ():
        rows.append([heading])
        rows += [[each.title, *(_t_test(group, name, each) for name in names)] for each in contrasts]
    yield Table(
        "t and p (the paper's table 3)",
        ["Comparison", *(group.columns[name].title for name in names)],
        rows,
        "The t tests are paired, since the same people did every condition, and of logarithms for the "
        f"power. {AS_IN_THE_PAPER}",
    )
    yield _lateral_index(group, design)
    yield from _classifier(group, design)


def _lateral_index(group: Group, design: Design) -> Table:
    stages = [each.first for each in design.contrasts] + [each.second for each in design.contrasts]
    sides = side_columns(group, "lateral_index")

    def cell(stage: str, name: str) -> str:
        values = group.values(stage, name)
        values = values[np.isfinite(values)]
        if len(values) < MIN_PEOPLE or np.ptp(values) < 1e-9:
            return NO_VALUE
        p = stats.ttest_1samp(values, 0, alternative="less").pvalue
        return marked(f"{mean_and_sd(group, stage, name)}, {_p_text(p)}", -1, p < ALPHA)

    rows = [[stage, *(cell(stage, name) for name in sides)] for stage in stages]
    rows += [[each.title, *(_t_test(group, name, each) for name in sides)] for each in design.contrasts]
    return Table(
        "Lateral index, mean ± SD (table 4)",
        ["Stage", *(group.columns[name].title.partition(", ")[2] for name in sides)],
        rows if sides else [],
        "It is (right − left) / (right + left) of the wavelet alpha power. The paper's test is a one-tailed "
        "t test of whether it is below 0. An asymmetry of the headset passes that test in every stage, so "
        f"the paired tests of stress against control are given too. {AS_IN_THE_PAPER}",
    )


def _p_text(p: float) -> str:
    return f"p {'= ' * int(p >= 0.001)}{probability(p)}"


def _t_test(group: Group, name: str, contrast: Contrast) -> str:
    first, second = (group.values(stage, name) for stage in contrast)
    changes = logarithms(second) - logarithms(first) if group.columns[name].geometric else second - first
    changes = changes[np.isfinite(changes)]
    if len(changes) < MIN_PEOPLE or np.ptp(changes) < 1e-9:
        return NO_VALUE
    t, p = stats.ttest_1samp(changes, 0)
    return marked(f"t = {fixed(t, 2)}, {_p_text(p)}", t, p < ALPHA)


@dataclass(frozen=True)
class Detection:
    """How well a classifier told one class from the others, in people whom it had not seen."""

    is_positive: np.ndarray
    is_detected: np.ndarray
    margins: Floats
    people: np.ndarray

    def statistics(self) -> list[float]:
        """Return the rows of the paper's table 5, with both classes counting equally."""
        from sklearn.metrics import roc_auc_score

        hit, false_alarm = (self.is_detected[self.is_positive == each].mean() for each in (True, False))
        area = roc_auc_score(self.is_positive, self.margins)
        with np.errstate(invalid="ignore"):
            predictive = hit / (hit + false_alarm), (1 - false_alarm) / (2 - false_alarm - hit)
        return [
            float(each) for each in ((hit + 1 - false_alarm) / 2, hit, 1 - false_alarm, area, *predictive)
        ]

    def against_chance(self) -> Comparison:
        """Test the people's own areas under the ROC curve against 0.5."""
        from sklearn.metrics import roc_auc_score

        own = (self.people == person for person in np.unique(self.people))
        areas = np.array([roc_auc_score(self.is_positive[each], self.margins[each]) for each in own])
        return compare(np.full(len(areas), 0.5), areas)


def held_out_margins(features: Floats, is_positive: np.ndarray, people: np.ndarray) -> Floats:
    """Return each epoch's margin from a support vector machine that was fitted without its person."""
    from sklearn.model_selection import GroupKFold, cross_val_predict
    from sklearn.svm import SVC

    folds = GroupKFold(min(len(np.unique(people)), _MOST_FOLDS))
    machine = SVC(class_weight="balanced")
    return np.asarray(
        cross_val_predict(machine, features, is_positive, groups=people, cv=folds, method="decision_function")
    )


def _features(person: Outcome, titles: Sequence[str], names: Sequence[str]) -> list[Floats] | None:
    """Return a person's epochs in each stage, scaled together from -1 to 1, or None if too few."""
    stages = []
    for title in titles:
        series = person.stages[stage_key(title)].series if stage_key(title) in person.stages else {}
        epochs = (
            np.transpose([series[name] for name in names])
            if series.keys() >= set(names)
            else np.empty((0, 0))
        )
        epochs = epochs[np.isfinite(epochs).all(axis=1)]
        if len(epochs) < _LEAST_EPOCHS:
            return None
        stages.append(epochs[np.linspace(0, len(epochs) - 1, min(len(epochs), _MOST_EPOCHS)).astype(int)])
    low, high = np.min(np.vstack(stages), axis=0), np.max(np.vstack(stages), axis=0)
    return [2 * (epochs - low) / (high - low) - 1 for epochs in stages] if (high > low).all() else None


def _classifier(group: Group, design: Design) -> Iterator[Block]:
    held = [
        set(each.stages[key].series)
        for each in group.people
        if (key := stage_key(design.titles[0])) in each.stages
    ]
    # An electrode that many people lack would cost the classifier all of them.
    names = sorted(
        name for name in set[str]().union(*held) if sum(name in own for own in held) >= 0.8 * len(held)
    )
    by_person = {
        each.person: _features(each, design.titles, names) if names else None for each in group.people
    }
    usable = [stages for stages in by_person.values() if stages]
    if len(usable) < _LEAST_PEOPLE:
        yield (
            f"The paper's classifier needs {_LEAST_PEOPLE} or more people with clean seconds in all six "
            "conditions."
        )
        return
    features = np.vstack([epochs for stages in usable for epochs in stages])
    people, stage = np.transpose(
        [(p, s) for p, stages in enumerate(usable) for s, epochs in enumerate(stages) for _ in epochs]
    )
    pairs = [[design.titles.index(title) for title in contrast] for contrast in design.contrasts]

    # With one code bit for each level, the nearest code is that of the machine with the largest margin.
    stressed = np.isin(stage, [second for _, second in pairs])
    truths = [stage[stressed] == second for _, second in pairs]
    margins = [held_out_margins(features[stressed], truth, people[stressed]) for truth in truths]
    chosen = np.argmax(margins, axis=0)
    of_levels = [Detection(truths[n], chosen == n, margins[n], people[stressed]) for n in range(len(pairs))]
    of_stress = []
    for pair in pairs:
        own = np.isin(stage, pair)
        margin = held_out_margins(features[own], stage[own] == pair[1], people[own])
        of_stress.append(Detection(stage[own] == pair[1], margin > 0, margin, people[own]))

    problems = {"Each level of stress against the other two": of_levels, "Stress against control": of_stress}
    rows: list[list[str]] = []
    for title, detections in problems.items():
        table = np.transpose([each.statistics() for each in detections])
        rows += [
            [title],
            *(
                [name, *(fixed(100 * x, 1) for x in row)]
                for name, row in zip(_STATISTICS, table, strict=True)
            ),
        ]
        tests = [each.against_chance() for each in detections]
        rows.append(["Better than chance", *map(_verdict, tests, holm([test.p for test in tests]))])
    electrodes = listed(name.removeprefix("wavelet_alpha_") for name in names)
    lacking = [name for name, stages in by_person.items() if not stages]
    yield Table(
        "The classifier, in percent (table 5)",
        ["", "Level one", "Level two", "Level three"],
        rows,
        "As in the paper, the features are the wavelet alpha power in each second, averaged over the "
        f"blocks, at {electrodes}. They are scaled from −1 to 1 within each person, and three support "
        "vector machines are joined by an output code. It named the right one of the three levels in "
        f"{fixed(100 * np.mean([np.mean(chosen[truth] == n) for n, truth in enumerate(truths)]))}% of the "
        f"seconds, where chance is 33%. Here each of the {len(usable)} people is scored by machines that "
        "never saw them. The paper does not say what it tested on. If that was other seconds of the same "
        "people, its 94.79% is a figure for an easier task. It also names no kernel; this one is radial. "
        "Both classes count equally, so chance is 50% for the accuracy, the area, PPV and NPV. p is from "
        "Wilcoxon's test of the people's own areas, with Holm's correction for the three levels, and needs "
        "seven people to fall below 0.05."
        + f" Too few clean seconds, or a missing electrode, left out {listed(lacking)}."
        * bool(lacking),
    )
    caption = (
        "ROC curves of the people who were left out of the fit (figure 6). A dot marks the classifier's "
        "choice."
    )
    yield Illustration("al_shargie-roc", _roc_curves(problems), "ROC curves of the classifier", caption)


def _verdict(test: Comparison, p_corrected: float) -> str:
    is_better = p_corrected < ALPHA and test.effect_size > 0
    return f"{'yes' if is_better else 'not shown'}, {_p_text(p_corrected)}"


@picture
def _roc_curves(problems: Mapping[str, Sequence[Detection]]) -> Figure:
    from sklearn.metrics import roc_curve

    figure, panels = figures.panels(len(problems), 2, 3.8)
    for axes, (title, detections) in zip(panels, problems.items(), strict=True):
        axes.plot([0, 1], [0, 1], color=MUTED, linewidth=0.8, linestyle="--")
        for level, (each, colour) in enumerate(zip(detections, HUES, strict=False), 1):
            _, hit, rejected, area, _, _ = each.statistics()
            axes.plot(
                *roc_curve(each.is_positive, each.margins)[:2],
                color=colour,
                label=f"level {level}: {area:.2f}",
            )
            axes.plot(1 - rejected, hit, "o", color=colour, mec="white")
        axes.set(title=title, xlabel="1 − specificity", ylabel="Sensitivity", aspect="equal")
        axes.legend(loc="lower right", fontsize=9)
    return figure
