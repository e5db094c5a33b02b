"""Processor time of `report` and `study` beside an earlier release.

    python -m benchmarks.reports EARLIER DATA [--people 2]

EARLIER is a checkout of that release, and DATA a folder of recordings with the stages rest and arithmetic.
Each command runs whole and with its default options, and the time of all its processes counts. It needs Linux
or macOS.
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path


def processor_s(checkout: Path, arguments: list[str], folder: Path) -> float:
    shutil.rmtree(folder / "out", ignore_errors=True)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(
        [sys.executable, "-m", "realtime_stress", *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(checkout.resolve()), "PYTHONDONTWRITEBYTECODE": ""},
        capture_output=True,
        check=True,
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("earlier", type=Path)
    parser.add_argument("data", type=Path)
    parser.add_argument("--people", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=3, help="the fastest counts, so compiling does not")
    args = parser.parse_args()
    checkouts = args.earlier, Path(__file__).parent.parent
    print("| command | earlier | now | times as fast |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "people").mkdir()
        files = [
            shutil.copy(path, folder / "people") for path in sorted(args.data.glob("*.edf"))[: args.people]
        ]
        commands = {
            "report": ["report", str(files[0]), "--out", "report.html"],
            f"study of {len(files)}": ["study", "people", "--compare", "rest", "arithmetic", "--out", "out"],
        }
        for name, arguments in commands.items():
            rounds = [
                [processor_s(each, arguments, folder) for each in checkouts] for _ in range(args.rounds)
            ]
            earlier_s, now_s = map(min, zip(*rounds, strict=True))
            print(f"| {name} | {earlier_s:.1f} s | {now_s:.1f} s | {earlier_s / now_s:.1f} |", flush=True)


if __name__ == "__main__":
    main()
