"""Simulated heart signals whose beats are known, and ways to run the monitor on them.

They are built differently from the product's simulator, so that the detectors do not meet one waveform only.
"""

import numpy as np
from scipy.signal import lfilter

from realtime_stress.heart import HeartMonitor, HeartReading
from realtime_stress.stream import Sensor, SensorChunk, SensorKind, StreamInfo
from tests.support import shared

STEP_S = 0.25


def beat_times(per_minute, seconds, seed=0, variability=0.03):
    """Beats that swing with the breath and at random. The swing is smaller at higher rates."""
    random, times_s = np.random.default_rng(seed), [-12.0]
    size = variability * min(1, 70 / per_minute)
    while times_s[-1] < seconds + 2:
        swing = np.sin(2 * np.pi * 0.25 * times_s[-1]) + random.normal(0, 0.4)
        times_s.append(times_s[-1] + 60 / per_minute * (1 + size * swing))
    return np.array(times_s)


def true_pulse(beats_s, times_s):
    """The mean rate of the 10 s before each time."""
    beats_until = lambda at_s: np.interp(at_s, beats_s, np.arange(len(beats_s)))  # noqa: E731
    return 6 * (beats_until(times_s) - beats_until(times_s - 10))


def _since_beat(beats_s, seconds, rate_hz):
    times_s = np.arange(round(seconds * rate_hz)) / rate_hz
    beat = np.searchsorted(beats_s, times_s, "right") - 1
    return times_s, times_s - beats_s[beat], times_s - beats_s[beat - 1]


def ecg(beats_s, seconds, rate_hz, t_wave=0.3, seed=0):
    """One lead in microvolts, with drift, mains hum and noise."""
    times_s, after_s, _ = _since_beat(beats_s, seconds, rate_hz)
    waves = ((0.05, 0.01, 1), (0.075, 0.01, -0.3), (0.25, 0.04, t_wave))
    lead = sum(800 * size * np.exp(-0.5 * ((after_s - at_s) / width_s) ** 2) for at_s, width_s, size in waves)
    hum = 500 * np.sin(2 * np.pi * 0.3 * times_s) + 200 * np.sin(2 * np.pi * 50 * times_s + 1)
    return lead + hum + noise(seconds, rate_hz, 0.9, seed) * 9


def ppg(beats_s, seconds, rate_hz=64.0, notch=0.4, noise_size=0.03, seed=0):
    """Raw counts, with a dicrotic wave of the size `notch`, breathing, and a drift of 15 pulses' height."""
    times_s, *afters_s = _since_beat(beats_s, seconds, rate_hz)
    scale_s = np.median(np.diff(beats_s)) ** 0.75

    def wave(after_s):
        rise = after_s / (0.17 * scale_s)
        return rise**3 * np.exp(3 - 3 * rise) + notch * np.exp(-0.5 * ((after_s / scale_s - 0.5) / 0.08) ** 2)

    breath = np.sin(2 * np.pi * 0.25 * times_s)
    drift = 0.8 * breath + 15 * np.sin(2 * np.pi * 0.02 * times_s + seed)
    pulse = sum(map(wave, afters_s)) * (1 + 0.15 * breath)
    return 200_000 - 700 * (pulse + drift + noise_size * noise(seconds, rate_hz, 0, seed))


def noise(seconds, rate_hz, memory, seed=0):
    """Of unit size. It is white if `memory` is 0, and nears a random walk towards 1."""
    values = lfilter([1], [1, -memory], np.random.default_rng(seed).normal(size=round(seconds * rate_hz)))
    return values / values.std()


def sway(seconds, rate_hz, start_s, end_s, seed=0, band_hz=(0.5, 3.0)):
    """Irregular movement of unit size in the band of the pulse, between two times."""
    count = round(seconds * rate_hz)
    hz, times_s = np.fft.rfftfreq(count, 1 / rate_hz), np.arange(count) / rate_hz
    spectrum = np.fft.rfft(noise(seconds, rate_hz, 0, seed + 1000)) * ((hz > band_hz[0]) & (hz < band_hz[1]))
    values = np.fft.irfft(spectrum, count)
    return values / values.std() * np.clip(4 * np.minimum(times_s - start_s, end_s - times_s), 0, 1)


def sensor_chunk(kind, values, rate_hz=0.0, stamps=None, *, declared_hz=None, on_head=True):
    """A sensor's whole recording as one chunk."""
    values = np.asarray(values, float).reshape(len(values), -1)
    stamps = np.arange(len(values)) / rate_hz if stamps is None else np.asarray(stamps, float)
    labels = ("",) * values.shape[1]
    sensor = Sensor(kind, str(kind), rate_hz if declared_hz is None else declared_hz, labels, on_head)
    return SensorChunk(sensor, values, stamps)


def accelerometer(vertical_g, rate_hz):
    """An upright headset with this acceleration added to gravity."""
    values = np.random.default_rng(0).normal([0, 0, 1], 0.005, (len(vertical_g), 3))
    return sensor_chunk(SensorKind.MOTION, values + np.outer(vertical_g, [0, 0, 1]), rate_hz)


def intervals_chunk(beats_s):
    beats_s = beats_s[beats_s >= 0]
    return sensor_chunk(SensorKind.RR, np.diff(beats_s), stamps=beats_s[1:], on_head=False)


def readings(seconds, *chunks, lead=None, rate_hz=250.0, arrivals_s=None, step_s=STEP_S, **options):
    """Return each field of HeartReading over time, and `time`. `lead` is the headset's ECG channel.

    A sensor's samples arrive at their stamps, or for the first chunk at `arrivals_s`.
    """
    monitor = HeartMonitor(StreamInfo("test", rate_hz, ()), **options)
    times_s = np.arange(2, seconds + 1e-9, step_s)
    arrivals = [chunk.stamps for chunk in chunks]
    if arrivals_s is not None:
        arrivals[0] = arrivals_s
    rows = []
    for before_s, time_s in zip([-np.inf, *times_s], times_s, strict=False):
        if lead is not None:
            monitor.add_ecg(lead[round(max(before_s, 0) * rate_hz) : round(time_s * rate_hz)])
        for chunk, arrival_s in zip(chunks, arrivals, strict=True):
            new = slice(*np.searchsorted(arrival_s, (before_s, time_s)))
            monitor.add_sensor(SensorChunk(chunk.sensor, chunk.values[new], chunk.stamps[new]))
        rows.append(monitor.read(time_s))
    return dict(zip(HeartReading._fields, np.array(rows, float).T, strict=True)) | {"time": times_s}


def monitored(chunk):
    """Yield a monitor after each second in which it has been given this sensor's samples and been read."""
    monitor = HeartMonitor(StreamInfo("test", 100.0, ()))
    for second in range(int(chunk.stamps[-1]) + 1):
        new = slice(*np.searchsorted(chunk.stamps, (second, second + 1)))
        monitor.add_sensor(SensorChunk(chunk.sensor, chunk.values[new], chunk.stamps[new]))
        monitor.read(second + 1)
        yield monitor


def traces(chunk):
    return [trace for monitor in monitored(chunk) if (trace := monitor.trace())]


def public_beats(name):
    """The times of the beats in one of the public files of intervals."""
    intervals_ms = np.genfromtxt(shared("hrv", f"{name}.csv"), delimiter=",", names=True)["RR"]
    return np.r_[0, intervals_ms.cumsum() / 1000]
