"""What the speaker writes to a sound output. Qt's output is replaced, because test machines have none."""

import sys
from types import SimpleNamespace
from unittest.mock import MagicMock

import numpy as np
import pytest

from realtime_stress.biofeedback.reward import Feedback
from realtime_stress.dashboard.participant.feedback_sound import Speaker

RATE_HZ = 44_100


@pytest.fixture
def output(qtbot, monkeypatch):
    """A stereo output at 44.1 kHz that always has room for a tenth of a second."""
    library, written = MagicMock(), []
    audio_format = library.QMediaDevices.defaultAudioOutput().preferredFormat()
    audio_format.sampleRate.return_value = RATE_HZ
    audio_format.channelCount.return_value = 2
    audio_format.bytesPerFrame.return_value = 4
    sink = library.QAudioSink.return_value
    sink.format.return_value = audio_format
    sink.bytesFree.return_value = 4 * RATE_HZ // 10
    sink.start().write = written.append
    monkeypatch.setitem(sys.modules, "PyQt6.QtMultimedia", library)
    speaker = Speaker()
    yield SimpleNamespace(speaker=speaker, sink=sink, written=written, devices=library.QMediaDevices)
    speaker.release()


def test_the_tone_has_its_pitch_at_the_outputs_own_rate_in_both_ears(qtbot, output):
    output.speaker.synthesiser.feedback = Feedback(1.0, True)
    qtbot.waitUntil(lambda: len(output.written) >= 20, timeout=60_000)
    left, right = np.frombuffer(b"".join(output.written[10:20]), np.int16).reshape(-1, 2).T
    assert np.array_equal(left, right) and np.abs(np.fft.rfft(left)).argmax() == 440


def test_an_output_that_is_unplugged_is_reported(qtbot, output, caplog):
    assert output.speaker.audible
    output.sink.state().name = "StoppedState"
    qtbot.waitUntil(lambda: not output.speaker.audible, timeout=60_000)
    assert "the sound output has stopped" in caplog.text


def test_the_sound_comes_back_with_its_output(qtbot, output):
    output.speaker.synthesiser.feedback = Feedback(1.0, True)
    output.devices.audioOutputs.return_value = []
    output.sink.state().name = "StoppedState"
    qtbot.waitUntil(lambda: not output.speaker.audible, timeout=60_000)
    output.written.clear()
    output.sink.state().name = "ActiveState"
    output.devices.audioOutputs.return_value = ["headphones"]
    qtbot.waitUntil(lambda: output.speaker.audible and len(output.written) >= 10, timeout=60_000)
    assert max(np.frombuffer(each, np.int16).std() for each in output.written) > 1000
