"""Numbers, times and lists as a reader would write them."""

import math
from collections.abc import Iterable

NO_VALUE = "–"


def decimals(value: float, digits: int) -> int:
    """How many places after the point show this many significant digits."""
    return min(max(0, digits - 1 - math.floor(math.log10(abs(value)))), 5) if value else 0


def number(value: float, signed: bool = False) -> str:
    """Three significant digits, with a true minus sign."""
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


def probability(p: float) -> str:
    return "<0.001" if p < 0.001 else fixed(p, 3 if p < 0.1 else 2)


def clock(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}" if minutes >= 60 else f"{minutes}:{second:02}"


def duration(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    parts = (minutes // 60, "h"), (minutes % 60, "min"), (second if minutes < 60 else 0, "s")
    return " ".join(f"{count} {unit}" for count, unit in parts if count) or "0 s"


def listed(items: Iterable[str]) -> str:
    *others, last = [*items] or [""]
    return f"{', '.join(others)} and {last}" if others else last


def counted(count: int, one: str, several: str = "") -> str:
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def quoted(name: str) -> str:
    return f"“{name}”"
