"""Chooses the measures of a report or a study, and the order of their groups."""

from dataclasses import replace

from realtime_stress.columns import CONTEXT, HEART, MAIN, OTHER, PAPERS, SKIN
from realtime_stress.estimators.catalogue import live_only
from realtime_stress.settings import Settings
from realtime_stress.stream import StreamInfo

HEART_RATES = ("heart_rate", "pulse")
"""The heart rate over the long window of Minguillon et al., and over a short one."""
_HEART_MEASURES = (*HEART_RATES, "hrv")

SCORES = "Task scores and ratings"
GROUPS = (MAIN, HEART, SKIN, SCORES, *PAPERS.values(), OTHER, CONTEXT)
"""The groups of columns, in the order in which a page shows them."""


def with_measures(settings: Settings, info: StreamInfo, usual: tuple[str, ...]) -> Settings:
    """Add the `usual` measures unless the user chose some, and the heart's wherever there is a sensor."""
    live = info.stored_settings.measures if info.stored_settings else ()
    chosen = settings.measures if settings.measures not in ((), live) else (*settings.measures, *usual)
    heart = _HEART_MEASURES if info.has_heart else ()
    return replace(settings, measures=tuple(dict.fromkeys((*chosen, *heart))))


def live_settings(settings: Settings) -> Settings:
    """Keep only those further measures that have no whole-stage estimate, and so need every reading."""
    measures = live_only(settings.measures)
    reads_eeg = settings.model is not None or not set(measures) <= set(live_only(_HEART_MEASURES))
    return replace(settings, measures=measures, sobi=settings.sobi and reads_eeg)
