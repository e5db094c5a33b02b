"""Reads a table with a row for each sample, a block of lines at a time."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.formats.archives import File
from realtime_stress.formats.recording import NO_SAMPLES, Block, Contents
from realtime_stress.formats.refusals import (
    is_band_power,
    refuse_osc_log,
    refuse_other_table,
    refuse_slow_events,
)
from realtime_stress.formats.sensor_file import SensorFile, SensorSearch, is_plainly_eeg
from realtime_stress.formats.text.body import Body
from realtime_stress.formats.text.columns import classify_columns, unit_of
from realtime_stress.formats.text.dialect import NumberRows, encoding_of, is_cut, line_blocks
from realtime_stress.formats.text.head import Head, read_head
from realtime_stress.formats.text.layouts import TableLayout, recognise_layout, stated_rate
from realtime_stress.formats.text.sensor_table import LineBlocks, sensor_table
from realtime_stress.formats.timing import first_stamps, with_timing
from realtime_stress.ingest.metadata import RawMetadata
from realtime_stress.ingest.profiles import bundled_profiles
from realtime_stress.ingest.timing.rate import LEAST_ROWS_HZ, rows_per_second
from realtime_stress.settings import SourceOptions
from realtime_stress.stages import BASELINE_STAGE
from realtime_stress.stream import MIN_RATE_HZ, Floats

_LINES_TO_JUDGE = 5000
_LINES_TO_COMPARE = 200
_LARGEST_SANE = 1e30
_LEGACY_TEXT = "The text is not Unicode: its accented letters are read as Western European (Windows-1252)."


def read_table(path: File, search: SensorSearch) -> Contents | SensorFile:
    head, sample_blocks, notices = open_table(path)
    refuse_other_table(head.names)
    if search.may_be_eeg and not any(map(is_plainly_eeg, head.names)):
        refuse_osc_log(next(sample_blocks(), [])[:_LINES_TO_COMPARE])
    contents = table_contents(path, head, sample_blocks, search)
    return replace(contents, notices=[*notices, *contents.notices])


def open_table(path: File) -> tuple[Head, LineBlocks, list[str]]:
    """Read a text file's head, and return it with the lines below it and notices."""
    encoding, is_legacy = encoding_of(path)
    with closing(line_blocks(path, encoding)) as blocks:
        head = read_head(next(blocks, []))
    return head, lambda: _sample_blocks(line_blocks(path, encoding), head), [_LEGACY_TEXT] * is_legacy


def table_contents(
    path: File, head: Head, sample_blocks: LineBlocks, search: SensorSearch
) -> Contents | SensorFile:
    """Work out what the columns hold and when the rows were sampled. The lines may stand for a matrix."""
    lines = next(sample_blocks(), [])[:_LINES_TO_JUDGE]
    if not lines:
        raise InputError(NO_SAMPLES)
    rows = _numbers(head, lines)
    layout = recognise_layout(head, rows, path, search.options if search.may_be_eeg else SourceOptions())
    if sensors := sensor_table(path, head, sample_blocks, layout, search):
        return sensors.read(search)
    return _eeg_contents(path, head, sample_blocks, layout, lines, rows, search.options)


def _eeg_contents(
    path: File,
    head: Head,
    sample_blocks: LineBlocks,
    layout: TableLayout,
    lines: Sequence[str],
    rows: Floats,
    options: SourceOptions,
) -> Contents:
    """`lines` are the first samples as text, and `rows` as numbers."""
    rate_hz = stated_rate(head, head.dialect.split(lines[0])) or layout.rate_hz
    rows = np.pad(rows, [(0, 0), (0, max(0, len(layout.names) - rows.shape[1]))], constant_values=np.nan)
    expected_hz = options.rate_hz or rate_hz or layout.profile.rate_hz
    columns = classify_columns(head, layout, lines, rows, options, expected_hz)

    def blocks() -> Iterator[Block]:
        return map(Body(head, columns, layout.factors).block, sample_blocks())

    samples, names_baseline, last = 0, False, lines
    for last in sample_blocks():
        samples += len(last)
        if not (names_baseline or isinstance(last, NumberRows)):
            names_baseline = BASELINE_STAGE in "".join(last).lower()
    if samples < MIN_RATE_HZ and not (columns.clock or rate_hz or options.rate_hz or layout.profile.rate_hz):
        raise InputError(
            f"it is too short: it has only {samples} rows, and raw EEG has hundreds for each second.\n"
            "It may hold events or results. Give the recording itself."
        )
    body = Body(head, columns, {})
    ends = body.block([*lines[:_LINES_TO_COMPARE], *last[-_LINES_TO_COMPARE:]]).stamps
    metadata = RawMetadata(
        path.stem,
        labels=[layout.names[column] for column in columns.kinds],
        rate_hz=rate_hz,
        units=[unit_of(head, layout, column) for column in columns.kinds],
        types=list(columns.kinds.values()),
        hint=layout.hint,
        device=layout.profile.name if layout.profile in bundled_profiles() else None,
        default_labels=layout.default_labels,
        scale_uv=layout.scale_uv,
        has_sensors=layout.has_sensors,
    )
    contents = Contents(
        metadata,
        blocks,
        samples,
        span_s=ends.item(-1) - ends.item(0) if ends is not None and len(ends) else 0.0,
        may_name_baseline=names_baseline,
        started=layout.started or body.started,
        notices=[*layout.notices, *columns.notices],
    )
    if not columns.clock:
        return contents
    _check_every_sample(first_stamps(blocks())[0], layout, bool(options.rate_hz or rate_hz))
    return with_timing(contents, options)


def _check_every_sample(stamps: Floats, layout: TableLayout, has_rate: bool) -> None:
    """Refuse rows that are too slow for raw EEG. A given rate overrules the times, unless the program that
    wrote the table is known to leave samples out."""
    advice = layout.rate_advice
    if sum(map(is_band_power, layout.names)) >= 2:
        advice = advice or "It has one row for each set of band powers. Record every raw sample instead."
    rate_hz = rows_per_second(stamps)
    if not 0 < rate_hz < LEAST_ROWS_HZ or (has_rate and not advice):
        return
    rate, needed = f"{round(rate_hz, 1) or rate_hz:.3g} Hz", f"which needs {MIN_RATE_HZ:g} Hz or more"
    if advice:
        raise InputError(f"its rows come at {rate}, so they are not the raw EEG, {needed}.\n{advice}")
    refuse_slow_events(layout.names)
    advice = "Record the raw signal at the headset's full rate."
    if not np.fmax.reduce(stamps) > 1e9:
        advice += " If the times are not in seconds, put their unit in the header, as in: time (ms)"
    raise InputError(f"its rate is {rate} by its times. That is too slow for raw EEG, {needed}.\n{advice}")


def _sample_blocks(blocks: Iterator[list[str]], head: Head) -> Iterator[list[str]]:
    """Yield the lines below the header, without blank ones and without a last one that was cut."""
    lines = next(blocks, [])[head.first_line :]
    earlier: list[str] = []
    blank = f' \t"{head.dialect.delimiter}'
    for following in chain(blocks, [None]):
        unended = lines.pop() if following is None and lines else ""
        lines = [line for line in lines if line.strip().strip(blank)]
        earlier = [*earlier, *lines[-_LINES_TO_COMPARE:]][-_LINES_TO_COMPARE:]
        if unended.strip().strip(blank) and not is_cut(unended, earlier, head.dialect):
            lines.append(unended)
        if lines:
            yield lines
        lines = following or []


def _numbers(head: Head, lines: Sequence[str]) -> Floats:
    """Return every column of these lines, with NaN wherever there is no number to judge a column by."""
    numeric = sorted(head.numeric)
    rows = np.full((len(lines), max(head.width, numeric[-1] + 1)), np.nan)
    rows[:, numeric] = head.dialect.numbers(lines, numeric)
    return np.where(np.abs(rows) < _LARGEST_SANE, rows, np.nan)
