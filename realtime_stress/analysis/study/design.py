"""What a study compares: its conditions, which are stages or parts of stages, and its primary outcomes.

The designs of the five papers are here too. A paper is recognised by the stage names of its protocol.
"""

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from realtime_stress.errors import InputError
from realtime_stress.stages import Span, stage_key

USUAL_PRIMARY = ("stress", "rg", "alpha")
PART_SYNTAX = "STAGE@first:60, STAGE@middle:60, STAGE@last:60 or STAGE@30-90, in seconds"
_ANCHORS = {"first": 0.0, "middle": 0.5, "last": 1.0}
_SECONDS = r"(\d{1,6}(?:\.\d+)?)s?"
_PART = re.compile(rf"(.+)@(?:(first|middle|last)[:= ]?{_SECONDS}|{_SECONDS}-{_SECONDS})", re.IGNORECASE)


@dataclass(frozen=True)
class Condition:
    """A stage, or a part of it. A part is counted along all the stage's runs, joined end to end."""

    title: str
    stage: str
    length_s: float | None = None
    """None for the whole stage."""
    anchor: float = 0.0
    """0 for a part at the start of the stage, 0.5 in its middle, and 1 at its end."""
    offset_s: float = 0.0

    @classmethod
    def parse(cls, text: str) -> "Condition":
        """Read a stage's name, which may end in a part as in PART_SYNTAX."""
        match = _PART.fullmatch(text.strip())
        if not match:
            return cls(text, text)
        stage, where, length, start, end = match.groups()
        if where:
            where, length_s = where.lower(), float(length)
            condition = cls(f"{stage} ({where} {length_s:g} s)", stage, length_s, _ANCHORS[where])
        else:
            start_s, length_s = float(start), float(end) - float(start)
            condition = cls(f"{stage} ({start_s:g}–{float(end):g} s)", stage, length_s, offset_s=start_s)
        if length_s <= 0:
            raise InputError(f"the part {text!r} has no length.\nWrite it as {PART_SYNTAX}.")
        return condition

    def cut(self, runs: Sequence[Span]) -> list[Span | None]:
        """Return this condition's part of each run of its stage, or None for a run that has no part in it.

        If the stage is shorter than the condition, all of the stage is returned.
        """
        if self.length_s is None:
            return list(runs)
        spare_s = max(sum(run.seconds for run in runs) - self.length_s, 0)
        skip_s = self.anchor * spare_s + self.offset_s
        parts: list[Span | None] = []
        for run in runs:
            start_s = run.start_s + max(skip_s, 0)
            end_s = min(run.start_s + skip_s + self.length_s, run.end_s)
            parts.append(Span(run.name, start_s, end_s) if end_s > start_s else None)
            skip_s -= run.seconds
        return parts


class Contrast(NamedTuple):
    """Two conditions by their titles. Each change is the second against the first."""

    first: str
    second: str

    @property
    def title(self) -> str:
        return f"{self.second} against {self.first}"


@dataclass(frozen=True)
class Design:
    conditions: tuple[Condition, ...]
    contrasts: tuple[Contrast, ...]
    """The contrasts in which every measure is tested."""
    primary: tuple[str, ...] = USUAL_PRIMARY
    paper: str = ""
    """The key in `columns.PAPERS` of the paper whose design this is."""
    other_stages: tuple[str, ...] = ()
    """The further stages by which that paper's protocol is recognised."""
    measures: tuple[str, ...] = ()
    """The measures that the paper's own tables need, whatever else the user chose."""

    @classmethod
    def comparing(cls, names: Sequence[str]) -> "Design":
        """Compare each of these stages or parts with the first."""
        conditions = tuple(map(Condition.parse, names))
        if len({stage_key(each.title) for each in conditions}) < len(conditions):
            raise InputError(
                "--compare names the same stage twice.\nGive each once, as in: --compare rest arithmetic"
            )
        first, *others = (each.title for each in conditions)
        return cls(conditions, tuple(Contrast(first, other) for other in others))

    @property
    def titles(self) -> list[str]:
        return [condition.title for condition in self.conditions]

    @property
    def primary_contrasts(self) -> list[Contrast]:
        """The contrasts in which the primary outcomes are tested: a paper's own, or else every pair."""
        if self.paper:
            return list(self.contrasts)
        return [Contrast(*pair) for pair in itertools.combinations(self.titles, 2)]

    def stage_of(self, title: str) -> str:
        return next(each.stage for each in self.conditions if each.title == title)


def _paper(paper: str, pairs: Sequence[tuple[str, str]], *primary: str) -> Design:
    conditions = tuple(Condition(name, name) for name in dict.fromkeys(itertools.chain(*pairs)))
    return Design(conditions, tuple(Contrast(*pair) for pair in pairs), primary, paper)


_STRESS_LEVELS = (
    Condition("SL1", "training", 120, _ANCHORS["middle"]),
    Condition("SL2", "arithmetic", 120, _ANCHORS["last"]),
    Condition("SL3", "relaxation", 120, _ANCHORS["last"]),
)
SLEEP_DEPRIVED = "sleep-deprived"
"""The stage that stands for Alonso's third recording, which follows 30 hours awake."""
_ALONSO_OUTCOMES = ("rel_high_alpha_anterior", "rel_high_beta_anterior", "apen_anterior")
_PROKHOROV_OUTCOMES = ("infraslow_delta1_global", "infraslow_delta2_global")
PAPER_DESIGNS = (
    replace(
        _paper("minguillon", [("SL1", "SL2"), ("SL3", "SL2")], "rg_paper_prefrontal", "heart_rate"),
        conditions=_STRESS_LEVELS,
        measures=("rg_paper", "zscored_power"),
    ),
    replace(
        _paper("al_shargie", [(f"control-{n}", f"stress-{n}") for n in (1, 2, 3)], "wavelet_alpha_frontal"),
        measures=("wavelet_alpha", "lateral_index"),
    ),
    # Prokhorov's protocol has all the stage names of Alonso's, so it has to be tried first.
    _paper("prokhorov", [("rest", "stroop"), ("recovery", "arithmetic")], *_PROKHOROV_OUTCOMES),
    _paper("alonso", [("rest", "recovery"), ("rest", SLEEP_DEPRIVED)], *_ALONSO_OUTCOMES),
    replace(_paper("alonso", [("rest", "recovery")], *_ALONSO_OUTCOMES), other_stages=("stroop",)),
    _paper("alonso", [("rest", SLEEP_DEPRIVED)], *_ALONSO_OUTCOMES),
    _paper("sulaiman", [("rest", "reasoning")], "esd_asymmetry_alpha"),
)


def paper_design(stage_names: Iterable[str]) -> Design | None:
    """Return the design of the paper whose protocol has these stages."""
    present = set(map(stage_key, stage_names))
    for design in PAPER_DESIGNS:
        if present.issuperset([*(each.stage for each in design.conditions), *design.other_stages]):
            return design
    return None


def fitting_paper(stage_names: Iterable[str], compared: Sequence[Condition]) -> Design | None:
    """Return the design of the paper whose protocol has these stages, unless other stages are compared."""
    design = paper_design(stage_names)
    own = {stage_key(each.stage) for each in design.conditions} if design else set()
    return design if own.issuperset(stage_key(each.stage) for each in compared) else None


def visit_of(name: str, visits: Iterable[str]) -> tuple[str, str]:
    """Split a condition such as `day2/rest` or `day2` into one of these visits and a stage.

    Either may be empty.
    """
    first, _, stage = name.partition("/")
    visit = next((each for each in visits if each and stage_key(each) == stage_key(first)), "")
    return (visit, stage) if visit else ("", name)
