"""`realtime_stress.study` gives the command's tables, and its errors name arguments."""

import inspect

import pandas as pd
import pytest

import realtime_stress
from realtime_stress import InputError
from tests.analysis.support import study, write_group


@pytest.mark.slow
def test_the_tables_and_the_page_are_the_commands(tmp_path):
    folder, out = write_group(tmp_path / "group", 3), tmp_path / "out"
    result = realtime_stress.study(str(folder), ["rest", "task"], primary="rg", measures=["esd"], eyes="open")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["group", "p0.edf", "p1.edf", "p2.edf"]
    assert study(folder, out, "--primary", "rg", "--eyes", "open") == 0
    tables = {name: each for name, each in vars(result).items() if isinstance(each, pd.DataFrame)}
    assert {name for name, each in tables.items() if len(each)} == {path.stem for path in out.glob("*.csv")}
    assert result.between_groups.empty and len(result.by_person) == 9
    for path in out.glob("*.csv"):
        written, given = pd.read_csv(path), tables[path.stem]
        assert list(written) == list(given)
        numbers = given.select_dtypes("number")
        pd.testing.assert_frame_equal(written[list(numbers)], numbers, check_dtype=False, rtol=1e-6)
    result.write_page(tmp_path / "page.html")
    assert (tmp_path / "page.html").read_bytes() == (out / "report.html").read_bytes()
    assert result.methods == (out / "methods.txt").read_text(encoding="utf-8")
    assert "the eyes were stated to be open" in result.methods


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"compare": ["rest"]}, 'compare=["rest", "arithmetic"]'),
        ({"compare": ["rest", "Rest"]}, "compare names the same stage twice"),
        ({"compare": [1, 2]}, "compare cannot be"),
        ({"jobs": 0}, "jobs cannot be 0"),
        ({"scores": pd.DataFrame()}, "scores cannot be a DataFrame"),
        ({"baseline": 30}, "Did you mean baseline_s"),
        ({"heart": "rr.txt"}, "heart would give everyone"),
    ],
)
def test_an_error_names_the_argument(arguments, said, tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.edf").touch()
    with pytest.raises(InputError) as error:
        realtime_stress.study(tmp_path, **{"compare": ["rest", "task"]} | arguments)
    assert said in str(error.value) and "--" not in str(error.value)


def test_every_parameter_is_documented():
    assert all(
        f"{name}:" in realtime_stress.study.__doc__
        for name in inspect.signature(realtime_stress.study).parameters
    )
