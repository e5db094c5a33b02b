import threading
from types import SimpleNamespace

import numpy as np
import pytest

from realtime_stress.errors import InputError
from realtime_stress.sources.lsl.markers import MarkerStages, ReceivedMarker
from realtime_stress.sources.player import Player
from realtime_stress.stream import Chunk, Marker
from tests.sources.signals import (
    PATIENCE_S,
    RATE,
    described,
    eeg,
    notices,
    read_samples,
    read_until,
    readings_of,
    stages,
    values_of,
)


@pytest.fixture
def task(sender):
    def start(name, **options):
        return sender(name, ["marker"], **{"rate": 0, "type": "Markers", "format": "string"} | options)

    return start


@pytest.mark.slow
def test_stages_stand_at_their_samples_and_baseline_recalibrates(name, sender, task, opened):
    headset, psychopy = sender(name), task(f'{name}\'s "task"')
    source = opened(f"lsl:{name}", events=f'lsl:{name}\'s "task"')
    stamps = headset.now() + np.arange(40 * RATE) / RATE
    planned = [(0, "baseline"), (10 * RATE, "Kopfrechnen ü"), (25 * RATE, "baseline"), (30 * RATE, "rest")]
    for sample, text in planned:
        psychopy.outlet.push_sample([text], stamps[sample])
    events = source.read(1.0) + source.read(1.0)
    headset.push(eeg(40), stamps)
    events += read_samples(source, len(stamps))
    assert stages(events) == planned
    np.testing.assert_array_equal(values_of(events), eeg(40))
    readings = readings_of(source.info, events, baseline_s=8)
    progress = {round(reading.time): reading["calibration"] for reading in readings}
    assert progress[24] == 1
    assert progress[26] < 1


@pytest.mark.slow
def test_a_marker_stream_may_start_late_and_restart_in_another_form(name, task, opened):
    source = opened("sim", events=f"lsl:{name}")
    assert isinstance(source, Player)
    events = read_samples(source, 50)
    for options, sent in [({}, b"caf\xe9"), ({"format": "int32", "source_id": "new"}, 7)]:
        psychopy = task(name, **options)
        assert psychopy.outlet.wait_for_consumers(PATIENCE_S)
        psychopy.outlet.push_sample([sent], 1.7e9)
        events += read_until(source, stages)
        psychopy.close()
        events += read_until(source, lambda events: "has gone" in notices(events))
    assert [text for _, text in stages(events)] == ["caf\ufffd", "7"]


@pytest.mark.slow
def test_a_dead_marker_outlet_does_not_hide_the_live_one(name, task, opened):
    task(name)
    source = opened("sim", events=f"lsl:{name}")
    psychopy = task(name)
    assert psychopy.outlet.wait_for_consumers(PATIENCE_S)
    psychopy.outlet.push_sample(["stroop"])
    assert stages(read_until(source, stages))[0][1] == "stroop"


@pytest.mark.parametrize("spec", ["PsychoPy", "lsl", "lsl:"])
def test_events_needs_a_streams_name(opened, spec):
    with pytest.raises(InputError, match="--events lsl:PsychoPy"):
        opened("sim", events=spec)


def placed(monkeypatch, sent, speed=1):
    """Merge markers, each sent at a time of the EEG, into 20 s of it, and return the stages in seconds."""
    now, arrived, events = [0.0], [], []
    monkeypatch.setattr("realtime_stress.liblsl.lsl_clock", lambda: lambda: now[0])
    merger = MarkerStages(SimpleNamespace(take=lambda: [arrived.pop(0) for _ in range(len(arrived))]))
    merger.attach(described().info)
    for start in range(0, 20 * RATE, 25):
        now[0] = (start + 25) / RATE / speed
        for time_s, text, stamp, *duration_s in sent:
            if start <= time_s * RATE < start + 25:
                arrived.append(ReceivedMarker(text, stamp, time_s / speed, *duration_s))
        events += merger.merge([Chunk(np.zeros((25, 2)), np.arange(start, start + 25) / RATE)])
    return [(sample / RATE, text) for sample, text in stages(events)], notices(events)


@pytest.mark.parametrize("offset_s", [-1.7e9, -20, -3, 3, 12, 300, 1.7e9, np.nan])
def test_markers_on_another_clock_count_from_their_arrival(monkeypatch, offset_s):
    found, notice = placed(monkeypatch, [(2, "rest", 2 + offset_s), (6, "task", 6 + offset_s)])
    assert found == [(2, "rest"), (6, "task")]
    assert notice.count("count from when they arrive") == 1


def test_a_marker_with_a_future_stamp_neither_blocks_nor_overrides_the_next(monkeypatch):
    sent = [(2, "odd", 15), (6, "task", 6), (9, "rest", 9.5)]
    assert placed(monkeypatch, sent)[0] == [(2, "odd"), (6, "task"), (9.5, "rest")]
    # In a fast playback the future stamp is believed at first, but the stages keep their order.
    assert placed(monkeypatch, sent, speed=10)[0] == [(6, "odd"), (6, "task"), (9.5, "rest")]


def test_annotations_last_as_long_as_they_would_in_a_file(monkeypatch):
    sent = [
        (1, "baseline", 1, 6),
        (3, "beep", 3, 0),
        (4, "talk", 4, 1),
        (7, "task", 7, 3),
        (12, "rest", 12, 0),
    ]
    found = placed(monkeypatch, sent)[0]
    assert [stage for stage in found if stage != (7, "")] == [
        (1, "baseline"), (4, "talk"), (5, "baseline"), (7, "task"), (10, ""), (12, "rest"),
    ]  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("named", [False, True])
def test_the_annotations_of_mne_lsls_player_are_stages(name, sender, opened, named):
    headset = sender(name, source_id="MNE-LSL")
    player = sender(
        f"{name}-annotations", ["baseline", "task"], rate=0, type="annotations", format="double64",
        source_id="MNE-LSL",
    )  # fmt: skip
    source = opened(f"lsl:{name}", events=f"lsl:{name}-annotations" if named else None)
    start = headset.now()
    player.outlet.push_chunk([[0.4, 0], [0, -1]], [start + 0.2, start + 0.8])
    events = source.read(0.3) + source.read(0.3)
    headset.push(eeg(1), start + np.arange(RATE) / RATE)
    assert stages(events + read_samples(source, RATE)) == [(50, "baseline"), (150, ""), (200, "task")]


@pytest.mark.slow
def test_an_annotation_is_not_missed_if_the_player_begins_as_soon_as_its_eeg_has_a_listener(
    name, sender, opened
):
    headset = sender(name, source_id="MNE-LSL")
    player = sender(f"{name}-annotations", ["baseline"], rate=0, type="annotations", source_id="MNE-LSL")

    def play():
        headset.outlet.wait_for_consumers(PATIENCE_S)
        start = headset.now()
        player.push([[0.6]], [start])
        headset.push(eeg(1), start + np.arange(RATE) / RATE)

    playing = threading.Thread(target=play)
    playing.start()
    events = read_samples(opened(f"lsl:{name}"), RATE)
    playing.join()
    assert stages(events) == [(0, "baseline"), (150, "")]


@pytest.mark.slow
def test_events_and_notes_leave_the_stage_alone(name, sender, task, opened):
    headset, psychopy = sender(name), task(f"{name} task")
    source = opened(f"lsl:{name}", events=f"lsl:{name} task")
    stamps = headset.now() + np.arange(8 * RATE) / RATE
    for second, text in enumerate(["stroop", "event:trial 1", "note:coughed", "stage:event:odd"]):
        psychopy.outlet.push_sample([text], stamps[second * RATE])
    events = source.read(1.0) + source.read(1.0)
    headset.push(eeg(8), stamps)
    events += read_samples(source, len(stamps))
    assert stages(events) == [(0, "stroop"), (3 * RATE, "event:odd")]
    others = [(e.kind, e.text) for e in events if isinstance(e, Marker) and e.kind in ("event", "note")]
    assert others == [("event", "trial 1"), ("note", "coughed")]
