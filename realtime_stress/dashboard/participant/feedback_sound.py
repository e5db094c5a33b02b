"""Plays a synthesiser through the computer's sound output, and stays silent where there is none."""

import logging
from typing import Any

import numpy as np
from PyQt6.QtCore import QIODevice, QObject, QTimer
from PyQt6.QtWidgets import QApplication

from realtime_stress.biofeedback.sound import Synthesiser

RATE_HZ = 48_000
BUFFER_S = 0.15
"""How much sound is queued. A longer queue delays the feedback, and a shorter one risks dropouts."""
REFILL_MS = 10
LOOK_MS = 1000
"""How often to look for an output that has come back, or for a new default one."""
RING_OUT_MS = 2500

log = logging.getLogger(__name__)


def sound_problem() -> str:
    """Say why no sound can be played on this computer; the text is empty if it can."""
    try:
        from PyQt6.QtMultimedia import QMediaDevices
    except ImportError as error:
        return f"Qt's sound library could not be loaded ({error})"
    return "" if QMediaDevices.audioOutputs() else "no sound output was found"


class Speaker(QObject):
    """Keeps the default sound output filled from its `synthesiser`, until `release` is called."""

    def __init__(self) -> None:
        super().__init__()
        # It belongs to the application, because the last chime has to ring out after its window has closed.
        self.setParent(QApplication.instance())
        self.synthesiser = Synthesiser(RATE_HZ)
        self._sink: Any = None
        self._output: QIODevice | None = None
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._refill)
        self._device: Any = None
        self._looking = QTimer(self)
        self._looking.timeout.connect(self._look_for_output)
        self._looking.start(LOOK_MS)
        if problem := sound_problem() or self._open():
            _warn(problem)

    @property
    def audible(self) -> bool:
        return self._output is not None

    def ring(self) -> None:
        """Play the chime or, without a sound output, try the system's bell."""
        if self.audible:
            self.synthesiser.ring()
        else:
            QApplication.beep()

    def release(self) -> None:
        self._looking.stop()
        QTimer.singleShot(RING_OUT_MS, self.deleteLater)

    def _look_for_output(self) -> None:
        """Follow the default output, so that sound comes back with headphones that were unplugged."""
        if sound_problem():
            return
        from PyQt6.QtMultimedia import QMediaDevices

        was_audible = self.audible
        if not (was_audible and QMediaDevices.defaultAudioOutput() == self._device):
            self._open()
            if self.audible and not was_audible:
                log.warning("The sound is back.")

    def _open(self) -> str:
        """Start the default output, and return the problem if that fails."""
        from PyQt6.QtMultimedia import QAudioFormat, QAudioSink, QMediaDevices

        if self._sink:
            self._sink.stop()
            self._sink.deleteLater()
        self._sink = self._output = None
        self._device = device = QMediaDevices.defaultAudioOutput()
        audio_format = device.preferredFormat()
        audio_format.setSampleFormat(QAudioFormat.SampleFormat.Int16)
        if not device.isFormatSupported(audio_format):
            return "the sound output does not take 16-bit samples"
        if audio_format.sampleRate() != self.synthesiser.rate_hz:
            self.synthesiser = Synthesiser(audio_format.sampleRate())
        self._sink = QAudioSink(device, audio_format, self)
        self._sink.setBufferSize(audio_format.bytesForDuration(round(BUFFER_S * 1e6)))
        self._output = self._sink.start()
        if self._output is None:
            return "the sound output could not be opened"
        self._timer.start(REFILL_MS)
        return ""

    def _refill(self) -> None:
        if self._output is None:
            return
        if self._sink.state().name == "StoppedState":
            self._output = None
            _warn("the sound output has stopped")
            return
        audio_format = self._sink.format()
        sound = self.synthesiser.render(self._sink.bytesFree() // audio_format.bytesPerFrame())
        if len(sound):
            self._output.write(
                (sound * 32_767).astype(np.int16).repeat(audio_format.channelCount()).tobytes()
            )


def _warn(cause: str) -> None:
    log.warning("There is no sound, because %s. Tell the participant when to open their eyes.", cause)
