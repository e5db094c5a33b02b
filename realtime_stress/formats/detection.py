"""Finds a file's format and calls its reader. The first bytes take priority over the file's name."""

from dataclasses import replace
from pathlib import Path

from realtime_stress.errors import InputError
from realtime_stress.formats import archives, matrices, mne_formats, refusals
from realtime_stress.formats.archives import File, PackedFile
from realtime_stress.formats.edf.reader import BDF_MAGIC, EDF_MAGIC, read_edf
from realtime_stress.formats.openbci_sd import is_sd_card_file, read_sd_card
from realtime_stress.formats.recording import Contents
from realtime_stress.formats.text.table import read_table
from realtime_stress.formats.xdf.chunks import MAGIC as XDF_MAGIC
from realtime_stress.formats.xdf.reader import read_xdf
from realtime_stress.recording_format import SIGNATURE
from realtime_stress.settings import SourceOptions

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


def read_contents(path: Path, options: SourceOptions) -> Contents:
    check_is_file(path)
    if path.name.lower().endswith(".fif.gz"):
        return mne_formats.read_through_mne(path, options)
    if path.suffix.lower() == ".npz":
        return matrices.read_npz(path, options)
    file = unpacked(path, options.stream)
    if isinstance(file, Path):
        return _read(file, options)
    is_member_name = options.stream and options.stream.rpartition("/")[2] == file.name
    contents = _read(file, replace(options, stream=None) if is_member_name else options)
    return replace(contents, notices=[*file.notices, *contents.notices])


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


def _read(path: File, options: SourceOptions) -> Contents:
    start = first_bytes(path)
    is_own = SIGNATURE.encode() in start[:128]
    if is_xdf(path, start) and not is_own:
        return read_xdf(path, options)
    if is_edf(path, start):
        return read_edf(path, options)
    if start.startswith(matrices.NPY_MAGIC):
        return matrices.read_npy(path, options)
    if is_sd_card_file(start):
        return read_sd_card(path, options)
    needs_mne = path.suffix.lower() in mne_formats.FORMATS and path.suffix.lower() != ".gz"
    is_mat = start.startswith(matrices.MAT_MAGIC) or path.suffix.lower() == ".mat"
    if not isinstance(path, Path):
        if needs_mne or is_mat or is_own or start.startswith((archives.GZIP_MAGIC, *archives.ZIP_MAGICS)):
            raise InputError(f"{path.name!r} cannot be read inside an archive.\nUnpack it first.")
        return read_table(path, options)
    if needs_mne:
        return mne_formats.read_through_mne(path, options)
    if is_mat:
        return matrices.read_mat(path, options)
    refusals.refuse_companion(path, SUFFIXES)
    if b"\0" in start:
        refusals.refuse_headless(path)
    return read_table(path, options)
