import json

import pytest

from tests.frozen.outputs import CASES, HERE, differences

MEANS_OF_READINGS = ("person", "stage", "seconds", "stress", "blink_rate", "quality", "confound_muscle")
FOLLOWING_THE_STRESS = ("stress", "level", "share_", "confound_")


def frozen(name):
    outputs = json.loads((HERE / f"{name}.json").read_text(encoding="utf-8"))
    if name == "study":
        # Estimates over whole stages were not comparable between people who blinked differently. Their
        # columns are still checked, but only the means of readings have to keep their values.
        outputs["by_person"] = {column: outputs["by_person"][column] for column in MEANS_OF_READINGS}
    if name.startswith("model"):
        # The level of a personal model was wrong, and its stress has a new scale. Its scores are kept.
        readings = outputs["readings"]
        del outputs["summary"], readings["level counts"]
        for column in [column for column in readings["cells"] if column.startswith(FOLLOWING_THE_STRESS)]:
            del readings["cells"][column]
    return outputs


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
