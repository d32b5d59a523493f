import pytest
from hypothesis import settings
from mpi4py import MPI

from ginkaku.compute import threads
from tests.support import mocks

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def comm():
    return MPI.COMM_SELF


@pytest.fixture(autouse=True)
def _one_thread_afterwards():
    yield
    threads.set_count(1)


@pytest.fixture(scope="session")
def eds_tables(tmp_path_factory):
    return mocks.write_eds_tables(tmp_path_factory.mktemp("tables") / "eds.hdf5")
