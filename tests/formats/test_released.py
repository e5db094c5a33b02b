"""What users stored with a release opens, whole, in every later one.

Each `vN` folder holds files as version N of their format was written, from simulated EEG. Never edit them.
"""

import csv
import json
import tomllib
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from realtime_stress import recording_format
from realtime_stress.index import baseline, model
from realtime_stress.index.baseline import Baseline
from realtime_stress.index.model import Model
from realtime_stress.ingest import profiles
from realtime_stress.ingest.profiles import load_profile
from realtime_stress.protocols import load_protocol, loading
from realtime_stress.stream import Chunk, Marker, MarkerKind, SensorChunk, SensorKind
from tests.session.support import by_type, labels_of, logged_baselines, own, replayed, samples_in
from tests.support import ROOT, run

V1, V2, V3 = (Path(__file__).parent / f"v{version}" for version in (1, 2, 3))


def assert_holds(found, stored):
    """Every stored value is there, beside any that a later version adds."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            if key not in ("format", "version"):
                assert_holds(found[key], value)
    elif isinstance(stored, list):
        for each, value in zip(found, stored, strict=True):
            assert_holds(each, value)
    else:
        assert found == stored


@pytest.mark.parametrize(
    ("kind", "path"),
    [
        *((Baseline, folder / "baseline.json") for folder in (V1, V2, V3)),
        (Model, V1 / "model.json"),
        (Model, V2 / "model.json"),
    ],
)
def test_baselines_and_models_keep_every_value(kind, path):
    assert_holds(kind.load(path).to_dict(), json.loads(path.read_bytes()))


def test_a_profile_keeps_every_value():
    path = V1 / "profile.toml"
    assert_holds(asdict(load_profile(path)), tomllib.loads(path.read_text("utf-8")))


def test_a_protocol_keeps_every_value():
    path = V1 / "protocol.toml"
    stored = tomllib.loads(path.read_text("utf-8"))
    stored["stages"] = stored.pop("stage")
    assert_holds(asdict(load_protocol(path)), stored)


def test_a_recording_keeps_its_samples_gap_markers_and_settings():
    path = V1 / "recording.xdf"
    recording, streams = own(path), by_type(path)
    assert_array_equal(samples_in(recording), streams["EEG"]["time_series"])
    events = list(recording.events())
    assert sum(event.missing for event in events if isinstance(event, Chunk)) == 250
    markers = [(event.kind, event.text) for event in events if not isinstance(event, Chunk)]
    assert {(MarkerKind.STAGE, "baseline"), (MarkerKind.STAGE, "task"), (MarkerKind.NOTE, "Tür zu")} < {
        *markers
    }
    first_entry = json.loads(streams["Log"]["time_series"][0][0])
    assert first_entry["settings"]["index"] == "default"  # That index is now called classic.
    assert_holds(recording.info.stored_settings.to_dict(), first_entry["settings"] | {"index": "classic"})


def test_a_version_2_recording_keeps_its_sensors_person_and_baseline_too():
    path = V2 / "recording.xdf"
    recording, streams = own(path), by_type(path)
    events = list(recording.events())
    assert_array_equal(samples_in(recording), streams["EEG"]["time_series"])
    assert sum(event.missing for event in events if isinstance(event, Chunk)) == 64
    for kind in (SensorKind.RR, SensorKind.MOTION):
        sensed = [e.values for e in events if isinstance(e, SensorChunk) and e.sensor.kind == kind]
        assert_array_equal(np.concatenate(sensed), streams[kind]["time_series"])
    first_entry = json.loads(streams["Log"]["time_series"][0][0])
    assert (first_entry["version"], recording.info.person) == (2, "P07 é")
    assert_holds(asdict(recording.info), first_entry["source"])
    assert_holds(recording.info.stored_settings.to_dict(), first_entry["settings"] | {"index": "ratios"})
    assert logged_baselines(path) == [json.loads((V2 / "baseline.json").read_bytes())]


@pytest.mark.parametrize("folder", [V1, V2, V3], ids=["v1", "v2", "v3"])
def test_a_recording_replays_to_the_readings_and_levels_that_it_holds(folder):
    path = folder / "recording.xdf"
    streams = by_type(path)
    stored = streams["Stress"]
    found = [[reading[name] for name in labels_of(stored)] for reading in replayed(path)]
    assert np.isfinite(stored["time_series"][-1, :7]).all()
    assert_allclose(found, stored["time_series"], rtol=1e-3, atol=1e-3)
    levels = [f"level:{marker.text}" for marker in replayed(path, Marker) if marker.kind == MarkerKind.LEVEL]
    assert levels == [text for (text,) in streams["Markers"]["time_series"] if text.startswith("level:")]


def test_every_format_has_a_file_of_its_present_version():
    versions = {
        "recording.xdf": recording_format.VERSION,
        "baseline.json": baseline.VERSION,
        "model.json": model.VERSION,
        "profile.toml": profiles.VERSION,
        "protocol.toml": loading.VERSION,
    }
    assert [
        name for name, version in versions.items() if not (V1.with_name(f"v{version}") / name).exists()
    ] == []


@pytest.mark.slow
def test_a_baseline_and_a_model_still_apply(tmp_path):
    stored = ["--load-baseline", V1 / "baseline.json", "--model", V1 / "model.json"]
    done = run("replay", ROOT / "replay_data/rounds.edf", *stored, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    rows = list(csv.DictReader((tmp_path / "rounds.csv").read_text("utf-8").splitlines()))
    assert "calibrating" not in {row["level"] for row in rows}
    assert [float(row["model_stage"]) for row in rows if float(row["time"]) in (58, 88)] == [1, 2]
