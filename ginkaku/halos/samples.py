"""Choosing the haloes of a sample."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ginkaku.base.arrays import Array
from ginkaku.clustering.settings import Sample
from ginkaku.compute.messages import largest
from ginkaku.halos.epoch import Epoch
from ginkaku.spatial.ranking import falling, places_in_order

COLUMNS = ("x", "y", "z", "central_200m", "M200m", "M_vir", "vmax")
_FEWEST = 100  # haloes whose correlations are worth cleaning


class Chosen(NamedTuple):
    positions: Array  # of those among this rank's rows, in Mpc/h
    total: int  # on all ranks
    threshold: float | None  # the least value among them of what ranks them
    obstacle: str  # why their correlations should not be cleaned, if so


def choose(comm: MPI.Comm, halos: Mapping[str, Array], sample: Sample, epoch: Epoch, min_particles: int) -> Chosen:
    """`halos` is this rank's stretch of the catalogue.

    A sample that the catalogue is too coarse for gets the haloes that there are, and an obstacle that says so.
    """
    rows = np.flatnonzero(halos["central_200m"] | (not sample.centrals))
    values = np.nan_to_num(halos[sample.column][rows], nan=np.finfo(float).max)  # too large for their profiles
    wanted = round((sample.density or 0) * epoch.box**3)
    kept = np.flatnonzero(values >= sample.mass if sample.mass else places_in_order(comm, falling(values)) < wanted)
    kept = kept[np.argsort(-values[kept], kind="stable")]
    count, least, obstacle = comm.allreduce(len(kept)), -largest(comm, -values[kept].min(initial=np.inf))[0], ""
    if count < wanted:
        obstacle = f"too few haloes: a density of {sample.density:g} needs {wanted}, but there are only {count}"
    elif sample.mass and sample.mass < min_particles * epoch.particle_mass:
        obstacle = (
            f"too few haloes: none is found with under {min_particles * epoch.particle_mass:.3g} Msun/h of particles"
        )
    elif count < _FEWEST:
        obstacle = f"too few haloes: there are {count}, and cleaning needs {_FEWEST}"
    positions = np.column_stack([halos[axis][rows[kept]] for axis in "xyz"])
    return Chosen(positions, count, least if count else None, obstacle)
