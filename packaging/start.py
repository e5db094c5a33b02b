"""The entry point of both programs in the application folder."""

import multiprocessing
import os
import sys
from pathlib import Path


def main() -> int:
    multiprocessing.freeze_support()
    # PyInstaller points the library path at the application's own folder. The loader has read it by now, and
    # programs that we start, such as the browser, must not find our copies of the system's libraries.
    if sys.platform == "linux":
        os.environ["LD_LIBRARY_PATH"] = os.environ.pop("LD_LIBRARY_PATH_ORIG", "")
        # Our own worker processes do need those copies, so each has to set the path up for itself.
        os.environ["PYINSTALLER_RESET_ENVIRONMENT"] = "1"

    from realtime_stress.sources import isolation

    if sys.argv[1:] == [isolation.PACKED_ARGUMENT]:
        isolation.answer_calls()
        return 0

    from realtime_stress.cli import launcher
    from realtime_stress.cli.main import main as run_command

    return launcher.open_monitor() if Path(sys.executable).stem.endswith("-monitor") else run_command()


if __name__ == "__main__":
    sys.exit(main())
