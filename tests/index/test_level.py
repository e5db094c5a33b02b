"""The level needs evidence, and the range and the notices say how certain it is."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.labelled import column
from realtime_stress import Engine, InputError, Reading
from realtime_stress.index import advice
from realtime_stress.index.baseline import MAX_BYTES, Baseline
from realtime_stress.index.stress import ELEVATED_FROM, HIGH_FROM, HYSTERESIS, to_x
from realtime_stress.stream import Marker, MarkerKind
from tests.pipeline.signals import RATE, between, chunk, only, pipeline, read, rest, tone
from tests.support import ROOT


def with_x(times_s, x):
    """Return tones whose x follows these points. Only beta changes, so no confound is named."""
    seconds = times_s[-1]
    course = np.interp(np.arange(seconds * RATE) / RATE, times_s, x)[:, None]
    steady = tone(6, 8, seconds) + tone(10, 15, seconds) + tone(35, 4, seconds)
    return steady + np.exp(-course / 4) * tone(18, 6, seconds)


def step(x, start_s, end_s):
    return with_x([0, start_s, start_s + 0.1, end_s, end_s + 0.1, 130], [0, 0, x, x, 0, 0])


def read_one(samples, baseline_s=60, index="ratios", **settings):
    return read(samples, labels=["Fp1"], baseline_s=baseline_s, index=index, **settings)


def raised_s(readings):
    return [reading.time for reading in readings if reading.level in ("elevated", "high")]


def notices(outputs):
    return [marker.text for marker in only(Marker, outputs) if marker.kind == MarkerKind.NOTICE]


def width(reading):
    return to_x(reading.stress_high) - to_x(reading.stress_low)


def test_a_brief_change_moves_the_stress_but_not_the_level():
    readings = read_one(step(3, 70, 74))
    assert np.nanmax(column(readings, "stress")) > ELEVATED_FROM + 5
    assert not raised_s(readings)


@pytest.mark.parametrize("step_s", [0.1, 0.25, 1])
def test_a_lasting_change_raises_the_level_after_ten_seconds_until_it_ends(step_s):
    times_s = raised_s(read_one(step(2.5, 70, 100), step_s=step_s))
    assert 80 <= times_s[0] <= 82
    assert 100 < times_s[-1] < 111


def test_a_smaller_change_takes_longer():
    small, large = (raised_s(read_one(step(x, 70, 120)))[0] for x in (0.7, 2))
    assert small > large + 3


def test_the_levels_have_hysteresis():
    readings = between(read_one(with_x([0, 60, 200, 340], [0, 0, 2.2, 0])), 61)
    changes = [(b.level, b.stress) for a, b in itertools.pairwise(readings) if a.level != b.level]
    assert [level for level, _ in changes] == ["elevated", "high", "elevated", "calm"]
    assert changes[0][1] >= ELEVATED_FROM
    limits = [HIGH_FROM, HIGH_FROM - HYSTERESIS, ELEVATED_FROM - HYSTERESIS]
    assert [stress for _, stress in changes[1:]] == pytest.approx(limits, abs=0.5)


def test_a_restless_baseline_widens_the_range_needs_a_larger_change_and_says_so():
    times_s = [0, 15, 16, 30, 31, 45, 46, 59, 60, 70, 71, 130]
    restless, quiet = (
        pipeline(["Fp1"], index="ratios").feed(
            chunk(with_x(times_s, [*np.repeat([x, -x, x, -x], 2), 0, 0, 0.9, 0.9]))
        )
        for x in (1.4, 0)
    )
    assert (notices(restless), notices(quiet)) == ([advice.RESTLESS_BASELINE.text], [])
    restless, quiet = only(Reading, restless)[-1], only(Reading, quiet)[-1]
    assert restless.stress == pytest.approx(quiet.stress, abs=3)
    assert (restless.level, quiet.level) == ("calm", "elevated")
    assert width(restless) > 2 * width(quiet)


def test_a_short_baseline_widens_the_range_and_says_so():
    short, long = (Engine(["Fp1"], RATE, baseline_s=seconds, index="ratios") for seconds in (10, 60))
    assert width(short.push(step(0, 70, 80))[-1]) > 1.3 * width(long.push(step(0, 70, 80))[-1])
    assert (short.notices[-1:], advice.SHORT_BASELINE.text in long.notices) == (
        (advice.SHORT_BASELINE.text,),
        False,
    )


def test_the_range_surrounds_the_stress_and_holds_the_baseline_at_rest():
    readings = read(rest(240), baseline_s=60)
    low, stress, high = (column(readings, name) for name in ("stress_low", "stress", "stress_high"))
    known = np.isfinite(stress)
    assert np.isnan([low[~known], high[~known]]).all()
    assert ((low > 0) & (low < stress) & (stress < high) & (high < 100))[known].all()
    assert ((low < 30) & (high > 30))[known].mean() > 0.85


def test_a_saved_baseline_keeps_the_variation():
    line = pipeline(baseline_s=30, index="ratios")
    taken = line.process_samples(rest(40))[-1]
    loaded, wider = (
        pipeline(saved_baseline=baseline.to_dict(), index="ratios").process_samples(rest(40))[-1]
        for baseline in (line.baseline, replace(line.baseline, variation={"brain": 2.0}))
    )
    assert width(loaded) == pytest.approx(width(taken))
    assert width(wider) > 2 * width(taken)


@pytest.mark.parametrize("index", ["default", "classic"])
def test_a_version_1_baseline_works_and_only_the_default_index_has_a_caveat(index):
    path = ROOT / "tests/formats/v1/baseline.json"
    labels = json.loads(path.read_bytes())["channels"]
    engine = Engine(labels, RATE, load_baseline=path, index=index)
    last = engine.push(rest(15, labels=labels))[-1]
    assert last.stress_low < last.stress < last.stress_high
    assert (advice.OLD_BASELINE.text in engine.notices) == (index == "default")


def test_an_oversized_baseline_is_refused_for_its_size(tmp_path):
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="larger than 16 MB"):
        Baseline.load(tmp_path / "huge.json")
