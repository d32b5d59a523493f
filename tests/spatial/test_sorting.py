import numpy as np
import pytest

from ginkaku.compute import threads
from ginkaku.spatial.sorting import at_least


@pytest.mark.parametrize("count", [0, 5, 200_000])
@pytest.mark.parametrize("least", [0, 2, 4])
def test_selection_on_threads_is_numpys(count, least):
    threads.set_count(3)
    values = np.random.default_rng(1).integers(4, size=count, dtype=np.uint8)
    odd = np.arange(1, count, 2, dtype=np.int32)
    np.testing.assert_array_equal(at_least(values, least), np.flatnonzero(values >= least))
    np.testing.assert_array_equal(at_least(values, least, odd), odd[values[odd] >= least])
