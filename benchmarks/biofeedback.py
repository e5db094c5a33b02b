"""Biofeedback's delay, and what a blink earns: `python -m benchmarks.biofeedback [FOLDER ...]`.

The delay is measured in signal time, on simulated people whose EEG or heart changes in one step. It ends when
their mean feedback has made half of its change. Each FOLDER holds real recordings, on which the reward rate
of windows with a blink is compared with that of the other windows.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from realtime_stress.analysis.replay import Replay
from realtime_stress.biofeedback.plan import MEASURES, FeedbackPlan
from realtime_stress.biofeedback.reward import AdaptiveTarget, reason_to_withhold_window
from realtime_stress.biofeedback.run import FeedbackRun
from realtime_stress.biofeedback.signals import HEART_STEP_S
from realtime_stress.formats import open_recording
from realtime_stress.reading import Reading
from realtime_stress.settings import SourceOptions
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import Chunk, Floats, Marker, MarkerKind

PEOPLE = 30
RATE_HZ = 128


def stepped_signal(measure: str, person: Simulator, before_s: float, after_s: float) -> Floats:
    """Join two simulations of one person that differ only in the measure."""
    calm = replace(person, stages=[("rest", before_s + after_s)])
    if measure == "hrv_rmssd":
        return replace(calm, stages=[("rest", before_s), ("stress", after_s)]).samples()
    first = calm.samples()
    second = first * (1, 1.4) if measure == "asymmetry" else replace(calm, stress={"rest": 1}).samples()
    return np.concatenate([first[: round(before_s * RATE_HZ)], second[round(before_s * RATE_HZ) :]])


def delay_s(measure: str, short_window: bool, people: int = PEOPLE) -> float:
    plan = FeedbackPlan(measure, reward_rate=0.5, adaptive=False, short_window=short_window)
    before_s, after_s = {"hrv_rmssd": (120, 90), "stress": (70, 20)}.get(measure, (45, 8))
    labels = ("Fp1", "Fp2", *(["ECG"] if measure == "hrv_rmssd" else []))
    step_s = HEART_STEP_S if MEASURES[measure].is_of_heart else plan.settings().step_s
    steps_before, steps_after = round(4 / step_s), round(after_s / step_s)
    positions = []
    for seed in range(people):
        person = Simulator(seed, labels, RATE_HZ, blinks_per_minute=0, clenches_per_minute=0)
        run = FeedbackRun(plan, person.info, lambda kind, text: None)
        run.feed(Marker(MarkerKind.FEEDBACK, '{"event": "start"}'))
        values = stepped_signal(measure, person, before_s, after_s)
        feedback = run.feed(Chunk(values, np.arange(len(values)) / RATE_HZ))
        positions.append([each.position for each in feedback[-steps_before - steps_after :]])
    mean = np.nanmean(positions, axis=0)
    before, after = mean[:steps_before].mean(), mean[-steps_after // 3 :].mean()
    return step_s * (1 + int(np.argmax((mean[steps_before:] - before) / (after - before) >= 0.5)))


def reward_rates(path: Path, measure: str) -> tuple[float, float, float]:
    """Return the usable share of the readings, and the reward rate with a blink in the window and without."""
    plan = FeedbackPlan(measure, MEASURES[measure].usual_direction)
    recording = open_recording(path, SourceOptions())
    target, rows = AdaptiveTarget(plan, plan.settings().step_s), []
    for reading in Replay(recording, plan.settings()):
        if isinstance(reading, Reading) and reading["calibration"] >= 1:
            usable = not reason_to_withhold_window(reading) and np.isfinite(reading[measure])
            if usable:
                target.add(reading[measure])
            else:
                target.interrupt()
            if target.ready:
                rows.append((usable, "blink" in reading.flags, usable and target.feedback().rewarded))
    if not rows:
        return 0.0, np.nan, np.nan
    usable, blink, rewarded = np.array(rows).T
    with_blink, without = (rewarded[each].mean() if each.any() else np.nan for each in (blink, ~blink))
    return usable.mean(), with_blink, without


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, metavar="FOLDER")
    folders = parser.parse_args().folders
    for measure in ("stress", "alpha", "rg", "asymmetry", "hrv_rmssd"):
        short, usual = (delay_s(measure, short_window) for short_window in (True, False))
        print(f"{measure:<10} delay {short:.2f} s with the short window, {usual:.2f} s without", flush=True)
    for folder in folders:
        for measure in ("stress", "alpha", "rg"):
            rates = np.nanmean([reward_rates(path, measure) for path in sorted(folder.glob("*.edf"))], axis=0)
            print(f"{folder.name:<18} {measure:<7} usable {rates[0]:.0%}, rewarded {rates[1]:.0%} "
                  f"with a blink and {rates[2]:.0%} without", flush=True)  # fmt: skip


if __name__ == "__main__":
    main()
