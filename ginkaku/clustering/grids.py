"""Density contrasts on a grid. Cell [i, j, k] is centred on (i, j, k) times the side of a cell."""

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.clustering.spectra import InterlacedMesh, domains_for
from ginkaku.spatial.assignment import excess_counts, tiles_for
from ginkaku.spatial.domains import Migration
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.modes import resampled


def density_grid(fft: SlabFFT, positions: Array, assignment: str, weights: Array | None = None) -> Array:
    """Return this rank's planes of the contrast of fixed-point positions, which is NaN if there are none.

    `cic` and `tsc` leave their window in. `sharp_k` has the points' own modes up to the grid's Nyquist wavenumber.
    """
    comm, count = fft.comm, fft.comm.allreduce(len(positions))
    if assignment == "sharp_k":
        fine = InterlacedMesh(comm, 2 * fft.side, 1.0)
        modes = resampled(fine.fft, fine.field(positions, weights), fft)
        if fft.planes.start == 0 and len(modes):
            modes[0, 0, 0] = 0
        return fft.cells(fft.backward(modes)) * np.float32(1 if count else np.nan)
    domains = domains_for(comm, positions)
    move = Migration(comm, domains, positions, tiles_for(fft.side))
    masses = None if weights is None else move(weights.astype(np.float32))
    excess = excess_counts(fft, domains, move(positions), count, cic=assignment == "cic", weights=masses)
    return fft.cells(excess) * np.float32(fft.side**3 / (count or np.nan))
