"""The distributed three-dimensional real FFT, on pyFFTW.

A *slab* is a rank's planes of constant x, as [x, y, z] with z padded so that its transform fits in place. The *modes*
are its planes of constant k_y, as [k_y, k_x, k_z >= 0]. A rank may hold no planes. As in FFTW, neither direction
divides by n^3.
"""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
import pyfftw

from ginkaku.base.arrays import Array
from ginkaku.base.digests import digest_of
from ginkaku.base.folders import cache_folder, store_in_cache
from ginkaku.compute import messages, threads
from ginkaku.compute.comm import Comm
from ginkaku.compute.kernels import processor

_BATCH_BYTES = 300_000  # of the planes in one call: they stay in the cache, and threads seldom meet at the GIL


class _Plans(NamedTuple):
    """One thread's transforms of a few planes at a time, each between buffers that fit in the cache."""

    yz_forward: Any
    yz_backward: Any
    x_forward: Any
    x_backward: Any


class SlabFFT:
    """Transforms of a mesh of side^3 cells that is spread over the ranks of `comm`."""

    def __init__(self, comm: Comm, side: int, dtype: type = np.float32) -> None:
        self.comm, self.side = comm, side
        self._real, self._complex = np.dtype(dtype), np.result_type(dtype, np.complex64)
        self.first_planes = side * np.arange(comm.size + 1) // comm.size  # of each rank, and the end of the last
        self.planes = self.planes_of(comm.rank)
        self._batch = min(max(_BATCH_BYTES // (side**2 * self._real.itemsize), 1), side)
        with _saved_plans(comm, f"{side}-{self._real}"):
            self._plans = [self._plan() for _ in range(threads.worth(len(self.planes), self._batch))]

    def planes_of(self, rank: int) -> range:
        """The x planes of a rank's slab, which are also the k_y planes of its modes."""
        return range(*self.first_planes[rank : rank + 2].tolist())

    def wavenumbers(self) -> Array:
        """The integer wavenumber of each index along k_x or k_y: 0, 1, ..., -1."""
        return (np.arange(self.side) + self.side // 2) % self.side - self.side // 2

    def empty_modes(self) -> Array:
        return np.empty((len(self.planes), self.side, self.side // 2 + 1), self._complex)

    def empty_slab(self) -> Array:
        return self.empty_modes().view(self._real)

    def cells(self, slab: Array) -> Array:
        """A view of a slab without its padding."""
        return slab[:, :, : self.side]

    def forward(self, slab: Array) -> Array:
        """The modes of a slab, sum of f(x) exp(-i k x). The slab is overwritten."""
        halfway = slab.view(self._complex)
        self._each_plane("yz_forward", self.cells(slab), halfway)
        turned = self._transpose(halfway)
        modes = turned if self.comm.size > 1 else self.empty_modes()
        self._each_plane("x_forward", turned, modes)
        return modes

    def backward(self, modes: Array) -> Array:
        """The slab of some modes, sum of f(k) exp(i k x). The modes are overwritten."""
        self._each_plane("x_backward", modes, modes)
        halfway = self._transpose(modes)
        slab = halfway.view(self._real) if self.comm.size > 1 else self.empty_slab()
        self._each_plane("yz_backward", halfway, self.cells(slab))
        return slab

    def _each_plane(self, transform: str, source: Array, target: Array) -> None:
        batches = -(-len(source) // self._batch)

        def work(thread: int) -> None:
            plan, share = getattr(self._plans[thread], transform), len(self._plans)
            for batch in range(batches * thread // share, batches * (thread + 1) // share):
                planes = slice(batch * self._batch, (batch + 1) * self._batch)
                count = len(source[planes])
                plan.input_array[:count] = source[planes]
                plan.input_array[count:] = 0
                plan.execute()
                target[planes] = plan.output_array[:count]

        threads.on_each(work, len(self._plans))

    def _transpose(self, source: Array) -> Array:
        """Swap the first two axes, of which the first is spread over ranks. One rank gets only a view.

        In each round every rank deals out one of its planes, so the buffer holds about one plane.
        """
        if self.comm.size == 1:
            return source.swapaxes(0, 1)
        target, counts = self.empty_modes(), np.diff(self.first_planes)
        width = source.shape[2]
        buffer = np.empty((np.count_nonzero(counts), len(target), width), source.dtype)
        for plane in range(counts.max()):
            has_plane = plane < counts
            arriving = buffer[: np.count_nonzero(has_plane)]
            outgoing, sent = source[plane : plane + 1].reshape(-1, width), counts * has_plane[self.comm.rank]
            messages.exchange_with_all(self.comm, outgoing, sent, arriving.reshape(-1, width), has_plane * len(target))
            target[:, self.first_planes[:-1][has_plane] + plane] = arriving.swapaxes(0, 1)
        return target

    def _plan(self) -> _Plans:
        real = pyfftw.empty_aligned((self._batch, self.side, self.side), self._real)
        first, second = (
            pyfftw.empty_aligned((self._batch, self.side, self.side // 2 + 1), self._complex) for _ in range(2)
        )
        flags = ("FFTW_MEASURE", "FFTW_DESTROY_INPUT")
        return _Plans(
            pyfftw.FFTW(real, first, (1, 2), "FFTW_FORWARD", flags),
            pyfftw.FFTW(first, real, (1, 2), "FFTW_BACKWARD", flags),
            pyfftw.FFTW(first, second, (1,), "FFTW_FORWARD", flags),
            pyfftw.FFTW(first, second, (1,), "FFTW_BACKWARD", flags),
        )


@contextmanager
def _saved_plans(comm: Comm, name: str) -> Iterator[None]:
    """Let rank 0 plan first, from the cache if it can, and hand its plans on.

    FFTW chooses by timing, so fresh plans could round differently from rank to rank and from run to run.
    """
    if comm.rank > 0:
        pyfftw.forget_wisdom()
        pyfftw.import_wisdom(comm.bcast(None))
        yield
        return
    path = cache_folder() / "fft" / f"{name}-{digest_of([processor(), pyfftw.__version__])[:12]}"
    pyfftw.forget_wisdom()
    with suppress(OSError, EOFError, pickle.UnpicklingError):
        pyfftw.import_wisdom(pickle.loads(path.read_bytes()))
    known = sum(map(len, pyfftw.export_wisdom()))
    yield
    wisdom = comm.bcast(pyfftw.export_wisdom())
    if sum(map(len, wisdom)) != known:
        store_in_cache(path, pickle.dumps(wisdom))
