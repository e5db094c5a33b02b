"""The heart from end to end: another process sends it over real LSL, and `serve` reads and records it."""

import signal
import sys

import numpy as np
import pytest

from realtime_stress.index.advice import signal_lost, signal_regained
from realtime_stress.stream import Chunk, SensorKind
from tests.cli.support import column, command, read_table
from tests.heart.wearer import RESTING_BPM
from tests.session.processes import Listener, Process, serve, unique_name
from tests.session.support import by_type, labels_of, own, replayed, table, until


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX signals")
def test_the_heart_is_lost_and_regained_and_the_recording_replays_to_the_same_readings(tmp_path):
    name, path = unique_name(), tmp_path / "wearer.xdf"
    options = ("--heart", f"lsl:strap-{name}", "--use-heart", "--measures", "pulse,hrv", "--baseline", 25)
    with Process(sys.executable, "-m", "tests.heart.wearer", name) as wearer:
        wearer.expect("ready")
        with serve(f"lsl:{name}", *options, "--record", path) as service:
            service.expect("publishing")
            stress = Listener(f"{name} stress")
            service.expect("the baseline is set")

            def send_only(kinds):
                print(kinds, file=wearer.child.stdin, flush=True)

            send_only("PPG")
            service.expect(f"'strap-{name}' has stopped")
            assert signal_lost("heart").text not in service.stderr, "the optical pulse should have taken over"
            send_only("")
            service.expect("has stopped", times=2)
            service.expect(signal_lost("heart").text)
            send_only("PPG RR")
            service.expect("is back.", times=2)
            service.expect(signal_regained("heart").text)
            heard = len(stress.pull())
            until(lambda: len(stress.pull()) > heard + 8)
            service.child.send_signal(signal.SIGTERM)
            assert service.wait() == 0

    recording = own(path)
    assert {sensor.kind for sensor in recording.info.sensors} == {SensorKind.PPG, SensorKind.RR}
    assert not any(event.missing for event in recording.events() if isinstance(event, Chunk))

    published = np.array(stress.pull(), np.float32)
    published = published[np.isfinite(published[:, 0])]
    np.testing.assert_array_equal(published, table(replayed(path))[-len(published) :].astype(np.float32))

    assert command("replay", path, "--out", tmp_path) == 0
    rows = [row for row in read_table(tmp_path / "wearer.csv") if row["level"] != "calibrating"]
    pulse, index = column(rows, "pulse"), column(rows, "stress")
    stored = by_type(path)["Stress"]
    stored_pulse = stored["time_series"][:, labels_of(stored).index("pulse")]
    np.testing.assert_allclose(pulse[-60:], stored_pulse[-60:], rtol=1e-3)
    assert np.isnan(pulse).any() and np.isfinite(pulse[[0, -1]]).all()
    assert np.nanmax(np.abs(pulse - RESTING_BPM)) < 5
    assert np.isfinite(index).mean() > 0.9 and np.nanmax(np.abs(np.diff(index))) < 5
