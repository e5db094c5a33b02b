"""Drives the real participant window through its keys and clicks."""

from PyQt6.QtCore import Qt

from realtime_stress.dashboard.participant.canvas import page_transform
from realtime_stress.dashboard.participant.window import ParticipantWindow
from tests.protocols.simulated import Log

TIMEOUT_MS = 60_000


class Driver:
    """The window runs on a clock that only the test moves, so no test depends on the machine's speed."""

    def __init__(self, qtbot, protocol, mark=None):
        self.qtbot, self.log, self.finishes = qtbot, Log(), []

        def both(kind, text):
            self.log.mark(kind, text)
            if mark:
                mark(kind, text)

        self.window = ParticipantWindow(protocol, both, seed=1, clock=lambda: self.log.now_s)
        self.window.finished.connect(lambda: self.finishes.append(self.log.now_s))
        qtbot.addWidget(self.window, before_close_func=lambda _: self._let_go())
        self.window.start()

    @property
    def screen(self):
        return self.window.run.screen

    def wait(self, seconds):
        screen = self.screen
        self.log.now_s += seconds
        if screen and self.log.now_s >= screen.until_s:
            self.qtbot.waitUntil(lambda: self.screen is not screen, timeout=TIMEOUT_MS)

    def wait_out(self):
        self.wait(self.screen.until_s - self.log.now_s + 1e-4)

    def press(self, key, after_s=1):
        self.wait(after_s)
        self.qtbot.keyClick(self.window, key)

    def click(self, label, after_s=1):
        self.wait(after_s)
        (button,) = (each for each in self.window.buttons() if each.label == label)
        point = page_transform(self.window.size()).map(button.area.center())
        self.qtbot.mouseClick(self.window, Qt.MouseButton.LeftButton, pos=point.toPoint())

    def texts(self):
        """All that a fresh painting writes."""
        self.window.grab()
        return self.window.accessibleDescription().split("\n")

    def sees(self, text):
        """Waits for the window to paint this of its own accord."""
        shown = self.window.accessibleDescription
        self.qtbot.waitUntil(lambda: text in shown().split("\n"), timeout=TIMEOUT_MS)

    def _let_go(self):
        self.window.abort()
        self.log.now_s += 60
