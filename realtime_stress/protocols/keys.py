"""The keys of a protocol file, and the values that each may take."""

import json
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from realtime_stress.errors import InputError
from realtime_stress.protocols.arithmetic import DIFFICULTIES
from realtime_stress.protocols.ratings import QUESTIONNAIRES

QUIET = ("rest", "breathing")
TASKS = ("arithmetic", "stroop", "digit-sum")
KINDS = QUIET + TASKS
MAX_STAGE_S = 86_400
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")


@dataclass(frozen=True)
class Value:
    """What a key may hold, in words for the user and as a test."""

    wanted: str
    accepts: Callable[[Any], bool]


def _number(least: float, most: float) -> Value:
    return Value(
        f"a number from {least:g} to {most:g}, without quotes",
        lambda value: type(value) in (int, float) and least <= value <= most,
    )


def _whole(least: int, most: int) -> Value:
    return Value(
        f"a whole number from {least} to {most}", lambda value: type(value) is int and least <= value <= most
    )


def _text(most: int) -> Value:
    return Value(
        f"text in quotes, of 1 to {most} characters",
        lambda value: isinstance(value, str) and 0 < len(value.strip()) <= most,
    )


def _line(most: int) -> Value:
    text = _text(most)
    return Value(
        f"one line of {text.wanted}", lambda value: text.accepts(value) and not _CONTROL.search(value)
    )


def _one_of(choices: Collection[str]) -> Value:
    return Value(
        "one of " + ", ".join(f'"{choice}"' for choice in choices),
        lambda value: isinstance(value, str) and value in choices,
    )


def _list(item: Value, least: int, most: int) -> Value:
    return Value(
        f"a list in [ ] of {least if least == most else f'{least} to {most}'} different items, each "
        + item.wanted,
        lambda value: (
            isinstance(value, list)
            and all(map(item.accepts, value))
            and least <= len(value) == len(set(value)) <= most
        ),
    )


_FLAG = Value("true or false, without quotes", lambda value: isinstance(value, bool))

PROTOCOL_KEYS = {
    "title": _line(80),
    "description": _text(1000),
    "counterbalance": _list(_line(60), 2, 20),
    "debriefing": _text(1500),
}

STAGE_KEYS: dict[str, tuple[Value, tuple[str, ...]]] = {
    "name": (_line(60), KINDS),
    "kind": (_one_of(KINDS), KINDS),
    "duration_s": (_number(1, MAX_STAGE_S), KINDS),
    "instructions": (_text(1000), KINDS),
    "ratings": (_list(_one_of(QUESTIONNAIRES), 1, len(QUESTIONNAIRES)), KINDS),
    "group": (_line(60), KINDS),
    "text": (_text(300), ("rest",)),
    "baseline_s": (_number(0, 3600), ("rest",)),
    "eyes_closed": (_FLAG, ("rest",)),
    "biofeedback": (_FLAG, QUIET),
    "inhale_s": (_number(1, 20), ("breathing",)),
    "exhale_s": (_number(1, 20), ("breathing",)),
    "blocks": (_whole(1, 1000), TASKS),
    "rest_s": (_number(0, MAX_STAGE_S), TASKS),
    "feedback": (_FLAG, TASKS),
    "peer_percent": (_number(1, 100), TASKS),
    "goal_percent": (_number(1, 100), TASKS),
    "reminder": (_text(120), TASKS),
    "difficulties": (_list(_whole(1, len(DIFFICULTIES)), 1, len(DIFFICULTIES)), ("arithmetic",)),
    "training": (_FLAG, ("arithmetic",)),
    "limit": (_one_of(("none", "trained", "adaptive")), ("arithmetic",)),
    "pace_s": (_number(0.5, 60), ("stroop", "digit-sum")),
    "silent": (_FLAG, ("stroop",)),
    "words": (_list(_line(20), 4, 4), ("stroop",)),
}
"""Each key's value, and the kinds of stage that may have it."""


def checked(table: Mapping[str, Any], keys: Mapping[str, Value]) -> dict[str, Any]:
    """The table with its text trimmed and its lists frozen. A key or value that is not allowed is named."""
    for key, value in table.items():
        if key not in keys:
            near = get_close_matches(key.lower(), keys, n=1)
            advice = f"Did you mean `{near[0]}`?" if near else f"The keys here are: {', '.join(keys)}."
            raise InputError(f"there is no key `{key[:60]}`.\n{advice}")
        if not keys[key].accepts(value):
            shown = json.dumps(value, ensure_ascii=False, default=str)
            shown = shown if len(shown) <= 60 else f"{shown[:60]}..."
            raise InputError(f"`{key}` cannot be {shown}.\nIt must be {keys[key].wanted}.")
    return {key: _tidy(value) for key, value in table.items()}


def _tidy(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_tidy, value))
    return value.strip() if isinstance(value, str) else value
