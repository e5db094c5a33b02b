"""What the command line asks of the monitor."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from realtime_stress.settings import Settings, SourceOptions


def _stored_or_default(stored: Settings | None) -> Settings:
    return stored or Settings()


@dataclass(frozen=True)
class Launch:
    source: str | None = None
    """None opens the start page."""
    options: SourceOptions = field(default_factory=SourceOptions)
    settings: Callable[[Settings | None], Settings] = _stored_or_default
    """From the settings stored in the source, if it has any, to those of the run."""
    duration_s: float | None = None
    """Close after this much signal, and never wait for a click."""
    record: Path | None = None
    save_baseline: Path | None = None
    publish_raw: bool = False
    outlets: bool = True
