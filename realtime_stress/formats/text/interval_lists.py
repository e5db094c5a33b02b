"""Reads lists of intervals between heartbeats that are no tables: a single line, and sections in brackets."""

import re
from contextlib import closing
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.formats.archives import File
from realtime_stress.formats.intervals import look_like_intervals
from realtime_stress.formats.sensor_file import Purpose, Samples, SensorFile, SensorSearch
from realtime_stress.formats.text.dialect import encoding_of
from realtime_stress.stream import Floats, SensorKind

MAX_BYTES = 2**23

_LIST = re.compile(r'(?:(?:\{\s*")?[^\W\d][^\d\n]{0,40}\s*)?\[?([\d.,;|\s]+)\]?(?:\s*\})?')
# Polar's HRM format has this in place of a recording interval if it lists every beat.
_EVERY_BEAT = "238"


def read_interval_list(path: File, search: SensorSearch) -> SensorFile | None:
    """Return the intervals, or None if the file is no such list."""
    if search.purpose == Purpose.SKIN or search.must_be_eeg:
        return None
    with closing(path.open("rb")) as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        return None
    text = content.decode(encoding_of(path)[0], "replace").replace("\r", "\n").strip()
    if re.search(r"^\[(HRData|CUSTOM1)\]", text, re.MULTILINE | re.IGNORECASE):
        return _read_sections(path, text, search)
    found = _LIST.fullmatch(text)
    if not found or ("\n" in found[1].strip() and not text.startswith(("[", "{"))):
        return None
    numbers = found[1].strip()
    # Beside another separator, a comma between digits is a decimal mark.
    if re.search(r"\d[;|\s]+\d", numbers):
        numbers = re.sub(r"(?<=\d),(?=\d)", ".", numbers)
    intervals = np.array(re.findall(r"\d+(?:\.\d+)?", numbers), np.float64)
    return _sensor_file(path, intervals, search) if look_like_intervals(intervals) else None


def _read_sections(path: File, text: str, search: SensorSearch) -> SensorFile:
    """Read Polar's HRM format, or Suunto's and Firstbeat's SDF, which lists the intervals under CUSTOM1."""
    parts = re.split(r"^\[(\w+)\]", text, flags=re.MULTILINE)
    sections = {name.lower(): body for name, body in zip(parts[1::2], parts[2::2], strict=True)}
    stated = {key.lower(): value.strip() for key, value in re.findall(r"^(\w+)=(.*)", text, re.MULTILINE)}
    if "hrdata" in sections and stated.get("interval") != _EVERY_BEAT:
        raise InputError(
            "it is a Polar HRM file of heart rates, and a rate in beats a minute is not enough.\n"
            "Set the watch to record R-R intervals."
        )
    rows = re.findall(r"^[ \t]*(\d+)", sections.get("hrdata") or sections.get("custom1", ""), re.MULTILINE)
    return replace(_sensor_file(path, np.array(rows, np.float64), search), started=_started(stated))


def _started(stated: dict[str, str]) -> datetime | None:
    try:
        if "date" not in stated:
            return datetime.strptime(stated["starttime"], "%d.%m.%Y %H:%M.%S")
        hours, minutes, seconds = map(float, stated["starttime"].split(":"))
        return datetime.strptime(stated["date"], "%Y%m%d") + timedelta(0, seconds, 0, 0, minutes, hours)
    except (KeyError, ValueError, OverflowError):
        return None


def _sensor_file(path: File, intervals: Floats, search: SensorSearch) -> SensorFile:
    samples = Samples(SensorKind.RR, ["RR"], "", intervals[:, None], None)
    return replace(search.sensor_file(path.stem, [samples]), clock_s=None)
