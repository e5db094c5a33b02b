"""Starts and stops recordings and saves baselines, and keeps track of what did not reach the disk."""

import logging
from collections.abc import Callable
from pathlib import Path

from realtime_stress.dashboard.host import Host
from realtime_stress.dashboard.model.run import MonitorRun
from realtime_stress.dashboard.model.state import SavedRecording, WindowState
from realtime_stress.errors import InputError, RunError, cause_of
from realtime_stress.index.baseline import Baseline
from realtime_stress.people import PersonFiles
from realtime_stress.session import Session
from realtime_stress.storage import make_folder

BASELINE_TOPIC = "baseline"
"""The banner's topic for a baseline that could not be saved."""

log = logging.getLogger(__name__)


class Recordings:
    def __init__(self, host: Host, state: WindowState) -> None:
        self.all: list[SavedRecording] = []
        """Every recording since the window opened, the newest last."""
        self._host, self._state = host, state
        self._session: Session | None = None

    def begin_source(self) -> None:
        self.update()
        self._state.recordings, self._session = [], None

    def prepared_folder(self) -> Path:
        """Return the folder for recordings, which is created if necessary."""
        folder = self._host.preferences.recordings_folder
        try:
            make_folder(folder)
        except OSError as error:
            raise InputError(
                f"cannot record to {folder}: {cause_of(error)}.\n"
                "Choose another “Folder for recordings” in the menu."
            ) from error
        return folder

    def start(self, run: MonitorRun, target: Path | None = None) -> None:
        self.update()  # A session reports only on its newest recording.
        path = run.session.start_recording((target or self.prepared_folder()).absolute())
        self.all.append(SavedRecording(path, run.time_s))
        self._state.recordings.append(self.all[-1])
        self._session = run.session
        log.info("Recording to %s", path)

    def stop(self, run: MonitorRun, then: Callable[[SavedRecording], object] | None = None) -> None:
        """Close the recording in the background, and then call `then`."""

        def closed(error: Exception | None) -> None:
            self._state.is_closing_recording = False
            self.update()
            if error:
                self._host.show_error(error)
            elif not recording.error:
                self._host.banner.inform(f"Recording saved: {recording.path}")
            if then:
                then(recording)

        recording, self._state.is_closing_recording = self.all[-1], True
        self._host.jobs.start(run.session.stop_recording, closed, closed)

    def update(self) -> None:
        """Take the newest recording's place and state from its session."""
        if self._session:
            status, newest = self._session.status, self.all[-1]
            newest.path, newest.error = status.last_recording or newest.path, status.recording_error


def save_baseline(host: Host, baseline: Baseline, path: Path) -> bool:
    """Save a baseline and return whether that worked. If not, the banner says how to keep it."""
    try:
        baseline.save(path)
    except (InputError, RunError) as error:
        host.banner.warn(unsaved_baseline(f"the baseline was not saved: {error}"), BASELINE_TOPIC)
        return False
    host.banner.withdraw(BASELINE_TOPIC)
    return True


def save_persons_baseline(host: Host, baseline: Baseline, person: str) -> None:
    files = PersonFiles(host.preferences.recordings_folder, person)
    try:
        files.create()
    except (InputError, RunError) as error:
        host.banner.warn(unsaved_baseline(f"the baseline was not saved: {error}"), BASELINE_TOPIC)
    else:
        save_baseline(host, baseline, files.baseline_path)


def unsaved_baseline(error: str) -> str:
    cause = error.partition("\n")[0]
    return f"{cause} It is still in use. To keep it, choose “Save baseline” in the menu and another place."
