"""The definitions that the writer and the reader of recordings share. See docs/reference/recording.md."""

from dataclasses import asdict, dataclass, replace
from datetime import datetime
from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.settings import Settings
from realtime_stress.storage import check_format, validated
from realtime_stress.stream import Marker, MarkerKind, StreamInfo
from realtime_stress.version import __version__

FORMAT = "realtime-stress-recording"
VERSION = 3
"""Version 3 may hold no EEG, holds the codes of notices, and has another default index."""
SIGNATURE = f"<format>{FORMAT}</format>"
"""This text at the start of the XDF file header identifies one of our recordings."""
MAX_PERSON_CHARACTERS = 200


class Stream(IntEnum):
    """The ids of the XDF streams that every recording has. Those of its sensors follow."""

    EEG = 1
    MARKERS = 2
    STRESS = 3
    LOG = 4


@cache
def sample_dtype(channels: int) -> np.dtype:
    """Return the layout in XDF of one sample of doubles with its stamp."""
    return np.dtype([("stamp_bytes", "u1"), ("stamp", "<f8"), ("values", "<f8", (channels,))])


def marker_text(marker: Marker) -> str:
    """Return a marker as it is written on LSL, over OSC and in a recording, such as `stage:rest`."""
    return f"{marker.kind}:{marker.text}"


def parse_marker(text: str) -> tuple[MarkerKind, str]:
    kind, _, rest = text.partition(":")
    return MarkerKind(kind), rest


def check_person(person: str) -> None:
    """Raise InputError if a person's ID is too long to be stored. Any characters are allowed."""
    if len(person) > MAX_PERSON_CHARACTERS:
        raise InputError(
            f"a person's ID has at most {MAX_PERSON_CHARACTERS} characters, not {len(person)}.\n"
            "Use a short code, such as P07."
        )


@dataclass(frozen=True)
class RecordingHeader:
    """The first entry of the log: all that a replay needs besides the samples and the markers."""

    info: StreamInfo
    settings: Settings
    started: datetime
    offset_s: float = 0.0
    """How long the run had gone on when the recording began."""
    person: str = ""
    """The wearer's ID, if one was given."""

    def to_dict(self) -> dict[str, Any]:
        source = asdict(self.info)
        for name in ("duration_s", "stored_settings", "person", "started", "first_stamp"):
            del source[name]
        return {
            "format": FORMAT,
            "version": VERSION,
            "software": __version__,
            "started": self.started.isoformat(),
            "offset_s": self.offset_s,
            "person": self.person,
            "source": source,
            "settings": self.settings.to_dict(),
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "RecordingHeader":
        version = check_format(stored, FORMAT, VERSION)
        info, settings = validated(stored["source"], StreamInfo), Settings.from_dict(stored["settings"])
        if version < 3:
            # A recording replays with the index that was the default when it was made.
            named = stored["settings"].get("index", "default")
            index = {1: "classic", 2: "ratios"}[version] if named == "default" else named
            # There was no way to refuse the heart, so False only meant that nobody had asked for it.
            settings = replace(settings, index=index, use_heart=settings.use_heart or None)
        started, person = datetime.fromisoformat(stored["started"]), validated(stored.get("person", ""), str)
        return cls(info, settings, started, float(stored["offset_s"]), person)
