"""The window's work on a recording's file. It runs in another process, where it cannot slow the readings."""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from realtime_stress.analysis.export import RecordingFile, Written
from realtime_stress.errors import InputError, RunError
from realtime_stress.storage import write_atomically

if TYPE_CHECKING:
    from realtime_stress.analysis.history.catalog import Catalog

Result = TypeVar("Result")

_PAGE_WIDTH_PX = 650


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
    report.write_report(recording, file.path, page, settings, file.options)
    return Written(page, [])


def save_pdf(html: str, path: Path) -> None:
    """Print the client's page to a PDF file. This is quick, and has to run on the window's thread."""
    from PyQt6.QtCore import QBuffer, QMarginsF, QSizeF
    from PyQt6.QtGui import QPageLayout, QPageSize, QPainter, QPdfWriter, QTextDocument

    if path.suffix.lower() != ".pdf":
        raise InputError(f"{path} does not end in .pdf.\nChoose a name such as visit.pdf")
    buffer = QBuffer()
    buffer.open(QBuffer.OpenModeFlag.WriteOnly)
    writer = QPdfWriter(buffer)
    writer.setPageSize(QPageSize(QPageSize.PageSizeId.A4))
    writer.setPageMargins(QMarginsF(20, 20, 20, 20), QPageLayout.Unit.Millimeter)
    document = QTextDocument()
    document.setHtml(html)
    document.setTextWidth(_PAGE_WIDTH_PX)
    writer.setTitle(document.metaInformation(QTextDocument.MetaInformation.DocumentTitle))
    # The page is scaled to the paper, since the screen's resolution and the fonts differ between computers.
    room, size = QSizeF(writer.width(), writer.height()), document.size()
    painter = QPainter(writer)
    scale = min(room.width() / size.width(), room.height() / size.height())
    painter.scale(scale, scale)
    document.drawContents(painter)
    painter.end()
    write_atomically(path, buffer.data().data())


def write_history(catalog: "Catalog", person: str, page: Path) -> Path:
    from realtime_stress.analysis.history.page import write_history

    write_history(catalog, person, page)
    return page
