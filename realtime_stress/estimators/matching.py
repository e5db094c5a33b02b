"""Chooses the same amount and pattern of clean signal from each of several stages, of one person or of many.

Coherence, coupling, entropy and every ratio have a bias that depends on how much signal there is, and on how
often it is interrupted. A stage or a person with more blinks would differ from the others for that reason
alone. Estimates from identical patterns have identical bias, so a difference between them lies in the EEG.

Positions and lengths here count cells of the artifact mask.
"""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from realtime_stress.dsp.mask import CELL_HZ

Flags = NDArray[np.bool_]
Stretches = tuple[tuple[int, int], ...]
"""The start and the length of each of several stretches."""

SHORTEST_PIECE = round(1.0 * CELL_HZ)
GUARD = round(0.48 * CELL_HZ)
"""This much is skipped after each cut, so that two pieces are as unrelated as those around an artifact."""
MOST_BRIDGED = 0.6
_WORTH_ANOTHER_SELECTION = 0.5
"""Signal that is left over gets a selection of its own if it amounts to this share of the pattern."""
_SHORTER_PIECES = tuple(round(seconds * CELL_HZ) for seconds in (8, 4, 2, 1.5, 1))
"""Limits on a piece's length. A long piece may fit only once into a stage whose other pieces are short."""
_NEARLY_AS_MUCH = 0.8
"""Longer pieces are preferred as long as they use this share of the signal that shorter ones would."""


class Piece(NamedTuple):
    run: int
    """Which run of the stage it lies in. A stage has several if it was repeated."""
    start: int
    length: int


@dataclass(frozen=True)
class MarkedRun:
    """Where the artifacts lie in one unbroken run of a stage."""

    length: int
    marks: Stretches

    @classmethod
    def of(cls, marked: Flags) -> "MarkedRun":
        return cls(len(marked), true_stretches(marked))

    def flags(self) -> Flags:
        marked = np.zeros(self.length, bool)
        for start, length in self.marks:
            marked[start : start + length] = True
        return marked


Runs = Sequence[MarkedRun]


@dataclass(frozen=True)
class SignalNeed:
    """The least and the most signal in one estimate of a measure."""

    least: int
    most: int
    is_unbroken: bool
    """Whether its waves are far slower than an artifact, which is then bridged and not cut out."""


@dataclass(frozen=True)
class Pattern:
    """The signal behind each estimate: pieces of these lengths, or one stretch with as many marks as this."""

    lengths: tuple[int, ...]
    marks: Stretches = ()


def true_stretches(flags: Flags) -> Stretches:
    """Return the start and the length of each unbroken stretch of True."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return tuple((start, end - start) for start, end in edges.tolist())


def clean_pieces(runs: Runs) -> list[Piece]:
    """Return the unmarked stretches of one stage that are long enough to use."""
    return [
        Piece(number, start, length)
        for number, run in enumerate(runs)
        for start, length in true_stretches(~run.flags())
        if length >= SHORTEST_PIECE
    ]


def choose_pattern(need: SignalNeed, stages: Sequence[Runs], blocks: Sequence[Runs] = ()) -> Pattern | None:
    """Return a pattern that fits as many of the stages as possible, and then of the blocks.

    A stage or a block with too little signal does not affect the pattern. Returns None if none has enough.
    """
    if need.is_unbroken:
        return _unbroken_pattern(need, [*stages, *blocks])
    required, wanted = (
        [pieces for pieces in map(clean_pieces, some) if _total(pieces) >= need.least]
        for some in (stages, blocks)
    )
    supplies = [*required, *wanted]
    rated: dict[tuple[int, ...], tuple[int, float]] = {}
    for lengths in dict.fromkeys(_candidates(need, supplies)):
        shares = [min(len(selections(each, lengths)) * sum(lengths) / _total(each), 1) for each in supplies]
        rated[lengths] = sum(map(bool, shares[: len(required)])), fmean(shares)
    if not rated:
        return None
    served, share = max(rated.values())
    return next(
        Pattern(lengths)
        for lengths, (own_served, own_share) in rated.items()
        if own_served == served and own_share >= _NEARLY_AS_MUCH * share
    )


def _total(pieces: Sequence[Piece]) -> int:
    return sum(piece.length for piece in pieces)


def _candidates(need: SignalNeed, supplies: Sequence[Sequence[Piece]]) -> Iterator[tuple[int, ...]]:
    """Yield patterns that are long enough, those with the longest pieces first.

    Where the stages have too little in common, some are passed over until the others have enough: either
    those that run out first, or those that are most broken up.
    """
    by_length = [sorted((piece.length for piece in pieces), reverse=True) for pieces in supplies]
    for longest_piece in (need.most, *_SHORTER_PIECES):
        for drops_broken in (False, True):
            kept = list(by_length)
            while kept:
                lengths, exhausted = _common_lengths(kept, longest_piece, need.most)
                if sum(lengths) >= need.least:
                    yield lengths
                    # A shorter pattern leaves less over in the stages that have not quite twice as much.
                    half, _ = _common_lengths(kept, longest_piece, max(sum(lengths) // 2, need.least))
                    if sum(half) >= need.least:
                        yield half
                    break
                kept.remove(min(kept) if drops_broken else kept[exhausted])
            if len(kept) == len(by_length):
                break


def _common_lengths(
    stages: Sequence[Sequence[int]], longest_piece: int, most: int
) -> tuple[tuple[int, ...], int]:
    """Return lengths that can be cut from every stage, and the index of the stage that has least left.

    Each stage gives the lengths of its pieces, longest first. Each step cuts as much from each stage's
    longest remaining piece as the shortest of those allows.
    """
    heaps = [[-length for length in lengths] for lengths in stages]
    pattern: list[int] = []
    while True:
        longest = [-heap[0] for heap in heaps]
        length = min(most - sum(pattern), longest_piece, *longest)
        if length < SHORTEST_PIECE:
            return tuple(pattern), longest.index(min(longest))
        pattern.append(length)
        for heap in heaps:
            heapq.heapreplace(heap, heap[0] + length + GUARD)


def selections(pieces: Sequence[Piece], lengths: Sequence[int], guard: int = GUARD) -> list[list[Piece]]:
    """Cut these lengths from one stage as often as they fit, so that a long stage is used to its end."""
    found, remaining = [], list(pieces)
    while (cut := _cut(remaining, lengths, guard, from_end=False)) is not None:
        found.append(cut[0])
        remaining = cut[1]
    shortest = min(lengths)
    left_over = sum(piece.length for piece in remaining if piece.length >= shortest)
    if left_over >= _WORTH_ANOTHER_SELECTION * sum(lengths) and (
        cut := _cut(pieces, lengths, guard, from_end=True)
    ):
        found.append(cut[0])
    return found


def _cut(
    pieces: Sequence[Piece], lengths: Sequence[int], guard: int, *, from_end: bool
) -> tuple[list[Piece], list[Piece]] | None:
    """Return the pieces that were cut and those that remain, or None if the lengths do not fit."""
    taken, remaining = [], list(pieces)
    longest_first = sorted((-piece.length, index) for index, piece in enumerate(pieces))
    for length in lengths:
        if not pieces or -longest_first[0][0] < length:
            return None
        index = longest_first[0][1]
        run, start, available = remaining[index]
        taken.append(Piece(run, start + available - length if from_end else start, length))
        left = available - length - guard
        remaining[index] = Piece(run, start if from_end else start + length + guard, left)
        heapq.heapreplace(longest_first, (-left, index))
    return taken, remaining


def _unbroken_pattern(need: SignalNeed, stages: Sequence[Runs]) -> Pattern | None:
    """Return the length that every stage has in one run, with the marks of the most marked such stretch."""
    longest_runs = (max((run.length for run in runs), default=0) for runs in stages)
    length = min([need.most, *(each for each in longest_runs if each >= need.least)])
    masks = [mask for runs in stages for _, mask in _stretches(runs, length) if mask.mean() <= MOST_BRIDGED]
    return Pattern((length,), true_stretches(max(masks, key=np.count_nonzero))) if masks else None


def _stretches(runs: Runs, length: int) -> Iterator[tuple[Piece, Flags]]:
    whole = [Piece(number, 0, run.length) for number, run in enumerate(runs) if run.length >= length]
    for (piece,) in selections(whole, [length], guard=0):
        yield piece, runs[piece.run].flags()[piece.start : piece.start + length]


def unbroken_selections(runs: Runs, pattern: Pattern) -> Iterator[tuple[Piece, Flags]]:
    """Yield each stretch of the pattern's length, with its own marks and enough more to match the pattern."""
    marked = sum(length for _, length in pattern.marks)
    # The random order spreads the added marks over the whole length.
    order = np.random.default_rng(0).permutation(len(pattern.marks))
    for piece, mask in _stretches(runs, pattern.lengths[0]):
        if np.count_nonzero(mask) <= marked:
            for start, length in (pattern.marks[index] for index in order):
                if np.count_nonzero(mask) >= marked:
                    break
                mask[start : start + length] = True
            yield piece, mask
