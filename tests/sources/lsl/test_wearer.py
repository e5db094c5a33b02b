"""A simulated wearer, whose EEG, pulse and RR intervals come from another process over real LSL."""

import sys
import time

import numpy as np
import pytest

from realtime_stress import liblsl
from realtime_stress.sources.simulator import SENSORS, Simulator
from realtime_stress.stream import Chunk, SensorKind
from tests.session.processes import Process, serve
from tests.session.support import by_type, replayed, table
from tests.sources.sender import Sender
from tests.sources.signals import PATIENCE_S

WEARER = Simulator(labels=("Fp1", "Fp2"), stages=(("rest", 100),), sensors=(SensorKind.PPG, SensorKind.RR))
SPEED = 4
LOST_S, BACK_S, END_S = 30, 60, 95


@pytest.mark.slow
def test_the_heart_is_lost_and_regained_and_the_recording_replays_the_same(name, tmp_path):
    path = tmp_path / "wearer.xdf"
    options = ("--heart", f"lsl:strap of {name}", "--use-heart", "--measures", "hrv", "--baseline", 25)
    with Process(sys.executable, "-m", __name__, name) as wearer:
        wearer.expect("ready")
        with serve(f"lsl:{name}", *options, "--record", path, "--duration", END_S) as service:
            service.expect("recording to")
            print(file=wearer.child.stdin, flush=True)
            assert service.wait() == 0
    assert "has stopped." in service.stderr
    assert "is back" in service.stderr

    readings = replayed(path)
    np.testing.assert_array_equal(by_type(path)["Stress"]["time_series"], table(readings))
    at = {reading.time: reading for reading in readings}
    beats = np.fromiter(WEARER.beat_times(), float, 200)
    for time_s in (LOST_S - 2, END_S - 1):
        recent = beats[(beats > time_s - 10) & (beats < time_s)]
        assert at[time_s]["pulse"] == pytest.approx(60 / np.diff(recent).mean(), abs=4)
    assert np.isnan(at[BACK_S - 2]["pulse"])
    assert np.isfinite([reading["stress"] for reading in readings if reading.time > 30]).mean() > 0.95


def heart_outlets(name):
    labels, rate = SENSORS[SensorKind.PPG].labels, SENSORS[SensorKind.PPG].rate_hz
    return {
        SensorKind.PPG: Sender(name, labels, type="PPG", rate=rate, unit=""),
        SensorKind.RR: Sender(f"strap of {name}", ["RR"], type="RR", rate=0, unit="s"),
    }


def send(name):
    now = liblsl.lsl_clock()
    headset, hearts = Sender(name), heart_outlets(name)
    print("ready", file=sys.stderr, flush=True)
    input()
    start, time_s = now(), 0.0
    for event in WEARER.events():
        if isinstance(event, Chunk):
            time_s = event.stamps[-1]
            time.sleep(max(0, start + time_s / SPEED - now()))
            headset.push(event.values, start + event.stamps)
        elif hearts and len(getattr(event, "values", ())):
            hearts[event.sensor.kind].push(event.values, start + event.stamps)
        if hearts and LOST_S < time_s < BACK_S:
            hearts = {}
        elif not hearts and time_s >= BACK_S:
            hearts = heart_outlets(name)
    time.sleep(PATIENCE_S)


if __name__ == "__main__":
    send(*sys.argv[1:])
