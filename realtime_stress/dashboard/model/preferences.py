"""The user's choices, remembered between runs. Losing them costs a few clicks, so no fault here is fatal."""

import json
import logging
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Annotated, Any

import platformdirs
from msgspec import Meta

from realtime_stress.errors import InputError, RunError
from realtime_stress.people import StoredDevice
from realtime_stress.storage import check_format, read_json, validated, write_atomically

FORMAT, VERSION = "realtime-stress-monitor", 1

TEXT_PERCENTS = (85, 100, 115, 130, 150)
_Pixels = Annotated[int, Meta(gt=0, le=100_000)]

log = logging.getLogger(__name__)


@dataclass
class Preferences:
    """The remembered choices. The field names are the keys of the stored file."""

    theme: str = "dark"
    source: str = ""
    """The LSL stream or the headset model that was last connected."""
    file: str = ""
    folder: str = ""
    """Where recordings go; empty for `realtime-stress` in the user's documents."""
    record: bool = True
    alert: Annotated[int, Meta(ge=0, le=100)] = 0
    """The stress at which to alert; 0 for never."""
    protocol: str = ""
    baseline_s: Annotated[int, Meta(ge=0, le=3600)] = 0
    """The length of the baseline, or 0 for the default."""
    use_blinks: bool = False
    sobi: bool = False
    measures: list[str] = field(default_factory=list)
    model: str = ""
    """The file of the personal model that applies while no person is chosen."""
    board: dict[str, str] = field(default_factory=dict)
    """The connection parameters of the headset model in `source`."""
    names: dict[str, str] = field(default_factory=dict)
    """The channel labels of the source that was last named, each with the name that it was given."""
    indices: dict[str, str] = field(default_factory=dict)
    """The index for no person, under an empty ID. Release 1.1.0 kept each person's index here too."""
    person: str = ""
    """The last person of release 1.1.0. It is only kept so that removing that person can clear it."""
    heart: str = ""
    """The separate heart sensor that was last used."""
    device: StoredDevice | None = None
    """The device that was last connected, for a person who has none of their own."""
    text_percent: Annotated[int, Meta(ge=TEXT_PERCENTS[0], le=TEXT_PERCENTS[-1])] = 100
    window_size: tuple[_Pixels, _Pixels] | None = None
    is_maximized: bool = False

    @property
    def recordings_folder(self) -> Path:
        return Path(self.folder) if self.folder else platformdirs.user_documents_path() / "realtime-stress"


class PreferencesFile:
    def __init__(self, path: Path | None = None) -> None:
        self.path = path or platformdirs.user_config_path("realtime-stress", appauthor=False) / "monitor.json"
        self._is_newer = self._has_failed = False
        self.preferences = self._read() if self.path.is_file() else Preferences()

    def save(self) -> None:
        """Write the file. A failure is logged once, and the next call tries again."""
        if self._is_newer:
            return
        stored = {"format": FORMAT, "version": VERSION, **asdict(self.preferences)}
        try:
            write_atomically(self.path, json.dumps(stored, indent=2))
        except (InputError, RunError) as error:
            if not self._has_failed:
                log.warning("Your choices will not be remembered: %s", str(error).partition("\n")[0])
            self._has_failed = True

    def _read(self) -> Preferences:
        stored = {}
        try:
            stored = read_json(self.path, "preferences file")
            check_format(stored, FORMAT, VERSION)
        except InputError as error:
            log.warning("The choices in %s are not used: %s", self.path, error)
            self._is_newer = stored.get("format") == FORMAT  # Do not overwrite a newer release's file.
            return Preferences()
        return validated(
            {name: value for name, value in stored.items() if _is_valid(name, value)}, Preferences
        )


def _is_valid(name: str, value: Any) -> bool:
    """Whether one stored entry is valid. Checking each alone keeps a damaged one from costing the rest."""
    try:
        validated({name: value}, Preferences)
    except InputError:
        return False
    return True


def unused(path: Path) -> Path:
    """Return the path, with a number added to its name if such a file exists."""
    candidate, copy = path, 1
    while candidate.exists():
        copy += 1
        candidate = path.with_stem(f"{path.stem}-{copy}")
    return candidate
