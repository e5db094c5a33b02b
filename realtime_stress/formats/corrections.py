"""Stages, notes and the person, as corrected after a recording was made.

They are kept in a small file beside the recording, which itself is never changed.
"""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from realtime_stress.errors import InputError
from realtime_stress.stages import Span, is_baseline, replace_markers, span_markers
from realtime_stress.storage import check_format, load_json, validated, write_atomically
from realtime_stress.stream import Event, Marker, MarkerKind, Recording

FORMAT = "realtime-stress corrections"
VERSION = 1


def corrections_path(recording: Path) -> Path:
    return recording.with_name(f"{recording.name}.corrections.json")


@dataclass(frozen=True)
class Note:
    time_s: float
    text: str


@dataclass(frozen=True)
class Corrections:
    """Each field replaces what the recording holds. None leaves that as it was recorded."""

    stages: tuple[Span, ...] | None = None
    notes: tuple[Note, ...] | None = None
    person: str | None = None

    @classmethod
    def load(cls, recording: Path) -> "Corrections":
        """Read the corrections of a recording, which are empty if it has none."""
        path = corrections_path(recording)
        if not path.is_file():
            return cls()
        try:
            return load_json(path, "file of corrections", cls._from_dict)
        except InputError as error:
            raise InputError(f"{error}\nDelete that file to use the recording as it was made.") from error

    def save(self, recording: Path) -> None:
        self._check()
        stored: dict[str, Any] = {"format": FORMAT, "version": VERSION} | asdict(self)
        for stage in stored["stages"] or ():
            # JSON has no infinity. A stage with no end lasts to the last sample.
            if stage["end_s"] == math.inf:
                del stage["end_s"]
        write_atomically(corrections_path(recording), json.dumps(stored, indent=2) + "\n")

    @classmethod
    def _from_dict(cls, stored: Mapping[str, Any]) -> "Corrections":
        check_format(stored, FORMAT, VERSION)
        corrections = validated(stored, cls)
        corrections._check()
        return corrections

    def _check(self) -> None:
        for stage in self.stages or ():
            if not 0 <= stage.start_s < stage.end_s:
                raise InputError(f"the stage {stage.name!r} must begin at 0 s or later, and end after that.")
        for first, second in pairwise(sorted(self.stages or (), key=lambda stage: stage.start_s)):
            if second.start_s < first.end_s:
                raise InputError(f"the stages {first.name!r} and {second.name!r} overlap.")
        for note in self.notes or ():
            if not 0 <= note.time_s < math.inf:
                raise InputError(f"the note {note.text[:40]!r} must have a time of 0 s or later.")


class CorrectedRecording:
    """A Recording with corrected stages and notes."""

    def __init__(self, recording: Recording, corrections: Corrections, file_name: str) -> None:
        self._recording = recording
        self._kinds: set[MarkerKind] = set()
        self._markers: list[Marker] = []
        info = recording.info
        if corrections.stages is not None:
            self._kinds.add(MarkerKind.STAGE)
            stages = sorted(corrections.stages, key=lambda stage: stage.start_s)
            self._markers += span_markers(stages, info.rate_hz)
            # A live run did not know its stages in advance, and its replay has to calibrate as that run did.
            known_in_advance = info.has_baseline_stage or info.stored_settings is None
            has_baseline = known_in_advance and any(is_baseline(stage.name) for stage in stages)
            info = replace(info, has_baseline_stage=has_baseline)
        if corrections.notes is not None:
            self._kinds.add(MarkerKind.NOTE)
            self._markers += [Marker(MarkerKind.NOTE, n.text, stamp=n.time_s) for n in corrections.notes]
        if corrections.person is not None:
            info = replace(info, person=corrections.person)
        notices = [f"The stages and notes are as corrected in {file_name}."] if self._kinds else []
        self.info = replace(info, notices=(*info.notices, *notices))

    def events(self) -> Iterator[Event]:
        yield from replace_markers(self._recording, self._kinds, self._markers)
        if MarkerKind.STAGE in self._kinds:
            yield Marker(MarkerKind.STAGE, "")


def with_corrections(recording: Recording, path: Path) -> Recording:
    """Apply the corrections that lie beside `path`, if there are any."""
    corrections = Corrections.load(path)
    if corrections == Corrections():
        return recording
    return CorrectedRecording(recording, corrections, corrections_path(path).name)
