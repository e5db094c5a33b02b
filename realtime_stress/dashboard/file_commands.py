"""The actions that work on a recording's file: review, history, report, export, and training a model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from realtime_stress.dashboard import exports
from realtime_stress.dashboard.controller import MainController
from realtime_stress.dashboard.dialogs.simple import BidsDialog, VerdictDialog, confirmation
from realtime_stress.dashboard.exports import RecordingFile, Result, Written, in_another_process
from realtime_stress.dashboard.main_window import MainWindow
from realtime_stress.dashboard.model.launch import Launch
from realtime_stress.dashboard.model.preferences import unused
from realtime_stress.dashboard.pages.history import HistoryPage
from realtime_stress.dashboard.pages.review import ReviewPage
from realtime_stress.dashboard.pages.start import StartPage
from realtime_stress.dashboard.remembered import remember_index, with_remembered_index
from realtime_stress.dashboard.widgets.common import show_in_desktop
from realtime_stress.settings import Settings

if TYPE_CHECKING:
    from realtime_stress.analysis.training.train import TrainingResult


class FileCommands:
    def __init__(self, window: MainWindow, controller: MainController) -> None:
        self.activity = ""
        """What is being done in the background, in a word or two. One thing is done at a time."""
        self._window, self._controller = window, controller
        action = window.action
        action.history.triggered.connect(lambda: window.try_step(self._history))
        for each, command in (
            (action.review, self._review),
            (action.report, self._report),
            (action.export_csv, self._export_csv),
            (action.export_edf, self._export_edf),
            (action.export_bids, self._export_bids),
            (action.train, self.train),
        ):
            each.triggered.connect(partial(self._on_file, command))

    @property
    def file(self) -> RecordingFile | None:
        """The file under review, the one chosen in the history, the newest recording, or the played file."""
        page, run, recordings = self._window.page, self._controller.run, self._controller.recordings.of_source
        if isinstance(page, ReviewPage):
            review = page.review
            return RecordingFile(review.path, review.launch.options, review.full_settings, review.person)
        if isinstance(page, HistoryPage):
            return page.chosen_file
        if run and recordings:
            return RecordingFile(recordings[-1].path, person=run.launch.person)
        if run and run.file:
            return RecordingFile(run.file, run.launch.options, run.session.settings)
        return None

    def train(self, file: RecordingFile) -> None:
        """Train a model on the file, and show the verdict of its held-out rounds."""

        def show(result: "TrainingResult") -> None:
            self._window.banner.clear_news()
            self._window.open_dialog(
                VerdictDialog(self._window, result, partial(self._use_index, file, result))
            )

        self._window.banner.inform("Testing which index follows this person. This can take a minute.")
        self._in_background("Training", partial(exports.train, file), show)

    def _on_file(self, command: Callable[[RecordingFile], object], *_: object) -> None:
        if file := self.file:
            self._window.try_step(partial(command, file))

    def _in_background(
        self, activity: str, work: Callable[[], Result], done: Callable[[Result], object]
    ) -> None:
        def ended(show: Callable[..., object], outcome: object) -> None:
            self.activity = ""
            show(outcome)

        self.activity = activity
        failed = partial(ended, self._window.show_error)
        self._window.jobs.start(partial(in_another_process, work), partial(ended, done), failed)

    def _history(self) -> None:
        page, run = self._window.page, self._controller.run
        self._show_history(
            page.person.person if isinstance(page, StartPage) else run.launch.person if run else ""
        )

    def _show_history(self, person: str) -> None:
        self._controller.leave_source()
        self._window.show_page(HistoryPage(self._window, person, self._controller.show_start))

    def _review(self, file: RecordingFile) -> None:
        window, controller = self._window, self._controller
        page, run, back = window.page, controller.run, controller.show_start
        if isinstance(page, HistoryPage):
            back = partial(self._show_history, page.person)
        at_s = run.time_s if run and run.file == file.path else 0.0
        settings = run.settings if run and run.file == file.path else None
        review = partial(controller.review, Launch(str(file.path), file.options), back, settings, at_s)
        if not run or run.session.status.ended:
            review()
        elif run.file and not run.session.status.recording:
            controller.finish(review)
        else:
            text = "This disconnects the source and saves the recording."
            window.open_dialog(
                confirmation(window, "Finish the run?", text, "Finish", lambda: controller.finish(review))
            )

    def _report(self, file: RecordingFile) -> None:
        def done(written: Written) -> None:
            self._window.banner.inform(f"Report saved: {written[0]}")
            show_in_desktop(written[0])

        self._window.banner.inform("Writing the report. It opens in the browser when it is ready.")
        self._in_background(
            "Writing the report", partial(exports.write_report, file, self._suggest(file, ".html")), done
        )

    def _export_csv(self, file: RecordingFile) -> None:
        export = partial(self._export, exports.write_csv, file)
        start = self._suggest(file, ".readings.csv")
        self._window.ask_path("Export the readings", start, "Tables (*.csv)", export, to_save=True)

    def _export_edf(self, file: RecordingFile) -> None:
        export = partial(self._export, exports.write_edf, file)
        kinds = "EDF+, or BDF+ for 24 bits (*.edf *.bdf)"
        self._window.ask_path(
            "Export the recording", self._suggest(file, ".edf"), kinds, export, to_save=True
        )

    def _export_bids(self, file: RecordingFile) -> None:
        self._window.open_dialog(
            BidsDialog(self._window, file.person, partial(self._export, exports.write_bids, file))
        )

    def _export(self, write: Callable[..., Written], *arguments: object) -> None:
        def done(written: Written) -> None:
            path, notices = written
            self._window.banner.inform(" ".join([f"Exported to {path}.", *notices]))

        self._in_background("Exporting", partial(write, *arguments), done)

    def _suggest(self, file: RecordingFile, suffix: str) -> Path:
        """Return a new name beside a recording in the user's folder, or else in that folder."""
        folder = self._window.preferences.recordings_folder
        if file.path.absolute().is_relative_to(folder.absolute()) or file.settings is None:
            folder = file.path.parent
        return unused(
            (folder if folder.exists() or suffix == ".html" else Path.home()) / f"{file.path.stem}{suffix}"
        )

    def _use_index(self, file: RecordingFile, result: "TrainingResult") -> None:
        """Make the index that the verdict favours this person's own, and apply it to a running headset."""
        window, controller, run = self._window, self._controller, self._controller.run
        is_live = run is not None and not run.file and not run.session.status.ended and not controller.busy
        present = (
            run.settings
            if run and is_live
            else with_remembered_index(Settings(), window.preferences, file.person)
        )
        settings = replace(present, index="default")
        if result.verdict.outcome == "model":
            settings = replace(present, index="model", model=result.model.to_dict(), use_heart=False)
        remember_index(window.preferences_file, file.person, settings)
        if run and is_live and run.launch.person == file.person and not run.session.status.recording:
            controller.change_settings(settings)
        else:
            whose = f"of {file.person}" if file.person else "for which no person is chosen"
            window.banner.inform(f"It will be used in the next recordings {whose}.")
