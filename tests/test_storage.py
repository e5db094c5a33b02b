import os
import signal
import stat
import subprocess
import sys
from pathlib import Path

import platformdirs
import pytest

from realtime_stress.errors import InputError, RunError
from realtime_stress.storage import MAX_JSON_BYTES, read_json, read_toml, write_atomically

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs the modes and signals of POSIX")


def test_an_oversized_file_is_refused_without_being_read(tmp_path, monkeypatch):
    path = tmp_path / "huge"
    with path.open("wb") as file:
        file.truncate(MAX_JSON_BYTES + 1)
    monkeypatch.setattr(Path, "read_bytes", lambda _: pytest.fail("it was read"))
    with pytest.raises(InputError, match="larger than 64 MB"):
        read_json(path, "model")
    with pytest.raises(InputError, match="larger than 1 MB"):
        read_toml(path)


@pytest.mark.parametrize(
    "line", ["a." * 100_000 + "a = 1", "[" + "a." * 100_000 + "a]"], ids=["key", "table"]
)
def test_a_key_of_endless_parts_is_refused(tmp_path, line):
    (tmp_path / "deep.toml").write_text(line)
    with pytest.raises(InputError, match="dots"):
        read_toml(tmp_path / "deep.toml")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_refused_and_not_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="a pipe or a device"):
        read_json(tmp_path / "pipe", "baseline")


def modes(folder):
    return {each.name: stat.S_IMODE(each.stat().st_mode) for each in folder.rglob("*")}


@posix
def test_new_files_and_folders_are_closed_to_other_users(tmp_path):
    tmp_path.chmod(0o775)
    write_atomically(tmp_path / "clients/people/C001.json", "{}")
    assert modes(tmp_path) == {"clients": 0o700, "people": 0o700, "C001.json": 0o600}
    assert stat.S_IMODE(tmp_path.stat().st_mode) == 0o775


@posix
@pytest.mark.parametrize(("folder", "file"), [(0o2770, 0o660), (0o2750, 0o640)])
def test_a_folder_that_is_shared_on_purpose_passes_its_groups_rights_on(tmp_path, folder, file):
    tmp_path.chmod(folder | 0o005)
    write_atomically(tmp_path / "people/C001.json", "{}")
    assert modes(tmp_path) == {"people": folder, "C001.json": file}


def test_a_table_that_a_spreadsheet_holds_is_named_and_left_whole(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Access denied.")

    table = tmp_path / "table.csv"
    table.write_text("old")
    if sys.platform != "win32":  # Windows itself refuses to replace a file that is open.
        monkeypatch.setattr(Path, "replace", refuse)
    with table.open(), pytest.raises(RunError, match="open in another program, such as a spreadsheet"):
        write_atomically(table, "new")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


INTERRUPTED_WRITER = """
import ctypes, os, sys, threading, time
from pathlib import Path
from realtime_stress.stop_signals import stop_signals_interrupt
from realtime_stress.storage import atomic_file

def send():
    os.kill(os.getpid(), int(sys.argv[1]))
    time.sleep(60)

def write(then):
    with atomic_file(Path("out.edf")) as file:
        file.write(b"raw EEG")
        then()
        time.sleep(60)

with stop_signals_interrupt():
    {}
"""


@posix
@pytest.mark.parametrize(
    ("name", "work"),
    [
        ("SIGTERM", "write(send)"),
        ("SIGHUP", "write(send)"),
        ("SIGTERM", "write(ctypes.CFUNCTYPE(None)(send))"),
        ("SIGTERM", "threading.Thread(target=write, args=(send,), daemon=True).start(); time.sleep(60)"),
    ],
    ids=["kill", "closed terminal", "in a callback from C", "on another thread"],
)
def test_a_stop_signal_leaves_no_unfinished_file(tmp_path, name, work):
    command = [sys.executable, "-c", INTERRUPTED_WRITER.format(work), str(getattr(signal, name).value)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=30)
    assert "KeyboardInterrupt" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ["config", "data", "cache", "documents"])
def test_the_tests_stay_out_of_the_users_own_folders(kind):
    assert "realtime-stress-tests-" in getattr(platformdirs, f"user_{kind}_dir")()
