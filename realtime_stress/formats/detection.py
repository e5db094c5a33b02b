"""Finds a file's format and calls its reader. The first bytes take priority over the file's name."""

from dataclasses import replace
from pathlib import Path

from realtime_stress.errors import InputError
from realtime_stress.formats import archives, matrices, mne_formats, refusals
from realtime_stress.formats.archives import File, PackedFile
from realtime_stress.formats.bids import is_physio, read_physio, with_sidecars
from realtime_stress.formats.edf.reader import BDF_MAGIC, EDF_MAGIC, read_edf
from realtime_stress.formats.openbci_sd import is_sd_card_file, read_sd_card
from realtime_stress.formats.recording import Contents, naming
from realtime_stress.formats.sensor_file import (
    HEART_NAME,
    SKIN_NAME,
    Purpose,
    SensorFile,
    SensorSearch,
    joined,
    of_tracks,
)
from realtime_stress.formats.text.interval_lists import read_interval_list
from realtime_stress.formats.text.table import read_table
from realtime_stress.formats.xdf.chunks import MAGIC as XDF_MAGIC
from realtime_stress.formats.xdf.reader import XdfIndex, read_xdf
from realtime_stress.ingest.profiles import matches, sensor_profiles
from realtime_stress.recording_format import SIGNATURE
from realtime_stress.settings import SourceOptions
from realtime_stress.stream import SensorKind

_UNPACKED = (".edf", ".bdf", ".xdf", ".vhdr", ".set", ".fif", ".csv", ".tsv", ".txt", ".easy", ".mat", ".npy")
SUFFIXES = (*_UNPACKED, ".npz", ".zip", ".gz", ".xdfz")

_MAIN_SUFFIX = {".eeg": ".vhdr", ".dat": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set", ".info": ".easy"}
_START_BYTES = 1024


def main_file(path: Path) -> Path:
    """Return the file that a recording is opened by, given any of its files."""
    suffix = _MAIN_SUFFIX.get(path.suffix.lower())
    return (
        path.with_suffix(suffix) if suffix and path.is_file() and path.with_suffix(suffix).is_file() else path
    )


def read_file(path: Path, options: SourceOptions) -> Contents | SensorFile:
    """Read another program's recording with its sidecars. It is a SensorFile if it holds no EEG."""
    found = _read_path(path, SensorSearch(Purpose.SOURCE, options))
    return with_sidecars(found, path, options) if isinstance(found, Contents) else found


def read_heart_file(path: Path, options: SourceOptions) -> SensorFile:
    """Read the file of --heart, which gives one track. Raises InputError, which names the file."""
    return _read_sensor(path, SensorSearch(Purpose.HEART, options))


def read_skin_file(path: Path, options: SourceOptions) -> SensorFile:
    """Read the file of --skin, which gives one track. Raises InputError, which names the file."""
    return _read_sensor(path, SensorSearch(Purpose.SKIN, options))


def _read_sensor(path: Path, search: SensorSearch) -> SensorFile:
    with naming(path):
        found = _read_path(main_file(path), search)
    assert isinstance(found, SensorFile)
    return replace(found, name=path.name)


def _read_path(path: Path, search: SensorSearch) -> Contents | SensorFile:
    stream = search.options.stream if search.may_be_eeg else None
    if not stream and (files := _files_of_one_session(path, search)):
        return _read_session(path, files, search)
    check_is_file(path)
    if is_physio(path):
        return read_physio(path, search)
    if path.name.lower().endswith(".fif.gz"):
        return mne_formats.read_through_mne(path, search)
    if path.suffix.lower() == ".npz":
        return matrices.read_npz(path, search)
    file = unpacked(path, stream)
    if isinstance(file, Path):
        return _read(file, search)
    if stream and stream.rpartition("/")[2] == file.name:
        search = replace(search, options=replace(search.options, stream=None))
    contents = _read(file, search)
    return replace(contents, notices=[*file.notices, *contents.notices])


def _files_of_one_session(path: Path, search: SensorSearch) -> dict[Purpose, File]:
    """Find the heart and the skin in a folder or zip in which a wristband's program saves a file for each."""
    members: dict[str, File] = {}
    if path.is_dir():
        members = {file.name: file for file in path.iterdir() if file.is_file()}
    elif path.is_file() and first_bytes(path).startswith(archives.ZIP_MAGICS):
        members = {name: PackedFile(path, name) for name in archives.zip_members(path)}
    files: dict[Purpose, File] = {}
    for profile in sensor_profiles(search.options.device) if members else ():
        for purpose, patterns in (Purpose.HEART, profile.heart_files), (Purpose.SKIN, profile.skin_files):
            fitting = ([file for file in members.values() if matches(file.name, [each])] for each in patterns)
            found = next(filter(None, fitting), []) if search.purpose in (purpose, Purpose.SOURCE) else []
            if len(found) > 1:
                raise InputError(
                    f"it holds {len(found)} sessions of {profile.title}.\n"
                    f"Give one file, such as {found[0].name}, or a folder with one session."
                )
            if found:
                files.setdefault(purpose, found[0])
    return files


def _read_session(path: Path, files: dict[Purpose, File], search: SensorSearch) -> SensorFile:
    parts = [_read(file, replace(search, purpose=purpose)) for purpose, file in files.items()]
    found = joined([part for part in parts if isinstance(part, SensorFile)])
    read = f"Read from {path.name}: {' and '.join(file.name for file in files.values())}."
    return replace(found, name=path.stem, notices=[read, *found.notices])


def check_is_file(path: Path) -> None:
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError("it is a pipe or a device, which cannot be read twice.\nSave it as a file first.")
    if not path.is_file():
        cause = "it is a folder, and not a BIDS data set" if path.is_dir() else "there is no such file"
        raise InputError(f"{cause}.\nCheck the path. The formats are: {' '.join(SUFFIXES)}")


def unpacked(path: Path, member: str | None = None) -> File:
    """Return the recording inside a zip or gzip file, or the path itself if it is neither."""
    start = first_bytes(path)
    if start.startswith(archives.ZIP_MAGICS):
        return PackedFile(path, archives.choose_member(path, _UNPACKED, member))
    return PackedFile(path) if start.startswith(archives.GZIP_MAGIC) else path


def first_bytes(path: File) -> bytes:
    with path.open("rb") as file:
        if not (start := file.read(_START_BYTES)):
            raise InputError("it is empty.\nCheck that the recording was saved.")
    return start


def is_xdf(path: File, start: bytes) -> bool:
    return start.startswith(XDF_MAGIC) or path.suffix.lower() == ".xdf"


def is_edf(path: File, start: bytes) -> bool:
    is_named = start.startswith(EDF_MAGIC) or path.suffix.lower() in (".edf", ".bdf")
    return BDF_MAGIC in start[:9] or (is_named and b"\n" not in start[:256])


def _read(path: File, search: SensorSearch) -> Contents | SensorFile:
    start = first_bytes(path)
    is_own = SIGNATURE.encode() in start[:128]
    if is_xdf(path, start) and not search.may_be_eeg:
        return _xdf_sensor(path, search)
    if is_xdf(path, start) and not is_own:
        return read_xdf(path, search.options)
    if is_edf(path, start):
        return read_edf(path, search)
    if start.startswith(matrices.NPY_MAGIC):
        return matrices.read_npy(path, search)
    if search.may_be_eeg and is_sd_card_file(start):
        return read_sd_card(path, search.options)
    refusals.refuse_other_format(path.name, start, SUFFIXES)
    needs_mne = path.suffix.lower() in mne_formats.FORMATS and path.suffix.lower() != ".gz"
    is_mat = start.startswith(matrices.MAT_MAGIC) or path.suffix.lower() == ".mat"
    if not isinstance(path, Path):
        if needs_mne or is_mat or is_own or start.startswith((archives.GZIP_MAGIC, *archives.ZIP_MAGICS)):
            raise InputError(f"{path.name!r} cannot be read inside an archive.\nUnpack it first.")
        return read_interval_list(path, search) or read_table(path, search)
    if needs_mne:
        return mne_formats.read_through_mne(path, search)
    if is_mat:
        return matrices.read_mat(path, search)
    if intervals := read_interval_list(path, search):
        return intervals
    refusals.refuse_companion(path, SUFFIXES)
    if b"\0" in start:
        refusals.refuse_headless(path, SUFFIXES)
    return read_table(path, search)


def _xdf_sensor(path: File, search: SensorSearch) -> SensorFile:
    index = XdfIndex(path)
    tracks = [track for stream in index.streams for track in index.tracks(stream, on_head=False)]
    is_skin = search.purpose == Purpose.SKIN
    for kind in [SensorKind.SKIN] if is_skin else [SensorKind.ECG, SensorKind.RR, SensorKind.PPG]:
        found = [track for track in tracks if track.sensor.kind == kind and len(track.stamps)]
        if len(found) > 1:
            raise InputError(
                f"it holds {len(found)} {kind} streams, which may be different people's.\n"
                "If the EEG is in this file too, name the right stream with --stream EEG,SENSOR."
            )
        if found:
            sensor = replace(found[0].sensor, name=SKIN_NAME if is_skin else HEART_NAME)
            return of_tracks(path.stem, [replace(found[0], sensor=sensor)])
    what = "skin conductance" if is_skin else "ECG, pulse or RR intervals"
    raise InputError(f"it holds no stream of {what}.\nCheck that it is the right file.")
