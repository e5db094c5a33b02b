"""Studies of BIDS data sets that mne-bids wrote."""

import mne
import mne_bids
import pytest

from replay_data.make import write
from tests.analysis.support import person, results, rows, study

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::RuntimeWarning")]


def add_recording(root, simulated, **entities):
    source = root.with_name("source.edf")
    write(simulated, source)
    raw = mne.io.read_raw_edf(source, verbose="error")
    path = mne_bids.BIDSPath(root=root, datatype="eeg", **entities)
    mne_bids.write_raw_bids(raw, path, verbose="error")


def test_the_stages_come_from_the_events_and_the_groups_from_the_participants(tmp_path):
    root, out = tmp_path / "bids", tmp_path / "out"
    for seed in range(4):
        add_recording(root, person(seed, stress={"task": 1.0 + seed % 2}), subject=f"0{seed}", task="mist")
    for events in root.glob("sub-*/eeg/*_events.tsv"):
        events.write_text(events.read_text("utf-8-sig").replace("\ttask\t", "\tsums\t"), "utf-8")
    lines = [f"sub-0{seed}\t{('mild', 'strong')[seed % 2]}" for seed in range(4)]
    (root / "participants.tsv").write_text("\n".join(["participant_id\tgroup", *lines]))
    assert study(root, out, "--index", "ratios", stages=("rest", "sums")) == 0
    assert results(out)["stress"]["n"] == "4" and float(results(out)["stress"]["change"]) > 15
    groups = {row["person"]: row["group"] for row in rows(out / "by_person.csv")}
    assert groups == {"sub-00": "mild", "sub-01": "strong", "sub-02": "mild", "sub-03": "strong"}
    assert {row["second_group"] for row in rows(out / "between_groups.csv")} == {"strong"}


def test_a_file_for_each_task_is_one_stage_and_the_rest_gives_the_baseline(tmp_path):
    root, out = tmp_path / "bids", tmp_path / "out"
    for seed in range(2):
        for task, seconds in (("arithmetic", 25), ("rest", 40)):
            simulated = person(seed, stages=(("block", seconds),), stress={"block": float(task != "rest")})
            add_recording(root, simulated, subject=f"0{seed}", session="1", task=task)
    assert study(root, out, "--index", "ratios", "--baseline", 20, stages=("rest", "arithmetic")) == 0
    assert results(out)["stress"]["n"] == "2" and float(results(out)["stress"]["change"]) > 15
