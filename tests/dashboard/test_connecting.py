"""Connecting from the start page: serial amplifiers, the phone, a heart sensor, and a doubtful sender."""

import socket
import sys
import threading
import time
import uuid

import numpy as np
import pytest
from bleak.exc import BleakBluetoothNotAvailableError, BleakBluetoothNotAvailableReason
from PyQt6.QtCore import Qt
from pythonosc.osc_message_builder import build_msg

from realtime_stress import liblsl
from realtime_stress.dashboard import opener
from realtime_stress.dashboard.model import run
from realtime_stress.dashboard.pages.base import WaitingPage
from realtime_stress.dashboard.pages.live import LivePage
from realtime_stress.dashboard.pages.setup import ContactPage
from realtime_stress.dashboard.pages.start import StartPage
from realtime_stress.settings import Settings
from realtime_stress.sources import osc
from realtime_stress.sources.simulator import Simulator
from tests.sources.radio import MINE, muse


def choose_model(user, words):
    headsets = user.reach(StartPage).headsets
    user.until(headsets.models.count)
    headsets.models.setCurrentIndex(headsets.models.findText(words, Qt.MatchFlag.MatchContains))
    assert words in headsets.models.currentText()
    return headsets


@pytest.fixture
def repeat():
    """Calls a function at an interval, on a thread, until the test ends."""
    done, threads = threading.Event(), []

    def start(step, interval_s):
        def loop():
            due = time.monotonic()
            while not done.wait(max(0, (due := due + interval_s) - time.monotonic())):
                step()

        threads.append(threading.Thread(target=loop, daemon=True))
        threads[-1].start()

    yield start
    done.set()
    for thread in threads:
        thread.join()


@pytest.fixture
def phone():
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.bind(("127.0.0.1", 0))
        yield sender


def test_headsets_are_listed_by_maker_and_ask_only_for_what_they_need(open_monitor):
    user = open_monitor()
    for words in ("Cyton", "CGX", "g.MOBIlab+", "NeuroSky"):
        headsets = choose_model(user, words)
        assert list(headsets.fields) == ["serial_port"] and not headsets.network.isVisible()
    assert "serial_port" not in choose_model(user, "Muse 2").fields
    titles = [headsets.models.itemText(place) for place in range(headsets.models.count())]
    assert "Muse" in titles[0] and not any("_" in title for title in titles)

    choose_model(user, "Cyton").fields["serial_port"].setCurrentText("")
    user.click(headsets.open_model)
    assert user.window.banner.text.startswith("“Serial port” is empty")


def test_the_phone_needs_the_network_and_gets_the_address_to_type(open_monitor, monkeypatch):
    monkeypatch.setattr(osc, "local_address", lambda: "192.0.2.7")
    headsets = choose_model(open_monitor(), "Mind Monitor")
    assert not headsets.network.isChecked() and "no phone can connect" in headsets.advice.text()
    headsets.network.setChecked(True)
    headsets.fields["port"].setText("5001")
    assert "192.0.2.7, port 5001" in headsets.advice.text()


@pytest.mark.slow
def test_the_phone_is_waited_for_even_after_a_cancelled_attempt(open_monitor, monkeypatch, phone, repeat):
    monkeypatch.setattr(osc, "WAIT_S", 1.5)
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    attempts, open_source = [], run.open_source
    monkeypatch.setattr(run, "open_source", lambda *given: attempts.append(given) or open_source(*given))
    user = open_monitor()
    for is_cancelled in (True, False):
        headsets = choose_model(user, "Mind Monitor")
        headsets.fields["port"].setText(str(port))
        user.click(headsets.open_model)
        if is_cancelled:
            user.until(lambda: attempts)
            user.click(user.page.cancel)
    user.until(lambda: len(attempts) >= 3)  # The cancelled one and another have run out.
    assert isinstance(user.page, WaitingPage) and not user.window.banner.text

    person = Simulator(labels=("TP9", "AF7", "AF8", "TP10"), rate_hz=256, stages=(("rest", 120),))
    rows = iter((person.samples() + 800).tolist())

    def send_burst():
        for _ in range(16):
            phone.sendto(build_msg("/muse/eeg", next(rows)).dgram, ("127.0.0.1", port))

    repeat(send_burst, 16 / 256)
    user.reach(ContactPage)
    assert user.run.session.montage.forehead_names == ("AF7", "AF8")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it needs a pseudo-terminal")
def test_a_cgx_opens_from_the_start_page_with_its_impedances(open_monitor, tmp_path):
    from tests.sources.serial.test_sources import CGX_STEP_UV, Cgx, carrier_uv, cgx_packets, eeg

    kohms = np.linspace(50, 3000, 20)
    microvolts = eeg(500, 20, 20) + carrier_uv(10_000, kohms)
    counts = np.column_stack([microvolts / CGX_STEP_UV, np.tile([0, 0, 300_000], (10_000, 1))]).astype(int)
    user = open_monitor()
    headsets = choose_model(user, "CGX")
    with Cgx(tmp_path, cgx_packets(counts), 500) as amplifier:
        headsets.fields["serial_port"].setCurrentText(str(amplifier.port))
        user.click(headsets.open_model)
        contact = user.reach(ContactPage)
        user.until(lambda: contact.head.impedances_kohm and contact.advice.lines)
        shown = [contact.head.impedances_kohm[name] for name in user.run.feed.layout.channels]
        assert shown == pytest.approx(kohms, abs=10)
        user.until(lambda: any("impedance is high" in advice for *_, advice in contact.advice.lines))
        user.run.session.stop()


@pytest.mark.slow
def test_a_separate_heart_sensor_is_chosen_on_the_start_page(open_monitor, plug_in, repeat):
    pylsl, name = liblsl.load(), f"Strap {uuid.uuid4().hex[:6]}"
    strap = pylsl.StreamOutlet(pylsl.StreamInfo(name, "RR", 1, 0, "float32", name))
    intervals_ms = iter([740.0, 750.0, 760.0, 750.0] * 200)
    repeat(lambda: strap.push_sample([next(intervals_ms)]), 0.75)
    headset = plug_in()
    user = open_monitor()
    sensors = user.page.headsets.heart.box
    user.until(lambda: sensors.findData(f"lsl:{name}") > 0)
    sensors.setCurrentIndex(sensors.findData(f"lsl:{name}"))
    user.choose_stream(headset)
    assert user.reach(ContactPage).controls.signals.boxes["heart"].isChecked()
    user.monitor.controller.show_live()
    user.until(lambda: user.page.signals.heart.values.text.startswith("Pulse 80"))


@pytest.mark.slow
def test_a_sender_that_could_be_another_person_is_followed_only_once_confirmed(
    open_monitor, plug_in, tmp_path
):
    ours = plug_in()
    user = open_monitor(f"lsl:{ours.name}", settings=lambda _: Settings(baseline_s=3), record=tmp_path)
    banner, header = user.window.banner, user.window.header
    user.reach(LivePage)
    baseline, recording = user.run.feed.baseline, user.run.session.status.recording
    plug_in(name=ours.name)
    user.qtbot.wait(1500)
    ours.unplug()
    user.until(banner.confirm.isVisible)
    assert ours.name in banner.text
    user.qtbot.wait(2000)
    assert header.connection.text == "Signal lost"
    user.click(banner.confirm)
    user.until(lambda: header.connection.text == "Connected" and not banner.confirm.isVisible())
    assert user.run.feed.baseline is baseline and user.run.session.status.recording == recording


def test_a_lost_signal_is_reported_from_when_the_last_sample_arrived(open_monitor, fast_headset):
    """A source can hand over samples that it has held back. That must not restart the wait."""
    headsets = fast_headset()
    user = open_monitor()
    user.page.baseline.setValue(10)
    user.click(user.connect().controls.begin)  # The same source goes on into a new session.
    live, headset = user.reach(LivePage), headsets[0]
    states, read = [], headset.read

    def last_read(timeout_s):
        if events := read(timeout_s):
            headset.silent_s, headset.read = 60.0, silent_read
        return events

    def silent_read(timeout_s):
        states.append(user.run.session.status.connection)
        time.sleep(0.01)
        return []

    headset.read = last_read
    user.until(lambda: live.gauge.word == "No signal" and len(states) > 1)
    assert states[1] == "lost"
    assert {card.value.text() for card in live.measures} == {"–"}


def test_compiling_shows_its_progress_while_the_start_page_is_in_use(open_monitor, monkeypatch):
    finished = threading.Event()

    def compile_slowly(settings, on_progress):
        on_progress(0.4)
        finished.wait(60)

    monkeypatch.setattr(opener, "compile_kernels", compile_slowly)
    user = open_monitor()
    progress = user.window.header.compiling
    user.until(lambda: progress.isVisible() and progress.bar.value() == 40)
    user.click(user.page.details)
    assert user.window.dialog.isVisible()
    finished.set()
    user.until(progress.isHidden)


def test_bluetooth_is_searched_only_when_asked_and_one_click_connects_a_remembered_device(
    open_monitor, fast_headset, radio, monkeypatch
):
    fast_headset()
    opened, open_source = [], run.open_source
    monkeypatch.setattr(run, "open_source", lambda *given: opened.append(given) or open_source(*given))
    radio.in_reach = [muse("Muse-9F9F", -85), MINE, muse("Muse-1A2B", -50)]
    user = open_monitor()
    headsets = user.page.headsets
    user.until(headsets.models.count)
    assert radio.searches == 0 and not headsets.again.isEnabled()
    user.click(headsets.search)
    user.until(lambda: len(headsets.devices) == 3)
    nearest, strap, furthest = headsets.devices.values()
    assert "Muse-1A2B" in nearest.text() and "Polar H10" in strap.text() and "weak" in furthest.text()
    user.page.person.setCurrentText("P1")
    headsets.heart.box.setCurrentIndex(1)
    user.click(nearest)
    user.reach(ContactPage)

    later = open_monitor()
    later.page.person.setCurrentText("P1")
    assert "Muse-1A2B (this person's" in later.page.headsets.again.text()
    later.click(later.page.headsets.again)
    later.reach(ContactPage)
    wanted = ("brainflow:muse,serial_number=Muse-1A2B", f"ble:{MINE.address}")
    assert [(source, options.heart) for source, options in opened] == [wanted] * 2 and radio.searches == 1


def test_a_search_that_finds_nothing_or_fails_gives_the_cause(open_monitor, radio):
    user = open_monitor()
    off = BleakBluetoothNotAvailableError("off", BleakBluetoothNotAvailableReason.POWERED_OFF)
    for radio.in_reach, cause in (([], "No headset or strap was found"), (off, "switched off")):
        user.click(user.page.headsets.search)
        user.until(lambda cause=cause: cause in user.window.banner.text)


def test_the_battery_is_shown_and_its_warning_stays(open_monitor, fast_headset):
    headsets = fast_headset()
    user = open_monitor("lsl")
    user.reach(ContactPage)
    pill, banner = user.window.header.battery, user.window.banner
    assert not pill.isVisible()
    headsets[0].battery = 0.8
    user.until(lambda: pill.text == "Battery 80%")
    headsets[0].battery = 0.08
    user.until(lambda: pill.text == "Battery 8%" and "battery" in banner.text)
    user.until(lambda: banner.clear_news() or "battery" in banner.text)
