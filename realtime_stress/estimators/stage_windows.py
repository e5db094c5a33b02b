"""Builds an estimator's windows from whole stages, with the same pattern of clean signal in each.

The signal is taken before the live high-pass filter, which would spread each blink over the following second.
It is filtered only after the artifacts have been cut out.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from realtime_stress.dsp.frontend import HIGHPASS_HZ
from realtime_stress.dsp.mask import CELL_HZ, Bits, fading_weights
from realtime_stress.dsp.phase import band_pass
from realtime_stress.dsp.resample import REACH
from realtime_stress.estimators import matching
from realtime_stress.estimators.estimator import FAULTS, OCULAR, Estimator, Window
from realtime_stress.estimators.matching import Flags, MarkedRun, Pattern, Piece, SignalNeed
from realtime_stress.stream import Artifact, Floats

MARGIN_S = 0.12
"""This much is left out on both sides of each mark, where the artifact was too small to be detected."""
FADE_S = 0.16
MOST_OWN_MARKS = 0.3
"""A channel is left out if it is marked for this share of a stage while most other channels are not."""


@dataclass(frozen=True, eq=False)
class StageSignal:
    """One unbroken run of a stage."""

    channels: tuple[str, ...]
    microvolts: Mapping[float, NDArray[np.floating]]
    """For each sampling rate, the EEG without a high-pass filter, of shape (channels, samples)."""
    marks: Bits
    """Shape (cells, channels)."""

    def marks_of(self, channels: Sequence[str]) -> Bits:
        """Return these channels' marks. One that this recording lacks is marked as a gap throughout."""
        present = np.array([name in self.channels for name in channels])
        return np.where(present, self.marks[:, self._rows(channels)], np.uint16(Artifact.GAP))

    def samples(
        self, channels: Sequence[str], rate_hz: float, start: int, length: int
    ) -> NDArray[np.floating]:
        """Return these channels' samples in `length` cells from the cell `start`."""
        first, count = (int(cells * rate_hz / CELL_HZ) for cells in (start, length))
        return self.microvolts[rate_hz][self._rows(channels), first : first + count]

    def _rows(self, channels: Sequence[str]) -> list[int]:
        return [self.channels.index(name) if name in self.channels else 0 for name in channels]


FilteredPieces = dict[tuple[StageSignal, tuple[str, ...], int, int], Floats]
"""High-passed signal, by run, channels, start and length. Estimators of one rate share most pieces."""


class CleanSignal:
    """Finds the signal that one estimator can use in the stages of one person, and makes its windows.

    A channel that is unusable in one of the `compared` stages is left out everywhere, so that the mean of a
    region always has the same members.
    """

    def __init__(
        self, estimator: Estimator, spoiling: Artifact, compared: Iterable[Sequence[StageSignal]]
    ) -> None:
        self._estimator, self._spoiling = estimator, spoiling
        least_s, most_s = estimator.stage_length_s or (0, 0)
        self.need = SignalNeed(round(least_s * CELL_HZ), round(most_s * CELL_HZ), estimator.signal == "raw")
        by_stage = [self._usable_channels(runs) for runs in compared if runs]
        most = max((channels.sum() for channels in by_stage), default=0)
        # One stage in which most electrodes failed must not cost the other stages those electrodes.
        by_stage = [channels for channels in by_stage if channels.sum() >= most / 2]
        self._usable = np.logical_and.reduce(by_stage or [np.zeros(len(estimator.channels), bool)])
        self.electrodes = tuple(name for name, ok in zip(estimator.channels, self._usable, strict=True) if ok)

    def marked(self, runs: Sequence[StageSignal]) -> list[MarkedRun]:
        """Return where any of the usable channels is spoilt."""
        if not self.electrodes:
            return []
        spoilt = (self._widened(run, self._spoiling)[:, self._usable] for run in runs)
        return [MarkedRun.of(np.asarray(each.any(axis=1))) for each in spoilt]

    def windows(
        self, runs: Sequence[StageSignal], pattern: Pattern, filtered: FilteredPieces, used: list[Flags]
    ) -> Iterator[Window]:
        """Yield a window for each time that the pattern fits into these runs.

        `filtered` is added to, and may be shared by estimators of one rate. `used` has one flag for each cell
        of each run, which is set where a window has signal from that cell.
        """
        estimator, marked = self._estimator, self.marked(runs)
        if self.need.is_unbroken:
            for (run, start, length), mask in matching.unbroken_selections(marked, pattern):
                used[run][start : start + length] |= ~mask
                microvolts = runs[run].samples(estimator.channels, estimator.rate_hz, start, length)
                weights = fading_weights(mask[:, None], microvolts.shape[1])[0]
                yield self._window(microvolts.astype(float), weights)
            return
        for pieces in matching.selections(matching.clean_pieces(marked), pattern.lengths):
            for run, start, length in pieces:
                used[run][start : start + length] = True
            yield self._joined(runs, pieces, filtered)

    def _joined(
        self, runs: Sequence[StageSignal], pieces: Sequence[Piece], filtered: FilteredPieces
    ) -> Window:
        channels, rate_hz = self._estimator.channels, self._estimator.rate_hz
        parts = []
        for run, start, length in pieces:
            if (key := (runs[run], channels, start, length)) not in filtered:
                filtered[key] = high_passed(runs[run].samples(channels, rate_hz, start, length), rate_hz)
            parts.append(filtered[key])
        fades = [_faded_at_both_ends(part.shape[1], rate_hz) for part in parts]
        if spacer := round(self._estimator.piece_spacing_s * rate_hz):
            parts = [np.pad(part, [(0, 0), (0, spacer)]) for part in parts]
            fades = [np.pad(fade, (0, spacer)) for fade in fades]
        return self._window(np.concatenate(parts, axis=1), np.concatenate(fades))

    def _window(self, microvolts: Floats, weights: Floats) -> Window:
        microvolts[~self._usable] = np.nan
        samples, rate_hz = microvolts.shape[1], self._estimator.rate_hz
        segment = min(round(self._estimator.window_s * rate_hz), samples)
        return Window(microvolts, np.tile(weights, (len(microvolts), 1)), rate_hz, samples, segment)

    def _usable_channels(self, runs: Sequence[StageSignal]) -> Flags:
        # Blinks are no fault of an electrode. If they cost it, a region would have other members in people
        # who blink more.
        marked = np.concatenate([self._widened(run, self._spoiling & ~OCULAR) for run in runs])
        # Nor is an artifact in most channels at once, such as a gap.
        others_clean = marked.mean(axis=1) <= 0.5
        if not others_clean.any():
            return np.zeros(marked.shape[1], bool)
        return marked[others_clean].mean(axis=0) < MOST_OWN_MARKS

    def _widened(self, run: StageSignal, artifacts: Artifact) -> Flags:
        return with_margins(
            run.marks_of(self._estimator.channels) & np.uint16(artifacts), self._estimator.rate_hz
        )


def with_margins(marks: Bits, rate_hz: float) -> Flags:
    """Add the margin to each mark. A fault may be a large step, which rings in the resampler."""
    widened = np.zeros(marks.shape, bool)
    for marked, reach_s in ((marks != 0, MARGIN_S), (marks & int(FAULTS) != 0, REACH / rate_hz)):
        widened |= marked
        for shift in range(1, round(reach_s * CELL_HZ) + 1):
            widened[shift:] |= marked[:-shift]
            widened[:-shift] |= marked[shift:]
    return widened


def high_passed(microvolts: NDArray[np.floating], rate_hz: float) -> Floats:
    """Remove the trend, and apply the gain of the live high-pass filter without its delay."""
    ramp = np.linspace(-1, 1, microvolts.shape[1])
    centred = microvolts - microvolts.mean(axis=1, keepdims=True, dtype=float)
    detrended = centred - np.outer(centred @ ramp / (ramp @ ramp), ramp)
    return band_pass(detrended, rate_hz, (HIGHPASS_HZ, 100 * rate_hz), order=2)


def _faded_at_both_ends(samples: int, rate_hz: float) -> Floats:
    from_end = np.minimum(np.arange(samples), np.arange(samples)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(from_end / (FADE_S * rate_hz), 1)) ** 2
