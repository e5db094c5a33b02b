"""Follows the guide docs/guides/other-programs.md from start to end, with its own commands and code."""

import re
import shlex
import socket
import sys

import pytest
from pythonosc.osc_packet import OscPacket

from tests.session.processes import Listener, Process
from tests.session.support import PATIENCE_S, python_examples, replayed, until
from tests.support import COMMAND, ROOT, run

GUIDE = "guides/other-programs.md"

# This stands in for the script that PsychoPy's Builder makes from the tabs of a Code component.
EXPERIMENT = """
import sys, time
begin_experiment, begin_routine, each_frame = sys.argv[1:]
exec(begin_experiment)
for stage_name in ("baseline", "arithmetic"):
    exec(begin_routine)
    end = time.monotonic() + 8
    while time.monotonic() < end:
        exec(each_frame)
        time.sleep(1 / 60)
    print(stage_name, level_text, file=sys.stderr, flush=True)
readings.pull_chunk = lambda: ([], [])  # This is what the task sees once the readings have stopped.
while level >= 0:
    exec(each_frame)
    time.sleep(1 / 60)
print("at the end", level_text, file=sys.stderr, flush=True)
"""


def guide_commands(replacements):
    text = (ROOT / "docs" / GUIDE).read_text("utf-8")
    commands = re.findall(r"```sh\nrealtime-stress (.*)\n```", text)
    return [[replacements.get(word, word) for word in shlex.split(command)] for command in commands]


def next_osc_value(listener, address):
    while True:
        for packed in OscPacket(listener.recv(2**16)).messages:
            if packed.message.address == address:
                return packed.message.params[0]


@pytest.mark.slow
def test_the_guide_from_start_to_end(tmp_path, monkeypatch, capsys):
    *code_component, analysis = python_examples(GUIDE)
    path = tmp_path / "session.xdf"
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as osc:
        osc.bind(("127.0.0.1", 0))
        osc.settimeout(PATIENCE_S)
        address = f"127.0.0.1:{osc.getsockname()[1]}"
        serve, report = guide_commands({"127.0.0.1:9000": address, "session.xdf": path})
        with Process(*COMMAND, *serve, "--speed", 8) as service:
            service.expect('publishing "simulator stress"')
            stress, markers, raw = (Listener(f"simulator {role}") for role in ("stress", "markers", "raw"))
            with Process(sys.executable, "-c", EXPERIMENT, *code_component) as task:
                task.expect("arithmetic")
                until(lambda: next_osc_value(osc, "/stress/level_code") in (0, 1, 2))
                stages = [text for text in markers.texts() if text.startswith("stage:")]
                assert stress.pull() and raw.pull()
                service.child.terminate()
                assert service.wait() == 0
                assert task.wait() == 0
    assert re.search(r"arithmetic (as at rest|elevated|high)\nat the end no value", task.stderr)
    assert stages == ["stage:baseline", "stage:arithmetic"]
    assert "arithmetic" in service.stdout
    assert {reading.stage for reading in replayed(path)} >= {"baseline", "arithmetic"}

    assert run(*report, cwd=tmp_path).returncode == 0
    assert "arithmetic" in next(tmp_path.rglob("*.html")).read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    exec(analysis, {})
    assert re.search(r"mean stress \d+, from [1-9]\d* readings", capsys.readouterr().out)
