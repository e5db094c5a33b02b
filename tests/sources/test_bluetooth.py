"""The search for Bluetooth devices, and connecting to what it finds, against a stand-in for bleak."""

import os
import sys

import numpy as np
import pytest
from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError
from bleak.exc import BleakBluetoothNotAvailableReason as Reason

from realtime_stress.cli.main import main
from realtime_stress.errors import InputError, SourceNotFound
from realtime_stress.ingest.brainflow_boards import board_shim
from realtime_stress.settings import SourceOptions
from realtime_stress.sources import bluetooth
from realtime_stress.sources.ble import HeartRateStrap
from realtime_stress.sources.brainflow import link
from realtime_stress.stream import SensorKind
from tests.sources.radio import MINE, advertised, beat, muse
from tests.sources.signals import count, read_until, sensor_values


@pytest.fixture
def brainflow_fails(monkeypatch):
    """BrainFlow's driver stays in this process, where it finds no headset without using the radio."""
    shim = board_shim()

    def fail(_):
        raise shim.BrainFlowError("no headset", shim.BrainFlowExitCodes.BOARD_NOT_READY_ERROR.value)

    monkeypatch.setattr(link, "start_driver", lambda _: link.BoardDriver())
    monkeypatch.setattr(shim.BoardShim, "prepare_session", fail)


def test_headsets_and_straps_are_listed_by_signal_and_other_devices_are_not(radio):
    others = [
        advertised(name, name, services=()) for name in ("Ann's phone", "Muse-1,file=x", "Museum guide")
    ]
    radio.in_reach = [muse("Muse-1A2B", -88), *others, MINE, advertised("Ganglion-7c", "D2:B4", -70, ())]
    assert [(each.description, each.spec, each.is_headset) for each in bluetooth.search()] == [
        ("Polar H10 1A2B: heart rate strap, strong signal (-60 dBm)", f"ble:{MINE.address}", False),
        (
            "Ganglion-7c: OpenBCI Ganglion, fair signal (-70 dBm)",
            "brainflow:ganglion_native,mac_address=D2:B4",
            True,
        ),
        ("Muse-1A2B: Muse headband, weak signal (-88 dBm)", "brainflow:muse,serial_number=Muse-1A2B", True),
    ]


def test_devices_searches_only_when_asked(radio, capsys):
    radio.in_reach = [muse("Muse-1A2B"), MINE]
    assert main(["devices"]) == 0
    assert (radio.searches, "devices --bluetooth" in capsys.readouterr().out) == (0, True)
    assert main(["devices", "--bluetooth"]) == 0
    listed = capsys.readouterr().out.replace('"', "")
    assert "monitor brainflow:muse,serial_number=Muse-1A2B" in listed
    assert f"monitor ble:{MINE.address}" in listed


@pytest.mark.parametrize(
    ("name", "offered", "board"),
    [
        ("Muse-1A2B", ["0003"], "muse_2016"),
        ("Muse-1A2B", ["0003", "0010"], "muse_2"),
        ("MuseS-1A2B", ["0003", "0010"], "muse_s"),
        ("MuseS-1A2B", ["0013"], "muse_s_athena"),
    ],
)
def test_a_muse_is_asked_for_its_model_and_only_that_muse_is_opened(radio, name, offered, board):
    radio.in_reach = [muse("Muse-9F9F", -40), muse(name, -70, offered)]
    opened = link.BoardLink(f"muse,serial_number={name.lower()}", SourceOptions())
    assert (opened.board.name, opened.params.serial_number, opened.can_reconnect) == (board, name, True)


def test_no_muse_is_guessed(radio, opened):
    radio.in_reach = [muse("Muse-9F9F"), muse("Muse-1A2B")]
    with pytest.raises(InputError, match=r"2 Muse headbands.*\n.*Muse-9F9F.*Muse-1A2B"):
        opened("brainflow:muse")


@pytest.mark.parametrize(
    ("failure", "message"),
    [
        (BleakBluetoothNotAvailableError("None", Reason.NO_BLUETOOTH), "no adapter.*\nPlug in"),
        (BleakBluetoothNotAvailableError("Off", Reason.POWERED_OFF), "switched off.\nSwitch it on"),
        (BleakBluetoothNotAvailableError("No", Reason.DENIED_BY_USER), "no permission"),
        (BleakBluetoothNotAvailableError("Its state is odd.", Reason.UNKNOWN), "used: Its state is odd.\n"),
        (FileNotFoundError(2, "No such file"), "service is not running"),
        (BleakDBusError("org.freedesktop.DBus.Error.ServiceUnknown", []), "service is not running"),
    ],
)
def test_a_radio_that_cannot_be_used_is_named_and_not_the_device(
    radio, brainflow_fails, opened, failure, message
):
    radio.in_reach = failure
    for attempt in (bluetooth.search, lambda: HeartRateStrap(""), lambda: opened("brainflow:muse_2")):
        with pytest.raises(InputError, match=message):
            attempt()


@pytest.mark.parametrize(
    ("in_reach", "message"),
    [
        ([muse("Muse-9F9F")], "Muse-1A2B was not found.\n.*phone.*out of reach.*In reach: Muse-9F9F"),
        ([muse("Muse-1A2B", -92)], "too far away"),
        ([muse("Muse-1A2B")], r"in reach, but did not accept the connection \(BOARD_NOT_READY"),
    ],
)
def test_a_headset_that_does_not_connect_is_looked_for(radio, brainflow_fails, opened, in_reach, message):
    radio.in_reach = in_reach
    with pytest.raises(SourceNotFound, match=message):
        opened("brainflow:muse_2,serial_number=Muse-1A2B")


def end_abruptly():
    os._exit(134)


def test_a_process_that_macos_aborts_for_want_of_permission_is_not_this_one(monkeypatch):
    monkeypatch.setattr(bluetooth, "sys", type("macOS", (), {"platform": "darwin"}))
    monkeypatch.setattr(bluetooth, "_probe_radio", end_abruptly)
    with pytest.raises(InputError, match=r"no permission.*\n.*Privacy & Security"):
        bluetooth.check_permission.__wrapped__()


def test_an_address_is_spelt_as_the_system_spells_it():
    address = link.BoardLink("muse_2,mac_address=00:55:Da:b0:00:01", SourceOptions()).params.mac_address
    assert address == ("00:55:da:b0:00:01" if sys.platform == "win32" else "00:55:DA:B0:00:01")


def test_a_strap_that_the_search_found_is_a_source_by_itself(radio, opened):
    radio.battery = 64
    source = opened(bluetooth.search()[0].spec)
    radio.client.send(beat(1024, 768))
    events = read_until(source, lambda events: count(events) >= 20)
    assert (source.info.name, source.info.has_eeg, source.battery) == (MINE.name, False, 0.64)
    np.testing.assert_array_equal(sensor_values(events, SensorKind.RR)[:, 0], [1, 0.75])
