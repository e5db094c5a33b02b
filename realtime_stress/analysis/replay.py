"""Runs a recording through the pipeline as fast as it can be read."""

from collections.abc import Callable, Iterator

from realtime_stress.errors import InputError
from realtime_stress.index.tangent import SignalWindow
from realtime_stress.pipeline import Pipeline, PipelineOutput
from realtime_stress.reading import Reading
from realtime_stress.settings import Settings
from realtime_stress.stream import Recording, at_most, sample_limit


class Replay:
    """One pass over a recording. Iterating gives the pipeline's outputs; nothing is kept."""

    def __init__(
        self,
        recording: Recording,
        settings: Settings,
        on_progress: Callable[[float], object] | None = None,
        duration_s: float | None = None,
        on_window: Callable[[SignalWindow], None] | None = None,
        *,
        beats: bool = False,
    ) -> None:
        """`on_progress` gets the seconds of signal done so far.

        Reading stops after `duration_s`, if given. `on_window` and `beats` are passed on to the Pipeline.
        """
        self.info = recording.info
        self.pipeline = Pipeline(self.info, settings, on_window=on_window, beats=beats)
        self.layout = self.pipeline.layout
        self.notices = (*self.info.notices, *self.pipeline.notices)
        self._recording = recording
        self._window_s = settings.window_s
        self._on_progress = on_progress
        self._limit = sample_limit(duration_s, self.info.rate_hz)

    def __iter__(self) -> Iterator[PipelineOutput]:
        """Yield the outputs. Raises InputError at the end if the signal was too short for one reading."""
        pipeline, any_reading = self.pipeline, False
        for event in self._recording.events():
            outputs = pipeline.feed(at_most(event, self._limit - pipeline.samples))
            any_reading = any_reading or any(isinstance(output, Reading) for output in outputs)
            yield from outputs
            if self._on_progress:
                self._on_progress(pipeline.time_s)
            if pipeline.samples >= self._limit:
                break
        yield from pipeline.finish()
        if not any_reading:
            longer = "--duration" if pipeline.samples >= self._limit else "recording"
            raise InputError(
                f"it is too short: {pipeline.time_s:.3g} s of signal, "
                f"and one reading needs {self._window_s:g} s.\nUse a longer {longer}."
            )
