"""Senders with every kind of clock, in simulated time."""

import numpy as np
import pytest

from realtime_stress.ingest.live import LiveFeed, joined
from realtime_stress.ingest.metadata import RawMetadata
from realtime_stress.ingest.timing.clock import StampRepair
from realtime_stress.settings import SourceOptions
from tests.sources.signals import RATE, count, eeg, gaps, notices, stamps_of, values_of

START = 5000.0
TIMES = START + np.arange(60 * RATE) / RATE


def new_feed():
    return LiveFeed(
        RawMetadata("test", ["Fp1", "Fp2"], RATE, ["uV"] * 2), SourceOptions(), joined([], 2), START
    )


def receive(stamps, sent=TIMES, values=None, block=10, feed=None):
    """Pass samples with these stamps through a feed. `sent` is when each sample really left."""
    values = eeg(len(stamps) / RATE) if values is None else values
    delays = np.random.default_rng(1).exponential(0.002, len(stamps))
    feed, events, now = feed or new_feed(), [], 0.0
    for start in range(0, len(stamps), block):
        part = slice(start, start + block)
        now = max(now, sent[part][-1] + delays[start])
        feed.push((values[part], stamps[part]), now)
        events += feed.take(now)
    events += feed.take(now, everything=True)
    assert count(events) == len(stamps)
    return events


def backdated(sent, block):
    """Return the stamps that liblsl gives to chunks that are pushed without any."""
    return (sent[block - 1 :: block, None] + np.arange(1 - block, 1) / RATE).ravel()


def test_a_sound_clock_is_left_exactly_alone():
    events = receive(TIMES)
    np.testing.assert_array_equal(stamps_of(events), TIMES)
    assert not notices(events)


@pytest.mark.parametrize("origin_s", [1.7e9, -START + 1, 100, 8, -8])
def test_a_clock_of_another_origin_is_moved_and_named(origin_s):
    events = receive(TIMES + origin_s)
    settled = slice(0 if abs(origin_s) > 30 else 8 * RATE, None)
    np.testing.assert_allclose(stamps_of(events)[settled], TIMES[settled], atol=0.02)
    assert "from this machine's" in notices(events)
    assert not gaps(events)


@pytest.mark.parametrize("block", [10, 400, 500])
def test_a_player_that_sends_each_block_in_advance_keeps_its_stamps(block):
    events = receive(TIMES, TIMES - block / RATE, block=block)
    np.testing.assert_array_equal(stamps_of(events), TIMES)
    assert not notices(events)


@pytest.mark.parametrize("drift", [-0.01, 0.004, 0.01])
def test_a_drifting_clock_is_followed_and_named(drift):
    events = receive(TIMES + drift * (TIMES - START))
    error_s = np.abs(stamps_of(events) - TIMES)
    assert error_s.max() < 0.2
    assert error_s[-10 * RATE :].max() < 8 * abs(drift), "no more than the last few seconds' drift"
    assert notices(events).count("drifts") == 1
    assert not gaps(events)


@pytest.mark.parametrize("returns", [False, True])
@pytest.mark.parametrize("step_s", [-3600, -2, 5, 3600])
def test_a_step_of_the_clock_is_taken_out(step_s, returns):
    stamps = TIMES.copy()
    stamps[5003 : 7000 if returns else None] += step_s
    events = receive(stamps)
    np.testing.assert_allclose(stamps_of(events), TIMES, atol=0.02)
    assert "jumped" in notices(events)
    assert not gaps(events)


def test_stamps_never_go_backwards_nor_stay_nan():
    stamps = TIMES + np.random.default_rng(0).normal(0, 0.01, len(TIMES))
    stamps[[0, 500, 909]], stamps[700] = np.nan, np.inf
    events = receive(stamps)
    assert (np.diff(stamps_of(events)) > 0).all()
    np.testing.assert_allclose(stamps_of(events), TIMES, atol=0.1)
    assert not gaps(events)


def test_a_real_pause_is_a_gap_and_not_a_step():
    times = TIMES + 7 * (np.arange(len(TIMES)) >= 5000)
    events = receive(times, times)
    assert gaps(events) == [(5000, 7 * RATE)]
    assert not notices(events)


@pytest.mark.parametrize("block", [1, 10, 250])
@pytest.mark.parametrize("speed", [2, 20, 2000])
@pytest.mark.parametrize("own_stamps", [False, True])
def test_a_fast_sender_with_hiccups_makes_no_gaps(speed, own_stamps, block):
    sent = START + (TIMES - START) / speed + 0.3 * (np.arange(len(TIMES)) // 3000)
    events = receive(TIMES if own_stamps else backdated(sent, block), sent, block=block)
    assert not gaps(events)
    if own_stamps:
        np.testing.assert_array_equal(stamps_of(events), TIMES)


def test_a_fast_senders_own_stamps_still_show_its_gaps():
    stamps = TIMES + 20 * (np.arange(len(TIMES)) >= 5000)
    assert gaps(receive(stamps, START + (TIMES - START) / 50)) == [(5000, 20 * RATE)]


def test_a_sender_that_sleeps_between_chunks_makes_no_gaps():
    oversleeps = np.random.default_rng(0).exponential(0.0003, len(TIMES) // 10)
    oversleeps[::97] += 0.03
    sent = TIMES + np.repeat(np.cumsum(oversleeps), 10)
    assert not gaps(receive(backdated(sent, 10), sent))


@pytest.mark.parametrize("own_stamps", [False, True])
def test_a_sender_slower_than_it_declares_is_named_once(own_stamps):
    sent = START + (TIMES - START) * 488 / 454
    events = receive(TIMES if own_stamps else backdated(sent, 10), sent)
    assert notices(events).count("give --rate 233.") == 1
    assert not gaps(events)


def test_samples_pass_at_once_and_held_ones_not_much_later():
    feed, stamps = new_feed(), TIMES + np.random.default_rng(0).uniform(0, 0.02, len(TIMES))
    receive(stamps[:500], TIMES[:500], feed=feed)
    feed.push((eeg(1)[:1], stamps[500:501]), TIMES[500])
    assert count(feed.take(TIMES[500])) == 1
    feed.push((eeg(1)[:1], stamps[1000:1001]), TIMES[1000])
    assert not feed.take(TIMES[1000])
    assert gaps(feed.take(TIMES[1000] + 1.1)) == [(0, pytest.approx(499, abs=5))]
    assert feed.silent_s == pytest.approx(1.1)


@pytest.mark.parametrize("origin_s", [0, 1e6])
def test_an_outage_counts_as_a_gap_whatever_the_new_clock(origin_s):
    feed = new_feed()
    receive(TIMES[:1000], TIMES[:1000], feed=feed)
    feed.restart(TIMES[3000])
    events = receive(TIMES[3000:4000] + origin_s, TIMES[3000:4000], feed=feed)
    assert gaps(events) == [(0, pytest.approx(2000, abs=2))]


@pytest.mark.parametrize("flat_s", [0, 3])
@pytest.mark.parametrize("unit_uv", [1e3, 1e6])
def test_a_wrong_unit_is_corrected_when_the_signal_comes_after_the_opening(unit_uv, flat_s):
    microvolts = eeg(60)
    microvolts[: flat_s * RATE] = 0
    events = receive(TIMES, values=microvolts / unit_uv)
    judged = slice(flat_s and (flat_s + 1) * RATE, None)
    np.testing.assert_allclose(values_of(events)[judged], microvolts[judged])
    assert "too small" in notices(events)


def test_a_correction_that_a_quiet_start_caused_is_undone():
    microvolts = eeg(60)
    microvolts[: 5 * RATE] /= 200
    events = receive(TIMES, values=microvolts)
    np.testing.assert_array_equal(values_of(events)[9 * RATE :], microvolts[9 * RATE :])
    assert "after all" in notices(events)


@pytest.mark.parametrize("origin_s", [0, 1.7e9])
@pytest.mark.parametrize(("per_second", "unit"), [(1e3, "milliseconds"), (1e6, "microseconds")])
def test_stamps_in_a_smaller_unit_are_converted_and_still_show_a_gap(per_second, unit, origin_s):
    times = np.delete(TIMES, slice(5000, 5100))
    events = receive((times + origin_s) * per_second, times)
    np.testing.assert_allclose(stamps_of(events), times, atol=0.02)
    assert gaps(events) == [(5000, 100)]
    assert unit in notices(events)


@pytest.mark.parametrize("block", [10, 100, 250])
def test_milliseconds_on_only_the_last_sample_of_each_chunk(block):
    events = receive(backdated(TIMES * 1000, block), block=block)
    np.testing.assert_allclose(stamps_of(events)[10 * RATE :], TIMES[10 * RATE :], atol=1.1 * block / RATE)
    assert not gaps(events)
    assert "milliseconds" in notices(events)


@pytest.mark.parametrize("from_s", [0, 20])
@pytest.mark.parametrize("origin_s", [0, 1.7e9])
def test_stamps_that_stand_still_give_way_to_the_times_of_arrival(from_s, origin_s):
    times = TIMES + 3 * (np.arange(len(TIMES)) >= 10_000)
    events = receive(np.minimum(times, START + from_s) + origin_s, times)
    later = slice((from_s + 10) * RATE, None)
    np.testing.assert_allclose(stamps_of(events)[later], times[later], atol=0.05)
    assert gaps(events) == [(10_000, pytest.approx(3 * RATE, abs=5))]
    assert "stand still" in notices(events)
    assert "faster" not in notices(events)


def test_stamps_in_whole_seconds_do_not_count_as_standing_still():
    assert "stand still" not in notices(receive(np.floor(TIMES)))


@pytest.mark.parametrize(("rate_hz", "pause_s"), [(250, 4), (64, 15), (1.2, 600)])
def test_a_pause_after_the_first_sample_is_not_taken_for_milliseconds(rate_hz, pause_s):
    repair = StampRepair(rate_hz)
    for stamp in (START, START + pause_s, START + pause_s + 1 / rate_hz):
        assert repair.repair(np.array([stamp]), now=stamp).tolist() == [stamp]


def test_losses_that_the_jitter_hides_get_a_warning_and_no_advice_to_change_the_rate():
    random = np.random.default_rng(0)
    sent = TIMES[random.random(len(TIMES)) > 0.035][:14_000]
    events = receive(backdated(sent + random.exponential(0.02, len(sent)), 10), sent)
    assert "Probably samples are being lost" in notices(events) and "--rate" not in notices(events)
