"""Reads and writes protocol files. An error names the file, the stage and the key."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from difflib import get_close_matches
from itertools import groupby
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

from realtime_stress.biofeedback.plan import DURATIONS_S
from realtime_stress.errors import InputError
from realtime_stress.protocols.schema import MIN_BASELINE_S, PROTOCOL_KEYS, STAGE_KEYS, Protocol, Stage
from realtime_stress.settings import DEFAULT_BASELINE_S
from realtime_stress.storage import check_format, read_toml, validated, write_atomically

FORMAT = "realtime-stress-protocol"
VERSION = 2
"""Version 2 added the kind `training`."""
SHIPPED = Path(__file__).parent / "shipped"
CALIBRATION, PERSONAL_CHECK = "calibration", "personal-check"
"""The names of the shipped protocols that a personal model is made from."""

ANNOTATIONS: dict[str, Any] = {
    field.name: field.type if get_origin(field.type) is Annotated else get_args(field.type)[0]
    for field in (*fields(Stage), *(each for each in fields(Protocol) if each.name in PROTOCOL_KEYS))
}
"""The annotated type of each key. An optional key's type is given without None, which TOML cannot hold."""


def bundled_protocols() -> list[Protocol]:
    """Return the shipped protocols, the shortest first."""
    return sorted(map(load_protocol, SHIPPED.glob("*.toml")), key=lambda protocol: protocol.duration_s)


def load_protocol(name_or_path: str | Path) -> Protocol:
    """Load a shipped protocol by its name, or the user's own by its path."""
    shipped = {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}
    path = shipped.get(str(name_or_path), Path(name_or_path))
    try:
        with _errors_in(f"the protocol {path}"):
            return from_table(path.stem, read_toml(path))
    except OSError as error:
        raise InputError(
            f"cannot read the protocol {path}: {error.strerror}.\n"
            f"Give the path of a TOML file, or one of: {', '.join(shipped)}."
        ) from error


def save_protocol(protocol: Protocol, path: Path) -> None:
    import tomli_w

    write_atomically(path, tomli_w.dumps(to_table(protocol), multiline_strings=True))


def to_table(protocol: Protocol) -> dict[str, Any]:
    """Return the content of the protocol's file, without the keys that are at their defaults."""
    stages = [
        _changed_keys(stage, [key for key, kinds in STAGE_KEYS.items() if stage.kind in kinds])
        for stage in protocol.stages
    ]
    # Where the key is absent, the first rest takes a baseline, so a rest that takes none has to say so.
    if first_rest := next((stage for stage in stages if stage["kind"] == "rest"), None):
        first_rest.setdefault("baseline_s", 0)
    return {"format": FORMAT, "version": VERSION, **_changed_keys(protocol, PROTOCOL_KEYS), "stage": stages}


def _changed_keys(item: Protocol | Stage, keys: Collection[str]) -> dict[str, Any]:
    return {
        field.name: getattr(item, field.name)
        for field in fields(item)
        if field.name in keys and getattr(item, field.name) != field.default
    }


def from_table(name: str, stored: dict[str, Any]) -> Protocol:
    """Check the content of a protocol file, and convert it."""
    if "format" not in stored or "version" not in stored:
        raise InputError(
            f"`format` or `version` is missing.\n"
            f'Begin with the lines format = "{FORMAT}" and version = {VERSION}.'
        )
    check_format(stored, FORMAT, VERSION)
    tables = stored.get("stage")
    if not (isinstance(tables, list) and tables and all(isinstance(table, dict) for table in tables)):
        raise InputError("it has no list of stages.\nBegin each stage with the line [[stage]].")
    head = {key: value for key, value in stored.items() if key not in ("format", "version", "stage")}
    head = {"title": name} | _validated_keys(head, PROTOCOL_KEYS)
    stages: list[Stage] = []
    for number, table in enumerate(tables, 1):
        with _errors_in(_describe_stage(number, table.get("name"))):
            stage = _stage(table)
            if stage.kind == "rest" and "baseline_s" not in table:
                stage = _with_default_baseline(stage, stages)
            _check_conflicts(stage)
            _check_group(stage, stages)
        stages.append(stage)
    protocol = Protocol(name=name, stages=tuple(stages), **head)
    _check_orders(protocol)
    return protocol


@contextmanager
def _errors_in(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _validated_keys(table: Mapping[str, Any], keys: Collection[str]) -> dict[str, Any]:
    """Convert each value to the type of its key. An error names the key or value that is not allowed."""
    for key in table:
        if key not in keys:
            near = get_close_matches(key.lower(), keys, n=1)
            advice = f"Did you mean `{near[0]}`?" if near else f"The keys here are: {', '.join(keys)}."
            raise InputError(f"there is no key `{key[:60]}`.\n{advice}")
    return {key: _validated_value(key, value) for key, value in table.items()}


def _validated_value(key: str, value: Any) -> Any:
    shown = json.dumps(value, ensure_ascii=False, default=str)
    shown = shown if len(shown) <= 60 else f"{shown[:60]}..."
    refusal = InputError(f"`{key}` cannot be {shown}.\nIt must be {_allowed_values(key)}.")
    try:
        converted = validated(_stripped(value), ANNOTATIONS[key])
    except InputError:
        raise refusal from None
    if isinstance(converted, tuple) and len(set(converted)) < len(converted):
        raise refusal
    return converted


def _allowed_values(key: str) -> str:
    return str(get_args(ANNOTATIONS[key])[1].description)


def _stripped(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [item.strip() if isinstance(item, str) else item for item in value]
    return value.strip() if isinstance(value, str) else value


def _describe_stage(number: int, name: object) -> str:
    return f'stage {number} ("{name[:60]}")' if isinstance(name, str) else f"stage {number}"


def _stage(table: dict[str, Any]) -> Stage:
    if misplaced := [key for key in table if key in PROTOCOL_KEYS]:
        raise InputError(
            f"`{misplaced[0]}` belongs to the whole protocol.\nMove it above the first [[stage]]."
        )
    values = _validated_keys(table, STAGE_KEYS)
    for key in ("name", "kind", "duration_s"):
        if key not in values:
            raise InputError(f"`{key}` is missing.\nAdd it, as {_allowed_values(key)}.")
    for key in values:
        if values["kind"] not in (kinds := STAGE_KEYS[key]):
            raise InputError(
                f'`{key}` does not apply to the kind "{values["kind"]}".\nIt is for: {", ".join(kinds)}.'
            )
    return Stage(**values)


def _with_default_baseline(rest: Stage, earlier: Sequence[Stage]) -> Stage:
    """Let the first rest take the baseline. Any part of it after that already has a stress value."""
    if rest.duration_s < MIN_BASELINE_S or any(stage.kind == "rest" for stage in earlier):
        return rest
    return replace(rest, baseline_s=min(rest.duration_s, DEFAULT_BASELINE_S))


def _check_conflicts(stage: Stage) -> None:
    """Refuse keys that contradict each other."""
    if stage.baseline_s and not MIN_BASELINE_S <= stage.baseline_s <= stage.duration_s:
        raise InputError(
            f"`baseline_s` cannot be {stage.baseline_s:g}.\n"
            f"It must be 0, or from {MIN_BASELINE_S} up to the stage's `duration_s`."
        )
    if stage.kind == "training" and not DURATIONS_S[0] <= stage.duration_s <= DURATIONS_S[1]:
        raise InputError(
            f"`duration_s` cannot be {stage.duration_s:g}.\n"
            f"A training lasts from {DURATIONS_S[0]:g} to {DURATIONS_S[1]:g} s."
        )
    if stage.eyes_closed and stage.biofeedback:
        raise InputError("`biofeedback` cannot be seen with `eyes_closed`.\nRemove one of them.")
    if stage.silent and stage.pace_s is None:
        raise InputError("`silent` needs `pace_s`, as no answer moves the task on.\nAdd pace_s = 1.")
    for key in ("feedback", "peer_percent", "goal_percent"):
        if stage.silent and getattr(stage, key):
            raise InputError(f"`{key}` needs answers, and a `silent` task takes none.\nRemove one of them.")
    if stage.training and stage.limit != "none":
        raise InputError("`training` measures the time needed with no `limit`.\nRemove one of them.")


def _check_group(stage: Stage, earlier: Sequence[Stage]) -> None:
    if stage.group and any(other.group == stage.group != earlier[-1].group for other in earlier):
        raise InputError(f'the stages of the `group` "{stage.group}" are apart.\nPut them one after another.')


def _check_orders(protocol: Protocol) -> None:
    """Refuse a protocol that cannot be run in each of the orders that a seed can give."""
    for group in protocol.counterbalance:
        if all(stage.group != group for stage in protocol.stages):
            raise InputError(f'`counterbalance` names "{group}", but no stage has that `group`.')
    for seed in range(len(protocol.counterbalance) or 1):
        trained = False
        for group, part in groupby(protocol.ordered(seed), lambda stage: stage.group):
            stages = list(part)
            # Within a group, the training may be shuffled to the end.
            for stage in sorted(stages, key=lambda stage: stage.training) if group else stages:
                trained |= stage.training
                if stage.limit != "none" and not trained:
                    place = _describe_stage(protocol.stages.index(stage) + 1, stage.name)
                    raise InputError(
                        f"{place}: `limit` comes from the participant's time in training, "
                        "and none is sure to come first.\n"
                        "Put an arithmetic stage with training = true before it, outside its group."
                    )
