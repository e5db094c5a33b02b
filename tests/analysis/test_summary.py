"""A stage's mean follows one rule, on the terminal as on a page."""

from dataclasses import replace

import numpy as np
import pytest

from realtime_stress.analysis.replay import Replay
from realtime_stress.analysis.summary import RecordingSummary, StageSummary
from realtime_stress.cli.terminal import show, summary_table
from realtime_stress.reading import LEADING_COLUMNS, LEVELS, Layout, Reading
from realtime_stress.settings import Settings
from realtime_stress.stages import Restaged, Span
from realtime_stress.stream import Marker, MarkerKind
from tests.analysis.support import QUIET, Altered, person, tone

LAYOUT = Layout([*LEADING_COLUMNS, "confound_eyes"], ["Fp1"], [0])


def streamed(recording, settings):
    summary = StageSummary(settings)
    for output in Replay(recording, settings):
        summary.add(output)
    return summary


def made_up(*stages):
    """A summary of readings alone, from each stage's name, seconds and values."""
    summary, time_s = StageSummary(Settings()), 0.0
    for name, seconds, values in stages:
        for _ in range(4 * seconds):
            time_s += 0.25
            row = [time_s, *(values.get(column, np.nan) for column in LAYOUT.columns[1:])]
            summary.add(Reading(LAYOUT, np.array([*row, 0, LEVELS.index("calm")]), name))
    return summary


@pytest.mark.parametrize("settings", [Settings(), Settings(baseline_s=20, step_s=0.4, window_s=3)])
def test_the_terminal_and_the_pages_have_the_same_means(settings):
    recording = person(3, stages=(("baseline", 15.1), ("rest", 40.3), ("task", 35.2), ("Rest ", 20)))
    whole, stages = RecordingSummary(recording, settings), streamed(recording, settings).stages()
    assert list(stages) == list(whole.stages) == ["baseline", "rest", "task"]
    for title, stage in stages.items():
        on_page, on_terminal = whole.means(whole.stages[title].spans).values(), stage.means.values()
        assert "rg" in on_terminal and ("stress" in on_terminal or title == "baseline")
        assert on_terminal == pytest.approx({name: on_page[name] for name in on_terminal}, rel=1e-5, abs=1e-6)


def test_a_window_across_a_change_of_stage_counts_for_neither():
    summary = RecordingSummary(Altered(QUIET, tone), Settings(measures=("abs_alpha",)))
    rest, task = (summary.means(summary.stages[name].spans).values() for name in ("rest", "task"))
    assert (rest["alpha"], task["alpha"]) == pytest.approx((200, 800), rel=0.01)
    # This one looks back 13 s, which is half of the stage.
    assert task["abs_alpha_global"] == pytest.approx(800, rel=0.02)


def test_stages_of_one_name_are_joined_and_their_names_stay_text(capsys):
    rest = "[red]rest:smile:\x1b"
    summary = made_up((rest, 375, {"stress": 20, "rg": 1}), ("", 3, {}), (rest, 375, {"rg": 4}))
    assert list(summary.stages()) == [rest, "(no stage)"]
    assert summary.stages()[rest].means.values() == pytest.approx({"stress": 20, "rg": 2}, rel=0.01)
    show(summary_table(summary))
    first, second = (line.split() for line in capsys.readouterr().out.splitlines()[2:])
    assert first[:5] == ["[red]rest:smile:", "750", "20", "calm", "100%"]
    assert second[:4] == ["(no", "stage)", "3", "-"]


def test_a_confound_is_given_as_its_share_of_the_stage(capsys):
    summary = made_up(("a", 100, {"confound_eyes": 0.4}), ("b", 41, {"confound_eyes": 0.5}))
    show(summary_table(summary))
    heading, _, first, second = (line.split() for line in capsys.readouterr().out.splitlines())
    assert (heading[-1], first[-1], second[-1]) == ("eyes", "0%", "100%")


def test_each_stage_belongs_to_the_baseline_before_it():
    stages = (("baseline", 15), ("task", 20), ("baseline", 15), ("task", 20), ("rest", 5))
    summary = streamed(replace(QUIET, stages=stages), Settings())
    titles = ["baseline 1", "task, baseline 1", "baseline 2", "task, baseline 2", "rest"]
    assert list(summary.stages()) == titles
    limits_s = [(each.calibration.start_s, each.calibration.end_s) for each in summary.periods]
    np.testing.assert_allclose(limits_s, [(0, 15), (35, 50)], atol=0.3)
    assert summary.baseline is summary.periods[1].baseline is not summary.periods[0].baseline


@pytest.mark.parametrize(
    ("at_s", "titles", "start_s"),
    [(5, ["rest"], 5), (30, ["rest, baseline 1", "rest, baseline 2"], 30)],
    ids=["during the first calibration", "after it"],
)
def test_a_baseline_can_be_taken_again_within_a_stage(at_s, titles, start_s):
    again = Marker(MarkerKind.CALIBRATE, "15", stamp=at_s)
    summary = streamed(
        Altered(replace(QUIET, stages=(("rest", 60),)), markers=[again]), Settings(baseline_s=15)
    )
    assert list(summary.stages()) == titles
    assert summary.periods[-1].calibration.start_s == pytest.approx(start_s, abs=0.3)


def test_stages_from_outside_leave_the_readings_as_they_were():
    spans, settings = [Span("a", 10.5, 20), Span("b", 20, 30.25)], Settings(baseline_s=15)
    own, given = RecordingSummary(QUIET, settings), RecordingSummary(Restaged(QUIET, spans), settings)
    assert given.spans[1:3] == spans
    np.testing.assert_array_equal(own.series("stress"), given.series("stress"))


def test_readings_that_overflow_to_a_file_give_the_same_series_and_means(monkeypatch):
    recording = person(0, stages=(("baseline", 20), ("rest", 150)))
    in_memory = RecordingSummary(recording, Settings())
    monkeypatch.setattr("realtime_stress.analysis.summary.MAX_READINGS_MEMORY_BYTES", 40_000)
    readings = []
    in_file = RecordingSummary(recording, Settings(), on_reading=readings.append)
    np.testing.assert_allclose(in_file.series("stress"), [each.stress for each in readings], rtol=1e-6)
    assert in_file.means(in_file.spans).values() == in_memory.means(in_memory.spans).values()
