import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from realtime_stress.estimators.matching import (
    SHORTEST_PIECE,
    MarkedRun,
    SignalNeed,
    choose_pattern,
    clean_pieces,
    selections,
    unbroken_selections,
)


def marks(length, share, seed):
    return np.repeat(np.random.default_rng(seed).random(length // 5) < share, 5)


@given(
    st.lists(st.tuples(st.integers(600, 3000), st.floats(0, 0.15)), min_size=1, max_size=4),
    st.integers(0, 99),
)
def test_every_stage_yields_the_same_pattern_of_clean_separate_pieces(stages, seed):
    masks = [marks(length, share, seed + number) for number, (length, share) in enumerate(stages)]
    runs = [[MarkedRun.of(mask)] for mask in masks]
    lengths = choose_pattern(SignalNeed(SHORTEST_PIECE, 2000, is_unbroken=False), runs).lengths
    assert 0 < sum(lengths) <= 2000
    for mask, stage in zip(masks, runs, strict=True):
        chosen = selections(clean_pieces(stage), lengths)
        assert chosen
        for selection in chosen:
            assert tuple(piece.length for piece in selection) == lengths
            uses = np.zeros(len(mask))
            for _, start, length in selection:
                uses[start : start + length] += 1
            assert uses.max() == 1
            assert not uses[mask].any()


def test_clean_stages_of_one_length_are_used_whole():
    stage = [MarkedRun(1500, ())]
    pattern = choose_pattern(SignalNeed(25, 9000, is_unbroken=False), [stage, stage])
    assert selections(clean_pieces(stage), pattern.lengths) == [clean_pieces(stage)]


def test_marks_are_added_until_each_stage_has_as_many():
    masks = [marks(2000, share, seed) for seed, share in enumerate((0, 0.1, 0.3))]
    stages = [[MarkedRun.of(mask)] for mask in masks]
    pattern = choose_pattern(SignalNeed(1000, 9000, is_unbroken=True), stages)
    equalised = [mask for stage in stages for _, mask in unbroken_selections(stage, pattern)]
    np.testing.assert_array_equal(equalised[0], masks[2])
    assert (equalised[1] >= masks[1]).all()
    assert 0 <= equalised[1].sum() - masks[2].sum() < 40
