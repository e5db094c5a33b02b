import itertools
import math
import threading
import time

import numpy as np
import pytest

from realtime_stress.errors import InputError, RunError
from realtime_stress.index.baseline import Baseline
from realtime_stress.liblsl import lsl_clock
from realtime_stress.pipeline import Pipeline
from realtime_stress.reading import Reading, confounds
from realtime_stress.session import BlankReading, ConnectionState, Session, fanout
from realtime_stress.settings import Settings
from realtime_stress.sources.player import Player
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import Chunk, Marker, MarkerKind
from tests.session.support import (
    PATIENCE_S,
    RATE_HZ,
    Headset,
    Watched,
    assert_same_readings,
    by_type,
    own,
    replayed,
    samples_in,
    until,
)

SETTINGS = Settings(baseline_s=10)


def test_a_played_recording_gives_the_readings_of_a_replay():
    simulator = Simulator(stages=(("baseline", 15), ("stress", 10)))
    pipeline = Pipeline(simulator.info, Settings())
    expected = [o for event in simulator.events() for o in pipeline.feed(event) if isinstance(o, Reading)]
    readings = []
    session = Session(Player(simulator, 100), Settings(), outlets=False)
    session.subscribe(readings.append, (Reading,))
    with session:
        assert session.wait(PATIENCE_S)
    assert_same_readings(readings, expected)
    assert session.status.ended and session.status.error is None


@pytest.mark.parametrize(("gap_s", "samples"), [(0, 1100), (3, 500)])
def test_the_duration_counts_signal_and_gaps_to_the_sample(gap_s, samples):
    headset = Headset()
    with Watched(headset, SETTINGS, duration_s=4.4) as run:
        headset.send(2)
        headset.send(5, after_gap_s=gap_s)
        assert run.session.wait(PATIENCE_S)
    assert sum(len(chunk.values) for chunk in run.of(Chunk)) == samples
    assert run.readings[-1].time == pytest.approx(4.25, abs=0.005)
    assert headset.closed


def test_a_stall_withdraws_the_reading_and_keeps_the_baseline():
    headset = Headset()
    headset.send(20)
    with Watched(headset, SETTINGS, stall_s=0.1) as run:
        until(lambda: headset.reconnects >= 5 and run.of(BlankReading))
        assert run.session.status.connection == ConnectionState.LOST
        *_, before, blank = run.of(Reading)
        assert math.isfinite(before.stress) and math.isnan(blank.stress)
        assert (blank.level, blank.flags, blank.quality) == ("unreliable", "gap", 0)
        assert run.texts(MarkerKind.LEVEL)[-1] == "unreliable"
        headset.send(15, after_gap_s=4)
    assert run.texts(MarkerKind.CONNECTION)[:3] == ["connected", "lost", "connected"]
    assert len(run.of(Baseline)) == 1
    assert math.isfinite(run.readings[-1].stress)


def test_samples_that_were_only_late_bring_the_level_back():
    headset = Headset()
    headset.send(20)
    with Watched(headset, SETTINGS, stall_s=0.1) as run:
        until(lambda: run.of(BlankReading))
        headset.send(0.5, chunk=1000)
    levels = run.texts(MarkerKind.LEVEL)
    assert levels[-2:] == ["unreliable", run.readings[-1].level]
    assert levels[-1] != "unreliable"


def test_a_paused_file_is_no_stall():
    player = Player(Simulator())
    player.paused = True
    with Session(player, SETTINGS, outlets=False, stall_s=0.01) as session:
        assert not session.wait(0.8)
        assert session.status.connection == ConnectionState.WAITING


def test_an_error_in_a_driver_is_outlived():
    headset = Headset()
    with Watched(headset, SETTINGS) as run:
        headset.send(3)
        headset.put(OSError("the port is gone"))
        headset.send(3)
    assert run.readings[-1].time == 6
    assert run.session.status.error is None


def test_a_source_that_gives_up_ends_the_session_with_a_whole_recording(tmp_path):
    headset = Headset()
    with Watched(headset, SETTINGS, tmp_path / "a.xdf") as run:
        headset.send(15)
        headset.put(RunError("the headset has changed"))
    assert run.session.status.error == "the headset has changed"
    assert isinstance(run.of(Reading)[-1], BlankReading)
    assert len(samples_in(own(tmp_path / "a.xdf"))) == 15 * RATE_HZ


def test_the_recording_outlives_a_fault_in_the_pipeline(tmp_path, monkeypatch):
    headset = Headset()
    with Watched(headset, SETTINGS, tmp_path / "a.xdf") as run:
        headset.send(15)
        run.catch_up()
        monkeypatch.setattr(Pipeline, "feed", lambda *_: 1 / 0)
        headset.send(5)
        headset.mark(MarkerKind.NOTE, "still here")
    assert "ZeroDivisionError" in run.session.status.error
    assert isinstance(run.of(Reading)[-1], BlankReading)
    recording = own(tmp_path / "a.xdf")
    np.testing.assert_array_equal(samples_in(recording), headset.signal[: 20 * RATE_HZ])
    assert "still here" in [event.text for event in recording.events() if isinstance(event, Marker)]


def test_stuck_and_failing_subscribers_hold_nothing_up():
    headset, release, late, calls = Headset(), threading.Event(), [], []
    run = Watched(headset, SETTINGS)
    run.session.subscribe(lambda item: release.wait() and late.append(item))
    run.session.subscribe(lambda item: calls.append(item) or 1 / 0)
    with run:
        headset.send(15)
        run.catch_up()
        assert not late
        release.set()
    assert len(late) == len(calls) == len(run.items)


def test_a_stuck_subscriber_loses_the_oldest_items_and_not_the_newest(monkeypatch):
    monkeypatch.setattr(fanout, "MAX_BACKLOG_BYTES", 50_000)
    release, taken = threading.Event(), []
    stuck = fanout.Subscriber(lambda item: release.wait() and taken.append(item), (int,))
    for number in range(1000):
        stuck.add([number])
    release.set()
    stuck.close()
    assert len(taken) <= 51 and taken[-1] == 999


def test_marks_from_many_threads_all_arrive_in_order():
    headset = Headset()
    with Watched(headset, SETTINGS) as run:
        headset.send(60, chunk=5)

        def mark(who):
            for number in range(100):
                run.session.mark(MarkerKind.NOTE, f"{who} {number}")

        threads = [threading.Thread(target=mark, args=(who,)) for who in "abc"]
        [thread.start() for thread in threads]
        [thread.join() for thread in threads]
    for who in "abc":
        assert [t for t in run.texts(MarkerKind.NOTE) if t[0] == who] == [f"{who} {n}" for n in range(100)]


def test_a_mark_goes_out_while_the_source_is_silent():
    with Watched(Headset(), SETTINGS) as run:
        run.session.mark(MarkerKind.STAGE, "rest")
        assert until(lambda: run.texts(MarkerKind.STAGE)) == ["rest"]
        assert math.isfinite(run.of(Marker)[0].stamp)


def test_a_subscriber_may_stop_the_session():
    headset = Headset()
    stopped = threading.Event()
    session = Session(headset, SETTINGS, outlets=False)
    session.subscribe(lambda _: session.stop() or stopped.set(), (Reading,))
    headset.send(2)
    session.start()
    assert stopped.wait(PATIENCE_S) and session.wait(PATIENCE_S) and headset.closed


def test_the_source_is_closed_if_the_session_never_runs():
    unplaced, unused = Headset(1, labels=("O1", "O2")), Headset(1)
    with pytest.raises(InputError, match="no forehead channel"):
        Session(unplaced, SETTINGS, outlets=False)
    Session(unused, SETTINGS, outlets=False).stop()
    assert unplaced.closed and unused.closed


@pytest.mark.slow
def test_a_duration_ends_a_run_whose_headset_never_comes_back(monkeypatch):
    monkeypatch.setattr("realtime_stress.session.session._BACKLOG_S", 0.0)
    headset = Headset(10)
    with Watched(headset, SETTINGS, duration_s=3, stall_s=0.1) as run:
        until(lambda: headset.reconnects)
        assert not run.session.wait(3.5), "the duration begins with the first sample"
        headset.send(2.9)
        assert run.session.wait(PATIENCE_S)
    assert run.texts(MarkerKind.CONNECTION)[-2:] == ["lost", "ended"]
    reason, closing_notice = run.texts(MarkerKind.NOTICE)
    assert "duration ran out" in reason and "gave no pulse" in closing_notice
    assert run.session.status.error is None


def test_a_stall_counts_from_the_arrival_of_samples_that_were_held_back():
    headset = Headset(1)
    headset.silent_s = 600
    with Watched(headset, SETTINGS, stall_s=600) as run:
        headset.send(0.1)
        until(lambda: run.texts(MarkerKind.CONNECTION) == ["connected", "lost"])


def test_a_reconnection_is_stamped_after_its_outage():
    headset = Headset(2)
    with Watched(headset, SETTINGS, stall_s=0.1) as run:
        headset.send(0.05)
        until(lambda: run.texts(MarkerKind.CONNECTION)[-2:] == ["connected", "lost"])
        back = lsl_clock()()
        headset.send(0.05, after_gap_s=1)
    connected = [marker for marker in run.of(Marker) if marker.text == "connected"]
    assert connected[0].stamp < back <= connected[1].stamp <= lsl_clock()()


@pytest.mark.slow
def test_each_change_of_confound_is_a_marker_in_the_run_and_once_in_its_replay(tmp_path):
    stages = (("baseline", 30), ("eyes open", 25), ("rest", 30))
    wearer = Simulator(labels=("Fp1", "Fp2"), stages=stages, eyes_closed=("baseline", "rest"))
    session, items = Session(Player(wearer, 500), Settings(), outlets=False), []
    session.subscribe(items.append, (Reading, Marker))
    path = session.start_recording(tmp_path / "a.xdf")
    with session:
        assert session.wait(PATIENCE_S)

    def changes(outputs):
        return [
            (o.time_s, o.text) for o in outputs if isinstance(o, Marker) and o.kind == MarkerKind.CONFOUND
        ]

    named = [(item.time, " ".join(confounds(item)) or "none") for item in items if isinstance(item, Reading)]
    expected = [now for before, now in itertools.pairwise(named) if now[1] != before[1]]
    assert {"eyes", "none"} <= {text for _, text in expected}
    assert changes(items) == changes(replayed(path, Marker)) == expected
    assert ["confound:eyes"] in by_type(path)["Markers"]["time_series"]


class PacedHeadset(Headset):
    """Has a new sample every 4 ms, and counts how often it is read."""

    reads, start = 0, None

    def read(self, timeout_s):
        time.sleep(1 / RATE_HZ)
        self.reads, self.start = self.reads + 1, self.start or time.monotonic() - 2
        numbers = np.arange(self.position, int((time.monotonic() - self.start) * RATE_HZ))
        self.position += len(numbers)
        return [Chunk(self.signal[numbers], 5000 + numbers / RATE_HZ)]


def test_with_batch_reads_a_headset_is_read_once_for_each_reading(tmp_path):
    headset = PacedHeadset()
    with Watched(headset, SETTINGS, tmp_path / "a.xdf", batch_reads=True, duration_s=3) as run:
        pass
    assert [reading.time for reading in run.readings] == [2, 2.25, 2.5, 2.75, 3]
    assert headset.reads <= 5
    np.testing.assert_array_equal(samples_in(own(tmp_path / "a.xdf")), headset.signal[: 3 * RATE_HZ])


def test_a_heart_signal_that_never_gave_a_pulse_is_reported_when_a_short_run_ends():
    headset = Headset(8)
    headset.signal[:, -1] = np.random.default_rng(0).normal(0, 20, len(headset.signal))
    with Watched(headset, Settings()) as run:
        headset.send(8)
    *_, reason, end = run.of(Marker)
    assert (reason.code, end.text) == ("pipeline.no_pulse", "ended")
