import json
from dataclasses import asdict, replace
from types import SimpleNamespace

import numpy as np
import pytest

from realtime_stress.biofeedback.plan import BAND, COHERENCE, MEASURES, NAMED_BANDS, FeedbackPlan, usual_plan
from realtime_stress.biofeedback.result import differs, training_results
from realtime_stress.biofeedback.reward import reason_to_withhold
from realtime_stress.biofeedback.run import Phase, sham_from
from realtime_stress.errors import InputError
from realtime_stress.reading import LEADING_COLUMNS, LEVELS, Layout, Reading
from realtime_stress.settings import Settings
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import Chunk, Marker, MarkerKind, SensorKind
from tests.biofeedback.learner import INFO, Learner, Loop

PLAN = FeedbackPlan(duration_s=200)
PERSON = Simulator(labels=("Fp1", "Fp2"), stages=[("rest", 150)], clenches_per_minute=0)


def play(plan, person, **options):
    loop = Loop(plan, person.info, **options)
    return loop, loop.play(person)


def rewarded(given, start_s=0, end_s=np.inf):
    return np.mean([feedback.rewarded for time_s, feedback in given if start_s < time_s <= end_s])


@pytest.mark.parametrize(("direction", "sign"), [("up", 1), ("down", -1)])
def test_a_learner_moves_its_alpha_while_the_target_holds_the_reward_rate(direction, sign):
    learner = Learner(1)
    result = learner.train(Loop(replace(PLAN, direction=direction, eyes_closed=direction == "up")))
    assert sign * learner.habit > 0.4
    assert result.time_in_target == pytest.approx(0.6, abs=0.06)
    assert result.time_in_first_target > result.time_in_target + 0.05


def test_with_open_eyes_a_rise_of_alpha_that_closing_them_could_explain_is_not_rewarded():
    loop = Loop(PLAN)
    result = Learner(1).train(loop)
    assert {each.advice for each in loop.given} == {"", "Keep your eyes calm, as they were at the start."}
    assert result.usable_share < 0.9
    assert result.time_in_target / result.usable_share == pytest.approx(0.6, abs=0.06)


@pytest.mark.slow
def test_a_learner_learns_nothing_from_a_sham_which_only_the_markers_reveal():
    plan = replace(PLAN, eyes_closed=True)
    donor = Loop(plan)
    Learner(1).train(donor)
    sham = sham_from(recording_of(donor), "donor.xdf", plan)
    learner, loop = Learner(2), Loop(plan, sham=sham)
    result = learner.train(loop)
    assert abs(learner.habit) < 0.25
    shown = result.time_rewarded / result.usable_share
    assert shown == pytest.approx(donor.run.result.time_in_target, abs=0.03)
    start, end = loop.markers(MarkerKind.FEEDBACK)
    assert (start["sham"], start["sham_source"], end["sham"]) == (True, "donor.xdf", True)
    assert loop.markers(MarkerKind.STAGE) == donor.markers(MarkerKind.STAGE)


def recording_of(loop, before=()):
    info = replace(INFO, stored_settings=Settings())
    return SimpleNamespace(info=info, events=lambda: iter([*before, *loop.events]))


def test_a_sham_is_exactly_what_the_other_wearer_was_shown():
    plan = replace(PLAN, duration_s=30)
    donor, given = play(plan, replace(PERSON, rate_hz=INFO.rate_hz, stages=[("rest", 70)]))
    earlier = Chunk(np.zeros((1001, 2)), np.arange(1001.0))
    sham = sham_from(recording_of(donor, before=[earlier]), "donor", plan)
    assert sham.feedback == [feedback for _, feedback in given if not feedback.advice]


def test_a_short_recording_gives_no_sham():
    with pytest.raises(InputError, match="too little usable signal"):
        sham_from(replace(PERSON, stages=[("rest", 35)]), "short.edf", PLAN)


@pytest.mark.parametrize(("rate", "direction"), [(0.3, "up"), (0.8, "up"), (0.8, "down")])
def test_the_reward_rate_is_held(rate, direction):
    _, given = play(replace(PLAN, reward_rate=rate, direction=direction), PERSON)
    assert rewarded([each for each in given if not each[1].advice]) == pytest.approx(rate, abs=0.08)


@pytest.mark.parametrize("measure", ["stress", "alpha", "rg", "hrv_rmssd"])
def test_calming_down_is_rewarded_in_each_measures_usual_direction(measure):
    stages = [("stress", 100), ("rest", 70)]
    person = replace(PERSON, labels=("Fp1", "Fp2", "ECG"), stages=stages, stress={"stress": 1.5})
    plan = replace(
        PLAN, measure=measure, direction=MEASURES[measure].usual_direction, adaptive=False, reward_rate=0.3
    )
    _, given = play(plan, person)
    assert rewarded(given, 140) > 0.6


@pytest.mark.parametrize(("measure", "direction"), [("rg", "up"), ("stress", "up"), ("alpha", "down")])
def test_frowning_earns_nothing(measure, direction):
    person = replace(PERSON, stages=[("rest", 60), ("frown", 40)], chunk_s=0.25)
    _, given = play(replace(PLAN, measure=measure, direction=direction, adaptive=False), person)
    assert rewarded(given, 61) < 0.1
    assert given[-1][1].advice == "Relax your forehead and jaw."


@pytest.mark.parametrize(("measure", "direction"), [("rg", "down"), ("stress", "down"), ("alpha", "up")])
def test_blinking_earns_nothing_extra(measure, direction):
    plan, calm = replace(PLAN, measure=measure, direction=direction, adaptive=False), PERSON.samples()
    blinking = replace(PERSON, blinks_per_minute=50).samples()
    shares = []
    for later in (calm, blinking):
        loop, values = Loop(plan, PERSON.info), np.concatenate([calm[:15_000], later[15_000:]])
        given = loop.feed(Chunk(values, np.arange(len(values)) / 250))
        shares.append(np.mean([each.rewarded for each in given[-600:]]))
    assert shares[1] <= shares[0] + 0.02


@pytest.mark.parametrize(
    ("level", "eyes", "muscle", "withheld"),
    [("calm", 0.4, 0.4, False), ("calm", 0.5, 0, True), ("calm", 0, 0.5, True), ("unreliable", 0, 0, True)],
)
def test_an_unreliable_or_confounded_reading_is_withheld(level, eyes, muscle, withheld):
    layout = Layout((*LEADING_COLUMNS, "confound_eyes", "confound_muscle"), ["Fp1"], [0])
    row = np.array([1, 30, 1, 0, 1, 10, 1, eyes, muscle, 0, LEVELS.index(level)], dtype=float)
    assert bool(reason_to_withhold(Reading(layout, row, ""))) == withheld


def test_a_dead_signal_earns_nothing_and_an_outage_does_not_use_up_the_time():
    loop, _ = play(PLAN, replace(PERSON, stages=[("rest", 50)]))
    before_s = loop.run.training_s
    given = loop.feed(Chunk(np.zeros((2500, 2)), np.arange(2500.0), missing=250 * 600))
    assert loop.run.training_s == pytest.approx(before_s + 11, abs=0.2)
    assert all(each.advice and not each.rewarded for each in given[8:])
    loop.run.stop()
    result = loop.markers(MarkerKind.FEEDBACK)[-1]
    assert (result["event"], result["completed"], result["measure"]) == ("result", False, "alpha")
    assert result["time_in_target"] < result["usable_share"] < 0.7


def test_without_a_usable_signal_there_is_no_training_and_no_score():
    loop = Loop(replace(PLAN, eyes_closed=True))
    loop.feed(Chunk(np.zeros((128 * 60, 2)), np.arange(128 * 60.0)))
    assert loop.run.phase is Phase.REST and loop.run.feedback.advice
    loop.run.stop()
    loop.run.stop()
    assert [each.get("time_in_target", "") for each in loop.markers(MarkerKind.FEEDBACK)] == ["", None]
    assert loop.markers(MarkerKind.EYES) == ["closed", "open"]


@pytest.mark.parametrize(("measure", "cause"), [("hrv_rmssd", "heart sensor"), ("asymmetry", "each side")])
def test_a_measure_that_the_source_cannot_give_is_refused(measure, cause):
    with pytest.raises(InputError, match=cause):
        Loop(replace(PLAN, measure=measure), replace(INFO, channels=INFO.channels[:1]))


@pytest.mark.parametrize(
    "keys",
    [
        {"measure": "luck"},
        {"direction": "left"},
        {"reward_rate": 1},
        {"duration_s": float("nan")},
        {"breaths_per_minute": 0},
        {"eyes_closed": True, "sound": False},
        {"threshold": 0},
        {"measure": "band"},
        {"measure": "band", "electrode": "Cz", "band": (12, 13)},
        {"measure": "band", "electrode": "Cz", "band": (40, 60)},
        {"measure": "band", "electrode": "Cz", "divisor": (12, 15)},
        {"measure": "band", "electrode": "Cz", "inhibits": ((4, 8),) * 3},
    ],
)
def test_an_impossible_plan_is_refused(keys):
    with pytest.raises(InputError):
        FeedbackPlan(**keys)


@pytest.mark.parametrize(("eyes", "muscle", "withheld"), [(0, 0.6, True), (0.6, 0, False)])
def test_tension_that_only_the_monitor_names_earns_nothing(eyes, muscle, withheld):
    """Someone who frowned all through the opening rest has the frown in the run's own baseline."""
    layout = Layout((*LEADING_COLUMNS, "confound_eyes", "confound_muscle"), ["Fp1"], [0])
    row = np.array([1, 60, 1, 0, 1, 10, 1, eyes, muscle, 0, LEVELS.index("elevated")], dtype=float)
    person = replace(PERSON, stages=[("rest", 40)])
    loop, _ = play(PLAN, person)
    loop.feed(Reading(layout, row, ""))
    assert (rewarded(loop.play(replace(person, stages=[("rest", 10)]))) == 0) == withheld


def test_a_sham_from_a_recording_without_the_measure_names_that_recording():
    with pytest.raises(InputError, match=r"other\.edf .* without a heart sensor"):
        sham_from(PERSON, "other.edf", replace(PLAN, measure="hrv_rmssd"))


SMR = FeedbackPlan(BAND, electrode="Cz", duration_s=60, adaptive=False)
WHOLE_HEAD = replace(
    PERSON, labels=("Fp1", "Fp2", "Cz"), rate_hz=128, stages=[("rest", 125)], blinks_per_minute=0
)


def with_rhythms(*rhythms, values=None):
    """Add sines to the simulated EEG, each with its channel, frequency, amplitude, start and end."""
    values = WHOLE_HEAD.samples() if values is None else values
    times_s = np.arange(len(values)) / WHOLE_HEAD.rate_hz
    for channel, hz, uv, start_s, end_s in rhythms:
        values[:, channel] += (
            uv * np.sin(2 * np.pi * hz * times_s) * ((times_s > start_s) & (times_s < end_s))
        )
    chunks = (Chunk(values[at : at + 32], times_s[at : at + 32]) for at in range(0, len(values), 32))
    return SimpleNamespace(info=WHOLE_HEAD.info, events=lambda: chunks)


def test_a_band_is_trained_at_its_electrode_and_reported_in_its_own_unit():
    loop, given = play(SMR, with_rhythms((2, 13.5, 12, 30, 90)))
    result = loop.run.result
    assert rewarded(given, 33) > 0.9 and (result.title, result.unit) == ("SMR at Cz", "µV²")
    assert result.during - result.before == pytest.approx(12**2 / 2, rel=0.25)
    assert result.after == pytest.approx(result.before, rel=0.4) and "clearly higher" in result.sentence
    assert loop.markers(MarkerKind.STAGE) == ["feedback-rest", "feedback", "feedback-after", ""]
    elsewhere, given = play(SMR, with_rhythms((0, 13.5, 12, 30, 90)))
    assert rewarded(given, 33) < 0.75 and "usual ups and downs" in elsewhere.run.result.sentence


def test_a_ratio_falls_with_its_divisor():
    plan = replace(SMR, band=NAMED_BANDS["theta"], divisor=NAMED_BANDS["beta"], direction="down")
    loop, given = play(plan, with_rhythms((2, 17, 12, 30, 90)))
    result = loop.run.result
    assert (result.title, result.unit) == ("Theta over beta at Cz", "")
    assert rewarded(given, 33) > 0.85 and result.during < result.before / 2


def test_each_inhibit_stops_the_reward_while_its_band_is_high():
    plan = replace(SMR, inhibits=(NAMED_BANDS["theta"], NAMED_BANDS["low beta"]))
    _, given = play(plan, with_rhythms((2, 13.5, 8, 30, 90), (2, 6, 20, 45, 55), (2, 18, 10, 70, 80)))
    assert rewarded(given, 47, 55) == rewarded(given, 72, 80) == 0 and rewarded(given, 58, 70) > 0.3


def test_a_noisy_forehead_does_not_stop_the_training_of_another_electrode_and_its_own_does():
    shares = []
    for channel in (0, 2):
        values = WHOLE_HEAD.samples()
        values[40 * 128 :, channel] += np.random.default_rng(0).normal(0, 60, len(values) - 40 * 128)
        _, given = play(SMR, with_rhythms(values=values))
        shares.append(np.mean([not each.advice for time_s, each in given if time_s > 45]))
    assert shares[0] > 0.8 and shares[1] < 0.1


def test_a_noisy_electrode_does_not_stop_a_heart_training():
    person = replace(
        PERSON, stages=[("rest", 60), ("frown", 40)], sensors=[SensorKind.RR], frown_uv={"frown": 40}
    )
    loop = Loop(replace(PLAN, measure="hrv_rmssd"), person.info)
    layout = Layout((*LEADING_COLUMNS, "confound_eyes", "confound_muscle"), ["Fp1"], [0])
    loop.feed(Reading(layout, np.array([1, 60, 1, 0, 1, 10, 1, 0, 1, 0, LEVELS.index("high")], float), ""))
    given = loop.play(person)
    assert len(given) > 160 and not any(each.advice for _, each in given)


@pytest.mark.slow
@pytest.mark.parametrize("sensor", [SensorKind.RR, SensorKind.ECG, SensorKind.PPG])
def test_slow_breathing_earns_coherence_with_a_strap_alone(sensor):
    stages = [("rest", 80), ("paced", 150), ("rest", 85)]
    person = Simulator(labels=(), stages=stages, sensors=[sensor], breaths_per_minute={"paced": 6})
    loop, given = play(replace(usual_plan(COHERENCE), duration_s=150), person)
    result = loop.run.result
    assert rewarded(given, 0, 90) == 0 and rewarded(given, 150) > 0.9
    assert result.during > 1 > max(result.before, result.after)


def test_a_threshold_is_set_by_hand_moved_and_given_back():
    loop, given = play(replace(PLAN, threshold=1e4), replace(PERSON, stages=[("rest", 40)]))
    more = replace(PERSON, stages=[("rest", 40)], blinks_per_minute=0)
    assert rewarded(given) == 0 and loop.run.measure_views()[0].thresholds[-1] == pytest.approx(1e4)
    loop.run.set_threshold(0.01)
    assert rewarded(loop.play(more), 3) > 0.9 and loop.run.threshold_by_hand == 0.01
    loop.run.set_threshold(None)
    assert rewarded(loop.play(more), 3) == pytest.approx(0.6, abs=0.2) and loop.run.threshold_by_hand is None
    assert [each["threshold"] for each in loop.markers(MarkerKind.FEEDBACK)] == [1e4, 0.01, None]


def test_a_pause_gives_no_feedback_and_counts_for_nothing():
    loop, _ = play(PLAN, replace(PERSON, stages=[("rest", 40)]))
    trained_s = loop.run.training_s
    loop.run.toggle_pause()
    assert not loop.play(replace(PERSON, stages=[("frown", 20)])) and loop.run.training_s == trained_s
    loop.run.toggle_pause()
    assert loop.play(replace(PERSON, stages=[("rest", 5)])) and loop.run.training_s == trained_s + 5
    assert loop.markers(MarkerKind.STAGE)[-5:] == ["feedback", "", "frown", "feedback", "rest"]
    assert [each["event"] for each in loop.markers(MarkerKind.FEEDBACK)] == ["start", "pause", "resume"]


def test_a_measure_that_only_drifts_is_seldom_said_to_have_changed():
    from scipy.signal import lfilter

    noise = np.random.default_rng(0).normal(size=(400, 1520))
    wandering = lfilter([1], [1, -0.97], noise)[:, 200:]
    assert np.mean([differs(list(each[:120]), list(each[120:]), 60, False) for each in wandering]) < 0.06


def test_results_of_both_versions_are_read_and_a_plan_survives_being_stored():
    old = {"version": 1, "event": "result", "measure": "alpha", "time_in_first_target": 0.7, "sham": False}
    markers = [Marker(MarkerKind.FEEDBACK, json.dumps(each)) for each in (old, old | {"before": "much"})]
    ((_, result),) = training_results(markers)
    assert result.sentence == "Alpha power was trained, and met its first threshold for 70% of the time."
    plan = replace(SMR, divisor=(4.0, 8.0), inhibits=((22.0, 36.0),), threshold=0.4)
    assert FeedbackPlan.from_dict(json.loads(json.dumps(asdict(plan)))) == plan
