import platform

import numpy as np
import pytest

from benchmarks import pair_kernel
from ginkaku.compute.kernels import kernel, processor
from ginkaku.gravity.pairs import empty_sources, pad, pull
from ginkaku.gravity.split import short_range_share
from tests.support.commands import on_ranks


@kernel
def pull_at_origin(sources, length, softening):
    pad(sources, length)
    return pull(sources, length, 0.0, 0.0, 0.0, softening)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_one_source_pulls_with_plummers_force_times_the_cut_off(dtype):
    sources = empty_sources(1, dtype)
    for r in np.linspace(0.01, 3, 300):
        sources[:, 0], s = (0, r, 0, 2), np.hypot(r, 0.03)
        x, y, z = pull_at_origin(sources, 1, 0.03)
        assert x == z == 0
        assert y / (2 * r / s**3) == pytest.approx(short_range_share(s), abs=2e-4 if s < 2 else 2e-5)


def compiled_width(comm):
    pair_kernel._pull_many(empty_sources(1, np.float32), 0, np.zeros(1, np.float32))
    return pair_kernel.vector_bits()


def test_the_assembly_is_vectorised(comm):
    features = processor()[2]
    assert compiled_width(comm) >= (256 if "+avx2" in features else 128)
    if platform.machine() == "x86_64" and "+avx2" in features:
        assert on_ranks(1, compiled_width, env={"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}) == [
            256
        ]
