"""Writes a recording's report, table of readings, EDF+ or BIDS copy, and trains a model on it.

The work runs in another process, where it cannot slow the readings or the window.
"""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from realtime_stress.errors import InputError, RunError
from realtime_stress.formats import open_recording
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.storage import atomic_file
from realtime_stress.stream import Recording

if TYPE_CHECKING:
    from realtime_stress.analysis.history.catalog import Catalog
    from realtime_stress.analysis.training.train import TrainingResult

Result = TypeVar("Result")

Written = tuple[Path, list[str]]
"""A file that was written, and the notices about it."""


@dataclass(frozen=True)
class RecordingFile:
    """A file, and how the window reads it."""

    path: Path
    options: SourceOptions = field(default_factory=SourceOptions)
    settings: Settings | None = None
    """The settings to read it with, or None for those that are stored in the file."""
    person: str = ""

    def open(self) -> tuple[Recording, Settings]:
        recording = open_recording(self.path, self.options)
        return recording, self.settings or recording.info.stored_settings or Settings()


def in_another_process(work: Callable[[], Result]) -> Result:
    """Wait for the result of `work`, which must be picklable, or raise its error."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        try:
            return pool.submit(work).result()
        except BrokenProcessPool as error:
            raise RunError("the work was cut short, perhaps for lack of memory.\nTry again.") from error


def write_report(file: RecordingFile, page: Path) -> Written:
    from realtime_stress.analysis.report import page as report

    recording, settings = file.open()
    report.write_report(recording, file.path.name, page, settings, file.options)
    return page, []


def write_csv(file: RecordingFile, path: Path) -> Written:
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
    return path, []


def write_edf(file: RecordingFile, path: Path) -> Written:
    from realtime_stress.formats.edf.writer import export_edf

    recording, _ = file.open()
    return path, list(export_edf(recording, path, getattr(recording, "started", None)))


def write_bids(file: RecordingFile, folder: Path, subject: str, task: str, keep_notes: bool) -> Written:
    from realtime_stress.analysis.bids import export_bids, next_run

    recording, settings = file.open()
    run = next_run(folder, subject, task)
    path, notices = export_bids(recording, folder, subject, task, settings, run=run, keep_notes=keep_notes)
    return path, list(notices)


def write_history(catalog: "Catalog", person: str, page: Path) -> Path:
    from realtime_stress.analysis.history.page import write_history

    write_history(catalog, person, page)
    return page


def train(file: RecordingFile) -> "TrainingResult":
    from realtime_stress.analysis.training.train import train_recordings

    return train_recordings([file.path], use_blinks=file.open()[1].use_blinks, options=file.options)
