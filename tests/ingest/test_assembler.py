import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from realtime_stress.ingest.assembler import ChunkAssembler
from realtime_stress.settings import SourceOptions
from realtime_stress.stream import Chunk, Marker, MarkerKind, SensorChunk, SensorKind
from tests.sources.signals import (
    RATE,
    count,
    described,
    eeg,
    gaps,
    notices,
    sensor_values,
    stages,
    stamps_of,
    values_of,
)

SAMPLES = 20 * RATE
NUMBERS = np.arange(SAMPLES)


def run(stamps=None, extra=None, label="Sample Index", device=None, block=100, live=False, markers=()):
    values = eeg(len(extra if stamps is None else stamps) / RATE)
    labels = ["Fp1", "Fp2"]
    if extra is not None:
        values, labels = np.column_stack((values, extra)), [*labels, label]
    assembler = ChunkAssembler(
        described(labels, values[:1000], options=SourceOptions(device=device)), live=live
    )
    for marker in markers:
        assembler.mark(marker)
    events = []
    for start in range(0, len(values), block):
        part = slice(start, start + block)
        events += assembler.push(values[part], None if stamps is None else stamps[part])
    events += assembler.finish()
    if device != "ganglion":
        np.testing.assert_array_equal(values_of(events), values)
    return events


def without(lost, numbers=NUMBERS, at=2000):
    return np.delete(numbers, slice(at, at + lost))


def arrivals(numbers, burst, seed=0):
    """Each burst is stamped as it arrives, a little after its last sample."""
    delays = np.random.default_rng(seed).exponential(0.004, numbers.max() + 1)
    return (numbers // burst + 1) * burst / RATE + delays[numbers // burst] + numbers % burst * 1e-5


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("lost", [1, 12, 256, 2500])
def test_even_stamps_show_every_lost_sample(lost, live):
    assert gaps(run(1.7e9 + without(lost) / RATE, live=live)) == [(2000, lost)]


def test_a_files_chunks_carry_signal_time_and_rounded_stamps_are_even():
    events = run(np.round(1000.0004 + without(3) / RATE * 0.999, 3))
    np.testing.assert_array_equal(stamps_of(events), without(3) / RATE)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("burst", [1, 12, 120, 400])
def test_bursts_are_not_gaps(burst, live):
    events = run(arrivals(NUMBERS, burst), live=live, block=37)
    assert not gaps(events)
    assert not notices(events)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("late_s", [0.05, 0.3, 4])
def test_a_late_delivery_is_not_a_gap(late_s, live):
    stamps = arrivals(NUMBERS, 10)
    stamps[2000:] = np.maximum(stamps[2000:], stamps[2000] + late_s)
    assert not gaps(run(stamps, live=live))


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("burst", [1, 10, 50])
@pytest.mark.parametrize("lost", [50, 1000])
def test_a_gap_among_bursts_is_found(lost, burst, live):
    assert gaps(run(arrivals(without(lost), burst), live=live)) == [(2000, pytest.approx(lost, abs=4))]


@pytest.mark.parametrize("until", [2001, 2200, SAMPLES])
@pytest.mark.parametrize("back_s", [0.02, 0.5, 1000])
def test_stamps_that_jump_backwards_make_no_gap(back_s, until):
    stamps = NUMBERS / RATE
    stamps[2000:until] -= back_s
    assert not gaps(run(stamps))


def test_absent_and_absurd_stamps_make_no_gap():
    stamps = 50 + NUMBERS / RATE
    stamps[:3], stamps[95:300], stamps[900], stamps[1200], stamps[1500] = np.nan, np.nan, np.inf, 1e300, 900
    assert not gaps(run(stamps))


def test_a_clock_that_was_set_is_named():
    events = run(NUMBERS / RATE + 1e9 * (NUMBERS > 2000), live=True)
    assert not gaps(events)
    assert "clock that was set" in notices(events)


@pytest.mark.parametrize("block", [10, SAMPLES])
@pytest.mark.parametrize("true_hz", [233, 270, 500])
def test_a_wrong_rate_is_named_once_and_makes_no_gaps(true_hz, block):
    events = run(arrivals(NUMBERS, 10) * RATE / true_hz, block=block)
    assert not gaps(events)
    assert notices(events).count("--rate") == 1
    assert float(notices(events).split()[-1].rstrip(".")) == pytest.approx(true_hz, abs=1)


@pytest.mark.parametrize(
    ("device", "counts", "lost"),
    [
        ("cyton", NUMBERS % 256, 1),
        ("cyton", NUMBERS % 256, 200),
        ("daisy", NUMBERS * 2 % 256, 5),
        ("ganglion", NUMBERS // 2 % 100, 6),
        ("muse", (NUMBERS + 4) // 12, 24),
        ("unicorn", NUMBERS + 1, 700),
        (None, NUMBERS % 25, 3),
    ],
)
def test_counters(device, counts, lost):
    assert not gaps(run(extra=counts, device=device))
    assert gaps(run(extra=without(lost, counts), device=device)) == [(2000, lost)]


@pytest.mark.parametrize("lost", [3, 256, 300, 1000])
def test_stamps_add_the_turns_that_a_counter_cannot_show(lost):
    numbers = without(lost)
    found = gaps(run(arrivals(numbers, 4), numbers % 256, device="cyton"))
    assert found == [(2000, pytest.approx(lost, abs=0 if lost % 256 else 2))]


def test_a_garbled_count_is_not_a_turn_of_losses():
    counts = NUMBERS % 256
    counts[1000:1003], counts[3000] = counts[999], counts[3000] + 6
    assert sum(lost for _, lost in gaps(run(extra=counts, device="cyton"))) <= 6


@pytest.mark.parametrize("counts", [np.zeros(SAMPLES), np.random.default_rng(0).integers(0, 256, SAMPLES)])
def test_a_counter_that_does_not_count_is_ignored(counts):
    assert not gaps(run(extra=counts))


def test_the_ganglions_impedance_rows_are_not_samples():
    events = run(extra=np.concatenate((201 + np.arange(10) % 5, NUMBERS // 2 % 100)), device="ganglion")
    assert (count(events), gaps(events)) == (SAMPLES, [])


def test_trigger_codes_begin_stages_and_a_held_one_ends_its_own():
    codes = np.zeros(SAMPLES)
    codes[0], codes[150:153], codes[1000:2000], codes[3000], codes[3001] = 1, 2, 3, 4.5, np.nan
    expected = [(0, "1"), (150, "2"), (1000, "3"), (2000, ""), (3000, "4.5")]
    assert stages(run(extra=codes, label="TRIGGER")) == expected


def test_biosemi_status_bits_are_not_codes():
    codes = np.where(NUMBERS < 500, 0.0, 7) + 2**20 * (NUMBERS // 100 % 2)
    assert stages(run(extra=codes, label="Status")) == [(500, "7")]


def test_a_noisy_trigger_channel_is_given_up():
    events = run(extra=eeg(20)[:, 0], label="Trigger")
    assert len(stages(events)) < 100
    assert stages(events)[-1][1] == ""
    assert "changes too often" in notices(events)


def test_timed_markers_stand_at_their_samples():
    times = {
        "late": 99.0,
        "first": -5.0,
        "exact": 4.0,
        "early in gap": 8.1,
        "end of gap": 10.0,
        "after": 11.0,
    }
    markers = [Marker(MarkerKind.STAGE, name, stamp=70 + time) for name, time in times.items()]
    assert stages(run(70 + without(500) / RATE, markers=markers)) == [
        (0, "first"), (1000, "exact"), (2000, "early in gap"), (2501, "end of gap"), (2750, "after"),
        (SAMPLES, "late"),
    ]  # fmt: skip


@given(st.integers(1, 700), st.sampled_from([1, 7, 120]), st.integers(0, 600), st.booleans(), st.booleans())
def test_the_size_of_the_blocks_changes_nothing(block, burst, lost, counted, live):
    numbers = without(lost, without(9, NUMBERS[:3500], at=700))
    arguments = {"stamps": arrivals(numbers, burst), "live": live}
    if counted:
        arguments |= {"extra": numbers % 256, "device": "cyton"}
    assert gaps(run(block=block, **arguments)) == gaps(run(block=SAMPLES, **arguments))


def assembled(labels, values, block, **metadata):
    assembler = ChunkAssembler(described(labels, values, **metadata))
    return [event for at in range(0, len(values), block) for event in assembler.push(values[at : at + block])]


def test_sensor_columns_follow_their_samples_at_places_that_the_blocks_do_not_change():
    pulse, gravity = np.sin(NUMBERS / 40)[:, None], np.tile([0, 0, 9.80665], (SAMPLES, 1))
    values = np.delete(np.column_stack((eeg(20), pulse, gravity, NUMBERS % 256)), slice(300, 500), axis=0)
    labels = ["Fp1", "Fp2", "PPG", "Acc X", "Acc Y", "Acc Z", "Sample Index"]
    places = []
    for block in (1, 37, SAMPLES):
        events = assembled(labels, values, block, units=["uV", "uV"], device="cyton")
        np.testing.assert_array_equal(values_of(events), values)
        sensed = sensor_values(events, SensorKind.PPG)
        np.testing.assert_array_equal(sensed, values[: len(sensed), 2:3])
        assert len(values) - len(sensed) < RATE / 4
        np.testing.assert_allclose(sensor_values(events, SensorKind.MOTION)[:, 2], 1)
        samples = np.cumsum([event.length if isinstance(event, Chunk) else 0 for event in events])
        places.append(
            [(at, e.stamps[-1]) for at, e in zip(samples, events, strict=True) if isinstance(e, SensorChunk)]
        )
    assert places[0] == places[1] == places[2]
    assert all(stamp == (at - 1) / RATE for at, stamp in places[0])


@pytest.mark.parametrize("label", ["Interpolate", "INTERPOLATED", "EEG.Interpolated"])
def test_samples_that_emotiv_made_up_are_missing_values(label):
    values = np.column_stack((NUMBERS % 128, (NUMBERS >= 1000) & (NUMBERS < 1100), eeg(20) + 4200))
    events = assembled(["Counter", label, "AF3", "AF4"], values, 64)
    values[1000:1100, 2:] = np.nan
    np.testing.assert_array_equal(values_of(events), values)
    assert notices(events).count("made up") == 1
