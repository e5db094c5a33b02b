"""The actions that work on the running source: recording, marks, the baseline, protocols and playing."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from realtime_stress.dashboard.actions import Actions
from realtime_stress.dashboard.controller import MainController, refuse_while_recording
from realtime_stress.dashboard.dialogs import simple
from realtime_stress.dashboard.dialogs.settings import MeasuresDialog
from realtime_stress.dashboard.host import Host
from realtime_stress.dashboard.model.preferences import unused
from realtime_stress.dashboard.model.run import MonitorRun
from realtime_stress.dashboard.model.state import WindowPhase
from realtime_stress.dashboard.recordings import save_baseline
from realtime_stress.stream import MarkerKind

SEEK_S = 10.0
_BASELINES = "Baselines (*.json)"


class RunCommands:
    """Connects the run's actions to their commands."""

    def __init__(self, host: Host, action: Actions, controller: MainController) -> None:
        self._host, self._controller, self.participant = host, controller, controller.participant
        action.alert.triggered.connect(lambda: host.open_dialog(simple.AlertDialog(host, self._set_alert)))
        action.messages.triggered.connect(lambda: host.open_dialog(simple.messages(host)))
        action.shortcuts.triggered.connect(
            lambda: host.open_dialog(simple.shortcuts(host, action.shortcut_table()))
        )
        action.about.triggered.connect(lambda: host.open_dialog(simple.about(host)))
        action.measures.triggered.connect(lambda: host.try_step(self._measures))
        for each, command in (
            (action.record, self._record),
            (action.recalibrate, self._recalibrate),
            (action.stage, self._stage),
            (action.note, self._note),
            (action.protocol, self._protocol),
            (action.biofeedback, self._biofeedback),
            (action.contact, self._contact),
            (action.save_baseline, self._save_baseline),
            (action.load_baseline, self._load_baseline),
            (action.pause, self._pause),
            (action.back, partial(self._step, -SEEK_S)),
            (action.forward, partial(self._step, SEEK_S)),
            (action.finish, self._finish),
        ):
            each.triggered.connect(partial(self._on_run, command))

    def _on_run(self, command: Callable[[MonitorRun], object], *_: object) -> None:
        if run := self._controller.run:
            self._host.try_step(partial(command, run))

    def _set_alert(self, level: int) -> None:
        self._host.preferences.alert = level
        self._host.preferences_file.save()

    def _record(self, run: MonitorRun) -> None:
        if run.session.status.recording:
            self._controller.recordings.stop(run)
        else:
            self._controller.recordings.start(run)
            self._host.banner.withdraw()

    def _recalibrate(self, run: MonitorRun) -> None:
        begin = partial(run.mark, MarkerKind.CALIBRATE) if run.player else self._controller.begin_baseline
        text = "The wearer has to rest again, and from then on every reading is compared with that rest."
        self._host.open_dialog(simple.confirmation(self._host, "Take a new baseline?", text, "Start", begin))

    def _stage(self, run: MonitorRun) -> None:
        earlier = [name for _, name in run.feed.snapshot().stages]
        self._host.open_dialog(simple.StageDialog(self._host, earlier, partial(run.mark, MarkerKind.STAGE)))

    def _note(self, run: MonitorRun) -> None:
        self._host.open_dialog(simple.NoteDialog(self._host, partial(run.mark, MarkerKind.NOTE)))

    def _contact(self, run: MonitorRun) -> None:
        if self._controller.state.phase is WindowPhase.CONTACT:
            self._controller.show_live()
        else:
            self._controller.show_contact()

    def _pause(self, run: MonitorRun) -> None:
        if run.player:
            run.player.paused = not run.player.paused

    def _step(self, seconds: float, run: MonitorRun) -> None:
        self._controller.seek((run.time_s if run.seeking_s is None else run.seeking_s) + seconds)

    def _finish(self, run: MonitorRun) -> None:
        def finish() -> None:
            self.participant.stop()
            self._controller.finish()

        if self._controller.state.has_work_to_lose:
            text = "This disconnects the source, ends any protocol and saves the recording."
            self._host.open_dialog(simple.confirmation(self._host, "Finish the run?", text, "Finish", finish))
        else:
            finish()

    def _measures(self) -> None:
        host, run = self._host, self._controller.run
        if review := self._controller.state.review:
            host.open_dialog(
                MeasuresDialog(host, review.settings, "", self._controller.change_settings, None, review.info)
            )
        elif run:
            refuse_while_recording(run, "its index and measures")
            note = "" if run.player else "The timeline starts anew, with the same baseline."
            person = None if run.file else run.launch.person
            host.open_dialog(
                MeasuresDialog(host, run.settings, note, self._controller.change_settings, person, run.info)
            )

    def _save_baseline(self, run: MonitorRun) -> None:
        def save(path: Path) -> None:
            if baseline and save_baseline(self._host, baseline, path):
                run.session.baseline_error = None
                self._host.banner.inform(f"Baseline saved: {path}")

        baseline, start = run.feed.baseline, self._host.preferences.recordings_folder / "baseline.json"
        self._host.ask_path("Save the baseline", unused(start), _BASELINES, save, to_save=True)

    def _load_baseline(self, run: MonitorRun) -> None:
        refuse_while_recording(run, "a saved baseline")
        folder = self._host.preferences.recordings_folder
        self._host.ask_path("Load a baseline", folder, _BASELINES, self._controller.use_baseline)

    def _protocol(self, run: MonitorRun) -> None:
        state = self._controller.state
        if self.participant.active:
            self.participant.stop()
        else:
            self.participant.ask_protocol(
                run.session,
                bool(run.player),
                self._controller.prepare_exercise,
                has_fresh_baseline=state.has_fresh_baseline,
                eyes_closed=state.has_closed_eyes,
            )

    def _biofeedback(self, run: MonitorRun) -> None:
        self.participant.ask_feedback(run.session, self._controller.prepare_exercise)
