"""What the history knows of one recording. It is plain data, so that a cached listing loads no kernels."""

from dataclasses import dataclass, field
from datetime import datetime

from realtime_stress.formats.corrections import Note

RESTING_PULSE = "Resting pulse"


@dataclass(frozen=True)
class Result:
    """One number of a recording that can be compared with the same number of another day."""

    title: str
    unit: str
    value: float
    low: float
    high: float
    """These two bound its uncertainty."""
    depends_on: tuple[str, ...] = ()
    """The keys of the recording's setup that must be the same for that comparison to hold."""


@dataclass(frozen=True)
class Entry:
    name: str
    """The recording's path within the folder."""
    person: str
    """Empty if the recording has not been assigned to anyone."""
    started: datetime
    duration_s: float = 0.0
    protocol: str = ""
    stages: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()
    setup: dict[str, str] = field(default_factory=dict)
    """How it was recorded: `headset`, `montage`, `index` and `eyes`. What is unknown is absent."""
    values: tuple[Result, ...] = ()
    remarks: tuple[str, ...] = ()
    """Why a value is missing, where that is worth knowing."""
    has_task: bool = False
