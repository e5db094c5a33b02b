"""A protocol as plain data.

The annotations state which values each key may take. Both the loader and the editor's form read them.
docs/reference/protocols.md gives the meaning of each key.
"""

import random
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Annotated, Literal, get_args

from msgspec import Meta

from realtime_stress.stages import is_baseline

Kind = Literal["rest", "breathing", "arithmetic", "stroop", "digit-sum", "reasoning", "training"]
LimitRule = Literal["none", "trained", "adaptive"]
QuestionnaireName = Literal["nasa-tlx", "stress", "anxiety", "recent-stress"]

KINDS: tuple[str, ...] = get_args(Kind)
QUIET, TASKS = KINDS[:2], KINDS[2:-1]
KIND_TITLES = {
    "rest": "Rest",
    "breathing": "Breathing",
    "arithmetic": "Mental arithmetic",
    "stroop": "Colour words",
    "digit-sum": "Digit sums",
    "reasoning": "Number series",
    "training": "Biofeedback training",
}
REST_STAGE = "rest"
"""The name of the stage that follows each block of a task."""
MAX_STAGE_S = 86_400
MIN_BASELINE_S = 10

_NO_CONTROL_CHARACTERS = r"\A[^\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]*\Z"


# Each description completes the sentence "It must be ..." in an error message.
def _number(least: float, most: float) -> Meta:
    return Meta(ge=least, le=most, description=f"a number from {least:g} to {most:g}, without quotes")


def _whole(least: int, most: int) -> Meta:
    return Meta(ge=least, le=most, description=f"a whole number from {least} to {most}")


def _text(most: int) -> Meta:
    return Meta(min_length=1, max_length=most, description=f"text in quotes, of 1 to {most} characters")


def _line(most: int) -> Meta:
    description = f"one line of {_text(most).description}"
    return Meta(min_length=1, max_length=most, pattern=_NO_CONTROL_CHARACTERS, description=description)


def _one_of(choices: Iterable[str]) -> Meta:
    return Meta(description="one of " + ", ".join(f'"{choice}"' for choice in choices))


def _list(least: int, most: int, item: Meta) -> Meta:
    count = least if least == most else f"{least} to {most}"
    description = f"a list in [ ] of {count} different items, each {item.description}"
    return Meta(min_length=least, max_length=most, description=description)


Flag = Annotated[bool, Meta(description="true or false, without quotes")]
Name = Annotated[str, _line(60)]
Percent = Annotated[float, _number(1, 100)]


@dataclass(frozen=True)
class Stage:
    name: Name
    kind: Annotated[Kind, _one_of(KINDS)]
    duration_s: Annotated[float, _number(1, MAX_STAGE_S)]
    """The length of one block."""
    instructions: Annotated[str, _text(1000)] = ""
    ratings: Annotated[tuple[QuestionnaireName, ...], _list(1, 4, _one_of(get_args(QuestionnaireName)))] = ()
    group: Name = ""
    # Rest and breathing
    text: Annotated[str, _text(300)] = ""
    baseline_s: Annotated[float, _number(0, 3600)] = 0.0
    eyes_closed: Flag = False
    biofeedback: Flag = False
    inhale_s: Annotated[float, _number(1, 20)] = 4.0
    exhale_s: Annotated[float, _number(1, 20)] = 6.0
    # Tasks
    blocks: Annotated[int, _whole(1, 1000)] = 1
    rest_s: Annotated[float, _number(0, MAX_STAGE_S)] = 0.0
    trials: Annotated[int, _whole(1, 10_000)] | None = None
    feedback: Flag = False
    peer_percent: Percent | None = None
    goal_percent: Percent | None = None
    reminder: Annotated[str, _text(120)] = ""
    difficulties: Annotated[tuple[Annotated[int, _whole(1, 5)], ...], _list(1, 5, _whole(1, 5))] = (
        1,
        2,
        3,
        4,
        5,
    )
    training: Flag = False
    limit: Annotated[LimitRule, _one_of(get_args(LimitRule))] = "none"
    pace_s: Annotated[float, _number(0.5, 60)] | None = None
    silent: Flag = False
    words: Annotated[tuple[Annotated[str, _line(20)], ...], _list(4, 4, _line(20))] = (
        "red", "yellow", "blue", "white",
    )  # fmt: skip

    @property
    def total_s(self) -> float:
        return self.blocks * (self.duration_s + self.rest_s)


STAGE_KEYS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("name", "kind", "duration_s", "instructions", "ratings", "group"), KINDS),
    **dict.fromkeys(("text", "baseline_s", "eyes_closed"), ("rest",)),
    "biofeedback": QUIET,
    **dict.fromkeys(("inhale_s", "exhale_s"), ("breathing",)),
    **dict.fromkeys(
        ("blocks", "rest_s", "trials", "feedback", "peer_percent", "goal_percent", "reminder"), TASKS
    ),
    **dict.fromkeys(("difficulties", "training", "limit"), ("arithmetic",)),
    "pace_s": ("stroop", "digit-sum", "reasoning"),
    **dict.fromkeys(("silent", "words"), ("stroop",)),
}
"""For each key of a stage, the kinds of stage that may have it."""

PROTOCOL_KEYS = ("title", "description", "counterbalance", "debriefing")


@dataclass(frozen=True)
class Protocol:
    name: str
    """The file's name without `.toml`."""
    title: Annotated[str, _line(80)]
    stages: tuple[Stage, ...]
    description: Annotated[str, _text(1000)] = ""
    counterbalance: Annotated[tuple[Name, ...], _list(2, 20, _line(60))] = ()
    debriefing: Annotated[str, _text(1500)] = ""

    @property
    def duration_s(self) -> float:
        """The length without instructions and ratings, which take as long as the participant needs."""
        return sum(stage.total_s for stage in self.stages)

    def after_baseline(self, *, eyes_closed: bool) -> "Protocol":
        """Return the protocol for someone who has just rested for a baseline, so that they do not rest twice.

        The opening rest takes no baseline, and is shorter by that much or left out. A protocol that takes its
        baseline later, or with the eyes in the other state, is returned as it is.
        """
        first, *later = self.stages
        if not first.baseline_s or first.group or first.eyes_closed != eyes_closed:
            return self
        left_s = first.duration_s - first.baseline_s
        if left_s < MIN_BASELINE_S and later and not first.ratings:
            return replace(self, stages=tuple(later))
        name = REST_STAGE if is_baseline(first.name) else first.name  # That name would start a baseline.
        first = replace(first, name=name, duration_s=max(left_s, MIN_BASELINE_S), baseline_s=0.0)
        return replace(self, stages=(first, *later))

    def ordered(self, seed: int) -> list[Stage]:
        """Return the stages in the order in which this seed runs them.

        Each group is shuffled. The counterbalanced groups rotate by one place from each seed to the next, so
        that participant numbers used as seeds put each group first equally often.
        """
        shuffler = random.Random(f"order {seed}")
        parts = [(group, list(stages)) for group, stages in groupby(self.stages, lambda stage: stage.group)]
        for group, stages in parts:
            if group:
                shuffler.shuffle(stages)
        rotating = [stages for group, stages in parts if group in self.counterbalance]
        rotated = iter(rotating[(place + seed - 1) % len(rotating)] for place in range(len(rotating)))
        return [
            stage
            for group, stages in parts
            for stage in (next(rotated) if group in self.counterbalance else stages)
        ]
