"""A real-time stress monitor for wearable EEG. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from realtime_stress.errors import InputError
from realtime_stress.version import __version__

if TYPE_CHECKING:
    from realtime_stress.analysis.result import replay
    from realtime_stress.analysis.study.api import study
    from realtime_stress.engine import Engine
    from realtime_stress.reading import Reading

__all__ = ["Engine", "InputError", "Reading", "__version__", "replay", "study"]

# Loaded on first use, so that `--help` does not wait for numba.
_LAZY = {
    "Engine": "realtime_stress.engine",
    "Reading": "realtime_stress.reading",
    "replay": "realtime_stress.analysis.result",
    "study": "realtime_stress.analysis.study.api",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)
