"""The store of people, and the files that earlier releases kept about a person."""

import json
import math
import shutil
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import pytest

from realtime_stress.errors import InputError
from realtime_stress.formats.corrections import Corrections, Note, corrections_path
from realtime_stress.index.model import Model
from realtime_stress.people import PERSON_FILE, ModelScore, PersonFiles, StoredVerdict, known_people
from realtime_stress.stages import Span

FORMATS = Path(__file__).parent / "formats"
PERSON = "P07 é"
RELEASED_FOLDER = "people/P07-90275a50"


def released(folder, version):
    (folder / RELEASED_FOLDER).mkdir(parents=True)
    shutil.copy(FORMATS / version / PERSON_FILE, folder / RELEASED_FOLDER)
    return PersonFiles(folder, PERSON)


def test_a_version_1_person_is_found_and_keeps_their_channel_names_when_updated(tmp_path):
    files = released(tmp_path, "v1")
    assert known_people(tmp_path) == [PERSON]
    verdict = StoredVerdict("chance", datetime(2026, 3, 2, tzinfo=UTC))
    files.update(verdict=verdict)
    record = files.load()
    assert (record.channel_names, record.verdict) == ({"EXG 1": "Fp1", "EXG 2": "Fp2", "EXG 3": ""}, verdict)


def test_a_version_2_person_keeps_every_value(tmp_path):
    files = released(tmp_path, "v2")
    files.update()
    rewritten, stored = (folder / PERSON_FILE for folder in (files.folder, FORMATS / "v2"))
    assert json.loads(rewritten.read_bytes()) == json.loads(stored.read_bytes())


def test_version_1_corrections_keep_every_value(tmp_path):
    shutil.copy(FORMATS / "v1/corrections.json", corrections_path(tmp_path / "a.xdf"))
    stages = (Span("baseline", 0, 20), Span("task", 25.5, math.inf))
    assert Corrections.load(tmp_path / "a.xdf") == Corrections(stages, (Note(12.5, "Tür zu"),), PERSON)


def test_neither_a_bad_value_nor_a_damaged_file_is_written_over(tmp_path):
    files = released(tmp_path, "v2")
    with pytest.raises(InputError, match="breaths_per_minute"):
        files.update(breaths_per_minute=math.nan)
    assert files.load().breaths_per_minute == 5.5
    (files.folder / PERSON_FILE).write_text("{")
    with pytest.raises(InputError, match="not valid JSON"):
        files.update(index="model")
    assert (files.folder / PERSON_FILE).read_text() == "{"


def test_a_person_is_found_from_a_recording_in_a_subfolder(tmp_path):
    files = released(tmp_path, "v1")
    assert PersonFiles.beside(tmp_path / "march" / "a.xdf", PERSON).folder == files.folder
    assert PersonFiles.beside(tmp_path / "a.xdf", "P08") is None


def day(number):
    return datetime(2026, 3, number, tzinfo=UTC)


def test_a_verdict_of_chance_stays_until_a_later_firm_one_replaces_it(tmp_path):
    files = PersonFiles(tmp_path, PERSON)
    assert files.standing("default") is None
    files.keep_verdict(StoredVerdict("chance", day(2)))
    for weaker in (StoredVerdict("index", day(9), firm=False), StoredVerdict("index", day(1))):
        files.keep_verdict(weaker)
        text, is_warning = files.standing("default")
        assert is_warning and "2026-03-02" in text and "Do not read stress" in text
    files.keep_verdict(StoredVerdict("index", day(9)))
    assert not files.standing("default").is_warning


def test_a_model_is_provisional_until_it_passes_and_is_said_to_have_stopped_when_it_fails(tmp_path):
    files, model = PersonFiles(tmp_path, PERSON), Model.load(FORMATS / "v1/model.json")
    assert "provisional" in files.standing("model", model.to_dict()).text
    tested = replace(model, tested=True)
    files.keep_score(ModelScore(model.fingerprint, day(9), 0.9, 0.1, 0.8))
    files.keep_score(ModelScore("of another model", day(10), 0.5, 0.5, 0.5))
    assert "still worked on 2026-03-09" in files.standing("model", tested.to_dict()).text
    files.keep_score(ModelScore(model.fingerprint, day(16), 0.9, 0.8, 1.0))  # It ranks well, and cries wolf.
    text, is_warning = files.standing("model", tested.to_dict())
    assert is_warning and "stopped working" in text
    tested.save(files.model_path)
    assert [each.is_warning for each in files.findings()] == [True, True, True, False]
