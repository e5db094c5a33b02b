"""From a key in the real window, through a real Session, to an LSL inlet and to the recording."""

import numpy as np
import pytest
import pyxdf
from PyQt6.QtCore import Qt

from realtime_stress import liblsl
from realtime_stress.formats.xdf.own_recording import OwnRecording
from realtime_stress.protocols import results_by_stage
from realtime_stress.protocols.screens import Trial
from realtime_stress.reading import Reading
from realtime_stress.session import Session
from realtime_stress.settings import Settings, SourceOptions
from realtime_stress.sources.player import Player
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import Marker
from tests.dashboard.participant_driver import TIMEOUT_MS, Driver
from tests.protocols.simulated import right_answer, stage, written

NAME = "сложение <&>"
OURS = ("stage:", "eyes:", "protocol:", "calibrate:", "task:")


@pytest.mark.slow
def test_every_marker_reaches_an_inlet_and_the_recording(qtbot, tmp_path):
    pylsl, path, readings = liblsl.load(), tmp_path / "run.xdf", []
    protocol = written(
        tmp_path,
        stage("rest", 15),
        stage("arithmetic", 10, name=NAME, peer_percent=90, ratings=["nasa-tlx"]),
    )
    person = Simulator(labels=("Fp1", "Fp2"), stages=(("", 3600),), clenches_per_minute=0)
    session = Session(Player(person, 10), Settings(baseline_s=3000), name="protocol")
    session.subscribe(readings.append, (Reading,))
    session.start_recording(path)
    with session:
        (found,) = pylsl.resolve_byprop("name", "protocol markers", timeout=60)
        inlet = pylsl.StreamInlet(found)
        inlet.open_stream(timeout=60)
        driver = Driver(qtbot, protocol, session.mark)
        # The session's own baseline would take 50 minutes, so a value shows that the rest gave one.
        qtbot.waitUntil(lambda: any(each.stress >= 0 for each in readings), timeout=TIMEOUT_MS)
        driver.wait_out()
        while isinstance(driver.screen, Trial):
            if driver.log.now_s < 22:
                driver.press(str(right_answer(driver.screen)))
            driver.wait_out()
        for _ in range(6):
            driver.click("75")
            driver.press(Qt.Key.Key_Space)
        sent = [f"{marker.kind}:{marker.text}" for marker in driver.log.markers]
        received = []
        while sent[-1] not in (text for text, _ in received):
            sample, stamp = inlet.pull_sample(timeout=60)
            received.append((sample[0], stamp))
        inlet.close_stream()

    streams, _ = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)
    (stream,) = (each for each in streams if each["info"]["type"] == ["Markers"])
    stored = [
        (text, stamp) for (text,), stamp in zip(stream["time_series"], stream["time_stamps"], strict=True)
    ]
    live, stored = (
        [each for each in both if each[0].startswith(OURS)][-len(sent) :] for both in (received, stored)
    )
    assert [text for text, _ in live] == sent
    assert stored == live
    assert np.all(np.diff([stamp for _, stamp in live]) >= 0)

    replayed = (each for each in OwnRecording(path, SourceOptions()).events() if isinstance(each, Marker))
    results = results_by_stage(replayed)[NAME]
    assert (results.correct, results.trials, results.ratings["nasa-tlx"]) == (6, 6, 75)
