"""Decides when to calibrate, gathers clean rest until there is enough, and turns it into a baseline."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from realtime_stress.dsp.mask import GAP
from realtime_stress.dsp.periodogram import DELTA, GAMMA, THETA
from realtime_stress.errors import InputError
from realtime_stress.index import tangent
from realtime_stress.index.baseline import OPEN_EYES_RATIOS, POWERS, RANGES, RATIOS, Baseline
from realtime_stress.index.definitions import DEFINITIONS, definition_of
from realtime_stress.index.ingredients import INGREDIENTS
from realtime_stress.index.stress import EMPTY_UV2, SMOOTHING_S, log_ratios, open_eyes_ratios
from realtime_stress.montage import Montage
from realtime_stress.settings import DEFAULT_BASELINE_S, Eyes, Settings
from realtime_stress.stages import can_complete_baseline, is_baseline
from realtime_stress.stream import Floats, StreamInfo

CLEAN_SHARE = 0.4
"""Calibration runs on until this share of its planned length has been clean."""
SHORTEST_STAGE_S = 10.0
"""A baseline stage that ends sooner is treated as one of this length."""
TRIMMED_SHARE = 0.1
"""This share of the windows is left out at each end, so that what the detectors missed does not count."""
TENSE_RISE = 4.0
"""A window with this many times the gamma of the quietest quarter was not rest."""
LEAST_SENSOR_SHARE = 0.25
"""If a smaller share of the windows has a sensor's value, it was not working, and nothing is kept of it."""
NEARLY_ENOUGH = 0.5
PATIENCE = 1.5
"""A signal that has NEARLY_ENOUGH of what a baseline needs is waited for until PATIENCE times the planned
length. Otherwise the baseline is taken without it, if another signal can carry the index."""
PATIENCE_IN_GAPS = 4.0
"""Time in which the headset sent nothing does not count towards that, until this many times the length."""
BLINKING_FROM = 0.5
"""Blinks multiply the forehead's power at 1-8 Hz. Below this logarithm of the factor the eyes are taken to be
closed, and from 1 above it to be open."""
MOST_WINDOWS = 15_000


class RestWindow(NamedTuple):
    """What one reading gives to a baseline."""

    powers: Floats
    """Shape (channels, POWERS)."""
    with_blinks: Floats
    """Shape (forehead channels, 2): the power at 1-8 and 8-13 Hz with the blinks left in."""
    quality: Floats
    """One for each channel."""
    measures: list[float]
    """The reading's RANGES."""
    blink_uv2: float
    sensors: Mapping[str, float]
    """The value of each ingredient that is measured, by its name."""


class Calibration:
    """One attempt at a baseline. It lasts `length_s` or, if that is None, until `end_stage`.

    It runs on for longer if too little of that time was clean. `signals` are those that can carry the index
    by themselves, in order of preference.
    """

    def __init__(
        self,
        montage: Montage,
        settings: Settings,
        signals: Sequence[str],
        start_s: float,
        length_s: float | None,
    ) -> None:
        self._montage = montage
        self._settings = settings
        self._signals = signals
        self._start_s = start_s
        self._length_s = length_s
        self._usable_s = dict.fromkeys(("eeg", *(kind.name for kind in INGREDIENTS)), 0.0)
        self._received_s = settings.window_s
        """The time outside gaps."""
        self._windows: deque[RestWindow] = deque(maxlen=MOST_WINDOWS)
        """Those with usable EEG."""
        self._sensors: deque[Mapping[str, float]] = deque(maxlen=MOST_WINDOWS)
        self._reference = tangent.ReferenceCollector(montage.names)

    def end_stage(self, time_s: float) -> None:
        """End the rest, even if it was planned to last longer."""
        length_s = max(time_s - self._start_s, SHORTEST_STAGE_S)
        self._length_s = min(length_s, self._length_s or math.inf)

    def add(self, window: RestWindow, signal: tangent.SignalWindow) -> None:
        if signal.time_s - self._settings.window_s < self._start_s - 1e-6:
            return
        self._reference.add(signal)
        best = max((window.quality[channel] for channel in self._montage.forehead), default=0)
        if best > 0 or not all(signal.artifacts[channel] & GAP for channel in self._montage.forehead):
            self._received_s += self._settings.step_s
        if best > 0:
            self._usable_s["eeg"] += best * self._settings.step_s
            self._windows.append(window)
        if best > 0 or list(self._signals) != ["eeg"]:
            self._sensors.append(window.sensors)
            for name, value in window.sensors.items():
                self._usable_s[name] += 0.0 if math.isnan(value) else self._settings.step_s

    def progress(self, time_s: float, can_wait: bool) -> float:
        """Return a share from 0 to 1, which reaches 1 only when the baseline can be taken.

        Without `can_wait`, no more signal is coming for now, so one that is nearly enough is not waited for.
        """
        length_s = self._length_s or max(DEFAULT_BASELINE_S, time_s - self._start_s + 1)
        by_time = (time_s - self._start_s + 1e-6) / length_s
        shares = [self._share_of_needed(name, length_s) for name in self._signals]
        is_nearly_enough = by_time < PATIENCE and shares[0] >= NEARLY_ENOUGH
        was_interrupted = self._signals[0] == "eeg" and self._received_s < length_s - self._settings.window_s
        if can_wait and (is_nearly_enough or (was_interrupted and 1 <= by_time < PATIENCE_IN_GAPS)):
            return min(by_time, shares[0], 1.0)
        return min(by_time, max(shares), 1.0)

    def _share_of_needed(self, signal: str, length_s: float) -> float:
        length_s = min(length_s, DEFAULT_BASELINE_S)
        if signal == "eeg":
            needed_s = CLEAN_SHARE * (length_s - self._settings.window_s)
        else:  # A sensor's first value may take as long as the smoothing.
            needed_s = max(LEAST_SENSOR_SHARE * (length_s - SMOOTHING_S), self._settings.step_s)
        return self._usable_s[signal] / max(needed_s, 1e-6)

    def baseline(self, eyes: Eyes | None) -> Baseline:
        length_s = self._length_s or DEFAULT_BASELINE_S
        enough = [name for name in ("eeg", *self._signals) if self._share_of_needed(name, length_s) >= 1]
        resting, variation = self._resting_sensors(enough)
        if enough[0] == "eeg":
            resting |= self._resting_eeg(variation)
        else:
            ranges = dict.fromkeys(RANGES, (math.nan,) * 3)
            resting |= {"powers_uv2": {}, "log_ratios": {}, "blink_uv2": 0.0, "ranges": ranges}
        return Baseline(
            channels=self._montage.forehead_names,
            clean_s=float(self._usable_s[enough[0]]),
            variation=variation,
            eyes=eyes,
            referenced_to=self._settings.reference,
            **resting,
        )

    def _resting_sensors(self, enough: Sequence[str]) -> tuple[dict[str, Any], dict[str, float]]:
        """Return the sensors' fields of the baseline, and the variation of their logarithms."""
        resting, variation = {}, {}
        least = max(LEAST_SENSOR_SHARE * (len(self._sensors) - SMOOTHING_S / self._settings.step_s), 0)
        for kind in INGREDIENTS:
            values = np.array([window.get(kind.name, math.nan) for window in self._sensors])
            values = values[np.isfinite(values)]
            if kind.resting_field and (len(values) > least or kind.name in enough):
                resting[kind.resting_field] = float(np.median(values))
                variation[kind.name] = float(np.log(values).std())
        return resting, variation

    def _resting_eeg(self, variation: dict[str, float]) -> dict[str, Any]:
        """Return the EEG's fields of the baseline, and add its parts to `variation`."""
        columns = list(zip(*self._windows, strict=True))[:-1]
        powers, with_blinks, quality, measures, blinks_uv2 = map(np.array, columns)
        blinks_uv2, forehead = np.nan_to_num(blinks_uv2), self._montage.forehead
        enough = CLEAN_SHARE * quality[:, forehead].sum(axis=0).max()
        resting_powers, resting_ratios = {}, {}
        for channel, name in enumerate(self._montage.names):
            if quality[:, channel].sum() < enough:
                continue
            clean = quality[:, channel] > 0
            gamma = powers[:, channel, GAMMA]
            clean &= gamma <= TENSE_RISE * np.quantile(gamma[clean], 0.25)
            bands, weights = np.maximum(powers[clean, channel].T, 1e-12), quality[clean, channel]
            means = (math.exp(_trimmed_mean(np.log(band), weights)) for band in bands)
            resting_powers[name] = dict(zip(POWERS, means, strict=True))
            if channel in forehead:
                ratios = (_trimmed_mean(ratio, weights) for ratio in log_ratios(bands, 0))
                resting_ratios[name] = dict(zip(RATIOS, ratios, strict=True))

        variation |= self._variation_of_ratios(powers, quality, resting_ratios)
        background_uv2 = max(float(np.mean([resting_powers[name]["theta"] for name in resting_ratios])), 1e-3)
        smoothed_blinks_uv2 = self._smoothed(blinks_uv2, np.ones(len(blinks_uv2)))
        variation["blinks"] = float(np.log(smoothed_blinks_uv2 + background_uv2).std())
        variation["open_eyes"], eyes_open = self._add_open_eyes(powers, with_blinks, quality, resting_ratios)
        return {
            "powers_uv2": resting_powers,
            "log_ratios": resting_ratios,
            "blink_uv2": float(blinks_uv2.mean()),
            "ranges": {name: _percentiles(values) for name, values in zip(RANGES, measures.T, strict=True)},
            "eyes_open": eyes_open,
            "reference": self._reference.reference(),
        }

    def _add_open_eyes(
        self,
        powers: Floats,
        with_blinks: Floats,
        quality: Floats,
        resting_ratios: dict[str, dict[str, float]],
    ) -> tuple[float, float]:
        """Add OPEN_EYES_RATIOS to `resting_ratios`. Return their variation, and how surely the eyes are open.

        Nothing is trimmed here, since the windows with blinks are the extreme ones, and belong to the rest.
        """
        variances, blinking = [], []
        for name, ratios in resting_ratios.items():
            side = self._montage.forehead_names.index(name)
            channel = self._montage.forehead[side]
            usable = quality[:, channel] > 0
            bands, slow = powers[usable, channel].T, with_blinks[usable, side].T
            clean, whole = open_eyes_ratios(bands, slow)
            means = float(np.average(clean, weights=quality[usable, channel])), float(whole.mean())
            ratios |= dict(zip(OPEN_EYES_RATIOS, means, strict=True))
            variances.append(np.mean(self._smoothed(whole - means[1], np.ones(len(whole))) ** 2))
            usual_uv2 = np.median(bands[DELTA] + bands[THETA])
            blinking.append(math.log((slow[0].mean() + EMPTY_UV2) / (usual_uv2 + EMPTY_UV2)))
        return math.sqrt(np.mean(variances)), float(np.clip(np.mean(blinking) - BLINKING_FROM, 0, 1))

    def _variation_of_ratios(
        self, powers: Floats, quality: Floats, resting_ratios: dict[str, dict[str, float]]
    ) -> dict[str, float]:
        """Return the standard deviation of x over the smoothing time, for the indices `ratios` and `rg`."""
        channels = [self._montage.names.index(name) for name in resting_ratios]
        resting = np.array([list(ratios.values()) for ratios in resting_ratios.values()])
        usable = quality[:, channels].sum(axis=1) > 0
        weights = quality[usable][:, channels]
        ratios = np.stack(
            log_ratios(np.nan_to_num(powers[usable][:, channels]).transpose(2, 0, 1), 0), axis=-1
        )
        changes = np.einsum("wc,wcr->wr", weights / weights.sum(axis=1, keepdims=True), ratios - resting)
        weights = weights.sum(axis=1)

        variation = {}
        for index in (DEFINITIONS["ratios"], DEFINITIONS["rg"]):
            x = changes @ [index.weights.get(ratio, 0.0) for ratio in RATIOS]
            x -= np.average(x, weights=weights)
            # A baseline holds few independent means, and they may agree by chance. The scatter of the single
            # windows gives the least that their variance can be.
            least = np.average(x**2, weights=weights) * min(self._settings.window_s / SMOOTHING_S, 1)
            variation[index.variation] = math.sqrt(max(np.mean(self._smoothed(x, weights) ** 2), least))
        return variation

    def _smoothed(self, values: Floats, weights: Floats) -> Floats:
        """Return the weighted mean of every stretch of the smoothing time, or of all if it is shorter."""
        stretch = np.ones(min(max(round(SMOOTHING_S / self._settings.step_s), 1), len(values)))
        return np.convolve(values * weights, stretch, "valid") / np.convolve(weights, stretch, "valid")


def _trimmed_mean(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    edges = np.concatenate([[0], np.cumsum(weights[order])]) / weights.sum()
    return float(np.average(values[order], weights=np.diff(np.clip(edges, TRIMMED_SHARE, 1 - TRIMMED_SHARE))))


def _percentiles(values: Floats) -> tuple[float, float, float]:
    known = values[np.isfinite(values)]
    low, median, high = np.percentile(known, (10, 50, 90)).tolist() if len(known) else (math.nan,) * 3
    return low, median, high


class Calibrator:
    """Starts and ends calibrations as the settings and the markers ask, and holds the baseline in use."""

    def __init__(
        self, info: StreamInfo, montage: Montage, settings: Settings, signals: Sequence[str]
    ) -> None:
        self._montage = montage
        self._settings = settings
        self._signals = signals
        self._stage_is_known = info.has_baseline_stage
        self._usual_length_s = settings.baseline_s or DEFAULT_BASELINE_S
        self._calibration: Calibration | None = None
        self._in_baseline_stage = self._rest_has_ended = self._paused = False
        self.eyes: Eyes | None = None
        """What the wearer was last told to do with the eyes."""
        self._eyes_at_rest: Eyes | None = None
        self.baseline: Baseline | None = None
        """None while calibrating."""

        if settings.saved_baseline is not None:
            self.baseline = Baseline.from_dict(settings.saved_baseline)
            self.baseline.check_fits(montage, settings.reference)
            if list(signals) == ["eeg"] and not self.baseline.has_eeg:
                raise InputError(
                    f"the baseline holds no EEG, which the index {definition_of(settings).name} needs here.\n"
                    "Take a new baseline."
                )
        elif settings.baseline_s or not info.has_baseline_stage:
            self._start(0.0, self._usual_length_s)

    def command(self, time_s: float, text: str) -> None:
        """Act on a CALIBRATE marker. Its text is a length in seconds, empty for the usual one, or `end`."""
        if text == "end":
            self._end_rest(time_s)
            return
        try:
            length_s = float(text)
        except ValueError:
            length_s = math.nan
        is_length = 0 < length_s < math.inf
        self._start(time_s, max(length_s, self._settings.window_s) if is_length else self._usual_length_s)

    def set_eyes(self, text: str) -> None:
        """Act on an EYES marker. A baseline keeps the instruction that held during its last window."""
        self.eyes = "open" if text == "open" else "closed" if text == "closed" else None

    def enter_stage(self, time_s: float, stage: str) -> None:
        """In a file, --baseline and a loaded baseline overrule the stage. Live, the stage is a command."""
        if self._stage_is_known and (self._settings.baseline_s or self._settings.saved_baseline):
            return
        was_baseline, self._in_baseline_stage = self._in_baseline_stage, is_baseline(stage)
        if self._in_baseline_stage:
            if not (was_baseline and self._stage_is_known):
                self._start(time_s, None if self._stage_is_known else self._usual_length_s)
        elif self._calibration:
            if was_baseline:
                self._end_rest(time_s)
            # What a baseline lacked is made up from later rest, never from a task.
            self._paused = self._rest_has_ended and not can_complete_baseline(stage)

    def observe(self, window: RestWindow, signal: tangent.SignalWindow) -> float:
        """Learn from the newest reading, and return the calibration's progress from 0 to 1."""
        if not self._calibration:
            return 0.0
        if not self._paused:
            self._calibration.add(window, signal)
            self._eyes_at_rest = self.eyes
        return self._finish_if_ready(signal.time_s)

    def _start(self, time_s: float, length_s: float | None) -> None:
        """Calibrate from now, for `length_s` or until the present stage ends."""
        self._calibration = Calibration(self._montage, self._settings, self._signals, time_s, length_s)
        self._rest_has_ended = self._paused = False
        self.baseline = None

    def _end_rest(self, time_s: float) -> None:
        if self._calibration:
            self._calibration.end_stage(time_s)
            self._rest_has_ended = True
            self._finish_if_ready(time_s)

    def _finish_if_ready(self, time_s: float) -> float:
        """Take the baseline if the calibration is complete, and return its progress."""
        assert self._calibration
        progress = self._calibration.progress(time_s, can_wait=not self._paused)
        if progress >= 1:
            eyes = self._settings.eyes or self._eyes_at_rest
            self.baseline, self._calibration = self._calibration.baseline(eyes), None
        return progress
