import re
import shutil
import subprocess
import sys
from importlib import import_module
from operator import attrgetter

import pytest

from tests.support import ROOT


def test_the_python_example_runs_and_finds_the_fading_alpha(capsys):
    (example,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/reference/python.md").read_text("utf-8"), re.DOTALL
    )
    exec(example, {})
    levels = [line.split()[1] for line in capsys.readouterr().out.splitlines()]
    assert (levels[0], levels[1], levels[-1]) == ("calibrating", "calm", "high")


@pytest.mark.slow
def test_the_guide_to_python_with_mne_runs(tmp_path):
    shutil.copytree(ROOT / "replay_data", tmp_path / "replay_data")
    blocks = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/guides/python-guide.md").read_text("utf-8"), re.DOTALL
    )
    checks = "assert ica.exclude and not result.readings['flags'].str.contains('blink').any()\n"
    call = [sys.executable, "-c", "".join(blocks) + checks]
    done = subprocess.run(call, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert len(re.findall(r"^2 +stress +\d\d\.\d+ ", done.stdout, re.MULTILINE)) == 2
    assert (tmp_path / "stress.png").exists()


def test_the_readme_gives_the_test_command_that_ci_runs():
    (command,) = re.findall(r"^python3 .*pytest.*$", (ROOT / "README.md").read_text("utf-8"), re.MULTILINE)
    assert command in (ROOT / ".ci/run").read_text("utf-8").splitlines()


def test_the_functions_that_a_sample_passes_are_where_the_docs_say():
    steps = re.findall(
        r"\| \d \| `([\w.]+)` in `(\S+)`", (ROOT / "docs/reference/inside.md").read_text("utf-8")
    )
    assert len(steps) == 6
    for name, path in steps:
        module = import_module("realtime_stress." + path.removesuffix(".py").replace("/", "."))
        assert callable(attrgetter(name)(module))


def test_every_link_between_pages_leads_somewhere():
    pages = [*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")]
    links = [
        (page, target, anchor)
        for page in pages
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
    ]
    assert links
    for page, target, anchor in links:
        path = page.parent / target if target else page
        assert path.exists(), f"{page.name}: {target}"
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], (
                anchor
            )
