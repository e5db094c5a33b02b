"""Whatever the values and stamps, the outcome is an InputError or every sample, without a warning."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from realtime_stress.errors import InputError
from realtime_stress.ingest.assembler import ChunkAssembler
from realtime_stress.ingest.live import LiveFeed
from realtime_stress.ingest.metadata import RawMetadata, describe
from realtime_stress.settings import SourceOptions
from tests.sources.signals import RATE, chunks, count, eeg, stamps_of

SAMPLES = 3 * RATE
WILD = st.sampled_from([np.nan, np.inf, -np.inf, 1e308, -1e308, 1e-320, 0.0, 1e11, -7.0]) | st.floats()
DAMAGE = st.lists(
    st.tuples(st.integers(0, 4), st.integers(0, SAMPLES), st.integers(1, SAMPLES), WILD), max_size=6
)


@pytest.mark.slow
@settings(max_examples=150)
@given(
    DAMAGE, st.sampled_from([None, RATE]), st.sampled_from(["uV", "V"]), st.booleans(), st.integers(1, 300)
)
def test_damaged_blocks(damage, rate, unit, live, block):
    numbers = np.arange(SAMPLES)
    table = np.column_stack((eeg(3), numbers % 256, np.zeros(SAMPLES), 100 + numbers / RATE))
    for column, start, length, value in damage:
        table[start : start + length, column] = value
    values, stamps = table[:, :4], table[:, 4]
    declared = RawMetadata(
        "wild", ["Fp1", "Fp2", "Sample Index", "Trigger"], rate, [unit] * 2, device="cyton"
    )
    parts = [(values[at : at + block], stamps[at : at + block]) for at in range(0, SAMPLES, block)]
    try:
        if live:
            feed = LiveFeed(declared, SourceOptions(), parts[0], 100.0)
        else:
            timeline = ChunkAssembler(describe(declared, SourceOptions(), values, stamps))
    except InputError:
        assert rate is None
        return
    if live:
        for number, part in enumerate(parts[1:], 1):
            feed.push(part, 100 + number * block / RATE)
        events = feed.take(103.0, everything=True)
    else:
        events = [event for part in parts for event in timeline.push(*part)] + timeline.finish()
    assert count(events) == SAMPLES
    assert np.isfinite(stamps_of(events)).all()
    assert all(chunk.missing >= 0 and len(chunk.values) == len(chunk.stamps) for chunk in chunks(events))
