"""What one recording with rest and a task shows about a person: a score, a verdict and a new model.

Nobody knows in advance whether a model carries over to another day. A stored model is therefore scored on
each later recording first, before anything is learnt from that recording.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from realtime_stress.analysis.opening import open_for_analysis
from realtime_stress.analysis.training.data import (
    DEFAULT_INDEX_NAME,
    LEAST_ROUNDS,
    LEAST_USABLE_S,
    Collection,
    StageBlock,
    default_settings,
    is_calm,
    label_blocks,
    rest_and_task,
)
from realtime_stress.analysis.training.train import TrainingResult, train
from realtime_stress.analysis.training.verdict import Verdict, stress_evidence
from realtime_stress.errors import InputError, RunError
from realtime_stress.index.model import Machines, Model
from realtime_stress.people import ModelScore, PersonFiles, StoredVerdict
from realtime_stress.settings import SourceOptions
from realtime_stress.stream import Floats, Recording
from realtime_stress.text import listed

SIGNAL_TITLES = {"rhythms": "EEG rhythms", "blinking": "blinking", "pulse": "pulse"}


@dataclass(frozen=True)
class VisitResult:
    person: str
    training: TrainingResult
    distributions: tuple[Floats, ...]
    """The stress at rest and in the task, in blocks that it was not fitted to. Empty if there were none."""
    stored_model: Model | None = None
    """The person's model from before this recording, if it could be scored on it."""
    score: ModelScore | None = None
    notices: tuple[str, ...] = ()

    @property
    def sentence(self) -> str:
        """The result in one sentence, for the wearer."""
        verdict = self.training.verdict
        if names := [f"your {SIGNAL_TITLES[name]}" for name in verdict.responding]:
            return f"Your task could be told from your rest: {listed(names)} responded."
        if verdict.has_response:
            return "Your task could be told from your rest, by your signals taken together."
        if verdict.is_firm:
            return "Nothing told your task from your rest better than chance."
        if verdict.is_promising:
            return "Your rest and your task look different, but so few rounds cannot rule out chance."
        return "These few rounds show no clear difference between your rest and your task."


def learn_from_visit(path: Path, options: SourceOptions | None, folder: Path, person: str) -> VisitResult:
    """Score the person's stored model on a recording, then train a new one on that recording's rest and task.

    The score and the verdict are stored with the person. The new model is not, until someone chooses it.
    """
    recording = open_for_analysis(path, options)
    files = PersonFiles(folder, person) if person else None
    started, notices = _started(recording), []
    stored = score = None
    try:
        if files and (stored := files.model()):
            score = score_stored_model(files, recording)
            stored = files.model() if score else None
    except (InputError, RunError) as error:
        stored = None
        notices.append(f"The stored model was not scored: {str(error).splitlines()[0]}")

    collection = Collection()
    collection.add(recording, default_settings(recording))
    stages = rest_and_task(collection.blocks)
    training = train(collection, stages, shuffles=0)
    if len(training.model.stages) > 2:
        raise InputError(
            "the stages cannot be sorted into rest and task by their names.\n"
            "Name the calm stages rest and the others task, or run the calibration."
        )
    if stages and not {name for own in stages.values() for name in own} <= {"baseline", "rest", "task"}:
        notices.append(" ".join(f"Counted as {name}: {', '.join(own)}." for name, own in stages.items()))
    verdict, distributions = training.verdict, training.unseen_stress
    # Two rounds that show nothing by themselves do not outweigh a stored model that followed them.
    if files and (verdict.is_firm or verdict.has_response or not (score and score.works)):
        try:
            keep_verdict(files, verdict, started)
        except (InputError, RunError) as error:
            notices.append(f"The verdict was not stored: {str(error).splitlines()[0]}")
    if not verdict.is_promising:  # The wearer will go on with the index, so the picture shows that.
        wanted, blocks, _ = label_blocks(collection.blocks, stages)
        of_index = tuple(_stress(blocks, name) for name in wanted)
        distributions = of_index if all(map(len, of_index)) else distributions
    return VisitResult(person, training, distributions, stored, score, (*notices, *training.notices))


def is_usual_test(training: TrainingResult) -> bool:
    """Whether it tested the default index and the usual kind of model, on rest against a task.

    Any other verdict, such as that two tasks are alike, says nothing about the person's readings.
    """
    model = training.model
    return (
        [is_calm(stage) for stage in model.stages] == [True, False]
        and not isinstance(model.classifier, Machines)
        and training.verdict.index_name == DEFAULT_INDEX_NAME
    )


def keep_verdict(files: PersonFiles, verdict: Verdict, date: datetime) -> None:
    """Store a verdict with the person, unless it comes from a single round, which tests nothing."""
    if verdict.rounds > 1:
        files.keep_verdict(StoredVerdict(verdict.outcome, date, verdict.is_firm))


def score_model(model: Model, recording: Recording) -> tuple[ModelScore, bool] | None:
    """Apply a model to a recording as it would run live, and return its score and whether it passed a test.

    Returns None unless the recording has rest and a task. Raises InputError if the model does not fit it.
    """
    if len(model.stages) != 2:
        return None
    collection = Collection(sobi=isinstance(model.classifier, Machines) and model.classifier.sobi)
    collection.add(recording, default_settings(recording), model=model)
    stages = rest_and_task(collection.blocks) or {}
    class_of = {stage: name for name, own in stages.items() for stage in own}
    blocks = [
        replace(block.part(np.isfinite(block.stress)), stage=class_of[block.stage])
        for block in collection.blocks
        if block.stage in class_of and np.isfinite(block.stress).any()
    ]
    sides = [[block for block in blocks if block.stage == name] for name in ("rest", "task")]
    if any(sum(len(block.stress) * block.step_s for block in side) < LEAST_USABLE_S for side in sides):
        return None
    evidence = stress_evidence(blocks, "rest")
    if np.isnan(evidence.auroc):
        return None
    alarms = (float(np.concatenate([block.raised for block in side]).mean()) for side in sides)
    score = ModelScore(model.fingerprint, _started(recording), evidence.auroc, *alarms)
    return score, score.works and evidence.convincing and min(map(len, sides)) >= LEAST_ROUNDS


def score_stored_model(files: PersonFiles, recording: Recording) -> ModelScore | None:
    """Score the person's model on a recording that is later than all it learnt from, and store the score.

    A provisional model that passes a test on it is no longer provisional.
    """
    model = files.model()
    if not (model and is_later(recording.info.started, model, files.model_path)):
        return None
    if not (scored := score_model(model, recording)):
        return None
    score, has_passed = scored
    files.keep_score(score)
    if has_passed and model.is_provisional:
        learnt_until = _learnt_until(model, files.model_path)
        replace(model, tested=True, learnt_until=learnt_until).save(files.model_path)
    return score


def score_later_visits(files: PersonFiles, recordings: Iterable[tuple[Path, datetime]]) -> None:
    """Score the person's model on each of these recordings, given with its start, that has no score yet."""
    with suppress(InputError):  # The history names a damaged file where it shows the findings.
        if model := files.model():
            fingerprint = model.fingerprint
            done = {score.started for score in files.load().model_scores if score.model == fingerprint}
            for path, started in recordings:
                if started.astimezone() not in done and is_later(started, model, files.model_path):
                    with suppress(
                        InputError, RunError
                    ):  # It is of another headset, or the folder is read-only.
                        score_stored_model(files, open_for_analysis(path))


def is_later(started: datetime | None, model: Model, model_path: Path) -> bool:
    """Whether a recording that began then is certainly one that the model has not learnt from."""
    return started is not None and started.astimezone() > _learnt_until(model, model_path)


def _learnt_until(model: Model, path: Path) -> datetime:
    return model.learnt_until or datetime.fromtimestamp(path.stat().st_mtime).astimezone()


def _started(recording: Recording) -> datetime:
    return (recording.info.started or datetime.now()).astimezone()


def _stress(blocks: Iterable[StageBlock], stage: str) -> Floats:
    values = np.concatenate([block.stress for block in blocks if block.stage == stage])
    return values[np.isfinite(values)]
