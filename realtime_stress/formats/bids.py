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
from typing import Any, TypeGuard, TypeVar

from realtime_stress.errors import InputError
from realtime_stress.formats.annotations import Annotation, is_bad, without_housekeeping
from realtime_stress.formats.archives import File, PackedFile
from realtime_stress.formats.recording import Contents, check_annotations, naming
from realtime_stress.formats.sensor_file import NoSuchSignal, Purpose, SensorFile, SensorSearch, kind_of_name
from realtime_stress.formats.text.dialect import encoding_of, line_blocks
from realtime_stress.formats.text.sensor_table import SensorTable
from realtime_stress.formats.text.table import open_table
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.storage import check_format, read_json
from realtime_stress.stream import SensorKind

DESCRIPTION = "dataset_description.json"
NO_VALUE = "n/a"
SETTINGS_KEY = "RealtimeStress"
"""The sidecar key under which our exports store the settings that the readings were made with."""
SETTINGS_FORMAT = "realtime-stress-settings"
SETTINGS_VERSION = 1

_SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".xdf", ".fif")
_RECORDING_NAME = re.compile(r"sub-[^_]+(_[^_]+)*_eeg\.\w+")
_PHYSIO_NAME = re.compile(r".*_physio\.tsv(\.gz)?")
_EVENT_NAME_COLUMNS = ("trial_type", "value", "event_type", "type", "condition")
# The folders above a recording's own: the session's, the person's and the data set's.
_MOST_LEVELS = 3
_HIGHEST_HIGHPASS_HZ = 10.0

_Read = TypeVar("_Read", Contents, SensorFile)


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
    """Find the recordings in a data set or a part of one. Derivatives and source data are left out.

    Those without EEG count if there are no others, or if they are our own exports.
    """
    places = ("sub-*/eeg", "sub-*/ses-*/eeg", "ses-*/eeg", "eeg", *["."] * (folder.name == "eeg"))
    found = (path for place in places for path in folder.glob(f"{place}/sub-*_eeg.*"))
    paths = [path for path in found if path.suffix.lower() in _SUFFIXES]
    places = ("sub-*/beh", "sub-*/ses-*/beh", "ses-*/beh", "beh", *["."] * (folder.name == "beh"))
    physio = [path for place in places for path in folder.glob(f"{place}/sub-*_physio.tsv.gz")]
    paths += [path for path in physio if not paths or SETTINGS_KEY in sidecar_entries(path, "physio.json")]
    return sorted(paths, key=_natural_order)


def list_bids(folder: Path) -> list[BidsPerson]:
    """List the people who have recordings, with their groups from participants.tsv."""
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


def with_sidecars(contents: Contents, path: Path, options: SourceOptions) -> Contents:
    """Take the stages, channel types, bad channels, filters, heart and skin from a recording's sidecars."""
    if not _RECORDING_NAME.fullmatch(path.name):
        return contents
    if tables := _sidecars(path, "channels.tsv"):
        contents = _with_channels(contents, read_tsv(tables[-1], "name"))
    if tables := _sidecars(path, "events.tsv"):
        contents = _with_events(contents, tables[-1])
    return _with_settings(_with_physio(contents, path, options), sidecar_entries(path, "eeg.json"))


def is_physio(path: Path) -> bool:
    """Whether this is a BIDS table of other signals than EEG, which its sidecar describes."""
    if not _PHYSIO_NAME.fullmatch(path.name):
        return False
    return path.name.startswith("sub-") or bool(_sidecars(path, "physio.json"))


def read_physio(path: Path, search: SensorSearch) -> SensorFile:
    """Read the heart and the skin. The result's `clock_s` is its start, counted from that of the EEG."""
    stated = sidecar_entries(path, "physio.json")
    names, rate_hz, start_s = (stated.get(key) for key in ("Columns", "SamplingFrequency", "StartTime"))
    if not (isinstance(names, list) and names and _is_number(rate_hz) and 1e-3 < rate_hz < 1e6):
        raise InputError(
            "it has no header, and no _physio.json beside it gives its Columns and SamplingFrequency.\n"
            "Keep the two files together."
        )
    described = [entry if isinstance(entry := stated.get(str(name)), dict) else {} for name in names]
    file: File = PackedFile(path) if path.suffix == ".gz" else path
    head, line_blocks, _ = open_table(file)
    if max(head.numeric) >= len(names):
        raise InputError(
            "it has more columns than its _physio.json lists.\nKeep the right two files together."
        )
    labels = [_physio_label(str(name), entry) for name, entry in zip(names, described, strict=True)]
    units = [str(entry.get("Units", "")).replace(NO_VALUE, "") for entry in described]
    table = SensorTable(path.name, replace(head, names=()), line_blocks, labels, units, float(rate_hz))
    start_s = float(start_s) if _is_number(start_s) and abs(start_s) < 1e9 else 0.0
    found = replace(table.read(search), clock_s=start_s)
    if not search.may_be_eeg:
        return found
    if tables := _sidecars(path, "events.tsv"):
        events, notices = _events(tables[-1], -start_s, 1 / rate_hz)
        found = replace(found, annotations=events, notices=[*found.notices, *notices])
    return _with_settings(found, stated)


def _is_number(value: Any) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _physio_label(name: str, entry: Mapping[str, Any]) -> str:
    """BIDS calls both an ECG and a pulse wave `cardiac`, so only the description can say which it is."""
    kind = kind_of_name(f"{entry.get('LongName', '')} {entry.get('Description', '')}"[:500])
    return f"{name} {kind}" if name == "cardiac" and kind in (SensorKind.ECG, SensorKind.PPG) else name


def _with_physio(contents: Contents, path: Path, options: SourceOptions) -> Contents:
    """Add the heart and the skin from the _physio files of the same name, unless the user gave others."""
    purposes = [Purpose.HEART] * (not options.heart) + [Purpose.SKIN] * (not options.skin)
    start = path.name.rpartition("_")[0]
    files = [each for each in sorted(path.parent.glob("*_physio.tsv*")) if _belongs_to(each, start)]
    tracks, notices = list(contents.tracks), list(contents.notices)
    for purpose in purposes:
        for file in files:
            try:
                found = read_physio(file, SensorSearch(purpose, options))
            except NoSuchSignal:
                continue
            except InputError as error:
                cause = str(error).partition("\n")[0]
                notices.append(f"No {purpose} signal is taken from {file.name}, since {cause}")
                continue
            tracks += found.shifted(_first_stamp(contents) + (found.clock_s or 0.0)).tracks
            notices += [f"The {purpose} signal comes from {file.name}.", *found.notices]
            break
    return replace(contents, tracks=tracks, notices=notices)


def _belongs_to(physio: Path, start: str) -> bool:
    return is_physio(physio) and re.sub(r"(_recording-[^_]+)?_physio\..*", "", physio.name) == start


def sidecar_entries(path: Path, ending: str) -> dict[str, Any]:
    """Return what a recording's JSON sidecars say."""
    stated: dict[str, Any] = {}
    for sidecar in _sidecars(path, ending):
        stated |= read_json(sidecar, "BIDS sidecar")
    return stated


def _first_stamp(contents: Contents) -> float:
    first = next(contents.blocks(), None)
    return first.stamps.item(0) if first and first.stamps is not None and len(first.stamps) else 0.0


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
    while len(folders) <= _MOST_LEVELS and re.fullmatch(r"eeg|beh|(ses|sub)-.+", folders[0].name):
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
    return _with_filters(replace(contents, metadata=metadata, notices=notices), described)


def _with_filters(contents: Contents, channels: list[dict[str, str]]) -> Contents:
    """Take the narrowest band that a channel of EEG was filtered to."""

    def stated_hz(key: str) -> list[float]:
        cells = (row.get(key, "") for row in channels if row.get("type", "").upper() == "EEG")
        return [float(cell) for cell in cells if re.fullmatch(r"\d{1,6}(\.\d+)?", cell) and float(cell)]

    # Some programs swap the two columns, and many write half the rate where they know of no low-pass.
    edges = stated_hz("low_cutoff"), stated_hz("high_cutoff")
    lower, upper = (
        edges if max(edges[0], default=0) < min(edges[1], default=_HIGHEST_HIGHPASS_HZ) else edges[::-1]
    )
    upper = [hz for hz in upper if _HIGHEST_HIGHPASS_HZ < hz < (contents.metadata.rate_hz or math.inf) / 2]
    known = {**contents.known_info, **({"lowpass_hz": min(upper)} if upper else {})}
    return replace(contents, highpass_hz=max(lower, default=contents.highpass_hz), known_info=known)


def _with_events(contents: Contents, table: Path) -> Contents:
    """Replace the recording's annotations by the events in a table, but keep its marks of bad signal."""
    events, notices = _events(table, _first_stamp(contents), 1 / (contents.metadata.rate_hz or math.inf))
    notices = list(dict.fromkeys([*contents.notices, *notices]))
    if not events:
        return replace(contents, notices=notices)
    listed = {(round(event.onset_s, 2), event.text) for event in events}
    bad = [a for a in contents.annotations if is_bad(a.text) and (round(a.onset_s, 2), a.text) not in listed]
    return replace(contents, annotations=[*events, *bad], notices=notices)


def _events(table: Path, start_s: float, period_s: float) -> tuple[list[Annotation], list[str]]:
    """Read a table of events, whose onsets count from `start_s`. Also returns notices."""
    rows, events, untimed = read_tsv(table, "onset"), [], []
    for number, row in enumerate(rows, 1):
        column = next((name for name in _EVENT_NAME_COLUMNS if name in row), "")
        onset_s = _seconds(row.get("onset", "nan"), table, number) if column else 0.0
        # A code of 0 is where a trigger fell back, as in a trigger channel.
        if not column or (column == "value" and re.fullmatch(r"0+([.,]0*)?", row[column])):
            continue
        if not math.isfinite(onset_s):
            untimed.append(row[column][:40])
            continue
        labels = (row["channel"],) if "channel" in row else ()
        duration_s = _seconds(row.get("duration", "0"), table, number)
        events.append(Annotation(start_s + onset_s, duration_s, row[column], labels))
    notices = [f"The stages come from {table.name}."] * bool(events)
    if untimed:
        notices.append(
            f"{len(untimed)} event{'s have' if untimed[1:] else ' has'} no onset in {table.name}, and "
            f"{'are' if untimed[1:] else 'is'} left out: {', '.join(list(dict.fromkeys(untimed))[:8])}."
        )
    elif rows and not events:
        notices.append(f"The events in {table.name} have no trial_type or value, so they give no stages.")
    events, joins = without_housekeeping(events, period_s, brainvision=True)
    return events, [*notices, *joins]


def _seconds(cell: str, table: Path, row: int) -> float:
    try:
        seconds = float(cell.replace(",", "."))
    except ValueError:
        raise InputError(
            f"row {row} of {table.name} has {cell[:40]!r} for a time.\nGive seconds, or {NO_VALUE}."
        ) from None
    return seconds


def _with_settings(contents: _Read, stated: Mapping[str, Any]) -> _Read:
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
    known = {**contents.known_info, **({"stored_settings": settings} if settings else {})}
    if isinstance(stored, dict) and stored.get("has_baseline_stage") is False:
        # A live run did not know that a baseline stage would come, and the replay calibrates as it did.
        known["has_baseline_stage"] = False
    return replace(contents, notices=notices, known_info=known)
