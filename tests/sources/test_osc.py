"""A simulated Mind Monitor, sending to `osc:PORT` on loopback."""

import socket
import struct
import threading
import time
from contextlib import closing, contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pythonosc.osc_bundle_builder import OscBundleBuilder
from pythonosc.osc_message_builder import build_msg

from realtime_stress.errors import InputError, SourceNotFound
from realtime_stress.montage import ChannelKind
from realtime_stress.settings import SourceOptions
from realtime_stress.sources import osc
from realtime_stress.sources.open import open_source
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import MarkerKind, SensorKind
from tests.sources.serial.amplifiers import Collected

BURST = 12
SIGNAL = Simulator(labels=("TP9", "AF7", "AF8", "TP10", "Fz"), rate_hz=256, stages=(("rest", 120),))


def free_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def bundle(address, values):
    """With a time tag in the future, as from a phone whose clock is fast."""
    builder = OscBundleBuilder(time.time() + 3600)
    builder.add_content(build_msg(address, values))
    return builder.build().dgram


class Phone:
    """Sends bursts of EEG in real time, with pulse, motion and contact, until the `with` ends."""

    def __init__(self, port, offset_uv=800, rate_hz=256):
        self.signal = (SIGNAL.samples() + offset_uv).astype(np.float32)
        self.signal[5::100, 1] = np.nan
        self._port, self._rate_hz = port, rate_hz
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()
        self._socket.close()

    def send(self, datagram):
        self._socket.sendto(datagram, ("127.0.0.1", self._port))

    def _run(self):
        start = time.monotonic()
        for end in range(BURST, len(self.signal), BURST):
            if self._done.wait(start + end / self._rate_hz - time.monotonic()):
                return
            for row in self.signal[end - BURST : end].tolist():
                self.send(bundle("/muse/eeg", row))
            for _ in range(3):
                self.send(bundle("/muse/ppg", [1.0, float(end), 3.0]))
            self.send(build_msg("/muse/acc", [0.0, 0.0, 1.0]).dgram)
            self.send(build_msg("/muse/elements/horseshoe", [1.0, 2.0, 4.0, 1.0]).dgram)
            self.send(build_msg("/muse/elements/blink", 1).dgram)


@contextmanager
def listening(port):
    with closing(open_source(f"osc:{port}", SourceOptions())) as source:
        yield Collected(source)


def assert_is_a_stretch_of(found, signal):
    first = int((signal[:, 0] == found[0, 0]).argmax())
    assert_array_equal(found, signal[first : first + len(found)])


@pytest.mark.slow
def test_eeg_sensors_and_markers_arrive_whatever_else_is_sent():
    port = free_port()
    with Phone(port) as phone, listening(port) as got, Phone(port, offset_uv=100):
        sound = bundle("/muse/eeg", [1.0] * 5)
        damaged = [b"junk", sound[:-4], sound[:16] + struct.pack(">i", -4), bundle("/muse/eeg", ["a"] * 5)]
        for datagram in (*damaged, bundle("/muse/eeg", [1.0] * 4), build_msg("/Marker/2", 1).dgram):
            phone.send(datagram)
        got.until(
            lambda: got.texts(MarkerKind.STAGE) and any("second sender" in text for text in got.texts())
        )
        got.events += got.source.read(0)
        assert got.source._socket.getsockname()[0] == "127.0.0.1"
    info = got.source.info
    assert (info.rate_hz, info.labels(ChannelKind.EEG)) == (256, ["TP9", "AF7", "AF8", "TP10"])
    assert info.has_heart and info.rails_uv[0] == 0
    assert_is_a_stretch_of(got.values, phone.signal)
    assert got.missing == 0 and got.texts(MarkerKind.STAGE) == ["/Marker/2"]
    assert "Damaged OSC packets were passed over: 5 so far." in got.texts()
    assert set(np.diff(got.sensor(SensorKind.PPG)[:, 1])) == {0, BURST}
    assert got.sensor(SensorKind.MOTION)[-1].tolist() == [0, 0, 1]
    assert got.sensor(SensorKind.CONTACT)[-1].tolist() == [1, 2 / 3, 0, 1]


@pytest.mark.slow
def test_a_marker_before_the_eeg_and_the_rest_of_a_bundle_with_a_bad_message_are_kept(monkeypatch):
    port, mixed = free_port(), OscBundleBuilder(0)
    for address, values in (("/muse/acc", [1.0]), *[("/muse/eeg", [800.0] * 4)] * 3):
        mixed.add_content(build_msg(address, values))
    listen = osc._listen

    def listen_then_send(*address):
        listener = listen(*address)
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as phone:
            for datagram in (build_msg("/Marker/1", 1), build_msg("/Marker/2", 1), mixed.build()):
                phone.sendto(datagram.dgram, ("127.0.0.1", port))
        return listener

    monkeypatch.setattr(osc, "_listen", listen_then_send)
    with listening(port) as got:
        got.events += got.source.read(0)
    assert got.events[0].text == "/Marker/2" and got.texts(MarkerKind.STAGE) == ["/Marker/2"]
    assert len(got.values) == 3 and "Damaged OSC packets were passed over: 1 so far." in got.texts()


@pytest.mark.slow
def test_a_restarted_app_is_followed_but_a_rival_is_not():
    port = free_port()
    first = Phone(port).__enter__()
    with listening(port) as got, Phone(port, offset_uv=5000):
        got.until(lambda: any("second sender" in text for text in got.texts()))
        first.__exit__()
        got.until(lambda: got.source.silent_s > 2)
        with Phone(port):
            got.until_samples(len(got.values) + 512)
    assert np.nanmax(got.values) < 2000 and got.missing > 256


@pytest.mark.slow
def test_the_rate_of_the_first_muse_is_recognised():
    port = free_port()
    with Phone(port, rate_hz=220), listening(port) as got:
        assert got.source.info.rate_hz == 220


def test_with_no_sender_it_says_what_a_phone_needs(monkeypatch):
    monkeypatch.setattr(osc, "WAIT_S", 0.1)
    monkeypatch.setattr(osc, "local_address", lambda: "192.0.2.7")
    port = free_port()
    with pytest.raises(
        SourceNotFound, match=rf"a phone needs --network.*192\.0\.2\.7 and the port to {port}"
    ):
        open_source(f"osc:{port}", SourceOptions())


def test_a_bad_or_busy_port_is_refused():
    for text in ("0", "65536", "five", "127.0.0.1:5000"):
        with pytest.raises(InputError, match="is not a port"):
            open_source(f"osc:{text}", SourceOptions())
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot listen"):
            open_source(f"osc:{other.getsockname()[1]}", SourceOptions())


def test_a_datagram_that_is_cut_anywhere_gives_no_number():
    for whole in (bundle("/muse/eeg", [1.5] * 4), build_msg("/muse/eeg", [1.5] * 4).dgram):
        assert osc.parse_datagram(whole) == [("/muse/eeg", [1.5] * 4)]
        for size in range(len(whole)):
            try:
                assert not any(arguments for _, arguments in osc.parse_datagram(whole[:size]))
            except ValueError:
                continue


@given(st.lists(st.tuples(st.integers(0, 55), st.binary(max_size=4)), max_size=4), st.integers(0, 3000))
def test_any_damage_is_read_or_refused(edits, depth):
    datagram = bundle("/muse/eeg", [1.5, 2, "text", b"blob"])
    for at, replacement in edits:
        datagram = datagram[:at] + replacement + datagram[at + len(replacement) :]
    for _ in range(depth):
        datagram = b"#bundle\0" + bytes(8) + struct.pack(">i", len(datagram)) + datagram
    try:
        assert all(address.startswith("/") for address, _ in osc.parse_datagram(datagram))
    except ValueError:
        assert edits or depth > 100


@pytest.mark.slow
def test_a_flood_does_not_become_minutes_of_signal():
    port, calm = free_port(), build_msg("/muse/eeg", [800.0] * 5).dgram
    began = time.monotonic()
    with Phone(port) as phone, listening(port) as got:
        flood = threading.Thread(target=lambda: [phone.send(calm) for _ in range(100_000)])
        flood.start()
        got.until(lambda: not flood.is_alive() and got.missing)
        got.until_samples(len(got.values) + 256)
    assert (len(got.values) + got.missing) / 256 == pytest.approx(time.monotonic() - began, abs=3)
    assert (got.values[:, 0] == 800).sum() <= 3 * 256
    assert any("limit of 1,024 a second" in text for text in got.texts())


def test_the_backlog_after_a_delay_is_no_flood():
    gate = osc._FloodGate(256, 1024)
    arrivals = np.arange(60 * 256) // BURST * BURST / 256
    arrivals[(arrivals > 10) & (arrivals < 30)] = 30
    assert all(map(gate.admits, arrivals))
    assert sum(map(gate.admits, 60 + np.arange(10_000) / 1e5)) < 3 * 256


def test_osc_at_other_addresses_is_named(monkeypatch):
    port, listen = free_port(), osc._listen

    def listen_then_send(*address):
        listener = listen(*address)
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as bridge:
            for name in ("/muse/tp9", "/muse/af7"):
                bridge.sendto(build_msg(name, 1.5).dgram, ("127.0.0.1", port))
        return listener

    monkeypatch.setattr(osc, "_listen", listen_then_send)
    monkeypatch.setattr(osc, "_OTHER_ADDRESSES_S", 0.1)
    with pytest.raises(SourceNotFound, match=r"OSC does arrive.*/muse/tp9, /muse/af7"):
        open_source(f"osc:{port}", SourceOptions())


@pytest.mark.slow
def test_an_athena_has_its_own_range_and_the_battery_is_read():
    port = free_port()
    with Phone(port, offset_uv=725) as phone:
        threading.Timer(1, phone.send, [bundle("/muse/optics", [1.0] * 4)]).start()
        with listening(port) as got:
            assert got.source.info.rails_uv == (0, 1450) and got.source.battery is None
            phone.send(build_msg("/muse/batt", [4250, 3900, 3900, 30]).dgram)
            got.until(lambda: got.source.battery == 0.425)


def test_the_computers_address_does_not_depend_on_its_name(monkeypatch):
    def entry(address):
        return SimpleNamespace(family=socket.AF_INET, address=address)

    monkeypatch.setattr(
        "psutil.net_if_addrs", lambda: {"lo0": [entry("127.0.0.1")], "en0": [entry("192.0.2.7")]}
    )
    assert osc.local_address() == "192.0.2.7"
