"""What the window draws from, and what it remembers."""

import itertools
import json
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import periodogram

from realtime_stress.dashboard.model.buffers import ReadingHistory, SpectrumBuffer, TraceBuffer
from realtime_stress.dashboard.model.preferences import FORMAT, Preferences, PreferencesFile
from realtime_stress.dashboard.model.review import TraceStore
from realtime_stress.dashboard.model.state import Alert
from realtime_stress.dashboard.theme import THEMES
from realtime_stress.pipeline import Pipeline
from realtime_stress.reading import Reading
from realtime_stress.settings import Settings
from realtime_stress.signal_check import ContactCheck, Grade, advise
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import Artifact, Chunk, Trace


def clean(start, microvolts):
    return Trace(start, microvolts, np.zeros(microvolts.shape, np.uint16))


def test_a_long_history_keeps_its_size_its_course_and_its_newest_detail():
    history = ReadingHistory(2)
    size = len(pickle.dumps(history))
    for time_s in np.arange(1, 20_001) / 4:
        history.append(np.array([time_s, np.nan if 1000 < time_s < 1500 else 2 * time_s]))
    assert len(pickle.dumps(history)) <= size + 8
    times, values = history.since(0, 16, [1]).T
    assert times[0] < 16 and times[-1] > 4984
    assert np.isnan(values[(times > 1020) & (times < 1480)]).all()
    outside = (times < 980) | (times > 1520)
    np.testing.assert_allclose(values[outside], 2 * times[outside])
    np.testing.assert_array_equal(history.since(4990, 0.25, [1])[:, 0], np.arange(4990, 5000.1, 0.25))


@given(st.lists(st.tuples(st.integers(0, 4000), st.integers(0, 50)), min_size=1, max_size=8))
def test_the_trace_buffer_holds_each_bins_extremes_however_the_traces_are_cut(cuts):
    microvolts = np.random.default_rng(0).normal(size=(40_000, 1))
    buffer, end = TraceBuffer(500, 1), 0
    for length, overlap in [*cuts, (40_000, 0)]:
        start, end = max(end - overlap, 0), min(end + length, 3000 + sum(n for n, _ in cuts) // 10 * 5)
        buffer.add(clean(start, microvolts[start:end]))
    bins = microvolts[end - 3000 : end, 0].reshape(600, 5)
    np.testing.assert_array_equal(buffer.newest([0])[0][0], np.c_[bins.min(axis=1), bins.max(axis=1)].ravel())


def test_the_trace_buffer_shows_a_gap_as_one():
    buffer = TraceBuffer(100, 1)
    buffer.add(clean(0, np.ones((600, 1))))
    buffer.add(clean(800, np.ones((100, 1))))
    microvolts, artifacts = buffer.newest([0])
    assert np.isnan(microvolts).sum() == 2 * 200
    assert np.flatnonzero(artifacts[0] == Artifact.GAP).tolist() == list(range(300, 500))


def test_the_spectrum_agrees_with_scipy_and_leaves_artifacts_out():
    microvolts = np.random.default_rng(0).normal(0, 10, (250, 2))
    spectra = SpectrumBuffer(250, [0, 1])
    spectra.add(clean(0, microvolts), calibrating=True)
    spectra.add(Trace(250, 50 * microvolts, np.full((250, 2), Artifact.BLINK, np.uint16)), calibrating=True)
    expected = periodogram(microvolts, 250, "hann", axis=0)[1][1:46].mean(axis=1)
    np.testing.assert_allclose(spectra.now, expected)
    np.testing.assert_allclose(spectra.baseline, expected)


def test_contact_is_graded_by_faults_and_not_by_blinks():
    labels, stages = ("Fp1", "Fp2", "C3", "C4"), (("rest", 30),)
    simulator = Simulator(labels=labels, stages=stages, blinks_per_minute=25, clenches_per_minute=0)
    microvolts, times = simulator.samples(), np.arange(30 * 250) / 250
    microvolts[:, 2] = 0
    microvolts[:, 3] += 2000 * np.sin(2 * np.pi * 50 * times)
    pipeline = Pipeline(simulator.info, Settings())
    check, grades = ContactCheck(pipeline.layout, 0.25), []
    for output in pipeline.feed(Chunk(microvolts, times)):
        if isinstance(output, Reading):
            check.add(output)
            grades.append(check.contacts()[0].grade)
    assert grades.count(Grade.GOOD) > 0.9 * len(grades)
    advice = {names: text for _, names, text in advise(check.contacts())}
    assert advice["C3"].startswith("No signal") and advice["C4"].startswith("Mains hum")


def test_the_alert_sounds_once_until_stress_has_clearly_fallen():
    alert, course = Alert(), (50, 70, 69, 71, math.nan, 72, 60, 70)
    assert [place for place, stress in enumerate(course) if alert.sounds(stress, 70)] == [1, 7]
    assert not alert.sounds(99, 0) and not alert.raised


@pytest.mark.parametrize(
    "content", ["", "[]", "{", json.dumps({"format": FORMAT, "version": 1, "alert": "x", "measures": [1]})]
)
def test_damaged_choices_give_the_defaults(tmp_path, content):
    (tmp_path / "c.json").write_text(content)
    assert PreferencesFile(tmp_path / "c.json").preferences == Preferences()


def test_the_choices_of_a_newer_release_are_left_alone(tmp_path, caplog):
    content = json.dumps({"format": FORMAT, "version": 2, "alert": 50})
    (tmp_path / "c.json").write_text(content)
    store = PreferencesFile(tmp_path / "c.json")
    store.save()
    assert (store.preferences.alert, (tmp_path / "c.json").read_text()) == (0, content)


def test_the_choices_of_release_1_0_0_are_kept_and_one_damaged_entry_costs_no_other(tmp_path):
    released = {
        "theme": "light", "source": "brainflow:cyton", "file": "a.edf", "folder": "there", "record": False,
        "alert": 70, "protocol": "mist", "baseline_s": 90, "use_blinks": True, "sobi": True,
        "measures": ["rel"], "model": "m.json", "board": {"serial_port": "COM3"},
        "names": {"EXG 1": "Fp1"},
    }  # fmt: skip
    path = tmp_path / "c.json"
    path.write_text(json.dumps({"format": FORMAT, "version": 1} | released))
    PreferencesFile(path).save()
    assert PreferencesFile(path).preferences == Preferences(**released)
    path.write_text(json.dumps({"format": FORMAT, "version": 1} | released | {"alert": -1}))
    assert PreferencesFile(path).preferences == Preferences(**released | {"alert": 0})


def test_the_stored_eeg_of_a_review_equals_the_live_traces_and_shows_gaps():
    microvolts = np.random.default_rng(0).normal(0, 20, (5000, 2))
    store, live = TraceStore(500, 2), TraceBuffer(500, 2)
    for start in range(0, 4000, 123):
        trace = clean(start, microvolts[start : min(start + 500, 4000)])
        store.add(trace)
        live.add(trace)
    np.testing.assert_allclose(store.read(2, [1])[0], live.newest([1])[0], rtol=1e-3)
    extremes, artifacts = store.read(5, [0, 1])
    assert np.isnan(extremes[:, 600:]).all() and (artifacts[:, 300:] == Artifact.GAP).all()
    assert np.isfinite(extremes[:, :600]).all()
    store.close()


# Linear RGB as seen with protanopia, deuteranopia and tritanopia (Machado, Oliveira and Fernandes 2009).
VISIONS = [
    np.eye(3),
    [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
]
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def linear(colour):
    values = np.array(list(bytes.fromhex(colour[1:]))) / 255
    return np.where(values < 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4)


def lab(colour, vision):
    x, y, z = np.cbrt(TO_XYZ @ np.clip(vision @ linear(colour), 0, 1) / TO_XYZ.sum(axis=1))
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("theme", THEMES.values(), ids=THEMES)
def test_the_levels_differ_for_colour_blind_eyes_and_stand_out(theme):
    levels = (theme.calm, theme.elevated, theme.high, theme.muted)
    for vision, (one, other) in itertools.product(VISIONS, itertools.combinations(levels, 2)):
        assert np.linalg.norm(lab(one, np.array(vision)) - lab(other, np.array(vision))) > 20
    for colour in (*levels, theme.text):
        dim, bright = sorted(TO_XYZ[1] @ linear(each) + 0.05 for each in (colour, theme.card))
        assert bright / dim >= 4.5
