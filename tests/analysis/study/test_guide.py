"""The commands of docs/guides/study-guide.md, on recordings of simulated participants."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import pytest

from realtime_stress.cli.main import main
from realtime_stress.protocols import load_protocol
from realtime_stress.session import Session
from realtime_stress.settings import Settings
from realtime_stress.sources.player import Player
from tests.analysis.support import person, rows, text_of
from tests.protocols.simulated import recorded, simulate
from tests.support import ROOT

GUIDE = (ROOT / "docs/guides/study-guide.md").read_text(encoding="utf-8")
LENGTHS_S = {"rest": 62, "training": 15, "arithmetic": 40, "relaxation": 40}


def record(path, number):
    """Record one person's run of a shortened `mist`, as the monitor would."""
    protocol = load_protocol("mist")
    stages = tuple(replace(each, duration_s=LENGTHS_S[each.name]) for each in protocol.stages)
    log = simulate(replace(protocol, stages=stages), seed=number)
    wearer = person(number, stress={"training": 0.4, "arithmetic": 1.0})
    session = Session(Player(recorded(log, wearer), 1e6), Settings(), outlets=False, person=f"P0{number}")
    session.start_recording(path)
    with session:
        assert session.wait(240)


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_guide_leads_from_recordings_to_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("recordings").mkdir()
    for number, name in enumerate(("first", "b", "c", "d", "e", "f", "g", "h"), 1):
        record(Path("recordings", f"{name}.xdf"), number)
    Path("scores.csv").write_text(re.search(r"(?s)```csv\n(.*?)```", GUIDE)[1])
    launches = []
    monkeypatch.setattr("realtime_stress.dashboard.display.display_problem", lambda: None)
    monkeypatch.setattr("realtime_stress.dashboard.app.run_monitor", lambda each: launches.append(each) or 0)

    for command in re.findall(r"```sh\nrealtime-stress (.*)\n```", GUIDE):
        assert main(shlex.split(command)) == 0, command

    assert [each.person for each in launches] == ["P01"]
    named = re.findall(r"`((?:results|as-in-the-paper)/\S+)`", GUIDE)
    assert len(named) > 6 and all(Path(name).stat().st_size for name in named)
    pages = ("first.html", "results/report.html", "as-in-the-paper/report.html")
    report, own, paper = (text_of(Path(name).read_text(encoding="utf-8")) for name in pages)
    assert "How much of the signal could be used" in report and "The analysis of Minguillon" in paper
    assert "What else differed" in own and "Who was left out" in own
    (effect,) = rows(Path("results/primary_outcomes.csv"))
    assert effect["n"] == "8" and float(effect["shift_low"]) > 0 and float(effect["p_corrected"]) < 0.05
    assert rows(Path("results/between_groups.csv"))[0]["second_group"] == "teacher"
    assert "score_anxiety" in {row["score"] for row in rows(Path("results/score_correlations.csv"))}
    assert list(Path("shared-data").glob("sub-P01/eeg/*_task-mist_eeg.*"))
