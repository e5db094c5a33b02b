"""The guide to a first recording and the window's reference say what the product does."""

import re
import shlex

import pytest
from PyQt6.QtGui import QKeySequence

from realtime_stress.cli.main import main
from realtime_stress.dashboard import app, display
from realtime_stress.formats import open_recording
from realtime_stress.settings import SourceOptions
from realtime_stress.sources.open import headset_models
from tests.support import ROOT, run

GUIDE, REFERENCE = (
    (ROOT / "docs" / name).read_text("utf-8")
    for name in ("guides/first-recording.md", "reference/monitor.md")
)


def command_blocks(page):
    blocks = re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
    return [[shlex.split(line)[1:] for line in block.splitlines()] for block in blocks]


@pytest.mark.slow
def test_the_rehearsal_in_the_guide_runs_from_start_to_end(tmp_path):
    for arguments in command_blocks(GUIDE)[-1]:
        done = run(*arguments, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("first.xdf") and "P017" in done.stdout
    assert "stress" in (tmp_path / "first.html").read_text("utf-8")
    assert ",high," in (tmp_path / "readings" / "first.csv").read_text("utf-8")
    assert open_recording(tmp_path / "first.edf", SourceOptions()).info.duration_s == 150


def test_the_commands_that_need_a_headset_reach_the_window(monkeypatch, tmp_path):
    launches = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(display, "display_problem", lambda: None)
    monkeypatch.setattr(app, "run_monitor", lambda launch: launches.append(launch) or 0)
    blocks = command_blocks(GUIDE)[:-1] + command_blocks(REFERENCE)
    assert {main(arguments) for block in blocks for arguments in block} == {0}
    parameters = {model.spec: {each.name for each in model.parameters} for model in headset_models()}
    boards = [launch for launch in launches if launch.options.board]
    assert len(boards) == 2 and all(set(each.options.board) <= parameters[each.source] for each in boards)


def test_the_controls_that_the_pages_name_exist():
    folders = (ROOT / "realtime_stress" / name for name in ("dashboard", "biofeedback"))
    code = "".join(path.read_text("utf-8") for folder in folders for path in folder.rglob("*.py"))
    # A bold text that begins a numbered step or stands alone is a heading.
    others = ("guides/three-visits.md", "reference/biofeedback.md", "reference/protocols.md")
    pages = GUIDE + REFERENCE + "".join((ROOT / "docs" / name).read_text("utf-8") for name in others)
    names = set(re.findall(r"\*\*([A-Z][^*.\n]+)\*\*(?= |\.|,)", pages))
    assert len(names) > 20
    assert [name for name in names if f'"{name}' not in code] == []


def test_the_reference_lists_every_shortcut(open_monitor):
    rows = re.findall(r"^\| (.+?) \|", REFERENCE.partition("## Shortcuts")[2], re.MULTILINE)[2:]
    listed = {keys for row in rows for keys in row.split(", ")}
    shortcuts = (action.shortcut() for action in open_monitor().window.actions())
    assert listed == {each.toString(QKeySequence.SequenceFormat.PortableText) for each in shortcuts} - {""}
