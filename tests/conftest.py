"""Keeps every test off the network and out of the user's own folders."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path

from hypothesis import settings

from realtime_stress.liblsl import LOOPBACK_CONFIG

_scratch = Path(tempfile.mkdtemp(prefix="realtime-stress-tests-"))
atexit.register(shutil.rmtree, _scratch, ignore_errors=True)

# The session ID hides this run's streams from any other LSL program on the machine, and theirs from it.
(_scratch / "lsl.cfg").write_text(LOOPBACK_CONFIG.replace("[lab]\n", f"[lab]\nSessionID = {_scratch.name}\n"))
os.environ["LSLAPICFG"] = str(_scratch / "lsl.cfg")
os.environ["XDG_CONFIG_HOME"] = str(_scratch / "config")
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
