import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import pyxdf
from hypothesis import given
from hypothesis import strategies as st
from sklearn.multiclass import OneVsOneClassifier, OneVsRestClassifier

from realtime_stress import liblsl
from realtime_stress.analysis.training import train as training
from realtime_stress.analysis.training.train import train
from realtime_stress.errors import InputError
from realtime_stress.index.model import Model
from realtime_stress.pipeline import Pipeline
from realtime_stress.reading import Reading
from realtime_stress.session import Session
from realtime_stress.settings import Settings
from realtime_stress.sources.player import Player
from realtime_stress.stream import Chunk
from tests.cli.support import ROUNDS, column, command, read_table
from tests.index.support import PERSON, collect

COLUMNS = ("model_stage", "model_score_rest", "model_score_stress")


@pytest.fixture(scope="module")
def stored():
    return json.loads(json.dumps(train(collect(), shuffles=0).model.to_dict()))


def outputs_of(stored, samples):
    pipeline = Pipeline(PERSON.info, Settings(baseline_s=10, model=stored))
    outputs = pipeline.feed(Chunk(samples, np.arange(len(samples)) / PERSON.rate_hz))
    readings = [output for output in outputs if isinstance(output, Reading)]
    return readings, np.array([[reading[name] for name in COLUMNS] for reading in readings])


def test_the_stored_machines_agree_with_scikit_learn():
    random = np.random.default_rng(0)
    labels = random.integers(4, size=200)
    rows, new = random.normal(size=(2, 200, 4)) + 2 * np.eye(4)[labels]
    machines = training.fit_machines(rows, labels, 4)
    each = OneVsRestClassifier(training.new_svm(4)).fit(rows, labels)
    pairs = OneVsOneClassifier(training.new_svm(4)).fit(rows, labels)
    expected = [*each.decision_function(new).T, *(-pair.decision_function(new) for pair in pairs.estimators_)]
    np.testing.assert_allclose(machines.margins(new).T, expected, atol=1e-3)
    assert (machines.scores(new).argmax(axis=1) == each.predict(new)).mean() > 0.95


def test_it_has_no_value_while_the_signal_is_unreliable_and_then_recovers(stored):
    samples = PERSON.samples()
    samples[30 * 256 : 60 * 256] = 0
    readings, outputs = outputs_of(stored, samples)
    unreliable = np.array([reading.level == "unreliable" for reading in readings])
    assert unreliable.sum() > 80
    assert np.isnan(outputs[unreliable]).all()
    assert outputs[[reading.time in (24, 74, 99) for reading in readings], 0].tolist() == [1, 1, 2]
    assert outputs[-1, 1:].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("labels", "sobi", "message"),
    [(("AF7", "AF8"), False, "trained at Fp1/Fp2, not AF7/AF8"), (("Fp1", "Fp2"), True, "without --sobi")],
)
def test_another_set_up_is_refused(stored, labels, sobi, message):
    with pytest.raises(InputError, match=message):
        Pipeline(replace(PERSON, labels=labels).info, Settings(model=stored, sobi=sobi))


def test_a_missing_channel_is_named():
    model = train(collect(labels=("Fp1", "Fp2", "Cz")), shuffles=0).model
    with pytest.raises(InputError, match="wavelet_delta_Cz"):
        Pipeline(PERSON.info, Settings(model=model.to_dict()))


def test_a_newer_version_is_refused(stored):
    assert Model.from_dict(stored).to_dict() == stored
    with pytest.raises(InputError, match="Update realtime-stress"):
        Model.from_dict(stored | {"version": 2})


@given(st.sampled_from([None, "x", [], [[]], [[1], [1, 2]], {}, [None], [{}], float("nan"), 10**400, -1]))
def test_every_damaged_entry_is_refused(stored, damage):
    for key in stored.keys() - ({"measures"} if damage == [] else set()):
        with pytest.raises(InputError):
            Model.from_dict(stored | {key: damage})


def test_it_reaches_lsl_and_the_recording_with_the_values_of_a_replay(stored, tmp_path):
    person, pylsl = replace(PERSON, stages=[("rest", 15)]), liblsl.load()
    session = Session(Player(person, speed=100), Settings(baseline_s=10, model=stored), name=tmp_path.name)
    session.start_recording(tmp_path / "live.xdf")
    (found,) = pylsl.resolve_bypred(f"type='Stress' and contains(name, '{tmp_path.name}')", timeout=60)
    labels = pylsl.StreamInlet(found).info(60).get_channel_labels()
    with session:
        assert session.wait(120)
    end = labels.index("stress_low")  # The columns that release 1.0.0 had keep their places.
    assert tuple(labels[end - 3 : end]) == COLUMNS
    (readings,), _ = pyxdf.load_xdf(tmp_path / "live.xdf", select_streams=[{"type": "Stress"}])
    np.testing.assert_allclose(
        readings["time_series"][:, end - 3 : end], outputs_of(stored, person.samples())[1], rtol=1e-6
    )


@pytest.mark.slow
def test_train_reports_and_replay_applies_without_scikit_learn(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert command("train", ROUNDS, "--use-blinks", "--stages", "calm=baseline+rest", "stress") == 0
    report = capsys.readouterr().out
    for word in (
        "accuracy",
        "sensitivity",
        "specificity",
        "PPV",
        "NPV",
        "AUROC",
        "confusion",
        "shuffled",
        "1 calm",
    ):
        assert word in report
    assert "blink" in Model.load(tmp_path / "rounds.model.json").inputs.columns[-1]
    script = "import sys; sys.modules['sklearn'] = None"
    script += "; from realtime_stress.cli.main import main; sys.exit(main())"
    subprocess.run(
        [sys.executable, "-c", script, "replay", ROUNDS, "--model", "rounds.model.json", "--out", "."],
        check=True,
    )
    rows = [row for row in read_table(tmp_path / "rounds.csv") if float(row["time"]) % 30 > 10]
    assert np.mean(column(rows, "model_stage") == [1 + (row["stage"] == "stress") for row in rows]) > 0.9


def test_train_replaces_no_other_file_and_tests_no_recording_against_itself(tmp_path, capsys):
    (notes := tmp_path / "notes.json").write_text("{}")
    assert command("train", ROUNDS, "--out", notes) == 2
    assert command("train", ROUNDS, ROUNDS, "--out", tmp_path / "m.json") == 2
    assert command("train", ROUNDS, "--measures", "wavlet", "--out", tmp_path / "m.json") == 2
    errors = capsys.readouterr().err
    assert all(cause in errors for cause in ("is not a model", "given twice", "Did you mean wavelet"))
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("notes.json", "{}")]
