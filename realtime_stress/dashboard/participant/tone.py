"""The tone that ends a rest with the eyes closed."""

import logging
import wave
from pathlib import Path

import numpy as np
from PyQt6.QtCore import QObject, QTemporaryDir, QTimer, QUrl
from PyQt6.QtWidgets import QApplication

RATE_HZ = 44_100
NOTES_HZ = (660, 880)
NOTE_S = 0.7
RING_OUT_MS = 5000

log = logging.getLogger(__name__)


def write_chime(path: Path) -> None:
    """Two rising notes with a soft attack, so that they do not startle."""
    time_s = np.arange(round(NOTE_S * RATE_HZ)) / RATE_HZ
    envelope = np.minimum(time_s / 0.03, 1) * (1 - time_s / NOTE_S) ** 2
    notes = np.concatenate([envelope * np.sin(2 * np.pi * hz * time_s) for hz in NOTES_HZ])
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, RATE_HZ, 0, "NONE", ""))
        file.writeframes((notes * 2**14).astype(np.int16).tobytes())


class Tone(QObject):
    """Loaded ahead, to be on time. Without Qt's sound libraries or an output it tries the system's bell."""

    def __init__(self) -> None:
        super().__init__()
        # Not the window's child: the tone has to ring out when an abort closes the window.
        self.setParent(QApplication.instance())
        self.audible = False
        try:
            from PyQt6.QtMultimedia import QMediaDevices, QSoundEffect
        except ImportError as error:
            _warn(str(error))
            return
        if not QMediaDevices.audioOutputs():
            _warn("no sound output was found")
            return
        self._folder = QTemporaryDir()
        path = self._folder.filePath("chime.wav")
        write_chime(Path(path))
        self._effect = QSoundEffect(self)
        self._effect.setSource(QUrl.fromLocalFile(path))
        self.audible = True

    def play(self) -> None:
        if self.audible:
            self._effect.play()
        else:
            QApplication.beep()

    def release(self) -> None:
        QTimer.singleShot(RING_OUT_MS, self.deleteLater)


def _warn(cause: str) -> None:
    log.warning("The tone cannot be played (%s). Tell the participant when to open their eyes.", cause)
