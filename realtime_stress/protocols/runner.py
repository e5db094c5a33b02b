"""One run of a protocol. It has no clock, thread or window: the caller gives the time and the answers."""

import math
import secrets
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from random import Random
from statistics import fmean
from typing import Any

from realtime_stress.protocols.markers import marker_text
from realtime_stress.protocols.questionnaires import QUESTIONNAIRES, STEPS
from realtime_stress.protocols.schema import KIND_TITLES, REST_STAGE, TASKS, Protocol, Stage
from realtime_stress.protocols.screens import (
    Message,
    Paused,
    Quiet,
    Rating,
    Resumed,
    Screen,
    Script,
    TrainingTurn,
    Trial,
)
from realtime_stress.protocols.task import Task, TrainingTimes
from realtime_stress.stream import MarkerKind

SETTLE_S = 0.5
"""A page ignores input for this long, so that a late press meant for the task does not turn it."""
DEBRIEFING_HOLD_S = 3.0
RESUME_AFTER_S = 3.0
"""A run that waits for the signal goes on once the signal has been back for this long."""

Mark = Callable[[MarkerKind, str], None]


@dataclass(frozen=True)
class Progress:
    stage: Stage
    number: int
    """The stage's place in this run, from 1."""
    count: int
    stage_left_s: float
    total_left_s: float


@dataclass(frozen=True)
class _Attempt:
    """A stage that has begun, with what is needed to begin it again."""

    index: int
    training_before: TrainingTimes


class ProtocolRun:
    """Runs a protocol. The same seed, answers and answer times always give the same screens and markers."""

    def __init__(
        self, protocol: Protocol, mark: Mark, seed: int | None = None, *, wait_for_signal: bool = True
    ) -> None:
        self.protocol = protocol
        self.seed = secrets.randbelow(10**9) if seed is None else seed
        self.screen: Screen | None = None
        """None before the start and after the end."""
        self.completed = False
        """Whether the run reached its end without being stopped."""
        self.ended = False
        """Whether no stage is left. A last page may still be showing."""
        self.signal_problem = ""
        self._mark = mark
        self._wait_for_signal = wait_for_signal
        self._stages = protocol.ordered(self.seed)
        self._index = self._repeats = 0
        self._attempt: _Attempt | None = None
        self._now_s = self._baseline_end_s = 0.0
        self._stage_end_s: float | None = None  # None until the present stage has begun.
        self._training = TrainingTimes()
        self._seen: list[Stage] = []
        self._in_stage = True  # The operator may have left a stage open.
        self._eyes = ""
        self._ignoring_signal = False
        self._script = self._stages_from(0)

    def start(self, now_s: float) -> None:
        order = [stage.name for stage in self._stages]
        self._send_task("start", protocol=self.protocol.name, seed=self.seed, order=order)
        self._advance(None, now_s)

    def tick(self, now_s: float) -> None:
        """Move on if the screen's time is up."""
        if self.screen and now_s >= self.screen.until_s:
            if isinstance(self.screen, Paused):
                self.resume(now_s)
            else:
                self._advance(None, now_s)

    def answer(self, choice: int, now_s: float) -> None:
        """Take the participant's answer. It is dropped if it comes too early or too late for the screen."""
        if self.screen and self.screen.answers_from_s <= now_s < self.screen.until_s:
            self._advance(choice, now_s)

    def end_training(self, now_s: float, *, completed: bool) -> None:
        """Go on after a training stage. One that was stopped early counts as skipped."""
        if isinstance(self.screen, TrainingTurn) and completed:
            self._advance(None, now_s)
        elif isinstance(self.screen, TrainingTurn):
            self.skip(now_s)

    def progress(self, now_s: float) -> Progress:
        stage = self._stages[self._index]
        if isinstance(self.screen, Paused):
            now_s = self.screen.since_s
        left_s = stage.total_s if self._stage_end_s is None else max(self._stage_end_s - now_s, 0)
        later_s = sum(later.total_s for later in self._stages[self._index + 1 :])
        return Progress(stage, self._index + 1, len(self._stages), left_s, left_s + later_s)

    def pause(self, now_s: float, *, for_signal: bool = False) -> None:
        """Stop the stage's clock. The time until `resume` belongs to no stage."""
        if self.screen and not self.ended and not isinstance(self.screen, Paused | TrainingTurn):
            self._now_s = now_s
            self._send_control("pause", reason="signal" if for_signal else "operator")
            self._leave_stage()
            self.screen = Paused(self.screen, now_s, for_signal)

    def resume(self, now_s: float) -> None:
        """Go on from a pause, even if the signal is still missing."""
        if not isinstance(paused := self.screen, Paused):
            return
        self._ignoring_signal = bool(self.signal_problem)
        self._send_control("resume")
        paused_s = now_s - paused.since_s
        if self._stage_end_s is not None:
            self._stage_end_s += paused_s
        if isinstance(paused.screen, Quiet | Trial):
            self._enter_stage(paused.screen.stage)
            self._advance(Resumed(paused_s), now_s)
        else:
            self.screen = replace(paused.screen, answers_from_s=now_s + SETTLE_S)

    def report_signal(self, problem: str, now_s: float) -> None:
        """Say what is wrong with the signal, or give an empty text. The run may then wait for it."""
        self.signal_problem = problem
        self._ignoring_signal &= bool(problem)
        must_wait = self._wait_for_signal and not self._ignoring_signal
        if isinstance(self.screen, Paused):
            if self.screen.for_signal and bool(problem) == self.screen.resuming:
                self.screen = replace(self.screen, until_s=math.inf if problem else now_s + RESUME_AFTER_S)
        # Instructions and ratings need no signal. The stage that follows them waits as it begins.
        elif problem and must_wait and isinstance(self.screen, Quiet | Trial):
            self.pause(now_s, for_signal=True)

    @property
    def repeatable(self) -> Stage | None:
        """The stage that `repeat` would begin again: the present one, or the last until the next begins."""
        return self._stages[self._attempt.index] if self._attempt and not self.ended else None

    def repeat(self, now_s: float) -> None:
        """Abandon the latest attempt at a stage, and begin that stage again with new stimuli."""
        if (attempt := self._attempt) and not self.ended:
            self._index, self._training, self._attempt = attempt.index, attempt.training_before, None
            self._repeats += 1
            self._send_control("repeat")
            self._switch_to(self._stages_from(attempt.index), now_s)

    def skip(self, now_s: float) -> None:
        """Go on to the next stage. What was recorded of the present one still counts."""
        if self.screen and not self.ended:
            self._send_control("skip")
            if self._stage_end_s is None:
                self._attempt = None
            self._switch_to(self._stages_from(self._index + 1), now_s)

    def abort(self, now_s: float) -> None:
        """Stop at once. If a debriefing is due, it comes next, and only an answer closes it."""
        if self.screen and not self.ended:
            self._switch_to(self._end(), now_s)
        elif not self.debriefing:
            self.screen = None

    @property
    def debriefing(self) -> str:
        """What the participant has to be told about the stages so far; empty if none misled them."""
        return _debriefing(self.protocol, self._seen)

    def _switch_to(self, script: Script[None], now_s: float) -> None:
        self._now_s, self._script = now_s, script
        self._leave_stage()
        self._advance(None, now_s)

    def _advance(self, response: int | Resumed | None, now_s: float) -> None:
        self._now_s = now_s
        try:
            self.screen = self._script.send(response)
        except StopIteration:
            self.screen = None

    def _stages_from(self, first: int) -> Script[None]:
        for index, stage in enumerate(self._stages[first:], first):
            self._index, self._stage_end_s = index, None
            self._seen.append(stage)
            if stage.instructions:
                self._leave_stage()
                yield self._instructions(stage)
            self._attempt = _Attempt(index, deepcopy(self._training))
            self._stage_end_s = self._now_s + stage.total_s
            self._send_control("begin")
            if stage.kind == "training":
                self._leave_stage()
                self._eyes = ""  # The training states the eyes itself, so the next stage must do so again.
                yield TrainingTurn(stage)
            else:
                yield from self._task(stage) if stage.kind in TASKS else self._quiet(stage)
            self._stage_end_s = self._now_s
            yield from self._ratings(stage)
        self.completed = True
        yield from self._end()

    def _instructions(self, stage: Stage) -> Message:
        # The heading is the stage's kind, because its name or the protocol's title could reveal a deception.
        title, part = KIND_TITLES[stage.kind], f"Part {self._index + 1} of {len(self._stages)}"
        return Message(title, stage.instructions, "Start", stage, part, answers_from_s=self._now_s + SETTLE_S)

    def _quiet(self, stage: Stage) -> Script[None]:
        self._enter_stage(stage)
        end_s, baseline_due = self._now_s + stage.duration_s, bool(stage.baseline_s)
        while True:
            if baseline_due:
                self._mark(MarkerKind.CALIBRATE, f"{stage.baseline_s:g}")
                self._baseline_end_s = baseline_end_s = self._now_s + stage.baseline_s
                end_s = self._stage_end_s = max(end_s, baseline_end_s)
            resumed = yield Quiet(stage, self._now_s, until_s=end_s)
            if not isinstance(resumed, Resumed):
                self._baseline_end_s = 0.0
                return
            # A baseline that a pause interrupted starts again, and the rest is lengthened if need be.
            end_s += resumed.paused_s
            baseline_due = baseline_due and self._now_s - resumed.paused_s < baseline_end_s

    def _task(self, stage: Stage) -> Script[None]:
        # Each attempt has its own generator, so that its stimuli do not depend on earlier speed.
        rng = Random(f"stage {self._index} {self.seed}" + " again" * self._repeats)
        send = partial(self._send_task, stage=stage.name)
        task = Task(stage, rng, self._training, lambda: self._now_s, send)
        for _ in range(stage.blocks):
            self._enter_stage(stage)
            yield from task.block()
            if stage.rest_s:
                yield from self._quiet(Stage(REST_STAGE, "rest", stage.rest_s))

    def _ratings(self, stage: Stage) -> Script[None]:
        for name in stage.ratings:
            self._leave_stage()
            scales, values = QUESTIONNAIRES[name], []
            for number, scale in enumerate(scales, 1):
                step = yield Rating(scale, number, len(scales), answers_from_s=self._now_s + SETTLE_S)
                assert isinstance(step, int)
                values.append(STEPS[step])
                self._send_task("rating", stage=stage.name, scale=scale.name, value=values[-1])
            if len(values) > 1:
                self._send_task("rating", stage=stage.name, scale=name, value=round(fmean(values), 2))

    def _end(self) -> Script[None]:
        self.ended = True
        self._leave_stage()
        self._send_task("end", completed=self.completed)
        if text := self.debriefing:
            self._send_task("debriefing")
            yield Message("Before you go", text, "Close", answers_from_s=self._now_s + DEBRIEFING_HOLD_S)
        elif self.completed:
            text = "That was the last part. Thank you."
            yield Message("Finished", text, "Close", answers_from_s=self._now_s + SETTLE_S)

    def _enter_stage(self, stage: Stage) -> None:
        self._mark_eyes("closed" if stage.eyes_closed else "open")
        self._in_stage = True
        self._mark(MarkerKind.STAGE, stage.name)

    def _leave_stage(self) -> None:
        """End the present stage and any baseline under way, which must not include instructions or pauses."""
        if self._now_s < self._baseline_end_s:
            self._mark(MarkerKind.CALIBRATE, "end")
        self._baseline_end_s = 0.0
        if self._in_stage:
            self._in_stage = False
            self._mark(MarkerKind.STAGE, "")
        if self._eyes == "closed":
            self._mark_eyes("open")

    def _mark_eyes(self, eyes: str) -> None:
        if eyes != self._eyes:
            self._eyes = eyes
            self._mark(MarkerKind.EYES, eyes)

    def _send_task(self, event: str, **fields: Any) -> None:
        self._mark(MarkerKind.TASK, marker_text(event, **fields))

    def _send_control(self, event: str, **fields: Any) -> None:
        self._mark(MarkerKind.PROTOCOL, marker_text(event, stage=self._stages[self._index].name, **fields))


def _debriefing(protocol: Protocol, seen: Sequence[Stage]) -> str:
    """Return the text that tells someone who has seen these stages what was untrue; empty if nothing was."""
    admissions = []
    if any(stage.limit == "adaptive" for stage in seen):
        admissions.append(
            "The time limit followed your answers, to keep you near one right in three however well you did."
        )
    if any(stage.limit == "trained" for stage in seen):
        admissions.append("The time limit was set below the time that you needed in practice.")
    if any(stage.peer_percent for stage in seen):
        admissions.append("The score of the other people was made up.")
    if any(stage.goal_percent or stage.reminder for stage in seen):
        admissions.append("There was no score that you had to reach, and your recording is useful as it is.")
    if not admissions:
        return ""
    return protocol.debriefing or "\n\n".join(
        (
            "The task was unfair on purpose, in order to cause stress.",
            " ".join(admissions),
            "Your score says nothing about your ability. If you feel uneasy or have a question, "
            "please tell the person who is running the recording.",
        )
    )
