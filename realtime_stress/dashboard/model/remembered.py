"""Loads and stores the remembered settings and channel names, both the shared ones and each person's."""

import logging
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from realtime_stress.dashboard.model.preferences import Preferences, PreferencesFile, unused
from realtime_stress.errors import InputError, RunError
from realtime_stress.estimators import catalogue
from realtime_stress.index.model import Model
from realtime_stress.people import PersonFiles
from realtime_stress.settings import INDICES, Settings

log = logging.getLogger(__name__)


def with_remembered_choices(given: Settings, preferences: Preferences) -> Settings:
    """Fill in what the command line left open with last time's baseline length and measures."""
    try:
        catalogue.choose(preferences.measures)
        return replace(
            given,
            baseline_s=given.baseline_s or preferences.baseline_s or None,
            measures=given.measures or tuple(preferences.measures),
            use_blinks=given.use_blinks or preferences.use_blinks,
            sobi=given.sobi or preferences.sobi,
        )
    except InputError as error:
        log.warning("The measures of last time are not used: %s", error)
        return given


def with_remembered_index(given: Settings, preferences: Preferences, person: str) -> Settings:
    """Fill in this person's own index and model, unless the command line gave them."""
    model = given.model
    try:
        if not model and (path := _model_path(preferences, person)):
            model = Model.load(path).to_dict()
    except InputError as error:
        log.warning("The personal model is not used: %s", error)
    index = given.index if given.index != "default" else preferences.indices.get(person, "default")
    is_usable = index in INDICES and (model or index != "model")
    return replace(given, model=model, index=index if is_usable else "default")


def remember_settings(file: PreferencesFile, person: str, settings: Settings) -> None:
    preferences = file.preferences
    preferences.measures = list(settings.measures)
    preferences.use_blinks, preferences.sobi = settings.use_blinks, settings.sobi
    remember_index(file, person, settings)


def remember_index(file: PreferencesFile, person: str, settings: Settings) -> None:
    """Store the index and the model. A model that is replaced or dropped stays on disk under another name."""
    preferences = file.preferences
    try:
        if settings.model != with_remembered_index(Settings(), preferences, person).model:
            _store_model(preferences, person, Model.from_dict(settings.model) if settings.model else None)
    except (InputError, RunError, OSError) as error:
        log.warning("The personal model applies now, but will not be remembered: %s", error)
        return
    preferences.indices[person] = settings.index
    file.save()


def _model_path(preferences: Preferences, person: str) -> Path | None:
    if not person:
        return Path(preferences.model) if preferences.model else None
    path = PersonFiles(preferences.recordings_folder, person).model_path
    return path if path.is_file() else None


def _store_model(preferences: Preferences, person: str, model: Model | None) -> None:
    if person:
        files = PersonFiles(preferences.recordings_folder, person)
        files.create()
        if (path := files.model_path).exists():
            shutil.copy2(path, unused(path.with_stem("earlier-model")))
    else:
        path = unused(preferences.recordings_folder / "personal.model.json")
    if model:
        model.save(path)
    else:
        path.unlink(missing_ok=True)
    if not person:
        preferences.model = str(path) if model else ""


def persons_channel_names(preferences: Preferences, person: str, labels: Sequence[str]) -> list[str] | None:
    """Return the name that this person gave each of these labels, or None if they have not named them all."""
    try:
        known = PersonFiles(preferences.recordings_folder, person).channel_names() if person else {}
    except InputError as error:
        log.warning("The person's channel names are not used: %s", error)
        return None
    return [known[label] for label in labels] if labels and known.keys() >= set(labels) else None


def remember_channel_names(file: PreferencesFile, person: str, names: dict[str, str]) -> None:
    """Store the channel names. `names` maps each label to its new name, or to an empty string."""
    if not person:
        file.preferences.names = names
        file.save()
        return
    try:
        files = PersonFiles(file.preferences.recordings_folder, person)
        files.create()
        files.save_channel_names(files.channel_names() | names)
    except (InputError, RunError) as error:
        log.warning("The channel names apply now, but will not be remembered: %s", error)
