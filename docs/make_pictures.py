"""Makes the pictures of the window from simulated data, with no display: `python docs/make_pictures.py`."""

import io
import os
import tempfile
from collections.abc import Callable
from contextlib import chdir
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from unittest.mock import patch

from PIL import Image
from PyQt6.QtCore import QBuffer, QEventLoop, Qt, QTimer
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication, QWidget

from realtime_stress.biofeedback.plan import COHERENCE, usual_plan
from realtime_stress.biofeedback.run import FeedbackRun
from realtime_stress.dashboard.app import Monitor
from realtime_stress.dashboard.model.launch import Launch
from realtime_stress.dashboard.model.preferences import PreferencesFile
from realtime_stress.dashboard.pages.start import StartPage
from realtime_stress.dashboard.participant.feedback_panel import OperatorPanel
from realtime_stress.dashboard.participant.feedback_window import FeedbackWindow
from realtime_stress.dashboard.theme import DARK, ThemeManager
from realtime_stress.people import PersonFiles
from realtime_stress.session import Session
from realtime_stress.settings import Settings
from realtime_stress.sources.bluetooth import BluetoothDevice
from realtime_stress.sources.player import Player
from realtime_stress.sources.simulator import Simulator, demo_path
from realtime_stress.stream import Chunk, Marker, MarkerKind, SensorKind, Source

PICTURES = Path(__file__).absolute().parent / "pictures"
SIZE_PX = (1280, 720)
DEMO_AT_S = 160.0
PACER_DELAY_S = 5.5
"""The simulated wearer cannot see the pacer, so it is started in step with their breath."""
PERSON = "P017"
MUSE = Simulator(labels=("TP9", "AF7", "AF8", "TP10"), sensors=(SensorKind.PPG,), clenches_per_minute=0)
IN_REACH = [
    BluetoothDevice("Muse-1A2B", "Muse headband", "brainflow:muse,serial_number=Muse-1A2B", -52),
    BluetoothDevice("Polar H10 3C4D", "heart rate strap", "ble:simulated", -71),
]
NOTES = {1: "first visit", 3: "slept badly", 6: "after the holiday"}


class LooseElectrode(Source):
    """A simulated headset whose last electrode has no contact."""

    def __init__(self) -> None:
        self._player = Player(MUSE, 4)
        self.info = replace(MUSE.info, name="Simulated headset", notices=())
        self.close, self.reconnect = self._player.close, self._player.reconnect

    def read(self, timeout_s: float) -> list:
        events = self._player.read(timeout_s) or []
        return [replace(e, values=e.values * [1, 1, 1, 0]) if isinstance(e, Chunk) else e for e in events]


def wait(milliseconds: int) -> None:
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def until(condition: Callable[[], object]) -> None:
    while not condition():
        wait(50)


def save(monitor: Monitor, name: str) -> None:
    monitor.window.banner.clear()
    until(monitor.window.header.compiling.isHidden)
    wait(2500)
    save_widget(monitor.window, name)


def save_widget(widget: QWidget, name: str) -> None:
    """Save a picture with 256 colours, which makes the file a third of the size."""
    buffer = QBuffer()
    widget.grab().save(buffer, "PNG")
    image = Image.open(io.BytesIO(buffer.data().data())).convert("RGB")
    image.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE).save(
        PICTURES / name, optimize=True
    )


def record_visits(folder: Path) -> None:
    """Record six weekly visits of one simulated person."""
    for week in range(1, 7):
        person = replace(MUSE, seed=week, stress={"stress": 1.2 - 0.1 * week}, resting_bpm=72 - week)
        player = Player(person, 1000)
        session = Session(player, Settings(measures=("hrv",)), outlets=False, person=PERSON)
        started = datetime(2026, 9, 1, 10, tzinfo=UTC) + timedelta(weeks=week)
        with patch("realtime_stress.session.session.datetime") as clock:
            clock.now.return_value = started
            session.start_recording(folder / f"{started:%Y-%m-%d_%H-%M-%S}.xdf")
        if week in NOTES:
            session.mark(MarkerKind.NOTE, NOTES[week])
        with session:
            session.wait()


def picture_breathing_training() -> None:
    """Train a simulated wearer of a strap, on a clock that follows the signal, with only one screen."""
    plan = replace(usual_plan(COHERENCE), sound=False)
    person = Simulator(
        labels=(),
        stages=[("rest", 76), ("paced", 106)],
        sensors=[SensorKind.RR],
        breaths_per_minute={"paced": 6},
        chunk_s=0.25,
    )
    now_s, marks = 0.0, []
    run = FeedbackRun(plan, person.info, lambda *marker: marks.append(Marker(*marker)))
    window = FeedbackWindow(run, lambda: now_s)
    theme = ThemeManager(DARK)
    QApplication.setPalette(theme.palette())
    window.add_panel(OperatorPanel(theme, run))
    window.start()
    window.shared_screen.showNormal()
    window.shared_screen.resize(*SIZE_PX)
    now_s += 2
    QTest.keyClick(window, Qt.Key.Key_Space)
    for event in (*marks, *person.events()):
        run.feed(event)
        if isinstance(event, Chunk):
            now_s += event.length / person.rate_hz
            if run.training_s > PACER_DELAY_S:
                window._tick()
    wait(200)
    save_widget(window.shared_screen, "feedback.png")
    window.shared_screen.hide()


def take_pictures() -> None:
    preferences = PreferencesFile(Path("choices.json"))
    preferences.preferences.folder = "recordings"
    PersonFiles(Path("recordings"), PERSON).create()
    record_visits(Path("recordings"))
    monitor = Monitor(Launch(outlets=False), preferences)
    window, controller = monitor.window, monitor.controller
    window.resize(*SIZE_PX)
    with patch("realtime_stress.liblsl.scope", return_value="this machine only"):
        monitor.show()
        assert isinstance(window.page, StartPage)
        window.page.person.setCurrentText(PERSON)
        with patch("realtime_stress.sources.bluetooth.search", return_value=IN_REACH):
            window.page.headsets.search.click()
            until(lambda: window.page.headsets.devices)
        save(monitor, "start.png")

    window.action.history.trigger()
    until(lambda: window.page.trends)
    save(monitor, "history.png")

    controller.review(Launch(str(demo_path())), controller.show_start, at_s=150)
    until(lambda: not controller.state.is_busy and window.page.review.is_complete)
    save(monitor, "review.png")

    controller.open(Launch(str(demo_path()), outlets=False), DEMO_AT_S)
    until(lambda: controller.run)
    controller.run.player.speed = 0.1
    until(lambda: controller.run.seeking_s is None)
    save(monitor, "monitor.png")
    controller.run.session.stop()

    with patch("realtime_stress.dashboard.model.run.open_source", return_value=LooseElectrode()):
        controller.open(Launch("lsl", outlets=False, person=PERSON))
        until(lambda: controller.run and controller.run.time_s > 10)
    save(monitor, "contact.png")
    monitor.stop()


if __name__ == "__main__":
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    application = QApplication(["pictures"])
    application.setStyle("Fusion")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        take_pictures()
        picture_breathing_training()
