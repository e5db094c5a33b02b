"""Simulated EEG, laid out as each maker's software lays it out."""

from importlib import resources

import numpy as np
import pytest
from brainflow.board_shim import BoardIds, BoardShim
from brainflow.data_filter import DataFilter
from numpy.testing import assert_allclose, assert_array_equal

from realtime_stress.errors import InputError, UnknownElectrodes
from realtime_stress.ingest.brainflow_boards import board_shim
from tests.readers.making import FOREHEAD, UNIX_S, eeg, read, table, write

ROWS = 1000
MUSE = ["TP9", "AF7", "AF8", "TP10"]


def clock(seconds):
    return f"10:00:{seconds:06.3f}"


@pytest.mark.parametrize(
    ("count", "rate_hz", "device"), [(4, 200, "ganglion"), (8, 250, "cyton"), (16, 125, "daisy")]
)
@pytest.mark.parametrize("version", [3, 4, "4 with decimal commas", 5])
def test_openbci(tmp_path, count, rate_hz, device, version):
    values = eeg(ROWS, count)
    titles = ["%OpenBCI Raw EEG Data", f"%Sample Rate = {rate_hz}.0 Hz"]
    titles += [f"%Number of channels = {count}"] * (version != 3)
    header, rows = None, []
    for number, row in enumerate(values):
        index = {4: number // 2 % 100, 8: number % 256, 16: 2 * number % 256}[count]
        seconds = number / rate_hz
        tail = {3: [], 5: [UNIX_S + seconds, 2 * (number == rate_hz), clock(seconds)]}
        rows.append(
            [index, *row, 0.1, 0.0, 1.0, *tail.get(version, [clock(seconds), int((UNIX_S + seconds) * 1e3)])]
        )
    if version == 5:
        channels = [f"EXG Channel {n}" for n in range(count)] + [f"Accel Channel {n}" for n in range(3)]
        header = ", ".join(["Sample Index", *channels, "Timestamp", "Other", "Timestamp (Formatted)"])
    text = table(rows[:600] + rows[610:], header, ", ", titles)
    found = read(
        write(tmp_path / "a.txt", text.replace(".", ",") if isinstance(version, str) else text),
        channels=FOREHEAD,
    )
    assert_array_equal(found.eeg, np.delete(values, range(600, 610), axis=0))
    assert (found.info.rate_hz, found.info.device, found.gaps) == (
        rate_hz,
        device,
        [(600 / rate_hz, 10 / rate_hz)],
    )
    assert found.stages == [("2", 1)] * (version == 5)


@pytest.mark.parametrize(
    ("board", "first_label"),
    [("CYTON", None), ("CYTON_DAISY", None), ("GANGLION", None), ("NOTION_2", None), ("SYNTHETIC", "Fz"),
     ("MUSE_2", "TP9"), ("MUSE_2016", "TP9"), ("CROWN", "CP3"), ("UNICORN", "Fz")],
)  # fmt: skip
def test_files_that_brainflow_writes(tmp_path, monkeypatch, board, first_label):
    # As with `board_shim`, BrainFlow would otherwise need pkg_resources on Python 3.11.
    monkeypatch.setattr("brainflow.data_filter.files", lambda _module: resources.files("brainflow"))
    board_shim()
    layout = BoardShim.get_board_descr(BoardIds[f"{board}_BOARD"].value)
    rate_hz, values = layout["sampling_rate"], eeg(ROWS, len(layout["eeg_channels"]))
    data = np.zeros((layout["num_rows"], ROWS))
    data[layout["eeg_channels"]] = values.T
    data[layout["timestamp_channel"]] = UNIX_S + np.arange(ROWS) / rate_hz
    data[layout["marker_channel"], rate_hz] = 3
    path = tmp_path / "a.csv"
    DataFilter.write_file(data, str(path), "w")
    if not first_label:
        with pytest.raises(UnknownElectrodes):
            read(path)
    found = read(path, channels={} if first_label else FOREHEAD)
    assert_allclose(found.eeg, values, atol=1e-6)
    assert (found.info.rate_hz, found.labels[0], found.stages) == (rate_hz, first_label or "Fp1", [("3", 1)])
    assert board.lower() in found.notices


def test_a_converted_openbci_file_has_spaces_after_only_some_commas(tmp_path):
    titles = ["%OpenBCI Raw EXG Data", "%Sample Rate = 250 Hz"]
    header = (
        "Sample Index, EXG Channel 0, EXG Channel 1, Not Used, Not Used, Timestamp, Marker Channel, Other"
    )
    rows = (
        [n % 256, a, f"{b},0,0", f"{UNIX_S * 1000 + 4 * n},{int(n == 250)}", clock(n / 250)]
        for n, (a, b) in enumerate(eeg(ROWS))
    )
    found = read(write(tmp_path / "a.txt", table(rows, header, ", ", titles)), channels=FOREHEAD)
    assert_array_equal(found.eeg, eeg(ROWS))
    assert found.stages == [("1", 1)] and not found.notices


def test_muse_lsl(tmp_path):
    values = eeg(ROWS, 5)
    rows = ([f"{UNIX_S + n / 256:.3f}", *row, int(n == 256)] for n, row in enumerate(values))
    found = read(write(tmp_path / "a.csv", table(rows, "timestamps,TP9,AF7,AF8,TP10,Right AUX,Marker0")))
    assert_array_equal(found.eeg, values[:, :4])
    assert (found.info.rate_hz, found.info.device, found.stages) == (256, "muse", [("1", 1)])


def mind_monitor(folder, values, rate_hz, packet):
    names = [f"{what}_{place}" for what in ("Delta", "RAW") for place in MUSE]
    header = ",".join(
        ["TimeStamp", *names, "AUX_RIGHT", "Mellow", "HeadBandOn", "HSI_TP9", "Battery", "Elements"]
    )
    events = {0: "/muse/event/connected Muse-1", 300: "/muse/elements/blink", 768: "/Marker/1"}
    rows = []
    for number, row in enumerate(values):
        time = f"2024-01-05 {clock(number // packet * packet / rate_hz)}"
        rows += [[time, *[""] * 13, events[number]]] if number in events else []
        rows.append([time, 0.1, 0.2, "-Infinity", 0.4, *row, 800.0, 50, 1, 1.0, 97.5])
    return write(folder / "a.csv", table(rows, header))


@pytest.mark.parametrize("rate_hz", [220, 256])
def test_mind_monitor_with_rows_of_events(tmp_path, rate_hz):
    values = (eeg(3000, 4) + 800).round(3)
    found = read(mind_monitor(tmp_path, values, rate_hz, packet=12))
    assert_array_equal(found.eeg, values)
    assert (found.info.rate_hz, found.gaps) == (rate_hz, [])
    assert found.stages == [("/Marker/1", round(768 / rate_hz, 3))]


def test_mind_monitor_at_one_row_a_second_is_refused_with_the_setting(tmp_path):
    with pytest.raises(InputError, match=r"(?s)1 Hz.*Recording Interval to Constant"):
        read(mind_monitor(tmp_path, eeg(50, 4), 1, packet=1))


def test_emotiv_testbench(tmp_path):
    values = (eeg(ROWS, 2) + 4200).round(3)
    labels = "COUNTER INTERPOLATED AF3 AF4 RAW_CQ GYROX MARKER SYNC TIME_STAMP_s TIME_STAMP_ms CQ_AF3"
    title = f"title:a, recorded:01.02.19 10.00.00, sampling:128, labels:{labels}, chan:11, units:emotiv"
    rows = (
        [n % 129, 0, *row, 472, 2000, 5 * (n == 128), 0, n // 128, n % 128 * 7, 4]
        for n, row in enumerate(values)
    )
    found = read(write(tmp_path / "a.csv", table(rows, titles=[title])))
    assert_array_equal(found.eeg, values)
    assert (found.info.rate_hz, found.gaps, found.stages) == (128, [], [("5", 1)])


def test_emotiv_pro(tmp_path):
    values = (eeg(ROWS, 2) + 4200).round(3)
    title = "title:a, start timestamp:1700000000.0, sampling rate:eeg_256;mot_32, samples:1000"
    header = (
        "Timestamp,OriginalTimestamp,EEG.Counter,EEG.Interpolated,EEG.AF3,EEG.AF4,EEG.RawCq,EEG.Battery,"
        "MarkerIndex,MarkerType,MarkerValueInt,EEG.MarkerHardware,CQ.AF3,EQ.OVERALL,POW.AF3.Theta,PM.Stress.Raw"
    )
    rows = (
        [
            *[UNIX_S + n / 256] * 2,
            n % 256,
            0,
            *row,
            500,
            4,
            *([1, 1, 22] if n == 512 else [""] * 3),
            0,
            4,
            "",
            "",
            "",
        ]
        for n, row in enumerate(values)
    )
    found = read(write(tmp_path / "a.csv", table(rows, header, titles=[title])))
    assert_array_equal(found.eeg, values)
    assert (found.info.rate_hz, found.info.device, found.stages) == (256, "emotiv", [("22", 2)])


@pytest.mark.parametrize("has_header", [False, True])
@pytest.mark.parametrize("width", [8, 17, 18])
def test_unicorn(tmp_path, has_header, width):
    values = eeg(ROWS, 8)
    motion = [f"{sensor} {axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ"]
    names = [
        *(f"EEG {n + 1}" for n in range(8)),
        *motion,
        "Battery Level",
        "Counter",
        "Validation Indicator",
        "Trigger",
    ]
    rows = ([*row, *[0.5] * 6, 80.0, n + 1.0, 1.0, 4 * (n == 250)][:width] for n, row in enumerate(values))
    name = "UnicornRecorder_1.csv" if width == 8 else "a.csv"
    found = read(write(tmp_path / name, table(rows, ",".join(names[:width]) * has_header)))
    assert_array_equal(found.eeg, values)
    assert (found.info.rate_hz, found.labels[0], found.stages) == (250, "Fz", [("4", 1)] * (width == 18))


@pytest.mark.parametrize("header", [None, "Sample Count,CP3,C3,F5,PO3,PO4,F6,C4,CP4,Marker Column,Timestamp"])
def test_neurosity(tmp_path, header):
    values = eeg(ROWS, 8)
    rows = (
        [n % 32, *row, "go" * (n == 512), round((UNIX_S + n / 256) * 1e3)] for n, row in enumerate(values)
    )
    found = read(write(tmp_path / "a.csv", table(rows, header, ", ")), device=None if header else "neurosity")
    assert_array_equal(found.eeg, values)
    assert (found.info.rate_hz, found.labels[2], found.gaps, found.stages) == (256, "F5", [], [("go", 2)])


def test_infinities_do_not_hide_a_layout(tmp_path):
    rows = ([*row, *[0] * 7, "inf" if n < 2 else n, 1] for n, row in enumerate(eeg(ROWS, 8)))
    assert read(write(tmp_path / "a.csv", table(rows))).info.device == "unicorn"


def test_openvibe_1_states_the_rate_in_its_first_row(tmp_path):
    rows = ([n // 32 * 32 / 540, *row, *[540] * (n == 0)] for n, row in enumerate(eeg(ROWS)))
    found = read(write(tmp_path / "a.csv", table(rows, "Time (s);FP1;FP2;Sampling Rate", ";")))
    assert_array_equal(found.eeg, eeg(ROWS))
    assert (found.info.rate_hz, found.gaps) == (540, []) and "No rate" not in found.notices


def test_openvibe_2_has_epochs_and_events(tmp_path):
    events = {512: ["32769:33025", "1.0:1.0", "0:0"], 768: [33024, 1.5, 0]}
    rows = ([n / 512, n // 32, *row, *events.get(n, [""] * 3)] for n, row in enumerate(eeg(ROWS)))
    header = "Time:512Hz,Epoch,Left,Right,Event Id,Event Date,Event Duration"
    found = read(write(tmp_path / "a.csv", table(rows, header)), channels=FOREHEAD)
    assert_array_equal(found.eeg, eeg(ROWS))
    assert (found.info.rate_hz, found.stages) == (512, [("32769:33025", 1), ("33024", 1.5)])
