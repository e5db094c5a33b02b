"""Pulse from optical sensors: simulated ones with their usual faults, and a real Muse Athena."""

import numpy as np
import pytest
from scipy import signal

from realtime_stress.stream import SensorKind
from tests.heart.signals import (
    accelerometer,
    beat_times,
    noise,
    ppg,
    readings,
    sensor_chunk,
    sway,
    true_pulse,
)
from tests.support import shared

PPG = SensorKind.PPG


def pulse_errors(found, beats_s):
    return np.abs(found["pulse"] - true_pulse(beats_s, found["time"] - 0.5))


@pytest.mark.parametrize("per_minute", [40, 60, 90, 130, 180])
@pytest.mark.parametrize(("notch", "sign", "rate_hz"), [(0.0, 1, 25), (0.4, -1, 64), (0.7, 1, 256)])
def test_the_pulse_is_right_from_10_s(per_minute, notch, sign, rate_hz):
    beats_s = beat_times(per_minute, 24)
    light = sign * ppg(beats_s, 24, rate_hz, notch, noise_size=0.05)
    found = readings(24, sensor_chunk(PPG, light, rate_hz), step_s=2)
    assert (pulse_errors(found, beats_s)[found["time"] >= 10] < 1.5).all()


@pytest.mark.parametrize("per_minute", [40, 75, 120, 180])
@pytest.mark.parametrize(("size", "end_s"), [(0.5, 40), (1, 23), (1, 40), (4, 23), (4, 40)])
def test_movement_gives_no_number_rather_than_a_wrong_one(per_minute, size, end_s):
    beats_s = beat_times(per_minute, 56, seed=end_s)
    light = ppg(beats_s, 56) + 700 * size * sway(56, 64, 20, end_s, seed=per_minute)
    found = readings(56, sensor_chunk(PPG, light, 64), step_s=1)
    errors = pulse_errors(found, beats_s)
    assert np.nanmax(errors) < 3
    assert np.isfinite(errors[found["time"] > end_s + 12]).all()


@pytest.mark.parametrize(("size", "has_accelerometer"), [(3, False), (0.6, True)])
def test_the_rhythm_of_walking_is_not_taken_for_the_pulse(size, has_accelerometer):
    beats_s, times_s = beat_times(70, 60), np.arange(60 * 64) / 64
    steps = np.sin(2 * np.pi * 1.8 * times_s) * ((times_s > 20) & (times_s < 45))
    chunks = [sensor_chunk(PPG, ppg(beats_s, 60) + 700 * size * steps, 64)]
    found = readings(60, *chunks, *[accelerometer(0.2 * steps, 64)] * has_accelerometer)
    assert np.isnan(found["pulse"][(found["time"] > 25) & (found["time"] < 45)]).all()
    assert np.nanmax(pulse_errors(found, beats_s)) < 3
    assert np.isfinite(found["pulse"][-1])


def test_a_moving_headset_does_not_silence_a_sensor_elsewhere():
    finger = sensor_chunk(PPG, ppg(beat_times(70, 20), 20), 64, on_head=False)
    found = readings(20, finger, accelerometer(0.3 * sway(20, 52, 0, 20), 52))
    assert found["head_moving"][-1]
    assert found["pulse"][-1] == pytest.approx(70, abs=2)


@pytest.mark.parametrize("live", [0, 9, 15])
def test_the_one_live_channel_among_16_is_found(live):
    beats_s, times_s = beat_times(64, 20, variability=0.06), np.arange(20 * 64) / 64
    light = np.column_stack([5000 * noise(20, 64, memory, seed) for seed in range(8) for memory in (0, 0.98)])
    light[:, 1:5] = 0, 2**20 - 1, np.nan, np.inf
    light[:, 5:9] = (
        9000 * np.sin(2 * np.pi * 1.7 * times_s)[:, None] + light[:, 10:14] / 50
    )  # A flickering lamp.
    light[:, live] = ppg(beats_s, 20) / 32768
    found = readings(20, sensor_chunk(PPG, light, 64, declared_hz=0), step_s=1)
    assert (pulse_errors(found, beats_s)[found["time"] >= 10] < 1.5).all()


def test_light_without_a_pulse_gives_no_number():
    for seed in range(3):
        light = [noise(60, 64, memory, seed) for memory in (0, 0.9, 0.999)]
        light += [sway(60, 64, -1, 61, seed, band_hz) for band_hz in ((0.5, 3), (1, 5))]
        light += [np.sin(2 * np.pi * 0.25 * np.arange(60 * 64) / 64) + 0.01 * light[0]]  # Breathing alone.
        assert np.isnan(readings(60, sensor_chunk(PPG, np.transpose(light), 64), step_s=2)["pulse"]).all()


@pytest.mark.parametrize("declared_hz", [0, 64, 50])
@pytest.mark.parametrize("packet", [6, 32])
def test_packets_stamped_on_arrival_and_lost_packets_are_put_right(declared_hz, packet):
    random, beats_s = np.random.default_rng(packet), beat_times(80, 45)
    count = 45 * 64 // packet
    arrivals_s = np.maximum.accumulate(
        np.arange(1, count + 1) * packet / 64 + random.exponential(0.015, count)
    )
    kept = (np.arange(count) % (count // 3) != 20).repeat(packet)
    light, stamps = ppg(beats_s, 45)[kept], arrivals_s.repeat(packet)[kept]
    found = readings(
        45, sensor_chunk(PPG, light, 64, 1.7e9 + stamps, declared_hz=declared_hz), arrivals_s=stamps
    )
    errors = pulse_errors(found, beats_s)[found["time"] >= 12]
    assert np.isfinite(errors).mean() > 0.9
    assert np.nanmax(errors) < 1.5
    assert np.nanmedian(found["hrv_rmssd"]) == pytest.approx(1000 * np.diff(beats_s, 2).std(), rel=0.2)


def test_a_noisy_sensor_gives_a_pulse_but_no_inflated_variability():
    found = readings(45, sensor_chunk(PPG, ppg(beat_times(70, 45), 45, noise_size=0.2), 64), step_s=1)
    assert found["pulse"][-1] == pytest.approx(70, abs=2)
    assert np.isnan(found["hrv_rmssd"]).all()


def test_a_real_athena_agrees_with_scipy_on_its_best_channel():
    import pyxdf

    path = shared("formats", "xdf", "muse_srate0_markers_c.xdf")
    (optics,), _ = pyxdf.load_xdf(path, select_streams=[{"type": "PPG"}], dejitter_timestamps=False)
    light, stamps = optics["time_series"], optics["time_stamps"] - optics["time_stamps"][0]
    found = readings(120, sensor_chunk(PPG, light, 0, stamps), step_s=1)
    wave = signal.sosfiltfilt(signal.butter(2, (0.6, 3), "band", fs=64, output="sos"), -light[:, 12])
    beats_s = stamps[signal.find_peaks(wave, distance=40, prominence=0.5 * wave.std())[0]]
    errors = pulse_errors(found, beats_s)[found["time"] >= 15]
    assert np.isfinite(errors).mean() > 0.85
    assert np.nanpercentile(errors, 95) < 3


def test_gaps_are_filled_from_the_spectrum_and_marked_and_give_no_variability():
    gaps = filled = 0
    for seed in range(4):
        beats_s = beat_times(60 + 10 * seed, 90, seed)
        light = sensor_chunk(PPG, ppg(beats_s, 90, seed=seed) + 200 * sway(90, 64, 30, 90, seed), 64)
        plain, found = (readings(90, light, step_s=1, fills_gaps=fills) for fills in (False, True))
        is_filled = found["pulse_filled"] == 1
        assert np.array_equal(found["pulse"][~is_filled], plain["pulse"][~is_filled], equal_nan=True)
        assert np.isnan([plain["pulse"][is_filled], found["hrv_rmssd"][is_filled]]).all()
        assert (pulse_errors(found, beats_s)[is_filled] < 4).all()
        gaps, filled = gaps + np.isnan(plain["pulse"][30:]).sum(), filled + is_filled.sum()
    assert filled > gaps / 4 > 0


@pytest.mark.parametrize("seed", range(100, 104))
def test_the_noise_of_a_sensor_that_has_come_off_is_not_filled(seed):
    for other in (noise(120, 64, 0, seed), noise(120, 64, 0.95, seed), sway(120, 64, -1, 121, seed)):
        light = ppg(beat_times(70, 120, seed), 120)
        light[20 * 64 :] = light[20 * 64] + 300 * other[20 * 64 :]
        found = readings(120, sensor_chunk(PPG, light, 64), step_s=1, fills_gaps=True)
        assert not (found["pulse_filled"][found["time"] > 28] == 1).any()
