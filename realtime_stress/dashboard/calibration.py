"""Leads from a calibration or a personal check to its result, and from there to the index that it favours."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from realtime_stress.analysis.export import RecordingFile
from realtime_stress.analysis.opening import open_for_analysis
from realtime_stress.dashboard.actions import Actions
from realtime_stress.dashboard.controller import MainController
from realtime_stress.dashboard.exports import in_another_process
from realtime_stress.dashboard.host import Host
from realtime_stress.dashboard.model.remembered import remember_index, with_remembered_index
from realtime_stress.dashboard.model.run import MonitorRun
from realtime_stress.dashboard.model.state import SavedRecording, WindowPhase
from realtime_stress.dashboard.pages.base import WaitingPage
from realtime_stress.dashboard.pages.calibration import CalibrationResultPage
from realtime_stress.people import ModelScore, PersonFiles
from realtime_stress.protocols import CALIBRATION, PERSONAL_CHECK
from realtime_stress.settings import Settings
from realtime_stress.stream import MarkerKind

if TYPE_CHECKING:
    from realtime_stress.analysis.training.visit import VisitResult


class CalibrationFlow:
    def __init__(self, host: Host, action: Actions, controller: MainController) -> None:
        self._host, self._controller, self._state = host, controller, controller.state
        self._participant = controller.participant
        self._learnt_from: set[Path] = set()
        self._participant.finished.connect(self._protocol_finished)
        controller.on_finished = self._score_stored_model
        action.calibrate.triggered.connect(lambda: host.try_step(partial(self._ask_protocol, CALIBRATION)))
        action.personal_check.triggered.connect(
            lambda: host.try_step(partial(self._ask_protocol, PERSONAL_CHECK))
        )
        action.train.triggered.connect(lambda: self._learn(file) if (file := self._state.file) else None)

    def update(self) -> None:
        """Begin the rounds of a calibration once its baseline is complete. It is called at each frame."""
        state, run = self._state, self._state.run
        if run and state.choices.calibrates and state.has_fresh_baseline and state.phase is WindowPhase.LIVE:
            state.choices.calibrates = False
            if state.has_closed_eyes:  # Opening them for the sums would pass for a response.
                self._host.banner.inform("A calibration needs open eyes, so none follows this baseline.")
            else:
                self._participant.start_calibration(run.session, self._controller.prepare_exercise)

    def _ask_protocol(self, name: str) -> None:
        state, run = self._state, self._state.run
        if not run:
            return
        # The model learns every stage of its recording, so that has to hold a baseline and no others.
        started_s = state.recordings[-1].start_s if state.recordings else 0.0
        has_stages = any(time_s >= started_s and stage for time_s, stage in run.feed.snapshot().stages)
        has_baseline = state.has_fresh_baseline and state.is_recording and not has_stages

        def prepare(_: bool) -> None:
            if has_stages:
                run.session.stop_recording()
            run.mark(MarkerKind.STAGE, "")
            self._controller.prepare_exercise(record=True)

        self._participant.ask_protocol(
            run.session, bool(run.player), prepare, name, has_baseline, state.has_closed_eyes
        )

    def _protocol_finished(self, name: str, completed: bool) -> None:
        def learn(saved: SavedRecording) -> None:
            if run and self._state.run is run and self._state.phase is WindowPhase.RESULT:
                self._learn(RecordingFile(saved.path, person=run.launch.person), records_again=True)

        run = self._state.run
        if name in (CALIBRATION, PERSONAL_CHECK) and completed and run and self._state.is_recording:
            self._controller.show(WaitingPage("Saving the recording", ""), WindowPhase.RESULT)
            self._controller.recordings.stop(run, learn)

    def _learn(self, file: RecordingFile, records_again: bool = False) -> None:
        """Work out what the recording shows, and show that unless the user has gone elsewhere meanwhile."""
        host, controller, state = self._host, self._controller, self._state
        go_back, run = controller.way_back(), state.run

        def go_on(model: dict[str, Any] | None) -> None:
            settings = self._adopt(file.person, model)
            if run and state.is_running and not (run.file or state.is_recording) and is_the_wearers:
                record = controller.recordings.prepared_folder() if records_again else None
                controller.go_on_with(replace(run.settings, **settings), record)
            else:
                go_back()
                whose = f"of {file.person}" if file.person else "for which no person is chosen"
                host.banner.inform(f"It will be used from the next recording {whose}.")

        def leave() -> None:
            go_back()
            if records_again and run and state.is_running:
                host.try_step(partial(controller.recordings.start, run))

        def ended(outcome: "VisitResult | Exception") -> None:
            state.activity = ""
            if controller.page is not waiting:
                return
            if isinstance(outcome, Exception):
                leave()
                host.show_error(outcome)
            else:
                page = CalibrationResultPage(
                    host, outcome, lambda model: host.try_step(partial(go_on, model))
                )
                controller.show(page, WindowPhase.RESULT)

        is_the_wearers = run is not None and run.launch.person == file.person
        waiting = WaitingPage("Comparing rest and task", "This can take a minute.", leave)
        controller.show(waiting, WindowPhase.RESULT)
        state.activity = "Training"
        self._learnt_from.add(file.path)
        work = partial(_learn_from, file, host.preferences.recordings_folder)
        host.jobs.start(partial(in_another_process, work), ended, ended)

    def _adopt(self, person: str, model: dict[str, Any] | None) -> dict[str, Any]:
        """Make this model, or the default index, the person's own. Return the settings that this changes."""
        changes = {"index": "model", "model": model} if model else {"index": "default", "use_blinks": False}
        stored = with_remembered_index(Settings(), self._host.preferences, person)
        remember_index(self._host.preferences_file, person, replace(stored, **changes))
        return changes

    def _score_stored_model(self, run: MonitorRun) -> None:
        """After a visit, score the person's model on it, so that the next visit knows if it still works."""

        def scored(score: ModelScore | None) -> None:
            if score and self._state.run is run:
                offer = "To learn from this recording, choose “Train a personal model” in the menu."
                tell = self._host.banner.inform if score.works else self._host.banner.warn
                tell(f"{score.sentence} {offer}")

        if run.file or not run.launch.person:
            return
        files = PersonFiles(self._host.preferences.recordings_folder, run.launch.person)
        paths = [each.path for each in self._state.recordings if each.path not in self._learnt_from]
        if paths and files.model_path.is_file() and any(name for _, name in run.feed.snapshot().stages):
            work = partial(in_another_process, partial(_score_on, files, paths[-1]))
            self._host.jobs.start(work, scored, lambda _: None)  # A model of another headset has no score.


# These two run in another process, where they cannot slow the readings.
def _learn_from(file: RecordingFile, folder: Path) -> "VisitResult":
    from realtime_stress.analysis.training.visit import learn_from_visit

    return learn_from_visit(file.path, file.options, folder, file.person)


def _score_on(files: PersonFiles, path: Path) -> ModelScore | None:
    from realtime_stress.analysis.training.visit import score_stored_model

    return score_stored_model(files, open_for_analysis(path))
