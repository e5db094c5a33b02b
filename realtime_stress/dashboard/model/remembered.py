"""Loads and stores the settings, channel names and devices that are remembered for all or for a person."""

import logging
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from realtime_stress.dashboard.model.preferences import Preferences, PreferencesFile, unused
from realtime_stress.errors import InputError, RunError
from realtime_stress.estimators import catalogue
from realtime_stress.index.model import Model
from realtime_stress.people import PersonFiles, PersonRecord, Standing, StoredDevice
from realtime_stress.settings import INDICES, Settings
from realtime_stress.storage import write_atomically

log = logging.getLogger(__name__)


def persons_record(preferences: Preferences, person: str) -> PersonRecord:
    """Return what is stored of a person. It is empty for no person, a new person or a damaged file."""
    try:
        return PersonFiles(preferences.recordings_folder, person).load() if person else PersonRecord("")
    except InputError as error:
        log.warning("What is stored of this person is not used: %s", error)
        return PersonRecord(person)


def persons_standing(files: PersonFiles | None, settings: Settings) -> Standing | None:
    """Return the person's verdict. With no person, it can only be that the model is provisional."""
    if files:
        return files.standing(settings.index, settings.model)
    if settings.index == "model" and settings.model and (notices := Model.from_dict(settings.model).notices):
        return Standing(notices[0], False)
    return None


def look_alike(person: str, known: Sequence[str]) -> str:
    """Return the known ID for which this new one is probably a slip, or an empty text.

    Two IDs look alike if they differ only in letter case, punctuation, leading zeros, or an O for a zero.
    """

    def essence(text: str) -> list[str]:
        folded = re.sub(r"(?<=.)o(?=o*\d)", "0", unicodedata.normalize("NFKC", text).casefold())
        return [part.lstrip("0") for part in re.findall(r"\d+|[^\W\d_]", folded)]

    if person in known or not essence(person):
        return ""
    return next((other for other in known if essence(other) == essence(person)), "")


def remember_device(file: PreferencesFile, person: str, device: StoredDevice) -> None:
    file.preferences.device = device
    file.save()
    try:
        if person:
            PersonFiles(file.preferences.recordings_folder, person).update(device=device)
    except (InputError, RunError) as error:
        log.warning("This person's device will not be remembered: %s", error)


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
    index = given.index
    if index == "default":
        index = persons_record(preferences, person).index or preferences.indices.get(person, "default")
    is_usable = index in INDICES and (model or index != "model")
    return replace(given, model=model, index=index if is_usable else "default")


def remember_settings(file: PreferencesFile, person: str, before: Settings, settings: Settings) -> None:
    """Store the measures, and the index if it was changed. A model that does not fit today is not lost."""
    preferences = file.preferences
    preferences.measures = list(settings.measures)
    preferences.use_blinks, preferences.sobi = settings.use_blinks, settings.sobi
    if (settings.index, settings.model) != (before.index, before.model):
        kept = settings.model or (
            None if before.model else with_remembered_index(Settings(), preferences, person).model
        )
        remember_index(file, person, replace(settings, model=kept))
    file.save()


def remember_index(file: PreferencesFile, person: str, settings: Settings) -> None:
    """Store the index and the model. A model that is replaced or dropped stays on disk under another name."""
    preferences = file.preferences
    try:
        if settings.model != with_remembered_index(Settings(), preferences, person).model:
            _store_model(preferences, person, Model.from_dict(settings.model) if settings.model else None)
        if person:
            PersonFiles(preferences.recordings_folder, person).update(index=settings.index)
            preferences.indices.pop(person, None)
        else:
            preferences.indices[person] = settings.index
    except (InputError, RunError, OSError) as error:
        log.warning("The personal model applies now, but will not be remembered: %s", error)
        return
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
            write_atomically(unused(path.with_stem("earlier-model")), path.read_text("utf-8", "replace"))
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
    known = persons_record(preferences, person).channel_names
    return [known[label] for label in labels] if labels and known.keys() >= set(labels) else None


def remember_channel_names(file: PreferencesFile, person: str, names: dict[str, str]) -> None:
    """Store the channel names. `names` maps each label to its new name, or to an empty string."""
    if not person:
        file.preferences.names = names
        file.save()
        return
    try:
        files = PersonFiles(file.preferences.recordings_folder, person)
        files.update(channel_names=files.load().channel_names | names)
    except (InputError, RunError) as error:
        log.warning("The channel names apply now, but will not be remembered: %s", error)
