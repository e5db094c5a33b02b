"""Turns a recording's file into the files that other programs read, for the command line and the window.

Every export opens the recording as an analysis does, so it has the same stages and gives the same readings.
"""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from realtime_stress.analysis.opening import open_for_analysis
from realtime_stress.errors import InputError
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.storage import atomic_file, write_atomically
from realtime_stress.stream import Recording

OnProgress = Callable[[float], object]
"""A callback that receives the fraction of the work that is done."""


@dataclass(frozen=True)
class RecordingFile:
    """A file, and how the user chose to read it."""

    path: Path
    options: SourceOptions = field(default_factory=SourceOptions)
    settings: Settings | Callable[[Settings | None], Settings] | None = None
    """The settings to read it with, a function that makes them from the stored ones, or None for those."""
    person: str = ""

    def open(self) -> tuple[Recording, Settings]:
        recording = open_for_analysis(self.path, self.options)
        stored = recording.info.stored_settings
        chosen = self.settings(stored) if callable(self.settings) else self.settings
        return recording, chosen or stored or Settings()


class Written(NamedTuple):
    path: Path
    notices: list[str]


def _ignore(_share: float) -> None:
    pass


def write_csv(file: RecordingFile, path: Path) -> Written:
    """Write the table of readings that `replay --out` writes."""
    from realtime_stress.analysis.replay import Replay
    from realtime_stress.sinks.csv import HEADER_START, ReadingsWriter

    if path.is_file():
        with path.open("rb") as existing:
            if existing.read(len(HEADER_START)) != HEADER_START:  # A headset's own file can be a CSV too.
                raise InputError(f"{path} exists and is not a table of readings.\nChoose another name.")
    replay = Replay(*file.open())
    with atomic_file(path) as output:
        writer = ReadingsWriter(output, replay.layout)
        for item in replay:
            writer.add(item)
        writer.flush()
    return Written(path, list(replay.notices))


def write_edf(file: RecordingFile, path: Path, on_progress: OnProgress = _ignore) -> Written:
    """Write the signals and the stages as EDF+, or as BDF+ if `path` ends in .bdf."""
    from realtime_stress.formats.edf.writer import export_edf

    recording, _ = file.open()
    notices = export_edf(recording, path, recording.info.started, on_progress)
    return Written(path, [*recording.info.notices, *notices])


def write_intervals(file: RecordingFile, path: Path, on_progress: OnProgress = _ignore) -> Written:
    """Write the intervals between the heartbeats as a text file that Kubios HRV opens."""
    from realtime_stress.analysis.replay import Replay
    from realtime_stress.analysis.stages.hrv import BeatSeries
    from realtime_stress.heart import HeartTrace

    if os.path.lexists(path):  # A strap's own file looks just like this one.
        raise InputError(f"{path} already exists, and is never overwritten.\nChoose another name.")
    recording, settings = file.open()
    if not recording.info.has_heart:
        raise InputError(
            f"{file.path} has no heart signal.\nIf that is in another file, name it with --heart."
        )
    length_s, beats = recording.info.duration_s or math.inf, BeatSeries()
    settings = replace(settings, measures=("pulse",), sobi=False)
    for output in Replay(recording, settings, lambda time_s: on_progress(time_s / length_s), beats=True):
        if isinstance(output, HeartTrace):
            beats.add(output)
    write_atomically(path, beats.kubios_text())
    return Written(path, list(recording.info.notices))


def write_bids(
    file: RecordingFile,
    folder: Path,
    person: str | None,
    task: str,
    keep_notes: bool = False,
    *,
    session: str = "",
    run: int | None = None,
    as_next_run: bool = True,
    on_progress: OnProgress = _ignore,
) -> Written:
    """Write or extend a BIDS data set. Without `person`, the ID is the one in the recording.

    If the person already has a recording of this task and `run` is not given, this one becomes the next run,
    or without `as_next_run` is refused.
    """
    from realtime_stress.analysis.bids import export_bids, next_run

    recording, settings = file.open()
    if not (person := person or recording.info.person):
        raise InputError("BIDS needs to know whose recording it is.\nGive a code, such as --person 01")
    if run is None and as_next_run:
        run = next_run(folder, person, task, session)
    path, notices = export_bids(
        recording,
        folder,
        person,
        task,
        settings,
        session=session,
        run=run,
        keep_notes=keep_notes,
        on_progress=on_progress,
    )
    return Written(path, [*recording.info.notices, *notices])
