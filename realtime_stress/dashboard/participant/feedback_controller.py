"""Sets up trainings and resonance assessments, and keeps their settings and results with the person."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial

from realtime_stress.analysis.opening import open_for_analysis
from realtime_stress.biofeedback.plan import (
    BREATHS_PER_MINUTE,
    COHERENCE,
    MEASURES,
    FeedbackPlan,
    missing_signal,
    usual_plan,
)
from realtime_stress.biofeedback.resonance import ResonanceRun
from realtime_stress.biofeedback.run import FeedbackRun, sham_from
from realtime_stress.dashboard.host import Host
from realtime_stress.dashboard.participant.feedback_dialog import FeedbackChoice, FeedbackDialog
from realtime_stress.dashboard.participant.feedback_panel import OperatorPanel
from realtime_stress.dashboard.participant.feedback_window import (
    FeedbackWindow,
    ResonanceWindow,
    TrainingWindow,
)
from realtime_stress.errors import InputError
from realtime_stress.heart import compile_for
from realtime_stress.people import PersonFiles
from realtime_stress.pipeline import compile_kernels
from realtime_stress.reading import Reading
from realtime_stress.session import Session
from realtime_stress.stream import Chunk, Marker, SensorChunk

Prepare = Callable[[bool], object]
"""Gets the monitor ready, and starts a recording if its argument is true."""


class TrainingController:
    """Calls `on_ready` with the window of a run that is about to begin, or with None if that has failed."""

    def __init__(self, host: Host, on_ready: Callable[[TrainingWindow | None], object]) -> None:
        self._host, self._on_ready = host, on_ready
        self._preparing: object = None  # Identifies the run that is being set up.
        self._without_id: tuple[Session | None, dict[str, object]] = (None, {})
        """What a wearer without an ID would have kept in their file. It lasts as long as their session."""

    @property
    def is_preparing(self) -> bool:
        return self._preparing is not None

    def cancel(self) -> None:
        self._preparing = None

    def ask(self, session: Session, prepare: Prepare) -> None:
        plan, own_rate = self._plan_of(session)

        def start(choice: FeedbackChoice) -> None:
            if choice.plan:
                self._keep(session, training=asdict(choice.plan))
            self._prepare(session, prepare, choice)

        recording = bool(session.status.recording)
        self._host.open_dialog(FeedbackDialog(self._host, session.info, plan, own_rate, recording, start))

    def start_stage(self, session: Session, duration_s: float) -> None:
        """Run a protocol's training stage, with the person's own settings."""
        plan = replace(self._plan_of(session)[0], duration_s=duration_s)
        self._prepare(session, lambda _: None, FeedbackChoice(plan))

    def _files(self, session: Session) -> PersonFiles | None:
        person = session.person.strip()
        return PersonFiles(self._host.preferences.recordings_folder, person) if person else None

    def _kept(self, session: Session) -> dict[str, object]:
        if files := self._files(session):
            with suppress(InputError):  # The start page reports a damaged file.
                return asdict(files.load())
        return self._without_id[1] if self._without_id[0] is session else {}

    def _keep(self, session: Session, **changes: object) -> None:
        if files := self._files(session):
            self._host.try_step(partial(files.update, **changes))
        else:
            self._without_id = session, self._kept(session) | changes

    def _plan_of(self, session: Session) -> tuple[FeedbackPlan, float | None]:
        """Return the person's settings, or usual ones if today's source cannot give those, and their rate."""
        kept, info = self._kept(session), session.info
        rate = kept.get("breaths_per_minute")
        own_rate = (
            rate
            if isinstance(rate, float) and BREATHS_PER_MINUTE[0] <= rate <= BREATHS_PER_MINUTE[1]
            else None
        )
        if isinstance(stored := kept.get("training"), dict) and stored:
            with suppress(InputError):
                plan = FeedbackPlan.from_dict(stored)
                if not missing_signal(plan.measure, info, plan.electrode):
                    return plan, own_rate
        is_breathing = info.has_heart and (own_rate or not info.has_eeg)
        return usual_plan(COHERENCE if is_breathing else FeedbackPlan.measure, own_rate), own_rate

    def _prepare(self, session: Session, prepare: Prepare, choice: FeedbackChoice) -> None:
        """Make the run in the background, since code may have to be compiled and a sham's recording read."""

        def make_run() -> FeedbackRun | ResonanceRun:
            plan, info = choice.plan, session.info
            if plan is None or MEASURES[plan.measure].is_of_heart:
                compile_for(info)
            if plan is None:
                return ResonanceRun(info, session.mark, sound=choice.sound)
            compile_kernels(plan.settings())
            path = choice.sham_file
            sham = sham_from(open_for_analysis(path), path.name, plan) if path else None
            return FeedbackRun(plan, info, session.mark, sham=sham, mains_hz=session.settings.mains_hz)

        def start(run: FeedbackRun | ResonanceRun) -> None:
            prepare(choice.record)
            session.subscribe(run.feed, (Chunk, SensorChunk, Marker, Reading))
            window = FeedbackWindow(run) if isinstance(run, FeedbackRun) else ResonanceWindow(run)
            window.add_panel(OperatorPanel(self._host.theme, run))
            window.finished.connect(partial(self._finished, session, run))
            windows.append(window)

        def done(outcome: FeedbackRun | ResonanceRun | Exception) -> None:
            if self._preparing is not ticket:
                return
            self._preparing = None
            self._host.banner.clear_news()
            if isinstance(outcome, Exception):
                self._host.show_error(outcome)
            else:
                self._host.try_step(partial(start, outcome))
            self._on_ready(windows[0] if windows else None)

        windows: list[TrainingWindow] = []
        self._preparing = ticket = object()
        self._host.banner.inform("Getting the biofeedback ready.")
        self._host.jobs.start(make_run, done, done)

    def _finished(self, session: Session, run: FeedbackRun | ResonanceRun) -> None:
        """Keep the rate that an assessment found, or the threshold as the operator left it."""
        session.unsubscribe(run.feed)
        plan = self._plan_of(session)[0]
        if isinstance(run, ResonanceRun):
            if rate := run.result and run.result.best_rate:
                paced = {"training": asdict(replace(plan, breaths_per_minute=rate))}
                self._keep(session, breaths_per_minute=rate, **(paced if plan.breaths_per_minute else {}))
        elif run.threshold_by_hand != run.plan.threshold and plan.title == run.plan.title:
            self._keep(session, training=asdict(replace(plan, threshold=run.threshold_by_hand)))
