"""The readings table and the summary by stage."""

import numpy as np
import pytest

from realtime_stress.analysis.replay import Replay
from realtime_stress.reading import LEADING_COLUMNS, TABLE_COLUMNS, Layout, Reading
from realtime_stress.settings import Settings
from realtime_stress.sinks import csv as sink
from realtime_stress.sinks.csv import ReadingsWriter, safe_cell
from realtime_stress.sources.simulator import Simulator
from tests.cli.support import column, read_table

LAYOUT = Layout([*LEADING_COLUMNS, 'theta_a,"b"'], ["Fp1"], [0])


def reading(stage, time=2.0, stress=np.nan, rg=1.0, last=1.0):
    return Reading(LAYOUT, np.array([time, stress, rg, 0, 1, 0, 1, last, 0, 1]), stage)


def written(path, layout, outputs):
    with path.open("wb") as file:
        writer = ReadingsWriter(file, layout)
        for output in outputs:
            writer.add(output)
        writer.flush()
    return read_table(path)


def test_the_table_holds_every_reading(tmp_path):
    replay = Replay(Simulator(), Settings())
    outputs = list(replay)
    readings = [output for output in outputs if isinstance(output, Reading)]
    rows = written(tmp_path / "t.csv", replay.layout, outputs)
    assert list(rows[0]) == [*TABLE_COLUMNS, *replay.layout.columns[len(LEADING_COLUMNS) :]]
    for name in replay.layout.columns:
        np.testing.assert_allclose(column(rows, name), [each[name] for each in readings], rtol=2e-7)
    for name in "stage", "level", "flags":
        assert [row[name] for row in rows] == [getattr(each, name) for each in readings]


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e300])
def test_no_value_is_an_empty_cell_and_late_times_stay_exact(tmp_path, value):
    (row,) = written(tmp_path / "t.csv", LAYOUT, [reading("", 864000.02, last=value)])
    assert (row["time"], row["stress"], row['theta_a,"b"']) == ("864000.02", "", "")


@pytest.mark.parametrize(
    "stage", ["null", "nan", 'a,"b"', "two\nlines", "Ruhe ä 休", "],[", "<script>", "a-b"]
)
def test_a_stage_comes_back_as_it_was(tmp_path, stage):
    assert written(tmp_path / "t.csv", LAYOUT, [reading(stage)])[0]["stage"] == stage


@pytest.mark.parametrize("stage", ["=1+1", "+1", "-1+1", "@SUM(A1)", " =1"])
def test_a_formula_stays_text(tmp_path, stage):
    assert written(tmp_path / "t.csv", LAYOUT, [reading(stage)])[0]["stage"] == f"'{stage}"
    assert safe_cell(f"a;{stage}") == f"a;'{stage}"


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_numbers_are_the_same_without_orjson(dtype, monkeypatch):
    rows = np.array([[0.1, np.nan, 1e-7], [123456.789, -2.0, 3e20]], dtype)
    quick = sink._numbers(rows)
    monkeypatch.setattr(sink, "orjson", None)
    cells = [
        [cell and float(cell) for cell in b",".join(each).split(b",")]
        for each in (quick, sink._numbers(rows))
    ]
    assert cells[0] == cells[1] and cells[0][:2] == [0.1, b""]
