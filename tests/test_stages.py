import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from realtime_stress.stages import MarkerQueue, TrialWatch, can_complete_baseline, is_baseline, is_rest
from realtime_stress.stream import Chunk, Marker, MarkerKind


def chunk_of(first, count, missing=0):
    numbers = np.arange(first, first + count, dtype=float)
    return Chunk(numbers[:, None], numbers / 100, missing)


@given(st.integers(0, 5), st.integers(0, 5), st.integers(0, 12))
def test_a_split_loses_no_sample_and_no_gap(missing, count, at):
    before, after = chunk_of(0, count, missing).split(at)
    assert before.length == min(at, missing + count)
    assert before.missing + after.missing == missing
    assert not (len(before.values) and after.missing)
    assert [*before.values[:, 0], *after.values[:, 0]] == list(range(count))


@pytest.mark.parametrize(
    ("stamp", "missing", "samples_before"),
    [(1.034, 0, 3), (1.036, 0, 4), (0.2, 0, 0), (math.nan, 0, 0), (0.6, 50, 0), (0.9, 50, 51)],
)
def test_a_marker_goes_before_the_nearest_sample(stamp, missing, samples_before):
    queue, marker = MarkerQueue(100), Marker(MarkerKind.STAGE, "task", stamp=stamp)
    queue.add(marker)
    events = queue.insert_into(chunk_of(100, 10, missing))
    place = next(place for place, event in enumerate(events) if event is marker)
    assert sum(chunk.length for chunk in events[:place]) == samples_before
    assert sum(chunk.length for chunk in events[place + 1 :]) == 10 + missing - samples_before


def test_a_later_marker_waits_without_holding_up_an_earlier_one():
    queue = MarkerQueue(100)
    queue.add(Marker(MarkerKind.STAGE, "later", stamp=9))
    queue.add(Marker(MarkerKind.STAGE, "now", stamp=0))
    assert [event.text for event in queue.insert_into(chunk_of(0, 10)) if isinstance(event, Marker)] == [
        "now"
    ]
    assert [marker.text for marker in queue.take_all()] == ["later"]


def test_the_baseline_stage_is_known_in_any_letter_case():
    assert [is_baseline(name) for name in (" Baseline", "BASELINE", "baseline 2")] == [True, True, False]


def test_a_stage_is_rest_by_its_name():
    rests = [
        "Rest 2",
        "final_relaxation",
        "2rest",
        "meditation",
        "eyes-closed",
        "eyes_open 2",
        "recovered",
        "break",
    ]
    tasks = [
        "restless",
        "restraint",
        "restart",
        "interest",
        "arithmetic eyes closed",
        "breath holding",
        "breakfast",
    ]
    assert [name for name in rests + tasks if is_rest(name)] == rests


def test_only_plain_rest_can_complete_a_baseline():
    plain = ["", "Rest 2", "final_relaxation", "baseline-2"]
    others = ["breathing", "meditation", "recovery", "eyes closed", "control", "interest"]
    assert [name for name in plain + others if can_complete_baseline(name)] == plain


@pytest.mark.parametrize(("seconds", "warnings"), [(2, 1), (30, 0)])
def test_stages_that_look_like_trials_are_named_once(seconds, warnings):
    watch = TrialWatch()
    said = [watch.stage_begins(f"trial {number}", number * seconds) for number in range(40)]
    assert sum("event:" in text for text in said if text) == warnings
