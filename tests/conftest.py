"""Keeps every test off the network and out of the user's own folders."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path

from hypothesis import settings

from realtime_stress.liblsl import LOOPBACK_CONFIG

pytest_plugins = ["tests.sources.radio"]

_scratch = Path(tempfile.mkdtemp(prefix="realtime-stress-tests-"))
atexit.register(shutil.rmtree, _scratch, ignore_errors=True)

# The session ID hides this run's streams from any other LSL program on the machine, and theirs from it.
(_scratch / "lsl.cfg").write_text(LOOPBACK_CONFIG.replace("[lab]\n", f"[lab]\nSessionID = {_scratch.name}\n"))
os.environ["LSLAPICFG"] = str(_scratch / "lsl.cfg")
# platformdirs reads the first four on Linux and macOS, and the others on Windows.
for _name, _folder in {
    "XDG_CONFIG_HOME": "config",
    "XDG_DATA_HOME": "data",
    "XDG_CACHE_HOME": "cache",
    "XDG_DOCUMENTS_DIR": "documents",
    "WIN_PD_OVERRIDE_LOCAL_APPDATA": "config",
    "WIN_PD_OVERRIDE_APPDATA": "data",
    "WIN_PD_OVERRIDE_PERSONAL": "documents",
}.items():
    os.environ[_name] = str(_scratch / _folder)
os.environ["WAKEPY_FAKE_SUCCESS"] = "1"  # The desktop's own power settings are left alone.
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
