from dataclasses import replace

import numpy as np
import pytest
from sklearn import metrics

from benchmarks.personal_models import REST_AND_TASK, collect_person, model_index_auroc
from realtime_stress.analysis.training import train as training
from realtime_stress.analysis.training.train import Performance, train
from realtime_stress.errors import InputError
from realtime_stress.settings import Settings
from tests.index.support import PERSON, collect
from tests.support import shared


@pytest.mark.slow
def test_three_ordered_levels_are_told_apart_and_shuffled_labels_are_not():
    stages = [("low", 25), ("middle", 25), ("high", 25)] * 3
    training = train(collect(stages=stages, stress={"middle": 1.2, "high": 2.4}))
    assert training.model.stages == ("low", "middle", "high")
    assert training.held_out.by_class()["sensitivity"].min() > 0.85
    assert np.mean([each.auroc for each in training.shuffled]) == pytest.approx(0.5, abs=0.1)
    assert np.mean([each.accuracy for each in training.shuffled]) == pytest.approx(1 / 3, abs=0.1)


@pytest.mark.slow
def test_blocks_that_differ_only_by_chance_score_chance():
    """Each block has inputs of its own, which any leak between training and test would give away."""
    collection, random = collect(stages=[("a", 20), ("b", 20)] * 5), np.random.default_rng(0)
    blocks, aurocs = collection.blocks, []
    for _ in range(20):
        gains = np.exp(random.normal(size=(len(blocks), len(collection.look_back_s))))
        collection.blocks = [
            replace(b, values=b.values * gain) for b, gain in zip(blocks, gains, strict=True)
        ]
        aurocs.append(train(collection, shuffles=0).held_out.auroc)
    assert np.mean(aurocs) == pytest.approx(0.5, abs=0.15)


def test_rounds_are_held_out_whole_and_long_windows_are_kept_apart():
    blocks = collect().blocks
    rounds = training.rounds(blocks, ("rest", "stress"))
    assert rounds == [blocks[:2], blocks[2:4], blocks[4:]]
    assert [block.times_s[[0, -1]].tolist() for block in rounds[1]] == [[52, 75], [77, 100]]
    kept = np.concatenate([training.without_overlap(block, rounds[1], 30).times_s for block in blocks])
    assert (kept[kept < 75].max(), kept[kept > 75].min()) == (22, 130)
    elsewhere = replace(blocks[2], recording=1)
    assert len(training.without_overlap(elsewhere, rounds[1], 30).times_s) == len(elsewhere.times_s)


def test_the_figures_agree_with_scikit_learn():
    random = np.random.default_rng(1)
    true = random.integers(3, size=300)
    scores = random.normal(size=(300, 3)) + np.eye(3)[true]
    found, predicted = Performance.of([(true, scores)]), scores.argmax(axis=1)
    assert found.accuracy == pytest.approx(metrics.accuracy_score(true, predicted))
    assert found.balanced_accuracy == pytest.approx(metrics.balanced_accuracy_score(true, predicted))
    for label in range(3):
        pair = (true == label, predicted == label)
        by_class = metrics.precision_recall_fscore_support(*pair, average=None)
        (npv, ppv), (specificity, sensitivity), _, _ = by_class
        auroc = metrics.roc_auc_score(true == label, scores[:, label])
        expected = [metrics.accuracy_score(*pair), sensitivity, specificity, ppv, npv, auroc]
        assert [values[label] for values in found.by_class().values()] == pytest.approx(expected)


def test_a_single_block_is_flagged_until_a_second_recording_brings_another():
    once = [("rest", 40), ("stress", 40)]
    collection = collect(stages=once)
    assert "too hopeful" in train(collection, shuffles=0).notices[-1]
    collection.add(replace(PERSON, stages=once[::-1], labels=("Fp1", "Fp2", "Cz")), Settings())
    training = train(collection, shuffles=0)
    assert (training.folds, training.notices) == (2, [])
    assert not any("Cz" in column for column in training.model.inputs.columns)
    with pytest.raises(InputError, match="same electrodes"):
        collection.add(replace(PERSON, labels=("AF7", "AF8")), Settings())


def test_windows_longer_than_the_blocks_leave_the_model_untested():
    training = train(collect(("rg_paper",), stages=[("a", 70), ("b", 20), ("a", 20), ("b", 20)]))
    assert training.held_out is None
    assert "could not be held out" in training.notices[-1]


@pytest.mark.parametrize(
    ("stages", "wanted", "message"),
    [
        ([("", 30)], None, "No stage is marked"),
        ([("rest", 30), ("blip", 4)], None, "two or more stages"),
        ([("a", 15), ("b", 15)], {"a": ["a"], "c": ["c"]}, "no stage 'c'"),
        ([("a", 15), ("b", 15)], {"a": ["a", "b"], "b": ["b"]}, "given twice"),
        ([("a", 15), ("b", 5)], {"a": ["a"], "b": ["b"]}, "'b' has 3 s"),
        ([(str(n), 15) for n in range(11)], None, "at most 10"),
    ],
)
def test_stages_that_cannot_be_learnt_are_refused(stages, wanted, message):
    with pytest.raises(InputError, match=message):
        train(collect(stages=stages), wanted)


@pytest.mark.slow
@pytest.mark.parametrize(("setup", "least"), [("19 channels", 0.86), ("Fp1/Fp2 and blink rate", 0.75)])
def test_real_people_reach_the_target(setup, least):
    people = [collect_person(path, setup) for path in sorted(shared("labelled", "sam40").glob("*.edf"))]
    assert np.mean([train(person, REST_AND_TASK, shuffles=0).held_out.auroc for person in people]) >= least


@pytest.mark.slow
def test_real_peoples_models_drive_the_stress_value_in_a_round_that_they_have_not_seen():
    """This runs the commands `train` and `replay`."""
    paths = sorted(shared("labelled", "sam40").glob("*.edf"))
    assert np.mean([model_index_auroc(path, "Fp1/Fp2 and blink rate") for path in paths]) >= 0.8
