"""What the command line or the start page asks the window to open, and the settings that follow from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from realtime_stress.errors import InputError
from realtime_stress.index.ingredients import ingredients_in_use, uses
from realtime_stress.people import StoredDevice
from realtime_stress.pipeline import Pipeline
from realtime_stress.session.open import SessionRequest
from realtime_stress.settings import Settings
from realtime_stress.stream import StreamInfo

HEART_MEASURES = ("pulse", "hrv")


@dataclass(frozen=True)
class Launch(SessionRequest):
    """A request to open a source in the window.

    Without a source, the start page opens. With a duration, the window never waits for a click.
    """

    model_is_remembered: bool = False
    """Whether the model comes from an earlier session, in which case it is dropped if it does not fit."""
    prefers_baseline_stage: bool = False
    """Whether a file's `baseline` stage overrides the baseline length, which is meant for headsets."""
    model_problem: str = ""
    """Why the remembered model cannot be used with this source, once that has been opened."""
    shows_whole_file: bool = False
    """Whether the timeline of a played file shows all of it from the start."""
    device: StoredDevice | None = None
    """What to remember as the person's device, once it has opened."""

    def with_channel_names(self, names: Sequence[str]) -> "Launch":
        """Return the launch with these names for its EEG channels, in order. An empty one changes nothing."""
        channels = {name: str(place) for place, name in enumerate(names, 1) if name}
        return replace(self, options=replace(self.options, channels=channels))

    def fitted_to(self, info: StreamInfo) -> "tuple[Settings, Launch]":
        """Return the settings for an opened source, and the launch with any `model_problem` filled in."""
        settings, problem = self.settings(info.stored_settings), ""
        if self.prefers_baseline_stage and info.has_baseline_stage and info.stored_settings is None:
            settings = replace(settings, baseline_s=None)
        if self.model_is_remembered and settings.model:
            try:
                Pipeline(info, settings)
            except InputError as error:
                index = "default" if settings.index == "model" else settings.index
                settings, problem = replace(settings, model=None, index=index), str(error).partition("\n")[0]
                Pipeline(info, settings)  # This raises if the model was not the cause.
        return settings, replace(self, model_problem=problem) if problem else self


def with_heart_measures(settings: Settings, info: StreamInfo) -> Settings:
    """Add the pulse and its variability, which the window shows whenever there is a heart signal."""
    if not info.has_heart:
        return settings
    return replace(settings, measures=tuple(dict.fromkeys((*settings.measures, *HEART_MEASURES))))


def optional_signals(info: StreamInfo, settings: Settings) -> dict[str, bool]:
    """Return whether the index uses `heart` and `skin`, for those that the user can add or leave out."""
    with_all = replace(settings, use_heart=True, use_skin=True)
    offered = [kind.name for kind in ingredients_in_use(info, with_all) if getattr(info, f"has_{kind.name}")]
    if settings.index == "model" or len(offered) + info.has_eeg < 2:
        return {}
    return {name: uses(name, info, settings) for name in offered}


def with_signals(settings: Settings, info: StreamInfo, wanted: Mapping[str, bool]) -> Settings:
    """Return the settings in which the index uses the signals that are wanted, and leaves out the others."""
    changes: dict[str, Any] = {
        f"use_{name}": use for name, use in wanted.items() if use != uses(name, info, settings)
    }
    return replace(settings, **changes)
