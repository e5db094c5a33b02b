"""Whole-stage heart rate variability, against published references and NeuroKit2."""

import csv

import numpy as np
import pytest

from realtime_stress.analysis.stages.hrv import HRV_MEASURES, BeatSeries
from realtime_stress.errors import InputError
from realtime_stress.stream import SensorChunk, SensorKind
from tests.heart.signals import beat_times, ecg, intervals_chunk, public_beats, sensor_chunk, traces
from tests.support import shared

REFERENCE_COLUMNS = {
    "hrv_mean_rr": "mean_rr_ms",
    "hrv_sdnn": "sdnn_ms",
    "hrv_rmssd": "rmssd_ms",
    "hrv_pnn50": "pnn50_percent",
    "hrv_sd1": "sd1_ms",
    "hrv_sd2": "sd2_ms",
}


def series_of(chunk):
    series = BeatSeries()
    for trace in traces(chunk):
        series.add(trace)
    return series


def whole(beats_s):
    return series_of(intervals_chunk(beats_s)).estimate([(0, beats_s[-1])])


def two_swings(seconds):
    """Beats whose intervals swing by 40 ms at 0.1 Hz and by 20 ms at 0.25 Hz."""
    beats_s = [0.0]
    while beats_s[-1] < seconds:
        beats_s.append(
            beats_s[-1] + 0.8 + np.sin(2 * np.pi * beats_s[-1] * np.array([0.1, 0.25])) @ [0.04, 0.02]
        )
    return np.array(beats_s)


def reference(table, name):
    with shared("hrv", table).open() as file:
        return next(row for row in csv.DictReader(file) if row["file"] == name)


def test_known_swings_give_their_powers():
    found = whole(two_swings(300))
    expected = {"hrv_mean_rr": 800, "hrv_sdnn": 1000**0.5, "hrv_lf": 800, "hrv_hf": 200}
    assert {name: found.values[name] for name in expected} == pytest.approx(expected, rel=0.03)
    assert (found.left_out, found.reasons) == (0, {})


@pytest.mark.slow
def test_it_agrees_with_neurokit(monkeypatch):
    monkeypatch.setattr(np, "trapz", np.trapezoid, raising=False)  # Some versions of NeuroKit2 still call it.
    neurokit = pytest.importorskip("neurokit2")
    beats_s = beat_times(65, 300, variability=0.05)
    beats_s = beats_s[beats_s >= 0]
    intervals = {"RRI": 1000 * np.diff(beats_s), "RRI_Time": beats_s[1:]}
    in_time, bands = neurokit.hrv_time(intervals), neurokit.hrv_frequency(intervals, normalize=False)
    ours = whole(beats_s).values
    for name, theirs in (("mean_rr", "MeanNN"), ("sdnn", "SDNN"), ("rmssd", "RMSSD"), ("pnn50", "pNN50")):
        assert ours[f"hrv_{name}"] == pytest.approx(in_time[f"HRV_{theirs}"].item(), rel=0.005)
    assert [ours["hrv_lf"], ours["hrv_hf"]] == pytest.approx(bands[["HRV_LF", "HRV_HF"]].values[0], rel=0.1)


@pytest.mark.parametrize("name", ["physionet_nsr001", "physionet_nsr004", "physionet_nsr009"])
def test_it_matches_the_physionet_toolbox(name):
    expected, found = reference("expected_physionet.csv", name), whole(public_beats(name))
    for measure, heading in REFERENCE_COLUMNS.items():
        assert found.values[measure] == pytest.approx(float(expected[heading]), abs=0.001)


def test_it_matches_kubios_but_for_its_detrending():
    expected, found = reference("expected_kubios.csv", "kubios_1"), whole(public_beats("kubios_1")).values
    assert (found["hrv_sdnn"], found["hrv_rmssd"]) == pytest.approx((89.21, 59.11), abs=0.01)
    for band in ("lf", "hf"):
        assert found[f"hrv_{band}"] == pytest.approx(float(expected[f"{band}_ms2"]), rel=0.03)


def test_an_ecg_gives_what_its_intervals_give():
    beats_s = two_swings(140)
    lead = ecg(np.r_[-2, -1, beats_s], 140, 130)
    found = series_of(sensor_chunk(SensorKind.ECG, lead, 130)).estimate([(10, 135)]).values
    expected = series_of(intervals_chunk(beats_s)).estimate([(10, 135)]).values
    assert found == pytest.approx(expected, rel=0.02, abs=0.7)


def test_premature_and_missed_beats_are_left_out_and_counted():
    beats_s = two_swings(200)
    faulty_s = beats_s.copy()
    faulty_s[[50, 100, 150]] -= 0.25
    found = whole(np.delete(faulty_s, 200))
    assert found.values == pytest.approx(whole(beats_s).values, rel=0.1)
    assert found.left_out == pytest.approx(7 / 250, abs=0.002)


@pytest.mark.parametrize(("seconds", "given"), [(5, 0), (20, 1), (45, 4), (60, 7), (120, 8)])
def test_a_stage_that_is_too_short_says_so(seconds, given):
    found = series_of(intervals_chunk(two_swings(150))).estimate([(20, 20 + seconds)])
    assert np.isfinite(list(found.values.values())).sum() == given == len(HRV_MEASURES) - len(found.reasons)
    assert all(reason.startswith(f"the stage lasts {seconds} s, and") for reason in found.reasons.values())


def test_a_gap_counts_as_left_out_and_goes_into_the_export():
    chunk = intervals_chunk(two_swings(200))
    kept = (chunk.stamps < 80) | (chunk.stamps > 120)
    series = series_of(SensorChunk(chunk.sensor, chunk.values[kept], chunk.stamps[kept]))
    found = series.estimate([(0, 200)])
    assert found.left_out == pytest.approx(0.2, abs=0.01)
    assert list(found.reasons) == ["hrv_lf"]
    assert "of the beats were missed" in series.estimate([(60, 160)]).reasons["hrv_sdnn"]
    times_s, lengths_s = np.loadtxt(series.kubios_text().splitlines()).T
    assert lengths_s == pytest.approx(chunk.values[kept, 0], abs=1e-4)
    assert times_s == pytest.approx(chunk.stamps[kept], abs=1)


def test_an_unbroken_series_is_exported_as_one_interval_a_line():
    beats_s = two_swings(60)
    lines = series_of(intervals_chunk(beats_s)).kubios_text().splitlines()
    assert list(map(float, lines)) == pytest.approx(1000 * np.diff(beats_s), abs=0.06)


def test_no_beats_give_reasons_and_no_file():
    assert set(BeatSeries().estimate([(0, 300)]).reasons) == set(HRV_MEASURES)
    with pytest.raises(InputError, match="no heartbeats"):
        BeatSeries().kubios_text()
