"""Runs each command and the window, as a user would.

    python3 packaging/check.py dist/realtime-stress   tries a built application folder
    python3 packaging/check.py                        tries the package that this Python has

An application folder is run as a copy in another place, with an empty PATH and a new home folder.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

COMMAND, WINDOW = "realtime-stress", "realtime-stress-monitor"


def check_application(application: Path, scratch: Path) -> None:
    folder = shutil.copytree(application, scratch / "my application", symlinks=True)
    needed = ("SYSTEMROOT", "DISPLAY", "XAUTHORITY", "LSLAPICFG", "TEMP", "TMP")
    environment = {name: os.environ[name] for name in needed if name in os.environ}
    environment |= {"PATH": "", "HOME": str(scratch), "USERPROFILE": str(scratch)}
    programs = {name: [folder / name] for name in (COMMAND, WINDOW)}
    check(programs, folder / "_internal/realtime_stress/replay_data/demo.edf", scratch, environment)


def check_package(scratch: Path) -> None:
    from realtime_stress.storage import bundled_folder

    python = Path(sys.executable)
    windowed = python.with_name("pythonw.exe") if sys.platform == "win32" else python
    programs = {
        COMMAND: [python, "-m", "realtime_stress"],
        WINDOW: [windowed, "-m", "realtime_stress.cli.launcher"],
    }
    check(programs, bundled_folder("replay_data") / "demo.edf", scratch, dict(os.environ))


def check(programs: dict[str, list], demo: Path, scratch: Path, environment: dict[str, str]) -> None:
    (scratch / "people").mkdir()
    for name, file in (("a.edf", demo), ("b.edf", demo.with_name("rounds.edf"))):
        shutil.copy(file, scratch / "people" / name)

    def run(
        *arguments: str | Path,
        program: str = COMMAND,
        makes: str = "",
        refused_with: str = "",
        **variables: str,
    ) -> None:
        began = time.monotonic()
        done = subprocess.run(
            [*programs[program], *arguments],
            cwd=scratch,
            env=environment | variables,
            input="",
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=900,
        )
        words = " ".join([program, *(Path(each).name for each in arguments)])
        ended_well = done.returncode == (2 if refused_with else 0) and refused_with in done.stderr
        if not ended_well or "Traceback" in done.stderr or not (scratch / makes).exists():
            sys.exit(f"FAILED with status {done.returncode}: {words}\n{done.stdout}{done.stderr}")
        print(f"ok, in {time.monotonic() - began:.0f} s: {words}", flush=True)

    run("--version")
    run("demo", QT_QPA_PLATFORM="offscreen")
    run("devices")
    run("serve", "brainflow:synthetic", "--duration", "5", "--record", "board.xdf", makes="board.xdf")
    # Only a driver that has started in its own process can give this answer.
    run("serve", "brainflow:cyton,serial_port=absent", refused_with="UNABLE_TO_OPEN_PORT")
    run("replay", "people/*.edf", "--measures", "all", "--out", "tables", makes="tables/b.csv")
    run("report", demo, "--out", "report.html", makes="report.html")
    run("study", "people", "--compare", "rest", "stress", "--out", "study", makes="study/report.html")
    run("train", demo.with_name("rounds.edf"), "--out", "model.json", makes="model.json")
    run("export", "board.xdf", "--bids", "bids", "--person", "01", "--task", "rest", makes="bids/sub-01")
    run("history", ".", "--out", "history.html", makes="history.html")
    run("sim", "--duration", "5", "--record", "window.xdf", program=WINDOW, makes="window.xdf")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("application", type=Path, nargs="?")
    application = parser.parse_args().application
    if sys.platform == "linux" and "DISPLAY" not in os.environ:
        os.execvp("xvfb-run", ["xvfb-run", "--auto-servernum", sys.executable, *sys.argv])
    with tempfile.TemporaryDirectory() as scratch:
        if application:
            check_application(application, Path(scratch))
        else:
            check_package(Path(scratch))


if __name__ == "__main__":
    main()
