"""Frames a second with 32 channels at 500 Hz, and the frame time and memory after eight hours of history.

    python -m benchmarks.dashboard [--hours 8] [--seconds 10] [--size 1280x720]

The real window plays the simulator in real time with all 32 traces and the whole run showing.
It is measured after ten minutes of signal and again after the hours, which pass through the session unpaced.
A frame's time is the processor time of the window's thread. The peer is a bare pyqtgraph plot of the same
32 traces, and nothing else. With no display, set QT_QPA_PLATFORM=offscreen or use xvfb-run.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil
import pyqtgraph as pg
from PyQt6.QtCore import QEvent, QEventLoop, QObject, Qt, QTimer
from PyQt6.QtWidgets import QApplication, QWidget

from realtime_stress.dashboard.app import FRAME_MS, Monitor
from realtime_stress.dashboard.choices import ChoicesFile
from realtime_stress.dashboard.data.scope import SPAN_S
from realtime_stress.dashboard.launch import Launch
from realtime_stress.dashboard.pages.live import LivePage
from realtime_stress.dashboard.run import Run
from realtime_stress.settings import Settings
from realtime_stress.sources.player import Player
from realtime_stress.sources.simulator import Simulator

RATE_HZ = 500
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


def measure(name: str, painted: QWidget, seconds: float) -> tuple[float, float]:
    """Milliseconds a frame, and megabytes."""
    counter = PaintCounter()
    spin(1)
    painted.installEventFilter(counter)
    started_s, used_s = time.perf_counter(), time.thread_time()
    spin(seconds)
    painted.removeEventFilter(counter)
    frame_ms = 1000 * (time.thread_time() - used_s) / counter.count
    rate, megabytes = (
        counter.count / (time.perf_counter() - started_s),
        psutil.Process().memory_info().rss / 1e6,
    )
    print(f"{name:<22}{rate:5.1f} frames a second{frame_ms:7.1f} ms a frame{megabytes:6.0f} MB", flush=True)
    return frame_ms, megabytes


def bare_plot(size: tuple[int, int]) -> tuple[QWidget, Callable[[], None]]:
    signal = Simulator(labels=LABELS, rate_hz=RATE_HZ, stages=(("rest", 2 * SPAN_S),)).samples().T
    signal = signal - signal.mean(axis=1, keepdims=True) + 200 * np.arange(len(LABELS))[:, np.newaxis]
    plot, length = pg.PlotWidget(), round(SPAN_S * RATE_HZ)
    curves = [plot.plot() for _ in LABELS]
    plot.setRange(xRange=(0, length), yRange=(-200, 200 * len(LABELS)))
    plot.resize(*size)

    def scroll() -> None:
        first = round(time.perf_counter() * RATE_HZ) % length
        for curve, values in zip(curves, signal, strict=True):
            curve.setData(values[first : first + length])

    return plot, scroll


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--hours", type=float, default=8)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--size", default="1280x720")
    args = parser.parse_args()
    width, height = map(int, args.size.split("x"))
    application = QApplication(["benchmark"])
    application.setStyle("Fusion")

    with tempfile.TemporaryDirectory() as folder:
        monitor = Monitor(Launch(), ChoicesFile(Path(folder) / "choices.json"))
        player = Player(Simulator(labels=LABELS, rate_hz=RATE_HZ, endless=True))
        monitor.flow.run = run = Run(Launch(outlets=False), player, Settings())
        run.session.start()
        page = LivePage(monitor.window, run, monitor.flow.seek)
        page.span.buttons[-1].click()
        page.eeg.which.buttons[-1].click()
        monitor.window.show_page(page)
        monitor.window.resize(width, height)
        monitor.show()
        results = []
        for name, time_s in (("after 10 min", 600), (f"after {args.hours:g} h", 3600 * args.hours)):
            monitor.window.hide()
            monitor.flow.seek(time_s)
            while run.seeking_s is not None:
                spin(0.2)
            monitor.window.show()
            results.append(measure(name, page.eeg.traces, args.seconds))
        size = (page.eeg.traces.width(), page.eeg.traces.height())
        monitor.window.close()
        monitor.stop()

    plot, scroll = bare_plot(size)
    timer = QTimer()
    timer.setTimerType(Qt.TimerType.PreciseTimer)
    timer.timeout.connect(scroll)
    timer.start(FRAME_MS)
    plot.show()
    peer_ms, _ = measure("bare pyqtgraph traces", plot.viewport(), args.seconds)
    (early_ms, early_mb), (late_ms, late_mb) = results
    print(f"late over early: frame time {late_ms / early_ms:.2f}, memory {late_mb / early_mb:.2f}")
    print(f"the whole window over the bare traces: frame time {late_ms / peer_ms:.2f}")


if __name__ == "__main__":
    main()
