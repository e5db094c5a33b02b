import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from realtime_stress.errors import InputError
from realtime_stress.formats.corrections import Corrections, Note, corrections_path, with_corrections
from realtime_stress.settings import Settings
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stages import Span
from realtime_stress.stream import Chunk, Marker, MarkerKind

SIMULATED = Simulator(labels=("Fp1", "Fp2"), stages=(("baseline", 2), ("tsak", 3)))


def markers_of(recording):
    samples, found = 0, []
    for event in recording.events():
        if isinstance(event, Chunk):
            samples += event.length
        elif isinstance(event, Marker):
            found.append((samples / recording.info.rate_hz, event.kind, event.text))
    return found


def test_corrected_stages_and_notes_replace_the_recorded_ones(tmp_path):
    path = tmp_path / "a.xdf"
    corrections = Corrections((Span("task", 2.5), Span("baseline", 0, 2)), (Note(1.2, "coughed"),), "P7")
    corrections.save(path)
    assert Corrections.load(path) == corrections
    corrected = with_corrections(SIMULATED, path)
    assert markers_of(corrected) == [
        (0, "stage", "baseline"), (1.2, "note", "coughed"), (2, "stage", ""), (2.5, "stage", "task"),
        (5, "stage", ""),
    ]  # fmt: skip
    values = np.concatenate([event.values for event in corrected.events() if isinstance(event, Chunk)])
    np.testing.assert_array_equal(values, SIMULATED.samples())
    assert corrected.info.person == "P7"
    assert "a.xdf.corrections.json" in corrected.info.notices[-1]


def test_without_corrections_the_recording_is_left_alone(tmp_path):
    assert with_corrections(SIMULATED, tmp_path / "a.xdf") is SIMULATED
    Corrections(person="P7").save(tmp_path / "a.xdf")
    assert markers_of(with_corrections(SIMULATED, tmp_path / "a.xdf")) == markers_of(SIMULATED)


def test_renaming_a_stage_leaves_a_live_calibration_as_it_was(tmp_path):
    events = list(SIMULATED.events())
    events.insert(1, Marker(MarkerKind.CALIBRATE, "2"))
    info = replace(SIMULATED.info, has_baseline_stage=False, stored_settings=Settings())
    Corrections((Span("baseline", 0, 2), Span("task", 2, 5))).save(tmp_path / "a.xdf")
    corrected = with_corrections(SimpleNamespace(info=info, events=lambda: events), tmp_path / "a.xdf")
    assert not corrected.info.has_baseline_stage
    assert markers_of(corrected)[:3] == [
        (0, "stage", "baseline"),
        (0, "calibrate", "2"),
        (2, "stage", "task"),
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"stages": [{"name": "a", "start_s": 3, "end_s": 1}]}, "end after"),
        ({"stages": [{"name": "a"}, {"name": "b", "start_s": 1}]}, "overlap"),
        ({"notes": [{"time_s": float("nan"), "text": "x"}]}, "0 s or later"),
        ({"person": 7}, "person must be text"),
        ({"version": 2}, "Update realtime-stress"),
    ],
)
def test_unusable_corrections_are_refused_and_never_ignored(tmp_path, content, cause):
    stored = {"format": "realtime-stress corrections", "version": 1} | content
    corrections_path(tmp_path / "a.xdf").write_text(json.dumps(stored))
    with pytest.raises(InputError, match=cause):
        with_corrections(SIMULATED, tmp_path / "a.xdf")
