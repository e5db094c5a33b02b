"""A study resumes, and gives the same results in one process, in several, and on a Dask cluster."""

import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import psutil
import pybv
import pytest

from realtime_stress.analysis.study import run as study_run
from realtime_stress.analysis.study.outcome import PersonJob
from realtime_stress.analysis.study.people import Participant, PersonFile
from realtime_stress.analysis.study.person import fingerprint, measure_person
from realtime_stress.estimators import catalogue, families
from realtime_stress.formats.corrections import Corrections
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.stages import Span
from replay_data.make import write
from tests.analysis.support import person, results, study, write_group
from tests.support import run

PEOPLE = 5


def tables(out):
    return {path.name: path.read_text(encoding="utf-8") for path in out.glob("*.csv")}


@pytest.fixture(scope="module")
def group(tmp_path_factory):
    folder = write_group(tmp_path_factory.mktemp("group"), PEOPLE)
    assert study(folder, folder / "alone") == 0
    return folder


@pytest.mark.slow
def test_a_study_resumes_and_reuses_nothing_that_has_changed(group, tmp_path, monkeypatch):
    folder, out, measured = write_group(tmp_path / "group", PEOPLE), tmp_path / "out", []

    def interrupted_once(task):
        measured.append(task.person.name)
        if measured == ["p0", "p1", "p2"]:
            raise KeyboardInterrupt
        return measure_person(task)

    def measured_by(*options):
        measured[:] = [""]
        assert study(folder, out, *options) == 0
        return measured[1:]

    monkeypatch.setattr(study_run, "measure_person", interrupted_once)
    assert study(folder, out) == 1
    assert measured_by() == ["p2", "p3", "p4"]
    assert tables(out) == tables(group / "alone")
    for path in (out / "progress").iterdir():
        path.write_text("{")
    assert len(measured_by()) == PEOPLE
    write(person(99), folder / "p1.edf")
    assert measured_by() == ["p1"]
    Corrections(stages=(Span("baseline", 0, 15), Span("rest", 15, 35), Span("task", 45, 65))).save(
        folder / "p2.edf"
    )
    assert measured_by() == ["p2"]
    assert measured_by("--primary", "rg") == []
    assert len(measured_by("--index", "rg")) == PEOPLE


OWN_ESTIMATOR = """
import numpy as np
from own_constants import FACTOR
from realtime_stress.estimators.estimator import Estimator, Measure, Output
from realtime_stress.estimators.places import UNPLACED

class Own(Estimator):
    measures = (Measure("own", "Own"),)
    window_s = pace_s = 2.0

    def declare(self):
        return [Output(self.measures[0], UNPLACED)]

    def compute(self, window):
        return [np.array([FACTOR * {}])]
"""


@pytest.mark.slow
def test_a_study_does_not_resume_after_a_users_estimator_has_changed(tmp_path, monkeypatch):
    folder, code = write_group(tmp_path / "group", 2), tmp_path / "families"
    code.mkdir()
    (tmp_path / "own_constants").mkdir()
    (tmp_path / "own_constants" / "__init__.py").write_text("from .factor import FACTOR")
    monkeypatch.setattr(families, "__path__", [*families.__path__, str(code)])
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        catalogue.estimators.cache_clear()
        for name in ("own_constants", "own_constants.factor", f"{families.__name__}.own"):
            sys.modules.pop(name, None)

    try:
        for value, factor in ((1, 1), (2, 1), (2, 3)):
            (code / "own.py").write_text(OWN_ESTIMATOR.format(value))
            (tmp_path / "own_constants" / "factor.py").write_text(f"FACTOR = {factor}")
            forget()
            assert study(folder, tmp_path / "out", measures="own") == 0
            assert float(results(tmp_path / "out")["own"]["first_median"]) == value * factor
    finally:
        forget()


def test_a_changed_file_behind_a_header_counts_as_a_change(tmp_path):
    job = PersonJob(Participant("a", (PersonFile(tmp_path / "a.vhdr"),)), Settings(), SourceOptions())
    found = []
    for seed, onset in ((0, 100), (0, 100), (1, 100), (1, 200)):
        pybv.write_brainvision(
            data=1e-6 * person(seed).samples().T,
            sfreq=128,
            ch_names=["Fp1", "Fp2"],
            fname_base="a",
            folder_out=tmp_path,
            events=[{"onset": onset, "description": "task", "type": "Comment"}],
            overwrite=True,
        )
        found.append(fingerprint(job))
    assert found[0] == found[1] and len(set(found)) == 3


@pytest.mark.slow
def test_several_processes_give_the_same_results(group, tmp_path):
    done = run(
        "study", group, "--compare", "rest", "task", "--measures", "esd", "--jobs", 2, "--out", tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert tables(tmp_path) == tables(group / "alone")


@pytest.mark.slow
def test_dask_gives_the_same_results_although_a_worker_is_killed(group, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        killed = []

        def kill_a_busy_worker():
            deadline = time.monotonic() + 200
            while not killed and time.monotonic() < deadline:
                for nanny in list(cluster.workers.values()):
                    state = cluster.scheduler.workers.get(nanny.worker_address)
                    if state and state.processing and not killed:
                        killed.append(nanny.pid)
                        psutil.Process(nanny.pid).kill()
                time.sleep(0.01)

        killer = threading.Thread(target=kill_a_busy_worker, daemon=True)
        killer.start()
        assert study(group, tmp_path, where=("--scheduler", cluster.scheduler_address)) == 0
        killer.join()
    assert killed and tables(tmp_path) == tables(group / "alone")


def test_without_dask_the_way_out_is_given(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert study(write_group(tmp_path, 2), tmp_path / "out", where=("--scheduler", "tcp://127.0.0.1:0")) == 2
    assert "pip install" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_no_worker_outlives_a_study_that_is_stopped(group, tmp_path, name):
    arguments = ["study", group, "--compare", "rest", "task", "--jobs", "2", "--out", tmp_path]
    command = psutil.Popen([sys.executable, "-m", "realtime_stress", *arguments], stderr=subprocess.DEVNULL)
    children = []
    try:
        while not list(tmp_path.glob("progress/*.msgpack")):
            assert command.poll() is None
            time.sleep(0.05)
        children = command.children()
        command.send_signal(getattr(signal, name))
        command.wait(60)

        def running():
            with suppress(psutil.NoSuchProcess):
                return [
                    each for each in children if each.is_running() and each.status() != psutil.STATUS_ZOMBIE
                ]
            return running()

        deadline = time.monotonic() + 60
        while running() and time.monotonic() < deadline:
            time.sleep(0.1)
        assert len(children) >= 2 and not running()
    finally:
        for each in (command, *children):
            with suppress(psutil.NoSuchProcess):
                each.kill()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")
def test_all_that_a_study_writes_is_private(group):
    paths = [group / "alone", *(group / "alone").rglob("*")]
    assert any(path.suffix == ".msgpack" for path in paths)
    assert not [path for path in paths if path.stat().st_mode & 0o077]
