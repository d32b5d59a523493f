"""A 64-bit hash of arrays of integers, for random numbers and checksums that do not depend on who computes them."""

import numpy as np

from ginkaku.base.arrays import Array

GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio: its multiples are spread most evenly


def mix(words: Array) -> Array:
    """The SplitMix64 finaliser (Steele, Lea & Flood 2014): a bijection in which every bit changes every other."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
