"""The heart rate strap, against a stand-in for bleak. Nothing here touches a radio."""

import itertools
from contextlib import closing
from types import SimpleNamespace

import bleak
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from realtime_stress.errors import InputError, SourceNotFound
from realtime_stress.sources import ble
from realtime_stress.sources.ble import HeartRateStrap, decode_measurement
from realtime_stress.stream import AVERAGED_INTERVALS, Marker, SensorChunk
from tests.heart.signals import readings
from tests.session.support import until
from tests.sources.radio import MINE, OTHER, advertised, beat


def told(events):
    """Each interval, and each notice's first sentence."""
    parts = (e.values[:, 0].tolist() if isinstance(e, SensorChunk) else e.text.split(".")[:1] for e in events)
    return [str(part) for part in itertools.chain(*parts)]


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ("10 48 00 03", (72, False, (0.75,))),
        ("16 3C 00 04 00 02", (60, False, (1.0, 0.5))),
        ("04 3C", (60, True, ())),
        ("02 3C", (60, False, ())),
        ("01 2C 01", (300, False, ())),
        ("19 50 00 FF FF 00 04", (80, False, (1.0,))),
        ("08 50 00 04", (80, False, ())),
        ("", None),
        ("01 2C", None),
        ("18 50 00", None),
        ("10 48 00 03 01", None),
    ],
)
def test_every_layout_of_a_measurement_is_decoded(data, expected):
    assert decode_measurement(bytes.fromhex(data)) == expected


@given(st.binary(max_size=24))
def test_no_bytes_make_the_decoder_fail(data):
    measurement = decode_measurement(data)
    assert measurement is None or 2 * len(measurement.intervals_s) <= len(data) - 2


def test_intervals_and_a_loss_of_contact_arrive_in_order(radio):
    strap = HeartRateStrap("")
    for data in (beat(1024, 512), bytes([0x14, 60, 0, 4]), beat(), beat(768)):
        radio.client.send(data)
    events = strap.poll()
    strap.close()
    assert told(events) == ["1.0", "0.5", "nan", "0.75"]
    assert np.diff(events[0].stamps) == pytest.approx([0.5])
    assert {event.sensor for event in events} == set(strap.sensors)
    assert not strap.sensors[0].on_head
    assert radio.client is None


def test_a_lost_strap_is_reported_once_and_only_that_strap_is_taken_again(radio):
    strap = HeartRateStrap("")
    radio.in_reach, radio.failures = [OTHER], [TimeoutError(), bleak.exc.BleakError("busy")]
    radio.client.drop()
    until(lambda: radio.client is None)
    radio.in_reach = [OTHER, MINE]
    until(lambda: len(radio.connections) == 2)
    radio.client.send(beat(1024))
    events = strap.poll()
    strap.close()
    about = f"The heart rate strap {MINE.name} is"
    assert told(events) == ["nan", f"{about} lost", f"{about} connected again", "1.0"]
    assert radio.connections == [MINE, MINE]
    assert not radio.failures


def test_a_strap_that_falls_silent_is_connected_again(radio, monkeypatch):
    monkeypatch.setattr(ble, "SILENCE_S", 0.02)
    strap = HeartRateStrap("")
    until(lambda: len(radio.connections) > 2)
    strap.close()
    assert sum(isinstance(event, Marker) for event in strap.poll()) == 1


def test_a_watch_without_intervals_gives_a_pulse_but_no_variability(radio, monkeypatch):
    now = SimpleNamespace(s=0.0)
    monkeypatch.setattr(ble, "lsl_clock", lambda: lambda: now.s)
    strap = HeartRateStrap("")
    for now.s in range(1, 41):
        radio.client.send(bytes([0, 90]))
    notice, *chunks = strap.poll()
    strap.close()
    assert "no heart rate variability" in notice.text
    found = readings(40, *chunks)
    assert found["pulse"][found["time"] > 15] == pytest.approx(90)
    assert np.isnan(found["hrv_rmssd"]).all()


@pytest.mark.parametrize("wanted", ["aa:00:00:00:00:01", "Polar H10 1A2B", "1a2b"])
def test_a_strap_is_chosen_by_address_or_name(radio, wanted):
    radio.in_reach = [OTHER, MINE, advertised(None, "BB")]
    HeartRateStrap(wanted).close()
    assert radio.connections == [MINE]


@pytest.mark.parametrize(
    ("in_reach", "wanted", "error", "message"),
    [
        ([MINE, OTHER], "", InputError, f"2 heart rate straps.*\n.*{MINE.address}.*{OTHER.address}"),
        ([MINE, OTHER], "polar", InputError, "2 heart rate straps"),
        ([], "", SourceNotFound, "no heart rate strap was found"),
        ([OTHER], "Garmin", SourceNotFound, f"named 'Garmin'.*\n.*In reach: ble:{OTHER.address}"),
        (OSError("no adapter"), "", InputError, "Bluetooth cannot be used: no adapter"),
    ],
)
def test_no_strap_is_guessed(radio, in_reach, wanted, error, message):
    radio.in_reach = in_reach
    with pytest.raises(error, match=message):
        HeartRateStrap(wanted)
    assert not radio.connections


def test_a_first_connection_that_fails_is_an_error(radio):
    radio.failures = [TimeoutError()]
    with pytest.raises(SourceNotFound, match="did not connect: TimeoutError"):
        HeartRateStrap("")


def test_the_battery_is_read_where_the_strap_has_one(radio):
    radio.battery = 17
    with closing(HeartRateStrap("")) as strap:
        assert until(lambda: strap.battery) == 0.17


def test_an_optical_strap_that_smooths_its_intervals_gives_no_variability(radio):
    radio.in_reach = [advertised("Polar OH1 1A2B", "AA")]
    with closing(HeartRateStrap("")) as strap:
        radio.client.send(beat(1024))
        warning, chunk = strap.poll()
    assert (warning.code, chunk.sensor.labels) == ("no_variability", (AVERAGED_INTERVALS,))
