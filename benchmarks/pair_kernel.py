"""The speed of the pair kernel alone, on a list that stays in the cache."""

import re
import time

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute.kernels import kernel
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.dynamics.simulation import force_law
from ginkaku.gravity.pairs import PairLaw, empty_sources, pair_law, pull

_LENGTH, _TARGETS = 512, 100_000


@kernel
def _pull_many(sources: Array, length: int, targets: Array, law: PairLaw) -> float:
    total = 0.0
    for x in targets:
        along_x, along_y, along_z, crowding = pull(sources, 0, length, x, -x, x, law)
        total += along_x + along_y + along_z + crowding
    return total


def interactions_a_second(preset: str, precision: str) -> float:
    """The best of five tries."""
    law = force_law(Accuracy.parse({"preset": preset, "precision": precision}), 64.0, 0.3, 64**3)
    random, dtype = np.random.default_rng(0), law.dtype
    sources = empty_sources(_LENGTH, dtype)
    targets: Array = random.uniform(-1, 1, _TARGETS).astype(dtype)
    sources[:] = random.uniform(-1.5, 1.5, sources.shape)
    seconds = []
    for _ in range(6):
        start = time.process_time()
        _pull_many(sources, _LENGTH, targets, pair_law(law))
        seconds.append(time.process_time() - start)
    return _LENGTH * _TARGETS / min(seconds[1:])


def vector_bits() -> int:
    """The widest register in which the compiled kernel does a fused multiply-add, or 0 if there is none."""
    assembly = "".join(_pull_many.inspect_asm().values())
    widths = {r"vfn?m\w+p[sd].*zmm": 512, r"vfn?m\w+p[sd].*ymm": 256, r"mulp[sd].*xmm|fmla\s+v\d": 128}
    return next((bits for pattern, bits in widths.items() if re.search(pattern, assembly)), 0)
