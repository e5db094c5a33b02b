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
from realtime_stress.analysis.opening import open_for_analysis
from realtime_stress.analysis.training import fitting
from realtime_stress.analysis.training.train import train
from realtime_stress.errors import InputError
from realtime_stress.index import model as models
from realtime_stress.index.baseline import Baseline
from realtime_stress.index.model import Model
from realtime_stress.pipeline import Pipeline
from realtime_stress.reading import Reading
from realtime_stress.session import Session
from realtime_stress.settings import Settings
from realtime_stress.sources.player import Player
from realtime_stress.stream import Chunk, SensorKind
from tests.analysis.training.support import PERSON, between, collect, readings_of
from tests.cli.support import ROUNDS, column, command, read_table
from tests.support import ROOT

COLUMNS = ("model_stage", "model_score_rest", "model_score_stress")


LATER = replace(PERSON, stages=[("rest", 60), ("stress", 50), ("rest", 50)], chunk_s=5)
FOUR = ("Fp1", "Fp2", "O1", "O2")


def trained(*measures, **person):
    return json.loads(json.dumps(train(collect(measures, **person), shuffles=0).model.to_dict()))


@pytest.fixture(scope="module", params=[(), ("wavelet",)], ids=["tangent", "wavelet"])
def stored(request):
    return trained(*request.param)


def outputs_of(stored, samples):
    pipeline = Pipeline(PERSON.info, Settings(baseline_s=10, model=stored))
    outputs = pipeline.feed(Chunk(samples, np.arange(len(samples)) / PERSON.rate_hz))
    readings = [output for output in outputs if isinstance(output, Reading)]
    return readings, np.array([[reading[name] for name in COLUMNS] for reading in readings])


def test_the_stored_machines_agree_with_scikit_learn():
    collection = collect(("wavelet",), stages=[(name, 25) for name in "abc"], stress={"b": 1, "c": 2})
    fitter = fitting.MachinesFitter(collection, collection.blocks)
    machines, rows = fitter.fit(np.arange(3), 3), fitter.standardised(fitter.values)
    each = OneVsRestClassifier(fitting.new_svm(rows.shape[1])).fit(rows, fitter.block_of_row)
    pairs = OneVsOneClassifier(fitting.new_svm(rows.shape[1])).fit(rows, fitter.block_of_row)
    expected = [
        *each.decision_function(rows).T,
        *(pair.decision_function(rows) for pair in pairs.estimators_),
    ]
    np.testing.assert_allclose(machines.outputs(fitter.values).T, expected, atol=1e-3)


def test_on_unseen_signal_rest_reads_30_and_the_task_70_and_the_level_follows_both_ways(stored):
    readings, notices = readings_of(Model.from_dict(stored), LATER)
    (rest, rest_alarms), (task, task_alarms), (after, late_alarms) = (
        between(readings, *span) for span in ((30, 60), (75, 110), (125, 160))
    )
    assert (rest, task, after) == pytest.approx((30, 70, 30), abs=10)
    assert (rest_alarms, task_alarms, late_alarms) == (0, 1, 0)
    assert (models.PROVISIONAL in notices) != stored["tested"]


def test_a_version_1_model_is_provisional_and_its_level_follows_both_ways():
    model = Model.load(ROOT / "tests/formats/v1/model.json")
    readings, notices = readings_of(model, open_for_analysis(ROUNDS))
    assert models.PROVISIONAL in notices
    assert [between(readings, start_s + 15, start_s + 30)[1] for start_s in range(30, 210, 30)] == [0, 1] * 3


@pytest.mark.parametrize("labels", [("Fp1", "Fp2"), FOUR])
@pytest.mark.parametrize("fault", ["flat", "missing", "noise"])
def test_it_goes_on_without_an_electrode_that_fails(labels, fault):
    person = replace(LATER, labels=labels)
    samples = person.samples()
    noise = np.random.default_rng(0).normal(0, 400, len(samples) - 30 * 256)
    samples[30 * 256 :, -1] = {"flat": 0, "missing": np.nan, "noise": noise}[fault]
    readings, notices = readings_of(Model.from_dict(trained(labels=labels)), person, samples)
    alarms = [between(readings, *span)[1] for span in ((30, 60), (75, 110), (125, 160))]
    assert alarms[0] == alarms[2] == 0 and models.WITHOUT_ELECTRODES in notices
    assert alarms[1] > (0.5 if len(labels) == 2 else 0.9)  # One electrode alone is noisier.


def test_it_weighs_the_pulse_and_goes_on_without_either_signal():
    model = Model.from_dict(trained(sensors=(SensorKind.RR,)))
    assert model.pulse.changes[1] - model.pulse.changes[0] > 0.1
    readings, notices = readings_of(model, LATER)
    assert models.WITHOUT_PULSE in notices
    assert [between(readings, *span)[1] for span in ((30, 60), (75, 110))] == [0, 1]

    class EegComesOff:
        info, rate_hz = (person := replace(LATER, sensors=(SensorKind.RR,))).info, LATER.rate_hz

        def events(self):
            for event in self.person.events():
                is_off = isinstance(event, Chunk) and event.stamps[0] > 30
                yield replace(event, values=0 * event.values) if is_off else event

    readings, notices = readings_of(model, EegComesOff())
    assert [between(readings, *span)[1] for span in ((30, 60), (80, 110), (135, 160))] == [0, 1, 0]
    assert readings[-1].signals == ("heart",) and models.TOO_FEW_ELECTRODES in notices


def test_a_strap_alone_gives_a_model():
    strap = {"labels": (), "sensors": (SensorKind.RR,)}
    readings, _ = readings_of(Model.from_dict(trained(**strap)), replace(LATER, **strap))
    assert [between(readings, *span)[1] for span in ((30, 60), (80, 110), (135, 160))] == [0, 1, 0]


def test_a_saved_baseline_serves_a_model_that_was_not_there_when_it_was_taken():
    model, pipeline = Model.from_dict(trained()), Pipeline(LATER.info, Settings(baseline_s=20))
    for event in LATER.events():
        pipeline.feed(event)
    saved = json.loads(json.dumps(pipeline.baseline.to_dict()))
    loaded, taken = (readings_of(model, LATER, **each)[0] for each in ({"saved_baseline": saved}, {}))
    assert [r.stress for r in loaded[-300:]] == pytest.approx([r.stress for r in taken[-300:]], abs=1e-6)
    old = Baseline.load(ROOT / "tests/formats/v2/baseline.json").to_dict()
    readings, notices = readings_of(model, LATER, saved_baseline=old)
    assert np.isnan([reading.stress for reading in readings]).all() and models.NO_REFERENCE in notices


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
def test_another_set_up_is_refused(labels, sobi, message):
    stored = trained("wavelet")
    with pytest.raises(InputError, match=message):
        Pipeline(replace(PERSON, labels=labels).info, Settings(model=stored, sobi=sobi))


@pytest.mark.parametrize("measures", [(), ("wavelet",)])
def test_a_missing_channel_is_named(measures):
    stored = trained(*measures, labels=("Fp1", "Fp2", "Cz"))
    with pytest.raises(InputError, match=r"reads \w*Cz.*which this source does not give"):
        Pipeline(PERSON.info, Settings(model=stored))


def test_a_newer_version_is_refused(stored):
    assert Model.from_dict(stored).to_dict() == stored
    with pytest.raises(InputError, match="Update realtime-stress"):
        Model.from_dict(stored | {"version": 3})


@given(st.sampled_from([None, "x", [], [[]], [[1], [1, 2]], {}, [None], [{}], float("nan"), 10**400, -1]))
def test_every_damaged_entry_is_refused(stored, damage):
    may_be_empty = (
        {"measures", "forehead"}
        if damage == []
        else {"pulse", "scale", "learnt_until"}
        if damage is None
        else set()
    )
    for key in stored.keys() - may_be_empty:
        with pytest.raises(InputError):
            Model.from_dict(stored | {key: damage})
    for table in ("tangent", "scale"):
        for key in stored.get(table, ()):
            with pytest.raises(InputError):
                Model.from_dict(stored | {table: stored[table] | {key: damage}})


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
    assert (
        command(
            "train",
            ROUNDS,
            "--measures",
            "wavelet",
            "--use-blinks",
            "--stages",
            "calm=baseline+rest",
            "stress",
        )
        == 0
    )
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
    assert "blink" in Model.load(tmp_path / "rounds.model.json").classifier.inputs.columns[-1]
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
