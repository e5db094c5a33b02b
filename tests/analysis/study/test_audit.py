"""What lies behind the values of a study: shared signals, blocks and visits, and what is missing."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import realtime_stress
from benchmarks import contamination, false_findings
from realtime_stress.analysis.study import person as measuring
from realtime_stress.stages import Restaged, Span
from realtime_stress.stream import SensorChunk, SensorKind
from tests.analysis.support import Altered, person, text_of

pytestmark = pytest.mark.slow

CLEAN = {"blinks_per_minute": 0, "clenches_per_minute": 0}
ROUNDS = (("baseline", 15), *(("rest", 20), ("task", 20)) * 3)


@pytest.fixture
def run_study(tmp_path, monkeypatch):
    """Gives a function that runs a study of recordings in memory, which are keyed by file name."""

    def run(recordings, compare=("rest", "task"), table=None, scores=None, **options):
        for name in recordings:
            (tmp_path / f"{name}.edf").touch()
        if table:
            (tmp_path / "people.csv").write_text("\n".join(table))
        if scores:
            (tmp_path / "scores.csv").write_text("\n".join(scores))
        monkeypatch.setattr(measuring, "open_for_analysis", lambda path, _: recordings[path.stem])
        options = {"measures": "esd"} | options
        return realtime_stress.study(tmp_path, compare, scores=scores and tmp_path / "scores.csv", **options)

    return run


def page_text(result, tmp_path):
    result.write_page(tmp_path / "page.html")
    return text_of((tmp_path / "page.html").read_text(encoding="utf-8"))


def test_blinks_alone_do_not_make_two_groups_differ_and_are_named(run_study, tmp_path):
    recordings, table = {}, ["person,file,group"]
    for seed in range(6):
        for case in ("nothing", "blinks"):
            twin = false_findings.Person(case, seed, 40, ("Fp1", "Fp2"))
            recordings[f"{case}{seed}"] = Restaged(twin, [Span("baseline", 0, 20), *twin.spans])
            table.append(f"{case}{seed},{case}{seed}.edf,{case}")
    result = run_study(
        recordings, ("first", "second"), table, primary=["apen_anterior"], measures=["apen", "rel"]
    )
    values = result.by_person.set_index(["stage", "group"]).sort_index().apen_anterior
    np.testing.assert_allclose(values["first", "blinks"], values["first", "nothing"], rtol=0.002)
    assert (result.between_groups.p > 0.05).all()
    assert "the groups also differed in blinking" in result.summary
    assert "too short to resolve a band of 1 Hz" in page_text(result, tmp_path)
    differing = result.what_else_differed.query("differs == 'yes' and measure == 'blink_share'")
    assert {"value in second", "change from first to second"} <= set(differing.between_groups_in)


def test_steady_muscle_on_a_narrow_headset_is_named_beside_the_finding(run_study):
    class Narrow(false_findings.Person):
        def samples(self):
            values = 0.3 * super().samples()
            tense = values[round(self.spans[1].start_s * 250) :]
            tense += contamination.frown(len(tense), 250, self.seed, rms_uv=2)
            return contamination.cut_at_45_hz(values, 250)

    people = [Narrow("nothing", seed, 25, ("Fp1", "Fp2")) for seed in range(6)]
    recordings = {f"p{each.seed}": Restaged(each, [Span("baseline", 0, 20), *each.spans]) for each in people}
    result = run_study(recordings, ("first", "second"), primary="rg")
    caution = result.primary_outcomes.caution[0]
    assert "cannot be ruled out" in caution and f"more than chance would give. {caution}" in result.summary
    assert result.by_person.muscle_power.isna().all()


def test_each_value_has_its_seconds_and_electrodes_and_each_missing_one_its_reason(run_study, tmp_path):
    def dead_right_side(values, times_s):
        return np.where((times_s > 40) & np.array([False, True]), 0, values)

    recordings = {f"p{seed}": person(seed, **CLEAN) for seed in range(2)}
    recordings["one-sided"] = Altered(person(2, **CLEAN), dead_right_side)
    recordings["brief"] = person(3, stages=(("baseline", 15), ("rest", 25), ("task", 8)), **CLEAN)
    result = run_study(recordings, measures="apen", primary=["rg", "apen_global"])
    used = result.signal_used.set_index(["person", "stage", "measure"]).sort_index()
    assert (
        used.electrodes["p0", "rest", "rg"] == "Fp1 Fp2"
        and used.electrodes["one-sided", "rest", "rg"] == "Fp1"
    )
    assert 6 < used.seconds["brief", "task", "rg"] <= 8 and 18 < used.seconds["p0", "task", "rg"] <= 25
    reasons = result.left_out.set_index(["person", "stage", "measure"]).sort_index().reason
    assert "the measure needs 10 s" in reasons["brief", "task", "apen_global"]
    assert "Fp2 was not usable" in reasons["one-sided", "rest", "asymmetry"]
    assert "one value needs" in reasons["brief", "task", "stress"]
    for row in result.results.itertuples():
        assert row.n == 4 - result.left_out.query("measure == @row.measure").person.nunique()
    text = page_text(result, tmp_path)
    assert "Nobody" not in text and "the measure needs 10 s" in text and "one-sided Fp2" in text
    assert "differ here from a report" in text and "missing for brief" in result.summary


def test_ratings_are_related_block_by_block_and_each_file_is_read_twice(run_study):
    reads = Counter()

    class Counted(Altered):
        def events(self):
            reads[self] += 1
            return super().events()

    def growing(values, times_s):
        return values * (0.7 + 0.15 * ((times_s - 15).clip(0) // 40))

    recordings = {f"p{seed}": Counted(person(seed, stages=ROUNDS, **CLEAN), growing) for seed in range(3)}
    scores = [
        "person,trial,stage,felt",
        *(f"{seed},{n},task,{2 * n}" for seed in range(3) for n in (1, 2, 3)),
    ]
    result = run_study(recordings, scores=scores, primary="alpha")
    assert set(reads.values()) == {2}
    within = result.score_correlations.iloc[0]
    assert set(result.by_block.query("stage == 'task' and measure == 'alpha'").why_missing) == {""}
    assert (within.n, within.observations) == (3, 9) and within.r > 0.7
    blocks = result.by_block.query("person == 'p1' and stage == 'task' and measure == 'alpha'")
    assert list(blocks.block) == [1, 2, 3] and list(blocks.score_felt) == [2, 4, 6]
    assert list(blocks.start_s) == [35, 75, 115] and set(blocks.recording) == {"p1.edf"}
    (stage,) = result.by_person.query("person == 'p1' and stage == 'task'").itertuples()
    assert stage.alpha == pytest.approx(blocks.value.mean(), rel=0.2) and stage.score_felt == 4


@pytest.mark.parametrize(
    ("compare", "seconds"), [(("before", "after"), 65), (("before/rest", "After/rest"), 25)]
)
def test_a_condition_can_be_a_visit_or_a_stage_of_one(run_study, compare, seconds):
    recordings, table = {}, ["person,file,visit"]
    for seed in range(2):
        recordings[f"a{seed}"] = person(seed, **CLEAN)
        recordings[f"b{seed}"] = Altered(person(seed, **CLEAN), lambda values, _: 2 * values)
        table += [f"p{seed},a{seed}.edf,before", f"p{seed},b{seed}.edf,after"]
    scores = ["person,visit,sleep", "p0,before,7", "p0,after,5"]
    result = run_study(recordings, compare, table, scores, primary="alpha")
    assert result.primary_outcomes.percent[0] == pytest.approx(300, rel=0.05)
    (after,) = result.by_person[
        (result.by_person.stage == compare[1]) & (result.by_person.person == "p0")
    ].itertuples()
    assert (after.seconds, after.score_sleep) == (pytest.approx(seconds, abs=0.3), 5)
    assert any("each visit has its own baseline" in each for each in result.notices)


def test_the_index_rests_on_the_signals_that_everyone_has(run_study):
    stages = ("baseline", 40), ("rest", 25), ("task", 25)
    both = {f"p{seed}": person(seed, stages=stages, sensors=(SensorKind.RR,)) for seed in range(3)}
    strap = replace(both["p2"], labels=())

    def stress(result):
        return list(result.by_person.query("person == 'p0'").stress.dropna())

    together = run_study(both)
    assert "rests on the EEG and the pulse" in together.summary
    without_heart = run_study(both | {"p2": replace(both["p2"], sensors=())})
    assert "It rests on the EEG, since some people lack the pulse (p2)" in without_heart.summary
    assert stress(without_heart) == stress(run_study(both, use_heart=False)) != stress(together)
    without_eeg = run_study(both | {"p2": strap})
    assert "It rests on the pulse, since some people lack the EEG (p2)" in without_eeg.summary
    assert dict(zip(without_eeg.primary_outcomes.measure, without_eeg.primary_outcomes.n, strict=True)) == {
        "stress": 3,
        "rg": 2,
        "alpha": 2,
    }
    assert "no EEG" in without_eeg.left_out.query("measure == 'rg'").reason.iloc[0]
    straps = run_study({name: replace(each, labels=()) for name, each in both.items()})
    assert stress(straps) == pytest.approx(stress(without_eeg), abs=1)
    assert list(straps.primary_outcomes.measure) == ["stress", "pulse"] and "held no EEG" in straps.methods


def test_the_hearts_variability_is_that_of_the_whole_stage(run_study):
    stages = ("baseline", 20), ("rest", 130), ("task", 70)
    straps = {
        f"p{seed}": person(seed, labels=(), stages=stages, sensors=(SensorKind.RR,)) for seed in range(2)
    }
    result = run_study(straps, primary=["hrv_sdnn", "hrv_lf"])
    chunks = [each for each in straps["p0"].events() if isinstance(each, SensorChunk)]
    intervals_s, ends_s = (
        np.concatenate([getattr(each, name).ravel() for each in chunks]) for name in ("values", "stamps")
    )
    intervals_ms = 1000 * intervals_s[(ends_s > 20) & (ends_s < 150)]
    (rest,) = result.by_person.query("person == 'p0' and stage == 'rest'").itertuples()
    assert rest.hrv_sdnn == pytest.approx(intervals_ms.std(ddof=1), rel=0.03)
    assert rest.hrv_mean_rr == pytest.approx(intervals_ms.mean(), rel=0.005) and rest.hrv_left_out < 0.05
    assert "LF power needs 120 s" in result.left_out.query("measure == 'hrv_lf'").reason.iloc[0]
    assert "variability was estimated over each whole stage" in result.methods


def test_parts_of_a_papers_stages_can_be_compared(run_study):
    stages = (("baseline", 15), *((f"{kind}-{n}", 16) for kind in ("control", "stress") for n in (1, 2, 3)))
    recordings = {f"p{seed}": person(seed, stages=stages, **CLEAN) for seed in range(3)}
    result = run_study(recordings, ("control-1@last:12", "stress-1@last:12"))
    assert set(result.primary_outcomes.query("measure == 'rg'").n) == {3}
    assert "Area under ROC" in set(result.paper_tables.row)


def test_outcomes_that_stand_in_for_a_papers_are_not_called_its_own(run_study, tmp_path):
    stages = (("baseline", 20), ("rest", 20), ("reasoning", 20))
    recordings = {f"p{n}": person(n, stages=stages, labels=(), sensors=(SensorKind.RR,)) for n in range(2)}
    text = page_text(run_study(recordings, ()), tmp_path)
    assert "(the default)" in text and "own choice" not in text


def test_a_score_of_a_visit_that_was_not_recorded_is_not_given_to_another(run_study):
    files = [("p0", 1), ("p0", 2), ("p1", 1), ("p1", 2), ("p2", 1)]
    recordings = {f"{name}-{day}": person(seed, **CLEAN) for seed, (name, day) in enumerate(files)}
    table = ["person,file,visit", *(f"{name},{name}-{day}.edf,day{day}" for name, day in files)]
    scores = ["person,visit,stage,felt", *(f"p{n},{day},task,{10 * day}" for n in range(3) for day in (1, 2))]
    result = run_study(recordings, table=table, scores=scores)
    assert list(result.by_person.query("stage == 'task'").score_felt) == [15, 15, 10]
    assert any(notice.startswith("p2: There is a score for “2/task”") for notice in result.notices)


def test_scores_of_several_visits_count_once_if_only_one_was_recorded(run_study):
    recordings = {f"p{seed}": person(seed, **CLEAN) for seed in range(4)}
    lines = [(n, day, stage) for n in range(4) for day in (1, 2) for stage in ("rest", "task")]
    scores = ["person,session,stage,felt", *(f"p{n},{d},{s},{d + n * (s == 'task')}" for n, d, s in lines)]
    result = run_study(recordings, scores=scores)
    assert result.score_correlations.observations.max() == 8
    assert any("name several visits" in notice for notice in result.notices)
