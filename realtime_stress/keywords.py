"""Turns the options that a user gave, by their names in Python, into SourceOptions and Settings.

The commands, `Engine`, `replay` and `study` all go through here, so an option means the same in each.
"""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from difflib import get_close_matches
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypedDict

from realtime_stress.errors import InputError
from realtime_stress.settings import Eyes, Settings, SourceOptions
from realtime_stress.storage import validated

FilePath = str | os.PathLike[str]


class Keywords(TypedDict, total=False):
    """The options for reading a recording. `realtime_stress.replay` documents each of them."""

    channels: Mapping[str, str | int] | None
    device: FilePath | None
    rate_hz: float | None
    unit: str | None
    scale_uv: float | None
    stream: str | None
    heart: FilePath | None
    heart_offset_s: float | None
    heart_column: str | int | None
    skin: FilePath | None
    skin_column: str | int | None

    baseline_s: float | None
    load_baseline: FilePath | None
    eyes: Eyes | None
    index: str | None
    model: FilePath | None
    use_heart: bool | None
    use_skin: bool | None
    use_blinks: bool | None
    window_s: float | None
    step_s: float | None
    mains_hz: float | None
    measures: Sequence[str] | None
    infraslow_window_s: float | None
    sobi: bool | None
    keep_artifacts: bool | None
    reference: Sequence[str] | None
    bands: Mapping[str, tuple[float, float]] | None


_FLAG = re.compile(r"(?<![\w-])--([a-z]+(?:-[a-z]+)*)(?: ([^\s]*[^\s.,;:)]))?")
_SWITCHES = {
    "no-heart": "use_heart=False",
    "no-skin": "use_skin=False",
    **{
        name.replace("_", "-"): f"{name}=True"
        for name in ("use_heart", "use_blinks", "sobi", "keep_artifacts")
    },
}
_WITH_WORDS = {"index", "eyes", "unit", "device", "measures", "reference"}
"""The options whose value can be an ordinary word. After another option, a word continues the sentence."""
_PLAIN_WORDS = {"a", "an", "and", "for", "if", "is", "or", "takes", "the", "to", "with"}


def check_keywords(given: Mapping[str, object]) -> None:
    """Raise InputError for a name that is no option, and suggest the nearest one."""
    for name in given.keys() - Keywords.__optional_keys__:
        known = sorted(Keywords.__optional_keys__)
        nearest = get_close_matches(name, known, 1)
        way_out = f"Did you mean {nearest[0]}?" if nearest else f"The options are: {', '.join(known)}."
        raise InputError(f"there is no option {name}.\n{way_out}")


def source_options_from(given: Mapping[str, Any]) -> SourceOptions:
    """Return the SourceOptions among `given`. A value of None counts as not given."""
    chosen = _among(given, SourceOptions)
    if isinstance(channels := chosen.get("channels"), dict):
        chosen["channels"] = {name: str(old) for name, old in channels.items()}
    chosen |= {name: str(chosen[name]) for name in ("heart_column", "skin_column") if name in chosen}
    options = validated(chosen, SourceOptions)
    for name in ("rate_hz", "scale_uv"):
        if not 1e-6 <= chosen.get(name, 1) <= 1e9:
            raise InputError(f"{name} cannot be {chosen[name]:g}.\nGive a number from 0.000001 to 1e9.")
    return options


def settings_from(given: Mapping[str, Any], stored: Settings | None = None) -> Settings:
    """Return the settings among `given`, over those stored in a recording or else the defaults.

    `load_baseline` and `model` are paths. A value of None counts as not given.
    """
    chosen, settings = _among(given, Settings), stored or Settings()
    chosen |= {
        name: [chosen[name]] for name in ("measures", "reference") if isinstance(chosen.get(name), str)
    }
    if chosen.get("index") == "default":
        settings = replace(settings, use_blinks=False)  # It would turn the index back into `ratios`.
    if given.get("load_baseline") is not None:
        from realtime_stress.index.baseline import Baseline

        chosen["saved_baseline"] = Baseline.load(Path(given["load_baseline"])).to_dict()
    elif "baseline_s" in chosen:
        settings = replace(settings, saved_baseline=None)
    if "model" in chosen:
        from realtime_stress.index.model import Model

        chosen["model"] = Model.load(Path(chosen["model"])).to_dict()
    return Settings.from_dict(settings.to_dict() | chosen)


def _among(given: Mapping[str, Any], kind: type) -> dict[str, Any]:
    return {each.name: _plain(given[each.name]) for each in fields(kind) if given.get(each.name) is not None}


def _plain(value: Any) -> Any:
    """Turn paths, tuples and NumPy's types into the plain ones that a stored file would hold."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [_plain(each) for each in value]
    return float(value) if isinstance(value, Real) and not isinstance(value, Integral) else value


def in_python_terms(text: str) -> str:
    """Rewrite the command's options in a message as arguments: `--baseline 20` becomes `baseline_s=20`."""
    return _FLAG.sub(_as_argument, text)


def _as_argument(match: re.Match[str]) -> str:
    flag, value = match.groups()
    after = f" {value}" if value else ""
    if flag in _SWITCHES:
        return _SWITCHES[flag] + after
    stem = flag.replace("-", "_")
    spellings = (stem + ending for ending in ("", "_s", "_hz", "_uv", "s"))
    name = next((each for each in spellings if each in Keywords.__optional_keys__ | {"duration_s"}), stem)
    is_word = bool(value) and value.isalpha() and value.islower()
    if not value or value in _PLAIN_WORDS or (is_word and name not in _WITH_WORDS):
        return name + after
    if name == "channels" and "=" in value:
        pairs = (pair.partition("=") for pair in value.split(","))
        return f"{name}={ {new: int(old) if old.isdecimal() else old for new, _, old in pairs} }".replace(
            "'", '"'
        )
    is_bare = re.fullmatch(
        r"[-+]?[\d.]+(e[-+]?\d+)?|[A-Z]{2,}", value
    )  # A number, or a word such as SECONDS.
    return f"{name}={value}" if is_bare else f'{name}="{value}"'


@contextmanager
def errors_in_python_terms() -> Iterator[None]:
    """Make an InputError that is raised in this context name arguments, and not the command's options."""
    try:
        yield
    except InputError as error:
        error.args = (in_python_terms(str(error)),)
        raise
