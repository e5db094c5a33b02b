import json

import pytest

from tests.frozen.outputs import CASES, HERE, differences


def frozen(name):
    return json.loads((HERE / f"{name}.json").read_text(encoding="utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_outputs_are_those_of_the_release(name, tmp_path):
    changed = [line[:400] for line in differences(frozen(name), CASES[name](folder=tmp_path))]
    assert not changed, "\n".join(changed[:20])


@pytest.mark.parametrize(
    ("found", "changes"),
    [
        ({"headings": ["a", "b", "c"], "a": [1.0, ""], "c": [5.0, 6.0]}, 0),
        ({"headings": ["a", "c", "b"], "a": [1.0, ""]}, 1),
        ({"headings": ["a", "b"], "a": [1.001, ""]}, 1),
        ({"headings": ["a", "b"], "a": [1.0, 2.0]}, 1),
        ({"headings": ["a"]}, 2),
    ],
)
def test_only_additions_pass_as_no_change(found, changes):
    assert len(list(differences({"headings": ["a", "b"], "a": [1.0, ""]}, found))) == changes
