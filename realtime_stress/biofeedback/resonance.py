"""The resonance assessment, which finds the rate of breathing at which the heart rate swings most.

It follows Shaffer and Meehan 2020 (doi:10.3389/fnins.2020.570400): two minutes at each of five rates.
"""

from collections.abc import Iterable
from dataclasses import asdict, dataclass

import numpy as np

from realtime_stress.biofeedback.plan import COHERENCE, missing_signal
from realtime_stress.biofeedback.result import stored_results
from realtime_stress.biofeedback.reward import Feedback
from realtime_stress.biofeedback.run import Mark, Phase, SignalRun
from realtime_stress.biofeedback.signals import HeartSignal, Measurement
from realtime_stress.errors import InputError
from realtime_stress.stream import Floats, Marker, MarkerKind, StreamInfo
from realtime_stress.text import listed

RATES = (6.5, 6.0, 5.5, 5.0, 4.5)
"""In breaths a minute, as all rates here are."""
RATE_STEP = 0.5
RATE_LIMITS = (3.5, 8.0)
TRIAL_S = 120.0
SETTLING_S = 15.0
LEAST_COVERAGE = 0.7
FOLLOWED_WITHIN = 0.25
LEAST_EXPLAINED = 0.2
"""The pacer was followed if the heart rate's strongest wave is within FOLLOWED_WITHIN of it, and a sine at
its rate explains this share of the variance."""
LEAST_FOLLOWED = 3

_SEARCHED_RATES = np.arange(3.0, 24.0, 0.05)


@dataclass(frozen=True)
class PacedTrial:
    breaths_per_minute: float
    swing_bpm: float | None = None
    """From the trough to the peak of a sine fitted at the pace. None if too few beats were clear."""
    followed: bool = False


@dataclass(frozen=True)
class Resonance:
    """The trials of an assessment so far, and what follows from them."""

    trials: tuple[PacedTrial, ...] = ()

    @property
    def completed(self) -> bool:
        return len(self.trials) >= len(RATES)

    @property
    def best_rate(self) -> float | None:
        followed = [trial for trial in self.trials if trial.followed]
        if not self.completed or len(followed) < LEAST_FOLLOWED:
            return None
        return max(followed, key=lambda trial: trial.swing_bpm or 0.0).breaths_per_minute

    @property
    def further_rate(self) -> float | None:
        """The next rate beyond the best one, if that lies at the edge of those that were tried."""
        rates = [trial.breaths_per_minute for trial in self.trials]
        if (best := self.best_rate) is None or min(rates) < best < max(rates):
            return None
        further = best + (RATE_STEP if best == max(rates) else -RATE_STEP)
        return further if RATE_LIMITS[0] <= further <= RATE_LIMITS[1] else None

    @property
    def sentence(self) -> str:
        if not self.completed:
            return "The resonance assessment was stopped before its end, so it gives no rate."
        unclear = [trial for trial in self.trials if trial.swing_bpm is None]
        missed = [trial for trial in self.trials if not trial.followed and trial not in unclear]
        left_out = "".join(
            f" At {_listed(trials)} a minute, {cause}."
            for trials, cause in (
                (unclear, "the beats were unclear"),
                (missed, "the heart did not follow the pacer"),
            )
            if trials
        )
        if (best := self.best_rate) is None:
            return f"The resonance assessment gives no rate.{left_out}"
        rates = [trial.breaths_per_minute for trial in self.trials]
        edge = ""
        if best in (min(rates), max(rates)):
            side = "slow" if best == min(rates) else "fast"
            edge = f" That is the {side}est rate tried, so a {side}er one may be better still."
        return f"The heart rate swung most at {best:g} breaths a minute.{edge}{left_out}"


def _listed(trials: Iterable[PacedTrial]) -> str:
    return listed(f"{trial.breaths_per_minute:g}" for trial in trials)


def judge_trial(breaths_per_minute: float, times_s: Floats, rates_bpm: Floats, span_s: float) -> PacedTrial:
    """Measure the swing of the heart rate in the beats of `span_s` seconds of paced breathing."""
    if (60 / rates_bpm).sum() < LEAST_COVERAGE * span_s:
        return PacedTrial(breaths_per_minute)
    times_s = times_s - times_s.mean()
    varying = rates_bpm - np.polyval(np.polyfit(times_s, rates_bpm, 1), times_s)

    def fitted(rate: float) -> tuple[float, float]:
        """Return the variance that a sine at this rate explains, and its swing."""
        phase = 2 * np.pi * rate / 60 * times_s
        waves = np.column_stack((np.sin(phase), np.cos(phase), np.ones_like(phase)))
        weights = np.linalg.lstsq(waves, varying)[0]
        return float(np.var(waves @ weights)), 2 * float(np.hypot(*weights[:2]))

    explained, swing_bpm = fitted(breaths_per_minute)
    strongest = max(_SEARCHED_RATES.tolist(), key=fitted)
    is_near = abs(strongest - breaths_per_minute) <= FOLLOWED_WITHIN
    is_strong = explained > LEAST_EXPLAINED * float(varying.var()) > 0
    return PacedTrial(breaths_per_minute, round(swing_bpm, 2), is_near and is_strong)


def resonance_results(markers: Iterable[Marker]) -> list[tuple[float, Resonance]]:
    """Return the end of each assessment, with its result. One that went further counts once."""
    found = stored_results(markers, "resonance", Resonance)
    later = [each.trials for _, each in found[1:]]
    return [
        (time_s, each)
        for (time_s, each), trials in zip(found, [*later, ()], strict=False)
        if not (each.trials and trials[: len(each.trials)] == each.trials)
    ]


class ResonanceRun(SignalRun):
    """Paces the breath at each rate in turn. A trial that is paused begins again."""

    title = "Resonance assessment"
    signal: HeartSignal

    def __init__(self, info: StreamInfo, mark: Mark, *, sound: bool = True) -> None:
        if lacking := missing_signal(COHERENCE, info):
            raise InputError(f"the resonance assessment needs {lacking}.\nConnect one first.")
        super().__init__(HeartSignal(COHERENCE, info), mark, "resonance-start", sound=sound)
        self.result: Resonance | None = None
        self._rates = list(RATES)
        self._trials: list[PacedTrial] = []
        self._trial_s = 0.0

    @property
    def breaths_per_minute(self) -> float:
        return self._rates[min(len(self._trials), len(self._rates) - 1)]

    @property
    def duration_s(self) -> float:
        return len(self._rates) * TRIAL_S

    @property
    def training_s(self) -> float:
        return len(self._trials) * TRIAL_S + self._trial_s

    def start(self) -> None:
        self._send("resonance-start", rates=self._rates, trial_s=TRIAL_S)

    def go_further(self) -> None:
        """Try the next rate beyond the best one, after a result whose best rate lies at the edge."""
        with self._lock:
            if self.result and (rate := self.result.further_rate):
                self._rates[len(self._trials) :] = [rate]
                self.result = None
                self._train()

    def _train(self) -> None:
        self.phase, self._trial_s = Phase.TRAINING, 0.0
        self._mark(MarkerKind.STAGE, f"resonance {self.breaths_per_minute:g}")

    def _add(self, measured: Measurement) -> None:
        self.feedback = Feedback(advice=measured.advice)
        if self.phase is Phase.REST and not measured.advice:
            self._train()
        elif self.phase is Phase.TRAINING:
            self._trial_s += self.signal.step_s
            if self._trial_s >= TRIAL_S:
                self._end_trial()

    def _end_trial(self) -> None:
        span_s = TRIAL_S - SETTLING_S
        self._trials.append(
            judge_trial(self.breaths_per_minute, *self.signal.beats(span_s, exact=True), span_s)
        )
        if len(self._trials) < len(self._rates):
            self._train()
        else:
            self._end()

    def _end(self) -> None:
        self.result, self.phase, self._trial_s = Resonance(tuple(self._trials)), Phase.ENDED, 0.0
        self._mark(MarkerKind.STAGE, "")
        self._send("resonance", **asdict(self.result), best_rate=self.result.best_rate)
