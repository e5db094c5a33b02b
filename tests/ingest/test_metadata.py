import numpy as np
import pytest

from realtime_stress.errors import InputError, UnknownElectrodes
from realtime_stress.ingest.units import microvolts_in
from realtime_stress.montage import ChannelKind, Montage
from realtime_stress.settings import SourceOptions
from tests.sources.signals import RATE, described, eeg

EEG = ChannelKind.EEG


def said(description):
    return " ".join(description.info.notices)


@pytest.mark.parametrize(
    ("size", "spellings"),
    [
        (1, ["uV", "µV", "μV", "microvolts", "MicroVolt", "?V", "ÂµV", "-6", "[uV]"]),
        (1e3, ["mV", "millivolts", "-3"]),
        (1e6, ["V", "volts"]),
        (1e-3, ["nV"]),
        (None, ["", "unknown", "counts", "kOhm"]),
    ],
)
def test_units_as_they_are_written(size, spellings):
    assert {microvolts_in(spelling) for spelling in spellings} == {size}


@pytest.mark.parametrize("stated", ["uV", "mV", "V", "unknown"])
@pytest.mark.parametrize("true", ["uV", "mV", "V"])
@pytest.mark.parametrize("size_uv", [4, 120])
def test_a_unit_wrong_by_a_thousand_or_a_million_is_corrected_and_named(stated, true, size_uv):
    description = described(values=eeg(2) * size_uv / 10 / microvolts_in(true), units=[stated] * 2)
    assert description.scale == pytest.approx(microvolts_in(true))
    assert ("--unit" in said(description)) == (stated != true)


def test_values_converted_twice_are_corrected():
    assert described(values=eeg(2) * 1e6).scale == pytest.approx(1e-6)


def test_what_a_loose_electrode_could_explain_is_only_named():
    description = described(values=eeg(2) * 1000)
    assert (description.scale == 1).all()
    assert "too large" in said(description)


def test_the_users_unit_is_never_overruled():
    description = described(options=SourceOptions(unit="V"))
    assert (description.scale == 1e6).all()
    assert "too large" in said(description)


@pytest.mark.parametrize("offset", [4200, -100_000])
def test_an_offset_or_a_drift_says_nothing_of_the_unit(offset):
    description = described(values=eeg(2) + offset + np.linspace(0, 90_000, 2 * RATE)[:, None])
    assert (description.scale == 1).all()
    assert not said(description)


def test_a_quiet_amplifier_on_an_offset_is_not_scaled_up():
    assert (described(values=eeg(2) / 100 + 4200).scale == 1).all()


@pytest.mark.parametrize("value", [0.0, 187_500.02, np.nan, np.inf])
def test_a_flat_start_leaves_the_unit_open(value):
    description = described(values=np.full((RATE, 2), value))
    assert description.unit_correction is None
    assert (description.scale == 1).all()


def test_nan_and_dead_channels_do_not_hide_a_wrong_unit():
    values = eeg(2, 4) / 1e6
    values[::40], values[:, 2:] = np.nan, 0
    assert described(["Fp1", "Fp2", "C3", "C4"], values).scale == pytest.approx(1e6)


def test_ecg_keeps_its_own_unit_and_other_channels_are_not_scaled():
    options = SourceOptions(unit="uV")
    description = described(["Fp1", "ECG", "Accel X"], units=["V", "mV", "mV"], options=options)
    assert list(description.scale) == [1, 1000, 1]


def test_kinds_from_labels_types_and_units():
    info = described(
        ["EEG_AF7", "Right AUX", "Heart", "Ch4", "Ch5", "Timestamp", "Counter", "Codes"],
        types=["EEG", "EEG", "ecg", "misc", "", "", "", "stim"],
        units=["uV", "uV", "uV", "uV", "µS", "", "", ""],
    ).info
    kinds = ["EEG", "other", "ECG", "other", "other", "other", "counter", "trigger"]
    assert [channel.kind for channel in info.channels] == kinds


def test_empty_labels_are_refused_with_the_way_out():
    with pytest.raises(UnknownElectrodes, match=r"(?s)EEG 1, EEG 2, EEG 3.*--channels ELECTRODE=") as caught:
        described([""] * 3)
    assert caught.value.labels == ("EEG 1", "EEG 2", "EEG 3")


def test_old_names_are_kept_and_can_be_renamed_by_the_new():
    info = described(["T3", "T5", "F7"], options=SourceOptions(channels={"Fp1": "T7"})).info
    assert Montage.from_labels(info.labels(EEG)).names == ("Fp1", "P7", "F7")


def test_positions_count_eeg_channels_and_a_taken_name_is_given_up():
    options = SourceOptions(channels={"Fp1": "3", "ECG": "aux", "Fp2": "c3"})
    info = described(["Counter", "Fp1", "C3", "C4", "AUX"], options=options).info
    assert [channel.label for channel in info.channels] == ["Counter", "EEG 1", "Fp2", "Fp1", "ECG"]
    assert info.indices(ChannelKind.ECG) == [4]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({"Fp1": "4"}, "there are 3"),
        ({"Fp1": "0"}, "from 1"),
        ({"Fp1": "Cz"}, "one of: a, b, b"),
        ({"Fp1": "b"}, "2 channels are called b"),
        ({"Fp1": "1", "Fp2": "a"}, "both Fp1 and Fp2"),
    ],
)
def test_mistakes_in_channels(names, message):
    with pytest.raises(InputError, match=message):
        described(["a", "b", "b"], options=SourceOptions(channels=names))


def test_movable_electrodes_are_not_guessed_but_can_be_taken_from_the_profile():
    labels = [f"EXG Channel {number}" for number in range(8)]
    with pytest.raises(UnknownElectrodes, match=r"(?s)--channels.*--device cyton"):
        described(labels, hint="OpenBCI")
    description = described(labels, options=SourceOptions(device="cyton"))
    assert description.info.labels(EEG)[:2] == ["Fp1", "Fp2"]
    assert "those of the cyton profile" in said(description)


def test_fixed_electrodes_are_named_with_a_notice():
    description = described([""] * 17, hint="UN-2021.01.01")
    assert description.info.labels(EEG) == ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"]
    assert description.info.indices(ChannelKind.COUNTER) == [15]
    assert "Recognised as g.tec Unicorn" in said(description)


def test_a_streams_own_electrode_names_come_before_the_profiles():
    labels = ["AF3", "T7", "Pz", "T8", "AF4"]
    assert described(labels, options=SourceOptions(device="muse")).info.labels(EEG) == labels


@pytest.mark.parametrize(("offset", "rails"), [(30, (-1000, 999.5)), (800, None), (1500, None)])
def test_rails_hold_only_while_the_values_fit_them(offset, rails):
    assert described(["TP9", "AF7", "AF8", "TP10"], eeg(2, 4) + offset).info.rails_uv == rails


@pytest.mark.parametrize("burst", [1, 12, 120])
@pytest.mark.parametrize("rate", [128, 250, 256, 454])
def test_a_rate_of_zero_is_measured(rate, burst):
    arrivals = (np.arange(5 * rate) // burst * burst) / rate
    arrivals += np.repeat(np.random.default_rng(0).uniform(0, 0.002, 5 * rate), burst)[: 5 * rate]
    description = described(values=eeg(5, rate=rate), stamps=arrivals, rate=0)
    assert description.info.rate_hz == pytest.approx(rate, abs=0 if rate != 454 else 1)
    assert "from the timestamps" in said(description)


def test_a_wrong_declared_rate_is_corrected_by_even_stamps_unless_the_user_insists():
    stamps = np.arange(2 * RATE) / 454
    description = described(stamps=stamps, rate=488)
    assert description.info.rate_hz == 454
    assert "488 Hz" in said(description)
    assert described(stamps=stamps, rate=488, options=SourceOptions(rate_hz=488)).info.rate_hz == 488


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rate": None}, "--rate 250"),
        ({"rate": 1}, "100 Hz or more"),
        ({"rate": 50_000}, "limit is 16384"),
        ({"labels": ["Fp1"] * 257}, "limit is 256"),
        ({"labels": ["AUX"] * 1025}, "limit is 1024"),
        ({"options": SourceOptions(unit="ohm")}, "V, mV, uV or nV"),
    ],
)
def test_limits(arguments, message):
    with pytest.raises(InputError, match=message):
        described(**arguments)


def test_a_size_that_fits_neither_unit_is_only_named():
    description = described(values=eeg(2) / 30)
    assert (description.scale == 1).all()
    assert "too small" in said(description)
