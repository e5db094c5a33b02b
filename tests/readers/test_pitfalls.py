"""The ways in which people's own files are easily misread, each on a simulated file with a known answer."""

import edfio
import numpy as np
import pytest

from realtime_stress.errors import InputError
from tests.cli.support import column, command, read_table
from tests.readers import making
from tests.readers.faulty_stamps import Link
from tests.readers.making import (
    FOREHEAD,
    UNIX_S,
    assert_powers_of_tones,
    read,
    readings,
    table,
    tones,
    write,
)

MUSE_LSL = "timestamps,TP9,AF7,AF8,TP10,Right AUX"


def stamped(values, rate_hz):
    return ([f"{UNIX_S + number / rate_hz:.3f}", *row] for number, row in enumerate(values))


def with_forehead_at(columns, seconds, rate_hz, channels):
    """Only these columns have the known powers, so reading any other gives a wrong alpha."""
    values = tones(seconds, rate_hz, channels, alpha_uv=8)
    values[:, columns] = tones(seconds, rate_hz, len(columns))
    return values


def assert_no_blinks(found):
    assert not any({"blink", "eye"} & set(reading.flags.split()) for reading in found)


@pytest.mark.parametrize("link", [Link(loss=0.08), Link(pauses_s=(3, 4, 3, 5))], ids=["losses", "pauses"])
def test_lost_packets_and_pauses_are_gaps_and_do_not_lower_the_rate(tmp_path, link):
    numbers, stamps = link.rows()
    values = tones(40, 256, 5)[numbers]
    path = write(tmp_path / "a.csv", table(np.column_stack((stamps, values)), MUSE_LSL))
    found, steps = read(path), np.diff(numbers)
    assert found.info.rate_hz == 256
    assert found.info.duration_s == pytest.approx((numbers[-1] + 1) / 256, abs=0.02)
    np.testing.assert_allclose([length for _, length in found.gaps], (steps[steps > 1] - 1) / 256, atol=0.005)
    assert f"in {len(found.gaps)} gaps" in found.notices
    assert_powers_of_tones(found := readings(path))
    assert_no_blinks(found)


def test_rows_that_are_stamped_in_bursts_have_no_gaps(tmp_path):
    lengths = np.random.default_rng(1).integers(245, 256, 20)
    fetched_ms = np.repeat(np.cumsum(lengths) * 4, lengths)
    times_ms = fetched_ms + 2 * np.concatenate([np.arange(length) for length in lengths])
    rows = ([time, *row] for time, row in zip(times_ms, tones(21, 250, 4), strict=False))
    path = write(tmp_path / "a.csv", table(rows, "time_ms,ch1,ch2,ch3,ch4"))
    found = read(path, channels=FOREHEAD)
    assert (found.info.rate_hz, found.gaps, len(found.eeg)) == (250, [], lengths.sum())
    assert_powers_of_tones(found := readings(path, channels=FOREHEAD))
    assert min(reading["quality"] for reading in found) == 1


@pytest.mark.parametrize(
    ("name", "rows_each"), [("block", 400), ("stimulus", 50), ("x", 3), ("timepoint", 400)]
)
def test_a_rising_code_is_no_clock(tmp_path, name, rows_each):
    rows = ([*row, number // rows_each] for number, row in enumerate(tones(14)))
    path = write(tmp_path / "a.csv", table(rows, f"Fp1,Fp2,{name}"))
    with pytest.raises(InputError, match=r"(?s)no sampling rate.*--rate"):
        read(path)
    assert read(path, rate_hz=250).info.duration_s == 14
    assert_powers_of_tones(readings(path, rate_hz=250))


def write_with_bad_second(path, values):
    """Rest for 12 s and then a task, in which the second from 18 s is marked as bad."""
    if path.suffix == ".vhdr":
        marks = [("Comment", "rest", 1, 1), ("Comment", "task", 3001, 1), ("Bad Interval", "User", 4501, 250)]
        return making.write_brainvision(path, values, marks, resolution=0.1)
    if path.suffix == ".edf":
        return making.write_edf(path, values, [(0, None, "rest"), (12, None, "task"), (18, 1, "BAD_move")])
    if path.suffix == ".csv":
        stages = ["rest"] * 3000 + ["task"] * 1500 + ["BAD"] * 250 + ["task"] * 2750
        rows = ([*row, stage] for row, stage in zip(values, stages, strict=True))
        return write(path, table(rows, "Fp1,Fp2,stage", titles=["Sampling rate: 250 Hz"]))
    return making.write_bids(path, values, events=[(0, 0, "rest"), (12, 0, "task"), (18, 1, "BAD_move")])


@pytest.mark.parametrize("name", ["a.vhdr", "a.edf", "a.csv", "bids"])
def test_a_bad_span_is_left_out_and_ends_no_stage(tmp_path, name):
    values = tones(30)
    values[4500:4750] *= 6
    path = write_with_bad_second(tmp_path / name, values)
    found = read(path)
    assert found.stages == [("rest", 0), ("task", 12)]
    assert found.info.duration_s == 30
    found = readings(path)
    assert_powers_of_tones(found)
    assert np.nanmax([reading["alpha"] for reading in found]) < 230


def test_brainvision_files_that_were_renamed_together_are_read(tmp_path):
    making.write_brainvision(tmp_path / "rec0001.vhdr", tones(14), [("Comment", "task", 3001, 1)])
    for old in list(tmp_path.iterdir()):
        old.rename(old.with_stem("anna"))
    found = read(tmp_path / "anna.vhdr")
    assert found.stages == [("task", 12)]
    assert "anna.eeg in place of rec0001.eeg" in found.notices
    assert_powers_of_tones(readings(tmp_path / "anna.vhdr"))


def test_muse_direct_is_read_at_the_forehead(tmp_path):
    header = "timestamps,eeg_1,eeg_2,eeg_3,eeg_4,eeg_5,eeg_6,acc_1,acc_2,acc_3,batt_1,alpha_absolute_1"
    rows = []
    for number, row in enumerate(stamped((840 + with_forehead_at([1, 2], 14, 256, 6)).round(2), 256)):
        rows += [[*row, *[""] * 5], *[[row[0], *[""] * 6, 0, 0, 1, "", ""]] * (number % 5 == 0)]
    path = write(tmp_path / "a.csv", table(rows, header))
    found = read(path)
    assert found.labels == ["TP9", "AF7", "AF8", "TP10"]
    assert (found.info.device, found.info.rate_hz, found.info.duration_s, found.gaps) == ("muse", 256, 14, [])
    assert_powers_of_tones(readings(path))


def test_a_muse_under_the_old_names_of_brainflow_is_recognised(tmp_path):
    rows = ([*row, 0] for row in stamped(with_forehead_at([1, 2], 14, 256, 4), 256))
    path = write(tmp_path / "a.csv", table(rows, "timestamps,TP9,Fp1,Fp2,TP10,stim"))
    found = read(path)
    assert found.labels == ["TP9", "AF7", "AF8", "TP10"] and found.info.rails_uv
    assert "Fp1, Fp2 are AF7, AF8" in found.notices
    assert_powers_of_tones(readings(path))


def test_the_default_electrode_names_of_a_board_get_a_notice(tmp_path):
    rows = ([*row, 0] for row in stamped(with_forehead_at([6, 7], 14, 250, 8), 250))
    path = write(tmp_path / "a.csv", table(rows, "timestamps,Fp1,Fp2,C3,C4,P7,P8,O1,O2,stim"))
    assert "the board's default" in read(path).notices and "--channels" in read(path).notices
    assert_powers_of_tones(readings(path, channels={"Fp1": "7", "Fp2": "8"}))


@pytest.mark.parametrize("given", [".easy", ".info"])
def test_enobio_is_read_as_its_info_file_says(tmp_path, given):
    labels = ["P7", "P8", "Cz", "Pz", "O1", "O2", "Fp1", "Fp2"]
    making.write_enobio(tmp_path / "a.easy", with_forehead_at([6, 7], 13, 500, 8), labels, marked_row=5500)
    found = read(path := tmp_path / f"a{given}")
    assert (found.labels, found.info.rate_hz, found.info.duration_s) == (labels, 500, 13)
    assert found.stages == [("1", 11)]
    assert_powers_of_tones(readings(path))


def test_bitalino_has_one_channel_in_counts_and_its_digital_lines_are_no_eeg(tmp_path):
    path = write(tmp_path / "a.txt", making.opensignals_text(tones(14, 1000, 1)[:, 0]))
    found = read(path, channels={"Fp1": "1"})
    assert (len(found.labels), found.info.rate_hz, found.info.duration_s) == (1, 1000, 14)
    assert_powers_of_tones(readings(path, channels={"Fp1": "1"}))


@pytest.mark.parametrize("known_by", ["name", "device", "scale", "profile"])
def test_counts_are_scaled_to_microvolts(tmp_path, known_by):
    profile = write(tmp_path / "a.toml", 'format = "realtime-stress-device"\nversion = 1\nscale_uv = 0.2197')
    options = {
        "name": {},
        "device": {"device": "neurosky"},
        "scale": {"scale_uv": 0.2197},
        "profile": {"device": str(profile)},
    }[known_by]
    counts = np.round(tones(14, 512, 1) / 0.2197).astype(int)
    path = write(tmp_path / "a.csv", table(counts, "rawEeg" if known_by == "name" else "value"))
    assert_powers_of_tones(readings(path, rate_hz=512, channels={"Fp1": "1"}, **options))


def test_beside_band_powers_only_the_raw_column_is_eeg(tmp_path):
    counts = np.round(tones(6, 512, 1)[:, 0] / 0.2197).astype(int)
    rows = ([0, 50 + n // 512, 60, count, 9000, 7000] for n, count in enumerate(counts))
    path = write(tmp_path / "a.csv", table(rows, "SignalQuality,Attention,Mediation,Raw,Delta,Theta"))
    assert read(path).labels == ["Fp1"]
    assert_powers_of_tones(readings(path))


@pytest.mark.parametrize("form", ["({})", "{}-"])
def test_negative_numbers_are_read_as_spreadsheets_write_them(tmp_path, form):
    values = tones(2)
    rows = ([form.format(-value) if value < 0 else value for value in row] for row in values)
    found = read(write(tmp_path / "a.csv", table(rows, "Fp1,Fp2")), rate_hz=250)
    np.testing.assert_array_equal(found.eeg, values)


def test_a_new_layout_needs_only_a_profile(tmp_path):
    profile = """
        format = "realtime-stress-device"
        version = 1
        rate_hz = 250
        [[layout]]
        columns = ["Battery", "Fp2", "Fp1"]
        unit = "mV"
    """
    values = tones(4)
    path = write(tmp_path / "a.csv", table([97.5, *row / 1000] for row in values))
    found = read(path, device=str(write(tmp_path / "mine.toml", profile)))
    assert found.labels == ["Fp2", "Fp1"]
    np.testing.assert_allclose(found.eeg, values)


@pytest.mark.parametrize("channels", [8, 16])
def test_an_sd_card_file_of_openbci_is_decoded(tmp_path, channels):
    values = tones(14, 250, channels) + np.linspace(-9000, 9000, channels)
    path = write(tmp_path / "OBCI_01.TXT", "%STOP AT\n00001388\n" + making.sd_card_text(values))
    found = read(path, channels=FOREHEAD)
    np.testing.assert_allclose(found.eeg, values, atol=0.02)
    assert found.info.rate_hz == 250 and "250 Hz is assumed" in found.notices
    assert_powers_of_tones(readings(path, channels=FOREHEAD))


def test_an_sd_card_file_has_gaps_and_ends_at_its_statistics(tmp_path):
    second = tones(1, 250, 8)
    lines = [
        making.sd_card_text(second),
        making.sd_card_text(second, first_count=255),
        "%STOP AT\n000007D0\n%START AT\n00001388\n",
        making.sd_card_text(second),
        "%Total time mS:\n00001770\n",
        making.sd_card_text(second),
    ]
    found = read(write(tmp_path / "OBCI_02.TXT", "".join(lines)), channels=FOREHEAD)
    assert (len(found.eeg), found.gaps) == (750, [(1, 0.02), (2.02, 3)])


@pytest.mark.parametrize(
    "form", ["fp {}", "Fp_{}", "ch{0} - Fp{0}", "Channel {0} (Fp{0})", "POL Fp{}", "E{0} (Fp{0})"]
)
def test_electrode_names_are_read_as_people_type_them(tmp_path, form):
    labels = [form.format(number) for number in (1, 2)]
    edfio.Edf(making.edf_signals(tones(6, 128), 128, labels)).write(tmp_path / "a.edf")
    assert_powers_of_tones(found := readings(tmp_path / "a.edf"))
    assert abs(found[-1]["asymmetry"]) < 0.05


@pytest.mark.parametrize("options", [{}, {"rate_hz": 512}, {"rate_hz": 512, "device": "neurosky"}])
def test_band_powers_are_refused_with_no_option_suggested(tmp_path, options):
    powers = np.random.default_rng(0).integers(1000, 200_000, (120, 5))
    rows = ([UNIX_S + number, 0, 50, 60, *row] for number, row in enumerate(powers))
    header = "timestamp,poorSignalLevel,attention,meditation,delta,theta,lowAlpha,highAlpha,lowBeta"
    with pytest.raises(InputError, match=r"band powers.*no raw EEG") as refusal:
        read(write(tmp_path / "a.csv", table(rows, header)), **options)
    assert " --" not in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("log.csv", table([[0, 12, "rest"], [12, 18, "task"]], "onset,duration,trial_type"), "holds events"),
        ("watch.csv", table([[n, 60 + n % 7] for n in range(200)], "time,heart rate"), "is not enough"),
        (
            "keys.csv",
            table([[UNIX_S + 3 * n, "left", n % 3] for n in range(50)], "time,marker,key"),
            "holds events",
        ),
        ("a.eve", table([[700 * n, 0, 1] for n in range(50)]), "only 50 rows"),
        (
            "lab.csv",
            table([[UNIX_S + n, f"/muse/{n % 2 * 'eeg' or 'acc'}", 1, 2] for n in range(50)]),
            "OSC messages",
        ),
        ("a.vmrk", "Brain Vision Data Exchange Marker File, Version 1.0\n", "holds events"),
        ("a.fdt", bytes(range(256)) * 4, "a.set, is not beside it"),
        ("a_eeg.json", '{"PowerLineFrequency": 50}', "describes a recording"),
    ],
    ids=lambda value: value[:9],
)
def test_a_file_that_is_no_recording_is_refused_for_what_it_is(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read(write(tmp_path / name, content))
    assert "--rate" not in str(refusal.value) and "--channels" not in str(refusal.value)


def write_without_eeg(folder, kind):
    random, rate_hz = np.random.default_rng(0), {"off the head": 128, "folded hum": 125}.get(kind, 250)
    times_s = np.arange(20 * rate_hz)[:, None] / rate_hz
    noise = random.normal(size=(len(times_s), 2))

    def hum(hz):
        return np.sin(2 * np.pi * hz * times_s)

    if kind == "counter":
        return write(folder / "a.csv", table(([n / 250, n % 256] for n in range(5000)), "time,Fp1"))
    if kind == "off the head":
        columns = np.column_stack(
            (np.arange(len(noise)) % 128, 0 * times_s, 4200 + tones(20, 128), 0 * noise)
        )
        labels = ["COUNTER", "INTERPOLATED", "AF3", "AF4", "CQ_AF3", "CQ_AF4"]
    else:
        columns, labels = {
            "faint noise": 0.3 * noise,
            "noise": noise,
            "hum": 0.5 * noise + 200 * hum(50),
            "folded hum": 0.5 * noise + 1000 * hum(60) + 100 * hum(120),
        }[kind], ["Fp1", "Fp2"]  # fmt: skip
    signals = [
        edfio.EdfSignal(values, rate_hz, label=label, physical_dimension="uV")
        for label, values in zip(labels, columns.T, strict=True)
    ]
    edfio.Edf(signals).write(folder / "a.edf")
    return folder / "a.edf"


@pytest.mark.parametrize(
    ("kind", "flags"),
    [
        ("off the head", {"contact"}),
        ("faint noise", {"noise"}),
        ("noise", {"noise"}),
        ("counter", {"counter"}),
        ("hum", {"mains", "contact"}),
        ("folded hum", {"mains", "contact"}),
    ],
)
def test_a_file_with_no_eeg_in_it_gives_no_stress_and_says_why(tmp_path, capsys, kind, flags):
    assert (
        command("replay", write_without_eeg(tmp_path, kind), "--baseline", 10, "--out", tmp_path / "out") == 0
    )
    rows, message = read_table(tmp_path / "out" / "a.csv"), capsys.readouterr().err
    assert np.isnan(column(rows, "stress")).all() and not (column(rows, "blink_rate") > 0).any()
    assert {row["level"] for row in rows} == {"unreliable"}
    assert any(f"(flag {flag})" in message for flag in flags) and "--baseline" not in message
