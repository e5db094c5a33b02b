"""Each shipped protocol, run by simulated participants, against the methods of its paper."""

from collections import Counter
from itertools import pairwise
from statistics import fmean

import pytest

from realtime_stress.protocols import bundled_protocols, load_protocol, results_by_stage
from realtime_stress.protocols.screens import Message, Quiet, Trial
from realtime_stress.stream import MarkerKind
from tests.protocols.simulated import Person, simulate

PEOPLE = {
    "quick": Person(0.4, 0.98),
    "average": Person(),
    "slow": Person(3, 0.8),
    "careless": Person(0.7, 0.55),
    "steady and faultless": Person(1, 1, spread=0.03),
    "erratic": Person(1.2, 0.85, spread=0.8),
    "idles in training": Person(2, 0.95, under_pressure=0.4),
    "freezes under pressure": Person(1, 0.8, under_pressure=1.8),
    "guesses": Person(guesses=True),
}


def trained_s(log, stage):
    answers = log.events("answer", stage)
    return fmean(each["response_s"] for each in answers if each["outcome"] == "correct")


@pytest.mark.parametrize("protocol", bundled_protocols(), ids=lambda protocol: protocol.name)
def test_each_begins_with_a_rest_that_gives_the_baseline_and_outlasts_it(protocol):
    log = simulate(protocol)
    (calibrate,) = (marker for marker in log.markers if marker.kind == MarkerKind.CALIBRATE)
    before = log.markers[log.markers.index(calibrate) - 1]
    assert (before.time_s, calibrate.text) == (calibrate.time_s, "60")
    if protocol.name != "calibration":  # Its rests follow its tasks.
        assert before.text == "rest" and log.spans()[0][1] >= 90
    slow = simulate(protocol, Person(10))  # Slow enough to use all the time of a stage with few questions.
    assert sum(length_s for _, length_s in slow.spans()) == pytest.approx(protocol.duration_s)


def test_the_calibration_takes_three_minutes_and_has_rest_on_both_sides_of_each_task():
    rounds = [("task", 30), ("rest", 30)] * 2
    assert simulate(load_protocol("calibration")).spans() == [("baseline", 60), *rounds]
    assert simulate(load_protocol("calibration").after_baseline(eyes_closed=False)).spans() == rounds


@pytest.mark.parametrize("protocol", bundled_protocols(), ids=lambda protocol: protocol.name)
def test_after_a_fresh_baseline_nobody_rests_for_another_unless_the_eyes_differ(protocol):
    closed = protocol.stages[0].eyes_closed
    adapted = protocol.after_baseline(eyes_closed=closed)
    markers = simulate(adapted).markers
    assert not [each for each in markers if each.kind == MarkerKind.CALIBRATE or each.text == "baseline"]
    assert adapted.duration_s == protocol.duration_s - 60
    assert protocol.after_baseline(eyes_closed=not closed) == protocol


def test_first_try_takes_five_minutes_and_shows_the_value_only_while_breathing():
    log = simulate(load_protocol("first-try"))
    assert log.spans() == [("rest", 90), ("training", 30), ("arithmetic", 60), ("breathing", 120)]
    assert [
        each.stage.name for each in log.screens if isinstance(each, Quiet) and each.stage.biofeedback
    ] == ["breathing"]


def test_mist_follows_minguillon():
    log = simulate(load_protocol("mist"))
    assert log.spans()[1:] == [("training", 180), ("arithmetic", 360), ("relaxation", 600)]
    training, test = log.events("stimulus", "training"), log.events("stimulus", "arithmetic")
    assert all(each["limit_s"] is None for each in training)
    assert (
        {each["difficulty"] for each in training} == {each["difficulty"] for each in test} == {1, 2, 3, 4, 5}
    )
    alike = {each["trial"] for each in training if each["difficulty"] == test[0]["difficulty"]}
    solved = [
        e for e in log.events("answer", "training") if e["trial"] in alike and e["outcome"] == "correct"
    ]
    assert test[0]["limit_s"] == pytest.approx(fmean(each["response_s"] for each in solved), abs=0.002)
    assert {each["outcome"] for each in log.events("answer", "arithmetic")} == {
        "correct",
        "incorrect",
        "timeout",
    }
    assert 6 <= len(log.events("reminder")) <= 8
    assert isinstance(log.screens[-3], Trial), "the relaxation comes straight after the test"


@pytest.mark.slow
@pytest.mark.parametrize("person", PEOPLE)
def test_the_adaptive_limit_holds_success_at_20_to_45_percent(person):
    protocol = load_protocol("mist")
    for seed in range(20):
        results = results_by_stage(simulate(protocol, PEOPLE[person], seed).markers)
        assert 0.20 <= results["arithmetic"].success <= 0.45, seed


def test_three_level_arithmetic_follows_al_shargie():
    log = simulate(load_protocol("three-level-arithmetic"))
    spans = log.spans()
    assert spans[1:4] == [("training-1", 300), ("training-2", 300), ("training-3", 300)]
    assert spans[5::2] == [("rest", 30)] * 24
    names = [f"{condition}-{level}" for condition in ("control", "stress") for level in (1, 2, 3)]
    assert Counter(spans[4::2]) == {(name, 40): 4 for name in names}
    results = results_by_stage(log.markers)
    for level, difficulty in ((1, 2), (2, 3), (3, 5)):
        control, stress = (
            log.events("stimulus", f"control-{level}"),
            log.events("stimulus", f"stress-{level}"),
        )
        assert {each["difficulty"] for each in control + stress} == {difficulty}
        assert {each["limit_s"] for each in control} == {None}
        (limit_s,) = {each["limit_s"] for each in stress}
        assert limit_s == pytest.approx(0.9 * trained_s(log, f"training-{level}"), abs=0.002)
        assert results[f"stress-{level}"].success < 0.6 < results[f"control-{level}"].success
    for name in names:
        assert list(results[name].ratings.values()) == [10, 20, 30, 40, 50, 60, 35]
    peers = {(s.stage.group, s.stage.peer_percent) for s in log.screens if isinstance(s, Trial)}
    assert peers == {("", None), ("control", None), ("stress", 90)}


def test_odd_participants_begin_with_control_and_even_ones_with_stress_in_shuffled_levels():
    protocol = load_protocol("three-level-arithmetic")
    orders = {seed: protocol.ordered(seed)[4:] for seed in range(1, 61)}
    for seed, stages in orders.items():
        first, second = ("control", "stress") if seed % 2 else ("stress", "control")
        assert [each.group for each in stages] == [first] * 3 + [second] * 3
    assert len({tuple(each.name[-1] for each in stages[:3]) for stages in orders.values()}) == 6


@pytest.mark.parametrize("late_s", [0, 0.016])
def test_stroop_and_digit_sums_follow_prokhorov_without_drift(late_s):
    log = simulate(load_protocol("stroop-digit-sums"), Person(1.5, 1, spread=0.1), late_s=late_s)
    assert log.spans() == [(name, 360 + late_s) for name in ("rest", "stroop", "recovery", "arithmetic")]
    for name, count, pace_s in (("stroop", 360, 1), ("arithmetic", 72, 5)):
        onsets = [each["time_s"] for each in log.events("stimulus", name)]
        assert [b - a for a, b in pairwise(onsets)] == pytest.approx([pace_s] * (count - 1), abs=0.017)
    assert all(len(each["text"]) == 3 for each in log.events("stimulus", "arithmetic"))
    results = results_by_stage(log.markers)
    assert list(results) == ["arithmetic"]
    assert (results["arithmetic"].correct, results["arithmetic"].trials) == (72, 72)


def test_eyes_closed_rests_follow_alonso():
    log = simulate(load_protocol("stroop-eyes-closed"), Person(0.8, 1, spread=0.1))
    assert log.spans() == [("rest", 180), ("stroop", 600), ("recovery", 180)]
    assert [each.stage.eyes_closed for each in log.screens if isinstance(each, Quiet)] == [True, True]
    assert results_by_stage(log.markers)["stroop"].correct == 300
    assert isinstance(log.screens[-1], Message) and not log.events("debriefing")


def test_closed_eyes_and_twenty_questions_follow_sulaiman():
    protocol = load_protocol("eyes-closed-reasoning")
    log = simulate(protocol, Person(2, 1))
    (rest, reasoning), results = log.spans(), results_by_stage(log.markers)
    assert rest == ("rest", 180) and reasoning[0] == "reasoning" and reasoning[1] < 600
    assert (results["reasoning"].correct, results["reasoning"].trials) == (20, 20)
    assert [marker.text for marker in log.markers if marker.kind == MarkerKind.EYES] == ["closed", "open"]
    assert list(results["rest"].ratings) == [
        "felt-stress", "overload", "lack-of-control", "poor-recovery", "recent-stress",
    ]  # fmt: skip
    assert simulate(protocol, Person(10)).spans()[1] == ("reasoning", 600)


def test_the_personal_check_has_six_rounds_in_under_ten_minutes():
    log = simulate(load_protocol("personal-check"))
    assert [name for name, _ in log.spans()] == ["rest", *["task", "rest"] * 6]
    assert log.now_s < 9 * 60


@pytest.mark.parametrize("protocol", bundled_protocols(), ids=lambda protocol: protocol.name)
def test_each_says_what_to_do_with_the_eyes_and_marks_it_before_the_baseline(protocol):
    first = protocol.stages[0]
    assert ("close your eyes" if first.eyes_closed else "keep your eyes open") in first.instructions.lower()
    kinds = (MarkerKind.EYES, MarkerKind.CALIBRATE)
    texts = [marker.text for marker in simulate(protocol).markers if marker.kind in kinds]
    assert texts[:2] == ["closed" if first.eyes_closed else "open", "60"]
