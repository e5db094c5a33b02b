"""Chooses the sampling rate of a file or a live stream, and checks that the samples keep to it.

Rows divided by duration understates the rate, because packets get lost and recordings pause. So for each
plausible rate, the gaps are found at that rate and the rate is measured again between them. A rate is
accepted only if the measurement agrees with it.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from statistics import median

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.ingest.profiles import Profile
from realtime_stress.ingest.timing.gap_search import (
    MOST_UNPLACED,
    NOTICED_UNPLACED,
    WINDOW_ROWS,
    Gaps,
    continuous,
    find_gaps,
    lag_wanders,
    measure_period,
)
from realtime_stress.ingest.timing.gaps import Counts
from realtime_stress.stream import MAX_RATE_HZ, MIN_RATE_HZ, Floats

RATE_TOLERANCE = 0.02
"""A declared rate is wrong if it is off by more than this fraction. Crystals stay well within it."""

USUAL_RATES_HZ = (100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 540, 600, 1000, 1024, 2000, 2048,
                  4000, 4096, 5000, 8000, 8192, 10_000, 16_000, 16_384)  # fmt: skip
_SNAP = 0.0115  # This is just under half the distance from 250 to 256 Hz.
_EXACT_SNAP = 0.001
# If evenly spaced stamps differ from the declared rate by more than this, they probably come from a fast
# playback.
_MOST_CORRECTED = 0.25
# A smaller shortfall of samples is more likely a poor radio link than a wrong rate.
_MOST_LIKELY_LOST = 0.05

LEAST_ROWS = 32
LEAST_ROWS_HZ = MIN_RATE_HZ / 2
"""A table with slower rows cannot be raw EEG, even if many packets were lost."""
# These are the tolerances on a measured rate: the first for real clocks, and the second for stamps that were
# computed from the rate.
_CRYSTAL_ERROR, _EXACT_ERROR = 0.006, 0.001
_STRICT_ERROR = 0.002
"""The tolerance for uneven stamps where a few hidden losses could turn another usual rate into this one."""
_REFINEMENTS = 3
_FEW_LOST = 0.02
_MOST_LOST, _MOST_LOST_IF_UNEVEN = 0.35, 0.15
_LONGEST_WAIT_S = 2.0
_LONGEST_EVEN_BURST_S = 1.1
_LITTLE_JITTER_S = 0.2
_LEAST_LEAPS = 8
_PACE_ROWS = 16
# A program that stamps each row as it writes it is usually at least this fast.
_WRITING_HZ = 400.0
_FROM_STAMPS = "No rate is declared: using {:g} Hz, from the timestamps. --rate overrides it."
_FROM_HEADSET = "No rate is declared: using this headset's {:g} Hz. --rate overrides it."
_GIVE_THE_RATE = "If you know the rate that the headset was set to, give it, for example: --rate"


@dataclass(frozen=True)
class RateChoice:
    rate_hz: float
    period_s: float
    """The sampling period, as the file's own clock measures it."""
    notice: str = ""
    is_confirmed: bool = True
    """False if the rate comes from the user, the file or the profile, and the stamps do not confirm it."""


class _Fit:
    """A rate that the stamps confirm, and the gaps that were found at that rate."""

    def __init__(self, stamps: Floats, period_s: float, gaps: Gaps) -> None:
        self.period_s, self.rate_hz, self.gaps = period_s, 1 / period_s, gaps
        samples = len(stamps) + gaps.lost.sum()
        self.lost_share = float(gaps.lost.sum() / samples)
        self.unplaced_share = float(gaps.lost[~gaps.is_certain].sum() / samples)
        steps = np.diff(stamps) / period_s
        self.leaps = steps[gaps.rows - 1]
        """The step of the stamps at each gap, in periods."""
        steps[gaps.rows - 1] = 1
        drift = np.cumsum(steps - 1)
        keeps_pace = np.percentile(np.abs(drift[_PACE_ROWS:] - drift[:-_PACE_ROWS]), 98) < 0.75
        has_even_bursts = (steps > 2).sum() > _PACE_ROWS and gaps.tolerance_s < 0.9 * period_s
        is_usual = self.nearest(USUAL_RATES_HZ) is not None
        # Long, even bursts at an unusual rate are more likely the times of trials.
        has_even_bursts &= is_usual or steps.max() * period_s < _LONGEST_EVEN_BURST_S
        self.shows_every_loss = bool(keeps_pace or (has_even_bursts and not len(gaps.rows)))
        """Whether the stamps, or those of the bursts, are so even that no lost sample can hide among them."""
        self.is_trusted = (
            is_usual and self.unplaced_share <= NOTICED_UNPLACED and not lag_wanders(stamps, gaps, period_s)
        )
        """Whether the stamps give a usual rate and keep to it. Uneven stamps have to, because they can hide
        losses that would lower the measured rate."""

    def nearest(self, rates_hz: Iterable[float], error: float = _CRYSTAL_ERROR) -> float | None:
        """Return the rate among these that matches. A faster fit gets more tolerance: losses only slow it."""
        return next((float(hz) for hz in rates_hz if -error <= self.rate_hz / hz - 1 <= 1.5 * error), None)


def measure_rate(stamps: Floats, numbers: Floats | None = None) -> float | None:
    """Measure the rate in Hz, in a way that bursts, a few gaps and steps of the clock do not disturb.

    `numbers` gives each sample's position in the stream, for use where some are known to be lost.
    """
    present = np.isfinite(stamps)
    numbers = (np.arange(float(len(stamps))) if numbers is None else numbers)[present]
    stamps = stamps[present]
    if len(stamps) < 2:
        return None
    with np.errstate(all="ignore"):
        period_s = _period_s(stamps, numbers)
        # Where samples come in bursts, only the last of each has a stamp near the truth.
        steps_s = np.diff(stamps)
        ends = np.flatnonzero(steps_s > 3 * period_s * np.diff(numbers))
        bursts = np.diff(ends, prepend=0, append=len(stamps))
        throughout = len(ends) >= 3 and bursts.max() < 4 * np.median(bursts)
        if throughout and np.median(steps_s) < 0.5 * period_s:
            period_s = _period_s(stamps[ends], numbers[ends])
    return 1 / period_s if 1e-12 < period_s < np.inf else None


def _period_s(stamps: Floats, numbers: Floats) -> float:
    """Return the median period over spans of an eighth of the stamps, or of a half if they are too bursty."""
    for parts in (8, 2):
        span = max(1, len(stamps) // parts)
        periods_s = (stamps[span:] - stamps[:-span]) / (numbers[span:] - numbers[:-span])
        low, middle, high = np.percentile(periods_s, (25, 50, 75))
        if low > 0.5 * middle and high < 2 * middle:
            break
    return float(middle)


def _is_even(stamps: Floats, rate_hz: float) -> bool:
    with np.errstate(invalid="ignore", over="ignore"):
        return len(stamps) >= 32 and bool(np.abs(np.diff(stamps) * rate_hz - 1).max() < 0.002)


def _rounded_rate(rate_hz: float, expected_hz: float | None, *, exact: bool) -> float:
    """Round to the expected or a usual rate if one is near.

    An `exact` rate, measured from evenly spaced stamps, is rounded with a tighter tolerance.
    """
    snap, digits = (_EXACT_SNAP, 6) if exact else (_SNAP, 4)
    near = (usual for usual in (expected_hz, *USUAL_RATES_HZ) if usual and abs(rate_hz / usual - 1) <= snap)
    return float(next(near, f"{rate_hz:.{digits}g}"))


def rows_per_second(stamps: Floats) -> float:
    """Return the rows per second, not counting pauses. It is only a rough estimate of the sampling rate."""
    steps_s = np.diff(continuous(stamps))
    moving_s = steps_s[steps_s > 0]
    if not len(moving_s):
        return 0.0
    # A pause is far longer than the step from one burst to the next.
    pause_s = max(3 * np.sort(moving_s)[-1 - min(10, len(moving_s) // 2)], 1.0)
    return float(len(steps_s) / max(steps_s[steps_s <= pause_s].sum(), 1e-9))


def measured_rate(stamps: Floats) -> float:
    """Return the rate that a sensor's first stamps give, or 0 if it is in doubt."""
    stamps = continuous(stamps[:WINDOW_ROWS])
    fit = _best_fit(stamps) if len(stamps) >= LEAST_ROWS else None
    return _nominal_rate(fit, stamps) if fit else 0.0


def choose_rate(
    stamps: Floats,
    given_hz: float | None,
    stated_hz: float | None,
    profile: Profile,
    *,
    numbers: Floats | None = None,
    may_refuse: bool = True,
) -> RateChoice:
    """Check the first stamps against the user's, the source's or the headset's rate. Raises InputError.

    `numbers` gives each row's sample number, where a counter shows the losses. With `may_refuse`, a rate that
    is in doubt is an error. Without it, as for a live stream, the likeliest rate is taken.
    """
    stated_hz = stated_hz if stated_hz and 0 < stated_hz < np.inf else None
    if numbers is not None and len(stamps):
        stamps = np.interp(np.arange(min(numbers.item(-1) + 1, WINDOW_ROWS)), numbers, stamps)
    if may_refuse:
        return _fitted_rate(stamps, given_hz, stated_hz, profile)
    measured_hz = measure_rate(stamps[:WINDOW_ROWS])
    is_even = measured_hz is not None and _is_even(stamps, measured_hz)
    if measured_hz and is_even and stated_hz and not given_hz:
        if not RATE_TOLERANCE < abs(measured_hz / stated_hz - 1) < _MOST_CORRECTED:
            return RateChoice(stated_hz, 1 / measured_hz)
        rate_hz = _rounded_rate(measured_hz, None, exact=True)
        notice = (
            f"The declared rate is {stated_hz:g} Hz, but the timestamps give {rate_hz:g} Hz: "
            "using that. If it is wrong, give the rate with --rate."
        )
        return RateChoice(rate_hz, 1 / measured_hz, notice)
    has_a_second = measured_hz is not None and len(stamps) >= max(measured_hz, LEAST_ROWS)
    if has_a_second and not is_even:
        with suppress(InputError):
            return _fitted_rate(stamps, given_hz, stated_hz, profile)
    if known_hz := given_hz or stated_hz:
        return RateChoice(known_hz, 1 / known_hz, is_confirmed=False)
    if measured_hz and (has_a_second or not profile.rate_hz):
        rate_hz = _rounded_rate(measured_hz, profile.rate_hz, exact=is_even and not profile.rate_hz)
        return RateChoice(rate_hz, 1 / measured_hz, _FROM_STAMPS.format(rate_hz), is_confirmed=is_even)
    if profile.rate_hz:
        return RateChoice(profile.rate_hz, 1 / profile.rate_hz, _FROM_HEADSET.format(profile.rate_hz), False)
    raise InputError(
        "no sampling rate is declared, and there are no timestamps to measure it from.\n"
        "Give it, for example: --rate 250"
    )


def _fitted_rate(
    stamps: Floats, given_hz: float | None, stated_hz: float | None, profile: Profile
) -> RateChoice:
    stamps = continuous(stamps[:WINDOW_ROWS])
    of_headset = [profile.rate_hz, *profile.other_rates_hz] if profile.rate_hz else []
    expected = [hz] if (hz := given_hz or stated_hz) else of_headset
    for rate_hz in expected:
        fit = _fit(stamps, rate_hz)
        # Hidden losses can make a headset's main rate look like that of a slower model.
        if fit and fit.nearest([rate_hz]) and (rate_hz >= expected[0] or _is_beyond_doubt(fit)):
            return RateChoice(rate_hz, fit.period_s, "" if hz else _FROM_STAMPS.format(rate_hz))

    fit = _best_fit(stamps)
    if given_hz:
        # The stamps may run at another pace than the user's rate, and they still show the gaps.
        if fit and (fit.rate_hz > given_hz or _is_beyond_doubt(fit)):
            return RateChoice(given_hz, fit.period_s)
        return RateChoice(given_hz, 1 / given_hz, is_confirmed=False)
    if fit and not expected:
        rate_hz = _nominal_rate(fit, stamps)
        notice = _FROM_STAMPS.format(rate_hz)
        if fit.shows_every_loss:
            return RateChoice(rate_hz, fit.period_s, notice)
        higher_hz = _usual_rate_above(1.02 * rate_hz)  # The factor passes over `rate_hz` itself.
        is_close_to_higher = higher_hz <= (1 + MOST_UNPLACED) * rate_hz
        if not is_close_to_higher or fit.nearest([rate_hz], _STRICT_ERROR):
            doubt = (
                "The timestamps are too uneven to show every lost sample, so check that the headset was "
                f"not set to a higher rate, such as {higher_hz:g} Hz."
            )
            return RateChoice(rate_hz, fit.period_s, f"{notice} {doubt}")
    # A headset's samples may have been resampled, and then they have exact stamps at a usual rate.
    is_even = fit and fit.shows_every_loss and fit.lost_share < _FEW_LOST
    if fit and is_even and not stated_hz and (hz := fit.nearest(USUAL_RATES_HZ, _EXACT_ERROR)):
        notice = f"The timestamps give {hz:g} Hz, and not this headset's {expected[0]:g} Hz: using {hz:g} Hz."
        return RateChoice(hz, fit.period_s, f"{notice} --rate overrides it.")
    rows_hz = fit.rate_hz if fit and is_even else rows_per_second(stamps)
    if not expected:
        raise InputError(
            f"its rate is in doubt. There are about {rows_hz:.0f} rows a second, but the timestamps are too "
            f"uneven to tell lost samples from late ones.\n{_GIVE_THE_RATE} {_usual_rate_above(rows_hz):g}"
        )
    if rows_hz > (1 + MOST_UNPLACED) * expected[0]:
        whose = "it states" if stated_hz else f"a {profile.title} runs at"
        raise InputError(
            f"its rate is in doubt: {whose} {expected[0]:g} Hz, but its timestamps give {rows_hz:.0f} Hz.\n"
            "Give the right one with --rate."
        )
    notice = _FROM_HEADSET.format(expected[0])
    return RateChoice(expected[0], 1 / expected[0], "" if stated_hz else notice, is_confirmed=False)


def _fit(stamps: Floats, start_hz: float) -> _Fit | None:
    """Alternately find the gaps and measure the rate, from `start_hz`. Returns None if it does not settle."""
    period_s = 1 / start_hz
    for attempt in range(1, _REFINEMENTS + 1):
        gaps = find_gaps(stamps, period_s)
        measured_s = measure_period(stamps, gaps, period_s)
        if measured_s is None or not 0.5 < measured_s / period_s < 2:
            return None
        if abs(measured_s / period_s - 1) < attempt * _EXACT_ERROR:
            return _Fit(stamps, measured_s, gaps)
        period_s = measured_s
    return None


def _best_fit(stamps: Floats) -> _Fit | None:
    """Find the rate where nothing says what to expect. None if it is in doubt."""
    fit = _tightest(stamps)
    if fit is None or fit.lost_share < _FEW_LOST or _has_only_pauses(fit):
        return fit
    fit = _bursts_or_losses(fit, stamps)
    if fit is None:
        return None
    # So many short gaps are more likely the waits of a program that stamps rows as it writes them.
    short = fit.gaps.lost[fit.gaps.lost * fit.period_s < _LONGEST_WAIT_S].sum()
    most_lost = _MOST_LOST if fit.shows_every_loss else _MOST_LOST_IF_UNEVEN
    return None if short > most_lost * (short + len(stamps)) else fit


def _is_beyond_doubt(fit: _Fit) -> bool:
    is_close = fit.nearest(USUAL_RATES_HZ, _EXACT_ERROR) is not None
    return fit.shows_every_loss or (fit.is_trusted and is_close and _jitter_s(fit) < _LITTLE_JITTER_S)


def _has_only_pauses(fit: _Fit) -> bool:
    """Whether the gaps are too few, and too unlike each other, to be the waits between a logger's bursts."""
    lost = fit.gaps.lost
    return len(lost) < 3 or (len(lost) < _LEAST_LEAPS and lost.max() > 1.3 * lost.min() and fit.is_trusted)


def _bursts_or_losses(fit: _Fit, stamps: Floats) -> _Fit | None:
    """Return `fit`, or a slower one that explains its many gaps as bursts. None if that is in doubt."""
    # Even stamps with leaps between them may be bursts whose rows were stamped one by one as they were
    # written. Then the time from each burst to the next is in proportion to its rows, at a lower rate.
    firsts = np.concatenate(((0,), fit.gaps.rows))
    lengths, gap = np.diff(firsts, append=len(stamps)), np.median(fit.gaps.lost)
    as_bursts = np.repeat(stamps[firsts], lengths)
    slower = [
        other
        for other in _fits(as_bursts, _candidates(as_bursts))
        if other.rate_hz < 0.99 * fit.rate_hz
        and other.gaps.tolerance_s < 2 * gap * fit.period_s
        and 2 * len(other.gaps.rows) < len(fit.gaps.rows)
    ]
    trusted = min((other for other in slower if other.is_trusted), key=_jitter_s, default=None)
    # A sample clock leaps by whole periods.
    is_on_grid = (
        len(fit.leaps) >= _LEAST_LEAPS and (np.abs(fit.leaps - fit.leaps.round()) < 0.27).mean() > 0.85
    )
    is_fast = fit.rate_hz >= _WRITING_HZ
    looks_written = gap > 0.4 * np.median(lengths) and (is_fast or np.median(lengths) * fit.period_s < 2.5)
    if trusted and (looks_written or not fit.is_trusted) and (is_fast or not is_on_grid):
        return trusted
    if is_on_grid and fit.shows_every_loss:
        return None if trusted and _jitter_s(trusted) < gap * fit.period_s / 2 else fit
    return None if trusted or looks_written or (slower and not fit.is_trusted) else fit


def _jitter_s(fit: _Fit) -> float:
    return fit.gaps.tolerance_s


def _tightest(stamps: Floats) -> _Fit | None:
    """Of the fits that can be trusted, return the one that leaves the least jitter."""
    steps_s = np.diff(stamps)
    short_s, typical_s = np.percentile(steps_s, (30, 50))
    # Rounding makes the steps of an even clock differ, so it is their mean that gives its period.
    usual_steps_s = (steps_s[steps_s <= most_s] for most_s in (1.7 * short_s, 2.5 * typical_s))
    starts_hz = [1 / steps.mean() for steps in usual_steps_s if len(steps) and steps.mean() > 1e-9]
    fits = []
    for fit in _fits(stamps, [*starts_hz, *_candidates(stamps)]):
        if fit.shows_every_loss:
            return fit
        if fit.is_trusted:
            fits.append(fit)
    return min(fits, key=_jitter_s, default=None)


def _candidates(stamps: Floats) -> list[float]:
    """Return the rate of the rows, and the usual rates that losses could have lowered to it."""
    rows_hz = rows_per_second(stamps)
    return [rows_hz, *(float(hz) for hz in USUAL_RATES_HZ if 0.9 * rows_hz <= hz <= 2.5 * rows_hz)]


def _fits(stamps: Floats, starts_hz: Sequence[float]) -> Iterator[_Fit]:
    usable_hz = (hz for hz in starts_hz if MIN_RATE_HZ / 10 < hz < 10 * MAX_RATE_HZ)
    return filter(None, (_fit(stamps, hz) for hz in usable_hz))


def _nominal_rate(fit: _Fit, stamps: Floats) -> float:
    """Round a measured rate to a usual one. Stamps that a sample clock gave are taken nearly as they are."""
    steps = np.diff(stamps) / fit.period_s
    is_exact = np.median(np.abs(steps - 1)) < 0.002
    usual_hz = fit.nearest(USUAL_RATES_HZ, _EXACT_ERROR if is_exact else _CRYSTAL_ERROR)
    return usual_hz or float(f"{fit.rate_hz:.{6 if is_exact else 4}g}")


def _usual_rate_above(rows_hz: float) -> float:
    return next((hz for hz in USUAL_RATES_HZ if hz >= 0.99 * rows_hz), MAX_RATE_HZ)


def check_rate(rate_hz: float) -> None:
    if rate_hz < MIN_RATE_HZ:
        raise InputError(
            f"the rate is {rate_hz:g} Hz, and the gamma band needs raw EEG at {MIN_RATE_HZ:g} Hz or more.\n"
            "Record the raw signal at the headset's full rate or, if this rate is wrong, give --rate."
        )
    if not rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"the rate is {rate_hz:g} Hz, and the limit is {MAX_RATE_HZ:g} Hz.\n"
            "Record at a lower rate or, if this one is wrong, give --rate."
        )


class RateCheck:
    """Warns once if the samples keep coming at another rate than the one in use."""

    _SPANS = 5

    def __init__(self, rate_hz: float, span_s: float) -> None:
        self._rate_hz = rate_hz
        self._span = span_s * rate_hz
        self.warned = False
        self._errors: deque[float] = deque(maxlen=4 * self._SPANS - 1)
        self._due = self._span
        self.restart()

    def restart(self) -> None:
        self._errors.clear()
        self._reference: tuple[int, float] | None = None
        self._least_delayed = (np.inf, 0, 0.0)

    def add_block(self, samples: int, stamps: Floats, lost: Counts | None) -> str | None:
        """Call `add` for a block that ends at sample number `samples` and may be many spans long."""
        step = round(self._span / 2)
        if len(stamps) <= step or self.warned:
            return self.add(samples, stamps.item(-1))
        numbers = np.arange(len(stamps)) if lost is None else np.cumsum(lost + 1)
        numbers += samples - numbers[-1]
        lags_s = (stamps - numbers / self._rate_hz)[: len(stamps) // step * step].reshape(-1, step)
        least_delayed = lags_s.argmin(axis=1) + np.arange(len(lags_s)) * step
        return next(
            filter(None, map(self.add, numbers[least_delayed].tolist(), stamps[least_delayed].tolist())), None
        )

    def add(self, samples: int, stamp: float) -> str | None:
        """Note the time of one sample and return any warning. `samples` includes the missing samples."""
        # Each span is represented by its least delayed sample, which bursts do not affect.
        self._least_delayed = min(self._least_delayed, (stamp - samples / self._rate_hz, samples, stamp))
        if samples < self._due or self.warned:
            return None
        self._due = samples + self._span
        before, self._reference = self._reference, self._least_delayed[1:]
        self._least_delayed = (np.inf, 0, 0.0)
        if before:
            (start, start_s), (end, end_s) = before, self._reference
            self._errors.append((end_s - start_s) * self._rate_hz / max(end - start, 1) - 1)
        if len(self._errors) < self._SPANS:
            return None
        # All spans must be off in the same direction, so that one burst or clock step causes no warning.
        errors = sorted(self._errors)
        if len(errors) == self._errors.maxlen:
            errors = errors[self._SPANS : -self._SPANS]
        if not (errors[0] > RATE_TOLERANCE or errors[-1] < -RATE_TOLERANCE):
            return None
        self.warned = True
        measured_hz = self._rate_hz / max(1 + median(errors), 1e-6)
        if measured_hz > 4.5 * self._rate_hz:
            return f"The samples come much faster than {self._rate_hz:g} Hz, as in a sped-up playback."
        said = f"The rate in use is {self._rate_hz:g} Hz, but the samples come at {measured_hz:.0f} Hz."
        if 0 < 1 - measured_hz / self._rate_hz < _MOST_LIKELY_LOST:
            return (
                f"{said} Probably samples are being lost where the timestamps do not show it, which raises "
                "the gamma power. Check the connection, and that the headset is set to the rate in use."
            )
        excuse = "this is a sped-up playback" if measured_hz > self._rate_hz else "samples are being lost"
        return f"{said} Unless {excuse}, every band is shifted: give --rate {measured_hz:.0f}."
