"""Frames a second with 32 channels at 500 Hz, and the frame time and memory after eight hours of history.

    python -m benchmarks.dashboard [--hours 8] [--rounds 10] [--size 1280x720]

The real window plays the simulator in real time with all 32 traces and the whole run showing.
It is measured after ten minutes of signal and again after the hours, which pass through the session unpaced.
A frame's time is the processor time of the window's thread. The peer is a bare pyqtgraph plot of the same
32 traces, and nothing else. The two take turns, so their ratio holds even if the machine's speed changes.
With no display, set QT_QPA_PLATFORM=offscreen or use xvfb-run.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import pyqtgraph as pg
from PyQt6.QtCore import QEvent, QEventLoop, QObject, Qt, QTimer
from PyQt6.QtWidgets import QApplication, QWidget

from realtime_stress.dashboard.app import FRAME_MS, Monitor
from realtime_stress.dashboard.model.buffers import TRACE_SPAN_S
from realtime_stress.dashboard.model.launch import Launch
from realtime_stress.dashboard.model.preferences import PreferencesFile
from realtime_stress.dashboard.model.run import MonitorRun
from realtime_stress.dashboard.pages.live import LivePage
from realtime_stress.settings import Settings
from realtime_stress.sources.player import Player
from realtime_stress.sources.simulator import Simulator

RATE_HZ = 500
ROUND_S = 1.5
LABELS = (
    "Fp1", "Fp2", "AF3", "AF4", "F7", "F3", "Fz", "F4", "F8", "FC5", "FC1", "FC2", "FC6", "T7", "C3", "Cz",
    "C4", "T8", "CP5", "CP1", "CP2", "CP6", "P7", "P3", "Pz", "P4", "P8", "PO3", "PO4", "O1", "Oz", "O2",
)  # fmt: skip


class PaintCounter(QObject):
    count = 0

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        self.count += bool(event and event.type() == QEvent.Type.Paint)
        return False


def spin(seconds: float) -> None:
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def measure(window: QWidget, painted: QWidget) -> tuple[float, float]:
    """Frames a second and milliseconds a frame, with the window shown for one round."""
    counter = PaintCounter()
    window.show()
    spin(0.5)
    painted.installEventFilter(counter)
    started_s, used_s = time.perf_counter(), time.thread_time()
    spin(ROUND_S)
    painted.removeEventFilter(counter)
    taken_s, used_s = time.perf_counter() - started_s, time.thread_time() - used_s
    window.hide()
    return counter.count / taken_s, 1000 * used_s / counter.count


class BarePlot(pg.PlotWidget):
    def __init__(self) -> None:
        super().__init__()
        signal = Simulator(labels=LABELS, rate_hz=RATE_HZ, stages=(("rest", 2 * TRACE_SPAN_S),)).samples().T
        lanes_uv = 200 * np.arange(len(LABELS))[:, np.newaxis]
        self._signal = signal - signal.mean(axis=1, keepdims=True) + lanes_uv
        self._length = round(TRACE_SPAN_S * RATE_HZ)
        self._curves = [self.plot() for _ in LABELS]
        self.setRange(xRange=(0, self._length), yRange=(-200, 200 * len(LABELS)))
        self._timer = QTimer()
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._move_on)
        self._timer.start(FRAME_MS)

    def _move_on(self) -> None:
        if self.isVisible():
            first = round(time.perf_counter() * RATE_HZ) % self._length
            for curve, values in zip(self._curves, self._signal, strict=True):
                curve.setData(values[first : first + self._length])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--hours", type=float, default=8)
    parser.add_argument("--rounds", type=int, default=10)
    parser.add_argument("--size", default="1280x720")
    args = parser.parse_args()
    width, height = map(int, args.size.split("x"))
    application = QApplication(["benchmark"])
    application.setStyle("Fusion")

    with tempfile.TemporaryDirectory() as folder:
        monitor = Monitor(Launch(), PreferencesFile(Path(folder) / "choices.json"))
        player = Player(Simulator(labels=LABELS, rate_hz=RATE_HZ, endless=True))
        monitor.state.run = run = MonitorRun(Launch(outlets=False), player, Settings())
        run.session.start()
        monitor.controller.show_live()
        page = monitor.window.page
        assert isinstance(page, LivePage)
        page.span.buttons[-1].click()
        page.signals.eeg.which.buttons[-1].click()
        monitor.window.resize(width, height)
        monitor.show()
        spin(0.5)
        peer = BarePlot()
        peer.resize(page.signals.eeg.traces.size())
        print("| history | frames a second | ms a frame | the peer's | ratio | MB |")
        for name, time_s in (("10 min", 600), (f"{args.hours:g} h", 3600 * args.hours)):
            monitor.window.hide()
            monitor.controller.seek(time_s)
            while run.seeking_s is not None:
                spin(0.2)
            rates, ours_ms, _, peer_ms = np.transpose(
                [
                    (*measure(monitor.window, page.signals.eeg.traces), *measure(peer, peer.viewport()))
                    for _ in range(args.rounds)
                ]
            )
            cells = " | ".join(f"{np.median(each):.1f}" for each in (rates, ours_ms, peer_ms))
            megabytes = psutil.Process().memory_info().rss / 1e6
            print(f"| {name} | {cells} | {np.median(ours_ms / peer_ms):.2f} | {megabytes:.0f} |", flush=True)
        monitor.window.close_now()
        monitor.stop()


if __name__ == "__main__":
    main()
