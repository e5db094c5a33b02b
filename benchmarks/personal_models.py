"""Personal models on the SAM 40 recordings: `python -m benchmarks.personal_models FOLDER`.

FOLDER holds one EDF+ file a person, with three rounds of rest (the first named baseline), stroop, mirror and
arithmetic. Each round is held out in turn; `--index model` is read on the third alone.
Figures are means over people, with 95% bootstrap intervals.
"""

import argparse
import csv
from collections import defaultdict
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass, replace
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

import edfio
import numpy as np
from scipy import stats
from sklearn.metrics import roc_auc_score

from realtime_stress.analysis.training.data import Collection
from realtime_stress.analysis.training.train import train
from realtime_stress.analysis.training.verdict import HEADLINES
from realtime_stress.cli import main as command_line
from realtime_stress.formats import open_recording
from realtime_stress.montage import electrode
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.stream import Chunk, Event, Recording, StreamInfo

TASKS = ("stroop", "mirror", "arithmetic")
REST_AND_TASK = {"rest": ("baseline", "rest"), "task": TASKS}
FOUR_STAGES = {"rest": ("baseline", "rest")} | {task: (task,) for task in TASKS}
STAGE_S, THIRD_ROUND_S, SETTLE_S = 25, 200, 10
SETUPS = {
    "19 channels": (False, ("wavelet",)),
    "Fp1/Fp2 and blink rate": (True, ("wavelet", "blink_rate")),
}


@dataclass(frozen=True)
class Forehead:
    """A recording as a headset with only Fp1 and Fp2 would have made it."""

    whole: Recording

    @property
    def info(self) -> StreamInfo:
        return replace(self.whole.info, channels=tuple(self.whole.info.channels[i] for i in self._kept))

    def events(self) -> Iterator[Event]:
        kept = self._kept
        for event in self.whole.events():
            yield replace(event, values=event.values[:, kept]) if isinstance(event, Chunk) else event

    @property
    def _kept(self) -> list[int]:
        return [
            i
            for i, channel in enumerate(self.whole.info.channels)
            if electrode(channel.label) in ("Fp1", "Fp2")
        ]


def open_person(path: Path, setup: str) -> Recording:
    recording = open_recording(path, SourceOptions())
    return Forehead(recording) if SETUPS[setup][0] else recording


def collect_person(path: Path, setup: str) -> Collection:
    measures = SETUPS[setup][1]
    collection = Collection(measures)
    collection.add(open_person(path, setup), Settings(use_blinks="blink_rate" in measures))
    return collection


def model_index_auroc(path: Path, setup: str) -> float:
    """Run `train --use-blinks` on the first two rounds and `replay --index model`, and score the third round.

    The file that is replayed has no stages in it. Readings count from 10 s into each stage.
    """
    edf = edfio.read_edf(path)
    signals = [each for each in edf.signals if not SETUPS[setup][0] or each.label in ("Fp1", "Fp2")]
    with TemporaryDirectory() as name:
        folder = Path(name)
        edfio.Edf(signals).write(folder / "whole.edf")
        first_two = edfio.Edf(signals, annotations=[a for a in edf.annotations if a.onset < THIRD_ROUND_S])
        first_two.slice_between_seconds(0, THIRD_ROUND_S)
        first_two.write(folder / "first.edf")
        model, stages = folder / "model.json", [f"{k}={'+'.join(v)}" for k, v in REST_AND_TASK.items()]
        _command("train", folder / "first.edf", "--use-blinks", "--out", model, "--stages", *stages)
        options = "--model", model, "--index", "model", "--baseline", STAGE_S, "--out", folder
        _command("replay", folder / "whole.edf", *options)
        with (folder / "whole.csv").open(encoding="utf-8") as table:
            rows = [(row["time"], row["stress"]) for row in csv.DictReader(table) if row["stress"]]
    time_s, stress = np.array(rows, float).reshape(-1, 2).T
    scored = (time_s >= THIRD_ROUND_S) & (time_s % STAGE_S >= SETTLE_S)
    is_task = time_s[scored] >= THIRD_ROUND_S + STAGE_S
    return float(roc_auc_score(is_task, stress[scored])) if len(set(is_task)) == 2 else 0.5


def _command(*arguments: object) -> None:
    with redirect_stdout(StringIO()) as output, redirect_stderr(output):
        status = command_line.main([str(each) for each in arguments])
    if status:
        raise SystemExit(output.getvalue())


def score_person(path: Path, setup: str, shuffles: int, seed: int) -> dict[str, float]:
    collection = collect_person(path, setup)
    two = train(collection, REST_AND_TASK, shuffles=shuffles, seed=seed)
    single = train(collection, REST_AND_TASK, shuffles=0, smoothing_s=0).held_out
    four = train(collection, FOUR_STAGES, shuffles=0).held_out
    if not (two.held_out and single and four):
        raise SystemExit(f"{path}: no round could be held out. {' '.join(two.notices)}")
    figures = {
        "AUROC, rest against task": two.held_out.auroc,
        "  of single 2 s windows": single.auroc,
        "balanced accuracy, rest against task": two.held_out.balanced_accuracy,
        "accuracy, four stages (chance: 0.25)": four.accuracy,
        "AUROC of stress with --index model": model_index_auroc(path, setup),
        "rounds held out": two.folds,
        **{f"verdict: {outcome}": float(two.verdict.outcome == outcome) for outcome in HEADLINES},
    }
    if shuffles:
        figures["AUROC, block labels shuffled"] = float(np.mean([each.auroc for each in two.shuffled]))
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--shuffles", type=int, default=10, help="for each person")
    args = parser.parse_args()
    if not (paths := sorted(args.folder.glob("*.edf"))):
        parser.error(f"there is no EDF file in {args.folder}")
    for setup in SETUPS:
        figures = defaultdict(list)
        for seed, path in enumerate(paths):
            for name, value in score_person(path, setup, args.shuffles, seed).items():
                figures[name].append(value)
        print(f"{setup}, {len(paths)} people")
        for name, values in figures.items():
            means = stats.bootstrap([values], np.mean, method="percentile", random_state=0)
            low, high = means.confidence_interval
            print(f"  {name:<40}{np.mean(values):.3f}  ({low:.3f}-{high:.3f})", flush=True)


if __name__ == "__main__":
    main()
