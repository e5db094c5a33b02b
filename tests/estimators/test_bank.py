"""When values appear, when they are empty, and that they are the same in every run."""

import csv
import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest

from realtime_stress import Engine
from realtime_stress.dsp.mask import MarkHistory
from realtime_stress.estimators import catalogue
from realtime_stress.estimators.delayed import MeasureWorkers
from realtime_stress.estimators.families.alonso import Entropy
from realtime_stress.estimators.families.sulaiman import EnergyDensity
from realtime_stress.pipeline import Pipeline
from realtime_stress.reading import Reading
from realtime_stress.settings import Settings
from realtime_stress.sources.simulator import Simulator, demo_path
from realtime_stress.stream import Artifact, SensorKind
from tests.estimators.signals import EIGHT, PAIR, new_bank, noise, steps, stream, table, tone
from tests.support import run


def marked(eeg, artifact, start_s, end_s, channel=slice(None)):
    marks = np.zeros(eeg.shape, np.uint16)
    marks[round(start_s * 250) : round(end_s * 250), channel] = artifact
    return marks


@pytest.mark.slow
def test_every_column_is_filled_and_the_same_on_a_thread_and_in_other_chunks(monkeypatch):
    settings = Settings(measures=("all_pairs",), sobi=True, infraslow_window_s=80)
    wearer = Simulator(
        labels=(*EIGHT, "ECG"),
        stages=(("baseline", 25), ("rest", 70)),
        sensors=[SensorKind.MOTION],
        breaths_per_minute={"baseline": 6, "rest": 6},
    )

    def rows(workers, chunk_s):
        recording = replace(wearer, chunk_s=chunk_s)
        pipeline = Pipeline(recording.info, settings, executor=workers)
        outputs = [output for event in recording.events() for output in pipeline.feed(event)]
        return pipeline.layout.columns, np.array(
            [each.values for each in outputs if isinstance(each, Reading)]
        )

    monkeypatch.setattr("realtime_stress.estimators.delayed.LONGEST_WAIT_S", 600)
    workers = MeasureWorkers(settings.step_s)
    workers.add_signal(600)
    columns, live = rows(workers, 0.07)
    np.testing.assert_array_equal(live, rows(None, 1.0)[1])
    assert [name for name, filled in zip(columns, np.isfinite(live).any(0), strict=True) if not filled] == []
    assert len(set(columns)) == len(columns)


def test_readings_go_on_while_a_slow_measure_is_being_computed(monkeypatch):
    free, compute, workers = threading.Event(), Entropy.compute, MeasureWorkers(0.25)
    monkeypatch.setattr(Entropy, "compute", lambda *arguments: free.wait(200) and compute(*arguments))
    monkeypatch.setattr("realtime_stress.estimators.delayed.LONGEST_WAIT_S", 600)
    workers.add_signal(600)
    bank = new_bank("wavelet_alpha,apen", workers=workers)
    for time_s, values in steps(bank, noise(13, 250, 2), 250):
        workers.start_work()
        found = dict(zip(bank.columns, np.isfinite(values), strict=True))
        assert (found["wavelet_alpha_Fp1"], found["apen_Fp1"]) == (time_s > 2, time_s > 12)
        if time_s == 12:
            free.set()


def test_values_come_and_are_held_as_the_catalogue_says():
    found = table("wavelet,esd,apen,cmif", noise(30, 250, 2))
    planned = catalogue.plan(*stream(PAIR), Settings(measures=("wavelet", "esd", "apen", "cmif")))
    for name, column in planned.columns.items():
        changes_s = found["time"][1:][np.diff(np.nan_to_num(found[name])) != 0]
        assert 0 <= changes_s[0] - column.window_s - column.lag_s <= 0.25
        assert set(np.diff(changes_s)) == {column.pace_s}


@pytest.mark.parametrize("artifact", [Artifact.FLAT, Artifact.GAP, Artifact.MOTION, Artifact.TENSION])
def test_an_unusable_channel_is_empty_not_stale_while_the_others_go_on(artifact):
    eeg = noise(65, 250, 3)
    names = "wavelet,lateral_index,rel,apen,coherence_pairs,cmif_pairs"
    found = table(names, eeg, labels=("Fp1", "Fp2", "F3"), marks=marked(eeg, artifact, 20, 42, 0))
    for name, values in found.items():
        filled = [np.isfinite(values[found["time"] == time_s]).item() for time_s in (19, 40, 64)]
        assert filled == [True, "Fp1" not in name, True], name


def test_a_marked_burst_inside_a_window_does_not_count():
    eeg = np.outer(tone(11.5, 20, 14, 250) + tone(30, 4, 14, 250), [1, 1])
    eeg[6 * 250 : 7 * 250] += noise(1, 250, 2, memory=0) * 50
    found = table("abs_high_beta", eeg, marks=marked(eeg, Artifact.MUSCLE, 6, 7))
    assert found["abs_high_beta_Fp1"][-1] == pytest.approx(8, rel=0.05)
    assert table("abs_high_beta", eeg)["abs_high_beta_Fp1"][-1] > 100


def test_blinks_never_empty_the_wavelet_columns():
    eeg = noise(5, 250, 2)
    blinking = table("wavelet", eeg, marks=marked(eeg, Artifact.BLINK, 0, 5))
    np.testing.assert_array_equal(blinking["wavelet_alpha_Fp1"], table("wavelet", eeg)["wavelet_alpha_Fp1"])


def test_marks_can_be_added_and_taken_back_within_the_last_window():
    history, marks = MarkHistory(100, 10, 1), np.zeros((300, 1), np.uint16)
    marks[[20, 180]] = Artifact.BLINK
    history.revise(marks[:200], 200)
    marks[150], marks[180] = Artifact.EYE, 0
    history.revise(marks[100:], 300)
    cells = history.between(0, 3)[:, 0]
    assert {int(cell): cells[cell] for cell in np.flatnonzero(cells)} == {5: Artifact.BLINK, 37: Artifact.EYE}


def test_after_a_reset_nothing_of_the_earlier_signal_is_left():
    bank, eeg = new_bank("esd,wavelet"), noise(8, 250, 2)
    first = [values for _, values in steps(bank, eeg, 250)]
    bank.reset()
    np.testing.assert_array_equal([values for _, values in steps(bank, eeg, 250)], first)


def test_a_failing_estimator_is_reported_once_and_stops_no_other(monkeypatch, caplog):
    monkeypatch.setattr(EnergyDensity, "compute", lambda self, window: 1 / 0)
    found = table("esd,wavelet", noise(10, 250, 2))
    assert np.isnan(found["esd_alpha_Fp1"]).all()
    assert np.isfinite(found["wavelet_alpha_Fp1"][-1])
    assert len(caplog.records) == 1


@pytest.mark.slow
@pytest.mark.parametrize(("window_s", "step_s"), [(2, 0.25), (1, 0.1), (30, 30)])
def test_lost_flat_and_absurd_samples_give_no_error_and_the_measures_come_back(window_s, step_s, caplog):
    eeg = noise(150, 100, 3)
    eeg[500:2500], eeg[2500:4500], eeg[5000], eeg[5100] = np.nan, 0, np.inf, 1e300
    names = ["alonso", "sulaiman", "al_shargie", "phase_coherence_theta", "coupling_delta", "pulse"]
    engine = Engine([*PAIR, "ECG"], 100, window_s=window_s, step_s=step_s, measures=names, use_heart=False)
    readings = engine.push(eeg)
    assert not caplog.records
    assert np.isnan(next(each for each in readings if each.time >= 24)["esd_alpha_Fp1"])
    columns = readings[-1].columns
    later = columns[columns.index("wavelet_delta_global") :]
    assert [name for name in later if np.isnan(readings[-1][name])] == ["pulse"]


@pytest.mark.slow
def test_nothing_is_compiled_or_imported_once_the_pipeline_is_made():
    script = """
import gc, sys, numba
from realtime_stress.pipeline import Pipeline, compile_kernels
from realtime_stress.settings import Settings
from realtime_stress.sources.simulator import Simulator

def loaded():
    kernels = [each for each in gc.get_objects() if isinstance(each, numba.core.dispatcher.Dispatcher)]
    return {*sys.modules, *((each.__name__, len(each.signatures)) for each in kernels)}

settings = Settings(measures=("all",), sobi=True, infraslow_window_s=40)
recording = Simulator(stages=(("baseline", 25), ("rest", 70)))
events = list(recording.events())
compile_kernels(settings)
pipeline = Pipeline(recording.info, settings)
before = loaded()
for event in events:
    pipeline.feed(event)
print(loaded() - before)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=280)
    assert done.stdout.strip() == "set()", done.stderr


@pytest.mark.slow
def test_the_command_writes_the_columns_and_says_what_is_left_out(tmp_path):
    done = run(
        "replay", demo_path(), "--measures", "apen,infraslow", "--infraslow-window", 1800, "--out", tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert "Left out infraslow" in done.stderr
    with (tmp_path / "demo.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert rows[0]["apen_global"] == ""
    assert 0.3 < float(rows[-1]["apen_global"]) < 2
