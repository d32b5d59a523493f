"""python -m benchmarks.bispectrum SNAPSHOT: our bispectrum beside Triumvirate's and Pylians', on one thread.

Those two are needed for this alone: pip install triumvirate pylians, and set OMP_NUM_THREADS=1.
"""

import itertools
import time
from importlib import import_module
from pathlib import Path

import numpy as np
import typer

from ginkaku import Snapshot, estimators

_SHELLS, _MESH = 8, 128  # each shell is two fundamental wavenumbers wide


def triumvirate(positions: np.ndarray, box: float, edges: np.ndarray) -> np.ndarray:
    """Return its B_000 of each two shells, which is the mean over all third sides, with the shot noise left in."""
    catalogues, binnings, three_point = (
        import_module(f"triumvirate.{name}") for name in ("catalogue", "dataobjs", "threept")
    )
    catalogue = catalogues.ParticleCatalogue(*positions.T, nz=len(positions) / box**3)
    sampling = {"boxsize": [box] * 3, "ngrid": [_MESH] * 3, "assignment": "tsc", "interlace": False}
    binning = binnings.Binning("fourier", "lin", bin_min=edges[0], bin_max=edges[-1], num_bins=len(edges) - 1)
    found = three_point.compute_bispec_in_gpp_box(catalogue, (0, 0, 0), binning, "full", sampling_params=sampling)
    return found["bk_raw"].real


def pylians(positions: np.ndarray, box: float, edges: np.ndarray) -> int:
    """Have it measure one triangle for each two shells, and return their number. Its bins cannot be made ours."""
    density, middles = np.zeros((_MESH,) * 3, np.float32), (edges[1:] + edges[:-1]) / 2
    import_module("MAS_library").MA(positions.astype(np.float32), density, box, "TSC")
    density, pairs = density / density.mean() - 1, list(itertools.combinations_with_replacement(middles, 2))
    for first, second in pairs:
        import_module("Pk_library").Bk(density, box, first, second, np.array([np.pi / 2]), "TSC", 1)
    return len(pairs)


def main(snapshot: Path) -> None:
    opened = Snapshot(snapshot)
    positions, box = opened.positions.astype(float), opened.box
    edges = 2 * np.pi / box * (0.5 + 2 * np.arange(2 * _SHELLS + 2))  # the third side reaches the sum of the others
    estimators.bispectrum(positions[:1000], box, edges=edges, mesh=_MESH, threads=1)  # which loads kernels and plans
    times = [time.process_time()]
    ours = estimators.bispectrum(positions, box, edges=edges, mesh=_MESH, threads=1)
    times.append(time.process_time())
    theirs = triumvirate(positions, box, edges[: _SHELLS + 1])
    times.append(time.process_time())
    triangles = pylians(positions, box, edges[: _SHELLS + 1])
    times.append(time.process_time())

    sums = np.zeros((len(edges) - 1,) * 3)
    for order in ("123", "132", "213", "231", "312", "321"):
        sums[tuple(ours[f"bin{side}"] for side in order)] = ours["B"] * ours["triangles"]
    modes = estimators.power(positions[:1000], box, edges=edges[: _SHELLS + 1])["modes"].to_numpy()
    means = (sums.sum(axis=2)[:_SHELLS, :_SHELLS] / np.outer(modes, modes))[np.triu_indices(_SHELLS)]
    print(f"Triumvirate's {len(theirs)} bins differ from ours by at most {abs(theirs / means - 1).max():.3%}")
    bins = len(ours), len(theirs), triangles
    for name, seconds, count in zip(("GINKAKU", "Triumvirate", "Pylians"), np.diff(times), bins, strict=True):
        print(f"{name}: {seconds:.1f} CPU s for {count} bins")


if __name__ == "__main__":
    typer.run(main)
