"""`realtime-stress train`: trains a model of a wearer's own stages, and reports how well it works."""

import argparse
import logging
import textwrap
from pathlib import Path
from statistics import mean, median
from typing import TYPE_CHECKING

from realtime_stress.cli import options
from realtime_stress.cli.replay import about
from realtime_stress.cli.terminal import progress_bar
from realtime_stress.errors import InputError, RunError
from realtime_stress.text import printable

if TYPE_CHECKING:
    from realtime_stress.analysis.training.data import Collection
    from realtime_stress.analysis.training.train import TrainingResult
    from realtime_stress.index.model import Model
    from realtime_stress.people import PersonFiles
    from realtime_stress.stream import Recording

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The model reads how the electrodes vary together in each band, and the pulse if there is one. With "
        "--measures, such as wavelet, it is Al-Shargie's classifier on those, which may include alpha, "
        "asymmetry and blink_rate."
    )
    add = parser.add_argument
    add("recordings", nargs="+", type=Path, metavar="RECORDING", help="one wearer's, with stages marked")
    add("--out", type=Path, metavar="FILE.json", help="the model's file (default: <stem>.model.json)")
    add("--stages", nargs="+", metavar="STAGE",
        help="the stages to learn (default: all but baseline), the calm one first; "
        "NAME=A+B joins several into one")  # fmt: skip
    options.add_source_options(parser)
    options.add_settings_options(parser)


def run(args: argparse.Namespace) -> int:
    args.recordings = options.expand(args.recordings)
    out = args.out or Path(f"{args.recordings[0].stem}.model.json")
    _check(args, out)
    recordings = _open(args)
    _score_earlier_models(recordings, out)
    collection = _collect(args, recordings)

    from realtime_stress.analysis.training.train import SHUFFLES, train

    stages = _classes(args.stages, {block.stage for block in collection.blocks}) if args.stages else None
    with progress_bar("Testing", SHUFFLES) as on_progress:
        training = train(collection, stages, on_progress=on_progress)
    for notice in (*training.notices, *training.model.notices):
        log.warning("%s", notice)
    training.model.save(out)
    _report(training)
    print(f"\nModel: {out}\nApply it with --model in replay, serve or monitor.")
    if len(training.model.stages) == 2:
        calm = printable(training.model.stages[0])
        print(f"With --index model as well, it drives stress and level, and {calm} counts as calm.")
    _keep_verdict(recordings, training)
    verdict = training.verdict
    print(f"\n{textwrap.fill(printable(verdict.explanation), 100)}\n\nVerdict: {verdict.headline}")
    return 0


def _check(args: argparse.Namespace, out: Path) -> None:
    from realtime_stress.index.model import Model

    if args.model_file:
        raise InputError(
            "--model applies a model, and train makes one.\nName the new model's file with --out."
        )
    if len({path.resolve() for path in args.recordings}) < len(args.recordings):
        raise InputError("a recording is given twice, so it would be tested against itself.\nGive each once.")
    if out.exists():
        try:
            Model.load(out)
        except InputError as error:
            raise InputError(f"{out} exists and is not a model.\nChoose another name with --out.") from error


def _open(args: argparse.Namespace) -> dict[Path, "Recording"]:
    from realtime_stress.analysis.opening import open_for_analysis

    recordings = {}
    for path in args.recordings:
        try:
            recordings[path] = open_for_analysis(path, options.source_options(args))
        except InputError as error:
            raise InputError(about(path, error)) from error
    return recordings


def _files_of_wearer(recordings: dict[Path, "Recording"]) -> "PersonFiles | None":
    """Return the files of the person whom all the recordings name, if that person has any."""
    from realtime_stress.people import PersonFiles

    person, *others = {recording.info.person for recording in recordings.values()}
    return None if others else PersonFiles.beside(next(iter(recordings)), person)


def _score_earlier_models(recordings: dict[Path, "Recording"], out: Path) -> None:
    """Try the model that is about to be replaced, or else the wearer's, on the later recordings."""
    from realtime_stress.analysis.training import visit
    from realtime_stress.index.model import Model

    files = _files_of_wearer(recordings)
    replaced = Model.load(out) if out.exists() and not (files and files.model_path.exists()) else None
    for path, recording in recordings.items():
        try:
            score = visit.score_stored_model(files, recording) if files else None
            if replaced and visit.is_later(recording.info.started, replaced, out):
                score, _ = visit.score_model(replaced, recording) or (None, False)
        except (InputError, RunError) as error:
            log.warning("The stored model was not scored on %s: %s", path.name, str(error).splitlines()[0])
        else:
            if score:
                print(score.sentence)


def _keep_verdict(recordings: dict[Path, "Recording"], training: "TrainingResult") -> None:
    """Store the verdict with the wearer, if it answers the question that their calibration asks."""
    from realtime_stress.analysis.training.visit import is_usual_test, keep_verdict

    files, model = _files_of_wearer(recordings), training.model
    if files and model.learnt_until and is_usual_test(training):
        try:
            keep_verdict(files, training.verdict, model.learnt_until)
        except (InputError, RunError) as error:
            log.warning("The verdict was not stored with the person: %s", error)


def _collect(args: argparse.Namespace, recordings: dict[Path, "Recording"]) -> "Collection":
    from realtime_stress.analysis.training.data import Collection, default_settings

    # SOBI cleans only the measures, so it implies Al-Shargie's.
    measures = tuple(args.measures or (["wavelet"] if args.sobi else []))
    collection = Collection(
        measures + ("blink_rate",) * bool(measures and args.use_blinks), sobi=bool(args.sobi)
    )
    for path, recording in recordings.items():
        try:
            settings = options.settings(args, default_settings(recording))
            with progress_bar(path.name, recording.info.duration_s) as on_progress:
                notices = collection.add(recording, settings, on_progress)
        except InputError as error:
            raise InputError(about(path, error)) from error
        for notice in notices:
            log.info("%s: %s", path.name, notice)
    return collection


def _inputs(model: "Model") -> str:
    from realtime_stress.index.model import Machines

    if isinstance(model.classifier, Machines):
        return f"{len(model.classifier.inputs.columns)} inputs"
    electrodes = f"{len(model.electrodes)} electrode{'s' * (len(model.electrodes) != 1)}"
    return " and ".join([electrodes] * model.reads_eeg + ["the pulse"] * model.needs_pulse)


def _classes(words: list[str], known: set[str]) -> dict[str, list[str]]:
    """Parse words such as `rest` and `task=stroop+arithmetic`. A stage's own name may hold = or + too."""
    classes: dict[str, list[str]] = {}
    for word in words:
        name, _, joined = word.rpartition("=")
        stages = [word] if word in known else [joined] if joined in known else joined.split("+")
        classes.setdefault(word if word in known or not name else name, []).extend(stages)
    return classes


def _report(training: "TrainingResult") -> None:
    from realtime_stress.cli.terminal import new_table, number, show

    model, held_out = training.model, training.held_out
    names = [f"{place} {printable(stage)}" for place, stage in enumerate(model.stages, 1)]
    print(f"Learnt {len(names)} stages from {_inputs(model)}: {', '.join(names)}.")
    if held_out is None:
        print("The model is untested: no round of blocks could be held out.")
        return
    print(
        f"Tested on {training.folds} rounds of blocks, each held out in turn: "
        f"{held_out.confusion.sum()} readings, smoothed over up to {model.smoothing_s:.2g} s."
    )
    if training.unseen_stress:
        calm, task = (f"{median(values):.0f}" for values in training.unseen_stress)
        print(f"In those, the median stress was {calm} in the first stage and {task} in the second.")
    print()
    overall = new_table("", "accuracy", "balanced accuracy", "AUROC")
    for title, results in ("held out", [held_out]), ("chance (block labels shuffled)", training.shuffled):
        figures = zip(*((each.accuracy, each.balanced_accuracy, each.auroc) for each in results), strict=True)
        overall.add_row(title, *(f"{mean(values):.3f}" for values in figures))
    by_class = held_out.by_class()
    each_stage = new_table("stage", "blocks", *by_class)
    confusion = new_table("confusion matrix", *(f"read as {place + 1}" for place in range(len(names))))
    for place, (name, stage) in enumerate(zip(names, model.stages, strict=True)):
        each_stage.add_row(
            name, str(training.blocks[stage]), *(number(v[place], ".3f") for v in by_class.values())
        )
        confusion.add_row(name, *map(str, held_out.confusion[place]))
    for table in overall, each_stage, confusion:
        show(table)
        print()
    matched = sum(each.auroc >= held_out.auroc for each in training.shuffled)
    print(f"{matched} of {len(training.shuffled)} shuffles reached this AUROC.")
