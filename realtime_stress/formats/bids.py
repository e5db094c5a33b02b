"""Lists the recordings of a BIDS data set, and applies the sidecar files that describe one of them.

The sidecars are read here and not by mne-bids, which would read the samples through MNE as well, and takes
longer to import than a short recording takes to replay.
"""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from realtime_stress.errors import InputError
from realtime_stress.formats.annotations import Annotation, is_bad, without_housekeeping
from realtime_stress.formats.recording import Contents, check_annotations, naming
from realtime_stress.formats.text.dialect import encoding_of, line_blocks
from realtime_stress.settings import Settings
from realtime_stress.storage import check_format, read_json

DESCRIPTION = "dataset_description.json"
NO_VALUE = "n/a"
SETTINGS_KEY = "RealtimeStress"
"""The sidecar key under which our exports store the settings that the readings were made with."""
SETTINGS_FORMAT = "realtime-stress-settings"
SETTINGS_VERSION = 1

_SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".xdf", ".fif")
_RECORDING_NAME = re.compile(r"sub-[^_]+(_[^_]+)*_eeg\.\w+")
_EVENT_NAME_COLUMNS = ("trial_type", "value", "event_type", "type", "condition")
# The folders above a recording's own: the session's, the person's and the data set's.
_MOST_LEVELS = 3


@dataclass(frozen=True)
class BidsRecording:
    """A recording's file, and the parts of its name. A part that the name lacks is empty."""

    path: Path
    task: str
    session: str
    run: str


@dataclass(frozen=True)
class BidsPerson:
    id: str
    """The participant's label, without `sub-`."""
    group: str
    facts: Mapping[str, str]
    """The person's row of participants.tsv, without the cells that have no value."""
    recordings: tuple[BidsRecording, ...]


def is_bids_folder(path: Path) -> bool:
    """Whether this is a BIDS data set, or the folder of one person or session in it."""
    return path.is_dir() and ((path / DESCRIPTION).is_file() or bool(recording_paths(path)))


def recording_paths(folder: Path) -> list[Path]:
    """Find the EEG recordings in a data set or a part of one. Derivatives and source data are left out."""
    places = ("sub-*/eeg", "sub-*/ses-*/eeg", "ses-*/eeg", "eeg", *["."] * (folder.name == "eeg"))
    found = (path for place in places for path in folder.glob(f"{place}/sub-*_eeg.*"))
    return sorted((path for path in found if path.suffix.lower() in _SUFFIXES), key=_natural_order)


def list_bids(folder: Path) -> list[BidsPerson]:
    """List the people who have EEG recordings, with their groups from participants.tsv."""
    recordings: dict[str, list[BidsRecording]] = {}
    paths = recording_paths(folder)
    for path in paths:
        parts = name_parts(path)
        task, session, run = (parts.get(key, "") for key in ("task", "ses", "run"))
        recordings.setdefault(parts["sub"], []).append(BidsRecording(path, task, session, run))
    if not recordings:
        raise InputError(
            f"{folder} is a BIDS data set with no EEG recording.\n"
            "A recording's name looks like sub-01/eeg/sub-01_task-rest_eeg.edf."
        )
    table = _folders_above(paths[0])[0] / "participants.tsv"
    rows = read_tsv(table, "participant_id") if table.is_file() else []
    facts = {row.get("participant_id", "").removeprefix("sub-"): row for row in rows}
    return [
        BidsPerson(person, facts.get(person, {}).get("group", ""), facts.get(person, {}), tuple(found))
        for person, found in recordings.items()
    ]


def name_parts(path: Path) -> dict[str, str]:
    """Split a name such as `sub-01_task-rest_eeg.edf` into its keys and values, which BIDS calls entities."""
    pairs = (part.partition("-") for part in path.name.split("_")[:-1])
    return {key: value for key, _, value in pairs}


def read_tsv(path: Path, required: str = "") -> list[dict[str, str]]:
    """Read a BIDS table, which has to have the column `required`.

    The names of the columns are in lower case, and cells with no value are left out.
    """
    rows: list[list[str]] = []
    with naming(path):
        for lines in line_blocks(path, encoding_of(path)[0]):
            rows += [[_unquoted(cell) for cell in line.split("\t")] for line in lines if line.strip()]
            check_annotations(len(rows))
    names = [name.lower().replace(" ", "_") for name in rows[0]] if rows else []
    if rows and required and required not in names:
        raise InputError(
            f"{path} has no column called {required}.\n"
            "Its first line has to name the columns, with tabs between them."
        )
    return [
        {name: cell for name, cell in zip(names, row, strict=False) if cell.lower() not in ("", NO_VALUE)}
        for row in rows[1:]
    ]


def with_sidecars(contents: Contents, path: Path) -> Contents:
    """Take the stages, channel types, bad channels and mains frequency from a recording's sidecars."""
    if not _RECORDING_NAME.fullmatch(path.name):
        return contents
    if tables := _sidecars(path, "channels.tsv"):
        contents = _with_channels(contents, read_tsv(tables[-1], "name"))
    if tables := _sidecars(path, "events.tsv"):
        contents = _with_events(contents, tables[-1])
    stated: dict[str, Any] = {}
    for sidecar in _sidecars(path, "eeg.json"):
        stated |= read_json(sidecar, "BIDS sidecar")
    return _with_settings(contents, stated)


def _natural_order(path: Path) -> list[str]:
    """Return a sort key by which run-2 comes before run-10."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), part) for part in path.parts]


def _unquoted(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell).strip()
    if len(cell) > 1 and cell[0] == cell[-1] == '"':
        cell = cell[1:-1].replace('""', '"')
    # Our exports put an apostrophe wherever a spreadsheet would begin a formula.
    return re.sub(r"(?:^|(?<=;))'(?=\s*[=+\-@])", "", cell)


def _folders_above(path: Path) -> list[Path]:
    """Return the folders from the data set's down to the recording's own."""
    # The path is not resolved, because data sets from DataLad hold links to files with other names.
    folders = [path.absolute().parent]
    while len(folders) <= _MOST_LEVELS and re.fullmatch(r"eeg|(ses|sub)-.+", folders[0].name):
        folders.insert(0, folders[0].parent)
    return folders


def _sidecars(path: Path, ending: str) -> list[Path]:
    """Find the sidecars that apply to a recording by BIDS's inheritance principle, the nearest last."""
    parts = name_parts(path).items()
    return [
        sidecar
        for folder in _folders_above(path)
        for sidecar in sorted(folder.glob(f"*{ending}"), key=lambda sidecar: len(sidecar.name))
        if sidecar.name.split("_")[-1] == ending and name_parts(sidecar).items() <= parts
    ]


def _with_channels(contents: Contents, rows: list[dict[str, str]]) -> Contents:
    raw = contents.metadata
    by_name = {row.get("name"): row for row in rows}
    described = [by_name.get(label, {}) for label in raw.labels]
    types, units = ([*stated, *[""] * len(raw.labels)] for stated in (raw.types, raw.units))
    bad = [row["name"] for row in described if row.get("status", "").lower() == "bad"]
    metadata = replace(
        raw,
        types=[row.get("type", types[column]) for column, row in enumerate(described)],
        units=[units[column] or row.get("units", "") for column, row in enumerate(described)],
        bad_labels=[*raw.bad_labels, *bad],
    )
    notices = list(contents.notices)
    if unknown := [
        name for name, row in by_name.items() if name and name not in raw.labels and "bad" in row.values()
    ]:
        notices.append(
            f"Marked as bad in _channels.tsv, but not in the recording: {', '.join(unknown[:16])}."
        )
    return replace(contents, metadata=metadata, notices=notices)


def _with_events(contents: Contents, table: Path) -> Contents:
    """Replace the recording's annotations by the events in a table, but keep its marks of bad signal."""
    first = next(contents.blocks(), None)
    start_s = first.stamps.item(0) if first and first.stamps is not None and len(first.stamps) else 0.0
    rows, events = read_tsv(table, "onset"), []
    for number, row in enumerate(rows, 1):
        text = next((row[name] for name in _EVENT_NAME_COLUMNS if name in row), "")
        if text and "onset" in row:
            onset_s, duration_s = (
                _seconds(row.get(name, "0"), table, number) for name in ("onset", "duration")
            )
            labels = (row["channel"],) if "channel" in row else ()
            events.append(Annotation(start_s + onset_s, duration_s, text, labels))
    if not events:
        unnamed = [f"The events in {table.name} have no trial_type or value, so they give no stages."]
        return replace(contents, notices=[*contents.notices, *(unnamed if rows else [])])
    events, joins = without_housekeeping(
        events, 1 / (contents.metadata.rate_hz or math.inf), brainvision=True
    )
    listed = {(round(event.onset_s, 2), event.text) for event in events}
    bad = [a for a in contents.annotations if is_bad(a.text) and (round(a.onset_s, 2), a.text) not in listed]
    notices = dict.fromkeys([*contents.notices, f"The stages come from {table.name}.", *joins])
    return replace(contents, annotations=[*events, *bad], notices=list(notices))


def _seconds(cell: str, table: Path, row: int) -> float:
    try:
        seconds = float(cell.replace(",", "."))
    except ValueError:
        raise InputError(
            f"row {row} of {table.name} has {cell[:40]!r} for a time.\nGive seconds, or {NO_VALUE}."
        ) from None
    return seconds


def _with_settings(contents: Contents, stated: Mapping[str, Any]) -> Contents:
    settings, notices = None, list(contents.notices)
    if isinstance(stored := stated.get(SETTINGS_KEY), dict):
        try:
            check_format(stored, SETTINGS_FORMAT, SETTINGS_VERSION)
            settings = Settings.from_dict(stored.get("settings", {}))
        except InputError as error:
            raise InputError(f"{SETTINGS_KEY} in its _eeg.json cannot be used: {error}") from error
    if (mains := stated.get("PowerLineFrequency")) in (50, 60, "50", "60"):
        settings = replace(settings or Settings(), mains_hz=float(mains))
        notices.append(f"The mains frequency is {float(mains):g} Hz, as its _eeg.json says.")
    if settings is None:
        return contents
    return replace(contents, notices=notices, known_info={**contents.known_info, "stored_settings": settings})
