"""Reads BrainVision, EEGLAB and FIF files through MNE, a block at a time."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.formats.annotations import Annotation, without_housekeeping
from realtime_stress.formats.matrices import check_can_read_matlab
from realtime_stress.formats.recording import Block, Contents, block_samples, check_annotations
from realtime_stress.formats.sensor_file import Purpose, SensorFile, SensorSearch, kind_of_name
from realtime_stress.ingest.metadata import RawMetadata
from realtime_stress.ingest.profiles import Profile
from realtime_stress.ingest.sensors.columns import is_sensor_label
from realtime_stress.ingest.units import UNIT_NAMES
from realtime_stress.montage import ChannelKind, electrode, guess_kind
from realtime_stress.settings import SourceOptions
from realtime_stress.stream import SensorKind, notice

FORMATS = {".vhdr": "BrainVision", ".ahdr": "BrainVision", ".set": "EEGLAB", ".fif": "FIF", ".gz": "FIF"}

_VOLTAGES = ("eeg", "ecg", "eog", "emg")
_BRAINVISION_COMPANIONS = (
    ("DataFile", "data_fname", (".eeg", ".dat", ".seg", ".EEG", ".DAT")),
    ("MarkerFile", "marker_fname", (".vmrk", ".amrk", ".VMRK")),
)
_MOST_SIEMENS = 1e-3
_MAX_HEADER_BYTES = 2**20


def read_through_mne(path: Path, search: SensorSearch) -> Contents | SensorFile:
    kind = FORMATS[path.suffix.lower()]
    renamed, notices = _renamed_companions(path) if kind == "BrainVision" else ({}, [])
    if kind == "EEGLAB":
        check_can_read_matlab(path)
    contents = _contents(_open(path, kind, renamed), kind, path.stem)
    notices += contents.notices
    if kind == "BrainVision" and not (contents.annotations or path.with_suffix(".vmrk").exists()):
        notices.append("No marker file lies beside it, so there are no stages.")
    return _eeg_or_sensors(replace(contents, notices=notices), search)


def read_raw(raw: Any, options: SourceOptions) -> Contents | SensorFile:
    """Read an MNE Raw, with its units, annotations and bad channels. It is neither changed nor copied."""
    from mne.io import BaseRaw

    if not isinstance(raw, BaseRaw):
        raise InputError(
            f"the source is of the type {type(raw).__name__}, which is no continuous recording.\n"
            "Give a path, or an MNE Raw."
        )
    name = next((Path(file).stem for file in raw.filenames if file), "MNE Raw")
    return _eeg_or_sensors(_contents(raw, "Raw", name), SensorSearch(Purpose.SOURCE, options))


def _eeg_or_sensors(contents: Contents, search: SensorSearch) -> Contents | SensorFile:
    raw = contents.metadata
    # A channel may have any label, as long as its type says what it is.
    names = [
        f"{label} {type_}" if kind_of_name(type_) and not kind_of_name(label) else label
        for label, type_ in zip(raw.labels, raw.types, strict=True)
    ]
    if not search.applies_to(names):
        return contents
    good = [column for column, label in enumerate(raw.labels) if label not in raw.bad_labels]
    return search.from_channels([(contents, each) for each in search.candidates(names, good)], names)


def _contents(raw: Any, kind: str, name: str) -> Contents:
    rate_hz, samples = float(raw.info["sfreq"]), int(raw.n_times)
    types = raw.get_channel_types()
    picks = [
        column for column, type_ in enumerate(types) if type_ in (*_VOLTAGES, "stim", "misc", "bio", "gsr")
    ]
    if not picks:
        raise InputError("it has no EEG channel.\nCheck that it is the right file.")
    # MNE gives volts. The values are converted back to the file's own unit, which is what --unit refers to.
    is_voltage = [types[column] in _VOLTAGES and not _is_sensor(raw.ch_names[column]) for column in picks]
    units_uv = [
        _stored_unit_uv(raw, kind, at) if is_so else None for at, is_so in zip(picks, is_voltage, strict=True)
    ]
    scale = np.array([1e6 / unit_uv if unit_uv else 1.0 for unit_uv in units_uv])
    step = block_samples(rate_hz, len(types))

    def blocks() -> Iterator[Block]:
        for start in range(0, samples, step):
            values, failure = _read(raw, picks, start, min(start + step, samples), round(rate_hz) or 1)
            stamps = np.arange(start, start + len(values)) / rate_hz
            text = f"The file is cut off or damaged after {(start + len(values)) / rate_hz:g} s ({failure})."
            markers = [(max(len(values) - 1, 0), notice("file_damaged", text))] if failure else []
            with np.errstate(over="ignore", invalid="ignore"):
                values *= scale
            yield Block(values, stamps, markers)
            if failure:
                return

    annotations, notices = without_housekeeping(
        _annotations(raw), 1 / rate_hz, brainvision="BrainVision" in type(raw).__name__
    )
    return Contents(
        RawMetadata(
            name,
            labels=[raw.ch_names[column] for column in picks],
            rate_hz=rate_hz,
            units=[
                UNIT_NAMES[unit_uv] if unit_uv else _other_unit(raw, column)
                for column, unit_uv in zip(picks, units_uv, strict=True)
            ],
            bad_labels=list(raw.info["bads"]),
            types=[_true_type(raw.ch_names[column], types[column], "eeg" in types) for column in picks],
        ),
        blocks,
        samples,
        annotations=annotations,
        # MNE says 0 also where the file says nothing.
        highpass_hz=float(raw.info["highpass"]) or None,
        notices=notices,
        started=_started(raw, kind),
        known_info={"lowpass_hz": float(raw.info["lowpass"])} if raw.info["lowpass"] < rate_hz / 2 else {},
    )


def _started(raw: Any, kind: str) -> datetime | None:
    """Return when the first sample was taken. MNE calls the local time of other makers' files UTC."""
    date = raw.info["meas_date"]
    if date is None or date.year <= 1985:
        return None
    is_utc = kind == "FIF" or (kind == "Raw" and type(raw).__name__ in ("Raw", "RawArray"))
    return (date if is_utc else date.replace(tzinfo=None)) + timedelta(seconds=raw.first_time)


def _is_sensor(label: str) -> bool:
    """Whether a channel is no voltage, although MNE takes every channel of an EDF file for one."""
    return guess_kind(label) != ChannelKind.ECG and is_sensor_label(label, Profile())


def _other_unit(raw: Any, column: int) -> str:
    """Return the unit of a skin channel. MNE converts it to siemens for some formats only."""
    if not (
        raw.get_channel_types([column]) == ["gsr"] or kind_of_name(raw.ch_names[column]) == SensorKind.SKIN
    ):
        return ""
    first = np.abs(_read(raw, [column], 0, min(raw.n_times, round(10 * raw.info["sfreq"]) + 1), 1000)[0])
    return "S" if 0 < np.nan_to_num(first).max(initial=0) < _MOST_SIEMENS else ""


def _true_type(label: str, stated: str, has_eeg: bool) -> str:
    """Return the stated channel type, or an empty string if it cannot be trusted.

    `misc` is MNE's default for every channel, and people mark Fp1 and Fp2 as EOG to find blinks.
    """
    return "" if (stated == "misc" and not has_eeg) or (stated == "eog" and electrode(label)) else stated


def _renamed_companions(header: Path) -> tuple[dict[str, str], list[str]]:
    """Find BrainVision files that were renamed with their header, which still holds their old names.

    Returns MNE's overrides of the header, and a notice. Files of the header's own name are preferred even
    if the old names exist, since those then belong to another recording.
    """
    with header.open("rb") as file:
        text = file.read(_MAX_HEADER_BYTES).decode(errors="replace")
    overrides, replaced = {}, []
    for entry, override, suffixes in _BRAINVISION_COMPANIONS:
        found = re.search(rf"^{entry}\s*=(.*)", text, re.MULTILINE | re.IGNORECASE)
        stated = found[1].strip().replace("$b", header.stem) if found else ""
        beside = [name for suffix in suffixes if header.with_name(name := header.stem + suffix).is_file()]
        if stated and beside and stated not in beside:
            overrides[override] = beside[0]
            replaced.append(f"{beside[0]} in place of {stated}")
    notices = [f"The files seem to have been renamed together: reading {', and '.join(replaced)}."]
    return overrides, notices if overrides else []


def _open(path: Path, kind: str, overrides: dict[str, str]) -> Any:
    import mne

    read = {
        "BrainVision": mne.io.read_raw_brainvision,
        "EEGLAB": mne.io.read_raw_eeglab,
        "FIF": mne.io.read_raw_fif,
    }[kind]
    try:
        with np.errstate(all="ignore"):
            raw = read(path, verbose="error", **({"overrides": overrides} if overrides else {}))
    except FileNotFoundError as error:
        raise InputError(
            f"a file that belongs to it is missing ({error}).\n"
            "Keep the files of a recording in one folder, with the same name before the suffix."
        ) from error
    except Exception as error:  # MNE answers a damaged file with errors of every class.
        way_out = "It has to be one continuous recording, not epochs. Export it again"
        if not path.suffix.islower():
            way_out = f"Rename it to end in {path.suffix.lower()}. If that does not help, export it again"
        raise InputError(f"it cannot be read as {kind} ({_brief(error)}).\n{way_out}, or as EDF.") from error
    if not 0 < raw.info["sfreq"] < np.inf:
        raise InputError(f"it declares a rate of {raw.info['sfreq']} Hz.\nExport it again.")
    return raw


def _read(raw: Any, picks: list[int], start: int, end: int, second: int) -> tuple[np.ndarray, str]:
    """Return as many whole seconds as can be read, and the reason if that is fewer than were asked for."""
    failure = ""
    for stop in range(end, start, -second):
        try:
            with np.errstate(all="ignore"):
                return raw.get_data(picks, start, stop, verbose="error").T, failure
        except Exception as error:
            failure = _brief(error)
    if not start:
        raise InputError(f"its samples cannot be read ({failure}).\nCopy or export it again.")
    return np.empty((0, len(picks))), failure


def _brief(error: Exception) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__


def _stored_unit_uv(raw: Any, kind: str, column: int) -> float:
    if kind == "BrainVision":
        stated_uv = float(f"{raw.info['chs'][column]['range'] * 1e6:.0e}")
        return stated_uv if stated_uv in UNIT_NAMES else 1.0
    return 1e6 if kind in ("FIF", "Raw") else 1.0


def _annotations(raw: Any) -> list[Annotation]:
    found = raw.annotations
    check_annotations(len(found))
    onsets_s, texts = (found.onset - raw.first_time).tolist(), map(str, found.description)
    return list(map(Annotation, onsets_s, found.duration.tolist(), texts, map(tuple, found.ch_names)))
