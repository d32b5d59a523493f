"""Writing one product file whose rows are spread over the ranks. No rank ever holds more than its own and one piece."""

from collections.abc import Mapping
from pathlib import Path

from mpi4py import MPI

from ginkaku.base.arrays import Array
from ginkaku.compute.messages import relay
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.products import Rows, write_product

_Shares = Mapping[str, tuple[Array, str]]


def write_shared_product(
    comm: MPI.Comm, path: Path, columns: _Shares, provenance: Provenance, arrays: _Shares | None = None
) -> None:
    """Each dataset is the rows of all ranks in order. All must give the same names and types, in the same order."""
    whole = [
        {
            name: (Rows(comm.allreduce(len(rows)), rows, relay(comm, rows)), unit)
            for name, (rows, unit) in shares.items()
        }
        for shares in (columns, arrays or {})
    ]
    if comm.rank == 0:
        write_product(path, whole[0], provenance, whole[1])
    else:
        for rows, _ in (*whole[0].values(), *whole[1].values()):
            list(rows.pieces)
    comm.barrier()
