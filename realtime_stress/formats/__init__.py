"""Opens a recording of any format that we read. docs/reference/files.md lists them, with their limits."""

import os
from pathlib import Path
from typing import Any

from realtime_stress.errors import InputError
from realtime_stress.formats.beside import RecordingWithSensors, SensorRecording, place_files
from realtime_stress.formats.bids import is_bids_folder, recording_paths
from realtime_stress.formats.corrections import with_corrections
from realtime_stress.formats.detection import SUFFIXES, main_file, read_file, read_heart_file, read_skin_file
from realtime_stress.formats.mne_formats import read_raw
from realtime_stress.formats.recording import Contents, FileRecording, naming
from realtime_stress.formats.sensor_file import SensorFile
from realtime_stress.formats.xdf.own_recording import OwnRecording, is_own_recording
from realtime_stress.settings import SourceOptions
from realtime_stress.stream import Recording

__all__ = ["SUFFIXES", "is_sensor_file", "open_raw", "open_recording", "sensor_files", "user_path"]


def open_recording(path: Path, options: SourceOptions) -> Recording:
    """Open a file with its sidecars and corrections, and with the heart and skin files of the options.

    Raises InputError, which names the file and gives the cause and the way out.
    """
    recording: Recording
    with naming(path):
        path = _only_recording(path) if is_bids_folder(path) else main_file(path)
    if path.is_file() and is_own_recording(path):
        recording = OwnRecording(path, options)
    else:
        with naming(path):
            recording = _recording_of(path, read_file(path, options), options)
    return with_corrections(_with_sensor_files(recording, options), path)


def open_raw(raw: Any, options: SourceOptions) -> Recording:
    """Open an MNE Raw, with the heart and skin files of the options. Raises InputError."""
    contents = read_raw(raw, options)
    name = contents.name if isinstance(contents, SensorFile) else contents.metadata.name
    return _with_sensor_files(_recording_of(Path(name), contents, options), options)


def _recording_of(path: Path, contents: Contents | SensorFile, options: SourceOptions) -> Recording:
    return (
        SensorRecording(contents)
        if isinstance(contents, SensorFile)
        else FileRecording(path, contents, options)
    )


def _with_sensor_files(recording: Recording, options: SourceOptions) -> Recording:
    if not (files := sensor_files(options)):
        return recording
    steps = recording.clock_steps() if isinstance(recording, FileRecording) else []
    return RecordingWithSensors(recording, place_files(recording.info, files, options.heart_offset_s, steps))


def is_sensor_file(source: str) -> bool:
    """Whether the value of --heart or --skin names a file, and not a live sensor."""
    return source.partition(":")[0].lower() not in ("lsl", "ble", "brainflow")


def sensor_files(options: SourceOptions) -> list[SensorFile]:
    """Read the files that --heart and --skin name, in that order."""
    given = ((options.heart, read_heart_file), (options.skin, read_skin_file))
    files = [read(user_path(text), options) for text, read in given if text and is_sensor_file(text)]
    if options.heart_offset_s is not None and not files:
        raise InputError(
            "--heart-offset moves a separate file, and there is none.\nName it with --heart FILE."
        )
    return files


def user_path(text: str) -> Path:
    return Path(os.path.expanduser(text))  # noqa: PTH111 - Path.expanduser raises if there is no home.


def _only_recording(folder: Path) -> Path:
    paths = recording_paths(folder)
    if len(paths) != 1:
        example = f", such as {paths[0]}" if paths else ""
        raise InputError(f"it is a BIDS folder with {len(paths)} recordings.\nGive one recording{example}.")
    return paths[0]
