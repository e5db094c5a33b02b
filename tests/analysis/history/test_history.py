import io
import shutil
import zipfile

import pytest

from realtime_stress.analysis.history import catalog as catalog_module
from realtime_stress.analysis.history import people
from realtime_stress.analysis.history.catalog import CACHE_NAME, scan
from realtime_stress.analysis.history.results import _recovery
from realtime_stress.analysis.history.trends import setup_changes, trends
from realtime_stress.cli.main import main
from realtime_stress.errors import InputError
from realtime_stress.formats.corrections import Corrections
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
        yield Marker(MarkerKind.FEEDBACK, marker_text("result", measure="alpha", time_in_target=0.6))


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
def folder(recorded, tmp_path):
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
    assert all(value > 15 for _, value in found["Rise of the stress index in stress"].points)
    assert all(value > 3 for _, value in found["Rise of the pulse in stress"].points)
    assert [value for _, value in found["Rating of felt stress in stress"].points] == [70, 70]
    assert [value for _, value in found["Time in target (alpha)"].points] == [60, 60]
    assert all(0 < value < 45 for _, value in found["Time to recover from stress"].points)
    assert (len(found["Resting alpha power"].breaks), found["Resting pulse"].breaks) == (1, [])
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
        people.assign(folder / "other.xdf", "P1")


def test_a_cut_off_recording_stays_with_its_person_and_a_ruined_one_is_named(folder):
    whole = (folder / "visit-0.xdf").read_bytes()
    (folder / "cut.xdf").write_bytes(whole[: whole.index(b'"settings"') + 2000])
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
    assert page.count("<img") >= 6
    listed(capsys, folder, "--person", "P1", "--out", tmp_path / "one.html")
    assert "Zoë" not in (tmp_path / "one.html").read_text("utf-8")
    assert main(["history", str(folder), "--out", str(folder / "visit-0.xdf")]) == 2


def test_each_person_has_files_of_their_own_inside_the_folder(tmp_path):
    ids = [ODD_ID, "p1", "P1", "..", "CON", "x" * 500]
    for number, person in enumerate(ids):
        people.PersonFiles(tmp_path, person).save_channel_names({"EXG 1": f"Fp{number}"})
    assert set(people.known_people(tmp_path)) == set(ids)
    assert people.PersonFiles(tmp_path, "P1").channel_names() == {"EXG 1": "Fp2"}
    assert len({path.name.lower() for path in (tmp_path / "people").iterdir()}) == len(ids)


def test_an_export_is_a_folder_of_that_person_alone(folder, tmp_path, capsys):
    people.PersonFiles(folder, "P1").create()
    people.assign(folder / "old.xdf", "P1")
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
