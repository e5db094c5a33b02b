import os
import re
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

from realtime_stress.formats.xdf.own_recording import read_header
from realtime_stress.index.baseline import Baseline
from realtime_stress.sources.simulator import demo_path
from tests.readers.making import tones, write_edf
from tests.session.processes import Listener, Process, sender, sent_signal, serve, unique_name
from tests.session.support import (
    PATIENCE_S,
    RATE_HZ,
    by_type,
    labels_of,
    own,
    python_examples,
    replayed,
    samples_in,
    table,
    until,
)
from tests.support import COMMAND, ROOT, run, shared

pytestmark = pytest.mark.slow
posix = pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX signals")


def default_signals():
    """The tests themselves may run in the background or under nohup."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)


@posix
def test_eeg_from_one_process_comes_back_as_readings_in_another_across_a_restart(tmp_path):
    name, path = unique_name(), tmp_path / "a.xdf"
    with sender(name) as first:
        first.expect("ready")
        with serve(f"lsl:{name}", "--baseline", 4, "--record", path) as service:
            service.expect("publishing")
            stress, markers = Listener(f"{name} stress"), Listener(f"{name} markers")
            until(lambda: stress.pull() and np.isfinite(stress.samples[-1][1]))
            first.child.kill()
            until(lambda: "connection:lost" in markers.texts() and np.isnan(stress.pull()[-1][1]))
            with sender(name, source_id="second"):
                until(lambda: np.isfinite(stress.pull()[-1][1]))
                service.child.send_signal(signal.SIGTERM)
                assert service.wait() == 0
    assert "connection lost" in service.stderr and service.stderr.count("the baseline is set") == 1
    assert markers.texts()[-1] == "connection:ended"

    heard = np.array(stress.pull(), np.float32)
    of_a_window = np.isfinite(heard[:, 0])
    np.testing.assert_array_equal(
        heard[of_a_window], table(replayed(path))[-of_a_window.sum() :].astype(np.float32)
    )
    streams = by_type(path)
    np.testing.assert_array_equal(
        np.array(stress.stamps)[of_a_window], streams["Stress"]["time_stamps"][-of_a_window.sum() :]
    )
    np.testing.assert_array_equal(samples_in(own(path))[: 4 * RATE_HZ], sent_signal()[: 4 * RATE_HZ])


def test_after_a_kill_pyxdf_opens_the_file_and_little_is_missing(tmp_path):
    name, path = unique_name(), tmp_path / "a.xdf"
    with sender(name) as headset:
        headset.expect("ready")
        with serve(f"lsl:{name}", "--record", path) as service:
            service.expect("publishing")
            stress = Listener(f"{name} stress")
            until(lambda: len(stress.pull()) >= 8)
            shown_s = stress.samples[-1][0]
            service.child.kill()
            service.wait()
    kept = by_type(path)["EEG"]["time_series"]
    assert len(kept) >= (shown_s - 1) * RATE_HZ
    np.testing.assert_array_equal(kept, sent_signal()[: len(kept)])


def test_brainflows_synthetic_board_is_served_without_qt(tmp_path):
    script = "import sys, realtime_stress.cli.main as m; status = m.main(); print(*sys.modules); exit(status)"
    arguments = (
        "brainflow:synthetic",
        "--channels",
        "Fp1=1,Fp2=2",
        "--duration",
        3,
        "--record",
        tmp_path / "a.xdf",
    )
    with Process(sys.executable, "-c", script, "serve", *arguments) as service:
        assert service.wait() == 0
    assert "brainflow" in service.stdout and not re.search("PyQt|pyqtgraph", service.stdout)
    streams = by_type(tmp_path / "a.xdf")
    assert own(tmp_path / "a.xdf").info.duration_s == 3
    assert streams["Stress"]["time_series"][:, 0].tolist() == [2, 2.25, 2.5, 2.75, 3]


def test_a_played_file_gives_the_summary_and_the_table_of_its_replay(tmp_path):
    path, baseline = tmp_path / "run.xdf", tmp_path / "baseline.json"
    served = run("serve", demo_path(), "--speed", 200, "--record", path, "--save-baseline", baseline)
    assert served.returncode == 0, served.stderr
    assert Baseline.load(baseline).to_dict() == replayed(path, Baseline)[-1].to_dict()
    replay = run("replay", demo_path(), path, "--out", tmp_path)
    assert (tmp_path / "run.csv").read_text() == (tmp_path / "demo.csv").read_text()
    rows = [line for line in served.stdout.splitlines() if "%" in line]
    assert len(rows) >= 3 and all(row in replay.stdout for row in rows)


def test_a_recording_holds_the_model_and_the_baseline_that_were_loaded(tmp_path):
    rounds, model, baseline = demo_path().with_name("rounds.edf"), tmp_path / "m.json", tmp_path / "b.json"
    assert run("train", rounds, "--out", model).returncode == 0
    assert run("serve", rounds, "--speed", 200, "--duration", 40, "--save-baseline", baseline).returncode == 0
    loaded = ("--model", model, "--load-baseline", baseline, "--record", tmp_path / "a.xdf")
    assert run("serve", rounds, "--speed", 200, "--duration", 90, *loaded).returncode == 0
    model.unlink()
    baseline.unlink()
    shown = by_type(tmp_path / "a.xdf")["Stress"]
    assert np.isfinite(shown["time_series"][:, labels_of(shown).index("model_stage")]).any()
    assert np.isfinite(shown["time_series"][:40, 1]).any()
    np.testing.assert_array_equal(table(replayed(tmp_path / "a.xdf")), shown["time_series"])


def test_a_public_recording_is_served():
    served = run("serve", shared("formats", "eegmat", "Subject01_2.edf"), "--speed", 50, "--baseline", 20)
    assert served.returncode == 0 and "the baseline is set" in served.stderr


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGHUP"])
def test_ctrl_c_or_a_hang_up_closes_the_recording_and_prints_the_summary(tmp_path, name):
    with serve("sim", "--speed", 20, "--record", tmp_path / "a.xdf", preexec_fn=default_signals) as service:
        service.expect("level: calibrating")
        service.child.send_signal(getattr(signal, name))
        assert service.wait() == 0
    assert "calibrating" in service.stdout
    assert "footer" in by_type(tmp_path / "a.xdf")["EEG"]


@posix
def test_a_signal_stops_it_while_it_is_still_looking_for_a_stream():
    with serve(f"lsl:{unique_name()}") as service:
        service.expect("Starting")
        service.child.send_signal(signal.SIGTERM)
        assert service.wait() == 0


def test_each_source_has_its_own_streams_and_files_and_one_may_fail(tmp_path):
    files = ("--record", tmp_path / "a.xdf", "--save-baseline", tmp_path / "b.json", "--person", "A,B,C,../é")
    served = run(
        "serve",
        "sim",
        tmp_path / "absent.edf",
        "sim",
        demo_path(),
        "--speed",
        30,
        "--baseline",
        10,
        "--duration",
        30,
        *files,
    )
    assert served.returncode == 1 and "absent.edf" in served.stderr and "Traceback" not in served.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        *(f"a-{n}.xdf" for n in (1, 3, 4)), *(f"b-{n}.json" for n in (1, 3, 4)),
    ]  # fmt: skip
    assert len({by_type(path)["Stress"]["info"]["source_id"][0] for path in tmp_path.glob("*.xdf")}) == 3
    assert {own(path).info.duration_s for path in tmp_path.glob("*.xdf")} == {30}
    assert [own(tmp_path / f"a-{n}.xdf").info.person for n in (1, 3, 4)] == ["A", "C", "../é"]
    assert (tmp_path / "b-1.json").read_text() != (tmp_path / "b-4.json").read_text()


@pytest.mark.parametrize("option", ["--record", "--save-baseline"])
def test_an_existing_file_is_refused_before_anything_opens(tmp_path, option):
    (tmp_path / "a.xdf").write_text("precious")
    served = run("serve", "sim", option, tmp_path / "a.xdf")
    assert served.returncode == 2 and "Choose another name" in served.stderr
    assert (tmp_path / "a.xdf").read_text() == "precious"


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the file size of a running process")
@pytest.mark.parametrize("room_is_made", [True, False])
def test_a_full_disk_is_reported_and_monitoring_goes_on(tmp_path, room_is_made):
    import resource

    path = tmp_path / "a.xdf"
    with serve("sim", "--speed", 10, "--record", path) as service:
        service.expect("level: calibrating")
        limit = resource.prlimit(service.child.pid, resource.RLIMIT_FSIZE)
        until(lambda: path.stat().st_size > 50_000)
        resource.prlimit(service.child.pid, resource.RLIMIT_FSIZE, (path.stat().st_size + 12_345, limit[1]))
        service.expect("cannot write the recording")
        stress = Listener("simulator stress")
        until(lambda: len(stress.pull()) > 20)
        if room_is_made:
            resource.prlimit(service.child.pid, resource.RLIMIT_FSIZE, limit)
            service.expect("nothing was lost")
        service.child.terminate()
        assert service.wait() == (0 if room_is_made else 1)
    recording = own(path)
    assert not any("cut off" in notice for notice in recording.info.notices)
    assert len(by_type(path)["EEG"]["time_stamps"]) == round(recording.info.duration_s * RATE_HZ)
    assert (recording.info.duration_s >= stress.pull()[-1][0]) == room_is_made


def test_the_example_in_the_docs_prints_readings():
    (example,) = python_examples("reference/lsl.md")
    with serve("sim", "--speed", 10, "--baseline", 10) as service:
        service.expect("the baseline is set")
        with Process(sys.executable, "-u", "-c", example) as reader:
            until(lambda: "stress" in reader.stdout or reader.child.poll() is not None)
    assert re.search(r"stress \d+ at", reader.stdout)


@posix
def test_under_nohup_it_outlives_a_hang_up():
    with Process("nohup", *COMMAND, "serve", "sim", "--speed", 10, "--duration", 30) as service:
        service.expect("level: calibrating")
        service.child.send_signal(signal.SIGHUP)
        assert service.wait() == 0
    assert "Stopping" not in service.stderr


@posix
def test_it_waits_for_its_sender_and_records_into_a_folder(tmp_path):
    name = unique_name()
    with serve(
        f"lsl:{name}", "--wait", "--duration", 3, "--record", tmp_path / "day", "--person", "P7"
    ) as service:
        service.expect("waiting, because no LSL stream")
        with sender(name):
            assert service.wait() == 0
    (path,) = (tmp_path / "day").iterdir()
    assert own(path).info.person == "P7" and own(path).info.duration_s == 3 and str(path) in service.stderr


@posix
def test_it_records_and_ends_on_sigterm_while_an_estimator_hangs(tmp_path):
    script = """
import sys, time
from realtime_stress.cli.main import main
from realtime_stress.estimators.families.al_shargie import Wavelet
compute = Wavelet.compute
Wavelet.compute = lambda self, window: time.sleep(1e6) if window.end > 2000 else compute(self, window)
sys.exit(main())
"""
    path = tmp_path / "a.xdf"
    arguments = ("serve", "sim", "--speed", 10, "--baseline", 20, "--measures", "wavelet", "--record", path)
    with Process(sys.executable, "-c", script, *arguments) as service:
        service.expect("takes too long")
        service.expect("the baseline is set")
        service.child.terminate()
        assert service.wait() == 0
    assert own(path).info.duration_s >= 20 and "footer" in by_type(path)["EEG"]


@posix
@pytest.mark.parametrize("state", ["blocked", "abandoned", "closed"])
def test_unusable_output_holds_nothing_up(tmp_path, state):
    read_end, write_end = os.pipe()
    os.set_blocking(write_end, False)
    with pytest.raises(BlockingIOError):
        while True:
            os.write(write_end, bytes(1))
    os.set_blocking(write_end, True)
    if state != "blocked":
        os.close(read_end)
    call = [
        *COMMAND,
        "serve",
        "sim",
        "--speed",
        "50",
        "--duration",
        "30",
        "--record",
        str(tmp_path / "a.xdf"),
    ]
    if state == "closed":
        call = ["sh", "-c", '"$@" <&- >&- 2>&-', "sh", *call]
    assert subprocess.call(call, stdout=write_end, stderr=write_end, cwd=ROOT, timeout=PATIENCE_S) == 0
    os.close(write_end)
    if state == "blocked":
        os.close(read_end)
    recording = own(tmp_path / "a.xdf")
    assert recording.info.duration_s == 30 and not any("damaged" in text for text in recording.info.notices)


@posix
def test_it_says_where_a_deleted_recording_went_even_with_no_home(tmp_path):
    script = """
import pwd, sys
def unknown_user(uid):
    raise KeyError(uid)
pwd.getpwuid = unknown_user
from realtime_stress.cli.main import main
sys.exit(main())
"""
    environment = {name: value for name, value in os.environ.items() if not re.match("HOME|XDG_", name)}
    arguments = ("serve", "sim", "--speed", 10, "--record", tmp_path / "study")
    with Process(
        sys.executable, "-c", script, *arguments, env=environment | {"TMPDIR": str(tmp_path)}
    ) as service:
        service.expect("level: calibrating")
        shutil.rmtree(tmp_path / "study")
        service.expect("nothing was lost")
        service.child.terminate()
        assert service.wait() == 0
    (path,) = tmp_path.glob("*/*.xdf")
    assert f"saved the recording {path}" in service.stderr
    assert by_type(path)["Stress"]["time_series"][0, 0] - read_header(path).offset_s == 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("sim", "--duration", "1e308"), "--duration"),
        (("sim", "--osc", "9000"), "HOST:PORT"),
        (("sim", "--person", "x" * 201), "200 characters"),
        (("sim", "sim", "--person", "P1"), "needs 2 IDs"),
        (("sim", "sim", "--heart", "lsl:strap"), "one wearer"),
        (("cgx:/absent/port",), "add --wait"),
    ],
)
def test_a_mistake_is_refused_with_status_2(arguments, words):
    served = run("serve", *arguments)
    assert served.returncode == 2 and words in served.stderr and "Traceback" not in served.stderr


def test_a_list_of_intervals_is_served_and_recorded_without_eeg(tmp_path):
    np.savetxt(tmp_path / "rr.txt", np.random.default_rng(0).normal(800, 30, 120), "%d")
    served = run(
        "serve", tmp_path / "rr.txt", "--baseline", 60, "--speed", 50, "--record", tmp_path / "a.xdf"
    )
    assert served.returncode == 0, served.stderr
    assert "no EEG; its sensors are RR" in served.stderr and "nan" not in served.stdout + served.stderr
    assert np.isfinite(replayed(tmp_path / "a.xdf")[-1].stress)


def test_serving_and_replaying_each_say_once_that_stages_look_like_trials(tmp_path):
    trials = write_edf(
        tmp_path / "a.edf", tones(40), [(second, None, f"trial {second}") for second in range(30)]
    )
    served = run("serve", trials, "--speed", 50, "--record", tmp_path / "a.xdf")
    replays = run("replay", trials, tmp_path / "a.xdf")
    assert [each.stderr.count("The stages look like trials") for each in (served, replays)] == [1, 2]
