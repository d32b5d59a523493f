"""The communicator that the code is given: MPI's on several ranks, and a stand-in on one.

Importing mpi4py's `MPI` starts MPI, which can abort a process inside an interactive job or on a login node. So no
module that reads results or runs on one rank may import it.
"""

from copy import deepcopy
from typing import TYPE_CHECKING, Any, cast

from ginkaku.base.arrays import Array

if TYPE_CHECKING:
    from mpi4py.MPI import Comm
else:
    Comm = Any

__all__ = ["ALONE", "Comm"]


class _Alone:
    """The collective operations of a world of one rank. Like MPI's, they return copies."""

    rank, size = 0, 1

    def barrier(self) -> None:
        pass

    def bcast(self, value: Any) -> Any:
        return deepcopy(value)

    def gather(self, value: Any) -> list[Any]:
        return [deepcopy(value)]

    def Allreduce(self, sent: Array, received: Array) -> None:
        received[...] = sent

    allreduce, allgather, Alltoall = bcast, gather, Allreduce


ALONE = cast(Comm, _Alone())
