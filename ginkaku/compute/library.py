"""Loading and starting the MPI library. Importing this module starts MPI, unless the user's program has done so."""

import faulthandler
import os
import re
import sys
import warnings

import mpi4py

from ginkaku.base import launchers
from ginkaku.compute import threads

_START_SECONDS = 600  # a launcher that does not suit the library can hang in MPI_Init, on any number of nodes

mpi4py.rc.initialize, mpi4py.rc.finalize = False, True  # some settings depend on which library is found
warnings.filterwarnings("ignore", "suspicious MPI execution environment")  # `launch` makes it an error
from mpi4py import MPI  # noqa: E402


def name() -> str:
    vendor, version = MPI.get_vendor()
    return f"{vendor} {'.'.join(map(str, version))}"


def _start_mpi() -> None:
    if launchers.launched_ranks() == 1:
        launchers.forget_launch()
    # MPICH spins while it waits, which starves the other ranks if a node has more of them than cores.
    if int(os.environ.get("MPI_LOCALNRANKS", 1)) > len(threads.usable_cores()):
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "64")
    under_slurm = "SLURM_STEP_ID" in os.environ
    if re.search(r"Device:\s+ch4:ucx[ ,]ofi", MPI.Get_library_version()):
        _configure_bundled_mpich(under_slurm)
    if under_slurm and sys.__stderr__:
        seconds = launchers.number_in(["GINKAKU_MPI_START_SECONDS"]) or _START_SECONDS
        faulthandler.dump_traceback_later(seconds, exit=True, file=sys.__stderr__)
    MPI.Init_thread(MPI.THREAD_FUNNELED)  # many builds of Open MPI give up UCX if they are asked for more
    if under_slurm:
        faulthandler.cancel_dump_traceback_later()


def _configure_bundled_mpich(under_slurm: bool) -> None:
    # This build has no PMIx, and aborts if it sees the variables of a step that has.
    for variable in [each for each in os.environ if each.startswith("PMIX_")]:
        del os.environ[variable]
    # It prefers UCX, whose start across nodes breaks Slurm's PMI-2 server. Its other layer, libfabric, works.
    if under_slurm and "PMI_FD" in os.environ:
        os.environ.setdefault("MPIR_CVAR_CH4_NETMOD", "ofi")
    # Among libfabric's providers it would rank `sockets` first, which is slow and meant for debugging.
    os.environ.setdefault("FI_PROVIDER", "^sockets,udp")


if not MPI.Is_initialized():
    _start_mpi()
