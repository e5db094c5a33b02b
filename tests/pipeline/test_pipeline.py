from dataclasses import replace

import numpy as np
import pytest

from benchmarks import contamination
from benchmarks.labelled import column
from realtime_stress import InputError, Reading
from realtime_stress.index import advice
from realtime_stress.stream import Artifact, Chunk, Marker, MarkerKind, Trace, notice
from tests.pipeline.signals import RATE, between, chunk, during, only, pipeline, read, rest


def told(outputs, kind):
    return [marker.text for marker in only(Marker, outputs) if marker.kind == kind]


def test_readings_carry_the_stage_and_the_stamp_of_their_last_sample():
    line, samples = pipeline(), rest(6)
    outputs = line.feed(chunk(samples[during(0, 3)], 1000))
    (marker,) = line.feed(Marker(MarkerKind.STAGE, "sums"))
    readings = only(Reading, outputs + line.feed(chunk(samples[during(3, 6)], 1003)))
    assert (marker.time_s, marker.stamp) == (3, pytest.approx(1003 - 1 / RATE))
    assert [reading.stage for reading in between(readings, 3, 3.25)] == ["", "sums"]
    np.testing.assert_allclose(
        column(readings, "stamp"), 1000 + column(readings, "time") - 1 / RATE, atol=0.0021
    )


def test_a_gap_counts_as_time_and_is_told():
    line, samples = pipeline(baseline_s=10), rest(40)
    outputs = line.feed(chunk(samples[during(0, 20)])) + line.feed(
        chunk(samples[during(25, 40)], 25, 5 * RATE)
    )
    samples[during(20, 25)] = np.nan
    np.testing.assert_array_equal(
        column(only(Reading, outputs), "values"), column(read(samples, baseline_s=10), "values")
    )
    assert told(outputs, MarkerKind.QUALITY) == ["good", "gap", "good"]
    assert "unreliable" in told(outputs, MarkerKind.LEVEL)


@pytest.mark.parametrize("gap_s", [63, 100, 10**7])
def test_a_very_long_gap_is_crossed_at_once(gap_s):
    line, samples = pipeline(baseline_s=10), rest(40)
    line.feed(chunk(samples[during(0, 20)]))
    readings = only(Reading, line.feed(chunk(samples[during(20, 40)], 20 + gap_s, gap_s * RATE)))
    assert len(readings) < 400
    assert readings[-1].time == gap_s + 40
    assert {reading.flags for reading in between(readings, 23, gap_s + 20)} == {"gap"}
    assert readings[-1].rg == pytest.approx(read(samples)[-1].rg, rel=0.01)
    assert np.isfinite(column(between(readings, gap_s + 24), "stress")).all()


def test_traces_show_where_the_artifacts_were():
    samples = rest(10)
    samples[during(6, 7)] += contamination.muscle(RATE, RATE, 0)
    line, marks = pipeline(traces=True), np.full(samples.shape, -1)
    for start in range(0, len(samples), 10):
        for trace in only(Trace, line.feed(chunk(samples[start : start + 10]))):
            marks[trace.start : trace.start + len(trace.microvolts)] = trace.artifacts
    assert (marks[during(6, 7)] & Artifact.MUSCLE).all()
    assert not marks[during(3, 5.7)].any()
    assert not marks[during(7.4, 10)].any()


@pytest.mark.parametrize("shape", [(10, 1), (10, 3), (9, 2), (20,)])
def test_a_chunk_of_the_wrong_shape_is_refused(shape):
    with pytest.raises(InputError, match="shape"):
        pipeline().feed(Chunk(np.zeros(shape), np.arange(10.0)))


def test_its_own_notices_are_known_by_their_code_and_not_by_their_text():
    line = pipeline()
    assert not line.feed(replace(advice.SHORT_BASELINE, text="In other words."))
    (passed,) = line.feed(notice("from_a_source", advice.SHORT_BASELINE.text))
    assert passed.code == "from_a_source"
