import platform
import resource

import numpy as np
import pytest

from tests.support.ranks import on_ranks

ARRAYS, ARRAY_BYTES = 32, 1 << 18


def faults_after_each_step(comm):
    faults = []
    for _ in range(10):
        arrays = [np.ones(ARRAY_BYTES, np.uint8) for _ in range(ARRAYS)]
        arrays.clear()
        faults.append(resource.getrusage(resource.RUSAGE_SELF).ru_minflt)
    return faults


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other allocators have other rules")
def test_the_arrays_of_a_step_reuse_the_pages_of_the_last():
    [faults] = on_ranks(1, faults_after_each_step, fresh=True)
    assert faults[-1] - faults[0] < ARRAYS * ARRAY_BYTES / resource.getpagesize()  # the pages of a single step
