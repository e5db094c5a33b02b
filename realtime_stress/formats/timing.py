"""Works out a file's sampling rate and gaps from its timestamps, or refuses it if the rate is in doubt.

Rows divided by duration understates the rate, because packets get lost and recordings pause. So for each
plausible rate, the gaps are found at that rate and the rate is measured again between them. A rate is
accepted only if the measurement agrees with it.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from realtime_stress.errors import InputError
from realtime_stress.formats.recording import BRIDGED_S, MOST_BRIDGED, Block
from realtime_stress.ingest.profiles import Profile
from realtime_stress.ingest.timing.clock import USUAL_RATES_HZ
from realtime_stress.ingest.timing.gap_search import Gaps, continuous, find_gaps, lag_wanders, measure_period
from realtime_stress.stream import MAX_RATE_HZ, MIN_RATE_HZ, Floats

WINDOW_ROWS = 2**16
"""The stamps are searched in windows of this length, and the rate comes from the first."""
LEAST_ROWS = 32
LEAST_ROWS_HZ = MIN_RATE_HZ / 2
"""A table with slower rows cannot be raw EEG, even if many packets were lost."""
MOST_UNPLACED = 0.03
"""A file is refused if a larger share of its samples was lost at unknown places. Each such loss joins two
pieces of signal that do not fit, and the step between them adds power to the gamma band."""

# These are the tolerances on a measured rate: the first for real clocks, and the second for stamps that were
# computed from the rate.
_CRYSTAL_ERROR, _EXACT_ERROR = 0.006, 0.001
_STRICT_ERROR = 0.002
"""The tolerance for uneven stamps where a few hidden losses could turn another usual rate into this one."""
_NOTICED_UNPLACED = 0.005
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
_CONTEXT_ROWS = WINDOW_ROWS // 8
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
            is_usual and self.unplaced_share <= _NOTICED_UNPLACED and not lag_wanders(stamps, gaps, period_s)
        )
        """Whether the stamps give a usual rate and keep to it. Uneven stamps have to, because they can hide
        losses that would lower the measured rate."""

    def nearest(self, rates_hz: Iterable[float], error: float = _CRYSTAL_ERROR) -> float | None:
        """Return the rate among these that matches. A faster fit gets more tolerance: losses only slow it."""
        return next((float(hz) for hz in rates_hz if -error <= self.rate_hz / hz - 1 <= 1.5 * error), None)


def first_stamps(blocks: Iterable[Block], column: int | None = None) -> tuple[Floats, Floats]:
    """Return enough stamps to measure the rate by, and the values of `column` in the same rows."""
    stamps = values = np.empty(0)
    for block in blocks:
        stamps = np.concatenate((stamps, [] if block.stamps is None else block.stamps))
        values = np.concatenate((values, [] if column is None else block.values[:, column]))
        if len(stamps) >= WINDOW_ROWS:
            break
    return stamps, values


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
    stamps: Floats, given_hz: float | None, stated_hz: float | None, profile: Profile
) -> RateChoice:
    """Check the first stamps against the user's, the file's or the headset's rate. Raises InputError."""
    stamps = continuous(stamps[:WINDOW_ROWS])
    of_headset = [profile.rate_hz, *profile.other_rates_hz] if profile.rate_hz else []
    expected = [hz] if (hz := given_hz or stated_hz) else of_headset
    measured = "No rate is declared: using {:g} Hz, from the timestamps. --rate overrides it."
    for rate_hz in expected:
        fit = _fit(stamps, rate_hz)
        # Hidden losses can make a headset's main rate look like that of a slower model.
        if fit and fit.nearest([rate_hz]) and (rate_hz >= expected[0] or _is_beyond_doubt(fit)):
            return RateChoice(rate_hz, fit.period_s, "" if hz else measured.format(rate_hz))

    fit = _best_fit(stamps)
    if given_hz:
        # The stamps may run at another pace than the user's rate, and they still show the gaps.
        if fit and (fit.rate_hz > given_hz or _is_beyond_doubt(fit)):
            return RateChoice(given_hz, fit.period_s)
        return RateChoice(given_hz, 1 / given_hz, is_confirmed=False)
    if fit and not expected:
        rate_hz = _nominal_rate(fit, stamps)
        notice = measured.format(rate_hz)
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
    notice = f"No rate is declared: using this headset's {expected[0]:g} Hz. --rate overrides it."
    return RateChoice(expected[0], 1 / expected[0], "" if stated_hz else notice, is_confirmed=False)


def place_gaps(
    blocks: Iterable[Floats], choice: RateChoice, *, may_refuse: bool
) -> tuple[dict[int, int], list[str]]:
    """Return the number of samples lost before each row that follows a gap, and notices.

    `blocks` are all the file's stamps. Raises InputError if `may_refuse` and many losses cannot be placed.
    """
    gaps: dict[int, int] = {}
    rows = certain = 0
    span_s = 0.0
    for stamps, first_row, start, end in _windows(blocks):
        stamps = continuous(stamps)
        found = find_gaps(stamps, choice.period_s)
        own = (found.rows >= start) & (found.rows < end)
        gaps.update(zip((first_row + found.rows[own]).tolist(), found.lost[own].tolist(), strict=True))
        certain += int(found.lost[own & found.is_certain].sum())
        rows += end - start
        span_s += _span_s(stamps, start, end, choice.period_s) - found.tolerance_s * (first_row == 0)
    brief = sum(lost for lost in gaps.values() if lost / choice.rate_hz <= BRIDGED_S)
    if may_refuse and brief > MOST_BRIDGED * (rows + brief):
        raise InputError(
            f"by its timestamps, {brief / (rows + brief):.0%} of the samples were lost, a few at a time. "
            "So many small gaps add gamma power throughout.\n"
            f"To read it all the same, give its rate: --rate {choice.rate_hz:g}"
        )
    unplaced = 1 - (rows + certain) * choice.period_s / span_s if span_s > 0 else 0.0
    notices, rows_s = [], rows * choice.period_s
    if not choice.is_confirmed and rows_s < (1 - MOST_UNPLACED) * span_s:
        whole_s = max(span_s, rows_s + sum(gaps.values()) * choice.period_s)
        notices.append(
            f"The timestamps span {whole_s:.0f} s, but at {choice.rate_hz:g} Hz the samples make "
            f"{rows_s:.0f} s. The rest is taken as lost, although they are too uneven to confirm the rate."
        )
    if unplaced <= _NOTICED_UNPLACED:
        return gaps, notices
    problem = (
        f"at {choice.rate_hz:g} Hz, {unplaced:.1%} of the samples are missing, and the timestamps do not "
        "show where"
    )
    if may_refuse and unplaced > MOST_UNPLACED:
        raise InputError(
            f"{problem}. Either packets were lost, or the rate is {choice.rate_hz * (1 - unplaced):.0f} Hz.\n"
            f"If you are sure of the rate, give it, but expect high gamma power: --rate {choice.rate_hz:g}"
        )
    return gaps, [*notices, f"A{problem[1:]}. That can raise the gamma power."]


def _span_s(stamps: Floats, start: int, end: int, period_s: float) -> float:
    """Return the time that these rows cover. Each end is timed by the least delayed row near it."""
    lag_s = stamps - np.arange(len(stamps)) * period_s
    second = max(1, round(1 / period_s))
    first_s, last_s = (lag_s[max(0, row - second) : row + second].min() for row in (start, end))
    return float((end - start) * period_s + last_s - first_s)


def _windows(blocks: Iterable[Floats]) -> Iterator[tuple[Floats, int, int, int]]:
    """Yield overlapping windows of stamps, each with its first row's number and the rows that it covers."""
    held, first_row, start = np.empty(0), 0, 0
    for block in chain(blocks, [None]):
        held = held if block is None else np.concatenate((held, block))
        while len(held) > WINDOW_ROWS:
            yield held[:WINDOW_ROWS], first_row, start, WINDOW_ROWS - _CONTEXT_ROWS
            done = WINDOW_ROWS - 2 * _CONTEXT_ROWS
            held, first_row, start = held[done:], first_row + done, _CONTEXT_ROWS
    if len(held):
        yield held, first_row, start, len(held)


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
        fits += [fit] * fit.is_trusted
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
