"""Which ranks write the parts of a file. A cluster has a quota on files, so many ranks share a few writers."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute.comm import Comm
from ginkaku.files.names import parts_for

_Piece = TypeVar("_Piece")
_PIECE_BYTES = 1 << 22


class Writers:
    """Groups of consecutive ranks, one for each part. The first rank of a group writes for all of them."""

    def __init__(self, comm: Comm, particles: int = 0) -> None:
        self._comm, self.parts = comm, parts_for(comm.size, particles)
        self.first_ranks = np.arange(self.parts) * comm.size // self.parts
        self.part = int(np.searchsorted(self.first_ranks, comm.rank, side="right")) - 1
        self.group = range(self.first_ranks[self.part], (self.part + 1) * comm.size // self.parts)
        self.is_writer = comm.rank == self.group[0]

    def by_part(self, by_rank: Array) -> Array:
        """Sum an array with a row for each rank over the ranks of each part."""
        return np.add.reduceat(by_rank, self.first_ranks)

    @contextmanager
    def gathering(self, pieces: Iterable[_Piece]) -> Iterator[Iterator[_Piece]]:
        """Yield an iterator that gives a writer the pieces of its group in order of rank, and other ranks nothing.

        The writer holds one piece at a time. If it fails, it still takes the rest, so that no rank is left waiting.
        """
        if not self.is_writer:
            try:
                for piece in pieces:
                    self._comm.ssend(piece, self.group[0])
            finally:
                self._comm.ssend(None, self.group[0])
            yield iter(())
            return
        received: Iterator[_Piece] = self._received()
        try:
            yield (piece for source in (pieces, received) for piece in source)
        finally:
            for _ in received:
                pass

    def _received(self) -> Iterator[_Piece]:
        for rank in self.group[1:]:
            while (piece := self._comm.recv(source=rank)) is not None:
                yield piece


def in_pieces(datasets: Iterable[tuple[str, Array]]) -> Iterator[tuple[str, Array]]:
    """Cut named arrays into runs of rows that are small enough to send."""
    for name, values in datasets:
        rows = max(_PIECE_BYTES // max(values[:1].nbytes, 1), 1)
        yield from ((name, values[start : start + rows]) for start in range(0, len(values), rows))
