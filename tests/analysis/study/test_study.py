"""Studies of simulated groups."""

import re
import shutil

import numpy as np
import pytest
from scipy import stats

from benchmarks.study_null import NoiseWithBlinks
from realtime_stress.analysis.study.design import Design
from realtime_stress.analysis.study.group import Group
from realtime_stress.analysis.study.group_curves import GroupCurves
from realtime_stress.analysis.study.outcome import CURVE_POINTS, Outcome, StageRun, StageValues
from realtime_stress.analysis.study.papers.sulaiman import asymmetry_groups
from realtime_stress.analysis.summary import RecordingSummary
from realtime_stress.cli.main import main
from realtime_stress.columns import ColumnInfo
from realtime_stress.settings import Settings
from replay_data.make import write
from tests.analysis.support import (
    CAP,
    chromium,
    figure_texts,
    overflow_px,
    person,
    results,
    rows,
    study,
    write_group,
)

FIRST, SECOND = "<script>", "=1+1"


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """Eight people who are stressed in the second stage, and four files that cannot be used."""
    folder = tmp_path_factory.mktemp("planted")
    stages = (("baseline", 15), (FIRST, 28), (SECOND, 28))
    write_group(folder, 8, labels=CAP, stages=stages, stress={SECOND: 1.0}, clenches_per_minute=0)
    (folder / "@broken.edf").write_bytes(b"0" * 300)
    shutil.copy(folder / "p0.edf", folder / "twin.edf")
    write(person(20, stages=stages[:2]), folder / "unfinished.edf")
    write(person(21, stages=(*stages[:2], (SECOND, 3))), folder / "brief.edf")
    assert study(folder, folder / "out", stages=(FIRST, SECOND), measures=None) == 0
    return folder / "out"


@pytest.mark.slow
def test_a_planted_effect_is_found_in_its_direction(planted):
    found = results(planted)
    for measure, sign in (("stress", 1), ("rg", 1), ("alpha", -1), ("pulse", 1)):
        row = {name: float(cell or "nan") for name, cell in found[measure].items() if name != "measure"}
        assert row["n"] == 8 and row["p"] <= row["p_corrected"] < 0.05
        assert (
            sign * row["change"] > 0 and sign * row["effect_size"] > 0.8 and sign * (row["auroc"] - 0.5) > 0
        )


@pytest.mark.slow
def test_scipy_gives_the_same_results_from_the_tidy_table(planted):
    table, found = rows(planted / "by_person.csv"), results(planted)
    assert len(table) == 8 * 3
    first, second = (
        np.array([float(r["asymmetry"]) for r in table if r["stage"].endswith(s)]) for s in (FIRST, SECOND)
    )
    assert float(found["asymmetry"]["p"]) == pytest.approx(stats.wilcoxon(second, first).pvalue)
    assert float(found["asymmetry"]["change"]) == pytest.approx(np.median(second - first), abs=1e-6)
    p, corrected = ([float(row[name]) for row in found.values()] for name in ("p", "p_corrected"))
    assert corrected == pytest.approx(stats.false_discovery_control(p))


@pytest.mark.slow
def test_each_person_left_out_has_the_reason(planted):
    reasons = {row["person"]: row["reason"] for row in rows(planted / "left_out.csv") if not row["measure"]}
    assert set(reasons) == {"'@broken", "twin", "unfinished", "brief"}
    assert "same files as p0" in reasons["twin"] and "no stage named" in reasons["unfinished"]
    assert "of the 3 s" in reasons["brief"] and "@broken.edf" in reasons["'@broken"]
    assert "same files as p0" in (planted / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_page_has_the_papers_analyses(planted):
    page = (planted / "report.html").read_text(encoding="utf-8")
    for part in (
        "Significance maps",
        "Critical count",
        "Group curves",
        "with the heart rate",
    ):
        assert part in page
    assert "Sulaiman et al. sort" not in page
    assert not re.search(r"\bnan\b", re.sub(r'src="[^"]*"', "", page))
    tests = rows(planted / "maps.csv")
    assert sum(row["measure"] == "coherence_high_beta" for row in tests) == 28
    assert all(float(row["change"]) < 0 for row in tests if row["measure"] == "alpha")


@pytest.mark.slow
def test_names_stay_text_in_the_page_and_in_a_spreadsheet(planted):
    page = (planted / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and {FIRST, SECOND} <= set(figure_texts(page))
    assert {row["stage"] for row in rows(planted / "by_person.csv")} == {"baseline", FIRST, "'=1+1"}
    for table in planted.glob("*.csv"):
        assert not any(cell.startswith(("=", "@", "+")) for row in rows(table) for cell in row.values())


@pytest.mark.slow
def test_chromium_shows_the_names_as_text(planted, tmp_path):
    assert "<h1>=1+1 against &lt;script&gt;</h1>" in chromium(tmp_path, planted / "report.html", "--dump-dom")
    assert overflow_px(tmp_path, planted / "report.html") <= 0


@pytest.mark.slow
def test_the_primary_outcomes_come_first_and_every_figure_is_saved(planted):
    page = (planted / "report.html").read_text(encoding="utf-8")
    headings = re.findall("<h2>(.*?)</h2>", page)
    assert headings[:2] == ["Primary outcomes", "What else differed"] and "Exploratory results" in headings
    stress, _, alpha = rows(planted / "primary_outcomes.csv")
    assert 0 < float(stress["shift_low"]) < float(stress["shift"]) < float(stress["shift_high"])
    assert float(alpha["d_low"]) < float(alpha["d"]) < float(alpha["d_high"]) < 0
    svg, png = ({path.stem for path in (planted / "figures").glob(f"*.{kind}")} for kind in ("svg", "png"))
    assert svg == png and len(svg) == page.count("<img") and "primary-outcomes" in svg
    assert "could not be drawn" not in str(figure_texts(page))


@pytest.mark.slow
def test_blinks_in_one_stage_give_a_warning_and_no_findings(tmp_path, capsys):
    for seed in range(8):
        write(NoiseWithBlinks(seed), tmp_path / f"p{seed}.edf")
    assert study(tmp_path, tmp_path / "out", "--primary", "rg,alpha", measures=None) == 0
    found = results(tmp_path / "out")
    connectivity = [
        row for name, row in found.items() if name.startswith(("coupling", "phase_coh", "coherence"))
    ]
    assert len(connectivity) > 30 and np.mean([float(row["p"]) < 0.05 for row in connectivity]) < 0.15
    findings = {name for name, row in found.items() if float(row["p_corrected"]) < 0.05}
    assert findings <= {"blink_rate", "quality"}
    assert not any(float(row["p_corrected"]) < 0.05 for row in rows(tmp_path / "out" / "maps.csv"))
    said = capsys.readouterr().out
    assert "also differed in blinking" in said and "none changed significantly" in said
    assert "more than chance" not in said


@pytest.mark.slow
def test_with_no_effect_false_findings_stay_at_the_stated_rate():
    people = []
    for seed in range(240):
        summary = RecordingSummary(person(seed, stress={}), Settings())
        stages = {
            name: StageValues(name, 25, 25, each.means.values()) for name, each in summary.stages.items()
        }
        people.append(Outcome(str(seed), columns=summary.columns, stages=stages))
    design = Design.comparing(["rest", "task"])
    groups = [Group(people[first : first + 10], design) for first in range(0, 240, 10)]
    with_a_finding = sum(any(test.is_finding for test in group.results.values()) for group in groups)
    assert with_a_finding <= stats.binom.ppf(0.99, len(groups), 0.05)
    p = np.array([test.p for group in groups for test in group.results.values() if test.p >= 0])
    assert len(p) >= 4 * len(groups) and np.mean(p < 0.05) < 0.1 and np.mean(p < 0.5) > 0.25


@pytest.mark.slow
def test_a_table_joins_files_and_the_rest_file_gives_the_baseline(tmp_path):
    lines = ["person,file,stage"]
    for seed in range(3):
        for stage, seconds in (("task", 25), ("rest", 40)):
            write(person(seed, stages=((stage, seconds),)), tmp_path / f"{stage}{seed}.edf")
            lines.append(f"p{seed},{stage}{seed}.edf,{stage.upper()}")
    (tmp_path / "list.csv").write_text("\n".join([*lines, "p3,lost.edf,rest"]))
    assert study(tmp_path / "list.csv", tmp_path / "out", "--baseline", 20, "--index", "ratios") == 0
    stress = results(tmp_path / "out")["stress"]
    assert stress["n"] == "3" and float(stress["change"]) > 15
    assert "lost.edf" in rows(tmp_path / "out" / "left_out.csv")[0]["reason"]

    # With no baseline from the rest, a task must not be calibrated on itself.
    for seed in range(3):
        write(person(seed, stages=(("task", 90),)), tmp_path / f"task{seed}.edf")
    assert study(tmp_path / "list.csv", tmp_path / "out") == 0
    assert not any(row["stress"] for row in rows(tmp_path / "out" / "by_person.csv"))


@pytest.mark.slow
def test_mistakes_are_named_and_nothing_of_the_users_is_replaced(tmp_path, capsys):
    folder = write_group(tmp_path / "group", 2)
    assert study(folder, tmp_path / "out", stages=("rest", "maths")) == 2
    assert "the stages are baseline, rest, task" in capsys.readouterr().err
    assert study(folder, tmp_path / "out", stages=("rest", "Rest")) == 2
    assert study(folder, tmp_path / "out", measures="entropy") == 2
    assert (
        study(folder, tmp_path / "out", stages=("rest",)) == study(folder, tmp_path / "out", stages=()) == 2
    )
    assert "Say which stages to compare" in capsys.readouterr().err
    assert study(folder, tmp_path / "out", "--primary", "stres") == 2
    assert "The nearest are stress" in capsys.readouterr().err
    (tmp_path / "results.csv").write_text("my own")
    assert study(folder, tmp_path) == 2
    assert (tmp_path / "results.csv").read_text() == "my own"
    for _ in range(2):
        assert study(folder, folder) == 0
        assert not (folder / "left_out.csv").exists()


def test_the_folder_may_follow_the_stages_but_is_required(tmp_path, capsys):
    command = ["study", "--out", str(tmp_path / "out"), "--compare", "rest", "task"]
    assert main([*command, str(tmp_path)]) == 2
    assert f"there is no recording in {tmp_path}" in capsys.readouterr().err
    assert main(command) == 2
    assert "no folder or table" in capsys.readouterr().err


def test_curves_are_aligned_by_stage_and_scaled_from_0_to_1():
    def step(seconds, low, high):
        runs = [
            StageRun(name, s, {"rg": [y] * CURVE_POINTS})
            for name, s, y in zip("ab", seconds, (low, high), strict=True)
        ]
        return Outcome("", runs=runs)

    curves = GroupCurves([step((10, 30), 1, 2), step((20, 60), 100, 900), step((40, 120), -5, -4)])
    assert [(span.name, span.end_s) for span in curves.spans] == [("a", 20), ("b", 80)]
    np.testing.assert_allclose(curves.curves["rg"].mean, np.repeat([0, 1], CURVE_POINTS), atol=1e-9)
    np.testing.assert_allclose(curves.curves["rg"].error, 0, atol=1e-9)


def test_asymmetry_groups_have_their_indices_and_centroids():
    def outcome(asymmetry, hertz):
        values = {"esd_asymmetry_alpha": asymmetry, "centroid_alpha_prefrontal": hertz}
        stages = {name: StageValues(name, 60, 60, values=values) for name in "ab"}
        return Outcome(
            str(asymmetry), columns={name: ColumnInfo(name, name) for name in values}, stages=stages
        )

    people = [outcome(-0.9, 9), outcome(-0.5, 10), outcome(-0.45, 10), outcome(-0.1, 9), outcome(0.2, 12)]
    negative, _, positive, _ = asymmetry_groups(Group(people, Design.comparing("ab")), "ab")
    assert [member.index for member in negative.members] == [1, 2, 2, 3] and negative.centroid_hz == 9.5
    assert [member.index for member in positive.members] == [2] and positive.centroid_hz == 12
