"""Personal models: `python -m benchmarks.personal_models people FOLDER | null | speed`.

people  FOLDER holds the SAM 40 recordings, one EDF+ file a person, with three rounds of rest (the first named
        baseline), stroop, mirror and arithmetic. A model is trained on the first rounds and read on the rest.
null    counts how often the short calibration claims a response from simulated wearers who have none.
speed   times a model on one window of 19 channels, beside pyRiemann.
"""

import argparse
import csv
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

import edfio
import numpy as np
from scipy import signal
from sklearn.metrics import roc_auc_score

from realtime_stress.analysis.training.data import Collection
from realtime_stress.analysis.training.train import train
from realtime_stress.analysis.training.verdict import Verdict
from realtime_stress.cli import main as command_line
from realtime_stress.index.model import RunningModel
from realtime_stress.index.tangent import SignalWindow
from realtime_stress.pipeline import Pipeline
from realtime_stress.reading import BANDS_HZ
from realtime_stress.settings import Settings
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import Chunk, Event, SensorChunk, SensorKind

STAGE_S, ROUND_S, SETTLE_S = 25, 100, 10
FOREHEAD = ("Fp1", "Fp2")
NINETEEN = (*FOREHEAD, *"F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split())  # noqa: SIM905
CALIBRATION = (("baseline", 60), ("", 10), *(("task", 30), ("rest", 30)) * 2)


def later_rounds(path: Path, rounds: int, labels: Sequence[str], *options: str) -> list[float]:
    """Run `train` on the first rounds and `replay --index model` on a copy without stages.

    Returns, for the later rounds and from 10 s into each stage: the AUROC, the shares of the rest and of the
    tasks with a raised level, and the median stress in each.
    """
    edf = edfio.read_edf(path)
    signals, split_s = [each for each in edf.signals if each.label in labels], rounds * ROUND_S
    with TemporaryDirectory() as name:
        folder = Path(name)
        edfio.Edf(signals).write(folder / "whole.edf")
        first = edfio.Edf(signals, annotations=[each for each in edf.annotations if each.onset < split_s])
        first.slice_between_seconds(0, split_s)
        first.write(folder / "first.edf")
        model, stages = folder / "model.json", ["rest=baseline" + "+rest" * (rounds > 1)]
        _command(
            "train",
            folder / "first.edf",
            "--out",
            model,
            *options,
            "--stages",
            *stages,
            "task=stroop+mirror+arithmetic",
        )
        _command(
            "replay",
            folder / "whole.edf",
            "--model",
            model,
            "--index",
            "model",
            "--baseline",
            STAGE_S,
            "--out",
            folder,
        )
        with (folder / "whole.csv").open(encoding="utf-8") as table:
            rows = [(row["time"], row["stress"] or "nan", row["level_code"]) for row in csv.DictReader(table)]
    time_s, stress, level = np.array(rows, float).T
    scored = (time_s >= split_s) & (time_s % STAGE_S >= SETTLE_S)
    is_task, stress, raised = time_s[scored] % ROUND_S >= STAGE_S, stress[scored], level[scored] > 0
    auroc = float(roc_auc_score(is_task, np.nan_to_num(stress, nan=50)))
    sides = (~is_task, is_task)
    return [auroc, *(raised[side].mean() for side in sides), *(np.nanmedian(stress[side]) for side in sides)]


def _command(*arguments: object) -> None:
    with redirect_stdout(StringIO()) as output, redirect_stderr(output):
        status = command_line.main([str(each) for each in arguments])
    if status:
        raise SystemExit(output.getvalue())


def people(folder: Path) -> None:
    if not (paths := sorted(folder.glob("*.edf"))):
        raise SystemExit(f"there is no EDF file in {folder}")
    print(f"Means of {len(paths)} people: AUROC, level raised at rest and in tasks, stress in each")
    for options in ((), ("--measures", "wavelet", "--use-blinks")):
        for labels in (FOREHEAD, NINETEEN):
            for rounds in (2, 1):
                figures = np.mean([later_rounds(path, rounds, labels, *options) for path in paths], axis=0)
                line = "{:.2f}  {:4.0%} {:4.0%}  {:.0f} {:.0f}".format(*figures)
                print(f"  {len(labels):2} channels, {rounds} rounds: {line}  {' '.join(options)}", flush=True)


class DriftingWearer:
    """A simulated calibration in which each rhythm, and the pulse of every second wearer, drifts and wanders.

    Over the three minutes, a band's amplitude typically drifts by 25% and wanders by as much again.
    """

    def __init__(self, seed: int, response: float = 0.0) -> None:
        sensors = (SensorKind.RR,) * (seed % 2)
        self._person = Simulator(seed, FOREHEAD, 128, CALIBRATION, stress={"task": response}, sensors=sensors)
        self._random = np.random.default_rng(seed)
        self.info = self._person.info

    def _course(self, samples: int, size: float) -> np.ndarray:
        drift = self._random.normal() * np.linspace(0, 1, samples)
        course: np.ndarray = np.exp(
            size * (drift + self._random.normal(size=samples).cumsum() / samples**0.5)
        )
        return course

    def events(self) -> Iterator[Event]:
        samples, rate_hz = self._person.samples(), self.info.rate_hz
        changed, pulse = samples.copy(), self._course(len(samples), 0.05)
        for band in BANDS_HZ.values():
            rhythm = signal.sosfiltfilt(
                signal.butter(4, band, "bandpass", fs=rate_hz, output="sos"), samples.T
            )
            changed += (rhythm * (self._course(len(samples), 0.25) - 1)).T
        done = 0
        for event in self._person.events():
            if isinstance(event, Chunk):
                done += len(event.values)
                yield replace(event, values=changed[done - len(event.values) : done])
            elif isinstance(event, SensorChunk):
                yield replace(event, values=event.values / pulse[max(done - 1, 0)])
            else:
                yield event


def calibrate(wearer: DriftingWearer) -> Verdict:
    collection = Collection()
    collection.add(wearer, Settings())
    return train(collection, shuffles=0).verdict


def null(runs: int = 200) -> None:
    for response, count in ((0, runs), (1, runs // 4)):
        claims = sum(calibrate(DriftingWearer(seed, response)).has_response for seed in range(count))
        print(
            f"A response of {response}: claimed in {claims} of {count} runs ({claims / count:.1%})",
            flush=True,
        )


def speed() -> None:
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline

    person = Simulator(labels=NINETEEN, stages=CALIBRATION, stress={"task": 1})
    collection, settings, windows = Collection(), Settings(), list[SignalWindow]()
    collection.add(person, settings)
    model = train(collection, shuffles=0).model
    pipeline = Pipeline(
        person.info, settings, on_window=lambda w: windows.append(w._replace(microvolts=w.microvolts.copy()))
    )
    for event in person.events():
        pipeline.feed(event)
    running, row = RunningModel(model, pipeline.layout, pipeline.montage, settings), np.empty(0)
    running.use_baseline(pipeline.baseline)
    windows = [window._replace(artifacts=0 * window.artifacts) for window in windows[-200:]]
    epochs = np.array([window.microvolts for window in windows], float)
    peer = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression()).fit(
        epochs, np.arange(200) % 2
    )
    plain = make_pipeline(Covariances(), TangentSpace(), LogisticRegression()).fit(epochs, np.arange(200) % 2)
    ours = _microseconds(lambda number: running.apply(row, windows[number]))
    print(f"This model, in five bands: {ours:.0f} us a window")
    for name, each in (("sample", plain), ("shrunk", peer)):
        theirs = _microseconds(lambda number, each=each: each.decision_function(epochs[number : number + 1]))  # type: ignore[misc]
        print(
            f"pyRiemann, {name} covariance: {theirs:.0f} us, or {theirs / ours:.1f} times as long for one "
            f"band, and {5 * theirs / ours:.1f} times for five"
        )


def _microseconds(apply: Callable[[int], object]) -> float:
    times_s = []
    for _ in range(7):
        start_s = time.process_time()
        for number in range(200):
            apply(number)
        times_s.append(time.process_time() - start_s)
    return 1e6 * min(times_s) / 200


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", choices=["people", "null", "speed"])
    parser.add_argument("folder", type=Path, nargs="?", default=Path())
    args = parser.parse_args()
    if args.what == "people":
        people(args.folder)
    else:
        {"null": null, "speed": speed}[args.what]()


if __name__ == "__main__":
    main()
