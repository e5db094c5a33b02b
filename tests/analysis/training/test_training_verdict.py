from dataclasses import replace

import edfio
import numpy as np
import pytest

from benchmarks.personal_models import DriftingWearer, calibrate
from realtime_stress.analysis.training.data import Collection, Rest, StageBlock
from realtime_stress.analysis.training.train import train
from realtime_stress.analysis.training.verdict import ALPHA, judge
from realtime_stress.analysis.training.visit import learn_from_visit
from realtime_stress.errors import InputError
from realtime_stress.protocols import load_protocol, mark_abandoned
from realtime_stress.settings import Settings
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import SensorKind
from tests.analysis.training.support import PERSON, collect
from tests.protocols.simulated import recorded, simulate, stage, written
from tests.support import ROOT, run


def collection_of(log, **person):
    collection = Collection()
    recording = recorded(log, Simulator(labels=("Fp1", "Fp2"), rate_hz=128, **person))
    collection.add(mark_abandoned(recording), Settings())
    return collection


@pytest.mark.slow
@pytest.mark.parametrize(("response", "outcome"), [(1, "index"), (-1, "model"), (0, "chance")])
def test_the_personal_check_tells_three_kinds_of_people_apart(response, outcome):
    collection = collection_of(simulate(load_protocol("personal-check")), stress={"task": response})
    result = train(collection, shuffles=0)
    assert (result.model.stages, result.verdict.rounds, result.folds) == (("rest", "task"), 6, 6)
    assert result.verdict.outcome == outcome
    assert "--" not in result.verdict.explanation


def wandering_blocks(rng, rounds, kind):
    """Blocks of a wearer who has no response, but whose signal drifts or wanders."""
    length = 2 * rounds * 30
    noise = rng.normal(size=(length, 5))
    slow = {
        "drift": np.linspace(0, 8, length)[:, None],
        "random walk": 0.3 * rng.normal(size=(length, 5)).cumsum(axis=0),
        "a level for each block": rng.normal(size=(2 * rounds, 5)).repeat(30, axis=0),
    }[kind]
    never = np.zeros(30, bool)
    parts = zip(
        np.split(np.arange(length, dtype=float), 2 * rounds), np.split(noise + slow, 2 * rounds), strict=True
    )
    return [
        StageBlock(
            0,
            ("rest", "task")[place % 2],
            1.0,
            Rest(),
            times_s,
            values,
            *values.T[:2],
            never,
            never,
            values[:, 2],
            values,
            np.ones(30),
        )
        for place, (times_s, values) in enumerate(parts)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("rounds", [3, 6])
@pytest.mark.parametrize("kind", ["drift", "random walk", "a level for each block"])
def test_drift_and_wandering_rarely_pass_for_a_response(kind, rounds):
    rng, false = np.random.default_rng(0), []
    for _ in range(150):
        blocks = wandering_blocks(rng, rounds, kind)
        verdict = judge(blocks, ("rest", "task"), model_auroc=1.0, with_pulse=True)
        false.append([verdict.index.p_value <= ALPHA, verdict.model.p_value <= ALPHA])
    assert np.mean(false, axis=0).max() <= 0.06


@pytest.mark.slow
@pytest.mark.parametrize(("response", "outcome"), [(1, "index"), (-1, "model"), (0, "chance")])
def test_three_rounds_are_enough_for_a_clear_response(response, outcome):
    collection = collect(stages=[("rest", 40), ("task", 40)] * 3, stress={"task": response}, rate_hz=128)
    assert train(collection, shuffles=0).verdict.outcome == outcome


def test_the_verdict_names_the_index_that_was_tested():
    collection = Collection()
    collection.add(PERSON, Settings(baseline_s=10, index="classic", use_blinks=True))
    explanation = train(collection, shuffles=0).verdict.explanation
    assert explanation.startswith("The classic index with the blink rate, over 3 rounds")


def edf_of(path, samples, stages):
    signals = [edfio.EdfSignal(each, 128, label=label, physical_dimension="uV")
               for each, label in zip(samples.T, ("Fp1", "Fp2"), strict=True)]  # fmt: skip
    spans = [edfio.EdfAnnotation(25 * place, 25, name) for place, name in enumerate(stages)]
    edfio.Edf(signals, annotations=spans).write(path)
    return path


@pytest.mark.slow
def test_the_windows_model_has_two_stages_so_that_it_can_drive_the_level(tmp_path):
    names = ["baseline", *["rest", "stroop", "sums"] * 3]
    person = replace(PERSON, rate_hz=128, stages=[(n, 25) for n in names], stress={"stroop": 1, "sums": 1})
    result = learn_from_visit(edf_of(tmp_path / "a.edf", person.samples(), names), None, tmp_path, "")
    assert result.training.model.stages == ("rest", "task")
    assert result.notices[0] == "Counted as rest: rest. Counted as task: stroop, sums."
    with pytest.raises(InputError, match="cannot be sorted into rest and task"):
        learn_from_visit(edf_of(tmp_path / "b.edf", person.samples(), "abc" * 3), None, tmp_path, "")


def test_a_signal_that_is_not_eeg_gets_no_model_and_the_cause(tmp_path):
    hum = 40 * np.sin(2 * np.pi * 50 * np.arange(128 * 150) / 128)
    with pytest.raises(InputError, match="not EEG"):
        learn_from_visit(
            edf_of(tmp_path / "a.edf", np.column_stack([hum, hum]), ["rest", "task"] * 3), None, tmp_path, ""
        )


@pytest.mark.slow
@pytest.mark.parametrize("response", [0, 1])
def test_the_short_calibration_can_show_a_response_but_not_that_there_is_none(response):
    log = simulate(load_protocol("calibration"))
    result = train(collection_of(log, stress={"task": response}, sensors=(SensorKind.RR,)), shuffles=0)
    verdict = result.verdict
    assert result.model.is_provisional and not verdict.is_firm and result.blocks == {"rest": 3, "task": 2}
    if response:
        assert verdict.responding == ["rhythms", "pulse"] and "provisional" in verdict.headline
    else:
        assert (verdict.outcome, verdict.responding) == ("untested", [])


@pytest.mark.slow
def test_the_short_calibration_seldom_claims_a_response_from_drifting_wearers():
    assert sum(calibrate(DriftingWearer(seed)).has_response for seed in range(34)) <= 2


def test_a_response_that_a_confound_could_explain_says_so():
    collection = collect()
    assert "eyes or muscles" not in train(collection, shuffles=0).verdict.explanation
    collection.blocks = [
        replace(each, confounded=np.ones_like(each.confounded)) for each in collection.blocks
    ]
    assert "eyes or muscles could explain 100%" in train(collection, shuffles=0).verdict.explanation


def test_the_calm_stage_comes_first_unless_the_user_orders_them_and_is_warned():
    collection = collect(stages=[("stress", 15), ("Rest", 15)] * 2)
    assert train(collection, shuffles=0).model.stages == ("Rest", "stress")
    chosen = train(collection, {"stress": ["stress"], "Rest": ["Rest"]}, shuffles=0)
    assert chosen.model.stages == ("stress", "Rest") and "counts as the calm one" in chosen.notices[0]


@pytest.mark.parametrize(("rests", "blocks", "notice"), [(2, 3, "counts as 'rest'"), (3, 3, "is left out")])
def test_the_baseline_counts_as_rest_only_where_rest_has_too_few_blocks(rests, blocks, notice):
    stages = [("baseline", 20), ("stress", 15), *[("rest", 15), ("stress", 15)] * rests]
    result = train(collect(stages=stages), shuffles=0)
    assert result.model.stages == ("rest", "stress")
    assert result.blocks["rest"] == blocks and notice in result.notices[0]


def test_a_paused_stage_is_one_block_and_an_abandoned_attempt_is_none(tmp_path):
    protocol = written(tmp_path, stage("rest", 20, baseline_s=10), stage("arithmetic", 20))
    log = simulate(protocol, operator=[(14, "pause"), (24, "resume"), (45, "repeat")])
    rest, task = collection_of(log).blocks
    assert (rest.stage, task.stage, task.times_s[0]) == ("rest", "arithmetic", 47)
    assert rest.times_s[-1] > 29.5 and not ((rest.times_s > 14) & (rest.times_s < 26)).any()


@pytest.mark.slow
def test_the_command_expands_a_pattern_and_ends_with_the_verdict(tmp_path):
    done = run("train", ROOT / "replay_data" / "round*.edf", cwd=tmp_path)
    assert done.stdout.splitlines()[-1] == "Verdict: The index follows this person.", (
        done.stdout + done.stderr
    )
    assert (tmp_path / "rounds.model.json").exists()


@pytest.mark.parametrize(("window_s", "look_back_s"), [(1.0, 10.75), (2.0, 11.75)])
def test_the_index_counts_only_once_all_of_its_signal_lies_in_the_block(window_s, look_back_s):
    stages = [("baseline", 30), ("task", 20)]
    person = Simulator(labels=("Fp1", "Fp2"), rate_hz=128, stages=stages, clenches_per_minute=0)
    collection = Collection(("alpha",))
    collection.add(person, Settings(window_s=window_s))
    task = collection.blocks[-1]
    assert task.times_s[np.isfinite(task.stress)][0] == pytest.approx(30 + look_back_s)
