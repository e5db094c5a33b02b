"""Fills in HTML pages that need no other file, script or network, and formats numbers for their readers."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jinja2

from realtime_stress.errors import InputError
from realtime_stress.index.definitions import definition_of
from realtime_stress.settings import DEFAULT_BASELINE_S, Settings, SourceOptions
from realtime_stress.text import listed
from realtime_stress.version import __version__

NO_VALUE = "–"
_SOURCE_FLAGS = {
    "channels": "channels", "device": "device", "rate": "rate_hz", "unit": "unit", "scale": "scale_uv",
    "stream": "stream", "heart": "heart", "heart-column": "heart_column", "heart-offset": "heart_offset_s",
    "skin": "skin", "skin-column": "skin_column",
}  # fmt: skip
_FILTERS = ("number", "fixed", "share", "probability", "clock", "duration", "listed", "counted", "quoted")


def check_page_name(out: Path) -> None:
    if out.suffix.lower() not in (".html", ".htm") or out.is_dir():
        raise InputError(f"the result is one page, and {out} is not the name of one.\nEnd its name in .html.")


def decimals(value: float, digits: int) -> int:
    """Return how many places after the point show this many significant digits."""
    return min(max(0, digits - 1 - math.floor(math.log10(abs(value)))), 5) if value else 0


def number(value: float, signed: bool = False) -> str:
    """Format a number to three significant digits, with a true minus sign."""
    if not math.isfinite(value):
        return NO_VALUE
    if abs(value) < 1e-9:
        return "0"
    style = f",.{decimals(value, digits=3)}f" if 1e-4 <= abs(value) < 1e7 else ".1e"
    return f"{value:{'+' if signed else ''}{style}}".replace("-", "−")


def fixed(value: float, decimals: int = 0, signed: bool = False, suffix: str = "") -> str:
    if not math.isfinite(value):
        return NO_VALUE
    return f"{value:{'+' if signed else ''}z,.{decimals}f}{suffix}".replace("-", "−")


def share(fraction: float) -> str:
    return fixed(100 * fraction, suffix="%")


def percentages(counts: Mapping[str, float]) -> dict[str, int]:
    """Turn counts into whole percentages that add up to 100, by rounding the largest remainders up."""
    total = sum(counts.values())
    if not total:
        return {}
    exact = {name: 100 * count / total for name, count in counts.items()}
    rounded = {name: math.floor(value) for name, value in exact.items()}
    for name in sorted(exact, key=lambda name: rounded[name] - exact[name])[: 100 - sum(rounded.values())]:
        rounded[name] += 1
    return rounded


def probability(p: float) -> str:
    return "<0.001" if p < 0.001 else fixed(p, 3 if p < 0.1 else 2)


def clock(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}" if minutes >= 60 else f"{minutes}:{second:02}"


def duration(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    parts = (minutes // 60, "h"), (minutes % 60, "min"), (second if minutes < 60 else 0, "s")
    return " ".join(f"{count} {unit}" for count, unit in parts if count) or "0 s"


def counted(count: int, one: str, several: str = "") -> str:
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def quoted(name: str) -> str:
    return f"“{name}”"


def render(template: str, **content: Any) -> bytes:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("realtime_stress.analysis"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {name: globals()[name] for name in _FILTERS}
    # A file's name need not be valid Unicode.
    return pages.get_template(template).render(version=__version__, **content).encode(errors="replace")


def describe_baseline(settings: Settings) -> str:
    if settings.saved_baseline:
        return "loaded from a file"
    if settings.baseline_s:
        return f"the first {settings.baseline_s:g} s"
    return f"the stage named baseline or the protocol's opening rest, else the first {DEFAULT_BASELINE_S:g} s"


def describe_index(settings: Settings) -> str:
    chosen = {
        "with the blink rate": settings.use_blinks,
        "with the pulse": settings.use_heart is True,
        "without the pulse": settings.use_heart is False and settings.index == "default",
        "without the skin": not settings.use_skin,
        f"for {settings.eyes} eyes": settings.eyes,
    }
    return ", ".join([definition_of(settings).title, *(words for words in chosen if chosen[words])])


def described(settings: Settings, options: SourceOptions) -> dict[str, str]:
    """Describe in words each setting that affected the readings."""
    given = asdict(options) | {
        "channels": ",".join(f"{new}={old}" for new, old in options.channels.items()),
        # A page gets passed around, and need not show where the files lay.
        "device": Path(options.device or "").name,
        "heart": Path(options.heart or "").name,
        "skin": Path(options.skin or "").name,
    }
    flags = " ".join(
        f"--{flag} {given[name]}" for flag, name in _SOURCE_FLAGS.items() if given[name] not in (None, "")
    )
    return {
        "Readings": f"every {settings.step_s:g} s, from the last {settings.window_s:g} s",
        "Baseline": describe_baseline(settings),
        "Stress index": describe_index(settings),
        "Mains hum removed at": f"{settings.mains_hz:g} Hz" if settings.mains_hz else "50 and 60 Hz",
        "Reference": listed(settings.reference) or "as recorded",
        "Artifacts": "kept, since the signal was said to be clean" if settings.keep_artifacts else "left out",
        "Further measures": ", ".join(settings.measures) or "none",
        "Eye artifacts removed by SOBI": "yes" if settings.sobi else "no",
        "Personal model": "yes" if settings.model else "none",
        "Source options": flags or "none",
        "Software": f"realtime-stress {__version__}",
    }
