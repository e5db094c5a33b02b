"""Settles a file's rate and gaps by its timestamps, before any of its samples is used."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from realtime_stress.formats.recording import Block, Contents
from realtime_stress.ingest.metadata import counter_column, find_profile
from realtime_stress.ingest.timing.gap_search import WINDOW_ROWS, place_gaps
from realtime_stress.ingest.timing.gaps import learn_counting, sample_numbers
from realtime_stress.ingest.timing.rate import (
    LEAST_ROWS,
    LEAST_ROWS_HZ,
    choose_rate,
    rows_per_second,
)
from realtime_stress.settings import SourceOptions
from realtime_stress.stream import Floats


def first_stamps(blocks: Iterable[Block], column: int | None = None) -> tuple[Floats, Floats]:
    """Return enough stamps to measure the rate by, and the values of `column` in the same rows."""
    stamps = values = np.empty(0)
    for block in blocks:
        stamps = np.concatenate((stamps, [] if block.stamps is None else block.stamps))
        values = np.concatenate((values, [] if column is None else block.values[:, column]))
        if len(stamps) >= WINDOW_ROWS:
            break
    return stamps, values


def with_timing(contents: Contents, options: SourceOptions, *, is_stream: bool = False) -> Contents:
    """Settle the rate by the stamps, and find the gaps unless the headset's counter shows them.

    A table is refused if its stamps leave either in doubt. With `is_stream`, the declared rate and the
    counter are the device's own, as in an XDF file, and a doubt gives a notice.
    """
    metadata, profile = contents.metadata, find_profile(contents.metadata, options)
    stamps, counts = first_stamps(contents.blocks(), counter_column(metadata, profile))
    if len(stamps) < LEAST_ROWS or (is_stream and rows_per_second(stamps) < LEAST_ROWS_HZ):
        return contents
    with np.errstate(invalid="ignore", over="ignore"):
        # In a table, a column that only ever rises by 1 may just number the rows.
        is_counted = len(counts) > 0 and (is_stream or not (np.diff(counts) == 1).all())
        counting = learn_counting(counts, profile.counter) if is_counted else None
    has_rate = bool(options.rate_hz or metadata.rate_hz)
    if counting and has_rate:
        return contents
    choice = choose_rate(
        stamps,
        options.rate_hz,
        metadata.rate_hz,
        profile,
        numbers=sample_numbers(counts, counting) if counting else None,
        may_refuse=not (is_stream and has_rate),
    )
    if is_stream and has_rate and not choice.is_confirmed:
        return contents  # Its gaps and its rate are then checked as it is read, like those of a live stream.
    contents = replace(
        contents,
        metadata=replace(metadata, rate_hz=choice.rate_hz),
        notices=[*contents.notices, *filter(None, [choice.notice])],
    )
    if counting:
        return contents
    lengths = []

    def all_stamps() -> Iterator[Floats]:
        for block in contents.blocks():
            lengths.append(len(block.values))
            yield from [] if block.stamps is None else [block.stamps]

    gaps, notices = place_gaps(
        all_stamps(),
        choice.rate_hz,
        choice.period_s,
        is_confirmed=choice.is_confirmed,
        may_refuse=not (options.rate_hz or is_stream),
    )
    return replace(contents, samples=sum(lengths), gaps=gaps, notices=[*contents.notices, *notices])
