"""The window's state: what it shows, what is under way, and therefore what the user can do. It has no Qt.

The controllers change this state, and the menu and the buttons follow it. Nothing is read back from them.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import Self

from realtime_stress.analysis.export import RecordingFile
from realtime_stress.dashboard.model.launch import optional_signals
from realtime_stress.dashboard.model.review import Review
from realtime_stress.dashboard.model.run import MonitorRun
from realtime_stress.index.stress import HYSTERESIS
from realtime_stress.settings import Eyes, Settings
from realtime_stress.stream import StreamInfo


class WindowPhase(Enum):
    """Which page the window shows."""

    START = auto()
    WAITING = auto()
    NAMING = auto()
    CONTACT = auto()
    BASELINE = auto()
    LIVE = auto()
    RESULT = auto()
    FINISHED = auto()
    REVIEW = auto()
    HISTORY = auto()


class Command(Enum):
    """What the user may be able to do. Actions that are always possible need none."""

    RECORD = auto()
    MARK = auto()
    CHECK_CONTACT = auto()
    RECALIBRATE = auto()
    SAVE_BASELINE = auto()
    LOAD_BASELINE = auto()
    START_OR_STOP_PROTOCOL = auto()
    START_EXERCISE = auto()
    """Biofeedback, the calibration or the personal check."""
    CHANGE_SETTINGS = auto()
    CHANGE_VIEW = auto()
    PAUSE = auto()
    SEEK = auto()
    CHANGE_SPEED = auto()
    SHOW_HISTORY = auto()
    REVIEW = auto()
    EXPORT = auto()
    TRAIN = auto()
    FINISH = auto()


FRESH_BASELINE_S = 600.0
_RUN_PHASES = (WindowPhase.CONTACT, WindowPhase.BASELINE, WindowPhase.LIVE)


@dataclass
class SavedRecording:
    path: Path
    start_s: float = 0.0
    """The run's signal time at which the recording began."""
    error: str | None = None
    """Why the file is incomplete, or None if it is complete."""


@dataclass
class SetUpChoices:
    """What is chosen under the first contact check."""

    eyes: Eyes = "open"
    signals: dict[str, bool] = field(default_factory=dict)
    """Whether to use each signal beside the EEG, by its name."""
    calibrates: bool = False
    """Whether the rounds of the calibration are to follow the baseline."""

    @classmethod
    def offered(cls, info: StreamInfo, settings: Settings) -> Self:
        return cls(settings.eyes or "open", optional_signals(info, settings))


@dataclass
class WindowState:
    phase: WindowPhase = WindowPhase.WAITING
    run: MonitorRun | None = None
    review: Review | None = None
    person: str = ""
    """Who is chosen on the start page."""
    choices: SetUpChoices = field(default_factory=SetUpChoices)
    recordings: list[SavedRecording] = field(default_factory=list)
    """The recordings of the present source, the newest last."""
    chosen_file: Callable[[], RecordingFile | None] = lambda: None
    """Gives the recording that is chosen in the history, or on the last page of a run."""
    is_busy: bool = False
    """Whether a run or a review is being opened, replaced or ended."""
    is_setting_up: bool = False
    """Whether the baseline has yet to be started, in which case the readings mean nothing."""
    baseline_recorded_at_s: float = -math.inf
    """When the baseline in use was completed during a recording, on the monotonic clock."""
    is_closing_recording: bool = False
    is_participant_busy: bool = False
    """Whether a protocol or biofeedback is under way."""
    compiled_share: float | None = None
    """How much of the signal processing is compiled, from 0 to 1, or None while nothing is being compiled."""
    activity: str = ""
    """What is being done to a file in the background, in a word or two. One thing is done at a time."""

    @property
    def is_running(self) -> bool:
        return self.run is not None and not self.run.session.status.ended

    @property
    def is_recording(self) -> bool:
        return self.run is not None and self.run.session.status.recording is not None

    @property
    def has_fresh_baseline(self) -> bool:
        """Whether a protocol can use the present baseline. Its recording needs one, so it has to be saved."""
        return time.monotonic() - self.baseline_recorded_at_s < FRESH_BASELINE_S

    @property
    def has_closed_eyes(self) -> bool:
        run = self.run
        return bool(run and (run.settings.eyes or (run.feed.baseline and run.feed.baseline.eyes)) == "closed")

    @property
    def has_work_to_lose(self) -> bool:
        """Whether ending the run now would cut a recording, a protocol or biofeedback short."""
        return self.is_running and (self.is_recording or self.is_participant_busy)

    @property
    def file(self) -> RecordingFile | None:
        """The file under review, the one chosen on the page, the newest recording, or the played file."""
        run, review = self.run, self.review
        if review:
            return file_under_review(review)
        if self.phase is WindowPhase.HISTORY or (self.phase is WindowPhase.FINISHED and self.recordings):
            return self.chosen_file()
        if run and self.recordings:
            return RecordingFile(self.recordings[-1].path, person=run.launch.person)
        if run and run.file:
            return RecordingFile(run.file, run.launch.options, run.session.settings)
        return None

    def can(self, command: Command) -> bool:
        if self.is_busy:
            return False
        run, phase, is_free = self.run, self.phase, not self.is_participant_busy
        shows_run = run is not None and phase in _RUN_PHASES
        has_begun = shows_run and self.is_running and not self.is_setting_up
        can_record = has_begun and not self.is_closing_recording
        is_playing = bool(run and run.player) and phase is WindowPhase.LIVE and is_free
        match command:
            case Command.MARK | Command.CHECK_CONTACT:
                return has_begun
            case Command.RECORD:
                return can_record
            case Command.START_OR_STOP_PROTOCOL:
                return can_record or not is_free
            case Command.START_EXERCISE:
                return can_record and is_free
            case Command.RECALIBRATE:
                return has_begun and is_free
            case Command.SAVE_BASELINE:
                return bool(run and run.feed.baseline) and not self.is_setting_up
            case Command.LOAD_BASELINE:
                return shows_run and is_free
            case Command.CHANGE_SETTINGS:
                return (shows_run and is_free) or phase is WindowPhase.REVIEW
            case Command.CHANGE_VIEW:
                return phase is WindowPhase.LIVE
            case Command.PAUSE:
                return is_playing and self.is_running
            case Command.SEEK:
                return is_playing or phase is WindowPhase.REVIEW
            case Command.CHANGE_SPEED:
                return is_playing
            case Command.SHOW_HISTORY:
                return is_free and phase in (WindowPhase.START, WindowPhase.LIVE, WindowPhase.FINISHED)
            case Command.REVIEW:
                return (
                    self.file is not None
                    and is_free
                    and phase not in (WindowPhase.REVIEW, WindowPhase.RESULT)
                )
            case Command.EXPORT:
                return self.file is not None and not self.activity
            case Command.TRAIN:
                return self.can(Command.EXPORT) and is_free and phase is not WindowPhase.RESULT
            case Command.FINISH:
                return shows_run or (self.is_running and phase in (WindowPhase.RESULT, WindowPhase.HISTORY))


def file_under_review(review: Review) -> RecordingFile:
    return RecordingFile(review.path, review.launch.options, review.full_settings, review.person)


class Alert:
    """The stress alert. It begins at its level and ends only some way below, so it does not flicker."""

    def __init__(self) -> None:
        self.raised = False
        self._armed = True

    def sounds(self, stress: float, level: int) -> bool:
        """Return whether this value raises the alert anew. A missing value hides it, but does not end it."""
        if not level or stress < level - min(HYSTERESIS, level / 2):
            self._armed = True
        anew = self._armed and 0 < level <= stress
        self._armed &= not anew
        self.raised = not self._armed and not math.isnan(stress)
        return anew
