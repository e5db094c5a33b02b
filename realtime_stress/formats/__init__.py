"""Opens a recording of any format that we read. docs/files.md lists them, with their limits."""

from dataclasses import replace
from pathlib import Path

from realtime_stress.errors import InputError
from realtime_stress.formats.bids import is_bids_folder, recording_paths, with_sidecars
from realtime_stress.formats.corrections import with_corrections
from realtime_stress.formats.detection import SUFFIXES, main_file, read_contents
from realtime_stress.formats.heart import is_heart_file, with_heart_file
from realtime_stress.formats.recording import FileRecording, naming
from realtime_stress.formats.xdf.own_recording import OwnRecording, is_own_recording
from realtime_stress.settings import SourceOptions
from realtime_stress.stream import Recording

__all__ = ["SUFFIXES", "open_recording"]


def open_recording(path: Path, options: SourceOptions) -> Recording:
    """Open a file with its sidecars and corrections, and with the heart file of the options if there is one.

    Raises InputError, which names the file and gives the cause and the way out.
    """
    recording: Recording
    with naming(path):
        path = _only_recording(path) if is_bids_folder(path) else main_file(path)
    if path.is_file() and is_own_recording(path):
        recording = OwnRecording(path, replace(options, heart=None))
    else:
        with naming(path):
            recording = FileRecording(path, with_sidecars(read_contents(path, options), path), options)
    if options.heart and is_heart_file(options.heart):
        recording = with_heart_file(recording, Path(options.heart).expanduser())
    return with_corrections(recording, path)


def _only_recording(folder: Path) -> Path:
    paths = recording_paths(folder)
    if len(paths) != 1:
        example = f", such as {paths[0]}" if paths else ""
        raise InputError(
            f"it is a BIDS folder with {len(paths)} EEG recordings.\nGive one recording{example}."
        )
    return paths[0]
