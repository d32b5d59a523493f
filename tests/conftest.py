import gc
import os

import pytest
from hypothesis import settings

from ginkaku.compute import threads
from ginkaku.compute.comm import ALONE
from tests.support import mocks, ranks

# Test files run side by side, so a rank that waits must leave its core to the others.
os.environ |= {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1", "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "64"}
os.environ["OPENBLAS_NUM_THREADS"] = "1"
gc.set_threshold(250_000)  # as the command does: the collector would walk the libraries' objects again and again

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def comm():
    return ALONE


@pytest.fixture(autouse=True)
def _one_thread_afterwards():
    yield
    threads.set_count(1)


@pytest.fixture(scope="session", autouse=True)
def _no_ranks_afterwards():
    yield
    ranks.end_kept_ranks()


@pytest.fixture(scope="session")
def eds_tables(tmp_path_factory):
    return mocks.write_eds_tables(tmp_path_factory.mktemp("tables") / "eds.hdf5")
