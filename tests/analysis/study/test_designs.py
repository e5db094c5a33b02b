"""Several conditions, parts of stages, groups, scores and covariates, on values with a known answer."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from realtime_stress.analysis.study import exploratory, main_sections
from realtime_stress.analysis.study.design import Condition, Design
from realtime_stress.analysis.study.findings import Findings
from realtime_stress.analysis.study.group import Group
from realtime_stress.analysis.study.methods import Methods
from realtime_stress.analysis.study.outcome import Outcome, RecordingFacts, StageValues
from realtime_stress.analysis.study.people import Participant, Score
from realtime_stress.analysis.study.story import tell
from realtime_stress.columns import ColumnInfo
from realtime_stress.errors import InputError
from realtime_stress.settings import Settings
from realtime_stress.stages import Span
from tests.analysis.support import CAP, results, rows, study, text_of, write_group

FACTS = RecordingFacts(
    256.0, ("AF7", "AF8"), ("AF7", "AF8"), Settings(mains_hz=60.0), Span("calibration", 0, 45)
)


def findings_of(tables, compared, listing=(), primary=("stress",)):
    """`tables` gives each column a row for each person, with a value for each of the stages a, b and c."""
    columns = {
        name: ColumnInfo(name, "Alpha", electrodes=(place,), quantity="alpha")
        if place in CAP
        else ColumnInfo(name, name, geometric=name == "rg" and np.min(tables[name]) > 0)
        for name in tables
        for place in name.split("_")[-1:]
    }
    outcomes = []
    for index, own in enumerate(zip(*tables.values(), strict=True)):
        by_stage = zip("abc", np.transpose(own), strict=False)
        stages = {
            name: StageValues(name, 60, 60, dict(zip(tables, row, strict=True))) for name, row in by_stage
        }
        outcomes.append(Outcome(f"p{index}", columns=dict(columns), stages=stages, recordings=[FACTS]))
    return Findings(Group(outcomes, Design.comparing(compared), listing), primary)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("task", [(10, 40), (100, 160)]),
        ("task@first:20", [(10, 30)]),
        ("task@LAST:70s", [(30, 40), (100, 160)]),
        ("task@middle:40", [(35, 40), (100, 135)]),
        ("task@30-45.5", [(100, 115.5)]),
        ("task@last:500", [(10, 40), (100, 160)]),
        ("task@200-300", []),
    ],
)
def test_a_part_is_counted_along_the_runs_of_its_stage(text, expected):
    parts = Condition.parse(text).cut([Span("task", 10, 40), Span("task", 100, 160)])
    assert [(part.start_s, part.end_s) for part in parts if part] == expected


def test_a_part_without_length_is_refused_and_other_names_are_stages():
    with pytest.raises(InputError, match="has no length"):
        Condition.parse("task@60-30")
    assert Condition.parse("work@home") == Condition("work@home", "work@home")


def test_three_conditions_get_friedmans_test_and_then_every_pair():
    rng = np.random.default_rng(0)
    stress, rg = rng.normal(size=(2, 12, 3))
    stress[:, 1] += 3
    findings = findings_of({"stress": stress, "rg": rg}, "abc", primary=("stress", "rg"))
    overall = multipletests(
        [stats.friedmanchisquare(*each.T).pvalue for each in (stress, rg)], method="holm"
    )[1]
    assert [each.omnibus.p_corrected for each in findings.primary] == pytest.approx(overall)
    pairs = [stats.wilcoxon(stress[:, a], stress[:, b]).pvalue for a, b in ((0, 1), (0, 2), (1, 2))]
    expected = np.maximum(multipletests(pairs, method="holm")[1], overall[0])
    assert [each.p_corrected for each in findings.primary[0].effects.values()] == pytest.approx(expected)
    assert "stress was higher in “b” than in “a” and lower in “c” than in “b”." in " ".join(tell(findings))
    assert "rg did not differ" in " ".join(tell(findings))


@pytest.mark.parametrize("compared", ["ab", "b"])
def test_two_groups_are_compared_in_their_change_or_in_one_condition(compared):
    stress = np.random.default_rng(1).normal(size=(13, 2))
    stress[6:, 1] += 6
    listing = [
        Participant(f"p{index}", (), name) for index, name in enumerate(["x"] * 5 + ["X"] + ["y"] * 6 + [""])
    ]
    findings = findings_of({"stress": stress}, compared, listing)
    values = stress[:, 1] - stress[:, 0] * (compared == "ab")
    (difference,) = findings.group_differences
    assert difference.sizes == (6, 6) and difference.effect.shift.low < 6 < difference.effect.shift.high
    assert difference.effect.p == pytest.approx(stats.mannwhitneyu(values[:6], values[6:12]).pvalue)
    assert "The groups “x” and “y” differed" in " ".join(tell(findings))


def test_scores_of_stages_and_of_people_are_related_to_the_outcomes():
    rng = np.random.default_rng(2)
    felt = rng.normal(size=(14, 3))
    stress, trait = 2 * felt + 0.5 * rng.normal(size=(14, 3)), rng.normal(size=14)
    listing = [
        Participant(
            f"p{index}", (), scores=(Score("PSS", "", trait[index]), *map(Score, ["felt"] * 3, "abc", own))
        )
        for index, own in enumerate(felt)
    ]
    within, changes, of_trait = findings_of({"stress": stress}, "ab", listing).score_relations
    change = stress[:, 1] - stress[:, 0]
    assert within.association.r.low > 0.9 and within.association.p_corrected < 0.001
    assert changes.association.r.value == pytest.approx(stats.spearmanr(change, felt[:, 1] - felt[:, 0])[0])
    assert of_trait.association.p == pytest.approx(stats.spearmanr(change, trait).pvalue)


def test_a_covariate_that_differs_or_goes_with_the_result_is_warned_of():
    rng = np.random.default_rng(3)
    muscle = np.column_stack([np.zeros(12), rng.uniform(0.1, 0.6, 12)])
    tables = {
        "stress": 30 + 80 * muscle + rng.normal(size=(12, 2)),
        "muscle_share": muscle,
        "blink_rate": rng.uniform(14, 16, (12, 2)),
        "usable_share": np.tile([1, 0.99], (12, 1)),
    }
    first, second = main_sections.covariate_warnings(findings_of(tables, "ab"))
    assert (
        "difference in muscle activity between" in first and "explain some of the change in “stress”" in first
    )
    assert "the change in muscle activity" in second and "goes with the change in “stress”" in second
    assert not list(
        main_sections.covariate_warnings(findings_of(tables | {"muscle_share": 0 * muscle}, "ab"))
    )


@pytest.mark.parametrize(
    ("people", "said", "is_drawn"),
    [
        (4, "p < 0.1 needs 5, p < 0.05 needs 6 and", False),
        (7, "0.016 however large a change is: p < 0.01", True),
    ],
)
def test_maps_say_which_levels_of_p_a_small_group_cannot_reach(people, said, is_drawn):
    rng = np.random.default_rng(4)
    tables = {
        name: rng.normal(size=(people, 2)) for name in ("stress", *(f"alpha_{each}" for each in CAP[:-1]))
    }
    sections = {each.title: each for each in exploratory.exploratory_sections(findings_of(tables, "ab"))}
    caution, *others = sections["Where on the scalp"].blocks
    assert said in caution.text and any(hasattr(block, "picture") for block in others) == is_drawn


def test_the_methods_give_the_settings_that_were_used_and_cite_only_what_was():
    findings = findings_of({"stress": np.random.default_rng(5).normal(size=(7, 3))}, "abc")
    text = Methods.of(findings, Settings(window_s=4, index="classic", bands={"smr": (12, 15)})).as_text()
    for part in (
        "7 people",
        "(AF7, AF8) at 256 Hz",
        "at 60 Hz",
        "windows of 4 s",
        "lasted 45 s",
        "ln(gamma/alpha) + ln(theta/alpha)",
        "Welch",
        "“smr” (12-15 Hz)",
    ):
        assert part in text
    assert "Friedman" in text and "Holm S (1979)" in text
    assert "Mann-Whitney" not in text and "Bland" not in text and "blind identification" not in text


@pytest.mark.slow
def test_parts_groups_and_scores_from_the_command_line(tmp_path):
    folder = write_group(tmp_path / "group", 8, stages=(("baseline", 15), ("rest", 30), ("task", 60)))
    lines = [f"p{seed},p{seed}.edf,{'ab'[seed % 2]}" for seed in range(8)]
    (folder / "people.csv").write_text("\n".join(["person,file,group", *lines]))
    (tmp_path / "s.csv").write_text("person,stage,felt\n" + "".join(f"{n},task,{n % 5}\n" for n in range(8)))
    out, compared = tmp_path / "out", ("rest", "task@first:30", "task@last:30")
    assert study(folder, out, "--scores", tmp_path / "s.csv", "--primary", "alpha", stages=compared) == 0
    parts = [row for row in rows(out / "by_person.csv") if row["stage"] == "task (last 30 s)"]
    assert [(row["seconds"], row["group"]) for row in parts] == [("30", name) for name in "abababab"]
    early, late, between = (float(row["p_corrected"]) for row in rows(out / "primary_outcomes.csv"))
    assert max(early, late) < 0.05 < between
    assert results(out)["alpha"]["second"] == "task (last 30 s)" and rows(out / "all_conditions.csv")
    assert len(rows(out / "between_groups.csv")) == len(rows(out / "score_correlations.csv")) == 2
    text = text_of((out / "report.html").read_text(encoding="utf-8"))
    assert "Between the groups" in text and "the last 30 s of “task”" in text and " nan" not in text

    # A later study in the same folder leaves nothing stale, and nothing of the user's is removed.
    (out / "figures" / "mine.svg").touch()
    assert (out / "figures" / "scores.png").exists() and study(folder, out) == 0
    assert not (out / "figures" / "scores.png").exists() and (out / "figures" / "mine.svg").exists()
    assert not (out / "score_correlations.csv").exists()


def test_a_ratio_is_tested_on_the_logarithms_that_are_plotted():
    # The large values fall by a little, and the small ones double.
    first = np.array([1, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 100, 200])
    second = first * np.array([2, 2.1, 2.2, 2.3, 2.4, 2.5, 2.6, 2.7, 0.95, 0.9])
    findings = findings_of({"rg": np.transpose([first, second])}, "ab", primary=("rg",))
    (effect,) = findings.primary[0].effects.values()
    expected = stats.wilcoxon(np.log(second / first)).pvalue
    assert effect.p == findings.group.results["rg"].p == pytest.approx(expected)
    assert expected < 0.05 < stats.wilcoxon(second - first).pvalue and effect.percent.low > 0


def test_what_else_differed_covers_every_pair_that_is_tested():
    rng = np.random.default_rng(6)
    blinks = rng.uniform(14, 15, (10, 3)) + np.array([0, -1.5, 1.5])
    findings = findings_of({"stress": rng.normal(size=(10, 3)), "blink_rate": blinks}, "abc")
    (warning,) = main_sections.covariate_warnings(findings)
    assert "blinking between “b” and “c”" in warning


def test_the_summary_and_the_methods_count_the_same_measures():
    rng = np.random.default_rng(7)
    findings = findings_of(
        {name: rng.normal(size=(8, 2)) for name in ("stress", "blink_rate", "x", "y")}, "ab"
    )
    assert "tested 4 measures" in " ".join(tell(findings))
    assert "4 measures were tested" in Methods.of(findings, Settings()).as_text()


@pytest.mark.parametrize(
    ("rise_above_gamma", "said"),
    [(np.nan, "hold too little above 45 Hz"), (2, "activity differed too"), (1, "")],
)
def test_a_finding_says_where_muscle_cannot_be_ruled_out(rise_above_gamma, said):
    noise = np.random.default_rng(8).uniform(0.99, 1.01, (3, 10, 2))
    tables = {
        "rg": noise[0] * [1, 2],
        "theta": noise[1] * [1, 2],
        "muscle_power": noise[2] * [1, rise_above_gamma],
    }
    _, of_rg, of_theta, *_ = tell(findings_of(tables, "ab", primary=("rg", "theta")))
    assert "more than chance" in of_rg and said in of_rg and ("ruled out" in of_rg) == bool(said)
    assert "more than chance" in of_theta and "ruled out" not in of_theta
