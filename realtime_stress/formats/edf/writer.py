"""Exports a Recording as continuous EDF+ or BDF+ with annotations (Kemp and Olivan 2003).

It goes through the recording twice and holds one chunk at a time, where edfio would hold a whole day.
"""

import os
from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.formats.edf.fields import EdfHeader, EdfSurvey
from realtime_stress.formats.edf.sensors import with_sensors_as_channels
from realtime_stress.montage import ChannelKind
from realtime_stress.storage import atomic_file
from realtime_stress.stream import Chunk, Floats, Recording

SAMPLE_BYTES = {".edf": 2, ".bdf": 3}

Progress = Callable[[float], object]
"""A callback that receives the fraction of the work that is done."""

_COARSE_UV = 0.5


def export_edf(
    recording: Recording,
    path: Path,
    started: datetime | None = None,
    on_progress: Progress = lambda share: None,
) -> list[str]:
    """Write a new file atomically, and return notices for the user."""
    if path.suffix.lower() not in SAMPLE_BYTES:
        raise InputError(f"{path} does not end in .edf or .bdf.\nChoose a name such as session.edf")
    if os.path.lexists(path):
        raise InputError(f"{path} already exists, and is never overwritten.\nChoose another name.")
    return EdfExport(recording, on_progress).write(path, started)


class EdfExport:
    """Exports one recording. The constructor scans it for its length and ranges, and `write` writes it."""

    def __init__(self, recording: Recording, on_progress: Progress) -> None:
        self._recording = with_sensors_as_channels(recording)
        self._on_progress = on_progress
        self.info = info = self._recording.info
        """The StreamInfo of the exported file, which includes channels for the other sensors."""
        self.survey = EdfSurvey(info)
        for event in self._recording.events():
            self.survey.add(event)
            on_progress(self.survey.samples / info.rate_hz / info.duration_s / 2 if info.duration_s else 0.0)
        if not self.survey.samples:
            raise InputError("the recording holds no samples, so there is nothing to export.")

    def header(self, suffix: str) -> EdfHeader:
        return EdfHeader(self.info, self.survey, SAMPLE_BYTES[suffix.lower()])

    def step_uv(self, header: EdfHeader) -> float:
        """Return the coarsest step in which an EEG channel would be stored."""
        return max(header.steps[self.info.indices(ChannelKind.EEG)], default=0.0)

    def write(self, path: Path, started: datetime | None) -> list[str]:
        """Write EDF+ or BDF+, as the suffix says, and return notices."""
        header = self.header(path.suffix)
        with atomic_file(path) as file:
            file.write(header.encode(started))
            blocks = _filled(self._recording, self.survey.first_values, header.padding)
            records = _cut(map(header.digitize, blocks), header.record_samples)
            for number, (samples, notes) in enumerate(zip(records, header.annotation_fields(), strict=False)):
                file.write(samples.transpose(1, 0, 2).tobytes() + notes)
                self._on_progress(0.5 + number / header.records / 2)
        return self._notices(header)

    def _notices(self, header: EdfHeader) -> list[str]:
        notices = []
        if self.survey.has_gaps:
            notices.append("Where samples are missing, the last value is held and annotated BAD_gap.")
        if header.padding:
            notices.append(
                f"{header.padding} samples fill up the last data record; they are annotated BAD_ACQ_SKIP."
            )
        if (step_uv := self.step_uv(header)) > _COARSE_UV:
            way_out = " Export to a .bdf file for steps 256 times as fine." * (header.sample_bytes == 2)
            notices.append(
                f"The EEG spans so wide a range that it is stored in steps of up to {step_uv:.2g} uV."
                + way_out
            )
        return notices


def _filled(recording: Recording, held: Floats, padding: int) -> Iterator[Floats]:
    """Yield the samples with every gap filled by the last value, since EDF has no missing values."""
    block = round(recording.info.rate_hz)

    def hold(samples: int) -> Iterator[Floats]:
        for start in range(0, samples, block):
            yield np.broadcast_to(held, (min(block, samples - start), len(held)))

    for event in recording.events():
        if isinstance(event, Chunk):
            yield from hold(event.missing)
            values = np.vstack([held, event.values])
            if not (finite := np.isfinite(values)).all():
                latest = np.maximum.accumulate(finite * np.arange(len(values))[:, None])
                values = np.take_along_axis(values, latest, axis=0)
            held = values[-1]
            yield values[1:]
    yield from hold(padding)


def _cut(blocks: Iterator[np.ndarray], length: int) -> Iterator[np.ndarray]:
    """Regroup the blocks into data records of `length` samples."""
    left = None
    for block in blocks:
        left = block if left is None else np.concatenate([left, block])
        while len(left) >= length:
            yield left[:length]
            left = left[length:]
