"""Moves the window between its pages, from the start page through setup and the live view to review."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import QWidget

from realtime_stress.dashboard.main_window import MainWindow
from realtime_stress.dashboard.model.launch import Launch, with_signals
from realtime_stress.dashboard.model.remembered import (
    look_alike,
    persons_standing,
    remember_device,
    with_remembered_index,
)
from realtime_stress.dashboard.model.review import Review
from realtime_stress.dashboard.model.run import MonitorRun
from realtime_stress.dashboard.model.state import Command, SetUpChoices, WindowPhase, WindowState
from realtime_stress.dashboard.opener import Opener
from realtime_stress.dashboard.pages.base import WaitingPage
from realtime_stress.dashboard.pages.finished import FinishedPage
from realtime_stress.dashboard.pages.history import HistoryPage
from realtime_stress.dashboard.pages.live import LivePage
from realtime_stress.dashboard.pages.review import ReviewPage
from realtime_stress.dashboard.pages.setup import BaselinePage, ContactPage, SetUpControls
from realtime_stress.dashboard.pages.start import StartPage
from realtime_stress.dashboard.participant.protocol_controller import ParticipantController
from realtime_stress.dashboard.recordings import Recordings, save_persons_baseline
from realtime_stress.dashboard.widgets.common import button, focus_first, holder, row
from realtime_stress.errors import InputError
from realtime_stress.index.baseline import Baseline, Eyes
from realtime_stress.people import PersonFiles, Standing, known_people
from realtime_stress.settings import DEFAULT_BASELINE_S, Settings
from realtime_stress.stream import MarkerKind


class MainController:
    """Owns the current run or review, and decides which page the window shows."""

    def __init__(self, window: MainWindow, launch: Launch) -> None:
        self.window, self.launch = window, launch
        self.state = WindowState()
        self.participant = ParticipantController(window)
        # The live view borrows the operator's bar. With no parent meanwhile, it would open as a window.
        self._shelf = QWidget(window)
        self._shelf.hide()
        QWidget.setParent(self.participant.bar, self._shelf)
        self.on_corrected: Callable[[Review], object] = lambda _: None
        """Is told of a recording whose stages or notes have just been corrected."""
        self.on_finished: Callable[[MonitorRun], object] = lambda _: None
        """Is told of a run that has ended with its recordings closed."""
        self.recordings = Recordings(window, self.state)
        self.failure: Exception | None = None
        """Why the source on the command line could not be opened."""
        self._opener = Opener(window, self.state, self.show)
        self._unused_record = launch.record
        self._whole_file: Review | None = None
        self._leave_review: Callable[[], object] = self.show_start
        self._handled_baseline: Baseline | None = None

    @property
    def run(self) -> MonitorRun | None:
        return self.state.run

    @property
    def page(self) -> QWidget:
        return self.window.page

    def way_back(self) -> Callable[[], object]:
        """Return a step that shows again what the window shows now."""
        state, run, file = self.state, self.run, self.state.file
        if review := state.review:
            return partial(self.review, review.launch, self._leave_review, review.settings, review.cursor_s)
        if state.phase is WindowPhase.HISTORY:
            return partial(self.show_history, file.person if file else None)
        if run and state.phase is WindowPhase.FINISHED:
            return partial(self._show_finished, run)
        return self.resume if run else self.show_start

    def show(self, page: QWidget, phase: WindowPhase) -> None:
        self.state.phase = phase
        if phase is not WindowPhase.REVIEW:
            self.state.review = None
        self.window.action.follow(self.state)
        self.window.show_page(page)

    def begin(self) -> None:
        given = self.launch
        self._opener.compile_ahead()
        if given.source and given.person:
            self.launch = replace(
                given,
                settings=lambda stored: (
                    given.settings(stored)
                    if stored
                    else with_remembered_index(given.settings(None), self.window.preferences, given.person)
                ),
                model_is_remembered=not given.settings(None).model,
            )
        if given.source:
            self.open(self.launch)
        else:
            self.show_start()

    def update(self) -> None:
        """Follow the run's recording and baseline. It is called at each frame."""
        self.recordings.update()
        run = self.run
        if run and not self.state.is_busy and (baseline := run.feed.baseline) is not self._handled_baseline:
            self._handled_baseline = baseline
            was_loaded = run.settings.saved_baseline and run.feed.calibrations == 1
            if not baseline or self.state.is_setting_up or run.file or was_loaded:
                return
            self.state.baseline_recorded_at_s = time.monotonic() if self.state.is_recording else -math.inf
            if run.launch.person:
                save_persons_baseline(self.window, baseline, run.launch.person)

    def leave_source(self) -> None:
        """Forget the source, whose run must have ended."""
        self.state.run, self.state.is_setting_up = None, False
        self.state.baseline_recorded_at_s = -math.inf
        self._opener.cancel()
        self.recordings.begin_source()
        self.close_whole_file()

    def close_whole_file(self) -> None:
        if self._whole_file:
            self._whole_file.close()
        self._whole_file = None

    def show_start(self) -> None:
        self.leave_source()
        review = partial(self.review, back=self.show_start)
        window, launch = self.window, replace(self.launch, source="")
        choose_person = partial(setattr, self.state, "person")
        self.show(
            StartPage(window, window.action, launch, self._open_chosen, review, choose_person),
            WindowPhase.START,
        )

    def show_history(self, person: str | None = None) -> None:
        """Show a person's recordings, by default the present person's. A run goes on meanwhile."""
        state = self.state
        if person is None:
            person = state.run.launch.person if state.run else state.person
        if not state.is_running:
            self.leave_source()
        back = self.resume if state.run else self.show_start
        page = HistoryPage(self.window, person, back, self.window.action, state.is_running)
        state.chosen_file = lambda: page.chosen_file
        self.show(page, WindowPhase.HISTORY)

    def open(self, launch: Launch, at_s: float = 0.0) -> None:
        """Open a source and monitor it. A file begins to play at `at_s`."""
        self.state.run = None
        failed = partial(self._not_opened, launch, self.show_start)
        self._opener.open(
            launch, MonitorRun.open, partial(self._opened, at_s, failed), failed, self.show_start
        )

    def review(
        self, launch: Launch, back: Callable[[], object], settings: Settings | None = None, at_s: float = 0.0
    ) -> None:
        """Show the whole of a file. Any run must have ended."""

        def show(review: Review) -> None:
            def play() -> None:
                played = replace(
                    review.launch,
                    settings=lambda _: review.settings,
                    shows_whole_file=True,
                )
                self.open(played, review.cursor_s)

            def corrected() -> None:
                self.change_settings(review.settings)
                self.on_corrected(review)

            standing = persons_standing(PersonFiles.beside(review.path, review.person), review.settings)
            review.cursor_s, self.state.review, self._leave_review = at_s, review, back
            page = ReviewPage(self.window, self.window.action, review, standing, corrected, play, back)
            self.show(page, WindowPhase.REVIEW)
            notices = [text for text in review.notices if not (standing and text == standing.text)]
            if notices and not settings:
                self.window.banner.inform(" ".join(notices))

        self.leave_source()
        failed = partial(self._not_opened, launch, back)
        self._opener.open(launch, partial(Review, settings=settings), show, failed, back)

    def restart(self, settings: Settings, then: Callable[[], object], record: Path | None = None) -> None:
        """Go on with other settings. A file returns to the time where it was."""
        if run := self.run:
            self.show(WaitingPage("One moment", "Getting ready…"), WindowPhase.WAITING)
            self._restart(run, settings, run.time_s, then, record)

    def change_settings(self, settings: Settings, record: Path | None = None) -> None:
        """Restart with these settings. A headset keeps its baseline, and a review is analysed again."""
        run, review = self.run, self.state.review
        if review:
            self.review(review.launch, self._leave_review, settings, review.cursor_s)
        elif run and settings != run.settings:
            refuse_while_recording(run, "its index and measures")
            if run.feed.baseline and not (run.player or self.state.is_setting_up):
                settings = replace(settings, saved_baseline=run.feed.baseline.to_dict())
            self.restart(settings, self.resume, record)

    def go_on_with(self, settings: Settings, record: Path | None) -> None:
        """Return to the live view with these settings, and begin a recording if `record` is given."""
        if (run := self.run) and settings == run.settings:
            self.resume()
            if record:
                self.recordings.start(run, record)
        else:
            self.change_settings(settings, record)

    def prepare_exercise(self, record: bool) -> None:
        """Get ready for a protocol or biofeedback that is about to begin."""
        if run := self.run:
            if record and not self.state.is_recording:
                self.recordings.start(run)
            run.is_marked, self.state.choices.calibrates = True, False
            if self.state.phase is not WindowPhase.LIVE:
                self.show_live()

    def seek(self, time_s: float) -> None:
        run = self.run
        if not (run and self.state.can(Command.SEEK)):
            return
        time_s = min(max(time_s, 0), run.info.duration_s or time_s)
        if time_s >= run.time_s:
            run.seeking_s = time_s
        elif run.session.status.recording:
            self.window.banner.inform("A recording cannot go back in time. Stop recording first.")
        else:
            run.seeking_s = None
            self._restart(run, run.settings, time_s, self.show_live, None)

    def show_contact(self) -> None:
        if not (run := self.run):
            return
        if self.state.is_setting_up:
            rename = self._rename if self._opener.labels and not run.session.status.recording else None
            controls: QWidget = SetUpControls(
                self.window,
                self.window.action,
                run,
                self.state.choices,
                self.begin_baseline,
                self.use_baseline,
                rename,
            )
        else:
            back = button("Back to the live view", self.show_live, "primary")
            controls = holder(row(1, back))
            focus_first(back)
        self.show(
            ContactPage(self.window.theme, run.feed, self._standing(run), controls), WindowPhase.CONTACT
        )

    def begin_baseline(self, eyes: Eyes | None = None) -> None:
        """Start a baseline. After the contact check, this also begins a new run, timeline and recording."""
        run, choices = self.run, self.state.choices
        choices.eyes = eyes or choices.eyes
        if run and self.state.is_setting_up and not run.session.status.recording:
            self._leave_set_up(self._chosen_settings(run))
        elif run:
            self.state.is_setting_up = False
            self.window.banner.withdraw()
            self._show_baseline(run, recalibrate=True)

    def use_baseline(self, path: Path) -> None:
        """Go on with a saved baseline."""
        if run := self.run:
            refuse_while_recording(run, "a saved baseline")
            baseline = Baseline.load(path)
            baseline.check_fits(run.session.montage)
            self.state.baseline_recorded_at_s, self.state.choices.calibrates = -math.inf, False
            settings = replace(self._chosen_settings(run), saved_baseline=baseline.to_dict())
            if self.state.is_setting_up:
                self._leave_set_up(settings)
            else:
                self.restart(settings, self.show_live)

    def show_live(self) -> None:
        if run := self.run:
            whole = self._whole_file.feed if self._whole_file else None
            page = LivePage(
                self.window, self.window.action, run, self.participant, self._standing(run), self.seek, whole
            )
            if isinstance(self.window.page, LivePage):
                page.keep_view_of(self.window.page)
            self.show(page, WindowPhase.LIVE)

    def resume(self) -> None:
        if self.state.is_setting_up:
            self.show_contact()
        else:
            self.show_live()

    def finish(self, then: Callable[[], object] | None = None) -> None:
        """End the run. Unless `then` is given, the last page follows."""
        if run := self.run:
            self.show(WaitingPage("Finishing", "Closing the source and any recording…"), WindowPhase.WAITING)
            self._opener.wait_for(
                run.stop, lambda _: then() if then else self._finished(run), self.window.show_error
            )

    def _open_chosen(self, launch: Launch) -> None:
        self.open(replace(launch, record=self._unused_record))

    def _opened(self, at_s: float, failed: Callable[[Exception], object], run: MonitorRun) -> None:
        launch, settings = run.launch, run.settings
        run.seeking_s = at_s or None
        try:
            self._adopt(run, launch.record)
        except InputError as error:
            self.window.jobs.start_unattended(run.stop)
            failed(error)
            return
        self._unused_record = None
        if launch.device:
            remember_device(self.window.preferences_file, launch.person, launch.device)
        self.state.choices = SetUpChoices.offered(run.info, settings)
        people = known_people(self.window.preferences.recordings_folder)
        if launch is self.launch and (other := look_alike(launch.person, people)):
            self.window.banner.warn(f"{launch.person} is a new person, and not the known {other}.", "person")
        if run.session.notices:
            self.window.banner.inform(" ".join(run.session.notices))
        is_given = launch.source == self.launch.source
        starts_at_once = launch.duration_s or launch.options.events or settings.saved_baseline
        self.state.is_setting_up = not (run.player or starts_at_once or (is_given and settings.baseline_s))
        if self.state.is_setting_up:
            self.show_contact()
        else:
            self._show_live_or_baseline()

    def _not_opened(self, launch: Launch, back: Callable[[], object], error: Exception) -> None:
        if launch is self.launch:
            self.failure = error
            self.window.close_now()
        else:
            back()
            self.window.show_error(error)

    def _adopt(self, run: MonitorRun, record: Path | None) -> None:
        self.state.run = run
        try:
            if record:
                self.recordings.start(run, record)
        finally:
            run.session.start()
        whole = self._whole_file
        if run.file and run.launch.shows_whole_file and not (whole and whole.settings == run.settings):
            self.close_whole_file()
            # The run reads the same file, and reports any error in it.
            self.window.jobs.start(
                partial(Review, run.launch, run.settings), self._analyse_whole_file, lambda _: None
            )

    def _analyse_whole_file(self, review: Review) -> None:
        if not (self.run and self.run.file == review.path and self.run.settings == review.settings):
            review.close()
            return
        self.close_whole_file()
        self._whole_file = review
        self.window.jobs.start_unattended(review.analyse)
        if isinstance(self.window.page, LivePage):
            self.window.page.whole = review.feed

    def _restart(
        self,
        run: MonitorRun,
        settings: Settings,
        time_s: float,
        then: Callable[[], object],
        record: Path | None,
    ) -> None:
        def done(new: MonitorRun) -> None:
            new.seeking_s = time_s if new.player else None
            new.continue_seeking()
            try:
                self._adopt(new, record)
            finally:
                then()

        def failed(error: Exception) -> None:
            self.resume()
            self.window.show_error(error)

        self._opener.wait_for(partial(run.restarted, settings), done, failed)

    def _chosen_settings(self, run: MonitorRun) -> Settings:
        """Return the run's settings, with the choices of the first contact check while that is showing."""
        if self.state.is_setting_up:
            return with_signals(run.settings, run.info, self.state.choices.signals)
        return run.settings

    def _standing(self, run: MonitorRun) -> Standing | None:
        """Return what has to stay beside the dial: the person's verdict, or the state of their model."""
        launch = run.launch
        if launch.model_problem and not run.settings.model:
            return Standing(f"The personal model cannot be used today: {launch.model_problem}", True)
        folder = self.window.preferences.recordings_folder
        if run.file:
            return persons_standing(PersonFiles.beside(run.file, run.info.person), run.settings)
        return persons_standing(PersonFiles(folder, launch.person) if launch.person else None, run.settings)

    def _leave_set_up(self, settings: Settings) -> None:
        def begun() -> None:
            self.state.is_setting_up = False
            self._show_live_or_baseline()

        self.window.banner.withdraw()
        self.restart(
            settings, begun, self.recordings.prepared_folder() if self.window.preferences.record else None
        )

    def _rename(self) -> None:
        def ask(launch: Launch) -> None:
            self.state.run = None
            self._opener.ask_names(launch, self.open, self.show_start)

        if run := self.run:
            self.finish(partial(ask, run.launch))

    def _show_live_or_baseline(self) -> None:
        if self.run and (self.run.player or self.run.settings.saved_baseline):
            self.show_live()
        elif self.run:
            self._show_baseline(self.run)

    def _show_baseline(self, run: MonitorRun, recalibrate: bool = False) -> None:
        # A program that sends the stages also gives the wearer its own instructions.
        eyes = None if run.launch.options.events and not recalibrate else self.state.choices.eyes
        eyes = run.settings.eyes or eyes
        restart = None if run.settings.eyes else self.begin_baseline  # --eyes overrules any marker.
        calibrations = run.feed.calibrations if recalibrate else 0
        if eyes:
            run.mark(MarkerKind.EYES, eyes)
        if recalibrate:
            run.mark(MarkerKind.CALIBRATE)
        length_s = run.settings.baseline_s or DEFAULT_BASELINE_S
        page = BaselinePage(
            self.window.theme, run.feed, calibrations, length_s, eyes, restart, self.show_live
        )
        self.show(page, WindowPhase.BASELINE)

    def _finished(self, run: MonitorRun) -> None:
        self.recordings.update()
        self.window.banner.clear_news()
        if self.state.is_setting_up and not self.state.recordings:
            self.show_start()
        else:
            self._show_finished(run)
            self.on_finished(run)

    def _show_finished(self, run: MonitorRun) -> None:
        page = FinishedPage(self.window, self.window.action, run, self.state.recordings, self.show_start)
        self.state.chosen_file = lambda: page.chosen_file
        self.show(page, WindowPhase.FINISHED)


def refuse_while_recording(run: MonitorRun, what: str) -> None:
    if run.session.status.recording:
        raise InputError(
            f"a recording keeps {what} from its start.\n"
            "Choose “Stop recording” in the menu first, and record again afterwards."
        )
