import numpy as np
import pytest

from realtime_stress.skin import SkinMonitor
from realtime_stress.stream import Sensor, SensorChunk, SensorKind

RATE = 4
SENSOR = Sensor(SensorKind.SKIN, "wristband", RATE, ("EDA",), on_head=False)


def conductance(seconds, level_us=2.0):
    return level_us * (1 + np.random.default_rng(0).normal(0, 0.001, seconds * RATE))


def read(values_us, pieces=1):
    """The conductance and the response at the end of each second."""
    monitor, rows = SkinMonitor(), []
    for second, values in enumerate(values_us.reshape(-1, RATE, 1), 1):
        for part in np.split(values, pieces):
            monitor.add_sensor(SensorChunk(SENSOR, part, np.full(len(part), float(second))))
        rows.append(monitor.read(second))
    return np.array(rows).T


@pytest.mark.parametrize("level_us", [0.2, 20])
def test_a_rise_by_a_tenth_is_a_response_of_one_that_fades_in_two_minutes(level_us):
    values = conductance(200, level_us)
    values[60 * RATE :] *= np.exp(0.1)
    found_us, response = read(values)
    assert found_us[30] == pytest.approx(level_us, rel=0.01)
    assert response[[30, 60, 179]] == pytest.approx([0, 1, np.exp(-1)], abs=0.03)
    assert np.array_equal(read(values, pieces=4)[1], response)


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_slip_gives_no_value_for_five_seconds_and_is_no_response(factor):
    values = conductance(60)
    values[30 * RATE :] *= factor
    response = read(values)[1]
    assert np.flatnonzero(np.isnan(response)).tolist() == [30, 31, 32, 33, 34]
    assert np.nanmax(np.abs(response)) < 0.05


@pytest.mark.parametrize("value_us", [0, 0.01, -3, 500, 2.1, np.nan, np.inf, 1e300])
def test_a_sensor_that_is_off_or_stuck_gives_no_value_until_it_is_back(value_us):
    values = conductance(100)
    values[20 * RATE : 80 * RATE] = value_us
    found = read(values)
    assert np.isnan(found[:, 52:80]).all()
    assert found[0, 86:] == pytest.approx(2, rel=0.01)
