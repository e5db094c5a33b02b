"""What the command line or the start page asks the window to open, and the settings that follow from it."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

from realtime_stress.errors import InputError
from realtime_stress.people import StoredDevice
from realtime_stress.pipeline import Pipeline
from realtime_stress.session.open import SessionRequest
from realtime_stress.settings import Settings
from realtime_stress.stream import StreamInfo

HEART_MEASURES = ("pulse", "hrv")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Launch(SessionRequest):
    """A request to open a source in the window.

    Without a source, the start page opens. With a duration, the window never waits for a click.
    """

    model_is_remembered: bool = False
    """Whether the model comes from an earlier session, in which case it is dropped if it does not fit."""
    prefers_baseline_stage: bool = False
    """Whether a file's `baseline` stage overrides the baseline length, which is meant for headsets."""
    offers_heart: bool = True
    """Whether “Use the heart” starts ticked. It is False once the user has had that choice."""
    shows_whole_file: bool = False
    """Whether the timeline of a played file shows all of it from the start."""
    device: StoredDevice | None = None
    """What to remember as the person's device, once it has opened."""

    def with_channel_names(self, names: Sequence[str]) -> "Launch":
        """Return the launch with these names for its EEG channels, in order. An empty one changes nothing."""
        channels = {name: str(place) for place, name in enumerate(names, 1) if name}
        return replace(self, options=replace(self.options, channels=channels))

    def settings_for(self, info: StreamInfo) -> Settings:
        """Return the settings for an opened source. Its heart signal is used if the user can untick that."""
        settings = self.settings(info.stored_settings)
        if self.model_is_remembered and settings.model:
            settings = _without_unfit_model(settings, info)
        if self.prefers_baseline_stage and info.has_baseline_stage and info.stored_settings is None:
            settings = replace(settings, baseline_s=None)
        is_offered = self.offers_heart and not self.duration_s and info.stored_settings is None
        # Whoever chose another index expects its own values, so for them the box starts unticked.
        if is_offered and info.has_heart and settings.index == "default":
            settings = replace(settings, use_heart=True)
        return settings


def with_heart_measures(settings: Settings, info: StreamInfo) -> Settings:
    """Add the pulse and its variability, which the window shows whenever there is a heart signal."""
    if not info.has_heart:
        return settings
    return replace(settings, measures=tuple(dict.fromkeys((*settings.measures, *HEART_MEASURES))))


def _without_unfit_model(settings: Settings, info: StreamInfo) -> Settings:
    try:
        Pipeline(info, settings)
    except InputError as error:
        settings = replace(
            settings, model=None, index="default" if settings.index == "model" else settings.index
        )
        Pipeline(info, settings)  # This raises if the model was not the cause.
        log.warning("The personal model is not used: %s", error)
    return settings
