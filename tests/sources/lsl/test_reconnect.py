import math
import time
from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from realtime_stress import liblsl
from realtime_stress.errors import SourceNotFound
from realtime_stress.ingest.metadata import RawMetadata
from realtime_stress.settings import SourceOptions
from realtime_stress.sources.lsl.connection import Connection, Identity
from realtime_stress.sources.lsl.inlet import Inlet
from realtime_stress.sources.lsl.resolve import ResolvedStream, search
from realtime_stress.sources.lsl.source import LslSource, open_lsl
from tests.session.support import until
from tests.sources.signals import (
    PATIENCE_S,
    RATE,
    chunks,
    count,
    gaps,
    notices,
    read_samples,
    read_until,
    stamps_of,
    values_of,
)

FIRST_UV, SECOND_UV, STRANGER_UV = 0, 1000, -5000


def resumed(events):
    return any(chunk.values.max() > SECOND_UV / 2 for chunk in chunks(events))


def outlets_named(name, count=1):
    """Search until they have all answered, and return them with the oldest first."""
    return until(lambda: len(found := [each for each in search() if each.name == name]) == count and found)


@pytest.mark.parametrize(
    ("first_id", "second_id", "lingers"),
    [("a", "a", False), ("a", "b", False), ("", "", False), ("a", "a", True), ("a", "b", True)],
)
@pytest.mark.slow
def test_a_restarted_sender_is_followed_and_the_outage_is_a_gap(
    name, sender, opened, first_id, second_id, lingers
):
    first = sender(name, source_id=first_id).keep_sending(FIRST_UV)
    source = opened(f"lsl:{name}")
    events = read_samples(source, RATE)
    first.go_quiet() if lingers else first.close()
    time.sleep(0.3)
    sender(name, source_id=second_id).keep_sending(SECOND_UV)
    events += read_until(source, resumed, reconnecting=True)
    events += read_samples(source, RATE // 2)
    stamps = stamps_of(events)
    [(_, lost)] = gaps(events)
    assert count(events) + lost == pytest.approx((stamps[-1] - stamps[0]) * RATE + 1, abs=2)


@pytest.mark.slow
def test_an_outlet_that_resumes_is_kept(name, sender, opened):
    headset = sender(name).keep_sending(FIRST_UV)
    source = opened(f"lsl:{name}")
    headset.go_quiet()
    while source.read(0.3):
        pass
    assert not source.reconnect()
    headset.keep_sending(SECOND_UV)
    assert gaps(read_until(source, resumed))


@pytest.mark.slow
@pytest.mark.parametrize("strangers_id", ["theirs", "ours"])
def test_another_persons_headset_of_the_same_name_is_never_followed(name, sender, opened, strangers_id):
    first = sender(name, source_id="ours").keep_sending(FIRST_UV)
    source = opened(f"lsl:{name}")
    sender(name, source_id=strangers_id).keep_sending(STRANGER_UV)
    sender(f"{name} too").keep_sending(STRANGER_UV)
    events = read_samples(source, 5 * RATE)
    first.close()
    events += read_until(source, lambda events: "not followed" in notices(events), reconnecting=True)
    sender(name, source_id="ours, restarted").keep_sending(SECOND_UV)
    events += read_until(source, resumed, reconnecting=True)
    assert values_of(events).min() > STRANGER_UV / 2


def outlet(uid, source_id="ours", hostname="desk", created_at=101.0, serial=(), labels=("Fp1", "Fp2")):
    stream = ResolvedStream("headset", "EEG", len(labels), RATE, True, source_id, hostname, uid, created_at)
    metadata = RawMetadata("headset", labels, RATE)
    return SimpleNamespace(stream=stream, metadata=metadata, serial_numbers=serial, correction_s=lambda: 0.0)


def objection(ours, new, at_first=(), now=()):
    identity = Identity(ours, [each.stream for each in (ours, *at_first)])
    return identity.objection(new, [each.stream for each in (new, *now)], heard_until=100.0)


@pytest.mark.parametrize(
    ("ours", "new", "reason"),
    [
        ({}, {"hostname": "other desk"}, "another computer"),
        ({"serial": ("17",)}, {"serial": ("18",), "source_id": "new"}, "another headset"),
        ({"source_id": "Muse00:55:DA:B0:00:01"}, {"source_id": "Muse00:55:DA:B0:00:02"}, "another headset"),
        ({}, {"source_id": "new", "created_at": 99.0}, "still sending"),
        ({}, {"labels": ("Fp2", "Fp1")}, "channels"),
    ],
)
def test_a_new_outlet_that_differs_from_ours_is_refused_with_the_reason(ours, new, reason):
    assert reason in objection(outlet("1", **ours), outlet("2", **new))


def test_a_new_source_id_is_followed_only_while_the_other_headset_is_still_in_sight():
    ours, neighbour, new = outlet("1"), outlet("2", "theirs"), outlet("3", "new")
    assert objection(ours, new, [neighbour], now=[neighbour]) is None
    assert "another headset" in objection(ours, new, [neighbour])
    assert objection(ours, outlet("4"), [neighbour]) is None


def test_our_own_raw_stream_is_never_followed():
    ours = outlet("1")
    raw = replace(ours.stream, uid="2", source_id="realtime-stress-0123-raw")
    assert Identity(ours, []).newcomers([raw, outlet("3").stream]) == [outlet("3").stream]


@pytest.mark.slow
@pytest.mark.parametrize("neighbour_came_first", [True, False])
def test_when_two_senders_of_one_source_id_stop_and_one_returns_the_user_is_asked(
    name, sender, opened, neighbour_came_first
):
    neighbour = sender(name) if neighbour_came_first else None
    ours = sender(name).keep_sending(FIRST_UV)
    source = opened(f"lsl:{name}")
    neighbour = (neighbour or sender(name)).keep_sending(STRANGER_UV)
    events = read_samples(source, 6 * RATE)
    neighbour.close()
    ours.close()
    time.sleep(0.3)
    sender(name).keep_sending(STRANGER_UV)
    events += read_until(source, lambda events: "not followed" in notices(events), reconnecting=True)
    assert not source.reconnect()
    assert values_of(events + source.read(0.5)).min() > STRANGER_UV / 2
    assert "Is it the same wearer?" in notices(events)


@pytest.mark.slow
def test_of_two_senders_that_start_during_an_outage_neither_is_followed(name, sender, opened):
    ours = sender(name).keep_sending(FIRST_UV)
    source = opened(f"lsl:{name}")
    events = read_samples(source, RATE)
    ours.close()
    time.sleep(0.3)
    sender(name)
    sender(name).keep_sending(STRANGER_UV)
    events += read_until(source, lambda events: "not followed" in notices(events), reconnecting=True)
    assert values_of(events + source.read(0.5)).min() > STRANGER_UV / 2


def test_a_sender_of_our_source_id_is_in_doubt_if_it_overlapped_with_ours_or_a_twin_has_vanished():
    ours, twin = outlet("1"), outlet("2", created_at=50.0)
    assert "still sending" in objection(ours, outlet("3", created_at=99.0))
    assert "another headset" in objection(ours, outlet("3"), [twin])
    assert objection(ours, outlet("3"), [twin], now=[twin]) is None


def test_a_failed_start_of_our_own_sender_does_not_count_as_another_headset():
    failed, second, third = outlet("2"), outlet("3", created_at=102.0), outlet("4", created_at=201.0)
    identity = Identity(outlet("1"), [])
    identity.observe([failed.stream])
    identity.follow(second.stream, [second.stream], silent_since=100.0)
    assert identity.objection(third, [third.stream], heard_until=200.0) is None


@pytest.mark.slow
def test_a_sender_in_doubt_is_followed_once_the_operator_confirms_it(name, sender, opened):
    first = sender(name, acquisition={"serial_number": "17"}).keep_sending(FIRST_UV)
    source = opened(f"lsl:{name}", events=f"lsl:{name} task")
    source.confirm_sender()  # Nothing is in doubt yet, so this must not accept a later stream.
    events = read_samples(source, RATE)
    first.close()
    spare = sender(name, acquisition={"serial_number": "18"}).keep_sending(SECOND_UV)
    events += read_until(source, lambda _: source.doubt, reconnecting=True)
    assert "it names another headset" in source.doubt
    assert not resumed(events)
    source.confirm_sender()
    events = read_until(source, resumed, reconnecting=True)
    assert "The operator confirmed" in notices(events)
    assert not source.doubt
    spare.close()
    time.sleep(0.3)
    sender(name, acquisition={"serial_number": "18"}).keep_sending(2 * SECOND_UV)
    events = read_until(
        source, lambda events: count(events) and values_of(events).max() > 1.5 * SECOND_UV, reconnecting=True
    )
    assert not source.doubt and "The operator confirmed" not in notices(events)
    assert "not followed" not in notices(events)


@pytest.mark.slow
@pytest.mark.parametrize("restarts", [0, 1])
def test_a_stranger_that_takes_over_just_after_a_connection_is_not_followed(name, sender, opened, restarts):
    """liblsl reports a move to another outlet only once it has measured the clock of the one before."""
    ours = sender(name, acquisition={"serial_number": "17"}).keep_sending(FIRST_UV)
    source = opened(f"lsl:{name}")
    for _ in range(restarts):
        read_samples(source, RATE)
        ours.close()
        ours = sender(name, acquisition={"serial_number": "17"}).keep_sending(SECOND_UV)
        read_until(source, resumed)
    ours.close()
    time.sleep(0.8)
    sender(name, acquisition={"serial_number": "18"}).keep_sending(STRANGER_UV)

    def has_stranger(events):
        return count(events) and values_of(events).min() < STRANGER_UV / 2

    events = read_until(source, lambda events: has_stranger(events) or "not followed" in notices(events))
    assert not has_stranger(events)


@pytest.mark.slow
def test_a_restart_that_is_noticed_before_its_first_sample_passes_on_no_empty_block(name, sender):
    first = sender(name).keep_sending()
    [stream] = outlets_named(name)
    inlet, receiver = Inlet(stream), Mock(heard_until=-math.inf)
    inlet.subscribe()
    inlet.correction_s(PATIENCE_S)
    connection = Connection(inlet, Identity(inlet, [stream]), receiver)
    first.close()
    sender(name)
    deadline = time.monotonic() + PATIENCE_S
    while not receiver.restart.called:
        assert time.monotonic() < deadline
        connection.receive(0.1)
    connection.close()
    assert all(len(call.args[0][1]) for call in receiver.push.call_args_list)


@pytest.mark.slow
def test_our_sender_is_taken_back_after_liblsl_has_left_it_for_a_neighbour(name, sender, opened):
    """liblsl does that when our sender's computer has been asleep or off the network for 15 s."""
    sender(name).keep_sending(FIRST_UV)
    source = opened(f"lsl:{name}")
    sender(name).keep_sending(STRANGER_UV)
    moved = liblsl.load().StreamInlet(outlets_named(name, 2)[1].handle, as_numpy=True)
    moved.open_stream(PATIENCE_S)
    moved.was_clock_reset = [False, True].pop
    events = read_samples(source, RATE) + source.read(0)
    source._connection._inlet._inlet = moved
    events += read_samples(source, RATE, reconnecting=True)
    assert values_of(events).min() > STRANGER_UV / 2
    assert gaps(events) and not source.doubt


@pytest.mark.slow
def test_a_pause_is_noticed_even_if_the_last_samples_before_it_were_pulled_late(name, sender, monkeypatch):
    sender(name)
    inlet, now = Inlet(*outlets_named(name)), [time.perf_counter()]
    monkeypatch.setattr(
        "realtime_stress.sources.lsl.inlet.time", SimpleNamespace(perf_counter=lambda: now[0])
    )
    monkeypatch.setattr(inlet, "_outlet_answers", lambda: False)
    monkeypatch.setattr(inlet, "twins", lambda _: ["the stranger"])
    inlet._inlet = Mock(
        pull_sample=lambda _: (np.zeros(2), 1.0),
        pull_chunk=lambda *_: (np.empty((0, 2)), np.empty(0)),
        was_clock_reset=lambda: False,
        time_correction=Mock(side_effect=RuntimeError),
    )
    inlet.pull(0.0)
    inlet.pull(0.0)
    inlet.rejoined()
    noticed = []
    for waited_s in (0.01, 0.75, 0.75):
        now[0] += waited_s
        inlet.pull(0.0)
        noticed.append(inlet.rejoined())
    assert noticed == [False, False, True]


@pytest.mark.slow
def test_a_stream_that_changes_hands_while_it_is_opened_is_not_used(name, sender, monkeypatch):
    ours, start_feed = sender(name).keep_sending(FIRST_UV), LslSource._start_feed

    def change_hands(source, inlet, blocks, *others):
        ours.close()
        sender(name, acquisition={"serial_number": "18"}).keep_sending(STRANGER_UV)
        until(lambda: blocks.extend(filter(None, [inlet.pull(0.1)])) or is_strangers(blocks))
        return start_feed(source, inlet, blocks, *others)

    def is_strangers(blocks):
        return any(values.min() < STRANGER_UV / 2 for values, _ in blocks)

    outlets_named(name)
    monkeypatch.setattr(LslSource, "_start_feed", change_hands)
    with pytest.raises(SourceNotFound, match="replaced"):
        open_lsl(name, SourceOptions()).close()
