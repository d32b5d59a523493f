import platform
import re

import numba
import numpy as np
import pytest

from ginkaku.compute import simd, threads
from ginkaku.compute.kernels import kernel
from tests.support.ranks import on_ranks


def test_arithmetic_and_reductions_match_numpy():
    @kernel
    def compute(x, out):
        vector = simd.load(x, 3, 16)
        simd.store(out, 0, simd.inverse_sqrt(simd.absolute(2 * vector - 1) + 0.5))
        return simd.total(vector), simd.lowest(vector), simd.highest(vector), simd.lane(vector, 5)

    x, out = np.random.default_rng(0).normal(size=19).astype(np.float32), np.empty(16, np.float32)
    np.testing.assert_allclose(compute(x, out), [x[3:].sum(), x[3:].min(), x[3:].max(), x[8]], rtol=1e-5)
    np.testing.assert_allclose(out, (abs(2 * x[3:] - 1) + 0.5) ** -0.5, rtol=1e-6)


def test_several_vectors_are_reduced_together():
    @kernel
    def reduce(x, out):
        vectors = simd.load(x[0], 0, 16), simd.load(x[1], 0, 16), simd.load(x[2], 0, 16)
        simd.store(out[0], 0, simd.totals((*vectors, simd.load(x[3], 0, 16))))
        simd.store(out[1], 0, simd.minima(vectors))
        simd.store(out[2], 0, simd.maxima(vectors) + simd.pack((x[0, 0], x[0, 1], x[0, 2])))

    x, out = np.random.default_rng(0).normal(size=(4, 16)).astype(np.float32), np.zeros((3, 4), np.float32)
    reduce(x, out)
    np.testing.assert_allclose(out[0], x.sum(axis=1), rtol=1e-5)
    np.testing.assert_array_equal(out[1:, :3], [x[:3].min(axis=1), x[:3].max(axis=1) + x[0, :3]])


def test_columns_are_gathered_and_compressed_in_order():
    @kernel
    def select(table, rows, out):
        columns = simd.load_columns(table, rows, 2, 4)
        wanted = (columns[0] > 0) & ~(columns[1] < 0)
        for column in range(4):
            simd.append(out[column], 0, columns[column], wanted)
        return simd.count(wanted)

    random = np.random.default_rng(1)
    table, rows = random.integers(-99, 99, (40, 12), np.int32), random.integers(0, 40, 18, np.int32)
    out, picked = np.empty((4, 16), np.int32), table[rows[2:], 4:8]
    count = select(table, rows, out)
    np.testing.assert_array_equal(out[:, :count].T, picked[(picked[:, 0] > 0) & (picked[:, 1] >= 0)])


@kernel
def compress_rows(values, wanted, out):
    for row in range(len(wanted)):
        simd.append(out[row], 0, simd.load(values, 0, 16), simd.load(wanted[row], 0, 16) > 0)


def compressed(comm, values, wanted):
    out = np.empty(wanted.shape, values.dtype)
    compress_rows(values, wanted, out)
    return out


@pytest.mark.parametrize("dtype", [np.int32, np.float32, np.float64])
@pytest.mark.parametrize("target", [{}, {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}])
def test_every_mask_compresses_in_order(dtype, target):
    values, wanted = np.arange(100, 116, dtype=dtype), (np.arange(2**16)[:, None] >> np.arange(16) & 1).astype(np.int32)
    (out,) = on_ranks(1, compressed, values, wanted, env=target)
    filled = np.arange(16) < wanted.sum(axis=1)[:, None]
    np.testing.assert_array_equal(out[filled], values[wanted.nonzero()[1]])


def assembly_of_compress(comm):
    compress_rows.compile((numba.int32[::1], numba.int32[:, ::1], numba.int32[:, ::1]))
    return "".join(compress_rows.inspect_asm().values())


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it reads x86 assembly")
@pytest.mark.parametrize(
    ("name", "features", "instruction"),
    [("skylake-avx512", "+avx512f", "vp?compress"), ("haswell", "+avx2,+fma", "vperm(d|ps)")],
)
def test_compress_moves_all_lanes_at_once(name, features, instruction):
    (assembly,) = on_ranks(1, assembly_of_compress, env={"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features})
    assert re.search(instruction, assembly)
    assert "pextrd" not in assembly


def test_threads_claim_every_task_exactly_once():
    @kernel
    def mark(queue, counts):
        task = threads.claim(queue)
        while task >= 0:
            counts[task] += 1
            task = threads.claim(queue)

    threads.set_count(4)
    counts = np.zeros(2_000_000, np.int64)
    threads.share(mark, len(counts) - 1, counts)
    assert (counts[:-1] == 1).all()
    assert counts[-1] == 0
