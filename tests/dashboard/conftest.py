"""Opens the real monitor and drives it as a user does."""

import errno
import os

import pytest
from PyQt6.QtCore import QPoint, QPointF, Qt
from PyQt6.QtWidgets import QApplication, QFileDialog, QLineEdit, QScrollArea

from realtime_stress.dashboard.app import Monitor
from realtime_stress.dashboard.model import run
from realtime_stress.dashboard.model.launch import Launch
from realtime_stress.dashboard.model.preferences import PreferencesFile
from realtime_stress.dashboard.pages.live import LivePage
from realtime_stress.dashboard.pages.review import ReviewPage
from realtime_stress.dashboard.pages.setup import ContactPage
from realtime_stress.dashboard.pages.start import StartPage
from realtime_stress.dashboard.widgets.common import PushButton
from realtime_stress.pipeline import compile_kernels
from realtime_stress.protocols.screens import Message
from realtime_stress.settings import Settings
from realtime_stress.stream import MarkerKind
from tests.dashboard.headset import FastHeadset, LslHeadset

PATIENCE_MS = 120_000


class Driver:
    def __init__(self, qtbot, monitor):
        self.qtbot, self.monitor, self.window = qtbot, monitor, monitor.window

    @property
    def page(self):
        return self.window.page

    @property
    def run(self):
        return self.monitor.controller.run

    def until(self, condition):
        with self.qtbot.capture_exceptions() as errors:
            self.qtbot.waitUntil(lambda: bool(errors or condition()), timeout=PATIENCE_MS)
        if errors:
            raise errors[0][1]

    def reach(self, kind):
        """Wait for a page of this kind, with the header and the actions updated for it."""
        self.until(lambda: isinstance(self.page, kind) and not self.monitor.state.is_busy)
        page = self.page
        self.monitor.frame()
        return page

    def until_enabled(self, action):
        self.monitor.frame()  # Until the next frame, an action keeps its state from before the last step.
        self.until(action.isEnabled)

    def click(self, button):
        """Click deliberately: a person's next click comes too late to count as a double click."""
        self.until(lambda: button.isEnabled() and button.isVisible())
        PushButton._last_click = (0.0, QPoint(), 0)
        self.qtbot.mouseClick(button, Qt.MouseButton.LeftButton, pos=QPoint(8, button.height() // 2))

    def click_timeline(self, time_s):
        timeline = self.page.timeline
        point = timeline.mapFromScene(timeline.plotItem.vb.mapViewToScene(QPointF(time_s, 50)))
        self.qtbot.mouseClick(timeline.viewport(), Qt.MouseButton.LeftButton, pos=point)

    def choose(self, action):
        """From the menu."""
        self.until_enabled(action)
        action.trigger()
        return self.window.dialog

    def connect(self, person=""):
        """From the start page to the contact check, with the headset of the `fast_headset` fixture."""
        self.page.person.setCurrentText(person)
        self.page.headsets._open("lsl:Fast headset", "Fast headset")
        return self.reach(ContactPage)

    def choose_stream(self, headset):
        """Connect to an LslHeadset from the start page's list."""
        devices = self.reach(StartPage).headsets.devices
        self.until(lambda: f"lsl:{headset.name}" in devices)
        self.click(devices[f"lsl:{headset.name}"])

    @property
    def stage(self):
        """The present stage. The window's own copy can lag by many seconds of signal at a high speed."""
        return self.run.session._lasting[MarkerKind.STAGE] if self.run else ""

    def take_part(self):
        """Sit through the protocol that is about to begin, at the pace of the signal."""
        participant = self.monitor.participant
        self.until(lambda: participant.window)
        offset_s = participant.window._clock() - self.run.time_s  # It may have read its own clock already.
        participant.window._clock = lambda: self.run.time_s + offset_s

        def has_ended():
            if participant.window and isinstance(participant.window.run.screen, Message):
                self.qtbot.keyClick(participant.window, Qt.Key.Key_Space)
            return not participant.active

        self.until(has_ended)

    def reviewed(self):
        page = self.reach(ReviewPage)
        self.until(lambda: page.correct.isEnabled() and page.hint.text.startswith("Click"))
        return page

    def press(self, action):
        """Use the action's shortcut, and return the dialog that it opens."""
        self.window.activateWindow()
        self.until(self.window.isActiveWindow)
        self.until_enabled(action)
        keys = action.shortcut()[0]
        self.qtbot.keyClick(self.window, keys.key(), keys.keyboardModifiers())
        return self.window.dialog

    def type(self, text):
        """Type into whatever has the focus in the open dialog, and press Enter."""
        dialog = self.window.dialog
        dialog.activateWindow()
        self.until(dialog.isActiveWindow)
        self.qtbot.keyClicks(QApplication.focusWidget(), text)
        self.qtbot.keyClick(QApplication.focusWidget(), Qt.Key.Key_Return)

    def choose_path(self, path):
        dialog = self.window.dialog
        assert isinstance(dialog, QFileDialog)
        dialog.findChild(QLineEdit, "fileNameEdit").setText(str(path))
        dialog.accept()

    def assert_fits(self, dialog=None):
        """Check that the page needs no scrolling, or that the dialog is no larger than the window."""
        needed = (dialog or self.page).minimumSizeHint()
        room = (self.window if dialog else self.window.findChild(QScrollArea)).size()
        assert needed.boundedTo(room) == needed, (dialog or self.page, needed, room)

    def seek(self, time_s):
        self.reach(LivePage)
        self.run.player.paused = True
        self.monitor.controller.seek(time_s)
        self.arrive(time_s)

    def arrive(self, time_s):
        """Wait until a paused file has given its last reading before this time, and the panels show it."""

        def has_last_reading():
            reading = self.run.feed.reading
            return reading and -1e-6 < time_s - reading.time < self.run.settings.step_s - 1e-6

        self.until(has_last_reading)
        self.until(lambda: self.run.seeking_s is None and not self.monitor.state.is_busy)
        self.until(lambda: self.page.is_up_to_date)
        self.monitor.frame()


@pytest.fixture
def open_monitor(qtbot, tmp_path):
    compile_kernels(Settings())
    QApplication.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs)
    monitors = []

    def open_one(source=None, outlets=False, **launch):
        file = PreferencesFile(tmp_path / "choices.json")
        file.preferences.folder = file.preferences.folder or str(tmp_path / "recordings")
        monitors.append(Monitor(Launch(str(source or ""), outlets=outlets, **launch), file))
        monitors[-1].show()
        return Driver(qtbot, monitors[-1])

    yield open_one
    for monitor in monitors:
        monitor.window.close_now()
        monitor.stop()
        monitor.window.deleteLater()


@pytest.fixture
def plug_in():
    headsets = []
    yield lambda *labels, **options: headsets.append(LslHeadset(*labels, **options)) or headsets[-1]
    for headset in headsets:
        headset.unplug()


@pytest.fixture
def fast_headset(monkeypatch):
    """Makes every source a FastHeadset with these options. The returned list holds those that were opened."""

    def use(**options):
        def open_source(spec, source_options):
            opened.append(FastHeadset(**options))
            return opened[-1]

        opened = []
        monkeypatch.setattr(run, "open_source", open_source)
        return opened

    return use


@pytest.fixture
def fill_disk(monkeypatch):
    """Makes small files fail as on a full disk, until the function that it returns is called."""

    def refuse(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def fill():
        fsync = os.fsync
        monkeypatch.setattr(os, "fsync", refuse)
        return lambda: monkeypatch.setattr(os, "fsync", fsync)

    return fill
