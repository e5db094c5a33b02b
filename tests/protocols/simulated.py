"""Simulated participants, who see only what the screen shows and work the answers out for themselves."""

import json
import math
import re
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import pairwise
from random import Random

from realtime_stress.protocols import load_protocol
from realtime_stress.protocols.runner import ProtocolRun
from realtime_stress.protocols.screens import Message, Rating, TrainingTurn, Trial
from realtime_stress.settings import Settings
from realtime_stress.stages import MarkerQueue
from realtime_stress.stream import Chunk, Marker, MarkerKind

HEAD = 'format = "realtime-stress-protocol"\nversion = 1\n'


def written(folder, *stages, head=""):
    """Write these stages to a protocol file, and load it."""
    tables = (
        "[[stage]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
        for keys in stages
    )
    path = folder / "own.toml"
    path.write_text(HEAD + head + "\n" + "".join(tables), encoding="utf-8")
    return load_protocol(path)


def stage(kind, duration_s, **keys):
    return {"name": kind, "kind": kind, "duration_s": duration_s} | keys


def evaluate(text):
    """Work out a sum with Python's own rules of precedence, in exact fractions."""
    python = re.sub(r"\d+", r"F(\g<0>)", text).translate(str.maketrans("−×÷", "-*/"))
    return eval(python, {"F": Fraction})


def continuations(terms):
    """The next term by each simple rule that fits the whole series."""
    steps = [b - a for a, b in pairwise(terms)]
    found = set()
    if len({b - a for a, b in pairwise(steps)}) == 1:
        found.add(terms[-1] + 2 * steps[-1] - steps[-2])
    if steps[2:] == steps[:-2]:
        found.add(terms[-1] + steps[-2])
    if all(b == 2 * a for a, b in pairwise(steps)):
        found.add(terms[-1] + 2 * steps[-1])
    if steps[1:] == terms[:-2]:
        found.add(terms[-1] + terms[-2])
    return found


def right_answer(trial):
    shown = trial.stimulus
    if trial.stage.kind == "stroop":
        return ("red", "yellow", "blue", "white").index(shown.ink)
    if trial.stage.kind == "arithmetic":
        return shown.choices.index(str(evaluate(shown.text)))
    if trial.stage.kind == "reasoning":
        (following,) = continuations([int(term) for term in shown.text.split(",")])
        return shown.choices.index(str(following))
    digits = shown.text
    while len(digits) > 1:
        digits = str(sum(map(int, digits)))
    return shown.choices.index("even" if digits in "02468" else "odd")


@dataclass(frozen=True)
class Person:
    seconds_a_number: float = 1.0
    accuracy: float = 0.9
    spread: float = 0.35
    """The standard deviation of the logarithm of the time taken."""
    under_pressure: float = 1.0
    """The time taken under a limit, as a share of the time taken without one."""
    guesses: bool = False
    """Presses any key just before the limit."""

    def respond(self, trial, rng):
        numbers = max(1, len(re.findall(r"\d+", trial.stimulus.text)))
        taken_s = self.seconds_a_number * numbers * rng.lognormvariate(0, self.spread)
        choices, right = range(len(trial.stimulus.choices)), right_answer(trial)
        if trial.limit_s:
            taken_s *= self.under_pressure
            if self.guesses and taken_s > trial.limit_s:
                return 0.95 * trial.limit_s, rng.choice(choices)
        wrong = rng.choice([place for place in choices if place != right])
        return max(taken_s, 0.15), right if rng.random() < self.accuracy else wrong


@dataclass
class Log:
    """The markers and screens of one run, each with its time."""

    now_s: float = 0.0
    markers: list = field(default_factory=list)
    screens: list = field(default_factory=list)

    def mark(self, kind, text):
        self.markers.append(Marker(kind, text, self.now_s))

    def events(self, name, stage=None):
        kinds = (MarkerKind.TASK, MarkerKind.PROTOCOL)
        tasks = (json.loads(m.text) | {"time_s": m.time_s} for m in self.markers if m.kind in kinds)
        return [each for each in tasks if each["event"] == name and stage in (None, each.get("stage"))]

    def spans(self):
        """The name and length of each stage."""
        changes = [marker for marker in self.markers if marker.kind == MarkerKind.STAGE]
        pairs = pairwise(changes)
        return [(first.text, round(last.time_s - first.time_s, 3)) for first, last in pairs if first.text]


def simulate(protocol, person=Person(), seed=1, abort_at_s=math.inf, late_s=0.0, operator=()):
    """`late_s` delays each tick. `operator` lists times with what is done then, such as `(30, "pause")`."""
    log, rng = Log(), Random(seed)
    actions = sorted([*operator, (abort_at_s, "abort"), (math.inf, "abort")])
    run = ProtocolRun(protocol, log.mark, seed)
    run.start(0.0)
    while screen := run.screen:
        log.screens.append(screen)
        if isinstance(screen, TrainingTurn):
            log.now_s += screen.stage.duration_s
            run.end_training(log.now_s, completed=True)
            continue
        taken_s, choice = math.inf, None
        if isinstance(screen, Message):
            taken_s, choice = 4.0, 0
        elif isinstance(screen, Rating):
            taken_s, choice = 2.0, 2 * screen.number
        elif isinstance(screen, Trial) and screen.answers_from_s < math.inf:
            taken_s, choice = person.respond(screen, rng)
        if min(log.now_s + taken_s, screen.until_s) > actions[0][0]:
            log.now_s, action = actions.pop(0)
            getattr(run, action)(log.now_s)
        elif log.now_s + taken_s < screen.until_s:
            log.now_s += taken_s
            run.answer(choice, log.now_s)
        else:
            log.now_s = screen.until_s + late_s
            run.tick(log.now_s)
    return log


class SimulatedRecording:
    """Simulated EEG that follows the stages of a run, with all of the run's markers in their places."""

    def __init__(self, log, simulator):
        changes = [(m.time_s, m.text) for m in log.markers if m.kind == MarkerKind.STAGE]
        edges = [(0.0, ""), *changes, (log.now_s + 1, "")]
        stages = [
            (name, end_s - start_s) for (start_s, name), (end_s, _) in pairwise(edges) if end_s > start_s
        ]
        self._simulator, self._markers = replace(simulator, stages=stages), log.markers
        self.info = replace(self._simulator.info, stored_settings=Settings())

    def events(self):
        queue = MarkerQueue(self.info.rate_hz)
        for marker in self._markers:
            queue.add(replace(marker, stamp=marker.time_s))
        for event in self._simulator.events():
            if isinstance(event, Chunk):
                yield from queue.insert_into(event)
            elif not isinstance(event, Marker):
                yield event


def recorded(log, simulator):
    return SimulatedRecording(log, simulator)
