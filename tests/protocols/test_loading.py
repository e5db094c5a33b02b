import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from realtime_stress.errors import InputError
from realtime_stress.protocols import bundled_protocols, load_protocol
from realtime_stress.protocols.loading import SHIPPED
from realtime_stress.protocols.schema import KINDS, PROTOCOL_KEYS, STAGE_KEYS
from tests.protocols.simulated import HEAD, simulate, stage, written
from tests.support import ROOT

REST = stage("rest", 90)
TRAINING = stage("arithmetic", 30, training=True)
OWN = HEAD + '[[stage]]\nname = "détente"\nkind = "rest"\nduration_s = 20\ninstructions = """\na\nb\n"""\n'


def refusal(tmp_path, content):
    path = tmp_path / "own.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(InputError) as caught:
        load_protocol(path)
    assert str(path) in str(caught.value)
    return str(caught.value)


def test_a_shipped_protocol_loads_by_name_and_by_path():
    protocols = bundled_protocols()
    assert [protocol.name for protocol in protocols[:2]] == ["calibration", "first-try"]
    for protocol in protocols:
        assert load_protocol(protocol.name) == load_protocol(SHIPPED / f"{protocol.name}.toml") == protocol


def test_an_unknown_name_lists_the_shipped_ones():
    with pytest.raises(InputError, match=r"(?s)cannot read the protocol tsst.*first-try, mist"):
        load_protocol("tsst")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_an_editor_saved_it(tmp_path, encoding, line_end):
    path = tmp_path / "mine.toml"
    path.write_bytes(OWN.replace("\n", line_end).encode(encoding))
    protocol = load_protocol(path)
    assert (protocol.title, protocol.stages[0].name, protocol.stages[0].instructions) == (
        "mine",
        "détente",
        "a\nb",
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (OWN.encode("cp1252"), "line 4 is not UTF-8"),
        (OWN.replace('"rest"', "“rest”"), "line 5"),
        (OWN.replace("version = 1", "version = 3"), "Update realtime-stress"),
        (OWN.replace("version = 1", ""), "version = 2"),
        (OWN.replace("-protocol", "-device"), "realtime-stress-device"),
        ("", "`format`"),
        (HEAD, "[[stage]]"),
        (OWN.replace("[[stage]]", "[stage]"), "[[stage]]"),
        (OWN.replace("= 20", "= nan"), "`duration_s` cannot be NaN"),
        (OWN.replace("= 20", "= 00:02:00"), "`duration_s` cannot be"),
        (OWN.replace("[[stage]]", 'titel = "x"\n[[stage]]'), "Did you mean `title`?"),
        (OWN + 'title = "x"', "above the first [[stage]]"),
        pytest.param(HEAD + "a = " + "[" * 5000, "not valid TOML", id="deep"),
        pytest.param(OWN + "#" * 2**20, "larger than 1 MB", id="large"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, content, cause):
    assert cause in refusal(tmp_path, content)


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ({"name": "x", "kind": "rest"}, "`duration_s` is missing"),
        (stage("rest", 5, duration=5), "Did you mean `duration_s`?"),
        (stage("nap", 5), 'one of "rest", "breathing"'),
        (stage("rest", "5"), '`duration_s` cannot be "5"'),
        (stage("rest", True), "`duration_s` cannot be true"),
        (stage("rest", -5), "`duration_s` cannot be -5"),
        (stage("rest", 5, name=" "), "`name` cannot be"),
        (stage("rest", 5, name="a\tb"), "`name` cannot be"),
        (stage("rest", 5, ratings="nasa-tlx"), "`ratings` cannot be"),
        (stage("rest", 5, pace_s=1), '`pace_s` does not apply to the kind "rest"'),
        (stage("rest", 30, baseline_s=40), "`baseline_s` cannot be 40"),
        (stage("rest", 5, eyes_closed=True, biofeedback=True), "`biofeedback`"),
        (stage("arithmetic", 5, biofeedback=True), "`biofeedback` does not apply"),
        (stage("arithmetic", 5, difficulties=[6]), "`difficulties` cannot be [6]"),
        (stage("arithmetic", 5, difficulties=[[1]]), "`difficulties` cannot be"),
        (stage("arithmetic", 5, blocks=1.5), "`blocks` cannot be 1.5"),
        (stage("arithmetic", 5, limit="adaptive"), "training = true"),
        (TRAINING | {"limit": "trained"}, "`training`"),
        (stage("stroop", 5, silent=True), "`silent` needs `pace_s`"),
        (stage("stroop", 5, silent=True, pace_s=1, feedback=True), "`feedback` needs answers"),
        (stage("stroop", 5, words=["a", "b", "c", "c"]), "4 different items"),
    ],
)
def test_an_error_names_the_stage_and_the_key(tmp_path, second, cause):
    with pytest.raises(InputError) as caught:
        written(tmp_path, REST, second)
    assert f'stage 2 ("{second["name"]}"): ' in str(caught.value)
    assert cause in str(caught.value)


def test_a_name_may_hold_a_no_break_space_or_a_joiner(tmp_path):
    name = "repos\u00a0: a\u200cb"
    assert written(tmp_path, stage("rest", 5, name=name)).stages[0].name == name


def test_groups_must_be_runnable_in_every_order(tmp_path):
    timed = stage("arithmetic", 5, limit="trained")
    with pytest.raises(InputError, match=r"stage 3 .* are apart"):
        written(tmp_path, REST | {"group": "a"}, REST, REST | {"group": "a"})
    with pytest.raises(InputError, match="none is sure to come first"):
        written(tmp_path, TRAINING | {"group": "a"}, timed | {"group": "a"})
    balanced = 'counterbalance = ["a", "b"]'
    with pytest.raises(InputError, match="none is sure to come first"):
        written(tmp_path, TRAINING | {"group": "a"}, timed | {"group": "b"}, head=balanced)
    with pytest.raises(InputError, match="none is sure to come first"):
        written(tmp_path, TRAINING | {"group": "a"}, timed, REST | {"group": "b"}, head=balanced)
    with pytest.raises(InputError, match="none is sure to come first"):
        written(tmp_path, REST | {"group": "a"}, TRAINING, timed | {"group": "b"}, head=balanced)
    with pytest.raises(InputError, match='names "b"'):
        written(tmp_path, REST | {"group": "a"}, head=balanced)
    assert written(tmp_path, TRAINING | {"group": "a"}, timed | {"group": "b"}).duration_s == 35


@pytest.mark.parametrize(
    ("stages", "expected"),
    [
        ([TRAINING, REST, REST], [0, 60, 0]),
        ([stage("rest", 30)], [30]),
        ([stage("rest", 5), REST], [0, 0]),
        ([REST | {"baseline_s": 0}, REST | {"baseline_s": 80}], [0, 80]),
    ],
)
def test_the_first_rest_gives_the_baseline_unless_the_file_says_otherwise(tmp_path, stages, expected):
    assert [each.baseline_s for each in written(tmp_path, *stages).stages] == expected


_VALUES = st.one_of(st.booleans(), st.integers(-1, 12), st.sampled_from([0.7, "", "a", "stress", "adaptive"]))


@given(
    st.sampled_from(KINDS),
    st.dictionaries(st.sampled_from(sorted(STAGE_KEYS)), _VALUES | st.lists(_VALUES, max_size=2), max_size=2),
)
def test_any_stage_is_refused_or_runs_to_the_end(tmp_path_factory, kind, keys):
    try:
        protocol = written(tmp_path_factory.mktemp("any"), TRAINING, stage(kind, 12) | keys)
    except InputError as error:
        assert "stage 2" in str(error)
    else:
        assert simulate(protocol).events("end")[0]["completed"]


def test_the_manual_has_every_key_and_its_example_runs(tmp_path):
    manual = (ROOT / "docs/reference/protocols.md").read_text(encoding="utf-8")
    names = [*PROTOCOL_KEYS, *STAGE_KEYS, *(protocol.name for protocol in bundled_protocols())]
    assert [name for name in names if f"`{name}`" not in manual] == []
    (example,) = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    (tmp_path / "example.toml").write_text(example, encoding="utf-8")
    assert simulate(load_protocol(tmp_path / "example.toml")).events("end")[0]["completed"]
