"""One update of the engine beside its peers: `python -m benchmarks.engine`.

The engine does a whole default update: filters, artifacts, band powers of every channel, index and
reading. Each peer does only a 0.25 s step of five band powers over 2 s. All get the same simulated EEG.
"""

import time
import warnings
from collections.abc import Callable

import mne
import numpy as np
from brainflow.data_filter import DataFilter
from ezmsg.sigproc.bandpower import BandPowerSettings, BandPowerTransformer
from ezmsg.sigproc.butterworthfilter import ButterworthFilterSettings, ButterworthFilterTransformer
from ezmsg.sigproc.spectrogram import SpectrogramSettings
from ezmsg.sigproc.spectrum import SpectralTransform, WindowFunction
from ezmsg.util.messages.axisarray import AxisArray
from scipy import signal
from threadpoolctl import threadpool_limits

from realtime_stress import Engine
from realtime_stress.reading import BANDS_HZ
from realtime_stress.sources.simulator import Simulator
from realtime_stress.stream import Floats

Step = Callable[[Floats], object]
Spectrum = Callable[[Floats], tuple[Floats, Floats]]

CASES = ((2, 256, 8.6), (8, 256, 9.9), (64, 1000, 6.8))
"""Channels, rate, and how many times the fastest peer's speed we aim for."""
WARM_UP_S, ROUND_S, ROUNDS = 20, 20, 15


def ours(labels: list[str], rate: int) -> Step:
    return Engine(labels, rate, baseline_s=10).push


def _windowed(channels: int, rate: int, spectrum: Spectrum) -> Step:
    highpass = signal.butter(2, 0.5, "highpass", fs=rate, output="sos")
    state, window = np.zeros((1, channels, 2)), np.zeros((channels, 2 * rate))

    def step(chunk: Floats) -> object:
        filtered, state[:] = signal.sosfilt(highpass, chunk.T, zi=state)
        window[:] = np.concatenate([window[:, len(chunk) :], filtered], axis=1)
        hz, density = spectrum(window)
        return [density[:, (hz >= low) & (hz < high)].sum(axis=1) for low, high in BANDS_HZ.values()]

    return step


def with_scipy(labels: list[str], rate: int) -> Step:
    return _windowed(len(labels), rate, lambda window: signal.periodogram(window, rate, "hann"))


def with_mne(labels: list[str], rate: int) -> Step:
    def spectrum(window: Floats) -> tuple[Floats, Floats]:
        density, hz = mne.time_frequency.psd_array_welch(window, rate, 1, 45, n_fft=2 * rate, verbose=False)
        return hz, density

    return _windowed(len(labels), rate, spectrum)


def with_ezmsg(labels: list[str], rate: int) -> Step:
    highpass = ButterworthFilterTransformer(ButterworthFilterSettings(coef_type="sos", order=2, cuton=0.5))
    windows = SpectrogramSettings(
        2.0, 0.25, window=WindowFunction.HANNING, transform=SpectralTransform.REL_POWER
    )
    powers = BandPowerTransformer(BandPowerSettings(windows, list(BANDS_HZ.values())))
    sent = 0

    def step(chunk: Floats) -> object:
        nonlocal sent
        message = AxisArray(chunk, ["time", "ch"], {"time": AxisArray.TimeAxis(rate, sent / rate)})
        sent += len(chunk)
        return powers(highpass(message))

    return step


def with_brainflow(labels: list[str], rate: int) -> Step:
    """Without a filter, which BrainFlow cannot carry from one chunk to the next."""
    rows = list(range(len(labels)))
    window = np.zeros((len(labels), DataFilter.get_nearest_power_of_two(2 * rate)))  # It takes no less.

    def step(chunk: Floats) -> object:
        window[:] = np.concatenate([window[:, len(chunk) :], chunk.T], axis=1)
        return DataFilter.get_custom_band_powers(window, list(BANDS_HZ.values()), rows, rate, False)

    return step


RIVALS = {"SciPy": with_scipy, "MNE": with_mne, "ezmsg-sigproc": with_ezmsg, "BrainFlow": with_brainflow}


def microseconds_an_update(channels: int, rate: int) -> dict[str, Floats]:
    """Return the processor time of an update in each of several rounds, in which the rivals take turns."""
    labels = ["Fp1", "Fp2", *(f"E{number}" for number in range(channels - 2))]
    seconds = WARM_UP_S + ROUNDS * ROUND_S
    samples = Simulator(labels=labels, rate_hz=rate, stages=(("rest", seconds),)).samples()
    chunks = np.split(samples, 4 * seconds)
    steps = {name: make(labels, rate) for name, make in (RIVALS | {"ours": ours}).items()}
    costs: dict[str, list[float]] = {name: [] for name in steps}
    starts = [0, *range(4 * WARM_UP_S, len(chunks), 4 * ROUND_S)]
    for start, end in zip(starts, [*starts[1:], len(chunks)], strict=True):
        for name, step in steps.items():
            began = time.process_time()
            for chunk in chunks[start:end]:
                step(chunk)
            costs[name].append(1e6 * (time.process_time() - began) / (end - start))
    return {name: np.array(rounds[1:]) for name, rounds in costs.items()}


def main() -> None:
    warnings.filterwarnings("ignore", "WindowSettings.axis is deprecated")  # ezmsg's own use of it.
    print(f"| microseconds an update | {' | '.join(RIVALS)} | ours | times the fastest peer | target |")
    for channels, rate, target in CASES:
        with threadpool_limits(1):
            costs = microseconds_an_update(channels, rate)
        # Round by round, because a shared machine's speed changes from one second to the next.
        ratio = min(np.median(costs[name] / costs["ours"]) for name in RIVALS)
        cells = " | ".join(f"{np.median(cost):,.0f}" for cost in costs.values())
        print(f"| {channels} channels, {rate} Hz | {cells} | {ratio:.1f} | {target} |")


if __name__ == "__main__":
    main()
