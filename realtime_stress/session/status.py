"""How a session is doing."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path


class Connection(StrEnum):
    """Each but the first is also the text of a CONNECTION marker."""

    WAITING = "waiting"
    CONNECTED = "connected"
    LOST = "lost"
    ENDED = "ended"


@dataclass(frozen=True)
class Status:
    connection: Connection
    recording: Path | None
    """The file that is being recorded to."""
    recording_error: str | None
    """Why the present or the last recording is not whole. It clears if writing resumes."""
    ended: bool
    """The recording is closed, and every subscriber has had its last item."""
    error: str | None
    """What ended the readings, if something went wrong."""
