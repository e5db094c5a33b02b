"""A cached kernel is compiled again whenever a module that it imports has changed."""

import compileall
import json
import os
import re
import subprocess
import sys

import pytest

from tests.support import ROOT

KERNEL = """
from realtime_stress.dsp.jit import kernel
{statement}

@kernel
def answer():
    return {expression}
"""


def write_package(folder, statement, expression):
    constants = folder / "plugin" / "constants"
    constants.mkdir(parents=True)
    (folder / "plugin" / "__init__.py").write_text("")
    (folder / "plugin" / "main.py").write_text(KERNEL.format(statement=statement, expression=expression))
    (constants / "__init__.py").write_text("from plugin.constants.values import VALUE\n")
    return constants / "values.py"


def run_kernel(folder):
    """Return the kernel's result in a new process, and whether it was loaded from the cache."""
    code = "from plugin.main import answer; print(answer(), len(answer.stats.cache_hits))"
    path = os.pathsep.join([str(folder), *sys.path])
    output = subprocess.check_output(
        [sys.executable, "-B", "-c", code], env={**os.environ, "PYTHONPATH": path}
    )
    value, hits = map(int, output.split())
    return value, bool(hits)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statement", "expression"),
    [
        ("from plugin.constants import VALUE", "VALUE"),
        ("from plugin.constants import values", "values.VALUE"),
        ("import plugin.constants.values as values", "values.VALUE"),
        ("try:\n    from .constants.values import VALUE\nexcept ImportError:\n    raise", "VALUE"),
    ],
)
def test_a_change_is_noticed_through_every_form_of_import(tmp_path, statement, expression):
    values = write_package(tmp_path, statement, expression)
    values.write_text("VALUE = 1\n")
    assert run_kernel(tmp_path) == (1, False)
    assert run_kernel(tmp_path) == (1, True)
    values.write_text("VALUE = 22\n")
    assert run_kernel(tmp_path) == (22, False)


@pytest.mark.slow
def test_a_kernel_is_not_cached_when_the_source_of_an_import_is_missing(tmp_path):
    values = write_package(tmp_path, "from plugin.constants.values import VALUE", "VALUE")
    for value in (1, 22):
        values.write_text(f"VALUE = {value}\n")
        compileall.compile_file(values, legacy=True, force=True, quiet=1)
        values.unlink()
        assert run_kernel(tmp_path) == (value, False)


@pytest.mark.slow
def test_the_first_start_gives_the_same_readings_as_later_ones(tmp_path):
    code = """
from realtime_stress import Engine
from realtime_stress.pipeline.kernel import update
from realtime_stress.sources.simulator import Simulator
wearer = Simulator(stages=[("rest", 30)])
readings = Engine(wearer.labels, wearer.rate_hz, baseline_s=10).push(wearer.samples())
print(len(update.stats.cache_hits), readings[-1].values.tobytes().hex())
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, later = (
        subprocess.check_output([sys.executable, "-c", code], env=environment).split() for _ in range(2)
    )
    assert (int(first[0]), int(later[0])) == (0, 1)
    assert first[1] == later[1]


@pytest.mark.slow
@pytest.mark.timeout(900)  # Public numba takes several times as long to compile.
def test_an_untested_version_of_numba_gives_the_same_readings_from_its_public_parts():
    code = """
import json, sys, numba
if sys.argv[1] == "untested":
    numba.version_info = numba.version_info._replace(short=(9, 99))
from realtime_stress import Engine
from realtime_stress.sources.simulator import Simulator
wearer = Simulator(labels=("Fp1", "Fp2"), stages=[("rest", 15), ("stress", 15)])
readings = Engine(wearer.labels, wearer.rate_hz, baseline_s=10).push(wearer.samples())
print(json.dumps(["realtime_stress.dsp.numba_internals" in sys.modules, readings[-1].values.tolist()]))
"""
    (_, usual), (used_internals, public) = (
        json.loads(subprocess.check_output([sys.executable, "-c", code, version]))
        for version in ("own", "untested")
    )
    assert not used_internals
    assert public == pytest.approx(usual, rel=1e-4, abs=1e-6)


def test_only_one_module_reaches_into_numba():
    pattern = re.compile(r"numba\.(?:core\.|cpython|np\.)|numba\.core import (?!event\b)")
    files = (ROOT / "realtime_stress").rglob("*.py")
    assert [path.name for path in files if pattern.search(path.read_text("utf-8"))] == ["numba_internals.py"]
