import os
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from realtime_stress import liblsl
from realtime_stress.errors import InputError, SourceNotFound
from realtime_stress.ingest.brainflow_boards import all_boards, board_rows, board_shim, find_board
from realtime_stress.ingest.metadata import describe
from realtime_stress.montage import ChannelKind
from realtime_stress.settings import SourceOptions
from realtime_stress.sources import ports
from realtime_stress.sources.brainflow import link, sensors
from realtime_stress.sources.brainflow.parameters import (
    board_params,
    identity_notices,
    input_params,
    leads_to_one_headset,
)
from realtime_stress.sources.open import headset_models
from realtime_stress.stream import SensorKind
from tests.heart import signals as heart
from tests.sources.signals import (
    count,
    eeg,
    gaps,
    notices,
    read_samples,
    read_until,
    sensor_values,
    stages,
    stamps_of,
    values_of,
)
from tests.support import shared

needs_pty = pytest.mark.skipif(
    sys.platform != "linux", reason="needs a pseudo-terminal that takes a baud rate"
)


@pytest.mark.parametrize("text", ["cyton_daisy", "CYTON_DAISY_BOARD", "CytonDaisy", "cyton-daisy", "2"])
def test_a_board_by_any_spelling(text):
    assert find_board(text).id == 2


def test_every_eeg_board_is_listed_and_described_from_brainflows_own_rows():
    shim, listed = board_shim().BoardShim, {found.spec for found in headset_models()}
    usable = [board for board in all_boards() if board.has_eeg and board.layout["sampling_rate"] >= 100]
    assert len(usable) > 40
    for board in usable:
        assert f"brainflow:{board.name}" in listed
        assert find_board(board.name) == board
        rows, metadata = board_rows(board)
        info = describe(metadata, SourceOptions(channels={"Fp1": "1"}), np.empty((0, len(rows)))).info
        by_kind = {kind: [rows[place] for place in info.indices(kind)] for kind in ChannelKind}
        assert by_kind[ChannelKind.EEG] == shim.get_eeg_channels(board.id), board.name
        assert by_kind[ChannelKind.TRIGGER] == [shim.get_marker_channel(board.id)]
        assert sorted([*rows, shim.get_timestamp_channel(board.id)]) == list(
            range(shim.get_num_rows(board.id))
        )
        assert info.rate_hz == shim.get_sampling_rate(board.id)


def test_every_connection_parameter_can_be_given():
    defaults = vars(board_shim().BrainFlowInputParams())
    given = vars(input_params(dict.fromkeys(defaults, "2")))
    assert given == {name: type(default)(2) for name, default in defaults.items()}
    named = input_params({"master-board": "muse_2", "ip_protocol": "tcp"})
    assert (named.master_board, named.ip_protocol) == (38, 2)


@pytest.mark.parametrize(
    ("spec", "board", "message"),
    [
        ("brainflow:cytron", {}, "no board 'cytron'.\nDid you mean cyton"),
        ("brainflow:", {}, "Its EEG boards are: .*synthetic"),
        ("brainflow:shimmer3", {}, "neither EEG nor skin conductance in a known unit"),
        ("brainflow:cyton", {}, "--board serial_port=PORT\nSerial ports here"),
        ("brainflow:cyton,COM3", {}, "not NAME=VALUE"),
        ("brainflow:cyton", {"port": "COM3"}, "no parameter 'port'.\n.*serial_port"),
        ("brainflow:synthetic", {"timeout": "soon"}, "whole number"),
        ("brainflow:cyton", {"serial_port": "no-such-port"}, "UNABLE_TO_OPEN_PORT.*\n.*no-such-port"),
        ("brainflow:ganglion", {"serial_port": "no-such-port"}, "--channels ELECTRODE="),
        ("brainflow:playback_file", {"file": "absent.csv", "master_board": "0"}, "no file absent.csv"),
        ("cyton", {}, "no source or file 'cyton'.\n.*brainflow:BOARD"),
    ],
)
def test_mistakes_give_the_cause_and_the_way_out(opened, spec, board, message):
    with pytest.raises(InputError, match=message):
        opened(spec, board=board)


def test_the_synthetic_board_gives_markers_as_stages_on_the_lsl_clock(opened):
    before = liblsl.load().local_clock()
    source = opened("brainflow:synthetic")
    assert "the board's default" in " ".join(source.info.notices)
    assert not source.info.sensors
    source._link._driver._shim.insert_marker(12)
    events = read_until(source, stages) + read_samples(source, 300)
    assert [text for _, text in stages(events)] == ["12"]
    assert not gaps(events)
    assert before < stamps_of(events)[0] < stamps_of(events)[-1] < liblsl.load().local_clock()


def test_the_playback_board_ends_with_its_file(tmp_path, opened):
    rows = np.zeros((300, 24))
    rows[:, 0], rows[:, 1:9], rows[:, 22] = np.arange(300) % 256, eeg(1.2, 8), 1.7e9 + np.arange(300) / 250
    np.savetxt(tmp_path / "cyton.csv", rows, "%.6f", "\t")
    source = opened("brainflow:playback_file,master_board=cyton", board={"file": str(tmp_path / "cyton.csv")})
    events = read_samples(source, 300)
    np.testing.assert_allclose(values_of(events)[:, :8], rows[:, 1:9], atol=1e-6)
    assert source.read(0.1) is None


@pytest.mark.parametrize("cell", ["\N{MINUS SIGN}5.0", "(5.0)", "5.0-", '"5.0"'])
def test_a_playback_file_with_numbers_that_brainflow_would_misread_is_refused(tmp_path, opened, cell):
    rows = [["0.0"] * 24, ["1.0", cell, *["0.0"] * 22]]
    (tmp_path / "cyton.csv").write_text("\n".join(map("\t".join, rows)), "utf-8")
    with pytest.raises(InputError, match=r"line 2 of .* more than plain numbers"):
        opened("brainflow:playback_file,master_board=cyton", board={"file": str(tmp_path / "cyton.csv")})


@needs_pty
@pytest.mark.slow
def test_the_real_cyton_driver_with_lost_packets_and_an_unplug(tmp_path, opened, closed_afterwards):
    from tests.sources.cyton import MICROVOLTS_A_COUNT, Cyton, counts

    lost = [200, *range(250, 270), *range(400, 700)]
    board = closed_afterwards(Cyton(tmp_path / "dongle", lost))
    source = opened("brainflow:cyton", board={"serial_port": str(board.port)})
    assert (source.info.device, source.info.rails_uv) == ("cyton", (-187_500, 187_500))
    assert "Fp1, Fp2, C3, C4, P7, P8, O1, O2 are the board's default" in " ".join(source.info.notices)
    events = read_samples(source, 600)
    assert gaps(events) == [(200, 1), (249, 20), (379, 300)]
    numbers = np.delete(np.arange(count(events) + len(lost)), lost)
    expected = counts(numbers[:, None], np.arange(8)) * MICROVOLTS_A_COUNT
    np.testing.assert_allclose(values_of(events)[:, :8], expected, rtol=1e-6)

    board.close()
    while new := source.read(0.5):
        events += new
    assert not source.reconnect()
    assert "the dongle's port" in notices(source.read(0.1))
    busy_s = time.process_time()
    assert source.read(1.0) == []
    assert time.process_time() - busy_s < 0.3
    closed_afterwards(Cyton(board.port))
    after = read_samples(source, 250, reconnecting=True)
    outage_s = stamps_of(after)[0] - stamps_of(events)[-1]
    assert gaps(after) == [(0, pytest.approx(outage_s * 250, abs=2))]


def test_a_dongle_is_followed_to_its_new_port_and_not_mistaken_for_another(monkeypatch):
    plugged_in = [SimpleNamespace(device="COM3", serial_number="ours")]
    monkeypatch.setattr(ports, "serial_devices", lambda: plugged_in)
    dongle = ports.dongle_on("COM3")
    assert ports.port_of(dongle, "COM3") == "COM3"
    plugged_in[0].serial_number = "theirs"
    assert ports.port_of(dongle, "COM3") is None
    plugged_in.append(SimpleNamespace(device="COM4", serial_number="ours"))
    assert ports.port_of(dongle, "COM3") == "COM4"


@pytest.mark.parametrize(
    ("board", "given", "safe"),
    [
        ("cyton", {"serial_port": "COM3"}, True),
        ("muse_2", {}, False),
        ("muse_2", {"serial_number": "Muse-1A2B"}, True),
        ("ganglion", {"serial_port": "COM3"}, False),
        ("ganglion", {"serial_port": "COM3", "mac_address": "d2:b4:11:81:48:ad"}, True),
        ("ganglion", {"serial_port": "COM3", "serial_number": "Ganglion-1a2b"}, False),
        ("muse_2_bled", {"serial_port": "COM3", "mac_address": "00:55:da:b0:00:01"}, False),
        ("muse_2_bled", {"serial_port": "COM3", "serial_number": "Muse-1A2B"}, True),
        ("muse_2", {"ip_address": "127.0.0.1"}, False),
        ("unicorn", {"mac_address": "00:55:da:b0:00:01"}, False),
        ("crown", {"ip_address": "127.0.0.1"}, False),
        ("enophone", {"serial_number": "17"}, False),
        ("cyton_wifi", {"serial_number": "17"}, False),
    ],
)
def test_only_a_named_headset_is_searched_for_again(board, given, safe):
    assert leads_to_one_headset(find_board(board), input_params(given)) == safe


def test_a_parameter_that_the_driver_ignores_is_named_with_the_one_that_it_reads():
    notices = identity_notices(find_board("unicorn"), input_params({"mac_address": "00:55:da:b0:00:01"}))
    assert "ignores the mac_address" in notices[0]
    assert notices[1].endswith("name it: --board serial_number=...")


@pytest.mark.parametrize("name", ["ganglion", "ganglion_native"])
def test_a_ganglion_is_asked_for_its_firmware_unless_the_user_names_it(name):
    assert board_params(find_board(name), {"serial_port": "COM3"}).other_info == "fw:auto"
    assert board_params(find_board(name), {"serial_port": "COM3", "other_info": "fw:2"}).other_info == "fw:2"


def test_brainflow_loads_without_pkg_resources():
    program = """
import sys
sys.modules["pkg_resources"] = None
from realtime_stress.ingest.brainflow_boards import find_board
print(find_board("cyton").layout["sampling_rate"])
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "250"


def test_an_athena_is_refused_on_a_brainflow_that_scales_it_wrongly(monkeypatch, opened):
    monkeypatch.setattr("realtime_stress.sources.brainflow.link.version", lambda _: "5.22.2")
    monkeypatch.setattr(board_shim().BoardShim, "prepare_session", lambda _: pytest.fail("it was opened"))
    with pytest.raises(InputError, match=r"(?s)5.22.2 is too old.*pip install --upgrade"):
        opened("brainflow:muse_s_athena")


@pytest.mark.parametrize(
    ("spec", "commands"),
    [
        ("muse_2", ["p51"]),
        ("muse_s", ["p61"]),
        ("muse_s,other_info=p21", []),
        ("muse_s_athena", []),
        ("muse_2016", []),
    ],
)
def test_a_muses_pulse_sensor_is_switched_on_before_it_starts(monkeypatch, radio, opened, spec, commands):
    shim, sent = board_shim(), []

    def fail_to_start(*_):
        raise shim.BrainFlowError("no headset", shim.BrainFlowExitCodes.BOARD_NOT_READY_ERROR.value)

    # These stand in for the radio, which no test may use.
    monkeypatch.setattr(link, "start_driver", lambda _: link.BoardDriver())
    monkeypatch.setattr(shim.BoardShim, "prepare_session", lambda _: None)
    monkeypatch.setattr(shim.BoardShim, "config_board", lambda _, command: sent.append(command))
    monkeypatch.setattr(shim.BoardShim, "start_stream", fail_to_start)
    with pytest.raises(SourceNotFound, match="switch it on"):
        opened(f"brainflow:{spec}")
    assert sent == commands


def played(opened, tmp_path, master, **tables):
    for parameter, rows in tables.items():
        np.savetxt(tmp_path / parameter, rows, "%.6f", "\t")
    files = {parameter: str(tmp_path / parameter) for parameter in tables}
    return opened(f"brainflow:playback_file,master_board={master}", board=files)


def table(master, preset, seconds):
    layout = board_shim().BoardShim.get_board_descr(find_board(master).id, preset)
    rows = np.zeros((round(seconds * layout["sampling_rate"]), layout["num_rows"]))
    rows[:, layout["timestamp_channel"]] = 1.7e9 + np.arange(len(rows)) / layout["sampling_rate"]
    return rows


@pytest.mark.parametrize(("master", "optics"), [("muse_2", 3), ("muse_s_athena", 16)])
def test_a_muses_pulse_and_motion_come_from_its_other_presets(tmp_path, opened, master, optics):
    signal, motion, pulse = table(master, 0, 1.5), table(master, 1, 0.5), table(master, 2, 0.5)
    signal[:, 1:5], motion[:, 1:7] = eeg(1.5, 4, 256), [0, 0.6, 0.8, 90, 90, 90]
    pulse[:, 1 : 1 + optics] = 200_000 + eeg(0.5, optics, 64).round()
    source = played(opened, tmp_path, master, file=signal, file_aux=motion, file_anc=pulse)
    assert source.info.has_heart
    events = read_samples(source, len(signal))
    np.testing.assert_array_equal(sensor_values(events, SensorKind.PPG), pulse[:, 1 : 1 + optics])
    np.testing.assert_array_equal(sensor_values(events, SensorKind.MOTION), motion[:, 1:4])


@pytest.mark.parametrize("block", [2, 4])
def test_only_the_low_byte_of_an_athenas_counter_shows_losses(tmp_path, opened, block):
    rows = table("muse_s_athena", 0, 1.5)
    blocks = np.arange(len(rows)) // block
    # The higher bytes count radio packets, which the other sensors share.
    rows[:, 0] = (200 + blocks) % 256 + 256 * (300 + blocks * 2 // 5 + blocks // 7)
    rows[:, 1:5] = eeg(1.5, 4, 256)
    source = played(opened, tmp_path, "muse_s_athena", file=np.delete(rows, slice(300, 312), axis=0))
    assert (source.info.device, source.info.rails_uv) == ("muse-athena", (-725.04, 724.96))
    assert gaps(read_samples(source, len(rows) - 12)) == [(300, 12)]


@pytest.mark.slow
def test_rows_rebuilt_from_a_real_athena_have_no_gaps_and_reach_its_rails(tmp_path, opened):
    source = played(opened, tmp_path, "muse_s_athena", file=np.loadtxt(shared("captures", "athena_rows.tsv")))
    events = read_samples(source, 600)
    assert not gaps(events)
    assert source.info.rails_uv[0] == pytest.approx(values_of(events)[:, :4].min(), abs=0.01)


def as_the_muse_driver_emits(lights, order):
    """Six rows whenever two of the three lights have arrived, spread over the time since the last."""
    block, fresh, rows, stamps, last_s = np.zeros((6, 3)), set(), [], [], 0.0
    delays_s = np.random.default_rng(0).uniform(0, 0.03, len(lights))
    for end in range(6, len(lights) + 1, 6):
        for place, light in enumerate(order):
            block[:, light] = lights[end - 6 : end, light]
            fresh.add(light)
            if len(fresh) == 2:
                now_s = end / 64 + delays_s[end - 1] + place / 1000
                rows.append(block.copy())
                stamps.append(np.linspace(last_s, now_s, 7)[1:])
                fresh, last_s = set(), now_s
    return np.concatenate(rows), np.concatenate(stamps)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 2, 0), (0, 1)])
@pytest.mark.parametrize("third_is_dark", [False, True], ids=["Muse 2", "Muse S"])
def test_the_repeated_blocks_of_a_muses_pulse_are_removed(order, third_is_dark):
    beats_s = heart.beat_times(70, 60, variability=0.05)
    lights = np.column_stack([heart.ppg(beats_s, 60, seed=seed) for seed in range(3)])
    lights[:, 2] *= not third_is_dark
    rows, stamps = as_the_muse_driver_emits(lights, order)
    blocks = sensors.MusePulseBlocks()
    parts = [blocks.repair(rows[at : at + 10], stamps[at : at + 10]) for at in range(0, len(rows), 10)]
    values, times = map(np.concatenate, zip(*parts, strict=True))
    for light in order:  # Each light is whole, and at most one block late.
        middle = lights[60:-60, light]
        assert any(np.array_equal(values[at : at + len(middle), light], middle) for at in (54, 60, 66))
    found = heart.readings(60, heart.sensor_chunk(SensorKind.PPG, values, stamps=times, declared_hz=0))
    true_rmssd_ms = 1000 * np.sqrt(np.mean(np.diff(beats_s, 2) ** 2))
    assert np.median(found["hrv_rmssd"][found["time"] > 40]) == pytest.approx(true_rmssd_ms, rel=0.15)


def test_an_athena_reports_its_battery(tmp_path, opened):
    signal, optics = table("muse_s_athena", 0, 1), table("muse_s_athena", 2, 0.5)
    signal[:, 1:5], optics[:, 17] = eeg(1, 4, 256), 83
    source = played(opened, tmp_path, "muse_s_athena", file=signal, file_anc=optics)
    read_samples(source, len(signal))
    assert source.battery == 0.83


def test_an_emotibit_is_a_source_of_pulse_and_skin_without_eeg(tmp_path, opened, monkeypatch):
    monkeypatch.setattr(sensors, "SILENCE_S", 0.5)
    motion, pulse, skin = (table("emotibit", preset, 0.6) for preset in range(3))
    motion[:, 3], pulse[:, 1:4], skin[:, 1], skin[:, 7] = 1, 90_000, np.linspace(2, 3, len(skin)), 55
    source = played(opened, tmp_path, "emotibit", file=motion, file_aux=pulse, file_anc=skin)
    assert (source.info.has_eeg, source.info.has_heart, source.info.has_skin) == (False, True, True)
    assert not any(sensor.on_head for sensor in source.info.sensors)
    events = read_until(source, lambda events: "EmotiBit is lost" in notices(events))
    np.testing.assert_allclose(sensor_values(events, SensorKind.SKIN)[:, 0], skin[:, 1], atol=1e-6)
    np.testing.assert_array_equal(sensor_values(events, SensorKind.PPG), pulse[:, 1:4])
    assert source.battery == 0.55


def test_a_coarse_system_clock_adds_no_jitter_and_a_clock_that_is_set_is_followed(monkeypatch):
    now = SimpleNamespace(s=0.0, set_by_s=0.0)
    monkeypatch.setattr(link, "time", SimpleNamespace(time=lambda: now.s // 0.0156 * 0.0156 + now.set_by_s))
    offset, measured = link.UnixTimeOffset(lambda: now.s), []
    for now.s in np.arange(1, 1000) * 0.0023:
        measured.append(offset.measure())
    assert np.abs(measured[100:]).max() < 0.001
    for now.set_by_s in (-3600, 5):
        assert offset.measure() == pytest.approx(-now.set_by_s, abs=0.016)


@needs_pty
@pytest.mark.slow
def test_a_headset_that_is_off_does_not_hold_up_another(tmp_path, opened, closed_afterwards):
    from tests.sources.cyton import Cyton

    present = opened(
        "brainflow:cyton", board={"serial_port": str(closed_afterwards(Cyton(tmp_path / "a")).port)}
    )
    others, errors = [present, opened("brainflow:synthetic")], []
    ours, silent = os.openpty()

    def try_absent():
        try:
            opened("brainflow:cyton", board={"serial_port": os.ttyname(silent)})
        except InputError as error:
            errors.append(error)

    trying, reads = threading.Thread(target=try_absent), 0
    trying.start()
    os.read(ours, 1)  # Its driver has spoken, so it now holds BrainFlow's lock and waits for an answer.
    while trying.is_alive():
        reads += all([count(source.read(0.5)) for source in others])  # noqa: C419 - Read every source.
    os.close(ours)
    os.close(silent)
    assert isinstance(errors[0], SourceNotFound)
    assert reads > 10


@needs_pty
@pytest.mark.slow
def test_a_driver_that_crashes_is_replaced_and_none_outlives_its_source(tmp_path, opened, closed_afterwards):
    from tests.sources.cyton import Cyton

    before, board = set(psutil.Process().children()), closed_afterwards(Cyton(tmp_path / "dongle"))
    source = opened("brainflow:cyton", board={"serial_port": str(board.port)})
    with pytest.raises(InputError, match="open already"):
        opened("brainflow:cyton", board={"serial_port": str(board.port)})
    (driver,) = set(psutil.Process().children()) - before
    driver.kill()
    with pytest.raises(OSError, match="crashed"):
        read_samples(source, 10_000)
    assert gaps(read_samples(source, 500, reconnecting=True))
    source.close()
    assert set(psutil.Process().children()) == before
