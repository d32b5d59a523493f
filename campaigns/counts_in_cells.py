"""An analysis of your own: the distribution of the density in cubic cells, and the haloes at each density.

It holds information that the power spectrum lacks, and its low end counts the voids. See docs/analyses.md.
"""

import numpy as np
import pandas as pd

import ginkaku

EDGES = np.linspace(-1.5, 1.5, 31)  # in log10 of the density over its mean


def density_pdf(snapshot: ginkaku.Snapshot, *, cell: float = 8.0, least_mass: float = 1e13) -> pd.DataFrame | None:
    """`cell` is the side of a cell in Mpc/h, rounded to fit the box. The haloes are the centrals above `least_mass`."""
    side = max(round(snapshot.box / cell), 1)

    def counts_of(positions: np.ndarray) -> np.ndarray:
        places = (positions / snapshot.box * side).astype(int) % side
        return np.bincount(np.ravel_multi_index(tuple(places.T), (side,) * 3), minlength=side**3)

    # Each rank has a share of the particles, so their counts are added up.
    matter = snapshot.comm.reduce(counts_of(snapshot.positions))
    if snapshot.comm.rank > 0:
        return None
    centres = snapshot.halos.select(["x", "y", "z"], where=f"central_200m and M200m > {least_mass}")
    halos = counts_of(centres.to_numpy())

    filled = matter > 0
    log_density = np.log10(matter[filled] / matter.mean())
    cells = np.histogram(log_density, EDGES)[0]
    halos_in_bin = np.histogram(log_density, EDGES, weights=halos[filled])[0]
    table = pd.DataFrame(
        {
            "log_density": (EDGES[1:] + EDGES[:-1]) / 2,
            "volume": cells / side**3 / np.diff(EDGES),
            "halos": halos_in_bin / snapshot.box**3 / np.diff(EDGES),
        }
    )
    table.attrs["units"] = {"log_density": "1", "volume": "1 / dex", "halos": "(h/Mpc)^3 / dex"}
    return table
