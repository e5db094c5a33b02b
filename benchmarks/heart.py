"""The accuracy and the cost of the heart monitor: `python -m benchmarks.heart [--data DIR] [--release OLD]`.

It needs `pip install neurokit2 heartpy`, beside the `test` extra. DIR is the folder of public recordings.
The figures that need it are left out without it. OLD is a checkout of a release, to be timed beside this one.
"""

import argparse
import importlib.util
import os
import subprocess
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import edfio
import neurokit2
import numpy as np
import pandas as pd
import sleepecg

from realtime_stress.heart.detection import find_ecg_beats
from realtime_stress.stream import Floats, SensorKind
from tests.heart import signals
from tests.heart.signals import readings, sensor_chunk

LAG_S = 0.4
"""The newest beat that a reading includes is about this old."""
BAD_LEADS = ("s13", "s35")
"""They show no heart in some stages, so no library can serve as the reference there."""

Readings = dict[str, Floats]


def reference(beats_s: Floats, times_s: Floats) -> Readings:
    """The pulse, RMSSD and SDNN of a library's beats, in the monitor's windows.

    The libraries do not remove false or ectopic beats, so a window is left out if one of its intervals is
    more than 25% from their median.
    """
    intervals_s, rows = np.diff(beats_s), []
    for end_s in times_s - LAG_S:
        short, long = (intervals_s[(beats_s[1:] > end_s - s) & (beats_s[1:] < end_s)] for s in (10, 30))
        short_ok, long_ok = (len(x) > 4 and np.abs(x / np.median(x) - 1).max() < 0.25 for x in (short, long))
        rows.append(
            (
                60 / short.mean() if short_ok else np.nan,
                1000 * np.sqrt(np.mean(np.diff(long) ** 2)) if long_ok else np.nan,
                1000 * long.std(ddof=1) if long_ok else np.nan,
            )
        )
    return dict(zip(("pulse", "hrv_rmssd", "hrv_sdnn"), np.transpose(rows), strict=True))


def spread(errors: Floats) -> str:
    errors = np.abs(errors[np.isfinite(errors)])
    return "{:.1f} / {:.1f} / {:.1f}".format(*np.percentile(errors, (50, 95, 100))) if len(errors) else "none"


def neurokit_ecg_beats(lead: Floats, rate_hz: float) -> Floats:
    cleaned = neurokit2.ecg_clean(lead, rate_hz)
    return neurokit2.ecg_peaks(cleaned, rate_hz)[1]["ECG_R_Peaks"]


def real_ecg(folder: Path) -> None:
    paths = [path for path in sorted(folder.glob("*.edf")) if path.stem not in BAD_LEADS]
    leads = [edfio.read_edf(path).signals[-1].data for path in paths]
    ours = [readings(len(lead) / 250, lead=lead, step_s=1) for lead in leads]
    coverage = np.mean([np.isfinite(each["pulse"][each["time"] >= 10]).mean() for each in ours])
    print(f"\nECG of {len(leads)} people of eegmat; a pulse in {coverage:.1%} of the readings from 10 s")
    for name, detect in (("SleepECG", sleepecg.detect_heartbeats), ("NeuroKit2", neurokit_ecg_beats)):
        theirs = [detect(lead, 250) / 250 for lead in leads]
        misses_s = []
        for lead, beats_s in zip(leads, theirs, strict=True):
            for start_s in range(0, len(lead) // 250 - 9, 10):
                found_s = np.array(find_ecg_beats(lead[start_s * 250 :][:2500, None], 250).times_s)
                misses_s += [np.abs(beats_s - start_s - each).min() for each in found_s]
        matched = np.mean(np.array(misses_s) < 0.05)
        print(f"  {name}: has {matched:.1%} of our {len(misses_s)} beats within 50 ms")
        expected = [reference(beats_s, each["time"]) for beats_s, each in zip(theirs, ours, strict=True)]
        for column in expected[0]:
            errors = np.concatenate([a[column] - b[column] for a, b in zip(ours, expected, strict=True)])
            print(f"    {column:<10} {spread(errors)}, in {np.isfinite(errors).sum()} readings")


def real_ppg() -> None:
    print("\nPPG that HeartPy ships, against NeuroKit2's beats")

    if not (heartpy := importlib.util.find_spec("heartpy")):
        print("  It is left out, since heartpy is not installed.")
        return
    folder = Path(heartpy.origin).parent / "data"
    first = np.loadtxt(folder / "data.csv")
    second, third = pd.read_csv(folder / "data2.csv"), pd.read_csv(folder / "data3.csv")
    clock = pd.to_datetime(third["datetime"], format="mixed")
    for name, light, stamps in (
        ("data.csv", first, np.arange(len(first)) / 100),
        ("data2.csv", second["hr"].to_numpy(float), second["timer"].to_numpy() / 1000),
        ("data3.csv", third["hr"].to_numpy(float), (clock - clock[0]).dt.total_seconds().to_numpy()),
    ):
        rate_hz = (len(stamps) - 1) / stamps[-1]
        ours = readings(stamps[-1], sensor_chunk(SensorKind.PPG, light, 0, stamps), step_s=1)
        peaks = neurokit2.ppg_findpeaks(neurokit2.ppg_clean(light, rate_hz), rate_hz)["PPG_Peaks"]
        expected = reference(peaks / rate_hz, ours["time"])
        given = np.isfinite(ours["pulse"])
        pulse = ours["pulse"][given]
        print(
            f"  {name}, {stamps[-1]:.0f} s: a pulse in {given[ours['time'] >= 10].mean():.0%} "
            f"({len(pulse)} readings), from {pulse.min():.0f} to {pulse.max():.0f}"
        )
        for column in ("pulse", "hrv_rmssd"):
            errors = ours[column] - expected[column]
            print(f"    {column:<10} {spread(errors)}, in {np.isfinite(errors).sum()} readings")


def simulated_ppg() -> None:
    print(
        "\nSimulated PPG at 40 to 180 a minute, 70 s each, with drift, a dicrotic wave and no declared rate"
    )
    times_s = np.arange(70 * 64) / 64
    steps = np.sin(2 * np.pi * 1.8 * times_s) * ((times_s > 20) & (times_s < 50))
    movements: dict[str, Callable[[int], Floats]] = {
        "still": lambda seed: 0 * times_s,
        "two jolts of 3 s": lambda seed: sum(signals.sway(70, 64, at, at + 3, seed + at) for at in (20, 45)),
        "30 s of swaying": lambda seed: signals.sway(70, 64, 20, 50, seed),
        "30 s of walking": lambda seed: steps,
    }
    for name, movement in movements.items():
        for with_accelerometer in (False, True)[: 1 + (name != "still")]:
            errors, first_s = [], 0.0
            for seed, per_minute in enumerate(range(40, 181, 5), 100):
                beats_s = signals.beat_times(per_minute, 70, seed)
                light = signals.ppg(beats_s, 70, notch=0.2 * (seed % 4), noise_size=0.06, seed=seed)
                light += 700 * (0.5, 1, 3)[seed % 3] * movement(seed)
                chunks = [sensor_chunk(SensorKind.PPG, light, 64, declared_hz=0)]
                chunks += [signals.accelerometer(0.2 * movement(seed), 64)] * with_accelerometer
                ours = readings(70, *chunks, step_s=0.5, fills_gaps=True)
                first_s = max(first_s, ours["time"][np.isfinite(ours["pulse"])][0])
                errors.append((ours["pulse"] - signals.true_pulse(beats_s, ours["time"] - LAG_S))[20:])
            given = np.isfinite(errors)
            wrong = np.mean(np.abs(errors)[given] > 3)
            print(
                f"  {name + ', accelerometer' * with_accelerometer:<32} a pulse in {given.mean():.0%}, "
                f"first by {first_s:.0f} s; {spread(np.array(errors))}; {wrong:.1%} over 3"
            )


def filled_gaps(folder: Path) -> None:
    gaps = filled = 0
    errors: list[float] = []
    for path in sorted(folder.glob("wrist_*/s*.edf")):
        light = edfio.read_edf(path).signals[0].data
        ours = readings(len(light) // 64, sensor_chunk(SensorKind.PPG, light, 64), step_s=1, fills_gaps=True)
        marks = ours["pulse_filled"]
        gaps, filled = gaps + (marks != 0).sum(), filled + (marks == 1).sum()
        errors += np.abs(np.diff(ours["pulse"]))[(marks[:-1] == 1) & (marks[1:] == 0)].tolist()
    print(
        f"\nWristbands: {filled / gaps:.0%} of the gaps are filled; at their ends {spread(np.array(errors))}"
    )
    false = []
    for seed in range(200, 240):
        others = [signals.noise(150, 64, memory, seed) for memory in (0, 0.95)]
        for other in (*others, signals.sway(150, 64, -1, 151, seed)):
            light = signals.ppg(signals.beat_times(50 + seed % 50, 150, seed), 150)
            light[30 * 64 :] = light[30 * 64] + 300 * other[30 * 64 :]
            ours = readings(150, sensor_chunk(SensorKind.PPG, light, 64), step_s=1, fills_gaps=True)
            false.append(ours["pulse_filled"][ours["time"] > 40] == 1)
    print(f"Simulated noise after a pulse: {np.mean(false):.2%} of it is filled")


_TIME_A_READING = """
import time
import numpy as np
from realtime_stress import Engine
from tests.heart import signals

eeg = np.column_stack([10 * signals.noise(400, 256, 0.9, seed) for seed in range(4)])
light = np.column_stack([signals.ppg(signals.beat_times(70, 400), 400, seed=seed) for seed in range(3)])
motion = signals.accelerometer(np.zeros(400 * 52), 52).values
sensors = {"ppg": 64, "motion": 52}
engine = Engine(["TP9", "AF7", "AF8", "TP10"], 256, baseline_s=20, sensors=sensors, use_heart=True)
times_s = []
for step in range(1600):
    times_s.append(time.process_time())
    engine.push_sensor("ppg", light[16 * step : 16 * step + 16])
    engine.push_sensor("motion", motion[13 * step : 13 * step + 13])
    engine.push(eeg[64 * step : 64 * step + 64])
print(np.median(np.diff(times_s[200::100])) / 100 * 1e6)
"""


def _microseconds_a_reading(checkout: Path) -> float:
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    call = [sys.executable, "-c", _TIME_A_READING]
    found = subprocess.run(call, cwd=checkout, env=environment, capture_output=True, text=True, check=True)
    return float(found.stdout)


def cost(release: Path | None) -> None:
    """The checkouts take turns, because a shared machine's speed changes from one second to the next."""
    checkouts = (Path.cwd(), *filter(None, [release]))
    rounds = np.array([[_microseconds_a_reading(each) for each in checkouts] for _ in range(7)])
    print("\nProcessor time for a reading of 4 EEG channels, 3 of PPG and motion, through Engine")
    for checkout, taken in zip(checkouts, rounds.T, strict=True):
        ratio = np.median(taken / rounds[:, 0])
        print(f"  {checkout.name:<20} {np.median(taken):.0f} us, {ratio:.1f} times as long as this checkout")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("REALTIME_STRESS_DATA", "../shared"))
    parser.add_argument("--release", type=Path)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    print("Errors are given as median / 95th percentile / largest, in beats a minute or ms.")
    if args.data.is_dir():
        real_ecg(args.data / "labelled" / "eegmat")
        filled_gaps(args.data / "heart")
    real_ppg()
    simulated_ppg()
    cost(args.release)
