"""The actions that work on a recording's file: review, history, reports and exports."""

import glob
import os
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path

from realtime_stress.analysis.export import (
    RecordingFile,
    Written,
    write_bids,
    write_csv,
    write_edf,
    write_intervals,
)
from realtime_stress.dashboard import exports
from realtime_stress.dashboard.actions import Actions
from realtime_stress.dashboard.controller import MainController
from realtime_stress.dashboard.dialogs.simple import BidsDialog, ReportDialog, confirmation
from realtime_stress.dashboard.exports import Result, in_another_process
from realtime_stress.dashboard.host import Host
from realtime_stress.dashboard.model.launch import Launch
from realtime_stress.dashboard.model.preferences import unused
from realtime_stress.dashboard.model.review import Review
from realtime_stress.dashboard.model.state import WindowPhase, file_under_review
from realtime_stress.dashboard.widgets.common import show_in_desktop

_STALE_TOPIC = "stale report"


class FileCommands:
    def __init__(self, host: Host, action: Actions, controller: MainController) -> None:
        self._host, self._controller, self._state = host, controller, controller.state
        controller.on_corrected = self._renew_report
        action.history.triggered.connect(lambda: host.try_step(controller.show_history))
        for each, command in (
            (action.review, self._review),
            (action.report, self._ask_brief),
            (action.full_report, self._report),
            (action.export_csv, self._export_csv),
            (action.export_edf, self._export_edf),
            (action.export_intervals, self._export_intervals),
            (action.export_bids, self._export_bids),
        ):
            each.triggered.connect(partial(self._on_file, command))

    def _on_file(self, command: Callable[[RecordingFile], object], *_: object) -> None:
        if file := self._state.file:
            self._host.try_step(partial(command, file))

    def _in_background(
        self, activity: str, work: Callable[[], Result], done: Callable[[Result], object]
    ) -> None:
        def ended(show: Callable[..., object], outcome: object) -> None:
            self._state.activity = ""
            show(outcome)

        self._state.activity = activity
        failed = partial(ended, self._host.show_error)
        self._host.jobs.start(partial(in_another_process, work), partial(ended, done), failed)

    def _review(self, file: RecordingFile) -> None:
        host, controller = self._host, self._controller
        run, back = controller.run, controller.show_start
        if self._state.phase is WindowPhase.HISTORY:
            back = partial(controller.show_history, file.person)
        at_s = run.time_s if run and run.file == file.path else 0.0
        settings = run.settings if run and run.file == file.path else None
        review = partial(controller.review, Launch(str(file.path), file.options), back, settings, at_s)
        if not run or run.session.status.ended:
            review()
        elif run.file and not run.session.status.recording:
            controller.finish(review)
        else:
            text = "This disconnects the source and saves the recording."
            host.open_dialog(
                confirmation(host, "Finish the run?", text, "Finish", lambda: controller.finish(review))
            )

    def _ask_brief(self, file: RecordingFile) -> None:
        from realtime_stress.analysis.report.brief import brief_page

        def write(comment: str, path: Path) -> None:
            work = partial(brief_page, file, comment)
            self._in_background(
                "Writing the page", work, lambda html: host.try_step(partial(save, html, path))
            )

        def save(html: str, path: Path) -> None:
            exports.save_pdf(html, path)
            host.banner.withdraw(_STALE_TOPIC)
            host.banner.inform(f"The page is saved: {path}")
            show_in_desktop(path)

        host, folder = self._host, self._folder_for(file)
        start = (folder if folder.exists() else Path.home()) / f"{file.path.stem}.pdf"
        host.open_dialog(ReportDialog(host, start, write, partial(self._report, file)))

    def _report(self, file: RecordingFile) -> None:
        def done(written: Written) -> None:
            self._host.banner.inform(f"Report saved: {written[0]}")
            show_in_desktop(written[0])

        self._host.banner.inform("Writing the report. It opens in the browser when it is ready.")
        self._in_background(
            "Writing the report", partial(exports.write_report, file, self._report_path(file)), done
        )

    def _renew_report(self, review: Review) -> None:
        """After a correction, write an existing report again, and name a printed one that is out of date."""
        file, banner = file_under_review(review), self._host.banner
        if (page := self._report_path(file)).exists():
            self._in_background(
                "Updating the report",
                partial(exports.write_report, file, page),
                lambda _: banner.inform(f"The report now has the corrections: {page}"),
            )
        if stale := sorted(page.parent.glob(f"{glob.escape(file.path.stem)}*.pdf")):
            banner.warn(
                f"{stale[-1].name} was written before this correction. Write the report again.", _STALE_TOPIC
            )

    def _report_path(self, file: RecordingFile) -> Path:
        """Return the place of a recording's report. It is always the same, so that no stale copy remains."""
        folder, name = self._folder_for(file), file.path.stem
        if folder != file.path.parent:  # Files from different folders can have the same name.
            name += f"-{zlib.crc32(os.fsencode(file.path.absolute())):08x}"
        elif file.path.suffix != ".xdf":
            name = file.path.name
        return folder / f"{name}.html"

    def _export_csv(self, file: RecordingFile) -> None:
        export = partial(self._export, write_csv, file)
        start = self._suggest(file, ".readings.csv")
        self._host.ask_path("Export the readings", start, "Tables (*.csv)", export, to_save=True)

    def _export_edf(self, file: RecordingFile) -> None:
        export = partial(self._export, write_edf, file)
        kinds = "EDF+, or BDF+ for 24 bits (*.edf *.bdf)"
        self._host.ask_path("Export the recording", self._suggest(file, ".edf"), kinds, export, to_save=True)

    def _export_intervals(self, file: RecordingFile) -> None:
        export = partial(self._export, write_intervals, file)
        start = self._suggest(file, ".rr.txt")
        self._host.ask_path("Export the beat intervals", start, "Text (*.txt)", export, to_save=True)

    def _export_bids(self, file: RecordingFile) -> None:
        self._host.open_dialog(BidsDialog(self._host, file.person, partial(self._export, write_bids, file)))

    def _export(self, write: Callable[..., Written], *arguments: object) -> None:
        def done(written: Written) -> None:
            path, notices = written
            self._host.banner.inform(" ".join([f"Exported to {path}.", *notices]))

        self._in_background("Exporting", partial(write, *arguments), done)

    def _folder_for(self, file: RecordingFile) -> Path:
        """Return the folder of a recording that lies in the user's folder, or else the user's folder."""
        folder = self._host.preferences.recordings_folder
        is_inside = file.path.absolute().is_relative_to(folder.absolute())
        return file.path.parent if is_inside or file.settings is None else folder

    def _suggest(self, file: RecordingFile, suffix: str) -> Path:
        folder = self._folder_for(file)
        return unused((folder if folder.exists() else Path.home()) / f"{file.path.stem}{suffix}")
