"""What the participant sees, as plain data. Times are on the clock that the run is given."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeVar

from realtime_stress.biofeedback.breathing import Breath, BreathingPacer
from realtime_stress.protocols.questionnaires import Scale
from realtime_stress.protocols.schema import Stage
from realtime_stress.protocols.stimuli import Stimulus


@dataclass(frozen=True, kw_only=True)
class Screen:
    until_s: float = math.inf
    """When the screen ends if no answer comes."""
    answers_from_s: float = math.inf
    """Answers count from this time on."""


@dataclass(frozen=True)
class Resumed:
    """Tells a script that its screen was interrupted by a pause of this length."""

    paused_s: float


T = TypeVar("T")
Script = Generator[Screen, int | Resumed | None, T]
"""Yields screens. It is sent the answer to each, None when the screen's time is up, or `Resumed`."""


@dataclass(frozen=True)
class Message(Screen):
    title: str
    text: str
    button: str
    stage: Stage | None = None
    """The stage that it introduces."""
    part: str = ""


@dataclass(frozen=True)
class Quiet(Screen):
    """Rest or paced breathing."""

    stage: Stage
    began_s: float

    def breath(self, now_s: float) -> Breath:
        return BreathingPacer(self.stage.inhale_s, self.stage.exhale_s).at(now_s - self.began_s)


@dataclass(frozen=True)
class Trial(Screen):
    """A stimulus before and after its answer, which is the index of a choice."""

    stage: Stage
    stimulus: Stimulus
    shown_s: float
    limit_s: float | None
    percent: float | None
    """The percentage of the stage's trials so far that were answered correctly."""
    reminder: str
    chosen: int | None = None
    outcome: str | None = None

    def time_left(self, now_s: float) -> float:
        """Return the time left as a share of the limit."""
        return max(0.0, 1 - (now_s - self.shown_s) / self.limit_s) if self.limit_s else 1.0


@dataclass(frozen=True)
class Rating(Screen):
    """One scale of a questionnaire. The answer to it is an index into `questionnaires.STEPS`."""

    scale: Scale
    number: int
    count: int


@dataclass(frozen=True)
class TrainingTurn(Screen):
    """The protocol waits while a biofeedback training, which has its own screens and markers, runs."""

    stage: Stage


@dataclass(frozen=True)
class Paused(Screen):
    screen: Screen
    """The screen that was interrupted."""
    since_s: float
    for_signal: bool
    """Whether the run paused by itself, to wait for the signal."""

    @property
    def resuming(self) -> bool:
        """Whether the signal is back, so that the run is about to go on."""
        return self.until_s < math.inf
