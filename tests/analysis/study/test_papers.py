"""Each shipped protocol, run by simulated participants, gives its paper's main table and figure."""

from dataclasses import replace

import numpy as np
import pytest

import realtime_stress
from realtime_stress.analysis.study import person as measuring
from realtime_stress.analysis.study.design import Design, fitting_paper, paper_design
from realtime_stress.estimators.estimator import Window
from realtime_stress.estimators.families.sulaiman import EnergyDensity
from realtime_stress.montage import Montage
from realtime_stress.protocols import load_protocol
from realtime_stress.settings import Settings
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import Channel, StreamInfo
from replay_data.make import write
from tests.analysis.support import CAP, figure_texts, person, rows, study, text_of
from tests.protocols.simulated import recorded, simulate

PAPERS = {
    "mist": "minguillon",
    "three-level-arithmetic": "al_shargie",
    "stroop-eyes-closed": "alonso",
    "stroop-digit-sums": "prokhorov",
    "eyes-closed-reasoning": "sulaiman",
    "first-try": None,
    "personal-check": None,
}


@pytest.mark.parametrize(("protocol", "paper"), PAPERS.items())
def test_a_paper_is_recognised_by_the_stages_of_its_protocol(protocol, paper):
    design = paper_design(stage.name.upper() for stage in load_protocol(protocol).stages)
    assert (design and design.paper) == paper


@pytest.fixture
def run_protocol(tmp_path, monkeypatch):
    """Gives a function that has six people run a shortened protocol, and returns the paper's tables."""

    def run(name, seconds, stress, measures, labels=("Fp1", "Fp2"), **options):
        protocol = load_protocol(name)
        stages = [replace(each, duration_s=seconds(each), blocks=1) for each in protocol.stages]
        protocol = replace(protocol, stages=tuple(stages))
        recordings = {}
        for seed in range(6):
            (tmp_path / f"p{seed}.edf").touch()
            simulator = Simulator(seed=seed, labels=labels, rate_hz=128, stress=stress, clenches_per_minute=0)
            recordings[f"p{seed}"] = recorded(simulate(protocol, seed=seed, **options), simulator)
        monkeypatch.setattr(measuring, "open_for_analysis", lambda path, _: recordings[path.stem])
        assert study(tmp_path, tmp_path / "out", stages=(), measures=measures) == 0
        page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
        assert " nan" not in text_of(page) and "could not be drawn" not in str(figure_texts(page))
        cells = {}
        for row in rows(tmp_path / "out" / "paper_tables.csv"):
            cells.setdefault(row["row"], []).append(row["value"])
        return cells, {path.stem for path in (tmp_path / "out" / "figures").glob("*.png")}

    return run


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_minguillons_three_stress_levels(run_protocol, tmp_path):
    lengths_s = {"rest": 30, "training": 130, "arithmetic": 150, "relaxation": 130}
    cells, figures = run_protocol(
        "mist",
        lambda stage: lengths_s[stage.name],
        {"training": 0.4, "arithmetic": 1.0},
        "rg",
        labels=("Fp1", "Fp2", "ECG"),
        operator=[(290, "pause"), (310, "resume")],
    )
    for measure in ("Relative gamma, prefrontal", "Heart rate"):
        from_first, first_change, _, from_third, third_change, _ = cells[measure]
        assert 0.2 < float(from_first.lstrip("'")) < float(from_third.lstrip("'"))
        assert first_change[0] == third_change[0] == "▲"
    assert cells["p0"][0].startswith("▲") and len(cells["p0"]) == 8
    assert "Alpha asymmetry, prefrontal" in cells and float(cells["1 / alpha"][0].split()[0]) > 0.7
    primary = {row["measure"] for row in rows(tmp_path / "out" / "primary_outcomes.csv")}
    assert primary == {"rg_paper_prefrontal", "heart_rate"}
    levels = [row for row in rows(tmp_path / "out" / "by_person.csv") if row["stage"].startswith("SL")]
    assert [float(row["seconds"]) for row in levels] == pytest.approx([120] * 18)
    assert {"minguillon-people", "minguillon-curves"} <= figures


@pytest.mark.slow
def test_al_shargies_control_against_stress_at_each_level(run_protocol):
    stress = {f"stress-{level}": 1.5 for level in (1, 2, 3)}
    cells, figures = run_protocol("three-level-arithmetic", lambda _: 25, stress, "al_shargie")
    for level in (1, 2, 3):
        _, _, frontal_alpha, _lateral_index = cells[f"stress-{level} against control-{level}"]
        assert frontal_alpha.startswith("▼ t = −") and "±" in cells[f"stress-{level}"][0]
    assert "control-3 against control-1" in cells and {"al_shargie-people", "al_shargie-roc"} <= figures
    # The three levels are alike here, so only stress against control can be told apart.
    areas = list(map(float, cells["Area under ROC"]))
    assert max(areas[:3]) < 62 and min(areas[3:]) > 75
    assert all(each.startswith("not shown") for each in cells["Better than chance"][:3])


@pytest.mark.slow
def test_alonsos_maps_and_summary(run_protocol):
    cells, figures = run_protocol(
        "stroop-eyes-closed", lambda _: 30, {"recovery": 1.5}, "alonso_pairs", CAP[:-1]
    )
    assert cells["Relative power, high beta, anterior"][1].startswith("▲")
    assert "Approximate entropy, anterior" in cells and "Coherence, high beta, interhemispheric" in cells
    assert {"alonso-maps", "alonso-connectivity"} <= figures


@pytest.mark.slow
def test_prokhorovs_changes_in_both_tasks(run_protocol):
    stress, measures = {"stroop": 1.5, "arithmetic": 1.5}, "infraslow,beta_alpha,phase_coherence_pairs"
    cells, figures = run_protocol("stroop-digit-sums", lambda _: 70, stress, measures, CAP[2:-1])
    assert [cell[0] for cell in cells["Beta over alpha"][::2]] == ["▲", "▲"]
    assert len(cells["Infra-slow power, delta1"]) == 4 and len(cells["Phase coherence, delta1"]) == 8
    assert {"prokhorov-changes-1", "prokhorov-connectivity", "prokhorov-stages-1"} <= figures


@pytest.mark.slow
def test_sulaimans_groups_and_centroids(run_protocol):
    cells, figures = run_protocol("eyes-closed-reasoning", lambda _: 30, {"reasoning": 1.0}, "sulaiman")
    negative, positive = cells["C5: alpha, negative"], cells["C6: alpha, positive"]
    assert len(cells) == 8 and int(negative[0]) + int(positive[0]) == 6 and 9 < float(negative[2]) < 11.5
    assert {"sulaiman-centroids", "sulaiman-asymmetry"} <= figures


def test_a_papers_section_needs_its_own_stages_to_be_compared():
    stages = ["rest", "training", "arithmetic", "relaxation"]
    assert fitting_paper(stages, Design.comparing(["relaxation", "arithmetic@last:60"]).conditions)
    assert not fitting_paper(stages, Design.comparing(["rest", "arithmetic"]).conditions)


@pytest.mark.slow
def test_alonsos_sleep_deprivation_is_a_recording_of_another_day(tmp_path):
    lines = ["person,file,stage,visit"]
    for seed in range(6):
        stages = ("baseline", 15), ("rest", 25), ("stroop", 5), ("recovery", 25)
        write(person(seed, stages=stages, stress={}, blinks_per_minute=0), tmp_path / f"a{seed}.edf")
        write(person(seed, stages=(("task", 30),), blinks_per_minute=0), tmp_path / f"b{seed}.edf")
        lines += [f"p{seed},a{seed}.edf,,1", f"p{seed},b{seed}.edf,sleep-deprived,2"]
    (tmp_path / "people.csv").write_text("\n".join(lines))
    table = realtime_stress.study(tmp_path, measures="rel").paper_tables
    changes = table[(table.row == "Relative power, high beta, anterior") & (table.column == "Change")]
    assert list(changes.section) == ["recovery against rest", "sleep-deprived against rest"]
    unchanged, raised = changes.value.str.extract(r"(\d+)%")[0].astype(int)
    assert changes.value.iloc[1].startswith("▲") and raised > 3 * unchanged, changes.value


def test_sulaimans_spectrum_leaves_out_what_exceeds_100_microvolts():
    info = StreamInfo("", 256.0, (Channel("Fp1"), Channel("Fp2")))
    estimator = EnergyDensity(info, Montage.from_labels(["Fp1", "Fp2"]), Settings())
    times_s = np.arange(1024) / 256

    def alpha_and_delta(slow_wave_uv, tone_uv=10):
        wave = slow_wave_uv * np.exp(-(((times_s - 2) / 0.08) ** 2)) + tone_uv * np.sin(20 * np.pi * times_s)
        with np.errstate(invalid="ignore"):
            esd = estimator.compute(Window(np.array([wave, wave]), np.ones((2, 1024)), 256.0, 1024))[0]
        return esd[2, 0], esd[0, 0]

    (alpha, _), (_, kept), (after, rejected) = map(alpha_and_delta, (0, 85, 130))
    assert rejected < kept / 10 and after == pytest.approx(alpha, rel=0.1)
    assert np.isnan(alpha_and_delta(0, tone_uv=150)).all()
