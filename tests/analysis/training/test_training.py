from dataclasses import replace

import edfio
import numpy as np
import pytest
from sklearn import metrics

from benchmarks.personal_models import FOREHEAD, later_rounds
from realtime_stress.analysis.training import data
from realtime_stress.analysis.training import train as training
from realtime_stress.analysis.training.train import Performance, train
from realtime_stress.errors import InputError
from realtime_stress.index import tangent
from realtime_stress.index.model import Model
from realtime_stress.settings import Settings
from replay_data.make import write
from tests.analysis.training.support import PERSON, between, collect, readings_of
from tests.cli.support import command
from tests.support import shared


@pytest.mark.slow
@pytest.mark.parametrize("measures", [(), ("wavelet",)])
def test_three_ordered_levels_are_told_apart_and_shuffled_labels_are_not(measures):
    stages = [("low", 25), ("middle", 25), ("high", 25)] * 3
    training = train(collect(measures, stages=stages, stress={"middle": 1.2, "high": 2.4}))
    assert training.model.stages == ("low", "middle", "high")
    assert "in place of the index, with" not in training.verdict.explanation
    assert training.held_out.by_class()["sensitivity"].min() > 0.85
    assert np.mean([each.auroc for each in training.shuffled]) == pytest.approx(0.5, abs=0.1)
    assert np.mean([each.accuracy for each in training.shuffled]) == pytest.approx(1 / 3, abs=0.1)


@pytest.mark.slow
def test_blocks_that_differ_only_by_chance_score_chance():
    """Each block has inputs of its own, which any leak between training and test would give away."""
    collection, random = collect(("wavelet",), stages=[("a", 20), ("b", 20)] * 5), np.random.default_rng(0)
    blocks, aurocs = collection.blocks, []
    for _ in range(20):
        gains = np.exp(random.normal(size=(len(blocks), len(collection.look_back_s))))
        collection.blocks = [
            replace(b, values=b.values * gain) for b, gain in zip(blocks, gains, strict=True)
        ]
        aurocs.append(train(collection, shuffles=0).held_out.auroc)
    assert np.mean(aurocs) == pytest.approx(0.5, abs=0.15)


def test_rounds_are_held_out_whole_and_long_windows_are_kept_apart():
    blocks = collect(("wavelet",)).blocks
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
    assert training.model.electrodes == ("Fp1", "Fp2")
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
        ([("a", 15), ("b", 5)], {"a": ["a"], "b": ["b"]}, "'b' has [34] s"),
        ([(str(n), 15) for n in range(11)], None, "at most 10"),
    ],
)
def test_stages_that_cannot_be_learnt_are_refused(stages, wanted, message):
    with pytest.raises(InputError, match=message):
        train(collect(stages=stages), wanted)


def write_edf(path, person):
    write(person, path)
    return path


@pytest.mark.slow
@pytest.mark.parametrize("options", [(), ("--measures", "wavelet")], ids=["tangent", "wavelet"])
@pytest.mark.parametrize(("block_s", "rounds"), [(3, 12), (5, 5), (8, 3), (12, 3), (12, 1), (13, 1), (25, 1)])
def test_short_blocks_and_single_rounds_are_learnt(tmp_path, options, block_s, rounds):
    person = replace(PERSON, stages=[("rest", block_s), ("stress", block_s)] * rounds, clenches_per_minute=0)
    assert (
        command("train", write_edf(tmp_path / "a.edf", person), "--out", tmp_path / "m.json", *options) == 0
    )
    assert Model.load(tmp_path / "m.json").stages == ("rest", "stress")


@pytest.mark.slow
@pytest.mark.parametrize("options", [(), ("--measures", "wavelet")], ids=["tangent", "wavelet"])
@pytest.mark.parametrize("block_s", [25, 70])
def test_one_file_for_each_block_gives_a_model_that_works(tmp_path, options, block_s):
    stages = [("stress", block_s), ("rest", block_s)] * 2
    samples = np.split(replace(PERSON, stages=stages).samples(), len(stages))
    for place, ((name, _), part) in enumerate(zip(stages, samples, strict=True)):
        signals = [
            edfio.EdfSignal(each, 256, label=label, physical_dimension="uV")
            for each, label in zip(part.T, PERSON.labels, strict=True)
        ]
        edfio.Edf(signals, annotations=[edfio.EdfAnnotation(0, block_s, name)]).write(
            tmp_path / f"{place}.edf"
        )
    assert command("train", *sorted(tmp_path.glob("*.edf")), "--out", tmp_path / "m.json", *options) == 0
    readings, _ = readings_of(Model.load(tmp_path / "m.json"), PERSON)
    # The level has 15 s to follow. The limit at rest is the target for a model of two rounds.
    raised = [between(readings, start_s + 15, start_s + 25)[1] for start_s in range(25, 150, 25)]
    assert raised[::2] == [1, 1, 1] and np.mean(raised[1::2]) <= 0.16


def test_an_electrode_that_is_dead_in_one_stage_is_left_out():
    collection = collect(labels=("Fp1", "Fp2", "Cz"))
    of_cz = np.ones(collection.blocks[0].values.shape[1], bool)
    of_cz[tangent.places_of((("Fp1", "Fp2"),), collection.groups)] = False
    for block in collection.blocks[1::2]:
        block.values[:, of_cz] = np.nan
    result = train(collection, shuffles=0)
    assert result.model.electrodes == ("Fp1", "Fp2") and "'Cz'" in result.notices[0]


def test_a_long_recording_is_thinned_and_still_learnt(monkeypatch):
    monkeypatch.setattr(data, "MOST_READINGS", 100)
    collection = collect()
    assert sum(len(block.times_s) for block in collection.blocks) <= 100
    assert [block.usable_s for block in collection.blocks] == pytest.approx([23] * 6, abs=3)
    assert train(collection, shuffles=0).held_out.auroc > 0.9


@pytest.mark.slow
def test_real_peoples_levels_can_be_believed_in_a_round_that_the_model_has_not_seen():
    """This runs the commands `train` and `replay`."""
    paths = sorted(shared("labelled", "sam40").glob("*.edf"))
    auroc, at_rest, in_tasks = np.mean([later_rounds(path, 2, FOREHEAD)[:3] for path in paths], axis=0)
    assert auroc >= 0.86 and at_rest <= 0.16 and in_tasks >= 0.62
