"""Reads a table's column of times as seconds, whatever its unit or notation."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.formats.text.dialect import Dialect, time_of_day_s
from realtime_stress.ingest.timing.gap_search import MOST_JITTER_S
from realtime_stress.ingest.timing.rate import measure_rate
from realtime_stress.stream import MAX_RATE_HZ, MIN_RATE_HZ, Floats

TIME_NAME = re.compile(
    r".*(time|stamp|unix|clock).*|(t|ts|date|s|ms|secs?|seconds|millis|micros|elapsed)(\W.*)?"
)
UNITS_S = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}

_PLAIN_TIME_NAME = re.compile(r"(\w+\W+)?(t|ts|time|time[ _]?stamps?|clock|elapsed)\W*", re.IGNORECASE)
_STATED_UNITS = {
    1e-3: r"ms|msecs?|millis\w*",
    1e-6: r"[uµμ]s|micros\w*",
    1e-9: r"ns|nanos\w*",
    1.0: r"s|secs?|seconds?",
    60.0: r"mins?|minutes?",
}
_MOSTLY_HELD = 0.97
_HOUR_S = 3600
_DAY_S = 24 * _HOUR_S
_DATE = re.compile(r"(?<!\d)(\d{1,4})([-/.])(\d\d?|[A-Za-z]{3})\2(\d{1,4})(?!\d)")
# `14 March 2024` and `Mar 14, 2024`.
_SPELLED_DATE = re.compile(r"(?:(\d\d?)\.? )?([A-Za-z]{3})[a-z]*\.? (?:(\d\d?),? )?(\d{4})(?!\d)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


@dataclass(frozen=True)
class Clock:
    column: int
    unit_s: float | None
    """The length of the column's unit in seconds, or None for times of day that are written as text."""


class TimesOfDay:
    """Converts times of day, with or without dates, to seconds from the first midnight, block after block.

    Without dates, they are unwrapped at midnight, at noon on a 12-hour clock, and at each hour of a
    spreadsheet's `mm:ss.0`.
    """

    def __init__(self) -> None:
        self.started: datetime | None = None
        """The first time with its date, unless there is no date or its day and month could be swapped."""
        self._dates: list[date] = []  # What the latest date may stand for.
        self._day = 0
        self._days: dict[str, float] = {}  # By the text of a cell up to its first colon.
        self._last_s = np.nan
        self._unwrapped_s = 0.0

    def seconds(self, cells: Sequence[str]) -> Floats:
        known = {cell: _on_24_hour_clock(cell) for cell in dict.fromkeys(cells)}
        days = {cell: self._day_of(cell, known[cell]) for cell in known if known[cell] >= 0}
        seconds = np.array([known[cell] + _DAY_S * days.get(cell, 0) for cell in cells])
        present = np.flatnonzero(np.isfinite(seconds))
        if len(present):
            times_s = seconds[present]
            before_s = np.concatenate(
                ([times_s[0] if np.isnan(self._last_s) else self._last_s], times_s[:-1])
            )
            wraps_s = self._wraps_s(before_s, times_s, has_hours=cells[present[0]].count(":") > 1)
            seconds[present] += self._unwrapped_s + np.cumsum(wraps_s)
            self._last_s, self._unwrapped_s = times_s[-1], self._unwrapped_s + wraps_s.sum()
        return seconds

    def _wraps_s(self, before_s: Floats, after_s: Floats, *, has_hours: bool) -> Floats:
        """Return what to add at each step, because the clock has begun again or jitters across that point."""
        steps_s = after_s - before_s
        if not (has_hours or self._dates):
            return -_HOUR_S * np.round(steps_s / _HOUR_S)
        # A 12-hour clock without AM and PM goes from 12:59 to 1:00.
        from_hour, to_hour = before_s % _DAY_S // _HOUR_S, after_s % _DAY_S // _HOUR_S
        at_one = (from_hour == 12) & (to_hour == 1) & (steps_s < 0)
        back_over_one = (from_hour == 1) & (to_hour == 12) & (np.abs(steps_s - _DAY_S / 2) < MOST_JITTER_S)
        wraps_s = _DAY_S / 2 * (at_one.astype(float) - back_over_one)
        # Some programs write the date of the start in every row.
        wraps_s[(from_hour == 23) & (to_hour == 0) & (steps_s < 0)] = _DAY_S
        if not self._dates:
            wraps_s[(steps_s < -_DAY_S / 4) & ~at_one] = _DAY_S
            wraps_s[steps_s > _DAY_S - MOST_JITTER_S] = -_DAY_S
        return wraps_s

    def _day_of(self, cell: str, seconds: float) -> float:
        """Return the days from the first date to a cell's. A cell without a date keeps the latest one."""
        start = cell.partition(":")[0]
        if start not in self._days:
            dates = _possible_dates(start)
            if dates and self._dates:
                steps = ((new - old).days for new in dates for old in self._dates)
                self._day += min(steps, key=abs)
            elif len(dates) == 1:
                self.started = datetime.combine(dates[0], time()) + timedelta(seconds=seconds)
                with suppress(ValueError):
                    self.started = self.started.replace(tzinfo=datetime.fromisoformat(cell.strip()).tzinfo)
            self._dates = dates or self._dates
            self._days[start] = self._day
        return self._days[start]


def _on_24_hour_clock(cell: str) -> float:
    seconds, half = time_of_day_s(cell), cell.rstrip()[-2:].upper()
    return seconds % (_DAY_S / 2) + _DAY_S / 2 * (half == "PM") if half in ("AM", "PM") else seconds


def _possible_dates(text: str) -> list[date]:
    """Return the date in a text. `03/04/2024` gives two, since countries differ in which is the month."""
    if spelled := _SPELLED_DATE.search(text):
        text = f"{spelled[1] or spelled[3]}-{spelled[2]}-{spelled[4]}"
    if not (found := _DATE.search(text)):
        return []
    first, separator, middle, last = found.groups()
    if middle.isalpha() and middle.lower() not in _MONTHS:
        return []
    month = _MONTHS.index(middle.lower()) + 1 if middle.isalpha() else int(middle)
    if len(first) == 4:
        orders = {(int(first), month, int(last))}
    else:
        year = int(last) + 2000 * (len(last) <= 2)
        orders = {(year, month, int(first))}
        if separator != "." and middle.isdigit():
            orders.add((year, int(first), month))
        if len(last) <= 2:
            orders.add((int(first) + 2000, month, int(last)))
    dates = []
    for order in sorted(orders):
        with suppress(ValueError):
            dates += [date(*order)] if 1970 <= order[0] <= 2200 else []
    return dates


def advances(column: Floats) -> bool:
    """Whether a column rises as times do: with few steps back, if any."""
    present = column[np.isfinite(column)]
    steps = np.diff(present)
    return len(steps) > 0 and present[-1] > present[0] and (steps < 0).sum() < 0.2 * (steps > 0).sum()


def is_unix_time(column: Floats) -> bool:
    """Whether these are times since 1970, in any unit, that fall between 2001 and 2100."""
    present = column[np.isfinite(column)]
    return bool(len(present)) and any(
        1e9 < np.median(present) / per_s < 4.1e9 for per_s in (1, 1e3, 1e6, 1e9)
    )


def stated_unit_s(name: str) -> float | None:
    """Return the length in seconds of the unit of time that a column's name gives, as in `time (ms)`."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).lower()
    return next(
        (unit_s for unit_s, word in _STATED_UNITS.items() if re.search(rf"\b({word})\b", words)), None
    )


def passes_for_clock(name: str, values: Floats) -> bool:
    """Whether a rising column is a time although its name does not say so.

    A code, such as a block's number, is a whole number and stays the same for many rows.
    """
    if is_unix_time(values) or stated_unit_s(name):
        return True
    present = values[np.isfinite(values)]
    return bool((np.diff(present) > 0).mean() > 0.5 and (not name or (present % 1).any()))


def text_clock(column: int, lines: Sequence[str], dialect: Dialect) -> Clock | None:
    return Clock(column, None) if advances(TimesOfDay().seconds(dialect.texts(lines, column))) else None


def number_clock(column: int, name: str, times: Floats, rate_hz: float | None) -> tuple[Clock | None, str]:
    """Work out the unit of a column of times. Also returns a notice, if the unit had to be guessed."""
    per_unit = measure_rate(times) if advances(times) else None
    if not per_unit:
        return None, ""
    if stated_s := stated_unit_s(name):
        return Clock(column, stated_s), ""
    if is_unix_time(times):
        size = float(np.median(times[np.isfinite(times)]))
        return Clock(column, next(unit_s for unit_s in UNITS_S.values() if size * unit_s < 1e10)), ""
    if np.mean(np.diff(times) == 0) > _MOSTLY_HELD and not _PLAIN_TIME_NAME.fullmatch(name):
        return None, f"The column {name} changes so seldom that it is taken for a code, and not for the time."
    if 0.99 * MIN_RATE_HZ <= per_unit / _DAY_S <= MAX_RATE_HZ:
        return Clock(column, _DAY_S), f"The column {name} is taken for the time in days, as in a spreadsheet."
    if rate_hz:
        # Losses and pauses lower the number of rows in a unit of time, but a plain count of rows is no clock.
        least = 0.9 if abs(per_unit - 1) < 0.05 else 0.1
        fitting = (unit_s for unit_s in UNITS_S.values() if least < per_unit / unit_s / rate_hz < 1.6)
        if unit_s := next(fitting, None):
            return Clock(column, unit_s), ""
        return (
            None,
            f"The column {name} does not run at {rate_hz:g} Hz in any unit of time, so it is not used.",
        )
    if abs(per_unit - 1) < 0.05:
        raise InputError(
            f"the column {name} rises by 1 a row, which may be samples, milliseconds or seconds.\n"
            "Give the rate, for example: --rate 250"
        )
    for unit, unit_s in UNITS_S.items():
        # A step under 1 is read as seconds even if the rate is then too low, because tables of band powers
        # are commoner than EEG at 2 kHz.
        if per_unit > 1 or 0.1 * MIN_RATE_HZ <= per_unit / unit_s <= MAX_RATE_HZ:
            notice = f"The column {name} is taken for the time in {unit}."
            return Clock(column, unit_s), "" if unit_s == 1 else notice
    return Clock(column, 1.0), ""
