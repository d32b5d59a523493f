"""A 64-bit hash of arrays of integers, for random numbers and checksums that do not depend on who computes them."""

import numpy as np

from ginkaku.base.arrays import Array

GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio: its multiples are spread most evenly


def mix(words: Array) -> Array:
    """The SplitMix64 finaliser (Steele, Lea & Flood 2014): a bijection in which every bit changes every other."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))


def hash_of_rows(rows: Array, seed: int = 0) -> Array:
    """One word for each row of unsigned integers."""
    words = np.full(len(rows), seed, np.uint64)
    for column in rows.T:
        words = mix(mix(words + GOLDEN) + column)
    return words


def uniform(words: Array, draw: int = 0) -> Array:
    """A random number between 0 and 1, and never either, for each word. Each `draw` gives independent ones."""
    bits = mix(words + np.uint64((draw + 1) * int(GOLDEN) % 2**64)) >> np.uint64(12)
    return (bits + 0.5) / 2.0**52
