"""Headset profiles: TOML files with the facts that a headset's streams and files leave out.

docs/reference/profiles.md describes the format. The type annotations below are the rules that a file is
checked by.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta

from realtime_stress.errors import InputError
from realtime_stress.ingest.timing.gaps import Counting
from realtime_stress.ingest.units import microvolts_in
from realtime_stress.montage import electrode
from realtime_stress.storage import bundled_folder, check_format, read_toml, validated

FORMAT = "realtime-stress-device"
VERSION = 2
"""Version 2 added the keys for sensors without EEG, so a file of version 1 is read as it is."""

Text = Annotated[str, Meta(max_length=500)]
Texts = Annotated[Sequence[Text], Meta(max_length=1024)]
Number = Annotated[float, Meta(gt=-1e15, lt=1e15)]
Positive = Annotated[float, Meta(gt=0, lt=1e15)]
Counts = Annotated[Sequence[Annotated[int, Meta(ge=1)]], Meta(max_length=1024)]

_MAX_TABLES = Meta(max_length=32)
_MAX_COUNT = 2**32


def matches(text: str, patterns: Iterable[str]) -> bool:
    """Whether a text fits one of the shell-style patterns, in any letter case."""
    return any(fnmatchcase(text.strip().lower(), pattern.lower()) for pattern in patterns)


def all_present(patterns: Iterable[str], texts: Sequence[str]) -> bool:
    """Whether each of the patterns fits at least one of the texts."""
    return all(any(matches(text, [pattern]) for text in texts) for pattern in patterns)


@dataclass(frozen=True)
class Rule:
    """One way to recognise a headset. Every part that is given has to hold."""

    names: Texts = ()
    labels: Texts = ()
    channels: Counts = ()
    rate_hz: Positive | None = None

    def holds(self, hint: str, labels: Sequence[str], eeg_count: int, rate_hz: float | None) -> bool:
        known = [*labels, *filter(None, map(electrode, labels))] if self.labels else []
        return (
            (not self.names or any(matches(line, self.names) for line in hint.splitlines()))
            and (not self.channels or eeg_count in self.channels)
            and self.rate_hz in (None, rate_hz)
            and all_present(self.labels, known)
        )


@dataclass(frozen=True)
class SensorRule:
    """Says which channels of the EEG stream belong to another sensor, and how to read them."""

    kind: Literal["PPG", "RR", "skin", "motion", "contact", "impedance"]
    labels: Texts
    scale: Positive | None = None
    """Converts acceleration to g, and impedance to kilo-ohms."""
    worst: Number = 0.0
    best: Number = 1.0
    """The two ends of a contact rating."""
    raw: Texts = ()
    """The channel that the contact ratings are computed from. It is 0 while no electrode has contact."""

    def __post_init__(self) -> None:
        if self.worst == self.best:
            raise InputError("a sensor's worst and best cannot be equal.")


@dataclass(frozen=True)
class FileLayout:
    """How one program writes this headset's samples as a table. Every condition that is given has to hold."""

    title: Text = ""
    header: Texts = ()
    """Condition: each pattern fits the name of a column."""
    file_names: Texts = ()
    """Condition: one pattern fits the name of the file."""
    columns: Texts = ()
    """Condition: the table has no header, and these columns."""
    optional: Annotated[int, Meta(ge=0)] = 0
    """How many of the last `columns` may be absent."""
    flags: Texts = ()
    """Condition: these of the `columns` hold only 0 and 1."""
    empty: Texts = ()
    """Condition: these of the `columns` hold no number in most rows."""
    rename: Mapping[str, Text] = field(default_factory=dict)
    event_rows: bool = False
    """Whether events and other sensors have rows of their own, which are not samples of the EEG."""
    unit: Text = ""
    rate_advice: Text = ""
    """How to make the program write every sample, if it can be set not to."""

    def __post_init__(self) -> None:
        if not (self.header or self.columns):
            raise InputError("a layout needs a header or columns to be recognised by.")
        _check_unit(self.unit)


@dataclass(frozen=True)
class SensorLayout:
    """How one program writes a heart or skin signal as a table. Every condition that is given has to hold."""

    header: Texts = ()
    """Condition: each pattern fits the name of a column."""
    file_names: Texts = ()
    """Condition: one pattern fits the name of the file."""
    first_rows: Annotated[Sequence[Literal["start", "rate"]], Meta(max_length=2)] = ()
    """Condition: the table has no header, and its first rows begin with these."""
    rate_hz: Positive | None = None
    """The rate, if the file states none. It is a condition on the one in `first_rows`."""
    columns: Texts = ()
    """The names of the columns of a table with `first_rows`."""
    rename: Mapping[str, Text] = field(default_factory=dict)
    """Maps patterns for the columns of the header to new names."""
    rejected: Texts = ()
    """Patterns for columns that are not 0 in the rows whose signal the device itself rejects."""

    def __post_init__(self) -> None:
        if bool(self.header) == bool(self.first_rows) or bool(self.first_rows) != bool(self.columns):
            raise InputError("a sensor_layout needs either a header, or first_rows and columns.")


@dataclass(frozen=True)
class Profile:
    """The facts about one headset model, as read from its TOML file."""

    name: str = ""
    """The name of its file, without the suffix."""
    title: Text = ""
    source: Text = "lsl"
    """The SOURCE, with any options, that usually opens this headset."""
    rate_hz: Positive | None = None
    other_rates_hz: Annotated[Sequence[Positive], _MAX_TABLES] = ()
    """The sampling rates of the headset's other models or settings."""
    unit: Text = ""
    scale_uv: Positive | None = None
    """Microvolts for each count. It applies where the source declares no unit of voltage."""
    rails_uv: Sequence[Number] = ()
    highpass_hz: Annotated[float, Meta(ge=0, lt=1e15)] | None = None
    labels: Texts = ()
    fixed_positions: bool = False
    """Whether the electrodes are fixed, so that `labels` apply to any stream or file of this headset."""
    default_labels: Texts = ()
    """The electrode names that its software writes, wherever the electrodes really are."""
    rename: Mapping[str, Text] = field(default_factory=dict)
    """Maps each wrong label that some software writes to the right one."""
    not_eeg: Texts = ()
    triggers: Texts = ()
    stages: Mapping[str, str] = field(default_factory=dict)
    """Maps each trigger code to the name of its stage."""
    counter: Counting | None = None
    recognise: Annotated[Sequence[Rule], _MAX_TABLES] = ()
    sensor: Annotated[Sequence[SensorRule], _MAX_TABLES] = ()
    layout: Annotated[Sequence[FileLayout], _MAX_TABLES] = ()
    has_eeg: bool = True
    """False for a wristband or a strap, which is not listed among the headsets."""
    sensor_layout: Annotated[Sequence[SensorLayout], _MAX_TABLES] = ()
    heart_files: Texts = ()
    skin_files: Texts = ()
    """Patterns for the files of the heart and the skin in a session's folder or zip, the best first."""

    def __post_init__(self) -> None:
        _check_unit(self.unit)
        if self.rails_uv and not (len(self.rails_uv) == 2 and self.rails_uv[0] < self.rails_uv[1]):
            raise InputError("rails_uv must be two numbers: [lowest, highest].")
        for key, value in vars(self.counter or Counting()).items():
            if isinstance(value, int) and not 0 < value <= _MAX_COUNT:
                raise InputError(f"counter.{key} cannot be {value}.\nIt has to be a whole number from 1.")


def _check_unit(unit: str) -> None:
    if unit and not microvolts_in(unit):
        raise InputError(f"unit cannot be {unit!r}.\nIt has to be V, mV, uV or nV.")


@cache
def _all_bundled() -> tuple[Profile, ...]:
    return tuple(_read(path) for path in sorted(bundled_folder("devices").glob("*.toml")))


def bundled_profiles() -> tuple[Profile, ...]:
    """Return the profiles of the headsets in the folder `devices`."""
    return tuple(profile for profile in _all_bundled() if profile.has_eeg)


def sensor_profiles(device: str | None) -> list[Profile]:
    """Return the profiles that may describe a heart or skin file. The one that the user names comes first."""
    return [*([load_profile(device)] if device else []), *_all_bundled()]


def load_profile(name_or_path: str | Path) -> Profile:
    """Return a bundled profile by its name, or read the user's own file."""
    for profile in _all_bundled():
        if profile.name == str(name_or_path).lower():
            return profile
    path = Path(name_or_path).expanduser()
    if not path.is_file():
        names = ", ".join(profile.name for profile in bundled_profiles())
        raise InputError(
            f"there is no device profile {str(name_or_path)!r}.\n"
            f"Give --device the path of a TOML file, or one of: {names}."
        )
    return _read(path)


def recognise(hint: str, labels: Sequence[str], eeg_count: int, rate_hz: float | None) -> Profile | None:
    """Find the bundled profile that fits. `hint` holds stream, maker or board names, one per line."""
    for profile in bundled_profiles():
        if any(rule.holds(hint, labels, eeg_count, rate_hz) for rule in profile.recognise):
            return profile
    return None


def _read(path: Path) -> Profile:
    try:
        stored = read_toml(path)
        if "format" not in stored:
            raise InputError(
                f'it names no format.\nBegin it with: format = "{FORMAT}" and version = {VERSION}'
            )
        check_format(stored, FORMAT, VERSION)
        del stored["format"], stored["version"]
        _refuse_unknown_keys(stored, Profile)
        profile = validated(stored, Profile)
    except (InputError, OSError) as error:
        raise InputError(f"cannot use the device profile {path}: {error}") from error
    return replace(profile, name=path.stem, title=profile.title or path.stem)


def _refuse_unknown_keys(table: Mapping[str, Any], kind: type) -> None:
    """Raise InputError for an unknown key. msgspec ignores them, so a misspelt one would go unnoticed."""
    keys = [item.name for item in fields(kind) if item.name != "name"]
    inner_kinds = {
        "counter": Counting,
        "recognise": Rule,
        "sensor": SensorRule,
        "layout": FileLayout,
        "sensor_layout": SensorLayout,
    }
    for key, value in table.items():
        if key not in keys:
            raise InputError(f"it has the unknown key {key!r:.60}.\nThe keys there are: {', '.join(keys)}.")
        for inner in value if isinstance(value, list) else [value]:
            if key in inner_kinds and isinstance(inner, dict):
                _refuse_unknown_keys(inner, inner_kinds[key])
