"""Exports a recording into a BIDS data set, with its readings as a derivative.

The recording and its sidecars are written into a hidden folder. They are moved into the data set only once
all of them are complete, so that no existing file is replaced and a failure leaves nothing behind.
"""

import csv
import gzip
import hashlib
import json
import re
import shutil
import tempfile
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from realtime_stress.analysis.replay import Replay
from realtime_stress.errors import InputError, RunError, cause_of
from realtime_stress.formats import bids
from realtime_stress.formats.bids import DESCRIPTION, NO_VALUE
from realtime_stress.formats.edf.writer import EdfExport, Progress
from realtime_stress.formats.text.dialect import encoding_of
from realtime_stress.ingest.sensors.kinds import kind_of_label
from realtime_stress.montage import ChannelKind, guess_kind
from realtime_stress.reading import TABLE_COLUMNS
from realtime_stress.settings import Settings
from realtime_stress.sinks.csv import ReadingsWriter, safe_cell
from realtime_stress.storage import create_file, make_folder, partial_beside, set_access, write_atomically
from realtime_stress.stream import Channel, Event, Marker, MarkerKind, Recording, SensorKind, StreamInfo
from realtime_stress.text import printable
from realtime_stress.version import __version__

DERIVATIVE = Path("derivatives", "realtime-stress")

# Coarser steps than this can change a reading, so the EEG is then stored in 24 bits.
_COARSEST_EDF_UV = 0.01
_BIDS_VERSION = "1.9.0"
_LONGEST_LABEL = 40
_PERSON_KEY = "RealtimeStressPerson"
_LOCK = ".realtime-stress.lock"
_LOCK_PATIENCE_S = 120
# Notices name files, streams and computers. A note is free text, and a sham run names another recording.
_NEVER_EXPORTED = (MarkerKind.NOTICE, MarkerKind.CONNECTION)
_FREE_TEXT = (MarkerKind.NOTE, MarkerKind.FEEDBACK)
_TYPES = {ChannelKind.EEG: "EEG", ChannelKind.ECG: "ECG", SensorKind.PPG: "PPG", SensorKind.SKIN: "GSR"}
_EVENT_COLUMNS = {
    "trial_type": {
        "Description": "A stage, BAD_gap where samples are missing, or a marker written as kind:text"
    },
    "channel": {"Description": "The channel that a gap is in, if it is not in all"},
}
_READING_COLUMNS = {
    "onset": "The start of the reading's window of signal",
    "time": "The end of the window, in seconds",
    "stage": "The stage at the end of the window",
    "stress": "The stress index, from 0 to 100, relative to this recording's baseline",
    "level": "The level that the monitor showed",
    "quality": "The share of the window that is clean signal",
}


@dataclass(frozen=True)
class _Names:
    """The parts of a recording's name in the data set."""

    person: str
    task: str
    session: str
    run: int | None
    fingerprint: str
    """Tells the person's ID from others that give the same label, without spelling it out."""
    has_eeg: bool = True

    @property
    def stem(self) -> str:
        parts = {"sub": self.person, "ses": self.session, "task": self.task, "run": self.run}
        return "_".join(f"{key}-{value}" for key, value in parts.items() if value)

    @property
    def visit(self) -> Path:
        return Path(f"sub-{self.person}", f"ses-{self.session}" if self.session else "")

    @property
    def folder(self) -> Path:
        return self.visit / ("eeg" if self.has_eeg else "beh")


def export_bids(
    recording: Recording,
    folder: Path,
    person: str,
    task: str,
    settings: Settings | None = None,
    *,
    session: str = "",
    run: int | None = None,
    keep_notes: bool = False,
    on_progress: Progress = lambda share: None,
) -> tuple[Path, list[str]]:
    """Write or extend a data set, and return the path of the new recording and notices.

    `recording` has been opened for analysis. The readings are made with `settings`, or else with those
    stored in the recording.
    """

    def free_names() -> _Names:
        names = replace(_names(folder, person, task, session, run), has_eeg=recording.info.has_eeg)
        _check_place(folder, names)
        return names

    settings = settings or recording.info.stored_settings or Settings()
    shareable = _WithoutPrivateMarkers(recording, keep_notes)
    with _writing_to(folder):
        with _only_export(folder):
            names = free_names()
        with partial_beside(folder / "export") as temporary:
            make_folder(staged := temporary / "bids")
            _write_readings(shareable, settings, staged / DERIVATIVE, names, lambda s: on_progress(s / 2))
            export = EdfExport(shareable, lambda share: on_progress(0.5 + share / 2))
            path, notices = _write_recording(export, settings, staged, names, task)
            with _only_export(folder):
                if free_names() != names:
                    raise InputError(
                        f"another export has just taken sub-{names.person}.\nExport this one again."
                    )
                _move_in(staged, folder)
    if names.person != person.removeprefix("sub-"):
        notices.append(
            f"BIDS allows only Latin letters and digits in an ID, and no two people may share one, so "
            f"{person} is sub-{names.person}."
        )
    if count := shareable.notes_left_out:
        notices.append(
            f"{count} note{' is' if count == 1 else 's are'} left out, since free text can hold names."
        )
    return folder / path, notices


def next_run(folder: Path, person: str, task: str, session: str = "") -> int | None:
    """Return the run under which this task can be added: None if the person has no recording of it yet."""
    runs = _runs(folder, _names(folder, person, task, session, None))
    return max(runs) + 1 if runs else None


@contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    """Make the folder, and remove it again if it was new and nothing has come of the export."""
    is_new = not folder.exists()
    if not (is_new or folder.is_dir()):
        raise InputError(f"{folder} is a file, and not a BIDS data set.\nChoose a new folder.")
    try:
        make_folder(folder)
        yield
    except OSError as error:
        raise RunError(f"could not write to {folder}: {cause_of(error)}.\nChoose another place.") from error
    finally:
        with suppress(OSError):
            if not any((folder / name).exists() for name in (DESCRIPTION, "derivatives")):
                if {path.name for path in folder.iterdir() if path.name.startswith(".")} == {_LOCK}:
                    (folder / _LOCK).unlink()
                if is_new:
                    folder.rmdir()


@contextmanager
def _only_export(folder: Path) -> Iterator[None]:
    """Keep other exports from changing the data set meanwhile, whether in this program or in another."""
    from filelock import FileLock, Timeout

    try:
        make_folder(folder)  # Another export that failed may have removed it.
        with FileLock(folder / _LOCK, timeout=_LOCK_PATIENCE_S):
            yield
    except Timeout:
        raise RunError(f"another export is still adding to {folder}.\nTry again when it is done.") from None


def _names(folder: Path, person: str, task: str, session: str, run: int | None) -> _Names:
    person = unicodedata.normalize("NFC", person).removeprefix("sub-")
    fingerprint = hashlib.sha256(person.encode(errors="replace")).hexdigest()[:6]
    session = _label(session.removeprefix("ses-"), "session") if session else ""
    return _Names(_person_label(folder, person, fingerprint), _label(task, "task"), session, run, fingerprint)


def _person_label(folder: Path, person: str, fingerprint: str) -> str:
    """Return the letters and digits of an ID, with its fingerprint if they could be another person's too."""
    # Without the x, `1-11` and `11-1` would be the same.
    spelled = re.sub(r"(?<=\d)[\W_]+(?=\d)", "x", unicodedata.normalize("NFKD", person))
    if any(letter.isalnum() and not letter.isascii() for letter in spelled):
        return f"{re.sub('[^A-Za-z0-9]', '', spelled)[:_LONGEST_LABEL]}x{fingerprint}"
    label = _label(spelled, "person's ID")
    if (folder / f"sub-{label}x{fingerprint}").exists():
        return f"{label}x{fingerprint}"
    owners = {
        bids.sidecar_entries(path, "physio.json" if bids.is_physio(path) else "eeg.json").get(_PERSON_KEY)
        for path in bids.recording_paths(folder / f"sub-{label}")
        if bids.name_parts(path).get("sub") == label
    }
    return label if owners <= {None, fingerprint} else f"{label}x{fingerprint}"


def _label(text: str, what: str) -> str:
    label = re.sub(r"[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", text))
    if not 0 < len(label) <= _LONGEST_LABEL:
        raise InputError(
            f"the {what} {text[:60]!r} cannot be used in BIDS.\n"
            f"Use from 1 to {_LONGEST_LABEL} Latin letters and digits."
        )
    return label


def _runs(folder: Path, names: _Names) -> list[int]:
    """List the runs that this person has of this task and session. A recording with no number is run 1."""
    found = map(bids.name_parts, bids.recording_paths(folder / names.visit))
    runs = [parts.get("run", "1") for parts in found if parts.get("task", "").lower() == names.task.lower()]
    return [int(run) if run.isdecimal() else 1 for run in runs]


def _check_place(folder: Path, names: _Names) -> None:
    if not (folder / DESCRIPTION).is_file():
        if any(not path.name.startswith(".") for path in folder.iterdir()):
            raise InputError(
                f"{folder} is not a BIDS data set, and not empty.\n"
                f"Choose a new folder, or one with a {DESCRIPTION}."
            )
        return
    own = f"sub-{names.person}"
    if twin := next(
        (p.name for p in folder.glob("sub-*") if p.name != own and p.name.lower() == own.lower()), ""
    ):
        raise InputError(
            f"{folder} already has {twin}, which differs only in case.\nUse that ID, or another."
        )
    if names.session and any((folder / own / kind).exists() for kind in ("eeg", "beh")):
        raise InputError(f"{own} has recordings that are in no session.\nLeave out the session.")
    if not names.session and any((folder / own).glob("ses-*")):
        raise InputError(f"{own} has recordings in sessions.\nName a session for this one too.")
    if (names.run or 1) in (runs := _runs(folder, names)):
        raise InputError(
            f"{folder} already has {names.stem}, and nothing is overwritten.\n"
            f"Add this recording as run {max(runs) + 1}, or choose another person or task."
        )


class _WithoutPrivateMarkers:
    """A Recording without the markers whose text may name a person or a computer."""

    def __init__(self, recording: Recording, keep_notes: bool) -> None:
        self.info = recording.info
        self.notes_left_out = 0
        self._recording = recording
        self._kinds = (*_NEVER_EXPORTED, *(() if keep_notes else _FREE_TEXT))

    def events(self) -> Iterator[Event]:
        self.notes_left_out = 0
        for event in self._recording.events():
            if not (isinstance(event, Marker) and event.kind in self._kinds):
                yield event
            elif event.kind == MarkerKind.NOTE:
                self.notes_left_out += 1


def _write_recording(
    export: EdfExport, settings: Settings, root: Path, names: _Names, task: str
) -> tuple[Path, list[str]]:
    """Write a data set of one recording. Returns the recording's path within it, and notices."""
    start = root / names.folder / names.stem
    stored = {
        "format": bids.SETTINGS_FORMAT,
        "version": bids.SETTINGS_VERSION,
        "settings": settings.to_dict(),
        "has_baseline_stage": export.info.has_baseline_stage,
    }
    facts = {"TaskName": printable(task), bids.SETTINGS_KEY: stored, _PERSON_KEY: names.fingerprint}
    if names.has_eeg:
        path, notices = _write_eeg(export, settings.mains_hz, root, names, facts)
    else:
        path, notices = _write_physio(export, root, names, facts), []
    _update_json(root / DESCRIPTION, {"Name": printable(task)})
    labels, period_s = export.header(".edf").labels, 1 / export.info.rate_hz
    events = [
        [f"{onset * period_s:.6f}", f"{length * period_s:.6f}", text, labels[channel] if channel >= 0 else ""]
        for onset, length, text, channel in export.survey.annotations()
    ]
    if events:
        _write_table(Path(f"{start}_events.tsv"), [["onset", "duration", *_EVENT_COLUMNS], *events])
        _update_json(Path(f"{start}_events.json"), _EVENT_COLUMNS)
    return path, notices


def _write_eeg(
    export: EdfExport, mains_hz: float | None, root: Path, names: _Names, facts: dict[str, Any]
) -> tuple[Path, list[str]]:
    """Write the channels with mne-bids, and correct what it cannot know from an EDF file."""
    import mne
    import mne_bids

    info, start = export.info, root / names.folder / names.stem
    suffix = ".edf" if export.step_uv(export.header(".edf")) <= _COARSEST_EDF_UV else ".bdf"
    source = root.with_name(f"recording{suffix}")
    notices = export.write(source, started=None)
    types = list(map(_channel_type, info.channels))
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        raw = mne.io.read_raw(source, stim_channel=None)
        kinds = (type_.lower() if type_ in ("EEG", "ECG") else "misc" for type_ in types)
        raw.set_channel_types(dict(zip(raw.ch_names, kinds, strict=True)), on_unit_change="ignore")
        raw.set_annotations(None)
        raw.info["line_freq"] = mains_hz
        place = mne_bids.BIDSPath(
            names.person, names.session or None, names.task, run=names.run and str(names.run), root=root
        )
        mne_bids.write_raw_bids(raw, place.update(datatype="eeg"), verbose="error")
    _write_channels(Path(f"{start}_channels.tsv"), info, raw.ch_names, types)
    # mne-bids takes every BDF file for BioSemi's, and EDF's date for "unknown" for a real one.
    corrected = {"Manufacturer": NO_VALUE, "MiscChannelCount": types.count("MISC")}
    _update_json(Path(f"{start}_eeg.json"), facts | corrected)
    for scans in root.glob("sub-*/**/*_scans.tsv"):
        _write_table(scans, [["filename", "acq_time"], [f"eeg/{names.stem}_eeg{suffix}", ""]])
    return names.folder / f"{names.stem}_eeg{suffix}", notices


def _channel_type(channel: Channel) -> str:
    kind = guess_kind(channel.label) if channel.is_bad else channel.kind
    return _TYPES.get(kind) or _TYPES.get(kind_of_label(channel.label) or kind, "MISC")


def _write_channels(path: Path, info: StreamInfo, labels: list[str], types: list[str]) -> None:
    """State each channel's type, unit and status, and the EEG's filters as far as they are known."""
    cutoffs = [f"{hz:g}" if hz else "" for hz in (info.highpass_hz, info.lowpass_hz)]
    rows = [["name", "type", "units", "low_cutoff", "high_cutoff", "sampling_frequency", "status"]]
    for channel, label, type_ in zip(info.channels, labels, types, strict=True):
        filters, status = cutoffs if type_ == "EEG" else ["", ""], "bad" if channel.is_bad else "good"
        rows.append([label, type_, _unit(channel), *filters, f"{info.rate_hz:.10g}", status])
    _write_table(path, rows)


def _unit(channel: Channel) -> str:
    return {"microvolts": "µV", "uV": "µV", "uS": "µS"}.get(channel.unit, channel.unit or NO_VALUE)


def _write_physio(export: EdfExport, root: Path, names: _Names, facts: dict[str, Any]) -> Path:
    """Write a recording without EEG as BIDS has it: a table of signals in a behavioural experiment."""
    path, channels = names.folder / f"{names.stem}_physio.tsv.gz", export.info.channels
    make_folder(root / names.folder)
    # The gzip header would otherwise hold the file's name and today's date.
    with create_file(root / path) as file, gzip.GzipFile("", "wb", 6, file, mtime=0) as packed:
        for block in export.samples():
            np.savetxt(packed, block, "%.9g", "\t")
    columns = {channel.label: {"Units": _unit(channel)} for channel in channels}
    described = {"SamplingFrequency": export.info.rate_hz, "StartTime": 0, "Columns": list(columns)}
    _update_json(root / names.folder / f"{names.stem}_physio.json", described | columns | facts)
    _write_table(root / "participants.tsv", [["participant_id"], [f"sub-{names.person}"]])
    _update_json(root / DESCRIPTION, {"BIDSVersion": _BIDS_VERSION, "DatasetType": "raw"})
    return path


def _write_table(path: Path, rows: list[list[str]]) -> None:
    write_atomically(path, "".join(map(_tsv_line, rows)))


def _write_readings(
    recording: Recording, settings: Settings, root: Path, names: _Names, on_progress: Progress
) -> None:
    """Write the table of readings as a derivative's events, with a row for each reading's window."""
    total_s = recording.info.duration_s
    replay = Replay(recording, settings, lambda done_s: on_progress(done_s / total_s if total_s else 0.0))
    start = root / names.folder / f"{names.stem}_desc-readings_events"
    make_folder(start.parent)
    with tempfile.TemporaryFile(dir=start.parent) as table:
        writer = ReadingsWriter(table, replay.layout)
        for output in replay:
            writer.add(output)
        writer.flush()
        table.seek(0)
        rows = csv.reader(line.decode() for line in table)
        columns = next(rows)
        with Path(f"{start}.tsv").open("w", encoding="utf-8", newline="") as file:
            file.write(_tsv_line(["onset", "duration", *columns]))
            for row in rows:
                onset_s = max(0.0, float(row[TABLE_COLUMNS.index("time")]) - settings.window_s)
                file.write(_tsv_line([f"{onset_s:.6f}", f"{settings.window_s:g}", *row]))
    other = "A column of the readings, as the documentation of realtime-stress defines it"
    _update_json(
        Path(f"{start}.json"), {name: {"Description": _READING_COLUMNS.get(name, other)} for name in columns}
    )
    generator = {"Name": "realtime-stress", "Version": __version__}
    description = {"Name": "Stress readings", "BIDSVersion": _BIDS_VERSION, "DatasetType": "derivative"}
    _update_json(root / DESCRIPTION, description | {"GeneratedBy": [generator]})


def _tsv_line(cells: list[str]) -> str:
    """Format one row. Tabs and line ends become spaces, and cells that look like formulas are escaped."""
    texts = (printable(cell) or NO_VALUE for cell in cells)
    return "\t".join(text if re.fullmatch(r"-[\d.e+-]+", text) else safe_cell(text) for text in texts) + "\n"


def _update_json(path: Path, entries: dict[str, Any]) -> None:
    stored = json.loads(path.read_text("utf-8-sig")) if path.exists() else {}
    write_atomically(path, json.dumps(stored | entries, indent=2, ensure_ascii=False) + "\n")


def _move_in(staged: Path, folder: Path) -> None:
    """Move the new files into the data set, and add a row to its lists of people and of recordings."""
    is_extension = (folder / DESCRIPTION).exists()
    moves, lists = [], {}
    for source in sorted(path for path in staged.rglob("*") if path.is_file()):
        target = folder / source.relative_to(staged)
        is_list = source.name == "participants.tsv" or source.name.endswith("_scans.tsv")
        if is_list and target.exists():
            lists[target] = _with_row(target, source)
        elif source.parent.name in ("eeg", "beh") and target.exists():
            raise InputError(
                f"{target} already exists, and is never overwritten.\nChoose another run or task."
            )
        elif not (target.exists() or (is_extension and source.parent == staged)):
            moves.append((source, target))
    moved: list[Path] = []
    try:
        for source, target in moves:
            make_folder(target.parent)
            shutil.move(source, target)
            set_access(target)
            moved.append(target)
        for target, content in lists.items():
            if content:
                write_atomically(target, content)
    except BaseException:
        for target in moved:
            target.unlink(missing_ok=True)
        raise


def _with_row(table: Path, new: Path) -> bytes | None:
    """Return the content of `table` with the only row of `new` added, or None if it already has that row."""
    (row,) = bids.read_tsv(new)
    key = next(iter(row))
    if any(old.get(key) == row[key] for old in bids.read_tsv(table)):
        return None
    content = table.read_bytes()
    columns = (content.decode(encoding_of(table)[0], "replace").splitlines() or [""])[0].lower().split("\t")
    if key not in columns or (not content.isascii() and encoding_of(table)[0] != "utf-8-sig"):
        raise InputError(
            f"{table} is not a UTF-8 table with the column {key}, so no row can be added.\nRepair it."
        )
    line = _tsv_line([row.get(column, "") for column in columns]).encode()
    ending = b"\r\n" if b"\r\n" in content else b"\n"
    return content.rstrip(b"\r\n") + ending + line.replace(b"\n", ending)
