"""Minimum scores on public recordings. docs/evidence/validation.md has the measured figures."""

import numpy as np
import pytest

from benchmarks import alarms
from benchmarks.labelled import Scores, load_set, score_people
from tests.pipeline.signals import between, read
from tests.support import shared


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings", "least_auroc", "most_at_rest", "least_in_tasks"),
    [
        ("eegmat", {"index": "classic"}, 0.87, 0.20, 0.70),
        ("sam40", {"index": "classic", "use_blinks": True}, 0.78, 0.25, 0.60),
        ("eegmat", {"index": "ratios"}, 0.88, 0.08, 0.60),
        ("sam40", {"use_blinks": True}, 0.78, 0.15, 0.20),
        ("eegmat", {}, 0.88, 0.05, 0.60),
        ("sam40", {}, 0.74, 0.10, 0.20),
        ("ntu_focus", {}, 0.79, 0.10, 0.40),
    ],
)
def test_auroc_and_alarms(data, name, settings, least_auroc, most_at_rest, least_in_tasks):
    found = Scores(*np.mean(score_people(load_set(data, name), **settings), axis=0))
    assert found.auroc >= least_auroc and found.coverage >= 0.85
    assert found.rest_alarms <= most_at_rest and found.task_alarms >= least_in_tasks


@pytest.fixture
def data():
    shared("labelled")
    return shared("wearable").parent


@pytest.mark.slow
def test_rest_seldom_raises_the_level_and_keeps_its_coverage(data):
    sets = [alarms.shares(load_set(data, name), alarms.REST) for name in alarms.SETS_WITH_REST]
    mean, worst = alarms.Shares(*np.mean(sets, axis=0)), alarms.Shares(*np.max(sets, axis=0))
    assert mean.alarm <= 0.08 and worst.alarm <= 0.15
    assert mean.coverage >= 0.93
    assert worst.confound <= 0.12


@pytest.mark.slow
def test_arithmetic_raises_the_level_and_is_seldom_put_down_to_a_confound(data):
    found = alarms.shares(load_set(data, "eegmat"), alarms.TASK)
    assert found.alarm >= 0.6
    assert found.confound <= 0.3


@pytest.mark.slow
def test_alarms_in_the_controls_are_explained_and_seldom_high(data):
    for name, (people, part) in alarms.controls(data).items():
        found = alarms.shares(people, part)
        assert found.unexplained <= 0.15 and found.high <= 0.03, name


@pytest.mark.parametrize(("index", "at_first"), [("ratios", "blink"), ("default", "contact")])
def test_the_artifacts_of_a_real_cyton_recording(index, at_first):
    """The first blinks come while the electrodes settle, with some 300 uV of hum."""
    path = shared("formats", "openbci_txt", "v4_cyton_a.txt")
    readings = read(np.loadtxt(path, delimiter=",", comments="%", usecols=(1, 2)), baseline_s=60, index=index)
    for start_s, flag in ((5.5, at_first), (16, "blink")):
        assert all(flag in reading.flags for reading in between(readings, start_s, start_s + 2))
    assert all("motion:" in reading.flags for reading in between(readings, 25.5, 26.5))
    assert not any(reading.flags for reading in between(readings, 30))
