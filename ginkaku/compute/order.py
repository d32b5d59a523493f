"""Sorting and selection inside kernels, where NumPy's own would allocate."""

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd
from ginkaku.compute.kernels import called
from ginkaku.compute.simd import LANES


@called
def sort_in_place(values: Array) -> None:
    """Shell's sort, with gaps that shrink by 9/4."""
    gap = len(values)
    while gap > 1:
        gap = max(gap * 4 // 9, 1)
        for i in range(gap, len(values)):
            value, place = values[i], i
            while place >= gap and values[np.uint64(place - gap)] > value:
                values[np.uint64(place)] = values[np.uint64(place - gap)]
                place -= gap
            values[np.uint64(place)] = value


@called
def kth_smallest(values: Array, count: int, k: int, spare: Array) -> float:
    """The value that would be at index k if the first `count` were sorted. Both arrays need LANES more elements."""
    while True:
        first, middle, last = values[count // 4], values[count // 2], values[3 * count // 4]
        pivot = max(min(first, middle), min(max(first, middle), last))
        below = above = 0
        for start in range(0, count, LANES):
            some, present = simd.load(values, start, LANES), simd.arange(LANES) < count - start
            below, above = below + simd.count(present & (some < pivot)), above + simd.count(present & (some > pivot))
        if below <= k < count - above:
            return pivot
        kept = 0
        for start in range(0, count, LANES):
            some = simd.load(values, start, LANES)
            wanted = (simd.arange(LANES) < count - start) & ((some < pivot) if k < below else (some > pivot))
            simd.append(spare, kept, some, wanted)
            kept += simd.count(wanted)
        values, count, k = spare, kept, k if k < below else k - (count - above)
