"""Choosing the haloes of a sample."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.clustering.settings import Sample
from ginkaku.halos.epoch import Epoch

COLUMNS = ("x", "y", "z", "central_200m", "M200m", "M_vir", "vmax")
_FEWEST = 100  # haloes whose correlations are worth cleaning


class Chosen(NamedTuple):
    positions: Array  # Mpc/h
    threshold: float | None  # the least value among them of what ranks them
    obstacle: str  # why their correlations should not be cleaned, if so


def choose(halos: Mapping[str, Array], sample: Sample, epoch: Epoch, min_particles: int) -> Chosen:
    """A sample that the catalogue is too coarse for gets the haloes that there are, and an obstacle that says so."""
    rows = np.flatnonzero(halos["central_200m"] | (not sample.centrals))
    values = np.nan_to_num(halos[sample.column][rows], nan=np.finfo(float).max)  # too large for their profiles
    order, wanted = np.argsort(-values, kind="stable"), round((sample.density or 0) * epoch.box**3)
    kept = order[: (values >= sample.mass).sum() if sample.mass else wanted]
    obstacle = ""
    if len(kept) < wanted:
        obstacle = f"too few haloes: a density of {sample.density:g} needs {wanted}, but there are only {len(kept)}"
    elif sample.mass and sample.mass < min_particles * epoch.particle_mass:
        obstacle = (
            f"too few haloes: none is found with under {min_particles * epoch.particle_mass:.3g} Msun/h of particles"
        )
    elif len(kept) < _FEWEST:
        obstacle = f"too few haloes: there are {len(kept)}, and cleaning needs {_FEWEST}"
    positions = np.column_stack([halos[axis][rows[kept]] for axis in "xyz"])
    return Chosen(positions, float(values[kept[-1]]) if len(kept) else None, obstacle)
