"""The window's state, which decides without Qt what the user can do."""

import ast
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from realtime_stress.dashboard.model.buffers import running_median
from realtime_stress.dashboard.model.remembered import look_alike
from realtime_stress.dashboard.model.state import Command, SavedRecording, WindowPhase, WindowState
from tests.support import ROOT


def live(**changes):
    status = SimpleNamespace(ended=False, recording=Path("visit.xdf"))
    run = SimpleNamespace(
        session=SimpleNamespace(status=status),
        feed=SimpleNamespace(baseline=object()),
        launch=SimpleNamespace(person="P1"),
        player=None,
        file=None,
    )
    state = {"phase": WindowPhase.LIVE, "run": run, "recordings": [SavedRecording(status.recording)]}
    return WindowState(**state | changes)


def possible(state):
    return {command for command in Command if state.can(command)}


def test_the_start_page_allows_only_the_history_and_a_wait_allows_nothing():
    assert possible(WindowState(WindowPhase.START)) == {Command.SHOW_HISTORY}
    assert possible(live(is_busy=True)) == set()


def test_nothing_is_marked_or_recorded_before_the_baseline_has_been_started():
    state = live(phase=WindowPhase.CONTACT, is_setting_up=True, recordings=[])
    assert possible(state) == {Command.LOAD_BASELINE, Command.CHANGE_SETTINGS, Command.FINISH}


def test_a_protocol_rules_out_whatever_would_disturb_it():
    assert possible(live()) - possible(live(is_participant_busy=True)) == {
        Command.START_EXERCISE,
        Command.RECALIBRATE,
        Command.LOAD_BASELINE,
        Command.CHANGE_SETTINGS,
        Command.SHOW_HISTORY,
        Command.REVIEW,
        Command.TRAIN,
    }


def test_only_the_controllers_know_the_main_window():
    importers = {
        path.name
        for path in (ROOT / "realtime_stress").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and (node.module or "").endswith("main_window")
    }
    assert importers == {"app.py", "controller.py", "status.py"}


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *[(slip, "C001") for slip in ("c001", "C1", "C-001", "c 01", "COO1", "Ｃ001")],
        *[(other, "") for other in ("C001", "C010", "C0011", "D001", "11-1", "", "--")],
        ("1_11", "1-11"),
    ],
)
def test_a_slip_is_recognised_and_another_id_is_not(typed, meant):
    assert look_alike(typed, ["1-11", "C001", "__"]) == meant


def test_the_running_median_ignores_a_spike_and_leaves_a_long_gap_empty():
    values = np.r_[np.ones(6), 500, np.ones(3), [np.nan] * 6]
    expected = np.r_[np.nan, np.nan, np.ones(10), [np.nan] * 4]
    np.testing.assert_array_equal(running_median(values, 5), expected)
