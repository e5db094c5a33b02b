"""The one way to open a recording for analysis, so that every analysis and export sees the same stages."""

from pathlib import Path

from realtime_stress.formats import open_recording
from realtime_stress.protocols.markers import mark_abandoned
from realtime_stress.settings import SourceOptions
from realtime_stress.stream import Recording


def open_for_analysis(path: Path, options: SourceOptions | None = None) -> Recording:
    """Open a file with its corrections applied, and with abandoned attempts at a stage renamed.

    Raises InputError, which names the file and gives the cause and the way out.
    """
    return mark_abandoned(open_recording(path, options or SourceOptions()))
