"""Opens a session from a request. `serve`, the monitor and the demo all use it."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from realtime_stress.errors import InputError, RunError
from realtime_stress.index.baseline import Baseline, check_replaceable
from realtime_stress.pipeline import compile_kernels
from realtime_stress.reading import Reading
from realtime_stress.recording_format import check_person
from realtime_stress.session.session import Session
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.sinks.osc import OscSender, parse_destination
from realtime_stress.sinks.recorder import check_new_recording
from realtime_stress.sources.open import open_source
from realtime_stress.stream import Marker, Source, notice


def _stored_or_default(stored: Settings | None) -> Settings:
    return stored or Settings()


@dataclass(frozen=True)
class SessionRequest:
    """What to open, and where its results go."""

    source: str = ""
    """A SOURCE of the command line, such as `lsl:NAME`, `sim` or a file."""
    options: SourceOptions = field(default_factory=SourceOptions)
    settings: Callable[[Settings | None], Settings] = _stored_or_default
    """Gives the settings of the run, from those that the source has stored, if it has any."""
    duration_s: float | None = None
    record: Path | None = None
    """A new XDF file or a folder. The recording begins with the first sample."""
    save_baseline: Path | None = None
    publish_raw: bool = False
    outlets: bool = True
    person: str = ""
    osc: str | None = None
    """`HOST:PORT` of a program that listens for OSC messages."""
    traces: bool = False
    """Whether subscribers can have the filtered EEG, for display."""
    number: int | None = None
    """Tells several sessions of one process apart, in OSC addresses and in the file names in a folder."""
    batch_reads: bool = False
    """Saves processor time where there are many sessions, but delays the readings a little."""

    def check(self) -> None:
        """Raise InputError for any mistake that can be found before the source is opened."""
        self.settings(None)
        check_person(self.person)
        if self.record:
            check_new_recording(self.record)
        if self.save_baseline:
            check_replaceable(self.save_baseline)
        if self.osc:
            parse_destination(self.osc)


def open_session(request: SessionRequest, source: Source | None = None, name: str | None = None) -> Session:
    """Return a session that is ready to be subscribed to and started. This can take many seconds.

    Pass `source` if it is open already. `name` replaces the source's name in the names of the LSL streams. If
    this raises, the source has been closed.
    """
    with ExitStack() as on_failure:
        if source is None:
            request.check()
            compile_kernels(request.settings(None))  # Samples would pile up if the source were opened first.
            source = open_source(request.source, request.options)
        on_failure.callback(source.close)
        settings = request.settings(source.info.stored_settings)
        on_failure.pop_all()  # From here on, the session closes the source.
        session = Session(
            source,
            settings,
            outlets=request.outlets,
            publish_raw=request.publish_raw,
            traces=request.traces,
            duration_s=request.duration_s,
            name=name,
            person=request.person,
            batch_reads=request.batch_reads,
        )
        on_failure.callback(session.stop)
        if request.osc:
            sender = OscSender(request.osc, session.layout.columns, request.number)
            session.subscribe(sender.send, (Reading, Marker))
        if request.save_baseline:
            session.subscribe(partial(_save_baseline, session, request.save_baseline), (Baseline,))
        if request.record:
            session.start_recording(request.record, f"_{request.number}" if request.number else "")
        on_failure.pop_all()
    return session


def _save_baseline(session: Session, path: Path, baseline: Baseline) -> None:
    try:
        baseline.save(path)
    except (InputError, RunError) as error:
        session.baseline_error = f"the baseline was not saved: {error}"
        session.add_marker(notice("baseline_not_saved", f"The baseline was not saved: {error}"))
    else:
        session.baseline_error = None
