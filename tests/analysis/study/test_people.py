"""The table of people, as it gets typed and saved."""

import math
import shutil

import pytest

from realtime_stress.analysis.study.people import Participant, PersonFile, Score, find_people, with_scores
from realtime_stress.errors import InputError
from realtime_stress.formats.corrections import Corrections
from realtime_stress.stages import Span
from tests.support import ROOT

PLAIN = "person,file,stage,start,end\nZoë,a/1.edf,rest,0,60.5\nZoë,a/1.edf,task,90,\np2,2.edf,,,\n"


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode(),
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.replace("60.5", "6.05E+01").encode(),
        PLAIN.replace("\n", "\r\n").encode("cp1252"),
        PLAIN.replace(",", ";").replace("60.5", "60,5").encode(),
        PLAIN.replace(",", "\t").replace("a/", "a\\").encode(),
        PLAIN.replace(",", " , ").replace("90", "1:30").rstrip().encode(),
        ("My study\n\n" + PLAIN.replace("p2,2.edf,,,", ",,,,\n\np2,2.edf")).encode(),
        PLAIN.replace("person,file,stage,start", '"Subject ID",FILE,Condition,Start (s)').encode(),
    ],
)
def test_every_spelling_gives_the_same_people(content, tmp_path):
    (tmp_path / "people.csv").write_bytes(content)
    spans = Span("rest", 0, 60.5), Span("task", 90, math.inf)
    expected = [
        Participant("Zoë", (PersonFile(tmp_path / "a" / "1.edf", spans),)),
        Participant("p2", (PersonFile(tmp_path / "2.edf"),)),
    ]
    assert find_people([tmp_path / "people.csv"]) == find_people([tmp_path]) == expected


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("", "no row has the headings"),
        ("person,file\n", "lists nobody"),
        ("person,file\np1,a.edf\n,b.edf\n", "line 3 names no person"),
        ("person,file,stage,start\np1,a.edf,rest,noon\n", "line 2 has the time 'noon'"),
        ("person,file,stage,start,end\np1,a.edf,rest,9,3\n", "not after its start"),
        ("person;file;stage;start\np1;a.edf;rest;1,200\n", "may mark thousands"),
        ("person,file,start\np1,a.edf,3\n", "names no stage"),
        ("person,file,stage\np1,a.edf,rest\np1,a.edf,task\n", "overlap"),
        ("person,file,group\np1,a.edf,x\np1,b.edf,y\n", "p1 is in the groups x and y"),
        ("person,file,rating\np1,a.edf,high\n", "line 2 has 'high' for rating"),
    ],
)
def test_a_faulty_table_is_refused_with_the_cause(content, said, tmp_path):
    (tmp_path / "t.csv").write_text(content)
    with pytest.raises(InputError, match=said):
        find_people([tmp_path / "t.csv"])


def test_a_folder_has_a_person_for_each_recording(tmp_path):
    with pytest.raises(InputError, match="no recording in"):
        find_people([tmp_path])
    for name in ("a.edf", "a.bdf", "b.vhdr", "b.eeg", "b.vmrk", "c.fif.gz", "._a.edf", "notes.docx"):
        (tmp_path / name).touch()
    assert [person.name for person in find_people([tmp_path])] == ["a.bdf", "a.edf", "b", "c"]


def test_recordings_of_one_person_count_as_one_person(tmp_path):
    for name in ("monday", "tuesday", "other"):
        (tmp_path / f"{name}.edf").touch()
    for name in ("monday", "tuesday"):
        Corrections(person="P07").save(tmp_path / f"{name}.edf")
    for sources in ([tmp_path], sorted(tmp_path.glob("*.edf"))):
        assert [(each.name, len(each.files)) for each in find_people(sources)] == [("P07", 2), ("other", 1)]


def test_an_export_beside_its_recording_is_not_a_second_person(tmp_path, caplog):
    shutil.copy(ROOT / "tests/formats/v1/recording.xdf", tmp_path / "monday.xdf")
    for name in ("monday.edf", "monday.csv", "other.edf"):
        (tmp_path / name).touch()
    files = [file.path.name for each in find_people([tmp_path]) for file in each.files]
    assert files == ["monday.xdf", "other.edf"] and "monday.csv, monday.edf" in caplog.text


def test_a_table_of_people_can_hold_groups_and_ratings(tmp_path):
    (tmp_path / "people.csv").write_text(
        "person;file;stage;Group;Rating of stress;age\np1;a.edf;task;yoga;6,5;40\n"
    )
    (person,) = find_people([tmp_path])
    assert (person.group, person.scores) == ("yoga", (Score("Rating of stress", "task", 6.5, "1"),))


def test_a_score_may_be_named_like_a_time_column(tmp_path):
    (tmp_path / "scores.csv").write_text("person,Start anxiety,End anxiety\np1,3,7\n")
    (person,) = with_scores([Participant("p1", ())], tmp_path / "scores.csv")
    assert person.scores == (Score("Start anxiety", "", 3), Score("End anxiety", "", 7))


def test_scores_find_their_people_by_name_or_by_number(tmp_path, caplog):
    people = [Participant(name, ()) for name in ("s01", "S02", "sub-x", "a3", "b3")]
    lines = [
        "person,trial,stage,stress,comment",
        "1,1,task,6,fine",
        "s02,1,,7,",
        "x,2,task,n/a,",
        "3,1,task,1,",
    ]
    (tmp_path / "scores.csv").write_text("\n".join(lines))
    scored = [person.scores for person in with_scores(people, tmp_path / "scores.csv")]
    assert scored == [(Score("stress", "task", 6, "1"),), (Score("stress", "", 7, "1"),), (), (), ()]
    assert "no line for: a3, b3" in caplog.text


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("name,stress\np1,3\n", "no row has the heading person"),
        ("person,mood\np1,good\n", "no column of numbers"),
        ("person,stress\nq,3\n", "names none of the study's people"),
        ("person;stress\np1;3\np1;1,200\n", "line 3 has '1,200'"),
    ],
)
def test_a_faulty_table_of_scores_is_refused_with_the_cause(content, said, tmp_path):
    (tmp_path / "t.csv").write_text(content)
    with pytest.raises(InputError, match=said):
        with_scores([Participant("p1", ())], tmp_path / "t.csv")


def scores_of(tmp_path, content):
    (tmp_path / "s.csv").write_text(content)
    people, notes = [Participant("p1", ()), Participant("p2", ())], []
    return with_scores(people, tmp_path / "s.csv", notes.append), " ".join(notes)


@pytest.mark.parametrize(
    "heading", ["Stage fright", "Session rating", "Trial accuracy", "Subject age", "Group cohesion", "Day 1"]
)
def test_a_score_may_begin_with_the_name_of_a_role(heading, tmp_path):
    (first, second), notes = scores_of(tmp_path, f"{heading},SubjectID\n7,p1\n1,p2\n")
    assert (first.group, first.scores, second.scores) == (
        "",
        (Score(heading, "", 7),),
        (Score(heading, "", 1),),
    )
    assert not notes


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("person,stress\np1,6,5\n", "line 2 has '5' in column 3, which has no heading"),
        ("person,stress,Stress\np1,6,5\n", "two columns have the heading"),
        ("person,felt stress,felt_stress\np1,6,5\n", "would both give the column score_felt_stress"),
        ("person,group\np1,yoga\n1,rest\n", "p1 is in the groups yoga and rest"),
        ("person,stress\np1,3\n,4\n", "line 3 names no person"),
        ("person,stress\np1,3\n" + "\n" * 2**20, "larger than 1 MB"),
    ],
    ids=range(6),
)
def test_an_ambiguous_table_of_scores_is_refused(content, said, tmp_path):
    with pytest.raises(InputError, match=said):
        scores_of(tmp_path, content)


def test_whatever_is_not_used_of_a_table_is_named(tmp_path):
    heading = ",person,block,trial,mood,stress\n"
    (first, _), notes = scores_of(tmp_path, f"{heading}0,p1,1,1,good,3\n{heading}1,p9,1,1,bad,4\n")
    assert first.scores == (Score("stress", "", 3, "1"),)
    for part in (
        "first column is not used",
        "'trial' is not used",
        "no number: 'mood'",
        "study: p9",
        "for: p2",
    ):
        assert part in notes
    (tmp_path / "people.csv").write_text("person,file,age,Stress rating\np1,a.edf,40,3\n")
    said = []
    assert find_people([tmp_path], note=said.append)[0].scores == (Score("Stress rating", "", 3),)
    assert "not used: 'age'" in said[0]


def test_a_name_matches_with_its_accent_apart_and_a_number_with_a_point(tmp_path):
    (tmp_path / "s.csv").write_text("person,stage,block,felt\nZoë,a,1.0,3\n7.0,a,2.0,4\n", encoding="utf-8")
    people = with_scores([Participant("Zoe\u0308", ()), Participant("s07", ())], tmp_path / "s.csv")
    assert [each.scores for each in people] == [(Score("felt", "a", 3, "1"),), (Score("felt", "a", 4, "2"),)]
