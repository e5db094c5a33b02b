"""The window's work on a recording's file. It runs in another process, where it cannot slow the readings."""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from realtime_stress.analysis.export import RecordingFile as RecordingFile
from realtime_stress.analysis.export import Written as Written
from realtime_stress.analysis.export import write_bids as write_bids
from realtime_stress.analysis.export import write_csv as write_csv
from realtime_stress.analysis.export import write_edf as write_edf
from realtime_stress.errors import RunError

if TYPE_CHECKING:
    from realtime_stress.analysis.history.catalog import Catalog
    from realtime_stress.analysis.training.train import TrainingResult

Result = TypeVar("Result")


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
    return Written(page, [])


def write_history(catalog: "Catalog", person: str, page: Path) -> Path:
    from realtime_stress.analysis.history.page import write_history

    write_history(catalog, person, page)
    return page


def train(file: RecordingFile) -> "TrainingResult":
    from realtime_stress.analysis.training.train import train_recordings

    return train_recordings([file.path], use_blinks=file.open()[1].use_blinks, options=file.options)
