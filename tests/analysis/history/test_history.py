import io
import shutil
import zipfile
from dataclasses import replace
from datetime import timedelta

import pytest
import pyxdf

from realtime_stress import people
from realtime_stress.analysis.history import belongings
from realtime_stress.analysis.history import catalog as catalog_module
from realtime_stress.analysis.history.belongings import assign
from realtime_stress.analysis.history.catalog import CACHE_NAME, scan
from realtime_stress.analysis.history.results import _recovery
from realtime_stress.analysis.history.trends import overall, progress_so_far, setup_changes, trends
from realtime_stress.cli.main import main
from realtime_stress.errors import InputError
from realtime_stress.formats.corrections import Corrections, corrections_path
from realtime_stress.protocols.markers import marker_text
from realtime_stress.session import Session
from realtime_stress.settings import Settings
from realtime_stress.sources.player import Player
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stages import Span
from realtime_stress.stream import Marker, MarkerKind
from tests.support import ROOT

ODD_ID = '../<b>Zoë & "co"</b>'
STAGES = (("baseline", 40), ("rest", 25), ("stress", 40), ("recovery", 60))


class Visit:
    """A simulated visit with a note, a rating and a biofeedback run."""

    def __init__(self, seed, labels):
        self._simulated = Simulator(seed, labels, stages=STAGES, clenches_per_minute=0)
        self.info = self._simulated.info

    def events(self):
        yield Marker(MarkerKind.NOTE, "slept <i>badly</i>")
        yield from self._simulated.events()
        yield Marker(MarkerKind.TASK, marker_text("rating", stage="stress", scale="felt-stress", value=70))
        yield Marker(MarkerKind.FEEDBACK, marker_text("result", measure="alpha", time_in_first_target=0.6))
        trained = {"measure": "hrv_rmssd", "unit": "ms", "before": 19.6, "during": 31}
        yield Marker(MarkerKind.FEEDBACK, marker_text("result", **trained))


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorded")
    visits = [("P1", ("Fp1", "Fp2", "ECG")), ("P1", ("AF7", "AF8", "ECG")), (ODD_ID, ("Fp1", "Fp2"))]
    for seed, (person, labels) in enumerate(visits):
        session = Session(Player(Visit(seed, labels), 1e6), Settings(), outlets=False, person=person)
        session.start_recording(folder / f"visit-{seed}.xdf")
        with session:
            assert session.wait(120)
    shutil.copy(ROOT / "tests/formats/v1/recording.xdf", folder / "old.xdf")
    (folder / "other.xdf").write_bytes(b"XDF: from another program")
    # The visits were recorded within moments of each other, and their order has to be known.
    assert [entry.name for entry in scan(folder).of("P1")] == ["visit-0.xdf", "visit-1.xdf"]
    return folder


@pytest.fixture
def folder(recorded, tmp_path, monkeypatch):
    monkeypatch.setattr(belongings, "rescue_folders", lambda: list(tmp_path.glob("rescued")))
    return shutil.copytree(recorded, tmp_path / "recordings")


def listed(capsys, *arguments):
    assert main(["history", *map(str, arguments)]) == 0
    return [line.split("\t")[0] for line in capsys.readouterr().out.splitlines()]


def test_the_command_lists_each_persons_recordings_by_file_name(folder, capsys):
    assert sorted(listed(capsys, folder)) == ["old.xdf", "visit-0.xdf", "visit-1.xdf", "visit-2.xdf"]
    assert listed(capsys, folder, "--person", "P1") == ["visit-0.xdf", "visit-1.xdf"]
    assert listed(capsys, folder, "--person", ODD_ID) == ["visit-2.xdf"]
    assert listed(capsys, folder, "--person", "p1") == []
    assert main(["history", str(folder / "absent")]) == 2


def test_trends_hold_what_compares_across_days_and_break_where_the_montage_changed(folder):
    entries = scan(folder).of("P1")
    found = {trend.title: trend for trend in trends(entries)}
    assert all(value > 15 for _, value, *_ in found["Rise of the stress index in stress"].points)
    assert all(value > 3 for _, value, *_ in found["Rise of the pulse in stress"].points)
    assert [value for _, value, *_ in found["Rating of felt stress in stress"].points] == [70, 70]
    assert [value for _, value, *_ in found["Time in first target (Alpha power)"].points] == [60, 60]
    assert [point.value for point in found["Heart rate variability during training"].points] == [31, 31]
    assert all(0 < value < 45 for _, value, *_ in found["Time to recover from stress"].points)
    assert [len(found[title].stretches) for title in ("Resting alpha power", "Resting pulse")] == [2, 1]
    assert [change for _, change in setup_changes(entries)] == [
        "The montage changed from Fp1 Fp2 to AF7 AF8."
    ]


@pytest.mark.parametrize(
    ("after", "expected"),
    [
        (["high"] * 4 + ["calm"] * 3 + ["elevated"] + ["calm"] * 12, 9),
        (["high"] * 20, "before the level was calm"),
        (["unreliable"] * 15 + ["calm"] * 12, "not known"),
    ],
)
def test_recovery_needs_a_calm_that_lasts_and_was_seen(after, expected):
    found = _recovery([(float(second), level) for second, level in enumerate(["high", *after])], 0, "task")
    assert expected in found if isinstance(expected, str) else found.value == expected


def test_the_cache_only_saves_time(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(catalog_module, "_read_entry", lambda path: pytest.fail(f"{path} was read again"))
        cached = scan(folder).entries
    (folder / CACHE_NAME).write_text("{damaged")
    assert scan(folder).entries == cached

    Corrections(stages=(Span("baseline", 0, 40), Span("sums", 65, 105))).save(folder / "visit-0.xdf")
    (folder / "visit-1.xdf").unlink()
    assert [entry.stages for entry in scan(folder).of("P1")] == [("baseline", "sums")]


def test_a_version_1_recording_is_assigned_without_being_changed(folder, capsys):
    before = (folder / "old.xdf").read_bytes()
    assert "old.xdf" in listed(capsys, folder, "--person", "P1", "--assign", "old.xdf")
    (folder / CACHE_NAME).unlink()
    assert "old.xdf" in listed(capsys, folder, "--person", "P1")
    assert (folder / "old.xdf").read_bytes() == before
    with pytest.raises(InputError, match="not a recording"):
        assign(folder / "other.xdf", "P1")


def test_a_cut_off_recording_stays_with_its_person_and_a_ruined_one_is_named(folder):
    whole = (folder / "visit-0.xdf").read_bytes()
    (folder / "cut.xdf").write_bytes(whole[: whole.index(b'"settings"') + 2000])
    assert [entry.name for entry in scan(folder).of("P1")] == [
        "visit-0.xdf",
        "visit-1.xdf",
    ]  # It is one visit.
    (folder / "visit-0.xdf").unlink()
    (folder / "ruined.xdf").write_bytes(whole[:200])
    catalog = scan(folder)
    (cut,) = (entry for entry in catalog.of("P1") if entry.name == "cut.xdf")
    assert "no readings" in cut.remarks[0]
    assert [problem.partition(":")[0] for problem in catalog.problems] == ["ruined.xdf"]


@pytest.mark.slow
def test_the_page_keeps_ids_and_notes_as_text_and_shows_nobody_else(folder, tmp_path, capsys):
    listed(capsys, folder, "--out", tmp_path / "all.html")
    page = (tmp_path / "all.html").read_text("utf-8")
    assert "&lt;b&gt;Zoë" in page
    assert "slept &lt;i&gt;badly" in page
    assert "<b>" not in page
    assert "The montage changed" in page
    assert page.count("<img") == sum(trend.has_chart for trend in trends(scan(folder).of("P1"))) >= 4
    listed(capsys, folder, "--person", "P1", "--out", tmp_path / "one.html")
    assert "Zoë" not in (tmp_path / "one.html").read_text("utf-8")
    assert main(["history", str(folder), "--out", str(folder / "visit-0.xdf")]) == 2


def test_each_person_has_files_of_their_own_inside_the_folder(tmp_path):
    ids = [ODD_ID, "p1", "P1", "..", "CON", "x" * 500]
    for number, person in enumerate(ids):
        people.PersonFiles(tmp_path, person).update(channel_names={"EXG 1": f"Fp{number}"})
    assert set(people.known_people(tmp_path)) == set(ids)
    assert people.PersonFiles(tmp_path, "P1").load().channel_names == {"EXG 1": "Fp2"}
    assert len({path.name.lower() for path in (tmp_path / "people").iterdir()}) == len(ids)


def test_an_export_is_a_folder_of_that_person_alone(folder, tmp_path, capsys):
    people.PersonFiles(folder, "P1").create()
    assign(folder / "old.xdf", "P1")
    listed(capsys, folder, "--person", "P1", "--export", tmp_path / "p1.zip")
    with zipfile.ZipFile(tmp_path / "p1.zip") as archive:
        archive.extractall(tmp_path / "unpacked")
    assert scan(tmp_path / "unpacked").entries == scan(folder).of("P1")
    assert people.known_people(tmp_path / "unpacked") == ["P1"]
    assert main(["history", str(folder), "--person", "P1", "--export", str(tmp_path / "p1.zip")]) == 2


def test_removal_needs_a_confirmation_and_leaves_no_trace(folder, monkeypatch):
    people.PersonFiles(folder, "P1").create()
    for answer, status, left in (("", 2, 4), ("yes\n", 2, 4), ("P1\n", 0, 2)):
        monkeypatch.setattr("sys.stdin", io.StringIO(answer))
        assert main(["history", str(folder), "--person", "P1", "--remove"]) == status
        cache = (folder / CACHE_NAME).read_text("utf-8")
        assert len(scan(folder).entries) == left
    assert '"P1"' not in cache
    assert people.known_people(folder) == []
    assert main(["history", str(folder), "--remove"]) == 2


def removed(folder, monkeypatch, person="P1"):
    monkeypatch.setattr("sys.stdin", io.StringIO(f"{person}\n"))
    return main(["history", str(folder), "--person", person, "--remove"])


def holding(root, text):
    return [path.name for path in root.rglob("*") if path.is_file() and text in path.read_bytes()]


def test_removal_reaches_subfolders_rescued_and_unfinished_files_and_every_cache(folder, monkeypatch):
    for place in (folder / "march", folder.parent / "rescued"):
        place.mkdir()
    (folder / "visit-0.xdf").rename(folder / "march" / "a.xdf")
    people.PersonFiles(folder / "march", "P1").create()
    shutil.copy(
        ROOT / "tests/formats/v2/baseline.json", people.PersonFiles(folder / "march", "P1").baseline_path
    )
    for place in (folder / "march", folder.parent):
        scan(place)
    for copy in ("../rescued/b-rescued.xdf", ".b.xdf.12.partial", "renamed"):
        shutil.copy(folder / "visit-1.xdf", folder / copy)
    shutil.copy(folder / CACHE_NAME, folder / f".{CACHE_NAME}.12.partial")
    (folder / ".gone.xdf.corrections.json.12.partial").write_text('{"person": "P1", "notes": [')
    corrections_path(folder / "visit-1.xdf").write_text('{"notes": [{"text": "slept')
    Corrections(person="P1").save(folder / "moved-away.xdf")
    assert removed(folder, monkeypatch) == 0
    assert holding(folder.parent, b'"P1"') == [] and not list(folder.rglob("baseline.json"))
    assert set(holding(folder.parent, b"slept")) == {"visit-2.xdf", CACHE_NAME}  # They are someone else's.
    assert sorted(entry.name for entry in scan(folder).entries) == ["old.xdf", "visit-2.xdf"]


def test_what_a_removal_must_leave_is_named_and_the_status_is_1(folder, monkeypatch, capsys):
    assign(folder / "visit-0.xdf", "P2")
    (folder / "visit-1.html").write_text("a report")
    (folder / "trends.html").write_text("<title>History: P1</title>")
    (folder / "others.html").write_text("<title>History: P12</title>")
    assert removed(folder, monkeypatch) == 1
    remains = capsys.readouterr().err.partition("This remains")[2]
    assert all(name in remains for name in ("visit-0.xdf", "visit-1.html", "trends.html"))
    assert "others.html" not in remains
    assert [entry.name for entry in scan(folder).of("P2")] == ["visit-0.xdf"]


def test_a_person_who_is_being_recorded_is_listed_but_not_removed(folder, monkeypatch, capsys):
    session = Session(Player(Visit(0, ("Fp1", "Fp2")), 1), Settings(), outlets=False, person="P1")
    session.start_recording(folder / "now.xdf")
    with session:
        assert not session.wait(1)
        assert removed(folder, monkeypatch) == 1
        assert "now.xdf is still being recorded" in capsys.readouterr().err
        assert [entry.remarks for entry in scan(folder).of("P1")][2:] == [("It is still being recorded.",)]


def test_an_export_after_an_assignment_holds_only_the_new_id_and_all_the_data(folder, tmp_path, capsys):
    (folder / "march").mkdir()
    people.PersonFiles(folder / "march", "Q7").create()
    listed(capsys, folder, "--person", "Q7", "--assign", "visit-0.xdf")
    listed(capsys, folder, "--person", "Q7", "--export", tmp_path / "q.zip")
    with zipfile.ZipFile(tmp_path / "q.zip") as archive:
        archive.extractall(unpacked := tmp_path / "unpacked")
    assert holding(unpacked, b'"P1"') == [] and people.known_people(unpacked / "march") == ["Q7"]
    corrections_path(unpacked / "visit-0.xdf").unlink()
    assert scan(unpacked).entries == scan(folder).of("Q7")
    copy, original = (pyxdf.load_xdf(place / "visit-0.xdf")[0] for place in (unpacked, folder))
    assert [len(stream["time_stamps"]) for stream in copy] == [len(s["time_stamps"]) for s in original]


def test_noise_is_no_trend_and_a_real_change_is_one(folder):
    first = scan(folder).of("P1")[0]

    def visits(*factors):
        return [
            replace(
                first,
                started=first.started + timedelta(days=day),
                values=tuple(
                    replace(r, value=r.value * f, low=r.low * f, high=r.high * f) for r in first.values[:1]
                ),
            )
            for day, f in enumerate(factors)
        ]

    (one,), (steady,), (rising,) = (trends(visits(*each)) for each in ([1], [1, 1.1, 1.2], [1, 2, 3]))
    assert not one.has_chart and one.sentence.startswith("One visit so far")
    assert steady.has_chart and steady.sentence.startswith("No change beyond the uncertainty")
    assert steady.axis[0] == 0 and overall([steady]).startswith("Nothing has changed")
    assert rising.sentence.startswith("Higher") and "resting alpha power is higher" in overall([rising])
    interrupted = replace(rising, stretches=[one.points, rising.points])
    assert overall([rising]).startswith("Since the first visit,")
    assert overall([interrupted]).startswith("Since the first visit with this setup,")


def test_a_stray_short_stage_does_not_split_a_trend(folder):
    stages = (Span("baseline", 0, 40), Span("oops", 40, 45), Span("rest", 45, 65), Span("stress", 65, 105))
    Corrections(stages=stages).save(folder / "visit-0.xdf")
    (rise,) = (trend for trend in trends(scan(folder).of("P1")) if "Rise of the pulse" in trend.title)
    assert len(rise.points) == 2


def test_progress_covers_the_visits_up_to_a_recording(folder):
    assert progress_so_far(folder / "visit-0.xdf", "P1") == ["This is the first visit."]
    count, change = progress_so_far(folder / "visit-1.xdf", "P1")
    assert "2 recordings" in count and change.startswith("Nothing has changed")
    assert progress_so_far(folder / "old.xdf", "") == []
