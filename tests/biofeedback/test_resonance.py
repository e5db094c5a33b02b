"""The resonance assessment, on simulated people and on one real person's paced breathing."""

import csv
from types import SimpleNamespace

import numpy as np
import pytest

from realtime_stress.biofeedback.resonance import (
    RATES,
    TRIAL_S,
    PacedTrial,
    Resonance,
    ResonanceRun,
    judge_trial,
    resonance_results,
)
from realtime_stress.biofeedback.run import Phase
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import Chunk, Marker, Sensor, SensorChunk, SensorKind, StreamInfo
from tests.support import shared

STRAP = Sensor(SensorKind.RR, "strap", 0.0, ("RR",), on_head=False)
INFO = StreamInfo("strap", 100.0, (), sensors=(STRAP,))


class Breather:
    """A strap's wearer who follows the pacer at every rate but those in `ignored`."""

    def __init__(self, best_rate, ignored=()):
        self.markers, self._best_rate, self._ignored = [], best_rate, ignored
        self.run = ResonanceRun(INFO, lambda *marker: self.markers.append(Marker(*marker)))
        self._time_s = self._beat_s = self._phase = 0.0
        self._rng = np.random.default_rng(0)

    def events(self):
        """Yield the next quarter second."""
        rate = self.run.breaths_per_minute
        rate = 14 if rate in self._ignored else rate
        self._time_s += 0.25
        self._phase += 2 * np.pi * rate / 60 * 0.25
        interval_s = 0.9 + (0.02 + 0.07 / (1 + (rate - self._best_rate) ** 2)) * np.sin(self._phase)
        if self._beat_s + interval_s <= self._time_s:
            interval_s += self._rng.normal(0, 0.008)
            self._beat_s += interval_s
            yield SensorChunk(STRAP, np.array([[interval_s]]), np.array([self._beat_s]))
        yield Chunk(np.empty((25, 0)), self._time_s + np.arange(25) / 100)

    def breathe(self, seconds=2000):
        if self.run.phase is Phase.WAITING:
            self.run.start()
            self.run.feed(self.markers[0])
        for _ in range(round(4 * seconds)):
            for event in self.events():
                self.run.feed(event)
            if self.run.result:
                break
        return self.run.result


def test_the_rate_with_the_largest_swing_is_found_and_one_that_was_not_followed_is_left_out():
    result = Breather(5.5, ignored=[6.5]).breathe()
    assert (result.best_rate, result.further_rate) == (5.5, None)
    assert [trial.followed for trial in result.trials] == [False, True, True, True, True]
    assert result.trials[2].swing_bpm == pytest.approx(60 / 0.81 - 60 / 0.99, rel=0.1)
    assert "At 6.5 a minute, the heart did not follow the pacer." in result.sentence


@pytest.mark.slow
@pytest.mark.parametrize(("best", "edge", "further"), [(4, 4.5, [4, 3.5]), (7, 6.5, [7, 7.5])])
def test_a_best_rate_at_the_edge_is_said_to_be_so_and_the_assessment_goes_further(best, edge, further):
    person = Breather(best)
    result = person.breathe()
    assert result.best_rate == edge and "may be better still" in result.sentence
    for rate in further:
        assert result.further_rate == rate
        person.run.go_further()
        result = person.breathe()
    assert (result.best_rate, result.further_rate) == (best, None) and "better still" not in result.sentence
    assert [each for _, each in resonance_results(person.markers)] == [result]


@pytest.mark.slow
def test_someone_who_breathes_as_usual_gets_no_rate():
    person, breather = Simulator(labels=(), sensors=[SensorKind.RR], stages=[("rest", 620)]), Breather(5)
    breather.breathe(0)
    for event in person.events():
        breather.run.feed(event)
    assert breather.run.result.best_rate is None and "gives no rate" in breather.run.result.sentence


def test_a_pause_repeats_its_trial_and_a_stop_gives_no_rate():
    person = Breather(5.5)
    person.breathe(TRIAL_S + 60)
    person.run.toggle_pause()
    person.breathe(30)
    person.run.toggle_pause()
    assert (person.run.training_s, person.run.breaths_per_minute) == (TRIAL_S, RATES[1])
    person.run.stop()
    assert person.run.result.best_rate is None and "stopped" in person.run.result.sentence


def test_too_few_clear_beats_give_no_swing():
    assert judge_trial(6, np.arange(50.0), np.full(50, 60.0), 105) == PacedTrial(6)


def test_a_real_assessment_is_best_at_its_slowest_rate():
    with shared("hrv", "expected_paced.csv").open(encoding="utf-8") as file:
        rows = [SimpleNamespace(**row) for row in csv.DictReader(file)][:5]
    trials = []
    for row in rows:
        intervals_s = np.loadtxt(shared("hrv", f"{row.file}.csv"), skiprows=1) / 1000
        beats, rate = (np.cumsum(intervals_s), 60 / intervals_s, TRIAL_S), float(row.paced_per_min)
        trials.append(judge_trial(rate, *beats))
        # The reference is the swing of the intervals, to which that of the rate converts only roughly.
        swing_ms = trials[-1].swing_bpm * 1000 * intervals_s.mean() ** 2 / 60
        assert trials[-1].followed and swing_ms == pytest.approx(float(row.swing_at_pace_ms), rel=0.1)
        assert not judge_trial(rate + 1, *beats).followed
    result = Resonance(tuple(trials))
    assert (result.best_rate, result.further_rate) == (4.5, 4)
