"""`monitor` as a process: how it ends, and that the recording is whole however it does."""

import os
import signal
import socket
import subprocess
import sys
import time

import pytest
import pyxdf
from pythonosc.osc_packet import OscPacket

from realtime_stress.dashboard import display
from realtime_stress.formats import open_recording
from realtime_stress.index.baseline import Baseline
from realtime_stress.settings import SourceOptions
from tests.support import COMMAND, run

linux = pytest.mark.skipif(sys.platform != "linux", reason="it concerns X11")

# Runs the command with something done to the window once its recording has begun.
MEDDLING = """
import sys
from realtime_stress.cli.main import main
from realtime_stress.dashboard.app import Monitor

frame = Monitor.frame

def meddle(self):
    frame(self)
    if self.controller.run and self.controller.run.time_s > 2:
        {}

Monitor.frame = meddle
sys.exit(main(sys.argv[1:]))
"""


def closed_eeg(path):
    [eeg] = [stream for stream in pyxdf.load_xdf(path)[0] if stream["info"]["type"] == ["EEG"]]
    assert int(eeg["footer"]["info"]["sample_count"][0]) == len(eeg["time_series"])
    return eeg["time_series"]


def meddled(deed, *arguments):
    call = [sys.executable, "-c", MEDDLING.format(deed), "monitor", "sim", *map(str, arguments)]
    return subprocess.run(call, capture_output=True, text=True, timeout=240)


@pytest.mark.slow
def test_a_duration_needs_no_click_and_is_recorded_from_the_first_sample(plug_in, tmp_path):
    path, baseline = tmp_path / "a.xdf", tmp_path / "b.json"
    flags = ("--duration", 6, "--baseline", 3, "--record", path, "--save-baseline", baseline)
    done = run("monitor", f"lsl:{plug_in().name}", *flags)
    assert done.returncode == 0, done.stderr
    assert len(closed_eeg(path)) == 6 * 250
    assert Baseline.load(baseline).channels == ("Fp1", "Fp2")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_closes_the_recording(tmp_path, number):
    path = tmp_path / "a.xdf"
    with subprocess.Popen([*COMMAND, "monitor", "sim", "--record", path]) as process:
        try:
            while process.poll() is None and not (path.exists() and path.stat().st_size > 30_000):
                time.sleep(0.1)
            process.send_signal(number)
            assert process.wait(120) == 0
        finally:
            process.kill()
    assert len(closed_eeg(path)) > 100


@pytest.mark.slow
def test_closing_the_window_closes_the_recording(tmp_path):
    assert meddled("self.window.close_now()", "--record", tmp_path / "a.xdf").returncode == 0
    assert len(closed_eeg(tmp_path / "a.xdf")) >= 2 * 250


@pytest.mark.slow
def test_an_error_in_every_frame_is_told_once_and_loses_nothing(tmp_path):
    done = meddled("1 / 0", "--record", tmp_path / "a.xdf", "--duration", 8, "--speed", 4)
    assert (done.returncode, done.stderr.count("Monitoring goes on")) == (0, 1)
    assert len(closed_eeg(tmp_path / "a.xdf")) == 8 * 250


@pytest.mark.slow
def test_unusable_input_gives_the_cause_and_leaves_files_alone(tmp_path):
    kept = tmp_path / "kept.xdf"
    kept.write_text("precious")
    for arguments, cause in (
        ([tmp_path / "absent.edf"], "no such file"),
        (["sim", "--record", kept], "never overwritten"),
        (["--duration", 3], "needs a SOURCE"),
    ):
        done = run("monitor", *arguments)
        assert done.returncode == 2 and cause in done.stderr and "Traceback" not in done.stderr
    assert kept.read_text() == "precious"


@pytest.mark.slow
def test_a_person_a_folder_and_osc_from_the_command_line(tmp_path):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(5)
        flags = (
            "--person",
            "P/17",
            "--record",
            tmp_path / "day",
            "--osc",
            f"127.0.0.1:{listener.getsockname()[1]}",
        )
        done = run("monitor", "sim", "--duration", 5, "--speed", 8, *flags)
        assert done.returncode == 0, done.stderr
        addresses = set()
        while "/stress/alpha" not in addresses:
            addresses |= {each.message.address for each in OscPacket(listener.recv(65_536)).messages}
    [path] = (tmp_path / "day").iterdir()
    assert len(closed_eeg(path)) == 5 * 250
    assert open_recording(path, SourceOptions()).info.person == "P/17"


@pytest.mark.slow
@linux
def test_no_display_gives_the_way_out():
    bare = {k: v for k, v in os.environ.items() if k not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")}
    done = run("monitor", "sim", env=bare)
    assert done.returncode == 2
    assert "there is no display" in done.stderr and "realtime-stress serve" in done.stderr


@linux
def test_a_library_that_qt_cannot_load_is_named(monkeypatch, tmp_path):
    (tmp_path / "libxcb-cursor.so.0").write_bytes(b"")
    monkeypatch.setenv("LD_LIBRARY_PATH", str(tmp_path))
    monkeypatch.setenv("QT_QPA_PLATFORM", "xcb")
    monkeypatch.delenv("DISPLAY", raising=False)
    problem = display.display_problem()
    assert "needs the system library" in problem and "apt install libxcb-cursor0" in problem
