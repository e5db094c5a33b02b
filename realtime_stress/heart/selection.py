"""Order statistics for the heart's kernels. numba's own sort is slow to compile, and allocates."""

from realtime_stress.dsp.jit import inner_kernel
from realtime_stress.stream import Floats


@inner_kernel
def select(values: Floats, count: int, rank: int) -> float:
    """Return the value that would have the index `rank` if the first `count` values were sorted.

    It reorders them, so that none before that index is larger and none after it smaller (Hoare's method).
    """
    low, high = 0, count - 1
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while pivot < values[right]:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < rank:
            low = left
        if rank < left:
            high = right
    return values[rank]


@inner_kernel
def median(values: Floats, first: int, count: int, scratch: Floats) -> float:
    """Return the upper of the middle values among the `count` from index `first` on, reordering none."""
    for index in range(count):
        scratch[index] = values[first + index]
    return select(scratch, count, count // 2)
