"""Loading and starting the MPI library. Import this before anything else imports mpi4py's `MPI`."""

import faulthandler
import os
import re
import sys
import warnings

import mpi4py

from ginkaku.compute import threads

_START_SECONDS = 600  # a launcher that does not suit the library can hang in MPI_Init, on any number of nodes

mpi4py.rc.initialize, mpi4py.rc.finalize = False, True  # some settings depend on which library is found
warnings.filterwarnings("ignore", "suspicious MPI execution environment")  # `launch` makes it an error
from mpi4py import MPI  # noqa: E402


def name() -> str:
    vendor, version = MPI.get_vendor()
    return f"{vendor} {'.'.join(map(str, version))}"


def _start_mpi() -> None:
    # MPICH spins while it waits, which starves the other ranks if a node has more of them than cores.
    if int(os.environ.get("MPI_LOCALNRANKS", 1)) > len(threads.usable_cores()):
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "64")
    under_slurm = "SLURM_STEP_ID" in os.environ
    # The bundled MPICH prefers UCX, whose start across nodes breaks Slurm's PMI-2 server. Its other layer works.
    if under_slurm and "PMI_FD" in os.environ and re.search(r"Device:\s+ch4:ucx[ ,]ofi", MPI.Get_library_version()):
        os.environ.setdefault("MPIR_CVAR_CH4_NETMOD", "ofi")
    if under_slurm and sys.__stderr__:
        faulthandler.dump_traceback_later(_START_SECONDS, exit=True, file=sys.__stderr__)
    MPI.Init_thread()
    if under_slurm:
        faulthandler.cancel_dump_traceback_later()


if not MPI.Is_initialized():
    _start_mpi()
