"""One source being monitored: its session, and the feed that the window reads. It has no Qt."""

from dataclasses import replace
from pathlib import Path

from realtime_stress.dashboard.model.feed import Feed
from realtime_stress.dashboard.model.launch import Launch, with_heart_measures
from realtime_stress.dashboard.model.plot_specs import further_plots
from realtime_stress.heart import HeartTrace
from realtime_stress.index.baseline import Baseline
from realtime_stress.pipeline import Pipeline, compile_kernels
from realtime_stress.reading import Reading
from realtime_stress.session.open import open_session
from realtime_stress.settings import Settings
from realtime_stress.sources.open import open_source
from realtime_stress.stages import is_baseline
from realtime_stress.stream import Marker, MarkerKind, SensorChunk, Source, Trace

_MAX_VALUES_AHEAD = 1_000_000
_MAX_SECONDS_AHEAD = 60


class MonitorRun:
    """A source with its session and its feed.

    `open`, `restarted` and `stop` are slow, so they must not run on the window's thread. The session is
    not started, and does not record, until the controller says so.
    """

    def __init__(self, launch: Launch, source: Source, settings: Settings) -> None:
        self.launch, self.settings, self._source = launch, settings, source
        full = with_heart_measures(settings, source.info)
        self.session = open_session(
            replace(launch, settings=lambda _: full, record=None, traces=True), source
        )
        self.info, self.player = self.session.info, self.session.player
        self.file = (
            Path(launch.source).expanduser() if self.player and launch.source.lower() != "sim" else None
        )
        self.seeking_s: float | None = None
        """The time that the player is running ahead to."""
        self.is_marked = False
        """Whether the user has added a stage, a note or a baseline to what the source holds."""
        self.further = further_plots(self.info, self.session.montage, self.session.layout, full)
        columns = [name for spec in self.further for name in spec.columns]
        self.feed = Feed(self.session.layout, self.info.rate_hz, settings.step_s, columns)
        self.session.subscribe(
            self.feed.add, kinds=(Reading, Marker, Trace, HeartTrace, Baseline, SensorChunk)
        )

    @classmethod
    def open(cls, launch: Launch) -> "MonitorRun":
        launch.check()
        compile_kernels(launch.settings(None))  # Samples would pile up if the source were opened first.
        source = open_source(launch.source, launch.options)
        try:
            settings, launch = launch.fitted_to(source.info)
        except BaseException:
            source.close()
            raise
        return cls(launch, source, settings)

    def restarted(self, settings: Settings) -> "MonitorRun":
        """End this run and return a new one of the same source, unless the settings do not fit.

        A file starts from its beginning. A headset stays connected, and its samples wait for the new run.
        """
        compile_kernels(settings)
        Pipeline(self.info, settings)  # It raises if the settings do not fit.
        launch = replace(self.launch, record=None)
        if self.player:
            source = open_source(launch.source, replace(launch.options, speed=self.player.speed))
            self.session.stop()
        else:
            source = self.session.release_source()
            if launch.duration_s:
                launch = replace(launch, duration_s=max(launch.duration_s - self.time_s, settings.step_s))
        run = MonitorRun(launch, source, settings)
        stages = self.feed.snapshot().stages
        if self.player and run.player:
            run.player.paused = self.player.paused
        elif stages and (stage := stages[-1][1]) and not is_baseline(stage):
            run.mark(MarkerKind.STAGE, stage)
        return run

    def stop(self) -> "MonitorRun":
        self.session.stop()
        return self

    @property
    def time_s(self) -> float:
        return self.feed.time_s

    @property
    def doubt(self) -> str:
        """Why a stream that has appeared during an outage may be another person's, or an empty text."""
        return self._source.doubt

    def confirm_sender(self) -> None:
        """Go on with the doubtful stream, because the user says that it is the same wearer's."""
        self._source.confirm_sender()

    def mark(self, kind: MarkerKind, text: str = "") -> None:
        self.is_marked = True
        self.session.mark(kind, text)

    def continue_seeking(self) -> None:
        """Advance a seek by one step. In a single jump, the player would outrun the feed and lose history."""
        if self.player and self.seeking_s is not None:
            stretch_s = _MAX_VALUES_AHEAD / (self.info.rate_hz * max(len(self.info.channels), 1))
            self.player.skip_to(min(self.seeking_s, self.time_s + min(stretch_s, _MAX_SECONDS_AHEAD)))
            if self.time_s >= self.seeking_s - 1 / self.info.rate_hz or self.session.status.ended:
                self.seeking_s = None
