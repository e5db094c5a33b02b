import os
import time

import numpy as np
import pytest

from realtime_stress import liblsl
from realtime_stress.errors import InputError, UnknownElectrodes
from realtime_stress.montage import ChannelKind
from realtime_stress.settings import SourceOptions
from realtime_stress.sources.open import open_source
from tests.sources.signals import RATE, count, eeg, gaps, notices, read_samples, stamps_of, values_of
from tests.support import run


@pytest.mark.slow
@pytest.mark.parametrize("own_stamps", [False, True])
def test_a_playback_at_full_speed_arrives_whole_even_if_its_sender_has_gone(name, sender, opened, own_stamps):
    headset = sender(name)
    source, witness = opened(f"lsl:{name}"), opened(f"lsl:{name}")
    values = eeg(120)
    values[np.random.default_rng(0).random(len(values)) < 0.02] = np.nan
    values[77, 0] = np.inf
    stamps = headset.now() + np.arange(len(values)) / RATE
    for part in np.split(np.arange(len(values)), 300):
        headset.push(values[part], stamps[part] if own_stamps else None)
    read_samples(witness, len(values))
    time.sleep(0.5)
    headset.close()
    events = read_samples(source, len(values))
    np.testing.assert_array_equal(values_of(events), values)
    assert not gaps(events)
    if own_stamps:
        np.testing.assert_array_equal(stamps_of(events), stamps)


@pytest.mark.slow
def test_a_read_waits_without_spinning_and_returns_with_one_sample(name, sender, opened):
    headset = sender(name)
    source = opened(f"lsl:{name}")
    headset.push(eeg(1))
    read_samples(source, RATE)
    busy_s = time.thread_time()
    assert source.read(1.0) == []
    assert time.thread_time() - busy_s < 0.1
    headset.push(eeg(1)[:1], [headset.now() - 1])
    assert count(source.read(600)) == 1
    headset.push(eeg(1)[:1], [headset.now() + 0.5])
    assert gaps(source.read(600)), "a sample that follows a jump in the stamps must not be held for ever"
    source.close()
    assert source.read(0.1) is None


@pytest.mark.slow
def test_unix_stamps_in_volts_with_a_gap(name, sender, opened):
    headset = sender(name)
    source = opened(f"lsl:{name}")
    numbers, before = np.delete(np.arange(3 * RATE), slice(300, 400)), headset.now()
    headset.push(eeg(3)[numbers] / 1e6, time.time() - 3 + numbers / RATE)
    events = read_samples(source, len(numbers))
    np.testing.assert_allclose(values_of(events), eeg(3)[numbers], rtol=1e-6)
    assert gaps(events) == [(300, 100)]
    assert before - 3 < stamps_of(events)[0] < headset.now()
    assert "clock" in notices(events)
    assert "reading it as V" in notices(events)


@pytest.mark.slow
def test_a_rate_of_zero_is_measured(name, sender, opened):
    sender(name, rate=0).keep_sending(rate=256)
    assert opened(f"lsl:{name}").info.rate_hz == 256


def test_a_wrong_declared_rate_is_corrected(name, sender, opened):
    sender(name, rate=488).keep_sending(rate=454)
    info = opened(f"lsl:{name}").info
    assert info.rate_hz == 454
    assert "488 Hz" in " ".join(info.notices)


@pytest.mark.slow
def test_labels_that_are_empty_or_too_few(name, sender, opened, capfd):
    sender(name, ["", "C3", "", ""], described=2).keep_sending()
    with pytest.raises(UnknownElectrodes, match="--channels"):
        opened(f"lsl:{name}")
    info = opened(f"lsl:{name}", channels={"Fp1": "1", "Fp2": "4"}).info
    assert info.labels(ChannelKind.EEG) == ["Fp1", "C3", "EEG 3", "Fp2"]
    assert not capfd.readouterr().out


def test_lsl_alone_passes_over_our_own_raw_stream_and_a_headsets_other_streams(name, sender, opened):
    sender(f"{name} raw", source_id="realtime-stress-0123-raw").keep_sending(9000)
    sender(name, ["x"], type="Accelerometer", rate=52)
    sender(f"{name} bands", rate=10)
    sender(f"{name} with no channels", [])
    sender(name).keep_sending()
    assert abs(values_of(read_samples(opened("lsl"), 50)).mean()) < 100


@pytest.mark.slow
def test_two_headsets_are_never_chosen_between(name, sender, opened):
    sender(name, source_id="left desk").keep_sending(1000)
    sender(name, source_id="it's the right desk").keep_sending(2000)
    with pytest.raises(InputError, match=r"(?s)2 EEG streams.*lsl:left desk"):
        opened(f"lsl:{name}")
    sender(f"{name}-2")
    with pytest.raises(InputError, match=rf"(?s)3 EEG streams.*lsl:{name}-2"):
        opened("lsl")
    assert values_of(read_samples(opened("lsl:it's the right desk"), 50)).min() > 1500


@pytest.mark.slow
@pytest.mark.parametrize("dead_first", [True, False])
def test_a_dead_outlet_does_not_hide_the_live_one(name, sender, opened, dead_first):
    twins = [sender(name), sender(name)]
    twins[dead_first].keep_sending(1000)
    assert values_of(read_samples(opened(f"lsl:{name}"), 50)).min() > 500


@pytest.mark.slow
@pytest.mark.usefixtures("impatient")
def test_a_stream_that_is_not_found_lists_what_is_there(name, sender, opened):
    with pytest.raises(InputError, match=r"(?s)no LSL stream of type EEG.*Start the LSL output"):
        opened("lsl")
    sender(f"{name}\x1b[2J", type="ExoticType")
    with pytest.raises(
        InputError, match=rf"(?s)named 'other'.*lsl:{name} \[2J.*ExoticType, 2 channels, 250 Hz"
    ):
        opened("lsl:other")


@pytest.mark.slow
def test_without_liblsl_the_cause_is_named_and_the_rest_is_listed(tmp_path):
    (tmp_path / "liblsl.so").write_text("not a library")
    broken = {"env": os.environ | {"PYLSL_LIB": str(tmp_path / "liblsl.so")}}
    served = run("serve", "lsl", **broken)
    assert served.returncode == 2
    assert "liblsl" in served.stderr
    assert "Traceback" not in served.stderr
    listed = run("devices", **broken)
    assert listed.returncode == 0
    assert "liblsl, could not be loaded" in listed.stdout
    assert "brainflow:cyton" in listed.stdout


@pytest.mark.slow
@pytest.mark.parametrize("clock", [lambda seconds: seconds * 1000, lambda seconds: seconds * 0 + 1])
def test_a_rate_of_zero_is_measured_from_the_arrivals_if_the_stamps_are_of_no_use(
    name, sender, opened, clock
):
    sender(name, rate=0).keep_sending(rate=500, clock=clock)
    source = opened(f"lsl:{name}")
    assert source.info.rate_hz == pytest.approx(500, rel=0.03)
    events = read_samples(source, 3000)
    assert stamps_of(events)[-1] == pytest.approx(liblsl.lsl_clock()(), abs=2)
    assert "from the arrival times" in notices(events)


@pytest.mark.slow
def test_a_source_can_be_waited_for_until_its_sender_starts(name, sender, closed_afterwards):
    reasons = []

    def start_the_sender(error):
        reasons.append(str(error))
        if len(reasons) == 1:
            sender(name).keep_sending()
        return True

    assert closed_afterwards(open_source(f"lsl:{name}", SourceOptions(), start_the_sender)).info.name == name
    assert "no LSL stream of samples named" in reasons[0]


@pytest.mark.slow
def test_the_battery_is_read_from_its_channel(name, sender, opened):
    headset = sender(name, ["Fp1", "Fp2", "Battery Level"])
    source = opened(f"lsl:{name}")
    headset.push(np.column_stack((eeg(3), np.full(3 * RATE, 80))))
    read_samples(source, 3 * RATE)
    assert source.battery == 0.8
