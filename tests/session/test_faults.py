"""Estimators that hang or are slow, and errors during the clean-up."""

import threading
import time

import numpy as np
import pytest

from realtime_stress.errors import InputError
from realtime_stress.estimators import bank, delayed
from realtime_stress.estimators.delayed import Delayed, MeasureWorkers
from realtime_stress.estimators.families.al_shargie import Wavelet
from realtime_stress.estimators.families.sulaiman import EnergyDensity
from realtime_stress.pipeline import compile_kernels
from realtime_stress.session import Session
from realtime_stress.session.open import SessionRequest, open_session
from realtime_stress.settings import Settings
from realtime_stress.sinks.lsl import Outlets
from realtime_stress.stream import MarkerKind
from tests.session.processes import unique_name
from tests.session.support import PATIENCE_S, RATE_HZ, Headset, Watched, by_type, own, samples_in, until

SETTINGS = Settings(baseline_s=10, measures=("wavelet", "esd", "rg"))
COLUMNS = {Wavelet: "wavelet_alpha_Fp1", EnergyDensity: "esd_alpha_Fp1"}


@pytest.fixture
def hang(monkeypatch):
    """Gives a function that makes an estimator hang, and returns the event that frees it."""
    compile_kernels(SETTINGS)
    free = threading.Event()

    def make_hang(estimator):
        compute = estimator.compute
        monkeypatch.setattr(estimator, "compute", lambda *arguments: free.wait() and compute(*arguments))
        return free

    yield make_hang
    free.set()


@pytest.mark.slow
@pytest.mark.parametrize("estimator", COLUMNS)
def test_a_hung_estimator_empties_only_its_own_columns_until_it_returns(tmp_path, hang, estimator):
    headset, column = Headset(), COLUMNS[estimator]
    with Watched(headset, SETTINGS, tmp_path / "a.xdf") as run:
        headset.send(12)
        until(lambda: len(run.readings) == 41)
        free = hang(estimator)
        headset.send(12)
        until(lambda: len(run.readings) == 89)
        free.set()
        time.sleep(0.2)
        headset.send(12)
    assert [np.isfinite(run.readings[at][column]) for at in (40, 88, -1)] == [True, False, True]
    other = next(name for name in COLUMNS.values() if name != column)
    assert np.isfinite([(reading[other], reading.stress) for reading in run.readings[60:89]]).any(0).all()
    late = [text for text in run.texts(MarkerKind.NOTICE) if "takes too long" in text]
    assert sum(column.partition("_")[0] in text for text in late) == 1
    np.testing.assert_array_equal(samples_in(own(tmp_path / "a.xdf")), headset.signal[: 36 * RATE_HZ])


@pytest.mark.slow
def test_an_estimator_that_hangs_from_its_first_run_lets_the_session_begin_and_end(
    tmp_path, hang, monkeypatch
):
    hang(Wavelet)
    monkeypatch.setattr(bank, "_warmed_up", bank._warmed_up - {Wavelet})
    monkeypatch.setattr(bank, "_WARM_UP_S", 1)
    headset = Headset()
    with Watched(headset, SETTINGS, tmp_path / "a.xdf") as run:
        headset.send(5)
    assert run.readings[-1].time == 5 and "footer" in by_type(tmp_path / "a.xdf")["EEG"]
    assert all(thread.daemon for thread in threading.enumerate() if thread.name in ("measure", "warm-up"))


def test_estimators_that_are_always_slow_may_not_use_up_real_time(monkeypatch):
    """Together they need 1.2 times a step. The clock here is simulated, and runs only during the waits."""
    now, step_s, work_s = [0.0], 0.25, 0.15
    monkeypatch.setattr(delayed.time, "perf_counter", lambda: now[0])

    class SlowJob:
        def __init__(self, _work):
            self.ready_at = now[0] + work_s

        @property
        def done(self):
            return now[0] >= self.ready_at

        def wait(self, timeout_s):
            now[0] = min(self.ready_at, now[0] + timeout_s)
            return self.done

        def result(self):
            return "value"

    workers = MeasureWorkers(step_s)
    monkeypatch.setattr(delayed, "Job", SlowJob)
    monkeypatch.setattr(workers, "submit", lambda *_: None)
    results, both = [], [Delayed(workers, 0), Delayed(workers, 0)]
    for reading in range(400):
        now[0] = max(now[0], reading * step_s)
        workers.add_signal(step_s)
        for each in both:
            each.submit(str)
            results += each.advance()
        assert now[0] < reading * step_s + 1.5
    assert {*results[-20:]} == {"value", None} and workers.notices


@pytest.mark.parametrize("failing", ["outlets", "last marker", "recording", "source"])
def test_an_error_in_one_step_of_the_clean_up_skips_no_other(tmp_path, monkeypatch, caplog, failing):
    headset = Headset(name=unique_name())
    with Watched(headset, Settings(), tmp_path / "a.xdf", outlets=True) as run:
        headset.send(3)
        run.catch_up()
        owner, name = {
            "outlets": (Outlets, "close"),
            "last marker": (Outlets, "push"),
            "recording": (Session, "stop_recording"),
            "source": (Headset, "close"),
        }[failing]
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *arguments: original(*arguments) or 1 / 0)
    assert headset.closed and run.session.status.ended and "did not close cleanly" in caplog.text
    assert by_type(tmp_path / "a.xdf")["EEG"]["footer"]["info"]["sample_count"] == [str(3 * RATE_HZ)]


def test_a_released_source_stays_open_for_the_next_session():
    headset, request = Headset(), SessionRequest(outlets=False)
    first = open_session(request, headset)
    first.start()
    assert first.release_source() is headset and not headset.closed
    open_session(request, headset).stop()
    assert headset.closed


def test_the_source_is_closed_if_opening_fails_at_a_later_step(tmp_path):
    headset = Headset(1)
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot record"):
        open_session(SessionRequest(outlets=False, record=tmp_path / "file" / "a.xdf"), headset)
    assert headset.closed


def test_a_baseline_that_cannot_be_saved_is_reported_and_the_run_goes_on(tmp_path):
    headset, path = Headset(), tmp_path / "file" / "baseline.json"
    request = SessionRequest(settings=lambda _: Settings(baseline_s=10), outlets=False, save_baseline=path)
    with open_session(request, headset) as session:
        path.parent.touch()
        headset.send(15)
        headset.put(None)
        assert session.wait(PATIENCE_S)
    assert "baseline.json" in session.baseline_error and session.status.error is None


def test_an_unsubscribed_callback_gets_nothing_more():
    headset, seen = Headset(), []
    with Watched(headset, Settings()) as run:
        run.session.subscribe(seen.append)
        run.session.unsubscribe(seen.append)
        headset.send(3)
    assert run.items and not seen
