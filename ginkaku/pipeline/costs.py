"""The cost of a task in time, memory and disk. Each product has its own model in its module.

The models are fitted to runs like those of `benchmarks/costs.yaml`. Times are for one core of the machine in
docs/performance.md, and beyond 256^3 particles they are extrapolated.
"""

import math
from typing import NamedTuple

SNAPSHOT_BYTES = 32  # of a particle, on disk or in memory

_START_SECONDS = 1.0
_INTERPRETER_BYTES = 300e6  # of each rank, with the libraries and kernels of several stages
_MANY_RANKS = 1.2  # memory over that of one rank: ghosts, the margins of patches, and uneven shares
_LOSS_A_DOUBLING = 0.06  # of the cores: an assumption, which leaves the paper's efficiency of 60% on 2,000
_MESSAGE_SECONDS = 3e-5  # that an exchange among all ranks takes of each, for each of the others
_PLANNING_SECONDS = 2e-6  # that FFTW takes to choose its method, for each cell of a plane


class Cost(NamedTuple):
    core_seconds: float  # of the work that ranks and threads share
    data_bytes: float  # in memory at the peak, if one rank does it all
    disk_bytes: float  # that it leaves, which is negative if it drops snapshots
    serial_seconds: float = 0.0  # in which one core works and all others wait
    exchanges: float = 0.0  # among all ranks, each of which takes longer the more there are
    mesh: int = 0  # the side of its largest FFT
    cell_bytes: int = 4
    batch_bytes: float = 0.0  # of the haloes that a rank works on at a time, if it has that many
    node_bytes: float = 0.0  # that one node needs besides, for a program that cannot spread over nodes
    file_bytes: float = 0.0  # that the task reads and writes, apart from `snapshot_bytes`
    snapshot_bytes: float = 0.0  # that it reads of a snapshot, unless that is in memory
    saved_bytes_a_second: float = 0.0  # in periodic checkpoints
    passing_disk_bytes: float = 0.0  # that it has on disk only until it ends

    def seconds(self, ranks: int, threads: int, disk_gb_per_second: float) -> float:
        """Return the wall-clock time."""
        cores, rate = ranks * threads, 1e9 * disk_gb_per_second
        shared = self.core_seconds / cores * (1 + _LOSS_A_DOUBLING * math.log2(cores))
        waits = _START_SECONDS + self.serial_seconds + _PLANNING_SECONDS * self.mesh**2
        waits += _MESSAGE_SECONDS * self.exchanges * (ranks - 1)
        return (shared + waits) * (1 + self.saved_bytes_a_second / rate) + (
            self.file_bytes + self.snapshot_bytes
        ) / rate

    def peak_bytes(self, ranks: int, threads: int = 1) -> float:
        """Return the peak memory of all ranks together, if each rank takes as much as the largest."""
        planes = math.ceil(self.mesh / ranks)
        buffers = 3 * self.cell_bytes * self.mesh**2 * min(threads, planes)  # each thread transforms a plane at a time
        uneven = 2 * self.cell_bytes * self.mesh**2 * (planes - self.mesh / ranks)  # two slabs, of whole planes
        own = _INTERPRETER_BYTES + buffers + uneven + self.batch_bytes
        return ranks * own + self.data_bytes * (_MANY_RANKS if ranks > 1 else 1)
