"""What a run does for a laptop and its wireless devices: staying awake, and watching the batteries."""

import threading
from contextlib import contextmanager

import pytest
import wakepy

from realtime_stress.session import session
from realtime_stress.session.awake import WakeLock
from realtime_stress.settings import Settings
from realtime_stress.sources.battery import BatteryWarnings
from realtime_stress.stream import Marker
from tests.session.support import Headset, Watched, until


@pytest.fixture
def requests(monkeypatch):
    """The threads that hold a request to stay awake. It goes through wakepy, but not to the desktop."""
    held, presenting = [], wakepy.keep.presenting

    @contextmanager
    def watched(**options):
        with presenting(**options):
            held.append(threading.current_thread())
            yield
            held.remove(threading.current_thread())

    monkeypatch.setattr(wakepy.keep, "presenting", watched)
    monkeypatch.setattr(session, "wake_lock", WakeLock())
    return held


def test_the_computer_stays_awake_until_the_last_run_has_ended(requests, tmp_path):
    receiving = Headset(2)
    with Watched(Headset(1), Settings(), tmp_path / "a.xdf") as recording:
        until(lambda: requests)
        with Watched(receiving, Settings()) as run:
            receiving.send(1)
            run.catch_up()
            recording.session.stop()
            assert len(requests) == 1
        until(lambda: not requests)


def test_a_headset_that_was_switched_off_lets_the_computer_sleep(requests):
    headset = Headset(20)
    with Watched(headset, Settings(), stall_s=0.3):
        until(lambda: headset.send(0.01) or requests)
        until(lambda: not requests)
        until(lambda: headset.send(0.01) or requests)


def test_a_system_that_refuses_to_stay_awake_is_reported_while_recording(requests, monkeypatch, tmp_path):
    monkeypatch.setenv("WAKEPY_FORCE_FAILURE", "1")
    with Watched(Headset(1), Settings(), tmp_path / "a.xdf") as run:
        assert "could not be kept awake" in until(lambda: run.session.status.sleep_warning)
    assert not run.session.status.sleep_warning


def test_a_wavering_battery_is_warned_of_once_at_each_level_and_again_after_charging():
    warnings = BatteryWarnings()
    charges = [0.5, 0.2, 0.22, 0.19, 0.1, 0.12, 0.09, 0.04, 0.01, 0.9, 0.15]
    assert [each for each in charges if warnings.notices({"Muse": each})] == [0.2, 0.1, 0.04, 0.15]


def test_the_battery_is_in_the_status_and_a_low_one_in_a_notice():
    class Draining(Headset):
        battery = 0.8

    headset = Draining(1, name="Muse")
    with Watched(headset, Settings()) as run:
        assert (run.session.status.battery, run.session.status.batteries) == (0.8, {"Muse": 0.8})
        headset.battery = 0.15
        (warning,) = until(lambda: [each for each in run.of(Marker) if each.code == "battery_low"])
    assert "Muse is at 15%" in warning.text
