"""python -m benchmarks.many_ranks: one rank's own work and messages in the exchanges of a mesh step.

No other rank exists, and messages take no time. So the times are those of Python and of copying.
"""

import sys
import time
from types import SimpleNamespace
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer
from typer import Option

from ginkaku.base.arrays import Array
from ginkaku.compute import messages
from ginkaku.spatial.domains import Migration, balance
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.patches import NO_SHIFT, Patches

_CELLS = 96  # along a side of each rank's share of the mesh, as for 64^3 particles


class _Silent:
    """The last rank of a world whose other ranks hold what it does, and send nothing."""

    def __init__(self, size: int) -> None:
        self.rank, self.size = size - 1, size

    def Allreduce(self, sent: Array, received: Array) -> None:
        received[...] = sent * self.size

    def Alltoall(self, sent: Array, received: Array) -> None:
        received[...] = 0

    def _nothing(self, *_: Any) -> None:
        pass

    Alltoallv = Isend = Recv = _nothing


def step(ranks: int) -> dict[str, float]:
    comm: Any = _Silent(ranks)
    fft = SlabFFT(SimpleNamespace(rank=0, size=1, bcast=lambda value: value), round(_CELLS * ranks ** (1 / 3)))  # type: ignore[arg-type]
    fft.comm, fft.first_planes = comm, fft.side * np.arange(ranks + 1) // ranks
    fft.planes = fft.planes_of(comm.rank)
    positions = np.random.default_rng(0).integers(2**32, size=(20 * max(ranks, 4096), 3), dtype=np.uint32)
    best: dict[str, float] = {}
    for _ in range(3):
        messages.traffic.messages, times = 0, [time.process_time()]
        domains = balance(comm, positions)
        Migration(comm, domains, positions[:0], 1)
        times.append(time.process_time())
        patches = Patches(fft, domains, NO_SHIFT, 2)
        patches.from_slab(patches.to_slab(np.zeros(patches.shape, np.float32), 0))
        times.append(time.process_time())
        fft._transpose(fft._transpose(fft.empty_modes()))
        times.append(time.process_time())
        for name, seconds in zip(("domains, ms", "patches, ms", "transposes, ms"), np.diff(times), strict=True):
            best[name] = min(best.get(name, np.inf), 1e3 * seconds)
    return {"mesh": fft.side, **best, "messages": messages.traffic.messages}


def main(ranks: Annotated[str, Option(help="The rank counts to compare.")] = "8,64,512,4096") -> None:
    sys.modules["mpi4py.MPI"] = SimpleNamespace(Request=SimpleNamespace(Waitall=lambda *_: None))  # type: ignore[assignment]
    np.seterr(all="ignore")  # the buffers of messages that never arrive hold anything
    print(pd.DataFrame({int(count): step(int(count)) for count in ranks.split(",")}).round(1).to_string())


if __name__ == "__main__":
    typer.run(main)
