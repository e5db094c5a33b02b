import gzip
import os
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from realtime_stress.errors import InputError, UnknownElectrodes
from realtime_stress.formats.text import dialect
from realtime_stress.montage import ChannelKind
from tests.readers.making import FOREHEAD, UNIX_S, eeg, read, table, write

VALUES = (eeg(1000) + np.array([4200, 0])).round(3)
TIMES_S = np.arange(1000) / 250
STAGES = ["baseline"] * 500 + ["Rêve"] * 250 + [""] * 250
PLAIN = table(
    (
        [f"{time:.3f}", stage, f"{a:.3f}", f"{b:.3f}"]
        for time, stage, (a, b) in zip(TIMES_S, STAGES, VALUES, strict=True)
    ),
    "time,stage,Fp1 (µV),Fp2 (µV)",
)
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")
HEADER, BODY = PLAIN.split("\n", 1)

VARIANTS = {
    "plain": PLAIN,
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    **{name: PLAIN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "semicolons and decimal commas": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', EUROPEAN).replace(";", ","),
    "thousands with points": re.sub(r";4(\d{3})", r";4.\1", EUROPEAN),
    "thousands with commas": re.sub(r",4(\d{3}\.\d+)", r',"4,\1"', PLAIN),
    "decimal commas from the middle on": PLAIN.replace(",", ";").partition("\n2.000")[0]
    + "".join(EUROPEAN.partition("\n2,000")[1:]),
    "typographic minus": PLAIN.replace("-", "\u2212"),
    "spaces after commas": PLAIN.replace(",", ", "),
    "upper case": f"TIME,STAGE,FP1 (UV),FP2 (UV)\n{BODY}",
    "Windows line ends": PLAIN.replace("\n", "\r\n"),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "title rows": f"Study 12; visit 3\nSubject,7,,\n\n2024,5,1,3\nExported by hand\n{PLAIN}",
    "row of units": f"time,stage,Fp1,Fp2\ns,,uV,uV\n{BODY}",
    "commented header": f"# {PLAIN}",
    "empty rows": "\n" + PLAIN.replace("\n1.0", "\n\n,,,\n  \n1.0") + "\n\n",
    "trailing delimiters": PLAIN.replace("\n", ",\n"),
    "repeated header": PLAIN.replace("\n1.000", f"\n{HEADER}\n1.000"),
    "row of means": PLAIN + "Mean,,4200.1,0.2\n",
    "no last line end": PLAIN.rstrip(),
    "zeros after a power cut": PLAIN + "\0" * 4096,
    **{f"cut after {cut}": PLAIN + "4.000,,4211.123,-12.345"[:cut] for cut in (1, 6, 11, 16, 19, 22)},
}


@pytest.mark.parametrize("block", [4096, dialect.BLOCK_CHARACTERS])
@pytest.mark.parametrize("name", VARIANTS)
def test_every_way_to_save_a_table_gives_the_same(tmp_path, monkeypatch, name, block):
    monkeypatch.setattr(dialect, "BLOCK_CHARACTERS", block)
    found = read(write(tmp_path / "a.csv", VARIANTS[name]))
    assert_array_equal(found.eeg, VALUES)
    assert (found.info.rate_hz, found.gaps, found.info.has_baseline_stage) == (250, [], True)
    assert [stage for stage in found.stages if stage[1] < 4] == [("baseline", 0), ("Rêve", 2), ("", 3)]


def timed(folder, name, times, header="Fp1,Fp2"):
    rows = ([time, *row] for time, row in zip(times, VALUES, strict=False))
    return write(folder / "a.csv", table(rows, f"{name},{header}"))


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("Time (ms)", TIMES_S * 1000),
        ("t", TIMES_S * 1000),
        ("timestamp", (UNIX_S + TIMES_S) * 1e3),
        ("lsl_time_us", (5000 + TIMES_S) * 1e6),
        ("Zeit", TIMES_S),
        ("time (min)", TIMES_S / 60),
        ("time", 45_000 + TIMES_S / 86_400),
        (
            "Date",
            [f"{'1/2/2024 23:59' if t < 2 else '2/2/2024 0:00'}:{(58 + t) % 60:06.3f}" for t in TIMES_S],
        ),
        ("Clock", [f"{'12:59' if t < 2 else '1:00'}:{(58 + t) % 60:06.3f} PM" for t in TIMES_S]),
        ("time", [f"2024-02-01T10:00:{t:09.6f}+02:00" for t in TIMES_S]),
    ],
)
def test_the_rate_and_the_gaps_come_from_any_column_of_times(tmp_path, name, times):
    found = read(timed(tmp_path, name, np.delete(np.array(times), range(700, 750))))
    assert (found.info.rate_hz, found.labels, found.gaps) == (250, ["Fp1", "Fp2"], [(2.8, 0.2)])


@pytest.mark.parametrize("name", ["time", "sample", ""])
def test_a_column_that_rises_by_one_is_not_guessed_to_give_the_rate(tmp_path, name):
    path = timed(tmp_path, name, range(1000))
    with pytest.raises(InputError, match="--rate"):
        read(path)
    assert_array_equal(read(path, rate_hz=128).eeg, VALUES)


def test_losses_too_small_to_place_are_not_passed_over_in_silence(tmp_path):
    arrivals_s = np.cumsum(np.random.default_rng(0).exponential(0.008, 1000))
    found = read(timed(tmp_path, "time (s)", arrivals_s), rate_hz=250)
    assert "timestamps span 8 s" in found.notices and "make 4 s" in found.notices


def test_rows_of_band_powers_are_not_taken_for_fast_samples(tmp_path):
    with pytest.raises(InputError, match="rate is 10 Hz"):
        read(timed(tmp_path, "time", np.arange(1000) / 10))


@pytest.mark.parametrize(
    "title", ["# Sampling rate: 256 Hz", "fs = 256", "Sample Rate (Hz),256", "rate 0.256 kHz"]
)
def test_a_title_may_state_the_rate(tmp_path, title):
    path = write(tmp_path / "a.csv", table(VALUES, "Fp1,Fp2", titles=["Samples: 1000", title]))
    assert read(path).info.rate_hz == 256


@pytest.mark.parametrize("delimiter", [",", "\t", "   ", "|"])
def test_bare_numbers_need_a_rate_and_names(tmp_path, delimiter):
    path = write(tmp_path / "a.txt", table(VALUES, delimiter=delimiter))
    with pytest.raises(InputError, match="--rate"):
        read(path)
    with pytest.raises(UnknownElectrodes, match="--channels") as refusal:
        read(path, rate_hz=250)
    assert len(refusal.value.labels) == 2
    assert_array_equal(read(path, rate_hz=250, channels=FOREHEAD).eeg, VALUES)


def test_times_without_a_header_are_no_channel(tmp_path):
    found = read(write(tmp_path / "a.csv", table(np.column_stack([TIMES_S, VALUES]))), channels=FOREHEAD)
    assert_array_equal(found.eeg, VALUES)
    assert "taken for the time" in found.notices


def test_one_column_is_enough(tmp_path):
    assert_array_equal(
        read(write(tmp_path / "a.csv", table(VALUES[:, :1], "Fpz")), rate_hz=250).eeg, VALUES[:, :1]
    )


def test_columns_get_their_parts_from_their_names(tmp_path):
    values = eeg(1000, 6) * [1e-3, 1, 1, 1, 1, 1]
    path = write(tmp_path / "a.csv", table(values, "Fp1 [mV],Fp2_uV,ECG,Fp1 alpha,Humidity,AUX"))
    found = read(path, rate_hz=250)
    assert_allclose(found.eeg, eeg(1000, 6)[:, :2])
    assert found.info.labels(ChannelKind.ECG) == ["ECG"] and "Not taken for EEG: Humidity" in found.notices
    assert read(path, rate_hz=250, channels={"Cz": "aux"}).labels[-1] == "Cz"


def test_cells_without_a_number_are_lost_samples_in_their_places(tmp_path):
    rows = [[time, *row] for time, row in zip(TIMES_S, VALUES, strict=True)]
    rows[10][1], rows[20][1:], rows[30][2], rows[40][1:] = "NaN", ["", ""], "oops", []
    found = read(write(tmp_path / "a.csv", table(rows, "time,Fp1,Fp2")))
    assert (
        np.flatnonzero(np.isnan(found.eeg).any(axis=1)).tolist() == [10, 20, 30, 40]
        and len(found.eeg) == 1000
    )
    assert "Row 31 of the samples has 'oops' in column 3" in found.notices


def test_a_column_of_markers_may_hold_codes_and_words(tmp_path):
    marks = {250: "baseline", 500: "7", 750: "[8]"}
    rows = ([*row, marks.get(number, 0)] for number, row in enumerate(VALUES))
    found = read(write(tmp_path / "a.csv", table(rows, "Fp1,Fp2,Marker0")), rate_hz=250)
    assert found.stages == [("baseline", 1), ("7", 2), ("8", 3)] and found.info.has_baseline_stage


def test_rows_of_other_sensors_and_of_markers_are_no_samples(tmp_path):
    rows = []
    for number, (time, row) in enumerate(zip(TIMES_S, VALUES, strict=True)):
        rows += [[time, "", "", 0.98, ""]] * (number % 5 == 0) + [[time, "", "", "", 9]] * (number == 500)
        rows.append([time, *row, "", ""])
    found = read(write(tmp_path / "a.csv", table(rows, "timestamps,AF7,AF8,acc_1,marker")))
    assert_array_equal(found.eeg, VALUES)
    assert (found.info.rate_hz, found.stages) == (250, [("9", 2)])


def test_a_measurement_called_phase_gives_no_stages(tmp_path):
    assert not read(write(tmp_path / "a.csv", table(eeg(1000, 3), "Fp1,Fp2,phase")), rate_hz=250).stages


def test_a_profile_of_the_user_names_the_codes(tmp_path):
    profile = 'format = "realtime-stress-device"\nversion = 1\ntriggers = ["AUX"]\n[stages]\n3 = "baseline"\n'
    rows = ([*row, 3 * (number == 250)] for number, row in enumerate(VALUES))
    path = write(tmp_path / "a.csv", table(rows, "Fp1,Fp2,AUX"))
    found = read(path, rate_hz=250, device=str(write(tmp_path / "mine.toml", profile)))
    assert found.stages == [("baseline", 1)] and found.info.has_baseline_stage


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: "", "it is empty"),
        (lambda: "Fp1,Fp2\n", "no table of numbers"),
        (lambda: b"\x89PNG\0\0\0\0" * 99, "neither text nor"),
        (lambda: b"\x93NUMPY\0\0\0\0" * 99, "NumPy header is damaged"),
        (lambda: gzip.compress(gzip.compress(PLAIN.encode())), "Unpack it first"),
        (lambda: table([[0, "Fp1", 1.5], [0, "Fp2", 2.5]] * 9, "time,channel,value"), "Reshape it"),
        (lambda: "1.5," * 5_000_000, "longer than the limit of 100,000"),
        (lambda: table([[1] * 5000] * 3), "limit of 4,096 columns"),
        (lambda: table(eeg(3, 300)), "limit is 256"),
        (lambda: "a remark\n" * 600 + PLAIN, "limit of 500 lines"),
        (lambda: table(VALUES, "Alpha,Beta"), "band powers"),
        (lambda: table(VALUES, "Battery,Temperature"), "none of its columns holds raw EEG"),
    ],
)
def test_what_is_no_table_of_eeg_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(write(tmp_path / "a.csv", content()), rate_hz=250)


def test_a_wrong_path_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.edf: there is no such file"):
        read(tmp_path / "absent.edf")
    with pytest.raises(InputError, match="is a folder"):
        read(tmp_path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="the system has no named pipes")
def test_a_pipe_is_refused_without_waiting_for_it(tmp_path):
    os.mkfifo(tmp_path / "a.csv")
    with pytest.raises(InputError, match="is a pipe"):
        read(tmp_path / "a.csv")


def test_a_table_that_is_named_as_edf_is_still_read(tmp_path):
    assert_array_equal(read(write(tmp_path / "a.edf", PLAIN)).eeg, VALUES)


@pytest.mark.parametrize("rate_hz", [254.3, 499, 1017.25])
def test_exact_times_give_their_own_rate_and_not_a_usual_one_nearby(tmp_path, rate_hz):
    assert read(timed(tmp_path, "time", np.arange(1000) / rate_hz)).info.rate_hz == rate_hz


def test_gaps_and_times_that_go_back_are_told(tmp_path):
    assert "missing" not in read(timed(tmp_path, "time", TIMES_S)).notices
    notices = read(timed(tmp_path, "time", np.delete(TIMES_S, range(700, 750)))).notices
    assert "0.2 s of samples are missing, in 1 gap." in notices and "go back" not in notices
    assert "go back in 1 place," in read(timed(tmp_path, "time", TIMES_S % 3)).notices


@pytest.mark.parametrize("header", ["0,1", "1,2", ",0,1"])
def test_numbers_for_names_are_no_sample(tmp_path, header):
    rows = np.column_stack([np.arange(1000), VALUES]) if header.startswith(",") else VALUES
    found = read(write(tmp_path / "a.csv", table(rows, header)), rate_hz=250, channels=FOREHEAD)
    assert_array_equal(found.eeg, VALUES)


def test_a_row_index_does_not_shift_the_columns_of_a_known_layout(tmp_path):
    rows = np.zeros((1000, 25))
    rows[:, 0], rows[:, 1] = np.arange(1000), np.arange(1000) % 256
    rows[:, 2:10], rows[:, 23] = eeg(1000, 8), UNIX_S + TIMES_S
    header = "".join(f",{column}" for column in range(24))
    found = read(write(tmp_path / "a.csv", table(rows, header)), channels=FOREHEAD)
    assert_array_equal(found.eeg, eeg(1000, 8))
    assert found.info.device == "cyton"


@pytest.mark.parametrize(("decimal", "thousands"), [",.", ".,"])
def test_whole_milliseconds_may_have_a_thousands_separator(tmp_path, decimal, thousands):
    rows = ([f"{4 * row:,}", f"{value:.2f}"] for row, value in enumerate(VALUES[:, 1]))
    content = table(rows, "time (ms);Fp1", ";").translate(str.maketrans(".,", decimal + thousands))
    found = read(write(tmp_path / "a.csv", content))
    assert (found.info.rate_hz, found.gaps, found.info.duration_s) == (250, [], 4)
    assert_allclose(found.eeg[:, 0], VALUES[:, 1], atol=0.006)


@pytest.mark.parametrize("marks", [",.", ".,"])
def test_times_without_trailing_zeros_may_have_another_decimal_mark(tmp_path, marks):
    values = [f"{value:,.3f}".translate(str.maketrans(",.", marks)) for value in VALUES[:, 0]]
    times = [f"{time:g}".replace(".", marks[0]) for time in TIMES_S]
    found = read(write(tmp_path / "a.csv", table(zip(times, values, strict=True), "time;Fp1", ";")))
    assert (found.info.rate_hz, found.gaps) == (250, [])
    assert_array_equal(found.eeg, VALUES[:, :1])


def test_one_column_may_have_decimal_commas(tmp_path):
    path = write(tmp_path / "a.csv", table(VALUES[:, 1:], "Fp1").replace(".", ","))
    assert_array_equal(read(path, rate_hz=250).eeg, VALUES[:, 1:])


def test_a_channel_may_be_named_without_its_unit_and_a_column_may_give_the_rate(tmp_path):
    path = write(tmp_path / "a.csv", table(([*row, 256] for row in VALUES), "left (uV),right [uV],fs"))
    found = read(path, channels={"Fp1": "left", "Fp2": "right"})
    assert (found.labels, found.info.rate_hz) == (["Fp1", "Fp2"], 256)


def test_words_give_stages_or_are_said_to_be_unused(tmp_path):
    for name in ("stage_name", "event name"):
        assert read(write(tmp_path / "a.csv", PLAIN.replace("stage", name))).stages[1] == ("Rêve", 2)
    found = read(write(tmp_path / "a.csv", PLAIN.replace("stage", "Remark")))
    assert not found.stages and "No stages are taken from Remark" in found.notices


def test_a_column_called_stage_goes_before_the_others(tmp_path):
    rows = (["Stroop", stage, *row] for stage, row in zip(STAGES, VALUES, strict=True))
    found = read(write(tmp_path / "a.csv", table(rows, "task,stage,Fp1,Fp2")), rate_hz=250)
    assert found.stages[0] == ("baseline", 0)


def test_an_infinite_time_costs_no_stage(tmp_path):
    rows = [[time_s, stage, *row] for time_s, stage, row in zip(TIMES_S, STAGES, VALUES, strict=True)]
    rows[0][0] = "inf"
    found = read(write(tmp_path / "a.csv", table(rows, "time,stage,Fp1,Fp2")))
    assert found.stages[0] == ("baseline", 0) and "go back" not in found.notices
