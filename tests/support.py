"""What tests of several parts share."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "realtime_stress"]


def shared(*parts):
    """A path in the folder of public recordings, which is not part of the project. Skips without it."""
    path = Path(os.environ.get("REALTIME_STRESS_DATA", ROOT.parent / "shared")).joinpath(*parts)
    if not path.exists():
        pytest.skip(f"the public recordings are absent: {'/'.join(parts)}")
    return path


def run(*arguments, timeout=240, **options):
    """Run the command as a user would."""
    call = [*COMMAND, *map(str, arguments)]
    return subprocess.run(call, capture_output=True, encoding="utf-8", timeout=timeout, **options)
