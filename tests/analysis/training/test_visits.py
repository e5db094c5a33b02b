"""A person's first visit and their later ones, as recordings of simulated wearers."""

import shutil
from dataclasses import replace

import pytest

from realtime_stress.analysis.training.visit import learn_from_visit
from realtime_stress.cli.main import main
from realtime_stress.index.model import Model
from realtime_stress.people import PersonFiles
from realtime_stress.session import Session
from realtime_stress.settings import Settings
from realtime_stress.sources.player import Player
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import SensorKind

pytestmark = pytest.mark.slow
SHORT = [("baseline", 60), *[("task", 30), ("rest", 30)] * 2]
WEARER = Simulator(3, ("Fp1", "Fp2"), 128, SHORT, stress={"task": 1.5}, sensors=(SensorKind.RR,))


def record(path, **changes):
    session = Session(Player(replace(WEARER, **changes), 1e6), Settings(), outlets=False, person="P1")
    session.start_recording(path)
    with session:
        assert session.wait(120)
    return path


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    result = learn_from_visit(record(folder / "first.xdf"), None, folder, "P1")
    result.training.model.save(PersonFiles(folder, "P1").model_path)
    return folder, result


@pytest.fixture
def files(calibrated, tmp_path):
    return PersonFiles(shutil.copytree(calibrated[0], tmp_path / "recordings"), "P1")


def standing(files):
    return files.standing("model", files.model().to_dict())


def test_a_first_visit_gives_a_sentence_two_distributions_and_a_provisional_model(calibrated, files):
    result = calibrated[1]
    assert result.sentence.endswith("your pulse responded.") and result.score is None
    assert [each.mean() for each in result.distributions] == pytest.approx([30, 70], abs=8)
    assert not files.load().verdict.firm and "provisional" in standing(files).text


def test_a_model_is_never_scored_on_what_it_learnt_from(files):
    assert (
        learn_from_visit(files.recordings_folder / "first.xdf", None, files.recordings_folder, "P1").score
        is None
    )
    assert main(["history", str(files.recordings_folder)]) == 0
    assert files.load().model_scores == ()


def test_a_later_visit_scores_the_stored_model_first_and_enough_rounds_make_it_firm(files):
    folder, before = files.recordings_folder, files.model().fingerprint
    later = record(folder / "later.xdf", stages=[*SHORT, *SHORT[1:]])
    result = learn_from_visit(later, None, folder, "P1")
    assert result.score.works and result.score.auroc > 0.9 and files.load().model_scores == (result.score,)
    assert files.model().fingerprint == before != result.training.model.fingerprint
    assert not files.model().is_provisional and "still worked" in standing(files).text


def test_the_history_scores_later_visits_and_says_when_a_model_has_stopped(files, tmp_path, capsys):
    record(files.recordings_folder / "later.xdf", stress={})
    record(files.recordings_folder / "other-headset.xdf", labels=("AF7", "AF8"))
    assert (
        main(["history", str(files.recordings_folder), "--person", "P1", "--out", str(tmp_path / "p.html")])
        == 0
    )
    for text in (capsys.readouterr().err, (tmp_path / "p.html").read_text("utf-8")):
        assert "has stopped working" in text and text.count("did not follow the task") == 1
    assert standing(files).is_warning


def test_another_headset_is_named_and_a_new_model_is_still_offered(files):
    other = record(files.recordings_folder / "other.xdf", labels=("AF7", "AF8"))
    result = learn_from_visit(other, None, files.recordings_folder, "P1")
    assert result.stored_model is None and "reads Fp1, Fp2" in result.notices[0]
    assert result.training.model.electrodes == ("AF7", "AF8")


def test_train_scores_the_model_that_it_replaces_and_stores_a_verdict_of_chance(files, tmp_path, capsys):
    later = record(files.recordings_folder / "later.xdf", stages=[*SHORT, *SHORT[1:]], stress={})
    shutil.move(files.model_path, out := tmp_path / "me.json")
    assert main(["train", str(later), "--out", str(out)]) == 0
    assert "did not follow the task" in capsys.readouterr().out.splitlines()[0]
    assert Model.load(out).is_provisional and "Do not read stress" in files.standing("default").text


def test_a_run_without_eeg_is_in_the_history(tmp_path, capsys):
    for name in "ab":
        record(tmp_path / f"{name}.xdf", labels=())
    assert main(["history", str(tmp_path), "--out", str(tmp_path / "p.html")]) == 0
    page = (tmp_path / "p.html").read_text("utf-8")
    assert "Resting pulse" in page and "Rise of the stress index" in page and "Resting alpha" not in page


@pytest.mark.parametrize("options", [["--stages", "baseline", "rest"], ["--measures", "wavelet"]])
def test_a_verdict_on_another_question_leaves_the_persons_own(files, tmp_path, options):
    before, stages = files.load().verdict, [*SHORT, ("baseline", 30), *SHORT[1:], ("baseline", 30)]
    later = record(files.recordings_folder / "later.xdf", stages=stages, stress={})
    assert main(["train", str(later), "--out", str(tmp_path / "other.json"), *options]) == 0
    assert files.load().verdict == before


def test_the_clients_page_and_the_report_call_the_model_provisional_once(files, tmp_path):
    recording, out = files.recordings_folder / "first.xdf", tmp_path / "page.html"
    command = ["report", str(recording), "--model", str(files.model_path), "--index", "model"]
    for options in (["--brief"], ["--measures", "rg"]):
        assert main([*command, "--out", str(out), *options]) == 0
        assert out.read_text("utf-8").count("The personal model is provisional") == 1
