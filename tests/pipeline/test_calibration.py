import json

import numpy as np
import pytest

from benchmarks import contamination
from benchmarks.labelled import column
from realtime_stress import InputError, Reading
from realtime_stress.index.baseline import Baseline
from realtime_stress.stream import Marker, MarkerKind
from tests.pipeline.signals import RATE, between, chunk, during, only, pipeline, read, rest


def ends_at(readings):
    return next(reading.time for reading in readings if reading["calibration"] == 1)


def staged(line, stages, samples):
    outputs, start_s = [], 0
    for name, seconds in stages:
        outputs += line.feed(Marker(MarkerKind.STAGE, name))
        outputs += line.feed(chunk(samples[during(start_s, start_s + seconds)], start_s))
        start_s += seconds
    return outputs


@pytest.fixture
def baseline():
    return only(Baseline, pipeline(baseline_s=20).feed(chunk(rest(21))))[0]


def test_it_shows_progress_and_takes_a_minute_by_default():
    readings = only(Reading, pipeline().feed(chunk(rest(62))))
    assert {reading.level for reading in between(readings, 0, 60)} == {"calibrating"}
    assert np.isnan(column(between(readings, 0, 60), "stress")).all()
    assert between(readings, 30)[0]["calibration"] == pytest.approx(0.5)
    assert ends_at(readings) == 60
    assert np.isfinite(readings[-1].stress)


@pytest.mark.parametrize("fault", ["flat", "tension"])
def test_it_runs_longer_when_too_little_was_clean_and_leaves_that_out(fault):
    samples = rest(100)
    spoilt = during(0, 25)
    samples[spoilt] = 0 if fault == "flat" else samples[spoilt] + contamination.muscle(25 * RATE, RATE, 0)
    readings = read(samples, baseline_s=30)
    assert {reading.level for reading in between(readings, 6, 25)} == {"unreliable"}
    assert 35 < ends_at(readings) < 48
    assert np.nanmean(column(readings, "stress")) == pytest.approx(30, abs=12)


def test_a_files_baseline_stage_is_awaited_and_used_whole():
    outputs = staged(
        pipeline(has_baseline_stage=True), [("set-up", 70), ("Baseline", 80), ("rest", 5)], rest(155)
    )
    assert np.isnan(column(between(only(Reading, outputs), 0, 150), "stress")).all()
    assert [round(found.clean_s, -1) for found in only(Baseline, outputs)] == [80]


def test_the_option_overrules_a_files_stage():
    line = pipeline(has_baseline_stage=True, baseline_s=10)
    outputs = staged(line, [("", 15), ("baseline", 30), ("rest", 5)], rest(50))
    assert np.isfinite(column(between(only(Reading, outputs), 12), "stress")).all()


def test_a_live_baseline_stage_or_marker_calibrates_anew():
    line = pipeline(baseline_s=10)
    outputs = staged(line, [("", 20), ("baseline", 15)], rest(35))
    outputs += line.feed(Marker(MarkerKind.CALIBRATE, "5")) + line.feed(chunk(rest(10, seed=1), 35))
    levels = [(m.time_s, m.text) for m in only(Marker, outputs) if m.kind == MarkerKind.LEVEL]
    assert [time_s for time_s, level in levels if level == "calibrating"] == [2, 20.25, 35.25]
    assert "unreliable" not in dict(levels).values()
    assert len(only(Baseline, outputs)) == 3


def test_a_spoilt_baseline_stage_is_made_up_from_rest_and_not_from_a_task():
    samples = rest(100)
    samples[during(3, 30)] = np.nan
    outputs = staged(
        pipeline(has_baseline_stage=True), [("baseline", 30), ("sums", 40), ("rest", 30)], samples
    )
    assert 75 < ends_at(only(Reading, outputs)) < 90


def test_a_saved_baseline_gives_the_same_stress(tmp_path, baseline):
    baseline.save(tmp_path / "me.json")
    assert Baseline.load(tmp_path / "me.json") == baseline
    loaded = only(Reading, pipeline(saved_baseline=baseline.to_dict()).feed(chunk(rest(40))))
    assert "calibrating" not in column(loaded, "level")
    assert np.isfinite(loaded[0].stress)
    assert loaded[-1].stress == pytest.approx(read(rest(40))[-1].stress)


def test_a_baseline_of_another_montage_is_refused(baseline):
    with pytest.raises(InputError, match=r"another montage.*Fp1/Fp2.*AF7/AF8"):
        pipeline(("AF7", "AF8"), saved_baseline=baseline.to_dict())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 4}, "Update realtime-stress"),
        ({"format": "other"}, "its format is 'other'"),
        ({"blink_uv2": float("nan")}, "blink_uv2 must be a number"),
        ({"clean_s": "long"}, "clean_s must be a number, not text"),
        ({"powers_uv2": {"Fp1": {}}}, "lacks 'delta'"),
        ({"log_ratios": {}}, "no values"),
        ({"ranges": []}, "damaged"),
    ],
)
def test_a_damaged_baseline_is_refused_with_the_cause(tmp_path, baseline, change, cause):
    (tmp_path / "me.json").write_text(json.dumps(baseline.to_dict() | change))
    with pytest.raises(InputError, match=cause):
        Baseline.load(tmp_path / "me.json")


def test_saving_never_replaces_another_kind_of_file(tmp_path, baseline):
    (tmp_path / "notes.json").write_text("precious")
    with pytest.raises(InputError, match="not a baseline"):
        baseline.save(tmp_path / "notes.json")
    assert (tmp_path / "notes.json").read_text() == "precious"
