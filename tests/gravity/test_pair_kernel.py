import platform

import numpy as np
import pytest

from benchmarks import pair_kernel
from ginkaku.compute.kernels import kernel, processor
from ginkaku.gravity.law import ForceLaw
from ginkaku.gravity.pairs import empty_sources, pad, pair_law, pull
from ginkaku.gravity.split import s2_share
from tests.support.ewald import softened
from tests.support.ranks import on_ranks


@kernel
def pull_at_origin(sources, law):
    pad(sources, 1, 1)
    return pull(sources, 1, 1, 0.0, 0.0, 0.0, law)[:3]


def kernel_law(dtype, **force):
    """With a cut-off of 2 and a softening of 0.03."""
    sizes = {"box": 16.0, "count": 16**3, "mesh": 32, "split_cells": 4.0, "softening": 0.03}
    return pair_law(ForceLaw(Omega_cb=1.0, theta=0.0, dtype=dtype, **sizes, **force))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", ["plummer", "compact"])
def test_one_source_pulls_with_the_softened_force_times_the_cut_off(shape, dtype):
    sources = empty_sources(1, dtype)
    for r in np.linspace(0.01, 3, 300):
        sources[:4, 0], s = (0, r, 0, 2), softened(r, 0.03, shape)
        x, y, z = pull_at_origin(sources, kernel_law(dtype, softening_shape=shape))
        assert x == z == 0
        assert y / (2 * r / s**3) == pytest.approx(s2_share(s), abs=2e-4 if s < 2 else 2e-5)


def test_a_compact_particle_is_as_wide_as_gadgets_spline():
    """The spline's density (Springel 2005, equation 4) reaches 2.8 times the softening."""
    u = np.linspace(0, 1, 2001)
    density = np.where(u < 0.5, 1 - 6 * u**2 + 6 * u**3, 2 * (1 - u) ** 3)
    spline = (2.8 * 0.03) ** 2 * (density @ u**4) / (density @ u**2)
    sources, law = empty_sources(1, np.float64), kernel_law(np.float64, softening_shape="compact")
    radii, outside = np.linspace(0, 0.08, 401), []
    for r in radii:
        sources[:4, 0] = 0, r, 0, 1
        outside.append(s2_share(r) - pull_at_origin(sources, law)[1] * r**2)
    assert np.trapezoid(2 * radii * outside, radii) == pytest.approx(spline, rel=0.01)


def compiled_width(comm):
    pair_kernel._pull_many(empty_sources(1, np.float32), 0, np.zeros(1, np.float32), kernel_law(np.float32))
    return pair_kernel.vector_bits()


def test_the_assembly_is_vectorised(comm):
    features = processor()[2]
    assert compiled_width(comm) >= (256 if "+avx2" in features else 128)
    if platform.machine() == "x86_64" and "+avx2" in features:
        assert on_ranks(1, compiled_width, env={"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}) == [
            256
        ]
